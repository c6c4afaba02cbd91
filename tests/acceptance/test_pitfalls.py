"""Inputs that have been reported to break other tools."""

import math
from fractions import Fraction

import numpy as np
import pytest
import sympy
from support import FEED, NAMES, close, diagram

import rpgt


def test_several_closed_classes():
    assert rpgt.solve(diagram("a b 1; a c 3")).states == {"a": 0, "b": 0.25, "c": 0.75}


def test_failure_that_is_not_certain():
    model = diagram("ok failed x; ok safe y", "failed", parameters={"x": 1, "y": 2})
    solution = rpgt.solve(model)
    assert solution.measures["mtsf"] == math.inf
    assert "The measure mtsf is infinite: failure is not certain." in solution.notes
    assert rpgt.derive(model).formula("mtsf") == sympy.oo


@pytest.mark.parametrize(
    "name", ["lambda", "beta", "gamma", "S", "N", "E", "I", "pi", "s", "t", "oo"]
)
def test_names_that_sympy_or_python_owns(name):
    model = diagram(f"up failed 2*{name}", "failed", parameters={name: 1})
    assert rpgt.solve(model, time=1).transient.measures["reliability"] == close([math.exp(-2)])
    assert rpgt.derive(model).formula("mtsf") == 1 / (2 * sympy.Symbol(name))
    assert rpgt.sweep(model, {name: [1, 2]})["mtsf"] == close([0.5, 0.25])


def test_a_long_expression(cli, file):
    rate = " + ".join(f"x^{k % 70}*y^{k // 70}" for k in range(4_900))
    path = file(
        'parameters = {x = 1, y = 1}\nstates = {a = "up", b = "failed"}\n'
        f'transitions.a.b = "{rate}"'
    )
    assert cli("solve", path, "--json").json["measures"]["mtsf"] == close(1 / 4_900)
    assert "frac" in cli("derive", path, "-m", "mtsf", "--format", "latex").out


@pytest.mark.parametrize(("up", "down"), [(1_000, Fraction(1, 1_000)), (Fraction(1, 1_000), 1_000)])
def test_overflow_on_the_way(up, down):
    arrows = ";".join(f"{k} {k + 1} a; {k + 1} {k} b" for k in range(59))
    model = diagram(arrows, "0" if up > down else "59", parameters={"a": up, "b": down})
    model = model.with_measures({"ends": "probability(1, 58)"})
    ratio = Fraction(up) / down
    expected = float((ratio + ratio**58) / sum(ratio**k for k in range(60)))
    assert rpgt.solve(model).measures["ends"] == close(expected)
    found = rpgt.derive(model).lambdify(["ends", "availability"])(a=np.array([1, 1.5]) * float(up))
    assert (found["ends"][0], found["availability"][0]) == close((expected, 1))


def test_an_irreducible_cubic():
    model = diagram("a b 1; a c 2; b a 1; c a 1; c failed 1", "failed")
    derivation, s = rpgt.derive(model), sympy.Symbol("s")
    assert derivation.formula("mtsf") == derivation.transform("reliability").subs(s, 0) == 3
    t = sympy.Symbol("t")
    value = complex(derivation.formula("reliability").subs(t, 2).evalf(20))
    assert value == close(rpgt.solve(model, time=2).transient.measures["reliability"][0])


def test_branches_that_sum_to_one_only_in_decimals():
    arrows = "a b 0.7*fix; a c 0.2*fix; a d 0.1*fix"
    states = rpgt.solve(diagram(arrows, clocks={"fix": "deterministic(2)"})).states
    assert list(states.values()) == close([0, 0.7, 0.2, 0.1])


@pytest.mark.parametrize("name", NAMES)
def test_time_zero(name):
    model = rpgt.example(name)
    first = {f"{phase}.{model.phase(phase).states[0]}" for phase in model.phases} or {
        model.states[0]
    }
    found = rpgt.solve(model, time=0).transient.states
    assert {state: p[0] for state, p in found.items() if p[0]} == dict.fromkeys(first, 1)


def test_a_parameter_that_is_zero():
    found = rpgt.sweep(rpgt.load(FEED), {"lambda_*": [0, 0.1], "w_4": [0.8, 0]})
    assert found["mtsf"] == close([math.inf, math.inf, 5, 5])
    assert found["availability"] == close([1, 1, 0.8, 0])
