"""A sweep written piece by piece, so that its size is no burden on memory."""

import json
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import TextIO

import numpy as np

from rpgt.aliases import Array
from rpgt.errors import LimitError
from rpgt.formats.tables.writer import write_separated
from rpgt.render.documents.results import sweep_table
from rpgt.render.writers.json_data import jsonable
from rpgt.render.writers.terminal import terminal_text
from rpgt.render.writers.tex import body
from rpgt.studies.sweep import Piece, Plan, Sweep

_MOST_SET = 20_000


def write_sweep(
    target: Path | TextIO, kind: str, plan: Plan, rows: Sweep | Iterable[Piece]
) -> None:
    """A table in LaTeX or text needs the whole `Sweep`; the rest take pieces as they come."""
    pieces = rows.pieces() if isinstance(rows, Sweep) else rows
    if isinstance(target, Path) and kind == "xlsx":
        _write_sheet(target, plan, pieces)
    elif isinstance(target, Path):
        with target.open("w", encoding="utf-8", newline="") as file:
            write_sweep(file, kind, plan, rows)
    elif isinstance(rows, Sweep) and kind in ("latex", "table"):
        if len(rows) > _MOST_SET:
            raise LimitError(f"{len(rows):,} rows are too many to typeset. Write a .csv file.")
        table = [sweep_table(rows)]
        needs = "% Needs the packages amsmath, array, booktabs and longtable.\n"
        target.write(needs + body(table) if kind == "latex" else terminal_text(table, 10_000))
    elif kind == "json":
        _write_json(target, plan, pieces)
    else:
        _write_text_rows(target, plan, pieces, "\t" if kind == "tsv" else ",")


def _header(plan: Plan) -> list[str]:
    return (["varied"] if plan.grids[0].varied else []) + plan.inputs + plan.names


def _texts(values: Array) -> list[str]:
    """The shortest text that reads back exactly. Writing floats is slow, so repeats are shared."""
    if all(len(np.unique(sample)) == len(sample) for sample in (values[:200], values[::97])):
        return list(map(repr, values.tolist()))
    distinct, positions = np.unique(values, return_inverse=True)
    texts = np.array([repr(value).removesuffix(".0") for value in distinct.tolist()], object)
    found: list[str] = texts[positions].tolist()
    return found


def _write_text_rows(file: TextIO, plan: Plan, pieces: Iterable[Piece], separator: str) -> None:
    for count, piece in enumerate(pieces):
        if not count:
            write_separated(file, [_header(plan)], separator)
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
    file.write(f'\n ],\n "check": {json.dumps(jsonable(plan.check))}}}\n')


def _write_sheet(path: Path, plan: Plan, pieces: Iterable[Piece]) -> None:
    from rpgt.formats.tables.workbook import MOST_ROWS, write_workbook

    if plan.size >= MOST_ROWS:
        fault = f"a sheet holds {MOST_ROWS:,} rows, and this sweep has {plan.size:,}."
        raise LimitError(f"{fault} Write a .csv file.")
    write_workbook(path, {"sweep": chain([_header(plan)], _rows(pieces))})
