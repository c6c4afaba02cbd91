"""What is the same on every grid: the ages that each state has, the distributions and the rates."""

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from functools import cached_property
from itertools import islice

import networkx as nx
import numpy as np

from rpgt import limits
from rpgt.aliases import Array
from rpgt.engines.distributions import numeric_distribution
from rpgt.engines.supplementary_variables.axis import Axis, Profile, crossing
from rpgt.errors import LimitError, command, listed
from rpgt.model.chain import Chain
from rpgt.model.diagram import Transition
from rpgt.model.point import Point
from rpgt.model.rewards import Reward

_LONGEST_CYCLE, _MOST_CYCLES = 6, 500


def _use_simulation() -> str:
    return f"Use {command('simulate')}."


def _ages_in(chain: Chain, state: int) -> tuple[str, ...]:
    """Return the clocks that have an age in a state, whether they run or are paused."""
    return tuple(sorted(chain.clocks[state] + chain.ageing.paused[state]))


def _past_the_limits(chain: Chain) -> str:
    """Say why a chain has too many states or ages for a grid, or return an empty string."""
    if (count := len(chain.reachable)) > limits.AGE_STATES:
        too_many = f"there are {count:,} states, and the limit is {limits.AGE_STATES}."
        return f"{too_many} {_use_simulation()}"
    crowded = [k for k in chain.reachable if len(_ages_in(chain, k)) > limits.AGES]
    if not crowded:
        return ""
    names = [chain.diagram.states[k].name for k in crowded]
    more = " and more" * (len(names) > 6)
    others = f" So it is in {listed(names[1:6])}{more}." if len(names) > 1 else ""
    return chain.diagram.place(
        f"in state {names[0]}, clocks {listed(_ages_in(chain, crowded[0]))} all have an age, and "
        f"the limit is {limits.AGES} at once.{others} {_use_simulation()}"
    )


class GridLayout:
    """A chain at a point, with the clocks that have an age in each state.

    A `use` is an array by state: the time there, and then each clock's firings.
    """

    def __init__(self, chain: Chain, point: Point) -> None:
        if reason := _past_the_limits(chain):
            raise LimitError(reason)
        self.chain, self.point = chain, point
        self.ages = {state: _ages_in(chain, state) for state in chain.reachable}
        self.transitions = [transition for state in self.ages for transition in chain.exits[state]]
        self.most_ages = max(map(len, self.ages.values()))
        self.order = 7 if self.most_ages < 3 else 5
        clocks = sorted({clock for ages in self.ages.values() for clock in ages})
        self.profiles = {clock: Profile(numeric_distribution(point, clock)) for clock in clocks}
        self.causes = {clock: k for k, clock in enumerate((None, *clocks))}
        self.shortest_clock = min((each.median for each in self.profiles.values()), default=np.inf)

    def priced_at(self, point: Point) -> "GridLayout":
        """Return the same at a point that differs only in what the diagram does not depend on."""
        other = copy(self)
        other.point = point
        return other

    def rate(self, transition: Transition) -> float:
        return self.point.machine(transition.rate).real

    def no_use(self) -> Array:
        """Return a use that is all 0."""
        return np.zeros((len(self.chain.exits), len(self.causes)))

    def earnings(self, rewards: Sequence[Reward]) -> Array:
        """Return, by reward, what each entry of a use earns."""
        found = np.zeros((len(rewards), *self.no_use().shape))
        for row, reward in zip(found, rewards, strict=True):
            for state, weight in reward.states.items():
                row[state, 0] += self.point.machine(weight)
            for transition in reward.transitions:
                if transition.clock in self.causes:
                    row[transition.source, self.causes[transition.clock]] += self.rate(transition)
        return found

    def scales(self, rewards: Sequence[Reward]) -> Array:
        """Return, by reward, about the most that it can earn per unit of time."""
        rates = [1, *(1 / profile.median for profile in self.profiles.values())]
        return np.asarray((abs(self.earnings(rewards)) @ rates).max(axis=1))

    def flow(self, use: Array, transition: Transition) -> float:
        """Return how often a transition is made in a use."""
        return float(use[transition.source, self.causes[transition.clock]] * self.rate(transition))

    def flows(self, use: Array) -> Array:
        """Return how often each state is left for each other."""
        found = np.zeros((len(use), len(use)))
        for transition in self.transitions:
            found[transition[:2]] += self.flow(use, transition)
        return found

    @cached_property
    def _beats(self) -> dict[str, float]:
        return {clock: self._beat_under(clock) for clock in self.profiles}

    def _beat_under(self, clock: str) -> float:
        """Return the shortest period of a rhythm that may last until a clock ends, and be felt.

        Panels much wider than that would average the rhythm away on every grid alike.
        """
        graph, own = nx.DiGraph(), self.profiles[clock]
        for k, transition in enumerate(self.transitions):
            if clock in self.chain.kept(transition):
                nx.add_path(graph, [transition.source, ~k, transition.target])
        shortest = np.inf
        for cycle in islice(nx.simple_cycles(graph, 2 * _LONGEST_CYCLE), _MOST_CYCLES):
            delays = [self._delay(self.transitions[~k]) for k in cycle if k < 0]
            period, variance = np.sum(delays, 0)
            lasts = variance * (own.low or own.median) < period**3
            if lasts and (own.low > 0 or own.high < np.inf or own.spread < period):
                shortest = min(shortest, period)
        return shortest

    def _delay(self, transition: Transition) -> tuple[float, float]:
        """Return the mean and variance that a transition adds to a cycle; 0 if a beat goes on."""
        if transition.clock:
            profile = self.profiles[transition.clock]
            return profile.low + profile.mean, profile.spread**2
        stay = 1 / self.rate(transition) if len(self.chain.kept(transition)) < 2 else 0
        return stay, stay**2

    def edges(self, fineness: float, first_time: float) -> dict[str, Array]:
        """Return the edges of the panels on each clock's axis."""
        stays = (1 / self.rate(each) for each in self.transitions if not each.clock)
        shortest = min(self.shortest_clock, first_time, *stays)
        onset = min((profile.onset for profile in self.profiles.values()), default=1)
        return {
            clock: np.unique(profile.edges(fineness, shortest, onset, self._beats[clock]))
            for clock, profile in self.profiles.items()
        }

    def axes(self, fineness: float, first_time: float = np.inf) -> dict[str, Axis]:
        """Return each clock's axis on a grid of some fineness."""
        edges = self.edges(fineness, first_time)
        return {clock: each.axis(edges[clock], self.order) for clock, each in self.profiles.items()}

    def misfit(self, axes: Mapping[str, Axis], states: Iterable[int]) -> float:
        """Return how far the axes of these states are from their distributions, relatively."""
        clocks = sorted({clock for state in states for clock in self.ages[state]})
        own = sum(axes[clock].misfit(self.profiles[clock].distribution) for clock in clocks)
        return own + crossing(self.order).misfit()

    def refusal(self, reason: str) -> LimitError:
        """Return the error for a reason, naming the states with the most ages and their clocks."""
        states = [k for k, ages in self.ages.items() if len(ages) == self.most_ages][:4]
        names = listed(self.chain.diagram.states[k].name for k in states)
        clocks = listed(sorted({clock for k in states for clock in self.ages[k]}))
        place = f"with the ages of {clocks} in state {names}, it {reason}"
        return LimitError(self.chain.diagram.place(f"{place} {_use_simulation()}"))
