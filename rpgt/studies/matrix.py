"""A sweep's points arranged as two-way tables: which values go down, and which go across."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from rpgt.aliases import Indices
from rpgt.formats.tables.matrices import VALUE, VARIED
from rpgt.studies.grid import Axis, Grid, by_like_values, with_rows


class Setting(NamedTuple):
    """A name with its value: a number, a distribution, or None if the value is that of the row."""

    name: str
    value: float | str | None


class Column(NamedTuple):
    """A column of a matrix: its heading if any, its measure, and the sweep's rows that fill it."""

    setting: Setting | None
    measure: str
    points: Indices


class Matrix(NamedTuple):
    """A two-way table. Each of its `rows` has a setting for each of its `keys`, outermost first."""

    keys: Sequence[str]
    rows: Sequence[tuple[Setting, ...]]
    columns: Sequence[Column]

    @property
    def measures(self) -> list[str]:
        """The measures in the table, in order."""
        return list(dict.fromkeys(column.measure for column in self.columns))

    @property
    def is_two_way(self) -> bool:
        """Whether anything goes across but the measures."""
        return self.columns[0].setting is not None


def matrices(
    grids: Sequence[Grid], measures: Sequence[str], *, nested: bool, time_outside: bool = True
) -> Iterator[Matrix]:
    """Yield a two-way table for each measure, or if `nested` one with the measures side by side.

    The first axis goes down, the second across, and any others nest within the first. The time
    nests outside them all, as papers have it, or else inside.
    """
    frames = _one_at_a_time(grids) if grids[0].varied else [_of_grid(grids[0], time_outside)]
    for frame in frames:
        for names in [measures] if nested or not frame.is_two_way else ([n] for n in measures):
            columns = [each._replace(measure=name) for each in frame.columns for name in names]
            yield frame._replace(columns=columns)


def _settings(axis: Axis) -> list[tuple[Setting, ...]]:
    """Return what each step along an axis sets. A table of points sets several names at once."""
    if axis.label:
        return [(Setting(axis.label, value),) for value in axis.values.tolist()]
    columns = (values[np.arange(len(axis))].tolist() for values in axis.columns.values())
    return [tuple(map(Setting, axis.columns, row)) for row in zip(*columns, strict=True)]


def _rows(axes: Sequence[Axis]) -> list[tuple[Setting, ...]]:
    return [sum(parts, ()) for parts in product(*map(_settings, axes))]


def _of_grid(grid: Grid, time_outside: bool) -> Matrix:
    """Return the table of a whole grid, with no measure in its columns yet."""
    down = list(range(len(grid.axes)))
    if grid.axes[-1].is_time and len(down) == 2 and grid.axes[0].label:
        down.sort(key=lambda k: grid.axes[k].position)
    across = [down.pop(1)] if len(down) > 1 else []
    if time_outside:
        down.sort(key=lambda k: not grid.axes[k].is_time)
    rows = _rows([grid.axes[k] for k in down])
    points = np.arange(grid.size).reshape(list(map(len, grid.axes))).transpose(*down, *across)
    heads: list[Setting | None] = [head for k in across for (head,) in _settings(grid.axes[k])]
    pairs = zip(heads or [None], points.reshape(len(rows), -1).T, strict=True)
    return Matrix([s.name for s in rows[0]], rows, [Column(head, "", own) for head, own in pairs])


def _one_at_a_time(grids: Sequence[Grid]) -> Iterator[Matrix]:
    """Yield a table for the names that take the same values, with a column for each name.

    The names that have values of their own share a last table, with a column for each measure.
    """
    families, points = by_like_values(grids), {}
    for grid, own in with_rows(grids):  # the time changes fastest there, and slowest here
        points[grid] = np.arange(own.start, own.stop).reshape(len(grid.axes[0]), -1).T.ravel()
    outer = [time.label for time in grids[0].axes[1:]]
    for family in (family for family in families if len(family) > 1):
        key = _member([grid.varied for grid in family], grids[0])
        rows = [(*row[:-1], row[-1]._replace(name=key)) for row in _rows(family[0].axes[::-1])]
        columns = [Column(Setting(grid.varied, None), "", points[grid]) for grid in family]
        yield Matrix([*outer, key], rows, columns)
    if alone := [family[0] for family in families if len(family) == 1]:
        rows = [row for grid in alone for row in _rows(grid.axes[::-1])]
        column = Column(None, "", np.concatenate([points[grid] for grid in alone]))
        yield Matrix([*outer, VARIED if alone[1:] else alone[0].varied], rows, [column])


def _member(names: Sequence[str], grid: Grid) -> str:
    """Return the name for any one of these, as w_i is for w_1 and w_2."""
    stem, *others = {name.partition("_")[0] for name in names}
    return VALUE if others or f"{stem}_i" in grid.rest else f"{stem}_i"
