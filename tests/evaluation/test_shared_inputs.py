"""Each piece that two methods share is broken in turn, and a check must catch the fault."""

from dataclasses import replace

import numpy as np
import pytest
from support import CLOCKS, COLD, EXAMPLES, QUEUE, WARM, close, diagram

import rpgt
from rpgt import limits
from rpgt.engines import distributions, periods
from rpgt.engines.transient import problem
from rpgt.engines.transient.problem import Problem
from rpgt.evaluation import evaluate
from rpgt.evaluation import transient as over_time
from rpgt.expressions.evaluation import Scalars
from rpgt.expressions.tree import ONE
from rpgt.model import chain, graph, rewards
from rpgt.model.arrays import TransitionArrays
from rpgt.model.chain import Ageing, Chain, Period
from rpgt.model.columns.amounts import Amounts
from rpgt.model.columns.diagram import StateColumns, TransitionColumns
from rpgt.model.columns.rewards import ColumnRewards
from rpgt.model.diagram import Diagram, Transition
from rpgt.model.distributions.family import Stages
from rpgt.model.distributions.hazard import HazardCurve, hazard_curve
from rpgt.model.measures import Measures
from rpgt.model.point import Point
from rpgt.model.rewards import Reward, Rewards
from rpgt.studies.fit.likelihood.likelihoods import Sample

WEIBULL, HAZARD = "weibull(shape=2, scale=5)", "hazard(0.1 + 0.05*t)"


def cold(repair="deterministic(5)"):
    return rpgt.load(COLD, {"repair": repair})


def solved(make, **options):
    return lambda: rpgt.solve(make(), **options)


def in_time(make, measure="availability"):
    def ask():
        model = make()
        return evaluate(model, {}, [measure], [7.0])

    return ask


def derived(make, measure):
    return lambda: rpgt.derive(make()).formula(measure)


def warm():
    return rpgt.load(WARM)


def two_ends():
    return diagram("a b 1; a c 2; b d 1; d b 3; c e 1; e c 1", "d e")


def mixed_start():
    return diagram("a b x; b a 2; b c 1; c a 1", "c", initial={"a": 0.25, "b": 0.75}).set(x=0.01)


def restarted():
    moves = {"a": {"b": {"rate": 1, "restart": True}, "c": "g"}, "b": {"c": "g"}, "c": {"a": 1}}
    states, clocks = {"a": "up", "b": "up", "c": "failed"}, {"g": "deterministic(2)"}
    return rpgt.Model.from_dict({"states": states, "transitions": moves, "clocks": clocks})


def calendar():
    clocks = {"f": "deterministic(2)", "g": "deterministic(3)"}
    return diagram("a b f; a c g; b a f; c a g", "c", clocks=clocks)


def paused():
    return rpgt.load(CLOCKS / "server-breaks-down.toml")


def overlapping():
    return rpgt.load(CLOCKS / "two-repairmen.toml")


def mission():
    return rpgt.load(EXAMPLES / "phased-mission.toml")


def queue():
    return rpgt.load(QUEUE)


def in_columns():
    """A birth and death process that is held as arrays, and solved by one method only."""
    rules = [
        {"when": "n < 30", "set": {"n": "n + 1"}, "rate": "(30 - n)*a"},
        {"when": "n > 0", "set": {"n": "n - 1"}, "rate": "b"},
    ]
    source = {"variables": {"n": 0}, "rules": rules, "status": {"failed": "n > 20"}}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(limits, "STEP_STATES", 10)
        model = rpgt.Model.from_dict(source | {"parameters": {"a": 0.1, "b": 1}})
    assert model.diagram().in_columns
    return model


def uncertain():
    model = diagram("a b x; b a 1", "b", uncertainty={"x": "lindley(9)"}, parameters={"x": 0.1})
    return rpgt.uncertainty(model, measures=["availability"], samples=256)


def fitted():
    return rpgt.fit([3, 5, 9, 12], ended=[True, True, True, False], law="exponential")


def result(owner, name, spoil):
    """A fault: `spoil` changes what a function or property gives. It gets the arguments too."""

    def inject(patch):
        right = vars(owner)[name]
        getter = getattr(right, "func", None) or getattr(right, "fget", None)
        wrong = lambda *given, **more: spoil((getter or right)(*given, **more), *given)  # noqa: E731
        patch.setattr(owner, name, property(wrong) if getter else wrong)

    return inject


def law(kind, wrong):
    """A fault: the numerical solution takes another distribution for this kind."""
    return lambda patch: patch.setitem(distributions._DISTRIBUTIONS, kind, wrong)


def _without_last_exit(exits, _):
    return [moves[:-1] if len(moves) > 2 else moves for moves in exits]


def _never_stops(patch):
    right = Chain.__init__
    patch.setattr(Chain, "__init__", lambda *given, until_failure=0, **k: right(*given, **k))


def _one_class(patch):
    right = graph.nx.strongly_connected_components
    patch.setattr(graph.nx, "strongly_connected_components", lambda g: list(right(g))[:1])


def _slow_clock(totals, _, __):
    return {key: amount * (1 if key[1] else 1.01) for key, amount in totals.items()}


def _both_integrate_too_long(patch):
    """With one method alone, a period that is too long passes its own test of mass."""
    patch.setattr(limits, "STEP_STATES", 1)
    result(periods.PeriodIntegrals, "keyed", _slow_clock)(patch)


def lone_repair():
    return diagram("a b 1; b a g", "b", clocks={"g": WEIBULL})


# By piece: what is asked, the fault, and the words of the check that must catch it.
FAULTS = {
    "exits": (solved(warm), result(Chain, "exits", _without_last_exit), "transitions out of"),
    "exits, in a formula": (
        derived(warm, "mtsf"),
        result(Chain, "exits", _without_last_exit),
        "transitions out of",
    ),
    "exits, in a simulation": (
        lambda: rpgt.simulate(two_ends(), measures=["mtsf"], runs=100, seed=1),
        result(Chain, "exits", lambda exits, _: [moves[:1] for moves in exits]),
        "transitions out of",
    ),
    "reachable states": (
        in_time(warm),
        result(Chain, "reachable", lambda states, _: states[:-1]),
        "can be reached",
    ),
    "closed classes": (solved(two_ends, measures=["busy"]), _one_class, "closed classes"),
    "stopping at failure": (in_time(warm, "reliability"), _never_stops, "time to failure ends"),
    "failed states": (
        solved(warm, measures=["mtsf"]),
        result(Diagram, "failed", lambda failed, _: failed - {min(failed)}),
        "time to failure ends",
    ),
    "the start": (
        solved(mixed_start),
        result(Diagram, "start_without", lambda start, *_: {min(start): ONE}),
        "initial distribution",
    ),
    "the start, as numbers": (
        in_time(mixed_start),
        result(Problem, "initial", lambda initial, _: initial[[1, 0, 2]]),
        "initial probabilities",
    ),
    "vanishing rates": (
        solved(mixed_start),
        result(
            Point, "zero", lambda _, p: frozenset(r for r in p.model.diagram().rates if p(r) < 0.1)
        ),
        "rates that vanish",
    ),
    "clocks that are kept": (
        solved(cold),
        result(Ageing, "kept", lambda *_: ()),
        "keep their age",
    ),
    "clocks that restart": (
        solved(restarted),
        result(Transition, "resets", lambda _, move, clock: clock == move.clock),
        "keep their age",
    ),
    "clocks that pause": (
        solved(paused),
        result(Ageing, "_pauses_of", lambda *_: set()),
        "keep their age",
    ),
    "regenerative states": (
        solved(warm),
        result(Chain, "regenerative", lambda states, _: states[::-1]),
        "regenerative states",
    ),
    "periods": (
        in_time(cold),
        result(
            chain, "period_from", lambda p, *_: replace(p, inner=(), leaving=p.leaving + p.inner)
        ),
        "period that starts",
    ),
    "a period without its pauses": (
        solved(paused),
        result(Period, "ways_out", lambda moves, *_: moves[:1]),
        "as often as entered",
    ),
    "the length of a period": (solved(lone_repair), _both_integrate_too_long, "its mean is"),
    "the value of a rate": (
        solved(lambda: diagram("a b exp(-1); b a 1", "b")),
        result(Scalars, "call", lambda value, *_: 1 / value),
        "not taken at its value",
    ),
    "a rate as a float": (
        in_time(warm),
        result(Point, "machine", lambda value, *_: float(np.float32(value))),
        "not taken at its value",
    ),
    "the arithmetic of measures": (
        solved(warm),
        result(Measures, "evaluate", lambda found, *_: {n: abs(x - 1) for n, x in found.items()}),
        "arithmetic of measure",
    ),
    "weights of states": (
        solved(warm),
        result(rewards, "shortfall", lambda _, weight: weight),
        "unavailability gives",
    ),
    "states by a condition": (
        solved(queue, measures=["probability(n > 1)"]),
        result(Rewards, "time_where", lambda r, *_: Reward(dict(list(r.states.items())[1:]))),
        "wrong weight",
    ),
    "counted transitions": (
        derived(warm, "visits"),
        result(Rewards, "leaving", lambda reward, *_: Reward(transitions=reward.transitions[1:])),
        "visits counts",
    ),
    "rewards on arrays": (
        solved(in_columns),
        result(ColumnRewards, "failing", lambda _, r, kind: r.counting(kind)),
        "failure_frequency counts",
    ),
    "rates on arrays": (
        solved(in_columns, measures=["mtsf"]),
        result(Amounts, "values", lambda values, amounts, _: values / amounts.above),
        "arrays hold wrong transitions",
    ),
    "statuses on arrays": (
        in_time(in_columns, "reliability"),
        result(StateColumns, "having", lambda mask, *_: np.roll(mask, -1)),
        "wrong status",
    ),
    "a choice among arrays": (
        in_time(in_columns, "reliability"),
        result(
            TransitionColumns, "where", lambda some, *_: replace(some, targets=some.targets // 2)
        ),
        "matrix of rates",
    ),
    "the arguments of a distribution": (
        in_time(lambda: cold(WEIBULL)),
        law("weibull", lambda shape, scale: distributions._Weibull(scale, shape)),
        "survival function",
    ),
    "a density": (
        in_time(lambda: cold(WEIBULL)),
        result(distributions._Weibull, "_pdf", lambda density, *_: density * 1.0001),
        "the density of",
    ),
    "a mean": (
        in_time(lambda: cold(WEIBULL)),
        result(distributions._Scaled, "mean", lambda mean, _: mean * 1.01),
        "the mean of",
    ),
    "a range": (
        in_time(lambda: cold(WEIBULL)),
        result(distributions.NumericDistribution, "support", lambda *_: (0.0, 9.0)),
        "the range of",
    ),
    "the curve of a hazard": (
        solved(lambda: cold(HAZARD)),
        result(HazardCurve, "__call__", lambda values, *_: values * 1.01),
        "the hazard of",
    ),
    "the ages of a hazard": (
        in_time(lambda: cold(HAZARD)),
        result(HazardCurve, "edges", lambda edges, _: edges[edges > 1e-6]),
        "all the probability",
    ),
    "the matrix of rates": (
        in_time(warm),
        result(TransitionArrays, "matrix", lambda matrix, *_: matrix.T.tocsr()),
        "matrix of rates|can be reached",
    ),
    "the matrix of branches": (
        in_time(calendar),
        result(Problem, "branches", lambda matrix, *_: matrix / 2),
        "matrix of rates",
    ),
    "the matrix of rewards": (
        in_time(warm, "visits"),
        result(problem, "transitions_at", lambda some, *_: replace(some, rates=some.rates**0)),
        "matrix of rewards",
    ),
    "the states of the matrix": (
        in_time(warm),
        result(problem, "reachable", lambda states, *_: states[:-1]),
        "can be reached",
    ),
    "the calendar": (
        in_time(calendar),
        result(Problem, "fixed_times", lambda times, _: {c: 5 - t for c, t in times.items()}),
        "fixed time",
    ),
    "the hand-over": (
        solved(mission, measures=["mission_reliability"]),
        result(over_time, "handover_rewards", lambda handed, *_: dict.fromkeys(handed, Reward())),
        "handed over",
    ),
    "the stages": (
        solved(overlapping),
        result(Stages, "in_series", lambda _, stages, count: stages.block),
        "expansion into stages",
    ),
    "the sample of a fit": (
        fitted,
        result(
            Sample,
            "of",
            lambda s, _: Sample(s.ended, s.censored._replace(counts=0 * s.censored.counts)),
        ),
        "total time",
    ),
    "the draws of uncertainty": (
        uncertain,
        law("lindley", lambda theta: distributions._lindley(1 / theta)),
        "survival function",
    ),
}


@pytest.fixture(autouse=True)
def _no_spoilt_hazard_is_kept():
    hazard_curve.cache_clear()
    yield
    hazard_curve.cache_clear()


@pytest.mark.parametrize("piece", FAULTS)
def test_a_fault_in_a_shared_piece_is_caught(piece, monkeypatch):
    ask, inject, words = FAULTS[piece]
    ask()  # the sound code passes
    inject(monkeypatch)
    with pytest.raises(rpgt.CrossCheckError, match=words):
        ask()


def test_the_command_stops_with_status_1(cli, monkeypatch):
    result(Ageing, "kept", lambda *_: ())(monkeypatch)
    outcome = cli("solve", COLD, "--json")
    assert outcome.status == 1
    assert "THE CROSS-CHECK FAILED: the clocks that keep their age" in outcome.err


@pytest.mark.parametrize("location", [0, 2])
@pytest.mark.parametrize("digits", [10, 14, 20])
def test_a_rare_and_long_time_keeps_its_share_of_the_mean(digits, location):
    """Both methods once took 1 − p in floats. Each of the two times adds 1 to the mean."""
    rare = f"1e-{digits}"
    repair = f"hyperexponential(p=1 - {rare}, rate_1=1, rate_2={rare}, location={location})"
    model = diagram("a b 1; b a g", "b", clocks={"g": repair})
    expected = 1 / (3 + location - float(rare))
    assert rpgt.solve(model).measures["availability"] == close(expected, 1e-11)
