"""The page's table of transitions."""

import json
from collections.abc import Iterator, Sequence

from rpgt.errors import KeyPath, ModelError, suggest
from rpgt.expressions.names import state_name
from rpgt.model.sections import table_at
from rpgt.web.editing.tables.grid import Cells, Column, PageTable, Row, typeset
from rpgt.web.editing.text.document import Document
from rpgt.web.editing.text.values import typed


class Transitions(PageTable):
    """The table with a row for each transition under [transitions]."""

    name, title = "arrows", "Transitions"
    hint = "A rate is a number, a name such as lambda, an expression such as 2*lambda, or a clock."

    def columns(self, document: Document) -> Sequence[Column]:
        states = list(map(state_name, document.table("states")))
        return [
            Column("from", "From", choices=states),
            Column("to", "To", choices=states),
            Column("rate", "Rate", "lambda"),
        ]

    def rows(self, document: Document) -> Iterator[Row]:
        for start, targets in document.table("transitions").items():
            for end, value in table_at(targets).items():
                pair: KeyPath = ("transitions", start, end)
                paths = [pair]
                if isinstance(value, list):
                    paths = [(*pair, k) for k in range(len(value))]
                for count, path in enumerate(paths):
                    rate = document.main_cell(path, "rate")
                    cells = {"from": state_name(start), "to": state_name(end), "rate": rate}
                    yield Row(json.dumps([start, end, count], ensure_ascii=False), cells, path)

    def shown(self, document: Document, row: Row) -> str:
        return typeset(row.cells["rate"])

    def set(self, document: Document, row: Row, column: str, value: str) -> Document:
        if column == "rate":
            return document.put_main(row.path, "rate", typed(value))
        ends = {**row.cells, column: state_key(document, value)}
        if state_name(ends[column]) == row.cells[column]:
            return document
        pair = _pair(document, ends["from"], ends["to"])
        if column == "to" and len(row.path) == len(pair) and document.get(*pair) is None:
            return document.renamed({row.path: ends["to"]})
        return self.remove(_with_transition(document, pair, document.verbatim(*row.path)), row)

    def add(self, document: Document, cells: Cells) -> Document:
        start, end = (state_key(document, cells.get(column, "")) for column in ("from", "to"))
        return _with_transition(document, _pair(document, start, end), typed(cells.get("rate", "")))

    def remove(self, document: Document, row: Row) -> Document:
        pair = row.path[:3]
        return document.without(row.path).without_empty([pair]).without_empty([pair[:2]])


def state_key(document: Document, name: str) -> str:
    """Return the key under [states] of a state that must exist."""
    states = document.table("states")
    if not name:
        raise ModelError("no state is chosen. Choose one, or add a state first.")
    if (key := _spelt(document, ("states",), name)) not in states:
        raise ModelError(f"there is no state {name}.{suggest(name, states, 'Add it first.')}")
    return key


def _spelt(document: Document, path: KeyPath, name: str) -> str:
    """Return a state's name as the table at `path` spells it, if that has it."""
    if name in (keys := document.table(*path)):
        return name
    return next((key for key in keys if state_name(key) == state_name(name)), name)


def _pair(document: Document, start: str, end: str) -> KeyPath:
    row = ("transitions", _spelt(document, ("transitions",), start))
    return (*row, _spelt(document, row, end))


def _with_transition(document: Document, pair: KeyPath, transition: object) -> Document:
    """Add a transition. A second between the same states makes a list."""
    old = document.get(*pair)
    if old is None:
        return document.put(pair, transition)
    if not isinstance(old, list):
        return document.put(pair, [document.verbatim(*pair), transition])
    if document.splicer.ends_in_section(pair):
        return document.put(pair, [*old, transition])
    return document.put((*pair, len(old)), transition)
