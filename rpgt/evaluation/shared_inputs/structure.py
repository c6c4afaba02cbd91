"""The rates, measures, rewards and chain of a model, worked out again in the plainest way.

Each `faults_of_` function yields a sentence for each difference that it finds. The repetition is
the point: do not make this module call the code that it checks.
"""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cache, reduce
from typing import Any, TypeVar

from flint import arb, fmpq

from rpgt import limits
from rpgt.errors import RpgtError
from rpgt.expressions import tree
from rpgt.expressions.evaluation import Number, to_float
from rpgt.expressions.names import canonical
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import ONE, ZERO, Add, Call, Expr, Mul, Name, Num, Pow, Quantity, Text
from rpgt.model.chain import Chain
from rpgt.model.diagram import Diagram, State, Transition
from rpgt.model.graph import closed_classes
from rpgt.model.measures import REWARDS
from rpgt.model.point import Point
from rpgt.model.rewards import Reward

T = TypeVar("T")
H = TypeVar("H", bound=Hashable)
_Aged = tuple[int, frozenset[str]]
"""A state, and the clocks that have an age there."""
_SAMPLE, _PERIODS = 40, 8
_IN_THE_MANUAL = {*REWARDS, "failed_fraction", "unfailed_fraction"}
_IN_THE_MANUAL |= {"mean", "probability", "entries", "frequency", "failures", "crossings"}
GOLDEN = 0.6180339887
"""The fractional parts of its multiples spread evenly, yet follow no pattern of states."""


def sample(items: Sequence[T], most: int = _SAMPLE) -> list[T]:
    """Return all the items, or so many from first to last if there are more."""
    if len(items) <= most:
        return list(items)
    places = {int(k * GOLDEN % 1 * len(items)) for k in range(most - 1)}
    return [items[k] for k in sorted({*places, len(items) - 1})]


def transitions_from(transitions: Any, states: Iterable[int]) -> dict[int, list[Transition]]:
    """Return the transitions out of each of the states, from a list or from columns."""
    found: dict[int, list[Transition]] = {k: [] for k in states}
    if hasattr(transitions, "sources"):
        rows = (
            range(bisect_left(transitions.sources, k), bisect_right(transitions.sources, k))
            for k in found
        )
        transitions = [transitions[row] for each in rows for row in each]
    for transition in [transition for transition in transitions if transition.source in found]:
        found[transition.source].append(transition)
    return found


def weight_in(reward: Reward, state: int) -> Expr:
    """Return what a reward earns in a state, with no object made for the other states."""
    weights: Any = reward.states
    if not hasattr(weights, "places"):
        return reward.states.get(state, ZERO)
    return sum(map(weights.amounts.at, (weights.places == state).nonzero()[0]), ZERO)


# Rates and measures


def enclosure(expr: Expr, leaf: Callable[[Expr], arb]) -> arb:
    """Return an interval that holds the value of an expression, however much cancels in it."""
    match expr:
        case Num(value):
            return around(value)
        case Add(terms):
            return sum((enclosure(term, leaf) for term in terms), arb(0))
        case Mul(factors):
            return math.prod((enclosure(factor, leaf) for factor in factors), start=arb(1))
        case Pow(base, Num(value)):
            return enclosure(base, leaf) ** arb(fmpq(*value.as_integer_ratio()))
        case Pow(base, exponent):
            return enclosure(base, leaf) ** enclosure(exponent, leaf)
        case Call("min" | "max" as function, arguments):
            return reduce(getattr(arb, function), (enclosure(each, leaf) for each in arguments))
        case Call(function, (argument,)):
            method = getattr(arb, function.removesuffix("fn"), None)
            return method(enclosure(argument, leaf)) if method else arb(math.nan)
    return leaf(expr)


def around(value: Number | None) -> arb:
    """Return a narrow interval round a number. One that is not finite gives no interval."""
    middle = math.nan if value is None else to_float(value.real)
    return arb(middle, 1e-14 * abs(middle) + 1e-300) if math.isfinite(middle) else arb(math.nan)


def is_outside(value: Number, interval: arb) -> bool:
    """Tell whether a value is surely not in an interval."""
    near = around(value)
    return bool(near.is_finite() and interval.is_finite() and not near.overlaps(interval))


def faults_of_values(point: Point) -> Iterator[str]:
    """Check the rates, shares and arguments of distributions by interval arithmetic."""
    parameter = cache(lambda node: around(point.values[node.name]))
    for need in sample(point.model.requirements, 3 * _SAMPLE):
        known = enclosure(need.expr, parameter)
        if is_outside(point(need.expr), known) or is_outside(point.machine(need.expr), known):
            yield f"{need.place}: {grammar(need.expr)} was not taken at its value, {float(known):g}"


def faults_of_rates(point: Point) -> Iterator[str]:
    """Check those values, and which of the diagrams' rates vanish."""
    yield from faults_of_values(point)
    for diagram in point.model.diagrams:
        for rate in (*diagram.rates, *diagram.start.values()):
            if (point(rate) == 0) != (bool(point.zero) and rate in point.zero):
                yield f"the rates that vanish are wrong as to {grammar(rate)}"


def faults_of_measures(point: Point, names: Sequence[str]) -> Iterator[str]:
    """Check the arithmetic of measures by interval arithmetic, at made-up quantities."""
    definitions = point.model.definitions
    names = [name for name in names if not isinstance(definitions.definitions[name], Quantity)]
    made_up = {q: Fraction(37, 53 + 6 * k) for k, q in enumerate(definitions.quantities(names))}
    known: dict[Expr, arb] = {quantity: around(value) for quantity, value in made_up.items()}

    def leaf(node: Expr) -> arb:
        return known[node] if node in known else around(point.values.get(getattr(node, "name", "")))

    for name in definitions.needed(names):
        known[Name(name)] = enclosure(definitions.definitions[name], leaf)
    found: dict[str, Number] = {}
    with suppress(RpgtError):  # a made-up value may break a limit, such as that on exponents
        found = definitions.evaluate(
            names, lambda n: made_up[n] if isinstance(n, Quantity) else point(n), point.scalars
        )
    for name, value in found.items():
        if is_outside(value, known[Name(name)]):
            yield f"the arithmetic of measure {name} differs from its definition"


def differ(ours: complex, theirs: complex, floor: float = 1e-290) -> bool:
    """Tell whether two floats differ by more than rounding can explain."""
    return bool(abs(ours - theirs) > 1e-9 * max(abs(ours), abs(theirs)) + floor)


# Rewards


def faults_of_reward(point: Point, diagram: Diagram, of: Expr, reward: Reward) -> Iterator[str]:
    """Check a reward against its definition in the manual, state by state."""
    if not isinstance(of, Text) and _word_for(of) not in _IN_THE_MANUAL:
        return  # a study made it, and checks what it makes of it
    states = sample(range(len(diagram.states)))
    exits = transitions_from(diagram.transitions, states)
    counted = transitions_from(reward.transitions, states)
    for k in states:
        state = diagram.states[k]
        ours, theirs = weight_in(reward, k), _weight(diagram, of, k, state)
        if theirs and ours != theirs and differ(point.machine(ours), point.machine(theirs)):
            yield f"{grammar(of)} gives state {state.name} a wrong weight"
        if counted[k] != [each for each in exits[k] if _counts(diagram, of, each)]:
            yield f"{grammar(of)} counts the wrong transitions out of state {state.name}"


def _word_for(of: Expr) -> str:
    return of.function if isinstance(of, Call) else of.name if isinstance(of, Name) else ""


def _weight(diagram: Diagram, of: Expr, k: int, state: State) -> Expr | None:
    """Return what a unit of time in a state earns, or None if a plain reading cannot tell."""
    match of:
        case Name("availability"):
            return state.fuzziness
        case Name("unavailability"):
            return ZERO if state.fuzziness is ONE else 1 - state.fuzziness
        case Name("busy"):
            holds = k not in diagram.idle
        case Name("unfailed_fraction"):
            holds = state.status != "failed"
        case Name(name):
            holds = name == f"{state.status}_fraction"
        case Text():
            holds = k in _named(diagram, [of])
        case Call("mean", (amount,)):
            return _filled_in(diagram, amount, state)
        case Call("probability", arguments):
            condition = arguments[0]
            if isinstance(condition, Text) and len(arguments) == 1:
                condition = _as_variable(diagram, condition)
            if isinstance(condition, Text):
                holds = k in _named(diagram, arguments)
            elif isinstance(truth := _filled_in(diagram, condition, state), Num):
                holds = truth != ZERO
            else:
                return None
        case _:
            holds = False
    return ONE if holds else ZERO


def _as_variable(diagram: Diagram, word: Text) -> Expr:
    name = canonical(word.text)
    return Name(name) if name in map(canonical, diagram.variables) else word


def _filled_in(diagram: Diagram, expr: Expr, state: State) -> Expr | None:
    values = zip(map(canonical, diagram.variables), map(tree.number, state.values), strict=True)
    try:
        return tree.substitute(expr, dict(values))
    except RpgtError:  # a part of a condition that is never reached may divide by 0
        return None


def _named(diagram: Diagram, words: Iterable[Expr]) -> set[int]:
    return {diagram.position(word.text) for word in words if isinstance(word, Text)}


def _counts(diagram: Diagram, of: Expr, transition: Transition) -> bool:
    """Tell whether a reward counts a transition."""
    source, target = transition.source, transition.target
    match of:
        case Name("visits"):
            return source in diagram.idle and target not in diagram.idle
        case Name("failure_frequency"):
            return diagram.states[source].status != "failed" == diagram.states[target].status
        case Call("failures", units):
            is_own = Text(transition.unit) in units
            return is_own and _counts(diagram, Name("failure_frequency"), transition)
        case Call("crossings", (before, after, unit)):
            ends = zip((before, after), (source, target), strict=True)
            meets = (_filled_in(diagram, c, diagram.states[k]) != ZERO for c, k in ends)
            return Text(transition.unit) == unit and all(meets)
        case Call("entries", words):
            return source != target and target in _named(diagram, words)
        case Call("frequency", words):
            return any(canonical(w.text) in transition.events for w in words if isinstance(w, Text))
    return False


# The chain


def _closure(starts: Iterable[H], following: Callable[[H], Iterable[H]]) -> set[H]:
    """Return all that can follow the starts, those included."""
    found = set(starts)
    pending = list(found)
    while pending:
        for item in following(pending.pop()):
            if item not in found:
                found.add(item)
                pending.append(item)
    return found


def _leading_to(ends: Iterable[int], transitions: Iterable[Transition]) -> set[int]:
    """Return the states from which these transitions lead to one of the ends."""
    sources = defaultdict(list)
    for transition in transitions:
        sources[transition.target].append(transition.source)
    return _closure(ends, sources.__getitem__)


def faults_of_chain(
    chain: Chain, zero: Collection[Expr], stops: bool, starts: Collection[int] | None
) -> Iterator[str]:
    """Check a chain against its diagram. It `stops` at failure, and may have its own `starts`."""
    diagram = chain.diagram
    if starts is None:
        shares = {k: share for k, share in diagram.start.items() if share not in zero}
        starts = shares.keys()
        if chain.start != (shares if len(shares) > 1 else dict.fromkeys(shares, ONE)):
            yield "the initial distribution is not that of the diagram"
    exits: list[list[Transition]] = [[] for _ in diagram.states]
    final = {k for k, state in enumerate(diagram.states) if stops and state.status == "failed"}
    for transition in diagram.transitions:
        if transition.source not in final and not (zero and transition.rate in zero):
            exits[transition.source].append(transition)
    if chain.final != final:
        yield "the states at which the time to failure ends are not the failed ones"
    if chain.exits != exits:
        rows = zip(diagram.names, chain.exits, exits, strict=True)
        name = next(name for name, ours, theirs in rows if ours != theirs)
        yield f"the transitions out of state {name} are not those of the diagram"
    if len(exits) > limits.STEP_STATES and not diagram.clocks:
        return  # the searches below would take a quarter as long again as its sparse solve
    reached = _closure(starts, lambda k: (transition.target for transition in exits[k]))
    if chain.starts != set(starts) or chain.reachable != sorted(reached):
        yield "the states that can be reached are wrong"
    if not _are_closed_classes(closed_classes(chain.graph, chain.starts), exits, reached):
        yield "the closed classes of states are wrong"
    if diagram.clocks:
        yield from _Clocks(diagram, exits).faults(chain, starts)
    elif chain.regenerative != sorted(reached):
        yield "the regenerative states are wrong"


def _are_closed_classes(
    classes: list[list[int]], exits: list[list[Transition]], reached: set[int]
) -> bool:
    """Tell whether each class is closed and connected, and every state leads to one."""
    firsts = [states[0] for states in classes]
    members = [state for states in classes for state in states]
    return (
        len(set(members)) == len(members)
        and reached.issuperset(members)
        and all(_closure(c[:1], lambda k: (m.target for m in exits[k])) == {*c} for c in classes)
        and _leading_to(firsts, (each for k in reached for each in exits[k])) == reached
    )


class _Clocks:
    """The manual's rules for when a clock keeps its age, followed one transition at a time."""

    def __init__(self, diagram: Diagram, exits: list[list[Transition]]) -> None:
        self._diagram, self._exits = diagram, exits
        self._running = [frozenset(each.clock for each in row if each.clock) for row in exits]
        self._may_age = list(self._running)
        for clock in diagram.resumed.intersection(diagram.clocks):
            runs = (k for k, clocks in enumerate(self._running) if clock in clocks)
            keeping = (m for transitions in exits for m in transitions if self._spares(m, clock))
            for state in _leading_to(runs, keeping):
                self._may_age[state] |= {clock}
        self._steps = cache(self._steps_from)

    @staticmethod
    def _spares(transition: Transition, clock: str) -> bool:
        if transition.clock == clock or transition.restart is True:
            return False
        return transition.restart is False or clock not in transition.restart

    def _steps_from(self, place: _Aged) -> list[tuple[Transition, frozenset[str]]]:
        """Return each transition from a state, with the clocks that keep an age across it."""
        state, aged = place
        aged |= self._running[state]
        return [
            (m, frozenset(c for c in aged & self._may_age[m.target] if self._spares(m, c)))
            for m in self._exits[state]
        ]

    def faults(self, chain: Chain, starts: Iterable[int]) -> Iterator[str]:
        """Compare the clocks that run, those that are kept, and the periods with the chain's."""
        fresh = ((state, frozenset[str]()) for state in starts)
        places = _closure(fresh, lambda p: ((m.target, aged) for m, aged in self._steps(p)))
        ever: dict[int, frozenset[str]] = defaultdict(frozenset)
        for state, aged in places:
            ever[state] |= aged
        for state, aged in ever.items():
            name = self._diagram.states[state].name
            if set(chain.clocks[state]) != self._running[state]:
                yield f"the clocks that run in state {name} are wrong"
            if any(set(chain.kept(each)) != kept for each, kept in self._steps((state, aged))):
                yield f"the clocks that keep their age on leaving state {name} are wrong"
        regenerative = sorted(state for state, aged in places if not aged)
        if chain.regenerative != regenerative:
            yield "the regenerative states are wrong"
        clocked = [] if chain.overlap else [k for k in regenerative if self._running[k]]
        for state in sample(clocked, _PERIODS):
            if state not in chain.periods or not self._is_period(chain, state):
                yield f"the period that starts in state {self._diagram.states[state].name} is wrong"

    def _is_period(self, chain: Chain, start: int) -> bool:
        """Tell whether a period holds all that can happen while some clock keeps its age."""
        period = chain.periods[start]
        first = start, frozenset[str]()
        places = _closure([first], lambda p: ((m.target, a) for m, a in self._steps(p) if a))
        inner, leaving = set[int](), set[int]()
        for state, aged in {(state, aged | self._running[state]) for state, aged in places}:
            for transition, kept in self._steps((state, aged)):
                if transition.target != state or kept != aged:  # else it changes nothing
                    (inner if kept else leaving).add(id(transition))
        return (
            period.states[0] == start
            and sorted(period.states) == sorted({state for state, _ in places})
            and set(period.clocks) == self._running[start]
            and list(map(set, period.running)) == [self._running[k] for k in period.states]
            and set(map(id, period.inner)) == inner
            and set(map(id, period.leaving)) == leaving
        )
