"""The page of a plot: its panels, their ticks and legends, and the margins that hold their words.

Each panel has a fixed size, and the figure grows round the panels until it holds all that is
written. So nothing is cut off, and the text is measured once. Sizes are in points.
"""

import math
import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.text import Text
from matplotlib.ticker import ScalarFormatter
from matplotlib.transforms import Bbox

from rpgt.errors import LimitError, advice, worded
from rpgt.render.figures.pictures import FAMILY, label, measuring, new_figure, serif

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
"""The palette of Okabe and Ito, which colour-blind readers can tell apart."""
DASHES = ("-", (0, (5, 2)), (0, (1, 1.5)), (0, (6, 1.5, 1, 1.5)), (0, (2.5, 2.5)))
_MARKERS = "os^Dvx>P<+*h"
MOST_PANELS = 24
LARGE, SMALL = 10, 9
_SIZES = {1: (275, 185), 2: (165, 120), 3: (100, 85)}
"""The size of a panel, by how many stand side by side. With its words, a row fits a page."""
_WIDEST = 560
"""Rows are kept narrower than this, so that a page shrinks their type by a fifth at most."""
_GAP, _EDGE, _HANDLE, _BESIDE = 10, 4, 42, 85


def style_of(k: int) -> dict[str, Any]:
    """Return the look of curve number k. In grey, no two of the first 60 look alike."""
    colour = COLOURS[k % len(COLOURS)]
    marker = {"marker": _MARKERS[k % len(_MARKERS)], "mfc": "none" if k % 2 else colour}
    return {"c": colour, "ls": DASHES[k % len(DASHES)], "lw": 1.1, "ms": 4.5, "mew": 0.8, **marker}


class _Ticks(ScalarFormatter):
    """Tick labels in which only the power of ten is typeset, since typesetting each is slow."""

    def __init__(self) -> None:
        super().__init__(useOffset=False, useMathText=True)
        self.set_powerlimits((-4, 6))

    def __call__(self, x: float, pos: int | None = None) -> str:
        return super().__call__(x, pos).removeprefix(r"$\mathdefault{").removesuffix("}$")


def _across(count: int) -> int:
    return 1 if count == 1 else 2 if count <= 6 else 3


def new_panels(count: int, height: float = 0, spare: float = 0) -> tuple[Figure, list[Axes]]:
    """Return a figure and so many empty panels. Draw on them, and then call `arranged`.

    A panel may have a `height` of its own, and `spare` some of its width for what stands beside it.
    """
    if count > MOST_PANELS:
        how = worded(command="--measure", python="measures=")
        remedy = advice(f"Choose some with {how}", page="Download the table instead")
        raise LimitError(f"a plot holds {MOST_PANELS} measures at most. {remedy}.")
    wide, high = _SIZES[min(_across(count), 2) if spare else _across(count)]
    figure = new_figure((wide - spare) / 72, (height or high) / 72)
    panels = [figure.add_axes((0, 0, 1, 1)) for _ in range(count)]
    for axes in panels:
        axes.locator_params(nbins=8 if count == 1 else 6, steps=[1, 2, 5, 10])
        axes.tick_params(which="both", direction="in", grid_color="0.88", grid_linewidth=0.4)
        axes.set_axisbelow(True)
        set_type(axes)
    return figure, panels


def set_type(axes: Axes) -> None:
    """Give the ticks and the labels of a panel, or of a colour bar, our fonts and numbers."""
    axes.tick_params(which="both", labelsize=SMALL, labelfontfamily=FAMILY, width=0.6)
    axes.spines[:].set_linewidth(0.6)
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "linear":
            axis.set_major_formatter(_Ticks())
        axis.get_offset_text().set_fontproperties(serif(SMALL))
        axis.label.set_fontproperties(serif(LARGE))


def _width(text: str, size: float) -> float:
    """Estimate the width of a line, since to typeset it is slow. `arranged` allows for errors."""
    shown = re.sub(r"\\(?:math[a-z]+|dfrac)|[${}_^]", "", text)
    letters = re.sub(r"\\[A-Za-z]+", "x", shown)
    return size * sum(0.25 if c in " ,.il" else 0.7 if c.isupper() else 0.48 for c in letters)


def _words(text: str, room: float, size: float) -> Iterator[str]:
    """Split text at the spaces outside its mathematics, and inside a word that has no room."""
    letter = r"\\\$|\$[^$]*\$|\S"
    for word in re.findall(f"(?:{letter})+", text):
        letters = re.findall(letter, word)
        most = len(letters) if _width(word, size) <= room else max(int(room / (0.7 * size)), 1)
        yield from ("".join(letters[k : k + most]) for k in range(0, len(letters), most))


def _wrapped(text: str, room: float, size: float) -> str:
    """Break text into lines that have room, and are about equally long."""
    if (whole := _width(text, size)) <= room:
        return text
    even, lines = whole / math.ceil(whole / room), [""]
    for word in _words(text, room, size):
        longer = f"{lines[-1]} {word}".lstrip()
        if lines[-1] and (_width(longer, size) > room or _width(lines[-1], size) > even):
            lines.append(word)
        else:
            lines[-1] = longer
    return "\n".join(lines)


def _thin_ticks(axis: Axis, room: float) -> None:
    """Ask for fewer ticks along the bottom, until their numbers stand apart."""
    for most in (5, 4, 3, 2, 1):
        ticks = axis.get_majorticklocs()
        texts = axis.get_major_formatter().format_ticks(list(ticks))
        low, high = axis.get_view_interval()
        apart = room * abs((ticks[1] - ticks[0]) / (high - low))
        if max(_width(text, SMALL) for text in texts) + 5 < apart:
            break
        axis.get_major_locator().set_params(nbins=most, min_n_ticks=1)  # type: ignore[call-arg]
    if axis.get_major_formatter().get_offset():
        axis.labelpad += SMALL + 2  # below the power of ten


def _fit_words(axes: Axes, wide: float, high: float) -> None:
    if isinstance(axes.xaxis.get_major_formatter(), _Ticks):
        _thin_ticks(axes.xaxis, wide)
    axes.title.set_fontproperties(serif(LARGE))
    sides = [(each.yaxis.label, high + 10) for each in (axes, *axes.child_axes)]
    for text, room in ((axes.xaxis.label, wide + 10), (axes.title, wide), *sides):
        text.set_text(_wrapped(text.get_text(), room, LARGE))


def _named(panels: Sequence[Axes]) -> dict[str, Artist]:
    named = {str(line.get_label()): line for axes in panels for line in axes.lines}
    return {name: line for name, line in named.items() if not name.startswith("_child")}


def _legend(on: Figure | Axes, lines: dict[str, Artist], title: str, room: float) -> Legend:
    """Add a legend, in as many columns as have room. Its anchor is the middle of its foot."""
    names = [_wrapped(name, room - _HANDLE, SMALL) for name in lines]
    widest = max(_width(line, SMALL) for name in names for line in name.split("\n"))
    handle = 3 if isinstance(on, Figure) else 2.2
    rows = math.ceil(len(names) / max(int((room + SMALL) / (widest + SMALL * (handle + 1.5))), 1))
    return on.legend(
        list(lines.values()),
        names,
        title=_wrapped(title, room, SMALL),
        ncols=math.ceil(len(names) / rows),
        prop=serif(SMALL),
        title_fontproperties=serif(SMALL),
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        frameon=False,
        borderpad=0,
        borderaxespad=0,
        labelspacing=0.35,
        columnspacing=1,
        handlelength=handle,
        handletextpad=0.5,
    )


def own_legend(axes: Axes, title: str) -> None:
    """Put a legend above one panel, for curves that the other panels do not have."""
    if lines := _named([axes]):
        wide, high = 72 * axes.figure.get_size_inches()  # type: ignore[union-attr]
        _legend(axes, lines, title, wide + 10).set_bbox_to_anchor((0.5, 1 + 13 / high))


def arranged(figure: Figure, title: str = "", legend: str = "", note: str = "") -> Figure:
    """Set the panels in rows, under any title, with one legend and any note, and size the figure.

    `legend` is the title of the legend, which names the lines of the panels that have none.
    """
    with measuring(figure) as renderer:
        panels = figure.axes
        boxes, letters, (wide, high) = _in_rows(figure, renderer)
        page = Bbox.from_bounds(0, -high, wide, high)
        spots: list[tuple[Legend | Text, float, float]] = list(letters)
        lines = _named([axes for axes in panels if not axes.get_legend()])
        if lines and len(panels) == 1 and max(_width(name, SMALL) for name in lines) <= _BESIDE:
            room = _HANDLE + max(45, *(_width(name, SMALL) for name in lines))
            key = _legend(figure, lines, legend, room)
            size, middle = key.get_window_extent(renderer).size, boxes[0].y0 + boxes[0].height / 2
            beside = Bbox.from_bounds(wide + _GAP, middle - size[1] / 2, *size)
            spots.append((key, beside.x0 + size[0] / 2, beside.y0))
            page, lines = Bbox.union([page, beside]), {}
        write = partial(figure.text, 0, 0, ha="center", va="bottom")
        rest: list[Legend | Text] = [_legend(figure, lines, legend, wide)] if lines else []
        if note:
            rest.append(write(_wrapped(note, wide, SMALL), fontproperties=serif(SMALL)))
        if title:
            text = _wrapped(label(title), max(wide, 400), LARGE + 1)
            rest.append(write(text, fontproperties=serif(LARGE + 1)))
        middle = page.x0 + page.width / 2
        for artist in rest:
            size = artist.get_window_extent(renderer).size
            foot = page.y1 + 6 if title and artist is rest[-1] else page.y0 - 6 - size[1]
            spots.append((artist, middle, foot))
            page = Bbox.union([page, Bbox.from_bounds(middle - size[0] / 2, foot, *size)])
    _place(figure, page.padded(_EDGE), boxes, spots)
    return figure


def _in_rows(
    figure: Figure, renderer: RendererBase
) -> tuple[list[Bbox], list[tuple[Text, float, float]], tuple[float, float]]:
    """Return where the panels and their letters go, below the origin, and the room they take."""
    panels, (wide, high) = figure.axes, figure.bbox.size
    for axes in panels:
        _fit_words(axes, wide, high)
    outlines = [axes.get_tightbbox(renderer) or figure.bbox for axes in panels]
    several = len(panels) > 1
    left = max(20 * several, *(-outline.x0 for outline in outlines))
    step = left + max(outline.x1 for outline in outlines) + _GAP
    across = max(min(_across(len(panels)), int(_WIDEST / step)), 1)
    boxes, letters, top = [], [], 0.0
    for first in range(0, len(panels), across):
        row = outlines[first : first + across]
        foot = top - max(high + 18 * several, *(outline.y1 for outline in row))
        for k in range(len(row)):
            start = step * (k + (across - len(row)) / 2)
            boxes.append(Bbox.from_bounds(start + left, foot, wide, high))
            if several:
                name = f"({chr(ord('a') + first + k)})"
                letter = figure.text(0, 0, name, fontproperties=serif(LARGE))
                letters.append((letter, start + max(left - 28, 0), foot + high + 10))
        top = foot + min(outline.y0 for outline in row) - _GAP
    return boxes, letters, (across * step - _GAP, -top - _GAP)


def _place(
    figure: Figure,
    page: Bbox,
    boxes: Sequence[Bbox],
    spots: Sequence[tuple[Legend | Text, float, float]],
) -> None:
    """Give the figure the size of the page, and move the panels and the words to their places."""
    figure.set_size_inches(page.width / 72, page.height / 72)
    for axes, box in zip(figure.axes, boxes, strict=True):
        axes.set_position(Bbox((box.get_points() - page.min) / page.size))
    for artist, across, up in spots:
        x, y = (across - page.x0) / page.width, (up - page.y0) / page.height
        if isinstance(artist, Legend):
            artist.set_bbox_to_anchor((x, y))
        else:
            artist.set_position((x, y))
