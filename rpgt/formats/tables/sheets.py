"""CSV, TSV and xlsx as people save them, read into a header and rows of tidy text."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from rpgt import limits
from rpgt.errors import Faults, ModelError, located, quoted
from rpgt.expressions.names import tidy
from rpgt.formats.files import XLS_START, XLSX_START, decode

Rows = list[tuple[int, list[str]]]
"""The rows that are not empty, each with its number in the file."""

_HEADER_WITHIN = 50
_GUARDED = re.compile(r"'+[-=+@]")
_COMMA_DECIMAL = re.compile(r"(?<![\w.,])(\d+),(\d+)(?![\d.,])")
_THOUSANDS = r"[-−+]?[1-9]\d{{0,2}}(?:{}\d{{3}})+"


@dataclass(frozen=True)
class Sheet:
    name: str
    rows: Rows
    typed: bool = False
    """Whether its numbers were stored as numbers, so that a point in them is surely a point."""


@dataclass(frozen=True)
class Table:
    place: str
    header: list[str]
    rows: Rows
    typed: bool = False

    def at(self, row: int, column: str = "") -> str:
        return located(self.place, f"row {row}" + (f", column {column}" if column else ""))

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that some cell plainly uses."""
        cells = (cell for _, row in self.rows for cell in row)
        numbers = (re.fullmatch(r"[-−+]?\d+([.,])\d+([eE].\d+)?", cell) for cell in cells)
        return {n[1] for n in numbers if n and not re.fullmatch(_THOUSANDS.format("[.,]"), n[0])}

    def decimal(self, cell: str) -> str:
        """A number or expression with its decimal commas as points."""
        if "," not in cell and (self.typed or "," not in self._marks):
            return cell
        if re.search(r"(min|max)\(", cell):
            return cell
        for mark in ",.":
            thousands = _THOUSANDS.format(re.escape(mark))
            grouped = re.search(rf"(?<![\w.,]){thousands}(?![\d.,eE])", cell)
            decimal = self._marks == {mark} and not cell.endswith(",000") and cell.count(mark) == 1
            if grouped and not decimal:
                whole, part = grouped[0].replace(mark, ""), grouped[0].replace(",", ".", 1)
                raise ModelError(
                    f"{grouped[0]} is ambiguous: "
                    f"it may be {whole} or {part.rstrip('0').rstrip('.')}. "
                    "Write it with no thousands separator, or with four decimals."
                )
        return _COMMA_DECIMAL.sub(r"\1.\2", cell)


def is_workbook(data: bytes, origin: str) -> bool:
    if data.startswith(XLS_START):
        fault = "it is an old .xls workbook or has a password. Save it as a plain .xlsx or as CSV."
        raise ModelError(located(origin, fault))
    return data.startswith(XLSX_START) or origin.lower().endswith((".xlsx", ".xlsm"))


def read_sheets(
    data: bytes,
    origin: str,
    known: Callable[[str], bool],
    encoding: str | None = None,
    *,
    as_shown: bool = False,
) -> list[Sheet]:
    """`known` tells the names of columns, by which the separator of a text file is found."""
    if is_workbook(data, origin):
        from rpgt.formats.tables.workbook import workbook_rows

        found = workbook_rows(data, origin, as_shown=as_shown)
        return [Sheet(name, _tidied(rows, origin), typed=True) for name, rows in found.items()]
    text = decode(data, origin, encoding)

    def score(separator: str) -> int:
        best = 0
        with suppress(ModelError):  # reported below, if this is the separator
            for _, cells in islice(_split(text, separator, origin), 20 * _HEADER_WITHIN):
                best = max(best, sum(known(tidy(cell)) for cell in cells[:1_000]))
        return best

    return [Sheet("", _tidied(_split(text, max(";\t,|", key=score), origin), origin))]


def _split(text: str, separator: str, origin: str) -> Iterator[tuple[int, Sequence[str]]]:
    csv.field_size_limit(max(csv.field_size_limit(), limits.FILE_BYTES))
    # The space after a closing quotation mark is harmless, and strict reading would refuse it.
    text = re.sub(rf'" +(?=[{separator}\n]|$)', '"', text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            yield line, [cell[1:] if _GUARDED.match(cell) else cell for cell in cells]
            line = reader.line_num + 1
    except csv.Error:
        fault = "a quotation mark is not closed where its cell ends. Close or remove it."
        raise ModelError(located(origin, f"row {line}", fault)) from None


def _tidied(rows: Iterator[tuple[int, Sequence[str]]], origin: str) -> Rows:
    found, count = [], 0
    for number, cells in rows:
        if (count := count + len(cells)) > limits.TABLE_CELLS:
            fault = f"it has more than {limits.TABLE_CELLS:,} cells. Split it, or use rules."
            raise ModelError(located(origin, fault))
        if any(texts := [tidy(cell) if cell else "" for cell in cells]):
            found.append((number, texts))
    return found


def find_table(
    sheet: Sheet, origin: str, known: Callable[[str], bool], least: int = 1
) -> Table | None:
    """The table below the row that names the most known columns, if that is `least` or more."""
    scores = [sum(map(known, cells)) for _, cells in sheet.rows[:_HEADER_WITHIN]]
    if max(scores, default=0) < least:
        return None
    start = scores.index(max(scores))
    header = sheet.rows[start][1]
    place = located(origin, f"sheet {sheet.name}" if sheet.name else "")
    used = [k for k, name in enumerate(header) if name]
    table = Table(place, [header[k] for k in used], [], sheet.typed)
    faults = Faults()
    for number, cells in sheet.rows[start + 1 :]:
        if stray := [c for k, c in enumerate(cells) if c and (k >= len(header) or not header[k])]:
            faults.add(
                table.at(number),
                f"{quoted(stray[0])} is in a column with no heading. Give the column one; or, if a "
                "decimal comma split a number, write it with a point.",
            )
        table.rows.append((number, [cells[k] if k < len(cells) else "" for k in used]))
    faults.raise_any()
    return table


def guarded(text: str) -> str:
    """Text that a spreadsheet will not run as a formula. Our reader takes the mark off again."""
    return f"'{text}" if re.match(r"'*[-=+@]", text) else text
