"""The sections of the report that hold no numbers: from the diagram to the formulas."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from itertools import pairwise

from rpgt.errors import LimitError
from rpgt.expressions.parser import parse
from rpgt.expressions.tree import ZERO, Name
from rpgt.formulas.forms import Forms
from rpgt.model.diagram import Diagram
from rpgt.model.model import Model
from rpgt.model.overrides import matching
from rpgt.render.blocks import (
    EQUALS,
    Block,
    Figure,
    Heading,
    Inline,
    Paragraph,
    joined,
    math_of,
    prose,
    sentence,
)
from rpgt.render.documents import results
from rpgt.render.documents.formulas import (
    Brevity,
    brief_formulas,
    equation_blocks,
    law_inline,
    law_notation,
    transform_blocks,
)
from rpgt.render.documents.working import (
    circuit_blocks,
    kernel_blocks,
    measure_blocks,
    path_blocks,
    states_table,
)
from rpgt.render.figures.diagrams import figure_of, tikz_of
from rpgt.render.figures.layout import arrow_labels, scene_of
from rpgt.technique.working import Working

Case = Mapping[str, object]
_BREVITY = Brevity(terms=60, steps=150)
_MOST_STATES, _MOST_ARROWS, _MOST_ROUTES, _MOST_TERMS = 60, 60, 400, 5_000


def up_to_a_limit(section: Callable[[], Iterator[Block]]) -> Iterator[Block]:
    try:
        yield from section()
    except LimitError as error:
        yield Paragraph(sentence(str(error)).replace("`", ""))


class FormulaSections:
    """A method for each section. With `chosen`, the user named the sections, and gets them all."""

    def __init__(
        self, model: Model, asked: list[str], cases: Sequence[Case] | None, *, chosen: bool
    ) -> None:
        self._model, self._asked, self._chosen = model, asked, chosen
        # With those that they are made of, so that no formula holds a name left undefined.
        needed = model.definitions.needed(asked or model.definitions.headline())
        self._names = [name for name in model.measures if name in needed]
        self._cases = _equal_rates(model) if cases is None else cases
        self._forms = Forms(model, max_terms=_MOST_TERMS)
        self.large = max(len(diagram.states) for diagram in model.diagrams) > _MOST_STATES

    @cached_property
    def _has_working(self) -> bool:
        workings = (self._forms.working(diagram.phase) for diagram in self._model.diagrams)
        try:
            return not self.large and all(working.routes <= _MOST_ROUTES for working in workings)
        except LimitError:
            return False

    def _each_phase(self, section: Callable[[Working], Iterator[Block]]) -> Iterator[Block]:
        for diagram in self._model.diagrams if self._has_working or self._chosen else ():
            if diagram.phase:
                yield Heading(f"Phase {diagram.phase}", 2)
            yield from up_to_a_limit(partial(section, self._forms.working(diagram.phase)))

    def notation(self) -> Iterator[Block]:
        model = self._model
        for diagram in model.diagrams:
            subject = f"Phase {diagram.phase}" if diagram.phase else "The system"
            yield prose(
                "{subject} has {count} states and starts in state {initial}."
                + " It lasts {duration}." * bool(diagram.phase)
                + " All times are exponential, so every state is regenerative."
                * (not diagram.clocks),
                subject=subject,
                count=f"{len(diagram.states):,}",
                initial=diagram.states[diagram.initial].name,
                duration=diagram.duration or ZERO,
            )
            if not self.large:
                yield states_table(diagram)
        yield from (_handover(*pair) for pair in pairwise(model.diagrams))
        if values := results.own_values(model):
            yield prose("Numbers are for {values}.", values=values)
        for clock in (c for c, law in model.scope.clocks.items() if law.kind == "exponential"):
            yield prose(
                "Clock {name} is {law}.", name=Name(clock), law=law_inline(self._forms, clock)
            )
        yield from law_notation(self._forms)

    def diagram(self) -> Iterator[Block]:
        if not self.large:
            rates = all(len(arrow_labels(d)) <= _MOST_ARROWS for d in self._model.diagrams)
            scene = scene_of(self._model, rates=rates, indices=self._has_working)
            caption = "The states and transitions." + " The rates are too many to show." * (
                not rates
            )
            yield Figure(caption, partial(figure_of, scene), tikz_of(scene))

    def probabilities(self) -> Iterator[Block]:
        return self._each_phase(partial(kernel_blocks, self._forms))

    def circuits(self) -> Iterator[Block]:
        return self._each_phase(lambda working: circuit_blocks(working, 2 * _MOST_ROUTES))

    def paths(self) -> Iterator[Block]:
        return self._each_phase(lambda working: path_blocks(self._forms, working, _MOST_ROUTES))

    def measures(self) -> Iterator[Block]:
        kinds = dict.fromkeys(name.rpartition(".")[2] for name in self._names)
        meanings = [
            f"{k} is the {results.MEANINGS[k]}"
            for k in kinds
            if k in ("mtsf", "availability", "busy", "visits")
        ]
        if meanings:
            yield Paragraph(f"Here {'; '.join(meanings)}.")
        if not self._has_working:
            yield Paragraph(
                "The paths and circuits are too many to print, so the measures come from "
                "eliminating one state at a time."
            )
        yield from measure_blocks(self._forms, self._names, _BREVITY, in_marks=self._has_working)

    def cases(self) -> Iterator[Block]:
        names = self._asked or [n for n in self._names if n not in self._model.definitions.own]
        for case in () if self.large else self._cases:
            forms = Forms(self._model.set(case), max_terms=_MOST_TERMS)
            yield prose("With {case}:", case=joined(self._described(case, forms.model), " and "))
            yield from brief_formulas(forms, names, Brevity(terms=120))

    def _described(self, case: Case, changed: Model) -> Iterator[Inline]:
        model, alike = self._model, dict[str, list[str]]()
        known = [*model.parameters, *model.constants, *model.scope.clocks, *changed.parameters]
        for pattern, value in case.items():
            alike.setdefault(str(value), []).extend(matching(pattern, dict.fromkeys(known)))
        for value, names in alike.items():
            if names[0] in model.scope.clocks:
                yield f"{', '.join(names)} {value}"
            else:
                yield math_of(
                    *(part for name in names for part in (Name(name), EQUALS)), parse(value)
                )

    def equations(self) -> Iterator[Block]:
        diagrams = self._model.diagrams
        wanted = self._chosen or any(d.variables for d in diagrams) or not self._has_working
        if wanted and not self.large and not self._model.running_clocks:
            yield from equation_blocks(self._forms, with_names=self._chosen)
            names = [
                d.qualified(kind) for d in diagrams for kind in ("reliability", "availability")
            ]
            yield from transform_blocks(self._forms, names, _BREVITY)


def _handover(diagram: Diagram, following: Diagram) -> Paragraph:
    start = following.states[following.initial].name
    moves = [
        f"{diagram.states[k].name} → {following.states[j].name}"
        for k, j in diagram.handover.items()
    ]
    how = (
        f"carries on from it: {'; '.join(moves)}; any other → {start}"
        if moves
        else f"starts afresh in state {start}"
    )
    return Paragraph(f"After phase {diagram.phase}, phase {following.phase} {how}.")


def _equal_rates(model: Model) -> list[Case]:
    """The papers' usual case: λ₁ = λ₂ = ... = λ, and likewise each other numbered family."""
    families: dict[str, list[str]] = {}
    for name in model.parameters:
        stem, _, index = name.partition("_")
        if index.isdecimal() and name in model.diagram_parameters:
            families.setdefault(stem, []).append(name)
    taken = {*model.parameters, *model.scope.clocks, *model.measures, *model.scope.defined}
    free = {stem: names for stem, names in families.items() if len(names) > 1 and stem not in taken}
    case = {name: stem for stem, names in free.items() for name in names}
    return [case] if case and not model.phases else []
