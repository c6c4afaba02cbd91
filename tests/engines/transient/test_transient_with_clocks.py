"""General laws over time, beside sums by hand and matrix exponentials in ball arithmetic."""

import math
import random
from fractions import Fraction

import flint
import mpmath
import numpy as np
import pytest
from support import COLD, FEED, QUEUE, close, diagram

import rpgt
from rpgt.engines import uniformisation
from rpgt.engines.transient import kernel, pade, products, renewal
from rpgt.engines.transient.methods import REGENERATIVE

AT_A_TIME = "values at a time"
SMALLEST = 1e-30


@pytest.fixture(autouse=True)
def _many_bits(monkeypatch):
    monkeypatch.setattr(flint.ctx, "prec", 600)


def decimal(draw, low, high):
    """A number of five digits, anywhere from 10^low to 10^high."""
    return Fraction(f"{10 ** draw.uniform(low, high):.4e}")


def ball(x):
    return flint.arb(flint.fmpq(*Fraction(x).as_integer_ratio()))


def matrix(size, entries):
    found = flint.arb_mat(size, size)
    for i, j, value in entries:
        found[i, j] += ball(value)
    return found


def generator(size, arcs):
    return matrix(size, [*arcs, *((i, i, -rate) for i, _, rate in arcs)])


def floats(row):
    return [float(entry) for entry in row.entries()]


def states_at(model, times):
    found = rpgt.solve(model, measures="availability", time=list(map(float, times)))
    assert len(found.check.compared[AT_A_TIME].routes) > 1
    return np.array(list(found.transient.states.values())).T


def listed(size, arrows, **sections):
    transitions = {}
    for i, j, rate in arrows:
        transitions.setdefault(str(i), {}).setdefault(str(j), []).append(str(rate))
    states = dict.fromkeys(map(str, range(size)), "up")
    return rpgt.Model.from_dict({"states": states, "transitions": transitions, **sections})


@pytest.mark.parametrize("seed", range(6))
def test_a_fixed_time_and_then_a_far_shorter_stay(seed):
    """The stop is under way if the Poisson count of its ends is one short of its starts."""
    draw = random.Random(seed)
    run = decimal(draw, 0, 4)
    rate = decimal(draw, seed, seed + 1) / 10 ** int(math.log10(run))
    model = diagram(f"a b due; b a {rate}", clocks={"due": f"deterministic({run})"})
    times = [float(k * run + x / rate) for k in (1, 3) for x in (0, Fraction(1, 1000), 1, 20)]
    for time, (_, found) in zip(times, states_at(model, times), strict=True):
        since = [rate * (Fraction(repr(time)) - (k + 1) * run) for k in range(int(time / run) + 1)]
        terms = (x**k * math.exp(-x) / math.factorial(k) for k, x in enumerate(since) if x > -1e-9)
        # A float holds the time, and so its distance from the jump, to 16 digits only.
        blur = 1e-13 * rate * time / max(min(map(abs, since), default=1), 1e-3)
        assert found == close(sum(terms), 1e-9 + blur, SMALLEST)


@pytest.mark.parametrize("rate", [0.3, 300, 1e6])
def test_a_uniform_time_and_then_a_far_shorter_stay(rate):
    model = diagram(f"a b due; b c {rate}", clocks={"due": "uniform(low=2, high=3)"})
    after = np.array([0.3, 1, 30]) / max(rate, 30)
    times = [*(2 + after), *(3 + after)]
    expected = [-math.expm1(-rate * min(t - 2, 1)) * math.exp(-rate * max(t - 3, 0)) for t in times]
    assert states_at(model, times)[:, 1] * rate == close(expected, 1e-7)


def by_steps(size, plain, fired, delay, time):
    """The delay equations, with a copy of the states for each delay that has passed.

    State 0 has no clock, and all the others have. A clock that starts then is due a delay later.
    """
    copies, unit = int(time // delay) + 1, matrix(size, [(k, k, 1) for k in range(size)])
    clocked = matrix(size, [(k, k, 1) for k in range(1, size)])
    branches = matrix(size, [(i, j, 1) for i, j in fired])
    ageing = clocked * (generator(size, [a for a in plain if a[0]]) * ball(delay)).exp() * clocked
    due = matrix(size, [arc for arc in plain if arc[0] == 0]) * ageing
    whole, block = flint.arb_mat(size * copies, size * copies), generator(size, plain)
    for lag in range(copies):
        for copy, i, j in np.ndindex(copies - lag, size, size):
            whole[copy * size + i, (copy + lag) * size + j] = block[i, j]
        block, due = due * (branches - unit), due * branches * ageing
    starts, step = [1] + [0] * (size - 1), (whole * ball(delay)).exp()
    for _ in range(copies - 1):
        row = flint.arb_mat([starts + [0] * (size * copies - len(starts))])
        starts += (row * step).entries()[len(starts) - size : len(starts)]
    return floats(flint.arb_mat([starts]) * (whole * ball(time % delay)).exp())[-size:]


@pytest.mark.parametrize("seed", range(10))
def test_a_fixed_time_that_starts_at_random(seed):
    draw, size = random.Random(seed), 4
    delay = decimal(draw, 0, 1)
    pairs = [(0, 1), *((i, j) for i, j in np.ndindex(size, size) if i != j and draw.random() < 0.4)]
    plain = [(i, j, decimal(draw, -4, 2)) for i, j in pairs]
    fired = [(i, draw.randrange(size)) for i in range(1, size)]
    arrows = [*plain, *((i, j, "due") for i, j in fired)]
    model = listed(size, arrows, clocks={"due": f"deterministic({delay})"})
    times = [delay * share for share in map(Fraction, ("0.001", "1", "1.00001", "2.5", "3.01"))]
    for time, found in zip(times, states_at(model, times), strict=True):
        assert found == close(by_steps(size, plain, fired, delay, time), 1e-8, SMALLEST)


@pytest.mark.parametrize("seed", range(6))
def test_an_erlang_clock_beside_rates_far_apart(seed):
    draw, size = random.Random(seed), 4
    pace = decimal(draw, -1, 1)
    pairs = [(0, 1), *((i, j) for i, j in np.ndindex(size, size) if i != j and draw.random() < 0.4)]
    plain = [(i, j, decimal(draw, -4, 2) + decimal(draw, -4, 0)) for i, j in pairs]
    fired = [(i, draw.randrange(size)) for i in range(1, size)]
    arrows = [*plain, *((i, j, "fix") for i, j in fired)]
    model = listed(size, arrows, clocks={"fix": f"erlang(shape=2, rate={pace})"})
    staged = [*plain, *((i + size, j and j + size, rate) for i, j, rate in plain if i)]
    staged += [arc for i, j in fired for arc in ((i, i + size, pace), (i + size, j, pace))]
    times = [decimal(draw, k, k + 1) for k in (-4, -1, 1, 5)]
    for time, found in zip(times, states_at(model, times), strict=True):
        stages = floats((generator(2 * size, staged) * ball(time)).exp())[: 2 * size]
        assert found == close(np.add(stages[:size], stages[size:]), 1e-8, SMALLEST)


@pytest.mark.parametrize("seed", range(12))
def test_a_calendar_is_a_product_of_matrix_exponentials(seed):
    draw, size = random.Random(seed), 5
    period = decimal(draw, 0, 4)
    pairs = [(i, j) for i, j in np.ndindex(size, size) if i != j and draw.random() < 0.4]
    plain = [(i, j, decimal(draw, -7, -1)) for i, j in pairs]
    fired = [(i, draw.randrange(size)) for i in range(size)]
    arrows = [*plain, *((i, j, "test") for i, j in fired)]
    model = listed(size, arrows, clocks={"test": f"deterministic({period})"})
    q = generator(size, plain)
    cycle = (q * ball(period)).exp() * matrix(size, [(i, j, 1) for i, j in fired])
    times = [period * share for share in map(Fraction, ("0.5", "1", "1.0001", "7", "130.25"))]
    for time, found in zip(times, states_at(model, times), strict=True):
        expected = cycle ** int(time // period) * (q * ball(time % period)).exp()
        assert found == close(floats(expected)[:size], 1e-10, 1e-100)


def test_a_yearly_proof_test_with_a_repair_of_hours():
    arrows = "ok hidden 1e-6; ok fix 1e-5; ok ok test; hidden fix test; fix ok 0.125; fix fix test"
    model = diagram(arrows, "hidden fix", clocks={"test": "deterministic(8760)"})
    found = rpgt.solve(model, time=[8768, 17530]).transient.measures["unavailability"]
    assert found == close([0.0032957301835274, 0.0025880954936393], 1e-10)


def test_a_mission_that_ends_just_after_a_jump():
    states = {"run": "up", "risk": "up", "done": "up", "lost": "failed"}
    moves = {"run": {"risk": "due"}, "risk": {"lost": 0.5, "done": 0.5}}
    phase = {"duration": 1001, "states": states, "transitions": moves}
    source = {"clocks": {"due": "deterministic(1000)"}, "phases": {"only": phase}}
    found = rpgt.solve(rpgt.Model.from_dict(source), measures="mission_reliability")
    assert found.measures["mission_reliability"] == close((1 + math.exp(-1)) / 2)
    assert found.check.compared[AT_A_TIME].routes[1] == "Padé approximants"


def test_many_states_under_one_monthly_clock():
    """Independent units that a test renews: each has been ageing since the last test."""
    sizes = {"a": 8, "b": 6, "c": 6}
    wear = [
        {"when": f"{x} < {n - 1}", "set": {x: f"{x} + 1"}, "rate": 1e-3} for x, n in sizes.items()
    ]
    source = {
        "variables": dict.fromkeys(sizes, 0),
        "clocks": {"test": "deterministic(720)"},
        "rules": [*wear, {"set": dict.fromkeys(sizes, 0), "rate": "test"}],
        "status": {"failed": "a == 7"},
    }
    model = rpgt.Model.from_dict(source)
    found = rpgt.sweep(model, {"t": [87_000]}, measures="unavailability")["unavailability"]
    assert len(model.states) == 288
    assert found == close([float(mpmath.gammainc(7, 0, 0.6, regularized=True))], 1e-10)


@pytest.mark.parametrize("law", ["deterministic(5)", "weibull(shape=0.7, scale=5)"])
def test_reliability_after_a_billion_cycles(law):
    """So rare a failure comes at an exponential time, to within the chance of one in a cycle."""
    model = rpgt.load(COLD, {"lambda": 1e-11, "repair": law})
    mtsf = rpgt.solve(model).measures["mtsf"]
    found = rpgt.solve(model, measures="reliability", time=[mtsf, 30 * mtsf]).transient.measures
    assert found["reliability"] == close([math.exp(-1), math.exp(-30)], 1e-7)


def test_a_density_that_is_infinite_at_zero():
    """The n-th renewal of a gamma law comes at a gamma time."""
    model = diagram("a b x; b a x", clocks={"x": "gamma(shape=0.5, rate=2)"})
    times = [1e-6, 0.3, 4]
    for time, (found, _) in zip(times, states_at(model, times), strict=True):
        done = [mpmath.gammainc(n / 2, 0, 2 * time, regularized=True) for n in range(1, 200)]
        assert found == close(float(1 + sum((-1) ** n * p for n, p in enumerate(done, 1))), 1e-9)


def test_a_smooth_curve_is_also_checked_by_its_transform():
    check = rpgt.solve(rpgt.load(COLD), {"repair": "rayleigh(3)"}, time=20).check
    assert check.compared[AT_A_TIME].routes[1:] == (
        "the backward renewal equations",
        "inversion of the Laplace transform",
    )


def spoil(monkeypatch, owner, name):
    right = getattr(owner, name)

    def wrong(problem):
        curves = right(problem)
        return curves._replace(now=curves.now * 1.000001)

    (method,) = (each for each in REGENERATIVE if each.solve is right)
    monkeypatch.setitem(vars(method), "solve", wrong)


PROOF_TEST = diagram("a a test; a b 1e-12; b a test", "b", clocks={"test": "deterministic(7)"})


@pytest.mark.parametrize(
    ("model", "owner", "name"),
    [
        (rpgt.load(FEED), products, "uniformised"),
        (rpgt.load(QUEUE, {"N": 150}), products, "uniformised"),
        (PROOF_TEST, products, "by_calendar"),
        (rpgt.load(COLD), renewal, "forward"),
    ],
)
def test_a_wrong_transient_value_is_caught(monkeypatch, model, owner, name):
    spoil(monkeypatch, owner, name)
    with pytest.raises(rpgt.CrossCheckError, match="at t = 20"):
        rpgt.sweep(model, {"t": [20]}, measures="unavailability")


def test_a_wrong_kernel_is_caught_by_the_transform(monkeypatch):
    """The forward and the backward equations share the kernel, and would both be wrong."""
    right = kernel.numeric_distribution
    monkeypatch.setattr(
        kernel, "numeric_distribution", lambda p, c: right(p.__class__(p.model, {"d": 5.01}), c)
    )
    with pytest.raises(rpgt.CrossCheckError, match="inversion"):
        rpgt.solve(rpgt.load(COLD), {"repair": "rayleigh(d)"}, time=20)


def test_a_wrong_mission_is_caught(monkeypatch):
    monkeypatch.setattr(uniformisation, "_scaled", lambda matrix, total: matrix * 0.99999)
    with pytest.raises(rpgt.CrossCheckError, match="Padé"):
        rpgt.solve(rpgt.example("phased-mission"))


def test_a_large_stiff_diagram_is_checked_by_pade_steps(monkeypatch):
    monkeypatch.setattr(pade, "_KRYLOV_WORK", 0)
    monkeypatch.setattr(pade, "_KRYLOV_JUMPS", 0)
    monkeypatch.delattr(pade, "krylov_steps")
    found = rpgt.solve(rpgt.load(QUEUE, {"N": 150}), measures="availability", time=40)
    assert found.transient.measures["availability"] == close([0.375 + 0.625 * math.exp(-3.2)])
    assert found.check.compared[AT_A_TIME].routes == ("uniformisation", "Padé approximants")


def test_a_small_difference_of_transient_values_keeps_only_its_sure_digits():
    model = diagram("a b 1.23456789e-12", "b", measures={"risk": "1 - reliability"})
    found = rpgt.solve(model, time=1).transient.measures
    assert found["unreliability"] == close([1.23456789e-12], 1e-11)
    assert found["risk"].tolist() in ([1.235e-12], [1.23e-12])


def test_the_steady_state_of_many_states_under_one_clock():
    """A unit that a test renews, beside seven others that it leaves alone."""
    others = [{"set": {x: f"1 - {x}"}, "rate": f"0.1 if {x} else 1e-4"} for x in "bcdefgh"]
    own = [{"when": "a == 0", "set": {"a": 1}, "rate": 1e-5}, {"set": {"a": 0}, "rate": "test"}]
    source = {"variables": dict.fromkeys("abcdefgh", 0), "status": {"failed": "a == 1"}}
    source |= {"clocks": {"test": "deterministic(720)"}, "rules": own + others}
    found = rpgt.solve(rpgt.Model.from_dict(source), measures="availability", time=800)
    assert found.measures["availability"] == close(-math.expm1(-0.0072) / 0.0072, 1e-11)
    assert found.transient.measures["availability"] == close([math.exp(-0.0008)])


def test_age_replacement_of_a_unit_whose_density_is_infinite_at_zero():
    shape = 0.5
    clocks = {"due": "deterministic(100)", "life": f"weibull(shape={shape}, scale=1000)"}
    moves = {"u": {"f": "life", "u": {"rate": "due", "restart": True}}}
    source = {"clocks": clocks, "states": {"u": "up", "f": "failed"}, "transitions": moves}
    found = rpgt.sweep(rpgt.Model.from_dict(source), {"t": [250]}, measures="reliability")
    assert found["reliability"] == close([math.exp(-2 * 0.1**shape - 0.05**shape)], 1e-8)


def test_a_rate_at_its_own_jump_whatever_the_other_times():
    clocks = {"x": "deterministic(0.1)", "y": "deterministic(0.2)"}
    model = diagram("a b x; b f y; f a 5", "f", clocks=clocks)
    found = rpgt.solve(model, measures="failure_frequency", time=[0.30000000001, 0.6]).transient
    assert found.measures["failure_frequency"] == close([0, 5], 1e-9)


def test_a_narrow_distribution_far_from_zero_has_no_false_digits():
    clocks, count = {"life": "uniform(low=1e6, high=1000001)"}, "accumulated(failure_frequency)"
    model = diagram("u f life", "f", clocks=clocks, measures={"count": count})
    found = rpgt.solve(model, time=[1e6, 1000000.001, 1000000.5]).transient.measures
    assert found["reliability"].tolist() == [1, 0.999, 0.5]
    assert found["count"] == close([0, 0.001, 0.5], 1e-15)
