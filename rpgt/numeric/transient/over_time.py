"""Quantities at given times, and the reliability of a mission."""

from collections.abc import Sequence
from functools import cache
from typing import cast

import numpy as np

from rpgt.aliases import Array
from rpgt.errors import LimitError
from rpgt.expressions.tree import Quantity
from rpgt.model.chain import Chain
from rpgt.model.diagram import Diagram
from rpgt.model.measures import AVERAGE, LOSS, OF_MISSION, RELIABILITY, REWARD, SURVIVAL, TIME
from rpgt.model.point import Point
from rpgt.model.rewards import Reward
from rpgt.numeric.long_run.balance_equations import Equations
from rpgt.numeric.long_run.exact import ByState
from rpgt.numeric.long_run.sparse import Sparse
from rpgt.numeric.transient.renewal import renewal_course
from rpgt.numeric.transient.trajectory import Trajectory
from rpgt.numeric.uniformisation import Flow, rate_matrix

_MOST_VALUES = 200_000_000


class OverTime:
    """A model at given times. `error` estimates the worst absolute error of a probability."""

    def __init__(self, point: Point, times: Sequence[float]) -> None:
        self._point = point
        self.times = np.array(times, float)
        self.error = 0.0
        self._courses: dict[tuple[str, bool], Trajectory] = {}
        self._mission: dict[tuple[str, str], complex] = {}

    def course(self, diagram: Diagram, *, until_failure: bool = False) -> Trajectory:
        key = diagram.phase, until_failure
        if key not in self._courses:
            start = {diagram.initial: 1.0}
            self._courses[key] = self._follow(diagram, start, self.times, until_failure)
        return self._courses[key]

    def _follow(
        self, diagram: Diagram, start: ByState, times: Array, until_failure: bool
    ) -> Trajectory:
        if len(times) * len(diagram.states) > _MOST_VALUES:
            raise LimitError(
                f"{len(times):,} times for {len(diagram.states):,} states are too many values. "
                "Ask for fewer times."
            )
        chain = Chain(diagram, self._point.zero, until_failure=until_failure, starts=start)
        if chain.periods:
            course = renewal_course(chain, self._point, start, times)
        else:
            course = self._markov_course(chain, start, times)
        self.error = max(self.error, course.error)
        return course

    def _markov_course(self, chain: Chain, start: ByState, times: Array) -> Trajectory:
        size, machine = len(chain.exits), self._point.machine
        moves = (move for k in chain.reachable for move in chain.exits[k])
        rates = rate_matrix(size, [(m.source, m.target, machine(m.rate)) for m in moves])
        vector = np.array([start.get(k, 0.0) for k in range(size)])
        vector = vector.astype(np.result_type(vector, rates.dtype, times))
        mass = vector.sum()

        @cache
        def limit() -> Array:
            chances = {k: p / mass for k, p in start.items()}
            shares = Equations(chain, self._point, Sparse()).long_run(chances)
            return np.array([shares.get((k, None), 0.0) for k in range(size)], vector.dtype)

        now, so_far = (mass * part for part in Flow(rates).at(vector / mass, times, limit))
        other = mass * Flow(rates, 1.37).at(vector / mass, times, limit)[0]
        error = max(float(abs(now - other).max()), 1e-16)
        return Trajectory({(k, None): k for k in range(size)}, now, so_far, error)

    def _earned(self, course: Trajectory, values: Array, reward: Reward) -> Array:
        machine = self._point.machine
        pairs = [((k, None), machine(weight)) for k, weight in reward.states.items()]
        moved = [((move.source, move.clock), machine(move.rate)) for move in reward.moves]
        kept = [(course.columns[key], w) for key, w in (*pairs, *moved) if key in course.columns]
        return np.asarray(
            values[:, [column for column, _ in kept]] @ np.array([w for _, w in kept])
        )

    def value(self, quantity: Quantity) -> Array:
        """Its value at each time; for a mission's reliability, the one value."""
        if quantity == TIME:
            return self.times
        if quantity.kind in OF_MISSION:
            return cast(Array, self._of_mission()[quantity.phase, quantity.kind])  # it broadcasts
        model = self._point.model
        diagram = model.diagram(quantity.phase)
        if quantity.kind not in (REWARD, AVERAGE):
            chances = self.course(diagram, until_failure=True).probabilities(len(diagram.states))
            failed = np.isin(np.arange(len(diagram.states)), list(diagram.failed))
            counted = ~failed if quantity.kind == RELIABILITY else failed
            return _at_most_one(chances[:, counted].sum(axis=1))
        course, reward = self.course(diagram), model.definitions.reward(quantity)
        now = self._earned(course, course.now, reward)
        if quantity.kind == REWARD:
            return now
        begun = self.times > 0
        average = self._earned(course, course.so_far, reward) / np.where(begun, self.times, 1)
        return np.where(begun, average, now)

    def _of_mission(self) -> dict[tuple[str, str], complex]:
        if self._mission:
            return self._mission
        diagrams = self._point.model.diagrams
        start: dict[int, complex] = {diagrams[0].initial: 1.0}
        lost = 0.0
        for diagram, following in zip(diagrams, (*diagrams[1:], diagrams[-1]), strict=True):
            assert diagram.duration is not None
            end = np.array([self._point.machine(diagram.duration)])
            size = len(diagram.states)
            chances = (
                self._follow(diagram, start, end, True).probabilities(size)[0] if start else []
            )
            start = {}
            for k, chance in enumerate(chances):
                if k in diagram.failed:
                    lost += chance
                elif abs(chance) > 1e-300:
                    entry = diagram.handover.get(k, following.initial)
                    start[entry] = start.get(entry, 0.0) + chance
            for kind, value in ((SURVIVAL, sum(start.values())), (LOSS, lost)):
                self._mission[diagram.phase, kind] = _at_most_one(np.array(value * 1.0)).item()
        return self._mission


def _at_most_one(chance: Array) -> Array:
    return chance if np.iscomplexobj(chance) else np.minimum(chance, 1.0)
