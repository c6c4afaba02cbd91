"""Excel workbooks, in and out."""

import io
import math
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

import openpyxl
from openpyxl.cell import Cell, WriteOnlyCell
from openpyxl.worksheet.worksheet import Worksheet

from rpgt import limits
from rpgt.errors import LimitError, ModelError, RpgtError, located

MOST_ROWS = 1_048_576
_MOST_CHARACTERS = 32_767


def workbook_rows(
    data: bytes, origin: str, *, as_shown: bool
) -> dict[str, Iterator[tuple[int, Sequence[str]]]]:
    """Each sheet's rows as text. `as_shown` keeps the decimals that a cell's format displays."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(part.file_size for part in archive.infolist()) > limits.UNPACKED_BYTES:
                fault = f"it is larger than the limit of {limits.UNPACKED_BYTES // 10**6} MB."
                raise ModelError(f"unpacked, {fault} Copy the table into a new workbook.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which we do not read
            read = partial(openpyxl.load_workbook, read_only=True)
            books = [read(io.BytesIO(data), data_only=saved) for saved in (True, False)]
            sheets = zip(*(book.worksheets for book in books), strict=True)
            return {values.title: iter(_rows(values, typed, as_shown)) for values, typed in sheets}
    except RpgtError as error:
        raise ModelError(located(origin, str(error))) from None
    except Exception:  # openpyxl lets through whatever its zip and XML readers raise
        fault = "it is not a sound .xlsx workbook. Open it in a spreadsheet and save it again."
        raise ModelError(located(origin, fault)) from None


def _rows(values: Worksheet, typed: Worksheet, as_shown: bool) -> list[tuple[int, Sequence[str]]]:
    found: list[tuple[int, Sequence[str]]] = []
    count = 0
    for sheet in (values, typed):
        sheet.reset_dimensions()  # the stated size is often wrong
    for number, (cells, sources) in enumerate(zip(values.rows, typed.rows, strict=True), 1):
        if (count := count + len(cells) + 1) > limits.TABLE_CELLS:
            fault = f"it has more than {limits.TABLE_CELLS:,} cells. Split it, or use rules."
            raise ModelError(fault)
        pairs = zip(cells, sources, strict=True)
        found.append((number, [_text(c, source, values.title, as_shown) for c, source in pairs]))
    return found


def _text(cell: Cell, source: Cell, sheet: str, as_shown: bool) -> str:
    value, fault = cell.value, ""
    if value is None and source.data_type == "f" and cell.data_type not in ("s", "str"):
        fault = "its formula has no saved value. Open the workbook and save it, or type the value."
    elif cell.data_type == "e":
        fault = f"it shows the error {value}. For an expression, leave out the = sign."
    elif cell.data_type == "d":
        fault = "the spreadsheet has made it a date. Format the cell as text and type it again."
    if fault:
        raise ModelError(f"sheet {sheet}, cell {source.coordinate}: {fault}")
    if as_shown and cell.data_type == "n" and value is not None:
        shown = re.fullmatch(r"[#,]*0(?:\.(0+))?(E\+0+|%)?", cell.number_format.split(";")[0])
        if shown:
            decimals = len(shown[1] or "") + 2 * (shown[2] == "%")
            text = format(value, f".{decimals}{'e' if (shown[2] or '').startswith('E') else 'f'}")
            return text if float(text) == value else repr(value)
    return "" if value is None else str(value)


def write_workbook(path: Path, sheets: Mapping[str, Iterable[Sequence[object]]]) -> None:
    book = openpyxl.Workbook(write_only=True)
    try:
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for number, row in enumerate(rows, 1):
                if number > MOST_ROWS:
                    fault = f"a sheet holds {MOST_ROWS:,} rows at most. Write a .csv file."
                    raise LimitError(fault)
                sheet.append([_cell(sheet, value) for value in row])
    finally:
        book.save(path)  # also closes its temporary files


def _cell(sheet: Worksheet, value: object) -> object:
    if isinstance(value, float) and not math.isfinite(value):
        value = "undefined" if math.isnan(value) else str(value)
    if not isinstance(value, str) or not value:
        return None if value == "" else value
    if len(value) > _MOST_CHARACTERS or re.search(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", value):
        fault = "a cell cannot hold text so long, or with control characters. Write a .csv file."
        raise LimitError(fault)
    cell = WriteOnlyCell(sheet, value)
    cell.data_type = "s"  # never a formula
    return cell
