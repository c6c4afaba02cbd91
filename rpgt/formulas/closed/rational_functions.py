"""Rational functions kept as products of polynomials, on FLINT, and the factoring of those.

Whatever goes below the line is first split into irreducible factors. A sum then comes to lowest
terms by trial division alone, with no gcd, and the factors common to its terms stay apart.
The polynomials are nearly always irreducible, which is quick to prove.
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import reduce
from typing import NamedTuple, TypeAlias

import flint
from flint.utils.flint_exceptions import DomainError

from rpgt.errors import LimitError, advice, worded

Polynomial: TypeAlias = flint.fmpz_mpoly
_WORK_PER_TERM = 100
"""Products of terms allowed in one multiplication, for each term allowed in a formula."""


class TooManyTermsError(LimitError):
    """A closed form, or a polynomial on the way to it, has more terms than allowed."""

    def __init__(self, most: int) -> None:
        options = worded(
            command="make rates equal with --set; or raise the limit with --max-terms.",
            python="make rates equal with model.set; or raise the limit with max_terms.",
        )
        remedy = advice(
            f"Use the steps, which are exact too; {options}", page="Equal rates would shorten it."
        )
        super().__init__(f"the closed form takes more than {most:,} terms. {remedy}")


class Factored(NamedTuple):
    """`scale` times a product of powers of the field's polynomials, known by their position."""

    scale: int | Fraction
    """An int where it can be: arithmetic on Fractions would take most of the time."""
    powers: Mapping[int, int]


NOUGHT = Factored(0, {})


class Field:
    """An `Arithmetic` of rational functions in `count` variables."""

    def __init__(self, count: int, most_terms: int, wanted: float = math.inf) -> None:
        self._context = flint.fmpz_mpoly_ctx.get(("x", max(count, 1)), "lex")
        self._zero = self._context.constant(0)
        self._most, self._wanted = most_terms, wanted
        self._count = count
        self.polynomials: list[Polynomial] = list(self._context.gens())
        self._alike: dict[int, list[int]] = {}
        self._parts: dict[int, Factored] = {k: self.variable(k) for k in range(count)}

    def variable(self, position: int) -> Factored:
        return Factored(1, {position: 1})

    def number(self, value: int | Fraction) -> Factored:
        return Factored(value.numerator if value.denominator == 1 else value, {})

    def product(self, factors: Sequence[Factored]) -> Factored:
        scale, powers = factors[0].scale, dict(factors[0].powers)
        for factor in factors[1:]:
            if factor.scale != 1:
                scale *= factor.scale
            for k, n in factor.powers.items():
                if total := powers.get(k, 0) + n:
                    powers[k] = total
                else:
                    del powers[k]
        return Factored(scale, powers) if scale else NOUGHT

    def power(self, base: Factored, exponent: Factored) -> Factored:
        n = int(exponent.scale)
        base = self.split(base) if n < 0 else base
        stays_whole = n >= 0 or base.scale in (1, -1)
        scale = base.scale ** abs(n) if stays_whole else Fraction(base.scale) ** n
        return Factored(scale, {k: power * n for k, power in base.powers.items()})

    def call(self, function: str, arguments: Sequence[Factored]) -> Factored:
        raise AssertionError(f"{function} should have been made a variable")

    def sum(self, terms: Sequence[Factored]) -> Factored:
        pending = [self._refined(term) for term in terms if term.scale]
        if len(pending) > 64:  # one long chain of additions would take quadratic time
            half = len(pending) // 2
            return self.sum([self.sum(pending[:half]), self.sum(pending[half:])])
        if len(pending) == 2:
            return self._over_one_line(pending)
        # Terms over the same denominator first: they add with no multiplication at all.
        alike: dict[frozenset[tuple[int, int]], list[Factored]] = {}
        for term in pending:
            below = frozenset((k, n) for k, n in term.powers.items() if n < 0 and k >= self._count)
            alike.setdefault(below, []).append(term)
        parts = [self._over_one_line(g) if len(g) > 1 else g[0] for g in alike.values()]
        # Then one at a time, in the order of elimination: each pivot cancels before the next comes.
        return reduce(lambda a, b: self._over_one_line([a, b]), parts) if parts else NOUGHT

    def _over_one_line(self, terms: list[Factored]) -> Factored:
        """Add terms over their least common denominator, and cancel what can be cancelled."""
        terms = [term for term in terms if term.scale]
        if len(terms) < 2:
            return terms[0] if terms else NOUGHT
        common = _lowest_powers(terms)
        unit = math.lcm(*[term.scale.denominator for term in terms])
        total = self._zero
        for scale, powers in terms:
            rest = dict(powers)
            for k, n in common.items():
                rest[k] = rest.get(k, 0) - n
            expanded = self.expanded(rest)
            total = total + (expanded if scale == unit == 1 else expanded * int(scale * unit))
        if total.is_zero():
            return NOUGHT
        for k, n in common.items():
            # A factor can cancel only if at least two terms have it to the lowest power.
            if n < 0 and k >= self._count and sum(t.powers.get(k) == n for t in terms) > 1:
                total, common[k] = self._cancelled(total, k, n)
        scale = Fraction(1, unit) if unit > 1 else 1
        outside = Factored(scale, {k: n for k, n in common.items() if n})
        return self.product([outside, self._taken_in(total)])

    def _cancelled(self, total: Polynomial, k: int, power: int) -> tuple[Polynomial, int]:
        """Divide a numerator by polynomial k as often as it goes, and return the power left."""
        with suppress(DomainError):  # the division is not exact
            while power < 0:
                total, power = total / self.polynomials[k], power + 1
        return total, power

    def expanded(self, powers: Mapping[int, int]) -> Polynomial:
        """Multiply out a product, smallest factors first."""
        factors = [self.polynomials[k] for k, n in powers.items() for _ in range(n)]
        factors.sort(key=len)
        return reduce(self._times, factors) if factors else self._zero + 1

    def _times(self, left: Polynomial, right: Polynomial) -> Polynomial:
        if len(left) * len(right) > _WORK_PER_TERM * self._most:
            raise TooManyTermsError(self._most)
        product = left * right
        if len(product) > 6 * self._most:
            raise TooManyTermsError(self._most)
        return product

    def _taken_in(self, polynomial: Polynomial) -> Factored:
        """Return a polynomial as its content times a member of the field's table."""
        size = len(polynomial)
        if size > self._most:
            raise TooManyTermsError(self._most)
        scale, powers = 1, {}
        if not (content := polynomial.term_content()).is_one():
            scale, polynomial = int(content.leading_coefficient()), polynomial / content
            powers = {k: int(n) for k, n in enumerate(content.monomial(0)) if n}
        # With the last term positive, 1 - q stays 1 - q and does not become q - 1.
        if polynomial.coefficient(size - 1) < 0:
            polynomial, scale = -polynomial, -scale
        if size > 1:
            powers[self._position(polynomial)] = 1
        return Factored(scale, powers)

    def _position(self, polynomial: Polynomial) -> int:
        alike = self._alike.setdefault(len(polynomial), [])
        for k in alike:
            if self.polynomials[k] == polynomial:
                return k
        self.polynomials.append(polynomial)
        alike.append(len(self.polynomials) - 1)
        return alike[-1]

    def _refined(self, value: Factored) -> Factored:
        """Replace each polynomial whose factors are already known by them."""
        known = [k for k in value.powers if k in self._parts and k not in self._parts[k].powers]
        if not known:
            return value
        kept = Factored(value.scale, {k: n for k, n in value.powers.items() if k not in known})
        parts = [self.power(self._parts[k], self.number(value.powers[k])) for k in known]
        return self.product([kept, *parts])

    def split(self, value: Factored) -> Factored:
        """Return a value in irreducible factors, and so in lowest terms."""
        for k in value.powers:
            if k not in self._parts:
                self._factorise(k)
        return self._refined(value)

    def _factorise(self, k: int) -> None:
        if has_long_part(self.polynomials[k], self._wanted):
            raise TooManyTermsError(self._most)
        scale, factors = irreducible_factors(self.polynomials[k])
        parts = [self.number(scale)]
        for factor, n in factors:
            part = self._taken_in(factor)
            self._parts |= {position: self.variable(position) for position in part.powers}
            parts += [part] * int(n)
        self._parts[k] = self.product(parts)


def _lowest_powers(terms: Sequence[Factored]) -> dict[int, int]:
    """Return what can be taken outside a sum: its common factors and common denominator."""
    lowest = dict(terms[0].powers)
    for _, powers in terms[1:]:
        lowest = {k: min(n, powers.get(k, 0)) for k, n in lowest.items() if n < 0 or k in powers}
        lowest |= {k: n for k, n in powers.items() if n < 0 and k not in lowest}
    return lowest


def irreducible_factors(polynomial: Polynomial) -> tuple[int, list[tuple[Polynomial, int]]]:
    """Factor a polynomial whose terms have no factor in common, as FLINT's `factor` does."""
    degrees = [int(degree) for degree in polynomial.degrees()]
    if len(polynomial) > 1 and polynomial.total_degree() == 1:
        return 1, [(polynomial, 1)]
    if not any(degrees):
        return int(polynomial.leading_coefficient()), []
    degree, variable = min((degree, k) for k, degree in enumerate(degrees) if degree)
    # A factor free of the variable divides both of these, and no other factor does.
    # But a whole number may, since differentiating brings down the exponents.
    _, content = polynomial.subs({variable: 0}).gcd(polynomial.derivative(variable)).primitive()
    if not content.is_constant():
        (a, first), (b, second) = map(irreducible_factors, (content, polynomial / content))
        return a * b, first + second
    if degree == 1 or _stays_whole(polynomial, variable, degrees):
        return 1, [(polynomial, 1)]
    return _factored(polynomial)


def has_long_part(polynomial: Polynomial, most: float) -> bool:
    """Tell whether a square-free factor has both its degree and its terms above `most`.

    That is quick to find. Such a factor takes seconds to split, and seldom into few terms.
    """

    def is_long(part: Polynomial | flint.fmpq_mpoly) -> bool:
        return min(len(part), int(part.total_degree())) > most

    if not is_long(polynomial):
        return False
    return any(is_long(part) for part, _ in over_rationals(polynomial).factor_squarefree()[1])


def over_rationals(polynomial: Polynomial) -> flint.fmpq_mpoly:
    """Return the same polynomial over the rational numbers."""
    context = flint.fmpq_mpoly_ctx.get(polynomial.context().names(), "lex")
    return flint.fmpq_mpoly(polynomial, context)


def _factored(polynomial: Polynomial) -> tuple[int, list[tuple[Polynomial, int]]]:
    """Factor over the rationals: python-flint's integer `factor` overflows past 2³¹ as it sorts.

    The factors have whole coefficients all the same.
    """
    scale, factors = over_rationals(polynomial).factor()
    whole = polynomial.context().from_dict
    return int(scale), [(whole({e: c.numer() for e, c in p.terms()}), n) for p, n in factors]


def _stays_whole(polynomial: Polynomial, variable: int, degrees: list[int]) -> bool:
    """Tell whether it is irreducible with numbers for the other variables, as no product is."""
    numbers = {k: 2 + k % 7 for k, degree in enumerate(degrees) if degree and k != variable}
    scales = [0] * (degrees[variable] + 1)
    for exponents, scale in polynomial.subs(numbers).terms():
        scales[exponents[variable]] = scale
    return bool(scales[-1]) and [n for _, n in flint.fmpz_poly(scales).factor()[1]] == [1]
