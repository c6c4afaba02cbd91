"""The pages that show break-even points and optima, singly or as tables."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from rpgt.expressions.tree import Expr, Name
from rpgt.render.blocks import Block, Figure, Table, equation, paragraph
from rpgt.render.documents.solution import check_blocks, notes, title, under_captions
from rpgt.render.measure_names import MeasureNames
from rpgt.render.numbers import (
    given_number,
    given_value,
    number_of,
    number_sign,
    number_text,
    sure_sign,
)
from rpgt.render.text import (
    EQUALS,
    Inline,
    Pieces,
    Sign,
    in_a_list,
    joined,
    math_of,
    pieces,
    see,
    symbol,
)

if TYPE_CHECKING:  # to show one study is no reason to import them all
    import matplotlib.figure

    from rpgt.studies.break_even.study import BreakEven
    from rpgt.studies.each import Rows
    from rpgt.studies.optimise.study import Optimum

_LESS, _MORE = Sign(" < ", "<"), Sign(" > ", ">")
_MOST_QUOTED, _NONE = 5, "—"


def _point(row: Optimum, digits: int) -> Pieces:
    """Return the best point, as in "λ = 0.1, w = 2"."""
    return joined(math_of(Name(name), EQUALS, sign) for name, sign in _best(row, digits).items())


def _extreme(row: Optimum) -> str:
    return "greatest" if row.maximised else "least"


def optimum_blocks(result: Optimum) -> Iterator[Block]:
    """Set out the best point that was found, and the constraints there."""
    yield from title(result.model)
    value, best, extreme = number_of(result.value), _point(result, 10), _extreme(result)
    if result.unbounded:
        start = f"There seems to be no {extreme} {result.measure}: it runs away near "
        yield paragraph(start, best, ".")
    elif result.feasible:
        yield paragraph(f"The {extreme} {result.measure} is ", value, ", at ", best, ".")
    else:
        start = "Nothing feasible was found: no point tried meets every constraint. The nearest is "
        yield paragraph(start, best, f", where {result.measure} is ", value, ".")
    if rows := [[text, number_of(side, 12)] for text, side in result.constraints.items()]:
        yield Table(["constraint", "left side"], rows, "lr")
    if bounds := joined(map(symbol, result.on_bounds)):
        yield paragraph("The point is on a bound of ", bounds, ". A wider range may do better.")
    yield from (*notes(result.notes), *check_blocks(result.check))


def roots_of(result: BreakEven, digits: int = 10) -> Pieces:
    """Return the break-even points in words, as in "λ = 0.1 and at λ = 0.4"."""
    name, roots = Name(result.parameter), _cut_offs(result, digits).values()
    return joined((math_of(name, EQUALS, root) for root in roots), " and at ")


def break_even_blocks(result: BreakEven) -> Iterator[Block]:
    """Set out the values at which a measure reaches its target, and their formula if any."""
    if answers := roots_of(result):
        target = number_text(result.target, 15)
        yield paragraph(f"The value of {result.measure} is {target} at ", answers, ".")
    if result.expr is not None:
        yield equation(Name(result.parameter), result.expr)
    yield from (*notes(result.notes), *check_blocks(result.check))


def rows_blocks(result: Rows[Any]) -> Iterator[Block]:
    """Set out a table of break-even points or of optima as a page, with its notes and checks."""
    yield from title(result.model)
    if hasattr(first := result.rows[0], "best"):
        yield from under_captions([optima_table(result, 10)])
    else:
        yield from under_captions([cut_off_table(result, 10)])
        if (expr := _common_formula(result)) is not None:
            yield equation(Name(first.parameter), expr)
    yield from (*_row_notes(result), *check_blocks(result.check))


def cut_off_section(
    result: Rows[BreakEven], label: str = "cut-offs", digits: int = 7, show: str = "both"
) -> Iterator[Block]:
    """Set out break-even points for a report: a sentence, their table and the measure's graph."""
    names, first = MeasureNames(result.model), result.rows[0]
    drawn, table, figure = f"{label}-graph", show != "figure", show != "table"
    is_ringed = table and figure and any(row.values for row in result.rows)
    ringed = (" The cut-off points are ringed on the graph", see(drawn), ".") * is_ringed
    yield paragraph(_cut_off_sentence(result, digits), see(label if table else drawn), ".", ringed)
    if table:
        yield cut_off_table(result, digits).for_report(label=label)
    if figure:
        against = (*names.subject(first.measure), " against ", symbol(first.parameter))
        yield Figure((*against, *_for_each(result)), lambda: cut_off_figure(result), label=drawn)
    yield from _row_notes(result, list(filter(_has_no_root, result.rows)))


def optima_section(
    result: Rows[Optimum], label: str = "optima", digits: int = 7
) -> Iterator[Block]:
    """Set out optima for a report: a sentence and their table."""
    yield paragraph(_optima_sentence(result, digits), see(label), ".")
    yield optima_table(result, digits).for_report(label=label)
    yield from _row_notes(result)


def _table(
    result: Rows[Any], header: list[Inline], cells: list[list[Inline]], caption: Inline
) -> Table:
    """Return a table with each row's values on the left of its `cells`, the last of them words."""
    header = [*map(MeasureNames(result.model).key, result.keys), *header]
    rows = [
        [*(given_value(row.parameters[name]) for name in result.keys.values()), *own]
        for row, own in zip(result.rows, cells, strict=True)
    ]
    return Table(header, rows, "r" * (len(header) - 1) + "l", max(len(result.keys), 1), caption)


def _quoted(result: Rows[Any], rows: Sequence[Any], words: Callable[[Any], Inline]) -> Pieces:
    """Return "… when F = 80 and … when F = 180": the `words` of each row, or of both ends."""
    names, parts = MeasureNames(result.model), []
    for row in rows if len(rows) <= _MOST_QUOTED else [rows[0], rows[-1]]:
        when = (" when ", *_place(result, row, names)) if result.keys else ()
        parts.append((*pieces(words(row)), *when))
    return in_a_list(parts)


def _place(result: Rows[Any], row: BreakEven | Optimum, names: MeasureNames) -> Pieces:
    """Return the values of a row, as in "C₄ = 100, λ = 0.1"."""
    return joined(names.setting(key, row.parameters[name]) for key, name in result.keys.items())


def _for_each(result: Rows[Any]) -> Pieces:
    keys = list(map(MeasureNames(result.model).key, result.keys))
    return (", for each value of ", *in_a_list(keys)) if keys else ()


def _row_notes(result: Rows[Any], left_out: Sequence[BreakEven] = ()) -> Iterator[Block]:
    """Yield each note once, after the rows that it is about unless it is about them all."""
    names, about = MeasureNames(result.model), dict[str, list[Any]]()
    for row in result.rows:
        for note in () if row in left_out else row.notes:
            about.setdefault(note, []).append(row)
    for note, rows in about.items():
        if len(rows) == len(result.rows):
            yield from notes([note])
            continue
        places = joined((_place(result, row, names) for row in rows[:_MOST_QUOTED]), "; ")
        more = f" and {len(rows) - _MOST_QUOTED} more" if len(rows) > _MOST_QUOTED else ""
        yield paragraph("At ", places, f"{more}: {note}")


def _has_no_root(row: BreakEven) -> bool:
    """Return whether it is proved that a row has no root. Its table then says all there is."""
    return not row.values and row.above is not None and "roots" in row.check.compared


def _common_formula(result: Rows[BreakEven]) -> Expr | None:
    """Return the formula of the root, if every row that was solved has the same."""
    formulas = {row.expr for row in result.rows if row._equation}
    return formulas.pop() if len(formulas) == 1 else None


def _cut_off_caption(result: Rows[BreakEven]) -> Pieces:
    first = result.rows[0]
    phrase = pieces(MeasureNames(result.model).phrase(first.measure))
    start = "Cut-off points of ", symbol(first.parameter), ", at which ", *phrase, " is "
    return (*start, *pieces(given_number(first.target)), *_for_each(result))


def _side(row: BreakEven) -> Pieces:
    return ("above ", *pieces(given_number(row.target))) if row.target else ("positive",)


def _cut_offs(row: BreakEven, digits: int) -> dict[float, Sign]:
    """Return each root with its sure digits, and with more than `digits` if two would be alike."""
    roots = list(zip(row.values, row.errors, strict=True))
    found = {value: sure_sign(value, error if value else 0, digits) for value, error in roots}
    return found if len(set(found.values())) == len(found) or digits > 15 else _cut_offs(row, 16)


def _where_above(row: BreakEven, digits: int) -> Inline:
    """Return where the measure is above its target, as in "C₀ > 200" or "0.1 < λ < 0.4"."""
    if row.above is None:
        return "not known" if row._equation else _NONE
    ends = {end: number_sign(end) for end in row._between if math.isfinite(end)}
    ends |= _cut_offs(row, digits)
    name, ranges = Name(row.parameter), list[Inline]()
    for low, high in row.above:
        if low in ends and high in ends:
            ranges.append(math_of(ends[low], _LESS, name, _LESS, ends[high]))
        elif low in ends or high in ends:
            sign, end = (_MORE, low) if low in ends else (_LESS, high)
            ranges.append(math_of(name, sign, ends[end]))
        else:
            ranges.append(("every ", math_of(name)))
    return joined(ranges, " or ") or ("no ", math_of(name))


def cut_off_table(result: Rows[BreakEven], digits: int = 7) -> Table:
    """Return the table of each row's break-even points, and the side that is above the target."""
    names, first = MeasureNames(result.model), result.rows[0]
    side = (*pieces(names.key(first.measure)), " is ", *_side(first), " for")
    header: list[Inline] = [("Cut-off ", symbol(first.parameter)), side]
    rows: list[list[Inline]] = []
    for row in result.rows:
        roots = joined(map(math_of, _cut_offs(row, digits).values()))
        none = "none" if row._equation else "not solved"
        rows.append([roots or none, _where_above(row, digits)])
    return _table(result, header, rows, _cut_off_caption(result))


def _cut_off_sentence(result: Rows[BreakEven], digits: int) -> Pieces:
    """Return the sentence, with no full stop, on where the measure is above its target."""
    names, first = MeasureNames(result.model), result.rows[0]
    if not (known := [row for row in result.rows if row.above is not None]):
        return (*_cut_off_caption(result), ", are as shown")
    ranges = _quoted(result, known, lambda row: ("for ", *pieces(_where_above(row, digits))))
    return (*names.subject(first.measure), " is ", *_side(first), " ", *ranges)


def cut_off_figure(result: Rows[BreakEven], title: str = "") -> matplotlib.figure.Figure:
    """Plot the measure against the parameter, with a curve for each row and its roots marked."""
    from rpgt.render.figures.pictures import DrawnNames  # matplotlib is slow to import
    from rpgt.render.figures.plots import Curve, Panel, curves_figure
    from rpgt.studies.break_even.study import curves_about

    names, rows = DrawnNames(result.model), [row for row in result.rows if row._equation]
    x, curves = curves_about(rows)
    first, keys = rows[0], list(result.keys)
    timed = bool(first._equation and first._equation.times)
    panel = Panel(
        names.label(first.measure, timed=timed),
        names.label(first.parameter),
        [Curve(_place(result, row, names), x, y) for row, y in zip(rows, curves, strict=True)],
        names.words(keys[0]) if len(keys) == 1 else "",
        [(value, row.target) for row in rows for value in row.values],
        "Cut-off point",
    )
    left_out = "Values that could not be solved are left out." * (len(rows) < len(result.rows))
    return curves_figure([panel], title, left_out)


def _best(row: Optimum, digits: int) -> dict[str, Sign]:
    errors = {n: e for n, e in row.errors.items() if n not in row.on_bounds}
    return {name: sure_sign(value, errors.get(name, 0), digits) for name, value in row.best.items()}


def _remark(row: Optimum) -> Inline:
    if not row.best:
        return "not solved"
    if not row.feasible or row.unbounded:
        return "seems unbounded" if row.feasible else "nothing feasible found"
    level = [symbol(name) for name, error in row.errors.items() if error == math.inf]
    remarks = [(*in_a_list(level), " not unique")] if level else []
    if row.on_bounds:
        remarks.append(("on a bound of ", *in_a_list(map(symbol, row.on_bounds))))
    return joined(remarks, "; ")


def _is_optimum(row: Optimum) -> bool:
    return row.feasible and not row.unbounded


def optima_table(result: Rows[Optimum], digits: int = 7) -> Table:
    """Return the table of each row's best point and the measure there, or why it has none."""
    names, first = MeasureNames(result.model), result.rows[0]
    free = list(dict.fromkeys(name for row in result.rows for name in row.best))
    header = [*(("Best ", symbol(name)) for name in free), names.key(first.measure), "Remark"]
    rows = []
    for row in result.rows:
        cells: list[Inline] = [_NONE] * (len(free) + 1)
        if _is_optimum(row):
            best = _best(row, digits)
            cells = [*(math_of(best[name]) for name in free), number_of(row.value, digits)]
        rows.append([*cells, _remark(row)])
    caption = ("The values that make ", *pieces(names.phrase(first.measure)), f" {_extreme(first)}")
    return _table(result, header, rows, (*caption, *_for_each(result))).without_blank_columns()


def _optima_sentence(result: Rows[Optimum], digits: int) -> Pieces:
    """Return the sentence, with no full stop, on where the measure is best."""
    names, first = MeasureNames(result.model), result.rows[0]
    if not (found := list(filter(_is_optimum, result.rows))):
        return ("No optimum of ", *pieces(names.phrase(first.measure)), " was found")
    points = _quoted(result, found, lambda row: ("at ", *_point(row, digits)))
    return (*names.subject(first.measure), f" is {_extreme(first)} ", *points)
