"""Primary, secondary and tertiary circuits.

A primary circuit at a state is a simple cycle through it. A secondary circuit passes through a
later state of a primary one, and avoids its earlier states. A tertiary circuit hangs likewise on a
secondary one, and so on to any depth.
"""

from collections.abc import Iterator, Sized
from typing import NamedTuple

import networkx as nx

from rpgt import limits
from rpgt.errors import LimitError

Route = tuple[int, ...]
"""The states of a simple path, or of a circuit with its first state again at the end."""
States = frozenset[int]


class Loop(NamedTuple):
    """All the circuits through `state` that keep `within` a set of states.

    The set is a strongly connected component, so that loops with the same circuits are equal.
    """

    state: int
    within: States


class TooManyCircuitsError(LimitError):
    def __init__(self) -> None:
        super().__init__(
            f"the working is limited to {limits.WORKING_STATES} regenerative states and "
            f"{limits.CIRCUITS:,} paths and circuits, and this diagram has more. "
            "The steps give the same formulas."
        )


def _work(route: Sized) -> int:
    """What a path or circuit counts for against the limit. A long one takes as long as several."""
    return max(1, len(route) // 10)


class Circuits:
    """The circuits of a graph, enumerated on demand, and no more than `most` in all."""

    def __init__(self, graph: nx.DiGraph, most: int) -> None:
        if len(graph) > limits.WORKING_STATES:
            raise TooManyCircuitsError
        self.graph, self._left = graph, most
        self._components: dict[States, dict[int, States]] = {}
        self._cycles: dict[States, list[list[int]]] = {}
        self._circuits: dict[Loop, list[Route]] = {}

    def counted(self, route: Route) -> Route:
        self._left -= _work(route)
        if self._left < 0:
            raise TooManyCircuitsError
        return route

    def _component(self, state: int, allowed: States) -> States:
        if allowed not in self._components:
            found = map(frozenset, nx.strongly_connected_components(self.graph.subgraph(allowed)))
            self._components[allowed] = {k: component for component in found for k in component}
        return self._components[allowed][state]

    def loop(self, state: int, allowed: States) -> Loop | None:
        """The loop at a state among the allowed ones, if there is any circuit through it."""
        within = self._component(state, allowed)
        return Loop(state, within) if len(within) > 1 or self.graph.has_edge(state, state) else None

    def of(self, loop: Loop) -> list[Route]:
        """The circuits of a loop, each from its state and back."""
        if loop not in self._circuits:
            state, within = loop
            cycles = (c for c in self._cycles_near(state) if state in c and within.issuperset(c))
            turned = sorted(c[c.index(state) :] + c[: c.index(state)] for c in cycles)
            self._circuits[loop] = [self.counted((*cycle, state)) for cycle in turned]
        return self._circuits[loop]

    def _cycles_near(self, state: int) -> list[list[int]]:
        """The simple cycles of a state's component. Each is a circuit of some level at it."""
        component = self._component(state, frozenset(self.graph))
        if component not in self._cycles:
            cycles, work = [], 0
            for cycle in nx.simple_cycles(self.graph.subgraph(component)):
                cycles.append(cycle)
                if (work := work + _work(cycle)) > self._left:
                    self._left = -1
                    break
            self._cycles[component] = cycles
        if self._left < 0:
            raise TooManyCircuitsError
        return self._cycles[component]

    def hanging_on(self, route: Route, allowed: States) -> Iterator[Loop]:
        """The loop at each later state of a path or circuit that avoids its earlier states."""
        for k, state in enumerate(route):
            if state != route[0] and (loop := self.loop(state, allowed.difference(route[:k]))):
                yield loop

    def levels(self, state: int) -> Iterator[list[Route]]:
        """The primary circuits at a state, then the secondary, the tertiary, and so on."""
        primary = self.loop(state, frozenset(self.graph))
        loops = [primary] if primary else []
        while loops:
            circuits = [(circuit, loop.within) for loop in loops for circuit in self.of(loop)]
            yield list(dict.fromkeys(circuit for circuit, _ in circuits))
            loops = list(dict.fromkeys(x for each in circuits for x in self.hanging_on(*each)))

    def classified(self, state: int) -> dict[str, list[Route]]:
        """The circuits at a state under the names of their levels."""
        levels = [*self.levels(state), [], [], []]
        primary, secondary, tertiary, *rest = levels
        deeper = list(dict.fromkeys(circuit for level in rest for circuit in level))
        return {"primary": primary, "secondary": secondary, "tertiary": tertiary, "deeper": deeper}
