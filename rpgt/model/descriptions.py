"""The user's own words for parameters, constants, clocks and measures."""

from collections.abc import Collection, Mapping, Sequence

from rpgt.errors import Code, Faults, Place, listed, suggest
from rpgt.expressions.names import canonical, tidy
from rpgt.expressions.parser import parse
from rpgt.expressions.tree import names_in
from rpgt.model.diagram import Diagram, variables_of
from rpgt.model.scope import parse_formula
from rpgt.model.sections import Keys, Table, misplaced, table, table_at, tables_at


def check_descriptions(source: Table, known: Collection[str], faults: Faults) -> None:
    """Check that each description is text, and belongs to one of the `known` names."""
    seen: dict[str, str] = {}
    section = Place.section("descriptions")
    for key, text in table(source.get("descriptions", {}), section, faults).items():
        name, place = canonical(str(key)), Place(f"description of {key}", "descriptions", key)
        if isinstance(text, Mapping):
            remedy = 'A measure of a phase needs quotes round its name: "I.mtsf" = "...".'
            faults.add(place, f"write it as text in quotes. {remedy}")
        elif name not in known and key in Keys.SCALAR:
            faults.add(section, misplaced(key))
        elif name not in known:
            choice = suggest(name, known, f"There are {listed(known, 20)}.")
            fault = f"no parameter, constant, clock or measure has that name.{choice}"
            faults.add(place, fault, Code.BAD_NAME)
        elif not isinstance(text, str):
            faults.add(place, "write it as text in quotes. A value belongs under [parameters].")
        elif name in seen:
            fault = f"{seen[name]} and {key} are one name. Keep one of them."
            faults.add(place, fault, Code.BAD_NAME)
        seen[name] = key


def mentioned_names(source: Table, diagrams: Sequence[Diagram]) -> list[str]:
    """Return the names in rules, units, formulas and rewards, whether or not they apply."""
    holders = (source, *tables_at(source, "phases"))
    rates = [parse(rule["rate"]) for holder in holders for rule in tables_at(holder, "rules")]
    rates += (parse_formula(value, source) for value in table_at(source, "formulas").values())
    rates += map(parse, table_at(source, "rewards").values())
    if plant := diagrams[0].plant:
        rates += (expr for _, expr in plant.amounts)
    variables = variables_of(diagrams)
    return [name for name in names_in(*rates) if name not in variables]


def descriptions_in(source: Table) -> dict[str, str]:
    """Return the descriptions of a checked source, by canonical name. An empty one is left out."""
    given = table_at(source, "descriptions").items()
    return {canonical(str(key)): words for key, text in given if (words := tidy(str(text)))}


def describing_only(source: Table, known: Collection[str], phase: str = "") -> dict[str, object]:
    """Return the source with descriptions and uncertainties of `known` names alone."""
    found, prefix = descriptions_in(source), f"{phase}."
    found |= {n.removeprefix(prefix): text for n, text in found.items() if n.startswith(prefix)}
    uncertain = table_at(source, "uncertainty")
    kept = {
        "descriptions": {name: text for name, text in found.items() if name in known},
        "uncertainty": {n: each for n, each in uncertain.items() if canonical(str(n)) in known},
    }
    rest = {key: value for key, value in source.items() if key not in kept}
    return rest | {section: entries for section, entries in kept.items() if entries}
