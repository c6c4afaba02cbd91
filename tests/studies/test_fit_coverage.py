"""Intervals from a log cover the truth as often as they claim.

Run as a program, with `tests` on PYTHONPATH, this prints the table in docs/fitting.md.
"""

import sys
from contextlib import suppress
from itertools import product

import numpy as np
import pytest
from lifetimes import MEANS, TRUTHS, drawn
from scipy import stats

import rpgt
from rpgt.studies.fit.likelihood.likelihoods import LIKELIHOODS, USUAL, Sample
from rpgt.studies.fit.likelihood.maximum import LogLikelihood, peak_of, profile_ends, rate_interval
from rpgt.studies.fit.posterior import posterior

SHARES = stats.qmc.Sobol(2, seed=1).random(2048).T


def by_fit(law, records, confidence):
    """Whether each argument's interval covers it."""
    sample = Sample.of(records)
    if law == "exponential":
        ends = rate_interval(sample, confidence)
    else:
        surface = LogLikelihood(LIKELIHOODS[law], sample)
        ends = [end.value for end in profile_ends(surface, peak_of(law, sample), confidence)]
    truths = TRUTHS[law].values()
    return [ends[2 * k] <= truth <= ends[2 * k + 1] for k, truth in enumerate(truths)]


def by_posterior(law, records, confidence):
    """The same for the draws of each argument, and then of the mean."""
    draws = posterior(law, records).quantiles(SHARES[: len(TRUTHS[law])])
    truths = [*TRUTHS[law].values(), MEANS[law](**TRUTHS[law])]
    below = [np.mean(x < t) for x, t in zip([*draws, MEANS[law](*draws)], truths, strict=True)]
    return [abs(share - 0.5) <= confidence / 2 for share in below]


def trials(route, law, size, censored, confidence, seeds):
    """A row for each log that is not refused."""
    rows = []
    for seed in seeds:
        with suppress(rpgt.LimitError):
            rows.append(route(law, drawn(law, size, [seed, size, censored], censored), confidence))
    return np.array(rows)


@pytest.mark.parametrize("route", [by_fit, by_posterior])
@pytest.mark.parametrize("law", USUAL)
def test_they_cover_as_often_as_they_claim(law, route):
    """At 80%, where a few logs show a fault sooner than at 95%."""
    repeats = {"exponential": 40, "weibull": 12, "rayleigh": 12, "lindley": 12}.get(law, 4)
    settings = product((10, 40), (False, True))
    rows = np.vstack([trials(route, law, n, cut, 0.8, range(repeats)) for n, cut in settings])
    assert len(rows) >= 3.5 * repeats
    assert all(stats.binomtest(k, len(rows), 0.8).pvalue > 0.003 for k in rows.sum(axis=0))


if __name__ == "__main__":
    for law, route in product(sys.argv[2:] or USUAL, (by_fit, by_posterior)):
        cells = []
        for size, censored in product((10, 40), (False, True)):
            rows = trials(route, law, size, censored, 0.95, range(int(sys.argv[1])))
            refused = f" ({lost} refused)" if (lost := int(sys.argv[1]) - len(rows)) else ""
            cells.append(", ".join(f"{100 * x:.1f}" for x in rows.mean(axis=0)) + refused)
        print(f"| {law} | {route.__name__.removeprefix('by_')} | {' | '.join(cells)} |", flush=True)
