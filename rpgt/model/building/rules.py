"""A diagram given by variables and guarded rules."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from rpgt import limits
from rpgt.errors import Code, Fault, Faults, ModelError, Place, listed, quoted, raising_at, suggest
from rpgt.expressions import tree
from rpgt.expressions.identities import always_zero
from rpgt.expressions.names import canonical, checked
from rpgt.expressions.parser import parse_range
from rpgt.expressions.tree import Expr, Pow, factors_of, is_negative, names_in, number
from rpgt.model.building import exploration
from rpgt.model.building.exploration import Range, Rule, RuleSearch, RuleSystem, StateFunction
from rpgt.model.building.listing import read_options
from rpgt.model.building.pins import pin_at
from rpgt.model.building.rate_terms import rate_terms
from rpgt.model.conditions import PerState, Reader, Values, reader
from rpgt.model.diagram import FUZZINESS, Diagram, State
from rpgt.model.scope import Scope, of_variables
from rpgt.model.sections import Table, declared, keyed, picked, table, whole_number

_RULE_KEYS = ("name", "when", "for", "set", "rate", "restart", "label")
_CONDITIONS = ("failed", "down", "reduced", "idle")
_Statuses = Mapping[str, StateFunction]
"""The condition for each status but "up". The first that holds decides."""


def read_rules(source: Table, scope: Scope, faults: Faults, most: int) -> Diagram:
    """Read the variables, statuses and rules, and find the states and transitions they make."""
    before = len(faults)
    start = _start(source, scope, faults)
    typed, variables = tuple(start), tuple(map(canonical, start))
    conditions: dict[str, StateFunction] = {}
    status = keyed(source.get("status", {}), _CONDITIONS, Place.section("status"), faults)
    for key in picked(status, *_CONDITIONS):
        with faults.at(Place(f"status {key}", "status", key)):
            conditions[key] = _state_function(status[key], variables, scope)
    is_idle = conditions.pop("idle", None)
    axes = _axes(source, variables, scope, faults)
    ranges = _ranges(source, start, scope, faults)
    rules = list(_rules(source.get("rules", []), variables, ranges, scope, faults))
    if len(faults) == before:
        with faults.at(""):
            system = RuleSystem(typed, tuple(start.values()), rules, most)
            has_clock = not scope.clocks.keys().isdisjoint(names_in(*(r.rate for r in rules)))
            large = None if axes or has_clock else _in_columns(system, conditions, is_idle)
            diagram = large or _one_by_one(system, conditions, is_idle, axes)
            events = dict.fromkeys(name for rule in rules for name in rule.events)
            return replace(diagram, variables=typed, events=tuple(events))
    return Diagram((), ())


def _one_by_one(
    system: RuleSystem, conditions: _Statuses, is_idle: StateFunction | None, axes: Sequence[Reader]
) -> Diagram:
    """Make the diagram one state at a time."""
    found, transitions = RuleSearch(system).run()
    states = tuple(_state(system.variables, values, conditions, axes) for values in found)
    idle = [k for k, values in enumerate(found) if is_idle.read(values)] if is_idle else [0]
    return Diagram(states, transitions, idle=frozenset(idle))


def _in_columns(
    system: RuleSystem, conditions: _Statuses, is_idle: StateFunction | None
) -> Diagram | None:
    """Make a large diagram as arrays. Return None if it is small or has a fault."""
    if not RuleSearch(system).finds_more_than(limits.STEP_STATES):
        return None
    from rpgt.model.building.frontiers import FrontierSearch  # numpy is slow to load

    return FrontierSearch(system).diagram(conditions, is_idle)


def _start(source: Table, scope: Scope, faults: Faults) -> dict[str, int]:
    """Read [variables], and return each name as typed with its initial value."""
    start: dict[str, int] = {}
    for name, typed, value in declared(source, "variables", faults):
        start[typed] = 0
        with faults.at(Place.entry("variable", typed)):
            _check_unused(name, (), scope)
            start[typed] = whole_number(scope.read(value))
    if not start:
        fault = "rules need variables. Give their start, as in n = 0."
        faults.add(Place.section("variables"), fault)
    return start


def _ranges(source: Table, start: Mapping[str, int], scope: Scope, faults: Faults) -> list[Range]:
    """Read [ranges]. `start` holds each variable, as typed, with its initial value."""
    variables, ranges = [canonical(name) for name in start], []
    for name, typed, span in declared(source, "ranges", faults):
        with faults.at(Place(f"range of {typed}", "ranges", typed)):
            if name not in variables:
                choice = suggest(name, variables, f"The variables are {listed(variables)}.")
                raise ModelError(f"there is no such variable.{choice}")
            low, high = (whole_number(scope.read(end)) for end in parse_range(span))
            position = variables.index(name)
            if not low <= (first := list(start.values())[position]) <= high:
                raise ModelError(f"{typed} starts at {first}, outside {low} .. {high}. Change one.")
            ranges.append(Range(typed, position, low, high))
    return ranges


def _axes(source: Table, variables: Sequence[str], scope: Scope, faults: Faults) -> list[Reader]:
    """Read [position], and return the functions that give a state's x and y, if any."""
    if "position" not in source:
        return []
    given = keyed(source["position"], ("x", "y"), Place.section("position"), faults)
    axes = []
    for axis in ("x", "y"):
        with faults.at(Place(f"position {axis}", "position", axis)):
            axes.append(_state_function(given.get(axis, 0), variables, scope).read)
    return axes


def _check_unused(name: str, variables: Sequence[str], scope: Scope) -> None:
    if name in variables or name in scope:
        fault = f"the name {name} is already taken. Rename one of the two."
        raise ModelError(Fault(fault, code=Code.BAD_NAME))


def _state_function(value: object, variables: Sequence[str], scope: Scope) -> StateFunction:
    """Read an expression that may depend only on the variables."""
    written = int(value) if isinstance(value, bool) else value
    expr = of_variables(scope.read(written, variables), variables)
    return StateFunction(expr, reader(expr, variables))


def _rules(
    given: object, variables: tuple[str, ...], ranges: Sequence[Range], scope: Scope, faults: Faults
) -> Iterator[Rule]:
    """Read [[rules]], and yield each rule that has no fault."""
    if not isinstance(given, list | tuple):
        faults.add(Place.key("rules"), "start each rule with [[rules]], in double brackets.")
        return
    for index, entry in enumerate(given):
        title = Place(f"rule {index + 1}", "rules", index)
        rule = keyed(entry, _RULE_KEYS, title, faults)
        names = "".join(f" ({rule[key]})" for key in ("name", "label") if key in rule)
        title = Place(title + names, *title.path)
        with faults.at(title):
            if missing := [key for key in ("set", "rate") if key not in rule]:
                raise ModelError(Fault(f"it needs {' and '.join(missing)}.", (missing[0],)))
            counters = table(rule.get("for", {}), title / Place.key("for"), faults)
            changes = table(rule["set"], title / Place.key("set"), faults)
            read = _rule(title, rule, counters, changes, variables, scope)
            changed = dict(read.changes)
            yield replace(read, allowed=tuple(each for each in ranges if each.position in changed))


def _rule(
    title: Place, rule: Table, counters: Table, changes: Table, state: tuple[str, ...], scope: Scope
) -> Rule:
    """Read one rule. `counters` is its `for`, `changes` its `set`, and `state` the variables."""
    names, ranges = state, []
    for counter, span in counters.items():
        with raising_at(Place("", "for")):
            _check_unused(checked(counter), names, scope)
            low, high = (_state_function(end, names, scope) for end in parse_range(span))
        ranges.append((checked(counter), low, high))
        names = (*names, checked(counter))
    early = late = None
    if "when" in rule:
        with raising_at(Place("", "when")):
            late = _state_function(rule["when"], names, scope)
        with suppress(ModelError):  # if it depends on a counter
            early, late = _state_function(rule["when"], state, scope), None
    setters = []
    for key, value in changes.items():
        with raising_at(Place("", "set")):
            if (name := canonical(str(key))) not in state:
                choice = suggest(name, state, f"The variables are {listed(state)}.")
                raise ModelError(f"it sets {quoted(key)}, which is not a variable.{choice}")
            setters.append((state.index(name), _state_function(value, names, scope)))
    with raising_at(Place("", "rate")):
        expr = scope.read(rule["rate"], names)
    rate = PerState(expr, names, lambda filled: rate_terms(filled, scope.clocks))
    shape = early, tuple(ranges), late, tuple(setters)
    return Rule(title, *shape, expr, rate, _probe(expr, names), *read_options(rule, scope))


def _probe(rate: Expr, variables: Sequence[str]) -> Reader:
    """Return a quick test of whether a rate is other than zero in a state.

    A value that is not zero, at any numbers for the parameters, settles that quickly. A value of
    zero may be a coincidence, and is put to the exact test.
    """
    exactly = PerState(rate, variables, lambda filled: not always_zero(filled))
    others = (name for name in names_in(rate) if name not in variables)
    # A divisor cannot make it zero, and fractions are slow.
    above = [f for f in factors_of(rate) if not (isinstance(f, Pow) and is_negative(f.exponent))]
    trial = {name: number(1009 + 97 * k * k) for k, name in enumerate(others)}
    try:
        quickly = reader(tree.substitute(tree.product_of(above), trial), variables)
    except ModelError:
        return exactly

    def probe(values: Values) -> bool:
        try:
            return bool(quickly(values)) or exactly(values)
        except ModelError:  # it is not a fraction
            return exactly(values)

    return probe


def _state(
    variables: tuple[str, ...], values: Values, conditions: _Statuses, axes: Sequence[Reader]
) -> State:
    """Return the state that has these values, with its status and position."""
    status = next((key for key, holds in conditions.items() if holds.read(values)), "up")
    name = exploration.named(variables, values)
    pin = None
    if axes:
        with raising_at(Place(f"[position] in state {name}", "position")):
            pin = pin_at(*(read(values) for read in axes))
    return State(name, status, FUZZINESS[status], "", values, pin)
