"""Finds the leading term of a measure for rare failures; or its limit and first correction."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from itertools import count
from math import factorial
from typing import NamedTuple

from rpgt.errors import LimitError, listed
from rpgt.expressions import tree
from rpgt.expressions.evaluation import evaluate
from rpgt.expressions.names import canonical, free_letter
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import ZERO, Add, Call, Expr, Kind, Mark, Name, Num, Quantity
from rpgt.formulas.approximation import series
from rpgt.formulas.approximation.series import NIL, Coefficient, Coefficients, Series, monomial
from rpgt.formulas.closed.form import Closed, attempts, closed_forms, without_specials
from rpgt.formulas.compact.nesting import multiplied
from rpgt.formulas.compact.search import shortened, within_reach
from rpgt.formulas.forms import Forms, as_a_limit
from rpgt.formulas.step_form import StepForm, measure_steps
from rpgt.formulas.steps import Builder, Steps, size
from rpgt.formulas.transforms import Transforms
from rpgt.model.chain import Integral, Period
from rpgt.model.rewards import Reward

_MOMENT, _S = "moment of ", Name("#s")
_LENGTHS = (1, 2, 4, 8, 16)
_MOST_TERMS, _READABLE, _FEW_TERMS = 2_000, 100, 12
_LONG_PERIOD = 12
"""With nothing small, a run only tells ≈ from =. That is not worth the formulas of a longer one."""
Row = Mapping[int, Series]


class _Unexpanded(Transforms):
    """Leaves each ∫ tᵐ exp(−st) dG(t) unevaluated, since its formula may be 0/0 at s = 0."""

    def moment(self, clock: str, s: Expr, m: int) -> Expr:
        return Call(_MOMENT + clock, (s, tree.number(m)))


class Expansion(series.SeriesArithmetic):
    """Expands steps, and their integrals φ and τ, with each `small` parameter multiplied by ε."""

    def __init__(
        self, forms: Forms, small: Collection[str], coefficients: Coefficients, length: int
    ) -> None:
        super().__init__(coefficients, length)
        self._forms, self._small = forms, frozenset(small)
        self._transforms = _Unexpanded(forms.model, forms.letters, forms.is_zero)
        self._integrals: Mapping[Mark, Integral] = {}
        self._known: dict[Expr, Series] = {}
        self._rows: dict[int, list[Row]] = {}

    def of(self, steps: Steps, integrals: Mapping[Mark, Integral]) -> list[Series]:
        """Return the series of each result, reusing the steps that earlier calls expanded."""
        self._integrals = integrals
        for symbol, expr in steps.definitions:
            if symbol not in self._known:
                self._known[symbol] = self._value(expr)
        return list(map(self._value, steps.results))

    def _value(self, expr: Expr) -> Series:
        return evaluate(expr, self._leaf, self)

    def _leaf(self, leaf: Expr) -> Series:
        if leaf in self._known:
            return self._known[leaf]
        if isinstance(leaf, Mark):
            return self._known.setdefault(leaf, self._integral(leaf, self._integrals[leaf]))
        assert isinstance(leaf, Name)
        return monomial(self._parameter(leaf), int(leaf.name in self._small))

    def _parameter(self, leaf: Expr) -> Coefficient:
        value = self._forms.fixed.get(leaf.name) if isinstance(leaf, Name) else None
        if isinstance(value, Num):
            return self.coefficients.number(value.value)
        return self.coefficients.symbol(leaf)

    def _integral(self, mark: Mark, integral: Integral) -> Series:
        period = integral.period
        if not self._small and len(period.states) > _LONG_PERIOD:
            return monomial(self.coefficients.symbol(mark))
        rates = {each.rate for each in (*period.inner, *period.leaving) if not each.clock}
        has_one_clock = period.is_plain and len(period.clocks) == 1
        if has_one_clock and all(self._value(rate).order > 0 for rate in rates):
            return self._by_moments(integral)
        if (formula := self._transforms.formula(integral)) is not None:
            return self.of(Steps.leading_to([formula], self._transforms.steps), self._integrals)[0]
        if self._small.isdisjoint(tree.names_in(*rates)):
            return monomial(self.coefficients.symbol(mark))
        clocks = listed(period.clocks)
        what = f"clocks {clocks} race"
        if len(period.clocks) == 1:
            what = f"clock {clocks} runs through a cycle of states whose rates are not all small"
        raise LimitError(f"a small rate acts while {what}, and those integrals have no series.")

    def _by_moments(self, integral: Integral) -> Series:
        """Expand φ = Σ Qⁿ·E[Tⁿ]/n! or τ = Σ Qⁿ·E[Tⁿ⁺¹]/(n + 1)!, where every rate is small."""
        period, state, fires = integral
        total = Series({})
        for n in count():
            if n >= total.order + self.length:
                break
            if (probability := self._row(period, n).get(state)) is not None:
                m = n if fires else n + 1
                moment = monomial(self._moment(period.clocks[0], NIL, m))
                share = self.number(Fraction(1, factorial(m)))
                total = self.sum([total, self.product([probability, moment, share])])
        return self.sum([total, Series({}, n)]) if self._row(period, n) else total

    def _row(self, period: Period, n: int) -> Row:
        """Return the row of Qⁿ for the state that starts the period."""
        rows = self._rows.setdefault(id(period), [{period.states[0]: self.number(Fraction(1))}])
        minus = self.number(Fraction(-1))
        while len(rows) <= n:
            flows: dict[int, list[Series]] = {}
            for transitions, stays in ((period.inner, True), (period.leaving, False)):
                for transition in (m for m in transitions if not m.clock and m.source in rows[-1]):
                    flow = self.product([rows[-1][transition.source], self._value(transition.rate)])
                    flows.setdefault(transition.source, []).append(self.product([minus, flow]))
                    if stays:
                        flows.setdefault(transition.target, []).append(flow)
            rows.append({state: self.sum(each) for state, each in flows.items()})
        return rows[n]

    def call(self, function: str, arguments: Sequence[Series]) -> Series:
        if not function.startswith(_MOMENT):
            return super().call(function, arguments)
        clock, m = function.removeprefix(_MOMENT), series.whole(arguments[1].constant) or 0

        def slope(s: Coefficient, n: int) -> Coefficient:
            sign = self.coefficients.number(Fraction((-1) ** n))
            return self.coefficients.product([sign, self._moment(clock, s, m + n)])

        return self.taylor(arguments[0], slope)

    def _moment(self, clock: str, s: Coefficient, m: int) -> Coefficient:
        """Return ∫ tᵐ exp(−st) dG(t) for the clock's distribution G."""
        distribution = self._forms.model.scope.clocks[clock]
        if s == NIL and m > 1 and distribution.family.raw_moment:
            expr = distribution.family.raw_moment(m, *distribution.arguments)
        else:
            expr = self._forms.transforms.moment(clock, ZERO if s == NIL else _S, m)
        return evaluate(expr, lambda x: s if x == _S else self._parameter(x), self.coefficients)


class Leading(NamedTuple):
    """A measure as limit + term + higher orders. The limit is 0 unless it tends to a constant."""

    steps: Steps
    """Its results are the limit and the term."""
    order: int
    """The term's degree in the small rates."""
    exact: bool
    """Whether there are no higher orders."""

    @property
    def total(self) -> Expr:
        """The limit and the term, as one sum."""
        parts = (part for part in self.steps.results if part != ZERO)
        return tree.sum_of([term for part in parts for term in tree.terms_of(part)])


class LeadingTerms:
    """Finds the leading term of any measure of a model. `studies.approximation` checks it."""

    def __init__(self, forms: Forms, small: Sequence[str]) -> None:
        self._forms = forms
        self._step_form = StepForm(forms.model, forms.zero)
        self._coefficients = Coefficients()
        self._expansions = [Expansion(forms, small, self._coefficients, n) for n in _LENGTHS]
        self._unscaled = Expansion(forms, (), self._coefficients, 1)
        self._taken = [*forms.model.parameters, *map(canonical, forms.model.measures)]
        # Not the letter of a compact form's parts, which may stand on the same page.
        self._parts = Builder(free_letter(("y", "u", "o"), [*self._taken, *forms.letters.in_use]))

    def of(self, name: str) -> Leading:
        """Return a measure's leading term, keeping more orders until one does not cancel."""
        with as_a_limit():
            steps = without_specials(self._step_form.of_measures([name]))
            if steps.results[0] in (tree.INFINITY, tree.UNDEFINED):
                raise LimitError("it is infinite or undefined, so it has no leading term.")
            integrals = self._step_form.integrals(self._forms.model.definitions.quantities([name]))
            whole = self._unscaled.of(steps, integrals)[0].constant
            for expansion in self._expansions:
                with suppress(series.TooFewTermsError):
                    return self._leading(self._series(name, expansion, integrals), whole)
        raise LimitError(f"no term was found in the first {_LENGTHS[-1]} orders of its series.")

    def _series(
        self, name: str, expansion: Expansion, integrals: Mapping[Mark, Integral]
    ) -> Series:
        builder = self._step_form.builder

        def order(expr: Expr) -> float:
            steps = Steps.leading_to([expr], builder.definitions)
            return expansion.of(without_specials(steps), integrals)[0].order

        def solve(quantity: Quantity) -> Expr:
            plain = self._step_form.quantity(quantity)
            if quantity.kind in (Kind.REWARD, Kind.LIMIT) and order(plain) == 0:
                for state in self._forms.model.diagram(quantity.phase).start:
                    usual, rest = self._split_reward(state, quantity)
                    if order(rest) > 0:
                        return usual + rest
            return plain

        steps = measure_steps(self._forms.model.definitions, [name], solve, builder)
        return expansion.of(without_specials(steps), integrals)[0]

    def _split_reward(self, state: int, quantity: Quantity) -> tuple[Expr, Expr]:
        """Split a reward into what the given state earns, and the steady state of the rest.

        So availability is 1 − unavailability, whose leading term comes with no cancellation.
        """
        model = self._forms.model
        reward, diagram = model.definitions.reward(quantity), model.diagram(quantity.phase)
        usual = reward.states.get(state, ZERO)
        excess = {k: reward.states.get(k, ZERO) - usual for k in range(len(diagram.states))}
        rest = Reward({k: w for k, w in excess.items() if w != ZERO}, reward.transitions)
        return usual, self._step_form.steady_state(quantity.phase, rest)

    def _leading(self, found: Series, whole: Coefficient) -> Leading:
        """Return a series' limit and first term. `whole` is the measure, to see if that is all."""
        orders = sorted(found.terms)
        limit = found.terms[orders.pop(0)] if orders[:1] == [0] else NIL
        if not orders and limit.residue != whole.residue:
            raise series.TooFewTermsError
        order, term = (orders[0], found.terms[orders[0]]) if orders else (0, NIL)
        exact = self._coefficients.sum([limit, term]).residue == whole.residue
        return Leading(self._short(self._coefficients.steps([limit, term])), order, exact)

    def _short(self, steps: Steps) -> Steps:
        """Shorten the steps, from a closed form if there is one, since that drops what cancels."""
        values = self._forms.model.parameters
        closed = attempts(steps, min(_MOST_TERMS, self._forms.max_terms))
        pairs = zip(closed, steps.results, strict=True)
        results = [form.expr if isinstance(form, Closed) else step for form, step in pairs]
        reduced = Steps.leading_to(results, dict(steps.definitions))
        if not all(within_reach(reduced, _READABLE)):
            return self._numbered(min(reduced, steps.for_reading(series.STEP_LETTER), key=size))
        short = shortened(reduced, taken=self._taken, values=values).steps
        best = min(short, _term_by_term(reduced, closed[1]), key=size)
        return self._numbered(_with_plain_sign(best))

    def _numbered(self, steps: Steps) -> Steps:
        """Rename the parts so that a name means the same in every measure's approximation."""
        names: dict[str, Expr] = {}
        for symbol, expr in steps.definitions:
            names[grammar(symbol)] = self._parts.name(tree.substitute(expr, names))
        results = (tree.substitute(result, names) for result in steps.results)
        return Steps.leading_to(results, self._parts.definitions)


def _with_plain_sign(steps: Steps) -> Steps:
    """Write the term after a limit with its natural sign: 1 + λ(p − 1) becomes 1 − λ(1 − p)."""
    limit, term = steps.results
    if limit == ZERO:
        return steps
    parts = [multiplied(1, [(part, 1)]) for part in tree.terms_of(term)]
    return Steps(steps.definitions, (limit, tree.sum_of(parts)))


def _term_by_term(steps: Steps, term: Closed | LimitError) -> Steps:
    """Split a fraction with a short numerator into its terms, as in 1 − λ₁/w₁ − λ₂/w₂."""
    if not isinstance(term, Closed) or term.terms > _FEW_TERMS:
        return steps
    factors = list(tree.factors_of(term.expr))
    if not (total := next((factor for factor in factors if isinstance(factor, Add)), None)):
        return steps
    factors.remove(total)
    parts = Steps((), tuple(tree.mul([*factors, part]) for part in total.terms))
    apart = tree.add(part.expr for part in closed_forms(parts, _MOST_TERMS))
    return Steps(steps.definitions, (steps.results[0], apart))
