"""Descriptions and pinned positions, and the format number that goes with them."""

from fractions import Fraction

import pytest

import rpgt

FORMAT_1 = """
parameters = { lambda = 0.1, mu = 0.9, position = 1, descriptions = 1 }
states = { ok = "up", position = "failed" }
transitions = { ok = { position = "lambda*position" }, position = { ok = "mu*descriptions" } }
"""
SOURCE = {
    "parameters": {"λ1": 0.1, "mu": 0.9},
    "states": {
        "ok": {"status": "up", "position": [0, -1.5]},
        "out": {"status": "failed", "position": ["1/3", 0]},
        "spare": "up",
    },
    "transitions": {"ok": {"out": "λ1"}, "out": {"spare": "mu"}, "spare": {"ok": "mu"}},
    "descriptions": {"λ₁": "failure rate, per hour", "mtsf": "life"},
}
RULES = {
    "constants": {"N": 2},
    "variables": {"n": 0},
    "status": {"failed": "n == N"},
    "rules": [{"when": "n < N", "set": {"n": "n + 1"}, "rate": "a"}],
    "position": {"x": "n/2", "y": "N - n"},
    "descriptions": {"a": "wear", "N": "size"},
}


def pins(model):
    return [state.pin for state in model.diagram().states]


@pytest.mark.parametrize("head", ["", "format = 1", "format = 2"])
def test_a_format_1_file_opens_and_is_saved_as_format_1(tmp_path, head):
    (tmp_path / "old.toml").write_text(head + FORMAT_1)
    model = rpgt.load(tmp_path / "old.toml")
    assert rpgt.solve(model, exact=True).measures["availability"] == Fraction(9, 10)
    assert not model.descriptions
    rpgt.save(model, tmp_path / "new.toml")
    assert (tmp_path / "new.toml").read_text().startswith("format = 1\n")


@pytest.mark.parametrize("without", ["descriptions", "states"])
def test_either_key_is_saved_as_format_2(tmp_path, without):
    plain = {"descriptions": {}, "states": {"ok": "up", "out": "failed", "spare": "up"}}
    model = rpgt.Model.from_dict(SOURCE | {without: plain[without]}).set(mu="2*lambda_1")
    rpgt.save(model, tmp_path / "new.toml")
    assert (tmp_path / "new.toml").read_text(encoding="utf-8").startswith("format = 2\n")


@pytest.mark.parametrize("route", ["toml", "csv", "xlsx", "set", "phase", "graph"])
def test_both_survive(tmp_path, route):
    model = rpgt.Model.from_dict(SOURCE)
    if route == "set":
        model = model.set(mu="2*lambda_1")
    elif route == "phase":
        model = model.phase("")
    elif route == "graph":
        model = rpgt.Model.from_networkx(model.graph, title="Copy")
    else:
        rpgt.save(model, tmp_path / f"m.{route}")
        model = rpgt.load(tmp_path / f"m.{route}")
    assert model.descriptions == {"lambda_1": "failure rate, per hour", "mtsf": "life"}
    assert pins(model) == [(0, -1.5), (Fraction(1, 3), 0), None]


def test_rules_pin_their_states_at_every_size():
    model = rpgt.Model.from_dict(RULES).set(N=1)
    assert pins(model) == pins(rpgt.Model.from_networkx(model.graph)) == [(0, 1), (0.5, 0)]


def test_a_phase_keeps_the_descriptions_of_its_own_names():
    mission = rpgt.example("phased-mission")
    words = {"I.mtsf": "first life", "profit": "gain", "alpha_1": "repair"}
    model = rpgt.Model.from_dict({**mission.source, "descriptions": words})
    with_phase = model.phase("I")
    assert with_phase.descriptions == {"mtsf": "first life", "alpha_1": "repair"}


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (SOURCE | {"format": 1}, r"not part of format 1\. Write format = 2"),
        (SOURCE | {"descriptions": {"lamda_1": "x"}}, "of lamda_1: .* Did you mean lambda_1"),
        (SOURCE | {"descriptions": {"mu": 3}}, "of mu: write it as text"),
        (SOURCE | {"descriptions": {"λ1": "x", "lambda_1": "y"}}, "are one name"),
        (SOURCE | {"descriptions": "words"}, "expected a table"),
        (SOURCE | {"position": {"x": 1}}, "it is for states that rules make"),
        ({"states": {"a": {"status": "up", "position": [1]}}}, "state a: .* two numbers"),
        ({"states": {"a": {"status": "up", "position": [1, "top"]}}}, "state a: .*top"),
        (RULES | {"position": {"x": 1}}, "state n=1: .* that of state n=0"),
        (RULES | {"position": {"x": "a"}}, "position x: .* depends on a"),
        (RULES | {"position": {"x": "1/n"}}, r"\[position\] in state n=0"),
    ],
)
def test_a_slip_is_named(source, message):
    with pytest.raises(rpgt.ModelError, match=message):
        rpgt.Model.from_dict(source)
