"""A period's integrals as formulas: in g*(s), its derivatives and the mean, or in races."""

from collections import ChainMap
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace

from rpgt.errors import LimitError
from rpgt.expressions import tree
from rpgt.expressions.identities import always_zero
from rpgt.expressions.tree import ONE, ZERO, Add, Call, Expr, Mark, add, substitute
from rpgt.formulas.closed.form import closed_forms
from rpgt.formulas.elimination import occupation
from rpgt.formulas.races import Integrals, Probabilities, TermWriter
from rpgt.formulas.steps import Builder, Steps
from rpgt.model.chain import Integral, Key, Period
from rpgt.model.diagram import Transition
from rpgt.model.model import Model
from rpgt.technique.notation import Letters

_OVER, _MOST_TERMS = -9, 200
_Totals = dict[Key, Expr]


class Paused:
    """Writes the integrals of a period with pauses, by taking those out of its clocks' time.

    `formula` gives that of a plain period's integral, in the `steps`, or None if it has none.
    It raises `LimitError` where a pause has no formula, or a very long one.
    """

    def __init__(
        self, period: Period, formula: Callable[[Integral], Expr | None], steps: Mapping[Expr, Expr]
    ) -> None:
        self._period, self._formula, self._steps = period, formula, steps
        self._builder = Builder("#pause")
        uses = {pause.states[0]: self._totals(pause) for pause in period.pauses}
        arcs = {p.states[0]: self._arcs(p, uses[p.states[0]]) for p in period.pauses}
        self._each: dict[int, _Totals] = {}
        for start in dict.fromkeys(each.target for each in period.interruptions):
            visits = occupation(self._builder, arcs, {start: ONE})
            keys = dict.fromkeys(key for use in uses.values() for key in use)
            self._each[start] = {
                key: add(visits[k] * use[key] for k, use in uses.items() if key in use)
                for key in keys
            }
        self._own = period.without_pauses(self._rate)

    def _totals(self, pause: Period) -> _Totals:
        """Return the integrals of a pause. With no clock, rates are weights against a time of 1."""
        if not pause.clocks:
            return dict.fromkeys(pause.keys, ONE)
        found = {key: self._formula(Integral(pause, *key)) for key in pause.keys}
        if None in found.values():
            raise LimitError("a pause has no formula.")
        return {key: formula for key, formula in found.items() if formula}

    def _arcs(self, pause: Period, use: _Totals) -> dict[int, Expr]:
        flows: dict[int, list[Expr]] = {}
        for transition in pause.leaving:
            target = transition.target if self._period.goes_on(transition) else _OVER
            flow = use[transition.source, transition.clock] * transition.rate
            flows.setdefault(target, []).append(flow)
        return {target: add(each) for target, each in flows.items()}

    def _closed(self, expr: Expr) -> Expr:
        """Return a closed form: rates are compared, so they may hide nothing in steps."""
        steps = Steps.leading_to([expr], {**self._steps, **self._builder.definitions})
        return closed_forms(steps, _MOST_TERMS)[0].expr

    def _rate(self, into: Transition, out: Transition) -> Expr:
        return into.rate * self._closed(self._each[into.target][out.source, out.clock] * out.rate)

    def formula(self, state: int, clock: str | None) -> Expr | None:
        """Return the period's φ for a state and a clock, or τ for no clock."""
        if state in self._own.states:
            return self._formula(Integral(self._own, state, clock))
        parts = []
        for into in self._period.interruptions:
            if (time := self._formula(Integral(self._own, into.source, None))) is None:
                return None
            parts.append(time * into.rate * self._closed(self._each[into.target][state, clock]))
        return add(parts)


class Transforms:
    """Writes the integrals of a model's periods as formulas in g*(s) and the means.

    `is_zero` tells equal exit rates apart from unequal ones: equal ones give derivatives. The
    `fixed` parameters are put in first, since a distribution's formula may depend on the size of an
    argument. With `naming`, long means and transforms stay symbols: see `means` and `named`.
    """

    def __init__(
        self,
        model: Model,
        letters: Letters,
        is_zero: Callable[[Expr], bool] = always_zero,
        fixed: Mapping[str, Expr] | None = None,
        *,
        naming: bool = False,
    ) -> None:
        self._letters, self._is_zero = letters, is_zero
        self._distributions = {
            clock: replace(d, arguments=tuple(substitute(a, fixed or {}) for a in d.arguments))
            for clock, d in model.scope.clocks.items()
        }
        self.means = {
            letters.mean(clock): each.family.mean(*each.arguments)
            for clock, each in self._distributions.items()
            if naming and each.family.mean and _is_long(each.family.mean(*each.arguments))
        }
        self._is_naming, self._naming = naming, Builder("#law")
        self._builder = Builder(letters["c"])
        self._rates: list[Expr] = [ZERO]
        self._parameters = set(model.parameters)
        self.writer = TermWriter(letters, self._distributions)
        self._probabilities = Probabilities(self.writer, self._known, self._builder.name)
        self.curve = self._probabilities.of
        transitions = ((m, diagram) for diagram in model.diagrams for m in diagram.transitions)
        failing = frozenset(m.clock for m, d in transitions if m.clock and m.target in d.failed)
        self._integrals = Integrals(self.writer, self.moment, self._survival, failing)
        self._paused: dict[int, tuple[Period, Paused | None]] = {}

    @property
    def gaps(self) -> list[Expr]:
        """The differences of exit rates that the formulas given so far divide by."""
        return list(filter(self._is_of_parameters, self._probabilities.gaps))

    def _is_of_parameters(self, expr: Expr) -> bool:
        """Tell whether a rate holds only parameters. With a pause it may hold a transform."""
        return self._parameters >= set(tree.names_in(expr))

    @property
    def steps(self) -> Mapping[Expr, Expr]:
        """The definitions that the formulas given so far use."""
        return self._builder.definitions

    @property
    def named(self) -> Mapping[Expr, Expr]:
        """The definitions of the long transforms that were left as symbols."""
        return self._naming.definitions

    def definitions(self, integrals: Mapping[Mark, Integral]) -> dict[Expr, Expr]:
        """Return a formula for each integral that has one, and the steps that those use."""
        found = {mark: self.formula(integral) for mark, integral in integrals.items()}
        return {**self.steps, **{mark: expr for mark, expr in found.items() if expr is not None}}

    def formula(self, integral: Integral, power: int = 0) -> Expr | None:
        """Return an integral, its integrand times a power of t, or None if it has no formula."""
        period, state, fires = integral
        if period.pauses:
            return None if power else self._with_pauses(integral)
        # With two fixed times, which is the shorter would decide the form.
        two_fixed = sum(bool(self.writer.fixed_time(clock)) for clock in period.clocks) > 1
        if two_fixed or (curve := self.curve(period, state)) is None:
            return None
        others = [clock for clock in period.clocks_in(state) if clock != fires]
        terms = ((replace(term, power=term.power + power), c) for term, c in curve.items())
        return add(c * self._integrals.of(term.times(*others), fires) for term, c in terms)

    def _with_pauses(self, integral: Integral) -> Expr | None:
        period = integral.period
        with suppress(LimitError):
            if id(period) not in self._paused:
                self._paused[id(period)] = period, None  # unless it has a formula
                steps = ChainMap(self._builder.definitions, self._naming.definitions)
                self._paused[id(period)] = period, Paused(period, self.formula, steps)
            if paused := self._paused[id(period)][1]:
                return paused.formula(integral.state, integral.clock)
        return None

    def _known(self, rate: Expr) -> Expr:
        """Return one spelling for each distinct exit rate."""
        for other in self._rates:
            gap = rate - other
            if (self._is_zero if self._is_of_parameters(gap) else always_zero)(gap):
                return other
        self._rates.append(rate)
        return rate

    def _survival(self, clock: str, s: Expr, m: int) -> Expr:
        """Return ∫ tᵐ exp(−st) (1 − G(t)) dt, by parts."""
        if s == ZERO:
            return self.moment(clock, s, m + 1) / (m + 1)
        before = self._survival(clock, s, m - 1) * m if m else ONE
        return self._builder.name((before - self.moment(clock, s, m)) / s)

    def moment(self, clock: str, s: Expr, m: int) -> Expr:
        """Return ∫ tᵐ exp(−st) dG(t), which is ± the m-th derivative of g*(s)."""
        distribution = self._distributions[clock]
        if s == ZERO and m < 2:
            mean: Expr = self._letters.mean(clock)
            if distribution.family.mean and mean not in self.means:
                mean = distribution.family.mean(*distribution.arguments)
            return mean if m else ONE
        if distribution.family.moment:
            formula = distribution.family.moment(s, m, *distribution.arguments)
            is_plain = not any(isinstance(node, Add) for node in tree.walk(formula))
            return self._naming.name(formula) if self._is_naming and not is_plain else formula
        order = (tree.number(m),) if m else ()
        transform = Call("laplace", (self._letters.density(clock), s, *order))
        return -transform if m % 2 else transform


def _is_long(mean: Expr) -> bool:
    return any(isinstance(node, Add | Call) for node in tree.walk(mean))
