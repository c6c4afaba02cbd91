"""The sections of the report that hold numbers and plots."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from rpgt.errors import ModelWarning, listed
from rpgt.render.blocks import Block, Figure, Paragraph, prose, symbol
from rpgt.render.documents import results, solution
from rpgt.render.figures import plots
from rpgt.render.numbers import number_of, number_table
from rpgt.studies.report import Analysis
from rpgt.studies.solve import time_notes
from rpgt.studies.sweep import Sweep


class NumberSections:
    """Each public method lays out the section of its name."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis

    def values(self) -> Iterator[Block]:
        if (solved := self._analysis.solution) is None:
            lacking = listed(self._analysis.lacking)
            yield Paragraph(f"There are no numbers, since no value or law is given for {lacking}.")
            return
        yield from (*solution.measures_table(solved), *solution.notes(solved.notes))
        if not self._analysis.large:
            yield solution.states_table(solved)

    def time(self) -> Iterator[Block]:
        if (solved := self._analysis.solution) is None:
            return
        sweeps = (self._analysis.curves(d, solved.measures) for d in solved.model.diagrams)
        pairs = [list(map(_curve, pair)) for pair in sweeps]
        yield prose(
            "Reliability is the probability of no failure up to time $t$, and availability that of "
            "working at time $t$."
        )
        if solved.model.phases:
            yield Paragraph("Here each phase is taken by itself, from its own initial state.")
        for note in time_notes(self._analysis.time_check):
            warnings.warn(note, ModelWarning, stacklevel=2)
            yield Paragraph(note)
        every = max(1, (len(pairs[0][0].x) - 1) // 10)
        for pair in pairs:
            header = [heading for curve in pair for heading in (symbol("t"), curve.name)]
            columns = [part[::every] for curve in pair for part in (curve.x, curve.y)]
            yield number_table(header, columns, 9)
        panels = {curve.name: [curve._replace(name="")] for pair in pairs for curve in pair}
        caption = "Reliability and availability against time."
        yield Figure(caption, partial(plots.curves_figure, panels, "$t$"))

    def tables(self) -> Iterator[Block]:
        if (found := self._analysis.one_at_a_time()) is None:
            return
        moving = {n: v for n, v in found.measures.items() if len(np.unique(v)) > 1}
        still = [name for name in found.measures if name not in moving]
        text = "Each parameter is varied in turn, while the others keep their values."
        yield Paragraph(f"{text} None of them changes {listed(still)}." if still else text)
        if moving:
            found = replace(found, measures=moving)
            yield results.sweep_table(found, 6)
            caption = "The measures as each parameter varies."
            yield Figure(caption, partial(plots.sweep_figure, found))

    def sensitivity(self) -> Iterator[Block]:
        if found := self._analysis.sensitivity():
            yield from (results.RELATIVE, *results.sensitivity_tables(found, 6))
            yield from solution.notes(found.notes)
            caption = "Relative sensitivities, the largest first."
            yield Figure(caption, partial(plots.sensitivity_figure, found))

    def profit(self) -> Iterator[Block]:
        for name in self._analysis.shown:
            if name.lower() == "profit" and (solved := self._analysis.solution):
                value = number_of(solved.measures[name])
                yield prose("The profit per unit time is {value}.", value=value)
                if found := self._analysis.break_even(name):
                    yield from results.break_even_blocks(found)

    def check(self) -> Iterator[Block]:
        if solved := self._analysis.solution:
            yield from solution.check_blocks(solved.check | self._analysis.time_check)


def _curve(sweep: Sweep) -> plots.Curve:
    (times,), (name,) = sweep.parameters.values(), sweep.measures
    return plots.Curve(name, times, sweep[name])
