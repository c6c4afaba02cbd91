"""Integrals over time of curves that are costly to find, and are best asked for many times at once.

The rule is Clenshaw and Curtis's, on panels that are split where the last Chebyshev coefficients
are large (Trefethen, Approximation Theory and Approximation Practice, 2013, chapter 19). It holds
both ends of each panel, so a falling curve cannot hide a jump or a fast start from it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from rpgt.aliases import Array

Curves = Callable[[Array], Array]
"""Gives values by curve and then by time."""

_DEGREE, _TOLERANCE, _PIECES = 24, 1e-12, 4
_MOST_PANELS, _MOST_IDLE_ROUNDS = 4_000, 2
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE)).T
_WEIGHTS = _TO_COEFFICIENTS[:, ::2] @ (2 / (1 - np.arange(0, _DEGREE + 1, 2) ** 2))


class Integrals(NamedTuple):
    """Integrals from the first edge to each later one, by curve and then by edge."""

    values: Array
    errors: Array
    panels: Array
    """The edges, with all that were put between them."""


def integrals(curves: Curves, edges: Array, ends: Array) -> Integrals:
    """Integrate from the first of the rising `edges` to each of the `ends`, which are among them.

    Splitting stops when it no longer helps, as when the curves are rough. The errors then show it.
    """
    panels, idle, best = edges, 0, np.inf
    areas, errors = _on_panels(curves, panels[:-1], panels[1:])
    while True:
        last = np.searchsorted(panels, ends) - 1
        sizes = np.maximum(abs(areas).cumsum(axis=1), 1e-290)
        first_end = last[np.searchsorted(last, range(len(panels) - 1))]
        shares = (errors / sizes[:, first_end]).max(axis=0)
        idle, best = (idle + 1) * (shares.sum() > best / 2), min(best, shares.sum())
        split = shares > max(_TOLERANCE / 8, shares.max() / 1e4)
        if not split.any() or idle > _MOST_IDLE_ROUNDS or len(panels) > _MOST_PANELS:
            return Integrals(areas.cumsum(axis=1)[:, last], errors.cumsum(axis=1)[:, last], panels)
        cuts = np.linspace(panels[:-1][split], panels[1:][split], _PIECES + 1, axis=1)
        starts = np.concatenate([panels[:-1][~split], cuts[:, :-1].ravel()])
        found = _on_panels(curves, cuts[:, :-1].ravel(), cuts[:, 1:].ravel())
        order = starts.argsort(kind="stable")
        areas, errors = (
            np.hstack([old[:, ~split], new])[:, order]
            for old, new in zip((areas, errors), found, strict=True)
        )
        panels = np.append(starts[order], panels[-1])


def _on_panels(curves: Curves, starts: Array, stops: Array) -> tuple[Array, Array]:
    """Return the integral over each panel and an estimate of its error, by curve and panel."""
    values = _at_nodes(curves, starts, stops, _NODES)
    return values @ _WEIGHTS, 4 * abs(values.real @ _TO_COEFFICIENTS[:, -4:]).sum(axis=2)


def _at_nodes(curves: Curves, starts: Array, stops: Array, nodes: Array) -> Array:
    """Return the values by curve, panel and node, each times half the width of its panel."""
    halves = (stops - starts)[:, None] / 2
    times = starts[:, None] + halves * (1 + nodes)
    return curves(times.ravel()).reshape(-1, *times.shape) * halves


def by_gauss_legendre(curves: Curves, panels: Array, ends: Array) -> Array:
    """Return the same integrals by a second rule, which has none of the first one's nodes."""
    nodes, weights = legendre.leggauss(_DEGREE // 2 + 2)
    areas = _at_nodes(curves, panels[:-1], panels[1:], nodes) @ weights
    return areas.cumsum(axis=1)[:, np.searchsorted(panels, ends) - 1]
