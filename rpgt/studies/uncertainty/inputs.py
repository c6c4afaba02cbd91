"""The uncertain inputs, each of which turns uniform numbers into values of its parameters."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.optimize import elementwise

from rpgt.aliases import Array
from rpgt.errors import LimitError
from rpgt.evaluation.monte_carlo import NumericDistribution, checked_distribution
from rpgt.model.uncertainty import Probability


class Input(NamedTuple):
    """An uncertain parameter, or a clock whose arguments vary together. It has one Sobol index."""

    name: str
    known: str
    """What is known of it, in words."""
    parameters: tuple[str, ...]
    quantiles: Callable[[Array], Array]
    """From a row of uniform numbers for each parameter, a row of its values."""
    drawn: Callable[[int, np.random.Generator], Array]
    """So many plain random values, for the second method."""


_IN_SCIPY: Mapping[str, Callable[..., Any]] = {
    "beta": stats.beta,
    "exponential": lambda rate: stats.expon(scale=1 / rate),
    "erlang": lambda shape, rate: stats.gamma(shape, scale=1 / rate),
    "gamma": lambda shape, rate: stats.gamma(shape, scale=1 / rate),
    "lognormal": lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
    "rayleigh": lambda sigma: stats.rayleigh(scale=sigma),
    "uniform": lambda low, high: stats.uniform(low, high - low),
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
}


def input_of(name: str, known: str, probability: Probability) -> Input:
    """Return the input for a parameter that has a distribution in [uncertainty]."""
    written, arguments = probability
    is_beta = written.kind == "beta"
    distribution = stats.beta(*arguments) if is_beta else checked_distribution(name, probability)
    quantiles: Callable[[Array], Array] = partial(_inverted, name, distribution)
    if written.kind in _IN_SCIPY:
        quantiles = _IN_SCIPY[written.kind](*arguments).ppf

    def drawn(size: int, random: np.random.Generator) -> Array:
        return np.atleast_2d(distribution.rvs(size=size, random_state=random))

    return Input(name, known, (name,), quantiles, drawn)


def _inverted(name: str, distribution: NumericDistribution, shares: Array) -> Array:
    """Return quantiles by inverting the survival function, in the logarithm of the time."""
    start, end = distribution.support()
    if start == end:
        return np.full(shares.shape, start)

    def excess(logarithm: Array, share: Array) -> Array:
        return 1 - distribution.sf(start + np.exp(logarithm)) - share

    middle = np.log(distribution.mean() - start)
    with np.errstate(all="ignore"):
        bracket = (middle - 300, middle + 60)
        found = elementwise.find_root(excess, bracket, args=(shares,), tolerances={"xatol": 1e-11})
    if not found.success.all():
        raise LimitError(f"the distribution of {name} is too wide to draw values from. Narrow it.")
    return np.asarray(start + np.exp(found.x))
