"""The one way for the product to get an expansion: it is compared with a second construction."""

from functools import lru_cache

from rpgt.errors import listed
from rpgt.expressions.evaluation import to_float
from rpgt.methods.check import Check
from rpgt.methods.formula_check.points import Points
from rpgt.model.point import Point
from rpgt.model.stages import NoStagesError, StagedModel, in_stages
from rpgt.numeric.stage_products import both_ways

STAGES = "expansion into stages"
_ROUTES = ("the expanded diagram", "a Kronecker product of the clocks")


def expanded(point: Point) -> Point:
    """The same point of the expanded model, or a `NoStagesError`."""
    model = in_stages(point)
    confirmation(model).insist()
    return Point(model, point.values, point.scalars)


@lru_cache(maxsize=8)
def confirmation(model: StagedModel) -> Check:
    gaps = []
    for what, *values in both_ways(model, _general_point(model)):
        ours, theirs = map(to_float, values)
        gap = 0.0 if ours == theirs else abs(ours - theirs) / max(abs(ours), abs(theirs))
        gaps.append((gap if gap >= 0 else 1.0, what, ours, theirs))
    gap, what, ours, theirs = max(gaps)
    worst = f"in the {STAGES}, the test of {what} gives {ours!r} and not {theirs!r}"
    return Check.of(STAGES, _ROUTES, gap, worst)


def _general_point(model: StagedModel) -> Point:
    """One at which every rate counts, so that the expansion holds for formulas too."""
    point = next(Points(model.plain, (), ()).random(), None)
    if point is None:
        raise NoStagesError(f"no values were found to confirm the stages of {listed(model.laws)}.")
    return point


def not_enough(model: StagedModel) -> str:
    """Why an expansion is of no use, if it leaves clocks that still overlap."""
    return (
        f"with clock {listed(model.laws)} in stages, the rest still overlap: the law of "
        f"{listed(model.running_clocks)} is not of phase type."
    )
