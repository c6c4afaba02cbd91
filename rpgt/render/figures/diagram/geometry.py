"""Curves, boxes and the outlines of states, on arrays whose last axis is x and y."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpgt.render.figures.diagram.scene import Arrow, Label, Node, Scene, Spot

Points = NDArray[np.float64]
Mask = NDArray[np.bool_]
MARGIN = 4
_SPACING = 2
_SEGMENTS = 11


class Boxes(NamedTuple):
    """Upright rectangles, as arrays of their centres and half sizes."""

    centres: Points
    halves: Points
    """Half the width and half the height of each."""

    def holding(self, points: Points, margin: float) -> Mask:
        """Return for each box and each point whether the point is within `margin` of the box."""
        return self.meeting(Boxes(points, np.zeros_like(points)), margin)

    def meeting(self, others: "Boxes", margin: float) -> Mask:
        """Return for each of these and each of the others whether they come within `margin`."""
        across, down = (
            np.abs(self.centres[:, None, axis] - others.centres[:, axis])
            < self.halves[:, None, axis] + others.halves[:, axis] + margin
            for axis in (0, 1)
        )
        return np.logical_and(across, down)

    def hull(self) -> "Boxes":
        """Return the one box round them all."""
        low, high = (self.centres - self.halves).min(0), (self.centres + self.halves).max(0)
        return Boxes((low + high)[None] / 2, (high - low)[None] / 2)

    def plus(self, others: "Boxes") -> "Boxes":
        """Return these boxes followed by the others."""
        return Boxes(*(np.vstack(pair) for pair in zip(self, others, strict=True)))


def boxes_of(things: Sequence[Node | Label]) -> Boxes:
    """Return the boxes that some states or labels take up."""
    centres = np.array([thing.at for thing in things], float).reshape(-1, 2)
    return Boxes(centres, np.array([thing.size for thing in things], float).reshape(-1, 2) / 2)


def spot(point: Points) -> Spot:
    """Return a point of an array as a pair of floats."""
    return float(point[0]), float(point[1])


def inside(node: Node, points: Points) -> Mask:
    """Return which of the points lie within a state's outline."""
    across, down = (np.abs(points - node.at) / node.size * 2).T
    reach = {
        "up": np.hypot(across, down),
        "reduced": np.maximum(down, across + down / 2),
        "down": across + down,
        "failed": np.maximum(across, down),
    }
    return np.asarray(reach[node.status] <= 1)


def edge_of(node: Node, offset: Spot, direction: Spot) -> Spot:
    """Return where a line that starts at `offset` from a state's centre leaves its outline."""
    points = np.add(node.at, offset) + np.outer(np.arange(0, max(node.size), 0.2), direction)
    return spot(points[inside(node, points).argmin()])


def along(controls: Points, spacing: float = _SPACING) -> Points:
    """Return points at equal steps of a cubic Bézier curve's parameter, about `spacing` apart."""
    length = np.linalg.norm(np.diff(controls, axis=0), axis=1).sum()
    t = np.linspace(0, 1, int(min(length / spacing, 20_000)) + 8)[:, None]
    weights = np.hstack([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3])
    return np.asarray(weights @ controls)


def piece(controls: Points, start: float, end: float) -> Points:
    """Return the control points of the part of a cubic between two values of its parameter."""

    def blossom(*parameters: float) -> Points:
        points = controls
        for t in parameters:
            points = (1 - t) * points[:-1] + t * points[1:]
        return points

    return np.vstack([blossom(*[start] * (3 - k), *[end] * k) for k in range(4)])


def trace(arrow: Arrow) -> Points:
    """Return evenly spaced points along an arrow, as far as its tip."""
    curve = np.array(arrow.curve)
    points = np.vstack([*(along(curve[k : k + 4]) for k in range(0, len(curve) - 1, 3)), arrow.tip])
    travelled = np.append(0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum())
    even = np.linspace(0, travelled[-1], int(travelled[-1] / _SPACING) + 4)
    return np.column_stack([np.interp(even, travelled, axis) for axis in points.T])


def crossings(arrows: Sequence[Arrow]) -> int:
    """Return how often the arrows cross, with each taken as a few straight segments."""
    lines = np.empty((len(arrows), _SEGMENTS + 1), complex)
    for line, points in zip(lines, map(trace, arrows), strict=True):
        line[:] = points[np.linspace(0, len(points) - 1, len(line)).astype(int)] @ (1, 1j)

    def straddled(segments: NDArray[np.complex128], others: NDArray[np.complex128]) -> Mask:
        """Whether the ends of each other segment lie on the two sides of each of these."""
        offsets = others[..., None, :] - segments[..., :-1, None]
        left = (offsets * np.diff(segments).conj()[..., None]).imag > 0
        return np.not_equal(left[..., :-1], left[..., 1:])

    return sum(
        int((straddled(line, lines[:k]) & straddled(lines[:k], line).swapaxes(1, 2)).sum())
        for k, line in enumerate(lines)
    )


def fitted(nodes: list[Node], arrows: list[Arrow], labels: list[Label]) -> Scene:
    """Return a scene that just holds these, with a margin."""
    points = np.vstack([nodes[0].at, *map(trace, arrows)])
    (middle,), (half,) = boxes_of([*nodes, *labels]).plus(Boxes(points, 0 * points)).hull()
    scene = Scene(spot(2 * (half + MARGIN)))
    scene.add(Scene(spot(middle), nodes, arrows, labels), *spot(half + MARGIN - middle))
    return scene
