"""The weighted arcs among some states, and what flows along them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from rpgt.aliases import Array, Indices
from rpgt.model.graph import reachable_in_matrix

FAINTEST = 1e-270
"""Beside a largest flow of 1, a flow below this is taken to be nothing."""


@dataclass(frozen=True, eq=False)
class Arcs:
    """Weighted arcs with no loop. An amount x in a state sends x times the weight along each."""

    size: int
    sources: Indices
    targets: Indices
    weights: Array

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """By source and target. The places are of 32 bits, which SuperLU needs."""
        ends = self.sources.astype(np.int32), self.targets.astype(np.int32)
        return sparse.csr_array((self.weights, ends), shape=(self.size, self.size))

    @cached_property
    def links(self) -> sparse.csr_array:
        """A matrix of the same pattern, in plain floats, for questions about the graph."""
        is_plain = self.weights.dtype == float
        return (self if is_plain else self.weighted(np.ones(len(self.weights)))).matrix

    def reached(self, starts: Indices) -> Indices:
        """Return the states that one of `starts` leads to, those included, in order."""
        return reachable_in_matrix(self.links, starts)

    @cached_property
    def leaving(self) -> Array:
        """The total weight out of each state."""
        return np.asarray(np.bincount(self.sources, self.weights, self.size), float)

    def weighted(self, weights: Array) -> Arcs:
        """Return the same arcs with other weights."""
        return Arcs(self.size, self.sources, self.targets, weights)

    def among(self, states: Indices) -> Arcs:
        """Return the arcs out of `states`, numbered in that order. One more is all the rest."""
        places = np.full(self.size, len(states))
        places[states] = np.arange(len(states))
        sources = places[self.sources]
        kept = np.flatnonzero(sources < len(states))
        return Arcs(len(states) + 1, sources[kept], places[self.targets[kept]], self.weights[kept])

    def normalised(self, x: Array) -> Array:
        """Scale amounts so that the largest outflow is 1."""
        return np.asarray(x / (x * self.leaving).max())

    def outflows(self, x: Array) -> Array:
        """Return the flow out of each state, kept above 0."""
        return np.maximum(x * self.leaving, FAINTEST)

    def imbalance(self, x: Array) -> Array:
        """Return each state's inflow less its outflow, as if in twice a float's precision."""
        leading, rest = self.imbalance_in_parts(x)
        return leading + rest

    def imbalance_in_parts(self, x: Array) -> tuple[Array, Array]:
        """Return the leading digits of the imbalance, which are exact, and the rest.

        A flow may be rounded, so long as its target gains just what its source loses: that is a
        change in the last bit of one rate, which does no harm. A rounded sum is a leak, which may
        outweigh a rare way out. So each flow is split without error, by adding and taking away a
        power of two above the state's total. The leading parts lie on one grid and add exactly.
        """
        flows = x[self.sources] * self.weights
        _, exponents = np.frexp(abs(x) @ abs(self.matrix) + abs(x) * self._sizes)
        powers, parts = np.ldexp(4.0, exponents), []
        for ends in (self.targets, self.sources):
            above = powers[ends]
            leading = (above + flows) - above
            parts.append([np.bincount(ends, p, self.size) for p in (leading, flows - leading)])
        (gained, gained_more), (lost, lost_more) = parts
        return np.asarray(gained - lost, float), np.asarray(gained_more - lost_more, float)

    @cached_property
    def _sizes(self) -> Array:
        return np.asarray(np.bincount(self.sources, abs(self.weights), self.size), float)
