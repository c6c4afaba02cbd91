"""The first tables of a paper: q_ij(t), p_ij and m_ij; R_i(t), μ_i and μ'_i."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from rpgt.errors import LimitError
from rpgt.expressions.printing import in_reading_order
from rpgt.expressions.tree import ONE, Call, Expr, Mark, Name, add, mul, substitute
from rpgt.formulas.claims import DENSITY, INTEGRAND, MARK, MEAN, SURVIVAL, Claim
from rpgt.formulas.closed.form import Closed, attempts, closed_forms
from rpgt.formulas.compact.nesting import without_leading_minus
from rpgt.formulas.forms import Forms, as_a_limit
from rpgt.formulas.races import Curve, Term, decay
from rpgt.formulas.steps import Steps, size
from rpgt.model.chain import Integral, Period
from rpgt.model.diagram import Transition
from rpgt.technique.embedded_chain import Embedded

_MOST_TERMS = 2_000


class Arc(NamedTuple):
    """One row of the table of transition probabilities: its p, its density q(t) and its mean m."""

    mark: Mark
    density: Expr | None
    """q(t); None where the period has a cycle, or is not plain."""
    probability: Expr
    mean: tuple[Mark, Expr] | None
    """m, the part of the mean sojourn that ends this way. Given for diagrams with clocks."""


class Sojourn(NamedTuple):
    """One row of the table of sojourn times: a state's survival function R(t), and its μ's."""

    state: int
    survival: Expr
    means: list[tuple[Mark, Expr]]


def short_forms(
    forms: Forms, marks: Sequence[Expr], known: Mapping[Expr, Expr], most: int
) -> list[Expr | None]:
    """Return each symbol of the working in closed form, or None if that has over `most` terms."""
    found = _short_forms(forms, marks, known, most)
    short = {mark: expr for mark, expr in zip(marks, found, strict=True) if expr}
    forms.confirm([Claim(MARK, mark) for mark in short], Steps((), tuple(short.values())))
    return found


def _short_forms(
    forms: Forms, exprs: Sequence[Expr], known: Mapping[Expr, Expr], most: int
) -> list[Expr | None]:
    with as_a_limit():
        found = attempts(forms.leading_to(exprs, known), 50 * most)
    short = (c if isinstance(c, Closed) and c.terms <= most else None for c in found)
    return [without_leading_minus(c.expr) if c else None for c in short]


def _decay(forms: Forms, rate: Expr) -> Expr:
    """Return exp(−rate·t)."""
    return decay(substitute(rate, forms.fixed), Name(forms.letters["t"]))


def _in_time(forms: Forms, curve: Curve, written: Callable[[Expr], Expr]) -> Expr:
    """Return Σ c·tᵐ·exp(−rate·t) for a state of a plain period, with each c `written`."""
    t = Name(forms.letters["t"])
    terms = (written(c) * t**x.power * _decay(forms, x.rate) for x, c in curve.items())
    return in_reading_order(add(terms))


def _of_clocks(forms: Forms, clocks: Iterable[str], ending: str | None) -> Expr:
    """Return the product of g(t) for the clock that is `ending`, and 1 − G(t) for each other."""
    letters, t = forms.letters, Name(forms.letters["t"])
    return mul(
        Call("at", (letters.density(c), t))
        if c == ending
        else ONE - Call("at", (letters.distribution(c), t))
        for c in clocks
    )


class Sojourns:
    """Makes and checks the tables of transition probabilities and sojourn times of a chain."""

    def __init__(self, forms: Forms, embedded: Embedded) -> None:
        self._forms, self._embedded, self._chain = forms, embedded, embedded.kernel.chain

    def _short(self, expr: Expr) -> Expr:
        if not self._chain.diagram.clocks:
            return substitute(expr, self._forms.fixed)
        return _short_forms(self._forms, [expr], self._embedded.definitions, 60)[0] or expr

    def _confirm(self, shown: Mapping[Claim, Expr | None]) -> None:
        exprs = {claim: expr for claim, expr in shown.items() if expr}
        steps = self._forms.leading_to(exprs.values(), self._embedded.definitions)
        self._forms.confirm(list(exprs), steps)

    def arcs(self) -> list[Arc]:
        """Return a row for each transition probability."""
        found = []
        for (source, _), ways in self._embedded.ways.items():
            for mark, transitions in ways.items():
                probability = self._embedded.definitions[mark]
                if period := self._chain.periods.get(source):
                    density, mean = self._clocked(period, transitions)
                else:
                    rate = substitute(add(each.rate for each in transitions), self._forms.fixed)
                    row = self._embedded.kernel.rows[source]
                    density = rate * _decay(self._forms, row.exit_rate)
                    has_clocks = self._chain.diagram.clocks
                    mean = probability * self._embedded.period(source) if has_clocks else None
                m = replace(mark, letter=self._forms.letters["m"])
                means = (m, self._short(mean)) if mean else None
                probability = self._embedded.with_sojourns(self._short(probability))
                found.append(Arc(mark, density, probability, means))
        self._confirm(
            {Claim(MARK, arc.mark): arc.probability for arc in found}
            | {Claim(DENSITY, arc.mark): arc.density for arc in found}
            | {Claim(MEAN, arc.mark): arc.mean[1] for arc in found if arc.mean}
        )
        return found

    def _clocked(
        self, period: Period, transitions: Iterable[Transition]
    ) -> tuple[Expr | None, Expr | None]:
        """Return q(t) and m for the transitions that end a period, or None if there is none."""
        transforms, densities, means = self._forms.transforms, [], []
        for transition in transitions if period.is_plain else ():
            mean = transforms.formula(Integral(period, transition.source, transition.clock), 1)
            if mean is None or (curve := transforms.curve(period, transition.source)) is None:
                return None, None
            there = _in_time(self._forms, curve, self._short)
            clocks = _of_clocks(self._forms, period.clocks, transition.clock)
            densities.append(self._short(transition.rate) * there * clocks)
            means.append(transition.rate * mean)
        return (add(densities), add(means)) if densities else (None, None)

    def stays(self) -> list[Sojourn]:
        """Return a row for each regenerative state."""
        found, definitions = [], self._embedded.definitions
        for state in (k for k in self._embedded.kernel.rows if k not in self._chain.final):
            transitions = [m for m in self._chain.exits[state] if not m.clock and m.target != state]
            running = _of_clocks(self._forms, self._chain.clocks[state], None)
            survival = _decay(self._forms, add(each.rate for each in transitions)) * running
            marks = dict.fromkeys((self._embedded.mark("mu", state), self._embedded.period(state)))
            means = [(m, self._short(definitions[m])) for m in marks if m in definitions]
            found.append(Sojourn(state, survival, means))
        mark = self._embedded.mark
        self._confirm(
            {Claim(SURVIVAL, mark("R", stay.state)): stay.survival for stay in found}
            | {Claim(MARK, mu): expr for stay in found for mu, expr in stay.means}
        )
        return found


class Integrands:
    """Writes φᵢₖ and τᵢₖ as integrals. Each is checked, unless it holds an unknown Pᵢₖ(t)."""

    def __init__(self, forms: Forms, chain: Embedded) -> None:
        self._forms, self._chain, self._t = forms, chain, Name(forms.letters["t"])

    def integral(self, mark: Mark) -> Expr:
        """Return a φ or τ as an integral. Raise `LimitError` if there is none to show."""
        period, _, fires = self._chain.kernel.integrals[mark]
        if period.is_plain:
            return Call("integral", (mul(self._factors(mark)), self._t))
        return self._forms.transforms.writer.integral(self._outliving(mark), self._t, fires)

    def _outliving(self, mark: Expr) -> Expr:
        """Return the integrand but for the density, where clocks outlive one another."""
        assert isinstance(mark, Mark)
        period, state, fires = self._chain.kernel.integrals[mark]
        writer = self._forms.transforms.writer
        if (curve := self._forms.transforms.curve(period, state)) is None:
            outlive = "the times outlast one another in a cycle or a row"
            lack = "the probability of a state before a regeneration has no formula"
            raise LimitError(f"{'a job is interrupted' if period.pauses else outlive}, so {lack}.")
        terms = (self._closed(c) * writer.of(term, self._t) for term, c in curve.items())
        others = Term().times(*(clock for clock in period.clocks_in(state) if clock != fires))
        integrand = _tidied(substitute(add(terms), self._forms.fixed)) * writer.of(others, self._t)
        self._confirm(Claim(MARK, mark), writer.integral(integrand, self._t, fires))
        return integrand

    def earning(self, start: int, weights: Mapping[int, Expr]) -> Expr:
        """Return the mean of the state's weight at t, counted only until the next regeneration."""
        row = self._chain.kernel.rows[start]
        if not row.firings:
            staying = _decay(self._forms, add(row.weights.values()))
            self._confirm(Claim(SURVIVAL, self._chain.mark("R", start)), staying)
            return weights[start] * staying
        if not self._chain.kernel.chain.periods[start].is_plain:
            times = ((k, time) for k, time in row.times.items() if k in weights)
            return add(weights[k] * self._outliving(time) for k, time in times)
        factors = {k: self._factors(time) for k, time in row.times.items() if k in weights}
        total = add(weights[k] * p for k, (p, _) in factors.items())
        return in_reading_order(total) * next(iter(factors.values()))[1]

    def _factors(self, mark: Expr) -> tuple[Expr, Expr]:
        """Return the probability of being in the state at t, and the factor for the clocks."""
        assert isinstance(mark, Mark)
        period, state, fires = self._chain.kernel.integrals[mark]
        distributions = _of_clocks(self._forms, period.clocks, fires)
        if (curve := self._forms.transforms.curve(period, state)) is None:
            unknown = replace(mark, letter=self._forms.letters["P"], via=())
            return Call("at", (unknown, self._t)), distributions
        probability = _in_time(self._forms, curve, self._closed)
        self._confirm(Claim(INTEGRAND, mark), probability * distributions)
        return probability, distributions

    def _confirm(self, claim: Claim, expr: Expr) -> None:
        self._forms.confirm([claim], Steps((), (expr,)))

    def _closed(self, coefficient: Expr) -> Expr:
        with as_a_limit():
            return closed_forms(self._forms.leading_to([coefficient], {}), _MOST_TERMS)[0].expr


def _tidied(probability: Expr) -> Expr:
    """Shorten a probability, so that 1 − (1 − G(t)) becomes G(t)."""
    (found,) = attempts(Steps((), (probability,)), _MOST_TERMS)
    return min(found.expr, probability, key=size) if isinstance(found, Closed) else probability
