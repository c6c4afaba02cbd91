"""Transient values, on the diagram of a calendar."""

from rpgt.check import TRANSIENT
from rpgt.engines.calendar.method import CALENDAR, CalendarModel, confirmation, on_calendar
from rpgt.engines.method import NoMethodError, applying
from rpgt.engines.phase_type.transient import InStages, restated_on
from rpgt.engines.transient.methods import REGENERATIVE, Restated, TransientMethod
from rpgt.engines.transient.problem import Curves, Problem
from rpgt.model.point import Point


class OnTheCalendar(TransientMethod):
    """Transient values on the diagram of a calendar, by the regenerative methods or in stages."""

    name = CALENDAR

    @staticmethod
    def _point(question: Problem) -> Point | None:
        return on_calendar(question.point, question.chain, lambda chain: chain.is_plain)

    def applies_to(self, question: Problem) -> bool:
        return self._point(question) is not None

    def restated(self, question: Problem) -> Restated:
        point = self._point(question)
        assert point is not None
        model = point.model
        assert isinstance(model, CalendarModel)
        restated = restated_on(model.calendar, point, question)
        return restated._replace(check=confirmation(model.calendar))

    def objection(self, question: Problem) -> str:
        try:
            next(applying((*REGENERATIVE, InStages()), self.restated(question).problem, TRANSIENT))
        except NoMethodError as error:
            return error.reasons[-1]
        return ""

    def answer(self, question: Problem) -> Curves:
        problem, _, for_user = self.restated(question)
        first = next(applying((*REGENERATIVE, InStages()), problem, TRANSIENT))
        return for_user(first.answer(problem))
