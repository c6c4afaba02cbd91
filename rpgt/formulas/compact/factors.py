"""Writing factored fractions with few symbols: each sum is divided by one of its terms, and nested.

So λ₁w₂ + λ₂w₁ + w₁w₂ becomes 1 + λ₁/w₁ + λ₂/w₂. A sum that several fractions have is written the
same way in all, so that it can be named once.
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from rpgt.expressions.tree import Expr
from rpgt.formulas.closed.form import Closed
from rpgt.formulas.compact import nesting
from rpgt.formulas.compact.nesting import Laurent, Monomial, Nester, divided, of_polynomial, times
from rpgt.formulas.compact.size import size

Ratios = Mapping[Expr, tuple[Expr, Expr]]
"""Symbols that stand for one parameter over another."""
_DIVISORS = 12


class _Product(NamedTuple):
    scale: Fraction
    outside: Monomial
    sums: list[tuple[int, int]]
    """The position of each sum, and its exponent."""


def by_factors(fractions: Sequence[Closed], ratios: Ratios) -> list[Expr]:
    return _Factors(fractions, ratios).written()


class _Factors:
    def __init__(self, fractions: Sequence[Closed], ratios: Ratios) -> None:
        used = [x for closed in fractions for x in closed.variables]
        paired = [x for ratio, pair in ratios.items() for x in (ratio, *pair)]
        self._variables = list(dict.fromkeys([*used, *paired]))
        self._ratios = [list(map(self._variables.index, (r, *pair))) for r, pair in ratios.items()]
        self._nester = Nester(list(map(size, self._variables)), factoring=True)
        self._sums: list[Laurent] = []
        self._products = list(map(self._read, fractions))

    def _read(self, closed: Closed) -> _Product:
        positions = list(map(self._variables.index, closed.variables))
        scale, sums = closed.scale, []
        outside: Monomial = ()
        for polynomial, n in closed.factors:
            terms, taken_out = self._in_ratios(of_polynomial(polynomial, positions))
            outside = times(outside, taken_out, n)
            if len(terms) == 1:
                outside = times(outside, next(iter(terms)), n)
                continue
            if (negated := {m: -c for m, c in terms.items()}) in self._sums:
                terms, scale = negated, scale * (-1) ** abs(n)
            if terms not in self._sums:
                self._sums.append(terms)
            sums.append((self._sums.index(terms), n))
        return _Product(scale, outside, sums)

    def _in_ratios(self, terms: Laurent) -> tuple[Laurent, Monomial]:
        """λ² + λw + w² is w²(1 + ρ + ρ²)."""
        taken_out: Monomial = ()
        for ratio, above, below in self._ratios:
            step = ((ratio, 1), (above, -1), (below, 1))
            terms = {times(m, step, dict(m).get(above, 0)): c for m, c in terms.items()}
            common = times((), ((below, min(dict(m).get(below, 0) for m in terms)),))
            terms, taken_out = divided(terms, common), times(taken_out, common)
        return terms, taken_out

    def _left_over(self, product: _Product, divisors: Sequence[Monomial]) -> Monomial:
        left = product.outside
        for k, n in product.sums:
            left = times(left, divisors[k], n)
        for ratio, above, below in self._ratios:  # ρ·w is λ
            step, powers = ((ratio, -1), (above, 1), (below, -1)), dict(left)
            ways = (times(left, step, n) for n in (powers.get(ratio, 0), 0, powers.get(below, 0)))
            left = min(ways, key=lambda m: (len(m), sum(abs(n) for _, n in m)))
        return left

    def _effort(self, divisors: Sequence[Monomial]) -> float:
        """The symbols in all. To save just one is no reason to divide."""
        pairs = zip(self._sums, divisors, strict=True)
        inside = sum(self._nester.nested(divided(t, by)).size + bool(by) for t, by in pairs)
        left = (self._left_over(product, divisors) for product in self._products)
        return inside + sum(map(self._nester.size_of, left))

    def _divisors(self) -> list[Monomial]:
        below = any(n < 0 for product in self._products for _, n in product.sums)
        if below and [len(terms) for terms in self._sums] == [2]:  # β/(α + β) is best as it is
            return [()]
        free = {x for product in self._products for x, _ in product.outside}
        own = [_likely_divisors(terms, free) for terms in self._sums]
        chosen: list[Monomial] = [()] * len(own)
        for _ in range(2):
            for k, terms in enumerate(self._sums):
                used = {x for monomial in terms for x, _ in monomial}
                others = [tuple(p for p in by if p[0] in used) for by in chosen]
                options = dict.fromkeys([(), *others, *own[k]])
                chosen = min(
                    ([*chosen[:k], by, *chosen[k + 1 :]] for by in options), key=self._effort
                )
        return chosen

    def written(self) -> list[Expr]:
        divisors = self._divisors()
        sums = [
            nesting.written(self._nester.nested(divided(terms, by)), self._variables)
            for terms, by in zip(self._sums, divisors, strict=True)
        ]
        found = []
        for product in self._products:
            powers = [(self._variables[x], n) for x, n in self._left_over(product, divisors)]
            powers += [(sums[k], n) for k, n in product.sums]
            found.append(nesting.multiplied(product.scale, powers))
        return found


def _likely_divisors(terms: Laurent, free: set[int]) -> list[Monomial]:
    """Those that leave the fewest symbols before any nesting, or that cancel what is outside."""

    def rough_size(by: Monomial) -> int:
        return sum(map(len, divided(terms, by))) - len(terms) * sum(x in free for x, _ in by)

    count = _DIVISORS if len(terms) <= _DIVISORS else 2
    return sorted(filter(None, terms), key=rough_size)[:count]
