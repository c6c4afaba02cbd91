"""The equation measure = target in one parameter, evaluated numerically."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from rpgt.check import Check
from rpgt.errors import LimitError, ModelError
from rpgt.evaluation import WITH_NOISE, Evaluation, Precision, Reading, Value, evaluate
from rpgt.expressions.evaluation import Scalars
from rpgt.model.model import Model
from rpgt.model.point import Point, checked_point

ROOTS, PUT_BACK = "roots", "the measure in numbers"
_WIDTHS = tuple(Fraction(1, 10**k) for k in range(12, 1, -1))


class Root(NamedTuple):
    """A value of the parameter, and the relative error left by the method that found it."""

    value: Fraction
    precision: Fraction


@dataclass
class Equation:
    """The equation measure = target, as a function of one parameter."""

    model: Model
    measure: str
    parameter: str
    target: Fraction
    times: list[float]
    precision: Precision = WITH_NOISE

    def __post_init__(self) -> None:
        self.scale = abs(self.model.parameters[self.parameter] or Fraction(1))
        self.faults: list[Exception] = []
        """Why the measure has no value, at each value of the parameter where it has none."""

    def at(self, points: Point | Mapping[str, Value], *, check: bool = False) -> Evaluation[str]:
        """Evaluate the measure, with its noise."""
        return evaluate(
            self.model, points, [self.measure], self.times, check=check, precision=self.precision
        )

    def point(self, x: Fraction) -> Point:
        """Return the point at which the parameter is x, or raise `ModelError` if it is invalid."""
        return checked_point(self.model, {self.parameter: x}, [self.measure], Scalars(80))

    @cached_property
    def is_costly(self) -> bool:
        """Whether each value of the parameter needs the supplementary variable method."""
        if not self.model.running_clocks or self.parameter not in self.model.diagram_parameters:
            return False
        with suppress(ModelError, LimitError):
            own = self.model.parameters[self.parameter] or self.scale
            return self.at({self.parameter: own}).is_rough
        return False

    def is_valid(self, x: Fraction) -> bool:
        """Return whether the model allows this value of the parameter."""
        with suppress(ModelError):
            return bool(self.point(x))
        return False

    def gap(self, x: Fraction) -> Reading:
        """Return the measure less the target, or NaN where it has no value, as for q > 1."""
        try:
            found = self.at({self.parameter: x}).readings()[0][self.measure]
        except (ModelError, LimitError) as error:
            self.faults.append(error)
            return Reading(math.nan)
        return found.less(Reading(self.target))

    def _around(self, x: Fraction, share: Fraction) -> list[Reading]:
        """Return the gaps a little to each side of x, where there are any."""
        gaps = (self.gap(x + sign * share * (abs(x) or self.scale)) for sign in (1, -1))
        return [gap for gap in gaps if not math.isnan(gap)]

    def allowance(self, root: Root, gap: Reading) -> float:
        """Return how large the gap at a true root may be. A jump to one side excuses nothing."""
        changes = (abs(float(near.less(gap))) for near in self._around(root.value, root.precision))
        return 10 * gap.noise + min(changes, default=0)

    def holds_at(self, root: Root) -> bool:
        """Return whether the equation holds at this root, within its allowance."""
        gap = self.gap(root.value)
        return math.isfinite(gap) and abs(float(gap)) <= self.allowance(root, gap)

    def error(self, x: Fraction) -> float:
        """Return how far from x the measure is clear of the target: infinity if nowhere near."""
        for share in _WIDTHS:
            if all(gap.sign for gap in self._around(x, share)):
                return float(share * (abs(x) or self.scale))
        return math.inf

    def put_back(self, root: Root, method: str) -> Check:
        """Check a root by substitution: the measure there, cross-checked, must be the target."""
        there = self.at({self.parameter: root.value}, check=True)
        found = there.readings()[0][self.measure]
        gap = found.less(Reading(self.target))
        terms = gap.noise / there.relative_error
        size = max(abs(float(self.target)), terms, abs(float(gap)), 1e-300)
        worst = (
            f"{method} gave {self.parameter} = {float(root.value)!r}, where {self.measure} is "
            f"{float(found)!r} and not {float(self.target)!r}"
        )
        agrees = abs(float(gap)) <= self.allowance(root, gap)
        methods = (method, PUT_BACK)
        return there.check | Check.of(ROOTS, methods, abs(float(gap)) / size, worst, agrees)
