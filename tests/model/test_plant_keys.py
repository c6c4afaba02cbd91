"""Unlimited crews, while_failed = "freeze", and conditions in named pieces."""

import math

import plants
import pytest
from support import close

import rpgt
from rpgt.render.documents.plant.assumptions import assumptions
from rpgt.render.text import plain
from rpgt.web.editing.names import undeclared
from rpgt.web.editing.text.document import Document

UNIT = {"fails": 1, "repair": 4}
THREE = dict.fromkeys("ABC", UNIT)
UNLIMITED = {"crews": {"fitters": {"size": "unlimited"}}}
VOTED = {
    "units": THREE | {"D": {"count": 2, "fails": 2, "repair": 5}},
    "formulas": {
        "voted": "atleast(2, A, B, C)",
        "spare": "working(D) >= 1",
        "both": "voted and spare",
    },
    "system": {"works": "both", "while_failed": "freeze"},
    **UNLIMITED,
}


def solved(model, name="availability"):
    model = rpgt.Model.from_dict(model) if isinstance(model, dict) else model
    return rpgt.solve(model, measures=name).measures[name]


def frozen(works="A and (B or C)", down=False, **more):
    system = {"works": works, "while_failed": "freeze", "down": down}
    return {"units": THREE | more.pop("units", {}), "system": system, **more}


def test_an_unlimited_crew_keeps_up_with_any_count():
    units = {"A": UNIT | {"count": "n"}}
    model = rpgt.Model.from_units(units, constants={"n": 2}, **UNLIMITED)
    assert [solved(model.set(n=n), "unavailability") for n in (2, 5)] == close([0.2**2, 0.2**5])


def test_names_that_a_model_already_has_come_first():
    source = {
        "format": 2,
        "constants": {"unlimited": 1},
        "parameters": {"working": 2, "x": 0.5},
        "formulas": {"rate": "working(x)"},
        "units": {"A": {"count": 2, "fails": "rate", "repair": 4}},
    }
    assert solved(source | UNLIMITED) == close((1 + 2 / 4) / (1 + 2 / 4 + 2 / 16))


def test_the_failed_subsystem_is_suspended_and_the_others_stand_still():
    voted, spare = (3 / 16) / (1 + 3 / 4), (4 / 25) / (1 + 4 / 5)
    assert solved(VOTED) == close(1 / (1 + voted + spare))


def test_a_frozen_repair_keeps_its_age():
    """A cold standby pair alone has the availability 1/(g*(λ) + λ m), and here λ m is 1/2."""
    pair = {"count": 2, "running": 1, "fails": 1, "repair": "g"}
    source = {"units": {"A": UNIT, "B": pair}, "clocks": {"g": "deterministic(1/2)"}}
    odds = math.exp(-1 / 2) + 1 / 2 - 1
    assert solved(source | {"system": {"while_failed": "freeze"}}) == close(1 / (1 + 1 / 4 + odds))


def ladder(depth):
    """Each piece uses the last twice, so the condition doubles with each if it is written out."""
    formulas = {"p0": "A or B"}
    for k in range(1, depth):
        formulas[f"p{k}"] = f"atleast(2, p{k - 1}, C, not p{k - 1} and A or p{k - 1} and B)"
    return {"units": THREE, "formulas": formulas, "system": {"works": f"p{depth - 1}"}}


def test_pieces_are_never_written_out():
    source = ladder(400)
    model = rpgt.Model.from_dict(source)
    assert solved(model, "unavailability") == close(
        plants.Reference(source).steady_state()["unavailability"]
    )
    assert "399 named pieces" in plain(assumptions(model, model.plant)[0].text)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (frozen("(A or B) and (B or C)"), "while_failed: .* B is in two of them"),
        (frozen("A or B or C"), "there are not two such terms"),
        (frozen("A and B"), r"none of them names C.*working\(C\) >= 0"),
        (frozen(down="not B"), "down stops the whole plant"),
        (frozen(crews={"all": {"size": 2}}), "the crew all serves several"),
        (frozen(units={"C": UNIT | {"standby_for": "A"}}), "C is a standby for A"),
        (frozen(units={"A": UNIT | {"fails": "1 if B else 2"}}), "A counts B"),
        (
            frozen(units={"A": UNIT | {"repair": "1/attended(all)"}}, crews={"all": {"size": 3}}),
            "A counts B",
        ),
        (
            frozen(
                units={"A": UNIT | {"repair": "g"}},
                clocks={"g": {"law": "deterministic(1)", "shared": True}},
            ),
            "the shared clock g",
        ),
        (frozen(format=2), '"freeze" is not part of format 2'),
        ({"units": THREE, "format": 2, **UNLIMITED}, '"unlimited" is not part of format 2'),
        (ladder(2) | {"format": 2}, r"atleast\(...\) in \[formulas\] is not part of format 2"),
        ({"units": THREE, "crews": {"all": {"size": "infinite"}}}, 'write "unlimited"'),
        (
            frozen("A and p", formulas={"p": "q or B", "q": "C and Z"}),
            "formula q: there is no unit Z",
        ),
        (frozen("A and p", formulas={"p": "atleast(3, B, C)"}), "formula p: .* never holds"),
        (frozen("p", formulas={"p": "A and q", "q": "B or p"}), "defined in a circle"),
        (frozen(formulas={"n": "working(A)"}, clocks={"g": "exponential(n)"}), "clock g: working"),
        (ladder(40) | {"measures": {"m": "probability(p39)"}}, "measure m: .* too long"),
        (VOTED | {"measures": {"m": "voted"}}, r"Write probability\(voted\)"),
    ],
)
def test_refusals(source, message):
    with pytest.raises(rpgt.ModelError, match=message):
        rpgt.Model.from_dict(source)


@pytest.mark.parametrize("name", ["plant.toml", "plant.csv", "plant.xlsx", "listing"])
def test_the_keys_are_saved_and_read_back(tmp_path, name):
    model = rpgt.Model.from_dict(VOTED | {"measures": {"m": "probability(voted and not spare)"}})
    if name == "listing":
        copy = rpgt.Model.from_networkx(model.graph)
    else:
        rpgt.save(model, tmp_path / name)
        copy = rpgt.load(tmp_path / name)
    assert solved(copy, "m") == close(solved(VOTED) * (4 / 25) / (1 + 4 / 5))


def test_the_assumptions():
    model = rpgt.Model.from_dict(VOTED)
    text = " ".join(plain(each.text) for each in assumptions(model, model.plant))
    assert "Here voted is “atleast(2, A, B, C)”." in text
    assert (
        "Its subsystems are (A, B and C) and D. While one is failed the others stand still" in text
    )
    assert "An unlimited crew (fitters) serves every unit" in text


def test_the_page_does_not_take_unlimited_for_a_parameter():
    text = 'units.A = { fails = "a", repair = 1 }\ncrews.all.size = "unlimited"\n'
    assert list(undeclared(Document(text))) == ["a"]
