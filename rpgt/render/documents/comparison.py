"""The page and the section of a report that compare rival designs."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from rpgt.errors import ModelError
from rpgt.expressions import tree
from rpgt.expressions.names import canonical
from rpgt.expressions.tree import Call, Expr, Mark, Name
from rpgt.model.distributions.family import MustBe
from rpgt.render.blocks import Block, Figure, Heading, Paragraph, Table, equation, paragraph, prose
from rpgt.render.documents.formulas import distribution_inline
from rpgt.render.documents.solution import check_blocks, notes, under_captions
from rpgt.render.measure_names import MeasureNames
from rpgt.render.numbering import numbered
from rpgt.render.numbers import column_of, given_number, settings, sure_sign
from rpgt.render.text import (
    EQUALS,
    Inline,
    Pieces,
    in_a_list,
    joined,
    math_of,
    plain,
    symbol,
)

if TYPE_CHECKING:
    import matplotlib.figure

    from rpgt.studies.compare.difference import Difference
    from rpgt.studies.compare.study import Comparison

_MOST_NODES, _LONG_CASE = 600, 16
_PROVED = {"greater": "greater than", "never less": "never less than", "equal": "the same as"}
_SCOPE = (
    "What is said for all positive rates is proved from the formula of the difference. It holds "
    "for all positive values of the parameters at which the models are valid, with no rate 0 and "
    "no probability 0 or 1, where parameters of one name are equal."
)


def _names(result: Comparison) -> MeasureNames:
    return MeasureNames(next(iter(result.models.values())))


def _in_full(result: Comparison, key: str) -> Pieces:
    """Return a model's name. That of a case is its settings, which are typeset."""
    names, given = MeasureNames(result.models[key]), (s.partition("=") for s in key.split("; "))
    try:
        return joined(names.typed_setting(name, value) for name, _, value in given)
    except ModelError:
        return (key,)


def _label(result: Comparison, key: str) -> Pieces:
    """Return a model's name for a heading. Where a case is long, the cases go by numbers."""
    if any("=" in name and len(name) > _LONG_CASE for name in result.models):
        return (f"case {list(result.models).index(key) + 1}",)
    return _in_full(result, key)


def _called(result: Comparison, key: str) -> Pieces:
    """Return a model's name for a sentence."""
    return label if len(label := _label(result, key)) == 1 else ("the case ", *label)


def _against(result: Comparison, measure: str, first: str, verb: str, second: str) -> Pieces:
    """Return words such as "The MTSF of A is greater than that of B"."""
    one, other = _called(result, first), _called(result, second)
    return (*_names(result).subject(measure), " of ", *one, f" {verb} that of ", *other)


def comparison_blocks(result: Comparison) -> Iterator[Block]:
    """Set out a comparison as a page."""
    tables = under_captions(_tables(result)) if result.time else _tables(result)
    yield from (*_values(result), *tables, *_crossings(result), *_differences(result))
    yield from (*notes(result.notes), *check_blocks(result.check))


def comparison_section(result: Comparison) -> Iterator[Block]:
    """Set out a comparison for a report, with a figure if it is along a parameter."""
    names = _names(result)
    yield from (*_values(result), *map(Table.for_report, _tables(result)), *_crossings(result))
    if result.parameter:
        against = (" of each model against ", symbol(result.parameter))
        yield Figure((*names.subjects(result.always), *against), partial(comparison_figure, result))
    yield from (*_differences(result), *map(names.in_symbols, notes(result.notes)))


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
    for model in result.models.values():  # a parameter given by an expression has no one value
        every += [(name, None) for name in model.scope.defined if name not in model.constants]
    shared = {n: v for n, v in every if all(v == other for name, other in every if name == n)}
    shared = {name: value for name, value in shared.items() if value is not None}
    sentences: list[Inline] = []
    if len({model.title for model in result.models.values()}) > 1:
        each = (f"{key} ({m.title})" if m.title else key for key, m in result.models.items())
        sentences.append(("The models are ", *in_a_list(each), "."))
    for key in result.models:
        if (label := _label(result, key)) != (full := _in_full(result, key)):
            verb = " has " if "=" in key else " is "
            sentences.append((plain(label).capitalize(), verb, *full, "."))
    if shared:
        sentences.append(("The numbers are for ", *settings(shared), "."))
    for key, values in own.items():
        said = {*shared, *(canonical(s.partition("=")[0]) for s in key.split("; ") if "=" in s)}
        if rest := {name: value for name, value in values.items() if name not in said}:
            sentences.append(("In ", *_called(result, key), ", ", *settings(rest), "."))
    if sentences:
        yield Paragraph(joined(sentences, " "))


def _row(result: Comparison, name: str, k: int) -> list[Inline]:
    """Return a measure of each model at time k, and the models that none is clearly above."""
    values = {key: float(np.ravel(each[name])[k]) for key, each in result.measures.items()}
    error, top = max(each[name] for each in result.errors.values()), max(values.values())
    least = top - 2 * error - 1e-12 * abs(top) if math.isfinite(top) else top
    best = [_label(result, key) for key, value in values.items() if value >= least]
    verdict = "level" if len(best) == len(values) else joined(best, " and ")
    is_known = not any(map(math.isnan, values.values()))
    return [*column_of(values.values(), error), verdict if is_known else "—"]


def _tables(result: Comparison) -> Iterator[Table]:
    """Yield the models side by side: one table, or with several times one for each measure."""
    names, count = _names(result), len(result.models)
    header: list[Inline] = [_label(result, key) for key in result.models]
    header.append("greatest" if count > 2 else "greater")
    align = "r" * count + "l"
    if len(result.time) < 2:
        titles = {n: names.entry(n) if names.has_symbol(n) else names.key(n) for n in result.always}
        rows = [[titles[name], *_row(result, name, 0)] for name in result.always]
        when = (" at ", *settings({"t": result.time[0]})) if result.time else ()
        caption = ("The measures of each model", *when)
        yield Table(["measure", *header], rows, "l" + align, caption=caption)
        return
    for name in result.always:
        rows = [[given_number(t), *_row(result, name, k)] for k, t in enumerate(result.time)]
        caption = (*names.subject(name), " of each model over time")
        yield Table([symbol("t"), *header], rows, "r" + align, caption=caption)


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
            before = _against(result, name, each.below, "is greater than", each.above)
            sentences.append((*before, " just below ", at, ", and less just above it."))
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
    shown = []
    for each in result.differences:
        verb = f"is {_PROVED[each.proved]}" if each.proved else "less"
        start = _against(result, each.measure, each.first, verb, each.second)
        claim = (" for all positive rates", *_provisos(result, each), ".")
        end = (*claim, " The difference is") if each.proved else " is"
        if each.proved == "equal":
            yield paragraph(start, claim)
        elif sum(1 for _ in tree.walk(each.expr)) > _MOST_NODES:
            yield paragraph(start, end, " a formula too long to print.")
        else:
            shown.append(each.expr)
            delta = Mark("Delta", (str(len(shown)),) if len(result.differences) > 1 else ())
            yield from (paragraph(start, end), equation(delta, each.expr))
    yield from _clock_notation(result, shown)
    if any(each.proved for each in result.differences):
        constants = (name for model in result.models.values() for name in model.constants)
        kept = [symbol(name) for name in dict.fromkeys([*result.fixed, *constants])]
        rest = (" Each model keeps its own ", *in_a_list(kept), ".") if kept else ()
        yield paragraph(_SCOPE, rest)


def _provisos(result: Comparison, each: Difference) -> Pieces:
    """Return what else a proof assumes: that a price is positive, or that two values are one."""
    one, other = models = result.models[each.first], result.models[each.second]
    needs = (need for model in models for need in model.requirements)
    bounded = {need.expr for need in needs if need.must_be != MustBe.FINITE}
    values, parts = {**one.parameters, **other.parameters}, []
    free = [n for n in tree.names_in(each.expr) if n in values and Name(n) not in bounded]
    if prices := [symbol(n) for n in free if all((m.parameters.get(n) or 0) >= 0 for m in models)]:
        parts.append((*in_a_list(prices), " are" if prices[1:] else " is", " positive"))
    ours, theirs = (model.parameters_of([each.measure]) for model in models)
    both = (name for name in ours if name in theirs and name not in result.fixed)
    if unequal := [symbol(name) for name in both if one.parameters[name] != values[name]]:
        parts.append(("both are given the same ", *in_a_list(unequal)))
    return (", if ", *joined(parts, " and ")) if parts else ()


def _clock_notation(result: Comparison, shown: list[Expr]) -> Iterator[Block]:
    """Say whose distribution each symbol such as g*(s) comes from."""
    used, sentences = tree.names_in(*shown), []
    for name, (role, clock, keys) in result.clocks.items():
        if tree.names_in(name)[0] in used:
            text = "Here {name} is the {role} of the time {clock} in {models}, which is {kind}"
            text += ", and {transform} is its Laplace transform." if role == "density" else "."
            said = prose(
                text,
                name=name,
                role="distribution function" if role == "distribution" else role,
                clock=Name(clock),
                models=in_a_list(_called(result, key) for key in dict.fromkeys(keys)),
                kind=distribution_inline(result.models[keys[0]], clock),
                transform=Call("laplace", (name, Name("s"))),
            )
            sentences.append(said.text)
    if sentences:
        yield Paragraph(joined(sentences, " "))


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
        lines = [Curve(_in_full(result, key), xs, curves[key][name]) for key in curves]
        panels.append(Panel(*words, lines, marks=marks, marked="Change of ranking"))
    return curves_figure(panels)
