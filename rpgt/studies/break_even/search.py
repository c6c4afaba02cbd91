"""Search for the roots of a measure that is not rational in the parameter. Some can be missed."""

import math
from contextlib import suppress
from fractions import Fraction
from itertools import groupby, pairwise

import numpy as np
import scipy

from rpgt.errors import LimitError, ModelError
from rpgt.evaluation import WITH_NOISE, Reading, are_steady, is_quick
from rpgt.expressions.evaluation import to_float
from rpgt.expressions.parser import exact
from rpgt.studies.break_even.equation import Equation, Range, Root

IN_FLOATS = WITH_NOISE._replace(floor=1e-15)
"""The precision for a search, which cannot come nearer to a double root than floats allow."""
_MOST_TURNS = 20


class _UndefinedError(Exception):
    """A bracket holds a point at which the measure has no value."""


class RootSearch:
    """A search for roots in a range. Each stage sees the values that earlier ones tried."""

    def __init__(self, equation: Equation, low: float, high: float, *, whole: bool) -> None:
        self._equation, self._ends = equation, (low, high)
        self._whole = whole
        """Whether to go to the ends of the range even where the curve has levelled off."""
        quantities = equation.model.definitions.quantities([equation.measure])
        is_steady = are_steady(quantities, bool(equation.times))
        self._slow = not equation.model.is_listed or bool(equation.model.clocks and not is_steady)
        self._precision = 1e-12 if equation.is_costly else 1e-15
        self._gaps: dict[float, Reading] = {}

    def _at(self, x: float) -> float:
        """Return the measure less the target at x, and remember it."""
        if (x := float(x)) not in self._gaps:
            self._gaps[x] = self._equation.gap(exact(x))
        return float(self._gaps[x])

    def _defined_at(self, x: float) -> float:
        if math.isnan(gap := self._at(x)):
            raise _UndefinedError
        return gap

    def _defined(self) -> list[float]:
        return sorted(x for x, gap in self._gaps.items() if not math.isnan(gap))

    @property
    def range_searched(self) -> tuple[float, float]:
        """The least and greatest values tried at which the measure is defined."""
        xs = self._defined() or self._ends
        return xs[0], xs[-1]

    def signs(self) -> dict[float, int]:
        """Return the sign of the measure less the target, at each value tried."""
        return {x: self._gaps[x].sign for x in self._defined()}

    def roots(self) -> list[Root]:
        """Return the roots found, in rising order, each confirmed by substitution."""
        scanned, faults = self._scan(), self._equation.faults
        if len(faults) >= len(scanned) and not self._defined():
            raise faults[0]
        for a, b in pairwise(scanned):
            if math.isnan(self._at(a)) != math.isnan(self._at(b)):
                self._close_in(*((b, a) if math.isnan(self._at(a)) else (a, b)))
        self._follow_turns()
        precision = 10 * exact(self._precision)
        found = [Root(exact(x), precision) for x in sorted({*self._touches(), *self._crossings()})]
        return list(filter(self._equation.holds_at, found))

    def _scan(self) -> list[float]:
        """Try evenly spaced points, with more by decades towards 0, and return all those tried."""
        (low, high), equation = self._ends, self._equation
        decades = max(abs(low), abs(high)) * np.logspace(-28, 0, 57 if self._slow else 225)
        even = np.linspace(low, high, 17 if self._slow else 65)
        points = np.unique([*even, *decades, *-decades, 0, 1])
        if self._equation.is_costly:
            points = (np.geomspace if low > 0 else np.linspace)(low, high, 9)
        inside = points[(low <= points) & (points <= high)]
        if is_quick(equation.model, [equation.measure], equation.times, noise=True):
            self._at_once([x for x in inside.tolist() if self._equation.is_valid(exact(x))])
        own = float(self._equation.scale)
        for side in (inside[inside > 0], inside[inside < 0][::-1]):
            self._outwards(side[abs(side) >= own].tolist())
            self._outwards(side[abs(side) < own][::-1].tolist())
        if low <= 0 <= high:
            self._at(0)
        return sorted(self._gaps)

    def _at_once(self, xs: list[float]) -> None:
        equation = self._equation
        with suppress(ModelError, LimitError):  # then each is tried by itself
            rows = equation.at({equation.parameter: np.array(xs)}).readings() if xs else []
            for x, row in zip(xs, rows, strict=True):
                self._gaps[x] = row[equation.measure].less(Reading(equation.target))

    def _outwards(self, xs: list[float]) -> None:
        """Try the values in turn, until the methods give up or a slow curve levels off."""
        faults, seen = self._equation.faults, []
        for x in xs:
            count = len(faults)
            if not math.isnan(gap := self._at(x)):
                seen.append(gap)
            if seen and any(isinstance(fault, LimitError) for fault in faults[count:]):
                return
            if self._slow and not self._whole and _has_levelled_off(seen):
                return

    def _close_in(self, good: float, bad: float) -> None:
        """Try points ever nearer to where the parameter's valid range ends."""
        equation = self._equation
        if equation.is_valid(exact(bad)):
            return
        start = good
        for _ in range(60):
            middle = (good + bad) / 2
            good, bad = (middle, bad) if equation.is_valid(exact(middle)) else (good, middle)
        for share in (1e-1, 1e-2, 1e-4, 1e-8, 0):
            self._at(good + share * (start - good))

    def _follow_turns(self) -> None:
        """Locate each turning point, about which two roots, or a root and a pole, may hide."""
        xs, gaps = self._defined(), self._gaps
        rises = [(a, b, sign) for a, b in pairwise(xs) if (sign := gaps[b].less(gaps[a]).sign)]
        turns = [(a, d, up) for (a, _, up), (_, d, then) in pairwise(rises) if up != then]
        tolerance = 1e-3 if self._equation.is_costly else 1e-13
        for low, high, up in turns[:_MOST_TURNS]:
            with suppress(_UndefinedError), np.errstate(all="ignore"):
                options = {"xatol": tolerance * (high - low), "maxiter": 60}
                scipy.optimize.minimize_scalar(
                    lambda x, up=up: -up * self._defined_at(x), bounds=(low, high), options=options
                )

    def _touches(self) -> list[float]:
        """Return the best point of each stretch that is level with the target."""
        stretches = groupby(self._defined(), lambda x: self._gaps[x].sign)
        return [min(xs, key=lambda x: abs(self._at(x))) for sign, xs in stretches if not sign]

    def _crossings(self) -> list[float]:
        """Return the root at each change of sign that is not a pole, by Brent's method."""

        def gap(x: float) -> float:
            return float(np.clip(self._defined_at(x), -1e300, 1e300))

        found, options = [], {"xtol": 1e-300, "rtol": self._precision, "maxiter": 200}
        for a, b in pairwise([x for x in self._defined() if self._gaps[x].sign]):
            if self._gaps[a].sign != self._gaps[b].sign:
                with suppress(_UndefinedError):
                    x = scipy.optimize.brentq(gap, a, b, disp=False, **options)
                    if abs(self._at(x)) <= min(abs(self._at(a)), abs(self._at(b))):  # not a pole
                        found.append(float(x))
        return found


def search_of(equation: Equation, ends: Range | None) -> RootSearch:
    """Return a search between the `ends`, or else of as wide a range as is practical."""
    far = 10**14 * equation.scale
    signed = any(equation.is_valid(-equation.scale * size) for size in (1, Fraction(1, 10**6)))
    usual = -far if signed else Fraction(0), far
    if equation.is_costly:  # extreme values are the slowest of all
        usual = equation.scale * (-10 if signed else Fraction(1, 10)), equation.scale * 10
    low, high = map(to_float, ends or usual)
    return RootSearch(equation, low, high, whole=bool(ends))


def _has_levelled_off(gaps: list[float]) -> bool:
    """Return whether a curve that did change now changes far too little to reach 0."""
    changes = abs(np.diff(gaps))
    if len(changes) < 4:
        return False
    return bool(changes[-3:].max() < 1e-4 * min(changes.max(), abs(gaps[-1])))
