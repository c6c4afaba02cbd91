"""Fixed times that keep in step: whether a diagram keeps a calendar, and what that calendar is.

Fixed clocks that start together, or as one of them ends, stay a known time apart. So one clock can
stand for such a group, and run from each of its instants to the next, if each state is split by
the times that the group has left.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache, lru_cache
from typing import NamedTuple

from rpgt import limits
from rpgt.errors import ModelError, listed
from rpgt.expressions.evaluation import to_float, to_fraction
from rpgt.expressions.identities import always_zero
from rpgt.expressions.tree import ONE, ZERO, Expr, mul, number
from rpgt.model.chain import Chain
from rpgt.model.diagram import Diagram, Transition
from rpgt.model.distributions.distribution import SHIFTED, Distribution
from rpgt.model.graph import closed_classes
from rpgt.model.grouping import Numbered
from rpgt.model.point import Point
from rpgt.model.rewards import Reward

_Times = tuple[tuple[str, int], ...]
"""Fixed clocks, each with a time in whole steps."""


def keeps_calendar(
    diagram: Diagram,
    clocks: Mapping[str, Distribution],
    zero: Collection[Expr] = (),
    fixed: Collection[str] = ("deterministic",),
    frozen: bool = False,
) -> bool:
    """Tell whether a diagram's probabilities may repeat for ever, and so have no limit.

    They have a limit if every state leads to a transition at a random time that no running clock
    of a `fixed` kind outlives, for all that follows is then shifted at random. If in doubt, True.
    For a subsystem that is `frozen` by others, only the time in which it works counts.
    """
    timed = {clock for clock in diagram.clocks if clocks[clock].kind in fixed}
    if not timed:
        return False
    chain = Chain(diagram, zero)
    # These cannot end at once, so another clock may always come first.
    late = {c for c in diagram.clocks if clocks[c].kind.startswith((SHIFTED, "uniform"))} | timed
    unsure = {k for k in chain.reachable if any(each.target != k for each in chain.exits[k])}

    def forgets(transition: Transition) -> bool:
        running = timed.intersection(chain.clocks[transition.source], chain.kept(transition))
        is_random = transition.clock not in timed and not (
            frozen and transition.source in diagram.failed
        )
        return transition.target not in unsure or (is_random and not running)

    def must_forget(state: int) -> bool:
        causes = {each.clock for each in chain.exits[state] if forgets(each)}
        return bool(causes - late) or (bool(causes) and causes.issuperset(chain.clocks[state]))

    while sure := set(filter(must_forget, unsure)):
        unsure -= sure
    return bool(unsure)


class NoCalendarError(Exception):
    """A calendar is too long, or the order of two clocks that end together matters."""


class _Group(NamedTuple):
    """Clocks in step, with what they had `left` when the `clock` that stands for them started."""

    clock: str
    left: _Times


class Moment(NamedTuple):
    """A state within one instant, in which several clocks may end one after another."""

    state: int
    left: _Times
    """Of the clocks that are in step with this instant."""
    aged: frozenset[str]
    """The other clocks that have kept their age."""
    has_failed: bool = False


class Instants:
    """What happens in a chain within one instant. `times` are those of its fixed clocks."""

    def __init__(self, chain: Chain, times: Mapping[str, int]) -> None:
        self.chain, self.origin, self.times = chain, chain.diagram, times

    def counts_alike(self, ties: Iterable[Moment], counted: Collection[int] = ()) -> bool:
        """Tell whether each tie ends alike, and counts these transitions alike, in every order."""

        @cache
        def outcome(moment: Moment) -> dict[object, Expr]:
            """Return the probability of each ending, and under None the mean count."""
            orders = []
            for clock in (clock for clock, time in moment.left if not time):
                orders.append(found := defaultdict[object, Expr](lambda: ZERO))
                for each in (t for t in self.chain.exits[moment.state] if t.clock == clock):
                    found[None] += each.rate if id(each) in counted else ZERO
                    for end, share in outcome(self._after(moment, each)).items():
                        found[end] += each.rate * share
            if not orders:
                if moment.has_failed and moment.state not in self.origin.failed:
                    raise NoCalendarError  # a failure that takes no time
                return {"failed" if moment.state in self.chain.final else moment[:3]: ONE}
            first = orders[0]
            gaps = (first[end] - other[end] for other in orders[1:] for end in {*first, *other})
            if not all(gap == ZERO or always_zero(gap) for gap in gaps):
                raise NoCalendarError
            return first

        try:
            return all(map(outcome, ties))
        except NoCalendarError:
            return False

    def _in(self, state: int, left: _Times, aged: frozenset[str]) -> Moment:
        """Return the moment at which a state is entered, with its other fixed clocks started."""
        fresh = self.times.keys() & set(self.chain.clocks[state]) - aged - dict(left).keys()
        return Moment(state, tuple(sorted([*left, *((c, self.times[c]) for c in fresh)])), aged)

    def _after(self, moment: Moment, transition: Transition) -> Moment:
        kept, failed = self.chain.kept(transition), self.origin.failed
        left = tuple(each for each in moment.left if each[0] in kept)
        fails = transition.target in failed and transition.source not in failed
        after = self._in(transition.target, left, moment.aged.intersection(kept))
        return after._replace(has_failed=moment.has_failed or fails)


class Calendar(Instants):
    """A chain as a `diagram` in which one clock stands for each group of fixed clocks in step."""

    def __init__(self, chain: Chain, times: Mapping[str, int]) -> None:
        super().__init__(chain, times)
        self.gaps: dict[str, int] = {}
        """The time of each clock that stands for a group, in the steps that `times` are in."""
        self.paths: list[tuple[Transition, ...]] = []
        """For each transition of `diagram`, those of the origin that it takes in one instant."""
        self.ties = Numbered[Moment]()
        self._nodes = Numbered[tuple[int, tuple[_Group, ...]]]()
        self._fresh = {
            k: self._node(self._in(k, (), frozenset()), ()) for k in sorted(chain.starts)
        }
        transitions = tuple(each for k, _ in enumerate(self._nodes) for each in self._exits(k))
        if not self.counts_alike(self.ties):
            raise NoCalendarError
        self.members: list[list[int]] = [[] for _ in self.origin.states]
        """The states that each state of the origin has become."""
        for k, (state, _) in enumerate(self._nodes):
            self.members[state].append(k)
        old = [self.origin.states[state] for state, _ in self._nodes]
        self.diagram = replace(
            self.origin,
            states=tuple(s._replace(name=f"{s.name}[{k}]", pin=None) for k, s in enumerate(old)),
            transitions=transitions,
            start={k: self.origin.start.get(state, ONE) for state, k in self._fresh.items()},
            idle=frozenset(k for state in self.origin.idle for k in self.members[state]),
            base=None,
            handover={},
        )

    def fresh(self, state: int) -> int:
        """Return where a state of the origin is entered at time 0."""
        return self._fresh[state]

    def reward(self, reward: Reward) -> Reward:
        """Return the reward that earns just what a reward of the origin does."""
        states = {k: weight for state, weight in reward.states.items() for k in self.members[state]}
        counted = set(map(id, reward.transitions))
        if counted and not self.counts_alike(self.ties, counted):
            state, left, *_ = self.ties[0]
            raise ModelError(
                f"clocks {listed(c for c, time in left if not time)} can end at the same moment, "
                f"as in state {self.origin.names[state]}, and their order changes a count such as "
                "visits. Ask for other measures, or make one a little longer."
            )
        pairs = zip(self.diagram.transitions, self.paths, strict=True)
        return Reward(states, tuple(t for t, path in pairs for m in path if id(m) in counted))

    def cycle(self) -> tuple[int, list[int]] | None:
        """Return the period in which it repeats in the end, and the instants within that period.

        There is none if a group of clocks starts at a random time while another runs.
        """
        if any(len(groups) > 1 for _, groups in self._nodes):
            return None
        chain, period = Chain(self.diagram), 1
        steps = [[(t.target, self.gaps.get(t.clock or "", 0)) for t in row] for row in chain.exits]
        for states in closed_classes(chain.graph, chain.starts):
            times, common = {states[0]: 0}, 0  # the common divisor of the lengths of its circuits
            for state in (found := Numbered(states[:1])):
                for target, gap in steps[state]:
                    found.number(target)
                    time = times[state] + gap
                    common = math.gcd(common, time - times.setdefault(target, time))
            period = math.lcm(period, common or 1)
        for state, time in (met := Numbered((start, 0) for start in chain.starts)):
            met.meet((target, (time + gap) % period) for target, gap in steps[state])
            if len(met) > limits.INSTANTS:
                return None
        return period, sorted({time for _, time in met})

    def _node(self, moment: Moment, others: Collection[_Group]) -> int:
        """Return the new state in which an instant ends, given the groups that went through it."""
        kept = ((g.clock, tuple(it for it in g.left if it[0] in moment.aged)) for g in others)
        groups = [_Group(clock, left) for clock, left in kept if left]
        if moment.left:
            first, gap = min(moment.left, key=lambda each: each[1])
            name = f"{first}[{gap}]"
            while any(group.clock == name for group in others):
                name += "'"
            self.gaps[name] = gap
            groups.append(_Group(name, moment.left))
        if len(self._nodes) + len(self.paths) / limits.TRANSITIONS_PER_STATE > limits.CALENDAR:
            raise NoCalendarError
        return self._nodes.number((moment.state, tuple(sorted(groups))))

    def _paths(self, moment: Moment) -> Iterator[tuple[tuple[Transition, ...], Moment]]:
        """Yield each way through an instant and its end, with the clocks in one order."""
        if not (due := [clock for clock, time in moment.left if not time]):
            yield (), moment
        for each in self.chain.exits[moment.state] if due else ():
            for path, end in self._paths(self._after(moment, each)) if each.clock == due[0] else ():
                yield (each, *path), end

    def _exits(self, source: int) -> Iterator[Transition]:
        """Yield the transitions out of a new state, and record their paths."""
        state, groups = self._nodes[source]
        held = frozenset(self.chain.clocks[state] + self.chain.ageing.paused[state])
        ways: list[tuple[str | None, tuple[Transition, ...], Moment, tuple[_Group, ...]]] = [
            (each.clock, (each,), self._after(Moment(state, (), held), each), groups)
            for each in self.chain.exits[state]
            if each.clock not in self.times
        ]
        for group in groups:
            left = tuple((clock, time - self.gaps[group.clock]) for clock, time in group.left)
            moment = Moment(state, left, held.difference(dict(left)))
            self.ties.meet([moment] * (sum(not time for _, time in left) > 1))
            others = tuple(other for other in groups if other is not group)
            ways += [(group.clock, *way, others) for way in self._paths(moment)]
        for clock, path, end, others in ways:
            target, lost = self._node(end, others), held - end.aged - self.times.keys()
            self.paths.append(path)
            rate = path[0].rate if len(path) == 1 else mul(each.rate for each in path)
            yield Transition(source, target, rate, clock, tuple(sorted(lost)) or False)


def calendar_of(point: Point, chain: Chain) -> tuple[Calendar, Expr] | None:
    """Return a chain's calendar and the length of its step, or None if it has none in reach."""
    clocks, diagram = point.model.scope.clocks, chain.diagram
    running = (clock for clock in diagram.clocks if clock not in diagram.resumed)
    exprs = {c: clocks[c].arguments[0] for c in running if clocks[c].kind == "deterministic"}
    if not exprs or any(point(expr).imag for expr in exprs.values()):
        return None
    values = [to_fraction(point(expr)) for expr in exprs.values()]
    # The tiny step of a derivative is meant, and is no rounding.
    are_floats = all(Fraction(repr(to_float(value))) == value for value in values)
    steps = in_whole_steps(values, 4e-15 if are_floats else 1e-45)
    times = tuple(zip(exprs, steps, strict=True))
    calendar = _calendar(diagram, point.zero, bool(chain.final), chain.starts, times)
    return (calendar, next(iter(exprs.values())) / number(steps[0])) if calendar else None


def in_whole_steps(times: Sequence[Fraction], rounding: float = 4e-15) -> list[int]:
    """Return times as multiples of one step. A simple ratio that `rounding` hides is restored."""
    pairs = ((time / times[0], (time / times[0]).limit_denominator(10**5)) for time in times)
    ratios = [near if abs(near / ratio - 1) <= rounding else ratio for ratio, near in pairs]
    steps = math.lcm(*(ratio.denominator for ratio in ratios))
    return [int(ratio * steps) for ratio in ratios]


@lru_cache(maxsize=16)
def _calendar(
    diagram: Diagram, zero: frozenset[Expr], stops: bool, starts: frozenset[int], times: _Times
) -> Calendar | None:
    try:
        return Calendar(Chain(diagram, zero, until_failure=stops, starts=starts), dict(times))
    except NoCalendarError:
        return None
