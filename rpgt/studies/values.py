"""Read lists of values, given as numbers or as text such as 0.1:0.5:5."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from rpgt.aliases import Array, Indices
from rpgt.errors import LimitError, ModelError, quoted
from rpgt.expressions.evaluation import to_float
from rpgt.expressions.names import tidy
from rpgt.expressions.parser import one_number
from rpgt.limits import GRID_POINTS
from rpgt.model.distributions.distribution import parse_distribution


@dataclass(frozen=True)
class Spaced:
    """`count` evenly spaced values from `low` to `high`, made only when they are needed."""

    low: Fraction
    high: Fraction
    count: int
    logarithmic: bool = False

    def __post_init__(self) -> None:
        if self.count > GRID_POINTS:
            raise LimitError(f"a grid is limited to {GRID_POINTS:,} points. Ask for fewer values.")
        if any(end and not 1e-290 < abs(end) < 1e290 for end in (self.low, self.high)):
            raise ModelError("a value is too large or too small. Keep between 1e-290 and 1e290.")

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, positions: Indices) -> Array:
        gaps = max(self.count - 1, 1)
        if self.logarithmic:
            ends = math.log10(self.low), math.log10(self.high)
            exponents = ends[0] + (ends[1] - ends[0]) * positions / gaps
            unit = 10.0 ** np.clip(13 - np.floor(exponents), -22, 22)
            rounded = np.round(10.0**exponents * unit) / unit
            return np.where(abs(exponents) < 9, rounded, 10.0**exponents)
        # Whole numbers and one division, so that 0.5:0.9:5 holds 0.6 and not 0.6000000000000001.
        unit = math.lcm(self.low.denominator, self.high.denominator)
        unit = unit if unit < 1e22 else 1
        low, high = to_float(self.low * unit), to_float(self.high * unit)
        return (low * (gaps - positions) + high * positions) / float(gaps * unit)


def values_of(given: object) -> "Spaced | Array":
    """Read numbers from a list or from text: `a,b,c`, `a:b:n`, `a:b:n:log` or integers `a..b`."""
    if isinstance(given, str):
        if ";" in given:
            fault = "; separates the distributions of a clock, and this is no clock."
            raise ModelError(f"in {quoted(given)}, {fault} Put commas between numbers.")
        if re.search(r"\d,0\d\d(?![\d.])", given):
            raise ModelError(f"commas separate the values in {quoted(given)}. Write 1000 or 0.005.")
        parts = [_part(part) for part in given.split(",")]
        return parts[0] if len(parts) == 1 else np.concatenate(list(map(listed_out, parts)))
    try:
        if np.iscomplexobj(np.asarray(given)):
            raise TypeError
        values = np.atleast_1d(np.asarray(given, float))
    except (TypeError, ValueError):
        raise ModelError(f"expected a list of numbers, not {quoted(given)}.") from None
    if values.ndim > 1 or not len(values):
        raise ModelError("expected a flat list with at least one number.")
    if len(bad := values[~np.isfinite(values)]):
        raise ModelError(f"one of its values is {bad[0]}. Give finite numbers.")
    return values


def distributions_of(given: object) -> Array:
    """Read distributions from a list, or from text with `;` between them. Return their texts."""
    texts = given.split(";") if isinstance(given, str) else given
    if not isinstance(texts, Iterable):
        texts = [texts]
    found = [tidy(str(text)) for text in texts if str(text).strip()]
    if not found or any(re.match(r"[\d.]|.*\)\s*,\s*(?!\w+\s*=)", text) for text in found):
        example = "exponential(w);deterministic(1/w)"
        raise ModelError(f"it is a clock. Give distributions with ; between them: {example}.")
    for text in found:
        if parse_distribution(text).kind == "general":
            raise ModelError("a general distribution gives no numbers. Name a particular one.")
    return np.array(found)


def _part(text: str) -> Spaced:
    """Read one of the comma-separated parts of a list: a number or a range."""
    if ".." in text:
        low, high = map(one_number, text.split("..", 1))
        if low.denominator != 1 or high.denominator != 1 or high < low:
            remedy = "Write 1..5, or 0.1:0.5:5."
            raise ModelError(f"{quoted(text)} is not a rising range of whole numbers. {remedy}")
        return Spaced(low, high, int(high - low) + 1)
    pieces = text.split(":")
    if len(pieces) == 1:
        return Spaced(one_number(text), one_number(text), 1)
    logarithmic = pieces[-1].strip() == "log"
    if len(pieces) != (4 if logarithmic else 3):
        forms = "from:to:count, such as 0.5:0.9:5, or as a list: 0.5,0.9"
        raise ModelError(f"write {quoted(text)} as {forms}.")
    low, high, count = map(one_number, pieces[:3])
    if count.denominator != 1 or count < (1 if low == high else 2):
        fault = "the last number counts the values, and is not a step."
        raise ModelError(f"in {quoted(text)} {fault} Give 2 or more.")
    if logarithmic and min(low, high) <= 0:
        raise ModelError(f"{quoted(text)} is on a log scale, so its ends must be above 0.")
    return Spaced(low, high, int(count), logarithmic)


def listed_out(given: object, most: int = 1_000_000) -> list[float]:
    """Read numbers as `values_of` does, and return them all as a list. Refuse more than `most`."""
    values = given if isinstance(given, Spaced) else values_of(given)
    if (size := len(values)) > most:
        raise LimitError(f"{size:,} values are more than the {most:,} allowed here. Ask for fewer.")
    return list(values[np.arange(size)].tolist())
