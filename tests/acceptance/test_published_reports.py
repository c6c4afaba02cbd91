"""The reports of three published examples hold their papers' tables, with the true values."""

import tomllib

import numpy as np
import pytest
from support import FEED, MISSION, WARM, close

import rpgt
from rpgt.render.blocks import Figure, Paragraph, Table
from rpgt.render.documents.report.sections import report_blocks
from rpgt.render.text import plain
from rpgt.studies.report import Analysis


def results(path):
    """Return the cells of each table without its first column, the figures, and the words."""
    blocks = report_blocks(Analysis(rpgt.load(path), None, None, None, None), ["results"], ())
    tables = (block.rows for block in blocks if isinstance(block, Table))
    cells = [[[plain(cell) for cell in row[1:]] for row in rows] for rows in tables]
    words = " ".join(plain(block.text) for block in blocks if isinstance(block, Paragraph))
    return cells, [block for block in blocks if isinstance(block, Figure)], words


def test_the_feed_plant_has_five_tables_of_failure_by_repair_rates():
    tables, figures, words = results(FEED)
    assert len(tables) == len(figures) == 5 and tables[0][0] == ["∞"] * 5
    x, w = np.array([[0.1], [0.15]]), np.linspace(0.8, 1, 5)
    availability = w / (2 * x + w)
    idle = availability * w / (3 * x + w)
    inspections = 3 * x * idle * (1 + 2 * x / w)
    profit = 1000 * availability - 50 * (1 - idle) - 100 * inspections
    by_hand = 1 / (2 * x) + 0 * w, availability, 1 - idle, inspections, profit
    for table, expected in zip(tables, by_hand, strict=True):
        assert np.array(table[1:], float) == close(expected, 2e-4)
    assert "The number of inspections rises" in words
    curves = figures[1].make().axes[0].lines  # five values of w make a better curve than three of λ
    assert curves[1].get_xydata() == close(np.column_stack([w, availability[0]]))


def warm_standby(**changed):
    """The MTSF, availability, busy period and inspections, from the generator matrix."""
    source = tomllib.loads(WARM.read_text("utf-8"))
    values, rates = source["parameters"] | changed, np.zeros((15, 15))
    for i, row in source["transitions"].items():
        for j, name in row.items():
            rates[int(i), int(j)] = values[name]
    generator, up = rates - np.diag(rates.sum(1)), [0, 2, 3, 6, 7, 12]
    steady = np.linalg.solve(np.vstack([np.ones(15), generator.T[1:]]), np.eye(15)[0])
    mtsf = np.linalg.solve(-generator[np.ix_(up, up)], np.ones(6))[0]
    return mtsf, steady[up].sum(), 1 - steady[0], (steady @ rates)[[1, 2, 3, 7]].sum()


def test_the_warm_standby_has_eight_tables_of_one_rate_at_a_time():
    tables, figures, _ = results(WARM)
    assert len(tables) == len(figures) == 8
    for stem, first, four in (("w", 0.5, tables[:4]), ("lambda", 0.1, tables[4:])):
        values = first + np.arange(5) / 10
        expected = [[warm_standby(**{f"{stem}_{k}": v}) for k in range(1, 6)] for v in values]
        assert np.array(four, float).transpose(1, 2, 0) == close(np.array(expected), 5e-5)


def test_the_phased_mission_has_its_cut_offs_and_they_are_seen_apart():
    (by_repair, by_cost), figures, _ = results(MISSION)

    def full(rho):
        return 1 / (1 + 3 * rho + 6 * rho**2 + 6 * rho**3)

    # The costs of busy time and of visits add less than 0.002 to a cut-off.
    expected = [20000 * 1.003 / full(0.001) / full(0.005 / alpha) for alpha in (5, 7, 9)]
    assert [float(row[0]) for row in by_repair] == close(expected, 4e-7)
    printed = [15135.5850, 20180.7824, 25225.9796]
    assert [float(row[0]) for row in by_cost] == close(printed, 5e-7)
    assert len(figures) == 3
    assert np.ptp(figures[1].make().axes[0].get_xlim()) < 10 * np.ptp(expected)


@pytest.mark.parametrize(
    ("name", "values"),
    [("phased-mission", {"g_1": "general"}), ("feed-plant", {"lambda_*": "lambda", "lambda": 0.1})],
)
def test_other_values_cost_only_the_entries_that_cannot_run(name, values, tmp_path):
    model, path = rpgt.example(name).set(values), tmp_path / "report.html"
    with pytest.warns(rpgt.ModelWarning, match=r"entry \d: .* This entry is left out"):
        rpgt.report(model, path, sections=["notation", "results"])
    assert "States and notation" in path.read_text(encoding="utf-8")
