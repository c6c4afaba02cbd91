"""The report's section on a plant: its units, assumptions, block diagram and labels."""

from collections.abc import Iterator

from rpgt.errors import worded
from rpgt.expressions.tree import ZERO, Expr, Name, names_in
from rpgt.model.model import Model
from rpgt.model.plant.description import Plant, Unit
from rpgt.render.blocks import Block, Paragraph, Table, paragraph
from rpgt.render.documents.plant.assumptions import assumptions, present
from rpgt.render.figures.block_diagram import BlockDiagram
from rpgt.render.figures.diagram.drawing import figure_block
from rpgt.render.figures.diagram.parts import restart_text
from rpgt.render.label_key import label_key
from rpgt.render.text import Inline, in_a_list, math_of, symbol

_MEANINGS = {
    "up": "in working order",
    "reduced": "in working order, but reduced",
    "service": "out, and needs a repairman",
    "out": "out, and needs no repairman",
}


def plant_blocks(model: Model, plant: Plant) -> Iterator[Block]:
    """Set out a plant's units, block diagram, assumptions and the key to its labels."""
    yield _units_table(model, plant)
    yield _block_diagram(plant)
    yield from assumptions(model, plant, in_full=True)
    if own := [unit for unit in present(plant) if unit.has_own_diagram]:
        yield Paragraph(" ".join(_own_rules(model, plant, own)))
        yield from map(_own_table, own)
    yield from _copies(plant)
    yield Paragraph(label_key(model.outlines[0], plant))


def _units_table(model: Model, plant: Plant) -> Table:
    def time(unit: Unit, source: int) -> Inline:
        if unit.has_own_diagram:
            return "its own diagram"
        rate = next((each.rate for each in unit.transitions if each.source == source), ZERO)
        return _time(model, rate)

    units = plant.units
    columns: dict[tuple[str, str], list[Inline]] = {
        ("Unit", "w"): [unit.name for unit in units],
        ("In labels", "l"): [unit.symbol for unit in units],
        ("Number", "r"): [str(unit.count) for unit in units],
        ("Running", "r"): [str(unit.running) for unit in units],
        ("Needed", "r"): [str(unit.need) for unit in units],
        ("Fails, when running", "w"): [time(unit, 0) for unit in units],
        ("Is repaired", "w"): [time(unit, 1) for unit in units],
    }
    if all(unit.count == 1 for unit in units):
        del columns["Number", "r"], columns["Running", "r"], columns["Needed", "r"]
    if all(unit.has_own_diagram for unit in units):
        del columns["Fails, when running", "w"], columns["Is repaired", "w"]
    if all(unit.name == unit.symbol for unit in units):
        del columns["In labels", "l"]
    header, align = zip(*columns, strict=True)
    rows = list(zip(*columns.values(), strict=True))
    return Table(header, rows, "".join(align), caption="The units of the plant")


def _time(model: Model, rate: Expr) -> Inline:
    clocks = model.scope.clocks
    if rate == ZERO:
        return "never"
    if isinstance(rate, Name) and rate.name in clocks:
        return ("after a time ", math_of(rate))
    return ("by " if set(names_in(rate)) & set(clocks) else "at rate ", math_of(rate))


def _block_diagram(plant: Plant) -> Block:
    diagram = BlockDiagram(plant)
    if not diagram.scene.is_legible():
        draw = worded(command="The command rpgt draw", python="The function rpgt.draw")
        return Paragraph(f"The block diagram is too large for a page. {draw} writes it.")
    return figure_block(" ".join(["The block diagram.", *diagram.notes()]), diagram.scene)


def _own_rules(model: Model, plant: Plant, units: list[Unit]) -> Iterator[str]:
    statuses = {state.status for unit in units for state in unit.states}
    also = " and the system works" if plant.suspends else ""
    yield f"In its own diagram, a unit in working order changes state only while it runs{also}."
    if "service" in statuses:
        yield (
            "One that needs a repairman changes state only while he attends, "
            "and he stays with it from one such state to the next."
        )
    if "out" in statuses:
        when = (
            "unless another subsystem is failed" if plant.subsystems else "whatever the system does"
        )
        yield f"One that is out and needs no repairman changes state {when}."
    used = names_in(*(each.rate for unit in units for each in unit.transitions))
    if any(model.scope.original(clock) in used for clock in model.outlines[0].clocks):
        yield (
            "A time that has not ended runs on if the unit's next state uses it too, "
            "unless the transition restarts it."
        )


def _own_table(unit: Unit) -> Table:
    rows: list[list[Inline]] = []
    for k, state in enumerate(unit.states):
        exits: list[list[Inline]] = [
            [unit.states[each.target].name, (math_of(each.rate), restart_text(each.restart))]
            for each in unit.transitions
            if each.source == k
        ] or [["", ""]]
        rows.append([state.name, _MEANINGS[state.status], *exits[0]])
        rows += [["", "", *each] for each in exits[1:]]
    header = ["State", "The unit is", "Next state", "Rate or time"]
    return Table(header, rows, "lwlw", caption=f"The diagram of {unit.name}")


def _copies(plant: Plant) -> Iterator[Paragraph]:
    for clock in dict.fromkeys(plant.copies.values()):
        copies = in_a_list(symbol(copy) for copy, of in plant.copies.items() if of == clock)
        yield paragraph(
            ("Several units can be timed by ", symbol(clock), " at once, each from its own start."),
            (" So the diagram has the times ", *copies, ", which all have its distribution."),
        )
