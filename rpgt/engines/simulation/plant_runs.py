"""Many runs of a plant at once, straight from its description.

It follows the manual's rules for units and crews, and shares no code with the builder of states.
"""

import copy
from typing import Self

import numpy as np

from rpgt.aliases import Array, Indices, Mask
from rpgt.engines.simulation.plant_tables import COMMON, PlantTables
from rpgt.engines.simulation.runs import Runs
from rpgt.errors import ModelError, Place, listed, located
from rpgt.model.plant.description import system_place

_RANK = 2.0**40  # a job's rank comes before its turn, which is never as large as this


class PlantWalkers(Runs):
    """Many runs of a plant in progress. An array has a column for each run."""

    def __init__(self, tables: PlantTables, runs: int, random: np.random.Generator) -> None:
        super().__init__(runs, len(tables.kinds), random)
        self._tables, everyone = tables, np.arange(runs)
        self._state = np.tile(tables.new[:, None], runs)
        self._on = np.ones(self._state.shape, bool)
        """By single unit, false while it waits: as a standby, or for a repairman."""
        self._turn, self._arrivals = np.zeros(self._state.shape), 0
        """By single unit, the order in which it came to be in working order, or in service."""
        self._left = np.full((len(tables.owner), runs), np.nan)
        """By slot, the time that is left. It is NaN before the clock starts."""
        self._ticking = np.zeros(self._left.shape, bool)
        self._amounts = np.zeros((len(tables.rules), runs))
        self._held = np.zeros(self.earned.shape)
        self._failed, self._busy = np.zeros((2, runs), bool)
        self._same_draw: float | None = None
        self._call_standbys(everyone)
        self._review(everyone)

    @property
    def failed(self) -> Mask:
        return self._failed

    @property
    def settled(self) -> bool:
        stopped = ~self._amounts.any(axis=0)
        return bool((self._tables.recurrent[self._state].all(axis=0) | stopped).all())

    def expected(self) -> Array:
        """Return what each run earns in a unit of time. One transition, tried, stands for all."""
        trial, total = self._copy(), self._amounts[: self._tables.plain].sum(axis=0)
        trial.earned[:] = 0
        if self._tables.counted.any():
            trial._jump(np.flatnonzero(total))
        return np.asarray(self._held + total[:, None] * trial.earned)

    def _copy(self) -> Self:
        return copy.deepcopy(self, {id(kept): kept for kept in (self._tables, self._random)})

    def _uniform(self, *shape: int) -> Array:
        same = self._same_draw
        return self._random.random(shape) if same is None else np.full(shape, same)

    def _step(self, runs: Indices, until: float) -> Indices:
        total = self._amounts[: self._tables.plain].take(runs, 1).sum(axis=0)
        with np.errstate(divide="ignore"):
            plain = self._random.standard_exponential(len(runs)) / total
        ticking = self._ticking.take(runs, 1)
        timed = np.where(ticking, self._left.take(runs, 1), np.inf).min(axis=0, initial=np.inf)
        moving, spent = self._wait(runs, np.minimum(plain, timed), until, self._held[runs])
        self._left[:, runs] -= spent * ticking
        self._jump(runs[moving & (plain < timed)])
        if len(due := runs[moving & (plain >= timed)]):
            self._refuse_ties(due[self._due(due).sum(axis=0) > 1])
            self._fire_all(due)
        return runs[moving]

    # Choosing a transition

    def _jump(self, runs: Indices) -> None:
        """Make an exponential transition in each of these runs."""
        if not len(runs):
            return
        tables, rates = self._tables, self._amounts[: self._tables.plain].take(runs, 1)
        rules, columns = self._choose(runs, rates), np.arange(len(runs))
        if (common := tables.when[rules] == COMMON).any():
            struck = (tables.common[: tables.plain, None] == tables.common[rules]) & common
            struck[rules, columns] = True
            rules, columns = np.nonzero(struck & (rates > 0))
        self._take(runs, rules, runs[columns])

    def _choose(self, runs: Indices, rates: Array) -> Indices:
        """Draw a rule for each run, in proportion to the rates."""
        sums = rates.cumsum(axis=0)
        return np.asarray((sums < (1 - self._uniform(len(runs))) * sums[-1]).sum(axis=0))

    def _due(self, runs: Indices) -> Mask:
        ended: Mask = self._left.take(runs, 1) <= self._tables.rounding
        return ended & self._ticking.take(runs, 1)

    def _fire_all(self, runs: Indices, *, backwards: bool = False) -> None:
        """Fire the clocks that have ended, one after another."""
        while len(runs := runs[self._due(runs).any(axis=0)]):
            due = self._due(runs)
            self._fire(runs, len(due) - 1 - due[::-1].argmax(0) if backwards else due.argmax(0))

    def _fire(self, runs: Indices, slots: Indices) -> None:
        """Fire one clock in each run. Every single unit that is on it draws its own branch."""
        tables, plain = self._tables, self._tables.plain
        branches = self._amounts[plain:].take(runs, 1) * (tables.slot[:, None] == slots)
        columns, rules = np.nonzero(branches.T)  # so that one single unit's branches are together
        shares, rules = branches[rules, columns], rules + plain
        owners = columns * len(tables.unit) + tables.single[rules]
        _, firsts, owners = np.unique(owners, return_index=True, return_inverse=True)
        totals = np.bincount(owners, shares)
        for k in np.flatnonzero(abs(totals - 1) > 1e-9)[:1]:
            rule = tables.rules[rules[firsts[k]]]
            fault = f"the branches of {rule.clock} add up to {totals[k]:g}, not 1."
            raise ModelError(located(rule.place, fault))
        passed = shares.cumsum() - owners < self._uniform(len(firsts))[owners] - 1e-9
        chosen = firsts + np.bincount(owners, passed).astype(int)
        self._left[slots, runs] = np.nan
        self._take(runs, rules[chosen], runs[columns[chosen]], slots)

    def _refuse_ties(self, runs: Indices) -> None:
        """Refuse clocks that end at the same moment, unless their order makes no difference."""
        if not len(runs):
            return
        draw, outcomes = self._random.random(), []
        for backwards in (False, True):
            trial = self._copy()
            trial._same_draw = draw
            trial._fire_all(runs, backwards=backwards)
            outcomes.append(trial._outcome(runs))
        same = np.isclose(outcomes[0], outcomes[1], rtol=1e-9, atol=0, equal_nan=True).all(axis=0)
        for run in runs[~same][:1]:
            clocks = np.unique(self._tables.clock[self._due(np.array([run]))[:, 0]])
            names = listed(self._tables.clocks[k] for k in clocks)
            raise ModelError(
                f"at t = {self.time[run]:g}, two times of {names} end at the same moment, and it "
                "matters which is first. Make one a little longer."
            )

    def _outcome(self, runs: Indices) -> Array:
        """Return all that tells two courses of a run apart, but not which single unit is which."""
        tables, states, on = self._tables, self._state.take(runs, 1), self._on.take(runs, 1)
        ordered = ~on | (tables.interrupt != "never").any() & (tables.rank > 0)[:, None]
        turns = np.where(tables.service[states] & ordered, self._turn.take(runs, 1), np.inf)
        lines = (np.broadcast_to(key[:, None], on.shape) for key in (tables.rank, tables.crew))
        queues = np.take_along_axis(
            2 * states + on, np.lexsort((2 * states + on, turns, *lines), 0), 0
        )
        ages = np.sort(self._left.take(runs, 1)[tables.rounding[:, 0] > 0], axis=0)
        return np.vstack([queues, ages, self.failures[runs], self.earned[runs].T])

    # Making it

    def _take(
        self, runs: Indices, rules: Indices, where: Indices, fired: "Indices | None" = None
    ) -> None:
        """Make one transition of the system in each run, in which these rules apply `where`."""
        tables, was_failed, was_busy = self._tables, self._failed[runs], self._busy[runs]
        self._move(rules, where)
        self._call_standbys(runs)
        self._review(runs)
        fails = self._failed[runs] & ~was_failed
        self.failures[runs] += fails
        self.transitions[runs] += 1
        counted = np.zeros(self.earned.shape, bool)
        counts = tables.counted[rules]
        if fired is not None:
            counted[runs] = tables.counted_firings[tables.clock[fired]]
            # Of several units, the first that goes out of working order sets off the failure.
            order = np.argsort(
                tables.works[tables.source[rules]] <= tables.works[tables.target[rules]],
                kind="stable",
            )
            others = np.delete(order, np.unique(where[order], return_index=True)[1])
            counts[others] &= tables.kinds != "failures"
        applied, rewards = np.nonzero(counts)
        counted[where[applied], rewards] = True
        happens = np.where(tables.kinds == "visits", (self._busy[runs] & ~was_busy)[:, None], True)
        happens &= np.where(np.char.startswith(tables.kinds, "failure"), fails[:, None], True)
        self._count(runs, counted[runs] & happens)

    def _count(self, runs: Indices, counted: Mask) -> None:
        self.earned[runs] += counted

    def _move(self, rules: Indices, runs: Indices) -> None:
        """Put single units in their new states. Jobs leave the queues before others join them."""
        tables = self._tables
        singles, targets = tables.single[rules], tables.target[rules]
        sources, self._state[singles, runs] = self._state[singles, runs], targets
        slots, moves = np.nonzero(tables.drops[:, rules])
        self._left[slots, runs[moves]] = np.nan
        was_job, is_job = tables.service[sources], tables.service[targets]
        arrives = ~(was_job & is_job) & ~(tables.works[sources] & tables.works[targets])
        arrivals = singles[arrives], runs[arrives]
        self._on[arrivals], self._turn[arrivals] = ~is_job[arrives], np.inf
        self._serve(singles[was_job & arrives], runs[was_job & arrives])
        self._arrivals += 1
        self._turn[arrivals] = self._arrivals + targets[arrives] / len(tables.works)
        self._serve(singles[is_job & arrives], runs[is_job & arrives])

    def _serve(self, singles: Indices, runs: Indices) -> None:
        """Let the crews of these single units take up the most urgent jobs that wait."""
        tables, crews = self._tables, self._tables.crew[singles]
        while len(runs):
            jobs = tables.service[self._state.take(runs, 1)] & (tables.crew[:, None] == crews)
            order = self._turn.take(runs, 1) + _RANK * tables.rank[:, None]
            attended = jobs & self._on.take(runs, 1)
            waiting = np.where(jobs & ~attended, order, np.inf)
            best, last = waiting.argmin(axis=0), np.where(attended, order, -1).argmax(axis=0)
            free = attended.sum(axis=0) < tables.size[crews]
            displaces = (tables.rank[best] < tables.rank[last]) & attended.any(axis=0) & ~free
            count = np.isfinite(waiting).sum(axis=0)
            displaces &= (tables.interrupt[crews] != "never") & (count > 0)
            taken = displaces | free & (count > 0)
            self._on[best[taken], runs[taken]] = True
            self._on[last[displaces], runs[displaces]] = False
            if (again := displaces & (tables.interrupt[crews] == "restart")).any():
                used = tables.used[:, self._state[last, runs]] & (tables.owner[:, None] == last)
                slots, columns = np.nonzero(used & again)
                self._left[slots, runs[columns]] = np.nan
            crews, runs = crews[taken & (count > 1)], runs[taken & (count > 1)]

    def _call_standbys(self, runs: Indices) -> None:
        """Stop the standbys that have no place, and call those that are wanted."""
        tables, wanted = self._tables, dict[int, Mask]()
        for u in tables.starts:
            unit, own = tables.units[u], np.flatnonzero(tables.unit == u)[:, None]
            wanted[u] = np.full(len(runs), not unit.standby_for)
            for main in unit.standby_for:
                working = tables.works[self._state[tables.unit == main][:, runs]].sum(axis=0)
                wanted[u] |= wanted.get(main, True) & (working < tables.units[main].need)
            places, among = unit.running * wanted[u], runs[: len(runs) * len(own)]
            while len(among):
                works, on = tables.works[self._state[own, among]], self._on[own, among]
                running = (works & on).sum(axis=0)
                stops, calls = running > places, (running < places) & (works & ~on).any(axis=0)
                latest = np.where(works & on, self._turn[own, among], -1).argmax(axis=0)
                self._on[own[latest[stops], 0], among[stops]] = False
                if calls.any():
                    self._call(u, own, among[calls], (works & ~on)[:, calls])
                places, among = places[stops | calls], among[stops | calls]

    def _call(self, u: int, own: Indices, runs: Indices, waiting: Mask) -> None:
        """Call one of a unit's standbys: that in the first state, and then one that has run."""
        tables, unit = self._tables, self._tables.units[u]
        aged = np.zeros((len(tables.unit) + 1, len(runs)), bool)
        slots, columns = np.nonzero(~np.isnan(self._left.take(runs, 1)))
        aged[tables.owner[slots], columns] = True
        order = np.where(waiting, 2 * self._state[own, runs] - aged[own[:, 0]], np.inf)
        singles = own[order.argmin(axis=0), 0]
        self._on[singles, runs] = True
        if "start" in unit.given:
            (starts,) = tables.starts[u](self._state.take(runs, 1), self._on.take(runs, 1))
            _require(starts, 1, unit.place() / Place.key("start"))
            fails = self._fail_to_start(runs, 1 - starts)
            self._move(tables.failed_start[singles[fails]], runs[fails])

    def _fail_to_start(self, runs: Indices, probability: Array) -> Mask:
        return self._uniform(len(runs)) < probability

    # What follows from the new state

    def _review(self, runs: Indices) -> None:
        """Find the system's status, the rates in force and the clocks that run."""
        tables, states, on = self._tables, self._state.take(runs, 1), self._on.take(runs, 1)
        (_, running, failed, busy, capacity), subsystems, held, amounts = tables.values(states, on)
        _require(capacity, 1, system_place("capacity"))
        self._failed[runs], self._busy[runs], self._held[runs] = failed, busy, held.T
        works = tables.works[states]
        wears = works & ((running > 0) | (not tables.suspends))
        active = on & (wears | ~works)
        if len(subsystems):  # while one is failed, those that work stand still
            active &= (failed * subsystems == 0)[tables.subsystem]
        able = np.stack([active, wears & ~on, wears, np.ones_like(on)])[tables.when, tables.single]
        able &= states[tables.single] == tables.source[:, None]
        self._amounts[:, runs] = amounts = np.where(able, amounts[tables.amount], 0)
        if not 0 <= amounts.min(initial=0) <= amounts.max(initial=0) < np.inf:
            for rule, row in zip(tables.rules, amounts, strict=True):
                _require(row, np.inf, rule.place)
        if tables.clocks:
            self._wind(runs, amounts[tables.plain :] > 0, active[tables.owner])

    def _wind(self, runs: Indices, branches: Mask, active: Mask) -> None:
        """Start the clocks that now run. One that an active unit does not use loses its age."""
        tables = self._tables
        ticking = np.tile(tables.owner[:, None] < 0, len(runs))
        rules, columns = np.nonzero(branches)
        ticking[tables.slot[rules], columns] = True
        left = np.where(
            active & ~ticking & ~tables.lasting[:, None], np.nan, self._left.take(runs, 1)
        )
        slots, columns = np.nonzero(ticking & np.isnan(left))
        for clock in np.unique(tables.clock[slots]):
            own = tables.clock[slots] == clock
            times = tables.distributions[clock].rvs(size=own.sum(), random_state=self._random)
            left[slots[own], columns[own]] = times
        self._left[:, runs], self._ticking[:, runs] = left, ticking


def _require(values: Array, most: float, place: Place) -> None:
    """Refuse a rate or a probability that is out of its range in a state that a run has reached."""
    for value in values[~(np.isfinite(values) & (values >= 0) & (values <= most + 1e-12))][:1]:
        must_be = "from 0 to 1" if most == 1 else "finite, and 0 or more"
        fault = f"it comes to {value:g} in a state that a run reached, but must be {must_be}."
        raise ModelError(located(place, fault))
