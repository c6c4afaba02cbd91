"""Derive and check a formula for the root, where the equation is linear in the parameter."""

import math
import random
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

from rpgt.check import Check
from rpgt.errors import LimitError, ModelError
from rpgt.evaluation import Reading, Readings
from rpgt.evaluation.checked_forms import checked_forms
from rpgt.expressions import tree
from rpgt.expressions.evaluation import evaluate
from rpgt.expressions.parser import exact
from rpgt.expressions.printing import as_decimal, in_reading_order
from rpgt.expressions.tree import ONE, ZERO, Call, Expr, Kind, Name, Quantity, names_in
from rpgt.formulas.closed.form import closed_forms
from rpgt.formulas.steps import Steps
from rpgt.model.measures import TIME
from rpgt.model.model import Model
from rpgt.studies.break_even.equation import ROOTS, Equation
from rpgt.studies.break_even.isolation import NotRationalError, RationalGap


def checked_formula(equation: Equation, gap: RationalGap) -> tuple[Expr | None, Check]:
    """Return a formula for the root and its check, or None if none can be checked here."""
    model, measure, name = equation.model, equation.measure, equation.parameter
    target = as_decimal(equation.target)
    if expr := equation.once("in measures", lambda: in_measures(model, measure, name, target)):
        check = _compared(expr, equation, gap)
        return (_readable(expr, equation.times) if check.compared else None), check
    # A closed form is that of the diagram with every rate in it.
    if equation.times or gap.point.vanishing:
        return None, Check()
    expr = equation.once("in rates", lambda: in_rates(model, measure, name, target))
    if not expr or not (check := _compared(expr, equation, gap)).compared:
        return None, Check()
    return expr, check | equation.once("elsewhere", lambda: _compared_elsewhere(expr, equation))


def _compared_elsewhere(expr: Expr, equation: Equation) -> Check:
    """Check the formula at other values, where one that is right only by accident fails."""
    draw, values = random.Random(0), {**equation.model.parameters, **equation.given}
    others = ((n, value) for n, value in values.items() if value and n != equation.parameter)
    moved = {n: value * Fraction(draw.randint(90_000, 99_999), 10**5) for n, value in others}
    with suppress(NotRationalError, ModelError):
        other = replace(equation, given={**equation.given, **moved}, shared={})
        return _compared(expr, other, RationalGap(other))
    return Check()


def _compared(expr: Expr, equation: Equation, gap: RationalGap) -> Check:
    """Check the formula's value against the isolated root. The check is empty if it has none."""
    definitions = equation.model.definitions
    leaf = equation.leaves(gap.ordinary)
    used = [name for name in names_in(expr) if name in definitions.definitions]
    known = {Name(n): value for n, value in definitions.evaluate(used, leaf, Readings()).items()}

    def value_of(node: Expr) -> Reading:
        return known[node] if isinstance(node, Name) and node in known else leaf(node)

    found = evaluate(expr, value_of, Readings())
    if not math.isfinite(found) or not gap.zeros:
        return Check()
    root = min(gap.zeros, key=lambda zero: abs(float(found.less(Reading(zero)))))
    apart, size = abs(float(found.less(Reading(root)))), max(abs(float(found)), abs(float(root)))
    name = equation.parameter
    worst = f"{name} is {float(found)!r} by the formula, but the root is {float(root)!r}"
    agrees = apart <= 1e-12 * size + 10 * found.noise
    return Check.of(ROOTS, ["the formula"], apart / (size or 1) if root else 0, worst, agrees)


def _readable(expr: Expr, times: list[float]) -> Expr:
    """Return the formula with each quantity as a model file writes it, and the time as a number."""

    def written(node: Expr) -> Expr | None:
        if not isinstance(node, Quantity):
            return None
        if node == TIME:
            return as_decimal(exact(times[0]))
        prefix = f"{node.phase}." if node.phase else ""
        if isinstance(node.of, Call):
            inner: Expr = Call(prefix + node.of.function, node.of.arguments)
        else:
            inner = Name(prefix + (node.of.name if isinstance(node.of, Name) else node.kind))
        if node.kind == Kind.AVERAGE:
            return Call("accumulated", (inner,)) / as_decimal(exact(times[0]))
        return inner

    return tree.rewrite(expr, written)


def in_measures(model: Model, measure: str, name: str, target: Expr) -> Expr | None:
    """Return a price's break-even value in terms of the other measures, if it is linear."""
    definitions = model.definitions
    inside = names_in(*(q.of for q in definitions.quantities([measure]) if q.of))
    if name in model.diagram_parameters or name in inside:
        return None
    expr: Expr = Name(measure)
    for used in reversed(definitions.needed([measure])):
        if name in model.parameters_of([used]):
            expr = tree.substitute(expr, {used: definitions.definitions[used]})
    parts = tree.split_linear(expr, lambda node: node == Name(name))
    if parts is None or Name(name) not in parts:
        return None
    rest = tree.add([target, *(-term for term in tree.terms_of(parts.get(ONE, ZERO)))])
    return in_reading_order(rest) / parts[Name(name)]


def in_rates(model: Model, measure: str, name: str, target: Expr) -> Expr | None:
    """Return a rate's break-even value, if measure − target has one linear factor that holds it."""
    try:
        steps = checked_forms(model).steps([measure])
        gap = closed_forms(Steps(steps.definitions, (steps.results[0] - target,)), 200)[0]
    except LimitError:
        return None
    hidden = any(name in names_in(v) for v in gap.variables if v != Name(name))
    if hidden or Name(name) not in gap.variables or model.clocks:
        return None
    position = gap.variables.index(Name(name))
    holders = [p for p, n in gap.factors if n > 0 and p.degrees()[position]]
    if len(holders) != 1 or holders[0].degrees()[position] != 1 or len(holders[0]) == 1:
        return None
    (factor,) = holders
    root = -gap.written(factor.subs({position: 0})) / gap.written(factor.derivative(position))
    return closed_forms(Steps((), (root,)), 2_000)[0].expr
