"""Exact and many-digit numbers."""

import math

import mpmath
import pytest
from support import COLD, FEED

import rpgt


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


def test_dividing_by_a_difference_with_no_sure_digit_is_undefined():
    # Two independent units, whose repairs overlap: the unavailabilities multiply.
    a, b = (scale * math.gamma(1.5) for scale in (5, 3))
    exact = 1 - a / (10 + a) * b / (10 + b)
    model = rpgt.Model.from_dict(
        {
            "clocks": {"ra": "weibull(shape=2, scale=5)", "rb": "weibull(shape=2, scale=3)"},
            "states": {"both": "up", "a": "up", "b": "up", "none": "failed"},
            "transitions": {
                "both": {"a": 0.1, "b": 0.1},
                "a": {"both": "ra", "none": 0.1},
                "b": {"both": "rb", "none": 0.1},
                "none": {"b": "ra", "a": "rb"},
            },
            "measures": {
                "pole": f"1/(availability - {exact:.14f})",
                "logarithm": f"log((availability - {exact:.14f})^2)",
                "far": "1/(availability - 0.9)",
                "twice": "availability/(availability + 1e-6)",
            },
        }
    )
    found = rpgt.solve(model, measures=["pole", "logarithm", "far", "twice"]).measures
    assert math.isnan(found["pole"])
    assert math.isnan(found["logarithm"])
    assert found["far"] == pytest.approx(1 / (exact - 0.9), rel=1e-6)
    # An error that cancels costs no digits.
    assert found["twice"] == pytest.approx(exact / (exact + 1e-6), abs=1e-13)
