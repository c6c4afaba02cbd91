"""How many digits a manuscript prints: few, none doubtful, and enough to tell values apart."""

import math
from collections.abc import Iterable, Sequence

from rpgt.expressions.evaluation import Number, to_float
from rpgt.render.blocks import Inline, Sign, math_of
from rpgt.render.numbers import number_of

_USUAL, _MOST = 5, 9
"""Significant digits. The cross-check vouches for no more than the second."""


def column_of(values: Iterable[Number], error: float = 0.0) -> list[Inline]:
    """Numbers to be read together, to the same decimal place if they are of like size.

    `error` bounds the absolute error of each.

    >>> column_of([0.8, 0.7654321]), column_of([0.9999997]), column_of([0.123456], error=1e-4)
    (['0.80000', '0.76543'], ['0.999999700'], ['0.123'])
    """
    floats = [to_float(value) for value in values]
    sizes = [abs(value) for value in floats if math.isfinite(value) and value]
    if not sizes:
        return [number_of(value) for value in floats]
    sure, digits = _sure_decimals(error), _digits(sizes)
    if not (min(sizes) >= 1e-3 and max(sizes) < min(1e6, 1e3 * min(sizes))):
        return [_alone(value, digits, sure) for value in floats]
    top, low = _place(max((size for size in sizes if size != 1), default=1)), _place(min(sizes))
    decimals = max(digits - 1 - top, _USUAL - 2 - low, 0)
    return [_fixed(value, min(decimals, sure)) for value in floats]


def quoted_number(value: Number, error: float = 0.0) -> Inline:
    """One number for a sentence, with no zeros at its end unless its `error` cuts it short."""
    size = abs(to_float(value))
    if not 0 < size < math.inf:
        return number_of(to_float(value))
    decimals = _digits([size]) - 1 - _place(size)
    if _sure_decimals(error) < decimals:
        return column_of([value], error)[0]
    if not 1e-3 <= size < 1e6:
        return number_of(to_float(value), _USUAL)
    return _fixed(to_float(value), max(decimals, 0), padded=False)


def given_number(value: Number) -> Inline:
    """A value that was chosen and not computed, so it keeps its digits, but not a run of zeros."""
    size = to_float(value)
    return number_of(size, 6 if float(f"{size:.6g}") == size else 10)


def _sure_decimals(error: float) -> int:
    """To how many decimal places a number with this error is right."""
    return math.floor(-math.log10(2 * error)) if 0 < error < math.inf else 400


def _place(size: float) -> int:
    return math.floor(math.log10(size))


def _digits(sizes: Sequence[float]) -> int:
    """Enough for three digits of what a probability lacks of 1, and of the column's spread."""
    gaps = [1 - size for size in sizes if 0.9 < size < 1]
    if (spread := max(sizes) - min(sizes)) > 1e-9 * max(sizes):
        gaps.append(spread / 10.0 ** (_place(min(sizes)) + 1))
    return min(max([_USUAL, *(2 - _place(gap) for gap in gaps)]), _MOST)


def _alone(value: float, digits: int, sure: int) -> Inline:
    if not value or not math.isfinite(value):
        return number_of(value)
    place = _place(abs(value))
    if -3 <= place < 6 or place + sure < 0:
        return _fixed(value, min(max((digits if place == -1 else _USUAL) - 1 - place, 0), sure))
    mantissa, _, exponent = f"{value:.{min(_USUAL - 2, place + sure)}e}".partition("e")
    power = int(exponent)
    return math_of(Sign(f"{mantissa}e{power}", rf"{mantissa} \times 10^{{{power}}}"))


def _fixed(value: float, decimals: int, *, padded: bool = True) -> Inline:
    if not math.isfinite(value):
        return number_of(value)
    text = f"{round(value, decimals) + 0.0:.{max(decimals, 0)}f}"
    nearly_one = value != 1 and float(text) == 1  # a bare 1 would pass for a certainty
    if not padded and not nearly_one and "." in text:
        text = text.rstrip("0").rstrip(".")
    return math_of(text) if text.startswith("-") else text
