"""What every table on the page has: columns, rows, and the three edits of a row."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from rpgt.errors import KeyPath, ModelError, RpgtError
from rpgt.expressions.parser import parse
from rpgt.expressions.unicode import readable
from rpgt.web.editing.text.document import Document
from rpgt.web.editing.text.values import typed

Cells = Mapping[str, str]
MOST_ROWS = 3_000


class Column(NamedTuple):
    """A column of a table on the page."""

    name: str
    title: str
    placeholder: str = ""
    choices: list[str] | None = None
    """A closed list."""
    suggestions: list[str] | None = None


class Row(NamedTuple):
    """A row of a table on the page."""

    id: str
    cells: Cells
    path: KeyPath
    """Where it stands in the text, or would stand."""


class PageTable(ABC):
    """A table of the page. Each edit gives a new document, or refuses with a `ModelError`."""

    name: str
    title: str
    hint: str

    @abstractmethod
    def columns(self, document: Document) -> Sequence[Column]:
        """Return the table's columns."""

    @abstractmethod
    def rows(self, document: Document) -> Iterator[Row]:
        """Yield the table's rows."""

    @abstractmethod
    def set(self, document: Document, row: Row, column: str, value: str) -> Document:
        """Return the document with one cell changed."""

    @abstractmethod
    def add(self, document: Document, cells: Cells) -> Document:
        """Return the document with a new row."""

    def remove(self, document: Document, row: Row) -> Document:
        """Return the document without a row."""
        return document.without(row.path)

    def shown(self, document: Document, row: Row) -> str:
        """Return the row in a few typeset letters."""
        return ""

    def spelling(self, name: str) -> str:
        """Return what all the spellings of a row's id have in common."""
        return name

    def row(self, document: Document, name: str) -> Row:
        """Return the row that has this id, in any of its spellings."""
        alike = [row for row in self.rows(document) if self.spelling(row.id) == self.spelling(name)]
        if not alike:
            raise ModelError(f"{self.title}: there is no row {name}. It may have been removed.")
        return next((row for row in alike if row.id == name), alike[0])


def condition(text: str) -> object:
    """Return a typed condition as a value to store. true and false are not quoted."""
    return text == "true" if text in ("true", "false") else typed(text)


@lru_cache(maxsize=4096)
def typeset(text: str) -> str:
    """Return an expression in Unicode, as λ₁, or as typed if it is faulty or very long."""
    try:
        return readable(parse(text)) if len(text) < 500 else text
    except RpgtError:
        return text
