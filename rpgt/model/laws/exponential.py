"""G(t) = 1 − exp(−rate·t). It has no age to keep, so a diagram takes it as a plain rate.

With a location it is a clock like any other.
"""

from math import factorial

import numpy as np

from rpgt.aliases import Array
from rpgt.expressions.tree import ONE, Expr
from rpgt.model.laws.family import POSITIVE, Family, Shape


def moment(s: Expr, m: int, rate: Expr) -> Expr:
    return rate * factorial(m) / (rate + s) ** (m + 1)


def _on_arrays(rate: Array) -> Shape:
    return Shape(lambda t: rate * np.exp(-rate * t), lambda t: np.exp(-rate * t), (1 / rate,))


FAMILY = Family({"rate": POSITIVE}, lambda rate: ONE / rate, moment, _on_arrays)
