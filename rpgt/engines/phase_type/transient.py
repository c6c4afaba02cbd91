"""Transient values, on the diagram of the stages."""

from functools import lru_cache

import numpy as np

from rpgt.aliases import Array
from rpgt.check import TRANSIENT, Check
from rpgt.engines.method import NoMethodError, applying
from rpgt.engines.phase_type.confirmation import STAGES, confirmation, expanded, not_enough
from rpgt.engines.phase_type.expansion import NoStagesError, Staged, in_stages
from rpgt.engines.transient.methods import REGENERATIVE, Restated, TransientMethod
from rpgt.engines.transient.problem import Curves, Problem
from rpgt.expressions.tree import ONE
from rpgt.model.calendars import Calendar
from rpgt.model.chain import Chain
from rpgt.model.point import Point
from rpgt.model.rewards import Reward


@lru_cache(maxsize=1)
def _on_the_stages(asked: Problem) -> Restated:
    """Restate a transient problem on the stages. If it cannot be, `NoStagesError` says why."""
    model = in_stages(asked.point)
    staged = model.staged[asked.chain.diagram.phase]
    restated = restated_on(staged, expanded(asked.point), asked)
    if not restated.problem.chain.is_plain:
        raise NoStagesError(not_enough(model))
    return restated._replace(check=confirmation(model))


def restated_on(staged: Staged | Calendar, point: Point, asked: Problem) -> Restated:
    """Restate a transient problem on a diagram whose states are the user's, split."""
    start = {staged.fresh(state): p for state, p in asked.start.items()}
    chain = Chain(staged.diagram, point.zero, until_failure=bool(asked.chain.final), starts=start)
    # A few states go as rewards, so that a second method checks them as it would have.
    few = range(asked.size if asked.states and asked.checked_columns == asked.columns else 0)
    rewards = [staged.reward(each) for each in (*asked.rewards, *(Reward({k: ONE}) for k in few))]
    names = [*asked.names, *(f"state {staged.origin.states[k].name}" for k in few)]
    problem = Problem(chain, point, start, asked.times, rewards, asked.states and not few, names)

    def summed(columns: Array) -> Array:
        """Give each of the user's states the sum of the columns of its stages."""
        earned, states = np.hsplit(columns, [len(rewards)])
        return np.column_stack([earned, *(states[:, list(k)].sum(axis=1) for k in staged.members)])

    def for_user(curves: Curves) -> Curves:
        return Curves(summed(curves.now), summed(curves.so_far)) if problem.states else curves

    return Restated(problem, Check(), for_user)


class InStages(TransientMethod):
    """The method of stages: it expands the clocks, and asks the regenerative methods."""

    name = STAGES

    def applies_to(self, question: Problem) -> bool:
        return not question.chain.is_plain

    def restated(self, question: Problem) -> Restated:
        return _on_the_stages(question)

    def objection(self, question: Problem) -> str:
        try:
            next(applying(REGENERATIVE, self.restated(question).problem, TRANSIENT))
        except NoStagesError as error:
            return str(error)
        except NoMethodError as error:
            return error.reasons[-1]  # the others need what only some diagrams have
        return ""

    def answer(self, question: Problem) -> Curves:
        staged = self.restated(question)
        first = next(applying(REGENERATIVE, staged.problem, TRANSIENT))
        return staged.for_user(first.answer(staged.problem))
