"""The states and transitions of a large plant, as arrays."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from rpgt import limits
from rpgt.aliases import Indices
from rpgt.errors import ModelError
from rpgt.expressions.tree import ZERO
from rpgt.model.building.units.exploration import PlantSearch
from rpgt.model.building.units.labels import labels
from rpgt.model.building.units.large import frontiers
from rpgt.model.building.units.large.frontiers import StateSpaceArrays, merged, one_by_one
from rpgt.model.building.units.large.tables import sums
from rpgt.model.building.units.transitions import Terms
from rpgt.model.columns.amounts import Amounts, amounts_of
from rpgt.model.columns.diagram import ColumnDiagram, Lazy, StateColumns, TransitionColumns
from rpgt.model.columns.rows import NotInColumnsError, Rows, combinations, firsts_of, repeated
from rpgt.model.diagram import STATUSES, WORKING, Diagram, Transition
from rpgt.model.grouping import Numbered
from rpgt.model.plant.description import Plant
from rpgt.model.scope import Scope


def large_diagram(search: PlantSearch, scope: Scope) -> Diagram | None:
    """Return the diagram as arrays, or None if it must be made state by state."""
    with suppress(NotInColumnsError):
        found = _found(search, scope)
        with suppress(ModelError):  # the other way tells where the fault is
            return _diagram(search, found)
    return None


def _found(search: PlantSearch, scope: Scope) -> StateSpaceArrays:
    """Search for all the plant's states, on arrays where that is quicker."""
    with suppress(NotInColumnsError):
        if (on_arrays := frontiers.PlantFrontierSearch(search, scope)).pays:
            return on_arrays.run()
    return one_by_one(search)


def _diagram(search: PlantSearch, found: StateSpaceArrays) -> Diagram:
    """Lump the equivalent states that were found, and return the diagram."""
    kept, numbers = np.unique(merged(found), return_inverse=True)
    states = _states(search, found, kept)
    sources, targets, *rest = found.steps[:, kept[numbers[found.steps[0]]] == found.steps[0]]
    transitions = _transitions(search, found, numbers[sources], numbers[targets], *rest)
    busy = states.values[list(search.rates.tally.attendances.values())].any(axis=0)
    idle, plant = frozenset(np.flatnonzero(~busy).tolist()), search.lookup.plant
    if len(kept) <= limits.STEP_STATES:  # merging has made it small enough for formulas
        return Diagram(tuple(states), tuple(transitions), idle=idle, plant=plant)
    return ColumnDiagram(states, transitions, idle=idle, plant=plant)


def _states(search: PlantSearch, found: StateSpaceArrays, kept: Indices) -> StateColumns:
    plant, tally = search.lookup.plant, search.rates.tally
    values = found.values if len(kept) == len(found.looks) else found.values.take(kept, axis=1)
    rows = Rows.of(tally.variables, values)
    statuses = rows.statuses(search.rates.statuses)
    works = np.isin(statuses, list(map(STATUSES.index, WORKING)))
    working = rows.take(np.flatnonzero(works))
    none = Amounts.unscaled([ZERO], np.zeros(1, np.intp))
    shares = Amounts.joined([none, amounts_of(tally.amount(plant.capacity), working)])
    fuzziness = shares.take(works.cumsum() * works)
    texts = _Labels(plant, found, kept)
    return StateColumns(tally.variables, values, statuses, fuzziness, texts)


class _Labels(Lazy[str]):
    """The states' labels, made when asked for. States that look alike get theirs together."""

    def __init__(self, plant: Plant, found: StateSpaceArrays, kept: Indices) -> None:
        self._plant, self._plant_state, self._kept = plant, found.plant_state, kept
        self._looks = found.looks[kept]
        self._made: dict[int, str] = {}

    def __len__(self) -> int:
        return len(self._kept)

    def _item(self, place: int) -> str:
        if place not in self._made:
            alike = np.flatnonzero(self._looks == self._looks[place])
            self._made.update(zip(alike.tolist(), self._of(self._kept[alike]), strict=True))
        return self._made[place]

    def _items(self) -> Iterator[str]:
        return iter(self._of(self._kept))

    def _of(self, places: Indices) -> list[str]:
        return labels(self._plant, list(map(self._plant_state, places.tolist())), {})


def _transitions(
    search: PlantSearch,
    found: StateSpaceArrays,
    sources: Indices,
    targets: Indices,
    *steps: Indices,
) -> TransitionColumns:
    """Join all the steps by which a unit leads from one state to another in the same way."""
    (hows, numbers), causes = steps, [search.rates.causes[cause] for cause, _ in found.hows]
    ways = Numbered[object]()
    way = np.array([ways.number((cause.unit, cause.events)) for cause in causes], np.intp)
    firsts, transitions = _in_order_met(sources, targets, way[hows])
    heads, terms = _in_order_met(transitions, hows)
    order = np.argsort(transitions[heads], kind="stable")
    lengths = np.bincount(transitions[heads])
    hows, numbers = hows[heads][order], sums(terms, numbers)[order]
    starts = lengths.cumsum() - lengths
    # The number of a lone term is its transition's scale, so that a few patterns serve for all.
    scales = np.where(lengths == 1, numbers[starts], 1)
    numbers[starts] //= scales
    examples, kinds = _sequences(combinations([hows, numbers])[1], lengths)

    def pattern(start: int, length: int) -> Transition:
        own = hows[start : start + length].tolist()
        counts = numbers[start : start + length].tolist()
        summed: Terms = tuple((found.hows[k], n) for k, n in zip(own, counts, strict=True))
        (rate, keys), cause = found.transitions.total(summed), causes[own[0]]
        unit = search.lookup.plant.units[cause.unit].name
        return Transition(0, 0, rate, None, False, cause.events, unit=unit, keys=keys)

    patterns = list(map(pattern, starts[examples].tolist(), lengths[examples].tolist()))
    rates = replace(Amounts.unscaled([p.rate for p in patterns], kinds), above=scales.astype(float))
    return TransitionColumns.in_order(sources[firsts], targets[firsts], rates, patterns)


def _in_order_met(*columns: Indices) -> tuple[Indices, Indices]:
    """Return the first row of each combination, and each row's combination."""
    _, which = combinations(columns)
    first = firsts_of(which)[which]
    is_first = first == np.arange(len(first))
    return np.flatnonzero(is_first), (is_first.cumsum() - 1)[first]


def _sequences(items: Indices, lengths: Indices) -> tuple[Indices, Indices]:
    """Return what `combinations` does, for sequences that are laid end to end."""
    places, offsets = repeated(lengths)
    padded = np.zeros((lengths.max(initial=1), len(lengths)), np.intp)
    padded[offsets, places] = items + 1
    return combinations(padded)
