"""Reachability and closed classes, by networkx and by csgraph, beside a transitive closure."""

import numpy as np
import pytest

from rpgt import limits
from rpgt.model.graph import closed_classes, graph_of, reachable


@pytest.mark.parametrize("largest_small_diagram", [0, limits.STEP_STATES])
@pytest.mark.parametrize("seed", range(25))
def test_any_graph(monkeypatch, largest_small_diagram, seed):
    monkeypatch.setattr(limits, "STEP_STATES", largest_small_diagram)
    arcs = np.random.default_rng(seed).random((12, 12)) < 0.12
    leads = np.linalg.matrix_power(arcs | np.eye(12, dtype=bool), 12)
    graph = graph_of({k: np.flatnonzero(row).tolist() for k, row in enumerate(arcs)})
    reached = np.flatnonzero(leads[0] | leads[5]).tolist()
    closed = {tuple(np.flatnonzero(leads[k])) for k in reached if leads[leads[k], k].all()}
    assert reachable(graph, [0, 5]) == reached
    assert closed_classes(graph, [0, 5]) == sorted(map(list, closed))
