"""Arrows between states that have their places, straight or in arcs, and places for the labels."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rpgt.render.figures.diagram import geometry
from rpgt.render.figures.diagram.geometry import Boxes, Mask, Points, boxes_of, spot
from rpgt.render.figures.diagram.scene import HEAD, Arrow, Ends, Label, Node, Scene

_CLEARANCE = 3
_DEEPER = (1, 1.4, 2, 0.7, 2.8, 4)
_SHARES = np.array([0.5, *(0.5 + sign * k / 30 for k in range(1, 13) for sign in (-1, 1))])
"""How far along its arrow a label may be."""
_BESIDE, _TOO_NEAR, _NEAR = 2, 4.5, 7
"""A rate's distance from its own arrow, and those that it must keep and should keep from others."""
_CRAMPED = 1
"""The cost of a place that is near to something else. Any other costs less."""


class Route(NamedTuple):
    """The line that an arrow takes across the page."""

    arrow: Arrow
    points: Points
    """Closely spaced along it, as far as its tip."""


def routes(nodes: Sequence[Node], labels: dict[Ends, Label]) -> dict[Ends, Route] | None:
    """Return a line for each arrow that meets no third state, or None if one has no room."""
    router = _Router(nodes, labels)
    # Loops come last, to take the side that the others leave free.
    for ends in sorted(labels, key=lambda ends: ends[0] == ends[1]):
        if not router.add(ends):
            return None
    return router.found


def meets_a_third(nodes: Sequence[Node], found: dict[Ends, Route]) -> bool:
    """Return whether any arrow runs over a state that is not one of its ends."""
    boxes = boxes_of(nodes)
    return any(
        geometry.inside(nodes[k], route.points).any()
        for ends, route in found.items()
        for k in np.flatnonzero(boxes.holding(route.points, 0).any(1)).tolist()
        if k not in ends
    )


class _Router:
    def __init__(self, nodes: Sequence[Node], labels: dict[Ends, Label]) -> None:
        self.found: dict[Ends, Route] = {}
        self._nodes, self._labels, self._boxes = nodes, labels, boxes_of(nodes)
        self._depths: dict[Ends, float] = {}
        self._middle = self._boxes.centres.mean(0)
        self._label_size = np.max([(0, 0), *(label.size for label in labels.values())], axis=0)

    def add(self, ends: Ends) -> bool:
        """Route one arrow, and return whether there was room for it."""
        for depth, controls in self._loops(ends[0]) if ends[0] == ends[1] else self._arcs(ends):
            if not self._in_the_way(ends, geometry.along(controls)) and (
                route := self._cut(ends, controls)
            ):
                self.found[ends], self._depths[ends] = route, depth
                return True
        return False

    def _in_the_way(self, ends: Ends, points: Points) -> int:
        """Return how many other states the points come near."""
        met = self._boxes.holding(points, _CLEARANCE).any(1)
        return int(np.delete(met, ends).sum())

    def _arcs(self, ends: Ends) -> Iterator[tuple[float, Points]]:
        """Yield parabolas, the best first, each with how far its middle lies left of straight."""
        start, end = self._boxes.centres[list(ends)]
        chord = end - start
        left = np.array([-chord[1], chord[0]]) / np.linalg.norm(chord)
        straight = start + np.linspace(0, 1, 4)[:, None] * chord
        returning = self._depths.get((ends[1], ends[0]))
        for depth in self._depths_to_try(ends, left, straight):
            if returning is None or abs(depth + returning) > 8:  # or the two would be one line
                yield depth, straight + np.outer([0, 4 / 3, 4 / 3, 0], depth * left)

    def _depths_to_try(self, ends: Ends, left: Points, straight: Points) -> Iterator[float]:
        skipped = self._in_the_way(ends, geometry.along(straight))
        paired, label = (ends[1], ends[0]) in self._labels, self._labels[ends]
        if not skipped:
            apart = float(np.abs(left) @ label.size) / 2 + 3 if label.framed else 7
            yield apart if paired else 0
        # Arcs nest: each state skipped adds room for one label.
        rung = min(np.abs(left) @ self._label_size, 30) + 6
        depth = float((self._boxes.halves @ np.abs(left)).max() + rung * max(skipped, 0.5))
        # A lone arc bends away from the other states. In a chain, its side tells its direction.
        outward = (straight.mean(0) - self._middle) @ left
        side = -1 if outward < -1 and not paired else 1
        yield from (sign * factor * depth for factor in _DEEPER for sign in (side, -side))

    def _loops(self, state: int) -> list[tuple[float, Points]]:
        centre, half = self._boxes.centres[state], self._boxes.halves[state]
        drawn = np.vstack([centre, *(r.points for ends, r in self.found.items() if state in ends)])
        loops = []
        for angle in np.radians([90, 270, 0, 180, 45, 135, 225, 315]):
            arms = [[np.cos(angle + turn), np.sin(angle + turn)] for turn in (0.55, -0.55)]
            loops.append(np.vstack([centre, centre + arms * (1.6 * half + 26), centre]))

        def crowding(loop: Points) -> int:
            return int((np.linalg.norm(drawn - geometry.piece(loop, 0.5, 1)[0], axis=1) < 26).sum())

        return [(0, loop) for loop in sorted(loops, key=crowding)]

    def _cut(self, ends: Ends, controls: Points) -> Route | None:
        """Return the part of a curve from centre to centre that lies between the two outlines."""
        points = geometry.along(controls, 0.4)
        source, target = (geometry.inside(self._nodes[k], points) for k in ends)
        (free,) = np.nonzero(~(source | target))
        if not len(free):
            return None
        first, last = free[0], free[-1]
        shaft = free[np.linalg.norm(points[free] - points[last], axis=1) >= HEAD]
        if len(shaft) < 8:
            return None
        curve = geometry.piece(controls, first / (len(points) - 1), shaft[-1] / (len(points) - 1))
        return Route(Arrow(list(map(spot, curve)), spot(points[last])), points[first:last:4])


class Labelled(NamedTuple):
    """A drawing whose arrows have their labels."""

    scene: Scene
    cramped: int
    """How many labels are nearer than they should be to another, or to another's arrow."""


def labelled(
    nodes: list[Node], routes: dict[Ends, Route], labels: dict[Ends, Label]
) -> Labelled | None:
    """Place each label where it plainly belongs to its arrow. None if the labels crowd."""
    arrows = [route.arrow for route in routes.values()]
    heads = np.reshape([np.add(arrow.tip, arrow.curve[-1]) / 2 for arrow in arrows], (-1, 2))
    fixed = boxes_of(nodes).plus(Boxes(heads, np.full_like(heads, 2)))
    points = np.vstack([np.empty((0, 2)), *(route.points for route in routes.values())])
    owners = np.repeat(range(len(routes)), [len(route.points) for route in routes.values()])
    found: dict[Ends, Label] = {}
    taken, cramped = boxes_of([]), 0
    # Short arrows have the least choice, so they choose first.
    for k, (ends, route) in sorted(enumerate(routes.items()), key=lambda e: len(e[1][1].points)):
        choices, costs = _choices(route.points, labels[ends])
        near = choices.hull().holding(points, _NEAR)[0]
        costs += _confusion(choices, points[near], owners[near] == k, labels[ends].framed)
        costs += _CRAMPED * choices.meeting(taken, _NEAR).any(1)
        costs[choices.meeting(fixed, 1).any(1) | choices.meeting(taken, 2).any(1)] = np.inf
        if np.isinf(costs.min()):
            return None
        found[ends] = labels[ends]._replace(at=spot(choices.centres[costs.argmin()]))
        taken = taken.plus(boxes_of([found[ends]]))
        cramped += int(costs.min() >= _CRAMPED)
    return Labelled(geometry.fitted(nodes, arrows, [found[ends] for ends in routes]), cramped)


def _choices(points: Points, label: Label) -> tuple[Boxes, Points]:
    """Return where the label may go, and what each place costs. The middle of the arrow is best."""
    steps = np.rint(_SHARES * (len(points) - 1)).astype(int)
    on, costs, half = points[steps], np.abs(_SHARES - 0.5), np.divide(label.size, 2)
    if label.framed:
        return Boxes(on, np.tile(half, (len(on), 1))), costs
    left = np.gradient(points, axis=0)[steps, ::-1] * (-1, 1)
    left /= np.linalg.norm(left, axis=1, keepdims=True)
    bend = (on[0] - (points[0] + points[-1]) / 2) @ left[0]
    # Beside a slanting arrow, it is a corner of the label that comes nearest.
    corner = np.clip(4 * left, -1, 1) * half
    outside = (corner + _BESIDE * left) * (-1 if bend < -0.5 else 1)
    centres = np.vstack([on + outside, on - outside])
    return Boxes(centres, np.tile(half, (len(centres), 1))), np.hstack([costs, costs + 0.2])


def _confusion(choices: Boxes, points: Points, own: Mask, framed: bool) -> Points:
    """Return the cost of each place for a label, by how near it is to other arrows."""
    if framed:
        return np.where(choices.holding(points[~own], 1).any(1), np.inf, 0)
    struck = choices.holding(points[own], 0).any(1)
    struck |= choices.holding(points[~own], _TOO_NEAR).any(1)
    return np.where(struck, np.inf, _CRAMPED * choices.holding(points[~own], _NEAR).any(1))
