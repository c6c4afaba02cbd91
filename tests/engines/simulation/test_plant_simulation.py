"""Simulation from a plant's description, against the builder of states, which it does not use."""

import math
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from random_plants import solved_plant

import rpgt
from rpgt.engines.simulation import cycles
from rpgt.engines.simulation.experiment import Experiment
from rpgt.evaluation.monte_carlo import Estimator
from rpgt.model.point import Point

SURE = {"seed": 3, "confidence": 0.99999}
TESTED = {"good": "up", "hidden": "out", "broken": "service"}
PLANTS = {
    "freeze": {
        "units": {
            "A": {"count": 3, "need": 2, "fails": 0.3, "repair": 0.8},
            "B": {"count": 2, "running": 1, "fails": 0.5, "repair": 0.6, "start": 0.8},
        },
        "system": {"while_failed": "freeze"},
    },
    "unlimited": {
        "units": {
            "A": {"count": 3, "fails": 0.9, "repair": 0.5, "common_cause": 0.2},
            "B": {"fails": 0.4, "repair": 1},
        },
        "crews": {"all": {"size": "unlimited"}},
        "system": {"while_failed": "continue"},
    },
    "shared clock": {
        "clocks": {"test": {"law": "exponential(0.7)", "shared": True}},
        "units": {
            name: {
                "count": count,
                "running": 1,
                "states": TESTED,
                "transitions": {
                    "good": {"hidden": 0.4, "good": "0.8*test", "broken": "0.2*test"},
                    "hidden": {"broken": "0.7*test", "hidden": "0.3*test"},
                    "broken": {"good": repair},
                },
            }
            for name, count, repair in (("A", 2, 3), ("B", 1, 1))
        },
        "system": {"works": "A or B"},
    },
}
RARE = {
    "units": {
        "A": {"count": 3, "fails": 1e-3, "repair": 1},
        "B": {"count": 2, "running": 1, "fails": 1e-5, "repair": 0.5, "start": 0.9995},
        "C": {"fails": 2e-9, "repair": 0.2},
    }
}


def described(source):
    """The plant, with no room for its states."""
    model = rpgt.Model.from_dict(source, max_states=1)
    assert not model.can_be_listed
    return model


def misses(estimates, exact):
    """The measures whose intervals do not hold the exact value. Most must have an interval."""
    given = {name: each for name, each in estimates.items() if not math.isnan(each.estimate)}
    assert 2 * len(given) >= len(exact)
    return [n for n, each in given.items() if not each.low - 1e-9 <= exact[n] <= each.high + 1e-9]


def misses_at(time, source, measures):
    source = source | {"measures": {f"x{k}": each for k, each in enumerate(measures)}}
    totals = [f"y{k} = accumulated({each})" for k, each in enumerate(measures)]
    asked = {"measures": ["reliability", *source["measures"], *totals], "time": time}
    exact = rpgt.solve(rpgt.Model.from_dict(source), **asked).transient.measures
    found = rpgt.simulate(described(source), runs=1000, horizon=1e-9, **asked, **SURE).transient
    return misses({n: row[0] for n, row in found.items()}, {n: row[0] for n, row in exact.items()})


@pytest.mark.filterwarnings("ignore::rpgt.ModelWarning")
@pytest.mark.parametrize("seed", range(6))
def test_random_plants_agree_with_the_builder_of_states(seed):
    source, _ = solved_plant(seed, most=60)
    measures = ["availability", "reduced_fraction", "busy", "visits", "failure_frequency"]
    measures += [f"{f}({u})" for u in source["units"] for f in ("working", "attended", "failures")]
    assert misses_at(5, source, measures) == []


@pytest.mark.parametrize("name", PLANTS)
def test_the_newer_keys_agree_with_the_builder_of_states(name):
    measures = ["availability", "visits", "working(A)", "attended(B)", "failures(A)", "failures(B)"]
    measures += ["frequency(test)"] * ("clocks" in PLANTS[name])
    assert misses_at(10, PLANTS[name], measures) == []


def test_ageing_units_with_a_lead_time():
    """Under suspend, units in series have A = 1/(1 + Σ MTTR/MTTF), whatever the distributions."""
    states = {"good": "up", "ordered": "out", "fitting": "service"}
    transitions = {"good": {"ordered": "life"}, "ordered": {"fitting": "lead"}}
    unit = {"count": 4, "need": 4, "states": states}
    source = {
        "clocks": {"life": "weibull(shape=2, scale=100)", "lead": "deterministic(3)"},
        "units": {"pump": unit | {"transitions": transitions | {"fitting": {"good": 1}}}},
    }
    asked = {"measures": ["availability", "mtsf"], "runs": 100, "horizon": 3_000}
    found = rpgt.simulate(described(source), **asked, **SURE).measures
    life = 100 * math.gamma(1.5)
    exact = {"availability": 1 / (1 + 4 * 4 / life), "mtsf": life / 2}
    assert all(found[name].low < value < found[name].high for name, value in exact.items())
    assert found["availability"].high - found["availability"].low < 0.02


@pytest.mark.parametrize("biased", [False, True])
def test_intervals_cover_as_often_as_they_claim(biased, monkeypatch):
    """Of 100 intervals at 90%, fewer than 80 or more than 98 hold with a probability of 0.1%."""
    monkeypatch.setattr(cycles, "CYCLES", 8)
    source = RARE if biased else PLANTS["freeze"]
    names = ["unavailability", "mtsf", "mttr"] if biased else ["mtsf"]
    exact = rpgt.solve(rpgt.Model.from_dict(source), measures=names).measures
    point = Point(described(source))
    quantities = point.model.definitions.quantities(names)
    experiment = Experiment(point, quantities, [], [], described=True)
    assert experiment.use_cycles(np.random.default_rng(0)) == biased
    batch = pickle.loads(pickle.dumps(experiment)).run(10_000, np.random.SeedSequence(1))
    covered = dict.fromkeys(names, 0)
    for runs in np.arange(10_000).reshape(100, -1):
        samples = {key: values[runs] for key, values in batch.samples.items()}
        divisors = {key: values[runs] for key, values in batch.divisors.items()}
        estimator = Estimator(point, [replace(batch, samples=samples, divisors=divisors)], [], 0.05)
        for name in names:
            found = estimator.estimate(name, None)
            covered[name] += found.low <= exact[name] <= found.high
    assert all(80 <= count <= 98 for count in covered.values()), covered


def test_a_failure_that_needs_four_certain_units_is_not_missed(monkeypatch):
    """Runs that met only the failures of B would give a narrow interval round 1e-11."""
    monkeypatch.setattr(cycles, "CYCLES", 10)
    rates = {"A1": 1e-3, "A2": 2e-3, "A3": 3e-3, "A4": 4e-3, "B": 1e-11, "C": 0.02, "D": 0.02}
    source = {
        "units": {name: {"fails": rate, "repair": 1} for name, rate in rates.items()},
        "crews": {"all": {"size": "unlimited"}},
        "system": {
            "works": "(A1 or A2 or A3 or A4) and B",
            "full": "C and D",
            "while_failed": "continue",
        },
    }
    exact = 1e-11 + math.prod(k / (1000 + k) for k in (1, 2, 3, 4))
    found = rpgt.simulate(described(source), measures="unavailability", runs=400, **SURE)
    _, low, high, reason = found.measures["unavailability"]
    assert 0.6 * exact < low < exact < high and not reason


def test_a_listed_plant_is_biased_where_its_runs_see_no_failure(monkeypatch):
    monkeypatch.setattr(cycles, "CYCLES", 20)
    model = rpgt.Model.from_dict(RARE)
    exact = rpgt.solve(model, measures="mtsf").measures["mtsf"]
    found = rpgt.simulate(model, measures="mtsf", runs=200, **SURE)
    assert 0.6 * exact < found.measures["mtsf"].low < exact < found.measures["mtsf"].high
    assert "failure biasing" in found.notes[-1]


def test_a_data_centre_with_one_repairman(monkeypatch):
    """The value is from another program's simulation of 2e9 events."""
    monkeypatch.setattr(cycles, "CYCLES", 15)
    path = Path(__file__).parents[2] / "data/units/data-centre-one-repairman.toml"
    model = rpgt.load(path, max_states=100)
    with pytest.raises(rpgt.ModelError, match="simulate"):
        model.diagram()
    found = rpgt.simulate(model, measures="unavailability", runs=1000, seed=1, confidence=0.999)
    _, low, high, _ = found.measures["unavailability"]
    assert 1.5e-5 < low < 2.6506e-5 < high < 4e-5


def test_a_unit_that_is_never_repaired_has_not_reached_the_steady_state():
    units = {"A": {"fails": 1, "repair": 1}, "B": {"fails": 1e-9}}
    found = rpgt.simulate(
        described({"units": units}), measures="availability", runs=100, horizon=30
    )
    assert math.isnan(found.measures["availability"].estimate)


def test_the_steady_state_is_a_mean_over_whole_periods_of_testing(monkeypatch):
    monkeypatch.setattr("rpgt.engines.simulation.experiment._TRIAL_TRANSITIONS", 100)
    transitions = {"good": {"hidden": 0.1}, "hidden": {"good": "test"}}
    source = {
        "clocks": {"test": {"law": "deterministic(7.3)", "shared": True}},
        "units": {
            "A": {
                "count": 2,
                "need": 2,
                "states": {"good": "up", "hidden": "out"},
                "transitions": transitions,
            }
        },
    }
    point = Point(described(source))
    quantities = point.model.definitions.quantities(["availability"])
    experiment = Experiment(point, quantities, [], [], described=True)
    experiment.set_horizons(None, 400, np.random.default_rng(0))
    periods = 0.4 * experiment.horizons[""] / 7.3
    assert periods == pytest.approx(round(periods))
    batch = experiment.run(400, np.random.SeedSequence(0))
    found = Estimator(point, [batch], [], 1e-4).estimate("availability", None)
    assert found.low < (1 - math.exp(-1.46)) / 1.46 < found.high


def test_fixed_times_that_end_together():
    tested = {"good": {"hidden": 0.1, "good": "test"}, "hidden": {"good": "test"}}
    unit = {"count": 2, "states": {"good": "up", "hidden": "out"}, "transitions": tested}
    source = {"clocks": {"test": "deterministic(4)"}, "system": {"while_failed": "continue"}}
    asked = {"measures": "availability", "time": 11, "horizon": 1, "runs": 1000, **SURE}
    (found,) = rpgt.simulate(described(source | {"units": {"A": unit}}), **asked).transient[
        "availability"
    ]
    assert found.low < 1 - (1 - math.exp(-0.3)) ** 2 < found.high
    units = {"A": {"fails": "test", "repair": 1}, "B": {"fails": "test", "repair": 2}}
    with pytest.raises(rpgt.ModelError, match="matters which is first"):
        rpgt.simulate(described(source | {"units": units}), **asked)


@pytest.mark.parametrize(
    ("keys", "measure", "words"),
    [
        ({"fails": "a*working(A) - 0.7"}, "mtsf", "unit A.*fails.*must be"),
        ({"running": 1, "start": "a*(7 - 2*working(A))"}, "mtsf", "unit A.*start.*from 0 to 1"),
        ({"count": 3000}, "mtsf", "3,000 single units"),
        ({}, "entries(1)", "states"),
    ],
)
def test_refusals(keys, measure, words):
    unit = {"count": 4, "fails": "a", "repair": 0.1} | keys
    with pytest.raises(rpgt.RpgtError, match=words):
        model = described({"parameters": {"a": 0.5}, "units": {"A": unit}})
        rpgt.simulate(model, measures=measure, runs=100, seed=1)
