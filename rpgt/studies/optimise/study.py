"""The `optimise` study: search each combination of listed values, and confirm the best point."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, overload

from rpgt import limits
from rpgt.aliases import Progress
from rpgt.check import Check
from rpgt.display import Displayed
from rpgt.errors import LimitError, ModelError, command, listed, worded
from rpgt.evaluation import Row, with_constants
from rpgt.expressions.parser import exact, one_number
from rpgt.model.model import Model, with_values
from rpgt.model.overrides import matching
from rpgt.studies import arguments
from rpgt.studies.arguments import as_list, counted, option, times_of, with_asked, with_t_to_find
from rpgt.studies.each import Rows, Settings, for_each
from rpgt.studies.grid import Vary
from rpgt.studies.optimise.neighbours import Neighbours, poles
from rpgt.studies.optimise.problem import Constraint, Problem, Trial, best_of, pinned
from rpgt.studies.optimise.search import search
from rpgt.studies.values import listed_out

OPTIMUM = "optimum"


@dataclass(frozen=True, eq=False)
class Optimum(Displayed):
    """The best point found, which `optimise` returns.

    Attributes
    ----------
    measure : The name of the measure that was optimised.
    maximised : Whether it was maximised.
    feasible : Whether any point tried meets the constraints.
    best : The best point or, if none is feasible, the one that comes nearest.
    value : The measure at that point. It is infinite if the measure seems unbounded there.
    constraints : The left side of each constraint at that point.
    on_bounds : The names whose best value is at an end of their range.
    check : How the point, and the values there, were checked.
    notes : Which combinations were passed over, and which parameters make no difference.
    errors : For each range, how far its best value can change with no loss that shows.
    unbounded : Whether the point seems to be a pole, so that there is no optimum.
    parameters : In a row of `each=`, the values of that row.

    Examples
    --------
    >>> rpgt.optimise(rpgt.example("feed-plant"), {"w_4": [1, 2]}, minimise="busy").on_bounds
    ('w_4',)
    """

    model: Model = field(repr=False)
    measure: str
    maximised: bool
    feasible: bool
    best: Mapping[str, float]
    value: float
    constraints: Mapping[str, float]
    on_bounds: tuple[str, ...]
    check: Check
    notes: tuple[str, ...] = ()
    errors: Mapping[str, float] = field(default_factory=dict)
    unbounded: bool = False
    parameters: Settings = field(default_factory=dict)


@overload
def optimise(model: Model, vary: Vary, *, each: None = None, **options: Any) -> Optimum: ...
@overload
def optimise(model: Model, vary: Vary, *, each: Vary, **options: Any) -> Rows[Optimum]: ...
def optimise(  # type: ignore[misc]
    model: Model,
    vary: Vary,
    *,
    minimise: str | None = None,
    maximise: str | None = None,
    subject_to: Sequence[str] | str = (),
    time: float | str | None = None,
    each: Vary | None = None,
    progress: Progress | None = None,
) -> Optimum | Rows[Optimum]:
    """Find the best values. No point nearby is better, but a narrow optimum can be missed.

    Parameters
    ----------
    model : The model to optimise.
    vary : By parameter or constant, a list of values to try, or a tuple (low, high) to search.
    minimise, maximise : A measure or an expression. Give one of the two.
    subject_to : Constraints, such as "availability >= 0.999".
    time : The one time at which to take the measures.
    each : Values by parameter, constant or clock. The result then has `rows`, one for each value.
    progress : Called with the number of combinations or rows done, and their total.

    Examples
    --------
    >>> rpgt.optimise(rpgt.example("feed-plant"), {"w_4": (0.5, 2)}, maximise="availability").best
    {'w_4': 2.0}
    """
    if (minimise is None) == (maximise is None):
        raise ModelError(f"name one measure, to {option('minimise')} or to {option('maximise')}.")
    model, (measure,) = with_asked(model, minimise or maximise)
    model, constraints = with_t_to_find(model, measure, vary), list[Constraint]()
    for text in as_list(subject_to):
        model, tests = arguments.with_inequalities(model, text, "constraint")
        constraints += (Constraint(**vars(test)) for test in tests)
    choices, ranges = _freedoms(model, vary)
    if len(times := times_of(time)) > 1:
        raise ModelError("give one time to optimise at.")
    problem = Problem(model, times, measure, bool(maximise), constraints, ranges, {})
    if not each:
        return _optimum(problem, choices, progress)

    def row(settings: Settings) -> Optimum:
        found = _optimum(replace(problem, model=with_values(model, settings)), choices)
        return replace(found, parameters=settings)

    def no_row(settings: Settings, why: str) -> Optimum:
        outcome = Optimum(model, measure, bool(maximise), False, {}, math.nan, {}, (), Check())
        return replace(outcome, notes=(why,), parameters=settings)

    return for_each(model, each, [*choices, *ranges], row, no_row, progress)


def _optimum(
    stated: Problem, choices: Mapping[str, list[float]], progress: Progress | None = None
) -> Optimum:
    """Search the problem's ranges at each combination of the `choices`, and confirm the best."""
    model, measure, maximise = stated.model, stated.measure, stated.maximised
    pins, constraints = pinned(model, stated.constraints, stated.ranges)
    choices = {**choices, **{name: [value] for name, value in pins.items()}}
    ranges = {name: ends for name, ends in stated.ranges.items() if name not in pins}
    if (count := math.prod(map(len, choices.values()))) > (most := limits.DIAGRAMS):
        fault = f"{count:,} combinations are more than the limit of {most:,}."
        raise LimitError(f"{fault} Narrow the ranges.")

    def problem_at(values: Mapping[str, float]) -> Problem:
        chosen = {name: values[name] for name in choices}
        shaped = with_constants(model, chosen)
        return Problem(shaped, stated.times, measure, maximise, constraints, ranges, chosen)

    trials, faults = [], []
    for values in counted(product(*choices.values()), count, progress):
        try:
            trials.append(search(problem_at(dict(zip(choices, values, strict=True)))))
        except ModelError as error:
            faults.append(error)
    if not trials:
        raise faults[0]
    best = best_of(trials)
    pole = poles(problem := problem_at(best.point), best)
    found, check, errors = _confirmed(problem, best, pole)
    if math.isnan(value := float(found[measure])):
        solve = command("solve")
        raise ModelError(f"{measure} is undefined at every point tried. See why with {solve}.")
    ends = {name: (min(v), max(v)) for name, v in (choices | ranges).items()}
    bounds = tuple(n for n, (a, b) in ends.items() if a < b and best.point[n] in (a, b))
    notes: tuple[str, ...] = ()
    if faults:
        passed = f"{len(faults)} of {count} combinations make no valid model, and were passed over"
        notes = (f"{passed}: {faults[0].faults[0]}",)
    if level := [name for name, error in errors.items() if error == math.inf]:
        notes += (f"Other values of {listed(level)} do as well, to all the digits known.",)
    if pole:
        value = math.inf if maximise else -math.inf
        notes += (
            f"No optimum is confirmed: {measure} seems unbounded, as at a pole in {listed(pole)}. "
            "Choose a range that leaves this point out.",
        )
    if ranges and best.shortfall and all(_nearly_met(c, found) for c in constraints):
        notes += (
            "The nearest point misses very narrowly. A search cannot meet constraints that leave "
            "no room, so loosen them a little.",
        )
    point = {n: int(v) if n in model.constants else v for n, v in best.point.items()}
    sides = {c.text: float(found[c.left]) for c in constraints}
    outcome = maximise, not best.shortfall, point, value, sides, bounds
    return Optimum(model, measure, *outcome, check, notes, errors, unbounded=bool(pole))


def _nearly_met(constraint: Constraint, row: Row) -> bool:
    return float(constraint.slack(row)) >= -1e-9 * abs(float(row[constraint.left]))


def _confirmed(
    problem: Problem, best: Trial, pole: Mapping[str, float]
) -> tuple[Row, Check, dict[str, float]]:
    """Return the cross-checked measures at the best point, and the errors of its parameters."""
    found = problem.evaluated({name: exact(v) for name, v in best.point.items()}, check=True)
    check, errors = found.check, {}
    if not problem.ranges:
        check |= Check.of(OPTIMUM, ["trying every combination"], None)
    elif not best.shortfall:
        around = Neighbours(problem, best)
        errors = {name: pole.get(name) or around.error(name) for name in problem.ranges}
        if not pole:  # a pole is not claimed to be an optimum
            better, agrees = around.better or best, around.better is None
            worst = f"{problem.measure} is better at {better.point} than at {best.point}"
            methods = ("the search", "a trial of the feasible points about its best")
            check |= Check.of(OPTIMUM, methods, None, "" if agrees else worst, agrees)
    check.insist()
    return found.readings()[0], check, errors


def _freedoms(model: Model, vary: Vary) -> tuple[dict[str, list[float]], dict[str, list[float]]]:
    """Sort the names into those with values to try, and those with a (low, high) to search."""
    choices, ranges = {}, {}
    for pattern, given in vary.items():
        ends = tuple(given.split(":")) if isinstance(given, str) else given
        for name in matching(pattern, [*model.parameters, *model.constants]):
            values: object = given
            if isinstance(ends, tuple) and len(ends) == 2:
                low, high = map(one_number, ends)
                if low > high:
                    form = worded(command="low:high", python="(low, high)")
                    raise ModelError(f"the range of {name} runs backwards. Write {form}.")
                if low < high and name not in model.constants:
                    ranges[name] = listed_out([low, high])
                    continue
                values = f"{low}..{high}" if low < high else [low]
            choices[name] = listed_out(values, limits.DIAGRAMS)
    if not choices and not ranges:
        free = listed([*model.constants, *model.parameters])
        raise ModelError(f"nothing is free to change. Add {option('vary')} for one of {free}.")
    return choices, ranges
