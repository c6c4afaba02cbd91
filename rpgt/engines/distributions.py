"""The distributions as the numerical methods use them, with the interface of scipy's.

They share no formula with `model/distributions/families.py`, so that each checks the other.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Protocol

import numpy as np
import scipy  # which loads its slow `stats` only if a distribution needs it
from numpy.polynomial import chebyshev

from rpgt.aliases import Array
from rpgt.errors import LimitError
from rpgt.model.distributions.distribution import SHIFTED, Distribution
from rpgt.model.distributions.hazard import HazardCurve, Sharp, hazard_curve
from rpgt.model.point import Point

_ORDER = 20
_NODES = chebyshev.chebpts1(_ORDER)
_FROM_VALUES = np.linalg.inv(chebyshev.chebvander(_NODES, _ORDER - 1))
_HALVINGS, _MOST_PANELS = 30, 20_000
_NARROW = 0.2
"""A distribution whose spread is less than this share of its mean acts much as a fixed time."""
_SPREAD = np.array([-32, -16, -8, -4, -2, 0, 2, 4, 8, 16, 32])


class NumericDistribution(Protocol):
    """The part of a frozen scipy distribution that we use."""

    def sf(self, t: Array) -> Array: ...
    def pdf(self, t: Array) -> Array: ...
    def mean(self) -> float: ...
    def std(self) -> float: ...
    def rvs(self, size: int, random_state: np.random.Generator) -> Array: ...

    def support(self) -> tuple[float, float]:
        return 0.0, np.inf


@dataclass(eq=False)
class Fixed:
    """A deterministic time, as a distribution with no density."""

    value: float

    def sf(self, t: Array) -> Array:
        return np.where(t < self.value, 1.0, 0.0)

    def pdf(self, t: Array) -> Array:
        return 0.0 * t

    def support(self) -> tuple[float, float]:
        return self.value, self.value

    def mean(self) -> float:
        return self.value

    def std(self) -> float:
        return 0.0

    def rvs(self, size: int, random_state: object) -> Array:
        return np.full(size, self.value)


@dataclass(eq=False)
class _Scaled(NumericDistribution):
    """A distribution with a shape and a scale, written out since scipy.stats is slow to import."""

    shape: float
    scale: float
    in_scipy: ClassVar[str]

    @abstractmethod
    def _sf(self, x: Array) -> Array: ...

    @abstractmethod
    def _pdf(self, x: Array) -> Array: ...

    @abstractmethod
    def _mean_and_variance(self) -> tuple[float, float]: ...

    def sf(self, t: Array) -> Array:
        with np.errstate(all="ignore"):
            return self._sf(np.maximum(t, 0) / self.scale)

    def pdf(self, t: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.where(t < 0, 0.0, self._pdf(np.maximum(t, 0) / self.scale) / self.scale)

    def mean(self) -> float:
        with np.errstate(all="ignore"):
            return self._mean_and_variance()[0] * self.scale

    def std(self) -> float:
        with np.errstate(all="ignore"):
            return float(np.sqrt(self._mean_and_variance()[1]) * self.scale)

    def rvs(self, size: int, random_state: np.random.Generator) -> Array:
        draw = getattr(scipy.stats, self.in_scipy).rvs
        return np.asarray(draw(self.shape, scale=self.scale, size=size, random_state=random_state))


class _Gamma(_Scaled):
    in_scipy = "gamma"

    def _sf(self, x: Array) -> Array:
        return np.asarray(scipy.special.gammaincc(self.shape, x))

    def _pdf(self, x: Array) -> Array:
        power = scipy.special.xlogy(self.shape - 1, x)
        return np.asarray(np.exp(power - x - scipy.special.gammaln(self.shape)))

    def _mean_and_variance(self) -> tuple[float, float]:
        return self.shape, self.shape


class _Weibull(_Scaled):
    in_scipy = "weibull_min"

    def _sf(self, x: Array) -> Array:
        return np.exp(-(x**self.shape))

    def _pdf(self, x: Array) -> Array:
        return self.shape * x ** (self.shape - 1) * self._sf(x)

    def _mean_and_variance(self) -> tuple[float, float]:
        mean, square = scipy.special.gamma(1 + np.array([1, 2]) / self.shape)
        return mean, square - mean**2


class _Lognormal(_Scaled):
    in_scipy = "lognorm"

    def _sf(self, x: Array) -> Array:
        return np.asarray(scipy.special.ndtr(-np.log(x) / self.shape))

    def _pdf(self, x: Array) -> Array:
        exponent = -(np.log(x) ** 2) / (2 * self.shape**2)
        return np.where(x > 0, np.exp(exponent - np.log(self.shape * x * np.sqrt(2 * np.pi))), 0.0)

    def _mean_and_variance(self) -> tuple[float, float]:
        growth = np.exp(self.shape**2)
        return np.sqrt(growth), growth * np.expm1(self.shape**2)


class _Mixture(NumericDistribution):
    """A mixture of gamma distributions, each given with its share."""

    def __init__(self, *parts: tuple[float, _Gamma]) -> None:
        self._parts = parts

    def sf(self, t: Array) -> Array:
        return np.asarray(sum(share * part.sf(t) for share, part in self._parts))

    def pdf(self, t: Array) -> Array:
        return np.asarray(sum(share * part.pdf(t) for share, part in self._parts))

    def mean(self) -> float:
        return sum(share * part.mean() for share, part in self._parts)

    def std(self) -> float:
        spreads = (np.sqrt(p) * np.hypot(x.std(), x.mean() - self.mean()) for p, x in self._parts)
        return math.hypot(*spreads)

    def rvs(self, size: int, random_state: np.random.Generator) -> Array:
        shares, shapes, scales = np.array([(p, x.shape, x.scale) for p, x in self._parts]).T
        chosen = random_state.choice(len(shares), size, p=shares)
        return np.asarray(random_state.gamma(shapes[chosen], scales[chosen]))


def _lindley(theta: float) -> _Mixture:
    """Return the mixture of an exponential time and the sum of two."""
    share = theta / (1 + theta)
    return _Mixture((share, _Gamma(1, 1 / theta)), (1 - share, _Gamma(2, 1 / theta)))


def _hyperexponential(p: float, first: float, second: float, rest: float | None = None) -> _Mixture:
    """Return the mixture of two exponential times. `rest` is 1 − p, with all its digits."""
    rest = 1 - p if rest is None else rest
    return _Mixture((p, _Gamma(1, 1 / first)), (rest, _Gamma(1, 1 / second)))


class HazardDistribution(NumericDistribution):
    """A distribution given by its hazard, from Chebyshev series of t·h(t) in log t.

    It has no probability before the hazard's first edge, or after the last.
    """

    def __init__(self, hazard: HazardCurve) -> None:
        self._hazard, self.sharp, edges = hazard, hazard.sharp, hazard.edges
        for _ in range(_HALVINGS):
            self._edges, self._widths = edges, np.log1p(np.diff(edges) / edges[:-1])
            ages = self._ages(_NODES)
            slopes = _FROM_VALUES @ (ages * hazard(ages) * self._widths / 2)
            self._series = chebyshev.chebint(slopes, lbnd=-1)
            parts = self._series.sum(axis=0)
            so_far = parts.cumsum()
            rough = abs(slopes[-2:]).sum(axis=0) > 1e-14 * so_far + 1e-16
            rough |= parts > np.maximum(so_far / 4, 1)  # so that the survival keeps its digits
            if not rough.any() or len(edges) > _MOST_PANELS:
                break
            edges = np.union1d(edges, self._ages(np.zeros(1))[0, rough])
        if rough.any():
            raise LimitError("a hazard varies too sharply to be integrated. Check its values.")
        self._series[0] += np.append(0, so_far[:-1])

    def _ages(self, places: Array) -> Array:
        """Return the age at each place from −1 to 1, in each panel."""
        return np.asarray(self._edges[:-1] * np.exp(self._widths * (1 + places[:, None]) / 2))

    def _integral(self, t: Array) -> Array:
        """Return the cumulative hazard."""
        inside = np.clip(t, self._edges[0], self._edges[-1])
        panels = np.searchsorted(self._edges[1:-1], inside, side="right")
        lows = self._edges[panels]
        places = 2 * np.log1p((inside - lows) / lows) / self._widths[panels] - 1
        found = chebyshev.chebval(places, self._series[:, panels], tensor=False)
        return np.where(t > self._edges[-1], np.inf, np.where(t > self._edges[0], found, 0.0))

    def sf(self, t: Array) -> Array:
        return np.asarray(np.exp(-self._integral(np.asarray(t, float)).clip(min=0)))

    def pdf(self, t: Array) -> Array:
        t = np.asarray(t, float)
        # At 0 it may be written 0/0, or 0 times infinity.
        hazard, near = self._hazard(t), self._hazard(self._edges[:1])[0]
        hazard, alive = np.where(np.isnan(hazard) & (t == 0), near, hazard), self.sf(t)
        return np.asarray(np.where((alive > 0) & (t >= 0), hazard, 0.0).clip(min=0) * alive)

    @cached_property
    def _moments(self) -> tuple[float, float]:
        nodes, weights = np.polynomial.legendre.leggauss(_ORDER)
        ages = self._ages(nodes)
        masses = self.pdf(ages) * ages * weights[:, None] * self._widths / 2
        mean = float((masses * ages).sum())
        return mean, float(np.sqrt((masses * (ages - mean) ** 2).sum()))

    def mean(self) -> float:
        return self._moments[0]

    def std(self) -> float:
        return self._moments[1]

    @cached_property
    def _quantiles(self) -> tuple[Array, Array]:
        """Cumulative hazards and their ages, so close that interpolation is within about 1e-6."""
        ages = self._ages(np.linspace(-1, 1, 256, endpoint=False)).T.ravel()
        return np.maximum.accumulate(self._integral(ages)), ages

    def rvs(self, size: int, random_state: np.random.Generator) -> Array:
        return np.asarray(np.interp(random_state.standard_exponential(size), *self._quantiles))


@dataclass(eq=False)
class _Shifted:
    """A distribution that starts at a location."""

    base: NumericDistribution
    location: float

    def sf(self, t: Array) -> Array:
        return self.base.sf(t - self.location)

    def pdf(self, t: Array) -> Array:
        return self.base.pdf(t - self.location)

    def support(self) -> tuple[float, float]:
        return self.location, np.inf

    def mean(self) -> float:
        return self.location + self.base.mean()

    def std(self) -> float:
        return self.base.std()

    def rvs(self, size: int, random_state: np.random.Generator) -> Array:
        return self.location + self.base.rvs(size=size, random_state=random_state)


_DISTRIBUTIONS: Mapping[str, Callable[..., NumericDistribution]] = {
    "deterministic": Fixed,
    "exponential": lambda rate: scipy.stats.expon(scale=1 / rate),
    "hyperexponential": _hyperexponential,
    "erlang": lambda shape, rate: _Gamma(shape, 1 / rate),
    "gamma": lambda shape, rate: _Gamma(shape, 1 / rate),
    "weibull": _Weibull,
    "lognormal": lambda mu, sigma: _Lognormal(sigma, np.exp(mu)),
    "uniform": lambda low, high: scipy.stats.uniform(low, high - low),
    "rayleigh": lambda sigma: scipy.stats.rayleigh(scale=sigma),
    "lindley": _lindley,
    "inverse_gaussian": lambda mean, shape: scipy.stats.invgauss(mean / shape, scale=shape),
}


def sharp_ages(distribution: NumericDistribution) -> list[Sharp]:
    """Return the narrow peaks and abrupt steps of a density, which can hide between nodes."""
    if isinstance(distribution, HazardDistribution) and distribution.sharp:
        return distribution.sharp
    with np.errstate(all="ignore"):
        is_narrow = 0 < distribution.std() < _NARROW * distribution.mean()
    return [Sharp(distribution.mean(), distribution.std())] if is_narrow else []


def ages_around(features: Sequence[Sharp]) -> Array:
    """Return edges of panels on which a quadrature sees each of these features."""
    return np.array([age + width * _SPREAD for age, width in features]).ravel()


def numeric_distribution(point: Point, clock: str) -> NumericDistribution:
    """Return a clock's distribution at a point."""
    distribution = point.model.scope.clocks[clock]
    arguments = [point.machine(argument) for argument in distribution.for_floats]
    if any(isinstance(argument, complex) for argument in arguments):
        raise LimitError(f"the diagram is too large for exact derivatives of clock {clock}.")
    return distribution_of(distribution, arguments)


def distribution_of(distribution: Distribution, values: Sequence[complex]) -> NumericDistribution:
    """Return a distribution at these values of its arguments."""
    if distribution.hazard is not None:
        names = tuple(distribution.family.arguments)
        return HazardDistribution(hazard_curve(distribution.hazard, names, tuple(values)))
    make = _DISTRIBUTIONS[distribution.kind.removeprefix(SHIFTED)]
    if distribution.kind.startswith(SHIFTED):
        return _Shifted(make(*values[:-1]), values[-1].real)
    return make(*values)
