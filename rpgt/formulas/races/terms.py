"""The terms of a chance at time t, and how they are written."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from math import factorial
from typing import NamedTuple

from rpgt.expressions.printing import in_reading_order
from rpgt.expressions.tree import ONE, ZERO, Call, Expr, Name, add, call, mul
from rpgt.formulas.races.known_laws import survival_formula
from rpgt.model.laws.law import Law
from rpgt.technique.notation import Letters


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
    """∫₀ᵗ term(u)·exp(−decay·(t − u)) dG(u) for a move by a `clock`, and du for another."""

    term: Term
    clock: str | None
    decay: Expr


@dataclass(frozen=True)
class Writer:
    letters: Letters
    laws: Mapping[str, Law]

    def fixed_time(self, clock: str | None) -> Expr | None:
        law = self.laws.get(clock or "")
        return law.arguments[0] if law and law.kind == "deterministic" else None

    def at(self, term: Term, time: Expr) -> Expr:
        """The term at a given time, with each survival worked out if its law allows."""
        known = {c: survival_formula(self.laws[c], time) for c in sorted(term.alive)}
        unknown = frozenset(clock for clock, formula in known.items() if formula is None)
        return mul([self.of(replace(term, alive=unknown), time), *filter(None, known.values())])

    def of(self, term: Term, t: Expr) -> Expr:
        factors = [t**term.power, decay(term.rate, t)]
        factors += [ONE - self.distribution(clock, t) for clock in sorted(term.alive)]
        if earlier := term.before:
            u = Name(self.letters["u"])
            integrand = self.of(earlier.term, u) * decay(earlier.decay, t - u)
            factors.append(self.integral(integrand, u, earlier.clock, t))
        return mul(factors)

    def integral(
        self, integrand: Expr, t: Name, clock: str | None, upper: Expr | None = None
    ) -> Expr:
        by = self.distribution(clock, t) if clock else t
        return Call("integral", (integrand, by, upper) if upper else (integrand, by))

    def distribution(self, clock: str, t: Expr) -> Expr:
        return Call("at", (self.letters.distribution(clock), t))


def decay(rate: Expr, time: Expr) -> Expr:
    return call("exp", mul((-ONE, in_reading_order(add([rate])), time)))


def convolved(before: Expr, m: int, rate: Expr) -> Iterator[tuple[tuple[Expr, int], Expr]]:
    """The convolution of tᵐ·exp(−before·t) with exp(−rate·t), as weights by rate and power."""
    if before is rate:
        yield (rate, m + 1), ONE / (m + 1)
        return
    gap = rate - before
    weights = [
        gap ** (j - m - 1) * ((-1) ** (m - j) * factorial(m) // factorial(j)) for j in range(m + 1)
    ]
    yield from (((before, j), weight) for j, weight in enumerate(weights))
    yield (rate, 0), -weights[0]
