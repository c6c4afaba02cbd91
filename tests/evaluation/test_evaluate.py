"""Every way of asking `evaluate`, against the textbook formulas for one repairable unit."""

import gc
import weakref
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
from support import QUEUE, close

import rpgt
from rpgt.check import STEADY_STATE, TRANSIENT
from rpgt.engines.transient import many_points
from rpgt.evaluation import WITH_NOISE, evaluate, is_quick, steady_state
from rpgt.evaluation.formula_methods import StateElimination

RATES, TIMES = np.random.default_rng(22).uniform(0.1, 3, 4), [0.0, 2.0, 0.5]
AVAILABILITY = (2 + RATES[:, None] * np.exp(-np.outer(RATES + 2, TIMES))) / (RATES[:, None] + 2)


@pytest.fixture
def unit():
    transitions = {"ok": {"out": "a"}, "out": {"ok": "b"}}
    source = {"states": {"ok": "up", "out": "failed"}, "transitions": transitions}
    return rpgt.Model.from_dict(source | {"parameters": {"a": 1, "b": 2}})


def test_one_point_gives_exact_numbers_and_its_check(unit):
    found = evaluate(unit, {"a": Fraction(1, 2)}, ["availability", "mtsf"], states=True)
    assert found.values == {"availability": close(0.8), "mtsf": 2}
    assert found.states == {"ok": close(0.8), "out": close(0.2)}
    assert (found.errors, found.is_rough) == ({}, False)
    assert len(found.check.compared[STEADY_STATE].routes) == 3


@pytest.mark.parametrize(("check", "points"), [(True, 4), (False, 0), ([0, 3], 2)])
def test_a_table_is_checked_on_the_rows_asked_for(unit, check, points):
    found = evaluate(unit, {"a": RATES}, ["availability"], check=check)
    assert found.values["availability"] == close(2 / (RATES + 2))
    assert (found.check.points, found.check.agrees) == (points, True)


@pytest.mark.parametrize("most_states", [40, 0])
def test_times_add_an_axis_with_stacks_of_matrices_or_without(unit, monkeypatch, most_states):
    monkeypatch.setattr(many_points, "MOST_STATES", most_states)
    found = evaluate(unit, {"a": RATES}, ["availability"], TIMES, check=[1])
    assert found.values["availability"] == pytest.approx(AVAILABILITY, rel=1e-12)
    stacked = "stacks of matrices" in found.check.compared[TRANSIENT].routes
    assert stacked == is_quick(unit, ["availability"], TIMES) == bool(most_states)


def test_the_time_may_be_a_column(unit):
    table = {"t": np.tile(TIMES, 4), "a": RATES.repeat(3)}
    found = evaluate(unit, table, ["availability", "mtsf"], check=[5])
    assert found.values["availability"] == pytest.approx(AVAILABILITY.ravel(), rel=1e-12)
    assert found.values["mtsf"] == close(1 / table["a"])
    assert {*found.check.compared} == {STEADY_STATE, TRANSIENT}


def test_a_constant_reshapes_the_diagram_at_a_point_as_in_a_table():
    model = rpgt.load(QUEUE)
    table = evaluate(model, {"N": np.array([3.0, 2.0, 3.0])}, ["availability"], check=[1])
    alone = [rpgt.solve(rpgt.load(QUEUE, {"N": n})).measures["availability"] for n in (3, 2, 3)]
    assert table.values["availability"].tolist() == close(alone)
    assert float(evaluate(model, {"N": 2}, ["availability"]).values["availability"]) == alone[1]


def test_with_noise_a_probability_near_1_keeps_its_digits(unit):
    found = evaluate(unit, {"a": Fraction(1, 10**40)}, ["reliability"], [3], precision=WITH_NOISE)
    ((value, noise),) = found.readings()[0].values()
    assert float(1 - value) == close(3e-40)
    assert 0 < noise < 1e-50


@pytest.mark.parametrize("times", [(), TIMES])
def test_with_noise_each_value_of_a_table_is_within_its_error(unit, times):
    found = evaluate(unit, {"a": RATES}, ["availability"], times, check=False, precision=WITH_NOISE)
    gaps = abs(found.values["availability"] - (AVAILABILITY if times else 2 / (RATES + 2)))
    assert (gaps <= found.errors["availability"] + 4e-16).all()  # the reference is in floats
    assert (found.errors["availability"] < 1e-12).all()


def test_steps_are_derived_once_for_each_model_and_thread(unit):
    forms = steady_state.step_forms_of(unit)
    evaluate(unit, {}, ["mtsf"])
    methods = [each for each in steady_state.methods_of(unit) if hasattr(each, "step_forms")]
    assert methods[0].step_forms is forms
    with ThreadPoolExecutor(1) as other:
        assert other.submit(steady_state.step_forms_of, unit).result() is not forms


def test_a_wrong_mtsf_inside_a_transient_measure_is_caught(unit, monkeypatch):
    asked = {"measures": "r = exp(-t/mtsf)", "time": 2}
    assert rpgt.solve(unit, **asked).transient.measures["r"] == close([np.exp(-2)])
    right = StateElimination.answer

    def wrong(self, question):
        answer = right(self, question)
        return answer._replace(values={q: 2 * value for q, value in answer.values.items()})

    monkeypatch.setattr(StateElimination, "answer", wrong)
    with pytest.raises(rpgt.CrossCheckError, match="mtsf is 2"):
        rpgt.solve(unit, **asked)


def test_only_the_last_large_model_is_kept():
    seen = []
    for size in (600, 601, 602):
        model = rpgt.load(QUEUE, {"N": size})
        evaluate(model, {}, ["availability"], check=False)
        seen.append(weakref.ref(model))
    gc.collect()
    assert [each() for each in seen] == [None, None, model]
