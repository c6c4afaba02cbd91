"""Reading the diagram of a model, or the diagram of each phase of a mission."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

from rpgt.errors import Code, Fault, Faults, ModelError, Place, listed, raising_at
from rpgt.expressions.names import tidy
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import ONE, ZERO, Expr, add
from rpgt.model.building.listing import DraftDiagram, read_listing
from rpgt.model.building.pins import check_apart
from rpgt.model.building.rate_terms import (
    branch_sums,
    is_open_sum,
    is_unit_sum,
    plainly_negative,
    without_exponential_clocks,
)
from rpgt.model.building.rules import read_rules
from rpgt.model.building.units.diagram import plant_diagram
from rpgt.model.diagram import Diagram, find_state, phase_place
from rpgt.model.scope import Scope
from rpgt.model.sections import Keys, Table, keyed, table, tables_at


class Start(NamedTuple):
    """The initial distribution of a diagram: the probability of each state at time 0."""

    shares: Mapping[int, Expr]
    first: int
    """The state that is named first, whatever its share."""
    open_sum: Expr | None = None
    """The sum of the shares, if it is 1 only for some values."""


def read_start(value: object, positions: Mapping[str, int], scope: Scope) -> Start:
    """Read `initial`, which is one state or a table of states with their probabilities."""
    if isinstance(value, list | set | frozenset):
        raise ModelError("name one state, or give each a share, as in { a = 0.9, b = 0.1 }.")
    if not isinstance(value, Mapping):
        state = find_state(positions, value)
        return Start({state: ONE}, state)
    shares: dict[int, Expr] = {}
    for name, written in value.items():
        if (state := find_state(positions, name)) in shares:
            raise ModelError(f"state {name} is given twice. Keep one of its shares.")
        shares[state] = _share(name, written, scope)
    total = add(shares.values())
    if not (is_unit_sum(total) or is_open_sum(total, scope)):
        raise ModelError(
            f"its shares add up to {grammar(total)}, not 1. "
            'Write the last as what the others leave, such as "1 - p", and a third as "1/3".'
        )
    taken = {state: share for state, share in shares.items() if share != ZERO}
    return Start(taken, next(iter(shares)), None if is_unit_sum(total) else total)


def _share(name: object, written: object, scope: Scope) -> Expr:
    with raising_at(f"the share of state {name}"):
        share = scope.read_timeless(written)
    if plainly_negative(share):
        raise ModelError(f"the share of state {name} is negative. A share is from 0 to 1.")
    return share


def read_diagrams(source: Table, scope: Scope, faults: Faults, most: int) -> list[Diagram]:
    """Read the model's diagram, or one for each phase. If there is a fault, return none."""
    if "units" in source:
        faults.raise_any()  # the stand-in for a faulty constant would bring false faults
        plant = plant_diagram(source, scope, faults, most)
        return [plant] if plant else []
    for key in (key for key in Keys.PLANT if key in source):
        faults.add(Place.section(key), "it belongs to a plant, but there are no [units]. Add them.")
    if "phases" not in source:
        only = _diagram(source, "", scope, faults, most)
        return [only] if only else []
    if stray := [key for key in Keys.DIAGRAM if key in source]:
        fault = f"in a mission, {listed(stray)} must stand inside a [phases.NAME]."
        faults.add("", Fault(fault, (stray[0],)))
    phases = table(source["phases"], Place.section("phases"), faults)
    if not phases:
        faults.add(Place.section("phases"), "a mission needs at least one [phases.NAME].")
    diagrams = []
    for key, value in phases.items():
        name = tidy(str(key))
        place = Place.entry("phase", name)
        if not name.isidentifier():
            faults.add(place, "start its name with a letter, as in I or phase_1.", Code.BAD_NAME)
        phase = keyed(value, Keys.PHASE, place, faults)
        if "duration" not in phase:
            faults.add(place, 'it needs a duration, such as duration = "T_1".')
        if diagram := _diagram(phase, name, scope, faults, most):
            diagrams.append(diagram)
    if len(diagrams) < len(phases):
        return []
    legs = zip(diagrams, [*diagrams[1:], None], tables_at(source, "phases"), strict=False)
    return [_handed_over(diagram, after, phase, faults) for diagram, after, phase in legs]


def _diagram(source: Table, phase: str, scope: Scope, faults: Faults, most: int) -> Diagram | None:
    """Read one diagram from its listed states or its rules. Return None if it has no states."""
    faults, before = faults.within(phase_place(phase)), len(faults)
    if any(key in source for key in ("variables", "ranges", "rules", "status")):
        if "states" in source or "transitions" in source:
            faults.add("", "give [states] and [transitions], or rules, but not both.")
            return None
        if "initial" in source:
            faults.add(Place.key("initial"), "with rules, [variables] gives the initial state.")
        draft = read_rules(source, scope, faults, most)
    else:
        if "position" in source:
            remedy = 'Pin a listed state as name = { status = "up", position = [2, 0] }.'
            faults.add(Place.section("position"), f"it is for states that rules make. {remedy}")
        draft = read_listing(source, scope, faults)
    if not draft.states:
        if len(faults) == before:
            faults.add("", 'there are no states. List them under [states], as 0 = "up".')
        return None
    diagram = _of_draft(draft, scope)
    sums = {}
    if not draft.in_columns:  # which has no pins and no clocks
        check_apart(draft.states, faults)
        if len(faults) == before:
            sums = branch_sums(draft.transitions, diagram.names, scope, faults)
    chosen: dict[str, list[int]] = {}
    start = Start({0: ONE}, 0)
    if "initial" in source:
        with faults.at(Place.key("initial")):
            start = read_start(source["initial"], diagram.positions, scope)
    if start.open_sum is not None:
        sums[start.open_sum] = faults.place / Place.key("initial")
    for key in (key for key in ("base", "idle") if key in source):
        with faults.at(Place.key(key)):
            if key == "idle" and draft.idle is not None:
                raise ModelError("it is given under [status] too. Keep one of the two.")
            value = source[key]
            several = key == "idle" and isinstance(value, list | tuple | set | frozenset)
            given = value if several and isinstance(value, Iterable) else [value]
            chosen[key] = list(map(diagram.position, given))
    duration = None
    if phase and "duration" in source:
        with faults.at(Place.key("duration")):
            duration = scope.read_timeless(source["duration"])
    return replace(
        diagram,
        start=start.shares,
        idle=frozenset(chosen.get("idle", [start.first])) if draft.idle is None else draft.idle,
        base=chosen["base"][0] if "base" in chosen else None,
        phase=phase,
        duration=duration,
        unit_sums=sums,
        resumed=scope.resumed,
    )


def _of_draft(draft: DraftDiagram, scope: Scope) -> Diagram:
    """Return a diagram with the draft's states and transitions, and defaults for the rest."""
    kind: Callable[..., Diagram] = Diagram
    states, transitions = draft.states, draft.transitions
    if draft.in_columns:
        from rpgt.model.columns.diagram import ColumnDiagram  # numpy is slow to import

        kind = ColumnDiagram
    else:
        states, transitions = tuple(states), without_exponential_clocks(transitions, scope.clocks)
    events = (*draft.events, *scope.clocks)
    return kind(states, transitions, {0: ONE}, frozenset(), draft.variables, events)


def _handed_over(diagram: Diagram, after: Diagram | None, source: Table, faults: Faults) -> Diagram:
    """Return a phase's diagram with its handover to the phase `after` it."""
    if "handover" not in source:
        return diagram
    place = phase_place(diagram.phase) / Place.key("handover")
    if after is None:
        faults.add(place, "the last phase has no phase to hand over to. Remove it.")
        return diagram
    handover = {}
    for start, end in table(source["handover"], place, faults).items():
        with faults.at(Place(f"{place} {start} → {end}", *place.path, start)):
            handover[diagram.position(start)] = after.position(end)
    return replace(diagram, handover=handover)
