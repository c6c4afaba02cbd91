"""A closed form as plain sympy, quickly even when it has thousands of terms."""

from functools import cmp_to_key

import sympy

from rpgt.expressions.to_sympy import to_sympy
from rpgt.expressions.tree import Name, Num
from rpgt.formulas.closed.factoring import Polynomial
from rpgt.formulas.closed.form import Closed

_CANONICAL = cmp_to_key(sympy.Basic.compare)


def closed_to_sympy(closed: Closed) -> sympy.Expr:
    if closed.special is not None or not all(isinstance(v, Name) for v in closed.variables):
        return to_sympy(closed.expr)
    symbols = [to_sympy(variable) for variable in closed.variables]
    bases = [(_polynomial(polynomial, symbols), n) for polynomial, n in closed.factors]
    # The ** operator would first put questions to every term.
    factors = [b if n == 1 else sympy.Pow(b, n, evaluate=not b.is_Add) for b, n in bases]
    return sympy.Mul(to_sympy(Num(closed.scale)), *factors)


def _polynomial(polynomial: Polynomial, symbols: list[sympy.Symbol]) -> sympy.Expr:
    """What sympy.Add and sympy.Mul would build, without their search for like terms.

    There are none to find, and the search costs far more than our algebra. Sympy's order of
    arguments is reproduced from the ranks of the few distinct factors.
    """
    if len(polynomial) < 20:
        return sympy.Add(
            *(
                sympy.Mul(int(c), *(x ** int(n) for x, n in zip(symbols, e, strict=True) if n))
                for e, c in polynomial.terms()
            )
        )
    scales = [int(c) for c in polynomial.coeffs()]
    degrees = [range(int(degree) + 1) for degree in polynomial.degrees()]
    powers = [[symbol**n for n in each] for symbol, each in zip(symbols, degrees, strict=True)]
    numbers = {c: sympy.Integer(c) for c in set(scales)}
    ordered = sorted({*numbers.values(), *(p for each in powers for p in each)}, key=_CANONICAL)
    rank = {factor: k for k, factor in enumerate(ordered)}
    ranks = [[rank[p] for p in each] for each in powers]
    leading = {c: [] if c == 1 else [rank[value]] for c, value in numbers.items()}
    keys = [
        leading[c] + sorted([each[n] for each, n in zip(ranks, exponents, strict=True) if n])
        for exponents, c in zip(polynomial.monoms(), scales, strict=True)
    ]
    simple = [ordered[key[0]] if key else sympy.S.One for key in keys if len(key) < 2]
    keys = sorted(sorted(key for key in keys if len(key) > 1), key=len)
    build = sympy.Mul._from_args
    products = [build(tuple([ordered[k] for k in key]), True) for key in keys]
    return sympy.Add._from_args((*sorted(simple, key=_CANONICAL), *products), True)
