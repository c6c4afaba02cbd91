"""A clock that is one for the whole plant."""

import math
import random
from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm

import rpgt
from rpgt.model.model import build

TEST = {"test": {"law": "deterministic(8760)", "shared": True}}
CHANNELS = {
    "count": 2,
    "states": {"good": "up", "hidden": "out"},
    "transitions": {"good": {"hidden": 1e-6}, "hidden": {"good": "test"}},
}
ONE_OF_TWO = {"clocks": TEST, "units": {"channel": CHANNELS}}
BOTH_HIDDEN = 2.5411829522432157e-05
"""The mean of (1 − exp(−λt))² over a year."""


def unavailability(model):
    return rpgt.solve(model, measures="unavailability").measures["unavailability"]


@pytest.mark.parametrize("channels", [CHANNELS, {"count": 2, "fails": 1e-6, "repair": "test"}])
def test_two_channels_that_are_tested_together(channels):
    model = build({"clocks": TEST, "units": {"channel": channels}})
    assert model.warnings == ()
    assert unavailability(model) == pytest.approx(BOTH_HIDDEN, rel=1e-11)


def test_an_exponential_clock_is_shared_too():
    expected = 1 - 2 * 1e-4 / (1e-4 + 1e-6) + 1e-4 / (1e-4 + 2e-6)
    model = build(ONE_OF_TWO).set(test="exponential(1e-4)")
    assert unavailability(model) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("ending", ["toml", "csv", "xlsx"])
def test_it_is_saved(tmp_path, ending):
    rpgt.save(build(ONE_OF_TWO), path := tmp_path / f"plant.{ending}")
    assert unavailability(rpgt.load(path)) == pytest.approx(BOTH_HIDDEN, rel=1e-11)


def by_single_units(rates, need, suspends, found, repair):
    """Return the mean unavailability, with a period of 1. A unit is good, hidden or in repair."""
    states = list(product(range(3), repeat=len(rates)))
    size, failed = len(states), np.array([s.count(0) < need for s in states])
    flow, test = np.zeros((size + 1, size + 1)), np.ones((size, size))
    at_a_test = np.array([[1, 0, 0], [0, 1 - found, found], [0, 0, 1]])
    for i, state in enumerate(states):
        for k, own in enumerate(state):
            rate = [rates[k] * (not (suspends and failed[i])), 0, repair][own]
            flow[i, states.index((*state[:k], (own + 1) % 3, *state[k + 1 :]))] += rate
            flow[i, i] -= rate
            test[i] *= [at_a_test[own, other[k]] for other in states]
    flow[:size, size] = failed
    period = expm(flow)[:size]
    return np.linalg.matrix_power(period[:, :size] @ test, 1024)[0] @ period[:, size]


@pytest.mark.parametrize("seed", range(4))
def test_random_plants_with_imperfect_tests(seed):
    draw = random.Random(seed)
    a, b, found, repair = (round(draw.uniform(0.2, 0.9), 2) for _ in range(4))
    need, suspends = draw.randint(2, 3), bool(seed % 2)

    def unit(count, rate):
        hidden = {"mend": f"{found}*test", "hidden": f"(1 - {found})*test"}
        return {
            "count": count,
            "states": {"good": "up", "hidden": "out", "mend": "service"},
            "transitions": {"good": {"hidden": rate}, "hidden": hidden, "mend": {"good": repair}},
        }

    source = {
        "clocks": {"test": {"law": "deterministic(1)", "shared": True}},
        "units": {"a": unit(2, a), "b": unit(1, b)},
        "crews": {"fitters": {"size": 3}},
        "system": {
            "works": f"working(a) + working(b) >= {need}",
            "while_failed": "suspend" if suspends else "continue",
        },
    }
    expected = by_single_units([a, a, b], need, suspends, found, repair)
    assert unavailability(build(source)) == pytest.approx(expected, rel=1e-9)


def test_the_most_urgent_of_the_units_that_arrive_together_is_served_first():
    unit = {
        "states": {"good": "up", "mend": "service"},
        "transitions": {"good": {"mend": "test"}, "mend": {"good": 1}},
    }
    source = {"clocks": TEST, "units": {"a": unit, "b": unit}, "crews": {"c": {"priority": ["b"]}}}
    found = rpgt.solve(build(source), measures=["x = number(a, mend)", "y = number(b, mend)"])
    assert dict(found.measures) == pytest.approx({"x": 2 / 8760, "y": 1 / 8760}, rel=1e-9)


def test_a_standby_is_tested_while_it_waits():
    unit = {**CHANNELS, "running": 1, "standby_fails": 1e-6}
    found = rpgt.solve(build({"clocks": TEST, "units": {"a": unit}}), measures="n = working(a)")
    assert found.measures["n"] == pytest.approx(-2 * math.expm1(-0.00876) / 0.00876, rel=1e-11)


RESTARTING = {"good": {"hidden": {"rate": 1, "restart": ["test"]}}, "hidden": {"good": "test"}}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format": 2}, "Write format = 3"),
        ({"clocks": {"test": {**TEST["test"], "shared": "yes"}}}, "true or false"),
        ({"clocks": {"test": {**TEST["test"], "interrupted": "resume"}}}, "never stops"),
        ({"units": {"a": {**CHANNELS, "transitions": RESTARTING}}}, "keeps to the calendar"),
        (
            {"units": {"a": CHANNELS, "b": CHANNELS}, "system": {"while_failed": "freeze"}},
            "cannot stand still",
        ),
    ],
)
def test_what_is_refused(change, words):
    with pytest.raises(rpgt.ModelError, match=words):
        build(ONE_OF_TWO | change)


def test_only_a_plant_has_one():
    with pytest.raises(rpgt.ModelError, match="shared is for a plant"):
        build({"clocks": TEST, "states": {"a": "up"}, "transitions": {"a": {"a": "test"}}})
