"""Choosing a diagram's layout: the user's pins, the lattice of its variables, ranks, or lanes."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np

from rpgt.errors import LimitError, located
from rpgt.model.diagram import Diagram
from rpgt.render.figures.diagram import places
from rpgt.render.figures.diagram.geometry import MARGIN, Points, crossings, spot
from rpgt.render.figures.diagram.lanes import in_lanes
from rpgt.render.figures.diagram.parts import Parts, is_dense, parts_of
from rpgt.render.figures.diagram.places import Places
from rpgt.render.figures.diagram.ranks import in_ranks
from rpgt.render.figures.diagram.routing import Labelled, labelled, routes
from rpgt.render.figures.diagram.scene import FONT, LEAST_FONT, Scene, Spot, room_on_page

_LEAST_GAP = 13
_LOOSENESS = (1, 1.3, 1.6, 2, 3)
_WIDER_WITHOUT_A_PAGE = (4.5, 7, 11)
_LARGEST, _AREA_PER_ARROW = 100_000, 3_000
_MOST_ON_A_PAGE = 100
"""No page holds more states legibly, so none is tried."""
_SCALES = (1, 1.01 * LEAST_FONT / FONT)
"""How far a drawing may shrink: at first not at all, and failing that to the smallest print."""
_CROSSINGS_PER_ARROW = 1.25
"""With more than this, a drawing is a tangle."""
_MOST_CROSSING_ARROWS = 120
_Rooms = Sequence[Spot | None]


def _may_hold(room: Spot | None, arrows: int) -> bool:
    """Return whether so many arrows are worth trying in this room. A search that fails is slow."""
    return room is None or arrows * _AREA_PER_ARROW <= room[0] * room[1]


def _on_grid(parts: Parts, places: Places, room: Spot | None = None) -> Scene | None:
    """Draw the states at their `places`. None if the labels crowd or the `room` is too small."""
    if not _may_hold(room, len(parts.labels)):
        return None
    grid = np.array(places, float) * (1, -1)
    found = []
    for step in dict.fromkeys(_steps(parts, np.ptp(grid, axis=0), room)):
        if (drawn := _drawn(parts, grid * step)) and drawn.scene.fits(room):
            found.append(drawn)
            if not drawn.cramped or room is None:
                break
    return min(found, key=lambda drawn: drawn.cramped).scene if found else None


def _steps(parts: Parts, span: Points, room: Spot | None) -> Iterator[Spot]:
    """Yield ever wider spacings of the grid, across and down, as far as the room allows."""
    node = np.max([node.size for node in parts.nodes], axis=0)
    label = np.max([(0, 0), *(label.size for label in parts.labels.values())], axis=0)
    gap = np.maximum(label + 16, 30)
    spare = np.subtract(room or (_LARGEST, _LARGEST), node + 2 * MARGIN + 0.1)
    for looseness in _LOOSENESS if room else _LOOSENESS + _WIDER_WITHOUT_A_PAGE:
        for border in (0, 50):  # arcs and labels may reach beyond the outer states
            step = np.minimum(node + looseness * gap, (spare - border) / np.maximum(span, 1e-9))
            if (step >= node + _LEAST_GAP).all():
                yield spot(step)


def _drawn(parts: Parts, centres: Points) -> Labelled | None:
    nodes = [node._replace(at=spot(at)) for node, at in zip(parts.nodes, centres, strict=True)]
    found = routes(nodes, parts.labels)
    return None if found is None else labelled(nodes, found, parts.labels)


class DiagramLayout(NamedTuple):
    """A finished drawing of a diagram, and what its caption must explain."""

    scene: Scene
    numbered: bool
    """Whether the arrows bear numbers in place of their rates."""
    bundled: bool = False
    """Whether arrows share lines, as they do in lanes."""


def page_layout(diagram: Diagram) -> DiagramLayout | None:
    """Return a layout that is legible on a page, with rates on the arrows if possible, or None."""
    if len(diagram.states) > _MOST_ON_A_PAGE:
        return None
    captions = bool(diagram.phase) + (len(diagram.variables) > 1)
    rooms = [room_on_page(scale, captions) for scale in _SCALES]
    return next((each for each in _layouts(diagram, rooms) if each.scene.fits(rooms[-1])), None)


def large_layout(diagram: Diagram) -> DiagramLayout:
    """Return a layout that is as large as it needs to be."""
    if layout := next(_layouts(diagram, [None]), None):
        return layout
    fault = "the positions leave no room for the arrows. Spread the states out, or pin none."
    raise LimitError(located(diagram.place(), fault))


def _layouts(diagram: Diagram, rooms: _Rooms) -> Iterator[DiagramLayout]:
    """Yield the legible layouts, the best first."""
    labellings = [parts_of(diagram, numbered=True)]
    if not is_dense(diagram):
        labellings.insert(0, parts_of(diagram, numbered=False))
    if places.is_pinned(diagram):
        yield from _on_grids(labellings, [places.pinned(diagram)], rooms)
        return
    order = places.in_order(diagram)
    lanes = (DiagramLayout(in_lanes(parts, order), parts.numbered, True) for parts in labellings)
    if not is_dense(diagram):
        grids = [*places.lattices(diagram), *places.folded(diagram)]
        yield from filter(_is_untangled, _on_grids(labellings, grids, rooms))
        if len(diagram.variables) == 1:
            yield from lanes  # they keep a chain in its order, and ranks do not
        if _may_suit_ranks(diagram, rooms[-1]):
            yield from filter(_is_untangled, _in_ranks(labellings))
    yield from lanes


def _on_grids(
    labellings: list[Parts], grids: list[Places], rooms: _Rooms
) -> Iterator[DiagramLayout]:
    for parts in labellings:
        scenes = (_on_grid(parts, grid, room) for room in rooms for grid in grids)
        yield from (DiagramLayout(scene, parts.numbered) for scene in scenes if scene)


def _may_suit_ranks(diagram: Diagram, room: Spot | None) -> bool:
    """Return whether Graphviz is worth trying. It is slow to make a tangle, or to overflow."""
    arrows = len({each[:2] for each in diagram.transitions})
    if room is None:
        return arrows <= _MOST_CROSSING_ARROWS or nx.is_planar(places.neighbours(diagram))
    # Ranks take more room than a lattice, and about twice that of the tightest drawing.
    return not places.lattices(diagram) and _may_hold(room, 2 * arrows)


def _in_ranks(labellings: list[Parts]) -> Iterator[DiagramLayout]:
    for parts in labellings:
        scenes = filter(None, (in_ranks(parts, direction) for direction in ("LR", "TB")))
        # Across the page, unless that needs more shrinking or leaves little of the page for text.
        for scene in sorted(scenes, key=lambda s: -s.page_scale(taller=1.3)):
            yield DiagramLayout(scene, parts.numbered)


def _is_untangled(layout: DiagramLayout) -> bool:
    return crossings(layout.scene.arrows) <= _CROSSINGS_PER_ARROW * len(layout.scene.arrows)
