"""Two-way and nested tables in every format, distributions as an axis, and reading them back."""

import csv
import io
import math
import random
import zipfile
from concurrent.futures import ThreadPoolExecutor

import openpyxl
import pytest
from support import FEED, QUEUE, close

import rpgt
from rpgt.render.documents.sweep import matrix_tables
from rpgt.render.text import plain
from rpgt.render.writers import html, tex
from rpgt.render.writers.terminal import terminal_text
from rpgt.studies import sweep as sweeping

STANDBY = """
parameters = { lambda = 0.01, alpha = 0.5 }
clocks = { g = "general" }
states = { 0 = "up", 1 = "up", 2 = "failed" }
transitions = { 0 = { 1 = "lambda" }, 1 = { 0 = "g", 2 = "lambda" }, 2 = { 1 = "g" } }
"""
REPAIRS = ["exponential(alpha)", "deterministic(1/alpha)", "gamma(shape=2, rate=2*alpha)"]
RATES = {"lambda_*": "0.1,0.15", "w_*": "0.8,0.9,1"}


def standby_mtsf(rate):
    """(2 − g*)/(λ(1 − g*)) for each of the repairs."""
    transforms = (0.5 / (0.5 + rate), math.exp(-2 * rate), (1 / (1 + rate)) ** 2)
    return [(2 - g) / (rate * (1 - g)) for g in transforms]


def feed_availability(values):
    own = {"lambda_4": 0.1, "lambda_5": 0.1, "w_4": 0.8, "w_5": 0.8} | values
    return 1 / (1 + own["lambda_4"] / own["w_4"] + own["lambda_5"] / own["w_5"])


def texts(table):
    return [list(map(plain, row)) for row in (table.header, *table.rows)]


@pytest.fixture(scope="module")
def feed():
    return rpgt.load(FEED)


@pytest.fixture(scope="module")
def nested():
    vary = {"alpha": "0.03,0.04", "beta": "0.01,0.02,0.03", "t": "40,60"}
    measures = ["availability", "reliability"]
    return rpgt.sweep(rpgt.load(QUEUE), vary, measures=measures, layout="nested")


def test_the_first_axis_goes_down_and_the_second_across(cli, feed):
    vary = [part for name, values in RATES.items() for part in ("--vary", f"{name}={values}")]
    out = cli("sweep", FEED, "-m", "availability", *vary, "--layout", "matrix", "--format", "csv")
    header, *rows = csv.reader(io.StringIO(out.out))
    assert header == ["availability by lambda_*", "w_*=0.8", "w_*=0.9", "w_*=1"]
    for row, rate in zip(rows, (0.1, 0.15), strict=True):
        due = (round(w / (2 * rate + w), 10) for w in (0.8, 0.9, 1))
        assert list(map(float, row)) == [rate, *due]
    found = rpgt.sweep(feed, RATES, measures=["availability", "mtsf"], layout="matrix")
    first, second = map(texts, matrix_tables(found, 3))
    assert first[0] == ["A₀", "wᵢ = 0.8", "wᵢ = 0.9", "wᵢ = 1.0"]
    assert first[2] == ["λᵢ = 0.15", "0.727", "0.750", "0.769"]
    assert second[1] == ["λᵢ = 0.10", "5.00", "5.00", "5.00"]


def test_one_at_a_time_has_the_values_down_and_the_names_across(feed):
    vary = {"w_4": [0.1, 0.4], "w_5": [0.1, 0.4], "lambda_4": [0.7], "lambda_5": [0.3]}
    model = feed.set(lambda_5=0.2)
    found = rpgt.sweep(model, vary, measures="availability", one_at_a_time=True, layout="matrix")
    family, others = (texts(table) for table in matrix_tables(found, 3))
    assert family == [["wᵢ", "w₄", "w₅"], ["0.1", "0.444", "0.320"], ["0.4", "0.667", "0.615"]]
    assert others[1:] == [["λ₄ = 0.7", "0.471"], ["λ₅ = 0.3", "0.667"]]


def test_time_and_measures_nest(nested):
    (table,) = matrix_tables(nested, 4)
    header, *rows = texts(table)
    assert header == ["t", "α", *["A(t)", "R(t)"] * 3]
    assert [row[:2] for row in rows] == [["40", "0.03"], ["", "0.04"], ["60", "0.03"], ["", "0.04"]]
    up = (0.02 + 0.04 * math.exp(-0.06 * 60)) / 0.06
    assert rows[3][4:6] == [f"{up:.4f}", f"{math.exp(-0.04 * 60):.4f}"]


def test_headings_span_their_columns_in_every_format(nested, tmp_path):
    (table,) = matrix_tables(nested)
    assert tex.body([table]).count(r"\multicolumn{2}{c}{$\beta$") == 3
    assert r"\cmidrule(lr){7-8}" in tex.body([table])
    assert html.html_text([table]).count('colspan="2"') == 4
    assert nested._repr_markdown_().count("$0.02$: ") == 2
    rpgt.report(nested, tmp_path / "t.xlsx")
    merged = openpyxl.load_workbook(tmp_path / "t.xlsx").active.merged_cells.ranges
    assert {"C1:D1", "E1:F1", "G1:H1"} <= set(map(str, merged))
    pytest.importorskip("pypandoc")
    rpgt.report(nested, tmp_path / "t.docx")
    assert zipfile.ZipFile(tmp_path / "t.docx").read("word/document.xml").count(b"gridSpan") == 4


def test_a_wide_table_is_cut_between_its_headings(nested):
    parts = terminal_text(matrix_tables(nested), 40).split("\n\n")
    assert [part.split("\n")[0].strip() for part in parts] == [f"β = 0.0{k}" for k in (1, 2, 3)]
    assert max(len(line) for part in parts for line in part.split("\n")) <= 40


@pytest.mark.parametrize("seed", range(12))
def test_audit_reads_back_what_is_written(feed, tmp_path, seed):
    pick = random.Random(seed)
    names = pick.sample(["lambda_4", "lambda_5", "w_4", "w_5"], pick.randint(1, 3))
    lists = [[round(pick.uniform(0.1, 2), 3) for _ in range(count)] for count in (2, 3)]
    found = rpgt.sweep(
        feed,
        {name: pick.choice(lists) for name in names},
        measures=["availability", "mtsf"][: pick.randint(1, 2)],
        one_at_a_time=seed % 2 == 1,
        layout=pick.choice(["matrix", "nested"]),
    )
    rpgt.report(found, path := tmp_path / f"t.{('csv', 'tsv', 'xlsx')[seed % 3]}")
    audit = rpgt.audit(feed, path)
    assert audit.cells == audit.agreeing == len(found) * len(found.measures)
    for values, cells in audit.rows:
        assert float(cells["availability"].printed) == float(f"{feed_availability(values):.10g}")


@pytest.mark.parametrize("name", ["t.csv", "t.xlsx"])
def test_audit_reads_back_times_and_huge_or_infinite_values(feed, nested, tmp_path, name):
    vary = {"lambda_*": [0, 7e-14], "w_4": [1]}
    for found in (nested, rpgt.sweep(feed, vary, measures="mtsf", layout="matrix")):
        rpgt.report(found, tmp_path / name)
        audit = rpgt.audit(found.model, tmp_path / name)
        assert audit.cells == audit.agreeing == len(found) * len(found.measures)


@pytest.mark.parametrize(
    "text",
    [
        "availability,w_*=0.8,w_*=0.9\nlambda_*=0.1,0.80,0.37\nlambda_*=0.15,0.73,0.75",
        "Availability;wᵢ = 0,8;wᵢ = 0,9\nλᵢ = 0,1;0,80;0,37\nλᵢ = 0,15;0,73;0,75",
        "Table 7: Availability\nλ_*\tw_*=0.8\tw_*=0.9\n0.1\t0.80\t0.37\n0.15\t0.73\t0.75",
        ",w_*=0.8,,w_*=0.9\n,λ_*=0.1,λ_*=0.15,λ_*=0.1\navailability,0.80,0.73,0.37\n\n"
        "availability,w_*=0.9\nλ_*=0.15,0.75",
    ],
)
def test_audit_reads_a_two_way_table_as_printed(cli, file, text):
    outcome = cli("audit", FEED, file(text.encode(), "t.csv"), "--json")
    assert (outcome.status, outcome.json["cells"], outcome.json["agreeing"]) == (1, 4, 3)


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        (",w_4=0.8\nlambda_4=0.1,0.8", "no measure is named"),
        ("availability,w_4=0.8\n0.1,0.8", "nothing says what"),
        ("availability,w=0.8\nlambda_4=0.1,0.8", r"write w_\*"),
        ("availability,w_4=0.8\nw_*=0.1,0.8", "w_4 is given twice"),
        ("availability,w_4=0.8\nlambda_4=0.1,0.8,0.7", "column 3: it has no heading"),
        ("mtsf by w_5,w_1,w_4=0.8,w_4=0.9\n1,1,5,5\n2,5,5", "row 3, column 4: it is empty"),
        (",w_4=1,,,\nw_5,mtsf,busy,mtsf,busy\n1,5,0.4,5,0.4", "which columns each heading"),
        ("availability,w_4=0.8\nlambda_4=0.1,0.8\n,0.7", "which value this row is for"),
    ],
)
def test_a_table_whose_meaning_is_in_doubt_is_refused(feed, file, text, fault):
    with pytest.raises(rpgt.ModelError, match=fault):
        rpgt.audit(feed, file(text, "t.csv"))


def test_a_note_that_sets_a_name_is_not_passed_over_in_silence(feed, file):
    with pytest.warns(rpgt.ModelWarning, match="row 1.*not read"):
        rpgt.audit(feed, file("With w_5 = 2\nmtsf,w_4=0.8\nlambda_4=0.1,5.0", "t.csv"))


def test_capitals_and_a_column_of_remarks(feed, file):
    with pytest.warns(rpgt.ModelWarning, match="column 4 holds no numbers"):
        found = rpgt.audit(feed, file("MTSF BY Wi,W4,W5,Remarks\n2,5.0,6.0,ours", "t.csv"))
    points = [{"w_4": 2, "w_5": 0.8}, {"w_4": 0.8, "w_5": 2}]
    assert ([row.parameters for row in found.rows], found.agreeing) == (points, 1)


def test_distributions_as_an_axis(cli, file, tmp_path):
    path, vary = file(STANDBY, "m.toml"), ("-m", "mtsf", "--vary", f"g={';'.join(REPAIRS)}")
    out = cli("sweep", path, *vary, "--format", "csv").out
    header, *rows = csv.reader(io.StringIO(out))
    assert [header[0], *(row[0] for row in rows)] == ["g", *REPAIRS]
    assert [float(row[1]) for row in rows] == close(standby_mtsf(0.01))
    rows = cli("sweep", path, "--points", file(out, "p.csv"), "-m", "mtsf", "--json").json["rows"]
    assert [row["mtsf"] for row in rows] == close(standby_mtsf(0.01))
    table = tmp_path / "t.csv"
    cli("sweep", path, "--vary", "lambda=0.1,0.2", *vary, "--layout", "matrix", "-o", table)
    assert "6 of 6 cells agree" in cli("audit", path, table).out


@pytest.mark.filterwarnings("ignore:.*never used")
def test_each_distribution_is_cross_checked(file, monkeypatch):
    checked, evaluate = set(), sweeping.evaluate

    def watched(model, *others, check):
        checked.update([model.scope.clocks["g"].kind] if check else [])
        return evaluate(model, *others, check=check)

    monkeypatch.setattr(sweeping, "evaluate", watched)
    monkeypatch.setattr(sweeping, "_SAMPLE", 2)
    model, vary = rpgt.load(file(STANDBY, "m.toml")), {"lambda": [0.1, 0.2], "g": REPAIRS}
    with ThreadPoolExecutor(1) as pool:
        found = rpgt.sweep(model, vary, measures="mtsf", executor=pool)
    assert found["g"].tolist() == REPAIRS * 2
    assert found["mtsf"] == close(standby_mtsf(0.1) + standby_mtsf(0.2))
    assert checked == {"exponential", "deterministic", "gamma"}


@pytest.mark.filterwarnings("ignore:.*never used")
@pytest.mark.parametrize(
    ("vary", "fault"),
    [
        ({"g": "exponential(1),deterministic(1)"}, "with ; between"),
        ({"g": [1, 2]}, "it is a clock"),
        ({"g": "general;exponential(1)"}, "gives no numbers"),
        ({"g": "exponential(w)"}, "no parameter w"),
        ({"g": "exponential(1);deterministic(-1)"}, r"g = deterministic\(-1\)"),
        ({"alpha": "exponential(1);deterministic(1)"}, "no clock"),
    ],
)
def test_bad_distributions(file, vary, fault):
    with pytest.raises(rpgt.ModelError, match=fault):
        rpgt.sweep(rpgt.load(file(STANDBY, "m.toml")), vary)
