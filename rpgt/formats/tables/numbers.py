"""Reads a table of numbers whose columns are named after a model's parameters and measures."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from rpgt.errors import Faults, ModelError, listed, quoted, suggest
from rpgt.expressions.names import canonical
from rpgt.expressions.parser import decimal_number, one_number
from rpgt.formats.files import PathLike, read_bytes
from rpgt.formats.tables.cells import Sheet
from rpgt.formats.tables.sheets import (
    HEADER_WITHIN,
    NO_UNITS,
    Table,
    any_of_units,
    find_table,
    read_sheets,
)
from rpgt.model.distributions.distribution import parse_distribution
from rpgt.model.overrides import matching

BLANKS = ("", "-", "–", "—", "n/a", "undefined", "nan")
_INFINITE = re.compile(r"(?i)[-−]?(inf|∞|infinity)")
_PLAIN = re.compile(
    r"([-+]?(?:\d+\.?\d*|\.\d+))"
    r"(?:(?:[eE]|[×x*·]10(?:\^|(?=[-+(])))\(?([-+]?\d{1,4})\)?)?(%?)",
    re.ASCII,
)
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺−–", "0123456789-+--", " ")
_FLATTENED = re.compile(r"([-+]?[\d.]+)[×x*·]10([1-9]\d?)")


class Cell(NamedTuple):
    """A number as written. `unit` is one in its last digit; `value` is None for infinity.

    A clock's distribution has only its text.
    """

    text: str
    value: Fraction | None
    unit: Fraction

    @staticmethod
    def of_text(text: str) -> "Cell":
        """Return a cell that holds no number."""
        return Cell(text, None, Fraction(0))


class Vocabulary(NamedTuple):
    """The names that a table may use. Its `clocks` are inputs whose values are distributions."""

    inputs: Sequence[str]
    outputs: Sequence[str]
    clocks: Sequence[str]

    def meanings(self, heading: str) -> list[str]:
        """Return the names of the inputs, or of the output, that a heading stands for."""
        if not heading or len(heading) > 200:
            return []
        if "*" in heading:
            for pattern in (heading, heading.lower()):
                with suppress(ModelError):
                    found = matching(pattern, [*self.inputs, *self.clocks])
                    return [name for name in found if name not in self.clocks] or found
            return []
        names = [*self.inputs, *self.clocks, *self.outputs]
        wanted = canonical(heading).replace(" ", "_")
        exact = [name for name in names if canonical(name) == wanted]
        alike = [name for name in names if canonical(name).lower() == canonical(wanted.lower())]
        return exact[:1] or (alike if len(alike) == 1 else [])

    def knows(self, heading: str) -> bool:
        """Return whether a heading stands for any name."""
        return bool(self.meanings(heading))

    def read(self, table: Table, name: str, text: str) -> Cell:
        """Read a table's value for one of the names."""
        if name in self.clocks:
            parse_distribution(text)
            return Cell.of_text(text)
        return _read_cell(table.decimal(text), finite=name not in self.outputs)


@dataclass(frozen=True)
class Numbers:
    """The rows of a table of numbers, with the names of its input and output columns."""

    inputs: list[str]
    outputs: list[str]
    rows: list[tuple[str, dict[str, Cell]]]
    """Each row comes with its place in the file. An empty output has no entry."""


def read_inputs(path: PathLike, names: Vocabulary, encoding: str | None) -> Numbers:
    """Read a table of inputs. It may have columns of outputs, which are not read."""
    sheets = read_sheets(read_bytes(path), str(path), names.knows, encoding, as_shown=True)
    return numbers_in(sheets, str(path), names, only_inputs=True)


def numbers_in(
    sheets: Sequence[Sheet], origin: str, names: Vocabulary, *, only_inputs: bool = False
) -> Numbers:
    """Read a table with a column for each name. A heading with * stands for several inputs."""
    tables = [table for sheet in sheets if (table := find_table(sheet, origin, names.knows))]
    if len(tables) > 1:
        raise ModelError(f"{origin}: several sheets hold such a table. Keep one.")
    if not tables:
        known = listed([*names.inputs, *names.outputs], 30)
        two_way = "" if only_inputs else " Head those of a two-way table with NAME=VALUE."
        fault = f"no row names its columns. Head them with names from {known}.{two_way}"
        raise ModelError(f"{origin}: {fault}")
    table, faults = tables[0], Faults()
    columns = _columns_by_name(table, names)
    given = [name for name in columns if name not in names.outputs]
    if only_inputs:
        columns = {name: columns[name] for name in given}
        for n, cells in table.sheet.rows[:HEADER_WITHIN] if table.rows else ():
            if n < table.rows[0][0] and all(map(_PLAIN.match, filter(None, cells))):
                table.warn(f"row {n} holds numbers, but is above the headings and is not read.")
    table.check_read(columns.values())
    rows = []
    for number, cells in table.rows:
        row: dict[str, Cell] = {}
        for name, k in columns.items():
            if name in given or cells[k].lower() not in BLANKS:
                with faults.at(table.at(number, table.header[k])):
                    row[name] = names.read(table, name, cells[k])
        rows.append((table.at(number), row))
    if not rows:
        faults.add(table.place, "it has no rows below its header. Add some.")
    faults.raise_any()
    return Numbers(given, [name for name in columns if name not in given], rows)


def _columns_by_name(table: Table, known: Vocabulary) -> dict[str, int]:
    faults, columns = Faults(table.place), {}
    for k, heading in enumerate(table.header):
        names, place = known.meanings(heading), f"column {heading}"
        numeric = (_PLAIN.match(_on_one_line(cell)) for cell in table.sound_cells(k))
        if not names and not any(numeric):
            units = f" {NO_UNITS}" if any_of_units([heading]) else ""
            table.warn(f"the column {heading} holds no numbers, and is not read.{units}")
        elif not names:
            choices = [*known.inputs, *known.outputs]
            hint = suggest(canonical(heading), choices, "Rename or remove the column.")
            faults.add(place, f"the model has nothing of that name to put here.{hint}")
        for name in names:
            if name in columns:
                faults.add(place, f"another column also gives {name}. Keep one.")
            columns[name] = k
    faults.raise_any()
    return columns


def _on_one_line(text: str) -> str:
    """Write raised digits after a ^, so that 10² does not become 102."""
    return re.sub(r"\^?([⁰¹²³⁴-⁹⁻⁺]+)", r"^\1", text).translate(_RAISED)


def _read_cell(text: str, *, finite: bool) -> Cell:
    if not finite and _INFINITE.fullmatch(text):
        return Cell.of_text(text)
    line = _on_one_line(text)
    if flat := _FLATTENED.fullmatch(line):
        raise ModelError(
            f"{quoted(text)} may have lost its exponent in pasting. "
            f"Write {flat[1]}e{flat[2]} if so, or else the product as one number."
        )
    if plain := _PLAIN.fullmatch(line):
        written = f"{plain[1]}e{int(plain[2] or 0) - 2 * bool(plain[3])}"
        value = decimal_number(written).value
        return Cell(text, value, Fraction(10) ** int(Decimal(written).as_tuple().exponent))
    if not text:
        raise ModelError("it is empty. Give a value on every row.")
    return Cell(text, one_number(text), Fraction(0))
