"""The report's results: the entries of [[results]], their sentences, and the default tables."""

import random
from itertools import pairwise

import numpy as np
import pytest
from support import close, diagram

import rpgt
from rpgt.render.blocks import Figure, Heading, Paragraph, Table
from rpgt.render.documents.design import roots_of
from rpgt.render.documents.report.result_sections import trend
from rpgt.render.documents.report.sections import report_blocks
from rpgt.render.text import plain
from rpgt.studies.grid import Axis
from rpgt.studies.report import Analysis
from rpgt.studies.results import Lines

SWEEP = {"study": "sweep", "measure": "availability", "vary": ["x=1,2", "y=2,3,6"]}


def unit(*results, **more):
    """The availability is y/(x + y), and the reliability exp(−xt)."""
    values = {"x": 1, "y": 3}
    return diagram("on off x; off on y", "off", parameters=values, results=list(results), **more)


def written(model, *sections, measures=None, vary=None, time=None, skip=()):
    return report_blocks(Analysis(model, measures, vary, None, time), sections, skip)


def words(blocks):
    return " ".join(plain(b.text) for b in blocks if isinstance(b, Paragraph)).replace("\xa0", " ")


def cells(blocks):
    found = (block for block in blocks if isinstance(block, Table))
    return [[list(map(plain, row)) for row in each.rows] for each in found]


def numbers(table):
    return [float(cell) for row in table for cell in row[1:]]


def test_every_study_is_set_out_in_the_order_written_and_cross_checked():
    model = unit(
        SWEEP | {"caption": "Mine", "digits": 3},
        {"study": "break-even", "measure": "availability", "target": 0.9, "parameter": "y"}
        | {"each": "x=1,2", "show": "table"},
        {"study": "optimise", "maximise": "16*availability - y", "vary": "y=0.1:9"},
        {"study": "sensitivity", "measure": "mtsf", "set": {"x": 4}, "show": "figure"},
        {"study": "compare", "measure": "availability", "case": ["y=1", "y=4"]},
    )
    blocks = written(model, "results", "check")
    shown = [block for block in blocks if isinstance(block, Table | Figure)]
    assert [type(block) for block in shown] == [Table, Figure, Table, Table, Figure, Table]
    assert plain(shown[0].caption) == plain(shown[1].caption) == "Mine."
    matrix, cut_offs, optimum, rivals = cells(blocks)
    assert numbers(matrix) == [0.667, 0.75, 0.857, 0.5, 0.6, 0.75]
    assert [row[1] for row in cut_offs] == ["9", "18"]
    assert list(map(float, optimum[0])) == close([3, 9], 1e-5)
    assert list(map(float, rivals[0][1:3])) == [0.5, 0.8]
    text = words(blocks)
    assert "falls as x increases, and rises as y increases (Table 1; Figure 1)." in text
    assert "It ranges from 0.5 (x = 2, y = 2) to 0.85714 (x = 1, y = 6)." in text
    assert "Here x = 4." in text and "most sensitive to x, with a relative sensitivity" in text
    assert all(f"Cross-check of the {kind}" in text for kind in ("roots", "optimum", "derivatives"))


def test_the_entries_replace_the_default_sections_unless_an_option_asks_for_those():
    def headings(**options):
        skip = ["summary", "diagram", *options.pop("skip", ())]
        found = {b.text for b in written(unit(SWEEP), skip=skip, **options) if type(b) is Heading}
        titles = ("Numerical results", "Transient analysis", "The effect of each parameter")
        return [title in found for title in titles]

    assert headings() == [True, False, False]
    assert headings(time="1,2", vary={"x": "1,2"}) == [True, True, True]
    assert headings(measures=["unreliability"]) == [True, True, False]
    assert headings(skip=["results"]) == [False, True, True]


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"vary": "z=1,2"}, "varying z: the model has nothing named z"),
        ({"measure": "availabilty"}, "Did you mean availability"),
        ({"set": {"q": 1}}, "nothing named q"),
        ({"phase": "II"}, "there is no phase II"),
    ],
)
def test_an_entry_that_cannot_be_run_is_named(entry, message):
    with pytest.raises(rpgt.ModelError, match=rf"\[\[results\]\] entry 2: .*{message}"):
        written(unit(SWEEP, SWEEP | entry), "results")


@pytest.mark.parametrize(
    ("entry", "sentence"),
    [
        ({"measure": "mtsf", "vary": ["x=0,2", "y=1,2"]}, "falls as x increases, and shows no"),
        ({"vary": ["x=0,2", "y=2,1"]}, "rises or stays level as y increases"),
        ({"measure": "16*availability - y", "vary": "y=1..5"}, "first rises and then falls as y"),
        ({"measure": "reliability", "time": "0,1,2"}, "For t > 0, the reliability falls as x"),
        ({"time": 2}, "These values are for t = 2. The availability falls as x"),
        ({"measure": "mtsf", "vary": "y=1,2"}, "with y (Table 1; Figure 1). It is 1."),
        ({"measure": "(y-2)/(y-2)*mtsf - mtsf/mtsf", "vary": ["x=0,1"]}, "is undefined at some"),
    ],
)
def test_a_sentence_is_true_of_its_numbers(entry, sentence):
    assert sentence in words(written(unit(SWEEP | entry), "results"))


def test_an_entry_that_names_no_measure_takes_those_of_the_report():
    model = unit({"study": "sweep", "vary": "x=1,2"})
    assert numbers(cells(written(model, "results", measures=["mtsf", "reliability"]))[0]) == [
        1,
        0.5,
    ]


def test_a_sentence_ranks_distributions():
    """At one mean, a fixed repair is the likeliest to end after the standby fails."""
    entry = SWEEP | {"measure": "mtsf", "vary": {"g": ["deterministic(1)", "exponential(1)"]}}
    model = diagram("a b 1; b a g; b c 1", "c", clocks={"g": "exponential(1)"}, results=[entry])
    assert "is greatest with exponential(1) and least with" in words(written(model, "results"))


@pytest.mark.parametrize("seed", range(3))
def test_a_trend_is_true_of_every_line(seed):
    chance = random.Random(seed)
    for _ in range(300):
        xs = chance.sample(range(9), chance.randint(2, 4))
        rows = [[chance.randint(0, 2) for _ in xs] for _ in range(chance.randint(1, 2))]
        noisy = np.array(rows) + [[chance.uniform(-0.1, 0.1) for _ in xs] for _ in rows]
        said = trend(Lines(Axis("x", {"x": np.array(xs)}), noisy, np.full(noisy.shape, 0.1)))
        lines = [[y for _, y in sorted(zip(xs, row, strict=True))] for row in rows]
        if said.startswith(("falls", "first falls")):
            lines = [[-y for y in line] for line in lines]
        steps = [b - a for line in lines for a, b in pairwise(line)]
        if said.startswith("first"):
            for line in lines:
                k = line.index(max(line))
                assert line[: k + 1] == sorted(line[: k + 1]) and line[0] < line[k] > line[-1]
                assert line[k:] == sorted(line[k:], reverse=True)
        else:
            signs = {"shows": {0}, "rises": {1}, "falls": {1}, "both": {-1, 1}}[said.split()[0]]
            found = set(np.sign(steps)) - ({0} if "both" in said else set())
            assert found == (signs | {0} if "level" in said else signs)


def test_the_default_is_a_table_of_failure_rates_by_repair_rates():
    blocks = written(unit(), "tables", measures=["availability"])
    shares = [k / 4 for k in range(2, 7)]
    expected = [3 * b / (a + 3 * b) for a in shares for b in shares]
    assert numbers(cells(blocks)[0]) == close(expected, 1e-5)
    ((axes,),) = (block.make().axes for block in blocks if isinstance(block, Figure))
    assert list(axes.lines[0].get_xdata()) == shares and len(axes.lines) == 5


def test_a_measure_over_time_is_not_dropped():
    blocks = written(unit(), "time", measures=["twice = 2*reliability", "unreliability"], time="1")
    expected = [2 / np.e, 1 - 1 / np.e]
    assert numbers(cells(blocks)[0])[-2:] == close(expected, 1e-4)


def test_a_measure_over_time_stands_beside_its_own_times():
    """By default the availability has earlier times than the other measures."""
    (table,) = cells(written(unit().set(y=100), "time", measures=["unreliability"]))
    assert [float(row[2]) for row in table] == close(
        [1 - np.exp(-float(row[0])) for row in table], 1e-4
    )


def test_a_plant_has_a_matrix_for_each_subsystem_and_their_ranking():
    """In series, the availability is 1/(1 + Σ λ/μ). A shared or numerical rate varies alone."""
    units = {name: {"fails": rate, "repair": "w"} for name, rate in zip("ABC", "aba", strict=True)}
    units["D"] = {"fails": 0.05, "repair": "g"}
    values, clocks = {"a": 0.1, "b": 0.3, "w": 1, "d": 1}, {"g": "deterministic(d)"}
    plant = rpgt.Model.from_units(units, parameters=values, clocks=clocks)
    *matrices, ranking = cells(blocks := written(plant, "maintenance"))
    shares = [0.5, 0.8, 1, 1.25, 2]
    expected = [1 / (1.25 + 0.3 * a / b) for a in shares for b in shares]
    assert len(matrices) == 4 and numbers(matrices[0]) == close(expected, 2e-5)
    assert [row[0] for row in ranking] == ["1", "2", "2", "4"]
    assert (ranking[0][1], ranking[3][1]) == ("B", "D")
    assert float(ranking[0][2]) == close(1 / 1.4 - 1 / 1.85, 1e-4)
    assert "It moves most with the repairs of B." in words(blocks)


def test_a_unit_ranks_alike_whether_its_repair_is_a_rate_or_a_time():
    """In series only the mean repair time counts, and it is 2 for A and B."""
    repairs = {"A": 0.5, "B": "g", "C": "h"}
    units = {name: {"fails": 0.1, "repair": repair} for name, repair in repairs.items()}
    clocks = {"g": "deterministic(d)", "h": "lognormal(mu=m, sigma=0.5)"}
    plant = rpgt.Model.from_units(units, parameters={"d": 2, "m": 1}, clocks=clocks)
    blocks = written(plant, "maintenance")
    assert [row[0] for row in cells(blocks)[-1]] == ["1", "1"]
    assert "not ranked: C." in words(blocks)


def test_a_section_that_is_left_out_is_named_in_a_warning(monkeypatch):
    with pytest.warns(rpgt.ModelWarning, match="section maintenance is left out"):
        written(unit(), "maintenance")
    monkeypatch.setattr("rpgt.studies.report._MOST_IN_A_PLANT", 2)
    plant = rpgt.Model.from_units({name: {"fails": 1, "repair": 2} for name in "AB"})
    with pytest.warns(rpgt.ModelWarning, match="ranking are left out.*maintenance"):
        assert not Analysis(plant, None, None, None, None).subsystems(even_if_slow=False)


def test_an_entrys_error_names_the_file_once(tmp_path):
    model = diagram("0 1 1; 1 0 g", "1", clocks={"g": "general"}, results=[SWEEP | {"vary": "t=1"}])
    rpgt.save(model, path := tmp_path / "mine.toml")
    with pytest.raises(rpgt.ModelError, match="entry 1: clock g") as caught:
        written(rpgt.load(path), "results")
    assert str(caught.value).count("mine.toml") == 1


def test_a_rate_that_depends_on_a_count_is_varied_through_its_parameter():
    """B fails only while A works, so at the rate b, and the availability is 1/(1 + Σ λ/μ)."""
    units = {"A": {"fails": 0.1, "repair": 1}, "B": {"fails": "b*(2 - working(A))", "repair": 1}}
    *_, ranking = cells(written(rpgt.Model.from_units(units, parameters={"b": 0.3}), "maintenance"))
    assert ranking[0][1] == "B" and float(ranking[0][3]) == close(1 / 1.25 - 1 / 1.7, 1e-4)


def test_an_optimum_is_stated_with_its_ranges_and_constraints():
    entry = {"study": "optimise", "minimise": "y", "vary": ["y=1..9", "x=1,2"]}
    text = words(written(unit(entry | {"subject-to": "availability >= 0.8"}), "results"))
    assert "We choose y from 1 to 9 and x among 1,2, subject to A₀ ≥ 0.8." in text


def test_a_value_that_every_curve_starts_from_names_only_the_time():
    entry = {"study": "sweep", "measure": "reliability", "vary": "x=1,2", "time": "0,1"}
    assert "to 1 (t = 0)." in words(written(unit(entry), "results"))


def test_two_break_even_points_that_round_alike_are_told_apart():
    found = rpgt.break_even(unit(), "(y - 2)*(y - 2.000001)*availability", "y", between=(1, 3))
    assert plain(roots_of(found, 5)) == "y = 2 and at y = 2.000001"


def test_a_setting_keeps_its_fraction_and_each_of_several_tables_its_own_caption():
    rivals = {"study": "compare", "case": ["y=1", "y=4"], "time": "1,2", "show": "table"}
    asked = {"measure": ["reliability", "availability"], "set": {"x": "1/3"}, "caption": "Mine"}
    blocks = written(unit(rivals | asked), "results")
    assert words(blocks).startswith("Here x = 1/3.")
    assert [plain(block.caption) for block in blocks if isinstance(block, Table)] == [
        f"Mine. The {name} of each model over time." for name in asked["measure"]
    ]


def test_the_ranking_of_a_plant_too_large_to_list_is_offered_and_not_refused():
    units = {f"u{k}": {"fails": 0.01 + k / 1000, "repair": 1} for k in range(30)}
    system, crews = {"while_failed": "continue"}, {"all": {"size": "unlimited"}}
    model = rpgt.Model.from_units(units, system=system, crews=crews)
    with pytest.warns(rpgt.ModelWarning, match="ranking are left out"):
        assert (
            Analysis(model, ["availability"], None, None, None).subsystems(even_if_slow=False) == []
        )
