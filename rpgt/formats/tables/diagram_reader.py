"""A model from a table with the columns from, to, rate and status."""

import re
import warnings
from collections.abc import Mapping

from rpgt.errors import Faults, ModelError, ModelWarning, listed, located, quoted, suggest
from rpgt.expressions.names import canonical, checked, state_name
from rpgt.expressions.parser import parse
from rpgt.formats.tables.cells import Sheet
from rpgt.formats.tables.headings import NO_UNITS, any_of_units, column_name, doubt_scales
from rpgt.formats.tables.parameter_sheet import parameter_table
from rpgt.formats.tables.sheets import Table, find_table, read_sheets
from rpgt.formats.toml import Source
from rpgt.model.building.listing import read_status
from rpgt.model.diagram import Restart

NEEDED = ("from", "to", "rate", "status")
OF_STATE = ("status", "label", "fuzziness", "variables")
AXES = ("position_x", "position_y")
_OF_ROW = (*NEEDED, *OF_STATE[1:], *AXES, "restart", "event")
COLUMNS = (*_OF_ROW, "parameter", "value", "setting", "text")
_YES, _NO = ("true", "yes", "1", "x"), ("", "false", "no", "0")
_SETTINGS = (
    "title",
    "initial",
    "idle",
    "base",
    "constant",
    "clock",
    "measure",
    "description",
    "interrupted",
)


def _known(cell: str) -> bool:
    return column_name(cell) in COLUMNS


def read_diagram_table(data: bytes, origin: str, encoding: str | None = None) -> Source:
    """The contents of a model file that says what the table says."""
    sheets = read_sheets(data, origin, _known, encoding)
    extra = [sheet for sheet in sheets if sheet.name.strip().lower() == "parameters"]
    reader = _Reader()
    reader.read(_diagram([sheet for sheet in sheets if sheet not in extra], origin))
    for sheet in extra:
        reader.read_parameters(parameter_table(sheet, origin))
    reader.faults.raise_any()
    return reader.source


def _diagram(sheets: list[Sheet], origin: str) -> Table:
    found = (
        find_table(sheet, origin, lambda cell: column_name(cell) in NEEDED, 2) for sheet in sheets
    )
    tables, needed = [table for table in found if table], listed(NEEDED)
    if len(tables) > 1:
        places = listed(table.place for table in tables)
        raise ModelError(f"{places}: each holds a diagram. Keep one of them.")
    if not tables:
        raise ModelError(located(origin, f"no row names the columns {needed}. Add that header."))
    table, names = tables[0], list(map(column_name, tables[0].header))
    for name in COLUMNS:
        if names.count(name) > 1:
            fault = f"two columns are named {name}. Keep one of them."
            raise ModelError(located(table.place, fault))
        if name in NEEDED and name not in names:
            fault = f"it has no column {name}. Name the columns {needed}."
            raise ModelError(located(table.place, fault))
    if others := [name for name in names if name not in COLUMNS]:
        hint = f" {NO_UNITS}" if any_of_units(others) else suggest(others[0], COLUMNS)
        table.warn(f"the column {listed(others)} is not read.{hint}")
    table.check_read(k for k, name in enumerate(names) if name in COLUMNS)
    doubt_scales(table)
    for sheet in sheets:
        if sheet.rows and sheet is not table.sheet:
            doubt = f"sheet {sheet.name} is not read. Values belong in a sheet named parameters."
            warnings.warn(located(origin, doubt), ModelWarning, stacklevel=2)
    return table


class _Reader:
    def __init__(self) -> None:
        self.faults = Faults()
        self.source: Source = {"parameters": {}, "states": {}, "transitions": {}}
        self._rows: dict[tuple[object, ...], int] = {}

    def _once(
        self, key: tuple[object, ...], row: int, what: str, remedy: str = "Keep one."
    ) -> None:
        if key in self._rows:
            raise ModelError(f"{what} is given twice, here and in row {self._rows[key]}. {remedy}")
        self._rows[key] = row

    def read(self, table: Table) -> None:
        names = list(map(column_name, table.header))
        for number, cells in table.rows:
            row = dict.fromkeys(COLUMNS, "") | dict(zip(names, cells, strict=True))
            for part in (
                self._state,
                self._position,
                self._transition,
                self._parameter,
                self._setting,
            ):
                with self.faults.at(table.at(number)):
                    part(row, number, table)
        states = self.source["states"]
        if not states and not len(self.faults):
            self.faults.add(table.place, "it has no rows below its header. Add the transitions.")
        for (kind, *key), number in self._rows.items():
            if kind == "move" and key[1] not in states:
                otherwise = "Add a row with it under from, and its status."
                remedy = suggest(str(key[1]), states, otherwise)
                self.faults.add(table.at(number), f"state {key[1]} has no row of its own.{remedy}")
            if kind == "state" and ("status", key[0]) not in self._rows:
                self.faults.add(table.at(number), f"state {key[0]} has no status. Give it one.")

    def _state(self, row: Mapping[str, str], number: int, table: Table) -> None:
        if not (name := state_name(row["from"])):
            if any(row[column] for column in _OF_ROW):
                raise ModelError("from is empty. Repeat the state on each of its rows.")
            return
        state = self.source["states"].setdefault(name, {})
        self._rows.setdefault(("state", name), number)
        for column in (column for column in OF_STATE if row[column]):
            first = self._rows.setdefault((column, name), number)
            read = {"status": read_status, "fuzziness": table.decimal, "variables": _variables}
            value = read[column](row[column]) if column in read else row[column]
            if state.setdefault(column, value) != value:
                raise ModelError(
                    f"state {name} has the {column} {value} here, and {state[column]} in row "
                    f"{first}. Keep one: the {column} is that of the from state."
                )

    def _position(self, row: Mapping[str, str], number: int, table: Table) -> None:
        name, cells = state_name(row["from"]), [row[axis] for axis in AXES]
        if not name or not any(cells):
            return
        if not all(cells):
            raise ModelError(f"state {name} has half a position. Give {' and '.join(AXES)}.")
        position = [table.decimal(cell) for cell in cells]
        first = self._rows.setdefault(("position", name), number)
        if self.source["states"][name].setdefault("position", position) != position:
            raise ModelError(
                f"state {name} has another position in row {first}. "
                "Keep one: the position is that of the from state."
            )

    def _transition(self, row: Mapping[str, str], number: int, table: Table) -> None:
        start, end = state_name(row["from"]), state_name(row["to"])
        if not start or not (end or row["rate"]):
            return
        if not (end and row["rate"]):
            empty = "rate" if end else "to"
            raise ModelError(f"{empty} is empty. Fill in both to and rate, or neither.")
        restart = _restart(row["restart"])
        key = ("move", start, end, restart, row["event"])
        remedy = "Keep one, or add the rates in one row."
        self._once(key, number, f"the transition {start} → {end}", remedy)
        move: dict[str, object] = {"rate": _expression(row["rate"], number, table)}
        move |= {k: value for k, value in (("restart", restart), ("name", row["event"])) if value}
        moves = self.source["transitions"].setdefault(start, {}).setdefault(end, [])
        moves.append(move if len(move) > 1 else move["rate"])

    def _parameter(self, row: Mapping[str, str], number: int, table: Table) -> None:
        if row["parameter"] or row["value"]:
            name = checked(row["parameter"])
            self._once(("parameter", name), number, f"parameter {name}")
            value = row["value"]
            self.source["parameters"][name] = value and _expression(value, number, table)

    def _setting(self, row: Mapping[str, str], number: int, table: Table) -> None:
        if not (row["setting"] or row["text"]):
            return
        kind, _, name = row["setting"].partition(" ")
        kind = kind.lower()
        if kind == "initial":
            self._initial(state_name(name), row["text"], number, table)
            return
        if kind not in _SETTINGS or bool(name) != (kind in _SETTINGS[4:]):
            choices = [*_SETTINGS[:4], *(f"{word} NAME" for word in _SETTINGS[4:])]
            raise ModelError(f"{quoted(row['setting'])} is not a setting. Write {listed(choices)}.")
        if kind == "idle":
            self.source.setdefault(kind, []).extend([row["text"]] if row["text"] else [])
            return
        self._once(("setting", kind, canonical(name)), number, row["setting"])
        if kind in ("clock", "interrupted"):
            self._clock(name, "law" if kind == "clock" else kind, row["text"])
            return
        holder = self.source.setdefault(f"{kind}s", {}) if name else self.source
        holder[name or kind] = row["text"]

    def _initial(self, state: str, text: str, number: int, table: Table) -> None:
        """One row names the initial state; or else a row for each gives its share."""
        self._once(("setting", "initial", state), number, f"initial {state}".strip())
        start = self.source.setdefault("initial", {} if state else text)
        if isinstance(start, dict) != bool(state):
            raise ModelError("initial is given both as one state and with shares. Keep one way.")
        if state and not text:
            raise ModelError(f"initial {state} has no share. Write its probability under text.")
        if state:
            start[state] = _expression(text, number, table)

    def _clock(self, name: str, key: str, text: str) -> None:
        """A clock's two rows may come in either order."""
        clocks = self.source.setdefault("clocks", {})
        name = next((other for other in clocks if canonical(other) == canonical(name)), name)
        before = clocks.get(name, {})
        keys = {**({"law": before} if isinstance(before, str) else before), key: text}
        clocks[name] = keys["law"] if list(keys) == ["law"] else keys

    def read_parameters(self, table: Table) -> None:
        for number, (name, value) in table.rows:
            with self.faults.at(table.at(number)):
                self._parameter({"parameter": name, "value": value}, number, table)


def _restart(cell: str) -> Restart:
    """Yes, no, or the names of clocks, which the model then checks."""
    if cell.lower() in _YES + _NO:
        return cell.lower() in _YES
    return tuple(re.findall(r"[^\s,;\[\]\"']+", cell))


def _expression(cell: str, number: int, table: Table) -> str:
    text = table.decimal(cell)
    parse(text)
    if text.lower() == "n/a":
        table.warn(f"row {number}: {text} is read as a division. If it marks a gap, fill it in.")
    return text


def _variables(text: str) -> dict[str, str]:
    pairs = [part.partition("=") for part in text.split(",")]
    if not all(sign for _, sign, _ in pairs):
        raise ModelError(f"write the variables as n=2,stage=1, not {quoted(text)}.")
    return {name.strip(): value.strip() for name, _, value in pairs}
