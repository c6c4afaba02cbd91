"""A laid-out diagram as a matplotlib figure or in TikZ, and a model in DOT."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from rpgt.model.chain import Chain
from rpgt.model.model import Model
from rpgt.render.blocks import plain, printable
from rpgt.render.figures.layout import (
    FONT,
    SHAPES,
    Arrow,
    Node,
    Scene,
    Spot,
    arrow_labels,
    dot_of,
    state_lines,
)
from rpgt.render.writers.tex import inline_tex

_CORNERS = {
    "reduced": ((1, 0), (0.5, 1), (-0.5, 1), (-1, 0), (-0.5, -1), (0.5, -1)),
    "down": ((1, 0), (0, 1), (-1, 0), (0, -1)),
    "failed": ((1, 1), (-1, 1), (-1, -1), (1, -1)),
}
_GREYS = {"up": 0, "reduced": 6, "down": 6, "failed": 20}


def _outline(node: Node) -> list[Spot]:
    (x, y), (wide, high) = node.at, node.size
    return [(x + a * wide / 2, y + b * high / 2) for a, b in _CORNERS[node.status]]


def _dots(scene: Scene) -> list[Spot]:
    return [*scene.dots, *(dot_of(node) for node in scene.nodes if node.regenerative)]


def _head(arrow: Arrow) -> list[Spot]:
    (x, y), (tx, ty) = arrow.curve[-1], arrow.tip
    scale = 2.4 / (math.hypot(tx - x, ty - y) or 1)
    return [
        arrow.tip,
        (x + (ty - y) * scale, y - (tx - x) * scale),
        (x - (ty - y) * scale, y + (tx - x) * scale),
    ]


def figure_of(scene: Scene) -> Any:
    from matplotlib import patches
    from matplotlib.path import Path

    from rpgt.render.figures.pictures import label, new_figure

    figure = new_figure(scene.size[0] / 72, scene.size[1] / 72)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, scene.size[0]), ylim=(0, scene.size[1]))
    axes.set_axis_off()
    style: dict[str, Any] = {
        "va": "center",
        "family": ["STIXGeneral", "DejaVu Sans"],
        "math_fontfamily": "stix",
        "size": FONT + 1,
    }
    for arrow in scene.arrows:
        codes = [Path.MOVETO] + [Path.CURVE4] * (len(arrow.curve) - 1)
        axes.add_patch(patches.PathPatch(Path(arrow.curve, codes), fill=False, linewidth=0.6))
        axes.add_patch(patches.Polygon(_head(arrow), color="black", linewidth=0.3))
    for node in scene.nodes:
        look: dict[str, Any] = {
            "fc": str(1 - _GREYS[node.status] / 100),
            "ec": "black",
            "lw": 1.8 if node.initial else 0.7,
        }
        round_one = node.status == "up"
        axes.add_patch(
            patches.Ellipse(node.at, *node.size, **look)
            if round_one
            else patches.Polygon(_outline(node), **look)
        )
        axes.text(
            node.at[0], node.at[1] - 2, "\n".join(map(label, node.lines)), ha="center", **style
        )
    for spot in _dots(scene):
        axes.add_patch(patches.Circle(spot, 1.7, color="black", linewidth=0))
    for text in scene.labels:
        axes.text(*text.at, label(text.text), ha="left" if text.from_left else "center", **style)
    return figure


def _cm(spot: Spot) -> str:
    return f"({spot[0] / 28.45:.2f},{spot[1] / 28.45:.2f})"


def tikz_of(scene: Scene) -> str:
    """Scaled down, if need be, to fit a page."""
    scale = min(1, 460 / scene.size[0], 600 / scene.size[1])
    styles = [
        f"scale={scale:.3f}",
        "transform shape",
        "state/.style={align=center, inner sep=0pt}",
        "move/.style={-{Stealth[length=5pt]}, thin}",
        "initial/.style={line width=1.5pt}",
        *(f"{status}/.style={{draw, fill=black!{grey}}}" for status, grey in _GREYS.items()),
    ]
    lines = [
        "\\begin{tikzpicture}[" + ",\n    ".join(styles) + "]",
        *_tikz_lines(scene),
        r"\end{tikzpicture}",
    ]
    return "\n".join(lines)


def _tikz_lines(scene: Scene) -> Iterator[str]:
    for node in scene.nodes:
        oval = (
            f"{_cm(node.at)} ellipse "
            f"{_cm((node.size[0] / 2, node.size[1] / 2)).replace(',', ' and ')}"
        )
        shape = oval if node.status == "up" else " -- ".join([*map(_cm, _outline(node)), "cycle"])
        yield f"  \\path[{node.status}{', initial' * node.initial}] {shape};"
        if node.lines:
            text = r"\\{}".join(map(inline_tex, node.lines))
            yield f"  \\node[state] at {_cm((node.at[0], node.at[1] - 1.5))} {{{text}}};"
    for arrow in scene.arrows:
        spots = list(map(_cm, arrow.curve))
        bends = (
            f".. controls {spots[k]} and {spots[k + 1]} .. {spots[k + 2]}"
            for k in range(1, len(spots), 3)
        )
        yield f"  \\draw[move] {spots[0]} {' '.join(bends)} -- {_cm(arrow.tip)};"
    yield from (f"  \\fill {_cm(spot)} circle (1.7pt);" for spot in _dots(scene))
    for label in scene.labels:
        yield (
            f"  \\node[inner sep=0pt{', right' * label.from_left}] at {_cm(label.at)} "
            f"{{{inline_tex(label.text)}}};"
        )


def _quoted(*lines: str) -> str:
    escapes = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;"})
    return '"' + "\\n".join(printable(line).translate(escapes) for line in lines) + '"'


def dot_text(model: Model) -> str:
    legend = (
        "ellipse: up; hexagon: reduced; diamond: down; box: failed; bold: initial; •: regenerative"
    )
    lines = ["digraph model {", f"  rankdir=LR; label={_quoted(model.title, legend)};"]
    for n, diagram in enumerate(model.diagrams):
        regenerative = set(Chain(diagram).regenerative)
        lines += [f"  subgraph cluster_{n} {{ label={_quoted(f'Phase {diagram.phase}')};"] * bool(
            diagram.phase
        )
        for k, state in enumerate(diagram.states):
            text = _quoted(*["•"] * (k in regenerative), *state_lines(state))
            look = (
                "style=filled, "
                f"fillcolor=gray{100 - _GREYS[state.status]}"
                f"{', penwidth=2.5' * (k == diagram.initial)}"
            )
            lines.append(f"  s{n}_{k} [label={text}, shape={SHAPES[state.status]}, {look}];")
        for (source, target), rate in arrow_labels(diagram).items():
            lines.append(f"  s{n}_{source} -> s{n}_{target} [label={_quoted(plain(rate))}];")
        lines += ["  }"] * bool(diagram.phase)
    return "\n".join([*lines, "}\n"])
