"""Closed forms and steps."""

import pytest
import sympy
from support import BENCH, FEED, WARM, close, random_source

import rpgt
from rpgt.expressions.parser import parse
from rpgt.expressions.to_sympy import to_sympy


def test_the_feed_plants_formulas(cli):
    l4, l5, w4, w5 = sympy.symbols("lambda_4 lambda_5 w_4 w_5")
    derivation = rpgt.derive(rpgt.load(FEED))
    assert derivation.formula("mtsf") == 1 / (l4 + l5)
    assert derivation.formula("availability") == w4 * w5 / (w4 * w5 + l4 * w5 + l5 * w4)
    assert derivation.latex("mtsf") == r"\frac{1}{\lambda_{4} + \lambda_{5}}"
    assert r"L_{1}^{\circ} &= p_{0,1} p_{1,0} + " in derivation.latex("mtsf", "working")
    assert "mtsf = 1/(λ₄+λ₅)" in cli("solve", FEED).out


@pytest.mark.parametrize("seed", range(25))
def test_closed_forms_are_reduced_and_factored(seed):
    formula = rpgt.derive(rpgt.Model.from_dict(random_source(seed, 5))).formula("availability")
    above, below = sympy.fraction(formula)
    assert sympy.gcd(sympy.expand(above), sympy.expand(below)).is_number
    for base in (factor.as_base_exp()[0] for factor in sympy.Mul.make_args(formula)):
        assert base.is_number or [n for _, n in sympy.factor_list(base)[1]] == [1]


@pytest.mark.parametrize("path", [WARM, BENCH / "priority-4-2.toml"])
def test_large_formulas_are_what_sympy_itself_would_build(cli, path):
    printed = cli("derive", path, "--format", "json", "-m", "mtsf").json["formulas"]["mtsf"]
    assert rpgt.derive(rpgt.load(path)).formula("mtsf") == to_sympy(parse(printed))


def test_a_particular_case_is_the_general_formula_with_equal_rates():
    model, x, y = rpgt.load(WARM), *sympy.symbols("lambda w")
    particular = rpgt.derive(model.set({"lambda_*": "lambda", "w_*": "w"})).formula("availability")
    equal = {sympy.Symbol(name): x if name[0] == "l" else y for name in model.parameters}
    assert particular.free_symbols == {x, y}
    assert (
        sympy.cancel(rpgt.derive(model).formula("availability").xreplace(equal) - particular) == 0
    )


def test_fixing_parameters_leaves_the_rest():
    formula = rpgt.derive(rpgt.load(FEED), fix=["lambda_5"]).formula("mtsf")
    assert sympy.cancel(formula - 1 / (sympy.Symbol("lambda_4") + sympy.Rational(1, 10))) == 0


def test_a_closed_form_past_the_limit_gives_way_to_the_steps(cli):
    path = BENCH / "priority-9-4.toml"
    found = cli("derive", path, "--format", "json", "-m", "availability").json
    assert found["formulas"] == {"availability": None}
    assert any("200,000 terms" in note for note in found["notes"])
    steps, model = found["steps"]["availability"], rpgt.load(path)
    known = {
        name.replace("lambda", "lam"): float(value) for name, value in model.parameters.items()
    }
    for name, text in [*steps["definitions"], ("result", steps["result"])]:
        known[name] = eval(text.replace("lambda", "lam").replace("^", "**"), known)  # noqa: S307
    solution = rpgt.solve(model)
    assert solution.check.method == "exact linear solve"
    assert known["result"] == close(solution.measures["availability"])


def test_a_long_formula_is_summarised_with_the_command_that_prints_it(cli):
    assert "mtsf (963 terms)" in (text := cli("derive", WARM, "--closed").out)
    assert f"rpgt derive {WARM} --closed --measure mtsf" in text
    assert cli("derive", WARM, "--closed", "--measure", "mtsf").out.count("+") > 950


def test_steps_fit_sympys_own_lambdify():
    model = rpgt.load(FEED)
    definitions, result = rpgt.derive(model).steps("availability")
    symbols = sympy.symbols(list(model.parameters))
    function = sympy.lambdify(symbols, result, cse=lambda expr: (definitions, expr))
    assert function(*map(float, model.parameters.values())) == close(0.8)
