"""The RPGT working of one diagram as data: p's, μ's, loop factors, V's and measures."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

from rpgt.errors import LimitError, ModelError
from rpgt.expressions.tree import (
    INFINITY,
    MINUS_ONE,
    ONE,
    ZERO,
    Add,
    Expr,
    Mark,
    Mul,
    Pow,
    Quantity,
    add,
    product_of,
)
from rpgt.formulas.step_form import Program
from rpgt.formulas.steps import plus
from rpgt.model.measures import LIMIT, MTSF, REWARD
from rpgt.model.rewards import Reward
from rpgt.technique.circuits import Circuits, Loop, Route, TooManyCircuitsError, bits
from rpgt.technique.embedded_chain import Embedded


@dataclass(frozen=True)
class LoopFactor:
    """The probability of coming back to a state by one of these circuits."""

    mark: Mark
    circuits: tuple[tuple[int, ...], ...]
    expr: Expr


@dataclass(frozen=True)
class Visits:
    """The mean number of visits to a state between visits to the root, along these paths."""

    mark: Mark
    paths: tuple[tuple[int, ...], ...]
    expr: Expr


class Excursion:
    """All that can happen between one visit to `root` and the next, within `states`."""

    def __init__(
        self, embedded: Embedded, root: int, states: list[int], *, bar: bool = False
    ) -> None:
        self.embedded, self.root = embedded, root
        self.loops: dict[Loop, LoopFactor] = {}
        self._allowed, self._bar = bits(states), bar
        self._circuits = Circuits({k: row.weights for k, row in embedded.kernel.rows.items()})
        self._marks: dict[Loop, Mark] = {}
        routes: dict[int, list[Route]] = {k: [] for k in states}
        for route in self._circuits.paths(root, self._allowed):
            routes[route.states[-1]].append(route)
        self.visits = {
            k: Visits(
                replace(embedded.mark("V", root, k), bar=bar),
                tuple(route.states for route in each),
                self._along(each),
            )
            for k, each in routes.items()
        }
        self._define_loops()

    def _along(self, routes: list[Route]) -> Expr:
        """Built directly: there are no like terms to gather, and there may be thousands."""
        terms = []
        for route in routes:
            factors = [self.embedded.p(source, target) for source, target in pairwise(route.states)]
            factors += [Pow(self._rest(loop), MINUS_ONE) for loop in route.loops]
            terms.append(product_of(factors))
        return add(terms) if any(isinstance(term, Add) for term in terms) else plus(terms)

    def _rest(self, loop: Loop) -> Expr:
        """One less the loop factor."""
        if loop not in self._marks:
            self._marks[loop] = self.embedded.next_loop(bar=self._bar)
        return Add((ONE, Mul((MINUS_ONE, self._marks[loop]))))

    def _define_loops(self) -> None:
        while len(self.loops) < len(self._marks):
            for loop in list(self._marks)[len(self.loops) :]:
                routes = self._circuits.routes(loop)
                circuits = tuple(route.states for route in routes)
                self.loops[loop] = LoopFactor(self._marks[loop], circuits, self._along(routes))

    def never_back(self) -> Expr:
        """The probability of not returning to the root."""
        loop = self._circuits.loop(self.root, self._allowed)
        chance = self._rest(loop) if loop else ONE
        self._define_loops()
        return chance

    def total(self, each: Mapping[int, Expr]) -> Expr:
        return add(visits.mark * each[k] for k, visits in self.visits.items() if k in each)

    def definitions(self) -> Iterator[tuple[Expr, Expr]]:
        yield from ((loop.mark, loop.expr) for loop in self.loops.values())
        yield from ((visits.mark, visits.expr) for visits in self.visits.values())


class Working:
    """Each part is enumerated when first asked for, and may raise `TooManyCircuitsError`."""

    def __init__(self, program: Program, phase: str, base: object = None) -> None:
        self._program = program
        solver = program.solver(phase)
        self.diagram = solver.diagram
        self.whole = Embedded(solver.whole, program.letters)
        self._solver = solver
        self._chosen = self.diagram.base if base is None else self.diagram.position(base)
        self.recurrent = [k for states in solver.whole.closed_classes for k in states]
        if self._chosen is not None and self._chosen not in self.recurrent:
            name = self.diagram.states[self._chosen].name
            why = (
                "is not regenerative"
                if self._chosen in solver.whole.chain.reachable
                else "is never reached"
            )
            why = "is left for good" if self._chosen in solver.whole.rows else why
            raise ModelError(
                f"state {name} cannot be the base state: it {why}. "
                f"Choose one of {self.diagram.named(self.recurrent)}."
            )
        self._made: list[Excursion] = []
        self._chances: dict[Expr, Expr] = {}

    @cached_property
    def failure_free(self) -> Embedded:
        return Embedded(self._solver.failure_free, self._program.letters, self.whole)

    @cached_property
    def circuits(self) -> Circuits:
        return Circuits({k: row.weights for k, row in self.whole.kernel.rows.items()})

    @cached_property
    def _base(self) -> tuple[int, str]:
        if self._chosen is not None:
            return self._chosen, "as given"
        if len(self.recurrent) == 1:
            return self.recurrent[0], "the only one that is never left"
        try:
            return self.circuits.base(sorted(self.recurrent)), "chosen by its circuits"
        except TooManyCircuitsError:
            return min(
                self.recurrent
            ), "the first recurrent one, as the circuits are too many to count"

    @property
    def base(self) -> int:
        return self._base[0]

    @property
    def base_reason(self) -> str:
        return self._base[1]

    def _excursion(
        self, embedded: Embedded, root: int, states: list[int], *, bar: bool = False
    ) -> Excursion:
        self._made.append(Excursion(embedded, root, states, bar=bar))
        return self._made[-1]

    @cached_property
    def cycles(self) -> list[Excursion]:
        """One for each closed class, from its base state."""
        return [
            self._excursion(self.whole, self.base if self.base in states else states[0], states)
            for states in self.whole.kernel.closed_classes
        ]

    @cached_property
    def approach(self) -> Excursion | None:
        """From the initial state until a closed class, where there are several."""
        if len(self.whole.kernel.closed_classes) == 1:
            return None
        return self._excursion(self.whole, self.diagram.initial, self.whole.kernel.passing)

    @cached_property
    def endings(self) -> list[tuple[Expr, Expr]]:
        """The probability of ending in each closed class."""
        if self.approach is None:
            return []
        rows, found = self.whole.kernel.rows, []
        for cycle in self.cycles:
            entry = {
                k: add(self.whole.p(k, j) for j in rows[k].weights if j in cycle.visits)
                for k in self.approach.visits
            }
            chance = self.approach.total(entry) / self.approach.never_back()
            found.append((self.whole.mark("a", cycle.root), chance))
        self._chances |= found
        return list(found)

    @cached_property
    def to_failure(self) -> Excursion | None:
        """From the initial state along failure-free paths, if failure lies surely ahead."""
        kernel = self.failure_free.kernel
        if not kernel.passing or not kernel.failure_is_certain:
            return None
        excursion = self._excursion(
            self.failure_free, self.diagram.initial, kernel.passing, bar=True
        )
        excursion.never_back()
        return excursion

    @property
    def excursions(self) -> list[Excursion]:
        every = (*self.cycles, self.approach if self.endings else None, self.to_failure)
        return [excursion for excursion in every if excursion]

    @property
    def routes(self) -> int:
        """How many paths and circuits the measures are made of."""
        paths = sum(len(v.paths) for x in self.excursions for v in x.visits.values())
        return paths + sum(len(loop.circuits) for x in self.excursions for loop in x.loops.values())

    def quantity(self, quantity: Quantity) -> Expr:
        if quantity.kind in (REWARD, LIMIT):
            return self._long_run(self._program.model.definitions.reward(quantity))
        if quantity.kind != MTSF:
            raise LimitError(
                "RPGT has no working for this measure. Ask for its closed form or steps."
            )
        if (excursion := self.to_failure) is None:
            return ZERO if self.diagram.initial in self.diagram.failed else INFINITY
        times = {k: self.failure_free.period(k) for k in excursion.visits}
        return excursion.total(times) / excursion.never_back()

    def _long_run(self, reward: Reward) -> Expr:
        chances = [mark for mark, _ in self.endings] or [ONE]
        return add(
            c * self._ratio(cycle, reward) for c, cycle in zip(chances, self.cycles, strict=True)
        )

    def _ratio(self, cycle: Excursion, reward: Reward) -> Expr:
        if not self.whole.kernel.rows[cycle.root].weights:
            loops = (move.rate for move in reward.moves if move.source == cycle.root)
            return reward.states.get(cycle.root, ZERO) + add(loops)
        earned = cycle.total(self.whole.earnings(reward, cycle.visits))
        return earned / cycle.total({k: self.whole.period(k) for k in cycle.visits})

    def definitions(self) -> dict[Expr, Expr]:
        """Every mark of the parts enumerated so far, but for the integrals."""
        found = self.failure_free.definitions | self.whole.definitions | self._chances
        return found | dict(pair for excursion in self._made for pair in excursion.definitions())
