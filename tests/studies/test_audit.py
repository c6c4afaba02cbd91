"""Printed tables beside the true values."""

import pytest
from support import EXAMPLES, FEED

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
