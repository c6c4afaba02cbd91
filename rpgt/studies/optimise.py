"""The best values of whole-number constants and bounded parameters, under constraints."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy

from rpgt import limits
from rpgt.aliases import Array, Progress
from rpgt.display import Displayed
from rpgt.errors import LimitError, ModelError, listed, quoted, worded
from rpgt.expressions.parser import one_number, parse
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import Call
from rpgt.methods.check import Check
from rpgt.model.model import Model
from rpgt.model.overrides import matching
from rpgt.studies.arguments import command, fresh_name, option, times_of, with_asked
from rpgt.studies.grid import Vary, time_name
from rpgt.studies.tabulate import Columns, Tabulator
from rpgt.studies.values import listed_out, values_of


@dataclass(frozen=True, eq=False)
class Optimum(Displayed):
    """An optimum is what `optimise` returns.

    Attributes
    ----------
    measure : The name of the measure that was optimised.
    maximised : Whether it was maximised.
    feasible : Whether any point tried meets the constraints.
    best : The best point or, if none is feasible, the one that comes nearest.
    value : The measure at that point.
    constraints : The left side of each constraint at that point.
    on_bounds : The names whose best value is at an end of their range.
    check : How the values at that point were checked.
    notes : Which combinations were passed over.

    Examples
    --------
    >>> rpgt.optimise(rpgt.example("feed-plant"), {"w_4": [1, 2]}, minimise="busy").on_bounds
    ('w_4',)
    """

    model: Model = field(repr=False)
    measure: str
    maximised: bool
    feasible: bool
    best: Mapping[str, float]
    value: float
    constraints: Mapping[str, float]
    on_bounds: tuple[str, ...]
    check: Check
    notes: tuple[str, ...] = ()


class _Constraint(NamedTuple):
    text: str
    left: str
    sign: str
    right: str

    def slack(self, values: Columns) -> Array:
        with np.errstate(invalid="ignore"):
            gap = values[self.left] - values[self.right]
        return gap if ">" in self.sign else -gap


class _Trial(NamedTuple):
    """A point that was tried. The least shortfall is best, and then the least cost."""

    shortfall: float
    cost: float
    point: dict[str, float]


def optimise(
    model: Model,
    vary: Vary,
    *,
    minimise: str | None = None,
    maximise: str | None = None,
    subject_to: Sequence[str] | str = (),
    time: float | str | None = None,
    progress: Progress | None = None,
) -> Optimum:
    """Find the best values. Ranges are scanned and polished, which can miss a narrow optimum.

    Parameters
    ----------
    model : The model to optimise.
    vary : By parameter or constant, a list of values to try, or a tuple (low, high) to search.
    minimise, maximise : A measure or an expression. Give one of the two.
    subject_to : Constraints, such as "availability >= 0.999".
    time : The one time at which to take the measures.
    progress : Called with the number of combinations done, and their total.

    Examples
    --------
    >>> rpgt.optimise(rpgt.example("feed-plant"), {"w_4": (0.5, 2)}, maximise="availability").best
    {'w_4': 2.0}
    """
    if (minimise is None) == (maximise is None):
        raise ModelError(f"name one measure, to {option('minimise')} or to {option('maximise')}.")
    model, (measure,) = with_asked(model, minimise or maximise)
    model, constraints = _constraints(model, subject_to)
    choices, ranges = _freedoms(model, vary)
    if len(times := times_of(time)) > 1:
        raise ModelError("give one time to optimise at.")
    at = {time_name(model): times[0]} if times else {}
    names = dict.fromkeys([measure, *(side for c in constraints for side in (c.left, c.right))])
    tabulator = Tabulator(model, list(names))
    search = _Search(tabulator, measure, -1 if maximise else 1, constraints, ranges)
    trials, faults, count = [], [], math.prod(map(len, choices.values()))
    if count > (most := limits.DIAGRAMS):
        fault = f"{count:,} combinations are more than the limit of {most:,}."
        raise LimitError(f"{fault} Narrow the ranges.")
    for done, values in enumerate(product(*choices.values()), 1):
        try:
            trials.append(search.best(dict(zip(choices, values, strict=True)) | at))
        except ModelError as error:
            faults.append(error)
        if progress:
            progress(done, count)
    if not trials:
        raise faults[0]
    best = min(trials, key=lambda trial: trial[:2])
    found, check = tabulator.at(best.point, checked=True)
    check.insist()
    if math.isnan(value := found[measure]):
        solve = command("solve")
        raise ModelError(f"{measure} is undefined at every point tried. See why with {solve}.")
    ends = {name: (min(v), max(v)) for name, v in (choices | ranges).items()}
    bounds = tuple(n for n, (a, b) in ends.items() if a < b and best.point[n] in (a, b))
    notes: tuple[str, ...] = ()
    if faults:
        passed = f"{len(faults)} of {count} combinations make no valid model, and were passed over"
        notes = (f"{passed}: {faults[0].faults[0]}",)
    point = {n: int(v) if n in model.constants else v for n, v in best.point.items() if n not in at}
    sides = {c.text: found[c.left] for c in constraints}
    maximised, feasible = bool(maximise), not best.shortfall
    return Optimum(model, measure, maximised, feasible, point, value, sides, bounds, check, notes)


def _constraints(model: Model, texts: Sequence[str] | str) -> tuple[Model, list[_Constraint]]:
    """Read the constraints, and add each side of each to the model as a measure."""
    found = []
    for text in [texts] if isinstance(texts, str) else texts:
        expr = parse(text)
        tests = expr.arguments if isinstance(expr, Call) and expr.function == "and" else (expr,)
        for test in tests:
            if not isinstance(test, Call) or test.function not in ("<", "<=", ">", ">="):
                example = "'availability >= 0.999'"
                raise ModelError(f"{quoted(text)} is not a constraint. Write one like {example}.")
            sides = []
            for side in map(grammar, test.arguments[:2]):
                sides.append(fresh_name(model, side))
                model = model.with_measures({sides[-1]: side})
            found.append(_Constraint(grammar(test), sides[0], test.function, sides[1]))
    return model, found


def _freedoms(model: Model, vary: Vary) -> tuple[dict[str, list[float]], dict[str, list[float]]]:
    """Sort the names into those with values to try, and those with a (low, high) to search."""
    choices, ranges = {}, {}
    for pattern, given in vary.items():
        ends = tuple(given.split(":")) if isinstance(given, str) else given
        for name in matching(pattern, [*model.parameters, *model.constants]):
            values: object = given
            if isinstance(ends, tuple) and len(ends) == 2:
                low, high = map(one_number, ends)
                if low > high:
                    form = worded(command="low:high", python="(low, high)")
                    raise ModelError(f"the range of {name} runs backwards. Write {form}.")
                if low < high and name not in model.constants:
                    ranges[name] = listed_out(values_of([low, high])).tolist()
                    continue
                values = f"{low}..{high}" if low < high else [low]
            choices[name] = listed_out(values_of(values), limits.DIAGRAMS).tolist()
    if not choices and not ranges:
        free = listed([*model.constants, *model.parameters])
        raise ModelError(f"nothing is free to change. Add {option('vary')} for one of {free}.")
    return choices, ranges


@dataclass
class _Search:
    """Ranges are mapped to the unit cube, by logarithms where they span decades."""

    tabulator: Tabulator
    measure: str
    sign: int
    constraints: list[_Constraint]
    ranges: Mapping[str, Sequence[float]]

    def _columns(self, fixed: Mapping[str, float], cube: Array) -> dict[str, Array]:
        columns = {name: np.full(len(cube), value) for name, value in fixed.items()}
        for (name, (low, high)), u in zip(self.ranges.items(), cube.T, strict=True):
            inside = low * (high / low) ** u if high > 30 * low > 0 else low + (high - low) * u
            inside = high * np.expm1(16 * u) / np.expm1(16) if low == 0 else inside
            columns[name] = np.where(u < 1e-9, low, np.where(u > 1 - 1e-9, high, inside))
        return columns

    def _scores(self, fixed: Mapping[str, float], cube: Array) -> Array:
        """Each point has a row: its cost, and then the slack of each constraint."""
        values = self.tabulator(self._columns(fixed, cube))[0]
        slacks = [constraint.slack(values) for constraint in self.constraints]
        return np.column_stack([self.sign * values[self.measure], *slacks])

    def _trials(self, fixed: Mapping[str, float], cube: Array, scores: Array) -> list[_Trial]:
        strict = np.array([len(c.sign) == 1 for c in self.constraints], bool)
        slack = np.where(np.isnan(scores[:, 1:]), -np.inf, scores[:, 1:])
        shortfalls = (np.maximum(-slack, 0) + 1e-300 * (strict & (slack == 0))).sum(axis=1)
        shortfalls[np.isnan(scores[:, 0])] = np.inf
        columns = self._columns(fixed, cube)
        points = [{name: c[k].item() for name, c in columns.items()} for k in range(len(cube))]
        return list(map(_Trial, shortfalls, scores[:, 0], points))

    def best(self, fixed: Mapping[str, float]) -> _Trial:
        cube = _scan(len(self.ranges), self.tabulator.is_quick(self.ranges) and "t" not in fixed)
        scores = self._scores(fixed, cube)
        trials = self._trials(fixed, cube, scores)
        starts = sorted(range(len(cube)), key=lambda k: trials[k][:2])[:2] if self.ranges else []
        for k in starts:
            if np.isfinite(scores[k]).all():
                polished = self._polished(fixed, cube[k], scores)
                trials += self._trials(fixed, polished, self._scores(fixed, polished))
        return min(trials, key=lambda trial: trial[:2])

    def _polished(self, fixed: Mapping[str, float], start: Array, scan: Array) -> Array:
        finite = scan[np.isfinite(scan).all(axis=1)]
        spread = np.median(abs(finite - np.median(finite, axis=0)), axis=0) + 1e-300
        known: dict[bytes, tuple[Array, Array]] = {}

        def local(u: Array) -> tuple[Array, Array]:
            """The scaled scores at u and their slopes, from one small batch of points."""
            if u.tobytes() not in known:
                above, below = (np.clip(u + side * 1e-6 * np.eye(len(u)), 0, 1) for side in (1, -1))
                scores = self._scores(fixed, np.vstack([np.clip(u, 0, 1), above, below]))
                scores = np.nan_to_num(scores / spread, posinf=1e100, neginf=-1e100)
                rises = scores[1 : len(u) + 1] - scores[len(u) + 1 :]
                known[u.tobytes()] = scores[0], (rises / np.diag(above - below)[:, None]).T
            return known[u.tobytes()]

        # The margin lands the answer on the right side of a constraint that binds.
        inside = {"fun": lambda u: local(u)[0][1:] - 1e-9, "jac": lambda u: local(u)[1][1:]}
        result = scipy.optimize.minimize(
            lambda u: local(u)[0][0],
            start,
            jac=lambda u: local(u)[1][0].copy(),
            method="SLSQP",
            bounds=[(0, 1)] * len(start),
            constraints=[{"type": "ineq", **inside}] if self.constraints else [],
            options={"ftol": 1e-14, "maxiter": 100},
        )
        return np.array([np.clip(np.nan_to_num(result.x), 0, 1)])


def _scan(dimensions: int, quick: bool) -> Array:
    """Spread points over the unit cube, with its two far corners among them."""
    count = (256 if quick else 16) * dimensions
    if dimensions < 2:
        return np.linspace(0, 1, count + 1)[:, None][:, :dimensions]
    halton = scipy.stats.qmc.Halton(dimensions, scramble=False)
    return np.vstack([halton.random(count), np.ones(dimensions)])
