"""Warnings about a plant, in terms of its units and keys."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import networkx as nx

from rpgt.errors import Fault, ModelError, Place, RpgtError, listed, located
from rpgt.expressions import tree
from rpgt.expressions.evaluation import constant_value, to_float
from rpgt.expressions.names import canonical
from rpgt.expressions.tree import ONE, ZERO, Call, Expr, Text, names_in, walk
from rpgt.model.conditions import PerState, Values, reader
from rpgt.model.diagram import Diagram
from rpgt.model.plant.description import SHOCKS, Plant, Unit, system_place
from rpgt.model.plant.tally import Tally
from rpgt.model.scope import Scope
from rpgt.model.sections import Table
from rpgt.model.slips.redundancy import warnings_about_redundancy

_MOST_TRIED = 2000
"""The most states that are tried in the search for a way out of a suspended failure."""
_LONGER, _NOTABLE_WAIT = 100, 0.1
"""A wait matters behind a repair this many times as long, if it adds this share to the downtime."""


def warnings_about_plant(
    diagram: Diagram, plant: Plant, scope: Scope, source: Table
) -> Iterator[str]:
    """Yield each likely slip in the units, the crews and the conditions that made `diagram`."""
    yield from _check_no_account(plant)
    for unit in plant.units:
        yield from (located(unit.place(), warning) for warning in _check_unit(unit))
        if unit.standby_for and "works" not in plant.given:
            main = plant.units[unit.standby_for[0]].name
            yield Fault(
                f"[system] has no works, so it needs every unit, and {unit.name} cannot take the "
                f'place of {main}. Write a condition such as works = "{main} or {unit.name}".',
                ("system", "works"),
            )
    if plant.has_large_condition:
        return  # the other checks would write it out
    checks = [warnings_about_redundancy(diagram, plant)]
    if "while_failed" not in plant.given:
        checks.append(_check_suspension(diagram, plant))
    if not source.get("crews") and not plant.subsystems:
        checks.append(_check_one_repairman(diagram, plant, scope))
    if not (diagram.failed or diagram.is_outline) and "down" in plant.given:
        checks.append(_check_planned_stops(diagram, plant))
    for check in checks:
        # They try counts that the plant never has, at which a sound condition may divide by 0.
        with suppress(ModelError):
            yield from check


def _check_no_account(plant: Plant) -> Iterator[str]:
    """Warn of a unit that no condition or rate mentions, whose failure so has no effect."""
    exprs = [*plant.conditions.values(), *(expr for _, expr in plant.amounts)]
    texts = (node.text for node in tree.distinct_nodes(*exprs) if isinstance(node, Text))
    mentioned = {*names_in(*exprs), *map(canonical, texts)}
    names = [unit.name for unit in plant.units if canonical(unit.name) not in mentioned]
    if names:
        yield Fault(
            f"[system] works does not mention {listed(names)}, whose failure so never stops the "
            "system. If that is meant, name it in full.",
            ("system", "works"),
        )


def _check_unit(unit: Unit) -> Iterator[str]:
    """Warn of keys of a unit that contradict each other or have no effect."""
    if 0 < unit.running < unit.need:
        warning = f"it needs {unit.need} in working order, though only {unit.running} can run"
        yield Fault(f"{warning} at once.", ("need",))
    if unit.running > 1 and "running" in unit.given and "need" not in unit.given:
        warning = f"{unit.running} run, but one is taken to be enough. Say how many with need."
        yield Fault(warning, ("need",))
    never_waits = not unit.standby_for and "running" not in unit.given
    if never_waits and (unit.standby_fails != ZERO or unit.start != ONE):
        key = "start" if unit.start != ONE else "standby_fails"
        warning = f"it never waits, so {key} has no effect. Give it running or standby_for."
        yield Fault(warning, (key,))
    if unit.has_own_diagram:
        yield from _check_own_diagram(unit)


def _check_own_diagram(unit: Unit) -> Iterator[str]:
    """Warn of a unit's states that cannot be reached, or that keep a repairman for ever."""
    graph = nx.DiGraph((each.source, each.target) for each in unit.transitions)
    graph.add_nodes_from(range(len(unit.states)))
    stuck = [s.name for k, s in enumerate(unit.states) if s.status == "service" and not graph[k]]
    if stuck:
        yield Fault(
            f"state {listed(stuck)} has no exit, so it keeps a repairman for ever. "
            'Is a transition missing? If the unit is lost there, make the state "out".',
            ("states", stuck[0]),
        )
    if unit.fails_to is not None and unit.given.intersection(SHOCKS):
        graph.add_edge(0, unit.fails_to)
    reached = {0, *nx.descendants(graph, 0)}
    if unreached := [state.name for k, state in enumerate(unit.states) if k not in reached]:
        warning = f"no path leads from its first state to state {listed(unreached)}."
        yield Fault(f"{warning} Is a transition missing?", ("states", unreached[0]))
    yield from _check_failure_modes(unit)


def _check_failure_modes(unit: Unit) -> Iterator[str]:
    """Warn of a default `fails_to` where the unit's own failures also lead to another state."""
    causes = {
        "a common cause": unit.common_cause != ZERO,
        "a failure in standby": unit.standby_fails != ZERO,
        "a failed start": unit.start != ONE,
    }
    named = [cause for cause, happens in causes.items() if happens]
    if not named or unit.fails_to is None or "fails_to" in unit.given:
        return
    if all(each.target != unit.fails_to for each in unit.transitions):  # the state is kept for them
        return
    modes = {each.target for each in unit.transitions if unit.states[each.source].works}
    others = [s for k, s in enumerate(unit.states) if k in modes - {unit.fails_to} and not s.works]
    if others:
        default = unit.states[unit.fails_to].name
        likely = min(others, key=lambda state: state.status != "out").name
        yield Fault(
            f"{' or '.join(named)} leads to state {default}, only because that is the first "
            f"listed that is not in working order. For state {likely}, write "
            f'fails_to = "{likely}". If {default} is meant, write fails_to = "{default}".',
            ("fails_to",),
        )


def _check_planned_stops(diagram: Diagram, plant: Plant) -> Iterator[str]:
    """Warn of a `down` that holds wherever `works` is false, so that nothing is a failure."""
    broken = tree.call("not", Tally(plant).translated(plant.works))
    if diagram.first_where(broken):
        yield located(
            system_place("down"),
            "it holds wherever works is false, so every stop is planned, no state "
            "is failed and the MTSF is infinite. If those stops are failures, delete down. "
            "If the system cannot fail, write works = true.",
        )


def _check_suspension(diagram: Diagram, plant: Plant) -> Iterator[str]:
    """Warn of a stop that lasts for ever only because a unit in working order stands still."""
    tally = Tally(plant)
    rates = (m.rate for u in plant.units for m in u.transitions if not u.states[m.source].works)
    awaited = _counted_units(tally, *rates) | _units_that_stop_by_working(plant, tally)
    if not awaited:
        return
    stopped = [diagram.states[k].values for k in diagram.stopped_for_good()[:_MOST_TRIED]]
    if stopped and (frozen := _Unsuspended(plant, tally, awaited).way_out(stopped)):
        yield located(
            Place(frozen.place(), "system", "while_failed"),
            "by default it is suspended while the system is stopped, but "
            "the system needs it to go on in order to work again. So the system can stay stopped "
            'for ever. Write while_failed = "continue" under [system]. If suspension is meant, '
            'write while_failed = "suspend".',
        )


def _counted_units(tally: Tally, *exprs: Expr) -> set[int]:
    """Return the units whose counts these expressions depend on."""
    names = set(names_in(*map(tally.amount, exprs)))
    return {u for (u, _), k in tally.numbers.items() if tally.variables[k] in names}


def _units_that_stop_by_working(plant: Plant, tally: Tally) -> set[int]:
    """Return the units of which a condition tells one state in working order from another."""
    nodes = (node for condition in (plant.works, plant.down) for node in walk(condition))
    calls = (node for node in nodes if isinstance(node, Call) and node.function == "number")
    counted = _counted_units(tally, *calls)
    return {u for u in counted if sum(state.works for state in plant.units[u].states) > 1}


class _Unsuspended:
    """The counts that a plant could reach if the `awaited` units went on. Queues are left out."""

    def __init__(self, plant: Plant, tally: Tally, awaited: set[int]) -> None:
        self._plant, self._tally = plant, tally
        working = tree.call("and", tree.call("not", plant.down), plant.works)
        self._works = reader(tally.translated(working), tally.variables)
        unserved = {u for crew in plant.crews if not crew.size for u in crew.ranks}
        self._transitions = [
            (u, each, PerState(tally.amount(each.rate), tally.variables, lambda r: r != ZERO))
            for u, unit in enumerate(plant.units)
            for each in unit.transitions
            if (status := unit.states[each.source].status) == "out"
            or (u not in unserved if status == "service" else u in awaited)
        ]

    def way_out(self, stopped: list[Values]) -> Unit | None:
        """Return a suspended unit that could lead the system back to a working state, if any."""
        starts = (step for values in stopped for step in self._steps(values) if step[0])
        pending, seen = deque(starts), set(stopped)
        while pending and len(seen) < len(stopped) + _MOST_TRIED:
            frozen, values = pending.popleft()
            if values not in seen:
                if self._works(values):
                    return frozen
                seen.add(values)
                pending.extend((frozen, after) for _, after in self._steps(values))
        return None

    def _steps(self, values: Values) -> Iterator[tuple[Unit | None, Values]]:
        """Yield the counts after each transition, and its unit if that would be suspended."""
        numbers, attendances = self._tally.numbers, self._tally.attendances
        for u, transition, can_happen in self._transitions:
            if values[numbers[u, transition.source]] and can_happen(values):
                after, unit = list(values), self._plant.units[u]
                for state, change in ((transition.source, -1), (transition.target, 1)):
                    after[numbers[u, state]] += change
                    if (u, state) in attendances:
                        after[attendances[u, state]] = after[numbers[u, state]]
                yield unit if unit.states[transition.source].works else None, tuple(after)


class _RepairJob(NamedTuple):
    """A unit's stay with the repairman, which begins in `state`."""

    unit: int
    state: int
    mean_time: float
    arrival_rate: float


def _check_one_repairman(diagram: Diagram, plant: Plant, scope: Scope) -> Iterator[str]:
    """Warn of the default crew where it makes a short repair wait for a far longer one."""
    tally = Tally(plant)
    as_new = dict(zip(tally.variables, diagram.states[0].values, strict=True))
    rates = partial(_mean_rate, scope=scope, tally=tally, counts=as_new)
    jobs = [job for u, unit in enumerate(plant.units) for job in _jobs(u, unit, rates)]
    jobs.sort(key=lambda job: job.mean_time)
    for short, long in ((short, long) for short in jobs for long in reversed(jobs)):
        # The mean of the work in hand, λE[S²]/2 as in the Pollaczek-Khinchine formula.
        wait = long.arrival_rate * long.mean_time * long.mean_time
        ratio = long.mean_time / short.mean_time
        if ratio < _LONGER or wait < _NOTABLE_WAIT * short.mean_time:
            continue
        queued = tree.call(">", tally.number(*short[:2]), tally.attended(*short[:2]))
        if diagram.first_where(tree.call("and", queued, tally.attended(*long[:2]))):
            size = sum(unit.count for unit in plant.units if unit.needs_crew)
            yield located(
                plant.units[short.unit].place("repair"),
                "with no [crews], one repairman serves all "
                f"units in order of failure. So its repair waits behind that of "
                f"{plant.units[long.unit].name}, which takes {ratio:,.0f} times as long. For "
                f"repairs that never wait, add [crews.repairman] with size = {size}. If one "
                "repairman is meant, add it with size = 1.",
            )
            return


def _mean_rate(rate: Expr, scope: Scope, tally: Tally, counts: Mapping[str, int]) -> float:
    """Return a rate at the model's values, with 1/mean for a clock, or NaN if it is not known."""

    def filled(expr: Expr) -> Expr:
        values = {}
        for name in names_in(expr):
            distribution, value = scope.clocks.get(name), scope.defaults.get(name)
            if distribution and distribution.family.mean:
                values[name] = 1 / filled(distribution.family.mean(*distribution.arguments))
            elif (known := counts.get(name, value)) is not None:
                values[name] = tree.number(known)
        return tree.substitute(expr, values)

    try:
        return to_float(constant_value(filled(tally.amount(rate))))
    except RpgtError:
        return math.nan


def _jobs(u: int, unit: Unit, rates: Callable[[Expr], float]) -> Iterator[_RepairJob]:
    """Yield a unit's repair jobs whose mean time is known, with their rates of arrival."""
    changes = (each for each in unit.transitions if each.source != each.target)
    transitions = [(each.source, each.target, rates(each.rate)) for each in changes]
    serviced = {k for k, state in enumerate(unit.states) if state.status == "service"}
    exits = {k: [(end, rate) for start, end, rate in transitions if start == k] for k in serviced}
    times = dict.fromkeys(serviced, 0.0)
    for _ in serviced:  # each pass takes in one more step of a job
        for state in serviced:
            total = sum(rate for _, rate in exits[state])
            onward = sum(rate * times.get(target, 0) for target, rate in exits[state])
            times[state] = (1 + onward) / total if total > 0 else math.nan
    first = sum(rate for source, _, rate in transitions if source == 0)
    for state in sorted(serviced):
        entries = [rate for source, k, rate in transitions if k == state and source not in serviced]
        arrivals = unit.running * min(first, sum(entries))
        if arrivals > 0 and 0 < times[state] < math.inf:
            yield _RepairJob(u, state, times[state], arrivals)
