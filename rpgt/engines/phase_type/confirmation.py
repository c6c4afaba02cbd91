"""The cross-check of an expansion into stages, by a second construction.

While the user's diagram stays in a state, the stages of its clocks are independent chains, so the
whole generator is a Kronecker product of the clocks' own. Applied to a product of random vectors,
one for each clock, it gives a sum of products that needs no list of states. The expanded diagram
must give the same in every row. Which ages are kept is worked out afresh here, too.
"""

import math
import random
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import lru_cache

import networkx as nx

from rpgt.check import Check
from rpgt.engines.phase_type.expansion import ByClock, NoStagesError, Staged, StagedModel, in_stages
from rpgt.errors import listed
from rpgt.expressions.evaluation import Number, to_float
from rpgt.expressions.tree import number
from rpgt.model.diagram import Diagram, Transition
from rpgt.model.distributions.family import Stage
from rpgt.model.point import Point
from rpgt.model.rewards import Reward
from rpgt.model.sample_points import Points

Pair = tuple[str, Number, Number]
"""What is compared, and its value in the expansion and here."""
STAGES = "expansion into stages"
_ROUTES = ("the expanded diagram", "a Kronecker product of the clocks")


def both_ways(model: StagedModel, point: Point) -> Iterator[Pair]:
    """Yield pairs of numbers that are equal if the expansion is right."""
    for clock, stages in model.distributions.items():
        transforms = _transforms(point, clock, stages, model.repeats[clock])
        yield f"the transform of clock {clock}", *transforms
    for staged in model.staged.values():
        yield from _Products(staged, model.distributions, point).pairs()


def _transforms(
    point: Point, clock: str, stages: Sequence[Stage], shape: int
) -> tuple[Number, Number]:
    """Return the Laplace transform of the time through the stages, and that of the clock."""
    distribution, rounded = point.model.scope.clocks[clock], point.scalars.rounded
    assert distribution.family.mean and distribution.family.moment
    arguments = [number(shape) if key == "shape" else each for key, each in distribution.named()]
    s = number(7) / (distribution.family.mean(*arguments) * 9)
    through: dict[int, Number] = {}
    for k, stage in reversed(list(enumerate(stages))):
        ways = [(rounded(point(rate)), through[later]) for later, rate in stage.onward]
        ways += [] if stage.ends is None else [(rounded(point(stage.ends)), 1)]
        through[k] = sum(r * x for r, x in ways) / (rounded(point(s)) + sum(r for r, _ in ways))
    return through[0], rounded(point(distribution.family.moment(s, 0, *arguments)))


class _Products:
    """The generator times a random vector, from the expanded diagram and from the clocks."""

    def __init__(self, staged: Staged, distributions: ByClock, point: Point) -> None:
        self._staged, self._distributions, self._value = staged, distributions, point.machine
        origin, draw = staged.origin, random.Random(1)
        self._random: dict[Hashable, float] = defaultdict(lambda: draw.uniform(1, 2))
        self._exits: list[list[Transition]] = [[] for _ in origin.states]
        for transition in origin.transitions:
            self._exits[transition.source].append(transition)
        self._runs = [{each.clock for each in exits} for exits in self._exits]
        self._matters = {clock: _where_an_age_matters(origin, clock) for clock in distributions}
        self._stages = [(node.state, dict(node.stages)) for node in staged.nodes]

    def _product(self, state: int, stages: Mapping[str, int]) -> float:
        """Return the random vector's entry for a state with its clocks at these stages."""
        aged = (clock for clock in self._distributions if state in self._matters[clock])
        ages = (self._random[clock, stages.get(clock, 0)] for clock in aged)
        return self._random[state] * math.prod(ages)

    def _effect(self, transition: Transition | None) -> float:
        """Return a random factor for what a transition does to the clocks that remain."""
        clocks = self._staged.diagram.clocks
        own = transition.clock if transition else None
        fired = None if own in self._distributions else own
        return self._random[fired, tuple(c for c in clocks if transition and transition.resets(c))]

    def _row(self, state: int, stages: Mapping[str, int]) -> complex:
        """Return one row of the product, from the user's diagram and the clocks' stages."""
        total: complex = 0
        stages = {clock: stage for clock, stage in stages.items() if state in self._matters[clock]}
        now = {clock: each[stages.get(clock, 0)] for clock, each in self._distributions.items()}
        for clock in (clock for clock in now if clock in self._runs[state]):
            for later, rate in now[clock].onward:
                there = self._product(state, {**stages, clock: later})
                total += self._value(rate) * there * self._effect(None)
        for transition in self._exits[state]:
            weight = self._value(transition.rate) * self._effect(transition)
            weight *= self._random["transition", id(transition)]
            if transition.clock in now:
                ends = now[transition.clock].ends
                weight *= 0 if ends is None else self._value(ends)
            kept = {c: stage for c, stage in stages.items() if not transition.resets(c)}
            total += weight * self._product(transition.target, kept)
        return total

    def _expanded_rows(self) -> list[complex]:
        """Return each row from the expanded diagram. Copies of a transition share its factor."""
        staged = self._staged
        copied = zip(staged.origin.transitions, staged.copies, strict=True)
        factors = {id(c): self._random["transition", id(m)] for m, own in copied for c in own}
        products = [self._product(*each) for each in self._stages]
        rows: list[complex] = [0] * len(products)
        for transition in staged.diagram.transitions:
            weight = self._value(transition.rate) * self._effect(transition)
            weight *= factors.get(id(transition), 1)
            rows[transition.source] += weight * products[transition.target]
        return rows

    def pairs(self) -> Iterator[Pair]:
        """Yield each row, each state's traits and the start, found in both ways."""
        staged = self._staged
        origin, diagram = staged.origin, staged.diagram
        marks = {k: number(k + 1) for k in range(len(origin.states))}
        marked = staged.reward(Reward(marks)).states
        for k, row in enumerate(self._expanded_rows()):
            state, stages = self._stages[k]
            place = origin.place(f"state {origin.states[state].name}")
            yield f"the flow out of {place}", row, self._row(state, stages)
            ours = self._traits(diagram, k, marked.get(k))
            yield f"the nature of {place}", ours, self._traits(origin, state, marks[state])
        yield (
            origin.place("the start"),
            sum(self._value(p) * self._product(*self._stages[k]) for k, p in diagram.start.items()),
            sum(self._value(p) * self._product(k, {}) for k, p in origin.start.items()),
        )

    def _traits(self, diagram: Diagram, state: int, reward: Hashable) -> float:
        """Return a random number that stands for a state's reward and its being failed or idle."""
        resumed = diagram.resumed.difference(self._distributions)
        return self._random[state in diagram.failed, state in diagram.idle, reward, resumed]


def _where_an_age_matters(diagram: Diagram, clock: str) -> set[int]:
    """Return the states where a clock runs, or from which it can resume with its age."""
    runs = {transition.source for transition in diagram.transitions if transition.clock == clock}
    keeping = (m for m in diagram.transitions if clock in diagram.resumed and not m.resets(clock))
    backwards = nx.DiGraph([(transition.target, transition.source) for transition in keeping])
    return runs.union(*nx.bfs_layers(backwards, [state for state in runs if state in backwards]))


def expanded(point: Point) -> Point:
    """Return the same point of the expanded model, cross-checked, or raise `NoStagesError`."""
    model = in_stages(point)
    confirmation(model).insist()
    return Point(model, point.values, point.scalars)


@lru_cache(maxsize=8)
def confirmation(model: StagedModel) -> Check:
    """Compare an expansion with the second construction, and return the check."""
    gaps = []
    for what, *values in both_ways(model, _general_point(model)):
        ours, theirs = map(to_float, values)
        gap = 0.0 if ours == theirs else abs(ours - theirs) / max(abs(ours), abs(theirs))
        gaps.append((gap if gap >= 0 else 1.0, what, ours, theirs))
    gap, what, ours, theirs = max(gaps)
    worst = f"in the {STAGES}, the test of {what} gives {ours!r} and not {theirs!r}"
    return Check.of(STAGES, _ROUTES, gap, worst)


def _general_point(model: StagedModel) -> Point:
    """Return a random point at which every rate counts, so the check holds for formulas too."""
    for point in Points(model.plain, (), ()).random():
        return point
    clocks = listed(model.distributions)
    raise NoStagesError(f"no values were found to confirm the stages of {clocks}.")


def not_enough(model: StagedModel) -> str:
    """Say why an expansion is of no use, if it leaves clocks that still overlap."""
    return (
        f"with clock {listed(model.distributions)} in stages, the rest still overlap: the "
        f"distribution of {listed(model.running_clocks)} is not of phase type."
    )
