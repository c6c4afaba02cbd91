"""What makes a report a manuscript: its summary, notation, symbols, tables and digits."""

import math
import re
import zipfile

import pytest
from support import COLD, FEED, MISSION, QUEUE, diagram

import rpgt
from rpgt.render.blocks import Equation, Heading, Paragraph, Table
from rpgt.render.documents.report.sections import report_blocks
from rpgt.render.numbers import column_of, given_number, quoted_number
from rpgt.render.text import plain
from rpgt.studies.report import Analysis


def written(model, *sections, measures=None, vary=None):
    return report_blocks(Analysis(model, measures, vary, None, None), sections, ())


def words(blocks):
    return " ".join(plain(b.text) for b in blocks if isinstance(b, Paragraph)).replace("\xa0", " ")


def tables(blocks):
    found = (block for block in blocks if isinstance(block, Table))
    return [[list(map(plain, row)) for row in (each.header, *each.rows)] for each in found]


def unit(rate="x", repair="y", **parameters):
    return diagram(f"on off {rate}; off on {repair}", failed="off", parameters=parameters)


@pytest.fixture(scope="module")
def feed():
    return report_blocks(Analysis(rpgt.load(FEED), None, None, None, None), (), ["results"])


def test_the_summary_comes_first_and_points_to_the_formulas(feed):
    assert [b.text for b in feed if isinstance(b, Heading)][1] == "Summary of results"
    _, mtsf, availability, *_ = tables(feed)[0]
    assert (mtsf[:3], availability[:3]) == (["MTSF", "T₀", "5"], ["Availability", "A₀", "0.8"])
    lefts = {f"({b.number})": b.left.text for b in feed if isinstance(b, Equation)}
    assert (lefts[mtsf[3]], lefts[availability[3]]) == ("T₀", "A₀")


def test_the_summary_says_what_matters_and_what_drops_out(feed):
    """The MTSF is 1/(λ₄ + λ₅), and the availability 1/(1 + λ₄/w₄ + λ₅/w₅)."""
    text = words(feed)
    assert "sensitive to λ₄ and λ₅: a rise of 1% in either lowers it by about 0.5%" in text
    assert "The MTSF does not depend on λ₁, λ₂, λ₃, w₁, w₂, w₃, w₄ or w₅." in text
    assert "in w₄ or w₅ raises it, and one in λ₄ or λ₅ lowers it, by about 0.1%" in text
    assert "The availability does not depend on λ₁, λ₂, λ₃, w₁, w₂ or w₃." in text


def test_a_case_that_changes_no_formula_says_so():
    rates = {"x": 1, "y_1": 2, "y_2": 3}
    model = diagram("a b x; b c y_1; c a y_2", failed="b c", parameters=rates)
    text = words(written(model, measures=["mtsf"]))
    assert "With y₁ = y₂ = y, nothing changes in the MTSF." in text


def test_the_queue_drops_out_of_its_servers_availability():
    text = words(written(rpgt.load(QUEUE), "summary", measures=["availability"]))
    assert "The availability does not depend on λ, μ₁ or μ₂." in text


@pytest.mark.parametrize(
    "model",
    [
        unit("1+(x-1)^2", x=1, y=2),  # at an optimum
        unit("1+x", x=1e-30, y=2),  # too small to see
        unit("1+x*z", x=1, z=0, y=2),  # masked by a zero
        diagram(  # hidden in a law
            "on off life; off on y",
            failed="off",
            parameters={"x": 1, "y": 2},
            clocks={"life": "weibull(shape=2, scale=x)"},
        ),
    ],
)
def test_a_parameter_drops_out_only_if_the_formula_lacks_it(model):
    text = words(written(model, "summary", measures=["mtsf"]))
    assert re.findall(r"does not depend on (.*?)\.", text) == ["y"]


def test_a_steep_effect_is_quoted_for_a_smaller_rise():
    """A rise of 1% would lower 1/x²⁰ by 18%, and not by 20%."""
    text = words(written(unit("x^20", x=1, y=2), "summary", measures=["mtsf"]))
    assert "a rise of 0.1% lowers it by about 2%" in text


def test_the_notation_has_the_users_words():
    rows = tables(written(rpgt.load(COLD), "notation"))[-1]
    assert ["λ", "failure rate of the working unit", "0.01"] in rows
    assert ["T₀", "mean time to system failure", ""] in rows


def test_a_symbol_gives_way_to_the_users_names():
    blocks = written(unit("T_0", "A_1", T_0=1, A_1=3), "summary", "measures")
    assert [row[1] for row in tables(blocks)[0][1:]] == ["MTSF", "AV₀", "B₀", "V₀"]
    assert not {"T₀", "A₀"} & {b.left.text for b in blocks if isinstance(b, Equation)}


def test_the_phases_share_their_rows_of_notation():
    meanings = [row[1] for row in tables(written(rpgt.load(MISSION), "notation"))[-1]]
    assert sum(meaning.startswith("mean time to system failure") for meaning in meanings) == 1


def test_a_family_of_rates_has_a_column_for_each_member():
    vary = {"lambda_4": "0.1,0.4", "lambda_1": "0.1,0.4", "w_1": "1,2", "w_2": "1,2"}
    blocks = written(rpgt.load(FEED), "tables", measures=["mtsf"], vary=vary)
    (header, *rows), _ = tables(blocks)
    assert header[1:] == ["λ₄", "λ₁"]
    assert rows == [["0.1", "5.0000", "5.0000"], ["0.4", "2.0000", "5.0000"]]
    assert "MTSF falls as λ₄ increases, and shows no change with λ₁, w₁ or w₂" in words(blocks)


def test_other_parameters_share_a_table():
    vary = {"x": "1,2", "y": "1,4"}
    (rows,) = tables(written(unit(x=1, y=3), "tables", measures=["availability"], vary=vary))
    assert rows[1:] == [
        ["x = 1", "0.75000"],
        ["x = 2", "0.60000"],
        ["y = 1", "0.50000"],
        ["y = 4", "0.80000"],
    ]


def test_each_kind_of_answer_is_cross_checked_once(feed):
    kinds = re.findall("Cross-check of the (.*?):", words(feed))
    assert sorted(kinds) == ["closed forms", "formulas", "steady state", "transient values"]


def test_a_refusal_is_not_repeated_in_section_after_section(monkeypatch):
    def refuse(model):
        raise rpgt.LimitError("the diagram is too hard")

    monkeypatch.setattr("rpgt.studies.report.solve", refuse)
    assert words(written(unit(x=1, y=1), "values", "time", "check")) == "The diagram is too hard."


def test_overlapping_repairs_still_have_their_reliability():
    clocks = dict.fromkeys("fg", "gamma(shape=2, rate=2)")
    arrows = "0 a 1; 0 b 1; a 0 f; b 0 g; a ab 1; b ab 1; ab b f; ab a g"
    blocks = written(diagram(arrows, failed="ab", clocks=clocks), "values", "time")
    assert tables(blocks)[-1][0][:2] == ["t", "Reliability"]


def test_word_has_brackets_in_pairs(tmp_path):
    arrows = "0 1 a; 0 2 b; 1 0 g; 1 2 a; 2 1 g"
    model = diagram(arrows, failed="2", clocks={"g": "general"})
    rpgt.report(model, tmp_path / "r.docx", sections=["probabilities", "classical"])
    with zipfile.ZipFile(tmp_path / "r.docx") as archive:
        xml = archive.read("word/document.xml").decode()
    assert not re.search(r"<m:t>[()]</m:t>", xml)


def test_word_and_html_set_a_number_as_text(tmp_path):
    for suffix in ("html", "docx"):
        rpgt.report(unit(x=4e-7, y=1), tmp_path / f"r.{suffix}", sections=["summary"])
    assert "2.5&nbsp;×&nbsp;10<sup>6</sup>" in (tmp_path / "r.html").read_text("utf-8")
    with zipfile.ZipFile(tmp_path / "r.docx") as archive:
        xml = archive.read("word/document.xml").decode()
    assert re.search(r'"superscript"((?!</w:r>).)*>−7<', xml, re.DOTALL)


def test_word_raises_a_whole_bracket_to_a_power(tmp_path):
    model = unit("(x+y)^2", x=1, y=1)
    rpgt.report(model, tmp_path / "r.docx", sections=["measures"], measures=["mtsf"])
    with zipfile.ZipFile(tmp_path / "r.docx") as archive:
        assert re.search(r"<m:sSup>\s*<m:e>\s*<m:d>", archive.read("word/document.xml").decode())


@pytest.mark.parametrize(
    ("values", "error", "expected"),
    [
        ([2150.4321, 989.31], 0, ["2150.4", "989.3"]),
        ([0.99991234, 0.9998], 0, ["0.9999123", "0.9998000"]),
        ([1.03e10, 6.92e7, 0], 0, ["1.030e10", "6.920e7", "0"]),
        ([0.123456, 0.5], 3e-4, ["0.123", "0.500"]),
        ([1.2345e-6, 0.5], 1e-9, ["1.23e-6", "0.50000"]),
        ([-2.5, math.inf], 0, ["-2.5000", "∞"]),
    ],
)
def test_a_column_has_few_digits_and_no_doubtful_one(values, error, expected):
    assert list(map(plain, column_of(values, error))) == expected


def test_one_number():
    assert plain(quoted_number(2 / 3)) == "0.66667"
    assert plain(quoted_number(2 / 3, error=1e-3)) == "0.67"
    assert plain(quoted_number(1 - 2.341e-6)) == "0.99999766"
    assert plain(quoted_number(1 - 1e-12)) == "1.000000000"  # a bare 1 is a certainty
    assert [plain(given_number(v)) for v in (5e9, 1234567, 0.1)] == ["5e9", "1234567", "0.1"]


def test_an_unused_parameter_is_not_said_to_belong_to_a_measure():
    with pytest.warns(rpgt.ModelWarning, match="never used"):
        model = unit(x=1, y=2, spare=3)
    rows = tables(written(model, "notation"))[-1]
    assert ["spare", "a parameter that no measure uses", "3"] in rows
