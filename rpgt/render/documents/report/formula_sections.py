"""The sections of the report that hold no numbers: from the diagram to the formulas."""

import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import pairwise, takewhile

from rpgt.errors import LimitError, ModelWarning
from rpgt.expressions.parser import parse
from rpgt.expressions.tree import ZERO, Name, names_in
from rpgt.model.diagram import Diagram
from rpgt.model.model import Model
from rpgt.model.overrides import matching
from rpgt.render.blocks import Block, Heading, Paragraph, Table, paragraph, prose
from rpgt.render.documents import formulas, solution
from rpgt.render.documents import working as pages
from rpgt.render.documents.diagram import diagram_blocks
from rpgt.render.documents.plant.assumptions import roles
from rpgt.render.documents.plant.section import plant_blocks
from rpgt.render.documents.report.summary import with_formula_labels
from rpgt.render.figures.diagram.parts import state_column
from rpgt.render.measure_names import MeasureNames
from rpgt.render.numbers import given_number
from rpgt.render.text import EQUALS, Inline, in_a_list, math_of, pieces, plain, symbol
from rpgt.studies.formula_sheet import Brevity, Caveats, MeasureFormulas
from rpgt.studies.report import Analysis
from rpgt.studies.special_case import Case
from rpgt.studies.worked_diagram import WorkedDiagram

_BREVITY = Brevity(terms=60, steps=150, in_paper=True)
_BREVITY_OF_CASES = Brevity(terms=120, in_paper=True)
_ADVICE = re.compile(r"`|(?<!\S)--[a-z]|\brpgt\b|model\.set|max_terms|\b(time|fix|vary|cuts)=")
"""How messages name a command, a flag, a function or an argument."""
_BY_PARTS = {
    "continue": "The parts of the plant are independent, so their probabilities multiply.",
    "freeze": "Each subsystem runs just as long as the plant does, so their odds of failure add.",
    "suspend": "Until the first failure the subsystems are independent.",
}
_PAGE_OF_STEPS = 40
_MOST_PATHS, _PATHS_IN_TEXT = 400, 60


def _notation_table(
    model: Model, numerical: Model, names: MeasureNames, measures: Sequence[str]
) -> Iterator[Table]:
    """Yield the table of a model's symbols, with their values in its `numerical` case."""
    said = {**roles(numerical), **roles(model), **model.descriptions}
    values = {**numerical.constants, **dict.fromkeys(model.parameters), **numerical.parameters}
    rows: list[list[Inline]] = []
    for name, value in values.items():
        cell = "" if value is None else given_number(value)
        role = _role(numerical if name in numerical.parameters else model, name)
        rows.append([symbol(name), said.get(name) or role, cell])
    for clock, distribution in model.scope.clocks.items():
        original = model.scope.original(clock)
        start = f"{said.get(original) or 'a random time'}; its distribution is "
        text = (start, *formulas.distribution_inline(model, clock))
        if numerical.scope.clocks.get(original, distribution) != distribution:
            particular = formulas.distribution_inline(numerical, original)
            text += (", and ", *particular, " in the numerical results")
        rows.append([symbol(clock), text, ""])
    # The mission's reliability has no symbol, and no formula unless another measure uses it.
    used = model.definitions.needed([n for n in measures if n != "mission_reliability"])
    rows += _measure_rows(names, [name for name in measures if name in used])
    if rows:
        header = ["Symbol", "Meaning", "Value"]
        caption = "The notation" + ", and the values of the parameters" * any(r[2] for r in rows)
        table = Table(header, rows, "lwr", caption=caption, label="parameters")
        yield table.without_blank_columns()


def _role(model: Model, name: str) -> Inline:
    """Return what can be said of a name that the user has not described."""
    if name in model.constants:
        return "a constant of the diagram"
    clocks = model.scope.clocks.items()
    if timed := [symbol(c) for c, each in clocks if name in names_in(*each.arguments)]:
        return ("a parameter of the distribution of ", *in_a_list(timed))
    if name in model.diagram_parameters:
        return "a parameter of the diagram"
    used = name in model.parameters_of(list(model.measures))
    return "a parameter of a measure" if used else "a parameter that no measure uses"


def _measure_rows(names: MeasureNames, measures: Sequence[str]) -> Iterator[list[Inline]]:
    """Yield the notation of the measures. One that means the same in each phase has one row."""
    alike: dict[tuple[str, Inline], list[str]] = {}
    for name in measures:
        kind = f".{name.rpartition('.')[2]}" if "." in name else name
        alike.setdefault((kind, names.explanation(name)), []).append(name)
    for (kind, meaning), (first, *others) in alike.items():
        if meaning:
            where = f" (phase {first.removesuffix(kind)}, and so on)" if others else ""
            yield [names.symbol(first), (*pieces(meaning), where), ""]


def up_to_a_limit(section: Callable[[], Iterator[Block]]) -> Iterator[Block]:
    """Yield a section's blocks, and if it meets a limit, end with a sentence that says which."""
    try:
        yield from section()
    except LimitError as error:
        yield Paragraph(solution.sentence(str(error)))


def without_advice(blocks: Iterable[Block]) -> Iterator[Block]:
    """Yield the blocks with no clause that names a command or an option, as a paper has none.

    A message that loses one is given in full as a warning, for the author.
    """
    for block in blocks:
        if not isinstance(block, Paragraph) or not _ADVICE.search(message := plain(block.text)):
            yield block
            continue
        warnings.warn(f"in the report: {message.strip()}", ModelWarning, stacklevel=2)
        text = tuple(_only_facts(p) if type(p) is str else p for p in pieces(block.text))
        if plain(text).strip():
            yield Paragraph(text[0] if isinstance(block.text, str) else text)


def _only_facts(message: str) -> str:
    """Return each sentence of a message up to its first clause of advice."""

    def facts(sentence: str) -> str:
        clauses = re.split(r"(?=; |, and |, or )", sentence)
        kept = "".join(takewhile(lambda clause: not _ADVICE.search(clause), clauses))
        return kept if kept in ("", sentence) else f"{kept}."

    return "".join(map(facts, re.split(r"(?<=\.)(?= [A-Z`]| rpgt)", message)))


class FormulaSections:
    """The report's sections of formulas: each public method sets out the section of its name.

    With `chosen`, the user has named the sections, and gets them even if they are long.
    """

    def __init__(self, analysis: Analysis, titles: MeasureNames, *, chosen: bool) -> None:
        model, asked = analysis.general, analysis.asked
        self._model, self._asked, self._chosen = model, asked, chosen
        self._cases, self._large = analysis.cases, analysis.large
        # With those that they are made of, so that no formula holds a name left undefined.
        needed = model.definitions.needed(asked or model.definitions.headline())
        self._names = [name for name in model.measures if name in needed]
        self._analysis, self._titles = analysis, titles
        self._sheet = analysis.sheet_of(model) if analysis.case else analysis.sheet
        self._in_stages = self._sheet.model is not model
        self._small = analysis.small
        self._said = Caveats([])

    @cached_property
    def _has_working(self) -> bool:
        workings = (WorkedDiagram(self._sheet, diagram.phase) for diagram in self._model.outlines)
        try:
            return not (self._large or any(w.has_more_paths_than(_MOST_PATHS) for w in workings))
        except LimitError:
            return False

    def _each_phase(self, section: Callable[[WorkedDiagram], Iterator[Block]]) -> Iterator[Block]:
        if self._chosen:
            self._sheet.require_formulas(self._names, every=False)
        for diagram in self._model.outlines if self._has_working or self._chosen else ():
            if diagram.phase:
                yield Heading(f"Phase {diagram.phase}", 2)
            blocks = up_to_a_limit(partial(section, WorkedDiagram(self._sheet, diagram.phase)))
            yield from (_captioned_with_phase(block, diagram.phase) for block in blocks)
        yield from self._caveats()

    def assumptions(self) -> Iterator[Block]:
        if plant := self._model.plant:
            yield from plant_blocks(self._model, plant)

    def notation(self) -> Iterator[Block]:
        model = self._model
        for diagram in model.diagrams if model.is_listed else ():
            subject = f"Phase {diagram.phase}" if diagram.phase else "The system"
            text = "{size} and starts in {start}."
            if diagram.phase:
                text += " It lasts {duration}."
            if not diagram.clocks:
                text += " All times are exponential, so every state is regenerative."
            size = f"{subject} has {len(diagram.states):,} states"
            yield prose(text, size=size, start=_start(diagram), duration=diagram.duration or ZERO)
            if not self._large:
                of = f"phase {diagram.phase}" if diagram.phase else "the system"
                yield _states_table(diagram, f"The states of {of}")
        yield from (_handover(*pair) for pair in pairwise(model.outlines))
        numerical = self._analysis.model if self._analysis.case else self._sheet.model
        yield from _notation_table(self._sheet.model, numerical, self._titles, self._names)
        yield from formulas.distribution_notation(self._sheet)

    def diagram(self) -> Iterator[Block]:
        has_parts = self._sheet.is_by_parts("availability") if self._model.plant else False
        if self._model.is_listed and not (self._large and has_parts):
            blocks = diagram_blocks(self._model, indices=self._has_working and not self._in_stages)
            # Where the whole is too large for a page, the parts' diagrams stand in for it.
            yield from (b for b in blocks if not (has_parts and isinstance(b, Paragraph)))

    def probabilities(self) -> Iterator[Block]:
        return self._each_phase(self._kernel)

    def _kernel(self, working: WorkedDiagram) -> Iterator[Block]:
        if self._in_stages:
            yield replace(pages.states_table(working.diagram), caption="The states, with stages")
        yield from pages.kernel_blocks(working)

    def circuits(self) -> Iterator[Block]:
        return self._each_phase(
            partial(pages.circuit_blocks, most=2 * _MOST_PATHS, in_text=_PATHS_IN_TEXT)
        )

    def paths(self) -> Iterator[Block]:
        return self._each_phase(
            partial(pages.path_blocks, most=_MOST_PATHS, in_text=_PATHS_IN_TEXT)
        )

    def measures(self) -> Iterator[Block]:
        names = self._sheet.derivable(self._names)
        if any(map(self._sheet.is_by_parts, names)):
            yield Paragraph(_BY_PARTS[self._model.plant.while_failed if self._model.plant else ""])
        elif names and not self._has_working:
            yield Paragraph("The paths and circuits are too many to list.")
        brevity = _BREVITY if self._chosen else replace(_BREVITY, steps=_PAGE_OF_STEPS)
        found = self._sheet.by_rpgt(names, brevity, in_marks=self._has_working)
        blocks = formulas.measure_blocks(self._sheet, found, brevity)
        yield from with_formula_labels(blocks, self._titles, names)
        yield from self._method(names)
        if no_formula := self._sheet.no_formula(self._names):
            yield Paragraph(solution.sentence(no_formula))
        yield from self._caveats()

    def _method(self, names: Sequence[str]) -> Iterator[Block]:
        """Say how the measures' formulas were found."""
        timeless = filter(self._model.definitions.is_timeless, names)
        solved = [name for name in timeless if not self._sheet.is_of_measures(name)]
        if self._large:  # the section on the parts gives their working
            solved = [name for name in solved if not self._sheet.is_by_parts(name)]
        by_both = self._sheet.workable(solved)
        if by_both:
            which = "these formulas" if by_both == solved else in_a_list(map(symbol, by_both))
            yield paragraph("RPGT and state elimination both give ", which, ".")
        if by_both != solved:
            which = "The others" if by_both else "These formulas"
            yield Paragraph(f"{which} come from state elimination.")

    def classical(self) -> Iterator[Block]:
        if self._chosen or self._model.clocks:
            names = self._sheet.derivable(self._names)
            yield from self._each_phase(lambda working: pages.classical_blocks(working, names))
            if self._chosen:  # else the section of the measures has given them
                yield from pages.other_measure_blocks(self._sheet, self._asked or names)

    def approximations(self) -> Iterator[Block]:
        if self._small:
            names = list(filter(self._model.definitions.is_timeless, self._asked or self._names))
            sheet = self._analysis.sheet  # the errors need numbers
            if names := sheet.derivable(names):
                found = sheet.leading_terms(names, self._small, _BREVITY)
                yield from formulas.approximation_blocks(found, _BREVITY)

    def _caveats(self) -> Iterator[Block]:
        """Say where the formulas fail, unless an earlier section has said just the same."""
        if (found := self._sheet.caveats(_BREVITY)) != self._said:
            self._said = found
            yield from formulas.caveat_blocks(self._sheet, _BREVITY, found)

    def cases(self) -> Iterator[Block]:
        analysis = self._analysis
        for case in filter(None, [analysis.case]) if self._large else self._cases:
            is_numerical = case == analysis.case
            sheet = analysis.sheet if is_numerical else analysis.sheet_of(self._model.set(case))
            # A profit has the same formula in every case.
            names = sheet.derivable(
                self._asked or [n for n in self._names if not sheet.is_of_measures(n)]
            )
            settings = in_a_list(self._described(case, sheet.users_model))
            found = sheet.in_brief([] if self._large else names, _BREVITY_OF_CASES)
            if is_numerical:
                text = "The numerical results are for the case with {case}."
                yield prose(text + " Then:" * bool(found.compact), case=settings)
                yield from self._states_of_case(sheet.users_model)
            elif not names:
                continue
            elif not self._chosen and self._are_general(found, names):
                which = in_a_list(map(self._titles.phrase, names), "or")
                yield prose("With {case}, nothing changes in {which}.", case=settings, which=which)
                continue
            else:
                yield prose("With {case}:" if found.compact else "Take {case}.", case=settings)
            yield from formulas.measure_blocks(sheet, found, _BREVITY_OF_CASES)
            yield from formulas.caveat_blocks(sheet, _BREVITY_OF_CASES)

    def _states_of_case(self, case: Model) -> Iterator[Block]:
        """Yield the states of the numerical case, if they are not those of the working."""
        if not self._analysis.large and case.states != self._model.states:
            for diagram in case.diagrams:
                caption = f"The states{solution.of_phase(diagram)} in this case"
                yield _states_table(diagram, caption)

    def _are_general(self, found: MeasureFormulas, names: list[str]) -> bool:
        """Return whether a particular case has the same formulas as the general one."""
        is_whole = len(found.compact) == len(names) and names == self._sheet.derivable(names)
        return is_whole and found == self._sheet.in_brief(names, _BREVITY)

    def _described(self, case: Case, changed: Model) -> Iterator[Inline]:
        model, alike = self._model, dict[str, list[str]]()
        known = [*model.parameters, *model.constants, *model.scope.clocks, *changed.parameters]
        for pattern, value in case.items():
            alike.setdefault(str(value), []).extend(matching(pattern, dict.fromkeys(known)))
        for value, names in alike.items():
            if names[0] in model.scope.clocks:
                distribution = formulas.distribution_inline(changed, names[0])
                yield (*in_a_list(map(symbol, names)), " ", *distribution)
            else:
                sides = (part for name in names for part in (Name(name), EQUALS))
                yield math_of(*sides, parse(value))

    def equations(self) -> Iterator[Block]:
        diagrams = self._model.outlines
        wanted = self._chosen or any(d.own_variables for d in diagrams) or not self._has_working
        if wanted and not self._large and not self._model.running_clocks:
            yield from formulas.kolmogorov_blocks(self._sheet, with_names=self._chosen)
            kinds = ("reliability", "availability")
            names = [diagram.qualified(kind) for diagram in diagrams for kind in kinds]
            found = self._sheet.transforms(names, _BREVITY)
            yield from formulas.transform_blocks(self._sheet, found, _BREVITY)
            yield from self._caveats()


def _captioned_with_phase(block: Block, phase: str) -> Block:
    if phase and isinstance(block, Table) and block.caption:
        return replace(block, caption=(*pieces(block.caption), f", in phase {phase}"))
    return block


def _states_table(diagram: Diagram, caption: str) -> Table:
    """Return the table of the states, under the names that the figure gives them."""
    table, (heading, names) = pages.states_table(diagram), state_column(diagram)
    k = table.header.index("state")
    rows = [[*row[:k], name, *row[k + 1 :]] for row, name in zip(table.rows, names, strict=True)]
    header = [*table.header[:k], heading, *table.header[k + 1 :]]
    return replace(table, header=header, rows=rows, caption=caption)


def _start(diagram: Diagram, word: str = "state ") -> Inline:
    heading, shown = state_column(diagram)
    names = [word + diagram.states[k].name for k in diagram.start]
    if word and heading != "state":
        names = [f"{heading} = {shown[k]}" for k in diagram.start]
    if len(names) == 1:
        return names[0]
    shares = zip(names, diagram.start.values(), strict=True)
    return in_a_list(((f"{name} with probability ", math_of(p)) for name, p in shares), "or")


def _handover(diagram: Diagram, following: Diagram) -> Paragraph:
    pairs = diagram.handover.items()
    kept = "; ".join(f"{diagram.states[k].name} → {following.states[j].name}" for k, j in pairs)
    how = f"carries on from it: {kept}; any other →" if kept else "starts afresh in"
    start = _start(following, "" if kept else "state ")
    return paragraph(f"After phase {diagram.phase}, phase {following.phase} {how} ", start, ".")
