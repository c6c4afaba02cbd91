"""The same solve for large diagrams: sparse LU, refined until every entry has settled."""

import heapq
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from rpgt.aliases import Array, Indices
from rpgt.errors import LimitError
from rpgt.expressions.evaluation import Number, context, to_machine
from rpgt.numeric.long_run.exact import ByState, Weight, Weights

_SETTLED = 1e-11
_MOST_OPERATIONS = 20_000_000


class Sparse:
    """Solves in floats. `residual` is the worst imbalance at a state, over the largest flow."""

    name = "sparse linear solve"
    residual = 0.0
    rough = True

    def lift(self, value: Number) -> Weight:
        return to_machine(value)

    def lower(self, value: Weight) -> Number:
        return value

    def occupation(self, weights: Weights, states: Sequence[int], start: ByState) -> ByState:
        if len(start) > 1 or len(states) == 1:
            return self._solved(weights, states, start)
        # Counting from one return to the next stays well conditioned however rare the way out.
        (first,), inside = start, set(states)
        others = [k for k in states if k != first]
        cycle = {first: 1.0, **self._solved(weights, others, weights[first])}
        flows = (x * w for k, x in cycle.items() for j, w in weights[k].items() if j not in inside)
        escape = sum(flows)
        if abs(escape) < 1e-250:
            return _eliminated(weights, states, start)
        return {k: x * start[first] / escape for k, x in cycle.items()}

    def balance(self, weights: Weights, states: Sequence[int]) -> ByState:
        """Pins one state at 1. If that state proves to be rare, a likelier one does better."""
        for pinned in dict.fromkeys((states[0], states[-1])):
            others = [k for k in states if k != pinned]
            if (found := self._by_lu(weights, others, weights[pinned])) is not None:
                return {pinned: 1.0, **found}
        return {pinned: 1.0, **_eliminated(weights, others, weights[pinned])}

    def _solved(self, weights: Weights, states: Sequence[int], start: ByState) -> ByState:
        found = self._by_lu(weights, states, start)
        return _eliminated(weights, states, start) if found is None else found

    def _by_lu(self, weights: Weights, states: Sequence[int], start: ByState) -> ByState | None:
        if not states:
            return {}
        size, position = len(states), {state: k for k, state in enumerate(states)}
        sources = np.repeat(np.arange(size), [len(weights[k]) for k in states])
        targets = np.array([position.get(j, size) for k in states for j in weights[k]])
        values = np.array([w for k in states for w in weights[k].values()])
        given = np.array([start.get(k, 0.0) for k in states])
        if values.dtype == object or given.dtype == object:
            return None
        kind = np.result_type(values, given, float)
        arcs, given = (
            _Arcs(sources, targets.astype(int), values.astype(kind), size),
            given.astype(kind),
        )
        with np.errstate(all="ignore"):
            matrix = arcs.matrix()
            try:
                factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0)
            except RuntimeError:  # singular in floats
                return None
            x = factors.solve(given)
            for _ in range(8):
                change = factors.solve(arcs.imbalance(x, given))
                x += change
                if np.all(abs(change) <= _SETTLED * x.real + 1e-280) and abs(x).max() < 1e250:
                    flow = max(abs(x * matrix.diagonal()).max(), 1e-300)
                    worst = abs(arcs.imbalance(x, given)).max()
                    self.residual = max(self.residual, float(worst / flow))
                    return dict(zip(states, x.tolist(), strict=True))
        return None


class _Arcs(NamedTuple):
    """The moves out of `size` states. The target `size` stands for all the other states."""

    sources: Indices
    targets: Indices
    weights: Array
    size: int

    def matrix(self) -> sparse.csc_array:
        shape = self.size + 1, self.size
        entering = sparse.csr_array((self.weights, (self.targets, self.sources)), shape=shape)
        leaving = _sums(self.weights, self.sources, self.size)
        return sparse.csc_array(sparse.diags_array(leaving) - entering[: self.size])

    def imbalance(self, x: Array, given: Array) -> Array:
        """What enters each state less what leaves it.

        A flow may be rounded, so long as its target gains just what its source loses: that is a
        change in the last bit of one rate, which does no harm. A rounded sum is a leak, which may
        outweigh a rare way out.
        """
        flows = x[self.sources] * self.weights
        terms = np.concatenate((given, flows, -flows))
        states = np.concatenate((np.arange(self.size), self.targets, self.sources))
        return _sums(terms, states, self.size + 1)[: self.size]


def _sums(terms: Array, groups: Indices, count: int) -> Array:
    """The sum of each group's terms, as if taken in twice the precision of a float.

    Adding and taking away a power of two above a group's total splits each term without error. The
    leading parts lie on one grid, so they add exactly, and only the tiny remainders are rounded.
    """
    if np.iscomplexobj(terms):
        return _sums(terms.real, groups, count) + 1j * _sums(terms.imag, groups, count)
    _, exponents = np.frexp(np.bincount(groups, abs(terms), count))
    above = np.ldexp(4.0, exponents)[groups]
    leading = (above + terms) - above
    exact, rest = (np.bincount(groups, part, count) for part in (leading, terms - leading))
    return np.asarray(exact + rest, float)


def _eliminated(weights: Weights, states: Sequence[int], start: ByState) -> ByState:
    """Gaussian elimination in 50 digits with no limit of range, where floats give out."""
    convert, source, sink = context(50).convert, -1, -2
    out: dict[int, dict[int, Weight]] = {k: {} for k in (*states, source)}
    into: dict[int, set[int]] = {k: set() for k in (*states, sink)}

    def join(i: int, j: int, weight: Weight) -> None:
        if i != j:
            out[i][j] = out[i][j] + weight if j in out[i] else weight
            into[j].add(i)

    for i in out:
        for j, weight in (start if i == source else weights[i]).items():
            join(i, j if j in into else sink, convert(weight))
    queue = sorted((len(into[k]) * len(out[k]), k) for k in states)
    order, work = [], 0
    while queue:
        cost, k = heapq.heappop(queue)
        if cost < (now := len(into[k]) * len(out[k])):
            heapq.heappush(queue, (now, k))
            continue
        if (work := work + now) > _MOST_OPERATIONS:
            raise LimitError(
                "the rates are too far apart to solve a diagram this large accurately. "
                "Make it smaller, or bring the rates closer together."
            )
        row = out.pop(k)
        total = sum(row.values())
        shares = {i: out[i].pop(k) / total for i in into.pop(k)}
        order.append((k, shares))
        for j, weight in row.items():
            into[j].remove(k)
            for i, share in shares.items():
                join(i, j, share * weight)
    use = {source: convert(1)}
    for k, shares in reversed(order):
        use[k] = sum(use[i] * share for i, share in shares.items())
    return {k: use[k] for k in states}
