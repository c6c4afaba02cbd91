"""The variables of many states at once, and the exact value of an expression in each."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

import numpy as np

from rpgt.aliases import Array, Indices, Mask
from rpgt.expressions.tree import COMPARISONS, Add, Call, Expr, Mul, Name, Num, Pow, names_in
from rpgt.model.conditions import Values, reader
from rpgt.model.diagram import STATUSES

_EXACT = 2**53
"""Floats hold every whole number below this, so their sums and products are exact."""


class NotInColumnsError(Exception):
    """Arrays cannot do what was asked for, so it has to be done state by state."""


class Rows:
    """Some rows of a table of whole numbers. A column is picked out only once it is read."""

    def __init__(self, table: Mapping[str, Indices], picked: Indices) -> None:
        self._table, self.picked = table, picked
        self._columns: dict[str, Indices] = {}
        self._own: dict[str, Indices] = {}

    @classmethod
    def of(cls, names: Sequence[str], columns: Indices) -> Rows:
        """Return all the rows of a table, given its columns and their names."""
        rows = cls(dict(zip(names, columns, strict=True)), np.arange(columns.shape[1]))
        rows._columns = dict(rows._table)
        return rows

    def __len__(self) -> int:
        return len(self.picked)

    def __contains__(self, name: str) -> bool:
        return name in self._table or name in self._own

    def __getitem__(self, name: str) -> Indices:
        if name not in self._columns:
            own = self._own.get(name)
            self._columns[name] = self._table[name][self.picked] if own is None else own
        return self._columns[name]

    def take(self, places: Indices, /, **added: Indices) -> Rows:
        """Return the rows at these places, with columns `added`."""
        rows = Rows(self._table, self.picked[places])
        rows._own = {name: column[places] for name, column in self._own.items()} | added
        return rows

    def where(self, condition: Expr) -> Rows:
        """Return the rows that meet a condition."""
        return self.take(np.flatnonzero(holds(condition, self)))

    def statuses(self, conditions: Mapping[str, Expr]) -> Indices:
        """Return for all the rows the place in `STATUSES` of the first condition met, or "up"."""
        rows, statuses = self, np.full(len(self), STATUSES.index("up"))
        for status, condition in conditions.items():
            if len(rows):
                mask = holds(condition, rows)
                statuses[rows.picked[mask]] = STATUSES.index(status)
                rows = rows.take(np.flatnonzero(~mask))
        return statuses

    def cases(self, names: Sequence[str]) -> tuple[list[Values], Indices]:
        """Return the distinct values that these columns take together, and which each row has."""
        firsts, which = distinct([self[name] for name in names], len(self))
        columns = [self[name][firsts].tolist() for name in names]
        return list(zip(*columns, strict=True)) if names else [()], which


def distinct(columns: Iterable[Indices | Array], size: int) -> tuple[Indices, Indices]:
    """Return the first row of each distinct combination of columns, and each row's combination."""
    ranks = (np.unique(column, return_inverse=True)[1] for column in columns)
    _, which = combinations([np.zeros(size, np.intp), *ranks])
    return firsts_of(which), which


def combinations(columns: Iterable[Indices]) -> tuple[Indices, Indices]:
    """Do as `distinct`, but faster: for whole numbers only, and with any row of each."""
    joint, span = np.zeros((), np.intp), 1
    for column in columns:
        low = int(column.min(initial=0))
        width = int(column.max(initial=0)) - low + 1
        if span * width >= 2**62 and span > 1:
            joint, span = _ranks(joint, span)
        ranks, width = _ranks(column, width) if span * width >= 2**62 else (column - low, width)
        joint, span = joint * width + ranks, span * width
    which, span = _ranks(joint, span)
    examples = np.empty(span, np.intp)
    examples[which] = np.arange(len(which))
    return examples, which


def _ranks(numbers: Indices, span: int) -> tuple[Indices, int]:
    """Return the rank of each number, and how many differ. They all lie in a small `span`."""
    if span > 4 * len(numbers) + 1000:
        values, ranks = np.unique(numbers, return_inverse=True)
        return ranks, len(values)
    is_present = np.zeros(span, bool)
    is_present[numbers] = True
    return (is_present.cumsum() - 1)[numbers], int(is_present.sum())


def repeated(times: Indices) -> tuple[Indices, Indices]:
    """Return each position repeated `times`, and a count from 0 within each repetition."""
    places = np.repeat(np.arange(len(times)), times)
    return places, np.arange(len(places)) - (times.cumsum() - times)[places]


def firsts_of(which: Indices) -> Indices:
    """Return the first place of each of the numbers 0, 1, 2 and so on."""
    firsts = np.full(which.max(initial=-1) + 1, len(which))
    np.minimum.at(firsts, which, np.arange(len(which)))
    return firsts


class Ratios(NamedTuple):
    """Fractions, as whole numbers held in floats. `below` is positive. Either may be a scalar."""

    above: Array
    below: Array


_UNIT: Array = np.ones(())


def holds(condition: Expr, rows: Rows) -> Mask:
    """Return a mask of the rows that meet a condition."""
    return np.broadcast_to(value_of(condition, rows).above != 0, len(rows))


def whole_numbers(expr: Expr, rows: Rows) -> Indices:
    """Return an expression's value in each row, or raise if one is not a whole number."""
    above, below = value_of(expr, rows)
    if below is not _UNIT and (above % below).any():
        raise NotInColumnsError
    return np.broadcast_to(above / below, len(rows)).astype(np.intp)


def value_of(expr: Expr, rows: Rows) -> Ratios:
    """Return an expression's exact value in each row. What an `if` rules out is not evaluated."""
    try:
        return _on_arrays(expr, rows)
    except NotInColumnsError:
        names = names_in(expr)
        cases, which = rows.cases(names)
        above, below = _ratios(list(map(reader(expr, names), cases)))
        return Ratios(above[which], below[which])


def _ratios(values: Sequence[int | Fraction]) -> Ratios:
    pairs = [value.as_integer_ratio() for value in values]
    if any(abs(part) >= _EXACT for pair in pairs for part in pair):
        raise NotInColumnsError
    return Ratios(*np.array(pairs, float).reshape(-1, 2).T)


def _on_arrays(expr: Expr, rows: Rows) -> Ratios:
    if isinstance(expr, Name):
        return Ratios(rows[expr.name].astype(float), _UNIT)
    if isinstance(expr, Num):
        above, below = _ratios([expr.value])
        return Ratios(above[0], _UNIT if below[0] == 1 else below[0])
    if isinstance(expr, Add):
        return reduce(_sum, (value_of(term, rows) for term in expr.terms))
    if isinstance(expr, Mul):
        return reduce(product, (value_of(factor, rows) for factor in expr.factors))
    if isinstance(expr, Pow):
        return _power(value_of(expr.base, rows), expr.exponent)
    assert isinstance(expr, Call)
    return _call(expr.function, expr.arguments, rows)


def _exactly(values: Array) -> Array:
    """Return the values, or raise if they are too large for floats to hold exactly."""
    if values.size and max(values.max(), -values.min()) >= _EXACT:
        raise NotInColumnsError
    return values


def _times(a: Array, b: Array) -> Array:
    return b if a is _UNIT else a if b is _UNIT else _exactly(a * b)


def product(a: Ratios, b: Ratios) -> Ratios:
    """Multiply two arrays of fractions exactly."""
    return Ratios(_times(a.above, b.above), _times(a.below, b.below))


def _sum(a: Ratios, b: Ratios) -> Ratios:
    above = _exactly(_times(a.above, b.below) + _times(b.above, a.below))
    return Ratios(above, _times(a.below, b.below))


def _power(base: Ratios, exponent: Expr) -> Ratios:
    if not isinstance(exponent, Num) or exponent.value.denominator != 1:
        raise NotInColumnsError
    if exponent.value < 0:
        if not base.above.all():
            raise NotInColumnsError
        base = Ratios(base.below * np.sign(base.above), abs(base.above))
    return reduce(product, [base] * abs(int(exponent.value)), Ratios(_UNIT, _UNIT))


def _call(function: str, arguments: Sequence[Expr], rows: Rows) -> Ratios:
    if function in COMPARISONS:
        a, b = (value_of(argument, rows) for argument in arguments)
        left, right = _times(a.above, b.below), _times(b.above, a.below)
        return _truth(COMPARISONS[function](left, right))  # type: ignore[arg-type]
    if function == "not":
        return _truth(~holds(arguments[0], rows))
    if function in ("and", "or"):
        return _truth(_connected(function == "and", arguments, rows))
    if function == "if":
        test, found = holds(arguments[0], rows), np.empty((2, len(rows)))
        for mask, choice in zip((test, ~test), arguments[1:], strict=True):
            if len(places := np.flatnonzero(mask)):
                found[0, places], found[1, places] = value_of(choice, rows.take(places))
        return Ratios(*found)
    if function in ("floor", "ceil"):
        above, below = value_of(arguments[0], rows)
        return Ratios(above // below if function == "floor" else -(-above // below), _UNIT)
    if function in ("min", "max"):
        values = (value_of(argument, rows) for argument in arguments)
        return reduce(lambda a, b: _extreme(a, b, function == "min"), values)
    raise NotInColumnsError


def _truth(mask: Mask | bool) -> Ratios:
    return Ratios(np.asarray(mask, float), _UNIT)


def _connected(every: bool, conditions: Sequence[Expr], rows: Rows) -> Mask:
    """Return the `and`, or the `or`, of conditions. Each is put only to the rows still open."""
    found = holds(conditions[0], rows).copy()
    for condition in conditions[1:]:
        if not len(places := np.flatnonzero(found == every)):
            break
        found[places] = holds(condition, rows.take(places))
    return found


def _extreme(a: Ratios, b: Ratios, least: bool) -> Ratios:
    """Return the lesser, or the greater, of two fractions in each row."""
    first = (_times(a.above, b.below) < _times(b.above, a.below)) == least
    return Ratios(np.where(first, a.above, b.above), np.where(first, a.below, b.below))
