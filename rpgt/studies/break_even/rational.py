"""Rational functions of one unknown, on FLINT's polynomials, and their real roots."""

from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

from flint import arb, fmpq, fmpq_poly

from rpgt.expressions.evaluation import Number, Scalars, to_fraction

_MOST_DEGREE = 150
_MOST_WORK = 300_000_000  # bits of results, which is a second or two
_ROOT_BITS = 280
_MOST_BITS = 30_000


class NotRationalError(Exception):
    """The expression is no rational function of the unknown, or is too large a one."""


class Ratio(NamedTuple):
    """One polynomial over another, with no common factor."""

    above: fmpq_poly
    below: fmpq_poly

    @property
    def is_constant(self) -> bool:
        return bool(self.above.degree() < 1 and self.below.degree() < 1)

    def at(self, x: Fraction) -> Fraction:
        above, below = (part(fmpq(x.numerator, x.denominator)) for part in self)
        return _fraction(above / below)

    @property
    def turning(self) -> fmpq_poly:
        """The numerator of the derivative."""
        return self.above.derivative() * self.below - self.above * self.below.derivative()


UNKNOWN = Ratio(fmpq_poly([0, 1]), fmpq_poly([1]))


class Ratios:
    """The arithmetic of `Ratio`. `exact` stays true until an irrational constant is rounded."""

    def __init__(self) -> None:
        self.exact = True
        self._work = 0
        self._scalars = Scalars(120)

    def number(self, value: Fraction) -> Ratio:
        return Ratio(fmpq_poly([fmpq(value.numerator, value.denominator)]), UNKNOWN.below)

    def rounded(self, value: Number) -> Ratio:
        """A constant that is known only to some digits."""
        if not self._scalars.mp.isfinite(self._scalars.rounded(value)):
            raise NotRationalError
        if value and abs(self._scalars.mp.mag(self._scalars.rounded(value))) > _MOST_BITS:
            raise NotRationalError
        self.exact = False
        return self.number(to_fraction(value))

    def _reduced(self, above: fmpq_poly, below: fmpq_poly) -> Ratio:
        if below.is_zero():
            raise NotRationalError
        common = above.gcd(below) * below[below.degree()]
        found = Ratio(above // common, below // common)
        self._work += sum(len(part) * part.numer().height_bits() for part in found)
        if self._work > _MOST_WORK or max(part.degree() for part in found) > _MOST_DEGREE:
            raise NotRationalError
        return found

    def sum(self, terms: Sequence[Ratio]) -> Ratio:
        def plus(a: Ratio, b: Ratio) -> Ratio:
            return self._reduced(a.above * b.below + b.above * a.below, a.below * b.below)

        return reduce(plus, terms)

    def product(self, factors: Sequence[Ratio]) -> Ratio:
        return reduce(lambda a, b: self._reduced(a.above * b.above, a.below * b.below), factors)

    def power(self, base: Ratio, exponent: Ratio) -> Ratio:
        if (n := _constant(exponent)).denominator != 1:
            return self.rounded(self._scalars.power(_constant(base), n))
        if abs(n) * max(part.degree() for part in base) > _MOST_DEGREE:
            raise NotRationalError
        above, below = base if n >= 0 else base[::-1]
        return self._reduced(above ** abs(int(n)), below ** abs(int(n)))

    def call(self, function: str, arguments: Sequence[Ratio]) -> Ratio:
        value = self._scalars.call(function, list(map(_constant, arguments)))
        return self.number(value) if isinstance(value, Fraction) else self.rounded(value)


def _constant(value: Ratio) -> Fraction:
    if not value.is_constant:
        raise NotRationalError
    return _fraction(value.above[0] / value.below[0])


def _fraction(value: fmpq) -> Fraction:
    return Fraction(int(value.p), int(value.q))


def real_roots(polynomial: fmpq_poly) -> list[Fraction]:
    """Each real root once, in rising order: to 80 digits, or exactly if a short fraction."""
    if polynomial.degree() < 1:
        return []
    simple = polynomial // polynomial.gcd(polynomial.derivative())
    if simple.degree() == 1:
        return [_fraction(-simple[0] / simple[1])]
    balls = (root.real for root, _ in simple.numer().complex_roots() if root.imag.is_zero())
    return sorted(_narrowed(simple, ball) for ball in balls)


def _narrowed(polynomial: fmpq_poly, ball: arb) -> Fraction:
    """Bisect a ball that holds one simple root."""
    middle, radius = (
        m * fmpq(2) ** int(e) for m, e in (ball.mid().man_exp(), ball.rad().man_exp())
    )
    if polynomial(0) == 0 and ball.contains(0):
        return Fraction(0)
    low, high = middle - radius, middle + radius
    if (start := polynomial(low)) == 0:
        return _fraction(low)
    while (high - low) * 2**_ROOT_BITS > abs(low):
        middle = (low + high) / 2
        low, high = (middle, high) if polynomial(middle) * start > 0 else (low, middle)
    short = _fraction(high).limit_denominator(10**30)
    candidate = fmpq(short.numerator, short.denominator)
    return short if low <= candidate <= high and polynomial(candidate) == 0 else _fraction(high)
