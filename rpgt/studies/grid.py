"""The grid of a sweep's points, any slice of which can be made without making the rest."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rpgt.aliases import Array
from rpgt.errors import Faults, ModelError, listed, worded
from rpgt.expressions.evaluation import to_float
from rpgt.expressions.names import canonical, tidy
from rpgt.expressions.tree import names_in
from rpgt.formats.files import PathLike
from rpgt.formats.tables.numbers import Cell, Vocabulary, read_inputs
from rpgt.model.distributions.distribution import parse_distribution
from rpgt.model.model import Model, with_values
from rpgt.model.overrides import matching
from rpgt.model.point import time_name
from rpgt.model.sections import table_at
from rpgt.studies.arguments import give_a_value
from rpgt.studies.values import Spaced, distributions_of, values_of

Vary = Mapping[str, object]
Points = Vary | PathLike


@dataclass(frozen=True, eq=False)
class Axis:
    """One axis of a grid: columns of equal length, whose values change together."""

    label: str
    columns: Mapping[str, "Spaced | Array"]
    """The values of each name. Those of a clock are distributions, as text."""
    is_time: bool = False
    position: int = 0
    """Its place in the order in which the user gave the axes."""

    @property
    def first(self) -> str:
        """The first of the names that it varies."""
        return next(iter(self.columns))

    @property
    def values(self) -> Array:
        """The values of its first name, which all share unless it is a table of points."""
        return np.asarray(self.columns[self.first][np.arange(len(self))])

    @property
    def of_distributions(self) -> bool:
        """Whether it gives a clock its distributions."""
        columns = self.columns.values()
        return any(isinstance(c, np.ndarray) and c.dtype.kind == "U" for c in columns)

    def __len__(self) -> int:
        return len(self.columns[self.first])


@dataclass(frozen=True, eq=False)
class Grid:
    """Every combination of the axes, the last changing fastest. `rest` are the other inputs."""

    axes: Sequence[Axis]
    rest: Mapping[str, float | str]
    varied: str = ""

    @property
    def size(self) -> int:
        return math.prod(map(len, self.axes))

    def columns(self, start: int, stop: int) -> dict[str, Array]:
        """Return the value of each input at the points from `start` up to `stop`."""
        found = {name: np.full(stop - start, value) for name, value in self.rest.items()}
        run = 1  # how many rows in a row hold each value of the axis
        for axis in reversed(self.axes):
            first, last = start // run, (stop - 1) // run
            ends = np.clip(np.arange(first, last + 2) * run, start, stop)
            lengths = ends[1:] - ends[:-1]
            # No value is made twice: one turn of the axis is repeated as often as it takes.
            positions = np.arange(first, min(last + 1, first + len(axis))) % len(axis)
            for name, values in axis.columns.items():
                turn = values[positions]
                turns = np.tile(turn, len(lengths) // len(turn) + 1)[: len(lengths)]
                found[name] = turns if run == 1 else np.repeat(turns, lengths)
            run *= len(axis)
        return found


def with_rows(grids: Sequence[Grid]) -> Iterator[tuple[Grid, slice]]:
    """Yield each grid of a sweep, with the rows that it fills."""
    start = 0
    for grid in grids:
        yield grid, slice(start, start + grid.size)
        start += grid.size


def by_like_values(grids: Sequence[Grid]) -> list[list[Grid]]:
    """Group the grids of names that vary one at a time, by the values that those take."""
    groups: dict[tuple[object, ...], list[Grid]] = {}
    for grid in grids:
        groups.setdefault(tuple(grid.axes[0].values.tolist()), []).append(grid)
    return list(groups.values())


def input_names(model: Model) -> list[str]:
    """Return the names that a sweep can vary: the parameters, the constants and then the time."""
    return [*model.parameters, *model.constants, time_name(model)]


def clock_names(model: Model) -> list[str]:
    """Return the user's clocks, whose distributions a sweep can vary."""
    return list(dict.fromkeys(map(model.scope.original, model.scope.clocks)))


def vocabulary_of(model: Model) -> Vocabulary:
    """Return the names that a table of the model's numbers may use."""
    return Vocabulary(input_names(model), model.measures, clock_names(model))


def input_of(cell: Cell) -> float | str:
    """Return the number or the distribution in a table's cell."""
    return cell.text if cell.value is None else to_float(cell.value)


@lru_cache(maxsize=32)
def with_distributions(model: Model, chosen: tuple[tuple[str, str], ...]) -> Model:
    """Return the model in which these clocks have these distributions."""
    return with_values(model, dict(chosen))


def grids(
    model: Model, vary: Vary, points: Points | None, one_at_a_time: bool, encoding: str | None
) -> list[Grid]:
    """Return the grid of a sweep, or one grid for each name if they vary one at a time."""
    axes = _axes(model, vary)
    if points is not None:
        axes.insert(0, _axis_from_table(model, points, encoding))
    names = [name for axis in axes for name in axis.columns]
    if not names:
        example = worded(command="--vary 'lambda=0.1:0.5:5'", python="vary={'lambda': [0.1, 0.5]}")
        raise ModelError(f"nothing is varied. Say what is, as in {example}.")
    if twice := [name for name in dict.fromkeys(names) if names.count(name) > 1]:
        raise ModelError(f"{listed(twice)} is varied twice. Give all its values in one place.")
    singly = one_at_a_time and names != [time_name(model)]
    return _one_at_a_time(model, axes) if singly else [Grid(axes, {})]


def _axes(model: Model, vary: Vary) -> list[Axis]:
    faults, axes, time = Faults(), [], time_name(model)
    clocks, numbers = clock_names(model), input_names(model)[:-1]
    # A distribution may bring a parameter of its own, such as a shape, which can then be varied.
    for pattern, given in vary.items():
        with suppress(ModelError):
            matching(pattern, clocks)
            each = map(parse_distribution, distributions_of(given))
            used = names_in(*(argument for one in each for argument in one.arguments))
            numbers += (name for name in used if name not in numbers and name not in model.scope)
    for position, (pattern, given) in enumerate(vary.items()):
        with faults.at(f"varying {pattern}"):
            if pattern in (time, "time") and pattern not in model.parameters:
                names = [time]
            elif pattern in model.scope.formulas:
                raise ModelError("it shapes the diagram, and is no constant. Set it in each run.")
            elif pattern in model.scope.defined.keys() - model.constants.keys():
                raise ModelError("it is defined by an expression. Vary what that depends on.")
            else:
                names = matching(pattern, [*numbers, *clocks])
                names = [name for name in names if name not in clocks] or names
            label = pattern if len(names) > 1 else names[0]
            values = distributions_of(given) if names[0] in clocks else values_of(given)
            axes.append(Axis(label, dict.fromkeys(names, values), label == time, position))
    faults.raise_any()
    return sorted(axes, key=lambda axis: axis.is_time)


def _axis_from_table(model: Model, points: Points, encoding: str | None) -> Axis:
    if hasattr(points, "keys"):
        columns = {n: v for axis in _axes(model, dict(points)) for n, v in axis.columns.items()}  # type: ignore[arg-type]
        if len({len(values) for values in columns.values()}) != 1:
            raise ModelError("the columns of a table of points must be equally long.")
        return Axis("", columns)
    table = read_inputs(points, vocabulary_of(model), encoding)
    if not table.inputs:
        raise ModelError(f"{points}: none of its columns is a parameter. Add one.")
    columns = {n: np.array([input_of(row[n]) for _, row in table.rows]) for n in table.inputs}
    return Axis("", columns)


def own_inputs(model: Model) -> dict[str, float | str]:
    """Return the model's own value for each input that has one, and each clock's distribution."""
    numbers = {**model.parameters, **model.constants}
    own: dict[str, float | str] = {n: to_float(v) for n, v in numbers.items() if v is not None}
    for key, clock in table_at(model.source, "clocks").items():
        if model.scope.clocks[name := canonical(str(key))].kind != "general":
            own[name] = tidy(str(clock["law"] if isinstance(clock, Mapping) else clock))
    return own


def _one_at_a_time(model: Model, axes: list[Axis]) -> list[Grid]:
    """Return a grid for each name, with the others at their own values. Time is in each."""
    if not axes[0].label:
        raise ModelError("a table of points cannot be varied one at a time. Leave one of them out.")
    time = [axis for axis in axes if axis.is_time]
    singles = {n: v for axis in axes if axis not in time for n, v in axis.columns.items()}
    own = own_inputs(model)
    if len(singles) > 1 and (missing := [name for name in singles if own.get(name) is None]):
        raise ModelError(f"{listed(missing)} needs a value while the others vary. {give_a_value()}")
    rest = {name: own.get(name, 0.0) for name in singles}
    return [Grid([Axis(name, {name: singles[name]}), *time], rest, name) for name in singles]
