"""A line of text and mathematics in LaTeX, for documents and for the labels of diagrams."""

import re

from rpgt.expressions.latex import escaped, latex
from rpgt.render.text import Inline, Link, Math, pieces
from rpgt.render.widths import inline_width


def inline_tex(inline: Inline, *, display: bool = False) -> str:
    """Return a line of text and mathematics in LaTeX. With `display`, fractions are full size."""
    style = r"\displaystyle " if display else ""
    return "".join(
        _text(p) if isinstance(p, str) else f"${style}{_math(p)}$" for p in pieces(inline)
    )


def _math(math: Math) -> str:
    """Return mathematics in LaTeX, with a power of ten kept on the line of its number."""
    return math.tex(latex).replace(r" \times 10^", r" \times\nobreak 10^")


def _text(text: str) -> str:
    """Return text in LaTeX. A very long word may break anywhere, or it would leave the page."""
    if isinstance(text, Link):
        return f"\\{'eqref' if text.startswith('(') else 'ref'}{{{text.anchor}}}"
    runs = (list(word) if inline_width(word) > 14 else [word] for word in re.split(r"(\s+)", text))
    return "".join(r"\allowbreak{}".join(map(escaped, run)) for run in runs).replace("\u00a0", "~")
