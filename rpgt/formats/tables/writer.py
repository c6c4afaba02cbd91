"""Writes rows, or a whole model, to a CSV, TSV or xlsx file."""

import csv
from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import TextIO

from rpgt.errors import LimitError, advice, worded
from rpgt.expressions.names import state_name
from rpgt.expressions.printing import grammar
from rpgt.formats.tables.diagram_reader import AXES, COLUMNS, NEEDED
from rpgt.formats.tables.plant_headings import CREW_KEYS, WITH_UNITS
from rpgt.formats.tables.sheets import guarded
from rpgt.formats.tables.side_columns import section_of
from rpgt.formats.toml import Source, inline_text, plain_value
from rpgt.model.building.exploration import named
from rpgt.model.building.from_graph import arrows
from rpgt.model.building.pins import written
from rpgt.model.diagram import FUZZINESS, Diagram
from rpgt.model.model import Model
from rpgt.model.sections import as_list, named_tables, table_at, tables_at

Row = dict[str, object]
_PAIR = ("parameter", "value")
_NAMED = ("constant", "clock", "formula", "reward", "measure", "description", "uncertainty")


def write_separated(file: TextIO, rows: Iterable[Sequence[object]], separator: str = ",") -> None:
    """Write rows as CSV or TSV, guarding text that a spreadsheet would run as a formula."""
    writer = csv.writer(file, delimiter=separator, lineterminator="\n")
    writer.writerows([guarded(c) if isinstance(c, str) else c for c in row] for row in rows)


def write_model_table(model: Model, path: Path, suffix: str) -> None:
    """Write a model as a table, or raise `LimitError` if a table cannot hold it."""
    if model.phases:
        how = worded(command="--phase", python="model.phase(...)")
        remedy = advice(f"Choose one with {how}.", page="Download it as TOML.")
        raise LimitError(f"a table holds one diagram, and this is a mission. {remedy}")
    if "rules" in model.source:
        how = worded(command="Add --expand", python="Save Model.from_networkx(model.graph)")
        remedy = f"{how} to write the states that they make at the present constants."
        remedy = advice(remedy, page="Download it as TOML or PRISM.")
        raise LimitError(f"a table cannot hold rules. {remedy}")
    sheets = _sheets(model, several=suffix == ".xlsx")
    if suffix == ".xlsx":
        from rpgt.formats.tables.workbook import write_workbook

        write_workbook(path, sheets)
        return
    (rows,) = sheets.values()
    # Without the mark at its start, Excel reads UTF-8 as a code page.
    encoding = "utf-8" if repr(rows).isascii() else "utf-8-sig"
    with path.open("w", encoding=encoding, newline="") as file:
        write_separated(file, rows, "\t" if suffix == ".tsv" else ",")


def _sheets(model: Model, *, several: bool) -> dict[str, list[list[object]]]:
    """Return a model's rows by sheet. Unless there may be `several`, all share one sheet."""
    source = plain_value(model.source)
    values: list[Row] = [
        {"parameter": n, "value": v} for n, v in source.get("parameters", {}).items()
    ]
    listed = {"parameters": _grid(_PAIR, _PAIR, values)} if several else {}
    beside = [] if several else values
    if "units" not in source:
        sides = _transition_rows(model), beside, _setting_rows(model)
        return {"diagram": _grid(COLUMNS, NEEDED, *sides), **listed}
    settings = _as_rows([*_plant_settings(source, crews=not several), *_named_settings(model)])
    units, diagrams = _unit_rows(source), _diagram_rows(source)
    columns = (*WITH_UNITS, "crew", *CREW_KEYS)
    if not several:
        return {"units": _grid(columns, ("unit", "count"), units, diagrams, beside, settings)}
    further = {"diagrams": diagrams, "crews": _crew_rows(source), "settings": settings}
    grids = {name: _grid(columns, (), rows) for name, rows in further.items()}
    filled = {name: rows for name, rows in grids.items() if len(rows) > 1}
    return {"units": _grid(columns, ("unit", "count"), units), **listed, **filled}


def _grid(
    columns: Sequence[str], needed: Sequence[str], *sides: Iterable[Row]
) -> list[list[object]]:
    """Set lists of rows side by side, under a header of the columns that they use."""
    blank: Row = {}
    merged = [dict(ChainMap(*parts)) for parts in zip_longest(*sides, fillvalue=blank)]
    header = [name for name in columns if name in needed or any(name in row for row in merged)]
    return [list(header), *([row.get(column, "") for column in header] for row in merged)]


def _unit_rows(source: Source) -> Iterator[Row]:
    for name, unit in named_tables(source, "units").items():
        keys = (key for key in unit if key not in ("states", "transitions"))
        yield {"unit": name, **{key: _cell(unit[key]) for key in keys}}


def _crew_rows(source: Source) -> Iterator[Row]:
    for name, crew in named_tables(source, "crews").items():
        yield {"crew": name, **{key: _cell(value) for key, value in crew.items()}}


def _plant_settings(source: Source, *, crews: bool) -> Iterator[tuple[str, object]]:
    yield from ((key, _cell(source[key])) for key in ("title", "base", "restart") if key in source)
    yield from ((key, _cell(value)) for key, value in table_at(source, "system").items())
    for name, crew in named_tables(source, "crews").items() if crews else ():
        given = [(f"{key} {name}", _cell(value)) for key, value in crew.items()]
        yield from given or [(f"crew {name}", "")]


def _diagram_rows(source: Source) -> Iterator[Row]:
    for name, unit in named_tables(source, "units").items():
        exits = {state_name(state): row for state, row in named_tables(unit, "transitions").items()}
        for state, status in table_at(unit, "states").items():
            word = status["status"] if isinstance(status, Mapping) else status
            for transition in list(_exit_rows(exits.get(state_name(state), {}))) or [{}]:
                yield {"diagram": name, "from": state, "status": word, **transition}


def _exit_rows(exits: Mapping[str, object]) -> Iterator[Row]:
    """Yield the rows of a state's transitions. Those that differ only in rate share a row."""
    for target, ways in exits.items():
        rates: dict[tuple[str, str], list[object]] = {}
        for way in as_list(ways):
            transition = way if isinstance(way, Mapping) else {"rate": way}
            restart = (
                (_restart_cell(transition["restart"]) or "false") if "restart" in transition else ""
            )
            rates.setdefault((restart, str(transition.get("name", ""))), []).append(
                transition["rate"]
            )
        for (restart, event), parts in rates.items():
            rate = parts[0] if len(parts) == 1 else " + ".join(f"({part})" for part in parts)
            options = {"restart": restart, "event": event}
            yield {"to": target, "rate": rate, **{k: text for k, text in options.items() if text}}


def _restart_cell(restart: object) -> str:
    """Write a restart option, with clocks in brackets so that one named x is not a tick."""
    clocks = " ".join(map(str, as_list(restart)))
    return "true" * restart if isinstance(restart, bool) else f"[{clocks}]"


def _cell(value: object) -> object:
    if isinstance(value, list):
        parts = (f"[{', '.join(v)}]" if isinstance(v, list | tuple) else str(v) for v in value)
        return ", ".join(parts) or "[]"  # an empty cell would mean the default
    if isinstance(value, bool):
        return str(value).lower()
    return " ".join(value.split()) if isinstance(value, str) else value


def _transition_rows(model: Model) -> Iterator[Row]:
    diagram = model.diagram()
    leaving: list[list[Row]] = [[] for _ in diagram.states]
    for (source, target, restart, name), rate in arrows(diagram, model.scope.clocks).items():
        transition: Row = {"to": diagram.states[target].name, "rate": rate}
        options = {"restart": _restart_cell(restart), "event": name}
        leaving[source].append(transition | {key: value for key, value in options.items() if value})
    for k, (state, transitions) in enumerate(zip(diagram.states, leaving, strict=True)):
        for count, transition in enumerate(transitions or [{}]):
            details = {} if count else _state_details(diagram, k)
            yield {"from": state.name, "status": state.status, **transition, **details}


def _state_details(diagram: Diagram, position: int) -> Row:
    state = diagram.states[position]
    usual = state.fuzziness == FUZZINESS[state.status]
    details = {
        "label": state.label,
        "fuzziness": "" if usual else grammar(state.fuzziness),
        "variables": named(diagram.variables, state.values),
    }
    pin = dict(zip(AXES, written(state.pin), strict=True)) if state.pin else {}
    return {**{column: text for column, text in details.items() if text}, **pin}


def _setting_rows(model: Model) -> Iterator[Row]:
    diagram = model.diagram()
    names = [state.name for state in diagram.states]
    found = [("title", model.title)] if model.title else []
    first, *others = diagram.start
    if others:
        found += [(f"initial {names[k]}", grammar(share)) for k, share in diagram.start.items()]
    elif first:
        found.append(("initial", names[first]))
    found += [("base", names[diagram.base])] if diagram.base is not None else []
    if others or diagram.idle != {first}:
        found += [("idle", names[k]) for k in sorted(diagram.idle)] or [("idle", "")]
    return _as_rows([*found, *_named_settings(model)])


def _named_settings(model: Model) -> list[tuple[str, str]]:
    found = []
    for kind in _NAMED:
        for name, entry in plain_value(model.source.get(section_of(kind), {})).items():
            keys = entry if isinstance(entry, dict) else {"law": entry}
            found.append((f"{kind} {name}", " ".join(str(keys["law"]).split())))
            found += [(f"interrupted {name}", keys["interrupted"])] if "interrupted" in keys else []
            found += [(f"shared {name}", "true")] if keys.get("shared") else []
    entries = enumerate(tables_at(model.source, "results"), 1)
    return found + [(f"result {k}", inline_text(entry)) for k, entry in entries]


def _as_rows(found: Iterable[tuple[str, object]]) -> Iterator[Row]:
    return ({"setting": setting, "text": text} for setting, text in found)
