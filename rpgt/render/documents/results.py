"""The pages that show the result of each study that has no module of its own here."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from rpgt.aliases import Array
from rpgt.expressions.evaluation import to_float
from rpgt.render.blocks import Block, Heading, Paragraph, Table, paragraph, prose
from rpgt.render.documents.formulas import derivative_blocks
from rpgt.render.documents.solution import check_blocks, notes, notes_together, title
from rpgt.render.numbers import (
    cell_of,
    given_number,
    given_value,
    number_of,
    number_text,
    settings,
    sure_sign,
)
from rpgt.render.text import Inline, Sign, joined, math_of, pieces, see, symbol
from rpgt.studies.formula_sheet import Brevity, FormulaSheet
from rpgt.studies.solve import time_notes

if TYPE_CHECKING:  # to show one study is no reason to import them all
    from rpgt.studies.audit import Audit, DiagramAudit, Verdict
    from rpgt.studies.fit.estimate import Fit, Ranking
    from rpgt.studies.fit.likelihood.maximum import Interval
    from rpgt.studies.fit.study import Fits
    from rpgt.studies.importance.study import Importance
    from rpgt.studies.sensitivity.study import Sensitivity
    from rpgt.studies.simulate import Simulation

_Cells = dict[str, list[Inline]]
RELATIVE = Paragraph(
    "A relative sensitivity is the percentage change of a measure for a rise of 1% in a parameter."
)

_MOST_DIFFERENCES = 50
_UNITS = ("unit", "share of downtime", "share of failures", "gain in availability", "gain in MTSF")
_CREWS = ("crew", "load", "mean at work", "mean jobs waiting")
_OF_UNITS = (
    "Downtime includes planned stops and lost capacity, and is shared among the units that are to "
    "blame for it. A failure counts for the unit that sets it off. A gain is what the plant would "
    "add if every unit of that name stayed as new."
)
_BIRNBAUM = (
    "Birnbaum's measure is the probability that the others are such that the plant works with one "
    "unit of that name, and not without it"
)
_CUT_SETS = (
    "A minimal cut set stops the plant when all of it is out, and no smaller part of it does. "
    "These are the likeliest"
)
_MOST_UNITS = 50
_LOAD = "A crew's load is the share of its repairmen's time that they work"
_OF_FITS = "A lower AIC is a better fit. The mean is in the unit of the times."


def _sure_cells(values: Array, errors: Array, digits: int) -> list[Inline]:
    """Return the cells of a column, each with only the digits that its error leaves."""
    pairs = zip(np.ravel(values).tolist(), np.ravel(errors).tolist(), strict=True)
    return [cell_of(sure_sign(value, error, digits)) for value, error in pairs]


def relative_error(result: Sensitivity, name: str, parameter: str) -> Array:
    """Return the error of a measure's relative sensitivity to a parameter, at each time."""
    error = result.errors[name][parameter] * to_float(result.model.parameters[parameter] or 0)
    with np.errstate(all="ignore"):
        return np.ravel(abs(np.divide(error, result.measures[name])))


def sensitivity_cells(result: Sensitivity, name: str, digits: int) -> tuple[_Cells, _Cells]:
    """Return a measure's derivatives and relative sensitivities, by parameter and then time."""
    slopes, shares = {}, {}
    for p, error in result.errors[name].items():
        slopes[p] = _sure_cells(result.derivatives[name][p], error, digits)
        shares[p] = _sure_cells(result.relative[name][p], relative_error(result, name, p), digits)
    return slopes, shares


def table_over_time(times: Array, curves: _Cells, caption: Inline = "") -> Table:
    """Return a table of a row for each time, and a column for each parameter."""
    header = list(map(symbol, ("t", *curves)))
    rows = list(zip(map(given_number, times), *curves.values(), strict=True))
    return Table(header, rows, "r" * len(header), caption=caption)


def _sensitivity_tables(result: Sensitivity, digits: int = 7) -> Iterator[Block]:
    """Set out a table of derivatives and relative sensitivities for each measure."""
    slope = math_of(Sign("∂m/∂θ", r"\partial m/\partial\theta"))
    share = math_of(Sign("(θ/m)·∂m/∂θ", r"(\theta/m)\,\partial m/\partial\theta"))
    sizes = result.model.parameters
    for name, value in result.measures.items():
        slopes, shares = sensitivity_cells(result, name, digits)
        if result.time is not None and len(result.time) > 1:
            for kind, curves in ((slope, slopes), (share, shares)):
                yield prose("{kind}, where $m$ is {name}:", kind=kind, name=name)
                yield table_over_time(result.time, curves)
            continue
        when = "" if result.time is None else f" at t = {number_text(result.time[0])}"
        figure = number_of(np.ravel(value)[0], digits)
        yield prose("Where $m$ is {name}, which is {value}:", name=name + when, value=figure)
        rows = [
            [symbol(p), number_of(to_float(sizes[p]), digits), *slopes[p], *shares[p]]
            for p in slopes
        ]
        yield Table(["parameter", "value", slope, share], rows, "lrrr")


def sensitivity_blocks(
    result: Sensitivity, sheet: FormulaSheet | None = None, brevity: Brevity | None = None
) -> Iterator[Block]:
    """Set out the derivatives. With a `sheet`, each that is brief enough is also a formula."""
    yield from (*title(result.model), *_sensitivity_tables(result))
    if sheet:
        yield from derivative_blocks(sheet, result.derivatives, brevity or Brevity())
    check = result.check | sheet.check if sheet else result.check
    yield from (RELATIVE, *notes(result.notes), *check_blocks(check))


def audit_blocks(result: Audit) -> Iterator[Block]:
    """Set out each printed value of a table beside the true one."""
    yield from title(result.model)
    same: dict[str, float] = {}
    groups: dict[tuple[float | str | None, ...], list[str]] = {}
    for name in dict.fromkeys(name for row in result.rows for name in row.parameters):
        values = tuple(row.parameters.get(name) for row in result.rows)
        if len(set(values)) == 1 and isinstance(values[0], float):
            same[name] = values[0]
        else:
            groups.setdefault(values, []).append(name)
    if same:
        yield paragraph("On every row: ", *settings(same), ".")
    names = list(dict.fromkeys(name for row in result.rows for name in row.measures))
    header: list[Inline] = [joined(map(symbol, group), ",") for group in groups.values()]
    columns = [["" if value is None else given_value(value) for value in each] for each in groups]
    rows = [[column[k] for column in columns] for k in range(len(result.rows))]
    for cells, row in zip(rows, result.rows, strict=True):
        cells += (_verdict(row.measures[n]) if n in row.measures else "" for n in names)
    yield Table([*header, *names], rows, "r" * len(header) + "l" * len(names), max(len(header), 1))
    yield Paragraph(
        f"{result.agreeing} of {result.cells} cells agree. Each shows the printed value and then "
        "the true one, with = where they are less than one unit of the last printed digit apart."
    )
    yield from (*notes(time_notes(result.check)), *check_blocks(result.check))


def _verdict(verdict: Verdict) -> str:
    """Return the printed value, and the true one to two more digits."""
    printed = sum(map(str.isdigit, verdict.printed.lower().partition("e")[0].lstrip("0.-")))
    true = number_text(verdict.true, min(15, max(4, printed + 2)))
    return f"{verdict.printed} {'=' if verdict.agrees else '≠'} {true}"


def simulation_blocks(result: Simulation) -> Iterator[Block]:
    """Set out the estimates of a Monte Carlo simulation, with their confidence intervals."""
    yield from title(result.model)
    groups = [("measure", result.measures)]
    for k, t in enumerate(result.time):
        groups.append((f"at t = {number_text(t)}", {n: e[k] for n, e in result.transient.items()}))
    reasons: dict[str, dict[str, None]] = {}
    for heading, estimates in (group for group in groups if group[1]):
        rows = []
        for name, estimate in estimates.items():
            rows.append([name, *("—" if math.isnan(v) else number_of(v, 6) for v in estimate[:3])])
            if estimate.reason:
                subject = name if heading == "measure" else f"{name} {heading}"
                reasons.setdefault(estimate.reason, {})[subject] = None
        yield Table([heading, "estimate", "low", "high"], rows, "lrrr")
    yield from (Paragraph(f"{', '.join(names)}: {reason}.") for reason, names in reasons.items())
    yield from notes(result.notes)
    intervals = f"{100 * result.confidence:g}% confidence intervals"
    yield Paragraph(f"{intervals} from {result.runs:,} runs, with seed {result.seed}.")


def diagram_audit_blocks(result: DiagramAudit) -> Iterator[Block]:
    """Set out where a diagram drawn by hand differs from that of its plant."""
    yield from (*title(result.plant), Paragraph(_diagram_verdict(result)))
    if result.differences:
        rows = [[each.kind, each.message] for each in result.differences[:_MOST_DIFFERENCES]]
        yield Table(["difference", "where, and why"], rows, "lw")
    if len(result.differences) > _MOST_DIFFERENCES:
        yield Paragraph(f"These are the first {_MOST_DIFFERENCES}. The JSON has them all.")
    if values := [[n, *(number_of(v, 7) for v in pair)] for n, pair in result.measures.items()]:
        yield Table(["measure", "plant", "by hand"], values, "lrr")
    yield from (*notes(result.notes), *check_blocks(result.check))


def _diagram_verdict(result: DiagramAudit) -> str:
    count, drawn, due = len(result.differences), result.by_hand.states, result.plant.states
    sizes = f"It has {len(drawn):,} state{'s' * (len(drawn) > 1)}, and the plant {len(due):,}."
    if result.agrees:
        return f"The diagram agrees with the plant. {sizes}"
    return f"The diagram differs from the plant in {count:,} place{'s' * (count > 1)}. {sizes}"


def _percent(share: float, digits: int) -> Inline:
    """Return a share as a percentage, with more digits if it would round to 100%."""
    if not math.isfinite(share):
        return number_of(share)
    rounds_up = share != 1 and number_text(share, digits) == "1"
    return (*pieces(number_of(100 * share, 12 if rounds_up else digits)), "%")


def _importance_tables(result: Importance, digits: int) -> tuple[Table, Table]:
    """Return the table of the units, and that of the crews."""
    share, number = partial(_percent, digits=digits), partial(number_of, digits=digits)
    units = [[n, *map(share, unit[:2]), *map(number, unit[2:])] for n, unit in result.units.items()]
    crews = [[n, share(crew.load), *map(number, crew[1:])] for n, crew in result.crews.items()]
    return Table(_UNITS, units[:_MOST_UNITS], "lrrrr"), Table(_CREWS, crews, "lrrr")


def _structure_tables(result: Importance, digits: int) -> tuple[Table, Table]:
    """Return the table of Birnbaum's measure, the greatest first, and that of the cut sets."""
    ranked = sorted(result.birnbaum.items(), key=lambda item: -item[1])[:_MOST_UNITS]
    units: list[list[Inline]] = [[name, number_of(value, digits)] for name, value in ranked]
    sets: list[list[Inline]] = []
    for members, probability in result.cut_sets:
        names = (f"{name} × {n}" if n > 1 else name for name, n in members.items())
        sets.append([", ".join(names) or "no unit at all", number_of(probability, digits)])
    of_sets = Table(("minimal cut set", "probability"), sets, "wr")
    return Table(("unit", "Birnbaum's measure"), units, "lr"), of_sets


def _units_left_out(result: Importance) -> Iterator[Paragraph]:
    if (count := len(result.units)) > _MOST_UNITS:
        yield Paragraph(
            f"A table has the first {_MOST_UNITS} of {count:,} units. The JSON has all."
        )


def importance_blocks(result: Importance) -> Iterator[Block]:
    """Set out what each unit costs the plant, and the load of each crew, as a page."""
    yield from title(result.model)
    lost, mtsf = (result.measures[n] for n in ("unavailability", "mtsf"))
    also: Inline = "" if math.isnan(mtsf) else (" and MTSF ", *pieces(number_of(mtsf, 6)))
    yield paragraph("As it is, the plant has unavailability ", number_of(lost, 6), also, ".")
    units, crews = _importance_tables(result, 6)
    birnbaum, cut_sets = _structure_tables(result, 6)
    yield from (units, Paragraph(_OF_UNITS), birnbaum, Paragraph(f"{_BIRNBAUM}."))
    yield from _units_left_out(result)
    if result.cut_sets:
        yield from (cut_sets, Paragraph(f"{_CUT_SETS}."))
    if result.crews:
        yield from (crews, Paragraph(f"{_LOAD}."))
    yield from (*notes(result.notes), *check_blocks(result.check))


def importance_section(result: Importance) -> Iterator[Block]:
    """Set out what each unit costs the plant, and the load of each crew, for a report."""
    start = "The units are ranked by their share of the downtime"
    yield paragraph(start, see("importance"), f". {_OF_UNITS}")
    units, crews = _importance_tables(result, 4)
    yield units.for_report("What each unit costs the plant", "importance")
    birnbaum, cut_sets = _structure_tables(result, 4)
    yield paragraph(_BIRNBAUM, see("birnbaum"), ".")
    yield birnbaum.for_report("Birnbaum's importance of each unit", "birnbaum")
    yield from _units_left_out(result)
    if result.cut_sets:
        yield paragraph(_CUT_SETS, see("cut-sets"), ".")
        yield cut_sets.for_report("The likeliest minimal cut sets", "cut-sets")
    if result.crews:
        yield paragraph(_LOAD, see("crews"), ".")
        yield crews.for_report("The load of each crew", "crews")
    yield from notes_together(result.notes)


def _fit_digits(value: float, interval: Interval) -> int:
    """Return 4, or as many digits as tell an estimate from the ends of its interval."""
    gap = min((abs(end - value) for end in interval if end != value), default=math.inf)
    return max(4, 2 + math.ceil(math.log10(abs(value) / gap))) if value and gap < math.inf else 4


def _as_typed(fit: Fit) -> str:
    """Return a fitted distribution as it is typed in a model."""
    values = (
        f"{name}={number_text(value, _fit_digits(value, fit.intervals[name]))}"
        for name, value in fit.arguments.items()
    )
    return f"{fit.law}({', '.join(values)})"


def _fit_rows(fit: Fit) -> Iterator[Sequence[Inline]]:
    """Yield a row for each argument. The first also has the distribution, its mean and AIC."""
    first = [_as_typed(fit), number_text(fit.mean, 4), f"{fit.aic:.1f}"]
    for name, interval in fit.intervals.items():
        digits = _fit_digits(fit.arguments[name], interval)
        yield [*first, name, *(number_text(end, digits) for end in interval)]
        first = [""] * len(first)


def _what_was_seen(ranking: Ranking) -> str:
    total, events = int(ranking.records.counts.sum()), int(ranking.sample.events)
    times = "1 time" if total == 1 else f"{total:,} times"
    cut = f": {events:,} ended and {total - events:,} censored" if events < total else ""
    return f"{times}{cut}, adding up to {number_text(ranking.sample.exposure, 6)}."


def fits_blocks(result: Fits) -> Iterator[Block]:
    """Set out the distributions fitted to each name in a log, the best first."""
    level = f"{100 * result.confidence:.10g}%"
    header = ("distribution", "mean", "AIC", "argument", f"{level} from", "to")
    for name, ranking in result._rankings.items():
        if name:
            yield Heading(name, 2)
        yield Paragraph(_what_was_seen(ranking))
        if ranking.sample.events and ranking.estimates:
            rows = [row for each in ranking.estimates for row in _fit_rows(each.fit)]
            yield Table(header, rows, "lrrlrr")
        yield from notes(ranking.notes)
    if any(ranking.sample.events for ranking in result._rankings.values()):
        yield Paragraph(_OF_FITS)
    yield from check_blocks(result.check)
