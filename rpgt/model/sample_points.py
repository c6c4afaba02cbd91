"""The points at which formulas are checked: the model's own values, and seeded random ones."""

import math
import random
from collections.abc import Callable, Collection, Iterator, Sequence
from fractions import Fraction

from rpgt.errors import ModelError
from rpgt.expressions.evaluation import Scalars
from rpgt.expressions.tree import Expr, may_not_be_real, names_in
from rpgt.model.distributions.family import MustBe
from rpgt.model.model import Model
from rpgt.model.point import Point
from rpgt.model.requirements import Requirement

DIGITS = 80
DEFINITE_DISTRIBUTION = "gamma(shape=2.6183, rate=1.9437)"
"""Stands in for a general distribution. It is not of phase type, and so hides no identity."""
_TRIES, _PATIENCE, _WIDE_POINTS = 300, 40, 12
Values = dict[str, Fraction]


def with_definite_distributions(model: Model, among: Sequence[str] = ()) -> Model:
    """Return the model with a gamma for each general clock, chosen by its place `among` them."""
    clocks = [((among or model.general_clocks).index(c) + 1, c) for c in model.general_clocks]
    return model.set({clock: DEFINITE_DISTRIBUTION.replace("1.9", f"{k}.9") for k, clock in clocks})


def five_digits(value: float) -> Fraction:
    """Return a number as a fraction, rounded to five significant digits."""
    return Fraction(f"{value:.4e}")


class Points:
    """Draws points that meet the model's requirements, and keep the `fixed` parameters."""

    def __init__(self, model: Model, fixed: Collection[str], zero: Collection[Expr]) -> None:
        self._model, self._zero = model, zero
        self._free = [name for name in model.parameters if name not in fixed]
        self._sums = [n.expr for n in model.requirements if n.must_be == MustBe.UNITY]
        self._whole = names_in(*(n.expr for n in model.requirements if n.must_be == MustBe.COUNT))
        self._of_distributions = names_in(*self._arguments(model.clocks))
        self._random = random.Random(2718)

    def own(self) -> Point | None:
        """Return the model's own point, with missing values made up. None if it is invalid."""
        lacking = [name for name, value in self._model.parameters.items() if value is None]
        return self._found(lacking, self._ordinary, general=False)

    def random(self) -> Iterator[Point]:
        """Yield random points: first near 1, where every term of a formula counts, then others."""
        draws = [self._ordinary, self._nearby, self._small, self._ordinary]
        if any(map(may_not_be_real, self._model.definitions.definitions.values())):
            # Such a measure may have a value only in a small part of the space.
            draws += [self._very_near, *[self._wide] * _WIDE_POINTS]
        for draw in draws:
            if point := self._found(self._free, draw, general=True):
                yield point

    def _ordinary(self, name: str) -> Fraction:
        if name in self._whole:
            return Fraction(self._random.randint(2, 5))
        low, high = (1.1, 2.9) if name in self._of_distributions else (0.2, 0.95)
        return five_digits(self._random.uniform(low, high))

    def _nearby(self, name: str) -> Fraction:
        own = self._model.parameters[name]
        if not own or name in self._whole:
            return self._ordinary(name)
        return own * five_digits(self._random.uniform(0.6, 1.4))

    def _very_near(self, name: str) -> Fraction:
        own = self._model.parameters[name]
        if not own or name in self._whole:
            return self._ordinary(name)
        return own * (1 + five_digits(self._random.uniform(-1e-4, 1e-4)))

    def _wide(self, name: str) -> Fraction:
        if name in (*self._whole, *self._of_distributions):
            return self._ordinary(name)
        return five_digits(10 ** self._random.uniform(-3, 3))

    def _small(self, name: str) -> Fraction:
        is_kept = name in (*self._whole, *self._of_distributions)
        return self._ordinary(name) / (1 if is_kept else 10_000)

    def _anything(self, name: str, attempt: int) -> Fraction:
        """Draw a value from a range that widens with each attempt, or at last take the model's."""
        own = self._model.parameters[name]
        if own is not None and attempt > _PATIENCE and self._random.random() < 0.7:
            return own
        reach = min(attempt / 8, 9)
        value = five_digits(10 ** self._random.uniform(-reach, reach)) * self._ordinary(name)
        return Fraction(math.ceil(value)) if name in self._whole else value

    def _found(
        self, free: list[str], draw: Callable[[str], Fraction], *, general: bool
    ) -> Point | None:
        """Draw again whatever breaks a requirement. A `general` point avoids rates of zero too."""
        values = {name: draw(name) for name in free}
        for attempt in range(_TRIES):
            self._make_sums_one(values)
            point = self._at(values)
            picky = general and attempt < _PATIENCE
            unmet = [n for n in self._model.requirements if not self._meets(point, n, picky)]
            exprs = [n.expr for n in unmet] or self._arguments(point.faults_of_distributions())
            if not exprs:
                return point
            blamed = [name for name in names_in(*exprs) if name in values]
            if not blamed and not picky:
                break
            values |= {name: self._anything(name, attempt) for name in blamed}
        return None

    def _arguments(self, clocks: Collection[str]) -> list[Expr]:
        return [each for clock in clocks for each in self._model.scope.clocks[clock].arguments]

    def _at(self, values: Values) -> Point:
        return Point(self._model, values, Scalars(DIGITS))

    def _meets(self, point: Point, need: Requirement, picky: bool) -> bool:
        """Return whether a point meets a requirement. If `picky`, a rate must not be 0 there."""
        try:
            value = point(need.expr)
        except ModelError:
            return False
        if picky and value == 0 and names_in(need.expr) and need.expr not in self._zero:
            return not any(need.expr in diagram.weights for diagram in self._model.outlines)
        return bool(abs(value) < math.inf and need.holds(value))

    def _make_sums_one(self, values: Values) -> None:
        """Solve each sum of branches for one of its parameters. No draw would hit on it."""
        for total in self._sums:
            names = [name for name in names_in(total) if name in values]
            if names and self._at(values)(total) != 1:
                name = self._random.choice(names)
                at_one, at_two = (self._at(values | {name: Fraction(x)})(total) for x in (1, 2))
                if isinstance(at_one - at_two, Fraction) and at_one != at_two:
                    values[name] = 1 + (1 - at_one) / (at_two - at_one)
