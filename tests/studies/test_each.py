"""Tables of cut-off points and of optima: one answer for each value of another parameter."""

import json
import math
import random
from fractions import Fraction

import numpy as np
import pytest
from support import COLD, MISSION, close, diagram

import rpgt
from rpgt.render.documents import design
from rpgt.render.text import plain
from rpgt.studies.break_even import isolation

INF = math.inf


def unit():
    values = {"lambda": 0.05, "mu": 0.5, "R": 1000, "C": 40, "F": 100}
    profit = {"profit": "R*availability - C*mu - F"}
    return diagram("a b lambda; b a mu", "b", parameters=values, measures=profit)


def cells(table):
    return [list(map(plain, row)) for row in table.rows]


def test_the_phased_missions_figure_4(cli, tmp_path):
    plot = tmp_path / "profit.svg"
    each = ["--each", "C_4=15000,20000,25000", "--plot", str(plot), "--json"]
    rows = json.loads(cli("break-even", MISSION, "--parameter", "C_0", *each).out)["rows"]
    assert [row["parameters"] for row in rows] == [{"C_4": c} for c in (15000, 20000, 25000)]
    # Kumari and Kumar (2021)
    assert [row["value"] for row in rows] == close([15135.5850, 20180.7824, 25225.9796], 1e-6)
    assert all(row["above"] == [[row["value"], "inf"]] and row["formula"] for row in rows)
    assert plot.stat().st_size


@pytest.mark.parametrize("seed", range(4))
def test_each_row_has_the_roots_of_its_own_quadratic(seed):
    draw = random.Random(seed)
    rates, costs = ([round(draw.uniform(0.01, top), 3) for _ in range(3)] for top in (1, 1000))
    found = rpgt.break_even(unit(), "profit", "mu", each={"lambda": rates, "F": costs})
    assert [tuple(r.parameters.values()) for r in found.rows] == [
        (a, f) for a in rates for f in costs
    ]
    for row in found.rows:
        a, f = row.parameters.values()
        roots = np.roots([-40, 1000 - 40 * a - f, -f * a])
        roots = sorted(x for x in roots if not x.imag and x > 0)
        assert row.values == close(roots, 1e-9)
        assert row.above == ((row.values,) if roots else ())
        assert row.check.agrees
        assert len(row.check.compared["roots"].routes) > 1


def test_a_row_with_no_root_or_no_valid_model_costs_the_others_nothing():
    found = rpgt.break_even(unit(), "profit", "lambda", each={"mu": [-1, 0.5, 30, 0]})
    assert cells(design.cut_off_table(found, 4)) == [
        ["-1", "not solved", "—"],
        ["0.5", "3.667", "λ < 3.667"],  # 1000·μ/(λ + μ) = 120
        ["30", "none", "no λ"],
        ["0", "none", "not known"],  # it jumps at λ = 0
    ]
    assert "must be 0 or more" in found.rows[0].notes[0]
    assert "does not cross" in found.rows[2].notes[0]


def test_a_pole_leaves_the_side_unknown_unless_the_range_leaves_it_out():
    measure = "(R - 2)/(R - F)*availability"
    assert rpgt.break_even(unit(), measure, "R").above is None
    assert rpgt.break_even(unit(), measure, "R", between=(0, 50)).above == ((0, 2),)
    assert rpgt.break_even(unit(), "(R - 2)^2*availability", "R").above == ((-INF, 2), (2, INF))


def test_searched_rows_and_distributions():
    cold = rpgt.load(COLD)
    each = {"repair": "deterministic(d);exponential(1/d)"}
    found = rpgt.break_even(cold, "mtsf", "d", target=1000, between=(1, 50), each=each)
    # (2 − g*)/(λ(1 − g*)) = 1000 where g* = 8/9
    assert [row.value for row in found.rows] == close([100 * math.log(9 / 8), 12.5])
    assert all(row.above == ((1, row.value),) for row in found.rows)


def test_a_wrong_root_in_a_later_row_is_caught(monkeypatch):
    true = isolation.real_roots

    def wrong(polynomial):
        return [x * Fraction("1.00000001") if x > 200 else x for x in true(polynomial)]

    monkeypatch.setattr(isolation, "real_roots", wrong)
    for each in ({"F": [100, 500]}, {"lambda": [0.05, 5]}):
        with pytest.raises(rpgt.CrossCheckError, match="exact isolation gave R"):
            rpgt.break_even(unit(), "profit", "R", each=each)


def test_rows_of_prices_share_one_solution(monkeypatch):
    from rpgt.studies.break_even import equation

    calls, true = [], equation.evaluate
    monkeypatch.setattr(equation, "evaluate", lambda *a, **k: calls.append(a) or true(*a, **k))
    found = rpgt.break_even(unit(), "profit", "R", each={"F": "1..100"})
    assert [row.value for row in found.rows] == close([1.1 * (f + 20) for f in range(1, 101)])
    assert len(calls) <= 2


def test_the_report_says_on_which_side_and_rings_the_crossings():
    found = rpgt.break_even(unit(), "profit", "R", each={"F": [80, 180]})
    sentence, _, figure = design.cut_off_section(found)
    said = "The profit is positive for R > 110 when F = 80 and for R > 220 when F = 180."
    assert plain(sentence.text) == f"{said} The cut-off points are ringed on the graph."
    lines = [line.get_xydata() for line in figure.make().axes[0].lines]
    for (x, y), cost in zip((line.T for line in lines), (100, 200), strict=False):
        assert y == pytest.approx(x / 1.1 - cost, abs=1e-9)
    assert any(line.shape == (2, 2) and np.allclose(line, [[110, 0], [220, 0]]) for line in lines)


def test_an_optimum_for_each_value():
    rates, net = [0.01, 0.09, 30, -1], "net = 1000*availability - 40*mu"
    asked = {"maximise": net, "subject_to": "availability >= 0.5", "each": {"lambda": rates}}
    found = rpgt.optimise(unit(), {"mu": (0.01, 10)}, **asked)
    assert [row.best["mu"] for row in found.rows[:2]] == close([0.49, 1.41], 1e-6)  # 5√λ − λ
    assert cells(design.optima_table(found, 4)) == [
        ["0.01", "0.49", "960.4", ""],
        ["0.09", "1.41", "883.6", ""],
        ["30", "—", "—", "nothing feasible found"],
        ["-1", "—", "—", "not solved"],
    ]
    sentence, *_ = design.optima_section(found, digits=4)
    assert "at μ = 0.49 when λ = 0.01 and at μ = 1.41 when λ = 0.09" in plain(sentence.text)


@pytest.mark.parametrize(
    ("each", "message"),
    [
        ({"R": [1, 2]}, "R is what the search is to find"),
        ({"lamda": [1]}, "Did you mean lambda"),
        ({"l*": [1], "lambda": [2]}, "lambda is given twice"),
        ({"mu": [-1, -2]}, "must be 0 or more"),
    ],
)
def test_bad_rows_are_refused(each, message):
    with pytest.raises(rpgt.ModelError, match=message):
        rpgt.break_even(unit(), "profit", "R", each=each)
