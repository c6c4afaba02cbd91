"""Documents as text for a terminal or a pipe."""

import io
import math
import re
import textwrap
from collections.abc import Iterable

from rich import box
from rich.cells import cell_len
from rich.console import Console, JustifyMethod
from rich.table import Table as RichTable
from rich.text import Text

from rpgt.expressions.unicode import readable
from rpgt.render.blocks import Block, Equation, Heading, Paragraph, Table
from rpgt.render.text import Inline, plain, printable

_RULED = box.Box("    \n    \n ── \n    \n    \n    \n    \n    \n")


def terminal_text(blocks: Iterable[Block], columns: int = 100, *, bold: bool = False) -> str:
    """Return blocks as text that is wrapped to so many columns."""
    parts: list[str] = []
    before: Block | None = None
    for block in blocks:
        if text := _block(block, columns, bold):
            close = isinstance(block, Equation) and isinstance(before, Equation)
            parts += ["\n" if close else "\n\n", text]
            before = block
    return "".join(parts[1:]) + "\n"


def _block(block: Block, columns: int, bold: bool) -> str:
    if isinstance(block, Heading):
        text = _wrapped(plain(block.text), columns)
        rule = "\n" + "=-"[block.level] * min(cell_len(text), columns) if block.level < 2 else ""
        return f"\x1b[1m{text}\x1b[0m" if bold else text + rule
    if isinstance(block, Paragraph):
        return "\n".join(_wrapped(line, columns) for line in plain(block.text).split("\n"))
    if isinstance(block, Equation):
        return _equation(block, columns)
    return "\n\n".join(_tables(block, columns)) if isinstance(block, Table) else ""


def _wrapped(text: str, columns: int, indent: str = "") -> str:
    if text.startswith("  ") and not indent:
        return text  # a command, which must stay whole to be copied
    return textwrap.fill(
        text, columns, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def _equation(equation: Equation, columns: int) -> str:
    left, rights = plain(equation.left), [printable(readable(right)) for right in equation.rights]
    sign = " ≈ " if equation.approximate else " = "
    if len(whole := sign.join([f"  {left}", *rights])) <= columns:
        return whole
    margin = " " * min(len(left) + 2, 24)
    lines = [f"{margin if k else '  ' + left}{sign}{right}" for k, right in enumerate(rights)]
    # A line breaks before a sign, so the space after one is hidden from the wrapping.
    tied = (re.sub("( [+−]) ", "\\g<1>\0", line).replace(sign, f"\0{sign[1]}\0") for line in lines)
    return "\n".join(_wrapped(line, columns, margin + "   ") for line in tied).replace("\0", " ")


def _size(cell: Inline) -> int:
    return cell_len(plain(cell)) + 2


def _tables(table: Table, columns: int) -> Iterable[str]:
    sizes = [max(map(_size, column)) for column in table.columns()]
    least = [min(size, 16) if table.align[k] == "w" else size for k, size in enumerate(sizes)]
    for part in table.split(table.widened(least, _size), columns):
        rows = [list(map(plain, row)) for row in (part.header, *part.rows)]
        if "w" in part.align or not all(cell.isprintable() for row in rows for cell in row):
            room = columns if "w" in part.align else max(columns, sum(sizes))
            lines = _folded(rows, part.align, room, fits=sum(least) <= columns)
        else:
            lines = _padded(rows, part)
        yield "\n".join(line.rstrip() for line in lines)


def _padded(rows: list[list[str]], table: Table) -> list[str]:
    """Return a table's lines unwrapped, since a fold would spoil a long number for copying."""
    sizes = [max(1, *map(cell_len, column)) + 2 for column in zip(*rows, strict=True)]
    widths = [math.ceil(size) - 2 for size in table.widened(sizes, _size)]

    def padded(cell: str, width: int, kind: str) -> str:
        gap = " " * (width - cell_len(cell))
        return gap + cell if kind == "r" else cell + gap

    header, *body = ("  ".join(map(padded, row, widths, table.align)) for row in rows)
    spans = [(plain(text), sum(widths[k] + 2 for k in each) - 2) for text, each in table.spans()]
    above = "  ".join(text.center(width + len(text) - cell_len(text)) for text, width in spans)
    rules = "  ".join(("─" if text else " ") * width for text, width in spans)
    return [*((above, rules) if spans else ()), header, "─" * cell_len(header), *body]


def _folded(rows: list[list[str]], align: str, room: int, *, fits: bool) -> list[str]:
    """Return a table's lines, wrapped within their columns by rich. It is slow for many rows."""
    grid = RichTable(box=_RULED, show_edge=False, padding=(0, 1, 0, 0), pad_edge=False)
    for heading, kind in zip(rows[0], align, strict=True):
        side: JustifyMethod = "right" if kind == "r" else "left"
        grid.add_column(Text(heading), justify=side, overflow="fold", no_wrap=fits and kind != "w")
    for row in rows[1:]:
        grid.add_row(*map(Text, row))
    text = io.StringIO()
    Console(
        file=text, width=room, color_system=None, force_jupyter=False, legacy_windows=False
    ).print(grid)
    return text.getvalue().splitlines()
