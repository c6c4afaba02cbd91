"""State elimination: removing the states of a chain one at a time.

A state's exit rate is the sum of the arcs that it has left, so nothing is ever subtracted. See
Grassmann, Taksar and Heyman, "Regenerative analysis and steady state distributions for Markov
chains", 1985.
"""

import heapq
import random
from collections.abc import Callable, Mapping
from typing import NamedTuple

from rpgt import limits
from rpgt.errors import LimitError, advice, worded
from rpgt.expressions.tree import ONE, Expr
from rpgt.formulas.steps import Builder, over, times
from rpgt.model.chain import Chain
from rpgt.model.diagram import Diagram

Arcs = Mapping[int, Mapping[int, Expr]]
Shares = Mapping[int, Expr]
"""A start: its shares add up to 1, with those of states that lie beyond the arcs."""
_SOURCE, _SINK = -1, -2


class TooManyStepsError(LimitError):
    """A diagram is too large for formulas."""

    reason = (
        f"formulas are limited to {limits.STEP_STATES:,} states and "
        f"{limits.STEP_OPERATIONS:,} operations, and this diagram needs more."
    )

    def __init__(self) -> None:
        numbers = f"{solve_and_sweep()} still give its numbers"
        super().__init__(f"{self.reason} {advice(numbers, page='Its numbers do not need them')}.")


def solve_and_sweep() -> str:
    """Return the names of `solve` and `sweep` as the reader would call them."""
    return worded(command="`rpgt solve` and `rpgt sweep`", python="rpgt.solve and rpgt.sweep")


def require_few_states(*diagrams: Diagram) -> None:
    """Refuse a diagram with too many states for formulas."""
    if any(len(diagram.states) > limits.STEP_STATES for diagram in diagrams):
        raise TooManyStepsError


def require_few_integrals(*chains: Chain) -> None:
    """Refuse a chain with more integrals than operations allowed: even naming them is slow."""
    if any(chain.integrals > limits.STEP_OPERATIONS for chain in chains):
        raise TooManyStepsError


def occupation(builder: Builder, arcs: Arcs, start: Mapping[int, Expr]) -> dict[int, Expr]:
    """Return how much each state of `arcs` is used, from `start` until an arc leads out of them."""
    return _Network(builder, {**arcs, _SOURCE: start}).solve(keep=0)


def until_leaving(builder: Builder, arcs: Arcs, shares: Shares) -> tuple[dict[int, Expr], Expr]:
    """Return the `occupation` of each state, as numerators and their common denominator.

    From one state, counting from one visit to it until the next keeps the polynomials far smaller.
    """
    if len(shares) > 1:
        return occupation(builder, arcs, shares), ONE
    (start,) = shares
    others = {k: row for k, row in arcs.items() if k != start}
    onward = {k: weight for k, weight in arcs[start].items() if k in others}
    use = {start: ONE, **occupation(builder, others, onward)}
    ways_out = {k: [w for j, w in row.items() if j not in arcs] for k, row in arcs.items()}
    return use, builder.total([times(use[k], builder.total(w)) for k, w in ways_out.items() if w])


def balance(builder: Builder, arcs: Arcs) -> dict[int, Expr]:
    """Return the stationary distribution of a closed class, not normalised."""
    return _Network(builder, arcs).solve(keep=1)


class VisitSolver(NamedTuple):
    """A way to find how much each state is used."""

    balance: Callable[[Builder, Arcs], dict[int, Expr]]
    until_leaving: Callable[[Builder, Arcs, Shares], tuple[dict[int, Expr], Expr]]


BY_ELIMINATION = VisitSolver(balance, until_leaving)


class _Network:
    """The weighted arcs among the states that are not yet eliminated."""

    def __init__(self, builder: Builder, arcs: Arcs) -> None:
        self._builder = builder
        self._operations = 0
        draw = random.Random(builder.order)
        self._handicaps = {k: 3 * draw.random() for k in arcs} if builder.order else {}
        self._out: dict[int, dict[int, list[Expr]]] = {k: {} for k in arcs}
        self._in: dict[int, dict[int, None]] = {k: {} for k in (*arcs, _SINK)}
        for source, row in arcs.items():
            for target, weight in row.items():
                self._join(source, target if target in arcs else _SINK, builder.name(weight))

    def _join(self, source: int, target: int, weight: Expr) -> None:
        if source != target:
            self._out[source].setdefault(target, []).append(weight)
            self._in[target][source] = None

    def _work(self, state: int) -> int:
        return len(self._in[state]) * len(self._out[state])

    def _cost(self, state: int) -> tuple[float, int]:
        # Of equals, the last listed: it is usually the farthest from the start.
        return self._work(state) + self._handicaps.get(state, 0), -state

    def solve(self, keep: int) -> dict[int, Expr]:
        """Eliminate all but `keep` states, the cheapest first, and return the use of each state."""
        queue = sorted(self._cost(k) for k in self._out if k >= 0)
        left = len(queue)
        shares: list[tuple[int, dict[int, Expr]]] = []
        while left > keep:
            cost = heapq.heappop(queue)
            state = -cost[1]
            if state in self._out and cost == self._cost(state):
                touched = [k for k in (*self._in[state], *self._out[state]) if k >= 0]
                shares.append((state, self._eliminate(state)))
                left -= 1
                for other in touched:
                    heapq.heappush(queue, self._cost(other))
        use: dict[int, Expr] = dict.fromkeys(self._out, ONE)
        for state, share in reversed(shares):
            use[state] = self._builder.total([times(use[k], part) for k, part in share.items()])
        use.pop(_SOURCE, None)
        return dict(sorted(use.items()))

    def _eliminate(self, state: int) -> dict[int, Expr]:
        """Lead every arc through the state around it, and return its use per use of each source."""
        builder = self._builder
        self._operations += self._work(state)
        if 2 * self._operations > limits.STEP_OPERATIONS:
            raise TooManyStepsError
        onward = {k: builder.total(terms) for k, terms in self._out.pop(state).items()}
        exit_rate = builder.total(list(onward.values()))
        for target in onward:
            del self._in[target][state]
        share = {}
        for source in self._in.pop(state):
            inward = builder.total(self._out[source].pop(state))
            share[source] = builder.name(over(inward, exit_rate))
            for target, weight in onward.items():
                if target != source:
                    only = len(onward) == 1
                    self._join(source, target, inward if only else times(share[source], weight))
        return share
