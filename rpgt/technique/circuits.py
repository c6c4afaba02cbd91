"""Simple paths and circuits, and the hierarchy of circuits that hang on them.

A set of states is an integer with a bit for each. A circuit can use only the states that reach each
other within what is allowed, so that set identifies a loop, and equal loops are found once.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

from rpgt import limits
from rpgt.errors import LimitError


class Loop(NamedTuple):
    """All the circuits through `state` that keep `within` a set of states."""

    state: int
    within: int


class Route(NamedTuple):
    """A simple path or circuit, and the loops at its later states that avoid the earlier ones."""

    states: tuple[int, ...]
    loops: tuple[Loop, ...]


class TooManyCircuitsError(LimitError):
    def __init__(self) -> None:
        super().__init__(
            f"the working is limited to {limits.WORKING_STATES} regenerative states and "
            f"{limits.CIRCUITS:,} paths and circuits, and this diagram has more. "
            "The steps give the same formulas."
        )


def bits(states: Iterable[int]) -> int:
    return sum(1 << k for k in set(states))


def members(states: int) -> Iterator[int]:
    while states:
        lowest = states & -states
        yield lowest.bit_length() - 1
        states ^= lowest


class Circuits:
    """Enumerates on demand, and no more than `limits.CIRCUITS` routes in all."""

    def __init__(self, successors: Mapping[int, Iterable[int]]) -> None:
        if len(successors) > limits.WORKING_STATES:
            raise TooManyCircuitsError
        self.everything = bits(successors)
        self._after = {k: bits(targets) for k, targets in successors.items()}
        self._before = dict.fromkeys(successors, 0)
        for source, targets in successors.items():
            for target in targets:
                self._before[target] |= 1 << source
        self._routes: dict[Loop, list[Route]] = {}
        self._loops: dict[tuple[int, int], Loop | None] = {}
        self._walks: dict[Loop, list[tuple[int, ...]]] = {}
        self._count = 0

    def _spend(self, states: tuple[int, ...]) -> tuple[int, ...]:
        self._count += max(1, len(states) // 10)  # a long one takes as long as several
        if self._count > limits.CIRCUITS:
            raise TooManyCircuitsError
        return states

    @staticmethod
    def _reach(state: int, allowed: int, neighbours: Mapping[int, int]) -> int:
        """The allowed states one or more moves away."""
        found = fresh = neighbours[state] & allowed
        while fresh:
            step = 0
            while fresh:
                k = fresh.bit_length() - 1
                step, fresh = step | neighbours[k], fresh ^ (1 << k)
            fresh = step & allowed & ~found
            found |= fresh
        return found

    def loop(self, state: int, allowed: int) -> Loop | None:
        if (state, allowed) not in self._loops:
            ahead = self._reach(state, allowed, self._after)
            within = self._reach(state, ahead, self._before) if ahead >> state & 1 else 0
            self._loops[state, allowed] = Loop(state, within) if within else None
        return self._loops[state, allowed]

    def _route(self, states: tuple[int, ...], allowed: int) -> Route:
        loops = []
        for before, state in pairwise(states):
            allowed &= ~(1 << before)
            if state != states[0] and (loop := self.loop(state, allowed)):
                loops.append(loop)
        return Route(states, tuple(loops))

    def paths(self, start: int, allowed: int) -> Iterator[Route]:
        """Every simple path from `start`."""
        pending: list[tuple[tuple[int, ...], int]] = [((start,), allowed & ~(1 << start))]
        while pending:
            states, free = pending.pop()
            yield self._route(self._spend(states), allowed)
            onward = reversed(list(members(self._after[states[-1]] & free)))
            pending += [((*states, k), free & ~(1 << k)) for k in onward]

    def _closed_walks(self, loop: Loop) -> Iterator[tuple[int, ...]]:
        start = loop.state
        pending: list[tuple[tuple[int, ...], int]] = [((start,), loop.within & ~(1 << start))]
        while pending:
            states, free = pending.pop()
            if self._after[states[-1]] >> start & 1:
                yield self._spend((*states, start))
            # Only states that can still get back, so that no time goes on dead ends.
            free = self._reach(start, free, self._before)
            onward = reversed(list(members(self._after[states[-1]] & free)))
            pending += [((*states, k), free & ~(1 << k)) for k in onward]

    def walks(self, loop: Loop) -> list[tuple[int, ...]]:
        if loop not in self._walks:
            self._walks[loop] = list(self._closed_walks(loop))
        return self._walks[loop]

    def routes(self, loop: Loop) -> list[Route]:
        if loop not in self._routes:
            self._routes[loop] = [self._route(walk, loop.within) for walk in self.walks(loop)]
        return self._routes[loop]

    def levels(self, state: int) -> Iterator[list[tuple[int, ...]]]:
        """The primary circuits at a state, then the secondary, the tertiary, and so on."""
        first = self.loop(state, self.everything)
        loops = [first] if first else []
        while loops:
            yield list(dict.fromkeys(walk for loop in loops for walk in self.walks(loop)))
            routes = [route for loop in loops for route in self.routes(loop)]
            loops = list(dict.fromkeys(loop for route in routes for loop in route.loops))

    def classified(self, state: int) -> dict[str, list[tuple[int, ...]]]:
        """The circuits at a state under the names of their levels."""
        levels = [*self.levels(state), [], [], []]
        primary, secondary, tertiary, *rest = levels
        deeper = list(dict.fromkeys(circuit for level in rest for circuit in level))
        return {"primary": primary, "secondary": secondary, "tertiary": tertiary, "deeper": deeper}

    def base(self, candidates: list[int]) -> int:
        """The most primary circuits; then the fewest secondary, the fewest tertiary, the first."""
        levels = {state: self.levels(state) for state in candidates}
        for sign in (-1, 1, 1):
            counts = {state: sign * len(next(levels[state], ())) for state in candidates}
            best = min(counts.values())
            candidates = [state for state in candidates if counts[state] == best]
            if len(candidates) == 1:
                break
        return candidates[0]
