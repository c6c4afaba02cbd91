"""The sections of the report on a plant that falls into parts."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from rpgt.expressions.tree import Mark, Name
from rpgt.render.blocks import Block, Equation, Figure, Heading, Paragraph, Table, prose
from rpgt.render.documents import formulas
from rpgt.render.documents import working as pages
from rpgt.render.documents.diagram import diagram_blocks
from rpgt.render.documents.report.formula_sections import up_to_a_limit
from rpgt.render.named_parts import renamed_equation
from rpgt.render.numbers import given_number, quoted_number
from rpgt.render.text import Inline, math_of, pieces, plain
from rpgt.studies.formula_sheet import Brevity, FormulaSheet
from rpgt.studies.report import Analysis, error_of
from rpgt.studies.subsystems import STEADY, PartShape
from rpgt.studies.worked_diagram import WorkedDiagram

_MOST_SHAPES, _MOST_PATHS, _MOST_STATES = 12, 60, 30
_BREVITY = Brevity(terms=60, steps=0, in_paper=True)


class PartSections:
    """The report's sections on parts: each public method sets out the section of its name."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis

    def parts(self) -> Iterator[Block]:
        if shapes := self._analysis.shapes():
            yield Paragraph(
                "Each part is solved by itself, and parts of one shape have one working. The "
                "symbols in each subsection, and the numbers of its states, are its own."
            )
        for shape in shapes[:_MOST_SHAPES]:
            blocks = up_to_a_limit(partial(self._shape, shape))
            yield from (_of_part(block, shape.indices[0]) for block in blocks)
        if more := len(shapes[_MOST_SHAPES:]):
            yield Paragraph(f"The working of the other shapes, {more} in all, is left out.")

    def _shape(self, shape: PartShape) -> Iterator[Block]:
        first, *others = shape.indices
        yield Heading(f"Part {first}: {shape.name}", 2)
        if others:
            have = "Parts {others} have" if others[1:] else "Part {others} has"
            text = f"{have} the same diagram as part {first}, with other rates in their places."
            yield prose(text, others=formulas.in_ranges(others))
        yield from diagram_blocks(shape.model, indices=True)
        if len(shape.model.states) <= _MOST_STATES:
            yield from _working(self._analysis.sheet_of(shape.model))

    def subsystems(self) -> Iterator[Block]:
        if (found := self._analysis.subsystem_measures()) is None:
            return
        yield prose(
            "Each subsystem is taken as if it stood alone. $R$($t$) is the probability that it has "
            "not failed by time $t$. Its maintainability $M$($t$) is the probability that it works "
            "again within a time $t$ of a failure."
        )
        rows: list[list[Inline]] = []
        for name, (solved, *curves) in found.rows.items():
            steady = (
                quoted_number(solved.measures[n], error_of(solved, n)) if solved else ""
                for n in STEADY
            )
            rows.append(
                [
                    name,
                    *steady,
                    *("" if x is None else quoted_number(x, found.error) for x in curves),
                ]
            )
        times = (
            (math_of(x), "(", *pieces(given_number(t)), ")")
            for x, t in zip("RM", found.times, strict=True)
        )
        header: list[Inline] = ["Subsystem", "MTBF", "MTTR", "Availability", *times]
        yield Table(header, rows, "wrrrrr", caption="The measures of each subsystem")
        if any("" in row for row in rows):
            yield Paragraph("An empty cell has no value, or is beyond our exact methods.")


def _working(sheet: FormulaSheet) -> Iterator[Block]:
    """Set out the RPGT working of a part, down to its availability."""
    working = WorkedDiagram(sheet)
    yield from pages.kernel_blocks(working)
    if working.has_more_paths_than(_MOST_PATHS):
        yield Paragraph("Its paths and circuits are too many to list.")
        return
    yield from pages.circuit_blocks(working, _MOST_PATHS)
    yield from pages.path_blocks(working, _MOST_PATHS)
    yield Paragraph("So its availability, when it stands alone, is:")
    yield from formulas.measure_blocks(sheet, sheet.by_rpgt(["availability"], _BREVITY), _BREVITY)


def _of_part(block: Block, index: str) -> Block:
    """Return a block that names its part: in its caption, or in the symbol of its availability."""
    if isinstance(block, Equation):
        return renamed_equation(block, {Name("availability"): Mark("A", (index,))})
    if isinstance(block, Table | Figure) and (caption := plain(block.caption)):
        head, stop, rest = (
            caption.partition(".") if isinstance(block.caption, str) else ("", "", "")
        )
        named = (
            f"{head}, for part {index}{stop}{rest}"
            if head
            else (*pieces(block.caption), f", for part {index}")
        )
        return replace(block, caption=named, label="")
    return block
