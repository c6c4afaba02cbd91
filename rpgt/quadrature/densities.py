"""Densities and survival functions on arrays. A tiny imaginary part carries a derivative."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from rpgt.expressions.evaluation import context

Array = Any


class Shape(NamedTuple):
    """A law at given arguments. A fixed time has no `density`."""

    density: Callable[[Array], Array] | None
    survival: Callable[[Array], Array]
    landmarks: tuple[Array, ...]
    """Its kinks, or else where its mass lies. Quadrature is cut there."""
    bounded: bool = False
    singular: bool = False


def _lifted(function: Any, slope: Any) -> Callable[[Array], Array]:
    def lifted(x: Array) -> Array:
        if not np.iscomplexobj(x):
            return function(x)
        return function(x.real) + 1j * x.imag * slope(x.real)

    return lifted


_log_gamma = _lifted(special.gammaln, special.digamma)
_log_normal_tail = _lifted(
    lambda z: special.log_ndtr(-z), lambda z: -np.sqrt(2 / np.pi) / special.erfcx(z / np.sqrt(2))
)


def _before(early: Array, late: Array) -> Array:
    """Where the two tie, the derivative in the imaginary part decides which comes first."""
    return (early.real < late.real) | ((early.real == late.real) & (early.imag < late.imag))


def _deterministic(value: Array) -> Shape:
    return Shape(None, lambda t: 1.0 * _before(t, value), (value,), bounded=True)


def _uniform(low: Array, high: Array) -> Shape:
    def survival(t: Array) -> Array:
        inside = np.where(_before(t, high), (high - t) / (high - low), 0)
        return np.where(_before(t, low), 1, inside)

    def density(t: Array) -> Array:
        return (_before(low, t) & _before(t, high)) / (high - low)

    return Shape(density, survival, (low, high), bounded=True)


def _gamma(shape: Array, rate: Array) -> Shape:
    def density(t: Array) -> Array:
        return np.exp(shape * np.log(rate * t) - rate * t - _log_gamma(shape)) / t

    def survival(t: Array) -> Array:
        tail = special.gammaincc(shape.real, (rate * t).real)
        if not np.iscomplexobj(rate * t * shape):
            return tail
        slope = -(rate * t).imag * (density(t) / rate).real
        if np.any(shape.imag):
            slope = slope + shape.imag * _tail_by_shape(shape.real, (rate * t).real)
        return tail + 1j * slope

    return Shape(density, survival, (shape / rate,), singular=bool(np.any(shape.real < 1)))


@np.vectorize
def _tail_by_shape(shape: float, x: float) -> float:
    """The slope of the gamma tail in its shape, which scipy lacks."""
    if not 0 < x < 700 + 10 * shape:
        return 0.0
    mp = context(60)
    return float(mp.gammainc(mp.mpc(shape, 1e-25), x, regularized=True).imag * 1e25)


def _weibull(shape: Array, scale: Array) -> Shape:
    def hazard(t: Array) -> Array:
        exponent = shape * np.log(t / scale)
        return np.exp(np.where(exponent.real < 7, exponent, 7))

    def density(t: Array) -> Array:
        accumulated = hazard(t)
        return shape * accumulated * np.exp(-accumulated) / t

    singular = bool(np.any(np.real(shape) < 1))
    return Shape(density, lambda t: np.exp(-hazard(t)), (scale,), singular=singular)


def _lognormal(mu: Array, sigma: Array) -> Shape:
    def score(t: Array) -> Array:
        return (np.log(t) - mu) / sigma

    return Shape(
        lambda t: np.exp(-(score(t) ** 2) / 2) / (t * sigma * np.sqrt(2 * np.pi)),
        lambda t: np.exp(_log_normal_tail(score(t))),
        (np.exp(mu),),
    )


def _lindley(theta: Array) -> Shape:
    return Shape(
        lambda t: theta**2 / (1 + theta) * (1 + t) * np.exp(-theta * t),
        lambda t: (1 + theta * t / (1 + theta)) * np.exp(-theta * t),
        (1 / theta,),
    )


def _inverse_gaussian(mean: Array, shape: Array) -> Shape:
    def density(t: Array) -> Array:
        exponent = -shape * (t / mean - 1) ** 2 / (2 * t) - 1.5 * np.log(t)
        return np.sqrt(shape / (2 * np.pi)) * np.exp(exponent)

    def survival(t: Array) -> Array:
        root = np.sqrt(shape / t)
        mirrored = np.exp(2 * shape / mean + _log_normal_tail(root * (t / mean + 1)))
        return np.exp(_log_normal_tail(root * (t / mean - 1))) - mirrored

    return Shape(density, survival, (mean,))


SHAPES: Mapping[str, Callable[..., Shape]] = {
    "deterministic": _deterministic,
    "erlang": _gamma,
    "gamma": _gamma,
    "weibull": _weibull,
    "lognormal": _lognormal,
    "uniform": _uniform,
    "rayleigh": lambda sigma: _weibull(2.0, sigma * np.sqrt(2)),
    "lindley": _lindley,
    "inverse_gaussian": _inverse_gaussian,
}
