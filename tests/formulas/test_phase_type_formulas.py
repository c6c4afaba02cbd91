"""Overlapping clocks of phase type: formulas, and the studies and commands that rest on them."""

import json
import math
import pickle
import tomllib

import phases
import pytest
import sympy
from support import CLOCKS, at, close, needs_storm, run_steps

import rpgt
from rpgt.errors import CrossCheckError, LimitError, ModelError
from rpgt.model.chain import Ageing

PAIR = CLOCKS / "ageing-pair.toml"
UNITS = (CLOCKS / "two-repairmen.toml").read_text().replace("rate=2", "rate=mu")
UNITS = UNITS.replace("lambda = 0.1", "lambda = 0.1, mu = 2")
SHAPED = UNITS.replace("shape=2", "shape=k").replace("mu = 2", "mu = 2, k = 2")
lam, mu, k = sympy.symbols("lambda mu k")


def unavailability(shape):
    """Of two independent units in parallel."""
    return (shape * lam / (shape * lam + mu)) ** 2


def model(text):
    return rpgt.Model.from_dict(tomllib.loads(text))


@pytest.mark.parametrize("seed", range(6))
def test_random_diagrams(seed):
    source = phases.random_source(seed, states=4, clocks=2, shape=2)
    derivation = rpgt.derive(rpgt.Model.from_dict(source))
    function = derivation.lambdify(phases.LONG_RUN)
    for name, value in phases.Reference(source).steady_state().items():
        assert function()[name] == close(value, 1e-10, 1e-14)
        if "expansion into stages" in derivation.check.compared:
            assert float(run_steps(derivation.steps(name), derivation.model)) == close(value, 1e-10)


@pytest.mark.parametrize("seed", range(4))
def test_random_diagrams_in_which_one_clock_stays_a_clock(seed):
    source = phases.random_source(seed, states=4, shape=2)
    source["clocks"]["g"] = {"law": "erlang(shape=k, rate=2)", "interrupted": "resume"}
    source["parameters"]["k"] = 3
    found = rpgt.derive(rpgt.Model.from_dict(source)).lambdify(phases.LONG_RUN)()
    assert found == close(phases.Reference(source).steady_state(), 1e-10, 1e-14)


def test_independent_units():
    derivation = pickle.loads(pickle.dumps(rpgt.derive(model(UNITS))))
    assert sympy.cancel(derivation.formula("unavailability") - unavailability(2)) == 0
    assert derivation.model.states == ("0", "a", "b", "ab")
    assert "ab[g_1=2,g_2=1]" in derivation.regenerative
    expected = phases.Reference(tomllib.loads(UNITS)).at(5)["reliability"]
    reliability = at(derivation.formula("reliability"), derivation.model).subs("t", 5)
    assert complex(reliability.evalf()) == close(expected, 1e-10)


def test_an_erlang_life_beside_a_general_repair():
    """The life goes on during a repair of the other unit, which never fails again."""
    text = """
    clocks = { f = "erlang(shape=2, rate=lambda)", g = "general" }
    states = { new = "up", repair = "up", out = "failed", safe = "up" }
    transitions.new = { repair = "mu", out = "f" }
    transitions.repair = { safe = "g", out = "f" }
    transitions.safe = { safe = "1" }
    transitions.out = { out = "1" }
    """
    assert "g" in rpgt.derive(model(text)).latex("availability").replace("right", "")
    fixed = rpgt.derive(model(text).set(g="deterministic(d)")).formula("availability")
    # The repair starts at u, with density 2·exp(−2u), and the life outlasts u + d.
    expected = math.exp(-0.5) * (2 * 1.5 / 3 + 2 / 9)  # ∫ 2·exp(−3u − d)·(1 + u + d) du
    assert float(fixed.subs({lam: 1, mu: 2, "d": 0.5})) == close(expected)


def test_a_shape_must_be_fixed(cli, file):
    outcome = cli("derive", file(SHAPED))
    assert outcome.status == 0
    said = " ".join(outcome.out.split())
    assert "mtsf =" in said
    assert "no formula for availability, busy, visits" in said
    assert "`rpgt derive --fix k`" in said
    derivation = rpgt.derive(model(SHAPED).set(k=3), fix="k")
    assert sympy.cancel(derivation.formula("unavailability") - unavailability(3)) == 0
    for shapes in (4, [3, 4]):
        with pytest.raises(ModelError, match="written out for a shape of 3"):
            derivation.lambdify("availability")(k=shapes)


def test_a_rate_that_vanishes_on_an_array():
    text = UNITS.replace('a = { 0 = "g1"', 'a = { 0 = "p*g1", a = "(1 - p)*g1"')
    found = rpgt.sweep(model(text).set(p=1), {"p": [0, 0.5, 1]}, measures="mtsf").measures["mtsf"]
    source = tomllib.loads(text)
    sources = (source | {"parameters": source["parameters"] | {"p": p}} for p in (0, 0.5, 1))
    assert list(found) == close([phases.Reference(s).steady_state()["mtsf"] for s in sources])


def test_studies():
    shaped, here = model(SHAPED), {lam: 0.1, mu: 2}
    found = rpgt.sensitivity(shaped, "unavailability")
    slopes = {str(x): float(unavailability(2).diff(x).subs(here)) for x in here}
    assert found.derivatives["unavailability"] == close(slopes)
    assert found.notes == ("As a number of stages, k has no derivative.",)
    root = rpgt.break_even(shaped, "unavailability", "mu", target="1/100")
    assert root.value == close(1.8, 1e-9)


def test_a_broken_expansion_gives_no_formula(monkeypatch):
    monkeypatch.setattr(Ageing, "kept", lambda self, m: self.clocks[m.source][:1] * (not m.clock))
    with pytest.raises(CrossCheckError, match="expansion into stages"):
        rpgt.derive(model(UNITS)).formula("availability")


def test_the_working_names_the_stages(cli, file):
    path = file(UNITS)
    text = cli("derive", path, "--working", "-m", "availability").out
    assert "ab[g_1=2,g_2=1]  failed" in text
    assert "Cross-check of the expansion into stages" in text
    text = cli("derive", path, "--working", "-m", "mtsf").out
    assert ("mtsf =" in text, "stages" in text) == (True, False)
    data = json.loads(cli("derive", path, "--format", "json").out)
    assert data["check"]["compared"]["expansion into stages"]["agrees"]


@pytest.mark.parametrize(
    "options", [(), ("--working",), ("--format", "json"), ("--format", "python")]
)
def test_no_formula_is_said_once(cli, options):
    outcome = cli("derive", PAIR, *options)
    said = " ".join(outcome.err.split())
    assert (outcome.out, said.count("keeps its age")) == ("", 1)
    assert "no formula for mtsf, availability, busy, visits" in said
    assert "`rpgt simulate`" in said


def test_no_formula_in_python_or_in_a_report(tmp_path):
    general = rpgt.load(PAIR).set(f_1="general")
    with pytest.raises(LimitError, match="no formula for mtsf"):
        rpgt.derive(general).formula("mtsf")
    for choice in ({"skip": ["diagram"]}, {"sections": ["probabilities", "paths", "measures"]}):
        rpgt.report(general, tmp_path / "report.html", **choice)
        text = (tmp_path / "report.html").read_text()
        assert (text.count("keeps its age"), text.count("no formula for")) == (1, 1)


@needs_storm
def test_storm_solves_the_stages(tmp_path):
    import stormpy

    rpgt.save(model(UNITS), tmp_path / "units.prism")
    program = stormpy.parse_prism_program(tmp_path / "units.prism", prism_compatibility=True)
    asked = stormpy.parse_properties('R{"time"}=? [F "failed"]', program)
    built = stormpy.build_model[stormpy.Rational](program, asked)
    found = stormpy.model_checking(built, asked[0]).get_value(built.initial_states[0])
    assert float(found) == close(phases.Reference(tomllib.loads(UNITS)).steady_state()["mtsf"])
