"""Reads and writes Excel workbooks."""

import io
import math
import re
import warnings
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import NamedTuple
from xml.parsers import expat

import openpyxl
from openpyxl.cell import Cell, WriteOnlyCell
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.worksheet import Worksheet

from rpgt import limits
from rpgt.errors import CATCHING_WARNINGS, LimitError, ModelError, RpgtError, located
from rpgt.formats.tables.cells import Rows, Sheet

MOST_ROWS = 1_048_576
MOST_COLUMNS = 16_384
_MOST_CHARACTERS = 32_767
_AS_CSV = "Save the log as CSV."


def workbook_sheets(data: bytes, origin: str, *, as_shown: bool, log: bool = False) -> list[Sheet]:
    """Return each sheet as text. `as_shown` keeps the decimals that a cell's format displays.

    Only a `log` may hold dates. They are given year first.
    """
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(part.file_size for part in archive.infolist()) > limits.UNPACKED_BYTES:
                fault = f"it is larger than the limit of {limits.UNPACKED_BYTES // 10**6} MB."
                remedy = _AS_CSV if log else "Copy the table into a new workbook."
                raise ModelError(f"unpacked, {fault} {remedy}")
        with CATCHING_WARNINGS, warnings.catch_warnings():
            # They are about styles and extensions, which we do not read.
            warnings.filterwarnings("ignore", module="openpyxl")
            read = partial(openpyxl.load_workbook, read_only=True)
            books = [read(io.BytesIO(data), data_only=saved) for saved in (True, False)]
            sheets = zip(*(book.worksheets for book in books), strict=True)
            return [_read_sheet(values, typed, as_shown, log) for values, typed in sheets]
    except RpgtError as error:
        raise ModelError(located(origin, str(error))) from None
    except Exception:  # openpyxl lets through whatever its zip and XML readers raise
        fault = "it is not a sound .xlsx workbook. Open it in a spreadsheet and save it again."
        raise ModelError(located(origin, fault)) from None


def _read_sheet(values: Worksheet, typed: Worksheet, as_shown: bool, log: bool) -> Sheet:
    rows: Rows = []
    spoilt, count = {}, 0
    worded: dict[tuple[int, int], str] = {}
    for sheet in (values, typed):
        sheet.reset_dimensions()  # the stated size is often wrong
    hidden_rows, hidden_columns, has_formulas = _survey(values)
    # Reading is slow, and only a formula is typed otherwise than it shows.
    pairs = zip(values.rows, typed.rows, strict=True) if has_formulas else _twice(values.rows)
    for number, (cells, sources) in enumerate(pairs, 1):
        if (count := count + len(cells) + 1) > limits.TABLE_CELLS:
            remedy = _AS_CSV if log else "Split it, or use rules."
            raise ModelError(f"it has more than {limits.TABLE_CELLS:,} cells. {remedy}")
        texts = [_text(cell, as_shown) for cell in cells]
        for k, (cell, source) in enumerate(zip(cells, sources, strict=True)):
            if log and cell.data_type == "d":
                continue
            if fault := _fault(cell, source):
                spoilt[number, k] = f"sheet {values.title}, cell {source.coordinate}: {fault}"
                texts[k] = texts[k] or "="  # not to be taken for an empty cell
            elif isinstance(cell.value, str):
                worded[number, k] = cell.value.strip()
        rows.append((number, texts))
    spoilt |= _points_among_commas(values.title, worded)
    if values.sheet_state != "visible":
        hidden_rows = frozenset(number for number, _ in rows)
    return Sheet(values.title, rows, True, spoilt, hidden_rows, hidden_columns)


def _points_among_commas(
    title: str, texts: Mapping[tuple[int, int], str]
) -> dict[tuple[int, int], str]:
    """Return faults for text such as 1.250, whose point may mark thousands beside a 2,5."""
    commas = {k for (_, k), text in texts.items() if re.fullmatch(r"\d+,\d+", text)}
    return {
        (row, k): f"sheet {title}, cell {get_column_letter(k + 1)}{row}: {text} is ambiguous "
        "among decimal commas. Enter it as a number, with no thousands separator."
        for (row, k), text in texts.items()
        if k in commas and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text)
    }


def _twice(rows: Iterable[Sequence[Cell]]) -> Iterable[tuple[Sequence[Cell], Sequence[Cell]]]:
    return ((row, row) for row in rows)


def _survey(sheet: Worksheet) -> tuple[frozenset[int], frozenset[int], bool]:
    """Return the hidden rows and columns, which openpyxl omits, and whether it has formulas."""
    rows: set[int] = set()
    columns: set[int] = set()
    number, has_formulas = 0, False

    def note(tag: str, attributes: Mapping[str, str]) -> None:
        nonlocal number, has_formulas
        tag, hidden = tag.rpartition(":")[2], attributes.get("hidden") in ("1", "true")
        if tag == "row":
            number = int(float(attributes.get("r", number + 1)))
            if hidden:
                rows.add(number)
        elif tag == "f":
            has_formulas = True
        elif tag == "col" and hidden:
            first, last = (int(attributes[end]) for end in ("min", "max"))
            columns.update(range(max(first, 1) - 1, min(last, MOST_COLUMNS)))

    parser = expat.ParserCreate()
    parser.StartElementHandler = note
    with sheet._get_source() as xml:
        parser.ParseFile(xml)
    return frozenset(rows), frozenset(columns), has_formulas


def _fault(cell: Cell, source: Cell) -> str:
    if cell.value is None and source.data_type == "f" and cell.data_type not in ("s", "str"):
        return "its formula has no saved value. Open the workbook and save it, or type the value."
    if cell.data_type == "e":
        return f"it shows the error {cell.value}. For an expression, leave out the = sign."
    if cell.data_type == "d":
        return "the spreadsheet has made it a date. Format the cell as text and type it again."
    return ""


def _text(cell: Cell, as_shown: bool) -> str:
    value = cell.value
    if as_shown and cell.data_type == "n" and value is not None:
        shown = re.fullmatch(r"[#,]*0(?:\.(0+))?(E\+0+|%)?", cell.number_format.split(";")[0])
        if shown:
            decimals = len(shown[1] or "") + 2 * (shown[2] == "%")
            text = format(value, f".{decimals}{'e' if (shown[2] or '').startswith('E') else 'f'}")
            return text if float(text) == value else repr(value)
    return "" if value is None else str(value)


class Heading(NamedTuple):
    """A heading to write, which spans so many columns. The cells that it covers stay empty."""

    text: str
    columns: int = 1


def write_workbook(path: Path, sheets: Mapping[str, Iterable[Sequence[object]]]) -> None:
    """Write named sheets of rows to an xlsx file, with every digit and no formulas."""
    book = openpyxl.Workbook(write_only=True)
    try:
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for number, row in enumerate(rows, 1):
                if number > MOST_ROWS:
                    fault = f"a sheet holds {MOST_ROWS:,} rows at most. Write a .csv file."
                    raise LimitError(fault)
                if row and isinstance(row[0], Heading):
                    _lay_out(sheet, number, row)
                sheet.append([_cell_to_write(sheet, value) for value in row])
    finally:
        book.save(path)  # also closes its temporary files


def _lay_out(sheet: Worksheet, number: int, headings: Sequence[object]) -> None:
    """Merge the cells that each heading of a row spans, and widen a column to hold its own."""
    for k, heading in enumerate(headings, 1):
        if isinstance(heading, Heading):
            first, last = get_column_letter(k), get_column_letter(k + heading.columns - 1)
            sheet.column_dimensions[first].width = max(14, len(heading.text) / heading.columns + 3)
            if heading.columns > 1:
                sheet.merged_cells.add(f"{first}{number}:{last}{number}")


def _cell_to_write(sheet: Worksheet, value: object) -> object:
    if isinstance(value, Heading):
        cell = _cell_to_write(sheet, value.text)
        if isinstance(cell, Cell):
            cell.font, cell.alignment = Font(bold=True), Alignment("center")
        return cell
    if isinstance(value, Decimal):  # its format shows which of its digits count
        cell = WriteOnlyCell(sheet, float(value))
        cell.number_format = f"0.{'0' * (len(value.as_tuple().digits) - 1)}".rstrip(".") + "E+00"
        return cell
    if isinstance(value, float) and not math.isfinite(value):
        value = "undefined" if math.isnan(value) else str(value)
    if isinstance(value, float | int) and float(f"{value:.16g}") != value:
        cell = WriteOnlyCell(sheet, str(value))  # given a number, openpyxl writes only 16 digits
        cell.data_type = "n"
        return cell
    if not isinstance(value, str) or not value:
        return None if value == "" else value
    if len(value) > _MOST_CHARACTERS or re.search(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", value):
        fault = "a cell cannot hold text so long, or with control characters. Write a .csv file."
        raise LimitError(fault)
    cell = WriteOnlyCell(sheet, value)
    cell.data_type = "s"  # never a formula
    return cell
