"""Refusals of deterministic times that coincide, which every grid blurs alike and so hides."""

from collections.abc import Iterable, Iterator
from itertools import islice

import networkx as nx
import numpy as np

from rpgt.aliases import Array
from rpgt.engines.supplementary_variables.layout import GridLayout
from rpgt.errors import ModelError
from rpgt.model.chain import Entry
from rpgt.model.diagram import Transition

_NEAR = 1e-3
"""As a share of a fixed time, a gap that no grid resolves."""
_NARROW = 0.01
"""A distribution with so little spread for its median keeps time as a fixed one does."""
_MOST_WAYS, _MOST_LOCKED_CYCLES = 3_000, 50
_Due = tuple[tuple[float, str], ...]
"""When some fixed clocks will fire, the soonest first."""


def _fixed(layout: GridLayout) -> dict[str, float]:
    """Return the time of each deterministic clock."""
    return {clock: p.low for clock, p in layout.profiles.items() if p.low == p.high}


def _calendar(
    layout: GridLayout, origins: Iterable[Entry], until: float
) -> Iterator[tuple[int, _Due]]:
    """Yield each state with the clocks that are due there at known times after some entries."""
    chain, fixed = layout.chain, _fixed(layout)

    def started(entry: Entry, now: float) -> _Due:
        fresh = (c for c in chain.clocks[entry.state] if c in fixed and c not in entry.aged)
        return tuple((float(f"{now + fixed[clock]:.12g}"), clock) for clock in fresh)

    found = list(dict.fromkeys((e.state, tuple(sorted(started(e, 0)))) for e in origins))
    seen = set(found)
    for state, due in islice(found, _MOST_WAYS):
        if not due or due[0][0] > until:
            continue
        yield state, due
        for transition in chain.exits[state]:
            kept = chain.kept(transition)
            running = chain.clocks[transition.target]
            after = tuple(d for d in due if d[1] in kept and d[1] in running)
            if transition.clock == due[0][1]:
                after += started(Entry(transition.target, kept), due[0][0])
            elif any(transition.clock == clock for _, clock in due):
                continue
            if (way := (transition.target, tuple(sorted(after)))) not in seen:
                seen.add(way)
                found.append(way)


def refuse_ties(layout: GridLayout, until: float = np.inf) -> None:
    """Refuse deterministic clocks that can fire together, or too nearly for a grid to tell."""
    fixed = _fixed(layout)
    for state, due in _calendar(layout, layout.chain.ageing.entries, until) if fixed else ():
        if len(due) > 1:
            (soon, first), (later, second) = due[:2]
            name = layout.chain.diagram.states[state].name
            clocks = " and ".join(sorted([first, second]))
            if later == soon:
                raise ModelError(
                    f"in state {name}, clocks {clocks} can fire at the same moment, so neither is "
                    "first. Make one a little longer."
                )
            if later - soon < _NEAR * max(fixed[first], fixed[second]):
                raise layout.refusal(f"cannot tell which of {clocks} fires first in state {name}.")


def refuse_jumps(layout: GridLayout, times: Array) -> None:
    """Refuse a time at which a deterministic clock makes the transient values jump."""
    fixed, origins = _fixed(layout), map(Entry, sorted(layout.chain.starts))
    for _, ((instant, clock), *_) in _calendar(layout, origins, (1 + _NEAR) * times[-1]):
        for time in times[abs(times - instant) < _NEAR * fixed[clock]]:
            raise layout.refusal(f"has no value at t = {time:g}, where {clock} makes a jump.")


def refuse_locks(layout: GridLayout, use: Array) -> None:
    """Refuse fixed rhythms that keep their offset for many cycles, which a grid would forget."""
    narrow = {c for c, p in layout.profiles.items() if p.spread < _NARROW * p.median}

    def holds(transition: Transition) -> bool:
        kept = narrow.intersection(layout.chain.kept(transition))
        started = narrow.intersection(layout.ages[transition.target]) - kept
        return len(kept) + (transition.clock in narrow and bool(started)) > 1

    graph = nx.DiGraph([transition[:2] for transition in layout.transitions if holds(transition)])
    for states in nx.strongly_connected_components(graph):
        beats = breaks = 0.0
        for transition in (each for each in layout.transitions if each.source in states):
            if not holds(transition) or transition.target not in states:
                breaks += layout.flow(use, transition)
            elif transition.clock in narrow:
                beats += layout.flow(use, transition)
        if beats > _MOST_LOCKED_CYCLES * abs(breaks):
            raise layout.refusal("cannot follow fixed times that keep in step for so many cycles.")
