"""The value of a parameter at which a measure reaches a target."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import scipy

from rpgt.aliases import Array
from rpgt.display import Displayed
from rpgt.errors import LimitError, ModelError, listed, worded
from rpgt.expressions import tree
from rpgt.expressions.evaluation import to_float
from rpgt.expressions.parser import one_number
from rpgt.expressions.printing import as_decimal, grammar, in_reading_order
from rpgt.expressions.tree import ONE, ZERO, Expr, Name, names_in
from rpgt.formulas.closed.form import closed_forms
from rpgt.formulas.steps import Steps
from rpgt.methods.check import Check
from rpgt.methods.checked_forms import checked_forms
from rpgt.model.model import Model
from rpgt.model.overrides import matching
from rpgt.studies.arguments import command, option, times_of, with_asked
from rpgt.studies.grid import time_name
from rpgt.studies.tabulate import Tabulator

if TYPE_CHECKING:
    import sympy


@dataclass(frozen=True, eq=False)
class BreakEven(Displayed):
    """A break-even result is what `break_even` returns.

    Attributes
    ----------
    measure, parameter, target : The equation was measure = target, solved for the parameter.
    values : Every solution found, in rising order.
    check : How the measure was checked at the solutions.
    notes : What to try if there is no solution.

    Examples
    --------
    >>> rpgt.break_even(rpgt.example("feed-plant"), "mtsf", "lambda_4", target=20).values
    ()
    """

    model: Model = field(repr=False)
    measure: str
    parameter: str
    target: float
    values: tuple[float, ...]
    expr: Expr | None = field(repr=False)
    check: Check
    notes: tuple[str, ...] = ()

    @property
    def value(self) -> float:
        """The first solution, or NaN if there is none.

        Examples
        --------
        >>> round(rpgt.break_even(rpgt.example("feed-plant"), "profit", "R_0").value, 2)
        53.41
        """
        return self.values[0] if self.values else math.nan

    @property
    def formula(self) -> "sympy.Expr | None":
        """The solution in sympy, or None unless the equation is linear in the parameter.

        Examples
        --------
        >>> rpgt.break_even(rpgt.example("feed-plant"), "profit", "R_0").formula
        (R_1*busy + R_2*inspections)/availability
        """
        from rpgt.expressions.to_sympy import to_sympy

        return None if self.expr is None else to_sympy(self.expr)


def break_even(
    model: Model,
    measure: str,
    parameter: str,
    *,
    target: float | str = 0,
    between: Sequence[float] | str | None = None,
    time: float | str | None = None,
) -> BreakEven:
    """Solve measure = target. Unless that is linear, a range is scanned for changes of sign.

    Parameters
    ----------
    model : The model, which gives the other parameters their values.
    measure : A name or an expression.
    parameter : The parameter to solve for.
    target : The value that the measure is to reach.
    between : The range (low, high) to search. By default it is very wide.
    time : The one time at which to take the measure.

    Examples
    --------
    >>> rpgt.break_even(rpgt.example("feed-plant"), "mtsf", "lambda_4", target=2).formula
    1/2 - lambda_5
    """
    model, (measure,) = with_asked(model, measure)
    name, goal = _parameter(model, measure, parameter), one_number(target)
    if len(times := times_of(time)) > 1:
        raise ModelError("give one time to break even at.")
    at = {time_name(model): times[0]} if times else {}
    aim, tabulator = as_decimal(goal), Tabulator(model, [measure])
    expr = _in_measures(model, measure, name, aim)
    ends = _ends(model, name, between)
    linear = expr is not None
    if expr is not None:
        solved, names = with_asked(model.set({name: 0}), f"break_even_value = {grammar(expr)}")
        value = Tabulator(solved, names).at({name: 0.0} | at)[0][names[0]]
        inside = not between or ends[0] <= value <= ends[1]
        values = [value] if math.isfinite(value) and inside else []
    else:
        expr = None if times else _in_rates(model, measure, name, aim)
        values = _roots(lambda x: tabulator.at({name: x} | at)[0][measure] - float(goal), *ends)
    check, notes = Check(), []
    for value in values:
        check |= tabulator.at({name: value} | at, checked=True)[1]
    check.insist()
    if not values:
        where = f"from {ends[0]:g} to {ends[1]:g}" if between or not linear else "at all"
        retry = f"Try another {option('target')} or {option('between')}."
        notes.append(f"{measure} does not cross {float(goal):g} for any {name} {where}. {retry}")
    return BreakEven(model, measure, name, float(goal), tuple(values), expr, check, tuple(notes))


def _parameter(model: Model, measure: str, pattern: str) -> str:
    if pattern in model.constants:
        others = f"{command('sweep')} or {command('optimise')}"
        raise ModelError(f"{pattern} is a whole number. Use {others} for it.")
    names = matching(pattern, model.parameters)
    if len(names) > 1:
        tie = worded(command=f"--set '{pattern}=x'", python=f"model.set({{'{pattern}': 'x'}})")
        raise ModelError(f"choose one of {listed(names)}, or make them one with {tie}.")
    if names[0] not in (used := model.parameters_of([measure])):
        raise ModelError(f"{measure} does not depend on {names[0]}. Choose one of {listed(used)}.")
    return names[0]


def _in_measures(model: Model, measure: str, name: str, target: Expr) -> Expr | None:
    """Solve for a price, in terms of the other measures."""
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


def _in_rates(model: Model, measure: str, name: str, target: Expr) -> Expr | None:
    """Solve for a rate, if measure − target has one linear factor that holds it."""
    try:
        steps = checked_forms(model).steps([measure])
        gap = closed_forms(Steps(steps.definitions, (steps.results[0] - target,)), 200)[0]
    except LimitError:
        return None
    hidden = any(name in names_in(v) for v in gap.variables if v != Name(name))
    if hidden or Name(name) not in gap.variables or model.running_clocks:
        return None
    position = gap.variables.index(Name(name))
    holders = [p for p, n in gap.factors if n > 0 and p.degrees()[position]]
    if len(holders) != 1 or holders[0].degrees()[position] != 1 or len(holders[0]) == 1:
        return None
    (factor,) = holders
    root = -gap.written(factor.subs({position: 0})) / gap.written(factor.derivative(position))
    return closed_forms(Steps((), (root,)), 2_000)[0].expr


def _ends(model: Model, name: str, between: Sequence[float] | str | None) -> tuple[float, float]:
    if not between:
        far = 1e14 * abs(to_float(model.parameters[name] or Fraction(1)))
        return 0 if name in model.diagram_parameters else -far, far
    given = between.split(":") if isinstance(between, str) else between
    ends = [to_float(one_number(end)) for end in given]
    if len(ends) != 2 or not -math.inf < ends[0] < ends[1] < math.inf:
        form = worded(command="low:high", python="between=(low, high)")
        raise ModelError(f"write the range as {form}, with low below high.")
    return ends[0], ends[1]


def _scan(low: float, high: float) -> Array:
    """The points to try are evenly spaced, with more by decades towards 0."""
    decades = max(abs(low), abs(high)) * np.logspace(-28, 0, 225)
    points = np.unique([*np.linspace(low, high, 65), *decades, *-decades, 0, 1])
    return points[(low <= points) & (points <= high)]


def _edge(at: Callable[[float], float], good: float, bad: float) -> float:
    """Bisect to a point very near where the parameter's range ends."""
    for _ in range(50):
        middle = (good + bad) / 2
        good, bad = (middle, bad) if math.isfinite(at(middle)) else (good, middle)
    return good


def _roots(gap: Callable[[float], float], low: float, high: float) -> list[float]:
    def at(x: float) -> float:
        try:
            return gap(x)
        except (ModelError, LimitError) as error:  # beyond the parameter's range, as q > 1 is
            faults.append(error)
            return math.nan

    faults: list[Exception] = []
    gaps = {x: at(x) for x in _scan(low, high).tolist()}
    if len(faults) == len(gaps):
        raise faults[0]
    for pair in list(pairwise(gaps)):
        good, bad = sorted(pair, key=lambda x: not math.isfinite(gaps[x]))
        if math.isfinite(gaps[good]) and not math.isfinite(gaps[bad]):
            edge = _edge(at, good, bad)
            gaps[edge] = at(edge)
    found = sorted(gaps.items())
    signed = [(x, y) for x, y in found if y]
    ends = (0, 1), (-1, -2)
    roots = [found[k][0] for k, inner in ends if not found[k][1] and abs(found[inner][1]) > 1e-12]
    for (a, before), (b, after) in pairwise(signed):
        if before * after < 0 and math.isfinite(before - after):
            root = scipy.optimize.brentq(at, a, b, xtol=1e-300, rtol=1e-15, maxiter=500, disp=False)
            if abs(at(root)) <= 1e-6 * max(abs(before), abs(after)):  # not a pole or a jump
                roots.append(float(root))
    return sorted(roots)
