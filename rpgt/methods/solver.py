"""Measures as numbers: the first method that applies gives them, and the others check them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Generic, NamedTuple

from rpgt.aliases import Array
from rpgt.errors import LimitError, ModelError, listed, worded
from rpgt.expressions.evaluation import Number, V, to_machine
from rpgt.expressions.tree import Expr, Quantity
from rpgt.formulas.step_form import StepForms
from rpgt.methods.check import AT_A_TIME, LONG_RUN, Check
from rpgt.methods.cross_check import compared
from rpgt.methods.linear_solve import LinearSolve
from rpgt.methods.method import Answer, Method, Question
from rpgt.methods.over_time import FollowingInTime
from rpgt.methods.paths_and_circuits import PathsAndCircuits
from rpgt.methods.state_elimination import StateElimination
from rpgt.model.measures import NEED_TIME, OF_MISSION, REWARD, TIMELESS
from rpgt.model.model import Model
from rpgt.model.point import Point

METHODS: Sequence[type[Method]] = (StateElimination, PathsAndCircuits, LinearSolve, FollowingInTime)
"""In the order in which they are tried."""


class Found(NamedTuple, Generic[V]):
    """Values by name. `check` holds only what their method says of its own error."""

    measures: dict[str, V]
    states: dict[str, V]
    check: Check


class Solver:
    """The methods for one model. They keep what they derive, so one solver serves many points."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.step_forms = StepForms(model)
        self._methods = [method(self.step_forms) for method in METHODS]

    def _applying(self, question: Question) -> Iterator[Method]:
        """The methods that apply, in order. If there is none, a refusal with all their reasons."""
        asked = [method for method in self._methods if method.kind == question.kind]
        reasons = []
        for method in asked:
            if objection := method.objection(question):
                reasons.append(f"{method.name}: {objection}")
            else:
                yield method
        if len(reasons) == len(asked):
            raise LimitError(
                "\n".join([f"no method gives this diagram's {question.kind}.", *reasons])
            )

    def _answer(self, question: Question) -> Answer:
        if not question.quantities and not question.states:
            return Answer("", {})
        return next(self._applying(question)).answer(question)

    def long_run(
        self, point: Point, names: Sequence[str], *, states: bool = False, all_digits: bool = False
    ) -> Found[Number]:
        definitions = self.model.definitions
        require_no_time(self.model, names)
        quantities = definitions.quantities(names)
        timeless = tuple(q for q in quantities if q.kind in TIMELESS)
        answer = self._answer(Question(LONG_RUN, point, timeless, states, all_digits=all_digits))
        of_mission = tuple(q for q in quantities if q.kind in OF_MISSION)
        mission = self._answer(Question(AT_A_TIME, point, of_mission))
        known = {**answer.values, **mission.values}
        values = definitions.evaluate(
            names, lambda n: known[n] if isinstance(n, Quantity) else point(n), point.scalars
        )
        return Found(values, self._by_state(answer.states), _own_errors(answer, mission))

    def over_time(
        self, point: Point, names: Sequence[str], times: Sequence[float], *, states: bool = False
    ) -> Found[Array]:
        """An array for each measure, with an entry for each time."""
        import numpy as np

        from rpgt.expressions.arrays import Arrays

        if bad := [time for time in times if time < 0]:
            raise ModelError(
                f"the time {bad[0]:g} is not possible. A time is finite and 0 or more."
            )
        quantities = self.model.definitions.quantities(names)
        timeless = tuple(q for q in quantities if q.kind in TIMELESS - {REWARD})
        fixed = self._answer(Question(LONG_RUN, point, timeless))
        varying = tuple(q for q in quantities if q not in timeless)
        curves = self._answer(Question(AT_A_TIME, point, varying, states, tuple(times)))

        def leaf(node: Expr) -> Array:
            if not isinstance(node, Quantity):
                return np.asarray(point.machine(node))
            return np.asarray(
                to_machine(fixed.values[node]) if node in timeless else curves.values[node]
            )

        with np.errstate(all="ignore"):
            found = self.model.definitions.evaluate(names, leaf, Arrays())
        values = {name: value + np.zeros(len(times)) for name, value in found.items()}
        return Found(
            values, self._by_state(list(map(np.asarray, curves.states))), _own_errors(fixed, curves)
        )

    def _by_state(self, values: Sequence[V]) -> dict[str, V]:
        return dict(zip(self.model.states, values, strict=True)) if values else {}

    def cross_check(
        self, point: Point, found: Mapping[str, Number], states: Mapping[str, Number] | None = None
    ) -> Check:
        """Long-run values from the first method that applies, beside those of all the others."""
        definitions = self.model.definitions
        measures = {name: value for name, value in found.items() if definitions.is_timeless(name)}
        question = Question(LONG_RUN, point, tuple(definitions.quantities(measures)), bool(states))
        if not question.quantities and not states:
            return Check()
        first, *others = self._applying(question)
        answers = [method.answer(question) for method in others]
        return compared(point, first.name, measures, states or {}, answers)


def require_no_time(model: Model, names: Sequence[str]) -> None:
    if timed := [name for name in names if model.definitions.kinds(name) & NEED_TIME]:
        example = worded(command="--time 10", python="time=10")
        raise ModelError(f"{listed(timed)} is a measure at a time. Give one, as in {example}.")


def _own_errors(long_run: Answer, at_a_time: Answer) -> Check:
    if long_run.residual is None:
        return Check(time_error=at_a_time.time_error)
    alone = Check.of(LONG_RUN, [long_run.method], None)
    return alone | Check(long_run.method, None, long_run.residual, at_a_time.time_error, points=1)
