"""The part "diagram": the states with their places, and the transitions with their rates."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import count, product

import networkx as nx

from rpgt import limits
from rpgt.errors import LimitError
from rpgt.model.chain import Chain
from rpgt.model.diagram import Diagram
from rpgt.model.model import Model
from rpgt.render.figures.diagram import places
from rpgt.render.figures.diagram.parts import arrow_labels, without_tally
from rpgt.render.figures.diagram.places import Places
from rpgt.render.figures.diagram.ranks import GRAPHVIZ, laid_out, new_graph
from rpgt.render.figures.diagram.scene import Ends, Spot
from rpgt.render.text import plain
from rpgt.web.answers.models import Data

_LONGEST_ROW = 8
_MOST_RANKED_ARROWS = 150
"""With more, Graphviz takes longer than an edit should."""
_INCH = 72
_ACROSS = 1.5
"""The steps between columns, which leave room for a rate between two states."""
MOST_STATES = 150
_MOST_ARROWS = 4 * limits.DRAWN_STATES


def places_of(diagram: Diagram) -> Places:
    """Place the states on the page: pinned ones as written, the others a step or more apart."""
    if places.is_pinned(diagram):
        return _round_the_pins(diagram)
    diagram = without_tally(diagram)
    folded = places.folded(diagram) if len(diagram.states) > _LONGEST_ROW else ()
    grid = next(iter([*folded, *places.lattices(diagram)]), None) or _in_ranks(diagram)
    left, top = (min(axis) for axis in zip(*grid, strict=True))
    return [(_ACROSS * (x - left), float(y - top)) for x, y in grid]


def _round_the_pins(diagram: Diagram) -> Places:
    """Place the states round the pins, unscaled, so that a dragged one stays put."""
    pins = ((k, state.pin) for k, state in enumerate(diagram.states))
    placed = {k: (float(pin[0]), float(pin[1])) for k, pin in pins if pin}
    graph = places.neighbours(diagram)
    outwards = [k for layer in nx.bfs_layers(graph, list(placed)) for k in layer]
    for k in (*outwards, *graph):
        if k not in placed:
            taken = list(placed.values())
            placed[k] = _vacancy([placed[j] for j in graph[k] if j in placed] or taken[-1:], taken)
    return [placed[k] for k in graph]


def _vacancy(near: Sequence[Spot], taken: Sequence[Spot]) -> Spot:
    """Return the free place closest to all of `near`, searching outwards from the first."""

    def is_free(spot: Spot) -> bool:
        return all(abs(spot[0] - x) >= _ACROSS or abs(spot[1] - y) >= 1 for x, y in taken)

    def square(reach: int) -> list[Spot]:
        offsets = product(range(reach, -reach - 1, -1), repeat=2)
        return [(x + _ACROSS * dx, y + dy) for dx, dy in offsets if reach in (abs(dx), abs(dy))]

    # Far from the origin, floats cannot tell one step from the next.
    x, y = near[0] if max(map(abs, near[0])) < 1e9 else (0.0, 0.0)
    free = next(filter(None, (list(filter(is_free, square(reach))) for reach in count(1))))
    return min(free, key=lambda spot: sum(math.dist(spot, other) for other in near))


def _in_ranks(diagram: Diagram) -> Places:
    """Place the states in ranks from the initial one: across the page, or down if wide."""
    arrows = tuple(dict.fromkeys(m[:2] for m in diagram.transitions if m.source != m.target))
    grid = _in_layers(diagram)
    if len(arrows) <= _MOST_RANKED_ARROWS:
        with suppress(LimitError):  # some machines have no Graphviz
            # Each arrow points outwards, so that repairs do not stretch the ranks.
            outwards = ((a, b) if grid[a] < grid[b] else (b, a) for a, b in arrows)
            grid = _by_graphviz(tuple(x for x, _ in grid), tuple(dict.fromkeys(outwards)))
    long, wide = (max(axis) - min(axis) for axis in zip(*grid, strict=True))
    return grid if long <= max(wide, _LONGEST_ROW / 2) else [(y, x) for x, y in grid]


def _in_layers(diagram: Diagram) -> Places:
    graph = places.neighbours(diagram)
    layers = list(nx.bfs_layers(graph, list(diagram.start)))
    layers.append(sorted(set(graph).difference(*layers)))
    spots = {
        k: (float(x), y - len(layer) / 2)
        for x, layer in enumerate(layers)
        for y, k in enumerate(layer)
    }
    return [spots[k] for k in graph]


@lru_cache(maxsize=8)
def _by_graphviz(layers: tuple[float, ...], arrows: tuple[Ends, ...]) -> Places:
    """Reorder the states within their layers, for the fewest crossings that dot finds."""
    with GRAPHVIZ:
        graph = new_graph(rankdir="LR", nodesep=0.52, splines="none", nslimit=2, mclimit=0.5)
        graph.add_nodes_from(range(len(layers)), shape="box", width=0.5, height=0.5, label="")
        for a, b in arrows:
            graph.add_edge(a, b, minlen=int(layers[b] - layers[a]))
        laid_out(graph, "dot")
        spots = [graph.get_node(k).attr["pos"].split(",") for k in range(len(layers))]
    columns = sorted({float(x) for x, _ in spots})
    return [(columns.index(float(x)), -math.floor(4 * float(y) / _INCH) / 4) for x, y in spots]


def no_diagram(note: str = "") -> Data:
    """Return an empty diagram, with a note to show in its place."""
    return {"panels": [], "note": note}


def diagram_of(model: Model) -> Data:
    """Return the states and transitions for the page to draw, unless they are too many."""
    if not model.is_listed:
        return no_diagram("The plant is too large for this page to draw its states.")
    states = sum(len(diagram.states) for diagram in model.diagrams)
    arrows = sum(len(diagram.transitions) for diagram in model.diagrams)
    if states > MOST_STATES or arrows > _MOST_ARROWS:
        return no_diagram(
            f"The diagram has {states:,} states and {arrows:,} transitions. This page shows up to "
            f"{MOST_STATES} states and {_MOST_ARROWS:,} transitions."
        )
    return {"panels": list(map(_panel, model.diagrams)), "note": ""}


def _panel(diagram: Diagram) -> Data:
    regenerative, names = set(Chain(diagram).regenerative), diagram.names
    states = [
        {
            "name": state.name,
            "status": state.status,
            "label": state.label,
            "x": x,
            "y": y,
            "initial": k in diagram.start,
            "regenerative": k in regenerative,
        }
        for k, (state, (x, y)) in enumerate(zip(diagram.states, places_of(diagram), strict=True))
    ]
    arrows = [
        {"from": names[source], "to": names[target], "shown": plain(label)}
        for (source, target), label in arrow_labels(diagram).items()
    ]
    return {"phase": diagram.phase, "states": states, "arrows": arrows}
