"""The semi-Markov kernel: from each regenerative state, where next and how long where."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from rpgt.expressions.tree import ONE, Expr, Mark, add
from rpgt.model.chain import Chain, Period, closed_classes
from rpgt.model.diagram import Transition
from rpgt.technique.notation import Letters


class Integral(NamedTuple):
    """In a period: the chance that `clock` fires in `state`, or with none the time spent there."""

    period: Period
    state: int
    clock: str | None


@dataclass(frozen=True)
class Row:
    """All in one proportion. A state with no clock has its rates, against a time of 1."""

    weights: Mapping[int, Expr]
    times: Mapping[int, Expr]
    firings: Mapping[tuple[int, str], Expr]

    def flow(self, move: Transition) -> Expr | None:
        """How often the move is made."""
        if move.clock:
            source = self.firings.get((move.source, move.clock))
        else:
            source = self.times.get(move.source)
        return None if source is None else source * move.rate


class Kernel:
    """`vanishing` are the integrals that are zero, as when one fixed time always beats another."""

    def __init__(self, chain: Chain, letters: Letters, vanishing: Collection[Mark] = ()) -> None:
        self.chain = chain
        self.integrals: dict[Mark, Integral] = {}
        self._letters, self._vanishing = letters, vanishing
        self.rows: dict[int, Row] = {}
        found, seen = list(chain.starts), set(chain.starts)
        for state in found:
            period = chain.periods.get(state)
            self.rows[state] = self._clocked(period) if period else self._plain(state)
            found += [k for k in self.rows[state].weights if k not in seen]
            seen.update(self.rows[state].weights)
        self.rows = dict(sorted(self.rows.items()))

    def _plain(self, state: int) -> Row:
        moves = ((m.target, m.rate) for m in self.chain.exits[state] if m.target != state)
        return Row(_gathered(moves), {state: ONE}, {})

    def _clocked(self, period: Period) -> Row:
        times = {k: self._integral(period, k, None) for k in period.states}
        firings = {
            (k, c): self._integral(period, k, c) for k in period.states for c in period.clocks
        }
        row = Row(
            {},
            {k: mark for k, mark in times.items() if mark not in self._vanishing},
            {key: mark for key, mark in firings.items() if mark not in self._vanishing},
        )
        flows = ((move.target, row.flow(move)) for move in period.leaving)
        return replace(row, weights=_gathered((k, flow) for k, flow in flows if flow is not None))

    def _integral(self, period: Period, state: int, clock: str | None) -> Mark:
        chain = self.chain
        cut_short = bool(chain.final) and any(
            move.target in chain.final and not move.clock for move in period.leaving
        )
        role = "phi" if clock else "tau"
        mark = self._letters.mark(role, chain.diagram, period.states[0], state, bar=cut_short)
        if clock and len(period.clocks) > 1:
            mark = replace(mark, via=(clock,))
        self.integrals[mark] = Integral(period, state, clock)
        return mark

    @cached_property
    def closed_classes(self) -> list[list[int]]:
        """The sets of regenerative states that, once entered, are never left."""
        return closed_classes({k: row.weights for k, row in self.rows.items()})

    @cached_property
    def passing(self) -> list[int]:
        """The regenerative states that are left for good, sooner or later."""
        recurrent = {k for members in self.closed_classes for k in members}
        return [k for k in self.rows if k not in recurrent]

    @property
    def failure_is_certain(self) -> bool:
        return all(members[0] in self.chain.final for members in self.closed_classes)


def _gathered(pairs: Iterable[tuple[int, Expr]]) -> dict[int, Expr]:
    found: dict[int, list[Expr]] = {}
    for target, weight in pairs:
        found.setdefault(target, []).append(weight)
    return {k: terms[0] if len(terms) == 1 else add(terms) for k, terms in sorted(found.items())}
