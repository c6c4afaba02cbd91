"""The equation measure = target in one parameter, evaluated numerically."""

import math
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cache, cached_property
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from rpgt.check import Check
from rpgt.errors import LimitError, ModelError
from rpgt.evaluation import (
    MANY_DIGITS,
    WITH_NOISE,
    Evaluation,
    Precision,
    Reading,
    Readings,
    Value,
    evaluate,
)
from rpgt.expressions.evaluation import Scalars
from rpgt.expressions.tree import Expr, Name, Quantity, names_in
from rpgt.model.model import Model
from rpgt.model.point import Point, checked_point

V = TypeVar("V")
Gap = Callable[[Fraction], Reading]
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
    given: Mapping[str, Fraction] = field(default_factory=dict)
    """The values that a row of a table gives to other parameters."""
    shared: dict[Hashable, Any] = field(default_factory=dict)
    """What has been worked out, for this row or another."""
    _gaps: dict[Fraction, Reading] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        self.scale = abs(self.model.parameters[self.parameter] or Fraction(1))
        self.faults: list[Exception] = []
        """Why the measure has no value, at each value of the parameter where it has none."""

    def once(self, key: Hashable, work: Callable[[], V]) -> V:
        """Return what `work` gives, which is done once for all the rows that have this key."""
        if (key := (id(self.model), key)) not in self.shared:
            self.shared[key] = work(), self.model  # kept, so that no other model takes its id
        return cast(V, self.shared[key][0])

    @cached_property
    def inner(self) -> list[str]:
        """The parameters that the diagram's quantities depend on. The others are prices."""

        def names() -> list[str]:
            quantities = self.model.definitions.quantities([self.measure])
            in_rewards = names_in(*(q.of for q in quantities if q.of))
            required = names_in(*(need.expr for need in self.model.requirements))
            used = {*self.model.diagram_parameters, *in_rewards, *required}
            return [name for name in self.model.parameters if name in used]

        return self.once("inner", names)

    def inner_values(self, x: Fraction | None = None) -> tuple[Fraction | None, ...]:
        """Return what tells apart the points whose quantities differ, where the parameter is x."""
        values = {**self.given, self.parameter: x}
        return tuple(value for name, value in values.items() if name in self.inner)

    def at(self, values: Mapping[str, Value], *, check: bool = False) -> Evaluation[str]:
        """Evaluate the measure with its noise, at one value of the parameter or at an array."""
        shape = np.shape(values[self.parameter])
        given = {n: np.full(shape, float(v)) if shape else v for n, v in self.given.items()}
        asked = self.model, {**given, **values}, [self.measure], self.times
        return evaluate(*asked, check=check, precision=self.precision)

    def solved(self, x: Fraction, *, check: bool = False) -> Evaluation[str]:
        """Return the quantities where the parameter is x. A new price needs no new solution."""
        key = self.precision, self.inner_values(x)
        check = check or (id(self.model), (key, True)) in self.shared
        return self.once((key, check), lambda: self.at({self.parameter: x}, check=check))

    def leaves(self, x: Fraction) -> Callable[[Expr], Reading]:
        """Return the function that gives each quantity and parameter, where the parameter is x."""
        values = {**self.model.parameters, **self.given, self.parameter: x}

        def leaf(node: Expr) -> Reading:
            if isinstance(node, Quantity):
                return quantities()[node]
            return Reading.of(values[cast(Name, node).name], MANY_DIGITS)

        quantities = cache(lambda: self.solved(x).quantities)
        return leaf

    def _measure(self, x: Fraction) -> Reading:
        self.solved(x)  # refuses an invalid point, even if the measure holds no quantity
        found = self.model.definitions.evaluate([self.measure], self.leaves(x), Readings())
        return found[self.measure]

    def point(self, x: Fraction) -> Point:
        """Return the point at which the parameter is x, or raise `ModelError` if it is invalid."""
        values, scalars = (
            {**self.given, self.parameter: x},
            Scalars(80),
        )
        key = "valid", self.inner_values(x)
        self.once(key, lambda: checked_point(self.model, values, [self.measure], scalars))
        return Point(self.model, values, scalars)

    @cached_property
    def is_costly(self) -> bool:
        """Whether each value of the parameter needs the supplementary variable method."""
        if not self.model.running_clocks or self.parameter not in self.model.diagram_parameters:
            return False
        with suppress(ModelError, LimitError):
            own = self.model.parameters[self.parameter] or self.scale
            return self.solved(own).is_rough
        return False

    def is_valid(self, x: Fraction) -> bool:
        """Return whether the model allows this value of the parameter."""
        with suppress(ModelError):
            return bool(self.point(x))
        return False

    def gap(self, x: Fraction) -> Reading:
        """Return the measure less the target, or NaN where it has no value, as for q > 1."""
        try:
            if x not in self._gaps:
                self._gaps[x] = self._measure(x).less(Reading(self.target))
        except (ModelError, LimitError) as error:
            self.faults.append(error)
            return Reading(math.nan)
        return self._gaps[x]

    def _around(self, x: Fraction, share: Fraction, gap: Gap | None = None) -> list[Reading]:
        """Return the gaps a little to each side of x, where there are any."""
        sides = (x + sign * share * (abs(x) or self.scale) for sign in (1, -1))
        return [near for near in map(gap or self.gap, sides) if not math.isnan(near)]

    def _is_allowed(self, root: Root, gap: Reading) -> bool:
        """Return whether a true root may leave this gap. A jump to one side excuses nothing."""
        if (excess := abs(float(gap)) - 10 * gap.noise) <= 0:
            return True
        changes = (abs(float(near.less(gap))) for near in self._around(root.value, root.precision))
        return excess <= min(changes, default=0)

    def holds_at(self, root: Root) -> bool:
        """Return whether the equation holds at this root, within its allowance."""
        gap = self.gap(root.value)
        return math.isfinite(gap) and self._is_allowed(root, gap)

    def error(self, x: Fraction, gap: Gap | None = None) -> float:
        """Return how far from x the measure is clear of the target: infinity if nowhere near.

        `gap` may be a quicker way to the gaps near x.
        """
        for share in _WIDTHS:
            if all(near.sign for near in self._around(x, share, gap)):
                return float(share * (abs(x) or self.scale))
        return math.inf

    def put_back(self, root: Root, method: str) -> Check:
        """Check a root by substitution: the measure there, cross-checked, must be the target."""
        there, found = self.solved(root.value, check=True), self._measure(root.value)
        found = found.sure() if there.is_rough else found
        gap = found.less(Reading(self.target))
        terms = gap.noise / there.relative_error
        size = max(abs(float(self.target)), terms, abs(float(gap)), 1e-300)
        worst = (
            f"{method} gave {self.parameter} = {float(root.value)!r}, where {self.measure} is "
            f"{float(found)!r} and not {float(self.target)!r}"
        )
        methods, agrees = (method, PUT_BACK), self._is_allowed(root, gap)
        return there.check | Check.of(ROOTS, methods, abs(float(gap)) / size, worst, agrees)
