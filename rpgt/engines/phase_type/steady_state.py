"""The steady state and the time to failure, on the diagram of the stages."""

from functools import lru_cache

from rpgt.check import Check
from rpgt.engines.method import OnAnotherModel, Question
from rpgt.engines.phase_type.confirmation import STAGES, confirmation, expanded, not_enough
from rpgt.engines.phase_type.expansion import NoStagesError, in_stages

_expanded = lru_cache(maxsize=1)(expanded)


class InStages(OnAnotherModel):
    """The method of stages: it expands the clocks, and asks the `methods_of` the expanded model."""

    name = STAGES

    def applies_to(self, question: Question) -> bool:
        return bool(question.overlap)

    def restated(self, question: Question) -> Question:
        # The probability of one of the user's states becomes a reward like any other.
        point = _expanded(question.point)
        return Question(point, question.with_states, all_digits=question.all_digits)

    def objection(self, question: Question) -> str:
        try:
            if self.restated(question).overlap:
                return not_enough(in_stages(question.point))
            return super().objection(question)
        except NoStagesError as error:
            return str(error)

    def own_check(self, question: Question) -> Check:
        return confirmation(in_stages(question.point))
