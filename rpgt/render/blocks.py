"""A document as data. Pages are built from these blocks, and each writer sets them its own way."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from itertools import groupby
from typing import TYPE_CHECKING

from rpgt.expressions.tree import Expr
from rpgt.render.text import Inline, Math, Reference, math_of, pieces

if TYPE_CHECKING:
    import matplotlib.figure


@dataclass(frozen=True)
class _Labelled:
    _: KW_ONLY
    label: str = ""
    """The name by which a `Reference` knows it. Several blocks in a row may share one."""
    number: str = ""
    """Given by `numbering`. Without one, a writer shows no caption."""
    appendix: str = ""
    """The title of the appendix to which `numbering` moves it, which is also its label."""


@dataclass(frozen=True)
class Heading(_Labelled):
    """The heading of a section. Level 0 is the title of the document."""

    text: Inline
    level: int = 1


@dataclass(frozen=True)
class Paragraph:
    """A paragraph of text, which may hold mathematics."""

    text: Inline


@dataclass(frozen=True)
class Equation(_Labelled):
    """A chain of equalities: left = rights[0] = rights[1], and so on."""

    left: Math
    rights: tuple[Expr, ...]
    caption: Inline = ""
    """What it gives, as in "The loop factors", for the sentence that refers to it."""
    approximate: bool = False
    """Whether its sign is ≈. It then has one right-hand side."""
    parts: Sequence[tuple[Expr, Expr]] = field(default=(), compare=False)
    """The named parts, such as D, of its group of formulas. All of the group share this object."""


@dataclass(frozen=True)
class Table(_Labelled):
    """A table with a row of headings, and perhaps a row of headings that span them."""

    header: Sequence[Inline]
    rows: Sequence[Sequence[Inline]]
    align: str
    """For each column: l, r, or w for one whose text may wrap."""
    keys: int = 1
    """How many columns are repeated when a wide table is cut into several."""
    caption: Inline = ""
    """What it gives, as in "The states of the system"."""
    groups: Sequence[Inline] = ()
    """For each column, the heading above its own, or "". Equal neighbours are set as one cell."""

    def spans(self) -> list[tuple[Inline, range]]:
        """Return each heading of the upper row, if there is one, with the columns that it spans."""
        runs = groupby(range(len(self.groups)), self.groups.__getitem__)
        return [(text, range(run[0], run[-1] + 1)) for text, each in runs if (run := list(each))]

    def widened(self, widths: Sequence[float], needs: Callable[[Inline], float]) -> list[float]:
        """Return the columns' widths, with more room for those under a heading that `needs` it."""
        found = list(widths)
        for text, columns in self.spans():
            lack = max(needs(text) - sum(widths[k] for k in columns), 0) if text else 0
            for k in columns:
                found[k] += lack / len(columns)
        return found

    def continues(self, row: int) -> bool:
        """Return whether a row of a nested table has the outermost key of the row above it."""
        return self.keys > 1 and 0 < row < len(self.rows) and self.rows[row][0] == ""

    def columns(self) -> list[tuple[Inline, ...]]:
        """Return the cells of each column, with its heading first."""
        return list(zip(self.header, *self.rows, strict=True))

    def for_report(self, caption: Inline = "", label: str = "") -> "Table":
        """Return the table with capitals in its headings, and with any new caption and label."""
        header = [c[:1].upper() + c[1:] if isinstance(c, str) else c for c in self.header]
        caption, label = caption or self.caption, label or self.label
        return replace(self, header=header, caption=caption, label=label)

    def without_blank_columns(self) -> "Table":
        """Return the table without the columns in which every cell is empty."""
        columns = enumerate(zip(*self.rows, strict=True))
        used = [k for k, cells in columns if any(c or isinstance(c, Reference) for c in cells)]
        return self._only(used) if used else self

    def split(self, widths: Sequence[float], room: float) -> list["Table"]:
        """Split a wide table between its columns, into as many parts as it takes to fit.

        The columns under one heading stay together if they can.
        """
        keys = list(range(self.keys if sum(widths[: self.keys]) < 0.7 * room else 1))

        def fit(columns: Iterable[int]) -> bool:
            return sum(widths[k] for k in (*keys, *columns)) <= room

        groups = {span.start: span for text, span in self.spans() if text and fit(span)}
        parts: list[list[int]] = [[]]
        for column in range(len(keys), len(widths)):
            if parts[-1] and not fit([*parts[-1], *groups.get(column, [column])]):
                parts.append([])
            parts[-1].append(column)
        return [self._only([*keys, *part]) for part in parts]

    def _only(self, chosen: list[int]) -> "Table":
        header, *rows = ([row[k] for k in chosen] for row in (self.header, *self.rows))
        align = "".join(self.align[k] for k in chosen)
        groups = [self.groups[k] for k in chosen if self.groups]
        return replace(self, header=header, rows=rows, align=align, groups=groups)


@dataclass(frozen=True)
class Figure(_Labelled):
    """A picture, which `make` draws only when it is needed, or which `tikz` gives for LaTeX."""

    caption: Inline
    make: Callable[[], "matplotlib.figure.Figure"]
    tikz: str = ""


Block = Heading | Paragraph | Equation | Table | Figure


def paragraph(*parts: Inline) -> Paragraph:
    """Return a paragraph of these parts, one after another."""
    return Paragraph(tuple(piece for part in parts for piece in pieces(part)))


def prose(template: str, **parts: Inline | Expr) -> Paragraph:
    """Return a paragraph from a template, with {name} for a part and $i$ for an italic letter."""
    found: list[str | Math] = []
    for k, text in enumerate(re.split(r"(\{\w+\}|\$\w\$)", template)):
        part = text if k % 2 == 0 else math_of(text[1]) if text[0] == "$" else parts[text[1:-1]]
        found += [math_of(part)] if isinstance(part, Expr) else pieces(part)
    return Paragraph(tuple(found))


def equation(left: Expr | Math, *rights: Expr | None, caption: str = "") -> Equation:
    """Return the equation left = right = ..., without the sides that are None or repeated."""
    sides = tuple(dict.fromkeys(right for right in rights if right is not None))
    return Equation(left if isinstance(left, Math) else math_of(left), sides, caption)


def equations(
    rows: Iterable[tuple[Expr, *tuple[Expr | None, ...]]], caption: str = ""
) -> list[Block]:
    """Return an equation for each row, which holds a left side and its right sides."""
    return [equation(*row, caption=caption) for row in rows]
