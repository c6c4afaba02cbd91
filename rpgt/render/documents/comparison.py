"""The page and the section of a report that compare rival designs."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from rpgt.expressions import tree
from rpgt.expressions.tree import Call, Expr, Mark, Name
from rpgt.render.blocks import Block, Figure, Heading, Paragraph, Table, equation, paragraph, prose
from rpgt.render.documents.solution import check_blocks, notes
from rpgt.render.measure_names import MeasureNames
from rpgt.render.numbering import numbered
from rpgt.render.numbers import column_of, given_number, settings, sure_sign
from rpgt.render.text import EQUALS, Inline, Pieces, in_a_list, joined, math_of, pieces, symbol

if TYPE_CHECKING:
    import matplotlib.figure

    from rpgt.studies.compare.difference import Difference
    from rpgt.studies.compare.study import Comparison

_MOST_NODES = 600
_PROVED = {"greater": "greater in {} than in {}", "never less": "never less in {} than in {}"}
_PROVED |= {"equal": "the same in {} as in {}"}
_SCOPE = (
    "What is said for all positive rates is proved from the formula of the difference. It holds "
    "for all positive values of the parameters at which the models are valid, with no rate 0 and "
    "no probability 0 or 1, where parameters of one name are equal."
)


def _names(result: Comparison) -> MeasureNames:
    return MeasureNames(next(iter(result.models.values())))


def comparison_blocks(result: Comparison) -> Iterator[Block]:
    """Set out a comparison as a page."""
    yield from (*_values(result), *_tables(result), *_crossings(result), *_differences(result))
    yield from (*notes(result.notes), *check_blocks(result.check))


def comparison_section(result: Comparison, caption: Inline = "") -> Iterator[Block]:
    """Set out a comparison for a report. The `caption` is for its figure, or else its table."""
    yield from _values(result)
    for table in _tables(result):
        yield table.for_report("" if result.parameter else caption)
    yield from _crossings(result)
    if result.parameter:
        what = in_a_list(map(_names(result).phrase, result.always))
        first, *rest = (*what, " of each model against ", symbol(result.parameter))
        first = f"T{first[1:]}" if isinstance(first, str) and first.startswith("the ") else first
        yield Figure(caption or (first, *rest), partial(comparison_figure, result))
    yield from (*_differences(result), *notes(result.notes))


def comparison_report(result: Comparison) -> list[Block]:
    """Return a comparison as a numbered document of one section."""
    section = [*comparison_section(result), *check_blocks(result.check)]
    return numbered([Heading("Comparison of the models", 0), *section])


def _values(result: Comparison) -> Iterator[Block]:
    """Say which value each number uses: first those that the models share, then the others."""
    own: dict[str, dict[str, object]] = {}
    for key, model in result.models.items():
        given = {n: model.parameters[n] for n in model.parameters_of(list(result.always))}
        own[key] = {**model.constants, **{n: v for n, v in given.items() if v is not None}}
    every = [pair for values in own.values() for pair in values.items()]
    shared = {n: v for n, v in every if all(v == other for name, other in every if name == n)}
    parts: list[Inline] = []
    if len({model.title for model in result.models.values()}) > 1:
        each = (f"{key} ({m.title})" if m.title else key for key, m in result.models.items())
        parts += ["The models are ", in_a_list(each), ". "]
    if shared:
        parts += ["The numbers are for ", settings(shared), ". "]
    for key, values in own.items():
        if rest := {name: value for name, value in values.items() if name not in shared}:
            parts += [f"In {key}, ", settings(rest), ". "]
    if parts:
        yield paragraph(*parts[:-1], ".")


def _greatest(values: Mapping[str, float], error: float) -> str:
    """Return the models that no other is clearly above."""
    if any(map(math.isnan, values.values())):
        return "—"
    top = max(values.values())
    least = top - 2 * error - 1e-12 * abs(top) if math.isfinite(top) else top
    level = [key for key, value in values.items() if value >= least]
    return "level" if len(level) == len(values) else ", ".join(level)


def _tables(result: Comparison) -> Iterator[Table]:
    """Yield the models side by side: one table, or with several times one for each measure."""
    names, keys = _names(result), list(result.models)
    header, align = [*keys, "greater" if len(keys) == 2 else "greatest"], f"l{'r' * len(keys)}l"

    def cells(name: str, k: int) -> list[Inline]:
        values = {key: float(np.ravel(result.measures[key][name])[k]) for key in keys}
        error = max(result.errors[key][name] for key in keys)
        return [*column_of(values.values(), error), _greatest(values, error)]

    # As pieces, the models' names get no capital in a report.
    header_cells: list[Inline] = [*map(pieces, header[:-1]), header[-1]]
    if len(result.time) > 1:
        for name in result.always:
            rows = [[given_number(t), *cells(name, k)] for k, t in enumerate(result.time)]
            caption = (*names.subject(name), " of each model over time")
            yield paragraph(*names.subject(name), " of each model:")
            yield Table([symbol("t"), *header_cells], rows, "r" + align[1:], caption=caption)
        return
    rows = [[names.entry(name), *cells(name, 0)] for name in result.always]
    when = (" at ", *settings({"t": result.time[0]})) if result.time else ()
    caption = ("The measures of each model", *when)
    yield Table(
        [("measure", *when) if when else "measure", *header_cells], rows, align, caption=caption
    )


def _crossings(result: Comparison) -> Iterator[Block]:
    """Say for each measure where the ranking changes, and whether it is known to nowhere else."""
    if result.parameter is None:
        return
    x, names = result.parameter, _names(result)
    ends = [given_number(end) for end in result.between or ()]
    where = (" from ", *joined(ends, " to ")) if ends else ()
    unchanged: dict[bool, list[Inline]] = {}
    for name, is_complete in result.complete.items():
        sentences: list[Inline] = []
        for each in (each for each in result.crossings if each.measure == name):
            at = math_of(Name(x), EQUALS, sure_sign(each.value, each.error * bool(each.value), 7))
            before = f" is greater in {each.below} than in {each.above} just below "
            sentences.append((*names.subject(name), before, at, ", and less just above it."))
        if not sentences:
            unchanged.setdefault(is_complete, []).append(names.phrase(name))
            continue
        if is_complete:
            sentences.append(("The ranking changes at no other ", symbol(x), *where, "."))
        yield Paragraph(joined(sentences, " "))
    for is_complete, phrases in unchanged.items():
        start = "The ranking by " if is_complete else "No change of the ranking by "
        verb = " does not change with " if is_complete else " was found for "
        what = in_a_list(phrases, "and" if is_complete else "or")
        yield paragraph(start, what, verb, symbol(x), where, ".")


def _differences(result: Comparison) -> Iterator[Block]:
    """Give each difference that is short enough to read, and say what is proved of it."""
    names, shown = _names(result), []
    for each in result.differences:
        if each.proved:
            claim = _PROVED[each.proved].format(each.first, each.second)
            said = (*names.subject(each.measure), f" is {claim} for all positive rates.")
            difference: Pieces = (*said, " The difference is")
        else:
            between = f" of {each.first} less that of {each.second} is"
            said, difference = (), (*names.subject(each.measure), between)
        if each.proved == "equal":
            yield paragraph(*said)
        elif sum(1 for _ in tree.walk(each.expr)) > _MOST_NODES:
            yield paragraph(*difference, " too long to print.")
        else:
            shown.append(each)
            yield from (paragraph(*difference), equation(Mark("Delta"), each.expr))
    yield from _clock_notation(result, shown)
    if any(each.proved for each in result.differences):
        constants = (name for model in result.models.values() for name in model.constants)
        kept = [symbol(name) for name in dict.fromkeys([*result.fixed, *constants])]
        rest = (" Each model keeps its own ", *in_a_list(kept), ".") if kept else ()
        yield paragraph(_SCOPE, rest)


def _clock_notation(result: Comparison, shown: list[Difference]) -> Iterator[Block]:
    """Say whose distribution each symbol such as g*(s) comes from."""
    used = {node for each in shown for node in tree.walk(each.expr) if isinstance(node, Name)}
    for (density, distribution, mean), owners in result.clocks.items():
        transform: Expr = Call("laplace", (density, Name("s")))
        meanings = {
            density: "{density} is its density, with Laplace transform {transform}",
            distribution: "{distribution} is its distribution function",
            mean: "{mean} is its mean",
        }
        if said := [text for each, text in meanings.items() if each in used]:
            key, clock = owners[0]
            kind = str(result.models[key].scope.clocks[clock])
            yield prose(
                "The time {clock} in {owners} is {kind}: " + "; ".join(said) + ".",
                clock=Name(clock),
                owners=in_a_list(dict.fromkeys(key for key, _ in owners)),
                kind=kind,
                density=density,
                distribution=distribution,
                mean=mean,
                transform=transform,
            )


def comparison_figure(result: Comparison) -> matplotlib.figure.Figure:
    """Plot the models on one axis for each measure, with a ring at each crossing."""
    from rpgt.render.figures.pictures import DrawnNames  # matplotlib is slow to load
    from rpgt.render.figures.plots import Curve, Panel, curves_figure

    names = DrawnNames(next(iter(result.models.values())))
    (xs, curves), panels = result.curves, []
    for name in result.always:
        own = (each for each in result.crossings if each.measure == name)
        marks = [(c.value, float(np.interp(c.value, xs, curves[c.below][name]))) for c in own]
        marks = [mark for mark in marks if math.isfinite(mark[1])]
        words = names.label(name, timed=bool(result.time)), names.label(result.parameter or "")
        lines = [Curve(key, xs, curves[key][name]) for key in curves]
        panels.append(Panel(*words, lines, marks=marks, marked="Change of ranking"))
    return curves_figure(panels)
