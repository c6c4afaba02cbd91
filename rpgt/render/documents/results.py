"""The pages that show each study's result."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rpgt.expressions.evaluation import to_float
from rpgt.expressions.tree import Name
from rpgt.methods.engine import Check
from rpgt.model.model import Model
from rpgt.render.blocks import (
    EQUALS,
    Block,
    Heading,
    Inline,
    Math,
    Paragraph,
    Sign,
    Table,
    equation,
    joined,
    math_of,
    number_of,
    number_sign,
    number_text,
    paragraph,
    pieces,
    prose,
    sentence,
)
from rpgt.studies.solve import Solution, time_notes

if TYPE_CHECKING:
    from rpgt.studies.audit import Audit
    from rpgt.studies.break_even import BreakEven
    from rpgt.studies.optimise import Optimum
    from rpgt.studies.sensitivity import Sensitivity
    from rpgt.studies.simulate import Estimate, Simulation
    from rpgt.studies.sweep import Sweep

MOST_STATES = 40
RELATIVE = Paragraph(
    "A relative sensitivity is the percentage change of a measure for a rise of 1% in a parameter."
)
MEANINGS = {
    "mtsf": "mean time to system failure",
    "availability": "share of time working, weighted by fuzziness",
    "unavailability": "1 − availability",
    "up_fraction": "share of time at full capacity",
    "reduced_fraction": "share of time at reduced capacity",
    "busy": "share of time the repairman is busy",
    "visits": "number of call-outs of the repairman per unit time",
    "failure_frequency": "number of system failures per unit time",
    "mtbf": "unfailed time per failure",
    "mttr": "failed time per failure",
    "ttf_variance": "variance of the time to failure",
    "mission_reliability": "probability of no failure to the end",
}


def symbol(name: str) -> Math:
    return math_of(Name(name))


def title(model: Model) -> list[Block]:
    return [Heading(model.title, 0)] if model.title else []


def settings(values: Mapping[str, Any]) -> tuple[str | Math, ...]:
    return joined(math_of(Name(n), EQUALS, number_sign(to_float(v))) for n, v in values.items())


def own_values(model: Model) -> tuple[str | Math, ...]:
    return settings(
        {**model.constants, **{n: v for n, v in model.parameters.items() if v is not None}}
    )


def notes(texts: Sequence[str]) -> list[Block]:
    return [Paragraph(sentence(text)) for text in texts]


def check_blocks(check: Check) -> list[Block]:
    parts: list[str | Math] = []
    if check.max_relative_difference is not None:
        verdict = "agree" if check.agrees else "DISAGREE"
        scope = "" if check.time_error is None else " of the long run"
        points = f" at {check.points} points" if check.points > 1 else ""
        figure = pieces(number_of(check.max_relative_difference, 2))
        parts += [
            f"Cross-check{scope}: {', '.join(check.routes)} and an independent {check.method} "
            f"{verdict}{points}; largest relative difference ",
            *figure,
            ". ",
        ]
    if check.residual is not None:
        start = (
            f"The diagram is too large for formulas, so this is a {check.method} with no "
            "cross-check; its residual is "
        )
        parts += [start, *pieces(number_of(check.residual, 2)), ". "]
    if check.time_error is not None:
        parts += [
            "Probabilities at a time have an estimated error of ",
            *pieces(number_of(check.time_error, 1)),
            ".",
        ]
    return [Paragraph(tuple(parts))] if parts else []


def idle_text(model: Model) -> str:
    parts = [
        (f"phase {d.phase}: " if d.phase else "") + (d.named(d.idle) or "none")
        for d in model.diagrams
    ]
    return f"Idle states, for busy and visits: {'; '.join(parts)}."


def measures_table(solution: Solution) -> Iterator[Table]:
    model, values = solution.model, dict(solution.measures)
    kinds = list(dict.fromkeys(n.rpartition(".")[2] for n in values if "." in n))
    if kinds := [k for k in kinds if all(f"{phase}.{k}" in values for phase in model.phases)]:
        rows = [
            [k, *(number_of(values.pop(f"{phase}.{k}")) for phase in model.phases)] for k in kinds
        ]
        yield Table(
            ["measure", *(f"phase {p}" for p in model.phases)], rows, "l" + "r" * len(model.phases)
        )
    if values:
        rows = [
            [n, number_of(v), MEANINGS.get(n.rpartition(".")[2], "")] for n, v in values.items()
        ]
        size = (
            3
            if any(row[2] for row in rows) and all(isinstance(v, float) for v in values.values())
            else 2
        )
        yield Table(
            ["measure", "value", "meaning"][:size], [row[:size] for row in rows], "lrw"[:size]
        )


def states_table(solution: Solution) -> Table:
    statuses = [state.status for diagram in solution.model.diagrams for state in diagram.states]
    rows = [
        [name, status, number_of(p)]
        for (name, p), status in zip(solution.states.items(), statuses, strict=True)
    ]
    return Table(["state", "status", "long-run probability"], rows, "llr")


def time_table(times: Sequence[float], curves: Mapping[str, Any], digits: int = 10) -> Table:
    """Whichever way round is narrower."""
    if len(times) < len(curves):
        header: list[Inline] = ["", *(math_of(Name("t"), EQUALS, number_sign(t)) for t in times)]
        rows = [[name, *(number_of(v, digits) for v in curve)] for name, curve in curves.items()]
        return Table(header, rows, "l" + "r" * len(times))
    rows = [
        [number_of(t), *(number_of(curve[k], digits) for curve in curves.values())]
        for k, t in enumerate(times)
    ]
    return Table([symbol("t"), *curves], rows, "r" * (len(curves) + 1))


def solution_blocks(
    solution: Solution, formulas: Sequence[Block] = (), *, states: bool = False
) -> Iterator[Block]:
    yield from title(solution.model)
    yield from measures_table(solution)
    if formulas:
        yield from (Heading("Formulas", 2), *formulas)
    if states:
        yield states_table(solution)
    if transient := solution.transient:
        yield Heading("Over time", 2)
        yield from [time_table(transient.time, transient.measures)] if transient.measures else []
        yield from [time_table(transient.time, transient.states)] if states else []
    yield from notes(solution.notes)
    if any(name.rpartition(".")[2] in ("busy", "visits") for name in solution.measures):
        yield Paragraph(idle_text(solution.model))
    yield from check_blocks(solution.check)


def sweep_table(sweep: Sweep, digits: int = 7, most: int | None = None) -> Table:
    rows = range(min(len(sweep), most or len(sweep)))
    keys: dict[Inline, list[Inline]] = {}
    if sweep.varied is not None and len(sweep.grids) > 1:
        keys["varied"] = [symbol(sweep.varied[k]) for k in rows]
        keys["value"] = [number_of(sweep[sweep.varied[k]][k]) for k in rows]
    for axis in sweep.grids[0].axes[len(keys) // 2 :]:
        names = (
            {axis.label: next(iter(axis.columns))} if axis.label else {n: n for n in axis.columns}
        )
        keys |= {
            text if "*" in text else symbol(text): [number_of(sweep[n][k]) for k in rows]
            for text, n in names.items()
        }
    columns = [
        *keys.values(),
        *([number_of(values[k], digits) for k in rows] for values in sweep.measures.values()),
    ]
    align = ("l" if "varied" in keys else "r") + "r" * (len(columns) - 1)
    return Table([*keys, *sweep.measures], list(zip(*columns, strict=True)), align, len(keys))


def sweep_blocks(sweep: Sweep, most: int = 500) -> Iterator[Block]:
    yield from (*title(sweep.model), sweep_table(sweep, most=most))
    if len(sweep) > most:
        yield Paragraph(
            f"These are the first {most} of {len(sweep):,} rows. Write them all with -o FILE.csv."
        )
    yield from (*notes(time_notes(sweep.check)), *check_blocks(sweep.check))


def sensitivity_tables(result: Sensitivity, digits: int = 7) -> Iterator[Block]:
    slope = math_of(Sign("∂m/∂θ", r"\partial m/\partial\theta"))
    share = math_of(Sign("(θ/m)·∂m/∂θ", r"(\theta/m)\,\partial m/\partial\theta"))
    for name, value in result.measures.items():
        slopes, shares = result.derivatives[name], result.relative[name]
        if result.time is not None and len(result.time) > 1:
            for kind, curves in ((slope, slopes), (share, shares)):
                yield prose("{kind}, where $m$ is {name}:", kind=kind, name=name)
                columns = [
                    [number_of(v, digits) for v in c] for c in (result.time, *curves.values())
                ]
                header = list(map(symbol, ("t", *curves)))
                yield Table(header, list(zip(*columns, strict=True)), "r" * len(header))
            continue
        when = "" if result.time is None else f" at t = {number_text(result.time[0])}"
        yield prose(
            "Where $m$ is {name}, which is {value}:",
            name=name + when,
            value=number_of(_one(value), digits),
        )
        rows = [
            [
                symbol(p),
                *(number_of(_one(v[p]), digits) for v in (result.model.parameters, slopes, shares)),
            ]
            for p in slopes
        ]
        yield Table(["parameter", "value", slope, share], rows, "lrrr")


def _one(value: Any) -> float:
    return float(value[0] if hasattr(value, "__len__") else value)


def sensitivity_blocks(result: Sensitivity, formulas: Sequence[Block] = ()) -> Iterator[Block]:
    yield from (*title(result.model), *sensitivity_tables(result), *formulas)
    yield RELATIVE
    yield from (*notes(result.notes), *check_blocks(result.check))


def optimum_blocks(result: Optimum) -> Iterator[Block]:
    yield from title(result.model)
    value = pieces(number_of(result.value))
    if result.feasible:
        yield paragraph(
            f"The {'greatest' if result.maximised else 'least'} {result.measure} is ",
            *value,
            ", at ",
            *settings(result.best),
            ".",
        )
    else:
        start = "Nothing feasible was found: no point tried meets every constraint. The nearest is "
        yield paragraph(start, *settings(result.best), f", where {result.measure} is ", *value, ".")
    if result.constraints:
        yield Table(
            ["constraint", "left side"],
            [[c, number_of(v, 12)] for c, v in result.constraints.items()],
            "lr",
        )
    if result.on_bounds:
        yield paragraph(
            "The point is on a bound of ",
            *joined(map(symbol, result.on_bounds)),
            ". A wider range may do better.",
        )
    yield from (*notes(result.notes), *check_blocks(result.check))


def break_even_blocks(result: BreakEven) -> Iterator[Block]:
    if result.values:
        answers = joined(
            (settings({result.parameter: value}) for value in result.values), " and at "
        )
        yield paragraph(
            f"The value of {result.measure} is {number_text(result.target)} at ", *answers, "."
        )
    if result.expr is not None:
        yield equation(Name(result.parameter), result.expr)
    yield from notes(result.notes)


def audit_blocks(result: Audit) -> Iterator[Block]:
    yield from title(result.model)
    first = result.rows[0].parameters
    same = {
        name: value
        for name, value in first.items()
        if all(row.parameters[name] == value for row in result.rows)
    }
    groups: dict[tuple[float, ...], list[str]] = {}
    for name in (name for name in first if name not in same):
        groups.setdefault(tuple(row.parameters[name] for row in result.rows), []).append(name)
    if same:
        yield paragraph("On every row: ", *settings(same), ".")
    names = list(dict.fromkeys(name for row in result.rows for name in row.measures))
    header: list[Inline] = [joined(map(symbol, group), ",") for group in groups.values()]
    rows = [[number_of(values[k]) for values in groups] for k in range(len(result.rows))]
    for cells, row in zip(rows, result.rows, strict=True):
        for verdict in map(row.measures.get, names):
            cells.append(
                f"{verdict.printed} {'=' if verdict.agrees else '≠'} "
                f"{number_text(verdict.true, _digits(verdict.printed))}"
                if verdict
                else ""
            )
    yield Table([*header, *names], rows, "r" * len(header) + "l" * len(names), max(len(header), 1))
    yield Paragraph(
        f"{result.agreeing} of {result.cells} cells agree. Each shows the printed value and then "
        "the true one, with = where they are less than one unit of the last printed digit apart."
    )
    yield from notes(time_notes(result.check))
    yield from check_blocks(result.check)


def _digits(printed: str) -> int:
    return min(
        15, max(4, sum(map(str.isdigit, printed.lower().partition("e")[0].lstrip("0.-"))) + 2)
    )


def simulation_blocks(result: Simulation) -> Iterator[Block]:
    yield from title(result.model)
    groups: list[tuple[str, Mapping[str, Estimate]]] = [("measure", result.measures)]
    groups += [
        (f"at t = {number_text(t)}", {n: e[k] for n, e in result.transient.items()})
        for k, t in enumerate(result.time)
    ]
    reasons: dict[str, dict[str, None]] = {}
    for heading, estimates in (group for group in groups if group[1]):
        rows = [
            [name, *("—" if math.isnan(v) else number_of(v, 6) for v in e[:3])]
            for name, e in estimates.items()
        ]
        yield Table([heading, "estimate", "low", "high"], rows, "lrrr")
        for name, estimate in estimates.items():
            reasons.setdefault(estimate.reason, {})[
                name if heading == "measure" else f"{name} {heading}"
            ] = None
    yield from (
        Paragraph(f"{', '.join(names)}: {reason}.") for reason, names in reasons.items() if reason
    )
    yield Paragraph(
        f"{100 * result.confidence:g}% confidence intervals from {result.runs:,} runs, with "
        f"seed {result.seed}."
    )
