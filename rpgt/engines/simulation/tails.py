"""What the distributions say of long stays. Runs that miss a tail look well behaved."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rpgt.aliases import Array, Mask
from rpgt.engines.distributions import NumericDistribution
from rpgt.engines.simulation.plant_tables import PlantTables
from rpgt.engines.simulation.runs import RunTables, Walkers

_Stay = tuple[Array, Array]


class Tail(NamedTuple):
    """The upper tail of the time to failure, or of its square, as the distributions give it."""

    third_moment: float
    """What the long stays of one run add to its third moment about the mean."""
    longest_stay: float
    """The largest mean stay in any state on the way, however seldom it is reached."""
    runs: int

    @staticmethod
    def of(batches: Sequence[Tail]) -> Tail:
        """Return the tail of several batches together."""
        runs = sum(batch.runs for batch in batches)
        third = sum(batch.third_moment * batch.runs for batch in batches) / runs
        return Tail(third, batches[0].longest_stay, runs)

    def skewness(self, spread: float) -> float:
        """Return the skewness that this gives to runs whose standard deviation is `spread`."""
        return min(float(np.cbrt(self.third_moment) / spread), 1e30) ** 3


def _stay(tables: RunTables | PlantTables, clocks: Sequence[int], rate: float) -> _Stay:
    """Return the time until the first of some clocks and a rate, as values and probabilities."""
    distributions = [tables.distributions[clock] for clock in clocks]
    with np.errstate(all="ignore"):
        unit = min(*(each.mean() for each in distributions), 1 / np.float64(rate), 1e100)
        times = unit * np.geomspace(1e-20, 1e30, 5_001)
        survival = np.nan_to_num(np.prod([each.sf(times) for each in distributions], axis=0))
        probabilities = -np.diff(survival * np.exp(-rate * times), prepend=1)
    return times[probabilities > 0], probabilities[probabilities > 0]


def time_beyond(distribution: NumericDistribution, rare: float, longest: float) -> float:
    """Return the part of a mean that lies beyond the `longest` time, or one so `rare` to pass."""
    with np.errstate(all="ignore"):
        times = distribution.mean() * np.geomspace(1e-20, 1e30, 5_001)
        survival = np.nan_to_num(distribution.sf(times[:-1]))
    beyond = (survival < rare) | (times[1:] > longest)
    return float(survival[beyond] @ np.diff(times)[beyond])


def _stays(tables: RunTables, clock: int, among: Mask, rates: Array, ends: Mask) -> Iterator[_Stay]:
    """Yield the stays in which a clock runs, among some states, for each set of its rivals.

    If no rival `ends` it in any of them, its whole life spans many stays, and is yielded too.
    """
    states = among & tables.uses[:, clock]
    for rivals in np.unique(tables.uses[states], axis=0):
        slowest = rates[states & (tables.uses == rivals).all(axis=1), clock].min()
        yield _stay(tables, np.flatnonzero(rivals).tolist(), slowest)
    if (tables.uses[states].sum(axis=1) > 1).any() and not ends[states].any():
        yield _stay(tables, [clock], rates[states, clock].min())


def tail_to_failure(tables: RunTables, walkers: Walkers, power: int) -> Tail:
    """Estimate the tail, giving each start of a clock the heaviest that it has in any state."""
    plain = tables.working & ~tables.uses.any(axis=1)
    longest = float((1 / tables.exit_rates[plain]).max(initial=0))
    rates, thirds = tables.stop_rates + tables.failure_rates, np.zeros(len(tables.clocks))
    for clock in range(len(tables.clocks)):
        ends = tables.cancels[:, clock] | np.delete(tables.always_fatal, clock, 1).any(axis=1)
        for times, probabilities in _stays(tables, clock, tables.working, rates, ends):
            values = times**power
            with np.errstate(over="ignore"):
                third = probabilities @ np.maximum(values - probabilities @ values, 0) ** 3
            thirds[clock] = max(thirds[clock], float(third))
            longest = max(longest, float(probabilities @ times))
    runs, drawn = len(walkers.states), walkers.draws > 0
    return Tail(float(walkers.draws[drawn] @ thirds[drawn] / runs), longest**power, runs)


def tail_in_plant(tables: PlantTables, samples: Array, power: int) -> Tail:
    """Estimate the tail with no states: as skewed as the most skewed time that can delay it."""
    skewness = 0.0
    for clock in tables.delaying:
        times, probabilities = _stay(tables, [clock], 0)
        excess = (times / (probabilities @ times)) ** power
        excess -= probabilities @ excess
        if variance := probabilities @ excess**2:
            skewness = max(skewness, float(probabilities @ excess**3 / variance**1.5))
    return Tail(skewness * float(samples.std()) ** 3, 0.0, len(samples))


def _recurrent_stays(tables: RunTables | PlantTables, clock: int) -> Iterable[_Stay]:
    if isinstance(tables, PlantTables):  # what may cut it short is not known
        return [_stay(tables, [clock], 0)]
    return _stays(tables, clock, tables.recurrent, tables.stop_rates, tables.cancels[:, clock])


def horizon_for_tails(tables: RunTables | PlantTables, least: float, runs: int) -> float:
    """Return a length of run, from `least` up, at which the stays that it cuts off do not matter.

    Their share of a clock's mean must be small beside the standard error of that mean.
    """
    horizon = least
    for clock in range(len(tables.clocks)):
        for times, probabilities in _recurrent_stays(tables, clock):
            mean = probabilities @ times
            while 0 < horizon < 1e100:
                # The runs' own spread comes only from the part of a stay that fits in them.
                spread = np.sqrt(probabilities @ (np.minimum(times, horizon) - mean) ** 2)
                lost = probabilities @ np.maximum(times - 0.6 * horizon, 0)
                if lost <= 0.25 * spread * np.sqrt(mean / (runs * horizon)):
                    break
                horizon *= 1.5
    return horizon
