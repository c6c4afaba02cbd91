"""Finding, breadth first and one state at a time, every state that rules can reach."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rpgt import limits
from rpgt.errors import ModelError, Place, advice, located, worded
from rpgt.expressions.tree import Expr
from rpgt.model.building.listing import transition_of
from rpgt.model.building.rate_terms import RateTerm
from rpgt.model.conditions import PerState, Reader, Value, Values
from rpgt.model.diagram import Restart, Transition
from rpgt.model.grouping import Numbered

_MANY_STATES = 10_000


class Range(NamedTuple):
    """The least and greatest values that a variable may take."""

    name: str
    position: int
    """The variable's place in a state."""
    low: int
    high: int

    def check(self, value: int) -> None:
        """Refuse a value outside the range."""
        if not self.low <= value <= self.high:
            raise ModelError(
                f"it takes {self.name} to {value}, outside its range {self.low} .. {self.high}. "
                "Tighten the condition, or widen the range."
            )


class StateFunction(NamedTuple):
    """An expression of the variables, and the function that reads it off one state."""

    expr: Expr
    read: Reader


@dataclass(frozen=True)
class Rule:
    """A guarded rule. Its functions take the variables, and then its own `for` counters."""

    title: Place
    early_guard: StateFunction | None
    ranges: tuple[tuple[str, StateFunction, StateFunction], ...]
    late_guard: StateFunction | None
    changes: tuple[tuple[int, StateFunction], ...]
    rate: Expr
    terms: PerState[tuple[RateTerm, ...]]
    probe: Reader
    """Not zero only where the rate is not, and far quicker than `terms`."""
    restart: Restart
    events: tuple[str, ...]
    allowed: tuple[Range, ...] = ()
    """For the variables that it changes, where they have ranges."""


class TooLarge(Exception):
    """The search has passed a limit, which the message names."""


class RuleSystem(NamedTuple):
    """Rules with their variables, their initial state and the limit on states."""

    variables: tuple[str, ...]
    start: Values
    rules: Sequence[Rule]
    most: int

    def runaway(self, excess: TooLarge, columns: Iterable[Sequence[int]]) -> ModelError:
        """Return the error for too large a diagram, naming the variables that still grew."""
        spreading = []
        for name, column in zip(self.variables, columns, strict=True):
            earlier, low, high = column[: max(len(column) // 2, 1)], min(column), max(column)
            if low < min(earlier) or high > max(earlier):
                spreading.append((high - low, name, low if -low > high else high))
        widest = max((span for span, _, _ in spreading), default=0)
        blamed = [f"{n} runs away, reaching {end:.6g}" for w, n, end in spreading if w * 4 > widest]
        cause = " and ".join(blamed) or "there are too many combinations"
        limit = worded(command="--max-states", python="max_states")
        remedy = advice(f", or raise {limit} if the diagram is that large")
        return ModelError(f"the rules make {excess}: {cause}. Bound it in a rule's `when`{remedy}.")


class RuleApplier:
    """Applies the rules to one state at a time, and counts the work against the limits."""

    def __init__(self, system: RuleSystem) -> None:
        self.rules, self.most = system.rules, system.most
        self._cases_left = limits.TRANSITIONS_PER_STATE * max(self.most, limits.STATES)

    def cases(self, rule: Rule, state: Values) -> Sequence[Values]:
        """Return the state with each value of the counters for which the rule applies."""
        if rule.early_guard and not rule.early_guard.read(state):
            return ()
        cases = self._counted(rule, state) if rule.ranges else (state,)
        return list(filter(rule.late_guard.read, cases)) if rule.late_guard else cases

    def _counted(self, rule: Rule, state: Values) -> list[Values]:
        """Return the state extended by each combination of the rule's `for` counters."""
        cases = [state]
        for _, low, high in rule.ranges:
            longer: list[Values] = []
            for values in cases:
                first, last = _whole(low.read(values)), _whole(high.read(values))
                if len(longer) + last - first >= limits.FOR_RANGE:
                    raise ModelError(f"for runs over more than {limits.FOR_RANGE:,} values.")
                longer += [(*values, counter) for counter in range(first, last + 1)]
            cases = longer
            self.spend(len(cases))
        return cases

    def spend(self, cases: int) -> None:
        """Count cases against the limit on transitions."""
        self._cases_left -= cases
        if self._cases_left < 0:
            raise TooLarge("millions of transitions")

    def targets(self, state: Values) -> Iterator[Values]:
        """Yield the states that follow a state, without the slow work of writing out rates."""
        for rule in self.rules:
            for values in self.cases(rule, state):
                if rule.probe(values):
                    yield _target(rule, state, values)

    def admit(self, count: int, least: int, greatest: int) -> None:
        """Raise `TooLarge` if there are too many states, or a variable is beyond its limit."""
        if count > self.most:
            raise TooLarge(f"more than {self.most:,} states")
        if greatest > limits.VARIABLE or least < -limits.VARIABLE:
            raise TooLarge("a value beyond 10^15")


def _target(rule: Rule, state: Values, values: Values) -> Values:
    """Return the state after a rule's `set`. `values` has the state and the counters."""
    changed = list(state)
    for position, (_, read) in rule.changes:
        value = read(values)
        changed[position] = value if type(value) is int else _whole(value)
    for allowed in rule.allowed:
        allowed.check(changed[allowed.position])
    return tuple(changed)


class RuleSearch:
    """A breadth-first search for the states and transitions that rules make."""

    def __init__(self, system: RuleSystem) -> None:
        self._system, self._applier = system, RuleApplier(system)
        self._found = Numbered([system.start])

    def finds_more_than(self, count: int) -> bool:
        """Return whether there are more than `count` states. Most faults are left for `run`."""
        try:
            for state in self._found:  # the list grows as we go
                for target in self._applier.targets(state):
                    self._position(target)
                if len(self._found) > count:
                    return True
        except TooLarge as excess:
            raise self._system.runaway(excess, zip(*self._found, strict=True)) from None
        except ModelError:
            pass
        return False

    def run(self) -> tuple[list[Values], list[Transition]]:
        """Return every reachable state, in the order found, and every transition."""
        transitions: list[Transition] = []
        for source, state in enumerate(self._found):
            if source == _MANY_STATES:
                self._look_for_a_runaway()
            for rule in self._system.rules:
                try:
                    transitions += self._transitions(rule, source, state)
                except TooLarge as excess:
                    raise self._system.runaway(excess, zip(*self._found, strict=True)) from None
        return self._found, transitions

    def _look_for_a_runaway(self) -> None:
        """Refuse an unbounded diagram early, if writing out its many rates would be slow."""
        if any(rule.terms.cases > _MANY_STATES / 10 for rule in self._system.rules):
            RuleSearch(self._system).finds_more_than(self._system.most)

    def _transitions(self, rule: Rule, source: int, state: Values) -> Iterator[Transition]:
        key = "for" if rule.ranges else "when"  # the key of the rule that is being applied
        try:
            for values in self._applier.cases(rule, state):
                key = "rate"
                for term in rule.terms(values):
                    key = "set"
                    target = self._position(_target(rule, state, values))
                    yield transition_of(term, source, target, rule.restart, rule.events, rule.title)
        except ModelError as error:
            words = f"{rule.title} in state {named(self._system.variables, state)}"
            raise ModelError(located(Place(words, *rule.title.path, key), *error.faults)) from None

    def _position(self, state: Values) -> int:
        """Return a state's number, giving it the next if it is new."""
        known = len(self._found)
        if (position := self._found.number(state)) == known:
            self._applier.admit(position + 1, min(state), max(state))
        return position


def _whole(value: Value) -> int:
    if value.denominator != 1:
        raise ModelError(f"it gives {value} where a whole number is needed.")
    return int(value)


def named(variables: Sequence[str], values: Values) -> str:
    """Return the name of a state that rules make, such as "n=1,m=0"."""
    return ",".join([f"{name}={value}" for name, value in zip(variables, values, strict=True)])
