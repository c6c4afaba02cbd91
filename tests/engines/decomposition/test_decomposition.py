"""A plant's numbers by its parts, against a generator that tells every single unit apart."""

import math
from fractions import Fraction
from functools import partial
from pathlib import Path

import mpmath
import numpy as np
import pytest
from random_plants import plant_in_parts
from support import close

import rpgt
from rpgt import limits
from rpgt.engines.decomposition import combination
from rpgt.errors import CrossCheckError, LimitError

pytestmark = pytest.mark.filterwarnings("ignore::rpgt.ModelWarning")
BY_PARTS = ("decomposition", "another order of variables")
OF_STOPS = ["unavailability", "failure_frequency"]


@pytest.fixture(autouse=True)
def unlisted(monkeypatch):
    """No plant is listed on loading, so the parts answer wherever they can."""
    monkeypatch.setattr(limits, "LISTED_UNITS", 0)


def plant(units, works=None, while_failed="continue", **sections):
    system = {"while_failed": while_failed} | ({"works": works} if works else {})
    crews = {"all": {"size": "unlimited"}} if any("repair" in u for u in units.values()) else {}
    sections = ({"crews": crews} if crews else {}) | sections
    return rpgt.Model.from_units(units, system=system, **sections)


def assert_by_parts(source, expected, time=None):
    found = rpgt.solve(rpgt.Model.from_dict(source), measures=list(expected), time=time)
    values = (
        [row[0] for row in found.transient.measures.values()] if time else found.measures.values()
    )
    assert dict(zip(expected, values, strict=True)) == close(expected, 1e-9, 1e-12)
    kinds = {"long run", "values at a time"} & found.check.compared.keys()
    assert {found.check.compared[kind].routes for kind in kinds} <= {BY_PARTS}


def only(values, names):
    return {name: values[name] for name in names}


@pytest.mark.parametrize("seed", range(8))
def test_independent_parts(seed):
    source, reference = plant_in_parts(seed, "continue")
    assert_by_parts(source, only(reference.steady_state(), reference.rewards))
    if seed in (2, 4):
        assert_by_parts(source, only(reference.at(1.5), reference.rewards), 1.5)


@pytest.mark.parametrize("seed", [2, 3, 4, 5])
def test_subsystems_that_freeze_each_other(seed):
    """With these seeds, every subsystem comes back from every failure."""
    source, reference = plant_in_parts(seed, "freeze", in_series=True)
    assert_by_parts(source, only(reference.steady_state(), OF_STOPS))


@pytest.mark.parametrize(("seed", "while_failed"), [(1, "suspend"), (4, "continue"), (8, "freeze")])
def test_the_time_to_failure_in_series(seed, while_failed):
    source, reference = plant_in_parts(seed, while_failed, in_series=True)
    assert_by_parts(source, only(reference.steady_state(), ["mtsf"]))
    assert_by_parts(source, only(reference.at(1.5), ["reliability"]), 1.5)


@pytest.mark.parametrize(("seed", "while_failed"), [(0, "suspend"), (2, "continue")])
def test_the_time_to_failure_with_no_repair(seed, while_failed):
    source, reference = plant_in_parts(seed, while_failed, repaired=False)
    assert_by_parts(source, only(reference.steady_state(), ["mtsf"]))
    assert_by_parts(source, only(reference.at(1.5), ["reliability"]), 1.5)


def test_stiff_rates_keep_the_digits_of_the_mtsf_and_its_variance():
    pair = {"count": 2, "fails": 1e-6, "repair": 100}
    found = rpgt.solve(plant({"a": pair, "b": pair}), measures=["mtsf", "ttf_variance"]).measures
    # Each pair's R is (s e^{-rt} − r e^{-st})/(s − r), by the roots of x² − (3λ + μ)x + 2λ².
    with mpmath.workdps(50):
        total, product = mpmath.mpf("3e-6") + 100, mpmath.mpf("2e-12")
        s = (total + mpmath.sqrt(total**2 - 4 * product)) / 2
        r = product / s
        terms = [(s * s, 2 * r), (-2 * r * s, r + s), (r * r, 2 * s)]
        mean, half = (sum(c / x**n for c, x in terms) / (s - r) ** 2 for n in (1, 2))
        assert found == close(
            {"mtsf": float(mean), "ttf_variance": float(2 * half - mean**2)}, 1e-10
        )


def test_a_rare_and_very_long_life_counts_in_the_mtsf():
    states = {"new": "up", "lasting": "up", "out": "out"}
    unit = {
        "states": states,
        "transitions": {"new": {"out": 1, "lasting": 1e-6}, "lasting": {"out": 1e-14}},
    }
    lucky = 1e-6 / (1 + 1e-6 - 1e-14)
    terms = [(1 - lucky, 1 + 1e-6), (lucky, 1e-14)]
    expected = sum(c * d / (x + y) for c, x in terms for d, y in terms)
    found = rpgt.solve(plant({"a": unit, "b": unit}), measures="mtsf")
    assert found.measures["mtsf"] == close(expected, 1e-10)


def test_a_jump_in_the_reliability():
    model = plant({"a": {"fails": "g"}, "b": {"fails": 0.1}}, clocks={"g": "deterministic(7.3)"})
    assert rpgt.solve(model, measures="mtsf").measures["mtsf"] == close(
        -10 * math.expm1(-0.73), 1e-10
    )


def test_four_ageing_units():
    unit, life = {"fails": "life", "repair": 0.1}, "weibull(shape=2.5, scale=1000)"
    found = rpgt.solve(
        plant(dict.fromkeys("abcd", unit), clocks={"life": life}),
        measures=["unavailability", "mtsf"],
    )
    mean = 1000 * math.gamma(1.4)
    assert found.measures == close(
        {"unavailability": 1 - (mean / (mean + 10)) ** 4, "mtsf": mean / 4**0.4}, 1e-9
    )


def test_four_of_six_that_age_and_are_not_repaired():
    fans = {"fan": {"count": 6, "need": 4, "fails": "life"}}
    model = plant(fans, None, "suspend", clocks={"life": "weibull(shape=1.8, scale=20)"})
    found = rpgt.solve(model, measures="reliability", time=8)
    assert found.transient.measures["reliability"][0] == close(0.9295594314551087, 1e-9)


def test_the_data_centre():
    """The values are RePyability's."""
    model = rpgt.load(Path(__file__).parents[3] / "benchmarks" / "models" / "data-centre.toml")
    found = rpgt.solve(model, measures=["unavailability", "mtbf"]).measures
    assert found == close({"unavailability": 1.388283335427268e-05, "mtbf": 371559.168067027})


def series_of_pairs(count):
    units = {f"u{k}": {"count": 2, "fails": f"{k + 1}*x", "repair": "mu"} for k in range(count)}
    return plant(units, parameters={"x": 0.001, "mu": 0.5})


def availability_of_pairs(count, x, mu):
    return math.prod(1 - (k * x / (k * x + mu)) ** 2 for k in range(1, count + 1))


def test_exact_fractions_and_many_digits():
    model, expected = (
        series_of_pairs(12),
        availability_of_pairs(12, Fraction(1, 1000), Fraction(1, 2)),
    )
    assert (
        rpgt.solve(model, measures="availability", exact=True).measures["availability"] == expected
    )
    many = rpgt.solve(model, measures="availability", digits=60).measures["availability"]
    assert abs(Fraction(str(many)) - expected) < Fraction(1, 10**59)


def test_a_tiny_unavailability_keeps_its_digits():
    model = plant({"a": {"count": 30, "fails": 1e-6, "repair": 1}})
    found = rpgt.solve(model, measures=["unavailability", "mttr"]).measures
    assert found == close({"unavailability": (1e-6 / (1 + 1e-6)) ** 30, "mttr": 1 / 30})


def test_the_interval_availability():
    model = plant({"a": {"fails": 1, "repair": 3}, "b": {"fails": 1, "repair": 3}})
    found = rpgt.solve(model, measures="interval_availability", time=[0, 2, 1e-3, 1e6]).transient
    t = found.time[1:]
    lost = (6 * np.expm1(-4 * t) / 4 + np.expm1(-8 * t) / 8) / t
    assert found.measures["interval_availability"] == close([1, *(9 - lost) / 16], 1e-11)


def test_sensitivity_optimum_and_break_even():
    model = series_of_pairs(2).with_measures({"profit": "1000*availability - mu"})
    slopes = rpgt.sensitivity(model, "availability", parameters="x").derivatives["availability"]
    with mpmath.workdps(30):
        x, mu = mpmath.mpf("0.001"), mpmath.mpf("0.5")
        slope = mpmath.diff(lambda x: availability_of_pairs(2, x, mu), x)
        gain = partial(mpmath.diff, lambda mu: 1000 * availability_of_pairs(2, x, mu) - mu)
        best = mpmath.findroot(gain, 0.2)
        root = mpmath.findroot(lambda x: availability_of_pairs(2, x, mu) - 0.99, 0.02)
    assert slopes["x"] == close(float(slope))
    optimum = rpgt.optimise(model, {"mu": (0.1, 1)}, maximise="profit")
    assert optimum.best["mu"] == close(float(best), 1e-6)
    found = rpgt.break_even(model, "availability", "x", target=0.99, between=(0.01, 0.05))
    assert found.value == close(float(root), 1e-9)


def test_the_errors_of_rough_parts_are_passed_on():
    """A count in a rate ties two ageing units, although it never changes that rate."""
    pair = {"count": 2, "fails": "life", "repair": "1 if working(a) < 3 else 2"}
    units = {"a": pair, "b": {"fails": 1, "repair": 3}}
    model = plant(units, clocks={"life": "weibull(shape=2, scale=20)"})
    found, mean = rpgt.solve(model, measures="unavailability"), 20 * math.gamma(1.5)
    error = found.check.errors["unavailability"]
    assert 0 < error < 1e-6
    assert found.measures["unavailability"] == close(1 - 0.75 * (1 - (1 + mean) ** -2), 0, error)


def test_a_subsystem_that_fails_for_good_is_left_to_the_whole_diagram():
    units = {"a": {"fails": 1}, "b": {"fails": 1, "repair": 2}}
    found = rpgt.solve(plant(units, None, "freeze"), measures="availability")
    assert found.measures["availability"] == 0
    assert "decomposition" not in found.check.compared["long run"].routes


def test_a_chain_of_overlapping_groups():
    """No two neighbours may both be out. The groups are of unlike sizes."""
    sizes = [1 + k * 7 % 5 for k in range(60)]
    units = {
        f"u{k}": {"count": n, "need": n, "fails": 1, "repair": 99} for k, n in enumerate(sizes)
    }
    works = " and ".join(f"(u{k} or u{k + 1})" for k in range(59))
    up, out = 1, 0
    for size in sizes:
        up, out = (up + out) * 0.99**size, up * (1 - 0.99**size)
    found = rpgt.solve(plant(units, works), measures="availability")
    assert found.measures["availability"] == close(up + out)


def test_parts_that_differ_from_the_whole_diagram_are_caught(monkeypatch):
    monkeypatch.setattr(limits, "LISTED_UNITS", 60)
    assert "decomposition" in rpgt.solve(series_of_pairs(2)).check.compared["long run"].routes
    monkeypatch.setattr(combination, "_accurate", lambda holds, fails: (fails, holds))
    with pytest.raises(CrossCheckError, match=r"by decomposition and .* by the whole diagram"):
        rpgt.solve(series_of_pairs(2), measures="availability")


def test_a_measure_with_no_route_is_refused_with_the_reason():
    model = plant(
        {f"u{k}": {"fails": 1, "repair": 9} for k in range(30)},
        "u0 or " + " and ".join(f"u{k}" for k in range(1, 30)),
    )
    with pytest.raises(LimitError, match="mtsf cannot be found by parts: with repair"):
        rpgt.solve(model, measures="mtsf")


def test_a_capacity_is_checked_in_every_state_in_which_the_plant_works():
    units = {"a": {"count": 5, "fails": 1, "repair": 1}, "b": {"fails": 1, "repair": 1}}
    system = {"while_failed": "continue", "capacity": "c*(working(a) - 3)"}
    rest = {"crews": {"all": {"size": "unlimited"}}, "parameters": {"c": 0.5}}
    with pytest.raises(rpgt.ModelError, match=r"the capacity .* must be between 0 and 1"):
        rpgt.solve(rpgt.Model.from_units(units, system=system, **rest), measures="availability")
    units["a"]["need"] = 3
    found = rpgt.solve(rpgt.Model.from_units(units, system=system, **rest), measures="availability")
    assert found.measures["availability"] == close((5 * 0.5 + 1) / 32 / 2)


def test_frozen_subsystems_with_fixed_lives_fail_together_whatever_their_repairs():
    unit = {"fails": "life", "repair": 1}
    model = plant({"a": unit, "b": unit}, None, "freeze", clocks={"life": "deterministic(3)"})
    with pytest.raises(rpgt.RpgtError, match="same moment"):
        rpgt.solve(model, measures="failure_frequency")
    with pytest.raises(rpgt.RpgtError):
        rpgt.derive(model).formula("failure_frequency")
