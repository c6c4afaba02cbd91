"""Find where one model overtakes another, with the root isolation and search of break-even."""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from rpgt.check import Check
from rpgt.errors import LimitError, ModelError
from rpgt.evaluation import Evaluation, Reading, evaluate
from rpgt.expressions.evaluation import to_float
from rpgt.model.model import Model
from rpgt.model.point import Point
from rpgt.studies.break_even.equation import Equation, Range, Root
from rpgt.studies.break_even.isolation import (
    ISOLATION,
    PRECISION,
    NotRationalError,
    RationalGap,
    Ratios,
    real_roots,
)
from rpgt.studies.break_even.search import IN_FLOATS, search_of

_NEAR = Fraction(1, 10**40)


class Changes(NamedTuple):
    """Where a difference changes sign: each value, its error, and the sign above it."""

    points: list[tuple[float, float, int]]
    check: Check
    doubt: str = ""
    """Why there may be others."""


@dataclass
class Gap(Equation):
    """The measure of `model` less that of `other`, in one parameter or else in the time."""

    other: Model = field(kw_only=True)

    def __post_init__(self) -> None:
        self.in_time = self.parameter not in self.model.parameters
        own = self.times[-1] if self.in_time else self.model.parameters[self.parameter]
        self.scale, self.faults = abs(Fraction(own or 1)), []

    @cached_property
    def sides(self) -> list[Equation]:
        """The equation measure = 0 of each model."""
        shared = self.measure, self.parameter, Fraction(0), self.times
        return [Equation(model, *shared) for model in (self.model, self.other)]

    def at(self, points: Any, *, check: bool = False) -> Evaluation[str]:
        name, times, precision = self.measure, self.times, self.precision
        if self.in_time:
            points, times = {}, [to_float(points[self.parameter])]
        one, other = (
            evaluate(model, points, [name], times, check=check, precision=precision)
            for model in (self.model, self.other)
        )
        rows = zip(one.readings(), other.readings(), strict=True)
        values, errors = np.array([a[name].less(b[name]) for a, b in rows], object).T
        return replace(one | other, values={name: values}, errors={name: errors}, quantities={})

    @cached_property
    def inner(self) -> list[str]:
        return [self.parameter]  # there are no shared quantities, so even a price is solved anew

    def _measure(self, x: Fraction) -> Reading:
        return self.solved(x).readings()[0][self.measure]

    @cached_property
    def is_costly(self) -> bool:
        if not self.in_time:
            return any(side.is_costly for side in self.sides)
        with suppress(ModelError, LimitError):
            return self.at({self.parameter: self.scale}).is_rough
        return False

    def is_valid(self, x: Fraction) -> bool:
        return x >= 0 if self.in_time else all(side.is_valid(x) for side in self.sides)

    def changes(self, ends: Range | None) -> Changes:
        """Return the changes of sign: all of them if it is rational, or else those found."""
        if not self.in_time:
            with suppress(NotRationalError):
                return self._isolated(*(ends or (-math.inf, math.inf)))
        elif not any(model.definitions.varies(self.measure) for model in (self.model, self.other)):
            return Changes([], Check())
        elif ends:  # the many decades nearer to 0 would take most of the time
            ends = max(ends[0], min(ends[1] / 10**4, self._early_time())), ends[1]
        self.precision = IN_FLOATS
        roots = (search := search_of(self, ends)).roots()
        low, high = search.range_searched
        doubt = f"{self.parameter} was searched from {low:.3g} to {high:.3g}"
        points, check, _ = self._confirmed(roots, "a search")
        # At a jump or a pole the ranking changes with no root. The search has closed in on those.
        signs = ((x, sign) for x, sign in search.signs().items() if sign)
        for (a, before), (b, after) in pairwise(signs):
            is_new = not any(a - error <= x <= b + error for x, error, _ in points)
            if before != after and is_new and math.isclose(a, b, rel_tol=1e-6):
                points.append((b, b - a, after))
        return Changes(points, check, doubt)

    def _early_time(self) -> Fraction:
        """Return a time by which even the fastest transition has hardly begun."""
        if self.is_costly:  # its few points must not be spread too thinly
            return self.scale
        points = map(Point, (self.model, self.other))
        rates = (p.machine(w).real for p in points for d in p.model.outlines for w in d.weights)
        return Fraction(1e-3 / max([to_float(1 / self.scale), *rates]))

    def _isolated(self, low: Fraction | float, high: Fraction | float) -> Changes:
        (one, other), ratios = map(RationalGap, self.sides), Ratios()
        ratio = ratios.sum([one.ratio, other.ratio._replace(above=-other.ratio.above)])
        check, (zeros, poles) = one.check() | other.check(), map(real_roots, ratio)

        def is_inside(x: Fraction) -> bool:
            near = _NEAR * (abs(x) or self.scale)
            return low <= x <= high and self.is_valid(x - near) and self.is_valid(x + near)

        if not (one.exact and other.exact):
            roots = [Root(x, PRECISION) for x in zeros if is_inside(x)]
            found = self._confirmed(roots, ISOLATION)
            # Rounding can make or lose a pair of close roots, but not the root of a straight line.
            is_line = ratio.above.degree() < 2 and not any(map(is_inside, poles))
            doubt = found.doubt if is_line else "the difference has rounded coefficients"
            return Changes(found.points, check | found.check, doubt)
        # The sign can change at a pole too, and nowhere else.
        marks, points = sorted([*zeros, *poles]), []
        far = 2 * max(map(abs, marks), default=Fraction(1)) + 1
        stretches = pairwise([-far, *marks, far])
        signs = [1 if ratio.at((a + b) / 2) > 0 else -1 for a, b in stretches]
        for x, (before, after) in zip(marks, pairwise(signs), strict=True):
            if before != after and is_inside(x):
                points.append((to_float(x), 0.0, after))
                if x in zeros and self._is_ordinary(x):
                    check |= self.put_back(Root(x, PRECISION), ISOLATION)
        return Changes(points, check)

    def _is_ordinary(self, x: Fraction) -> bool:
        """Return whether the ratio holds at x, as it need not where a rate vanishes or at 0/0."""
        near = x + _NEAR * (abs(x) or self.scale)
        same_rates = all(side.vanishing(x) == side.vanishing(near) for side in self.sides)
        return same_rates and math.isfinite(self.gap(x))

    def _confirmed(self, roots: list[Root], method: str) -> Changes:
        """Keep the roots on whose two sides the numbers are ranked in opposite ways."""
        points: list[tuple[float, float, int]] = []
        check, doubt = Check(), ""
        for root in roots:
            x, error = root.value, self.error(root)
            if error == math.inf:
                doubt = f"near {to_float(x):.1g} the models are level to all the digits known"
                continue
            sides = [self.gap(x + k * Fraction(error)) for k in (-1, 1)]
            is_new = not points or abs(to_float(x) - points[-1][0]) > error
            if sides[0].sign * sides[1].sign < 0 and is_new:
                points.append((to_float(x), error, sides[1].sign))
                check |= self.put_back(root, method)
        return Changes(points, check, doubt)
