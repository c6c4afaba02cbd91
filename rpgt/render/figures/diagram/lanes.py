"""Drawing a crowded diagram as a chain down the page, with its arcs in lanes on either side.

Arcs that go down are on the right, and those that go up on the left. Those that leave a state share
a lane, and those that enter one share their last stretch. Each has its label inside its own bend,
where nothing else can be. So this layout suits any diagram, given enough paper.
"""

from collections.abc import Iterator, Sequence
from itertools import accumulate, count, pairwise

import numpy as np

from rpgt.render.figures.diagram.geometry import Points, edge_of, fitted, spot
from rpgt.render.figures.diagram.parts import Parts
from rpgt.render.figures.diagram.scene import HEAD, Arrow, Ends, Label, Node, Scene, Spot

_OFFSET = 5
"""How far from a state's middle an arrow leaves it, or enters it."""
_BEND, _CLEARANCE, _LEAST_GAP = 10, 3, 14
_RIGHT, _LEFT = 1, -1
_Drawn = tuple[Arrow, Label]


def in_lanes(parts: Parts, order: Sequence[int]) -> Scene:
    """Draw the states in one column, in this `order` from the top, with their arcs in lanes."""
    rows = {state: row for row, state in enumerate(order)}
    label_height = max((label.size[1] for label in parts.labels.values()), default=0)
    pitch = max(node.size[1] for node in parts.nodes) + max(_LEAST_GAP, label_height + _CLEARANCE)
    nodes = [node._replace(at=(0, -pitch * rows[k])) for k, node in enumerate(parts.nodes)]
    drawn: list[_Drawn] = []
    for side in (_RIGHT, _LEFT):
        labels = {ends: text for ends, text in parts.labels.items() if _side(ends, rows) == side}
        links = {e: labels.pop(e) for e in list(labels) if abs(rows[e[0]] - rows[e[1]]) == 1}
        drawn += (_link(nodes[a], nodes[b], label, side) for (a, b), label in links.items())
        reaches = [_OFFSET + _CLEARANCE + label.size[0] for label in links.values()]
        start = max([*reaches, *(node.size[0] / 2 + HEAD for node in nodes)])
        if any(a == b for a, b in labels):
            start += _BEND  # a loop has a bend on the inner side of its label too
        for (a, b), distance in _distances(labels, rows, start):
            if a == b:
                drawn.append(_loop(nodes[a], labels[a, b], distance))
            else:
                drawn.append(_arc(nodes[a], nodes[b], labels[a, b], side, distance))
    return fitted(nodes, [arrow for arrow, _ in drawn], [label for _, label in drawn])


def _side(ends: Ends, rows: dict[int, int]) -> int:
    return _RIGHT if rows[ends[1]] >= rows[ends[0]] else _LEFT


def _lanes(arcs: Sequence[Ends], rows: dict[int, int]) -> list[list[Ends]]:
    """Return the arcs in each lane, from the inside. Short bundles choose first, so they nest."""
    bundles: dict[tuple[int, bool], list[Ends]] = {}
    for source, target in arcs:
        bundles.setdefault((source, source == target), []).append((source, target))

    def span(bundle: list[Ends]) -> range:
        touched = [rows[state] for ends in bundle for state in ends]
        return range(min(touched), max(touched) + 1)

    lanes: dict[int, list[Ends]] = {}
    taken: set[tuple[int, int]] = set()
    for bundle in sorted(bundles.values(), key=lambda bundle: len(span(bundle))):
        passed = span(bundle)
        lane = next(k for k in count() if taken.isdisjoint((k, row) for row in passed))
        taken.update((lane, row) for row in passed)
        lanes.setdefault(lane, []).extend(bundle)
    return list(lanes.values())


def _distances(
    labels: dict[Ends, Label], rows: dict[int, int], start: float
) -> Iterator[tuple[Ends, float]]:
    """Yield how far from the chain each arc runs. A lane is as wide as its labels need."""
    lanes = _lanes(list(labels), rows)
    widths = (max(labels[ends].size[0] for ends in lane) + 3.5 * _CLEARANCE for lane in lanes)
    for lane, width in zip(lanes, accumulate(widths), strict=True):
        yield from ((ends, start + width) for ends in lane)


def _link(source: Node, target: Node, label: Label, side: int) -> _Drawn:
    """Draw a straight arrow to the next state."""
    start = edge_of(source, (side * _OFFSET, 0), (0, -side))
    tip = edge_of(target, (side * _OFFSET, 0), (0, side))
    x = side * (_OFFSET + _CLEARANCE + label.size[0] / 2)
    return _through([start, tip]), label._replace(at=(x, (source.at[1] + target.at[1]) / 2))


def _arc(source: Node, target: Node, label: Label, side: int, distance: float) -> _Drawn:
    start = edge_of(source, (0, -side * _OFFSET), (side, 0))
    tip = edge_of(target, (0, side * _OFFSET), (side, 0))
    corners = [(side * distance, start[1]), (side * distance, tip[1])]
    x = side * (distance - _CLEARANCE - 1 - label.size[0] / 2)
    y = tip[1] + side * (_CLEARANCE + label.size[1] / 2)
    return _through([start, *corners, tip]), label._replace(at=(x, y))


def _loop(node: Node, label: Label, distance: float) -> _Drawn:
    """Draw an arrow from a state to itself, which goes round its label."""
    start, tip = (edge_of(node, (0, offset), (_RIGHT, 0)) for offset in (-_OFFSET, _OFFSET))
    (wide, high), gap = label.size, _CLEARANCE + 1
    inner, top = distance - wide - 2 * gap, tip[1] + high + 2 * gap
    corners = [(distance, start[1]), (distance, top), (inner, top), (inner, tip[1])]
    at = (inner + distance) / 2, (tip[1] + top) / 2
    return _through([start, *corners, tip]), label._replace(at=at)


def _through(spots: Sequence[Spot]) -> Arrow:
    """Draw an arrow along straight lines, with its corners rounded."""
    points = np.array(spots)
    points[-1] = _towards(points[-1], points[-2], HEAD)
    curve = [points[0]]
    for before, (corner, after) in zip(points, pairwise(points[1:]), strict=False):
        radius = min(_BEND, *(float(np.linalg.norm(corner - end)) / 2 for end in (before, after)))
        first, last = _towards(corner, before, radius), _towards(corner, after, radius)
        curve += [*_straight(curve[-1], first), (first + corner) / 2, (corner + last) / 2, last]
    curve += _straight(curve[-1], points[-1])
    return Arrow(list(map(spot, curve)), spots[-1])


def _towards(start: Points, end: Points, distance: float) -> Points:
    return np.asarray(start + (end - start) * distance / np.linalg.norm(end - start))


def _straight(start: Points, end: Points) -> list[Points]:
    return [start + (end - start) * k / 3 for k in (1, 2, 3)]
