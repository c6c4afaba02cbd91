"""Measures over a grid of parameters, constants and times."""

from __future__ import annotations

import math
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rpgt import limits
from rpgt.aliases import Progress
from rpgt.display import Displayed
from rpgt.errors import LimitError, ModelError, listed
from rpgt.formats.files import PathLike
from rpgt.methods.cross_check import Check
from rpgt.model.measures import NEED_TIME
from rpgt.model.model import Model
from rpgt.studies.arguments import with_asked
from rpgt.studies.grid import Grid, grids, time_name
from rpgt.studies.tabulate import Array, Tabulator
from rpgt.studies.workers import in_order, packed, unpacked

_SAMPLE = 8
_QUICK_PIECE, _CLOCKED_PIECE, _SLOW_PIECE = 65_536, 16_384, 8


@dataclass(frozen=True, eq=False)
class Sweep(Displayed):
    """One row for each point. `sweep["mtsf"]` and `sweep["w_1"]` are its columns, as arrays.

    A full grid has a `shape` to reshape them to. One at a time, `varied` names what a row varies.
    """

    model: Model = field(repr=False)
    parameters: Mapping[str, Array]
    measures: Mapping[str, Array]
    check: Check
    varied: Array | None
    grids: Sequence[Grid] = field(repr=False)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.grids[0].axes)) if len(self.grids) == 1 else (len(self),)

    def __len__(self) -> int:
        return sum(grid.size for grid in self.grids)

    def __getitem__(self, name: str) -> Array:
        return {**self.parameters, **self.measures}[name]

    def pieces(self) -> Iterator[Piece]:
        columns, start = {**self.parameters, **self.measures}, 0
        for grid in self.grids:
            for first in range(start, start := start + grid.size, _QUICK_PIECE):
                rows = slice(first, min(first + _QUICK_PIECE, start))
                yield Piece(grid.varied, {name: values[rows] for name, values in columns.items()})

    def to_pandas(self) -> Any:
        try:
            import pandas
        except ImportError:
            raise LimitError("to_pandas needs pandas. Install it: pip install pandas") from None
        varied = {} if self.varied is None else {"varied": self.varied}
        return pandas.DataFrame({**varied, **self.parameters, **self.measures})


class Piece(NamedTuple):
    varied: str
    columns: Mapping[str, Array]


class Plan:
    """A sweep yet to be run. Its pieces depend on the grid alone, and never on the workers."""

    def __init__(
        self,
        model: Model,
        vary: Mapping[str, Any],
        measures: Sequence[str] | str | None = None,
        points: Mapping[str, Any] | PathLike | None = None,
        *,
        one_at_a_time: bool = False,
        encoding: str | None = None,
    ) -> None:
        self.model, asked = with_asked(model, measures)
        self.grids = grids(self.model, vary, points, one_at_a_time=one_at_a_time, encoding=encoding)
        own = [
            [*grid.rest, *(name for axis in grid.axes for name in axis.columns)]
            for grid in self.grids
        ]
        self.inputs = list(dict.fromkeys(name for names in own for name in names))
        self.size = sum(grid.size for grid in self.grids)
        self.names = _measures(self.model, asked, time_name(self.model) in self.inputs)
        self.check = Check()
        shapes = sum(
            math.prod(len(a) for a in g.axes if a.label in self.model.constants) for g in self.grids
        )
        if shapes > limits.DIAGRAMS:
            raise LimitError(
                f"these constants make more than {limits.DIAGRAMS:,} diagrams. Ask for fewer."
            )
        self._tabulator = Tabulator(self.model, self.names)

    def _spans(self) -> Iterator[tuple[Grid, int, int, list[int]]]:
        """Each piece's grid, its first and last rows, and the rows in it to cross-check."""
        quick = self._tabulator.is_quick(self.inputs)
        random = np.random.default_rng(0)
        for grid in self.grids:
            last = grid.axes[-1]
            shared = len(last) if last.label == time_name(self.model) or not last.label else 1
            constants = [
                k for k, axis in enumerate(grid.axes) if axis.label in self.model.constants
            ]
            shared = max(
                shared, math.prod(map(len, grid.axes[constants[-1] + 1 :])) if constants else 1
            )
            length = _CLOCKED_PIECE if self.model.running_clocks else _QUICK_PIECE
            length = length if quick else min(length, _SLOW_PIECE * shared)
            count = max(_SAMPLE // len(self.grids), 2)
            sample = {0, grid.size - 1, *random.integers(grid.size, size=count - 2).tolist()}
            for start in range(0, grid.size, length):
                stop = min(start + length, grid.size)
                yield grid, start, stop, [row - start for row in sample if start <= row < stop]

    def pieces(
        self, executor: Executor | None = None, progress: Progress | None = None
    ) -> Iterator[Piece]:
        """The rows in order. Raises `CrossCheckError` as soon as a sampled point disagrees."""
        tasks = ((grid.columns(start, stop), sample) for grid, start, stop, sample in self._spans())
        if executor is None:
            results: Iterator[tuple[dict[str, Array], Check]] = (
                self._tabulator(*task) for task in tasks
            )
        else:
            job = packed(self.model), tuple(self.names)
            results = in_order(_on_worker, ((job, *task) for task in tasks), executor)
        self.check, done = Check(), 0
        for (values, check), (grid, start, stop, _) in zip(results, self._spans(), strict=True):
            self.check |= check
            self.check.insist()
            columns = grid.columns(start, stop)
            yield Piece(grid.varied, {name: columns[name] for name in self.inputs} | values)
            done += stop - start
            if progress:
                progress(done, self.size)

    def collected(self, pieces: Iterable[Piece]) -> Sweep:
        if self.size > limits.POINTS_IN_MEMORY:
            raise LimitError(
                f"{self.size:,} points are more than the {limits.POINTS_IN_MEMORY:,} that are kept "
                "in memory. Write them to a file with `rpgt sweep -o FILE.csv`."
            )
        columns = {name: np.empty(self.size) for name in (*self.inputs, *self.names)}
        done = 0
        for piece in pieces:
            for name, values in piece.columns.items():
                columns[name][done : done + len(values)] = values
            done += len(values)
        varied = (
            np.repeat([g.varied for g in self.grids], [g.size for g in self.grids])
            if self.grids[0].varied
            else None
        )
        inputs, measures = (
            {name: columns[name] for name in part} for part in (self.inputs, self.names)
        )
        return Sweep(self.model, inputs, measures, self.check, varied, self.grids)


def _measures(model: Model, asked: list[str], has_time: bool) -> list[str]:
    definitions = model.definitions
    if not has_time and (timed := [name for name in asked if definitions.kinds(name) & NEED_TIME]):
        raise ModelError(
            f"{listed(timed)} is a measure at a time. Add one: --vary {time_name(model)}=0:100:11."
        )
    if asked or not has_time:
        return asked or definitions.headline()
    usual = ("reliability", "availability")
    return [
        n for n in definitions.over_time() if n in definitions.own or n.rpartition(".")[2] in usual
    ]


_worker = threading.local()


def _on_worker(
    job: tuple[bytes, tuple[str, ...]], columns: Mapping[str, Array], sample: list[int]
) -> tuple[dict[str, Array], Check]:
    # Each thread keeps its own: the steps are built lazily, and are not safe to share.
    if getattr(_worker, "job", None) != job:
        _worker.tabulator = Tabulator(unpacked(job[0]), job[1])
        _worker.job = job
    tabulator: Tabulator = _worker.tabulator
    return tabulator(columns, sample)


def sweep(
    model: Model,
    vary: Mapping[str, Any] | None = None,
    *,
    measures: Sequence[str] | str | None = None,
    one_at_a_time: bool = False,
    points: Mapping[str, Any] | PathLike | None = None,
    executor: Executor | None = None,
) -> Sweep:
    """The measures at every combination of the values in `vary`, cross-checked on a sample.

    A key is a parameter, a constant, "t", or a pattern whose parameters move together.
    `points` is a table, as a file or as columns, whose rows are taken as they stand.
    """
    plan = Plan(model, vary or {}, measures, points, one_at_a_time=one_at_a_time)
    return plan.collected(plan.pieces(executor))
