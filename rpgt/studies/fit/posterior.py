"""The Bayesian posterior of a distribution's arguments, given a log, in a form to draw from.

The priors are those whose credible intervals are also confidence intervals, exactly or very nearly.
A density with one peak, known up to a factor, is turned into a table of its quantiles. The
functions that do this work on many densities at once, a row for each.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import integrate, interpolate, special

from rpgt.aliases import Array
from rpgt.check import Check
from rpgt.errors import LimitError, ModelError
from rpgt.model.distributions.family import Records
from rpgt.studies.fit.likelihood import reference
from rpgt.studies.fit.likelihood.likelihoods import LIKELIHOODS, Likelihood, Sample, likelihood_of
from rpgt.studies.fit.likelihood.maximum import LARGEST_LOG, NoFit, require_enough

LogDensity = Callable[[Array], Array]
SCORES = np.linspace(-5, 5, 101)
"""Quantiles are kept at these normal scores, against which they are nearly straight."""
_NEGLIGIBLE = 20.0
"""How far a log density falls before the rest is left out."""
_LADDER = 2.0 ** np.arange(1, 15)
_FINE = np.linspace(0, 1, 1025)
_Map = Callable[[Array], tuple[Array, Array]]
"""From normal scores, a row for each argument, to the coordinates u and v."""
_NARROWEST, _WIDEST = -16.0, 5.0
_FALL_AT_THE_EDGE = 9.0
"""With this fall of the log density, about 1e-4 of the mass lies beyond the grid at most."""
_TOLERANCE = 0.02
_TOO_FEW = "the ended times are too few to bound its arguments"
_WHOLE_SHAPE = "the erlang shape is drawn as a gamma shape, and rounded to a whole number"
_NONE_ENDED = (
    "no time has ended, so the log only bounds the rate from above. The rate is drawn as if half "
    "a time had ended (Jeffreys' prior), and its small values rest on that choice"
)


class _SinhGrid(NamedTuple):
    """A grid of nodes centre + width·sinh(s), s in even steps: dense at a peak, sparse beyond."""

    centre: Array
    width: Array
    first: Array
    last: Array

    def nodes(self, shares: Array) -> Array:
        return self.centre + self.width * np.sinh(self.first + (self.last - self.first) * shares)

    def shares(self, nodes: Array) -> Array:
        s = np.arcsinh((nodes - self.centre) / self.width)
        return (s - self.first) / (self.last - self.first)

    def log_spacing(self, shares: Array) -> Array:
        span = self.last - self.first
        return np.log(self.width * span * np.cosh(self.first + span * shares))


def _peaks(f: LogDensity, low: Array, high: Array) -> tuple[Array, Array, Array]:
    """Return the place, rough standard deviation and height of each density's peak."""
    steps = np.linspace(0, 1, 9)
    for _ in range(60):
        nodes = low + (high - low) * steps
        heights = f(nodes)
        top = heights.max(axis=1, keepdims=True)
        near = heights >= top - 1 - 1e-9 * abs(top)  # far from the peak, rounding exceeds 1
        if (near.sum(axis=1) >= 3).all():
            break
        first, last = near.argmax(axis=1), 8 - near[:, ::-1].argmax(axis=1)
        low, high = (
            np.take_along_axis(nodes, k.clip(0, 8)[:, None], 1) for k in (first - 1, last + 1)
        )
    centre = np.take_along_axis(nodes, heights.argmax(axis=1)[:, None], 1)
    width = (nodes[:, 1:2] - nodes[:, :1]) * near.sum(axis=1, keepdims=True) / 3
    return centre, np.maximum(width, 1e-13), top


def _grid_for(f: LogDensity, low: Array, high: Array, *, bounded: bool = False) -> _SinhGrid:
    """Return a grid for densities that peak from `low` to `high`. If `bounded`, it stays there."""
    centre, width, top = _peaks(f, low, high)
    ends = []
    for side in (-1, 1):
        rungs = centre + side * width * _LADDER
        rungs = rungs.clip(low, high) if bounded else rungs
        beyond = f(rungs) < top - _NEGLIGIBLE
        beyond[:, -1] = True
        end = np.take_along_axis(rungs, beyond.argmax(axis=1)[:, None], 1)
        ends.append(np.arcsinh((end - centre) / width))
    return _SinhGrid(centre, width, *ends)


def _log_masses(f: LogDensity, grid: _SinhGrid) -> Array:
    """Return the logarithm of each density's integral, up to one constant."""
    shares = np.linspace(0, 1, 49)
    heights = f(grid.nodes(shares)) + grid.log_spacing(shares)
    return np.asarray(special.logsumexp(heights, axis=1))


def _quantile_table(f: LogDensity, grid: _SinhGrid) -> Array:
    """Return the quantiles of each density at `SCORES`."""
    shares = np.linspace(0, 1, 81)
    heights = f(grid.nodes(shares)) + grid.log_spacing(shares)
    # A cliff in a tail would make a spline ring, so the fall is softened first.
    falls = np.arcsinh((heights.max(axis=1, keepdims=True) - heights).clip(max=1e4) / 10)
    density = np.exp(-10 * np.sinh(interpolate.CubicSpline(shares, falls, axis=1)(_FINE)))
    below = integrate.cumulative_trapezoid(density, axis=1, initial=0)
    scores = special.ndtri(below / below[:, -1:]).clip(-8, 8)
    return grid.nodes(np.array([np.interp(SCORES, row, _FINE) for row in scores]))


class Posterior(NamedTuple):
    """The joint posterior distribution of a distribution's `arguments`.

    `quantiles` maps independent uniform numbers to draws, smoothly. Both have a row for each
    argument, and a column for each draw.
    """

    arguments: tuple[str, ...]
    quantiles: Callable[[Array], Array]
    check: Check
    notes: tuple[str, ...] = ()


def posterior(family: str, records: Records) -> Posterior:
    """Return the cross-checked posterior of a family's arguments, given the times in a log."""
    likelihood, sample = likelihood_of(family), Sample.confirmed(records)
    if not sample.exposure:
        raise ModelError("every time is 0. Give the times in a smaller unit, without rounding.")
    if family == "exponential":
        return _posterior_of_rate(sample)
    try:
        require_enough(family, sample)
        short = sample.summary()
        place = (_two_arguments if likelihood.has_spread else _one_argument)(likelihood, short)
        if not (abs(place(_ring(likelihood, 3.3))[0]) < LARGEST_LOG).all():
            raise NoFit(_TOO_FEW)
        check = _cross_check(family, sample, short, place)
    except NoFit as reason:
        raise LimitError(
            f"the log cannot give the uncertainty of the {family} distribution: {reason}. "
            "Add more times, or use the exponential distribution."
        ) from None
    notes = (_WHOLE_SHAPE,) if family == "erlang" else ()
    return Posterior(tuple(likelihood.arguments), partial(_draws, family, place), check, notes)


def _posterior_of_rate(sample: Sample) -> Posterior:
    """Return a rate's gamma posterior. With censoring, the Poisson count's prior adds a half."""
    shape, exposure = sample.events + (0.5 if len(sample.censored.logs) else 0), sample.exposure

    def quantiles(shares: Array) -> Array:
        return np.asarray(special.gammaincinv(shape, shares.clip(1e-16, 1 - 1e-16)) / exposure)

    def place(scores: Array) -> tuple[Array, Array]:
        return -np.log(quantiles(special.ndtr(scores[0]))), 0 * scores[0]

    check = _cross_check("exponential", sample, sample.summary(), place, shape - sample.events)
    return Posterior(("rate",), quantiles, check, () if sample.events else (_NONE_ENDED,))


def _draws(family: str, place: _Map, shares: Array) -> Array:
    u, v = place(special.ndtri(shares).clip(SCORES[0], SCORES[-1]))
    drawn = LIKELIHOODS[family].values(u.clip(-LARGEST_LOG, LARGEST_LOG), v)
    if family == "erlang":
        whole = np.maximum(drawn["shape"].round(), 1)
        return np.array([whole, drawn["rate"] * whole / drawn["shape"]])
    return np.array(list(drawn.values()))


def _density_of_u(likelihood: Likelihood, sample: Sample, v: Array) -> tuple[LogDensity, _SinhGrid]:
    """Return the log density of u at each of these values of v, and a grid for it."""
    v, centre = v.reshape(-1, 1), sample.centre

    def log_density(u: Array) -> Array:
        return likelihood.of(sample, u, v) + likelihood.log_prior(u, v)

    span = max(abs(part.logs[np.isfinite(part.logs)] - centre).max(initial=0) for part in sample)
    spread = np.exp(2 * (v - likelihood.tilt * centre))
    reach = np.minimum(span + 30 * (1 + spread), span + likelihood.reach)
    return log_density, _grid_for(log_density, centre - reach, centre + reach)


def _one_argument(likelihood: Likelihood, sample: Sample) -> _Map:
    table = _quantile_table(*_density_of_u(likelihood, sample, np.zeros(1)))
    curve = interpolate.CubicSpline(SCORES, table[0])
    return lambda scores: (curve(scores[0]), 0 * scores[0])


def _two_arguments(likelihood: Likelihood, sample: Sample) -> _Map:
    """Return the map that draws v from its marginal distribution, and then u given v."""

    def marginal(v: Array) -> Array:
        return _log_masses(*_density_of_u(likelihood, sample, v)).reshape(v.shape)

    # The inverse Gaussian's v also grows with the ratio of the longest time to the shortest.
    widest = _WIDEST - likelihood.tilt * np.ptp(sample.ended.logs)
    edges = likelihood.tilt * sample.centre + np.array([[_NARROWEST, widest]])
    grid = _grid_for(marginal, edges[:, :1], edges[:, 1:], bounded=True)
    heights = marginal(np.c_[grid.centre, edges])[0]
    if heights[1:].max() > heights[0] - _FALL_AT_THE_EDGE:
        raise NoFit(_TOO_FEW)
    vs = _quantile_table(marginal, grid)[0]
    spread = interpolate.CubicSpline(SCORES, vs)
    rows = grid.shares(vs[[0, -1]])[0]
    nodes = grid.nodes(np.linspace(rows[0], rows[1], 61))[0]
    table = _quantile_table(*_density_of_u(likelihood, sample, nodes))
    location = interpolate.RectBivariateSpline(nodes, SCORES, table)
    row_of_v = [argument.by_u for argument in likelihood.arguments.values()].index(0)

    def place(scores: Array) -> tuple[Array, Array]:
        v = spread(scores[row_of_v])
        return location.ev(v, scores[1 - row_of_v]), v

    return place


def _ring(likelihood: Likelihood, radius: float) -> Array:
    """Return normal scores on a circle of this radius, a column for each point."""
    if not likelihood.has_spread:
        return np.array([[-radius, radius]])
    angles = np.arange(8) * math.tau / 8
    return np.asarray(radius * np.array([np.cos(angles), np.sin(angles)]))


def _cross_check(family: str, whole: Sample, short: Sample, place: _Map, added: float = 0) -> Check:
    """Compare the density of the draws, from the slopes of the map, with scipy's likelihood.

    The two must be in one proportion everywhere. The prior has the further factor rateᵃᵈᵈᵉᵈ.
    """
    likelihood = LIKELIHOODS[family]
    scores = np.hstack([_ring(likelihood, radius) for radius in (0.5, 1.5, 2.5)])
    u, v = place(scores)
    step, axes = 0.05, np.eye(len(scores))[:, :, None]
    slopes = [np.subtract(place(scores + step * e), place(scores - step * e)) for e in axes]
    stretch = abs(np.linalg.det(np.array(slopes)[:, : len(scores)].transpose(2, 0, 1)))
    values = likelihood.values(u, v)
    points = [dict(zip(values, at, strict=True)) for at in zip(*values.values(), strict=True)]
    heights = np.array([reference.log_likelihood(family, short, point) for point in points])
    heights += likelihood.log_prior(u, v) - added * u
    difference = float(np.ptp(heights + np.log(stretch) + (scores**2).sum(axis=0) / 2)) / 2
    if short is not whole:
        outer = zip(u[-8::2], v[-8::2], strict=True)
        lost = [likelihood.of(whole, *at) - likelihood.of(short, *at) for at in outer]
        difference += float(np.ptp(lost))
    if not difference <= _TOLERANCE:
        raise NoFit("the distribution of its arguments is too irregular to draw from accurately")
    methods = ("the density of the draws", "scipy's likelihood")
    return Check.of("uncertainty from the log", methods, difference, agrees=True)
