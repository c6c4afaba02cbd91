"""Laplace inversion by a filtered Fourier series, which does not ring at jumps and kinks.

The filter blurs the function over a short, known distance and nowhere else. A time that lies closer
than that to a break is reached by extrapolation from the smooth side.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import special

from rpgt.aliases import Array

_PERIOD = 8.0  # as a multiple of the latest time
_DAMPING = 36.0  # over one period: later periods leak in by exp(−36)
_SHARPNESS = 12.0
_BLUR = 140.0  # times 1/(highest frequency): the filter's reach, to 1e-15
_ORDER = 8
_MOST_BREAKS = 20_000


class Breaks:
    """The times at which a curve may jump or kink: sums of the fixed delays."""

    def __init__(self, delays: Sequence[float], until: float) -> None:
        self.times, self.known_until = np.zeros(1), until
        for delay in delays:
            count = min(int(self.known_until / delay) + 1, _MOST_BREAKS // 20)
            sums = np.unique(np.add.outer(self.times, delay * np.arange(count + 1)))
            self.times = sums[np.append(True, np.diff(sums) > 1e-12 * sums[1:])][:_MOST_BREAKS]
            self.known_until = min(self.known_until, delay * count, self.times[-1])

    def around(self, time: float) -> tuple[float, float]:
        """The smooth stretch that a time is in. At a break it is the later one."""
        if time >= self.known_until:
            return time, time
        k = np.searchsorted(self.times, time * (1 + 1e-12), side="right")
        return self.times[k - 1], self.times[k] if k < len(self.times) else np.inf


class Series:
    """A Fourier series for times up to `latest`, which needs the transform at the points `s`."""

    def __init__(self, latest: float, terms: int) -> None:
        self.period = _PERIOD * latest
        self.horizon = 2.5 * latest
        """What happens after this cannot reach back to the times wanted."""
        self.damping = _DAMPING / self.period
        self._spacing = 2 * np.pi / self.period
        self.s = self.damping + 1j * self._spacing * np.arange(terms)
        self.widest_panel = 2 * self.period / terms  # two of the shortest waves

    def transform(self, times: Array, masses: Array) -> Array:
        """Σ masses·exp(−s·times). Nodes at the same place in many panels go through one FFT."""
        flat, terms = masses.reshape(len(times), -1), len(self.s)
        panels, places = np.divmod(times / self.widest_panel, 1)
        _, groups, counts = np.unique(places.round(7), return_inverse=True, return_counts=True)
        alone = counts[groups] < 50
        result = self._directly(times[alone], flat[alone])
        for group in np.flatnonzero(counts >= 50):
            chosen, spread = groups == group, np.zeros((terms // 2, flat.shape[1]))
            damped = flat[chosen] * np.exp(-self.damping * times[chosen, None])
            np.add.at(spread, panels[chosen].astype(int) % len(spread), damped)
            shift = np.exp(-1j * self.s.imag * self.widest_panel * np.median(places[chosen]))
            result += np.tile(np.fft.fft(spread, axis=0), (2, 1)) * shift[:, None]
        return result.reshape(terms, *masses.shape[1:])

    def _directly(self, times: Array, masses: Array) -> Array:
        """Splitting s in two turns the sum into products of matrices."""
        near, far = self.s[:256], self.s[::256] - self.damping
        result = np.zeros((masses.shape[1], len(far), len(near)), complex)
        for part in (slice(k, k + 2_048) for k in range(0, len(times), 2_048)):
            fine, coarse = np.exp(-np.outer(times[part], near)), np.exp(-np.outer(far, times[part]))
            for column in np.flatnonzero(masses[part].any(axis=0)):
                result[column] += (coarse * masses[part, column]) @ fine
        return result.reshape(masses.shape[1], -1).T

    def _blurred(self, transform: Array, times: Array, terms: int) -> Array:
        waves = np.exp(np.outer(times, self.s[:256]))
        coarse = np.exp(np.outer(times, self.s[:terms:256] - self.damping))
        whole = (coarse[:, :, None] * waves[:, None, :]).reshape(len(times), terms)
        return np.asarray(((whole * _filter(terms)) @ transform[:terms]).real / self.period)

    def invert(self, transform: Array, times: Array, breaks: Breaks) -> tuple[Array, Array]:
        """The values, by time and column, and an estimate of the error of each."""
        pairs = [self._at(transform, time, *breaks.around(time)) for time in times]
        values, errors = (np.array(part) for part in zip(*pairs, strict=True))
        return values, errors

    def _at(
        self, transform: Array, time: float, before: float, after: float
    ) -> tuple[Array, Array]:
        terms = len(self.s)
        blur = _BLUR / (self._spacing * terms)
        # Exactly on a jump, any blur gives its midpoint; the two probes beside it show the jump.
        probes = time + blur * np.array([0, -0.03, 0.03])
        fine, coarse = (self._blurred(transform, probes, n) for n in (terms, terms // 2))
        value, error = fine[0], 2 * abs(fine - coarse).max(axis=0)
        gap = min(time - before, after - time)
        if gap < 2 * blur and after - before > (_ORDER + 1) * blur:
            side = 1 if time - before < after - time else -1
            nodes = (before if side > 0 else after) + side * blur * np.arange(1, _ORDER + 1)
            samples = self._blurred(transform, nodes, terms)
            offsets = (nodes - time) / blur
            best, rougher = (_lagrange(offsets[:n]) @ samples[:n] for n in (_ORDER, _ORDER - 1))
            doubt = 2 * abs(best - rougher)
            value, error = np.where(doubt < error, best, value), np.minimum(doubt, error)
        return value, error


@lru_cache(maxsize=2)
def _filter(terms: int) -> Array:
    weights: Array = special.erfc(_SHARPNESS * (np.arange(terms) / terms - 0.5))
    weights[0] /= 2
    return weights


def _lagrange(nodes: Array) -> Array:
    """The weights that take a polynomial's values at the nodes to its value at 0."""
    others = [np.delete(nodes, k) for k in range(len(nodes))]
    return np.array([np.prod(rest / (rest - nodes[k])) for k, rest in enumerate(others)])
