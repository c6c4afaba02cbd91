import math

import pytest
import sympy
from support import MISSION, chances, close

import rpgt

STATES = {"two": "up", "one": "reduced", "none": "failed"}


def mission(**first):
    phases = {
        "out": {
            "duration": "span",
            "states": STATES,
            "transitions": {"two": {"one": 0.2}, "one": {"none": 0.1, "two": 1}},
        },
        "back": {
            "duration": 2,
            "states": STATES,
            "transitions": {"two": {"one": 0.6}, "one": {"none": 0.3}},
        },
    }
    phases["out"] |= first
    return rpgt.Model.from_dict({"phases": phases, "parameters": {"span": 3}})


OUT = chances([[0, 0.2, 0], [1, 0, 0.1], [0, 0, 0]], 3)
FROM_TWO, FROM_ONE = 2 * math.exp(-0.6) - math.exp(-1.2), math.exp(-0.6)


def test_each_phase_starts_afresh():
    found = rpgt.solve(mission()).measures
    assert found["out.mission_reliability"] == close(1 - OUT[2])
    assert found["mission_reliability"] == close((1 - OUT[2]) * FROM_TWO)


def test_handover():
    model, expected = (
        mission(handover={"two": "two", "one": "one"}),
        OUT[0] * FROM_TWO + OUT[1] * FROM_ONE,
    )
    assert rpgt.solve(model).measures["mission_reliability"] == close(expected)
    estimate = rpgt.simulate(
        model, measures="mission_reliability", seed=1, confidence=0.999
    ).measures
    assert estimate["mission_reliability"].low < expected < estimate["mission_reliability"].high


def test_a_handover_into_failure_counts_as_failure():
    found = rpgt.solve(
        mission(handover={"two": "two", "one": "none"}), measures="mission_unreliability"
    )
    assert found.measures["mission_unreliability"] == close(1 - OUT[0] * FROM_TWO)


def test_the_sensitivity_to_a_duration():
    found = rpgt.sensitivity(mission(), "mission_reliability").derivatives["mission_reliability"]
    assert found["span"] == close(-0.1 * OUT[1] * FROM_TWO)


def test_a_formula_for_each_phase():
    derivation = rpgt.derive(rpgt.load(MISSION))
    assert derivation.formula("II.mtsf") == 1 / (3 * sympy.Symbol("lambda_2"))
    assert derivation.base == {"I": "1", "II": "5", "III": "8"}
    with pytest.raises(rpgt.ModelError, match=r"I\.mtsf"):
        derivation.formula("mtsf")


def test_the_break_even_revenue(cli):
    found = cli("break-even", MISSION, "--measure", "profit", "--parameter", "C_0", "--json").json
    assert round(found["value"], 4) == 20180.7835
    assert found["formula"] == "(C_2*BR_0 + C_3*VR_0 + C_4 - C_1*DT_0)/UT_0"


@pytest.mark.parametrize(
    "command", [["solve"], ["derive", "--closed"], ["sensitivity", "--formulas"]]
)
def test_a_suggested_command_keeps_the_phase(cli, file, command):
    # Enough arrows, each with its own rate, for formulas that are too long to print unasked.
    arrows = [(i, (i + k) % 5) for i in range(5) for k in (1, 2, 3)]
    path = file(
        "[parameters]\n"
        + "".join(f"r_{i}{j} = 1\n" for i, j in arrows)
        + "[phases.cruise]\nduration = 1\n"
        + 'states = { 0 = "up", 1 = "up", 2 = "up", 3 = "up", 4 = "failed" }\n'
        + "[phases.cruise.transitions]\n"
        + "".join(f'{i}.{j} = "r_{i}{j}"\n' for i, j in arrows)
    )
    assert "--phase cruise" in " ".join(cli(*command, path, "--phase", "cruise").out.split())
