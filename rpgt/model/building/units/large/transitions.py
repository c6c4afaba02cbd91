"""The transitions of a large plant, tabulated for each family of units and for each queue."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import NamedTuple

import networkx as nx
import numpy as np

from rpgt.aliases import Indices, Mask
from rpgt.expressions.tree import Call
from rpgt.model.building.units.large.tables import NONE, CaseTable
from rpgt.model.building.units.rates import PlantRates
from rpgt.model.building.units.states import JobLine, PlantLookup, PlantState, Queue, SingleUnit
from rpgt.model.building.units.transitions import Mechanism, Step, TransitionFinder
from rpgt.model.columns.rows import NotInColumnsError, combinations
from rpgt.model.conditions import Values
from rpgt.model.grouping import Numbered
from rpgt.model.plant.description import Crew, Plant
from rpgt.model.plant.tally import Tally
from rpgt.model.scope import Scope

_MOST_WAYS = 2**30  # their sums are then exact, even as floats


class Pool(NamedTuple):
    """A family's part of `PlantState.groups`, and how many jobs of each kind the crews have."""

    groups: tuple[tuple[tuple[SingleUnit, int], int], ...]
    jobs: JobLine = ()


class Effects(NamedTuple):
    """What transitions do to a family, as columns with a row for each transition."""

    turn: Indices
    """A state's transitions are listed in this order, which settles the states' numbers."""
    family: Indices
    pool: Indices
    how: Indices
    number: Indices
    arrivals: Indices
    """The jobs that it sends to the crews, as a number in `UnitFamilies.arrivals`."""
    next_step: Indices
    """The job that an attended one becomes, if it keeps its repairman."""


class UnitFamilies:
    """The transitions of each family: a unit, with all that `standby_for` ties to it."""

    def __init__(
        self, plant: Plant, rates: PlantRates, scope: Scope, jobs: Numbered[SingleUnit]
    ) -> None:
        if rates.counts_in(*(unit.start for unit in plant.units)):
            raise NotInColumnsError  # it is read during a transition, from the whole plant
        self._plant, self._rates, self._jobs = plant, rates, jobs
        # With a crew of no repairmen, jobs only line up. `CrewQueues` serves them.
        nobody = Crew("", 0, {job.unit: 0 for job in jobs}, "never", frozenset())
        unserved = PlantLookup(replace(plant, crews=(nobody,)), scope)
        self.transitions = TransitionFinder(unserved, rates)
        ties = nx.Graph({u: unit.standby_for for u, unit in enumerate(plant.units)})
        self.members: list[set[int]] = list(nx.connected_components(ties))
        self._family = {u: f for f, units in enumerate(self.members) for u in units}
        self.of_job = np.array([self._family[job.unit] for job in jobs], np.intp)
        self.pools, self.hows = Numbered[Pool](), Numbered[Mechanism]()
        self.arrivals = Numbered[JobLine]([()])
        self._cases: list[tuple[int, Pool, Values]] = []
        self._case_of: dict[tuple[int, ...], int] = {}
        self._used = [self._counts_used(units) for units in self.members]
        numbers = rates.tally.numbers.items()
        self._own = [[k for (u, _), k in numbers if u in units] for units in self.members]
        self._values = [CaseTable(len(own), partial(self._values_of, own)) for own in self._own]
        self.by_units = CaseTable(len(Effects._fields), self._by_units)
        """By case."""
        self.by_repairman = CaseTable(len(Effects._fields), self._by_repairman)
        """By case and attended job."""
        self.first_arrival = CaseTable(2, self._first_arrival)
        """By arrivals: the first job, and the rest."""

    def as_new(self) -> list[int]:
        """Return each family's pool in the initial state."""
        groups = self.transitions.start().groups
        parts = (tuple(g for g in groups if g[0][0].unit in units) for units in self.members)
        return [self.pools.number(Pool(part)) for part in parts]

    def fill(self, values: Indices, pools: Indices) -> None:
        """Write into `values` how many units are in each state, given each family's pools."""
        for own, table, column in zip(self._own, self._values, pools, strict=True):
            values[own] = table.one(column)

    def cases(self, pools: Indices, values: Indices, live: Mask) -> Indices:
        """Number the cases that each family's transitions depend on, by plant state and family."""
        found = np.empty(pools.shape[::-1], np.intp)
        for f, used in enumerate(self._used):
            columns = np.vstack([pools[f], live, values[used]])
            examples, which = combinations(columns)
            keys = [(f, *key) for key in columns[:, examples].T.tolist()]
            for key, k in zip(keys, examples.tolist(), strict=True):
                if self._case_of.setdefault(key, len(self._cases)) == len(self._cases):
                    self._cases.append((f, self.pools[key[1]], tuple(values[:, k].tolist())))
            found[:, f] = np.fromiter(map(self._case_of.get, keys), np.intp)[which]
        return found

    def _counts_used(self, members: set[int]) -> list[int]:
        """Return the variables in a family's rates, and those that tell whether it is frozen."""
        own = (works for units, works in self._plant.subsystems if not members.isdisjoint(units))
        units = [self._plant.units[u] for u in members]
        shocks = (rate for unit in units for rate in (unit.standby_fails, unit.common_cause))
        rates = (each.rate for unit in units for each in unit.transitions)
        return self._rates.counts_in(*shocks, *rates, *(Call("not", (works,)) for works in own))

    def _values_of(self, own: Sequence[int], pool: int) -> Iterator[Sequence[int]]:
        groups, jobs = self.pools[pool]
        values = self._rates.values(PlantState(groups, (Queue((), jobs),)))
        yield [values[k] for k in own]

    def _by_units(self, case: int) -> Iterator[Sequence[int]]:
        """Yield the `Effects` of what a family's units do by themselves in one case."""
        family, pool, values = self._cases[case]
        for transition in self.transitions.out_of(PlantState(pool.groups, (Queue(),)), values):
            cause = self._rates.causes[transition.cause]
            turn = cause.unit + len(self._plant.units) * (cause.key == "common_cause")
            yield turn, family, *self._effect(transition, Counter(dict(pool.jobs)))

    def _by_repairman(self, case: int, job: int) -> Iterator[Sequence[int]]:
        """Yield the `Effects` of the repair of one job in one case."""
        (family, pool, values), single = self._cases[case], self._jobs[job]
        attending = PlantState(pool.groups, (Queue(((single, 1),)),))
        for transition in self.transitions.repairs_in(attending, values):
            others = Counter(dict(pool.jobs)) - Counter([single])
            yield 2 * len(self._plant.units), family, *self._effect(transition, others)

    def _effect(self, transition: Step[PlantState], jobs: Counter[SingleUnit]) -> tuple[int, ...]:
        """Return the columns of `Effects` from `pool` onwards, for one transition."""
        if transition.number > _MOST_WAYS:
            raise NotInColumnsError
        ((kept, arrivals),) = transition.target.queues
        for job, number in (*kept, *arrivals):
            jobs[job] += number
        return (
            self.pools.number(Pool(transition.target.groups, tuple(sorted(jobs.items())))),
            self.hows.number((transition.cause, transition.starts)),
            transition.number,
            self.arrivals.number(arrivals),
            self._jobs.number(kept[0][0]) if kept else NONE,
        )

    def _first_arrival(self, arrivals: int) -> Iterator[Sequence[int]]:
        (job, number), *rest = self.arrivals[arrivals]
        left = ((job, number - 1), *rest) if number > 1 else tuple(rest)
        yield self._jobs.number(job), self.arrivals.number(left)


# The crews' queues in many plant states at once.
#
# A crew has a column for its attended jobs, and one for the line of each rank. A line with k kinds
# of job is a number in base k, with the digits 1 to k and the head as the lowest. So 0 is an empty
# line, and where k is 1 the number is the length.


class CrewQueues:
    """The crews' queues in many plant states at once, in the columns from `first` on."""

    def __init__(self, plant: Plant, tally: Tally, jobs: Numbered[SingleUnit], first: int) -> None:
        self._plant, self._jobs = plant, jobs
        self._parts = [(c, p) for c, crew in enumerate(plant.crews) for p in _parts(crew, plant)]
        self._crews = [crew for _, crew in self._parts]
        self.columns = slice(first, first + len(self._crews))
        """Those of the attended jobs. There 0 stands for none."""
        crew_of = {u: c for c, crew in enumerate(self._crews) for u in crew.ranks}
        ranks = [(c := crew_of[job.unit], self._crews[c].ranks[job.unit]) for job in jobs]
        lines = sorted(set(ranks))
        self._kinds = [[j for j, rank in enumerate(ranks) if rank == line] for line in lines]
        self._line_crews = np.array([c for c, _ in lines], np.intp)
        self._first_line, self.width = self.columns.stop, self.columns.stop + len(lines)
        self._crew = np.array([c for c, _ in ranks], np.intp)
        self._line = np.array([lines.index(rank) for rank in ranks], np.intp)
        self._digit = np.array([ranks[:j].count(rank) + 1 for j, rank in enumerate(ranks)], np.intp)
        self._bases = np.array(list(map(len, self._kinds)), np.intp)
        self._by_digit = np.argsort(self._line, kind="stable")
        self._attended = Numbered[JobLine]([()])
        self._joined, self._left = CaseTable(3, self._after_arrival), CaseTable(1, self._after_step)
        self.runs = CaseTable(3, self._runs)
        """By attended jobs, each run of identical ones: the job, its position and its length."""
        own = [[job for job in jobs if job.unit in crew.ranks] for crew in self._crews]
        self._places = [[tally.attendances[job[:2]] for job in kinds] for kinds in own]
        self._values = [CaseTable(len(kinds), partial(self._numbers, kinds)) for kinds in own]

    def fill(self, values: Indices, rows: Indices) -> None:
        """Write into `values` how many jobs of each kind are attended."""
        attended = rows[:, self.columns].T
        for places, table, column in zip(self._places, self._values, attended, strict=True):
            values[places] = table.one(column)

    def join(self, rows: Indices, places: Indices, jobs: Indices) -> None:
        """Add an arriving job to the queue in each of the rows at `places`."""
        cells = places, self.columns.start + self._crew[jobs]
        rows[cells], waits, is_displaced = self._joined.one(rows[cells], jobs)
        some = np.flatnonzero(waits != NONE)
        line, digit = self._line[waits[some]], self._digit[waits[some]]
        cells = places[some], self._first_line + line
        old, base = rows[cells], self._bases[line]
        if (old > 2**62 // base**2).any():
            raise NotInColumnsError
        at_tail = old + digit * _next_power(old, base)
        rows[cells] = np.where(is_displaced[some], old * base + digit, at_tail)

    def step(
        self, rows: Indices, places: Indices, jobs: Indices, positions: Indices, next_steps: Indices
    ) -> None:
        """Take attended jobs on to their next steps, or else replace them from the queue."""
        crews, heads = self._crew[jobs], np.full(len(places), NONE)
        waiting = (rows[places, self._first_line :] > 0) & (self._line_crews == crews[:, None])
        if len(some := np.flatnonzero((next_steps == NONE) & waiting.any(axis=1))):
            line = waiting[some].argmax(axis=1)
            cells = places[some], self._first_line + line
            rows[cells], digit = np.divmod(rows[cells] - 1, self._bases[line])
            heads[some] = self._by_digit[(self._bases.cumsum() - self._bases)[line] + digit]
        cells = places, self.columns.start + crews
        (rows[cells],) = self._left.one(crews, rows[cells], positions, next_steps, heads)

    def queues(self, row: Sequence[int]) -> tuple[Queue, ...]:
        """Return the queues that a row stands for."""
        found = [Queue()] * len(self._plant.crews)
        for (c, _), attended in zip(self._parts, row[self.columns], strict=True):
            found[c] = Queue(found[c].attended + self._attended[attended])
        lines = zip(self._line_crews.tolist(), self._kinds, row[self._first_line :], strict=True)
        for part, kinds, line in lines:
            if line:
                c = self._parts[part][0]
                found[c] = Queue(found[c].attended, found[c].waiting + self._spelt(line, kinds))
        return tuple(found)

    def _spelt(self, line: int, kinds: Sequence[int]) -> JobLine:
        """Return the line of jobs that a number stands for."""
        if len(kinds) == 1:
            return ((self._jobs[kinds[0]], line),)
        jobs = []
        while line:
            line, digit = divmod(line - 1, len(kinds))
            jobs.append(self._jobs[kinds[digit]])
        return tuple((job, len(list(run))) for job, run in groupby(jobs))

    def _numbers(self, kinds: Sequence[SingleUnit], attended: int) -> Iterator[Sequence[int]]:
        line = self._attended[attended]
        yield [sum(number for job, number in line if job == kind) for kind in kinds]

    def _runs(self, attended: int) -> Iterator[Sequence[int]]:
        position = 0
        for job, length in self._attended[attended]:
            yield self._jobs.number(job), position, length
            position += length

    def _after_arrival(self, attended: int, job: int) -> Iterator[Sequence[int]]:
        """Yield the jobs attended after an arrival, the job that waits, and if it is pre-empted."""
        before, crew = Queue(self._attended[attended]), self._crews[self._crew[job]]
        after = before.after_arrival(self._jobs[job], crew, lambda displaced: displaced)
        waits = self._jobs.number(after.waiting[0][0]) if after.waiting else NONE
        yield self._attended.number(after.attended), waits, waits != job

    def _after_step(
        self, c: int, attended: int, position: int, next_step: int, head: int
    ) -> Iterator[Sequence[int]]:
        """Yield the jobs that are attended after one goes a step on or leaves."""
        jobs, crew = self._jobs, self._crews[c]
        before = Queue(self._attended[attended], () if head == NONE else ((jobs[head], 1),))
        after = before.after_step(position, None if next_step == NONE else jobs[next_step], crew)
        yield [self._attended.number(after.attended)]


def _parts(crew: Crew, plant: Plant) -> list[Crew]:
    """Split a crew with a repairman for every job into one for each unit, for smaller tables."""
    served = [u for u in sorted(crew.ranks) if plant.units[u].needs_crew]
    if crew.interrupt == "never" and crew.size >= sum(plant.units[u].count for u in served):
        return [replace(crew, ranks={u: 0}) for u in served]
    return [crew] if served else []


def _next_power(lines: Indices, bases: Indices) -> Indices:
    """Return the base to the power of the line's length."""
    powers, rest = np.ones_like(lines), np.where(bases > 1, lines, 0)
    while (more := rest > 0).any():
        powers, rest = np.where(more, powers * bases, powers), (rest - 1) // bases
    return powers
