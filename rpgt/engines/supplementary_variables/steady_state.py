"""The steady state and the time to failure by the supplementary variable method, with errors."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache, partial

import numpy as np

from rpgt.aliases import Array
from rpgt.check import GRID, Check
from rpgt.engines.method import Answer, Question, chain_of
from rpgt.engines.supplementary_variables import confirmation
from rpgt.engines.supplementary_variables.coincidences import refuse_locks, refuse_ties
from rpgt.engines.supplementary_variables.grid import AgeGrid, Budget
from rpgt.engines.supplementary_variables.layout import GridLayout
from rpgt.engines.supplementary_variables.refinement import Estimate, Refinement
from rpgt.expressions.evaluation import Number
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import Kind, Quantity, Text
from rpgt.model.graph import closed_classes
from rpgt.model.model import Model
from rpgt.model.point import Point

_STEADY_STATE, _TO_FAILURE = "long run with overlaps", "time to failure with overlaps"
_ROUNDING = 1e-10
_STATE_FLOOR = 1e-3
"""A rarer state that no measure needs is given with the digits that it has."""


class GridSteadyState:
    """The steady state and the time to failure on one grid.

    Every question is put as a balance of flows, in which rare events keep their digits. Each answer
    is a use of the states, stacked on the error that the grid's own checks find in it.
    """

    def __init__(
        self, layout: GridLayout, start: Mapping[int, float], fineness: float, budget: Budget
    ) -> None:
        self._layout, self._start, self._budget = layout, start, budget
        self._axes, self._random = layout.axes(fineness), np.random.default_rng(int(99 * fineness))
        self._classes = closed_classes(layout.chain.graph, layout.chain.starts)
        recurrent = {state for states in self._classes for state in states}
        self._passing = [state for state in layout.ages if state not in recurrent]

    def _balance(self, states: Sequence[int], start: Mapping[int, float]) -> Array:
        """Return the steady-state use of some states, whose exits all lead back to `start`."""
        grid = AgeGrid(self._layout, self._axes, states, start, self._budget)
        use, error = grid.balance(self._random)
        refuse_locks(self._layout, use)
        misfit = self._layout.misfit(self._axes, states)
        shares = error[:, 0].sum() + misfit + self._imbalances(use, states, start)
        return np.array([use, error + abs(use) * shares[:, None]])

    def _imbalances(self, use: Array, states: Sequence[int], start: Mapping[int, float]) -> Array:
        """Return the relative gap between how often each state is entered and is left."""
        flows = self._layout.flows(use)
        entered, left = flows.sum(axis=0), flows.sum(axis=1)
        entered[list(start)] += np.delete(entered, states).sum() * np.array(list(start.values()))
        return np.where(left == 0, 0, abs(entered - left) / (abs(entered) + abs(left) + 1e-300))

    def on_the_way(self) -> Array:
        """Return the mean use of the states before a closed class is reached."""
        start = {state: p for state, p in self._start.items() if state in self._passing}
        if not (probability := sum(start.values())):
            return np.array([self._layout.no_use()] * 2)
        found = self._balance(self._passing, {state: p / probability for state, p in start.items()})
        arrivals, error = np.delete(self._arrivals(found), self._passing, axis=1).sum(axis=1)
        return _multiplied(found, probability / arrivals, probability * error / arrivals**2)

    def _arrivals(self, found: Array) -> Array:
        """Return how often each state is entered, for a use and for its error."""
        return np.array([self._layout.flows(use).sum(axis=0) for use in found])

    def shares(self) -> Array:
        """Return the steady-state use of the states per unit of time."""
        if len(self._classes) == 1:
            return self._within(self._classes[0])
        arrivals = self._arrivals(self.on_the_way())
        arrivals[0, list(self._start)] += list(self._start.values())
        parts = (_multiplied(self._within(k), *arrivals[:, k].sum(axis=1)) for k in self._classes)
        return np.asarray(sum(parts))

    def _within(self, states: list[int]) -> Array:
        """Return the steady-state use within one closed class."""
        if len(states) > 1 or self._layout.ages[states[0]]:
            return self._balance(states, {states[0]: 1.0})
        found = np.array([self._layout.no_use()] * 2)
        found[0, states[0], 0] = 1
        return found


def _multiplied(found: Array, factor: float, error: float) -> Array:
    """Multiply a use and its error by a factor that has an error too."""
    return np.array([factor * found[0], abs(factor) * found[1] + error * abs(found[0])])


def _start(layout: GridLayout) -> dict[int, float]:
    return {k: layout.point.machine(share).real for k, share in layout.chain.start.items()}


def _name(quantity: Quantity) -> str:
    if isinstance(quantity.of, Text):
        return f"the probability of state {quantity.of.text}"
    return grammar(quantity)


class GridAnswers:
    """A model's answers from the grids. It keeps the last grids, since a study asks again."""

    def __init__(self, model: Model) -> None:
        self._refinement = lru_cache(maxsize=16)(partial(_refinement, model))

    def _parts(self, question: Question) -> Iterator[tuple[list[Quantity], GridLayout, Estimate]]:
        """Yield an estimate of each steady state and time to failure that a question needs."""
        groups: dict[tuple[str, bool], list[Quantity]] = {}
        for quantity in question.with_states:
            groups.setdefault((quantity.phase, quantity.kind == Kind.MTSF), []).append(quantity)
        point = question.point
        for (phase, stops), quantities in groups.items():
            values = tuple((name, point.values[name]) for name in point.model.diagram_parameters)
            grids = self._refinement(values, phase, stops)
            found = _to_failure(grids) if stops else _earned(grids, quantities, question)
            yield quantities, grids.layout.priced_at(point), found

    def to(self, question: Question) -> Answer:
        """Return the answer to a question."""
        values: dict[Quantity, Number] = {}
        errors: dict[Quantity, float] = {}
        for quantities, _, found in self._parts(question):
            values |= zip(quantities, found.values.tolist(), strict=False)
            errors |= zip(quantities, found.errors.tolist(), strict=False)
        return question.with_states_from(Answer(GRID, values, in_floats=True, errors=errors))

    def confirmed(self, question: Question) -> Check:
        """Compare the answer to a question with a quick simulation, and return the check."""
        check = Check(points=1)
        for quantities, layout, (values, _, use) in self._parts(question):
            start, names = _start(layout), list(map(_name, quantities))
            if quantities[0].kind != Kind.MTSF:
                rewards = list(map(layout.point.model.definitions.reward, quantities))
                states, labels, times = confirmation.likely_states(layout, use[:, 0])
                runs = confirmation.steady_state(layout, start, rewards + times, use)
                ours = np.r_[values, use[states, 0]]
                seen = confirmation.are_seen(ours, runs) | (ours == 0) if runs else ours == 0
                asked = (q in question.quantities for q in quantities)
                flags = zip(names, asked, seen, strict=False)
                unseen = [name for name, own, sure in flags if own and not sure]
                agreed = confirmation.agreement(_STEADY_STATE, names + labels, ours, runs)
                check |= confirmation.except_for(agreed, unseen)
            elif 0 < values[0] < math.inf:
                runs = confirmation.to_failure(layout, start, use)
                check |= confirmation.agreement(_TO_FAILURE, names, values, runs)
        return check


def _refinement(
    model: Model, values: tuple[tuple[str, Number], ...], phase: str, stops: bool
) -> Refinement:
    """Return the sequence of grids for one phase at these values of the parameters."""
    point = Point(model, dict(values))
    layout = GridLayout(chain_of(model.diagram(phase), point.zero, stops), point)
    refuse_ties(layout)

    def on_grid(fineness: float, budget: Budget) -> Array:
        steady_state = GridSteadyState(layout, _start(layout), fineness, budget)
        return steady_state.on_the_way() if stops else steady_state.shares()

    return Refinement(layout, on_grid, _ROUNDING)


def _to_failure(grids: Refinement) -> Estimate:
    """Return the estimate of the MTSF, which is infinite if failure is not certain."""
    chain = grids.layout.chain
    if any(each[0] not in chain.final for each in closed_classes(chain.graph, chain.starts)):
        return Estimate(np.array([math.inf]), np.zeros(1), grids.layout.no_use())
    return grids.estimate(lambda use: use[:, :1].sum(axis=0), lambda _: Kind.MTSF)


def _earned(grids: Refinement, quantities: list[Quantity], question: Question) -> Estimate:
    """Return the estimates of some rewards in the steady state."""
    layout, needed = grids.layout.priced_at(question.point), question.quantities
    earnings = layout.earnings(list(map(layout.point.model.definitions.reward, quantities)))
    floors = np.array([0 if quantity in needed else _STATE_FLOOR for quantity in quantities])
    return grids.estimate(partial(np.tensordot, earnings), lambda k: _name(quantities[k]), floors)
