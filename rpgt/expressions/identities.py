"""Whether an expression is zero for all values of its names, decided exactly on polynomials."""

from collections.abc import Sequence
from fractions import Fraction
from functools import partial, reduce

import flint

from rpgt.errors import LimitError
from rpgt.expressions import tree
from rpgt.expressions.evaluation import evaluate
from rpgt.expressions.tree import ZERO, Call, Expr, Name, Num

_Quotient = tuple[flint.fmpz_mpoly, flint.fmpz_mpoly]
_MOST_PRODUCTS = 5_000_000


def always_zero(expr: Expr) -> bool:
    """Whether `expr` is identically zero. True is a proof.

    Each part that is not rational, such as exp(a), counts as one more variable. So an identity
    between different such parts, as in exp(a)·exp(b) = exp(a + b), is not seen.

    >>> from rpgt.expressions.parser import parse
    >>> always_zero(parse("(a + b)^2 - a^2 - b*(2*a + b)")), always_zero(parse("3*a - 4*b + c"))
    (True, False)
    """
    expr = tree.rewrite(expr, partial(_as_variable, seen=[]))
    if isinstance(expr, Num):
        return expr == ZERO
    names = tree.names_in(expr)
    quotients = _Quotients(len(names))
    values: dict[Expr, _Quotient] = dict(zip(map(Name, names), quotients.variables, strict=False))
    try:
        return bool(evaluate(expr, values.__getitem__, quotients)[0].is_zero())
    except ZeroDivisionError:
        return False


def _as_variable(node: Expr, seen: list[Expr]) -> Expr | None:
    """Name a part that is not rational. It shares the name of one `seen` with equal arguments."""
    if not tree.is_irrational(node):
        return None
    if not any(_alike(node, other) for other in seen):
        seen.append(node)
    return Name(f"#{next(k for k, other in enumerate(seen) if _alike(node, other))}")


def _alike(one: Expr, other: Expr) -> bool:
    kinds = {node.function if isinstance(node, Call) else "^" for node in (one, other)}
    first, second = tree.children(one), tree.children(other)
    if len(kinds) > 1 or len(first) != len(second):
        return False
    return all(a == b or always_zero(a - b) for a, b in zip(first, second, strict=True))


class _Quotients:
    """An `Arithmetic` of rational functions, each a numerator and a denominator."""

    def __init__(self, count: int) -> None:
        context = flint.fmpz_mpoly_ctx.get(("x", max(count, 1)), "lex")
        self._one = context.constant(1)
        self.variables = [(variable, self._one) for variable in context.gens()]

    def number(self, value: Fraction) -> _Quotient:
        return self._one * value.numerator, self._one * value.denominator

    def sum(self, terms: Sequence[_Quotient]) -> _Quotient:
        above, below = terms[0]
        for top, bottom in terms[1:]:
            common = below.gcd(bottom)
            above = _times(above, bottom / common) + _times(top, below / common)
            below = _times(below, bottom / common)
        return above, below

    def product(self, factors: Sequence[_Quotient]) -> _Quotient:
        tops, bottoms = zip(*factors, strict=True)
        return reduce(_times, tops), reduce(_times, bottoms)

    def power(self, base: _Quotient, exponent: _Quotient) -> _Quotient:
        n = 0 if exponent[0].is_zero() else int(exponent[0].leading_coefficient())
        if n < 0 and base[0].is_zero():
            raise ZeroDivisionError
        factor = base if n > 0 else (base[1], base[0])
        return self.product([(self._one, self._one), *[factor] * abs(n)])

    def call(self, function: str, arguments: Sequence[_Quotient]) -> _Quotient:
        raise AssertionError(f"{function} should have been made a variable")


def _times(left: flint.fmpz_mpoly, right: flint.fmpz_mpoly) -> flint.fmpz_mpoly:
    if len(left) * len(right) > _MOST_PRODUCTS:
        raise LimitError("multiplied out, a rate is too long to compare with others. Simplify it.")
    return left * right
