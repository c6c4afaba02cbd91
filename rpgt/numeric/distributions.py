"""The laws as scipy distributions, and fixed times."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy  # which loads its slow `stats` only if a law needs it

from rpgt.aliases import Array
from rpgt.errors import LimitError
from rpgt.model.point import Point


class Distribution(Protocol):
    """The part of a frozen scipy distribution that we use."""

    def sf(self, t: Array) -> Array: ...
    def pdf(self, t: Array) -> Array: ...
    def support(self) -> tuple[float, float]: ...
    def mean(self) -> float: ...
    def std(self) -> float: ...
    def rvs(self, size: int, random_state: np.random.Generator) -> Array: ...


@dataclass(eq=False)
class Fixed:
    """A fixed time, as a distribution with no density."""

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


class _Lindley:
    """A mixture of an exponential time and the sum of two."""

    def __init__(self, theta: float) -> None:
        self._share, self._scale = theta / (1 + theta), 1 / theta

    def _mixed(self, method: Callable[..., Array], t: Array) -> Array:
        one, two = (method(t, a=shape, scale=self._scale) for shape in (1, 2))
        return self._share * one + (1 - self._share) * two

    def sf(self, t: Array) -> Array:
        return self._mixed(scipy.stats.gamma.sf, t)

    def pdf(self, t: Array) -> Array:
        return self._mixed(scipy.stats.gamma.pdf, t)

    def support(self) -> tuple[float, float]:
        return 0.0, np.inf

    def mean(self) -> float:
        return (2 - self._share) * self._scale

    def std(self) -> float:
        return float(np.sqrt(2 - self._share**2) * self._scale)

    def rvs(self, size: int, random_state: np.random.Generator) -> Array:
        return random_state.gamma(1 + (random_state.random(size) > self._share), self._scale)


_LAWS: Mapping[str, Callable[..., Distribution]] = {
    "deterministic": Fixed,
    "erlang": lambda shape, rate: scipy.stats.gamma(shape, scale=1 / rate),
    "gamma": lambda shape, rate: scipy.stats.gamma(shape, scale=1 / rate),
    "weibull": lambda shape, scale: scipy.stats.weibull_min(shape, scale=scale),
    "lognormal": lambda mu, sigma: scipy.stats.lognorm(sigma, scale=np.exp(mu)),
    "uniform": lambda low, high: scipy.stats.uniform(low, high - low),
    "rayleigh": lambda sigma: scipy.stats.rayleigh(scale=sigma),
    "lindley": _Lindley,
    "inverse_gaussian": lambda mean, shape: scipy.stats.invgauss(mean / shape, scale=shape),
}


def distribution(point: Point, clock: str) -> Distribution:
    law = point.model.scope.clocks[clock]
    arguments = [point.machine(argument) for argument in law.arguments]
    if any(isinstance(argument, complex) for argument in arguments):
        raise LimitError(f"the diagram is too large for exact derivatives of the law of {clock}.")
    return _LAWS[law.kind](*arguments)
