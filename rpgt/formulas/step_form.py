"""The steps of state elimination to a model's quantities and measures."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from rpgt.errors import LimitError, command, listed
from rpgt.expressions import tree
from rpgt.expressions.tree import INFINITY, ONE, ZERO, Expr, Kind, Mark, Name, Quantity
from rpgt.formulas import elimination
from rpgt.formulas.elimination import BY_ELIMINATION, TooManyStepsError, VisitSolver
from rpgt.formulas.steps import Builder, Steps, over, times
from rpgt.model.chain import Integral
from rpgt.model.measures import OF_MISSION, TIMELESS, TO_FAILURE, Measures
from rpgt.model.model import Model
from rpgt.model.rewards import Reward
from rpgt.technique.notation import Letters
from rpgt.technique.regeneration import Kernel, Kernels


@dataclass(frozen=True)
class _Use:
    """Time in each state and firings of each clock, in proportion."""

    times: Mapping[int, Expr]
    firings: Mapping[tuple[int, str], Expr]
    groups: Sequence[Sequence[int]]
    """States that most measures treat alike, whose sums are worth sharing."""


class StepForms:
    """A model's step forms. A rate that is zero changes the diagram, and so the steps."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._forms: dict[tuple[frozenset[Expr], frozenset[Mark]], StepForm] = {}

    def without(
        self, zero: frozenset[Expr] = frozenset(), vanishing: frozenset[Mark] = frozenset()
    ) -> StepForm:
        """Return the step form of the diagrams without these rates and these integrals."""
        if (zero, vanishing) not in self._forms:
            self._forms[zero, vanishing] = StepForm(self.model, zero, vanishing)
        return self._forms[zero, vanishing]


class StepForm:
    """The steps to any of a model's quantities, with those that they share named once."""

    def __init__(
        self,
        model: Model,
        zero: Collection[Expr],
        vanishing: Collection[Mark] = (),
        order: int = 0,
        solver: VisitSolver = BY_ELIMINATION,
    ) -> None:
        self.model, self.zero = model, zero
        self.letters = Letters(model)
        self.builder = Builder(self.letters["z"], order)
        self._diagrams = {
            d.phase: Eliminations(Kernels(d, self.letters, zero, vanishing), self.builder, solver)
            for d in model.diagrams
        }
        self._known: dict[Quantity, Expr] = {}
        self._steps: dict[tuple[Quantity, ...], Steps | None] = {}

    def _of(self, phase: str) -> Eliminations:
        elimination.require_few_states(self.model.diagram(phase))
        return self._diagrams[phase]

    def kernels(self, phase: str) -> Kernels:
        """Return the semi-Markov kernels of a phase."""
        return self._of(phase).kernels

    def integrals(self, quantities: Iterable[Quantity]) -> dict[Mark, Integral]:
        """Return the integrals of the kernels that these quantities rest on."""
        found: dict[Mark, Integral] = {}
        for phase, to_failure in dict.fromkeys((q.phase, q.kind in TO_FAILURE) for q in quantities):
            kernels = self.kernels(phase)
            if kernels.diagram.clocks:
                found |= (kernels.failure_free if to_failure else kernels.whole).integrals
        return found

    def quantity(self, quantity: Quantity) -> Expr:
        """Return the last step to a quantity. The `builder` holds the earlier ones."""
        if quantity.kind not in TIMELESS:
            what = "the durations of the phases" if quantity.kind in OF_MISSION else "time"
            raise LimitError(
                f"a measure that depends on {what} has no step form. "
                f"{elimination.solve_and_sweep()} give its numbers."
            )
        if quantity not in self._known:
            diagram = self._of(quantity.phase)
            if quantity.kind in (Kind.REWARD, Kind.LIMIT):
                reward = self.model.definitions.reward(quantity)
                self._known[quantity] = diagram.steady_state(reward)
            else:
                self._known[quantity] = diagram.moment(1 if quantity.kind == Kind.MTSF else 2)
        return self._known[quantity]

    def steady_state(self, phase: str, reward: Reward) -> Expr:
        """Return what a reward earns per unit of time in the steady state."""
        return self._of(phase).steady_state(reward)

    def transform(self, quantity: Quantity) -> Expr:
        """Return the Laplace transform of reliability, or of a reward at time t."""
        diagram, s = self._of(quantity.phase), Name(self.letters["s"])
        if quantity.kind == Kind.RELIABILITY:
            return diagram.transform(s, None)
        return diagram.transform(s, self.model.definitions.reward(quantity))

    def transform_of(self, phase: str, reward: Reward | None, s: Expr) -> Expr:
        """Return the Laplace transform in `s` of a reward at time t, or else of reliability."""
        return self._of(phase).transform(s, reward)

    def is_by_parts(self, quantity: Quantity) -> bool:
        """Tell whether the steps to a quantity go through the parts of a plant."""
        return False

    def of_quantities(self, quantities: Sequence[Quantity]) -> Steps:
        """Return the steps to these quantities."""
        if (key := tuple(quantities)) not in self._steps:
            try:
                results = list(map(self.quantity, key))
                self._steps[key] = Steps.leading_to(results, self.builder.definitions)
            except TooManyStepsError:
                self._steps[key] = None  # it takes long to find this out
        if (steps := self._steps[key]) is None:
            raise TooManyStepsError
        return steps

    def of_measures(self, names: Sequence[str]) -> Steps:
        """Return the steps to these measures."""
        return measure_steps(self.model.definitions, names, self.quantity, self.builder)


def solved(expr: Expr, solve: Callable[[Quantity], Expr]) -> Expr:
    """Return the expression with each quantity replaced by what `solve` gives for it."""
    return tree.rewrite(expr, lambda node: solve(node) if isinstance(node, Quantity) else None)


def measure_steps(
    measures: Measures, names: Sequence[str], solve: Callable[[Quantity], Expr], builder: Builder
) -> Steps:
    """Return the steps to some measures, given how to `solve` for a quantity in the `builder`."""
    written = measures.definitions
    own: dict[Expr, Expr] = {Name(n): solved(written[n], solve) for n in measures.needed(names)}
    return Steps.leading_to([own[Name(n)] for n in names], builder.definitions | own)


class Eliminations:
    """The eliminations of one diagram: one for all its steady-state measures, and one for MTSF."""

    def __init__(self, kernels: Kernels, builder: Builder, solver: VisitSolver) -> None:
        self.kernels, self.diagram = kernels, kernels.diagram
        self._builder, self._solver = builder, solver

    def _use(self, kernel: Kernel, visits: Mapping[int, Expr]) -> _Use:
        """Turn visits to the regenerative states into the use of every state."""
        spent: dict[int, list[Expr]] = {}
        fired: dict[tuple[int, str], list[Expr]] = {}
        for state, count in visits.items():
            for k, time in kernel.rows[state].times.items():
                spent.setdefault(k, []).append(times(count, time))
            for key, probability in kernel.rows[state].firings.items():
                fired.setdefault(key, []).append(times(count, probability))
        groups: dict[tuple[bool, bool], list[int]] = {}
        for k in sorted(spent):
            groups.setdefault((k in self.diagram.failed, k in self.diagram.idle), []).append(k)
        total = self._builder.total
        in_states = {k: total(terms) for k, terms in spent.items()}
        firings = {key: total(terms) for key, terms in fired.items()}
        return _Use(in_states, firings, list(groups.values()))

    def _earned(self, use: _Use, reward: Reward) -> Expr:
        """Return what a reward earns from this use of the states."""
        total, name = self._builder.total, self._builder.name
        weights = {k: weight for k, weight in reward.states.items() if k in use.times}
        terms = []
        for group in use.groups if len(weights) > 1 else ():
            if all(weights.get(k) is ONE for k in group):
                terms.append(total([use.times[k] for k in group]))
                weights = {k: weights[k] for k in weights.keys() - group}
        terms += [times(name(weights[k]), use.times[k]) for k in sorted(weights)]
        rates: dict[Expr, list[Expr]] = {}
        for transition in reward.transitions:
            key = transition.source, transition.clock or ""
            source = use.firings.get(key) if transition.clock else use.times.get(transition.source)
            if source is not None and transition.rate not in self.kernels.zero:
                rates.setdefault(source, []).append(transition.rate)
        return total(terms + [times(source, total(each)) for source, each in rates.items()])

    def _all_time(self, use: _Use) -> Expr:
        return self._earned(use, Reward(dict.fromkeys(use.times, ONE)))

    @cached_property
    def _classes(self) -> list[tuple[Expr, _Use, Expr]]:
        """For each closed class: the probability of ending in it, its use, and its total time."""
        kernel, builder = self.kernels.whole, self._builder
        probabilities = [ONE] if len(kernel.closed_classes) == 1 else self._endings()
        found = []
        for probability, members in zip(probabilities, kernel.closed_classes, strict=True):
            arcs = {k: kernel.rows[k].weights for k in members}
            use = self._use(kernel, self._solver.balance(builder, arcs))
            found.append((probability, use, self._all_time(use)))
        return found

    def _endings(self) -> list[Expr]:
        """Return the probability of ending in each closed class."""
        kernel = self.kernels.whole
        arcs = {k: kernel.rows[k].weights for k in kernel.passing}
        entries = {k: [share] for k, share in kernel.chain.start.items()}
        for k, count in elimination.occupation(self._builder, arcs, kernel.chain.start).items():
            for target, weight in arcs[k].items():
                entries.setdefault(target, []).append(times(count, weight))
        return [
            self._builder.total([term for k in members for term in entries.get(k, ())])
            for members in kernel.closed_classes
        ]

    def steady_state(self, reward: Reward) -> Expr:
        parts = []
        for probability, use, whole in self._classes:
            earned = self._earned(use, reward)
            if earned != ZERO:
                parts.append(times(probability, over(earned, whole)))
        return tree.sum_of(parts)

    def moment(self, order: int) -> Expr:
        """Return the mean time to failure, or its mean square."""
        kernel = self.kernels.failure_free
        if kernel.chain.starts <= kernel.chain.final:
            return ZERO
        if not kernel.failure_is_certain:
            return INFINITY
        arcs = {k: kernel.rows[k].weights for k in kernel.passing}
        visits, failures = self._solver.until_leaving(self._builder, arcs, kernel.chain.start)
        if order == 1:
            return over(self._all_time(self._use(kernel, visits)), failures)
        self._require_rates(kernel, "the variance of the time to failure")
        again = elimination.occupation(self._builder, arcs, visits)
        return self._builder.total(list(again.values())) * 2 / failures

    def transform(self, s: Expr, reward: Reward | None) -> Expr:
        kernel = self.kernels.whole if reward else self.kernels.failure_free
        self._require_rates(kernel, "a formula in s or t")
        if kernel.chain.starts <= kernel.chain.final:
            return ZERO
        nowhere = len(self.diagram.states)
        rows = {k: row for k, row in kernel.rows.items() if k not in kernel.chain.final}
        arcs = {k: {**row.weights, nowhere: s} for k, row in rows.items()}
        visits, ends = elimination.until_leaving(self._builder, arcs, kernel.chain.start)
        use = self._use(kernel, visits)
        return over(self._earned(use, reward) if reward else self._all_time(use), ends)

    def _require_rates(self, kernel: Kernel, what: str) -> None:
        if kernel.integrals:
            raise LimitError(
                f"{what} needs exponential times, and clock {listed(self.diagram.clocks)} is not "
                f"exponential. {command('solve', time=True)} gives numbers over time."
            )
