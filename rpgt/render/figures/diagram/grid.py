"""Drawing a diagram whose states have places on a grid, with the shortest steps that will do."""

from collections.abc import Iterator

import numpy as np

from rpgt.render.figures.diagram.geometry import MARGIN, Points, spot
from rpgt.render.figures.diagram.labelling import Labelled, labelled
from rpgt.render.figures.diagram.parts import Parts
from rpgt.render.figures.diagram.places import Places
from rpgt.render.figures.diagram.routing import routes
from rpgt.render.figures.diagram.scene import Scene, Spot, fits, may_hold

_LEAST_GAP = 13
_LOOSENESS = (1, 1.3, 1.6, 2, 3)
_WIDER_WITHOUT_A_PAGE = (4.5, 7, 11)
_LARGEST = 100_000


def on_grid(parts: Parts, places: Places, room: Spot | None = None) -> Scene | None:
    """The drawing, or None if the labels crowd or it does not fit the `room`."""
    if not may_hold(room, len(parts.labels)):
        return None
    grid = np.array(places, float) * (1, -1)
    found = []
    for step in dict.fromkeys(_steps(parts, np.ptp(grid, axis=0), room)):
        if (drawn := _drawn(parts, grid * step)) and fits(drawn.scene, room):
            found.append(drawn)
            if not drawn.cramped or room is None:
                break
    return min(found, key=lambda drawn: drawn.cramped).scene if found else None


def _steps(parts: Parts, span: Points, room: Spot | None) -> Iterator[Spot]:
    """Ever longer steps across and down. Where one has filled the room, the other goes on."""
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
