"""Evaluates an expression by one walk of its tree, in any kind of number."""

import math
import threading
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import reduce
from operator import mul
from typing import Protocol, TypeAlias, TypeVar

import mpmath

from rpgt import limits
from rpgt.errors import LimitError, ModelError
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import Add, Call, Expr, Mul, Num, Pow, bounded

Number: TypeAlias = Fraction | mpmath.mpf
"""Exact, or to many digits. A float will do too, since mpmath takes one anywhere."""
V = TypeVar("V")


class Arithmetic(Protocol[V]):
    """The five operations that `evaluate` needs from a kind of number."""

    def number(self, value: Fraction) -> V: ...
    def sum(self, terms: Sequence[V]) -> V: ...
    def product(self, factors: Sequence[V]) -> V: ...
    def power(self, base: V, exponent: V) -> V: ...
    def call(self, function: str, arguments: Sequence[V]) -> V: ...


def evaluate(expr: Expr, leaf: Callable[[Expr], V], arithmetic: Arithmetic[V]) -> V:
    """Return the value of `expr`, where `leaf` gives the values of its names and marks."""
    if type(expr) is Mul:
        return arithmetic.product([evaluate(part, leaf, arithmetic) for part in expr.factors])
    if type(expr) is Add:
        return arithmetic.sum([evaluate(part, leaf, arithmetic) for part in expr.terms])
    if type(expr) is Pow:
        base = evaluate(expr.base, leaf, arithmetic)
        return arithmetic.power(base, evaluate(expr.exponent, leaf, arithmetic))
    if type(expr) is Call:
        arguments = [evaluate(part, leaf, arithmetic) for part in expr.arguments]
        return arithmetic.call(expr.function, arguments)
    return arithmetic.number(expr.value) if type(expr) is Num else leaf(expr)


class _Contexts(threading.local):
    def __init__(self) -> None:
        self.by_digits: dict[int, mpmath.MPContext] = {}


_contexts = _Contexts()


def context(digits: int) -> mpmath.MPContext:
    """Return a private mpmath context, so that we neither disturb nor depend on the user's.

    Each thread has its own. mpmath's functions raise the precision and then put back what they
    found, so in a shared context one thread would put back what another had raised.
    """
    known = _contexts.by_digits
    if digits not in known:
        known[digits] = mpmath.MPContext()
        known[digits].dps = digits
    return known[digits]


class Scalars:
    """An `Arithmetic` of fractions while a result is rational, and then of many-digit numbers.

    x/0 is infinite and 0/0 is NaN, which results report as undefined.
    """

    def __init__(self, digits: int = 50, *, exact: bool = False) -> None:
        self.digits = digits
        self.exact = exact
        self._noise = self.mp.mpf(10) ** (5 - digits)

    @property
    def mp(self) -> mpmath.MPContext:
        """The context of the thread that asks, which need not be the one that made this."""
        return context(self.digits)

    def rounded(self, value: Number) -> Number:
        """Return the value as a number of many digits."""
        mp = self.mp
        if type(value) is mp.mpf:  # by far the commonest, and the quickest to tell
            return value
        if type(value) is float:
            return mp.make_mpf(mpmath.libmp.from_float(value))
        if isinstance(value, Fraction):
            return mp.mpf(value.numerator) / value.denominator
        return mp.convert(value)

    def working(self, value: Number) -> Number:
        """Return the value for a long calculation: rounded unless `exact`, as fractions grow."""
        return value if self.exact and isinstance(value, Fraction) else self.rounded(value)

    def number(self, value: Fraction) -> Number:
        return value

    def sum(self, terms: Sequence[Number]) -> Number:
        if _all_exact(terms):
            return sum(terms, Fraction(0))
        mp = self.mp
        rounded = self._all_rounded(terms, mp.mpf)
        total = mp.fsum(rounded)
        if isinstance(total, mp.mpc):
            real = self._settled(total.real, [term.real for term in rounded])
            return mp.mpc(real, self._settled(total.imag, [term.imag for term in rounded]))
        return self._settled(total, rounded)

    def _all_rounded(self, values: Sequence[Number], ready: type) -> list[Number]:
        return [value if type(value) is ready else self.rounded(value) for value in values]

    def _settled(self, total: Number, terms: Sequence[Number]) -> Number:
        """Return a sum, or zero if it is only the rounding that is left when terms cancel."""
        any_negative = any(map(_has_sign, terms))  # far quicker than comparing
        if not any_negative or not self.mp.isfinite(total):
            return total
        return self.mp.zero if abs(total) < self._noise * max(map(abs, terms)) else total

    def product(self, factors: Sequence[Number]) -> Number:
        if _all_exact(factors):
            return math.prod(factors, start=Fraction(1))
        return reduce(mul, self._all_rounded(factors, self.mp.mpf))

    def power(self, base: Number, exponent: Number) -> Number:
        if type(base) is self.mp.mpf and exponent == -1 and self.mp.isnormal(base):
            return 1 / base  # a plain division, as most powers are
        if is_undefined(base) or is_undefined(exponent):
            return self.mp.nan
        if abs(exponent) > limits.EXPONENT:
            raise ModelError(f"an exponent is above {limits.EXPONENT:,}. Check the powers.")
        if base == 0 and exponent.real < 0:
            return self.mp.inf
        if isinstance(exponent, Fraction) and exponent.denominator == 1:
            whole = int(exponent)
            if whole < 0 and abs(base) == math.inf:
                return Fraction(0)
            if isinstance(base, Fraction):
                return base**whole if abs(whole) <= 1 else bounded(base, whole)
            return base**whole
        if base.real < 0:  # a whole exponent may have been rounded on its way here
            is_whole = not exponent.imag and self.mp.isint(exponent)
            return self.rounded(base) ** int(exponent.real) if is_whole else self.mp.nan
        return self.rounded(base) ** self.rounded(exponent)

    def call(self, function: str, arguments: Sequence[Number]) -> Number:
        if any(map(is_undefined, arguments)):
            return self.mp.nan
        if function in ("min", "max"):
            choose = min if function == "min" else max
            return choose(arguments, key=lambda x: (self.rounded(x).real, self.rounded(x).imag))
        if function == "laplace":
            raise LimitError("g*(s) has no value until its clock has a distribution.")
        value = self.rounded(arguments[0])
        if function in ("log", "gammafn") and value.real <= 0:
            return self.mp.ninf if function == "log" and value == 0 else self.mp.nan
        if function != "log" and abs(value) > 1e18:
            limit = {"exp": (0, math.inf), "erfc": (2, 0)}.get(function, (math.nan, math.nan))
            return self.mp.mpf(limit[int(value.real > 0)])
        return getattr(self.mp, "gamma" if function == "gammafn" else function)(value)


def constant_value(expr: Expr) -> Number:
    """Return the value of an expression that holds no name."""

    def refuse(leaf: Expr) -> Number:
        raise ModelError(f"it takes only numbers. Write one in place of {grammar(leaf)}.")

    return evaluate(expr, refuse, Scalars())


def _has_sign(value: mpmath.mpf) -> bool:
    return bool(value._mpf_[0])


def _all_exact(values: Sequence[Number]) -> bool:
    return {Fraction}.issuperset(map(type, values))  # isinstance is slow on an abstract number


def is_undefined(value: Number) -> bool:
    """Whether a number is NaN."""
    return bool(value != value)


def to_float(value: Number) -> float:
    """Return the nearest float, which is infinite for a number beyond their range."""
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def to_fraction(value: Number) -> Fraction:
    """Return a finite number as a fraction, exactly as it is stored."""
    if hasattr(value, "_mpf_"):
        sign, mantissa, exponent, _ = value._mpf_
        return (-1 if sign else 1) * int(mantissa) * Fraction(2) ** int(exponent)
    return Fraction(value)


def to_machine(value: Number) -> float | complex:
    """Return a float, or a complex number if it carries a complex-step derivative."""
    return complex(value) if value.imag else to_float(value.real)
