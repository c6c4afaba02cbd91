"""The formulas of a plant by its parts, against textbooks and against the whole diagram."""

import json
import random

import numpy as np
import pytest
import sympy

import rpgt
from rpgt import limits
from rpgt.cli.notations import derivation_text
from rpgt.evaluation import is_quick
from rpgt.evaluation.checked_forms import checked_forms
from rpgt.formulas.compact import products
from rpgt.formulas.steps import size

pytestmark = pytest.mark.filterwarnings("ignore::rpgt.ModelWarning")
T = sympy.Symbol("t")
GOES_ON = {"while_failed": "continue"}
ENOUGH = {"all": {"size": "unlimited"}}


def unit(k, **more):
    return {"fails": f"lambda_{k}", "repair": f"mu_{k}", **more}


def rates(count):
    found = {f"lambda_{k}": k / 100 for k in range(1, count + 1)}
    return found | {f"mu_{k}": 1 / k for k in range(1, count + 1)}


def dairy(while_failed):
    kinds = [{}, {"count": 2, "running": 1}, {"count": 2}, {}, {"count": 2, "running": 1}]
    units = {name: unit(k + 1, **kinds[k]) for k, name in enumerate("abcde")}
    crews = {f"of_{name}": {"serves": [name]} for name in units}
    system = {"while_failed": while_failed}
    return rpgt.Model.from_units(units, crews=crews, system=system, parameters=rates(5))


def pairs(count):
    units = {f"u{k}": unit(k) for k in range(1, 2 * count + 1)}
    works = " and ".join(f"(u{k} or u{k + 1})" for k in range(1, 2 * count, 2))
    system = GOES_ON | {"works": works}
    return rpgt.Model.from_units(units, crews=ENOUGH, system=system, parameters=rates(2 * count))


def value(found, model, **more):
    """Evaluate (definitions, result) at the model's values."""
    known = {
        sympy.Symbol(n): sympy.Float(float(v), 30) for n, v in {**model.parameters, **more}.items()
    }
    for symbol, expr in found[0]:
        known[symbol] = expr.xreplace(known)
    return float(found[1].xreplace(known))


def text_of(model, *names, notation="text"):
    return derivation_text(checked_forms(model, measures=names), list(names), [], notation, [])


def test_the_formula_shows_the_structure():
    units = {name: unit(k + 1) for k, name in enumerate("abcd")}
    system = GOES_ON | {"works": "a and b and (c or d)"}
    model = rpgt.Model.from_units(units, crews=ENOUGH, system=system, parameters=rates(4))
    text = text_of(model, "availability")
    assert "availability = A₁A₂(1 − U₃U₄)" in text
    assert "For i = 1 and 2:\n\n  Aᵢ = 1/(1+λᵢ/μᵢ)" in text
    lam, mu = sympy.symbols("lambda_1:5"), sympy.symbols("mu_1:5")
    a = [m / (f + m) for f, m in zip(lam, mu, strict=True)]
    expected = a[0] * a[1] * (1 - (1 - a[2]) * (1 - a[3]))
    assert sympy.cancel(rpgt.derive(model).formula("availability") - expected) == 0


@pytest.mark.parametrize(
    ("make", "of", "most"), [(pairs, 10, 60), (dairy, "freeze", 31), (dairy, "continue", 31)]
)
def test_the_availability_is_short(make, of, most):
    assert size(checked_forms(make(of)).shortest(["availability"])) <= most


def test_a_plant_with_no_list_of_states_has_json_code_and_sweeps():
    model, grid = pairs(7), np.array([0, 1e-9, 0.3])
    down = [k / 100 / (k / 100 + 1 / k) for k in range(15)[1:]]
    rest = np.prod([1 - a * b for a, b in zip(down[2::2], down[3::2], strict=True)])
    expected = rest * (1 - grid / (grid + 1) * down[1])
    derivation = rpgt.derive(model)
    function = derivation.lambdify("availability")
    assert function(lambda_1=grid)["availability"] == pytest.approx(expected, 1e-12)
    assert function.check.agrees and is_quick(model, ["availability"])
    swept = rpgt.sweep(model, {"lambda_1": grid}, measures="availability")
    assert swept["availability"] == pytest.approx(expected, 1e-12)
    exec(derivation.code("python", "availability"), space := {})  # noqa: S102
    assert space["measures"](lambda_1=0.3)["availability"] == pytest.approx(expected[2], 1e-12)
    data = json.loads(
        derivation_text(checked_forms(model, max_terms=99), ["mtsf", "busy"], [], "json", [])
    )
    assert data["compact"]["busy"]["parts"]["14"] == "u14"
    assert "no formula for mtsf" in data["notes"][0]
    assert not model.diagrams.found


def test_general_repair_under_freeze():
    units = {f"u{k}": {"fails": f"lambda_{k}", "repair": f"g_{k}"} for k in (1, 2)}
    clocks = {"g_1": "general", "g_2": "general"}
    model = rpgt.Model.from_units(units, clocks=clocks, system={"while_failed": "freeze"})
    definitions, result = rpgt.derive(model).compact("availability")
    expected = sympy.sympify("1/(1 + lambda_1*m_g1 + lambda_2*m_g2)")
    assert result.subs(definitions[::-1]) == expected


def test_calendars_get_no_product_of_means():
    states = {"good": "up", "bad": "out"}
    rows = {"good": {"bad": "0.1", "good": "test"}, "bad": {"good": "test"}}
    channel = {"count": 2, "states": states, "transitions": rows}
    clocks = {"test": {"law": "deterministic(1)", "shared": True}}
    model = rpgt.Model.from_units({"a": channel, "b": channel}, clocks=clocks, system=GOES_ON)
    assert not checked_forms(model).is_by_parts("availability")


def test_reliability_without_repair():
    units = {name: {"fails": f"lambda_{k + 1}"} for k, name in enumerate("abcde")}
    works = "(a and c) or (b and d) or (a and e and d) or (b and e and c)"
    model = rpgt.Model.from_units(units, system={"works": works})
    found = rpgt.derive(model).compact("reliability")
    p = np.exp(-0.6)
    at = {f"lambda_{k}": 0.3 for k in range(1, 6)}
    known = {**{sympy.Symbol(name): x for name, x in at.items()}, T: 2}
    bridge = 2 * p**2 + 2 * p**3 - 5 * p**4 + 2 * p**5
    assert float(found[1].subs(found[0][::-1]).subs(known)) == pytest.approx(bridge, 1e-12)


def test_a_long_line_with_few_states_keeps_its_formulas():
    model = rpgt.Model.from_units({f"u{k}": {"fails": "lambda"} for k in range(61)})
    assert rpgt.derive(model).formula("mtsf") == 1 / (61 * sympy.Symbol("lambda"))


def test_a_wrong_structure_does_not_pass_the_gate(monkeypatch):
    monkeypatch.setattr(products, "_cancelled", lambda expr: expr * expr)
    with pytest.raises(rpgt.CrossCheckError):
        rpgt.derive(pairs(6)).compact("availability")


def random_plant(seed):
    draw = random.Random(seed)
    kinds = [{}, {}, {"count": 2, "running": 1}, {"count": 3, "need": 2}, {"count": 2}]
    units = {
        name: unit(k + 1, **draw.choice(kinds[: 5 if k < 2 else 1]))
        for k, name in enumerate("abcd")
    }

    def condition(depth):
        if not depth:
            return "not " * (draw.random() < 0.1) + draw.choice("abcd")
        each = [f"({condition(draw.randrange(depth))})" for _ in range(draw.choice([2, 3]))]
        word = draw.choice(["and", "or", "atleast"])
        return f"atleast(2, {', '.join(each)})" if word == "atleast" else f" {word} ".join(each)

    crews = {
        "one": {"serves": ["a"], "size": draw.choice([1, 3])},
        "two": {"serves": ["b"], "size": 3},
    }
    crews["three"] = {"serves": ["c", "d"], "size": draw.choice([1, 2])}
    own = {"own": "100*availability - 7*visits + probability(a or c) + failures(b) + working(a)"}
    system = GOES_ON | {"works": f"({condition(3)}) and (a or d) or (a and b and c and d)"}
    if seed % 3 == 2:
        system, own = (
            {"while_failed": "freeze", "works": "a and b and (c or d)"},
            {"own": "mttr/mtbf"},
        )
    return {
        "units": units,
        "crews": crews,
        "system": system,
        "parameters": rates(4),
        "measures": own,
    }


@pytest.mark.parametrize("seed", range(3))
def test_random_plants_agree_with_the_whole_diagram(seed, monkeypatch):
    source = random_plant(seed)
    names = ["availability", "unavailability", "failure_frequency", "mtbf", "mttr", "own"]
    names += ["busy", "up_fraction"] * (seed % 3 != 2)
    expected = rpgt.solve(rpgt.Model.from_dict(source), measures=names).measures
    monkeypatch.setattr(limits, "LISTED_STATES", 0)
    derivation = rpgt.derive(model := rpgt.Model.from_dict(source))
    for name in names:
        for form in (derivation.compact, derivation.steps):
            assert value(form(name), model) == pytest.approx(expected[name], 1e-9), name
    assert not model.is_listed and not model.diagrams.found


def test_the_report_has_each_shape_and_each_subsystem(tmp_path):
    path = tmp_path / "report.html"
    rpgt.report(dairy("freeze"), path, sections=["parts", "subsystems"], time=[10])
    page = path.read_text(encoding="utf-8")
    assert all(f"Part {part}" in page for part in ("1: a", "2: b", "3: c"))
    assert "Part 4 has the same diagram as part 1" in page
    # The first unit has λ = 0.01 and μ = 1, and the typical repair takes 3.
    assert all(f"{x:.4f}"[:-1] in page for x in (np.exp(-0.1), 1 - np.exp(-3), 1 / 1.01))


def test_the_integrals_of_a_part_are_not_taken_for_those_of_another_diagram():
    units = {"a": {"fails": "x", "repair": "g"}, "b": {"fails": "x", "repair": 1}}
    rest = {"clocks": {"g": "weibull(shape=2, scale=1)"}, "parameters": {"x": 0.5}}
    derivation = rpgt.derive(rpgt.Model.from_units(units, crews=ENOUGH, system=GOES_ON, **rest))
    expected = 1 / (1 + np.sqrt(np.pi) / 4) / 1.5
    assert derivation.lambdify("availability")()["availability"] == pytest.approx(expected)
    assert derivation.formula("availability").free_symbols  # it has passed its cross-check
    assert derivation.check.agrees


def test_a_sweep_goes_on_where_a_zero_rate_makes_the_parts_keep_a_calendar():
    states = {"good": "up", "overhaul": "out", "failed": "out"}
    ways = {"good": {"overhaul": "age", "failed": "x"}, "overhaul": {"good": "job"}}
    units = {"a": {"count": 2, "states": states, "transitions": ways | {"failed": {"good": 1}}}}
    units |= {f"spare{k}": {"fails": k} for k in range(1, 21)}  # too many for a list of states
    system = GOES_ON | {"works": "a"}
    clocks = {"age": "deterministic(3)", "job": "deterministic(1)"}
    model = rpgt.Model.from_units(units, system=system, clocks=clocks, parameters={"x": 1})
    found = rpgt.sweep(model, {"x": [0, 1]}, measures="availability")["availability"]
    assert found == pytest.approx([3 / 4, 1 - 1 / (2 - np.exp(-3)) ** 2])
    with pytest.raises(rpgt.LimitError, match="keep a calendar"):
        rpgt.derive(model).lambdify("availability")(x=0)


def test_a_long_frozen_line_has_few_states_and_so_a_formula_of_its_mtsf():
    units = {f"u{k}": {"fails": "x", "repair": k} for k in range(1, 13)}
    model = rpgt.Model.from_units(units, system={"while_failed": "freeze"})
    assert rpgt.derive(model).formula("mtsf") == 1 / (12 * sympy.Symbol("x"))
