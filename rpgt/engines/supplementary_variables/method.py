"""The supplementary variable method for the steady state. It loads scipy only in its turn."""

from functools import cached_property
from typing import TYPE_CHECKING

from rpgt.check import GRID, Check
from rpgt.engines.method import Answer, Question, SteadyStateMethod
from rpgt.errors import LimitError, listed
from rpgt.expressions.tree import Kind
from rpgt.model.model import Model

if TYPE_CHECKING:
    from rpgt.engines.supplementary_variables.steady_state import GridAnswers


class SupplementaryVariables(SteadyStateMethod):
    """The steady state of a model whose clocks overlap, by the supplementary variable method."""

    name, last_resort = GRID, True

    def __init__(self, model: Model) -> None:
        self.model = model

    @cached_property
    def _answers(self) -> "GridAnswers":
        from rpgt.engines.supplementary_variables.steady_state import GridAnswers

        return GridAnswers(self.model)

    def applies_to(self, question: Question) -> bool:
        return bool(question.overlap)

    def objection(self, question: Question) -> str:
        if question.all_digits:
            return question.needs_digits
        if question.point.has_complex_step:
            return "it takes no complex step."
        if any(quantity.kind == Kind.TTF_SQUARE for quantity in question.quantities):
            clocks = listed(self.model.running_clocks)
            return f"the variance of the time to failure needs exponential times, unlike {clocks}."
        try:
            self.answer(question)  # only trying shows whether the grids settle; they are kept
        except LimitError as error:
            return str(error)
        return ""

    def answer(self, question: Question) -> Answer:
        return self._answers.to(question)

    def own_check(self, question: Question) -> Check:
        return self._answers.confirmed(question)
