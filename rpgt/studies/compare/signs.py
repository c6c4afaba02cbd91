"""Prove that a formula keeps one sign for all positive values of its parameters.

A polynomial whose terms have one sign has that sign. Each step here brings a factor to that form
and keeps its sign, so a failure says nothing, but a success is a proof.
"""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from functools import partial
from operator import eq
from typing import NamedTuple

from rpgt.errors import LimitError
from rpgt.expressions import tree
from rpgt.expressions.tree import ONE, Call, Expr, Name, Num, Pow
from rpgt.formulas.closed.form import Closed, closed_forms
from rpgt.formulas.closed.rational_functions import Polynomial, TooManyTermsError
from rpgt.formulas.steps import Steps
from rpgt.model.distributions.family import MustBe
from rpgt.model.requirements import Requirement

_MOST_TERMS, _MOST_STEPS, _POLYA_POWER = 50_000, 40, 15


class Proof(NamedTuple):
    """A formula's sign: 1, −1 or 0. Unless it is `strict`, the formula may also be 0 somewhere."""

    sign: int
    strict: bool = True


def proved_sign(expr: Expr, needs: Sequence[Requirement], signed: Collection[str]) -> Proof | None:
    """Return the sign that a formula is proved to have, or None.

    It holds where all the `needs` are met with room to spare, so that no rate is 0 and no
    probability is 0 or 1, and where every name but the `signed` ones is positive.
    """
    sums = [need.expr for need in needs if need.must_be == MustBe.UNITY]
    facts = [need.expr for need in needs if need.must_be != MustBe.FINITE]
    facts += [ONE - need.expr for need in needs if need.must_be == MustBe.SHARE]
    while sums:  # p + q = 1 leaves one of them free
        total = sums.pop()
        for name in (name for name in tree.names_in(total) if name not in signed):
            parts = tree.split_linear(total, partial(eq, Name(name))) or {}
            if isinstance(slope := parts.get(Name(name)), Num) and slope.value:
                solved = {name: (ONE - parts.get(ONE, tree.ZERO)) / slope}
                expr, *facts = (tree.substitute(e, solved) for e in (expr, *facts, Name(name)))
                sums = [tree.substitute(each, solved) for each in sums]
                break
    telling = (fact for fact in facts if any(map(tree.is_negative, tree.walk(fact))))
    return _proved(expr, list(dict.fromkeys(telling)), signed)


def _proved(expr: Expr, facts: Sequence[Expr], signed: Collection[str]) -> Proof | None:
    """Return the sign of a formula, given `facts` that are positive."""
    rational = [fact for fact in facts if not any(map(tree.is_irrational, tree.walk(fact)))]
    named: dict[Expr, Expr] = {}
    bounds: dict[Expr, Expr] = {}
    unknown = set(map(Name, signed))

    def is_positive(part: Expr) -> bool:
        return _proved(part, rational, signed) == Proof(1)

    def variable(node: Expr) -> Expr | None:
        if tree.is_irrational(node) and node not in named:
            (sign, above), name = _range_of(node, is_positive), Name(f"#{len(named)}")
            named[node] = name * (sign or 1)
            unknown.update([] if sign else [name])
            bounds.update({node: above} if above else {})
        return named.get(node)

    exprs = [tree.rewrite(each, variable) for each in (expr, *facts)]
    for node, above in list(bounds.items()):
        greater = (each for each in list(bounds) if (gap := _gap(node, each)) and is_positive(gap))
        exprs.append(tree.rewrite(next(greater, above) - node, variable))
    with suppress(LimitError):
        closed, *known = closed_forms(Steps((), tuple(exprs)), _MOST_TERMS)
        if closed.special is None:
            return _Prover(closed, known, unknown).proof()
    return None


def _range_of(node: Expr, is_positive: Callable[[Expr], bool]) -> tuple[int, Expr | None]:
    """Return the sign of a part that is not rational, or 0 if unknown, and a bound above it."""
    if isinstance(node, Pow):
        if not is_positive(node.base):
            return 0, None
        return 1, ONE if is_positive((ONE - node.base) * node.exponent) else None
    assert isinstance(node, Call)
    if node.function == "exp":  # exp(−x) < 1/(1 + x)
        return 1, ONE / (ONE - node.arguments[0]) if is_positive(-node.arguments[0]) else None
    if node.function == "laplace":  # 0 < g*(s) < 1, and its derivatives alternate in sign
        _, s, *order = node.arguments
        if order:
            return (-1) ** int(order[0].value) if isinstance(order[0], Num) else 0, None
        return 1, ONE if is_positive(s) else None
    keeps_sign = node.function in ("gammafn", "erfc", "min", "max")
    return int(keeps_sign and all(map(is_positive, node.arguments))), None


def _gap(node: Expr, other: Expr) -> Expr | None:
    """Return what, if positive, puts one exponential or one transform g*(s) below the other."""
    match node, other:
        case Call("exp", (x,)), Call("exp", (y,)) if x != y:
            return y - x
        case Call("laplace", (g, s)), Call("laplace", (h, u)) if g == h and s != u:
            return s - u
    return None


class _Prover:
    """Decides a closed form's sign factor by factor. Each of the `facts` is positive."""

    def __init__(self, closed: Closed, facts: Sequence[Closed], unknown: Collection[Expr]) -> None:
        self._closed, variables = closed, closed.variables
        self._unknown = [k for k, each in enumerate(variables) if each in unknown]
        # A transform's bound is best spent on the transform, and not on the rate that it holds.
        positive = (k for k in range(len(variables)) if k not in self._unknown)
        self._order = sorted(positive, key=lambda k: "#" not in tree.names_in(variables[k])[0])
        self._facts = [
            (1 if fact.scale > 0 else -1, [p for p, n in fact.factors if n % 2]) for fact in facts
        ]

    def _sign(self, polynomial: Polynomial) -> int:
        """Return the sign that all the terms have, or 0."""
        if any(polynomial.degrees()[k] > 0 for k in self._unknown):
            return 0
        signs = {1 if scale > 0 else -1 for scale in polynomial.coeffs()}
        return signs.pop() if len(signs) == 1 else 0

    def proof(self) -> Proof | None:
        scale, factors = self._closed.scale, list(self._closed.factors)
        for _ in range(_MOST_STEPS):
            if all(self._sign(p) for p, _ in factors) or not (bound := next(self._bounds(), None)):
                break
            k, top, bottom = bound
            # 0 < v < top/bottom is the same as v = (top/bottom)·x/(1 + x) for some positive x.
            x = top.context().gen(k)
            change = k, top * x, bottom * (1 + x)
            factors = [(p if self._sign(p) else _put(p, *change), n) for p, n in factors]
            facts = ((sign, [_put(p, *change) for p in parts]) for sign, parts in self._facts)
            self._facts = [(1, [top]), *facts]
        sign, strict = (scale > 0) - (scale < 0), True
        for polynomial, n in factors:
            own = self._by_polya(polynomial)
            if not own and (n % 2 or n < 0):
                return None
            sign, strict = sign * (own if n % 2 else 1), strict and bool(own)
        return Proof(sign, strict)

    def _bounds(self) -> Iterator[tuple[int, Polynomial, Polynomial]]:
        """Yield each fact that says top − v·bottom > 0, with `bottom` positive, and v's place."""
        for sign, parts in self._facts:
            if len(mixed := [p for p in parts if not self._sign(p)]) == 1:
                fact = mixed[0] * (sign * math.prod(self._sign(p) or 1 for p in parts))
                for k in self._order:
                    if fact.degrees()[k] == 1 and self._sign(bottom := -fact.derivative(k)) > 0:
                        yield k, fact.subs({k: 0}), bottom

    def _by_polya(self, polynomial: Polynomial) -> int:
        """Multiply by Σx·(1 + Σx) until the terms have one sign, as in Pólya's theorem (1928)."""
        held = [polynomial.context().gen(k) for k in self._order if polynomial.degrees()[k] > 0]
        for _ in range(_POLYA_POWER):
            if self._sign(polynomial) or len(polynomial) * len(held) ** 2 > 10 * _MOST_TERMS:
                break
            polynomial = polynomial * sum(held) * (1 + sum(held))
        return self._sign(polynomial)


def _put(polynomial: Polynomial, k: int, above: Polynomial, below: Polynomial) -> Polynomial:
    """Put above/below for variable k, and clear the denominator, which is positive."""
    total, x = polynomial * 0, polynomial.context().gen(k)
    for j in range((degree := int(polynomial.degrees()[k])) + 1):
        part = polynomial.subs({k: 0})
        polynomial = (polynomial - part) / x
        if len(part) * math.comb(len(above) + len(below) + degree, degree) > 200 * _MOST_TERMS:
            raise TooManyTermsError(_MOST_TERMS)
        total += part * above**j * below ** (degree - j)
    return total
