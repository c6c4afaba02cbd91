"""Seeded logs from known distributions, drawn by numpy alone."""

import math

import numpy as np

from rpgt.model.distributions.family import Records

TRUTHS = {
    "exponential": {"rate": 0.02},
    "weibull": {"shape": 1.7, "scale": 300.0},
    "gamma": {"shape": 2.5, "rate": 0.4},
    "lognormal": {"mu": 1.2, "sigma": 0.9},
    "inverse_gaussian": {"mean": 4.0, "shape": 6.0},
    "rayleigh": {"sigma": 7.0},
    "lindley": {"theta": 0.6},
    "erlang": {"shape": 3, "rate": 0.5},
}
_DRAWS = {
    "exponential": lambda r, n, rate: r.exponential(1 / rate, n),
    "weibull": lambda r, n, shape, scale: scale * r.weibull(shape, n),
    "gamma": lambda r, n, shape, rate: r.gamma(shape, 1 / rate, n),
    "erlang": lambda r, n, shape, rate: r.gamma(shape, 1 / rate, n),
    "lognormal": lambda r, n, mu, sigma: r.lognormal(mu, sigma, n),
    "inverse_gaussian": lambda r, n, mean, shape: r.wald(mean, shape, n),
    "rayleigh": lambda r, n, sigma: r.rayleigh(sigma, n),
    "lindley": lambda r, n, theta: r.gamma(1 + (r.random(n) < 1 / (1 + theta)), 1 / theta),
}
MEANS = {
    "exponential": lambda rate: 1 / rate,
    "weibull": lambda shape, scale: scale * np.vectorize(math.gamma)(1 + np.fmin(1 / shape, 99)),
    "gamma": lambda shape, rate: shape / rate,
    "erlang": lambda shape, rate: shape / rate,
    "lognormal": lambda mu, sigma: np.exp(np.fmin(mu + sigma**2 / 2, 700)),
    "inverse_gaussian": lambda mean, shape: mean,
    "rayleigh": lambda sigma: sigma * math.sqrt(math.pi / 2),
    "lindley": lambda theta: (theta + 2) / (theta * (theta + 1)),
}


def records_of(times, ended=True, counts=1):
    times = np.asarray(times, float)
    return Records(times, np.full(len(times), ended, bool), np.full(len(times), counts, float))


def drawn(law, size, seed, censored=False):
    """If `censored`, each unit is watched for a random time, which cuts about a third short."""
    random, truth = np.random.default_rng(seed), TRUTHS[law]
    times = _DRAWS[law](random, size, **truth)
    if not censored:
        return records_of(times)
    watched = random.uniform(0, 3 * MEANS[law](**truth), size)
    return records_of(np.minimum(times, watched), times <= watched)
