"""The measures at one point, from their steady-state and transient quantities."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from rpgt.check import Check
from rpgt.engines.method import Question
from rpgt.errors import Faults, ModelError, advice, listed, worded
from rpgt.evaluation.result import Evaluation, Request, errors_of
from rpgt.evaluation.steady_state import cross_check, kept, measures_from, solved
from rpgt.expressions.evaluation import Number, Scalars
from rpgt.expressions.tree import Kind, Quantity
from rpgt.model.measures import NEED_TIME, TIMELESS
from rpgt.model.model import Model
from rpgt.model.point import Point, checked_point

_DIGITS_WITH_NOISE = 80


def at_point(point: Point, request: Request, place: str = "") -> Evaluation[str]:
    """Return the measures, rounded and cross-checked as asked. `place` names a table's row."""
    found = (transient_measures if request.times else steady_measures)(point, request)
    found = found.rounded() if request.precision.rounded else found
    check = found.check if request.times else found.check | Check(errors=found.errors)
    if request.checked:
        values, states, varies = found.values, found.states, point.model.definitions.varies
        if request.times:
            values, states = {n: v[0].item() for n, v in values.items() if not varies(n)}, {}
        check |= cross_check(point, values, states).at(place)
    return replace(found, check=check)


def steady_measures(point: Point, request: Request) -> Evaluation[str]:
    """Return the measures that need no time. Only those of a mission come cross-checked."""
    definitions, names = point.model.definitions, request.names
    require_no_time(point.model, names)
    quantities = tuple(q for q in definitions.quantities(names) if q.kind in TIMELESS)
    question = Question(point, quantities, request.states, request.precision.all_digits)
    steady = solved(question, without_formulas=request.precision.without_formulas)
    timeless = list(filter(definitions.is_timeless, names))
    values, check = measures_from(point, timeless, steady.values), steady.check
    errors = errors_of(point, timeless, steady.readings()[0]) if steady.errors else {}
    errors = {name: error for name, error in errors.items() if error}
    if of_mission := tuple(name for name in names if name not in values):
        from rpgt.evaluation import transient  # scipy is slow to import

        mission = transient.measures_at(point, Request(of_mission, (), request.checked), steady)
        values |= {name: value.item() for name, value in mission.values.items()}
        errors |= {name: error.item() for name, error in mission.errors.items()}
        check |= mission.check | _of_steady_parts(point, of_mission, steady, request.checked)
    return Evaluation({n: values[n] for n in names}, errors, check, steady.states, bool(errors))


def transient_measures(point: Point, request: Request) -> Evaluation[str]:
    """Return the measures at each time. Only their transient quantities come cross-checked."""
    from rpgt.evaluation import transient  # scipy is slow to import

    if bad := [time for time in request.times if time < 0]:
        raise ModelError(f"the time {bad[0]:g} is not possible. A time is finite and 0 or more.")
    quantities = point.model.definitions.quantities(request.names)
    fixed = tuple(q for q in quantities if q.kind in TIMELESS - {Kind.REWARD})
    found = transient.measures_at(point, request, steady := solved(Question(point, fixed)))
    varying = list(filter(point.model.definitions.varies, request.names))
    inside = _of_steady_parts(point, varying, steady, request.checked)
    return replace(found, check=steady.check | found.check | inside)


def _of_steady_parts(
    point: Point, names: Sequence[str], steady: Evaluation[Quantity], checked: bool
) -> Check:
    """Cross-check the steady-state values inside transient measures, as in exp(-t/mtsf)."""
    definitions = point.model.definitions
    if not checked or not (used := steady.values.keys() & definitions.quantities(names)):
        return Check()
    built_in = (name for name in definitions.definitions if name not in definitions.own)
    parts = [n for n in built_in if (qs := definitions.quantities([n])) and used.issuperset(qs)]
    return cross_check(point, measures_from(point, parts, steady.values), {})


def point_of(model: Model, values: Mapping[str, Number], request: Request) -> Point:
    """Return the point with the parameters among these values. Refuse it if it is invalid."""
    parameters = {name: value for name, value in values.items() if name not in model.constants}
    scalars = Scalars(_DIGITS_WITH_NOISE) if request.precision.with_noise else None
    return checked_point(model, parameters, request.names, scalars)


def require_no_time(model: Model, names: Sequence[str]) -> None:
    """Refuse any of these measures that has a value only at a given time."""
    if timed := [name for name in names if model.definitions.kinds(name) & NEED_TIME]:
        example = worded(command="--time 10", python="time=10")
        remedy = advice(f"Give one, as in {example}.", page="Plot it against time.")
        raise ModelError(f"{listed(timed)} is a measure at a time. {remedy}")


def with_constants(model: Model, values: Mapping[str, Number]) -> Model:
    """Return the model whose diagram is shaped by the constants among these values."""
    constants = tuple((name, float(v)) for name, v in values.items() if name in model.constants)
    return _reshaped(model, constants) if constants else model


@kept
def _reshaped(model: Model, constants: tuple[tuple[str, float], ...]) -> Model:
    if broken := [f"{name} = {value:g}" for name, value in constants if value % 1]:
        raise ModelError(f"a constant is a whole number, which {listed(broken)} is not.")
    faults = Faults()
    with faults.at(listed(f"at {name} = {value:g}" for name, value in constants)):
        model = model.set({name: int(value) for name, value in constants})
    faults.raise_any()
    return model
