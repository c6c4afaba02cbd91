"""The outline of a plant's diagram: what can be known of it with no list of its states."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

from rpgt import limits
from rpgt.errors import LimitError, Place
from rpgt.expressions.tree import LOGIC, ONE, ZERO, Call, Expr, Name, names_in, walk
from rpgt.model.building.rate_terms import without_exponential_clocks
from rpgt.model.building.units.exploration import PlantSearch
from rpgt.model.building.units.rates import Cause, PlantRates
from rpgt.model.building.units.states import PlantLookup
from rpgt.model.conditions import Values, reader
from rpgt.model.diagram import STATUSES, Diagram, State, Transition
from rpgt.model.plant.decision_diagram import outcomes
from rpgt.model.plant.description import Plant, UnitTransition
from rpgt.model.plant.parts import COUNTS, Atom, Part, amounts_of
from rpgt.model.scope import Scope

_NEAREST_WORK = 20_000  # states times units
_OF_A_STATE = {*COUNTS, *LOGIC, "atleast"}


@dataclass(frozen=True, eq=False, kw_only=True)
class Outline(Diagram):
    """Stands in for an unlisted diagram. It has the new state, and a loop for each unit's rate."""

    plant: Plant
    scope: Scope
    is_outline: ClassVar[bool] = True

    @property
    def statuses(self) -> set[str]:
        """The statuses that some state may have."""
        return set(STATUSES) - ({"down"} if self.plant.down == ZERO else set())

    @cached_property
    def weights(self) -> frozenset[Expr]:
        """Its rates, and the parameters of those that it lacks, since these may make one vanish."""
        names = set(names_in(*self.unfilled)).difference(self.variables, self.scope.clocks)
        return frozenset((*self.rates, *map(Name, names)))

    @cached_property
    def kinds_of_state(self) -> Sequence[State]:
        """A state for each capacity that independent parts can give it, so that all are checked."""
        whole, new = self.decomposition, self.states[0]
        if (
            whole
            and len(whole.parts) > 1
            and not self.plant.suspends
            and _counts(self.plant.capacity)
        ):
            ((weight, condition, *_),) = whole.terms(Name("availability"))
            amount = Call("if", (condition, weight, ZERO))
            atoms = whole.atoms_in(amount).items()
            with suppress(LimitError):  # the parts then give no availability either
                found = outcomes(amount, [self._outcomes(whole.parts[k], own) for k, own in atoms])
                return [new._replace(fuzziness=capacity) for capacity in found]
        return [new]

    def _outcomes(self, part: Part, atoms: Sequence[Atom]) -> list[dict[str, int]]:
        """Return the values that a part's atoms take together, in the plant with no other unit."""
        units = [replace(unit, count=0, running=0) for unit in self.plant.units]
        for u in part.units:
            own = self.plant.units[u]
            units[u] = replace(own, count=1, running=1, need=1) if part.copy else own
        alone = replace(self.plant, units=tuple(units), works=ONE, full=ONE, down=ZERO)
        rates = PlantRates(alone, self.scope)
        readers = [rates.tally.reader(atom.condition) for atom in atoms]
        found = (tuple(int(read(x)) for read in readers) for x in self._first_values(alone, rates))
        return [dict(zip((a.name for a in atoms), xs, strict=True)) for xs in dict.fromkeys(found)]

    def first_where(self, condition: Expr, statuses: Collection[str] = STATUSES) -> State | None:
        """Return the first such state among those nearest to the new one. It serves warnings."""
        holds = reader(condition, self.variables)
        return next((s for s in self._nearest if s.status in statuses and holds(s.values)), None)

    @cached_property
    def _nearest(self) -> list[State]:
        if len(self.plant.units) ** 2 > _NEAREST_WORK:  # even the first failures are too many
            return list(self.states)
        rates = PlantRates(self.plant, self.scope)
        found = self._first_values(self.plant, rates)
        return [State("", rates.status(values), ONE, values=values) for values in found]

    def _first_values(self, plant: Plant, rates: PlantRates) -> Iterator[Values]:
        """Yield the variables of the states nearest to the new one."""
        search = PlantSearch(PlantLookup(plant, self.scope), rates, limits.STATES)
        search.finds_more_than(most := _NEAREST_WORK // len(plant.units))
        return map(rates.values, search.states[:most])


def outline_of(plant: Plant, scope: Scope, rates: PlantRates, new: Values) -> Outline:
    """Return the outline of a plant whose variables are `new` at first."""
    loops = []
    for cause in _causes(plant, scope, rates, new):
        name, rest = plant.units[cause.unit].name, (cause.rate, cause.clock, False, cause.events)
        loops.append(Transition(0, 0, *rest, unit=name, keys=(cause.key,)))
    state = State("0", rates.status(new), rates.capacity(new), values=new)
    varying = [plant.capacity] if _counts(plant.capacity) else []
    for unit in (unit for unit in plant.units if unit.count):
        varying += amounts_of(unit) if any(map(_counts, amounts_of(unit))) else ()
    return Outline(
        (state,),
        without_exponential_clocks(loops, scope.clocks),
        variables=rates.variables,
        unit_sums=rates.open_sums,
        unfilled=tuple(map(rates.tally.amount, varying)),
        plant=plant,
        scope=scope,
    )


def _causes(plant: Plant, scope: Scope, rates: PlantRates, new: Values) -> Iterator[Cause]:
    """Yield each rate that counts no unit, and each clock. That also finds the faults in them."""
    for u, unit in enumerate(plant.units):
        if not unit.count:
            continue
        found: list[int] = []
        for s, exits in enumerate(rates.exits[u]):
            own = [each for each in unit.transitions if each.source == s]
            if not any(_counts(each.rate) for each in own):
                found += (cause for _, cause in (*exits(new), *rates.shared_exits(u, s)(new)))
                continue
            for each in own:
                yield from _clocks(u, each, scope)
        waits = bool(unit.standby_for) or unit.running < unit.count
        if waits and not _counts(unit.standby_fails):
            found += rates.standby_fails[u](new)
        if not _counts(unit.common_cause):
            found += rates.common_cause[u](new)
        yield from map(rates.causes.__getitem__, found)
        if waits and not _counts(unit.start):
            yield Cause(u, Place.key("start"), unit.start)


def _clocks(u: int, transition: UnitTransition, scope: Scope) -> Iterator[Cause]:
    """Yield a cause for each clock of a transition whose branches are not known yet."""
    for name in filter(scope.clocks.__contains__, names_in(transition.rate)):
        yield Cause(u, transition.key, ONE, name, (name,))


def _counts(expr: Expr) -> bool:
    """Return whether an amount may depend on the state of some unit."""
    return any(isinstance(node, Call) and node.function in _OF_A_STATE for node in walk(expr))
