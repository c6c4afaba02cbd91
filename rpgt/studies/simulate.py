"""Estimates and confidence intervals from simulated runs."""

import math
import secrets
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from itertools import starmap
from typing import NamedTuple

import numpy as np
import scipy

from rpgt.aliases import Array, Progress
from rpgt.display import Displayed
from rpgt.errors import ModelError
from rpgt.expressions.arrays import Arrays
from rpgt.expressions.tree import ONE, Expr, Quantity
from rpgt.methods.solver import require_no_time
from rpgt.model.measures import NEED_TIME, OF_MISSION, RELIABILITY, REWARD, TIME, UNRELIABILITY
from rpgt.model.model import Model
from rpgt.model.point import Point, checked_point
from rpgt.numeric.simulation.experiment import Batch, Experiment, Key
from rpgt.studies.arguments import Names, Times, option, times_of, with_asked
from rpgt.studies.workers import in_order

_BATCH, _GROUPS, _FEWEST, _MOST_RUNS = 1_000, 100, 20, 10_000_000
_COUNTED = {RELIABILITY, UNRELIABILITY, *OF_MISSION}


class Estimate(NamedTuple):
    """An estimate is a simulated value with its interval. All are NaN if the runs cannot tell.

    Attributes
    ----------
    estimate : The estimated value.
    low, high : The ends of its confidence interval.
    reason : Why the estimate is missing or weak, if it is.

    Examples
    --------
    >>> rpgt.simulate(rpgt.example("feed-plant"), measures="mtsf", seed=1).measures["mtsf"].low < 5
    True
    """

    estimate: float
    low: float
    high: float
    reason: str = ""


@dataclass(frozen=True, eq=False)
class Simulation(Displayed):
    """A simulation is what `simulate` returns.

    Attributes
    ----------
    measures : An `Estimate` of each long-run measure.
    time : The times asked for.
    transient : For each measure that changes with time, an `Estimate` at each time.
    seed, runs, confidence : The options that were used, with which it can be repeated.

    Examples
    --------
    >>> rpgt.simulate(rpgt.example("feed-plant"), measures="reliability", time=[1, 5]).time
    (1.0, 5.0)
    """

    model: Model = field(repr=False)
    measures: Mapping[str, Estimate]
    time: tuple[float, ...]
    transient: Mapping[str, tuple[Estimate, ...]]
    seed: int
    runs: int
    confidence: float


def simulate(
    model: Model,
    *,
    measures: Names = None,
    time: Times = None,
    seed: int | None = None,
    runs: int = 2_000,
    horizon: float | None = None,
    confidence: float = 0.95,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Simulation:
    """Estimate the measures of any model by simulating it.

    Parameters
    ----------
    model : The model to simulate.
    measures, time : What to estimate, and at which times, as for `solve`.
    seed : The seed of the random numbers. By default, a new one.
    runs : The number of independent runs.
    horizon : The length of a run for the long-run measures. By default it is chosen.
    confidence : The level of the intervals.
    executor : A `concurrent.futures` executor to share the runs among.
    progress : Called with the number of batches of runs done, and their total.

    Examples
    --------
    >>> round(rpgt.simulate(rpgt.example("feed-plant"), seed=1).measures["mtsf"].estimate)
    5
    """
    seed = secrets.randbelow(10**9) if seed is None else seed
    if seed < 0:
        raise ModelError("the seed must be a whole number, 0 or more.")
    if not _GROUPS <= runs <= _MOST_RUNS:
        raise ModelError(f"ask for between {_GROUPS} and {_MOST_RUNS:,} runs.")
    if horizon is not None and not 0 < horizon < math.inf:
        raise ModelError("the horizon must be a finite time above 0.")
    if not 0 < confidence < 1:
        raise ModelError("the confidence must be between 0 and 1, such as 0.95.")
    model, asked = with_asked(model, measures)
    times, definitions = times_of(time), model.definitions
    names = [n for n in asked or definitions.long_run() if not definitions.kinds(n) & NEED_TIME]
    timed = [n for n in asked or definitions.over_time() if times and definitions.varies(n)]
    require_no_time(model, [name for name in asked if name not in names + timed])
    point = checked_point(model, {}, names + timed)
    moving = [q for q in definitions.quantities(timed) if q.kind in (REWARD, *NEED_TIME)]
    still = [q for q in definitions.quantities(timed) if q not in moving]
    fixed = list(dict.fromkeys([*definitions.quantities(names), *still]))
    experiment = Experiment(point, fixed, [q for q in moving if q != TIME], times)
    sizes = [min(_BATCH, runs - start) for start in range(0, runs, _BATCH)]
    first, *seeds = np.random.SeedSequence(seed).spawn(1 + len(sizes))
    experiment.set_horizons(horizon, np.random.default_rng(first))
    tasks = zip(sizes, seeds, strict=True)
    batches, run = [], experiment.run
    for batch in in_order(run, tasks, executor) if executor else starmap(run, tasks):
        batches.append(batch)
        if progress:
            progress(len(batches), len(sizes))
    judge = _Judge(point, batches, times, tail=(1 - confidence) / 2)
    transient = {name: tuple(judge.estimate(name, k) for k in range(len(times))) for name in timed}
    estimates = {name: judge.estimate(name, None) for name in names}
    return Simulation(model, estimates, tuple(times), transient, seed, runs, confidence)


class _Judge:
    def __init__(self, point: Point, batches: list[Batch], times: list[float], tail: float) -> None:
        self._point, self._times, self._tail = point, times, tail
        first = batches[0]
        self._samples = {k: np.concatenate([b.samples[k] for b in batches]) for k in first.samples}
        self._drifts = {k: np.concatenate([b.drifts[k] for b in batches]) for k in first.drifts}
        self._doubts = {key: doubt for batch in batches for key, doubt in batch.doubts.items()}
        self._certain = {key for key in first.samples if all(key in b.certain for b in batches)}
        self._mixing, self._slack = first.mixing, first.slack

    def _key(self, quantity: Quantity, time: int | None) -> Key:
        return (quantity, time) if (quantity, time) in self._samples else (quantity, None)

    def _doubt(self, key: Key) -> str:
        if key in self._doubts or key in self._certain:
            return self._doubts.get(key, "")
        samples = self._samples[key]
        usual = np.sort(samples)[len(samples) // 2]
        finite = np.isfinite(samples).all()
        if finite and (abs(samples - usual) > 1e-9 * abs(usual)).sum() < _FEWEST:
            remedy = f"Raise {option('runs')} or {option('horizon')}"
            return f"too few failures, or other events that it depends on, were seen. {remedy}"
        if key in self._drifts and _remembers(samples, self._drifts[key], key in self._mixing):
            return f"the runs had not forgotten their start. Raise {option('horizon')}"
        return ""

    def estimate(self, name: str, time: int | None) -> Estimate:
        definitions = self._point.model.definitions
        keys = [self._key(q, time) for q in definitions.quantities([name]) if q != TIME]
        alone = definitions.definitions[name]
        if isinstance(alone, Quantity) and alone != TIME and self._is_count(keys[0]):
            return self._proportion(self._samples[keys[0]])
        if doubts := [doubt for key in keys if (doubt := self._doubt(key))]:
            return Estimate(math.nan, math.nan, math.nan, doubts[0])

        def leaf(node: Expr) -> Array:
            if not isinstance(node, Quantity):
                return np.asarray(self._point.machine(node))
            if node == TIME:
                return np.asarray(self._times[time or 0])
            return _means(self._samples[self._key(node, time)])

        with np.errstate(all="ignore"):
            means = definitions.evaluate([name], leaf, Arrays())[name]
            whole, *others = means + np.zeros(_GROUPS + 1)
        if not math.isfinite(whole):
            reason = "it is undefined: it comes to 0/0" if math.isnan(whole) else ""
            return Estimate(whole, whole, whole, reason)
        freedom = _GROUPS - 1
        reach = float(scipy.stats.t.isf(self._tail, freedom) * np.std(others) * freedom**0.5)
        if any(key in self._drifts for key in keys):
            reach += abs(whole) * self._slack
        return Estimate(float(whole), float(whole - reach), float(whole + reach))

    def _is_count(self, key: Key) -> bool:
        """Whether each run gives either 0 or 1."""
        quantity, time = key
        if key in self._certain or quantity.kind != REWARD or time is None:
            return quantity.kind in _COUNTED and key not in self._certain
        reward = self._point.model.definitions.reward(quantity)
        return not reward.moves and all(weight == ONE for weight in reward.states.values())

    def _proportion(self, samples: Array) -> Estimate:
        """Clopper and Pearson's interval, which holds however few failures there are."""
        count, runs = int(samples.sum()), len(samples)
        interval = scipy.stats.binomtest(count, runs).proportion_ci(1 - 2 * self._tail)
        reason = ""
        if min(count, runs - count) < _FEWEST:
            reason = "too few failures, or survivals, were seen to give more than the interval. "
            reason += f"Raise {option('runs')}"
        return Estimate(count / runs, float(interval.low), float(interval.high), reason)


def _means(samples: Array) -> Array:
    """Give the mean of all runs, and then the mean without each group of them: the jackknife."""
    if not np.isfinite(samples).all():
        return np.asarray(samples.mean())
    groups = np.array_split(samples, _GROUPS)
    sums, sizes = np.array([group.sum() for group in groups]), np.array(list(map(len, groups)))
    return np.append(samples.mean(), (sums.sum() - sums) / (len(samples) - sizes))


def _remembers(samples: Array, drifts: Array, mixing: bool) -> bool:
    """Whether the later halves of the runs differ from the earlier, or each follows its own."""
    noise, rounding = len(samples) ** -0.5, 1e-9 * abs(samples).mean()
    drifting = abs(drifts.mean()) > 5 * drifts.std() * noise + rounding
    following = samples.std() > (1.15 + 5 * noise) * drifts.std() / 2 + rounding
    return bool(drifting or (mixing and following))
