"""A start that is shared among several states."""

import math
import random
from fractions import Fraction

import numpy as np
import phases
import pytest
import sympy
from scipy.linalg import expm
from support import CLOCKS, at, close, diagram, generator, random_source, run_steps

import rpgt

pytestmark = pytest.mark.filterwarnings("ignore::rpgt.ModelWarning")
SHARES = {"p": Fraction(1, 5), "3/4 - p": Fraction(11, 20), "1/4": Fraction(1, 4)}
UNIT = "good worn lambda; worn out a; worn good mu; out good mu"


def unit(initial=None, **values):
    parameters = {"p": 0.6, "lambda": 0.1, "a": 0.3, "mu": 2} | values
    initial = initial or {"good": "p", "worn": "0.9 - p", "out": 0.1}
    return diagram(UNIT, "out", initial=initial, parameters=parameters)


def mixed(seed):
    """A random diagram with a random start, and that start as a row."""
    source = random_source(seed, 5)
    source["states"] |= {"new": {"status": "up"}}
    source["transitions"] |= {"new": {"0": "a", "1": "b"}}
    names = list(source["states"])
    source["initial"] = dict(zip(random.Random(seed).sample(names, 3), SHARES, strict=True))
    source["parameters"]["p"] = SHARES["p"]
    row = [SHARES.get(source["initial"].get(name), 0) for name in names]
    return source, sympy.Matrix([row])


def expected(source, start):
    q, states = generator(source), list(source["states"].values())
    alive = [k for k, state in enumerate(states) if state["status"] != "failed"]
    up = [k for k in alive if states[k]["status"] == "up"]
    reached = [k for k in alive if start[k]]
    for i in reached:
        reached += [j for j in alive if q[i, j] > 0 and j not in reached]
    inner, begun = -q[reached, reached], start[:, reached]
    right, left = (sympy.Matrix.hstack(*m.nullspace()) for m in (q, q.T))
    shares = start * right * (left.T * right).inv() * left.T
    later = np.array(start, float)[0] @ expm(np.array(q, float) * 0.7)
    found = {"up_fraction": sum(shares[k] for k in up), "mtsf": sympy.oo}
    if inner.det():
        found["mtsf"] = sum(begun * inner.inv())
        found["ttf_variance"] = 2 * sum(begun * inner.inv() ** 2) - found["mtsf"] ** 2
    survival = np.array(begun, float) @ expm(-np.array(inner, float) * 0.7) if reached else 0
    transform = sum(begun * (inner + sympy.eye(len(reached))).inv())
    return (
        found,
        transform,
        {"reliability": np.sum(survival), "up_fraction": later[up].sum()},
    )


@pytest.mark.parametrize("seed", range(10))
def test_every_route_weights_the_initial_states(seed):
    source, start = mixed(seed)
    model, (timeless, transform, timed) = rpgt.Model.from_dict(source), expected(source, start)
    numbers = rpgt.solve(model, measures=list(timeless)).measures
    derivation = rpgt.derive(model)
    for name, value in timeless.items():
        assert numbers[name] == close(float(value))
        assert at(derivation.formula(name), model) == value
        assert run_steps(derivation.compact(name), model) == value
        if name != "ttf_variance":
            assert run_steps(derivation.working(name), model) == value
    assert at(derivation.transform("reliability"), model).subs("s", 1) == transform
    curves = rpgt.solve(model, measures=list(timed), time=[0.7]).transient.measures
    assert {name: curves[name][0] for name in timed} == close(timed, 1e-11)


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 5])
def test_the_classical_route_is_checked_from_any_start(cli, tmp_path, seed):
    rpgt.save(rpgt.Model.from_dict(mixed(seed)[0]), tmp_path / "m.toml")
    outcome = cli("derive", tmp_path / "m.toml", "--classical", "-m", "mtsf", "-m", "availability")
    assert outcome.status == 0
    assert "agree" in outcome.out


@pytest.mark.parametrize("seed", [2, 3])
def test_clocks_start_afresh_in_each_initial_state(seed):
    source = phases.random_source(seed, clocks=1, resumed=0) | {"idle": ["0"]}
    shares = {"0": 0.5, "1": 0.3, "2": 0.2}
    model = rpgt.Model.from_dict(source | {"initial": shares})
    alone = [rpgt.Model.from_dict(source | {"initial": name}) for name in shares]
    names = ["mtsf", "availability", "reliability"]
    found, *each = (rpgt.solve(m, measures=names, time=[1.5]) for m in (model, *alone))
    weights = np.array(list(shares.values()))
    assert found.measures["mtsf"] == close(weights @ [x.measures["mtsf"] for x in each])
    for name in names[1:]:
        curves = [x.transient.measures[name][0] for x in each]
        assert found.transient.measures[name][0] == close(weights @ curves, 1e-8)
    rpgt.derive(model).working("mtsf")


def test_the_mean_life_of_a_mixed_batch():
    assert rpgt.solve(rpgt.load(CLOCKS / "start-mix.toml")).measures["mtsf"] == close(1.4)


def test_a_ladder_keeps_its_compact_form():
    arrows = "0 1 a; 1 2 b; 2 3 c; 3 4 d; 4 5 e; 1 0 m; 2 1 m; 3 2 m; 4 3 m"
    values = dict.fromkeys("abcdem", 1) | {"p": 0.25}
    model = diagram(arrows, "5", initial={"2": "p", "0": "0.5 - p", "5": 0.5}, parameters=values)
    # A fair walk from 0 takes 1 + 2 + … + 5, and from 2 all but the first two.
    assert run_steps(rpgt.derive(model).compact("mtsf"), model) == Fraction(15 + 12, 4)


def test_a_share_of_zero_is_no_start():
    model = diagram("a out 2; b b 1", "out", initial={"a": "1 - p", "b": "p"}, parameters={"p": 0})
    assert rpgt.solve(model).measures["mtsf"] == 0.5
    assert rpgt.derive(model, fix=["p"]).formula("mtsf") == sympy.Rational(1, 2)
    assert list(rpgt.derive(model).lambdify(["mtsf"])(p=[0, 0.5, 1])["mtsf"]) == [
        0.5,
        *[math.inf] * 2,
    ]
    derivation = rpgt.derive(model)
    assert derivation.formula("mtsf") == sympy.oo
    assert derivation.special_case().formula("mtsf") == sympy.Rational(1, 2)


@pytest.mark.parametrize("p", [0, 0.6, 0.9])
def test_the_derivative_by_a_share(p):
    # From good the system lasts 1/λ longer than from worn.
    assert rpgt.sensitivity(unit(p=p), "mtsf", parameters="p").derivatives["mtsf"]["p"] == close(10)
    slope = rpgt.sensitivity(unit(p=p), "reliability", parameters="p", time=[2]).derivatives
    good, worn = expm(2 * np.array([[-0.1, 0.1], [2, -2.3]])).sum(axis=1)
    assert np.ravel(slope["reliability"]["p"]) == close([good - worn], 1e-9)


def test_the_leading_term_for_rare_failures():
    found = rpgt.derive(unit()).approximation("mtsf", ["lambda", "a"])
    assert found.value == close(0.9 * 2 / (0.1 * 0.3))


def mission():
    states = {"new": "up", "old": "up", "out": "failed"}
    moves = {"new": {"out": "0.1"}, "old": {"out": "0.5"}}
    phase = {"duration": 1, "states": states, "transitions": moves}
    first = phase | {"initial": {"new": 0.6, "old": 0.3, "out": 0.1}, "handover": {"old": "old"}}
    second = phase | {"initial": {"new": 0.5, "old": 0.25, "out": 0.25}}
    new, old = math.exp(-0.1), math.exp(-0.5)
    chance = 0.6 * new * (0.5 * new + 0.25 * old) + 0.3 * old * old
    return rpgt.Model.from_dict({"phases": {"I": first, "II": second}}), chance


def test_a_phase_draws_its_start_for_what_is_not_handed_over():
    model, chance = mission()
    found = rpgt.solve(model, measures=["mission_reliability", "mission_unreliability"]).measures
    assert list(found.values()) == close([chance, 1 - chance])
    runs = rpgt.simulate(model, measures="mission_reliability", seed=1, confidence=0.999)
    assert (
        runs.measures["mission_reliability"].low
        < chance
        < runs.measures["mission_reliability"].high
    )


def test_runs_that_differ_only_in_their_start_have_an_interval():
    clocks = {"f": "deterministic(1)", "g": "deterministic(3)"}
    model = diagram(
        "a out f; b out g", "out", clocks=clocks, initial={"a": 0.5, "b": 0.3, "out": 0.2}
    )
    names = ["mtsf", "reliability"]
    found = rpgt.simulate(model, measures=names, time=[0, 2], seed=1, confidence=0.999)
    estimates = [found.measures["mtsf"], *found.transient["reliability"]]
    for estimate, value in zip(estimates, [1.4, 0.8, 0.3], strict=True):
        assert estimate.low < value < estimate.high


def test_a_large_diagram_that_starts_in_two_closed_sets():
    ring = "; ".join(f"{k} {(k + 1) % 400} 1" for k in range(400))
    model = diagram(f"{ring}; x x 1", "x 399", initial={"0": 0.5, "390": 0.3, "x": 0.2})
    found = rpgt.solve(model, measures=["availability", "mtsf"]).measures
    assert found == close({"availability": 0.8 * 399 / 400, "mtsf": 0.5 * 399 + 0.3 * 9})


@pytest.mark.parametrize("ending", ["toml", "csv", "xlsx", "graph"])
def test_every_kind_of_file_holds_the_shares(tmp_path, ending):
    model = unit({"worn": "0.9 - p", "good": "p", "out": 0.1})
    if ending == "graph":
        copy = rpgt.Model.from_networkx(model.graph)
    else:
        rpgt.save(model, tmp_path / f"m.{ending}")
        copy = rpgt.load(tmp_path / f"m.{ending}")
    assert (copy.diagram().start, copy.diagram().idle) == (model.diagram().start, {1})


def test_the_pages_say_where_it_starts(cli, tmp_path):
    rpgt.save(unit(), path := tmp_path / "m.toml")
    assert path.read_text().startswith("format = 2\ninitial = {")
    equations = " ".join(cli("derive", path, "--equations").out.split())
    assert "P[good] is p, P[worn] is 0.9 − p and P[out] is 0.1." in equations
    cli("draw", path, "-o", tmp_path / "m.dot")
    assert (tmp_path / "m.dot").read_text().count("penwidth=2.5") == 3
    cli("report", path, "--section", "notation", "-o", tmp_path / "m.html")
    assert "or state out with probability" in " ".join((tmp_path / "m.html").read_text().split())
    assert (
        "PRISM has no initial distribution" in cli("convert", path, "-o", tmp_path / "m.prism").err
    )


@pytest.mark.parametrize(
    ("initial", "fault"),
    [
        ({"good": 0.9, "worn": 0.2}, "initial: its shares add up to 1.1, not 1"),
        ({"good": "p", "worn": "1 - q"}, "initial: its shares add up to"),
        ({"good": 1.5, "worn": -0.5}, "the share of state worn is negative"),
        ({"god": 1}, "there is no state god. Did you mean good"),
        (["good", "worn"], "give each a share"),
        ({"good": "2*p", "worn": "1 - 2*p"}, "the share of state worn .* is -0.2 at p = 0.6"),
        ({"good": "p", "worn": "a"}, "the sum of its shares .* is 0.9"),
    ],
)
def test_shares_that_make_no_sense_are_refused(initial, fault):
    with pytest.raises(rpgt.ModelError, match=fault):
        rpgt.solve(unit(initial))


@pytest.mark.parametrize("section", ["states", "transitions"])
def test_shares_below_a_header_are_told_to_move_up(section):
    source = {"states": {"a": "up", "b": "failed"}, "transitions": {"a": {"b": 1}}}
    source[section]["initial"] = {"a": 0.5, "b": 0.5}
    with pytest.raises(rpgt.ModelError, match="Move it to the top"):
        rpgt.Model.from_dict(source)


def test_an_idle_state_that_is_failed_by_default_is_doubted():
    assert not unit().warnings
    assert "idle in state out alone" in unit({"out": "1 - p", "good": "p"}).warnings[0]
