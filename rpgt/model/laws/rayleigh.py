"""G(t) = 1 − exp(−t²/(2·sigma²)), a Weibull law of shape 2 whose transform is known."""

from math import prod

import numpy as np

from rpgt.aliases import Array
from rpgt.expressions.tree import HALF, Call, Expr, add, call, number
from rpgt.model.laws import weibull
from rpgt.model.laws.family import POSITIVE, Family, Shape

_ROOT_HALF_PI = Call("gammafn", (HALF,)) / number(2) ** HALF


def _moment(s: Expr, m: int, sigma: Expr) -> Expr:
    # With x = σs, Jₙ = ∫ uⁿ exp(−xu − u²/2) du obeys Jₙ₊₁ = n·Jₙ₋₁ − x·Jₙ, and is a + b·J₀.
    x = sigma * s
    first = _ROOT_HALF_PI * call("exp", x**2 / 2) * call("erfc", x / number(2) ** HALF)
    earlier: dict[tuple[int, int], int] = {(0, 1): 1}
    now = {(0, 0): 1, (1, 1): -1}
    for n in range(1, m + 1):
        after = {key: n * c for key, c in earlier.items()}
        for (degree, kind), c in now.items():
            after[degree + 1, kind] = after.get((degree + 1, kind), 0) - c
        earlier, now = now, after
    return sigma**m * add(x**degree * first**kind * c for (degree, kind), c in now.items())


def _raw_moment(m: int, sigma: Expr) -> Expr:
    return sigma**m * prod(range(m, 0, -2)) * _ROOT_HALF_PI ** (m % 2)


def _on_arrays(sigma: Array) -> Shape:
    return weibull.on_arrays(np.array(2.0), sigma * np.sqrt(2))


FAMILY = Family(
    {"sigma": POSITIVE},
    lambda sigma: sigma * _ROOT_HALF_PI,
    _moment,
    _on_arrays,
    raw_moment=_raw_moment,
)
