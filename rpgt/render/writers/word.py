"""Documents for Word, through pandoc's own tree, in which text can never be read as markup."""

import json
import re
import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from importlib import import_module
from pathlib import Path
from types import ModuleType

from rpgt.errors import LimitError, on_windows_arm
from rpgt.expressions.latex import Latex, escaped
from rpgt.expressions.printing import as_fraction
from rpgt.expressions.tree import Call, Expr
from rpgt.render.blocks import Block, Figure, Heading, Paragraph, Table
from rpgt.render.figures.pictures import picture_bytes
from rpgt.render.numbering import Numbered, anchor
from rpgt.render.numbers import number_parts
from rpgt.render.text import Inline, Link, Math, pieces, plain, printable
from rpgt.render.widths import inline_width
from rpgt.render.writers.line_breaking import Aligned, FittedBlock, Line, break_lines

_CONTINUATION = "\u2003"
"""What starts a line of an equation that carries on from the one above."""
_FONT = "Times New Roman"
_FONTS = f'<w:rFonts w:ascii="{_FONT}" w:hAnsi="{_FONT}" w:cs="{_FONT}"/>'
_RULES = "".join(
    f'<w:{side} w:val="single" w:sz="8" w:color="000000"/>' for side in ("top", "bottom")
)
_CENTRED = '<w:jc w:val="center"/>'
_PARAGRAPHS = {
    "Title": (f'<w:spacing w:after="240"/>{_CENTRED}', 34, False),
    "Heading1": ('<w:keepNext/><w:spacing w:before="320"/><w:outlineLvl w:val="0"/>', 26, True),
    "Heading2": ('<w:keepNext/><w:spacing w:before="200"/><w:outlineLvl w:val="1"/>', 22, True),
    "TableCaption": (f'<w:keepNext/><w:spacing w:before="120" w:after="80"/>{_CENTRED}', 20, False),
    "CaptionedFigure": (f'<w:keepNext/><w:spacing w:after="60"/>{_CENTRED}', 20, False),
    "ImageCaption": (_CENTRED, 20, False),
    "LeadIn": ("<w:keepNext/>", 22, False),
    "Compact": ('<w:spacing w:before="24" w:after="24"/>', 20, False),
}
"""For each style: its paragraph's properties, its size in half points, and whether it is bold."""
_ROOM, _TABLE_ROOM = 40.0, 42.0
"""The width of a line in ems, for displays and for the smaller type of tables."""
_INDENT = f"\\text{{{_CONTINUATION}}}"
_TOKEN = re.compile(r"\\text\{(?:\\.|[^{}])*\}|\\(?:left|right)\b.|\\.|.", re.DOTALL)
Node = dict[str, object]
_Rows = Sequence[Sequence[list[Node]]]
_Spans = Sequence[tuple[Inline, range]]
_PLAIN: list[object] = ["", [], []]


def _restyle(path: Path) -> None:
    """Give pandoc's file the look of a manuscript: one serif face, black, and ruled tables."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    styles, body = "word/styles.xml", "word/document.xml"
    parts[styles] = _styles(parts[styles].decode()).encode()
    parts[body] = re.sub("(?s)<w:tbl>.*?</w:tbl>", _table_style, parts[body].decode()).encode()
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in parts.items():
            archive.writestr(name, data)


def _styles(xml: str) -> str:
    def changed(style: re.Match[str]) -> str:
        if style[2] not in _PARAGRAPHS:
            return style[0]
        layout, size, bold = _PARAGRAPHS[style[2]]
        rest = re.sub(r"<w:([pr]Pr)>.*?</w:\1>", "", style[3], flags=re.DOTALL)
        letters = f'{"<w:b/>" if bold else ""}<w:i w:val="0"/><w:sz w:val="{size}"/>'
        return f"{style[1]}{rest}<w:pPr>{layout}</w:pPr><w:rPr>{letters}</w:rPr></w:style>"

    xml = re.sub(r"<w:rFonts [^>]*Theme[^>]*/>", _FONTS, xml)
    xml = re.sub(r"<w:color [^>]*/>", "", xml)
    xml = re.sub(r'<w:sz w:val="24" ?/>', '<w:sz w:val="22"/>', xml, count=1)  # the default
    pattern = r'(<w:style [^>]*w:styleId="(\w+)"[^>]*>)(.*?)</w:style>'
    return re.sub(pattern, changed, xml, flags=re.DOTALL)


def _table_style(table: re.Match[str]) -> str:
    """Restyle a table: flush left if it holds equations, and otherwise centred and ruled."""
    xml = table[0]
    if "<m:oMath" in xml:  # a formula is taller than the cells beside it
        xml = re.sub("<w:tcPr ?/>", '<w:tcPr><w:vAlign w:val="center"/></w:tcPr>', xml)
    if "<w:tblHeader" not in xml:
        flush = xml.replace('<m:jc m:val="center"', '<m:jc m:val="left"')
        return re.sub("<w:p>.*?</w:p>", _indented, flush, flags=re.DOTALL)
    xml = re.sub("<w:jc [^>]*/>(?=<w:tblL)", "", xml, count=1)
    xml = re.sub("<w:tblW [^>]*/>", rf"\g<0>{_CENTRED}<w:tblBorders>{_RULES}</w:tblBorders>", xml)
    xml = re.sub(r"<w:tr>(?!\s*<w:trPr)", "<w:tr><w:trPr><w:cantSplit/></w:trPr>", xml)
    rows = xml.split("</w:tr>")
    last = len(rows) - 2
    deep = any(len(re.sub(r"<[^>]*>|\s", "", row)) > 200 for row in rows)  # of many lines each
    for k in range(1 if deep else last):
        if last <= (8 if "<m:f>" in xml else 17) or k < 3 or k >= last - 2:
            rows[k] = re.sub("<w:pStyle [^>]*/>", r"\g<0><w:keepNext/>", rows[k])
    return "</w:tr>".join(rows)


def _indented(line: re.Match[str]) -> str:
    indent = '<w:ind w:left="480"/>' if _CONTINUATION in line[0] else ""
    return re.sub("<w:pStyle [^>]*/>", rf"\g<0>{indent}", line[0])


def _literal(text: str) -> str:
    """Escape words inside mathematics for pandoc, which has Unicode but few of TeX's commands."""
    return re.sub(r"[_%&#${}\\]", lambda c: escaped(c[0]).replace("h{}", "h "), printable(text))


class _WordLatex(Latex):
    def bracket(self, expr: Expr, text: str) -> str:
        """Put brackets round text as one object, so that a power stands on all of it."""
        return rf"\left({text}\right)"

    def function(self, expr: Call) -> str:
        """Write a call, with brackets after a limit, which LibreOffice would put in a fraction."""
        text = super().function(expr)
        if expr.function == "limit" and as_fraction(operand := expr.arguments[0])[1]:
            return text.removesuffix(self(operand)) + self.bracket(operand, self(operand))
        return text


_printer = _WordLatex(_literal)


def _upright(tex: str) -> str:
    """Turn names into text, since Word would set their letters one by one."""
    tex = tex.replace(r"\circledS", r"\text{(S)}")  # LibreOffice shows Ⓢ as an empty box
    # LibreOffice would read a raised star as a product that lacks its factors.
    tex = re.sub(r"\\text\{[^{}]*\}|(\*+)", lambda m: rf"\text{{{m[1]}}}" if m[1] else m[0], tex)
    tex = tex.replace(r"\mathrm{", r"\text{").replace(r"\quad {}", "").replace(r"\quad", "")
    return _grouped(tex)


def _grouped(tex: str) -> str:
    """Return LaTeX with its brackets as pairs, so that a power is of all that they hold.

    LibreOffice shows an error for a power of a lone bracket.
    """
    tokens: list[str] = _TOKEN.findall(tex)
    groups: list[list[int]] = [[]]  # the open brackets in each
    for k, token in enumerate(tokens):
        if token == "{" or token.startswith(r"\left"):
            groups.append([])
        elif token == "}" or token.startswith(r"\right"):
            groups = groups[:-1] or [[]]
        elif token == "(":
            groups[-1].append(k)
        elif token == ")" and groups[-1]:
            tokens[groups[-1].pop()], tokens[k] = r"\left(", r"\right)"
    return "".join(tokens)


def pandoc() -> ModuleType:
    """Return the module pypandoc, or say how to install it."""
    try:
        pypandoc = import_module("pypandoc")
        pypandoc.get_pandoc_version()
    except (ImportError, OSError):
        remedy = "Install it: pip install pypandoc-binary"
        if on_windows_arm():
            remedy = "Install it from https://pandoc.org, and then run: pip install pypandoc"
        raise LimitError(f"a Word file needs pandoc. {remedy}") from None
    return pypandoc


def _node(kind: str, content: object = None) -> Node:
    return {"t": kind} if content is None else {"t": kind, "c": content}


def _piece(piece: str | Math) -> Node:
    if isinstance(piece, Link):
        return _node("Link", [_PLAIN, [_node("Str", piece)], [f"#{_bookmark(piece.anchor)}", ""]])
    if isinstance(piece, str):  # no line ends within "λ = 0.1"
        return _node("Str", "\u00a0=\u00a0" if piece == " = " else piece)
    if number := number_parts(piece):
        digits, power = number
        raised = [_node("Str", "\u00a0×\u00a010"), _node("Superscript", [_node("Str", power)])]
        return _node("Span", [_PLAIN, [_node("Str", digits), *(raised if power else ())]])
    return _node("Math", [_node("InlineMath"), _upright(piece.tex(_printer))])


def _inline(inline: Inline) -> list[Node]:
    return list(map(_piece, pieces(inline)))


def _bookmark(name: str) -> str:
    return re.sub(r"\W", "_", name)


def _marked(block: Numbered, text: str) -> Node:
    return _node("Span", [[_bookmark(anchor(block)), [], []], _inline(text)])


def _styled(style: str, content: list[Node]) -> Node:
    return _node("Div", [["", [], [["custom-style", style]]], [_node("Para", content)]])


def _caption(block: Table | Figure) -> list[Node]:
    name = _marked(block, f"{type(block).__name__} {block.number}. ")
    return [_node("Strong", [name]), *_inline(block.caption)]


def _grid(
    align: str, shares: Sequence[float], head: _Rows, body: _Rows, spans: _Spans = ()
) -> Node:
    def cell(content: list[Node], columns: int = 1, side: str = "AlignDefault") -> list[object]:
        return [_PLAIN, _node(side), 1, columns, [_node("Plain", content)]]

    def row(cells: Sequence[list[Node]]) -> list[object]:
        return [_PLAIN, list(map(cell, cells))]

    spanning = [cell(_inline(text), len(columns), "AlignCenter") for text, columns in spans]
    above = [[_PLAIN, spanning]] if spanning else []
    sides = (_node("AlignRight" if kind == "r" else "AlignLeft") for kind in align)
    columns = [(side, _node("ColWidth", share)) for side, share in zip(sides, shares, strict=True)]
    top, rest = [_PLAIN, [*above, *map(row, head)]], [[_PLAIN, 0, [], list(map(row, body))]]
    return _node("Table", [_PLAIN, [None, []], columns, top, rest, [_PLAIN, []]])


def _table(table: Table) -> Node:
    widths = _widths(table)
    header, *rows = (list(map(_inline, row)) for row in (table.header, *table.rows))
    whole = max(sum(widths), _TABLE_ROOM)
    return _grid(table.align, [size / whole for size in widths], [header], rows, table.spans())


def _equations(block: Aligned) -> Node:
    """Return equations as a table with no rules, which is how Word sets a number beside them."""

    def row(line: Line) -> list[list[Node]]:
        # A line each, and never a sign first: LibreOffice cannot show alignments or those.
        left, right = line.tex(_printer)
        math = _node("Math", [_node("DisplayMath"), _upright(f"{left or _INDENT} {right}")])
        return [[], [math], [_marked(line.ends, f"({line.ends.number})")] if line.ends else []]

    rows = [row(line) for lines in block.equations for line in lines]
    return _grid("llr", [0.04, 0.87, 0.09], [], rows)


def _widths(table: Table) -> list[float]:
    """Return the columns' widths. Those that may wrap give way first."""
    sizes = [min(max(map(inline_width, column)) * 1.1 + 1.5, 22) for column in table.columns()]
    sizes = table.widened(sizes, lambda text: inline_width(text) * 1.1 + 1.5)
    pairs = list(zip(sizes, table.align, strict=True))
    spare = _TABLE_ROOM - sum(size for size, kind in pairs if kind != "w")
    share = spare / (table.align.count("w") or 1)
    return [min(size, max(share, 7)) if kind == "w" else size for size, kind in pairs]


def _blocks(block: FittedBlock, picture: Path) -> Iterator[Node]:
    if isinstance(block, Heading) and block.level:
        number = [_marked(block, f"{block.number}\u2002")] if block.number else []
        yield _node("Header", [block.level, _PLAIN, [*number, *_inline(block.text)]])
    elif isinstance(block, Heading):
        yield _styled("Title", _inline(block.text))
    elif isinstance(block, Paragraph):
        leads = plain(block.text).endswith((":", "where"))
        text = _inline(block.text)
        yield _styled("Lead In", text) if leads else _node("Para", text)
    elif isinstance(block, Aligned):
        yield _equations(block)
    elif isinstance(block, Table):
        parts = [block] if "w" in block.align else block.split(_widths(block), _TABLE_ROOM + 9)
        for k, part in enumerate(parts):
            caption = _inline(f"Table {block.number}, continued.") if k else _caption(block)
            yield from (_styled("Table Caption", caption if block.number else []), _table(part))
        yield _styled("Compact", _inline(" "))  # or Word joins it to a table that follows
    else:
        figure = block.make()
        picture.write_bytes(picture_bytes(figure, "png"))
        wide, high = figure.get_size_inches()
        size = [["width", f"{wide * min(1, 6.3 / wide, 8 / high):.2f}in"]]
        image = _node("Image", [["", [], size], _inline(plain(block.caption)), [picture.name, ""]])
        yield from (_styled("Captioned Figure", [image]), _styled("Image Caption", _caption(block)))


def write_word(blocks: Sequence[Block], path: Path) -> None:
    """Write blocks to a .docx file."""
    converter = pandoc()
    tree = json.loads(converter.convert_text("", "json", format="markdown"))
    with tempfile.TemporaryDirectory() as folder:
        tree["blocks"] = [
            node
            for k, block in enumerate(break_lines(blocks, _ROOM))
            for node in _blocks(block, Path(folder, f"{k}.png"))
        ]
        options = [f"--resource-path={folder}"]
        converter.convert_text(
            json.dumps(tree), "docx", format="json", outputfile=str(path), extra_args=options
        )
    _restyle(path)
