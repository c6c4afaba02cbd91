"""Which unit matters, against hand formulas and a generator that tells every unit apart."""

import math
import random
from itertools import permutations, product

import numpy as np
import pytest
from random_plants import plant_in_parts
from support import FEED, close

import rpgt
from rpgt import limits
from rpgt.studies.importance.blame import Blame

CONDITIONS = {
    "A and B and C": lambda a, b, c: a and b and c,
    "(A or B) and C": lambda a, b, c: (a or b) and c,
    "A or (B and C)": lambda a, b, c: a or (b and c),
    "atleast(2, A, B, C)": lambda a, b, c: a + b + c >= 2,
}


def random_plant(seed):
    draw = random.Random(seed)
    units = {}
    for name, count in zip("ABC", draw.sample([1, 1, draw.choice([2, 3])], 3), strict=True):
        running = draw.randint(1, count)
        units[name] = {"count": count, "running": running, "need": draw.randint(1, running)}
        units[name] |= {"fails": draw.randint(1, 9) / 10, "repair": draw.randint(1, 4)}
        units[name] |= {"standby_fails": draw.choice([0, 0.05])}
    system = {"works": draw.choice(list(CONDITIONS))}
    system |= {"while_failed": draw.choice(["suspend", "continue"])}
    if draw.random() < 0.5:
        system["capacity"] = "(2 + working(A) + working(C)) / " + str(2 + _both(units))
    return {"units": units, "system": system, "crews": {"crew": {"size": draw.randint(1, 2)}}}


def _both(units):
    return units["A"]["count"] + units["C"]["count"]


def told_apart(source, perfect=""):
    """A state is the single units that have failed, in order. The first in order of a kind run."""
    units, system, size = source["units"], source["system"], source["crews"]["crew"]["size"]
    singles = [(name, k) for name in units for k in range(units[name]["count"])]

    def good(out, name):
        return [single for single in singles if single[0] == name and single not in out]

    def works(out):
        return CONDITIONS[system["works"]](*(len(good(out, n)) >= units[n]["need"] for n in "ABC"))

    def loss(out):
        capacity = (2 + len(good(out, "A") + good(out, "C"))) / (2 + _both(units))
        return 1 if not works(out) else 1 - capacity if "capacity" in system else 0

    def critical(out, name):
        own = [single for single in singles if single[0] == name]
        return np.mean([works({*out} - {one}) - works({*out, one}) for one in own])

    def moves(out):
        for single in out[:size]:
            yield tuple(s for s in out if s != single), units[single[0]]["repair"], single[0]
        for name, unit in units.items():
            if name != perfect and (works(out) or system["while_failed"] == "continue"):
                for k, single in enumerate(good(out, name)):
                    if rate := unit["fails" if k < unit["running"] else "standby_fails"]:
                        yield (*out, single), rate, name

    states, arrows = [()], []
    for out in states:
        for target, rate, name in moves(out):
            states += [target] * (target not in states)
            arrows.append((states.index(out), states.index(target), rate, name))
    rates = np.zeros((len(states), len(states)))
    for i, j, rate, _ in arrows:
        rates[i, j] += rate
        rates[i, i] -= rate
    chances = np.linalg.solve(
        np.vstack([np.ones(len(states)), rates.T[1:]]), np.eye(len(states))[0]
    )
    up = [k for k, out in enumerate(states) if works(out)]
    ends = [(i, rate, name) for i, j, rate, name in arrows if i in up and j not in up]
    found = {"unavailability": chances @ list(map(loss, states)), "mtsf": math.inf}
    if ends:
        found["mtsf"] = np.linalg.solve(-rates[np.ix_(up, up)], np.ones(len(up)))[0]
    found["at_work"] = chances @ [min(len(out), size) for out in states]
    found["waiting"] = chances @ [max(len(out) - size, 0) for out in states]
    found["failures"] = {n: sum(chances[i] * r for i, r, by in ends if by == n) for n in units}
    found["birnbaum"] = {
        n: sum(p * critical(out, n) for p, out in zip(chances, states, strict=True)) for n in units
    }
    found["cut_sets"] = {}
    for counts in product(*(range(unit["count"] + 1) for unit in units.values())):
        cut = {(n, k) for n, count in zip(units, counts, strict=True) for k in range(count)}
        if not works(cut) and all(works(cut - {single}) for single in cut):
            most = {n: units[n]["count"] - count for n, count in zip(units, counts, strict=True)}
            is_out = [all(len(good(out, n)) <= most[n] for n in units) for out in states]
            found["cut_sets"][counts] = chances @ is_out
    found["downtime"] = dict.fromkeys(units, 0)
    for out in {frozenset(out) for out in states if not perfect}:
        chance = sum(p for p, other in zip(chances, states, strict=True) if set(other) == out)
        for order in permutations(out):
            for k, (name, _) in enumerate(order):
                added = loss(order[: k + 1]) - loss(order[:k])
                found["downtime"][name] += chance * added / math.factorial(len(out))
    return found


@pytest.mark.parametrize("seed", range(8))
def test_random_plants(seed):
    agrees_with_single_units(random_plant(seed))


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_random_plants_by_parts(seed, monkeypatch):
    source = random_plant(seed)
    source["system"]["while_failed"], source["crews"]["crew"]["size"] = "continue", 5
    monkeypatch.setattr(limits, "LISTED_STATES", 0)
    monkeypatch.setattr(Blame, "of", None)
    agrees_with_single_units(source)


def agrees_with_single_units(source):
    found, expected = rpgt.importance(rpgt.Model.from_dict(source)), told_apart(source)
    assert found.birnbaum == close(expected["birnbaum"], 1e-8)
    cut_sets = {
        tuple(cut.units.get(n, 0) for n in "ABC"): cut.probability for cut in found.cut_sets
    }
    assert cut_sets == close({cut: p for cut, p in expected["cut_sets"].items() if p}, 1e-8)
    assert list(cut_sets.values()) == sorted(cut_sets.values(), reverse=True)
    for name, unit in found.units.items():
        perfect = told_apart(source, name)
        assert unit == close(
            (
                expected["downtime"][name] / expected["unavailability"],
                expected["failures"][name] / sum(expected["failures"].values()),
                expected["unavailability"] - perfect["unavailability"],
                perfect["mtsf"] - expected["mtsf"],
            ),
            1e-8,
        )
    load = expected["at_work"] / source["crews"]["crew"]["size"]
    assert found.crews["crew"] == close((load, expected["at_work"], expected["waiting"]), 1e-8)
    shares = [unit.downtime_share for unit in found.units.values()]
    assert shares == sorted(shares, reverse=True)


def study(units, **sections):
    return rpgt.importance(rpgt.Model.from_units(units, **sections))


def test_a_series_with_general_repair():
    """The ratios of repair time to life are 0.2 and 0.05, and availability is 1/(1 + their sum)."""
    units = {"A": {"fails": 0.1, "repair": "g"}, "B": {"fails": 0.4, "repair": 8}}
    found = study(units, clocks={"g": "deterministic(2)"})
    assert found.units["A"] == close((0.8, 0.2, 1 / 1.05 - 1 / 1.25, 1 / 0.4 - 2))
    assert found.units["B"] == close((0.2, 0.8, 1 / 1.2 - 1 / 1.25, 1 / 0.1 - 2))
    assert found.crews["repairman"] == close((0.2, 0.2, 0))


def test_subsystems_that_freeze_each_other(monkeypatch):
    """The odds of failure are 1/4 for the valve, and 1/6 for the cold pair: A = 12/17."""
    monkeypatch.setattr(limits, "LISTED_STATES", 0)
    pair = {"count": 2, "running": 1, "fails": 1, "repair": 2}
    units = {"valve": {"fails": 1, "repair": 4}, "pump": pair}
    found = study(units, system={"while_failed": "freeze"})
    assert not found.model.is_listed
    assert found.units["valve"][:3] == close((3 / 5, 3 / 4, 6 / 7 - 12 / 17))
    assert found.birnbaum == close({"valve": 15 / 17, "pump": 4 / 17})
    assert found.cut_sets == (({"valve": 1}, close(3 / 17)), ({"pump": 2}, close(2 / 17)))


@pytest.mark.parametrize(("seed", "mode"), [(0, "freeze"), (2, "freeze"), (2, "continue")])
def test_tied_parts_give_what_the_whole_diagram_does(seed, mode, monkeypatch):
    source, _ = plant_in_parts(seed, mode, 30, in_series=mode == "freeze")
    whole = rpgt.importance(rpgt.Model.from_dict(source))
    monkeypatch.setattr(limits, "LISTED_STATES", 0)
    found = rpgt.importance(rpgt.Model.from_dict(source))
    assert found.birnbaum == close(whole.birnbaum, 1e-8)
    for name, unit in whole.units.items():
        assert found.units[name][:3] == pytest.approx(unit[:3], rel=1e-8, nan_ok=True)


def test_thirty_pairs_in_series():
    """Unit k is out for a share k/1000 of the time, and its partner for 1/100."""
    units = {f"a{k}": {"fails": k, "repair": 1000 - k} for k in range(1, 31)}
    units |= {f"b{k}": {"fails": 1, "repair": 99} for k in range(1, 31)}
    works = " and ".join(f"(a{k} or b{k})" for k in range(1, 31)) + " or not (a1 or not a1)"
    system = {"works": works, "while_failed": "continue"}
    found = study(units, system=system, crews={"all": {"size": "unlimited"}})
    others = math.prod(1 - k / 1e5 for k in range(1, 30))
    assert list(found.units)[:2] in (["a30", "b30"], ["b30", "a30"])
    assert found.birnbaum["a30"] == close(others / 100)
    assert found.units["a30"].availability_gain == close(others * 3e-4)
    assert [cut.probability for cut in found.cut_sets] == close(
        [k / 1e5 for k in range(30, 20, -1)]
    )
    assert found.cut_sets[0].units == {"a30": 1, "b30": 1}
    assert math.isnan(found.measures["mtsf"])
    assert any("MTSF" in note for note in found.notes)


def test_a_tiny_gain_keeps_its_digits():
    found = study({"A": {"fails": 1, "repair": 1}, "B": {"fails": 1e-30, "repair": 1}})
    assert found.units["B"] == close((1e-30, 1e-30, 0.25e-30, 1e-30))


def test_a_gain_that_is_lost_in_the_integrals_is_not_made_up():
    units = {"A": {"fails": 1, "repair": "g"}, "B": {"fails": 1e-30, "repair": 1}}
    found = study(units, clocks={"g": "weibull(shape=2, scale=1)"})
    assert found.units["B"][2:] == (0, 0)
    assert "B is 0 to within" in found.notes[0]


def test_a_unit_that_stops_nothing_is_not_blamed():
    units = {"A": {"fails": 1, "repair": 3}, "lamp": {"fails": 1, "repair": 1}}
    found = study(units, system={"works": "A"})
    assert found.units["lamp"][:2] == (0, 0)
    assert found.units["lamp"].availability_gain == close(found.measures["unavailability"] - 1 / 4)
    assert found.units["lamp"].availability_gain > 0  # it keeps the repairman from A
    assert found.units["A"].mtsf_gain == math.inf


def test_a_planned_stop_is_downtime_but_no_failure():
    """Per unit of running time the mill stops for 0.5/2 and the belt for 1/4."""
    mill = {"states": {"good": "up", "greasing": "service"}}
    mill["transitions"] = {"good": {"greasing": 0.5}, "greasing": {"good": 2}}
    system = {"down": "attended(mill, greasing) > 0"}
    found = study({"mill": mill, "belt": {"fails": 1, "repair": 4}}, system=system)
    assert found.units["mill"] == close((0.5, 0, 1 / 1.25 - 1 / 1.5, -0.25))
    assert "negative for mill" in found.notes[-1]


def test_a_perfect_standby_also_starts_and_has_no_common_cause():
    spare = {"fails": 1, "repair": 1, "standby_for": "A", "start": 0.5}
    spare |= {"standby_fails": 0.1, "common_cause": 0.2}
    found = study({"A": {"fails": 1, "repair": 1}, "B": spare}, system={"works": "A or B"})
    assert found.units["B"][2:] == close((found.measures["unavailability"], math.inf))


def test_capacity_that_is_lacking_from_the_start_is_nobodys():
    units = {"A": {"fails": 1, "repair": 4}, "B": {"fails": 3, "repair": 4}}
    found = study(units, system={"capacity": "c"}, parameters={"c": 0.9})
    assert [unit.downtime_share for unit in found.units.values()] == close([0.75, 0.25])
    assert "only 0.9" in found.notes[0]


def test_with_no_repair_the_first_failure_counts():
    """C is first with chance 2/5, or else before the survivor: (1/5)(2/4) + (2/5)(2/3)."""
    units = {"A": {"fails": 1}, "B": {"fails": 2}, "C": {"fails": 2}}
    found = study(units, system={"works": "(A or B) and C"})
    shares = {name: unit.failure_share for name, unit in found.units.items()}
    assert shares == close({"A": 2 / 15, "B": 1 / 10, "C": 23 / 30})
    assert found.units["A"].downtime_share == close(7 / 60)
    assert found.units["A"].availability_gain == 0
    assert not found.crews


def test_with_no_failure_there_are_no_shares():
    found = study({"A": {"fails": 0, "repair": 1}}, crews={"nobody": {"size": 0}})
    assert found.units["A"] == pytest.approx((math.nan, math.nan, 0, math.nan), nan_ok=True)
    assert found.crews["nobody"] == pytest.approx((math.nan, 0, 0), nan_ok=True)
    assert len(found.notes) == 4


def test_shares_that_do_not_add_up_are_caught(monkeypatch):
    monkeypatch.setattr(Blame, "of", lambda *_: {0: 1})
    with pytest.raises(rpgt.CrossCheckError, match="downtimes add up"):
        study({"A": {"fails": 1, "repair": 1}})


SERIES = """
[units]
pump = { fails = 3, repair = 6 }
valve = { fails = 1, repair = 6 }
[measures]
own = "failures(pump) + probability(2)"
"""


def test_the_command_the_report_and_the_notebook(cli, file, tmp_path):
    path = file(SERIES)
    data = cli("importance", path, "--json").json
    gains = {"availability_gain": 6 / 7 - 0.6, "mtsf_gain": 0.75}
    assert data["units"]["pump"] == close({"downtime_share": 0.75, "failure_share": 0.75, **gains})
    assert data["crews"] == {"repairman": close({"load": 0.4, "at_work": 0.4, "waiting": 0})}
    assert data["birnbaum"] == close({"pump": 0.9, "valve": 0.7})
    assert data["cut_sets"][0] == {"units": {"pump": 1}, "probability": close(0.3)}
    assert data["check"]["agrees"]
    assert "75%" in cli("importance", path).out
    assert "| pump | 75% | 75% |" in rpgt.importance(rpgt.load(path))._repr_markdown_()
    assert cli("report", path, "--section", "importance", "-o", tmp_path / "r.html").status == 0
    assert "75%" in (tmp_path / "r.html").read_text("utf-8")


def test_a_model_with_no_units_is_refused(cli):
    outcome = cli("importance", FEED)
    assert outcome.status == 2
    assert "[units]" in outcome.err
