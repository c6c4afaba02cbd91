"""The tables of how the measures respond to the parameters, laid out as papers lay them out."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from rpgt.aliases import Array
from rpgt.expressions.tree import Mark
from rpgt.render.blocks import Block, Table, paragraph
from rpgt.render.documents import results
from rpgt.render.documents.report.measure_names import MeasureNames
from rpgt.render.numbers import column_of, given_number
from rpgt.render.text import Inline, in_a_list, math_of, pieces, symbol
from rpgt.studies.report import error_of
from rpgt.studies.sensitivity.study import Sensitivity
from rpgt.studies.sweep import Sweep

VARIED = "varied"
"""The label of all the one-at-a-time tables."""


def changes(values: Array) -> bool:
    """Return whether the values differ by more than rounding."""
    return not np.allclose(values, values[0], rtol=1e-13, atol=0, equal_nan=True)


def one_at_a_time_tables(sweep: Sweep, names: MeasureNames) -> Iterator[Block]:
    """Set out the measures as each parameter varies in turn.

    A family such as λ₁, λ₂, λ₃ on the same values has a table for each measure, with a column for
    each member. The other parameters share one table, with a column for each measure.
    """
    if any(len(grid.axes) > 1 for grid in sweep.grids):
        yield _timed_table(sweep, names)
        return
    families = _families(sweep)
    for family in families:
        moved = [m for m in sweep.measures if changes(_along(sweep, m, family))]
        yield from (_family_table(sweep, family, measure, names) for measure in moved)
        if still := [names.phrase(m) for m in sweep.measures if m not in moved]:
            where, members = in_a_list(still, "or"), in_a_list(map(symbol, family), "or")
            yield paragraph("No change shows in ", where, " as ", members, " varies.")
    varied = (grid.varied for grid in sweep.grids)
    if alone := [name for name in varied if not any(name in family for family in families)]:
        yield _shared_table(sweep, alone, names)


def _timed_table(sweep: Sweep, names: MeasureNames) -> Table:
    """Return a table with a row for each value of a parameter at each time."""
    table = results.sweep_table(sweep)
    words: dict[Inline, Inline] = {"varied": "Parameter", "value": "Value"}
    header = [words.get(cell, cell) for cell in table.header[: table.keys]]
    header += (names.entry(name) for name in sweep.measures)
    columns = (column_of(v, sweep.check.time_error or 0) for v in sweep.measures.values())
    rows = [[*row[: table.keys], *cells] for row, *cells in zip(table.rows, *columns, strict=True)]
    caption = "The measures over time as each parameter varies"
    return replace(table, header=header, rows=rows, caption=caption, label=VARIED)


def _families(sweep: Sweep) -> list[list[str]]:
    """Return the families such as λ₁, λ₂, λ₃ whose members run over the same values."""
    stems: dict[str, list[str]] = {}
    for name in (grid.varied for grid in sweep.grids):
        stem, _, index = name.partition("_")
        if index.isdecimal():
            stems.setdefault(stem, []).append(name)
    several = (members for members in stems.values() if len(members) > 1)
    return [each for each in several if len({tuple(_along(sweep, p, [p])) for p in each}) == 1]


def _along(sweep: Sweep, column: str, varied: Sequence[str]) -> Array:
    """Return a column's values as each of these parameters varies in turn."""
    return np.concatenate([sweep[column][sweep.varied == name] for name in varied])


def _cells(sweep: Sweep, measure: str, varied: Sequence[str]) -> list[Inline]:
    return column_of(_along(sweep, measure, varied), error_of(sweep, measure))


def _family_table(sweep: Sweep, family: Sequence[str], measure: str, names: MeasureNames) -> Table:
    values, cells = _along(sweep, family[0], family[:1]), _cells(sweep, measure, family)
    rows = [[given_number(value), *cells[k :: len(values)]] for k, value in enumerate(values)]
    member = math_of(Mark(family[0].partition("_")[0], ("i",)))
    caption = (*names.subject(measure), " as each ", member, " in turn takes the value on the left")
    header = [member, *map(symbol, family)]
    return Table(header, rows, "r" * len(header), caption=caption, label=VARIED)


def _shared_table(sweep: Sweep, varied: Sequence[str], names: MeasureNames) -> Table:
    settings = [
        (symbol(name), " = ", *pieces(given_number(value)))
        for name in varied
        for value in _along(sweep, name, [name])
    ]
    columns = [_cells(sweep, measure, varied) for measure in sweep.measures]
    header = ["Parameter", *map(names.heading, sweep.measures)]
    caption = ("The measures as ", *in_a_list(map(symbol, varied), "or"), " varies")
    rows = list(zip(settings, *columns, strict=True))
    return Table(header, rows, "l" + "r" * len(columns), caption=caption, label=VARIED)


def sensitivity_tables(found: Sensitivity, names: MeasureNames) -> Iterator[Table]:
    """Yield the tables of derivatives and of relative sensitivities, a column to a measure."""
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
