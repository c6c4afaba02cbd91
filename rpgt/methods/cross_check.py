"""Comparing the answers of several methods, and saying how far they agree."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from rpgt.errors import CrossCheckError
from rpgt.expressions.evaluation import Number, Scalars, is_undefined, to_float
from rpgt.expressions.tree import Quantity
from rpgt.methods.method import Answer
from rpgt.model.point import Point

TOLERANCE = 1e-9
TIME_TOLERANCE = 1e-7
_Sized = tuple[Number, float]


@dataclass(frozen=True)
class Check:
    """How the numbers of a result were checked.

    Attributes
    ----------
    method : The independent linear solve that was used.
    routes : The methods that were compared with it.
    max_relative_difference : The largest from the first route, or None if there was no other.
    residual : For a diagram too large for formulas, the worst imbalance of a state's flows.
    time_error : An estimate of the largest absolute error of a probability at a given time.
    points : At how many sets of parameter values the check was made.
    agrees : Whether the difference and the residual are at most 1e-9.

    Examples
    --------
    >>> check = rpgt.solve(rpgt.example("feed-plant")).check
    >>> check.agrees, check.routes, check.method
    (True, ('state elimination', "RPGT's paths and circuits"), 'exact linear solve')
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
            # Only a route that was taken at every point is named.
            routes=tuple(r for r in self.routes or other.routes if r in (other.routes or [r])),
        )

    def insist(self, result: object = None) -> None:
        if not self.agrees:
            raise CrossCheckError(
                f"THE CROSS-CHECK FAILED: {self.worst or 'the residual is too large'}. Do not use "
                "these numbers. Please report this, with the model and the command.",
                result,
            )


def compared(
    point: Point,
    first: str,
    measures: Mapping[str, Number],
    states: Mapping[str, Number],
    others: Sequence[Answer],
) -> Check:
    """What the method named `first` found, beside the answers of the others."""
    model, scalars = point.model, point.scalars
    gaps: list[tuple[float, str]] = []
    for other in others:
        rough = other.in_floats or bool(model.running_clocks)
        share, floor = (1e-3, 1e-40) if rough else (1e-30, 1e-300)
        pairs = {n: (measures[n], *sized) for n, sized in _sized(point, measures, other).items()}
        for (name, ours), theirs in zip(states.items(), other.states, strict=True):
            pairs[f"state {name}"] = ours, theirs, 0
        for name, (ours, theirs, size) in pairs.items():
            where = f"{name} is {to_float(ours)!r} by {first} and {to_float(theirs)!r} by"
            gap = _difference(scalars, ours, theirs, max(floor, share * size))
            gaps.append((gap, f"{where} {other.method}"))
    if not gaps:
        return Check()
    gap, worst = max(gaps)
    *routes, last = first, *(other.method for other in others)
    return Check(last, gap, points=1, worst=worst, routes=tuple(routes))


def _sized(point: Point, names: Mapping[str, Number], answer: Answer) -> dict[str, _Sized]:
    sizes = _WithSizes(point.scalars)
    return point.model.definitions.evaluate(
        list(names),
        lambda node: sizes.of(answer.values[node] if isinstance(node, Quantity) else point(node)),
        sizes,
    )


class _WithSizes:
    """Carries, beside a value, the size of the terms that it was added up from.

    A profit that breaks even is a small difference of large terms, and no method has its digits.
    """

    def __init__(self, scalars: Scalars) -> None:
        self._scalars = scalars

    def of(self, value: Number) -> _Sized:
        size = abs(to_float(value))
        return value, size if size < math.inf else 0.0

    number = of

    def sum(self, terms: Sequence[_Sized]) -> _Sized:
        return self._scalars.sum([value for value, _ in terms]), sum(size for _, size in terms)

    def product(self, factors: Sequence[_Sized]) -> _Sized:
        return self._scalars.product([v for v, _ in factors]), math.prod(
            size for _, size in factors
        )

    def power(self, base: _Sized, exponent: _Sized) -> _Sized:
        return self.of(self._scalars.power(base[0], exponent[0]))

    def call(self, function: str, arguments: Sequence[_Sized]) -> _Sized:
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
