"""The sections of the report that hold numbers and plots."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

import numpy as np

from rpgt.errors import ModelError, ModelWarning, listed
from rpgt.methods.engine import Check
from rpgt.model.diagram import Diagram
from rpgt.model.model import Model
from rpgt.model.point import Point
from rpgt.render.blocks import Block, Figure, Paragraph, Table, number_of, prose
from rpgt.render.documents import results
from rpgt.render.figures import plots
from rpgt.studies.arguments import times_of
from rpgt.studies.break_even import break_even
from rpgt.studies.grid import time_name
from rpgt.studies.sensitivity import sensitivity
from rpgt.studies.solve import Solution, solve, time_notes
from rpgt.studies.sweep import sweep

_MULTIPLES = [Fraction(k, 4) for k in range(2, 7)]
_MOST_VARIED = 12


class NumberSections:
    """A method for each section."""

    def __init__(
        self,
        model: Model,
        asked: list[str],
        vary: Mapping[str, Any] | None,
        time: Sequence[float] | str | None,
        *,
        large: bool,
    ) -> None:
        self._model, self._asked, self._large = model, asked, large
        self._vary, self._times = vary, times_of(time)
        missing = [name for name in model.diagram_parameters if model.parameters[name] is None]
        self._checked = Check()
        self._lacking = [*missing, *model.general_clocks]

    @cached_property
    def _solution(self) -> Solution | None:
        return None if self._lacking else solve(self._model)

    @cached_property
    def _shown(self) -> list[str]:
        """The few measures that tables and plots follow."""
        definitions = self._model.definitions
        known = self._solution.measures if self._solution else {}
        usual = [n for n in definitions.headline() if n not in definitions.own and "." not in n]
        if self._model.phases:
            usual += definitions.own[:2] or [f"{phase}.mtsf" for phase in self._model.phases]
        money = [name for name in definitions.own if name.lower() in ("profit", "cost")]
        return [name for name in dict.fromkeys(self._asked or [*usual, *money]) if name in known]

    def values(self) -> Iterator[Block]:
        if self._solution is None:
            yield Paragraph(
                f"There are no numbers, since no value or law is given for {listed(self._lacking)}."
            )
            return
        yield from (*results.measures_table(self._solution), *results.notes(self._solution.notes))
        if not self._large:
            yield results.states_table(self._solution)

    def _curves(self, diagram: Diagram, values: Mapping[str, float]) -> Iterator[plots.Curve]:
        """Reliability over the system's life, and availability until it settles."""
        mtsf, mttr = (values[diagram.qualified(kind)] for kind in ("mtsf", "mttr"))
        life = Point(self._model).machine(diagram.duration).real if diagram.duration else 3 * mtsf
        settled = min(life, 10 * mttr) if mttr > 0 else life
        for kind, span in (("reliability", life), ("availability", settled)):
            name, times = (
                diagram.qualified(kind),
                self._times or np.linspace(0, _round(span), 51 if diagram.clocks else 101),
            )
            found = sweep(self._model, {time_name(self._model): times}, measures=name)
            self._checked |= Check(time_error=found.check.time_error)
            yield plots.Curve(name, np.array(times), found[name])

    def time(self) -> Iterator[Block]:
        if self._solution is None:
            return
        pairs = [list(self._curves(d, self._solution.measures)) for d in self._model.diagrams]
        yield prose(
            "Reliability is the probability of no failure up to time $t$, and availability that of "
            "working at time $t$."
        )
        if self._model.phases:
            yield Paragraph("Here each phase is taken by itself, from its own initial state.")
        for note in time_notes(self._checked):
            warnings.warn(note, ModelWarning, stacklevel=2)
            yield Paragraph(note)
        every = max(1, (len(pairs[0][0].x) - 1) // 10)
        for pair in pairs:
            header = [heading for curve in pair for heading in (results.symbol("t"), curve.name)]
            columns = [
                [number_of(v, 9) for v in part[::every]] for c in pair for part in (c.x, c.y)
            ]
            yield Table(header, list(zip(*columns, strict=True)), "rrrr")
        panels = {curve.name: [curve._replace(name="")] for pair in pairs for curve in pair}
        yield Figure(
            "Reliability and availability against time.",
            partial(plots.curves_figure, panels, "$t$"),
        )

    def tables(self) -> Iterator[Block]:
        if not self._shown or not (
            vary := self._vary or ({} if self._large else _around(self._model))
        ):
            return
        found = sweep(self._model, vary, measures=self._shown, one_at_a_time=True)
        moving = {n: v for n, v in found.measures.items() if len(np.unique(v)) > 1}
        still = [name for name in found.measures if name not in moving]
        remark = f" None of them changes {listed(still)}." if still else ""
        yield Paragraph(
            f"Each parameter is varied in turn, while the others keep their values.{remark}"
        )
        if moving:
            found = replace(found, measures=moving)
            yield results.sweep_table(found, 6)
            yield Figure(
                "The measures as each parameter varies.", partial(plots.sweep_figure, found)
            )

    def sensitivity(self) -> Iterator[Block]:
        values = self._solution.measures if self._solution else {}
        names = [name for name in self._shown if self._asked or name not in ("busy", "visits")]
        names = [name for name in names if math.isfinite(values[name]) and values[name]]
        if names and self._model.diagram_parameters and not self._large:
            found = sensitivity(self._model, names)
            yield from (results.RELATIVE, *results.sensitivity_tables(found, 6))
            yield from results.notes(found.notes)
            yield Figure(
                "Relative sensitivities, the largest first.",
                partial(plots.sensitivity_figure, found),
            )

    def profit(self) -> Iterator[Block]:
        model = self._model
        for name in (name for name in self._shown if name.lower() == "profit" and self._solution):
            prices = [p for p in model.parameters_of([name]) if p not in model.diagram_parameters]
            value = number_of(self._solution.measures[name] if self._solution else math.nan)
            yield prose("The profit per unit time is {value}.", value=value)
            for price in prices[:1]:
                yield from results.break_even_blocks(break_even(model, name, price))

    def check(self) -> Iterator[Block]:
        if self._solution is not None:
            yield from results.check_blocks(self._solution.check | self._checked)


def _around(model: Model) -> dict[str, list[float]]:
    """From half to one and a half times each rate, as far as the model allows."""
    found: dict[str, list[float]] = {}
    rates = {n: v for n, v in model.parameters.items() if v and n in model.diagram_parameters}
    for name, value in list(rates.items())[:_MOST_VARIED]:
        for multiple in _MULTIPLES:
            with suppress(ModelError):
                Point(model, {name: multiple * value}).checked()
                found.setdefault(name, []).append(float(multiple * value))
    return {name: values for name, values in found.items() if len(values) > 1}


def _round(span: float) -> float:
    """The next of 1, 2, 3 or 5 times a power of ten."""
    if not 0 < span < 1e290:
        return 100.0
    unit = 10.0 ** math.floor(math.log10(span))
    return next(step * unit for step in (1, 2, 3, 5, 10) if step * unit >= span * (1 - 1e-9))
