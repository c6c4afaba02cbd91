"""Integrating a term over time, or against a clock's law: worked out, or else left as it is."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import factorial

from rpgt.expressions.printing import in_reading_order
from rpgt.expressions.tree import ONE, ZERO, Expr, Name, add
from rpgt.formulas.races.known_laws import Erlang, as_erlang, is_given_by_rate, weibull_race
from rpgt.formulas.races.terms import Term, Writer, decay

OfOneClock = Callable[[str, Expr, int], Expr]
"""Given a clock, s and m."""


@dataclass(frozen=True)
class Integrals:
    """`moment` is ∫ tᵐ·exp(−st) dG(t), and `survival` the same with (1 − G(t)) dt.

    The chances of winning a race are tied by integration by parts, so one is written in the others.
    Those of the `failing` clocks are kept, since a reader wants the small one.
    """

    writer: Writer
    moment: OfOneClock
    survival: OfOneClock
    failing: frozenset[str]

    def of(self, term: Term, clock: str | None) -> Expr:
        """∫₀^∞ term(t) dG(t) for a `clock`, and dt for none."""
        writer, laws = self.writer, self.writer.laws
        racing = sorted(term.alive | ({clock} if clock else set()))
        by_rate = term.rate == ZERO and all(is_given_by_rate(laws[each]) for each in racing)
        if len(racing) == 1 and not term.before and not by_rate:
            return (self.moment if clock else self.survival)(racing[0], term.rate, term.power)
        if time := writer.fixed_time(clock):
            return writer.at(term, time)
        limits = [each for each in racing if writer.fixed_time(each)]
        upper = writer.fixed_time(limits[0]) if limits else None
        rest = replace(term, alive=term.alive.difference(limits))
        racing = [each for each in racing if each not in limits]
        if term.before:
            return self._as_it_is(rest, clock, upper)
        if not racing:
            return _of_exponential(term.rate, term.power, upper)
        erlangs = {each: stages for each in racing if (stages := as_erlang(laws[each]))}
        if erlangs and len(racing) - len(erlangs) <= (0 if upper else 1):
            return self._by_stages(term, clock, *next(iter(erlangs.items())))
        if not upper and term.rate == ZERO:
            alive = [laws[each] for each in sorted(term.alive)]
            if race := weibull_race(alive, laws[clock] if clock else None, term.power):
                return race
        if clock and clock == min(racing, key=lambda each: each in self.failing):
            return self._by_parts(term, clock, racing, upper)
        return self._as_it_is(rest, clock, upper)

    def _as_it_is(self, term: Term, clock: str | None, upper: Expr | None) -> Expr:
        t = Name(self.writer.letters["t"])
        return self.writer.integral(self.writer.of(term, t), t, clock, upper)

    def _by_stages(self, term: Term, clock: str | None, staged: str, erlang: Erlang) -> Expr:
        weights = erlang.density if staged == clock else erlang.survival
        rate, alive = in_reading_order(term.rate + erlang.rate), term.alive - {staged}
        left = None if staged == clock else clock
        return add(w * self.of(Term(rate, term.power + m, alive), left) for m, w in weights.items())

    def _by_parts(self, term: Term, clock: str, racing: list[str], upper: Expr | None) -> Expr:
        """The derivative of tᵐ·exp(−st)·Π(1 − G(t)) adds up to its change from end to end."""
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
    """∫ tᵐ·exp(−rate·t) dt, where the rate is above 0."""
    if upper is None:
        return ONE * factorial(m) / rate ** (m + 1)
    before = _of_exponential(rate, m - 1, upper) * m if m else ONE
    return (before - upper**m * decay(rate, upper)) / rate
