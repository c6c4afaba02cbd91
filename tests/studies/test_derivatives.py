"""Derivatives keep their digits near 0 and 1, say how far they hold, and have a second route."""

import math
import random
from fractions import Fraction
from importlib import import_module

import mpmath
import pytest
from support import COLD, FEED, close, diagram

import rpgt
from rpgt.render.documents.formulas import Brevity
from rpgt.render.documents.results import sensitivity_blocks

derivatives = import_module("rpgt.studies.sensitivity.derivatives")


def test_a_mission_that_almost_never_fails():
    phase = {
        "duration": 100,
        "states": {"three": "up", "two": "reduced", "one": "reduced", "none": "failed"},
        "transitions": {
            "three": {"two": "3*lambda"},
            "two": {"three": "repair", "one": "2*lambda"},
            "one": {"two": "repair", "none": "lambda"},
        },
    }
    model = rpgt.Model.from_dict(
        {
            "parameters": {"lambda": 1e-7, "nu": 2},
            "clocks": {"repair": "erlang(shape=2, rate=nu)"},
            "phases": {"A": phase},
        }
    )
    names = ["mission_reliability", "nines = -log(1 - mission_reliability)"]
    found = rpgt.sensitivity(model, names, parameters="lambda").derivatives
    assert found["mission_reliability"]["lambda"] == close(-1.332e-11, 1e-3)
    assert found["nines"]["lambda"] == close(-3e7, 1e-5)


def test_a_rate_of_zero_with_a_general_law():
    found = rpgt.sensitivity(rpgt.load(COLD, {"lambda": 0}), "busy", parameters="lambda", time=100)
    assert found.derivatives["busy"]["lambda"] == close([5], 1e-5)
    assert "from above" in found.notes[0]


def test_a_share_of_one():
    model = diagram("u f 2*q; u g 1 - q; f u 1; g u 4", "f g", parameters={"q": 1})
    found = rpgt.sensitivity(model, "availability")
    assert found.derivatives["availability"]["q"] == close(-1.75 / 9)
    assert "from below" in found.notes[0]


def decimal(draw, low, high):
    return Fraction(f"{10 ** draw.uniform(low, high):.4e}")


def exactly(value):
    return mpmath.mpf(value.numerator) / value.denominator


def assert_within_errors(found, name, reference, values, digits):
    for parameter, slope in found.derivatives[name].items():
        with mpmath.workdps(80):
            here, step = {n: exactly(v) for n, v in values.items()}, mpmath.mpf(10) ** -30
            ends = [reference(**here | {parameter: here[parameter] + k * step}) for k in (1, -1)]
            true = float((ends[0] - ends[1]) / (2 * step))
        assert abs(slope - true) <= found.errors[name][parameter] + 2e-16 * abs(true), parameter
    largest = next(iter(found.derivatives[name]))
    assert found.errors[name][largest] <= 10.0**-digits * abs(found.derivatives[name][largest])


@pytest.mark.parametrize("seed", range(6))
def test_random_chains_at_a_time_against_a_matrix_exponential(seed):
    draw = random.Random(seed)
    values = {"a": decimal(draw, -7, -2), "b": decimal(draw, -7, -2), "c": decimal(draw, -1, 1)}
    time = float(decimal(draw, -1, 4))
    model = diagram("0 1 a + b; 1 0 c; 1 2 b; 2 1 c + a", "2", parameters=values)
    found = rpgt.sensitivity(model, ["reliability", "availability"], time=time)
    for name, back in (("reliability", 0), ("availability", 1)):

        def reference(a, b, c, back=back):
            rows = [[-a - b, a + b, 0], [c, -c - b, b], [0, back * (c + a), -back * (c + a)]]
            return 1 - mpmath.expm(mpmath.matrix(rows) * time)[0, 2]

        assert_within_errors(found, name, reference, values, 7)


@pytest.mark.parametrize("seed", range(4))
def test_random_fixed_times_against_formulas(seed):
    """A fixed time up, and then a stay that may be a million times shorter."""
    draw = random.Random(seed)
    values = {"d": decimal(draw, 0, 4), "a": decimal(draw, -1, 2), "b": decimal(draw, -6, 0)}
    time = float(values["d"] + decimal(draw, -1, 0.5) / (values["a"] + values["b"]))
    clocks = {"life": "deterministic(d)"}
    model = diagram("u f life; f v a + b", "f", parameters=values, clocks=clocks)
    found = rpgt.sensitivity(model, "availability", time=time)
    assert_within_errors(
        found, "availability", lambda d, a, b: 1 - mpmath.exp(-(a + b) * (time - d)), values, 4
    )


@pytest.mark.parametrize("seed", range(4))
def test_random_long_runs_near_1(seed):
    draw = random.Random(seed)
    values = {"a": decimal(draw, -10, -3), "b": decimal(draw, -10, -3), "d": decimal(draw, -2, 1)}
    arrows = "2 1 a + b; 1 2 repair; 1 0 a + b; 0 1 repair"
    model = diagram(arrows, "0", parameters=values, clocks={"repair": "deterministic(d)"})
    found = rpgt.sensitivity(model, "availability")
    assert_within_errors(
        found,
        "availability",
        lambda a, b, d: 1 / ((a + b) * d + mpmath.exp(-(a + b) * d)),
        values,
        7,
    )


def test_there_is_no_derivative_at_a_jump():
    model = diagram("u f life", "f", parameters={"d": 5}, clocks={"life": "deterministic(d)"})
    found = rpgt.sensitivity(model, "reliability", time=[4, 5, 6])
    before, at, after = found.derivatives["reliability"]["d"]
    assert (before, math.isnan(at), after) == (0, True, 0)


def test_a_probability_too_small_to_follow_has_no_sure_derivative():
    model = rpgt.load(COLD, {"lambda": 1})
    found = rpgt.sensitivity(model, "reliability", parameters="lambda", time=[60, 110])
    (earlier, later), errors = (
        part["reliability"]["lambda"] for part in (found.derivatives, found.errors)
    )
    assert errors[1] > abs(later) or 0 < later / earlier < 1


def test_only_the_digits_that_hold_are_printed():
    clocks = {"life": "deterministic(1)"}
    model = diagram(
        "u f life; f v 1 + a + b", "f", parameters={"a": 1e-5, "b": 1e-13}, clocks=clocks
    )
    text = rpgt.sensitivity(model, "availability", time=2)._repr_markdown_()
    assert "0.3679" in text
    assert "0.36787" not in text
    assert r"0 \pm " in text


@pytest.mark.parametrize("time", [None, 3])
def test_a_wrong_complex_step_is_caught(monkeypatch, time):
    true = derivatives.Derivatives._by_complex_step
    monkeypatch.setattr(derivatives.Derivatives, "_by_complex_step", lambda s: true(s) * 1.000001)
    with pytest.raises(rpgt.CrossCheckError, match="derivative of availability in w_4"):
        rpgt.sensitivity(rpgt.load(FEED), "availability", parameters="w_4", time=time)


def test_wrong_central_differences_are_caught(monkeypatch):
    true = derivatives.differences

    def wrong(nearby, side, *rest):
        found = true(nearby, side, *rest)
        return found._replace(values=found.values * 1.001) if side == derivatives.CENTRAL else found

    monkeypatch.setattr(derivatives, "differences", wrong)
    with pytest.raises(rpgt.CrossCheckError, match="differences over other steps"):
        rpgt.sensitivity(rpgt.load(COLD), "reliability", parameters="lambda", time=3)


def test_a_complex_step_that_underflows():
    model, times = diagram("u f l; f u 1", "f", parameters={"l": 0.1}), [1, 6700, 6800, 6900, 7000]
    found = rpgt.sensitivity(model, "reliability", time=[*times, 7400])
    *shares, last = found.relative["reliability"]["l"]
    assert shares == close([-t / 10 for t in times], 1e-6)
    assert math.isnan(last)
    assert "too few digits" in found.notes[0]


def test_the_text_has_the_check_of_the_formulas():
    found = rpgt.sensitivity(diagram("u f l; f u 1", "f", parameters={"l": 0.1}), "availability")
    assert "Cross-check of the formulas" in str(list(sensitivity_blocks(found, Brevity())))
