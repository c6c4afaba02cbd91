"""The `break_even` study: find each root of measure = target, and check it by substitution."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cache
from itertools import pairwise
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from rpgt.aliases import Array, Progress
from rpgt.check import Check
from rpgt.display import Displayed
from rpgt.errors import ModelError, command, listed, worded
from rpgt.evaluation import evaluate, is_quick, require_no_time
from rpgt.expressions import tree
from rpgt.expressions.evaluation import to_float
from rpgt.expressions.parser import OF_DIAGRAM, exact, one_number
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import Call, Expr, Name, names_in
from rpgt.model.distributions.family import MustBe
from rpgt.model.model import Model, with_values
from rpgt.model.overrides import matching
from rpgt.studies.arguments import option, times_of, with_asked, with_t_to_find
from rpgt.studies.break_even.equation import Equation, GapAt, Range, Root
from rpgt.studies.break_even.formula import checked_formula
from rpgt.studies.break_even.isolation import ISOLATION, NotRationalError, RationalGap
from rpgt.studies.break_even.search import IN_FLOATS, search_of
from rpgt.studies.each import Rows, Settings, for_each

if TYPE_CHECKING:
    import sympy


@dataclass(frozen=True, eq=False)
class BreakEven(Displayed):
    """The solutions of measure = target, which `break_even` returns.

    Attributes
    ----------
    measure, parameter, target : The equation was measure = target, solved for the parameter.
    values : Every solution found, in rising order.
    check : How the solutions, the formula and the measure there were checked.
    notes : Whether there may be other solutions, and what to try if there is none.
    errors : For each solution, how far from it the measure is known to be clear of the target.
    above : The ranges (low, high) whose valid values put the measure above the target. None if it
        also changes side without a solution, as at a pole.
    parameters : In a row of `each=`, the values of that row.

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
    errors: tuple[float, ...] = ()
    above: tuple[tuple[float, float], ...] | None = None
    parameters: Settings = field(default_factory=dict)
    _equation: Equation | None = field(default=None, repr=False)
    """None in a row that could not be solved."""
    _between: tuple[float, float] = field(default=(-math.inf, math.inf), repr=False)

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

        return None if self.expr is None else to_sympy(tree.rewrite(self.expr, _as_symbol))


@overload
def break_even(
    model: Model, measure: str, parameter: str, *, each: None = None, **options: Any
) -> BreakEven: ...
@overload
def break_even(
    model: Model, measure: str, parameter: str, *, each: Mapping[str, object], **options: Any
) -> Rows[BreakEven]: ...
def break_even(  # type: ignore[misc]
    model: Model,
    measure: str,
    parameter: str,
    *,
    target: float | str = 0,
    between: Sequence[float] | str | None = None,
    time: float | str | None = None,
    each: Mapping[str, object] | None = None,
    progress: Progress | None = None,
) -> BreakEven | Rows[BreakEven]:
    """Solve measure = target. The roots are isolated exactly if it is rational, else searched for.

    Parameters
    ----------
    model : The model, which gives the other parameters their values.
    measure : A name or an expression.
    parameter : The parameter to solve for.
    target : The value that the measure is to reach.
    between : The range (low, high). By default, all valid values, or a very wide search.
    time : The one time at which to take the measure.
    each : Values by parameter, constant or clock. The result then has `rows`, one for each value.
    progress : Called with the number of rows done, and their total.

    Examples
    --------
    >>> rpgt.break_even(rpgt.example("feed-plant"), "mtsf", "lambda_4", target=2).formula
    1/2 - lambda_5
    >>> plant, rates = rpgt.example("feed-plant"), {"lambda_5": [0.1, 0.2]}
    >>> [r.value for r in rpgt.break_even(plant, "mtsf", "lambda_4", target=2, each=rates).rows]
    [0.4, 0.3]
    """
    model, (measure,) = with_asked(model, measure)
    model = with_t_to_find(model, measure, [parameter])
    name, goal = parameter_of(model, measure, parameter), one_number(target)
    if len(times := times_of(time)) > 1:
        raise ModelError("give one time to break even at.")
    ends = range_of(between)
    if not times:
        require_no_time(model, [measure])
    if not each:
        return _solved(Equation(model, measure, name, goal, times), ends)
    # Rows that differ only in parameters share a model, and so all that is derived for it.
    reshaped = cache(lambda settings: with_values(model, dict(settings)))
    shared: dict[Hashable, Any] = {}

    def row(settings: Settings) -> BreakEven:
        given = {n: exact(float(v)) for n, v in settings.items() if n in model.parameters}
        shaped = reshaped(tuple(item for item in settings.items() if item[0] not in given))
        equation = Equation(shaped, measure, name, goal, times, given=given, shared=shared)
        return replace(_solved(equation, ends), parameters=settings)

    def no_row(settings: Settings, why: str) -> BreakEven:
        stated = model, measure, name, float(goal)
        return BreakEven(*stated, (), None, Check(), (why,), parameters=settings)

    return for_each(model, each, [name], row, no_row, progress)


def _solved(equation: Equation, ends: Range | None) -> BreakEven:
    """Solve the equation exactly if that is possible, and otherwise by a search."""
    try:
        found = _isolated(equation, ends)
    except NotRationalError:
        found = _searched(replace(equation, precision=IN_FLOATS), ends)
    found.check.insist()
    return replace(found, _between=(float(ends[0]), float(ends[1]))) if ends else found


def _as_symbol(node: Expr) -> Expr | None:
    """Return one name for a call such as `probability(7)`, so that sympy sees one symbol."""
    of_diagram = isinstance(node, Call) and node.function.rpartition(".")[2] in OF_DIAGRAM
    return Name(grammar(node)) if of_diagram else None


def _isolated(equation: Equation, ends: Range | None) -> BreakEven:
    """Solve the equation exactly, as a rational function. Raise `NotRationalError` if it is not."""
    gap = RationalGap(equation)
    # In a table, the first row of each diagram is checked in full. Later ones share its steps.
    vanishing = equation.vanishing(gap.ordinary)
    is_later = equation.is_known(diagram := ("diagram", vanishing))
    if is_later and gap.exact and gap.is_small:
        equation.derived_for = vanishing
    measure, name, target = equation.measure, equation.parameter, f"{float(equation.target):.15g}"
    if gap.ratio.above.is_zero():
        note = f"The measure {measure} does not change with {name}: it is {target} throughout."
        return replace(_result(equation, {}, gap.check(), [note]), above=())
    where = f" from {float(ends[0]):g} to {float(ends[1]):g}" if ends else ""
    none = f"The measure {measure} does not cross {target} for any valid {name}{where}."
    roots = gap.roots(*(ends or (-math.inf, math.inf)))
    found = _confirmed(equation, roots, ISOLATION, none, gap.near)
    signs = gap.signs(dict(zip(found.values, found.errors, strict=True)))
    if is_later and found.values:  # to put a root back has checked the ratio
        expr, check = equation.once(diagram, lambda: None), Check()
    else:
        expr, check = checked_formula(equation, gap)
        check = gap.check() | check
        if found.values:
            equation.once(diagram, lambda: expr)
        else:
            check |= equation.solved(gap.ordinary, check=True).check
    above = _above(found, equation, signs, ends)
    found = replace(found, check=found.check | check, above=above)
    if expr is not None and not roots and len(gap.zeros) == 1:
        (zero,) = gap.zeros
        at = f"{name} = {to_float(zero):.10g}"
        if not equation.is_valid(zero):
            why = f"which is not a valid value of {name}"
        elif not gap.is_defined(zero):
            note = f"The measure {measure} tends to {target} at {at}, but is undefined there."
            return replace(found, notes=(*found.notes, note))
        elif ends and not ends[0] <= zero <= ends[1]:
            why = "which is outside the range"
        else:
            why = "where a rate vanishes and the formula does not hold"
        found = replace(found, notes=(*found.notes, f"Here the formula gives {at}, {why}."))
    return replace(found, expr=expr)


def _searched(equation: Equation, ends: Range | None) -> BreakEven:
    """Solve the equation by a numerical search, which can miss a root."""
    measure, name = equation.measure, equation.parameter
    roots = (search := search_of(equation, ends)).roots()
    tried = f"A search of {name} from {search.range_searched[0]:g} to {search.range_searched[1]:g}"
    none = f"{tried} found no value at which {measure} is {float(equation.target):.15g}."
    found = _confirmed(equation, roots, "a search", none)
    found = replace(found, above=_above(found, equation, signs := search.signs(), ends))
    if found.values:
        return replace(found, notes=(*found.notes, f"{tried} found this. It can miss a solution."))
    # With no root to put back, the numbers are checked near the parameter's own value.
    if near := sorted(signs, key=lambda x: abs(x - equation.scale)):
        return replace(found, check=equation.solved(exact(near[0]), check=True).check)
    return found


def _above(
    found: BreakEven, equation: Equation, signs: Mapping[float, int], ends: Range | None
) -> tuple[tuple[float, float], ...] | None:
    """Return the ranges between roots where the gap is positive, or None if one has both signs."""
    low, high = map(float, ends or (-math.inf, math.inf))
    roots = list(zip(found.values, found.errors, strict=True))
    ranges = []
    for (start, after), (end, before) in pairwise([(low, 0.0), *roots, (high, 0.0)]):
        seen = set[int]()
        for x, sign in signs.items():
            inside = start + after <= x <= end - before
            if inside and sign and sign not in seen and equation.is_valid(exact(x)):
                seen.add(sign)
        if not seen and ends and start < end:
            seen.add(equation.gap(exact((start + end) / 2)).sign)
        if len(seen) > 1:
            return None
        if seen == {1}:
            ranges.append((start, end))
    return tuple(ranges)


def _confirmed(
    equation: Equation,
    roots: list[Root],
    method: str,
    none: str,
    near: Callable[[Fraction], GapAt | None] = lambda root: None,
) -> BreakEven:
    """Check each root by substitution, leaving out those that the measure's digits cannot place."""
    measure, name = equation.measure, equation.parameter
    errors: dict[float, float] = {}
    check, vague = Check(), []
    for root in roots:
        value, error = to_float(root.value), equation.error(root, near(root.value))
        if error == math.inf:
            vague.append(f"{value:.1g}")
        elif not any(abs(value - other) <= error for other in errors):
            errors[value] = error
            check |= equation.put_back(root, method)
    notes = [] if errors or (vague and method != "a search") else [none]
    if vague:
        notes.append(
            f"About {name} = {listed(dict.fromkeys(vague))}, {measure} is level with the target "
            "to all the digits known, so no solution can be placed there."
        )
    if not errors:
        notes[-1] += f" Try another {option('target')} or {option('between')}."
    return _result(equation, errors, check, notes)


def _result(eq: Equation, errors: dict[float, float], check: Check, notes: list[str]) -> BreakEven:
    """Return a result with no formula. `errors` has the error of each root."""
    stated = eq.model, eq.measure, eq.parameter, float(eq.target)
    roots, sizes = tuple(errors), tuple(errors.values())
    return BreakEven(*stated, roots, None, check, tuple(notes), sizes, _equation=eq)


def curves_about(rows: Sequence[BreakEven]) -> tuple[Array, list[Array]]:
    """Return values of the parameter about the roots, and the measure there for each solved row."""
    equations = [row._equation for row in rows if row._equation]
    roots = [value for row in rows for value in row.values]
    low, high = _span(equations, roots, next(row._between for row in rows if row._equation))
    first = equations[0]
    count = 61 if is_quick(first.model, [first.measure], first.times) else 17
    x = np.union1d(np.linspace(low, high, count), roots if len(roots) < count else [])
    curves = []
    for equation in equations:
        valid = np.array([equation.is_valid(exact(each)) for each in x])
        given = {n: np.full(valid.sum(), float(value)) for n, value in equation.given.items()}
        columns, y = given | {equation.parameter: x[valid]}, np.full(len(x), np.nan)
        if valid.any():
            found = evaluate(equation.model, columns, [first.measure], first.times, check=[0])
            found.check.insist()
            y[valid] = np.ravel(found.values[first.measure])
        curves.append(y)
    return x, curves


def _span(
    equations: Sequence[Equation], roots: Sequence[float], between: tuple[float, float]
) -> tuple[float, float]:
    """Return the range that was asked for, or else one that holds the roots with room to spare."""
    if math.isfinite(between[0]):
        return between
    own = float(equations[0].scale)
    least, most = min(roots, default=own), max(roots, default=own)
    # Roots that are close together set the scale, or else their curves could not be told apart.
    size = max(abs(least), abs(most)) or own
    room = most - least if most - least > 1e-6 * size else size / 2
    low, high = least - room, most + room
    return (max(low, least / 2) if least >= 0 else low), high


def parameter_of(model: Model, measure: str, pattern: str) -> str:
    """Return the one parameter that the pattern names, refusing any that cannot be solved for."""
    if pattern in model.constants:
        others = f"{command('sweep')} or {command('optimise')}"
        raise ModelError(f"{pattern} is a whole number. Use {others} for it.")
    names = matching(pattern, model.parameters)
    if len(names) > 1:
        tie = worded(command=f"--set '{pattern}=x'", python=f"model.set({{'{pattern}': 'x'}})")
        raise ModelError(f"choose one of {listed(names)}, or make them one with {tie}.")
    for need in model.requirements:
        if need.must_be == MustBe.COUNT and names[0] in names_in(need.expr):  # an Erlang shape
            remedy = f"Use {command('sweep')} for {names[0]}."
            raise ModelError(f"{need.what} of {need.place} is a whole number. {remedy}")
    if names[0] not in (used := model.parameters_of([measure])):
        raise ModelError(f"{measure} does not depend on {names[0]}. Choose one of {listed(used)}.")
    return names[0]


def range_of(between: Sequence[float] | str | None) -> Range | None:
    """Read a range, given as (low, high) or as the text low:high. Return None if none is given."""
    if between is None:
        return None
    given = between.split(":") if isinstance(between, str) else np.ravel(between).tolist()
    if given in ([], [""]):
        return None
    ends = list(map(one_number, given))
    if len(ends) != 2 or not -math.inf < to_float(ends[0]) < to_float(ends[1]) < math.inf:
        form = worded(command="low:high", python="between=(low, high)")
        raise ModelError(f"write the range as {form}, with low below high.")
    return ends[0], ends[1]
