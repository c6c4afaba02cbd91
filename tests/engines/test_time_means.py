"""Means over time of parts that keep a calendar, against integrals of the plant's own curve."""

import math
import random
from itertools import product

import numpy as np
import pytest

import rpgt
from rpgt import limits
from rpgt.model.model import build

NODES, WEIGHTS = np.polynomial.legendre.leggauss(12)


@pytest.fixture(autouse=True)
def by_parts_alone(monkeypatch):
    monkeypatch.setattr(limits, "LISTED_STATES", 0)


def plant(channels, works, shared=False):
    """Return a plant of channels u0, u1, …, each given as (rate, interval of its test)."""
    clocks, units = {}, {}
    for k, (rate, interval) in enumerate(channels):
        clock = "test" if shared else f"test{k}"
        clocks[clock] = {"law": f"deterministic({interval})", "shared": shared}
        units[f"u{k}"] = {
            "states": {"ok": "up", "du": "out"},
            "transitions": {"ok": {"du": rate, "ok": clock}, "du": {"ok": clock}},
        }
    system = {"works": works, "while_failed": "continue"}
    return build({"clocks": clocks, "units": units, "system": system})


def means(channels, need, end):
    """Return the unavailability and failure frequency of `need` out of the channels."""
    instants = np.unique(np.concatenate([np.arange(0, end + 1, T) for _, T in channels]))
    halves = np.diff(instants)[:, None] / 2
    times = instants[:-1, None] + halves * (1 + NODES)
    out = [-np.expm1(-rate * (times % interval)) for rate, interval in channels]
    down = failures = 0
    for ups in product((0, 1), repeat=len(channels)):
        p = math.prod(1 - q if up else q for up, q in zip(ups, out, strict=True))
        mean = (p * halves * WEIGHTS).sum() / end
        down += mean * (sum(ups) < need)
        failures += mean * (sum(ups) == need) * np.dot(ups, [rate for rate, _ in channels])
    return {"unavailability": down, "failure_frequency": failures}


@pytest.mark.parametrize("seed", range(6))
def test_random_intervals(seed):
    draw, shared = random.Random(seed), seed == 0
    intervals = [6] * 3 if shared else [draw.choice([2, 3, 4, 6, 7, 12]) for _ in range(3)]
    channels = [(round(10 ** draw.uniform(-5, -1), 6), interval) for interval in intervals]
    need = draw.randint(1, 3)
    expected = means(channels, need, 84)
    found = rpgt.solve(
        plant(channels, f"atleast({need}, u0, u1, u2)", shared), measures=[*expected]
    )
    assert dict(found.measures) == pytest.approx(expected, rel=1e-10, abs=0)
    assert not found.model.is_listed


def unavailability(model):
    return rpgt.solve(model, measures="unavailability").measures["unavailability"]


def test_calendars_in_step():
    model = plant([(1e-6, 8760), (1e-6, 4380)], "u0 or u1")
    assert unavailability(model) == pytest.approx(1.113854028731325e-05, rel=1e-10, abs=0)


def test_calendars_that_seldom_coincide():
    channels = [(1e-5, 8760), (1e-5, 4001)]
    expected = means(channels, 1, 8760 * 4001)["unavailability"]
    assert unavailability(plant(channels, "u0 or u1")) == pytest.approx(expected, rel=1e-10, abs=0)


def test_with_no_common_period_in_reach_only_the_sure_digits_are_given():
    channels = [(1e-5, 8760), (1e-5, 4001.001)]
    expected = math.prod(1 + math.expm1(-r * T) / (r * T) for r, T in channels)
    found = rpgt.solve(plant(channels, "u0 or u1"), measures="unavailability")
    error = found.check.errors["unavailability"]
    assert abs(found.measures["unavailability"] - expected) <= error < 1e-5 * expected


@pytest.mark.parametrize("second", [(9, 1), (4, 1), (8, 2)])
def test_fixed_lives_and_repairs_keep_a_calendar_too(second):
    clocks = dict(zip("fghk", (f"deterministic({t})" for t in (9, 1, *second)), strict=True))
    units = {"a": {"fails": "f", "repair": "g"}, "b": {"fails": "h", "repair": "k"}}
    system = {"works": "a or b", "while_failed": "continue"}
    source = {"clocks": clocks, "units": units, "crews": {"c": {"size": 2}}, "system": system}
    assert unavailability(build(source)) == pytest.approx(0.1, rel=1e-10)  # b is out whenever a is


def test_failures_at_one_instant_are_not_counted_by_parts():
    clocks = {"f": "deterministic(9)", "g": "deterministic(1)"}
    units = {"a": {"count": 2, "fails": "f", "repair": "g"}}
    source = {"clocks": clocks, "units": units, "crews": {"c": {"size": 2}}}
    model = build({**source, "system": {"while_failed": "continue"}})
    found = rpgt.solve(model, measures="failure_frequency")
    assert found.measures["failure_frequency"] == pytest.approx(0.1, rel=1e-10)


def test_a_large_tested_plant_leaves_out_only_what_needs_its_states():
    unit = {
        "count": 2,
        "states": {"ok": "up", "du": "out", "dd": "service"},
        "transitions": {"ok": {"du": 1e-6, "dd": 1e-5}, "du": {"dd": "test"}, "dd": {"ok": 0.1}},
    }
    source = {
        "clocks": {"test": {"law": "deterministic(8760)", "shared": True}},
        "units": {f"u{k}": unit for k in range(12)},
        "crews": {"c": {"size": "unlimited"}},
        "system": {"while_failed": "continue"},
    }
    found = rpgt.solve(build(source))
    assert "mtbf" in found.measures and not {"mtsf", "visits"} & found.measures.keys()
    hidden, detected = 1e-6 * 8760, 1e-5 / 0.1
    roughly = 12 * (hidden**2 / 3 + hidden * detected + detected**2)
    assert found.measures["unavailability"] == pytest.approx(roughly, rel=0.02)
