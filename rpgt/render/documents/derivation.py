"""The page that `rpgt derive` shows."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from rpgt.errors import LimitError
from rpgt.model.measures import NEED_TIME
from rpgt.render.blocks import Block, Heading, Paragraph, equations
from rpgt.render.documents import formulas
from rpgt.render.documents import working as pages
from rpgt.render.documents.solution import check_blocks, idle_text, notes, of_phase, sentence, title
from rpgt.studies.formula_sheet import Brevity, FormulaSheet
from rpgt.studies.worked_diagram import WorkedDiagram


def derivation_blocks(
    sheet: FormulaSheet,
    names: Sequence[str],
    parts: Collection[str],
    brevity: Brevity,
    small: Sequence[str] = (),
) -> Iterator[Block]:
    """Set out the formulas of the measures `names`, and the `parts` of their derivation.

    `parts` may hold "steps", "working", "transforms", "equations", "classical" and "closed". With
    "small" it gives the approximations as the parameters that match `small` tend to 0.
    """
    brevity, parts = replace(brevity, closed="closed" in parts), set(parts) - {"closed"}
    model, kinds = sheet.model, sheet.model.definitions.kinds
    sheet.require_formulas(names, every=False)
    names, no_formula = sheet.derivable(names), sheet.no_formula(names)
    yield from (*title(model), *formulas.distribution_notation(sheet))
    if "equations" in parts:
        yield from (Heading("Chapman-Kolmogorov equations"), *formulas.kolmogorov_blocks(sheet))
    if "working" in parts:
        yield from _working(sheet, names, brevity)
    if "classical" in parts:
        yield from _classical(sheet, names, after_working="working" in parts)
    if "steps" in parts:
        listing = sheet.listing(names)
        yield from (Heading("Steps"), *equations([*listing.steps, *listing.results]))
    if "transforms" in parts:
        # A plant with no list of states has no transform, but its parts may give R(t).
        timed = [
            name for name in names if model.definitions.varies(name) and not sheet.only_by_parts
        ]
        yield Heading("Transforms")
        yield from formulas.transform_blocks(sheet, sheet.transforms(timed, brevity), brevity)
        yield from _in_full(sheet, [name for name in names if name not in timed], brevity)
    if not parts:
        yield from _in_full(sheet, names, brevity)
    elif "working" in parts:
        timed = [name for name in names if not model.definitions.is_timeless(name)]
        yield from _in_full(sheet, timed, brevity)
    if "small" in parts:
        terms = sheet.leading_terms(names, small, brevity)
        yield from (Heading("Approximations"), *formulas.approximation_blocks(terms, brevity))
    yield from notes([no_formula])
    yield from (*formulas.caveat_blocks(sheet, brevity), *notes(sheet.assumptions()))
    if not parts and any(not kinds(name) & NEED_TIME for name in names):
        is_own = model is sheet.users_model and model.is_listed  # not one of stages, or of parts
        own = model.diagrams if is_own and not all(map(sheet.is_by_parts, names)) else ()
        bases = (pages.base_text(WorkedDiagram(sheet, diagram.phase)) for diagram in own)
        yield Paragraph(" ".join([*bases, idle_text(sheet.users_model)]))
    yield from (*formulas.method_blocks(sheet), *check_blocks(sheet.check))


def _in_full(sheet: FormulaSheet, names: Sequence[str], brevity: Brevity) -> Iterator[Block]:
    return formulas.measure_blocks(sheet, sheet.in_full(names, brevity), brevity)


def _classical(
    sheet: FormulaSheet, names: Sequence[str], *, after_working: bool
) -> Iterator[Block]:
    for diagram in sheet.model.diagrams:
        try:
            working = WorkedDiagram(sheet, diagram.phase)
            blocks = list(pages.classical_blocks(working, names))
            yield from list(pages.kernel_chapters(working)) if blocks and not after_working else ()
        except LimitError as error:
            blocks = [Paragraph(sentence(str(error)))]
        if blocks:
            yield from (Heading(f"Recursive equations{of_phase(diagram)}"), *blocks)
    yield from pages.other_measure_blocks(sheet, names)


def _working(sheet: FormulaSheet, names: Sequence[str], brevity: Brevity) -> Iterator[Block]:
    complete = not sheet.only_by_parts
    for heading, part in sheet.of_shapes() if sheet.only_by_parts else ():
        yield from (Heading(heading), *_working(part, ["availability"], brevity))
    for diagram in sheet.model.diagrams if complete else ():
        working, of = WorkedDiagram(sheet, diagram.phase), of_phase(diagram)
        yield from pages.kernel_chapters(working)
        try:
            yield from (Heading(f"Circuits{of}"), *pages.circuit_blocks(working, 2_000))
            yield from (Heading(f"Paths{of}"), *pages.path_blocks(working, float("inf")))
        except LimitError as error:
            complete = False
            yield Paragraph(sentence(str(error)))
    yield Heading("Measures of the whole plant" if sheet.only_by_parts else "Measures")
    found = sheet.by_rpgt(names, brevity, in_marks=complete)
    yield from formulas.measure_blocks(sheet, found, brevity)
