"""Finding, breadth first, every state that rules can reach."""

from collections.abc import Sequence
from dataclasses import dataclass

from rpgt import limits
from rpgt.errors import ModelError, worded
from rpgt.model.building.arrows import Way
from rpgt.model.building.listing import along
from rpgt.model.conditions import PerState, Reader, Value, Values
from rpgt.model.diagram import Restart, Transition

_MANY_STATES = 10_000


@dataclass(frozen=True)
class Rule:
    """A guarded rule. Its readers take the variables, then the rule's own `for` counters."""

    title: str
    early_guard: Reader | None
    ranges: tuple[tuple[Reader, Reader], ...]
    late_guard: Reader | None
    changes: tuple[tuple[int, Reader], ...]
    ways: PerState[tuple[Way, ...]]
    probe: Reader
    """Not zero only where the rate is not, and far quicker than `ways`."""
    restart: Restart
    events: tuple[str, ...]


class Exploration:
    def __init__(self, variables: tuple[str, ...], start: Values, most: int) -> None:
        self._variables = variables
        self._most = most
        self._scouting = False
        self._found = [start]
        self._positions = {start: 0}
        self._transitions: list[Transition] = []
        self._cases_left = limits.TRANSITIONS_PER_STATE * max(most, limits.STATES)

    def run(self, rules: Sequence[Rule]) -> tuple[list[Values], list[Transition]]:
        for source, state in enumerate(self._found):  # the list grows as we go
            if source == _MANY_STATES and not self._scouting:
                self._scout(rules)
            for rule in rules:
                try:
                    if rule.early_guard is None or rule.early_guard(state):
                        self._apply(rule, source, state)
                except ModelError as error:
                    name = named(self._variables, state)
                    raise ModelError(f"{rule.title} in state {name}: {error}") from None
        return self._found, self._transitions

    def _scout(self, rules: Sequence[Rule]) -> None:
        """Look ahead for a runaway without writing out a rate for each state, which is slow."""
        if any(rule.ways.cases > _MANY_STATES / 10 for rule in rules):
            scout = Exploration(self._variables, self._found[0], self._most)
            scout._scouting = True
            scout.run(rules)

    def _ways(self, rule: Rule, values: Values) -> Sequence[Way | None]:
        if not self._scouting:
            return rule.ways(values)
        try:
            return (None,) if rule.probe(values) else ()
        except ModelError:  # not a fraction; the search proper will judge it
            return ()

    def _apply(self, rule: Rule, source: int, state: Values) -> None:
        for values in self._cases(rule.ranges, state) if rule.ranges else (state,):
            if rule.late_guard and not rule.late_guard(values):
                continue
            for way in self._ways(rule, values):
                changed = list(state)
                for position, read in rule.changes:
                    value = read(values)
                    changed[position] = value if type(value) is int else _whole(value)
                target = self._position(tuple(changed))
                if way:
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
        limit = worded(command="--max-states", python="max_states")
        return ModelError(
            f"the rules make {what}: {' and '.join(blamed) or 'there are too many combinations'}. "
            f"Bound it in a rule's `when`, or raise {limit} if the diagram is that large."
        )


def _whole(value: Value) -> int:
    if value.denominator != 1:
        raise ModelError(f"it gives {value} where a whole number is needed.")
    return int(value)


def named(variables: Sequence[str], values: Values) -> str:
    return ",".join([f"{name}={value}" for name, value in zip(variables, values, strict=True)])
