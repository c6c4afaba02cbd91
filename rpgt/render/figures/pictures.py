"""What plots and diagrams share: a figure with no global state, safe labels, and its bytes."""

import io
import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Literal

import matplotlib
from matplotlib.backend_bases import FigureCanvasBase, RendererBase
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_svg import RendererSVG
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.textpath import text_to_path

from rpgt.errors import CATCHING_WARNINGS, ModelWarning
from rpgt.expressions.latex import latex
from rpgt.render.measure_names import MeasureNames
from rpgt.render.text import Inline, Math, pieces, plain

_MATPLOTLIB = threading.RLock()
"""All figures share its settings and its parser of mathematics."""
_MOST_PIXELS, _LEAST_DPI = 8_000, 60
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}, "png": {}}
FAMILY = ["STIXGeneral", "DejaVu Sans"]
"""A Times, as in most journals, and a font for the letters that it lacks."""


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
    if re.fullmatch(r"\$[A-Za-z](_\{\w+\})?\$", tex, re.ASCII):
        return True
    try:
        with _MATPLOTLIB:
            text_to_path.get_text_width_height_descent(tex, serif(10), ismath=True)
    except (ValueError, RecursionError):
        return False
    return True


def serif(size: float) -> FontProperties:
    """Return the font of plots and diagrams, at this size in points."""
    return FontProperties(family=FAMILY, size=size, math_fontfamily="stix")


class DrawnNames(MeasureNames):
    """The names of measures and parameters in a plot, which has only the letters of its font."""

    def words(self, name: str) -> str:
        """Return a name's description, or warn and leave it out if it cannot be drawn."""
        text = super().words(name)
        with _MATPLOTLIB:
            font = get_font(findfont(serif(10)))
            if all(font.get_char_index(ord(letter)) for letter in text):
                return text
        doubt = f"the plot's font lacks some letters in the description of {name}."
        warnings.warn(f"{doubt} The plot shows only its name.", ModelWarning, stacklevel=2)
        return ""


def drawn_size(inline: Inline, size: float) -> tuple[float, float]:
    """Return the width and height of a line of text in a diagram, in points."""
    text = label(inline)
    is_math = text.count("$") > text.count(r"\$")
    font = serif(size)
    with _MATPLOTLIB, CATCHING_WARNINGS, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # said once, when the picture is written
        wide, high, _ = text_to_path.get_text_width_height_descent(text, font, is_math)
    return wide, high


def picture_bytes(figure: Figure, kind: str, dpi: float = 300) -> bytes:
    """Return the contents of a figure's file, whose `kind` is png, svg or pdf."""
    data = io.BytesIO()
    dpi = min(dpi, _MOST_PIXELS / max(figure.get_size_inches()))
    if kind == "png" and dpi < _LEAST_DPI:
        doubt = "the picture is too large for its text to be legible in a .png file."
        warnings.warn(f"{doubt} Write .svg or .pdf.", ModelWarning, stacklevel=2)
    with _drawing():
        figure.savefig(data, format=kind, dpi=dpi, metadata=_UNDATED[kind])
    return data.getvalue()


class _Ruler(RendererBase):
    """A renderer that only measures text, in points, as `text_to_path` sets it."""

    def get_text_width_height_descent(
        self, s: str, prop: FontProperties, ismath: bool | Literal["TeX"]
    ) -> tuple[float, float, float]:
        return text_to_path.get_text_width_height_descent(s, prop, ismath)


_RULER = _Ruler()  # matplotlib remembers the sizes of texts for each renderer


class _Canvas(FigureCanvasBase):
    """A canvas that measures text with the given renderer, so that no other need typeset it."""

    def __init__(self, figure: Figure, renderer: RendererBase) -> None:
        super().__init__(figure)
        figure.set_dpi(72)
        self._renderer = renderer

    def get_renderer(self) -> RendererBase:
        return self._renderer


@contextmanager
def measuring(figure: Figure) -> Iterator[RendererBase]:
    """Give a renderer with which the parts of a figure are measured, in points."""
    dpi = figure.dpi
    with _MATPLOTLIB, CATCHING_WARNINGS, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # said once, when the picture is written
        yield _Canvas(figure, _RULER).get_renderer()
    FigureCanvasAgg(figure)
    figure.set_dpi(dpi)


def quick_svg(make: Callable[[], Figure]) -> bytes:
    """Make a figure and return it as SVG, with the mathematics that was typeset to measure it."""
    figure, text = make(), io.StringIO()
    with _drawing():
        wide, high = 72 * figure.get_size_inches()
        renderer = RendererSVG(wide, high, text, metadata=_UNDATED["svg"])  # type: ignore[no-untyped-call]
        vars(renderer)["_text2path"] = text_to_path  # only to share its cache
        figure.draw(_Canvas(figure, renderer).get_renderer())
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
