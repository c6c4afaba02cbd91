"""The parts that the page shows unasked: faults, numbers, the diagram and formulas."""

import html
import json
import re
import shutil
import subprocess
import sys
from itertools import combinations
from xml.etree import ElementTree

import pytest
from support import CLOCKS, EXAMPLES, QUEUE, REFERENCE, WARM, close, needs

from rpgt import progress
from rpgt.errors import CrossCheckError, LimitError, Reader
from rpgt.formulas.forms import Forms
from rpgt.render.writers import tex, word
from rpgt.web.answers import diagram, formulas, numbers
from rpgt.web.answers.diagram import diagram_of
from rpgt.web.answers.models import Recent, model_of
from rpgt.web.answers.numbers import stops_by_name
from rpgt.web.answers.parts import parts, warm_up

STANDBY = """
parameters = { lambda = 0.01 }
clocks = { repair = "general" }
states = { both = "up", one = "reduced", none = "failed" }

[transitions]
both = { one = "lambda" }
one = { both = "repair", none = "lambda" }
none = { one = "repair" }
"""
UNIT = """
parameters = { lambda = 0.25, mu = 1 }
states = { ok = "up", out = "failed" }
transitions = { ok = { out = "lambda" }, out = { ok = "mu" } }
"""
CHAIN = """
constants = { N = 200 }
parameters = { lambda = 0.5, mu = 1 }
variables = { n = 0 }
status = { failed = "n > 1" }
rules = [
    { when = "n < N", set = { n = "n + 1" }, rate = "lambda" },
    { when = "n > 0", set = { n = "n - 1" }, rate = "mu" },
]
"""


@pytest.fixture(autouse=True)
def _nothing_remembered(monkeypatch):
    for module, name in ((numbers, "_numbers"), (formulas, "_shown"), (formulas, "_derived")):
        monkeypatch.setattr(module, name, Recent())


def shown(text):
    return json.loads(json.dumps(dict(parts(text, "m.toml")), allow_nan=False))


def values(found):
    return {m["name"]: float(m["value"]) for m in found["numbers"]["measures"]}


def texts(found):
    return {each["name"]: each["text"] for each in found["formulas"]["formulas"]}


def forbid(monkeypatch, holder, name):
    monkeypatch.setattr(holder, name, lambda *_, **__: pytest.fail(f"{name} was called again"))


def test_numbers_are_those_of_the_reference():
    case = next(c for c in REFERENCE if c["model"] == "warm-standby" and not c["set"])
    found = shown(WARM.read_text())
    assert values(found) == close(case["measures"], 1e-9)
    headline = [m["name"] for m in found["numbers"]["measures"] if m["headline"]]
    assert headline == ["mtsf", "availability", "busy", "visits", "inspections"]
    assert "agree" in found["numbers"]["checks"][0]
    assert found["numbers"]["parameters"]["lambda_1"]["shown"] == "λ₁"
    assert list(texts(found)) == headline


def test_parts_come_soonest_first_with_news_between():
    warm_up()
    news = []
    with progress.listening(news.append):
        order = [name for name, _ in parts(UNIT, "")]
    assert order == ["faults", "diagram", "numbers", "formulas"]
    assert "Solving and cross-checking" in news


@pytest.mark.parametrize("text", ["", "# soon", 'title = "T"\n[parameters]\na = 1\n[states]\n'])
def test_an_empty_model_is_no_fault(text):
    found = shown(text)
    assert found["faults"] == {"errors": [], "warnings": []}
    assert found["numbers"]["measures"] == found["diagram"]["panels"] == []
    assert found["formulas"]["formulas"] == []


@pytest.mark.parametrize("text", ["[states", '[state]\na = "up"', UNIT.replace('"mu"', '"mu +"')])
def test_a_model_that_cannot_be_built_ends_with_its_faults(text):
    assert list(found := shown(text)) == ["faults"]
    assert found["faults"]["errors"][0].startswith("m.toml: ")


def test_a_bad_value_gives_a_fault_and_no_numbers():
    found = shown(UNIT.replace("0.25", "-1"))
    assert "lambda: it is -1" in found["faults"]["errors"][0]
    assert "numbers" not in found
    assert found["diagram"]["panels"]


def test_a_failed_cross_check_gives_no_numbers(monkeypatch):
    monkeypatch.setattr("rpgt.check.TOLERANCE", -1)
    found = shown(UNIT)
    assert "THE CROSS-CHECK FAILED" in found["faults"]["errors"][0]
    assert "command" not in found["faults"]["errors"][0]
    assert set(found) == {"faults", "diagram"}


def test_formulas_that_fail_their_check_are_not_shown(monkeypatch):
    def disagree(*_):
        raise CrossCheckError("they differ")

    shown(UNIT)
    monkeypatch.setattr(Forms, "confirm", disagree)
    found = shown(UNIT.replace("0.25", "0.5"))
    assert found["faults"]["errors"] == ["they differ"]
    assert "formulas" not in found


def test_a_general_clock_has_formulas_and_their_notation():
    found = shown(STANDBY)
    assert found["faults"]["errors"] == found["numbers"]["measures"] == []
    assert found["numbers"]["lacking"] == ["repair"]
    assert texts(found)["mtsf"] == "mtsf = (2 − g*(λ))/(λ(1 − g*(λ)))"
    assert "Laplace transform" in found["formulas"]["where"]
    (panel,) = found["diagram"]["panels"]
    assert [state["regenerative"] for state in panel["states"]] == [True, True, False]
    assert {"from": "both", "to": "one", "shown": "λ"} in panel["arrows"]


def test_missing_values_are_named():
    found = shown(UNIT.replace("lambda = 0.25, ", ""))
    assert found["numbers"]["lacking"] == ["lambda"]
    assert texts(found)["mtsf"] == "mtsf = 1/λ"


def test_a_measure_without_its_price_leaves_the_others(monkeypatch):
    for at_terminal in (False, True):
        monkeypatch.setattr(Reader, "at_terminal", at_terminal)
        found = shown(UNIT + f'measures = {{ gain = "price*availability + {at_terminal:d}" }}')
        assert values(found)["availability"] == 0.8
        assert found["numbers"]["notes"][0].endswith("Give one under Parameters.")


def test_looks_change_only_the_diagram(monkeypatch):
    before = shown(UNIT)
    forbid(monkeypatch, numbers, "solve")
    forbid(monkeypatch, formulas, "LiveSheet")
    pinned = UNIT.replace('"up"', '{ status = "up", position = [3, 0.5] }')
    after = shown(f'# mine\ntitle = "New"\n{pinned}')
    assert (after["numbers"], after["formulas"]) == (before["numbers"], before["formulas"])
    assert [after["diagram"]["panels"][0]["states"][0][axis] for axis in "xy"] == [3, 0.5]


def test_new_values_keep_the_formulas(monkeypatch):
    before = shown(UNIT)
    forbid(monkeypatch, Forms, "readable")
    after = shown(UNIT.replace("0.25", "0.5"))
    assert values(after)["mtsf"] == 2
    assert texts(after) == texts(before)
    assert "agree" in after["formulas"]["checks"][0]


@pytest.mark.parametrize(
    ("old", "new", "mtsf", "formula"),
    [
        ('out = "lambda"', 'out = "2*lambda"', 2, "1/(2λ)"),
        ("lambda = 0.25", 'lambda = "mu/8"', 8, "8/μ"),
        ('ok = "up", out = "failed"', 'out = "failed", ok = "up"', 0, "0"),
    ],
)
def test_other_edits_reuse_nothing(old, new, mtsf, formula):
    shown(UNIT)
    found = shown(UNIT.replace(old, new))
    assert (values(found)["mtsf"], texts(found)["mtsf"]) == (mtsf, f"mtsf = {formula}")


def test_a_zero_rate_gets_the_formulas_of_its_own_diagram():
    text = """
    parameters = { a = 1, b = 2, c = 3 }
    states = { new = "up", worn = "up", out = "failed" }
    transitions = { new = { worn = "a" }, worn = { out = "b" }, out = { worn = "c" } }
    """
    assert not shown(text)["formulas"]["notes"]
    found = shown(text.replace("a = 1", "a = 0"))
    assert texts(found)["availability, with a = 0"] == "availability = 1"
    assert found["formulas"]["notes"][0].endswith("where a is 0.")
    assert not shown(text.replace("a = 1", "a = 5"))["formulas"]["notes"]


def test_a_large_model_has_numbers_and_notes():
    found = shown(CHAIN)
    assert values(found)["mtsf"] == 8  # (2λ + μ)/λ²
    assert found["diagram"]["panels"] == []
    assert "201 states" in found["diagram"]["note"]
    assert list(texts(found)) == ["mtsf"]
    assert "availability, busy, visits" in found["formulas"]["notes"][0]


@pytest.fixture(scope="module")
def long_formulas():
    return dict(parts(WARM.read_text(), ""))["formulas"]


def test_a_pasted_formula_defines_all_that_it_uses(long_formulas):
    known = {"λ₁", "λ₂", "λ₃", "λ₄", "λ₅", "w₁", "w₂", "w₃", "w₄", "w₅"}
    for each in long_formulas["formulas"]:
        sides = [line.split(" = ") for line in each["text"].split("\n") if line != "where"]
        used = {name for _, right in sides for name in re.findall(r"[^\W\d₀-₉²³][₀-₉]*", right)}
        assert used <= known | {left for left, _ in sides}
        assert each["latex"].count("&=") >= len(sides) > 1
    assert long_formulas["where"].startswith("<p>where</p>")


def test_word_gets_one_equation(long_formulas):
    for each in (shown(STANDBY)["formulas"]["formulas"][0], long_formulas["formulas"][1]):
        start = '<math xmlns="http://www.w3.org/1998/Math/MathML" display="block">'
        assert each["word"].startswith(start)
        assert each["word"].count("<math") == 1
        ElementTree.fromstring(each["word"])
        command = [word.pandoc().get_pandoc_path(), "--from=html", "--to=json"]
        run = subprocess.run(command, input=each["word"].encode(), capture_output=True, check=True)
        ((math,),) = (block["c"] for block in json.loads(run.stdout)["blocks"])
        assert (math["t"], math["c"][0]["t"]) == ("Math", "DisplayMath")
        assert r"\frac" in math["c"][1]


@needs(shutil.which("pdflatex"), "pdflatex")
def test_latex_compiles_with_amsmath_alone(long_formulas, tmp_path):
    entries = [*long_formulas["formulas"], *shown(STANDBY)["formulas"]["formulas"]]
    body = "\n".join(each["latex"] for each in entries)
    source = tmp_path / "pasted.tex"
    head = r"\documentclass{article}\usepackage{amsmath}\begin{document}"
    source.write_text(f"{head}\n{body}\n\\end{{document}}")
    assert tex.compiled(source).is_file()


def spots(text):
    return [
        [(s["x"], s["y"]) for s in p["states"]] for p in diagram_of(model_of(text, ""))["panels"]
    ]


def are_apart(places):
    return all(max(abs(a - c), abs(b - d)) >= 1 for (a, b), (c, d) in combinations(places, 2))


@pytest.mark.parametrize(
    "path", sorted([*EXAMPLES.glob("*.toml"), *CLOCKS.glob("*.toml")]), ids=lambda path: path.stem
)
def test_states_are_a_step_apart(path):
    assert all(map(are_apart, spots(path.read_text(encoding="utf-8"))))


def test_a_layout_needs_no_graphviz(monkeypatch):
    def missing(*_):
        raise LimitError("no Graphviz")

    monkeypatch.setattr(diagram, "_by_graphviz", missing)
    assert are_apart(spots(re.sub(r", position = \[.*?\]", "", WARM.read_text()))[0])


def test_pins_stay_as_written_among_states_without():
    text = re.sub(r", position = \[2.5, .\]", "", WARM.read_text().replace("[0, 5]", "[-7, 9.25]"))
    (places,) = spots(text)
    assert (places[0], places[9]) == ((1.25, 2), (-7, 9.25))
    assert are_apart(places)


def test_variables_give_a_lattice():
    (places,) = spots(CHAIN.replace("200", "3"))
    assert places == [(0, 0), (1.5, 0), (3, 0), (4.5, 0)]
    assert len(spots(QUEUE.read_text())) == 1


def stops(value, rate="x", law="deterministic(1)"):
    text = f"""
    parameters = {{ x = {value}, y = 0.02 }}
    clocks = {{ g = "{law}" }}
    states = {{ a = "up", b = "failed", c = "failed" }}
    transitions = {{ a = {{ b = "{rate}", c = "y" }}, b = {{ a = "g" }} }}
    """
    found = stops_by_name(model_of(text, ""), ["x"])["x"]
    assert found == sorted(set(found))
    assert value in found
    return found


@pytest.mark.parametrize(
    ("arguments", "low", "high"),
    [
        ((0.15,), 0.015, 1.5),
        ((3e-7,), 3e-8, 3e-6),
        ((0,), 0, 0.2),
        ((-2, "exp(x)"), -20, -0.2),
        ((0.3, "1 - x"), 0.03, 1),
        ((0.99, "1 - x"), 0.9, 1),
        ((1, "1 - x"), 0.1, 1),
        ((0.5, "y", "lognormal(mu=x, sigma=1)"), -1.5, 2.5),
        ((0.001, "y", "hazard(x + t)"), 0.0001, 0.01),
    ],
)
def test_stops_span_what_the_model_allows(arguments, low, high):
    found = stops(*arguments)
    assert (found[0], found[-1]) == (low, high)
    assert 60 <= len(found) <= 110
    assert all(float(f"{stop:.5g}") == stop for stop in found)


def test_stops_keep_an_odd_value_and_a_whole_shape():
    assert [s for s in stops(0.123456) if float(f"{s:.3g}") != s] == [0.123456]
    assert stops(2, "y", "erlang(shape=x, rate=1)") == list(range(1, 21))
    assert stops(1, "y", "uniform(low=x, high=3)")[-1] < 3


def test_users_text_stays_text():
    text = STANDBY.replace("none", '"<script>"').replace("both", '"a&b</math>"')
    found = shown(f'title = "<script>"\n{text}')["formulas"]
    for markup in (
        found["where"],
        *(f[key] for f in found["formulas"] for key in ("html", "word")),
    ):
        assert "<script" not in markup
    assert "λ" in html.unescape(found["formulas"][0]["html"])


def test_the_command_does_not_import_the_page():
    code = "import sys, rpgt.cli.main; sys.exit('rpgt.web.answers' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
