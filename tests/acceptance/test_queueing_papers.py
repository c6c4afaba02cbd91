"""The reports of the two queueing examples hold their papers' tables and figures."""

import math

import numpy as np
from scipy.linalg import expm
from support import MACHINES, QUEUE, close

import rpgt
from rpgt.render.blocks import Figure, Table
from rpgt.render.documents.report.sections import report_blocks
from rpgt.render.text import plain
from rpgt.studies.report import Analysis

STUDY = {"S": 8, "R": 3, "lam": 1, "nu": 0.5, "mu": 3, "r": 2, "delta": 0.4, "q": 0.3}


def results(path, *sections):
    """Return the cells of a report's tables, its count of figures, and the studies' results."""
    analysis = Analysis(rpgt.load(path), None, None, None, None)
    blocks = report_blocks(analysis, [*sections, "results"], ())
    tables = [[list(map(plain, row)) for row in b.rows] for b in blocks if isinstance(b, Table)]
    figures = sum(isinstance(block, Figure) for block in blocks)
    return tables, figures, [found for _, found in analysis.results]


def generator(size, transitions):
    rates = np.zeros((size, size))
    for source, target, rate in transitions:
        rates[source, target] += rate
    return rates - np.diag(rates.sum(axis=1))


def queue():
    """The state is 4n + 2(stage − 1) + broken."""
    for k in range(20):
        yield k, k ^ 1, 0.03 if k % 2 else 0.05
        yield from [(k, k + 2, 1.2)] * (k < 18)
        yield from [(k, k - 4, 0.7 if k % 2 else 1.0)] * (k >= 4)


def machines(v):
    """The paper's equations 3.2 to 3.12, with M = 15, m = 3 and a short-mode rate of 1.2."""
    spares, crew = v["S"], v["R"]
    for n in range(spares + 13):
        for k in range(spares - n):
            yield n, n + k + 1, 15 * v["lam"] * v["q"] ** k * (1 - v["q"])
        if n < spares:
            yield n, spares + 1, 15 * v["lam"] * v["q"] ** (spares - n)
        yield n, n + 1, (spares - n) * v["nu"] if n < spares else (15 + spares - n) * 1.2
        yield n, max(n - 1, 0), min(n, crew) * v["mu"]
        for k in range(1, n - crew + 1):
            yield n, n - k, v["r"] * v["delta"] ** k * (1 - v["delta"] * (k < n - crew))


def reliability(t, **changes):
    return 1 - expm(t * generator(22, machines(STUDY | changes)))[0, -1]


def test_the_erlang_queue_has_its_four_nested_tables_and_its_curves():
    (states, _, *tables), figures, found = results(QUEUE, "notation")
    assert states[2][:3] == ["2", "(0, 1, 1)", "failed"]
    assert figures == 4
    assert [(len(table), len(table[0])) for table in tables] == [(15, 11)] * 2 + [(15, 8)] * 2
    for k, table in enumerate(tables):
        for place, row in enumerate(table):
            t, rate = 40 + 20 * (place // 3), float(row[1])
            alpha, beta = (rate, 0.01) if k < 2 else (0.03, rate)
            broken = alpha / (alpha + beta) * (1 - math.exp(-(alpha + beta) * t))
            cells = [1 - broken, broken, math.exp(-alpha * t)][: 3 if k < 2 else 2]
            assert row[2:] == [f"{cell:.4f}" for cell in cells] * 3
    assert tables[0][0][:5] == ["40", "0.03", "0.4014", "0.5986", "0.3012"]  # as printed
    at_10 = list(found[0]["t"]).index(10)
    expected = expm(10 * generator(20, queue()))[0].reshape(5, 4).sum(axis=1)
    assert [curve[at_10] for curve in found[0].measures.values()] == close(list(expected), 1e-9)


def test_the_machine_repair_has_its_curves_its_sensitivities_and_its_optimum():
    (optimum,), figures, (curves, slopes, _) = results(MACHINES)
    assert figures == 2
    (row,) = np.flatnonzero((curves.varied == "mu") & (curves["mu"] == 4) & (curves["t"] == 40))
    assert curves["reliability"][row] == close(reliability(40, mu=4), 1e-9)
    at_40 = list(slopes.time).index(40)
    for name in ("mu", "q"):
        above, below = (reliability(40, **{name: STUDY[name] + h}) for h in (1e-4, -1e-4))
        slope = (above - below) / 2e-4
        assert slopes.derivatives["reliability"][name][at_40] == close(slope, 1e-5)
        share = slope * STUDY[name] / reliability(40)
        assert slopes.relative["reliability"][name][at_40] == close(share, 1e-5)

    def cost(crew, spares):
        last, n = spares + 13, np.arange(spares + 14)
        transitions = [*machines(STUDY | {"R": crew, "S": spares}), (last, last - 1, 9)]
        p = expm(1000 * generator(last + 1, transitions))[0]
        each = 10 * n + 5 * np.minimum(15, 15 + spares - n) + 8 * np.maximum(spares - n, 0)
        each = each + 15 * np.maximum(crew - n, 0) + 20 * 15 * 0.3 * (n < spares)
        each += 12 * 0.8 * np.maximum(n - crew, 0) * (n < last)
        return p @ each + 3 * 3 + 2 * last if p[-1] <= 1e-5 else math.inf

    least, *best = min((cost(r, s), r, s) for r in range(1, 13) for s in range(9))
    assert list(map(float, optimum[0])) == close([*best, least], 1e-6)
