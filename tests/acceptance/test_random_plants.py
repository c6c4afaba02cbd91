"""Random plants, against a generator that tells every single unit apart."""

import plants
import pytest
from random_plants import frozen_plant, solved_plant
from support import close

import rpgt


@pytest.mark.parametrize("seed", range(40))
def test_the_steady_state(seed):
    source, reference = solved_plant(seed, most=120) if seed < 30 else frozen_plant(seed, most=60)
    expected = reference.steady_state()
    found = rpgt.solve(rpgt.Model.from_dict(source), measures=list(expected))
    assert dict(zip(expected, found.measures.values(), strict=True)) == close(expected, 1e-9, 1e-12)


@pytest.mark.parametrize("seed", range(40, 46))
def test_transient_values(seed):
    source, reference = solved_plant(seed, most=120)
    expected = reference.at(1.5)
    found = rpgt.solve(rpgt.Model.from_dict(source), measures=list(expected), time=[1.5])
    values = [row[0] for row in found.transient.measures.values()]
    assert dict(zip(expected, values, strict=True)) == close(expected, 1e-9, 1e-12)


@pytest.mark.parametrize("listed", ["ABCD", "CDBA"])
def test_the_order_in_which_failed_starts_join_the_queue(listed):
    """Random plants seldom call several standbys at once that may all fail to start."""
    units = {
        "A": {"fails": 1, "repair": 2},
        "B": {"fails": 0.5, "repair": 3, "standby_for": "A", "start": 0.5},
        "C": {"fails": 0.7, "repair": 0.9, "standby_for": "B", "start": 0.6},
        "D": {"fails": 0.2, "repair": 0.4, "standby_for": "A", "start": 0.7},
    }
    source = {"units": {n: units[n] for n in listed}, "system": {"works": "A or B or (C and D)"}}
    expected = plants.Reference(source).steady_state()["unavailability"]
    found = rpgt.solve(rpgt.Model.from_dict(source), measures="unavailability")
    assert found.measures["unavailability"] == close(expected, 1e-9)
