"""Overlapping clocks of phase type: numbers, by expansion into stages."""

import math
import tomllib
from fractions import Fraction

import phases
import pytest
from support import CLOCKS, close

import rpgt
from rpgt.engines.phase_type import expansion
from rpgt.engines.phase_type.expansion import in_stages
from rpgt.errors import CrossCheckError, LimitError
from rpgt.model.chain import Ageing
from rpgt.model.distributions.family import Stages
from rpgt.model.point import Point

STAGES = "expansion into stages"
PAIR = tomllib.loads((CLOCKS / "ageing-pair.toml").read_text())
TWO = "erlang(shape=2, rate=1)"


def pair(f_1=TWO, f_2=TWO, g_1=TWO, g_2=TWO, **sections):
    """Two independent units in parallel, each with a life f and a repair g."""
    clocks = {"f_1": f_1, "f_2": f_2, "g_1": g_1, "g_2": g_2}
    return PAIR | {"clocks": clocks} | sections


def solved(source, **options):
    return rpgt.solve(rpgt.Model.from_dict(source), **options)


def assert_as_in_the_reference(source):
    found, reference = solved(source, time=1.5), phases.Reference(source)
    for name, value in reference.steady_state().items():
        assert found.measures[name] == close(value, 1e-10, 1e-14)
    for name, value in reference.at(1.5).items():
        assert found.transient.measures[name][0] == close(value, 1e-8, 1e-14)
    assert found.states == close(reference.probabilities(), 1e-10, 1e-14)
    at_time = {name: curve[0] for name, curve in found.transient.states.items()}
    assert at_time == close(reference.probabilities(1.5), 1e-8, 1e-14)
    return found


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 5, 7, 8, 9, 11, 15, 23])
def test_random_diagrams(seed):
    assert_as_in_the_reference(phases.random_source(seed))


def test_lindley_distributions_and_a_mixed_start():
    source = pair(f_1="lindley(0.4)", g_2="lindley(3)", initial={"AB": 0.75, "aB": 0.25})
    assert assert_as_in_the_reference(source).check.compared[STAGES].agrees


def test_rewards_are_those_of_the_users_diagram():
    states = PAIR["states"] | {"aB": {"status": "reduced", "fuzziness": "1/2"}}
    source = pair(f_1="erlang(shape=3, rate=1/2)", states=states)  # unit 1 works 6 in every 8
    asked = ["availability", "x = frequency(f_1)", "y = entries(ab)", "z = probability(aB, ab)"]
    found = solved(source, measures=asked, exact=True).measures
    down_1, down_2 = Fraction(1, 4), Fraction(1, 2)
    assert found["availability"] == 1 - down_1 * down_2 - down_1 * (1 - down_2) / 2
    assert (found["x"], found["y"], found["z"]) == (Fraction(1, 8), down_1 / 4 + down_2 / 8, down_1)


def test_a_clock_of_another_distribution_stays_a_clock():
    source = pair(g_1="deterministic(3)", g_2="exponential(1)")
    found = solved(source, measures="unavailability", time=2.5)
    assert found.measures["unavailability"] == close(3 / 5 * 1 / 3, 1e-11)
    first_failed = 1 - 3.5 * math.exp(-2.5)  # its first repair cannot have ended
    unit = {"states": {"B": "up", "b": "failed"}, "clocks": {"f": TWO}}
    unit["transitions"] = {"B": {"b": "f"}, "b": {"B": "1"}}
    expected = first_failed * phases.Reference(unit).probabilities(2.5)["b"]
    assert found.transient.measures["unavailability"][0] == close(expected, 1e-8)
    assert STAGES in found.check.compared


def test_many_states_have_their_probabilities_at_a_time():
    source = pair()
    source["states"] = PAIR["states"] | {f"s{k}": "down" for k in range(14)}
    ring = {f"s{k}": {f"s{k + 1}" if k < 13 else "AB": "f_1"} for k in range(14)}
    ab = PAIR["transitions"]["ab"] | {"s0": "2"}
    source["transitions"] = PAIR["transitions"] | ring | {"ab": ab}
    assert_as_in_the_reference(source)


def test_a_mission_starts_its_clocks_afresh():
    leg = {key: PAIR[key] for key in ("states", "transitions")}
    legs = {"I": leg | {"duration": 2, "handover": {"aB": "Ab"}}, "II": leg | {"duration": 1}}
    source = pair(f_1="erlang(shape=3, rate=2)")
    found = solved({"clocks": source["clocks"], "phases": legs}, measures="mission_reliability")
    first = phases.Reference(source | {"transitions": PAIR["transitions"] | {"ab": {}}})
    chances = first.probabilities(2)
    second = {k: phases.Reference(source | {"initial": k}).at(1) for k in ("AB", "Ab")}
    expected = (chances["AB"] + chances["Ab"]) * second["AB"]["reliability"]
    expected += chances["aB"] * second["Ab"]["reliability"]
    assert found.measures["mission_reliability"] == close(expected, 1e-10)


def test_a_shape_is_taken_at_its_value():
    model = rpgt.Model.from_dict(pair(f_1="gamma(shape=k, rate=1)", parameters={"k": 2}))
    found = rpgt.sweep(model, {"k": [1, 2, 6]}, measures="unavailability")
    assert list(found.measures["unavailability"]) == close([1 / 3, 1 / 4, 1 / 8])


def test_nothing_is_expanded_where_the_diagram_regenerates():
    found = rpgt.solve(rpgt.load(CLOCKS / "two-repairmen.toml"), measures="mtsf")
    assert STAGES not in found.check.compared


@pytest.mark.parametrize(
    ("clocks", "message"),
    [
        ({"f_1": "erlang(shape=1000000, rate=1)"}, "clock f_1 has more than 20,000 stages"),
        (
            {"f_1": "erlang(shape=400, rate=1)", "g_1": "rayleigh(1)"},
            "f_1, f_2, g_2 make more than 1,000 states, the limit where other clocks remain",
        ),
        (dict.fromkeys(PAIR["clocks"], "gamma(shape=2.5, rate=1)"), "is not of phase type"),
    ],
)
def test_objections(clocks, message):
    with pytest.raises(LimitError, match=message):
        in_stages(Point(rpgt.Model.from_dict(pair(**clocks))))


@pytest.mark.parametrize(
    "fault",
    [
        (Ageing, "kept", lambda self, move: self.clocks[move.source] * (move.clock != "f_1")),
        (Ageing, "_pauses_of", lambda self, clock: set()),
        (expansion.Staged, "reward", lambda self, reward: reward),
        (Stages, "in_series", lambda self, count: self.block),
    ],
)
def test_a_broken_expansion_is_caught(monkeypatch, fault):
    source = pair(f_1="lindley(1)", g_1={"law": TWO, "interrupted": "resume"})
    source["transitions"] = PAIR["transitions"] | {"ab": {"aB": "g_2"}}
    monkeypatch.setattr(*fault)
    with pytest.raises(CrossCheckError, match=STAGES):
        solved(source, measures="availability")


@pytest.mark.parametrize("seed", [5, 7])
def test_the_simulation_agrees(seed):
    model, options = rpgt.Model.from_dict(phases.random_source(seed)), {"time": 2}
    found = rpgt.solve(model, measures="reliability", **options).transient.measures["reliability"]
    runs = rpgt.simulate(model, measures="reliability", runs=5_000, seed=1, **options)
    (estimate,) = runs.transient["reliability"]
    assert abs(estimate.estimate - found[0]) < estimate.high - estimate.low
