"""A closed form as plain sympy, quickly even when it has thousands of terms."""

from functools import cmp_to_key

import sympy

from rpgt.expressions.to_sympy import to_sympy
from rpgt.expressions.tree import Name, Num
from rpgt.formulas.closed.form import Closed
from rpgt.formulas.closed.rational_functions import Polynomial

_CANONICAL = cmp_to_key(sympy.Basic.compare)


def closed_to_sympy(closed: Closed) -> sympy.Expr:
    """Return a closed form as a sympy expression."""
    if closed.special is not None or not all(isinstance(v, Name) for v in closed.variables):
        return to_sympy(closed.expr)
    symbols = [to_sympy(variable) for variable in closed.variables]
    bases = _polynomials([polynomial for polynomial, _ in closed.factors], symbols)
    # The ** operator would first put questions to every term.
    powers = zip(bases, (n for _, n in closed.factors), strict=True)
    factors = [b if n == 1 else sympy.Pow(b, n, evaluate=not b.is_Add) for b, n in powers]
    scale = [to_sympy(Num(closed.scale))] if closed.scale != 1 else []
    if len(factors) < 2:  # sympy multiplies a number into a lone sum
        return sympy.Mul(*scale, *factors)
    return sympy.Mul._from_args((*scale, *sorted(factors, key=_CANONICAL)), True)


def _polynomials(polynomials: list[Polynomial], symbols: list[sympy.Symbol]) -> list[sympy.Expr]:
    """Return what sympy.Add and sympy.Mul would build, without their search for like terms.

    There are none to find, and the search costs far more than our algebra. Sympy's order of
    arguments is reproduced from the ranks of the few distinct factors.
    """
    degrees = map(max, zip(*(each.degrees() for each in polynomials), strict=True))
    powers = [
        [x, x, *(sympy.Pow(x, n, evaluate=False) for n in range(2, int(degree) + 1))]
        for x, degree in zip(symbols, degrees, strict=False)
    ]
    scales = [list(map(int, each.coeffs())) for each in polynomials]
    numbers = {c: sympy.Integer(c) for c in set().union(*scales)}
    distinct = {*numbers.values(), *(p for each in powers for p in each)}
    ordered = dict(enumerate(sorted(distinct, key=_CANONICAL), 1))
    rank = {factor: k for k, factor in ordered.items()}
    # A symbol with the exponent 0 has the rank 0, and is left out.
    ranks: list[list[int]] = [[0, *(rank[p] for p in each[1:])] for each in powers]
    leading = {c: [] if c == 1 else [rank[value]] for c, value in numbers.items()}
    found, build = [], sympy.Mul._from_args
    for polynomial, coefficients in zip(polynomials, scales, strict=True):
        keys = [
            leading[c] + sorted(filter(None, map(list.__getitem__, ranks, exponents)))
            for exponents, c in zip(polynomial.monoms(), coefficients, strict=True)
        ]
        simple = [ordered[key[0]] if key else sympy.S.One for key in keys if len(key) < 2]
        keys = sorted(sorted(key for key in keys if len(key) > 1), key=len)
        products = [build(tuple(map(ordered.__getitem__, key)), True) for key in keys]
        found.append(sympy.Add._from_args((*sorted(simple, key=_CANONICAL), *products), True))
    return found
