"""A quick Monte Carlo check of the grid's answers. It shows a gross fault, not a wrong digit.

What runs cannot be trusted to show is allowed for or left out, so that a right answer passes.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np

from rpgt.aliases import Array, Mask
from rpgt.check import GRID, Check
from rpgt.engines.simulation.runs import RunTables, Walkers
from rpgt.engines.simulation.tails import horizon_for_tails, tail_to_failure, time_beyond
from rpgt.engines.supplementary_variables.layout import GridLayout
from rpgt.errors import listed
from rpgt.expressions.tree import ONE
from rpgt.model.graph import closed_classes, reachable
from rpgt.model.rewards import Reward

_DEVIATIONS = 7
_UNSEEN = 25
"""So many runs may be expected to meet something, and yet none does."""
_SELDOM = 4 * _UNSEEN
"""What is expected fewer times than this, in all the runs together, is not seen well."""
_AFTERMATH = 3
"""A long stay leaves work behind it, so its effect is taken as this many times its length."""
_BIAS = 0.01
"""What is allowed for the start of a steady-state run, and for the tails that runs miss."""
_LONG_RUNS, _RUNS, _TRANSITIONS = 300, 3_000, 600
_ROUTES = GRID, "simulation"
_MOST_STATES = 8


class Simulated(NamedTuple):
    """By reward: the mean of the runs, and how far the true value may be from that."""

    means: Array
    margins: Array


def _walkers(tables: RunTables, runs: int, start: Mapping[int, float] | None = None) -> Walkers:
    """Start the runs as the diagram says, unless a phase of a mission hands over a `start`."""
    random = np.random.default_rng(0)
    if start is None:
        return Walkers(tables, tables.initial_states(runs, random), random)
    probabilities = np.array(list(start.values()))
    states = random.choice(list(start), runs, p=probabilities / probabilities.sum())
    return Walkers(tables, states, random)


def _simulated(samples: Array, slack: Array | float) -> Simulated:
    """Return the mean of the samples, with a wide margin and some `slack`."""
    spread = _DEVIATIONS * samples.std(axis=0) / np.sqrt(len(samples))
    return Simulated(samples.mean(axis=0), spread + slack)


def _memory(layout: GridLayout, use: Array, classes: int) -> float:
    """Return how long the start is remembered, if each state were left at its mean rates."""
    flows, used = layout.flows(use), np.flatnonzero(use[:, 0] > 0)
    rates = (flows - np.diag(flows.sum(axis=1)))[np.ix_(used, used)] / use[used, :1]
    slowest = np.sort(abs(np.linalg.eigvals(rates).real))[classes:].min(initial=np.inf)
    return float(1 / max(slowest, 1e-300))


def _oldest(layout: GridLayout, tables: RunTables, walkers: Walkers, use: Array) -> float:
    """Return how long a clock remembers the start. It may keep its age through many stays."""
    running = use[:, 0] @ tables.uses
    resumed = np.isin(tables.clocks, list(layout.chain.diagram.resumed))
    with np.errstate(all="ignore"):
        means = np.array([each.mean() for each in tables.distributions])
        lives = means / np.where(resumed, running, 1)
        between_starts = walkers.time.sum() / walkers.draws
    return float(np.minimum(lives, between_starts)[running > 0].max(initial=0))


def _seldom(layout: GridLayout, use: Array, amount: float, origins: Iterable[int]) -> Array:
    """Return the part of a use that comes too seldom to be seen well, in this `amount` of it.

    A state is seen only if frequent transitions lead to it from the `origins`. Its own visits do
    not tell, since they may all follow one rare event.
    """
    graph = nx.from_numpy_array(layout.flows(use) * amount >= _SELDOM, create_using=nx.DiGraph)
    seen = abs(use) * amount >= _SELDOM
    seen[:, 0] = True
    reached = np.isin(np.arange(len(use)), reachable(graph, set(origins)))
    return np.where(seen & reached[:, None], 0, abs(use))


def _in_tails(layout: GridLayout, use: Array, amount: float, longest: float = np.inf) -> Array:
    """Return the part of a use that may pass while a clock runs for longer than the runs show.

    They do not show a time that is seldom drawn, nor one beyond the `longest`.
    """
    times = np.zeros(len(use))
    for clock, profile in layout.profiles.items():
        firings = use[:, layout.causes[clock]].sum()
        states = [state for state, ages in layout.ages.items() if clock in ages]
        if firings > 0:
            rare = min(_UNSEEN / (firings * amount), 0.5)
            times[states] += _AFTERMATH * firings * time_beyond(profile.distribution, rare, longest)
    # The time may all be spent in any one of the clock's states.
    shares = times / np.maximum(abs(use[:, 0]), times + 1e-300)
    return np.asarray(abs(use) * shares[:, None])


def _counts(rewards: Sequence[Reward]) -> Array:
    """Return 1 for each reward that counts transitions: the least that a run can see of it."""
    return np.array([float(bool(reward.transitions)) for reward in rewards])


def steady_state(
    layout: GridLayout, start: Mapping[int, float], rewards: Sequence[Reward], use: Array
) -> Simulated | None:
    """Simulate the rewards in the steady state. None if quick runs would not forget their start."""
    tables = RunTables(layout.chain.diagram, layout.point, rewards)
    cores = [each[use[each, 0].argmax()] for each in closed_classes(layout.chain.graph, start)]
    classes, pace = len(cores), layout.flows(use).sum()
    walkers = _walkers(tables, _LONG_RUNS)
    walkers.advance(np.inf, _TRANSITIONS // 3)
    memory = max(_memory(layout, use, classes), _oldest(layout, tables, walkers, use))
    least = 25 * max(tables.longest_stay, memory)
    span = max(horizon_for_tails(tables, least, _LONG_RUNS), _TRANSITIONS / pace if pace else 1)
    if span * pace > 5 * _TRANSITIONS or not tables.recurrent[walkers.states].all():
        return None
    begin = walkers.time.max() + span / 4
    if not walkers.advance(begin, 10 * _TRANSITIONS):
        return None
    before = walkers.earned.copy()
    if not walkers.advance(begin + span, 10 * _TRANSITIONS):
        return None
    amount = span * _LONG_RUNS
    in_tails = _in_tails(layout, use, amount, span / 4)
    unseen = np.maximum(_seldom(layout, use, amount, cores), in_tails)
    # Time that the runs miss in some states goes to all the others.
    missed = min(unseen[:, 0].sum(), 0.99)
    unsure = (_BIAS + missed / (1 - missed)) * abs(use) + unseen
    slack = np.tensordot(abs(layout.earnings(rewards)), unsure)
    slack += _UNSEEN * _counts(rewards) / amount
    if classes > 1:
        slack += _UNSEEN * layout.scales(rewards) / _LONG_RUNS
    return _simulated((walkers.earned - before) / span, slack)


def to_failure(layout: GridLayout, start: Mapping[int, float], use: Array) -> Simulated | None:
    """Simulate the time to failure. None if failure is too rare, or the tail too long."""
    tables, mean = RunTables(layout.chain.diagram, layout.point, []), use[:, 0].sum()
    if not mean or layout.flows(use).sum() > _TRANSITIONS or _memory(layout, use, 0) > 10 * mean:
        return None
    walkers = _walkers(tables, _RUNS)
    if not walkers.advance(np.inf, 20 * _TRANSITIONS, stop_at_failure=True):
        return None
    spread = max(float(walkers.time.std()), _BIAS * mean)
    if tail_to_failure(tables, walkers, 1).skewness(spread) > np.sqrt(_RUNS) / 3:
        return None
    origins = [state for state, p in start.items() if p * _RUNS >= _SELDOM] or start
    unseen = np.maximum(_seldom(layout, use, _RUNS, origins), _in_tails(layout, use, _RUNS))
    slack = _BIAS * mean + unseen[:, 0].sum()
    return _simulated(walkers.time[:, None], slack)


def over_time(
    layout: GridLayout, start: Mapping[int, float], rewards: Sequence[Reward], times: Array
) -> Iterator[tuple[Simulated, Simulated]]:
    """Yield the simulated values and their integrals, at as many times as quick runs reach."""
    tables, stops = RunTables(layout.chain.diagram, layout.point, rewards), bool(layout.chain.final)
    walkers, unseen = _walkers(tables, _RUNS, start), _UNSEEN / _RUNS
    scales = layout.scales(rewards)
    for time in times:
        if not walkers.advance(time, _TRANSITIONS, stop_at_failure=stops):
            return
        # Runs cannot show how often a clock fires at one instant, nor earn once they have stopped.
        now = np.where(tables.counts_firings, np.inf, unseen * scales)
        most = np.maximum(scales * time, abs(walkers.earned).max(axis=0)) + _counts(rewards)
        yield (
            _simulated(tables.expected[walkers.states], now),
            _simulated(walkers.earned, np.inf if stops else unseen * most),
        )


def likely_states(layout: GridLayout, times: Array) -> tuple[list[int], list[str], list[Reward]]:
    """Return the states with the most time, which runs can confirm if a measure is too rare."""
    states = sorted(layout.ages, key=lambda state: -times[state])[:_MOST_STATES]
    names = [f"state {layout.chain.diagram.states[state].name}" for state in states]
    return states, names, [Reward({state: ONE}) for state in states]


def are_seen(ours: Array, theirs: Simulated) -> Mask:
    """Return whether the runs could have told each value from half of it."""
    return np.asarray(theirs.margins < abs(ours) / 2)


def except_for(check: Check, unseen: Sequence[str]) -> Check:
    """Add that some values have one method only, where the simulation confirmed others."""
    if unseen and any(each.routes == _ROUTES for each in check.compared.values()):
        return check | Check.of(f"value of {listed(dict.fromkeys(unseen))}", [GRID], None)
    return check


def agreement(kind: str, names: Sequence[str], ours: Array, theirs: Simulated | None) -> Check:
    """Compare the grid's values with a simulation's, and return the check.

    Simulation is named only if it could have told some value from half of it.
    """
    if theirs is None:
        return Check.of(kind, [GRID], None)
    gaps = np.nan_to_num(abs(ours - theirs.means) / (theirs.margins + 1e-9 * abs(ours) + 1e-300))
    if gaps.max() <= 1 and not are_seen(ours, theirs).any():
        return Check.of(kind, [GRID], None)
    k = int(gaps.argmax())
    worst = (
        f"{names[k]} is {ours[k]:.6g} by {GRID} and "
        f"{theirs.means[k]:.6g} ± {theirs.margins[k]:.2g} by simulation"
    )
    return Check.of(kind, _ROUTES, None, worst, gaps[k] <= 1)
