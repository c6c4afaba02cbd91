"""The equation measure = target in one parameter, evaluated numerically."""

import math
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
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
from rpgt.expressions.evaluation import Scalars, to_float
from rpgt.expressions.tree import Expr, Name, Quantity, names_in
from rpgt.model.model import Model
from rpgt.model.point import Point, checked_point

V = TypeVar("V")
Range = tuple[Fraction, Fraction]
GapAt = Callable[[Fraction], Reading]
ROOTS, PUT_BACK = "roots", "the measure in numbers"
_BY_ENGINE = "the measure by a linear solve"
_WITHOUT_FORMULAS = WITH_NOISE._replace(floor=1e-39, without_formulas=True)
_DIGITS = Scalars(80)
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
    derived_for: frozenset[Expr] | None = field(default=None, init=False)
    """Which rates are 0 where the roots come from exact steps, if an earlier row checked those.

    There a linear solve alone is the second method, which takes a third of the time of them all.
    """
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

    def is_known(self, key: Hashable) -> bool:
        """Return whether the work with this key has been done."""
        return (id(self.model), key) in self.shared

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
        key, values = (self.precision, self.inner_values(x)), {self.parameter: x}
        if self.is_known((key, True)):
            check = True
        elif self.derived_for is not None and self.vanishing(x) == self.derived_for:
            by_engine = replace(self, precision=_WITHOUT_FORMULAS)
            return self.once((key, None), lambda: replace(by_engine.at(values), check=Check()))
        return self.once((key, check), lambda: self.at(values, check=check))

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
        return checked_point(self.model, {**self.given, self.parameter: x}, [self.measure], _DIGITS)

    def vanishing(self, x: Fraction) -> frozenset[Expr] | None:
        """Return the rates that are 0 where the parameter is x, or None if x is not valid."""

        def rates() -> frozenset[Expr] | None:
            with suppress(ModelError):
                return self.point(x).vanishing
            return None

        return self.once(("vanishing", self.inner_values(x)), rates)

    @cached_property
    def is_costly(self) -> bool:
        """Whether each value of the parameter needs the supplementary variable method."""
        if not self.model.clocks or self.parameter not in self.model.diagram_parameters:
            return False
        with suppress(ModelError, LimitError):
            own = self.model.parameters[self.parameter] or self.scale
            return self.solved(own).is_rough
        return False

    def is_valid(self, x: Fraction) -> bool:
        """Return whether the model allows this value of the parameter."""
        return self.vanishing(x) is not None

    def gap(self, x: Fraction) -> Reading:
        """Return the measure less the target, or NaN where it has no value, as for q > 1."""
        try:
            if x not in self._gaps:
                self._gaps[x] = self._measure(x).less(Reading(self.target))
        except (ModelError, LimitError) as error:
            self.faults.append(error)
            return Reading(math.nan)
        return self._gaps[x]

    def _around(self, x: Fraction, share: Fraction, gap: GapAt | None = None) -> list[Reading]:
        """Return the gaps a little to each side of x, where there are any."""
        sides = (x + sign * share * (abs(x) or self.scale) for sign in (1, -1))
        return [near for near in map(gap or self.gap, sides) if not math.isnan(near)]

    def _is_allowed(self, root: Root, gap: Reading) -> bool:
        """Return whether a true root may leave this gap. A jump to one side excuses nothing."""
        if (excess := abs(float(gap)) - 10 * gap.noise) <= 0:
            return True
        sides = self._around(root.value, root.precision)
        if len(sides) == 1:  # at an end of the valid range, only the slope beyond a jump counts
            gap = next(iter(self._around(root.value, 2 * root.precision)), sides[0])
        return excess <= min((abs(float(near.less(gap))) for near in sides), default=0)

    def holds_at(self, root: Root) -> bool:
        """Return whether the equation holds at this root, within its allowance."""
        gap = self.gap(root.value)
        return math.isfinite(gap) and self._is_allowed(root, gap)

    def error(self, root: Root, gap: GapAt | None = None) -> float:
        """Return how far from a root the measure is clear of the target: infinity if nowhere near.

        `gap` may be a quicker way to the gaps near the root.
        """
        x = root.value
        for share in _WIDTHS:
            if all(near.sign for near in self._around(x, share, gap)):
                return to_float(max(share * (abs(x) or self.scale), root.precision * abs(x)))
        return math.inf

    def put_back(self, root: Root, method: str) -> Check:
        """Check a root by substitution: the measure there, cross-checked, must be the target."""
        there, gap = self.solved(root.value, check=True), self.gap(root.value)
        found = gap.less(Reading(-self.target))
        if there.is_rough:
            gap = (found := found.sure()).less(Reading(self.target))
        terms = gap.noise / there.relative_error
        size = max(abs(float(self.target)), terms, abs(float(gap)), 1e-300)
        worst = (
            f"{method} gave {self.parameter} = {float(root.value)!r}, where {self.measure} is "
            f"{float(found)!r} and not {float(self.target)!r}"
        )
        alone = self.derived_for is not None and not there.check.compared
        methods, agrees = (method, _BY_ENGINE if alone else PUT_BACK), self._is_allowed(root, gap)
        return there.check | Check.of(ROOTS, methods, abs(float(gap)) / size, worst, agrees)
