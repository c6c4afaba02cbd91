"""The likeliest minimal cut sets of a plant, from the decision diagram of `works`.

Each failure has a cost, minus the logarithm of its probability. The cheapest path to failure is
then a minimal cut set, and so is the cheapest that contains none of those found before it.
"""

import heapq
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import count, islice
from typing import NamedTuple

from rpgt import limits
from rpgt.check import Check
from rpgt.errors import LimitError
from rpgt.expressions import tree
from rpgt.expressions.tree import Call, Expr
from rpgt.model.plant.decision_diagram import FAILS, HOLDS, DecisionDiagram, decision_diagram
from rpgt.model.plant.description import Plant
from rpgt.model.plant.parts import joined, with_children
from rpgt.model.plant.tally import Tally

Failure = tuple[int, int]
"""A unit's position and how many of it are out; or any variable and its value."""
Failures = tuple[Failure, ...]
_Priced = tuple[int, Failures]
_STEPS = 10**12
"""Costs are whole numbers, this many to 1, so that one more failure always costs more."""


class CutSet(NamedTuple):
    """How many of some `units` stop the plant, and the probability that so many are out."""

    units: Mapping[str, int]
    probability: float


class CutSets:
    """The sets of failed units that stop a plant whose other units are as new."""

    def __init__(self, plant: Plant) -> None:
        self._plant, self._tally = plant, Tally(plant)
        translated: dict[int, Expr] = {}
        for node in tree.distinct_nodes(plant.works, parts=tree.operands):
            below = [translated[id(each)] for each in tree.operands(node)]
            translated[id(node)] = (
                with_children(node, below) if below else self._tally.translated(node)
            )
        variables = [
            [self._counts(u, out) for out in range(1 + unit.count * (unit.fails_to is not None))]
            for u, unit in enumerate(plant.units)
        ]
        self._diagram = decision_diagram(translated[id(plant.works)], variables)

    def _counts(self, u: int, out: int) -> dict[str, int]:
        """Return a unit's variables when so many of it have failed."""
        unit, tally = self._plant.units[u], self._tally
        numbers = {unit.fails_to: out, 0: unit.count - out}
        states = range(len(unit.states))
        attended = (tally.attendances[u, s] for s in states if (u, s) in tally.attendances)
        found = {tally.variables[tally.numbers[u, s]]: numbers.get(s, 0) for s in states}
        return found | {tally.variables[k]: 0 for k in attended}

    def condition(self, failures: Failures) -> Expr:
        """Return the condition that at least so many of these units are out."""
        most = ((u, tree.number(self._plant.units[u].count - out)) for u, out in failures)
        return joined("and", [Call("<=", (self._tally.working(u), n)) for u, n in most])

    def likeliest(
        self, probabilities: Callable[[list[Expr]], list[float]], tied: Mapping[int, int]
    ) -> tuple[list[CutSet], bool]:
        """Return the likeliest minimal cut sets, and whether it is sure that none is likelier.

        `tied` gives the number of units in each unit's part. Failures in a part of n are together
        at most as likely as the product of the nth roots of their probabilities.
        """
        diagram, units = self._diagram, self._plant.units
        steps = sorted({step for node in diagram.nodes for step in _steps(*node)})
        steps = [(u, out) for u, out in steps if u < len(units)]
        alone = probabilities([self.condition((step,)) for step in steps])
        costs: dict[Failure, int] = {}
        so_far: dict[int, int] = {}
        for (u, out), p in zip(steps, alone, strict=True):
            if p > 0:
                cost = math.floor(-_STEPS * math.log(p) / tied[u])
                costs[u, out] = so_far[u] = max(cost, so_far.get(u, 0) + 1)
        for most in (limits.CUT_SETS + 1, limits.CUT_SETS_COMPARED):
            priced = cheapest(diagram, costs, most)
            exact = probabilities([self.condition(failures) for _, failures in priced])
            ranked = sorted(zip(exact, priced, strict=True), key=lambda pair: -pair[0])
            ranked = ranked[: limits.CUT_SETS]
            bound = math.exp(-priced[-1][0] / _STEPS) if len(priced) == most else 0
            if is_sure := all(p >= bound * (1 - 1e-9) for p, _ in ranked):
                break
        self._confirm([failures for _, (_, failures) in ranked])
        named = [({units[u].name: n for u, n in sorted(each)}, p) for p, (_, each) in ranked if p]
        return [CutSet(*each) for each in named], is_sure

    def _confirm(self, found: Sequence[Failures]) -> None:
        """Check by the condition itself that each set stops the plant, and needs all its units."""
        holds, units = self._tally.reader(self._plant.works), range(len(self._plant.units))
        as_new = {name: n for u in units for name, n in self._counts(u, 0).items()}

        def works(outs: Mapping[int, int]) -> bool:
            counts = as_new | {k: n for u in outs for k, n in self._counts(u, outs[u]).items()}
            return bool(holds(tuple(map(counts.__getitem__, self._tally.variables))))

        agrees = all(
            not works(outs) and all(works(outs | {u: n - 1}) for u, n in outs.items())
            for outs in map(dict, found)
        )
        fault = "a set of units is no minimal cut set"
        Check.of("cut sets", ("decision diagram", "condition"), None, fault, agrees).insist()


def _steps(variable: int, children: Sequence[int]) -> Iterator[Failure]:
    """Yield each value that leads where no lower value does."""
    return ((variable, children.index(child)) for child in set(children) if child != children[0])


def cheapest(diagram: DecisionDiagram, costs: Mapping[Failure, int], most: int) -> list[_Priced]:
    """Return the cheapest minimal sets of failures that make a condition false, with their costs.

    A module's own failures are the sets that change it from what it is when all is new.
    """
    ways: dict[Failure, list[_Priced]] = {step: [(cost, (step,))] for step, cost in costs.items()}
    as_new: dict[int, int] = {}
    found: list[_Priced] = []
    for module in diagram.modules:
        end = module.root
        while end > HOLDS:
            end = diagram.nodes[end].children[as_new.get(diagram.nodes[end].variable, 0)]
        as_new[module.variable] = end
        goal = FAILS if module is diagram.modules[-1] else 1 - end
        search = _Search(diagram, module.nodes, goal, as_new, ways)
        found = []
        for cost, path in islice(search.minimal_paths(module.root), most):
            if len(found) == most and cost >= found[-1][0]:
                break
            expanded: list[_Priced] = [(0, ())]
            for step in path:
                longer = ((a + b, one + other) for a, one in expanded for b, other in ways[step])
                expanded = heapq.nsmallest(most, longer)
            found = sorted(found + expanded)[:most]
        ways[module.variable, goal] = found
    return found


class _Search:
    """An A* search of one module, for paths to its end `goal` (Hart, Nilsson and Raphael, 1968)."""

    def __init__(
        self,
        diagram: DecisionDiagram,
        nodes: range,
        goal: int,
        as_new: Mapping[int, int],
        ways: Mapping[Failure, Sequence[_Priced]],
    ) -> None:
        self._diagram, self._goal, self._work = diagram, goal, 0
        self._least = {goal: 0}
        """The least cost from each node that can lead to the goal."""
        self._exits: dict[int, list[tuple[int, int, Failures]]] = {}
        for node in nodes:
            variable, children = diagram.nodes[node]
            exits: list[tuple[int, int, Failures]] = [(0, children[as_new.get(variable, 0)], ())]
            for value, child in enumerate(children):
                if way := ways.get((variable, value)):
                    exits.append((way[0][0], child, ((variable, value),)))
            if exits := [each for each in exits if each[1] in self._least]:
                self._exits[node] = exits
                self._least[node] = min(cost + self._least[child] for cost, child, _ in exits)

    def minimal_paths(self, root: int) -> Iterator[_Priced]:
        """Yield the paths that contain no other, cheapest first."""
        found: list[Failures] = []
        while root in self._least and (best := self._avoiding(root, frozenset(found))):
            yield best
            if not best[1]:
                return
            found.append(best[1])

    def _avoiding(self, root: int, known: frozenset[Failures]) -> _Priced | None:
        """Return the cheapest path that contains no known one. Each keeps what it lacks of them."""
        later, seen, levels = count(0, -1), set(), self._diagram.levels
        start: Failures = ()
        heap = [(self._least[root], 0, 0, root, known, start)]
        while heap:
            _, _, spent, node, lacking, path = heapq.heappop(heap)
            if node == self._goal:
                return spent, path
            level = levels[self._diagram.nodes[node].variable]
            lacking = frozenset(rest for rest in lacking if levels[rest[0][0]] >= level)
            if (node, lacking) in seen:
                continue
            seen.add((node, lacking))
            self._work += 1
            if self._work > limits.DECISION_NODES:
                raise LimitError(f"their search takes more than {limits.DECISION_NODES:,} steps.")
            for cost, child, steps in self._exits[node]:
                left = lacking
                for variable, value in steps:
                    met = (r for r in lacking if r[0][0] == variable and r[0][1] <= value)
                    left = lacking.union(rest[1:] for rest in met)
                if () not in left:
                    least = spent + cost + self._least[child]
                    entry = least, next(later), spent + cost, child, left, path + steps
                    heapq.heappush(heap, entry)
        return None
