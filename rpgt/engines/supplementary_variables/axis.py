"""One clock's axis: the time that it has left, cut into panels.

A clock starts at a point drawn from its distribution, and runs down the axis until it fires at 0.
So the distribution enters only through its moments on each panel, which an atom or an infinite
density has too.
"""

import math
from functools import cache
from math import comb, factorial
from typing import NamedTuple

import numpy as np
import scipy

from rpgt.aliases import Array
from rpgt.engines.distributions import NumericDistribution
from rpgt.expressions.evaluation import context

_EVEN_PANELS = 3
"""Up to the median, on the coarsest grid."""
_NODES = np.linspace(-3.6, 3.6, 181)
_SHARES = 1 / (1 + np.exp(-np.pi * np.sinh(_NODES)))
_WEIGHTS = np.pi * np.cosh(_NODES) * _SHARES * _SHARES[::-1] * (_NODES[1] - _NODES[0])


class Crossing(NamedTuple):
    """The time to cross a panel of width 1, as a mixture of exponentials with complex rates.

    The mixture's transform is the Padé approximant to exp(−s), so n terms have 2n − 1 of the fixed
    time's moments. This is the discontinuous Galerkin method (Reed and Hill, 1973), made diagonal.
    Reversing the terms gives their conjugates.
    """

    rates: Array
    whole: Array
    """The weights for the whole width."""
    by_moment: Array
    """Turns the moments of a shorter distance, from the 0th, into weights."""

    def part(self, shares: Array) -> Array:
        """Return the mixture's weights for crossing only a share of the panel: a row per share."""
        return np.asarray(np.vander(shares, len(self.rates), increasing=True) @ self.by_moment)

    def misfit(self) -> float:
        """Return the largest error in the moments of the whole width, and in those of its half."""
        order = len(self.rates)
        moments = np.array([factorial(k) / self.rates**k for k in range(2 * order)])
        half = moments[:order] @ self.part(np.array([0.5]))[0] - 0.5 ** np.arange(order)
        return float(abs(np.r_[moments @ self.whole - 1, half]).max())


@cache
def crossing(order: int) -> Crossing:
    """Return the crossing of a panel with `order` terms."""
    mp, terms = context(40), range(order)
    below = [(-1) ** k * comb(order, k) * factorial(2 * order - 1 - k) for k in range(order + 1)]
    rates = sorted(mp.polyroots(below[::-1], maxsteps=200, extraprec=100), key=mp.im)
    inverse = mp.matrix([[factorial(k) / rate**k for k in terms] for rate in rates]) ** -1
    whole = mp.matrix([[1] * order]) * inverse
    return Crossing(*(np.array(x, complex) for x in (rates, list(whole), inverse.tolist())))


class Axis(NamedTuple):
    """A clock's panels, from the furthest to the one that ends at 0."""

    widths: Array
    start: Array
    """The weight of each term of each panel when the clock starts."""

    def time_in_terms(self, entering: Array, stopping: Array) -> Array:
        """Return the running time in each term, if this clock were the only one.

        By term, `entering` is the flow from outside the axis, and `stopping` is the rate of loss.
        """
        rule = crossing(len(self.start) // len(self.widths))
        speeds = rule.rates / self.widths[:, None]
        stays = 1 / (speeds + stopping.reshape(speeds.shape))
        times, flow = entering.reshape(speeds.shape) * stays, 0
        for time, stay, speed in zip(times, stays, speeds, strict=True):
            time += flow * rule.whole * stay
            flow = time @ speed
        return np.asarray(times.ravel())

    def misfit(self, distribution: NumericDistribution) -> float:
        """Return the relative error in the axis's total probability or mean, whichever is more."""
        mean = self.time_in_terms(self.start, 0 * self.start).sum()
        with np.errstate(all="ignore"):
            errors = abs(np.array([self.start.sum(), mean / distribution.mean()]) - 1)
        return float(np.nan_to_num(errors, nan=1).max())


class Profile:
    """A distribution's survival at many distances above its least value, to place panels by."""

    def __init__(self, distribution: NumericDistribution) -> None:
        self.distribution = distribution
        self.low, self.high = map(float, distribution.support())
        with np.errstate(all="ignore"):
            self.mean = float(distribution.mean()) - self.low
            self.spread = float(distribution.std())
            near = self.mean + np.nan_to_num(self.spread, posinf=0) * np.linspace(-12, 12, 481)
            wide = (self.mean or self.low) * np.geomspace(1e-40, 1e30, 3_001)
            self.above = np.unique(np.concatenate([wide, near[near > 0]]))
            self.survival = np.nan_to_num(distribution.sf(self.low + self.above)).clip(0, 1)
        self.middle = float(self.above[np.argmax(self.survival <= 0.5)])
        self.median = self.low + self.middle

    @property
    def onset(self) -> float:
        """The power of t at which the distribution function starts, or 1 if that is less."""
        early = self.above[np.argmax(self.survival <= 1 - 1e-4)] / self.middle
        return min(1.0, math.log(2e-4) / math.log(early)) if 0 < early < 1 else 1.0

    def edges(self, fineness: float, shortest: float, onset: float, beat: float) -> Array:
        """Return the edges of this clock's panels, on a grid of some fineness.

        `shortest` is the least scale of time in the diagram, `onset` the least of its clocks', and
        `beat` the period of any rhythm that the panels must resolve.
        """
        even = max(_EVEN_PANELS, min(self.median / beat, 1e4))
        least = 3 + round(2 * math.log2(fineness))  # so that every part is finer on each grid
        edges = _even(0, self.low, max(least, fineness * even * self.low / self.median))
        if self.high < math.inf:
            count = max(least, fineness * even * (self.high - self.low) / self.median)
            return np.concatenate([[0], edges, _even(self.low, self.high, count)])
        # The tail is cut further out on each finer grid, so that the estimate of error sees it.
        tail = self.survival * (1 + self.above / self.mean)
        count = int(np.flatnonzero(tail > 10 ** (-9 - 5 * fineness**0.5)).max()) + 2
        places = np.log(self.above[:count])
        needed = np.concatenate([[0], np.cumsum(self._need(shortest, onset, even)[: count - 1])])
        marks = _even(0, needed[-1], fineness * needed[-1])
        return np.concatenate([[0], edges, self.low + np.exp(np.interp(marks, needed, places))])

    def _need(self, shortest: float, onset: float, even: float) -> Array:
        """Return how many panels each gap between the distances needs; few where little happens."""
        above, survival, ended = self.above, self.survival, 1 - self.survival
        knee = min(shortest, self.middle)
        at_knee = max(float(np.interp(knee, above, ended)), 1e-15)
        below = np.minimum(ended / at_knee * (above / knee) ** onset, 1) ** (1 / 7)
        early = below * np.maximum(ended, at_knee) ** (1 / 24) * (ended > 1e-15)
        late = np.minimum(survival * (1 + above / self.mean), 1) ** (1 / 14)
        scores = -scipy.special.ndtri(survival.clip(1e-300, 1 - 1e-15))
        change = np.hypot(0.6 * np.diff(np.log(above)), 0.5 * np.diff(scores))
        evenly = even * np.diff(np.minimum(above, self.middle)) / self.median
        return np.asarray(np.hypot(np.minimum(early, late)[1:] * change, evenly))

    def axis(self, edges: Array, order: int) -> Axis:
        """Return the clock's axis, from the edges of its panels."""
        return Axis(np.diff(edges)[::-1], self.start(edges, order)[::-1].ravel())

    def start(self, edges: Array, order: int) -> Array:
        """Return the weights with which the clock starts, by panel and term."""
        rule, widths = crossing(order), np.diff(edges)[:, None]
        if self.low == self.high:
            return np.outer(edges[1:] == self.high, rule.whole)
        with np.errstate(all="ignore"):
            density = self.distribution.pdf(edges[:-1, None] + widths * _SHARES)
            survival = self.distribution.sf(edges)
        probabilities = np.nan_to_num(density, posinf=0) * widths * _WEIGHTS
        probabilities[edges[1:] <= self.low] = 0
        moments = probabilities @ np.vander(_SHARES, order, increasing=True)
        # Quadrature keeps the digits of a tiny probability, but may miss an infinite density.
        missed = -np.diff(survival) - moments[:, 0]
        moments[:, 0] += np.where(abs(missed) > 1e-14 * survival[:-1], missed, 0)
        moments[-1] += survival[-1]
        return np.asarray(moments @ rule.by_moment)


def _even(low: float, high: float, count: float) -> Array:
    """Return the upper edges of about `count` equal panels."""
    return np.linspace(low, high, math.ceil(count - 1e-9) + 1)[1:] if high > low else np.zeros(0)
