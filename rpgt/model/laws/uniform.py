"""Every time from low to high is as likely."""

from math import factorial

import numpy as np

from rpgt.aliases import Array
from rpgt.expressions.tree import Expr, add
from rpgt.model.laws import deterministic
from rpgt.model.laws.complex_step import before
from rpgt.model.laws.family import NOT_NEGATIVE, POSITIVE, Family, Shape


def _moment(s: Expr, m: int, low: Expr, high: Expr) -> Expr:
    return add(
        (deterministic.moment(s, j, low) - deterministic.moment(s, j, high))
        * s ** (j - m - 1)
        * (factorial(m) // factorial(j))
        for j in range(m + 1)
    ) / (high - low)


def _raw_moment(m: int, low: Expr, high: Expr) -> Expr:
    return add(low**j * high ** (m - j) for j in range(m + 1)) / (m + 1)


def _on_arrays(low: Array, high: Array) -> Shape:
    def survival(t: Array) -> Array:
        inside = np.where(before(t, high), (high - t) / (high - low), 0)
        return np.where(before(t, low), 1, inside)

    def density(t: Array) -> Array:
        return (before(low, t) & before(t, high)) / (high - low)

    return Shape(density, survival, (low, high), bounded=True)


FAMILY = Family(
    {"low": NOT_NEGATIVE, "high": POSITIVE},
    lambda low, high: (low + high) / 2,
    _moment,
    _on_arrays,
    positive=lambda low, high: {"high - low": high - low},
    raw_moment=_raw_moment,
)
