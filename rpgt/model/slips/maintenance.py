"""Warnings about the clocks of periodic tests and of preventive replacement.

The same checks serve a whole diagram and a unit's own. A fixed time after a failure has the same
diagram whether it is a test interval, a repair or a delivery, so the names must tell which it is.
"""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from rpgt.errors import Fault, Place, listed, located
from rpgt.expressions import tree
from rpgt.expressions.names import canonical
from rpgt.expressions.parser import parse_of_units
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import ONE, Expr, Name, names_in
from rpgt.model.descriptions import descriptions_in
from rpgt.model.diagram import WORKING, Diagram, Transition
from rpgt.model.grouping import grouped
from rpgt.model.plant.description import Unit
from rpgt.model.scope import Scope
from rpgt.model.sections import Table, named_tables, table_at, written_transitions


def _any_word(patterns: str) -> Callable[[str], object]:
    """Return a search for a word that starts with one of these. _ and digits end a word."""
    pattern = re.compile(rf"(?<![a-z])(?:{'|'.join(patterns.split())})")
    return lambda text: pattern.search(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower())


_END = "(?![a-z])"
_TEST = _any_word(f"t?test proof period calendar interval annual yearly monthly weekly ti{_END}")
_INSPECTION = _any_word("t?test proof insp check survey patrol audit")
_HIDDEN = _any_word(f"hidden undetect unreveal unnoticed latent dormant covert silent du{_END}")
_DELAY = _any_word(
    "a?wait deliver lead part spare order ship transport travel logistic delay arriv call repair "
    "replac mend fix reboot restart reset recover switch cool duration"
)
_REPLACEMENT = _any_word(f"t?pm{_END} prevent replac overhaul renew maint")
_PLANNED = _any_word(f"pm{_END} prevent overhaul maint planned schedul clean calibrat")
_PERIODIC = ("deterministic", "erlang", "uniform")
"""A period is fixed, or nearly so."""
_MOST_LINES = 3


@dataclass(frozen=True)
class _ClockDiagram:
    """What the checks need of a diagram, or of a unit's own."""

    names: Sequence[str]
    statuses: Sequence[str]
    transitions: Sequence[Transition]
    starts: Collection[int]

    @cached_property
    def exits(self) -> list[list[Transition]]:
        by_source = grouped(self.transitions, lambda each: each.source)
        return [by_source.get(k, []) for k in range(len(self.names))]

    @cached_property
    def clocks(self) -> list[set[str]]:
        """The clocks that run in each state."""
        return [{each.clock for each in transitions if each.clock} for transitions in self.exits]

    @cached_property
    def by_clock(self) -> dict[str, list[Transition]]:
        return grouped((t for t in self.transitions if t.clock), lambda t: str(t.clock))

    def works(self, state: int) -> bool:
        return self.statuses[state] in WORKING

    def lines(self, rows: Mapping[int, Sequence[Transition]]) -> str:
        """Return the lines of [transitions] that give these states these exits."""
        lines = [self._line(*row) for row in list(rows.items())[:_MOST_LINES]]
        rest = [self.names[state] for state in rows][_MOST_LINES:]
        return " and ".join(lines) + (f", and likewise for {listed(rest)}" if rest else "")

    def _line(self, state: int, transitions: Sequence[Transition]) -> str:
        cells = []
        for target, parallel in grouped(transitions, lambda each: each.target).items():
            entries = ", ".join(map(_entry, parallel))
            value = entries if len(parallel) == 1 else f"[{entries}]"
            cells.append(f"{_key(self.names[target])} = {value}")
        return f"{_key(self.names[state])} = {{ {', '.join(cells)} }}"


def _key(name: str) -> str:
    """Return a state's name as a TOML key."""
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else f'"{name}"'


def _restart(clocks: bool | Iterable[str]) -> str:
    """Return a transition's `restart` as a model file gives it."""
    if isinstance(clocks, bool):
        return f"restart = {str(clocks).lower()}"
    return "restart = [" + ", ".join(f'"{clock}"' for clock in clocks) + "]"


def _entry(transition: Transition) -> str:
    """Return a transition as a model file gives it."""
    rate = '"' + grammar(transition.written).replace('"', "'") + '"'
    options = [_restart(transition.restart)] if transition.restart else []
    clocks = names_in(transition.written)
    options += [f'name = "{name}"' for name in transition.events if name not in clocks]
    return f"{{ rate = {rate}, {', '.join(options)} }}" if options else rate


def _unit_diagram(unit: Unit, scope: Scope) -> _ClockDiagram:
    """Return a unit's own diagram, with a transition for each term of each rate."""

    def has_age(node: Expr) -> bool:
        distribution = scope.clocks.get(node.name) if isinstance(node, Name) else None
        return distribution is not None and distribution.kind != "exponential"

    transitions = []
    for source, target, expr, key, restart, events in unit.transitions:
        whole = Transition(source, target, expr, None, restart, events, Place("", *key.path))
        if parts := tree.split_linear(expr, has_age):
            for part, rate in parts.items():
                clock = part.name if isinstance(part, Name) else None
                transitions.append(whole._replace(rate=rate, clock=clock))
        else:  # the clock stands inside a condition
            clock = next(name for name in names_in(expr) if has_age(Name(name)))
            transitions.append(whole._replace(clock=clock, as_written=expr))
    names, statuses = zip(*unit.states, strict=True)
    return _ClockDiagram(names, statuses, transitions, [0])


class _Context(NamedTuple):
    """What a check must know of how the model is written."""

    scope: Scope
    descriptions: Mapping[str, str]
    whole: Table
    source: Table
    """The table within the `whole` file that holds the diagram's transitions or rules."""
    should_share: bool = False
    """Whether other units of the plant have the same clocks, and could share them."""

    @property
    def restarts_always(self) -> bool:
        return self.whole.get("restart") is True

    def words_of(self, clock: str, transitions: Iterable[Transition]) -> str:
        """Return all that the author has called a clock, its parameters and its transitions."""
        names = [clock, *names_in(*self.scope.clocks[clock].arguments)]
        events = {event for each in transitions for event in each.events}
        return " ".join([*names, *events, *(self.descriptions.get(name, "") for name in names)])

    def entries_with(self, clock: str) -> list[Table]:
        """Return the rules, and the transitions written as tables, whose rates hold a clock."""
        entries = written_transitions(self.source)
        rates = (tree.substitute(parse_of_units(e["rate"]), self.scope.defined) for e in entries)
        return [e for e, rate in zip(entries, rates, strict=True) if clock in names_in(rate)]


def unplanned_stops(diagram: Diagram, scope: Scope) -> list[int]:
    """Return the down states that are entered at random, and are not named as planned."""
    fixed = {name for name, each in scope.clocks.items() if each.kind == "deterministic"}
    at_random = {each.target for each in diagram.transitions if each.clock not in fixed}
    down = ((k, diagram.states[k]) for k in sorted(at_random) if diagram.states[k].status == "down")
    tests = (_PLANNED, _INSPECTION)
    return [k for k, s in down if not any(test(f"{s.name} {s.label}") for test in tests)]


def warnings_about_maintenance(
    diagram: Diagram, scope: Scope, source: Table, own: Table
) -> Iterator[str]:
    """Warn of late tests and useless replacements. `own` is the diagram's part of `source`."""
    if not diagram.clocks:
        return
    context = _Context(scope, descriptions_in(source), source, own)
    if diagram.plant is None:
        statuses = [state.status for state in diagram.states]
        whole = _ClockDiagram(diagram.names, statuses, diagram.transitions, diagram.start)
        yield from map(diagram.place, _check_clocks(whole, context))
        return
    entries = {canonical(str(name)): entry for name, entry in named_tables(source, "units").items()}
    diagrams = [(unit, _unit_diagram(unit, scope)) for unit in diagram.plant.units]
    for unit, drawn in diagrams:
        sharing = sum(u.count for u, other in diagrams if other.by_clock.keys() & drawn.by_clock)
        should_share = sharing > 1 and diagram.plant.while_failed != "freeze"
        of_unit = context._replace(source=entries[canonical(unit.name)], should_share=should_share)
        check = _check_clocks if unit.has_own_diagram else _check_test_as_repair
        yield from (located(unit.place(), warning) for warning in check(drawn, of_unit))


def _check_test_as_repair(diagram: _ClockDiagram, context: _Context) -> Iterator[str]:
    """Warn of a unit whose `repair` is a fixed time that is named as a test."""
    clock = str(context.source.get("repair"))
    if clock not in diagram.by_clock or context.scope.clocks[clock].kind != "deterministic":
        return
    words = context.words_of(clock, ())
    if _INSPECTION(words) and not _DELAY(words) and clock not in context.scope.shared:
        fails = context.source.get("fails")
        remedy = (
            'in place of fails and repair write states = { ok = "up", hidden = "out" } and '
            f'transitions = {{ ok = {{ hidden = "{fails}", ok = "{clock}" }}, '
            f'hidden = {{ ok = "{clock}" }} }}'
        )
        yield Fault(
            f"clock {clock} is its repair, and so starts only at the fault. "
            f"{_by_the_calendar(clock, remedy, context)} If a repair is meant, another name ends "
            "this warning.",
            ("repair",),
        )


def _by_the_calendar(clock: str, remedy: str, context: _Context) -> str:
    """Say what a late test does to the answer, and how to write one that keeps to the calendar."""
    if context.should_share:
        clocks = table_at(context.whole, "clocks")
        name = next(name for name in clocks if canonical(name) == clock)
        law = table_at(clocks[name]).get("law", clocks[name])
        remedy = f'share the clock: write {_key(name)} = {{ law = "{law}", shared = true }}'
    return (
        "So every fault waits a whole period, where a test by the calendar finds it after half a "
        f"period on average. For such a test, {remedy}."
    )


def _check_clocks(diagram: _ClockDiagram, context: _Context) -> Iterator[str]:
    for clock in diagram.by_clock:
        if any(clock in diagram.clocks[start] for start in diagram.starts):
            yield from _check_replacement(clock, diagram, context)
        if context.scope.clocks[clock].kind in _PERIODIC and clock not in context.scope.shared:
            yield from _check_test(clock, diagram, context)


def _check_test(clock: str, diagram: _ClockDiagram, context: _Context) -> Iterator[str]:
    """Warn of a periodic test whose clock does not run before the fault that it finds."""
    words = context.words_of(clock, diagram.by_clock[clock])
    if context.scope.clocks[clock].kind != "deterministic" and not _TEST(words):
        return
    faults = [
        each
        for each in diagram.transitions
        if diagram.works(each.source) and clock in diagram.clocks[each.target]
        if (context.restarts_always and each.restart is True)
        or not (each.resets(clock) or clock in diagram.clocks[each.source])
        if _awaits_test(each.target, clock, words, diagram)
    ]
    if not faults:
        return
    before = dict.fromkeys(each.source for each in faults)
    if "rules" in context.source:
        guards = dict.fromkeys(str(rule.get("when", 1)) for rule in context.entries_with(clock))
        unused = " or ".join(f"({guard})" if len(guards) > 1 else guard for guard in guards)
        remedy = f'add a rule with when = "not ({unused})", set = {{}} and rate = "{clock}"'
    else:
        idle = (k for k, clocks in enumerate(diagram.clocks) if clock not in clocks)
        rows = [k for k in idle if k in before or k in diagram.starts or _is_as_good(k, diagram)]
        own = [[_as_written(each, context) for each in exits] for exits in diagram.exits]
        loops = {k: [*own[k], Transition(k, k, ONE, clock)] for k in rows}
        remedy = f"write {diagram.lines(loops)}" if loops else ""
    if context.restarts_always:
        remedy = "remove restart = true at the top" + (remedy and f", and {remedy}")
    yield Fault(
        f"clock {clock} starts only at the fault, on entering state "
        f"{diagram.names[faults[0].target]}. {_by_the_calendar(clock, remedy, context)} If the "
        f"time is meant to start at the fault, give that transition {_restart([clock])}.",
        (*diagram.by_clock[clock][0].rule.path, "rate"),
    )


def _as_written(transition: Transition, context: _Context) -> Transition:
    """Return a transition without the restart that the top of the file gives to all."""
    is_from_top = context.restarts_always and transition.restart is True
    return transition._replace(restart=False) if is_from_top else transition


def _is_as_good(state: int, diagram: _ClockDiagram) -> bool:
    """Return whether a state works and is no test, so that the test interval should run."""
    return diagram.works(state) and not _INSPECTION(diagram.names[state])


def _awaits_test(state: int, clock: str, words: str, diagram: _ClockDiagram) -> bool:
    """Return whether a state is a hidden fault that the clock reveals, as far as the names tell."""
    status = diagram.statuses[state]
    name = re.sub(r"\w+=0(?!\d)", "", diagram.names[state])  # a variable at 0 says nothing
    if _HIDDEN(name) and (status not in ("service", "down") or not _DELAY(name)):
        is_named = bool(_TEST(words))
        return is_named or not (_DELAY(words) or status in ("service", "down"))
    if status in ("service", "down"):
        return False
    if _INSPECTION(name) and not _DELAY(name):  # the clock is the length of the test
        return False
    if status != "out":
        return bool(_TEST(words)) and not _DELAY(words)
    after = {diagram.statuses[m.target] for m in diagram.exits[state] if m.clock == clock}
    is_test = _TEST(words) or _INSPECTION(words) or ("service" in after and not _DELAY(name))
    return bool(is_test) and not _DELAY(words)


def _check_replacement(clock: str, diagram: _ClockDiagram, context: _Context) -> Iterator[str]:
    """Warn of a planned replacement that leaves the age of every life as it was."""
    distributions, transitions = context.scope.clocks, diagram.by_clock[clock]
    is_named = _REPLACEMENT(context.words_of(clock, transitions))
    does_nothing = all(transition.source == transition.target for transition in transitions)
    if not is_named and not (does_nothing and distributions[clock].kind == "deterministic"):
        return
    rivals = {rival for start in diagram.starts for rival in diagram.clocks[start]} - {clock}
    random = (rival for rival in rivals if distributions[rival].kind != "deterministic")
    lives = sorted({rival for rival in random if not _REPLACEMENT(rival)} - context.scope.shared)
    planned = [transition for transition in transitions if diagram.works(transition.source)]

    def keeps(transition: Transition, other: str) -> bool:
        goes_on = other in diagram.clocks[transition.target] or other in context.scope.resumed
        return goes_on and not transition.resets(other)

    def claims_to_renew(transition: Transition) -> bool:
        """Elsewhere the lives run on, so the clock may be another unit's."""
        is_back = transition.target == transition.source or transition.target in diagram.starts
        return is_back or diagram.clocks[transition.target].isdisjoint(lives)

    if not lives or not any(map(claims_to_renew, planned)) or any(m.restart for m in transitions):
        return
    if not all(keeps(transition, life) for transition in planned for life in lives):
        return
    if any("restart" in entry for entry in context.entries_with(clock)):
        return
    changes = {transition: tuple(lives) for transition in planned}
    is_shared = clock in context.scope.shared  # then nothing can restart it
    for transition in (transition for life in lives for transition in diagram.by_clock[life]):
        if len(lives) == 1 and keeps(transition, clock) and not is_shared:
            others = transition.restart if isinstance(transition.restart, tuple) else ()
            changes[transition] = (*others, clock)
    yield Fault(
        f"clock {clock} does not restart clock {listed(lives)}, which keeps its age. So a "
        f"replacement at {clock} renews nothing, and can never pay. For age replacement, "
        f"{_restarting(changes, diagram)}. If the age is meant to be kept, give the transition of "
        f"{clock} {_restart(False if is_shared else [clock])}.",
        (*planned[0].rule.path, "rate"),
    )


def _restarting(changes: Mapping[Transition, tuple[str, ...]], diagram: _ClockDiagram) -> str:
    """Return what to write so that each of these transitions restarts its clocks."""
    if rules := {each.rule: clocks for each, clocks in changes.items() if each.rule}:
        return "write " + " and ".join(f"{_restart(c)} in {rule}" for rule, c in rules.items())
    rows = {
        state: [m._replace(restart=changes.get(m, m.restart)) for m in diagram.exits[state]]
        for state in dict.fromkeys(each.source for each in changes)
    }
    return f"write {diagram.lines(rows)}"
