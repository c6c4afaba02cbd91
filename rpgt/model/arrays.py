"""The transitions and rewards of any diagram as arrays of floats, for the floating-point engines.

The engines get one form, whether the diagram holds an object for each transition or is held in
`columns/`. Exact solves do not come here, since numpy is slow to import.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from rpgt import limits
from rpgt.aliases import Array, Indices, Mask
from rpgt.expressions.tree import ONE, Expr
from rpgt.model.chain import Chain
from rpgt.model.columns.amounts import Amounts
from rpgt.model.columns.diagram import ColumnDiagram, TransitionColumns
from rpgt.model.columns.rewards import StateWeights
from rpgt.model.diagram import Diagram, Transition
from rpgt.model.graph import Graph, graph_of
from rpgt.model.grouping import grouped
from rpgt.model.point import Point
from rpgt.model.rewards import Reward


@dataclass(frozen=True, eq=False)
class TransitionArrays:
    """Transitions at one point. Number k is like `patterns[kinds[k]]`, but for its ends and rate.

    In a diagram with clocks each transition is its own pattern, ends included.
    """

    sources: Indices
    targets: Indices
    rates: Array
    """For a clock's transition, the probability of its branch."""
    kinds: Indices
    patterns: Sequence[Transition]

    def at(self, place: int) -> Transition:
        """Return one transition with its own ends, to name it in a message."""
        source, target = int(self.sources[place]), int(self.targets[place])
        return self.patterns[int(self.kinds[place])]._replace(source=source, target=target)

    def take(self, places: Indices) -> TransitionArrays:
        """Return the transitions at these places, in that order."""
        ends = self.sources[places], self.targets[places]
        return TransitionArrays(*ends, self.rates[places], self.kinds[places], self.patterns)

    def where(self, kept: Mask) -> TransitionArrays:
        """Return the transitions that a mask keeps."""
        return self if kept.all() else self.take(np.flatnonzero(kept))

    def like(self, test: Callable[[Transition], bool]) -> Mask:
        """Return a mask of the transitions whose pattern passes a test."""
        return np.array(list(map(test, self.patterns)), bool)[self.kinds]

    def among(self, others: TransitionArrays, size: int) -> Mask:
        """Return a mask of the transitions that are also in `others`, from the same diagram."""
        if not len(others.sources):
            return np.zeros(len(self.sources), bool)
        number = {id(pattern): k for k, pattern in enumerate(self.patterns, 1)}

        def keys(some: TransitionArrays) -> Indices:
            kinds = np.array([number.get(id(each), 0) for each in some.patterns], np.intp)
            parts = some.sources, some.targets, kinds[some.kinds]
            return np.asarray(np.ravel_multi_index(parts, (size, size, len(self.patterns) + 1)))

        theirs, ours = np.sort(keys(others)), keys(self)
        return np.asarray(theirs.take(np.searchsorted(theirs, ours), mode="clip") == ours)

    def matrix(self, size: int) -> sparse.csr_array:
        """Return the rates by source and target, among `size` states."""
        ends = self.sources.astype(np.int32), self.targets.astype(np.int32)  # for quick products
        return sparse.csr_array((self.rates, ends), shape=(size, size))

    def graph(self, size: int) -> Graph:
        """Return the graph of the transitions, among `size` states."""
        if size > limits.STEP_STATES:
            return replace(self, rates=np.ones(len(self.rates))).matrix(size)
        successors: dict[int, list[int]] = {k: [] for k in range(size)}
        for source, target in zip(self.sources.tolist(), self.targets.tolist(), strict=True):
            successors[source].append(target)
        return graph_of(successors)


def transitions_at(point: Point, transitions: Sequence[Transition]) -> TransitionArrays:
    """Return some transitions of a diagram or of a reward, with their rates at a point."""
    if isinstance(transitions, TransitionColumns):
        ends, rates = (transitions.sources, transitions.targets), transitions.rates
        values = rates.values(point.machine)
        return TransitionArrays(*ends, values, rates.kinds, transitions.patterns)
    return TransitionArrays(
        np.array([each.source for each in transitions], np.intp),
        np.array([each.target for each in transitions], np.intp),
        np.array([point.machine(each.rate) for each in transitions]),
        np.arange(len(transitions)),
        transitions,
    )


def exits_at(point: Point, chain: Chain) -> TransitionArrays:
    """Return the transitions of a chain in order of source, loops included."""
    if not isinstance(diagram := chain.diagram, ColumnDiagram):
        return transitions_at(point, [each for exits in chain.exits for each in exits])
    columns = diagram.transitions_without(point.zero)
    if chain.final:
        columns = columns.where(~failed_mask(diagram)[columns.sources])
    return transitions_at(point, columns)


def failed_mask(diagram: Diagram) -> Mask:
    """Return a mask of the failed states."""
    if isinstance(diagram, ColumnDiagram):
        return diagram.states.having("failed")
    return np.array([state.status == "failed" for state in diagram.states])


def weights_at(point: Point, weights: Mapping[int, Expr]) -> tuple[Indices, Array]:
    """Return the states that a reward weighs, and their weights at a point."""
    if isinstance(weights, StateWeights):
        return weights.places, weights.amounts.values(point.machine)
    return np.array(list(weights), np.intp), np.array([point.machine(w) for w in weights.values()])


def handover_rewards(diagram: Diagram, afresh: Mapping[int, Expr]) -> dict[int, Reward]:
    """Return, for each state that the next phase can start in, the states that lead to it.

    A state that has not failed and has no handover leads to `afresh`, the next phase's own start.
    """
    alive = (state for state in diagram.handover if state not in diagram.failed)
    listed = grouped(alive, diagram.handover.__getitem__)
    is_other = ~failed_mask(diagram)
    is_other[list(diagram.handover)] = False
    others, handed = np.flatnonzero(is_other), {}
    for entry in sorted({*listed, *(afresh if len(others) else ())}):
        own = np.array(listed.get(entry, []), np.intp)
        shared = others if entry in afresh else others[:0]
        kinds = np.repeat([0, 1], [len(own), len(shared)])
        shares = Amounts.unscaled([ONE, afresh.get(entry, ONE)], kinds)
        handed[entry] = Reward(StateWeights(np.concatenate([own, shared]), shares))
    return handed
