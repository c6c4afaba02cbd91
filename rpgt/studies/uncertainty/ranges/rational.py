"""Prove bounds on a measure that is a ratio of polynomials in the fuzzy parameters.

A parameter whose derivative keeps one sign is fixed at an end. What then remains is a claim that
one polynomial is positive. A polynomial lies between the least and the greatest of its Bernstein
coefficients, and halving the box brings them closer. They are worked out in floats, each beside a
bound on its rounding error.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from flint import fmpq_mpoly, fmpq_poly

from rpgt.aliases import Array
from rpgt.expressions.balls import rational
from rpgt.expressions.tree import Name
from rpgt.formulas.closed.form import Closed
from rpgt.formulas.closed.rational_functions import over_rationals
from rpgt.studies.uncertainty.ranges.box import Budget, Claim, Ends, UnprovedError

MOST_COEFFICIENTS = 4_000_000
_ROUNDING = 2.0**-52
_UNDERFLOW = 1e-290
_LARGEST_PRODUCT = 300_000
"""Of the numbers of terms above and below, for a derivative to be worth forming."""


def prove_positive(polynomial: fmpq_mpoly, ends: Ends, budget: Budget, halvings: int = 200) -> None:
    """Prove a polynomial positive within `ends`, given in its variables' order, or raise."""
    degrees = {n: int(d) for n, d in zip(ends, polynomial.degrees(), strict=True) if d > 0}
    size = math.prod(degree + 1 for degree in degrees.values())
    if size > MOST_COEFFICIENTS or polynomial.is_zero():
        raise UnprovedError
    budget.spend(200 + len(polynomial) * (4 + len(ends)) + size * len(degrees) / 100)
    # By part of the box: the coefficients, and what they would be if no term cancelled.
    parts = _coefficients(polynomial, ends, degrees)[None]
    roundings = 2 + sum(degree + 3 for degree in degrees.values())
    corners, widths = np.zeros((1, len(degrees))), np.ones(len(degrees))
    for _ in range(halvings + 1):
        values, sizes = parts.reshape(len(parts), 2, -1).swapaxes(0, 1)
        errors = sizes * (roundings * _ROUNDING) + _UNDERFLOW
        if not (unsettled := ~(values > errors).all(axis=1)).any():
            return
        parts, corners = parts[unsettled], corners[unsettled]
        _require_positive_corners(parts, corners, widths, ends, degrees)
        if parts.size > MOST_COEFFICIENTS:
            break
        budget.spend(100 + parts.size * (2 + len(degrees)) / 100)
        axis = _most_bent(parts[:, 0])
        degree = parts.shape[axis + 2] - 1
        parts = np.concatenate([_along(parts, half, axis + 2) for half in _halves(degree)])
        roundings += degree + 3
        widths[axis] /= 2
        corners = np.vstack([corners, corners + widths * (np.arange(len(widths)) == axis)])
    raise UnprovedError


def _coefficients(polynomial: fmpq_mpoly, ends: Ends, degrees: dict[str, int]) -> Array:
    """Return the Bernstein coefficients, and what they would be if no term cancelled.

    Variables and terms are first scaled exactly to at most 1, so that nothing overflows.
    """
    units = {name: max(map(abs, cut)) or Fraction(1) for name, cut in ends.items()}
    variables = zip(polynomial.context().gens(), units.values(), strict=True)
    scaled = polynomial.compose(*(x * rational(unit) for x, unit in variables))
    terms = scaled.coeffs()
    largest = max(map(abs, terms))
    powers = np.array(scaled.monoms(), int)[:, [name in degrees for name in ends]]
    shape = [degree + 1 for degree in degrees.values()]
    strides = np.array([math.prod(shape[k + 1 :]) for k in range(len(shape))], int)
    values = np.zeros(math.prod(shape))
    values[powers @ strides] = [int((c := term / largest).p) / int(c.q) for term in terms]
    values = values.reshape(shape)
    sizes = np.abs(values)
    for axis, (name, degree) in enumerate(degrees.items()):
        change = _from_powers(degree, *(end / units[name] for end in ends[name]))
        values, sizes = _along(values, change, axis), _along(sizes, np.abs(change), axis)
    return np.array([values, sizes])


@lru_cache(maxsize=256)
def _from_powers(degree: int, low: Fraction, high: Fraction) -> Array:
    """Return a matrix whose column j has the Bernstein coefficients of xʲ on [low, high]."""
    a, b = fmpq_poly([1, rational(low)]), fmpq_poly([1, rational(high)])
    rows = [a ** (degree - k) * b**k for k in range(degree + 1)]
    ways = [math.comb(degree, j) for j in range(degree + 1)]
    return np.array([[int(r[j].p) / (int(r[j].q) * n) for j, n in enumerate(ways)] for r in rows])


@lru_cache(maxsize=64)
def _halves(degree: int) -> tuple[Array, Array]:
    """Return de Casteljau's subdivision as a matrix for each half."""
    span = range(degree + 1)
    lower = np.array([[math.comb(k, j) / 2**k for j in span] for k in span])
    return lower, lower[::-1, ::-1]


def _along(values: Array, matrix: Array, axis: int) -> Array:
    return np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)


def _most_bent(values: Array) -> int:
    """Return the axis of greatest curvature. Halving gains nothing along a straight one."""
    some = values[:: len(values) // 64 + 1]
    bends = [np.abs(np.diff(some, 2, axis)).max(initial=0) for axis in range(1, values.ndim)]
    if not any(bends):
        raise UnprovedError
    return int(np.argmax(bends))


def _require_positive_corners(
    parts: Array, corners: Array, widths: Array, ends: Ends, degrees: dict[str, int]
) -> None:
    """Raise with a witness if a corner's coefficient, which is its value, is not positive."""
    values = parts[:, 0]
    for axis in range(1, values.ndim):
        values = values.take([0, -1], axis)
    if values.min() > 0:
        return
    part, *sides = np.unravel_index(values.argmin(), values.shape)
    shares = dict(zip(degrees, map(Fraction, corners[part] + widths * sides), strict=True))
    raise UnprovedError({n: a + (b - a) * shares.get(n, 0) for n, (a, b) in ends.items()})


class _Factor(NamedTuple):
    polynomial: fmpq_mpoly
    power: int


class RationalProver:
    """A prover of bounds on one rational measure. Signs found in a box serve those within it."""

    def __init__(self, closed: Closed, budget: Budget) -> None:
        self._names = [v.name for v in closed.variables if isinstance(v, Name)]
        self._scale, self._budget = closed.scale, budget
        self._factors = [_Factor(over_rationals(p), n) for p, n in closed.factors]
        self._signs: dict[tuple[str, int], list[tuple[Ends, int]]] = {}
        self._slopes: dict[int, fmpq_mpoly | None] = {}

    def value(self, point: Mapping[str, Fraction]) -> Fraction | None:
        """Return the measure at a point, exactly, or None at a pole."""
        found = self._scale
        for polynomial, power in self._factors:
            value = polynomial(*(rational(point[name]) for name in self._names))
            if not value and power < 0:
                return None
            found *= Fraction(int(value.p), int(value.q)) ** power
        return found

    def prove(self, claim: Claim) -> None:
        """Prove the claim, or raise `UnprovedError`."""
        ends = {name: claim.ends[name] for name in self._names}
        below = [k for k, factor in enumerate(self._factors) if factor.power < 0]
        if not all(self._factor_sign(k, ends) for k in below):
            raise UnprovedError
        fixed = {name: low for name, (low, high) in ends.items() if low == high}
        for k, name in enumerate(self._names):
            if name not in fixed and (rise := self._rise(k, ends)):
                fixed[name] = ends[name][rise != claim.sign]
        if len(fixed) == len(ends):
            value = self.value(fixed)
            if value is None or claim.sign * value < claim.bound:
                raise UnprovedError(fixed)
            return
        ends |= {name: (value, value) for name, value in fixed.items()}
        prove_positive(self._margin(claim, ends, fixed), ends, self._budget)

    def _margin(self, claim: Claim, ends: Ends, fixed: Mapping[str, Fraction]) -> fmpq_mpoly:
        """Return the polynomial that is positive where the claim holds."""
        numbers = {self._names.index(name): rational(value) for name, value in fixed.items()}
        self._budget.spend(sum(len(p) for p, _ in self._factors) * len(fixed) / 4)
        factors = [_Factor(p.subs(numbers), n) for p, n in self._factors]
        above, below = self._multiplied(factors)
        margin = above * rational(claim.sign * self._scale) - below * rational(claim.bound)
        return margin * self._sign_of((k for k, f in enumerate(factors) if f.power < 0), ends)

    def _rise(self, variable: int, ends: Ends) -> int:
        """Return 1 if the measure never falls as the variable grows, −1 if it never rises, or 0."""
        held = [factor.polynomial.degrees()[variable] > 0 for factor in self._factors]
        if not any(held):
            return 1
        if variable not in self._slopes:
            factors = [f for f, is_held in zip(self._factors, held, strict=True) if is_held]
            self._slopes[variable] = self._slope(factors, variable)
        if (slope := self._slopes[variable]) is None:
            return 0
        rest = self._sign_of((k for k, is_held in enumerate(held) if not is_held), ends)
        rest *= 1 if self._scale > 0 else -1
        return rest and rest * self._cached_sign(("slope", variable), slope, ends, strict=False)

    def _slope(self, factors: Sequence[_Factor], variable: int) -> fmpq_mpoly | None:
        """Return the numerator of the derivative of the factors' product, or None if too long."""
        above, below = self._multiplied(factors)
        if (work := len(above) * len(below)) > _LARGEST_PRODUCT:
            return None
        self._budget.spend(work / 20)
        return above.derivative(variable) * below - above * below.derivative(variable)

    def _multiplied(self, factors: Sequence[_Factor]) -> list[fmpq_mpoly]:
        """Return the numerator and the denominator of the factors' product."""
        sides = [factors[0].polynomial.context().constant(1)] * 2
        for polynomial, power in factors:
            for _ in range(abs(power)):
                self._budget.spend(len(sides[power < 0]) * len(polynomial) / 10)
                sides[power < 0] = sides[power < 0] * polynomial
        return sides

    def _sign_of(self, factors: Iterable[int], ends: Ends) -> int:
        """Return the sign of the product of some factors, or 0 if it is not proved."""
        return math.prod(self._factor_sign(k, ends) for k in factors if self._factors[k].power % 2)

    def _factor_sign(self, k: int, ends: Ends) -> int:
        polynomial, power = self._factors[k]
        return self._cached_sign(("factor", k), polynomial, ends, strict=power < 0)

    def _cached_sign(
        self, key: tuple[str, int], polynomial: fmpq_mpoly, ends: Ends, *, strict: bool
    ) -> int:
        known = self._signs.setdefault(key, [])
        for wider, sign in known:
            within = all(a <= ends[n][0] and ends[n][1] <= b for n, (a, b) in wider.items())
            if wider == ends or (sign and within):
                return sign
        known.append((dict(ends), self._sign(polynomial, ends, strict=strict)))
        return known[-1][1]

    def _sign(self, polynomial: fmpq_mpoly, ends: Ends, *, strict: bool) -> int:
        """Return the sign that is proved throughout, or 0. If `strict`, a zero is ruled out too."""
        self._budget.spend(len(polynomial))
        terms = polynomial.coeffs()
        used = zip(ends.values(), polynomial.degrees(), strict=True)
        least = min((low for (low, _), degree in used if degree > 0), default=1)
        if terms and least >= 0 and (min(terms) > 0 or max(terms) < 0):
            lowest = polynomial(*(rational(low) for low, _ in ends.values())) if not least else 1
            return (1 if terms[0] > 0 else -1) if lowest or not strict else 0
        if len(terms) > 5_000 and not strict:
            return 0  # to settle the claim itself is less work
        middle = polynomial(*(rational((low + high) / 2) for low, high in ends.values()))
        sign = 1 if middle > 0 else -1
        with suppress(UnprovedError):
            prove_positive(polynomial * sign, ends, self._budget, 30 if strict else 2)
            return sign
        return 0
