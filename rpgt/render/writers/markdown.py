"""Models and results as Markdown, which a notebook sets with its own mathematics."""

import re
from collections.abc import Iterable, Sequence

from rpgt.expressions.latex import Latex
from rpgt.render.blocks import Block, Heading, Paragraph, Table
from rpgt.render.documents.notebook import notebook_blocks
from rpgt.render.text import Inline, pieces, printable
from rpgt.render.writers.line_breaking import Aligned, FittedBlock, aligned_tex, break_lines

_printer = Latex(lambda text: re.sub(r"[\\{}$|<>&%#]", "?", printable(text)))


def _inline(inline: Inline) -> str:
    def text(piece: str) -> str:
        # MathJax reads the finished page, so a dollar sign has to stand in an element of its own.
        escaped = re.sub(r"[\\`*_\[\]<>&#|~!]", lambda c: f"&#{ord(c[0])};", piece)
        return escaped.replace("$", "<span>&#36;</span>")

    parts = (text(p) if isinstance(p, str) else f"${p.tex(_printer)}$" for p in pieces(inline))
    return "".join(parts)


def _row(cells: Sequence[Inline]) -> str:
    return "| " + " | ".join(map(_inline, cells)) + " |"


def _block(block: FittedBlock) -> str:
    if isinstance(block, Heading):
        return f"{'#' * (block.level + 3)} {_inline(block.text)}"
    if isinstance(block, Aligned):
        return f"$${aligned_tex([line for lines in block.equations for line in lines], _printer)}$$"
    if isinstance(block, Table):
        rule = "|" + "|".join("--:" if kind == "r" else ":--" for kind in block.align) + "|"
        header = list(block.header)
        for k, group in enumerate(block.groups):  # Markdown has no cells that span columns
            header[k] = (*pieces(group), ": ", *pieces(header[k])) if group else header[k]
        return "\n".join([_row(header), rule, *map(_row, block.rows)])
    return _inline(block.text) if isinstance(block, Paragraph) else ""


def markdown_text(blocks: Iterable[Block]) -> str:
    """Return blocks as Markdown."""
    return "\n\n".join(map(_block, break_lines(blocks)))


def markdown_of(thing: object) -> str:
    """Return a model, or the result of a study, as Markdown."""
    return markdown_text(notebook_blocks(thing))
