"""The search of `exploration.py`, with the same numbering, for many plant states at a time."""

from collections.abc import Callable, Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np

from rpgt.aliases import Indices, Mask
from rpgt.errors import ModelError
from rpgt.model.building.units.exploration import PlantSearch
from rpgt.model.building.units.large.tables import NONE, GrowingRows, sums
from rpgt.model.building.units.large.transitions import CrewQueues, Effects, UnitFamilies
from rpgt.model.building.units.states import PlantState, SingleUnit
from rpgt.model.building.units.transitions import Mechanism, TransitionFinder
from rpgt.model.columns.rows import NotInColumnsError, Rows, combinations, firsts_of, repeated
from rpgt.model.diagram import STATUSES, WORKING
from rpgt.model.grouping import Numbered
from rpgt.model.scope import Scope
from rpgt.progress import tell

_WIDE = 24
"""A narrower frontier is quicker one state at a time."""
_CELLS = 4_000_000  # of the targets that are made at once
_WORTH_A_FORECAST = 50_000_000  # cells of targets made


class StateSpaceArrays(NamedTuple):
    """The states of a plant and the steps between them, as arrays."""

    plant_state: Callable[[int], PlantState]
    values: Indices
    """A row for each variable."""
    looks: Indices
    """Equal for states that differ only in the order of their jobs."""
    steps: Indices
    """The rows are the source, which rises, the target, a position in `hows`, and the number."""
    hows: Sequence[Mechanism]
    transitions: TransitionFinder


def one_by_one(search: PlantSearch) -> StateSpaceArrays:
    """Search one plant state at a time, and return the result as arrays."""
    search.run()
    hows, looks = Numbered[Mechanism](), Numbered[object]()
    flat = [
        (source, step.target, hows.number((step.cause, step.starts)), step.number)
        for source, own in enumerate(search.steps)
        for step in own
    ]
    if sum(number for *_, number in flat) >= 2**53:
        raise NotInColumnsError
    pairs = zip(search.values, (state.groups for state in search.states), strict=True)
    return StateSpaceArrays(
        list(search.states).__getitem__,
        np.array(search.values, np.intp).T.copy(),
        np.fromiter(map(looks.number, pairs), np.intp),
        np.array(flat, np.intp).reshape(-1, 4).T,
        hows,
        search.transitions,
    )


def merged(found: StateSpaceArrays) -> Indices:
    """Lump equivalent plant states, as `units.diagram.merged` does, but on arrays.

    Groups are split by a random sum over the steps. That parts no states that are alike, and
    the groups that are left are then compared in full.
    """
    groups, steps, draw = found.looks, found.steps, np.random.default_rng(0)
    while True:
        sizes = np.bincount(groups)
        sources, targets, hows, numbers = steps = steps[:, sizes[groups[steps[0]]] > 1]
        of_group, of_how = (draw.integers(2**62, size=n) for n in (len(sizes), len(found.hows)))
        marks = sums(sources, of_group[groups[targets]] * of_how[hows] * numbers, len(groups))
        examples, finer = combinations([groups, marks])
        if len(examples) == len(sizes):
            break
        groups = finer
    _, lumped = combinations([groups[sources], groups[targets], hows])
    _, own = combinations([sources, lumped])
    if (sums(own, numbers)[own] * sizes[groups[sources]] != sums(lumped, numbers)[lumped]).any():
        raise NotInColumnsError
    return firsts_of(groups)[groups]


class PlantFrontierSearch:
    """A breadth-first search in which a plant state is a row: pools, and then queues.

    A state is known by a random weighted sum of the row. Each target is also compared in full.
    """

    def __init__(self, search: PlantSearch, scope: Scope) -> None:
        self._search, self._rates, plant = search, search.rates, search.lookup.plant
        jobs = Numbered(SingleUnit(*job) for job in self._rates.tally.attendances)
        self._families = UnitFamilies(plant, self._rates, scope, jobs)
        self._pools = slice(len(self._families.members))
        self._crews = CrewQueues(plant, self._rates.tally, jobs, self._pools.stop)
        self._weights = np.random.default_rng(0).integers(2**62, size=self._crews.width) * 2 + 1
        self._rows = GrowingRows(self._crews.width)
        self._positions: dict[int, int] = {}

    @property
    def pays(self) -> bool:
        """Whether it is quicker than a search of one state at a time."""
        has_parts = len(self._families.members) > 1 or len(self._families.of_job) > 1
        return has_parts and self._search.width >= _WIDE

    def run(self) -> StateSpaceArrays:
        """Search the whole plant, a batch of states at a time."""
        start = np.zeros((1, self._crews.width), np.int64)
        start[0, self._pools] = self._families.as_new()
        self._number(start)
        batch = max(_CELLS // (self._crews.width * self._pools.stop), 4 * _WIDE, 1)
        values, steps, done, transition_count = list[Indices](), list[Indices](), 0, 0
        while done < len(self._rows):
            if (len(steps) - 500) * _WIDE > 2 * done:
                raise NotInColumnsError  # it has become narrow
            rows = self._rows.take(np.arange(done, min(done + batch, len(self._rows))))
            values.append(self._values(rows))
            try:
                sources, targets, *rest = self._steps(rows, values[-1])
            except ModelError:
                raise NotInColumnsError from None  # the other search tells the first fault
            steps.append(np.stack([done + sources, self._number(targets), *rest]))
            done, transition_count = done + len(rows), transition_count + len(sources)
            self._admit(transition_count)
        return self._found(np.hstack(values), np.hstack(steps))

    def _admit(self, transition_count: int) -> None:
        """Refuse the plant if it has passed a limit or is forecast to, else report progress."""
        search = self._search
        excess = search.excess(len(self._rows), transition_count)
        if excess or transition_count * self._crews.width > _WORTH_A_FORECAST:
            search.forecast.require_at_most(search.most)
        if excess:
            raise search.forecast.refusal(excess)
        tell(f"{len(self._rows):,} states")

    def _found(self, values: Indices, steps: Indices) -> StateSpaceArrays:
        rows = self._rows.take(np.arange(len(self._rows)))
        attended = list(self._rates.tally.attendances.values())
        _, looks = combinations([*rows[:, self._pools].T, *values[attended]])
        families, crews, pools = self._families, self._crews, self._pools

        def plant_state(place: int) -> PlantState:
            row = rows[place].tolist()
            groups = (group for k in row[pools] for group in families.pools[k].groups)
            return PlantState(tuple(sorted(groups)), crews.queues(row))

        finder = families.transitions
        return StateSpaceArrays(plant_state, values, looks, steps, families.hows, finder)

    def _values(self, rows: Indices) -> Indices:
        """Return the variables of these states, with a row for each variable."""
        values = np.empty((len(self._rates.variables), len(rows)), np.intp)
        self._families.fill(values, rows[:, self._pools].T)
        self._crews.fill(values, rows)
        return values

    def _live(self, values: Indices) -> Mask:
        """Return for each state whether its units are running, and not suspended."""
        if not self._search.lookup.plant.suspends:
            return np.ones(values.shape[1], bool)
        statuses = Rows.of(self._rates.variables, values).statuses(self._rates.statuses)
        return np.isin(statuses, list(map(STATUSES.index, WORKING)))

    def _steps(self, rows: Indices, values: Indices) -> tuple[Indices, Indices, Indices, Indices]:
        """Return the source, target row, mechanism and number of each step out of the rows."""
        families = self._families
        cases = families.cases(rows[:, self._pools].T, values, self._live(values))
        places, own = families.by_units.each(cases.ravel())
        menders, repairs, attended = self._repairs(rows, cases)
        sources = np.concatenate([places // cases.shape[1], menders])
        both = np.hstack([own, repairs])
        order = np.argsort(sources * (both[0].max(initial=0) + 1) + both[0], kind="stable")
        sources, effects = sources[order], Effects(*both[:, order])
        targets = rows.take(sources, axis=0)
        targets[np.arange(len(order)), effects.family] = effects.pool
        if len(mended := np.flatnonzero(order >= len(places))):
            jobs, positions = attended[:, order[mended] - len(places)]
            self._crews.step(targets, mended, jobs, positions, effects.next_step[mended])
        places, arrivals = np.arange(len(order)), effects.arrivals
        while len(places := places[(left := arrivals > 0)]):
            jobs, arrivals = families.first_arrival.one(arrivals[left])
            self._crews.join(targets, places, jobs)
        return sources, targets, effects.how, effects.number

    def _repairs(self, rows: Indices, cases: Indices) -> tuple[Indices, Indices, Indices]:
        """Return the source, effects, job and job's position of each step of a repair."""
        attended = rows[:, self._crews.columns]
        places, (jobs, positions, lengths) = self._crews.runs.each(attended.ravel())
        sources = places // max(attended.shape[1], 1)
        own_cases = cases[sources, self._families.of_job[jobs]]
        runs, effects = self._families.by_repairman.each(own_cases, jobs)
        # Identical jobs began in an order, so it may matter which of them goes a step on.
        leaves, numbers = Effects(*effects).next_step == NONE, Effects(*effects).number
        numbers *= np.where(leaves, lengths[runs], 1)
        steps, offsets = repeated(np.where(leaves, 1, lengths[runs]))
        runs = runs[steps]
        return sources[runs], effects[:, steps], np.stack([jobs[runs], positions[runs] + offsets])

    def _keys(self, rows: Indices) -> Indices:
        """Return each row's hash key. The sums wrap round at 64 bits."""
        return np.asarray(rows @ self._weights)

    def _number(self, rows: Indices) -> Indices:
        """Return each row's number as a state. New ones are numbered in the order met."""
        keys, which = np.unique(self._keys(rows), return_inverse=True)
        positions = np.fromiter(map(self._positions.get, keys.tolist(), repeat(NONE)), np.intp)
        firsts = np.sort(firsts_of(which)[positions == NONE])
        new = which[firsts]
        positions[new] = len(self._rows) + np.arange(len(new))
        self._positions.update(zip(keys[new].tolist(), positions[new].tolist(), strict=True))
        self._rows.add(rows[firsts])
        if not np.array_equal(self._rows.take(positions[which]), rows):
            raise NotInColumnsError
        return np.asarray(positions[which])
