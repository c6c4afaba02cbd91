"""Formulas in sympy's own hands, and sympy's expressions as rates."""

import math

import numpy as np
import pytest
import sympy
from support import chances, close, diagram

import rpgt

T = sympy.Symbol("t")


@pytest.mark.parametrize("values", [(0.1, 0.7, 0.2), (1.2345e-6, 0.71234, 3.1415e-5)])
def test_a_sum_over_roots_takes_floats_and_lambdifies(values):
    a, m, b = values
    formula = rpgt.derive(diagram("0 1 a; 1 0 m; 1 2 b; 2 1 m; 2 3 a", "3")).formula("reliability")
    rows = [[0, a, 0, 0], [m, 0, b, 0], [0, m, 0, a], [0, 0, 0, 0]]
    times, symbols = [0, 2.5, 1e6], sympy.symbols("a m b")
    expected = [sum(chances(rows, t)[:3]) for t in times]
    given = formula.subs(dict(zip(symbols, values, strict=True)))
    assert isinstance(formula, sympy.RootSum)
    assert [float(given.subs(T, float(t))) for t in times] == close(expected, 1e-11)
    assert sympy.lambdify([*symbols, T], formula)(*values, np.array(times)) == close(
        expected, 1e-11
    )


def test_a_general_transform_lambdifies_once_it_is_given():
    model = diagram("0 1 x; 1 0 g; 1 2 x; 2 1 g; 2 3 x", "3", clocks={"g": "general"})
    formula, x = rpgt.derive(model).formula("mtsf"), sympy.Symbol("x")
    given = {"g^*": lambda s: math.exp(-5 * s), "g^*'": lambda s: -5 * math.exp(-5 * s)}
    expected = rpgt.solve(model.set(g="deterministic(5)", x=0.1)).measures["mtsf"]
    assert sympy.lambdify(x, formula, [given, "math"])(0.1) == close(expected)
    definite = formula.replace(sympy.Function("g^*"), lambda s: sympy.exp(-5 * s)).doit()
    assert float(definite.subs(x, 0.1)) == close(expected)


def test_max_and_gamma_are_rates():
    a, gamma = sympy.symbols("a gamma")
    source = {
        "states": {"ok": "up", "out": "failed"},
        "transitions": {"ok": {"out": sympy.Max(a, gamma) * sympy.gamma(gamma + 1)}},
        "parameters": {"a": 4, "gamma": 3},
    }
    assert rpgt.solve(rpgt.Model.from_dict(source)).measures["mtsf"] == close(1 / 24)
    source["transitions"] = {"ok": {"out": sympy.Function("gamma")(a)}}
    with pytest.raises(rpgt.ModelError, match="undefined function"):
        rpgt.Model.from_dict(source)
