"""Repeat a study for each value of some parameters: a table of break-even points or of optima."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import reduce
from itertools import product
from operator import or_
from typing import Generic, Protocol, TypeVar

from rpgt import limits
from rpgt.aliases import Progress
from rpgt.check import Check
from rpgt.display import Displayed
from rpgt.errors import LimitError, ModelError, listed, raising_at
from rpgt.model.model import Model
from rpgt.model.overrides import matching
from rpgt.studies.arguments import counted, option
from rpgt.studies.grid import clock_names
from rpgt.studies.values import distributions_of, listed_out

Settings = Mapping[str, float | str]
"""The values of one row: a number for a parameter or a constant, and a distribution for a clock."""


class _Checked(Protocol):
    @property
    def model(self) -> Model: ...
    @property
    def check(self) -> Check: ...


T = TypeVar("T", bound=_Checked, covariant=True)


@dataclass(frozen=True, eq=False)
class Rows(Displayed, Generic[T]):
    """A study's answer for each value in `each=`.

    Attributes
    ----------
    rows : The usual result for each combination of values, which is in its `parameters`.
    check : The checks of all the rows together.
    """

    model: Model = field(repr=False)
    rows: tuple[T, ...]
    check: Check
    keys: Mapping[str, str] = field(repr=False)
    """Each name or pattern that was given values, and one of the names that it stands for."""


def as_rows(result: T | Rows[T]) -> Rows[T]:
    """Return a result as rows. One that was found with no `each=` makes a single row."""
    return result if isinstance(result, Rows) else Rows(result.model, (result,), result.check, {})


def for_each(
    model: Model,
    each: Mapping[str, object],
    unknowns: Collection[str],
    answer: Callable[[Settings], T],
    no_answer: Callable[[Settings, str], T],
    progress: Progress | None = None,
) -> Rows[T]:
    """Return the `answer` at every combination of values, the last changing fastest.

    A row that cannot be solved gets `no_answer`, with the reason. If none can be, that is an error.
    """
    axes = {pattern: _axis(model, pattern, given) for pattern, given in each.items()}
    names = [name for members, _ in axes.values() for name in members]
    if twice := [name for name in dict.fromkeys(names) if names.count(name) > 1]:
        raise ModelError(f"{listed(twice)} is given twice. Give all its values in one place.")
    if sought := [name for name in names if name in unknowns]:
        remedy = f"Give {option('each')} another parameter."
        raise ModelError(f"{listed(sought)} is what the search is to find. {remedy}")
    if (count := math.prod(len(values) for _, values in axes.values())) > (most := limits.DIAGRAMS):
        raise LimitError(f"{count:,} rows are more than the limit of {most:,}. Give fewer values.")
    choices = ([dict.fromkeys(members, v) for v in values] for members, values in axes.values())
    rows, faults = [], []
    for parts in counted(product(*choices), count, progress):
        settings = {name: value for part in parts for name, value in part.items()}
        try:
            rows.append(answer(settings))
        except (ModelError, LimitError) as error:
            faults.append(error)
            why = " ".join(error.faults) if isinstance(error, ModelError) else str(error)
            rows.append(no_answer(settings, why.removeprefix(f"{model.origin}: ")))
    if len(faults) == count:
        raise faults[0]
    keys = {(p if len(members) > 1 else members[0]): members[0] for p, (members, _) in axes.items()}
    return Rows(model, tuple(rows), reduce(or_, (row.check for row in rows)), keys)


def _axis(model: Model, pattern: str, given: object) -> tuple[list[str], list[float | str]]:
    """Return the names that a pattern stands for, and the values that they take together."""
    clocks = clock_names(model)
    with raising_at(f"{option('each')} {pattern}"):
        names = matching(pattern, [*model.parameters, *model.constants, *clocks])
        if all(name in clocks for name in names):
            return names, distributions_of(given).tolist()
        values = listed_out(given, limits.DIAGRAMS)
        whole = names[0] in model.constants and not any(value % 1 for value in values)
        return [n for n in names if n not in clocks], [int(v) if whole else v for v in values]
