"""New values for parameters, constants and clocks, applied to a model's source."""

import re
from collections.abc import Collection, Mapping
from fractions import Fraction

from rpgt.errors import Faults, ModelError, listed, suggest, worded
from rpgt.expressions.names import GREEK, canonical, tidy
from rpgt.expressions.parser import parse
from rpgt.expressions.tree import ONE, Name, Num, names_in
from rpgt.model.distributions.distribution import parse_distribution
from rpgt.model.scope import Scope
from rpgt.model.sections import Table, table_at


def _read_pattern(pattern: str) -> tuple[str, re.Pattern[str]]:
    wanted = canonical(pattern)
    for word, letter in GREEK.items():
        wanted = wanted.replace(f"{letter}*", f"{word}*")
    return wanted, re.compile(".*".join(map(re.escape, re.split(r"\*+", wanted, maxsplit=4))))


def stands_for(pattern: str, name: str) -> bool:
    """Return whether a pattern, in which * is any run of characters, stands for a name."""
    return bool(_read_pattern(pattern)[1].fullmatch(canonical(name)))


def matching(pattern: str, names: Collection[str]) -> list[str]:
    """Return the names that a pattern stands for, and refuse one that stands for none."""
    wanted, regex = _read_pattern(pattern)
    if found := [name for name in names if regex.fullmatch(name)]:
        return found
    choice = suggest(wanted, names, f"There are {listed(names, 30)}." if names else "")
    if wanted == "t":
        times = worded(command="--time", python="time=")
        choice = f" In a measure, t is the time: give it with {times}, or declare a parameter t."
    raise ModelError(f"the model has nothing named {tidy(pattern)} to set.{choice}")


def overridden(source: Table, settings: Mapping[str, Table]) -> Table:
    """Return the source with the settings of each section laid over that section."""
    # A new distribution need not be one of the format that the file declares.
    changed = {key: value for key, value in source.items() if key != "format"}
    for section, values in settings.items():
        if values:
            before = {canonical(str(k)): v for k, v in table_at(source, section).items()}
            changed[section] = before | {n: _laid(v, before.get(n)) for n, v in values.items()}
    # A value that is set is certain.
    entries = table_at(changed.pop("uncertainty", {})).items()
    left = {n: each for n, each in entries if canonical(str(n)) not in settings["parameters"]}
    return changed | {"uncertainty": left} if left else changed


def numbers_alone(
    settings: Mapping[str, Table], parameters: Collection[str]
) -> dict[str, Fraction] | None:
    """Return the new values if they are all plain numbers for `parameters`, and else None."""
    exprs = {name: parse(value) for name, value in settings["parameters"].items()}
    numbers = {n: e.value for n, e in exprs.items() if isinstance(e, Num) and n in parameters}
    reshaped = any(settings[section] for section in ("constants", "formulas", "clocks"))
    return None if reshaped or len(numbers) < len(exprs) else numbers


def _laid(value: object, old: object) -> object:
    """Return the value to store. A clock's new distribution keeps the clock's other keys."""
    return {**old, "law": value} if isinstance(old, Mapping) else value


def read_settings(
    values: Table, scope: Scope, parameters: Mapping[str, Fraction | None], faults: Faults
) -> dict[str, dict[str, object]]:
    """Return new values by section and name. Later ones win, and may add parameters."""
    place = worded(command="--set", python="the value given for")
    # Of the formulas, only a plain number is a value.
    defined = (name for name in scope.defined if not names_in(scope.formulas.get(name, ONE)))
    known = dict.fromkeys([*parameters, *defined, *map(scope.original, scope.clocks)])
    chosen: dict[str, object] = {}
    later: dict[str, object] = {}
    for pattern, value in values.items():
        try:
            names = matching(str(pattern), known)
        except ModelError:
            later[pattern] = value
        else:
            chosen |= dict.fromkeys(names, value)
    # A new parameter starts from the value of those that it replaces, if they agree.
    inherited: dict[str, set[Fraction | None]] = {}
    for name, value in list(chosen.items()):
        with faults.at(f"{place} {name}"):
            exprs = parse_distribution(value).arguments if name in scope.clocks else (parse(value),)
            if exprs == (Name(name),):
                del chosen[name]
            for new in (used for used in names_in(*exprs) if used not in known):
                inherited.setdefault(new, set())
                if exprs == (Name(new),) and name in parameters:
                    inherited[new].add(parameters[name])
    chosen |= {n: old.pop() for n, old in inherited.items() if len(old) == 1 and None not in old}
    for pattern, value in later.items():
        with faults.at(f"{place} {pattern}"):
            parse(value)
            chosen |= dict.fromkeys(matching(str(pattern), [*known, *inherited]), value)
    faults.raise_any()
    sections = dict.fromkeys(scope.constants, "constants") | dict.fromkeys(scope.clocks, "clocks")
    sections |= dict.fromkeys(scope.formulas, "formulas")
    settings = {s: dict[str, object]() for s in ("parameters", "constants", "formulas", "clocks")}
    for name, value in chosen.items():
        settings[sections.get(name, "parameters")][name] = value
    return settings
