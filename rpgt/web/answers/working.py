"""The RPGT working for the page: whole, in the order of a paper, or its circuits and paths."""

from collections.abc import Iterator

from rpgt import progress
from rpgt.errors import LimitError
from rpgt.expressions.tree import Expr
from rpgt.model.model import Model
from rpgt.render.blocks import Block, Heading, Paragraph
from rpgt.render.documents import formulas
from rpgt.render.documents import working as pages
from rpgt.render.documents.solution import check_blocks, notes, of_phase, sentence
from rpgt.render.numbers import number_sign
from rpgt.render.text import EQUALS, Sign, math_of
from rpgt.render.widths import width
from rpgt.render.writers.html import inline_html
from rpgt.studies.live_sheet import BREVITY, LiveSheet, ShownWalk, is_hopeless, usual_names
from rpgt.studies.worked_diagram import WorkedDiagram
from rpgt.web.answers.diagram import MOST_STATES
from rpgt.web.answers.formulas import too_long
from rpgt.web.answers.markup import fragment
from rpgt.web.answers.models import Data

_MOST_LISTED = 600
_MOST_IN_A_GROUP = 40
_WIDEST, _DIGITS = 16, 4
_NEARLY = Sign(" ≈ ", r"\approx")
_MEANING = (
    "Each probability is that of following the path exactly, with no loop on the way. The "
    "working divides it by the loop factors."
)
_BRACKETS = (
    "A state in brackets is passed while a clock runs on. Where a step can go several ways, one "
    "is shown, and the probability is that of them all."
)
_STAGES = "Since clocks overlap, a state is split by the stages of its clocks, in square brackets."


def _sheet_for_working(model: Model) -> LiveSheet:
    """Return the formulas of a model, or raise `LimitError` if its working is too large."""
    _require_few_states(model)
    sheet = LiveSheet(model)
    _require_few_states(sheet.model)  # clocks in stages make more
    sheet.require_formulas(usual_names(model), every=False)
    return sheet


def _require_few_states(model: Model) -> None:
    if not model.is_listed:
        raise LimitError("the plant is too large for this page to show the working of its diagram.")
    if (count := max(len(diagram.states) for diagram in model.diagrams)) > MOST_STATES:
        raise LimitError(
            f"the working is shown for up to {MOST_STATES} states, and this one has {count:,}. "
            "A smaller case of the model shows the same method."
        )


def working(model: Model) -> Data:
    """Return the whole working as HTML, or a note of why it cannot be shown."""
    try:
        blocks = list(_blocks(_sheet_for_working(model)))
    except LimitError as error:
        blocks = [Paragraph(sentence(str(error)))]
    return {"html": fragment(blocks)}


def _blocks(sheet: LiveSheet) -> Iterator[Block]:
    names, complete = usual_names(sheet.users_model), True
    yield from formulas.distribution_notation(sheet)
    for diagram in sheet.model.diagrams:
        try:
            found = WorkedDiagram(sheet, diagram.phase)
            progress.tell("Writing the transition probabilities and sojourn times")
            yield from pages.kernel_chapters(found)
            progress.tell("Writing the circuits")
            yield Heading(f"Circuits{of_phase(diagram)}")
            yield from pages.circuit_blocks(found, _MOST_LISTED)
            progress.tell("Writing the paths")
            yield Heading(f"Paths{of_phase(diagram)}")
            yield from pages.path_blocks(found, _MOST_LISTED)
        except LimitError as error:
            complete = False
            yield from notes([str(error)])
    progress.tell("Forming the measures")
    yield Heading("Measures")
    if complete:
        long = [name for name in names if is_hopeless(sheet.model, name)]
        short = sheet.derivable(name for name in names if name not in long)
        yield from formulas.measure_blocks(sheet, sheet.by_rpgt(short, BREVITY), BREVITY)
        yield from notes(too_long(long))
    else:
        yield Paragraph("They are left out here, since they rest on the paths.")
    yield from notes([sheet.no_formula(names), *sheet.assumptions()])
    yield from (*formulas.caveat_blocks(sheet, BREVITY), *formulas.method_blocks(sheet))
    yield from check_blocks(sheet.check)


def circuits_and_paths(model: Model, phase: str) -> Data:
    """Return a phase's circuits and paths, as walks that the page can light up on the diagram."""
    phase = model.diagram(phase or model.diagrams[0].phase).phase
    try:
        sheet = _sheet_for_working(model)
        working = WorkedDiagram(sheet, phase)
    except LimitError as error:
        return {"base": "", "groups": [], "notes": [sentence(str(error))]}
    groups, notes = [], [pages.base_text(working), _MEANING]
    if working.diagram.tags != working.diagram.names:
        notes.append("A p's subscripts are the states' indices, which the working lists.")
    try:
        for group in (group for group in sheet.walk_groups(phase) if group.walks):
            walks = [_entry(walk, group.level) for walk in sheet.shortest(group, _MOST_IN_A_GROUP)]
            groups.append({"title": group.title, "routes": walks})
            if (count := len(group.walks)) > _MOST_IN_A_GROUP:
                notes.append(f"{group.title}: the {_MOST_IN_A_GROUP} shortest of {count:,}.")
    except LimitError as error:
        notes.append(sentence(str(error)))
    if working.diagram.clocks:
        notes.append(_BRACKETS)
    if sheet.model is not sheet.users_model:
        notes.append(_STAGES)
    (base,) = sheet.users_states(phase, [working.base()[0]])
    return {"base": base, "groups": groups, "notes": notes}


def _entry(walk: ShownWalk, level: str) -> Data:
    """Return a walk, with its probability in p's, in the rates if short, and as a number."""
    parts: list[Expr | Sign] = [walk.probability]
    if walk.in_rates is not None and width(walk.in_rates) <= _WIDEST:
        parts += [EQUALS, walk.in_rates]
    if walk.value is not None:
        parts += [_NEARLY, number_sign(walk.value, _DIGITS)]
    html = inline_html(math_of(*parts))
    return {"text": walk.text, "states": walk.states, "html": html, "level": level}
