"""Where a measure reaches a target."""

import numpy as np
import pytest
from support import FEED, close, diagram

import rpgt


def unit():
    return diagram(
        "a b 1; b a w",
        "b",
        parameters={"w": 1, "x": 1},
        measures={"cost": "100*unavailability + w"},
    )


def test_break_even_in_a_rate():
    found = rpgt.break_even(unit(), "availability", "w", target=0.9)
    assert (found.value, found.formula) == (close(9), 9)
    twice = rpgt.break_even(unit(), "cost", "w", target=24)
    assert (twice.values, twice.formula) == (close((4, 19)), None)
    assert "does not cross" in rpgt.break_even(unit(), "availability", "w", target=2).notes[0]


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
