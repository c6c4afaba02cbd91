"""The kinds of model, and the tables that each is edited in."""

from collections.abc import Collection

from rpgt.web.editing.tables import named
from rpgt.web.editing.tables.grid import PageTable
from rpgt.web.editing.tables.rules import STATUS, SYSTEM, Rules
from rpgt.web.editing.tables.states import States, Transitions
from rpgt.web.editing.text.document import Document

SECTIONS = {
    "units": ("units", "system", "crews"),
    "mission": ("phases",),
    "rules": ("rules", "variables", "status", "ranges"),
    "states": ("states", "transitions"),
}
"""The sections that make a model one of each kind. The first kind that applies wins."""
_GRIDS: dict[str, tuple[PageTable, ...]] = {
    "empty": (named.UNITS, States(), Transitions()),
    "states": (States(), Transitions()),
    "units": (named.UNITS, SYSTEM, named.CREWS),
    "rules": (named.VARIABLES, STATUS, Rules()),
    "mission": (),
}


def kind_among(sections: Collection[str]) -> str:
    """Return the kind of a model that has these sections."""
    kinds = (kind for kind, own in SECTIONS.items() if any(key in sections for key in own))
    return next(kinds, "empty")


def kind_of(document: Document) -> str:
    """Return whether a model is given by units, phases, rules or states, or is empty."""
    return kind_among([key for key, value in document.source.items() if value])


def grids_of(document: Document) -> dict[str, PageTable]:
    """Return the tables in which a model is edited, by name."""
    kind = kind_of(document)
    shaped = kind not in ("empty", "states") or "constants" in document.source
    shared = (named.PARAMETERS, named.CLOCKS, named.MEASURES)
    grids = (*_GRIDS[kind], *([named.CONSTANTS] if shaped else []), *shared)
    return {grid.name: grid for grid in grids}
