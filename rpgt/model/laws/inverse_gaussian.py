"""g(t) = √(shape/(2πt³))·exp(−shape·(t − mean)²/(2·mean²·t))."""

from math import factorial

import numpy as np

from rpgt.aliases import Array
from rpgt.expressions.tree import HALF, ONE, Expr, add, call
from rpgt.model.laws.complex_step import log_normal_tail
from rpgt.model.laws.family import POSITIVE, Family, Shape


def _moment(s: Expr, m: int, mean: Expr, shape: Expr) -> Expr:
    root = (ONE + mean**2 * s * 2 / shape) ** HALF
    series = add(
        (mean / (shape * root * 2)) ** j
        * (factorial(m - 1 + j) // factorial(m - 1 - j))
        / factorial(j)
        for j in range(m)
    )
    return call("exp", shape * (ONE - root) / mean) * (mean / root) ** m * (series if m else ONE)


def _on_arrays(mean: Array, shape: Array) -> Shape:
    def density(t: Array) -> Array:
        exponent = -shape * (t / mean - 1) ** 2 / (2 * t) - 1.5 * np.log(t)
        return np.sqrt(shape / (2 * np.pi)) * np.exp(exponent)

    def survival(t: Array) -> Array:
        root = np.sqrt(shape / t)
        mirrored = np.exp(2 * shape / mean + log_normal_tail(root * (t / mean + 1)))
        return np.exp(log_normal_tail(root * (t / mean - 1))) - mirrored

    return Shape(density, survival, (mean,))


FAMILY = Family(
    {"mean": POSITIVE, "shape": POSITIVE}, lambda mean, shape: mean, _moment, _on_arrays
)
