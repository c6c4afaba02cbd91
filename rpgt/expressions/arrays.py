"""Floating-point arithmetic on arrays, for measures made of numbers that are floats already."""

from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np

from rpgt.expressions.evaluation import to_float

Array = Any


class Arrays:
    def number(self, value: Fraction) -> Array:
        return np.float64(to_float(value))

    def sum(self, terms: Sequence[Array]) -> Array:
        return reduce(np.add, terms)

    def product(self, factors: Sequence[Array]) -> Array:
        return reduce(np.multiply, factors)

    def power(self, base: Array, exponent: Array) -> Array:
        return np.power(base, exponent)

    def call(self, function: str, arguments: Sequence[Array]) -> Array:
        if function in ("min", "max"):
            return reduce(np.minimum if function == "min" else np.maximum, arguments)
        if function in ("erfc", "gammafn"):
            from scipy import special

            return (special.erfc if function == "erfc" else special.gamma)(arguments[0])
        return getattr(np, function)(arguments[0])
