"""The table of rules, and the tables with a fixed row for each key: [system] and [status]."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from rpgt.errors import KeyPath, ModelError, listed, quoted
from rpgt.expressions.names import canonical
from rpgt.web.editing.tables.grid import Cells, Column, PageTable, Row, condition, typeset
from rpgt.web.editing.text.document import Document
from rpgt.web.editing.text.values import typed

_COLUMNS = (
    Column("name", "Name", "optional"),
    Column("when", "When", "always"),
    Column("for", "For each", "optional"),
    Column("set", "Set", "n = n + 1"),
    Column("rate", "Rate", "lambda"),
)
_FORMS = {"for": "k = 1 .. n", "set": "n = n + 1, m = 0"}
_ASSIGNED = re.compile(r"(?:^|[,;])\s*([^\W\d]\w*)\s*=(?!=)")


class Rules(PageTable):
    """The table of rules, whose `set` and `for` are short texts such as n = n + 1."""

    name, title = "rules", "Rules"
    hint = "Where its condition holds, a rule makes a transition to the state that it sets."

    def columns(self, document: Document) -> Sequence[Column]:
        return _COLUMNS

    def rows(self, document: Document) -> Iterator[Row]:
        """Yield a row for each rule. Its id is its number, since names are optional."""
        for index in range(_count(document)):
            path = ("rules", index)
            cells = {name: _cell(document, (*path, name)) for name, *_ in _COLUMNS}
            yield Row(str(index + 1), cells, path)

    def shown(self, document: Document, row: Row) -> str:
        return typeset(row.cells["rate"])

    def set(self, document: Document, row: Row, column: str, value: str) -> Document:
        path, new = (*row.path, column), _stored(column, value)
        if not (isinstance(new, dict) and new and (old := document.table(*path))):
            return document.put_or_remove(path, new)
        if list(new) != list(old):  # the order of counters matters
            return document.put(path, new)
        texts = _assignments(column, value)
        changed = (key for key, text in texts if text != document.cell(*path, key))
        return document.put_all({(*path, key): new[key] for key in changed})

    def add(self, document: Document, cells: Cells) -> Document:
        given = (name for name, *_ in _COLUMNS if cells.get(name))
        rule = {name: _stored(name, cells[name]) for name in given}
        return document.put(("rules", _count(document)), rule)


def _count(document: Document) -> int:
    return len(rules) if isinstance(rules := document.get("rules"), list) else 0


def _cell(document: Document, path: KeyPath) -> str:
    if not isinstance(value := document.get(*path), Mapping):
        return document.cell(*path)
    return ", ".join(f"{key} = {document.cell(*path, key)}" for key in value)


def _stored(column: str, text: str) -> object:
    if column in _FORMS:
        return {name: typed(value) for name, value in _assignments(column, text)}
    if column == "name":
        return text
    return condition(text) if column == "when" else typed(text)


def _assignments(column: str, text: str) -> list[tuple[str, str]]:
    """Split a text such as `n = min(n, 2), m = 0` into names and values."""
    head, *pieces = _ASSIGNED.split(text)
    names, values = pieces[::2], [value.strip() for value in pieces[1::2]]
    if head or not all(values):
        raise ModelError(f"cannot read {quoted(text)}. Write it as {_FORMS[column]}.")
    if len(set(map(canonical, names))) < len(names):
        raise ModelError(f"{quoted(text)} gives one name two values. Keep one of them.")
    return list(zip(names, values, strict=True))


@dataclass(frozen=True)
class Settings(PageTable):
    """A table with a fixed row for each key of a section. `meanings` explains each."""

    name: str
    title: str
    hint: str
    meanings: Mapping[str, str]

    def columns(self, document: Document) -> Sequence[Column]:
        keys = Column("key", "Setting", choices=list(self.meanings))
        return [keys, Column("value", "Value", "as usual")]

    def rows(self, document: Document) -> Iterator[Row]:
        for key in {**self.meanings, **document.table(self.name)}:
            yield Row(key, {"key": key, "value": document.cell(self.name, key)}, (self.name, key))

    def shown(self, document: Document, row: Row) -> str:
        return self.meanings.get(row.id, "")

    def set(self, document: Document, row: Row, column: str, value: str) -> Document:
        if column == "value":
            return document.put_or_remove(row.path, condition(value))
        if value == row.id:
            return document
        self._check_unset(document, value)
        return document.renamed({row.path: value})

    def add(self, document: Document, cells: Cells) -> Document:
        self._check_unset(document, key := cells.get("key", ""))
        return document.put_or_remove((self.name, key), condition(cells.get("value", "")))

    def _check_unset(self, document: Document, key: str) -> None:
        if key not in self.meanings:
            raise ModelError(f"{self.title}: choose one of {listed(self.meanings)}.")
        if key in document.table(self.name):
            raise ModelError(f"{self.title}: {key} is already set. Change its value in its row.")


SYSTEM = Settings(
    "system",
    "System",
    "A condition joins the names of units, as in (A or B) and C. A blank value is the usual one.",
    {
        "works": "When the system works. Usually, when every unit does.",
        "full": "When it works at full capacity. Usually, when every single unit is up.",
        "down": "When it is stopped on purpose. Usually never.",
        "capacity": "The weight of a working state in availability. Usually 1.",
        "while_failed": "While it is stopped, units suspend (only repairs go on), continue, "
        "or freeze (only the failed subsystem's repairs go on).",
    },
)
STATUS = Settings(
    "status",
    "Status",
    "Conditions on the variables, as in n > 2. A state in which none holds is up.",
    {
        "failed": "When the system is failed.",
        "down": "When it is stopped on purpose.",
        "reduced": "When it works below capacity.",
        "idle": "When the repairman is idle. Usually, in the initial state.",
    },
)
