"""Messages name flags at the terminal, and arguments in Python."""

import re
from functools import partial

import pytest
from support import COLD, EXAMPLES, FEED, QUEUE

import rpgt
from rpgt.errors import Reader, worded
from rpgt.studies.executors import in_order, workers

MISSION = EXAMPLES / "phased-mission.toml"


@pytest.mark.parametrize(
    ("model", "output", "flag", "python"),
    [
        (MISSION, "m.csv", "--phase", "model.phase(...)"),
        (MISSION, "m.prism", "--phase", "model.phase(...)"),
        (QUEUE, "m.csv", "--expand", "Model.from_networkx(model.graph)"),
        (COLD, "m.prism", "--set 'repair=", "model.set({'repair': 'exponential(0.2)'})"),
    ],
)
def test_what_a_format_cannot_hold(cli, tmp_path, model, output, flag, python):
    assert flag in cli("convert", model, "-o", tmp_path / output).err
    with pytest.raises(rpgt.LimitError, match=re.escape(python)):
        rpgt.save(rpgt.load(model), tmp_path / output)


def test_the_remedies_for_python_work(tmp_path):
    rpgt.save(rpgt.Model.from_networkx(rpgt.load(QUEUE).graph), tmp_path / "m.csv")
    rpgt.save(rpgt.load(COLD).set({"repair": "exponential(0.2)"}), tmp_path / "m.prism")


def test_a_guessed_encoding(cli, file):
    path = file(b"# caf\xe9\n" + FEED.read_text("utf-8").encode("ascii", "ignore"))
    assert "with --encoding." in cli("solve", path).err
    with pytest.warns(rpgt.ModelWarning, match="with encoding="):
        rpgt.load(path)


def test_what_cannot_be_drawn():
    model = rpgt.load(FEED)
    with pytest.raises(rpgt.ModelError, match='time="0:100:51"'):
        rpgt.plot(rpgt.solve(model))
    with pytest.raises(rpgt.ModelError, match="Use vary="):
        rpgt.plot(rpgt.sweep(model, points={"w_1": [1, 2], "w_2": [1, 2]}))
    with pytest.raises(rpgt.LimitError, match=re.escape("model.set(...)")):
        rpgt.draw(rpgt.load(QUEUE, {"N": 600}))


def test_workers_word_for_the_same_reader(monkeypatch):
    task = partial(worded, command="--set", python="values=")
    with workers(2, None) as executor:
        for at_terminal, expected in ((True, "--set"), (False, "values=")):
            monkeypatch.setattr(Reader, "at_terminal", at_terminal)
            assert list(in_order(task, [()], executor)) == [expected]


def test_people_read_the_fields_words_and_programs_the_released_ones(cli):
    shown = cli("solve", FEED, "--time", "1").out
    assert "of the steady state" in shown and "of the transient values" in shown
    assert not re.search("long run|values at a time|numeric side", " ".join(shown.split()))
    assert {"long run", "values at a time"} <= set(
        rpgt.solve(rpgt.load(FEED), time=1).check.compared
    )


def test_a_failed_cross_check_is_in_the_fields_words():
    worst = "mtsf is 1 by a grid of ages, 2 by simulation and 3 by Monte Carlo simulation"
    with pytest.raises(rpgt.CrossCheckError) as raised:
        rpgt.Check.of("long run", (), 1, worst).insist()
    assert (
        "1 by the supplementary variable method, 2 by Monte Carlo simulation and 3 by Monte Carlo "
        "simulation." in str(raised.value)
    )
