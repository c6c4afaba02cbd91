"""Warnings and errors about models that load, but may not say what was meant."""

import pytest
from support import close, diagram

import rpgt

AGEING = 'states = { a = "up", b = "failed" }\ntransitions = { a = { b = "2*t" }, b = { a = 1 } }\n'


@pytest.mark.parametrize(("name", "mean"), [("mttr", 1 / 4), ("mtbf", 1 / 2)])
def test_accumulating_a_mean_time_adds_no_parameter(name, mean):
    model = diagram("a b 2; b a 4", "b", measures={"total": f"accumulated({name})"})
    assert not model.parameters
    assert rpgt.solve(model, measures="total", time=[3]).transient.measures["total"] == close(
        [3 * mean]
    )


def test_a_state_with_only_a_clock_loop_is_not_said_to_have_no_exit():
    clocks = {"check": "deterministic(2)"}
    assert diagram("a a check", clocks=clocks).warnings == ()
    (doubt,) = diagram("a b 1; b b check", clocks=clocks).warnings
    assert "state b is not failed and its moves all lead back to itself" in doubt
    assert "state b is not failed and has no exit" in diagram("a b 1").warnings[0]


def test_time_in_a_rate_is_not_told_to_take_a_value(cli, file):
    outcome = cli("solve", file(AGEING))
    assert outcome.status == 2
    assert "error: " in outcome.err.splitlines()[-1]
    assert "Rates cannot vary with time" in outcome.err.splitlines()[-1]
    assert "--set t=" not in outcome.err


def test_a_parameter_t_in_a_rate_still_solves_with_a_warning(cli, file):
    for arguments in (
        [file(AGEING), "--set", "t=5"],
        [file(AGEING + "parameters.t = 5", "t.toml")],
    ):
        outcome = cli("solve", *arguments, "--json")
        assert outcome.json["measures"]["mtsf"] == close(0.1)
        assert "one fixed value, and not the time" in outcome.err


def test_a_parameter_t_in_a_clock_is_not_doubted():
    sections = {"clocks": {"repair": "deterministic(t)"}, "parameters": {"t": 5}}
    assert diagram("a b 1; b a repair", "b", **sections).warnings == ()


@pytest.mark.parametrize(
    ("arrows", "failed", "slip"),
    [
        ("one two 1; two ONE 1; ONE one 1", "two", "one, ONE"),
        ("One one 1; one One 1", "one", "One, one"),
        ("S1 s1 1; s1 S1 1", "", "S1, s1"),
        ("A a 1; a A 1", "a", ""),
        ("AB aB 1; aB Ab 1; Ab ab 1; ab AB 1", "ab", ""),
    ],
)
def test_names_that_differ_only_in_case(arrows, failed, slip):
    found = [
        doubt.partition(" differ only in case")[0] for doubt in diagram(arrows, failed).warnings
    ]
    assert found == ([f"states {slip}"] if slip else [])
