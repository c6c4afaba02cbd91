"""Every transition out of one state of a plant."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, combinations_with_replacement, count, product
from math import factorial, prod
from typing import Generic, NamedTuple, TypeVar

from rpgt.errors import Place
from rpgt.expressions import tree
from rpgt.expressions.tree import ONE, ZERO, Expr
from rpgt.model.building.units.rates import Cause, PlantRates
from rpgt.model.building.units.states import (
    WHOLE_PLANT,
    ClockCopy,
    PlantLookup,
    PlantState,
    Queue,
    Role,
    SingleUnit,
)
from rpgt.model.conditions import Values
from rpgt.model.grouping import Numbered
from rpgt.model.plant.description import IN_WORKING_ORDER, UnitTransition

StartOutcomes = tuple[tuple[int, int], ...]
"""How the starts of standbys went: (the number of a probability, how often it applied)."""
Mechanism = tuple[int, StartOutcomes]
"""A position in `PlantRates.causes`, and the outcomes of the starts that followed."""
_Ending = tuple[PlantState, StartOutcomes]
Terms = tuple[tuple[Mechanism, int], ...]
"""Each with the number of ways in which it comes about."""
_FirstStep = tuple["MutablePlantState", int, int, ClockCopy | None]
_Choice = tuple[SingleUnit, int, UnitTransition | None, int]
"""A single unit, its role, and any transition that it takes on a shared clock, with the cause."""
T = TypeVar("T", PlantState, int)


class Step(NamedTuple, Generic[T]):
    """A transition that any of `number` identical units can cause, to a state or its position."""

    target: T
    cause: int
    number: int
    starts: StartOutcomes = ()
    fired: ClockCopy | None = None
    ended: frozenset[ClockCopy] = frozenset()
    """The ages that are lost on the way."""


class MutablePlantState:
    """The state of a plant, mutable while a transition is applied."""

    def __init__(self, lookup: PlantLookup, state: PlantState) -> None:
        self._lookup, self._units = lookup, lookup.plant.units
        self._groups = dict(state.groups)
        self._queues = list(state.queues)

    def plant_state(self) -> PlantState:
        """Return the state as it now stands, immutable."""
        groups = sorted(item for item in self._groups.items() if item[1])
        return PlantState(tuple(groups), tuple(self._queues))

    def singles(self, unit: int, role: int) -> list[tuple[SingleUnit, int]]:
        """Return a unit's single units in a role, each with how many are like it."""
        return [(s, n) for (s, r), n in self._groups.items() if s.unit == unit and r == role and n]

    def _number(self, unit: int, role: int) -> int:
        return sum(number for _, number in self.singles(unit, role))

    def is_wanted(self, unit: int) -> bool:
        """Return whether a unit should run: it is no standby, or one that it backs has failed."""
        mains = self._units[unit].standby_for
        return not mains or any(self.is_wanted(u) and not self._has_enough(u) for u in mains)

    def _has_enough(self, unit: int) -> bool:
        """Return whether at least `need` of a unit are in working order."""
        working = self._number(unit, Role.RUNNING) + self._number(unit, Role.WAITING)
        return working >= self._units[unit].need

    def _has_place(self, unit: int) -> bool:
        """Return whether one more of a unit should run."""
        if unit not in self._lookup.standbys:
            return True
        return self.is_wanted(unit) and self._number(unit, Role.RUNNING) < self._units[unit].running

    def _add(self, single: SingleUnit, role: int, number: int = 1) -> None:
        self._groups[single, role] = self._groups.get((single, role), 0) + number

    def shift(self, single: SingleUnit, old: int, new: int, number: int = 1) -> None:
        """Change the role of some single units from `old` to `new`."""
        self._add(single, old, -number)
        self._add(single, new, number)

    def transition(self, single: SingleUnit, role: int, after: SingleUnit) -> None:
        """Change a single unit that no repairman attends into `after`."""
        self._add(single, role, -1)
        if role == Role.RUNNING and self._units[after.unit].states[after.state].works:
            self._add(after, Role.RUNNING)
        else:
            self._arrive(after)

    def move_attended(self, position: int, after: SingleUnit) -> None:
        """Change the attended job at a position into `after`, which may end its repair."""
        c = self._lookup.crew_of[after.unit]
        job = after if self._lookup.status(after) == "service" else None
        self._queues[c] = self._queues[c].after_step(position, job, self._lookup.plant.crews[c])
        if job is None:
            self._arrive(after)

    def move_at_once(self, moves: Iterable[tuple[SingleUnit, int]]) -> None:
        """Replace all the single units, in the order of `everyone`, by these in their old roles."""
        lookup, crews = self._lookup, self._lookup.plant.crews
        self._groups, arriving = {}, []
        jobs: list[list[SingleUnit]] = [[] for _ in crews]
        for single, role in moves:
            if role in (Role.ATTENDED, Role.QUEUED) and lookup.status(single) == "service":
                jobs[lookup.crew_of[single.unit]].append(single)
            elif role in (Role.RUNNING, Role.WAITING) and lookup.status(single) in IN_WORKING_ORDER:
                self._add(single, role)
            else:
                arriving.append(single)
        self._queues = list(map(Queue.of, jobs, crews))
        ranks = {u: rank for crew in crews for u, rank in crew.ranks.items()}
        for single in sorted(arriving, key=lambda single: (ranks.get(single.unit, 0), single)):
            self._arrive(single)

    def fail(self, single: SingleUnit, role: int) -> None:
        """Fail a single unit in standby, at its start or from a common cause."""
        unit = self._units[single.unit]
        assert unit.fails_to is not None
        self.transition(single, role, self.after(single, unit.fails_to, not unit.has_own_diagram))

    def after(self, single: SingleUnit, state: int, restart: bool | tuple[str, ...]) -> SingleUnit:
        """Return the single unit in another state, with the ages that it keeps."""
        if restart is True or not single.ages:
            return SingleUnit(single.unit, state)
        kept = {*self._lookup.clocks[single.unit][state], *self._lookup.lasting[single.unit]}
        kept.difference_update(restart or ())
        return SingleUnit(single.unit, state, tuple(age for age in single.ages if age[0] in kept))

    def _arrive(self, single: SingleUnit) -> None:
        """Put a single unit where its state belongs: in a queue, out, running or waiting."""
        status = self._lookup.status(single)
        if status == "service":
            c = self._lookup.crew_of[single.unit]
            crew = self._lookup.plant.crews[c]
            self._queues[c] = self._queues[c].after_arrival(single, crew, self._displaced)
        elif status == "out":
            self._add(single, Role.OUT)
        else:
            self._add(single, Role.RUNNING if self._has_place(single.unit) else Role.WAITING)

    def _displaced(self, job: SingleUnit) -> SingleUnit:
        """Return a pre-empted job: with its ages for resume, and without them for repeat."""
        if self._lookup.plant.crews[self._lookup.crew_of[job.unit]].interrupt == "resume":
            return job
        return self.after(job, job.state, tuple(self._lookup.clocks[job.unit][job.state]))

    def next_to_call(self) -> SingleUnit | None:
        """Stop the standbys that are not wanted, and return the next one to start, if any."""
        for unit in self._lookup.standbys:
            if not self.is_wanted(unit):
                for single, number in self.singles(unit, Role.RUNNING):
                    self.shift(single, Role.RUNNING, Role.WAITING, number)
            elif self._has_place(unit):
                waiting = [single for single, _ in self.singles(unit, Role.WAITING)]
                if waiting:
                    return min(waiting, key=lambda single: (single.state, not single.ages, single))
        return None


def as_new(lookup: PlantLookup) -> PlantState:
    """Return the initial state, in which every unit is new and no clock has started."""
    draft = MutablePlantState(lookup, PlantState.all_running(lookup.plant))
    units, uncalled = lookup.plant.units, set[int]()
    for u in lookup.standbys:  # each comes after its mains, of which only an absent one calls it
        unit, mains = units[u], units[u].standby_for
        if mains and all(units[main].count or main in uncalled for main in mains):
            uncalled.add(u)
        running = 0 if u in uncalled else unit.running
        draft.shift(SingleUnit(u, 0), Role.RUNNING, Role.WAITING, unit.count - running)
    return draft.plant_state()


def _arrangements(choices: Sequence[_Choice]) -> int:
    """Return in how many ways identical single units can make these choices between them."""
    counts = Counter(cause for *_, cause in choices)
    return factorial(len(choices)) // prod(map(factorial, counts.values()))


class TransitionFinder:
    """Finds the transitions out of a plant state."""

    def __init__(self, lookup: PlantLookup, rates: PlantRates) -> None:
        self._lookup, self._rates = lookup, rates
        self._probabilities = Numbered[Expr]()

    def start(self) -> PlantState:
        """Return the initial state, with its clocks started."""
        return self._with_ages(as_new(self._lookup))[0]

    def out_of(self, state: PlantState, values: Values) -> Iterator[Step[PlantState]]:
        """Return all the transitions out of a state: of units, of repairs and of shared clocks."""
        steps = chain(self._by_units(state, values), self._by_repairmen(state, values))
        shared = (self._by_shared_clock(state, values, clock) for clock in self._lookup.shared)
        return self._completed(state, chain(steps, *shared))

    def repairs_in(self, state: PlantState, values: Values) -> Iterator[Step[PlantState]]:
        """Return only the transitions of the jobs that are attended."""
        return self._completed(state, self._by_repairmen(state, values))

    def total(self, terms: Terms) -> tuple[Expr, tuple[Place, ...]]:
        """Return the total rate of some terms, and the unit's keys that it comes from."""
        rates, keys = [], []
        for (k, starts), number in terms:
            cause, shares = self._rates.causes[k], (self._probabilities[p] ** n for p, n in starts)
            rates.append(tree.mul((tree.number(number), *shares, cause.rate)))
            keys.append(cause.key)
        return tree.add(rates), tuple(dict.fromkeys(keys))

    def _completed(
        self, state: PlantState, steps: Iterable[_FirstStep]
    ) -> Iterator[Step[PlantState]]:
        """Finish each first step: start the standbys that it calls, and update the ages."""
        ages = state.copies() if self._lookup.has_ages else set()
        for draft, cause, number, fired in steps:
            for (target, starts), ways in self._with_standbys(draft).items():
                if self._lookup.has_ages:
                    aged, kept = self._with_ages(target)
                    yield Step(aged, cause, number * ways, starts, fired, frozenset(ages - kept))
                else:
                    yield Step(target, cause, number * ways, starts)

    def _by_units(self, state: PlantState, values: Values) -> Iterator[_FirstStep]:
        """Yield the first steps of the units that no repairman attends."""
        rates, live = self._rates, not self._rates.is_suspended(values)
        unfrozen = rates.unfrozen(values)
        for (single, role), number in state.groups:
            if (role == Role.OUT and single.unit in unfrozen) or (live and role == Role.RUNNING):
                for transition, cause in rates.exits[single.unit][single.state](values):
                    draft = MutablePlantState(self._lookup, state)
                    after, fired = self._outcome(draft, single, transition, cause)
                    draft.transition(single, role, after)
                    yield draft, cause, number, fired
            elif live:
                for cause in rates.standby_fails[single.unit](values):
                    draft = MutablePlantState(self._lookup, state)
                    draft.fail(single, Role.WAITING)
                    yield draft, cause, number, None
        if live:
            yield from self._common_causes(state, values)

    def _by_repairmen(self, state: PlantState, values: Values) -> Iterator[_FirstStep]:
        """Yield the first steps of the jobs that are attended."""
        unfrozen = self._rates.unfrozen(values)
        for queue in state.queues:
            first = 0  # the position of the first of a run of identical jobs
            for single, number in queue.attended:
                exits = self._rates.exits[single.unit][single.state]
                for transition, cause in exits(values) if single.unit in unfrozen else ():
                    draft = MutablePlantState(self._lookup, state)
                    after, fired = self._outcome(draft, single, transition, cause)
                    if number > 1 and self._lookup.status(after) == "service":
                        yield from self._each_of(state, range(first, first + number), after, cause)
                    else:
                        draft.move_attended(first, after)
                        yield draft, cause, number, fired
                first += number

    def _by_shared_clock(
        self, state: PlantState, values: Values, clock: str
    ) -> Iterator[_FirstStep]:
        """Yield a step for each way in which the units can take the branches of a shared clock."""
        rates, lookup = self._rates, self._lookup

        def choices(single: SingleUnit, role: int, number: int) -> list[tuple[_Choice, ...]]:
            exits = rates.shared_exits(single.unit, single.state)(values)
            own: list[_Choice]
            own = [(single, role, t, k) for t, k in exits if rates.causes[k].clock == clock]
            return list(combinations_with_replacement(own or [(single, role, None, -1)], number))

        groups = []
        for single, role, number in state.everyone():
            in_line = role in (Role.ATTENDED, Role.QUEUED)  # there the order matters
            groups += (
                [choices(single, role, 1)] * number if in_line else [choices(single, role, number)]
            )
        for chosen in product(*groups):
            draft, moves, moved = MutablePlantState(lookup, state), [], []
            for single, role, transition, k in chain(*chosen):
                after = single
                if transition:
                    after = draft.after(single, transition.target, transition.restart)
                    was, now = (lookup.status(it) in IN_WORKING_ORDER for it in (single, after))
                    moved.append((was <= now, single.unit, k))
                moves.append((after, role))
            draft.move_at_once(moves)
            # It is put down to the first unit that it takes out of working order.
            causes = [rates.causes[k] for *_, k in sorted(moved)]
            unit, key = causes[0][:2] if causes else lookup.shared[clock]
            events = tuple(sorted({clock, *(name for each in causes for name in each.events)}))
            cause = Cause(unit, key, tree.mul(each.rate for each in causes), clock, events)
            ways = prod(map(_arrangements, chosen))
            yield draft, rates.causes.number(cause), ways, (WHOLE_PLANT, clock, 0)

    def _each_of(
        self, state: PlantState, positions: range, after: SingleUnit, cause: int
    ) -> Iterator[_FirstStep]:
        """Yield a step for each of some identical jobs, since their order may matter later."""
        for position in positions:
            draft = MutablePlantState(self._lookup, state)
            draft.move_attended(position, after)
            yield draft, cause, 1, None

    def _outcome(
        self, draft: MutablePlantState, single: SingleUnit, transition: UnitTransition, cause: int
    ) -> tuple[SingleUnit, ClockCopy | None]:
        """Return what the single unit becomes, and which copy of a clock has fired."""
        if (clock := self._rates.causes[cause].clock) is None:
            return draft.after(single, transition.target, transition.restart), None
        restart = transition.restart is True or (clock, *(transition.restart or ()))
        fired = single.unit, clock, dict(single.ages)[clock]
        return draft.after(single, transition.target, restart), fired

    def _common_causes(self, state: PlantState, values: Values) -> Iterator[_FirstStep]:
        """Yield the steps in which all of a unit that are in working order fail at once."""
        for u, unit in enumerate(self._lookup.plant.units):
            causes = self._rates.common_cause[u](values) if unit.common_cause is not ZERO else ()
            for cause in causes:
                draft = MutablePlantState(self._lookup, state)
                roles = (Role.RUNNING, Role.WAITING)
                struck = [(*group, role) for role in roles for group in draft.singles(u, role)]
                for single, number, role in struck:
                    for _ in range(number):
                        draft.fail(single, role)
                if struck:
                    yield draft, cause, 1, None

    def _with_standbys(self, first: MutablePlantState) -> dict[_Ending, int]:
        """Return each way in which calling the standbys can end, and how many ways lead to it."""
        if not self._lookup.standbys:
            return {(first.plant_state(), ()): 1}
        ends: Counter[_Ending] = Counter()
        calls: Counter[_Ending] = Counter({(first.plant_state(), ()): 1})
        while calls:
            before, calls = calls, Counter()
            for (state, starts), ways in before.items():
                draft = MutablePlantState(self._lookup, state)
                if (single := draft.next_to_call()) is None:
                    ends[draft.plant_state(), starts] += ways
                    continue
                for outcome, probability in self._call(draft.plant_state(), single):
                    calls[outcome, self._with_probability(starts, probability)] += ways
        return ends

    def _call(self, state: PlantState, single: SingleUnit) -> Iterator[tuple[PlantState, Expr]]:
        """Yield the states after a standby starts or fails to, with their probabilities."""
        probability = self._rates.start[single.unit](self._rates.values(state))
        if probability != ZERO:
            draft = MutablePlantState(self._lookup, state)
            draft.shift(single, Role.WAITING, Role.RUNNING)
            yield draft.plant_state(), probability
        if probability != ONE:
            draft = MutablePlantState(self._lookup, state)
            draft.fail(single, Role.WAITING)
            yield draft.plant_state(), ONE - probability

    def _with_probability(self, starts: StartOutcomes, probability: Expr) -> StartOutcomes:
        """Return the outcomes of starts with one more, of this probability."""
        if probability == ONE:
            return starts
        times = Counter(dict(starts))
        times[self._probabilities.number(probability)] += 1
        return tuple(sorted(times.items()))

    def _with_ages(self, state: PlantState) -> tuple[PlantState, set[ClockCopy]]:
        """Start and stop clocks after a transition. Also return the ages that it kept."""
        lookup, rates, values = self._lookup, self._rates, self._rates.values(state)
        still = (Role.WAITING, Role.QUEUED, *([Role.RUNNING] if rates.is_suspended(values) else []))

        running: dict[tuple[int, int], set[str]] = {}
        stopping, starting, unfrozen = set(), set(), rates.unfrozen(values)
        for single, role, _ in state.everyone():
            if (
                role not in still
                and single.unit in unfrozen
                and lookup.clocks[single.unit][single.state]
            ):
                exits = rates.exits[single.unit][single.state](values)
                clocks = {clock for _, cause in exits if (clock := rates.causes[cause].clock)}
                running[single.unit, single.state], aged = clocks, dict(single.ages).keys()
                if aged == clocks:  # as nearly all are, since a transition changes few units
                    continue
                if aged - clocks:
                    stopping.add((single, role))
                if clocks - aged:
                    starting.add((single.unit, single.state, role))

        def without_stopped(single: SingleUnit) -> SingleUnit:
            kept = running[single.unit, single.state].union(lookup.lasting[single.unit])
            return single._replace(ages=tuple(age for age in single.ages if age[0] in kept))

        def with_started(single: SingleUnit) -> SingleUnit:
            ages = dict(single.ages)
            for clock in sorted(running[single.unit, single.state] - ages.keys()):
                ages[clock] = next(k for k in count() if (single.unit, clock, k) not in taken)
                taken.add((single.unit, clock, ages[clock]))
            return single._replace(ages=tuple(sorted(ages.items())))

        plant = lookup.plant
        if stopping:
            state = state.changed(plant, lambda *it: it in stopping, without_stopped)
        kept = state.copies()
        if starting:
            taken = set(kept)
            state = state.changed(plant, lambda it, role: (*it[:2], role) in starting, with_started)
        return state, kept
