"""What a user asks for, in the words of the command line: measures, and lists of values."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from rpgt import limits
from rpgt.errors import LimitError, ModelError, quoted
from rpgt.expressions.evaluation import to_float
from rpgt.expressions.names import canonical, free_letter, tidy
from rpgt.expressions.parser import one_number, parse
from rpgt.expressions.tree import Name
from rpgt.model.model import Model


def with_asked(model: Model, asked: Iterable[str] | str | None) -> tuple[Model, list[str]]:
    """The names of the measures asked for. An expression, or `name = expression`, adds one."""
    names = []
    for text in [asked] if isinstance(asked, str) else asked or ():
        named = re.fullmatch(r"\s*(\w+)\s*=(?!=)(.*)", text, re.DOTALL)
        if not named and (
            canonical(text) in map(canonical, model.measures)
            or (isinstance(parse(text), Name) and canonical(text) not in model.parameters)
        ):
            names.append(model.definitions.find(text))
            continue
        name = named[1] if named else _fresh(model, text)
        if canonical(name) in map(canonical, model.measures):
            raise ModelError(f"there is already a measure {name}. Choose another name.")
        model = model.with_measures({name: named[2] if named else text})
        names.append(tidy(name))
    return model, list(dict.fromkeys(names))


def with_expression(model: Model, text: str) -> tuple[Model, str]:
    """A model with one more measure, and its name."""
    name = _fresh(model, text)
    return model.with_measures({name: text}), name


def _fresh(model: Model, text: str) -> str:
    taken = {*model.measures, *model.parameters, *model.constants}
    call = re.fullmatch(r"\s*([a-z]+)\(\s*(\w+)\s*\)\s*", text)
    if call and canonical(name := f"{call[1]}_{call[2]}") not in taken:
        return name
    stem = free_letter(["measure"], model.parameters)
    return next(name for k in range(1, len(taken) + 2) if (name := f"{stem}_{k}") not in taken)


@dataclass(frozen=True)
class Spaced:
    """`count` values from `low` to `high`, made only when they are needed."""

    low: Fraction
    high: Fraction
    count: int
    logarithmic: bool = False

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, positions: Any) -> Any:
        import numpy as np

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


def values_of(given: Any) -> Any:
    """Numbers from a list, or from text: `a,b,c`, `a:b:n`, `a:b:n:log` or whole numbers `a..b`."""
    import numpy as np

    if isinstance(given, str):
        if re.search(r"\d,0\d\d(?![\d.])", given):
            raise ModelError(f"commas separate the values in {quoted(given)}. Write 1000 or 0.005.")
        parts = [_part(part) for part in given.split(",")]
        if len(parts) == 1:
            return parts[0]
        return np.concatenate(list(map(listed_out, parts)))
    try:
        if np.iscomplexobj(given):
            raise TypeError
        values = np.atleast_1d(np.asarray(given, float))
    except (TypeError, ValueError):
        raise ModelError(f"expected a list of numbers, not {quoted(given)}.") from None
    if values.ndim > 1 or not len(values):
        raise ModelError("expected a flat list with at least one number.")
    if not np.isfinite(values).all():
        raise ModelError(
            f"one of its values is {values[~np.isfinite(values)][0]}. Give finite numbers."
        )
    return values


def _part(text: str) -> Spaced:
    if ".." in text:
        low, high = map(one_number, text.split("..", 1))
        if low.denominator != 1 or high.denominator != 1 or high < low:
            raise ModelError(
                f"{quoted(text)} is not a rising range of whole numbers. Write 1..5, or 0.1:0.5:5."
            )
        return _spaced(low, high, high - low + 1)
    pieces = text.split(":")
    if len(pieces) == 1:
        return _spaced(one_number(text), one_number(text), Fraction(1))
    logarithmic = pieces[-1].strip() == "log"
    if len(pieces) != 3 + logarithmic:
        raise ModelError(
            f"write {quoted(text)} as from:to:count, such as 0.5:0.9:5, or as a list: 0.5,0.9."
        )
    low, high, count = map(one_number, pieces[:3])
    if count.denominator != 1 or count < 1 + (low != high):
        raise ModelError(
            f"in {quoted(text)} the last number counts the values, and is not a step. "
            "Give 2 or more."
        )
    if logarithmic and min(low, high) <= 0:
        raise ModelError(f"{quoted(text)} is on a log scale, so its ends must be above 0.")
    return _spaced(low, high, count, logarithmic)


def _spaced(low: Fraction, high: Fraction, count: Fraction, logarithmic: bool = False) -> Spaced:
    if count > limits.GRID_POINTS:
        raise LimitError(
            f"a grid is limited to {limits.GRID_POINTS:,} points. Ask for fewer values."
        )
    if any(end and not 1e-290 < abs(end) < 1e290 for end in (low, high)):
        raise ModelError("a value is too large or too small. Keep between 1e-290 and 1e290.")
    return Spaced(low, high, int(count), logarithmic)


def listed_out(values: Any, most: int = 1_000_000) -> Any:
    import numpy as np

    if len(values) > most:
        raise LimitError(
            f"{len(values):,} values are more than the {most:,} allowed here. Ask for fewer."
        )
    return values[np.arange(len(values))]


def times_of(given: Sequence[float] | str | float | None) -> list[float]:
    if given is None:
        return []
    try:
        times: list[float] = listed_out(values_of(given)).tolist()
    except ModelError as error:
        raise ModelError(f"time: {error}") from None
    if min(times) < 0:
        raise ModelError(f"the time {min(times):g} is negative. A time is 0 or more.")
    return times
