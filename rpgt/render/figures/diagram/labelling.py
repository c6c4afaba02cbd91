"""Places for the labels of arrows: a rate beside its arrow, and a number on it."""

from typing import NamedTuple

import numpy as np

from rpgt.render.figures.diagram.geometry import Boxes, Mask, Points, boxes_of, fitted, spot
from rpgt.render.figures.diagram.routing import Route
from rpgt.render.figures.diagram.scene import Ends, Label, Node, Scene

_SHARES = np.array([0.5, *(0.5 + sign * k / 30 for k in range(1, 13) for sign in (-1, 1))])
"""How far along its arrow a label may be."""
_BESIDE, _TOO_NEAR, _NEAR = 2, 4.5, 7
"""A rate's distance from its own arrow, and those that it must keep and should keep from others."""
_CRAMPED = 1
"""The cost of a place that is near to something else. Any other costs less."""


class Labelled(NamedTuple):
    scene: Scene
    cramped: int
    """How many labels are nearer than they should be to another, or to another's arrow."""


def labelled(
    nodes: list[Node], routes: dict[Ends, Route], labels: dict[Ends, Label]
) -> Labelled | None:
    """The drawing with each label plainly its own arrow's, or None if the labels crowd."""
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
    return Labelled(fitted(nodes, arrows, [found[ends] for ends in routes]), cramped)


def _choices(points: Points, label: Label) -> tuple[Boxes, Points]:
    """Where the label may go, and what each place costs: the middle of the arrow is best."""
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
    """How easily each place is taken for that of another arrow. No line may strike out a rate."""
    if framed:
        return np.where(choices.holding(points[~own], 1).any(1), np.inf, 0)
    struck = choices.holding(points[own], 0).any(1)
    struck |= choices.holding(points[~own], _TOO_NEAR).any(1)
    return np.where(struck, np.inf, _CRAMPED * choices.holding(points[~own], _NEAR).any(1))
