"""Files that the page gives and takes, and the words of their refusals."""

import csv
import re
import tomllib
import zipfile

import openpyxl
import pytest
from support import COLD, EXAMPLES, MISSION, QUEUE, close

import rpgt
from rpgt import limits
from rpgt.engines.transient.problem import too_fine
from rpgt.errors import LimitError, ModelError, ModelWarning, Reader, RpgtError
from rpgt.formulas.closed.rational_functions import TooManyTermsError
from rpgt.formulas.elimination import TooManyStepsError
from rpgt.web import FORMATS
from rpgt.web.answers.files import exported, imported
from rpgt.web.refusals import in_page_words

UNIT = """# mine
parameters = { lambda = 0.25, mu = 1 }
states = { ok = "up", out = "failed" }
transitions = { ok = { out = "lambda" }, out = { ok = "mu" } }
"""
STARTS = {"svg": b"<?xml", "png": b"\x89PNG", "pdf": b"%PDF", "tex": b"\\doc", "dot": b"digraph"}
AGAINST_MU = {"kind": "curve", "parameter": "mu"}
FLAG_OR_CALL = r"--\w|rpgt[ .]\w|[mM]odel\.\w|\w=[{\[ .]|max_"


def test_the_toml_is_the_text_even_if_faulty(tmp_path):
    path = exported("# λ\n[states", "plant.toml", "model", "toml", tmp_path, None)
    assert (path, path.read_bytes()) == (tmp_path / "plant.toml", "# λ\n[states".encode())


@pytest.mark.parametrize("suffix", FORMATS["model"])
def test_a_model_comes_back(suffix, tmp_path):
    path = exported(UNIT, "m.toml", "model", suffix, tmp_path, None)
    model = rpgt.Model.from_dict(tomllib.loads(imported(path.read_bytes(), path.name)))
    assert rpgt.solve(model).measures["availability"] == close(0.8)


@pytest.mark.parametrize(
    ("what", "suffix"), [*(("diagram", s) for s in FORMATS["diagram"]), ("plot", "svg")]
)
def test_pictures(what, suffix, tmp_path):
    path = exported(UNIT, "m.toml", what, suffix, tmp_path, AGAINST_MU)
    assert STARTS[suffix] in path.read_bytes()[:200]
    assert list(tmp_path.iterdir()) == [path]


def test_a_plot_against_time(tmp_path):
    path = exported(UNIT, "m.toml", "plot", ".png", tmp_path, {"time": True})
    assert path.read_bytes().startswith(STARTS["png"])


def test_tables(tmp_path):
    path = exported(UNIT, "m.toml", "table", "xlsx", tmp_path, None)
    rows = list(openpyxl.load_workbook(path).active.values)
    assert [row[:2] for row in rows[:3]] == [
        ("measure", "value"),
        ("mtsf", 4),
        ("availability", 0.8),
    ]
    path = exported(UNIT, "m.toml", "table", "csv", tmp_path, AGAINST_MU)
    rows = list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))
    expected = [float(row["mu"]) / (float(row["mu"]) + 0.25) for row in rows]
    assert [float(row["availability"]) for row in rows] == close(expected)


def test_a_latex_report_is_zipped_with_its_figures(tmp_path):
    path = exported(UNIT, "m.toml", "report", "tex", tmp_path, None)
    assert list(tmp_path.iterdir()) == [path]
    with zipfile.ZipFile(path) as archive:
        figures = re.findall(r"\{([\w-]+/\d+\.pdf)\}", archive.read("m-report.tex").decode())
        assert figures
        assert set(archive.namelist()) == {"m-report.tex", *figures}


def test_a_word_report_holds_equations(tmp_path):
    with zipfile.ZipFile(exported(UNIT, "m.toml", "report", "docx", tmp_path, None)) as archive:
        assert b"<m:oMath" in archive.read("word/document.xml")


def test_a_missing_tex_is_explained(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(LimitError, match="a PDF needs a TeX engine"):
        exported(UNIT, "m.toml", "report", "pdf", tmp_path, None)


def test_names_are_never_paths(tmp_path):
    assert (
        exported(UNIT, "../up\\a b.toml", "model", "toml", tmp_path, None) == tmp_path / "a-b.toml"
    )
    for what, suffix in (("model", "../toml"), ("../model", "toml"), ("report", "toml")):
        with pytest.raises(ModelError, match="Choose from"):
            exported(UNIT, "m.toml", what, suffix, tmp_path, None)
    (tmp_path / "there.toml").write_text(UNIT)
    assert imported(b"# sent", str(tmp_path / "there.toml")) == "# sent"


def test_toml_stays_as_typed():
    assert imported(b"# mine\r\n[states", "a.TOML") == "# mine\n[states"
    assert imported(UNIT.encode("utf-16"), "a.txt") == UNIT


def test_a_table_is_known_by_what_it_holds():
    text = imported(b"from,to,rate,status\na,b,2,up\nb,,,failed\n", "pasted.txt")
    assert rpgt.solve(rpgt.Model.from_dict(tomllib.loads(text))).measures["mtsf"] == 0.5


def test_an_upload_is_read_as_load_reads_it():
    """A PRISM branch of rate 0 may leave its range. Two stages of rate 1/2 are left."""
    text = """ctmc const double q = 0; label "failed" = x=2;
    module m x: [0..2]; [] x<2 -> 0.5 : (x'=x+1) + q : (x'=x+2); endmodule"""
    with pytest.warns(ModelWarning, match="q = 0 is taken as a fixed number"):
        source = tomllib.loads(imported(text.encode(), "a.prism"))
    assert rpgt.solve(rpgt.Model.from_dict(source)).measures["mtsf"] == close(4)


def test_a_guessed_encoding_is_told():
    with pytest.warns(ModelWarning, match=r"cp1253.*save it as UTF-8\.$"):
        assert imported("# λ".encode("cp1253"), "a.toml") == "# λ"


def test_bad_uploads(monkeypatch):
    for data, name in ((b"PK\x03\x04", "a.xlsx"), (b"what?", "a.prism"), (b"\x89PNG\0\0", "a.png")):
        with pytest.raises(ModelError, match=name):
            imported(data, name)
    monkeypatch.setattr(limits, "FILE_BYTES", 10)
    with pytest.raises(ModelError, match="larger than the limit"):
        imported(UNIT.encode(), "a.toml")


@pytest.mark.parametrize("at_terminal", [False, True])
def test_refusals_name_no_flag_or_call(at_terminal, tmp_path, monkeypatch):
    monkeypatch.setattr(Reader, "at_terminal", at_terminal)
    general = UNIT.replace('"mu" }', '"g" }') + 'clocks = { g = "general" }'
    many = "[states]\n" + "\n".join(f'{k} = "up"' for k in range(301))
    with in_page_words():
        found = list(map(str, (TooManyStepsError(), TooManyTermsError(9), too_fine(9))))
    for text, what, suffix in (
        (MISSION.read_text(), "model", "csv"),
        (MISSION.read_text(), "model", "prism"),
        (QUEUE.read_text(), "model", "csv"),
        (COLD.read_text(), "model", "prism"),
        (general, "table", "csv"),
        (UNIT.replace(", mu = 1", ""), "table", "csv"),
        (many, "diagram", "svg"),
    ):
        with pytest.raises(RpgtError) as refusal:
            exported(text, "m.toml", what, suffix, tmp_path, None)
        found.append(str(refusal.value))
    for path in (QUEUE, EXAMPLES / "pump-station.toml"):
        with pytest.raises(ModelError) as refusal, in_page_words():
            rpgt.load(path, max_states=2).diagram()
        found.append(str(refusal.value))
    with pytest.raises(ModelError) as refusal:
        imported(b"ctmc const int N; module m n: [0..N]; [] n<N -> 1: (n'=n+1); endmodule", "a.sm")
    assert not [text for text in (*found, str(refusal.value)) if re.search(FLAG_OR_CALL, text)]
