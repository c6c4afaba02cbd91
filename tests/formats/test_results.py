"""Reading [[results]], and keeping its entries as a model is changed, saved or edited."""

import tomllib

import pytest
from support import MISSION, QUEUE

import rpgt
from rpgt.formats.models import expanded
from rpgt.model.results import read_results
from rpgt.web.editing.edits import edited

UNIT = """\
parameters = { lambda_1 = 0.1, w = 0.8, C = 5 }
states = { ok = "up", out = "failed" }
transitions = { ok = { out = "lambda_1" }, out = { ok = "w" } }
"""
ENTRIES = """
[[results]]
study = "sweep"
caption = 'The "gain", w; 1,5'
measure = ["gain = C*probability(ok)"]
vary = ["lambda_*=0.05,0.1", "w=0.8:1:3"]
one_at_a_time = true

[[results]]
study = "compare"
case = [{ w = 2 }, "w=3; C=2*w"]
time = [0, 1.5]
set = { C = 0.25, w = 1 }
"""


def entries(model):
    return read_results(model.source)


@pytest.fixture
def model(file):
    return rpgt.load(file(UNIT + ENTRIES))


def test_options_are_read_as_the_command_has_them(model):
    first, second = entries(model)
    assert first.vary == {"lambda_*": "0.05,0.1", "w": "0.8:1:3"} and first.one_at_a_time
    assert second.case == ({"w": "2"}, {"w": "3", "C": "2*w"})
    assert (second.time, second.set) == ("0,1.5", {"C": "0.25", "w": "1"})
    assert model.warnings == ()  # C is used, if only by an entry


@pytest.mark.parametrize("suffix", ["toml", "csv", "xlsx"])
def test_entries_survive_changes_and_saving(model, tmp_path, suffix):
    changed = expanded(model.set(w=2).set(w="2*v", v=1).with_measures({"m": "mtsf"}))
    rpgt.save(changed, path := tmp_path / f"saved.{suffix}")
    assert entries(rpgt.load(path)) == entries(model)
    assert suffix != "toml" or path.read_text().startswith("format = 3\n")


def test_entries_that_cannot_be_kept_are_named(model, tmp_path, file):
    with pytest.warns(rpgt.ModelWarning, match=r"no place for \[\[results"):
        rpgt.save(model, tmp_path / "unit.prism")
    entry = {"study": "sweep", "vary": "N=2..3"}
    queue = rpgt.Model.from_dict({**rpgt.load(QUEUE).source, "format": 3, "results": [entry]})
    with pytest.warns(rpgt.ModelWarning, match="change a constant are left out"):
        assert entries(expanded(queue)) == []
    both = [{"study": "sensitivity"}, {"study": "sweep", "time": 1, "phase": "II"}]
    mission = rpgt.Model.from_dict({**rpgt.load(MISSION).source, "format": 3, "results": both})
    with pytest.warns(rpgt.ModelWarning, match="1 entry .* is left out of this phase"):
        rpgt.save(mission.phase("II"), tmp_path / "phase.toml")
    assert rpgt.load(tmp_path / "phase.toml").source["results"] == [{"study": "sweep", "time": 1}]


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ('study = "swep"', 'entry 3: there is no study "swep". Did you mean sweep?'),
        ('vary = "w=1"', 'it has no study. Write study = "sweep"'),
        ('study = "sweep"', "it has no vary. Say what varies"),
        ('study = "sweep"\nvary = ["w"]', 'vary: "w": write it as in vary = ["w_1='),
        ('study = "sweep"\nvary = ["w=1", "w=2"]', "vary: w is given twice"),
        ('study = "sweep"\nmeasures = "mtsf"', "Did you mean measure?"),
        ('study = "sweep"\nplot = "a.png"', "plot: a model file never names another file"),
        ('study = "sweep"\npoints = "a.csv"', "points: a model file never names another file"),
        ('study = "sweep"\nshow = ["graph"]', 'show: write one of "table", "figure", "both"'),
        ('study = "sweep"\ntogether = "yes"', "together: write true or false"),
        ('study = "sweep"\ndigits = 0', "digits: write a whole number"),
        ('study = "sweep"\ntime = [[1]]', "time: write one number"),
        ('study = "optimise"\nvary = "w=1:2"', "name one measure, as in minimise"),
        ('study = "break-even"\nparameter = ["w", "C"]', "it takes one parameter"),
    ],
)
def test_a_bad_entry_names_its_place_and_remedy(file, entry, message):
    with pytest.raises(rpgt.ModelError) as caught:
        rpgt.load(file(f"{UNIT}{ENTRIES}[[results]]\n{entry}"))
    (fault,) = caught.value.faults
    assert message in fault and fault.path[:2] == ("results", 2)


def test_results_need_double_brackets_and_format_3(file):
    with pytest.raises(rpgt.ModelError, match="in double brackets"):
        rpgt.load(file(UNIT + '[results]\nstudy = "sensitivity"'))
    for older in (1, 2):
        with pytest.raises(rpgt.ModelError, match=f"not part of format {older}. Write format = 3"):
            rpgt.load(file(f"format = {older}\n{UNIT}{ENTRIES}"))


def renamed(table, old, new):
    edit = {"op": "set", "table": table, "row": old, "column": "name", "value": new}
    return tomllib.loads(edited(UNIT + ENTRIES, edit))["results"]


def test_entries_follow_a_name_that_is_changed_on_the_page():
    first, second = renamed("parameters", "w", "mu")
    assert first["vary"][1] == "mu=0.8:1:3" and first["caption"] == 'The "gain", w; 1,5'
    assert second["case"] == [{"mu": 2}, "mu=3; C=2*mu"] and list(second["set"]) == ["C", "mu"]
    assert renamed("states", "ok", "fine")[0]["measure"] == ["gain = C*probability(fine)"]
    assert renamed("parameters", "lambda_1", "lambda_2")[0]["vary"][0] == "lambda_*=0.05,0.1"
    with pytest.raises(rpgt.ModelError, match=r"would change what lambda_\* stands for"):
        renamed("parameters", "lambda_1", "x")
