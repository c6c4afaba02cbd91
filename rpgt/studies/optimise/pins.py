"""Constraints that leave a range one value, which a search would never hit exactly."""

from collections.abc import Mapping, Sequence

from rpgt.expressions.evaluation import to_float
from rpgt.expressions.tree import Name, Num
from rpgt.model.model import Model
from rpgt.studies.optimise.problem import Constraint


def pinned(
    model: Model, constraints: Sequence[Constraint], ranges: Mapping[str, Sequence[float]]
) -> tuple[dict[str, float], list[Constraint]]:
    """The one value of each such range, and the constraints with those that pin it marked."""
    values, marked = {}, list(constraints)
    for name, (low, high) in ranges.items():
        ends = {c: end for c in constraints if (end := _ends(model, c, name, low, high))}
        least = max((start for start, _ in ends.values()), default=low)
        if least == min((end for _, end in ends.values()), default=high):
            values[name] = least
            marked = [c._replace(pins=True) if c in ends else c for c in marked]
    return values, marked


def _ends(
    model: Model, constraint: Constraint, name: str, low: float, high: float
) -> tuple[float, float] | None:
    """What is left of a range, if the constraint compares its parameter with a number."""
    sides = [model.definitions.definitions[side] for side in (constraint.left, constraint.right)]
    smaller, larger = sides if "<" in constraint.sign else sides[::-1]
    if smaller == Name(name) and isinstance(larger, Num):
        return low, min(high, to_float(larger.value))
    if larger == Name(name) and isinstance(smaller, Num):
        return max(low, to_float(smaller.value)), high
    return None
