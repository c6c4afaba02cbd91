"""Rewards: the measures that are a weighted share of time plus a count of transitions."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

from rpgt.errors import ModelError, listed, suggest
from rpgt.expressions.names import canonical
from rpgt.expressions.tree import ONE, ZERO, Call, Expr, Name, Text, add, number
from rpgt.model.conditions import PerState, Values, reader
from rpgt.model.diagram import Diagram, Transition
from rpgt.model.grouping import grouped
from rpgt.model.scope import of_variables, plain

_STATUSES = {
    "up_fraction": ("up",),
    "reduced_fraction": ("reduced",),
    "failed_fraction": ("failed",),
    "unfailed_fraction": ("up", "reduced", "down"),
}


@dataclass(frozen=True)
class Reward:
    """Earns `states[k]` per unit of time in state k, and 1 for each of the `transitions`."""

    states: Mapping[int, Expr] = field(default_factory=dict)
    transitions: Sequence[Transition] = ()


class Rewards:
    """Makes the rewards of a diagram. An `of_kind` must not look at a transition's ends."""

    def __init__(self, diagram: Diagram) -> None:
        self.diagram = diagram
        self.variables = [canonical(name) for name in diagram.variables]

    def time_with(self, statuses: tuple[str, ...]) -> Reward:
        """Return the reward for time in the states that have these statuses."""
        return _time_in(k for k, s in enumerate(self.diagram.states) if s.status in statuses)

    def time_outside(self, states: Iterable[int]) -> Reward:
        """Return the reward for time in all but these states."""
        return _time_in(sorted(set(range(len(self.diagram.states))).difference(states)))

    def time_where(self, condition: Expr) -> Reward:
        """Return the reward for time in the states that meet a condition."""
        holds = reader(condition, self.variables)
        return _time_in(k for k, state in enumerate(self.diagram.states) if holds(state.values))

    def mean(self, expr: Expr) -> Reward:
        """Return the reward whose rate in each state is the value of `expr` there."""
        weight: PerState[Expr] = PerState(expr, self.variables, lambda filled: filled)
        return _weighted(weight(state.values) for state in self.diagram.states)

    def capacity(self, *, lost: bool) -> Reward:
        """Return the reward whose rate is each state's fuzziness, or 1 minus that if `lost`."""
        weights = (state.fuzziness for state in self.diagram.states)
        return _weighted(map(shortfall, weights) if lost else weights)

    def shared_out(
        self, parts: Callable[[Values], Mapping[int, Fraction]], count: int, unread: Collection[int]
    ) -> list[Reward]:
        """Return `count` rewards, whose weights `parts` gives from each state's variables.

        `unread` are the positions of the variables that make no difference to it.
        """
        weights: list[dict[int, Expr]] = [{} for _ in range(count)]
        numbers: dict[Fraction, Expr] = {Fraction(1): ONE}  # one object is evaluated once
        for k, state in enumerate(self.diagram.states):
            for owner, part in parts(state.values).items():
                if part:
                    weights[owner][k] = numbers.setdefault(part, number(part))
        return list(map(Reward, weights))

    def leaving(self, states: Iterable[int]) -> Reward:
        """Return the count of transitions from these states to others."""
        inside = set(states)
        return self._where(lambda t: t.source in inside and t.target not in inside)

    def entering(self, states: Iterable[int]) -> Reward:
        """Return the count of transitions into these states, other than self-loops."""
        inside = set(states)
        return self._where(lambda t: t.target in inside and t.source != t.target)

    def failing(self, of_kind: Callable[[Transition], bool]) -> Reward:
        """Return the count of the system's failures by transitions of a kind."""
        failed = self.diagram.failed
        return self._where(lambda t: t.target in failed and t.source not in failed and of_kind(t))

    def crossing(self, before: Expr, after: Expr, of_kind: Callable[[Transition], bool]) -> Reward:
        """Return the count of transitions of a kind from one condition's states to another's."""
        sources, targets = self.time_where(before).states, self.time_where(after).states
        return self._where(lambda t: t.source in sources and t.target in targets and of_kind(t))

    def counting(self, of_kind: Callable[[Transition], bool]) -> Reward:
        """Return the count of transitions of a kind."""
        return self._where(of_kind)

    def _where(self, counts: Callable[[Transition], bool]) -> Reward:
        return Reward(transitions=tuple(filter(counts, self.diagram.transitions)))

    def by_weight(self, reward: Reward, most: int) -> dict[Expr, Reward]:
        """Return the time spent earning each rate, 0 included, or nothing if there are too many."""
        if any(transition.clock for transition in reward.transitions):
            return {}
        weights = dict(reward.states)
        for each in reward.transitions:
            weights[each.source] = add([weights.get(each.source, ZERO), each.rate])
        groups = grouped(range(len(self.diagram.states)), lambda k: weights.get(k, ZERO))
        return {w: _time_in(states) for w, states in groups.items()} if len(groups) <= most else {}


def shortfall(weight: Expr) -> Expr:
    """Return 1 minus a weight. `ZERO` and `ONE` stay those very objects."""
    return ZERO if weight is ONE else ONE if weight is ZERO else ONE - weight


def _time_in(states: Iterable[int]) -> Reward:
    return Reward(dict.fromkeys(states, ONE))


def _weighted(weights: Iterable[Expr]) -> Reward:
    return Reward({k: w for k, w in enumerate(weights) if w is ONE or w != ZERO})


def reward(rewards: Rewards, of: Expr) -> Reward:
    """Return the reward for a built-in name, a state, or a call such as `entries(1, 3)`."""
    if isinstance(of, Text):
        return Reward({rewards.diagram.position(of.text): ONE})
    if isinstance(of, Name):
        return _built_in(rewards, of.name)
    assert isinstance(of, Call)
    calls = {"entries": _entries, "frequency": _frequency, "failures": _failures}  # counts
    calls |= {"crossings": _crossings}
    calls |= {"probability": _probability, "mean": _mean, "earning": _earning}  # times
    return calls[of.function](rewards, of.arguments)


def _built_in(rewards: Rewards, name: str) -> Reward:
    if name == "visits":
        return rewards.leaving(rewards.diagram.idle)
    if name == "failure_frequency":
        return rewards.failing(lambda transition: True)
    if name == "busy":
        return rewards.time_outside(rewards.diagram.idle)
    if name in ("availability", "unavailability"):
        return rewards.capacity(lost=name == "unavailability")
    return rewards.time_with(_STATUSES[name])


def _named_states(diagram: Diagram, arguments: Iterable[Expr]) -> set[int]:
    states = set()
    for argument in arguments:
        if not isinstance(argument, Text):
            raise ModelError('expected names of states. Put an unusual name in quotes: "n=2".')
        states.add(diagram.position(argument.text))
    return states


def _entries(rewards: Rewards, arguments: tuple[Expr, ...]) -> Reward:
    return rewards.entering(_named_states(rewards.diagram, arguments))


def _probability(rewards: Rewards, arguments: tuple[Expr, ...]) -> Reward:
    variables, condition = rewards.variables, arguments[0]
    if isinstance(condition, Text) and canonical(condition.text) in variables:
        condition = Name(canonical(condition.text))
    if len(arguments) > 1 or isinstance(condition, Text) or not variables:
        return _time_in(sorted(_named_states(rewards.diagram, arguments)))
    return rewards.time_where(of_variables(plain(condition, variables), variables))


def _mean(rewards: Rewards, arguments: tuple[Expr, ...]) -> Reward:
    if not rewards.variables:
        raise ModelError("mean needs a diagram with [variables]. Weigh probability(state) instead.")
    return rewards.mean(plain(arguments[0], rewards.variables))


def _earning(rewards: Rewards, arguments: tuple[Expr, ...]) -> Reward:
    """Return the time in the states in which a reward earns at a given rate."""
    of, weight = arguments
    return rewards.by_weight(reward(rewards, of), len(rewards.diagram.states) + 1)[weight]


def _failures(rewards: Rewards, arguments: tuple[Expr, ...]) -> Reward:
    units = {argument.text for argument in arguments if isinstance(argument, Text)}
    return rewards.failing(lambda transition: transition.unit in units)


def _crossings(rewards: Rewards, arguments: tuple[Expr, ...]) -> Reward:
    """Return the count of transitions between two conditions that a unit sets off."""
    before, after, unit = arguments
    return rewards.crossing(before, after, lambda transition: Text(transition.unit) == unit)


def _frequency(rewards: Rewards, arguments: tuple[Expr, ...]) -> Reward:
    names, events = set(), rewards.diagram.events
    for argument in arguments:
        if not isinstance(argument, Text):
            raise ModelError("frequency takes the names of rules or clocks.")
        name = canonical(argument.text)
        if name not in events:
            choice = f"There are {listed(events)}." if events else ""
            choice = suggest(name, events, choice or 'Give a rule a name = "...".')
            raise ModelError(f"no rule or clock is named {name}.{choice}")
        names.add(name)
    return rewards.counting(lambda transition: not names.isdisjoint(transition.events))
