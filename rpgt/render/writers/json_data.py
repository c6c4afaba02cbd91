"""Results as the JSON that the commands print. Infinity is "inf", and undefined is null."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple

from rpgt.check import Check
from rpgt.expressions.printing import grammar
from rpgt.render.documents.solution import parts_of, plant_assumptions
from rpgt.render.numbers import number_text
from rpgt.render.text import plain

if TYPE_CHECKING:
    from rpgt.studies.audit import Audit, DiagramAudit
    from rpgt.studies.break_even.study import BreakEven
    from rpgt.studies.compare.study import Comparison
    from rpgt.studies.each import Rows
    from rpgt.studies.fit.study import Fits
    from rpgt.studies.importance.study import Importance
    from rpgt.studies.optimise.study import Optimum
    from rpgt.studies.sensitivity.study import Sensitivity
    from rpgt.studies.simulate import Simulation
    from rpgt.studies.solve import Solution
    from rpgt.studies.uncertainty.result import Uncertainty

Data = dict[str, object]


def _fields(result: object, names: str) -> Data:
    return {name: getattr(result, name) for name in names.split()}


def _records(named: Mapping[str, NamedTuple]) -> Data:
    return {name: record._asdict() for name, record in named.items()}


def jsonable(value: object) -> object:
    """Return a value in JSON's types. Fractions and long numbers become text, to stay unrounded."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None if math.isnan(value) else str(value)
    if isinstance(value, Check):
        compared = {k: _fields(c, "routes difference agrees") for k, c in value.compared.items()}
        of_grid = _fields(value, "grid_error errors") if value.grid_error or value.errors else {}
        proved = _fields(value, "bound") if value.bound else {}
        value = _fields(value, "method agrees max_relative_difference residual time_error points")
        value |= {**of_grid, **proved, "compared": compared}
    if isinstance(value, Mapping):
        return {key: jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(jsonable, value))
    if hasattr(value, "tolist"):
        return jsonable(value.tolist())
    return number_text(value) if isinstance(value, Fraction) or hasattr(value, "_mpf_") else value


def json_text(data: Data) -> str:
    """Return data as the text of a JSON document."""
    return json.dumps(jsonable(data), indent=1, allow_nan=False) + "\n"


def solution_data(solution: Solution) -> Data:
    """Return the JSON data of `rpgt solve`."""
    data: Data = {"measures": solution.measures, "states": solution.states}
    if transient := solution.transient:
        curves = {**transient.measures, "time": transient.time}
        data["transient"] = curves | {"states": transient.states}
    diagrams = solution.model.diagrams if solution.model.can_be_listed else ()
    idle = [d.qualified(d.names[k]) for d in diagrams for k in sorted(d.idle)]
    if said := plant_assumptions(solution.model):
        data["assumptions"] = [plain(paragraph.text) for paragraph in said]
    if parts := parts_of(solution):
        data["parts"] = [part.name for part in parts]
    return data | {"idle": idle, "check": solution.check, "notes": solution.notes}


def sensitivity_data(result: Sensitivity) -> Data:
    """Return the JSON data of `rpgt sensitivity`."""
    return _fields(result, "time measures derivatives relative errors check notes")


def importance_data(result: Importance) -> Data:
    """Return the JSON data of `rpgt importance`."""
    data: Data = {"units": _records(result.units), "crews": _records(result.crews)}
    data |= {"birnbaum": result.birnbaum, "cut_sets": [each._asdict() for each in result.cut_sets]}
    return data | _fields(result, "measures check notes")


def optimum_data(result: Optimum) -> Data:
    """Return the JSON data of `rpgt optimise`."""
    data = _fields(result, "measure maximised feasible best errors value constraints on_bounds")
    return data | _fields(result, "unbounded check notes")


def break_even_data(result: BreakEven) -> Data:
    """Return the JSON data of `rpgt break-even`."""
    data = _fields(result, "measure parameter target value values errors above check notes")
    return data | {"formula": result.expr and grammar(result.expr)}


def comparison_data(result: Comparison) -> Data:
    """Return the JSON data of `rpgt compare`."""
    models = [
        {"name": name, "measures": measures, "errors": result.errors[name]}
        for name, measures in result.measures.items()
    ]
    differences = [
        _fields(each, "measure first second proved") | {"formula": grammar(each.expr)}
        for each in result.differences
    ]
    data: Data = {"models": models, "crossings": [each._asdict() for each in result.crossings]}
    data |= {"differences": differences}
    return data | _fields(result, "always parameter complete time check notes")


def rows_data(result: Rows[Any], data: Callable[[Any], Data]) -> Data:
    """Return the JSON data of a command with `--each`, where `data` gives that of one row."""
    rows = [{"parameters": row.parameters} | data(row) for row in result.rows]
    return {"rows": rows, "check": result.check}


def audit_data(result: Audit) -> Data:
    """Return the JSON data of `rpgt audit` for a printed table."""
    rows = [{"parameters": values, "measures": _records(cells)} for values, cells in result.rows]
    return {"cells": result.cells, "agreeing": result.agreeing, "rows": rows, "check": result.check}


def diagram_audit_data(result: DiagramAudit) -> Data:
    """Return the JSON data of `rpgt audit` for a diagram drawn by hand."""
    differences = [difference._asdict() for difference in result.differences]
    data: Data = {"agrees": result.agrees, "differences": differences}
    return data | {"measures": _records(result.measures)} | _fields(result, "states check notes")


def _estimates_data(result: Uncertainty | Simulation) -> Data:
    """Return the entry of each measure in the steady state, and at each time."""

    def entry(found: NamedTuple) -> Data:
        data = {key: value for key, value in found._asdict().items() if value != ""}
        return {"cuts": [cut._asdict() for cut in data["cuts"]]} if "cuts" in data else data

    data: Data = {"measures": {name: entry(found) for name, found in result.measures.items()}}
    if result.time:
        curves = {name: list(map(entry, curve)) for name, curve in result.transient.items()}
        data["transient"] = {**curves, "time": result.time}
    return data


def uncertainty_data(result: Uncertainty) -> Data:
    """Return the JSON data of `rpgt uncertainty`."""
    data = _estimates_data(result)
    if result.samples:
        data["targets"] = [target._asdict() for target in result.targets]
        data |= _fields(result, "seed samples confidence")
    return data | _fields(result, "inputs check notes")


def simulation_data(result: Simulation) -> Data:
    """Return the JSON data of `rpgt simulate`."""
    return _estimates_data(result) | _fields(result, "seed runs confidence check notes")


def fits_data(result: Fits, changes: Sequence[str] = ()) -> Data:
    """Return the JSON data of `rpgt fit`. `changes` say what was written into a model."""
    data: Data = {"fits": [fit._asdict() for fit in result.fits], "confidence": result.confidence}
    return data | {"changes": changes} | _fields(result, "check notes")
