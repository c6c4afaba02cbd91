"""The best constants and parameters."""

import itertools

from support import FEED, MACHINES, close, diagram

import rpgt

STUDY = {"S": 8, "lambda": 1, "lambda_d": 1.2, "nu": 0.5, "mu": 3, "r": 2}


def test_the_cheapest_crew_and_standbys_by_brute_force(cli):
    model, settings = rpgt.load(MACHINES), STUDY | {"mu_L": 9}
    table = {}
    for crew, standbys in itertools.product(range(1, 9), range(7)):
        found = rpgt.solve(
            model, settings | {"R": crew, "S": standbys}, measures=["cost", "availability"]
        ).measures
        if found["availability"] >= 0.99999:
            table[crew, standbys] = found["cost"]
    options = [part for name, value in settings.items() for part in ("--set", f"{name}={value}")]
    options += ["--vary", "R=1..8", "--vary", "S=0..6", "--subject-to", "availability >= 0.99999"]
    found = cli("optimise", MACHINES, "--minimise", "cost", *options, "--json").json
    assert 1 < len(table) < 56
    assert (found["best"]["R"], found["best"]["S"]) == min(table, key=table.get)
    assert found["value"] == close(min(table.values()))


def unit():
    return diagram(
        "a b 1; b a w",
        "b",
        parameters={"w": 1, "x": 1},
        measures={"cost": "100*unavailability + w"},
    )


def test_an_optimum_inside_its_range():
    found = rpgt.optimise(unit(), {"w": (0.1, 1e3), "x": "0:5"}, minimise="cost + (x - 2)^2")
    assert (found.best, found.value, found.on_bounds) == (
        close({"w": 9, "x": 2}, 1e-5),
        close(19, 1e-11),
        (),
    )


def test_a_constraint_that_binds():
    found = rpgt.optimise(
        unit(), {"w": (0.1, 5e3)}, minimise="cost", subject_to="availability >= 0.999"
    )
    assert found.feasible
    assert 999 <= found.best["w"] < 999.001


def test_a_bound_and_an_empty_region_are_owned_up_to(cli):
    options = ("optimise", FEED, "--maximise", "availability", "--vary", "w_4=0.5:2")
    assert "on a bound of w₄" in cli(*options).out
    assert "Nothing feasible" in cli(*options, "--subject-to", "availability > 0.95").out


def test_an_optimum_near_zero_in_a_wide_range():
    assert rpgt.optimise(unit(), {"w": (0, 1e7)}, minimise="cost").best["w"] == close(9, 1e-5)
    found = rpgt.optimise(unit(), {"w": (0, 100)}, minimise="w", subject_to="availability >= 0.9")
    assert found.value == close(9, 1e-6)
