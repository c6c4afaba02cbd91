"""The model of a calendar, its check, and its steady state."""

import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache

from rpgt.check import Check
from rpgt.engines.method import (
    OnAnotherModel,
    Question,
    chain_of,
)
from rpgt.engines.phase_type.expansion import CarriedMeasures
from rpgt.expressions.tree import Expr
from rpgt.model.calendars import Calendar, calendar_of
from rpgt.model.chain import Chain
from rpgt.model.distributions.distribution import Distribution
from rpgt.model.grouping import grouped
from rpgt.model.model import Model
from rpgt.model.point import Point

CALENDAR = "calendar of the fixed times"
_STEPS_OF_A_RUN = 300


@dataclass(frozen=True, eq=False, repr=False)
class CalendarModel(Model):
    """A `plain` model on the diagram of its calendar. Its measures are the same."""

    plain: Model
    calendar: Calendar


def on_calendar(point: Point, chain: Chain, suits: Callable[[Chain], bool]) -> Point | None:
    """Return the point in the model of a chain's calendar, if there is one and it is needed.

    It is needed if clocks end together, or if only its chain `suits` the exact methods.
    """
    is_alone = len(chain.diagram.clocks) < 2 or all(len(clocks) < 2 for clocks in chain.clocks)
    if (
        is_alone
        or isinstance(point.model, CalendarModel)
        or not (found := calendar_of(point, chain))
    ):
        return None
    calendar, stops = found[0], bool(chain.final)
    if not calendar.ties and (
        suits(chain) or not suits(chain_of(calendar.diagram, frozenset(), stops))
    ):
        return None
    return Point(_model(point.model, *found), point.values, point.scalars)


@lru_cache(maxsize=8)
def _model(model: Model, calendar: Calendar, step: Expr) -> CalendarModel:
    gaps = {c: Distribution("deterministic", (step * gap,)) for c, gap in calendar.gaps.items()}
    scope = replace(model.scope, clocks={**model.scope.clocks, **gaps})
    own, diagram = model.definitions, calendar.diagram
    measures = CarriedMeasures(
        own.definitions,
        own.own,
        {diagram.phase: diagram},
        plain=own,
        staged={diagram.phase: calendar},
    )
    shared = model.source, model.origin, model.max_states
    return CalendarModel(*shared, scope, (diagram,), measures, model, calendar)


@lru_cache(maxsize=8)
def confirmation(calendar: Calendar) -> Check:
    """Check a calendar by a random run of its diagram, beside the origin with its own clocks."""
    origin, diagram, draw = calendar.chain, calendar.diagram, random.Random(0)
    new, times = (
        Chain(diagram, until_failure=bool(origin.final)),
        {**calendar.times, **calendar.gaps},
    )
    paths = dict(zip(map(id, diagram.transitions), calendar.paths, strict=True))
    now, due, agrees, state, place = Fraction(0), dict[str, Fraction](), True, 0, -1

    def enter(chain: Chain, state: int, old: Sequence[str], kept: Sequence[str]) -> None:
        for clock in set(old).difference(kept):
            due.pop(clock, None)
        due.update((c, now + times[c]) for c in chain.clocks[state] if c in times and c not in due)

    for _ in range(_STEPS_OF_A_RUN + len(diagram.states)):
        if place < 0 or not new.exits[place]:
            due.clear()
            place = calendar.fresh(state := draw.choice(sorted(origin.starts)))
            enter(origin, state, (), ())
            enter(new, place, (), ())
        soon = min(due.values(), default=now + 1)
        exits = grouped(new.exits[place], lambda each: each.clock in times)
        ending = [each for each in exits.get(True, ()) if due[str(each.clock)] == soon]
        agrees &= bool(ending) == bool(due)
        for transition in draw.sample(choices := ending * 3 + exits.get(False, []), bool(choices)):
            now += (soon - now) * (
                1 if transition in ending else Fraction(draw.randint(1, 996), 997)
            )
            for each in paths[id(transition)]:
                agrees &= each.source == state and due.get(str(each.clock), now) == now
                enter(origin, state := each.target, origin.clocks[each.source], origin.kept(each))
            enter(new, transition.target, new.clocks[place], new.kept(transition))
            place = transition.target
            agrees &= place in calendar.members[state] and now not in due.values()
    routes = "the calendar's diagram", "a run of the clocks"
    return Check.of(CALENDAR, routes, None, f"{' and '.join(routes)} differ", agrees)


class OnTheCalendar(OnAnotherModel):
    """The steady state of a calendar's diagram, by the `methods_of` its model."""

    name = CALENDAR

    @staticmethod
    def _point(question: Question) -> Point | None:
        if question.point.model.phases or not (chains := question.chains):
            return None
        # The chain that goes on after a failure, if it is there, comes first and serves for both.
        return on_calendar(question.point, chains[0], lambda chain: not chain.overlap)

    def applies_to(self, question: Question) -> bool:
        return self._point(question) is not None

    def restated(self, question: Question) -> Question:
        point = self._point(question)
        assert point is not None
        return Question(point, question.with_states, all_digits=question.all_digits)

    def own_check(self, question: Question) -> Check:
        asked = self.restated(question)
        assert isinstance(asked.point.model, CalendarModel)
        return confirmation(asked.point.model.calendar) | self._first(asked).own_check(asked)
