"""The choice between a plant's parts and its whole diagram, and the check of one by the other.

A diagram that is listed gives the numbers, unless it would need the supplementary variable method.
Otherwise the parts give all the measures that they can.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

from rpgt.check import STEADY_STATE, TIME_TOLERANCE, TOLERANCE, TRANSIENT, Check
from rpgt.engines.decomposition.combination import UNFAILED, Inexact
from rpgt.engines.method import Question
from rpgt.engines.phase_type.steady_state import InStages
from rpgt.errors import LimitError, NoRouteError, TooLargeError
from rpgt.evaluation import one_point, precise
from rpgt.evaluation.part_values import DECOMPOSITION, ByParts, Found, compared, route_of
from rpgt.evaluation.result import Evaluation, Reading, Readings, Request, errors_of
from rpgt.evaluation.shared_inputs import confirm, structure
from rpgt.evaluation.steady_state import measures_from, methods_of
from rpgt.expressions.parser import exact
from rpgt.expressions.tree import Add, Call, Expr, Kind, Quantity, walk
from rpgt.model.measures import TIME, TO_FAILURE
from rpgt.model.point import Point

WHOLE = "the whole diagram"
_LARGE_PART = "a part or subsystem that it needs is too large as well."
_INTEGRALS = {*TO_FAILURE, Kind.AVERAGE}
_UNSEEN = 2e-11
"""A relative error that leaves every printed digit sure."""


def at_point(point: Point, request: Request, place: str = "") -> Evaluation[str]:
    """Return the measures of any model at one point. `place` names a table's row."""
    model, definitions = point.model, point.model.definitions
    if not model.decomposition or not definitions.quantities(request.names):
        return _whole(point, request, place)
    names = [name for name in request.names if not _objection(point, name, request)]
    if not model.is_listed or not all(_is_exact_as_whole(point, name) for name in names):
        return _parts_first(point, request, place)
    try:
        found = _whole(point, request, place)
    except LimitError:
        with suppress(LimitError):
            return _by_parts(point, request, place)
        raise
    # The whole diagram has surer checks of its own than an integral would be.
    names = [n for n in _comparable(point, names) if not definitions.kinds(n) & _INTEGRALS]
    if request.checked and names:
        with suppress(LimitError):
            asked = Request(tuple(names), request.times, bool(model.clocks))
            check = _compared(request, names, _by_parts(point, asked, place), found).at(place)
            routes = {k: c._replace(routes=c.routes[:1]) for k, c in check.compared.items()}
            return replace(found, check=found.check | Check(compared=routes))
    return found


def _whole(point: Point, request: Request, place: str) -> Evaluation[str]:
    if request.precision.with_noise:
        return precise.at_point(point, request)
    return one_point.at_point(point, request, place)


def _objection(point: Point, name: str, request: Request) -> str:
    """Return why the description of a plant gives no route to a measure, or nothing."""
    try:
        for quantity in point.model.definitions.quantities([name]):
            if quantity != TIME:
                route_of(point.model, quantity, bool(request.times))
    except NoRouteError as error:
        return str(error)
    return ""


def _is_exact_as_whole(point: Point, name: str) -> bool:
    """Tell whether a listed diagram gives a measure without the supplementary variable method."""
    if not point.model.is_listed:
        return False
    question = Question(point, tuple(point.model.definitions.quantities([name])))
    if not question.overlap:
        return True
    stops = all(quantity.kind in TO_FAILURE for quantity in question.quantities)
    typical = Question(point, (Quantity(Kind.MTSF) if stops else UNFAILED,))
    return not InStages(methods_of).objection(typical)


def _parts_first(point: Point, request: Request, place: str) -> Evaluation[str]:
    """Return by parts the measures that can be had so, and the rest from the whole diagram."""
    reasons = {name: why for name in request.names if (why := _objection(point, name, request))}
    reasons |= {name: "" for name in request.names if _is_exact_as_whole(point, name)}
    pending = [tuple(name for name in request.names if name not in reasons)]
    found = []
    while pending and (names := pending.pop()):
        try:
            found.append(_by_parts(point, request._replace(names=names), place))
        except LimitError as error:
            if len(names) > 1:
                pending += [(name,) for name in names]
            else:
                reasons[names[0]] = _LARGE_PART if isinstance(error, TooLargeError) else str(error)
    if found and (request.states or (request.checked and point.model.is_listed)):
        with suppress(LimitError):
            ours = _joined(found)
            whole = _whole(point, request._replace(names=tuple(ours.values)), place)
            whole.check.insist()
            names = tuple(_comparable(point, ours.values))
            check = _compared(request, names, ours, whole).at(place) if names else Check()
            found.append(Evaluation({}, check=check, states=whole.states))
    if reasons:
        try:
            rest = request._replace(names=tuple(reasons), states=request.states and not found)
            found.append(_whole(point, rest, place))
        except TooLargeError as error:
            if not (plant := point.model.decomposition) or len(plant.parts) < 2:
                raise
            name, why = next(iter(reasons.items()))
            refusal = TooLargeError(f"{name} cannot be found by parts: {why}\n{error}")
            refusal.by_parts = why
            raise refusal from None
    return _joined(found, request.names)


def _joined(pieces: Sequence[Evaluation[str]], order: Sequence[str] = ()) -> Evaluation[str]:
    """Return the evaluations of several measures at one point as one, perhaps in another order."""
    found = Evaluation[str]({})
    flags: dict[str, Sequence[bool]] = {}
    for piece in pieces:
        found = replace(found | piece, quantities={**found.quantities, **piece.quantities})
        count = len(piece.near_underflow) // max(len(piece.values), 1)
        flags |= {n: piece.near_underflow[k * count :][:count] for k, n in enumerate(piece.values)}
    return replace(
        found,
        values={name: found.values[name] for name in order or found.values},
        check=replace(found.check, points=min(found.check.points, 1)),
        near_underflow=[flag for name in order or found.values for flag in flags[name]],
    )


def _by_parts(point: Point, request: Request, place: str) -> Evaluation[str]:
    """Return the measures from the plant's parts, or raise `LimitError`."""
    names, times, checked, _, precision = request
    if not times:
        one_point.require_no_time(point.model, names)
    if checked:
        confirm.require_none(structure.faults_of_measures(point, names))
    quantities = point.model.definitions.quantities(names)
    fixed, varying = ByParts(point, request, at_point).quantities(quantities)
    known = fixed | varying
    if precision.with_noise:
        return _with_noise(point, request, fixed, varying)
    if times:
        from rpgt.evaluation import transient  # scipy is slow to import

        found = transient.measures_of(point, request, fixed, varying)
    else:
        errors = errors_of(point, names, fixed.readings()[0]) if fixed.errors else {}
        found = Evaluation(measures_from(point, names, fixed.values), errors)
    unsure = {
        name for row in found.readings() for name, (x, e) in row.items() if e > _UNSEEN * abs(x)
    }
    errors = {name: error for name, error in found.errors.items() if name in unsure}
    found = Evaluation(found.values, errors, is_rough=bool(errors))
    found = found.rounded() if precision.rounded else found
    return replace(found, check=known.check.at(place) | Check(errors={} if times else found.errors))


def _with_noise(point: Point, request: Request, fixed: Found, varying: Found) -> Evaluation[str]:
    """Return the measures that some quantities make, in many digits and with their noise."""
    names, times, known = request.names, request.times, fixed | varying
    by_time = varying.readings() * (1 if varying.values else len(times) or 1)
    rows, quantities = [], []
    for time, at_time in zip(times or [0], by_time, strict=True):
        readings = (fixed.readings()[0] | at_time).items()
        own = {q: Reading.of(x, precise.MANY_DIGITS, e) for q, (x, e) in readings}
        quantities.append(own | {TIME: Reading(exact(time))})

        def leaf(node: Expr) -> Reading:
            if isinstance(node, Quantity):
                return quantities[-1][node]
            return Reading.of(point(node), precise.MANY_DIGITS)

        row = point.model.definitions.evaluate(names, leaf, Readings())
        rows.append(
            {n: x.sure() for n, x in row.items()} if request.checked and known.is_rough else row
        )
    values, errors = precise.unzipped(rows, (len(times),) if times else ())
    is_tiny = bool(fixed.near_underflow or varying.near_underflow)
    flags = [is_tiny] * len(names) * len(rows)
    found = Evaluation(values, errors, known.check, known.states, known.is_rough)
    return replace(
        found, relative_error=known.relative_error, quantities=quantities[0], near_underflow=flags
    )


def _compared(request: Request, names: Sequence[str], *both: Evaluation[str]) -> Check:
    """Compare some measures by parts and then by the whole diagram, beyond the errors of each."""
    kind, tolerance = (TRANSIENT, TIME_TOLERANCE) if request.times else (STEADY_STATE, TOLERANCE)
    (parts, whole), theirs = both, {}
    for name in names:
        error = sum(each.errors.get(name, 0) + (each.check.time_error or 0) for each in both)
        theirs[name] = Inexact(whole.values[name], 10 * error / tolerance)
    return compared(kind, (DECOMPOSITION, WHOLE), parts.values, theirs, tolerance)


def _comparable(point: Point, names: Iterable[str]) -> list[str]:
    """Return the measures that are products and ratios of quantities, in which nothing cancels."""
    defined = point.model.definitions

    def is_product(name: str) -> bool:
        nodes = (
            node for each in defined.needed([name]) for node in walk(defined.definitions[each])
        )
        return bool(defined.kinds(name)) and not any(isinstance(n, Add | Call) for n in nodes)

    return list(filter(is_product, names))
