"""Tiny rates and long Erlang repairs make coefficients far beyond a machine's integers."""

import random
from fractions import Fraction

import pytest
import sympy
from ladders import five_digits, ladder
from support import FEED, at, close, diagram

import rpgt
from rpgt.formulas import forms

PAIR = """
parameters = { mu = 0.125 }
states = { uu = "up", du = "reduced", ud = "reduced", dd = "failed" }
[transitions]
uu = { du = "1.2e-9", ud = "3.5e-9" }
du = { uu = "mu", dd = "3.5e-9" }
ud = { uu = "mu", dd = "1.2e-9" }
dd = { ud = "mu", du = "mu" }
"""
STANDBY = """
parameters = { lambda = 0.01 }
clocks = { repair = "deterministic(5)" }
states = { both = "up", one = "reduced", none = "failed" }
[transitions]
both = { one = "lambda" }
one = { both = "repair", none = "lambda" }
none = { one = "repair" }
"""


def test_a_pair_with_tiny_rates(cli, file):
    assert "availability = " in cli("solve", file(PAIR)).out
    found = cli("solve", file(PAIR), "--json").json["measures"]
    assert found["mtsf"] == close(1.4880953220238e16, 1e-13)
    assert found["unavailability"] == close(2.6879998989312e-16, 1e-13)


@pytest.mark.parametrize(
    ("law", "mtsf"),
    [
        ("erlang(shape=10, rate=0.0417)", 213.19063197605),
        ("gamma(shape=2000, rate=400)", 2150.4416439948),
    ],
)
def test_repairs_of_many_stages(cli, file, law, mtsf):
    path = file(STANDBY)
    assert f"{mtsf:.10g}" in cli("solve", path, "--set", f"repair={law}", "-m", "mtsf").out
    model = rpgt.load(path, {"repair": law})
    assert float(at(rpgt.derive(model).formula("mtsf"), model)) == close(mtsf, 1e-13)


def test_a_large_shape_as_a_parameter():
    model = ladder(["x", "x"], "gamma(shape=k, rate=400)", k=2000, x=0.01)
    assert float(at(rpgt.derive(model, fix="k").formula("mtsf"), model)) == close(2150.4416439948)
    assert float(rpgt.solve(model, digits=20).measures["mtsf"]) == close(2150.4416439948)


@pytest.mark.parametrize("seed", range(8))
def test_decimals_of_five_digits(seed):
    draw = random.Random(seed)
    a, b, rate = (five_digits(draw, -9, -3), five_digits(draw, -6, 0), five_digits(draw))
    pair = f"0 1 {a}; 0 2 {b}; 1 0 m; 2 0 m; 1 3 {b}; 2 3 {a}; 3 1 m; 3 2 m"
    m, x = sympy.symbols("m x")
    both_down = sympy.prod(sympy.Rational(r) / (sympy.Rational(r) + m) for r in (a, b))
    assert sympy.cancel(rpgt.derive(diagram(pair, "3")).formula("unavailability") - both_down) == 0
    shape = draw.choice([7, 12, 40, 41, 300])
    formula = rpgt.derive(ladder(["x", "x"], f"erlang(shape={shape}, rate={rate})")).formula("mtsf")
    g = (Fraction(rate) / (Fraction(rate) + Fraction(b))) ** shape
    assert formula.subs(x, sympy.Rational(b)) == (2 - g) / (Fraction(b) * (1 - g))


@pytest.mark.parametrize("error", [OverflowError("too large"), KeyError("x"), MemoryError()])
def test_a_formula_that_fails_never_costs_the_numbers(cli, monkeypatch, error):
    def fail(*_):
        raise error

    monkeypatch.setattr(forms, "attempts", fail)
    outcome = cli("solve", FEED)
    assert outcome.status == 0
    assert "0.8" in outcome.out


def test_a_number_that_differentiating_brings_down_is_no_factor():
    formula = rpgt.derive(diagram("0 1 a^2*b^2 + 2*b^2 + a^2 + 2", "1")).formula("mtsf")
    a, b = sympy.symbols("a b")
    assert formula == 1 / ((a**2 + 2) * (b**2 + 1))
