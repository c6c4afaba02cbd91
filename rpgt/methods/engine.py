"""Numbers for one model, each by the method that suits it, and the cross-check."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from rpgt.errors import CrossCheckError, ModelError, listed
from rpgt.expressions.evaluation import Number, Scalars, is_undefined, to_float
from rpgt.expressions.tree import Expr, Quantity
from rpgt.formulas.elimination import TooManyStepsError
from rpgt.formulas.evaluation import Programs
from rpgt.model.measures import NEED_TIME, OF_MISSION, REWARD, TIMELESS
from rpgt.model.model import Model
from rpgt.model.point import Point, require_values
from rpgt.numeric.long_run.balance_equations import LinearSolve

if TYPE_CHECKING:
    from rpgt.numeric.transient.over_time import OverTime

TOLERANCE = 1e-9
TIME_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Check:
    """How the numbers were checked.

    A diagram too large for RPGT has no `max_relative_difference`, and a `residual` in its place.
    `time_error` estimates the largest absolute error of a probability at a given time.
    """

    method: str = ""
    max_relative_difference: float | None = None
    residual: float | None = None
    time_error: float | None = None
    points: int = 0
    worst: str = ""
    routes: tuple[str, ...] = ()

    @property
    def agrees(self) -> bool:
        return all((x or 0) <= TOLERANCE for x in (self.max_relative_difference, self.residual))

    def __or__(self, other: Check) -> Check:
        def larger(field: str) -> float | None:
            values = (getattr(self, field), getattr(other, field))
            return max((value for value in values if value is not None), default=None)

        worse = max(self, other, key=lambda c: (c.max_relative_difference or 0, bool(c.method)))
        return replace(
            worse,
            max_relative_difference=larger("max_relative_difference"),
            residual=larger("residual"),
            time_error=larger("time_error"),
            points=self.points + other.points,
        )

    def insist(self, result: object = None) -> None:
        if not self.agrees:
            raise CrossCheckError(
                f"THE CROSS-CHECK FAILED: {self.worst or 'the residual is too large'}. Do not use "
                "these numbers. Please report this, with the model and the command.",
                result,
            )


class Engine:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.programs = Programs(model)
        self.large = False
        """Whether the diagram has proved too large for steps."""
        self._linear: tuple[Point, LinearSolve] | None = None

    def point(
        self, values: Mapping[str, Number], names: Sequence[str], scalars: Scalars | None = None
    ) -> Point:
        point = Point(self.model, values, scalars)
        require_values(self.model, self.model.parameters_of(list(names)), point.values)
        return point.checked()

    def linear(self, point: Point) -> LinearSolve:
        if self._linear is None or self._linear[0] is not point:
            self._linear = point, LinearSolve(point)
        return self._linear[1]

    def timeless(
        self, point: Point, quantities: Sequence[Quantity], *, all_digits: bool = False
    ) -> dict[Quantity, Number]:
        if not self.large:
            try:
                return self.programs.values(point, quantities, all_digits=all_digits)
            except TooManyStepsError:
                self.large = True
        return self.linear(point).values(quantities)

    def long_run(
        self, point: Point, names: Sequence[str], *, all_digits: bool = False
    ) -> tuple[dict[str, Number], Check]:
        """The measures, unchecked; the `Check` holds only the error of a mission's reliability."""
        definitions = self.model.definitions
        if timed := [name for name in names if definitions.kinds(name) & NEED_TIME]:
            raise ModelError(f"{listed(timed)} is a measure at a time. Give one, as in --time 10.")
        quantities = definitions.quantities(names)
        known = self.timeless(
            point, [q for q in quantities if q.kind in TIMELESS], all_digits=all_digits
        )
        check = Check()
        if of_mission := [q for q in quantities if q.kind in OF_MISSION]:
            course = self.over_time(point, [])
            known |= {quantity: course.value(quantity) for quantity in of_mission}
            check = Check(time_error=course.error)
        values = definitions.evaluate(
            names,
            lambda node: known[node] if isinstance(node, Quantity) else point(node),
            point.scalars,
        )
        return values, check

    def over_time(self, point: Point, times: Sequence[float]) -> OverTime:
        from rpgt.numeric.transient.over_time import OverTime

        if bad := [time for time in times if not 0 <= time < math.inf]:
            raise ModelError(
                f"the time {bad[0]:g} is not possible. A time is finite and 0 or more."
            )
        return OverTime(point, times)

    def curves(self, point: Point, names: Sequence[str], course: OverTime) -> dict[str, Any]:
        """Each measure at each of the course's times."""
        import numpy as np

        from rpgt.expressions.arrays import Arrays
        from rpgt.expressions.evaluation import to_machine

        definitions = self.model.definitions
        fixed = self.timeless(
            point, [q for q in definitions.quantities(names) if q.kind in TIMELESS - {REWARD}]
        )

        def leaf(node: Expr) -> Any:
            if not isinstance(node, Quantity):
                return point.machine(node)
            return to_machine(fixed[node]) if node in fixed else course.value(node)

        with np.errstate(all="ignore"):
            values = definitions.evaluate(names, leaf, Arrays())
        return {name: value + np.zeros(len(course.times)) for name, value in values.items()}

    def check(
        self, point: Point, found: Mapping[str, Number], states: Mapping[str, Number] | None = None
    ) -> Check:
        """Compare long-run measures, and state probabilities, with the linear solve's."""
        definitions, linear = self.model.definitions, self.linear(point)
        names = [name for name in found if definitions.is_timeless(name)]
        known = linear.values(definitions.quantities(names))
        if self.large:
            return Check(linear.solver.name, residual=linear.solver.residual, points=1)
        scalars = point.scalars
        rough = linear.solver.rough or bool(self.model.running_clocks)
        slack = _Slack(scalars, 1e-3 if rough else 1e-30)
        expected = definitions.evaluate(
            names,
            lambda node: slack.of(known[node] if isinstance(node, Quantity) else point(node)),
            slack,
        )
        pairs = {name: (found[name], *expected[name]) for name in names}
        for diagram in self.model.diagrams if states else ():
            for state, chance in zip(diagram.states, linear.probabilities(diagram), strict=True):
                name = diagram.qualified(state.name)
                pairs[f"state {name}"] = (states or {})[name], chance, 0
        floor = 1e-40 if rough else 1e-300
        gaps = {
            name: _difference(scalars, a, b, max(floor, slack.share * size))
            for name, (a, b, size) in pairs.items()
        }
        worst = max(gaps, key=gaps.__getitem__, default="")
        ours, theirs = (to_float(value) for value in pairs.get(worst, (0, 0, 0))[:2])
        where = f"{worst} is {ours!r} by RPGT and {theirs!r} by the linear solve"
        return Check(
            linear.solver.name,
            gaps.get(worst, 0.0),
            points=1,
            worst=where,
            routes=("state elimination",),
        )


class _Slack:
    """Carries, beside a value, the size of the terms that it was added up from.

    A profit that breaks even is a small difference of large terms, and no method has its digits.
    """

    def __init__(self, scalars: Scalars, share: float) -> None:
        self._scalars, self.share = scalars, share

    def of(self, value: Number) -> tuple[Number, float]:
        size = abs(to_float(value))
        return value, size if size < math.inf else 0.0

    number = of

    def sum(self, terms: Sequence[Number]) -> Number:
        return self._scalars.sum([value for value, _ in terms]), sum(size for _, size in terms)

    def product(self, factors: Sequence[Number]) -> Number:
        return self._scalars.product([v for v, _ in factors]), math.prod(
            size for _, size in factors
        )

    def power(self, base: Number, exponent: Number) -> Number:
        return self.of(self._scalars.power(base[0], exponent[0]))

    def call(self, function: str, arguments: Sequence[Number]) -> Number:
        return self.of(self._scalars.call(function, [value for value, _ in arguments]))


def _difference(scalars: Scalars, ours: Number, theirs: Number, floor: float) -> float:
    if isinstance(ours, float) and ours == to_float(theirs):
        return 0.0
    a, b = scalars.rounded(ours), scalars.rounded(theirs)
    if a == b or (is_undefined(a) and is_undefined(b)):
        return 0.0
    if not (scalars.mp.isfinite(a) and scalars.mp.isfinite(b)):
        return 1.0
    return float(abs(a - b) / max(abs(a), abs(b), floor))
