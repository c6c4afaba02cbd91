"""The RPGT working for the page: whole, in the order of a paper, or its circuits and paths."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

import networkx as nx

from rpgt import progress
from rpgt.errors import LimitError
from rpgt.evaluation import StagedModel
from rpgt.evaluation.checked_forms import CheckedForms, checked_forms
from rpgt.expressions import tree
from rpgt.expressions.evaluation import is_undefined
from rpgt.expressions.tree import Expr
from rpgt.formulas.kernel_table import short_forms
from rpgt.model.diagram import Diagram
from rpgt.model.model import Model
from rpgt.model.point import Point
from rpgt.render.blocks import Block, Heading, Paragraph
from rpgt.render.documents import formulas
from rpgt.render.documents import working as pages
from rpgt.render.documents.solution import check_blocks, notes, sentence
from rpgt.render.numbers import number_sign
from rpgt.render.text import EQUALS, Sign, math_of
from rpgt.render.widths import width
from rpgt.render.writers.html import inline_html
from rpgt.studies.formula_sheet import FormulaSheet
from rpgt.studies.special_case import assumptions
from rpgt.studies.worked_diagram import WorkedDiagram
from rpgt.technique.circuits import Walk
from rpgt.technique.embedded_chain import Embedded
from rpgt.technique.path_probabilities import Excursion
from rpgt.technique.working import Working
from rpgt.web.answers.diagram import MOST_STATES
from rpgt.web.answers.formulas import BREVITY, MOST_TERMS, is_hopeless, too_long, usual_names
from rpgt.web.answers.markup import fragment
from rpgt.web.answers.models import Data

_MOST_LISTED = 600
_MOST_IN_A_GROUP = 40
_WIDEST, _SHORT_TERMS, _DIGITS = 16, 12, 4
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


def _forms_for_working(model: Model) -> CheckedForms:
    """Return the formulas of a model, or raise `LimitError` if its working is too large."""
    _require_few_states(model)
    forms = checked_forms(model, max_terms=MOST_TERMS, measures=usual_names(model))
    _require_few_states(forms.model)  # clocks in stages make more
    forms.require_formulas(usual_names(model), every=False)
    return forms


def _require_few_states(model: Model) -> None:
    if (count := max(len(diagram.states) for diagram in model.diagrams)) > MOST_STATES:
        raise LimitError(
            f"the working is shown for up to {MOST_STATES} states, and this one has {count:,}. "
            "A smaller case of the model shows the same method."
        )


def working(model: Model) -> Data:
    """Return the whole working as HTML, or a note of why it cannot be shown."""
    try:
        blocks = list(_blocks(_forms_for_working(model)))
    except LimitError as error:
        blocks = [Paragraph(sentence(str(error)))]
    return {"html": fragment(blocks)}


def _blocks(forms: CheckedForms) -> Iterator[Block]:
    names, complete = usual_names(forms.users_model), True
    yield from formulas.distribution_notation(sheet := FormulaSheet(forms))
    for diagram in forms.model.diagrams:
        try:
            yield from _of_diagram(sheet, diagram)
        except LimitError as error:
            complete = False
            yield from notes([str(error)])
    progress.tell("Forming the measures")
    yield Heading("Measures")
    if complete:
        long = [name for name in names if is_hopeless(forms.model, name)]
        short = forms.derivable(name for name in names if name not in long)
        yield from formulas.measure_blocks(sheet, sheet.by_rpgt(short, BREVITY), BREVITY)
        yield from notes(too_long(long))
    else:
        yield Paragraph("They are left out here, since they rest on the paths.")
    yield from notes([*filter(None, [forms.no_formula(names)]), *assumptions(forms)])
    yield from (
        *formulas.caveat_blocks(sheet, BREVITY),
        *formulas.method_blocks(sheet),
        *check_blocks(sheet.check),
    )


def _of_diagram(sheet: FormulaSheet, diagram: Diagram) -> Iterator[Block]:
    found = WorkedDiagram(sheet, diagram.phase)
    chapters: dict[str, Callable[[], Iterable[Block]]] = {
        "States": lambda: [pages.states_table(diagram)],
        "Transition probabilities and sojourn times": lambda: pages.kernel_blocks(found),
        "Circuits": lambda: pages.circuit_blocks(found, _MOST_LISTED),
        "Paths": lambda: pages.path_blocks(found, _MOST_LISTED),
    }
    for title, make in chapters.items():
        progress.tell(f"Writing the {title.lower()}")
        yield Heading(f"{title} of phase {diagram.phase}" if diagram.phase else title)
        yield from make()


class _Group(NamedTuple):
    title: str
    level: str
    chain: Embedded
    routes: Sequence[Walk]


def circuits_and_paths(model: Model, phase: str) -> Data:
    """Return a phase's circuits and paths, as walks that the page can light up on the diagram."""
    phase = model.diagram(phase or model.diagrams[0].phase).phase
    try:
        forms = _forms_for_working(model)
        working = forms.working(phase)
    except LimitError as error:
        return {"base": "", "groups": [], "notes": [sentence(str(error))]}
    groups, notes = [], [pages.base_text(WorkedDiagram(FormulaSheet(forms), phase)), _MEANING]
    if working.diagram.tags != working.diagram.names:
        notes.append("A p's subscripts are the states' indices, which the working lists.")
    try:
        for group in (group for group in _circuit_and_path_groups(working) if group.routes):
            groups.append({"title": group.title, "routes": _listed(forms, group)})
            if (count := len(group.routes)) > _MOST_IN_A_GROUP:
                notes.append(f"{group.title}: the {_MOST_IN_A_GROUP} shortest of {count:,}.")
    except LimitError as error:
        notes.append(sentence(str(error)))
    if working.diagram.clocks:
        notes.append(_BRACKETS)
    if isinstance(forms.model, StagedModel):
        notes.append(_STAGES)
    return {"base": _drawn(forms, phase, [working.base])[0], "groups": groups, "notes": notes}


def _circuit_and_path_groups(working: Working) -> Iterator[_Group]:
    names = working.diagram.names
    for level, circuits in working.circuits.classified(working.base).items():
        yield _Group(f"{level.capitalize()} circuits", level, working.whole, circuits)
    for cycle in () if working.overlap else working.cycles:
        title = f"Paths from the base state {names[cycle.root]}"
        yield _Group(title, "path", working.whole, _paths(cycle))
    for life in working.lives:
        title = f"Failure-free paths from the initial state {names[life.root]}"
        yield _Group(title, "failure-free", working.failure_free, _paths(life))


def _paths(excursion: Excursion) -> list[Walk]:
    return [path for visits in excursion.visits.values() for path in visits.paths if path[1:]]


def _listed(forms: CheckedForms, group: _Group) -> list[Data]:
    """Return a group's shortest circuits or paths, each with its states and its probability."""
    chain, shown = group.chain, sorted(group.routes, key=len)[:_MOST_IN_A_GROUP]
    steps = dict.fromkeys(step for route in shown for step in pairwise(route))
    marks: list[Expr] = [mark for step in steps for mark in chain.ways[step]]
    short = short_forms(forms, marks, chain.definitions, _SHORT_TERMS)
    closed = dict(zip(marks, short, strict=True))
    found = []
    for route in shown:
        states, words = [route[0]], [chain.diagram.names[route[0]]]
        for source, target in pairwise(route):
            passed = _passed(chain, source, target)
            states += [*passed, target]
            words += [*(f"({chain.diagram.names[k]})" for k in passed), chain.diagram.names[target]]
        probability = tree.product_of([chain.p(*step) for step in pairwise(route)])
        found.append(
            {
                "text": " → ".join(words),
                "states": _drawn(forms, chain.diagram.phase, states),
                "html": _probability(forms, probability, closed),
                "level": group.level,
            }
        )
    return found


def _passed(chain: Embedded, source: int, target: int) -> list[int]:
    """Return the states between two regenerations, on one of the shortest ways."""
    lasts = {each.source for way in chain.ways[source, target].values() for each in way}
    if source in lasts:
        return []
    inner = nx.DiGraph([each[:2] for each in chain.kernel.chain.periods[source].inner])
    ways: dict[int, list[int]] = nx.single_source_shortest_path(inner, source)
    return min((ways[last] for last in sorted(lasts)), key=len)[1:]


def _drawn(forms: CheckedForms, phase: str, states: Sequence[int]) -> list[str]:
    """Return the names of the states on the page, where a clock's stages are all one state."""
    if isinstance(forms.model, StagedModel):
        own = {k: node.state for node, k in forms.model.staged[phase].nodes.items()}
        states = [state for state, _ in groupby(own[k] for k in states)]
    return [forms.users_model.diagram(phase).names[k] for k in states]


def _probability(forms: CheckedForms, probability: Expr, closed: dict[Expr, Expr | None]) -> str:
    """Typeset a probability in p's, then in the rates if short, then as a number if it has one."""
    parts: list[Expr | Sign] = [probability]
    if all(
        closed[node] is not None for node in tree.walk(probability) if isinstance(node, tree.Mark)
    ):
        in_rates = tree.rewrite(probability, closed.get)
        if width(in_rates) <= _WIDEST:
            parts += [EQUALS, in_rates]
        if _has_a_value(forms, in_rates) and not is_undefined(
            value := Point(forms.model)(in_rates)
        ):
            parts += [_NEARLY, number_sign(float(value), _DIGITS)]
    return inline_html(math_of(*parts))


def _has_a_value(forms: CheckedForms, expr: Expr) -> bool:
    """Whether it rests only on parameters, at whose own values the p's were checked."""
    nodes, values = list(tree.walk(expr)), forms.model.parameters
    if forms.checker.own_site is None or forms.checker.failing:
        return False
    functions = {node.function for node in nodes if isinstance(node, tree.Call)}
    if functions & tree.OF_DISTRIBUTIONS or any(isinstance(node, tree.Mark) for node in nodes):
        return False
    names = [node.name for node in nodes if isinstance(node, tree.Name)]
    return bool(names) and all(values.get(name) is not None for name in names)
