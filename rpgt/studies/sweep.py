"""The `sweep` study: measures over a grid of parameters, constants and times."""

import math
import pickle
import threading
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from itertools import chain, product
from types import MappingProxyType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpgt import limits
from rpgt.aliases import Array, Progress
from rpgt.check import Check
from rpgt.display import Displayed
from rpgt.errors import LimitError, ModelError, listed, quoted, raising_at, worded
from rpgt.evaluation import Evaluation, evaluate, is_quick
from rpgt.expressions.evaluation import to_float
from rpgt.formats.toml import plain_value
from rpgt.model.measures import NEED_TIME
from rpgt.model.model import Model, build
from rpgt.model.point import time_name
from rpgt.studies.arguments import Names, with_asked, within_reach
from rpgt.studies.executors import in_order
from rpgt.studies.grid import (
    Grid,
    Points,
    Vary,
    clock_names,
    grids,
    input_names,
    with_distributions,
    with_rows,
)
from rpgt.studies.matrix import Matrix, matrices

if TYPE_CHECKING:
    import pandas

Columns = Mapping[str, Array]
LAYOUTS = ("rows", "matrix", "nested")
_SAMPLE = 8
_QUICK_PIECE, _CLOCKED_PIECE, _SLOW_PIECE = 65_536, 16_384, 8


class Piece(NamedTuple):
    """Some consecutive rows of a sweep, and the name they vary if names vary one at a time."""

    varied: str
    columns: Columns
    errors: Columns = MappingProxyType({})


@dataclass(frozen=True, eq=False)
class Sweep(Displayed):
    """The table that `sweep` returns, with a row for each point. `sweep[name]` is a column.

    Attributes
    ----------
    parameters : A column for each parameter, constant or time that was varied. That of a clock
        holds its distributions, as text.
    measures : A column for each measure.
    check : How a sample of the rows was checked.
    varied : With `one_at_a_time`, the name that each row varies. Otherwise None.
    layout : How it is shown and written: "rows", "matrix" or "nested".

    Examples
    --------
    >>> rpgt.sweep(rpgt.example("feed-plant"), {"lambda_4": [0.1, 0.4]})["mtsf"]
    array([5., 2.])
    """

    model: Model = field(repr=False)
    parameters: Columns
    measures: Columns
    check: Check
    varied: NDArray[np.str_] | None
    grids: Sequence[Grid] = field(repr=False)
    layout: str = "rows"
    _errors: Columns = field(default_factory=dict, repr=False)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the grid, to which a column can be reshaped.

        Examples
        --------
        >>> rpgt.sweep(rpgt.example("feed-plant"), {"w_1": [1, 2], "w_2": [1, 2, 3]}).shape
        (2, 3)
        """
        return tuple(map(len, self.grids[0].axes)) if len(self.grids) == 1 else (len(self),)

    def __len__(self) -> int:
        return sum(grid.size for grid in self.grids)

    def __getitem__(self, name: str) -> Array:
        return {**self.parameters, **self.measures}[name]

    def errors_of(self, measure: str) -> Array:
        """Return the estimated absolute error of each value, or 0 where all its digits hold."""
        return self._errors.get(measure, np.broadcast_to(0.0, len(self)))

    def matrices(self, *, time_outside: bool = True) -> Iterator[Matrix]:
        """Yield the arrangement of each two-way table."""
        names, nested = list(self.measures), self.layout == "nested"
        return matrices(self.grids, names, nested=nested, time_outside=time_outside)

    def pieces(self) -> Iterator[Piece]:
        """Yield the rows in order, a piece at a time."""
        columns = {**self.parameters, **self.measures}
        for grid, own in with_rows(self.grids):
            for first in range(own.start, own.stop, _QUICK_PIECE):
                rows = slice(first, min(first + _QUICK_PIECE, own.stop))
                yield Piece(grid.varied, {name: values[rows] for name, values in columns.items()})

    def to_pandas(self) -> "pandas.DataFrame":
        """Give the columns as a data frame. This needs pandas.

        Examples
        --------
        >>> rpgt.sweep(rpgt.example("feed-plant"), {"w_1": [1, 2]}).to_pandas()["w_1"].tolist()
        [1.0, 2.0]
        """
        try:
            import pandas
        except ImportError:
            raise LimitError("to_pandas needs pandas. Install it: pip install pandas") from None
        varied = {} if self.varied is None else {"varied": self.varied}
        return pandas.DataFrame({**varied, **self.parameters, **self.measures})


class Plan:
    """A sweep yet to be run. Its pieces depend on the grid alone, and never on the workers."""

    def __init__(
        self,
        model: Model,
        vary: Vary,
        measures: Names = None,
        points: Points | None = None,
        *,
        one_at_a_time: bool = False,
        encoding: str | None = None,
        layout: str = "rows",
    ) -> None:
        if layout not in LAYOUTS:
            raise ModelError(f"there is no layout {quoted(layout)}. There are {listed(LAYOUTS)}.")
        self.layout = str(layout)
        self.model, asked = with_asked(model, measures)
        self.grids = grids(self.model, vary, points, one_at_a_time, encoding)
        self.size = sum(grid.size for grid in self.grids)
        if self.size > (most := limits.GRID_POINTS):
            fault = f"{self.size:,} points are more than the limit of {most:,}."
            raise LimitError(f"{fault} Ask for fewer values.")
        first = self.grids[0]  # every grid has the same inputs
        self.inputs = list(dict.fromkeys(chain(first.rest, *(a.columns for a in first.axes))))
        self.names = _measures(self.model, asked, time_name(self.model) in self.inputs)
        self.check = Check()
        self.clocks = [name for name in self.inputs if name in clock_names(self.model)]
        constants = self.model.constants
        shapes = sum(
            math.prod(len(a) for a in g.axes if a.label in constants or a.of_distributions)
            for g in self.grids
        )
        if shapes > (most := limits.DIAGRAMS):
            raise LimitError(f"these values make more than {most:,} diagrams. Ask for fewer.")
        self._models = [self._model_at(g, row) for g in self.grids for row in _corners(g, 0)]

    def _model_at(self, grid: Grid, row: int) -> Model:
        """Return the model with the distributions of a row, or say which cannot be had."""
        columns = grid.columns(row, row + 1)
        chosen = tuple((name, str(columns[name][0])) for name in self.clocks)
        with raising_at(_place(chosen)):
            model = with_distributions(self.model, chosen)
            if new := [n for n in model.parameters if n not in (*self.model.parameters, *columns)]:
                remedy = "Write a number in its place, vary it too, or add it to [parameters]."
                raise ModelError(f"the model has no parameter {listed(new)}. {remedy}")
        return model

    def _spans(self) -> Iterator[tuple[Grid, int, int, list[int]]]:
        """Yield each piece's grid, its first and last rows, and the rows in it to cross-check."""
        slow = {*self.model.constants, time_name(self.model)}.intersection(self.inputs)
        models = dict.fromkeys(self._models)
        quick = not slow and all(is_quick(model, self.names) for model in models)
        clocked = any(model.clocks for model in models)
        random = np.random.default_rng(0)
        for grid in self.grids:
            last = grid.axes[-1]
            shared = len(last) if last.is_time or not last.label else 1
            if constants := [k for k, a in enumerate(grid.axes) if a.label in self.model.constants]:
                shared = max(shared, math.prod(map(len, grid.axes[constants[-1] + 1 :])))
            length = _CLOCKED_PIECE if clocked else _QUICK_PIECE
            length = length if quick else min(length, _SLOW_PIECE * shared)
            count = max(_SAMPLE // len(self.grids), 2)
            sample = {0, grid.size - 1, *random.integers(grid.size, size=count - 2).tolist()}
            sample |= {*_corners(grid, 0), *_corners(grid, -1)}
            for start in range(0, grid.size, length):
                stop = min(start + length, grid.size)
                yield grid, start, stop, [row - start for row in sample if start <= row < stop]

    def pieces(
        self, executor: Executor | None = None, progress: Progress | None = None
    ) -> Iterator[Piece]:
        """Yield the rows in order. Raise `CrossCheckError` as soon as a sampled one disagrees."""
        tasks = ((grid.columns(start, stop), sample) for grid, start, stop, sample in self._spans())
        results: Iterator[Evaluation[str]] = (
            _evaluated(self.model, columns, self.names, sample) for columns, sample in tasks
        )
        if executor is not None:
            # The model travels as its source, which is small, and a worker builds it again.
            source = plain_value(self.model.source), self.model.origin, self.model.max_states
            job = pickle.dumps((source, self.names))
            results = in_order(_on_worker, ((job, *task) for task in tasks), executor)
        self.check, done = Check(), 0
        for found, (grid, start, stop, _) in zip(results, self._spans(), strict=True):
            self.check |= found.check
            self.check.insist()
            columns = grid.columns(start, stop)
            inputs = {name: columns[name] for name in self.inputs}
            yield Piece(grid.varied, {**inputs, **found.values}, found.errors)
            done += stop - start
            if progress:
                progress(done, self.size)

    def collected(self, pieces: Iterable[Piece]) -> Sweep:
        """Gather the pieces into one `Sweep` in memory."""
        if self.size > (most := limits.POINTS_IN_MEMORY):
            fault = f"{self.size:,} points are more than the {most:,} that are kept in memory."
            to_file = "Write them to a file with `rpgt sweep -o FILE.csv`."
            in_parts = "Sweep the values in vary= a part at a time."
            raise LimitError(f"{fault} {worded(command=to_file, python=in_parts)}")
        inputs = {
            name: np.empty(self.size, object if name in self.clocks else float)
            for name in self.inputs
        }
        measures = {name: np.empty(self.size) for name in self.names}
        columns, done = inputs | measures, 0
        errors: dict[str, Array] = defaultdict(lambda: np.zeros(self.size))
        for piece in pieces:
            for name, values in piece.columns.items():
                columns[name][done : done + len(values)] = values
            for name, error in piece.errors.items():
                errors[name][done : done + len(values)] = error
            done += len(values)
        varied = None
        if self.grids[0].varied:
            varied = np.repeat([g.varied for g in self.grids], [g.size for g in self.grids])
        found = self.model, inputs, measures, self.check, varied, self.grids
        return Sweep(*found, self.layout, dict(errors))


def _corners(grid: Grid, end: int) -> list[int]:
    """Return a row for each choice of distributions, with every other axis at this end: 0 or -1."""
    sizes = list(map(len, grid.axes))
    steps = (range(len(a)) if a.of_distributions else [end % len(a)] for a in grid.axes)
    return [int(np.ravel_multi_index(place, sizes)) for place in product(*steps)]


def _place(chosen: Iterable[tuple[str, str]]) -> str:
    return listed(f"{name} = {text}" for name, text in chosen)


def _evaluated(
    model: Model, columns: Columns, names: Sequence[str], sample: list[int]
) -> Evaluation[str]:
    """Return the measures on some rows. Each choice of distributions is a model of its own."""
    if not (clocks := [name for name in columns if name in model.scope.clocks]):
        return evaluate(model, columns, names, check=sample)
    groups: dict[tuple[tuple[str, str], ...], list[int]] = {}
    for row, texts in enumerate(zip(*(columns[name].tolist() for name in clocks), strict=True)):
        groups.setdefault(tuple(zip(clocks, texts, strict=True)), []).append(row)
    size = len(columns[clocks[0]])
    values = {name: np.empty(size) for name in names}
    errors, check = {name: np.zeros(size) for name in names}, Check()
    for chosen, rows in groups.items():
        with raising_at(_place(chosen)):
            its = with_distributions(model, chosen)
            own = {name: columns[name][rows] for name in input_names(its) if name in columns}
            checked = np.flatnonzero(np.isin(rows, sample)).tolist()
            found = evaluate(its, own, names, check=checked)
        for name in names:
            values[name][rows] = found.values[name] if own else to_float(found.values[name])
            errors[name][rows] = found.errors.get(name, 0)
        check |= found.check.at(_place(chosen))
    return Evaluation(values, errors, check)


def _measures(model: Model, asked: list[str], has_time: bool) -> list[str]:
    definitions = model.definitions
    if not has_time and (timed := [name for name in asked if definitions.kinds(name) & NEED_TIME]):
        t = time_name(model)
        example = worded(command=f"--vary {t}=0:100:11", python=f"vary={{'{t}': [0, 10, 100]}}")
        raise ModelError(f"{listed(timed)} is a transient measure. Add a time: {example}.")
    if asked or not has_time:
        return asked or within_reach(model, definitions.headline())
    usual, own = ("reliability", "availability"), definitions.own
    names = [n for n in definitions.over_time() if n in own or n.rpartition(".")[2] in usual]
    return within_reach(model, names, timed=True)


_worker = threading.local()


def _on_worker(job: bytes, columns: Columns, sample: list[int]) -> Evaluation[str]:
    """Evaluate one piece of a sweep. The worker builds the model once, and keeps it."""
    if getattr(_worker, "job", None) != job:
        source, _worker.names = pickle.loads(job)
        _worker.model, _worker.job = build(*source), job
    return _evaluated(_worker.model, columns, _worker.names, sample)


def sweep(
    model: Model,
    vary: Vary | None = None,
    *,
    measures: Names = None,
    one_at_a_time: bool = False,
    points: Points | None = None,
    executor: Executor | None = None,
    layout: str = "rows",
) -> Sweep:
    """Find the measures at every combination of values, and cross-check a sample of them.

    Parameters
    ----------
    model : The model to solve.
    vary : Values by parameter, constant, "t", or a pattern whose parameters vary together. A clock
        takes distributions, as a list or with ";" between them.
    measures : Names or expressions, as for `solve`.
    one_at_a_time : Whether to vary each name alone, with the others at their own values.
    points : A table, as a file or as columns, whose rows are taken as they stand.
    executor : A `concurrent.futures` executor to share the work among.
    layout : "rows" has a row for each point. "matrix" has a two-way table for each measure, with
        the first name down and the second across. "nested" has the measures in one such table.

    Examples
    --------
    >>> rpgt.sweep(rpgt.example("feed-plant"), {"lambda_*": "0.1,0.25"}, measures="mtsf")["mtsf"]
    array([5., 2.])
    """
    plan = Plan(model, vary or {}, measures, points, one_at_a_time=one_at_a_time, layout=layout)
    return plan.collected(plan.pieces(executor))
