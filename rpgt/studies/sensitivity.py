"""Derivatives by the complex step: f(θ + ih) carries h·f′(θ), with nothing subtracted."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np

from rpgt.aliases import Array, Progress
from rpgt.display import Displayed
from rpgt.errors import ModelError, listed
from rpgt.expressions.evaluation import Number, Scalars, to_float
from rpgt.expressions.tree import is_irrational, names_in, walk
from rpgt.methods.check import Check
from rpgt.methods.solver import Solver
from rpgt.model.model import Model
from rpgt.model.overrides import matching
from rpgt.model.point import Point, checked_point
from rpgt.studies.arguments import Names, Times, command, times_of, with_asked

_Value = Any  # a float, or an array if there are times; a union would make every reader check
_STEP = Fraction(1, 10**20)
_DIFFERENCE = Fraction(1, 500)


@dataclass(frozen=True, eq=False)
class Sensitivity(Displayed):
    """A sensitivity is what `sensitivity` returns. With times, each number is an array.

    Attributes
    ----------
    time : The times, or None for the long run.
    measures : The value of each measure m.
    derivatives : ∂m/∂θ, by measure and then parameter θ, the most influential first.
    relative : (θ/m)·∂m/∂θ, in the same order.
    check : How the values were checked.
    notes : Why a derivative is missing or imprecise.

    Examples
    --------
    >>> round(rpgt.sensitivity(rpgt.example("feed-plant")).relative["mtsf"]["lambda_4"], 9)
    -0.5
    """

    model: Model = field(repr=False)
    time: "Array | None"
    measures: Mapping[str, _Value]
    derivatives: Mapping[str, Mapping[str, _Value]]
    relative: Mapping[str, Mapping[str, _Value]]
    check: Check
    notes: tuple[str, ...] = ()


def sensitivity(
    model: Model,
    measures: Names = None,
    *,
    parameters: Names = None,
    time: Times = None,
    progress: Progress | None = None,
) -> Sensitivity:
    """Find how each measure responds to each parameter, in the long run or at given times.

    Parameters
    ----------
    model : The model, at whose values the derivatives are taken.
    measures : Names or expressions. By default, availability and MTSF or reliability.
    parameters : Names or patterns. By default, all that a measure depends on.
    time : A time or times, as for `solve`.
    progress : Called with the number of parameters done, and their total.

    Examples
    --------
    >>> rpgt.sensitivity(rpgt.example("feed-plant"), "mtsf", parameters="lambda_4").derivatives
    {'mtsf': {'lambda_4': -25.0}}
    """
    model, names = with_asked(model, measures)
    times = times_of(time)
    usual = ("reliability", "availability") if times else ("mtsf", "availability")
    whole = usual if times else (*usual, "mission_reliability")
    names = names or [n for n in model.measures if n in whole or n.rpartition(".")[2] in usual]
    study = _Study(Solver(model), names, times)
    chosen = study.parameters([parameters] if isinstance(parameters, str) else parameters or ())
    if not chosen and not study.notes:
        remedy = "Write a name in place of a rate, and give it a value."
        raise ModelError(f"the model has no parameters. {remedy}")
    slopes = {}
    for done, parameter in enumerate(chosen, 1):
        slopes[parameter] = study.slopes(parameter)
        if progress:
            progress(done, len(chosen))
    sizes = {p: to_float(study.point.values[p]) for p in chosen}
    derivatives, relative = {}, {}
    for name in names:
        own = [p for p in chosen if parameters or p in model.parameters_of([name])]
        with np.errstate(all="ignore"):
            shares = {p: slopes[p][name] * sizes[p] / study.values[name] + 0.0 for p in own}
        own.sort(key=lambda p: -round(float(np.nan_to_num(abs(shares[p])).max()), 12))
        derivatives[name] = {p: study.shaped(slopes[p][name]) for p in own}
        relative[name] = {p: study.shaped(shares[p]) for p in own}
    values = {name: study.shaped(value) for name, value in study.values.items()}
    at, notes = np.array(times) if times else None, tuple(dict.fromkeys(study.notes))
    return Sensitivity(model, at, values, derivatives, relative, study.check, notes)


class _Study:
    def __init__(self, solver: Solver, names: list[str], times: list[float]) -> None:
        self._solver, self._names, self._times = solver, names, times
        self._model = model = solver.model
        self.notes: list[str] = []
        self.point = checked_point(model, {}, names, Scalars(80))
        self.check = Check()
        found = self._evaluate(self.point, names)
        self.values = {name: np.array(list(map(to_float, value))) for name, value in found.items()}
        if not times:
            self.check |= solver.cross_check(self.point, {n: v[0] for n, v in found.items()})
            self.check.insist()
        clocked, measures = bool(model.running_clocks), model.definitions
        timed = [n for n in names if not measures.is_timeless(n) or (times and measures.varies(n))]
        exprs = [*(need.expr for need in model.requirements), *measures.definitions.values()]
        # A function such as min or a root can give a corner or an infinite slope.
        self._may_kink = clocked or any(is_irrational(node) for e in exprs for node in walk(e))
        self._by_difference = timed if clocked else []
        if self._by_difference:
            self.notes.append(
                f"{listed(self._by_difference)} comes from a numerical inversion with general "
                "laws, so its derivatives are central differences, good to about 1e-6 where the "
                "curve is smooth."
            )

    def shaped(self, values: Array) -> _Value:
        return values if self._times else values.item()

    def parameters(self, patterns: Sequence[str]) -> list[str]:
        model, values = self._model, self.point.values
        if whole := [pattern for pattern in patterns if pattern in model.constants]:
            use = command("sweep")
            raise ModelError(f"{whole[0]} is a whole number, and has no derivative. Use {use}.")
        names = [name for pattern in patterns for name in matching(pattern, model.parameters)]
        names = names or list(model.parameters_of(self._names))
        tied = names_in(*(total for diagram in model.diagrams for total in diagram.unit_sums))
        if left := [name for name in names if name in tied]:
            why = "cannot change alone, as branches add up to 1. Write them as p and 1 - p."
            self.notes.append(f"{listed(left)} {why}")
        return [n for n in dict.fromkeys(names) if n not in tied and values[n] is not None]

    def _evaluate(self, point: Point, names: list[str]) -> Mapping[str, Sequence[Number]]:
        solver, times = self._solver, self._times
        found = solver.over_time(point, names, times) if times else solver.long_run(point, names)
        # A residual at a complex point would say nothing of the derivative.
        own = point is self.point
        self.check |= found.check if own else Check(time_error=found.check.time_error)
        return {name: np.asarray(value).ravel().tolist() for name, value in found.measures.items()}

    def slopes(self, parameter: str) -> dict[str, Array]:
        stepped = [name for name in self._names if name not in self._by_difference]
        found = self._complex_step(parameter, stepped) if stepped else {}
        found |= self._difference(parameter, self._by_difference) if self._by_difference else {}
        why = f"has no derivative in {parameter} here: it is not finite, or it jumps."
        self.notes += [f"{name} {why}" for name, slope in found.items() if np.isnan(slope).any()]
        return found

    def _complex_step(self, parameter: str, names: list[str]) -> dict[str, Array]:
        value = self.point.values[parameter] or Fraction(0)
        found = self._stepped(parameter, names, _STEP * (abs(value) or 1))
        if value and not self._may_kink:
            return found
        # A second step, to the other side or at 0 a longer one, shows a kink or an infinite slope.
        again = self._stepped(parameter, names, _STEP * (-abs(value) or 4))
        for name, slope in found.items():
            size = abs(self.values[name]) / float(abs(value) or 1)
            with np.errstate(invalid="ignore"):
                same = abs(slope - again[name]) <= 1e-7 * abs(slope) + 1e-10 * size
            found[name] = np.where(same, slope, math.nan)
        return found

    def _stepped(self, parameter: str, names: list[str], length: Fraction) -> dict[str, Array]:
        scalars = self.point.scalars
        value, step = scalars.rounded(self.point.values[parameter]), scalars.rounded(length)
        nudged = Point(self._model, {parameter: scalars.mp.mpc(value, step)}, scalars)
        found = {}
        for name, results in self._evaluate(nudged, names).items():
            results = [scalars.rounded(result) for result in results]
            slopes = np.array([to_float(result.imag / step) for result in results])
            here, there = self.values[name], np.array([to_float(r.real) for r in results])
            with np.errstate(invalid="ignore"):
                smooth = abs(there - here) <= 1e-9 * abs(here) + 1e-25
            # What is left of a derivative that is truly 0 is rounding in the 80th digit.
            slopes[abs(slopes * float(length / _STEP)) < 1e-35 * abs(here)] = 0
            found[name] = np.where(smooth & np.isfinite(here), slopes, math.nan)
        return found

    def _difference(self, parameter: str, names: list[str]) -> dict[str, Array]:
        """Take central differences, with the step halved until two extrapolations agree."""
        value = self.point.values[parameter] or Fraction(0)
        model, scale = self._model, abs(value) or Fraction(1)
        here = np.array([self.values[name] for name in names])
        slopes: list[Array] = []
        best = np.full(here.shape, math.nan)
        for step in (_DIFFERENCE * scale / 2**k for k in range(8)):
            try:
                ends = [checked_point(model, {parameter: value + s}, names) for s in (step, -step)]
            except ModelError:  # it is at the edge of its range
                break
            found = [self._evaluate(point, names).values() for point in ends]
            above, below = ([list(map(to_float, row)) for row in end] for end in found)
            slopes.append(np.subtract(above, below) / float(2 * step))
            if len(slopes) > 2:
                rough, fine = ((4 * b - a) / 3 for a, b in pairwise(slopes[-3:]))
                settled = abs(fine - rough) <= 1e-6 * abs(fine) + 1e-7 * abs(here) / float(scale)
                best = np.where(np.isnan(best) & settled, fine, best)
                if not np.isnan(best).any():
                    break
        return dict(zip(names, best, strict=True))
