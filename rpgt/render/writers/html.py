"""Documents as one HTML file, with MathML and its pictures inside it."""

import base64
import re
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from html import escape

from latex2mathml.converter import convert

from rpgt.expressions.latex import Latex
from rpgt.render.blocks import Block, Figure, Heading, Paragraph, Table
from rpgt.render.figures.pictures import quick_svg
from rpgt.render.numbering import anchor
from rpgt.render.numbers import number_parts
from rpgt.render.text import Inline, Link, Math, pieces, plain
from rpgt.render.writers.line_breaking import Aligned, FittedBlock, Line, break_lines

_STYLE = """
body { font: 17px/1.5 Cambria, Georgia, serif; color: #111; background: #fff;
       max-width: 54em; margin: 2em auto; padding: 0 1em; overflow-wrap: break-word; }
h1 { text-align: center; font-weight: normal; line-height: 1.2; }
h2 { margin-top: 1.8em; border-bottom: 1px solid #ccc; }
math { font-family: "Latin Modern Math", "Cambria Math", "STIX Two Math", math;
       math-style: normal; }
.prime { font-size: 1.4em; position: relative; top: .35em; }
.wide { overflow-x: auto; overflow-y: hidden; margin: 1em 0; }
table { border-collapse: collapse; margin: auto; border-block: 2px solid #111; }
th { border-bottom: 1px solid #111; }
th, td { padding: .2em .7em; text-align: left; }
.span { text-align: center; }
.span:empty { border: 0; }
tr:has(.w) td { vertical-align: top; }
.r { text-align: right; white-space: nowrap; font-variant-numeric: lining-nums tabular-nums; }
.equation { display: grid; grid-template-columns: auto 1fr auto; gap: .6em .3em;
            align-items: baseline; padding: .25em 0 .25em 2em; margin: .2em 0; }
.equation > :nth-child(3n + 1) { text-align: right; }
figure { margin: 1.5em 0; text-align: center; }
figcaption, .caption { font-size: .9em; text-align: center; margin: .3em 0; }
a { color: #0b4f8a; text-decoration: none; }
:target { background: #fff6d6; }
img { max-width: 100%; }
sup { line-height: 0; }
h2, h3, .caption { break-after: avoid; }
tr, figure { break-inside: avoid; }
@media print { img { max-height: 640pt; } }
"""
_converted = lru_cache(maxsize=1024)(convert)  # the same symbols come again and again


def _mathml(write: Callable[[Latex], Sequence[str]]) -> list[str]:
    """Convert LaTeX to MathML. The user's own words never pass through the converter."""
    words: list[str] = []

    def stand_in(text: str) -> str:
        words.append(escape(plain(text)))
        return f"WORDS{len(words) - 1}"

    def restored(markup: str) -> str:
        markup = markup.replace(' xmlns="http://www.w3.org/1998/Math/MathML"', "")
        markup = re.sub("<(m[io])>&#x02032;", r'<\1 class="prime">&#x02032;', markup)
        return re.sub(r"(?<=<mtext>)WORDS(\d+)(?=<)", lambda m: words[int(m[1])], markup)

    return [restored(_converted(tex)) if tex else "" for tex in write(Latex(stand_in))]


def _piece(piece: str | Math) -> str:
    if isinstance(piece, Link):
        return f'<a href="#{piece.anchor}">{piece}</a>'
    if isinstance(piece, str):
        return escape(piece)
    if number := number_parts(piece):
        digits, power = number
        return f"{digits}&nbsp;×&nbsp;10<sup>{power}</sup>" if power else digits
    return _mathml(lambda printer: [piece.tex(printer)])[0]


def inline_html(inline: Inline) -> str:
    """Return a line of text and mathematics in HTML."""
    return "".join(map(_piece, pieces(inline)))


def _caption(block: Table | Figure) -> str:
    return f"<b>{type(block).__name__} {block.number}.</b> {inline_html(block.caption)}"


def _tag(line: Line) -> str:
    if line.ends is None:
        return "<span></span>"
    return f'<span id="{anchor(line.ends)}">({line.ends.number})</span>'


def _row(cells: Sequence[Inline], align: str, tag: str) -> str:
    pairs = zip(cells, align, strict=True)
    row = "".join(f'<{tag} class="{kind}">{inline_html(cell)}</{tag}>' for cell, kind in pairs)
    return f"<tr>{row}</tr>"


def _spanning_row(table: Table) -> str:
    spans = ((len(columns), inline_html(text)) for text, columns in table.spans())
    row = "".join(f'<th class="span" colspan="{count}">{text}</th>' for count, text in spans)
    return row and f"<tr>{row}</tr>"


def _block(block: FittedBlock) -> str:
    if isinstance(block, Heading):
        start = f' id="{anchor(block)}">{block.number}&ensp;' if block.number else ">"
        return f"<h{block.level + 1}{start}{inline_html(block.text)}</h{block.level + 1}>"
    if isinstance(block, Paragraph):
        return f"<p>{inline_html(block.text)}</p>"
    if isinstance(block, Aligned):
        lines = [line for equation in block.equations for line in equation]
        cells = _mathml(lambda printer: [cell for line in lines for cell in line.tex(printer)])
        triples = zip(cells[::2], cells[1::2], map(_tag, lines), strict=True)
        spans = "".join(f"<span>{a}</span><span>{b}</span>{tag}" for a, b, tag in triples)
        return f'<div class="wide equation">{spans}</div>'
    if isinstance(block, Table):
        rows = "\n".join(_row(row, block.align, "td") for row in block.rows)
        head = _spanning_row(block) + _row(block.header, block.align, "th")
        table = f"<table><thead>{head}</thead><tbody>\n{rows}\n</tbody></table>"
        caption = f'<p class="caption" id="{anchor(block)}">{_caption(block)}</p>'
        return f'<div class="wide">{caption if block.number else ""}{table}</div>'
    data = base64.b64encode(quick_svg(block.make)).decode()
    image = f'<img alt="{escape(plain(block.caption))}" src="data:image/svg+xml;base64,{data}">'
    caption = f"<figcaption>{_caption(block)}</figcaption>"
    return f'<figure id="{anchor(block)}">{image}{caption}</figure>'


def html_fragment(blocks: Iterable[FittedBlock]) -> str:
    """Return blocks in HTML with no document round them. Their equations are in lines already."""
    return "\n".join(map(_block, blocks))


def html_text(blocks: Sequence[Block]) -> str:
    """Return blocks as a whole HTML document."""
    title = next((plain(block.text) for block in blocks if isinstance(block, Heading)), "")
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
    ]
    return "\n".join([*lines, html_fragment(break_lines(blocks)), "</body>\n</html>\n"])
