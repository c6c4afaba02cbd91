"""Converts our expressions to plain sympy, with one Symbol for each parameter.

sympy's sums over roots and its undefined functions are extended, to take floats and to be
lambdified. The classes bear the names of those that they extend, so that they print as those do.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction

import mpmath
import sympy
from sympy.core.function import AppliedUndef
from sympy.printing.codeprinter import CodePrinter
from sympy.printing.pycode import MpmathPrinter

from rpgt.errors import LimitError
from rpgt.expressions.evaluation import evaluate
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import INFINITY, UNDEFINED, Expr

_PRINTER_HOOKS = ("_pythoncode", "_numpycode", "_mpmathcode", "_lambdacode")
_Parts = tuple[list[mpmath.mpf], Callable[[mpmath.mpc], mpmath.mpc]]
_FUNCTIONS = {"gammafn": "gamma", "min": "Min", "max": "Max"}


def _given_function(printer: CodePrinter, name: str, argument: sympy.Expr) -> str:
    """Return code that looks up `g^*`, which is no identifier, among lambdify's functions."""
    return f"globals()[{name!r}]({printer._print(argument)})"


def _transform_code(transform: sympy.Function, printer: CodePrinter) -> str:
    return _given_function(printer, transform.name, transform.args[0])


def transform_named(name: str) -> sympy.FunctionClass:
    """Return a function that equals `sympy.Function(name)`, and can be lambdified."""
    return sympy.Function(name, __dict__=dict.fromkeys(_PRINTER_HOOKS, _transform_code))


class Derivative(sympy.Derivative):  # type: ignore[misc]
    """A derivative of g*(s), equal to sympy's own. lambdify looks it up as g^*', g^*'', ..."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, sympy.Derivative) and self.args == other.args

    __hash__ = sympy.Derivative.__hash__

    def _pythoncode(self, printer: CodePrinter) -> str:
        if not (isinstance(self.expr, AppliedUndef) and self.expr.args[0].is_Symbol):
            return str(printer._print(sympy.Derivative(*self.args).doit()))
        name = self.expr.name + "'" * int(self.derivative_count)
        return _given_function(printer, name, self.expr.args[0])

    _numpycode = _mpmathcode = _lambdacode = _pythoncode


class RootSum(sympy.RootSum):  # type: ignore[misc]
    """A sum over the roots of a real polynomial. Floats are taken as the decimals they show."""

    def __new__(
        cls, expr: sympy.Expr, func: sympy.Lambda, x: sympy.Symbol, *_: bool, **__: bool
    ) -> sympy.Expr:
        expr = expr.as_expr()
        floats = expr.atoms(sympy.Float) | func.atoms(sympy.Float)
        exact = {number: sympy.Rational(str(number)) for number in floats}
        return super().__new__(cls, expr.xreplace(exact), func.xreplace(exact), x, auto=False)

    def _parts(self) -> tuple[str, list[sympy.Symbol]]:
        """Return code for the function that `sum_over_roots` takes, and its symbols."""
        symbols = sorted(self.free_symbols, key=str)
        names = [sympy.Symbol(f"_x{k}") for k in range(len(symbols))]
        renamed, printed = dict(zip(symbols, names, strict=True)), MpmathPrinter().doprint
        scales = ", ".join(printed(c.xreplace(renamed)) for c in self.poly.all_coeffs())
        renamed[self.fun.variables[0]] = sympy.Symbol("_s")
        term = printed(self.fun.expr.xreplace(renamed))
        arguments = ", ".join(["mpmath", *map(str, names)])
        return f"lambda {arguments}: ([{scales}], lambda _s: {term})", symbols

    def _pythoncode(self, printer: CodePrinter) -> str:
        code, symbols = self._parts()
        function = printer._module_format(f"{__name__}.{sum_over_roots.__name__}")
        return f"{function}({', '.join([code, *map(printer._print, symbols)])})"

    _numpycode = _mpmathcode = _lambdacode = _pythoncode

    def _eval_evalf(self, prec: int) -> sympy.Expr | None:
        if self.free_symbols:
            return None

        def parts(mp: mpmath.MPContext) -> _Parts:
            scales = [mp.mpf(c.evalf(mp.dps)._mpf_) if c else 0 for c in self.poly.all_coeffs()]
            code = MpmathPrinter({"fully_qualified_modules": True})
            return scales, sympy.lambdify(self.fun.variables, self.fun.expr, [{"mpmath": mp}], code)

        return sympy.Float(_settled_sum(parts, prec), precision=prec)


def sum_over_roots(parts: Callable[..., _Parts], *values: object) -> object:
    """Evaluate a lambdified `RootSum` at numbers or arrays."""
    import numpy as np

    def one(*numbers: float) -> float:
        return float(_settled_sum(lambda mp: parts(mp, *(mp.mpf(float(x)) for x in numbers)), 53))

    return np.vectorize(one, otypes=[float])(*values)[()] if values else one()


def _settled_sum(parts: Callable[[mpmath.MPContext], _Parts], bits: int) -> mpmath.mpf:
    """Sum over the roots, adding digits until two tries agree, since close roots cancel."""
    mp, before = mpmath.MPContext(), None
    for spare in (40, 120, 360, 1080):
        mp.prec = bits + spare
        scales, term = parts(mp)
        try:
            roots = mp.polyroots(scales, maxsteps=200 + spare, extraprec=mp.prec)
            terms = [term(root) for root in roots]
        except (mp.NoConvergence, ZeroDivisionError):
            continue
        total = mp.re(mp.fsum(terms))
        kept = abs(total) * 2 ** (spare - 10) >= max(map(abs, terms))
        if kept and before is not None and mp.almosteq(total, before, mp.ldexp(1, -bits), 0):
            return total
        before = total
    raise LimitError(
        "two roots are equal at these values. Set them in the model, and derive again."
    )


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
        distribution, at, *order = arguments
        transform, s = transform_named(f"{distribution.name}^*"), sympy.Symbol("s")
        return sympy.Subs(Derivative(transform(s), s, *order), s, at) if order else transform(at)


def sympy_function(name: str) -> sympy.FunctionClass:
    """Return sympy's function for the name of one of ours."""
    return getattr(sympy, _FUNCTIONS.get(name, name))


def to_sympy(expr: Expr, spelling: Callable[[Expr], str] = grammar) -> sympy.Expr:
    """Convert an expression to sympy. `spelling` gives the name of each Symbol."""
    if expr in (INFINITY, UNDEFINED):
        return sympy.oo if expr == INFINITY else sympy.nan
    return evaluate(expr, lambda leaf: sympy.Symbol(spelling(leaf)), _Sympy())
