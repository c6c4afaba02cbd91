"""The step form of a model's quantities and measures."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from rpgt import limits
from rpgt.errors import LimitError, listed
from rpgt.expressions.tree import INFINITY, ONE, ZERO, Expr, Mark, Name, Quantity, rewrite
from rpgt.formulas.elimination import TooManyStepsError, balance, occupation, until_leaving
from rpgt.formulas.steps import Builder, Steps, over, plus, times
from rpgt.model.chain import Chain
from rpgt.model.diagram import Diagram
from rpgt.model.measures import LIMIT, MTSF, OF_MISSION, RELIABILITY, REWARD, TIMELESS, TTF_SQUARE
from rpgt.model.model import Model
from rpgt.model.rewards import Reward
from rpgt.technique.notation import Letters
from rpgt.technique.regeneration import Integral, Kernel


@dataclass(frozen=True)
class _Use:
    """Time in each state and firings of each clock, in proportion."""

    times: Mapping[int, Expr]
    firings: Mapping[tuple[int, str], Expr]
    groups: Sequence[Sequence[int]]
    """States that most measures treat alike, whose sums are worth sharing."""


class Program:
    """For the diagrams without their `zero` rates and `vanishing` integrals."""

    def __init__(
        self, model: Model, zero: Collection[Expr] = (), vanishing: Collection[Mark] = ()
    ) -> None:
        self.model = model
        self.letters = Letters(model)
        self.builder = Builder(self.letters["z"])
        self.zero, self._vanishing = zero, vanishing
        self._solvers: dict[str, _Solver] = {}
        self._known: dict[Quantity, Expr] = {}

    def solver(self, phase: str) -> _Solver:
        if phase not in self._solvers:
            diagram = self.model.diagram(phase)
            if len(diagram.states) > limits.STEP_STATES:
                raise TooManyStepsError
            self._solvers[phase] = _Solver(self, diagram)
        return self._solvers[phase]

    def kernel(self, diagram: Diagram, *, until_failure: bool) -> Kernel:
        chain = Chain(diagram, self.zero, until_failure=until_failure)
        return Kernel(chain, self.letters, self._vanishing)

    def integrals(self, quantities: Iterable[Quantity]) -> dict[Mark, Integral]:
        """The integrals of the kernels that these quantities rest on."""
        found: dict[Mark, Integral] = {}
        for phase, to_failure in {(q.phase, q.kind in (MTSF, TTF_SQUARE)): 0 for q in quantities}:
            solver = self.solver(phase)
            if solver.diagram.clocks:
                found |= (solver.failure_free if to_failure else solver.whole).integrals
        return found

    def quantity(self, quantity: Quantity) -> Expr:
        if quantity.kind not in TIMELESS:
            what = "the durations of the phases" if quantity.kind in OF_MISSION else "time"
            raise LimitError(
                f"a measure that depends on {what} has no step form. "
                "`rpgt solve` and `rpgt sweep` give its numbers."
            )
        if quantity not in self._known:
            solver = self.solver(quantity.phase)
            if quantity.kind in (REWARD, LIMIT):
                self._known[quantity] = solver.long_run(self.model.definitions.reward(quantity))
            else:
                self._known[quantity] = solver.moment(1 if quantity.kind == MTSF else 2)
        return self._known[quantity]

    def transform(self, quantity: Quantity) -> Expr:
        """The Laplace transform of reliability, or of a reward at time t."""
        solver, s = self.solver(quantity.phase), Name(self.letters["s"])
        if quantity.kind == RELIABILITY:
            return solver.transform(s, None)
        return solver.transform(s, self.model.definitions.reward(quantity))

    def of_quantities(self, quantities: Iterable[Quantity]) -> Steps:
        return Steps.leading_to(list(map(self.quantity, quantities)), self.builder.definitions)

    def of_measures(self, names: Sequence[str]) -> Steps:
        measures = self.model.definitions

        def solved(node: Expr) -> Expr | None:
            return self.quantity(node) if isinstance(node, Quantity) else None

        own: dict[Expr, Expr] = {
            Name(n): rewrite(measures.definitions[n], solved) for n in measures.needed(names)
        }
        return Steps.leading_to([own[Name(n)] for n in names], self.builder.definitions | own)


class _Solver:
    """One elimination serves all the long-run measures of a diagram, and one its MTSF."""

    def __init__(self, program: Program, diagram: Diagram) -> None:
        self._program = program
        self._builder = program.builder
        self.diagram = diagram

    @cached_property
    def whole(self) -> Kernel:
        return self._program.kernel(self.diagram, until_failure=False)

    @cached_property
    def failure_free(self) -> Kernel:
        return self._program.kernel(self.diagram, until_failure=True)

    def _use(self, kernel: Kernel, visits: Mapping[int, Expr]) -> _Use:
        spent: dict[int, list[Expr]] = {}
        fired: dict[tuple[int, str], list[Expr]] = {}
        for state, count in visits.items():
            for k, time in kernel.rows[state].times.items():
                spent.setdefault(k, []).append(times(count, time))
            for key, chance in kernel.rows[state].firings.items():
                fired.setdefault(key, []).append(times(count, chance))
        groups: dict[tuple[bool, bool], list[int]] = {}
        for k in sorted(spent):
            groups.setdefault((k in self.diagram.failed, k in self.diagram.idle), []).append(k)
        total = self._builder.total
        return _Use(
            {k: total(terms) for k, terms in spent.items()},
            {key: total(terms) for key, terms in fired.items()},
            list(groups.values()),
        )

    def _earned(self, use: _Use, reward: Reward) -> Expr:
        total, name = self._builder.total, self._builder.name
        weights = {k: weight for k, weight in reward.states.items() if k in use.times}
        terms = []
        for group in use.groups if len(weights) > 1 else ():
            if all(weights.get(k) is ONE for k in group):
                terms.append(total([use.times[k] for k in group]))
                weights = {k: weights[k] for k in weights.keys() - group}
        terms += [times(name(weights[k]), use.times[k]) for k in sorted(weights)]
        rates: dict[Expr, list[Expr]] = {}
        for move in reward.moves:
            key = move.source, move.clock or ""
            source = use.firings.get(key) if move.clock else use.times.get(move.source)
            if source is not None and move.rate not in self._program.zero:
                rates.setdefault(source, []).append(move.rate)
        return total(terms + [times(source, total(each)) for source, each in rates.items()])

    def _all_time(self, use: _Use) -> Expr:
        return self._earned(use, Reward(dict.fromkeys(use.times, ONE)))

    @cached_property
    def _classes(self) -> list[tuple[Expr, _Use, Expr]]:
        """For each closed class: the chance of ending in it, its use, and the sum of its times."""
        kernel, builder = self.whole, self._builder
        chances = [ONE] if len(kernel.closed_classes) == 1 else self._endings()
        found = []
        for chance, members in zip(chances, kernel.closed_classes, strict=True):
            arcs = {k: kernel.rows[k].weights for k in members}
            use = self._use(kernel, balance(builder, arcs))
            found.append((chance, use, self._all_time(use)))
        return found

    def _endings(self) -> list[Expr]:
        kernel = self.whole
        arcs = {k: kernel.rows[k].weights for k in kernel.passing}
        entries: dict[int, list[Expr]] = {}
        for k, count in occupation(self._builder, arcs, {self.diagram.initial: ONE}).items():
            for target, weight in arcs[k].items():
                entries.setdefault(target, []).append(times(count, weight))
        return [
            self._builder.total([term for k in members for term in entries.get(k, ())])
            for members in kernel.closed_classes
        ]

    def long_run(self, reward: Reward) -> Expr:
        parts = []
        for chance, use, whole in self._classes:
            earned = self._earned(use, reward)
            if earned != ZERO:
                parts.append(times(chance, over(earned, whole)))
        return plus(parts)

    def moment(self, order: int) -> Expr:
        """The mean time to failure, or its mean square."""
        kernel = self.failure_free
        if self.diagram.initial in self.diagram.failed:
            return ZERO
        if not kernel.failure_is_certain:
            return INFINITY
        arcs = {k: kernel.rows[k].weights for k in kernel.passing}
        visits, failures = until_leaving(self._builder, arcs, self.diagram.initial)
        if order == 1:
            return over(self._all_time(self._use(kernel, visits)), failures)
        self._require_rates(kernel, "the variance of the time to failure")
        again = occupation(self._builder, arcs, visits)
        return self._builder.total(list(again.values())) * 2 / failures

    def transform(self, s: Expr, reward: Reward | None) -> Expr:
        kernel = self.whole if reward else self.failure_free
        self._require_rates(kernel, "a formula in s or t")
        if self.diagram.initial in kernel.chain.final:
            return ZERO
        nowhere = len(self.diagram.states)
        rows = {k: row for k, row in kernel.rows.items() if k not in kernel.chain.final}
        arcs = {k: {**row.weights, nowhere: s} for k, row in rows.items()}
        visits, ends = until_leaving(self._builder, arcs, self.diagram.initial)
        use = self._use(kernel, visits)
        return over(self._earned(use, reward) if reward else self._all_time(use), ends)

    def _require_rates(self, kernel: Kernel, what: str) -> None:
        if kernel.integrals:
            raise LimitError(
                f"{what} needs exponential times, and clock {listed(self.diagram.clocks)} is not "
                "exponential. `rpgt solve --time` gives numbers over time."
            )
