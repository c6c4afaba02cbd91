"""Solves diagrams whose shape gives a textbook solution, which no order of elimination finds.

Each shape is recognised exactly, from the arcs and their weights as they are written.
"""

from itertools import combinations
from math import prod

import networkx as nx
from networkx.utils import UnionFind

from rpgt.expressions import tree
from rpgt.expressions.tree import ONE, Expr
from rpgt.formulas import elimination
from rpgt.formulas.elimination import Arcs, Shares, VisitSolver
from rpgt.formulas.steps import Builder, over, times
from rpgt.model.graph import graph_of
from rpgt.technique.regeneration import Kernels

_Uses = dict[int, Expr]
_Arc = tuple[int, int]
_MOST_ARCS = 2_000


def has_a_shape(kernels: Kernels) -> bool:
    """Whether `BY_SHAPE` may find anything that elimination does not."""
    if kernels.overlap:
        return False
    whole = kernels.whole
    classes = ({k: whole.rows[k].weights for k in members} for members in whole.closed_classes)
    if whole.graph.number_of_edges() > _MOST_ARCS:
        return False
    if any(len(arcs) > 3 and _product_form(Builder(""), arcs) for arcs in classes):
        return True
    stopped = kernels.failure_free
    passing = {k: stopped.rows[k].weights for k in stopped.passing}
    return len(passing) > 3 and bool(_ladder(passing, stopped.chain.start))


def _balance(builder: Builder, arcs: Arcs) -> _Uses:
    return _product_form(builder, arcs) or elimination.balance(builder, arcs)


def _product_form(builder: Builder, arcs: Arcs) -> _Uses | None:
    return _reversible(builder, arcs) or _independent(builder, arcs)


def _reversible(builder: Builder, arcs: Arcs) -> _Uses | None:
    """Solve a reversible chain by detailed balance, in products of ratios such as λ/w."""
    pairs = [(i, j) for i, row in arcs.items() for j in row]
    if any(i not in arcs[j] for i, j in pairs):
        return None
    uses: _Uses = {min(arcs): ONE}
    products = dict(uses)
    for i, j in nx.bfs_edges(graph_of(arcs), min(arcs)):
        products[j] = products[i] * arcs[i][j] / arcs[j][i]
        uses[j] = builder.name(times(uses[i], builder.name(arcs[i][j] / arcs[j][i])))
    flows = ((products[i] * arcs[i][j], products[j] * arcs[j][i]) for i, j in pairs if i < j)
    return uses if all(there / back == ONE for there, back in flows) else None


def _independent(builder: Builder, arcs: Arcs) -> _Uses | None:
    """Solve a chain made of independent components, by multiplying the solutions of each."""
    groups = _groups(arcs)
    everything = {arc for group in groups for arc in group}
    places = [_places(arcs, everything - group) for group in groups]
    seats = {tuple(place[k] for place in places) for k in arcs}
    if len(groups) < 2 or not len(arcs) == len(seats) == prod(len({*p.values()}) for p in places):
        return None
    solved = []
    for group, place in zip(groups, places, strict=True):
        rows = {k: {place[j]: w for j, w in arcs[k].items() if (k, j) in group} for k in arcs}
        if any(rows[k] != rows[place[k]] for k in arcs):
            return None
        solved.append(_balance(builder, {k: rows[k] for k in place.values()}))
    parts = {k: [uses[place[k]] for uses, place in zip(solved, places, strict=True)] for k in arcs}
    return {k: builder.name(tree.mul(factors)) for k, factors in parts.items()}


def _groups(arcs: Arcs) -> list[set[_Arc]]:
    """Group the arcs by component. Two are in different groups only if they commute."""
    joined = UnionFind((i, j) for i, row in arcs.items() for j in row if i != j)
    for i, row in arcs.items():
        for j, k in combinations(row.keys() - {i}, 2):
            corners = _corners(arcs, i, j, k)
            for corner in corners:
                joined.union((i, j), (k, corner))
                joined.union((i, k), (j, corner))
            if not corners:
                joined.union((i, j), (i, k))
    for i, j in list(joined):  # transitions one after the other, with no other way round
        for k in arcs[j].keys() - {j}:
            if not any(k in _corners(arcs, i, j, other) for other in arcs[i].keys() - {i, j}):
                joined.union((i, j), (j, k))
    return sorted(joined.to_sets(), key=min)


def _corners(arcs: Arcs, i: int, j: int, k: int) -> list[int]:
    """Return the states reached by making both transitions i → j and i → k, in either order."""
    shared = (arcs[j].keys() & arcs[k].keys()) - {i, j, k}
    return [c for c in shared if arcs[j][c] == arcs[i][k] and arcs[k][c] == arcs[i][j]]


def _places(arcs: Arcs, others: set[_Arc]) -> dict[int, int]:
    """Map each state to the first that differs from it only by transitions among the `others`."""
    graph = nx.Graph(list(others))
    graph.add_nodes_from(arcs)
    return {k: min(alike) for alike in nx.connected_components(graph) for k in alike}


def _until_leaving(builder: Builder, arcs: Arcs, start: Shares) -> tuple[_Uses, Expr]:
    """Return the mean use of each state until the chain leaves them.

    On a ladder it is found directly: the system goes up from each rung once more than it comes
    down to or past it, if it starts no higher.
    """
    if not (rungs := _ladder(arcs, start)):
        return elimination.until_leaving(builder, arcs, start)
    uses: _Uses = {}
    for height, state in reversed(list(enumerate(rungs))):
        below = set(rungs[: height + 1])
        down = [times(uses[k], w) for k in uses for j, w in arcs[k].items() if j in below]
        up = builder.total([w for j, w in arcs[state].items() if j not in below])
        begun = ONE if start.keys() <= below else tree.add(start[k] for k in start if k in below)
        uses[state] = builder.name(over(builder.total([builder.name(begun), *down]), up))
    return uses, ONE


def _ladder(arcs: Arcs, start: Shares) -> list[int]:
    return next(filter(None, (_rungs(arcs, foot) for foot in start)), [])


def _rungs(arcs: Arcs, start: int) -> list[int]:
    """Return the states in order, if each leads to one new state and only the last leads out."""
    rungs = [start] if start in arcs else []
    for state in rungs:
        new = arcs[state].keys() - set(rungs)
        if len(rungs) == len(arcs):
            return rungs
        if len(new) != 1 or not new <= arcs.keys():
            return []
        rungs += new
    return []


BY_SHAPE = VisitSolver(_balance, _until_leaving)
