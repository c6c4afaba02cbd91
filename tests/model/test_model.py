"""Validation, rules, and models made in Python."""

import math
import pickle
from fractions import Fraction
from typing import NamedTuple

import networkx as nx
import pytest
import sympy
from support import COLD, FEED, MACHINES, NAMES, QUEUE, close, diagram

import rpgt


def test_all_faults_are_reported_at_once():
    source = {
        "initial": "z",
        "states": {"a": "upp", "b": "failed"},
        "transitions": {"a": {"c": "x", "b": "2*"}, "b": {"a": "-1"}},
    }
    with pytest.raises(rpgt.ModelError) as caught:
        rpgt.Model.from_dict(source)
    for part in (
        "Did you mean up?",
        "no state c",
        "a → b: cannot read",
        "b → a: the rate -1 is negative",
        "no state z",
    ):
        assert sum(part in fault for fault in caught.value.faults) == 1, part


def test_doubts_are_warned_of():
    with pytest.warns(rpgt.ModelWarning) as caught:
        diagram("a b x; c a x", parameters={"x": 1, "spare": 2})
    text = " ".join(str(warning.message) for warning in caught)
    assert all(part in text for part in ("spare is never used", "state c", "state b"))


@pytest.mark.parametrize("section", ["measures", "constants", "parameters"])
def test_a_circle_is_named(section):
    with pytest.raises(rpgt.ModelError, match=r"circle: (x → y → x|y → x → y)"):
        diagram("a b 1; b a 1", **{section: {"x": "y + 1", "y": "2*x"}})


def test_a_later_format_asks_for_an_upgrade():
    with pytest.raises(rpgt.ModelError, match="Upgrade rpgt"):
        diagram("a b 1", format=4)


def test_a_parameter_with_no_value_gives_formulas_and_no_numbers():
    model = diagram("a b x", "b")
    assert rpgt.derive(model).formula("mtsf") == 1 / sympy.Symbol("x")
    with pytest.raises(rpgt.ModelError, match=r"model.set\(x=VALUE\)"):
        rpgt.solve(model)


def test_set_makes_a_new_model():
    model = rpgt.load(FEED)
    assert model.set({"λ₄": "0.3"}).parameters["lambda_4"] == Fraction(3, 10)
    assert model.parameters["lambda_4"] == Fraction(1, 10)
    with pytest.raises(rpgt.ModelError, match="Did you mean lambda_4"):
        model.set(lamda_4=1)


def test_fuzziness_down_states_and_idle_states():
    states = {"a": "up", "b": {"status": "reduced", "fuzziness": "f"}, "c": "down", "d": "failed"}
    model = diagram(
        "a b 1; b c 1; c d 1; d a 1", states=states, idle=["a", "b"], parameters={"f": 0.4}
    )
    found = rpgt.solve(model, exact=True).measures
    names = ("mtsf", "availability", "unavailability", "busy", "visits", "mtbf", "mttr")
    assert [str(found[name]) for name in names] == ["3", "7/20", "13/20", "1/2", "1/4", "3", "1"]


def test_a_users_own_graph():
    graph = nx.MultiDiGraph()
    graph.add_nodes_from([(0, {"status": "up"}), (1, {"status": "failed"})])
    graph.add_edges_from(
        [(0, 1, {"rate": sympy.Symbol("x")}), (0, 1, {"rate": 0.5}), (1, 0, {"rate": "2"})]
    )
    model = rpgt.Model.from_networkx(graph, parameters={"x": 1.5})
    assert rpgt.solve(model).measures["availability"] == 0.5


@pytest.mark.parametrize("path", [FEED, COLD, QUEUE, MACHINES])
def test_the_graph_goes_back(path):
    model = rpgt.load(path)
    again = rpgt.Model.from_networkx(model.graph)
    assert repr(rpgt.solve(again).measures) == repr(rpgt.solve(model).measures)


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_a_model_can_be_pickled(name):
    model = rpgt.example(name)
    expected = repr(rpgt.solve(model).measures)
    assert repr(rpgt.solve(pickle.loads(pickle.dumps(model))).measures) == expected


class Line(NamedTuple):
    n: int


def test_a_successor_function():
    def successors(state):
        return [(Line(state.n + 1), "1")] * (state.n < 3) + [(Line(state.n - 1), "2")] * (
            state.n > 0
        )

    model = rpgt.Model.from_successors(
        Line(0),
        successors,
        status=lambda s: "failed" if s.n == 3 else "up",
        measures={"length": "mean(n)"},
    )
    assert rpgt.solve(model, exact=True).measures["length"] == Fraction(11, 15)


def rules(*entries, **sections):
    return rpgt.Model.from_dict(
        {"variables": {"n": 0, "side": 0}, "rules": list(entries), **sections}
    )


def test_a_constant_reshapes_the_diagram():
    assert len(rpgt.load(MACHINES, {"S": 8}).states) == 15 + 8 - 3 + 2


@pytest.mark.slow
def test_a_rule_that_never_stops_names_its_variable():
    with pytest.raises(rpgt.RpgtError, match="500,000 states: n runs away"):
        rules(
            {"set": {"n": "n + 1"}, "rate": "(n + 1)*x"}, {"set": {"side": "1 - side"}, "rate": "1"}
        )


def test_a_rate_that_comes_to_zero_bounds_a_large_diagram():
    assert len(rules({"set": {"n": "n + 1"}, "rate": "(1 - n/10100)*x"}).states) == 10_101


def test_a_negative_rate_names_its_rule_and_state():
    with pytest.raises(rpgt.ModelError, match=r"grow.*n=3"):
        rules({"name": "grow", "when": "n < 5", "set": {"n": "n + 1"}, "rate": "(2 - n)*x + 1/2*x"})
    model = rules(
        {"name": "grow", "when": "n < 5", "set": {"n": "n + 1"}, "rate": "x - n"},
        parameters={"x": 2.5},
    )
    with pytest.raises(rpgt.ModelError, match=r"grow.*n=3"):
        rpgt.solve(model)


def test_a_vast_range_is_refused():
    with pytest.raises(rpgt.RpgtError, match="100,000"):
        rules({"for": {"k": "1 .. 10^9"}, "set": {"n": "0"}, "rate": "1"})


def test_an_undefined_measure_has_its_reason():
    solution = rpgt.solve(diagram("a b 1; b a 1"))
    assert math.isnan(solution.measures["mttr"])
    assert any(note.startswith("The measure mttr is undefined: ") for note in solution.notes)


def test_a_measure_may_be_an_expression():
    found = rpgt.solve(
        rpgt.load(FEED), measures=["down = 8760*unavailability", "probability(0)"]
    ).measures
    assert found == close({"down": 1752, "probability_0": 32 / 55})


def test_a_doubtful_start_or_a_missing_handover_is_warned_of():
    assert "starts in state b" in diagram("b a 1; a b 1", "b").warnings[0]
    phase = {
        "duration": 1,
        "states": {"a": "up", "b": "reduced"},
        "transitions": {"a": {"b": 1}, "b": {"a": 1}},
    }
    assert "no handover" in rpgt.Model.from_dict({"phases": {"I": phase, "II": phase}}).warnings[0]


@pytest.mark.parametrize(
    ("name", "value", "python", "command"),
    [
        ("lambda", "2*", "the value given for lambda: cannot", "--set lambda: cannot"),
        ("lambda", "x + 1", "model.set(x=VALUE)", "--set x=VALUE"),
        ("repair", "general", 'model.set(repair="deterministic(5)")', "--set 'repair=determ"),
    ],
)
def test_a_remedy_is_in_the_readers_terms(monkeypatch, name, value, python, command):
    for at_terminal, expected in ((False, python), (True, command)):
        monkeypatch.setattr(rpgt.errors.Reader, "at_terminal", at_terminal)
        with pytest.raises(rpgt.ModelError) as caught:
            rpgt.solve(rpgt.load(COLD), {name: value})
        assert expected in str(caught.value)
        assert ("--" in str(caught.value)) == at_terminal


def test_a_remedy_for_a_python_keyword_uses_a_dictionary():
    source = {"states": {"a": "up", "b": "failed"}, "transitions": {"a": {"b": "lambda"}}}
    with pytest.raises(rpgt.ModelError, match=r'model.set\(\{"lambda": VALUE\}\)'):
        rpgt.solve(rpgt.Model.from_dict(source))


def test_too_many_states_names_the_python_argument():
    with pytest.raises(rpgt.ModelError, match="or raise max_states if"):
        rpgt.load(QUEUE, max_states=2)
