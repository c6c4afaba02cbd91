"""Formulas for periods whose clocks start together, and race or outlive one another.

`Probabilities` gives the probability of each state at their common age t, as a sum of `Term`s.
`Integrals` integrates those: in closed form for Erlangs, and for Weibulls of one shape.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter
from math import factorial
from typing import NamedTuple

from rpgt.expressions import tree
from rpgt.expressions.identities import always_zero
from rpgt.expressions.printing import in_reading_order
from rpgt.expressions.tree import ONE, ZERO, Add, Call, Expr, Mul, Name, Num, Pow, add, call, mul
from rpgt.formulas.closed.form import closed_forms
from rpgt.formulas.steps import Steps
from rpgt.model.chain import Period
from rpgt.model.distributions.distribution import Distribution
from rpgt.technique.notation import Letters

_MOST_STAGES = 6
OfOneClock = Callable[[str, Expr, int], Expr]
"""Given a clock, s and m."""


class Weibull(NamedTuple):
    """A Weibull distribution whose survival function is exp(−rate·t^shape)."""

    shape: Expr
    rate: Expr


class Erlang(NamedTuple):
    """An Erlang distribution, as the weights of tᵐ·exp(−rate·t) in its survival and density."""

    rate: Expr
    survival: dict[int, Expr]
    density: dict[int, Expr]


def as_weibull(distribution: Distribution) -> Weibull | None:
    """Return a Weibull or Rayleigh distribution by its shape and rate; None for any other."""
    named = dict(distribution.named())
    if distribution.kind == "rayleigh":
        return Weibull(tree.number(2), ONE / (named["sigma"] ** 2 * 2))
    if distribution.kind == "weibull":
        return Weibull(named["shape"], _raised(named["scale"], -named["shape"]))
    return None


def is_given_by_rate(distribution: Distribution) -> bool:
    """Whether it is a Weibull distribution whose scale is written as a root, as β^(−1/η)."""
    return bool(as_weibull(distribution)) and tree.is_irrational(distribution.arguments[-1])


def as_erlang(distribution: Distribution) -> Erlang | None:
    """Return an Erlang or gamma distribution by its stages, if they are whole and few."""
    if distribution.kind not in ("erlang", "gamma"):
        return None
    shape, rate = distribution.arguments
    if not isinstance(shape, Num) or shape.value not in range(1, _MOST_STAGES + 1):
        return None
    last = int(shape.value) - 1
    survival = {m: rate**m / factorial(m) for m in range(last + 1)}
    return Erlang(rate, survival, {last: rate * survival[last]})


def survival_formula(distribution: Distribution, time: Expr) -> Expr | None:
    """Return 1 − G(time) for a Weibull or Erlang distribution; None for any other."""
    if weibull := as_weibull(distribution):
        return call("exp", -(weibull.rate * _raised(time, weibull.shape)))
    if erlang := as_erlang(distribution):
        stages = add(weight * time**m for m, weight in erlang.survival.items())
        return stages * call("exp", -(erlang.rate * time))
    return None


def weibull_race(
    distributions: Sequence[Distribution], winner: Distribution | None, m: int
) -> Expr | None:
    """Return ∫ tᵐ·Π(1 − G(t)) dt, or with a `winner` its dG(t) in place of dt.

    The first of several Weibull times of one shape is another, with the sum of their rates.
    """
    each = list(map(as_weibull, (*distributions, *([winner] if winner else []))))
    racing = [weibull for weibull in each if weibull]
    if len(racing) < len(each) or any(not always_zero(w.shape - racing[0].shape) for w in racing):
        return None
    shape, total = racing[0].shape, in_reading_order(add(weibull.rate for weibull in racing))

    def moment(n: int) -> Expr:
        return call("gammafn", ONE + n / shape) / tree.power(total, ONE / shape) ** n if n else ONE

    return racing[-1].rate / total * moment(m) if winner else moment(m + 1) / (m + 1)


def _raised(base: Expr, exponent: Expr) -> Expr:
    """Return a power of a positive base, simplified so that (β^(−1/η))^(−η) is β."""
    if isinstance(base, Mul) and not any(isinstance(factor, Add) for factor in base.factors):
        return mul(_raised(factor, exponent) for factor in base.factors)
    if isinstance(base, Pow) and tree.is_irrational(base):
        (product,) = closed_forms(Steps((), (base.exponent * exponent,)), 1_000)
        return tree.power(base.base, product.expr)
    if isinstance(base, Pow) and not isinstance(base.base, Add):
        return _raised(base.base, base.exponent * exponent)
    if tree.is_negative(exponent):
        return ONE / tree.power(base, -exponent)
    return tree.power(base, exponent)


@dataclass(frozen=True)
class Term:
    """tᵐ·exp(−rate·t), times the survivals of the clocks `alive`, times what came `before`."""

    rate: Expr = ZERO
    power: int = 0
    alive: frozenset[str] = frozenset()
    before: Earlier | None = None

    def times(self, *clocks: str) -> Term:
        return replace(self, alive=self.alive.union(clocks))


class Earlier(NamedTuple):
    """∫₀ᵗ term(u)·exp(−decay·(t − u)) dG(u) for a transition by a `clock`, and du for another."""

    term: Term
    clock: str | None
    decay: Expr


@dataclass(frozen=True)
class TermWriter:
    """Writes a `Term` as an expression, in the model's own letters."""

    letters: Letters
    distributions: Mapping[str, Distribution]

    def fixed_time(self, clock: str | None) -> Expr | None:
        """Return the time of a deterministic clock, and None for any other."""
        found = self.distributions.get(clock or "")
        return found.arguments[0] if found and found.kind == "deterministic" else None

    def at(self, term: Term, time: Expr) -> Expr:
        """Return the term at a given time, with each survival function that has a formula."""
        known = {c: survival_formula(self.distributions[c], time) for c in sorted(term.alive)}
        unknown = frozenset(clock for clock, formula in known.items() if formula is None)
        return mul([self.of(replace(term, alive=unknown), time), *filter(None, known.values())])

    def of(self, term: Term, t: Expr) -> Expr:
        """Return the term as a function of t, with each survival function as 1 − G(t)."""
        factors = [t**term.power, decay(term.rate, t)]
        factors += [ONE - self.distribution(clock, t) for clock in sorted(term.alive)]
        if earlier := term.before:
            u = Name(self.letters["u"])
            integrand = self.of(earlier.term, u) * decay(earlier.decay, t - u)
            factors.append(self.integral(integrand, u, earlier.clock, t))
        return mul(factors)

    def integral(self, integrand: Expr, t: Name, clock: str | None, to: Expr | None = None) -> Expr:
        """Return ∫ integrand dG(t) for a clock, or dt for none, from 0 `to` a limit or to ∞."""
        by = self.distribution(clock, t) if clock else t
        return Call("integral", (integrand, by, to) if to else (integrand, by))

    def distribution(self, clock: str, t: Expr) -> Expr:
        return Call("at", (self.letters.distribution(clock), t))


def decay(rate: Expr, time: Expr) -> Expr:
    """Return exp(−rate·time)."""
    return call("exp", mul((-ONE, in_reading_order(add([rate])), time)))


def convolved(before: Expr, m: int, rate: Expr) -> Iterator[tuple[tuple[Expr, int], Expr]]:
    """Yield the convolution of tᵐ·exp(−before·t) with exp(−rate·t), by rate and power."""
    if before is rate:
        yield (rate, m + 1), ONE / (m + 1)
        return
    gap = rate - before
    scales = ((-1) ** (m - j) * factorial(m) // factorial(j) for j in range(m + 1))
    weights = [gap ** (j - m - 1) * scale for j, scale in enumerate(scales)]
    yield from (((before, j), weight) for j, weight in enumerate(weights))
    yield (rate, 0), -weights[0]


Curve = dict[Term, Expr]
"""A sum of terms, each with its coefficient."""


class _TooDeepError(Exception):
    """An integral within an integral within another is of no use to a reader."""


@dataclass
class Probabilities:
    """Finds the probability of each state at time t, but for the survivals of its clocks.

    `known` gives one spelling for each distinct rate, and `name` a name for a coefficient.
    """

    writer: TermWriter
    known: Callable[[Expr], Expr]
    name: Callable[[Expr], Expr]
    gaps: dict[Expr, None] = field(default_factory=dict)
    """The differences of exit rates that the formulas given so far divide by."""
    _curves: dict[int, tuple[Period, dict[int, Curve]]] = field(default_factory=dict)

    def of(self, period: Period, state: int) -> Curve | None:
        """Return a state's curve; None with a cycle, a pause or integrals nested too deeply."""
        if id(period) not in self._curves:
            try:
                self._curves[id(period)] = period, {} if period.pauses else self._solve(period)
            except (CycleError, _TooDeepError):
                self._curves[id(period)] = period, {}
        return self._curves[id(period)][1].get(state)

    def _solve(self, period: Period) -> dict[int, Curve]:
        sources = {k: [m.source for m in period.inner if m.target == k] for k in period.states}
        exponential = [each for each in (*period.inner, *period.leaving) if not each.clock]
        curves: dict[int, Curve] = {}
        for state in list(TopologicalSorter(sources).static_order()):
            rate = self.known(add(each.rate for each in exponential if each.source == state))
            parts: dict[Term, list[Expr]] = {} if sources[state] else {Term(rate): [ONE]}
            for transition in (m for m in period.inner if m.target == state):
                for term, c in curves[transition.source].items():
                    arriving = term.times(*period.dropped(transition))
                    for staying, weight in self._staying(arriving, transition.clock, rate):
                        parts.setdefault(staying, []).append(c * transition.rate * weight)
            curves[state] = {term: self.name(add(each)) for term, each in parts.items()}
        return curves

    def _staying(self, term: Term, clock: str | None, rate: Expr) -> Iterator[tuple[Term, Expr]]:
        """Yield the terms for arriving at a time u, and not leaving at this `rate` until t."""
        is_bare = not term.alive and not term.before
        if is_bare and not clock:
            if term.rate is not rate:
                self.gaps[rate - term.rate] = None
            yield from ((Term(*key), w) for key, w in convolved(term.rate, term.power, rate))
        elif clock and (time := self.writer.fixed_time(clock)):
            weight = self.writer.at(term, time) / decay(rate, time)
            yield from ((Term(rate), weight), (Term(rate).times(clock), -weight))
        elif clock and is_bare and term.rate is rate and not term.power:
            yield from ((Term(rate), ONE), (Term(rate).times(clock), -ONE))
        elif term.before:
            raise _TooDeepError
        else:
            yield Term(before=Earlier(term, clock, rate)), ONE


@dataclass(frozen=True)
class Integrals:
    """Integrates a term over time or against a distribution, in closed form if possible.

    `moment` is ∫ tᵐ·exp(−st) dG(t), and `survival` the same with (1 − G(t)) dt. Integration by
    parts ties the probabilities of winning a race, so one is written in the others. Those of the
    `failing` clocks are kept, since a reader wants the small one.
    """

    writer: TermWriter
    moment: OfOneClock
    survival: OfOneClock
    failing: frozenset[str]

    def of(self, term: Term, clock: str | None) -> Expr:
        """Return ∫₀^∞ term(t) dG(t) for a `clock`, and dt for none."""
        writer, distributions = self.writer, self.writer.distributions
        racing = sorted(term.alive | ({clock} if clock else set()))
        by_rate = term.rate == ZERO and all(is_given_by_rate(distributions[c]) for c in racing)
        if len(racing) == 1 and not term.before and not by_rate:
            return (self.moment if clock else self.survival)(racing[0], term.rate, term.power)
        if time := writer.fixed_time(clock):
            return writer.at(term, time)
        limits = [each for each in racing if writer.fixed_time(each)]
        upper = writer.fixed_time(limits[0]) if limits else None
        rest = replace(term, alive=term.alive.difference(limits))
        racing = [each for each in racing if each not in limits]
        if term.before:
            return self._unevaluated(rest, clock, upper)
        if not racing:
            return _of_exponential(term.rate, term.power, upper)
        erlangs = {each: stages for each in racing if (stages := as_erlang(distributions[each]))}
        if erlangs and len(racing) - len(erlangs) <= (0 if upper else 1):
            return self._by_stages(term, clock, *next(iter(erlangs.items())))
        if not upper and term.rate == ZERO:
            alive = [distributions[each] for each in sorted(term.alive)]
            if race := weibull_race(alive, distributions[clock] if clock else None, term.power):
                return race
        if clock and clock == min(racing, key=lambda each: each in self.failing):
            return self._by_parts(term, clock, racing, upper)
        return self._unevaluated(rest, clock, upper)

    def _unevaluated(self, term: Term, clock: str | None, upper: Expr | None) -> Expr:
        t = Name(self.writer.letters["t"])
        return self.writer.integral(self.writer.of(term, t), t, clock, upper)

    def _by_stages(self, term: Term, clock: str | None, staged: str, erlang: Erlang) -> Expr:
        weights = erlang.density if staged == clock else erlang.survival
        rate, alive = in_reading_order(term.rate + erlang.rate), term.alive - {staged}
        left = None if staged == clock else clock
        return add(w * self.of(Term(rate, term.power + m, alive), left) for m, w in weights.items())

    def _by_parts(self, term: Term, clock: str, racing: list[str], upper: Expr | None) -> Expr:
        """Integrate by parts: the derivative of tᵐ·exp(−st)·Π(1 − G(t)) sums to its change."""
        whole, m = term.times(clock), term.power
        parts = [self.of(replace(whole, power=m - 1), None) * m if m else ONE]
        if upper:
            parts.append(-self.writer.at(replace(whole, alive=frozenset(racing)), upper))
        if term.rate != ZERO:
            parts.append(-term.rate * self.of(whole, None))
        others = (other for other in racing if other != clock)
        parts += [-self.of(replace(whole, alive=whole.alive - {c}), c) for c in others]
        return add(parts)


def _of_exponential(rate: Expr, m: int, upper: Expr | None) -> Expr:
    """Return ∫ tᵐ·exp(−rate·t) dt from 0 to `upper` or infinity, for a rate above 0."""
    if upper is None:
        return ONE * factorial(m) / rate ** (m + 1)
    before = _of_exponential(rate, m - 1, upper) * m if m else ONE
    return (before - upper**m * decay(rate, upper)) / rate
