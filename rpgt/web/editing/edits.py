"""One edit from the page, made to a model's text. Its comments, order and layout stay."""

from collections.abc import Callable, Mapping
from contextlib import suppress

from rpgt.errors import ModelError, listed, quoted
from rpgt.model.versions import lowest_format
from rpgt.web.editing.tables.grid import PageTable
from rpgt.web.editing.tables.kinds import SECTIONS, grids_of, kind_of
from rpgt.web.editing.tables.states import initial_state, moved, starting_in
from rpgt.web.editing.text.document import Document, document_of
from rpgt.web.editing.text.values import cleaned

Edit = Mapping[str, object]

_NOT_MOVED = {
    "rules": "rules make these states, so they cannot be dragged. To place them, add a section "
    '[position] to the text, with x = "n" and y = "0", say.',
    "units": "these states are made from the units, so they cannot be dragged. Change the units, "
    "or take the model away as a table of states and open that.",
    "mission": "a mission's states cannot be dragged. Give each a position in the text, as "
    '{ status = "up", position = [2, 0] }.',
}
_NOT_STARTED = {
    "rules": "with rules, the variables give the initial state. Change their values at the start.",
    "units": "a plant starts with every unit as new, so its initial state cannot be chosen.",
    "mission": "each phase has its own initial state. Set it in the text, under [phases.NAME].",
}


def edited(text: str, edit: Edit) -> str:
    """Return the text after the edit, or raise a `ModelError` that says why not.

    A value that is at fault is stored like any other, for its fault to be shown beside it.
    """
    operation = edit.get("op") if isinstance(edit, Mapping) else None
    if not isinstance(operation, str) or operation not in _OPERATIONS:
        raise ModelError(f"{quoted(operation)} is not an edit. They are {listed(_OPERATIONS)}.")
    before = document_of(text)
    after = _OPERATIONS[operation](before, edit)
    if after is before:
        return text
    return _in_its_format(_without_emptied_kinds(after)).text


def _text(fields: Edit, key: str) -> str:
    value = fields.get(key)
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ModelError(f"the edit needs {key}, as text.")
    return str(value) if key == "row" else cleaned(str(value))


def _mapping(edit: Edit, key: str) -> Edit:
    if not isinstance(value := edit.get(key, {}), Mapping):
        raise ModelError(f"the edit needs {key}, as a table of names and values.")
    return value


def _grid(document: Document, edit: Edit) -> PageTable:
    grids, name = grids_of(document), _text(edit, "table")
    if name not in grids:
        raise ModelError(f"this model has no table of {name}. It is edited in {listed(grids)}.")
    return grids[name]


def _check_column(document: Document, grid: PageTable, name: str, *more: str) -> None:
    names = [*(column.name for column in grid.columns(document)), *more]
    if name not in names:
        raise ModelError(f"{grid.title}: there is no column {name}. There are {listed(names)}.")


def _set(document: Document, edit: Edit) -> Document:
    grid, column, value = _grid(document, edit), _text(edit, "column"), _text(edit, "value")
    _check_column(document, grid, column)
    row = grid.row(document, _text(edit, "row"))
    if row.cells[column] == value:
        return document
    changed = grid.set(document, row, column, value)
    return changed if column == "name" else _with_same_start(document, changed)


def _add(document: Document, edit: Edit) -> Document:
    grid, given = _grid(document, edit), _mapping(edit, "cells")
    for name in given:
        _check_column(document, grid, name, *(("x", "y") if grid.name == "states" else ()))
    cells = {name: _text(given, name) for name in given if given[name] is not None}
    return _with_same_start(document, grid.add(document, cells))


def _remove(document: Document, edit: Edit) -> Document:
    grid = _grid(document, edit)
    return grid.remove(document, grid.row(document, _text(edit, "row")))


def _drag(document: Document, edit: Edit) -> Document:
    if refusal := _NOT_MOVED.get(kind_of(document)):
        raise ModelError(refusal)
    return _with_same_start(document, moved(document, _mapping(edit, "positions")))


def _title(document: Document, edit: Edit) -> Document:
    return document.put_or_remove(("title",), _text(edit, "value"))


def _initial(document: Document, edit: Edit) -> Document:
    if refusal := _NOT_STARTED.get(kind_of(document)):
        raise ModelError(refusal)
    name = _text(edit, "value")
    return starting_in(document, name) if name else document.without(("initial",))


_OPERATIONS: dict[str, Callable[[Document, Edit], Document]] = {
    "set": _set,
    "add": _add,
    "remove": _remove,
    "move": _drag,
    "title": _title,
    "initial": _initial,
}


def _with_same_start(before: Document, after: Document) -> Document:
    """Return `after` with the initial state of `before`, which a new order could change."""
    start = initial_state(before)
    return after if start in (None, initial_state(after)) else starting_in(after, str(start))


def _without_emptied_kinds(document: Document) -> Document:
    """Remove empty sections of other kinds, since even an empty [units] makes a plant."""
    kind = kind_of(document)
    others = (own for other, own in SECTIONS.items() if other != kind)
    return document.without_empty([(key,) for own in others for key in own])


def _in_its_format(document: Document) -> Document:
    """Raise the format that the text declares, if an edit has made that necessary."""
    if type(declared := document.get("format")) is int:
        # The search expects a sound model. In a faulty one it is made again at the next edit.
        with suppress(ModelError):
            if (needed := lowest_format(document.source)) > declared >= 1:
                return document.put(("format",), needed)
    return document
