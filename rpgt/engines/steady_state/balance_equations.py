"""Steady-state quantities and the time to failure, by solving linear equations."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

from rpgt.engines.method import Answer, Question, SteadyStateMethod
from rpgt.engines.steady_state.exact import ByState, Exact, Weight
from rpgt.errors import LimitError, listed
from rpgt.expressions.evaluation import Number
from rpgt.expressions.tree import Expr, Kind, Quantity
from rpgt.model.chain import Chain
from rpgt.model.diagram import Diagram
from rpgt.model.graph import closed_classes, graph_of, reachable
from rpgt.model.point import Point
from rpgt.model.rewards import Reward

if TYPE_CHECKING:
    from rpgt.engines.steady_state.sparse import ArrayEquations, Sparse

EXACT_STATES = 300
EXACT_STATES_WITH_CLOCKS = 100
"""The equations are then dense, and hold floats, which make very long fractions."""
Use = dict[tuple[int, str | None], Weight]
"""By state and clock, how often it fires there; by state and None, the time spent there."""
Totals = dict[int, dict[tuple[int, str | None], float]]
"""The same for one period, by the regenerative state that starts it."""


class Equations:
    """The balance equations of one chain at one point; with clocks, of its embedded chain."""

    def __init__(self, chain: Chain, point: Point, solver: Exact | Sparse) -> None:
        self.chain, self._point, self._solver = chain, point, solver
        self._lifted: dict[int, Weight] = {}
        self._periods: dict[int, Use] = {}
        self.weights = {state: self._row(state) for state in chain.regenerative}
        self._graph = graph_of(self.weights)

    def value(self, expr: Expr) -> Weight:
        """Return the value of an expression, as the solver holds numbers."""
        if id(expr) not in self._lifted:
            self._lifted[id(expr)] = self._solver.lift(self._point(expr))
        return self._lifted[id(expr)]

    @property
    def start(self) -> ByState:
        """The probability of each state at time 0."""
        return {k: self.value(share) for k, share in self.chain.start.items()}

    def _passed(self, start: ByState) -> ByState:
        """Return the mean visits to the transient states."""
        passing = set(self.passing)
        inside = {k: p for k, p in start.items() if k in passing}
        return self._solver.occupation(self.weights, self.passing, inside) if inside else {}

    @cached_property
    def totals(self) -> Totals:
        """The totals of each period, by the regenerative state that starts it."""
        from rpgt.engines.steady_state.period_totals import totals_by_state  # scipy is slow to load

        return totals_by_state(self.chain, self._point)

    def _row(self, state: int) -> dict[int, Weight]:
        """Return the weights of the arcs from a regenerative state: rates or probabilities."""
        if self.chain.clocks[state]:
            period, totals = self.chain.periods[state], self.totals[state]
            use = self._periods[state] = {key: self._solver.lift(v) for key, v in totals.items()}
            arcs = [(m.target, use[m.source, m.clock] * self.value(m.rate)) for m in period.leaving]
        else:
            arcs = [(each.target, self.value(each.rate)) for each in self.chain.exits[state]]
        row: dict[int, Weight] = {}
        for target, weight in arcs:
            if target != state and weight != 0:
                row[target] = row[target] + weight if target in row else weight
        return row

    @cached_property
    def classes(self) -> list[list[int]]:
        """The closed classes that can be reached."""
        return closed_classes(self._graph, self.chain.starts)

    @cached_property
    def passing(self) -> list[int]:
        """The transient states that can be reached."""
        recurrent = {k for states in self.classes for k in states}
        return [k for k in reachable(self._graph, self.chain.starts) if k not in recurrent]

    def _use(self, visits: ByState) -> tuple[Use, Weight]:
        """Return the use of all states for these visits to the regenerative ones, and its time."""
        use: Use = {(k, None): count for k, count in visits.items() if k not in self._periods}
        for state in self._periods.keys() & visits.keys():
            for key, amount in self._periods[state].items():
                use[key] = use.get(key, 0) + visits[state] * amount
        return use, sum(amount for (_, clock), amount in use.items() if clock is None)

    def steady_state(self, start: ByState) -> Use:
        """Return the steady-state probabilities, and each clock's firing rate in each state."""
        entries = dict(start)
        if len(self.classes) > 1:
            for state, count in self._passed(start).items():
                for target, weight in self.weights[state].items():
                    entries[target] = entries.get(target, 0) + count * weight
        shares: Use = {}
        for states in self.classes:
            probability = sum(entries.get(k, 0) for k in states) if len(self.classes) > 1 else 1
            use, time = self._use(self._solver.balance(self.weights, states))
            for key, amount in use.items():
                shares[key] = shares.get(key, 0) + probability * amount / time
        return shares

    def to_failure(self, order: int) -> Weight | None:
        """Return the mean of the time to failure, or of its square. None if that is infinite."""
        if any(states[0] not in self.chain.final for states in self.classes):
            return None
        if not self.passing:
            return 0
        visits = self._passed(self.start)
        if order == 1:
            return self._use(visits)[1]
        if self._periods:
            raise LimitError(
                "the variance of the time to failure needs exponential times, and clock "
                f"{listed(self.chain.diagram.clocks)} is not exponential."
            )
        return 2 * sum(self._solver.occupation(self.weights, self.passing, visits).values())

    def earned(self, shares: Use, reward: Reward) -> Weight:
        """Return what a reward earns per unit time in a steady state."""
        held = (shares.get((k, None), 0) * self.value(w) for k, w in reward.states.items())
        counted = reward.transitions
        moved = (shares.get((m.source, m.clock), 0) * self.value(m.rate) for m in counted)
        return sum(held) + sum(moved)

    def probabilities(self, shares: Use) -> list[Number]:
        """Return the probability of each state in a steady state."""
        states = range(len(self.chain.diagram.states))
        return [self._solver.lower(shares.get((k, None), 0)) for k in states]


class SteadyStateSolver:
    """Solves a model at a point: exactly if it is small, else (or for derivatives) sparsely."""

    def __init__(self, point: Point) -> None:
        self._point = point
        largest = max(len(diagram.states) for diagram in point.model.diagrams)
        self.solver: Exact | Sparse = Exact()
        is_dense = point.model.running_clocks and largest > EXACT_STATES_WITH_CLOCKS
        if largest > EXACT_STATES or is_dense or point.has_complex_step:
            from rpgt.engines.steady_state import sparse

            self.solver = sparse.Sparse()
        self._equations: dict[tuple[str, bool], Equations | ArrayEquations] = {}
        self._shares: dict[str, Any] = {}

    def _best(self, diagram: Diagram, until_failure: bool) -> Equations | ArrayEquations:
        """Return a diagram's equations: as arrays, if they are in floats and it has no clock."""
        if (key := (diagram.phase, until_failure)) not in self._equations:
            chain = Chain(diagram, self._point.zero, until_failure=until_failure)
            if isinstance(self.solver, Exact) or diagram.clocks:
                self._equations[key] = Equations(chain, self._point, self.solver)
            else:
                self._equations[key] = self.solver.equations(chain, self._point)
        return self._equations[key]

    def period_totals(self) -> Iterator[tuple[Chain, Totals]]:
        """Yield each chain with clocks that has been solved, with the totals of its periods."""
        for equations in self._equations.values():
            if isinstance(equations, Equations) and equations.chain.periods:
                yield equations.chain, equations.totals

    def _steady_state(self, diagram: Diagram) -> tuple[Equations | ArrayEquations, Any]:
        equations: Any = self._best(diagram, until_failure=False)
        if diagram.phase not in self._shares:
            self._shares[diagram.phase] = equations.steady_state(equations.start)
        return equations, self._shares[diagram.phase]

    def probabilities(self, diagram: Diagram) -> list[Number]:
        """Return the steady-state probability of each state of a diagram."""
        equations, shares = self._steady_state(diagram)
        return equations.probabilities(shares)

    def value(self, quantity: Quantity) -> Number:
        """Return the value of a steady-state quantity, or of a moment of the time to failure."""
        model = self._point.model
        diagram = model.diagram(quantity.phase)
        if quantity.kind in (Kind.REWARD, Kind.LIMIT):
            equations, shares = self._steady_state(diagram)
            return self.solver.lower(equations.earned(shares, model.definitions.reward(quantity)))
        order = 1 if quantity.kind == Kind.MTSF else 2
        value = self._best(diagram, until_failure=True).to_failure(order)
        return math.inf if value is None else self.solver.lower(value)


_solved_at = lru_cache(maxsize=1)(SteadyStateSolver)


class LinearSolve(SteadyStateMethod):
    """A linear solve of the balance equations. `confirm` checks the integrals that it has used."""

    name = "linear solve"

    def __init__(self, confirm: Callable[[Point, SteadyStateSolver], None]) -> None:
        self._confirm = confirm

    def objection(self, question: Question) -> str:
        return question.overlap or question.needs_digits

    def answer(self, question: Question) -> Answer:
        solved = _solved_at(question.point)
        values = {quantity: solved.value(quantity) for quantity in question.quantities}
        diagrams = question.point.model.diagrams if question.states else ()
        states = [p for diagram in diagrams for p in solved.probabilities(diagram)]
        self._confirm(question.point, solved)
        name, residual, bound = solved.solver.accuracy
        return Answer(name, values, states, solved.solver.rough, residual, bound=bound)
