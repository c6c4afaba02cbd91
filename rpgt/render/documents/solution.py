"""The page that shows a solution, and the parts that other pages share with it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from rpgt.aliases import Array
from rpgt.check import DECOMPOSITION, STEADY_STATE, TRANSIENT, Check, in_field_words
from rpgt.errors import listed
from rpgt.expressions.tree import OF_DISTRIBUTIONS, Call, walk
from rpgt.model.diagram import Diagram
from rpgt.model.grouping import grouped
from rpgt.model.model import Model
from rpgt.model.plant.description import Plant
from rpgt.model.plant.parts import Part
from rpgt.render.blocks import Block, Equation, Heading, Paragraph, Table, paragraph
from rpgt.render.documents import formulas
from rpgt.render.label_key import label_key
from rpgt.render.numbers import number_of, settings
from rpgt.render.text import Inline, Pieces, symbol
from rpgt.studies.formula_sheet import Brevity, FormulaSheet
from rpgt.studies.solve import Solution

MEANINGS = {
    "mtsf": "mean time to system failure",
    "availability": "share of time working, weighted by fuzziness",
    "unavailability": "1 − availability",
    "up_fraction": "share of time at full capacity",
    "reduced_fraction": "share of time at reduced capacity",
    "busy": "share of time the repairman is busy",
    "visits": "number of call-outs of the repairman per unit time",
    "failure_frequency": "number of system failures per unit time",
    "mtbf": "unfailed time per failure",
    "mttr": "failed time per failure",
    "ttf_variance": "variance of the time to failure",
    "mission_reliability": "probability of no failure to the end",
}


def sentence(text: str) -> str:
    """Return a message as a sentence. Only a common word gets a capital, since a name must not."""
    starts = ("the", "a", "it", "this", "there", "formulas", "too", "runs", "on", "no")
    text = text.replace("\n", " ")
    usual = text.partition(" ")[0] in starts
    return (text[0].upper() + text[1:] if usual else text).rstrip(".") + "."


def title(model: Model) -> list[Block]:
    """Return the model's title as a heading, if it has one."""
    return [Heading(model.title, 0)] if model.title else []


def of_phase(diagram: Diagram) -> str:
    """Return the words " of phase II", or nothing for a model with no phases."""
    return f" of phase {diagram.phase}" if diagram.phase else ""


def own_values(model: Model) -> Pieces:
    """Return the values of a model's constants and parameters, as a list in words."""
    given = {name: value for name, value in model.parameters.items() if value is not None}
    return settings({**model.constants, **given})


def notes(texts: Sequence[str]) -> list[Block]:
    """Return a paragraph for each note that is not empty."""
    return [Paragraph(sentence(text)) for text in texts if text]


def notes_together(texts: Sequence[str]) -> list[Block]:
    """Return the notes as one paragraph, for a report."""
    return [Paragraph(" ".join(map(sentence, texts)))] if texts else []


def under_captions(tables: Iterable[Table]) -> Iterator[Block]:
    """Set out each table below its caption, for a page that has no numbers and so no captions."""
    for table in tables:
        yield from (paragraph(table.caption, ":"), table) if table.caption else (table,)


def check_blocks(check: Check) -> list[Block]:
    """Return a paragraph on the cross-check of each kind of answer."""
    blocks: list[Block] = [paragraph(*_compared(kind, check)) for kind in check.compared]
    if check.grid_error is not None:
        opening = "The supplementary variable method has an estimated relative error of "
        rounding = " at most in the steady state. Each measure is rounded to the digits that hold."
        blocks.append(paragraph(opening, number_of(check.grid_error, 1), rounding))
    return blocks


def _compared(kind: str, check: Check) -> Iterator[Inline]:
    """Yield the sentence on which methods gave one kind of answer, and how far they agree."""
    comparison, subject = check.compared[kind], in_field_words(kind)
    *others, last = map(in_field_words, comparison.routes)
    if not others and kind == STEADY_STATE and check.bound:
        yield f"Check of the {subject}: there is one method, {last}"
    elif not others:
        yield f"No cross-check of the {subject}: there is one method only, {last}"
    else:
        points = f" at {check.points} points" if kind == STEADY_STATE and check.points > 1 else ""
        verdict = "agree" if comparison.agrees else "DISAGREE"
        yield f"Cross-check of the {subject}: {', '.join(others)} and {last} {verdict}{points}"
    if comparison.difference is not None:
        yield from ("; largest relative difference ", number_of(comparison.difference, 2))
    if kind == STEADY_STATE and check.residual is not None:
        yield "; the diagram is too large for formulas"
        yield from (". Its residual is ", number_of(check.residual, 2))
    if kind == STEADY_STATE and check.bound:
        yield from (", and its relative error is proved to be below ", number_of(check.bound, 2))
    if kind == TRANSIENT and check.time_error is not None:
        yield from (". Probabilities have an estimated error of ", number_of(check.time_error, 1))
    yield "."


def plant_assumptions(model: Model) -> list[Paragraph]:
    """Return a plant's assumptions in brief. Other models have none, and are spared the import."""
    if model.plant is None:
        return []
    from rpgt.render.documents.plant.assumptions import assumptions

    return assumptions(model, model.plant)


def assumption_blocks(model: Model) -> list[Block]:
    """Return a plant's assumptions under a heading."""
    return [Heading("Assumptions", 2), *said] if (said := plant_assumptions(model)) else []


def parts_of(solution: Solution) -> Sequence[Part]:
    """Return the parts or subsystems by which a plant was solved or checked, if it was."""
    found, comparisons = solution.model.decomposition, solution.check.compared.values()
    if not found or not any(DECOMPOSITION in each.routes for each in comparisons):
        return ()
    in_series = found.plant.suspends and len(found.subsystems) > 1
    return found.subsystems if in_series else found.parts


def _parts_text(plant: Plant, parts: Sequence[Part]) -> str:
    """Return the sentence that says what parts were found."""
    names = []
    for (first, *tied), copies in grouped(parts, lambda part: part.units).items():
        name = f"({copies[0].name})" if tied else plant.units[first].name
        names.append(f"{len(copies)} × {name}" if len(copies) > 1 else name)
    found = {
        "continue": "The plant falls into {} independent parts",
        "freeze": "The plant has {} subsystems in series, each solved as if it were alone",
        "suspend": "Until it first stops, the plant falls into {} independent parts",
    }[plant.while_failed]
    return f"{found.format(f'{len(parts):,}')}: {listed(names, 30)}."


def key_blocks(model: Model) -> list[Block]:
    """Return the key to the labels of a plant's states."""
    return [Paragraph(label_key(model.diagram(), model.plant))] if model.plant else []


def idle_text(model: Model) -> str:
    """Return the sentence that says in which states the repairman counts as idle."""
    if model.plant:
        return "For busy and visits, the system is idle when no repairman is at work."
    parts = [
        (f"phase {d.phase}: " if d.phase else "") + (d.named(d.idle) or "none")
        for d in model.diagrams
    ]
    return f"Idle states, for busy and visits: {'; '.join(parts)}."


def measures_table(solution: Solution) -> Iterator[Table]:
    """Yield the table of the measures, after one with a column for each phase of a mission."""
    phases, values = solution.model.phases, dict(solution.measures)
    kinds = list(dict.fromkeys(n.rpartition(".")[2] for n in values if "." in n))
    if kinds := [k for k in kinds if all(f"{phase}.{k}" in values for phase in phases)]:
        rows = [[k, *(number_of(values.pop(f"{phase}.{k}")) for phase in phases)] for k in kinds]
        yield Table(["measure", *(f"phase {p}" for p in phases)], rows, "l" + "r" * len(phases))
    rows = [[n, number_of(v), MEANINGS.get(n.rpartition(".")[2], "")] for n, v in values.items()]
    if any(row[2] for row in rows) and all(isinstance(v, float) for v in values.values()):
        yield Table(["measure", "value", "meaning"], rows, "lrw")
    elif rows:
        yield Table(["measure", "value"], [row[:2] for row in rows], "lr")


def states_table(solution: Solution) -> Table:
    """Return the table of each state's steady-state probability."""
    statuses = [state.status for diagram in solution.model.diagrams for state in diagram.states]
    pairs = zip(solution.states.items(), statuses, strict=True)
    rows = [[name, status, number_of(p)] for (name, p), status in pairs]
    if solution.model.plant:
        labels = (state.label for state in solution.model.diagram().states)
        rows = [[name, label, *rest] for (name, *rest), label in zip(rows, labels, strict=True)]
        return Table(["state", "label", "status", "steady-state probability"], rows, "lwlr")
    return Table(["state", "status", "steady-state probability"], rows, "llr")


def _time_table(times: Array, curves: Mapping[str, Array]) -> Table:
    """Return transient values with the times across or down, whichever is narrower."""
    if len(times) < len(curves):
        rows = [[name, *map(number_of, curve)] for name, curve in curves.items()]
        return Table(["", *(settings({"t": t}) for t in times)], rows, "l" + "r" * len(times))
    rows = [list(map(number_of, row)) for row in zip(times, *curves.values(), strict=True)]
    return Table([symbol("t"), *curves], rows, "r" * (1 + len(curves)))


def short_formula_blocks(sheet: FormulaSheet, names: Sequence[str], command: str) -> list[Block]:
    """Set out the formulas that fit beside the numbers. The `command` prints the others."""
    brevity = Brevity(20, 0, command, digits=20)
    long = list(filter(sheet.is_surely_long, names))
    names = [name for name in names if name not in long]
    found = sheet.in_brief(sheet.derivable(names), brevity, long)
    shown = [*formulas.measure_blocks(sheet, found, brevity), *formulas.method_blocks(sheet)]
    shown += formulas.caveat_blocks(sheet, brevity)
    if _speak_of_distributions(shown):
        shown += formulas.distribution_notation(sheet)
    return shown + notes([sheet.no_formula(names, with_numbers=False)])


def _speak_of_distributions(blocks: Sequence[Block]) -> bool:
    """Return whether a formula holds g*(s), G(t) or an integral, which needs explaining."""
    sides = (side for block in blocks if isinstance(block, Equation) for side in block.rights)
    return any(
        isinstance(n, Call) and n.function in OF_DISTRIBUTIONS for side in sides for n in walk(side)
    )


def solution_blocks(
    solution: Solution, shown: Sequence[Block] = (), *, states: bool = False
) -> Iterator[Block]:
    """Set out a solution: its measures, the formulas `shown`, transient values and the check."""
    yield from title(solution.model)
    yield from measures_table(solution)
    if shown:
        yield from (Heading("Formulas", 2), *shown)
    if states and solution.states:
        yield from (states_table(solution), *key_blocks(solution.model))
    elif states and not solution.model.can_be_listed:
        yield Paragraph(
            "The plant has too many states to list, so their probabilities are left out."
        )
    elif states:
        yield Paragraph("The states' probabilities come with a steady-state measure, such as busy.")
    if transient := solution.transient:
        yield Heading("Transient values", 2)
        if transient.measures:
            yield _time_table(transient.time, transient.measures)
        if states and transient.states:
            yield _time_table(transient.time, transient.states)
    yield from notes(solution.notes)
    if (plant := solution.model.plant) and (parts := parts_of(solution)):
        yield Paragraph(_parts_text(plant, parts))
    yield from assumption_blocks(solution.model)
    if any(name.rpartition(".")[2] in ("busy", "visits") for name in solution.measures):
        yield Paragraph(idle_text(solution.model))
    yield from check_blocks(solution.check)
