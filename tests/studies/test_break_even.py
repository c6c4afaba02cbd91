"""Where a measure reaches a target: every root of a rational measure, each put back in."""

import math
import random
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy
from support import COLD, FEED, MISSION, close, diagram

import rpgt
from rpgt.expressions.tree import Name
from rpgt.studies.break_even import formula, isolation, search
from rpgt.studies.break_even.equation import Root


def test_break_even_in_a_rate():
    cost = {"cost": "100*unavailability + w"}
    model = diagram("a b 1; b a w", "b", parameters={"w": 1}, measures=cost)
    found = rpgt.break_even(model, "availability", "w", target=0.9)
    assert (found.value, found.formula) == (close(9), 9)
    twice = rpgt.break_even(model, "cost", "w", target=24)
    assert (twice.values, twice.formula) == (close((4, 19)), None)
    assert "does not cross" in rpgt.break_even(model, "availability", "w", target=2).notes[0]


def test_break_even_at_a_time():
    found = rpgt.break_even(rpgt.load(FEED), "reliability", "lambda_4", target=0.5, time=2)
    assert found.value == close(np.log(2) / 2 - 0.1)


@pytest.mark.parametrize(
    ("rate", "measure", "target", "between", "roots"),
    [
        ("x/(1 - x)", "availability", 0.05, None, [0.95]),
        ("x", "unavailability", 1e-12, None, [1e-12]),
        ("x", "availability + 4*x/9", 8 / 9 + 0.1, (0, 1e4), sorted(np.roots([40, -49, 1]))),
        ("1", "x^3*availability", -4, None, [-2]),
    ],
)
def test_break_even_in_awkward_places(rate, measure, target, between, roots):
    model = diagram(f"a b {rate}; b a 1", "b", parameters={"x": 0.5})
    assert rpgt.break_even(model, measure, "x", target=target, between=between).values == close(
        roots, 1e-9
    )


def unit(**more):
    return diagram("u f lambda; f u mu", "f", parameters={"lambda": 0.1, "mu": 1} | more)


def test_a_parameter_named_time_is_not_taken_for_the_time():
    net = "net = price*accumulated(availability) - 100 - 5*time"
    found = rpgt.break_even(unit(price=10, time=2), net, "price", time=24)
    assert found.value == close(5.022641509434, 1e-9)
    assert str(found.formula) == "(5*time + 100)/accumulated(availability)"


def test_a_phase_is_kept_in_the_formula():
    model = rpgt.load(MISSION)
    found = rpgt.break_even(model, "C_0*III.probability(7)", "C_0", target=3)
    chance = rpgt.solve(model, measures="p = III.probability(7)").measures["p"]
    assert (found.value, str(found.formula)) == (close(3 / chance), "3/III.probability(7)")


@pytest.mark.parametrize(
    ("measure", "target", "roots"),
    [
        ("1000*availability - 8*mu - 944.1", 0, [3.2025777327303, 3.6849222672697]),
        ("availability", "0.999999999999", [99999999999.9]),
        ("1000*availability - 25*mu", "902.5", [1.9]),  # double
        ("1000*availability - 25*mu", "902.5 - 1e-14", [1.9 - 2e-8 * 2**0.5, 1.9 + 2e-8 * 2**0.5]),
        ("1000*availability - 25*mu", "902.5 + 1e-14", []),
        ("1e-9/(mu - 3) + availability", "30/31 + 1", [3 + 1e-9]),  # beside a pole
        ("availability", 0, [0]),
        ("availability", 1, []),
        ("availability*(mu - 1.9)/(mu - 1.9)", "0.95", []),  # 0/0 there
    ],
)
def test_awkward_roots_of_a_rational_measure(measure, target, roots):
    found = rpgt.break_even(unit(), measure, "mu", target=target)
    assert found.values == close(roots, 1e-12)
    assert found.check.compared["roots"].routes[0] == "exact isolation"


def test_an_erlang_repair_is_rational_too():
    model = rpgt.load(COLD, {"repair": "erlang(shape=2, rate=1)"})
    found = rpgt.break_even(model, "mtsf", "lambda", target="7/3")
    assert (found.values, found.notes) == (close([1]), ())


def test_a_root_where_the_diagram_changes_is_not_taken_from_the_formula():
    model = diagram("u f x", "f", parameters={"x": 1})
    assert rpgt.break_even(model, "availability", "x", target=1).values == (0,)


def test_a_measure_that_is_always_on_target():
    found = rpgt.break_even(unit(), "mtsf", "mu", target=10)
    assert (found.values, found.notes) == (
        (),
        ("The measure mtsf does not change with mu: it is 10 throughout.",),
    )


def decimal(draw, low, high):
    return Fraction(f"{10 ** draw.uniform(low, high):.4e}")


@pytest.mark.parametrize("seed", range(8))
def test_random_rational_measures_against_sympy(seed):
    draw, x = random.Random(seed), sympy.Symbol("x")
    a, b, c = decimal(draw, -6, 0), decimal(draw, -6, 0), decimal(draw, -3, 3)
    up, down = sympy.Rational(a + b), sympy.Rational(c) + x
    weights = [1, up / x, up / x * sympy.Rational(b) / down]
    price = decimal(draw, -9, -1)
    net = 1 - weights[2] / sum(weights) - sympy.Rational(price) * x
    target = net.subs(x, sympy.Rational(decimal(draw, -4, 4)))
    above = sympy.Poly(sympy.numer(sympy.cancel(net - target)), x)
    expected = sorted({float(root.evalf(30)) for root in above.real_roots() if root > 0})
    values = {"a": a, "b": b, "c": c, "x": 1, "k": price}
    model = diagram("0 1 a + b; 1 0 x; 1 2 b; 2 1 c + x", "2", parameters=values)
    found = rpgt.break_even(model, "availability - k*x", "x", target=Fraction(target.p, target.q))
    assert found.values == close(expected, 1e-13)


@pytest.mark.parametrize("seed", range(3))
def test_random_searches_with_a_fixed_repair(seed):
    draw = random.Random(seed)
    rate, repair = decimal(draw, -6, -1), decimal(draw, -2, 1)
    with mpmath.workdps(40):
        g = mpmath.exp(-mpmath.mpf(str(float(rate))) * mpmath.mpf(str(float(repair))))
        target = float((2 - g) / (float(rate) * (1 - g)))
    model = rpgt.load(COLD, {"lambda": rate})
    found = rpgt.break_even(model, "mtsf", "d", target=target, between=(0, 1e3))
    assert found.values == close([float(repair)], 1e-10)
    assert abs(found.value - repair) <= found.errors[0]


@pytest.mark.parametrize(
    ("measure", "target", "roots"),
    [
        ("(log(mu) - 1)^2 + 0*availability", 1e-8, [math.exp(0.9999), math.exp(1.0001)]),
        ("1e-3/(sqrt(mu) - 1.7)", 1, [1.701**2]),
        ("exp(-mu)*availability", 0.9, []),
    ],
)
def test_a_search_finds_close_roots_and_claims_no_more_than_it_saw(measure, target, roots):
    found = rpgt.break_even(unit(), measure, "mu", target=target, between=(0, 100))
    assert found.values == close(roots, 1e-11)
    assert found.notes[0].startswith("A search of mu from 0 to 100 found")


def test_a_target_near_1_at_a_time():
    target = "1 - 1e-15"
    found = rpgt.break_even(unit(), "reliability", "lambda", target=target, time=2, between=(0, 1))
    assert found.values == close([5e-16], 1e-11)


def test_a_wrong_root_is_caught(monkeypatch):
    true = isolation.real_roots
    monkeypatch.setattr(
        isolation, "real_roots", lambda p: [x * Fraction("1.00000001") for x in true(p)]
    )
    with pytest.raises(rpgt.CrossCheckError, match="exact isolation gave mu"):
        rpgt.break_even(unit(), "availability^2", "mu", target="0.999999999999")


def test_a_wrong_ratio_is_caught_though_it_has_no_root(monkeypatch):
    monkeypatch.setattr(isolation, "UNKNOWN", isolation.Ratios().number(Fraction(1)))
    with pytest.raises(rpgt.CrossCheckError, match="as a ratio of polynomials"):
        rpgt.break_even(unit(), "availability", "mu", target=0.5)


def test_a_wrong_search_is_caught(monkeypatch):
    monkeypatch.setattr(
        search.RootSearch, "roots", lambda _: [Root(Fraction(2), Fraction(1, 10**14))]
    )
    with pytest.raises(rpgt.CrossCheckError, match="a search gave mu"):
        rpgt.break_even(unit(), "exp(mu)", "mu", target=7.389)


def test_a_formula_that_is_right_only_at_the_models_values_is_caught(monkeypatch):
    monkeypatch.setattr(formula, "in_rates", lambda *_: 90 * Name("lambda") ** 2)
    with pytest.raises(rpgt.CrossCheckError, match="by the formula"):
        rpgt.break_even(unit(), "availability", "mu", target=0.9)


def test_the_text_shows_the_check(cli):
    out = cli(
        "break-even", COLD, "-m", "mtsf", "--for", "d", "--target", 900, "--between", "1:50"
    ).out
    assert "Cross-check of the roots" in out


def test_a_formula_that_is_no_solution():
    hole = rpgt.break_even(unit(x=1), "(x*x - 4)/(x - 2)", "x", target=4)
    assert hole.formula is None
    assert "x = 2, but is undefined" in hole.notes[-1]
    negative = rpgt.break_even(unit(), "availability", "mu", target=1.5)
    assert "mu = -0.3, which is not a valid value" in negative.notes[-1]


def test_an_erlang_shape_is_a_whole_number():
    clocks = {"r": "erlang(shape=k, rate=1)"}
    model = diagram("u f 0.1; f u r", "f", clocks=clocks, parameters={"k": 2})
    with pytest.raises(rpgt.ModelError, match=r"shape of clock r is a whole number.*sweep"):
        rpgt.break_even(model, "availability", "k", target=0.8)
