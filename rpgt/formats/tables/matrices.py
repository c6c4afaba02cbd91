"""Reads two-way tables, as papers print them and as `sweep --layout matrix` writes them.

A value stands for what the labels of its row, its column and its whole table say together. A label
is a measure, or NAME=VALUE. Whatever leaves a value's meaning in doubt is refused.
"""

import re
from collections.abc import Iterator
from itertools import accumulate, groupby
from typing import NamedTuple

from rpgt.errors import Faults, ModelError, listed, quoted, raising_at, suggest
from rpgt.expressions.names import canonical
from rpgt.formats.files import PathLike, read_bytes
from rpgt.formats.tables.cells import Rows, Sheet
from rpgt.formats.tables.numbers import BLANKS, Cell, Numbers, Vocabulary, numbers_in
from rpgt.formats.tables.sheets import Table, read_sheets, table_of

VALUE = "value"
"""The heading of values that each name across the table takes in turn."""
VARIED = "varied"
"""The heading of a column whose cells each set a name of their own."""
BY = " by "
"""In a table's corner, this stands between the measure and the name that goes down."""

_SETTING = re.compile(r"\$?((?:[\w*\\{}]+ ?= ?)+)(.+?)\$?")
_BY = re.compile(BY, re.IGNORECASE)
_NUMBER = re.compile(r"[-−+]?[.,]?\d[\d\WeEx⁰¹²³⁴-⁹]*|-?inf|∞")
_MEASURE = "the measure"
_Labels = dict[str, Cell | None]
"""The value of each input, or None if it is that of the row. `_MEASURE` has the measure's name."""
_Row = tuple[str, dict[str, Cell]]


class _Block(NamedTuple):
    """Some rows of text, and the rows of numbers below them."""

    sheet: Sheet
    head: Rows
    body: Rows


def read_printed(path: PathLike, names: Vocabulary, encoding: str | None) -> Numbers:
    """Read a file of two-way tables, or else one table with a column for each name."""

    def known(cell: str) -> bool:
        if setting := _SETTING.fullmatch(cell):
            whole = re.fullmatch(r"[^,]*|\d+,\d+|.*\)", setting[2])  # and not a row left unsplit
            return bool(whole and _inputs(cell.partition("=")[0], names))
        return cell == VARIED or any(map(names.meanings, _BY.split(cell)))

    sheets = read_sheets(read_bytes(path), str(path), known, encoding, as_shown=True)
    readers = [_Reader(block, str(path), names) for sheet in sheets for block in _blocks(sheet)]
    if not any(reader.is_two_way() for reader in readers):
        for reader in readers[:1]:
            reader.doubt_notes(reader.head[:-1])
        return numbers_in(sheets, str(path), names)
    rows = [row for reader in readers for row in reader.rows()]
    used = list(dict.fromkeys(name for _, row in rows for name in row))
    outputs = [name for name in used if name in names.outputs]
    return Numbers([name for name in used if name not in outputs], outputs, rows)


def _blocks(sheet: Sheet) -> Iterator[_Block]:
    def has_values(row: tuple[int, list[str]]) -> bool:
        return any(_NUMBER.fullmatch(cell) or cell in BLANKS[1:] for cell in row[1][1:])

    head: Rows = []
    for is_body, group in groupby(sheet.rows, has_values):
        rows = list(group)
        if is_body:
            yield _Block(sheet, head, rows)
        head = [] if is_body else rows
    if head:
        yield _Block(sheet, head, [])


def _run_on(left: str, own: str) -> str:
    """Return a cell's own heading, or else the one that runs on from its left."""
    return own or left


def _family(heading: str) -> str:
    """Return the pattern for which a heading such as wᵢ stands, or nothing."""
    member = re.fullmatch(r"([^\W_]+?)_?[iI]", canonical(heading.strip("$")))
    return f"{canonical(member[1])}_*" if member else ""


def _inputs(heading: str, names: Vocabulary) -> list[str]:
    """Return the inputs for which a heading stands."""
    heading = heading.strip("$ ")
    found = names.meanings(heading) or names.meanings(_family(heading))
    found = found or names.meanings("t" if heading.lower() == "time" else "")
    return [name for name in found if name not in names.outputs]


def _together(*parts: _Labels) -> _Labels:
    """Return all that some labels say, unless two of them disagree."""
    found: _Labels = {}
    for part in parts:
        if twice := [name for name in part if found.get(name, part[name]) != part[name]]:
            raise ModelError(f"{listed(twice)} is given twice for this value. Keep one.")
        found |= part
    return found


class _Reader:
    """Reads one block as a two-way table. Its columns before `first` label the rows."""

    def __init__(self, block: _Block, origin: str, names: Vocabulary) -> None:
        rows = (*block.head[-1:], *block.body)
        used = sorted({k for _, cells in rows for k, cell in enumerate(cells) if cell})
        self.names, self.whole_head = names, block.head
        self.remarks: list[int] = []
        while len(used) > 2 and self._holds_remarks(block, used[-1]):
            self.remarks.append(used.pop())
        columns = dict.fromkeys(used, "")
        self.head = table_of(block.sheet, origin, columns, block.head).rows
        self.table: Table = table_of(block.sheet, origin, columns, block.body)
        self.last = self.head[-1][1] if self.head else []
        titles = (" ".join(filter(None, cells)) for _, cells in block.head[-2:-1])
        self.titled = self._measure(re.sub(r"(?i)^table \w+[.:]? ", "", "".join(titles)))
        self.first = next(filter(self._starts_values, range(1, len(self.last))), 0)

    def _holds_remarks(self, block: _Block, k: int) -> bool:
        """Return whether a column has neither values nor labels."""
        texts = [cells[k] for _, cells in (*block.head, *block.body) if k < len(cells)]
        return not any(self._is_label(text) or _NUMBER.fullmatch(text) for text in texts)

    def _measure(self, text: str) -> _Labels:
        found = [n for n in self.names.meanings(text.strip("$")) if n in self.names.outputs]
        return {_MEASURE: Cell.of_text(found[0])} if found else {}

    def _is_in_turn(self, heading: str) -> bool:
        """Return whether a heading is that of values which several names take in turn."""
        heading = _BY.split(heading)[-1]
        return not self.names.meanings(heading) and bool(
            heading.lower() == VALUE or _family(heading)
        )

    def _starts_values(self, k: int) -> bool:
        if _SETTING.fullmatch(self.last[k]) or self._measure(self.last[k]):
            return True
        bare = (_inputs(cell, self.names) and "=" not in cell for cell in self.last[k:])
        return self._is_in_turn(self.last[k - 1]) and all(bare)

    def _is_label(self, text: str) -> bool:
        return bool(_SETTING.fullmatch(text) or self.names.meanings(text))

    def is_two_way(self) -> bool:
        """Return whether the block is more than a table with a column for each name."""
        if not (self.first and self.table.rows):
            return False
        above = [cell for _, cells in self.head[:-1] for cell in cells[self.first :]]
        labels = [*self.table.rows[0][1][: self.first], *above, *self.last[self.first :]]
        settings = (cell.partition("=")[0] for cell in labels if _SETTING.fullmatch(cell))
        return (
            not self._measure(self.last[self.first])
            or any(_inputs(name, self.names) for name in settings)
            or (self._is_in_turn(self.last[self.first - 1]) and any(above))
        )

    def doubt_notes(self, rows: Rows) -> None:
        """Warn of each row that is passed over, if it seems to set a name or to hold values."""
        for number, cells in rows:
            digits = sum(bool(re.search(r"\d[.,]\d", cell)) for cell in cells)
            if digits > 1 or any("=" in cell for cell in cells):
                text = quoted(" ".join(filter(None, cells)))
                self.table.warn(f"row {number}, {text}, is taken for a note, and is not read.")

    def _set(self, heading: str, text: str) -> _Labels:
        """Return the value `text` for each input that a heading stands for."""
        if not (inputs := _inputs(heading, self.names)):
            name = canonical(heading.strip("$ "))
            hint = suggest(name, self.names.inputs, f"There are {listed(self.names.inputs, 30)}.")
            hint = f" For them all, write {name}_*." if self.names.meanings(f"{name}_*") else hint
            raise ModelError(f"the model has no parameter {quoted(name)}.{hint}")
        return {name: self.names.read(self.table, name, text) for name in inputs}

    def _label(self, text: str) -> _Labels:
        """Return what a label says: a measure, NAME=VALUE, or a name that takes the row's value."""
        if setting := _SETTING.fullmatch(text):
            return _together(*(self._set(name, setting[2]) for name in setting[1].split("=")[:-1]))
        if found := self._measure(text) or dict.fromkeys(self.names.meanings(text.strip("$"))):
            return found
        fault = f"{quoted(text)} is neither a measure nor" if text else "it has no heading, such as"
        hint = suggest(text, self.names.outputs, "")
        raise ModelError(f"{fault} NAME=VALUE.{hint or ' Give each row and column such a label.'}")

    def _across(self, spanning: Rows) -> list[_Labels]:
        """Return the labels of each column of values. An upper heading runs on to the right."""
        columns: list[_Labels] = [{} for _ in self.last[self.first :]]
        for number, cells in (*spanning, self.head[-1]):
            texts = cells[self.first :]
            if cells is not self.last:
                texts = list(accumulate(texts, _run_on))
            for k, text in enumerate(texts):
                with raising_at(self._at(number, self.first + k)):
                    columns[k] = _together(columns[k], self._label(text))
        kinds = {frozenset(name for name, cell in each.items() if cell) for each in columns}
        blanks = any("" in cells[self.first :] for _, cells in spanning)
        if len(kinds) > 1 or (blanks and any(columns.count(each) > 1 for each in columns)):
            fault = "it is not clear which columns each heading stands over."
            remedy = "Write each heading in the first column that it spans, or in all of them."
            raise ModelError(f"{self.table.at(self.head[-1][0])}: {fault} {remedy}")
        return columns

    def _corner(self, spanning: Rows) -> tuple[_Labels, list[str]]:
        """Return what the corner and the titles say of every value, and the keys' headings."""
        whole: _Labels = {}
        keys = [""] * self.first
        headings = dict((*spanning, self.head[-1]))
        for number, cells in self.whole_head:
            is_title, left = number not in headings, headings.get(number, cells)[: self.first]
            texts = list(filter(None, cells)) if is_title else left
            if is_title and not all(map(self._is_label, texts)):
                self.doubt_notes([(number, cells)])
                continue
            for k, text in enumerate(texts):
                with raising_at(self.table.at(number)):
                    measure, down, *_ = (*_BY.split(text, 1), "")
                    if _SETTING.fullmatch(text) or self._measure(measure) or down:
                        whole, text = _together(whole, self._label(measure)), down
                if text and not is_title:
                    keys[k] = text
        return whole, keys

    def _at(self, number: int, k: int) -> str:
        return self.table.at(number, str(self.table.columns[k] + 1))

    def _down(self, heading: str, text: str, in_turn: str) -> _Labels:
        """Return what a cell at the start of a row says. It may be for names to take `in_turn`."""
        if not text:
            raise ModelError("it is empty. Say which value this row is for.")
        if in_turn:
            return {"": self.names.read(self.table, in_turn, text)}
        if _SETTING.fullmatch(text) or self._measure(text):
            return self._label(text)
        if not heading:
            remedy = f"Write NAME=VALUE, or MEASURE{BY}NAME in the corner, or take the row out."
            raise ModelError(f"nothing says what {quoted(text)} is a value of. {remedy}")
        return self._set(heading, text)

    def _cell(self, labels: _Labels, text: str) -> dict[str, Cell]:
        """Return a value with its inputs, or nothing if the table has a dash in its place."""
        if not (measure := labels.pop(_MEASURE, None) or self.titled.get(_MEASURE)):
            known = listed(self.names.outputs, 30)
            raise ModelError(f"no measure is named. In the table's corner, write one of {known}.")
        if not text:
            raise ModelError("it is empty. Write - if nothing is printed there.")
        turn, row = labels.pop("", None), {}
        for name, cell in labels.items():
            if (value := cell or turn) is None:
                raise ModelError(f"{name} has no value here. Write {name}=VALUE as its heading.")
            row[name] = value
        if text.lower() in BLANKS:
            return {}
        return row | {measure.text: self.names.read(self.table, measure.text, text)}

    def rows(self) -> Iterator[_Row]:
        """Yield each value of the table, with its place and its inputs."""
        table, first = self.table, self.first
        if not table.rows:
            self.doubt_notes(self.whole_head)
            return
        if not first:
            remedy = "Put headings such as w=0.8 in the row above, or take this row out."
            raise ModelError(f"{table.at(table.rows[0][0])}: its values have no headings. {remedy}")
        for k in self.remarks:
            table.warn(f"column {k + 1} holds no numbers, and is not read.")
        table.check_read(range(len(table.columns)))
        spanning = [row for row in self.head[:-1] if any(map(self._is_label, row[1][first:]))]
        columns, (whole, headings) = self._across(spanning), self._corner(spanning)
        bare = [name for name, cell in columns[0].items() if cell is None]
        in_turn = bare[0] if bare and self._is_in_turn(headings[-1]) else ""
        faults, keys = Faults(), [""] * first
        for number, cells in table.rows:
            # An outer key is printed only where it changes.
            start = next((k for k in range(first) if cells[k]), first - 1)
            keys[start:] = cells[start:first]
            down: _Labels = {}
            for k, text in enumerate(keys):
                with raising_at(self._at(number, k)):
                    own = self._down(headings[k], text, in_turn if k == first - 1 else "")
                    down = _together(down, own)
            for k, across in enumerate(columns, first):
                with faults.at(place := self._at(number, k)):
                    if row := self._cell(_together(whole, down, across), cells[k]):
                        yield place, row
            faults.raise_any()
