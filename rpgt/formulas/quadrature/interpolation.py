"""Evaluates a period's integrals at many points from their values at a few.

In a sweep only one or two rates or arguments vary, and the logarithms of the integrals are smooth
in them. A Chebyshev series of some thirty terms then holds every digit (Trefethen, "Approximation
Theory and Approximation Practice", 2013). Where the series does not settle to rounding error, or
differs from the quadrature at a sample of the points, every point gets its own quadrature.
"""

import math
from collections.abc import Callable, Sequence
from itertools import product

import numpy as np
from numpy.polynomial import chebyshev

from rpgt.aliases import Array
from rpgt.errors import LimitError, ModelError

Integrals = Callable[[Array], Array]
"""From a row of inputs for each point, a row of integrals for each."""
_FIRST_DEGREE, _USUAL_DEGREE, _MOST_DEGREE = 10, 30, 72
_TAIL = 3
_SETTLED = 2e-15
"""How large the last coefficients may be. In a logarithm, that is a relative error."""
_AGREEMENT = 2e-14
_SAMPLE = 12
_CALL = 30
"""What a call of the quadrature costs before it does any point, in points."""
_ELEMENTS = 500_000


def at_many_points(integrals: Integrals, points: Array) -> Array:
    """Return the integrals at each point: by a series if it is as accurate, and much quicker."""
    if len(points) < 8 * _CALL or np.iscomplexobj(points) or not np.isfinite(points).all():
        return integrals(points)
    with np.errstate(all="ignore"):
        box = _Box(points)
    if not np.isfinite(box.places).all():  # a range too wide for floats
        return integrals(points)
    if not box.axes:
        return np.repeat(integrals(points[:1]), len(points), axis=0)
    counts = [len(np.unique(places)) for places in box.places.T]
    if min(counts) < _USUAL_DEGREE / 2:  # fewer values than a series has terms
        return _in_halves(integrals, box, int(np.argmin(counts)))
    series = _Series(integrals, box)
    try:
        if (found := series.values()) is not None:
            return found
    except (ModelError, LimitError):  # at a corner, perhaps, where no point lies
        return integrals(points)
    if not 0 < 10 * series.spent < len(points):
        return integrals(points)
    # A narrower range needs fewer terms, and may leave out a kink or an underflow.
    return _in_halves(integrals, box, series.roughest)


def _in_halves(integrals: Integrals, box: "_Box", axis: int) -> Array:
    """Return the integrals at the box's points, taking each half of one axis by itself."""
    points, lower = box.points, box.places[:, axis] < 0
    halves = [at_many_points(integrals, points[half]) for half in (lower, ~lower)]
    whole = np.empty((len(points), halves[0].shape[1]))
    whole[lower], whole[~lower] = halves
    return whole


class _Box:
    """The inputs that vary, each mapped to [−1, 1], by its logarithm if it is positive.

    Inputs that are in proportion, as λ and 2λ are, share an axis.
    """

    def __init__(self, points: Array) -> None:
        self.points, self.axes = points, list[list[int]]()
        self._low, self._high = points.min(axis=0), points.max(axis=0)
        for k in np.flatnonzero(self._low < self._high).tolist():
            if like := next((axis for axis in self.axes if self._in_proportion(k, axis[0])), None):
                like.append(k)
            else:
                self.axes.append([k])
        self.places = np.array([self._place(axis[0]) for axis in self.axes]).T

    def _in_proportion(self, k: int, other: int) -> bool:
        if min(self._low[k], self._low[other]) <= 0:
            return False
        ours, theirs = (self.points[:, j] / self._low[j] for j in (k, other))
        return bool(np.all(abs(ours - theirs) <= 7e-16 * ours))

    def _place(self, k: int) -> Array:
        x, low = self.points[:, k], self._low[k]
        distance = np.log1p((x - low) / low) if low > 0 else x - low
        return np.asarray(2 * distance / distance.max() - 1)

    def inputs(self, places: Array) -> Array:
        """Return the inputs at these places in the box."""
        found = np.tile(self._low, (len(places), 1))
        for axis, share in zip(self.axes, (places.T + 1) / 2, strict=True):
            for k in axis:
                low, span = self._low[k], self._high[k] - self._low[k]
                rise = low * np.expm1(share * np.log1p(span / low)) if low > 0 else share * span
                found[:, k] += rise
        return found


class _Series:
    """The search for a Chebyshev series of the integrals' logarithms over a box."""

    def __init__(self, integrals: Integrals, box: _Box) -> None:
        self._integrals, self._box = integrals, box
        self.spent = 0
        """The work done so far, in points of quadrature."""
        self.roughest = 0
        """The axis along which the series settles most slowly."""

    def values(self) -> Array | None:
        """Return the integrals at the box's points, or None if no short series is accurate."""
        degrees, count = [_FIRST_DEGREE] * len(self._box.axes), len(self._box.points)
        if _USUAL_DEGREE ** len(degrees) > count:  # too many inputs vary for a series to pay
            return None
        while max(degrees) <= _MOST_DEGREE:
            if self.spent + (cost := math.prod(n + 1 for n in degrees) + _CALL) > count / 2:
                return None
            self.spent += cost
            values = self._on_grid(degrees)
            middle = values[tuple(n // 2 for n in degrees)]
            if not (values.min() > 1e-100 and values.max() < 1e100):
                return None
            terms = _coefficients(np.log(values / middle))
            tails = [abs(np.moveaxis(terms, k, 0)[-_TAIL:]).max() for k in range(len(degrees))]
            self.roughest = int(np.argmax(tails))
            if max(tails) <= _SETTLED:
                return self._confirmed(middle * np.exp(_summed(terms, self._box.places)))
            degrees = list(map(_degree_needed, degrees, tails))
        return None

    def _on_grid(self, degrees: Sequence[int]) -> Array:
        """Return the integrals at Chebyshev's points, which include the box's corners."""
        places = np.array(list(product(*(chebyshev.chebpts2(n + 1) for n in degrees))))
        return self._integrals(self._box.inputs(places)).reshape(*(n + 1 for n in degrees), -1)

    def _confirmed(self, found: Array) -> Array | None:
        """Return the values if they are those of the quadrature at a sample of the points."""
        sample = np.random.default_rng(0).integers(len(found), size=_SAMPLE)
        direct = self._integrals(self._box.points[sample])
        return found if np.all(abs(found[sample] - direct) <= _AGREEMENT * direct) else None


def _degree_needed(degree: int, tail: float) -> int:
    """Return the degree at which the terms should settle, if they go on falling as they have."""
    if tail <= _SETTLED:
        return degree
    fall = math.log(min(tail, 0.5)) / (degree + 1 - _TAIL)
    return max(math.ceil(1.15 * math.log(_SETTLED) / fall) + _TAIL, degree + 4)


def _coefficients(values: Array) -> Array:
    """Return the Chebyshev coefficients along each axis but the last, by a cosine transform."""
    for axis, size in enumerate(values.shape[:-1]):
        falling = np.moveaxis(values, axis, 0)[::-1]
        terms = np.fft.rfft(np.concatenate([falling, falling[-2:0:-1]]), axis=0).real / (size - 1)
        terms[[0, -1]] /= 2
        values = np.moveaxis(terms, 0, axis)
    return values


def _summed(terms: Array, places: Array) -> Array:
    """Return the series' value at each place, a block of places at a time."""
    parts, flat = [], terms.reshape(len(terms), -1)
    for block in np.array_split(places, 1 + len(places) * sum(flat.shape) // _ELEMENTS):
        first, *others = map(chebyshev.chebvander, block.T, (n - 1 for n in terms.shape))
        sums = first @ flat
        for basis in others:
            sums = (basis[:, None] @ sums.reshape(*basis.shape, -1))[:, 0]
        parts.append(sums)
    return np.concatenate(parts)
