"""The grid of ages: its values, its estimates of their errors, and what it refuses."""

import itertools
import math
from functools import partial

import numpy as np
import pytest
from phases import Reference, random_source
from scipy import integrate, stats
from support import CLOCKS

import rpgt
from rpgt import limits
from rpgt.engines.supplementary_variables import axis, transient
from rpgt.engines.supplementary_variables.layout import GridLayout
from rpgt.engines.supplementary_variables.method import SupplementaryVariables
from rpgt.errors import CrossCheckError, LimitError
from rpgt.evaluation import Precision, evaluate, steady_state
from rpgt.evaluation import transient as methods

pytestmark = pytest.mark.filterwarnings("ignore::rpgt.errors.ModelWarning")
GRID = ("a grid of ages", "simulation")
WEAR, MEND = "weibull(shape=2, scale=100)", "weibull(shape=1.5, scale=10)"


def units(*pairs, **sections):
    """Units in parallel, each with its own life, repair and repairman."""
    clocks = {
        f"{c}_{k}": law for k, pair in enumerate(pairs) for c, law in zip("fg", pair, strict=True)
    }
    names = ["".join(state) for state in itertools.product("ud", repeat=len(pairs))]
    turned = {"u": ("d", "f"), "d": ("u", "g")}
    transitions = {
        name: {
            name[:k] + turned[own][0] + name[k + 1 :]: f"{turned[own][1]}_{k}"
            for k, own in enumerate(name)
        }
        for name in names
    }
    states = {name: "up" if "u" in name else "failed" for name in names}
    source = {"clocks": clocks, "states": states, "transitions": transitions}
    return rpgt.Model.from_dict(source | sections)


@pytest.fixture
def grid_alone(monkeypatch):
    """`evaluate` with the grid as its one method, even where another is exact."""
    monkeypatch.setattr(
        steady_state, "methods_of", steady_state.kept(lambda m: [SupplementaryVariables(m)])
    )
    monkeypatch.setattr(methods, "METHODS", [transient.SupplementaryVariables()])
    for method in (SupplementaryVariables, transient.SupplementaryVariables):
        monkeypatch.setattr(method, "applies_to", lambda self, question: True)
    return partial(evaluate, precision=Precision(rounded=False))


def assert_within_errors(found, expected):
    for name, true in expected.items():
        error = found.errors.get(name, 0)
        assert np.all(error <= 1e-5 * np.asarray(true) + 1e-10), name
        assert np.isclose(found.values[name], true, rtol=1e-13, atol=error + 1e-14).all(), name


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "clocks"), [*((seed, 2) for seed in range(10)), (1, 3)])
def test_the_steady_state_is_that_of_the_phases(grid_alone, seed, clocks):
    source = random_source(seed, clocks=clocks)
    model, reference = rpgt.Model.from_dict(source), Reference(source)
    expected = reference.steady_state()
    found = grid_alone(model, {}, list(expected), states=True, check=False)
    assert_within_errors(found, expected)
    assert found.states == pytest.approx(reference.probabilities(), rel=1e-5, abs=1e-8)


@pytest.mark.parametrize("seed", [4, 6])
def test_transient_values_are_those_of_the_phases(grid_alone, seed):
    source, times = random_source(seed, clocks=2), [0, 0.5, 1]
    model, rows = rpgt.Model.from_dict(source), list(map(Reference(source).at, times))
    found = grid_alone(model, {}, list(rows[0]), times)
    assert_within_errors(found, {name: [row[name] for row in rows] for name in rows[0]})
    assert found.check.agrees


@pytest.mark.slow
def test_several_closed_classes_and_a_start_among_several_states(grid_alone):
    source = {
        "initial": {"a": 0.7, "b": 0.2, "lost": 0.1},
        "clocks": {"f": "erlang(shape=2, rate=1)", "g": "erlang(shape=3, rate=2)"},
        "states": {"a": "up", "b": "up", "c": "up", "d": "failed", "lost": "failed"},
        "transitions": {
            "a": {"b": "g", "lost": "f"},
            "b": {"c": "f", "a": "1"},
            "c": {"d": "f", "c": "g"},
            "d": {"c": "g"},
        },
    }
    model, expected = rpgt.Model.from_dict(source), Reference(source).steady_state()
    found = grid_alone(model, {}, list(expected))
    assert_within_errors(found, expected)
    assert found.check.agrees


MEANS = {
    WEAR: 100 * math.gamma(1.5),
    MEND: 10 * math.gamma(1 + 1 / 1.5),
    "weibull(shape=0.7, scale=2000)": 2000 * math.gamma(1 + 1 / 0.7),
    "lognormal(mu=0, sigma=1.2)": math.exp(0.72),
    "uniform(low=500, high=2000)": 1250,
    "uniform(low=0, high=3)": 1.5,
    "deterministic(2)": 2,
}


@pytest.mark.slow
@pytest.mark.parametrize("laws", [(0, 1, 0, 6), (2, 3, 4, 5)])
def test_independent_units_give_the_product_of_their_unavailabilities(laws):
    f, g, other_f, other_g = (list(MEANS)[k] for k in laws)
    pairs = (f, g), (other_f, other_g)
    expected = math.prod(MEANS[mend] / (MEANS[life] + MEANS[mend]) for life, mend in pairs)
    solution = rpgt.solve(units(*pairs), measures="unavailability")
    error = solution.check.errors["unavailability"]
    assert abs(solution.measures["unavailability"] - expected) <= error < 1e-6 * expected
    assert solution.check.compared["long run with overlaps"].routes == GRID


@pytest.mark.slow
def test_so_they_do_at_a_time():
    pairs, times = (
        [(WEAR, MEND), ("weibull(shape=1.5, scale=60)", "lognormal(mu=1, sigma=0.5)")],
        [10, 15],
    )
    each = [rpgt.solve(units(pair), measures="unavailability", time=times) for pair in pairs]
    expected = math.prod(one.transient.measures["unavailability"] for one in each)
    model = units(*pairs)
    found = evaluate(model, {}, ["unavailability"], times)
    assert_within_errors(found, {"unavailability": expected})
    assert found.check.compared["values at a time"].routes == GRID


@pytest.mark.slow
@pytest.mark.parametrize(
    ("f", "g", "life", "repair"),
    [
        (
            "weibull(shape=0.6, scale=50)",
            "lognormal(mu=0, sigma=1.5)",
            stats.weibull_min(0.6, scale=50),
            stats.lognorm(1.5),
        ),
        (
            "weibull(shape=3, scale=1000)",
            "uniform(low=1, high=2)",
            stats.weibull_min(3, scale=1000),
            stats.uniform(1, 1),
        ),
    ],
)
def test_a_standby_has_the_time_to_failure_of_the_textbooks(grid_alone, f, g, life, repair):
    model = rpgt.Model.from_dict(
        {
            "clocks": {"f": f, "g": g},
            "states": {"both": "up", "one": "up", "none": "failed"},
            "transitions": {"both": {"one": "f"}, "one": {"both": "g", "none": "f"}},
        }
    )
    too_slow, _ = integrate.quad(lambda p: life.cdf(repair.ppf(p)), 0, 1, epsabs=0, epsrel=1e-10)
    found = grid_alone(model, {}, ["mtsf"], check=False)
    assert_within_errors(found, {"mtsf": life.mean() * (1 + 1 / too_slow)})


def test_a_flow_that_is_nothing_at_first_and_common_later(grid_alone):
    """The life outlasts the first rounds of a quick cycle, which it does not disturb."""
    clocks = {"f": "uniform(low=2, high=6)", "g": "weibull(shape=1.5, scale=0.1)"}
    source = {
        "clocks": clocks,
        "states": {"a": "up", "b": "up", "A": "failed", "B": "failed"},
        "transitions": {
            "a": {"b": "g", "A": "f"},
            "b": {"a": "20", "B": "f"},
            "A": {"B": "g", "a": "1"},
            "B": {"A": "20", "b": "1"},
        },
    }
    model = rpgt.Model.from_dict(source)
    found = grid_alone(model, {}, ["unavailability"], check=False)
    assert_within_errors(found, {"unavailability": 1 / (4 + 1)})


@pytest.mark.slow
def test_a_small_difference_keeps_only_its_sure_digits():
    true = (MEANS[MEND] / (MEANS[WEAR] + MEANS[MEND])) ** 2 - 0.008546
    solution = rpgt.solve(
        units((WEAR, MEND), (WEAR, MEND)), measures="gap = unavailability - 0.008546"
    )
    assert len(f"{solution.measures['gap']:.10g}".partition("e")[0]) <= 7
    assert abs(solution.measures["gap"] - true) <= solution.check.errors["gap"] < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize(
    "asked",
    [{"measures": "unavailability"}, {"measures": "mtsf"}, {"measures": "reliability", "time": 30}],
)
def test_simulation_catches_a_broken_grid(monkeypatch, asked):
    right = GridLayout.axes

    def too_long(*arguments):
        axes = right(*arguments)
        return axes | {"f_0": axes["f_0"]._replace(widths=1.5 * axes["f_0"].widths)}

    monkeypatch.setattr(GridLayout, "axes", too_long)
    monkeypatch.setattr(axis.Axis, "misfit", lambda *_: 0.0)  # which would catch it first
    unit = "weibull(shape=2, scale=20)", MEND
    with pytest.raises(CrossCheckError, match=r"variable method and .* by Monte Carlo simulation"):
        rpgt.solve(units(unit, unit), **asked)


def test_four_ages_are_refused_by_name():
    with pytest.raises(LimitError, match=r"state uuuu, clocks f_0, f_1, f_2, f_3 .*simulate"):
        rpgt.solve(units(*[(WEAR, MEND)] * 4), measures="availability")


def test_an_answer_that_has_not_settled_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "AGE_WORK", 1e7)
    model = units(("deterministic(20)", MEND), ("deterministic(21)", "uniform(low=1, high=2)"))
    with pytest.raises(LimitError, match=r"f_0, f_1, .* in state uu, .*simulate"):
        rpgt.solve(model, measures="mtsf")


@pytest.mark.parametrize(
    ("second", "time", "refusal", "words"),
    [
        (20.001, 30, LimitError, "cannot tell which of f_0 and f_1 fires first"),
        (30, 20, LimitError, "no value at t = 20, where f_0 makes a jump"),
    ],
)
def test_fixed_times_that_coincide_are_refused(second, time, refusal, words):
    model = units(("deterministic(20)", MEND), (f"deterministic({second})", MEND))
    with pytest.raises(refusal, match=words):
        rpgt.solve(model, measures="reliability", time=time)


def test_fixed_lives_that_end_together_in_either_order_fail_the_system():
    model = units(*[("deterministic(20)", MEND)] * 2)
    found = rpgt.solve(model, measures="reliability", time=[19, 30])
    assert found.transient.measures["reliability"].tolist() == [1, 0]


def test_two_calendars_that_keep_their_offset_are_refused():
    cycles = [(f"uniform(low={k}, high={k}.01)", f"deterministic({10 - k})") for k in (7, 8)]
    with pytest.raises(LimitError, match="keep in step"):
        rpgt.solve(units(*cycles), measures="availability")


def test_more_digits_are_refused():
    with pytest.raises(LimitError, match="a grid of ages: it cannot give exact and digits"):
        rpgt.solve(units((WEAR, MEND), (WEAR, MEND)), measures="availability", digits=20)


@pytest.mark.slow
def test_a_life_longer_than_the_runs_raises_no_false_alarm():
    scales = {"f_1": 20_000, "f_2": 10, "g_1": 20, "g_2": 1}
    laws = {clock: f"weibull(shape=2, scale={scale})" for clock, scale in scales.items()}
    model = rpgt.load(CLOCKS / "ageing-pair.toml").set(laws)
    found = rpgt.solve(model, measures="unavailability").measures["unavailability"]
    assert found == pytest.approx(20 / 20_020 / 11, rel=1e-5)
