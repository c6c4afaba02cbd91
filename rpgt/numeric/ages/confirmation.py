"""A quick simulation beside the grid's answers. It shows a gross fault, and not a wrong digit.

What runs cannot be trusted to show is allowed for or left out, so that a right answer passes.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rpgt.aliases import Array
from rpgt.model.graph import closed_classes
from rpgt.model.rewards import Reward
from rpgt.numeric.ages.layout import Layout
from rpgt.numeric.simulation.runs import Tables, Walkers
from rpgt.numeric.simulation.tails import horizon_for_tails, tail_to_failure

_DEVIATIONS = 7
_UNSEEN = 25
"""So many runs may be expected to meet something, and yet none does."""
_BIAS = 0.01
"""What is allowed for the start of a long run, and for the tails that runs miss."""
_LONG_RUNS, _RUNS, _MOVES = 300, 3_000, 600


class Simulated(NamedTuple):
    """By reward: the mean of the runs, and how far the true value may be from that."""

    means: Array
    margins: Array


def _walkers(layout: Layout, tables: Tables, start: Mapping[int, float], runs: int) -> Walkers:
    random, chances = np.random.default_rng(0), np.array(list(start.values()))
    return Walkers(tables, random.choice(list(start), runs, p=chances / chances.sum()), random)


def _simulated(samples: Array, slack: Array | float) -> Simulated:
    spread = _DEVIATIONS * samples.std(axis=0) / np.sqrt(len(samples))
    return Simulated(samples.mean(axis=0), spread + slack)


def _memory(layout: Layout, use: Array, classes: int) -> float:
    """How long the start is remembered, if each state were left at its mean rates."""
    flows, used = layout.flows(use), np.flatnonzero(use[:, 0] > 0)
    rates = (flows - np.diag(flows.sum(axis=1)))[np.ix_(used, used)] / use[used, :1]
    slowest = np.sort(abs(np.linalg.eigvals(rates).real))[classes:].min(initial=np.inf)
    return float(1 / max(slowest, 1e-300))


def _oldest(layout: Layout, tables: Tables, walkers: Walkers, use: Array) -> float:
    """How long a clock remembers the start. It may keep its age through many short stays."""
    running = use[:, 0] @ tables.uses
    resumed = np.isin(tables.clocks, list(layout.chain.diagram.resumed))
    with np.errstate(all="ignore"):
        lives = np.array([law.mean() for law in tables.laws]) / np.where(resumed, running, 1)
        between_starts = walkers.time.sum() / walkers.draws
    return float(np.minimum(lives, between_starts)[running > 0].max(initial=0))


def _seldom(layout: Layout, use: Array, amount: float) -> Array:
    """The part of a use that comes too seldom to be seen well, in this `amount` of it."""
    visits = layout.flows(use).sum(axis=1) + np.array([not row for row in layout.chain.exits])
    counts = np.column_stack([visits, use[:, 1:]])
    return np.where(counts * amount < 4 * _UNSEEN, abs(use), 0)


def long_run(
    layout: Layout, start: Mapping[int, float], rewards: Sequence[Reward], use: Array
) -> Simulated | None:
    """None if quick runs would not forget their start."""
    tables = Tables(layout.chain.diagram, layout.point, rewards)
    classes, pace = len(closed_classes(layout.chain.graph, start)), layout.flows(use).sum()
    walkers = _walkers(layout, tables, start, _LONG_RUNS)
    walkers.advance(np.inf, most_moves=_MOVES // 3)
    least = 25 * max(
        tables.longest_stay, _memory(layout, use, classes), _oldest(layout, tables, walkers, use)
    )
    span = max(horizon_for_tails(tables, least, _LONG_RUNS), _MOVES / pace if pace else 1)
    if span * pace > 5 * _MOVES or not tables.recurrent[walkers.states].all():
        return None
    begin = walkers.time.max() + span / 4
    if not walkers.advance(begin, most_moves=10 * _MOVES):
        return None
    before = walkers.earned.copy()
    if not walkers.advance(begin + span, most_moves=10 * _MOVES):
        return None
    unsure = _BIAS * abs(use) + _seldom(layout, use, span * _LONG_RUNS)
    slack = np.tensordot(abs(layout.earnings(rewards)), unsure)
    if classes > 1:
        slack += _UNSEEN * layout.scales(rewards) / _LONG_RUNS
    return _simulated((walkers.earned - before) / span, slack)


def to_failure(layout: Layout, start: Mapping[int, float], use: Array) -> Simulated | None:
    """None if failure is too rare, or its time has too long a tail."""
    tables, mean = Tables(layout.chain.diagram, layout.point, []), use[:, 0].sum()
    if not mean or layout.flows(use).sum() > _MOVES or _memory(layout, use, 0) > 10 * mean:
        return None
    walkers = _walkers(layout, tables, start, _RUNS)
    if not walkers.advance(np.inf, stop_at_failure=True, most_moves=20 * _MOVES):
        return None
    spread = max(float(walkers.time.std()), _BIAS * mean)
    if tail_to_failure(tables, walkers, 1).skewness(spread) > np.sqrt(_RUNS) / 3:
        return None
    slack = _BIAS * mean + _seldom(layout, use, _RUNS)[:, 0].sum()
    return _simulated(walkers.time[:, None], slack)


def over_time(
    layout: Layout, start: Mapping[int, float], rewards: Sequence[Reward], times: Array
) -> Iterator[tuple[Simulated, Simulated]]:
    """At as many of the times as quick runs reach: the values, and their integrals."""
    tables, stops = Tables(layout.chain.diagram, layout.point, rewards), bool(layout.chain.final)
    walkers, unseen = _walkers(layout, tables, start, _RUNS), _UNSEEN / _RUNS
    scales = layout.scales(rewards)
    for time in times:
        if not walkers.advance(time, stop_at_failure=stops, most_moves=_MOVES):
            return
        # Runs cannot show how often a clock fires at one instant, nor earn once they have stopped.
        now = np.where(tables.counts_firings, np.inf, unseen * scales)
        most = np.maximum(scales * time, abs(walkers.earned).max(axis=0))
        yield (
            _simulated(tables.expected[walkers.states], now),
            _simulated(walkers.earned, np.inf if stops else unseen * most),
        )
