"""Find the maximum of a likelihood, and the confidence intervals about it.

A rate's interval is exact, and the others come from the profile likelihood. The usual cut-off, from
the chi-square distribution, covers too seldom in a short log. Each end's cut-off is instead the one
that is exact in the nearest textbook case with as many ended times.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.optimize import brentq, minimize_scalar

from rpgt.errors import LimitError
from rpgt.studies.fit.likelihood.likelihoods import LIKELIHOODS, Argument, Likelihood, Sample

_ALIKE = 1e-4
"""Times that differ by a smaller share than this show no spread."""
_LEAST_SPREAD, _MOST_SPREAD = -21.0, 16.0
LARGEST_LOG = 230.0
"""An argument beyond 1e±100 is of no use to a model."""
Interval = tuple[float, float]


class NoFit(LimitError):
    """A distribution cannot be fitted to these times. The message is the reason, as a clause."""


class Point(NamedTuple):
    """A point (u, v), and the `height` of the log-likelihood there."""

    u: float
    v: float
    height: float


def require_enough(family: str, sample: Sample) -> None:
    """Raise `NoFit` unless the times are enough to determine the family's arguments."""
    likelihood, logs = LIKELIHOODS[family], sample.ended.logs
    if not sample.events:
        raise NoFit("no time has ended")
    if not likelihood.takes_zero and np.isneginf(logs).any():
        raise NoFit(
            "a time of 0 has no likelihood there; if it was rounded, give the short time itself"
        )
    if likelihood.has_spread and sample.events < 2:
        raise NoFit("one ended time cannot give two arguments")
    if likelihood.has_spread and sample.censored.logs.max(initial=logs.max()) - logs.min() < _ALIKE:
        raise NoFit("the ended times are all alike, which suggests a deterministic time")


def _maximise(
    f: Callable[[float], float], start: float, step: float, low: float, high: float
) -> tuple[float, float]:
    """Return where a function with one peak is highest from `low` to `high`, and its value."""
    here = min(max(start, low), high)
    behind, ahead = max(here - step, low), min(here + step, high)
    top, next_up = f(here), f(ahead)
    if next_up <= top:
        behind, ahead, next_up = ahead, behind, f(behind)
    while next_up > top:
        behind, here, top = here, ahead, next_up
        ahead = min(max(here + 2 * (here - behind), low), high)
        next_up = f(ahead)
    ends = sorted((behind - here, ahead - here))
    options = {"xatol": 1e-8 * step}
    found = minimize_scalar(lambda d: -f(here + d), bounds=ends, method="bounded", options=options)
    return (here + float(found.x), -float(found.fun)) if -found.fun > top else (here, top)


class LogLikelihood:
    """The log-likelihood of one family for one sample, as a function of u and v."""

    def __init__(self, likelihood: Likelihood, sample: Sample) -> None:
        self.likelihood, self.sample = likelihood, sample
        centre = sample.centre
        self._level = likelihood.tilt * centre
        self.us = centre - likelihood.reach, centre + likelihood.reach
        self.vs = self._level + _LEAST_SPREAD, self._level + _MOST_SPREAD

    def at(self, u: float, v: float) -> float:
        return float(self.likelihood.of(self.sample, u, v))

    def step(self, v: float) -> float:
        """Return a distance in u over which the likelihood changes markedly."""
        return min(math.exp(v - self._level), 1.0) if self.likelihood.has_spread else 1.0

    def best_u(self, v: float) -> Point:
        """Return the highest point with this v."""
        # From above, since the likelihood underflows where u is far too small.
        start = float(self.sample.censored.logs.max(initial=self.sample.ended.logs.max()))
        u, height = _maximise(lambda u: self.at(u, v), start, self.step(v), *self.us)
        return Point(u, v, height)

    def peak(self) -> Point:
        """Return the highest point of all."""
        if not self.likelihood.has_spread:
            return self.best_u(0.0)
        v, _ = _maximise(lambda v: self.best_u(v).height, self._level, 0.5, *self.vs)
        return self.best_u(v)

    def profile(self, argument: Argument, level: float, near: Point) -> Point:
        """Return the highest point at which an argument is at this level: its profile."""
        if not argument.by_u:
            return self.best_u(level / argument.by_v)

        def u_at(v: float) -> float:
            return (level - argument.by_v * v) / argument.by_u

        if not self.likelihood.has_spread:
            return Point(u_at(near.v), near.v, self.at(u_at(near.v), near.v))
        # A wider distribution keeps the likelihood from underflowing at the start.
        start = near.v + math.log1p(abs(u_at(near.v) - near.u) / self.step(near.v))
        v, height = _maximise(lambda v: self.at(u_at(v), v), start, 0.5, *self.vs)
        return Point(u_at(v), v, height)


def peak_of(family: str, sample: Sample) -> Point:
    """Return the maximum likelihood estimate. Raise `NoFit` if the likelihood has no peak."""
    require_enough(family, sample)
    surface = LogLikelihood(LIKELIHOODS[family], sample)
    if family == "exponential":
        u = math.log(sample.exposure / sample.events)
        return Point(u, 0.0, surface.at(u, 0.0))
    peak = surface.peak()
    if family == "erlang":
        shape = math.exp(-2 * peak.v)
        whole = {max(math.floor(shape), 1), math.ceil(shape)}
        peak = max((surface.best_u(-math.log(k) / 2) for k in whole), key=lambda p: p.height)
    if surface.at(surface.us[1], peak.v) > peak.height - 1e-6:
        raise NoFit("the likelihood has no peak, since it is as high with an infinite mean")
    inside = surface.vs[0] + 1 < peak.v < surface.vs[1] - 1 or not surface.likelihood.has_spread
    if abs(peak.u) > LARGEST_LOG or not inside:
        raise NoFit("the likelihood has no peak at arguments of a usable size")
    return peak


class End(NamedTuple):
    """One end of an argument's interval, and the highest point there, unless it is unbounded."""

    name: str
    value: float
    point: Point | None


def rate_interval(sample: Sample, confidence: float) -> Interval:
    """Return the exact confidence interval of an exponential rate. With no event it is one-sided.

    If any time is censored, observation is taken to have stopped between two events.
    """
    events, exposure, tail = sample.events, sample.exposure, (1 - confidence) / 2
    if not events:
        return 0.0, -math.log1p(-confidence) / exposure
    most = events + bool(len(sample.censored.logs))
    low, high = special.gammaincinv(events, tail), special.gammainccinv(most, tail)
    return float(low) / exposure, float(high) / exposure


def _cut_off_for_a_sum(shape: float, expected: float, tail: float, side: int) -> float:
    """Return the cut-off for a scale found from a gamma variable, which it sets to `expected`."""
    ratio = (special.gammaincinv if side > 0 else special.gammainccinv)(shape, tail) / expected
    return float(expected * (ratio - 1 - math.log(ratio))) if side * (1 - ratio) > 0 else 0.0


def _cut_off(surface: LogLikelihood, argument: Argument, tail: float, side: int) -> float:
    """Return how far the log-likelihood falls at the upper (`side` 1) or lower (−1) end."""
    n = surface.sample.events
    if not surface.likelihood.has_spread:  # an exponential mean
        return _cut_off_for_a_sum(n, n, tail, side if argument.by_u > 0 else -side)
    if argument.by_v:  # a normal variance
        return _cut_off_for_a_sum((n - 1) / 2, n / 2, tail, side if argument.by_v > 0 else -side)
    return n / 2 * math.log1p(special.stdtrit(n - 1, tail) ** 2 / (n - 1))  # a normal mean


def _within_reach(surface: LogLikelihood, argument: Argument, level: float) -> bool:
    if not argument.by_u:
        return surface.vs[0] < level / argument.by_v < surface.vs[1]
    is_usable = argument.plain or abs(level) < 2 * LARGEST_LOG
    return is_usable and surface.us[0] < level / argument.by_u < surface.us[1]


def _profile_end(surface: LogLikelihood, peak: Point, name: str, side: int, tail: float) -> End:
    """Return the end of an interval: where the profile likelihood has fallen by the cut-off."""
    argument = surface.likelihood.arguments[name]
    floor = peak.height - _cut_off(surface, argument, tail, side)
    level = argument.by_u * peak.u + argument.by_v * peak.v

    def above(distance: float) -> float:
        if not distance:
            return peak.height - floor
        return surface.profile(argument, level + side * distance, peak).height - floor

    step = 2 * (1 if argument.by_v else surface.step(peak.v)) / math.sqrt(surface.sample.events)
    near, far = 0.0, step
    while _within_reach(surface, argument, level + side * far):
        if above(far) < 0:
            end = level + side * brentq(above, near, far, xtol=1e-8 * step)
            return End(name, float(argument.value(end)), surface.profile(argument, end, peak))
        near, far = far, far + min(far, math.inf if argument.plain else 4 + far / 4)
    return End(name, float(argument.value(side * math.inf)), None)


def profile_ends(surface: LogLikelihood, peak: Point, confidence: float) -> list[End]:
    """Return the lower and then the upper end of each argument's profile likelihood interval."""
    names, tail = surface.likelihood.arguments, (1 - confidence) / 2
    return [_profile_end(surface, peak, name, side, tail) for name in names for side in (-1, 1)]


def for_whole_shapes(
    of_gamma: dict[str, Interval], fitted: dict[str, float], events: float, confidence: float
) -> dict[str, Interval]:
    """Return the Erlang intervals: the gamma ones, widened to hold those at the best shape."""
    (least, most), (low, high) = of_gamma["shape"], of_gamma["rate"]
    shape, rate = fitted["shape"], fitted["rate"]
    stages, tail = shape * events, (1 - confidence) / 2
    slow, fast = special.gammaincinv(stages, [tail, 1 - tail]) * rate / stages
    top = math.floor(most) if most < math.inf else most
    return {
        "shape": (float(min(max(math.ceil(least), 1), shape)), float(max(top, shape))),
        "rate": (min(low, float(slow)), max(high, float(fast))),
    }
