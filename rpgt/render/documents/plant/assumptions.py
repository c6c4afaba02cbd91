"""What a plant's description assumes, in words. Defaults are said too, where they have effect."""

from collections.abc import Collection, Iterable, Iterator

from rpgt.expressions.tree import ONE, ZERO, Expr, Name, names_in
from rpgt.model.model import Model
from rpgt.model.plant.description import Crew, Plant, Unit
from rpgt.render.blocks import Paragraph, paragraph
from rpgt.render.structure import Group, Structure, as_typed, leaves, structure_of
from rpgt.render.text import Inline, in_a_list, joined, math_of, plain

_OF_TRANSITIONS = {"fails": ("failure rate", "life"), "repair": ("repair rate", "repair time")}
"""What a parameter is there, and what a clock is."""
_MOST_PIECES = 8


def assumptions(model: Model, plant: Plant, *, in_full: bool = False) -> list[Paragraph]:
    """Return a plant's assumptions: a paragraph for the system, for each unit, and for repair."""
    topics: list[Iterable[Inline]] = [_system(model, plant, in_full)]
    topics += (_unit_sentences(plant, unit, in_full=in_full) for unit in plant.units)
    standbys = _standby_sentences(plant) if in_full else ()
    own = set(model.clocks) - model.scope.shared
    topics.append([*standbys, *_age_sentences(plant, own), *_shared_sentences(model, plant)])
    crews = [list(_crew_sentences(plant, crew, in_full=in_full)) for crew in plant.crews]
    *others, last = crews or [[]]
    topics += [*others, [*last, *_repair_sentences(plant)]]
    return [Paragraph(text) for topic in topics if (text := joined(topic, " "))]


def _unit_sentences(plant: Plant, unit: Unit, *, in_full: bool) -> Iterator[Inline]:
    """Say how a unit waits, starts and fails. One that simply runs until it fails needs nothing."""
    if not unit.count:
        yield f"The plant has no unit {unit.name}, as its count is 0."
        return
    if unit.count > 1:
        yield _number(unit)
    if unit.standby_for:
        yield _duty(plant, unit)
    if _has_standbys(unit):
        yield _waiting(unit)
    if unit.common_cause != ZERO:
        whom = unit.name if unit.count == 1 else "all that are in working order"
        also = ", running or waiting" if _has_standbys(unit) else ""
        yield ("At rate ", math_of(unit.common_cause), f" a common cause fails {whom}{also}.")
    if unit.has_own_diagram:
        yield from _own_diagram(unit, in_full)


def _number(unit: Unit) -> str:
    count, running = unit.count, unit.running
    if running == count:
        run = "" if unit.standby_for else f", and {'both' if count == 2 else 'all'} run"
        return f"There are {count} identical units named {unit.name}{run}."
    run = "one runs" if running == 1 else f"{running} run"
    if unit.standby_for:
        return f"Of the {count} identical units named {unit.name}, at most {run} at a time."
    wait = "the other waits as a standby" if count - running == 1 else "the others wait as standbys"
    return f"Of the {count} identical units named {unit.name}, {run} at a time, and {wait}."


def _duty(plant: Plant, unit: Unit) -> str:
    """Say when a unit that stands by for others runs."""
    principals = [plant.units[k] for k in unit.standby_for]
    if all(each.count == 1 and not each.standby_for for each in principals):
        when = f"{_names(principals, 'or')} is out of order"
    else:
        when = plain(in_a_list(map(_is_short, principals), "or"))
    if unit.count == 1:
        return f"Unit {unit.name} is a standby, and runs only while {when}."
    together = "are called together, and " if unit.running == unit.count else "and "
    return f"They are standbys, {together}run only while {when}."


def _is_short(unit: Unit) -> str:
    """Return the words for a unit's being unable to do its work."""
    lack = f"has fewer than {unit.need}" if unit.need > 1 else "has none"
    state = "is out of order" if unit.count == 1 else f"{lack} in working order"
    return f"{unit.name} {'is called for and ' if unit.standby_for else ''}{state}"


def _waiting(unit: Unit) -> Inline:
    subject = "It" if unit.count == 1 else "A standby"
    fails: tuple[Inline, ...] = (f"{subject} cannot fail while it waits",)
    if unit.standby_fails != ZERO:
        fails = (f"{subject} fails at rate ", math_of(unit.standby_fails), " while it waits")
    if unit.start == ONE:
        return paragraph(*fails, ", and always starts when called.").text
    probability = (", and starts with probability ", math_of(unit.start), " when called.")
    return paragraph(*fails, *probability).text


def _own_diagram(unit: Unit, in_full: bool) -> Iterator[str]:
    subject = f"Unit {unit.name}" if unit.count == 1 else "Each unit"
    states = plain(in_a_list(state.name for state in unit.states))
    yield f"{subject} follows its own diagram, through {states}."
    causes = {
        "a failure while waiting": _has_standbys(unit) and unit.standby_fails != ZERO,
        "a failed start": _has_standbys(unit) and unit.start != ONE,
        "a common cause": unit.common_cause != ZERO,
    }
    if unit.fails_to is not None and (found := [cause for cause in causes if causes[cause]]):
        yield f"After {plain(in_a_list(found, 'or'))} it is in {unit.states[unit.fails_to].name}."
    if in_full and _has_standbys(unit) and sum(state.works for state in unit.states) > 1:
        yield "The standby in the earliest of these states is called first."


def _repair_sentences(plant: Plant) -> Iterator[str]:
    plain_units = [unit for unit in present(plant) if not unit.has_own_diagram]
    lost = [unit for unit in plain_units if not _is_repaired(unit)]
    if len(lost) < len(plain_units):
        own = len(plain_units) < len(present(plant))
        which = " with no diagram of its own" if own else ""
        yield f"A repaired unit{which} is as good as new."
    if len(lost) == len(present(plant)):
        yield "No unit is ever repaired."
    elif lost:
        yield f"There is no repair of {_names(lost, 'or')}."


def _standby_sentences(plant: Plant) -> Iterator[str]:
    """Say the finer points that hold for every standby."""
    if not (units := list(filter(_has_standbys, plant.units))):
        return
    yield "A standby is called at once, even if the system has stopped."
    if any(unit.standby_for for unit in units):
        yield "One that stands in for another unit goes back to waiting when it is not needed."
    if doubtful := any(unit.start != ONE for unit in units):
        yield "One that does not start fails just after the event that called it."
        yield "The next, if there is one, is then tried."
    if any(map(_is_repaired, units)):
        sure = ", and is sure to start" if doubtful else ""
        yield (
            f"A unit back from repair runs at once if there is a free place{sure}. "
            "Otherwise it waits as a standby."
        )


def _age_sentences(plant: Plant, clocks: Collection[str]) -> Iterator[str]:
    """Say how units age. `clocks` are those that are not exponential, so that age matters."""

    def ages(unit: Unit) -> bool:
        rates = (each.rate for each in unit.transitions if unit.states[each.source].works)
        return any(name in clocks for name in names_in(*rates))

    ageing = list(filter(ages, present(plant)))
    if sum(unit.count for unit in ageing) > 1:
        yield "Each single unit has its own age."
    if any(map(_has_standbys, ageing)):
        yield "A standby does not age while it waits, and keeps the age that it has."
    if any(unit.standby_for and unit.running < unit.count for unit in ageing):
        yield "Of standbys in the same state, one that has aged is called before a new one."


def _shared_sentences(model: Model, plant: Plant) -> Iterator[Inline]:
    """Say what each shared clock does."""
    used = names_in(*(expr for _, expr in plant.amounts)) if model.scope.shared else ()
    for clock in sorted(model.scope.shared.intersection(used)):
        yield (
            "The interval ",
            math_of(Name(clock)),
            " is common to the whole plant. It runs by the calendar from time 0, and never stops. "
            "Each time it ends, all the units that wait for it change their state together.",
        )


def _crew_sentences(plant: Plant, crew: Crew, *, in_full: bool) -> Iterator[str]:
    """Say which units a crew serves, and in what order."""
    ranks = _ranks(plant, crew)
    if not (served := [plant.units[u] for u in sorted(crew.ranks) if plant.units[u].count]):
        return
    yield _size(plant, crew, served)
    jobs = sum(unit.count for unit in served)
    if jobs <= crew.size and jobs > 1 and not crew.is_unlimited:
        yield "No unit ever waits for a repairman."
    elif 0 < crew.size < jobs:
        yield from _order(crew, ranks, in_full)


def _ranks(plant: Plant, crew: Crew) -> list[list[Unit]]:
    """Return the units that call on the crew, in groups of equal priority, the highest first."""
    found: dict[int, list[Unit]] = {}
    for position, rank in sorted(crew.ranks.items()):
        if (unit := plant.units[position]).count:
            found.setdefault(rank, []).append(unit)
    return [found[rank] for rank in sorted(found)]


def _size(plant: Plant, crew: Crew, served: list[Unit]) -> str:
    whom = "every unit" if len(served) == len(present(plant)) else _names(served)
    if sum(unit.count for unit in served) == 1:
        whom = _names(served)
    if not crew.size:
        return f"The crew {crew.name} has no repairman, so nobody serves {_names(served, 'or')}."
    if crew.is_unlimited:
        return f"An unlimited crew ({crew.name}) serves {whom}, so no repair ever waits."
    is_unnamed = crew.name in ("repairman", "repairmen") or (plant.subsystems and not crew.given)
    of = "" if is_unnamed else f" ({crew.name})"
    if crew.size == 1:
        return f"One repairman{of} serves {whom}."
    return f"A crew of {crew.size} repairmen{of} serves {whom}, one to a job."


def _order(crew: Crew, ranks: list[list[Unit]], in_full: bool) -> Iterator[str]:
    if len(ranks) == 1:
        yield "Jobs are taken in order of arrival, and none is interrupted."
        return
    yield f"The order of priority is {', then '.join(map(_names, ranks))}."
    if any(sum(unit.count for unit in rank) > 1 for rank in ranks):
        yield "Equals are taken in order of arrival."
    if crew.interrupt == "never":
        yield "Priority is non-pre-emptive: a job that has begun is never interrupted."
        return
    later = _afterwards(crew, [unit for rank in ranks[1:] for unit in rank])
    yield "Priority is pre-emptive: a more urgent job interrupts a less urgent one."
    yield f"The interrupted job later {later}."
    if in_full and crew.size > 1:
        yield "The one to give way is the least urgent, and of those the last taken up."
    if in_full and any(sum(unit.count for unit in rank) > 1 for rank in ranks[1:]):
        yield "An interrupted job goes back to the head of its equals."


def _afterwards(crew: Crew, interrupted: list[Unit]) -> str:
    """Say what becomes of a pre-empted job: it is resumed or repeated."""
    if crew.interrupt == "resume":
        return "resumes where it stopped (pre-emptive resume)"
    steps = (sum(state.status == "service" for state in unit.states) for unit in interrupted)
    again = "its present step again" if max(steps) > 1 else "again from the beginning"
    return f"starts {again} (pre-emptive repeat)"


def _system(model: Model, plant: Plant, in_full: bool) -> Iterator[Inline]:
    def holds(condition: Expr) -> str:
        structure = "" if plant.pieces else structure_of(condition, plant)
        if any(isinstance(leaf, str) for leaf in leaves(structure)):  # it is not of units alone
            return f"“{as_typed(condition, plant)}” holds"
        return f"it has {_listed(structure)} in working order"

    statuses = model.outlines[0].statuses
    if plant.down != ZERO:
        yield f"The system is down, which is no failure, while {holds(plant.down)}."
        yield f"At other times it works while {holds(plant.works)}, and is failed otherwise."
    else:
        yield f"The system works while {holds(plant.works)}, and is failed otherwise."
    if plant.full is not None:
        yield f"When it works, its capacity is full if {holds(plant.full)}, and reduced if not."
    elif "reduced" in statuses:
        worn = any(state.status == "reduced" for unit in plant.units for state in unit.states)
        unfit = "reduced or out of order" if worn else "out of order"
        yield f"When it works, its capacity is reduced if any unit is {unfit}."
    yield from _pieces(model, plant, in_full)
    if plant.capacity != ONE:
        weight = math_of(plant.capacity)
        yield ("Working time counts towards availability with the weight ", weight, ".")
    elif "reduced" in statuses:
        yield "Time at reduced capacity counts in full towards availability."
    if stops := " or ".join(status for status in ("failed", "down") if status in statuses):
        yield from _while_stopped(plant, stops)
    if in_full:
        yield "At time 0 every unit is new."


def _pieces(model: Model, plant: Plant, in_full: bool) -> Iterator[str]:
    """Say what each named piece of the conditions stands for, in the user's order."""
    whole = set(map(id, plant.conditions.values()))
    named = ((name, plant.pieces[name]) for name in model.scope.formulas if name in plant.pieces)
    pieces = [(name, piece) for name, piece in named if id(piece) not in whole]
    if len(pieces) > _MOST_PIECES and not in_full:
        yield f"The {len(pieces):,} named pieces of the condition are under [formulas]."
    else:
        yield from (f"Here {name} is “{as_typed(piece, plant)}”." for name, piece in pieces)


def _while_stopped(plant: Plant, stops: str) -> Iterator[str]:
    units = present(plant)
    if sum(unit.count for unit in units) < 2 and not any(unit.has_own_diagram for unit in units):
        return  # the only unit has failed already
    if not plant.suspends:
        yield f"While it is {stops}, units go on running and can fail."
    else:
        repairs = ", but repairs go on" if any(map(_is_repaired, units)) else ""
        repairs = "" if plant.subsystems else repairs
        yield f"While it is {stops}, units in working order neither fail nor age{repairs}."
        if plant.subsystems:
            groups = ([plant.units[u] for u in each.units] for each in plant.subsystems)
            names = (f"({_names(group)})" if group[1:] else _names(group) for group in groups)
            yield f"Its subsystems are {plain(in_a_list(names))}."
            yield "While one is failed the others stand still, and so do their repairs."
        if any(_has_standbys(unit) and unit.start != ONE for unit in units):
            yield "A standby that is called can still fail to start."


def _names(units: Iterable[Unit], last: str = "and") -> str:
    return plain(in_a_list((unit.name for unit in units), last))


def present(plant: Plant) -> list[Unit]:
    """Return the units whose count is not 0."""
    return [unit for unit in plant.units if unit.count]


def _has_standbys(unit: Unit) -> bool:
    return unit.count > 0 and (bool(unit.standby_for) or unit.running < unit.count)


def _is_repaired(unit: Unit) -> bool:
    return any(not unit.states[each.source].works for each in unit.transitions)


def _listed(structure: Structure) -> str:
    """Return in words the units that make a condition true."""
    if isinstance(structure, Unit):
        return structure.name + _share(structure)
    assert isinstance(structure, Group)
    need, parts = structure
    items = [f"({_listed(part)})" if isinstance(part, Group) else _listed(part) for part in parts]
    listed = plain(in_a_list(items, "or" if need == 1 else "and"))
    return listed if need in (1, len(parts)) else f"at least {need} of {listed}"


def _share(unit: Unit) -> str:
    if not unit.count:
        return " (of which there are none)"
    if unit.need != unit.count:
        return f" (at least {unit.need} of {unit.count})"
    return {1: "", 2: " (both)"}.get(unit.count, f" (all {unit.count})")


def roles(model: Model) -> dict[str, str]:
    """Return what each name means in a plant, such as "failure rate of A", where that is plain."""
    found: dict[str, dict[str, list[Unit]]] = {}
    for unit in model.plant.units if model.plant else ():
        for expr, role in _keys(model, unit):
            if isinstance(expr, Name):
                found.setdefault(expr.name, {}).setdefault(role, []).append(unit)
    return {
        name: plain(in_a_list(f"{role} of {_names(units)}" for role, units in uses.items()))
        for name, uses in found.items()
    }


def _keys(model: Model, unit: Unit) -> Iterator[tuple[Expr, str]]:
    for transition in () if unit.has_own_diagram else unit.transitions:
        is_clock = isinstance(transition.rate, Name) and transition.rate.name in model.scope.clocks
        yield transition.rate, _OF_TRANSITIONS[transition.key][is_clock]
    yield unit.standby_fails, "failure rate in standby"
    yield unit.start, "probability of a start"
    yield unit.common_cause, "rate of common-cause failure"
