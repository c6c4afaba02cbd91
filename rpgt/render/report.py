"""The report: the mathematical part of a paper, section by section."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

import numpy as np

from rpgt.errors import LimitError, ModelError, listed, suggest
from rpgt.model.expression import Name, Quantity, walk
from rpgt.model.model import Model
from rpgt.model.parser import parse
from rpgt.model.point import Point
from rpgt.render import plots, results
from rpgt.render.diagrams import figure_of, tikz_of
from rpgt.render.document import (
    EQUALS,
    Block,
    Figure,
    Heading,
    Paragraph,
    Table,
    equation,
    joined,
    math_of,
    number_of,
    paragraph,
    sentence,
)
from rpgt.render.formula_pages import (
    Brevity,
    equation_blocks,
    formula_blocks,
    law_inline,
    law_notation,
    transform_blocks,
)
from rpgt.render.layout import scene_of
from rpgt.render.working_pages import (
    circuit_blocks,
    kernel_blocks,
    measure_blocks,
    path_blocks,
    states_table,
)
from rpgt.studies.asking import times_of, with_asked
from rpgt.studies.break_even import break_even
from rpgt.studies.sensitivity import sensitivity
from rpgt.studies.solve import Solution, solve
from rpgt.studies.sweep import sweep
from rpgt.symbolic.forms import Forms
from rpgt.symbolic.program import IN_STEPS
from rpgt.symbolic.working import Working

SECTIONS = {
    "notation": "States and notation",
    "diagram": "Transition diagram",
    "probabilities": "Transition probabilities and mean sojourn times",
    "circuits": "Circuits and the base state",
    "paths": "Paths and visits",
    "measures": "Measures of the system",
    "cases": "Particular cases",
    "equations": "Chapman-Kolmogorov equations and transforms",
    "values": "Numerical values",
    "time": "Behaviour over time",
    "tables": "The effect of each parameter",
    "sensitivity": "Sensitivity",
    "profit": "Profit",
    "check": "Cross-check",
}
_BREVITY = Brevity(terms=60, steps=150)
_MOST_STATES, _MOST_ARROWS, _MOST_ROUTES = 60, 60, 400
_MULTIPLES = [Fraction(k, 4) for k in range(2, 7)]


@dataclass(frozen=True)
class Options:
    sections: Sequence[str] | None = None
    skip: Sequence[str] = ()
    measures: Sequence[str] | None = None
    vary: Mapping[str, Any] | None = None
    cases: Sequence[Mapping[str, object]] | None = None
    time: Sequence[float] | str | None = None


def report_blocks(model: Model, options: Options) -> list[Block]:
    for name in (*(options.sections or ()), *options.skip):
        if name not in SECTIONS:
            raise ModelError(
                f"there is no section {name}.{suggest(name, SECTIONS, f'There are {listed(SECTIONS, 20)}.')}"
            )
    report, blocks = _Report(model, options), [Heading(model.title or "Reliability analysis", 0)]
    found: list[Block] = list(blocks)
    for name, heading in SECTIONS.items():
        if name in (options.sections or SECTIONS) and name not in options.skip:
            content = list(_up_to_a_limit(getattr(report, name)))
            found += [Heading(heading), *content] if content else []
    return found


def _up_to_a_limit(section: Callable[[], Iterator[Block]]) -> Iterator[Block]:
    try:
        yield from section()
    except LimitError as error:
        yield Paragraph(sentence(str(error)))


class _Report:
    """A method for each section. One with nothing to say is left out."""

    def __init__(self, model: Model, options: Options) -> None:
        self.model, self._asked = with_asked(model, options.measures)
        self._options, self._definitions = options, self.model.definitions
        self._names = self._asked or self._definitions.headline()
        self._forms = Forms(self.model, max_terms=60_000)
        self._large = max(len(diagram.states) for diagram in self.model.diagrams) > _MOST_STATES
        missing = [
            name for name in self.model.diagram_parameters if self.model.parameters[name] is None
        ]
        self._lacking = [*missing, *self.model.general_clocks]

    @cached_property
    def _solution(self) -> Solution | None:
        return None if self._lacking else solve(self.model)

    @cached_property
    def _shown(self) -> list[str]:
        """The few measures that tables and plots follow."""
        known = self._solution.measures if self._solution else {}
        own = [name for name in self._definitions.own if name.lower() in ("profit", "cost")]
        usual = [n for n in self._names if n not in self._definitions.own and "." not in n]
        if self.model.phases:
            usual += (
                [*self._definitions.own[:3]]
                if self._definitions.own
                else [n for n in self._names if n.endswith(".mtsf")]
            )
        return [name for name in dict.fromkeys(self._asked or [*usual, *own]) if name in known]

    def _each_phase(self, section: Callable[[Working], Iterator[Block]]) -> Iterator[Block]:
        for diagram in () if self._large else self.model.diagrams:
            yield from [Heading(f"Phase {diagram.phase}", 2)] if diagram.phase else []
            yield from _up_to_a_limit(partial(section, self._forms.working(diagram.phase)))

    def notation(self) -> Iterator[Block]:
        for diagram in self.model.diagrams:
            lasting = (
                (", and lasts ", math_of(diagram.duration)) if diagram.duration is not None else ()
            )
            subject = f"Phase {diagram.phase}" if diagram.phase else "The system"
            start = f"{subject} has {len(diagram.states):,} states and starts in state {diagram.states[diagram.initial].name}"
            yield paragraph(
                start,
                *lasting,
                "."
                if diagram.clocks
                else ". All times are exponential, so every state is regenerative.",
            )
            yield from (
                [Paragraph("They are too many to list, and so is their working.")]
                if self._large
                else [states_table(diagram)]
            )
        known = {
            **self.model.constants,
            **{n: v for n, v in self.model.parameters.items() if v is not None},
        }
        if known:
            yield paragraph("Numbers are for ", *results.settings(known), ".")
        for clock in (c for c, law in self.model.scope.clocks.items() if law.kind == "exponential"):
            yield paragraph(
                "Clock ", math_of(Name(clock)), " is ", *law_inline(self._forms, clock), "."
            )
        yield from law_notation(self._forms)

    def diagram(self) -> Iterator[Block]:
        if not self._large:
            rates = all(
                len({move[:2] for move in d.transitions}) <= _MOST_ARROWS
                for d in self.model.diagrams
            )
            scene = scene_of(self.model, rates=rates)
            caption = "The states and transitions." + (
                "" if rates else " The rates are too many to write on the arrows."
            )
            yield Figure(caption, partial(figure_of, scene), tikz_of(scene))

    @cached_property
    def _has_working(self) -> bool:
        try:
            return not self._large and all(
                list(path_blocks(self._forms, self._forms.working(d.phase), _MOST_ROUTES))
                for d in self.model.diagrams
            )
        except LimitError:
            return False

    def probabilities(self) -> Iterator[Block]:
        if self._has_working or self._options.sections:
            yield from self._each_phase(partial(kernel_blocks, self._forms))

    def circuits(self) -> Iterator[Block]:
        yield from self._each_phase(lambda working: circuit_blocks(working, 2 * _MOST_ROUTES))

    def paths(self) -> Iterator[Block]:
        if self._has_working or self._options.sections:
            yield from self._each_phase(
                lambda working: path_blocks(self._forms, working, _MOST_ROUTES)
            )

    def measures(self) -> Iterator[Block]:
        names = [name for name in self._names if self._definitions.kinds(name) <= IN_STEPS]
        kinds = dict.fromkeys(name.rpartition(".")[2] for name in names)
        if meanings := [
            f"{kind} is the {results.MEANINGS[kind]}" for kind in kinds if kind in results.MEANINGS
        ]:
            yield Paragraph(
                f"Here {'; '.join(meanings)}.".replace(
                    "is the call-outs", "is the number of call-outs"
                )
            )
        if not self._has_working:
            yield Paragraph(
                "The paths are too many to print, so the measures come from eliminating one state at a time."
            )
        yield from measure_blocks(self._forms, names, _BREVITY, in_marks=self._has_working)

    def cases(self) -> Iterator[Block]:
        cases = self._options.cases if self._options.cases is not None else _equal_rates(self.model)
        names = [n for n in self._names if n in self._asked or n not in self._definitions.own]
        for case in () if self._large else cases:
            terms = (
                (f"{k} = {v}",)
                if k in self.model.scope.clocks or "*" in k
                else (math_of(Name(k), EQUALS, parse(v)),)
                for k, v in case.items()
            )
            yield paragraph("With ", *joined(terms), ":")
            forms = Forms(self.model.set(case), max_terms=5_000)
            timeless = [name for name in names if self._definitions.kinds(name) <= IN_STEPS]
            yield from formula_blocks(forms, timeless, replace(_BREVITY, terms=120, steps=0))

    def equations(self) -> Iterator[Block]:
        wanted = (
            self._options.sections
            or any(d.variables for d in self.model.diagrams)
            or not self._has_working
        )
        if (
            wanted
            and not self._large
            and not any(diagram.clocks for diagram in self.model.diagrams)
        ):
            yield from equation_blocks(self._forms)
            names = [
                d.qualified(kind)
                for d in self.model.diagrams
                for kind in ("reliability", "availability")
            ]
            yield from transform_blocks(Forms(self.model, max_terms=5_000), names, _BREVITY)

    def values(self) -> Iterator[Block]:
        if self._solution is None:
            yield Paragraph(f"There are no numbers, since {listed(self._lacking)} is left general.")
            return
        yield from (*results.measures_table(self._solution), *results.notes(self._solution.notes))
        yield from [] if self._large else [results.states_table(self._solution)]

    def time(self) -> Iterator[Block]:
        if self._solution is None:
            return
        panels, given = {}, times_of(self._options.time)
        for diagram in self.model.diagrams:
            mtsf, mttr = (
                self._solution.measures[diagram.qualified(kind)] for kind in ("mtsf", "mttr")
            )
            life = (
                3 * mtsf
                if diagram.duration is None
                else Point(self.model).machine(diagram.duration).real
            )
            for kind, span in (
                ("reliability", life),
                ("availability", min(life, 6 * mttr) if mttr > 0 else life),
            ):
                name, times = (
                    diagram.qualified(kind),
                    given or np.linspace(0, _round(span), 101).tolist(),
                )
                curve = solve(self.model, measures=name, time=times).transient
                assert curve is not None
                panels[name] = [plots.Curve("", curve.time, curve.measures[name])]
        yield Paragraph(
            "Reliability is the probability of no failure up to time t, and availability that of working at time t."
        )
        yield Figure(
            "Reliability and availability against time.",
            partial(plots.curves_figure, panels, "$t$"),
        )
        every = max(1, (len(given or range(101)) - 1) // 10)
        columns = [
            [number_of(v, 7) for v in part[::every]]
            for (curve,) in panels.values()
            for part in curve[1:]
        ]
        for k, diagram in enumerate(self.model.diagrams):
            header = [
                results.symbol("t"),
                diagram.qualified("reliability"),
                results.symbol("t"),
                diagram.qualified("availability"),
            ]
            yield Table(header, list(zip(*columns[4 * k : 4 * k + 4], strict=True)), "rrrr")

    def tables(self) -> Iterator[Block]:
        if self._shown and (
            vary := self._options.vary or ({} if self._large else _around(self.model))
        ):
            found = sweep(self.model, vary, measures=self._shown, one_at_a_time=True)
            yield Paragraph("Each parameter is varied in turn, while the others keep their values.")
            yield Figure(
                "The measures as each parameter varies.", partial(plots.sweep_figure, found)
            )
            yield results.sweep_table(found, 6)

    def sensitivity(self) -> Iterator[Block]:
        values = self._solution.measures if self._solution else {}
        names = [
            n
            for n in self._shown
            if math.isfinite(values[n])
            and values[n]
            and (self._asked or n not in ("busy", "visits"))
        ]
        if names and self.model.diagram_parameters and not self._large:
            found = sensitivity(self.model, names)
            yield Paragraph(
                "The relative sensitivity is the percentage change of a measure m for a rise of 1% in a parameter θ."
            )
            yield Figure(
                "Relative sensitivities, the largest first.",
                partial(plots.sensitivity_figure, found),
            )
            yield from (*results.sensitivity_tables(found, 6), *results.notes(found.notes))

    def profit(self) -> Iterator[Block]:
        for name in (name for name in self._shown if name.lower() == "profit"):
            definition = self._definitions.definitions[name]
            if not any(isinstance(node, Quantity) for node in walk(definition)):
                yield equation(Name(name), definition)
            prices = [
                p
                for p in self.model.parameters_of([name])
                if p not in self.model.diagram_parameters
            ]
            for price in prices[:1]:
                yield from results.break_even_blocks(break_even(self.model, name, price))

    def check(self) -> Iterator[Block]:
        if self._solution is not None:
            yield (
                Paragraph(
                    "Every long-run measure and state probability was computed twice, by methods that share nothing but the model."
                )
                if not self._solution.check.residual
                else Paragraph("")
            )
            yield from results.check_blocks(self._solution.check)


def _equal_rates(model: Model) -> list[dict[str, object]]:
    """The papers' usual case: λ₁ = λ₂ = ... = λ, and likewise each other numbered family."""
    families: dict[str, list[str]] = {}
    for name in model.parameters:
        stem, _, index = name.partition("_")
        if index.isdecimal() and name in model.diagram_parameters:
            families.setdefault(stem, []).append(name)
    taken = {
        *model.parameters,
        *model.constants,
        *model.scope.clocks,
        *model.measures,
        *model.scope.defined,
    }
    case: dict[str, object] = {
        n: stem
        for stem, names in families.items()
        if len(names) > 1 and stem not in taken
        for n in names
    }
    return [case] if case and not model.phases else []


def _around(model: Model) -> dict[str, list[float]]:
    """From half to one and a half times each rate, as far as the model allows."""
    found: dict[str, list[float]] = {}
    for name in [
        name
        for name in model.parameters
        if name in model.diagram_parameters and model.parameters[name]
    ][:12]:
        for multiple in _MULTIPLES:
            value = multiple * (model.parameters[name] or 0)
            with suppress(ModelError):
                Point(model, {name: value}).checked()
                found.setdefault(name, []).append(float(value))
    return {name: values for name, values in found.items() if len(values) > 1}


def _round(span: float) -> float:
    """The next of 1, 2, 3 or 5 times a power of ten."""
    if not 0 < span < 1e290:
        return 100.0
    unit = 10.0 ** math.floor(math.log10(span))
    return next(step * unit for step in (1, 2, 3, 5, 10) if step * unit >= span * (1 - 1e-9))
