"""Writes closed forms with few symbols: each sum is divided by one of its terms, and nested.

So λ₁w₂ + λ₂w₁ + w₁w₂ becomes 1 + λ₁/w₁ + λ₂/w₂. A sum that several fractions have is written the
same way in all, so that it can be named once. A fraction may also be split into a quotient and a
remainder, such as 1 − 1/D, and two parameters may give way to their ratio, as in 1 + ρ + ρ².
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from functools import reduce
from itertools import combinations, islice
from operator import mul
from typing import NamedTuple

from rpgt.errors import LimitError
from rpgt.expressions import tree
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import Expr, Name
from rpgt.formulas.closed.form import Closed, closed_forms
from rpgt.formulas.closed.rational_functions import Polynomial
from rpgt.formulas.compact import nesting
from rpgt.formulas.compact.nesting import Laurent, Monomial, Nester, divided, of_polynomial, times
from rpgt.formulas.steps import Steps, size

Ratios = Mapping[Expr, tuple[Expr, Expr]]
"""Symbols that stand for one parameter over another."""
_Terms = list[dict[Expr, int]]
MOST_TERMS = 150
_DIVISORS, _SPLIT_TERMS, _TWICE_TERMS = 12, 80, 30
_TURNING_OVER = 2
"""The symbols that it must save to write x/(x + y) as 1/(1 + y/x), and one more."""


class _Product(NamedTuple):
    scale: Fraction
    outside: Monomial
    sums: list[tuple[int, int]]
    """The position of each sum, and its exponent."""


class _Factors:
    """Writes fractions as products of sums, choosing the best divisor for each sum."""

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
        """Rewrite a sum in ratios, with the factor taken out: λ² + λw + w² is w²(1 + ρ + ρ²)."""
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
        """Count the symbols that these divisors leave. Each divisor costs one more."""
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
                trials = ([*chosen[:k], by, *chosen[k + 1 :]] for by in options)
                chosen = min(trials, key=self._effort)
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
    """Return the terms that leave the fewest symbols as divisors, or cancel a factor outside."""

    def rough_size(by: Monomial) -> int:
        return sum(map(len, divided(terms, by))) - len(terms) * sum(x in free for x, _ in by)

    count = _DIVISORS if len(terms) <= _DIVISORS else 2
    return sorted(filter(None, terms), key=rough_size)[:count]


def split(closed: Closed, ratios: Ratios, depth: int = 2) -> Expr:
    """Return the shortest way found to write a fraction, splitting it at most `depth` times."""
    (whole,) = _Factors([closed], ratios).written()
    found = [(size(whole), whole)]
    if depth and closed.terms <= _SPLIT_TERMS and size(whole) > 3:
        for power in (1, -1):
            factors = tuple((p, n * power) for p, n in closed.factors)
            turned = Closed(closed.variables, closed.scale**power, factors)
            for quotient, rest in _divisions(turned):
                deeper = depth - 1 if rest.terms <= _TWICE_TERMS else 0
                parts = split(quotient, ratios, 0), split(rest, ratios, deeper)
                total = nesting.multiplied(1, [(nesting.summed(parts), power)])
                found.append((size(total) + (_TURNING_OVER if power < 0 else 1), total))
    return min(found, key=lambda pair: pair[0])[1]


def over_one_denominator(fractions: Sequence[Closed], ratios: Ratios) -> list[Expr]:
    """Write each as a fraction, or as one term plus a fraction, with the same denominators."""

    def numerators(parts: Sequence[Closed]) -> int:
        above = [tuple(pair for pair in part.factors if pair[1] > 0) for part in parts]
        tops = [Closed(p.variables, p.scale, f) for p, f in zip(parts, above, strict=True)]
        return sum(map(size, _Factors(tops, ratios).written())) + len(parts)

    ways = [min([(c,), *islice(_divisions(c), 1)], key=numerators) for c in fractions]
    written = iter(_Factors([part for way in ways for part in way], ratios).written())
    return [nesting.summed(islice(written, len(way))) for way in ways]


def _divisions(closed: Closed) -> Iterator[tuple[Closed, Closed]]:
    """Yield each split N/(D·E) = q/E + (N − q·D)/(D·E), where the one term q shortens N."""
    above = [p**n for p, n in closed.factors if n > 0]
    below = [(p, n) for p, n in closed.factors if n < 0 and len(p) > 1]
    if not above or not below:
        return
    numerator = reduce(mul, above)
    for chosen in [below, *([pair] for pair in below if len(below) > 1)]:
        denominator = reduce(mul, (p**-n for p, n in chosen))
        if not len(denominator) <= 2 * len(numerator) <= 4 * _SPLIT_TERMS:
            continue
        ratios = Counter(
            (times(m, n, -1), Fraction(c, d))
            for m, c in of_polynomial(numerator).items()
            for n, d in of_polynomial(denominator).items()
        )
        (monomial, scale), matches = ratios.most_common(1)[0]
        if 2 * matches > len(denominator):
            rest = tuple((p, n) for p, n in closed.factors if n < 0 and (p, n) not in chosen)
            q = nesting.multiplied(scale, [(closed.variables[x], n) for x, n in monomial])
            q = tree.product_of([q, Closed(closed.variables, closed.scale, rest).expr])
            parts = Steps((), (q, closed.expr - q))
            try:
                quotient, remainder = closed_forms(parts, 50 * _SPLIT_TERMS)
            except LimitError:
                continue
            if remainder.terms <= MOST_TERMS:
                yield quotient, remainder


def ratios_in(fractions: Sequence[Closed], values: Mapping[str, Fraction | None]) -> Ratios:
    """Find the pairs of parameters that enter only by their ratio, with a square or more.

    The parameter with the smaller value is the numerator.
    """
    sums = [_terms(c, p) for c in fractions for p, _ in c.factors if len(p) > 1]
    terms = (term for each in sums if len(each) > 2 for term in each)
    squared = dict.fromkeys(x for t in terms for x, n in t.items() if n > 1 and isinstance(x, Name))
    found: dict[Expr, tuple[Expr, Expr]] = {}
    for x, y in combinations(sorted(squared, key=lambda x: values.get(grammar(x)) or 0), 2):
        unpaired = not any(x in pair or y in pair for pair in found.values())
        if unpaired and all(_is_homogeneous(each, x, y) for each in sums):
            found[Name(f"#ratio{len(found)}")] = x, y
    return found


def _terms(closed: Closed, polynomial: Polynomial) -> _Terms:
    return [{closed.variables[x]: n for x, n in term} for term in of_polynomial(polynomial)]


def _is_homogeneous(terms: _Terms, x: Expr, y: Expr) -> bool:
    return len({term.get(x, 0) + term.get(y, 0) for term in terms}) == 1
