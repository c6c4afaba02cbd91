"""Numbers, captions and references, in each writer."""

import re
import zipfile

from rpgt.expressions.parser import parse
from rpgt.render.blocks import Heading, Paragraph, Table, equation, paragraph
from rpgt.render.numbering import numbered
from rpgt.render.text import Reference, plain, see
from rpgt.render.writers import html, terminal, tex, word


def table(**options):
    return Table(["a"], [["1"]], "l", **options)


def equations(caption, *names):
    return [equation(parse(name), parse("x + 1"), caption=caption) for name in names]


PAGE = [
    Heading("First"),
    paragraph("Look at ", Reference("pair", otherwise="the tables"), see("absent"), "."),
    table(),
    Heading("Second"),
    Paragraph("Some words."),
    table(caption="The rates. They are small"),
    *equations("The parts", "a", "b", "c"),
    Paragraph("In that case:"),
    *equations("The whole", "d"),
    table(caption="One", label="pair"),
    table(caption="Two", label="pair"),
]


def test_everything_is_numbered_and_referred_to():
    texts = [plain(b.text) for b in numbered(PAGE) if isinstance(b, Paragraph)]
    assert [text.replace("\u00a0", " ") for text in texts] == [
        "Look at Tables 3 and 4. See Table 1.",
        "Some words. Table 2 gives the rates. Equations (1) to (3) give the parts.",
        "In that case (Equation (4)):",
    ]


def test_the_terminal_shows_no_numbers_or_captions():
    text = terminal.terminal_text(PAGE)
    assert "Look at the tables." in text
    assert not re.search(r"Table|\(1\)|The rates", text)


def test_latex_refers_by_labels():
    text = tex.body(numbered(PAGE))
    assert r"\caption{First.}\label{tab:1}" in text
    assert r"Equations~\eqref{eq:1} to \eqref{eq:3}" in text
    assert set(re.findall(r"ref{(.*?)}", text)) <= set(re.findall(r"\\label{(.*?)}", text))


def test_every_link_has_its_anchor(tmp_path):
    page = html.html_text(numbered(PAGE))
    word.write_word(numbered(PAGE), tmp_path / "r.docx")
    with zipfile.ZipFile(tmp_path / "r.docx") as archive:
        xml = archive.read("word/document.xml").decode()
    for text, link, target in ((page, 'href="#', 'id="'), (xml, 'w:anchor="', 'w:name="')):
        links = set(re.findall(link + '(.*?)"', text))
        assert len(links) == 7
        assert links <= set(re.findall(target + '(.*?)"', text))
