"""Shortening a closed form: each factor by itself, or as a quotient and a remainder."""

from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from functools import reduce
from operator import mul

from rpgt.errors import LimitError
from rpgt.expressions import tree
from rpgt.expressions.tree import Expr
from rpgt.formulas.closed.form import Closed, closed_forms
from rpgt.formulas.compact import nesting
from rpgt.formulas.compact.nesting import Laurent, Monomial, Nester, divided, of_polynomial, times
from rpgt.formulas.compact.size import size
from rpgt.formulas.steps import Steps

MOST_TERMS = 150
_SPLIT_TERMS, _DIVISORS = 80, 12


def split(closed: Closed, depth: int = 2) -> Expr:
    """The smallest found, among splits of splits to this `depth`."""
    best = _by_factors(closed)
    if depth and closed.terms <= _SPLIT_TERMS and size(best) > 3:
        inverse = Closed(
            closed.variables, 1 / closed.scale, tuple((p, -n) for p, n in closed.factors)
        )
        for fraction, power in ((closed, 1), (inverse, -1)):
            for quotient, remainder in _divisions(fraction):
                total = nesting.summed([split(quotient, 0), split(remainder, depth - 1)])
                best = min(
                    best, nesting.multiplied(1, [(total, power)]) if power < 0 else total, key=size
                )
    return best


def _by_factors(closed: Closed) -> Expr:
    """Each factor is divided by whichever of its terms leaves the whole shortest."""
    nester = Nester(list(map(size, closed.variables)), factoring=True)
    factors = [(of_polynomial(polynomial), n) for polynomial, n in closed.factors]
    outside: Monomial = ()
    for terms, n in factors:
        outside = times(outside, next(iter(terms)), n) if len(terms) == 1 else outside
    sums = [(terms, n) for terms, n in factors if len(terms) > 1]
    options = [[(), *_likely_divisors(terms, outside)] for terms, _ in sums]

    def cost(choice: list[Monomial]) -> int:
        inner = (
            nester.nested(divided(t, by)).size for (t, _), by in zip(sums, choice, strict=True)
        )
        return sum(inner) + nester.size_of(left_over(choice))

    def left_over(choice: list[Monomial]) -> Monomial:
        pairs = zip(sums, choice, strict=True)
        return reduce(lambda m, pair: times(m, pair[1], pair[0][1]), pairs, outside)

    chosen = [each[0] for each in options]
    for k in [*range(len(sums))] * 2:
        chosen = min(([*chosen[:k], by, *chosen[k + 1 :]] for by in options[k]), key=cost)
    powers = [(closed.variables[x], n) for x, n in left_over(chosen)]
    for (terms, n), by in zip(sums, chosen, strict=True):
        powers.append((nesting.written(nester.nested(divided(terms, by)), closed.variables), n))
    return nesting.multiplied(closed.scale, powers)


def _likely_divisors(terms: Laurent, outside: Monomial) -> list[Monomial]:
    """Those that leave the fewest symbols before any nesting, or that cancel what is outside."""
    free = dict(outside)

    def rough_size(by: Monomial) -> int:
        return sum(map(len, divided(terms, by))) - len(terms) * sum(x in free for x, _ in by)

    count = _DIVISORS if len(terms) <= _DIVISORS else 2
    return sorted(filter(None, terms), key=rough_size)[:count]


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
