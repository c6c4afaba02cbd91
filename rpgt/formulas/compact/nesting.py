"""Writes a polynomial with few symbols, by Horner's rule and by factoring its parts.

Exponents may be negative, so λ/w is a monomial like any other.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import count
from typing import NamedTuple

import flint

from rpgt.expressions import tree
from rpgt.expressions.names import alphabetical
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import Add, Expr, Num, Pow
from rpgt.formulas.closed.rational_functions import Polynomial, irreducible_factors
from rpgt.formulas.steps import size

Monomial = tuple[tuple[int, int], ...]
"""Pairs of a variable's position and its exponent, in order."""
Laurent = Mapping[Monomial, Fraction | int]
_FEW_TERMS = 8


def times(left: Monomial, right: Monomial, power: int = 1) -> Monomial:
    """Return the monomial left·rightᵖᵒʷᵉʳ."""
    exponents = dict(left)
    for variable, n in right:
        exponents[variable] = exponents.get(variable, 0) + power * n
    return tuple(sorted(pair for pair in exponents.items() if pair[1]))


def gathered(terms: Iterable[tuple[Monomial, Fraction | int]]) -> Laurent:
    """Return the sum of the terms, with like terms collected and zeros dropped."""
    total: dict[Monomial, Fraction | int] = {}
    for monomial, scale in terms:
        total[monomial] = total.get(monomial, 0) + scale
    return {monomial: scale for monomial, scale in total.items() if scale}


def divided(terms: Laurent, by: Monomial) -> Laurent:
    """Divide every term of a polynomial by a monomial."""
    return {times(monomial, by, -1): scale for monomial, scale in terms.items()} if by else terms


def of_polynomial(polynomial: Polynomial, variables: Sequence[int] = ()) -> Laurent:
    """Convert a FLINT polynomial to a `Laurent`, with its variables at the given positions."""
    return {
        times((), tuple(zip(variables or count(), map(int, powers), strict=False))): int(c)
        for powers, c in polynomial.terms()
    }


class Nested(NamedTuple):
    """The sum of the `parts`, or else their product with the `scale` and the `monomial`."""

    size: int
    is_sum: bool
    parts: tuple["Nested", ...]
    monomial: Monomial = ()
    scale: Fraction | int = 1


class Nester:
    """Finds a polynomial's shortest nesting, given the `sizes` of its variables.

    With `factoring` it is slower, and finds more.
    """

    def __init__(self, sizes: Sequence[int], *, factoring: bool) -> None:
        self._sizes, self._factoring = sizes, factoring
        self._known: dict[frozenset[tuple[Monomial, Fraction | int]], Nested] = {}

    def size_of(self, monomial: Monomial) -> int:
        return sum(self._sizes[variable] for variable, _ in monomial)

    def nested(self, terms: Laurent) -> Nested:
        """Return the shortest nesting found for a polynomial."""
        if (found := self._known.get(key := frozenset(terms.items()))) is None:
            found = self._known[key] = self._best(terms)
        return found

    def _product(self, scale: Fraction | int, monomial: Monomial, *parts: Nested) -> Nested:
        size = self.size_of(monomial) + sum(part.size for part in parts)
        return Nested(size, False, parts, monomial, scale)

    def _best(self, terms: Laurent) -> Nested:
        """Return the shortest of: taking out a factor, Horner's rule, and factoring."""
        if len(terms) < 2:
            monomial, scale = next(iter(terms.items()), ((), 0))
            return self._product(scale, monomial)
        if common := _common(terms):
            return self._product(1, common, self.nested(divided(terms, common)))
        if (content := _content(terms)) != 1:
            primitive = {m: c / content for m, c in terms.items()}
            return self._product(content, (), self.nested(primitive))
        counts = Counter([(x, n > 0) for monomial in terms for x, n in monomial])
        shared = [key for key, n in counts.most_common() if n > 1]
        ways = [[{m: c} for m, c in terms.items()]]
        for x, above in shared[: 3 if len(terms) <= _FEW_TERMS else 1]:
            having = {m: c for m, c in terms.items() for y, n in m if y == x and (n > 0) == above}
            ways.append([having, {m: c for m, c in terms.items() if m not in having}])
        sums = [tuple(map(self.nested, parts)) for parts in ways]
        found = [Nested(sum(part.size for part in parts), True, parts) for parts in sums]
        if self._factoring and shared and len(terms) > 3:
            found = [*self._factored(terms), *found]
        return min(found, key=lambda nested: nested.size)

    def _factored(self, terms: Laurent) -> list[Nested]:
        variables = sorted({x for monomial in terms for x, _ in monomial})
        lowest = tuple((x, n) for x in variables if (n := min(dict(m).get(x, 0) for m in terms)))
        unit = math.lcm(*(scale.denominator for scale in terms.values()))
        ring = flint.fmpz_mpoly_ctx.get(("x", len(variables)), "lex")
        whole = {
            tuple(dict(monomial).get(x, 0) for x in variables): int(scale * unit)
            for monomial, scale in divided(terms, lowest).items()
        }
        scale, factors = irreducible_factors(ring.from_dict(whole))
        parts = [of_polynomial(factor, variables) for factor, n in factors for _ in range(int(n))]
        if len(parts) < 2:
            return []
        for k, part in enumerate(parts):  # each takes back the divisions that it can use
            used = {x for monomial in part for x, _ in monomial}
            own = tuple(pair for pair in lowest if pair[0] in used)
            parts[k], lowest = divided(part, times((), own, -1)), times(lowest, own, -1)
        return [self._product(Fraction(scale, unit), lowest, *map(self.nested, parts))]


def _content(terms: Laurent) -> Fraction:
    """Return the numerical factor common to all terms: 3 for 3 + 6x, and 1/2 for 1/2 + x/2."""
    above = math.gcd(*(scale.numerator for scale in terms.values()))
    return Fraction(above, math.gcd(*(scale.denominator for scale in terms.values())))


def _common(terms: Laurent) -> Monomial:
    others = map(dict, terms)
    first = next(others)
    for other in others:
        first = {x: min(n, other[x], key=abs) for x, n in first.items() if n * other.get(x, 0) > 0}
        if not first:
            break
    return tuple(first.items())


def written(nested: Nested, variables: Sequence[Expr]) -> Expr:
    """Return a nested polynomial as an expression in the given variables."""
    if nested.is_sum:
        return summed([written(part, variables) for part in nested.parts])
    powers = [(variables[x], n) for x, n in nested.monomial]
    return multiplied(nested.scale, [*powers, *((written(p, variables), 1) for p in nested.parts)])


@lru_cache(maxsize=4_096)
def _reading_order(expr: Expr) -> tuple[bool, bool, int, object, Fraction]:
    """Return a sort key: numbers first, simple before compound, Greek first, λ₂ before λ₁₀."""
    ends = (n for n in tree.walk(expr) if not tree.children(n) and not isinstance(n, Num))
    symbols = [alphabetical(grammar(n)) for n in ends]
    compound = any(isinstance(node, Add | tree.Call) for node in tree.walk(expr))
    powers = (n.exponent for n in tree.walk(expr) if isinstance(n, Pow))
    degree = sum((abs(n.value) for n in powers if isinstance(n, Num)), Fraction(0))
    return bool(symbols), compound, len(symbols) if compound else 0, symbols, degree


def summed(terms: Iterable[Expr]) -> Expr:
    """Return a sum in reading order: positive terms first, and of two the shorter, as k + λm."""
    ordered = sorted(tree.terms_of(tree.add(terms)), key=_reading_order)
    if len(ordered) == 2:
        ordered.sort(key=size)
    return tree.sum_of(sorted(ordered, key=tree.is_negative))


def multiplied(scale: Fraction | int, powers: Iterable[tuple[Expr, int]]) -> Expr:
    """Return a product in reading order, with each sum the usual way round, such as 1 − q."""
    scale, exponents = Fraction(scale), dict[Expr, int]()
    for base, n in powers:
        for factor in tree.factors_of(base):
            inner, m = as_power(factor)
            if isinstance(inner, Add) and _is_backwards(inner):
                inner, scale = summed(map(Expr.__neg__, inner.terms)), scale * (-1) ** abs(m * n)
            if isinstance(inner, Num):
                scale *= inner.value ** (m * n)
            else:
                exponents[inner] = exponents.get(inner, 0) + m * n
    bases = sorted((base for base, n in exponents.items() if n), key=_reading_order)
    factors = [b if exponents[b] == 1 else Pow(b, tree.number(exponents[b])) for b in bases]
    if len(factors) == 1 and isinstance(factors[0], Add) and scale == -1:
        return summed(map(Expr.__neg__, factors[0].terms))
    number = [Num(scale)] if scale != 1 else []
    return tree.product_of([*number, *factors]) if scale else tree.ZERO


def as_power(factor: Expr) -> tuple[Expr, int]:
    """Return the base and exponent of a whole power. Anything else is its own first power."""
    if isinstance(factor, Pow) and not tree.is_irrational(factor):
        assert isinstance(factor.exponent, Num)
        return factor.base, int(factor.exponent.value)
    return factor, 1


def _is_backwards(total: Add) -> bool:
    """Whether a sum reads better negated, as q − 1, 1 − 1/g*(s) or a mostly negative one does."""
    leading: list[Expr] = [term for term in total.terms if isinstance(term, Num)]
    if leading and len(total.terms) == 2:
        leading = [*filter(_is_over_a_transform, total.terms), *leading]
    return tree.is_negative(leading[0]) if leading else _negatives(total) > 1 / 2


def _is_over_a_transform(term: Expr) -> bool:
    """Whether it is a number over g*(s), which is at most 1."""
    others = [as_power(f) for f in tree.factors_of(term) if not isinstance(f, Num)]
    return bool(others) and all(
        n < 0 and isinstance(base, tree.Call) and base.function == "laplace" for base, n in others
    )


def _negatives(total: Expr) -> float:
    return sum(map(tree.is_negative, tree.terms_of(total))) / len(tree.terms_of(total))


def without_leading_minus(expr: Expr) -> Expr:
    """Take a product's minus sign into one of its sums, so that −(a − b)/c is (b − a)/c."""
    if not isinstance(expr, tree.Mul) or not tree.is_negative(expr):
        return expr
    powers = list(map(as_power, tree.factors_of(-expr)))
    odd = [base for base, n in powers if n % 2 and isinstance(base, Add) and _negatives(base)]
    if not odd:
        return expr
    swapped = max(odd, key=_negatives)
    bases = [(summed([-base]) if base == swapped else base, n) for base, n in powers]
    return tree.product_of([b if n == 1 else Pow(b, tree.number(n)) for b, n in bases])
