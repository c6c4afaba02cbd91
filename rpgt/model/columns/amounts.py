"""A rate or a weight for each of many rows, as an exact scale times one of a few expressions."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from rpgt.aliases import Array, Indices
from rpgt.errors import ModelError
from rpgt.expressions import tree
from rpgt.expressions.tree import Call, Expr, names_in
from rpgt.model.columns.rows import NotInColumnsError, Ratios, Rows, holds, product, value_of


@dataclass(frozen=True, eq=False)
class Amounts:
    """An expression for each row k: `exprs[kinds[k]]` times a positive `above[k]/below[k]`."""

    exprs: Sequence[Expr]
    kinds: Indices
    above: Array
    below: Array

    @classmethod
    def unscaled(cls, exprs: Sequence[Expr], kinds: Indices) -> Amounts:
        """Return the amounts in which row k is just `exprs[kinds[k]]`."""
        ones = np.broadcast_to(1.0, len(kinds))
        return cls(exprs, kinds, ones, ones)

    @classmethod
    def joined(cls, parts: Sequence[Amounts]) -> Amounts:
        """Return the rows of several amounts, one after another."""
        offsets = np.cumsum([0, *(len(part.exprs) for part in parts)]).tolist()
        return cls(
            [expr for part in parts for expr in part.exprs],
            np.concatenate([part.kinds + k for part, k in zip(parts, offsets, strict=False)]),
            np.concatenate([part.above for part in parts]),
            np.concatenate([part.below for part in parts]),
        )

    def take(self, places: Indices) -> Amounts:
        """Return the rows at these places."""
        return Amounts(self.exprs, self.kinds[places], self.above[places], self.below[places])

    def other_than_zero(self) -> Indices:
        """Return the rows whose expression is not 0."""
        return np.flatnonzero(np.array([e != tree.ZERO for e in self.exprs], bool)[self.kinds])

    def values(self, value_of: Callable[[Expr], complex]) -> Array:
        """Return each row's value. Only the expressions that some row has are evaluated."""
        used = np.bincount(self.kinds, minlength=len(self.exprs)).tolist()
        each = [value_of(e) if count else 0.0 for e, count in zip(self.exprs, used, strict=True)]
        return np.asarray(np.array(each)[self.kinds] * (self.above / self.below))

    def at(self, row: int) -> Expr:
        """Return one row's expression, times its scale."""
        return _scaled(self.exprs[self.kinds[row]], self.above[row], self.below[row])

    def __iter__(self) -> Iterator[Expr]:
        """Equal amounts are one object, and so are evaluated once."""
        scaled = cache(lambda kind, above, below: _scaled(self.exprs[kind], above, below))
        return map(scaled, self.kinds.tolist(), self.above.tolist(), self.below.tolist())


def _scaled(expr: Expr, above: float, below: float) -> Expr:
    return expr if above == below else tree.number(Fraction(int(above), int(below))) * expr


def amounts_of(expr: Expr, rows: Rows) -> Amounts:
    """Return an expression with each row's variables filled in."""
    if not len(rows):
        return Amounts.unscaled((), rows.picked)
    form = _form(expr, tuple(name for name in names_in(expr) if name in rows))
    if form.choice is None:
        return _scale_and_rest(form, rows)
    test = holds(form.choice.arguments[0], rows)
    places = [np.flatnonzero(test), np.flatnonzero(~test)]
    parts = [
        amounts_of(_chosen(expr, form.choice, branch), rows.take(own))
        for branch, own in enumerate(places, 1)
        if len(own)
    ]
    return Amounts.joined(parts).take(np.argsort(np.concatenate(places)))


class _Form(NamedTuple):
    """An expression's factors that hold `variables` and nothing else, and its other factors.

    `choice` is an `if` among the others, on which the rows are first split.
    """

    variables: tuple[str, ...]
    counts: list[Expr]
    others: list[Expr]
    choice: Call | None


@lru_cache(maxsize=4096)
def _form(expr: Expr, variables: tuple[str, ...]) -> _Form:
    """Split an expression into the factors that hold only variables, and the others."""

    def is_count(node: Expr) -> bool:
        return bool(names := names_in(node)) and set(names) <= set(variables)

    def choices(node: Expr) -> Iterator[Call]:
        if not is_count(node):
            if isinstance(node, Call) and node.function == "if":
                yield node
            for child in tree.children(node):
                yield from choices(child)

    factors = tree.factors_of(expr)
    counts, others = list(filter(is_count, factors)), [f for f in factors if not is_count(f)]
    return _Form(variables, counts, others, next(choices(expr), None))


@lru_cache(maxsize=4096)
def _chosen(expr: Expr, choice: Call, branch: int) -> Expr:
    """Return an expression with one `if` replaced by one of its branches."""
    return tree.rewrite(expr, lambda node: choice.arguments[branch] if node == choice else None)


def _scale_and_rest(form: _Form, rows: Rows) -> Amounts:
    """Return amounts whose scale is the product of the factors that hold only variables."""
    scale, rest = Ratios(np.ones(len(rows)), np.ones(len(rows))), list(form.others)
    for factor in form.counts:
        with suppress(NotInColumnsError, ModelError):  # too long, or not a fraction
            scale = product(scale, value_of(factor, rows))
            continue
        rest.append(factor)
    names = tuple(name for name in names_in(*rest) if name in form.variables)
    cases, which = rows.cases(names)
    # The scale's sign goes with the expression, where a negative rate or 0/0 is then noticed.
    signed = 3 * which + np.sign(scale.above).astype(np.intp) + 1
    present = np.bincount(signed) > 0
    exprs = [
        _filled(tuple(rest), names, cases[kind // 3], kind % 3 - 1)
        for kind in np.flatnonzero(present).tolist()
    ]
    above = np.where(scale.above, abs(scale.above), scale.below)
    return Amounts(exprs, (np.cumsum(present) - 1)[signed], above, scale.below)


@lru_cache(maxsize=100_000)
def _filled(
    factors: tuple[Expr, ...], names: tuple[str, ...], values: tuple[int, ...], sign: int
) -> Expr:
    """Return the product of a sign and some factors, with values put in for the names."""
    numbers = dict(zip(names, map(tree.number, values), strict=True))
    return tree.mul((tree.number(sign), *(tree.substitute(f, numbers) for f in factors)))
