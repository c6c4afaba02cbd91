"""g(t) = rateᵏ·tᵏ⁻¹·exp(−rate·t)/Γ(k), where k is the shape."""

import numpy as np
from scipy import special

from rpgt.aliases import Array
from rpgt.expressions.evaluation import context
from rpgt.expressions.tree import HIGH_POWER, Expr, Num, any_power, mul
from rpgt.model.laws.complex_step import log_gamma
from rpgt.model.laws.family import POSITIVE, Family, Shape


def _moment(s: Expr, m: int, shape: Expr, rate: Expr) -> Expr:
    if isinstance(shape, Num) and shape.value > HIGH_POWER:
        transform = any_power(1 + s / rate, -shape)
    else:
        transform = (rate / (rate + s)) ** shape
    return mul(shape + j for j in range(m)) * transform / (rate + s) ** m


def _on_arrays(shape: Array, rate: Array) -> Shape:
    def density(t: Array) -> Array:
        return np.exp(shape * np.log(rate * t) - rate * t - log_gamma(shape)) / t

    def survival(t: Array) -> Array:
        tail: Array = special.gammaincc(shape.real, (rate * t).real)
        if not np.iscomplexobj(rate * t * shape):
            return tail
        slope = -(rate * t).imag * (density(t) / rate).real
        if np.any(shape.imag):
            slope = slope + shape.imag * _tail_by_shape(shape.real, (rate * t).real)
        return np.asarray(tail + 1j * slope)

    return Shape(density, survival, (shape / rate,), singular=bool(np.any(shape.real < 1)))


@np.vectorize
def _tail_by_shape(shape: float, x: float) -> float:
    """The slope of the gamma tail in its shape, which scipy lacks."""
    if not 0 < x < 700 + 10 * shape:
        return 0.0
    mp = context(60)
    return float(mp.gammainc(mp.mpc(shape, 1e-25), x, regularized=True).imag * 1e25)


FAMILY = Family(
    {"shape": POSITIVE, "rate": POSITIVE}, lambda shape, rate: shape / rate, _moment, _on_arrays
)
