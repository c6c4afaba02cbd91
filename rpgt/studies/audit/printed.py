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
from rpgt.formats.tables.numbers import Cell, read_numbers
from rpgt.model.model import Model
from rpgt.model.point import time_name
from rpgt.studies.arguments import counted
from rpgt.studies.grid import input_names


class Verdict(NamedTuple):
    """A printed value, the true one, and whether they agree to the last printed digit."""

    printed: str
    true: float
    agrees: bool


class Row(NamedTuple):
    """One row of the table: its parameters, and a verdict for each of its measures."""

    parameters: Mapping[str, float]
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
    numbers = read_numbers(table, input_names(model), model.measures, encoding)
    if not any(name in cells for _, cells in numbers.rows for name in numbers.outputs):
        remedy = "Add a column such as mtsf or availability."
        raise ModelError(f"{table}: it has no values of a measure. {remedy}")
    faults, rows, check, time = Faults(), [], Check(), time_name(model)
    for place, cells in counted(numbers.rows, len(numbers.rows), progress):
        inputs = {name: cells[name].value or Fraction(0) for name in numbers.inputs}
        names = [name for name in numbers.outputs if name in cells]
        with faults.at(place):
            point = {name: value for name, value in inputs.items() if name != time}
            times = [to_float(inputs[time])] if time in inputs else []
            found = evaluate(model, point, names, times)
            (true,) = found.readings()
            verdicts = {name: _verdict(cells[name], true[name].value) for name in names}
            for name in found.errors:
                _require_digits(name, cells[name], *true[name])
            rows.append(Row({name: to_float(value) for name, value in inputs.items()}, verdicts))
            check |= found.check
    faults.raise_any()
    check.insist()
    agreed = [verdict.agrees for row in rows for verdict in row.measures.values()]
    return Audit(model, tuple(rows), len(agreed), sum(agreed), check)


def _require_digits(name: str, cell: Cell, true: Number, error: float) -> None:
    """Refuse to give a verdict that the true value's own error could overturn."""
    if cell.value is not None and abs(abs(true - cell.value) - cell.unit) <= error:
        raise ModelError(
            f"{name} is known only to ±{error:.0e}, which cannot settle the last digit of "
            f"{cell.text}. Print it with fewer digits."
        )


def _verdict(cell: Cell, true: Number) -> Verdict:
    if cell.value is None or is_undefined(true) or abs(true) == math.inf:
        return Verdict(cell.text, to_float(true), cell.value is None and true == math.inf)
    gap = abs(to_fraction(true) - cell.value)
    # A gap of exactly one unit is not less than one unit, whichever way the true value was rounded.
    rounding = abs(cell.value) * Fraction(1, 10 ** (14 if isinstance(true, float) else 40))
    return Verdict(cell.text, to_float(true), gap < cell.unit - rounding or gap <= rounding)
