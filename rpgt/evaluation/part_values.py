"""A plant's quantities from those of its parts: in the steady state, at times, and over time.

Each part is solved and cross-checked as any model is, and the decomposition engine combines them.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial, reduce
from itertools import cycle
from operator import or_
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakKeyDictionary

from rpgt import limits
from rpgt.aliases import Array
from rpgt.check import STEADY_STATE, TOLERANCE, TRANSIENT, Check
from rpgt.engines.decomposition.combination import (
    RELIABILITY,
    UNFAILED,
    Combination,
    Inexact,
    combination,
    inexact,
)
from rpgt.engines.method import Question, chain_of
from rpgt.errors import LimitError, NoRouteError
from rpgt.evaluation.result import WIDE, Evaluation, Precision, Request, Value
from rpgt.evaluation.steady_state import kept
from rpgt.expressions.evaluation import to_float, to_fraction, to_machine
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import Kind, Quantity
from rpgt.model.calendars import calendar_of, keeps_calendar
from rpgt.model.graph import closed_classes
from rpgt.model.grouping import grouped
from rpgt.model.measures import TIME, TO_FAILURE
from rpgt.model.model import Model
from rpgt.model.part_models import PartModel
from rpgt.model.plant.parts import Route
from rpgt.model.point import Point

if TYPE_CHECKING:
    from rpgt.engines.decomposition.time_means import Cycle

Solve = Callable[[Point, Request], Evaluation[str]]
Found = Evaluation[Quantity]
Quantities = tuple[Quantity, ...]

DECOMPOSITION, SECOND_ORDER = "decomposition", "another order of variables"
_INTEGRALS = "integrals over time"
_RULES = ("Clenshaw–Curtis quadrature", "Gauss–Legendre quadrature")
_MOST_KEPT = 5_000
_NEGLIGIBLE = 1e-24
_CURVE_ERROR, _CURVE_ERROR_WITH_CLOCKS = 1e-13, 1e-11
_FEW_TESTS = 0.2
"""Failures in a period. With fewer, R(t) has too many kinks before it is negligible."""
_MTSF = Quantity(Kind.MTSF)
_CANNOT_FOLLOW = "a subsystem's reliability cannot be found as far as its integral needs."


@kept
def labelled(model: Model, needs: Quantities) -> Model:
    """Return a part's model with some quantities as its measures, each named as it is printed."""
    known = {**model.definitions.definitions, **{_label(each): each for each in needs}}
    return replace(model, definitions=replace(model.definitions, definitions=known))


def _label(quantity: Quantity) -> str:
    return f"a part's {grammar(quantity)}"


@kept
def _steady_parts(model: Model) -> dict[object, Found]:
    """Return the store of a plant's solved parts. Most stay the same as a study changes a value."""
    return {}


@kept
def _cycles(model: Model) -> "WeakKeyDictionary[Found, Cycle]":
    """Return the store of a plant's cycles, by the solved part that each belongs to."""
    return WeakKeyDictionary()


@kept
def _combinations(model: Model) -> Callable[[Route, Quantities], Combination]:
    return lru_cache(maxsize=16)(partial(combination, model))


def route_of(model: Model, quantity: Quantity, timed: bool) -> Route:
    """Return the route to a quantity, or raise `NoRouteError` with the reason why there is none."""
    assert model.decomposition
    at_time = quantity.kind == Kind.AVERAGE or (timed and quantity.kind == Kind.REWARD)
    return model.decomposition.route(quantity, at_time=at_time)


class ByParts(NamedTuple):
    """The quantities of a plant at one point. `solve` gives the measures of each part's model."""

    point: Point
    request: Request
    solve: Solve

    def quantities(self, wanted: Sequence[Quantity]) -> tuple[Found, Found]:
        """Return the quantities that do not change with time, and those that do."""
        model, times = self.point.model, self.request.times

        def way(quantity: Quantity) -> tuple[Route, Callable[[ByParts, Route, Quantities], Found]]:
            route = route_of(model, quantity, bool(times))
            if quantity.kind in TO_FAILURE:
                return route, ByParts.time_to_failure
            if quantity.kind == Kind.AVERAGE:
                return route, ByParts.means_since_start
            varies = times and quantity.kind != Kind.LIMIT
            return route, ByParts.curves if varies else ByParts.steady

        fixed, varying = Found({}), Found({})
        for (route, find), own in grouped((q for q in wanted if q != TIME), way).items():
            if find in (ByParts.curves, ByParts.means_since_start):
                varying |= find(self, route, tuple(own))
            else:
                fixed |= find(self, route, tuple(own))
        return fixed, varying

    def steady(self, route: Route, quantities: Quantities) -> Found:
        """Return rewards in the steady state."""
        rewards = {q: replace(q, kind=Kind.REWARD) for q in quantities}
        plan = _combinations(self.point.model)(route, tuple(dict.fromkeys(rewards.values())))
        periodic = [k for k, part in enumerate(plan.parts) if self.keeps_calendar(part)]
        if len(periodic) > 1:
            if route == Route.FREEZE:
                raise NoRouteError("several subsystems keep a calendar, and may fail together.")
            return _renamed(self._over_calendars(plan, periodic), rewards)
        of_parts = self._of_parts(plan.parts, plan.needs, ())
        if route == Route.FREEZE:
            for part, own in zip(plan.parts, of_parts, strict=True):
                chain = chain_of(part.model.diagram(), self.point_of(part).zero, False)
                is_lost = not to_machine(own.values[UNFAILED])
                if is_lost or len(closed_classes(chain.graph, chain.starts)) > 1:
                    raise NoRouteError("a subsystem may change for good, with no way back.")
        return _renamed(self._combined(plan, of_parts, ()), rewards)

    def _over_calendars(self, plan: Combination, periodic: Sequence[int]) -> Found:
        """Return rewards as means over time, since the `periodic` parts' means do not multiply."""
        import numpy as np  # it is slow to import

        from rpgt.engines.decomposition.time_means import common_mean

        if self.request.precision.all_digits or self.point.has_complex_step:
            raise NoRouteError("several parts keep a calendar, so it is an integral in floats.")
        plain = self._replace(request=Request((), (), False, False, Precision(rounded=False)))
        checking = plain._replace(request=plain.request._replace(checked=self.request.checked))
        steady = checking._of_parts(plan.parts, plan.needs, ())
        if self._counts_at_instants(plan, steady, periodic):
            raise NoRouteError("several parts keep a calendar, and it counts what their clocks do.")
        cycles = _cycles(self.point.model)
        for k in (k for k in periodic if steady[k] not in cycles):
            cycles[steady[k]] = self._cycle(plan.parts[k], plan.needs[k], steady[k])

        def at(by: ByParts, own: Sequence["Cycle"], times: Array) -> Found:
            parts, curves = list(steady), {each: each.at(times).T for each in set(own)}
            for k, each in zip(periodic, own, strict=True):
                both = (
                    dict(zip(plan.needs[k], x, strict=True)) for x in (curves[each], each.errors)
                )
                parts[k] = Found(next(both), next(both), steady[k].check)
            return by._combined(plan, parts, times.tolist())

        def stacked(own: Sequence["Cycle"], times: Array) -> Array:
            found = at(plain, own, times)
            layers = found.values, found.errors
            return np.array([[x.get(q, 0 * times) for q in plan.quantities] for x in layers], float)

        whole = [cycles[steady[k]] for k in periodic]
        values, errors = common_mean(whole, stacked)
        # `_cycle` has held each part's curve to its steady state, which is found in another way.
        sampled = at(checking, whole, np.linspace(0.1, 0.9, 3) * float(whole[0].period)).check
        kinds = {k.replace(TRANSIENT, STEADY_STATE): c for k, c in sampled.compared.items()}
        share = float((errors / np.maximum(abs(values), 1e-290)).max())
        both = (dict(zip(plan.quantities, x.tolist(), strict=True)) for x in (values, errors))
        found = Found(next(both), next(both), Check(points=len(kinds) and 1, compared=kinds))
        return replace(found, is_rough=share > TOLERANCE, relative_error=share)

    def _counts_at_instants(
        self, plan: Combination, steady: Sequence[Found], periodic: Sequence[int]
    ) -> bool:
        """Tell whether the plant's quantities rest on a count that is not on a part's curves."""
        known = [_numbers(each, to_float, False) for each in steady]
        for k in periodic:
            known[k] = _on_curves(plan.parts[k], plan.needs[k], steady[k])
        return any(map(math.isnan, plan.values(known, self.point.machine).values()))

    def _cycle(self, part: PartModel, needs: Quantities, steady: Found) -> "Cycle":
        """Return a part's quantities over its period."""
        import numpy as np  # it is slow to import

        from rpgt.engines.decomposition.time_means import settled_cycle

        point, clocks = self.point_of(part), part.model.scope.clocks
        found = calendar_of(point, chain_of(part.model.diagram(), point.zero, False))
        others = set(part.model.running_clocks).difference(found[0].times if found else ())
        if not (
            found and all(clocks[c].family.stages for c in others) and (own := found[0].cycle())
        ):
            raise NoRouteError(
                "several parts keep a calendar, so their means do not multiply. Beside its "
                "calendar, each of them may have only exponential times, or times in stages."
            )
        plain, step = self._replace(request=Request(())), to_fraction(point(found[1]))

        def curves(times: Array) -> Array:
            (each,) = plain._of_parts([part], [needs], times.tolist())
            return np.column_stack([each.values[quantity] for quantity in needs])

        means = np.array(list(_on_curves(part, needs, steady).values()))
        # Where the whole diagram has an exact method, this only checks it, so it must be quick.
        is_check = self.point.model.is_listed and not Question(self.point, (), True).overlap
        instants, most = np.array(own[1], float) * float(step), 8 if is_check else limits.SETTLING
        return settled_cycle(curves, own[0] * step, instants, means, most)

    def curves(self, route: Route, quantities: Quantities, times: Sequence[float] = ()) -> Found:
        """Return rewards, or the reliability, at these times or else at those of the request."""
        plan = _combinations(self.point.model)(route, quantities)
        times = times or self.request.times
        return self._combined(plan, self._of_parts(plan.parts, plan.needs, times), times)

    def point_of(self, part: PartModel) -> Point:
        """Return the point of a part's own model."""
        values = {name: self.point(argument) for name, argument in part.arguments.items()}
        return Point(part.model, values, self.point.scalars)

    def keeps_calendar(self, part: PartModel) -> bool:
        """Tell whether a part's probabilities may repeat for ever."""
        diagram, clocks = part.model.diagram(), part.model.scope.clocks
        frozen = bool(self.point.model.plant and self.point.model.plant.subsystems)
        return bool(part.clocks) and keeps_calendar(
            diagram, clocks, self.point_of(part).zero, frozen=frozen
        )

    def _of_parts(
        self, parts: Sequence[PartModel], needs: Sequence[Quantities], times: Sequence[float]
    ) -> list[Found]:
        """Return what is needed of each part. Parts with one shape and equal values are one."""
        scalars, (*_, checked, _, precision) = self.point.scalars, self.request
        precision, found = precision._replace(rounded=False), []
        known = {} if times else _steady_parts(self.point.model)
        if len(known) > _MOST_KEPT + len(parts):
            known.clear()
        for part, wanted in zip(parts, needs, strict=True):
            values = self.point_of(part).values
            key = part.model, wanted, *values.values(), scalars.digits, scalars.exact
            if (key := (*key, checked, precision)) not in known:
                labels = {quantity: _label(quantity) for quantity in wanted}
                with part.in_own_names():
                    point = Point(labelled(part.model, wanted), values, scalars).checked()
                    request = Request(tuple(labels.values()), times, checked, False, precision)
                    known[key] = _with_all_errors(
                        _renamed(self.solve(point, request), labels), times
                    )
            found.append(known[key])
        return found

    def _combined(self, plan: Combination, parts: Sequence[Found], times: Sequence[float]) -> Found:
        """Return the plant's quantities from those of its parts, with their errors and checks."""
        point, precision = self.point, self.request.precision
        with_noise = precision.with_noise
        number = WIDE.rounded if with_noise else to_machine if times else point.scalars.working
        distinct = {id(part): part for part in parts}

        def known(number: Callable[[Value], Value], errors: bool) -> list[Mapping[Quantity, Value]]:
            each = {key: _numbers(part, number, errors) for key, part in distinct.items()}
            return [each[id(part)] for part in parts]

        is_plain = not (times or with_noise or precision.all_digits or point.has_complex_step)
        quick = is_plain and not any(part.errors for part in distinct.values())
        results = plan.values(known(number, True), lambda w: number(point(w)), quick=quick)
        values = {q: inexact(each).value for q, each in results.items()}
        errors = {q: each.error for q, each in results.items() if isinstance(each, Inexact)}
        if times:
            import numpy as np  # it is slow to import

            values = {q: np.broadcast_to(value, len(times)) for q, value in values.items()}
            errors = {q: np.broadcast_to(e, len(times)).astype(float) for q, e in errors.items()}
        else:
            errors = {quantity: to_float(error) for quantity, error in errors.items()}
        kind, check = TRANSIENT if times else STEADY_STATE, Check()
        if self.request.checked:
            # Terms of both signs may cancel. An error of 100% in each weight gives their size.
            weighed = plan.values(
                known(to_machine, False), lambda w: Inexact(x := point.machine(w), abs(x)), True
            )
            second = {quantity: inexact(each) for quantity, each in weighed.items()}
            check = compared(kind, (DECOMPOSITION, SECOND_ORDER), values, second)
        return Evaluation(
            values,
            errors,
            check | _of_all(kind, [part.check for part in parts]),
            is_rough=any(part.is_rough for part in parts),
            relative_error=max((part.relative_error for part in parts), default=0.0),
            near_underflow=[True] * any(any(part.near_underflow) for part in parts),
        )

    def time_to_failure(self, route: Route, quantities: Quantities) -> Found:
        """Return the MTSF, ∫ R(t) dt, and the mean square of the time to failure, ∫ 2t R(t) dt."""
        import numpy as np  # it is slow to import

        if self.request.precision.all_digits:
            raise NoRouteError("it is an integral, which is found in ordinary precision.")
        plain = self._replace(request=Request(()))
        parts = _combinations(self.point.model)(route, (RELIABILITY,)).parts
        means = [
            abs(own.values[_MTSF]) for own in plain._of_parts(parts, [(_MTSF,)] * len(parts), ())
        ]
        rate = math.fsum(1 / to_float(mean) for mean in means)
        lasts = route == Route.NO_REPAIR and plain.steady(route, (UNFAILED,)).values[UNFAILED]
        if lasts or not rate:
            return Evaluation(dict.fromkeys(quantities, self.point.scalars.mp.inf))
        for part in filter(self.keeps_calendar, parts):
            clocks = (part.model.scope.clocks[clock] for clock in part.model.running_clocks)
            fixed = (each.arguments[0] for each in clocks if each.kind == "deterministic")
            if rate * max(abs(self.point_of(part).machine(time)) for time in fixed) < _FEW_TESTS:
                raise NoRouteError("its integral would run over too many periods of a calendar.")
        powers = np.array([[quantity.kind == Kind.TTF_SQUARE] for quantity in quantities], int)
        edges = 2.0 ** np.array([-16, -13, -10, -7, -4, -2, -1]) / rate
        tail, doublings = edges * 0, 2 if any(part.clocks for part in parts) else 64
        while not tail[-1] < _NEGLIGIBLE * tail.max():
            if edges[-1] * rate > 1e100:
                raise NoRouteError("the reliability falls too slowly for its integral to be found.")
            later = edges[-1] * 2.0 ** np.arange(1, doublings + 1)
            try:
                alive = plain.curves(route, (RELIABILITY,), later.tolist()).values[RELIABILITY]
            except LimitError as error:  # its advice is about times that the user never gave
                raise NoRouteError(_CANNOT_FOLLOW) from error
            tail = np.append(tail, abs(alive) * (later * rate) ** (1 + powers.max()))
            edges = np.append(edges, later)
        edges = edges[: np.flatnonzero(tail >= _NEGLIGIBLE * tail.max())[-1] + 2]
        reliabilities = (RELIABILITY,) * len(quantities)
        found = self._integrated(
            route, reliabilities, edges, edges[-1:], lambda t: (2 * t) ** powers
        )
        values, errors = ({q: x[k].item() for k, q in enumerate(quantities)} for x in found[:2])
        return replace(found[2], values=values, errors=errors)

    def means_since_start(self, route: Route, quantities: Quantities) -> Found:
        """Return the means of rewards over (0, t], which are integrals of their curves."""
        import numpy as np  # it is slow to import

        rewards = tuple(replace(quantity, kind=Kind.REWARD) for quantity in quantities)
        models = (part.model for part in _combinations(self.point.model)(route, rewards).parts)
        if not all(m.scope.clocks[c].family.stages for m in models for c in m.running_clocks):
            raise NoRouteError("a mean up to a time needs parts with exponential times or stages.")
        found = _renamed(self.curves(route, rewards), dict(zip(quantities, rewards, strict=True)))
        times = np.array(self.request.times, float)
        if not len(ends := np.unique(times[times > 0])):
            return found
        edges = np.union1d(ends, ends[-1] / 2.0 ** np.arange(np.log2(ends[-1] / ends[0]) + 16))
        *totals, rest = self._integrated(route, rewards, edges, ends, np.ones_like)
        places = np.searchsorted(ends, times)
        values, errors = (total[:, places] / ends[places] for total in totals)
        values = np.where(times > 0, values, list(found.values.values()))
        by_quantity = (dict(zip(quantities, each, strict=True)) for each in (values, errors))
        return found | replace(rest, values=next(by_quantity), errors=next(by_quantity))

    def _integrated(
        self,
        route: Route,
        quantities: Quantities,
        edges: Array,
        ends: Array,
        factor: Callable[[Array], Array],
    ) -> tuple[Array, Array, Found]:
        """Return the integrals of curves times a factor from 0 to each end, errors, and a check."""
        import numpy as np  # it is slow to import

        from rpgt.engines.decomposition.quadrature import by_gauss_legendre, integrals

        seen: list[Found] = []

        def integrands(checked: bool, times: Array) -> Array:
            asked = self._replace(request=Request((), (), checked, False, Precision(rounded=False)))
            seen.append(found := asked.curves(route, (*dict.fromkeys(quantities),), times.tolist()))
            errors = [found.errors.get(quantity, 0 * times) for quantity in quantities]
            both = np.array([[found.values[quantity] for quantity in quantities], errors])
            return np.vstack(both * factor(times))

        count = len(quantities)
        first = integrals(lambda times: integrands(False, times)[:count], np.append(0, edges), ends)
        parts = _combinations(self.point.model)(route, (*dict.fromkeys(quantities),)).parts
        share = _CURVE_ERROR_WITH_CLOCKS if any(part.clocks for part in parts) else _CURVE_ERROR
        errors, check = first.errors + share * abs(first.values), Check()
        checked = self.request.checked
        if checked or seen[-1].errors:
            both = by_gauss_legendre(partial(integrands, checked), first.panels, ends)
            errors, check = errors + abs(both[count:]), replace(seen[-1].check, time_error=None)
            names = [f"integral {k}, of {grammar(q)}," for k, q in enumerate(quantities, 1)]
            ours = dict(zip(names, first.values, strict=True))
            theirs = map(Inexact, both, 10 * errors / TOLERANCE)
            check |= compared(_INTEGRALS, _RULES, ours, dict(zip(names, theirs, strict=True)))
        share = max(share, float((errors / np.maximum(abs(first.values), 1e-290)).max()))
        rest = Found({}, {}, check, is_rough=share > TOLERANCE, relative_error=share)
        return first.values, errors, rest


def _on_curves(part: PartModel, needs: Quantities, steady: Found) -> dict[Quantity, float]:
    """Return a part's means, with NaN for a count of what a fixed clock does at its instants."""
    fixed = {name for name, each in part.model.scope.clocks.items() if each.kind == "deterministic"}
    counted = {q: {t.clock for t in part.model.definitions.reward(q).transitions} for q in needs}
    return {q: math.nan if counted[q] & fixed else to_float(steady.values[q]) for q in needs}


def _renamed(found: Evaluation[Value], keys: Mapping[Quantity, Value]) -> Found:
    """Return values under new keys. `keys` gives the old one for each."""
    errors = {new: found.errors[old] for new, old in keys.items() if old in found.errors}
    return replace(
        found, values={new: found.values[old] for new, old in keys.items()}, errors=errors
    )


def _with_all_errors(part: Found, times: Sequence[float]) -> Found:
    """Return a part's values with the errors that only its check holds."""
    errors, check = dict(part.errors), part.check
    for quantity, value in part.values.items():
        if check.bound and not times:
            errors[quantity] = errors.get(quantity, 0) + check.bound * to_float(abs(value))
        elif (time_error := check.time_error or 0) > _CURVE_ERROR and not part.is_rough:
            # A transient value that has so few digits may have been rounded to those that hold.
            is_short = [float(f"{x:.10g}") == x for x in value.astype(float)]
            more = [time_error * (x and t > 0) for t, x in zip(times, is_short, strict=True)]
            if any(more):
                errors[quantity] = errors.get(quantity, 0 * value) + more
    return replace(part, errors=errors)


def _numbers(part: Found, number: Callable[[Value], Value], errors: bool) -> dict[Quantity, Value]:
    """Return a part's values as one kind of `number`, with their errors if those are wanted."""
    values = {q: _each(number, value) for q, value in part.values.items()}
    return values | {q: Inexact(values[q], e) for q, e in part.errors.items() if errors}


def _each(number: Callable[[Value], Value], value: Value) -> Value:
    if not hasattr(value, "ravel"):
        return number(value)
    import numpy as np

    is_ready = number is to_machine and value.dtype != object
    return value if is_ready else np.array([number(each) for each in value.tolist()])


def _of_all(kind: str, checks: Sequence[Check]) -> Check:
    """Return the parts' own checks as one, which is told apart from that of the plant."""
    each = [c._replace(agrees=check.agrees) for check in checks for c in check.compared.values()]
    compared = {f"{kind} of each part": reduce(or_, each)} if each else {}
    time_error = sum(check.time_error or 0 for check in checks) or None
    return Check(time_error=time_error, compared=compared)


def compared(
    kind: str,
    methods: tuple[str, str],
    ours: Mapping[Value, Value],
    theirs: Mapping[Value, Inexact],
    tolerance: float = TOLERANCE,
) -> Check:
    """Compare two methods' numbers or arrays. Each counts as at least as large as their error."""
    gaps = [(0.0, "")]
    for key, other in theirs.items():
        columns = map(cycle, map(_flat, (other.value, other.error)))
        for a, b, size in zip(_flat(ours[key]), *columns, strict=False):
            if a != b and (a == a or b == b):
                gap = abs(a - b) / max(abs(a), abs(b), abs(size), 1e-250)
                name = key if isinstance(key, str) else grammar(key)
                worst = f"{name} is {a!r} by {methods[0]} and {b!r} by {methods[1]}"
                gaps.append((gap if gap == gap else 1.0, worst))
    gap, worst = max(gaps)
    check = Check.of(kind, methods, gap, worst, gap <= tolerance)
    steady = Check(methods[1], gap, points=1) if kind == STEADY_STATE else Check()
    return check | steady


def _flat(value: Value) -> list[float | complex]:
    return [to_machine(x) for x in (value.ravel().tolist() if hasattr(value, "ravel") else [value])]
