"""The steady-state methods that put numbers into formulas: RPGT's working, and elimination."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cache, partial

from rpgt import limits
from rpgt.engines.method import Answer, Question, SteadyStateMethod
from rpgt.errors import LimitError
from rpgt.expressions.evaluation import Number, Scalars, evaluate, to_fraction
from rpgt.expressions.tree import Expr, Kind, Mark, Quantity
from rpgt.formulas.elimination import TooManyStepsError, require_few_integrals, require_few_states
from rpgt.formulas.evaluation import integrals_at, quantities_at
from rpgt.formulas.step_form import StepForm, StepForms
from rpgt.formulas.steps import Steps
from rpgt.model.point import Point
from rpgt.technique.embedded_chain import Embedded
from rpgt.technique.measures import formula_of
from rpgt.technique.regeneration import Kernel
from rpgt.technique.working import Working

_Integrals = dict[Mark, Number]


class PathsAndCircuits(SteadyStateMethod):
    """The steady state from RPGT's own working, for diagrams whose paths and circuits are few.

    It works in fractions: where failures are rare, 1 − L would lose every digit in floats.
    """

    name = "RPGT's paths and circuits"

    def __init__(self, step_forms: StepForms) -> None:
        self.step_forms, self.model = step_forms, step_forms.model
        # Only the values differ from point to point. A zero rate gives another working.
        self._formula = cache(partial(formula_of, measures=self.model.definitions))
        self._working, self._steps = cache(_working_of), cache(self._steps_to)

    def _steps_to(self, wanted: tuple[Quantity, ...], working: Working, chain: Embedded) -> Steps:
        formulas = [self._formula(quantity, working) for quantity in wanted]
        return Steps.leading_to(formulas, working.definitions() | chain.definitions)

    def objection(self, question: Question) -> str:
        if overlap := question.overlap:
            return overlap
        if question.all_digits:
            return "they are evaluated in ordinary precision."
        if any(len(diagram.states) > limits.CHECKED_STATES for diagram in self.model.diagrams):
            return f"they are evaluated for up to {limits.CHECKED_STATES} states."
        try:
            form = self.step_forms.without(question.point.zero)
            for quantity in question.with_states:
                self._formula(quantity, self._working(form, quantity.phase))
        except LimitError as error:
            return str(error)
        return ""

    def answer(self, question: Question) -> Answer:
        wanted = question.with_states
        form, integrals = integrals_at(self.step_forms, question.point, wanted)
        found: dict[Quantity, Number] = {}
        for phase, to_failure in {(q.phase, q.kind == Kind.MTSF) for q in wanted}:
            working = self._working(form, phase)
            chain = working.failure_free if to_failure else working.whole
            own = tuple(q for q in wanted if (q.phase, q.kind == Kind.MTSF) == (phase, to_failure))
            steps = self._steps(own, working, chain)
            known = _adding_up_to_one(chain.kernel, integrals, question.point)
            values = steps.values(partial(_leaf, question.point, known), _Fractions())
            found |= zip(own, values, strict=True)
        return question.with_states_from(Answer(self.name, found))


def _working_of(form: StepForm, phase: str) -> Working:
    kernels = form.kernels(phase)
    # Any base will do, and the model's own may not recur where a rate is zero.
    base = kernels.diagram.states[kernels.whole.recurrent[0]].name
    return Working(kernels, base, limits.CHECKED_CIRCUITS)


def _leaf(point: Point, integrals: _Integrals, node: Expr) -> Fraction:
    return to_fraction(integrals[node] if isinstance(node, Mark) else point(node))


def _adding_up_to_one(kernel: Kernel, integrals: _Integrals, point: Point) -> _Integrals:
    """Return the integrals, scaled by their rounding error so that Σⱼ pᵢⱼ is exactly 1."""
    scaled: _Integrals = {}
    leaf, fractions = partial(_leaf, point, integrals), _Fractions()
    for state, row in kernel.rows.items():
        if state in kernel.chain.periods:
            total = sum(evaluate(weight, leaf, fractions) for weight in row.weights.values())
            marks = (*row.times.values(), *row.firings.values())
            scaled |= {mark: leaf(mark) / total for mark in marks if isinstance(mark, Mark)}
    return scaled


class _Fractions(Scalars):
    """Arithmetic that rounds each root or function to a fraction, and is otherwise exact."""

    def product(self, factors: Sequence[Number]) -> Number:
        if not all(type(factor) is Fraction for factor in factors):
            return super().product(factors)
        above, below = zip(*(factor.as_integer_ratio() for factor in factors), strict=True)
        return Fraction(math.prod(above), math.prod(below))  # reduced once, not at each factor

    def power(self, base: Number, exponent: Number) -> Number:
        if type(base) is Fraction and base and exponent == -1:
            return 1 / base
        if base == 0 or abs(exponent) == 1:
            return super().power(base, exponent)
        rounded = to_fraction(super().power(self.rounded(base), abs(exponent)))
        return rounded if exponent > 0 else 1 / rounded

    def call(self, function: str, arguments: Sequence[Number]) -> Number:
        value = super().call(function, arguments)
        return value if abs(value) == math.inf else to_fraction(value)  # log 0 is no fraction


class StateElimination(SteadyStateMethod):
    """The steady state from the steps that eliminate one state at a time."""

    name = "state elimination"

    def __init__(self, step_forms: StepForms) -> None:
        self.step_forms, self.model = step_forms, step_forms.model

    def objection(self, question: Question) -> str:
        if overlap := question.overlap:
            return overlap
        try:
            require_few_states(*self.model.diagrams)
            require_few_integrals(*question.chains)
            form = self.step_forms.without(question.point.zero)
            form.of_quantities(question.with_states)
        except TooManyStepsError as error:
            return error.reason
        return ""

    def answer(self, question: Question) -> Answer:
        wanted = question.with_states
        found = quantities_at(self.step_forms, question.point, wanted, question.all_digits)
        return question.with_states_from(Answer(self.name, found))
