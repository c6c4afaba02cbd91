"""Bounds on an expression over ranges of its variable, which no narrow peak or dip can escape."""

from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

import numpy as np

from rpgt.aliases import Array
from rpgt.expressions.arrays import Arrays

_FLOATS = Arrays()


class Range(NamedTuple):
    low: Array
    high: Array


def _spanning(values: Sequence[Array]) -> Range:
    return Range(reduce(np.minimum, values), reduce(np.maximum, values))


class Ranges:
    """An `Arithmetic`, with no care for rounding. A function of a range must be a rising one."""

    def number(self, value: Fraction) -> Range:
        return Range(_FLOATS.number(value), _FLOATS.number(value))

    def sum(self, terms: Sequence[Range]) -> Range:
        return Range(*map(_FLOATS.sum, zip(*terms, strict=True)))

    def product(self, factors: Sequence[Range]) -> Range:
        return reduce(lambda a, b: _spanning([x * y for x in a for y in b]), factors)

    def power(self, base: Range, exponent: Range) -> Range:
        # Where the base changes sign, the power also takes its values on either side of 0.
        crosses = (base.low < 0) & (base.high > 0)
        bases = [*base, *(np.where(crosses, zero, base.low) for zero in (-0.0, 0.0))]
        return _spanning([np.power(x, y) for x in bases for y in exponent])

    def call(self, function: str, arguments: Sequence[Range]) -> Range:
        return Range(*(_FLOATS.call(function, ends) for ends in zip(*arguments, strict=True)))
