"""Shortening closed forms by division: a quotient and a remainder, such as 1 − 1/D."""

from collections import Counter
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import reduce
from itertools import islice
from operator import mul

from rpgt.errors import LimitError
from rpgt.expressions import tree
from rpgt.expressions.tree import Expr
from rpgt.formulas.closed.form import Closed, closed_forms
from rpgt.formulas.compact import nesting
from rpgt.formulas.compact.factors import Ratios, by_factors
from rpgt.formulas.compact.nesting import of_polynomial, times
from rpgt.formulas.compact.size import size
from rpgt.formulas.steps import Steps

MOST_TERMS = 150
_SPLIT_TERMS, _TWICE_TERMS = 80, 30
_TURNING_OVER = 2
"""The symbols that it must save to write x/(x + y) as 1/(1 + y/x), and one more."""


def split(closed: Closed, ratios: Ratios, depth: int = 2) -> Expr:
    """The smallest found for one fraction or its reciprocal, among splits to this `depth`."""
    (whole,) = by_factors([closed], ratios)
    found = [(size(whole), whole)]
    if depth and closed.terms <= _SPLIT_TERMS and size(whole) > 3:
        for power in (1, -1):
            factors = tuple((p, n * power) for p, n in closed.factors)
            for quotient, rest in _divisions(
                Closed(closed.variables, closed.scale**power, factors)
            ):
                parts = (
                    split(quotient, ratios, 0),
                    split(rest, ratios, (depth - 1) * (rest.terms <= _TWICE_TERMS)),
                )
                total = nesting.multiplied(1, [(nesting.summed(parts), power)])
                found.append((size(total) + (_TURNING_OVER if power < 0 else 1), total))
    return min(found, key=lambda pair: pair[0])[1]


def over_one_denominator(fractions: Sequence[Closed], ratios: Ratios) -> list[Expr]:
    """Each as a fraction, or as one term and a fraction, with the same sums below the line."""

    def numerators(parts: Sequence[Closed]) -> int:
        above = [tuple(pair for pair in part.factors if pair[1] > 0) for part in parts]
        tops = [Closed(p.variables, p.scale, f) for p, f in zip(parts, above, strict=True)]
        return sum(map(size, by_factors(tops, ratios))) + len(parts)

    ways = [min([(c,), *islice(_divisions(c), 1)], key=numerators) for c in fractions]
    written = iter(by_factors([part for way in ways for part in way], ratios))
    return [nesting.summed(islice(written, len(way))) for way in ways]


def _divisions(closed: Closed) -> Iterator[tuple[Closed, Closed]]:
    """N/(D·E) = q/E + (N − q·D)/(D·E), where q is one term and takes terms out of N."""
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
            try:
                quotient, remainder = closed_forms(
                    Steps((), (q, closed.expr - q)), 50 * _SPLIT_TERMS
                )
            except LimitError:
                continue
            if remainder.terms <= MOST_TERMS:
                yield quotient, remainder
