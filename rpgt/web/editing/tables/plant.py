"""The tables of a plant's units and crews."""

import re

from rpgt.errors import ModelError, quoted
from rpgt.expressions.names import tidy
from rpgt.web.editing.names import check_free, listings_of
from rpgt.web.editing.tables.grid import Cells, Column, Row
from rpgt.web.editing.tables.named import NamedValues
from rpgt.web.editing.text.document import Document
from rpgt.web.editing.text.values import Verbatim, typed

_LISTS = ("standby_for", "serves", "priority")
_GROUP = r"[(\[]([^()\[\]]*)[)\]]"


class Members(NamedValues):
    """Units or crews: each is a table, with a column for each of its usual keys."""

    def cells(self, document: Document, key: str) -> Cells:
        cells = {name: document.cell(self.name, key, name) for name, *_ in self.others}
        entry = document.table(self.name, key)
        return cells | {n: _list_text(entry[n]) for n in cells if n in _LISTS and n in entry}

    def shown(self, document: Document, row: Row) -> str:
        own = "states" in document.table(*row.path)
        return "It has a diagram of its own, which is edited in the text." if own else ""

    def filled(self, document: Document, key: str, column: str, value: str) -> Document:
        changed = document.put_or_remove((self.name, key, column), _stored(column, value))
        # Written with dots, it would go with its last key.
        return changed.put((self.name, key), {}) if changed.get(self.name, key) is None else changed

    def add(self, document: Document, cells: Cells) -> Document:
        name = tidy(cells.get("name", ""))
        check_free(document, name)
        given = (column for column, *_ in self.others if cells.get(column))
        return document.put((self.name, name), {key: _stored(key, cells[key]) for key in given})

    def remove(self, document: Document, row: Row) -> Document:
        """Remove a unit or a crew. A unit also leaves the crews' priorities."""
        listings = listings_of(document, self.name, row.id)
        places = [path for path in listings if path[0] == "crews" and path[-1] != "serves"]
        rest = document.without(row.path, *places)
        return rest.without_empty([path[:-1] for path in places if path[2:-2] == ("priority",)])


def _list_text(value: object) -> str:
    """Return a list as a cell shows it: ["C", ["A", "B"]] as C, (A, B)."""
    if not isinstance(value, list):
        return str(value)
    items = (f"({_list_text(item)})" if isinstance(item, list) else str(item) for item in value)
    return ", ".join(items) or "()"


def _stored(column: str, text: str) -> object:
    """Return the value to store for a cell's text, which in some columns is a list of units."""
    if column not in _LISTS or not text:
        return typed(text)
    text = re.sub("[\"']", "", text)
    if re.search(r"[()\[\]]", re.sub(_GROUP, "", text)):
        raise ModelError(f"the brackets in {quoted(text)} do not pair up. Write it as C, (A, B).")
    if column == "priority":
        items = re.findall(rf"{_GROUP}|([^\s,;()\[\]]+)", text)
        return [group for inner, name in items if (group := name or _names(inner))]
    names = _names(re.sub(r"[()\[\]]", " ", text))
    if column == "serves" and not names:
        return Verbatim("[]")  # nobody, where a blank means everybody
    return names[0] if column == "standby_for" and len(names) == 1 else names


def _names(text: str) -> list[str]:
    return re.findall(r"[^\s,;]+", text)


UNITS = Members(
    "units",
    "Units",
    "Describe the units, and the diagram is made for you. Each needs a name and a failure rate.",
    "pump",
    (
        Column("count", "How many", "1"),
        Column("running", "Running", "all"),
        Column("fails", "Failure rate", "lambda"),
        Column("repair", "Repair rate", "never"),
        Column("need", "Needed", "1"),
        Column("standby_fails", "Failure rate in standby", "0"),
        Column("standby_for", "Standby for", "no other"),
        Column("start", "Start probability", "1"),
        Column("common_cause", "Common-cause rate", "0"),
    ),
)
CREWS = Members(
    "crews",
    "Crews",
    "With no crew, one repairman serves all units in order of arrival. "
    "In a priority, the most urgent comes first and equals go in brackets: C, (A, B).",
    "fitter",
    (
        Column("size", "Repairmen", "1"),
        Column("serves", "Serves", "all units"),
        Column("priority", "Priority", "all equal"),
        Column("interrupt", "Pre-emption", "never", choices=["", "never", "resume", "restart"]),
    ),
)
