"""The points of a sweep, any run of which can be made without making the rest."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rpgt import limits
from rpgt.errors import Faults, LimitError, ModelError, listed
from rpgt.expressions.evaluation import to_float
from rpgt.formats.files import PathLike
from rpgt.model.model import Model
from rpgt.model.overrides import matching
from rpgt.studies.arguments import values_of

Array = Any


@dataclass(frozen=True, eq=False)
class Axis:
    """Columns of equal length that move together."""

    label: str
    columns: Mapping[str, Any]

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))


@dataclass(frozen=True, eq=False)
class Grid:
    """Every combination of the axes, the last changing fastest. `rest` are the other inputs."""

    axes: Sequence[Axis]
    rest: Mapping[str, float]
    varied: str = ""

    @property
    def size(self) -> int:
        return math.prod(map(len, self.axes))

    def columns(self, start: int, stop: int) -> dict[str, Array]:
        found = {name: np.full(stop - start, value) for name, value in self.rest.items()}
        remaining = np.arange(start, stop)
        for axis in reversed(self.axes):
            remaining, positions = np.divmod(remaining, len(axis))
            found |= {name: values[positions] for name, values in axis.columns.items()}
        return found


def time_name(model: Model) -> str:
    """`t`, unless the model has a `t` of its own."""
    return "time" if "t" in model.parameters or "t" in model.constants else "t"


def input_names(model: Model) -> list[str]:
    return [*model.parameters, *model.constants, time_name(model)]


def grids(
    model: Model,
    vary: Mapping[str, Any],
    points: Mapping[str, Any] | PathLike | None,
    *,
    one_at_a_time: bool,
    encoding: str | None = None,
) -> list[Grid]:
    axes = _axes(model, vary)
    if points is not None:
        axes.insert(0, _table(model, points, encoding))
    names = [name for axis in axes for name in axis.columns]
    if not names:
        raise ModelError("nothing is varied. Say what is, as in --vary 'lambda=0.1:0.5:5'.")
    if twice := [name for name in dict.fromkeys(names) if names.count(name) > 1]:
        raise ModelError(f"{listed(twice)} is varied twice. Give all its values in one place.")
    found = (
        _singly(model, axes) if one_at_a_time and names != [time_name(model)] else [Grid(axes, {})]
    )
    if (size := sum(grid.size for grid in found)) > limits.GRID_POINTS:
        raise LimitError(
            f"{size:,} points are more than the limit of {limits.GRID_POINTS:,}. "
            "Ask for fewer values."
        )
    return found


def _axes(model: Model, vary: Mapping[str, Any]) -> list[Axis]:
    faults, axes, time = Faults(), [], time_name(model)
    for pattern, given in vary.items():
        with faults.at(f"varying {pattern}"):
            if pattern in (time, "time") and pattern not in model.parameters:
                names = [time]
            elif pattern in model.scope.defined.keys() - model.constants.keys():
                raise ModelError("it is defined by an expression. Vary what that depends on.")
            else:
                names = matching(pattern, input_names(model)[:-1])
            axes.append(
                Axis(
                    pattern if len(names) > 1 else names[0], dict.fromkeys(names, values_of(given))
                )
            )
    faults.raise_any()
    return sorted(axes, key=lambda axis: axis.label == time)


def _table(model: Model, points: Mapping[str, Any] | PathLike, encoding: str | None) -> Axis:
    if hasattr(points, "keys"):
        columns = {n: v for axis in _axes(model, dict(points)) for n, v in axis.columns.items()}  # type: ignore[arg-type]
        if len({len(values) for values in columns.values()}) != 1:
            raise ModelError("the columns of a table of points must be equally long.")
        return Axis("", columns)
    from rpgt.formats.tables.numbers import read_numbers

    table = read_numbers(points, input_names(model), model.measures, encoding)
    if not table.inputs:
        raise ModelError(f"{points}: none of its columns is a parameter. Add one.")
    return Axis(
        "",
        {
            name: np.array([to_float(row[name].value) for _, row in table.rows])
            for name in table.inputs
        },
    )


def _singly(model: Model, axes: list[Axis]) -> list[Grid]:
    """A grid for each parameter, with the others at their own values. Time is in every one."""
    if not axes[0].label:
        raise ModelError("a table of points cannot be varied one at a time. Leave one of them out.")
    time = [axis for axis in axes if axis.label == time_name(model)]
    singles = {
        name: values for axis in axes if axis not in time for name, values in axis.columns.items()
    }
    own = {**model.parameters, **model.constants}
    if len(singles) > 1 and (missing := [name for name in singles if own[name] is None]):
        raise ModelError(
            f"{listed(missing)} needs a value while the others vary. Give one with --set."
        )
    rest = {name: to_float(own[name] or 0) for name in singles}
    return [
        Grid([Axis(name, {name: values}), *time], rest, name) for name, values in singles.items()
    ]
