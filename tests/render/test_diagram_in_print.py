"""The size of a diagram's text, measured in the files that a reader gets."""

import base64
import io
import re
import shutil
import subprocess
import zipfile

import pytest
from PIL import Image
from support import EXAMPLES, MACHINES, NAMES, QUEUE, needs

import rpgt
from rpgt.render import publish
from rpgt.render.documents.diagram import diagram_blocks
from rpgt.render.figures.diagram.parts import arrow_labels
from rpgt.render.text import plain
from rpgt.render.writers import tex

needs_tex = needs(shutil.which("pdflatex") and shutil.which("pdftohtml"), "pdflatex and pdftohtml")
each_example = pytest.mark.parametrize("name", NAMES)
LEAST = 6.95
"""TeX's points are a little smaller than a PDF's."""
SHRUNK = ("pump-station", "warm-standby-plant")
"""Their labels need more than a page's width, so only their subscripts may be under 7 pt."""
SUBSCRIPT = 0.7
PRINTED_PAGE = (500, 640)
"""In points: the room for a figure when a browser prints the report on A4 or Letter."""


@pytest.fixture(scope="module")
def analysed():
    return {}


@pytest.fixture
def report(name, analysed, monkeypatch):
    """Writes an example's report of its diagram. All kinds of file share one analysis."""

    def once(*arguments, analyse=publish.report_blocks, **options):
        if name not in analysed:
            analysed[name] = analyse(*arguments, **options)
        return analysed[name]

    def write(path):
        rpgt.report(rpgt.load(EXAMPLES / f"{name}.toml"), path, sections=["diagram"])
        return path

    monkeypatch.setattr(publish, "report_blocks", once)
    return write


@pytest.fixture
def least(name):
    return LEAST * SUBSCRIPT if name in SHRUNK else LEAST


def smallest_glyph(svg):
    """In points. matplotlib scales glyphs of 100 pt, first for a text and then for a subscript."""
    sizes = []
    for text in re.split(r'<g id="text_\d+">', svg)[1:]:
        outer, *inner = map(float, re.findall(r"scale\(([\d.]+)", text.split("</g>")[0]))
        sizes.append(100 * outer * min([1, *(scale for scale in inner if scale > 0.1)]))
    return min(sizes)


def embedded_svg(page):
    (data,) = re.findall(r'src="data:image/svg\+xml;base64,([^"]*)', page.read_text("utf-8"))
    svg = base64.b64decode(data).decode()
    return svg, [
        float(size) for size in re.search(r'"([\d.]+)pt" height="([\d.]+)pt', svg).groups()
    ]


@needs_tex
@pytest.mark.usefixtures("preamble_read_once")
@each_example
def test_text_in_a_pdf_is_seven_points_or_more(report, least, tmp_path):
    source = report(tmp_path / "r.tex")
    picture = re.search(r"(?s)\\begin{tikzpicture}.*\\end{tikzpicture}", source.read_text("utf-8"))
    source.write_text(tex.whole(picture[0]), "utf-8")
    command = ["pdftohtml", "-xml", "-stdout", "-zoom", "3", "-i", tex.compiled(source)]
    xml = subprocess.run(command, capture_output=True, check=True, encoding="utf-8").stdout
    sizes = [int(size) / 3 for size in re.findall(r'<fontspec id="\d+" size="(\d+)"', xml)]
    assert min(sizes) >= least
    assert "Overfull" not in source.with_suffix(".log").read_text("latin-1")


@each_example
def test_text_in_html_and_word_is_seven_points_or_more(report, least, tmp_path):
    svg, size = embedded_svg(report(tmp_path / "r.html"))
    shrinking = min(1, *(room / needed for room, needed in zip(PRINTED_PAGE, size, strict=True)))
    assert smallest_glyph(svg) * shrinking >= least
    with zipfile.ZipFile(report(tmp_path / "r.docx")) as archive:
        (width,) = re.findall(r'<wp:extent cx="(\d+)"', archive.read("word/document.xml").decode())
        (png,) = (archive.read(entry) for entry in archive.namelist() if entry.endswith(".png"))
    picture = Image.open(io.BytesIO(png))
    assert picture.width / picture.info["dpi"][0] * 72 == pytest.approx(size[0], abs=1)
    assert smallest_glyph(svg) * int(width) / 12_700 / size[0] >= least


def test_a_report_gives_the_rate_of_each_number_that_is_drawn():
    model = rpgt.load(MACHINES)
    figure, table = diagram_blocks(model, indices=False)
    cells = [plain(cell) for row in table.rows for cell in row if cell]
    rates = dict(zip(cells[::2], cells[1::2], strict=True))
    drawn = re.findall(r"\\node\[number\] at \S+ \{(\d+)\}", figure.tikz)
    modelled = arrow_labels(model.diagrams[0]).values()
    assert sorted(rates[number] for number in drawn) == sorted(map(plain, modelled))
    assert (rates["7"], rates["58"]) == ("μ", "μ_L")


@pytest.mark.parametrize(("length", "remedy"), [(30, "at its full size"), (100, "as a .dot file")])
def test_a_report_leaves_out_a_diagram_too_large_for_its_page(length, remedy):
    (block,) = diagram_blocks(rpgt.load(QUEUE, {"N": length}), indices=False)
    assert "too large for a page, and is left out" in block.text
    assert block.text.endswith(f"writes it {remedy}.")


def test_a_drawing_too_large_for_a_page_says_what_paper_it_needs(cli, tmp_path):
    outcome = cli("draw", QUEUE, "--set", "N=26", "-o", tmp_path / "d.tex")
    assert outcome.status == 0
    assert re.search(r"7 pt it takes \d+ by \d+ cm.*--set", " ".join(outcome.err.split()))
    assert r"\pdfpagewidth=" in (tmp_path / "d.tex").read_text("utf-8")
