"""A diagram given by variables and guarded rules."""

from collections.abc import Iterator, Sequence

from rpgt.errors import Faults, ModelError, listed, quoted, suggest
from rpgt.expressions.identities import always_zero
from rpgt.expressions.names import canonical, checked
from rpgt.expressions.parser import parse_range
from rpgt.expressions.tree import Expr, names_in, number, substitute
from rpgt.model.building.arrows import ways
from rpgt.model.building.exploration import Exploration, Rule, named
from rpgt.model.building.listing import Sketch, read_options
from rpgt.model.building.pins import pin_at
from rpgt.model.conditions import PerState, Reader, Values, reader
from rpgt.model.diagram import State, default_fuzziness
from rpgt.model.scope import Scope, of_variables
from rpgt.model.sections import Table, declared, keyed, table, whole_number

_RULE_KEYS = ("name", "when", "for", "set", "rate", "restart")
_CONDITIONS = ("failed", "down", "reduced", "idle")


def read_rules(source: Table, scope: Scope, faults: Faults, place: str, most: int) -> Sketch:
    before = len(faults)
    start = _start(source, scope, faults, place)
    typed, variables = tuple(start), tuple(map(canonical, start))
    conditions: dict[str, Reader] = {}
    status = keyed(source.get("status", {}), _CONDITIONS, f"{place}[status]", faults)
    for key in (key for key in _CONDITIONS if key in status):
        with faults.at(f"{place}status {key}"):
            conditions[key] = _shaping(status[key], variables, scope)
    is_idle = conditions.pop("idle", None)
    axes = _axes(source, variables, scope, faults, place)
    rules = list(_rules(source.get("rules", []), variables, scope, faults, place))
    if len(faults) == before:
        with faults.at(place.removesuffix(": ")):
            found, transitions = Exploration(typed, tuple(start.values()), most).run(rules)
            events = tuple(dict.fromkeys(name for rule in rules for name in rule.events))
            states = [_state(typed, values, conditions, axes) for values in found]
            idle = frozenset(k for k, v in enumerate(found) if is_idle(v)) if is_idle else None
            return Sketch(states, transitions, typed, events, idle)
    return Sketch([], [])


def _start(source: Table, scope: Scope, faults: Faults, place: str) -> dict[str, int]:
    """Each variable, as typed, with its initial value."""
    start: dict[str, int] = {}
    for name, typed, value in declared(source, "variables", faults):
        start[typed] = 0
        with faults.at(f"{place}variable {typed}"):
            _check_unused(name, (), scope)
            start[typed] = whole_number(scope.read(value))
    if not start:
        faults.add(f"{place}[variables]", "rules need variables. Give their start, as in n = 0.")
    return start


def _axes(
    source: Table, variables: Sequence[str], scope: Scope, faults: Faults, place: str
) -> list[Reader]:
    """What gives a state's x and its y, if the states are pinned."""
    if "position" not in source:
        return []
    given = keyed(source["position"], ("x", "y"), f"{place}[position]", faults)
    axes = []
    for axis in ("x", "y"):
        with faults.at(f"{place}position {axis}"):
            axes.append(_shaping(given.get(axis, 0), variables, scope))
    return axes


def _check_unused(name: str, variables: Sequence[str], scope: Scope) -> None:
    if name in variables or name in scope:
        raise ModelError(f"the name {name} is already taken. Rename one of the two.")


def _shaping(value: object, variables: Sequence[str], scope: Scope) -> Reader:
    if isinstance(value, bool):
        return lambda values: value
    return reader(of_variables(scope.read(value, variables), variables), variables)


def _rules(
    given: object, variables: tuple[str, ...], scope: Scope, faults: Faults, place: str
) -> Iterator[Rule]:
    if not isinstance(given, list | tuple):
        faults.add(f"{place}rules", "start each rule with [[rules]], in double brackets.")
        return
    for count, entry in enumerate(given, 1):
        title = f"rule {count}"
        rule = keyed(entry, _RULE_KEYS, place + title, faults)
        title += f" ({rule['name']})" if "name" in rule else ""
        with faults.at(place + title):
            if missing := [key for key in ("set", "rate") if key not in rule]:
                raise ModelError(f"it needs {' and '.join(missing)}.")
            counters = table(rule.get("for", {}), f"{place}{title}: for", faults)
            changes = table(rule["set"], f"{place}{title}: set", faults)
            yield _rule(title, rule, counters, changes, variables, scope)


def _rule(
    title: str, rule: Table, counters: Table, changes: Table, state: tuple[str, ...], scope: Scope
) -> Rule:
    names, ranges = state, []
    for counter, span in counters.items():
        _check_unused(checked(counter), names, scope)
        low, high = parse_range(span)
        ranges.append((_shaping(low, names, scope), _shaping(high, names, scope)))
        names = (*names, checked(counter))
    early = late = None
    if "when" in rule:
        late = _shaping(rule["when"], names, scope)
        try:
            early, late = _shaping(rule["when"], state, scope), None
        except ModelError:
            early = None  # it depends on a counter
    setters = []
    for key, value in changes.items():
        if (name := canonical(str(key))) not in state:
            choice = suggest(name, state, f"The variables are {listed(state)}.")
            raise ModelError(f"it sets {quoted(key)}, which is not a variable.{choice}")
        setters.append((state.index(name), _shaping(value, names, scope)))
    expr = scope.read(rule["rate"], names)
    rate = PerState(expr, names, lambda filled: ways(filled, scope.clocks))
    probe = _probe(expr, names)
    return Rule(
        title, early, tuple(ranges), late, tuple(setters), rate, probe, *read_options(rule, scope)
    )


def _probe(rate: Expr, variables: Sequence[str]) -> Reader:
    """Whether the rate is other than zero in a state.

    A value that is not zero, at any numbers for the parameters, settles that quickly. A value of
    zero may be a coincidence, and is put to the exact test.
    """
    exactly = PerState(rate, variables, lambda filled: not always_zero(filled))
    others = (name for name in names_in(rate) if name not in variables)
    trial = {name: number(1009 + 97 * k * k) for k, name in enumerate(others)}
    try:
        quickly = reader(substitute(rate, trial), variables)
    except ModelError:
        return exactly
    return lambda values: quickly(values) or exactly(values)


def _state(
    variables: tuple[str, ...],
    values: Values,
    conditions: dict[str, Reader],
    axes: Sequence[Reader],
) -> State:
    status = next((key for key, holds in conditions.items() if holds(values)), "up")
    name = named(variables, values)
    try:
        pin = pin_at(*(read(values) for read in axes)) if axes else None
    except ModelError as error:
        raise ModelError(f"[position] in state {name}: {error}") from None
    return State(name, status, default_fuzziness(status), "", values, pin)
