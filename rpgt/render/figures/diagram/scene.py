"""A drawing as data. Sizes are in points, and y grows upwards."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from rpgt.render.text import Inline

Spot = tuple[float, float]
Ends = tuple[int, int]
"""An arrow, as the states that it leaves and enters."""

FONT = 10
LEAST_FONT = 7
PAGE = (420, 574)
"""The room for a figure in a report. Word's is the least: pandoc allows a picture 420 pt across."""
HEAD = 5.5
"""The length of an arrowhead."""
LEGEND_HEIGHT, CAPTION_HEIGHT = 24, 18
SHAPES = {"up": "ellipse", "reduced": "hexagon", "down": "diamond", "failed": "box"}
GREYS = {"up": 0, "reduced": 6, "down": 6, "failed": 20, "block": 0, "condition": 12}
"""By a node's status, or by its part in a block diagram."""


class Node(NamedTuple):
    """A state, or a block of a block diagram, with its centre, size and lines of text."""

    status: str
    at: Spot
    size: Spot
    lines: tuple[str, ...] = ()
    regenerative: bool = False
    initial: bool = False

    def dot(self) -> Spot:
        """Return where the dot of a regenerative state goes: just inside its top."""
        return self.at[0], self.at[1] + self.size[1] / 2 - (6 if self.status == "down" else 4)


class Arrow(NamedTuple):
    """A curve with an arrowhead."""

    curve: list[Spot]
    """The start, followed by two control points and an end for each Bézier piece."""
    tip: Spot


class Label(NamedTuple):
    """A line of text at a place in a drawing."""

    at: Spot
    text: Inline
    size: Spot
    from_left: bool = False
    """Whether `at` is its left end, and not its centre."""
    framed: bool = False
    """An arrow's number has a frame, so that nobody takes it for a rate."""


@dataclass
class Scene:
    """A drawing: its shapes, and the size of the rectangle that holds them."""

    size: Spot = (0, 0)
    nodes: list[Node] = field(default_factory=list)
    arrows: list[Arrow] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)
    dots: list[Spot] = field(default_factory=list)
    wires: list[list[Spot]] = field(default_factory=list)
    """Lines with corners and no head."""

    def add(self, other: Scene, dx: float, dy: float) -> None:
        """Draw `other` here with its origin at (dx, dy), and grow to hold it."""

        def moved(spot: Spot) -> Spot:
            return spot[0] + dx, spot[1] + dy

        self.nodes += [node._replace(at=moved(node.at)) for node in other.nodes]
        self.arrows += [Arrow(list(map(moved, curve)), moved(tip)) for curve, tip in other.arrows]
        self.labels += [label._replace(at=moved(label.at)) for label in other.labels]
        self.dots += map(moved, other.dots)
        self.wires += [list(map(moved, wire)) for wire in other.wires]
        right, top = moved(other.size)
        self.size = max(self.size[0], right), max(self.size[1], top)

    def fits(self, room: Spot | None) -> bool:
        """Return whether the drawing fits the room. None is room without limit."""
        return room is None or (self.size[0] <= room[0] and self.size[1] <= room[1])

    def page_scale(self, taller: float = 1) -> float:
        """Return the factor that fits the drawing to a page, if it were so many times `taller`."""
        return min(1, PAGE[0] / self.size[0], PAGE[1] / (taller * self.size[1]))

    def is_legible(self) -> bool:
        """Return whether the drawing's text can be read once it fits a page."""
        return FONT * self.page_scale() >= LEAST_FONT

    def least_paper(self) -> str:
        """Say how much paper the drawing takes in the smallest print."""
        wide, high = (math.ceil(size * LEAST_FONT / FONT / 72 * 2.54) for size in self.size)
        return f"with text of {LEAST_FONT} pt it takes {wide} by {high} cm"


def room_on_page(scale: float, captions: int) -> Spot:
    """Return the room that a page leaves for a diagram beside its legend and its captions."""
    return PAGE[0] / scale, PAGE[1] / scale - LEGEND_HEIGHT - captions * CAPTION_HEIGHT
