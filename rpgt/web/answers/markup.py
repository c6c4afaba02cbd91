"""Blocks as pieces of the page, and equations for pasting, all set by the library's writers."""

from collections.abc import Iterable, Sequence
from xml.etree import ElementTree

from rpgt.check import Check
from rpgt.expressions.latex import latex
from rpgt.render.blocks import Block, Equation, Paragraph
from rpgt.render.documents.solution import check_blocks
from rpgt.render.text import Math, plain
from rpgt.render.writers.html import html_fragment
from rpgt.render.writers.line_breaking import Aligned, Line, aligned_tex, break_lines

ROOM = 36.0
"""The ems that a formula may take, on the page or in a paper of one column."""
_MATHML = "http://www.w3.org/1998/Math/MathML"


def fragment(blocks: Iterable[Block]) -> str:
    """Return blocks as HTML, with long equations broken into lines."""
    return html_fragment(break_lines(blocks))


def in_lines(equations: Sequence[Equation]) -> list[Sequence[Line]]:
    """Break each equation into lines. A part that gets a name is defined where first used."""
    apart: list[Block] = [block for each in equations for block in (each, Paragraph(""))]
    return [run.equations[0] for run in break_lines(apart, ROOM) if isinstance(run, Aligned)]


def lines_html(equations: Sequence[Sequence[Line]]) -> str:
    """Return equations that are already in lines as aligned HTML."""
    return html_fragment([Aligned(equations)]) if equations else ""


def pasted(equations: Sequence[Equation]) -> dict[str, str]:
    """Return equations to paste elsewhere: in LaTeX, for Word, and as text."""
    lines = [line for each in in_lines(equations) for line in each]
    first, *others = (f"{plain(e.left)} = {plain(Math(e.rights))}" for e in equations)
    return {
        "latex": f"\\[\n{aligned_tex(lines, latex)}\n\\]",
        "word": _for_word(lines),
        "text": "\n".join([first, *(["where", *others] if others else [])]),
    }


def _for_word(lines: Sequence[Line]) -> str:
    """Return one MathML `math` element with its namespace, which Word takes as an equation."""
    spans = list(ElementTree.fromstring(lines_html([lines])))
    whole = ElementTree.Element("math", xmlns=_MATHML, display="block")
    table = ElementTree.SubElement(whole, "mtable", columnalign="left") if lines[1:] else None
    for left, right in zip(spans[::3], spans[1::3], strict=True):
        holder = whole
        if table is not None:
            holder = ElementTree.SubElement(ElementTree.SubElement(table, "mtr"), "mtd")
        ElementTree.SubElement(holder, "mrow").extend([*left.findall("*/*"), *right.findall("*/*")])
    for element in whole.iter():
        element.attrib.pop("class", None)
    return ElementTree.tostring(whole, encoding="unicode")


def check_texts(check: Check) -> list[str]:
    """Return the paragraphs that describe a cross-check, as plain text."""
    return [plain(block.text) for block in check_blocks(check) if isinstance(block, Paragraph)]
