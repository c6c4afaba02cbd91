"""What plots and diagrams share: a figure with no global state, safe labels, and its bytes."""

import io
import math
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Literal

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_svg import RendererSVG
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.mathtext import MathTextParser
from matplotlib.textpath import text_to_path
from matplotlib.ticker import ScalarFormatter

from rpgt.errors import CATCHING_WARNINGS, LimitError, ModelWarning, advice, worded
from rpgt.expressions.latex import latex
from rpgt.render.text import Inline, Math, pieces, plain

_MATPLOTLIB = threading.RLock()
"""All figures share its settings and its parser of mathematics."""
_MOST_PIXELS, _LEAST_DPI = 8_000, 60
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}, "png": {}}
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
"""The palette of Okabe and Ito, which colour-blind readers can tell apart."""
DASHES = ("-", "--", "-.", ":")
MOST_PANELS = 24
_Outside = Literal["outside right center", "outside lower center"]


class Picture(Figure):
    """A figure that shows itself in a notebook without pyplot."""

    def _repr_png_(self) -> bytes:
        return picture_bytes(self, "png", dpi=110)


def new_figure(width: float, height: float) -> Figure:
    """Return an empty figure of this size in inches, of which pyplot knows nothing."""
    figure = Picture((width, height))
    FigureCanvasAgg(figure)
    return figure


def label(inline: Inline) -> str:
    """Return text for matplotlib, which reads what lies between dollar signs as mathematics."""
    return "".join(
        _typeset(piece) if isinstance(piece, Math) else piece.replace("$", r"\$")
        for piece in pieces(inline)
    )


def _typeset(math: Math) -> str:
    tex = f"${math.tex(latex)}$".replace(r"\frac", r"\dfrac")
    return tex if _can_be_set(tex) else plain(math).replace("$", r"\$")


@lru_cache(maxsize=1024)
def _can_be_set(tex: str) -> bool:
    if r"\text" in tex:
        return False
    try:
        with _MATPLOTLIB:
            MathTextParser("path").parse(tex)
    except (ValueError, RecursionError):
        return False
    return True


def diagram_font(size: float) -> FontProperties:
    """Return the serif font of diagrams, at this size in points."""
    return FontProperties(family=["STIXGeneral", "DejaVu Sans"], size=size, math_fontfamily="stix")


def drawn_size(inline: Inline, size: float) -> tuple[float, float]:
    """Return the width and height of a line of text in a diagram, in points."""
    text = label(inline)
    is_math = text.count("$") > text.count(r"\$")
    font = diagram_font(size)
    with _MATPLOTLIB, CATCHING_WARNINGS, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # said once, when the picture is written
        wide, high, _ = text_to_path.get_text_width_height_descent(text, font, is_math)
    return wide, high


def picture_bytes(figure: Figure, kind: str, dpi: float = 200) -> bytes:
    """Return the contents of a figure's file, whose `kind` is png, svg or pdf."""
    data = io.BytesIO()
    dpi = min(dpi, _MOST_PIXELS / max(figure.get_size_inches()))
    if kind == "png" and dpi < _LEAST_DPI:
        doubt = "the picture is too large for its text to be legible in a .png file."
        warnings.warn(f"{doubt} Write .svg or .pdf.", ModelWarning, stacklevel=2)
    with _drawing():
        figure.savefig(data, format=kind, dpi=dpi, metadata=_UNDATED[kind])
    return data.getvalue()


class _SvgCanvas(FigureCanvasBase):
    """A canvas that measures text with the renderer that draws it, so that it is typeset once."""

    def __init__(self, figure: Figure, text: io.StringIO) -> None:
        super().__init__(figure)
        figure.set_dpi(72)  # an SVG is measured in points
        wide, high = figure.bbox.size
        self._renderer = RendererSVG(  # type: ignore[no-untyped-call]
            wide, high, text, metadata=_UNDATED["svg"]
        )

    def get_renderer(self) -> RendererSVG:
        return self._renderer


def quick_svg(make: Callable[[], Figure]) -> bytes:
    """Make a figure and return it as SVG, drawn once where `savefig` would draw it twice."""
    figure, text = make(), io.StringIO()
    with _drawing():
        renderer = _SvgCanvas(figure, text).get_renderer()
        figure.draw(renderer)
        renderer.finalize()  # type: ignore[no-untyped-call]
    return text.getvalue().encode()


@contextmanager
def _drawing() -> Iterator[None]:
    """Apply our settings while a figure is drawn, and put matplotlib's warnings in our words."""
    style = matplotlib.rc_context({"svg.hashsalt": "rpgt", "pdf.fonttype": 42})
    with _MATPLOTLIB, CATCHING_WARNINGS, warnings.catch_warnings(record=True) as caught, style:
        warnings.simplefilter("always")
        yield
    for warning in caught:
        if issubclass(warning.category, ModelWarning):  # from another thread, meanwhile
            warnings.warn(warning.message, stacklevel=4)
    if any("Glyph" in str(warning.message) for warning in caught):
        doubt = "the picture's font lacks some letters of a name. A .dot file keeps them as text."
        warnings.warn(doubt, ModelWarning, stacklevel=4)


class _Ticks(ScalarFormatter):
    """Tick labels in which only the power of ten is typeset, since typesetting each is slow."""

    def __init__(self) -> None:
        super().__init__(useOffset=False, useMathText=True)
        self.set_powerlimits((-3, 5))

    def __call__(self, x: float, pos: int | None = None) -> str:
        return super().__call__(x, pos).removeprefix(r"$\mathdefault{").removesuffix("}$")


def new_panels(count: int, height: float = 1.9) -> tuple[Figure, list[Axes]]:
    """Return a figure with a grid of so many empty plots, and those plots."""
    if count > MOST_PANELS:
        how = worded(command="--measure", python="measures=")
        remedy = advice(f"Choose some with {how}", page="Download the table instead")
        raise LimitError(f"a plot holds {MOST_PANELS} measures at most. {remedy}.")
    across = 3 if count in (3, 5, 6) else min(count, 2)
    down = math.ceil(count / across)
    high = down * height + 0.3 if count > 1 else 1.5 * height + 0.3
    figure = new_figure(7, high)
    figure.set_layout_engine("constrained")
    panels = [figure.add_subplot(down, across, k + 1) for k in range(count)]
    for axes in panels:
        axes.tick_params(labelsize=8, grid_color="0.85")
        axes.locator_params(nbins=5)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(_Ticks())
            axis.get_offset_text().set_fontsize(8)
            axis.label.set_fontsize(9)
    return figure, panels


def add_legend(figure: Figure, place: _Outside, columns: int = 1) -> None:
    """Give all panels one legend, beside or below them, if any line has a name."""
    named = {str(line.get_label()): line for axes in figure.axes for line in axes.lines}
    if lines := {name: line for name, line in named.items() if not name.startswith("_")}:
        figure.legend(lines.values(), lines, loc=place, ncols=columns, fontsize=8, frameon=False)
