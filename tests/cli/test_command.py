"""The command as a process, and the public surface."""

import os
import re
import subprocess
import sys

import pytest
from support import COLD, FEED, NAMES, QUEUE, WARM

import rpgt

RPGT = [sys.executable, "-m", "rpgt"]


def imported(*arguments):
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "rpgt", *arguments],
        capture_output=True,
        text=True,
        check=True,
    )
    return {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}


@pytest.mark.parametrize("arguments", [["--help"], ["solve", WARM]])
def test_heavy_libraries_are_loaded_only_when_needed(arguments):
    modules = imported(*arguments)
    assert "typer" in modules
    assert not modules & {"sympy", "scipy", "numpy", "matplotlib"}


def test_a_closed_pipe():
    command = [*RPGT, "sweep", FEED, "--vary", "w_1=0.1:1:100000", "--format", "csv"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline().startswith(b"w_1,mtsf")
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "cp437"])
def test_a_console_that_cannot_show_greek(encoding):
    run = subprocess.run(
        [*RPGT, "solve", FEED],
        capture_output=True,
        env=os.environ | {"PYTHONIOENCODING": encoding},
        check=True,
    )
    assert b"mtsf = 1/(lambda_4+lambda_5)" in run.stdout
    assert b"D_1 = 1 + lambda_4/w_4 + lambda_5/w_5" in run.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "missing.toml"], "no such file"),
        (["solve", FEED.parent], "cannot be read"),
        (["solve", FEED, "--set", "w_1"], "write it as"),
        (["solve", FEED, "--set", "w_9=1"], "nothing named w_9"),
        (["solve", FEED, "--set", "w_1=-1"], "0 or more"),
        (["solve", FEED, "--time", "-1"], "negative"),
        (["solve", FEED, "--digits", "0"], "between 1 and"),
        (["solve", FEED, "-m", "mtfs"], "Did you mean mtsf"),
        (["solve", FEED, "--plot", "p.png"], "--time"),
        (["solve", FEED, "--phase", "I"], "not a mission"),
        (["solve", COLD, "--set", "repair=weibull(2, 5)"], "naming both arguments"),
        (["solve", COLD, "--set", "repair=uniform(low=5, high=2)"], "above 0"),
        (["solve", FEED, "--nonsense"], "No such option"),
        (["derive", FEED, "--base", "99"], "no state 99"),
        (["derive", COLD, "--equations"], "not exponential"),
        (["sweep", FEED], "nothing is varied"),
        (["sweep", FEED, "--vary", "w_1=1", "-o", "nowhere/out.csv"], "no folder"),
        (["simulate", FEED, "--runs", "3"], "between 100"),
        (["optimise", FEED, "--vary", "w_1=1:2"], "--minimise"),
        (
            ["optimise", FEED, "--minimise", "busy", "--vary", "w_1=1:2", "--subject-to", "busy"],
            "not a constraint",
        ),
        (["break-even", FEED, "--parameter", "R_0", "-m", "mtsf"], "does not depend"),
        (["report", FEED, "-o", "r.html", "--skip", "circuit"], "Did you mean circuits"),
        (["example", "warm"], "warm-standby"),
    ],
)
def test_bad_input_exits_2_with_a_message(cli, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    outcome = cli(*arguments)
    assert (outcome.status, outcome.out, list(tmp_path.iterdir())) == (2, "", [])
    assert message in outcome.err


def test_examples_are_listed_and_printed(cli):
    assert all(name in cli("example").out for name in NAMES)
    assert cli("example", "warm-standby").out == WARM.read_text()


def test_the_public_names():
    """A released name must stay. Add to this list, and never take from it."""
    released = (
        "CrossCheckError LimitError Model ModelError ModelWarning RpgtError audit "
        "break_even compare Comparison derive "
        "draw example load optimise plot report save sensitivity simulate solve sweep "
        "Audit BreakEven Check Derivation Estimate Optimum Sensitivity Simulation Solution Sweep "
        "Transient DiagramAudit Importance importance Fits fit Uncertainty uncertainty"
    )
    assert rpgt.__all__ == sorted(released.split())
    assert all(callable(getattr(rpgt, name)) for name in rpgt.__all__)


def test_a_formula_given_up_on_is_not_called_long(cli):
    # Its availability is β/(α+β), but the algebra on the way there is large.
    text = cli("derive", QUEUE, "--closed", "--max-terms", 2000, "-m", "availability").out
    assert "too long to read" not in text
    assert "These steps give availability exactly" in text


def test_derive_takes_json(cli):
    arguments = "derive", FEED, "-m", "mtsf", "--working"
    assert cli(*arguments, "--json").json == cli(*arguments, "--format", "json").json
    assert cli(*arguments, "--json", "--format", "latex").status == 2


def test_a_long_fraction_is_not_shown_as_a_formula(cli, file):
    rates = [(0.0123, 0.731), (0.01601, 0.8483), (0.01972, 0.9656)]
    units = [f"units.u{k} = {{ fails = {a}, repair = {b} }}" for k, (a, b) in enumerate(rates)]
    shown = cli("solve", file("\n".join([*units, 'system.works = "u0 or u1 or u2"']))).out
    assert "too long to work out or read here: mtsf" in shown
    assert not re.search(r"\d{21}", shown)
    assert "mtsf = 10\n" in cli("solve", file("units.u = { fails = 0.1, repair = 1 }")).out
