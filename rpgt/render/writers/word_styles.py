"""Giving pandoc's Word file the look of a manuscript: one serif face, black, and ruled tables."""

import re
import zipfile
from pathlib import Path

CONTINUATION = "\u2003"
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


def restyle(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    for name, change in (("word/styles.xml", _styles), ("word/document.xml", _document)):
        parts[name] = change(parts[name].decode()).encode()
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


def _document(xml: str) -> str:
    return re.sub("<w:tbl>.*?</w:tbl>", lambda table: _table(table[0]), xml, flags=re.DOTALL)


def _table(xml: str) -> str:
    """One with no header holds equations. Any other is centred and ruled, and whole if short."""
    if "<m:f>" in xml:  # a fraction is taller than the cells beside it
        xml = re.sub("<w:tcPr ?/>", '<w:tcPr><w:vAlign w:val="center"/></w:tcPr>', xml)
    if "<w:tblHeader" not in xml:
        flush = xml.replace('<m:jc m:val="center"', '<m:jc m:val="left"')
        return re.sub("<w:p>.*?</w:p>", lambda line: _indented(line[0]), flush, flags=re.DOTALL)
    xml = re.sub("<w:jc [^>]*/>(?=<w:tblL)", "", xml, count=1)
    xml = re.sub("<w:tblW [^>]*/>", rf"\g<0>{_CENTRED}<w:tblBorders>{_RULES}</w:tblBorders>", xml)
    xml = re.sub(r"<w:tr>(?!\s*<w:trPr)", "<w:tr><w:trPr><w:cantSplit/></w:trPr>", xml)
    rows = xml.split("</w:tr>")
    last = len(rows) - 2
    deep = any(len(re.sub(r"<[^>]*>|\s", "", row)) > 200 for row in rows)  # of many lines each
    for k in range(1 if deep else last):
        if last <= 8 or k < 3 or k >= last - 2:
            rows[k] = re.sub("<w:pStyle [^>]*/>", r"\g<0><w:keepNext/>", rows[k])
    return "</w:tr>".join(rows)


def _indented(line: str) -> str:
    indent = '<w:ind w:left="480"/>' if CONTINUATION in line else ""
    return re.sub("<w:pStyle [^>]*/>", rf"\g<0>{indent}", line)
