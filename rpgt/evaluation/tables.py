"""The measures on each row of a table: on whole arrays where that is possible, or row by row."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import partial, reduce
from operator import or_
from typing import NamedTuple

import numpy as np

from rpgt.aliases import Array, Indices
from rpgt.check import TIME_TOLERANCE, TRANSIENT, Check
from rpgt.engines.method import Answer
from rpgt.engines.steady_state.balance_equations import LinearSolve
from rpgt.engines.transient import many_points
from rpgt.errors import LimitError, listed
from rpgt.evaluation import by_parts, one_point, precise
from rpgt.evaluation.formula_check.site import PartsSolver
from rpgt.evaluation.formula_methods import StateElimination
from rpgt.evaluation.result import Evaluation, Reading, Request
from rpgt.evaluation.steady_state import compared, cross_check, on_arrays
from rpgt.expressions.evaluation import Number, to_float
from rpgt.expressions.parser import exact
from rpgt.model.chain import TieError
from rpgt.model.model import Model
from rpgt.model.point import Point, time_name


class Table(NamedTuple):
    """A table of points, with what is asked at each. Only the rows `checked` are cross-checked."""

    model: Model
    columns: Mapping[str, Array]
    request: Request
    checked: Collection[int] = ()

    @property
    def size(self) -> int:
        return len(next(iter(self.columns.values())))

    def only(self, rows: Indices) -> "Table":
        """Return the table of these rows alone."""
        columns = {name: column[rows] for name, column in self.columns.items()}
        checked = np.flatnonzero(np.isin(rows, list(self.checked))).tolist()
        return self._replace(columns=columns, checked=checked)

    def groups(self, names: Collection[str]) -> list[Indices]:
        """Group the rows that agree in the columns with these names."""
        if not (shared := [column for name, column in self.columns.items() if name in names]):
            return [np.arange(self.size)]
        group = np.unique(np.column_stack(shared), axis=0, return_inverse=True)[1].ravel()
        return np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])

    def parameters(self, row: int) -> dict[str, Number]:
        """Return the parameters that a row sets, as exact numbers."""
        return {n: exact(c[row]) for n, c in self.columns.items() if n in self.model.parameters}

    def point(self, row: int) -> Point:
        """Return a row's point, or raise `ModelError` if it is invalid."""
        return one_point.point_of(self.model, self.parameters(row), self.request)

    def place(self, row: int) -> str:
        """Return a row's values as text, for a message."""
        return listed(f"{name} = {column[row]:g}" for name, column in self.columns.items())


def tabulated(table: Table) -> Evaluation[str]:
    """Return the measures on each row, by the quickest way that applies."""
    model, names, times = table.model, table.request.names, table.request.times
    if table.request.precision.with_noise:
        return _with_noise(table)
    if all(name in model.parameters for name in table.columns):
        if found := _by_steps(table):
            return found
        if times and table.size > 1 and model.is_listed and many_points.applies(model, names):
            return _by_stacks(table)
    shape = (table.size, len(times)) if times else (table.size,)
    values, check = {name: np.empty(shape) for name in names}, Check()
    errors: dict[str, Array] = {}
    for rows, part in _in_parts(table):
        for name, value in part.values.items():
            values[name][rows] = value if isinstance(value, np.ndarray) else to_float(value)
        for name, error in part.errors.items():
            errors.setdefault(name, np.zeros(shape))[rows] = error
        check |= part.check
    return Evaluation(values, errors, check, is_rough=bool(errors))


def _in_parts(table: Table) -> Iterator[tuple[Indices, Evaluation[str]]]:
    """Yield rows with their values: all that share a diagram at once, or else those of a point."""
    for rows in table.groups(table.model.constants):
        first = {name: column[rows[0]] for name, column in table.columns.items()}
        part = table.only(rows)._replace(model=one_point.with_constants(table.model, first))
        if found := _by_steps(part):
            yield rows, found
            continue
        for same in part.groups(part.model.parameters):
            yield rows[same], _at_one_point(part, same)


def _at_one_point(table: Table, rows: Indices) -> Evaluation[str]:
    """Return the measures on rows that differ in nothing but the time."""
    request = table.request._replace(checked=not set(table.checked).isdisjoint(rows.tolist()))
    if (time := table.columns.get(time_name(table.model))) is not None:
        request = request._replace(times=time[rows].tolist())
    return by_parts.at_point(table.point(rows[0]), request, table.place(rows[0]))


def _by_steps(table: Table) -> Evaluation[str] | None:
    """Return steady-state values from one list of steps on whole arrays, if there is one."""
    model, columns, request, _ = table
    timed = request.times or time_name(model) in columns
    if timed or not (function := on_arrays(model, request.names)):
        return None
    try:
        found = function({n: c for n, c in columns.items() if n in model.parameters})
    except TieError:  # row by row it is solved, if the order makes no difference
        return None
    except LimitError:
        if function.parts:  # where a rate is 0, the parts may give numbers but no formula
            return None
        raise
    check = Check()
    found = {n: v if v.ndim else np.full(table.size, v) for n, v in found.items()}
    for row in sorted(table.checked):
        ours = {name: column[row].item() for name, column in found.items()}
        compare = _with_parts if function.parts else partial(cross_check, states={})
        check |= compare(table.point(row), ours).at(table.place(row))
    return Evaluation(found, check=check)


def _with_parts(point: Point, ours: Mapping[str, float]) -> Check:
    """Compare what the steps through a plant's parts gave with a linear solve of each part."""
    solver, wanted = PartsSolver(point.model), point.model.definitions.quantities(ours)
    answer = Answer(LinearSolve.name, {q: solver.value(point, q) for q in wanted}, in_floats=True)
    return compared(point, StateElimination.name, ours, {}, [answer])


def _by_stacks(table: Table) -> Evaluation[str]:
    """Return transient values by stacks of matrices. A checked row is also solved by itself."""
    model, columns, request, _ = table
    by_time = many_points.at_many_points(model, request.names, columns, request.times)
    values, check = {name: each.T for name, each in by_time.items()}, Check()
    for row in table.checked:
        alone = _at_one_point(table, np.array([row]))
        check |= alone.check
        for name, theirs in alone.values.items():
            slack = 1e-12 * np.nanmax(abs(theirs), initial=1)
            agrees = np.allclose(values[name][row], theirs, TIME_TOLERANCE, slack, equal_nan=True)
            worst = f"the sampled values of {name} differ from those of one point by itself"
            check |= Check.of(TRANSIENT, ["stacks of matrices"], None, worst, agrees)
    return Evaluation(values, check=check)


def _with_noise(table: Table) -> Evaluation[str]:
    """Return the measures on each row of a table of parameters, with their noise."""
    model, columns, request, checked = table
    parts = precise.split(model, request.names, bool(request.times)) if model.is_listed else None
    shape = (table.size, len(request.times)) if request.times else (table.size,)
    if checked or table.size == 1 or not parts or not parts.label or not parts.is_quick:
        asked = (request._replace(checked=row in checked) for row in range(table.size))
        each = list(map(by_parts.at_point, map(table.point, range(table.size)), asked))
        rows = [row for found in each for row in found.readings()]
        values, errors = precise.unzipped(rows, shape)
        return replace(reduce(or_, each), values=values, errors=errors)
    table.point(0)  # a price that has no value is refused by name
    noise, rows = max(precise.FLOATS, request.precision.floor), []
    of_parts = tabulated(Table(parts.model, columns, Request(parts.fixed)))
    for k, row in enumerate(of_parts.readings()):
        readings = {part: Reading.of(row[n].value, noise) for part, n in parts.label.items()}
        measures, _ = parts.put_together({**model.parameters, **table.parameters(k)}, readings)
        rows += [measures] * (len(request.times) or 1)
    return Evaluation(*precise.unzipped(rows, shape), relative_error=noise)
