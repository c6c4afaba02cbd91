"""Reading [units], [crews] and [system], and checking the plant as a whole."""

from bisect import bisect_left
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace

from rpgt import limits
from rpgt.errors import Code, Fault, Faults, ModelError, Place, listed, quoted, raising_at, suggest
from rpgt.expressions import tree
from rpgt.expressions.names import canonical, state_name, tidy
from rpgt.expressions.parser import parse_of_units
from rpgt.expressions.tree import ONE, ZERO, Call, Expr, Name, Num, names_in
from rpgt.model.building.listing import listed_transitions, read_options, transition_entry
from rpgt.model.building.units.freezing import with_subsystems
from rpgt.model.building.units.labels import symbols_for
from rpgt.model.diagram import find_state
from rpgt.model.grouping import grouped
from rpgt.model.plant import description
from rpgt.model.plant.description import SHOCKS, Crew, Plant, Unit, UnitState, UnitTransition
from rpgt.model.plant.tally import Tally, unit_finder
from rpgt.model.scope import Scope, plain
from rpgt.model.sections import (
    Table,
    as_list,
    declared,
    is_unlimited,
    keyed,
    picked,
    table,
    whole_number,
)

_OWN_DIAGRAM = ("states", "transitions", "fails_to")
UNIT_KEYS = ("fails", "repair", "count", "running", "need", "standby_for", *SHOCKS, *_OWN_DIAGRAM)
CREW_KEYS = ("size", "serves", "priority", "interrupt")
SYSTEM_KEYS = ("works", "full", "down", "capacity", "while_failed")
_MEAN_TIMES = {"mttf": "fails", "mtbf": "fails", "mttr": "repair"}
_Finder = Callable[[object], int]
_Diagram = tuple[tuple[UnitState, ...], tuple[UnitTransition, ...]]


def read_units(source: Table, scope: Scope, faults: Faults) -> tuple[Unit, ...]:
    """Read [units]."""
    before, entries = len(faults), list(declared(source, "units", faults))
    if not entries and len(faults) == before:
        example = 'pump = { fails = "lambda", repair = "mu" }'
        faults.add(Place.section("units"), f"there are none. Write one as {example}.")
    names = [typed for _, typed, _ in entries]
    units, find = [], unit_finder(names)
    for (name, typed, value), symbol in zip(entries, symbols_for(names), strict=True):
        place = Place.entry("unit", typed)
        if name in scope:
            fault = "a parameter, constant or clock has that name. Rename one."
            faults.add(place, fault, Code.BAD_NAME)
        if not isinstance(value, Mapping):
            faults.add(place, f'write it as {typed} = {{ fails = "...", repair = "..." }}.')
            continue
        units.append(_UnitReader(typed, value, scope, faults).unit(symbol, find))
    if len(faults) == before:
        with faults.at(Place.section("units")):
            description.calling_order(units)
    return tuple(units)


def read_expression(value: object, scope: Scope, *, is_condition: bool = False) -> Expr:
    """Parse an expression that may name units, and fill in the model's definitions."""
    return scope.filled(parse_of_units(value), is_condition=is_condition)


def read_count(value: object, scope: Scope, least: int) -> int:
    """Read a whole number of units or repairmen, which must be at least `least`."""
    number = whole_number(scope.read(value))
    if not least <= number <= limits.IDENTICAL_UNITS:
        raise ModelError(f"it must be from {least} to {limits.IDENTICAL_UNITS:,}, not {number}.")
    return number


class _UnitReader:
    """Reads one unit. A key that is at fault is recorded, and its default stands in."""

    def __init__(self, name: str, entry: Table, scope: Scope, faults: Faults) -> None:
        self._name, self._scope = name, scope
        self._faults = faults.within(Place.entry("unit", name))
        for key in picked(entry, *_MEAN_TIMES):
            self._fault(key, f'give the rate, as {_MEAN_TIMES[key]} = "1/({entry[key]})".')
        rates = {_MEAN_TIMES.get(key, key): value for key, value in entry.items()}
        self._entry = keyed(rates, UNIT_KEYS, Place.entry("unit", name), faults)

    def unit(self, symbol: str, find: _Finder) -> Unit:
        own = any(key in self._entry for key in _OWN_DIAGRAM)
        states, transitions = self._own_diagram() if own else self._fails_and_repair()
        count = self._number("count", 1, 0)
        unit = Unit(
            name=self._name,
            symbol=symbol,
            count=count,
            running=min(self._share_of(count, "running", count), count),
            need=self._share_of(count, "need", 1),
            states=states,
            transitions=transitions,
            has_own_diagram=own,
            standby_fails=self._plain("standby_fails", ZERO),
            standby_for=tuple(dict.fromkeys(self._standby_for(find))),
            start=self._plain("start", ONE),
            common_cause=self._plain("common_cause", ZERO),
            fails_to=None,
            given=frozenset(self._entry),
        )
        if isinstance(unit.start, Num) and not 0 <= unit.start.value <= 1:
            self._fault("start", "it is a probability, from 0 to 1. Write 95% as 0.95.")
        return replace(unit, fails_to=self._fails_to(states))

    def _fault(self, key: str, fault: str) -> None:
        self._faults.add(Place.key(key), fault)

    def _number(self, key: str, default: int, least: int) -> int:
        with self._faults.at(Place.key(key)):
            if key in self._entry:
                return read_count(self._entry[key], self._scope, least)
        return default

    def _share_of(self, count: int, key: str, default: int) -> int:
        """Read a key, such as `need`, that cannot be more than the unit's `count`."""
        number = self._number(key, default, 1)
        if number > count > 0:
            fault = f"it is {number}, but count is only {count}. Lower it, or raise count."
            self._fault(key, fault)
        return number

    def _expression(self, key: str, default: Expr) -> Expr:
        with self._faults.at(Place.key(key)):
            return read_expression(self._entry.get(key, default), self._scope)
        return default

    def _plain(self, key: str, default: Expr) -> Expr:
        """Read a rate or a probability, which must not hold a clock."""
        expr = self._expression(key, default)
        for clock in (name for name in names_in(expr) if name in self._scope.clocks):
            kind = "probability" if key == "start" else "rate"
            fault = f"{clock} is a clock. Give a plain {kind} here."
            remedy = " A standby that ages as if it ran is a running unit."
            self._fault(key, fault + remedy * (key == "standby_fails"))
        return expr

    def _standby_for(self, find: _Finder) -> Iterator[int]:
        for name in as_list(self._entry.get("standby_for", [])):
            with self._faults.at(Place.key("standby_for")):
                yield find(name)

    def _fails_and_repair(self) -> _Diagram:
        """Return the two-state diagram of a unit that has `fails` and perhaps `repair`."""
        if "fails" not in self._entry:
            fault = 'it has no failure rate. Write fails = "lambda", or fails = 0.'
            self._faults.add("", Fault(fault, ("fails",)))
        transitions = [self._transition(0, 1, "fails", ZERO)]
        if repaired := "repair" in self._entry:
            transitions.append(self._transition(1, 0, "repair", ONE))
        failed = UnitState("failed", "service" if repaired else "out")
        return (UnitState("good", "up"), failed), tuple(transitions)

    def _transition(self, source: int, target: int, key: str, default: Expr) -> UnitTransition:
        rate = self._expression(key, default)
        return UnitTransition(source, target, rate, Place.key(key), restart=True)

    def _own_diagram(self) -> _Diagram:
        """Read the unit's own states and transitions."""
        if mixed := [key for key in ("fails", "repair") if key in self._entry]:
            self._faults.add("", f"give {listed(mixed)}, or states and transitions, but not both.")
        states = tuple(self._states())
        if not states or not states[0].works:
            example = 'states = { good = "up", repair = "service" }'
            self._fault("states", f"list the state of a new unit first, as in {example}.")
        positions = {state.name: k for k, state in enumerate(states)}
        transitions = []
        for start, end, value, key in listed_transitions(self._entry, positions, self._faults):
            with self._faults.at(key):
                transition = transition_entry(value, key, self._faults)
                ends = find_state(positions, start), find_state(positions, end)
                rate = read_expression(transition["rate"], self._scope)
                options = read_options(transition, self._scope)
                transitions.append(UnitTransition(*ends, rate, key, *options))
        return states, tuple(transitions)

    def _states(self) -> Iterator[UnitState]:
        seen = set()
        given = table(self._entry.get("states", {}), Place.key("states"), self._faults)
        for key, value in given.items():
            name, status = state_name(key), tidy(str(value)).lower()
            place = Place.entry("state", name)
            if status not in description.UNIT_STATUSES:
                choice = 'Write up, reduced, "service" if it needs a repairman, or "out" if not.'
                remedy = suggest(status, description.UNIT_STATUSES, choice)
                self._faults.add(place, f"{quoted(value)} is not a unit's status.{remedy}")
                status = "up"
            if not name or name in seen:
                self._faults.add(place, "give each state a name of its own.")
            seen.add(name)
            yield UnitState(name, status)

    def _fails_to(self, states: Sequence[UnitState]) -> int | None:
        """Read `fails_to`. By default it is the first state that is not in working order."""
        stopped = [k for k, state in enumerate(states) if not state.works]
        with self._faults.at(Place.key("fails_to")):
            if "fails_to" in self._entry:
                positions = {state.name: k for k, state in enumerate(states)}
                if (chosen := find_state(positions, self._entry["fails_to"])) not in stopped:
                    raise ModelError("that state is in working order. Name a service or out state.")
                return chosen
        for key in (key for key in SHOCKS if key in self._entry and not stopped):
            self._fault(key, "the unit has no state to fail to. Add a service or out state.")
        return stopped[0] if stopped else None


def read_plant(source: Table, scope: Scope, faults: Faults) -> Plant | None:
    """Read the plant, or return None if it has a fault."""
    before = len(faults)
    units = read_units(source, scope, faults)
    if len(faults) > before:
        return None
    system = keyed(source.get("system", {}), SYSTEM_KEYS, Place.section("system"), faults)
    exprs: dict[str, Expr] = {}
    for key in picked(system, *SYSTEM_KEYS[:-1]):
        with faults.at(description.system_place(key)):
            value = int(flag) if isinstance(flag := system[key], bool) else flag
            exprs[key] = read_expression(value, scope, is_condition=key != "capacity")
    while_failed = "suspend"
    with faults.at(description.system_place("while_failed")):
        while_failed = _one_of(system.get("while_failed"), description.WHILE_FAILED)
    everything = [Name(canonical(unit.name)) for unit in units]
    default = Call("and", tuple(everything)) if len(units) > 1 else everything[0]
    plant = Plant(
        units=units,
        crews=_crews(source, units, scope, faults),
        works=exprs.get("works", default),
        full=exprs.get("full"),
        down=exprs.get("down", ZERO),
        capacity=exprs.get("capacity", ONE),
        while_failed=while_failed,
        given=frozenset(system),
        pieces=_pieces(scope, *(exprs[key] for key in exprs if key != "capacity")),
    )
    _check_expressions(plant, scope, faults)
    if while_failed == "freeze" and len(faults) == before:
        with faults.at(description.system_place("while_failed")):
            plant = with_subsystems(plant, scope, has_crews=bool(source.get("crews")))
    return plant if len(faults) == before else None


def _pieces(scope: Scope, *conditions: Expr) -> dict[str, Expr]:
    """Return the formulas that are pieces of these conditions, each after those that it uses."""
    names = {id(scope.defined[name]): name for name in reversed(list(scope.formulas))}
    nodes = tree.distinct_nodes(*conditions, parts=tree.operands)
    return {names[id(n)]: n for n in nodes if id(n) in names and isinstance(n, Call)}


def _one_of(value: object, choices: Sequence[str]) -> str:
    """Read a word that must be one of `choices`, of which the first is the default."""
    word = choices[0] if value is None else tidy(str(value)).lower()
    if word not in choices:
        remedy = suggest(word, choices, f"Write one of {listed(map(quoted, choices))}.")
        raise ModelError(f"it cannot be {quoted(value)}.{remedy}")
    return word


def _crews(source: Table, units: Sequence[Unit], scope: Scope, faults: Faults) -> tuple[Crew, ...]:
    """Read [crews], and check that each repairable unit has exactly one."""
    needy = [u for u, unit in enumerate(units) if unit.needs_crew]
    if not source.get("crews"):
        alone = Crew("repairman", 1, dict.fromkeys(needy, 0), "never", frozenset())
        return (alone,) if needy else ()
    before, crews = len(faults), []
    find, taken = unit_finder([unit.name for unit in units]), {canonical(u.name) for u in units}
    for name, typed, value in declared(source, "crews", faults):
        if name in CREW_KEYS and not isinstance(value, dict):
            fault = f"{typed} belongs to a crew. Put it under a name: [crews.fitter]."
            faults.add(Place("[crews]", "crews", typed), fault)
        elif name in taken:
            fault = "a unit has that name. Rename one of the two."
            faults.add(Place.entry("crew", typed), fault, Code.BAD_NAME)
        else:
            entry = keyed(value, CREW_KEYS, Place.entry("crew", typed), faults)
            unlimited = is_unlimited(entry.get("size"), source)
            crews.append(_crew(typed, entry, unlimited, units, find, scope, faults))
    servers = grouped(((u, crew.name) for crew in crews for u in crew.ranks), lambda pair: pair[0])
    for u in needy if len(faults) == before else ():
        names = [name for _, name in servers.get(u, ())]
        if not names:
            faults.add(units[u].place(), "no crew serves it. Add it to a crew's serves.")
        elif len(names) > 1:
            faults.add(
                units[u].place(),
                f"the crews {listed(names)} would all serve it. Give each crew its own list in "
                "serves. Repairmen who share their work are one crew, with a size.",
            )
    return tuple(crews)


def _crew(
    name: str,
    entry: Table,
    unlimited: bool,
    units: Sequence[Unit],
    find: _Finder,
    scope: Scope,
    faults: Faults,
) -> Crew:
    faults, size, interrupt = faults.within(Place.entry("crew", name)), 1, "never"
    served: Collection[int] = range(len(units))
    ranks: dict[int, int] = {}
    with faults.at(Place.key("size")):
        size = 1 if unlimited else _size(entry.get("size", 1), scope)
    with faults.at(Place.key("serves")):
        served = set(map(find, as_list(entry["serves"]))) if "serves" in entry else served
    with faults.at(Place.key("priority")):
        ranks = dict(_priorities(entry.get("priority", []), units, find, served))
    last = len(ranks)
    ranks = {u: ranks.get(u, last) for u in sorted(served) if units[u].needs_crew}
    levels = sorted(set(ranks.values()))
    with faults.at(Place.key("interrupt")):
        interrupt = _one_of(entry.get("interrupt"), ("never", "resume", "restart"))
        if interrupt == "restart":
            _check_restartable([units[u] for u in ranks if ranks[u] > levels[0]], scope)
    ranks = {u: bisect_left(levels, rank) for u, rank in ranks.items()}
    if unlimited:
        size = max(sum(units[u].count for u in ranks), 1)
    return Crew(name, size, ranks, interrupt, frozenset(entry), unlimited)


def _size(value: object, scope: Scope) -> int:
    """Read a number of repairmen, and tell one who meant "unlimited" how to write it."""
    try:
        return read_count(value, scope, 0)
    except ModelError as error:
        raise ModelError(f'{error} For a crew that never runs short, write "unlimited".') from None


def _priorities(
    value: object, units: Sequence[Unit], find: _Finder, served: Collection[int]
) -> Iterator[tuple[int, int]]:
    """Yield each unit in a crew's `priority` with its rank, 0 being the most urgent."""
    seen = set()
    for rank, equals in enumerate(as_list(value)):
        for unit in map(find, as_list(equals)):
            if unit in seen:
                raise ModelError(f"{units[unit].name} is listed twice. Keep one of its places.")
            if unit not in served:
                raise ModelError(f"this crew does not serve {units[unit].name}. Add it to serves.")
            seen.add(unit)
            yield unit, rank


def _check_restartable(units: Sequence[Unit], scope: Scope) -> None:
    """Refuse pre-emptive repeat for a repair whose clock is set to resume."""
    for unit in units:
        rates = (t.rate for t in unit.transitions if unit.states[t.source].status == "service")
        if resumed := [name for name in names_in(*rates) if name in scope.resumed]:
            raise ModelError(
                f'it is "restart", but the clock {resumed[0]} of unit {unit.name} has '
                'interrupted = "resume". Keep one of the two.'
            )


def _check_expressions(plant: Plant, scope: Scope, faults: Faults) -> None:
    """Check the names and functions in all the plant's conditions and rates."""
    tally = Tally(plant)
    for key, condition in plant.conditions.items():
        with faults.at(""):
            _check_pieces(condition, description.system_place(key), plant, tally, scope)
    for place, expr in plant.amounts:
        with faults.at(place):
            amount = tally.amount(expr)
            for node in tree.walk(amount):
                if isinstance(node, Call) and node.function in tree.LOGIC:
                    tested = node.arguments[:1] if node.function == "if" else node.arguments
                    _check_condition(Call("and", tested), tally, scope)
            plain(amount, tally.variables)
    if clocks := [name for name in names_in(plant.capacity) if name in scope.clocks]:
        faults.add(
            description.system_place("capacity"),
            f"{clocks[0]} is a clock. Give a share, from 0 to 1.",
        )
    written = set(names_in(*(expr for _, expr in plant.amounts)))
    for name in (name for name in tally.variables if name in scope or name in written):
        fault = "the diagram counts units under that name. Choose another."
        faults.add(Place(name, "parameters", name), fault, Code.BAD_NAME)


def _check_pieces(condition: Expr, place: Place, plant: Plant, tally: Tally, scope: Scope) -> None:
    """Check a condition. A fault is placed at the first piece that has it, or else at `place`."""
    try:
        with raising_at(place):
            _check_condition(tally.translated(condition), tally, scope)
    except ModelError:
        for name, piece in plant.pieces.items():
            with raising_at(Place.entry("formula", name)):
                tally.translated(piece)
                own = (scope.defined.get(n, Name(n)) for n in names_in(scope.formulas[name]))
                for part in (part for part in own if not tree.operands(part)):
                    _check_condition(tally.translated(part), tally, scope)
        raise


def _check_condition(condition: Expr, tally: Tally, scope: Scope) -> None:
    for name in (name for name in names_in(condition) if name not in tally.variables):
        if name in scope:
            raise ModelError(f"a condition may use units and [constants], but {name} is neither.")
        tally.unit(name)
