"""Quantities at given times, and the reliability of a mission, as problems for the methods."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from rpgt.aliases import Array
from rpgt.errors import LimitError
from rpgt.expressions.arrays import Arrays
from rpgt.expressions.evaluation import Number, to_machine
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import ONE, Expr, Quantity
from rpgt.methods.check import Check
from rpgt.methods.over_time import followed
from rpgt.methods.sure_digits import Known, after_cancelling
from rpgt.model.chain import Chain
from rpgt.model.diagram import Diagram
from rpgt.model.measures import (
    AVERAGE,
    LOSS,
    OF_MISSION,
    RELIABILITY,
    REWARD,
    SURVIVAL,
    TIME,
    UNRELIABILITY,
)
from rpgt.model.point import Point
from rpgt.model.rewards import Reward
from rpgt.numeric.long_run.exact import ByState
from rpgt.numeric.transient.problem import Problem

_MOST_VALUES = 200_000_000
Timeless = Mapping[Quantity, Number]


class Timeline:
    """A model at one point, over time. `check` gathers the comparisons made so far."""

    def __init__(self, point: Point, *, checked: bool) -> None:
        self._point, self._checked = point, checked
        self.check = Check()

    def _start(self, diagram: Diagram) -> dict[int, complex]:
        shares = diagram.start_without(self._point.zero)
        return {k: self._point.machine(share) for k, share in shares.items()}

    def _follow(
        self, chain: Chain, start: ByState, times: Array, rewards: dict[str, Reward], states: bool
    ) -> tuple[Array, Array]:
        """By reward or state, and then by time: the values, and their integrals."""
        diagram = chain.diagram
        if len(times) * len(diagram.states) > _MOST_VALUES:
            raise LimitError(
                f"{len(times):,} times for {len(diagram.states):,} states are too many values. "
                "Ask for fewer times."
            )
        rising, positions = np.unique(times, return_inverse=True)
        problem = Problem(chain, self._point, start, rising, list(rewards.values()), states)
        names = [*rewards, *(f"state {state.name}" for state in diagram.states if states)]
        curves, check = followed(
            problem, list(map(diagram.qualified, names)), checked=self._checked
        )
        self.check |= check
        return curves.now[positions].T, curves.so_far[positions].T

    def measures(
        self, names: Sequence[str], fixed: Timeless, times: Sequence[float], *, states: bool
    ) -> tuple[dict[str, Array], list[Array]]:
        """Each measure at each time, given its quantities that are `fixed`; and the states."""
        quantities = self._point.model.definitions.quantities(names)
        known, chances = self._at_times(quantities, np.array(times, float), states=states)
        if any(q.kind in OF_MISSION for q in quantities):
            known |= self._mission()
        return self._combined(names, fixed, known, len(times)), chances

    def of_mission(self, names: Sequence[str], fixed: Timeless) -> dict[str, Number]:
        found = self._combined(names, fixed, self._mission(), 1)
        return {name: value.item() for name, value in found.items()}

    def _combined(
        self, names: Sequence[str], fixed: Timeless, known: Known, count: int
    ) -> dict[str, Array]:
        def measures(known: Known) -> dict[str, Array]:
            def leaf(node: Expr) -> Array:
                if not isinstance(node, Quantity):
                    return np.asarray(self._point.machine(node))
                return np.asarray(to_machine(fixed[node])) if node in fixed else known[node]

            with np.errstate(all="ignore"):
                found = self._point.model.definitions.evaluate(names, leaf, Arrays())
            return {name: value + np.zeros(count) for name, value in found.items()}

        if self.check.time_error is None:
            return measures(known)
        return after_cancelling(measures, known, min(self.check.time_error / 10, 1e-12))

    def _at_times(
        self, quantities: Sequence[Quantity], times: Array, *, states: bool
    ) -> tuple[dict[Quantity, Array], list[Array]]:
        """An array for each quantity that varies, and if asked for each state's probability."""
        model, zero = self._point.model, self._point.zero
        found, chances = {TIME: times}, []
        for diagram in model.diagrams:
            own, start = [q for q in quantities if q.phase == diagram.phase], self._start(diagram)
            earning = [q for q in own if q.kind in (REWARD, AVERAGE)]
            if earning or states:
                rewards = {grammar(q): model.definitions.reward(q) for q in earning}
                now, so_far = self._follow(Chain(diagram, zero), start, times, rewards, states)
                mean = np.where(times > 0, so_far / np.where(times > 0, times, 1), now)
                for q in earning:
                    found[q] = (now if q.kind == REWARD else mean)[list(rewards).index(grammar(q))]
                chances += list(now[len(rewards) :])
            if any(q.kind in (RELIABILITY, UNRELIABILITY) for q in own):
                chain = Chain(diagram, zero, until_failure=True)
                now = np.outer([1.0, 0.0], np.ones(len(times)))
                if diagram.failed:
                    now, _ = self._follow(chain, start, times, _outcomes(diagram), False)
                for kind, curve in zip((RELIABILITY, UNRELIABILITY), now, strict=True):
                    found[Quantity(kind, diagram.phase)] = _at_most_one(curve)
        return found, chances

    def _mission(self) -> dict[Quantity, Array]:
        """The probabilities of reaching, and of not reaching, the end of each phase."""
        diagrams = self._point.model.diagrams
        found: dict[Quantity, Array] = {}
        start, lost = self._start(diagrams[0]), 0.0
        for diagram, following in zip(diagrams, (*diagrams[1:], diagrams[-1]), strict=True):
            assert diagram.duration is not None
            if start:
                end = np.array([self._point.machine(diagram.duration)])
                chain = Chain(diagram, self._point.zero, until_failure=True, starts=start)
                handed = _handed_over(diagram, following, self._point.zero)
                rewards = {f"the start in {following.states[k].name}": r for k, r in handed.items()}
                rewards[UNRELIABILITY] = _outcomes(diagram)[UNRELIABILITY]
                *chances, failed = self._follow(chain, start, end, rewards, False)[0][:, 0]
                start = {k: p for k, p in zip(handed, chances, strict=True) if abs(p) > 1e-300}
                lost += failed
            for kind, value in ((SURVIVAL, sum(start.values())), (LOSS, lost)):
                found[Quantity(kind, diagram.phase)] = _at_most_one(np.array(value * 1.0))
        return found


def _outcomes(diagram: Diagram) -> dict[str, Reward]:
    alive = (k for k in range(len(diagram.states)) if k not in diagram.failed)
    return {
        RELIABILITY: Reward(dict.fromkeys(alive, ONE)),
        UNRELIABILITY: Reward(dict.fromkeys(diagram.failed, ONE)),
    }


def _handed_over(diagram: Diagram, following: Diagram, zero: Collection[Expr]) -> dict[int, Reward]:
    """For each state that the next phase can start in, the states that lead to it."""
    afresh = following.start_without(zero)
    sources: dict[int, dict[int, Expr]] = {}
    for k in _outcomes(diagram)[RELIABILITY].states:
        entries = {diagram.handover[k]: ONE} if k in diagram.handover else afresh
        for entry, share in entries.items():
            sources.setdefault(entry, {})[k] = share
    return {entry: Reward(shares) for entry, shares in sources.items()}


def _at_most_one(chance: Array) -> Array:
    return chance if np.iscomplexobj(chance) else np.minimum(chance, 1.0)
