"""The named families of distributions, as the formulas use them.

Each has its mean, its moments ∫ tᵐ exp(−st) dG(t), its density on arrays, and its stages if it is
of phase type. The numerical methods check these against their own, in `engines/distributions.py`.
"""

from collections.abc import Callable
from functools import partial
from math import comb, factorial, prod

import numpy as np
import scipy  # which loads its slow `special` only if a distribution needs it
from mpmath import MPContext

from rpgt.aliases import Array, Mask
from rpgt.expressions import tree
from rpgt.expressions.evaluation import Number, context
from rpgt.expressions.printing import as_fraction
from rpgt.expressions.tree import HALF, ONE, ZERO, Call, Expr, Num, add, call, mul, number
from rpgt.model.distributions.family import Family, MustBe, Shape, Smoothed, Stage, Stages

FAMILIES: dict[str, Family] = {}
"""By the name that a model writes, in the order in which messages list them."""

# Complex-step derivatives (Squire and Trapp, 1998) of the functions that lack them in scipy.

_Function = Callable[[Array], Array]


def _lifted(function: _Function, slope: _Function) -> _Function:
    """Extend a real function to a complex step, given its derivative."""

    def lifted(x: Array) -> Array:
        if not np.iscomplexobj(x):
            return function(x)
        return function(x.real) + 1j * x.imag * slope(x.real)

    return lifted


_log_gamma = _lifted(lambda x: scipy.special.gammaln(x), lambda x: scipy.special.digamma(x))
_log_normal_tail = _lifted(
    lambda z: scipy.special.log_ndtr(-z),
    lambda z: -np.sqrt(2 / np.pi) / scipy.special.erfcx(z / np.sqrt(2)),
)


def _before(early: Array, late: Array) -> Mask:
    """Return where one time is before another. In a tie, their derivatives decide."""
    return np.where(early.real == late.real, early.imag < late.imag, early.real < late.real)


# Exponential: G(t) = 1 − exp(−rate·t). It has no memory, so a diagram takes it as a plain rate.
# With a location it is a clock like any other.


def _exponential_moment(s: Expr, m: int, rate: Expr) -> Expr:
    return rate * factorial(m) / (rate + s) ** (m + 1)


def _exponential_on_arrays(rate: Array) -> Shape:
    return Shape(lambda t: rate * np.exp(-rate * t), lambda t: np.exp(-rate * t), (1 / rate,))


FAMILIES["exponential"] = Family(
    {"rate": MustBe.POSITIVE}, lambda rate: ONE / rate, _exponential_moment, _exponential_on_arrays
)


# Deterministic: a fixed time.


def _deterministic_moment(s: Expr, m: int, value: Expr) -> Expr:
    return value**m * call("exp", -(s * value))


def _deterministic_on_arrays(value: Array) -> Shape:
    return Shape(None, lambda t: _before(t, value).astype(float), (value,), bounded=True)


FAMILIES["deterministic"] = Family(
    {"value": MustBe.POSITIVE}, lambda value: value, _deterministic_moment, _deterministic_on_arrays
)


# Gamma: g(t) = rateᵏ·tᵏ⁻¹·exp(−rate·t)/Γ(k), where k is the shape. Erlang has a whole k.


def _gamma_moment(s: Expr, m: int, shape: Expr, rate: Expr) -> Expr:
    # A rate of k/mean gives k/(k + s·mean), with no fraction inside another.
    above: Expr = rate
    below: Expr = ONE
    if not isinstance(rate, Num) and not tree.is_negative(rate):
        above, below = map(mul, as_fraction(rate))
    total = above + s * below
    if isinstance(shape, Num) and shape.value > tree.HIGH_POWER:
        transform = tree.any_power(1 + s / rate, -shape)
    else:
        transform = (above / total) ** shape
    return mul(shape + j for j in range(m)) * transform * (below / total) ** m


def _gamma_on_arrays(shape: Array, rate: Array) -> Shape:
    def density(t: Array) -> Array:
        return np.exp(shape * np.log(rate * t) - rate * t - _log_gamma(shape)) / t

    def survival(t: Array) -> Array:
        tail: Array = scipy.special.gammaincc(shape.real, (rate * t).real)
        if not np.iscomplexobj(rate * t * shape):
            return tail
        slope = -(rate * t).imag * (density(t) / rate).real
        if np.any(shape.imag):
            slope = slope + shape.imag * _tail_by_shape(shape.real, (rate * t).real)
        return np.asarray(tail + 1j * slope)

    return Shape(density, survival, (shape / rate,), singular=bool(np.any(shape.real < 1)))


@np.vectorize
def _tail_by_shape(shape: float, x: float) -> float:
    """Return the derivative of the gamma survival function in its shape, which scipy lacks."""
    if not 0 < x < 700 + 10 * shape:
        return 0.0
    mp = context(60)
    return float(mp.gammainc(mp.mpc(shape, 1e-25), x, regularized=True).imag * 1e25)


_GAMMA = Family(
    {"shape": MustBe.POSITIVE, "rate": MustBe.POSITIVE},
    lambda shape, rate: shape / rate,
    _gamma_moment,
    _gamma_on_arrays,
    stages=lambda shape, rate: Stages((Stage(rate),), shape),
)
FAMILIES["erlang"] = _GAMMA._replace(arguments={"shape": MustBe.COUNT, "rate": MustBe.POSITIVE})
FAMILIES["gamma"] = _GAMMA


# Weibull: G(t) = 1 − exp(−(t/scale)^shape).


def _weibull_raw_moment(m: int, shape: Expr, scale: Expr) -> Expr:
    return scale**m * call("gammafn", ONE + m / shape)


def _weibull_on_arrays(shape: Array, scale: Array) -> Shape:
    def hazard(t: Array) -> Array:
        exponent = shape * np.log(t / scale)
        return np.exp(np.where(exponent.real < 7, exponent, 7))

    def density(t: Array) -> Array:
        accumulated = hazard(t)
        return shape * accumulated * np.exp(-accumulated) / t

    singular = bool(np.any(np.real(shape) < 1))
    return Shape(density, lambda t: np.exp(-hazard(t)), (scale,), singular=singular)


def _weibull_smoothed(mp: MPContext, far: float, m: int, shape: Number, scale: Number) -> Smoothed:
    """Take u − exp(−u) as the logarithm of a unit exponential, so both tails are short.

    This is a double exponential substitution (Takahasi and Mori, 1974).
    """

    def density(u: Number) -> Number:
        fall = mp.exp(-u)
        return (1 + fall) * mp.exp(u - fall - mp.exp(u - fall))

    reach = mp.log(far)
    return Smoothed(
        lambda u: scale * mp.exp((u - mp.exp(-u)) / shape), density, -reach, reach + 1 + m / shape
    )


FAMILIES["weibull"] = Family(
    {"shape": MustBe.POSITIVE, "scale": MustBe.POSITIVE},
    partial(_weibull_raw_moment, 1),
    None,
    _weibull_on_arrays,
    _weibull_smoothed,
    raw_moment=_weibull_raw_moment,
)


# Lognormal: the logarithm of the time is normal, with mean mu and standard deviation sigma.


def _lognormal_raw_moment(m: int, mu: Expr, sigma: Expr) -> Expr:
    return call("exp", mu * m + sigma**2 * m**2 / 2)


def _lognormal_on_arrays(mu: Array, sigma: Array) -> Shape:
    def score(t: Array) -> Array:
        return (np.log(t) - mu) / sigma

    return Shape(
        lambda t: np.exp(-(score(t) ** 2) / 2) / (t * sigma * np.sqrt(2 * np.pi)),
        lambda t: np.exp(_log_normal_tail(score(t))),
        (np.exp(mu),),
    )


def _lognormal_smoothed(mp: MPContext, far: float, m: int, mu: Number, sigma: Number) -> Smoothed:
    """Write the time as a function of a standard normal u."""
    reach = (2 * far) ** 0.5 + m * sigma
    return Smoothed(lambda u: mp.exp(mu + sigma * u), mp.npdf, -reach, reach)


FAMILIES["lognormal"] = Family(
    {"mu": MustBe.FINITE, "sigma": MustBe.POSITIVE},
    partial(_lognormal_raw_moment, 1),
    None,
    _lognormal_on_arrays,
    _lognormal_smoothed,
    raw_moment=_lognormal_raw_moment,
)


# Uniform: every time from low to high is as likely.


def _uniform_moment(s: Expr, m: int, low: Expr, high: Expr) -> Expr:
    return add(
        (_deterministic_moment(s, j, low) - _deterministic_moment(s, j, high))
        * s ** (j - m - 1)
        * (factorial(m) // factorial(j))
        for j in range(m + 1)
    ) / (high - low)


def _uniform_raw_moment(m: int, low: Expr, high: Expr) -> Expr:
    return add(low**j * high ** (m - j) for j in range(m + 1)) / (m + 1)


def _uniform_on_arrays(low: Array, high: Array) -> Shape:
    def survival(t: Array) -> Array:
        inside = np.where(_before(t, high), (high - t) / (high - low), 0)
        return np.where(_before(t, low), 1, inside)

    def density(t: Array) -> Array:
        return (_before(low, t) & _before(t, high)) / (high - low)

    return Shape(density, survival, (low, high), bounded=True)


FAMILIES["uniform"] = Family(
    {"low": MustBe.NOT_NEGATIVE, "high": MustBe.POSITIVE},
    lambda low, high: (low + high) / 2,
    _uniform_moment,
    _uniform_on_arrays,
    positive=lambda low, high: {"high - low": high - low},
    raw_moment=_uniform_raw_moment,
)


# Rayleigh: G(t) = 1 − exp(−t²/(2·sigma²)), a Weibull of shape 2, whose transform is known.

_ROOT_HALF_PI = Call("gammafn", (HALF,)) / number(2) ** HALF


def _rayleigh_moment(s: Expr, m: int, sigma: Expr) -> Expr:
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


def _rayleigh_raw_moment(m: int, sigma: Expr) -> Expr:
    return sigma**m * prod(range(m, 0, -2)) * _ROOT_HALF_PI ** (m % 2)


def _rayleigh_on_arrays(sigma: Array) -> Shape:
    return _weibull_on_arrays(np.array(2.0), sigma * np.sqrt(2))


FAMILIES["rayleigh"] = Family(
    {"sigma": MustBe.POSITIVE},
    lambda sigma: sigma * _ROOT_HALF_PI,
    _rayleigh_moment,
    _rayleigh_on_arrays,
    raw_moment=_rayleigh_raw_moment,
)


# Lindley: g(t) = theta²·(1 + t)·exp(−theta·t)/(1 + theta).


def _lindley_moment(s: Expr, m: int, theta: Expr) -> Expr:
    return theta**2 * (s + theta + (m + 1)) * factorial(m) / ((theta + 1) * (s + theta) ** (m + 2))


def _lindley_on_arrays(theta: Array) -> Shape:
    return Shape(
        lambda t: theta**2 / (1 + theta) * (1 + t) * np.exp(-theta * t),
        lambda t: (1 + theta * t / (1 + theta)) * np.exp(-theta * t),
        (1 / theta,),
    )


def _lindley_stages(theta: Expr) -> Stages:
    """Return one stage of rate theta, and with probability 1/(1 + theta) another."""
    first = Stage(theta**2 / (theta + 1), ((1, theta / (theta + 1)),))
    return Stages((first, Stage(theta)))


FAMILIES["lindley"] = Family(
    {"theta": MustBe.POSITIVE},
    lambda theta: (theta + 2) / (theta * (theta + 1)),
    _lindley_moment,
    _lindley_on_arrays,
    stages=_lindley_stages,
)


# Inverse Gaussian: g(t) = √(shape/(2πt³))·exp(−shape·(t − mean)²/(2·mean²·t)).


def _inverse_gaussian_moment(s: Expr, m: int, mean: Expr, shape: Expr) -> Expr:
    root = (ONE + mean**2 * s * 2 / shape) ** HALF
    series = add(
        (mean / (shape * root * 2)) ** j
        * (factorial(m - 1 + j) // factorial(m - 1 - j))
        / factorial(j)
        for j in range(m)
    )
    return call("exp", shape * (ONE - root) / mean) * (mean / root) ** m * (series if m else ONE)


def _inverse_gaussian_on_arrays(mean: Array, shape: Array) -> Shape:
    def density(t: Array) -> Array:
        exponent = -shape * (t / mean - 1) ** 2 / (2 * t) - 1.5 * np.log(t)
        return np.sqrt(shape / (2 * np.pi)) * np.exp(exponent)

    def survival(t: Array) -> Array:
        root = np.sqrt(shape / t)
        mirrored = np.exp(2 * shape / mean + _log_normal_tail(root * (t / mean + 1)))
        return np.exp(_log_normal_tail(root * (t / mean - 1))) - mirrored

    return Shape(density, survival, (mean,))


FAMILIES["inverse_gaussian"] = Family(
    {"mean": MustBe.POSITIVE, "shape": MustBe.POSITIVE},
    lambda mean, shape: mean,
    _inverse_gaussian_moment,
    _inverse_gaussian_on_arrays,
)


# Hyperexponential: with probability p an exponential time of rate_1, or else of rate_2.


def _hyperexponential_moment(s: Expr, m: int, p: Expr, first: Expr, second: Expr) -> Expr:
    return p * _exponential_moment(s, m, first) + (ONE - p) * _exponential_moment(s, m, second)


def _hyperexponential_on_arrays(
    p: Array, first: Array, second: Array, rest: Array | None = None
) -> Shape:
    q = 1 - p if rest is None else rest
    return Shape(
        lambda t: p * first * np.exp(-first * t) + q * second * np.exp(-second * t),
        lambda t: p * np.exp(-first * t) + q * np.exp(-second * t),
        (1 / first, 1 / second),
    )


def _hyperexponential_stages(p: Expr, first: Expr, second: Expr) -> Stages:
    """Return three stages, of which the first chooses between the two rates.

    Every distribution starts in one stage, so the choice is made on leaving it, at the sum of the
    rates. The rate that is not chosen then leads on to the stage of the one that is.
    """
    undecided = Stage(p * first + (ONE - p) * second, ((1, p * second), (2, (ONE - p) * first)))
    return Stages((undecided, Stage(first), Stage(second)))


FAMILIES["hyperexponential"] = Family(
    {"p": MustBe.SHARE, "rate_1": MustBe.POSITIVE, "rate_2": MustBe.POSITIVE},
    lambda p, first, second: p / first + (ONE - p) / second,
    _hyperexponential_moment,
    _hyperexponential_on_arrays,
    stages=_hyperexponential_stages,
    # A rare but very long time can be most of the mean, so its probability must keep its digits.
    for_floats=lambda p, first, second: (p, first, second, ONE - p),
)


# Any family with a `location`: a time that passes first, in which the clock cannot fire.


def shifted(base: Family) -> Family:
    """Return the family of `base` with a location, which is its last argument."""
    return Family(
        {**base.arguments, "location": MustBe.NOT_NEGATIVE},
        partial(_shifted_raw_moment, base, 1),
        partial(_shifted_moment, base.moment) if base.moment else None,
        partial(_shifted_on_arrays, base),
        partial(_shifted_smoothed, base),
        lambda *arguments: base.positive(*arguments[:-1]),
        partial(_shifted_raw_moment, base),
        for_floats=lambda *arguments: (*base.for_floats(*arguments[:-1]), arguments[-1]),
    )


def _binomial(m: int, location: Expr, moment: Callable[[int], Expr]) -> Expr:
    """Return the mth moment of a shifted time, from the moments of the unshifted one."""
    return add(location ** (m - j) * moment(j) * comb(m, j) for j in range(m + 1))


def _shifted_moment(unshifted: Callable[..., Expr], s: Expr, m: int, *arguments: Expr) -> Expr:
    *own, location = arguments
    return call("exp", -(s * location)) * _binomial(m, location, lambda j: unshifted(s, j, *own))


def _shifted_raw_moment(base: Family, m: int, *arguments: Expr) -> Expr:
    *own, location = arguments

    def unshifted(j: int) -> Expr:
        assert base.mean
        if j < 2:
            return base.mean(*own) if j else ONE
        if base.raw_moment:
            return base.raw_moment(j, *own)
        assert base.moment
        return base.moment(ZERO, j, *own)

    return _binomial(m, location, unshifted)


def _shifted_on_arrays(base: Family, *arguments: Array) -> Shape:
    *own, location = arguments
    shape = base.on_arrays(*own)
    assert shape.density

    def delayed(function: Callable[[Array], Array], until_then: float, t: Array) -> Array:
        begun = _before(location, t)
        return np.where(begun, function(np.where(begun, t - location, 1)), until_then)

    return Shape(
        partial(delayed, shape.density, 0.0),
        partial(delayed, shape.survival, 1.0),
        (*(location + mark for mark in shape.landmarks), location),
        singular=shape.singular,
    )


def _shifted_smoothed(
    base: Family, mp: MPContext, far: float, m: int, *arguments: Number
) -> Smoothed:
    *own, location = arguments
    smooth = base.smoothed(mp, far, m, *own)
    return smooth._replace(time=lambda u: location + smooth.time(u))
