"""Finding, breadth first, every state that a plant can reach."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property

from rpgt import limits
from rpgt.errors import LimitError, command, listed
from rpgt.model.building.units.rates import PlantRates
from rpgt.model.building.units.size import SizeForecast
from rpgt.model.building.units.states import ClockCopy, PlantLookup, PlantState
from rpgt.model.building.units.transitions import Step, TransitionFinder
from rpgt.model.conditions import Values
from rpgt.model.graph import graph_of, reachable
from rpgt.model.grouping import Numbered
from rpgt.progress import tell

_WORTH_A_FORECAST = 300_000  # parts of states made; about as much work as the forecast is
_STATES_A_REPORT = 100
_after_failure: ContextVar[bool | None] = ContextVar("after_failure", default=None)


class PlantSearch:
    """A breadth-first search of a plant's states, which can be paused and continued."""

    def __init__(
        self, lookup: PlantLookup, rates: PlantRates, most: int, after_failure: bool | None = None
    ) -> None:
        self.lookup, self.rates, self.most = lookup, rates, most
        self._after_failure = after_failure
        self.transitions = TransitionFinder(lookup, rates)
        self.states = Numbered([self.transitions.start()])
        self.values: list[Values] = []
        """The variables of each state that has been left. `steps` has the steps out of it."""
        self.steps: list[list[Step[int]]] = []
        self._work = self._transition_count = 0

    @property
    def width(self) -> int:
        """How many states have been found and not yet left."""
        return len(self.states) - len(self.steps)

    @cached_property
    def forecast(self) -> SizeForecast:
        """An estimate of how many states the whole search would find."""
        return SizeForecast(self.lookup, self.rates)

    def finds_more_than(self, count: int) -> bool:
        """Search until more than `count` states are found or none is left, and say which."""
        while self.width and len(self.states) <= count:
            self._leave(self.states[len(self.steps)])
            if len(self.steps) % _STATES_A_REPORT == 0:
                tell(f"{len(self.states):,} states")
        return len(self.states) > count

    def run(self) -> None:
        """Finish the search."""
        self.finds_more_than(self.most)

    def excess(self, plant_states: int, transition_count: int) -> str:
        """Return the words for the limit that these sizes pass, or "" if they pass none."""
        if plant_states > self.most:
            return f"more than {self.most:,} states"
        most_arrows = limits.TRANSITIONS_PER_STATE * max(self.most, limits.STATES)
        return f"more than {most_arrows:,} transitions" if transition_count > most_arrows else ""

    def _leave(self, plant_state: PlantState) -> None:
        """Record the steps out of a state, and the new states that they reach."""
        values, steps = self.rates.values(plant_state), []
        for transition in self.transitions.out_of(plant_state, values):
            if (position := self.states.number(transition.target)) >= self.most:
                raise self.forecast.refusal(self.excess(position + 1, 0))
            steps.append(Step(position, *transition[1:]))
        self.values.append(values)
        self.steps.append(steps)
        before, self._work = self._work, self._work + len(steps) * _parts(plant_state)
        if before < _WORTH_A_FORECAST <= self._work:
            self.forecast.require_at_most(self.most)
            self._require_solvable()
        self._transition_count += len(steps)
        if excess := self.excess(0, self._transition_count):
            raise self.forecast.refusal(excess)

    def _require_solvable(self) -> None:
        """Refuse at once a plant with so many ages that only simulation can follow them."""
        if (after_failure := self._after_failure) is None or not self.lookup.has_ages:
            return
        running, overlaps = self._overlap(after_failure)
        if overlaps and len(running) > limits.AGES:
            raise LimitError(
                f"clocks {listed(sorted(clock for _, clock, _ in running))} all have an age at "
                f"once, and the limit is {limits.AGES} where one starts while another runs. Give "
                f"the units plain rates, or use {command('simulate')}."
            )

    def _overlap(self, after_failure: bool) -> tuple[set[ClockCopy], bool]:
        """Return the most ages that run together so far, and whether one starts beside another.

        Clocks of phase type are left out, since stages can stand for them.
        """
        general = self.lookup.without_stages
        fired = ({step.fired for step in steps if step.fired} for steps in self.steps)
        running = [{copy for copy in copies if copy[1] in general} for copies in fired]
        statuses = enumerate(map(self.rates.status, self.values))
        counted = {k for k, status in statuses if after_failure or status != "failed"}
        steps = {k: [step for step in self.steps[k] if step.target in counted] for k in counted}
        reached = reachable(graph_of({k: [s.target for s in steps[k]] for k in counted}), [0])

        def starts_beside_another(source: int, step: Step[int]) -> bool:
            kept = self.states[source].copies() - step.ended
            return bool(running[step.target] & kept and running[step.target] - kept)

        overlaps = any(starts_beside_another(k, step) for k in reached for step in steps[k])
        return max((running[k] for k in reached), key=len), overlaps


def is_after_failure() -> bool | None:
    """Return what `only_to_solve` was given, or None outside it."""
    return _after_failure.get()


@contextmanager
def only_to_solve(*, after_failure: bool) -> Iterator[None]:
    """A large plant that is read in this block is not listed if only simulation could solve it.

    `after_failure` says that the time to failure alone would not do.
    """
    token = _after_failure.set(after_failure)
    try:
        yield
    finally:
        _after_failure.reset(token)


def _parts(plant_state: PlantState) -> int:
    """Return the size of a plant state, as a measure of the work of making it."""
    return sum(1 + 2 * len(single.ages) for single, _, _ in plant_state.everyone())
