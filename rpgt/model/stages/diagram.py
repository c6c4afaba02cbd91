"""One diagram, with each state split by the stages that its clocks have reached."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from rpgt import limits
from rpgt.errors import LimitError, listed
from rpgt.expressions.tree import Expr
from rpgt.model.chain import Chain
from rpgt.model.diagram import Diagram, State, Transition
from rpgt.model.laws.family import Stage
from rpgt.model.rewards import Reward


class NoStagesError(LimitError):
    """Why a model's clocks cannot be expanded."""


class Node(NamedTuple):
    """A state of the user's, with the stage of each clock that is past its first, stage 0."""

    state: int
    stages: tuple[tuple[str, int], ...] = ()


class Staged(NamedTuple):
    """An expanded `diagram`, and how it answers to the user's, which is its `origin`."""

    diagram: Diagram
    origin: Diagram
    nodes: Mapping[Node, int]
    """The position in `diagram` of each."""
    members: Sequence[Sequence[int]]
    """The states that each state of the origin has become."""
    copies: Sequence[Sequence[Transition]]
    """Likewise for each transition. A move from one stage to the next is a copy of none."""

    def fresh(self, state: int) -> int:
        """Where a state of the origin is entered when no clock has an age."""
        return self.nodes[Node(state)]

    def reward(self, reward: Reward) -> Reward:
        """One that earns just what a reward of the origin does."""
        states = {k: weight for state, weight in reward.states.items() for k in self.members[state]}
        counted = set(map(id, reward.moves))
        pairs = zip(self.origin.transitions, self.copies, strict=True) if counted else ()
        return Reward(states, tuple(c for m, copies in pairs if id(m) in counted for c in copies))


def staged(origin: Diagram, laws: Mapping[str, Sequence[Stage]], starts: Iterable[int]) -> Staged:
    """All that can be reached from these states, each entered with its clocks fresh."""
    expansion = _Expansion(origin, laws)
    nodes = {node: k for k, node in enumerate(expansion.reached(starts))}
    members: list[list[int]] = [[] for _ in origin.states]
    copies: dict[int, list[Transition]] = {id(move): [] for move in origin.transitions}
    moves = []
    for node, k in nodes.items():
        members[node.state].append(k)
        for target, rate, cause in expansion.exits[node]:
            if cause is None:
                moves.append(Transition(k, nodes[target], rate))
                continue
            clock = None if cause.clock in laws else cause.clock
            moves.append(Transition(k, nodes[target], rate, clock, cause.restart, cause.events))
            copies[id(cause)].append(moves[-1])
    diagram = replace(
        origin,
        states=tuple(map(expansion.state, nodes)),
        transitions=tuple(moves),
        start={nodes[Node(state)]: share for state, share in origin.start.items()},
        idle=frozenset(k for state in origin.idle for k in members[state]),
        base=None,
        handover={},  # a mission is followed in the user's own states
        resumed=origin.resumed.difference(laws),
    )
    return Staged(diagram, origin, nodes, members, list(copies.values()))


class _Exit(NamedTuple):
    target: Node
    rate: Expr
    cause: Transition | None = None


class _Expansion:
    def __init__(self, origin: Diagram, laws: Mapping[str, Sequence[Stage]]) -> None:
        self._origin, self._laws, self._chain = origin, laws, Chain(origin)
        # Equal rates must be one object, as they are evaluated once for each.
        self._product = cache(lambda branch, rate: branch * rate)
        self.exits: dict[Node, list[_Exit]] = {}

    def reached(self, starts: Iterable[int]) -> list[Node]:
        has_clocks = not self._laws.keys() >= set(self._origin.clocks)
        most = limits.STAGES_WITH_CLOCKS if has_clocks else limits.STAGES
        pending = list(map(Node, starts))
        while pending:
            if (node := pending.pop()) not in self.exits:
                self.exits[node] = [*self._next_stages(node), *self._moves(node)]
                pending += (way.target for way in self.exits[node])
            if len(self.exits) > most:
                clocks = listed(c for c in self._laws if c in self._origin.clocks)
                why = ", the limit where other clocks remain" * has_clocks
                fault = f"the stages of clock {clocks} make more than {most:,} states{why}."
                raise NoStagesError(self._origin.place(fault))
        return sorted(self.exits, key=lambda node: (node.state, self._all_stages(node)))

    def _next_stages(self, node: Node) -> Iterator[_Exit]:
        stages = dict(node.stages)
        for clock in filter(self._laws.__contains__, self._chain.clocks[node.state]):
            for later, rate in self._laws[clock][stages.get(clock, 0)].onward:
                yield _Exit(Node(node.state, tuple(sorted({**stages, clock: later}.items()))), rate)

    def _moves(self, node: Node) -> Iterator[_Exit]:
        for move in self._chain.exits[node.state]:
            rate = move.rate
            if move.clock and move.clock in self._laws:
                stage = self._laws[move.clock][dict(node.stages).get(move.clock, 0)]
                if stage.ends is None:
                    continue
                rate = self._product(rate, stage.ends)
            kept = self._chain.kept(move) if node.stages else ()
            yield _Exit(
                Node(move.target, tuple(s for s in node.stages if s[0] in kept)), rate, move
            )

    def _all_stages(self, node: Node) -> list[tuple[str, int]]:
        held = self._chain.clocks[node.state] + self._chain.ageing.paused[node.state]
        return [(c, dict(node.stages).get(c, 0)) for c in self._laws if c in held]

    def state(self, node: Node) -> State:
        """Named as `one[f=2,g=1]`, with the stages counted from 1."""
        state = self._origin.states[node.state]
        stages = ",".join(f"{clock}={stage + 1}" for clock, stage in self._all_stages(node))
        return state._replace(name=f"{state.name}[{stages}]" if stages else state.name, pin=None)
