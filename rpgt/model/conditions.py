"""Expressions in the variables, made quick enough to ask of every state."""

import math
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from functools import lru_cache
from operator import add, itemgetter, mul
from typing import Generic, TypeVar

from rpgt.errors import ModelError
from rpgt.expressions import tree
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import COMPARISONS, Add, Call, Expr, Mul, Name, Num

T = TypeVar("T")
Values = tuple[int, ...]
Value = int | Fraction
Reader = Callable[[Values], Value]


def reader(expr: Expr, variables: Sequence[str]) -> Reader:
    """Return a function from the variables' values to the exact value of `expr`."""
    if isinstance(expr, Num):
        constant = int(expr.value) if expr.value.denominator == 1 else expr.value
        return lambda values: constant
    if isinstance(expr, Name):
        return itemgetter(variables.index(expr.name))
    function = expr.function if isinstance(expr, Call) else type(expr)
    if function in COMPARISONS and tree.may_not_be_real(expr):  # its sides may not be fractions
        return PerState(expr, variables, _rational)
    parts = [reader(child, variables) for child in tree.children(expr)]
    if len(parts) == 2:  # the usual case, which is quicker without a generator
        left, right = parts
        if function == "and":
            return lambda values: bool(left(values) and right(values))
        if apply := _BINARY.get(function) or COMPARISONS.get(str(function)):
            return lambda values: apply(left(values), right(values))
    if function == "if":
        return lambda values: parts[1](values) if parts[0](values) else parts[2](values)
    if function == "not":
        return lambda values: not parts[0](values)
    if gather := _GATHER.get(function):
        return lambda values: gather(part(values) for part in parts)
    return PerState(expr, variables, _rational)


_BINARY: dict[object, Callable[[Value, Value], Value]] = {Add: add, Mul: mul}
_GATHER: dict[object, Callable[[Iterable[Value]], Value]] = {Add: sum, Mul: math.prod}
_GATHER |= {"and": all, "or": any, "min": min, "max": max}


def _rational(expr: Expr) -> Fraction:
    if not isinstance(expr, Num):
        raise ModelError(f"it comes to {grammar(expr)}, which is not a whole number or a fraction.")
    return expr.value


class PerState(Generic[T]):
    """Fills a state's variables into an expression and applies `finish`, once for each case."""

    def __init__(self, expr: Expr, variables: Sequence[str], finish: Callable[[Expr], T]) -> None:
        self._expr = expr
        self._finish = finish
        self._decimals = tuple(n.decimal for n in tree.walk(expr) if isinstance(n, Num))
        self._used = {n: variables.index(n) for n in tree.names_in(expr) if n in variables}
        positions = self._used.values()
        self._case = itemgetter(*positions) if positions else lambda values: ()
        self._known: dict[object, T] = {}
        self._finished: dict[Expr, T] = {}

    @property
    def cases(self) -> int:
        """How many distinct cases have been worked out."""
        return len(self._known)

    def __call__(self, values: Values) -> T:
        case = self._case(values)
        if case not in self._known:
            given = tuple((name, values[position]) for name, position in self._used.items())
            filled = _filled(self._expr, given, self._decimals)
            if filled not in self._finished:  # equal rates share an object, which is evaluated once
                self._finished[filled] = self._finish(filled)
            self._known[case] = self._finished[filled]
        return self._known[case]


@lru_cache(maxsize=4096)
def _filled(expr: Expr, values: tuple[tuple[str, int], ...], decimals: tuple[bool, ...]) -> Expr:
    """Put in the variables' values. A study of constants asks the same of many like diagrams.

    `decimals` keeps 0.5 and 1/2 apart in the cache: they are equal, but are printed differently.
    """
    return tree.substitute(expr, {name: tree.number(value) for name, value in values})
