"""Printed tables beside the true values."""

import math

import mpmath
import pytest
from support import EXAMPLES, FEED, QUEUE, close, diagram

import rpgt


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
