"""A diagram given by variables and guarded rules, explored breadth first."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

from rpgt.errors import Faults, ModelError, listed, quoted, suggest
from rpgt.model import limits
from rpgt.model.conditions import PerState, Reader, Values, reader
from rpgt.model.diagram import State, Transition, default_fuzziness
from rpgt.model.listing import Sketch, along, read_options
from rpgt.model.moves import Way, ways
from rpgt.model.names import canonical, checked
from rpgt.model.parser import parse_range
from rpgt.model.scope import Scope, of_variables
from rpgt.model.sections import Table, declared, keyed, table, whole_number

_RULE_KEYS = ("name", "when", "for", "set", "rate", "restart")
_CONDITIONS = ("failed", "down", "reduced", "idle")


@dataclass(frozen=True)
class _Rule:
    """Its readers take the variables followed by the rule's own `for` counters."""

    title: str
    early_guard: Reader | None
    ranges: tuple[tuple[Reader, Reader], ...]
    late_guard: Reader | None
    changes: tuple[tuple[int, Reader], ...]
    ways: PerState[tuple[Way, ...]]
    restart: bool
    events: tuple[str, ...]


def read_rules(source: Table, scope: Scope, faults: Faults, place: str, most: int) -> Sketch:
    before = len(faults)
    typed, start = _variables(source, scope, faults, place)
    variables = tuple(map(canonical, typed))
    conditions: dict[str, Reader] = {}
    status = keyed(source.get("status", {}), _CONDITIONS, f"{place}[status]", faults)
    for key in (key for key in _CONDITIONS if key in status):
        with faults.at(f"{place}status {key}"):
            conditions[key] = _shaping(status[key], variables, scope)
    rules = list(_rules(source.get("rules", []), variables, scope, faults, place))
    if len(faults) == before:
        with faults.at(place.removesuffix(": ")):
            found, transitions = _Exploration(typed, start, most).run(rules)
            events = tuple(dict.fromkeys(name for rule in rules for name in rule.events))
            return _sketch(found, transitions, typed, conditions)._replace(events=events)
    return Sketch([], [])


def _variables(
    source: Table, scope: Scope, faults: Faults, place: str
) -> tuple[tuple[str, ...], Values]:
    start: dict[str, int] = {}
    for name, typed, value in declared(source, "variables", faults):
        start[typed] = 0
        with faults.at(f"{place}variable {typed}"):
            _check_unused(name, (), scope)
            start[typed] = whole_number(scope.read(value))
    if not start:
        faults.add(f"{place}[variables]", "rules need variables. Give their start, as in n = 0.")
    return tuple(start), tuple(start.values())


def _check_unused(name: str, variables: Sequence[str], scope: Scope) -> None:
    if any(name in names for names in (variables, scope.defined, scope.defaults, scope.clocks)):
        raise ModelError(f"the name {name} is already taken. Rename one of the two.")


def _shaping(value: object, variables: Sequence[str], scope: Scope) -> Reader:
    if isinstance(value, bool):
        return lambda values: value
    return reader(of_variables(scope.read(value, variables), variables), variables)


def _rules(
    given: object, variables: tuple[str, ...], scope: Scope, faults: Faults, place: str
) -> Iterator[_Rule]:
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
) -> _Rule:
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
    rate = PerState(scope.read(rule["rate"], names), names, lambda e: ways(e, scope.clocks))
    return _Rule(title, early, tuple(ranges), late, tuple(setters), rate, *read_options(rule))


class _Exploration:
    def __init__(self, variables: tuple[str, ...], start: Values, most: int) -> None:
        self._variables = variables
        self._most = most
        self._found = [start]
        self._positions = {start: 0}
        self._transitions: list[Transition] = []
        self._cases_left = limits.TRANSITIONS_PER_STATE * max(most, limits.STATES)

    def run(self, rules: Sequence[_Rule]) -> tuple[list[Values], list[Transition]]:
        for source, state in enumerate(self._found):  # the list grows as we go
            for rule in rules:
                try:
                    if rule.early_guard is None or rule.early_guard(state):
                        self._apply(rule, source, state)
                except ModelError as error:
                    name = _named(self._variables, state)
                    raise ModelError(f"{rule.title} in state {name}: {error}") from None
        return self._found, self._transitions

    def _apply(self, rule: _Rule, source: int, state: Values) -> None:
        for values in self._cases(rule.ranges, state) if rule.ranges else (state,):
            if rule.late_guard and not rule.late_guard(values):
                continue
            for way in rule.ways(values):
                changed = list(state)
                for position, read in rule.changes:
                    value = read(values)
                    changed[position] = value if type(value) is int else _whole(value)
                target = self._position(tuple(changed))
                move = along(way, source, target, rule.restart, rule.events, rule.title)
                self._transitions.append(move)

    def _cases(self, ranges: Sequence[tuple[Reader, Reader]], state: Values) -> list[Values]:
        cases = [state]
        for low, high in ranges:
            longer: list[Values] = []
            for values in cases:
                first, last = _whole(low(values)), _whole(high(values))
                if len(longer) + last - first >= limits.FOR_RANGE:
                    raise ModelError(f"for runs over more than {limits.FOR_RANGE:,} values.")
                longer += [(*values, counter) for counter in range(first, last + 1)]
            cases = longer
            self._cases_left -= len(cases)
            if self._cases_left < 0:
                raise self._runaway("millions of transitions")
        return cases

    def _position(self, state: Values) -> int:
        position = self._positions.setdefault(state, len(self._found))
        if position == len(self._found):
            self._found.append(state)
            if position >= self._most:
                raise self._runaway(f"more than {self._most:,} states")
            if max(state) > limits.VARIABLE or min(state) < -limits.VARIABLE:
                raise self._runaway("a value beyond 10^15")
        return position

    def _runaway(self, what: str) -> ModelError:
        """Blame the variables that were still spreading over the later half of the search."""
        half = max(len(self._found) // 2, 1)
        spreading = []
        for name, column in zip(self._variables, zip(*self._found, strict=True), strict=True):
            low, high = min(column), max(column)
            if low < min(column[:half]) or high > max(column[:half]):
                spreading.append((high - low, name, low if -low > high else high))
        widest = max((span for span, _, _ in spreading), default=0)
        blamed = [f"{n} runs away, reaching {end:.6g}" for w, n, end in spreading if w * 4 > widest]
        return ModelError(
            f"the rules make {what}: {' and '.join(blamed) or 'there are too many combinations'}. "
            "Bound it in a rule's `when`, or raise --max-states if the diagram is that large."
        )


def _whole(value: Fraction | bool) -> int:
    if value.denominator != 1:
        raise ModelError(f"it gives {value} where a whole number is needed.")
    return int(value)


def _named(variables: Sequence[str], values: Values) -> str:
    return ",".join([f"{name}={value}" for name, value in zip(variables, values, strict=True)])


def _sketch(
    found: list[Values],
    transitions: list[Transition],
    variables: tuple[str, ...],
    conditions: dict[str, Reader],
) -> Sketch:
    is_idle = conditions.pop("idle", None)
    states = []
    for values in found:
        status = next((key for key, holds in conditions.items() if holds(values)), "up")
        states.append(
            State(_named(variables, values), status, default_fuzziness(status), "", values)
        )
    idle = frozenset(k for k, values in enumerate(found) if is_idle(values)) if is_idle else None
    return Sketch(states, transitions, variables, idle=idle)
