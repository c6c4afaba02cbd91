"""The balance equations in floats, for large diagrams and for derivatives."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.sparse import csgraph

from rpgt import limits
from rpgt.aliases import Array, Indices, Mask
from rpgt.engines.steady_state.exact import ByState, Weight, Weights
from rpgt.engines.steady_state.large.arcs import Arcs
from rpgt.engines.steady_state.large.balance import Balancer
from rpgt.errors import LimitError
from rpgt.expressions.evaluation import Number, to_machine
from rpgt.model.arrays import exits_at, failed_mask, transitions_at, weights_at
from rpgt.model.chain import Chain
from rpgt.model.point import Point
from rpgt.model.rewards import Reward


class ArrayEquations:
    """The balance equations of a chain with no clock, in floats.

    It is like `Equations`, with an array of all the states wherever that has a dictionary.
    """

    def __init__(self, chain: Chain, point: Point, solver: Balancer) -> None:
        self._chain, self._point, self._solver = chain, point, solver
        self._size = len(chain.diagram.states)
        exits = exits_at(point, chain)
        exits = exits.where(exits.sources != exits.targets)
        if self._size <= limits.STEP_STATES:  # the formulas' cross-check shows if it mattered
            exits = exits.where(exits.rates != 0)
        if (lost := (exits.rates == 0) | ~np.isfinite(exits.rates)).any():
            raise LimitError(
                f"{chain.diagram.place_of(exits.at(int(lost.argmax())))}: in a diagram this large, "
                "a rate must be within the range of ordinary numbers. Change the unit of time."
            )
        self._arcs = Arcs(self._size, exits.sources, exits.targets, exits.rates)

    @property
    def start(self) -> Array:
        """The probability of each state at time 0."""
        states, shares = weights_at(self._point, self._chain.start)
        start = np.zeros(self._size, shares.dtype)
        start[states] = shares
        return start

    @cached_property
    def _components(self) -> Indices:
        """The number of each state's strongly connected component."""
        return np.asarray(csgraph.connected_components(self._arcs.links, connection="strong")[1])

    def _fates(self, start: Array) -> tuple[Indices, Indices]:
        """Return the transient states and the recurrent ones, of those that `start` leads to."""
        sources, targets = (self._components[e] for e in (self._arcs.sources, self._arcs.targets))
        is_left: Mask = np.zeros(self._size, bool)
        is_left[sources[sources != targets]] = True
        reached = self._arcs.reached(np.flatnonzero(start))
        passing = is_left[self._components[reached]]
        return reached[passing], reached[~passing]

    def steady_state(self, start: Array) -> Array:
        """Return the steady-state probability of each state, from these initial ones."""
        passing, recurrent = self._fates(start)
        classes = self._components[recurrent]
        if (classes == classes[0]).all():
            parts = [(recurrent, _in_proportion(self._solver.balance(self._arcs, recurrent)))]
        else:
            parts = list(self._by_class(recurrent, self._entries(start, passing)))
        shares = np.zeros(self._size, np.result_type(*{part.dtype for _, part in parts}))
        for states, part in parts:
            shares[states] = part
        return shares

    def _entries(self, start: Array, passing: Indices) -> Array:
        """Return the probability of starting in each state, or of entering it from `passing`."""
        found = self._solver.occupation(self._arcs, passing, start[passing])
        use = np.zeros(self._size, found.dtype)
        use[passing] = found
        flows = use[self._arcs.sources] * self._arcs.weights
        entries = start.astype(np.result_type(start, flows))
        np.add.at(entries, self._arcs.targets, flows)
        return entries

    def _by_class(self, recurrent: Indices, entries: Array) -> Iterator[tuple[Indices, Array]]:
        """Yield the states of each closed class, with their steady-state probabilities.

        Classes may be many, so the arcs are sorted once, and each class takes its own slice.
        """
        alone = np.bincount(self._components)[self._components[recurrent]] == 1
        yield recurrent[alone], entries[recurrent[alone]]
        states = recurrent[~alone]
        states = states[np.argsort(self._components[states], kind="stable")]
        arcs = self._arcs.among(states)
        order = np.argsort(arcs.sources, kind="stable")
        ends = np.flatnonzero(np.diff(self._components[states], prepend=-1, append=-1))
        cuts = np.searchsorted(arcs.sources[order], ends)
        for (first, after), (begin, end) in zip(pairwise(ends), pairwise(cuts), strict=True):
            own, members = order[begin:end], states[first:after]
            sources, targets = arcs.sources[own] - first, arcs.targets[own] - first
            inner = Arcs(len(members), sources, targets, arcs.weights[own])
            use = self._solver.balance(inner, np.arange(len(members)))
            yield members, _in_proportion(use) * entries[members].sum()

    @cached_property
    def _before_failure(self) -> tuple[Indices, Array] | None:
        """The states that come before a failure, and the time in each. None if it may not come."""
        passing, recurrent = self._fates(start := self.start)
        if not failed_mask(self._chain.diagram)[recurrent].all():
            return None
        return passing, self._solver.occupation(self._arcs, passing, start[passing])

    def to_failure(self, order: int) -> Weight | None:
        """Return the mean of the time to failure, or of its square. None if that is infinite."""
        if self._before_failure is None:
            return None
        passing, times = self._before_failure
        if order == 1:
            return times.sum()
        return 2 * self._solver.occupation(self._arcs, passing, times).sum()

    def earned(self, shares: Array, reward: Reward) -> Weight:
        """Return what a reward earns per unit time in a steady state."""
        states, weights = weights_at(self._point, reward.states)
        counted = transitions_at(self._point, reward.transitions)
        return (shares[states] * weights).sum() + (shares[counted.sources] * counted.rates).sum()

    def probabilities(self, shares: Array) -> list[Weight]:
        """Return the probabilities as a list, with 0 for those too small to be sure of."""
        faint = (abs(shares) < limits.SMALLEST_PROBABILITY) & (shares.dtype != object)
        return list(np.where(faint, 0.0, shares).tolist())


def _in_proportion(use: Array) -> Array:
    return np.asarray(use / use.sum())


class Sparse:
    """A solver in floats, with the methods of `Exact` and a bound on its error."""

    rough = True

    def __init__(self) -> None:
        self.balancer = Balancer()

    @property
    def accuracy(self) -> tuple[str, float, float | None]:
        return self.balancer.name, self.balancer.residual, self.balancer.bound

    def equations(self, chain: Chain, point: Point) -> ArrayEquations:
        """Return the balance equations of a chain with no clock."""
        return ArrayEquations(chain, point, self.balancer)

    def lift(self, value: Number) -> Weight:
        return to_machine(value)

    def lower(self, value: Weight) -> Number:
        """Convert a number back, as 0 if it is too small for the error bound to hold."""
        value = value.item() if isinstance(value, np.generic) else value
        is_faint = isinstance(value, float | complex) and abs(value) < limits.SMALLEST_PROBABILITY
        return 0.0 if is_faint else value

    def occupation(self, weights: Weights, states: Sequence[int], start: ByState) -> ByState:
        given = np.array([start.get(k, 0.0) for k in states])
        use = self.balancer.occupation(_arcs(weights, states), np.arange(len(states)), given)
        return dict(zip(states, use.tolist(), strict=True))

    def balance(self, weights: Weights, states: Sequence[int]) -> ByState:
        use = self.balancer.balance(_arcs(weights, states), np.arange(len(states)))
        return dict(zip(states, use.tolist(), strict=True))


def _arcs(weights: Weights, states: Sequence[int]) -> Arcs:
    """Return the arcs out of `states`, numbered in that order. One more state is all the rest."""
    size, position = len(states), {state: k for k, state in enumerate(states)}
    sources = np.repeat(np.arange(size), [len(weights[k]) for k in states])
    targets = np.array([position.get(j, size) for k in states for j in weights[k]], np.intp)
    values = np.array([w for k in states for w in weights[k].values()])
    return Arcs(size + 1, sources, targets, values)
