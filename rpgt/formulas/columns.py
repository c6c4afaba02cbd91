"""Expressions and integrals down columns of parameter values."""

from collections.abc import Mapping

import numpy as np

from rpgt.aliases import Array, Mask
from rpgt.expressions.evaluation import Number
from rpgt.expressions.parser import exact
from rpgt.expressions.tree import Expr, Mark, Name, names_in
from rpgt.formulas.lambdify import Column, is_constant, on_arrays
from rpgt.formulas.steps import Steps
from rpgt.model.chain import Integral
from rpgt.model.point import Point
from rpgt.quadrature.integrals import UNDERFLOW, integrate
from rpgt.threads import in_threads

Ranges = Mapping[str, tuple[float, float]]


class Batch:
    """Points that differ from the `first` in `columns` alone."""

    def __init__(self, first: Point, columns: Mapping[str, Array], ranges: Ranges) -> None:
        self.first, self.columns, self.ranges = first, columns, ranges
        self.doubtful = np.zeros(len(next(iter(columns.values()))), bool)
        """The points to work out again, one by one."""
        self._varying: dict[Expr, Column] = {
            Name(name): Column(values, ranges[name][0] > 0) for name, values in columns.items()
        }
        self._fixed_integrals: dict[Expr, float] = {}

    def _constant(self, leaf: Expr) -> Number:
        return self._fixed_integrals[leaf] if isinstance(leaf, Mark) else self.first(leaf)

    def is_constant(self, expr: Expr) -> bool:
        return is_constant(expr, self._varying, self._constant)

    def run(self, steps: Steps) -> tuple[list[Array], Mask]:
        return on_arrays(steps, self._varying, self._constant, len(self.doubtful))

    def values(self, expr: Expr) -> Array:
        """At each point; or one value, if the expression does not vary."""
        if expr in self._varying:
            return self._varying[expr].values
        if not any(name in self.columns for name in names_in(expr)):
            return np.array([self.first.machine(expr)])
        (output,), doubtful = self.run(Steps((), (expr,)))
        for k in np.flatnonzero(doubtful):
            values = {**self.first.values, **{n: exact(c[k]) for n, c in self.columns.items()}}
            output[k] = Point(self.first.model, values).machine(expr)
        return output

    def integrate(self, integrals: Mapping[Mark, Integral]) -> frozenset[Mark]:
        """Work out the integrals, and return those that are zero throughout."""
        vanishing = set()
        for mark, column in integrate(
            integrals, self.first.model.scope.clocks, self.values
        ).items():
            if (gone := column <= UNDERFLOW).all():
                vanishing.add(mark)
                continue
            self.doubtful |= gone
            if len(column) > 1:
                self._varying[mark] = Column(column, positive=True)
            else:
                self._fixed_integrals[mark] = column.item()
        return frozenset(vanishing)


def ranges_of(columns: Mapping[str, Array]) -> Ranges:
    """The least and greatest of each column. A NaN in it gives NaN."""

    def ends(column: Array) -> tuple[float, float]:
        # Block by block, so that the second pass finds the values in the cache.
        blocks = np.split(column, range(50_000, len(column), 50_000))
        lows, highs = zip(*((block.min(), block.max()) for block in blocks), strict=True)
        return np.min(lows), np.max(highs)

    long = any(len(column) > 100_000 for column in columns.values())
    found = in_threads(ends, list(columns.values()), worthwhile=long)
    return dict(zip(columns, found, strict=True))
