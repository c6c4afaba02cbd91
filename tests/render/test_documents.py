"""Reports, diagrams, plots and notebooks."""

import ast
import html
import re
import shutil
import subprocess
import zipfile
from pathlib import Path

import pygraphviz
import pytest
import sympy
from support import COLD, EXAMPLES, FEED, MISSION, NAMES, QUEUE, WARM, at, close, diagram, needs

import rpgt
from rpgt.expressions.parser import parse
from rpgt.expressions.printing import grammar
from rpgt.expressions.to_sympy import to_sympy
from rpgt.expressions.tree import Name
from rpgt.formulas.forms import Forms
from rpgt.render import publish
from rpgt.render.blocks import equation
from rpgt.render.figures.pictures import new_figure, picture_bytes
from rpgt.render.writers import tex
from rpgt.render.writers.line_breaking import break_lines
from rpgt.render.writers.markdown import markdown_of

needs_tex = needs(shutil.which("pdflatex") and shutil.which("pdftotext"), "pdflatex and pdftotext")
NASTY = r'_ % & # \input{x} <script> " \N $a$ ^~'


def typeset(source):
    """The PDF's text, once it is known to compile with nothing off the page."""
    pdf = tex.compiled(source)
    assert not re.findall(
        r"Overfull.*|Missing character.*", source.with_suffix(".log").read_text("latin-1")
    )
    return " ".join(
        subprocess.run(
            ["pdftotext", pdf, "-"], capture_output=True, text=True, check=True
        ).stdout.split()
    )


DRAWN_IN_FULL = ("cold-standby", "phased-mission", "pump-station", "uncertain-standby")
"""Between them they have every kind of plot. For the rest, TeX needs only each plot's size."""


def blank_of_the_same_size(figure, kind):
    return picture_bytes(new_figure(*figure.get_size_inches()), kind)


@needs_tex
@pytest.mark.usefixtures("preamble_read_once")
@pytest.mark.parametrize(
    ("name", "values"), [*((name, {}) for name in NAMES), ("phased-mission", {"g_*": "general"})]
)
def test_reports_compile_with_no_line_off_the_page(tmp_path, monkeypatch, name, values):
    if name not in DRAWN_IN_FULL:
        monkeypatch.setattr(publish, "picture_bytes", blank_of_the_same_size)
    # Two overlapping clocks are slow to follow over the whole life of the system.
    time = "0:2:11" if name == "general-standby" else None
    model, skip = rpgt.example(name).set(values), ["results"] if values else []
    rpgt.report(model, tmp_path / "my report.tex", time=time, skip=skip)
    text = typeset(tmp_path / "my report.tex")
    assert model.title in text
    assert re.search("There are no numbers" if values else r"exact linear solve[^.;]* agree", text)


@needs_tex
@pytest.mark.usefixtures("preamble_read_once")
def test_a_formula_of_a_thousand_terms_fits_the_page(cli, tmp_path):
    body = cli("derive", WARM, "--format", "latex", "--working", "--closed").out
    (tmp_path / "r.tex").write_text(tex.whole(body))
    assert typeset(tmp_path / "r.tex").count("+") > 1_500


@pytest.mark.parametrize("room", [16, 24, 30, 38, 46])
@pytest.mark.parametrize("path", [FEED, WARM])
def test_breaking_a_formula_keeps_its_value(path, room):
    """Reads the lines back as they are printed, with the model's grammar in place of LaTeX."""
    model = rpgt.load(path)
    (block,) = break_lines([equation(Name("x"), Forms(model).closed(["busy"])[0].expr)], room)
    text = ""
    for left, right in (line.tex(grammar) for line in block.equations[0]):
        text += "\n" * bool(left) + left + right.replace(r"\times", "*")
    known = {}
    for line in reversed(re.sub(r"\\quad|{}", "", text).strip().split("\n")):
        name, formula = line.split("=")
        known[sympy.Symbol(name)] = at(to_sympy(parse(formula)), model).xreplace(known)
    assert known[sympy.Symbol("x")] == rpgt.solve(model, exact=True).measures["busy"]


@pytest.fixture
def nasty():
    states = {"a": {"status": "up", "label": NASTY[:19]}, "b_{%": "failed", r"\N": "down"}
    return diagram(r"a b_{% x; b_{% \N 1; \N a 1", states=states, title=NASTY, parameters={"x": 1})


FEW = ["notation", "diagram", "probabilities", "circuits", "measures", "values"]


@needs_tex
@pytest.mark.usefixtures("preamble_read_once")
def test_text_stays_text_in_latex_and_tikz(nasty, tmp_path):
    rpgt.report(nasty, tmp_path / "r.tex", sections=FEW)
    rpgt.draw(nasty, tmp_path / "d.tex")
    for name in ("r.tex", "d.tex"):
        assert NASTY.replace(" ", "") in typeset(tmp_path / name).replace(" ", "")


@needs_tex
def test_tex_runs_with_shell_escape_off(tmp_path):
    (tmp_path / "r.tex").write_text(tex.whole(r"escape is \the\pdfshellescape"))
    assert "escape is 0" in typeset(tmp_path / "r.tex")


@needs_tex
def test_a_pdf_leaves_nothing_else_behind(cli, tmp_path):
    assert (
        cli("report", COLD, "--section", "measures,sensitivity", "-o", tmp_path / "r.pdf").status
        == 0
    )
    assert [path.read_bytes()[:4] for path in tmp_path.iterdir()] == [b"%PDF"]


def test_a_pdf_without_tex_says_how_to_get_it(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "Install TeX Live" in cli("report", COLD, "-o", tmp_path / "r.pdf").err


def test_html_is_one_file_in_which_text_stays_text(nasty, tmp_path):
    rpgt.report(nasty, tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    assert f"<h1>{html.escape(NASTY)}</h1>" in page
    assert "<mfrac>" in page
    assert not re.search(r"<script|<link|@import|https?:|WORDS|<mi>\\", page)
    assert set(re.findall(r'src="([^;]*)', page)) == {"data:image/svg+xml"}


@pytest.mark.parametrize("source", ["nasty", "mission"])
def test_word_has_editable_equations(nasty, tmp_path, source):
    model = nasty if source == "nasty" else rpgt.load(MISSION, {"g_1": "general"})
    rpgt.report(model, tmp_path / "r.docx", sections=FEW)
    with zipfile.ZipFile(tmp_path / "r.docx") as archive:
        xml = archive.read("word/document.xml").decode()
        assert any(name.endswith(".png") for name in archive.namelist())
    assert model.title in html.unescape(xml)
    assert "<m:f>" in xml
    assert not re.search(r"\\(frac|begin|mathrm|lambda|quad)", xml)  # what pandoc could not convert


def test_text_stays_text_in_dot_pictures_and_the_terminal(nasty, cli, tmp_path):
    rpgt.draw(nasty, tmp_path / "d.dot")
    drawn = pygraphviz.AGraph(tmp_path / "d.dot").draw(format="svg", prog="dot").decode()
    assert NASTY in html.unescape(drawn)
    for figure in (rpgt.draw(nasty), rpgt.plot(rpgt.sweep(nasty, {"x": [1, 2]}))):
        texts = [
            text._preprocess_math(text.get_text())
            for text in figure.findobj(lambda a: hasattr(a, "get_text"))
        ]
        assert (NASTY, False) in texts
    rpgt.save(
        rpgt.Model.from_dict({**nasty.source, "title": NASTY + " [red]\x1b[2J"}),
        tmp_path / "m.toml",
    )
    assert cli("solve", tmp_path / "m.toml").out.startswith(NASTY + " [red]\ufffd[2J")
    assert "<script>" not in nasty._repr_markdown_()


@pytest.mark.parametrize(
    ("suffix", "start"),
    [("svg", b"<?xml"), ("png", b"\x89PNG"), ("pdf", b"%PDF"), ("dot", b"digraph")],
)
def test_each_kind_of_drawing_with_no_system_package(cli, tmp_path, monkeypatch, suffix, start):
    monkeypatch.setenv("PATH", "")
    assert cli("draw", MISSION, "-o", tmp_path / f"d.{suffix}").status == 0
    assert (tmp_path / f"d.{suffix}").read_bytes().startswith(start)


def test_only_regenerative_states_are_marked(tmp_path):
    rpgt.draw(rpgt.load(COLD), tmp_path / "d.dot")
    nodes = [
        (node.attr["label"], node.attr["shape"]) for node in pygraphviz.AGraph(tmp_path / "d.dot")
    ]
    assert nodes == [(r"•\nboth", "ellipse"), (r"•\none", "ellipse"), ("none", "box")]


def test_a_drawing_too_large_is_refused(cli, tmp_path):
    assert (
        "limited to 300 states"
        in cli("draw", QUEUE, "--set", "N=100", "-o", tmp_path / "d.svg").err
    )


MIXER = r"Failure rate of the mixer, $\lambda_{4}$"


def test_a_family_of_curves():
    found = rpgt.sweep(
        rpgt.load(FEED), {"lambda_5": [0, 1e-9], "lambda_4": "1e-4:1:9:log"}, measures="mtsf"
    )
    (axes,) = rpgt.plot(found).axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == (MIXER, "MTSF, $T_{0}$")
    assert (axes.get_xscale(), axes.get_yscale(), len(axes.lines)) == ("log", "log", 2)
    assert axes.lines[0].get_ydata() == close(1 / axes.lines[0].get_xdata())


def test_a_heat_map():
    found = rpgt.sweep(
        rpgt.load(FEED), {"lambda_4": "0.1:1:10", "lambda_5": "0.1:2:20"}, measures="mtsf"
    )
    axes = rpgt.plot(found).axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == (
        MIXER,
        r"Failure rate of the packer, $\lambda_{5}$",
    )
    assert axes.collections[0].get_array()[19, 0] == close(1 / 2.1)


def test_a_ranked_bar_chart():
    (axes,) = rpgt.plot(rpgt.sensitivity(rpgt.load(FEED, {"lambda_5": 0.3}), "mtsf")).axes
    assert [bar.get_width() for bar in axes.patches[:3]] == close([-0.75, -0.25, 0])


def test_options_choose_sections_sweeps_and_cases(cli, tmp_path):
    options = ["--section", "cases,tables,check", "--skip", "check", "--vary", "lambda_4=0.15,0.4"]
    cli(
        "report",
        FEED,
        *options,
        "--case",
        "lambda_5=2*lambda_4",
        "-m",
        "mtsf",
        "-o",
        tmp_path / "r.tex",
    )
    text = (tmp_path / "r.tex").read_text()
    assert re.findall(r"\\section{(.*)}", text) == [
        "Particular cases",
        "The effect of each parameter",
    ]
    assert r"\frac{1}{3 \lambda_{4}}" in text
    assert r"0.15 & 4.0000 \\" in text


def test_the_example_notebook():
    import nbclient
    import nbformat

    notebook = nbformat.read(EXAMPLES / "tour.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, timeout=300).execute()
    shown = [
        output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ())
    ]
    assert any(
        r"\frac{1}{\lambda_{4} + \lambda_{5}}" in data.get("text/markdown", "") for data in shown
    )
    assert sum("image/png" in data for data in shown) == 2


def test_the_name_of_a_measure_leaves_the_power_of_ten_of_its_sensitivities_clear():
    model = rpgt.load(FEED, {"lambda_4": 1e-6, "lambda_5": 1e-6})
    names = [f"availability_of_the_plant_{k} = availability" for k in "abc"]
    figure = rpgt.plot(rpgt.sensitivity(model, names))
    figure.draw_without_rendering()
    for axes in figure.axes:
        power = axes.xaxis.get_offset_text()
        assert power.get_text()
        assert not power.get_window_extent().overlaps(axes.xaxis.label.get_window_extent())


def test_render_is_never_handed_the_means_to_derive_a_formula():
    """import-linter keeps `Forms` from being imported. Nor may it be reached through a study."""
    files = sorted(Path(rpgt.__file__).with_name("render").rglob("*.py"))
    assert files
    for file in files:
        module = ast.parse(file.read_text("utf-8"))
        used = {node.attr for node in ast.walk(module) if isinstance(node, ast.Attribute)}
        assert not used & {"forms", "_forms", "_working", "checker"}, file


def test_a_note_keeps_the_case_of_a_parameter_named_a():
    states, arrows = {"0": "up", "1": "failed"}, {"0": {"1": "a"}, "1": {"0": 1}}
    model = rpgt.Model.from_dict({"parameters": {"a": 0}, "states": states, "transitions": arrows})
    found = rpgt.sensitivity(model, measures="availability")
    assert "The parameter a is at a bound" in markdown_of(found)
