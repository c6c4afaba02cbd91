"""A message names Python's arguments to a Python caller, and flags at the terminal."""

import re

import pytest
from support import COLD, FEED, QUEUE

import rpgt
from rpgt.errors import Reader

RATES = {"w_1": [1, 2], "w_2": [1, 2]}
CASES = [
    (COLD, lambda m: rpgt.solve(m, exact=True), "digits=", "Use --digits."),
    (FEED, lambda m: rpgt.sweep(m), "vary={'lambda'", "--vary 'lambda=0.1:0.5:5'."),
    (FEED, lambda m: rpgt.sweep(m, RATES, measures="reliability"), "vary={'t'", "--vary t=0:100"),
    (FEED, lambda m: rpgt.sweep(m, dict.fromkeys(RATES, "1..9000")), "vary=", "-o FILE.csv"),
    (FEED, lambda m: rpgt.optimise(m, RATES), "minimise=", "to --minimise or to --maximise."),
    (FEED, lambda m: rpgt.optimise(m, {}, minimise="busy"), "Add vary=", "Add --vary for"),
    (FEED, lambda m: rpgt.optimise(m, {"w_1": (2, 1)}, minimise="busy"), "(low, high)", "low:high"),
    (FEED, lambda m: rpgt.break_even(m, "busy", "w_*"), "model.set({'w_*'", "--set 'w_*=x'."),
    (FEED, lambda m: rpgt.break_even(m, "busy", "w_1", between=(2, 1)), "between=", "low:high"),
    (FEED, lambda m: rpgt.break_even(m, "mtsf", "lambda_4", target=20), "target=", "--target or"),
    (QUEUE, lambda m: rpgt.break_even(m, "mtsf", "N"), "rpgt.optimise", "`rpgt optimise`"),
    (QUEUE, lambda m: rpgt.sensitivity(m, parameters="N"), "rpgt.sweep", "`rpgt sweep`"),
    (FEED, lambda m: rpgt.simulate(m, measures="reliability", time=1e-6), "runs=", "Raise --runs"),
]


def said(call, path):
    try:
        return repr(call(rpgt.load(path)))
    except rpgt.RpgtError as error:
        return str(error)


@pytest.mark.parametrize(("path", "call", "python", "command"), CASES)
def test_each_reader_is_told_in_their_own_terms(path, call, python, command, monkeypatch):
    message = said(call, path)
    assert python in message
    assert not re.search(r"--[a-z]|`rpgt ", message)
    monkeypatch.setattr(Reader, "at_terminal", True)
    assert command in said(call, path)
