"""The lists beside a model's main table: parameter and value, and setting and text."""

from collections.abc import Collection, Mapping

from rpgt.errors import Faults, KeyPath, ModelError, listed, quoted
from rpgt.expressions.names import canonical, checked, state_name
from rpgt.expressions.parser import parse, parse_of_units
from rpgt.formats.tables.cells import Rows, Sheet
from rpgt.formats.tables.sheets import NO_UNITS, Table, column_name, doubt_scales, table_of
from rpgt.formats.toml import Source, read_toml, section_in
from rpgt.model.sections import as_list, table_at

SIDE_COLUMNS = ("parameter", "value", "setting", "text")
_OF_NAMES = ("name", "parameter", "symbol")


def section_of(kind: str) -> str:
    """Return the section of a model file that holds a kind of setting, such as "clock"."""
    return kind if kind == "uncertainty" else f"{kind}s"


class SideReader:
    """Gathers a `source` row by row. A setting is `PLAIN`, or else it is followed by a name."""

    PLAIN: tuple[str, ...] = ("title", "initial", "idle", "base")
    NAMED: tuple[str, ...] = (
        *("constant", "clock", "measure", "description"),
        *("interrupted", "shared", "formula", "reward", "uncertainty", "result"),
    )

    def __init__(self, faults: Faults) -> None:
        self.faults = faults
        self.source: Source = {"parameters": {}}
        self.rows: dict[tuple[object, ...], int] = {}
        self.places: dict[KeyPath, str] = {}
        """The sheet and row of each part of the model, by its path."""

    def place(self, path: KeyPath, place: str) -> None:
        self.places.setdefault(canonical_path(path), place)

    def once(self, key: tuple[object, ...], row: int, what: str, remedy: str = "Keep one.") -> None:
        if key in self.rows:
            raise ModelError(f"{what} is given twice, here and in row {self.rows[key]}. {remedy}")
        self.rows[key] = row

    def parameter(self, row: Mapping[str, str], number: int, table: Table) -> None:
        if row["parameter"] or row["value"]:
            name = checked(row["parameter"])
            self.once(("parameter", name), number, f"parameter {name}")
            self.place(("parameters", name), table.at(number))
            value = row["value"]
            section_in(self.source, "parameters")[name] = value and expression(value, number, table)

    def setting(self, row: Mapping[str, str], number: int, table: Table) -> None:
        if not (row["setting"] or row["text"]):
            return
        kind, _, name = row["setting"].partition(" ")
        kind = kind.lower()
        if kind == "initial" and kind in self.PLAIN:
            self._initial(state_name(name), row["text"], number, table)
            return
        if kind not in (self.NAMED if name else self.PLAIN):
            choices = listed([*self.PLAIN, *(f"{word} NAME" for word in self.NAMED)], 20)
            raise ModelError(f"{quoted(row['setting'])} is not a setting. Write {choices}.")
        if kind == "idle":
            self.source[kind] = [*as_list(self.source.get(kind, [])), *filter(None, [row["text"]])]
            return
        self.once(
            ("setting", kind, name if kind == "reward" else canonical(name)), number, row["setting"]
        )
        section = kind if kind == "uncertainty" else f"{kind}s"
        self.place((section, name) if name else (kind,), table.at(number))
        self.keep(kind, name, row["text"], table)

    def keep(self, kind: str, name: str, text: str, table: Table) -> None:
        if kind in ("clock", "interrupted", "shared"):
            value = {"true": True, "false": False}.get(text.lower(), text)
            self._clock(name, "law" if kind == "clock" else kind, value)
            return
        if kind == "result":
            entry = read_toml(f"entry = {text}", "")["entry"]
            self.source["results"] = [*as_list(self.source.get("results", [])), entry]
            return
        holder = section_in(self.source, section_of(kind)) if name else self.source
        holder[name or kind] = text

    def _initial(self, state: str, text: str, number: int, table: Table) -> None:
        """Read the one initial state, or one state's share of the initial distribution."""
        self.once(("setting", "initial", state), number, f"initial {state}".strip())
        start = self.source.setdefault("initial", {} if state else text)
        if isinstance(start, dict) != bool(state):
            raise ModelError("initial is given both as one state and with shares. Keep one way.")
        if state and not text:
            raise ModelError(f"initial {state} has no share. Write its probability under text.")
        if state:
            section_in(self.source, "initial")[state] = expression(text, number, table)

    def _clock(self, name: str, key: str, text: object) -> None:
        """Keep one of a clock's rows, which may come in any order."""
        clocks = section_in(self.source, "clocks")
        name = next((other for other in clocks if canonical(other) == canonical(name)), name)
        before = clocks.get(name, {})
        keys = {**({"law": before} if isinstance(before, str) else table_at(before)), key: text}
        clocks[name] = keys["law"] if list(keys) == ["law"] else keys

    def read_parameters(self, table: Table) -> None:
        for number, (name, value) in table.rows:
            with self.faults.at(table.at(number)):
                self.parameter({"parameter": name, "value": value}, number, table)


def expression(cell: str, number: int, table: Table, *, of_units: bool = False) -> str:
    """Return the expression in a cell, with decimal points, once it is known to parse."""
    text = table.decimal(cell)
    (parse_of_units if of_units else parse)(text)
    if text.lower() == "n/a":
        table.warn(f"row {number}: {text} is read as a division. If it marks a gap, fill it in.")
    return text


def parameter_table(
    sheet: Sheet, origin: str, synonyms: Collection[str] = (), third: str = ""
) -> Table:
    """Return a sheet's names, the values beside them, and the column `third` if it has one.

    A header, and a title above it, are optional. `synonyms` may head the values.
    """
    header, rows = _header_and_rows(sheet, synonyms)
    used = sorted({k for _, cells in rows for k, cell in enumerate(cells) if cell})
    name, value = _columns(header, used)
    headings = {name: _heading(header, name), value: _heading(header, value)}
    headings |= {k: text for k, text in enumerate(header) if third and _kind(text) == third}
    table = table_of(sheet, origin, headings, rows)
    table.check_read(range(len(headings)))
    doubt_scales(table)
    if unread := [_heading(header, k) for k in used if k not in headings]:
        table.warn(f"the column {listed(unread)} is not read. {NO_UNITS}")
    return table


def _header_and_rows(sheet: Sheet, synonyms: Collection[str]) -> tuple[list[str], Rows]:
    for k, (_, cells) in enumerate(sheet.rows):
        header = ["value" if _kind(cell) in synonyms else cell for cell in cells]
        if "value" in map(_kind, header):
            return header, sheet.rows[k + 1 :]
    return [], sheet.rows[1:] if sheet.rows and _starts_with_title(sheet) else sheet.rows


def _starts_with_title(sheet: Sheet) -> bool:
    """Whether the first row is a phrase, a date or both, with no value beside it."""
    number, cells = sheet.rows[0]
    sound = [cell for k, cell in enumerate(cells) if cell and (number, k) not in sheet.spoilt]
    return not sound or (len(sound) == 1 and " " in sound[0])


def _kind(heading: str) -> str:
    return column_name(heading).removesuffix("s")


def _columns(header: list[str], used: list[int]) -> tuple[int, int]:
    """Return the positions of the column of names and the column of values."""
    if not header:
        name = used[0] if used else 0
        return name, used[1] if len(used) > 1 else name + 1
    kinds = list(map(_kind, header))
    value = kinds.index("value")
    named = [k for k, kind in enumerate(kinds) if kind in _OF_NAMES]
    return next(k for k in (*named, *used, value + 1) if k != value), value


def _heading(header: list[str], k: int) -> str:
    from openpyxl.utils import get_column_letter  # slow to import, and of no use for a CSV file

    return header[k] if k < len(header) and header[k] else str(get_column_letter(k + 1))


def canonical_path(path: KeyPath) -> KeyPath:
    """Return a path with the name of its entry, which is its second key, spelt canonically."""
    return tuple(canonical(str(key)) if k == 1 else key for k, key in enumerate(path))
