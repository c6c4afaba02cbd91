"""States and transitions as arrays, and the diagram that is made of them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, TypeVar, overload

import numpy as np

from rpgt.aliases import Indices, Mask
from rpgt.expressions.names import canonical
from rpgt.expressions.tree import Expr
from rpgt.model.columns.amounts import Amounts
from rpgt.model.columns.rows import Rows, distinct, firsts_of
from rpgt.model.diagram import STATUSES, WORKING, Diagram, State, Transition
from rpgt.model.graph import reachable_in_matrix

T = TypeVar("T")


class Lazy(Sequence[T]):
    """A sequence whose items are made when they are first read."""

    def _item(self, place: int) -> T:
        raise NotImplementedError

    def _items(self) -> Iterator[T]:
        raise NotImplementedError

    @cached_property
    def _all(self) -> tuple[T, ...]:
        return tuple(self._items())

    def __iter__(self) -> Iterator[T]:
        return iter(self._all)

    @overload
    def __getitem__(self, place: int) -> T: ...
    @overload
    def __getitem__(self, place: slice) -> Sequence[T]: ...
    def __getitem__(self, place: int | slice) -> T | Sequence[T]:
        if isinstance(place, slice) or "_all" in vars(self):
            return self._all[place]
        return self._item(range(len(self))[place])


@dataclass(frozen=True, eq=False)
class StateColumns(Lazy[State]):
    """The states of a large diagram, as arrays.

    `values` has a row for each of the `variables`. `statuses` are positions in `STATUSES`.
    """

    variables: tuple[str, ...]
    values: Indices
    statuses: Indices
    fuzziness: Amounts
    labels: Sequence[str] | None = None
    """A plant's. Its states are named by their numbers, and others by their variables."""

    def __len__(self) -> int:
        return len(self.statuses)

    @cached_property
    def rows(self) -> Rows:
        return Rows.of(list(map(canonical, self.variables)), self.values)

    def having(self, *statuses: str) -> Mask:
        """Return a mask of the states that have one of these statuses."""
        return np.array([status in statuses for status in STATUSES])[self.statuses]

    @cached_property
    def _pattern(self) -> str:
        return ",".join(f"{name}=%d" for name in self.variables)

    @cached_property
    def names(self) -> tuple[str, ...]:
        if self.labels is not None:
            return tuple(map(str, range(len(self))))
        return tuple(map(self._pattern.__mod__, zip(*self.values.tolist(), strict=True)))

    def _item(self, place: int) -> State:
        values = tuple(self.values[:, place].tolist())
        name = self._pattern % values if self.labels is None else str(place)
        label = "" if self.labels is None else self.labels[place]
        return State(name, STATUSES[self.statuses[place]], self.fuzziness.at(place), label, values)

    def _items(self) -> Iterator[State]:
        statuses = map(STATUSES.__getitem__, self.statuses.tolist())
        labels, values = self.labels or [""] * len(self), map(tuple, self.values.T.tolist())
        return map(State, self.names, statuses, self.fuzziness, labels, values)


@dataclass(frozen=True, eq=False)
class TransitionColumns(Lazy[Transition]):
    """The transitions of a large diagram, as arrays in order of source.

    Each is like one of the `patterns`, but for its ends and its scale. There is a pattern for each
    of `rates.exprs`, with that rate and the ends of its first transition.
    """

    sources: Indices
    targets: Indices
    rates: Amounts
    patterns: Sequence[Transition]

    @classmethod
    def in_order(
        cls, sources: Indices, targets: Indices, rates: Amounts, patterns: Sequence[Transition]
    ) -> TransitionColumns:
        """Sort transitions by source, give the `patterns` their ends, and drop unused ones."""
        order = np.argsort(sources, kind="stable")
        sources, targets, rates = sources[order], targets[order], rates.take(order)
        firsts = firsts_of(rates.kinds)
        used = firsts < len(order)
        kept = [
            patterns[kind]._replace(source=int(sources[k]), target=int(targets[k]))
            for kind, k in enumerate(firsts.tolist())
            if used[kind]
        ]
        rates = replace(rates, exprs=[p.rate for p in kept], kinds=(used.cumsum() - 1)[rates.kinds])
        return cls(sources, targets, rates, kept)

    def __len__(self) -> int:
        return len(self.sources)

    def where(self, kept: Mask) -> TransitionColumns:
        """Return the transitions that a mask keeps."""
        places = np.flatnonzero(kept)
        ends = self.sources[places], self.targets[places]
        return TransitionColumns(*ends, self.rates.take(places), self.patterns)

    def like(self, test: Callable[[Transition], bool]) -> Mask:
        """Return a mask of the transitions whose pattern passes a test."""
        return np.array(list(map(test, self.patterns)), bool)[self.rates.kinds]

    def _item(self, place: int) -> Transition:
        source, target = int(self.sources[place]), int(self.targets[place])
        pattern = self.patterns[self.rates.kinds[place]]
        return Transition(source, target, self.rates.at(place), *pattern[3:])

    def _items(self) -> Iterator[Transition]:
        rest = [pattern[3:] for pattern in self.patterns]
        columns = self.sources.tolist(), self.targets.tolist(), self.rates.kinds.tolist()
        for source, target, kind, rate in zip(*columns, self.rates, strict=True):
            yield Transition(source, target, rate, *rest[kind])


@dataclass(frozen=True, eq=False)
class ColumnDiagram(Diagram):
    """A diagram held as arrays. It has no clock, and its `rates` lack their scales."""

    states: StateColumns
    transitions: TransitionColumns
    in_columns: ClassVar[bool] = True

    @cached_property
    def names(self) -> tuple[str, ...]:
        return self.states.names

    @cached_property
    def failed(self) -> frozenset[int]:
        return frozenset(np.flatnonzero(self.states.having("failed")).tolist())

    @property
    def kinds_of_transition(self) -> Sequence[Transition]:
        return self.transitions.patterns

    @property
    def kinds_of_state(self) -> Sequence[State]:
        shares = self.states.fuzziness
        firsts, _ = distinct((shares.kinds, shares.above / shares.below), len(self.states))
        return [self.states[k] for k in firsts.tolist()]

    @property
    def statuses(self) -> set[str]:
        return {STATUSES[k] for k in np.unique(self.states.statuses).tolist()}

    def transitions_without(self, zero: Collection[Expr]) -> TransitionColumns:
        if not any(pattern.rate in zero for pattern in self.kinds_of_transition):
            return self.transitions
        return self.transitions.where(self.transitions.like(lambda each: each.rate not in zero))

    @property
    def dead_ends(self) -> dict[int, bool]:
        every, ends = self.transitions, np.ones(len(self.states), bool)
        loops, has_loop = every.sources == every.targets, ~ends
        ends[every.sources[~loops]], has_loop[every.sources[loops]] = False, True
        return dict(zip(np.flatnonzero(ends).tolist(), has_loop[ends].tolist(), strict=True))

    def first_where(self, condition: Expr, statuses: Collection[str] = STATUSES) -> State | None:
        rows = self.states.rows.take(np.flatnonzero(self.states.having(*statuses)))
        found = (rows.where(condition) if len(rows) else rows).picked
        return self.states[int(found[0])] if len(found) else None

    def with_failed_exits(self, pattern: Transition) -> ColumnDiagram:
        is_failed = self.states.having("failed")
        before = self.transitions.where(~is_failed[self.transitions.sources])
        failed = np.flatnonzero(is_failed)
        transitions = TransitionColumns.in_order(
            np.concatenate([before.sources, failed]),
            np.concatenate([before.targets, np.full_like(failed, pattern.target)]),
            Amounts.joined([before.rates, Amounts.unscaled([pattern.rate], np.zeros_like(failed))]),
            [*before.patterns, pattern],
        )
        return replace(self, transitions=transitions, decomposition=None)

    def stopped_for_good(self) -> list[int]:
        from scipy.sparse import csr_array  # scipy is slow to import

        every, size, works = self.transitions, len(self.states), self.states.having(*WORKING)
        exits = every.where(~works[every.sources])
        backwards = csr_array((np.ones(len(exits)), (exits.targets, exits.sources)), (size, size))
        works[reachable_in_matrix(backwards, np.flatnonzero(works))] = True
        return list(np.flatnonzero(~works).tolist())
