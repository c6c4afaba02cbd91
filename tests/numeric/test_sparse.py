"""The long run of large diagrams."""

from fractions import Fraction

import pytest
from support import QUEUE, close, exact_measures, random_source

import rpgt
from rpgt import limits
from rpgt.numeric.long_run import balance_equations as longrun


@pytest.fixture
def all_large(monkeypatch):
    monkeypatch.setattr(limits, "STEP_STATES", 0)
    monkeypatch.setattr(longrun, "EXACT_STATES", 0)


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.parametrize("scale", [1, Fraction(1, 10**13)])
def test_the_sparse_path_on_any_shape(all_large, seed, scale):
    source = random_source(seed)
    source["parameters"]["a"] *= scale
    expected = {name: float(value) for name, value in exact_measures(source).items()}
    solution = rpgt.solve(rpgt.Model.from_dict(source), measures=list(expected))
    assert solution.measures == close(expected, 1e-10)
    assert solution.check.max_relative_difference is None


def test_a_large_queue_says_how_it_was_solved(cli):
    assert "sparse linear solve" in " ".join(cli("solve", QUEUE, "--set", "N=600").out.split())
    found = cli("solve", QUEUE, "--set", "N=2500", "--json").json
    assert found["measures"]["queue_length"] == close(2.57295410613009)
    assert found["check"]["residual"] < 1e-14


@pytest.mark.parametrize("middle", [0, 1_500, 3_000])
def test_a_large_chain_whose_probabilities_span_a_thousand_decades(middle):
    source = {
        "variables": {"n": 0},
        "status": {"failed": "n == 40"},
        "rules": [
            {"when": "n < 3000", "set": {"n": "n + 1"}, "rate": f"4 if n < {middle} else 1"},
            {"when": "n > 0", "set": {"n": "n - 1"}, "rate": f"4 if n > {middle} else 1"},
        ],
    }
    solution = rpgt.solve(rpgt.Model.from_dict(source))
    assert solution.states[f"n={middle}"] == close(3 / 5 if middle == 1_500 else 3 / 4)
    up, down = (4, 1) if middle else (1, 4)
    passages = [sum(Fraction(down, up) ** j for j in range(k + 1)) / up for k in range(40)]
    assert solution.measures["mtsf"] == close(float(sum(passages)), 1e-10)
