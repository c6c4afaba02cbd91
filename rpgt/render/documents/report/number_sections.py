"""The sections of the report that hold numbers and plots."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import zip_longest

from rpgt.errors import ModelWarning, listed
from rpgt.expressions.tree import Name
from rpgt.render.blocks import Block, Figure, Paragraph, Table, equation, paragraph, prose
from rpgt.render.documents import design, results, solution
from rpgt.render.figures import plots
from rpgt.render.figures.diagram.parts import state_column
from rpgt.render.measure_names import MeasureNames
from rpgt.render.numbers import column_of, given_number, quoted_number
from rpgt.render.text import Inline, in_a_list, joined, see, symbol
from rpgt.render.widths import inline_width
from rpgt.studies.report import Analysis, error_of
from rpgt.studies.sensitivity.study import Sensitivity
from rpgt.studies.solve import Solution, time_notes
from rpgt.studies.sweep import Sweep


class NumberSections:
    """The report's sections of numbers: each public method sets out the section of its name."""

    def __init__(self, analysis: Analysis, names: MeasureNames) -> None:
        self._analysis, self._names = analysis, names
        self._time = symbol(analysis.sheet.letters["t"])

    def values(self) -> Iterator[Block]:
        if (solved := self._analysis.solution) is None:
            lacking = listed(self._analysis.lacking)
            reason = f"no value or distribution is given for {lacking}"
            yield Paragraph(f"There are no numbers, since {reason}.")
            return
        yield Paragraph(
            "Shares of time and frequencies are those of the steady state, which is the long-run "
            "average where no limit exists."
        )
        yield from self._measure_tables(solved)
        if solved.states and not self._analysis.large:
            yield _states_table(solved)
        yield from solution.notes_together(solved.notes)

    def _measure_tables(self, solved: Solution) -> Iterator[Table]:
        names, phases = self._names, solved.model.phases
        values = {n: quoted_number(v, error_of(solved, n)) for n, v in solved.measures.items()}
        kinds = dict.fromkeys(name.rpartition(".")[2] for name in values if "." in name)
        rows: list[list[Inline]] = [
            [names.title(kind), *(values.pop(f"{p}.{kind}") for p in phases)]
            for kind in kinds
            if phases and all(f"{phase}.{kind}" in values for phase in phases)
        ]
        if rows:
            header = ["Measure", *(f"Phase {phase}" for phase in phases)]
            yield Table(header, rows, "l" + "r" * len(phases), caption="The measures of each phase")
        if rows := [[names.entry(n), v, names.explanation(n)] for n, v in values.items()]:
            header, caption = ["Measure", "Value", "Meaning"], "The values of the measures"
            yield Table(header, rows, "lrw", caption=caption).without_blank_columns()

    def importance(self) -> Iterator[Block]:
        if found := self._analysis.importance():
            yield from results.importance_section(found)

    def time(self) -> Iterator[Block]:
        if (solved := self._analysis.solution) is None:
            return
        alone = " Each phase is taken by itself, from its own initial state."
        yield prose(
            "Reliability is the probability of no failure up to time {t}, and availability that of "
            "working at time {t}{shown}." + (alone if solved.model.phases else ""),
            t=self._time,
            shown=see("over time"),
        )
        for diagram in solved.model.outlines:
            curves = dict(map(_curve, self._analysis.curves(diagram, solved.measures)))
            kinds = (self._names.phrase(name.rpartition(".")[2]) for name in curves)
            kinds = (k.removeprefix("the ") if isinstance(k, str) else k for k in kinds)
            caption = ("The ", *in_a_list(kinds), f"{solution.of_phase(diagram)} over time")
            yield self._time_table(curves, caption)
            time = ("Time, ", self._time)
            panels = [
                plots.Panel(self._names.label(name, timed=True), time, [curve], linear=True)
                for name, curve in curves.items()
            ]
            yield Figure(caption, partial(plots.curves_figure, panels), label="over time")
        for note in time_notes(self._analysis.time_check):
            warnings.warn(note, ModelWarning, stacklevel=2)
            yield Paragraph(note)

    def _time_table(self, curves: Mapping[str, plots.Curve], caption: Inline) -> Table:
        first = list(next(iter(curves.values())).x)
        every, error = max(1, (len(first) - 1) // 10), self._analysis.time_check.time_error
        header: list[Inline] = []
        columns: list[list[Inline]] = []
        before: list[Inline] = []
        # Each measure stands to the right of its own times, with no other times between.
        for name, curve in sorted(curves.items(), key=lambda each: list(each[1].x) != first):
            if (times := [given_number(t) for t in curve.x[::every]]) != before:
                header, columns, before = [*header, self._time], [*columns, times], times
            is_own = name in self._analysis.model.definitions.own
            usual = name.rpartition(".")[2].replace("_", " ").capitalize()
            header.append(self._names.key(name) if is_own else usual)
            columns.append(column_of(curve.y[::every], error or 0))
        rows = list(zip(*columns, strict=True))
        return Table(header, rows, "r" * len(header), caption=caption, label="over time")

    def sensitivity(self) -> Iterator[Block]:
        if found := self._analysis.sensitivity:
            yield results.RELATIVE
            shares = {n: {p: s for p, s in each.items() if s} for n, each in found.relative.items()}
            if shares := {name: each for name, each in shares.items() if each}:
                draw = partial(plots.sensitivity_figure, replace(found, relative=shares))
                yield Figure("The ranking of the relative sensitivities that are not 0", draw)
            yield from sensitivity_tables(found, self._names)
            yield from solution.notes_together(found.notes)

    def uncertainty(self) -> Iterator[Block]:
        if found := self._analysis.uncertainty():
            from rpgt.render.documents.report.uncertainty import uncertainty_section

            yield from uncertainty_section(found, self._names)

    def profit(self) -> Iterator[Block]:
        for name in self._analysis.shown:
            if name.lower() == "profit" and (solved := self._analysis.solution):
                value = quoted_number(solved.measures[name], error_of(solved, name))
                start = paragraph("The profit per unit time is ", value, ".")
                if (found := self._analysis.break_even(name)) is None:
                    yield start
                    continue
                roots = design.roots_of(found, 5)
                yield paragraph(start.text, (" It breaks even at ", *roots, ".") if roots else "")
                if found.expr is not None:
                    caption = "The break-even point in general"
                    yield equation(Name(found.parameter), found.expr, caption=caption)
                yield from solution.notes_together(found.notes)

    def check(self) -> Iterator[Block]:
        lines = solution.check_blocks(self._analysis.check())
        if texts := [line.text for line in lines if isinstance(line, Paragraph)]:
            yield Paragraph(joined(texts, " "))


def _states_table(solved: Solution) -> Table:
    """Return the states' probabilities, in two halves side by side if many and there is room."""
    statuses = [state.status for diagram in solved.model.diagrams for state in diagram.states]
    names = list(solved.states) if solved.model.phases else state_column(*solved.model.diagrams)[1]
    header, probabilities = ["State", "Status", "Probability"], column_of(solved.states.values())
    rows: list[Sequence[Inline]] = list(zip(names, statuses, probabilities, strict=True))
    caption = "The steady-state probability of each state"
    if len(rows) <= 6 or max(map(inline_width, names)) > 4:
        return Table(header, rows, "llr", caption=caption)
    half = math.ceil(len(rows) / 2)
    halves = zip_longest(rows[:half], rows[half:], fillvalue=("", "", ""))
    rows = [[*left, "", *right] for left, right in halves]
    return Table([*header, "", *header], rows, "llrlllr", caption=caption)


def _curve(sweep: Sweep) -> tuple[str, plots.Curve]:
    (times,), (name,) = sweep.parameters.values(), sweep.measures
    return name, plots.Curve("", times, sweep[name])


def sensitivity_tables(found: Sensitivity, names: MeasureNames) -> Iterator[Table]:
    """Yield the tables of derivatives and of relative sensitivities, a column to a measure.

    With several times, each measure has its own two, with a column to a parameter.
    """
    if found.time is not None and len(found.time) > 1:
        kinds = ("The derivatives of ", "The relative sensitivities of ")
        for name in found.measures:
            for kind, curves in zip(kinds, results.sensitivity_cells(found, name, 4), strict=True):
                caption = paragraph(kind, names.phrase(name), " over time").text
                yield results.table_over_time(found.time, curves, caption)
        return
    values = found.model.parameters
    parameters = [p for p in values if any(p in each for each in found.derivatives.values())]
    header = ["Parameter", "Value", *map(names.heading, found.measures)]

    def table(columns: Sequence[Mapping[str, list[Inline]]], caption: str, label: str) -> Table:
        rows = [
            [symbol(p), given_number(values[p] or 0), *(c.get(p, ["0"])[0] for c in columns)]
            for p in parameters
        ]
        return Table(header, rows, "l" + "r" * (len(header) - 1), 2, caption, label=label)

    cells = (results.sensitivity_cells(found, name, 4) for name in found.measures)
    slopes, shares = zip(*cells, strict=True)
    yield table(slopes, "The derivative of each measure with respect to each parameter", "")
    yield table(shares, "The relative sensitivities", "sensitivity")
