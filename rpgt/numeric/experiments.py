"""One batch of simulated runs of a whole model. A batch depends on its seed and nothing else."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rpgt.errors import LimitError
from rpgt.model.diagram import Diagram
from rpgt.model.expression import Quantity
from rpgt.model.measures import (
    AVERAGE,
    LIMIT,
    LOSS,
    MTSF,
    OF_MISSION,
    RELIABILITY,
    REWARD,
    SURVIVAL,
    TTF_SQUARE,
    UNRELIABILITY,
)
from rpgt.model.point import Point
from rpgt.numeric.walker import Array, Tables, Walkers

MOVES_IN_LONG_RUN = 2_000
MOVES_TO_FAILURE = 20_000
_MOST_MOVES = 2_000_000

Key = tuple[Quantity, int | None]
"""A quantity, and which of the times it is taken at."""


@dataclass(frozen=True)
class Batch:
    samples: Mapping[Key, Array]
    """A value for each run; NaN where the run could not give one."""
    drifts: Mapping[Key, Array]
    """For a long-run quantity, each run's later half less its earlier."""
    failures: Mapping[str, int]


class Experiment:
    def __init__(
        self,
        point: Point,
        timeless: Sequence[Quantity],
        timed: Sequence[Quantity],
        times: Sequence[float],
    ) -> None:
        self._timeless, self._timed, self._times = timeless, timed, times
        model = point.model
        self._columns: dict[str, dict[Any, int]] = {}
        self._tables: dict[str, Tables] = {}
        for diagram in model.diagrams:
            own = {q.of: q for q in (*timeless, *timed) if q.phase == diagram.phase and q.of}
            self._columns[diagram.phase] = {of: k for k, of in enumerate(own)}
            self._tables[diagram.phase] = Tables(
                diagram, point, list(map(model.definitions.reward, own.values()))
            )
        self._legs = [
            _leg(d, after, point)
            for d, after in zip(model.diagrams, (*model.diagrams[1:], None), strict=True)
        ]
        self.horizons: dict[str, float] = {}

    def _walkers(self, phase: str, runs: int, random: np.random.Generator) -> Walkers:
        return Walkers(self._tables[phase], np.full(runs, self._tables[phase].initial), random)

    def set_horizons(self, horizon: float | None, random: np.random.Generator) -> None:
        """By default, the time that a trial run takes for `MOVES_IN_LONG_RUN` moves."""
        for phase in self._tables:
            trial = self._walkers(phase, 32, random)
            ended = horizon or trial.advance(np.inf, most_moves=MOVES_IN_LONG_RUN)
            busy = trial.time[trial.moves == MOVES_IN_LONG_RUN]
            self.horizons[phase] = horizon or float(
                100 * trial.time.max() or 1 if ended else np.median(busy)
            )

    def run(self, runs: int, seed: np.random.SeedSequence) -> Batch:
        random = np.random.default_rng(seed)
        batch: tuple[dict[Key, Array], dict[Key, Array], dict[str, int]] = {}, {}, {}
        for phase in self._tables:
            self._long_run(phase, self._walkers(phase, runs, random), *batch)
            self._to_failure(phase, self._walkers(phase, runs, random), batch[0])
            self._over_time(phase, self._walkers(phase, runs, random), batch[0])
        if any(q.kind in OF_MISSION for q in self._timeless):
            self._mission(runs, random, batch[0])
        return Batch(*batch)

    def _long_run(
        self,
        phase: str,
        walkers: Walkers,
        samples: dict[Key, Array],
        drifts: dict[Key, Array],
        failures: dict[str, int],
    ) -> None:
        wanted = [q for q in self._timeless if q.phase == phase and q.kind in (REWARD, LIMIT)]
        if not wanted:
            return
        horizon, earned, failed = self.horizons[phase], [], []
        for share in (0.2, 0.6, 1.0):  # the first fifth is left out, to forget the start
            _advance(walkers, share * horizon)
            earned.append(walkers.earned.copy())
            failed.append(int(walkers.failures.sum()))
        earlier, later = np.diff(earned, axis=0) / (0.4 * horizon)
        failures[phase] = failed[-1] - failed[0]
        for quantity in wanted:
            column = self._columns[phase][quantity.of]
            samples[quantity, None] = (earlier + later)[:, column] / 2
            drifts[quantity, None] = (later - earlier)[:, column]

    def _to_failure(self, phase: str, walkers: Walkers, samples: dict[Key, Array]) -> None:
        wanted = [q for q in self._timeless if q.phase == phase and q.kind in (MTSF, TTF_SQUARE)]
        if wanted:
            if self._tables[phase].failed.any():
                walkers.advance(np.inf, stop_at_failure=True, most_moves=MOVES_TO_FAILURE)
            stuck = np.where(walkers.moves < MOVES_TO_FAILURE, np.inf, np.nan)
            time = np.where(self._tables[phase].failed[walkers.states], walkers.time, stuck)
            samples |= {(q, None): time if q.kind == MTSF else time**2 for q in wanted}

    def _over_time(self, phase: str, walkers: Walkers, samples: dict[Key, Array]) -> None:
        tables, wanted = self._tables[phase], [q for q in self._timed if q.phase == phase]
        for k in np.argsort(self._times) if wanted else ():
            time = self._times[k]
            _advance(walkers, time)
            whole = (walkers.failures == 0) & ~tables.failed[tables.initial]
            for quantity in wanted:
                column = self._columns[phase].get(quantity.of)
                if quantity.kind in (RELIABILITY, UNRELIABILITY):
                    values = 1.0 * (whole == (quantity.kind == RELIABILITY))
                elif quantity.kind == AVERAGE and time:
                    values = walkers.earned[:, column] / time
                else:  # how often a clock fires at one instant cannot be seen in runs
                    values = tables.expected[walkers.states, column] + (
                        np.nan if tables.counts_firings[column] else 0
                    )
                samples[quantity, int(k)] = values

    def _mission(self, runs: int, random: np.random.Generator, samples: dict[Key, Array]) -> None:
        states = np.full(runs, next(iter(self._tables.values())).initial)
        alive = np.ones(runs, bool)
        for (phase, tables), (duration, handover) in zip(
            self._tables.items(), self._legs, strict=True
        ):
            walkers = Walkers(tables, states, random)
            _advance(walkers, duration, stop_at_failure=True)
            alive = alive & ~tables.failed[walkers.states]
            samples[Quantity(SURVIVAL, phase), None] = 1.0 * alive
            samples[Quantity(LOSS, phase), None] = 1.0 * ~alive
            states = handover[walkers.states]


def _leg(diagram: Diagram, after: Diagram | None, point: Point) -> tuple[float, Array]:
    """A phase's duration, and the state that each of its states hands over to."""
    duration = point.machine(diagram.duration).real if diagram.duration is not None else 0.0
    start = after.initial if after else 0
    return duration, np.array([diagram.handover.get(k, start) for k in range(len(diagram.states))])


def _advance(walkers: Walkers, until: float, *, stop_at_failure: bool = False) -> None:
    if not walkers.advance(until, stop_at_failure=stop_at_failure, most_moves=_MOST_MOVES):
        raise LimitError(
            f"a run makes more than {_MOST_MOVES:,} moves before t = {until:g}. Simulate a shorter time."
        )
