"""The laws whose races can be worked out: Weibulls of one shape, and Erlangs."""

from collections.abc import Sequence
from math import factorial
from typing import NamedTuple

from rpgt.expressions import tree
from rpgt.expressions.identities import always_zero
from rpgt.expressions.printing import in_reading_order
from rpgt.expressions.tree import ONE, Add, Expr, Mul, Num, Pow, add, call, mul
from rpgt.formulas.closed.form import closed_forms
from rpgt.formulas.steps import Steps
from rpgt.model.laws.law import Law

_MOST_STAGES = 6


class Weibull(NamedTuple):
    """Its survival is exp(−rate·t^shape)."""

    shape: Expr
    rate: Expr


class Erlang(NamedTuple):
    """The weights of tᵐ·exp(−rate·t), by m, in its survival and in its density."""

    rate: Expr
    survival: dict[int, Expr]
    density: dict[int, Expr]


def as_weibull(law: Law) -> Weibull | None:
    named = dict(law.named())
    if law.kind == "rayleigh":
        return Weibull(tree.number(2), ONE / (named["sigma"] ** 2 * 2))
    if law.kind == "weibull":
        return Weibull(named["shape"], _raised(named["scale"], -named["shape"]))
    return None


def is_given_by_rate(law: Law) -> bool:
    """Whether it is a Weibull law whose scale is written as a root, such as β^(−1/η)."""
    return bool(as_weibull(law)) and tree.is_irrational(law.arguments[-1])


def as_erlang(law: Law) -> Erlang | None:
    if law.kind not in ("erlang", "gamma"):
        return None
    shape, rate = law.arguments
    if not isinstance(shape, Num) or shape.value not in range(1, _MOST_STAGES + 1):
        return None
    last = int(shape.value) - 1
    survival = {m: rate**m / factorial(m) for m in range(last + 1)}
    return Erlang(rate, survival, {last: rate * survival[last]})


def survival_formula(law: Law, time: Expr) -> Expr | None:
    if weibull := as_weibull(law):
        return call("exp", -(weibull.rate * _raised(time, weibull.shape)))
    if erlang := as_erlang(law):
        stages = add(weight * time**m for m, weight in erlang.survival.items())
        return stages * call("exp", -(erlang.rate * time))
    return None


def weibull_race(laws: Sequence[Law], winner: Law | None, m: int) -> Expr | None:
    """∫ tᵐ·Π(1 − G(t)) dt over the `laws`, or with a `winner` its dG(t) in place of dt.

    The first of several Weibull times of one shape is another, with the sum of their rates.
    """
    each = [as_weibull(law) for law in (*laws, *([winner] if winner else []))]
    racing = [weibull for weibull in each if weibull]
    if len(racing) < len(each) or any(not always_zero(w.shape - racing[0].shape) for w in racing):
        return None
    shape, total = racing[0].shape, in_reading_order(add(weibull.rate for weibull in racing))

    def moment(n: int) -> Expr:
        return call("gammafn", ONE + n / shape) / tree.power(total, ONE / shape) ** n if n else ONE

    return racing[-1].rate / total * moment(m) if winner else moment(m + 1) / (m + 1)


def _raised(base: Expr, exponent: Expr) -> Expr:
    """A power of a positive base, in which (β^(−1/η))^(−η) is β."""
    if isinstance(base, Mul) and not any(isinstance(factor, Add) for factor in base.factors):
        return mul(_raised(factor, exponent) for factor in base.factors)
    if isinstance(base, Pow) and tree.is_irrational(base):
        (product,) = closed_forms(Steps((), (base.exponent * exponent,)), 1_000)
        return tree.power(base.base, product.expr)
    if isinstance(base, Pow) and not isinstance(base.base, Add):
        return _raised(base.base, base.exponent * exponent)
    if tree.is_negative(exponent):
        return ONE / tree.power(base, -exponent)
    return tree.power(base, exponent)
