"""The coefficients of a series: steps that are not multiplied out, yet are known to be 0 or not."""

import hashlib
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from rpgt import limits
from rpgt.errors import LimitError
from rpgt.expressions import tree
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import ONE, ZERO, Expr, Num
from rpgt.formulas.closed.form import closed_forms
from rpgt.formulas.steps import Builder, Steps

STEP_LETTER = "#k"
_PRIME = 2**127 - 1
_ARGUMENT_TERMS = 2_000


class Coefficient(NamedTuple):
    """A step, with its `residue`: its value modulo a large prime at one pseudo-random point."""

    expr: Expr
    residue: int


NIL, UNIT = Coefficient(ZERO, 0), Coefficient(ONE, 1)


class Coefficients:
    """An `Arithmetic` that writes steps. Those with the same residue are taken to be equal."""

    def __init__(self) -> None:
        self._builder = Builder(STEP_LETTER)
        self._known = {0: NIL, 1: UNIT}

    def steps(self, results: Sequence[Coefficient]) -> Steps:
        return Steps.leading_to((each.expr for each in results), self._builder.definitions)

    def _named(self, expr: Expr, residue: int) -> Coefficient:
        if len(self._known) > limits.STEP_OPERATIONS:
            raise LimitError(f"its series takes more than {limits.STEP_OPERATIONS:,} operations.")
        self._known[residue] = Coefficient(self._builder.name(expr), residue)
        return self._known[residue]

    def symbol(self, expr: Expr) -> Coefficient:
        """A parameter, or anything else that counts as one more variable."""
        residue = _drawn(grammar(expr))
        return self._known.get(residue) or self._named(expr, residue)

    def number(self, value: Fraction) -> Coefficient:
        return self._named(Num(value), value.numerator * _inverse(value.denominator) % _PRIME)

    def sum(self, terms: Sequence[Coefficient]) -> Coefficient:
        residue = sum(term.residue for term in terms) % _PRIME
        return self._known.get(residue) or self._named(tree.add(t.expr for t in terms), residue)

    def product(self, factors: Sequence[Coefficient]) -> Coefficient:
        residue = math.prod(factor.residue for factor in factors) % _PRIME
        return self._known.get(residue) or self._named(tree.mul(f.expr for f in factors), residue)

    def power(self, base: Coefficient, exponent: Coefficient) -> Coefficient:
        if (n := whole(exponent)) is None:
            if base == UNIT:
                return UNIT
            return self.symbol(tree.power(self._written(base), self._written(exponent)))
        residue = pow(base.residue if n >= 0 else _inverse(base.residue), abs(n), _PRIME)
        return self._known.get(residue) or self._named(base.expr**n, residue)

    def call(self, function: str, arguments: Sequence[Coefficient]) -> Coefficient:
        n = whole(arguments[0])
        if function == "gammafn" and n is not None and 0 < n < limits.EXPONENT:
            return self.number(Fraction(math.factorial(n - 1)))
        if n == 0 and function in ("sin", "cos", "erfc"):
            return NIL if function == "sin" else UNIT
        expr = tree.call(function, *map(self._written, arguments))
        return self.number(expr.value) if isinstance(expr, Num) else self.symbol(expr)

    def _written(self, argument: Coefficient) -> Expr:
        """A function's argument in the parameters, so that equal ones are spelt alike."""
        return closed_forms(self.steps([argument]), _ARGUMENT_TERMS)[0].expr


def whole(coefficient: Coefficient) -> int | None:
    """Its value, if that is a whole number."""
    expr = coefficient.expr
    return int(expr.value) if isinstance(expr, Num) and expr.value.denominator == 1 else None


def _inverse(residue: int) -> int:
    if not residue:
        raise LimitError("it divides by zero whatever the parameters.")
    return pow(residue, -1, _PRIME)


def _drawn(text: str) -> int:
    return int.from_bytes(hashlib.sha256(text.encode()).digest(), "big") % _PRIME
