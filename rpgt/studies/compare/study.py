"""The `compare` study: the measures of rival designs, their crossings and their differences."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from itertools import combinations, product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rpgt.aliases import Array
from rpgt.check import Check
from rpgt.display import Displayed
from rpgt.errors import LimitError, ModelError, ModelWarning, listed, raising_at, worded
from rpgt.evaluation import Precision, Value, evaluate, require_no_time
from rpgt.expressions.evaluation import to_float
from rpgt.expressions.names import canonical
from rpgt.expressions.parser import exact
from rpgt.expressions.tree import Expr, Name
from rpgt.model.distributions.family import MustBe
from rpgt.model.model import Model, with_values
from rpgt.model.overrides import matching, stands_for
from rpgt.model.point import Point, time_name
from rpgt.studies.arguments import (
    Names,
    Times,
    fresh_name,
    option,
    times_of,
    with_asked,
    within_reach,
)
from rpgt.studies.break_even.equation import Range
from rpgt.studies.break_even.study import parameter_of, range_of
from rpgt.studies.compare.crossings import Gap
from rpgt.studies.compare.difference import GREATER, ClockSymbol, Difference, Differences

Models = dict[str, Model]
Settings = Mapping[str, object]


class Crossing(NamedTuple):
    """A `value` at which the ranking changes, with the greater model `below` and `above` it."""

    measure: str
    value: float
    below: str
    above: str
    error: float


@dataclass(frozen=True, eq=False)
class Comparison(Displayed):
    """Rival designs side by side, which `compare` returns.

    Attributes
    ----------
    models : The models, by name.
    measures, errors : By model and then measure, its value and error: arrays, with several times.
    time : The times asked for.
    parameter, between : What the crossings are in, a parameter or the time, and any range.
    crossings : Each change of the ranking, in rising order.
    complete : By measure, whether it is proved that there is no other crossing.
    differences : For each measure and pair of models, the formula, and what is proved of it.
    always : By measure, the model that is proved greatest for all positive rates, or None.
    check : How the numbers, the crossings and the formulas were checked.
    notes : What is left out or is not proved, and why.

    Examples
    --------
    >>> found = rpgt.compare(rpgt.example("cold-standby"), "mtsf", cases=[{"d": 5}, {"d": 8}])
    >>> round(found.measures["d=5"]["mtsf"])
    2150
    """

    models: Mapping[str, Model] = field(repr=False)
    measures: Mapping[str, Mapping[str, Value]]
    errors: Mapping[str, Mapping[str, float]] = field(repr=False)
    check: Check
    time: tuple[float, ...] = ()
    parameter: str | None = None
    crossings: tuple[Crossing, ...] = ()
    complete: Mapping[str, bool] = field(default_factory=dict)
    differences: tuple[Difference, ...] = field(default=(), repr=False)
    always: Mapping[str, str | None] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    fixed: tuple[str, ...] = field(default=(), repr=False)
    between: Range | None = field(default=None, repr=False)
    clocks: Mapping[Expr, ClockSymbol] = field(default_factory=dict, repr=False)

    @cached_property
    def curves(self) -> tuple[Array, dict[str, dict[str, Array]]]:
        """Values of the parameter about its crossings, and by model each measure at those."""
        if (name := self.parameter) is None:
            remedy = f"Give {option('parameter')}, or several times with {option('time')}."
            raise ModelError(f"there is nothing to plot the models against. {remedy}")
        models, names, curves = list(self.models.values()), list(self.always), {}
        gaps = [
            Gap(models[0], names[0], name, Fraction(0), sorted(self.time), other=m) for m in models
        ]
        xs = self._values_to_plot(gaps)
        for key, model in self.models.items():
            if gaps[0].in_time:
                found = evaluate(model, {}, names, xs.tolist())
            else:
                found = evaluate(model, {name: xs}, names, self.time, check=(0, len(xs) // 2))
            found.check.insist()
            curves[key] = {n: np.ravel(values).astype(float) for n, values in found.values.items()}
        return xs, curves

    def _values_to_plot(self, gaps: list[Gap]) -> Array:
        marks = [to_float(gaps[0].scale), *(crossing.value for crossing in self.crossings)]
        low, high = min(marks), max(marks)
        low, high = map(to_float, self.between or (low - abs(low) * 0.8, high + abs(high)))
        spaced = np.geomspace if 0 < 100 * low < high else np.linspace
        xs = spaced(low, high, 13 if any(gap.is_costly for gap in gaps) else 81)
        xs = np.unique([*xs, *(mark for mark in marks if low <= mark <= high)])
        if not (valid := [x for x in xs.tolist() if all(gap.is_valid(exact(x)) for gap in gaps)]):
            raise ModelError(f"no value from {low:g} to {high:g} is valid. Choose another range.")
        return np.array(valid)


def compare(
    models: Model | Sequence[Model] | Mapping[str, Model],
    measures: Names = None,
    *,
    cases: Sequence[Settings] | None = None,
    values: Settings | None = None,
    parameter: str | None = None,
    between: Sequence[float] | str | None = None,
    time: Times = None,
) -> Comparison:
    """Compare rival designs. Parameters of one name are the same parameter.

    Parameters
    ----------
    models : Two or more models, as a list or by name; or one model, with `cases`.
    measures : Names or expressions. By default, the chief measures that all the models have.
    cases : Settings for each design, as for `Model.set`. A lone case is compared with the model.
    values : Values to use in each model that has such a name, as for `Model.set`.
    parameter : The parameter in which to find where the ranking changes.
    between : The range (low, high) in which to look. By default, all valid values.
    time : A time; or several, between which the changes of the ranking are then found.

    Examples
    --------
    >>> cases = [{"repair": "deterministic(d)"}, {"repair": "exponential(1/d)"}]
    >>> rpgt.compare(rpgt.example("cold-standby"), "mtsf", cases=cases).always
    {'mtsf': 'repair=exponential(1/d)'}
    """
    rivals, times = _rivals(models, cases or (), values or {}), times_of(time)
    rivals, names = _with_measures(rivals, measures, bool(times))
    unequal = _unequal_values(rivals, names)
    # What the cases set differs on purpose, so those values go into the formulas as numbers.
    fixed = tuple(n for n in unequal if any(stands_for(p, n) for case in cases or () for p in case))
    unequal = {name: given for name, given in unequal.items() if name not in fixed}
    rivals, ends = _sharing_values(rivals, unequal), range_of(between)
    if parameter is not None:
        rivals, parameter = _with_parameter(rivals, names, parameter, times, fixed)
    elif len(set(times)) > 1:
        parameter = time_name(next(iter(rivals.values())))
        ends = ends or (exact(min(times)), exact(max(times)))
        times_of(list(map(to_float, ends)))  # refuses a negative time
    elif ends:
        remedy = f"Give {option('parameter')}."
        raise ModelError(f"{option('between')} is a range of one parameter. {remedy}")
    found = _with_differences(replace(_side_by_side(rivals, names, times), fixed=fixed), names)
    if parameter is not None:
        found = replace(found, parameter=parameter, between=ends)
        found = _with_crossings(found, proofs_apply=not unequal)
    found.check.insist(found)
    return found


def _rivals(
    given: Model | Sequence[Model] | Mapping[str, Model],
    cases: Sequence[Settings],
    values: Settings,
) -> Models:
    """Return the designs by name, with the `values` set in them."""
    models = [given] if isinstance(given, Model) else given
    listing = models.values() if isinstance(models, Mapping) else models
    if not all(isinstance(model, Model) for model in listing):
        raise ModelError("compare takes models. Read each file with rpgt.load.")
    if not all(isinstance(case, Mapping) for case in cases):
        raise ModelError("write the cases as a list, such as cases=[{'d': 5}, {'d': 8}].")
    named = dict(models) if isinstance(models, Mapping) else _named(models)
    if not named or (len(named) == 1) != bool(cases):
        with_cases = worded(command="one file with --case", python="one model with cases=")
        raise ModelError(f"give two or more models to compare, or else {with_cases}.")
    designs: dict[str, tuple[Model, Settings]] = {key: (model, {}) for key, model in named.items()}
    if cases:
        (model,) = named.values()
        made = {"; ".join(f"{n}={v}" for n, v in case.items()): (model, case) for case in cases}
        if len(made) < len(cases) or not all(cases):
            raise ModelError("each case must set something, and differ from the other cases.")
        designs = designs | made if len(cases) == 1 else made
    rivals, used = {}, set[str]()
    for key, (model, case) in designs.items():
        with raising_at(f"case {key}" if case else ""):
            own = _that_apply(values, model, case)
            rivals[key] = model.set({n: v for n, v in own.items() if n not in case} | dict(case))
        used.update(own)
    settable = dict.fromkeys(name for model in rivals.values() for name in _settable(model))
    for pattern in (pattern for pattern in values if pattern not in used):
        matching(pattern, settable)  # no model has it, so this raises the usual error
    return rivals


def _named(models: Sequence[Model]) -> Models:
    """Name the models by their files, their titles or else their order."""
    paths = [model.origin for model in models]
    for names in ([Path(path).stem for path in paths], paths, [model.title for model in models]):
        if all(names) and len(set(names)) == len(names):
            return dict(zip(names, models, strict=True))
    return {f"model {k}": model for k, model in enumerate(models, 1)}


def _settable(model: Model) -> list[str]:
    return [*model.parameters, *model.scope.defined, *model.scope.clocks]


def _that_apply(values: Settings, model: Model, case: Settings) -> dict[str, object]:
    """Return the values of names that the model has, or gains by them or by the `case`."""

    def among(names: Sequence[str]) -> dict[str, object]:
        return {p: value for p, value in values.items() if any(stands_for(p, n) for n in names)}

    changed = with_values(model, {**among(_settable(model)), **case}) if values else model
    return among([*_settable(model), *changed.parameters])


def _with_measures(models: Models, asked: Names, timed: bool) -> tuple[Models, list[str]]:
    """Return the models with the measures asked for, and the names that all give to those."""
    found, lists = {}, []
    for key, model in models.items():
        with raising_at(key):
            found[key], names = with_asked(model, asked)
            if not timed:
                require_no_time(found[key], names)
        lists.append(names)
    if asked and any(names != lists[0] for names in lists):
        raise ModelError("the models name a measure differently. Ask for it as name = expression.")
    chief = [model.definitions.headline() for model in models.values()]
    if timed:
        usual = ("reliability", "availability")
        chief = [[n for n in m.measures if n.rpartition(".")[2] in usual] for m in models.values()]
    if not asked:
        chief = [
            within_reach(m, own, timed=timed) for m, own in zip(models.values(), chief, strict=True)
        ]
    if not (names := lists[0] or [n for n in chief[0] if all(n in each for each in chief)]):
        raise ModelError(f"the models share no measure. Define one with {option('measure')}.")
    return found, names


def _unequal_values(models: Models, names: list[str]) -> dict[str, dict[str, Fraction | None]]:
    """Return each parameter of the measures whose value is not the same in all the models."""
    given: dict[str, dict[str, Fraction | None]] = {}
    for key, model in models.items():
        for name in model.parameters_of(names):
            given.setdefault(name, {})[key] = model.parameters[name]
    return {name: each for name, each in given.items() if len(set(each.values())) > 1}


def _sharing_values(models: Models, unequal: Mapping[str, Mapping[str, Fraction | None]]) -> Models:
    """Give a parameter with no value that of another model, and warn of values that differ."""
    models, clashes = dict(models), []
    for name, given in unequal.items():
        known = {key: value for key, value in given.items() if value is not None}
        for key in given.keys() - known.keys():
            models[key] = with_values(models[key], {name: next(iter(known.values()))})
        if len(set(known.values())) > 1:
            each = listed(f"{to_float(value):.10g} in {key}" for key, value in known.items())
            clashes.append(f"{name} is {each}")
    if clashes:
        doubt = (
            f"{'; '.join(clashes)}. Each model's numbers use its own values, but formulas and "
            "proofs take one name as one parameter. Give it one value with "
            f"{worded(command='--set', python='values=')}, or rename it."
        )
        warnings.warn(doubt, ModelWarning, stacklevel=3)
    return models


def _with_parameter(
    models: Models, names: list[str], pattern: str, times: list[float], of_cases: Sequence[str]
) -> tuple[Models, str]:
    """Return the parameter to vary, and the models, all of which then have it."""
    if len(times) > 1 or (pattern == "t" and all("t" not in m.parameters for m in models.values())):
        both = f"one time and {option('parameter')}, or several times with {option('time')} alone"
        raise ModelError(f"to find where the ranking changes, give {both}.")
    faults, found = [], set()
    for model, measure in product(models.values(), names):
        try:
            found.add(parameter_of(model, measure, pattern))
        except ModelError as error:
            faults.append(error)
    if not found:
        raise faults[0]
    (name, *others), changed = sorted(found), {}
    if others or name in of_cases:
        why = f"{pattern} stands for {listed(sorted(found))}" if others else f"the cases set {name}"
        raise ModelError(f"{why}, so it cannot be varied. Choose another parameter.")
    value = next((m.parameters[name] for m in models.values() if name in m.parameters), None)
    for key, model in models.items():
        if name in model.diagram_parameters:
            with raising_at(key):
                parameter_of(model, names[0], name)
        elif name not in model.parameters:
            if name in model.scope or name in map(canonical, model.measures):
                raise ModelError(f"{key}: {name} is not a parameter here. Rename it in one model.")
            model = model.with_measures({fresh_name(model, ""): name})
            model = with_values(model, {} if value is None else {name: value})
        changed[key] = model
    return changed, name


def _side_by_side(models: Models, names: list[str], times: list[float]) -> Comparison:
    """Return the measures of each model. One that lacks a value or a distribution gives NaN."""
    measures, errors, check, notes = {}, {}, Check(), []
    for key, model in models.items():
        unset = {
            n: [p for p in model.parameters_of([n]) if model.parameters[p] is None] for n in names
        }
        known = [name for name in names if not unset[name] and not model.general_clocks]
        if lacking := [name for name in names if name not in known]:
            causes = dict.fromkeys([*model.general_clocks, *(p for n in names for p in unset[n])])
            notes.append(
                f"In {key} there is no number for {listed(lacking)}: {listed(causes)} is not given."
            )
        blank = np.full(len(times), math.nan) if len(times) > 1 else math.nan
        measures[key], errors[key] = dict.fromkeys(names, blank), dict.fromkeys(names, 0.0)
        if known:
            # With exponential times a tiny probability keeps its digits, as its noise shows.
            by_noise = len(times) == 1 and not model.clocks
            found = evaluate(model, {}, known, times, precision=Precision(with_noise=by_noise))
            check |= found.check
            for name in known:
                values = np.array(list(map(to_float, np.ravel(found.values[name]))))
                measures[key][name] = values if len(times) > 1 else values.item()
                timed = not model.definitions.is_timeless(name) or times
                error = (found.check.time_error or 0.0) if timed and not by_noise else 0.0
                errors[key][name] = max(error, float(np.max(found.errors.get(name, 0.0))))
    return Comparison(models, measures, errors, check, tuple(times), notes=tuple(notes))


def _with_differences(found: Comparison, names: list[str]) -> Comparison:
    """Add the formula of each difference in the steady state, and what is proved of it."""

    def is_steady(name: str) -> bool:
        each = [model.definitions for model in found.models.values()]
        return all(d.is_timeless(name) and not (found.time and d.varies(name)) for d in each)

    always: dict[str, str | None] = dict.fromkeys(names)
    if not (steady := list(filter(is_steady, names))):
        return replace(found, always=always)
    if not all(model.is_listed for model in found.models.values()):
        note = "The differences have no formula, as the states of a large plant are not listed."
        return replace(found, always=always, notes=(*found.notes, note))
    derived, differences = Differences(found.models, steady, found.fixed), []
    lacking: dict[str, dict[str, None]] = {}
    for name in steady:
        for pair in combinations(found.models, 2):
            try:
                differences.append(derived.between(name, *pair))
            except LimitError as error:
                lacking.setdefault(str(error), {})[name] = None
        winners = [d.first for d in differences if d.measure == name and d.proved == GREATER]
        always[name] = next((w for w in winners if winners.count(w) == len(found.models) - 1), None)
    notes = (f"The difference in {listed(n)} has no formula: {why}." for why, n in lacking.items())
    found = replace(found, check=found.check | derived.check, notes=(*found.notes, *notes))
    return replace(found, differences=tuple(differences), always=always, clocks=derived.clocks)


def _with_crossings(found: Comparison, *, proofs_apply: bool) -> Comparison:
    """Add each point at which one model overtakes another."""
    assert found.parameter is not None
    models, check, crossings = found.models, found.check, []
    complete = dict.fromkeys(found.always, True)
    doubts: dict[str, dict[str, None]] = {}
    proved = [(d.measure, {d.first, d.second}) for d in found.differences if d.proved]
    # A search takes many points at once if its first model allows, so that is the slower one.
    sizes = {k: len(m.states) if m.is_listed else math.inf for k, m in models.items()}
    keys = sorted(models, key=lambda k: (not models[k].clocks, -sizes[k]))
    for name, pair in product(found.always, combinations(keys, 2)):
        one, other = (models[key] for key in pair)
        gap = Gap(one, name, found.parameter, Fraction(0), sorted(found.time), other=other)
        if proofs_apply and (name, set(pair)) in proved and _is_covered(gap):
            continue
        changes = gap.changes(found.between)
        check |= replace(changes.check, points=0)
        for value, error, sign in changes.points:
            above, below = pair if sign > 0 else pair[::-1]
            crossings.append(Crossing(name, value, below, above, error))
        if changes.doubt:
            complete[name] = False
            doubts.setdefault(changes.doubt, {})[name] = None
    missed = "For {}, a change of the ranking may have been missed: {}."
    notes = (*found.notes, *(missed.format(listed(names), why) for why, names in doubts.items()))
    crossings.sort(key=lambda crossing: crossing.value)
    return replace(found, crossings=tuple(crossings), complete=complete, check=check, notes=notes)


def _is_covered(gap: Gap) -> bool:
    """Return whether a proof for all positive rates covers the whole range of the parameter."""
    for model in (gap.model, gap.other):
        values = [model.parameters[name] for name in model.parameters_of([gap.measure])]
        if not all(v and v > 0 for v in values) or Point(model).vanishing:
            return False
    needs = (need for model in (gap.model, gap.other) for need in model.requirements)
    return any(n.expr == Name(gap.parameter) and n.must_be == MustBe.NOT_NEGATIVE for n in needs)
