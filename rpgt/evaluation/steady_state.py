"""The steady state: the first method that applies gives it, and the others cross-check it."""

import threading
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, wraps
from typing import TYPE_CHECKING, Any, TypeVar, cast

from rpgt import limits
from rpgt.check import STEADY_STATE, TOLERANCE, Check
from rpgt.engines.calendar.method import OnTheCalendar
from rpgt.engines.method import Answer, Question, SteadyStateMethod, applying
from rpgt.engines.phase_type.confirmation import STAGES
from rpgt.engines.phase_type.expansion import in_stages
from rpgt.engines.phase_type.steady_state import InStages
from rpgt.engines.steady_state.balance_equations import LinearSolve
from rpgt.engines.supplementary_variables.method import SupplementaryVariables
from rpgt.evaluation.checked_forms import for_formulas
from rpgt.evaluation.formula_methods import PathsAndCircuits, StateElimination
from rpgt.evaluation.result import ByQuantity, Evaluation, Reading, errors_of, to_sure_digits
from rpgt.evaluation.shared_inputs import confirm
from rpgt.expressions.evaluation import Number, Scalars, is_undefined, to_float
from rpgt.expressions.tree import Quantity
from rpgt.formulas.elimination import TooManyStepsError
from rpgt.formulas.product_form import ProductForms, is_small, product_forms
from rpgt.formulas.step_form import StepForms
from rpgt.model.chain import Chain, OverlapError
from rpgt.model.model import Model
from rpgt.model.point import Point

if TYPE_CHECKING:
    from rpgt.formulas.grid_function import GridFunction

F = TypeVar("F", bound=Callable[..., Any])
_Numbers = Mapping[str, Number]

KEPT = threading.local()
"""What has been derived. Each thread has its own, since steps are built lazily."""


def kept(derive: F) -> F:
    """Make a function of a model keep its results for the last few models.

    Of large models it keeps only the last, since each may take gigabytes.
    """

    @wraps(derive)
    def cached(model: Model, *arguments: Hashable) -> object:
        sizes = (len(diagram.states) for diagram in model.outlines)
        is_large = not model.is_listed or max(sizes) > limits.STEP_STATES
        if (key := f"{derive.__name__}{is_large}") not in (caches := vars(KEPT)):
            caches[key] = lru_cache(maxsize=1 if is_large else 16)(derive)
        return caches[key](model, *arguments)

    return cast("F", cached)


@kept
def step_forms_of(model: Model) -> StepForms:
    """Return the steps of state elimination for a model. They are derived as they are needed."""
    return StepForms(model)


@kept
def methods_of(model: Model) -> Sequence[SteadyStateMethod]:
    """Return the steady-state methods for a model, in the order in which they are tried."""
    return (
        OnTheCalendar(methods_of),
        StateElimination(step_forms_of(model)),
        PathsAndCircuits(step_forms_of(model)),
        LinearSolve(confirm.confirm_periods),
        InStages(methods_of),
        SupplementaryVariables(model),
    )


@kept
def _by_parts(model: Model) -> ProductForms | None:
    return product_forms(model) if model.decomposition and not is_small(model) else None


@kept
def on_arrays(model: Model, names: tuple[str, ...]) -> "GridFunction | None":
    """Return the measures as a function of arrays, or None if no one list of steps gives them."""
    if not all(map(model.definitions.is_timeless, names)):
        return None
    from rpgt.formulas.grid_function import GridFunction  # numpy is slow to import

    wanted = model.definitions.quantities(names)
    try:
        if (forms := _by_parts(model)) and all(map(forms.without().is_by_parts, wanted)):
            return GridFunction(forms, names)
        return (
            GridFunction(step_forms_of(for_formulas(model, wanted)), names)
            if model.is_listed
            else None
        )
    except (TooManyStepsError, OverlapError):
        return None


def clocked_chains(point: Point) -> list[Chain]:
    """Return the chain of each diagram that has clocks. It tells whether they overlap."""
    return Question(point, (), states=True).chains


def stage_parameters(model: Model, check: Check) -> Sequence[str]:
    """Return the parameters that set a number of stages, if the checked values needed stages."""
    return in_stages(Point(model)).shapes if STAGES in check.compared else []


def solved(question: Question, *, without_formulas: bool = False) -> Evaluation[Quantity]:
    """Return the quantities by the first method that applies, with what it says of its error."""
    if not question.quantities and not question.states:
        return Evaluation({})
    methods = methods_of(question.point.model)
    if without_formulas:
        methods = [m for m in methods if not isinstance(m, StateElimination | PathsAndCircuits)]
    answers = [next(applying(methods, p, STEADY_STATE)).answer(p) for p in question.parts()]
    values = {quantity: value for answer in answers for quantity, value in answer.values.items()}
    errors = {quantity: error for answer in answers for quantity, error in answer.errors.items()}
    first, check = answers[0], Check()  # the first part is the one with the states
    probabilities = list(first.states)
    for k, state in enumerate(question.state_quantities if errors else ()):
        probabilities[k], _ = to_sure_digits(probabilities[k], errors.get(state, 0))
    names = question.point.model.states if probabilities else ()
    errors = {quantity: errors[quantity] for quantity in question.quantities if quantity in errors}
    if relative := [error / abs(values[quantity]) for quantity, error in errors.items() if error]:
        check = Check(grid_error=max(relative))
    elif first.residual is not None:  # the linear solve is first only where it is the one method
        check = Check.of(STEADY_STATE, [first.method], None)
        check |= Check(first.method, residual=first.residual, points=1, bound=first.bound)
    return Evaluation(values, errors, check, dict(zip(names, probabilities, strict=True)))


def measures_from(point: Point, names: Sequence[str], known: ByQuantity) -> dict[str, Number]:
    """Return the measures that these values of their quantities make."""
    return point.model.definitions.evaluate(
        names, lambda n: known[n] if isinstance(n, Quantity) else point(n), point.scalars
    )


def cross_check(point: Point, found: _Numbers, states: _Numbers) -> Check:
    """Compare steady-state values from the first method that applies with those of the others."""
    definitions = point.model.definitions
    measures = {name: value for name, value in found.items() if definitions.is_timeless(name)}
    question = Question(point, tuple(definitions.quantities(measures)), bool(states))
    if not question.quantities and not states:
        return Check()
    confirm.confirm_measures(point, list(measures), states=bool(states))
    parts, check = question.parts(), Check()
    whole: Evaluation[Quantity] = solved(question) if len(parts) > 1 else Evaluation({})
    # A measure that has been rounded is compared as it was before.
    rough = [name for name in measures if whole.errors.keys() & definitions.quantities([name])]
    measures |= measures_from(point, rough, whole.values)
    for part in parts:
        first, others, own_check = _second_opinions(part)
        others = [each._replace(values={**whole.values, **each.values}) for each in others]
        ours = {n: v for n, v in measures.items() if len(parts) == 1 or _rests_on(n, part)}
        check |= own_check | compared(point, first, ours, states if part.states else {}, others)
    return replace(check, points=min(check.points, 1))


def _second_opinions(question: Question) -> tuple[str, list[Answer], Check]:
    """Return the name of the method that answers, the others' answers, and its own check."""
    first, *others = applying(methods_of(question.point.model), question, STEADY_STATE)
    if restated := first.restated(question):
        confirm.confirm_quantities(restated.point, question.quantities, states=question.states)
        name, answers, _ = _second_opinions(restated)
        return name, list(map(question.with_states_from, answers)), first.own_check(question)
    if question.overlap:  # there are no periods, whose check would cover the distributions
        clocks = (clock for chain in question.chains for clock in chain.diagram.clocks)
        confirm.confirm_distributions(question.point, clocks)
    return first.name, [method.answer(question) for method in others], first.own_check(question)


def _rests_on(measure: str, part: Question) -> bool:
    return not set(part.point.model.definitions.quantities([measure])).isdisjoint(part.quantities)


def compared(
    point: Point, first: str, measures: _Numbers, states: _Numbers, others: Sequence[Answer]
) -> Check:
    """Compare what the method named `first` found with the answers of the others."""
    model, scalars, names = point.model, point.scalars, list(measures)
    gaps: list[tuple[float, str]] = []
    for other in others:
        rough = other.in_floats or bool(model.running_clocks)
        share, floor = (1e-12, 1e-40) if rough else (1e-39, 1e-300)
        # A profit that breaks even is a small difference of large terms, so its error is theirs.
        errors = errors_of(point, names, {q: Reading(v) for q, v in other.values.items()}, share)
        values = measures_from(point, names, other.values)
        pairs = {n: (measures[n], values[n], errors[n] / TOLERANCE) for n in names}
        for (name, ours), theirs in zip(states.items(), other.states, strict=True):
            pairs[f"state {name}"] = ours, theirs, 0
        for name, (ours, theirs, size) in pairs.items():
            where = f"{name} is {to_float(ours)!r} by {first} and {to_float(theirs)!r} by"
            gap = _difference(scalars, ours, theirs, max(floor, size))
            gaps.append((gap, f"{where} {other.method}"))
    if not gaps:
        return Check()
    gap, worst = max(gaps)
    methods = (first, *(other.method for other in others))
    check = Check.of(STEADY_STATE, methods, gap, worst)
    return replace(check, method=methods[-1], max_relative_difference=gap, points=1)


def _difference(scalars: Scalars, ours: Number, theirs: Number, floor: float) -> float:
    """Return the relative difference of two values, taking their size to be at least `floor`."""
    if isinstance(ours, float) and ours == to_float(theirs):
        return 0.0
    a, b = scalars.rounded(ours), scalars.rounded(theirs)
    if a == b or (is_undefined(a) and is_undefined(b)):
        return 0.0
    if not (scalars.mp.isfinite(a) and scalars.mp.isfinite(b)):
        return 1.0
    return float(abs(a - b) / max(abs(a), abs(b), floor))
