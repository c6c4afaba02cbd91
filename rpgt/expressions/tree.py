"""Expressions as immutable trees, and constructors that fold what is plainly constant.

A difference is a sum with a factor -1, and a quotient is a product with a power -1.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from fractions import Fraction
from functools import cache, reduce
from math import ceil, floor
from operator import eq, ge, gt, le, lt, ne

import mpmath

from rpgt import limits
from rpgt.errors import ModelError


class Expr:
    """A node of an expression. The operators fold numbers and gather like terms."""

    __slots__ = ()

    def __add__(self, other: Expr | int) -> Expr:
        return add((self, _lifted(other)))

    def __sub__(self, other: Expr | int) -> Expr:
        return add((self, -_lifted(other)))

    def __mul__(self, other: Expr | int) -> Expr:
        return mul((self, _lifted(other)))

    def __truediv__(self, other: Expr | int) -> Expr:
        return mul((self, power(_lifted(other), MINUS_ONE)))

    def __radd__(self, other: int) -> Expr:
        return number(other) + self

    def __rsub__(self, other: int) -> Expr:
        return number(other) - self

    def __rtruediv__(self, other: int) -> Expr:
        return number(other) / self

    __rmul__ = __mul__

    def __pow__(self, other: Expr | int) -> Expr:
        return power(self, _lifted(other))

    def __neg__(self) -> Expr:
        if isinstance(self, Add):
            return Add(tuple(-term for term in self.terms))
        return mul((MINUS_ONE, self))


@dataclass(frozen=True, slots=True)
class Num(Expr):
    """An exact number. `decimal` remembers that it was written 0.15 rather than 3/20."""

    value: Fraction
    decimal: bool = field(default=False, compare=False)

    def __hash__(self) -> int:
        return hash(self.value.as_integer_ratio())  # several times faster than a Fraction's


@dataclass(frozen=True, slots=True)
class Name(Expr):
    """A parameter, constant, variable or measure, by its canonical name."""

    name: str

    def __hash__(self) -> int:
        return hash(self.name)


@dataclass(frozen=True, slots=True)
class Text(Expr):
    """The name of a state, rule or clock, as an argument."""

    text: str


class Shown(str):
    """A letter or an index of a `Mark` as it is typeset. JSON and sympy spell it as its `key`."""

    key: str

    @classmethod
    def for_key(cls, text: str, key: str) -> str:
        shown = cls(text)
        shown.key = key
        return text if text == key else shown


def key_of(part: str) -> str:
    """Return a letter or an index as programs know it."""
    return part.key if isinstance(part, Shown) else part


@dataclass(frozen=True, slots=True)
class Mark(Expr):
    """A symbol of the working, such as p with index (1, 4) by way of (2, 3)."""

    letter: str
    index: tuple[str, ...] = ()
    via: tuple[str, ...] = ()
    prime: bool = False
    bar: bool = False


class Kind(StrEnum):
    """The kinds of quantity that solving a diagram gives."""

    REWARD = "reward"  # in the steady state, or at a time
    LIMIT = "limit"  # in the steady state, even when a time is given
    AVERAGE = "average"  # over (0, t]
    MTSF = "mtsf"
    TTF_SQUARE = "ttf_square"  # the mean square of the time to failure
    RELIABILITY = "reliability"
    UNRELIABILITY = "unreliability"
    SURVIVAL = "mission_reliability"  # up to the end of a phase
    LOSS = "mission_unreliability"
    TIME = "time"


@dataclass(frozen=True, slots=True)
class Quantity(Expr):
    """Something that only solving a diagram can give. Measures are arithmetic on these."""

    kind: Kind
    phase: str = ""
    of: Expr | None = None


@dataclass(frozen=True, slots=True)
class Add(Expr):
    """A sum of two or more terms."""

    terms: tuple[Expr, ...]


@dataclass(frozen=True, slots=True)
class Mul(Expr):
    """A product of two or more factors, with any number first."""

    factors: tuple[Expr, ...]


@dataclass(frozen=True, slots=True)
class Pow(Expr):
    """A base raised to an exponent."""

    base: Expr
    exponent: Expr


@dataclass(frozen=True, slots=True)
class Call(Expr):
    """A function, a comparison, a connective, or `if` with (condition, then, otherwise).

    Results may also hold `laplace` with (g, s) or (g, s, order), `at` with (g, t) for g(t), and
    `rootsum` with (term, s, polynomial) for the sum of the term over the polynomial's roots in s.
    `integral` has (f, t) for ∫ f dt or (f, G(t)) for ∫ f dG(t), from 0 to ∞ or to a third argument.
    The classical method adds `laplace_stieltjes` with (G, s), `convolution` and
    `stieltjes_convolution` with two functions, and `limit` with (f, s) as s → 0. These four are
    only ever printed.
    """

    function: str
    arguments: tuple[Expr, ...] = ()


def number(value: int | Fraction) -> Num:
    """Return an exact number as an expression."""
    return Num(Fraction(value))


ZERO, ONE, MINUS_ONE, HALF = number(0), number(1), number(-1), number(Fraction(1, 2))
INFINITY = Mul((ONE, Pow(ZERO, MINUS_ONE)))
UNDEFINED = Mul((ZERO, Pow(ZERO, MINUS_ONE)))

COMPARISONS: Mapping[str, Callable[[int | Fraction, int | Fraction], bool]]
COMPARISONS = {"==": eq, "!=": ne, "<=": le, ">=": ge, "<": lt, ">": gt}
LOGIC = frozenset({*COMPARISONS, "and", "or", "not", "if"})
ROUNDINGS: Mapping[str, Callable[[Fraction], int]] = {"floor": floor, "ceil": ceil}
"""Like conditions, these take only constants and variables, so no formula ever holds one."""
FUNCTIONS = frozenset({"exp", "log", "sin", "cos", "erfc", "gammafn"})
OF_DISTRIBUTIONS = frozenset({"laplace", "at", "integral"})
"""The functions in results that mean something only once a clock's distribution is given."""

HIGH_POWER = 40
"""Above this, a sum below the line stays whole. Multiplied out it would be slow and unreadable."""
_MOST_BITS = int(limits.NUMBER_DIGITS * 3.33)
_MOST_REPEATED = 5_000
_TIE_BITS = 3_400
"""A constant that is a whole number to this many bits, over 1,000 decimals, is taken to be one."""


def _lifted(value: Expr | int) -> Expr:
    return value if isinstance(value, Expr) else number(value)


def bounded(value: Fraction, exponent: int = 1) -> Fraction:
    """Return `value` to a whole power, or refuse before computing it if it would be enormous."""
    bits = max(value.numerator.bit_length(), value.denominator.bit_length()) - 1
    if bits * abs(exponent) > _MOST_BITS:
        raise ModelError(
            f"a number in it has more than {limits.NUMBER_DIGITS:,} digits. Check its powers."
        )
    return value if exponent == 1 else value**exponent


def coefficient(term: Expr) -> tuple[Num, Expr]:
    """Split a term into its numerical factor and the rest."""
    if isinstance(term, Num):
        return term, ONE
    if isinstance(term, Mul) and isinstance(term.factors[0], Num):
        return term.factors[0], product_of(term.factors[1:])
    return ONE, term


def terms_of(expr: Expr) -> tuple[Expr, ...]:
    """Return the terms of a sum. Anything else is its own only term."""
    return expr.terms if isinstance(expr, Add) else (expr,)


def factors_of(expr: Expr) -> tuple[Expr, ...]:
    """Return the factors of a product. Anything else is its own only factor."""
    return expr.factors if isinstance(expr, Mul) else (expr,)


def add(terms: Iterable[Expr]) -> Expr:
    """Return the sum of the terms, with like terms gathered."""
    gathered: dict[Expr, tuple[Expr, Num]] = {}
    for term in (part for whole in terms for part in terms_of(whole)):
        scale, rest = coefficient(term)
        if rest in gathered:
            before = gathered[rest][1]
            scale = Num(bounded(before.value + scale.value), before.decimal or scale.decimal)
            term = mul((scale, rest))
        gathered[rest] = term, scale
    return sum_of([term for term, _ in gathered.values() if term != ZERO])


def mul(factors: Iterable[Expr]) -> Expr:
    """Return the product of the factors, with numbers multiplied and like powers gathered."""
    scale, decimal = ONE.value, False
    # Powers of one sign are gathered. x/x is left alone: it is undefined where x is 0.
    powers: dict[tuple[Expr, bool], Fraction] = {}
    for factor in (part for whole in factors for part in factors_of(whole)):
        if isinstance(factor, Num):
            scale, decimal = bounded(scale * factor.value), decimal or factor.decimal
            continue
        base, exponent = factor, ONE.value
        if isinstance(factor, Pow) and isinstance(factor.exponent, Num):
            base, exponent = factor.base, factor.exponent.value
        key = base, exponent < 0
        powers[key] = powers[key] + exponent if key in powers else exponent
    if (ZERO, True) in powers:
        if not scale:
            return UNDEFINED
        if len(powers) == 1 and scale > 0:
            return INFINITY
    elif not scale:
        return ZERO
    rest = tuple(base if n == 1 else Pow(base, Num(n)) for (base, _), n in powers.items())
    if scale != 1 or not rest:
        rest = (Num(scale, decimal), *rest)
    return product_of(rest)


def sum_of(terms: Sequence[Expr]) -> Expr:
    """Return the sum of the terms just as they stand, where `add` would gather them."""
    return Add(tuple(terms)) if len(terms) > 1 else terms[0] if terms else ZERO


def product_of(factors: Sequence[Expr]) -> Expr:
    """Return the product of the factors just as they stand, where `mul` would gather them."""
    return Mul(tuple(factors)) if len(factors) > 1 else factors[0] if factors else ONE


def power(base: Expr, exponent: Expr) -> Expr:
    """Return a power, simplified if its exponent is a number."""
    if not isinstance(exponent, Num):
        return Pow(base, exponent)
    n = exponent.value
    if stays_whole(base, exponent):
        return Pow(base, exponent)
    require_modest(exponent)
    if n in (0, 1):
        return base if n else ONE
    if base == ZERO:
        return ZERO if n > 0 else INFINITY
    if base == ONE:
        return ONE
    if base in (INFINITY, UNDEFINED):
        return ZERO if n < 0 and base == INFINITY else base
    if n.denominator == 1:
        if isinstance(base, Num):
            return Num(bounded(base.value, int(n)), base.decimal and n > 0)
        if isinstance(base, Mul):
            return mul(power(factor, exponent) for factor in base.factors)
        if isinstance(base, Pow) and isinstance(base.exponent, Num):
            return power(base.base, Num(base.exponent.value * n))
    return Pow(base, exponent)


def stays_whole(base: Expr, exponent: Expr) -> bool:
    """Whether this is a power such as (1 + s/rate)^-2000, which is never multiplied out."""
    return isinstance(base, Add) and isinstance(exponent, Num) and exponent.value < -HIGH_POWER


def require_modest(exponent: Expr) -> None:
    """Raise `ModelError` if an exponent is a number above the limit."""
    if isinstance(exponent, Num) and abs(exponent.value) > limits.EXPONENT:
        raise ModelError(f"an exponent in it is above {limits.EXPONENT:,}. Check its powers.")


def any_power(base: Expr, exponent: Expr) -> Expr:
    """Return a power of a positive base, by its logarithm if it has too many digits to hold."""
    try:
        return power(base, exponent)
    except ModelError:
        return call("exp", exponent * call("log", base))


def call(function: str, *arguments: Expr) -> Expr:
    """Return a function applied to arguments, or its value if that is plainly a constant."""
    if function == "if" and isinstance(arguments[0], Num):
        return arguments[1] if arguments[0].value else arguments[2]
    values = [argument.value for argument in arguments if isinstance(argument, Num)]
    if len(values) < len(arguments) and (decided := _decided(function, arguments)) is not None:
        return decided
    if not arguments or len(values) < len(arguments):
        return Call(function, arguments)
    if function in COMPARISONS:
        return ONE if COMPARISONS[function](*values) else ZERO
    if function in ("and", "or", "not"):
        holds = all(values) if function == "and" else any(values) == (function == "or")
        return ONE if holds else ZERO
    if function in ROUNDINGS:
        return number(ROUNDINGS[function](values[0]))
    if function in ("min", "max"):
        return arguments[values.index(min(values) if function == "min" else max(values))]
    if (function, values[0]) in (("exp", ZERO.value), ("log", ONE.value)):
        return ONE if function == "exp" else ZERO
    return Call(function, arguments)


def _decided(function: str, arguments: Sequence[Expr]) -> Expr | None:
    """Round or compare constants that are not fractions, as in floor(3^1.5). Else give None."""
    if function not in (*ROUNDINGS, *COMPARISONS) or not all(map(_is_constant, arguments)):
        return None
    value = arguments[0] if function in ROUNDINGS else arguments[0] - arguments[1]
    for bits in (128, _TIE_BITS + 1024):
        if (ends := _bounds(value, bits)) is None:
            continue
        low, high = ends
        if high - low < Fraction(1, 2**_TIE_BITS) and low <= floor(high):
            low = high = Fraction(floor(high))  # a whole number in disguise, as log(8)/log(2) is
        others = () if function in ROUNDINGS else (ZERO,)
        first, last = (call(function, Num(end), *others) for end in (low, high))
        if first == last and not (others and low < 0 < high):
            return first
    return None


def _is_constant(expr: Expr) -> bool:
    return all(
        isinstance(node, Num | Add | Mul | Pow)
        or (isinstance(node, Call) and node.function in ("exp", "log", "min", "max"))
        for node in walk(expr)
    )


@cache
def _intervals(bits: int) -> mpmath.MPIntervalContext:
    """Return an interval context of our own, since the precision of mpmath's is the user's."""
    context = type(mpmath.iv)()
    context.prec = bits
    return context


def _bounds(constant: Expr, bits: int) -> tuple[Fraction, Fraction] | None:
    """Enclose a constant by interval arithmetic. None if it is not real, or is enormous."""
    iv = _intervals(bits)

    def enclosed(node: Expr) -> mpmath.iv.mpf:
        parts = list(map(enclosed, children(node)))
        if isinstance(node, Num):
            found = iv.mpf(node.value.numerator) / node.value.denominator
        elif isinstance(node, Call) and node.function in ("min", "max"):
            choose = min if node.function == "min" else max
            found = iv.mpf([choose(part.a for part in parts), choose(part.b for part in parts)])
        elif isinstance(node, Call):
            found = getattr(iv, node.function)(*parts)
        else:
            found = reduce({Add: operator.add, Mul: operator.mul}.get(type(node), pow), parts)
        if not isinstance(found, iv.mpf) or not abs(found).b < 2**1024:
            raise ValueError
        if any(abs(exponent) > _MOST_BITS for _, _, exponent, _ in found._mpi_):
            raise ValueError
        return found

    try:
        low, high = (mpmath.libmp.to_rational(end) for end in enclosed(constant)._mpi_)
    except (ValueError, ArithmeticError):
        return None
    return Fraction(*map(int, low)), Fraction(*map(int, high))


def children(expr: Expr) -> tuple[Expr, ...]:
    """Return the expressions that a node is directly made of."""
    if isinstance(expr, Add):
        return expr.terms
    if isinstance(expr, Mul):
        return expr.factors
    if isinstance(expr, Pow):
        return expr.base, expr.exponent
    return expr.arguments if isinstance(expr, Call) else ()


def walk(expr: Expr) -> Iterator[Expr]:
    """Yield every node, parents first, from left to right."""
    pending = [expr]
    while pending:
        node = pending.pop()
        yield node
        pending.extend(reversed(children(node)))


def names_in(*exprs: Expr) -> list[str]:
    """Return the names that the expressions use, in order of first use."""
    found, seen, pending = dict[str, None](), set(), list(reversed(exprs))
    while pending:
        if isinstance(node := pending.pop(), Name):
            found[node.name] = None
        elif id(node) not in seen:  # a named piece is one object, however often it is used
            seen.add(id(node))
            pending.extend(reversed(children(node)))
    return list(found)


def operands(expr: Expr) -> tuple[Expr, ...]:
    """Return the arguments of `and`, `or`, `not` or `atleast`. Any other node has none."""
    joins = isinstance(expr, Call) and expr.function in ("and", "or", "not", "atleast")
    return children(expr) if joins else ()


def distinct_nodes(
    *exprs: Expr, parts: Callable[[Expr], Sequence[Expr]] = children
) -> Iterator[Expr]:
    """Yield each object once, after its `parts`. Neither sharing nor depth slows or stops it."""
    seen, pending = set(), [(expr, False) for expr in reversed(exprs)]
    while pending:
        node, is_ready = pending.pop()
        if is_ready:
            yield node
        elif id(node) not in seen:
            seen.add(id(node))
            pending += [(node, True), *((part, False) for part in reversed(parts(node)))]


def is_large(condition: Expr) -> bool:
    """Whether a condition's pieces are too often repeated, or too deep, to be written out."""
    sizes: dict[int, tuple[int, int]] = {}
    for node in distinct_nodes(condition, parts=operands):
        below = [sizes[id(part)] for part in operands(node)]
        count, depth = 1 + sum(n for n, _ in below), 1 + max((d for _, d in below), default=0)
        if count > _MOST_REPEATED + 2 * len(sizes) or depth > limits.NESTING:
            return True
        sizes[id(node)] = count, depth
    return False


def rewrite(expr: Expr, change: Callable[[Expr], Expr | None]) -> Expr:
    """Replace each outermost node for which `change` gives something, and fold again."""
    if (changed := change(expr)) is not None:
        return changed
    if isinstance(expr, Call) and expr.function in ("if", "and", "or"):
        return _rewrite_lazily(expr, change)
    parts = [rewrite(child, change) for child in children(expr)]
    if isinstance(expr, Add):
        return add(parts)
    if isinstance(expr, Mul):
        return mul(parts)
    if isinstance(expr, Pow):
        return power(*parts)
    return call(expr.function, *parts) if isinstance(expr, Call) else expr


def _rewrite_lazily(expr: Call, change: Callable[[Expr], Expr | None]) -> Expr:
    """Rewrite a condition, skipping what it rules out, which may be meaningless, as 1/0 is."""
    parts: list[Expr] = []
    for argument in expr.arguments:
        part = rewrite(argument, change)
        if isinstance(part, Num):
            if expr.function == "if" and not parts:
                return rewrite(expr.arguments[1 if part.value else 2], change)
            if expr.function == ("or" if part.value else "and"):
                return ONE if part.value else ZERO
        parts.append(part)
    return call(expr.function, *parts)


def substitute(expr: Expr, values: Mapping[str, Expr]) -> Expr:
    """Replace names by expressions, and fold what becomes constant."""
    return rewrite(expr, lambda node: values.get(node.name) if isinstance(node, Name) else None)


def is_negative(term: Expr) -> bool:
    """Whether the term is written with a minus sign."""
    first = term.factors[0] if isinstance(term, Mul) else term
    return isinstance(first, Num) and first.value < 0


def is_irrational(node: Expr) -> bool:
    """Whether the node itself is more than arithmetic: a function, a root or a symbolic power.

    A power that stays whole counts as one too.
    """
    if isinstance(node, Pow):
        return not is_whole(node.exponent) or stays_whole(node.base, node.exponent)
    return isinstance(node, Call)


def is_whole(expr: Expr) -> bool:
    """Whether an expression is a whole number."""
    return isinstance(expr, Num) and expr.value.denominator == 1


def may_not_be_real(expr: Expr) -> bool:
    """Whether it holds a root or a logarithm, which has no real value for a negative number."""
    return any(
        (isinstance(node, Pow) and not is_whole(node.exponent))
        or (isinstance(node, Call) and node.function == "log")
        for node in walk(expr)
    )


def split_linear(expr: Expr, unknown: Callable[[Expr], bool]) -> dict[Expr, Expr] | None:
    """Return each unknown's coefficient, with the constant under ONE; None if it is not linear."""
    if unknown(expr):
        return {expr: ONE}
    if not any(map(unknown, walk(expr))):
        return {ONE: expr}
    parts = [split_linear(child, unknown) for child in children(expr)]
    linear = [part for part in parts if part is not None]
    if len(linear) < len(parts) or not isinstance(expr, Add | Mul):
        return None
    if isinstance(expr, Add):
        keys = dict.fromkeys(key for part in linear for key in part)
        return {key: add(part[key] for part in linear if key in part) for key in keys}
    varying = [part for part in linear if set(part) != {ONE}]
    if len(varying) > 1:
        return None
    scale = mul(part[ONE] for part in linear if part is not varying[0])
    return {key: scale * value for key, value in varying[0].items()}
