"""Measures as a function of numpy arrays, from their steps."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from rpgt.errors import ModelError, listed, quoted, suggest
from rpgt.expressions.evaluation import Number, to_float
from rpgt.expressions.names import canonical
from rpgt.expressions.parser import exact
from rpgt.expressions.tree import Call, Expr, Num, Quantity, is_negative, names_in, walk
from rpgt.formulas.batch import Batch, ranges_of
from rpgt.formulas.evaluation import Programs
from rpgt.formulas.tape import Array
from rpgt.model.point import NOT_NEGATIVE, Point, require_values


class GridFunction:
    """Call it with parameters as numbers or arrays. They broadcast, and defaults fill the rest."""

    def __init__(self, programs: Programs, names: Sequence[str]) -> None:
        self._programs, self._model = programs, programs.model
        self.measures = tuple(names)
        self._quantities = self._model.definitions.quantities(names)
        self._needed = self._model.parameters_of(list(names))
        programs.steps(programs.program(), self._quantities)

    def __call__(self, values: Mapping[str, Any] | None = None, /, **more: Any) -> dict[str, Array]:
        given = {
            self._parameter(key): _array(key, v) for key, v in {**(values or {}), **more}.items()
        }
        require_values(self._model, self._needed, {**self._model.parameters, **given})
        try:
            shape = np.broadcast_shapes(*(array.shape for array in given.values()))
        except ValueError:
            shapes = listed(f"{name} {array.shape}" for name, array in given.items())
            raise ModelError(f"these shapes do not broadcast together: {shapes}.") from None
        size = int(np.prod(shape))
        outputs = [np.empty(size) for _ in self.measures]
        if size:
            columns = {
                name: array.ravel()[:1]
                if array.size == 1
                else np.broadcast_to(array, shape).ravel()
                for name, array in given.items()
            }
            self._fill({}, columns, outputs)
        return {name: out.reshape(shape) for name, out in zip(self.measures, outputs, strict=True)}

    def _parameter(self, key: str) -> str:
        name, model = canonical(key), self._model
        # `lambda` is a word of Python, so lambda_= is the way to pass it.
        for spelling in (name, name.removesuffix("_")):
            if spelling in model.parameters:
                return spelling
        if name in model.constants:
            raise ModelError(f"{key} is a constant, which reshapes the diagram. Use rpgt.sweep.")
        choice = suggest(name, model.parameters, f"There are {listed(model.parameters, 30)}.")
        raise ModelError(f"there is no parameter {key}.{choice}")

    @cached_property
    def _edges(self) -> Mapping[str, tuple[int, ...]]:
        """The values of each parameter at which a transition may vanish."""
        needs = self._model.requirements
        subtracted = names_in(*(need.expr for need in needs if not _plainly_positive(need.expr)))
        return {n: (0, 1) if n in subtracted else (0,) for n in self._model.diagram_parameters}

    def _fill(
        self, fixed: Mapping[str, Fraction], columns: Mapping[str, Array], outputs: list[Array]
    ) -> None:
        ranges = ranges_of(columns)
        for name, (low, high) in ranges.items():
            if not np.isfinite([low, high]).all():
                bad = high if np.isfinite(low) else low
                raise ModelError(
                    f"parameter {name}: one of its values is {bad}. Give finite numbers."
                )
        fixed = {**fixed, **{n: exact(low) for n, (low, high) in ranges.items() if low == high}}
        columns = {name: column for name, column in columns.items() if name not in fixed}
        for name, column in columns.items():
            for edge in self._edges.get(name, ()):
                if ranges[name][0] <= edge <= ranges[name][1] and (there := column == edge).any():
                    for chosen in (there, ~there):
                        parts = [np.empty(chosen.sum()) for _ in outputs]
                        self._fill(fixed, {n: c[chosen] for n, c in columns.items()}, parts)
                        for output, part in zip(outputs, parts, strict=True):
                            output[chosen] = part
                    return
        if columns:
            self._on_arrays(Batch(self._point(fixed, columns, 0), columns, ranges), outputs)
        else:
            self._at_point(self._point(fixed, {}, 0), outputs, slice(None))

    def _point(self, fixed: Mapping[str, Number], columns: Mapping[str, Array], k: int) -> Point:
        values = {**fixed, **{name: exact(column[k]) for name, column in columns.items()}}
        return Point(self._model, values).checked()

    def _at_point(self, point: Point, outputs: list[Array], where: int | slice) -> None:
        values = self._programs.measures(point, self.measures)
        for output, name in zip(outputs, self.measures, strict=True):
            output[where] = to_float(values[name])

    def _on_arrays(self, batch: Batch, outputs: list[Array]) -> None:
        zero = frozenset(rate for rate in batch.first.zero if batch.is_constant(rate))
        for k in self._suspects(batch, zero):
            self._point(batch.first.values, batch.columns, k)
        vanishing = batch.integrate(self._programs.program(zero).integrals(self._quantities))
        steps = self._programs.steps(self._programs.program(zero, vanishing), self._quantities)
        tape, inputs, leaf = batch.tape()
        known = dict(zip(self._quantities, steps.values(leaf, tape), strict=True))
        values = self._model.definitions.evaluate(
            self.measures,
            lambda node: known[node] if isinstance(node, Quantity) else leaf(node),
            tape,
        )
        batch.run(tape, inputs, list(values.values()), outputs)
        for k in np.flatnonzero(batch.doubtful).tolist():
            self._at_point(self._point(batch.first.values, batch.columns, k), outputs, k)

    def _suspects(self, batch: Batch, zero: frozenset[Expr]) -> Iterator[int]:
        """Points that may be out of range. Those at which a rate may vanish are marked doubtful."""
        for need in self._model.requirements:
            names = [name for name in names_in(need.expr) if name in batch.columns]
            plain = need.must_be == NOT_NEGATIVE and _plainly_positive(need.expr)
            if (
                not names
                or need.expr in zero
                or (plain and all(batch.ranges[n][0] > 0 for n in names))
            ):
                continue
            values = batch.values(need.expr)
            with np.errstate(invalid="ignore"):
                failing = ~(np.isfinite(values) & need.holds(values))
            batch.doubtful |= failing | ((values == 0) & (need.expr in self._rates))
            yield from np.flatnonzero(failing).tolist()

    @cached_property
    def _rates(self) -> frozenset[Expr]:
        return frozenset(rate for diagram in self._model.diagrams for rate in diagram.rates)


def _array(name: str, value: Any) -> Array:
    try:
        if np.iscomplexobj(value):
            raise TypeError
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"parameter {name}: expected numbers, not {quoted(value)}.") from None


def _plainly_positive(expr: Expr) -> bool:
    """Whether it is above zero whenever its names are."""
    nodes = list(walk(expr))
    return not any(isinstance(n, Call) or (isinstance(n, Num) and is_negative(n)) for n in nodes)
