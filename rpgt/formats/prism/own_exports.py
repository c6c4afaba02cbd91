"""Reads back what rpgt's own PRISM files say beyond their rates.

In anyone else's file a label named `down` or `idle` is only a label. In ours the labels are the
statuses, the reward `availability` is the fuzziness, and comments hold the user's measures.
"""

import re

from rpgt.expressions.parser import parse
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import names_in
from rpgt.formats.toml import Source, section_in
from rpgt.model.conditions import PerState, reader
from rpgt.model.diagram import FUZZINESS
from rpgt.model.sections import as_list, table_at, tables_at

MEASURE = "// rpgt measure "
_LABELS = ("up", "full", "reduced", "down", "failed", "idle")
_STATUSES = ("failed", "down", "reduced")


def restored(source: Source, text: str, *, keep_failed: bool) -> Source:
    """Put back the measures, statuses and title. Without `keep_failed`, its failed states stay."""
    if measures := re.findall(rf"(?m)^{MEASURE}(.+?) = (.+)$", text):
        source = source | {"measures": dict(measures)}
    if not _is_ours(source, text):
        return source
    formulas = table_at(source, "formulas")
    # A label that has the name of a parameter was given another.
    labels = {n: f"{n}_label" if f"{n}_label" in formulas else n for n in (*_STATUSES, "idle")}
    if title := re.match(r"// (.+)\nctmc\n", text):
        source = {"title": title[1], **source}
    if keep_failed and _is_listing(source):
        return _listed(source, {name: formulas[label] for name, label in labels.items()})
    return source | {"status": {**labels, **table_at(source, "status")}}


def _is_ours(source: Source, text: str) -> bool:
    marks = ("module diagram", 'rewards "availability"', *(f'label "{n}"' for n in _LABELS))
    return list(table_at(source, "variables")) == ["state"] and all(mark in text for mark in marks)


def _is_listing(source: Source) -> bool:
    """Whether it still has a command for each state, and nothing else, as we wrote it."""
    rules = tables_at(source, "rules")
    span = re.fullmatch(r"0 \.\. (\d+)", str(table_at(source, "ranges").get("state")))
    if not span or "constants" in source or len(table_at(source, "formulas")) > len(_LABELS):
        return False
    guards = [re.fullmatch(r"state == (0|[1-9]\d*)", str(rule.get("when"))) for rule in rules]
    states = {int(guard[1]) for guard in guards if guard}
    targets = (table_at(rule, "set").get("state") for rule in rules)
    entered = {table_at(source, "variables")["state"], *targets}
    names = names_in(*(parse(rule["rate"]) for rule in rules))
    return (
        all(guards)
        and entered <= states
        and max(states) <= int(span[1])
        and not {"state", *table_at(source, "formulas")}.intersection(names)
        and set(names_in(*map(parse, table_at(source, "formulas").values()))) <= {"state"}
        and not any("name" in rule for rule in rules)
    )


def _listed(source: Source, conditions: Source) -> Source:
    """Return the source with its states listed, since only those can have their own fuzziness."""
    transitions: Source = {}
    for rule in tables_at(source, "rules"):
        row = section_in(transitions, str(rule["when"]).removeprefix("state == "))
        target = str(table_at(rule, "set")["state"])
        row[target] = [*as_list(row.get(target, [])), rule["rate"]]
    holds = {name: reader(parse(text), ["state"]) for name, text in conditions.items()}
    availability = parse(table_at(source, "rewards")["availability"])
    weight = PerState(availability, ["state"], lambda expr: expr)
    states: dict[str, Source] = {}
    for name in transitions:
        values = (int(name),)
        status = next((status for status in _STATUSES if holds[status](values)), "up")
        states[name] = {"status": status, "variables": {"state": int(name)}}
        if weight(values) != FUZZINESS[status]:
            states[name]["fuzziness"] = grammar(weight(values))
    kept = {k: v for k, v in source.items() if k not in ("variables", "ranges", "status", "rules")}
    idle = [name for name in states if holds["idle"]((int(name),))]
    initial = str(table_at(source, "variables")["state"])
    return kept | {"initial": initial, "idle": idle, "states": states, "transitions": transitions}
