"""Where the states and arrows of a diagram go. Graphviz decides; sizes are in points."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

from rpgt import limits
from rpgt.errors import LimitError, worded
from rpgt.expressions.printing import as_fraction
from rpgt.expressions.tree import Expr, add
from rpgt.model.chain import Chain
from rpgt.model.diagram import STATUSES, Diagram, State
from rpgt.model.model import Model
from rpgt.render.blocks import Inline, math_of
from rpgt.render.figures.graphviz import GRAPHVIZ, laid_out, new_graph
from rpgt.render.widths import inline_width, text_width

if TYPE_CHECKING:
    from pygraphviz import AGraph

Spot = tuple[float, float]
SHAPES = {"up": "ellipse", "reduced": "hexagon", "down": "diamond", "failed": "box"}
GREYS = {"up": 0, "reduced": 6, "down": 6, "failed": 20}
_STRETCH = {"up": (1.3, 1.35), "reduced": (1.35, 1.25), "down": (1.8, 1.8), "failed": (1.05, 1.2)}
FONT = 10


class Node(NamedTuple):
    status: str
    at: Spot
    size: Spot
    lines: tuple[str, ...] = ()
    regenerative: bool = False
    initial: bool = False


class Arrow(NamedTuple):
    curve: list[Spot]
    """The start, followed by two control points and an end for each Bézier piece."""
    tip: Spot


class Label(NamedTuple):
    at: Spot
    text: Inline
    from_left: bool = False


@dataclass
class Scene:
    size: Spot = (0, 0)
    nodes: list[Node] = field(default_factory=list)
    arrows: list[Arrow] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)
    dots: list[Spot] = field(default_factory=list)


def arrow_labels(diagram: Diagram) -> dict[tuple[int, int], Inline]:
    rates: dict[tuple[int, int], list[Expr]] = {}
    for move in diagram.transitions:
        rates.setdefault((move.source, move.target), []).append(move.written)
    restarts = {(move.source, move.target) for move in diagram.transitions if move.restart}
    sums = {ends: math_of(add(each)) for ends, each in rates.items()}
    return {ends: (rate, " (restart)") if ends in restarts else rate for ends, rate in sums.items()}


def state_lines(state: State) -> tuple[str, ...]:
    by_variable = len(state.name) > 12 and state.values
    name = state.name.split(",") if by_variable else textwrap.wrap(state.name, 20)
    return (*name, *textwrap.wrap(state.label, 20))


def refuse_large(model: Model) -> None:
    states, arrows = len(model.states), sum(len(d.transitions) for d in model.diagrams)
    if states > limits.DRAWN_STATES or arrows > 4 * limits.DRAWN_STATES:
        raise LimitError(
            f"a drawing is limited to {limits.DRAWN_STATES} states and "
            f"{4 * limits.DRAWN_STATES:,} arrows, and this one has {states:,} and {arrows:,}. "
            f"Make it smaller with {worded(command='--set', python='model.set(...)')}, "
            "or write a .dot file."
        )


def scene_of(model: Model, *, rates: bool = True, title: str = "", indices: bool = False) -> Scene:
    """Lay out the legend at the bottom and the diagrams above it, with the first phase on top."""
    refuse_large(model)
    scene = _legend(model)
    for diagram in reversed(model.diagrams):
        with GRAPHVIZ:
            _place(scene, _indexed(diagram) if indices else diagram, rates)
        if diagram.phase:
            _caption(scene, f"Phase {diagram.phase}")
    for line in reversed(textwrap.wrap(title, max(40, int(scene.size[0] / 6.5)))):
        _caption(scene, line)
    return scene


def _indexed(diagram: Diagram) -> Diagram:
    """Put before each state's name the index that stands for it in subscripts, if they differ."""
    pairs = zip(diagram.states, diagram.tags, strict=True)
    states = (s if s.name == tag else s._replace(name=f"{tag}: {s.name}") for s, tag in pairs)
    return replace(diagram, states=tuple(states))


def _caption(scene: Scene, text: str) -> None:
    scene.labels.append(Label((6, scene.size[1] + 10), text, from_left=True))
    scene.size = max(scene.size[0], 12 + _across(text)), scene.size[1] + 20


def _across(text: str) -> float:
    return 1.15 * FONT * min(text_width(text), len(text))


def _legend(model: Model) -> Scene:
    scene, x = Scene(), 6.0
    used = {state.status for diagram in model.diagrams for state in diagram.states}
    for name in (*(status for status in STATUSES if status in used), "initial", "regenerative"):
        if name == "regenerative":
            scene.dots.append((x + 14, 12))
        else:
            status = name if name in used else "up"
            scene.nodes.append(Node(status, (x + 9, 12), (18, 12), initial=name == "initial"))
        scene.labels.append(Label((x + 23, 12), name, from_left=True))
        x += 34 + _across(name)
    scene.size = x, 30
    return scene


def _node_size(state: State) -> Spot:
    lines, (wider, taller) = state_lines(state), _STRETCH[state.status]
    wide, high = max(map(_across, lines)) + 10, 12 * len(lines) + 10
    return max(30, wider * wide), max(28, taller * high)


def _graph(diagram: Diagram, **attributes: object) -> AGraph:
    """Graphviz sees only sizes: none of the user's text reaches it."""
    graph = new_graph(**attributes)
    for k, state in enumerate(diagram.states):
        wide, high = (size / 72 for size in _node_size(state))
        shape = SHAPES[state.status]
        graph.add_node(k, shape=shape, fixedsize=True, width=wide, height=high, label="")
    return graph


def _in_ranks(diagram: Diagram, direction: str) -> AGraph:
    hurried = {"nslimit": 2, "mclimit": 0.2} if len(diagram.transitions) > 200 else {}
    graph = _graph(diagram, rankdir=direction, nodesep=0.2, ranksep=0.3, **hurried)
    tall = {move[:2] for move in diagram.transitions if as_fraction(move.written)[1]}
    for ends, text in arrow_labels(diagram).items():
        wide, high = min(inline_width(text), 5_000) * FONT + 8, 26 if ends in tall else 14
        size = f'WIDTH="{wide:.0f}" HEIGHT="{high}"'
        graph.add_edge(*ends, label=f"<<TABLE><TR><TD {size}></TD></TR></TABLE>>", arrowsize=0.7)
    return laid_out(graph, "dot")


def _in_a_ring(diagram: Diagram) -> AGraph:
    """A dense diagram without its rates is easier to follow as a ring with straight arrows."""
    graph, count = _graph(diagram, splines="line"), len(diagram.states)
    radius = count * (16 + max(max(_node_size(state)) for state in diagram.states)) / (2 * math.pi)
    for k in range(count):
        angle = 2 * math.pi * k / count
        x, y = radius * math.sin(angle) / 72, radius * math.cos(angle) / 72
        graph.get_node(k).attr["pos"] = f"{x},{y}!"
    graph.add_edges_from(arrow_labels(diagram), arrowsize=0.5)
    return laid_out(graph, "neato")


def _spots(text: str, dx: float, dy: float) -> Iterator[Spot]:
    for pair in text.replace("\\\n", "").split():
        x, y = map(float, pair.removeprefix("e,").split(","))
        yield x + dx, y + dy


def _extent(graph: AGraph) -> Spot:
    _, _, wide, high = map(float, graph.graph_attr["bb"].split(","))
    return wide, high


def _place(scene: Scene, diagram: Diagram, rates: bool) -> None:
    # Across or down the page: whichever needs less shrinking to fit it.
    graphs = [_in_ranks(diagram, way) for way in ("LR", "TB")] if rates else [_in_a_ring(diagram)]
    graph = min(graphs, key=lambda g: max(1, _extent(g)[0] / 470, _extent(g)[1] / 440))
    wide, high = _extent(graph)
    dx, dy = max(8, (scene.size[0] - wide) / 2), scene.size[1] + 4
    regenerative = set(Chain(diagram).regenerative)
    for k, state in enumerate(diagram.states):
        (at,) = _spots(graph.get_node(k).attr["pos"], dx, dy)
        marks = k in regenerative, k == diagram.initial
        scene.nodes.append(Node(state.status, at, _node_size(state), state_lines(state), *marks))
    for ends, text in arrow_labels(diagram).items():
        edge = graph.get_edge(*ends).attr
        tip, *curve = _spots(edge["pos"], dx, dy)
        scene.arrows.append(Arrow(curve, tip))
        if rates:
            scene.labels.append(Label(next(_spots(edge["lp"], dx, dy)), text))
    scene.size = max(scene.size[0], wide + 2 * dx), dy + high + 8


def dot_of(node: Node) -> Spot:
    """Where the mark of a regenerative state goes: just inside its top."""
    return node.at[0], node.at[1] + node.size[1] / 2 - (6 if node.status == "down" else 4)
