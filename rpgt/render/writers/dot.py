"""A model's diagram in Graphviz's DOT language."""

from collections.abc import Iterator

from rpgt import limits
from rpgt.model.chain import Chain
from rpgt.model.diagram import Diagram
from rpgt.model.model import Model
from rpgt.render.figures.diagram import parts, places
from rpgt.render.figures.diagram.scene import GREYS, SHAPES, Spot
from rpgt.render.text import plain, printable

_KEY = "ellipse: up; hexagon: reduced; diamond: down; box: failed; bold: initial; •: regenerative"


def _quoted(*lines: str, end: str = "\\n") -> str:
    escapes = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;"})
    return '"' + end.join(printable(line).translate(escapes) for line in lines) + '"'


def dot_text(model: Model) -> str:
    """Return a model's diagrams as the text of a .dot file."""
    positions = _positions(model)
    engine = "layout=neato; splines=true" if positions else "rankdir=LR"
    tables = [line for diagram in model.diagrams for line in _rates(diagram)]
    title = model.title
    label = _quoted(title, *tables, _KEY, "", end="\\l") if tables else _quoted(title, _KEY)
    lines = ["digraph model {", f"  {engine}; label={label};"]
    for n, diagram in enumerate(model.diagrams):
        if diagram.phase:
            lines.append(f"  subgraph cluster_{n} {{ label={_quoted(f'Phase {diagram.phase}')};")
        lines += _states(diagram, n, positions[n] if positions else {})
        lines += _arrows(diagram, n)
        if diagram.phase:
            lines.append("  }")
    return "\n".join([*lines, "}\n"])


def _states(diagram: Diagram, n: int, positions: dict[int, Spot]) -> Iterator[str]:
    regenerative = set(Chain(diagram).regenerative)
    for k, state in enumerate(diagram.states):
        text = _quoted(*(["•"] if k in regenerative else []), *parts.state_lines(state))
        look = f"style=filled, fillcolor=gray{100 - GREYS[state.status]}"
        if k in diagram.start:
            look += ", penwidth=2.5"
        if at := positions.get(k):
            look += f', pos="{at[0]:.2f},{at[1]:.2f}!"'
        yield f"  s{n}_{k} [label={text}, shape={SHAPES[state.status]}, {look}];"


def _arrows(diagram: Diagram, n: int) -> Iterator[str]:
    rows = parts.numbered_rates(diagram) if parts.is_dense(diagram) else []
    numbers = {ends: row.number for row in rows for ends in row.arrows}
    for ends, rate in parts.arrow_labels(diagram).items():
        text = _quoted(plain(rate))
        label = f'label="[{numbers[ends]}]", tooltip={text}' if numbers else f"label={text}"
        yield f"  s{n}_{ends[0]} -> s{n}_{ends[1]} [{label}];"


def _rates(diagram: Diagram) -> Iterator[str]:
    if parts.is_dense(diagram):
        yield f"Rates in phase {diagram.phase}:" if diagram.phase else "Rates:"
        yield from (f"[{row.number}] {plain(row.rate)}" for row in parts.numbered_rates(diagram))


def _positions(model: Model) -> list[dict[int, Spot]]:
    """Return each state's position in inches, by phase, or nothing to leave the layout to dot."""
    if not any(places.is_pinned(diagram) or _lattice(diagram) for diagram in model.diagrams):
        return []
    found, top = [], 0.0
    for diagram in model.diagrams:
        grid = _grid(diagram)
        texts = list(map(parts.state_lines, diagram.states))
        across = 1.4 + 0.14 * max(len(line) for lines in texts for line in lines)
        down = 1.3 + 0.3 * max(map(len, texts))
        heights = [y for _, y in grid.values()]
        first = min(heights)
        found.append({k: (x * across, top - (y - first) * down) for k, (x, y) in grid.items()})
        top -= (max(heights) - first + 1.5) * down
    return found


def _lattice(diagram: Diagram) -> places.Places:
    """Return the best lattice, or none for a dense or huge diagram, whose arrows would overlap."""
    if parts.is_dense(diagram) or len(diagram.states) > limits.DRAWN_STATES:
        return []
    return next(iter(places.lattices(parts.without_tally(diagram))), [])


def _grid(diagram: Diagram) -> dict[int, Spot]:
    if len(diagram.states) > limits.DRAWN_STATES:  # neato places those that have no pin
        return places.pins(diagram)
    lattice = [] if places.is_pinned(diagram) else _lattice(diagram)
    return dict(enumerate(lattice or places.pinned(diagram)))
