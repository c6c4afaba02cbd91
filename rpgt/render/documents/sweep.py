"""The tables of a sweep: a row for each point, or two-way tables as papers print them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from rpgt.aliases import Array
from rpgt.errors import LimitError, worded
from rpgt.expressions.tree import Name
from rpgt.formats.tables.matrices import VALUE, VARIED
from rpgt.model.point import time_name
from rpgt.render.blocks import Block, Paragraph, Table, paragraph
from rpgt.render.documents.solution import check_blocks, notes, title, under_captions
from rpgt.render.measure_names import MeasureNames
from rpgt.render.numbers import cell_of, column_of, given_value, number_of, number_sign
from rpgt.render.text import Inline, Sign, in_a_list, math_of, plain, symbol
from rpgt.studies.matrix import Matrix, Setting
from rpgt.studies.solve import time_notes

if TYPE_CHECKING:
    from rpgt.studies.sweep import Sweep

_Columns = list[list[Inline]]
_Symbols = dict[str, Inline]
_MOST_TYPESET = 20_000


def _row_table(sweep: Sweep, digits: int = 7, most: int | None = None) -> Table:
    """Return the first `most` rows of a sweep as a table."""
    rows = range(min(len(sweep), most or len(sweep)))
    keys: dict[Inline, list[Inline]] = {}
    align = ""
    if sweep.varied is not None and len(sweep.grids) > 1:
        keys[VARIED] = [symbol(sweep.varied[k]) for k in rows]
        keys[VALUE], align = [given_value(sweep[sweep.varied[k]][k]) for k in rows], "lr"
    for axis in sweep.grids[0].axes[len(keys) // 2 :]:
        for name in [axis.first] if axis.label else axis.columns:
            heading = axis.label if "*" in axis.label else symbol(axis.label or name)
            keys[heading] = [given_value(sweep[name][k]) for k in rows]
            align += "l" if isinstance(sweep[name][0], str) else "r"
    measured = ([number_of(values[k], digits) for k in rows] for values in sweep.measures.values())
    cells = list(zip(*keys.values(), *measured, strict=True))
    return Table([*keys, *sweep.measures], cells, align + "r" * len(sweep.measures), len(keys))


def sweep_tables(sweep: Sweep, digits: int | None = None) -> list[Table]:
    """Return the whole of a sweep as tables, in its own layout."""
    if len(sweep) > _MOST_TYPESET:
        raise LimitError(f"{len(sweep):,} points are too many to typeset. Write a .csv file.")
    if sweep.layout == "rows":
        return [_row_table(sweep, digits or 7)]
    return list(matrix_tables(sweep, digits))


def numbered_tables(sweep: Sweep) -> list[Table]:
    """Return a sweep's tables for a document of their own. Those with captions have numbers."""
    return [
        replace(table, number=str(k), caption=paragraph(table.caption, ".").text)
        if table.caption
        else table
        for k, table in enumerate(sweep_tables(sweep), 1)
    ]


def sweep_blocks(sweep: Sweep, most: int = 500) -> Iterator[Block]:
    """Set out a sweep, with at most `most` rows if each is a point, and its cross-check."""
    yield from title(sweep.model)
    if sweep.layout != "rows":
        yield from under_captions(sweep_tables(sweep))
    else:
        yield _row_table(sweep, most=most)
        if len(sweep) > most:
            remedy = worded(command="Write them all with -o FILE.csv", python="to_pandas() has all")
            yield Paragraph(f"These are the first {most} of {len(sweep):,} rows. {remedy}.")
    yield from (*notes(time_notes(sweep.check)), *check_blocks(sweep.check))


def matrix_tables(sweep: Sweep, digits: int | None = None) -> Iterator[Table]:
    """Yield a sweep's two-way tables with their captions, to so many significant digits.

    There is one for each measure, unless the sweep's layout is "nested".
    """
    names = MeasureNames(sweep.model)
    for matrix in sweep.matrices():
        symbols = _measure_symbols(sweep, matrix.measures, names)
        table = _framed(matrix, _measured(sweep, matrix, digits), names, symbols)
        yield replace(table, caption=_caption(sweep, matrix, names, symbols))


def _framed(matrix: Matrix, cells: _Columns, names: MeasureNames, symbols: _Symbols) -> Table:
    """Return the table that has these columns of values, with its headings above and beside."""
    measures = [symbols.get(c.measure) or names.key(c.measure) for c in matrix.columns]
    across = [column.setting for column in matrix.columns if column.setting]
    corner = [_key_heading(key, names) for key in matrix.keys]
    keys = [_key_cells(matrix, k, names) for k in range(len(corner))]
    header, groups = measures, _headings(across, names)
    if across and len(matrix.measures) == 1:
        header, groups = groups, header
        if len(corner) == 1 and across[0].value is not None:  # the measure stands in the corner
            corner, groups = measures[:1], []
            keys = [_headings([row[0] for row in matrix.rows], names)]
    align = "".join("l" if isinstance(column[0], tuple) else "r" for column in keys)
    rows = list(zip(*keys, *cells, strict=True))
    groups = [*[""] * len(corner), *groups] if groups else []
    return Table([*corner, *header], rows, align + "r" * len(header), len(corner), groups=groups)


def _measured(sweep: Sweep, matrix: Matrix, digits: int | None) -> _Columns:
    """Return the columns of a matrix's values. Those of one measure are rounded alike."""
    cells: dict[int, list[Inline]] = {}
    for name in matrix.measures:
        own = {k: c.points for k, c in enumerate(matrix.columns) if c.measure == name}
        points = np.column_stack(list(own.values())).ravel()
        found = _sure_cells(sweep[name][points], sweep.errors_of(name)[points], digits)
        cells |= {k: found[place :: len(own)] for place, k in enumerate(own)}
    return [cells[k] for k in sorted(cells)]


def _sure_cells(values: Array, errors: Array, digits: int | None) -> list[Inline]:
    """Return numbers to the same decimal place, but each with only the digits that hold."""
    with np.errstate(divide="ignore"):
        bounds = (10 ** np.ceil(np.log10(2 * errors)) / 2.001).tolist()
    columns = {bound: column_of(values, bound, digits) for bound in set(bounds)}
    return [columns[bound][k] for k, bound in enumerate(bounds)]


def _measure_symbols(sweep: Sweep, measures: list[str], names: MeasureNames) -> _Symbols:
    """Return the short headings that measures have: A₀ in the steady state, and A(t) over time."""
    model = sweep.model
    timed = [n for n in measures if model.definitions.varies(n)]
    timed = timed if (time := time_name(model)) in sweep.parameters else []
    found = {n: names.symbol(n) for n in measures if names.has_symbol(n) and n not in timed}
    taken = [n.partition("_")[0] for n in (*model.parameters, *model.constants, *model.measures)]
    letters = {n: n[0].upper() for n in timed if n.isalpha() and names.entry(n) == n.capitalize()}
    for name, letter in letters.items():
        if [*taken, *letters.values()].count(letter) == 1:
            found[name] = math_of(Name(letter), "(", Name(time), ")")
    return found


def _key_heading(key: str, names: MeasureNames) -> Inline:
    if key in (VALUE, VARIED):
        return "Value" if key == VALUE else "Parameter"
    return names.key(re.sub("_i$", "_*", key))


def _numbers(values: Sequence[float]) -> list[Sign]:
    """Return chosen values with all their digits, and to the same decimal place if that is near."""
    signs = [number_sign(value) for value in values]
    decimals = max((len(sign.text.partition(".")[2]) for sign in signs), default=0)
    if decimals > 4 or any(sign.text != sign.tex for sign in signs):
        return signs
    return [Sign(text := f"{value + 0.0:.{decimals}f}", text) for value in values]


def _headings(
    settings: Sequence[Setting], names: MeasureNames, *, named: bool = True
) -> list[Inline]:
    """Return each setting as a heading, such as "w = 0.80", or if not `named` as its value."""
    numbers: dict[str, list[float]] = {}
    for name, value in settings:
        if isinstance(value, float):
            numbers.setdefault(name, []).append(value)
    signs = {name: iter(_numbers(values)) for name, values in numbers.items()}

    def heading(name: str, value: float | str | None) -> Inline:
        if not isinstance(value, float):
            return symbol(name) if value is None else given_value(value)
        sign = next(signs[name])
        return paragraph(names.key(name), " = ", math_of(sign)).text if named else cell_of(sign)

    return [heading(*setting) for setting in settings]


def _key_cells(matrix: Matrix, k: int, names: MeasureNames) -> list[Inline]:
    """Return a column of the values that go down. An outer one stands only where it changes."""
    cells = _headings([row[k] for row in matrix.rows], names, named=matrix.keys[k] == VARIED)
    if k + 1 < len(matrix.keys) and VARIED not in matrix.keys:
        for place, (above, row) in enumerate(pairwise(matrix.rows), 1):
            if above[: k + 1] == row[: k + 1]:
                cells[place] = ""
    return cells


def _input_words(sweep: Sweep, name: str, names: MeasureNames) -> Inline:
    """Return an input's name for a caption, with the user's description if there is one."""
    words = re.sub("^[A-Z](?=[a-z])", lambda first: first[0].lower(), names.words(name))
    if any(axis.label == name and axis.of_distributions for g in sweep.grids for axis in g.axes):
        return paragraph("the distribution of ", f"the {words}" if words else names.key(name)).text
    start = " ".join(filter(None, ("every" if "*" in name else words and "the", words)))
    if words.count(" ") > 1:  # or α would seem to be the server, in "the rate of the server α"
        return paragraph(f"{start} (", names.key(name), ")").text
    if name == words:
        return start
    return paragraph(start and f"{start} ", names.key(name)).text


def _caption(sweep: Sweep, matrix: Matrix, names: MeasureNames, symbols: _Symbols) -> Inline:
    """Return a two-way table's caption: its measures, and what varies down and across."""

    def words(k: int, name: str) -> Inline:
        phrase = names.phrase(name) if k else names.subject(name)
        if name not in symbols or plain(symbols[name]).startswith(names.title(name)[:4]):  # MTBF
            return phrase
        return paragraph(phrase, " ", symbols[name]).text

    subject = in_a_list(words(k, name) for k, name in enumerate(matrix.measures))
    across = list(dict.fromkeys(c.setting for c in matrix.columns if c.setting))
    if across and across[0].value is None:
        *outer, key = matrix.keys
        each = paragraph("each ", "parameter" if key == VALUE else _key_heading(key, names)).text
        ending = " in turn takes the value on the left, while the others keep theirs"
        return paragraph(subject, " over time" * len(outer), " as ", each, ending).text
    if VARIED in matrix.keys:
        ending = " as each parameter varies, while the others keep their values"
        return paragraph(subject, " over time" * (len(matrix.keys) - 1), ending).text
    inputs = [*matrix.keys, *(setting.name for setting in across[:1])]
    each = in_a_list(_input_words(sweep, name, names) for name in inputs)
    return paragraph(subject, " against ", each).text
