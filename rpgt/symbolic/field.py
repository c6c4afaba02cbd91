"""Rational functions kept as products of polynomials, on FLINT.

Whatever goes below the line is first split into irreducible factors. A sum then comes to lowest
terms by trial division alone, with no gcd, and factors common to its terms are never multiplied out.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import flint

from rpgt.errors import LimitError

Polynomial = Any
_WORK_PER_TERM = 500
"""Products of terms allowed in one multiplication, for each term allowed in a formula."""


class TooManyTermsError(LimitError):
    def __init__(self, most: int) -> None:
        super().__init__(
            f"the closed form takes more than {most:,} terms. Use the steps, which are exact too; "
            "make rates equal with --set; or raise the limit with --max-terms."
        )


class Factored(NamedTuple):
    """`scale` times a product of powers of the field's polynomials, known by their position."""

    scale: Fraction
    powers: Mapping[int, int]


NOUGHT = Factored(Fraction(0), {})


class Field:
    """An `Arithmetic` of rational functions in `count` variables."""

    def __init__(self, count: int, most_terms: int) -> None:
        self._context = flint.fmpz_mpoly_ctx.get(("x", max(count, 1)), "lex")
        self._most = most_terms
        self._count = count
        self.polynomials: list[Polynomial] = list(self._context.gens())
        self._alike: dict[tuple[int, ...], list[int]] = {}
        self._parts: dict[int, Factored] = {k: self.variable(k) for k in range(count)}

    def variable(self, position: int) -> Factored:
        return Factored(Fraction(1), {position: 1})

    def number(self, value: Fraction) -> Factored:
        return Factored(value, {})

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
        return Factored(base.scale**n, {k: power * n for k, power in base.powers.items()})

    def call(self, function: str, arguments: Sequence[Factored]) -> Factored:
        raise AssertionError(f"{function} should have been made a variable")

    def sum(self, terms: Sequence[Factored]) -> Factored:
        pending = [self._refined(term) for term in terms if term.scale]
        if len(pending) < 2:
            return pending[0] if pending else NOUGHT
        # Terms over the same denominator first: they add with no multiplication at all.
        alike: dict[frozenset[tuple[int, int]], list[Factored]] = {}
        for term in pending:
            below = frozenset((k, n) for k, n in term.powers.items() if n < 0 and k >= self._count)
            alike.setdefault(below, []).append(term)
        if 1 < len(alike) < len(pending):
            return self.sum([self.sum(group) for group in alike.values()])
        return self._over_one_line(pending)

    def _over_one_line(self, terms: list[Factored]) -> Factored:
        used = {k for term in terms for k in term.powers}
        common = {k: min(term.powers.get(k, 0) for term in terms) for k in used}
        common = {k: n for k, n in common.items() if n}
        unit = 1
        for term in terms:
            unit *= (term.scale * unit).denominator
        total = self._context.constant(0)
        for term in terms:
            rest = ((k, term.powers.get(k, 0) - common.get(k, 0)) for k in used)
            expanded = self.expanded({k: n for k, n in rest if n})
            scale = int(term.scale * unit)
            total = total + (expanded if scale == 1 else expanded * scale)
        if total.is_zero():
            return NOUGHT
        for k in sorted(common, reverse=True):
            # A factor can cancel only if at least two terms have it to the lowest power.
            if k >= self._count and common[k] < 0:
                holders = sum(term.powers.get(k, 0) == common[k] for term in terms)
                while holders > 1 and common[k] < 0 and (quotient := self._quotient(total, k)):
                    total, common[k] = quotient[0], common[k] + 1
        outside = Factored(Fraction(1, unit), {k: n for k, n in common.items() if n})
        return self.product([outside, self._taken_in(total)])

    def _quotient(self, total: Polynomial, k: int) -> tuple[Polynomial] | None:
        try:
            return (total / self.polynomials[k],)
        except flint.utils.flint_exceptions.DomainError:
            return None

    def expanded(self, powers: Mapping[int, int]) -> Polynomial:
        """A product multiplied out, smallest factors first."""
        result = None
        for k in sorted(powers, key=lambda k: len(self.polynomials[k])):
            factor = self.polynomials[k]
            for _ in range(powers[k]):
                result = factor if result is None else self._times(result, factor)
        return self._context.constant(1) if result is None else result

    def _times(self, left: Polynomial, right: Polynomial) -> Polynomial:
        if len(left) * len(right) > _WORK_PER_TERM * self._most:
            raise TooManyTermsError(self._most)
        product = left * right
        if len(product) > 20 * self._most:
            raise TooManyTermsError(self._most)
        return product

    def _taken_in(self, polynomial: Polynomial) -> Factored:
        """A polynomial as its content times a member of the field's table."""
        if len(polynomial) > self._most:
            raise TooManyTermsError(self._most)
        content = polynomial.term_content()
        scale = int(content.leading_coefficient())
        powers = {k: int(n) for k, n in enumerate(content.monomial(0)) if n}
        if not content.is_one():
            polynomial = polynomial / content
        # With the last term positive, 1 - q stays 1 - q and does not become q - 1.
        if polynomial.coefficient(len(polynomial) - 1) < 0:
            polynomial, scale = -polynomial, -scale
        if not polynomial.is_one():
            powers[self._position(polynomial)] = 1
        return Factored(Fraction(scale), powers)

    def _position(self, polynomial: Polynomial) -> int:
        alike = self._alike.setdefault((len(polynomial), *map(int, polynomial.monomial(0))), [])
        for k in alike:
            if self.polynomials[k] == polynomial:
                return k
        self.polynomials.append(polynomial)
        alike.append(len(self.polynomials) - 1)
        return alike[-1]

    def _refined(self, value: Factored) -> Factored:
        """With each polynomial whose factors are already known replaced by them."""
        known = [k for k in value.powers if k in self._parts and k not in self._parts[k].powers]
        if not known:
            return value
        kept = Factored(value.scale, {k: n for k, n in value.powers.items() if k not in known})
        parts = [self.power(self._parts[k], self.number(Fraction(value.powers[k]))) for k in known]
        return self.product([kept, *parts])

    def split(self, value: Factored) -> Factored:
        """In irreducible factors, and so in lowest terms."""
        for k in value.powers:
            if k not in self._parts:
                self._factorise(k)
        return self._refined(value)

    def _factorise(self, k: int) -> None:
        scale, factors = self.polynomials[k].factor()
        parts = [self.number(Fraction(int(scale)))]
        for factor, n in factors:
            part = self._taken_in(factor)
            self._parts |= {position: self.variable(position) for position in part.powers}
            parts += [part] * int(n)
        self._parts[k] = self.product(parts)
