"""The state of a plant: what each unit is doing, and the crews' queues. Like units are counted."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from rpgt.expressions.tree import names_in
from rpgt.model.plant.description import Crew, Plant, Unit, calling_order
from rpgt.model.scope import Scope

ClockCopy = tuple[int, str, int]
"""The clock of one single unit: the unit, the clock, and which of that unit's copies it is."""
WHOLE_PLANT = -1
"""Stands there for the unit, in a shared clock."""


class Role:
    """What a single unit is doing. `WAITING` is as a standby, and `QUEUED` is for a repairman."""

    RUNNING, WAITING, OUT, ATTENDED, QUEUED = range(5)


class SingleUnit(NamedTuple):
    """One single unit, in one of its states. `ages` has (clock, copy) for each age that it has."""

    unit: int
    state: int
    ages: tuple[tuple[str, int], ...] = ()


JobLine = tuple[tuple[SingleUnit, int], ...]
"""Jobs in order, with each run of identical ones given once, with its length."""


class Queue(NamedTuple):
    """A crew's jobs: those attended and those waiting, each with the most urgent first."""

    attended: JobLine = ()
    waiting: JobLine = ()

    def after_arrival(
        self, job: SingleUnit, crew: Crew, displaced: Callable[[SingleUnit], SingleUnit]
    ) -> "Queue":
        """Return the queue after a job arrives. `displaced` gives what a pre-empted job becomes."""
        attended, waiting = self
        if sum(number for _, number in attended) < crew.size:
            return Queue(in_standard_order((*attended, (job, 1)), crew), waiting)
        rank = crew.ranks[job.unit]
        if crew.interrupt == "never" or not attended or crew.ranks[attended[-1][0].unit] <= rank:
            behind = sum(crew.ranks[other.unit] <= rank for other, _ in waiting)
            return Queue(attended, _inserted(waiting, behind, job))
        # Nothing that waits is more urgent than a job in hand, so the head of its rank is the head.
        *others, (last, number) = attended
        attended = in_standard_order((*others, (last, number - 1), (job, 1)), crew)
        return Queue(attended, _inserted(waiting, 0, displaced(last)))

    def after_step(self, position: int, job: SingleUnit | None, crew: Crew) -> "Queue":
        """Return the queue after the attended job at a position goes a step on, and is `job`.

        With None it leaves, and its repairman takes the next.
        """
        before, after = _around(self.attended, position)
        if job is not None:
            return Queue(in_standard_order((*before, (job, 1), *after), crew), self.waiting)
        if not self.waiting:
            return Queue(in_standard_order((*before, *after), crew))
        (job, number), rest = self.waiting[0], self.waiting[1:]
        waiting = ((job, number - 1), *rest) if number > 1 else rest
        return Queue(in_standard_order((*before, *after, (job, 1)), crew), waiting)

    @staticmethod
    def of(jobs: Sequence[SingleUnit], crew: Crew) -> "Queue":
        """Return the queue of these jobs in this order, of which the first are attended."""
        waiting = tuple((job, len(list(run))) for job, run in groupby(jobs[crew.size :]))
        return Queue(in_standard_order(((job, 1) for job in jobs[: crew.size]), crew), waiting)


def in_standard_order(attended: Iterable[tuple[SingleUnit, int]], crew: Crew) -> JobLine:
    """Sort attended jobs, keeping their order only where it decides which is pre-empted."""

    def order(run: tuple[SingleUnit, int]) -> tuple[int, SingleUnit | tuple[()]]:
        rank = 0 if crew.interrupt == "never" else crew.ranks[run[0].unit]
        return rank, () if rank else run[0]

    line: list[tuple[SingleUnit, int]] = []
    for job, number in sorted((run for run in attended if run[1]), key=order):
        line.append((job, number + line.pop()[1] if line and line[-1][0] == job else number))
    return tuple(line)


def _around(line: JobLine, position: int) -> tuple[JobLine, JobLine]:
    """Return the jobs before and after the one at a position. A run may be left with none."""
    k = 0
    while position >= line[k][1]:
        position, k = position - line[k][1], k + 1
    job, number = line[k]
    return (*line[:k], (job, position)), ((job, number - position - 1), *line[k + 1 :])


def _inserted(line: JobLine, position: int, job: SingleUnit) -> JobLine:
    for near in (position - 1, position):
        if 0 <= near < len(line) and line[near][0] == job:
            return (*line[:near], (job, line[near][1] + 1), *line[near + 1 :])
    return (*line[:position], (job, 1), *line[position:])


class PlantState(NamedTuple):
    """The state of a plant. `groups` counts the units in no queue, by unit and role."""

    groups: tuple[tuple[tuple[SingleUnit, int], int], ...]
    queues: tuple[Queue, ...]

    @staticmethod
    def all_running(plant: Plant) -> "PlantState":
        """Return the state in which every single unit is new and runs, even a standby."""
        groups = (((SingleUnit(u, 0), Role.RUNNING), it.count) for u, it in enumerate(plant.units))
        return PlantState(tuple(groups), (Queue(),) * len(plant.crews))

    def everyone(self) -> Iterator[tuple[SingleUnit, int, int]]:
        """Yield each kind of single unit, its role, and how many there are."""
        for (single, role), number in self.groups:
            yield single, role, number
        for queue in self.queues:
            yield from ((single, Role.ATTENDED, number) for single, number in queue.attended)
            yield from ((single, Role.QUEUED, number) for single, number in queue.waiting)

    def copies(self) -> set[ClockCopy]:
        """Return the copies of clocks that have an age."""
        return {(single.unit, *age) for single, _, _ in self.everyone() for age in single.ages}

    def changed(
        self,
        plant: Plant,
        applies: Callable[[SingleUnit, int], bool],
        change: Callable[[SingleUnit], SingleUnit],
    ) -> "PlantState":
        """Return the state with `change` made to each single unit that it `applies` to."""
        groups: Counter[tuple[SingleUnit, int]] = Counter()
        for (single, role), number in self.groups:
            if applies(single, role):
                groups.update((change(single), role) for _ in range(number))
            else:
                groups[single, role] += number
        queues = []
        for crew, (attended, waiting) in zip(plant.crews, self.queues, strict=True):
            jobs: list[tuple[SingleUnit, int]] = []
            for job, number in attended:
                changes = applies(job, Role.ATTENDED)
                jobs += [(change(job), 1) for _ in range(number)] if changes else [(job, number)]
            queues.append(Queue(in_standard_order(jobs, crew), waiting))
        return PlantState(tuple(sorted(groups.items())), tuple(queues))


class PlantLookup:
    """What every transition needs to know of the plant, looked up once."""

    def __init__(self, plant: Plant, scope: Scope) -> None:
        self.plant, units = plant, plant.units
        self.crew_of = {u: c for c, crew in enumerate(plant.crews) for u in crew.ranks}
        self.ageing = {name for name, each in scope.clocks.items() if each.kind != "exponential"}
        self.ageing -= scope.shared
        self.shared = {
            name: (u, each.key)
            for u, unit in enumerate(units if scope.shared else ())
            for each in unit.transitions
            for name in names_in(each.rate)
            if name in scope.shared
        }
        """The shared clocks in use, each with a unit and key that name it."""
        self.without_stages = {name for name in self.ageing if not scope.clocks[name].family.stages}
        self.clocks = [
            [self.ageing & _names_in_exits(unit, s) for s in range(len(unit.states))]
            for unit in units
        ]
        """By unit and state, the clocks with an age that its exits mention."""
        self.lasting = [scope.resumed if unit.has_own_diagram else self.ageing for unit in units]
        """By unit, the clocks that keep their age while they are not used."""
        waiters = {u for u, it in enumerate(units) if it.standby_for or it.running < it.count}
        self.standbys = [u for u in calling_order(units) if u in waiters]
        self.has_ages = bool(self.shared) or any(map(any, self.clocks))

    def status(self, single: SingleUnit) -> str:
        """Return the status of a single unit's state, such as "service"."""
        return self.plant.units[single.unit].states[single.state].status


def _names_in_exits(unit: Unit, state: int) -> set[str]:
    return set(names_in(*(each.rate for each in unit.transitions if each.source == state)))
