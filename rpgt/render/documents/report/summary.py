"""The summary that opens a report: the main results, and what they show."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from rpgt.errors import listed
from rpgt.expressions.evaluation import to_float
from rpgt.render.blocks import Block, Equation, Paragraph, Table, paragraph
from rpgt.render.measure_names import MeasureNames
from rpgt.render.numbers import number_of, one_minus, quoted_number
from rpgt.render.text import Inline, Pieces, Reference, in_a_list, joined, pieces, see, symbol
from rpgt.studies.report import Analysis, error_of

_MOST_NAMED = 6


def summary_blocks(
    analysis: Analysis, names: MeasureNames, labels: Collection[str]
) -> Iterator[Block]:
    """Set out the main results. `labels` are those of the blocks in the rest of the report."""
    if not analysis.headline:
        return
    yield paragraph(_scope(analysis), " ", *_contents(analysis))
    yield _table(analysis, names, labels)
    if analysis.solution and analysis.solution.measures.get("availability") == 0:
        yield Paragraph(
            "At these values the availability tends to 0, so the steady-state measures describe a "
            "system that has stopped working."
        )
    # Where the author's results replace the sensitivities, no table would bear out a ranking.
    ranks = "sensitivity" in labels or not analysis.entries
    for name in analysis.studied:
        shares = analysis.shares(name) if ranks else {}
        if sentences := joined(_findings(analysis, names, name, shares), " "):
            yield Paragraph(sentences)


def _scope(analysis: Analysis) -> str:
    model = analysis.model
    if model.plant and not model.is_listed:
        return f"The plant has {sum(unit.count for unit in model.plant.units):,} units."
    states = sum(len(diagram.states) for diagram in model.diagrams)
    failed = sum(len(diagram.failed) for diagram in model.diagrams)
    phases = f"{len(model.phases)} phases and " if len(model.phases) > 1 else ""
    count = f"{failed:,} {'is' if failed == 1 else 'are'}" if failed else "none is"
    size = f"{states:,} states" if states > 1 else "one state"
    return f"The system has {phases}{size}, of which {count} failed."


def _contents(analysis: Analysis) -> Pieces:
    start = (Reference("summary"), " gives its main measures")
    if analysis.lacking:
        return (*start, f". They have no values, as none is given for {listed(analysis.lacking)}.")
    values = Reference("parameters", ", for the values in {}") if analysis.model.parameters else ""
    return (*start, values, ".")


def _table(analysis: Analysis, names: MeasureNames, labels: Collection[str]) -> Table:
    rows: list[list[Inline]] = []
    for name in analysis.headline:
        label, sign = formula_label(name), names.symbol(name) if names.has_symbol(name) else ""
        cited = Reference(label, named=False) if label in labels else ""
        rows.append([names.entry(name), sign, _value(analysis, name), cited])
    header, caption = ["Measure", "Symbol", "Value", "Equation"], "The main results"
    return Table(header, rows, "wlrr", caption=caption, label="summary").without_blank_columns()


def formula_label(name: str) -> str:
    """Return the label of the equation that gives a measure."""
    return f"formula of {name}"


def with_formula_labels(
    blocks: Iterable[Block], names: MeasureNames, measures: Sequence[str]
) -> Iterator[Block]:
    """Yield the blocks, after a sentence that says which equation gives which measure."""
    blocks, lefts = list(blocks), {symbol(name): name for name in measures}
    given = [lefts[b.left] for b in blocks if isinstance(b, Equation) and b.left in lefts]
    if given := list(dict.fromkeys(given)):
        yield paragraph(*_guide(names, given))
    for block in blocks:
        if isinstance(block, Equation) and block.left in lefts:
            block = replace(block, label=formula_label(lefts[block.left]))
        yield block


def _guide(names: MeasureNames, given: Sequence[str]) -> Pieces:
    def cited(name: str) -> Pieces:
        number = Reference(formula_label(name), " in\u00a0{}", named=False)
        return (*pieces(names.phrase(name)), number)

    if len(given) > _MOST_NAMED:
        return ("We obtain ", *joined(map(cited, given[:2])), ", and then the other measures.")
    return ("We obtain ", *in_a_list(map(cited, given)), ".")


def _value(analysis: Analysis, name: str) -> Inline:
    if (solved := analysis.solution) is None:
        return ""
    values = solved.measures
    phase, dot, kind = name.rpartition(".")
    lack = to_float(values.get(f"{phase}{dot}unavailability", 0)) if kind == "availability" else 0
    if 0 < lack < 1e-7:  # too near 1 to be read as a decimal
        return one_minus(lack)
    return quoted_number(values[name], error_of(solved, name))


def _findings(
    analysis: Analysis, names: MeasureNames, name: str, shares: Mapping[str, float]
) -> Iterator[Pieces]:
    """Say which parameters matter most to a measure, and which not at all."""
    subject = names.subject(name)
    absent = analysis.absent(name)
    if shares := {p: s for p, s in shares.items() if p not in absent}:
        source = see("sensitivity") if name == analysis.studied[0] else ""
        leading = _leading(shares)
        yield (*subject, *_effect(leading), source, ".")
        if rest := {p: s for p, s in shares.items() if p not in leading}:
            yield from _runners_up(_leading(rest), max(map(abs, leading.values())))
    if absent:
        yield (*subject, " does not depend on ", *in_a_list(map(symbol, absent), "or"), ".")


def _leading(shares: Mapping[str, float]) -> dict[str, float]:
    """Return the parameters whose relative sensitivity is the largest."""
    top = max(map(abs, shares.values()))
    return {p: s for p, s in shares.items() if math.isclose(abs(s), top, rel_tol=1e-6)}


def _effect(leading: Mapping[str, float]) -> Pieces:
    """Say by how much a small rise in the leading parameters changes a measure."""
    top = max(map(abs, leading.values()))
    # The rise is small enough for the derivative to give its effect to the two digits quoted.
    rise = 10.0 ** -max(0, math.ceil(math.log10(top / 3)))
    start = (" is most sensitive to ", *_some(leading, "and"), ": a rise of ", *_percent(rise))
    size = (" by about ", *_percent(top * rise))
    raising, lowering = ([p for p, s in leading.items() if s * sign > 0] for sign in (1, -1))
    if raising and lowering:
        up, down = _some(raising, "or"), _some(lowering, "or")
        return (*start, " in ", *up, " raises it, and one in ", *down, " lowers it,", *size)
    which = {1: "", 2: " in either"}.get(len(leading), " in any one")
    return (*start, which, " raises it" if raising else " lowers it", *size)


def _runners_up(shares: Mapping[str, float], top: float) -> Iterator[Pieces]:
    """Name the parameters that come next, if their effect is over 5% of the `top` one."""
    ratio = max(map(abs, shares.values())) / top
    if ratio > 0.05:
        place = "Close behind" if ratio > 0.9 else "Next"
        yield (place, " come " if len(shares) > 1 else " comes ", *_some(shares, "and"), ".")


def _percent(value: float) -> Pieces:
    return (*pieces(number_of(value, 2)), "%")


def _some(parameters: Collection[str], last: str) -> Pieces:
    items: list[Inline] = list(map(symbol, parameters))
    if len(items) > _MOST_NAMED:
        items = [*items[: _MOST_NAMED - 1], f"{len(items) - _MOST_NAMED + 1} others"]
    return in_a_list(items, last)
