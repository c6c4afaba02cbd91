"""The report's diagrams: each legible on the page, or else a sentence that says why it is not."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from rpgt import limits
from rpgt.errors import listed, worded
from rpgt.model.diagram import Diagram
from rpgt.model.model import Model
from rpgt.render.blocks import Block, Paragraph, Table
from rpgt.render.documents.solution import of_phase
from rpgt.render.figures.diagram import parts
from rpgt.render.figures.diagram.drawing import figure_block
from rpgt.render.figures.diagram.layout import DiagramLayout, page_layout
from rpgt.render.figures.diagram.places import is_pinned
from rpgt.render.figures.diagram.scene import Scene
from rpgt.render.figures.sheet import captioned, with_legend
from rpgt.render.text import Inline
from rpgt.render.widths import inline_width

_ROOM, _NUMBER_WIDTH = 34, 4.5
"""In ems: a line in Word, and what a number and the gaps round it take."""
_FEW_ROWS = 6


class _Panel(NamedTuple):
    diagram: Diagram
    layout: DiagramLayout
    indices_only: bool


def diagram_blocks(model: Model, *, indices: bool) -> Iterator[Block]:
    """Set out a model's diagrams. With `indices`, each state also shows its index in subscripts."""
    groups: list[list[_Panel]] = []
    for diagram in model.diagrams:
        if (panel := _panel(diagram, indices)) is None:
            yield _too_large(diagram)
        elif groups and _scene([*groups[-1], panel]).page_scale() == 1:  # phases share a page
            groups[-1].append(panel)
        else:
            groups.append([panel])
    for group in groups:
        yield figure_block(_caption(group), _scene(group))
        for panel in group:
            if panel.indices_only:
                yield _states_table(panel.diagram)
            if panel.layout.numbered:
                yield _rates_table(panel.diagram)


def _panel(diagram: Diagram, indices: bool) -> _Panel | None:
    """Lay out a diagram with its states' names, or else their indices. None if it is too big."""
    if len(diagram.states) > limits.DRAWN_STATES:
        return None
    full, brief = parts.as_drawn(diagram, indices=indices), parts.with_indices_only(diagram)
    for drawn in [full] if brief.states == full.states else [full, brief]:
        if layout := page_layout(drawn):
            tuples = drawn is full and parts.shows_tuples(diagram)
            scene = captioned(diagram, layout.scene, tuples=tuples)
            return _Panel(diagram, layout._replace(scene=scene), drawn is brief)
    return None


def _scene(group: list[_Panel]) -> Scene:
    return with_legend([panel.layout.scene for panel in group])


def _caption(group: list[_Panel]) -> str:
    phases = [panel.diagram.phase for panel in group]
    of_phases = f" of phases {listed(phases[:-1])} and {phases[-1]}"
    of_phases = of_phases if len(group) > 1 else of_phase(group[0].diagram)
    caption = f"The states and transitions{of_phases}."
    if any(panel.indices_only for panel in group):
        caption += " States are shown by their indices."
    if any(panel.layout.bundled for panel in group):
        caption += f" {parts.BUNDLES}"
    if any(panel.layout.numbered for panel in group):
        caption += " A framed number stands for a rate."
    return caption


def _too_large(diagram: Diagram) -> Paragraph:
    draw = worded(command="The command rpgt draw", python="The function rpgt.draw")
    how = "as a .dot file" if len(diagram.states) > limits.DRAWN_STATES else "at its full size"
    pinned = ", with its states where they are pinned" if is_pinned(diagram) else ""
    return Paragraph(
        f"The diagram{of_phase(diagram)} has {len(diagram.states):,} states and "
        f"{len(diagram.transitions):,} transitions. It is too large for a page, and is left out. "
        f"{draw} writes it {how}{pinned}."
    )


def _states_table(diagram: Diagram) -> Table:
    rows = [
        [tag, ": ".join(filter(None, (state.name, state.label)))]
        for tag, state in zip(diagram.tags, diagram.states, strict=True)
    ]
    caption = f"The state{of_phase(diagram)} that each index in the diagram stands for."
    return Table(["index", "state"], rows, "lw", caption=caption)


def _rates_table(diagram: Diagram) -> Table:
    """Return the table of the numbered rates, folded into as many columns as fit a page."""
    rates = parts.numbered_rates(diagram)
    entries: list[list[Inline]] = [[str(row.number), row.rate] for row in rates]
    widest = max(inline_width(rate) for _, rate in entries) + _NUMBER_WIDTH
    columns = max(1, min(int(_ROOM // widest), math.ceil(len(entries) / _FEW_ROWS)))
    height = math.ceil(len(entries) / columns)
    entries += [["", ""]] * (columns * height - len(entries))
    rows = [[cell for entry in entries[k::height] for cell in entry] for k in range(height)]
    caption = f"The rates of the numbered transitions{of_phase(diagram)}."
    return Table(["no.", "rate"] * columns, rows, "rl" * columns, caption=caption)
