"""Audit a printed table against the true values."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

from rpgt.aliases import Progress
from rpgt.check import Check
from rpgt.display import Displayed
from rpgt.errors import Faults, ModelError
from rpgt.evaluation import evaluate
from rpgt.expressions.evaluation import Number, is_undefined, to_float, to_fraction
from rpgt.formats.files import PathLike
from rpgt.formats.tables.matrices import read_printed
from rpgt.formats.tables.numbers import Cell, Numbers
from rpgt.model.model import Model
from rpgt.model.point import time_name
from rpgt.studies.arguments import counted
from rpgt.studies.grid import input_names, input_of, own_inputs, vocabulary_of, with_distributions


class Verdict(NamedTuple):
    """A printed value, the true one, and whether they agree to the last printed digit."""

    printed: str
    true: float
    agrees: bool


class Row(NamedTuple):
    """One point of the table: its parameters and distributions, and a verdict for each measure."""

    parameters: Mapping[str, float | str]
    measures: Mapping[str, Verdict]


@dataclass(frozen=True, eq=False)
class Audit(Displayed):
    """The verdicts on a printed table, which `audit` returns.

    Attributes
    ----------
    rows : Each row's `parameters`, and its `measures` as (`printed`, `true`, `agrees`).
    cells : How many printed values were compared.
    agreeing : How many of them agree with the true values.
    check : How the true values were checked.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("printed.csv").write_text("lambda_4,mtsf\\n0.1,5.00\\n0.4,2.50")
    >>> rpgt.audit(rpgt.example("feed-plant"), "printed.csv").rows[1].measures["mtsf"]
    Verdict(printed='2.50', true=2.0, agrees=False)
    """

    model: Model = field(repr=False)
    rows: tuple[Row, ...] = field(repr=False)
    cells: int
    agreeing: int
    check: Check


def audit_table(
    model: Model, table: PathLike, encoding: str | None, progress: Progress | None
) -> Audit:
    """Compare each printed value in a table with the model's true value."""
    numbers = read_printed(table, vocabulary_of(model), encoding)
    if not any(name in cells for _, cells in numbers.rows for name in numbers.outputs):
        remedy = "Add a column such as mtsf or availability."
        raise ModelError(f"{table}: it has no values of a measure. {remedy}")
    faults, rows, check, time = Faults(), [], Check(), time_name(model)
    points = _by_point(numbers)
    own = {name: value for name, value in own_inputs(model).items() if name in numbers.inputs}
    for place, cells in counted(points, len(points), progress):
        given = {name: cells[name] for name in numbers.inputs if name in cells}
        inputs = own | {name: input_of(cell) for name, cell in given.items()}
        inputs = {name: inputs[name] for name in numbers.inputs if name in inputs}
        names = [name for name in numbers.outputs if name in cells]
        with faults.at(place):
            chosen = tuple((name, cell.text) for name, cell in given.items() if cell.value is None)
            its = with_distributions(model, chosen)
            point = {n: c.value for n, c in given.items() if n in input_names(its) and n != time}
            times = [to_float(given[time].value)] if time in given else []
            found = evaluate(its, point, names, times)
            (true,) = found.readings()
            verdicts = {name: _verdict(cells[name], true[name].value) for name in names}
            for name in found.errors:
                _require_digits(name, cells[name], *true[name])
            rows.append(Row(inputs, verdicts))
            check |= found.check
    faults.raise_any()
    check.insist()
    agreed = [verdict.agrees for row in rows for verdict in row.measures.values()]
    return Audit(model, tuple(rows), len(agreed), sum(agreed), check)


def _by_point(numbers: Numbers) -> list[tuple[str, dict[str, Cell]]]:
    """Return the rows, with those that give different measures at one point put together."""
    found: list[tuple[str, dict[str, Cell]]] = []
    latest: dict[tuple[float | str | None, ...], dict[str, Cell]] = {}
    for place, cells in numbers.rows:
        point = tuple(input_of(cells[n]) if n in cells else None for n in numbers.inputs)
        if point not in latest or any(n in cells and n in latest[point] for n in numbers.outputs):
            latest[point] = {}
            found.append((place, latest[point]))
        latest[point] |= cells
    return found


def _require_digits(name: str, cell: Cell, true: Number, error: float) -> None:
    """Refuse to give a verdict that the true value's own error could overturn."""
    if cell.value is not None and abs(abs(true - cell.value) - cell.unit) <= error:
        raise ModelError(
            f"{name} is known only to ±{error:.0e}, which cannot settle the last digit of "
            f"{cell.text}. Print it with fewer digits."
        )


def _verdict(cell: Cell, true: Number) -> Verdict:
    if cell.value is None or is_undefined(true) or abs(true) == math.inf:
        infinity = -math.inf if cell.text[0] in "-−" else math.inf
        return Verdict(cell.text, to_float(true), cell.value is None and true == infinity)
    gap = abs(to_fraction(true) - cell.value)
    # A gap of exactly one unit is not less than one unit, whichever way the true value was rounded.
    rounding = abs(cell.value) * Fraction(1, 10 ** (14 if isinstance(true, float) else 40))
    return Verdict(cell.text, to_float(true), gap < cell.unit - rounding or gap <= rounding)
