"""Likely slips in a model get a warning, and the lines that it suggests mend the model."""

import itertools
import math
import random
import re
import tomllib
import zipfile

import pytest
from support import close, diagram

import rpgt
from rpgt import limits
from rpgt.web import calls

GENERATOR = """
[units]
grid = { fails = 0.01, repair = 0.5 }
tx = { fails = 0.002, repair = 0.1 }
gen = { fails = 0.05, repair = 0.2, standby_for = "grid", start = 0.9 }
[system]
works = "(grid and tx) or gen"
"""
SPARE = """
[units]
pa = { fails = 0.001, repair = 0.02 }
pb = { fails = 0.001, repair = 0.02 }
ps = { fails = 0.001, repair = 0.02, standby_for = ["pa", "pb"] }
[system]
works = "(pa or ps) and (pb or ps)"
"""
GROUP = """
[units]
pump = { count = 2, fails = 0.001, repair = 0.05 }
spare = { fails = 0.002, repair = 0.05 }
[system]
works = "atleast(2, pump, spare)"
"""
TESTER = """
clocks = { test = "exponential(0.01)" }
[units.tester]
states = { idle = "up", testing = "out" }
transitions = { idle = { testing = "test" }, testing = { idle = 1 } }
[units.ch]
states = { ok = "up", du = "out" }
transitions = { ok = { du = 0.001 }, du = { ok = "1e9*number(tester, testing)" } }
[system]
works = "ch"
"""
LATE_TEST = """
clocks = { test = "deterministic(8760)" }
[units.ch]
states = { ok = "up", du = "out", rep = "service" }
[units.ch.transitions]
ok = { du = 1e-6 }
du = { rep = "test" }
rep = { ok = 0.125 }
"""
LATE_BY_HAND = LATE_TEST.replace("[units.ch]\n", "").replace("units.ch.", "")
LATE_BY_HAND = re.sub('"out"|"service"', '"failed"', LATE_BY_HAND)
LATE_BY_RULES = """
clocks = { T = "deterministic(8760)" }
variables = { hidden = 0, repair = 0 }
status = { failed = "hidden + repair > 0" }
rules = [
  { when = "hidden + repair == 0", set = { hidden = 1 }, rate = 1e-6 },
  { when = "hidden == 1", set = { hidden = 0, repair = 1 }, rate = "T" },
  { when = "repair == 1", set = { repair = 0 }, rate = 0.125 },
]
"""
KEPT_AGE = """
clocks = { life = "weibull(shape=2, scale=1000)", pm = "deterministic(500)" }
measures = { cost = "5*frequency(life) + frequency(pm)" }
states = { run = "up" }
[transitions]
run = { run = "life + pm" }
"""
KEPT_IN_UNIT = KEPT_AGE.replace("states", "[units.m]\nstates").replace("[tr", "[units.m.tr")
KEPT_BY_RULES = (
    KEPT_AGE.partition("states")[0]
    + 'variables = { n = 0 }\nrules = [{ set = {}, rate = "life" }, { set = {}, rate = "pm" }]'
)
COMMON_CAUSE = """
[units.ch]
common_cause = 0.001
states = { ok = "up", dd = "service", du = "out" }
transitions = { ok = { du = 0.002, dd = 0.003 }, du = { dd = 0.01 }, dd = { ok = 0.5 } }
"""
REPAIRMAN = """
[units]
transformer = { count = 2, fails = "1/200000", repair = "1/2000" }
plc = { fails = "1/20000", repair = "1/2" }
"""
GLUED = """
parameters = { p = 0.8, theta = 0.1, "pθ" = 0.08 }
states = { a = "up", b = "up", c = "failed" }
transitions = { a = { b = "pθ", c = "(1-p)θ" }, b = { c = "θ" }, c = { a = 1 } }
"""
ONLY_DOWN = "from,to,rate,status\nok,out,0.01,Up\nout,ok,0.5,Down\n"
NO_LABEL = """ctmc
module m
  n : [0..1] init 1;
  [] n=1 -> 0.1 : (n'=0);
  [] n=0 -> 2 : (n'=1);
endmodule
label "broken" = n=0;
"""


def model_of(text):
    return rpgt.Model.from_dict(tomllib.loads(text))


def warning_of(text):
    (warning,) = model_of(text).warnings
    return warning


def quiet_value(text, measure, **values):
    model = model_of(text).set(values)
    assert model.warnings == ()
    return float(rpgt.solve(model, measures=measure).measures[measure])


def value(text, measure):
    return float(rpgt.solve(model_of(text), measures=measure).measures[measure])


def with_line(text, line):
    """The model with `line` in place of the one that has its key."""
    return re.sub(rf"(?m)^{line.split()[0]} = .*$", lambda _: line, text, count=1)


def works_line(warning):
    return re.search(r'works = "[^"]*"', warning)[0]


def test_a_standby_that_was_never_called():
    warning = warning_of(GENERATOR)
    assert warning.startswith("unit gen: after a failure of tx,")
    line = re.search(r"Write (.*) for gen", warning)[1]
    # It is called at either failure, and the first failure of the system is found by hand.
    rare = GENERATOR.replace(", repair = 0.5", "").replace(", repair = 0.1", "")
    mtsf = quiet_value(rare.replace('standby_for = "grid"', line), "mtsf")
    assert mtsf == close(1 / 0.012 + 0.9 / 0.05)
    meant = GENERATOR.replace("or gen", "or " + re.search(r"number\(.*\)", warning)[0])
    assert quiet_value(meant, "mtsf") == close(value(GENERATOR, "mtsf"))


@pytest.mark.parametrize(
    ("old", "new", "line"),
    [
        ("or gen", "or working(gen) > 0", 'standby_for = ["grid", "tx"] for gen'),
        ('"(grid and tx) or gen"', '"fed"\n[formulas]\nfed = "gen or grid and tx"', '"tx"]'),
        ("tx = { ", "tx = { count = 3, need = 2, ", '"tx"]'),
    ],
)
def test_other_ways_to_rely_on_a_waiting_standby(old, new, line):
    assert line in warning_of(GENERATOR.replace(old, new))


def test_a_standby_behind_a_group_is_called_by_its_need():
    text = GROUP.replace("0.002,", '0.002, standby_for = "pump",')
    text = with_line(text, 'works = "working(pump) + working(spare) >= 2"')
    assert "Write need = 2 for pump." in warning_of(text)
    assert model_of(text.replace("count = 2", "count = 2, need = 2")).warnings == ()


def test_a_condition_that_needs_more_than_run():
    text = GROUP.replace("count = 2", "count = 3, running = 1")
    text = with_line(text, 'works = "working(pump) >= 2 and spare"')
    assert "Write running = 2 for pump." in warning_of(text)


def test_one_spare_in_two_duties():
    warning = warning_of(SPARE)
    # Two run and one is a cold spare, with one repairman.
    mtsf = quiet_value(with_line(SPARE, works_line(warning)), "mtsf")
    assert mtsf == close((4 * 0.001 + 0.02) / (4 * 0.001**2))
    for meant in ("(pa and pb) or ps", "(pa or number(ps, good)) and (pb or number(ps, good))"):
        found = quiet_value(with_line(SPARE, f'works = "{meant}"'), "mtsf")
        assert found == close(value(SPARE, "mtsf"))


@pytest.mark.parametrize("seed", range(12))
def test_shared_spares_against_a_count_of_vacant_duties(seed):
    draw = random.Random(seed)
    mains, count = [f"p{k}" for k in range(draw.randint(2, 4))], draw.randint(1, 3)
    forms = ["({} or s)", "(s or {})", "atleast(1, {}, s)", "working({}) + working(s) >= 1"]
    works = " and ".join(draw.choice(forms[: 2 + seed % 3]).format(main) for main in mains)
    units = {main: {"fails": 1} for main in mains}
    units["s"] = {"count": count, "fails": 0, "standby_for": mains}
    warnings = rpgt.Model.from_units(units, system={"works": works}).warnings
    assert len(warnings) == (len(mains) > count)
    for warning in warnings:
        mended = rpgt.Model.from_units(units, system=tomllib.loads(works_line(warning)))
        assert mended.warnings == ()
        mtsf = sum(1 / (len(mains) - lost) for lost in range(count + 1))
        assert rpgt.solve(mended, measures="mtsf").measures["mtsf"] == close(mtsf)


@pytest.mark.parametrize(
    "works",
    [
        "atleast(2, pa or ps, pb or ps)",
        "working(pa) + working(ps) >= 1 and working(pb) + working(ps) >= 1",
        "(pa and pb) or (pa or ps) and (pb or ps)",
    ],
)
def test_other_ways_to_use_a_spare_twice(works):
    mended = with_line(SPARE, works_line(warning_of(with_line(SPARE, f'works = "{works}"'))))
    assert quiet_value(mended, "mtsf") == close((4 * 0.001 + 0.02) / (4 * 0.001**2))


def test_a_condition_that_is_undefined_without_the_standby_still_reads():
    text = GENERATOR.replace("fails = 0.05", 'fails = "working(gen) - 1"')  # the last never fails
    text = text.replace("start = 0.9", "count = 2")
    assert model_of(with_line(text, 'works = "grid and tx and 1/working(gen) > 0"')).warnings == ()


def test_a_spare_in_several_path_sets_has_one_duty():
    paths = 'works = "(pa and pb) or (pa and ps) or (pb and ps)"'
    assert model_of(with_line(SPARE, paths)).warnings == ()


def test_a_group_that_counts_as_one():
    mended = with_line(GROUP, works_line(warning_of(GROUP))).replace(", repair = 0.05", "")
    two_of_three = 2 / 0.003 + 1 / 0.002 - 2 / 0.004  # by inclusion and exclusion
    assert quiet_value(mended, "mtsf") == close(two_of_three)
    meant = GROUP.replace("count = 2", "count = 2, need = 1")
    assert quiet_value(meant, "mtsf") == close(value(GROUP, "mtsf"))
    assert model_of(GROUP.replace("atleast(2", "atleast(1")).warnings == ()


def test_a_suspended_tester():
    continuing, suspending = re.findall(r'while_failed = "\w+"', warning_of(TESTER))
    assert quiet_value(TESTER + suspending, "availability") == 0
    # A test comes at the rate 0.01 and lasts for 1, in which a fault is mended at once.
    idle = 1 / 1.01
    unavailability = quiet_value(TESTER + continuing, "unavailability")
    assert unavailability == pytest.approx(idle * 0.001 / 0.011, rel=1e-6)


def test_a_plant_that_fails_for_good_anyway_is_not_blamed_on_suspension():
    lost = TESTER.replace('"ch"', '"ch and pipe"') + "[units.pipe]\nfails = 0.1"
    assert model_of(lost.replace("1e9*", "1 + ")).warnings == ()


def periodic_test_unavailability(rate=1e-6, period=8760, repair=8):
    """A cycle ends at the repair after the first test that finds a fault."""
    return 1 - (1 / rate) / (period / -math.expm1(-rate * period) + repair)


@pytest.mark.parametrize("text", [LATE_TEST, LATE_BY_HAND])
def test_a_test_that_starts_at_the_fault(text):
    line, restart = re.search(r"write (.*)\. If.* (restart.*)\.", warning_of(text)).groups()
    found = quiet_value(with_line(text, line), "unavailability")
    assert found == pytest.approx(periodic_test_unavailability(), rel=1e-7)
    meant = text.replace("1e-6", f"{{ rate = 1e-6, {restart} }}")
    assert quiet_value(meant, "unavailability") == close(8768 / (1e6 + 8768))


def test_a_late_test_in_rules():
    keys = re.search(r"add a rule with (.*?)\. If", warning_of(LATE_BY_RULES))[1]
    mended = LATE_BY_RULES.replace("\n]", f"\n{{ {keys.replace(' and rate', ', rate')} }}]")
    found = quiet_value(mended, "unavailability")
    assert found == pytest.approx(periodic_test_unavailability(), rel=1e-2)  # its calendar goes on


@pytest.mark.parametrize(
    ("text", "state", "clock", "warned"),
    [
        (LATE_TEST, "x", "T", True),
        (LATE_TEST, "x", "delivery", False),
        (LATE_TEST, "waiting", "T", False),
        (LATE_BY_HAND, "latent", "T", True),
        (LATE_BY_HAND, "x", "proofTest", True),
        (LATE_BY_HAND, "x", "g", False),
        (LATE_BY_HAND, "testing", "test", False),
        (LATE_BY_HAND, "x", "inspection", False),
    ],
    ids=itertools.count(),
)
def test_a_fixed_delay_is_told_from_a_test_by_its_names(text, state, clock, warned):
    renamed = re.sub(r"\bdu\b", state, text.replace("test", clock))
    assert len(model_of(renamed).warnings) == warned


AGE_REPLACEMENT = (5 - 4 * math.exp(-0.25)) / (500 * math.sqrt(math.pi) * math.erf(0.5))


@pytest.mark.parametrize("text", [KEPT_AGE, KEPT_IN_UNIT])
def test_a_replacement_that_keeps_the_age(text):
    line = re.search(r"write (.*)\. If", warning_of(text))[1]
    assert quiet_value(with_line(text, line), "cost") == close(AGE_REPLACEMENT)
    for restart in ('["pm"]', "false"):
        meant = f'run = {{ run = ["life", {{ rate = "pm", restart = {restart} }}] }}'
        assert model_of(with_line(text, meant)).warnings == ()


def test_a_kept_age_in_rules():
    mended = KEPT_BY_RULES
    for restart, rule in re.findall(r"(restart = \S+) in rule (\d)", warning_of(mended)):
        rate = f'rate = "{["life", "pm"][int(rule) - 1]}"'
        mended = mended.replace(rate, f"{rate}, {restart}")
    assert quiet_value(mended, "cost") == close(AGE_REPLACEMENT)


def test_a_test_by_the_calendar_is_no_replacement():
    text = with_line(LATE_TEST, 'ok = { du = "life", ok = "test" }')
    text = text.replace("{ test", '{ life = "weibull(shape=2, scale=1e5)", test')
    assert model_of(text).warnings == ()


@pytest.mark.parametrize("key", ["common_cause = 0.001", "standby_fails = 1", "start = 0.9"])
def test_each_failure_that_needs_fails_to(key):
    text = COMMON_CAUSE.replace("common_cause = 0.001", f"{key}\ncount = 2\nrunning = 1")
    assert 'write fails_to = "du"' in warning_of(text)


def test_a_common_cause_in_the_state_listed_first():
    hidden, listed_first = re.findall(r'fails_to = "\w+"', warning_of(COMMON_CAUSE))
    for line, undetected in ((hidden, 0.003), (listed_first, 0.002)):
        odds = 0.006 / 0.5 + undetected / 0.01
        assert quiet_value(COMMON_CAUSE + line, "availability") == close(1 / (1 + odds))


def test_a_quick_repair_behind_a_long_one():
    warning = warning_of(REPAIRMAN)
    assert re.match("unit plc: .* transformer, which takes 1,000 times as long", warning)
    several, one = (f"[crews.repairman]\n{size}" for size in re.findall(r"size = \d+", warning))
    assert quiet_value(REPAIRMAN + one, "availability") == close(value(REPAIRMAN, "availability"))
    independent = (1 - (1 / 101) ** 2) / 1.0001
    continuing = '\n[system]\nwhile_failed = "continue"'
    assert quiet_value(REPAIRMAN + several + continuing, "availability") == close(independent)


@pytest.mark.parametrize(
    ("old", "new", "warned"),
    [
        ('"1/2000" }', '"g" }\n[clocks]\ng = "deterministic(2000)"\n[units.plc]\n#', True),
        ("count = 2, ", "", False),  # in series, neither fails while the other is repaired
        ('"1/2000"', '"1/20"', False),
        ('"1/2000"', '"mu"', False),
    ],
)
def test_when_a_wait_for_the_repairman_matters(old, new, warned):
    text = REPAIRMAN.replace(old, new).replace("#\nplc = { ", "")
    text = text.replace(', repair = "1/2" }', '\nrepair = "1/2"') if warned else text
    assert len(model_of(text).warnings) == warned


def test_a_name_like_a_product():
    line = re.search(r"write (.*?) under", warning_of(GLUED))[1]
    mended = GLUED.replace('"pθ" = 0.08', line)
    assert quiet_value(mended, "mtsf", p=0.5) == close(10 + 0.5 * 10)
    assert quiet_value(GLUED + 'descriptions = { "pθ" = "wear" }', "mtsf") == close(18)


@pytest.mark.parametrize(
    ("name", "declared", "product"),
    [("ptheta", "", "p*theta"), ("θp", "", "θ*p"), ("ptheta", 0.08, "p*theta"), ("ptheta", 3, "")],
)
def test_other_spellings_of_a_product(name, declared, product):
    text = GLUED.replace(', "pθ" = 0.08', f", {name} = {declared}" if declared else "")
    warnings = model_of(text.replace("pθ", name)).warnings
    assert [product in warning for warning in warnings] == [True] * bool(product)


def test_a_table_with_only_down(file):
    (warning,) = rpgt.load(file(ONLY_DOWN, "m.csv")).warnings
    assert "state out is down, but no state is failed" in warning
    mended = rpgt.load(file(ONLY_DOWN.replace("Down", "failed"), "m.csv"))
    assert rpgt.solve(mended, measures="mtsf").measures["mtsf"] == close(100)
    meant = ONLY_DOWN.replace("status", "status,fuzziness").replace("Down", "Down,0")
    assert mended.warnings == rpgt.load(file(meant, "m.csv")).warnings == ()


def test_a_stop_by_the_calendar_or_for_maintenance_is_planned(file):
    assert rpgt.load(file(ONLY_DOWN.replace("out", "maintenance"), "m.csv")).warnings == ()
    text = 'clocks.due = "deterministic(9)"\nstates = { a = "up", b = "down" }\n'
    assert model_of(text + 'transitions = { a.b = "due", b.a = 1 }').warnings == ()


def test_rules_and_plants_with_only_down():
    rules = LATE_BY_RULES.replace("failed", "down").replace("deterministic", "exponential")
    for line in re.findall(r'failed = (?:"[^"]*"|0)', warning_of(rules)):
        assert model_of(rules.replace("{ down", f"{{ {line}, down")).warnings == ()
    plant = '[units.a]\nfails = 1\nrepair = 2\n[system]\ndown = "not a"\n'
    assert model_of(plant + re.search("works = true", warning_of(plant))[0]).warnings == ()


@pytest.mark.parametrize("label", ['"broken" = n=0', '"kaputt" = n=0', '"up" = n=1'])
def test_a_prism_label_of_another_name(cli, file, label):
    path = file(NO_LABEL.replace('"broken" = n=0', label), "m.prism")
    likely, never = re.findall(r"--failed '?([\w ]+)", cli("solve", path).err)
    for condition, mtsf in ((likely, close(10)), (never, "inf")):
        outcome = cli("solve", path, "--failed", condition, "--json")
        assert (outcome.json["measures"]["mtsf"], outcome.err) == (mtsf, "")


@pytest.mark.parametrize("text", [GENERATOR, SPARE, TESTER, REPAIRMAN], ids=range(4))
def test_a_plant_on_arrays_gets_the_same_warning(text, monkeypatch):
    large = (text if "[system]" in text else f"{text}[system]\n") + 'full = "fan"\n'
    large += "[units.fan]\ncount = 40\nfails = 1e-9\n"
    monkeypatch.setattr(limits, "STEP_STATES", 20)
    model = model_of(large)
    assert model.diagram().in_columns
    assert model.warnings == model_of(text).warnings


SAMPLES = {
    "gen": GENERATOR,
    "ps": SPARE,
    "pump": GROUP,
    "tester": TESTER,
    "test": LATE_TEST,
    "pm": KEPT_AGE,
    "ch": COMMON_CAUSE,
    "plc": REPAIRMAN,
    "pθ": GLUED,
}
CELLS = {
    "gen": ("units", "gen", "standby_for"),
    "ps": ("system", "works", "value"),
    "pump": ("system", "works", "value"),
    "tester": ("system", "while_failed", "value"),
    "test": ("units", "ch", None),
    "pm": ("arrows", '["run", "run", 0]', "rate"),
    "ch": ("units", "ch", None),
    "plc": ("units", "plc", "repair"),
    "pθ": ("parameters", "pθ", "name"),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_python_callers_and_tables_get_the_warning(name, tmp_path):
    with pytest.warns(rpgt.ModelWarning, match=f"(unit|clock|parameter) {name}") as caught:
        model = model_of(SAMPLES[name])
    rpgt.save(model, tmp_path / "m.csv")
    with pytest.warns(rpgt.ModelWarning) as again:
        rpgt.load(tmp_path / "m.csv")
    assert str(again[0].message).partition("m.csv: ")[2][:60] == str(caught[0].message)[:60]


PAIR = """
parameters = { a = 0.1, b = 2, ab = 0.2 }
units.u = { count = 2, fails = "ab", repair = "a + b" }
uncertainty = { b = "interval(1, 3)" }
"""


@pytest.mark.parametrize(
    "command",
    [
        "solve --json",
        "derive -m mtsf --format json",
        "sweep -m mtsf --vary b=1,2 --json",
        "sensitivity -m mtsf --json",
        "importance --json",
        "optimise --maximise mtsf --vary b=1:2 --json",
        "uncertainty -m mtsf --json",
    ],
)
def test_the_terminal_and_the_json_get_the_warning(cli, file, command):
    name, *options = command.split()
    outcome = cli(name, file(PAIR), *options)
    (warning,) = outcome.json["warnings"]
    assert "not the product of a and b" in warning
    assert outcome.err == f"warning: {warning}\n"


def test_the_json_of_a_sound_model_has_no_warning(cli, file):
    cli("solve", file(PAIR))
    assert cli("solve", file(PAIR.replace("ab", "c")), "--json").json["warnings"] == []


@pytest.mark.parametrize("suffix", ["html", "tex", "docx"])
def test_the_report_opens_with_the_warning(cli, file, tmp_path, suffix):
    if suffix == "docx":
        pytest.importorskip("pypandoc")
    path = tmp_path / f"report.{suffix}"
    assert cli("report", file(PAIR), "-o", path, "--section", "values").status == 0
    data = (
        zipfile.ZipFile(path).read("word/document.xml") if suffix == "docx" else path.read_bytes()
    )
    assert "Warning: parameter ab is a parameter by itself" in " ".join(data.decode().split())


@pytest.mark.parametrize("name", [*SAMPLES, "prism"])
def test_the_page_gets_the_warning(name):
    text = SAMPLES.get(name) or calls.converted(NO_LABEL.encode(), "m.prism")[0]
    _, faults = next(calls.placed_parts(text, "m.toml"))
    (warning,) = faults["warnings"]
    if name == "prism":
        assert 'write failed = "broken" under [status].' in warning["message"]
    else:
        assert name in warning["message"]
        assert warning["line"]
        assert (warning["table"], warning["row"], warning["column"]) == CELLS[name]


TESTED = 'clocks = { test = "deterministic(720)" }\n'
HIDDEN = 'transitions = { ok = { hidden = 1e-4 }, hidden = { ok = "test" } }\n'
BY_THE_CALENDAR = 1 + math.expm1(-0.072) / 0.072


def test_a_test_written_as_the_repair():
    warning = warning_of(TESTED + 'units.v = { fails = 1e-4, repair = "test" }')
    lines = re.search(r"write (states = .*?) and (transitions = .*? \} \})", warning).groups()
    mended = TESTED + "[units.v]\n" + "\n".join(lines)
    assert quiet_value(mended, "unavailability") == close(BY_THE_CALENDAR, 1e-9)


def test_a_late_test_of_a_hidden_fault_that_is_called_service():
    text = TESTED + '[units.v]\nstates = { ok = "up", hidden = "service" }\n' + HIDDEN
    assert 'write ok = { hidden = "0.0001", ok = "test" }' in warning_of(text)


def test_a_calendar_that_every_transition_restarts():
    text = TESTED + 'states = { ok = "up", hidden = "failed" }\n' + HIDDEN
    text = text.replace("1e-4", '1e-4, ok = "test"')
    assert "remove restart = true at the top." in warning_of("restart = true\n" + text)
    assert quiet_value(text, "unavailability") == close(BY_THE_CALENDAR, 1e-9)


@pytest.mark.parametrize(
    "unit", ['states = { ok = "up", hidden = "out" }\n' + HIDDEN, 'fails = 1e-4\nrepair = "test"']
)
def test_several_tested_units_are_told_to_share_the_clock(unit):
    plant = "[units.v]\ncount = 2\n" + unit
    line = re.search(r"write (test = .*? \})", warning_of(TESTED + plant))[1]
    both = 1 + 2 * math.expm1(-0.072) / 0.072 - math.expm1(-0.144) / 0.144
    assert quiet_value(f"[clocks]\n{line}\n{plant}", "unavailability") == close(both, 1e-9)


def test_rules_with_no_status_at_all():
    text = 'variables = { n = 0 }\nrules = [{ set = { n = "1 - n" }, rate = 1 }]\n'
    assert "write failed = 0" in warning_of(text)
    assert quiet_value(text + "status.failed = 0", "availability") == 1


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
    assert "state b is not failed and only ever returns to itself" in doubt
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
