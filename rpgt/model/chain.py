"""What can happen in a diagram, which clocks have an age, and when its past is forgotten."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import networkx as nx

from rpgt import limits
from rpgt.errors import LimitError, ModelError, command, listed
from rpgt.expressions.tree import Expr
from rpgt.model.diagram import Diagram, Transition
from rpgt.model.distributions.distribution import Distribution
from rpgt.model.graph import Graph, graph_of, reachable
from rpgt.model.grouping import Numbered
from rpgt.progress import tell

Clocks = tuple[str, ...]
Key = tuple[int, str | None]
"""A state, and a clock that fires there or None for the time spent there."""
_PERIODS: WeakKeyDictionary[Diagram, dict[object, dict[int, Period]]] = WeakKeyDictionary()
"""Each method makes its own chain of a diagram, and following the periods is slow."""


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
        if starts is None:  # with other starts, their shares are the caller's to know
            starts = self.start = diagram.start_without(zero)
        self.starts = frozenset(starts)
        self.final = diagram.failed if until_failure else frozenset()
        self._zero = frozenset(zero)

    @cached_property
    def exits(self) -> list[list[Transition]]:
        """The transitions out of each state."""
        exits: list[list[Transition]] = [[] for _ in range(len(self.diagram.states))]
        for transition in self.diagram.transitions_without(self._zero):
            if transition.source not in self.final:
                exits[transition.source].append(transition)
        return exits

    @cached_property
    def ageing(self) -> Ageing:
        return Ageing(self.exits, self.diagram.resumed, self.starts)

    @cached_property
    def clocks(self) -> list[Clocks]:
        """The clocks that run in each state."""
        return self.ageing.clocks

    def kept(self, transition: Transition) -> Clocks:
        """Return the clocks that keep their age across a transition."""
        return self.ageing.kept(transition)

    @cached_property
    def graph(self) -> Graph:
        return graph_of({k: [each.target for each in row] for k, row in enumerate(self.exits)})

    @cached_property
    def reachable(self) -> list[int]:
        """The states to which a path leads from a start."""
        return reachable(self.graph, self.starts)

    @cached_property
    def regenerative(self) -> list[int]:
        """The states that can be entered with no clock of any age."""
        if not self.diagram.clocks:
            return self.reachable
        return sorted(entry.state for entry in self.ageing.entries if not entry.aged)

    @cached_property
    def periods(self) -> dict[int, Period]:
        """The period of each regenerative state that has a clock, or an `OverlapError`."""
        if not self.diagram.clocks:
            return {}
        known, key = _PERIODS.setdefault(self.diagram, {}), (self._zero, self.final, self.starts)
        if key not in known:
            clocked = (k for k in self.regenerative if self.clocks[k])
            known[key] = {k: period_from(k, self.ageing, self.diagram) for k in clocked}
        return known[key]

    @cached_property
    def overlap(self) -> str:
        """Why the chain has no `periods`, or nothing if it has."""
        try:
            self.periods  # noqa: B018
        except OverlapError as error:
            return str(error)
        return ""

    @property
    def integrals(self) -> int:
        """How many totals its periods have: of time in a state, and of a clock's firing there."""
        return sum(len(p.states) + sum(map(len, p.running)) for p in self.periods.values())

    @property
    def is_plain(self) -> bool:
        """Whether clocks that start together also stop together, and never pause."""
        return not self.overlap and all(period.is_plain for period in self.periods.values())


class Entry(NamedTuple):
    """A way to enter a state: with these clocks `aged`. Any others that it runs start afresh."""

    state: int
    aged: Clocks = ()


class Ageing:
    """The ages of a diagram's clocks: where they run, where they pause, and what keeps them.

    `clocks` are those that run in each state. A `resumed` one stands still in the others (pre-
    emptive resume).
    """

    def __init__(
        self, exits: Sequence[Sequence[Transition]], resumed: Collection[str], starts: Iterable[int]
    ) -> None:
        self.exits, self.starts = exits, sorted(starts)
        self.clocks = [_sorted(each.clock for each in row if each.clock) for row in exits]
        self._onward: dict[Entry, list[tuple[Transition, Entry]]] = {}
        self.paused: list[Clocks] = [()] * len(exits)
        """By state, the clocks that may stand still there with an age that will matter again."""
        for clock in sorted(resumed):
            for state in self._pauses_of(clock):
                self.paused[state] += (clock,)

    @cached_property
    def _reachable(self) -> list[int]:
        targets = {k: [each.target for each in row] for k, row in enumerate(self.exits)}
        return reachable(graph_of(targets), self.starts)

    def _pauses_of(self, clock: str) -> set[int]:
        """Return the states on the way from one that runs the clock to the next."""
        runs = {k for k, clocks in enumerate(self.clocks) if clock in clocks}
        transitions = [m for k in self._reachable for m in self.exits[k] if not m.resets(clock)]
        graph = nx.DiGraph([tuple(-1 if k in runs else k for k in m[:2]) for m in transitions])
        return nx.descendants(graph, -1) & nx.ancestors(graph, -1) if -1 in graph else set()

    def kept(self, transition: Transition) -> Clocks:
        """Return the clocks that keep their age across a transition, if they have one."""
        before = self.clocks[transition.source] + self.paused[transition.source]
        after = self.clocks[transition.target] + self.paused[transition.target]
        if not before:
            return ()
        return _sorted(c for c in before if c in after and not transition.resets(c))

    def after(self, entry: Entry, transition: Transition) -> Entry:
        """Return the way in which a transition enters its target."""
        aged = entry.aged + self.clocks[entry.state]
        return Entry(transition.target, tuple(c for c in self.kept(transition) if c in aged))

    def onward(self, entry: Entry) -> list[tuple[Transition, Entry]]:
        """Return each transition that changes something, with the entry that it leads to."""
        if entry not in self._onward:
            aged = {*entry.aged, *self.clocks[entry.state]}
            transitions = ((each, self.after(entry, each)) for each in self.exits[entry.state])
            self._onward[entry] = [
                (each, after)
                for each, after in transitions
                if each.target != each.source or each.clock or aged != {*after.aged}
            ]
        return self._onward[entry]

    @cached_property
    def entries(self) -> list[Entry]:
        """Every way in which a state can come to be entered."""
        found = Numbered(map(Entry, self.starts))
        for entry in found:
            found.meet(self.after(entry, each) for each in self.exits[entry.state])
        return found


def _sorted(clocks: Iterable[str]) -> Clocks:
    return tuple(sorted(set(clocks)))


class OverlapError(LimitError):
    """Clocks overlap in a way that the regenerative technique cannot follow."""


@dataclass(frozen=True)
class Period:
    """The time from a regeneration until the next, while some clock keeps its age.

    It is of one of three kinds. In a plain one the clocks run to its end. In another some outlive
    the others, and none starts. In the third they all stand still during its `pauses`.
    """

    clocks: tuple[str, ...]
    """Those that start with it."""
    states: tuple[int, ...]
    """Those that it can pass through. The first is the regenerative state that starts it."""
    inner: tuple[Transition, ...]
    """The transitions across which a clock keeps its age. In a plain period, none has a clock."""
    leaving: tuple[Transition, ...]
    """The transitions that end it."""
    running: tuple[tuple[str, ...], ...]
    """The clocks that run in each of its states."""
    pauses: tuple[Period, ...] = ()
    """A plain period, perhaps with no clock, from each state in which a pause can start afresh."""

    @property
    def is_plain(self) -> bool:
        """Whether all its clocks run in each of its states."""
        return self.running.count(self.clocks) == len(self.running)

    def clocks_in(self, state: int) -> tuple[str, ...]:
        """Return the clocks that run in one of its states."""
        return self.running[self.states.index(state)]

    @property
    def keys(self) -> list[Key]:
        """The names of its totals: the time in each state, and each clock's firing there."""
        pairs = zip(self.states, self.running, strict=True)
        return [(state, clock) for state, clocks in pairs for clock in (None, *clocks)]

    def dropped(self, transition: Transition) -> tuple[str, ...]:
        """Return the clocks that an inner transition cancels, where there is no pause."""
        spared = (transition.clock, *self.clocks_in(transition.target))
        return tuple(clock for clock in self.clocks_in(transition.source) if clock not in spared)

    def expressions(self, distributions: Mapping[str, Distribution]) -> list[Expr]:
        """Return the rates and the distributions' arguments that decide how it runs."""
        transitions = (*self.inner, *self.leaving)
        rates = [each.rate for each in transitions if not (each.clock and self.is_plain)]
        clocks = dict.fromkeys(clock for each in self.running for clock in each)
        return rates + [each for clock in clocks for each in distributions[clock].for_floats]

    @property
    def active(self) -> tuple[int, ...]:
        """The states outside its pauses."""
        return tuple(k for k in self.states if not any(k in p.states for p in self.pauses))

    @property
    def interruptions(self) -> list[Transition]:
        """The transitions that pre-empt its clocks, and so start a pause."""
        return [m for m in self.inner if m.source in self.active and m.target not in self.active]

    def goes_on(self, transition: Transition) -> bool:
        """Whether a transition that ends one of the `pauses` starts another."""
        return transition not in self.leaving and transition.target not in self.active

    def without_pauses(self, rate_of: Callable[[Transition, Transition], Expr]) -> Period:
        """Return the plain period in its clocks' own time, in which a pause takes none.

        `rate_of` gives the rate of a pre-emption that ends in a certain transition.
        """
        active = self.active
        inner = [m for m in self.inner if m.source in active and m.target in active]
        leaving = [m for m in self.leaving if m.source in active]
        for into in self.interruptions:
            for out in self.ways_out(into.target):
                if out in self.leaving or out.target != into.source:
                    transition = Transition(into.source, out.target, rate_of(into, out))
                    (leaving if out in self.leaving else inner).append(transition)
        running = (self.clocks,) * len(active)
        return Period(self.clocks, active, tuple(inner), tuple(leaving), running)

    def ways_out(self, start: int) -> list[Transition]:
        """Return the transitions that can end a pause that starts in a state."""
        ends = {pause.states[0]: pause.leaving for pause in self.pauses}
        onward = {k: [m.target for m in exits if self.goes_on(m)] for k, exits in ends.items()}
        reached = reachable(graph_of(onward), [start])
        last = {m for k in reached for m in ends[k] if not self.goes_on(m)}
        return [m for m in (*self.inner, *self.leaving) if m in last]

    def too_extreme(self) -> LimitError:
        """Return the error to raise if its integrals cannot be evaluated accurately."""
        return LimitError(
            f"the distribution of clock {listed(self.clocks)} is too extreme to integrate "
            f"accurately. Check its arguments, or use {command('simulate')}."
        )


class TieError(ModelError):
    """Two deterministic clocks end together, which only the diagram of their calendar can take."""


def tie_error(first: str, second: str) -> TieError:
    """Return the error for two deterministic clocks that would end together."""
    return TieError(
        f"clocks {first} and {second} start together and have the same fixed time, so "
        "neither ends first. Make one a little longer, or use one clock with branches."
    )


class Integral(NamedTuple):
    """In a period: the probability that `clock` fires in `state`, or with none the time there."""

    period: Period
    state: int
    clock: str | None


class _Step(NamedTuple):
    transition: Transition
    after: Entry


def period_from(start: int, ageing: Ageing, diagram: Diagram) -> Period:
    """Return the period of a regenerative state that has a clock, or raise `OverlapError`."""
    if len(diagram.states) > limits.AGE_STATES:
        tell(f"following the clocks from state {start:,} of {len(diagram.states):,}")
    period, steps = _stretch(Entry(start), ageing)
    if all(step.after.aged == ageing.clocks[step.after.state] for step in steps):
        if not period.is_plain and len(period.states) > limits.OUTLIVING_STATES:
            many = f"more than {limits.OUTLIVING_STATES} states"
            raise OverlapError(diagram.place(f"clocks outlive one another across {many}."))
        return period
    if odd := [step for step in steps if not _suits_a_pause(step, period.clocks, ageing)]:
        # A fresh start is the likelier cause, and the clearer.
        starting = (s for s in odd if {*ageing.clocks[s.after.state]} - {*s.after.aged})
        raise _overlap(next(starting, odd[0]), ageing, diagram)
    entries = (step.after for step in steps if step.after.aged == period.clocks)
    starts = dict.fromkeys(e for e in entries if ageing.clocks[e.state] != period.clocks)
    pauses = tuple(_stretch(entry, ageing)[0] for entry in starts)
    period = replace(period, pauses=pauses)
    if endless := [entry.state for entry in starts if not period.ways_out(entry.state)]:
        name = diagram.states[endless[0]].name
        raise OverlapError(diagram.place(f"a pause that starts in state {name} never ends."))
    return period


def _stretch(start: Entry, ageing: Ageing) -> tuple[Period, list[_Step]]:
    """Return the period and steps that follow an entry while some newer clock keeps its age."""
    entries = Numbered([start])
    steps: list[_Step] = []
    leaving: dict[int, list[Transition]] = {}
    older = set(start.aged)
    for entry in entries:
        leaving[entry.state] = []
        for transition, after in ageing.onward(entry):
            if older.issuperset(after.aged):
                leaving[entry.state].append(transition)
            else:
                steps.append(_Step(transition, after))
                entries.number(after)
    # A state that is entered in two ways has its transitions once.
    inner = {id(step.transition): step.transition for step in steps}
    period = Period(
        ageing.clocks[start.state],
        tuple(leaving),
        tuple(inner.values()),
        tuple(transition for transitions in leaving.values() for transition in transitions),
        tuple(ageing.clocks[k] for k in leaving),
    )
    return period, steps


def _suits_a_pause(step: _Step, main: Clocks, ageing: Ageing) -> bool:
    """Tell whether the `main` clocks all run or all pause, and a pause's own keep together."""
    aged, running = set(step.after.aged), set(ageing.clocks[step.after.state])
    if not running.isdisjoint(main):
        return aged == running == set(main)
    carried_on = aged == {*main, *running} and running == set(ageing.clocks[step.transition.source])
    return aged == set(main) or carried_on


def _overlap(step: _Step, ageing: Ageing, diagram: Diagram) -> OverlapError:
    """Return the error for a step on which clocks overlap."""
    source, target = (diagram.states[k].name for k in step.transition[:2])
    fresh = [clock for clock in ageing.clocks[step.after.state] if clock not in step.after.aged]
    other = f"clock {listed(fresh)} starts" if fresh else "another starts or stops"
    where = f"on the transition from state {source} to state {target}"
    fault = f"{where}, clock {listed(step.after.aged)} keeps its age while {other}."
    return OverlapError(diagram.place(fault))
