"""Fit distributions to the times of one name, cross-check each fit, and rank them by AIC."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import stats

from rpgt.aliases import Array
from rpgt.check import TOLERANCE, Check
from rpgt.errors import ModelError, located
from rpgt.model.distributions.family import Records
from rpgt.studies.fit.likelihood import maximum, reference
from rpgt.studies.fit.likelihood.likelihoods import LIKELIHOODS, Sample
from rpgt.studies.fit.likelihood.maximum import End, Interval, LogLikelihood, NoFit, Point

_KIND, _METHODS = "fitted laws", ("our likelihoods", "scipy.stats")
_MOST_LOST = 2e-4
"""How far a summary may misjudge the fall of the log-likelihood to an interval's end."""
CLOSE = 2.0
"""Distributions whose AICs differ by less than this are not told apart."""
_FEW, _VERY_FEW = 10, 5
_KOLMOGOROV = 1.36
"""The 95% point of Kolmogorov's distribution: cautious for a curve fitted to the same times."""
_SLIGHT = 0.02


class Fit(NamedTuple):
    """One distribution fitted to the times of one name. `law` is the distribution's name."""

    name: str
    law: str
    arguments: Mapping[str, float]
    intervals: Mapping[str, Interval]
    mean: float
    log_likelihood: float
    aic: float


class Estimate(NamedTuple):
    """A fit, with the maximum of its likelihood and its cross-check."""

    fit: Fit
    peak: Point
    check: Check


def estimate(
    name: str, family: str, whole: Sample, summary: Callable[[int], Sample], confidence: float
) -> Estimate:
    """Fit a family by maximum likelihood, on the coarsest `summary` that will do, or raise."""
    likelihood = LIKELIHOODS[family]
    for short in map(summary, (1, 8, 64)):
        peak = maximum.peak_of(family, short)
        ends = _interval_ends(family, short, peak, confidence)
        points = [peak, *(end.point for end in ends if end.point)]
        lost = [float(likelihood.of(whole, u, v)) - height for u, v, height in points]
        if np.ptp(lost) <= _MOST_LOST + 1e-14 * abs(peak.height):
            break
    else:
        raise NoFit("its likelihood is too irregular for so long a log")
    arguments = _arguments(family, peak)
    if family == "exponential":
        arguments["rate"] = whole.events / whole.exposure
        intervals = {"rate": maximum.rate_interval(whole, confidence)}
    else:
        pairs = zip(ends[::2], ends[1::2], strict=True)
        intervals = {low.name: (low.value, high.value) for low, high in pairs}
    if family == "erlang":
        arguments["shape"] = float(round(arguments["shape"]))
        intervals = maximum.for_whole_shapes(intervals, arguments, whole.events, confidence)
    log_mean, height = likelihood.log_mean(peak.u, peak.v), peak.height + lost[0]
    mean = math.exp(log_mean) if log_mean < 700 else math.inf
    fit = Fit(name, family, arguments, intervals, mean, height, 2 * len(arguments) - 2 * height)
    return Estimate(fit, peak, _cross_check(fit, short, peak, ends, confidence))


def _interval_ends(family: str, sample: Sample, peak: Point, confidence: float) -> list[End]:
    if family == "exponential":
        return []
    if family == "erlang":  # its intervals start from those of the gamma distribution
        peak = maximum.peak_of("gamma", sample)
    return maximum.profile_ends(LogLikelihood(LIKELIHOODS[family], sample), peak, confidence)


def _arguments(family: str, point: Point) -> dict[str, float]:
    return {name: float(x) for name, x in LIKELIHOODS[family].values(point.u, point.v).items()}


def _upper_bound(name: str, sample: Sample, confidence: float) -> tuple[Estimate, str]:
    """Return the upper confidence bound on a rate none of whose times has ended, and a note."""
    low, high = maximum.rate_interval(sample, confidence)
    fit = Fit(name, "exponential", {"rate": 0.0}, {"rate": (low, high)}, math.inf, 0.0, 2.0)
    none_seen = math.exp(reference.log_likelihood("exponential", sample, {"rate": high}))
    gap = abs(none_seen - 1 + confidence)
    check = Check.of(_KIND, _METHODS, gap, "the bound on a rate differs")
    note = (
        f"no time has ended, so nothing can be fitted. If the rate is constant, it is below "
        f"{high:.4g} with {100 * confidence:.10g}% confidence, and the mean is above {1 / high:.4g}"
    )
    return Estimate(fit, Point(math.inf, 0.0, 0.0), check), note


def _cross_check(fit: Fit, sample: Sample, peak: Point, ends: list[End], level: float) -> Check:
    """Check that scipy finds the same likelihood at the maximum and the ends, and none higher."""
    family, size = fit.law, sample.size + abs(peak.height)
    gaps = [
        abs(reference.log_likelihood(family, sample, fit.arguments) - peak.height),
        np.maximum(reference.highest(family, sample, fit.arguments) - peak.height, 0),
    ]
    # scipy's densities lose digits to cancellation where a distribution is very narrow.
    narrowest = LogLikelihood(LIKELIHOODS[family], sample).step(peak.v)
    slack = TOLERANCE + 1e-13 / narrowest**2
    for end in ends:
        if end.point and abs(end.point.u) < maximum.LARGEST_LOG and abs(end.point.v - peak.v) < 3:
            gaps += _gaps_at(family, sample, end.name, end.point)
    if family == "exponential":
        gaps.append(size * _tail_gap(fit.intervals["rate"], sample, level))
    difference = float(np.max(gaps)) / size
    worst = f"scipy finds another likelihood for the {family} fit of {fit.name or 'the times'}"
    return Check.of(_KIND, _METHODS, difference, worst, difference <= slack)


def _gaps_at(family: str, sample: Sample, held: str, point: Point) -> list[float]:
    """Return by how much scipy disagrees that a point is the highest with `held` fixed."""
    at = _arguments(family, point)
    free = [name for name in at if name != held]
    nearby = [{**at, n: reference.nudged(n, at[n], step)} for n in free for step in (-1e-3, 1e-3)]
    here, *around = (reference.log_likelihood(family, sample, each) for each in (at, *nearby))
    return [abs(here - point.height), *(max(height - here, 0) for height in around)]


def _tail_gap(interval: Interval, sample: Sample, confidence: float) -> float:
    """Return how far the Poisson tails at the ends of a rate's interval are from those claimed."""
    low, high = (rate * sample.exposure for rate in interval)
    most = sample.events if len(sample.censored.logs) else sample.events - 1
    tails = np.array([stats.poisson.sf(sample.events - 1, low), stats.poisson.cdf(most, high)])
    return float(abs(tails - (1 - confidence) / 2).max() / math.sqrt(sample.events))


class KaplanMeier(NamedTuple):
    """A Kaplan-Meier curve: just after each ended time, the `survival` and Greenwood's sum."""

    logs: Array
    survival: Array
    variance: Array


def kaplan_meier(sample: Sample) -> KaplanMeier:
    """Return the Kaplan-Meier curve. A time censored just as another ends is still at risk."""
    logs, index = np.unique(np.r_[sample.ended.logs, sample.censored.logs], return_inverse=True)
    ended = np.bincount(index[: len(sample.ended.logs)], sample.ended.counts, len(logs))
    leaving = np.bincount(index, np.r_[sample.ended.counts, sample.censored.counts])
    at_risk = np.cumsum(leaving[::-1])[::-1]
    logs, at_risk, ended = logs[ended > 0], at_risk[ended > 0], ended[ended > 0]
    with np.errstate(divide="ignore"):
        variance = np.cumsum(ended / (at_risk * (at_risk - ended)))
    return KaplanMeier(logs, np.cumprod(1 - ended / at_risk, dtype=float), variance)


def survival(family: str, peak: Point, logs: Array) -> Array:
    """Return the fitted survival function at the times whose logarithms are given."""
    u, v = np.array([peak.u]), np.array([peak.v])
    with np.errstate(all="ignore"):
        return np.exp(LIKELIHOODS[family].log_survival(logs, u, v))


def misfit_notes(family: str, peak: Point, sample: Sample) -> list[str]:
    """Return a note if the fit leaves the Hall-Wellner band about the Kaplan-Meier curve."""
    steps = kaplan_meier(sample)
    some = slice(None, None, len(steps.logs) // 5_000 + 1)
    before, variance = np.r_[1, steps.survival[:-1]][some], np.r_[0, steps.variance[:-1]][some]
    # The middle of a step is fair to times that were rounded.
    seen, fitted = (before + steps.survival[some]) / 2, survival(family, peak, steps.logs[some])
    band = _KOLMOGOROV * before * (1 + sample.size * variance) / np.sqrt(sample.size)
    excess = abs(seen - fitted) - np.maximum(band, _SLIGHT)
    if excess[k := excess.argmax()] <= 0:
        return []
    return [
        f"the {family} distribution fits badly: it has {fitted[k]:.0%} of the times last beyond "
        f"{np.exp(steps.logs[some][k]):.4g}, where the log has {seen[k]:.0%}. "
        "Look for two kinds of event under one name, or for a change over the years"
    ]


def choose_family(aics: Mapping[str, float], sample: Sample) -> tuple[str, list[str]]:
    """Return the family to use, given the AIC of each, and notes on how firm the choice is."""
    best, *others = sorted(aics, key=aics.__getitem__)
    if not others:
        return best, []
    if sample.events < _FEW:
        count = "1 ended time is" if sample.events == 1 else f"{sample.events:g} ended times are"
        note = f"the data are too few to choose a distribution: {count} not enough"
        if sample.events < _VERY_FEW and "exponential" in aics:
            return "exponential", [f"{note}. With so few, prefer the exponential"]
        return best, [note]
    if rivals := [family for family in others if aics[family] < aics[best] + CLOSE]:
        close = f"{', '.join([best, *rivals[:-1]])} and {rivals[-1]}"
        return best, [f"the data are too few to choose among {close}: their AICs are within 2"]
    return best, []


class Ranking(NamedTuple):
    """The distributions fitted to the times of one name, the best first."""

    records: Records
    sample: Sample
    estimates: tuple[Estimate, ...]
    chosen: str
    """The family to use where a model names none. It is empty if none could be fitted."""
    notes: tuple[str, ...]


def ranked(name: str, records: Records, families: Sequence[str], confidence: float) -> Ranking:
    """Fit each family of distributions to the times of one name, and rank them by AIC."""
    sample = Sample.confirmed(records)
    if not sample.exposure:
        fault = "every time is 0. Give the times in a smaller unit, without rounding."
        raise ModelError(located(records.place, name, fault))
    if not sample.events:
        bound, note = _upper_bound(name, sample, confidence)
        return Ranking(records, sample, (bound,), "exponential", (note,))
    summary, found = cache(sample.summary), []
    left_out: dict[str, list[str]] = {}
    for family in families:
        try:
            found.append(estimate(name, family, sample, summary, confidence))
        except NoFit as reason:
            left_out.setdefault(str(reason), []).append(family)
    notes = [f"no fit for {', '.join(which)}: {reason}" for reason, which in left_out.items()]
    if not found:
        return Ranking(records, sample, (), "", tuple(notes))
    found.sort(key=lambda each: each.fit.aic)
    chosen, doubts = choose_family({each.fit.law: each.fit.aic for each in found}, sample)
    doubts += misfit_notes(found[0].fit.law, found[0].peak, sample)
    return Ranking(records, sample, tuple(found), chosen, (*doubts, *notes))
