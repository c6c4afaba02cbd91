"""Which routes are compared, and what happens when they disagree."""

import pytest
from support import COLD, QUEUE, WARM, close, diagram

import rpgt
from rpgt import limits
from rpgt.check import STEADY_STATE
from rpgt.engines.method import Answer, SteadyStateMethod
from rpgt.evaluation import steady_state
from rpgt.formulas import step_form as program
from rpgt.technique.circuits import Circuits


@pytest.fixture
def wrong_steps(monkeypatch):
    right = program.Eliminations.moment
    monkeypatch.setattr(
        program.Eliminations, "moment", lambda self, order: right(self, order) * 1_000_001 / 10**6
    )


@pytest.mark.parametrize(
    "command",
    [["solve"], ["solve", "--json"], ["sweep", "--vary", "w_1=0.1:1:50"], ["sensitivity"]],
)
def test_a_disagreement_is_loud(cli, wrong_steps, command):
    outcome = cli(command[0], WARM, *command[1:])
    assert outcome.status == 1
    assert "CROSS-CHECK FAILED" in outcome.err
    assert "mtsf" in outcome.err


ELIMINATION, WORKING = "state elimination", "RPGT's paths and circuits"
LINEAR = "exact linear solve"


def test_a_small_working_is_evaluated_and_named(cli):
    sentence = f"{ELIMINATION}, {WORKING} and exact linear solve agree"
    assert sentence in " ".join(cli("solve", WARM).out.split())


def test_rpgt_is_not_named_when_its_circuits_were_not_evaluated(cli, monkeypatch):
    assert rpgt.solve(rpgt.load(QUEUE)).check.compared[STEADY_STATE].routes == (ELIMINATION, LINEAR)
    monkeypatch.setattr(limits, "CHECKED_CIRCUITS", 5)
    outcome = cli("solve", WARM)
    assert outcome.status == 0
    assert f"steady state: {ELIMINATION} and {LINEAR} agree" in " ".join(outcome.out.split())


def test_a_circuit_left_out_is_caught(monkeypatch):
    right = Circuits.of
    monkeypatch.setattr(Circuits, "of", lambda self, loop: right(self, loop)[:2])
    with pytest.raises(rpgt.CrossCheckError, match=WORKING):
        rpgt.solve(rpgt.load(WARM))


@pytest.mark.parametrize("rate", ["1e-12", "1e-80", "sqrt(2e-120)"])
@pytest.mark.parametrize("law", ["exponential(0.2)", "deterministic(5)", "rayleigh(3)"])
def test_the_working_keeps_its_digits_when_failures_are_rare(rate, law):
    values = {"lambda": rate, "repair": law}
    check = rpgt.solve(rpgt.load(COLD), values, measures=["mtsf", "unavailability"]).check
    assert check.compared[STEADY_STATE].routes == (ELIMINATION, WORKING, LINEAR)
    assert check.max_relative_difference < 1e-12


def test_a_method_needs_only_a_place_in_the_list(monkeypatch):
    class Guess(SteadyStateMethod):
        name = "a guess"

        def objection(self, question):
            return ""

        def answer(self, question):
            return Answer(self.name, dict.fromkeys(question.quantities, 1))

    usual = steady_state.methods_of
    monkeypatch.setattr(steady_state, "methods_of", lambda model: (*usual(model), Guess()))
    with pytest.raises(rpgt.CrossCheckError, match="by a guess"):
        rpgt.sweep(rpgt.load(WARM), {"w_1": [1, 2]})


def test_a_refusal_gathers_each_methods_reason():
    with pytest.raises(rpgt.LimitError, match=r"(?s)2,000 states.*ordinary precision.*and digits"):
        rpgt.solve(rpgt.load(QUEUE, {"N": 600}), exact=True)


def test_the_working_where_a_clock_never_gets_to_fire():
    arrows = "a b 2; a c slow; b c 3; b a slow; c a 1"
    model = diagram(arrows, "c", clocks={"slow": "deterministic(1e4)"})
    assert rpgt.solve(model).measures["visits"] == close(1 / (1 / 2 + 1 / 3 + 1))
