"""The samples that are fitted, and the likelihood of each family of distributions.

The coordinates suit any scale of time: u is the logarithm of a typical time, and v that of the
spread. A family with one argument ignores v. Every function takes x, the logarithm of a time, so
that nothing overflows on the way.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from rpgt.aliases import Array, Indices
from rpgt.errors import ModelError, listed, suggest
from rpgt.evaluation import differ, require_none
from rpgt.model.distributions.family import Records

_EVEN_IN_TIME, _EVEN_IN_COUNT = 192, 96
"""How many bins of each kind a summary has."""
Values = Array | float
_Curve = Callable[[Array, Array, Array], Array]
_LOG_ROOT_TAU = math.log(math.tau) / 2


class Times(NamedTuple):
    """The logarithms of some times, and how often each was seen."""

    logs: Array
    counts: Array


class Sample(NamedTuple):
    """The observed times of one name: those that `ended`, and those that are right-`censored`."""

    ended: Times
    censored: Times

    @staticmethod
    def of(records: Records) -> "Sample":
        """Return the sample in these records. A time censored at 0 says nothing: it is left out."""
        seen = records.counts > 0
        parts = records.ended & seen, ~records.ended & seen & (records.times > 0)
        with np.errstate(divide="ignore"):
            logs = np.log(records.times)
        return Sample(*(Times(logs[part], records.counts[part].astype(float)) for part in parts))

    @staticmethod
    def confirmed(records: Records) -> "Sample":
        """Return the sample, once its totals agree with the log. scipy's check uses it too."""
        sample = Sample.of(records)
        require_none(_faults(sample, records))
        return sample

    @property
    def events(self) -> float:
        """How many times have ended."""
        return float(self.ended.counts.sum())

    @property
    def size(self) -> float:
        return self.events + float(self.censored.counts.sum())

    @property
    def exposure(self) -> float:
        """The sum of all the times, to the 14 digits that their logarithms keep."""
        return float(f"{sum(np.exp(part.logs) @ part.counts for part in self):.14g}")

    @property
    def centre(self) -> float:
        """The mean logarithm of the times that ended. Without any above 0, that of the exposure."""
        logs, counts = self.ended
        if not (positive := np.isfinite(logs)).any():
            return float(np.log(self.exposure))
        return float(np.average(logs[positive], weights=counts[positive]))

    def summary(self, fineness: int = 1) -> "Sample":
        """Return a sample of nearly the same likelihood, in at most about 1,000·`fineness` rows."""
        ended, censored = (_binned(part, fineness) for part in self)
        is_whole = ended is self.ended and censored is self.censored
        return self if is_whole else Sample(ended, censored)


def _faults(sample: Sample, records: Records) -> Iterator[str]:
    if differ(sample.events, records.counts @ records.ended.astype(float)):
        yield "the sample of the fit has another number of failures than the log"
    for part, rows in ((sample.ended, records.ended), (sample.censored, ~records.ended)):
        total = float(records.times[rows] @ records.counts[rows])
        if differ(float(np.exp(part.logs) @ part.counts), total):
            yield "the sample of the fit has another total time than the log"


def _binned(times: Times, fineness: int) -> Times:
    """Return the times, or two weighted points for each bin of them if they are many."""
    if len(times.logs) <= 2 * fineness * (_EVEN_IN_TIME + _EVEN_IN_COUNT):
        return times
    positive = np.isfinite(times.logs)
    logs, counts = times.logs[positive], times.counts[positive]
    by_count = np.quantile(logs, np.linspace(0, 1, fineness * _EVEN_IN_COUNT))
    edges = np.union1d(np.linspace(logs.min(), logs.max(), fineness * _EVEN_IN_TIME), by_count)
    bins = np.searchsorted(edges, logs)
    nodes, weights = _gauss_pairs(logs, counts, (np.cumsum(np.bincount(bins) > 0) - 1)[bins])
    return Times(np.r_[times.logs[~positive], nodes], np.r_[times.counts[~positive], weights])


def _gauss_pairs(logs: Array, counts: Array, index: Indices) -> tuple[Array, Array]:
    """Return two weighted points for each bin, with the bin's count and first three moments."""
    total = np.bincount(index, counts)
    mean = np.bincount(index, counts * logs) / total
    away = logs - mean[index]
    variance = np.bincount(index, counts * away * away) / total + 1e-40
    lean = np.bincount(index, counts * away * away * away) / total / (2 * variance)
    far = lean + np.copysign(np.sqrt(lean**2 + variance), lean)
    near = -variance / far
    share = near / (near - far)
    return np.r_[mean + far, mean + near], np.r_[total * share, total * (1 - share)]


class Argument(NamedTuple):
    """An argument whose logarithm is by_u·u + by_v·v. If it is `plain`, it is that sum itself."""

    by_u: float
    by_v: float
    plain: bool = False

    def value(self, level: Values) -> Array:
        """Return the argument's own value, given that sum."""
        with np.errstate(over="ignore"):
            return np.asarray(level if self.plain else np.exp(level))


class Likelihood(NamedTuple):
    """A family of distributions, as functions of x, u and v from which to form a likelihood."""

    arguments: Mapping[str, Argument]
    log_density: _Curve
    log_survival: _Curve
    log_mean: Callable[[float, float], float]
    log_prior: Callable[[Array, Array], Values] = lambda u, v: 0.0
    """In u and v. It is such that a posterior's intervals are also confidence intervals."""
    takes_zero: bool = False
    """Whether the density at 0 is positive and finite."""
    tilt: float = 0.0
    """How much v changes when every x grows by 1."""
    reach: float = 1e9
    """How far u may lie from the times before it counts as infinite."""

    @property
    def has_spread(self) -> bool:
        return len(self.arguments) == 2

    def values(self, u: Values, v: Values) -> dict[str, Array]:
        """Return the distribution's own arguments at (u, v)."""
        return {name: a.value(a.by_u * u + a.by_v * v) for name, a in self.arguments.items()}

    def of(self, sample: Sample, u: Values, v: Values) -> Array:
        """Return the log-likelihood at each (u, v). Where that underflows it is −1e100."""
        at = np.asarray(u)[..., None], np.asarray(v)[..., None]
        ended, censored = sample
        with np.errstate(all="ignore"):
            total = self.log_density(ended.logs, *at) @ ended.counts
            if len(censored.logs):
                total = total + self.log_survival(censored.logs, *at) @ censored.counts
        return np.asarray(np.fmax(total, -1e100))


def _weibull_density(x: Array, u: Array, v: Array) -> Array:
    z = (x - u) * np.exp(-v)
    return z - np.exp(z) - v - x


def _normal_density(x: Array, u: Array, v: Array) -> Array:
    return -(((x - u) * np.exp(-v)) ** 2) / 2 - v - x - _LOG_ROOT_TAU


def _gamma_density(x: Array, u: Array, v: Array) -> Array:
    k, z = np.exp(-2 * v), x - u
    # For a large shape the three terms cancel, and Stirling's series gives what is left.
    stirling = -v - _LOG_ROOT_TAU - 1 / (12 * k) + 1 / (360 * k**3)
    constant = np.where(k > 200, stirling, k * np.log(k) - k - special.gammaln(k))
    return np.asarray(k * (z - np.expm1(z)) + constant - x)


def _gamma_survival(x: Array, u: Array, v: Array) -> Array:
    k, log_y = np.broadcast_arrays(np.exp(-2 * v), x - u - 2 * v)
    y = np.exp(log_y)
    found: Array = np.log(special.gammaincc(k, y))
    if (early := log_y < -600).any():  # y underflows, though with a small shape yᵏ does not
        found[early] = np.log(-np.expm1(k[early] * log_y[early] - special.gammaln(k[early] + 1)))
    if (late := found < -600).any():  # Legendre's continued fraction
        k, y = k[late], y[late]
        fraction = y
        for j in range(12, 0, -1):
            fraction = y + 2 * j - 1 - k - j * (j - k) / fraction
        found[late] = (_gamma_density(x, u, v) + x)[late] - np.log(fraction)
    return found


def _gamma_prior(u: Array, v: Array) -> Array:
    k = np.minimum(np.exp(-2 * v), 1e6)
    return np.asarray(np.log(k * (k * special.polygamma(1, k) - 1)) / 2)


def _wald_density(x: Array, u: Array, v: Array) -> Array:
    return np.asarray(-np.exp(-2 * v - x) * np.expm1(x - u) ** 2 / 2 - v - 1.5 * x - _LOG_ROOT_TAU)


def _wald_survival(x: Array, u: Array, v: Array) -> Array:
    root = np.exp(-v - x / 2) / math.sqrt(2)
    a = root * np.expm1(x - u)
    near, mirrored = special.erfcx(abs(a)) / 2, special.erfcx(a + 2 * root) / 2
    early = np.log1p(-np.exp(-a * a) * (near + mirrored))
    return np.asarray(np.where(a < 0, early, np.log(near - mirrored) - a * a))


def _lindley_density(x: Array, u: Array, v: Array) -> Array:
    return np.asarray(np.logaddexp(0, x) - np.exp(x - u) - u - np.logaddexp(0, u))


def _lindley_survival(x: Array, u: Array, v: Array) -> Array:
    return np.logaddexp(0, x - np.logaddexp(0, u)) - np.exp(x - u)


_TIME, _RATE = Argument(1, 0), Argument(-1, 0)
LIKELIHOODS = {
    "exponential": Likelihood(
        {"rate": _RATE},
        lambda x, u, v: -u - np.exp(x - u),
        lambda x, u, v: -np.exp(x - u),
        lambda u, v: u,
        takes_zero=True,
    ),
    "weibull": Likelihood(
        {"shape": Argument(0, -1), "scale": _TIME},
        _weibull_density,
        lambda x, u, v: -np.exp((x - u) * np.exp(-v)),
        lambda u, v: u + math.lgamma(1 + math.exp(v)),
    ),
    "gamma": Likelihood(
        {"shape": Argument(0, -2), "rate": Argument(-1, -2)},
        _gamma_density,
        _gamma_survival,
        lambda u, v: u,
        _gamma_prior,
    ),
    "lognormal": Likelihood(
        {"mu": Argument(1, 0, plain=True), "sigma": Argument(0, 1)},
        _normal_density,
        lambda x, u, v: special.log_ndtr((u - x) * np.exp(-v)),
        lambda u, v: u + math.exp(2 * v) / 2,
    ),
    "inverse_gaussian": Likelihood(
        {"mean": _TIME, "shape": Argument(0, -2)},
        _wald_density,
        _wald_survival,
        lambda u, v: u,
        lambda u, v: -u,
        tilt=-0.5,
        reach=28,
    ),
    "rayleigh": Likelihood(
        {"sigma": _TIME},
        lambda x, u, v: x - 2 * u - np.exp(2 * (x - u)) / 2,
        lambda x, u, v: -np.exp(2 * (x - u)) / 2,
        lambda u, v: u + math.log(math.pi / 2) / 2,
    ),
    "lindley": Likelihood(
        {"theta": _RATE},
        _lindley_density,
        _lindley_survival,
        lambda u, v: u + math.log1p(special.expit(u)),
        takes_zero=True,
    ),
}
USUAL = tuple(LIKELIHOODS)
"""The families that are tried unless others are named."""
LIKELIHOODS["erlang"] = LIKELIHOODS["gamma"]

_NOT_FITTED = {
    "deterministic": "a fixed time has no scatter, and so no likelihood to compare",
    "uniform": "its ends rest on the two extreme times, where AIC and these intervals do not hold",
    "hyperexponential": "its likelihood has several peaks, where AIC and intervals do not hold",
    "hazard": "its arguments are a model's own",
    "general": "it stands for any distribution",
}


def why_not_fitted(family: str) -> str:
    """Return why a family that a model may use is never fitted, or "" for any other name."""
    if family.startswith("shifted "):
        return "a location rests on the shortest time, where AIC and these intervals do not hold"
    return _NOT_FITTED.get(family, "")


def likelihood_of(family: str) -> Likelihood:
    """Return a family's likelihood. Raise `ModelError` if it is unknown or is never fitted."""
    if family in LIKELIHOODS:
        return LIKELIHOODS[family]
    choice = f"Choose among {listed(LIKELIHOODS)}."
    if reason := why_not_fitted(family):
        raise ModelError(f"the {family} distribution is not fitted to a log: {reason}. {choice}")
    raise ModelError(f"there is no distribution {family}.{suggest(family, LIKELIHOODS, choice)}")
