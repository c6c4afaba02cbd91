"""The chance of each state of a period at time t, but for the survivals of the clocks there."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter

from rpgt.expressions.tree import ONE, Expr, add
from rpgt.formulas.races.terms import Earlier, Term, Writer, convolved, decay
from rpgt.model.chain import Period

Curve = dict[Term, Expr]
"""A sum of terms, each with its coefficient."""


class _TooDeepError(Exception):
    """An integral within an integral within another is of no use to a reader."""


@dataclass
class Chances:
    """`known` gives one spelling for each distinct rate, and `name` a name for a coefficient."""

    writer: Writer
    known: Callable[[Expr], Expr]
    name: Callable[[Expr], Expr]
    gaps: dict[Expr, None] = field(default_factory=dict)
    """The differences of exit rates that the formulas given so far divide by."""
    _curves: dict[int, tuple[Period, dict[int, Curve]]] = field(default_factory=dict)

    def of(self, period: Period, state: int) -> Curve | None:
        """None with a cycle or a pause, or where integrals would be nested too deeply."""
        if id(period) not in self._curves:
            try:
                self._curves[id(period)] = period, {} if period.pauses else self._solve(period)
            except (CycleError, _TooDeepError):
                self._curves[id(period)] = period, {}
        return self._curves[id(period)][1].get(state)

    def _solve(self, period: Period) -> dict[int, Curve]:
        sources = {k: [m.source for m in period.inner if m.target == k] for k in period.states}
        moves = [move for move in (*period.inner, *period.leaving) if not move.clock]
        curves: dict[int, Curve] = {}
        for state in list(TopologicalSorter(sources).static_order()):
            rate = self.known(add(move.rate for move in moves if move.source == state))
            parts: dict[Term, list[Expr]] = {} if sources[state] else {Term(rate): [ONE]}
            for move in (m for m in period.inner if m.target == state):
                for term, c in curves[move.source].items():
                    arriving = term.times(*period.dropped(move))
                    for staying, weight in self._staying(arriving, move.clock, rate):
                        parts.setdefault(staying, []).append(c * move.rate * weight)
            curves[state] = {term: self.name(add(each)) for term, each in parts.items()}
        return curves

    def _staying(self, term: Term, clock: str | None, rate: Expr) -> Iterator[tuple[Term, Expr]]:
        """Arriving at u by a move, and then not leaving at this `rate` until t."""
        is_bare = not term.alive and not term.before
        if is_bare and not clock:
            if term.rate is not rate:
                self.gaps[rate - term.rate] = None
            yield from ((Term(*key), w) for key, w in convolved(term.rate, term.power, rate))
        elif clock and (time := self.writer.fixed_time(clock)):
            weight = self.writer.at(term, time) / decay(rate, time)
            yield from ((Term(rate), weight), (Term(rate).times(clock), -weight))
        elif clock and is_bare and term.rate is rate and not term.power:
            yield from ((Term(rate), ONE), (Term(rate).times(clock), -ONE))
        elif term.before:
            raise _TooDeepError
        else:
            yield Term(before=Earlier(term, clock, rate)), ONE
