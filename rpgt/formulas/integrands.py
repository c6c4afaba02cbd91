"""What φᵢₖ and τᵢₖ are the integrals of."""

from collections.abc import Mapping
from dataclasses import replace

from rpgt.errors import LimitError
from rpgt.expressions.printing import in_reading_order
from rpgt.expressions.tree import ONE, Call, Expr, Mark, Name, add, call, mul, substitute
from rpgt.formulas.claims import INTEGRAND, MARK, SURVIVAL, Claim
from rpgt.formulas.closed.form import Closed, attempts
from rpgt.formulas.compact import size
from rpgt.formulas.forms import Forms, as_a_limit
from rpgt.formulas.races.terms import Term
from rpgt.formulas.steps import Steps
from rpgt.technique.embedded_chain import Embedded

_MOST_TERMS = 2_000


class Integrands:
    """Each is checked, unless it holds a Pᵢₖ(t): the chance of state k, which has no formula."""

    def __init__(self, forms: Forms, chain: Embedded) -> None:
        self._forms, self._chain, self._t = forms, chain, Name(forms.letters["t"])

    def integral(self, mark: Mark) -> Expr:
        """A `LimitError` says why there is none to show."""
        period, _, fires = self._chain.kernel.integrals[mark]
        if period.is_plain:
            return Call("integral", (mul(self._factors(mark)), self._t))
        return self._forms.transforms.writer.integral(self._outliving(mark), self._t, fires)

    def _outliving(self, mark: Expr) -> Expr:
        """The integrand but for the density. Its integral is what is checked."""
        assert isinstance(mark, Mark)
        period, state, fires = self._chain.kernel.integrals[mark]
        writer = self._forms.transforms.writer
        if (curve := self._forms.transforms.curve(period, state)) is None:
            why = (
                "a clock pauses"
                if period.pauses
                else "the clocks outlive one another in a cycle or a long row"
            )
            raise LimitError(
                f"{why}, so the chance of a state before a regeneration has no formula."
            )
        terms = (self._closed(c) * writer.of(term, self._t) for term, c in curve.items())
        others = Term().times(*(clock for clock in period.clocks_in(state) if clock != fires))
        integrand = _tidied(substitute(add(terms), self._forms.fixed)) * writer.of(others, self._t)
        self._confirm(Claim(MARK, mark), writer.integral(integrand, self._t, fires))
        return integrand

    def earning(self, start: int, weights: Mapping[int, Expr]) -> Expr:
        """The mean of the state's weight at t, counted only until the next regeneration."""
        row = self._chain.kernel.rows[start]
        if not row.firings:
            staying = self._decay(add(row.weights.values()))
            self._confirm(Claim(SURVIVAL, self._chain.mark("R", start)), staying)
            return weights[start] * staying
        if not self._chain.kernel.chain.periods[start].is_plain:
            times = ((k, time) for k, time in row.times.items() if k in weights)
            return add(weights[k] * self._outliving(time) for k, time in times)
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
        terms = (self._closed(c) * self._t**x.power * self._decay(x.rate) for x, c in curve.items())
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


def _tidied(chance: Expr) -> Expr:
    """1 − (1 − G(t)) is G(t)."""
    (found,) = attempts(Steps((), (chance,)), _MOST_TERMS)
    return min(found.expr, chance, key=size) if isinstance(found, Closed) else chance
