"""The `sensitivity` study: every derivative with its error, the most influential first."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rpgt.aliases import Array, Progress
from rpgt.check import Check
from rpgt.display import Displayed
from rpgt.errors import ModelError, command, listed
from rpgt.evaluation import WITH_NOISE, evaluate, stage_parameters
from rpgt.expressions.evaluation import to_float
from rpgt.expressions.tree import names_in
from rpgt.model.model import Model
from rpgt.model.overrides import matching
from rpgt.studies.arguments import (
    Names,
    Times,
    as_list,
    counted,
    times_of,
    with_asked,
    within_reach,
)
from rpgt.studies.sensitivity.derivatives import ABOVE, Derivatives

_Value = Any  # a float, or an array if there are times; a union would make every reader check


@dataclass(frozen=True, eq=False)
class Sensitivity(Displayed):
    """The derivatives of the measures, which `sensitivity` returns. With times, each is an array.

    Attributes
    ----------
    time : The times, or None for the steady state.
    measures : The value of each measure m.
    derivatives : ∂m/∂θ, by measure and then parameter θ, the most influential first.
    relative : (θ/m)·∂m/∂θ, in the same order.
    check : How the values and the derivatives were checked.
    notes : Why a derivative is missing, one-sided or imprecise.
    errors : An estimate of the absolute error of each derivative, in the same order.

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
    errors: Mapping[str, Mapping[str, _Value]] = field(default_factory=dict)


def sensitivity(
    model: Model,
    measures: Names = None,
    *,
    parameters: Names = None,
    time: Times = None,
    progress: Progress | None = None,
) -> Sensitivity:
    """Find how each measure responds to each parameter, in steady state or at given times.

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
    chief = [n for n in model.measures if n in whole or n.rpartition(".")[2] in usual]
    names = names or within_reach(model, chief, timed=bool(times))
    study = _SensitivityStudy(model, names, times)
    chosen = study.parameters(as_list(parameters))
    if not chosen and not study.notes:
        remedy = "Write a name in place of a rate, and give it a value."
        raise ModelError(f"the model has no parameters. {remedy}")
    for parameter in counted(chosen, len(chosen), progress):
        study.differentiate(parameter)
    study.check.insist()
    derivatives, relative, errors = {}, {}, {}
    for name in names:
        own = [p for p in chosen if parameters or p in model.parameters_of([name])]
        shares = {p: study.relative(name, p) for p in own}
        own.sort(key=lambda p: -_rank(shares[p]))
        derivatives[name] = {p: study.shaped(study.slopes[name, p]) for p in own}
        errors[name] = {p: study.shaped(study.errors[name, p]) for p in own}
        relative[name] = {p: study.shaped(shares[p]) for p in own}
    values = {name: study.shaped(study.values[name]) for name in names}
    at, notes = np.array(times) if times else None, tuple(dict.fromkeys(study.notes))
    return Sensitivity(model, at, values, derivatives, relative, study.check, notes, errors)


def _rank(shares: Array) -> float:
    """Return the largest size, rounded so that equal ones keep the order of the parameters."""
    return float(f"{np.nan_to_num(abs(shares), posinf=1e300).max():.11e}")


class _SensitivityStudy:
    """The values, derivatives, checks and notes of a study, gathered a parameter at a time."""

    def __init__(self, model: Model, names: list[str], times: list[float]) -> None:
        self._model, self._names, self._times = model, names, times
        self.notes: list[str] = []
        self.check = Check()
        self.values: dict[str, Array] = {}
        self.slopes: dict[tuple[str, str], Array] = {}
        self.errors: dict[tuple[str, str], Array] = {}
        self._groups = []
        for group in _groups(model, names, times):
            here = evaluate(model, {}, group, times, precision=WITH_NOISE)
            here.check.insist()
            self.check |= here.check
            self.values |= {n: np.array([float(row[n]) for row in here.readings()]) for n in group}
            self._groups.append(here)

    def shaped(self, values: Array) -> _Value:
        """Return the array if there are times, and else its one value."""
        return values if self._times else values.item()

    def relative(self, name: str, parameter: str) -> Array:
        size = to_float(self._model.parameters[parameter])
        with np.errstate(all="ignore"):
            return self.slopes[name, parameter] * size / self.values[name] + 0.0

    def parameters(self, patterns: Sequence[str]) -> list[str]:
        """Return the parameters to differentiate by, and note those that have no derivative."""
        model, values = self._model, self._model.parameters
        if whole := [pattern for pattern in patterns if pattern in model.constants]:
            use = command("sweep")
            raise ModelError(f"{whole[0]} is a whole number, and has no derivative. Use {use}.")
        names = [name for pattern in patterns for name in matching(pattern, model.parameters)]
        names = names or list(model.parameters_of(self._names))
        tied = names_in(*(total for diagram in model.outlines for total in diagram.unit_sums))
        if left := [name for name in names if name in tied]:
            why = "as branches or probabilities add up to 1. Write them as p and 1 - p."
            self.notes.append(f"The value of {listed(left)} cannot change alone, {why}")
        shapes = stage_parameters(model, self.check)
        if left := [name for name in names if name in shapes]:
            self.notes.append(f"As a number of stages, {listed(left)} has no derivative.")
        tied += shapes
        return [n for n in dict.fromkeys(names) if n not in tied and values[n] is not None]

    def differentiate(self, parameter: str) -> None:
        it = f"The parameter {parameter}"
        for here in self._groups:
            found, names = Derivatives(self._model, self._times, parameter, here), list(here.values)
            self.check |= found.check
            by_measure = (part.reshape(len(names), -1) for part in found.slopes)
            underflows = found.underflows.reshape(len(names), -1)
            for name, slopes, errors, lost in zip(names, *by_measure, underflows, strict=True):
                self.slopes[name, parameter], self.errors[name, parameter] = slopes, errors
                if lost.any():
                    self.notes.append(
                        f"Where {name} rests on a probability near the least that a float holds, "
                        "its derivatives are differences, or undefined if too few digits are left."
                    )
                if found.sides and np.isnan(slopes[~lost]).any():
                    why = "it is not finite, it jumps, or its differences do not settle."
                    self.notes.append(f"Here {name} has no derivative in {parameter}: {why}")
            if not found.sides:
                self.notes.append(f"{it} cannot change a little, and has no derivative.")
            elif len(found.sides) == 1:
                side = "above" if ABOVE in found.sides else "below"
                self.notes.append(f"{it} is at a bound, so its derivatives are from {side}.")
            if found.is_singular and found.sides:
                self.notes.append(
                    f"{it} is in a power, a root or a logarithm of a value that is 0 here, "
                    "so its derivatives come from differences alone."
                )
            if found.by_differences:
                self.notes.append(
                    f"With general distributions, the derivatives of {listed(names)} are "
                    "central differences, or one-sided ones near a bound or a kink."
                )


def _groups(model: Model, names: list[str], times: list[float]) -> list[list[str]]:
    """Split the steady-state measures from the others, since they allow far smaller steps."""
    defined = model.definitions
    timed = [n for n in names if not defined.is_timeless(n) or (times and defined.varies(n))]
    steady = [name for name in names if name not in timed]
    return [group for group in (steady, timed) if group]
