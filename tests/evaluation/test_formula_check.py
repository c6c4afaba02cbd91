"""Every formula is compared with the numerical solution before it is given."""

import ast
import random
import subprocess
import sys
from dataclasses import replace
from decimal import Decimal

import pytest
from ladders import five_digits, ladder, ladder_mtsf
from support import COLD, FEED, ROOT, WARM, at, close, diagram, random_source

import rpgt
from rpgt.cli.notations import derivation_text
from rpgt.evaluation.checked_forms import checked_forms
from rpgt.expressions.tree import ZERO, Name, number, substitute
from rpgt.formulas import forms, kernel_table, step_form, transforms
from rpgt.formulas.closed import form
from rpgt.formulas.compact import measures as compact
from rpgt.technique import embedded_chain, path_probabilities

SUMMED = """
parameters = { a = 0.1, b = 0.3, c = 0.05, x = 0.2 }
clocks = { repair = "deterministic(2)" }
states = { 0 = "up", 1 = "up", 2 = "reduced", 3 = "failed" }
[transitions]
0 = { 1 = "x" }
1 = { 0 = "repair", 2 = "5*b" }
2 = { 1 = "repair", 3 = "3*a+b+c" }
3 = { 2 = "repair" }
"""


def test_summed_rates(file):
    model = rpgt.load(file(SUMMED))
    found = at(rpgt.derive(model).formula("mtsf"), model).evalf(30)
    assert float(found) == close(ladder_mtsf([0.2, 1.5, 0.65], 2))


@pytest.mark.parametrize("seed", range(8))
def test_formulas_with_rates_that_are_sums(seed):
    draw = random.Random(seed)
    values = {name: Decimal(five_digits(draw, -6, 0)) for name in "abc"}
    weights = [[draw.randint(1, 5) for _ in "abc"] for _ in range(3)]
    texts = ["{}*a + {}*b + {}*c".format(*row) for row in weights]
    rates = [sum(w * x for w, x in zip(row, values.values(), strict=True)) for row in weights]
    model = ladder(texts, d=(d := five_digits(draw)), **values)
    found = at(rpgt.derive(model).formula("mtsf"), model).evalf(30, maxn=500)
    assert float(found) == close(ladder_mtsf(rates, d))


def test_the_check_is_shown(cli):
    for command in ("solve", "derive"):
        assert "Cross-check of the formulas" in cli(command, FEED).out
    found = cli("derive", COLD, "--format", "json").json["check"]
    assert found["agrees"]
    assert found["compared"]["formulas"]["difference"] < 1e-12


def test_unequal_rates_taken_for_equal_are_caught_and_the_numbers_stand(cli, file, monkeypatch):
    def at_one_point(expr):
        return substitute(expr, {"a": number(1), "b": number(1), "c": number(1)}) == ZERO

    monkeypatch.setattr(forms, "always_zero", at_one_point)
    outcome = cli("solve", file(SUMMED))
    assert outcome.status == 1
    assert "8.122300652" in outcome.out
    assert "mtsf =" not in outcome.out
    assert "THE CROSS-CHECK FAILED" in outcome.err


def _skew(expr):
    return expr * 1_000_001 / 1_000_000


def _of_steps(steps):
    return replace(steps, results=tuple(map(_skew, steps.results)))


def _of_closed(closed):
    return replace(closed, scale=closed.scale * 1_000_001 / 1_000_000)


def _of_ps(ps):
    return [p._replace(expr=_skew(p.expr)) for p in ps]


def _of_compact(found):
    return found._replace(steps=_of_steps(found.steps))


Sojourns, Excursion = kernel_table.Sojourns, path_probabilities.Excursion
BREAKS = {
    "closed": (COLD, "derive --closed", form, "_closed", _of_closed),
    "long closed": (WARM, "derive --closed -m mtsf", form, "_closed", _of_closed),
    "compact": (WARM, "derive", compact, "shortened", _of_compact),
    "report": (FEED, "report --section measures -o r.html", compact, "shortened", _of_compact),
    "steps": (COLD, "derive --steps", forms.Steps, "for_reading", _of_steps),
    "general law": (COLD, "derive --set repair=general", transforms.Transforms, "moment", _skew),
    "p": (FEED, "derive --working", embedded_chain, "transition_probabilities", _of_ps),
    "mu": (FEED, "derive --working", embedded_chain, "time_to_regeneration", _skew),
    "q": (COLD, "derive --working", Sojourns, "_clocked", lambda x: (_skew(x[0]), x[1])),
    "m": (COLD, "derive --working", Sojourns, "_clocked", lambda x: (x[0], _skew(x[1]))),
    "V": (FEED, "derive --working", Excursion, "_path_probability", _skew),
    "in marks": (FEED, "derive --working", forms, "formula_of", _skew),
    "transform": (FEED, "derive --transforms -m busy", step_form.StepForm, "transform", _skew),
    "R(t)": (FEED, "derive -m reliability", forms, "inverted", _skew),
    "derivative": (
        COLD,
        "sensitivity --formulas --parameter d",
        forms,
        "differentiated",
        _of_steps,
    ),
    "equations": (
        FEED,
        "derive --equations",
        forms,
        "kolmogorov",
        lambda pairs: [(p, _skew(change)) for p, change in pairs],
    ),
}


@pytest.mark.parametrize("kind", BREAKS)
def test_a_wrong_formula_is_caught(cli, monkeypatch, tmp_path, kind):
    path, command, owner, name, spoil = BREAKS[kind]
    sound = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given, **named: spoil(sound(*given, **named)))
    monkeypatch.chdir(tmp_path)
    first, *rest = command.split()
    outcome = cli(first, path, *rest)
    assert (outcome.status, outcome.out) == (1, "")
    assert "the numerical solution" in outcome.err


@pytest.mark.parametrize("values", [{"a": 0.5, "b": 0.5}, {}])
def test_a_formula_right_only_at_the_models_values_is_caught(monkeypatch, values):
    sound = forms.inverted
    monkeypatch.setattr(forms, "inverted", lambda *x: sound(*x) + Name("a") - Name("b"))
    model = diagram("0 1 a + b", "1", parameters=values)
    with pytest.raises(rpgt.CrossCheckError, match="random point" if values else "own values"):
        rpgt.derive(model).formula("reliability")


@pytest.mark.parametrize("seed", range(16))
def test_no_false_alarm_at_zero_equal_or_far_apart_rates(seed):
    draw, source = random.Random(seed), random_source(seed, 4)
    source["parameters"] = {n: draw.choice([0, 1, 1, five_digits(draw, -6, 0)]) for n in "abc"}
    if seed % 2:
        source["clocks"] = {"g": draw.choice(["general", "deterministic(500)", "rayleigh(2)"])}
        for row in filter(None, source["transitions"].values()):
            row[draw.choice(list(row))] = "g"
    checked = checked_forms(rpgt.Model.from_dict(source))
    derivation_text(checked, [], ["working", "steps", "transforms"], "text", [])
    assert not checked.checker.unchecked


def test_random_points_meet_the_requirements():
    model = diagram(
        "0 1 x - 50*y; 1 0 p*g; 1 2 q*g; 2 0 h",
        "2",
        clocks={"g": "erlang(shape=k, rate=x)", "h": "uniform(low=u, high=v)"},
        parameters={"p": 0.25, "q": 0.75},
    )
    checked = checked_forms(model)
    checked.closed(["availability"])
    own, other = (routes.site.point.checked().values for routes in checked.checker._made)
    assert own["p"] != other["p"] == 1 - other["q"]


def test_the_product_cannot_use_unchecked_formulas():
    with pytest.raises(TypeError, match="unchecked"):
        forms.Forms(rpgt.load(FEED)).steps(["mtsf"])
    for path in (ROOT / "rpgt").rglob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        called = {getattr(node.func, "id", "") for node in nodes if isinstance(node, ast.Call)}
        assert "Forms" not in called, path


def test_the_check_imports_nothing_slow():
    script = (
        f"import sys; from rpgt.cli.main import run; run(['solve', {str(WARM)!r}]);"
        "print({'numpy', 'scipy', 'sympy'} & set(sys.modules))"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True, cwd=ROOT)
    assert b"Cross-check of the formulas" in run.stdout
    assert run.stdout.split()[-1] == b"set()"


def test_json_gives_the_formula_in_t(cli):
    found = cli("derive", FEED, "--transforms", "-m", "availability", "--format", "json").json
    assert "exp(" in found["in_time"]["availability"]
