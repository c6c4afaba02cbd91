"""A simulated interval holds as often as it says, or comes with a reason to doubt it."""

import math
import random

import pytest
from support import FEED, diagram

import rpgt


def lifetime(law, more=""):
    return diagram(f"u f life{more}", "f", clocks={"life": law})


def mtsf(model, seed, runs=2_000):
    return rpgt.simulate(model, measures="mtsf", seed=seed, runs=runs).measures["mtsf"]


def test_a_heavy_tail_is_never_passed_in_silence():
    found = [mtsf(lifetime("lognormal(mu=0, sigma=2.5)"), seed) for seed in range(20)]
    assert all(math.isnan(each.low) and "too heavy" in each.reason for each in found)


def test_a_tail_that_a_rate_cuts_short_is_no_fault():
    assert not mtsf(lifetime("lognormal(mu=0, sigma=2.5)", "; u f 1"), 1).reason


def test_a_long_stay_that_no_run_met():
    assert "rare runs" in mtsf(diagram("u f 1; u v 1e-6; v f 1e-7", "f"), 1).reason


def test_a_heavy_tail_in_the_long_run():
    model = lifetime("lognormal(mu=0, sigma=2.5)", "; f u 0.1")
    found = rpgt.simulate(model, measures="availability", seed=1, runs=100).measures
    assert "horizon=" in found["availability"].reason


def test_random_laws_are_covered_or_warned_of():
    draw, silent, missed = random.Random(0), 0, 0
    for seed in range(200):
        shape, scale = round(draw.uniform(0.2, 3), 4), float(f"{10 ** draw.uniform(-3, 3):.4e}")
        law, mean = draw.choice(
            [
                (f"lognormal(mu=1, sigma={shape})", math.exp(1 + shape**2 / 2)),
                (f"weibull(shape={shape}, scale={scale})", scale * math.gamma(1 + 1 / shape)),
                (f"gamma(shape={shape}, rate={scale} + 0.001)", shape / (scale + 0.001)),
            ]
        )
        if not (found := mtsf(lifetime(law), seed, 1_000)).reason:
            silent, missed = silent + 1, missed + (not found.low <= mean <= found.high)
    assert silent > 110
    assert missed / silent == pytest.approx(0.05, abs=0.04)


def test_the_output_says_how_the_intervals_were_judged(cli):
    found = cli("simulate", FEED, "-m", "mtsf", "--seed", 1, "--json").json
    assert "skewness" in found["notes"][0]
    assert found["check"]["compared"]["estimates"]["routes"] == ["simulation"]
