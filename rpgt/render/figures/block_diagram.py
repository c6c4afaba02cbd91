"""Drawing a plant's reliability block diagram. Sizes are in points, as in any `Scene`."""

import textwrap
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rpgt.expressions.tree import ONE, ZERO
from rpgt.model.plant.description import Plant, Unit
from rpgt.render.figures.diagram.parts import text_label
from rpgt.render.figures.diagram.scene import PAGE, Node, Scene, Spot
from rpgt.render.structure import Group, Structure, leaves, structure_of
from rpgt.render.text import Inline, in_a_list, math_of, plain

_LEAD, _GAP, _SWITCH = 7, 7, 22
_MARGIN = 6
_MOST_ALIKE = 4
"""More identical units than this share a block."""
_LINE = 24


class Network(NamedTuple):
    """A drawing that a wire enters on the left and leaves on the right, at the height `axis`."""

    scene: Scene
    axis: float

    @property
    def width(self) -> float:
        return self.scene.size[0]


def block(lines: Sequence[str], shape: str = "block", *, bold: bool = False) -> Network:
    """Return a box with these lines of text, and a lead on each side."""
    wide = max(30, *(text_label(line).size[0] + 12 for line in lines))
    high, whole = 12 * len(lines) + 10, wide + 2 * _LEAD
    node = Node(shape, (whole / 2, high / 2), (wide, high), tuple(lines), initial=bold)
    leads = [[(x, high / 2), (x + _LEAD, high / 2)] for x in (0, whole - _LEAD)]
    return Network(Scene((whole, high), [node], wires=leads), high / 2)


def switch(probability: Inline) -> Network:
    """Return an open switch, under the probability that it closes."""
    label = text_label(probability) if probability else None
    wide = max(_SWITCH, label.size[0] if label else 0) + 4
    left, right = wide / 2 - 7, wide / 2 + 7
    wires = [[(0, 2), (left, 2), (right - 1, 9.0)], [(right, 2), (wide, 2.0)]]
    labels = [label._replace(at=(wide / 2, 10 + label.size[1] / 2))] if label else []
    high = 10 + (label.size[1] if label else 0)
    return Network(Scene((wide, high), [], [], labels, [(left, 2), (right, 2)], wires), 2)


def in_series(parts: Sequence[Network]) -> Network:
    """Return the parts wired in series, from left to right."""
    scene, axis = Scene(), max(part.axis for part in parts)
    for part in parts:
        scene.add(part.scene, scene.size[0], axis - part.axis)
    return Network(scene, axis)


def in_parallel(parts: Sequence[Network]) -> Network:
    """Return the parts in parallel, the first on top. They end level, so a switch stands out."""
    scene, heights = Scene(), list[float]()
    left, right = _LEAD, _LEAD + max(part.width for part in parts)
    for part in reversed(parts):
        bottom = scene.size[1] + (_GAP if heights else 0)
        scene.add(part.scene, right - part.width, bottom)
        heights.append(bottom + part.axis)
        scene.wires.append([(left, heights[-1]), (right - part.width, heights[-1])])
    axis = (heights[0] + heights[-1]) / 2
    axis = next((height for height in heights if abs(height - axis) < _GAP), axis)  # no small jog
    scene.wires += [[(x, heights[0]), (x, heights[-1])] for x in (left, right)]
    scene.wires += [[(x, axis), (x + _LEAD, axis)] for x in (0, right)]
    scene.size = right + _LEAD, scene.size[1]
    return Network(scene, axis)


def in_rows(parts: Sequence[Network], room: float) -> Scene:
    """Return a series between two terminals, which goes on in the next row when it has no room."""
    rows: list[list[Network]] = [[]]
    for part in parts:
        if rows[-1] and sum(each.width for each in (*rows[-1], part)) > room - 2 * _MARGIN:
            rows.append([])
        rows[-1].append(part)
    scene, ends = Scene((0, _MARGIN)), list[Spot]()
    for row in map(in_series, reversed(rows)):
        bottom = scene.size[1] + (2 * _GAP if ends else 0)
        scene.add(row.scene, _MARGIN, bottom)
        start, end = ((_MARGIN + x, bottom + row.axis) for x in (0, row.width))
        if ends:
            between = bottom - _GAP
            scene.wires.append([end, (end[0], between), (_MARGIN, between), ends[-1]])
        ends += [end, start]
    scene.dots += [ends[0], ends[-1]]
    scene.size = scene.size[0] + _MARGIN, scene.size[1] + _MARGIN
    return scene


class BlockDiagram:
    """The block diagram of the condition under which a plant works, drawn as its `scene`."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._structure = structure_of(plant.works, plant)
        self._leaves = list(leaves(self._structure))
        self._uses = Counter(leaf.name for leaf in self._leaves if isinstance(leaf, Unit))
        self.scene: Scene = in_rows(self._series(self._structure), PAGE[0])

    def notes(self) -> Iterator[str]:
        """Say what the signs in this drawing mean, and what it leaves out."""
        nodes, plant = self.scene.nodes, self._plant
        drawn = [unit for unit in plant.units if unit.name in self._uses]
        if any(node.status == "up" for node in nodes):
            yield "An oval with k/n needs k of the n before it."
        if any(_shares_a_block(unit) for unit in drawn):
            yield "× n stands for n identical units."
        if waiting := [unit for unit in drawn if unit.standby_for or unit.running < unit.count]:
            may_fail = any(unit.start != ONE for unit in waiting)
            start = ", and bears the probability that it starts" if may_fail else ""
            yield f"An open switch marks a standby{start}."
        if any(node.initial for node in nodes):
            yield "Bold blocks show the same units in more than one place."
        if any(node.status == "condition" for node in nodes):
            named = any(leaf in plant.pieces for leaf in self._leaves if isinstance(leaf, str))
            what = "is too large for blocks" if named else "blocks cannot show"
            yield f"A grey box holds a condition that {what}."
        elif others := [unit.name for unit in plant.units if unit.name not in self._uses]:
            yield f"The condition for working does not name {plain(in_a_list(others, 'or'))}."
        if plant.down != ZERO:
            yield "Planned stops are not shown."

    def _series(self, structure: Structure) -> list[Network]:
        """Return the pieces that follow one another. A row may end after any of them."""
        if isinstance(structure, str):
            return [block(textwrap.wrap(structure, _LINE, break_long_words=False), "condition")]
        if not isinstance(structure, Group):
            return self._unit(structure)
        parts = list(map(self._series, structure.parts))
        if structure.need == len(parts):
            return [piece for part in parts for piece in part]
        return [_voted(list(map(in_series, parts)), structure.need, len(parts))]

    def _unit(self, unit: Unit) -> list[Network]:
        if not unit.count:
            return [block(["never:", f"no {unit.name}"], "condition")]
        running = self._alike(unit, unit.running, waits=bool(unit.standby_for))
        blocks = [*running, *self._alike(unit, unit.count - unit.running, waits=True)]
        if unit.need == unit.count == len(blocks):
            return blocks
        return [_voted(blocks, unit.need, unit.count)]

    def _alike(self, unit: Unit, count: int, *, waits: bool) -> list[Network]:
        shared = count > 1 and _shares_a_block(unit)
        lines = [f"{unit.name} × {count}" if shared else unit.name]
        if unit.standby_for:
            names = (self._plant.units[k].name for k in unit.standby_for)
            lines += textwrap.wrap(f"for {', '.join(names)}", _LINE, break_long_words=False)
        drawn = block(lines, bold=self._uses[unit.name] > 1)
        if waits:
            drawn = in_series([switch("" if unit.start == ONE else math_of(unit.start)), drawn])
        return [drawn] * (1 if shared else count)


def _shares_a_block(unit: Unit) -> bool:
    return unit.count > _MOST_ALIKE


def _voted(branches: list[Network], need: int, count: int) -> Network:
    """Return branches in parallel, followed by a k/n oval unless any one branch is enough."""
    joined = in_parallel(branches) if len(branches) > 1 else branches[0]
    if need == 1 and len(branches) == count:
        return joined
    return in_series([joined, block([f"{need}/{count}"], "up")])
