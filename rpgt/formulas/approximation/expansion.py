"""The series of a model's steps, and of the integrals φ and τ that its clocks bring."""

from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction
from itertools import count
from math import factorial

from rpgt.errors import LimitError, listed
from rpgt.expressions.evaluation import evaluate
from rpgt.expressions.identities import always_zero
from rpgt.expressions.tree import ZERO, Call, Expr, Mark, Name, Num, names_in, number, substitute
from rpgt.formulas.approximation.coefficients import NIL, Coefficient, Coefficients, whole
from rpgt.formulas.approximation.series import Series, SeriesArithmetic, monomial
from rpgt.formulas.forms import Forms
from rpgt.formulas.steps import Steps
from rpgt.formulas.transforms import Transforms
from rpgt.model.chain import Integral, Period

_MOMENT, _S = "moment of ", Name("#s")
_LONG_PERIOD = 12
"""With nothing small, a run only tells ≈ from =. That is not worth the formulas of a longer one."""
Row = Mapping[int, Series]


class _Unexpanded(Transforms):
    """Leaves each ∫ tᵐ exp(−st) dG(t) as a call, since a law's formula may be 0/0 at s = 0."""

    def moment(self, clock: str, s: Expr, m: int) -> Expr:
        return Call(_MOMENT + clock, (s, number(m)))


class Expansion(SeriesArithmetic):
    """Runs steps with each of the `small` parameters multiplied by ε."""

    def __init__(
        self, forms: Forms, small: Collection[str], coefficients: Coefficients, length: int
    ) -> None:
        super().__init__(coefficients, length)
        self._forms, self._small = forms, frozenset(small)
        self._transforms = _Unexpanded(
            forms.model, forms.letters, lambda expr: always_zero(substitute(expr, forms.fixed))
        )
        self._integrals: Mapping[Mark, Integral] = {}
        self._known: dict[Expr, Series] = {}
        self._rows: dict[int, list[Row]] = {}

    def of(self, steps: Steps, integrals: Mapping[Mark, Integral]) -> list[Series]:
        """The series of each result. Steps that an earlier call has run are not run again."""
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
        rates = {move.rate for move in (*period.inner, *period.leaving) if not move.clock}
        if (
            period.is_plain
            and len(period.clocks) == 1
            and all(self._value(rate).order > 0 for rate in rates)
        ):
            return self._by_moments(integral)
        if (formula := self._transforms.formula(integral)) is not None:
            return self.of(Steps.leading_to([formula], self._transforms.steps), self._integrals)[0]
        if self._small.isdisjoint(names_in(*rates)):
            return monomial(self.coefficients.symbol(mark))
        clocks = listed(period.clocks)
        what = f"clocks {clocks} race"
        if len(period.clocks) == 1:
            what = f"clock {clocks} runs through a cycle of states whose rates are not all small"
        raise LimitError(f"a small rate acts while {what}, and those integrals have no series.")

    def _by_moments(self, integral: Integral) -> Series:
        """Where every rate is small, φ = Σ Qⁿ·E[Tⁿ]/n! and τ = Σ Qⁿ·E[Tⁿ⁺¹]/(n + 1)!."""
        period, state, fires = integral
        total = Series({})
        for n in count():
            if n >= total.order + self.length:
                break
            if (chance := self._row(period, n).get(state)) is not None:
                m = n if fires else n + 1
                moment = monomial(self._moment(period.clocks[0], NIL, m))
                share = self.number(Fraction(1, factorial(m)))
                total = self.sum([total, self.product([chance, moment, share])])
        return self.sum([total, Series({}, n)]) if self._row(period, n) else total

    def _row(self, period: Period, n: int) -> Row:
        """The row of Qⁿ from the state that starts the period."""
        rows = self._rows.setdefault(id(period), [{period.states[0]: self.number(Fraction(1))}])
        minus = self.number(Fraction(-1))
        while len(rows) <= n:
            flows: dict[int, list[Series]] = {}
            for moves, stays in ((period.inner, True), (period.leaving, False)):
                for move in (m for m in moves if not m.clock and m.source in rows[-1]):
                    flow = self.product([rows[-1][move.source], self._value(move.rate)])
                    flows.setdefault(move.source, []).append(self.product([minus, flow]))
                    if stays:
                        flows.setdefault(move.target, []).append(flow)
            rows.append({state: self.sum(each) for state, each in flows.items()})
        return rows[n]

    def call(self, function: str, arguments: Sequence[Series]) -> Series:
        if not function.startswith(_MOMENT):
            return super().call(function, arguments)
        clock, m = function.removeprefix(_MOMENT), whole(arguments[1].constant) or 0

        def slope(s: Coefficient, n: int) -> Coefficient:
            sign = self.coefficients.number(Fraction((-1) ** n))
            return self.coefficients.product([sign, self._moment(clock, s, m + n)])

        return self.taylor(arguments[0], slope)

    def _moment(self, clock: str, s: Coefficient, m: int) -> Coefficient:
        """∫ tᵐ exp(−st) dG(t)."""
        law = self._forms.model.scope.clocks[clock]
        if s == NIL and m > 1 and law.family.raw_moment:
            expr = law.family.raw_moment(m, *law.arguments)
        else:
            expr = self._forms.transforms.moment(clock, ZERO if s == NIL else _S, m)
        return evaluate(
            expr, lambda leaf: s if leaf == _S else self._parameter(leaf), self.coefficients
        )
