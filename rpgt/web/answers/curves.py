"""The question "curve": the headline measures against a parameter, or against time."""

import math
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rpgt import progress
from rpgt.errors import LimitError, ModelError, quoted, suggest
from rpgt.expressions.names import canonical
from rpgt.expressions.unicode import readable
from rpgt.model.model import Model
from rpgt.model.point import require_values, time_name
from rpgt.render.documents.solution import sentence
from rpgt.render.measure_names import MeasureNames
from rpgt.render.numbers import number_text
from rpgt.studies.report import Analysis, measures_of_time
from rpgt.studies.solve import solve, time_notes
from rpgt.studies.sweep import Sweep, sweep
from rpgt.web.answers.markup import check_texts
from rpgt.web.answers.models import Data
from rpgt.web.answers.numbers import numbers

_TIMES, _TIMES_WITH_CLOCKS = 101, 51


class Curves(NamedTuple):
    """The `sweep` along one `name`. It may lack some of the values `x`, and `notes` say why."""

    name: str
    x: Sequence[float]
    sweep: Sweep
    notes: Sequence[str] = ()


def curve(model: Model, question: Mapping[str, object]) -> Data:
    """Return the plot that a question asks for, as the page's data."""
    name, x, found, notes = curves_of(model, question)
    titles, series = MeasureNames(model), []
    for measure, column in found.measures.items():
        at = dict(zip(found[name].tolist(), column.tolist(), strict=True))
        y = [at[each] if math.isfinite(at.get(each, math.nan)) else None for each in x]
        texts = [number_text(at[each]) if each in at else "out of reach" for each in x]
        series.append({"name": measure, "title": titles.title(measure), "y": y, "texts": texts})
    checks = [*check_texts(found.check), *map(sentence, [*time_notes(found.check), *notes])]
    return {"x": list(x), "label": readable.name(name), "series": series, "checks": checks}


def curves_of(model: Model, question: Mapping[str, object]) -> Curves:
    """Sweep the headline measures along the parameter that a question names, or along time."""
    require_values(model, model.diagram_parameters, model.parameters)
    if question.get("time"):
        return _against_time(model, question.get("until"))
    if not isinstance(parameter := question.get("parameter"), str):
        raise ModelError("choose a parameter, or time, to plot against.")
    return _against_parameter(model, canonical(parameter))


def _against_parameter(model: Model, name: str) -> Curves:
    shown = numbers(model)
    if name not in shown["parameters"]:
        hint = suggest(name, shown["parameters"], "Give it one under Parameters.")
        raise ModelError(f"there is no parameter {quoted(name)} with a value.{hint}")
    slider = shown["parameters"][name]
    stops: list[float] = slider["stops"]
    measures = [measure["name"] for measure in shown["measures"] if measure["headline"]]

    def works(stop: float) -> bool:
        with suppress(LimitError):
            return bool(sweep(model, {name: [stop]}, measures=measures))
        return False

    try:
        return Curves(name, stops, sweep(model, {name: stops}, measures=measures))
    except LimitError as error:  # far from its own value, a distribution may be too extreme
        own = stops.index(slider["value"])
        first = bisect_left(stops, True, hi=own, key=works)
        end = bisect_left(stops, True, lo=own + 1, key=lambda stop: not works(stop))
        found = sweep(model, {name: stops[first:end]}, measures=measures)
        return Curves(name, stops, found, [f"Some values are left out: {error}"])


def _against_time(model: Model, until: object) -> Curves:
    name, diagrams = time_name(model), model.outlines
    reliabilities = [diagram.qualified("reliability") for diagram in diagrams]
    progress.tell("Following the reliability through time")
    lives = _lives(model) if until in (None, "") else []
    if len(lives) == 1:
        found = lives[0]
    else:
        end = max(life[name][-1] for life in lives) if lives else _end(until)
        times = np.linspace(0, end, _TIMES_WITH_CLOCKS if model.clocks else _TIMES)
        found = sweep(model, {name: times}, measures=reliabilities)
    x = found[name].tolist()
    progress.tell("Following the availability through time")
    others = [*(d.qualified("availability") for d in diagrams), *measures_of_time(model)]
    try:
        more = sweep(model, {name: x}, measures=others)
    except LimitError as error:
        return Curves(name, x, found, [f"The availability is left out: {error}"])
    check = found.check | replace(more.check, points=0)
    measures = {**found.measures, **more.measures}
    return Curves(name, x, replace(found, measures=measures, check=check))


def _lives(model: Model) -> list[Sweep]:
    """Return the reliability of each diagram, over the span that a report gives it."""
    lives = solve(model, measures=[d.qualified("mtsf") for d in model.outlines]).measures
    analysis = Analysis(model, None, None, (), None)
    return [next(analysis.curves(diagram, lives)) for diagram in model.outlines]


def _end(until: object) -> float:
    with suppress(ValueError):
        if 0 < (end := float(str(until))) < math.inf:
            return end
    raise ModelError(f"the plot cannot end at {quoted(until)}. Give a time above 0, such as 100.")
