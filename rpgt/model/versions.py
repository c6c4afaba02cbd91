"""The versions of the file format. Each only adds keys, so an older file is read as it stands."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence

from rpgt.errors import Fault, Faults, ModelError, Place, located, quoted
from rpgt.expressions.parser import parse_call
from rpgt.model.scope import calls_on_units, parse_formula
from rpgt.model.sections import (
    Keys,
    Table,
    is_unlimited,
    is_word,
    table_at,
    tables_at,
    written_transitions,
)

_NEW_SECTIONS = (*Keys.ABOUT_NAMES, "position", "units", "formulas", "rewards", "ranges")
_NEW_DISTRIBUTIONS = ("hyperexponential", "hazard")
_ROUNDING = re.compile(r"(?<![^\W\d])(?<!_)(floor|ceil)\s*[(\[]")
_WORDS = ("title", "label", "name", "initial", "idle", "base")


def check_readable(source: Table, origin: str) -> None:
    """Refuse a later format before its keys are reported as slips."""
    version = source.get("format", FORMAT)
    if type(version) is not int or version < 1:
        fault = f"format must be a whole number from 1 to {FORMAT}, not {quoted(version)}."
        raise ModelError(located(Fault(fault, ("format",)), origin=origin))
    if version > FORMAT:
        fault = f"this file has format {version}, and this rpgt reads {FORMAT}. Upgrade rpgt."
        raise ModelError(located(Fault(fault, ("format",)), origin=origin))


def check_declared(source: Table, faults: Faults) -> None:
    """Check that a file uses nothing from a later format than the one that it declares."""
    declared = source.get("format")
    if type(declared) is int and (needed := lowest_format(source)) > declared:
        fault = f"{next(_ADDITIONS[needed](source))} is not part of format {declared}."
        faults.add(Place.key("format"), f"{fault} Write format = {needed}.")


def lowest_format(source: Table) -> int:
    """Return the first format that holds the model, so that the most releases can read it."""
    return max((number for number, keys in _ADDITIONS.items() if any(keys(source))), default=1)


def _keys_of_format_3(source: Table) -> Iterator[str]:
    if "results" in source:
        yield "[[results]]"
    if is_word(table_at(source, "system").get("while_failed"), "freeze"):
        yield 'while_failed = "freeze"'
    if any(is_unlimited(crew.get("size"), source) for crew in tables_at(source, "crews")):
        yield 'size = "unlimited"'
    for value in table_at(source, "formulas").values() if "units" in source else ():
        if "(" in str(value):
            calls = calls_on_units(parse_formula(value, source))
            yield from (f"{function}(...) in [formulas]" for function in calls)
    if any("shared" in clock for clock in tables_at(source, "clocks")):
        yield "a clock's key shared"


def _keys_of_format_2(source: Table) -> Iterator[str]:
    diagrams = [source, *tables_at(source, "phases")]
    for diagram in diagrams:
        yield from (f"[{key}]" for key in _NEW_SECTIONS if key in diagram)
        if isinstance(diagram.get("initial"), Mapping):
            yield "initial with shares"
        if any("label" in rule for rule in tables_at(diagram, "rules")):
            yield "a rule's label"
    if any("position" in state for diagram in diagrams for state in tables_at(diagram, "states")):
        yield "a state's position"
    yield from _clock_keys(source, diagrams)
    yield from _roundings(source)


def _roundings(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield from (f"{name}(...)" for name in _ROUNDING.findall(value))
    elif isinstance(value, Mapping):
        for key, item in value.items():
            yield from () if key in _WORDS and isinstance(item, str) else _roundings(item)
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _roundings(item)


def _clock_keys(source: Table, diagrams: Sequence[Table]) -> Iterator[str]:
    if "restart" in source:
        yield "restart for the whole model"
    for clock in table_at(source, "clocks").values():
        if isinstance(clock, Mapping):
            yield "a clock with keys"
        elif isinstance(clock, str):
            name, arguments = parse_call(clock)
            if name.lower() in _NEW_DISTRIBUTIONS:
                yield f"the distribution {name}"
            if "location" in dict(arguments):
                yield "a distribution's location"
    for diagram in diagrams:
        if any(not isinstance(t.get("restart", False), bool) for t in written_transitions(diagram)):
            yield "restart with a list of clocks"


_ADDITIONS: Mapping[int, Callable[[Table], Iterator[str]]] = {
    2: _keys_of_format_2,
    3: _keys_of_format_3,
}
"""For each format, what yields its additions that a checked source uses, as messages name them."""
FORMAT = max(_ADDITIONS)
