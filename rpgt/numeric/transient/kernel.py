"""The semi-Markov kernel as a function of the time since a regeneration.

The states with no clock count as one period, which ends when a clock starts. So the unknowns of the
renewal equations are few: the entries into a period, and not those into every state.
"""

import heapq
from collections.abc import Iterator
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rpgt import limits
from rpgt.aliases import Array
from rpgt.model.chain import Chain
from rpgt.model.diagram import Transition
from rpgt.numeric.distributions import distribution
from rpgt.numeric.periods import refuse_tie
from rpgt.numeric.transient.piecewise import FLOOR, Piecewise, fitted
from rpgt.numeric.transient.problem import SAME_INSTANT, Problem, too_fine
from rpgt.numeric.uniformisation import Flow
from rpgt.threads import keep_freed_memory

_NARROW = 0.2
"""A law whose spread is less than this share of its mean acts much as a fixed time does."""
_SPREAD = np.array([-32, -16, -8, -4, -2, 0, 2, 4, 8, 16, 32])


class Firing(NamedTuple):
    """What a fixed time does, by the entry that started it."""

    delay: Fraction
    onward: Array
    earned: Array


class Tables(NamedTuple):
    """By time since an entry, and by that entry."""

    onward: Piecewise
    """The density of each next entry."""
    survival: Piecewise
    """The probability that there has been none."""
    earning: Piecewise
    earned: Piecewise
    """The integral of `earning`, and what the fixed times have earned."""


def _ends_period(chain: Chain, move: Transition) -> bool:
    clocked = chain.clocks[move.source] or chain.clocks[move.target]
    return bool(clocked) and not chain.kept(move)


def entries_of(chain: Chain) -> list[int]:
    """The states in which a period can start."""
    moves = (move for k in chain.reachable for move in chain.exits[k])
    return sorted({*chain.starts, *(move.target for move in moves if _ends_period(chain, move))})


class Kernel:
    def __init__(self, problem: Problem) -> None:
        keep_freed_memory()
        self.problem, chain = problem, problem.chain
        self.entries = entries_of(chain)
        self.start = problem.initial[self.entries]
        self.horizon = float(problem.times[-1]) * (1 + 1e-6) or 1.0
        running = {clock for period in chain.periods.values() for clock in period.clocks}
        self._laws = {clock: distribution(problem.point, clock) for clock in sorted(running)}
        self._runs = {c: np.array([c in chain.clocks[k] for k in self.entries]) for c in self._laws}
        inner = problem.matrix(
            lambda m: not (m.clock or _ends_period(chain, m)) and m.source != m.target
        )
        leaving = problem.matrix(lambda m: not m.clock and _ends_period(chain, m))
        gone = sparse.csr_array(leaving.sum(axis=1)[:, None])
        self._flow = Flow(sparse.block_array([[inner, gone], [None, sparse.csr_array((1, 1))]]))
        # For each cause, by state: the next entries, whether the period goes on, and the earnings.
        self._effects = {None: self._effect(leaving, 1, None)} | {
            clock: self._effect(problem.branches(clock), 0, clock) for clock in self._laws
        }
        self.firings = list(self._firings())

    def _effect(self, moves: sparse.csr_array, stays: int, clock: str | None) -> sparse.csr_array:
        staying = np.full((self.problem.size, 1), stays)
        parts = [moves[:, self.entries], sparse.csr_array(staying), self.problem.earned(clock)]
        return sparse.csr_array(sparse.hstack(parts))

    def _unfired(self, ages: Array, but: str | None) -> Array:
        """By age and entry, the probability that no clock has fired, but perhaps one."""
        alive = np.ones((len(ages), len(self.entries)))
        for clock in self._laws.keys() - {but}:
            alive[:, self._runs[clock]] *= np.nan_to_num(self._laws[clock].sf(ages))[:, None]
        return alive

    def _caused(self, chances: Array, cause: str | None, weights: Array) -> Array:
        effects = chances.reshape(-1, self.problem.size) @ self._effects[cause]
        effects = effects.reshape(*weights.shape, -1)
        return np.asarray(np.where(effects != 0, effects * weights[:, :, None], 0))

    def _chances(self, ages: Array) -> Array:
        """By age, entry and state, as if no clock could fire."""
        return self._flow.from_states(self.entries, ages)[:, :, :-1]

    def at(self, ages: Array) -> Array:
        """The three functions of `_effects` side by side, by age and entry."""
        chances = self._chances(ages)
        with np.errstate(all="ignore"):
            total = self._caused(chances, None, self._unfired(ages, None))
            for clock in self._laws.keys() - self.problem.fixed_times.keys():
                density = np.nan_to_num(self._laws[clock].pdf(ages), posinf=np.inf)[:, None]
                weights = np.where(self._runs[clock], density, 0) * self._unfired(ages, clock)
                total += self._caused(chances, clock, weights)
        return total

    def _firings(self) -> Iterator[Firing]:
        fixed, count = self.problem.fixed_times, len(self.entries)
        for clock in sorted(fixed.keys() & self._laws.keys()):
            age = np.array([float(fixed[clock])])
            just_before = self._runs[clock] * self._unfired(np.nextafter(age, 0), clock)
            for other in (c for c in self._laws if c != clock and fixed.get(c) == fixed[clock]):
                if (just_before * self._runs[other] > 1e-15).any():
                    refuse_tie(clock, other)
            (effects,) = self._caused(
                self._chances(age), clock, self._runs[clock] * self._unfired(age, clock)
            )
            yield Firing(fixed[clock], effects[:, :count], effects[:, count + 1 :])

    @cached_property
    def is_infinite_at_zero(self) -> bool:
        return bool(np.isinf(self.at(np.zeros(1))).any())

    @cached_property
    def delays(self) -> Array:
        """After these times, a jump or a sharp peak comes back."""
        ends = [end for law in self._laws.values() for end in law.support() if 0 < end < np.inf]
        with np.errstate(all="ignore"):
            peaks = [x.mean() for x in self._laws.values() if 0 < x.std() < _NARROW * x.mean()]
        return np.unique([*ends, *peaks])

    @cached_property
    def impulses(self) -> tuple[Array, Array]:
        """The instants at which an entry has a probability, and not a density; and those."""
        due, instants, found = {Fraction(0): self.start}, [Fraction(0)], []
        while instants:
            begun = heapq.heappop(instants)
            found.append((float(begun), chances := due.pop(begun)))
            if len(found) > limits.PANELS:
                raise too_fine(self.horizon)
            for delay, onward, _ in self.firings:
                if (end := begun + delay) < self.horizon and (
                    more := chances @ onward
                ).max() > FLOOR:
                    if end not in due:
                        heapq.heappush(instants, end)
                    due[end] = due.get(end, 0) + more
        return np.array([time for time, _ in found]), np.array([chances for _, chances in found])

    @cached_property
    def tables(self) -> Tables:
        count = len(self.entries)
        whole = fitted(self.at, self._first_edges(self._shortest), self.narrowest)
        onward, survival, earning = (
            Piecewise(whole.edges, np.ascontiguousarray(part))
            for part in np.split(whole.series, [count, count + 1], axis=3)
        )
        earned = earning.integral()
        for delay, _, amounts in self.firings:
            earned.series[earned.edges[:-1] >= float(delay), 0] += amounts
        return Tables(onward.trimmed(), survival, earning, earned)

    @cached_property
    def _shortest(self) -> float:
        """The shortest time that matters: of a stay, of a law, or from a jump to a time asked."""
        instants, times = (
            np.unique(self.impulses[0][:, None] + [0, *self.delays]),
            self.problem.times,
        )
        ages = times - instants[np.searchsorted(instants, times, side="right") - 1]
        with np.errstate(all="ignore"):
            scales = [self.horizon, 1 / self._flow.pace, *(x.mean() for x in self._laws.values())]
        return float(ages[ages > SAME_INSTANT * times].min(initial=min(scales)))

    @cached_property
    def narrowest(self) -> float:
        """Where a density is not smooth at 0, panels shrink until they hold next to nothing."""
        ages, found = self._shortest * 0.5 ** np.arange(900), self._shortest * 1e-9
        for law in self._laws.values():
            with np.errstate(all="ignore"):
                mass = np.nan_to_num(law.pdf(ages) * ages)
            found = min(found, ages[mass > 1e-13 * mass.max()].min(initial=found))
        return found

    def _first_edges(self, shortest: float) -> Array:
        marks = [
            0,
            self.horizon,
            *self.delays,
            *np.geomspace(shortest, self.horizon, 2 + int(np.log2(self.horizon / shortest) / 1.5)),
        ]
        for law in self._laws.values():  # a narrow peak could hide between the nodes
            with np.errstate(all="ignore"):
                narrow = 0 < law.std() < _NARROW * law.mean() and law.support()[1] == np.inf
            marks += list(law.mean() + law.std() * _SPREAD) if narrow else []
        edges = np.unique(marks)
        return np.asarray(edges[(edges >= 0) & (edges <= self.horizon)])
