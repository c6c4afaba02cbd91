"""Evaluating the steps at one point, in fractions or in many digits."""

from collections.abc import Mapping, Sequence
from fractions import Fraction

from rpgt.errors import LimitError, listed, worded
from rpgt.expressions.evaluation import Number
from rpgt.expressions.tree import Call, Expr, Mark, Quantity, walk
from rpgt.formulas.quadrature.many_digits import WithTransforms
from rpgt.formulas.step_form import StepForm, StepForms
from rpgt.formulas.steps import Steps
from rpgt.formulas.transforms import Transforms
from rpgt.model.chain import Integral
from rpgt.model.point import Point
from rpgt.technique.notation import Letters


def integrals_at(
    forms: StepForms, point: Point, quantities: Sequence[Quantity], all_digits: bool = False
) -> tuple[StepForm, dict[Mark, Number]]:
    """Return the step form that holds at a point, and the values of the integrals in it.

    With `all_digits` they have the point's digits, and not only a float's.
    """
    integrals = forms.without(point.zero).integrals(quantities)
    known = (_by_formula if all_digits else by_quadrature)(point, integrals) if integrals else {}
    return forms.without(point.zero, frozenset(m for m, v in known.items() if v == 0)), known


def quantities_at(
    forms: StepForms, point: Point, quantities: Sequence[Quantity], all_digits: bool = False
) -> dict[Quantity, Number]:
    """Return the values of these quantities at a point, by state elimination."""
    form, integrals = integrals_at(forms, point, quantities, all_digits)

    def leaf(node: Expr) -> Number:
        return point.scalars.working(integrals[node] if isinstance(node, Mark) else point(node))

    values = form.of_quantities(quantities).values(leaf, point.scalars)
    return dict(zip(quantities, values, strict=True))


def by_quadrature(point: Point, integrals: Mapping[Mark, Integral]) -> dict[Mark, Number]:
    """Return the values of the integrals at a point, in floats. One that underflows is 0."""
    import numpy as np

    from rpgt.formulas.quadrature.integrals import UNDERFLOW, integrate

    found = integrate(integrals, point.model.scope.clocks, lambda e: np.array([point.machine(e)]))
    numbers = ((mark, value.item()) for mark, value in found.items())
    return {mark: value if abs(value) > UNDERFLOW else 0.0 for mark, value in numbers}


def _by_formula(point: Point, integrals: Mapping[Mark, Integral]) -> dict[Mark, Number]:
    """Return the integrals from g*(s), with more and more spare digits until they settle."""
    model, wanted = point.model, point.scalars
    letters = Letters(model)
    known = Transforms(model, letters, lambda e: point(e) == 0).definitions(integrals)
    rough = {clock for clock, each in model.scope.clocks.items() if each.family.in_floats_only}
    lacking = {m for m in integrals if m not in known or _holds_integrals(m, known)}
    clocks = ((m, c) for m, i in integrals.items() for each in i.period.running for c in each)
    if missing := [clock for mark, clock in clocks if mark in lacking or clock in rough]:
        raise LimitError(
            f"the integrals of clock {listed(dict.fromkeys(missing))} have no formula, so they are "
            "known to about 13 digits only. Leave out "
            + worded(command="--digits and --exact.", python="digits and exact.")
        )
    steps = Steps.leading_to(integrals, known)
    by_density: dict[Expr, Number] = {letters.density(c): d for c, d in model.scope.clocks.items()}
    before: list[Number] = []
    for spare in (20, 60, 200, 600):
        scalars = WithTransforms(wanted.digits + spare, point)
        finer = scalars.point
        values = steps.values(lambda n: by_density.get(n) or finer(n), scalars)  # noqa: B023
        pairs = zip(map(scalars.rounded, before), map(scalars.rounded, values), strict=True)
        tolerance = scalars.mp.mpf(10) ** -wanted.digits
        settled = before and all(new and abs(old / new - 1) < tolerance for old, new in pairs)
        if settled or all(isinstance(value, Fraction) for value in values):
            return dict(zip(integrals, values, strict=True))
        before = values
    raise LimitError("the clocks' integrals did not reach that many digits. Ask for fewer.")


def _holds_integrals(mark: Mark, known: Mapping[Expr, Expr]) -> bool:
    """Tell whether the formula of an integral still needs quadrature."""
    nodes = (node for expr in Steps.leading_to([mark], known).expressions for node in walk(expr))
    return any(isinstance(node, Call) and node.function in ("at", "integral") for node in nodes)
