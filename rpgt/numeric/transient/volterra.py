"""Solving x(t) = f(t) + ∫ x(t − u) dK(u), a panel at a time, on a grid that follows the kinks.

Each panel is collocated at its start and at Radau's points, so it may be far longer than a cycle of
the system. The edges of earlier panels, moved on by each fixed delay, are where the next may end.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from rpgt import limits
from rpgt.aliases import Array
from rpgt.numeric.transient import piecewise
from rpgt.numeric.transient.kernel import Kernel
from rpgt.numeric.transient.piecewise import FLOOR, ORDER, Piecewise, basis
from rpgt.numeric.transient.problem import SAME_INSTANT, too_fine

Forcing = Callable[[Array, Array], Array]
"""f by time, entry and column, given the times and a nudge to the side wanted at a jump."""

_TOLERANCE, _NOISE = 1e-10, 1e-7
_NARROWEST = 40 * SAME_INSTANT
_MOST_KINKS = 6
_MOST_WORK = 4e10
_RADAU = legendre.legroots(np.eye(ORDER)[-1] - np.eye(ORDER)[-2])
_NODES = np.array([-1, *_RADAU[:-1], 1])


class _Attempt(NamedTuple):
    series: Array
    error: float


class Volterra:
    """`forward` sums over where an entry came from; otherwise, over where it leads."""

    def __init__(self, kernel: Kernel, forcing: Forcing, *, forward: bool) -> None:
        self._kernel, self._forcing, self._forward = kernel, forcing, forward
        self._onward, self._survival = kernel.tables.onward, kernel.tables.survival
        self._acting = Piecewise(self._onward.edges, self._oriented(self._onward.series))
        self._delayed = [(float(firing.delay), firing.onward) for firing in kernel.firings]
        shape = forcing(np.zeros(1), np.zeros(1)).shape[1:]
        self._edges, self._series = np.zeros(64), np.zeros((64, ORDER, *shape))
        self._count, self._work = 0, 0.0

    def _oriented(self, matrices: Array) -> Array:
        return matrices if self._forward else matrices.swapaxes(-1, -2)

    @property
    def _so_far(self) -> Piecewise:
        return Piecewise(self._edges[: self._count + 1], self._series[: self._count])

    def solve(self, restarts: Sequence[float]) -> Piecewise:
        """At each of the `restarts` the forcing starts afresh, so the panels start short."""
        for start, end in zip(restarts, [*restarts[1:], self._kernel.horizon], strict=True):
            step = max(self._survival.edges[1], _NARROWEST * start)
            while end - (low := self._edges[self._count]) > _NARROWEST * end / 4:
                step = self._advance(low, min(end, low + step), step)
        return self._so_far

    def _advance(self, low: float, high: float, step: float) -> float:
        """Adds the longest panel that is resolved, and returns a length to try next."""
        kinks, before = self._kinks(low, high), np.inf
        if len(kinks):
            high, kinks = kinks[-1], kinks[:-1]
        while True:
            series, error = self._attempt(low, high, kinks)
            is_noise = before / 2 < error < _NOISE and not len(kinks)
            if error > _TOLERANCE and not is_noise and high - low > 2 * _NARROWEST * high:
                before = np.inf if len(kinks) else error
                middle = len(kinks) // 2
                shorter = low + (high - low) * max(0.1, min(0.6, _growth(error)))
                high, kinks = (kinks[middle], kinks[:middle]) if len(kinks) else (shorter, kinks)
                step = high - low
            elif (time := self._time_near_a_zero(low, high, series)) is not None:
                high, kinks, before = time, kinks[kinks < time * (1 - _NARROWEST)], np.inf
            else:
                self._keep(high, series)
                growth = 2 if is_noise else min(4, _growth(error))
                return float(
                    max((high - low) * growth, step if growth >= 1 else 0, 4 * _NARROWEST * high)
                )

    def _kinks(self, low: float, high: float) -> Array:
        """The first few earlier edges that a delay carries into a panel."""
        edges, found = self._so_far.edges, [np.empty(0)]
        for delay in self._kernel.delays:
            first = np.searchsorted(edges, low * (1 + _NARROWEST) - delay, side="right")
            found.append(edges[first : first + _MOST_KINKS] + delay)
        kinks = np.sort(np.concatenate(found))
        kinks = kinks[np.diff(kinks, prepend=low) > _NARROWEST * kinks][:_MOST_KINKS]
        if len(kinks) == _MOST_KINKS and kinks[-1] < high:
            return kinks
        # A panel that reaches well past them all is not held back.
        kinks = kinks[kinks < high * (1 - _NARROWEST)]
        return (
            np.append(kinks, high) if len(kinks) and high - kinks[-1] > kinks[-1] - low else kinks
        )

    def _time_near_a_zero(self, low: float, high: float, series: Array) -> float | None:
        """A time asked for at which a value is too small for its panel to hold its digits."""
        times = self._kernel.problem.times
        first = np.searchsorted(times, low * (1 + _NARROWEST), side="right")
        if first == len(times) or times[first] >= high * (1 - _NARROWEST):
            return None
        z = np.array([2 * (times[first] - low) / (high - low) - 1])
        there = abs(np.tensordot(basis(z)[0], series, 1))
        size = abs(series).sum(axis=0)
        return float(times[first]) if (1e4 * there + 1e12 * FLOOR < size).any() else None

    def _keep(self, high: float, series: Array) -> None:
        if self._count + 2 > len(self._edges):
            self._edges = np.append(self._edges, self._edges)
            self._series = np.concatenate([self._series, self._series])
        self._series[self._count] = np.where(abs(series).max(axis=0) > FLOOR * 1e-12, series, 0)
        self._count += 1
        self._edges[self._count] = high
        if self._count > limits.PANELS or self._work > _MOST_WORK:
            raise too_fine(self._kernel.horizon)

    def _attempt(self, low: float, high: float, kinks: Array) -> _Attempt:
        """The equation is also tried at and between the kinks, where a peak could hide."""
        cuts = np.array([low, *kinks, high])
        probes = np.append(kinks, (cuts[1:] + cuts[:-1]) / 2) if len(kinks) else kinks
        times = np.concatenate([[low], low + (high - low) * (1 + _NODES[1:-1]) / 2, [high], probes])
        nudge = SAME_INSTANT * np.where(times == high, -times, times)
        given = self._forcing(times, nudge) + self._from_the_past(times, nudge)
        blocks, lacks = self._from_the_panel(times, nudge, np.array([low, high]))
        series = _solved(
            blocks[:, :, :ORDER].copy(),
            lacks[:, :ORDER].copy(),
            given[:ORDER].swapaxes(0, 1).copy(),
            self._forward,
        )
        series = series.swapaxes(0, 1)
        error = abs(series[-2:]).sum(axis=0)
        if len(probes):
            acting = blocks[:, :, ORDER:] if self._forward else blocks[:, :, ORDER:].swapaxes(0, 1)
            wanted = given[ORDER:] + np.einsum("ijtp,pic->tjc", acting, series)
            there = np.tensordot(basis(2 * (probes - low) / (high - low) - 1), series, 1)
            error = np.maximum(error, abs(there - wanted).max(axis=0))
        return _Attempt(
            series, float(piecewise.roughness(series, error, high / (high - low)).max())
        )

    def _from_the_past(self, times: Array, nudge: Array) -> Array | float:
        if not self._count:
            return 0.0
        past = self._so_far
        within = self._count - np.searchsorted(past.edges, times[0] - self._onward.edges[-1])
        self._work += (
            len(times)
            * (within + len(self._onward.edges))
            * ORDER**2
            * (40 + past.series[0, 0].size)
        )
        total = piecewise.convolved(past, self._acting, times)
        for delay, onward in self._delayed:
            total += self._oriented(onward).T @ past.at(times - delay, nudge)
        return total

    def _from_the_panel(self, times: Array, nudge: Array, ends: Array) -> tuple[Array, Array]:
        """How the panel's own series act: from entry to entry, and what each entry lacks of 1.

        That lack is the derivative of the convolution with the survival, so nothing is subtracted.
        """
        panel, count = Piecewise(ends, np.empty(0)), len(times)
        time, _, j, products = piecewise.overlaps(times, ends, self._survival.edges)
        weights = np.zeros((count, 1 + j.max(), ORDER, ORDER))
        np.add.at(weights, (time, j), products)
        reach = min(weights.shape[1], len(self._onward.series))
        blocks = np.tensordot(self._onward.series[:reach], weights[:, :reach], ([0, 1], [1, 2]))
        for delay, onward in self._delayed:
            blocks += np.multiply.outer(onward, panel.locate(times - delay, nudge)[1])
        survival = self._survival.series[: weights.shape[1], :, :, 0]
        slopes = np.tensordot(survival, weights, ([0, 1], [1, 2])) @ piecewise.DIFFERENTIATE
        alive = self._survival.at(times - ends[0], nudge.clip(min=ends[0] - times))[:, :, 0].T
        return blocks, slopes * 2 / np.diff(ends) + alive[:, :, None] * basis(-np.ones(1))


def _growth(error: float) -> float:
    return float(0.85 * (_TOLERANCE / max(error, 1e-30)) ** (1 / 12))


def _solved(blocks: Array, lacks: Array, given: Array, forward: bool) -> Array:
    """Elimination by the rule of Grassmann, Taksar and Heyman, with matrices for its numbers.

    Over 10¹² cycles, a pivot found by subtraction would leak more than a rare failure does.
    """
    count, inverses = len(lacks), np.empty_like(lacks)
    if forward:
        blocks, lacks = blocks.swapaxes(-1, -2), lacks.swapaxes(-1, -2)
    for k in reversed(range(count)):
        pivot = lacks[k] + blocks[k, :k].sum(axis=0)
        pivot = pivot.T if forward else pivot
        scale = abs(pivot).max(axis=1)
        inverse = np.linalg.inv(pivot / scale[:, None]) / scale
        inverses[k] = inverse.T if forward else inverse
        into = np.flatnonzero(blocks[:k, k].any(axis=(1, 2)))
        out = np.flatnonzero(blocks[k, :k].any(axis=(1, 2)))
        blocks[into, k] = shares = blocks[into, k] @ inverses[k]
        blocks[np.ix_(into, out)] += shares[:, None] @ blocks[k, out]
        lacks[into] += shares @ lacks[k]
    for k in reversed(range(count)):
        if forward:
            given[k] = inverses[k].T @ given[k]
            given[:k] += blocks[k, :k].swapaxes(1, 2) @ given[k]
        else:
            given[:k] += blocks[:k, k] @ given[k]
    for k in range(count):
        if forward:
            given[k] += (blocks[:k, k].swapaxes(1, 2) @ given[:k]).sum(axis=0)
        else:
            given[k] = inverses[k] @ (given[k] + (blocks[k, :k] @ given[:k]).sum(axis=0))
    return given
