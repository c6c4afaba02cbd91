"""With probability p an exponential time of rate_1, and otherwise one of rate_2."""

import numpy as np

from rpgt.aliases import Array
from rpgt.expressions.tree import ONE, Expr
from rpgt.model.laws import exponential
from rpgt.model.laws.family import POSITIVE, SHARE, Family, Shape, Stage, Stages


def _moment(s: Expr, m: int, p: Expr, first: Expr, second: Expr) -> Expr:
    return p * exponential.moment(s, m, first) + (ONE - p) * exponential.moment(s, m, second)


def _on_arrays(p: Array, first: Array, second: Array) -> Shape:
    return Shape(
        lambda t: p * first * np.exp(-first * t) + (1 - p) * second * np.exp(-second * t),
        lambda t: p * np.exp(-first * t) + (1 - p) * np.exp(-second * t),
        (1 / first, 1 / second),
    )


def _stages(p: Expr, first: Expr, second: Expr) -> Stages:
    """A law starts in one stage, so the choice is made on leaving it, at the sum of the rates.

    The rate that is not chosen then leads on to the stage of the one that is.
    """
    undecided = Stage(p * first + (ONE - p) * second, ((1, p * second), (2, (ONE - p) * first)))
    return Stages((undecided, Stage(first), Stage(second)))


FAMILY = Family(
    {"p": SHARE, "rate_1": POSITIVE, "rate_2": POSITIVE},
    lambda p, first, second: p / first + (ONE - p) / second,
    _moment,
    _on_arrays,
    stages=_stages,
)
