"""Find the derivatives in one parameter by two methods: the complex step, and differences.

Differences are extrapolated to a step of zero (Ridders, "Accurate computation of F'(x) and
F'(x)F''(x)", 1982). For the complex step, see Squire and Trapp, "Using complex variables to
estimate derivatives of real functions", 1998.
"""

import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cache
from itertools import islice, starmap
from typing import NamedTuple

import numpy as np

from rpgt import evaluation
from rpgt.aliases import Array, Mask
from rpgt.check import Check
from rpgt.errors import LimitError, ModelError
from rpgt.evaluation import BY_TRANSFORMS, WIDE, WITH_NOISE, Evaluation, Reading, evaluate
from rpgt.expressions.evaluation import Scalars, to_float
from rpgt.expressions.tree import Call, Expr, Pow, Quantity, names_in, walk
from rpgt.model.model import Model
from rpgt.model.point import Point

Nearby = Callable[[Fraction], Sequence[Reading] | None]
"""The values at a distance from the point, or None where the parameter is out of its range."""

Side = tuple[int, int]
"""Where the two points of a difference are, in steps. Their sum is its direction."""
ABOVE, BELOW, CENTRAL = (1, 0), (0, -1), (1, -1)
_RATIO, _MOST_STEPS, _MOST_ORDERS = 3, 26, 7
_WANTED = 1e-9
_ROUGH = 1e-4
_AITKEN_STEPS, _SLOWEST = 10, 0.9
DERIVATIVES = "derivatives"
_COMPLEX_STEP = Fraction(1, 10**30)
_BY_DIFFERENCES = ("differences", "differences over other steps")


class Slopes(NamedTuple):
    """Derivatives with their errors. Both are NaN where the quotients do not settle."""

    values: Array
    errors: Array

    def best_with(self, other: "Slopes") -> "Slopes":
        """Return, for each derivative, whichever of the two estimates has the smaller error."""
        better = np.isnan(self.errors) | (other.errors < self.errors)
        return Slopes(*np.where(better, other, self))


_Pair = tuple[Slopes, Slopes]
"""The best estimate, and a second to check it."""
_Entry = tuple[Slopes, Array]
"""An estimate, and the part of its error that is noise."""


def differences(nearby: Nearby, side: Side, value: Fraction, longest: Fraction) -> Slopes | None:
    """Return the derivatives by differences on one `side`, or None if that is out of range."""
    if side != CENTRAL:
        return _limit(_extrapolated(_quotients(nearby, side, value, longest), 1), not value)
    steps = (longest / _RATIO**k for k in range(_MOST_STEPS))
    if not (step := next((h for h in steps if nearby(h) and nearby(-h)), None)):
        return None
    tables = (
        _extrapolated(_quotients(nearby, each, value, step), 2 if each == CENTRAL else 1)
        for each in (CENTRAL, ABOVE, BELOW)
    )
    return _limit(starmap(_where_smooth, zip(*tables, strict=False)), not value)


def at_singularity(nearby: Nearby, side: Side, value: Fraction, longest: Fraction) -> Slopes | None:
    """Return the one-sided derivatives where a measure may hold any power of the step, as h^1.5.

    The changes of the quotients then shrink by an unknown ratio, which Aitken's Δ² process finds.
    Where they do not shrink steadily, as for a square root, there is no derivative.
    """
    quotients = list(islice(_quotients(nearby, side, value, longest), _AITKEN_STEPS))
    if len(quotients) < _AITKEN_STEPS:
        return None
    values, noise = np.array(quotients).transpose(1, 0, 2)
    changes, unseen = np.diff(values, axis=0), 3 * (noise[1:] + noise[:-1])
    ratios = np.where(abs(changes) <= unseen, 0, changes / np.roll(changes, 1, axis=0))[1:]
    limits = values[2:] + changes[1:] * ratios / (1 - ratios)
    gaps = abs(np.diff(limits, axis=0))
    errors = 10 * (gaps[1:] + gaps[:-1]) + unseen[3:] / (1 - abs(ratios[2:])) ** 2
    best = errors.argmin(axis=0), np.arange(errors.shape[1])
    shrinks = (abs(ratios) < _SLOWEST).all(axis=0)
    return Slopes(*np.where(shrinks, [limits[2:][best], errors[best]], math.nan))


def _where_smooth(central: _Entry, *sides: _Entry) -> _Entry:
    """Reject a central estimate unless both sides settle too: it may step over a narrow bump."""
    found, noise = central
    smooth = [side.errors <= 0.01 * abs(side.values) + 10 * own for side, own in sides]
    return Slopes(found.values, np.where(np.all(smooth, axis=0), found.errors, math.inf)), noise


def _quotients(nearby: Nearby, side: Side, value: Fraction, longest: Fraction) -> Iterator[Slopes]:
    """Yield the difference quotients and their noise, over ever smaller steps."""
    started = False
    for step in (longest / _RATIO**k for k in range(_MOST_STEPS)):
        upper, lower = (nearby(sign * step) for sign in side)
        if upper is None or lower is None:
            if started:
                return
            continue
        started, width = True, (side[0] - side[1]) * step
        rises = [a.less(b) for a, b in zip(upper, lower, strict=True)]
        slopes = np.array([float(rise.value / WIDE.rounded(width)) for rise in rises])
        noise = np.array([rise.noise for rise in rises]) / float(width)
        # A step that a float can hold is rounded by the methods that work in floats.
        lost = float(abs(value) / width) if longest > 1e-6 * abs(value) else 0
        yield Slopes(slopes, noise + 2e-16 * (1 + lost) * abs(slopes))


def _extrapolated(quotients: Iterable[Slopes], power: int) -> Iterator[_Entry]:
    """Yield the best entry of Neville's extrapolation table, after each step but the first."""
    before: list[Slopes] = []
    for quotient in quotients:
        row, entries = [quotient], []
        for order, coarse in enumerate(before[:_MOST_ORDERS], 1):
            fine, gain = row[-1], 1 / (_RATIO ** (power * order) - 1)
            values = fine.values + gain * (fine.values - coarse.values)
            row.append(Slopes(values, (1 + gain) * fine.errors + gain * coarse.errors))
            entries.append((values, abs(values - coarse.values) + row[-1].errors, row[-1].errors))
        before = row
        if entries:
            table = np.array(entries)
            least = np.nan_to_num(table[:, 1], nan=math.inf).argmin(axis=0)
            values, errors, noise = table[least, :, np.arange(len(least))].T
            yield Slopes(values, errors), noise


def _limit(estimates: Iterable[_Entry], at_zero: bool) -> Slopes | None:
    """Return the first estimate that settles; or else the best, if it has a few digits."""
    best = None
    for found, noise in estimates:
        if best is None:
            best = Slopes(*np.full(np.shape(found), math.nan))
            settled = np.zeros(len(noise), bool)
            # At 0 a measure may rise as a high power, whose quotients only ever shrink.
            negligible = _WANTED**2 * np.nan_to_num(found.errors, posinf=0) * at_zero
        wanted = np.maximum(_WANTED * abs(found.values), 3 * noise + negligible)
        now = ~settled & (found.errors <= wanted) & np.isfinite(found.errors)
        rough = ~settled & (found.errors < _ROUGH * abs(found.values))
        best = Slopes(*np.where(now, found, np.where(rough, best.best_with(found), best)))
        settled |= now | (found.errors > 100 * best.errors)
        if (settled | np.isnan(found.values)).all():
            break
    return best


def _flat(found: Evaluation[str]) -> list[Reading]:
    """One list of all the measures at all the times, measure by measure."""
    rows = found.readings()
    return [row[name] for name in found.values for row in rows]


class Derivatives:
    """The derivatives of some measures in one parameter: their `slopes`, and the `check`.

    `here` holds the measures' values, and `slopes` are in the order of `_flat`.
    """

    def __init__(
        self, model: Model, times: Sequence[float], parameter: str, here: Evaluation[str]
    ) -> None:
        self._model, self._names, self._times = model, list(here.values), times
        self._parameter, self._here, self._noise = parameter, _flat(here), here.relative_error
        quantities = model.definitions.quantities(self._names)
        self._all_steady = evaluation.are_steady(quantities, bool(times))
        self._near_underflow = np.array(here.near_underflow) & (self._noise >= BY_TRANSFORMS)
        self._value = model.parameters[parameter] or Fraction(0)
        self._scale = abs(self._value) or Fraction(1)
        self.sides = [s for s in (ABOVE, BELOW) if self._is_valid(sum(s) * self._scale / 10**25)]
        """`ABOVE` if the parameter can rise, and `BELOW` if it can fall."""
        self.by_differences = False
        self.is_singular = _is_singular(model, self._names, parameter)
        """Whether the parameter is under a root, a logarithm or the like, of a value that is 0."""
        self.underflows = np.zeros(len(self._here), bool)
        """Where the complex step was lost to underflow."""
        self.slopes, self.check = Slopes(*np.full((2, len(self._here)), math.nan)), Check()
        if self.sides:
            with np.errstate(all="ignore"):
                self._find()

    def _point(self, shift: Fraction, digits: int = 80) -> Point:
        return Point(self._model, {self._parameter: self._value + shift}, Scalars(digits)).checked()

    def _at(self, point: Point, *, all_digits: bool = False) -> list[Reading]:
        precision = WITH_NOISE._replace(all_digits=all_digits)
        model, names = self._model, self._names
        return _flat(evaluate(model, point, names, self._times, check=False, precision=precision))

    def _is_valid(self, shift: Fraction) -> bool:
        with suppress(ModelError):
            return bool(self._point(shift))
        return False

    def _find(self) -> None:
        nearby = self._nearby()
        if self.is_singular:
            self._take_differences(*self._at_singularity(nearby), may_vanish=True)
            return
        first, second = self._by_differences(nearby, self._noise)
        if (stepped := self._by_complex_step()) is None:
            self.by_differences = True
            first, second = self._with_long_steps(nearby, first, second)
            self._take_differences(first, second, may_vanish=not self._value)
            return
        first = self._refined(first, stepped)
        doubtful = (stepped == 0) | ~(abs(stepped - first.values) <= first.errors)
        self.underflows = doubtful & self._near_underflow
        self._take_stepped(stepped, _only(first, ~self.underflows))
        if self.underflows.any():
            self._replace_underflows(first, second)

    def _at_singularity(self, nearby: Nearby) -> _Pair:
        """Use one-sided differences alone, since the complex step needs a Taylor series."""
        step = self._first_step(self._noise)

        def estimate(side: Side, h: Fraction) -> Slopes:
            return at_singularity(nearby, side, self._value, h) or self.slopes

        first, second = estimate(self.sides[0], step), estimate(self.sides[0], step * 7 / 10)
        opposite = estimate(self.sides[-1], step)
        gap = abs(first.values - opposite.values)
        exists = (gap <= first.errors + opposite.errors) & ~np.isnan(second.values)
        return _best_two([first, second], exists)

    def _take_differences(self, first: Slopes, second: Slopes, *, may_vanish: bool) -> None:
        """Take the first estimate, checked by the second. Within its error of 0, it may be 0."""
        self.check = self._compared(_BY_DIFFERENCES, first, second)
        zero = (abs(first.values) <= first.errors) & may_vanish
        self.slopes = Slopes(np.where(zero, 0.0, first.values), first.errors)

    def _first_step(self, noise: float) -> Fraction:
        return self._scale * Fraction(f"{5 * noise**0.2:.0e}")

    def _replace_underflows(self, first: Slopes, second: Slopes) -> None:
        """Use differences where the complex step underflows, unless the measure itself does."""
        sizes = np.array([abs(float(reading)) for reading in self._here])
        taken = self.underflows & (sizes >= sys.float_info.min)
        first, second = _only(first, taken), _only(second, taken)
        self.check |= self._compared(_BY_DIFFERENCES, first, second)
        self.slopes = Slopes(*np.where(self.underflows, first, self.slopes))

    def _take_stepped(self, stepped: Array, first: Slopes) -> None:
        """Take the complex step's derivatives, with errors from their gap to the differences."""
        methods = ("the complex step", "differences")
        self.check = self._compared(methods, Slopes(stepped, np.zeros(len(stepped))), first)
        errors = abs(stepped - first.values) + first.errors
        # All that is left of a derivative that is truly 0 is rounding, or the step's own error.
        zero = (abs(stepped) <= errors) & ((abs(stepped) <= self._unseen) | (not self._value))
        sure = (stepped == 0) | (self._noise < BY_TRANSFORMS)
        values = np.where(np.isnan(errors), math.nan, np.where(zero, 0.0, stepped))
        self.slopes = Slopes(values, np.where(zero & sure, 0.0, errors))

    @property
    def _unseen(self) -> Array:
        """The slope that would be lost in the noise, even if the parameter were doubled."""
        return np.array([reading.noise / float(self._scale) for reading in self._here])

    def _nearby(self, *, all_digits: bool = False) -> Nearby:
        @cache
        def nearby(shift: Fraction) -> list[Reading] | None:
            if not shift and not all_digits:
                return self._here
            try:
                point = self._point(shift, 40 if all_digits else 80)
            except ModelError:
                return None
            return self._at(point, all_digits=all_digits)

        return nearby

    def _by_differences(self, nearby: Nearby, noise: float) -> _Pair:
        """Return the best estimate, and one from other steps. NaN where the two sides differ."""
        step, sides = self._first_step(noise), self.sides
        found = [differences(nearby, side, self._value, step) for side in sides]
        if len(found) == 2 and (above := found[0]) and (below := found[1]):
            central = differences(nearby, CENTRAL, self._value, step) or self.slopes
            smooth = abs(above.values - below.values) <= 5 * (above.errors + below.errors)
            return _best_two([central, above, below], smooth)
        side = sides[-1] if found[-1] else sides[0]
        first, second = (differences(nearby, side, self._value, h) for h in (step, step * 7 / 10))
        pair = [first or self.slopes, second or self.slopes]
        return _best_two(pair, ~np.isnan(pair[0].values + pair[1].values))

    def _with_long_steps(self, nearby: Nearby, first: Slopes, second: Slopes) -> _Pair:
        """Improve the estimates by longer steps, where the parameter has little effect."""
        weak = (first.errors > 1e-5 * abs(first.values)) & (first.values != 0)
        if not (weak.any() and self._value and ABOVE in self.sides):
            return first, second
        try:
            long = differences(nearby, ABOVE, self._value, 30 * self._scale) or self.slopes
        except LimitError:
            return first, second
        # Long steps can pass over a kink, so they serve only where the short ones bear them out.
        taken = weak & (abs(long.values - first.values) <= first.errors)
        long = Slopes(*np.where(taken, [long.values, long.errors + self._unseen], math.nan))
        return _best_two([first, second, long], ~np.isnan(first.values))

    def _refined(self, found: Slopes, stepped: Array) -> Slopes:
        """Redo steady-state differences from g*(s) in many digits, where floats give too few."""
        weak = (found.errors > 5e-8 * abs(stepped)) & (stepped != 0)
        if weak.any() and self._model.clocks and self._all_steady:
            with suppress(LimitError):  # the integrals have no formula
                finer, _ = self._by_differences(self._nearby(all_digits=True), BY_TRANSFORMS)
                return found.best_with(finer)
        return found

    def _by_complex_step(self) -> Array | None:
        """Return f′(θ) as Im f(θ + ih)/h, or None if no method takes complex values."""
        scalars = Scalars(80)
        if self._model.clocks and not self._all_steady:
            return None
        step = sum(self.sides[0]) * _COMPLEX_STEP * self._scale
        nudged = scalars.mp.mpc(scalars.rounded(self._value), scalars.rounded(step))
        try:
            found = self._at(Point(self._model, {self._parameter: nudged}, scalars))
        except LimitError:
            return None
        return np.array([to_float(WIDE.rounded(r.value).imag / WIDE.rounded(step)) for r in found])

    def _compared(self, methods: Sequence[str], first: Slopes, theirs: Slopes) -> Check:
        """Check that two methods' derivatives agree within their errors, where both have one."""
        (ours, errors), taken = first, ~np.isnan(theirs.values)
        if not taken.any():
            return Check()
        gaps, sizes = abs(ours - theirs.values), np.maximum(abs(ours), abs(theirs.values))
        allowed = 10 * (errors + theirs.errors) + 1e-9 * sizes + 1e-300
        excess = np.where(taken, np.nan_to_num(gaps / allowed, nan=math.inf), 0)
        k, names = int(excess.argmax()), self._names
        worst = (
            f"the derivative of {names[k * len(names) // len(ours)]} in {self._parameter} is "
            f"{ours[k].item()!r} by {methods[0]} and {theirs.values[k].item()!r} by {methods[1]}"
        )
        has_digits = taken & (sizes > allowed)
        difference = float((gaps / sizes)[has_digits].max(initial=0))
        return Check.of(DERIVATIVES, methods, difference, worst, excess[k] <= 1)


def _is_singular(model: Model, names: Sequence[str], parameter: str) -> bool:
    """Tell whether a rate, a distribution or a measure may lack a Taylor series at this value."""
    point, defined = Point(model), model.definitions
    exprs = [need.expr for need in model.requirements]
    exprs += [defined.definitions[name] for name in defined.needed(names)]

    def has_value(expr: Expr) -> bool:
        is_plain = not any(isinstance(node, Quantity) for node in walk(expr))
        return is_plain and all(point.values.get(name) is not None for name in names_in(expr))

    def vanishes(expr: Expr) -> bool:
        return parameter in names_in(expr) and has_value(expr) and point(expr) == 0

    def is_count(expr: Expr) -> bool:
        is_fixed = parameter not in names_in(expr) and has_value(expr)
        return is_fixed and point(expr) >= 0 and point(expr) % 1 == 0

    return any(
        (isinstance(node, Pow) and vanishes(node.base) and not is_count(node.exponent))
        or (isinstance(node, Call) and node.function == "log" and vanishes(node.arguments[0]))
        for expr in exprs
        for node in walk(expr)
    )


def _only(slopes: Slopes, kept: Mask) -> Slopes:
    return Slopes(*np.where(kept, slopes, math.nan))


def _best_two(estimates: Sequence[Slopes], exists: Mask) -> _Pair:
    """Return, for each derivative that exists, the two estimates with the least errors."""
    table = np.where(exists, np.array(estimates), math.nan)
    order, each = table[:, 1].argsort(axis=0), np.arange(len(exists))
    return Slopes(*table[order[0], :, each].T), Slopes(*table[order[1], :, each].T)
