"""A diagram given state by state, in [states] and [transitions]."""

from collections.abc import Iterator, Mapping

from rpgt.errors import Code, Fault, Faults, ModelError, Place, listed, quoted, raising_at, suggest
from rpgt.expressions.names import canonical, checked, state_name, tidy
from rpgt.expressions.parser import parse
from rpgt.expressions.tree import ONE
from rpgt.model.building.pins import read_pin
from rpgt.model.building.rate_terms import RateTerm, rate_terms
from rpgt.model.diagram import FUZZINESS, STATUSES, Diagram, Restart, State, Transition, find_state
from rpgt.model.scope import Scope
from rpgt.model.sections import Keys, Table, keyed, misplaced, table, whole_number


def read_listing(source: Table, scope: Scope, faults: Faults) -> Diagram:
    """Read [states] and [transitions]."""
    states, variables = _states(source, scope, faults)
    positions = {state.name: k for k, state in enumerate(states)}
    transitions: list[Transition] = []
    named: dict[str, None] = {}
    known: dict[str, tuple[RateTerm, ...]] = {}
    for start, end, value, where in listed_transitions(source, positions, faults):
        ends = []
        for name, column in ((start, "from"), (end, "to")):
            try:
                ends.append(find_state(positions, name))
            except ModelError as error:
                faults.add(where, Fault(str(error), (column,)))
        with faults.at(where):
            transition = transition_entry(value, where, faults)
            if (key := repr(transition["rate"])) not in known:
                known[key] = rate_terms(scope.read(transition["rate"]), scope.clocks)
            restart, events = read_options(transition, scope)
            named |= dict.fromkeys(events)
            if len(ends) == 2:
                rest = ends[0], ends[1], restart, events, Place("", *where.path)
                transitions += [transition_of(term, *rest) for term in known[key]]
    return Diagram(tuple(states), transitions, variables=variables, events=tuple(named))


def transition_of(
    term: RateTerm, source: int, target: int, restart: Restart, events: tuple[str, ...], rule: Place
) -> Transition:
    """Return the transition that one term of a rate makes between two states."""
    counted = (*events, term.clock) if term.clock else events
    return Transition(source, target, term.rate, term.clock, restart, counted, rule)


def transition_entry(value: object, place: Place, faults: Faults) -> Table:
    """Return a transition as a table with a `rate`, though it may be written as the rate alone."""
    entry = value if isinstance(value, Mapping) else {"rate": value}
    if "rate" not in keyed(entry, ("rate", "restart", "name"), place, faults):
        raise ModelError('it has no rate. Write { rate = "...", restart = true }.')
    return entry


def read_options(transition: Table, scope: Scope) -> tuple[Restart, tuple[str, ...]]:
    """Read which clocks a transition restarts, and the name that `frequency` knows it by."""
    restart = _restart(transition.get("restart", scope.restart), scope)
    return restart, (canonical(str(transition["name"])),) if "name" in transition else ()


def _restart(value: object, scope: Scope) -> Restart:
    if isinstance(value, bool):
        return value
    if not isinstance(value, list | tuple):
        fault = 'restart must be true or false, without quotes, or a list such as ["g"].'
        raise ModelError(Fault(fault, ("restart",)))
    names = sorted({canonical(str(name)) for name in value})
    for name in (name for name in names if name not in scope.clocks):
        others = f", or some of {listed(scope.clocks)}" if scope.clocks else ""
        remedy = suggest(name, scope.clocks, f"Write true{others}.")
        fault = f"restart names {name}, which is not a clock.{remedy}"
        raise ModelError(Fault(fault, ("restart",)))
    for name in (name for name in names if name in scope.shared):
        fault = f"restart names {name}, but a shared clock keeps to the calendar. Take it out."
        raise ModelError(Fault(fault, ("restart",)))
    return tuple(names) or False


def read_status(value: object) -> str:
    """Read a state's status, which must be one of `STATUSES`."""
    status = tidy(str(value)).lower()
    if status not in STATUSES:
        choice = f"Write one of {listed(STATUSES)}."
        raise ModelError(f"{quoted(value)} is not a status.{suggest(status, STATUSES, choice)}")
    return status


def _states(source: Table, scope: Scope, faults: Faults) -> tuple[list[State], tuple[str, ...]]:
    """Read [states], and return the states and the names of their variables."""
    states: dict[str, State] = {}
    variables: tuple[str, ...] | None = None
    for key, value in table(source.get("states", {}), Place.section("states"), faults).items():
        name = state_name(key)
        where = Place(f"state {name}", "states", key)
        is_state = isinstance(value, Mapping) or tidy(str(value)).lower() in STATUSES
        if key == "initial" and isinstance(value, Mapping):
            is_state = not value.keys().isdisjoint(Keys.STATE)
        if key in Keys.SCALAR and not is_state:
            faults.add(Place.section("states"), misplaced(key))
            continue
        if not name or name in states:
            fault = "two states have this name." if name else "its name is empty."
            faults.add(where, fault, Code.BAD_NAME)
        states[name] = State(name, "up", ONE)  # stands in if it is at fault
        with faults.at(where):
            entry = value if isinstance(value, Mapping) else {"status": value}
            keyed(entry, Keys.STATE, where, faults)
            values = table(entry.get("variables", {}), where, faults)
            variables = tuple(map(str, values)) if variables is None else variables
            states[name] = _state(name, entry, scope, _values(values, variables))
    blank = (0,) * len(variables or ())  # for those that stand in
    found = [state if state.values else state._replace(values=blank) for state in states.values()]
    return found, variables or ()


def _values(given: Table, variables: tuple[str, ...]) -> tuple[int, ...]:
    if set(given) != set(variables):
        raise ModelError(f"every state needs the same variables: {listed(variables) or 'none'}.")
    return tuple(whole_number(parse(given[name])) for name in variables if checked(name))


def _state(name: str, entry: Table, scope: Scope, values: tuple[int, ...]) -> State:
    with raising_at(Place("", "status")):
        if entry.get("status") is None:
            raise ModelError(f"it has no status. Give one of {listed(STATUSES)}.")
        status = read_status(entry["status"])
    fuzziness = scope.read_timeless(entry.get("fuzziness", FUZZINESS[status]))
    pin = read_pin(entry["position"], scope) if "position" in entry else None
    return State(name, status, fuzziness, tidy(str(entry.get("label", ""))), values, pin)


def listed_transitions(
    source: Table, positions: Mapping[str, int], faults: Faults
) -> Iterator[tuple[str, str, object, Place]]:
    """Yield the two states, the value and the place of each entry under [transitions]."""
    section = Place.section("transitions")
    seen: set[tuple[str, str]] = set()
    for key, row in table(source.get("transitions", {}), section, faults).items():
        start = state_name(key)
        may_be_setting = key == "initial" or not isinstance(row, Mapping)
        if key in Keys.SCALAR and start not in positions and may_be_setting:
            faults.add(section, misplaced(key))
        elif isinstance(row, Mapping):
            for target, value in row.items():
                end = state_name(target)
                place = Place(f"transition {start} → {end}", "transitions", start, end)
                if (start, end) in seen:
                    faults.add(Place(place, "transitions", key, target), "it is given twice.")
                seen.add((start, end))
                if isinstance(value, list | tuple):
                    yield from ((start, end, v, place / Place("", k)) for k, v in enumerate(value))
                else:
                    yield start, end, value, place
        else:
            place = Place(f"transitions from {start}", "transitions", key)
            faults.add(place, f'write them as {start} = {{ target = "rate" }}.')
