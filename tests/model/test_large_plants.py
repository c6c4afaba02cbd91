"""Plants explored on arrays, against the same plants followed one situation at a time."""

import math
import random

import numpy as np
import pytest
from random_plants import drawn_plant, frozen_plant
from support import close

import rpgt
from rpgt import limits
from rpgt.model.building.units import exploration
from rpgt.model.building.units.large import diagram, frontiers
from rpgt.model.columns.diagram import Lazy
from rpgt.model.point import Point
from rpgt.render.documents.plant.assumptions import assumptions

pytestmark = pytest.mark.filterwarnings("ignore::rpgt.ModelWarning")


def large(monkeypatch, source, *, on_arrays=True, above=1, **options):
    """With `on_arrays`, the search may not fall back."""
    with monkeypatch.context() as patch:
        patch.setattr(limits, "STEP_STATES", above)
        patch.setattr(frontiers, "_WIDE", 0)
        patch.setattr(frontiers.PlantFrontierSearch, "pays", True)
        if on_arrays:
            patch.delattr(diagram, "one_by_one")
            patch.delattr(exploration.PlantSearch, "run")
        return rpgt.Model.from_dict(source, **options)


def random_plant(seed):
    draw = random.Random(seed)
    while True:
        source = drawn_plant(draw)
        try:
            model = rpgt.Model.from_dict(source, max_states=400)
            model.diagram()
        except rpgt.ModelError:
            continue
        if len(model.states) >= 8:
            return source, model


def assert_same(model, plain):
    ours, theirs, value = model.diagram(), plain.diagram(), Point(plain, {}).machine
    assert not theirs.in_columns
    assert [ours.states[k].label for k in (1, -1)] == [theirs.states[k].label for k in (1, -1)]
    for key in ("idle", "variables", "events", "unit_sums", "start", "failed"):
        assert getattr(ours, key) == getattr(theirs, key)
    for part, amount in (("states", "fuzziness"), ("transitions", "rate")):
        found, due = getattr(ours, part), getattr(theirs, part)
        blank = {amount: 0}
        assert [x._replace(**blank) for x in found] == [x._replace(**blank) for x in due]
        amounts = [[value(getattr(x, amount)) for x in each] for each in (found, due)]
        assert amounts[0] == close(amounts[1], 1e-15)
    assert model.warnings == plain.warnings


@pytest.mark.parametrize("seed", range(60))
def test_the_same_states_and_arrows(monkeypatch, seed):
    source, plain = random_plant(seed)
    monkeypatch.setattr(frontiers, "_CELLS", 100 if seed % 2 else 10**6)  # part of a frontier
    model = large(monkeypatch, source)
    assert model.diagram().in_columns
    assert_same(model, plain)


@pytest.mark.parametrize("seed", range(0, 16, 2))
def test_the_same_under_freeze(monkeypatch, seed):
    source, _ = frozen_plant(seed)
    model = large(monkeypatch, source)
    assert model.diagram().in_columns
    assert_same(model, rpgt.Model.from_dict(source))


def unlike(count, **more):
    units = {f"U{k}": {"fails": f"{k + 1}/100", "repair": 1 + k / 4} for k in range(count)}
    system = {"works": f"atleast({count - 1}, {', '.join(units)})", "while_failed": "continue"}
    return {"units": units, "system": system} | more


def pumps(**keys):
    source = unlike(2)
    source["units"]["U0"] |= keys
    return source


@pytest.mark.parametrize(
    "source",
    [
        pumps(count=3, running=1, start="1/(1 + working(U1))"),
        pumps(count=64) | {"system": {}, "crews": {"idlers": {"size": 0}}},
    ],
    ids=["a start that uses counts", "a long line"],
)
def test_what_does_not_fit_is_explored_one_by_one(monkeypatch, source):
    model = large(monkeypatch, source, on_arrays=False)
    assert model.diagram().in_columns
    assert_same(model, rpgt.Model.from_dict(source))
    with pytest.raises(NameError):
        large(monkeypatch, source)


def test_exponential_clocks_and_named_moves(monkeypatch):
    source = unlike(2, clocks={"g": "exponential(rate=3)"}, parameters={"p": 0.4})
    exits = {
        "good": {"test": {"rate": 1, "name": "tested"}},
        "test": {"mend": "p*g", "good": "(1 - p)*g"},
    }
    source["units"]["U0"] = {
        "count": 3,
        "states": {"good": "up", "test": "service", "mend": "service"},
        "transitions": exits | {"mend": {"good": "g"}},
    }
    source["crews"] = {"fitters": {"size": 2, "priority": ["U1"], "interrupt": "restart"}}
    assert_same(large(monkeypatch, source), rpgt.Model.from_dict(source))


def test_two_situations_with_one_key_are_noticed(monkeypatch):
    monkeypatch.setattr(frontiers.PlantFrontierSearch, "_keys", lambda _, rows: rows[:, 0])
    assert_same(large(monkeypatch, unlike(3), on_arrays=False), rpgt.Model.from_dict(unlike(3)))


def test_a_wrong_merger_is_noticed(monkeypatch):
    class Zeros:
        def integers(self, _, size):
            return np.zeros(size, int)

    monkeypatch.setattr(np.random, "default_rng", lambda _: Zeros())
    assert len(large(monkeypatch, unlike(3), on_arrays=False).states) == 1 + 3 + 6 + 6


def test_a_plant_that_merging_makes_small_has_formulas(monkeypatch):
    source = unlike(3, crews={"idlers": {"size": 0}})
    model = large(monkeypatch, source, above=10)
    assert (len(model.states), model.diagram().in_columns) == (2**3, False)
    assert model.diagram().transitions == rpgt.Model.from_dict(source).diagram().transitions


def test_a_fault_is_told_as_in_a_small_plant(monkeypatch):
    source = pumps(count=4, fails="1/(working(U0) - 1)")
    with pytest.raises(rpgt.ModelError, match=r"U0: fails, where working\(U0\) is 1: .* by zero"):
        large(monkeypatch, source, on_arrays=False)


def test_the_limit_on_states_is_exact(monkeypatch):
    assert len(large(monkeypatch, unlike(4), max_states=65).states) == 1 + 4 + 12 + 24 + 24
    with pytest.raises(rpgt.ModelError, match=r"more than 64 states\. The cause is the order"):
        large(monkeypatch, unlike(4), max_states=64).diagram()


@pytest.mark.parametrize("seed", range(8))
def test_a_narrow_plant_is_merged_and_held_in_columns(monkeypatch, seed):
    source, plain = random_plant(seed)
    monkeypatch.setattr(limits, "STEP_STATES", 1)
    monkeypatch.delattr(frontiers.PlantFrontierSearch, "run")
    model = rpgt.Model.from_dict(source)
    assert model.diagram().in_columns
    assert_same(model, plain)


@pytest.mark.parametrize("crews", [{}, {"idlers": {"size": 0}}], ids=["repaired", "lost"])
def test_importance_is_the_same(monkeypatch, crews):
    source = pumps(count=3, need=2, common_cause=0.01) | ({"crews": crews} if crews else {})
    source["system"] |= {"works": "U0 or U1", "capacity": "(working(U0) + working(U1))/4"}
    model = large(monkeypatch, source)
    found, due = rpgt.importance(model), rpgt.importance(rpgt.Model.from_dict(source))
    assert found.notes == due.notes
    for name, unit in due.units.items():
        assert found.units[name] == pytest.approx(unit, rel=1e-12, nan_ok=True)


def test_no_state_or_arrow_is_spelt_out(monkeypatch):
    monkeypatch.delattr(Lazy, "_all")
    model = rpgt.Model.from_dict(unlike(7))
    # Every order of every choice of failed units.
    assert len(model.states) == sum(math.perm(7, k) for k in range(8))
    assert model.diagram().states[8].label == "u0* u1 U2 U3 U4 U5 U6"
    assert assumptions(model, model.plant)
