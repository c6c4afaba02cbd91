"""The rewards of `model/rewards.py`, picked out on arrays."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from rpgt.aliases import Indices, Mask
from rpgt.expressions.tree import ONE, ZERO, Expr, number
from rpgt.model.columns.amounts import Amounts, amounts_of
from rpgt.model.columns.diagram import ColumnDiagram
from rpgt.model.columns.rows import NotInColumnsError, combinations, distinct, holds
from rpgt.model.conditions import Values
from rpgt.model.diagram import Transition
from rpgt.model.rewards import Reward, Rewards, shortfall


@dataclass(frozen=True, eq=False)
class StateWeights(Mapping[int, Expr]):
    """A reward's weights as arrays: the states that it weighs, and the amount for each."""

    places: Indices
    amounts: Amounts

    @cached_property
    def _all(self) -> dict[int, Expr]:
        return dict(zip(self.places.tolist(), self.amounts, strict=True))

    def __getitem__(self, state: int) -> Expr:
        return self._all[state]

    def __iter__(self) -> Iterator[int]:
        return iter(self._all)

    def __len__(self) -> int:
        return len(self.places)


class ColumnRewards(Rewards):
    """The ways to pick out the states and transitions of a diagram held as arrays."""

    diagram: ColumnDiagram

    def _among(self, states: Iterable[int]) -> Mask:
        mask = np.zeros(len(self.diagram.states), bool)
        mask[np.fromiter(states, np.intp)] = True
        return mask

    def time_with(self, statuses: tuple[str, ...]) -> Reward:
        return _time_in(self.diagram.states.having(*statuses))

    def time_outside(self, states: Iterable[int]) -> Reward:
        return _time_in(~self._among(states))

    def time_where(self, condition: Expr) -> Reward:
        try:
            return _time_in(holds(condition, self.diagram.states.rows))
        except NotInColumnsError:
            return super().time_where(condition)

    def mean(self, expr: Expr) -> Reward:
        try:
            return _weighted(amounts_of(expr, self.diagram.states.rows))
        except NotInColumnsError:
            return super().mean(expr)

    def capacity(self, *, lost: bool) -> Reward:
        shares = self.diagram.states.fuzziness
        if not lost:
            return _weighted(shares)
        firsts, which = _by_amount(shares)
        return _weighted(Amounts.unscaled([shortfall(shares.at(k)) for k in firsts], which))

    def shared_out(
        self, parts: Callable[[Values], Mapping[int, Fraction]], count: int, unread: Collection[int]
    ) -> list[Reward]:
        values = self.diagram.states.values
        examples, which = combinations(row for k, row in enumerate(values) if k not in unread)
        known, kinds = {Fraction(0): 0}, np.zeros((count, len(examples)), np.intp)
        for k, example in enumerate(values[:, examples].T.tolist()):
            for owner, part in parts(example).items():
                kinds[owner, k] = known.setdefault(part, len(known))
        exprs = list(map(number, known))
        return [_weighted(Amounts.unscaled(exprs, own[which])) for own in kinds]

    def leaving(self, states: Iterable[int]) -> Reward:
        inside, every = self._among(states), self.diagram.transitions
        return Reward(transitions=every.where(inside[every.sources] & ~inside[every.targets]))

    def entering(self, states: Iterable[int]) -> Reward:
        every = self.diagram.transitions
        entries = self._among(states)[every.targets] & (every.sources != every.targets)
        return Reward(transitions=every.where(entries))

    def failing(self, of_kind: Callable[[Transition], bool]) -> Reward:
        failed, every = self.diagram.states.having("failed"), self.diagram.transitions
        own = every.like(of_kind)
        return Reward(transitions=every.where(own & failed[every.targets] & ~failed[every.sources]))

    def crossing(self, before: Expr, after: Expr, of_kind: Callable[[Transition], bool]) -> Reward:
        sources, targets = (self._among(self.time_where(c).states) for c in (before, after))
        every = self.diagram.transitions
        crosses = sources[every.sources] & targets[every.targets]
        return Reward(transitions=every.where(every.like(of_kind) & crosses))

    def counting(self, of_kind: Callable[[Transition], bool]) -> Reward:
        every = self.diagram.transitions
        return Reward(transitions=every.where(every.like(of_kind)))

    def by_weight(self, reward: Reward, most: int) -> dict[Expr, Reward]:
        if not isinstance(weights := reward.states, StateWeights):
            return {}
        firsts, which = _by_amount(weights.amounts)
        if len(firsts) >= most:
            return {}
        exprs = [*map(weights.amounts.at, firsts), ZERO]
        groups = np.full(len(self.diagram.states), len(firsts))
        groups[weights.places] = np.array([exprs.index(expr) for expr in exprs])[which]
        return {exprs[k]: _time_in(groups == k) for k in np.unique(groups).tolist()}


def _by_amount(amounts: Amounts) -> tuple[list[int], Indices]:
    """Return the first row of each distinct amount, and which of those each row has."""
    firsts, which = distinct((amounts.kinds, amounts.above, amounts.below), len(amounts.kinds))
    return firsts.tolist(), which


def _time_in(states: Mask) -> Reward:
    places = np.flatnonzero(states)
    return Reward(StateWeights(places, Amounts.unscaled([ONE], np.zeros_like(places))))


def _weighted(weights: Amounts) -> Reward:
    places = weights.other_than_zero()
    return Reward(StateWeights(places, weights.take(places)))
