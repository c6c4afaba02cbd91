"""A plant's assumptions in words, beside what its diagram does."""

import json
import zipfile

import pytest
from small_plants import INSPECTED, plant
from support import EXAMPLES

import rpgt
from rpgt.render.documents.plant.assumptions import assumptions
from rpgt.render.label_key import label_key
from rpgt.render.text import plain

PAIR = {"A": {}, "B": {}}
SPARED = {"A": {}, "B": {"standby_for": "A", "start": 0.9}}
EITHER = {"works": "A or B"}
FIXED = {"clocks": {"g": "deterministic(1)"}}


def words(model, *, in_full=True):
    return " ".join(plain(part.text) for part in assumptions(model, model.plant, in_full=in_full))


def crew(**keys):
    return {"fitter": keys}


def exits(model, label):
    diagram = model.diagram()
    labels = [state.label for state in diagram.states]
    return {labels[move.target] for move in diagram.transitions if labels[move.source] == label}


def test_the_defaults_are_said():
    assert words(plant(PAIR), in_full=False) == (
        "The system works while it has A and B in working order, and is failed otherwise. "
        "While it is failed, units in working order neither fail nor age, but repairs go on. "
        "One repairman serves every unit. "
        "Jobs are taken in order of arrival, and none is interrupted. "
        "A repaired unit is as good as new."
    )


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"count": 3}, "There are 3 identical units named A, and all run."),
        ({"count": 3}, "it has A (at least 1 of 3) in working order"),
        ({"count": 3, "need": 3}, "it has A (all 3) in working order"),
        ({"count": 2, "running": 1}, "one runs at a time, and the other waits as a standby."),
        ({"count": 2, "running": 1}, "cannot fail while it waits, and always starts when called."),
        ({"count": 2, "running": 1, "standby_fails": "y"}, "fails at rate y while it waits"),
        ({"count": 2, "running": 1, "start": 0.9}, "starts with probability 0.9 when called."),
        ({"count": 2, "common_cause": "y"}, "common cause fails all that are in working order."),
        ({"repair": None}, "No unit is ever repaired."),
        (INSPECTED, "follows its own diagram, through good, worn, hidden and mending."),
        (INSPECTED, "After a failed start it is in hidden."),
        (INSPECTED | {"fails_to": "mending"}, "After a failed start it is in mending."),
        (INSPECTED, "its capacity is reduced if any unit is reduced or out of order."),
    ],
)
def test_each_key_of_a_unit_is_said(keys, said):
    assert said in words(plant({"A": keys}), in_full=False)


@pytest.mark.parametrize(
    ("system", "said"),
    [
        (EITHER, "Time at reduced capacity counts in full towards availability."),
        (EITHER | {"full": "A"}, "full if it has A in working order, and reduced if not."),
        (EITHER | {"capacity": "working(A)/2"}, "counts towards availability with the weight"),
        ({"down": "not B"}, "The system is down, which is no failure, while “not B” holds."),
        ({"down": "not B"}, "While it is failed or down,"),
        ({"works": "atleast(1, A, B)"}, "it has A or B in working order"),
    ],
)
def test_each_key_of_the_system_is_said(system, said):
    assert said in words(plant(PAIR, system), in_full=False)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"size": 0}, "has no repairman, so nobody serves A, B or C."),
        ({"size": 2}, "A crew of 2 repairmen (fitter) serves every unit, one to a job."),
        ({"size": 3}, "No unit ever waits for a repairman."),
        ({"priority": ["C"]}, "priority is C, then A and B. Equals are taken in order of arrival."),
        ({"priority": [["A", "C"]]}, "priority is A and C, then B."),
        ({"priority": ["C"], "interrupt": "restart"}, "the beginning (pre-emptive repeat)."),
    ],
)
def test_each_key_of_a_crew_is_said(keys, said):
    assert said in words(plant(PAIR | {"C": {}}, crews=crew(**keys)), in_full=False)


def test_what_has_no_effect_is_not_said():
    said = words(plant({"A": {"start": 0.9, "standby_fails": "y"}}, {"down": False}))
    assert not any(word in said for word in ("start", "wait", "down", "reduced", "While it"))


def test_each_crew_has_its_units_and_an_absent_unit_is_mentioned():
    units = PAIR | {"C": {"repair": None}, "D": {"count": 0}}
    crews = {"fitter": {"serves": ["A", "D"]}, "wireman": {"serves": "B"}}
    said = words(plant(units, {"works": "A and B and C"}, crews))
    assert "One repairman (fitter) serves A. One repairman (wireman) serves B." in said
    assert "no unit D, as its count is 0." in said and "There is no repair of C." in said


@pytest.mark.parametrize(
    ("rule", "said", "after"),
    [
        ("suspend", "neither fail nor age", {"AB"}),
        ("continue", "go on running and can fail", {"AB", "a*b"}),
    ],
)
def test_what_happens_while_failed(rule, said, after):
    model = plant(PAIR, {"while_failed": rule})
    assert said in words(model) and exits(model, "a*B") == after


def test_a_start_can_fail_although_the_system_has_stopped():
    model = plant(SPARED, {"works": "A"})
    assert "A standby that is called can still fail to start." in words(model)
    assert exits(model, "A(B)") == {"a*B", "a*b"}


def test_a_lone_unit_can_be_held_by_a_planned_stop():
    model = plant({"A": INSPECTED | {"count": 1}}, {"down": "number(A, worn) == 1"})
    assert "neither fail nor age" in words(model) and not exits(model, "A:worn")


@pytest.mark.parametrize(
    ("interrupt", "said", "after"),
    [("never", "is never interrupted", "a*b"), ("resume", "resumes where it stopped", "ab*")],
)
def test_who_is_attended_when_an_urgent_job_comes(interrupt, said, after):
    model = plant(PAIR, EITHER, crew(priority=["B"], interrupt=interrupt))
    assert said in words(model) and exits(model, "a*B") == {"AB", after}


def test_a_job_of_several_steps_repeats_only_the_step_that_was_interrupted():
    states = {"good": "up", "test": "service", "mend": "service"}
    moves = {"good": {"test": "x"}, "test": {"mend": "y"}, "mend": {"good": "g"}}
    units = {"A": {"states": states, "transitions": moves}, "B": {}}
    model = plant(units, EITHER, crew(priority=["B"], interrupt="restart"), **FIXED)
    assert "starts its present step again" in words(model)
    assert exits(model, "a:mend b*") == {"a*:mend B"}


def test_a_standby_for_another_unit_stands_down_and_keeps_its_age():
    model = plant({"A": {}, "B": {"standby_for": "A", "fails": "g"}}, EITHER, **FIXED)
    assert "Unit B is a standby, and runs only while A is out of order." in words(model)
    assert "keeps the age that it has" in words(model)
    assert exits(model, "a*B") == {"A(B)", "a*b"} and model.diagram().resumed == {"g"}


def test_the_key_has_only_the_signs_in_use():
    model = plant({"pump": {"repair": None}})
    assert label_key(model.diagram(), model.plant).endswith("in small letters. P is pump.")


SAID = "One repairman (fitter) serves every unit."


def test_solve_says_them_in_text_in_json_and_in_a_notebook(cli, tmp_path):
    (path := tmp_path / "a.toml").write_text(
        "units.A = { fails = 1, repair = 2, count = 2 }\ncrews.fitter.size = 1\n"
    )
    assert SAID in " ".join(cli("solve", path).out.split())
    assert SAID in " ".join(json.loads(cli("solve", path, "--json").out)["assumptions"])
    model = rpgt.load(path)
    for shown in (model._repr_markdown_(), rpgt.solve(model)._repr_markdown_()):
        assert SAID in shown and "A_good" not in shown


def test_a_listed_diagram_has_none(cli):
    assert "Assumptions" not in cli("solve", EXAMPLES / "feed-plant.toml").out


@pytest.mark.parametrize("suffix", ["html", "tex", "docx"])
def test_the_report_has_them_with_the_block_diagram(tmp_path, suffix):
    model = plant({"A": INSPECTED, "B": {"fails": "z"}}, crews=crew())
    path = tmp_path / f"r.{suffix}"
    rpgt.report(model, path, sections=["assumptions", "notation"])
    if suffix == "docx":
        with zipfile.ZipFile(path) as archive:
            text = archive.read("word/document.xml").decode()
    else:
        text = path.read_text("utf-8")
    text = " ".join(text.split())
    for said in (SAID, "The block diagram.", "The diagram of A", "failure rate of B"):
        assert said in text
    assert "_attended" not in text
