"""The method of stages (Erlang; Cox, 1955): phase-type clocks expanded into exponential stages.

Each state is split by the stages that its clocks have reached. "Phase" alone is kept for a part of
a mission.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

from rpgt import limits
from rpgt.errors import LimitError, listed
from rpgt.expressions.evaluation import Number
from rpgt.expressions.tree import Expr, Quantity, names_in
from rpgt.model.calendars import Calendar
from rpgt.model.chain import Chain
from rpgt.model.diagram import Diagram, State, Transition
from rpgt.model.distributions.family import MustBe, Stage, Stages
from rpgt.model.measures import Measures
from rpgt.model.model import Model
from rpgt.model.point import Point
from rpgt.model.requirements import Requirement
from rpgt.model.rewards import Reward

ByClock = Mapping[str, Sequence[Stage]]


class NoStagesError(LimitError):
    """A model's clocks cannot be expanded into stages."""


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
    """Likewise for each transition. A step from one stage to the next is a copy of none."""

    def fresh(self, state: int) -> int:
        """Return where a state of the origin is entered when no clock has an age."""
        return self.nodes[Node(state)]

    def reward(self, reward: Reward) -> Reward:
        """Return the reward that earns just what a reward of the origin does."""
        states = {k: weight for state, weight in reward.states.items() for k in self.members[state]}
        counted = Counter(map(id, reward.transitions))  # on a calendar, one may count twice
        pairs = zip(self.origin.transitions, self.copies, strict=True) if counted else ()
        return Reward(states, tuple(c for m, copies in pairs for c in [*copies] * counted[id(m)]))


def staged(origin: Diagram, distributions: ByClock, starts: Iterable[int]) -> Staged:
    """Expand all that can be reached from these states, each entered with its clocks fresh."""
    expansion = _Expansion(origin, distributions)
    nodes = {node: k for k, node in enumerate(expansion.reached(starts))}
    members: list[list[int]] = [[] for _ in origin.states]
    copies: dict[int, list[Transition]] = {id(each): [] for each in origin.transitions}
    transitions = []
    for node, k in nodes.items():
        members[node.state].append(k)
        for target, rate, cause in expansion.exits[node]:
            if cause is None:
                transitions.append(Transition(k, nodes[target], rate))
                continue
            clock = None if cause.clock in distributions else cause.clock
            copy = Transition(k, nodes[target], rate, clock, cause.restart, cause.events)
            transitions.append(copy)
            copies[id(cause)].append(copy)
    diagram = replace(
        origin,
        states=tuple(map(expansion.state, nodes)),
        transitions=tuple(transitions),
        start={nodes[Node(state)]: share for state, share in origin.start.items()},
        idle=frozenset(k for state in origin.idle for k in members[state]),
        base=None,
        handover={},  # a mission is followed in the user's own states
        resumed=origin.resumed.difference(distributions),
    )
    return Staged(diagram, origin, nodes, members, list(copies.values()))


class _Exit(NamedTuple):
    target: Node
    rate: Expr
    cause: Transition | None = None


class _Expansion:
    """The search for the states and transitions of an expanded diagram."""

    def __init__(self, origin: Diagram, distributions: ByClock) -> None:
        self._origin, self._distributions, self._chain = origin, distributions, Chain(origin)
        # Equal rates must be one object, as they are evaluated once for each.
        self._product = cache(lambda branch, rate: branch * rate)
        self.exits: dict[Node, list[_Exit]] = {}

    def reached(self, starts: Iterable[int]) -> list[Node]:
        """Return the nodes that these states lead to, in order, or raise `NoStagesError`."""
        has_clocks = not self._distributions.keys() >= set(self._origin.clocks)
        most = limits.STAGES_WITH_CLOCKS if has_clocks else limits.STAGES
        pending = list(map(Node, starts))
        while pending:
            if (node := pending.pop()) not in self.exits:
                self.exits[node] = [*self._next_stages(node), *self._transitions(node)]
                pending += (way.target for way in self.exits[node])
            if len(self.exits) > most:
                clocks = listed(c for c in self._distributions if c in self._origin.clocks)
                why = ", the limit where other clocks remain" * has_clocks
                fault = f"the stages of clock {clocks} make more than {most:,} states{why}."
                raise NoStagesError(self._origin.place(fault))
        return sorted(self.exits, key=lambda node: (node.state, self._all_stages(node)))

    def _next_stages(self, node: Node) -> Iterator[_Exit]:
        """Yield the exits by which a running clock goes on to a later stage."""
        stages = dict(node.stages)
        for clock in filter(self._distributions.__contains__, self._chain.clocks[node.state]):
            for later, rate in self._distributions[clock][stages.get(clock, 0)].onward:
                yield _Exit(Node(node.state, tuple(sorted({**stages, clock: later}.items()))), rate)

    def _transitions(self, node: Node) -> Iterator[_Exit]:
        """Yield the exits that are copies of the user's transitions."""
        for transition in self._chain.exits[node.state]:
            rate = transition.rate
            if transition.clock and transition.clock in self._distributions:
                reached = dict(node.stages).get(transition.clock, 0)
                stage = self._distributions[transition.clock][reached]
                if stage.ends is None:
                    continue
                rate = self._product(rate, stage.ends)
            kept = self._chain.kept(transition) if node.stages else ()
            stages = tuple(each for each in node.stages if each[0] in kept)
            yield _Exit(Node(transition.target, stages), rate, transition)

    def _all_stages(self, node: Node) -> list[tuple[str, int]]:
        """Return the stage of every expanded clock that runs or is paused at a node."""
        held = self._chain.clocks[node.state] + self._chain.ageing.paused[node.state]
        return [(c, dict(node.stages).get(c, 0)) for c in self._distributions if c in held]

    def state(self, node: Node) -> State:
        """Return a node's state, named as `one[f=2,g=1]`, with the stages counted from 1."""
        state = self._origin.states[node.state]
        stages = ",".join(f"{clock}={stage + 1}" for clock, stage in self._all_stages(node))
        return state._replace(name=f"{state.name}[{stages}]" if stages else state.name, pin=None)


@dataclass(frozen=True, eq=False, repr=False)
class StagedModel(Model):
    """A `plain` model expanded at the values that its shapes had. Its measures are the same."""

    plain: Model
    repeats: Mapping[str, int]
    """For each clock that is expanded, the whole number that its shape was taken to be."""
    distributions: Mapping[str, tuple[Stage, ...]]
    staged: Mapping[str, Staged]
    """By the phase of a mission."""

    def set(self, values: Mapping[str, object] | None = None, /, **more: object) -> Model:
        """Return the model with other values, expanded anew since the stages rest on them."""
        changed = self.plain.set(values, **more)
        return self if changed is self.plain else in_stages(Point(changed), only=self.distributions)

    @property
    def shapes(self) -> list[str]:
        """The parameters whose values the number of stages rests on."""
        return names_in(*(_of_phase_type(self.plain)[c].repeats for c in self.distributions))

    @cached_property
    def requirements(self) -> list[Requirement]:
        return [*self.plain.requirements, *self._of_shapes(), *self._of_rates()]

    def _of_shapes(self) -> Iterator[Requirement]:
        """Yield the requirement that each shape keeps the value that it was expanded for."""
        for clock, count in self.repeats.items():
            if names_in(shape := _of_phase_type(self.plain)[clock].repeats):
                what = f"its stages are written out for a shape of {count}, and"
                yield Requirement(shape / count, MustBe.UNITY, f"clock {clock}", what)

    def _of_rates(self) -> Iterator[Requirement]:
        """Yield the stages' rates as requirements, by which zero rates are searched for."""
        known = {need.expr for need in self.plain.requirements}
        for diagram in self.diagrams:
            for rate in (rate for rate in diagram.rates if rate not in known):
                yield Requirement(rate, MustBe.NOT_NEGATIVE, diagram.place(), "the rate of a stage")


@dataclass(frozen=True, eq=False, kw_only=True)
class CarriedMeasures(Measures):
    """The user's measures, with their rewards carried over to the expanded diagrams."""

    plain: Measures
    staged: Mapping[str, Staged | Calendar] = field(repr=False)

    def reward(self, quantity: Quantity) -> Reward:
        assert quantity.of is not None
        key = quantity.phase, quantity.of
        if key not in self._rewards:
            self._rewards[key] = self.staged[quantity.phase].reward(self.plain.reward(quantity))
        return self._rewards[key]


def _of_phase_type(model: Model) -> dict[str, Stages]:
    """Return the stages of each clock that is of phase type if its shape is whole."""
    pairs = ((clock, model.scope.clocks[clock]) for clock in model.running_clocks)
    return {c: each.family.stages(*each.arguments) for c, each in pairs if each.family.stages}


def shape_parameters(model: Model) -> list[str]:
    """Return the parameters that decide how many stages there are."""
    return names_in(*(stages.repeats for stages in _of_phase_type(model).values()))


def in_stages(point: Point, only: Collection[str] | None = None) -> StagedModel:
    """Return the point's model with its phase-type clocks expanded, or raise `NoStagesError`."""
    distributions = _of_phase_type(point.model).items()
    shapes = {c: _value(point, s.repeats) for c, s in distributions if only is None or c in only}
    repeats = {c: int(n.real) for c, n in shapes.items() if n.real > 0 and n == int(n.real)}
    if not repeats:
        clocks = listed(point.model.running_clocks)
        raise NoStagesError(f"the distribution of clock {clocks} is not of phase type.")
    if isinstance(found := _expanded(point.model, tuple(repeats.items())), str):
        raise NoStagesError(found)
    return found


def _value(point: Point, shape: Expr) -> Number:
    """Return the value of a shape, or 0 if it is unknown or not finite."""
    known = all(point.values[name] is not None for name in names_in(shape))
    return point(shape) if known and abs(point(shape)) < 1e300 else 0


@lru_cache(maxsize=8)
def _expanded(model: Model, repeats: tuple[tuple[str, int], ...]) -> StagedModel | str:
    """Return the expanded model, or why there is none, which is cached too as it is slow."""
    if long := [clock for clock, count in repeats if count > limits.STAGES]:
        return f"clock {listed(long)} has more than {limits.STAGES:,} stages."
    distributions = {c: _of_phase_type(model)[c].in_series(count) for c, count in repeats}
    handed = [(), *(diagram.handover.values() for diagram in model.diagrams)]
    try:
        parts = {
            diagram.phase: staged(diagram, distributions, (*diagram.start, *starts))
            for diagram, starts in zip(model.diagrams, handed, strict=False)
        }
    except NoStagesError as error:
        return str(error)
    diagrams, own = {phase: part.diagram for phase, part in parts.items()}, model.definitions
    measures = CarriedMeasures(own.definitions, own.own, diagrams, plain=own, staged=parts)
    shared = model.source, model.origin, model.max_states, model.scope
    return StagedModel(
        *shared, tuple(diagrams.values()), measures, model, dict(repeats), distributions, parts
    )
