"""A plant's independent parts, their small models, and the diagram that is listed on demand."""

import contextlib
import math
import pickle
import random
from fractions import Fraction
from functools import partial
from itertools import combinations

import plants
import pytest
from random_plants import drawn_plant

import rpgt
from rpgt import limits
from rpgt.errors import NoRouteError
from rpgt.model.building.units.exploration import PlantSearch
from rpgt.model.model import build
from rpgt.model.part_models import own_model, part_model
from rpgt.model.plant.parts import Route
from rpgt.model.point import Point

UNIT = {"fails": "lambda", "repair": "mu"}


def plant(a=(), b=(), system=(), **sections):
    return {
        "parameters": {"lambda": 0.1, "mu": 1},
        "units": {"A": UNIT | dict(a), "B": UNIT | dict(b), "C": UNIT},
        "crews": {"all": {"size": "unlimited"}},
        "system": {"works": "(A or B) and C", "while_failed": "continue", **dict(system)},
        **sections,
    }


def pairs(number, **system):
    names = [(f"a{k}", f"b{k}") for k in range(number)]
    units = {n: {"fails": f"l_{n}", "repair": 0.5} for pair in names for n in pair}
    works = " and ".join(f"({a} or {b})" for a, b in names)
    return {
        "parameters": {f"l_{name}": 0.01 for name in units},
        "units": units,
        "crews": {"all": {"size": "unlimited"}},
        "system": {"works": works, "while_failed": "continue", **system},
    }


def on_one_clock(law):
    return plant({"repair": "g"}, {"repair": "g"}, clocks={"g": {"law": law, "shared": True}})


@pytest.mark.parametrize(
    ("source", "parts"),
    [
        (plant(), ["A", "B", "C"]),
        (plant({"count": 2}), ["A 1", "A 2", "B", "C"]),
        (plant({"count": 2, "running": 1}), ["A", "B", "C"]),
        (plant({"count": 2, "common_cause": 0.1}), ["A", "B", "C"]),
        (plant({"count": 2, "fails": "lambda/working(A)"}), ["A", "B", "C"]),
        (plant({"count": 2}, crews={"all": {"size": 4}}), ["A 1", "A 2", "B", "C"]),
        (plant({"count": 2}, crews={"all": {"size": 3}}), ["A, B, C"]),
        (plant(crews={"x": {"serves": ["A", "C"]}, "y": {"serves": ["B"]}}), ["A, C", "B"]),
        (plant(crews={"all": {"size": 0}}), ["A", "B", "C"]),
        (plant(b={"standby_for": "A"}), ["A, B", "C"]),
        (plant(b={"fails": "lambda if C else 2*lambda"}), ["A", "B, C"]),
        (plant(b={"repair": "mu/attended(all)"}), ["A, B, C"]),
        (plant({"count": 2, "running": 1, "start": "working(C)"}), ["A, C", "B"]),
        (plant(system={"capacity": "(working(A) + working(B))/2"}), ["A", "B", "C"]),
        (on_one_clock("exponential(2)"), ["A, B", "C"]),
        (on_one_clock("deterministic(2)"), ["A", "B", "C"]),
    ],
)
def test_what_ties_units(source, parts):
    assert [part.name for part in build(source).decomposition.parts] == parts


NEVER_REPAIRED = {"units": {name: {"fails": "lambda"} for name in "ABC"}}


@pytest.mark.parametrize(
    ("source", "availability", "mtsf"),
    [
        (plant(), Route.INDEPENDENT, Route.SERIES),
        (plant(system={"while_failed": "suspend"}), "not independent", Route.SERIES),
        (plant(system={"while_failed": "freeze"}), Route.FREEZE, Route.SERIES),
        (plant(system={"works": "atleast(2, A, B, C)"}), Route.INDEPENDENT, "in series"),
        (plant(system={"works": "(A or B) and (A or C)"}), Route.INDEPENDENT, "in series"),
        (plant(system={"down": "not A and not C"}), Route.INDEPENDENT, "planned stop"),
        (plant(crews={}), "one part", "one part"),
        (plant(**NEVER_REPAIRED), Route.INDEPENDENT, Route.NO_REPAIR),
        (plant(system={"works": "A or not B"}, **NEVER_REPAIRED), Route.INDEPENDENT, "in series"),
    ],
)
def test_the_route_to_each_quantity(source, availability, mtsf):
    model = build(source)
    for name, due in (("availability", availability), ("mtsf", mtsf)):
        (quantity,) = model.definitions.quantities([name])
        if isinstance(due, Route):
            assert model.decomposition.route(quantity) == due
        else:
            with pytest.raises(NoRouteError, match=due):
                model.decomposition.route(quantity)


def loosely_tied(seed):
    """A random plant of several parts, with the means of its counts and of their products."""
    draw = random.Random(seed)
    while True:
        source = drawn_plant(draw)
        source["system"] = {"works": " or ".join(source["units"]), "while_failed": "continue"}
        for crew in source.get("crews", {}).values():
            crew |= {"size": "unlimited"} if draw.random() < 0.6 else {}
        counts = [f"working({name})" for name in source["units"]]
        means = [*counts, *map("*".join, combinations(counts, 2))]
        with contextlib.suppress(plants.Unsuitable, rpgt.ModelError):
            reference = plants.Reference(source, means, 120)
            if len((model := build(source)).decomposition.parts) > 1:
                return model, reference.steady_state()


@pytest.mark.parametrize("seed", range(8))
def test_parts_are_independent_and_behave_alone_as_in_the_plant(seed):
    model, due = loosely_tied(seed)
    means, part_of = {}, {}
    for part in model.decomposition.parts:
        small = part_model(model, part)
        values = {name: Point(model)(expr) for name, expr in small.arguments.items()}
        measures = {f"m_{name}": f"working({new})" for name, new in small.units.items()}
        found = rpgt.solve(small.model.with_measures(measures), values, measures=list(measures))
        for name in small.units:
            means[name] = means.get(name, 0) + found.measures[f"m_{name}"]
            part_of[name] = part.units
    for name, mean in means.items():
        assert mean == pytest.approx(due[f"mean(working({name}))"], abs=1e-10)
    for a, b in combinations((unit.name for unit in model.plant.units), 2):
        if part_of[a] != part_of[b]:
            both = due[f"mean(working({a})*working({b}))"]
            assert means[a] * means[b] == pytest.approx(both, abs=1e-10)


def test_parts_of_one_shape_share_a_model():
    model = build(plant({"fails": 0.3, "repair": 2}, {"count": 2}))
    found = model.decomposition
    atoms = found.atoms_in(found.works)
    small = [part_model(model, part, atoms[k]) for k, part in enumerate(found.parts)]
    assert len({id(each.model) for each in small}) == 1
    assert [float(Point(model)(x)) for x in small[0].arguments.values()] == [0.3, 2]
    assert small[0].outcomes == ((1,), (0,))
    assert list(own_model(model, found.subsystems[1]).parameters) == ["lambda", "mu"]


def test_a_large_plant_is_described_with_no_state_listed(monkeypatch):
    monkeypatch.delattr(PlantSearch, "__init__")
    source = pairs(35) | {"measures": {"cost": "c*attended(all) + probability(a1 and not b2)"}}
    model = rpgt.Model.from_dict(source).set(l_a1=0.5, c=2).set(l_a2="2*l_a3")
    assert repr(model) == "<Model '': 70 units, 70 parameters>"
    assert (model.warnings, model.measures[-1]) == ((), "cost")
    assert pickle.loads(pickle.dumps(model)).parameters["l_a1"] == 0.5
    with pytest.raises(rpgt.ModelError, match="l_a1: it is -1, but must be"):
        rpgt.solve(model, {"l_a1": -1})
    with pytest.raises(rpgt.ModelError, match=r"at least 10\^15 states.*simulate"):
        model.diagram()


@pytest.fixture
def unlisted(monkeypatch):
    monkeypatch.setattr(limits, "LISTED_STATES", 0)


def test_a_diagram_that_is_listed_late_is_the_same(monkeypatch):
    source = plant({"count": 2, "repair": "g"}, clocks={"g": "erlang(shape=2, rate=mu)"})
    early = build(source)
    monkeypatch.setattr(limits, "LISTED_STATES", 0)
    late = build(source)
    assert (early.is_listed, late.is_listed) == (True, False)
    assert late.diagram().transitions == early.diagram().transitions
    assert (late.scope.clocks, late.unused) == (early.scope.clocks, [])


@pytest.mark.usefixtures("unlisted")
def test_an_unlisted_plant_keeps_its_faults_and_warnings():
    with pytest.raises(rpgt.ModelError, match="unit A: fails: the rate -2 is negative"):
        build(plant({"fails": -2}))
    source = plant(b={"standby_for": "A"}, system={"works": "A and (B or C)"})
    assert "works counts on it while it still waits" in build(source).warnings[0]
    shared_load = build(plant({"count": 2, "fails": "lambda - 0.06*working(A)"}))
    for measure in ("availability", "entries(1)"):
        with pytest.raises(rpgt.ModelError, match=r"unit A: .* is -0\.04 at lambda = 0\.1"):
            rpgt.solve(shared_load, measures=measure)


def test_solve_says_what_it_found_and_what_it_left_out(cli, tmp_path):
    rpgt.save(build(pairs(4, while_failed="freeze")), path := tmp_path / "plant.toml")
    solve = partial(cli, "solve", path, "--max-states", "10")
    found = solve("--json").json
    # Each pair is failed for (λ/μ)²/(1 + 2λ/μ) of the time for which it works.
    assert found["measures"]["availability"] == pytest.approx(1 / (1 + 4 * 0.02**2 / 1.04))
    assert (found["states"], found["idle"], found["parts"][0]) == ({}, [], "a0, b0")
    (note,) = found["notes"]
    assert "up_fraction, reduced_fraction, busy, visits are left out" in note
    assert "4 subsystems in series" in solve("-m", "mttr").out
    assert "busy cannot be found by parts" in solve("-m", "busy").err


def test_a_study_leaves_out_the_usual_measures_that_cannot_be_had():
    model = build(plant(system={"works": "atleast(2, A, B, C)"}), max_states=4)
    with pytest.warns(rpgt.ModelWarning, match="mtsf is left out"):
        assert list(rpgt.sweep(model, {"mu": [2]}).measures) == [
            "availability",
            "busy",
            "visits",
        ]


@pytest.mark.usefixtures("unlisted")
def test_the_states_are_solved_only_when_they_are_read():
    solution = rpgt.solve(build(plant()), measures="availability", time=2, exact=True)
    assert not solution.model.diagrams.found
    assert (len(solution.states), solution.states["0"]) == (8, Fraction(10, 11) ** 3)
    new = (10 + math.exp(-2.2)) / 11
    assert solution.transient.states["0"] == pytest.approx([new**3])


@pytest.mark.usefixtures("unlisted")
def test_studies_of_an_unlisted_plant_list_no_state():
    model, name = build(plant()), "availability"
    # With a = μ/(λ + μ), the availability is a²(2 − a). That is 3/8 at a = 1/2.
    assert rpgt.break_even(
        model, f"{name} - 3/8", "lambda", between=(0.5, 2)
    ).value == pytest.approx(1)
    slope = rpgt.sensitivity(model, measures=name)
    a = 1 / 1.1
    assert slope.derivatives[name]["lambda"] == pytest.approx(-(4 * a - 3 * a**2) * a**2)
    assert "listed only if" in model._repr_markdown_()
    assert not model.diagrams.found
