"""Steps as a function of numpy arrays: `sympy.lambdify`, with the steps as its `cse`."""

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import cache, reduce
from itertools import count
from operator import iadd
from typing import NamedTuple

import sympy
from sympy.printing.numpy import SciPyPrinter

from rpgt.aliases import Array
from rpgt.expressions.arrays import Arrays
from rpgt.expressions.evaluation import Number, Scalars, evaluate, is_undefined
from rpgt.expressions.to_sympy import sympy_function
from rpgt.expressions.tree import Expr
from rpgt.formulas.steps import Steps, leaves

_Constant = Callable[[Expr], Number]
_CANCELLED = sympy.Float(1e-4)
"""A sum this much smaller than its terms has lost too many digits to trust."""
_FUNCTIONS = {
    "iadd": iadd,
    "erfc": lambda x: Arrays().call("erfc", [x.astype(float)]),
    "gamma": lambda x: Arrays().call("gammafn", [x.astype(float)]),
}


class Column(NamedTuple):
    """The values of a parameter or an integral at many points, and whether all are positive."""

    values: Array
    positive: bool


class Lambdified(NamedTuple):
    """A function made by `sympy.lambdify`, and the constants that it takes."""

    function: Callable[..., list[Array]]
    """From a list of the columns and the constants, to the results and then the margins."""
    constants: list[tuple[float, int]]
    """Each is a mantissa and an exponent."""


def lambdified(steps: Steps, columns: Mapping[Expr, Column], constant: _Constant) -> Lambdified:
    """Return the steps as a function of the `columns`. All other inputs are `constant`."""
    translation = _Translation(columns, constant)
    results = translation.of(steps)
    # One argument, since sympy would sort many, in a tenth of the time of a small grid.
    inputs = [*translation.inputs, *translation.constants.values()]
    unpacking = [(symbol, sympy.Symbol(f"given[{k}]")) for k, symbol in enumerate(inputs)]
    function = sympy.lambdify(
        [sympy.Symbol("given")],
        [*results, *translation.margins],
        modules=[_FUNCTIONS],
        printer=_Printer({"fully_qualified_modules": False}),
        cse=lambda exprs: (unpacking + translation.definitions, exprs),
        use_imps=False,
        docstring_limit=0,
    )
    return Lambdified(function, [_binary(value) for value in translation.constants])


def is_constant(expr: Expr, columns: Mapping[Expr, Column], constant: _Constant) -> bool:
    """Tell whether an expression is the same at every point of the columns."""
    translation = _Translation(columns, constant)
    return not isinstance(evaluate(expr, translation.value, translation), _Varying)


@cache
def _symbol(k: int) -> sympy.Symbol:
    return sympy.Symbol(f"x{k}")


def _binary(value: Number) -> tuple[float, int]:
    """Return a mantissa and an exponent, since a constant may lie beyond the range of floats."""
    mp = Scalars().mp
    mantissa, exponent = mp.frexp(value) if mp.isfinite(value) else (value, 0)
    return float(mantissa), max(-20_000, min(20_000, exponent))


class _Varying(NamedTuple):
    """A value that differs from point to point, and whether it is surely positive."""

    expr: sympy.Expr
    positive: bool


class _Translation:
    """An `Arithmetic` that works out constants at once, to many digits, and the rest into sympy.

    sympy is kept from rearranging anything, which could bring in a subtraction.
    """

    def __init__(self, columns: Mapping[Expr, Column], constant: _Constant) -> None:
        self._scalars, self._constant = Scalars(), constant
        self._fresh = map(_symbol, count())
        self.inputs = [next(self._fresh) for _ in columns]
        self._known: dict[Expr, Number] = {
            leaf: _Varying(symbol, columns[leaf].positive)
            for leaf, symbol in zip(columns, self.inputs, strict=True)
        }
        self.constants: dict[Number, sympy.Symbol] = {}
        self.definitions: list[tuple[sympy.Symbol, sympy.Expr]] = []
        self.margins: list[sympy.Expr] = []
        """One for each sum or logarithm that may cancel. It is not positive where that has."""

    def of(self, steps: Steps) -> list[sympy.Expr]:
        """Translate the steps. Each reuses a symbol that is done with, so few arrays are held."""
        used = list(map(leaves, steps.expressions))
        last_use = {leaf: k for k, each in enumerate(used) for leaf in each}
        held: dict[Expr, sympy.Symbol] = {}
        free: list[sympy.Symbol] = []
        for k, (name, expr) in enumerate(steps.definitions):
            value = evaluate(expr, self.value, self)
            free += [held.pop(leaf) for leaf in used[k] if last_use[leaf] == k and leaf in held]
            if isinstance(value, _Varying):
                value = self._named(value, free.pop() if free else None)
                held[name] = value.expr
            self._known[name] = value
        return [self._in_sympy(evaluate(result, self.value, self)) for result in steps.results]

    def value(self, leaf: Expr) -> Number:
        if leaf not in self._known:
            self._known[leaf] = self._scalars.rounded(self._constant(leaf))
        return self._known[leaf]

    def _named(self, value: _Varying, symbol: sympy.Symbol | None = None) -> _Varying:
        self.definitions.append((next(self._fresh) if symbol is None else symbol, value.expr))
        return value._replace(expr=self.definitions[-1][0])

    def _in_sympy(self, value: Number) -> sympy.Expr:
        if isinstance(value, _Varying):
            return value.expr
        if (value := self._scalars.rounded(value)) not in self.constants:
            self.constants[value] = next(self._fresh)
        return self.constants[value]

    def _applied(self, function: type[sympy.Expr], parts: Sequence[Number]) -> _Varying:
        arguments = tuple(map(self._in_sympy, parts))
        if function in (sympy.Add, sympy.Mul):  # as with evaluate=False, and several times quicker
            return _Varying(function._from_args(arguments, True), _positive(parts))
        return _Varying(function(*arguments, evaluate=False), _positive(parts))

    def number(self, value: Fraction) -> Number:
        return value

    def sum(self, terms: Sequence[Number]) -> Number:
        parts, constants = _parted(terms)
        if constants:
            constant = self._scalars.sum(constants)
            if not parts or is_undefined(constant) or abs(constant) == math.inf:
                return constant
            parts += [constant] if constant else []
        if len(parts) == 1 or _positive(parts):
            return self._applied(sympy.Add, parts)
        parts = [self._named(part) if isinstance(part, _Varying) else part for part in parts]
        total = self._named(self._applied(sympy.Add, parts))
        size, *sizes = (self._applied(sympy.Abs, [part]) for part in (total, *parts))
        margin = size.expr - _CANCELLED * self._applied(sympy.Add, sizes).expr
        self.margins.append(self._named(_Varying(margin, False)).expr)
        return total

    def product(self, factors: Sequence[Number]) -> Number:
        parts, constants = _parted(factors)
        if constants:
            constant = self._scalars.product(constants)
            settled = constant == 0 or abs(constant) == math.inf
            if not parts or is_undefined(constant) or (settled and _positive(parts)):
                return constant
            parts += [constant] if constant != 1 else []
        return self._applied(sympy.Mul, parts)

    def power(self, base: Number, exponent: Number) -> Number:
        if not isinstance(base, _Varying) and not isinstance(exponent, _Varying):
            return self._scalars.power(base, exponent)
        if isinstance(exponent, Fraction) and exponent.denominator == 1:
            exponent = _Varying(sympy.Integer(exponent.numerator), True)
        return self._applied(sympy.Pow, [base, exponent])._replace(positive=_positive([base]))

    def call(self, function: str, arguments: Sequence[Number]) -> Number:
        if not any(isinstance(argument, _Varying) for argument in arguments):
            return self._scalars.call(function, arguments)
        value = self._applied(sympy_function(function), arguments)
        if function in ("min", "max"):
            return value
        if function == "log" and self._in_sympy(arguments[0]) not in self.inputs:
            # Near 1, the logarithm of a computed value cancels as a difference does.
            value = self._named(value)
            margin = self._applied(sympy.Abs, [value]).expr - _CANCELLED
            self.margins.append(self._named(_Varying(margin, False)).expr)
        return value._replace(positive=function in ("exp", "erfc"))


def _positive(values: Sequence[Number]) -> bool:
    return all(v.positive if isinstance(v, _Varying) else v > 0 for v in values)


def _parted(values: Sequence[Number]) -> tuple[list[Number], list[Number]]:
    """Return the values that vary, and the constants."""
    varying: list[Number] = [value for value in values if isinstance(value, _Varying)]
    return varying, [value for value in values if not isinstance(value, _Varying)]


class _Printer(SciPyPrinter):  # type: ignore[misc]
    """Writes sums and products as they stand. Sorting them would take longer than a small grid."""

    def doprint(self, expr: sympy.Expr) -> str:
        return expr.name if expr.is_Symbol else self._print(expr)  # type: ignore[no-any-return]

    def _print_Add(self, expr: sympy.Add) -> str:
        """Each term is added into an array that the sum itself made, which spares the cache."""
        first, *rest = sorted(expr.args, key=lambda term: bool(term.is_Symbol))
        if len(rest) > 50:  # nested, it would be too deep for Python's parser
            return f"sum([{', '.join(map(self.doprint, expr.args))}])"
        text = self.doprint(first)
        if first.is_Symbol:
            text = f"({text} + {self.doprint(rest.pop(0))})"
        return reduce(lambda total, term: f"iadd({total}, {self.doprint(term)})", rest, text)

    def _print_Mul(self, expr: sympy.Mul) -> str:
        below = [f for f in expr.args if f.is_Pow and f.exp is sympy.S.NegativeOne]
        above = "*".join(self.doprint(f) for f in expr.args if f not in below) or "1"
        return f"({'/'.join([above, *(f'({self.doprint(f.base)})' for f in below)])})"
