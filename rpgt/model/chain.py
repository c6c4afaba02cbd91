"""What can happen in a diagram, and at which moments its past is forgotten."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import networkx as nx

from rpgt.errors import LimitError, listed, worded
from rpgt.expressions.tree import Expr
from rpgt.model.diagram import Diagram, Transition
from rpgt.model.graph import Graph, graph_of, reachable
from rpgt.model.laws.law import Law


@dataclass(frozen=True)
class Period:
    """The time from a regeneration until the next, while clocks started then keep running."""

    clocks: tuple[str, ...]
    states: tuple[int, ...]
    """Those that it can pass through. The first is the regenerative state that starts it."""
    inner: tuple[Transition, ...]
    """The exponential moves across which the clocks keep their age."""
    leaving: tuple[Transition, ...]
    """The moves that end it."""

    def expressions(self, laws: Mapping[str, Law]) -> list[Expr]:
        """The rates and the laws' arguments that decide how it runs."""
        rates = [move.rate for move in (*self.inner, *self.leaving) if not move.clock]
        return rates + [argument for clock in self.clocks for argument in laws[clock].arguments]


class Integral(NamedTuple):
    """In a period: the chance that `clock` fires in `state`, or with none the time spent there."""

    period: Period
    state: int
    clock: str | None


class Chain:
    """A diagram without its `zero` rates; with `until_failure`, failed states are final."""

    def __init__(
        self,
        diagram: Diagram,
        zero: Collection[Expr] = (),
        *,
        until_failure: bool = False,
        starts: Iterable[int] | None = None,
    ) -> None:
        self.diagram = diagram
        self.starts = (diagram.initial,) if starts is None else tuple(starts)
        self.final = diagram.failed if until_failure else frozenset()
        self.exits: list[list[Transition]] = [[] for _ in diagram.states]
        self.clocks: list[tuple[str, ...]] = [()] * len(diagram.states)
        for move in diagram.transitions:
            if move.source not in self.final and not (zero and move.rate in zero):
                self.exits[move.source].append(move)
                if move.clock and move.clock not in self.clocks[move.source]:
                    self.clocks[move.source] = tuple(
                        sorted((*self.clocks[move.source], move.clock))
                    )

    @cached_property
    def graph(self) -> Graph:
        return graph_of({k: [move.target for move in moves] for k, moves in enumerate(self.exits)})

    @cached_property
    def reachable(self) -> list[int]:
        return reachable(self.graph, self.starts)

    def kept(self, move: Transition) -> tuple[str, ...]:
        """The clocks that keep their age across a move."""
        if move.restart:
            return ()
        after = self.clocks[move.target]
        return tuple(c for c in self.clocks[move.source] if c in after and c != move.clock)

    @cached_property
    def regenerative(self) -> list[int]:
        """The states that can be entered with no clock of any age."""
        if not self.diagram.clocks:
            return self.reachable
        entered = {m.target for k in self.reachable for m in self.exits[k] if not self.kept(m)}
        return sorted(entered.union(self.starts))

    @cached_property
    def periods(self) -> dict[int, Period]:
        """The period of each regenerative state that has a clock."""
        return {k: self._period(k) for k in self.regenerative if self.clocks[k]}

    @cached_property
    def _ageing(self) -> nx.DiGraph:
        """The graph of the moves across which a clock keeps its age."""
        exits = enumerate(self.exits)
        return nx.DiGraph({k: [m.target for m in moves if self.kept(m)] for k, moves in exits})

    def _period(self, start: int) -> Period:
        clocks = self.clocks[start]
        states = (start, *(target for _, target in nx.bfs_edges(self._ageing, start)))
        inner, leaving = [], []
        for move in (move for state in states for move in self.exits[state]):
            if not self.kept(move):
                leaving.append(move)
            elif move.clock or self.clocks[move.target] != clocks:
                raise self._overlap(move)
            elif move.target != move.source:
                inner.append(move)
        return Period(clocks, states, tuple(inner), tuple(leaving))

    def _overlap(self, move: Transition) -> LimitError:
        source, target = (self.diagram.states[k].name for k in (move.source, move.target))
        kept = self.kept(move)
        others = sorted({*self.clocks[move.source], *self.clocks[move.target]} - set(kept))
        return LimitError(
            self.diagram.place(
                f"on the move from state {source} to state {target}, clock {listed(kept)} keeps "
                f"its age while clock {listed(others)} starts or stops, so their ages overlap and "
                "the diagram has no regenerative solution. Estimate it with "
                f"{worded(command='`rpgt simulate`', python='rpgt.simulate')}, "
                "or write restart = true on that move if the clock starts again."
            )
        )
