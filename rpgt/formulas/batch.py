"""Evaluating expressions and integrals over columns of parameter values."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from rpgt.expressions.evaluation import Number, evaluate, to_float
from rpgt.expressions.parser import exact
from rpgt.expressions.tree import Expr, Mark, Name, names_in
from rpgt.formulas.evaluation import UNDERFLOW
from rpgt.formulas.tape import Array, Machine, Register, Tape
from rpgt.model.point import Point
from rpgt.technique.regeneration import Integral
from rpgt.threads import in_threads, processors

_PER_THREAD = 100_000


class Batch:
    """Points that differ in `columns` alone."""

    def __init__(
        self, first: Point, columns: Mapping[str, Array], ranges: Mapping[str, Any]
    ) -> None:
        self.first, self.columns, self.ranges = first, columns, ranges
        self.doubtful = np.zeros(len(next(iter(columns.values()))), bool)
        self._integrals: dict[Expr, Array] = {}

    def tape(self) -> tuple[Tape, list[Array], Any]:
        tape, inputs = Tape(), []
        registers: dict[Expr, Register] = {}

        def leaf(node: Expr) -> Number:
            if isinstance(node, Name) and node.name not in self.columns:
                return tape.scalars.rounded(self.first(node))
            column = self.columns[node.name] if isinstance(node, Name) else self._integrals[node]
            if len(column) == 1:
                return tape.scalars.rounded(float(column[0]))
            if node not in registers:
                positive = not isinstance(node, Name) or self.ranges[node.name][0] > 0
                registers[node] = tape.input(positive=positive)
                inputs.append(column)
            return registers[node]

        return tape, inputs, leaf

    def is_constant(self, expr: Expr) -> bool:
        tape, _, leaf = self.tape()
        return not isinstance(evaluate(expr, leaf, tape), Register)

    def values(self, expr: Expr) -> Array:
        if not any(name in self.columns for name in names_in(expr)):
            return np.array([self.first.machine(expr)])
        tape, inputs, leaf = self.tape()
        output, unsure = np.empty(len(self.doubtful)), np.zeros_like(self.doubtful)
        self.run(tape, inputs, [evaluate(expr, leaf, tape)], [output], unsure)
        for k in np.flatnonzero(unsure):
            values = {**self.first.values, **{n: exact(c[k]) for n, c in self.columns.items()}}
            output[k] = Point(self.first.model, values).machine(expr)
        return output

    def integrate(self, integrals: Mapping[Mark, Integral]) -> frozenset[Mark]:
        """Work out the integrals, and return those that are zero throughout."""
        solved: dict[int, Mapping[tuple[int, str | None], Array]] = {}
        vanishing = set()
        for mark, (period, state, clock) in integrals.items():
            if id(period) not in solved:
                from rpgt.quadrature.double_exponential import integrate

                solved[id(period)] = integrate(period, self.first.model.scope.clocks, self.values)
            column = self._integrals[mark] = solved[id(period)][state, clock]
            if (gone := column <= UNDERFLOW).all():
                vanishing.add(mark)
            else:
                self.doubtful |= gone
        return frozenset(vanishing)

    def run(
        self,
        tape: Tape,
        inputs: list[Array],
        values: list[Number],
        outputs: list[Array],
        doubtful: Array = None,
    ) -> None:
        doubtful = self.doubtful if doubtful is None else doubtful
        varying = [
            (v, out) for v, out in zip(values, outputs, strict=True) if isinstance(v, Register)
        ]
        for value, output in zip(values, outputs, strict=True):
            if not isinstance(value, Register):
                output[:] = to_float(value)
        if not varying:
            return
        machine = Machine(tape, [value for value, _ in varying])
        threads = max(1, min(processors(), len(doubtful) // _PER_THREAD))
        share = -(-len(doubtful) // threads)

        def work(start: int) -> None:
            part = slice(start, start + share)
            machine.run(
                [c[part] for c in inputs], [out[part] for _, out in varying], doubtful[part]
            )

        in_threads(work, range(0, len(doubtful), share))


def ranges_of(columns: Mapping[str, Array]) -> dict[str, tuple[float, float]]:
    """The least and greatest of each column. A NaN in it gives NaN."""

    def ends(column: Array) -> tuple[float, float]:
        # Block by block, so that the second pass finds the values in the cache.
        blocks = np.split(column, range(50_000, len(column), 50_000))
        lows, highs = zip(*((block.min(), block.max()) for block in blocks), strict=True)
        return np.min(lows), np.max(highs)

    long = any(len(column) > _PER_THREAD for column in columns.values())
    return dict(
        zip(columns, in_threads(ends, list(columns.values()), worthwhile=long), strict=True)
    )
