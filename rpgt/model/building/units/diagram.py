"""Making a plant's state-transition diagram: naming its clocks, and lumping equivalent states."""

from collections import Counter
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import combinations, count
from math import comb, prod
from typing import NamedTuple, cast

import networkx as nx

from rpgt import limits
from rpgt.errors import Faults, LimitError, ModelError, Place, TooLargeError, located, raising_at
from rpgt.expressions.tree import ONE, ZERO, Name, names_in
from rpgt.model.building.rate_terms import without_exponential_clocks
from rpgt.model.building.units.exploration import PlantSearch, is_after_failure
from rpgt.model.building.units.labels import labels
from rpgt.model.building.units.outline import outline_of
from rpgt.model.building.units.rates import PlantRates
from rpgt.model.building.units.reading import read_plant
from rpgt.model.building.units.size import SizeForecast
from rpgt.model.building.units.states import WHOLE_PLANT, ClockCopy, PlantLookup, Role
from rpgt.model.building.units.transitions import Mechanism, Step, as_new
from rpgt.model.diagram import WORKING, Diagram, Restart, State, Transition, Unlisted
from rpgt.model.grouping import grouped
from rpgt.model.plant.description import Plant, system_place
from rpgt.model.plant.parts import Decomposition
from rpgt.model.scope import Scope
from rpgt.model.sections import Table, picked

_Way = tuple[int, str | None, Restart, int, tuple[str, ...]]
"""What joined steps share: their target, clock, restart, unit and events."""


class ClockNames(NamedTuple):
    """The diagram's name for each copy of a clock. Copies that never coexist share a name."""

    names: Mapping[ClockCopy, str]
    resumed: frozenset[str]
    running: list[frozenset[str]]
    """The clocks that run in each plant state."""

    @property
    def copies(self) -> dict[str, str]:
        """Each name that was made up for a copy, with the user's clock that it copies."""
        return {name: c for (_, c, _), name in sorted(self.names.items()) if name != c}

    def fired(self, step: Step[int]) -> str | None:
        """Return the name of the clock whose end causes a step, if one does."""
        return None if step.fired is None else self.names[step.fired]

    def restart(self, step: Step[int]) -> Restart:
        """Return the clocks that a step must restart, or they would keep an age that is lost."""
        if not step.ended:
            return False
        lost = {self.names[copy] for copy in step.ended if copy != step.fired}
        return tuple(sorted(lost & (self.resumed | self.running[step.target]))) or False


def name_clocks(search: PlantSearch, taken: Collection[str]) -> ClockNames:
    """Name the copies of each clock, with as few names as a greedy graph colouring finds."""
    held = [frozenset(plant_state.copies()) for plant_state in search.states]
    together = nx.Graph()
    together.add_nodes_from(sorted({copy for copies in held for copy in copies}))
    for copies in set(held):
        together.add_edges_from((a, b) for a, b in combinations(copies, 2) if a[1] == b[1])
    colours = nx.greedy_color(together, lambda graph, colours: sorted(graph))
    names = {(WHOLE_PLANT, clock, 0): clock for clock in search.lookup.shared}
    for clock in sorted({clock for _, clock, _ in colours}):
        own = {copy: colour for copy, colour in colours.items() if copy[1] == clock}
        free = _free_names(clock, {*taken, *names.values()})
        spelt = [next(free) for _ in set(own.values())] if max(own.values()) else [clock]
        names |= {copy: spelt[colour] for copy, colour in own.items()}
    running = [frozenset(step.fired for step in steps if step.fired) for steps in search.steps]
    paused = {copy for ages, runs in zip(held, running, strict=True) for copy in ages - runs}
    named = {runs: frozenset(names[copy] for copy in runs) for runs in set(running)}
    return ClockNames(names, frozenset(names[c] for c in paused), [named[runs] for runs in running])


def _free_names(clock: str, taken: Collection[str]) -> Iterator[str]:
    """Yield unused names: g_1, g_2 and so on, or g_p1, g_p2 if there is a subscript already."""
    stem = f"{clock}_" if "_" not in clock or clock[-1].isdigit() else clock
    return (name for k in count(1) if (name := f"{stem}{k}") not in taken)


def merged(search: PlantSearch, clocks: ClockNames) -> list[int]:
    """Lump equivalent plant states, and return for each the first of its group.

    This is ordinary lumpability (Kemeny and Snell, Finite Markov Chains, 1960), found by partition
    refinement: states that look alike are split until all in a group have the same transitions to
    the same groups. Clocks and restarts count as part of a transition, so the lumping is exact.
    """
    first = list(range(len(search.states)))

    def looks(k: int) -> Hashable:
        waiting: Counter[tuple[int, int]] = Counter()
        for (single, role), number in search.states[k].groups:
            if role == Role.WAITING:
                waiting[single.unit, single.state] += number
        return search.values[k], frozenset(waiting.items())

    def behaviour(k: int) -> Hashable:
        transitions: Counter[Hashable] = Counter()
        for step in search.steps[k]:
            how = step.cause, step.starts, clocks.fired(step), clocks.restart(step)
            transitions[first[step.target], how] += step.number
        return frozenset(transitions.items())

    groups = list(grouped(first, looks).values())
    while True:
        for group in groups:
            for k in group:
                first[k] = group[0]
        undecided = [group for group in groups if len(group) > 1]
        groups = [part for group in undecided for part in grouped(group, behaviour).values()]
        if len(groups) == len(undecided):
            return first


_NOT_WITH_UNITS = {
    **dict.fromkeys(
        ("states", "transitions", "variables", "status", "rules", "position"),
        "the diagram is made from [units]. Remove this, or for one unit's own diagram move it "
        "under [units.NAME].",
    ),
    "phases": "a mission cannot be made of [units]. Give each phase its states, or rules.",
    "initial": "a plant starts with every unit as new. Remove this.",
    "idle": "a plant is idle when no repairman is at work. Remove this.",
    "restart": "in a plant each single unit has its own ages. Put restart on a unit's transition.",
}


def plant_diagrams(source: Table, scope: Scope, faults: Faults, most: int) -> Sequence[Diagram]:
    """Read the plant and return its one diagram, or none if it has a fault.

    A plant that is large and falls into parts, or that is too large, is left unlisted.
    """
    for key in picked(source, *_NOT_WITH_UNITS):
        faults.add(Place.key(key), _NOT_WITH_UNITS[key])
    if (plant := read_plant(source, scope, faults)) is None or faults:
        return ()
    with faults.at(""):
        rates = PlantRates(plant, scope)
        new = rates.values(as_new(PlantLookup(plant, scope)))
        _require_working_when_new(plant, rates.status(new))
        random_shared = [c for c in scope.shared if scope.clocks[c].kind != "deterministic"]
        parts, refusal = Decomposition(plant, random_shared), None
        listing = _Listing(
            parts, scope, most, source.get("base"), faults.origin, is_after_failure()
        )
        if not _can_wait(parts):
            try:
                return (listing.diagram(rates),)
            except LimitError as error:
                refusal = error
        outline = outline_of(plant, scope, PlantRates(plant, scope) if refusal else rates, new)
        return Unlisted(listing.completed(outline), listing.later, refusal)
    return ()


def _can_wait(parts: Decomposition) -> bool:
    """Return whether to leave a plant's states unlisted until something needs them."""
    plant = parts.plant
    if len(plant.units) > limits.LISTED_UNITS:
        return True
    if plant.while_failed == "suspend" or len(parts.parts) < 2:
        return False
    counts = [comb(unit.count + len(unit.states) - 1, unit.count) for unit in plant.units]
    # Under freeze, units that stop the plant by themselves are failed only one at a time.
    alone = [units[0] for units, works in plant.subsystems if isinstance(works, Name)]
    vital = {u for u in alone if counts[u] == 2 and not plant.units[u].states[-1].works}
    others = prod(count for u, count in enumerate(counts) if u not in vital)
    return others * (1 + len(vital)) > limits.LISTED_STATES


class _Listing(NamedTuple):
    """All that is needed to list a plant's states."""

    parts: Decomposition
    scope: Scope
    most: int
    base: object
    origin: str
    after_failure: bool | None

    def diagram(self, rates: PlantRates) -> Diagram:
        """List the states, and return the diagram."""
        lookup = PlantLookup(self.parts.plant, self.scope)
        try:
            if _can_wait(self.parts):
                SizeForecast(lookup, rates, roughly=True).require_at_most(self.most)
            diagram = _diagram(
                PlantSearch(lookup, rates, self.most, self.after_failure), self.scope
            )
        except TooLargeError as error:
            raise TooLargeError(located(str(error), origin=self.origin)) from None
        with raising_at(Place.key("base")):
            base = None if self.base is None else diagram.position(self.base)
        return replace(self.completed(diagram), base=base)

    def completed(self, diagram: Diagram) -> Diagram:
        """Return a diagram or an outline with the plant's events and parts."""
        transitions = (each for unit in self.parts.plant.units for each in unit.transitions)
        events = (*(name for each in transitions for name in each.events), *self.scope.clocks)
        return replace(diagram, events=tuple(dict.fromkeys(events)), decomposition=self.parts)

    def later(self) -> Diagram:
        """List the states of a model that exists already, and tell it of the clocks' copies."""
        plant, scope = self.parts.plant, self.scope
        diagram = self.diagram(PlantRates(plant, scope))
        assert diagram.plant
        with_copies = scope.with_copies(diagram.plant.copies)
        cast("dict[str, object]", scope.clocks).update(with_copies.clocks)
        for copies in (scope.copies, plant.copies):
            cast("dict[str, str]", copies).update(with_copies.copies)
        return diagram


def _diagram(search: PlantSearch, scope: Scope) -> Diagram:
    """Make a plant's diagram: on arrays if it is large and has no ages, else state by state."""
    lookup, rates, plant = search.lookup, search.rates, search.lookup.plant
    diagram = None
    suits_arrays = not (lookup.has_ages or plant.has_large_condition)
    if suits_arrays and search.finds_more_than(limits.STEP_STATES):
        from rpgt.model.building.units.large.diagram import large_diagram  # numpy is slow to load

        diagram = large_diagram(search, scope)
    diagram = diagram or _one_by_one(search, scope)
    return replace(diagram, variables=rates.variables, unit_sums=rates.open_sums)


def _one_by_one(search: PlantSearch, scope: Scope) -> Diagram:
    """Make the diagram from a search of one plant state at a time."""
    search.run()
    plant = search.lookup.plant
    used = names_in(*(expr for _, expr in plant.amounts))
    clocks = name_clocks(search, {*scope.defaults, *scope.defined, *scope.clocks, *used})
    first = merged(search, clocks)
    kept = sorted(set(first))
    numbers = {k: number for number, k in enumerate(kept)}
    busy = (any(queue.attended for queue in search.states[k].queues) for k in kept)
    transitions = _transitions(search, kept, clocks, [numbers[k] for k in first])
    return Diagram(
        states=tuple(_states(search, kept, clocks)),
        transitions=without_exponential_clocks(transitions, scope.clocks),
        idle=frozenset(k for k, is_busy in enumerate(busy) if not is_busy),
        resumed=clocks.resumed,
        plant=replace(plant, copies=clocks.copies),
    )


def _require_working_when_new(plant: Plant, status: str) -> None:
    if status == "down":
        fault = "it holds even when every unit is as new. Mend it."
        raise ModelError(located(system_place("down"), fault))
    if status == "failed":
        absent = next((unit.name for unit in plant.units if not unit.count), None)
        remedy = f"There is no {absent}, as its count is 0." if absent else "Mend it."
        fault = f"it is false even when every unit is as new. {remedy}"
        raise ModelError(located(system_place("works"), fault))


def _states(search: PlantSearch, kept: Sequence[int], clocks: ClockNames) -> Iterator[State]:
    texts = labels(search.lookup.plant, [search.states[k] for k in kept], clocks.names)
    for number, (k, label) in enumerate(zip(kept, texts, strict=True)):
        status = search.rates.status(values := search.values[k])
        fuzziness = search.rates.capacity(values) if status in WORKING else ZERO
        yield State(str(number), status, ONE if fuzziness == ONE else fuzziness, label, values)


def _transitions(
    search: PlantSearch, kept: Sequence[int], clocks: ClockNames, numbers: Sequence[int]
) -> Iterator[Transition]:
    """Join all the steps by which a unit leads from one state to another in the same way."""
    total = cache(search.transitions.total)  # equal rates are one object, evaluated once
    for source, k in enumerate(kept):
        ways: dict[_Way, dict[Mechanism, int]] = {}
        for step in search.steps[k]:
            cause = search.rates.causes[step.cause]
            way = numbers[step.target], clocks.fired(step), clocks.restart(step)
            terms = ways.setdefault((*way, cause.unit, cause.events), {})
            terms[step.cause, step.starts] = terms.get((step.cause, step.starts), 0) + step.number
        for (target, clock, restart, unit, events), terms in ways.items():
            rate, keys = total(tuple(terms.items()))
            counted = events if clock is None or clock in events else (*events, clock)
            name = search.lookup.plant.units[unit].name
            yield Transition(source, target, rate, clock, restart, counted, unit=name, keys=keys)
