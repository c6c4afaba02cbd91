"""A diagram's nodes and labels with their sizes, before they have places."""

import re
import textwrap
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from rpgt.expressions.tree import Expr, add
from rpgt.model.building.exploration import named
from rpgt.model.chain import Chain
from rpgt.model.diagram import Diagram, Restart, State
from rpgt.render.figures.diagram.scene import FONT, Ends, Label, Node, Spot
from rpgt.render.figures.pictures import drawn_size
from rpgt.render.text import Inline, math_of, pieces
from rpgt.render.widths import inline_width, text_width

BUNDLES = (
    "Arrows share a line as they leave or enter a state. Each is labelled where it branches off."
)
_LINE = 16
_FEW_ARROWS, _ARROWS_PER_STATE = 60, 5
_STRETCH = {"up": (1.25, 1.25), "reduced": (1.25, 1.15), "down": (1.7, 1.7), "failed": (1.05, 1.1)}
"""How much larger than its text each shape must be to hold it."""
_ORIGIN = (0.0, 0.0)


class NumberedRate(NamedTuple):
    """A rate, the number that stands for it in a crowded diagram, and the arrows that bear it."""

    number: int
    rate: Inline
    arrows: list[Ends]


def arrow_labels(diagram: Diagram) -> dict[Ends, Inline]:
    """Return the label of each arrow: the sum of the rates from one state to the other."""
    rates: dict[Ends, list[Expr]] = {}
    for transition in diagram.transitions:
        rates.setdefault((transition.source, transition.target), []).append(transition.written)
    restarts = {m[:2]: restart_text(m.restart) for m in diagram.transitions if m.restart}
    labels: dict[Ends, Inline] = {ends: math_of(add(each)) for ends, each in rates.items()}
    return labels | {ends: (*pieces(labels[ends]), text) for ends, text in restarts.items()}


def restart_text(restart: Restart) -> str:
    """Return the words that mark a transition which restarts clocks, if it does."""
    if not restart:
        return ""
    return f" (restart {', '.join(restart)})" if isinstance(restart, tuple) else " (restart)"


def numbered_rates(diagram: Diagram) -> list[NumberedRate]:
    """Number the distinct rates. Arrows with the same rate share a number."""
    arrows: dict[Inline, list[Ends]] = {}
    labels = arrow_labels(diagram)
    for ends in sorted(labels):
        arrows.setdefault(labels[ends], []).append(ends)
    return [NumberedRate(number, *row) for number, row in enumerate(arrows.items(), 1)]


def is_dense(diagram: Diagram) -> bool:
    """Return whether there are so many arrows that only lanes and numbers can show them."""
    arrows = len({each[:2] for each in diagram.transitions})
    return arrows > max(_FEW_ARROWS, _ARROWS_PER_STATE * len(diagram.states))


def state_lines(state: State) -> tuple[str, ...]:
    """Return the lines of text within a state: its name, and then its label."""
    by_variable = len(state.name) > 12 and state.values and "=" in state.name
    name = state.name.split(",") if by_variable else _wrapped(state.name)
    parts = re.split(r" (?=\[)", state.label)  # what is in square brackets starts a line
    return (*name, *(line for part in parts for line in _wrapped(part)))


def _wrapped(text: str) -> list[str]:
    longest_word = max(map(len, text.split()), default=0)
    return textwrap.wrap(text, min(max(_LINE, longest_word), 2 * _LINE))


def shows_tuples(diagram: Diagram) -> bool:
    """Return whether names only spell out the variables, so (0,1) can stand for n=0,stage=1."""
    spelt = (state.name == named(diagram.variables, state.values) for state in diagram.states)
    return len(diagram.own_variables) > 1 and all(spelt)


def state_column(diagram: Diagram) -> tuple[str, list[str]]:
    """Return a heading and the states' names for a table, as tuples if the diagram has those."""
    if not shows_tuples(diagram) or diagram.plant:
        return "state", list(diagram.names)
    names = [f"({', '.join(map(str, state.values))})" for state in diagram.states]
    return f"state ({', '.join(diagram.variables)})", names


def without_tally(diagram: Diagram) -> Diagram:
    """Return a plant's diagram without its variables, which are no guide to a layout."""
    if diagram.plant is None:
        return diagram
    is_chain = all(abs(each.source - each.target) <= 1 for each in diagram.transitions)
    states = (s._replace(values=(k,) if is_chain else ()) for k, s in enumerate(diagram.states))
    return replace(diagram, states=tuple(states), variables=("state",) if is_chain else ())


def as_drawn(diagram: Diagram, *, indices: bool) -> Diagram:
    """Return the diagram with the names that are drawn, each after its index if `indices`."""
    diagram = without_tally(diagram)
    names = [state.name for state in diagram.states]
    if shows_tuples(diagram):
        names = [f"({','.join(map(str, state.values))})" for state in diagram.states]
    if indices:
        pairs = zip(diagram.tags, names, strict=True)
        names = [name if _shows(name, tag) else f"{tag}: {name}" for tag, name in pairs]
    states = (state._replace(name=name) for state, name in zip(diagram.states, names, strict=True))
    return replace(diagram, states=tuple(states))


def _shows(name: str, index: str) -> bool:
    """Return whether a state's name shows its index, as S3 does."""
    return index in (name, name[1:].lstrip("_ "))


def with_indices_only(diagram: Diagram) -> Diagram:
    """Return the diagram with each state named by its index alone, to save room."""
    diagram = without_tally(diagram)
    pairs = zip(diagram.states, diagram.tags, strict=True)
    return replace(diagram, states=tuple(s._replace(name=tag, label="") for s, tag in pairs))


class Parts(NamedTuple):
    """The states and labels of a diagram, with their sizes but no places yet."""

    nodes: list[Node]
    labels: dict[Ends, Label]
    numbered: bool


def parts_of(diagram: Diagram, *, numbered: bool) -> Parts:
    """Measure a diagram's states and labels. If `numbered`, the arrows bear numbers for rates."""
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
    """Return a label with a number in a frame."""
    size = FONT * max(1.1, len(str(number)) / 2 + 0.4), 11
    return Label(_ORIGIN, str(number), size, framed=True)


def text_label(text: Inline) -> Label:
    """Return a label with this text, and its size."""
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
