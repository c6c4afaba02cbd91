"""g(t) = theta²·(1 + t)·exp(−theta·t)/(1 + theta)."""

from math import factorial

import numpy as np

from rpgt.aliases import Array
from rpgt.expressions.tree import Expr
from rpgt.model.laws.family import POSITIVE, Family, Shape, Stage, Stages


def _moment(s: Expr, m: int, theta: Expr) -> Expr:
    return theta**2 * (s + theta + (m + 1)) * factorial(m) / ((theta + 1) * (s + theta) ** (m + 2))


def _on_arrays(theta: Array) -> Shape:
    return Shape(
        lambda t: theta**2 / (1 + theta) * (1 + t) * np.exp(-theta * t),
        lambda t: (1 + theta * t / (1 + theta)) * np.exp(-theta * t),
        (1 / theta,),
    )


def _stages(theta: Expr) -> Stages:
    """One stage of rate theta, and with the chance 1/(1 + theta) another."""
    first = Stage(theta**2 / (theta + 1), ((1, theta / (theta + 1)),))
    return Stages((first, Stage(theta)))


FAMILY = Family(
    {"theta": POSITIVE},
    lambda theta: (theta + 2) / (theta * (theta + 1)),
    _moment,
    _on_arrays,
    stages=_stages,
)
