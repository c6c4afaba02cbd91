"""A model's text as the tables that the page shows."""

import re
from itertools import islice

from rpgt.errors import ModelError
from rpgt.web.editing.tables.grid import MOST_ROWS, PageTable, Row
from rpgt.web.editing.tables.kinds import SECTIONS, grids_of, kind_among, kind_of
from rpgt.web.editing.tables.states import initial_state, positions
from rpgt.web.editing.text.document import MOST_CHARACTERS, Document, document_of
from rpgt.web.results import Data


def outline(text: str) -> Data | None:
    """Return the title, kind, initial state, positions and tables. None if the text is not TOML."""
    if len(text) > MOST_CHARACTERS:
        return _unread(text)
    try:
        document = document_of(text)
    except ModelError:
        return None
    kind = kind_of(document)
    return {
        "title": document.cell("title"),
        "kind": kind,
        "initial": initial_state(document) if kind == "states" else None,
        "positions": positions(document),
        "tables": [_table(document, grid) for grid in grids_of(document).values()],
    }


def _table(document: Document, grid: PageTable) -> Data:
    rows = list(islice(grid.rows(document), MOST_ROWS + 1))
    if len(rows) > MOST_ROWS:
        hint = f"There are more than {MOST_ROWS:,} rows, too many for a table. Edit the text."
        return _left_out(grid.name, grid.title, hint)
    return {
        "name": grid.name,
        "title": grid.title,
        "hint": grid.hint,
        "columns": [column._asdict() for column in grid.columns(document)],
        "rows": [_row(document, grid, row) for row in rows],
    }


def _row(document: Document, grid: PageTable, row: Row) -> Data:
    spelling, shown = grid.spelling(row.id), grid.shown(document, row)
    return {"id": row.id, "spelling": spelling, "cells": dict(row.cells), "shown": shown}


def _left_out(name: str, title: str, hint: str) -> Data:
    return {"name": name, "title": title, "hint": hint, "columns": [], "rows": []}


def _unread(text: str) -> Data:
    """Return a bare outline of a text that is too long to parse at each keystroke."""
    keys = "|".join(key for own in SECTIONS.values() for key in own)
    lines = "\n" + text
    found = set(re.findall(rf"\n(?:\[+({keys})[.\]])", lines))
    title = re.search(r'\ntitle *= *"([^"\\\n]*)"', lines[:10_000])
    hint = "This model is too long to be shown in tables. Edit its text."
    return {
        "title": title[1] if title else "",
        "kind": kind_among(found or ["states"]),
        "initial": None,
        "positions": {},
        "tables": [_left_out("model", "Model", hint)],
    }
