"""A diagram's nodes and labels with their sizes, before they have places."""

from functools import lru_cache
from typing import NamedTuple

from rpgt.model.chain import Chain
from rpgt.model.diagram import Diagram, State
from rpgt.render.blocks import Inline
from rpgt.render.figures.diagram.scene import FONT, Ends, Label, Node, Spot
from rpgt.render.figures.diagram.texts import arrow_labels, numbered_rates, state_lines
from rpgt.render.figures.pictures import drawn_size
from rpgt.render.widths import inline_width, text_width

# How much larger than its text each shape must be to hold it.
_STRETCH = {"up": (1.25, 1.25), "reduced": (1.25, 1.15), "down": (1.7, 1.7), "failed": (1.05, 1.1)}
_ORIGIN = (0.0, 0.0)


class Parts(NamedTuple):
    nodes: list[Node]
    labels: dict[Ends, Label]
    numbered: bool


def parts_of(diagram: Diagram, *, numbered: bool) -> Parts:
    regenerative = set(Chain(diagram).regenerative)
    nodes = [
        Node(s.status, _ORIGIN, _size(s), state_lines(s), k in regenerative, k in diagram.start)
        for k, s in enumerate(diagram.states)
    ]
    if numbered:
        rows = numbered_rates(diagram)
        labels = {ends: number_label(row.number) for row in rows for ends in row.arrows}
    else:
        labels = {ends: text_label(rate) for ends, rate in arrow_labels(diagram).items()}
    return Parts(nodes, labels, numbered)


def number_label(number: int) -> Label:
    return Label(
        _ORIGIN, str(number), (FONT * max(1.1, len(str(number)) / 2 + 0.4), 11), framed=True
    )


def text_label(text: Inline) -> Label:
    return Label(_ORIGIN, text, _text_size(text))


@lru_cache(maxsize=4096)
def _text_size(text: Inline) -> Spot:
    """Room for the text as either TeX or matplotlib sets it."""
    wide, high = drawn_size(text, FONT)
    # TeX shows a letter that it lacks by a long code, which is not worth making room for.
    ems = min(text_width(text), len(text)) if isinstance(text, str) else inline_width(text)
    return max(wide, FONT * ems), max(high + 1, FONT + 1)


def _size(state: State) -> Spot:
    lines, (wider, taller) = state_lines(state), _STRETCH[state.status]
    wide = max(_text_size(line)[0] for line in lines) + (6 if len(lines) == 1 else 10)
    return max(26, wider * wide), max(24, taller * (12 * len(lines) + 7))
