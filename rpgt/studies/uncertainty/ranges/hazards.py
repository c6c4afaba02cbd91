"""Find the parts of a model that can go wrong inside a box, however small the place where they do.

A divisor may pass through 0, and a rate or the argument of a root may dip below it. Such a part is
smooth even where the measure is not, so it is searched by itself.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from rpgt.aliases import Array
from rpgt.errors import ModelError
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import ONE, Call, Expr, Name, Num, Pow, names_in, walk
from rpgt.model.distributions.family import MustBe
from rpgt.model.model import Model
from rpgt.studies.uncertainty.ranges.box import Box
from rpgt.studies.uncertainty.ranges.enclosures import is_surely_positive
from rpgt.studies.uncertainty.ranges.search import ExtremeSearch, Objective, effort_for


def require_valid(model: Model, box: Box) -> None:
    """Refuse a box that holds a negative rate, say. Any point that is visited gets checked."""
    ends = {n: (v, v) for n, v in model.parameters.items() if v is not None} | dict(box.ends)
    unsure = [
        need.expr
        for need in model.requirements
        if not box.ends.keys().isdisjoint(names_in(need.expr))
        and not (
            need.must_be in (MustBe.NOT_NEGATIVE, MustBe.POSITIVE)
            and is_surely_positive(need.expr, ends)
        )
    ]
    if unsure:
        _extremes(model, list(dict.fromkeys(unsure)), box, ())


def doubtful_points(objective: Objective, box: Box) -> Array:
    """Return the points where a measure is likeliest to be undefined. Refuse a sure pole."""
    found = [np.empty((0, len(box.ends)))]
    for name in objective.names:
        for part, divides in dict.fromkeys(_fragile(objective.model, name, box)):
            points, values = _extremes(objective.model, [part], box, objective.times)
            found.append(points)
            for time in range(values.shape[1]) if divides else ():
                low, high = 2 * time, 2 * time + 1
                if values[low, time] < 0 < values[high, time]:
                    raise ModelError(
                        f"{name} has no bounded range: it divides by {grammar(part)}, which passes "
                        f"through 0 between ({box.described(points[low])}) and "
                        f"({box.described(points[high])}). Narrow the ranges in [uncertainty], "
                        "or leave that measure out."
                    )
    return np.vstack(found)


def _fragile(model: Model, name: str, box: Box) -> Iterator[tuple[Expr, bool]]:
    """Yield each divisor and each argument of a root or logarithm, and whether it divides."""
    measures = model.definitions
    own = {n: measures.definitions[n] for n in measures.needed([name]) if n in measures.own}
    signed = {n for n, v in model.parameters.items() if (box.ends.get(n, [v])[0] or 0) < 0}
    for node in (node for expr in own.values() for node in walk(expr)):
        if isinstance(node, Pow) and _may_be_negative(node.base, own, signed):
            power = node.exponent.value if isinstance(node.exponent, Num) else None
            if power is None or power < 0 or power.denominator > 1:
                yield node.base, power is not None and power < 0 and power.denominator == 1
        elif isinstance(node, Call) and node.function in ("log", "gammafn"):
            yield from ((x, False) for x in node.arguments if _may_be_negative(x, own, signed))


def _may_be_negative(expr: Expr, own: Mapping[str, Expr], signed: set[str]) -> bool:
    return any(
        isinstance(node, Call)
        or (isinstance(node, Num) and node.value < 0)
        or (isinstance(node, Name) and node.name in signed)
        or (isinstance(node, Name) and _may_be_negative(own.get(node.name, ONE), own, signed))
        for node in walk(expr)
    )


def _extremes(
    model: Model, parts: Sequence[Expr], box: Box, times: Sequence[float]
) -> tuple[Array, Array]:
    """Return the points where each part is least and greatest, and the parts' values there."""
    named = {f"the expression {grammar(part)}": part for part in parts}
    measures = replace(model.definitions, definitions={**model.definitions.definitions, **named})
    objective = Objective(replace(model, definitions=measures), list(named), list(box.ends), times)
    search = ExtremeSearch(objective, box, effort_for(objective, following=False))
    points = box.points(search.extremes())
    return points, objective(points)
