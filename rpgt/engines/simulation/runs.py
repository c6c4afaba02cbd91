"""The core of the Monte Carlo simulation: many runs of one diagram at once."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from rpgt.aliases import Array, Indices, Mask
from rpgt.engines.distributions import Fixed, numeric_distribution
from rpgt.errors import ModelError
from rpgt.expressions.tree import ONE
from rpgt.model.arrays import TransitionArrays, exits_at, failed_mask, transitions_at, weights_at
from rpgt.model.calendars import Instants, Moment
from rpgt.model.chain import Chain
from rpgt.model.diagram import Diagram
from rpgt.model.graph import closed_classes, reachable
from rpgt.model.point import Point
from rpgt.model.rewards import Reward


class RunTables:
    """A diagram at one point, as the arrays that runs look up.

    Transitions are in order of source and then of cause. Cause 0 is the exponential transitions,
    and the other causes are the clocks.
    """

    def __init__(self, diagram: Diagram, point: Point, rewards: Sequence[Reward]) -> None:
        chain, size = Chain(diagram, point.zero), len(diagram.states)
        self._chain, self._rewards = chain, rewards
        self._harmless: set[tuple[int, tuple[bool, ...]]] = set()
        self.names, self.clocks, self.failed = diagram.names, diagram.clocks, failed_mask(diagram)
        self.distributions = [numeric_distribution(point, clock) for clock in self.clocks]
        self._start = {k: point.machine(share).real for k, share in chain.start.items()}
        self.one_start = len(self._start) == 1
        exits, numbers = exits_at(point, chain), {c: k for k, c in enumerate((None, *self.clocks))}
        cause_of = np.array([numbers[each.clock] for each in exits.patterns], int)
        groups = exits.sources * len(numbers) + cause_of[exits.kinds]
        exits, groups = exits.take(order := np.argsort(groups, kind="stable")), groups[order]
        causes, rates = cause_of[exits.kinds], exits.rates
        self._sources, self.targets = exits.sources, exits.targets
        totals = np.bincount(groups, rates, size * len(numbers))
        self.exit_rates = totals[:: len(numbers)]
        self.uses = totals.reshape(size, -1)[:, 1:] > 0
        """By state and clock, whether the clock runs there."""
        # One sorted axis holds all the cumulative shares, so one search serves every run.
        self._axis, self._origins = np.cumsum(rates / totals[groups]), np.cumsum(totals > 0) - 1.0
        self._last = np.searchsorted(groups, np.arange(len(totals)), side="right") - 1
        self._first = np.searchsorted(groups, np.arange(len(totals)))
        kept = [[clock in chain.kept(each) for clock in self.clocks] for each in exits.patterns]
        self.keeps = np.array(kept, bool).reshape(len(kept), len(self.clocks))[exits.kinds]
        """By transition and clock, whether the clock keeps its age."""
        self.counted = np.zeros((len(rates), len(rewards)))
        """By transition and reward, 1 if it counts."""
        self.held = np.zeros((size, len(rewards)))
        """By state and reward, what is earned in each unit of time."""
        for column, reward in enumerate(rewards):
            self.counted[:, column] = exits.among(transitions_at(point, reward.transitions), size)
            states, weights = weights_at(point, reward.states)
            self.held[states, column] = weights
        self.indicators = [
            not reward.transitions and all(weight == ONE for weight in reward.states.values())
            for reward in rewards
        ]
        """By reward, whether it earns either 0 or 1 at each moment."""
        plain = causes == 0
        self.expected = self.held.copy()
        """Likewise, with the exponential transitions counted at their rates."""
        np.add.at(self.expected, self._sources[plain], self.counted[plain] * rates[plain, None])
        self.counts_firings = self.counted[~plain].any(axis=0)
        self._find_what_ends_clocks(causes, rates)
        self._classify_states(exits)
        fixed = all(isinstance(each, Fixed) for each in self.distributions)
        self.clockwork = fixed and not plain.any() and len(set(groups)) == len(groups)
        """Whether nothing is left to chance once a run has started."""
        self.runs_agree = self.clockwork and self.one_start

    def _find_what_ends_clocks(self, causes: Indices, rates: Array) -> None:
        """Tabulate how each clock can be stopped, which bounds the tails of the holding times."""
        plain = causes == 0
        self.stop_rates = np.zeros(self.uses.shape)
        """By state and clock, the rate of the exponential transitions that stop the clock."""
        np.add.at(self.stop_rates, self._sources, (plain[:, None] & ~self.keeps) * rates[:, None])
        self.failure_rates = np.zeros(self.uses.shape)
        """Likewise, of those that keep the clock but lead to a failed state."""
        failing = (plain & self.failed[self.targets])[:, None] & self.keeps
        np.add.at(self.failure_rates, self._sources, failing * rates[:, None])
        dropping = self.uses[self._sources] & ~self.keeps
        dropping &= causes[:, None] != np.arange(1, 1 + len(self.clocks))
        self.cancels = np.zeros(self.uses.shape, bool)
        """By state and clock, whether the firing of another clock can cancel it."""
        np.logical_or.at(self.cancels, self._sources, dropping & ~plain[:, None])
        self.always_fatal = self.uses.copy()
        """By state and clock, whether it runs there and its firing always fails the system."""
        safe = ~plain & ~self.failed[self.targets]
        self.always_fatal[self._sources[safe], causes[safe] - 1] = False

    def _classify_states(self, exits: TransitionArrays) -> None:
        """Find the states that runs end among, and those that come before the first failure."""
        size, start = len(self.failed), self._start
        until_failure = exits.where(~self.failed[exits.sources]).graph(size)
        classes = closed_classes(exits.graph(size), start)
        self.one_class = len(classes) == 1
        self.recurrent = np.isin(np.arange(size), np.concatenate(classes))
        ends = closed_classes(until_failure, start)
        before_failure = reachable(until_failure, start)
        self.working = np.isin(np.arange(size), before_failure) & ~self.failed
        """The states that a run can pass through before it first fails."""
        self.must_fail = bool(self.failed[np.concatenate(ends)].all())

    @property
    def longest_stay(self) -> float:
        """The longest that the system can be held in one of its recurrent states."""
        with np.errstate(all="ignore"):
            clocks = np.array([d.mean() + d.std() ** 2 / d.mean() for d in self.distributions])
            first = np.where(self.uses, clocks, np.inf).min(axis=1, initial=np.inf)
            stays = np.where(self.uses.any(axis=1), first, 1 / self.exit_rates)
        moving = self.uses.any(axis=1) | (self.exit_rates > 0)
        return float(stays[self.recurrent & moving].max(initial=0))

    def is_constant(self, column: int, among: "Mask | None" = None) -> bool:
        """Whether a reward is the same whatever happens in these states."""
        among = np.ones(len(self.names), bool) if among is None else among
        counts = self.counted[among[self._sources], column].any()
        return not np.ptp(self.held[among, column]) and not counts

    def is_known_at_start(self, column: int | None) -> bool:
        """Whether all runs give a reward, or else the reliability, the same value at time 0."""
        return self.one_start

    def require_any_order(self, states: Indices, due: Mask) -> None:
        """Refuse clocks that are `due` together in these states, if their order matters."""
        ties = set(zip(states.tolist(), map(tuple, due.tolist()), strict=True)) - self._harmless
        for state, flags in sorted(ties):
            tied = [clock for clock, flag in zip(self.clocks, flags, strict=True) if flag]
            held = self._chain.clocks[state] + self._chain.ageing.paused[state]
            moment = Moment(state, tuple((c, 0) for c in tied), frozenset(held).difference(tied))
            instants = Instants(self._chain, {})
            counted = [set(map(id, reward.transitions)) for reward in self._rewards]
            if not all(instants.counts_alike([moment], each) for each in [set(), *counted]):
                clocks = " and ".join(tied)
                raise ModelError(
                    f"in state {self.names[state]}, clocks {clocks} end at the same "
                    "moment, and the outcome depends on which is first. Make one a little longer."
                )
        self._harmless |= ties

    def initial_states(self, runs: int, random: np.random.Generator) -> Indices:
        """Draw the state in which each run starts."""
        if self.one_start:
            return np.full(runs, next(iter(self._start)))
        return random.choice(list(self._start), runs, p=list(self._start.values()))

    def choose(self, states: Indices, causes: Indices, uniform: Array) -> Indices:
        """Return the transition that each run takes, from its cause and a uniform number."""
        groups = states * (1 + len(self.clocks)) + causes
        found = np.searchsorted(self._axis, self._origins[groups] + uniform, side="right")
        return np.asarray(np.clip(found, self._first[groups], self._last[groups]))


class Runs(ABC):
    """Many runs in progress, each with its time, its earnings and its counts."""

    def __init__(self, runs: int, rewards: int, random: np.random.Generator) -> None:
        self._random = random
        self.time, self.earned = np.zeros(runs), np.zeros((runs, rewards))
        self.failures, self.transitions = np.zeros((2, runs), int)

    @property
    @abstractmethod
    def failed(self) -> Mask:
        """By run, whether the system is failed."""

    @property
    @abstractmethod
    def settled(self) -> bool:
        """Whether all runs have reached the states that they end among."""

    @abstractmethod
    def expected(self) -> Array:
        """Return, by run and reward, what is earned in a unit of time, on average."""

    @abstractmethod
    def _step(self, runs: Indices, until: float) -> Indices:
        """Make one transition in each run that has one in time, and return those runs."""

    def advance(self, until: float, most_steps: int, *, stop_at_failure: bool = False) -> bool:
        """Take every run to `until`, or to where it stays. False if that takes more steps."""
        runs = np.arange(len(self.time))
        for _ in range(most_steps):
            if stop_at_failure:
                runs = runs[~self.failed[runs]]
            if not len(runs):
                return True
            runs = self._step(runs, until)
        return not len(runs)

    def _wait(self, runs: Indices, wait: Array, until: float, held: Array) -> tuple[Mask, Array]:
        """Let time pass, earning `held`. Return which runs reach a transition, and the times."""
        room = until - self.time[runs]
        moving: Mask = (wait <= room + 1e-12 * self.time[runs]) & np.isfinite(wait)
        spent = np.where(moving, wait, room if np.isfinite(until) else 0.0)
        self.time[runs] += spent
        self.earned[runs] += held * spent[:, None]
        return moving, spent


class Walkers(Runs):
    """Many runs of a diagram, each with its state and its clocks."""

    def __init__(self, tables: RunTables, states: Indices, random: np.random.Generator) -> None:
        super().__init__(len(states), tables.held.shape[1], random)
        self._tables, self.states = tables, states.copy()
        self.failures += tables.failed[states]  # a start in a failed state counts as one
        self.draws = np.zeros(len(tables.clocks), int)
        """How often each clock has been started, in all the runs together."""
        self._left = np.full((len(states), len(tables.clocks)), np.inf)
        self._wind(np.arange(len(states)), np.zeros(self._left.shape, bool))

    def _wind(self, runs: Indices, kept: Mask) -> None:
        """Start the clocks that the runs' states use and that have not kept their age."""
        uses = self._tables.uses[self.states[runs]]
        kept = kept & np.isfinite(self._left[runs])  # a resumed clock may not have started yet
        left = np.where(kept, self._left[runs], np.inf)
        for column, distribution in enumerate(self._tables.distributions):
            if (fresh := uses[:, column] & ~kept[:, column]).any():
                count = int(fresh.sum())
                left[fresh, column] = distribution.rvs(size=count, random_state=self._random)
                self.draws[column] += count
        self._left[runs] = left

    @property
    def failed(self) -> Mask:
        return self._tables.failed[self.states]

    @property
    def settled(self) -> bool:
        return bool(self._tables.recurrent[self.states].all())

    def expected(self) -> Array:
        return self._tables.expected[self.states]

    def _step(self, runs: Indices, until: float) -> Indices:
        tables, states = self._tables, self.states[runs]
        with np.errstate(divide="ignore"):
            plain = self._random.standard_exponential(len(runs)) / tables.exit_rates[states]
        uses = tables.uses[states]  # a paused clock keeps what it has left
        waits = np.column_stack([plain, np.where(uses, self._left[runs], np.inf)])
        causes = waits.argmin(axis=1)
        wait = waits.min(axis=1)
        moving, spent = self._wait(runs, wait, until, tables.held[states])
        self._left[runs] -= spent[:, None] * uses
        runs, states = runs[moving], states[moving]
        if len(tables.clocks) > 1:
            due = (self._left[runs] <= 1e-12 * wait[moving, None]) & uses[moving]
            if (tied := due.sum(axis=1) > 1).any():
                tables.require_any_order(states[tied], due[tied])
                self._left[runs] = np.where(due, 0, self._left[runs])  # so that they stay in step
        transitions = tables.choose(states, causes[moving], self._random.random(len(runs)))
        self.earned[runs] += tables.counted[transitions]
        self.states[runs] = tables.targets[transitions]
        self.failures[runs] += tables.failed[self.states[runs]] & ~tables.failed[states]
        self.transitions[runs] += 1
        self._wind(runs, tables.keeps[transitions])
        return runs
