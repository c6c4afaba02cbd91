"""A plant's conditions and rates, as functions of the counts of its units."""

from collections.abc import Callable, Container, Mapping
from functools import cache, partial
from operator import itemgetter
from typing import NamedTuple, TypeVar

from rpgt.errors import Faults, ModelError, Place, listed, located
from rpgt.expressions import tree
from rpgt.expressions.parser import OF_UNITS
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import ONE, ZERO, Call, Expr, Name, Num
from rpgt.model.building.rate_terms import RateTerm, branch_sums, rate_terms
from rpgt.model.building.units.states import PlantState, Role
from rpgt.model.conditions import PerState, Reader, Values, reader
from rpgt.model.diagram import Transition
from rpgt.model.grouping import Numbered
from rpgt.model.plant.description import Plant, UnitTransition, system_place
from rpgt.model.plant.tally import Tally
from rpgt.model.scope import Scope

T = TypeVar("T")


class Cause(NamedTuple):
    """What one single unit does, at a `rate` or when its `clock` ends."""

    unit: int
    key: Place
    rate: Expr
    clock: str | None = None
    """None also for an exponential clock that is not shared, whose rate is in `rate`."""
    events: tuple[str, ...] = ()


Exits = tuple[tuple[UnitTransition, int], ...]
"""A unit's transitions, each with its position in `PlantRates.causes`."""


class PlantRates:
    """Gives a plant's status, capacity and rates from its variables, which count its units."""

    def __init__(self, plant: Plant, scope: Scope) -> None:
        self._plant, self._scope, self.tally = plant, scope, Tally(plant)
        self.variables, self.causes = self.tally.variables, Numbered[Cause]()
        self.open_sums: dict[Expr, Place] = {}
        full = self._all_up() if plant.full is None else plant.full
        written = {"works": plant.works, "down": plant.down, "full": full}
        tests = {key: self.tally.translated(each) for key, each in written.items()}
        self._works, self._down, self._full = map(self._condition, written, written.values())
        self._subsystems = [
            (self._condition("works", works), frozenset(units)) for units, works in plant.subsystems
        ]
        failed, reduced = (tree.call("not", tests[key]) for key in ("works", "full"))
        self.statuses = {"down": tests["down"], "failed": failed, "reduced": reduced}
        """What `status` tests, as conditions in order."""
        self.capacity = self._per_state(system_place("capacity"), plant.capacity, lambda x: x)
        units = range(len(plant.units))
        states = [range(len(unit.states)) for unit in plant.units]
        self.exits = [[self._exits(u, s, shared=False) for s in states[u]] for u in units]
        self.shared_exits = cache(partial(self._exits, shared=True))
        self.standby_fails = [self._shock(u, "standby_fails") for u in units]
        self.common_cause = [self._shock(u, "common_cause") for u in units]
        self.start = [
            self._per_state(unit.place() / Place.key("start"), unit.start, _probability)
            for unit in plant.units
        ]

    def values(self, plant_state: PlantState) -> Values:
        """Return the variables of a plant state."""
        values, tally = [0] * len(self.variables), self.tally
        for single, role, number in plant_state.everyone():
            values[tally.numbers[single.unit, single.state]] += number
            if role == Role.ATTENDED:
                values[tally.attendances[single.unit, single.state]] += number
        return tuple(values)

    def status(self, values: Values) -> str:
        """Return the system's status: "up", "reduced", "down" or "failed"."""
        if self._down(values):
            return "down"
        if not self._works(values):
            return "failed"
        return "up" if self._full(values) else "reduced"

    def is_suspended(self, values: Values) -> bool:
        """Return whether units in working order neither fail nor age, as the system is stopped."""
        return self._plant.suspends and bool(self._down(values) or not self._works(values))

    def unfrozen(self, values: Values) -> Container[int]:
        """Return the units that can move: all, or under freeze those of the failed subsystem."""
        failed = (units for works, units in self._subsystems if not works(values))
        return next(failed, range(len(self._plant.units)))

    def counts_in(self, *exprs: Expr) -> list[int]:
        """Return the positions of the variables that these amounts depend on."""
        names = tree.names_in(*map(self.tally.amount, exprs))
        return [self.variables.index(name) for name in names if name in self.variables]

    def _all_up(self) -> Expr:
        """Return the default for `full`: that every single unit is in an up state."""
        others = (
            self.tally.number(u, s)
            for u, unit in enumerate(self._plant.units)
            for s, state in enumerate(unit.states)
            if state.status != "up"
        )
        return tree.call("==", tree.add(others), ZERO)

    def _condition(self, key: str, test: Expr) -> Callable[[Values], object]:
        return _placed(system_place(key), self.tally.reader(test), {})

    def _per_state(
        self, place: Place, expr: Expr, finish: Callable[[Expr], T]
    ) -> Callable[[Values], T]:
        """Return a function that fills the variables into `expr`, and applies `finish`."""
        if isinstance(expr, Num | Name):  # as most are, in a plant of hundreds of units
            fixed = cache(partial(finish, expr))
            return _placed(place, lambda values: fixed(), {})
        amount = self.tally.amount(expr)
        counts = (c for c in tree.walk(expr) if isinstance(c, Call) and c.function in OF_UNITS)
        readers = {grammar(c): reader(self.tally.amount(c), self.variables) for c in counts}
        return _placed(place, PerState(amount, self.variables, finish), readers)

    def _shock(self, u: int, key: str) -> Callable[[Values], tuple[int, ...]]:
        """Return a function that gives the causes of failure in standby, or by a common cause."""
        unit = self._plant.units[u]

        def causes(rate: Expr) -> tuple[int, ...]:
            return tuple(self._cause(u, Place.key(key), term, ()) for term in rate_terms(rate, {}))

        return self._per_state(unit.place() / Place.key(key), getattr(unit, key), causes)

    def _exits(self, u: int, state: int, *, shared: bool) -> Callable[[Values], Exits]:
        """Return a function that gives a unit's exits from a state: on shared clocks, or not."""
        unit = self._plant.units[u]
        transitions = [transition for transition in unit.transitions if transition.source == state]
        split = partial(rate_terms, clocks=self._scope.clocks)
        each = [(t, self._per_state(unit.place() / t.key, t.rate, split)) for t in transitions]
        used = self.counts_in(*(transition.rate for transition in transitions))
        case = itemgetter(*used) if used else lambda values: ()
        known: dict[object, Exits] = {}

        def exits(values: Values) -> Exits:
            if (key := case(values)) not in known:
                found = [(t, term) for t, terms_at in each for term in terms_at(values)]
                found = [it for it in found if (it[1].clock in self._scope.shared) == shared]
                self._check_branches(u, found)
                known[key] = tuple((m, self._cause(u, m.key, term, m.events)) for m, term in found)
            return known[key]

        return exits

    def _check_branches(self, u: int, found: list[tuple[UnitTransition, RateTerm]]) -> None:
        """Refuse a clock whose branches out of one state do not add up to 1."""
        unit = self._plant.units[u]
        faults = Faults().within(unit.place())
        transitions = (Transition(t.source, t.target, *term, rule=t.key) for t, term in found)
        names = [state.name for state in unit.states]
        remedy = "Each single unit has its own copy of a clock. Load sharing needs a plain rate."
        self.open_sums |= branch_sums(transitions, names, self._scope, faults, remedy)
        faults.raise_any()

    def _cause(self, unit: int, key: Place, term: RateTerm, events: tuple[str, ...]) -> int:
        """Return the position of a cause in `causes`, adding it if it is new."""
        counted = (*events, term.clock) if term.clock else events
        cause = Cause(unit, key, term.rate, term.clock, counted)
        if term.clock and term.clock not in self._scope.shared:
            distribution = self._scope.clocks[term.clock]
            if distribution.kind == "exponential":
                cause = cause._replace(rate=term.rate * distribution.arguments[0], clock=None)
        return self.causes.number(cause)


def _probability(probability: Expr) -> Expr:
    if isinstance(probability, Num) and not 0 <= probability.value <= ONE.value:
        raise ModelError(f"it comes to {probability.value}, but a probability is from 0 to 1.")
    return probability


def _placed(
    place: Place, function: Callable[[Values], T], counts: Mapping[str, Reader]
) -> Callable[[Values], T]:
    """Return `function`, made to add its place and the `counts` to any fault that it raises."""

    def placed(values: Values) -> T:
        try:
            return function(values)
        except ModelError as error:
            cases = listed(f"{name} is {read(values)}" for name, read in counts.items())
            where = Place(f"{place}, where {cases}", *place.path) if cases else place
            raise ModelError(*(located(where, fault) for fault in error.faults)) from None

    return placed
