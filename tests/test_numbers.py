"""Exact and many-digit numbers, arrays, the sparse path, and the cross-check."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
from support import COLD, FEED, QUEUE, WARM, close, diagram, exact_measures, random_source

import rpgt
from rpgt.model import limits
from rpgt.numeric import longrun
from rpgt.symbolic import program


def test_exact_fractions(cli):
    assert cli("solve", FEED, "--exact", "--json").json["measures"]["busy"] == "23/55"
    assert "23/55" in cli("solve", FEED, "--exact").out
    assert "--digits" in cli("solve", COLD, "--exact").err


@pytest.mark.parametrize("rate", ["0.01", "1e-30"])
def test_many_digits(cli, rate):
    found = cli("solve", COLD, "--digits", 60, "--json", "--set", f"lambda={rate}").json["measures"]
    with mpmath.workdps(200):
        x = 5 * mpmath.mpf(rate)
        assert abs(mpmath.mpf(found["unavailability"]) / (1 - 1 / (x + mpmath.exp(-x))) - 1) < 1e-59


def test_many_digits_with_no_formula_for_the_transform():
    found = rpgt.solve(rpgt.load(COLD), {"repair": "weibull(shape=2, scale=d)"}, digits=30).measures
    with mpmath.workdps(50):
        x = mpmath.mpf("0.025")
        second = x * mpmath.sqrt(mpmath.pi) * mpmath.exp(x**2) * mpmath.erfc(x)
        assert abs(found["mtsf"] / (100 + 100 / second) - 1) < 1e-29


def test_arrays_broadcast_and_defaults_fill_the_rest():
    x, w = np.linspace(0, 1, 400)[:, None], np.linspace(0.1, 2, 700)
    found = rpgt.derive(rpgt.load(FEED)).lambdify(["mtsf", "availability"])(lambda_4=x, w_5=w)
    np.testing.assert_allclose(found["mtsf"], 1 / (x + 0.1) + 0 * w, rtol=1e-14)
    np.testing.assert_allclose(found["availability"], 1 / (1 + x / 0.8 + 0.1 / w), rtol=1e-14)


@pytest.mark.parametrize("seed", range(20))
def test_arrays_with_zeros_are_the_diagram_without_those_rates(seed):
    source = random_source(seed)
    points = np.random.default_rng(seed).choice([0, 0.5, 2], (6, 3))
    function = rpgt.derive(
        rpgt.Model.from_dict(source | {"parameters": dict.fromkeys("abc", 1)})
    ).lambdify()
    found = function(dict(zip("abc", points.T, strict=True)))
    for k, point in enumerate(points):
        expected = exact_measures(source | {"parameters": dict(zip("abc", point, strict=True))})
        assert {n: v[k] for n, v in found.items()} == close({n: float(expected[n]) for n in found})


def test_a_rate_that_vanishes_by_subtraction():
    model = diagram("a b x - y; b a 1", "b", parameters={"x": 0.3, "y": 0.1})
    found = rpgt.derive(model).lambdify("mtsf")(x=[0.3, 0.3, 0.4], y=[0.3, 0.29999999999, 0.3])
    assert found["mtsf"] == close([np.inf, 1e11, 10])


def test_a_difference_of_measures_keeps_its_digits():
    model = diagram("a b x; b a 1", "b", parameters={"x": 1}, measures={"loss": "1 - availability"})
    assert rpgt.sweep(model, {"x": [1e-15, 1]})["loss"] == close([1e-15, 0.5])


@pytest.mark.parametrize("bad", [-1, np.nan, np.inf])
def test_a_bad_value_anywhere_is_refused_by_name(bad):
    model, values = rpgt.load(WARM), np.append(np.linspace(0.1, 1, 50_000), bad)
    with pytest.raises(rpgt.ModelError, match="w_1"):
        rpgt.derive(model).lambdify()(w_1=values)
    with pytest.raises(rpgt.ModelError, match="w_1"):
        rpgt.sweep(model, {"w_1": values})


def test_a_branch_above_one_is_refused_in_an_array():
    model = diagram("a b 1 - q; b a 1", "b", parameters={"q": 0.5})
    with pytest.raises(rpgt.ModelError, match=r"a → b.*q = 1\.5"):
        rpgt.derive(model).lambdify()(q=[0.5, 1.5, 0.2])


@pytest.fixture
def wrong_steps(monkeypatch):
    right = program._Solver.moment
    monkeypatch.setattr(
        program._Solver, "moment", lambda self, order: right(self, order) * 1_000_001 / 10**6
    )


@pytest.mark.parametrize(
    "command",
    [["solve"], ["solve", "--json"], ["sweep", "--vary", "w_1=0.1:1:50"], ["sensitivity"]],
)
def test_a_disagreement_is_loud(cli, wrong_steps, command):
    outcome = cli(command[0], WARM, *command[1:])
    assert outcome.status == 1
    assert "CROSS-CHECK FAILED" in outcome.err
    assert "mtsf" in outcome.err


@pytest.fixture
def all_large(monkeypatch):
    monkeypatch.setattr(limits, "STEP_STATES", 0)
    monkeypatch.setattr(longrun, "EXACT_STATES", 0)


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.parametrize("scale", [1, Fraction(1, 10**13)])
def test_the_sparse_path_on_any_shape(all_large, seed, scale):
    source = random_source(seed)
    source["parameters"]["a"] *= scale
    expected = {name: float(value) for name, value in exact_measures(source).items()}
    solution = rpgt.solve(rpgt.Model.from_dict(source), measures=list(expected))
    assert solution.measures == close(expected, 1e-10)
    assert solution.check.max_relative_difference is None


def test_a_large_queue_says_how_it_was_solved(cli):
    assert "sparse linear solve" in " ".join(cli("solve", QUEUE, "--set", "N=600").out.split())
    found = cli("solve", QUEUE, "--set", "N=2500", "--json").json
    assert found["measures"]["queue_length"] == close(2.57295410613009)
    assert found["check"]["residual"] < 1e-14


@pytest.mark.parametrize("middle", [0, 1_500, 3_000])
def test_a_large_chain_whose_probabilities_span_a_thousand_decades(middle):
    source = {
        "variables": {"n": 0},
        "status": {"failed": "n == 40"},
        "rules": [
            {"when": "n < 3000", "set": {"n": "n + 1"}, "rate": f"4 if n < {middle} else 1"},
            {"when": "n > 0", "set": {"n": "n - 1"}, "rate": f"4 if n > {middle} else 1"},
        ],
    }
    solution = rpgt.solve(rpgt.Model.from_dict(source))
    assert solution.states[f"n={middle}"] == close(3 / 5 if middle == 1_500 else 3 / 4)
    up, down = (4, 1) if middle else (1, 4)
    passages = [sum(Fraction(down, up) ** j for j in range(k + 1)) / up for k in range(40)]
    assert solution.measures["mtsf"] == close(float(sum(passages)), 1e-10)
