"""A plant's faults, doubts, labels and size are told in terms of its units and keys."""

import math
import re

import pytest
from support import close

import rpgt

PUMP = {"fails": "lambda", "repair": "mu"}
OWN = {"states": {"good": "up", "bad": "service"}}
TWO = {"units": {"A": PUMP, "B": PUMP}}


def pump(**keys):
    return {"units": {"pump": PUMP | keys}}


def crew(**keys):
    return TWO | {"crews": {"fitter": keys}}


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"units": {}}, r"\[units\]: there are none"),
        ({"units": {"pump": "lambda"}}, "unit pump: write it as"),
        ({"units": {"pump": {"repair": 1}}}, "unit pump: it has no failure rate"),
        (pump(cuont=2), "unit pump.*cuont.*count"),
        (pump(count=-1), "unit pump: count: it must be from 0 to 100,000"),
        (pump(count=2, running=3), "unit pump: running: it is 3, but count is only 2"),
        (pump(count=2, need=3), "unit pump: need: it is 3"),
        (pump(count=2, running=1, start=95), "unit pump: start: .*Write 95% as 0.95"),
        (pump(standby_for="motor"), "unit pump: standby_for: there is no unit motor"),
        (pump(standby_for="pump"), "standby_for goes round in a circle, through pump"),
        (pump(fails="lambda*pump"), r"unit pump: fails: .*write working\(pump\)"),
        (pump(fails="number(pump, worn)"), "unit pump has no state worn"),
        (pump(repair="1/working(pump)"), r"repair, where working\(pump\) is 0: the rate divides"),
        (pump(fails="weibull(shape=2, scale=5)"), r"needs a name under \[clocks\]"),
        (pump(mttr=5), r'mttr: give the rate, as repair = "1/\(5\)"'),
        (TWO | {"system": {"works": "A & B"}}, "Write and"),
        (pump(**OWN), "unit pump: give fails.* but not both"),
        (pump(common_cause="g") | {"clocks": {"g": "general"}}, "common_cause: g is a clock"),
        (pump() | {"parameters": {"pump": 1}}, "unit pump: a parameter, constant or clock"),
        (pump() | {"states": {"a": "up"}}, r"states: the diagram is made from \[units\]"),
        (pump() | {"initial": "0"}, "initial: a plant starts with every unit as new"),
        (pump() | {"format": 1}, r"\[units\] is not part of format 1"),
        (pump() | {"measures": {"m": "pump"}}, r"Write probability\(pump\) or working\(pump\)"),
        ({"units": {"u": {"states": {"bad": "service"}}}}, "list the state of a new unit first"),
        ({"units": {"u": {"states": {"a": "up", "b": "failed"}}}}, "unit u: state b: .*status"),
        ({"units": {"u": OWN | {"transitions": {"good": {"gone": 1}}}}}, "unit u: .*gone"),
        ({"units": {"u": OWN | {"fails_to": "good"}}}, "fails_to: that state is in working order"),
        (TWO | {"system": {"works": "A or C"}}, r"\[system\] works: there is no unit C"),
        (TWO | {"system": {"works": "not A"}}, "false even when every unit is as new"),
        (TWO | {"system": {"works": "atleast(3, A, B)"}}, "lists only 2, so it never holds"),
        (TWO | {"system": {"while_failed": "stop"}}, "while_failed: it cannot be"),
        (TWO | {"crews": {"size": 2}}, r"Put it under a name: \[crews.fitter\]"),
        (TWO | {"crews": {"day": {}, "night": {}}}, "unit A: the crews day.* night would all"),
        (crew(serves="A"), "unit B: no crew serves it"),
        (crew(priority=["A", "A"]), "crew fitter: priority: A is listed twice"),
        (crew(serves="A", priority=["B"]), "this crew does not serve B"),
        (crew(interrupt="always"), "crew fitter: interrupt: it cannot be"),
    ],
)
def test_a_fault_names_the_unit_and_the_key(source, message):
    with pytest.raises(rpgt.ModelError, match=message):
        rpgt.Model.from_dict(source)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"units": {"A": PUMP, "B": PUMP | {"standby_for": "A"}}}, "B cannot take the place of A"),
        (TWO | {"system": {"works": "A"}}, "works does not mention B"),
        (pump(count=3, running=2), "one is taken to be enough"),
        (pump(count=3, running=1, need=2), "only 1 can run at once"),
        (pump(count=2, start="p"), "it never waits, so start has no effect"),
        ({"units": {"u": OWN | {"transitions": {"good": {"bad": 1}}}}}, "keeps a repairman for"),
        ({"units": {"u": OWN | {"transitions": {"bad": {"good": 1}}}}}, "no path leads from its"),
    ],
)
def test_a_likely_slip_gets_a_warning(source, message):
    with pytest.warns(rpgt.ModelWarning, match=message):
        rpgt.Model.from_dict(source)


def test_a_negative_rate_is_traced_to_its_unit():
    model = rpgt.Model.from_dict(pump(repair="1 - mu") | {"parameters": {"lambda": 1, "mu": 2}})
    with pytest.raises(rpgt.ModelError, match="unit pump: repair"):
        rpgt.solve(model)


def test_a_faulty_count_brings_no_false_faults_and_a_sweep_names_it():
    source = pump(count="n", need=2) | {"constants": {"n": 3}, "parameters": {"lambda": 1, "mu": 2}}
    model = rpgt.Model.from_dict(source)
    with pytest.raises(rpgt.ModelError) as caught:
        model.set(n=2.5)
    assert len(caught.value.faults) == 1
    with pytest.raises(rpgt.ModelError, match="at n = 1: unit pump: need"):
        rpgt.sweep(model, {"n": "1..3"})


def labels(model):
    return [label for _, label in model.graph.nodes(data="label")]


def test_labels_are_in_the_papers_manner():
    found = labels(rpgt.example("warm-standby-plant"))
    assert found[0] == "A(B)D(E)F"
    assert {"a*BD(E)F", "A(B)d*EF", "a*BdEF"} <= set(found)
    assert len(set(found)) == 17
    assert labels(rpgt.Model.from_dict(pump(count=3, running=2, need=1))) == [
        "2P (P)",
        "2P p*",
        "P p* p",
        "p* 2p",
    ]


def unlike(number, **sections):
    units = {f"u{k}": {"fails": k + 1, "repair": 9} for k in range(number)}
    return {"units": units, "system": {"while_failed": "continue"}, **sections}


def test_the_order_of_a_queue_is_kept_only_where_it_matters():
    assert len(rpgt.Model.from_dict(unlike(4)).states) == sum(math.perm(4, k) for k in range(5))
    ranked = {"fitter": {"priority": ["u0", "u1", "u2"], "interrupt": "resume"}}
    assert len(rpgt.Model.from_dict(unlike(4, crews=ranked)).states) == 2**4
    assert len(rpgt.Model.from_dict(unlike(4, crews={"fitter": {"size": 4}})).states) == 2**4


WIDE = {
    "units": {name: PUMP | {"count": 5000} for name in "AB"},
    "crews": {"fitter": {"priority": ["A"], "interrupt": "resume"}},
}


@pytest.mark.parametrize(
    ("source", "options", "size", "cause"),
    [
        (unlike(12), {}, math.e * math.factorial(12), "the order of the jobs that wait"),
        (
            WIDE,
            {"max_states": 20_000},
            5001**2,
            r"combinations in which A \(5000\), B \(5000\) can be out",
        ),
    ],
)
def test_a_plant_far_too_large_is_refused_with_its_size_and_cause(source, options, size, cause):
    with pytest.raises(rpgt.ModelError, match=cause) as caught:
        rpgt.Model.from_dict(source, **options).diagram()
    stated = int(re.search(r"([\d,]+) states", str(caught.value))[1].replace(",", ""))
    assert size / 4 < stated < size * 2


def test_the_limit_on_states_is_exact():
    assert len(rpgt.Model.from_dict(unlike(4), max_states=65).states) == 65
    with pytest.raises(rpgt.ModelError, match="more than 64 states"):
        rpgt.Model.from_dict(unlike(4), max_states=64).diagram()


def test_the_words_of_plants_are_plain_parameters_in_other_models():
    source = {
        "format": 1,
        "parameters": {"number": 2, "working": 3, "x": 5},
        "states": {"a": "up", "b": "failed"},
        "transitions": {"a": {"b": "number(x) + working(x + 1)"}},
    }
    found = rpgt.solve(rpgt.Model.from_dict(source), measures="mtsf")
    assert found.measures["mtsf"] == close(1 / 28)
