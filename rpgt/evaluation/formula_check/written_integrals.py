"""Evaluates in floats an integral, a G(T) or a g*(s), just as a formula writes it."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from rpgt.aliases import Array
from rpgt.errors import LimitError
from rpgt.expressions import tree
from rpgt.expressions.arrays import Arrays
from rpgt.expressions.tree import ONE, Add, Call, Expr, Name, Num, Pow
from rpgt.model.distributions.distribution import Distribution
from rpgt.model.distributions.family import Shape
from rpgt.model.point import Point

_ARRAYS = Arrays()
_Times = Mapping[Expr, Array]
"""The values of the variables of the integrals round about."""


def value_and_error(
    expr: Expr, distributions: Mapping[Expr, Distribution], point: Point
) -> tuple[float, float]:
    """Return a value by tanh-sinh quadrature, and its error. `distributions` are keyed by G."""
    used = {node: distributions[node] for node in tree.walk(expr) if node in distributions}
    shapes = {
        name: each.family.on_arrays(*(np.array([point.machine(a)]) for a in each.for_floats))
        for name, each in used.items()
    }
    with np.errstate(all="ignore"):
        coarse, fine = (_TanhSinh(shapes, point, 1 / n).of(expr, {}).item() for n in (12, 24))
    return fine, abs(fine - coarse)


def moment_in_floats(distribution: Distribution, point: Point, s: float, m: int) -> float:
    """Return ∫ tᵐ exp(−st) dG(t) by the trapezoid rule in u, with t ∝ exp(sinh u)."""
    with np.errstate(all="ignore"):
        arguments = (np.array([[point.machine(a)]]) for a in distribution.for_floats)
        shape = distribution.family.on_arrays(*arguments)
        assert shape.density
        before = np.nan
        for step in 2.0 ** -np.arange(4, 13):
            u = np.arange(-7, 5, step)
            t = shape.landmarks[0] / (1 + s * shape.landmarks[0]) * np.exp(np.sinh(u))
            terms = np.nan_to_num(t ** (m + 1) * np.exp(-s * t) * shape.density(t) * np.cosh(u))
            total = float(step * terms.sum())
            if abs(total - before) + terms[0, -1] <= 1e-13 * total:
                return total
            before = total
    raise LimitError("a moment of a distribution is infinite, or too extreme to integrate.")


class _TanhSinh:
    def __init__(self, shapes: Mapping[Expr, Shape], point: Point, step: float) -> None:
        self._shapes, self._point = shapes, point
        self._cuts = sorted({m.item() for shape in shapes.values() for m in shape.landmarks})
        u = np.arange(-5.5 if any(shape.singular for shape in shapes.values()) else -3.5, 3.5, step)
        self._growth, self._slope = np.exp(np.pi * np.sinh(u)), step * np.pi * np.cosh(u)

    def of(self, expr: Expr, times: _Times) -> Array:
        if isinstance(expr, Name | Num):
            return times[expr] if expr in times else np.array(self._point.machine(expr))
        if isinstance(expr, Call) and expr.function == "integral":
            return self._integral(expr, times)
        if isinstance(expr, Call) and expr.function == "at":
            return 1 - self._survival(expr, times)
        if isinstance(expr, Add) and len(expr.terms) == 2 and expr.terms[0] == ONE:
            taken = -expr.terms[1]
            if isinstance(taken, Call) and taken.function == "at":
                return self._survival(taken, times)  # 1 − G(t) keeps its digits in the tail
        parts = [self.of(child, times) for child in tree.children(expr)]
        if isinstance(expr, Call):
            return _ARRAYS.call(expr.function, parts)
        if isinstance(expr, Pow):
            return _ARRAYS.power(*parts)
        return _ARRAYS.sum(parts) if isinstance(expr, Add) else _ARRAYS.product(parts)

    def _survival(self, distribution: Call, times: _Times) -> Array:
        name, time = distribution.arguments
        return self._shapes[name].survival(self.of(time, times))

    def _integral(self, integral: Call, times: _Times) -> Array:
        integrand, by, *upper = integral.arguments
        shape = self._shapes[by.arguments[0]] if isinstance(by, Call) else None
        t = by.arguments[1] if isinstance(by, Call) else by
        if shape and not shape.density:
            return self.of(integrand, {**times, t: shape.landmarks[0]})
        nodes, weights = self._nodes(self.of(upper[0], times) if upper else None)
        inside = {name: values[..., None] for name, values in times.items()} | {t: nodes}
        density = shape.density(nodes) if shape and shape.density else 1
        terms = self.of(integrand, inside) * density * weights
        return np.asarray(np.nan_to_num(terms).sum(axis=-1))

    def _nodes(self, end: Array | None) -> tuple[Array, Array]:
        """Return nodes and weights on a new last axis, in pieces between the landmarks."""
        growth, slope = self._growth, self._slope
        last = np.array([max(self._cuts, default=1.0)]) if end is None else end[..., None]
        edges = [np.minimum(cut, last) for cut in (0.0, *self._cuts, np.inf)]
        places, weights = growth / (1 + growth), slope * growth / (1 + growth) ** 2
        pieces = [(a + (b - a) * places, (b - a) * weights) for a, b in pairwise(edges)]
        if end is None:
            pieces.append((last * (1 + np.sqrt(growth)), last * slope * np.sqrt(growth) / 2))
        nodes, weights = (np.concatenate(each, axis=-1) for each in zip(*pieces, strict=True))
        return nodes, weights
