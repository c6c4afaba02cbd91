"""The keys of a model file, and reading its tables with every slip named."""

from collections.abc import Callable, Collection, Iterator, Mapping
from graphlib import CycleError, TopologicalSorter

from rpgt.errors import Code, Fault, Faults, KeyPath, ModelError, Place, listed, quoted, suggest
from rpgt.expressions.names import canonical, checked, tidy
from rpgt.expressions.tree import Expr, Num, names_in

Table = Mapping[str, object]
"""A table of a model file, or the whole file. A value must be narrowed before it is used."""


class Keys:
    """The keys that each part of a model file may have."""

    SCALAR = ("format", "title", "initial", "idle", "base")
    """Those that belong at the top of the file, above every section."""
    RULES = ("variables", "ranges", "status", "rules")
    DIAGRAM = ("initial", "idle", "base", "states", "transitions", *RULES, "position")
    PLANT = ("units", "system", "crews")
    SHARED = ("title", "parameters", "constants", "formulas", "rewards", "clocks")
    """Those that all the phases of a mission have in common."""
    ABOUT_NAMES = ("descriptions", "uncertainty")
    MODEL = ("format", *SHARED, "restart", "measures", *ABOUT_NAMES, "phases", *PLANT, "results")
    STATE = ("status", "label", "fuzziness", "variables", "position")
    PHASE = (*DIAGRAM, "duration", "handover", "measures")


def table(value: object, place: str, faults: Faults) -> Table:
    """Return a value that must be a table. If it is not, record that and return an empty one."""
    if isinstance(value, Mapping):
        return value
    faults.add(place, f"expected a table of name = value, not {quoted(value)}.")
    return {}


def table_at(value: object, *keys: str) -> Table:
    """Return the table that the keys lead to from `value`, or an empty one if there is none."""
    for key in keys:
        value = value.get(key) if isinstance(value, Mapping) else None
    return value if isinstance(value, Mapping) else {}


def named_tables(source: Table, section: str) -> dict[str, Table]:
    """Return each table within a section, such as each unit, by its name."""
    return {name: table_at(value) for name, value in table_at(source, section).items()}


def tables_at(source: Table, key: str) -> list[Table]:
    """Return the tables within a section or a list, such as each phase or each rule."""
    value = source.get(key, [])
    return list(map(table_at, value.values() if isinstance(value, Mapping) else as_list(value)))


def as_list(value: object) -> list[object]:
    """Return the items of a list, or else a list of the one value."""
    return list(value) if isinstance(value, list | tuple) else [value]


def written_transitions(source: Table) -> list[Table]:
    """Return each entry under [transitions] that is written as a table, and then each rule."""
    cells = (cell for row in tables_at(source, "transitions") for cell in row.values())
    entries = [entry for cell in cells for entry in as_list(cell) if isinstance(entry, Mapping)]
    return entries + tables_at(source, "rules")


def keyed(value: object, known: Collection[str], place: str, faults: Faults) -> Table:
    """Return a value that must be a table, and record each of its keys that is not known."""
    given = table(value, place, faults)
    for key in given:
        if key in known:
            continue
        if key in Keys.SCALAR and place:
            faults.add(place, misplaced(key))
        else:
            choice = f"The keys here are {listed(known, 20)}."
            fault = f"{quoted(key)} is not a key here.{suggest(str(key), known, choice)}"
            faults.add(place, Fault(fault, (key,)), Code.BAD_NAME)
    return given


def picked(source: Table, *keys: str) -> dict[str, object]:
    """Return the entries of a table that have these keys."""
    return {key: source[key] for key in keys if key in source}


def misplaced(key: str, more: str = "") -> Fault:
    """Return the fault of a key that belongs at the top of the file, but is in a section."""
    return Fault(
        f"{key} is written below a section header, so it is read as part of that section. "
        f"Move it to the top of the file, above the first [section].{more}",
        (key,),
    )


def declared(source: Table, section: str, faults: Faults) -> Iterator[tuple[str, str, object]]:
    """Yield the canonical name, the name as typed and the value of each entry of a section."""
    seen: dict[str, str] = {}
    for key, value in table(source.get(section, {}), Place.section(section), faults).items():
        name, place = None, Place(f"[{section}]", section, key)
        if key in Keys.SCALAR and _looks_misplaced(key, section, source):
            fault = misplaced(key, " If it is meant here, give it another name.")
            faults.add(Place.section(section), fault, Code.BAD_NAME)
            continue
        with faults.at(place, Code.BAD_NAME):
            name = checked(key)
        if name in seen:
            fault = Fault(f"{seen[name]} and {key} are one name. Keep one of them.")
            faults.add(place, fault, Code.BAD_NAME)
        elif name is not None:
            seen[name] = key
            yield name, tidy(str(key)), value


def _looks_misplaced(key: str, section: str, source: Table) -> bool:
    """Return whether a top-level key, found in a section, was not meant as a name there."""
    if key in source:
        return False
    if key not in ("idle", "base"):
        return True
    entries = table_at(source, section)
    if section in ("formulas", "measures"):
        is_state = section == "measures" and str(entries[key]) in table_at(source, "states")
        return is_state or not isinstance(entries[key], str)
    others = [value for name, value in source.items() if name != section]
    return key not in repr([others, list(entries.values())])


def in_dependency_order(
    definitions: Mapping[str, Expr], what: str, path_of: Callable[[str], KeyPath] = lambda name: ()
) -> list[str]:
    """Return the names, each after those that it is defined by."""
    uses = {name: [n for n in names_in(e) if n in definitions] for name, e in definitions.items()}
    try:
        return list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        circle = " → ".join(reversed(error.args[1]))
        fault = f"{what} are defined in a circle: {circle}. Give one of them a value of its own."
        raise ModelError(Fault(fault, path_of(error.args[1][-1]))) from None


def is_word(value: object, word: str) -> bool:
    """Return whether a value is this word, however it is spaced or capitalised."""
    return tidy(str(value)).lower() == word


def is_unlimited(size: object, source: Table) -> bool:
    """Return whether a crew's size is "unlimited". A constant of that name comes first."""
    sections = (table_at(source, key) for key in ("constants", "formulas"))
    names = (canonical(str(name)) for section in sections for name in section)
    return is_word(size, "unlimited") and canonical(str(size)) not in names


def whole_number(expr: Expr) -> int:
    """Return the value of an expression that must be a whole number."""
    if not isinstance(expr, Num):
        unknown = listed(names_in(expr))
        reason = f"it depends on {unknown}, not declared in [constants]" if unknown else "it is not"
        raise ModelError(f"it must be a whole number, but {reason}.")
    if expr.value.denominator != 1:
        raise ModelError(f"it must be a whole number, not {expr.value}.")
    return int(expr.value)


def copied(source: Table) -> Table:
    """Return a deep copy of nested tables, so that the caller's later changes do no harm."""

    def copy(value: object, depth: int) -> object:
        if depth > 10:
            raise ModelError("tables are nested more deeply than any model file needs.")
        if isinstance(value, Mapping):
            return {key: copy(item, depth + 1) for key, item in value.items()}
        return [copy(item, depth + 1) for item in value] if isinstance(value, list) else value

    return {key: copy(value, 1) for key, value in source.items()}
