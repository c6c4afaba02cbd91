"""The second method for a fit: each likelihood from scipy.stats, in a model's own arguments."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from scipy import integrate, optimize, stats

from rpgt.aliases import Array
from rpgt.errors import CATCHING_WARNINGS
from rpgt.studies.fit.likelihood.likelihoods import Sample

_MOST_LISTED = 2_000
"""`CensoredData` has no counts, so it takes a sample only if each time can be listed."""


class _Lindley(stats.rv_continuous):  # type: ignore[misc]
    """The Lindley distribution: a mixture of one exponential stage and two, each of mean 1."""

    def _logpdf(self, x: Array, theta: Array) -> Array:
        one, two = np.log(theta) + stats.expon.logpdf(x), stats.gamma.logpdf(x, 2)
        return np.asarray(np.logaddexp(one, two) - np.log1p(theta))

    def _logsf(self, x: Array, theta: Array) -> Array:
        one, two = np.log(theta) + stats.expon.logsf(x), stats.gamma.logsf(x, 2)
        return np.asarray(np.logaddexp(one, two) - np.log1p(theta))


_PEERS: dict[str, tuple[Any, Callable[..., tuple[float, ...]]]] = {
    "exponential": (stats.expon, lambda rate: (1 / rate,)),
    "weibull": (stats.weibull_min, lambda shape, scale: (shape, scale)),
    "gamma": (stats.gamma, lambda shape, rate: (shape, 1 / rate)),
    "erlang": (stats.gamma, lambda shape, rate: (shape, 1 / rate)),
    "lognormal": (stats.lognorm, lambda mu, sigma: (sigma, math.exp(mu))),
    "inverse_gaussian": (stats.invgauss, lambda mean, shape: (mean / shape, shape)),
    "rayleigh": (stats.rayleigh, lambda sigma: (sigma,)),
    "lindley": (_Lindley(a=0, shapes="theta"), lambda theta: (theta, 1 / theta)),
}
"""By family: scipy's distribution, and the map from our arguments to its shapes and scale."""


@contextmanager
def _quietly() -> Iterator[None]:
    with CATCHING_WARNINGS, warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        yield


def _height(distribution: Any, sample: Sample, *theirs: float) -> float:
    """Return the log-likelihood of a scipy distribution, given its shapes and then its scale."""
    *shapes, scale = theirs
    ended, censored = (np.exp(part.logs) / scale for part in sample)
    log_density, tails = distribution.logpdf, distribution.logsf(censored, *shapes)
    if (lost := ~(tails > -600)).any():  # some of its tails underflow before their logarithm
        tail = integrate.tanhsinh(
            lambda y, t: log_density(t + y, *shapes), 0, np.inf, args=(censored[lost],), log=True
        )
        tails[lost] = tail.integral.real
    densities = log_density(ended, *shapes) - np.log(scale)
    return float(densities @ sample.ended.counts + tails @ sample.censored.counts)


def log_likelihood(family: str, sample: Sample, arguments: Mapping[str, float]) -> float:
    """Return the log-likelihood of the sample at these arguments, as scipy computes it."""
    distribution, theirs = _PEERS[family]
    with _quietly():
        return _height(distribution, sample, *theirs(**arguments))


def highest(family: str, sample: Sample, start: Mapping[str, float]) -> float:
    """Return the greatest log-likelihood that scipy finds, starting from these arguments."""
    distribution, theirs = _PEERS[family]
    counts = np.r_[sample.ended.counts, sample.censored.counts]
    with _quietly():
        if family == "erlang":
            mean, shapes = start["shape"] / start["rate"], start["shape"] + np.arange(-1, 2)
            tries = ({"shape": k, "rate": k / mean} for k in shapes if k >= 1)
            return max(_searched(family, sample, each, ["rate"]) for each in tries)
        # Its fit would part Lindley's shape from its scale, and passes over times of 0.
        listed = counts.sum() <= _MOST_LISTED and not (counts % 1).any()
        if listed and family != "lindley" and np.isfinite(sample.ended.logs).all():
            with suppress(stats.FitError):
                found = _fitted(distribution, sample, *theirs(**start))
                return _height(distribution, sample, *found)
        return _searched(family, sample, start, list(start))


def _fitted(distribution: Any, sample: Sample, *start: float) -> tuple[float, ...]:
    *shapes, unit = start
    ended, right = (np.repeat(np.exp(logs) / unit, counts.astype(int)) for logs, counts in sample)
    data = stats.CensoredData(ended, right=right)
    *shapes, _, scale = distribution.fit(data, *shapes, floc=0, scale=1)
    return (*shapes, scale * unit)


def _searched(family: str, sample: Sample, start: Mapping[str, float], free: list[str]) -> float:
    """Return the greatest log-likelihood that Nelder-Mead finds by varying the `free` arguments."""

    def depth(steps: Array) -> float:
        moved = {name: nudged(name, start[name], s) for name, s in zip(free, steps, strict=True)}
        return -log_likelihood(family, sample, {**start, **moved})

    simplex = 0.01 * np.eye(len(free) + 1, len(free), -1)
    options = {"initial_simplex": simplex, "xatol": 1e-5, "fatol": np.inf, "maxfev": 200}
    return -float(optimize.minimize(depth, simplex[0], method="Nelder-Mead", options=options).fun)


def nudged(name: str, value: float, step: float) -> float:
    """Return an argument changed by a fraction of itself. `mu` is a logarithm already."""
    return value + step if name == "mu" else value * math.exp(step)
