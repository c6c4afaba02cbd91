"""Warnings about a condition that counts on more, or less, redundancy than the plant has.

Each check writes its question as a condition on the counts of units, and asks the diagram for a
working state that meets it. `number(unit, state)` is always taken at its word, which lets an
author say that the condition is meant.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

from rpgt.errors import Place, listed, located
from rpgt.expressions import tree
from rpgt.expressions.names import canonical
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import ONE, ZERO, Call, Expr, Name, Text, walk
from rpgt.model.conditions import Values, reader
from rpgt.model.diagram import WORKING, Diagram
from rpgt.model.grouping import Numbered, grouped
from rpgt.model.plant.description import Plant, Unit
from rpgt.model.plant.tally import Tally, names_given

_NEVER = tree.number(10**6)
"""More spares than any unit has: what a condition needs if no spare can make it true."""


def warnings_about_redundancy(diagram: Diagram, plant: Plant) -> Iterator[str]:
    """Warn of groups that count as one, uncalled standbys, and spares that serve twice."""
    conditions = _Conditions(diagram, plant)
    for key, condition in (("works", plant.works), ("full", plant.full), ("down", plant.down)):
        if condition is not None:
            yield from _check_groups(key, condition, conditions)
    if "works" in plant.given:
        yield from _check_uncalled_standbys(conditions)
        yield from _check_shared_spares(conditions)


def _name(unit: Unit) -> Expr:
    return Name(canonical(unit.name))


def _working(unit: Unit) -> Expr:
    return Call("working", (Text(unit.name),))


def _in_any_role(unit: Unit) -> str:
    """Return the text for how many of a unit work, in a spelling that brings no warning."""
    states = (state.name for state in unit.states if state.works)
    return _text(tree.add(Call("number", (Text(unit.name), Text(state))) for state in states))


def _one_if(condition: Expr) -> Expr:
    return tree.call("if", condition, ONE, ZERO)


def _joined(connective: str, conditions: Sequence[Expr]) -> Expr:
    return conditions[0] if len(conditions) == 1 else tree.call(connective, *conditions)


def _operands(connective: str, condition: Expr) -> list[Expr]:
    """Return what a connective joins, through any brackets."""
    if isinstance(condition, Call) and condition.function == connective:
        return [part for each in condition.arguments for part in _operands(connective, each)]
    return [condition]


def _text(condition: Expr) -> str:
    """Return a condition as it can stand between double quotes."""
    return grammar(condition).replace('"', "'")


class _Conditions:
    """Conditions as the user writes them, and the working states in which they hold."""

    def __init__(self, diagram: Diagram, plant: Plant) -> None:
        self._diagram, self._tally = diagram, Tally(plant)
        self.plant, self.units = plant, plant.units

    def working_state(self, *conditions: Expr) -> Values | None:
        """Return the counts in the first working state that meets all the conditions."""
        condition = self._tally.translated(_joined("and", conditions))
        state = self._diagram.first_where(condition, WORKING)
        return state.values if state else None

    def value(self, expr: Expr, values: Values) -> int:
        """Return the value of a count or a condition at a state's variables."""
        return int(reader(self._tally.translated(expr), self._tally.variables)(values))

    def text(self, condition: Expr) -> str:
        """Return a condition for a message, with the units spelt as the user spelt them."""
        typed = {canonical(unit.name): Name(unit.name) for unit in self.units}
        return _text(tree.substitute(condition, typed))

    def unit_of(self, node: Expr) -> int | None:
        """Return the unit that a node stands for, as `pump` or as `working(pump)`."""
        if isinstance(node, Call) and node.function == "working":
            return self._tally.unit(names_given(node)[0])
        return self._tally.units.get(node.name) if isinstance(node, Name) else None

    def mentions(self, condition: Expr, units: Collection[int]) -> bool:
        """Return whether a condition names any of these units."""
        return any(self.unit_of(node) in units for node in walk(condition))

    def supposing(self, condition: Expr, counts: Mapping[int, Expr]) -> Expr:
        """Return the condition with other numbers of these units in working order."""

        def change(node: Expr) -> Expr | None:
            if (u := self.unit_of(node)) is None or u not in counts:
                return None
            need = tree.number(self.units[u].need)
            return tree.call(">=", counts[u], need) if isinstance(node, Name) else counts[u]

        return tree.rewrite(condition, change)

    def count(self, condition: Expr, groups: Collection[int] = ()) -> Expr:
        """Return a condition as a number: 1 where it holds, or how many of a group work."""
        u = self.unit_of(condition) if isinstance(condition, Name) else None
        if u is not None and (u in groups or self.units[u].count == 1):
            return _working(self.units[u])
        return _one_if(condition)


def _check_groups(key: str, condition: Expr, conditions: _Conditions) -> Iterator[str]:
    """Warn of `atleast` over a group of which several run, unless its `need` is given."""
    units, found = conditions.units, dict[int, None]()
    groups = {u for u, unit in enumerate(units) if unit.running > 1 and "need" not in unit.given}

    def as_sum(node: Expr) -> Expr | None:
        if not isinstance(node, Call) or node.function != "atleast" or node.arguments[0] == ONE:
            return None
        least, *parts = node.arguments
        named = [conditions.unit_of(part) for part in parts if isinstance(part, Name)]
        if groups.isdisjoint(named):
            return None
        found.update((u, None) for u in named if u in groups)
        counts = (conditions.count(tree.rewrite(part, as_sum), groups) for part in parts)
        return tree.call(">=", tree.add(counts), least)

    summed = tree.rewrite(condition, as_sum)
    if found:
        mended = conditions.text(summed)
        first, *others = (units[u] for u in found)
        likewise = f" So it is with {listed(unit.name for unit in others)}." if others else ""
        yield located(
            Place(first.place(), "system", key),
            f"in atleast, all {first.count} of them together count as one."
            f'{likewise} To count each, write {key} = "{mended}". If the group is meant to '
            "count as one, give it need = 1.",
        )


def _called(units: Sequence[Unit]) -> list[Expr]:
    """Return for each unit the condition under which it should run."""
    known: dict[int, Expr] = {}

    def called(u: int) -> Expr:
        if u not in known:
            mains = units[u].standby_for
            # A standby that the same failures call adds nothing, and would double the condition.
            telling = (m for m in mains if not set() < set(units[m].standby_for) <= set(mains))
            calls = [_short(units[m], called(m)) for m in telling]
            known[u] = _joined("or", calls) if calls else ONE
        return known[u]

    return list(map(called, range(len(units))))


def _short(unit: Unit, called: Expr) -> Expr:
    """Return the condition that a unit should run, but has too few in working order."""
    lacking = tree.call("<", _working(unit), tree.number(unit.need))
    return lacking if called == ONE else tree.call("and", lacking, *_operands("and", called))


def _able_to_run(unit: Unit) -> Expr:
    """Return the expression for how many of a unit run when it is called."""
    if unit.need <= unit.running < unit.count:  # a need above that has its own warning
        return tree.call("min", _working(unit), tree.number(unit.running))
    return _working(unit)


def _running(units: Sequence[Unit]) -> dict[int, Expr]:
    """Return how many run, of each unit that can wait."""
    pairs = enumerate(zip(units, _called(units), strict=True))
    counts = {u: tree.call("if", called, _able_to_run(unit), ZERO) for u, (unit, called) in pairs}
    waiting = (u for u, count in counts.items() if count != _working(units[u]))
    return {u: counts[u] for u in waiting if not _is_hot(units[u])}


def _is_hot(unit: Unit) -> bool:
    """Return whether a unit is a hot standby, which fails alike whether it waits or runs."""
    always_starts = not unit.has_own_diagram and unit.start == ONE
    return always_starts and unit.standby_fails == unit.transitions[0].rate


def _mains(units: Sequence[Unit], u: int) -> set[int]:
    """Return the units that this one stands by for, directly or through other standbys."""
    found = Numbered(units[u].standby_for)
    for main in found:
        found.meet(units[main].standby_for)
    return set(found)


def _check_uncalled_standbys(conditions: _Conditions) -> Iterator[str]:
    """Warn of a state that works only if units that wait are counted as running."""
    units, works = list(conditions.units), conditions.plant.works
    first: dict[int, Values] = {}
    keys: dict[int, dict[tuple[int, str], None]] = {}
    while running := _running(units):
        values = conditions.working_state(tree.call("not", conditions.supposing(works, running)))
        if values is None or (u := _relied_on(conditions, running, values)) is None:
            break
        first.setdefault(u, values)
        if (change := _calling(conditions, units, u, values)) is None:
            break
        changed, key, units[changed] = change
        keys.setdefault(u, {})[changed, key] = None
    for u, values in first.items():
        unit = conditions.units[u]
        lost = [o.name for o in units if conditions.value(_working(o), values) < o.count]
        when = f"after a failure of {listed(lost)}" if lost else "from the start"
        changes = ", and ".join(_key_line(units, changed, key) for changed, key in keys.get(u, ()))
        remedy = f"Write {changes}" if changes else "To let it run, delete its standby_for"
        yield located(
            unit.place("standby_for" if unit.standby_for else "running"),
            f"{when}, works counts on it while it still waits as a standby. "
            f"Nothing has called it, so it carries the load with no risk of failing to start or "
            f"to run. {remedy}. If a waiting unit is meant to count, count it in works as "
            f"{_in_any_role(unit)}.",
        )


def _relied_on(conditions: _Conditions, running: Mapping[int, Expr], values: Values) -> int | None:
    """Return the waiting unit that keeps the system working, if possible by itself."""
    units, works = conditions.units, conditions.plant.works
    waiting = [
        u
        for u in sorted(running, key=lambda u: len(_mains(units, u)))
        if conditions.value(_working(units[u]) - running[u], values)
        and conditions.mentions(works, [u])
    ]

    def is_enough(u: int) -> bool:
        others = {other: count for other, count in running.items() if other != u}
        return bool(conditions.value(conditions.supposing(works, others), values))

    return next(filter(is_enough, waiting), waiting[0] if waiting else None)


def _calling(
    conditions: _Conditions, units: Sequence[Unit], u: int, values: Values
) -> tuple[int, str, Unit] | None:
    """Return a change that makes more of unit `u` run here: the unit, key and new unit."""
    unit, called, works = units[u], _called(units), conditions.plant.works
    if conditions.value(called[u], values):
        more = range(unit.running + 1, unit.count)
        cases = (conditions.supposing(works, {u: tree.number(number)}) for number in more)
        enough = (n for n, case in zip(more, cases, strict=True) if conditions.value(case, values))
        return u, "running", replace(unit, running=next(enough, unit.count))
    working = [conditions.value(_working(each), values) for each in units]
    lost = [
        v
        for v, other in enumerate(units)
        if working[v] < other.count and conditions.value(called[v], values)
        if v != u and u not in _mains(units, v) and conditions.mentions(works, [v])
    ]
    if failed := [v for v in lost if working[v] < units[v].need]:
        mains = [v for v in failed if not units[v].standby_for] or failed
        return u, "standby_for", replace(unit, standby_for=(*unit.standby_for, *mains))
    if group := next(([v] for v in lost if v in unit.standby_for), lost):
        return group[0], "need", replace(units[group[0]], need=working[group[0]] + 1)
    return None


def _key_line(units: Sequence[Unit], u: int, key: str) -> str:
    mains = ", ".join(f'"{units[main].name}"' for main in units[u].standby_for)
    value = f"[{mains}]" if key == "standby_for" else getattr(units[u], key)
    return f"{key} = {value} for {units[u].name}"


def _check_shared_spares(conditions: _Conditions) -> Iterator[str]:
    """Warn of a state that works only if a spare stands in at two places of `works` at once."""
    units, works = conditions.units, conditions.plant.works
    standbys = [u for u, unit in enumerate(units) if unit.standby_for]
    pools = grouped(standbys, lambda u: frozenset(_mains(units, u)).difference(standbys))
    for duties, pool in pools.items():
        if len(duties) < 2 or sum(conditions.unit_of(node) in pool for node in walk(works)) < 2:
            continue
        spares = tree.add(_duties_covered(units[u]) for u in pool)
        vacant = tree.add(_one_if(_short(units[m], ONE)) for m in sorted(duties))
        needs = vacant, _spares_needed(works, pool, conditions)
        values = conditions.working_state(*(tree.call(">", need, spares) for need in needs))
        if values is None:
            continue
        failed = [units[m] for m in sorted(duties) if not conditions.value(_name(units[m]), values)]
        mended = conditions.text(_shared(works, pool, spares, conditions))
        yield located(
            Place(f"unit {listed(units[u].name for u in pool)}", "system", "works"),
            f"works lets one spare fill two duties at "
            f"once, so the system still works after a failure of "
            f"{listed(unit.name for unit in failed)} together. For one duty each, write "
            f'works = "{mended}". If a spare can carry them all, count it in works as '
            f"{_in_any_role(units[pool[0]])}.",
        )


def _duties_covered(unit: Unit) -> Expr:
    """Return the expression for how many failed units a spare can stand in for."""
    able = _able_to_run(unit)
    return able if unit.need == 1 else tree.call("floor", able / unit.need)


def _spares_needed(condition: Expr, pool: Sequence[int], conditions: _Conditions) -> Expr:
    """Return a lower bound on the spares that make a condition true, at one place each."""
    if not conditions.mentions(condition, pool):
        return tree.call("if", condition, ZERO, _NEVER)
    absent = dict.fromkeys(pool, ZERO)
    if isinstance(condition, Call) and condition.function in ("and", "or"):
        parts = [_spares_needed(part, pool, conditions) for part in condition.arguments]
        return tree.add(parts) if condition.function == "and" else tree.call("min", *parts)
    needed = _one_if(tree.call("not", conditions.supposing(condition, absent)))
    if isinstance(condition, Call) and condition.function == "atleast":
        least, *others = (conditions.supposing(part, absent) for part in condition.arguments)
        needed = tree.call("max", ZERO, least - tree.add(map(_one_if, others)))
    return tree.call("if", condition, needed, _NEVER)


def _shared(condition: Expr, pool: Sequence[int], spares: Expr, conditions: _Conditions) -> Expr:
    """Rewrite a condition so that each spare counts once among the duties that it joins."""
    names, absent = {_name(conditions.units[u]) for u in pool}, dict.fromkeys(pool, ZERO)

    def without_spares(duty: Expr) -> Expr:
        own = [choice for choice in _operands("or", duty) if choice not in names]
        return conditions.supposing(_joined("or", own), absent) if own else ZERO

    def vacancies(duty: Expr) -> Expr:
        if isinstance(duty, Call) and duty.function == ">=":
            present, least = without_spares(duty.arguments[0]), duty.arguments[1]
            return tree.call("max", ZERO, least - present)
        return tree.call("if", without_spares(duty), ZERO, ONE)

    def change(node: Expr) -> Expr | None:
        if not isinstance(node, Call) or node.function not in ("and", "atleast"):
            return None
        parts = _operands("and", node) if node.function == "and" else node.arguments[1:]
        duties = [part for part in parts if conditions.mentions(part, pool)]
        others = [part for part in parts if part not in duties]
        if len(duties) < 2:
            return None
        is_plain = all(names <= set(_operands("or", duty)) for duty in duties)
        filled = tree.add((*(conditions.count(without_spares(duty)) for duty in duties), spares))
        if node.function == "atleast":
            if others:  # a spare that is left over stands in for none of these
                filled = tree.call("min", filled, tree.number(len(duties)))
            total = tree.add((filled, *map(conditions.count, others)))
            enough = tree.call(">=", total, node.arguments[0])
            return enough if is_plain else tree.call("and", node, enough)
        if is_plain:
            return _joined("and", [*others, tree.call(">=", filled, tree.number(len(duties)))])
        return tree.call("and", *parts, tree.call("<=", tree.add(map(vacancies, duties)), spares))

    return tree.rewrite(condition, change)
