"""The logarithm of the time is normal, with mean mu and standard deviation sigma."""

from functools import partial

import numpy as np
from mpmath import MPContext

from rpgt.aliases import Array
from rpgt.expressions.evaluation import Number
from rpgt.expressions.tree import Expr, call
from rpgt.model.laws.complex_step import log_normal_tail
from rpgt.model.laws.family import FINITE, POSITIVE, Family, Shape, Smoothed


def _raw_moment(m: int, mu: Expr, sigma: Expr) -> Expr:
    return call("exp", mu * m + sigma**2 * m**2 / 2)


def _on_arrays(mu: Array, sigma: Array) -> Shape:
    def score(t: Array) -> Array:
        return (np.log(t) - mu) / sigma

    return Shape(
        lambda t: np.exp(-(score(t) ** 2) / 2) / (t * sigma * np.sqrt(2 * np.pi)),
        lambda t: np.exp(log_normal_tail(score(t))),
        (np.exp(mu),),
    )


def _smoothed(mp: MPContext, far: float, m: int, mu: Number, sigma: Number) -> Smoothed:
    """u is a standard normal."""
    reach = (2 * far) ** 0.5 + m * sigma
    return Smoothed(lambda u: mp.exp(mu + sigma * u), mp.npdf, -reach, reach)


FAMILY = Family(
    {"mu": FINITE, "sigma": POSITIVE},
    partial(_raw_moment, 1),
    None,
    _on_arrays,
    _smoothed,
    raw_moment=_raw_moment,
)
