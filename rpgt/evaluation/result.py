"""What `evaluate` is asked and what it returns, and how errors are passed on and rounded off."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, Generic, NamedTuple, Self, TypeVar

from rpgt.aliases import Array
from rpgt.check import Check
from rpgt.expressions.evaluation import Number, Scalars, to_float
from rpgt.expressions.tree import Expr, Quantity
from rpgt.model.point import Point

K = TypeVar("K")
Value = Any
"""A number; or an array, with an axis for the rows of a table and then one for the times."""
ByQuantity = Mapping[Quantity, Value]
Row = dict[str, "Reading"]

WIDE = Scalars(400)
"""So many digits that 1 − x keeps all of x, however small a float x is."""
_PRINTED = 1e-10
"""The relative size of the last digit in a table."""


class Precision(NamedTuple):
    """How `evaluate` is to give digits and errors."""

    rounded: bool = True
    """Whether to round off the digits that an error leaves in doubt."""
    all_digits: bool = False
    """Whether the steady state must have all the digits of the point, and not only a float's."""
    with_noise: bool = False
    """Whether to give many digits and every error, however small, as searches and differences need.

    Values are then rounded only at a point that is cross-checked, since that one gets printed.
    """
    floor: float = 0.0
    """With noise, the least relative error to allow for in a steady-state quantity."""
    without_formulas: bool = False
    """Whether an engine must give the steady state at a point, to check what the steps gave."""


SURE_DIGITS, WITH_NOISE = Precision(), Precision(with_noise=True)


class Request(NamedTuple):
    """What is asked at each point. See `evaluate`."""

    names: tuple[str, ...]
    times: Sequence[Value] = ()
    checked: bool = False
    states: bool = False
    precision: Precision = SURE_DIGITS


@dataclass(frozen=True, eq=False)
class Evaluation(Generic[K]):
    """Values with their errors and their check: by measure, or on the way there by quantity."""

    values: Mapping[K, Value]
    errors: Mapping[K, Value] = field(default_factory=dict)
    """Absolute errors, shaped as the values. Unless with noise, only of those that are rough."""
    check: Check = field(default_factory=Check)
    states: Mapping[str, Value] = field(default_factory=dict)
    """The probability of each state, if that was asked for."""
    is_rough: bool = False
    """Whether a value has fewer sure digits than a table shows, as with supplementary variables."""
    relative_error: float = 0.0
    """With noise, the largest relative error that is allowed for in any quantity."""
    quantities: Mapping[Quantity, "Reading"] = field(default_factory=dict)
    """With noise, what the measures are made of, at the first point and time."""
    near_underflow: Sequence[bool] = ()
    """With noise, by measure and then time, whether it rests on a float that is losing digits."""

    def __or__(self, other: Self) -> Self:
        return replace(
            self,
            values={**self.values, **other.values},
            errors={**self.errors, **other.errors},
            check=self.check | other.check,
            states={**self.states, **other.states} if other.states else self.states,
            is_rough=self.is_rough or other.is_rough,
            relative_error=max(self.relative_error, other.relative_error),
        )

    def rounded(self) -> Self:
        """Return the values with only their sure digits, and the errors that they then have."""
        sure = {key: to_sure_digits(self.values[key], error) for key, error in self.errors.items()}
        values = {**self.values, **{key: value for key, (value, _) in sure.items()}}
        return replace(self, values=values, errors={key: e for key, (_, e) in sure.items()})

    def readings(self) -> list[dict[K, "Reading"]]:
        """Return each value beside its error, in a row for each point and time."""
        columns = {}
        for key, value in self.values.items():
            values = _flat(value)
            errors = _flat(self.errors[key]) if key in self.errors else [0.0] * len(values)
            columns[key] = map(Reading, values, errors)
        rows = zip(*columns.values(), strict=True)
        return [dict(zip(columns, row, strict=True)) for row in rows] or [{}]


def _flat(value: Value) -> list[Value]:
    return list(value.ravel().tolist()) if hasattr(value, "ravel") else [value]


class Reading(NamedTuple):
    """A value, and the noise in it: how far the errors of its methods may have shifted it."""

    value: Number
    noise: float = 0.0

    @staticmethod
    def of(value: Number, relative_error: float, error: float = 0.0) -> "Reading":
        """Return the reading of a value with this relative error, and this absolute one besides."""
        size = to_float(abs(value))
        many = value if isinstance(value, Fraction) else WIDE.rounded(value)
        return Reading(many, (relative_error * size if size < math.inf else 0.0) + error)

    def __float__(self) -> float:
        return to_float(self.value)

    def less(self, other: "Reading") -> "Reading":
        """Return this reading minus the other. Their noises add up."""
        difference = WIDE.rounded(self.value) - WIDE.rounded(other.value)
        return Reading(difference, self.noise + other.noise)

    @property
    def sign(self) -> int:
        """1 or −1, or 0 if the value is undefined or is lost in its noise."""
        value = WIDE.rounded(self.value)
        return int(value > self.noise) - int(value < -self.noise)

    def sure(self) -> "Reading":
        """Return the reading rounded to the digits that hold."""
        value, noise = to_sure_digits(self.value, self.noise)
        return Reading.of(value, 0, noise)


class Readings:
    """Arithmetic on readings, which passes their noise on, to first order."""

    def number(self, value: Fraction) -> Reading:
        return Reading(value)

    def sum(self, terms: Sequence[Reading]) -> Reading:
        return Reading(WIDE.sum([t.value for t in terms]), sum(t.noise for t in terms))

    def product(self, factors: Sequence[Reading]) -> Reading:
        sizes = [to_float(abs(factor.value)) for factor in factors]
        noise = sum(
            factor.noise * math.prod(sizes[:k] + sizes[k + 1 :])
            for k, factor in enumerate(factors)
            if factor.noise
        )
        return Reading(WIDE.product([f.value for f in factors]), _finite(noise))

    def power(self, base: Reading, exponent: Reading) -> Reading:
        return _through(lambda values: WIDE.power(*values), (base, exponent))

    def call(self, function: str, arguments: Sequence[Reading]) -> Reading:
        return _through(lambda values: WIDE.call(function, values), arguments)


def _through(function: Callable[[list[Number]], Number], arguments: Sequence[Reading]) -> Reading:
    """Return the function's value, and its change as each argument moves by ± its noise."""
    values = [argument.value for argument in arguments]
    result, noise = function(values), 0.0
    for k, (value, step) in enumerate(arguments):
        if step:
            ends = ([*values[:k], WIDE.rounded(value) + s, *values[k + 1 :]] for s in (step, -step))
            changes = (WIDE.rounded(function(end)) - WIDE.rounded(result) for end in ends)
            noise += max(_finite(to_float(abs(change))) for change in changes)
    return Reading(result, noise)


def _finite(noise: float) -> float:
    return noise if noise < math.inf else 0.0


class _NearPoleError(ArithmeticError):
    """A divisor, or the argument of a logarithm, has no sure digit."""


class _AwayFromPoles(Readings):
    """Arithmetic on readings that stops near a pole, where noise to first order means nothing."""

    def power(self, base: Reading, exponent: Reading) -> Reading:
        if float(exponent) < 0:
            self._require_a_digit(base)
        return super().power(base, exponent)

    def call(self, function: str, arguments: Sequence[Reading]) -> Reading:
        if function in ("log", "gammafn"):
            self._require_a_digit(arguments[0])
        return super().call(function, arguments)

    @staticmethod
    def _require_a_digit(reading: Reading) -> None:
        if 0 < abs(reading.value) < 10 * reading.noise:
            raise _NearPoleError


def errors_of(
    point: Point, names: Sequence[str], known: Mapping[Quantity, Reading], share: float = 0.0
) -> dict[str, float]:
    """Return each measure's error, from those `known`, and a `share` of every value besides.

    With no share, the error is infinite where a measure divides by a value that has no sure digit.
    """

    def leaf(node: Expr) -> Reading:
        value, noise = known[node] if isinstance(node, Quantity) else (point(node), 0.0)
        return Reading.of(value, share, noise)

    definitions, arithmetic = point.model.definitions, Readings() if share else _AwayFromPoles()
    try:
        found = definitions.evaluate(names, leaf, arithmetic)
    except _NearPoleError:
        if len(names) == 1:
            return {names[0]: math.inf}
        return {name: errors_of(point, [name], known)[name] for name in names}
    errors = {n: noise if abs(value) < math.inf else 0.0 for n, (value, noise) in found.items()}
    for name, error in errors.items():
        if error and not share and not isinstance(definitions.definitions[name], Quantity):
            errors[name] = min(error, _by_whole_quantities(point, name, known))
    return errors


def _by_whole_quantities(point: Point, name: str, known: Mapping[Quantity, Reading]) -> float:
    """Return a measure's error as each quantity moves in all its places at once.

    In x/(x + y) the error of x all but cancels, which arithmetic on readings cannot see.
    """
    definitions = point.model.definitions
    quantities = definitions.quantities([name])

    def measure(values: list[Number]) -> Number:
        given: dict[Expr, Number] = dict(zip(quantities, values, strict=True))
        found = definitions.evaluate([name], lambda x: given[x] if x in given else point(x), WIDE)
        return found[name]

    readings = [Reading.of(value, 0, noise) for value, noise in map(known.__getitem__, quantities)]
    return _through(measure, readings).noise


def to_sure_digits(value: Value, error: Value) -> tuple[Value, Value]:
    """Return the value with only the digits that hold, and the error that it then has."""
    import numpy as np

    before = np.atleast_1d(value if isinstance(value, np.ndarray) else to_float(value))
    after = rounded(before, 2 * error + np.zeros(len(before)))
    with np.errstate(invalid="ignore"):
        errors = error + np.nan_to_num(abs(after - before))
    return (after, errors) if isinstance(value, np.ndarray) else (after.item(), errors.item())


def rounded(values: Array, errors: Array) -> Array:
    """Round each value to the place of its error, if it is less sure than a table would show.

    A value whose error has no bound becomes NaN.
    """
    import numpy as np

    with np.errstate(invalid="ignore"):
        unsure = (errors > _PRINTED * abs(values)) & np.isfinite(errors)
    values, places = values.copy(), -np.ceil(np.log10(errors[unsure])).astype(int)
    values[unsure] = list(map(round, values[unsure].tolist(), places.tolist()))
    values[np.isinf(errors) & np.isfinite(values)] = np.nan
    return values + 0.0  # never −0
