"""Ranges over fuzzy parameters, beside a dense grid and scipy on a plain linear solve."""

import math
from fractions import Fraction
from itertools import pairwise, product

import flint
import numpy as np
import pytest
from scipy.optimize import minimize

import rpgt
from rpgt.check import Check
from rpgt.model.uncertainty import Fuzzy
from rpgt.studies.uncertainty.ranges import search
from rpgt.studies.uncertainty.ranges.box import Box, Budget, UnprovedError
from rpgt.studies.uncertainty.ranges.proof import Proofs
from rpgt.studies.uncertainty.ranges.rational import prove_positive
from rpgt.studies.uncertainty.ranges.study import ranges_of


def fuzzy(low, peak, high):
    return Fuzzy(tuple(Fraction(str(x)) for x in (low, peak, peak, high)))


def unit(rate="lambda", parameters=None, **measures):
    return rpgt.Model.from_dict(
        {
            "states": {"u": "up", "f": "failed"},
            "transitions": {"u": {"f": rate}, "f": {"u": "mu"}},
            "parameters": {"mu": 1} | ({"lambda": 0.1} if parameters is None else parameters),
            "measures": measures,
        }
    )


WIDE = {"lambda": fuzzy(0.05, 0.1, 1.5), "mu": fuzzy(0.8, 1, 1.2)}


def widest(model, name, numbers=WIDE):
    return ranges_of(model, [name], numbers, [0], []).cuts[name, None][0]


def near(*values):
    return pytest.approx(values, rel=1e-9, abs=0)


def test_a_ridge_inside_the_box_is_found_and_proved():
    model = unit(spread="availability*unavailability")
    found = ranges_of(model, ["spread"], WIDE, [1, 0, 0.5], [])
    top, base, half = found.cuts["spread", None]
    assert (base.low, base.high, half.high) == near(0.0384, 0.25, 0.8 * 0.9 / 1.7**2)
    assert (top.low, top.high) == near(10 / 121, 10 / 121)
    assert base.low_at == {"lambda": 0.05, "mu": 1.2}
    assert all(cut.proved for cut in (top, base, half))
    assert found.check.points >= 4
    assert not found.notes


def random_case(seed):
    """A ring of states with chords, whose rates are multiples of three parameters."""
    random = np.random.default_rng(seed)
    size = int(random.integers(3, 6))
    arcs = {(k, (k + 1) % size) for k in range(size)}
    arcs |= {(int(i), int(j)) for i, j in random.integers(size, size=(size, 2)) if i != j}
    rates = {arc: (k % 3, int(random.integers(1, 5))) for k, arc in enumerate(sorted(arcs))}
    prices = random.integers(1, 30, 3) / 100
    moves = {f"s{k}": {} for k in range(size)}
    for (i, j), (which, times) in rates.items():
        moves[f"s{i}"][f"s{j}"] = f"{times}*{'abc'[which]}"
    costs = " - ".join(f"{price}*{name}" for price, name in zip(prices, "abc", strict=True))
    model = rpgt.Model.from_dict(
        {
            "states": {f"s{k}": "failed" if k == size - 1 else "up" for k in range(size)},
            "transitions": moves,
            "measures": {"profit": f"5*availability - {costs}"},
        }
    )

    def reference(points):
        flows = np.zeros((len(points), size, size))
        for (i, j), (which, times) in rates.items():
            flows[:, i, j] += times * points[:, which]
            flows[:, i, i] -= times * points[:, which]
        mtsf = np.linalg.solve(-flows[:, :-1, :-1], np.ones((len(points), size - 1, 1)))[:, 0, 0]
        flows[:, :, 0] = 1
        up = 1 - np.linalg.inv(flows)[:, 0, -1]
        return {"mtsf": mtsf, "availability": up, "profit": 5 * up - points @ prices}

    peaks, spans = 10 ** random.uniform(-0.5, 0.5, 3), 10 ** random.uniform(0.1, 1.3, 3)
    corners = np.round([peaks / spans, peaks, peaks * spans], 3).T
    return model, {n: fuzzy(*c) for n, c in zip("abc", corners, strict=True)}, reference


def least(function, ends):
    grid = np.array(list(product(*(np.geomspace(*each, 13) for each in ends))))
    values = function(grid)
    polished = (
        minimize(lambda x: function(x[None])[0], grid[k], bounds=ends, tol=1e-14).fun
        for k in np.argsort(values)[:2]
    )
    return min(values.min(), *polished)


@pytest.mark.parametrize("seed", range(8))
def test_random_models_agree_with_the_reference(seed):
    model, numbers, reference = random_case(seed)
    found = ranges_of(model, ["mtsf", "availability", "profit"], numbers, [0, 0.6, 1], [])
    for (name, _), cuts in found.cuts.items():
        assert all(a.low <= b.low <= b.high <= a.high for a, b in pairwise(cuts))
        for cut in cuts[:2]:
            assert cut.proved
            ends = [tuple(map(float, number.cut(cut.level))) for number in numbers.values()]
            for sign, end, at in ((1, cut.low, cut.low_at), (-1, cut.high, cut.high_at)):
                point = np.array([list(at.values())])
                assert all(a <= x <= b for x, (a, b) in zip(point[0], ends, strict=True))
                assert (reference(point)[name][0],) == near(end)
                best = least(lambda x, s=sign, n=name: s * reference(x)[n], ends)
                assert best >= sign * end - 1e-9 * abs(end)


@pytest.mark.parametrize("seed", range(4))
def test_a_range_that_is_too_narrow_is_never_proved(seed):
    model, numbers, reference = random_case(seed)
    box = Box({name: number.cut(0) for name, number in numbers.items()})
    for name in ("availability", "profit"):
        cut = widest(model, name, numbers)
        ends = [(cut.low, cut.low_at), (cut.high, cut.high_at)]
        Proofs(model, [name], box).prove(name, box, *ends)
        for side, (value, at) in enumerate(ends):
            point = np.array([list(at.values())]) * 0.99 + (box.low + box.high) * 0.005
            short = reference(point)[name].item(), box.row(point[0])
            assert abs(short[0] / value - 1) > 1e-8
            with pytest.raises(UnprovedError):
                Proofs(model, [name], box).prove(name, box, *ends[:side], short, *ends[side + 1 :])


def test_rounding_cannot_pass_for_a_proof():
    x, y = flint.fmpq_mpoly_ctx.get(("x", 2), "lex").gens()
    ends = {"x": (Fraction(-1), Fraction(2)), "y": (Fraction(1, 10), Fraction(1))}
    bowl = (3 * x - 1) ** 2 + (7 * y - 2) ** 2
    prove_positive(bowl + flint.fmpq(1, 10**9), ends, Budget(1e6))
    with pytest.raises(UnprovedError):
        prove_positive(bowl - flint.fmpq(1, 10**25), ends, Budget(1e6))


def test_a_proof_leads_to_a_peak_that_the_survey_misses():
    peak = "1e-12/(1e-12 + (lambda - 0.7123)^2 + (mu - 0.9345)^2)"
    cut = widest(unit(m=f"availability + {peak}"), "m")
    assert (cut.high,) == near(1 + 0.9345 / (0.9345 + 0.7123))


def test_a_narrow_peak_in_many_decades():
    model = unit(m="exp(-(50*log(lambda/0.00037))^2) + mu")
    cut = widest(model, "m", WIDE | {"lambda": fuzzy(1e-8, 1, 100)})
    assert (cut.low, cut.high) == near(0.8, 2.2)


def test_a_kink_is_searched_and_said_to_be():
    model = unit(m="min(availability, 2*unavailability) - (mu - 1.1)^2")
    found = ranges_of(model, ["m"], WIDE, [0], [])
    assert (found.cuts["m", None][0].high,) == near(2 / 3)
    assert not found.cuts["m", None][0].proved
    assert found.notes[0].startswith("Searched, not proved: m.")


def test_twenty_parameters_with_a_peak_inside():
    units = range(10)
    model = rpgt.Model.from_dict(
        {
            "states": {"u": "up"} | {f"f{k}": "failed" for k in units},
            "transitions": {"u": {f"f{k}": f"a{k}" for k in units}}
            | {f"f{k}": {"u": f"b{k}"} for k in units},
            "measures": {"m": "-1/availability - " + " - ".join(f"b{k}" for k in units)},
        }
    )
    numbers = {f"a_{k}": fuzzy((k + 1) / 100, 0.2, 0.3) for k in units}
    numbers |= {f"b_{k}": fuzzy(0.01, 1, 5) for k in units}
    found = ranges_of(model, ["availability", "m"], numbers, [0], []).cuts
    assert found["availability", None][0][1:3] == near(1 / 301, 1 / 1.11)
    assert found["availability", None][0].proved
    assert (found["m", None][0].high,) == near(
        -1 - sum(2 * math.sqrt((k + 1) / 100) for k in units)
    )


def test_ends_at_zero():
    numbers = {"lambda": fuzzy(0, 0.1, 1), "mu": fuzzy(0.5, 1, 2)}
    found = ranges_of(unit(), ["mtsf", "availability", "mttr"], numbers, [0], [])
    assert found.cuts["mtsf", None][0][1:4] == (1, math.inf, False)
    assert found.cuts["availability", None][0][1:4] == (pytest.approx(1 / 3), 1, True)
    assert found.cuts["mttr", None][0][1:3] == near(0.5, 2)
    assert any("mttr can be undefined at lambda = 0" in note for note in found.notes)


def test_a_zero_rate_is_another_diagram():
    """However rare the fatal failure, it comes in the end, unless its rate is 0."""
    model = rpgt.Model.from_dict(
        {
            "states": {"u": "up", "f": "failed", "dead": "failed"},
            "transitions": {"u": {"f": 1, "dead": "x"}, "f": {"u": 3}},
        }
    )
    assert widest(model, "availability", {"x": fuzzy(0, 1, 2)})[1:4] == (0, 0.75, True)


def test_a_clock_is_proved_on_balls():
    numbers = {"lambda": fuzzy(0.008, 0.01, 0.012), "d": fuzzy(4, 5, 6)}
    cut = widest(rpgt.example("cold-standby"), "availability", numbers)
    assert (cut.low, cut.high) == near(*(1 / (math.exp(-x) + x) for x in (0.072, 0.032)))
    assert cut.proved


def test_balls_prove_a_peak_and_nothing_short_of_it():
    model, numbers = unit(m="lambda*exp(-lambda/mu)"), WIDE
    cut = widest(model, "m", numbers)
    assert (cut.high,) == near(1.2 / math.e)
    assert cut.proved
    box = Box({name: number.cut(0) for name, number in numbers.items()})
    short = 1.2002 * math.exp(-1.2002 / 1.2), {"lambda": 1.2002, "mu": 1.2}
    with pytest.raises(UnprovedError):
        Proofs(model, ["m"], box).prove("m", box, (cut.low, cut.low_at), short)


@pytest.mark.parametrize("example", ["feed-plant", "pump-station", "warm-standby-plant"])
def test_examples_are_proved_with_every_rate_fuzzy(example):
    model = rpgt.example(example)
    values = {name: model.parameters[name] for name in model.diagram_parameters}
    numbers = {n: fuzzy(v * 4 / 5, v, 1 if n == "p" else v * 6 / 5) for n, v in values.items()}
    found = ranges_of(model, ["mtsf", "availability"], numbers, [0], [])
    assert all(cut.proved for (cut,) in found.cuts.values())


def test_values_at_times():
    model = unit(m="reliability*unreliability")
    found = ranges_of(model, ["m", "mtsf"], {"lambda": WIDE["lambda"]}, [0, 1], [0.1, 2])
    (early, _), (late, top) = found.cuts["m", 0.1], found.cuts["m", 2]
    assert (early.high, late.high) == near(math.exp(-0.15) * -math.expm1(-0.15), 0.25)
    assert top.low == top.high
    assert not late.proved
    assert [name for name, time in found.cuts if time is None] == ["mtsf"]
    assert any("was thin" in note for note in found.notes)


@pytest.mark.parametrize(
    ("measure", "words"),
    [
        ("availability + 1e-12/(availability - 0.7)", "passes through 0"),
        ("availability + 1e-9/(lambda - 0.7123)^2", "passes through 0"),
        ("sqrt((lambda - 0.7123)^2 - 1e-12)", "m is undefined at lambda = 0.7123"),
        ("1/(lambda - 1.5)", "no bound"),
        ("1/(1 - 4*availability*unavailability)", "no bound"),
    ],
)
def test_a_pole_or_a_gap_gives_no_finite_range(measure, words):
    with pytest.raises(rpgt.RpgtError, match=words):
        widest(unit(m=measure), "m")


@pytest.mark.parametrize(
    ("rate", "number"),
    [("x", (-1, 1, 2)), ("1 - x", (0.5, 0.9, 1.1)), ("(x - 0.7123)^2 - 1e-12", (0, 0.1, 1))],
)
def test_a_box_with_invalid_values_is_refused(rate, number):
    with pytest.raises(rpgt.ModelError, match=r"(?s)must be 0 or more.*Narrow them"):
        widest(unit(rate, {}), "availability", {"x": fuzzy(*number)})


def test_a_parameter_that_is_not_fuzzy_needs_a_value():
    with pytest.raises(rpgt.ModelError, match="parameter x has no value"):
        widest(unit("x", {}), "mtsf", {"mu": WIDE["mu"]})


def test_a_failed_cross_check_is_raised(monkeypatch):
    failed = Check.of("long run", ["one", "another"], 1e-3, "they differ")
    monkeypatch.setattr("rpgt.evaluation.tables.cross_check", lambda *_, **__: failed)
    with pytest.raises(rpgt.CrossCheckError):
        widest(unit(), "mtsf")


def test_a_search_that_would_take_too_long_is_refused(monkeypatch):
    monkeypatch.setattr(search, "MOST_SECONDS", -1)
    with pytest.raises(rpgt.LimitError, match="fewer levels"):
        ranges_of(unit(), ["reliability"], WIDE, [0], [1])
