"""Where the rows of `rpgt sweep` go: to the screen, a pipe or a file, and to a plot."""

import sys
from collections.abc import Iterable
from contextlib import nullcontext
from pathlib import Path

from rpgt.formats.files import PICTURES, replacing, suffix_of
from rpgt.render.blocks import Block, Paragraph
from rpgt.render.documents.solution import check_blocks
from rpgt.render.documents.sweep import numbered_tables, sweep_blocks
from rpgt.render.writers.sweep_files import DATA, parquet_writer, write_sweep, write_tables
from rpgt.studies.solve import time_notes
from rpgt.studies.sweep import Piece, Plan

_DOCUMENTS = (".pdf", ".docx", ".html")
_ONLY_ROWS = ("json", "parquet")
_ENDINGS = DATA | {".tex": "latex", ".txt": "table", ".md": "md"} | {end: end for end in _DOCUMENTS}


class Destination:
    """The files or the screen to which a sweep goes. The names are checked before any work."""

    def __init__(
        self, kind: str | None, path: str | None, plot: str | None, *, together: bool = False
    ) -> None:
        self._kind = kind or (_ENDINGS[suffix_of(path, _ENDINGS)] if path else "table")
        self._path, self._plot, self._together = path, plot, together
        self._on_screen = self._kind == "table" and not path
        if self._kind == "parquet":
            parquet_writer()
        if plot:
            suffix_of(plot, PICTURES)

    def write(self, plan: Plan, pieces: Iterable[Piece], inputs: list[str]) -> list[Block]:
        """Write the rows and the plot, never over `inputs`, and return what the screen shows."""
        by_rows = plan.layout == "rows" or self._kind in _ONLY_ROWS
        streams = by_rows and self._kind in DATA.values()
        with replacing(self._path, inputs) if self._path else nullcontext() as draft:
            if self._plot or not streams:
                whole = plan.collected(pieces)
                pieces = whole.pieces()
            if self._plot:
                from rpgt.render.publish import plot

                plot(whole, self._plot, together=self._together)
            if self._on_screen:
                return list(sweep_blocks(whole, 50 if self._plot else 500))
            if streams:
                write_sweep(draft or sys.stdout, self._kind, plan, pieces)
            elif draft and self._kind in _DOCUMENTS:
                from rpgt.render.publish import write_document

                write_document(numbered_tables(whole), draft, Path(self._path or ""))
            else:
                write_tables(draft or sys.stdout, self._kind, whole)
        wrote = Paragraph(f"Wrote {plan.size:,} {'rows' if by_rows else 'points'} to {self._path}.")
        return [wrote, *check_blocks(plan.check)] if self._path else []

    def warnings(self, plan: Plan) -> list[str]:
        """Return the notes on the sweep's errors and layout, unless the screen has them."""
        notes = [] if self._on_screen else time_notes(plan.check)
        if plan.layout != "rows" and self._kind in _ONLY_ROWS:
            notes.append("JSON and Parquet have a row for each point, whatever --layout says.")
        return notes
