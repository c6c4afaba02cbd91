"""Documents as text for a terminal or a pipe."""

import io
import re
import textwrap
from collections.abc import Iterable

from rich import box
from rich.cells import cell_len
from rich.console import Console, JustifyMethod
from rich.table import Table as RichTable
from rich.text import Text

from rpgt.expressions.unicode import readable
from rpgt.render.blocks import Block, Equation, Heading, Paragraph, Table, cut, plain, printable

_RULED = box.Box("    \n    \n ── \n    \n    \n    \n    \n    \n")


def terminal_text(blocks: Iterable[Block], columns: int = 100, *, bold: bool = False) -> str:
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


def _tables(table: Table, columns: int) -> Iterable[str]:
    by_column = zip(table.header, *table.rows, strict=True)
    sizes = [max(cell_len(plain(cell)) for cell in column) + 2 for column in by_column]
    least = [min(size, 16) if table.align[k] == "w" else size for k, size in enumerate(sizes)]
    for part in cut(table, least, columns):
        grid = RichTable(box=_RULED, show_edge=False, padding=(0, 1, 0, 0), pad_edge=False)
        for heading, kind in zip(part.header, part.align, strict=True):
            fixed = kind != "w" and sum(least) <= columns
            justify: JustifyMethod = "right" if kind == "r" else "left"
            grid.add_column(Text(plain(heading)), justify=justify, overflow="fold", no_wrap=fixed)
        for row in part.rows:
            grid.add_row(*(Text(plain(cell)) for cell in row))
        # A long exact number runs past the edge, since a fold would spoil it for copying.
        room = columns if "w" in part.align else max(columns, sum(sizes))
        text = io.StringIO()
        Console(
            file=text, width=room, color_system=None, force_jupyter=False, legacy_windows=False
        ).print(grid)
        yield "\n".join(line.rstrip() for line in text.getvalue().splitlines())
