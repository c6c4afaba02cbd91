"""The embedded chain in the papers' notation: p_ij, p_ij^(k), m_ij, μ_i and μ'_i."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import count

from rpgt.expressions.printing import in_reading_order
from rpgt.expressions.tree import INFINITY, ONE, Expr, Mark, add
from rpgt.formulas.steps import plus
from rpgt.model.chain import Period
from rpgt.model.diagram import Transition
from rpgt.model.rewards import Reward
from rpgt.technique.notation import Letters
from rpgt.technique.regeneration import Kernel


class Embedded:
    """Given `whole`, this is the chain stopped at failure; what differs bears a ring."""

    def __init__(self, kernel: Kernel, letters: Letters, whole: Embedded | None = None) -> None:
        self.kernel, self._letters = kernel, letters
        self.diagram = kernel.chain.diagram
        self.definitions: dict[Expr, Expr] = {}
        self.ways: dict[tuple[int, int], dict[Mark, list[Transition]]] = {}
        """For each pair of regenerative states, its p's, each with the moves that end it."""
        self._cut_short = {
            k
            for k, row in kernel.rows.items()
            if whole and row.firings and row != whole.kernel.rows.get(k)
        }
        self._ringed = {k for k in self._cut_short if whole and _differs(kernel, whole.kernel, k)}
        self._loops = {False: count(1), True: count(1)}
        for state in kernel.rows.keys() - kernel.chain.final:
            if period := kernel.chain.periods.get(state):
                self._clocked(period)
            else:
                self._plain(state)
        self.ways = dict(sorted(self.ways.items()))

    def mark(self, role: str, *states: int) -> Mark:
        return self._letters.mark(role, self.diagram, *states, bar=states[0] in self._ringed)

    def next_loop(self, *, bar: bool) -> Mark:
        index = self.diagram.qualified(str(next(self._loops[bar])))
        return Mark(self._letters["L"], (index,), bar=bar)

    def exit_rate(self, state: int) -> Expr:
        return in_reading_order(add(self.kernel.rows[state].weights.values()))

    def _plain(self, state: int) -> None:
        weights, total = self.kernel.rows[state].weights, self.exit_rate(state)
        self.definitions[self.period(state)] = ONE / total if weights else INFINITY
        for target, rate in weights.items():
            mark = self.mark("p", state, target)
            self.ways[state, target] = {
                mark: [m for m in self.kernel.chain.exits[state] if m.target == target]
            }
            self.definitions[mark] = rate / total if len(weights) > 1 else ONE

    def _clocked(self, period: Period) -> None:
        start = period.states[0]
        row = self.kernel.rows[start]
        self.definitions[self.period(start)] = add(row.times.values())
        if len(period.states) > 1 and all(move.target != start for move in period.inner):
            self.definitions[self.mark("mu", start)] = row.times[start]
        for move in period.leaving:
            via = self._letters.tags(self.diagram, _by_way_of(period, move.source))
            mark = replace(self.mark("p", start, move.target), via=via)
            self.ways.setdefault((start, move.target), {}).setdefault(mark, []).append(move)
        for target in row.weights:
            for mark, moves in self.ways[start, target].items():
                self.definitions[mark] = add(filter(None, map(row.flow, moves)))

    def p(self, source: int, target: int) -> Expr:
        return plus(list(self.ways[source, target]))

    def period(self, state: int) -> Mark:
        """The mean time to the next regeneration: μ, or μ' if other states may come between."""
        mark = self.mark("mu", state)
        if len(self.kernel.rows[state].times) == 1:
            return mark
        return replace(mark, prime=True, bar=state in self._cut_short)

    def earnings(self, reward: Reward, states: Iterable[int]) -> dict[int, Expr]:
        """What is earned from an entry into each regenerative state until the next."""
        counted: dict[int, list[Transition]] = {}
        for move in reward.moves:
            counted.setdefault(move.source, []).append(move)
        return {k: add([*self._timed(reward, k), *self._counted(counted, k)]) for k in states}

    def _timed(self, reward: Reward, state: int) -> Iterator[Expr]:
        times = self.kernel.rows[state].times
        weights = {reward.states.get(k) for k in times}
        if len(weights) == 1:
            yield from (weight * self.period(state) for weight in weights if weight)
        else:
            yield from (reward.states[k] * time for k, time in times.items() if k in reward.states)

    def _counted(self, counted: dict[int, list[Transition]], state: int) -> Iterator[Expr]:
        row = self.kernel.rows[state]
        moves = [move for k in row.times for move in counted.get(k, ())]
        ways = {p: way for j in row.weights for p, way in self.ways[state, j].items()}
        whole = [p for p, way in ways.items() if all(move in moves for move in way)]
        yield from whole if len(whole) < len(ways) else [ONE]
        for move in moves:
            if not any(move in ways[p] for p in whole):
                flow = row.flow(move) if row.firings else self.period(state) * move.rate
                yield from [flow] if flow else []


def _differs(stopped: Kernel, whole: Kernel, state: int) -> bool:
    """Whether stopping at failure can change a p from this state that both chains have."""
    period = whole.chain.periods[state]
    failed = stopped.chain.final
    comes_back = any(m.source in failed and m.target not in failed for m in period.inner)
    return comes_back or any(
        m.target in period.states and m.target in failed for m in period.leaving
    )


def _by_way_of(period: Period, state: int) -> list[int]:
    """The states passed through on the way to leaving the period from `state`."""
    start, behind = period.states[0], [state]
    for later in behind:
        if later != start:
            behind += {m.source for m in period.inner if m.target == later} - set(behind)
    return [k for k in period.states[1:] if k in behind and k != state] + [state] * (state != start)
