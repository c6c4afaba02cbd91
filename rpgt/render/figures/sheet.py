"""A whole picture: its title, a plant's block diagram, and the states with their legend."""

import math
import textwrap
import warnings
from collections.abc import Iterator, Sequence

from rpgt import limits
from rpgt.errors import LimitError, ModelError, ModelWarning, advice, located, quoted, worded
from rpgt.model.diagram import STATUSES, Diagram
from rpgt.model.model import Model
from rpgt.model.plant.description import Plant
from rpgt.render.figures.block_diagram import BlockDiagram
from rpgt.render.figures.diagram import parts
from rpgt.render.figures.diagram.layout import DiagramLayout, large_layout, page_layout
from rpgt.render.figures.diagram.scene import CAPTION_HEIGHT, LEGEND_HEIGHT, PAGE, Node, Scene
from rpgt.render.label_key import label_key

_INDENT = 6


def check_only(model: Model, only: str | None) -> None:
    """Refuse an `only` that names no diagram of the model."""
    option = worded(command="--only", python="only")
    if only not in (None, "blocks", "states"):
        raise ModelError(f"{option} is states or blocks, not {quoted(only)}.")
    if only == "blocks" and model.plant is None:
        raise ModelError(f"only a model with [units] has a block diagram. Leave out {option}.")


def scene_of(model: Model, only: str | None = None) -> Scene:
    """Draw a model's title, and under it its diagrams, or `only` its "blocks" or its "states"."""
    panels = _of_plant(model, model.plant, only) if model.plant else [_states_scene(model)]
    body = _stacked(list(panels))
    return _stacked([_wrapped(model.title, body.size[0]), body])


def _of_plant(model: Model, plant: Plant, only: str | None) -> Iterator[Scene]:
    if only != "states":
        blocks = BlockDiagram(plant)
        yield from (blocks.scene, _wrapped(" ".join(blocks.notes()), PAGE[0]))
    if only == "blocks":
        return
    try:
        states = _states_scene(model)
    except LimitError as error:
        if only:
            raise
        warnings.warn(f"only the block diagram is drawn: {error}", ModelWarning, stacklevel=4)
        return
    if not only:
        yield Scene((0, CAPTION_HEIGHT))
    yield from (states, _wrapped(label_key(model.diagram(), plant), max(states.size[0], PAGE[0])))


def _states_scene(model: Model) -> Scene:
    """Draw the transition diagrams with their legend, and with any table of rates."""
    _refuse_large(model)
    panels = []
    for diagram in model.diagrams:
        scene, numbered, bundled = _layout(parts.as_drawn(diagram, indices=False))
        panels.append(captioned(diagram, scene, tuples=parts.shows_tuples(diagram)))
        if bundled:
            panels.append(_line(parts.BUNDLES))
        if numbered:
            heading = _line("The rates of the numbered transitions:")
            panels += [heading, _rates(diagram, scene.size[0])]
    return with_legend(panels)


def _wrapped(text: str, width: float) -> Scene:
    """Return lines of text that are about as wide as a drawing."""
    return _stacked(list(map(_line, textwrap.wrap(text, max(40, int(width / 5))))))


def _layout(diagram: Diagram) -> DiagramLayout:
    if layout := page_layout(diagram):
        return layout
    layout = large_layout(diagram)
    doubt = f"the diagram is too large for a page: {layout.scene.least_paper()}."
    doubt += f" Print it on larger paper, or draw a smaller case{_setting()}."
    warnings.warn(located(diagram.place(), doubt), ModelWarning, stacklevel=4)
    return layout


def _setting() -> str:
    return advice(worded(command=" with --set", python=" with model.set(...)"))


def _refuse_large(model: Model) -> None:
    states, arrows = len(model.states), sum(len(d.transitions) for d in model.diagrams)
    if states > limits.DRAWN_STATES or arrows > 4 * limits.DRAWN_STATES:
        raise LimitError(
            f"a drawing is limited to {limits.DRAWN_STATES} states and "
            f"{4 * limits.DRAWN_STATES:,} transitions, and this one has {states:,} and {arrows:,}. "
            f"Make it smaller{_setting()}, or write a .dot file."
        )


def captioned(diagram: Diagram, scene: Scene, *, tuples: bool) -> Scene:
    """Return a diagram under the name of its phase, and over the names of its variables."""
    above = [_line(f"Phase {diagram.phase}")] if diagram.phase else []
    below = [_line(f"States are ({', '.join(diagram.variables)}).")] if tuples else []
    return _stacked([*above, scene, *below])


def with_legend(panels: Sequence[Scene]) -> Scene:
    """Return the panels one above another, over a legend of the shapes that they use."""
    legend, x = Scene(), float(_INDENT)
    used = {node.status for panel in panels for node in panel.nodes}
    for name in (*(status for status in STATUSES if status in used), "initial", "regenerative"):
        if name == "regenerative":
            legend.dots.append((x + 14, 10))
        else:
            status = name if name in used else "up"
            legend.nodes.append(Node(status, (x + 9, 10), (18, 12), initial=name == "initial"))
        legend.labels.append(parts.text_label(name)._replace(at=(x + 23, 10), from_left=True))
        x += 34 + legend.labels[-1].size[0]
    legend.size = x, LEGEND_HEIGHT
    return _stacked([*panels, legend])


def _stacked(scenes: Sequence[Scene]) -> Scene:
    """Return the scenes one above another, the first at the top, and all from the left."""
    whole = Scene()
    for scene in reversed(scenes):
        whole.add(scene, 0, whole.size[1])
    return whole


def _line(text: str) -> Scene:
    label = parts.text_label(text)._replace(at=(_INDENT, CAPTION_HEIGHT / 2), from_left=True)
    return Scene((label.size[0] + 2 * _INDENT, CAPTION_HEIGHT), labels=[label])


def _rates(diagram: Diagram, width: float) -> Scene:
    """Return the table of rates, in as many columns as fit under the diagram."""
    entries = list(_entries(diagram))
    for count in range(min(len(entries), 8), 0, -1):
        rows, table = math.ceil(len(entries) / count), Scene()
        columns = [_stacked(entries[k : k + rows]) for k in range(0, len(entries), rows)]
        height = max(column.size[1] for column in columns)
        for column in columns:
            table.add(column, table.size[0], height - column.size[1])
        if table.size[0] <= max(width, PAGE[0]):
            break
    return table


def _entries(diagram: Diagram) -> Iterator[Scene]:
    rows = parts.numbered_rates(diagram)
    pairs = [(parts.number_label(row.number), parts.text_label(row.rate)) for row in rows]
    height = max(rate.size[1] for _, rate in pairs) + 4
    for number, rate in pairs:
        left = number._replace(at=(_INDENT + 10, height / 2))
        right = rate._replace(at=(_INDENT + 24, height / 2), from_left=True)
        yield Scene((_INDENT + 28 + rate.size[0], height), labels=[left, right])
