"""A diagram as a graph, and the questions asked of it. States are known by their positions.

networkx answers them. A diagram too large for formulas is a sparse matrix, for scipy's csgraph.
"""

from collections.abc import Collection, Iterable, Mapping
from typing import TYPE_CHECKING, TypeAlias

import networkx as nx

from rpgt import limits
from rpgt.model.grouping import grouped

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from rpgt.aliases import Indices

Graph: TypeAlias = "nx.DiGraph | csr_array"


def graph_of(successors: Mapping[int, Iterable[int]]) -> Graph:
    """Return the directed graph in which each state has these successors."""
    arcs = [(source, target) for source, targets in successors.items() for target in targets]
    if len(successors) > limits.STEP_STATES:
        from scipy.sparse import csr_array

        size = max(successors) + 1
        sources, targets = ([arc[end] for arc in arcs] for end in (0, 1))
        return csr_array(([1.0] * len(arcs), (sources, targets)), shape=(size, size))
    graph = nx.DiGraph()
    graph.add_nodes_from(successors)
    graph.add_edges_from(arcs)
    return graph


def reachable(graph: Graph, starts: Collection[int]) -> list[int]:
    """Return the states to which a path leads from one of `starts`, those included, in order."""
    if isinstance(graph, nx.DiGraph):
        return sorted(state for layer in nx.bfs_layers(graph, list(starts)) for state in layer)
    return list(reachable_in_matrix(graph, list(starts)).tolist())


def reachable_in_matrix(matrix: "csr_array", starts: "list[int] | Indices") -> "Indices":
    """Return the states that `starts` lead to. Each stored entry is an arc, not negative."""
    import numpy as np
    from scipy.sparse import csgraph

    if len(starts) == 1:
        return np.sort(csgraph.breadth_first_order(matrix, starts[0], return_predecessors=False))
    distances = csgraph.dijkstra(matrix, indices=starts, unweighted=True, min_only=True)
    return np.flatnonzero(np.isfinite(distances))


def closed_classes(graph: Graph, starts: Collection[int]) -> list[list[int]]:
    """Return the closed communicating classes that can be reached from `starts`."""
    if isinstance(graph, nx.DiGraph):
        components = nx.strongly_connected_components(graph)
        closed = [c for c in components if all(c.issuperset(graph.succ[k]) for k in c)]
    else:
        from scipy.sparse import csgraph

        labels = csgraph.connected_components(graph, connection="strong")[1]
        sources, targets = (labels[ends] for ends in graph.nonzero())
        left = set(sources[sources != targets].tolist())
        members = grouped(range(len(labels)), labels.tolist().__getitem__)
        closed = [set(states) for label, states in members.items() if label not in left]
    entered = set(reachable(graph, starts)) if len(closed) > 1 else closed[0]
    return sorted(sorted(states) for states in closed if states <= entered)
