"""Arrows between states that have their places: straight if they can be, and otherwise arcs."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rpgt.render.figures.diagram.geometry import Points, along, boxes_of, inside, piece, spot
from rpgt.render.figures.diagram.scene import HEAD, Arrow, Ends, Label, Node

_CLEARANCE = 3
_DEEPER = (1, 1.4, 2, 0.7, 2.8, 4)


class Route(NamedTuple):
    arrow: Arrow
    points: Points
    """Closely spaced along it, as far as its tip."""


def routes(nodes: Sequence[Node], labels: dict[Ends, Label]) -> dict[Ends, Route] | None:
    """A route for each arrow that meets no third state, or None if there is no room for one."""
    router = _Router(nodes, labels)
    # Loops come last, to take the side that the others leave free.
    for ends in sorted(labels, key=lambda ends: ends[0] == ends[1]):
        if not router.add(ends):
            return None
    return router.found


def meets_a_third(nodes: Sequence[Node], found: dict[Ends, Route]) -> bool:
    """Whether any arrow runs over a state that is not one of its ends."""
    boxes = boxes_of(nodes)
    return any(
        inside(nodes[k], route.points).any()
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
        for depth, controls in self._loops(ends[0]) if ends[0] == ends[1] else self._arcs(ends):
            if not self._in_the_way(ends, along(controls)) and (route := self._cut(ends, controls)):
                self.found[ends], self._depths[ends] = route, depth
                return True
        return False

    def _in_the_way(self, ends: Ends, points: Points) -> int:
        """How many other states the points come near."""
        met = self._boxes.holding(points, _CLEARANCE).any(1)
        return int(np.delete(met, ends).sum())

    def _arcs(self, ends: Ends) -> Iterator[tuple[float, Points]]:
        """Parabolas, the best first, each with how far its middle lies to the left of straight."""
        start, end = self._boxes.centres[list(ends)]
        chord = end - start
        left = np.array([-chord[1], chord[0]]) / np.linalg.norm(chord)
        straight = start + np.linspace(0, 1, 4)[:, None] * chord
        returning = self._depths.get((ends[1], ends[0]))
        for depth in self._depths_to_try(ends, left, straight):
            if returning is None or abs(depth + returning) > 8:  # or the two would be one line
                yield depth, straight + np.outer([0, 4 / 3, 4 / 3, 0], depth * left)

    def _depths_to_try(self, ends: Ends, left: Points, straight: Points) -> Iterator[float]:
        skipped = self._in_the_way(ends, along(straight))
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
            return int((np.linalg.norm(drawn - piece(loop, 0.5, 1)[0], axis=1) < 26).sum())

        return [(0, loop) for loop in sorted(loops, key=crowding)]

    def _cut(self, ends: Ends, controls: Points) -> Route | None:
        """The part of a curve from centre to centre that lies between the two outlines."""
        points = along(controls, 0.4)
        covered = inside(self._nodes[ends[0]], points) | inside(self._nodes[ends[1]], points)
        (free,) = np.nonzero(~covered)
        if not len(free):
            return None
        first, last = free[0], free[-1]
        shaft = free[np.linalg.norm(points[free] - points[last], axis=1) >= HEAD]
        if len(shaft) < 8:
            return None
        curve = piece(controls, first / (len(points) - 1), shaft[-1] / (len(points) - 1))
        return Route(Arrow(list(map(spot, curve)), spot(points[last])), points[first:last:4])
