"""A laid-out diagram as a matplotlib figure or in TikZ."""

import math
from collections.abc import Iterator
from functools import partial

from matplotlib import patches
from matplotlib.figure import Figure
from matplotlib.path import Path

from rpgt.render.figures.layout import FONT, GREYS, Arrow, Node, Scene, Spot, dot_of
from rpgt.render.figures.pictures import label, new_figure
from rpgt.render.inline_tex import inline_tex

_CORNERS = {
    "reduced": ((1, 0), (0.5, 1), (-0.5, 1), (-1, 0), (-0.5, -1), (0.5, -1)),
    "down": ((1, 0), (0, 1), (-1, 0), (0, -1)),
    "failed": ((1, 1), (-1, 1), (-1, -1), (1, -1)),
}


def _outline(node: Node) -> list[Spot]:
    (x, y), (wide, high) = node.at, node.size
    return [(x + a * wide / 2, y + b * high / 2) for a, b in _CORNERS[node.status]]


def _dots(scene: Scene) -> list[Spot]:
    return [*scene.dots, *(dot_of(node) for node in scene.nodes if node.regenerative)]


def _head(arrow: Arrow) -> list[Spot]:
    (x, y), (tx, ty) = arrow.curve[-1], arrow.tip
    scale = 2.4 / (math.hypot(tx - x, ty - y) or 1)
    dx, dy = (ty - y) * scale, (tx - x) * scale
    return [arrow.tip, (x + dx, y - dy), (x - dx, y + dy)]


def figure_of(scene: Scene) -> Figure:
    figure = new_figure(scene.size[0] / 72, scene.size[1] / 72)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, scene.size[0]), ylim=(0, scene.size[1]))
    axes.set_axis_off()
    fonts = ["STIXGeneral", "DejaVu Sans"]
    write = partial(axes.text, va="center", family=fonts, math_fontfamily="stix", size=FONT + 1)
    for arrow in scene.arrows:
        codes = [Path.MOVETO] + [Path.CURVE4] * (len(arrow.curve) - 1)
        axes.add_patch(patches.PathPatch(Path(arrow.curve, codes), fill=False, linewidth=0.6))
        axes.add_patch(patches.Polygon(_head(arrow), color="black", linewidth=0.3))
    for node in scene.nodes:
        oval = node.status == "up"
        shape = patches.Ellipse(node.at, *node.size) if oval else patches.Polygon(_outline(node))
        grey = str(1 - GREYS[node.status] / 100)
        shape.set(facecolor=grey, edgecolor="black", linewidth=1.8 if node.initial else 0.7)
        axes.add_patch(shape)
        write(node.at[0], node.at[1] - 2, "\n".join(map(label, node.lines)), ha="center")
    for spot in _dots(scene):
        axes.add_patch(patches.Circle(spot, 1.7, color="black", linewidth=0))
    for text in scene.labels:
        write(*text.at, label(text.text), ha="left" if text.from_left else "center")
    return figure


def _cm(spot: Spot) -> str:
    return f"({spot[0] / 28.45:.2f},{spot[1] / 28.45:.2f})"


def tikz_of(scene: Scene) -> str:
    """The scene as a tikzpicture, which is scaled down if it would not fit a page."""
    scale = min(1, 460 / scene.size[0], 600 / scene.size[1])
    styles = [
        f"scale={scale:.3f}",
        "transform shape",
        "state/.style={align=center, inner sep=0pt}",
        "move/.style={-{Stealth[length=5pt]}, thin}",
        "initial/.style={line width=1.5pt}",
        *(f"{status}/.style={{draw, fill=black!{grey}}}" for status, grey in GREYS.items()),
    ]
    start = "\\begin{tikzpicture}[" + ",\n    ".join(styles) + "]"
    return "\n".join([start, *_tikz_lines(scene), r"\end{tikzpicture}"])


def _tikz_lines(scene: Scene) -> Iterator[str]:
    for node in scene.nodes:
        radii = _cm((node.size[0] / 2, node.size[1] / 2)).replace(",", " and ")
        oval = f"{_cm(node.at)} ellipse {radii}"
        shape = oval if node.status == "up" else " -- ".join([*map(_cm, _outline(node)), "cycle"])
        yield f"  \\path[{node.status}{', initial' if node.initial else ''}] {shape};"
        if node.lines:
            text = r"\\{}".join(map(inline_tex, node.lines))
            yield f"  \\node[state] at {_cm((node.at[0], node.at[1] - 1.5))} {{{text}}};"
    for arrow in scene.arrows:
        start, *spots = map(_cm, arrow.curve)
        bends = map(".. controls {} and {} .. {}".format, spots[::3], spots[1::3], spots[2::3])
        yield f"  \\draw[move] {start} {' '.join(bends)} -- {_cm(arrow.tip)};"
    yield from (f"  \\fill {_cm(spot)} circle (1.7pt);" for spot in _dots(scene))
    for at, words, from_left in scene.labels:
        side = ", right" if from_left else ""
        yield f"  \\node[inner sep=0pt{side}] at {_cm(at)} {{{inline_tex(words)}}};"
