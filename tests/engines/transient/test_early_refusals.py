"""Transient values that are out of reach are refused early, and no others are."""

import math

import numpy as np
import pytest
from scipy import sparse
from support import close, diagram

import rpgt
from rpgt import progress
from rpgt.engines import uniformisation
from rpgt.engines.steady_state.balance_equations import LinearSolve
from rpgt.model import chain


def random_rates(draw):
    """A line, a ring or a web, with rates up to 1,000 apart and some ways back to the start."""
    size = draw.integers(3, 80)
    spread = draw.choice([0, 1, 3])
    rates = np.diag(10 ** -draw.uniform(0, spread, size - 1), 1)
    rates += np.diag(10 ** -draw.uniform(0, spread, size - 1), -1) * draw.choice([0, 0.1, 1])
    rates[1:, 0] += draw.choice([0, 0.01])
    rates[-1, 0] += draw.choice([0, 1e-3, 1])
    rates += (draw.random((size, size)) < draw.choice([0, 0.05])) * 10 ** -draw.uniform(0, 3)
    rates[0, -1] += draw.choice([0, 0, 3])  # so that only a part goes the long way
    np.fill_diagonal(rates, 0)
    return rates


@pytest.mark.parametrize("seed", range(60))
def test_no_forecast_refuses_a_chain_that_settles(seed):
    rates = random_rates(np.random.default_rng(seed))
    exits = rates.sum(axis=1)
    jump = np.eye(len(rates)) + (rates - np.diag(exits)) / (1.02 * exits.max())
    limit, stride = jump, np.linalg.matrix_power(jump, 32)
    for _ in range(50):
        limit = limit @ limit
        limit /= limit.sum(axis=1, keepdims=True)
    vectors = [np.eye(len(rates))[0]]
    while abs(vectors[-1] - limit[0]).sum() > 2e-12 and len(vectors) < 1_000:
        vectors.append(vectors[-1] @ stride / vectors[-1].sum())
    needed = 32 * len(vectors) if len(vectors) < 1_000 else 10**18
    assert not uniformisation._has_slow_cut(sparse.csr_array(jump), vectors[0] > 0, needed)
    for k, vector in enumerate(vectors):
        change = vector @ jump - vector
        assert not uniformisation._cannot_settle(vector, limit[0], change, needed - 32 * k)


def banks(slow):
    """2,704 states: a bank of 51 quick machines, and a bank of slow ones."""
    rules = []
    for x, rate in (("a", 1), ("b", slow)):
        rules += [
            {"when": f"{x} < 51", "set": {x: f"{x} + 1"}, "rate": f"(51 - {x})*{rate}"},
            {"when": f"{x} > 0", "set": {x: f"{x} - 1"}, "rate": f"{x}*{rate}"},
        ]
    source = {"variables": {"a": 0, "b": 0}, "status": {"failed": "a + b > 60"}, "rules": rules}
    return rpgt.Model.from_dict(source)


def test_a_slow_cut_is_refused_with_no_step_and_no_solve(monkeypatch):
    monkeypatch.setattr(LinearSolve, "answer", lambda *_, **__: pytest.fail("it was solved"))
    monkeypatch.setattr(uniformisation, "_steady_state", lambda _: pytest.fail("it was solved"))
    model, news = banks(1e-12), []
    with progress.listening(news.append), pytest.raises(rpgt.LimitError, match="times up to"):
        rpgt.solve(model, measures="availability", time=1e9)
    assert not news


def test_a_gap_that_dies_away_too_slowly_is_refused_early(monkeypatch):
    monkeypatch.setattr(uniformisation, "_SPARSE_WORK", 2e8)  # 10,900 steps
    model, news = banks(0.04), []
    with progress.listening(news.append), pytest.raises(rpgt.LimitError, match="times up to"):
        rpgt.solve(model, measures="availability", time=1e9)
    assert 0 < sum("at jump" in each for each in news) * 32 < 4_000


def test_too_many_periods_are_refused_before_any_is_followed(monkeypatch):
    monkeypatch.setattr(chain, "period_from", lambda *_: pytest.fail("it was followed"))
    rules = [
        {"when": "n < 600", "set": {"n": "n + 1"}, "rate": 0.9},
        {"when": "n > 0", "set": {"n": "n - 1"}, "rate": "service"},
    ]
    source = {"variables": {"n": 0}, "status": {"failed": "n == 600"}, "rules": rules}
    model = rpgt.Model.from_dict(source | {"clocks": {"service": "deterministic(1)"}})
    with pytest.raises(rpgt.LimitError, match=r"in 600 states, and the limit is 200.*simulate"):
        rpgt.solve(model, time=10)


def inspected(rate):
    """A unit that is inspected at every whole time, until it fails."""
    return diagram(f"up up test; up down {rate}", "down", clocks={"test": "deterministic(1)"})


@pytest.mark.parametrize("time", [1.5e5, 1e9])
def test_a_calendar_with_too_many_instants_is_refused_at_the_first(time):
    news = []
    with progress.listening(news.append), pytest.raises(rpgt.LimitError, match="too many to"):
        rpgt.solve(inspected(1e-4), measures="reliability", time=time)
    assert sum("at t =" in each for each in news) == 1


def test_a_calendar_that_dies_out_is_followed_to_any_time():
    found = rpgt.solve(inspected(5), measures="reliability", time=[2, 1e9])
    assert found.transient.measures["reliability"] == close([math.exp(-10), 0])
