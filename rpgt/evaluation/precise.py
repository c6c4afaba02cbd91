"""Measures in many digits with a bound on their noise, for searches and differences.

A float near 1 has lost the digits that tell how it changes. So each quantity is split into parts,
probabilities that add up to 1, and the largest is taken to be 1 less the others. The parts are
evaluated as any measures are, and then put together in many digits.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from operator import or_

from rpgt.errors import listed
from rpgt.evaluation import one_point
from rpgt.evaluation.result import Evaluation, Precision, Reading, Readings, Request, Row, Value
from rpgt.evaluation.steady_state import cross_check, kept, on_arrays, step_forms_of
from rpgt.expressions.evaluation import Number, evaluate, to_float
from rpgt.expressions.parser import exact
from rpgt.expressions.tree import ONE, ZERO, Call, Expr, Kind, Name, Quantity
from rpgt.formulas.step_form import StepForms
from rpgt.model.measures import OF_MISSION, TIME, TIMELESS
from rpgt.model.model import Model
from rpgt.model.point import Point

# The relative error that is allowed for in a quantity, by how it was found.
MANY_DIGITS = 1e-70
BY_TRANSFORMS = 1e-35
FLOATS = 1e-13
_TRANSIENT_WITH_CLOCKS = 1e-10
_ROUGH = 1e-9  # about what is usual; each value has the supplementary variable method's estimate

_TINY = 1e-250
_UNDERFLOW = 1e-321  # the absolute error of a float so small that it has begun to lose digits
_PAIRS = ((Kind.RELIABILITY, Kind.UNRELIABILITY), (Kind.SURVIVAL, Kind.LOSS))
_OPPOSITE = {kind: other for pair in _PAIRS for kind, other in (pair, pair[::-1])}
_MOST_SHARES = 8

Parts = dict[Quantity, Reading]


def are_steady(quantities: Iterable[Quantity], timed: bool) -> bool:
    """Tell whether these quantities all come from the steady state, with times given or without."""
    return all(q.kind in TIMELESS and not (timed and q.kind == Kind.REWARD) for q in quantities)


class Split:
    """Some measures, split into parts. Its `model` has each part as a measure, named by `label`."""

    def __init__(self, model: Model, names: Sequence[str], timed: bool) -> None:
        if not timed:
            one_point.require_no_time(model, names)
        definitions, self._names, self._timed = model.definitions, names, timed
        self._shares = {q: _shares_of(model, q) for q in definitions.quantities(names)}
        parts = dict.fromkeys(p for shares in self._shares.values() for p in shares if p != TIME)
        self.label = {part: f"part {k} of {listed(names)}" for k, part in enumerate(parts, 1)}
        known = {**definitions.definitions, **{name: q for q, name in self.label.items()}}
        self.model = replace(model, definitions=replace(definitions, definitions=known))
        self._steady = [part for part in parts if are_steady([part], timed)]
        fixed = (part for part in parts if part in self._steady or part.kind in OF_MISSION)
        self.fixed = tuple(self.label[part] for part in fixed)
        self.transient = tuple(label for label in self.label.values() if label not in self.fixed)

    @property
    def is_quick(self) -> bool:
        """Whether whole arrays of points go through the steps at once."""
        if not (labels := tuple(self.label.values())):
            return True
        return are_steady(self._shares, self._timed) and on_arrays(self.model, labels) is not None

    def _relative_error(self, part: Quantity, floor: float, in_floats: bool) -> float:
        clocked = bool(self.model.running_clocks)
        if part not in self._steady:
            return _TRANSIENT_WITH_CLOCKS if clocked else FLOATS
        return max(FLOATS if clocked or in_floats else MANY_DIGITS, floor)

    def largest_error(self, floor: float) -> float:
        """Return the largest relative error that is allowed for in any part that is not rough."""
        sparse = are_steady(self._shares, self._timed) and not self.is_quick
        errors = [self._relative_error(part, floor, sparse) for part in self.label]
        return max(errors, default=MANY_DIGITS)

    def read(self, found: Evaluation[str], precision: Precision) -> list[Parts]:
        """Return the parts at each time, with the noise of their methods added to their errors."""

        def with_noise(part: Quantity, value: Number, error: float) -> Reading:
            in_floats = isinstance(value, float | complex)
            relative = self._relative_error(part, precision.floor, in_floats)
            least = _UNDERFLOW if isinstance(value, float) and value else 0.0
            if self.model.running_clocks and part not in self._steady:
                from rpgt.engines.transient.renewal import SMALLEST  # scipy is slow to import

                least = SMALLEST  # a value that has been given as 0 may be anything below this
            exactly = precision.all_digits and self.label[part] in self.fixed
            return Reading.of(value, BY_TRANSFORMS if exactly else relative, least + error)

        wanted = {part: label for part, label in self.label.items() if label in found.values}
        return [{p: with_noise(p, *row[n]) for p, n in wanted.items()} for row in found.readings()]

    def put_together(self, parameters: Mapping[str, Number], parts: Parts) -> tuple[Row, Parts]:
        """Return the measures, and their quantities, that these values of the parts make."""
        quantities: Parts = {}

        def leaf(node: Expr) -> Reading:
            if isinstance(node, Name):
                return Reading.of(parameters[node.name], MANY_DIGITS)
            assert isinstance(node, Quantity)
            return quantities[node]

        for quantity, shares in self._shares.items():
            weights = [evaluate(weight, leaf, Readings()) for weight in shares.values()]
            quantities[quantity] = _weighted([parts[share] for share in shares], weights)
        return self.model.definitions.evaluate(self._names, leaf, Readings()), quantities

    def near_underflow(self, by_time: Sequence[Parts]) -> list[bool]:
        """Tell, by measure and then time, whether it has a part that is near underflow."""
        tiny = [
            {p for p, r in at.items() if 0 < abs(to_float(r.value.real)) < _TINY} for at in by_time
        ]
        return [bool(parts and parts & self._parts_of(n)) for n in self._names for parts in tiny]

    def _parts_of(self, name: str) -> set[Quantity]:
        return {part for q in self.model.definitions.quantities([name]) for part in self._shares[q]}

    def steady_values(self, row: Row, parts: Parts) -> dict[str, Number]:
        """Return what the steady-state methods can confirm: such measures, and their parts."""
        ours = {n: r.value for n, r in row.items() if are_steady(self._parts_of(n), self._timed)}
        return ours | {self.label[part]: parts[part].value for part in self._steady}


@kept
def split(model: Model, names: tuple[str, ...], timed: bool) -> Split:
    """Return the measures split into parts, for given times or else for the steady state."""
    return Split(model, names, timed)


def kept_step_forms(model: Model, names: Sequence[str], times: Sequence[float]) -> StepForms:
    """Return the steps that `evaluate` keeps for these measures with noise, to share its work."""
    return step_forms_of(split(model, tuple(names), bool(times)).model)


def at_point(point: Point, request: Request) -> Evaluation[str]:
    """Return the measures at one point, in many digits and with their noise."""
    names, times, checked, _, precision = request
    parts = split(point.model, names, bool(times))
    point = Point(parts.model, point.values, point.scalars)
    raw = one_point.steady_measures(point, Request(parts.fixed, (), checked, False, precision))
    (fixed,) = parts.read(raw, precision)
    by_time = [fixed | {TIME: Reading(exact(time))} for time in times] or [fixed]
    if parts.transient:
        curves = one_point.transient_measures(point, Request(parts.transient, times, checked))
        raw, by_time = raw | curves, list(map(or_, by_time, parts.read(curves, precision)))
    rows, quantities = zip(*(parts.put_together(point.values, at) for at in by_time), strict=True)
    check = raw.check
    if checked:
        check |= cross_check(point, parts.steady_values(rows[0], by_time[0]), {})
        if raw.is_rough:
            rows = tuple({name: each.sure() for name, each in row.items()} for row in rows)
    return Evaluation(
        *unzipped(rows, (len(times),) if times else ()),
        check,
        is_rough=raw.is_rough,
        relative_error=_ROUGH if raw.is_rough else parts.largest_error(precision.floor),
        quantities=quantities[0],
        near_underflow=parts.near_underflow(by_time),
    )


def unzipped(
    rows: Sequence[Row], shape: tuple[int, ...]
) -> tuple[dict[str, Value], dict[str, Value]]:
    """Return the values in rows of readings, and their errors, as arrays of this shape."""
    import numpy as np  # it is slow to import

    both = {n: np.array([row[n] for row in rows], object).T.reshape(2, *shape) for n in rows[0]}
    return {n: v for n, (v, _) in both.items()}, {n: e for n, (_, e) in both.items()}


def _shares_of(model: Model, quantity: Quantity) -> dict[Quantity, Expr]:
    """Return the probabilities that a quantity is a sum of, with their weights; or else itself."""
    if quantity.kind in _OPPOSITE:
        return {quantity: ONE, replace(quantity, kind=_OPPOSITE[quantity.kind]): ZERO}
    if quantity.of is None:
        return {quantity: ONE}
    rewards = model.definitions.rewards(quantity.phase)
    weights = list(rewards.by_weight(model.definitions.reward(quantity), _MOST_SHARES))
    if len(weights) < 2:
        return {quantity: ONE}
    return {replace(quantity, of=Call("earning", (quantity.of, w))): w for w in weights}


def _weighted(shares: Sequence[Reading], weights: Sequence[Reading]) -> Reading:
    """Return the sum, as the largest share's weight and what each other share adds to that."""
    if len(shares) == 1:
        return shares[0]
    arithmetic = Readings()
    largest = max(range(len(shares)), key=lambda k: float(shares[k].value.real))
    level = weights[largest]
    fall = arithmetic.product([Reading(Fraction(-1)), level])
    others = (
        arithmetic.product([share, arithmetic.sum([weight, fall])])
        for k, (share, weight) in enumerate(zip(shares, weights, strict=True))
        if k != largest
    )
    return arithmetic.sum([level, *others])
