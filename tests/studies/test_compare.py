"""Rival designs: their crossings, their differences, and proofs that are never false."""

import math
import random
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
import sympy
from support import COLD, close, diagram, exact_measures, random_source

import rpgt
from rpgt.expressions.parser import parse
from rpgt.model.distributions.family import MustBe
from rpgt.model.requirements import Requirement
from rpgt.studies.compare import difference
from rpgt.studies.compare.signs import Proof, proved_sign

PRICES = "parameters={lambda=0.05, mu=0.5, C_0=1000, C_1=200, C_2=50, I=40}\n"
ONE_UNIT = f"""{PRICES}states={{0="up",1="failed"}}
transitions={{0={{1="lambda"}},1={{0="mu"}}}}
measures={{profit="C_0*availability-C_1*busy-C_2*visits-I"}}"""
STANDBY = f"""{PRICES}states={{0="up",1="up",2="failed"}}
transitions={{0={{1="lambda"}},1={{0="mu",2="lambda"}},2={{1="mu"}}}}
measures={{profit="C_0*availability-C_1*busy-C_2*visits-2*I"}}"""


@pytest.fixture
def files(file):
    return file(ONE_UNIT, "one-unit.toml"), file(STANDBY, "standby.toml")


def unit(fails, repair="1", clocks=None, **parameters):
    return diagram(f"u f {fails}; f u {repair}", "f", parameters=parameters, clocks=clocks or {})


def standby(distribution, clock="g", **parameters):
    arrows = f"a b lambda; b a {clock}; b c lambda; c b {clock}"
    values = {"lambda": 0.1} | parameters
    return diagram(arrows, "c", parameters=values, clocks={clock: distribution})


def compared(first, second, measure="mtsf", **options):
    return rpgt.compare({"A": first, "B": second}, measure, **options)


def test_the_profits_cross_twice_and_the_standby_always_lasts_longer(cli, files):
    found = cli("compare", *files, "--parameter", "lambda", "--json").json
    profits = [model["measures"]["profit"] for model in found["models"]]
    assert profits == close([848.636363636364, 888.918918918919])
    assert [(c["value"], c["below"], c["above"]) for c in found["crossings"]] == [
        (close(0.022035385396854), "one-unit", "standby"),
        (close(1.4057287569649), "standby", "one-unit"),
    ]
    assert all(found["complete"].values())
    always = found["always"]
    assert (always["mtsf"], always["availability"], always["profit"]) == ("standby",) * 2 + (None,)
    lam, mu = sympy.symbols("lam mu")
    formula = sympy.sympify(found["differences"][0]["formula"].replace("lambda", "lam"))
    assert sympy.cancel(formula - ((2 * lam + mu) / lam**2 - 1 / lam)) == 0


def test_it_is_shown_plotted_and_written(cli, files, tmp_path):
    result = rpgt.compare(list(map(rpgt.load, files)), "profit", parameter="lambda", between="1:2")
    assert "1.405729" in result._repr_markdown_()
    assert "0.0220" not in result._repr_markdown_()
    first, second, *_, rings = rpgt.plot(result).axes[0].lines
    assert (first.get_label(), second.get_label()) == ("one-unit", "standby")
    assert first.get_ydata()[0] == close((1000 * 0.5 - 200 - 50 * 0.5) / 1.5 - 40)
    assert list(rings.get_xdata()) == close([1.4057287569649])
    assert cli("compare", *files, "-m", "mtsf", "-o", tmp_path / "c.tex").status == 0
    assert "for all positive rates" in (tmp_path / "c.tex").read_text()


def test_unequal_values_are_warned_of_and_named(cli, files, file):
    other = file(STANDBY.replace("lambda=0.05", "lambda=1, extra=3"), "standby.toml")
    outcome = cli("compare", files[0], other, "-m", "mtsf")
    assert "lambda is 0.05 in one-unit, 1 in standby" in outcome.err
    assert "In one-unit, λ = 0.05. In standby, λ = 1." in outcome.out
    same = cli("compare", files[0], other, "--set", "lambda=0.5", "--set", "extra=1", "--json")
    assert [model["measures"]["mtsf"] for model in same.json["models"]] == close([2, 6])
    assert "lambda is" not in same.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--case", "mu=1"], "two or more models"),
        (["--set", "nu=1"], "nothing named nu"),
        (["--between", "0:1"], "Give --parameter"),
        (["-m", "mtsf", "--parameter", "I"], "does not depend on I"),
        (["-m", "profits"], "one-unit: there is no measure profits"),
        (["--time", "1,2", "--parameter", "mu"], "one time and --parameter"),
        (["--time", "1,2", "--between=-2:-1"], "the time -2 is negative"),
        (["-m", "mtsf", "--plot", "p.png"], "nothing to plot"),
    ],
)
def test_bad_requests_are_refused(cli, files, options, message):
    outcome = cli("compare", *files, *options)
    assert outcome.status == 2
    assert message in outcome.err


def test_values_that_cases_set_are_numbers_in_the_formula():
    model = unit("x + y", x=1, y=1)
    found = rpgt.compare(model, "mtsf", cases=[{"x": 3}, {"x": 2}, {"x": 5}])
    assert found.always == {"mtsf": "x=2"}
    assert str(found.differences[0].formula) == "1/((y + 2)*(y + 3))"
    with pytest.raises(rpgt.ModelError, match="the cases set x"):
        rpgt.compare(model, "mtsf", cases=[{"x": 3}], parameter="x")


def test_a_parameter_that_the_cases_bring_can_be_varied():
    cases, between = [{"x": "z"}, {"x": "z*z"}], np.array([0.5, 4])
    found = rpgt.compare(unit("x", x=2), "mtsf", cases=cases, parameter="z", between=between)
    assert [c[1:4] for c in found.crossings] == [(1, "x=z*z", "x=z")]
    assert found.measures == {"x=z": {"mtsf": 1 / 2}, "x=z*z": {"mtsf": 1 / 4}}


def test_arguments_of_the_wrong_kind_are_refused():
    with pytest.raises(rpgt.ModelError, match="Read each file"):
        rpgt.compare(["a.toml", "b.toml"])
    with pytest.raises(rpgt.ModelError, match="cases as a list"):
        rpgt.compare(unit("x", x=1), cases={"x": 3})


@pytest.mark.parametrize(
    ("first", "second", "proved"),
    [
        ("x", "x + y", "greater"),
        ("x + y", "y + x", "equal"),
        ("2*x*y", "x^2 + y^2", "never less"),
        ("x*y", "x^2 + y^2", "greater"),  # by Pólya's multiplier
        ("x", "y", None),
        ("x*y", "x", None),  # y is not known to be a probability
        ("x*y", "x*y + x*(1 - y)^3", None),  # nor here: only the sum has to be positive
        ("x*exp(-y)", "x", "greater"),
        ("x*exp(y)", "3*x", None),
        ("exp(-x - y)", "exp(-x)", "greater"),
        ("exp(-y)", "exp(-x)", None),
        ("x", "x*log(1 + y)", None),
    ],
)
def test_greater_is_told_from_never_less_and_from_equal(first, second, proved):
    models = (unit(rate).set({"*": 0.5}) for rate in (first, second))
    found = compared(*models)
    assert [each.proved for each in found.differences] == [proved]
    assert found.always == {"mtsf": "A" if proved == "greater" else None}


def test_a_probability_is_below_one():
    covered = diagram("u f x*(1 - p); u v x*p; v u 1; f u 1", "f", parameters={"x": 1, "p": 0.5})
    assert compared(covered, unit("x", x=1)).always == {"mtsf": "A"}
    assert compared(covered, unit("x", x=1), "failure_frequency").always == {
        "failure_frequency": "B"
    }


def test_branches_that_add_up_to_one():
    def split(rest, **more):
        arrows, clocks = f"u f x; f u p*g; f v {rest}*g; v u 1", {"g": "deterministic(2)"}
        return diagram(arrows, "f v", parameters={"x": 1, "p": 0.3} | more, clocks=clocks)

    found = compared(split("q", q=0.7), split("(1 - p)"), "availability")
    assert found.differences[0].proved == "equal"


def test_a_price_that_is_negative_has_no_sign():
    models = (unit(rate, x=1).with_measures({"gain": "c*mtsf"}) for rate in ("x", "2*x"))
    first, second = models
    assert compared(first, second, "gain", values={"c": 2}).always == {"gain": "A"}
    assert compared(first, second, "gain", values={"c": -2}).always == {"gain": None}


def test_clocks_share_a_symbol_only_if_they_share_a_distribution():
    def proved(first, second, measure="mtsf"):
        return compared(first, second, measure).differences[0].proved

    two, three = (f"weibull(shape={k}, scale=5)" for k in (2, 3))
    assert proved(standby(two), standby(three)) is None
    assert proved(standby(two), standby(two, "h")) == "equal"
    assert proved(standby("general"), standby("general")) == "equal"
    assert proved(standby("general", "repair"), standby("general", "mending")) is None
    shaped = standby("weibull(shape=k, scale=5)", k=2)
    assert rpgt.compare(shaped, "mtsf", cases=[{"k": 3}]).differences[0].proved is None


def test_a_spare_helps_whatever_the_repair_time():
    alone = unit("lambda", "g", {"g": "general"}, **{"lambda": 0.1})
    found = compared(alone, standby("general"), ["mtsf", "availability"])
    assert found.always == {"mtsf": "B", "availability": "B"}
    assert math.isnan(found.measures["A"]["mtsf"])
    assert "no number" in found.notes[0]


@pytest.mark.parametrize(
    ("measure", "crossings"),
    [
        ("(x - 2)^2", []),
        ("(x - 2)^3", [(2, "A")]),
        ("(x - 2)*(x - 2 - 1e-14)", [(2, "B"), (2 + 1e-14, "A")]),
        ("1/(x - 2)", [(2, "A")]),
        ("x*(x + 1)", []),
        ("log(x/2)", [(2, "A")]),
        ("log(x/2)*log(x^3/8)", []),
    ],
)
def test_a_touch_is_no_crossing(measure, crossings):
    first, second = (unit("x", x=1).with_measures({"m": m}) for m in (measure, "0"))
    found = compared(first, second, "m", parameter="x")
    assert [(c.value, c.above) for c in found.crossings] == [(close(x), k) for x, k in crossings]
    assert found.complete == {"m": "log" not in measure}
    assert any("may have been missed" in note for note in found.notes) == ("log" in measure)


def test_a_parameter_of_only_one_model():
    cases = [{"repair": "deterministic(5)"}, {"repair": "exponential(1/d)"}]
    (found,) = rpgt.compare(rpgt.load(COLD), "mtsf", cases=cases, parameter="d").crossings
    assert found.value == close(100 * math.expm1(0.05))  # where 1/(1 + λd) = exp(−5λ)
    (found,) = compared(unit("x", x=1), unit("y", y=3), parameter="y").crossings
    assert found[1:4] == (1, "B", "A")


def test_two_out_of_three_falls_behind_one_unit_in_time():
    voted = diagram("a b 3*x; b c 2*x; c a 1", "c", parameters={"x": 0.1})
    found = compared(voted, unit("x", x=0.1), "reliability", time=[0, 10, 20])
    assert [c[1:4] for c in found.crossings] == [(close(10 * math.log(2), 1e-9), "A", "B")]
    assert found.measures["B"]["reliability"] == close([1, math.exp(-1), math.exp(-2)])


def test_a_wrong_difference_or_proof_is_caught(monkeypatch):
    models = unit("x", x=1), unit("2*x", x=1)
    with monkeypatch.context() as patch:
        patch.setattr(difference, "proved_sign", lambda *_: Proof(-1))
        with pytest.raises(rpgt.CrossCheckError):
            compared(*models)
    real = difference.Steps
    monkeypatch.setattr(difference, "Steps", lambda _, results: real((), (results[0] * 2,)))
    with pytest.raises(rpgt.CrossCheckError):
        compared(*models)


@pytest.mark.parametrize("seed", range(40))
def test_no_proof_is_false(seed):
    """Random polynomials in a probability p, rates a < b, and E = exp(−a), at extreme points."""
    draw = random.Random(seed)
    positive = {
        "a": lambda a, b, p: a,
        "p": lambda a, b, p: p,
        "(1 - p)": lambda a, b, p: 1 - p,
        "(b - a)": lambda a, b, p: b - a,
        "exp(-a)": lambda a, b, p: Fraction(math.exp(-a)),
        "(1 - exp(-a))": lambda a, b, p: 1 - Fraction(math.exp(-a)),
    }
    pieces = positive | {
        "(exp(-a) - exp(-b))": lambda a, b, p: Fraction(math.exp(-a)) - Fraction(math.exp(-b)),
        "(exp(-a) - exp(-p))": lambda a, b, p: Fraction(math.exp(-a)) - Fraction(math.exp(-p)),
        "(a - 1)": lambda a, b, p: a - 1,
        "(a - p)^2": lambda a, b, p: (a - p) ** 2,
        "(b^2 - b + 1)": lambda a, b, p: b * b - b + 1,
    }
    terms = [
        (draw.choice([1, 1, 2, -1]), draw.choices(list(pieces), k=draw.randint(1, 3)))
        for _ in range(draw.randint(1, 3))
    ]
    needs = [Requirement(parse(e), MustBe.NOT_NEGATIVE, "", "") for e in ("a*(1 - p)", "b - a")]
    proof = proved_sign(parse(" + ".join(f"({c})*{'*'.join(t)}" for c, t in terms)), needs, ())
    if all(c > 0 and set(term) <= set(positive) for c, term in terms):
        assert proof == Proof(1)
    for _ in range(60 if proof else 0):
        a, gap, odds = (Fraction(10 ** draw.uniform(-3, 2)) for _ in range(3))
        p = a if a < 1 and draw.random() < 0.2 else odds / (1 + odds)
        value = sum(c * math.prod(pieces[k](a, a + gap, p) for k in term) for c, term in terms)
        assert (value > 0) - (value < 0) in ({proof.sign} if proof.strict else {proof.sign, 0})


@pytest.mark.parametrize("seed", range(8))
def test_random_rivals_against_exact_linear_algebra(seed):
    draw = random.Random(seed)
    sources = {}
    for name in "AB":
        source = random_source(2 * seed + (name == "B"), most=3)
        size = len(source["states"])
        for k in range(size):  # a ring, so that every measure is finite
            source["transitions"][str(k)][str((k + 1) % size)] = draw.choice(["a", "2*a", "b", "c"])
        source["transitions"]["0"]["1"] = "a"
        sources[name] = source | {"parameters": {"a": 1, "b": 2, "c": Fraction(1, 3)}}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rpgt.Model, "warnings", ())
        models = {name: rpgt.Model.from_dict(source) for name, source in sources.items()}
    found = rpgt.compare(models, ["availability", "busy"], parameter="a")

    def gaps(**values):
        a, b = (
            exact_measures(s | {"parameters": s["parameters"] | values}) for s in sources.values()
        )
        return {name: a[name] - b[name] for name in found.always}

    marks = [Fraction(c.value) * k / 1000 for c in found.crossings for k in (999, 1001)]
    scan = [(x, gaps(a=x)) for x in sorted([*marks, *(Fraction(20) ** k for k in range(-2, 3))])]
    values = {name: Fraction(draw.randint(1, 99), draw.randint(1, 99)) for name in "abc"}
    there = gaps(**values)
    for each in found.differences:
        expected = there[each.measure] * (1 if each.first == "A" else -1)
        assert each.formula.subs({s: values[s.name] for s in each.formula.free_symbols}) == expected
        assert {"greater": expected > 0, "equal": expected == 0}.get(each.proved, True)
        signs = [gap[each.measure] > 0 for _, gap in scan if gap[each.measure]]
        leaders = ["A" if after else "B" for before, after in pairwise(signs) if before != after]
        assert [c.above for c in found.crossings if c.measure == each.measure] == leaders
    assert len(found.differences) == 2


def test_a_proof_says_what_it_assumes_besides_positive_rates(cli, file):
    first = file(ONE_UNIT, "first.toml")
    second = file(ONE_UNIT.replace("mu=0.5", "mu=2"), "second.toml")
    said = " ".join(cli("compare", first, second, "-m", "availability").out.split())
    assert "as that of second for all positive rates, if both are given the same μ." in said
    # Below C₀ = −C₁ the idler unit earns more, so the proof needs its prices.
    asked = "--case", "mu=2", "-m", "net=C_0*availability-C_1*busy"
    said = " ".join(cli("compare", first, *asked).out.split())
    assert "for all positive rates, if C₀ and C₁ are positive." in said


def test_a_parameter_given_by_an_expression_is_not_said_to_have_the_other_value(cli, file):
    derived = file(ONE_UNIT.replace("mu=0.5", 'mu="20*lambda"'), "derived.toml")
    said = cli("compare", file(ONE_UNIT, "plain.toml"), derived, "-m", "availability").out
    assert "The numbers are for λ = 0.05. In plain, μ = 0.5." in said


def test_an_early_crossing_is_found_in_a_long_range_of_times():
    found = compared(unit("0.1", "1"), unit("0.2", "4"), "availability", time=[0, 100_000])
    (t,) = (crossing.value for crossing in found.crossings)
    assert (1 - math.exp(-1.1 * t)) / 11 == close((1 - math.exp(-4.2 * t)) / 21)
    assert 0.5 < t < 0.7


def test_the_ranking_can_change_at_a_jump():
    clocks = {"g": "deterministic(d)", "h": "deterministic(2)"}
    race = diagram("u r 0.1; r u g; r f h; f u 1", "f", parameters={"d": 1}, clocks=clocks)
    # Its availability falls from 1 to 12/13 as d passes 2, and the other's is 20/21.
    found = compared(race, unit("0.05"), "availability", parameter="d", between=(1, 3.1))
    assert [(c.value, c.below, c.above) for c in found.crossings] == [(close(2), "A", "B")]


def test_tiny_probabilities_at_a_time_are_told_apart(cli, file):
    asked = "--case", "lambda=0.1", "-m", "unreliability", "--time", "1e-15"
    row = cli("compare", file(ONE_UNIT), *asked).out.split("Unreliability")[1].split()
    assert (list(map(float, row[:2])), row[2]) == ([5e-17, 1e-16], "λ")
