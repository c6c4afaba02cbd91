"""Formulas that fail at the model's own values say so, and the formula for that case is given."""

import random
from decimal import Decimal

import pytest
import sympy
from ladders import five_digits, ladder, ladder_mtsf
from support import at, close, diagram, poisson

import rpgt

TWO_RATES = """
parameters = { lambda1 = 0.01, lambda2 = 0.01, d = 5 }
clocks = { repair = "deterministic(d)" }
states = { s0 = "up", s1 = "reduced", s2 = "reduced", s3 = "failed" }
[transitions]
s0 = { s1 = "lambda1" }
s1 = { s0 = "repair", s2 = "lambda1" }
s2 = { s1 = "repair", s3 = "lambda2" }
s3 = { s2 = "repair" }
"""


def in_its_case(model, measure):
    derivation = rpgt.derive(model)
    with pytest.warns(rpgt.ModelWarning, match="fails at the model's own values"):
        derivation.formula(measure)
    return at(derivation.special_case().formula(measure), model)


def test_two_rates_that_happen_to_be_equal(cli, file):
    path = file(TWO_RATES)
    for command in ("solve", "derive"):
        text = " ".join(cli(command, path).out.split())
        assert "where lambda_1 - lambda_2 is 0" in text
        assert "With λ₂ = λ₁: mtsf = " in text
    case = cli("derive", path, "--format", "json").json["special_case"]
    assert case["where"] == {"lambda_2": "lambda_1"}
    found = sympy.sympify(case["formulas"]["mtsf"]).subs({"lambda_1": 0.01, "d": 5})
    assert float(found) == close(ladder_mtsf([0.01] * 3, 5), 1e-10)


def test_unequal_rates_are_told_what_the_formula_assumes(cli, file):
    found = cli("derive", file(TWO_RATES), "--set", "lambda2=0.02", "--format", "json").json
    assert found["special_case"] is None
    assert "0/0 where lambda_1 - lambda_2 is 0" in found["notes"][0]


@pytest.mark.parametrize("seed", range(5))
def test_sums_that_happen_to_be_equal(seed):
    draw = random.Random(seed)
    a, b, d = (Decimal(five_digits(draw, -6 * k, 0)) for k in (1, 1, 0.2))
    rates = ["a", "a + 2*b", "c", draw.choice(["e", "3*a"])]
    values = {"a": a, "b": b, "c": a + 2 * b, "e": a + 2 * b}
    last = values["e"] if rates[-1] == "e" else 3 * a
    found = in_its_case(ladder(rates, d=d, **values), "mtsf").evalf(30, maxn=500)
    assert float(found) == close(ladder_mtsf([a, a + 2 * b, a + 2 * b, last], d))


def test_equal_poles_of_reliability():
    model = diagram("0 1 a; 1 2 b; 2 3 c", "3", parameters=dict.fromkeys("abc", 0.1))
    found = in_its_case(model, "reliability").subs("t", 7)
    assert float(found) == close(sum(poisson(0.7, k) for k in range(3)))


def test_a_zero_rate_that_changes_the_diagram():
    model = diagram("0 1 a; 1 2 b; 2 1 c", "2", parameters={"a": 0, "b": 1, "c": 3})
    assert in_its_case(model, "availability") == 1


def test_a_cubic_with_a_double_root():
    arrows = "0 1 a; 0 2 a; 1 0 m; 2 0 m; 1 2 a; 2 1 a; 0 3 x; 1 3 y; 2 3 z"
    model = diagram(arrows, "3", parameters=dict.fromkeys("amxyz", 1))
    assert in_its_case(model, "reliability") == sympy.exp(-sympy.Symbol("t"))
