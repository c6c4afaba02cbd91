"""What is asked of a diagram over time, laid out as matrices, and the form of the answer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rpgt.aliases import Array, Indices, Mask
from rpgt.engines.steady_state.exact import ByState
from rpgt.errors import LimitError, command
from rpgt.expressions.evaluation import to_fraction
from rpgt.model.arrays import TransitionArrays, exits_at, transitions_at, weights_at
from rpgt.model.chain import Chain, tie_error
from rpgt.model.diagram import Transition
from rpgt.model.graph import reachable
from rpgt.model.point import Point
from rpgt.model.rewards import Reward

SAME_INSTANT = 2e-15
"""Times this close, relatively, differ only by rounding. At a jump, a value is the later one."""
_MOST_CHECKED_STATES = 16


class Curves(NamedTuple):
    """Values by time and column, and their integrals from time 0. NaN is one left unchecked."""

    now: Array
    so_far: Array
    slack: tuple[Array | float, Array | float] = (0.0, 0.0)
    """The absolute error that this method may have in each, beyond a relative one."""
    rough: bool = False
    """Whether the slack is the whole error, which measures must be rounded for."""


@dataclass(frozen=True, eq=False)
class Problem:
    """A transient analysis of one chain at one point.

    The columns of the answer are the `rewards`, and with `states` each state's probability.
    """

    chain: Chain
    point: Point
    start: ByState
    times: Array
    """In rising order."""
    rewards: Sequence[Reward]
    states: bool
    names: Sequence[str] = ()
    """Of the rewards, for messages."""

    @property
    def size(self) -> int:
        return len(self.chain.diagram.states)

    @property
    def columns(self) -> int:
        """How many columns the answer has."""
        return len(self.rewards) + (self.size if self.states else 0)

    @property
    def checked_columns(self) -> int:
        """How many columns a backward method checks. Each costs, so states may be left out."""
        return self.columns if self.size <= _MOST_CHECKED_STATES else len(self.rewards)

    def name_of(self, column: int) -> str:
        """Return the name of a column, for a message."""
        diagram, state = self.chain.diagram, column - len(self.rewards)
        name = self.names[column] if state < 0 else f"state {diagram.states[state].name}"
        return diagram.qualified(name)

    @cached_property
    def initial(self) -> Array:
        """The probability of each state at time 0."""
        shares = np.array(list(self.start.values())) * 1.0
        initial = np.zeros(self.size, shares.dtype)
        initial[list(self.start)] = shares
        return initial

    def sampled(self, count: int) -> Indices:
        """Return the positions of a few of the times above 0, the last among them."""
        later = np.flatnonzero(self.times > 0)[::-1]
        return np.unique(later[np.linspace(0, len(later) - 1, min(count, len(later))).astype(int)])

    def unchecked(self) -> Array:
        """Return an answer that is all NaN, for a check to fill in."""
        return np.full((len(self.times), self.columns), np.nan)

    @cached_property
    def _exits(self) -> TransitionArrays:
        return exits_at(self.point, self.chain)

    @cached_property
    def reached(self) -> Indices:
        """The states that the start leads to. Before a failure they may be few."""
        return np.array(reachable(self._exits.graph(self.size), self.chain.starts), np.intp)

    def matrix(self, wanted: Callable[[Transition], bool], *, loops: bool) -> sparse.csr_array:
        """Return the rates, or the branches, of some transitions out of the states reached."""
        exits, is_reached = self._exits, np.zeros(self.size, bool)
        is_reached[self.reached] = True
        kept = exits.like(wanted) & is_reached[exits.sources]
        return exits.where(kept & ((exits.sources != exits.targets) | loops)).matrix(self.size)

    @cached_property
    def rates(self) -> sparse.csr_array:
        """The rates of the exponential transitions that change the state."""
        return self.matrix(lambda each: not each.clock, loops=False)

    @cached_property
    def rates_reached(self) -> sparse.csr_array:
        """The rates among those states alone."""
        if len(self.reached) == self.size:
            return self.rates
        return self.rates[self.reached][:, self.reached]

    def spread(self, values: Array) -> Array:
        """Turn values by time and state reached into values by time and column."""
        found = np.zeros((len(values), self.columns), np.result_type(values, self.per_time))
        found[:, : len(self.rewards)] = values @ self.per_time
        if self.states:
            found[:, len(self.rewards) + self.reached] = values
        return found

    @cached_property
    def per_time(self) -> sparse.csr_array:
        """By state reached and reward, what is earned in each unit of time."""
        return self._of_rewards(None)[self.reached]

    def branches(self, clock: str) -> sparse.csr_array:
        """Return the probability of each target when a clock fires, by source."""
        return self.matrix(lambda transition: transition.clock == clock, loops=True)

    def earned(self, clock: str | None = None) -> sparse.csr_array:
        """Return by state and column what a clock's firing earns, or with none a unit of time."""
        of_rewards, size = self._of_rewards(clock), self.size
        if not self.states:
            return of_rewards
        of_states = sparse.csr_array((size, size)) if clock else sparse.eye_array(size)
        return sparse.hstack([of_rewards, of_states], format="csr")

    def _of_rewards(self, clock: str | None) -> sparse.csr_array:
        rows, columns, values = [np.zeros(0, np.intp)], [np.zeros(0, np.intp)], [np.zeros(0)]
        for column, reward in enumerate(self.rewards):
            moving = transitions_at(self.point, reward.transitions)
            counted = moving.where(moving.like(lambda each: each.clock == clock))
            held = weights_at(self.point, {} if clock else reward.states)
            for states, amounts in (counted.sources, counted.rates), held:
                rows.append(states)
                columns.append(np.full(len(states), column))
                values.append(amounts)
        entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
        return sparse.csr_array(entries, shape=(self.size, len(self.rewards)))

    @cached_property
    def fixed_times(self) -> dict[str, Fraction]:
        """The time of each deterministic clock."""
        distributions = self.point.model.scope.clocks
        fixed = (c for c in self.chain.diagram.clocks if distributions[c].kind == "deterministic")
        return {c: to_fraction(self.point(distributions[c].arguments[0])) for c in fixed}

    @cached_property
    def on_a_calendar(self) -> bool:
        """Whether every clock is fixed, and starts only at time 0 or as a clock fires."""
        chain = self.chain
        if not chain.diagram.clocks:
            return True
        transitions = (each for k in chain.reachable for each in chain.exits[k])
        return all(
            each.clock in self.fixed_times
            if each.clock
            else chain.kept(each) or not chain.clocks[each.target]
            for each in transitions
        )

    @cached_property
    def first_to_fire(self) -> dict[str, Mask]:
        """On a calendar, the states in which each clock is the one that fires."""
        found: dict[str, Mask] = {}
        for period in self.chain.periods.values():
            first, *others = sorted(period.clocks, key=self.fixed_times.__getitem__)
            if others and self.fixed_times[first] == self.fixed_times[others[0]]:
                raise tie_error(first, others[0])
            found.setdefault(first, np.zeros(self.size, bool))[list(period.states)] = True
        return found


def too_fine(time: float) -> LimitError:
    """Return the error for clocks that make too many jumps up to a time."""
    simulate = command("simulate", time=True)
    return LimitError(
        f"up to t = {time:g}, the jumps or the rhythm of the clocks are too many to follow. "
        f"Ask for an earlier time or the steady state, or use {simulate}."
    )
