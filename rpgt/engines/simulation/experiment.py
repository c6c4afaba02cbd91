"""One batch of simulated runs of a whole model. A batch depends on its seed and nothing else."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from rpgt.aliases import Array, Indices
from rpgt.engines.simulation import cycles
from rpgt.engines.simulation.plant_runs import PlantWalkers
from rpgt.engines.simulation.plant_tables import PlantTables
from rpgt.engines.simulation.runs import Runs, RunTables, Walkers
from rpgt.engines.simulation.tails import Tail, horizon_for_tails, tail_in_plant, tail_to_failure
from rpgt.errors import LimitError, worded
from rpgt.expressions.tree import Expr, Kind, Quantity
from rpgt.model.diagram import Diagram
from rpgt.model.measures import OF_MISSION
from rpgt.model.point import Point

_TRIAL_TRANSITIONS = 2_000  # the time that they take is the length of a steady-state run
_TO_FAILURE = 2_000  # transitions, after which the runs go on only if enough have failed
_STAYS = 25  # a run must be this many times the longest stay, or the start is not forgotten
_MOST_TRANSITIONS = 1_000_000
_AFRESH = -1  # in place of a state that is handed over
_UNSETTLED = "the runs had not reached the states that they end among."
_TOO_SHORT = "the runs are short beside the longest stay in a state."
_NO_FAILURES = "too few failures were seen: most runs went on without one."
_NO_RETURN = "some runs did not come back to the state in which every unit is new."
_BY_CYCLES = (Kind.REWARD, Kind.LIMIT, Kind.MTSF)
_AT_AN_INSTANT = "runs cannot show how often a clock fires at one instant"

Key = tuple[Quantity, int | None]
"""A quantity, and which of the times it is taken at."""


@dataclass
class Batch:
    """The samples of one batch of runs, with what is known of how far to trust them."""

    samples: dict[Key, Array] = field(default_factory=dict)
    """A value for each run."""
    divisors: dict[Key, Array] = field(default_factory=dict)
    """From regenerative cycles, a quantity is the total of its samples over the total of these."""
    indicators: set[Key] = field(default_factory=set)
    """Transient rewards of which each run gives either 0 or 1."""
    drifts: dict[Key, Array] = field(default_factory=dict)
    """For a steady-state quantity, each run's later half less its earlier."""
    doubts: dict[Key, str] = field(default_factory=dict)
    tails: dict[Key, Tail] = field(default_factory=dict)
    """For a time to failure, what the distributions say of a tail that the runs may miss."""
    certain: set[Key] = field(default_factory=set)
    """Quantities for which runs that all agree are no sign of too few events."""
    mixing: set[Key] = field(default_factory=set)
    """Steady-state quantities to which every run tends alike, as there is one closed class."""
    slack: float = 0.0
    """The relative error allowed for where in its cycle a run with no randomness stops."""


class Experiment:
    """The simulation of some quantities of a model at one point, which makes batches of runs.

    If `described`, the model is a plant, and the runs follow its description and not its diagram.
    """

    def __init__(
        self,
        point: Point,
        timeless: list[Quantity],
        timed: list[Quantity],
        times: Sequence[float],
        *,
        described: bool = False,
    ) -> None:
        self._timeless, self._timed, self._times = timeless, timed, times
        model = point.model
        self._columns: dict[str, dict[Expr | None, int]] = {}
        self._tables: dict[str, RunTables | PlantTables] = {}
        self._legs: dict[str, tuple[float, Indices]] = {}
        for diagram in model.outlines if described else model.diagrams:
            own = {q.of: q for q in (*timeless, *timed) if q.phase == diagram.phase and q.of}
            self._columns[diagram.phase] = {of: k for k, of in enumerate(own)}
            if described and model.plant:
                self._tables[diagram.phase] = PlantTables(model.plant, point, list(own))
                continue
            rewards = [model.definitions.reward(quantity) for quantity in own.values()]
            self._tables[diagram.phase] = RunTables(diagram, point, rewards)
            self._legs[diagram.phase] = _leg(diagram, point)
        self._by_cycles: list[Quantity] = []
        self.horizons: dict[str, float] = {}
        self._needed: dict[str, float] = {}

    def _wanted(self, phase: str, *kinds: Kind) -> list[Quantity]:
        return [
            q
            for q in self._timeless
            if q.phase == phase and q.kind in kinds and q not in self._by_cycles
        ]

    def _walkers(self, phase: str, runs: int, random: np.random.Generator) -> Runs:
        if isinstance(tables := self._tables[phase], PlantTables):
            return PlantWalkers(tables, runs, random)
        return Walkers(tables, tables.initial_states(runs, random), random)

    def use_cycles(self, random: np.random.Generator) -> bool:
        """Take what can be had from regenerative cycles, if they suit the plant. Say if they do."""
        tables, wanted = self._tables.get(""), self._wanted("", *_BY_CYCLES)
        if wanted and isinstance(tables, PlantTables) and cycles.suit(tables, random):
            self._by_cycles, self._cuts = wanted, cycles.CutSets(tables, random)
        return bool(self._by_cycles)

    def set_horizons(self, horizon: float | None, runs: int, random: np.random.Generator) -> None:
        """Set the length of the steady-state runs: by default, that of a trial run."""
        for phase, tables in self._tables.items():
            if not self._wanted(phase, Kind.REWARD, Kind.LIMIT) and isinstance(tables, PlantTables):
                continue
            trial = self._walkers(phase, 32, random)
            needed = horizon_for_tails(tables, _STAYS * tables.longest_stay, runs)
            self._needed[phase] = needed
            if horizon:
                self.horizons[phase] = horizon
            elif trial.advance(np.inf, _TRIAL_TRANSITIONS):
                self.horizons[phase] = float(100 * trial.time.max() or 1)
            else:
                usual = float(np.median(trial.time[trial.transitions == _TRIAL_TRANSITIONS]))
                self.horizons[phase] = needed if usual < needed < 10 * usual else usual
            if not horizon and isinstance(
                tables, PlantTables
            ):  # each half that counts is 0.4 of it
                self.horizons[phase] = tables.in_whole_periods(0.4 * self.horizons[phase]) / 0.4

    def run(self, runs: int, seed: np.random.SeedSequence) -> Batch:
        """Simulate one batch."""
        random = np.random.default_rng(seed)
        batch = Batch()
        for phase in self._tables:
            for part in (self._steady_state, self._to_failure, self._over_time):
                part(phase, self._walkers(phase, runs, random), batch)
        if any(q.kind in OF_MISSION for q in self._timeless):
            self._mission(runs, random, batch.samples)
        if self._by_cycles:
            self._cycles(runs, random, batch)
        return batch

    def _cycles(self, runs: int, random: np.random.Generator, batch: Batch) -> None:
        """Add each run's totals over its regenerative cycles to the batch."""
        tables = self._tables[""]
        assert isinstance(tables, PlantTables)
        totals = cycles.Cycles(tables, runs, random, self._cuts)
        returned = totals.complete(cycles.CYCLES)
        for quantity in self._by_cycles:
            key, ratio = (quantity, None), (totals.time_to_failure, totals.failing)
            if quantity.of is not None:
                ratio = totals.earned[:, self._columns[""][quantity.of]], totals.time
            batch.samples[key], batch.divisors[key] = ratio
            if not returned:
                batch.doubts[key] = (
                    f"{_NO_RETURN} Give a {worded(command='--horizon', python='horizon=')}"
                )

    def _steady_state(self, phase: str, walkers: Runs, batch: Batch) -> None:
        """Add each run's time averages to the batch, with any doubt that it has settled."""
        if not (wanted := self._wanted(phase, Kind.REWARD, Kind.LIMIT)):
            return
        tables, horizon, earned = self._tables[phase], self.horizons[phase], []
        _advance(walkers, 0.2 * horizon)  # the first fifth is left out, to forget the start
        settled = walkers.settled
        for share in (0.2, 0.6, 1.0):
            _advance(walkers, share * horizon)
            earned.append(walkers.earned.copy())
        earlier, later = np.diff(earned, axis=0) / (0.4 * horizon)
        if isinstance(tables, RunTables) and tables.clockwork and tables.longest_stay:
            fewest = max(walkers.transitions.min(), 1)
            batch.slack = max(batch.slack, 4 * len(tables.names) / fewest)
        one_cycle = tables.clockwork and tables.one_class
        for quantity in wanted:
            key, column = (quantity, None), self._columns[phase][quantity.of]
            batch.samples[key] = (earlier + later)[:, column] / 2
            batch.drifts[key] = (later - earlier)[:, column]
            if tables.one_class:
                batch.mixing.add(key)
            if not settled:
                how = worded(command="--time, or raise --horizon", python="time=, or raise horizon")
                batch.doubts[key] = f"{_UNSETTLED} Use {how}"
            elif one_cycle or tables.is_constant(column, tables.recurrent):
                batch.certain.add(key)
            elif horizon < (needed := self._needed[phase]):
                option = worded(command="--horizon ", python="horizon=")
                batch.doubts[key] = f"{_TOO_SHORT} Use {option}{1.1 * needed:.2g}"

    def _to_failure(self, phase: str, walkers: Runs, batch: Batch) -> None:
        """Add each run's time to failure to the batch."""
        tables, wanted = self._tables[phase], self._wanted(phase, Kind.MTSF, Kind.TTF_SQUARE)
        if wanted and tables.must_fail:
            walkers.advance(np.inf, _TO_FAILURE, stop_at_failure=True)
            if walkers.failed.mean() > 0.1:
                walkers.advance(np.inf, 200 * _TO_FAILURE, stop_at_failure=True)
        time = np.where(walkers.failed & tables.must_fail, walkers.time, np.inf)
        for quantity in wanted:
            power = 1 if quantity.kind == Kind.MTSF else 2
            batch.samples[quantity, None] = time**power
            if tables.must_fail and np.isinf(time).any():
                solve = worded(command="`rpgt solve`", python="rpgt.solve")
                batch.doubts[quantity, None] = f"{_NO_FAILURES} Use {solve} if it can"
            elif isinstance(tables, PlantTables):
                batch.tails[quantity, None] = tail_in_plant(tables, time**power, power)
            elif tables.runs_agree or not tables.working.any():
                batch.certain.add((quantity, None))
            elif tables.must_fail and isinstance(walkers, Walkers):
                batch.tails[quantity, None] = tail_to_failure(tables, walkers, power)

    def _over_time(self, phase: str, walkers: Runs, batch: Batch) -> None:
        """Add each run's transient values to the batch."""
        tables, wanted = self._tables[phase], [q for q in self._timed if q.phase == phase]
        for k in np.argsort(self._times) if wanted else ():
            time = self._times[k]
            _advance(walkers, time)
            whole, expected = walkers.failures == 0, walkers.expected()
            for quantity in wanted:
                key, column = (quantity, int(k)), self._columns[phase].get(quantity.of)
                if column is None:
                    batch.samples[key] = 1.0 * (whole == (quantity.kind == Kind.RELIABILITY))
                elif quantity.kind == Kind.AVERAGE and time:
                    batch.samples[key] = walkers.earned[:, column] / time
                else:
                    batch.samples[key] = expected[:, column]
                    if tables.indicators[column]:
                        batch.indicators.add(key)
                    if tables.counts_firings[column]:
                        batch.doubts[key] = _AT_AN_INSTANT
                constant = column is not None and tables.is_constant(column)
                if (not time and tables.is_known_at_start(column)) or tables.runs_agree or constant:
                    batch.certain.add(key)

    def _mission(self, runs: int, random: np.random.Generator, samples: dict[Key, Array]) -> None:
        """Add whether each run survives each phase of the mission to the samples."""
        states = np.full(runs, _AFRESH)
        alive = np.ones(runs, bool)
        for phase, tables in self._tables.items():
            assert isinstance(tables, RunTables)
            duration, handover = self._legs[phase]
            states = np.where(states == _AFRESH, tables.initial_states(runs, random), states)
            walkers = Walkers(tables, states, random)
            _advance(walkers, duration, stop_at_failure=True)
            alive = alive & ~walkers.failed
            samples[Quantity(Kind.SURVIVAL, phase), None] = alive.astype(float)
            samples[Quantity(Kind.LOSS, phase), None] = (~alive).astype(float)
            states = handover[walkers.states]


def _leg(diagram: Diagram, point: Point) -> tuple[float, Indices]:
    """Return a phase's duration, and the state that each of its states hands over to."""
    duration = point.machine(diagram.duration).real if diagram.duration is not None else 0.0
    handover = [diagram.handover.get(k, _AFRESH) for k in range(len(diagram.states))]
    return duration, np.array(handover)


def _advance(walkers: Runs, until: float, *, stop_at_failure: bool = False) -> None:
    """Take the runs to a time, or refuse if that needs too many transitions."""
    if not walkers.advance(until, _MOST_TRANSITIONS, stop_at_failure=stop_at_failure):
        raise LimitError(
            f"a run makes more than {_MOST_TRANSITIONS:,} transitions before t = {until:g}. "
            "Simulate a shorter time."
        )
