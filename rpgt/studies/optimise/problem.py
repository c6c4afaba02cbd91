"""An optimisation problem, with its ranges mapped to the unit cube."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import repeat
from typing import NamedTuple

import numpy as np

from rpgt import evaluation
from rpgt.aliases import Array
from rpgt.evaluation import FLOATS, WITH_NOISE, Evaluation, Reading, Row, Value, evaluate
from rpgt.expressions.evaluation import Number, to_float
from rpgt.expressions.tree import Name, Num
from rpgt.model.model import Model
from rpgt.studies.arguments import Inequality

_STRETCH = 16  # a range that reaches 0 is spread over e¹⁶, which is seven decades


@dataclass(frozen=True)
class Constraint(Inequality):
    """An inequality that the best point must meet."""

    pins: bool = False
    """Whether it helps to leave a parameter one value, which then counts as chosen."""

    def slack(self, row: Row) -> Reading:
        """Return by how much the constraint is met, which is negative if it is broken."""
        left, right = row[self.left], row[self.right]
        return left.less(right) if ">" in self.sign else right.less(left)

    def shortfall(self, row: Row, chosen: bool) -> float:
        """Return by how much it is broken, or 0. A point the user has `chosen` needs no slack."""
        slack = self.slack(row)
        if math.isnan(slack):
            return math.inf
        if slack.sign > 0 or (slack.sign == 0 and (chosen or self.pins) and "=" in self.sign):
            return 0.0
        return max(slack.noise - float(slack), 1e-300)


class Trial(NamedTuple):
    """A point that was tried. The least shortfall is best, and then the least cost."""

    shortfall: float
    cost: Reading
    slacks: tuple[Reading, ...]
    place: Array
    """Where it is in the unit cube."""
    point: dict[str, float]
    relative_error: float
    """Of the quantities that its measures are made of."""

    @property
    def rank(self) -> tuple[float, Number]:
        """The key by which trials sort, the best first."""
        return self.shortfall, math.inf if math.isnan(self.cost) else self.cost.value

    def beats(self, other: "Trial") -> bool:
        """Return whether this trial is better than the other by more than the noise."""
        if self.shortfall or other.shortfall:
            return self.shortfall < (1 - 1e-9) * other.shortfall
        return self.cost.less(other.cost).sign < 0


def best_of(trials: Iterable[Trial]) -> Trial:
    """Return the best trial, or the first of those that cannot be told from it."""
    tried = list(trials)
    best = min(tried, key=lambda trial: trial.rank)
    return next(trial for trial in tried if not best.beats(trial))


@dataclass(frozen=True)
class Problem:
    """One combination of the listed values, with the `ranges` left to search."""

    model: Model
    times: Sequence[float]
    measure: str
    maximised: bool
    constraints: Sequence[Constraint]
    ranges: Mapping[str, Sequence[float]]
    listed: Mapping[str, float]

    @property
    def names(self) -> list[str]:
        """The measure, and each side of each constraint."""
        sides = (side for each in self.constraints for side in (each.left, each.right))
        return list(dict.fromkeys([self.measure, *sides]))

    @property
    def is_quick(self) -> bool:
        """Whether whole arrays of points are evaluated at once."""
        return evaluation.is_quick(self.model, self.names, self.times, noise=True)

    def evaluated(self, points: Mapping[str, Value], *, check: bool = False) -> Evaluation[str]:
        """Evaluate the measures, with their noise, at one point or on a table."""
        varied = {name: value for name, value in points.items() if name in self.model.parameters}
        # A search takes many points in floats and some in many digits, and must treat them alike.
        alike = WITH_NOISE._replace(floor=FLOATS if self.ranges else 0)
        return evaluate(self.model, varied, self.names, self.times, check=check, precision=alike)

    def trials(self, places: Array) -> list[Trial]:
        """Evaluate the cost and the constraints at each place in the unit cube."""
        places = np.clip(places, 0, 1)
        fixed = {name: np.full(len(places), value) for name, value in self.listed.items()}
        ranges = zip(self.ranges.items(), places.T, strict=True)
        columns = fixed | {name: _stretched(u, *ends) for (name, ends), u in ranges}
        found = self.evaluated(columns)
        points = ({name: c[k].item() for name, c in columns.items()} for k in range(len(places)))
        errors = repeat(found.relative_error)
        return list(map(self._trial, found.readings(), places, points, errors))

    def at(self, place: Array) -> Trial:
        """Return the trial at one place in the unit cube."""
        return self.trials(np.array([place]))[0]

    def _trial(self, row: Row, place: Array, point: dict[str, float], error: float) -> Trial:
        value, zero = row[self.measure], Reading(0)
        cost = zero.less(value) if self.maximised else value.less(zero)
        corner = bool(np.isin(place, (0, 1)).all())
        shortfall = sum(constraint.shortfall(row, corner) for constraint in self.constraints)
        slacks = tuple(constraint.slack(row) for constraint in self.constraints)
        return Trial(math.inf if math.isnan(cost) else shortfall, cost, slacks, place, point, error)


def _stretched(u: Array, low: float, high: float) -> Array:
    """Map [0, 1] to a range: by logarithms where that spans decades, or reaches 0."""
    if low <= 0 <= high:
        unit = max(-low, high) / math.sinh(_STRETCH)
        start, end = math.asinh(low / unit), math.asinh(high / unit)
        inside = unit * np.sinh(start + (end - start) * u)
    elif not 1 / 30 < high / low < 30:
        inside = low * np.exp(u * (math.log(abs(high)) - math.log(abs(low))))
    else:
        inside = low + (high - low) * u
    return np.where(u == 0, low, np.where(u == 1, high, np.clip(inside, low, high)))


def pinned(
    model: Model, constraints: Sequence[Constraint], ranges: Mapping[str, Sequence[float]]
) -> tuple[dict[str, float], list[Constraint]]:
    """Return the values to which constraints pin ranges, and the constraints, with those marked.

    A search would never hit such a value exactly.
    """
    values, marked = {}, list(constraints)
    for name, (low, high) in ranges.items():
        ends = {c: end for c in constraints if (end := _ends(model, c, name, low, high))}
        least = max((start for start, _ in ends.values()), default=low)
        if least == min((end for _, end in ends.values()), default=high):
            values[name] = least
            marked = [replace(c, pins=True) if c in ends else c for c in marked]
    return values, marked


def _ends(
    model: Model, constraint: Constraint, name: str, low: float, high: float
) -> tuple[float, float] | None:
    """Return what is left of a range, if the constraint compares its parameter with a number."""
    sides = [model.definitions.definitions[side] for side in (constraint.left, constraint.right)]
    smaller, larger = sides if "<" in constraint.sign else sides[::-1]
    if smaller == Name(name) and isinstance(larger, Num):
        return low, min(high, to_float(larger.value))
    if larger == Name(name) and isinstance(smaller, Num):
        return max(low, to_float(smaller.value)), high
    return None
