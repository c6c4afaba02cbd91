"""Volterra equations x(t) = f(t) + ∫ x(t − u) dK(u), solved on panels that follow the kinks.

Each panel is collocated at its start and at Radau's points, so it may be far longer than a cycle of
the system. The edges of earlier panels, moved on by each fixed delay, are where the next may end.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from rpgt import limits
from rpgt.aliases import Array
from rpgt.engines.transient import piecewise
from rpgt.engines.transient.kernel import SemiMarkovKernel
from rpgt.engines.transient.piecewise import FLOOR, ORDER, Piecewise, basis
from rpgt.engines.transient.problem import SAME_INSTANT, too_fine

Forcing = Callable[[Piecewise, Array, Array], Array]
"""f by time, entry and column: from a table, at times, with a nudge to one side of any jump."""

_TOLERANCE, _NOISE, _ROUNDING = 5e-10, 1e-7, 2e-14
_NARROWEST = 40 * SAME_INSTANT
_MOST_KINKS = 6
_MOST_WORK = 8e10
_RADAU = legendre.legroots(np.eye(ORDER)[-1] - np.eye(ORDER)[-2])
_SHARES = (1 + _RADAU[:-1]) / 2


# The linear equations of one panel are solved as by Grassmann, Taksar and Heyman (1985).
#
# Over 10¹² cycles, a pivot found by subtraction would leak more than a rare failure does. So each
# is a sum: of `blocks[i, j]`, which act along the transitions from entry i to the others, and of
# `lacks[i]`, which is what those lack of the identity. Each is a matrix from a series to its values
# at the nodes. `given` is by entry, node and column. The arguments are overwritten.


def solved_forward(blocks: Array, lacks: Array, given: Array) -> Array:
    """Solve one panel's forward equations, xⱼ = givenⱼ + Σᵢ blocksᵢⱼ·xᵢ."""
    inverses = _eliminate(blocks.swapaxes(2, 3), lacks.swapaxes(1, 2), transposed=True)
    for k in reversed(range(len(given))):
        series = inverses[k] @ given[k]
        onward = blocks[k, :k] @ series
        # What rounding has lost is passed on too, for a long panel would magnify it.
        lost = given[k] - lacks[k] @ series - onward.sum(axis=0)
        given[:k] += onward + blocks[k, :k] @ (inverses[k] @ lost)
        given[k] = series
    for k in range(len(given)):
        given[k] += (blocks[:k, k] @ given[:k]).sum(axis=0)
    return given


def solved_backward(blocks: Array, lacks: Array, given: Array) -> Array:
    """Solve one panel's backward equations, xᵢ = givenᵢ + Σⱼ blocksᵢⱼ·xⱼ.

    It solves for the change from the first node, where x is what is given.
    """
    start = given[:, 0].copy()
    given -= lacks[:, :, :1] * start[:, None]
    given -= np.einsum("ijt,ijc->itc", blocks[..., 0], start[:, None] - start)
    inverses = _eliminate(blocks, lacks, transposed=False)
    for k in reversed(range(len(given))):
        given[:k] += blocks[:k, k] @ given[k]
    for k in range(len(given)):
        given[k] = inverses[k] @ (given[k] + (blocks[k, :k] @ given[:k]).sum(axis=0))
    given[:, 0] += start
    return given


def _eliminate(blocks: Array, lacks: Array, *, transposed: bool) -> Array:
    """Eliminate the entries in place, the last first, and return the inverse of each pivot."""
    inverses = np.empty(lacks.shape)
    for k in reversed(range(len(lacks))):
        pivot = lacks[k] + blocks[k, :k].sum(axis=0)
        pivot = pivot.T if transposed else pivot
        scale = abs(pivot).max(axis=1)
        inverses[k] = np.linalg.inv(pivot / scale[:, None]) / scale
        into = np.flatnonzero(blocks[:k, k].any(axis=(1, 2)))
        out = np.flatnonzero(blocks[k, :k].any(axis=(1, 2)))
        blocks[into, k] = shares = blocks[into, k] @ (inverses[k].T if transposed else inverses[k])
        blocks[np.ix_(into, out)] += shares[:, None] @ blocks[k, out]
        lacks[into] += shares @ lacks[k]
    return inverses


class _Panel(NamedTuple):
    series: Array
    rounding: Array
    """The absolute error that comes from reading small values off the panels of large ones."""
    error: float


class Volterra:
    """A renewal equation. A `forward` one sums over earlier entries, and a backward over later."""

    def __init__(
        self, kernel: SemiMarkovKernel, forcing: Forcing, table: Piecewise, *, forward: bool
    ) -> None:
        self._kernel, self._forcing, self._forward = kernel, forcing, forward
        self._table, self._table_sizes = table, table.sizes()
        self._onward, self._survival = kernel.tables.onward, kernel.tables.survival
        oriented = np.ascontiguousarray(self._oriented(self._onward.series))
        self._acting = Piecewise(self._onward.edges, oriented)
        self._masses = self._acting.integral()
        self._delayed = [(float(firing.delay), firing.onward) for firing in kernel.firings]
        shape = forcing(table, np.zeros(1), np.zeros(1)).shape[1:]
        self._edges, self._series = np.zeros(64), np.zeros((64, ORDER, *shape))
        self._roundings = np.zeros((64, *shape))
        self._count, self._work = 0, 0.0

    def _oriented(self, matrices: Array) -> Array:
        return matrices if self._forward else matrices.swapaxes(-1, -2)

    @property
    def _so_far(self) -> Piecewise:
        return Piecewise(self._edges[: self._count + 1], self._series[: self._count])

    @property
    def roundings(self) -> Array:
        """The absolute error that rounding has left in each panel so far."""
        return self._roundings[: self._count]

    def solve(self, restarts: Sequence[float]) -> Piecewise:
        """Return the solution. At the `restarts` the forcing starts afresh, on short panels."""
        for end in (*restarts[1:], self._kernel.horizon):
            step = self._survival.edges[1]
            if self._count and self._kernel.is_infinite_at_zero:
                step = self._step_over_the_peak(self._so_far.edges[-1], end)
            while end - (low := self._so_far.edges[-1]) > _NARROWEST * end / 4:
                step = self._advance(low, end, max(step, 4 * _NARROWEST * low))
        return self._so_far

    def _step_over_the_peak(self, low: float, end: float) -> float:
        """Add a panel that spreads an infinite density flat, as floats cannot follow it."""
        high = min(end, low * (1 + 1e-10))
        masses = self._forcing(self._table.integral(), np.array([low, high]), np.zeros(2))
        mean = np.diff(masses, axis=0).clip(min=0) / (high - low)
        self._keep(high, self._attempt(low, high, np.empty(0), mean))
        return high - low

    def _advance(self, low: float, end: float, step: float) -> float:
        """Add the longest panel that is resolved, and return a length to try next."""
        *inside, high = self._kinks(low, min(end, low + step))
        kinks, before, boldest = np.array(inside), np.inf, 4.0
        # The first panel of an infinite density cannot be resolved, and holds next to nothing.
        narrowest = 2 * _NARROWEST * low or self._kernel.narrowest
        while True:
            panel = self._attempt(low, high, kinks)
            is_noise = before / 2 < panel.error < _NOISE
            if panel.error > _TOLERANCE and not is_noise and high - low > narrowest:
                if len(kinks):
                    high, kinks = kinks[len(kinks) // 2], kinks[: len(kinks) // 2]
                else:
                    high = low + (high - low) * np.clip(_growth(panel.error), 0.1, 0.6)
                    before = panel.error
                step, boldest = high - low, 1.6
            elif time := self._time_near_a_zero(low, high, panel.series):
                high, kinks, before = time, kinks[kinks < time * (1 - _NARROWEST)], np.inf
            else:
                self._keep(high, panel)
                forecast = np.clip(_growth(panel.error), 1.2, boldest)
                growth = 2 if panel.error > _TOLERANCE else forecast
                return float(max((high - low) * growth, step))

    def _kinks(self, low: float, high: float) -> Array:
        """Return the first few earlier edges that a delay carries into a panel, and its end."""
        edges, found = self._so_far.edges, [np.empty(0)]
        for delay in self._kernel.delays:
            first = np.searchsorted(edges, low * (1 + _NARROWEST) - delay, side="right")
            found.append(edges[first : first + _MOST_KINKS] + delay)
        kinks = np.sort(np.concatenate(found))
        kinks = kinks[np.diff(kinks, prepend=low) > _NARROWEST * kinks][:_MOST_KINKS]
        kinks = kinks[kinks < high * (1 - _NARROWEST)]
        if len(kinks) == _MOST_KINKS or (len(kinks) and kinks[-1] > (low + high) / 2):
            return kinks
        return np.append(kinks, high)

    def _time_near_a_zero(self, low: float, high: float, series: Array) -> float | None:
        """Return a time asked for at which a value is too small for its panel's digits."""
        times = self._kernel.problem.times
        first = np.searchsorted(times, low * (1 + _NARROWEST), side="right")
        if first == len(times) or times[first] >= high * (1 - _NARROWEST):
            return None
        z = np.array([2 * (times[first] - low) / (high - low) - 1])
        there, size = abs(np.tensordot(basis(z)[0], series, 1)), abs(series).sum(axis=0)
        return float(times[first]) if (1e3 * there + 1e12 * FLOOR < size).any() else None

    def _keep(self, high: float, panel: _Panel) -> None:
        """Append a panel to the solution, unless that passes the limit of work."""
        if (count := self._count) > limits.PANELS or self._work > _MOST_WORK:
            raise too_fine(self._kernel.horizon)
        if count + 2 > len(self._edges):
            self._edges = np.append(self._edges, self._edges)
            self._series = np.concatenate([self._series, self._series])
            self._roundings = np.concatenate([self._roundings, self._roundings])
        sizes = abs(panel.series).sum(axis=0)
        self._edges[count + 1], self._series[count] = high, panel.series * (sizes > FLOOR * 1e-12)
        self._roundings[count] = np.maximum(panel.rounding, _ROUNDING * sizes)
        self._count += 1

    def _attempt(self, low: float, high: float, kinks: Array, flat: Array | None = None) -> _Panel:
        """Solve one panel, and test it at and between the kinks too, where a peak could hide."""
        cuts = np.array([low, *kinks, high])
        probes = np.append(kinks, (cuts[1:] + cuts[:-1]) / 2) if len(kinks) else kinks
        times = np.concatenate([[low], low + (high - low) * _SHARES, [high], probes])
        nudge = np.minimum(SAME_INSTANT * times, self._kernel.delays.min(initial=np.inf) / 4)
        nudge[ORDER - 1] *= -1
        given, rounding = self._known(times, nudge, flat)
        blocks, lacks = self._from_the_panel(times, nudge, np.array([low, high]))
        solved = solved_forward if self._forward else solved_backward
        series = solved(blocks[:, :, :ORDER], lacks[:, :ORDER], given[:ORDER].swapaxes(0, 1))
        series = series.swapaxes(0, 1)
        error = abs(series[-2:]).sum(axis=0)
        if len(probes):
            acting = blocks[:, :, ORDER:] if self._forward else blocks[:, :, ORDER:].swapaxes(0, 1)
            wanted = given[ORDER:] + np.einsum("ijtp,pic->tjc", acting, series)
            there = np.tensordot(basis(2 * (probes - low) / (high - low) - 1), series, 1)
            error = np.maximum(error, abs(there - wanted).max(axis=0))
        roughness = piecewise.roughness(series, error - rounding, high / (high - low))
        return _Panel(series, rounding, float(roughness.max()))

    def _known(self, times: Array, nudge: Array, flat: Array | None) -> tuple[Array, Array]:
        """Return the forcing, or a `flat` one, plus what earlier panels give; and its rounding."""
        total = (
            self._forcing(self._table, times, nudge) if flat is None else flat.repeat(len(times), 0)
        )
        middle = slice(ORDER // 2, ORDER // 2 + 1)
        rounding = _ROUNDING * self._forcing(self._table_sizes, times[middle], nudge[middle])[0]
        if not self._count:
            return total, rounding
        past, low = self._so_far, times[0]
        within = len(past.edges) - np.searchsorted(past.edges, low - self._onward.edges[-1])
        pieces = len(times) * (within + len(self._onward.edges))
        self._work += pieces * ORDER**2 * (20 + past.series[0, 0].size)
        total += piecewise.convolved(past, self._acting, times)
        time = times[middle][0]
        rounding += piecewise.roughly_convolved(past.edges, self.roundings, self._masses, time)
        for delay, onward in self._delayed:
            earlier = times - low - delay + nudge < 0
            sought = np.minimum(times - delay + nudge, np.nextafter(low, 0))
            panels, polynomials = past.locate(times - delay, sought)
            weights = polynomials * earlier[:, None]
            values = np.einsum("tp,tp...->t...", weights, past.series[panels])
            total += self._oriented(onward).T @ values
            if (polynomials[middle] * earlier[middle]).any():
                rounding += self._oriented(onward).T @ self.roundings[panels[middle][0]]
        return total, rounding

    def _from_the_panel(self, times: Array, nudge: Array, ends: Array) -> tuple[Array, Array]:
        """Return how the panel's series act from entry to entry, and what each lacks of 1.

        That lack is the derivative of the convolution with the survival, so nothing is subtracted.
        """
        ages, width = times - ends[0], ends[1] - ends[0]
        time, _, j, of_kernel, of_panel = piecewise.overlaps(times, ends, self._survival.edges)
        weights = np.zeros((len(times), 1 + j.max(), ORDER, ORDER))
        weights[time, j] = of_kernel @ of_panel
        reach = min(weights.shape[1], len(self._onward.series))
        blocks = np.tensordot(self._onward.series[:reach], weights[:, :reach], ([0, 1], [1, 2]))
        for delay, onward in self._delayed:
            polynomials = basis((2 * (ages - delay) / width - 1).clip(-1, 1))
            blocks += np.multiply.outer(onward, polynomials * (ages - delay + nudge >= 0)[:, None])
        survival = self._survival.series[: weights.shape[1], :, :, 0]
        slopes = np.tensordot(survival, weights, ([0, 1], [1, 2])) @ piecewise.DIFFERENTIATE
        alive = self._survival.at(ages, np.where(ages > 0, nudge, 0))[:, :, 0].T
        return blocks, slopes * 2 / width + alive[:, :, None] * basis(-np.ones(1))


def _growth(error: float) -> float:
    """Return the factor on a panel's length that should bring its error to the tolerance."""
    return float(0.85 * (_TOLERANCE / max(error, 1e-30)) ** (1 / 12))
