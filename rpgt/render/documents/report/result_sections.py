"""The report's tables and figures of results, each with sentences made from its numbers."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress, groupby
from typing import Any

import numpy as np

from rpgt.model.model import Model
from rpgt.model.point import time_name
from rpgt.model.results import Entry
from rpgt.render.blocks import Block, Figure, Paragraph, Table, paragraph
from rpgt.render.documents.comparison import comparison_section
from rpgt.render.documents.design import cut_off_section, optima_section
from rpgt.render.documents.report.number_sections import sensitivity_tables
from rpgt.render.documents.results import RELATIVE, relative_error
from rpgt.render.documents.solution import notes_together
from rpgt.render.documents.sweep import matrix_tables, sweep_tables
from rpgt.render.figures import plots
from rpgt.render.measure_names import MeasureNames
from rpgt.render.numbers import column_of, quoted_number, sure_sign
from rpgt.render.text import (
    Inline,
    Pieces,
    in_a_list,
    joined,
    math_of,
    pieces,
    plain,
    see,
)
from rpgt.studies.each import as_rows
from rpgt.studies.grid import Axis
from rpgt.studies.report import Analysis
from rpgt.studies.results import Lines, Subsystem, at_entry, lines_of, moving, with_like_values
from rpgt.studies.sensitivity.study import Sensitivity
from rpgt.studies.solve import time_notes
from rpgt.studies.sweep import Sweep

_LEVEL = "shows no change"
_MOST_PANELS, _MOST_NAMED = 6, 3


class ResultSections:
    """The report's sections of results: each public method sets out the section of its name."""

    def __init__(self, analysis: Analysis, *, chosen: bool) -> None:
        self._analysis, self._chosen = analysis, chosen

    def results(self) -> Iterator[Block]:
        for entry, found in self._analysis.results:
            model = next(iter(found.models.values())) if hasattr(found, "models") else found.model
            with at_entry(entry, model):
                blocks = _entry_blocks(entry, found, model)
            for block in map(MeasureNames(model).in_symbols, blocks):
                if isinstance(block, Figure):
                    block = replace(block, make=partial(self._drawn, entry, block.make))
                yield block

    def _drawn(self, entry: Entry, make: Callable[[], Any]) -> Any:
        with at_entry(entry, self._analysis.model):
            return make()

    def tables(self) -> Iterator[Block]:
        if (singly := self._analysis.one_at_a_time()) is None:
            return
        if both := self._analysis.two_way(singly):
            yield from _sweep_blocks(both, "two-way", shown=moving(both))
            if len(singly.grids) == 2:  # it has shown all that there is to vary
                return
        start = "Each parameter is varied in turn, while the others keep their values. "
        show = "table" if both else "both"
        yield from _opened(start, _sweep_blocks(singly, "varied", show=show, shown=moving(singly)))

    def maintenance(self) -> Iterator[Block]:
        if not (found := self._analysis.subsystems(even_if_slow=self._chosen)):
            return
        yield paragraph(
            "The failure and repair parameters of each subsystem are varied in turn, from half to "
            "twice their values, while the others keep theirs",
            see("subsystems"),
            ".",
        )
        for each in found:
            (table,) = matrix_tables(each.matrix)
            caption = f"The availability against the failures and repairs of {_units(each.units)}"
            yield replace(table, caption=caption, label="subsystems")
        yield from self._ranking(found)

    def _ranking(self, found: Sequence[Subsystem]) -> Iterator[Block]:
        """Rank the subsystems for maintenance. Those that the errors cannot part share a rank."""
        ranks = [
            1 + sum(o.by_repairs - o.error > each.by_repairs + each.error for o in found)
            for each in found
        ]
        first = [
            unit for each, k in zip(found, ranks, strict=True) if k == 1 for unit in each.units
        ]
        covered = {unit for each in found for unit in each.units}
        plant = self._analysis.model.plant
        left = [unit.name for unit in (plant.units if plant else ()) if unit.name not in covered]
        yield paragraph(
            "The subsystems are ranked for maintenance by how far the availability moves over "
            "the range of their repair parameter",
            see("ranking"),
            f". It moves most with the repairs of {_units(first)}." if max(ranks) > 1 else ".",
            f" With no failure and repair parameters of their own, these units are not ranked: "
            f"{_units(left)}." * bool(left),
        )
        error = max(each.error for each in found)
        columns = (
            list(map(str, ranks)),
            [_units(each.units) for each in found],
            column_of((each.by_repairs for each in found), error),
            column_of((each.by_failures for each in found), error),
        )
        header = ["Rank", "Subsystem", "Change with its repairs", "Change with its failures"]
        caption = "The ranking for maintenance, by the change in the availability"
        yield Table(header, list(zip(*columns, strict=True)), "rlrr", 2, caption, label="ranking")


def _units(names: Sequence[str]) -> str:
    return plain(in_a_list(names)) if names else ""


def _entry_blocks(entry: Entry, found: Any, model: Model) -> list[Block]:
    """Set out one entry of [[results]] as it asks to be shown, after the values that it sets."""
    names = MeasureNames(model)
    hidden = {"table": Figure, "figure": Table}.get(entry.show)
    blocks = [block for block in _study_blocks(entry, found) if type(block) is not hidden]
    if entry.caption:
        kinds = [kind for kind in (Figure, Table) if kind in map(type, blocks)]
        # The table of these studies holds other numbers than their figure, which has the caption.
        for kind in kinds[:1] if entry.study in ("break-even", "compare") else kinds:
            blocks = list(_captioned(blocks, kind, names.typeset(entry.caption)))
    settings = [names.typed_setting(name, text, verb=" is ") for name, text in entry.set.items()]
    settings = [(f"phase {entry.phase} is taken by itself",)] * bool(entry.phase) + settings
    start = ("Here ", *in_a_list(settings), ". ") if settings else ()
    return _opened((*start, *_searched(entry, names)), blocks)


def _study_blocks(entry: Entry, found: Any) -> Iterator[Block]:
    label = str(entry.place)
    if entry.study == "sweep":
        return _sweep_blocks(found, label, entry.show, entry.together, entry.digits)
    if entry.study == "sensitivity":
        return _sensitivity_blocks(found, label)
    if entry.study == "compare":
        return comparison_section(found)
    if entry.study == "break-even":
        return cut_off_section(as_rows(found), label, entry.digits or 7, entry.show)
    return optima_section(as_rows(found), label, entry.digits or 7)


def _searched(entry: Entry, names: MeasureNames) -> Pieces:
    """Return a sentence on the ranges and constraints of an optimum, which holds only for them."""
    if entry.study != "optimise":
        return ()

    def described(name: str, values: str) -> Pieces:
        low, *rest = (end.strip() for end in re.split(r"\.\.|:", values))
        text = f"from {low} to {rest[0]}" if len(rest) == 1 else f"among {values}"
        if len(rest) == 2 and rest[1].isdecimal() and ".." not in values:
            text = f"among {rest[1]} values from {low} to {rest[0]}"
        return (*pieces(names.key(name)), " ", *names.as_typed(text))

    ranges = in_a_list(described(*each) for each in entry.vary.items())
    rules = list(map(names.as_typed, entry.subject_to))
    return ("We choose ", *ranges, *((", subject to ", *in_a_list(rules)) if rules else ()), ". ")


def _opened(start: Inline, blocks: Iterable[Block]) -> list[Block]:
    """Return the blocks with these words before them, in their first paragraph if they have one."""
    first, *rest = blocks
    if isinstance(first, Paragraph):
        return [paragraph(start, first.text), *rest]
    return [paragraph(start), first, *rest] if start else [first, *rest]


def _captioned(blocks: Sequence[Block], kind: type, caption: Inline) -> Iterator[Block]:
    """Put the author's caption on the blocks of one kind. Each of several also keeps its own."""
    several = list(map(type, blocks)).count(kind) > 1
    stop = " " if plain(caption).endswith(".") else ". "
    for block in blocks:
        if isinstance(block, Table | Figure) and type(block) is kind:
            both = paragraph(caption, stop, block.caption).text
            block = replace(block, caption=both if several else caption)
        yield block


def _sweep_blocks(
    found: Sweep,
    label: str,
    show: str = "both",
    together: bool = False,
    digits: int | None = None,
    shown: Sequence[str] | None = None,
) -> Iterator[Block]:
    """Set out what a sweep's numbers say, and the tables and figures of the measures `shown`."""
    names = MeasureNames(found.model)
    first, *others = _findings(found, names)
    rest = (piece for sentence in others for piece in (" ", *sentence, "."))
    fixed = [axis for axis in found.grids[0].axes if len(axis) == 1]
    fixed = [axis for axis in fixed if axis.is_time or found.varied is None]
    at = [names.setting(axis.label, axis.values[0]) for axis in fixed]
    start = ("These values are for ", *in_a_list(at), ". ") if at else ()
    yield paragraph(start, first, see(label), ".", *rest)
    if shown is not None:
        found = replace(found, measures={name: found[name] for name in shown})
    if show != "figure" and found.measures:
        yield from (replace(table, label=label) for table in _tables(found, names, digits))
    if show != "table" and found.measures:
        parts = with_like_values(found)  # a figure for each, so that every axis has true values
        parts = parts if len(parts) * len(found.measures) > _MOST_PANELS else [found]
        draw = partial(plots.sweep_figure, together=together)
        yield from (Figure(_against(p, names), partial(draw, p), label=label) for p in parts)
    yield from map(Paragraph, time_notes(found.check))


def _tables(found: Sweep, names: MeasureNames, digits: int | None) -> list[Table]:
    if found.layout != "rows":
        return sweep_tables(found, digits)
    (table,) = sweep_tables(found, digits)
    header = [*table.header[: table.keys], *map(names.key, found.measures)]
    return [replace(table, header=header).for_report(_against(found, names))]


def _against(found: Sweep, names: MeasureNames) -> Pieces:
    """Return a caption such as "The availability against λ and w"."""
    is_few = len(found.measures) <= _MOST_NAMED
    subject = names.subjects(found.measures) if is_few else ("The measures",)
    axes = {axis.label: axis for grid in found.grids for axis in grid.axes}
    keys = [names.key(name) for name, axis in axes.items() if not axis.is_time]
    time = " over time" * (len(keys) < len(axes))
    if len(found.grids) > 1:
        return (*subject, time, " as ", *in_a_list(keys, "or"), " varies")
    link = ", for each " if time else " against "
    return (*subject, time, *((link, *in_a_list(keys)) if keys else ()))


def _findings(found: Sweep, names: MeasureNames) -> Iterator[Pieces]:
    """Yield sentences, with no full stops, on how each measure moves and between what values."""
    times = found.parameters.get(time_name(found.model), np.zeros(1))
    # At time 0 nothing has happened, so no parameter has had its effect.
    after_0 = bool(times.min() == 0 < times.max())
    for name in found.measures:
        subject, values = names.subject(name), found[name]
        if np.isnan(values).any():
            yield (*subject, " is undefined at some of these points")
            continue
        lines = list(lines_of(found, name, after_0=after_0))
        axes = [each.axis for each in lines if not each.is_level()]
        if clauses := list(_clauses(lines, names)):
            if after_0 and not lines[0].axis.is_time:
                time = names.key(time_name(found.model))
                subject = ("For ", *pieces(time), " > 0, ", *pieces(names.phrase(name)))
            *start, last = clauses
            yield (*subject, " ", *joined(start), ", and " * bool(start), *last)
            subject = ("It",)
        low, high = (_point(found, name, int(k), axes) for k in (values.argmin(), values.argmax()))
        if not axes:
            yield (*subject, " is ", *low)
        elif len(found.measures) <= _MOST_NAMED:
            yield (*subject, " ranges from ", *low, " to ", *high)


def _point(found: Sweep, name: str, row: int, axes: Sequence[Axis]) -> Pieces:
    """Return a measure's value in a row, and in brackets the settings that make a difference."""
    names, value = MeasureNames(found.model), found[name][row]
    own = axes
    if found.varied is not None and axes:  # the names that are not varied have their own values
        own = next(grid.axes for grid in found.grids if grid.varied == found.varied[row])
    if axes and axes[-1].is_time and (times := found[axes[-1].label])[row] == 0:
        own = axes[-1:] if (found[name][times == 0] == value).all() else own  # all start alike
    where = joined(names.setting(a.label, found[a.first][row]) for a in own)
    number = pieces(quoted_number(value, float(found.errors_of(name)[row])))
    return (*number, " (", *where, ")") if where else number


def _clauses(lines: Sequence[Lines], names: MeasureNames) -> Iterator[Pieces]:
    """Yield clauses such as "falls as λ₁ or λ₂ increases", with any on no change last."""
    by_trend: dict[str, list[Inline]] = {}
    for each in lines:
        if not (each.axis.is_time or each.axis.of_distributions):
            by_trend.setdefault(trend(each), []).append(names.key(each.axis.label))
    level = by_trend.pop(_LEVEL, None)
    for words, keys in by_trend.items():
        yield (words, " as ", *in_a_list(keys, "or"), " increases")
    for each in lines:
        if each.axis.is_time:
            yield (trend(each), " over time")
        elif each.axis.of_distributions:
            yield _of_distributions(each, names)
    if level:
        yield (_LEVEL, " with ", *in_a_list(level, "or"))


def trend(lines: Lines) -> str:
    """Return the words that are true of every line as its axis increases."""
    steps = lines.steps()
    if lines.is_level():
        return _LEVEL
    turns = {tuple(sign for sign, _ in groupby(filter(None, line))) for line in steps}
    for sign, word in ((1, "rises"), (-1, "falls")):
        if turns - {()} == {(sign,)}:
            return word if all(map(all, steps)) else f"{word} or stays level"
        if turns == {(sign, -sign)}:
            return f"first {word} and then {'falls' if sign > 0 else 'rises'}"
    return "both rises and falls" if any(turns) else "changes little"


def _of_distributions(lines: Lines, names: MeasureNames) -> Pieces:
    """Say which distribution gives the greatest values, and which the least, if one always does."""
    ends = {"greatest": lines.leader(1), "least": lines.leader(-1)}
    each = [
        (word, " with ", *names.setting(lines.axis.label, lines.axis.values[k]))
        for word, k in ends.items()
        if k is not None
    ]
    verb = _LEVEL if lines.is_level() else "changes"
    other = (verb, " with the distribution of ", *pieces(names.key(lines.axis.label)))
    return ("is ", *in_a_list(each)) if each else other


def _sensitivity_blocks(found: Sensitivity, label: str) -> Iterator[Block]:
    """Set out the derivatives, and say to which parameter each measure is most sensitive."""
    names = MeasureNames(found.model)
    said = (piece for name in found.measures for piece in _most_sensitive(found, name, names))
    yield paragraph(str(RELATIVE.text).removesuffix("."), see(label), ".", *said)
    yield from (replace(table, label=label) for table in sensitivity_tables(found, names))
    caption = ("The sensitivity of ", *in_a_list(map(names.phrase, found.measures)))
    yield Figure(caption, partial(plots.sensitivity_figure, found), label=label)
    yield from notes_together(found.notes)


def _most_sensitive(found: Sensitivity, name: str, names: MeasureNames) -> Pieces:
    """Name the relative sensitivities of the greatest size, unless an unknown one could be."""
    chosen, values = list(found.relative[name]), np.atleast_1d(found.measures[name])
    if not chosen or not (defined := values != 0).any():
        return ()
    shares = np.array([np.atleast_1d(found.relative[name][p])[defined] for p in chosen])
    errors = np.array([relative_error(found, name, p)[defined] for p in chosen])
    with np.errstate(invalid="ignore"):
        errors += 1e-9 * abs(shares)
        floor = (abs(shares) - errors).max()
    if not np.isfinite(shares + errors).all() or floor <= 0:
        return ()
    leading = compress(chosen, (abs(shares) + errors).max(1) >= floor)
    k, j = np.unravel_index(abs(shares).argmax(), shares.shape)
    size = math_of(sure_sign(abs(shares[k, j]), errors[k, j], 3))
    when = () if found.time is None else (" at ", *names.setting("t", found.time[defined][j]))
    start = (" Of these parameters, ", *pieces(names.phrase(name)), " is most sensitive to ")
    end = (", with a relative sensitivity of size ", size, *when, ".")
    return (*start, *in_a_list(map(names.key, leading)), *end)
