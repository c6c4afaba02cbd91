"""Derivatives keep their digits near 0 and 1, say how far they hold, and have a second method."""

import math
import random
from fractions import Fraction

import mpmath
import pytest
import sympy
from support import COLD, FEED, MACHINES, QUEUE, WARM, at, close, diagram

import rpgt
from rpgt.evaluation.checked_forms import checked_forms
from rpgt.formulas.quadrature import many_digits
from rpgt.model.distributions.distribution import family_of
from rpgt.render.documents.results import sensitivity_blocks
from rpgt.studies.formula_sheet import FormulaSheet
from rpgt.studies.sensitivity import derivatives


def test_a_mission_that_almost_never_fails():
    phase = {
        "duration": 100,
        "states": {"three": "up", "two": "reduced", "one": "reduced", "none": "failed"},
        "transitions": {
            "three": {"two": "3*lambda"},
            "two": {"three": "repair", "one": "2*lambda"},
            "one": {"two": "repair", "none": "lambda"},
        },
    }
    model = rpgt.Model.from_dict(
        {
            "parameters": {"lambda": 1e-7, "nu": 2},
            "clocks": {"repair": "erlang(shape=2, rate=nu)"},
            "phases": {"A": phase},
        }
    )
    names = ["mission_reliability", "nines = -log(1 - mission_reliability)"]
    found = rpgt.sensitivity(model, names, parameters="lambda").derivatives
    assert found["mission_reliability"]["lambda"] == close(-1.332e-11, 1e-3)
    assert found["nines"]["lambda"] == close(-3e7, 1e-5)


def test_a_rate_of_zero_with_a_general_distribution():
    found = rpgt.sensitivity(rpgt.load(COLD, {"lambda": 0}), "busy", parameters="lambda", time=100)
    assert found.derivatives["busy"]["lambda"] == close([5], 1e-5)
    assert "from above" in found.notes[0]


def test_a_share_of_one():
    model = diagram("u f 2*q; u g 1 - q; f u 1; g u 4", "f g", parameters={"q": 1})
    found = rpgt.sensitivity(model, "availability")
    assert found.derivatives["availability"]["q"] == close(-1.75 / 9)
    assert "from below" in found.notes[0]


def decimal(draw, low, high):
    return Fraction(f"{10 ** draw.uniform(low, high):.4e}")


def exactly(value):
    return mpmath.mpf(value.numerator) / value.denominator


def assert_within_errors(found, name, reference, values, digits):
    for parameter, slope in found.derivatives[name].items():
        with mpmath.workdps(80):
            here, step = {n: exactly(v) for n, v in values.items()}, mpmath.mpf(10) ** -30
            ends = [reference(**here | {parameter: here[parameter] + k * step}) for k in (1, -1)]
            true = float((ends[0] - ends[1]) / (2 * step))
        assert abs(slope - true) <= found.errors[name][parameter] + 2e-16 * abs(true), parameter
    largest = next(iter(found.derivatives[name]))
    assert found.errors[name][largest] <= 10.0**-digits * abs(found.derivatives[name][largest])


@pytest.mark.parametrize("seed", range(6))
def test_random_chains_at_a_time_against_a_matrix_exponential(seed):
    draw = random.Random(seed)
    values = {"a": decimal(draw, -7, -2), "b": decimal(draw, -7, -2), "c": decimal(draw, -1, 1)}
    time = float(decimal(draw, -1, 4))
    model = diagram("0 1 a + b; 1 0 c; 1 2 b; 2 1 c + a", "2", parameters=values)
    found = rpgt.sensitivity(model, ["reliability", "availability"], time=time)
    for name, back in (("reliability", 0), ("availability", 1)):

        def reference(a, b, c, back=back):
            rows = [[-a - b, a + b, 0], [c, -c - b, b], [0, back * (c + a), -back * (c + a)]]
            return 1 - mpmath.expm(mpmath.matrix(rows) * time)[0, 2]

        assert_within_errors(found, name, reference, values, 7)


@pytest.mark.parametrize("seed", range(4))
def test_random_fixed_times_against_formulas(seed):
    """A fixed time up, and then a stay that may be a million times shorter."""
    draw = random.Random(seed)
    values = {"d": decimal(draw, 0, 4), "a": decimal(draw, -1, 2), "b": decimal(draw, -6, 0)}
    time = float(values["d"] + decimal(draw, -1, 0.5) / (values["a"] + values["b"]))
    clocks = {"life": "deterministic(d)"}
    model = diagram("u f life; f v a + b", "f", parameters=values, clocks=clocks)
    found = rpgt.sensitivity(model, "availability", time=time)
    assert_within_errors(
        found, "availability", lambda d, a, b: 1 - mpmath.exp(-(a + b) * (time - d)), values, 4
    )


@pytest.mark.parametrize("seed", range(4))
def test_random_long_runs_near_1(seed):
    draw = random.Random(seed)
    values = {"a": decimal(draw, -10, -3), "b": decimal(draw, -10, -3), "d": decimal(draw, -2, 1)}
    arrows = "2 1 a + b; 1 2 repair; 1 0 a + b; 0 1 repair"
    model = diagram(arrows, "0", parameters=values, clocks={"repair": "deterministic(d)"})
    found = rpgt.sensitivity(model, "availability")
    assert_within_errors(
        found,
        "availability",
        lambda a, b, d: 1 / ((a + b) * d + mpmath.exp(-(a + b) * d)),
        values,
        7,
    )


def test_there_is_no_derivative_at_a_jump():
    model = diagram("u f life", "f", parameters={"d": 5}, clocks={"life": "deterministic(d)"})
    found = rpgt.sensitivity(model, "reliability", time=[4, 5, 6])
    before, at, after = found.derivatives["reliability"]["d"]
    assert (before, math.isnan(at), after) == (0, True, 0)


def test_a_probability_too_small_to_follow_has_no_sure_derivative():
    model = rpgt.load(COLD, {"lambda": 1})
    found = rpgt.sensitivity(model, "reliability", parameters="lambda", time=[60, 110])
    (earlier, later), errors = (
        part["reliability"]["lambda"] for part in (found.derivatives, found.errors)
    )
    assert errors[1] > abs(later) or 0 < later / earlier < 1


def test_only_the_digits_that_hold_are_printed():
    clocks = {"life": "deterministic(1)"}
    model = diagram(
        "u f life; f v 1 + a + b", "f", parameters={"a": 1e-5, "b": 1e-13}, clocks=clocks
    )
    text = rpgt.sensitivity(model, "availability", time=2)._repr_markdown_()
    assert "0.3679" in text
    assert "0.36787" not in text
    assert r"0 \pm " in text


@pytest.mark.parametrize("time", [None, 3])
def test_a_wrong_complex_step_is_caught(monkeypatch, time):
    true = derivatives.Derivatives._by_complex_step
    monkeypatch.setattr(derivatives.Derivatives, "_by_complex_step", lambda s: true(s) * 1.000001)
    with pytest.raises(rpgt.CrossCheckError, match="derivative of availability in w_4"):
        rpgt.sensitivity(rpgt.load(FEED), "availability", parameters="w_4", time=time)


def test_wrong_central_differences_are_caught(monkeypatch):
    true = derivatives.differences

    def wrong(nearby, side, *rest):
        found = true(nearby, side, *rest)
        return found._replace(values=found.values * 1.001) if side == derivatives.CENTRAL else found

    monkeypatch.setattr(derivatives, "differences", wrong)
    with pytest.raises(rpgt.CrossCheckError, match="differences over other steps"):
        rpgt.sensitivity(rpgt.load(COLD), "reliability", parameters="lambda", time=3)


def test_a_complex_step_that_underflows():
    model, times = diagram("u f l; f u 1", "f", parameters={"l": 0.1}), [1, 6700, 6800, 6900, 7000]
    found = rpgt.sensitivity(model, "reliability", time=[*times, 7400])
    *shares, last = found.relative["reliability"]["l"]
    assert shares == close([-t / 10 for t in times], 1e-6)
    assert math.isnan(last)
    assert "too few digits" in found.notes[0]


def test_the_text_has_the_check_of_the_formulas():
    found = rpgt.sensitivity(diagram("u f l; f u 1", "f", parameters={"l": 0.1}), "availability")
    sheet = FormulaSheet(checked_forms(found.model, measures=list(found.derivatives)))
    assert "Cross-check of the formulas" in str(list(sensitivity_blocks(found, sheet)))


STUDY = {"S": 8, "lambda": 1, "lambda_d": 1.2, "nu": 0.5, "mu": 3, "r": 2}


def difference(model, measure, parameter):
    step, value = Fraction(1, 10**20), model.parameters[parameter]
    ends = [
        rpgt.solve(model, {parameter: value + k * step}, measures=measure, digits=50)
        for k in (1, -1)
    ]
    return float((ends[0].measures[measure] - ends[1].measures[measure]) * 10**20 / 2)


@pytest.mark.parametrize(
    ("path", "values", "measure"),
    [
        (WARM, {}, "availability"),
        (WARM, {"lambda_*": 1e-7}, "unavailability"),
        (MACHINES, STUDY, "mtsf"),
        (COLD, {"lambda": 1e-7}, "unavailability"),
        (COLD, {"repair": "gamma(shape=k, rate=1/d)", "k": 2.5}, "mtsf"),
        (COLD, {"repair": "uniform(low=k, high=d)", "k": 2}, "unavailability"),
        (COLD, {"repair": "inverse_gaussian(mean=d, shape=k)", "k": 2}, "mtsf"),
        (COLD, {"repair": "rayleigh(d)"}, "unavailability"),
        (COLD, {"repair": "lognormal(mu=k, sigma=d/10)", "k": 1}, "mtsf"),
    ],
)
def test_derivatives_agree_with_differences_in_fifty_digits(path, values, measure):
    model = rpgt.load(path, values)
    found = rpgt.sensitivity(model, measure)
    for parameter, slope in found.derivatives[measure].items():
        if value := model.parameters[parameter]:
            assert slope == close(difference(model, measure, parameter), 1e-10), parameter
            assert found.relative[measure][parameter] == close(
                slope * float(value) / found.measures[measure]
            )
    sizes = [round(abs(share), 11) for share in found.relative[measure].values()]
    assert sizes == sorted(sizes, reverse=True)


def test_the_machine_repair_sensitivities_over_time():
    model = rpgt.load(MACHINES, STUDY | {"M": 5, "S": 2})
    edges = [
        (int(i[2:]), int(j[2:]), rate.replace("lambda", "lam"))
        for i, j, rate in model.graph.edges(data="rate")
    ]
    last = len(model.states) - 1

    def reliability(parameter, step):
        values = {
            n.replace("lambda", "lam"): sympy.Rational(v) + step * int(n == parameter)
            for n, v in model.parameters.items()
        }
        q = mpmath.zeros(last + 1)
        for i, j, rate in edges:
            rate = mpmath.mpf(sympy.sympify(rate, locals=values).evalf(60))
            q[i, j], q[i, i] = q[i, j] + rate, q[i, i] - rate
        return 1 - mpmath.expm(q * 10)[0, last]

    names = ["lambda", "nu", "mu", "r", "delta", "q"]
    found = rpgt.sensitivity(model, "reliability", parameters=names, time=[0, 10]).derivatives[
        "reliability"
    ]
    with mpmath.workdps(60):
        for name in names:
            ends = [reliability(name, sympy.Rational(k, 10**20)) for k in (1, -1)]
            assert found[name] == close([0, float((ends[0] - ends[1]) * 10**20 / 2)], 1e-10)


def test_derivatives_at_zero_and_on_the_sparse_path():
    at_zero = rpgt.sensitivity(diagram("a b x; b a 4", "b", parameters={"x": 0}))
    assert at_zero.derivatives["availability"]["x"] == close(-0.25)
    assert math.isnan(at_zero.derivatives["mtsf"]["x"])
    large = rpgt.sensitivity(rpgt.load(QUEUE, {"N": 600}), "availability", parameters="alpha")
    assert large.derivatives["availability"]["alpha"] == close(-0.03 / 0.08**2, 1e-10)


def test_derivatives_over_time_with_a_general_distribution_say_how_they_were_made():
    found = rpgt.sensitivity(rpgt.load(COLD), "reliability", parameters="lambda", time=3)
    assert found.derivatives["reliability"]["lambda"] == close([-0.09 * math.exp(-0.03)], 1e-6)
    assert "central differences" in found.notes[0]


def test_derivatives_as_formulas(cli):
    assert "∂mtsf/∂λ₄ = −1/(λ₄+λ₅)²" in cli("sensitivity", FEED, "--formulas").out
    for model, parameter in ((rpgt.load(WARM), "w_1"), (rpgt.load(COLD), "d")):
        formula = rpgt.derive(model).derivative("availability", parameter)
        assert float(at(formula, model).evalf(30)) == close(
            difference(model, "availability", parameter)
        )


@pytest.mark.parametrize(
    ("life", "service"),
    [
        ("weibull(shape=3, scale=x)", "deterministic(y)"),
        ("inverse_gaussian(mean=x, shape=3)", "deterministic(y)"),
        ("weibull(shape=2, scale=x)", "uniform(low=y, high=9)"),
        ("uniform(low=x, high=7)", "uniform(low=y, high=9)"),
        ("gamma(shape=x, rate=1)", "lognormal(mu=y/4, sigma=0.5)"),
    ],
)
def test_derivatives_in_a_race_whose_arguments_tie(life, service):
    clocks = {"life": life, "service": service}
    model = diagram(
        "a f life; a m service; f a 1; m a 4", "f", clocks=clocks, parameters={"x": 4, "y": 4}
    )
    for name, slope in rpgt.sensitivity(model, "mtsf").derivatives["mtsf"].items():
        ends = rpgt.sweep(model, {name: [4 - 1e-7, 4 + 1e-7]})["mtsf"]
        assert slope == close((ends[1] - ends[0]) / 2e-7, 1e-6)


def test_the_derivative_in_a_uniforms_lower_end_at_zero():
    model = diagram(
        "a f life", "f", clocks={"life": "uniform(low=x, high=10)"}, parameters={"x": 0}
    )
    assert rpgt.sensitivity(model, "mtsf").derivatives["mtsf"]["x"] == close(0.5)


@pytest.mark.parametrize(("rate", "value"), [("min(x, 2)", 2), ("1 + sqrt(x)", 0)])
def test_a_derivative_that_does_not_exist(rate, value):
    found = rpgt.sensitivity(diagram(f"a f {rate}", "f", parameters={"x": value}), "mtsf")
    assert math.isnan(found.derivatives["mtsf"]["x"])
    assert "no derivative" in found.notes[0]


@pytest.mark.parametrize(("mu", "sigma"), [(7, 0.02), (0, 0.5)])
def test_differences_find_their_own_step(mu, sigma):
    model = diagram(
        "a f life", "f", clocks={"life": f"lognormal(mu=x, sigma={sigma})"}, parameters={"x": mu}
    )
    found = rpgt.sensitivity(model, "reliability", time=math.exp(mu + sigma / 2)).derivatives
    assert found["reliability"]["x"] == close([float(mpmath.npdf(0.5)) / sigma], 1e-6)


def test_a_large_diagram_does_not_jump_to_its_steady_state():
    model = rpgt.load(QUEUE, {"N": 650, "alpha": 0, "beta": 1e-3, "lambda": 0.1})
    found = rpgt.sensitivity(model, "unavailability", parameters="alpha", time=1_500).derivatives
    assert found["unavailability"]["alpha"] == close([-1_000 * math.expm1(-1.5)], 1e-9)
    rare = rpgt.sweep(model.set(alpha=1e-18), {"t": [1_500]}, measures="unavailability")
    assert rare["unavailability"] == close([-1e-15 * math.expm1(-1.5)], 1e-9)


def test_the_transform_in_many_digits_is_worked_out_at_few_nodes_and_once(monkeypatch):
    weibull, times = family_of("weibull"), []

    def counted(*arguments):
        smooth = weibull.smoothed(*arguments)
        return smooth._replace(time=lambda u: times.append(u) or smooth.time(u))

    transitions = {
        "S0": {"S1": "lambda_1", "S4": "lambda_3", "S5": "lambda_3"},
        "S1": {"S0": 0.8, "S2": "lambda_3"},
        "S2": {"S1": "g", "S3": "lambda_3"},
        "S3": {"S2": "w_3", "S6": 0.05},
        "S4": {"S0": 1},
        "S5": {"S0": "g"},
        "S6": {"S3": 1},
    }
    model = rpgt.Model.from_dict(
        {
            "parameters": {"lambda_1": 0.001, "lambda_3": 0.005, "w_3": 1},
            "clocks": {"g": "weibull(shape=2, scale=3)"},
            "states": {f"S{k}": "up" if k < 5 else "failed" for k in range(7)},
            "transitions": transitions,
        }
    )
    transform = many_digits._transform
    monkeypatch.setattr(many_digits, "_transform", lambda mp, _, *a: transform(mp, counted, *a))
    found = rpgt.sensitivity(model, "mtsf")
    assert found.derivatives["mtsf"]["lambda_3"] == close(-40049.9945, 1e-8)  # a 60-digit solve
    assert found.errors["mtsf"]["w_3"] < 1e-7 * found.derivatives["mtsf"]["w_3"]
    assert 0 < len(times) < 4_000


# Where the base of a power is 0 or negative.

COPULA = "exp((1 + log(phi)^theta)^(1/theta))"


def unit(repair, **values):
    """Its availability is w/(0.1 + w), where w is the rate of repair."""
    transitions = {"0": {"1": 0.1}, "1": {"0": repair}}
    states = {"0": "up", "1": "failed"}
    return rpgt.Model.from_dict(
        {"parameters": values, "states": states, "transitions": transitions}
    )


def slope(model, parameter):
    found = rpgt.sensitivity(model, "availability", parameters=parameter)
    return found.derivatives["availability"][parameter], found.errors["availability"][parameter]


@pytest.mark.parametrize(
    ("phi", "theta", "exponent", "its_slope"),
    [
        (1, 1, 1, 1),
        (1, 2, 1, 0),
        (1, 1.5, 1, 0),
        (0.5, 1, 1 + math.log(0.5), 2),
        (0.5, 2, math.hypot(1, math.log(2)), -2 * math.log(2) / math.hypot(1, math.log(2))),
    ],
)
def test_the_copula_rate(phi, theta, exponent, its_slope):
    w = math.exp(exponent)
    found, error = slope(unit(COPULA, phi=phi, theta=theta), "phi")
    assert found == close(0.1 * w * its_slope / (0.1 + w) ** 2, absolute=error)
    assert error < 1e-10


def test_the_formula_holds_where_the_base_is_0():
    formula = rpgt.derive(unit(COPULA, phi=1, theta=1)).derivative("availability", "phi")
    values = sorted(formula.free_symbols, key=str, reverse=True)  # θ first
    assert float(formula.subs([(x, 1) for x in values])) == close(0.0342235960393444)


@pytest.mark.parametrize("seed", range(12))
def test_a_power_of_0_has_a_slope_only_above_the_first(seed):
    draw = random.Random(seed)
    start, line, size = draw.choice([0, 2]), draw.choice([0, 3]), 10 ** draw.randint(-6, 1)
    power = round(draw.uniform(*draw.choice([(0.1, 0.99), (1.15, 1.95), (2.05, 4)])), 2)
    rate = f"1 + {line}*(x - {start}) + {size}*(x - {start})^n"
    found, error = slope(unit(rate, x=start, n=power), "x")
    if power < 1:
        assert math.isnan(found)
    else:
        assert abs(found - 0.1 * line / 1.1**2) <= error < 1e-9


@pytest.mark.parametrize(
    ("rate", "its_slope"),
    [
        ("1 + (x^3)^(1/3)", 1),
        ("1 + sqrt(x^2 + x^3)", 1),
        ("1 + x + exp(2.5*log(x))", 1),
        ("1 + x^(1 + x)", 1),
        ("1 + sqrt(x)", math.nan),
        ("x^x", math.nan),
        ("1 + sqrt(log(1 + x)^2 + (y - 1)^2)", 1),
    ],
)
def test_roots_and_logarithms_at_0(rate, its_slope):
    values = {"x": 0, "y": 1} if "y" in rate else {"x": 0}
    found, _ = slope(unit(rate, **values), "x")
    assert found == pytest.approx(0.1 * its_slope / 1.1**2, rel=1e-9, nan_ok=True)


def test_a_kink_under_a_root_has_no_derivative():
    assert math.isnan(slope(unit("1 + sqrt((x - 1)^2)", x=1), "x")[0])


def test_the_exponent_of_a_negative_base_has_no_derivative():
    assert math.isnan(slope(unit(COPULA, phi=0.5, theta=2), "theta")[0])
