"""Regenerative states: those that can be entered with no clock of any age.

From such an entry the past can be forgotten. While a clock with distribution G then runs, the
exponential transitions among the states that keep it form a chain with generator Q, and

    φᵢₖ = ∫ exp(Qt)ᵢₖ dG(t)            the probability that the clock fires in state k
    τᵢₖ = ∫ exp(Qt)ᵢₖ (1 − G(t)) dt    the mean time spent in state k

Where clocks outlive one another or pause, the two mean the same, and are other integrals.
They give the semi-Markov kernel: from each regenerative state, where next and how long where.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import networkx as nx

from rpgt.expressions.printing import in_reading_order
from rpgt.expressions.tree import ONE, Expr, Mark, add
from rpgt.model.chain import Chain, Integral, Period
from rpgt.model.diagram import Diagram, Transition
from rpgt.model.graph import closed_classes, graph_of, reachable
from rpgt.technique.notation import Letters


@dataclass(frozen=True)
class Row:
    """What happens from one regeneration until the next. Only the ratios of its entries matter.

    So a state with no clock can have its rates as weights, against a time of 1.
    """

    weights: Mapping[int, Expr]
    """How often each regenerative state is the next."""
    times: Mapping[int, Expr]
    """The time spent in each state: τ."""
    firings: Mapping[tuple[int, str], Expr]
    """How often each clock fires in each state: φ."""

    @cached_property
    def exit_rate(self) -> Expr:
        """λᵢ = Σⱼ λᵢⱼ, for a state with no clock."""
        return in_reading_order(add(self.weights.values()))

    def flow(self, transition: Transition) -> Expr | None:
        """Return how often the transition is made, or None if it never is."""
        if transition.clock:
            source = self.firings.get((transition.source, transition.clock))
        else:
            source = self.times.get(transition.source)
        if source is None or (isinstance(source, Mark) and transition.rate == ONE):
            return source
        return source * transition.rate


class Kernel:
    """The semi-Markov kernel: a row for each regenerative state, and the `graph` of what follows.

    `vanishing` are the integrals that are zero, as when one fixed time always beats another.
    """

    def __init__(self, chain: Chain, letters: Letters, vanishing: Collection[Mark] = ()) -> None:
        self.chain = chain
        self.integrals: dict[Mark, Integral] = {}
        self._letters, self._vanishing = letters, vanishing
        self.rows = {
            k: self._clocked(chain.periods[k]) if k in chain.periods else self._plain(k)
            for k in chain.regenerative
        }
        self.graph: nx.DiGraph = graph_of({k: row.weights for k, row in self.rows.items()})
        if vanishing:
            self.rows = {k: self.rows[k] for k in reachable(self.graph, chain.starts)}
            self.graph = self.graph.subgraph(self.rows)

    def _plain(self, state: int) -> Row:
        """Return the row of a state in which no clock runs."""
        transitions = ((m.target, m.rate) for m in self.chain.exits[state] if m.target != state)
        return Row(_gathered(transitions), {state: ONE}, {})

    def _clocked(self, period: Period) -> Row:
        """Return the row of a state that starts a period of clocks."""
        truncated = self._is_truncated(period)
        times = {k: self._integral(Integral(period, k, None), truncated) for k in period.states}
        firings = {
            (k, clock): self._integral(Integral(period, k, clock), truncated, len(clocks) > 1)
            for k, clocks in zip(period.states, period.running, strict=True)
            for clock in clocks
        }
        row = Row(
            {},
            {k: mark for k, mark in times.items() if mark not in self._vanishing},
            {key: mark for key, mark in firings.items() if mark not in self._vanishing},
        )
        flows = ((each.target, row.flow(each)) for each in period.leaving)
        return replace(row, weights=_gathered((k, flow) for k, flow in flows if flow is not None))

    def _integral(self, integral: Integral, truncated: bool, in_a_race: bool = False) -> Mark:
        """Give an integral its symbol, φ or τ, and record it."""
        period, state, clock = integral
        role = "phi" if clock else "tau"
        mark = self._letters.mark(role, self.chain.diagram, period.states[0], state, bar=truncated)
        if clock and in_a_race:
            mark = replace(mark, via=(clock,))
        self.integrals[mark] = integral
        return mark

    def _is_truncated(self, period: Period) -> bool:
        """Tell whether a period might go on if failed states were not final."""
        final = self.chain.final
        if final and self.chain.diagram.resumed:  # a pause may lead on through a failed state
            return True
        failing = (each for each in period.leaving if each.target in final)
        return any(not m.clock or not all(map(m.resets, period.clocks)) for m in failing)

    @cached_property
    def closed_classes(self) -> list[list[int]]:
        """The sets of regenerative states that, once entered, are never left."""
        return closed_classes(self.graph, self.chain.starts)

    @cached_property
    def recurrent(self) -> list[int]:
        return sorted(k for members in self.closed_classes for k in members)

    @cached_property
    def passing(self) -> list[int]:
        """The regenerative states that are left for good, sooner or later."""
        return sorted(self.rows.keys() - self.recurrent)

    @property
    def failure_is_certain(self) -> bool:
        return all(members[0] in self.chain.final for members in self.closed_classes)


@dataclass(frozen=True)
class Kernels:
    """The two kernels of a diagram without its `zero` rates, each made when first asked for."""

    diagram: Diagram
    letters: Letters
    zero: Collection[Expr] = ()
    vanishing: Collection[Mark] = ()

    @cached_property
    def chain(self) -> Chain:
        return Chain(self.diagram, self.zero)

    @property
    def overlap(self) -> str:
        """Why there is no `whole` kernel, or nothing. There may still be a failure-free one."""
        return self.chain.overlap if self.diagram.clocks else ""

    @cached_property
    def whole(self) -> Kernel:
        return Kernel(self.chain, self.letters, self.vanishing)

    @cached_property
    def stopped_chain(self) -> Chain:
        """The chain of the system that stops at its first failure."""
        return Chain(self.diagram, self.zero, until_failure=True)

    @cached_property
    def failure_free(self) -> Kernel:
        return Kernel(self.stopped_chain, self.letters, self.vanishing)


def _gathered(pairs: Iterable[tuple[int, Expr]]) -> dict[int, Expr]:
    """Add up the weights that lead to each target."""
    found: dict[int, list[Expr]] = {}
    for target, weight in pairs:
        found.setdefault(target, []).append(weight)
    return {k: terms[0] if len(terms) == 1 else add(terms) for k, terms in sorted(found.items())}
