"""The studies of a paper's results: those of [[results]], and those that stand in for them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from rpgt.aliases import Array
from rpgt.errors import Faults, LimitError, ModelError, located
from rpgt.expressions.evaluation import to_float
from rpgt.expressions.tree import Expr, Name, Text, names_in, walk
from rpgt.model.model import Model, build, with_values
from rpgt.model.overrides import matching
from rpgt.model.plant.description import SHOCKS, Unit
from rpgt.model.point import Point, time_name
from rpgt.model.results import Entry
from rpgt.model.sections import Keys, named_tables, table_at
from rpgt.studies.break_even.study import BreakEven, break_even
from rpgt.studies.compare.study import Comparison, compare
from rpgt.studies.each import Rows
from rpgt.studies.grid import Axis, by_like_values, with_rows
from rpgt.studies.optimise.study import Optimum, optimise
from rpgt.studies.sensitivity.study import Sensitivity, sensitivity
from rpgt.studies.sweep import Sweep, sweep

Result = Sweep | BreakEven | Optimum | Rows[BreakEven | Optimum] | Sensitivity | Comparison
_MULTIPLES = [Fraction(k, 4) for k in range(2, 7)]
# These are their own reciprocals, so a unit ranks alike whether it is given by rates or by times.
_BOTH_WAYS = [Fraction(k, 20) for k in (10, 16, 20, 25, 40)]
_NO_SCALES = ("shape", "sigma", "mu")
_ROUNDING = 1e-12


@contextmanager
def at_entry(entry: Entry, model: Model) -> Iterator[None]:
    """Name the entry in any error that the block raises."""
    try:
        yield
    except ModelError as error:
        faults = Faults(model.origin)
        for fault in map(located, error.faults):
            faults.add(entry.place, fault.reworded(fault.removeprefix(f"{model.origin}: ")))
        faults.raise_any()
    except LimitError as error:
        raise LimitError(located(entry.place, str(error), origin=model.origin)) from None


def result_of(entry: Entry, model: Model, usual: Sequence[str]) -> Result:
    """Run an entry's study as its command would. `usual` are the measures if it names none."""
    model = with_values(model, entry.set)
    model = model.phase(entry.phase) if entry.phase else model
    if not entry.time and time_name(model) not in entry.vary:  # others have their own section
        usual = [n for n in usual if n not in model.measures or model.definitions.is_timeless(n)]
    measures, time = entry.measure or usual or None, entry.time
    if entry.study == "sweep":
        if time and time_name(model) in entry.vary:
            raise ModelError("the times are given twice, in vary and in time. Keep one.")
        vary = {**({time_name(model): time} if time else {}), **entry.vary}
        singly = entry.one_at_a_time
        return sweep(model, vary, measures=measures, one_at_a_time=singly, layout=entry.layout)
    if entry.study == "sensitivity":
        return sensitivity(model, measures, parameters=entry.parameter, time=time)
    if entry.study == "optimise":
        goal = {"minimise": entry.minimise, "maximise": entry.maximise}
        each, constraints = entry.each, entry.subject_to
        return optimise(model, entry.vary, **goal, subject_to=constraints, time=time, each=each)
    name, between, cases = next(iter(entry.parameter), None), entry.between, entry.case
    if entry.study == "compare":
        return compare(model, measures, cases=cases, parameter=name, between=between, time=time)
    equation = model, next(iter(entry.measure), "profit"), str(name)
    return break_even(*equation, target=entry.target, between=between, time=time, each=entry.each)


class Lines(NamedTuple):
    """A measure along one axis of a sweep: a row for each choice of the other axes' values."""

    axis: Axis
    values: Array
    noise: Array
    """How far each value may be from the true one."""

    def steps(self) -> set[tuple[int, ...]]:
        """Return each row's steps as the axis increases: 1 up, -1 down, 0 lost in the noise."""
        _, order = np.unique(self.axis.values, return_index=True)
        values, noise = self.values[:, order], self.noise[:, order]
        with np.errstate(invalid="ignore"):  # ∞ − ∞ is no step
            change = np.diff(values)
            signs = np.where(abs(change) > noise[:, 1:] + noise[:, :-1], np.sign(change), 0)
        return set(map(tuple, signs.astype(int).tolist()))

    def is_level(self) -> bool:
        """Return whether the values of each row are all within their noise of one another."""
        return bool(((self.values - self.noise).max(1) <= (self.values + self.noise).min(1)).all())

    def leader(self, sign: int) -> int | None:
        """Return the column that is clearly greatest in every row, or least if `sign` is -1."""
        values = sign * self.values
        first = int(values[0].argmax())
        others = np.delete(values + self.noise, first, axis=1).max(1)
        return first if ((values - self.noise)[:, first] > others).all() else None


def lines_of(found: Sweep, measure: str, *, after_0: bool = False) -> Iterator[Lines]:
    """Yield a measure along each axis that has several values. `after_0` leaves out time 0.

    Time comes last, and only once, however many names vary one at a time.
    """
    values, timed = found[measure], []
    noise = found.errors_of(measure) + _ROUNDING * np.where(np.isfinite(values), abs(values), 0)
    for grid, rows in with_rows(found.grids):
        both = np.stack([values[rows], noise[rows]]).reshape(2, *map(len, grid.axes))
        last = grid.axes[-1]
        for k, axis in enumerate(grid.axes):
            if len(set(axis.values.tolist())) > 1:
                late = after_0 and last.is_time and not axis.is_time
                chosen = both[..., last.values > 0] if late else both
                along = np.moveaxis(chosen, k + 1, -1).reshape(2, -1, len(axis))
                if axis.is_time:
                    timed.append(along)
                else:
                    yield Lines(axis, *along)
    if timed:
        yield Lines(last, *np.concatenate(timed, axis=1))


def moving(found: Sweep) -> list[str]:
    """Return the measures that change by more than their noise."""
    return [n for n in found.measures if not all(each.is_level() for each in lines_of(found, n))]


def with_like_values(found: Sweep) -> list[Sweep]:
    """Split a steady-state sweep of one name at a time into the names that take the same values."""
    if found.varied is None or len(found.grids[0].axes) > 1:
        return [found]
    parts = []
    for grids in by_like_values(found.grids):
        rows = np.isin(found.varied, [grid.varied for grid in grids])
        inputs, measures, errors = (
            {name: column[rows] for name, column in columns.items()}
            for columns in (found.parameters, found.measures, found._errors)
        )
        part = replace(found, parameters=inputs, measures=measures, _errors=errors)
        parts.append(replace(part, varied=found.varied[rows], grids=grids))
    return parts


def values_around(
    model: Model, names: Sequence[str], multiples: Sequence[Fraction] = _MULTIPLES
) -> dict[str, list[float]]:
    """Return these multiples of each name's own value, where they are valid."""
    found: dict[str, list[float]] = {}
    for name in names:
        members = matching(name, model.parameters)
        for value in (m * (model.parameters[members[0]] or 0) for m in multiples):
            with suppress(ModelError):
                Point(model, dict.fromkeys(members, value)).checked()
                found.setdefault(name, []).append(to_float(value))
    return {name: values for name, values in found.items() if len(set(values)) > 1}


def two_way(
    model: Model,
    names: Sequence[str],
    measures: Sequence[str],
    multiples: Sequence[Fraction] = _MULTIPLES,
) -> Sweep | None:
    """Return the measures round the values of two names, or None if some pair is not valid."""
    if len(vary := values_around(model, names, multiples)) == 2:
        with suppress(ModelError):
            return sweep(model, vary, measures=measures, layout="matrix")
    return None


def leading_pair(singly: Sweep) -> list[str]:
    """Return the parameter that harms the system most as it increases, and the one that helps most.

    These are usually a failure rate and a repair rate. A family such as λ₁, λ₂, λ₃ goes as one if
    its members are equal and none acts against the others. With nothing that helps, as where there
    is no repair, the two that harm most are returned.
    """
    # A mission's reliability comes last, since it would choose a phase's duration and not a rate.
    order = {"availability": -1, "mission_reliability": 1}
    measure = min(moving(singly) or singly.measures, key=lambda name: order.get(name, 0))
    effects: dict[str, float] = {}
    for axis, (values,), (noise,) in lines_of(singly, measure):
        change = float(values[-1]) - float(values[0])
        effects[axis.label] = change if abs(change) > noise[0] + noise[-1] else 0.0
    effects = _by_family(singly.model.parameters, effects)
    ranked = sorted(filter(effects.get, effects), key=effects.__getitem__)
    return [*ranked[:1], *ranked[1:][-1:]] if ranked and effects[ranked[-1]] > 0 else ranked[:2]


def _by_family(values: Mapping[str, object], effects: Mapping[str, float]) -> dict[str, float]:
    found: dict[str, float] = {}
    for name, effect in effects.items():
        stem, _, index = name.partition("_")
        family = [other for other in values if other.startswith(f"{stem}_")]
        signs = {np.sign(effects.get(other, 0)) for other in family} - {0}
        alike = len({values[other] for other in family}) == 1 and len(signs) < 2
        key = f"{stem}_*" if index.isdecimal() and len(family) > 1 and alike else name
        found[key] = found.get(key, 0) + effect
    return found


class Subsystem(NamedTuple):
    """The availability as the failures and the repairs of some units of a plant vary."""

    units: tuple[str, ...]
    matrix: Sweep
    by_failures: float
    by_repairs: float
    """How far the availability moves over the range of one parameter, with the other at its own."""
    error: float


def subsystems(model: Model) -> list[Subsystem]:
    """Return a failure-by-repair matrix for each unit that has such parameters, with its effects.

    Units with the same two parameters share a matrix. Any other parameter that is shared would
    change more than its subsystem, and so gives none. The first is where repairs matter most.
    """
    model = _with_own_rates(model)
    units = model.plant.units if model.plant else ()
    groups: dict[tuple[str | None, ...], list[Unit]] = {}
    for unit in units:
        own = tuple(_parameter_of(model, unit, works) for works in (True, False))
        groups.setdefault(own, []).append(unit)
    found = []
    for pair, members in groups.items():
        names = [name for name in pair if name and name not in _used_beside(model, members)]
        if matrix := two_way(model, names, ["availability"], _BOTH_WAYS):
            table = matrix["availability"].reshape(matrix.shape)
            i, j = (
                abs(axis.values - to_float(model.parameters[axis.label] or 0)).argmin()
                for axis in matrix.grids[0].axes
            )
            effects = float(np.ptp(table[:, j])), float(np.ptp(table[i]))
            error = 2 * max(matrix.errors_of("availability").max(), _ROUNDING)
            found.append(Subsystem(tuple(u.name for u in members), matrix, *effects, error))
    return sorted(found, key=lambda each: -each.by_repairs)


def _with_own_rates(model: Model) -> Model:
    """Return the same plant, with a new parameter for each plain rate that has none to itself."""
    units, values = named_tables(model.source, "units"), dict[str, float]()
    for unit, key in zip(model.plant.units if model.plant else (), list(units), strict=True):
        for each in () if unit.has_own_diagram else unit.transitions:
            names = set(names_in(each.rate))
            is_own = isinstance(each.rate, Name) and names.isdisjoint(_used_beside(model, [unit]))
            has_counts = any(isinstance(node, Text) for node in walk(each.rate))
            if not (is_own or has_counts) and names <= model.parameters.keys():
                stem = "lambda" if each.key == "fails" else "mu"
                name = f"{stem}_{unit.symbol}"
                while name in model.scope or name in (*model.parameters, *model.measures, *values):
                    name += "0"
                values[name] = Point(model).machine(each.rate).real
                units[key] = {**units[key], str(each.key): name}
    source = {k: v for k, v in model.source.items() if k not in (*Keys.ABOUT_NAMES, "results")}
    source |= {"units": units, "parameters": {**table_at(source, "parameters"), **values}}
    return build(source, model.origin, model.max_states) if values else model


def _used_beside(model: Model, members: Sequence[Unit]) -> list[str]:
    """Return the parameters of the plant's other units."""
    others = [unit for unit in (model.plant.units if model.plant else ()) if unit not in members]
    rates = [each.rate for unit in others for each in unit.transitions]
    return _parameters_in(model, rates + [getattr(u, key) for u in others for key in SHOCKS])


def _parameter_of(model: Model, unit: Unit, works: bool) -> str | None:
    """Return the one parameter of a unit's failures, or if not `works` of its repairs."""
    states = unit.states
    crossing = (t for t in unit.transitions if states[t.source].works != states[t.target].works)
    names = _parameters_in(model, [t.rate for t in crossing if states[t.source].works == works])
    return names[0] if len(names) == 1 else None


def _parameters_in(model: Model, rates: Sequence[Expr]) -> list[str]:
    """Return the parameters in these rates, and those that give their clocks a scale."""
    scope = model.scope
    names = names_in(*rates)
    for clock in (scope.clocks[name] for name in names if name in scope.clocks):
        arguments = zip(clock.family.arguments, clock.arguments, strict=True)
        names = [*names, *names_in(*(e for key, e in arguments if key not in _NO_SCALES))]
    return [name for name in dict.fromkeys(names) if name in model.parameters]
