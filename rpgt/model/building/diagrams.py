"""Reading the diagram of a model, or the diagram of each phase of a mission."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from rpgt.errors import Code, Fault, Faults, ModelError, Place, listed, raising_at
from rpgt.expressions.names import tidy
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import ONE, ZERO, Expr, add
from rpgt.model.building import rate_terms
from rpgt.model.building.listing import read_listing
from rpgt.model.building.pins import check_apart
from rpgt.model.building.rules import read_rules
from rpgt.model.building.units.diagram import plant_diagrams
from rpgt.model.diagram import Diagram, phase_place
from rpgt.model.scope import Scope
from rpgt.model.sections import Keys, Table, keyed, picked, table, table_at, tables_at


def read_diagrams(source: Table, scope: Scope, faults: Faults, most: int) -> Sequence[Diagram]:
    """Read the model's diagram, or one for each phase. If there is a fault, return none."""
    if "units" in source:
        faults.raise_any()  # the stand-in for a faulty constant would bring false faults
        return plant_diagrams(source, scope, faults, most)
    for key in picked(source, *Keys.PLANT):
        faults.add(Place.section(key), "it belongs to a plant, but there are no [units]. Add them.")
    if "phases" not in source:
        only = _diagram(source, "", scope, faults, most)
        return (only,) if only else ()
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
    return tuple(_handed_over(diagram, after, phase, faults) for diagram, after, phase in legs)


def _diagram(source: Table, phase: str, scope: Scope, faults: Faults, most: int) -> Diagram | None:
    """Read one diagram from its listed states or its rules. Return None if it has no states."""
    faults, before = faults.within(phase_place(phase)), len(faults)
    if any(key in source for key in Keys.RULES):
        if "states" in source or "transitions" in source:
            faults.add("", "give [states] and [transitions], or rules, but not both.")
            return None
        if "initial" in source:
            faults.add(Place.key("initial"), "with rules, [variables] gives the initial state.")
        diagram = read_rules(source, scope, faults, most)
    else:
        if "position" in source:
            remedy = 'Pin a listed state as name = { status = "up", position = [2, 0] }.'
            faults.add(Place.section("position"), f"it is for states that rules make. {remedy}")
        diagram = read_listing(source, scope, faults)
    if not diagram.states:
        if len(faults) == before:
            faults.add("", 'there are no states. List them under [states], as 0 = "up".')
        return None
    if not diagram.in_columns:  # which has no pins and no clocks
        check_apart(diagram.states, faults)
        listing, is_sound = diagram.transitions, len(faults) == before
        sums = rate_terms.branch_sums(listing, diagram.names, scope, faults) if is_sound else {}
        transitions = rate_terms.without_exponential_clocks(listing, scope.clocks)
        diagram = replace(diagram, transitions=transitions, unit_sums=sums)
    events = (*diagram.events, *scope.clocks)
    diagram = replace(diagram, events=events, phase=phase, resumed=scope.resumed)
    for key in picked(source, "initial", "base", "idle", *(["duration"] if phase else [])):
        with faults.at(Place.key(key)):
            diagram = _with_key(diagram, key, source, scope)
    return diagram


def _with_key(diagram: Diagram, key: str, source: Table, scope: Scope) -> Diagram:
    """Return the diagram with its `initial`, `base`, `duration` or `idle` read from the source."""
    value = source[key]
    if key == "initial":
        return _with_start(diagram, value, scope)
    if key == "base":
        return replace(diagram, base=diagram.position(value))
    if key == "duration":
        return replace(diagram, duration=scope.read_timeless(value))
    if "idle" in table_at(source, "status"):
        raise ModelError("it is given under [status] too. Keep one of the two.")
    names = value if isinstance(value, list | tuple | set | frozenset) else [value]
    return replace(diagram, idle=frozenset(map(diagram.position, names)))


def _with_start(diagram: Diagram, initial: object, scope: Scope) -> Diagram:
    """Return the diagram with its initial distribution: one state, or a table of probabilities.

    By default the repairman is idle in the state that is named first, whatever its share.
    """
    if isinstance(initial, list | set | frozenset):
        raise ModelError("name one state, or give each a share, as in { a = 0.9, b = 0.1 }.")
    shares: dict[int, Expr] = {}
    for name, written in initial.items() if isinstance(initial, Mapping) else [(initial, ONE)]:
        if (state := diagram.position(name)) in shares:
            raise ModelError(f"state {name} is given twice. Keep one of its shares.")
        shares[state] = _share(name, written, scope)
    sums, total = dict(diagram.unit_sums), add(shares.values())
    if not rate_terms.is_unit_sum(total):
        if not rate_terms.is_open_sum(total, scope):
            raise ModelError(
                f"its shares add up to {grammar(total)}, not 1. "
                'Write the last as what the others leave, such as "1 - p", and a third as "1/3".'
            )
        sums[total] = phase_place(diagram.phase) / Place.key("initial")
    start = {state: share for state, share in shares.items() if share != ZERO}
    return replace(diagram, start=start, idle=frozenset(list(shares)[:1]), unit_sums=sums)


def _share(name: object, written: object, scope: Scope) -> Expr:
    with raising_at(f"the share of state {name}"):
        share = scope.read_timeless(written)
    if rate_terms.plainly_negative(share):
        raise ModelError(f"the share of state {name} is negative. A share is from 0 to 1.")
    return share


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
