"""Isolate all the real roots of a measure that is a rational function of the parameter."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cached_property, reduce
from typing import NamedTuple

from flint import arb, fmpq, fmpq_poly

from rpgt.check import Check
from rpgt.errors import LimitError
from rpgt.evaluation import Reading, are_steady, kept_step_forms
from rpgt.evaluation.checked_forms import overlap
from rpgt.expressions.balls import rational
from rpgt.expressions.evaluation import Number, Scalars, evaluate, to_float, to_fraction
from rpgt.expressions.tree import Expr, Mark, Name, Quantity, names_in
from rpgt.formulas.evaluation import integrals_at
from rpgt.formulas.steps import Steps
from rpgt.formulas.transforms import Transforms
from rpgt.model.measures import TIME
from rpgt.model.point import Point
from rpgt.studies.break_even.equation import PUT_BACK, ROOTS, Equation, GapAt, Root

_MOST_DEGREE = 150
_MOST_WORK = 300_000_000  # bits of results, which is a second or two
_ROOT_BITS = 280
_MOST_BITS = 30_000
ISOLATION = "exact isolation"
PRECISION = Fraction(1, 10**60)
_EXACT_STATES = 100


class NotRationalError(Exception):
    """The expression is no rational function of the unknown, or is too large a one."""


class Ratio(NamedTuple):
    """One polynomial over another, with no common factor."""

    above: fmpq_poly
    below: fmpq_poly

    def at(self, x: Fraction) -> Fraction:
        """Return the exact value at x."""
        above, below = (part(rational(x)) for part in self)
        return _fraction(above / below)

    @property
    def turning(self) -> fmpq_poly:
        """The numerator of the derivative."""
        return self.above.derivative() * self.below - self.above * self.below.derivative()


UNKNOWN = Ratio(fmpq_poly([0, 1]), fmpq_poly([1]))


class Ratios:
    """The arithmetic of `Ratio`. `exact` stays true until an irrational constant is rounded."""

    def __init__(self) -> None:
        self.exact = True
        self._work = 0
        self._scalars = Scalars(120)

    def number(self, value: Fraction) -> Ratio:
        return Ratio(fmpq_poly([rational(value)]), UNKNOWN.below)

    def rounded(self, value: Number) -> Ratio:
        """Return a constant that is known only to some digits, and note that it is not exact."""
        mp, near = self._scalars.mp, self._scalars.rounded(value)
        if not mp.isfinite(near) or (value and abs(mp.mag(near)) > _MOST_BITS):
            raise NotRationalError
        self.exact = False
        return self.number(to_fraction(value))

    def _reduced(self, above: fmpq_poly, below: fmpq_poly) -> Ratio:
        if below.is_zero():
            raise NotRationalError
        common = above.gcd(below) * below[below.degree()]
        found = Ratio(above // common, below // common)
        self._work += sum(len(part) * part.numer().height_bits() for part in found)
        if self._work > _MOST_WORK or max(part.degree() for part in found) > _MOST_DEGREE:
            raise NotRationalError
        return found

    def sum(self, terms: Sequence[Ratio]) -> Ratio:
        def plus(a: Ratio, b: Ratio) -> Ratio:
            return self._reduced(a.above * b.below + b.above * a.below, a.below * b.below)

        return reduce(plus, terms)

    def product(self, factors: Sequence[Ratio]) -> Ratio:
        return reduce(lambda a, b: self._reduced(a.above * b.above, a.below * b.below), factors)

    def power(self, base: Ratio, exponent: Ratio) -> Ratio:
        if (n := _constant(exponent)).denominator != 1:
            return self.rounded(self._scalars.power(_constant(base), n))
        if abs(n) * max(part.degree() for part in base) > _MOST_DEGREE:
            raise NotRationalError
        above, below = base if n >= 0 else base[::-1]
        return self._reduced(above ** abs(int(n)), below ** abs(int(n)))

    def call(self, function: str, arguments: Sequence[Ratio]) -> Ratio:
        value = self._scalars.call(function, list(map(_constant, arguments)))
        return self.number(value) if isinstance(value, Fraction) else self.rounded(value)


def _constant(value: Ratio) -> Fraction:
    if max(part.degree() for part in value) > 0:
        raise NotRationalError
    return _fraction(value.above[0] / value.below[0])


def _fraction(value: fmpq) -> Fraction:
    return Fraction(int(value.p), int(value.q))


def real_roots(polynomial: fmpq_poly) -> list[Fraction]:
    """Return each real root once, in rising order: to 80 digits, or exactly if a short fraction."""
    if polynomial.degree() < 1:
        return []
    simple = polynomial // polynomial.gcd(polynomial.derivative())
    if simple.degree() == 1:
        return [_fraction(-simple[0] / simple[1])]
    balls = (root.real for root, _ in simple.numer().complex_roots() if root.imag.is_zero())
    return sorted(_narrowed(simple, ball) for ball in balls)


def _narrowed(polynomial: fmpq_poly, ball: arb) -> Fraction:
    """Return the one simple root that a ball holds, by bisection."""
    parts = ball.mid().man_exp(), ball.rad().man_exp()
    middle, radius = (mantissa * fmpq(2) ** int(exponent) for mantissa, exponent in parts)
    if polynomial(0) == 0 and ball.contains(0):
        return Fraction(0)
    low, high = middle - radius, middle + radius
    if (start := polynomial(low)) == 0:
        return _fraction(low)
    while (high - low) * 2**_ROOT_BITS > abs(low):
        middle = (low + high) / 2
        low, high = (middle, high) if polynomial(middle) * start > 0 else (low, middle)
    short = _fraction(high).limit_denominator(10**30)
    candidate = rational(short)
    return short if low <= candidate <= high and polynomial(candidate) == 0 else _fraction(high)


class RationalGap:
    """The measure less the target, as a `ratio` of polynomials. May raise `NotRationalError`."""

    def __init__(self, equation: Equation) -> None:
        self._equation, self._model = equation, equation.model
        self._ratios = ratios = Ratios()
        self.ordinary = self._ordinary_value()
        is_plain = self._model.is_listed and not self._model.clocks
        self.is_small = is_plain and len(self._model.states) <= _EXACT_STATES
        """Whether the diagram is one whose steady state is taken in exact fractions."""
        try:
            key = "ratios", equation.inner_values()
            known, ratios.exact = equation.once(key, lambda: (self._quantities(), ratios.exact))
            measure = self._model.definitions.evaluate(
                [equation.measure], lambda node: known.get(node) or self._name(node), ratios
            )
        except LimitError:
            raise NotRationalError from None
        self.ratio = ratios.sum([measure[equation.measure], ratios.number(-equation.target)])
        self.exact = ratios.exact
        """Whether no constant in it was rounded."""

    def _ordinary_value(self) -> Fraction:
        """Return a valid value that is too odd for a rate to vanish there by accident."""
        equation, odd = self._equation, Fraction(104_723, 104_729)
        own = self._model.parameters[equation.parameter] or Fraction(1)
        for value in (own * odd, own / odd, odd / 2):
            if equation.is_valid(value):
                return value
        raise NotRationalError

    @cached_property
    def point(self) -> Point:
        """The point at the `ordinary` value of the parameter."""
        values = {**self._equation.given, self._equation.parameter: self.ordinary}
        return Point(self._model, values, Scalars(80))

    def _name(self, node: Expr) -> Ratio:
        if node == Name(self._equation.parameter):
            return UNKNOWN
        if not isinstance(node, Name) or node.name not in self._model.parameters:
            raise NotRationalError  # a distribution whose transform has no formula
        return self._ratios.number(self.point(node))

    def _of(self, expr: Expr) -> Ratio:
        return evaluate(expr, self._name, self._ratios)

    def _holds_parameter(self, *exprs: Expr) -> bool:
        return self._equation.parameter in names_in(*exprs)

    def _quantities(self) -> dict[Expr, Ratio]:
        model, timed = self._model, bool(self._equation.times)
        quantities = model.definitions.quantities([self._equation.measure])
        in_diagram = self._equation.parameter in model.diagram_parameters
        held = (q for q in quantities if in_diagram or self._holds_parameter(q.of or q))
        varying = [q for q in held if q != TIME]
        if not are_steady(varying, timed):
            raise NotRationalError
        stepped = [q for q in quantities if are_steady([q], timed)] if self.is_small else varying
        known = self._by_steps(stepped) if stepped else {}
        if rest := [q for q in quantities if q not in known]:
            found = self._equation.solved(self.ordinary).quantities
            known |= {q: self._ratios.rounded(found[q].value) for q in rest}
        return known

    def _by_steps(self, quantities: list[Quantity]) -> dict[Expr, Ratio]:
        if not self._model.is_listed:
            raise NotRationalError
        if any(not self._of(rate).above.is_zero() for rate in self.point.zero):
            raise NotRationalError
        if any(overlap(self._model, quantity, self.point.zero) for quantity in quantities):
            raise NotRationalError
        forms = kept_step_forms(self._model, [self._equation.measure], self._equation.times)
        form, numbers = integrals_at(forms, self.point, quantities)
        distributions = self._model.scope.clocks
        varying = {
            mark: integral
            for mark, integral in form.integrals(quantities).items()
            if self._holds_parameter(*integral.period.expressions(distributions))
        }
        transforms = Transforms(self._model, form.letters, lambda e: self._of(e).above.is_zero())
        formulas: Mapping[Expr, Expr] = transforms.definitions(varying) if varying else {}
        if any(mark not in formulas or not numbers[mark] for mark in varying):
            raise NotRationalError
        steps = form.of_quantities(quantities)
        steps = Steps.leading_to(steps.results, {**dict(steps.definitions), **formulas})

        def leaf(node: Expr) -> Ratio:
            if isinstance(node, Mark):
                return self._ratios.rounded(numbers[node])
            return self._name(node)

        return dict(zip(quantities, steps.values(leaf, self._ratios), strict=True))

    def check(self) -> Check:
        """Check the ratio against the measure at one point: a claim of no root rests on it."""
        equation, x = self._equation, self.ordinary
        theirs, ours = equation.gap(x), self.ratio.at(x)
        apart = theirs.less(Reading(ours))
        worst = (
            f"at {equation.parameter} = {float(x)!r}, {equation.measure} less the target is "
            f"{to_float(ours)!r} as a ratio of polynomials, but {float(theirs)!r}"
        )
        allowed = 10 * apart.noise + float(PRECISION) * abs(float(theirs))
        return Check.of(ROOTS, (ISOLATION, PUT_BACK), None, worst, abs(float(apart)) <= allowed)

    @cached_property
    def zeros(self) -> list[Fraction]:
        """Every real zero of the ratio, whether or not the parameter can take that value."""
        return real_roots(self.ratio.above)

    def roots(self, low: Fraction | float, high: Fraction | float) -> list[Root]:
        """Return the valid solutions from `low` to `high`."""
        equation, edges = self._equation, self._edges
        # Rounded constants can lift a double root clear of the target, or a root off an end.
        ends = [end for end in (low, high) if isinstance(end, Fraction)]
        doubtful = edges if self.exact else [*edges, *ends, *real_roots(self.ratio.turning)]
        found = []
        for x in dict.fromkeys([*doubtful, *self.zeros]):
            if low <= x <= high and equation.is_valid(x):
                root = Root(x, PRECISION)
                if equation.holds_at(root) if x in doubtful else self.is_defined(x):
                    found.append(root)
        return sorted(found)

    def is_defined(self, x: Fraction) -> bool:
        """Return False where the measure is 0/0, though the factor has left the ratio."""
        faults = len(self._equation.faults)
        value = self._equation.gap(x).value
        return bool(value == value) or len(self._equation.faults) > faults

    def near(self, root: Fraction) -> GapAt | None:
        """Return the gap about a root with no new solution, if the ratio is exact there."""
        if not self.exact or root in self._edges:
            return None
        noise, ratio = self._equation.gap(root).noise, self.ratio
        return lambda x: Reading(ratio.at(x) if ratio.below(rational(x)) else math.nan, noise)

    def signs(self, roots: Mapping[float, float]) -> dict[float, int]:
        """Return the ratio's sign on each side of every place where it may change, or may end.

        `roots` gives the error of each root.
        """
        equation, (above, below) = self._equation, self.ratio
        poles = (float(x.real) for x, _ in below.numer().complex_roots() if x.imag.is_zero())
        places = [*map(to_float, (*self.zeros, *self._edges)), *poles]
        steps = dict.fromkeys(places, 0.0) | dict(roots)
        steps = {x: max(2 * step, 1e-11 * (abs(x) or equation.scale)) for x, step in steps.items()}
        sides = [x + sign * step for x, step in steps.items() for sign in (1, -1)]
        sides.append(to_float(self.ordinary))
        product = above * below
        values = {x: product(rational(Fraction(x))) for x in sides if math.isfinite(x)}
        found = {x: int(value > 0) - int(value < 0) for x, value in values.items()}
        edges = filter(equation.is_valid, self._edges)
        return found | {to_float(x): equation.gap(x).sign for x in edges}

    @cached_property
    def _edges(self) -> list[Fraction]:
        """Where a rate vanishes. The diagram is another there, so the ratio may fail."""
        found: list[Fraction] = []
        if self._equation.parameter not in self._equation.inner:
            return found
        for rate in {rate for diagram in self._model.outlines for rate in diagram.weights}:
            if self._holds_parameter(rate):
                with suppress(NotRationalError):  # then the measure does not use this rate
                    found += real_roots(self._of(rate).above)
        return found
