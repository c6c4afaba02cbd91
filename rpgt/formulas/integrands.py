"""What φᵢₖ and τᵢₖ are the integrals of."""

from collections.abc import Mapping
from dataclasses import replace

from rpgt.expressions.printing import in_reading_order
from rpgt.expressions.tree import ONE, Call, Expr, Mark, Name, add, call, mul, substitute
from rpgt.formulas.claims import INTEGRAND, SURVIVAL, Claim
from rpgt.formulas.closed.form import Closed, attempts
from rpgt.formulas.forms import Forms, as_a_limit
from rpgt.formulas.steps import Steps
from rpgt.technique.embedded_chain import Embedded

_MOST_TERMS = 2_000


class Integrands:
    """Each is checked, unless it holds a Pᵢₖ(t): the chance of state k, which has no formula."""

    def __init__(self, forms: Forms, chain: Embedded) -> None:
        self._forms, self._chain, self._t = forms, chain, Name(forms.letters["t"])

    def of(self, mark: Mark) -> Expr:
        return mul(self._factors(mark))

    def earning(self, start: int, weights: Mapping[int, Expr]) -> Expr:
        """The mean of the state's weight at t, counted only until the next regeneration."""
        row = self._chain.kernel.rows[start]
        if not row.firings:
            staying = self._decay(add(row.weights.values()))
            self._confirm(Claim(SURVIVAL, self._chain.mark("R", start)), staying)
            return weights[start] * staying
        factors = {k: self._factors(time) for k, time in row.times.items() if k in weights}
        total = add(weights[k] * chance for k, (chance, _) in factors.items())
        return in_reading_order(total) * next(iter(factors.values()))[1]

    def _factors(self, mark: Expr) -> tuple[Expr, Expr]:
        """The chance of being in the state at t; and that of the clocks' running on, or firing."""
        assert isinstance(mark, Mark)
        period, state, fires = self._chain.kernel.integrals[mark]
        laws = mul(self._law(clock, fires=clock == fires) for clock in period.clocks)
        if (curve := self._forms.transforms.curve(period, state)) is None:
            unknown = replace(mark, letter=self._forms.letters["P"], via=())
            return Call("at", (unknown, self._t)), laws
        terms = (self._closed(c) * self._t**m * self._decay(a) for (a, m), c in curve.items())
        chance = in_reading_order(add(terms))
        self._confirm(Claim(INTEGRAND, mark), chance * laws)
        return chance, laws

    def _confirm(self, claim: Claim, expr: Expr) -> None:
        self._forms.confirm([claim], Steps((), (expr,)))

    def _closed(self, coefficient: Expr) -> Expr:
        with as_a_limit():
            (found,) = attempts(self._forms.leading_to([coefficient], {}), _MOST_TERMS)
        if not isinstance(found, Closed):
            raise found
        return found.expr

    def _decay(self, rate: Expr) -> Expr:
        rate = in_reading_order(substitute(rate, self._forms.fixed))
        return call("exp", mul((-ONE, rate, self._t)))

    def _law(self, clock: str, *, fires: bool) -> Expr:
        letters = self._forms.letters
        if fires:
            return Call("at", (letters.law(clock), self._t))
        return ONE - Call("at", (letters.distribution(clock), self._t))
