"""From a model to numbers: `evaluate` chooses the methods, cross-checks them and gives the errors.

Each of these modules uses only those below it:

    tables        many points, at once where that is possible, and otherwise one by one
    by_parts      the choice between a plant's parts and its whole diagram
    part_values   a plant's quantities, from those of its parts
    precise       only for a search or a difference: splits the measures into small parts
    one_point     the measures at one point, from their quantities
    transient     the choice among the methods for transient values, and their cross-check
    steady_state  the same for the steady state
    result        the `Evaluation`, and how errors are passed on and rounded off

Studies never reach an engine. They use what this module exports; `checked_forms`,
`checked_function` and `formula_check.approximations` for formulas; and `monte_carlo` to simulate.
"""

# What is imported here is the package's public face.
# ruff: noqa: F401
# mypy: implicit-reexport

from collections.abc import Collection, Mapping, Sequence

from rpgt.engines.method import NoMethodError
from rpgt.engines.phase_type.expansion import StagedModel
from rpgt.evaluation import by_parts, one_point, precise
from rpgt.evaluation.one_point import require_no_time, with_constants
from rpgt.evaluation.precise import BY_TRANSFORMS, FLOATS, MANY_DIGITS, are_steady, kept_step_forms
from rpgt.evaluation.result import (
    SURE_DIGITS,
    WIDE,
    WITH_NOISE,
    Evaluation,
    Precision,
    Reading,
    Readings,
    Request,
    Row,
    Value,
)
from rpgt.evaluation.shared_inputs.confirm import require_none
from rpgt.evaluation.shared_inputs.structure import differ
from rpgt.evaluation.steady_state import clocked_chains, on_arrays, stage_parameters
from rpgt.model.model import Model
from rpgt.model.point import Point


def evaluate(
    model: Model,
    points: Point | Mapping[str, Value],
    measures: Sequence[str],
    times: Sequence[float] = (),
    *,
    check: bool | Collection[int] = True,
    states: bool = False,
    precision: Precision = SURE_DIGITS,
) -> Evaluation[str]:
    """Return the values of some measures, their errors, and the record of the cross-check.

    A disagreement is only recorded: call `check.insist()` on the result. What is derived for a
    model is kept, so later calls are fast.

    Parameters
    ----------
    model : The model, which gives their values to the parameters that `points` leaves out.
    points : One point, as a number for each name or as a `Point`, which is taken to be valid; or a
        table, as an array for each name. A name is a parameter or a constant, and in a table it
        may also be the time.
    measures : The names of the measures.
    times : The times of a transient analysis. With none, the steady state.
    check : Whether to cross-check every point, or which rows of the table.
    states : Whether to give each state's probability too. For one point, and not with noise.
    precision : How the digits and errors are to be given.

    Examples
    --------
    >>> from rpgt.evaluation import evaluate
    >>> float(evaluate(rpgt.example("feed-plant"), {"lambda_4": 0.4}, ["mtsf"]).values["mtsf"])
    2.0
    """
    request = Request(tuple(measures), tuple(times), bool(check), states, precision)
    if not isinstance(points, Point):
        if sizes := [len(column) for column in points.values() if isinstance(column, Collection)]:
            from rpgt.evaluation import tables  # numpy is slow to import

            rows = range(sizes[0] * check) if isinstance(check, bool) else check
            return tables.tabulated(tables.Table(model, points, request, rows))
        points = one_point.point_of(with_constants(model, points), points, request)
    return by_parts.at_point(points, request)


def is_quick(
    model: Model, measures: Sequence[str], times: Sequence[float] = (), *, noise: bool = False
) -> bool:
    """Tell whether `evaluate` takes a whole table of parameters at once, and not row by row."""
    if not model.is_listed and (noise or times):
        return False
    if noise:
        return precise.split(model, tuple(measures), bool(times)).is_quick
    if times:
        from rpgt.engines.transient import many_points  # numpy is slow to import

        return many_points.applies(model, measures)
    return on_arrays(model, tuple(measures)) is not None
