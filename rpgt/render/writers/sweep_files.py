"""A sweep as a file: piece by piece, so that its size is no burden, or as two-way tables."""

import json
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from importlib import import_module
from itertools import chain, groupby
from pathlib import Path
from types import ModuleType
from typing import TextIO

import numpy as np

from rpgt.aliases import Array
from rpgt.errors import LimitError, on_windows_arm
from rpgt.formats.tables.matrices import BY
from rpgt.formats.tables.writer import write_separated
from rpgt.render.documents.solution import under_captions
from rpgt.render.documents.sweep import numbered_tables, sweep_tables
from rpgt.render.writers.json_data import jsonable
from rpgt.render.writers.markdown import markdown_text
from rpgt.render.writers.terminal import terminal_text
from rpgt.render.writers.tex import body
from rpgt.studies.matrix import Matrix, Setting
from rpgt.studies.sweep import Piece, Plan, Sweep

DATA = {".csv": "csv", ".tsv": "tsv", ".json": "json", ".xlsx": "xlsx", ".parquet": "parquet"}
"""The formats for programs and spreadsheets, by the ending of a file's name."""
_FEWEST_IN_BULK = 400_000
"""Python writes this many numbers in the time that it takes to import pyarrow."""
_NUMBERS_UNSAVED = 2_000_000
_MATRIX_DIGITS = 10
"""Few enough that all are right, so that `audit` can confirm a two-way table that it reads back."""
_TEX_NEEDS = "% Needs the packages amsmath, array, booktabs{} and longtable.\n"


def parquet_writer() -> ModuleType:
    """Return the module that writes Parquet, or say how to install pyarrow."""
    if (found := _arrow_files()) is None:
        remedy = "Install it with pip install 'rpgt-reliability[fast]', or write a .csv file."
        if on_windows_arm():
            remedy = "It is not made for Windows on ARM. Write a .csv file, or use an x64 Python."
        raise LimitError(f"a Parquet file needs pyarrow, which is in the extra fast. {remedy}")
    return found


def _arrow_files() -> ModuleType | None:
    try:
        return import_module("rpgt.render.writers.arrow_files")
    except ImportError:
        return None


def write_tables(target: Path | TextIO, kind: str, sweep: Sweep) -> None:
    """Write a whole sweep as text, LaTeX or Markdown, or its two-way tables as data."""
    if isinstance(target, Path) and kind == "xlsx":
        _write_matrix_sheets(target, sweep)
    elif isinstance(target, Path):
        with target.open("w", encoding="utf-8", newline="") as file:
            write_tables(file, kind, sweep)
    elif kind in ("csv", "tsv"):
        for k, matrix in enumerate(sweep.matrices(time_outside=False)):
            rows = [*[()] * bool(k), *_matrix_head(matrix), *_matrix_body(sweep, matrix)]
            write_separated(target, rows, "\t" if kind == "tsv" else ",")
    elif kind == "latex":
        tables = numbered_tables(sweep)
        target.write(_TEX_NEEDS.format(", caption" * bool(tables[0].number)) + body(tables))
    else:
        blocks = under_captions(sweep_tables(sweep))
        target.write(
            markdown_text(blocks) + "\n" if kind == "md" else terminal_text(blocks, 10_000)
        )


def _setting_text(setting: Setting) -> str:
    name, value = setting
    return name if value is None else f"{name}={str(value).removesuffix('.0')}"


def _matrix_head(matrix: Matrix) -> list[list[str]]:
    """Return a two-way table's rows of headings, in the model's own names."""
    keys, measures = list(matrix.keys), [column.measure for column in matrix.columns]
    across = [_setting_text(column.setting) for column in matrix.columns if column.setting]
    if not across:
        return [keys + measures]
    if len(matrix.measures) > 1:
        return [[""] * len(keys) + across, keys + measures]
    return [[f"{measures[0]}{BY}{keys[0]}", *keys[1:], *across]]


def _matrix_body(sweep: Sweep, matrix: Matrix) -> Iterator[list[object]]:
    columns = [
        map(_sure, sweep[name][points].tolist(), sweep.errors_of(name)[points].tolist())
        for _, name, points in matrix.columns
    ]
    for settings, *values in zip(matrix.rows, *columns, strict=True):
        pairs = zip(matrix.keys, settings, strict=True)
        yield [*(s.value if s.name == key else _setting_text(s) for key, s in pairs), *values]


def _sure(value: float, error: float) -> float | Decimal:
    """Return a value with only digits that hold. A `Decimal` shows that its last is not a unit."""
    if not math.isfinite(value):
        return value
    place = Decimal(value).adjusted() - _MATRIX_DIGITS + 1
    place = max(place, math.ceil(math.log10(4 * error))) if 0 < error < math.inf else place
    rounded = Decimal(value).quantize(Decimal(1).scaleb(place))
    return float(rounded) + 0.0 if place < 0 else rounded


def _write_matrix_sheets(path: Path, sweep: Sweep) -> None:
    """Write each two-way table on a sheet of its own, with merged cells for spanning headings."""
    from rpgt.formats.tables.workbook import MOST_COLUMNS, Heading, write_workbook

    sheets: dict[str, Iterable[Sequence[object]]] = {}
    for k, matrix in enumerate(sweep.matrices(), 1):
        *above, header = _matrix_head(matrix)
        if len(header) > MOST_COLUMNS:
            raise LimitError(f"a sheet holds {MOST_COLUMNS:,} columns at most. Write a .csv file.")
        runs = [(text, len(list(run))) for row in above for text, run in groupby(row)]
        spans = [c for text, n in runs for c in (Heading(text, n), *[""] * (n - 1))]
        head: list[Sequence[object]] = [*[spans] * len(above), list(map(Heading, header))]
        sheets[f"{k} {' '.join(matrix.measures)}"[:31]] = chain(head, _matrix_body(sweep, matrix))
    write_workbook(path, sheets)


def write_sweep(target: Path | TextIO, kind: str, plan: Plan, pieces: Iterable[Piece]) -> None:
    """Write a row of data for each point of a sweep, in the format `kind`."""
    if isinstance(target, Path) and kind == "xlsx":
        _write_sheet(target, plan, pieces)
    elif isinstance(target, Path) and kind == "parquet":
        header = _header(plan)
        inputs = len(header) - len(plan.names)
        parquet_writer().write_parquet(target, header, inputs, _saving(target, pieces))
    elif isinstance(target, Path):
        with target.open("w", encoding="utf-8", newline="") as file:
            write_sweep(file, kind, plan, _saving(target, pieces))
    elif kind == "json":
        _write_json(target, plan, pieces)
    else:
        _write_text_rows(target, plan, pieces, "\t" if kind == "tsv" else ",")


def _saving(path: Path, pieces: Iterable[Piece]) -> Iterator[Piece]:
    """Start the file on its way to the disk as it grows.

    Else gigabytes are left to the one `fsync` at the end, which Ctrl-C cannot interrupt.
    """
    unsaved = 0
    for piece in pieces:
        yield piece
        unsaved += sum(map(len, piece.columns.values()))
        if unsaved > _NUMBERS_UNSAVED and path.is_file():
            unsaved = 0
            with suppress(OSError), path.open("rb+") as file:
                if hasattr(os, "posix_fadvise"):  # this one does not wait for the disk
                    os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
                else:
                    os.fsync(file.fileno())


def _header(plan: Plan) -> list[str]:
    return (["varied"] if plan.grids[0].varied else []) + plan.inputs + plan.names


def _texts(values: Array) -> list[str]:
    """Return each number as the shortest text that reads back exactly. Repeats are written once."""
    if all(len(np.unique(sample)) == len(sample) for sample in (values[:200], values[::97])):
        return list(map(repr, values.tolist()))
    distinct, positions = np.unique(values, return_inverse=True)
    texts = np.array([repr(value).removesuffix(".0") for value in distinct.tolist()], object)
    found: list[str] = texts[positions].tolist()
    return found


def _write_text_rows(file: TextIO, plan: Plan, pieces: Iterable[Piece], separator: str) -> None:
    pieces = iter(pieces)
    pieces = chain([next(pieces)], pieces)  # a sweep that is refused at once writes nothing
    write_separated(file, [header := _header(plan)], separator)
    if plan.clocks:  # a distribution may hold commas, and so needs quotation marks
        write_separated(file, _rows(pieces), separator)
        return
    if plan.size * len(header) >= _FEWEST_IN_BULK and (arrow := _arrow_files()):
        arrow.write_rows(file, pieces, separator)
        return
    for piece in pieces:
        columns = [_texts(values) for values in piece.columns.values()]
        start = f"{piece.varied}{separator}" if piece.varied else ""
        lines = map(separator.join, zip(*columns, strict=True))
        file.write(start + f"\n{start}".join(lines) + "\n")


def _rows(pieces: Iterable[Piece]) -> Iterator[Sequence[object]]:
    for piece in pieces:
        for row in zip(*(values.tolist() for values in piece.columns.values()), strict=True):
            yield (piece.varied, *row) if piece.varied else row


def _write_json(file: TextIO, plan: Plan, pieces: Iterable[Piece]) -> None:
    header = _header(plan)
    inputs, names = json.dumps(plan.inputs), json.dumps(plan.names)
    before = f'{{"parameters": {inputs},\n "measures": {names},\n "rows": [\n'
    for row in _rows(pieces):
        file.write(f"{before}  {json.dumps(dict(zip(header, map(jsonable, row), strict=True)))}")
        before = ",\n"
    file.write(f'\n ],\n "warnings": {json.dumps(plan.model.warnings)},')
    file.write(f'\n "check": {json.dumps(jsonable(plan.check))}}}\n')


def _write_sheet(path: Path, plan: Plan, pieces: Iterable[Piece]) -> None:
    from rpgt.formats.tables.workbook import MOST_ROWS, write_workbook

    if plan.size >= MOST_ROWS:
        fault = f"a sheet holds {MOST_ROWS:,} rows, and this sweep has {plan.size:,}."
        raise LimitError(f"{fault} Write a .csv file.")
    write_workbook(path, {"sweep": chain([_header(plan)], _rows(pieces))})
