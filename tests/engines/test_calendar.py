"""Fixed times that end together or stay in step, against integrals over their common period."""

import math
import random
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest

import rpgt
from rpgt.engines.calendar import method as calendar
from rpgt.model.calendars import Calendar
from rpgt.model.chain import Chain
from rpgt.model.model import build


def faults_and_tests(rates, periods, **more):
    """Return rules in which test k finds the faults of kinds 0 to k."""
    kinds = range(len(rates))
    return build(
        {
            "parameters": {f"T{k}": periods[k] for k in kinds},
            "clocks": {f"test{k}": f"deterministic(T{k})" for k in kinds},
            "variables": {f"x{k}": 0 for k in kinds},
            "status": {"failed": " or ".join(f"x{k} == 1" for k in kinds)},
            "rules": [
                *({"when": f"x{k} == 0", "set": {f"x{k}": 1}, "rate": rates[k]} for k in kinds),
                *({"set": {f"x{j}": 0 for j in range(k + 1)}, "rate": f"test{k}"} for k in kinds),
            ],
            **more,
        }
    )


def survival(rates, periods, t):
    return math.exp(-sum(r * min(t % p for p in periods[k:]) for k, r in enumerate(rates)))


def mean_survival(rates, periods, end):
    instants = sorted({k * p for p in periods for k in range(int(end / p) + 1)})
    areas = (
        -survival(rates, periods, a) * math.expm1(-sum(rates) * (b - a)) / sum(rates)
        for a, b in pairwise(instants)
    )
    return sum(areas) / end


def test_a_partial_test_and_a_full_one():
    model = faults_and_tests([1.2e-6, 0.8e-6], [2190, 8760])
    found = rpgt.solve(model, measures="unavailability")
    assert found.measures["unavailability"] == pytest.approx(0.004803707325808716, rel=1e-11)
    assert calendar.CALENDAR in found.check.compared


@pytest.mark.parametrize("seed", range(5))
def test_random_calendars(seed):
    draw = random.Random(seed)
    tenths = [draw.choice([1, 2, 3, 4, 6]) for _ in range(2 + seed % 2)]
    rates, periods = [draw.uniform(0.1, 2) for _ in tenths], [Fraction(n, 10) for n in tenths]
    model = faults_and_tests(rates, [n * 0.1 for n in tenths])  # 3 × 0.1 is not quite 0.3
    found = rpgt.solve(model, measures="availability", time=[0.77, 1.2])
    expected = mean_survival(rates, periods, Fraction(12, 10))
    assert found.measures["availability"] == pytest.approx(expected, rel=1e-11)
    at_times = [survival(rates, periods, Fraction(77, 100)), 1]
    assert found.transient.measures["availability"] == pytest.approx(at_times, rel=1e-10)


def test_a_simulation_takes_the_tie():
    model = faults_and_tests([1, 2], [0.1, 0.3])
    found = rpgt.simulate(model, measures="availability", seed=1, runs=300).measures
    expected = mean_survival([1, 2], [Fraction(1, 10), Fraction(3, 10)], Fraction(3, 10))
    assert found["availability"].estimate == pytest.approx(expected, rel=0.01)


def test_units_that_each_have_a_copy_of_one_test():
    unit = {
        "count": 2,
        "states": {"ok": "up", "du": "out"},
        "transitions": {"ok": {"du": 1, "ok": "test"}, "du": {"ok": "test"}},
    }
    source = {"clocks": {"test": "deterministic(0.5)"}, "system": {"while_failed": "continue"}}
    found = rpgt.solve(
        build({**source, "units": {"a": unit}}), measures=["availability", "n = frequency(test)"]
    )
    expected = 2 * (2 * -math.expm1(-0.5) + math.expm1(-1) / 2)
    assert dict(found.measures) == pytest.approx({"availability": expected, "n": 4}, rel=1e-11)


def race(**transitions):
    return build(
        {
            "parameters": {"T": 2},
            "clocks": {"f": "deterministic(T)", "g": "deterministic(2)"},
            "states": {"a": "up", "b": "failed", "c": "down"},
            "transitions": {"a": transitions, "b": {"a": 1}, "c": {"a": 1}},
        }
    )


def test_a_sweep_through_a_tie():
    found = rpgt.sweep(race(b="f + g"), {"T": [1, 2, 3]}, measures="availability")
    assert np.allclose(found.measures["availability"], [1 / 2, 2 / 3, 2 / 3], rtol=1e-12)


@pytest.mark.parametrize("study", [rpgt.solve, rpgt.simulate])
def test_an_order_that_matters_is_refused(study):
    with pytest.raises(rpgt.ModelError, match="Make one a little longer"):
        study(race(b="f", c="g"), measures="availability")
    with pytest.raises(rpgt.ModelError, match="a little longer"):
        study(race(b="f + g"), measures="frequency(f)")


def test_a_failure_that_only_one_order_has_is_refused():
    """One unit comes back just as the other stops."""
    states = {"Ab": "up", "aB": "up", "AB": "up", "ab": "failed"}
    transitions = {
        "Ab": {"ab": "f", "AB": "g"},
        "AB": {"aB": "f"},
        "ab": {"aB": "g"},
        "aB": {"Ab": 1},
    }
    clocks = dict.fromkeys("fg", "deterministic(1)")
    model = build({"clocks": clocks, "states": states, "transitions": transitions})
    with pytest.raises(rpgt.ModelError, match="a little longer"):
        rpgt.solve(model, measures="mtsf")


def test_a_wrong_calendar_fails_its_check():
    chain = Chain(faults_and_tests([1, 2], [2, 3]).diagram())
    right, wrong = (
        Calendar(chain, dict(zip(chain.diagram.clocks, (2, 3), strict=True))) for _ in range(2)
    )
    wrong.gaps[min(wrong.gaps)] += 1
    assert calendar.confirmation(right).agrees
    assert not calendar.confirmation(wrong).agrees
