"""Documents for Word, through pandoc's own tree, in which text can never be read as markup."""

import json
import re
import tempfile
from collections.abc import Iterator, Sequence
from importlib import import_module
from pathlib import Path
from types import ModuleType

from rpgt.errors import LimitError
from rpgt.expressions.latex import Latex, escaped
from rpgt.render.blocks import Block, Heading, Inline, Paragraph, Table, cut, pieces, printable
from rpgt.render.figures.pictures import picture_bytes
from rpgt.render.widths import inline_width
from rpgt.render.writers.line_breaking import Aligned, Set, broken

_ROOM = 34.0
_INDENT = "\\text{\u2003}"
Node = dict[str, object]
_PLAIN: list[object] = ["", [], []]


def literal(text: str) -> str:
    """Words inside mathematics, for a reader that has Unicode but only TeX's commonest commands."""
    return re.sub(r"[_%&#${}\\]", lambda c: escaped(c[0]).replace("h{}", "h "), printable(text))


_printer = Latex(literal)


def _upright(tex: str) -> str:
    """Turn names into text, since Word would set their letters one by one."""
    return tex.replace(r"\mathrm{", r"\text{").replace(r"\quad {}", "").replace(r"\quad", "")


def pandoc() -> ModuleType:
    try:
        pypandoc = import_module("pypandoc")
        pypandoc.get_pandoc_version()
    except (ImportError, OSError):
        fault = "a Word file needs pandoc. Install it: pip install pypandoc-binary"
        raise LimitError(fault) from None
    return pypandoc


def _node(kind: str, content: object = None) -> Node:
    return {"t": kind} if content is None else {"t": kind, "c": content}


def _inline(inline: Inline) -> list[Node]:
    return [
        _node("Str", piece)
        if isinstance(piece, str)
        else _node("Math", [_node("InlineMath"), _upright(piece.tex(_printer))])
        for piece in pieces(inline)
    ]


def _table(table: Table) -> Node:
    def row(cells: Sequence[Inline]) -> list[object]:
        default = _node("AlignDefault")
        return [_PLAIN, [[_PLAIN, default, 1, 1, [_node("Plain", _inline(c))]] for c in cells]]

    widths = _widths(table)
    sides = (_node("AlignRight" if kind == "r" else "AlignLeft") for kind in table.align)
    shares = (_node("ColWidth", size / max(sum(widths), _ROOM)) for size in widths)
    columns = list(zip(sides, shares, strict=True))
    head, body = [_PLAIN, [row(table.header)]], [[_PLAIN, 0, [], list(map(row, table.rows))]]
    return _node("Table", [_PLAIN, [None, []], columns, head, body, [_PLAIN, []]])


def _widths(table: Table) -> list[float]:
    """The columns' widths. Those that may wrap give way first."""
    columns = zip(table.header, *table.rows, strict=True)
    sizes = [min(max(map(inline_width, column)) * 1.1 + 1.5, 22) for column in columns]
    pairs = list(zip(sizes, table.align, strict=True))
    spare = _ROOM - sum(size for size, kind in pairs if kind != "w")
    share = spare / (table.align.count("w") or 1)
    return [min(size, max(share, 7)) if kind == "w" else size for size, kind in pairs]


def _blocks(block: Set, picture: Path) -> Iterator[Node]:
    if isinstance(block, Heading) and block.level:
        yield _node("Header", [block.level, _PLAIN, _inline(block.text)])
    elif isinstance(block, Heading):
        style = ["", [], [["custom-style", "Title"]]]
        yield _node("Div", [style, [_node("Para", _inline(block.text))]])
    elif isinstance(block, Paragraph):
        yield _node("Para", _inline(block.text))
    elif isinstance(block, Aligned):
        # A line each, and never a sign first: LibreOffice cannot show alignments or those.
        for left, right in (line.tex(_printer) for lines in block.equations for line in lines):
            text = f"{left or _INDENT} {right}"
            yield _node("Para", [_node("Math", [_node("DisplayMath"), _upright(text)])])
    elif isinstance(block, Table):
        for part in [block] if "w" in block.align else cut(block, _widths(block), _ROOM + 9):
            yield from (_table(part), _node("Para", [_node("Str", " ")]))
    else:
        figure = block.make()
        picture.write_bytes(picture_bytes(figure, "png"))
        wide, high = figure.get_size_inches()
        size = [["width", f"{wide * min(1, 6.3 / wide, 8 / high):.2f}in"]]
        caption = _inline(block.caption)
        yield _node("Para", [_node("Image", [["", [], size], caption, [picture.name, ""]])])
        yield _node("Para", [_node("Emph", caption)])


def write_word(blocks: Sequence[Block], path: Path) -> None:
    converter = pandoc()
    tree = json.loads(converter.convert_text("", "json", format="markdown"))
    with tempfile.TemporaryDirectory() as folder:
        tree["blocks"] = [
            node
            for k, block in enumerate(broken(blocks, _ROOM))
            for node in _blocks(block, Path(folder, f"{k}.png"))
        ]
        options = [f"--resource-path={folder}"]
        converter.convert_text(
            json.dumps(tree), "docx", format="json", outputfile=str(path), extra_args=options
        )
