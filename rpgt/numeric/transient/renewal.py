"""A chain with general laws over time, from the Laplace transform of its renewal equations."""

import numpy as np

from rpgt.aliases import Array
from rpgt.errors import LimitError, worded
from rpgt.model.chain import Chain
from rpgt.model.point import Point
from rpgt.numeric.long_run.exact import ByState
from rpgt.numeric.periods import Running
from rpgt.numeric.transient.fourier import Breaks, Series
from rpgt.numeric.transient.trajectory import Trajectory

_TOLERANCE, _WORST = 1e-10, 1e-5
_RATE_TOLERANCE = 1e-6
_FEWEST_TERMS, _MOST_TERMS = 2**11, 2**20
_MOST_WORK, _MOST_VALUES = 3e9, 5e6


def renewal_course(chain: Chain, point: Point, start: ByState, times: Array) -> Trajectory:
    renewal = _Renewal(chain, point, start)
    values = np.zeros((len(times), 2 * len(renewal.columns)))
    for state, chance in start.items():
        values[times == 0, renewal.columns[state, None]] = chance
        if state in renewal.running:
            running = renewal.running[state]
            with np.errstate(divide="ignore"):
                for clock, law in zip(running.period.clocks, running.laws, strict=True):
                    values[times == 0, renewal.columns[state, clock]] = chance * law.pdf(
                        np.zeros(1)
                    )
    pending, error = np.flatnonzero(times > 0), 0.0
    while len(pending):
        near = times[pending] > times[pending].max() / 4
        values[pending[near]], worst = renewal.invert(times[pending[near]])
        pending, error = pending[~near], max(error, worst)
    now, so_far = np.split(values, 2, axis=1)
    return Trajectory(renewal.columns, now, so_far, error)


def _simulate() -> str:
    return worded(command="`rpgt simulate --time`", python="rpgt.simulate with time=")


class _Renewal:
    def __init__(self, chain: Chain, point: Point, start: ByState) -> None:
        self._chain, self._point, self._start = chain, point, start
        self.running = {k: Running(period, point) for k, period in chain.periods.items()}
        self._rows = {state: k for k, state in enumerate(chain.regenerative)}
        keys = [(k, clock) for k in chain.reachable for clock in (None, *chain.clocks[k])]
        self.columns = {key: column for column, key in enumerate(keys)}
        self._laws = [law for running in self.running.values() for law in running.laws]
        passed = sum(len(period.states) for period in chain.periods.values())
        self._work = len(self._rows) ** 3 / 3 + 40 * passed
        self._is_chance = np.array([clock is None for _, clock in keys])
        if self._work * _FEWEST_TERMS > _MOST_WORK:
            raise LimitError(
                f"{len(self._rows)} regenerative states are too many to follow over time with "
                f"general laws. Use {_simulate()}."
            )

    def invert(self, times: Array) -> tuple[Array, float]:
        """Values and then integrals, at times within a factor of four, with their error."""
        found, errors = np.empty((len(times), 2 * len(self.columns))), np.empty(len(times))
        pending, terms = np.arange(len(times)), _FEWEST_TERMS
        while len(pending):
            last = not self._can_afford(2 * terms)
            found[pending], errors[pending] = self._attempt(times[pending], terms)
            if last and not errors.max() < _WORST:
                raise LimitError(
                    f"by t = {times[errors.argmax()]:g} the jumps or the rhythm of the clocks are "
                    "too fine to resolve. Ask for an earlier time or the long run, or use "
                    f"{_simulate()}."
                )
            unsettled = (errors > _TOLERANCE) | np.isnan(found).any(axis=1)
            pending, terms = np.flatnonzero(unsettled & (not last)), 2 * terms
        return found, max(float(errors.max()), 1e-13)

    def _can_afford(self, terms: int) -> bool:
        fits = terms * len(self.columns) <= _MOST_VALUES
        return fits and terms <= _MOST_TERMS and terms * self._work <= _MOST_WORK

    def _attempt(self, times: Array, terms: int) -> tuple[Array, Array]:
        """The values, with NaN for a doubtful rate of firing, and the error at each time."""
        delays = {edge for law in self._laws for edge in law.support() if 0 < edge < np.inf}
        series, breaks = Series(times.max(), terms), Breaks(sorted(delays), 2 * times.max())
        transform, kernel = self._transform(series)
        with_integrals = np.hstack([transform, transform / series.s[:, None]])
        values, errors = series.invert(with_integrals, times, breaks)
        is_rate = np.append(~self._is_chance, np.zeros_like(self._is_chance))
        shares = errors / self._sizes(values, times)
        values = np.where(values > errors * np.where(is_rate, 5, 1), values, 0.0)
        values[is_rate & (shares > _RATE_TOLERANCE)] = np.nan
        sound = self._no_hidden_wave(series, kernel, times.min())
        return values, shares[:, ~is_rate].max(axis=1) + (0 if sound else np.inf)

    def _sizes(self, values: Array, times: Array) -> Array:
        """What each error is a share of: 1 for a probability, and for a count of firings itself."""
        rates, counts = np.split(abs(values), 2, axis=1)
        usual = np.maximum(counts, 1) / times[:, None]
        of_values = np.where(self._is_chance, 1, np.maximum(rates, usual))
        return np.hstack([of_values, np.where(self._is_chance, 1, usual) * times[:, None]])

    def _exit_rate(self, state: int) -> complex:
        return sum(self._point.machine(move.rate) for move in self._chain.exits[state])

    def _uses(self, series: Series) -> dict[int, dict[tuple[int, str | None], Array]]:
        """For each regenerative state, the transforms of its times and firings."""
        uses: dict[int, dict[tuple[int, str | None], Array]] = {}
        for state in self._rows:
            if running := self.running.get(state):
                layout = running.laid_out(series.widest_panel, series.horizon)
                uses[state] = running.keyed(series.transform(layout.times, layout.masses))
            else:
                uses[state] = {(state, None): np.divide(1, series.s + self._exit_rate(state))}
        return uses

    def _transform(self, series: Series) -> tuple[Array, Array]:
        """The transform of each column, and the largest size of the kernel at high frequencies."""
        uses, size = self._uses(series), len(self._rows)
        transform = np.zeros((len(series.s), len(self.columns)), complex)
        largest = np.zeros((size, size))
        block = max(1, 500_000 // size**2)
        for part in (slice(k, k + block) for k in range(0, len(series.s), block)):
            s = series.s[part]
            kernel = np.zeros((size + 1, size + 1, len(s)), complex)
            for state, row in self._rows.items():
                period, use = self._chain.periods.get(state), uses[state]
                for move in period.leaving if period else self._chain.exits[state]:
                    flow = use[move.source, move.clock][part] * self._point.machine(move.rate)
                    kernel[row + 1, self._rows[move.target] + 1] += flow
                stay = sum(v[part] for (_, clock), v in use.items() if clock is None)
                kernel[row + 1, 0] = s * stay
                kernel[0, row + 1] = self._start.get(state, 0.0)
            high = s.imag > series.s[-1].imag / 4
            largest = np.maximum(largest, abs(kernel[1:, 1:, high]).max(axis=2, initial=0))
            for state, entries in zip(self._rows, _entries(kernel), strict=True):
                for key, amount in uses[state].items():
                    transform[part, self.columns[key]] += entries * amount[part]
        return transform, largest

    def _no_hidden_wave(self, series: Series, kernel: Array, time: float) -> bool:
        """Whether no oscillation faster than the series can see lasts until `time`.

        One that did would need a cycle of the kernel that loses almost nothing at its frequency.
        """
        frequency = series.s[-1].imag / 4
        if frequency * min(law.mean() for law in self._laws) > 4 * np.pi:
            return True
        decay, growth = 25 / time, []
        for state in self._rows:
            if state in self.running:
                longest = min(law.mean() for law in self.running[state].laws)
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
