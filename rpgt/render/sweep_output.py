"""Where the rows of `rpgt sweep` go: to the screen, a pipe or a file, and to a plot."""

import sys
from collections.abc import Iterable
from contextlib import nullcontext

from rpgt.formats.files import PICTURES, replacing, suffix_of
from rpgt.render.blocks import Block, Paragraph
from rpgt.render.documents.solution import check_blocks
from rpgt.render.documents.sweep import sweep_blocks
from rpgt.render.writers.sweep_files import parquet_writer, write_sweep
from rpgt.studies.solve import time_notes
from rpgt.studies.sweep import Piece, Plan

_DATA = {".csv": "csv", ".tsv": "tsv", ".json": "json", ".xlsx": "xlsx", ".parquet": "parquet"}
_ENDINGS = _DATA | {".tex": "latex", ".txt": "table"}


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
        with replacing(self._path, inputs) if self._path else nullcontext() as draft:
            needs_all = self._plot or self._kind in ("table", "latex") or plan.layout != "rows"
            whole = plan.collected(pieces) if needs_all else None
            if whole and self._plot:
                from rpgt.render.publish import plot

                plot(whole, self._plot, together=self._together)
            if whole and self._on_screen:
                return list(sweep_blocks(whole, 50 if self._plot else 500))
            write_sweep(draft or sys.stdout, self._kind, plan, whole or pieces)
        wrote = Paragraph(f"Wrote {plan.size:,} rows to {self._path}.")
        return [wrote, *check_blocks(plan.check)] if self._path else []

    def warnings(self, plan: Plan) -> list[str]:
        """Return the notes on the sweep's errors, unless the table on the screen has them."""
        return [] if self._on_screen else time_notes(plan.check)
