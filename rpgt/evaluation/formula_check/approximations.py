"""Cross-checks a leading term against the numerical solution, at ever smaller rates."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cache, cached_property
from typing import NamedTuple

from rpgt.check import TOLERANCE, Check
from rpgt.engines.steady_state.balance_equations import SteadyStateSolver
from rpgt.errors import LimitError, ModelError, RpgtError, listed
from rpgt.evaluation.formula_check.formula_values import FormulaValues
from rpgt.evaluation.formula_check.site import Site
from rpgt.expressions.balls import precision
from rpgt.expressions.evaluation import Number, Scalars, to_float, to_fraction
from rpgt.expressions.tree import Expr, Kind, Name, Quantity
from rpgt.formulas.approximation.leading_terms import Leading
from rpgt.formulas.claims import MEASURE, Claim
from rpgt.formulas.evaluation import quantities_at
from rpgt.formulas.forms import Forms
from rpgt.formulas.steps import Steps
from rpgt.model.point import Point, require_values
from rpgt.model.sample_points import Points, with_definite_distributions

APPROXIMATIONS = "approximations"
_METHODS = ("their series", "the numeric side at ever smaller rates")
_DIGITS, _BITS = 1_000, 4_096
_EXACT_SCALES = [Fraction(1, 2 ** (50 * k)) for k in (1, 2, 3)]
_ROUGH_SCALES = [Fraction(1, 4**k) for k in range(3, 17)]
"""Floats cannot see a small correction beside its constant, so these are extrapolated to 0."""
_ROUGH_TOLERANCE, _WINDOW, _FAINT = 1e-7, 6, 1e-120


class Values(NamedTuple):
    """An approximation and its measure at the model's own values; in floats if `rough`."""

    limit: Fraction
    term: Fraction
    measure: Fraction
    rough: bool


class _Solution:
    """The numerical solution at a point, with enough digits to subtract a measure's limit."""

    def __init__(self, point: Point) -> None:
        self.point, self._steady_state = point, SteadyStateSolver(point)
        self.quantity = cache(self._solve)

    def _solve(self, quantity: Quantity) -> Number:
        model = self.point.model
        if self._steady_state.solver.rough and quantity.kind in (Kind.REWARD, Kind.LIMIT):
            reward = model.definitions.reward(quantity)
            if not reward.transitions:  # summed exactly, so that 1 − availability keeps its digits
                found = self._steady_state.probabilities(model.diagram(quantity.phase))
                shares = list(map(to_fraction, found))
                held = (shares[k] * to_fraction(self.point(w)) for k, w in reward.states.items())
                return sum(held) / sum(shares)
        return self._steady_state.value(quantity)

    def measure(self, name: str) -> Fraction:
        point = self.point

        def leaf(node: Expr) -> Number:
            value = self.quantity(node) if isinstance(node, Quantity) else point(node)
            return point.scalars.rounded(value)

        value = point.model.definitions.evaluate([name], leaf, point.scalars)[name]
        if not abs(value) < math.inf:
            raise LimitError(f"{name} is infinite or undefined.")
        return to_fraction(value)


class _Approach:
    """A site, and the points on the way from it to where the small rates are 0."""

    def __init__(self, forms: Forms, point: Point, small: Sequence[str]) -> None:
        self._site, self._small = Site(point, forms.zero, own=False), small
        self._values = FormulaValues(forms, self._site)
        self.at = cache(self._solved_at)
        self.rough, self.zero_rates = self._site.rough, self._site.zero_rates

    def _solved_at(self, scale: Fraction) -> _Solution:
        point = self._site.point
        scaled = {name: self._site.values[name] * scale for name in self._small}
        return _Solution(Point(point.model, {**point.values, **scaled}, Scalars(_DIGITS)))

    def parts(self, name: str, leading: Leading) -> list[Fraction]:
        """Return the values of the limit and the term."""
        with precision(_BITS):
            balls = self._values.of(leading.steps, finer=True)
            if not all(ball.is_finite() for ball in balls):
                raise LimitError(f"the approximation of {name} divides by zero.")
            pairs = (ball.real.mid().man_exp() for ball in balls)
            return [int(digits) * Fraction(2) ** int(power) for digits, power in pairs]

    def ratios(self, name: str, leading: Leading) -> Iterator[float]:
        """Yield ever better estimates of lim (measure − limit)/term, by Neville's scheme."""
        scales = _ROUGH_SCALES if self.rough else _EXACT_SCALES
        row: list[Fraction] = []
        with suppress(RpgtError, ArithmeticError):  # the numerical solution can go no further
            limit, term = self.parts(name, leading)
            for k, scale in enumerate(scales):
                if self.rough and scale ** abs(leading.order) < _FAINT:
                    return
                new = [(self.at(scale).measure(name) - limit) / (term * scale**leading.order)]
                for j, old in enumerate(row[:_WINDOW], 1):
                    new.append(new[-1] + (new[-1] - old) / (scales[k - j] / scale - 1))
                row = new
                yield to_float(row[-1])


class ApproximationChecker:
    """Checks leading terms at random points, since one may vanish at the model's own values."""

    def __init__(self, forms: Forms, small: Sequence[str]) -> None:
        self._forms, self._small = forms, small
        points = Points(with_definite_distributions(forms.model), forms.fixed, forms.zero)
        self._approaches = [_Approach(forms, point, small) for point in points.random()]
        try:
            for approach in self._approaches[:1]:
                approach.at(_ROUGH_SCALES[-1]).point.checked()
        except ModelError as error:
            raise ModelError(f"{listed(small)} cannot tend to 0: on the way, {error}") from error

    def confirm(self, name: str, leading: Leading) -> Check:
        """Check a term. Raise `CrossCheckError` if it is wrong, and `LimitError` if in doubt."""
        if leading.exact:
            whole = Steps(leading.steps.definitions, (leading.total,))
            self._forms.confirm([Claim(MEASURE, Name(name))], whole)
            if not leading.order:
                return Check()
        for approach in self._approaches:
            tolerance, ratios = _ROUGH_TOLERANCE if approach.rough else TOLERANCE, []
            for ratio in approach.ratios(name, leading):
                if abs(ratio - 1) <= tolerance:
                    return Check.of(APPROXIMATIONS, _METHODS, abs(ratio - 1), agrees=True)
                ratios.append(ratio)
            if (found := _settled(ratios, rough=approach.rough)) is not None:
                worst = f"at a random point, the leading term of {name} is {found:.9g} times that"
                Check.of(APPROXIMATIONS, _METHODS, 1, f"{worst} of its approximation").insist()
        raise LimitError(
            "the numerical solution has too few digits to confirm it, so it is withheld."
        )

    @cached_property
    def _own(self) -> _Approach:
        model = self._forms.model
        require_values(model, list(self._small), model.parameters)
        return _Approach(self._forms, Point(model, scalars=Scalars(80)).checked(), ())

    @property
    def zero_rates(self) -> list[Expr]:
        """The rates that the formulas keep, but that are 0 at the model's own values."""
        return self._own.zero_rates

    def own_values(self, name: str, leading: Leading) -> Values:
        """Evaluate at the model's own values, which must all be given, and give finite numbers."""
        model, own = self._forms.model, self._own
        require_values(model, model.parameters_of([name]), model.parameters)
        solved = own.at(Fraction(1))
        measure = solved.measure(name)
        self._compare(name, solved)
        limit, term = own.parts(name, leading)
        return Values(limit, term, measure, own.rough)

    def _compare(self, name: str, solved: _Solution) -> None:
        """Cross-check the measure's own value, from which the approximation's error is found."""
        model = self._forms.model
        quantities = model.definitions.quantities([name])
        for each, value in quantities_at(self._forms.step_forms, Point(model), quantities).items():
            ours, theirs = to_float(value), to_float(solved.quantity(each))
            if not math.isclose(ours, theirs, rel_tol=TOLERANCE, abs_tol=1e-40):
                worst = f"for {name}, the steps give {ours} and the numerical solution {theirs}"
                Check.of(APPROXIMATIONS, _METHODS, 1, worst).insist()


def _settled(ratios: Sequence[float], *, rough: bool) -> float | None:
    """Return the limit of the ratios, if they have the digits to show it."""
    if not rough:
        return ratios[-1] if len(ratios) == len(_EXACT_SCALES) else None
    steady = (c for a, b, c in zip(ratios, ratios[1:], ratios[2:], strict=False) if _near(a, b, c))
    return next((ratio for ratio in steady if ratio and abs(ratio - 1) > 1e-4), None)


def _near(*values: float) -> bool:
    return max(values) - min(values) < 1e-6 * abs(values[0])
