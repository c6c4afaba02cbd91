"""Our expressions as plain sympy, with one Symbol for each parameter."""

from collections.abc import Callable, Sequence
from fractions import Fraction

import sympy

from rpgt.expressions.evaluation import evaluate
from rpgt.expressions.printing import grammar
from rpgt.expressions.sympy_functions import Derivative, RootSum, transform_named
from rpgt.expressions.tree import INFINITY, UNDEFINED, Expr

_FUNCTIONS = {"gammafn": "gamma", "min": "Min", "max": "Max"}


class _Sympy:
    def number(self, value: Fraction) -> sympy.Expr:
        return sympy.Rational(value.numerator, value.denominator)

    def sum(self, terms: Sequence[sympy.Expr]) -> sympy.Expr:
        return sympy.Add(*terms)

    def product(self, factors: Sequence[sympy.Expr]) -> sympy.Expr:
        return sympy.Mul(*factors)

    def power(self, base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
        return base**exponent

    def call(self, function: str, arguments: Sequence[sympy.Expr]) -> sympy.Expr:
        if function == "rootsum":
            term, s, polynomial = arguments
            return RootSum(polynomial, sympy.Lambda(s, term), s)
        if function == "at":
            return sympy.Function(arguments[0].name)(arguments[1])
        if function == "integral":
            integrand, by, upper = (*arguments, sympy.oo)[:3]
            (t,) = by.free_symbols
            return sympy.Integral(integrand * by.diff(t), (t, 0, upper))
        if function != "laplace":
            return sympy_function(function)(*arguments)
        law, at, *order = arguments
        transform, s = transform_named(f"{law.name}^*"), sympy.Symbol("s")
        return sympy.Subs(Derivative(transform(s), s, *order), s, at) if order else transform(at)


def sympy_function(name: str) -> sympy.FunctionClass:
    return getattr(sympy, _FUNCTIONS.get(name, name))


def to_sympy(expr: Expr, spelling: Callable[[Expr], str] = grammar) -> sympy.Expr:
    if expr in (INFINITY, UNDEFINED):
        return sympy.oo if expr == INFINITY else sympy.nan
    return evaluate(expr, lambda leaf: sympy.Symbol(spelling(leaf)), _Sympy())
