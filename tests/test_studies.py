"""Sensitivity, optimisation, break-even and audits."""

import itertools
import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy
from support import COLD, EXAMPLES, FEED, MACHINES, QUEUE, WARM, at, close, diagram

import rpgt

STUDY = {"S": 8, "lambda": 1, "lambda_d": 1.2, "nu": 0.5, "mu": 3, "r": 2}


def difference(model, measure, parameter):
    step, value = Fraction(1, 10**20), model.parameters[parameter]
    ends = [
        rpgt.solve(model, {parameter: value + k * step}, measures=measure, digits=50)
        for k in (1, -1)
    ]
    return float((ends[0].measures[measure] - ends[1].measures[measure]) * 10**20 / 2)


@pytest.mark.parametrize(
    ("path", "values", "measure"),
    [
        (WARM, {}, "availability"),
        (WARM, {"lambda_*": 1e-7}, "unavailability"),
        (MACHINES, STUDY, "mtsf"),
        (COLD, {"lambda": 1e-7}, "unavailability"),
        (COLD, {"repair": "gamma(shape=k, rate=1/d)", "k": 2.5}, "mtsf"),
        (COLD, {"repair": "uniform(low=k, high=d)", "k": 2}, "unavailability"),
        (COLD, {"repair": "inverse_gaussian(mean=d, shape=k)", "k": 2}, "mtsf"),
        (COLD, {"repair": "rayleigh(d)"}, "unavailability"),
        (COLD, {"repair": "lognormal(mu=k, sigma=d/10)", "k": 1}, "mtsf"),
    ],
)
def test_derivatives_agree_with_differences_in_fifty_digits(path, values, measure):
    model = rpgt.load(path, values)
    found = rpgt.sensitivity(model, measure)
    for parameter, slope in found.derivatives[measure].items():
        if value := model.parameters[parameter]:
            assert slope == close(difference(model, measure, parameter), 1e-10), parameter
            assert found.relative[measure][parameter] == close(
                slope * float(value) / found.measures[measure]
            )
    sizes = [round(abs(share), 11) for share in found.relative[measure].values()]
    assert sizes == sorted(sizes, reverse=True)


def test_the_machine_repair_sensitivities_over_time():
    model = rpgt.load(MACHINES, STUDY | {"M": 5, "S": 2})
    edges = [
        (int(i[2:]), int(j[2:]), rate.replace("lambda", "lam"))
        for i, j, rate in model.graph.edges(data="rate")
    ]
    last = len(model.states) - 1

    def reliability(parameter, step):
        values = {
            n.replace("lambda", "lam"): sympy.Rational(v) + step * int(n == parameter)
            for n, v in model.parameters.items()
        }
        q = mpmath.zeros(last + 1)
        for i, j, rate in edges:
            rate = mpmath.mpf(sympy.sympify(rate, locals=values).evalf(60))
            q[i, j], q[i, i] = q[i, j] + rate, q[i, i] - rate
        return 1 - mpmath.expm(q * 10)[0, last]

    names = ["lambda", "nu", "mu", "r", "delta", "q"]
    found = rpgt.sensitivity(model, "reliability", parameters=names, time=[0, 10]).derivatives[
        "reliability"
    ]
    with mpmath.workdps(60):
        for name in names:
            ends = [reliability(name, sympy.Rational(k, 10**20)) for k in (1, -1)]
            assert found[name] == close([0, float((ends[0] - ends[1]) * 10**20 / 2)], 1e-10)


def test_derivatives_at_zero_and_on_the_sparse_path():
    at_zero = rpgt.sensitivity(diagram("a b x; b a 4", "b", parameters={"x": 0}))
    assert at_zero.derivatives["availability"]["x"] == close(-0.25)
    assert math.isnan(at_zero.derivatives["mtsf"]["x"])
    large = rpgt.sensitivity(rpgt.load(QUEUE, {"N": 600}), "availability", parameters="alpha")
    assert large.derivatives["availability"]["alpha"] == close(-0.03 / 0.08**2, 1e-10)


def test_derivatives_over_time_with_a_general_law_say_how_they_were_made():
    found = rpgt.sensitivity(rpgt.load(COLD), "reliability", parameters="lambda", time=3)
    assert found.derivatives["reliability"]["lambda"] == close([-0.09 * math.exp(-0.03)], 1e-6)
    assert "central differences" in found.notes[0]


def test_derivatives_as_formulas(cli):
    assert "∂mtsf/∂λ₄ = −1/(λ₄+λ₅)²" in cli("sensitivity", FEED, "--formulas").out
    for model, parameter in ((rpgt.load(WARM), "w_1"), (rpgt.load(COLD), "d")):
        formula = rpgt.derive(model).derivative("availability", parameter)
        assert float(at(formula, model).evalf(30)) == close(
            difference(model, "availability", parameter)
        )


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
    ("name", "agreeing", "cells"),
    [("feed-plant", 1, 75), ("warm-standby", 15, 200), ("erlang-queue", 62, 135)],
)
def test_audits_of_the_printed_tables(cli, name, agreeing, cells):
    outcome = cli(
        "audit", EXAMPLES / f"{name}.toml", EXAMPLES / "printed" / f"{name}.csv", "--json"
    )
    assert (outcome.status, outcome.json["agreeing"], outcome.json["cells"]) == (1, agreeing, cells)


@pytest.mark.parametrize(
    ("printed", "agrees"),
    [
        ("0.42", True),
        ("0.41", True),
        ("0.420", False),
        ("41.8%", True),
        ("4.19e-1", True),
        ("4.1×10⁻¹", True),
        ("0.43", False),
    ],
)
def test_the_last_printed_digit_decides(file, printed, agrees):
    assert (
        rpgt.audit(rpgt.load(FEED), file(f"w_1,busy\n0.8,{printed}\n", "t.csv")).agreeing == agrees
    )


def test_exactly_one_unit_away_does_not_agree(cli, file):
    table = file("λ_*;MTSF;availability\n0,1;5,0;0,79\n0;∞;1,00\n", "t.csv")
    outcome = cli("audit", FEED, table)
    assert "3 of 4 cells agree" in outcome.out
    assert "0.79 ≠ 0.8" in outcome.out
    assert cli("audit", FEED, file("mtsf\n5.00\n", "t.csv")).status == 0


def test_an_unknown_column_is_not_passed_over(cli, file):
    assert "Did you mean lambda_4" in cli("audit", FEED, file("lamda_4,mtsf\n0.2,5\n", "t.csv")).err


@pytest.mark.parametrize(
    ("life", "service"),
    [
        ("weibull(shape=3, scale=x)", "deterministic(y)"),
        ("inverse_gaussian(mean=x, shape=3)", "deterministic(y)"),
        ("weibull(shape=2, scale=x)", "uniform(low=y, high=9)"),
        ("uniform(low=x, high=7)", "uniform(low=y, high=9)"),
        ("gamma(shape=x, rate=1)", "lognormal(mu=y/4, sigma=0.5)"),
    ],
)
def test_derivatives_in_a_race_whose_arguments_tie(life, service):
    clocks = {"life": life, "service": service}
    model = diagram(
        "a f life; a m service; f a 1; m a 4", "f", clocks=clocks, parameters={"x": 4, "y": 4}
    )
    for name, slope in rpgt.sensitivity(model, "mtsf").derivatives["mtsf"].items():
        ends = rpgt.sweep(model, {name: [4 - 1e-7, 4 + 1e-7]})["mtsf"]
        assert slope == close((ends[1] - ends[0]) / 2e-7, 1e-6)


def test_the_derivative_in_a_uniforms_lower_end_at_zero():
    model = diagram(
        "a f life", "f", clocks={"life": "uniform(low=x, high=10)"}, parameters={"x": 0}
    )
    assert rpgt.sensitivity(model, "mtsf").derivatives["mtsf"]["x"] == close(0.5)


@pytest.mark.parametrize(("rate", "value"), [("min(x, 2)", 2), ("1 + sqrt(x)", 0)])
def test_a_derivative_that_does_not_exist(rate, value):
    found = rpgt.sensitivity(diagram(f"a f {rate}", "f", parameters={"x": value}), "mtsf")
    assert math.isnan(found.derivatives["mtsf"]["x"])
    assert "no derivative" in found.notes[0]


@pytest.mark.parametrize(("mu", "sigma"), [(7, 0.02), (0, 0.5)])
def test_differences_find_their_own_step(mu, sigma):
    model = diagram(
        "a f life", "f", clocks={"life": f"lognormal(mu=x, sigma={sigma})"}, parameters={"x": mu}
    )
    found = rpgt.sensitivity(model, "reliability", time=math.exp(mu + sigma / 2)).derivatives
    assert found["reliability"]["x"] == close([float(mpmath.npdf(0.5)) / sigma], 1e-6)


def test_a_large_diagram_does_not_jump_to_its_long_run():
    model = rpgt.load(QUEUE, {"N": 650, "alpha": 0, "beta": 1e-3, "lambda": 0.1})
    found = rpgt.sensitivity(model, "unavailability", parameters="alpha", time=1_500).derivatives
    assert found["unavailability"]["alpha"] == close([-1_000 * math.expm1(-1.5)], 1e-9)
    rare = rpgt.sweep(model.set(alpha=1e-18), {"t": [1_500]}, measures="unavailability")
    assert rare["unavailability"] == close([-1e-15 * math.expm1(-1.5)], 1e-9)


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


def test_an_optimum_near_zero_in_a_wide_range():
    assert rpgt.optimise(unit(), {"w": (0, 1e7)}, minimise="cost").best["w"] == close(9, 1e-5)
    found = rpgt.optimise(unit(), {"w": (0, 100)}, minimise="w", subject_to="availability >= 0.9")
    assert found.value == close(9, 1e-6)
