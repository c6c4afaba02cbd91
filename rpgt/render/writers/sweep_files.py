"""A sweep written piece by piece, so that its size is no burden on memory."""

import json
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from importlib import import_module
from itertools import chain
from pathlib import Path
from types import ModuleType
from typing import TextIO

import numpy as np

from rpgt.aliases import Array
from rpgt.errors import LimitError, on_windows_arm
from rpgt.formats.tables.writer import write_separated
from rpgt.render.documents.sweep import sweep_tables
from rpgt.render.writers.json_data import jsonable
from rpgt.render.writers.terminal import terminal_text
from rpgt.render.writers.tex import body
from rpgt.studies.sweep import Piece, Plan, Sweep

_FEWEST_IN_BULK = 400_000
"""Python writes this many numbers in the time that it takes to import pyarrow."""
_NUMBERS_UNSAVED = 2_000_000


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


def write_sweep(
    target: Path | TextIO, kind: str, plan: Plan, rows: Sweep | Iterable[Piece]
) -> None:
    """Write a sweep in the format `kind`. Only a table in LaTeX or text needs all rows at once."""
    pieces = rows.pieces() if isinstance(rows, Sweep) else rows
    if isinstance(target, Path) and kind == "xlsx":
        _write_sheet(target, plan, pieces)
    elif isinstance(target, Path) and kind == "parquet":
        header = _header(plan)
        inputs = len(header) - len(plan.names)
        parquet_writer().write_parquet(target, header, inputs, _saving(target, pieces))
    elif isinstance(target, Path):
        with target.open("w", encoding="utf-8", newline="") as file:
            given = rows if isinstance(rows, Sweep) else _saving(target, rows)
            write_sweep(file, kind, plan, given)
    elif isinstance(rows, Sweep) and kind in ("latex", "table"):
        table = sweep_tables(rows)
        needs = "% Needs the packages amsmath, array, booktabs and longtable.\n"
        target.write(needs + body(table) if kind == "latex" else terminal_text(table, 10_000))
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
