"""Transient values by numerical inversion of the Laplace transform of the renewal equations.

It shares nothing with the methods in the time domain, but is sound only away from jumps and sharp
peaks, and its error is absolute. It leaves unchecked whatever it is not sure of.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import scipy

from rpgt.aliases import Array
from rpgt.engines.distributions import sharp_ages
from rpgt.engines.periods import PeriodIntegrals
from rpgt.engines.transient.problem import Curves, Problem

_PERIOD = 8.0  # as a multiple of the latest time
_DAMPING = 36.0  # over one period: later periods leak in by exp(−36)
_SHARPNESS = 12.0
_BLUR = 140.0  # times 1/(highest frequency): the filter's reach, to 1e-15
_MOST_BREAKS = 20_000
MOST_STATES = 12
_TERMS = 2**12


def _distance_to_a_break(delays: Sequence[float], time: float) -> float:
    """Return the distance to the nearest sum of fixed delays, or to the end of those known.

    A curve may jump or kink at any such sum.
    """
    breaks, known_until = np.zeros(1), 2 * time
    for delay in delays:
        count = min(int(known_until / delay) + 1, _MOST_BREAKS // 20)
        sums = np.unique(np.add.outer(breaks, delay * np.arange(count + 1)))
        breaks = sums[np.append(True, np.diff(sums) > 1e-12 * sums[1:])][:_MOST_BREAKS]
        known_until = min(known_until, delay * count, breaks[-1])
    return float(min(abs(breaks - time).min(), known_until - time))


class Series:
    """A filtered Fourier series that inverts a transform, given at `s`, up to the time `latest`.

    It is the method of Dubner and Abate (1968), with a filter against ringing at jumps and kinks.
    The filter blurs the function over a short, known distance and nowhere else.
    """

    def __init__(self, latest: float, terms: int) -> None:
        self.period = _PERIOD * latest
        self.horizon = 2.5 * latest
        """What happens after this cannot reach back to the times wanted."""
        self.damping = _DAMPING / self.period
        self._spacing = 2 * np.pi / self.period
        self.s = self.damping + 1j * self._spacing * np.arange(terms)
        self.blur = _BLUR / (self._spacing * terms)
        self.widest_panel = 2 * self.period / terms  # two of the shortest waves

    def transform(self, times: Array, masses: Array) -> Array:
        """Return Σ masses·exp(−s·times). Nodes at one place in many panels share an FFT."""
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
        """Return the same with no FFT. Splitting s in two makes it products of matrices."""
        near, far = self.s[:256], self.s[::256] - self.damping
        result = np.zeros((masses.shape[1], len(far), len(near)), complex)
        for part in (slice(k, k + 2_048) for k in range(0, len(times), 2_048)):
            fine, coarse = np.exp(-np.outer(times[part], near)), np.exp(-np.outer(far, times[part]))
            for column in np.flatnonzero(masses[part].any(axis=0)):
                result[column] += (coarse * masses[part, column]) @ fine
        return result.reshape(masses.shape[1], -1).T

    def _blurred(self, transform: Array, times: Array, terms: int) -> Array:
        """Return the sum of the first `terms` of the filtered series, at each time."""
        waves = np.exp(np.outer(times, self.s[:256]))
        coarse = np.exp(np.outer(times, self.s[:terms:256] - self.damping))
        whole = (coarse[:, :, None] * waves[:, None, :]).reshape(len(times), terms)
        return np.asarray(((whole * _filter(terms)) @ transform[:terms]).real / self.period)

    def invert(self, transform: Array, time: float) -> tuple[Array, Array]:
        """Return each column's value at a time away from every break, and its estimated error."""
        probes, terms = time + self.blur * np.array([0, -0.03, 0.03]), len(self.s)
        fine, coarse = (self._blurred(transform, probes, n) for n in (terms, terms // 2))
        return fine[0], 2 * abs(fine - coarse).max(axis=0)


@lru_cache(maxsize=2)
def _filter(terms: int) -> Array:
    weights: Array = scipy.special.erfc(_SHARPNESS * (np.arange(terms) / terms - 0.5))
    weights[0] /= 2
    return weights


def inverted(problem: Problem) -> Curves:
    """Return the values at the last time only, since each time would need its own series."""
    time, inversion = float(problem.times[-1]), _Inversion(problem)
    series = Series(time, _TERMS)
    now, so_far, errors = problem.unchecked(), problem.unchecked(), np.zeros((2, problem.columns))
    if inversion.is_smooth(time, series.blur):
        transform, kernel = inversion.transform(series)
        if inversion.no_hidden_wave(series, kernel, time):
            with_integrals = np.hstack([transform, transform / series.s[:, None]])
            values, errors = series.invert(with_integrals, time)
            largest = inversion.largest(time)
            scale = np.append(largest, largest * time) + abs(values)
            now[-1], so_far[-1] = np.where(errors <= 1e-9 * scale, values, np.nan).reshape(2, -1)
            errors = (10 * errors + 1e-9 * scale + 1e-30).reshape(2, -1)
    return Curves(now, so_far, (errors[0], errors[1]))


class _Inversion:
    """The Laplace transforms of a problem's curves, and the tests of whether they invert well."""

    def __init__(self, problem: Problem) -> None:
        self._chain, self._point, self._start = problem.chain, problem.point, problem.start
        periods = self._chain.periods.items()
        self.running = {k: PeriodIntegrals(period, self._point) for k, period in periods}
        self._rows = {state: k for k, state in enumerate(self._chain.regenerative)}
        self._earned = {c: problem.earned(c).toarray() for c in (None, *self._chain.diagram.clocks)}
        self._distributions = [d for each in self.running.values() for d in each.distributions]

    def largest(self, time: float) -> Array:
        """Return the scale of each column, which its absolute error is a share of."""
        most = {clock: abs(earned).max(axis=0) for clock, earned in self._earned.items()}
        return np.asarray(most.pop(None) + sum(most.values()) / time)

    def is_smooth(self, time: float, blur: float) -> bool:
        """Tell whether the filter's blur reaches no jump, and hides no peak of a density."""
        delays = {end for each in self._distributions for end in each.support() if 0 < end < np.inf}
        features = [feature for each in self._distributions for feature in sharp_ages(each)]
        narrow = any(width < min(blur, age) / 10 for age, width in features)
        return not narrow and _distance_to_a_break(sorted(delays), time) > 2 * blur

    def _exit_rate(self, state: int) -> complex:
        return sum(self._point.machine(each.rate) for each in self._chain.exits[state])

    def _uses(self, series: Series) -> dict[int, dict[tuple[int, str | None], Array]]:
        """Return, for each regenerative state, the transforms of its times and firings."""
        uses: dict[int, dict[tuple[int, str | None], Array]] = {}
        for state in self._rows:
            if running := self.running.get(state):
                layout = running.laid_out(series.widest_panel, series.horizon)
                uses[state] = running.keyed(series.transform(layout.times, layout.masses))
            else:
                uses[state] = {(state, None): np.divide(1, series.s + self._exit_rate(state))}
        return uses

    def transform(self, series: Series) -> tuple[Array, Array]:
        """Return each column's transform, and the kernel's largest size at high frequencies."""
        uses, size = self._uses(series), len(self._rows)
        transform = np.zeros((len(series.s), self._earned[None].shape[1]), complex)
        largest = np.zeros((size, size))
        block = max(1, 500_000 // size**2)
        for part in (slice(k, k + block) for k in range(0, len(series.s), block)):
            s = series.s[part]
            kernel = np.zeros((size + 1, size + 1, len(s)), complex)
            for state, row in self._rows.items():
                period, use = self._chain.periods.get(state), uses[state]
                for transition in period.leaving if period else self._chain.exits[state]:
                    rate = self._point.machine(transition.rate)
                    flow = use[transition.source, transition.clock][part] * rate
                    kernel[row + 1, self._rows[transition.target] + 1] += flow
                stay = sum(v[part] for (_, clock), v in use.items() if clock is None)
                kernel[row + 1, 0] = s * stay
                kernel[0, row + 1] = self._start.get(state, 0.0)
            high = s.imag > series.s[-1].imag / 4
            largest = np.maximum(largest, abs(kernel[1:, 1:, high]).max(axis=2, initial=0))
            for state, entries in zip(self._rows, _entries(kernel), strict=True):
                for (k, clock), amount in uses[state].items():
                    transform[part] += np.outer(entries * amount[part], self._earned[clock][k])
        return transform, largest

    def no_hidden_wave(self, series: Series, kernel: Array, time: float) -> bool:
        """Whether no oscillation faster than the series can see lasts until `time`.

        One that did would need a cycle of the kernel that loses almost nothing at its frequency.
        """
        frequency = series.s[-1].imag / 4
        if frequency * min(each.mean() for each in self._distributions) > 4 * np.pi:
            return True
        decay, growth = 25 / time, []
        for state in self._rows:
            if state in self.running:
                longest = min(each.mean() for each in self.running[state].distributions)
                growth.append(np.exp(min((decay + series.damping) * longest, 50)))
            else:
                pole = complex(self._exit_rate(state).real, frequency)
                growth.append(abs((pole + series.damping) / (pole - decay)))
        return bool(abs(np.linalg.eigvals(kernel * np.array(growth)[:, None])).max() < 1)


def _entries(kernel: Array) -> Array:
    """Solve x = start + x·K. Row 0 holds the start, and column 0 what each row lacks of 1."""
    size = len(kernel)
    for k in range(size - 1, 0, -1):
        kernel[:k, k] /= kernel[k, :k].sum(axis=0)
        sources = np.flatnonzero(kernel[:k, k, 0])
        kernel[sources, :k] += kernel[sources, k, None] * kernel[k, :k]
    entries = np.ones((size, kernel.shape[2]), complex)
    for k in range(1, size):
        entries[k] = (entries[:k] * kernel[:k, k]).sum(axis=0)
    return entries[1:]
