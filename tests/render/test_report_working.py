"""The working in a report: general and then particular, in a paper's voice, each symbol once."""

import re
import warnings
import zipfile
from collections import Counter
from itertools import dropwhile

import pytest
from support import COLD, WARM, diagram

import rpgt
from rpgt.expressions.tree import Mark, Name, names_in, number, substitute, walk
from rpgt.formats.models import example_files
from rpgt.render.blocks import Equation, Heading, Paragraph, Table
from rpgt.render.documents.report.sections import SECTIONS, report_blocks
from rpgt.render.text import math_of, plain, symbol
from rpgt.render.writers import tex
from rpgt.studies.report import Analysis

STANDBY = "0 1 lambda; 1 0 g; 1 2 lambda; 2 1 g"
RATES = {"lambda": "0.01", "alpha": "0.5"}
NUMBERS = ["summary", *dropwhile("values".__ne__, SECTIONS)]
TOOL = re.compile(
    r"rpgt|(?<!\S)--\w|`|defined as|\b(frequency|probability|entries|mean)\(|\b[Cc]locks?\b|fires"
    r"|weibull|erlang\b|\*\w+\(\w+=|Method of"
)


def written(model, *sections, cases=None, skip=()):
    return report_blocks(Analysis(model, None, None, cases, None), sections, skip)


def text_of(blocks):
    found = []
    for block in blocks:
        if isinstance(block, Heading | Paragraph):
            found.append(block.text)
        elif isinstance(block, Equation):
            found += [block.left, *map(math_of, block.rights)]
        else:
            found.append(block.caption)
        if isinstance(block, Table):
            found += (cell for row in (block.header, *block.rows) for cell in row)
    return " | ".join(map(plain, found)).replace("\xa0", " ")


def standby(law):
    return diagram(STANDBY, "2", parameters=RATES, clocks={"g": law})


@pytest.mark.parametrize(
    ("model", "cases"),
    [
        (standby("general"), [{"lambda": "2*x"}, {"g": "exponential(alpha)"}]),
        (standby("general").set(g="exponential(alpha)"), None),
        (standby("exponential(alpha)"), None),
    ],
)
def test_the_general_working_then_its_case_then_its_numbers(model, cases):
    """The textbook's MTSF, which is 5200 at these rates."""
    text = text_of(written(model, "measures", "cases", "values", cases=cases))
    parts = ["(2 − g*(λ))/(λ(1 − g*(λ)))", "g exponential (rate α)", "(α+2λ)/λ²", "MTSF | 5200"]
    places = [text.index(part) for part in parts]
    assert places == sorted(places)


def test_any_distribution_that_is_set_keeps_the_general_working():
    text = text_of(written(standby("general").set(g="deterministic(2)"), "measures", "cases"))
    assert text.index("(2 − g*(λ))") < text.index("(2 − exp(−2λ))")


def test_a_parameter_that_waits_for_a_case_is_no_slip():
    assert not standby("general").warnings
    assert "alpha is never used" in standby("general").set(g="deterministic(2)").warnings[0]


def test_a_parameter_of_the_case_keeps_its_letter():
    cases = [{"g": "exponential(mu)", "mu": "4"}]
    text = text_of(written(standby("general"), "notation", "probabilities", cases=cases))
    assert "μ | a parameter of the distribution of g | 4" in text
    assert "μ₀" not in text


def test_exponential_times_that_would_overlap_stay_rates():
    arrows = "0 a 1; 0 b 1; a 0 f; b 0 g; a ab 1; b ab 1; ab b f; ab a g"
    model = diagram(arrows, "ab", clocks=dict.fromkeys("fg", "exponential(2)"))
    assert "A₀" in text_of(written(model, "measures"))
    assert Analysis(model, None, None, None, None).general is model


@pytest.fixture(scope="module", params=example_files())
def example(request):
    model = rpgt.example(request.param)
    with warnings.catch_warnings(action="ignore", category=rpgt.ModelWarning):
        return model, written(model, skip=NUMBERS)


def test_the_tool_does_not_speak_in_the_paper(example):
    assert [part for part in text_of(example[1]).split("|") if TOOL.search(part)] == []


def defined_twice(model, blocks):
    """A measure has a formula by each method and in each case, and a μ may be an integral too."""
    equations = (block for block in blocks if isinstance(block, Equation))
    lefts = Counter(b.left.text for b in equations if "The integrals" not in plain(b.caption))
    measures = r"([TABV]|A[FRV]|BP|EV)₀(\^\(\w+\))?|MTSF.*"
    own = {symbol(name).text for name in model.measures}
    others = {left for left in lefts if left not in own and not re.fullmatch(measures, left)}
    given = {symbol(n).text for n in (*model.parameters, *model.constants)}
    return {left for left in others if lefts[left] > 1 or left in given}


def test_no_symbol_is_defined_twice(example):
    assert not defined_twice(*example)


def test_parts_that_are_numbered_anew_still_give_the_measures():
    model = rpgt.load(WARM)
    cases = [{"lambda_*": "lambda", "w_*": "w"}, {"lambda_1": "lambda_2"}, {"w_*": "w"}]
    blocks = written(model, "measures", "cases", cases=cases)
    assert not defined_twice(model, blocks)
    rows = [(b.left.parts[0], b.rights[-1]) for b in blocks if isinstance(b, Equation)]
    known = {Name(n): value for n, value in model.parameters.items()}
    known |= {Name("lambda"): known[Name("lambda_1")], Name("w"): known[Name("w_1")]}
    parts = dict(rows)

    def value(expr):
        inputs = {n: known.get(Name(n)) or value(parts[Name(n)]) for n in names_in(expr)}
        return substitute(expr, {n: number(x) for n, x in inputs.items()}).value

    found = [float(value(right)) for left, right in rows if left == Mark("A", ("0",))]
    assert found == [pytest.approx(rpgt.solve(model).measures["availability"], rel=1e-12)] * 4


def test_long_lists_are_in_appendices():
    blocks = written(rpgt.load(WARM), "circuits", "measures")
    body, _, appendices = text_of(blocks).partition("Appendix: ")
    assert "Appendix A lists them" in body
    assert "of Appendix B" in body
    assert "(0,1,0)" in appendices
    assert "(0,1,0)" not in body
    assert [b.number for b in blocks if isinstance(b, Heading)] == ["", "1", "2", "A", "B"]
    assert tex.body(blocks).count("\\appendix") == 1


def test_advice_goes_to_the_terminal(cli, file, tmp_path):
    path = file("")
    rpgt.save(diagram("0 1 x; 1 0 y", "1", parameters={"x": 1, "y": 0}), path)
    run = cli("report", path, "--section", "measures", "-o", tmp_path / "r.tex")
    assert "--fix y" in run.err
    text = (tmp_path / "r.tex").read_text("utf-8")
    assert "fails at the model's own values" in text
    assert "fix" not in text


def test_word_has_no_sign_that_libreoffice_lacks(tmp_path):
    rpgt.report(standby("general"), tmp_path / "r.docx", sections=["classical"], measures=["mtsf"])
    with zipfile.ZipFile(tmp_path / "r.docx") as archive:
        xml = archive.read("word/document.xml").decode()
    assert "(S)" in xml
    assert "Ⓢ" not in xml


def test_the_notation_says_what_a_measure_counts():
    measures = {"R_p": "(1-a)*frequency(repair)", "B_I": "probability(one, none)"}
    text = text_of(written(rpgt.load(COLD).with_measures(measures), "notation"))
    assert "completions of the repair time per unit time, multiplied by 1 − a" in text
    assert "the share of time in which the system is in state one or none" in text


def marks(model):
    blocks = written(model, "paths")
    sides = (side for b in blocks if isinstance(b, Equation) for side in b.rights)
    return {(n.letter, *n.index) for side in sides for n in walk(side) if isinstance(n, Mark)}


@pytest.mark.parametrize(("name", "letter"), [("p", "p"), ("p_1", "p"), ("p_01", "rho")])
def test_p_keeps_its_letter_unless_a_parameter_could_be_one(name, letter):
    assert (letter, "0", "1") in marks(diagram(f"0 1 {name}; 0 2 x; 1 0 y; 2 0 y", "2"))


@pytest.mark.parametrize(
    ("names", "tags"),
    [
        ("S0 S1", "0 1"),
        ("S_2 S_1", "2 1"),
        ("U1 F2", "1 2"),
        ("U1 F1", "U1 F1"),
        ("S1 S01", "S1 S01"),
    ],
)
def test_a_numbered_state_has_its_number_as_its_index(names, tags):
    first, second = names.split()
    model = diagram(f"{first} {second} x; {second} {first} y", second)
    assert set(zip(model.states, model.diagram().tags, strict=True)) == set(
        zip(names.split(), tags.split(), strict=True)
    )
