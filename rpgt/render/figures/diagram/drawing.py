"""A laid-out diagram as a matplotlib figure or in TikZ."""

import math
from collections.abc import Iterator
from functools import partial

from matplotlib import patches
from matplotlib.figure import Figure
from matplotlib.path import Path

from rpgt.errors import LimitError
from rpgt.render import blocks
from rpgt.render.figures.diagram.scene import FONT, GREYS, Arrow, Label, Node, Scene, Spot
from rpgt.render.figures.pictures import label, new_figure, serif
from rpgt.render.inline_tex import inline_tex

_LARGEST_PAPER = 14_000
_CORNERS = {
    "reduced": ((1, 0), (0.5, 1), (-0.5, 1), (-1, 0), (-0.5, -1), (0.5, -1)),
    "down": ((1, 0), (0, 1), (-1, 0), (0, -1)),
    **dict.fromkeys(("failed", "block", "condition"), ((1, 1), (-1, 1), (-1, -1), (1, -1))),
}


def _outline(node: Node) -> list[Spot]:
    (x, y), (wide, high) = node.at, node.size
    return [(x + a * wide / 2, y + b * high / 2) for a, b in _CORNERS[node.status]]


def _dots(scene: Scene) -> list[Spot]:
    return [*scene.dots, *(node.dot() for node in scene.nodes if node.regenerative)]


def _head(arrow: Arrow) -> list[Spot]:
    (x, y), (tx, ty) = arrow.curve[-1], arrow.tip
    scale = 2 / (math.hypot(tx - x, ty - y) or 1)
    dx, dy = (ty - y) * scale, (tx - x) * scale
    return [arrow.tip, (x + dx, y - dy), (x - dx, y + dy)]


def _frame(text: Label) -> patches.Patch:
    corner = text.at[0] - text.size[0] / 2, text.at[1] - text.size[1] / 2
    rounded = "round,pad=0,rounding_size=3"
    return patches.FancyBboxPatch(corner, *text.size, rounded, fc="white", ec="0.4", lw=0.4)


def figure_of(scene: Scene) -> Figure:
    """Draw a scene as a matplotlib figure."""
    figure = new_figure(scene.size[0] / 72, scene.size[1] / 72)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, scene.size[0]), ylim=(0, scene.size[1]))
    axes.set_axis_off()
    add = axes.add_artist  # add_patch would also work out limits, which are set already
    write = partial(axes.text, va="center", fontproperties=serif(FONT))
    for arrow in scene.arrows:
        codes = [Path.MOVETO] + [Path.CURVE4] * (len(arrow.curve) - 1)
        add(patches.PathPatch(Path(arrow.curve, codes), fill=False, linewidth=0.6))
        add(patches.Polygon(_head(arrow), color="black", linewidth=0.3))
    for wire in scene.wires:
        add(patches.PathPatch(Path(wire), fill=False, lw=0.6, capstyle="projecting"))
    for node in scene.nodes:
        oval = node.status == "up"
        shape = patches.Ellipse(node.at, *node.size) if oval else patches.Polygon(_outline(node))
        grey = str(1 - GREYS[node.status] / 100)
        shape.set(facecolor=grey, edgecolor="black", linewidth=1.8 if node.initial else 0.7)
        add(shape)
        write(node.at[0], node.at[1] - 2, "\n".join(map(label, node.lines)), ha="center")
    for spot in _dots(scene):
        add(patches.Circle(spot, 1.7, color="black", linewidth=0))
    for text in scene.labels:
        if text.framed:
            add(_frame(text))
        side = "left" if text.from_left else "center"
        write(text.at[0], text.at[1] - 0.7 * text.framed, label(text.text), ha=side)
    return figure


def _cm(spot: Spot) -> str:
    return f"({spot[0] / 28.45:.3f},{spot[1] / 28.45:.3f})"


def tikz_of(scene: Scene, scale: float) -> str:
    """Return the scene as a tikzpicture, whose text shrinks with it."""
    styles = [
        f"scale={scale:.3f}",
        "transform shape",
        rf"font=\fontsize{{{FONT}}}{{{FONT + 2}}}\selectfont",
        "state/.style={align=center, inner sep=0pt}",
        "transition/.style={-{Stealth[length=5pt]}, thin}",
        "number/.style={draw=black!60, very thin, fill=white, rounded corners=2pt, inner sep=2pt}",
        "initial/.style={line width=1.5pt}",
        *(f"{status}/.style={{draw, fill=black!{grey}}}" for status, grey in GREYS.items()),
    ]
    start = "\\begin{tikzpicture}[" + ",\n    ".join(styles) + "]"
    return "\n".join([start, *_tikz_lines(scene), r"\end{tikzpicture}"])


def figure_block(caption: str, scene: Scene) -> blocks.Figure:
    """Return a scene as a figure of a report, which fits its page."""
    return blocks.Figure(caption, partial(figure_of, scene), tikz_of(scene, scene.page_scale()))


def tikz_page(scene: Scene) -> str:
    """Return a LaTeX body with the picture alone, on larger paper if its text would be tiny."""
    if scene.is_legible():
        return "\\pagestyle{empty}\n" + tikz_of(scene, scene.page_scale())
    if max(scene.size) > _LARGEST_PAPER:
        raise LimitError("the diagram is too large for TeX to set legibly. Write .svg or .pdf.")
    wide, high = (f"{size + 40:.0f}pt" for size in scene.size)
    lines = [
        r"\ifdefined\pdfpagewidth\else\let\pdfpagewidth\pagewidth\let\pdfpageheight\pageheight\fi",
        rf"\pdfpagewidth={wide} \pdfpageheight={high} \hoffset=-1in \voffset=-1in",
        r"\shipout\vbox{\kern20pt\hbox{\kern20pt",
        tikz_of(scene, 1) + "}}",
    ]
    return "\n".join(lines)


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
        yield f"  \\draw[transition] {start} {' '.join(bends)} -- {_cm(arrow.tip)};"
    yield from (f"  \\draw {' -- '.join(map(_cm, wire))};" for wire in scene.wires)
    yield from (f"  \\fill {_cm(spot)} circle (1.7pt);" for spot in _dots(scene))
    for at, words, _, from_left, framed in scene.labels:
        style = "number" if framed else "inner sep=0pt, right" if from_left else "inner sep=0pt"
        yield f"  \\node[{style}] at {_cm(at)} {{{inline_tex(words, display=True)}}};"
