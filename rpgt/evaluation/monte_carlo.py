"""Monte Carlo simulation: estimates with confidence intervals, and distributions to draw from."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import scipy

from rpgt.aliases import Array, Progress
from rpgt.engines.distributions import NumericDistribution, distribution_of
from rpgt.engines.simulation.experiment import Batch, Experiment, Key
from rpgt.engines.simulation.tails import Tail
from rpgt.errors import command, worded
from rpgt.evaluation.shared_inputs import confirm
from rpgt.evaluation.shared_inputs.arrays import faults_of_distribution
from rpgt.expressions.arrays import Arrays
from rpgt.expressions.tree import Expr, Kind, Quantity
from rpgt.model.measures import NEED_TIME, OF_MISSION, TIME
from rpgt.model.point import Point
from rpgt.model.uncertainty import Probability

__all__ = ["GROUPS", "Estimate", "NumericDistribution", "checked_distribution", "simulated"]

_BATCH, GROUPS, _FEWEST = 1_000, 100, 20
_RUNS_PER_SKEW = 25  # Cochran's rule: runs > 25·skewness² keep a 95% interval above 94%
_COUNTED = {Kind.RELIABILITY, Kind.UNRELIABILITY, *OF_MISSION}
_HEAVY = "rare runs weigh heavily in it, so the interval may hold less often than its level says"
_TOO_HEAVY = "its tail is too heavy: it rests on times so rare that the runs cannot have seen them"
_BY_COUNTING = "A probability has Clopper and Pearson's interval, which holds for any count."
_BY_CYCLES = (
    "Failures are rare, so they were made likelier and the results weighted back: failure biasing "
    "within regenerative cycles. An interval cannot allow for a way to fail that no cycle met."
)
_BY_JACKKNIFE = (
    "A mean has the jackknife's interval, which takes it to be nearly normal. That was judged by "
    "the skewness of the runs and by the tails of the model's distributions."
)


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


class Estimator:
    """Makes estimates and confidence intervals from the runs, or says why it cannot."""

    def __init__(self, point: Point, batches: list[Batch], times: list[float], tail: float) -> None:
        self._point, self._times, self._tail = point, times, tail
        first = batches[0]
        self._samples = {k: np.concatenate([b.samples[k] for b in batches]) for k in first.samples}
        self._drifts = {k: np.concatenate([b.drifts[k] for b in batches]) for k in first.drifts}
        self._doubts = {key: doubt for batch in batches for key, doubt in batch.doubts.items()}
        self._certain = {key for key in first.samples if all(key in b.certain for b in batches)}
        self._mixing, self._slack, self._indicators = first.mixing, first.slack, first.indicators
        self._by_cycles = set(first.divisors)
        for key in first.divisors:
            divisors = np.concatenate([b.divisors[key] for b in batches])
            self._samples[key] = _linearised(self._samples[key], divisors)
        self._tails = {k: Tail.of([b.tails[k] for b in batches]) for k in first.tails}
        self.notes: dict[str, None] = {}
        """How the intervals given so far were made and judged."""

    def _key(self, quantity: Quantity, time: int | None) -> Key:
        return (quantity, time) if (quantity, time) in self._samples else (quantity, None)

    def _doubt(self, key: Key) -> str:
        """Return why the runs cannot estimate a quantity, or nothing if they can."""
        if key in self._doubts or key in self._certain:
            return self._doubts.get(key, "")
        samples = self._samples[key]
        usual = np.sort(samples)[len(samples) // 2]
        finite = np.isfinite(samples).all()
        if finite and (abs(samples - usual) > 1e-9 * abs(usual)).sum() < _FEWEST:
            remedy = f"Raise {_option('runs')}"
            remedy += "" if key in self._by_cycles else f" or {_option('horizon')}"
            return f"too few failures, or other events that it depends on, were seen. {remedy}"
        if key in self._drifts and _remembers(samples, self._drifts[key], key in self._mixing):
            return f"the runs had not forgotten their start. Raise {_option('horizon')}"
        return ""

    def estimate(self, name: str, time: int | None) -> Estimate:
        """Return a measure's estimate at the time with this index, or else in the steady state."""
        definitions = self._point.model.definitions
        keys = [self._key(q, time) for q in definitions.quantities([name]) if q != TIME]
        alone = definitions.definitions[name]
        if isinstance(alone, Quantity) and alone != TIME and self._is_count(keys[0]):
            self.notes[_BY_COUNTING] = None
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
            whole, *others = means + np.zeros(GROUPS + 1)
        if not math.isfinite(whole):
            reason = "it is undefined: it comes to 0/0" if math.isnan(whole) else ""
            return Estimate(whole, whole, whole, reason)
        freedom = GROUPS - 1
        reach = float(scipy.stats.t.isf(self._tail, freedom) * np.std(others) * freedom**0.5)
        if any(key in self._drifts for key in keys):
            reach += abs(whole) * self._slack
        self.notes[_BY_JACKKNIFE] = None
        if self._by_cycles.intersection(keys):
            self.notes[_BY_CYCLES] = None
        needed = max((self._runs_needed(key) for key in keys), default=0)
        runs = max((len(self._samples[key]) for key in keys), default=0)
        if needed > _RUNS_PER_SKEW * runs:
            solve = f"Use {command('solve')} if it can"
            return Estimate(math.nan, math.nan, math.nan, f"{_TOO_HEAVY}. {solve}")
        reason = f"{_HEAVY}. Raise {_option('runs')}" if needed > runs else ""
        return Estimate(float(whole), float(whole - reach), float(whole + reach), reason)

    def _runs_needed(self, key: Key) -> float:
        """Return how many runs make a mean nearly normal, by the skewness seen and that unseen."""
        samples = self._samples[key]
        if key in self._certain or not np.isfinite(samples).all() or not (spread := samples.std()):
            return 0.0
        skewness = abs(float(np.mean(((samples - samples.mean()) / spread) ** 3)))
        if tail := self._tails.get(key):
            skewness = max(skewness, tail.skewness(spread))
            if tail.longest_stay > spread * len(samples) ** 0.5:
                # One more run that met this stay would move the mean by a standard error.
                return max(_RUNS_PER_SKEW * skewness**2, len(samples) + 1.0)
        return _RUNS_PER_SKEW * skewness**2

    def _is_count(self, key: Key) -> bool:
        """Tell whether each run gives either 0 or 1."""
        counted = key[0].kind in _COUNTED or (
            key[0].kind == Kind.REWARD and key in self._indicators
        )
        return counted and key not in self._certain

    def _proportion(self, samples: Array) -> Estimate:
        """Return Clopper and Pearson's interval, which holds however few failures there are."""
        count, runs = int(samples.sum()), len(samples)
        interval = scipy.stats.binomtest(count, runs).proportion_ci(1 - 2 * self._tail)
        reason = ""
        if min(count, runs - count) < _FEWEST:
            reason = "too few failures, or survivals, were seen to give more than the interval. "
            reason += f"Raise {_option('runs')}"
        return Estimate(count / runs, float(interval.low), float(interval.high), reason)


def _linearised(totals: Array, divisors: Array) -> Array:
    """Return samples with the mean and, by the delta method, the variance of a ratio of totals."""
    if not divisors.any():
        return np.zeros(len(totals))  # runs that all agree count as too few events
    ratio = totals.sum() / divisors.sum()
    return np.asarray(ratio + (totals - ratio * divisors) / divisors.mean())


def _means(samples: Array) -> Array:
    """Give the mean of all runs, and then the mean without each group of them: the jackknife."""
    if not np.isfinite(samples).all():
        return np.asarray(samples.mean())
    groups = np.array_split(samples, GROUPS)
    sums, sizes = np.array([group.sum() for group in groups]), np.array(list(map(len, groups)))
    return np.append(samples.mean(), (sums.sum() - sums) / (len(samples) - sizes))


def _remembers(samples: Array, drifts: Array, mixing: bool) -> bool:
    """Tell whether the runs' later halves differ from the earlier, or each follows its own."""
    noise, rounding = len(samples) ** -0.5, 1e-9 * abs(samples).mean()
    drifting = abs(drifts.mean()) > 5 * drifts.std() * noise + rounding
    following = samples.std() > (1.15 + 5 * noise) * drifts.std() / 2 + rounding
    return bool(drifting or (mixing and following))


def _option(name: str) -> str:
    return worded(command=f"--{name}", python=f"{name}=")


def simulated(
    point: Point,
    steady: list[str],
    timed: list[str],
    times: list[float],
    *,
    runs: int,
    seed: int,
    horizon: float | None,
    confidence: float,
    run_each: Callable[[Callable[..., Batch], Iterable[tuple[object, ...]]], Iterable[Batch]],
    progress: Progress | None,
    only_cycles: bool = False,
) -> Estimator | None:
    """Simulate for the `steady` measures, and the `timed` at each time, and return the estimator.

    `run_each` runs the batches, as `itertools.starmap` does. A plant with too many states is run
    from its description. So is any plant with `only_cycles`, which gives None if they do not suit.
    """
    definitions = point.model.definitions
    if described := only_cycles or not point.model.can_be_listed:
        confirm.confirm_description(point, steady + timed)
    else:
        confirm.confirm_measures(point, steady + timed)
        confirm.confirm_distributions(point, point.model.running_clocks)
    moving = [q for q in definitions.quantities(timed) if q.kind in (Kind.REWARD, *NEED_TIME)]
    still = [q for q in definitions.quantities(timed) if q not in moving]
    fixed = list(dict.fromkeys([*definitions.quantities(steady), *still]))
    experiment = Experiment(
        point, fixed, [q for q in moving if q != TIME], times, described=described
    )
    sizes = [min(_BATCH, runs - start) for start in range(0, runs, _BATCH)]
    first, *seeds = np.random.SeedSequence(seed).spawn(1 + len(sizes))
    random = np.random.default_rng(first)
    if not (horizon is None and experiment.use_cycles(random)) and only_cycles:
        return None
    experiment.set_horizons(horizon, runs, random)
    batches = []
    for batch in run_each(experiment.run, zip(sizes, seeds, strict=True)):
        batches.append(batch)
        if progress:
            progress(len(batches), len(sizes))
    return Estimator(point, batches, times, tail=(1 - confidence) / 2)


def checked_distribution(name: str, probability: Probability) -> NumericDistribution:
    """Return the distribution of an uncertain parameter, once it agrees with the model's own."""
    distribution = distribution_of(*probability)
    confirm.require_none(faults_of_distribution(name, distribution, *probability))
    return distribution
