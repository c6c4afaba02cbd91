"""Small models, and answers worked out without the code under test."""

import json
import math
import os
import random
from fractions import Fraction
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import mpmath
import openpyxl
import pytest
import sympy

import rpgt

ROOT = Path(__file__).parent.parent
EXAMPLES, BENCH = ROOT / "examples", ROOT / "benchmarks" / "models"
CLOCKS = ROOT / "tests" / "data" / "clocks"
NAMES = sorted(path.stem for path in EXAMPLES.glob("*.toml"))
REFERENCE = json.loads((ROOT / "tests" / "data" / "reference.json").read_text())
WARM, FEED, COLD = (EXAMPLES / f"{n}.toml" for n in ("warm-standby", "feed-plant", "cold-standby"))
MISSION, MACHINES, QUEUE = (
    EXAMPLES / f"{n}.toml" for n in ("phased-mission", "machine-repair", "erlang-queue")
)


def book_of(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


def needs(present, what):
    """Skips a test without its tool, except in CI, where everything must run."""
    return pytest.mark.skipif(
        not present and not os.environ.get("RPGT_TEST_ALL"), reason=f"needs {what}"
    )


needs_storm = needs(find_spec("stormpy"), "stormpy: the `peers` extra")


def close(expected, rel=1e-12, absolute=0):
    return pytest.approx(expected, rel=rel, abs=absolute)


def diagram(arrows, failed="", **sections):
    """From "a b rate; b a rate". The first state named is the initial one."""
    states, transitions = {}, {}
    for arrow in arrows.split(";"):
        source, target, rate = arrow.split(maxsplit=2)
        states |= {name: "failed" if name in failed.split() else "up" for name in (source, target)}
        transitions.setdefault(source, {})[target] = rate
    return rpgt.Model.from_dict({"states": states, "transitions": transitions, **sections})


def random_source(seed, most=6):
    """Any shape at all: reducible, absorbing, with self-loops, with fuzziness."""
    draw = random.Random(seed)
    size, density = draw.randint(2, most), draw.choice([0.25, 0.45, 0.7])
    states = {
        str(k): {"status": draw.choice(["up", "up", "reduced", "down", "failed", "failed"])}
        for k in range(size)
    }
    states["0"]["status"] = "up"
    states[str(size - 1)]["fuzziness"] = draw.choice(["0", "1/2", "1"])
    rates = ["a", "b", "2*c", "a + c", "a*b", "3", "c/2"]
    transitions = {
        i: {j: draw.choice(rates) for j in states if draw.random() < density} for i in states
    }
    parameters = {name: Fraction(draw.randint(1, 30), 10) for name in "abc"}
    return {"states": states, "transitions": transitions, "parameters": parameters}


def generator(source):
    values = {name: sympy.Rational(value) for name, value in source["parameters"].items()}
    names = list(source["states"])
    matrix = sympy.zeros(len(names))
    for i, row in source["transitions"].items():
        for j, rate in row.items():
            rate = sympy.sympify(rate, locals=values)
            matrix[names.index(i), names.index(j)] += rate
            matrix[names.index(i), names.index(i)] -= rate
    return matrix


def exact_measures(source):
    """The long run by projecting on the generator's null space; MTSF from R*(s) as s → 0."""
    q, states = generator(source), list(source["states"].values())
    right, left = (sympy.Matrix.hstack(*m.nullspace()) for m in (q, q.T))
    shares = (right * (left.T * right).inv() * left.T)[0, :]
    alive = [k for k, state in enumerate(states) if state["status"] != "failed"]
    reached = [0]
    for i in reached:
        reached += [j for j in alive if q[i, j] > 0 and j not in reached]
    inner = -q[reached, reached]
    weights = [
        sympy.Rational(s.get("fuzziness", int(s["status"] in ("up", "reduced")))) for s in states
    ]
    return {
        "mtsf": sum(inner.inv()[0, :]) if inner.det() else sympy.oo,
        "availability": sum(p * w for p, w in zip(shares, weights, strict=True)),
        "busy": 1 - shares[0],
        "visits": -shares[0] * q[0, 0],
        "failure_frequency": sum(
            shares[i] * q[i, j] for i in alive for j in range(len(states)) if j not in alive
        ),
    }


def at(expr, model):
    """A sympy formula at the model's own values."""
    known = {
        sympy.Symbol(n): sympy.Rational(v) for n, v in model.parameters.items() if v is not None
    }
    return sympy.sympify(expr).xreplace(known)


def run_steps(steps, model):
    definitions, result = steps
    known = {}
    for symbol, expr in definitions:
        known[symbol] = at(expr, model).xreplace(known)
    return at(result, model).xreplace(known)


def chances(rows, time, digits=60):
    """The first row of exp(Qt), from the rates off the diagonal."""
    with mpmath.workdps(digits):
        q = mpmath.matrix([[mpmath.mpf(str(rate)) for rate in row] for row in rows])
        for k in range(q.rows):
            q[k, k] -= sum(q[k, :])
        return [float(p) for p in mpmath.expm(q * time)[0, :]]


def _inverse_gaussian(t):
    return mpmath.sqrt(7 / (2 * mpmath.pi * t**3)) * mpmath.exp(-7 * (t - 4) ** 2 / (32 * t))


DENSITIES = {
    "erlang(shape=3, rate=0.6)": lambda t: 0.6**3 * t**2 * mpmath.exp(-0.6 * t) / 2,
    "gamma(shape=0.5, rate=0.25)": lambda t: mpmath.exp(-t / 4) / mpmath.sqrt(4 * mpmath.pi * t),
    "weibull(shape=1.5, scale=4)": lambda t: (
        1.5 / 4 * (t / 4) ** 0.5 * mpmath.exp(-((t / 4) ** 1.5))
    ),
    "lognormal(mu=1, sigma=0.75)": lambda t: mpmath.npdf(mpmath.log(t), 1, 0.75) / t,
    "uniform(low=2, high=8)": lambda t: mpmath.mpf(2 < t < 8) / 6,
    "rayleigh(3)": lambda t: t / 9 * mpmath.exp(-(t**2) / 18),
    "lindley(0.5)": lambda t: (1 + t) * mpmath.exp(-t / 2) / 6,
    "inverse_gaussian(mean=4, shape=7)": _inverse_gaussian,
    "deterministic(5)": None,
}


@cache
def _density(law, t):
    return DENSITIES[law](t)


def expectation(law, function):
    with mpmath.workdps(40):
        if DENSITIES[law] is None:
            return function(mpmath.mpf(5))
        return mpmath.quad(lambda t: function(t) * _density(law, t), [0, 2, 8, 50, 2_000, 100_000])


@cache
def _mean(law):
    return expectation(law, lambda t: t)


def _beyond_linear(x):
    """exp(−x) − 1 + x, by its series where it would cancel."""
    return x**2 * mpmath.hyp1f1(1, 3, -x) / 2 if x < 0.01 else mpmath.exp(-x) - 1 + x


def cold_standby(law, rate):
    """The textbook's MTSF and unavailability, in forms that do not cancel."""
    second = expectation(law, lambda t: -mpmath.expm1(-rate * t) / rate) * rate
    down = expectation(law, lambda t: _beyond_linear(rate * t) / rate**2) * rate
    cycle = _mean(law) + (1 - second) / rate
    return {"mtsf": float((1 + second) / (rate * second)), "unavailability": float(down / cycle)}


def poisson(mean, count):
    return math.exp(-mean) * mean**count / math.factorial(count)
