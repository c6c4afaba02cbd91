"""The best constants and parameters. No feasible point near an optimum is better."""

import itertools
import math
import random

import numpy as np
import pytest
import scipy
from support import FEED, MACHINES, MISSION, close, diagram

import rpgt
from rpgt.evaluation import evaluate
from rpgt.studies.optimise import search


def decimal(draw, low, high):
    return float(f"{10 ** draw.uniform(low, high):.4e}")


def age_replacement(shape=3, scale=100, planned=1, forced=10):
    clocks = {"life": f"weibull(shape={shape}, scale={scale})", "pm": "deterministic(T)"}
    arrows = f"u f life; u p pm; p u 1/{planned}; f u 1/{forced}"
    return diagram(arrows, "f p", clocks=clocks, parameters={"T": 50})


def test_the_age_of_replacement():
    found = rpgt.optimise(age_replacement(), {"T": (30, 800)}, maximise="availability")
    assert abs(found.best["T"] - 38.245552302388) <= found.errors["T"] < 1e-3
    assert found.check.compared["optimum"].agrees
    assert "38.2456" in found._repr_markdown_()
    assert "38.24555" not in found._repr_markdown_()


@pytest.mark.parametrize("seed", range(5))
def test_random_ranges_against_the_renewal_reward_formula(seed):
    draw = random.Random(seed)
    shape, scale = decimal(draw, 0.2, 0.6), decimal(draw, 0, 5)
    planned = decimal(draw, -2, 0)
    forced = float(f"{planned * decimal(draw, 0.5, 2):.4e}")

    def slope(t):  # of the time down over the time up, but for a positive factor
        x = (t / scale) ** shape
        up = scale * math.gamma(1 + 1 / shape) * scipy.special.gammainc(1 / shape, x)
        return shape * x / t * up + math.expm1(-x) - planned / (forced - planned)

    age = scipy.optimize.brentq(slope, 1e-4 * scale, 10 * scale, rtol=1e-14)
    ends = age * decimal(draw, -3, 0.1), age * decimal(draw, 0.2, 3)
    model = age_replacement(shape, scale, planned, forced)
    found = rpgt.optimise(model, {"T": ends}, maximise="availability")
    assert abs(found.best["T"] - max(age, ends[0])) <= found.errors["T"] < 1e-4 * age


def series(a, b):
    return diagram(
        "u 1 a + b; u 2 b; 1 u x; 2 u y", "1 2", parameters={"a": a, "b": b, "x": 1, "y": 1}
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("budget", [True, False])
def test_random_budgets_against_lagranges_conditions(seed, budget):
    """The least (a + b)/x + b/y for x + k·y = c; or the least x + k·y for that unavailability."""
    draw = random.Random(seed)
    a, b, k, c = (decimal(draw, *ends) for ends in ((-7, -1), (-7, -1), (-2, 2), (0, 3)))
    shares = np.sqrt([a + b, b / k])
    x, y = c * shares / (shares @ [1, k])
    vary = {
        n: (v * decimal(draw, -3, -0.1), v * decimal(draw, 0.1, 3)) for n, v in (("x", x), ("y", y))
    }
    odds = float((a + b) / x + b / y)
    goal = {"maximise": "availability", "subject_to": f"x + {k}*y <= {c}"}
    if not budget:
        goal = {"minimise": f"x + {k}*y", "subject_to": f"availability >= 1/(1 + {odds!r})"}
    found = rpgt.optimise(series(a, b), vary, **goal)
    assert found.value == close(1 / (1 + odds) if budget else c, 1e-11)
    for name, value in (("x", x), ("y", y)):
        assert abs(found.best[name] - value) <= found.errors[name] < 1e-2 * value


def test_an_optimum_at_a_time():
    def cost(x):
        return 100 * 0.1 / (0.1 + x) * -math.expm1(-(0.1 + x) * 2) + x

    expected = scipy.optimize.minimize_scalar(cost, bounds=(1, 9), options={"xatol": 1e-10})
    model = diagram("u f 0.1; f u x", "f", parameters={"x": 1})
    found = rpgt.optimise(model, {"x": (0, 1e5)}, minimise="100*unavailability + x", time=2)
    assert (found.best["x"], found.value) == (close(expected.x, 1e-5), close(expected.fun))


def test_an_availability_that_floats_would_round_to_1():
    model = diagram("u f 1e-20*(1 + (x - 3)^2); f u 1", "f", parameters={"x": 1})
    assert rpgt.optimise(model, {"x": (0, 50)}, maximise="availability").best["x"] == close(3, 1e-5)
    assert rpgt.optimise(model, {"x": [1, 3, 4]}, maximise="availability").best["x"] == 3


def test_a_narrow_valley_and_a_ridge():
    vary = {"x": (0.1, 30), "y": (0.1, 30)}
    found = rpgt.optimise(series(1, 1), vary, minimise="(2 - x)^2 + 100*(y - x^2)^2")
    assert found.best == close({"x": 2, "y": 4}, 1e-6)
    found = rpgt.optimise(series(1, 1), vary, minimise="max(4/x, 1/y) + x/5 + y/5")
    assert found.best == close({"x": 4, "y": 1}, 1e-5)


def test_a_constraint_keeps_its_phase():
    model = rpgt.load(MISSION)
    found = rpgt.optimise(
        model, {"C_0": [1, 2]}, maximise="profit", subject_to="III.probability(7) > 0"
    )
    chance = rpgt.solve(model, measures="p = III.probability(7)").measures["p"]
    assert list(found.constraints.values()) == [close(chance)]


def test_a_listed_value_may_meet_a_constraint_exactly():
    model = diagram("u f 1; f u x", "f", parameters={"x": 1})
    for sign, best in ((">=", 9), (">", 10)):
        found = rpgt.optimise(
            model, {"x": "8..10"}, minimise="x", subject_to=f"availability {sign} 0.9"
        )
        assert found.best == {"x": best}


@pytest.mark.parametrize("vary", [{"x": (0.1, 9), "y": [1]}, {"x": (0.1, 9), "y": (0.1, 9)}])
def test_a_search_that_stops_short_is_caught(monkeypatch, vary):
    for descent in ("golden_section", "descent"):
        monkeypatch.setattr(search, descent, lambda problem, start, *_: start)
    monkeypatch.setattr(search, "_ROUNDS", 0)
    with pytest.raises(rpgt.CrossCheckError, match="is better at"):
        rpgt.optimise(series(1, 1), vary, maximise="availability", subject_to="x + y <= 5")


def unit():
    return diagram("u f l; f u m", "f", parameters={"l": 0.1, "m": 1})


@pytest.mark.parametrize("measure", ["1/(m - 2)", "-1/(m - 2)**2", "log((m - 2)**2)"])
def test_a_pole_is_no_optimum(measure):
    found = rpgt.optimise(unit(), {"m": (0, 5)}, minimise=measure)
    assert (found.unbounded, found.value, found.best["m"]) == (True, -math.inf, close(2))
    assert "optimum" not in found.check.compared
    assert "seems unbounded" in found._repr_markdown_()


def test_a_cusp_is_no_pole():
    assert not rpgt.optimise(unit(), {"m": (0, 5)}, minimise="((m - 2)**2)**0.25").unbounded


def test_constraints_that_leave_one_value():
    vary, pins = {"m": (0, 10), "l": (0.1, 1)}, ["m <= 3", "m >= 3"]
    found = rpgt.optimise(unit(), vary, minimise="(l - 0.5)**2 - m", subject_to=pins)
    assert (found.feasible, found.best) == (True, {"m": 3, "l": close(0.5, 1e-5)})
    pins = ["m**2 <= 2", "m**2 >= 2"]
    found = rpgt.optimise(unit(), {"m": (0, 10)}, maximise="availability", subject_to=pins)
    assert "leave no room" in found.notes[0]


STUDY = {"S": 8, "lambda": 1, "lambda_d": 1.2, "nu": 0.5, "mu": 3, "r": 2}


def test_the_cheapest_crew_and_standbys_by_brute_force(cli):
    model, settings = rpgt.load(MACHINES), STUDY | {"mu_L": 9}
    table = {}
    for crew, standbys in itertools.product(range(1, 9), range(7)):
        design = model.set(settings | {"R": crew, "S": standbys})
        found = evaluate(design, {}, ["cost", "availability"], check=False).values
        if found["availability"] >= 0.99999:
            table[crew, standbys] = float(found["cost"])
    options = [part for name, value in settings.items() for part in ("--set", f"{name}={value}")]
    options += ["--vary", "R=1..8", "--vary", "S=0..6", "--subject-to", "availability >= 0.99999"]
    found = cli("optimise", MACHINES, "--minimise", "cost", *options, "--json").json
    assert 1 < len(table) < 56
    assert (found["best"]["R"], found["best"]["S"]) == min(table, key=table.get)
    assert found["value"] == close(min(table.values()))


def costed_unit():
    return diagram(
        "a b 1; b a w",
        "b",
        parameters={"w": 1, "x": 1},
        measures={"cost": "100*unavailability + w"},
    )


def test_an_optimum_inside_its_range():
    found = rpgt.optimise(costed_unit(), {"w": (0.1, 1e3), "x": "0:5"}, minimise="cost + (x - 2)^2")
    assert (found.best, found.value, found.on_bounds) == (
        close({"w": 9, "x": 2}, 1e-5),
        close(19, 1e-11),
        (),
    )


def test_a_constraint_that_binds():
    found = rpgt.optimise(
        costed_unit(), {"w": (0.1, 5e3)}, minimise="cost", subject_to="availability >= 0.999"
    )
    assert found.feasible
    assert 999 <= found.best["w"] < 999.001


def test_a_bound_and_an_empty_region_are_owned_up_to(cli):
    options = ("optimise", FEED, "--maximise", "availability", "--vary", "w_4=0.5:2")
    assert "on a bound of w₄" in cli(*options).out
    assert "Nothing feasible" in cli(*options, "--subject-to", "availability > 0.95").out


def test_an_optimum_near_zero_in_a_wide_range():
    assert rpgt.optimise(costed_unit(), {"w": (0, 1e7)}, minimise="cost").best["w"] == close(
        9, 1e-5
    )
    found = rpgt.optimise(
        costed_unit(), {"w": (0, 100)}, minimise="w", subject_to="availability >= 0.9"
    )
    assert found.value == close(9, 1e-6)
