"""The user's own hazard h(t): whether it makes a distribution, and its density and survival.

The survival is exp(−H(t)), where H is the integral of h.
"""

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property, lru_cache, partial, reduce
from typing import NamedTuple

import numpy as np

from rpgt.aliases import Array, Mask
from rpgt.errors import LimitError, ModelError
from rpgt.expressions.arrays import Arrays
from rpgt.expressions.evaluation import Scalars, evaluate, is_undefined, to_float
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import ZERO, Add, Call, Expr, Name, names_in, substitute, walk
from rpgt.model.distributions.family import Family, MustBe, Shape

_FLOATS = Arrays()
AGE = Name("t")
_OCTAVES: Array = np.ldexp(1.0, np.arange(-830, 201))
_OVER, _NEARLY_OVER = 690, 200  # the integrated hazard at which no survivor is left
_NOTHING = 1e-17
_HALVINGS, _MOST_PANELS = 40, 4_000
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_REFINEMENTS, _MOST_REFINED = 30, 20_000  # halvings and panels, for the integral
_UNSEEN = 1e-13
"""A term that is this share of its sum, or a panel with this integral, can change no answer."""


class Range(NamedTuple):
    """The least and greatest values of an expression, on each of many intervals."""

    low: Array
    high: Array


def _spanning(values: Sequence[Array]) -> Range:
    """Return the least and the greatest of the arrays, element by element."""
    return Range(reduce(np.minimum, values), reduce(np.maximum, values))


class Ranges:
    """Interval arithmetic that ignores rounding. A function of a range must be a rising one."""

    def number(self, value: Fraction) -> Range:
        return Range(_FLOATS.number(value), _FLOATS.number(value))

    def sum(self, terms: Sequence[Range]) -> Range:
        return Range(*map(_FLOATS.sum, zip(*terms, strict=True)))

    def product(self, factors: Sequence[Range]) -> Range:
        return reduce(lambda a, b: _spanning([x * y for x in a for y in b]), factors)

    def power(self, base: Range, exponent: Range) -> Range:
        # Where the base changes sign, the power also takes its values on either side of 0.
        crosses = (base.low < 0) & (base.high > 0)
        bases = [*base, *(np.where(crosses, zero, base.low) for zero in (-0.0, 0.0))]
        return _spanning([np.power(x, y) for x in bases for y in exponent])

    def call(self, function: str, arguments: Sequence[Range]) -> Range:
        return Range(*(_FLOATS.call(function, ends) for ends in zip(*arguments, strict=True)))


class Sharp(NamedTuple):
    """An age at which a density changes abruptly, and roughly how long the change takes."""

    age: float
    width: float


class _Sizes(Arrays):
    """Arithmetic on absolute values, whose result tells a negative value from a rounded 0."""

    def sum(self, terms: Sequence[Array]) -> Array:
        return super().sum([abs(term) for term in terms])


class HazardCurve:
    """A hazard as a function of an array of ages.

    A value may carry a derivative, but `fault`, `edges` and `sharp` need real values.
    """

    def __init__(self, hazard: Expr, values: Mapping[str, complex]) -> None:
        # A term that is switched off must not be 0 times an overflow.
        self._expr = substitute(hazard, {name: ZERO for name, x in values.items() if not x})
        self._values: dict[Expr, Array] = {Name(name): np.asarray(x) for name, x in values.items()}

    def __call__(self, ages: Array, arithmetic: Arrays | None = None) -> Array:
        return self._at(self._expr, ages, arithmetic)

    def _at(self, part: Expr, ages: Array, arithmetic: Arrays | None = None) -> Array:
        leaves: dict[Expr, Array] = {AGE: ages, **self._values}
        with np.errstate(all="ignore"):
            found = evaluate(part, leaves.__getitem__, arithmetic or Arrays())
        return found + np.zeros(ages.shape)

    @cached_property
    def _terms(self) -> list[tuple[Expr, Expr]]:
        """Each term that varies with age, and its sum. A small term's peak hardly shows there."""
        sums = dict.fromkeys(node for node in walk(self._expr) if isinstance(node, Add))
        return [(term, whole) for whole in sums for term in whole.terms if AGE in walk(term)]

    def _between(self, part: Expr, lows: Array, highs: Array) -> Range:
        """Return bounds on a part of the hazard over each interval of ages."""
        leaves: dict[Expr, Range] = {name: Range(x, x) for name, x in self._values.items()}
        leaves[AGE] = Range(lows, highs)
        return evaluate(part, leaves.__getitem__, Ranges())

    @cached_property
    def fault(self) -> str:
        """Why it makes no distribution that can be solved, or an empty string."""
        with np.errstate(all="ignore"):
            if (age := self._negative_at()) is not None:
                return f"is negative at t = {age:.3g}, but must be 0 or more at every age"
            if np.isnan(self(_OCTAVES)).all():
                return "is undefined"
            if (tail := self._tail()) <= 2:
                return _too_heavy(tail)
            if abs(self(_OCTAVES[:1]) * _OCTAVES[0]) > 100 * _NOTHING:
                return "is too steep at t = 0. It may grow there no faster than about t^-0.93"
            if self._reach[1] < _NEARLY_OVER:
                return (
                    f"is undefined, or beyond the range of floats, near t = {self.edges[-1]:.3g}. "
                    "Write it so that no part of it overflows"
                )
        return ""

    def _negative_at(self) -> float | None:
        """Return an age at which the hazard is negative, if bisection finds one."""
        lows, highs = _OCTAVES[:-1], _OCTAVES[1:]
        for _ in range(_HALVINGS):
            middles = (lows + highs) / 2
            values, noise = self(middles), 1e-14 * abs(self(middles, _Sizes()))
            if (negative := values < -noise).any():
                return float(middles[negative].min())
            unsure = ~(self._between(self._expr, lows, highs).low >= -noise) & np.isfinite(values)
            if not 0 < unsure.sum() < 10 * _MOST_PANELS:
                break
            lows, highs = _halved(lows[unsure], highs[unsure])
        return None

    def _tail(self) -> float:
        """Return t·h(t) for a huge t. The survival function falls as t to minus this power."""
        leaves: dict[Expr, Fraction] = {n: Fraction(x.item()) for n, x in self._values.items()}
        scalars = Scalars(150)
        for age in (10**40, 10**15, 10**6):
            leaves[AGE] = scalars.rounded(Fraction(age))
            if not is_undefined(value := evaluate(self._expr, leaves.__getitem__, scalars)):
                return to_float(value * age)
        return np.inf

    @property
    def edges(self) -> Array:
        """Panels that hide no peak or dip, from before anything happens until all is over."""
        return self._reach[0]

    @cached_property
    def _reach(self) -> tuple[Array, float]:
        """The edges, and roughly the integral over them."""
        edges = _OCTAVES
        with np.errstate(all="ignore"):
            for _ in range(_HALVINGS):
                lows, highs = edges[:-1], edges[1:]
                samples = self(np.stack([lows, (lows + highs) / 2, highs]))
                least, most, widths = samples.min(axis=0), samples.max(axis=0), highs - lows
                rough = self._hides_a_feature(self._expr, lows, highs, _UNSEEN / widths)
                rough |= ~((most - least) * widths < _NEARLY_OVER)
                for term, whole in self._terms:
                    unseen = _UNSEEN * abs(self._at(whole, highs))
                    matters = np.isfinite(unseen) & (most * widths > _NOTHING)
                    rough |= matters & self._hides_a_feature(term, lows, highs, unseen)
                so_far = np.cumsum(least * widths)
                count = 1 + int(np.argmin(np.append(so_far[:-1] < _OVER, False)))
                edges, rough = edges[: count + 1], rough[:count]
                if not rough.any() or count > _MOST_PANELS:
                    break
                edges = np.union1d(edges, (edges[:-1] + edges[1:])[rough] / 2)
        last = min(count, int(np.isfinite(so_far).sum()))
        first = min(int((np.cumsum(most * widths) < _NOTHING).sum()), last)
        return np.append(lows, highs[-1])[first : last + 1], float(so_far[last - 1]) if last else 0

    def _hides_a_feature(self, part: Expr, lows: Array, highs: Array, unseen: Array) -> Mask:
        """Whether each panel may hold a peak, dip or step that a quadrature's nodes would miss."""
        samples = self._at(part, np.stack([lows, (lows + highs) / 2, highs]))
        least, most, bounds = samples.min(0), samples.max(0), self._between(part, lows, highs)
        hidden = np.maximum(bounds.high - most, least - bounds.low)
        # A feature at the very edge shows in the samples, but lies before the first node.
        bend = abs(samples[1] - (samples[0] + samples[2]) / 2)
        at_an_edge = bend > 0.45 * (most - least) + 1e-12 * abs(samples).max(0) + unseen
        return np.asarray(at_an_edge | ~(hidden <= 0.02 * abs(samples).max(0) + unseen))

    @cached_property
    def sharp(self) -> list[Sharp]:
        """The steepest age on each flank of a narrow peak or dip, and of each abrupt step."""
        lows, highs = self.edges[:-1], self.edges[1:]
        ages, widths, found = (lows + highs) / 2, highs - lows, list[Sharp]()
        for part, whole in [*self._terms, (self._expr, self._expr)]:
            with np.errstate(all="ignore"):
                values = self._at(part, np.stack([lows, highs, 0.8 * ages, 1.25 * ages]))
                slopes, sizes = (values[1] - values[0]) / widths, abs(values).max(axis=0)
                steep = abs(slopes) * ages > 6 * sizes
                steep &= abs(values[:2]).max(axis=0) > _UNSEEN * abs(self._at(whole, ages))
                steep &= self(ages) * widths > _NOTHING
            signs = np.where(steep, np.sign(slopes), 0)
            for flank in np.split(np.arange(len(ages)), 1 + np.flatnonzero(np.diff(signs))):
                k = flank[abs(slopes[flank]).argmax()]
                if signs[k] and not any(abs(ages[k] - age) < width / 2 for age, width in found):
                    found.append(Sharp(float(ages[k]), float(sizes[k] / abs(slopes[k]))))
        return sorted(found)


def _halved(lows: Array, highs: Array) -> tuple[Array, Array]:
    middles = (lows + highs) / 2
    return np.append(lows, middles), np.append(middles, highs)


def _too_heavy(tail: float) -> str:
    """Say what is wrong with a survival function that falls only as t to the power −`tail`."""
    if tail < 1e-3:
        return (
            "has an integral that stays finite, so the clock might never fire. "
            "Add a term that lasts, such as a constant"
        )
    lacking = "mean" if tail <= 1 else "variance"
    return (
        f"dies away so fast that the time has no finite {lacking}. In the end it must be above 2/t"
    )


@lru_cache(maxsize=256)
def hazard_curve(hazard: Expr, names: tuple[str, ...], values: tuple[float, ...]) -> HazardCurve:
    """Return the curve of a hazard at these values of its parameters."""
    return HazardCurve(hazard, dict(zip(names, values, strict=True)))


def fault_of(hazard: Expr, names: tuple[str, ...], *values: float) -> str:
    """Return a sentence on why a hazard makes no distribution, or an empty string."""
    if not (fault := hazard_curve(hazard, names, values).fault):
        return ""
    pairs = (f"{name} = {x:.10g}" for name, x in zip(names, values, strict=True) if name != "1")
    where = f"with {given}, " if (given := ", ".join(pairs)) else ""
    return f"{where}the hazard {grammar(hazard)} {fault}."


def require_smooth(hazard: Expr) -> None:
    """Refuse a hazard that may have a kink or a wave, which quadrature cannot follow."""
    for node in walk(hazard):
        if isinstance(node, Call) and node.function not in ("exp", "log") and AGE in walk(node):
            raise ModelError(
                f"a hazard cannot hold {node.function}(...) of t. "
                "Write it with arithmetic, powers, exp and log."
            )


def parameters_of(hazard: Expr) -> tuple[str, ...]:
    """Return the names in a hazard other than the age."""
    return tuple(name for name in names_in(hazard) if name != AGE.name)


def family(hazard: Expr) -> Family:
    """Return the family that a hazard defines.

    Its arguments are the hazard's parameters. With none, it has a 1 that gives arrays their size.
    """
    names = parameters_of(hazard) or ("1",)
    return Family(
        dict.fromkeys(names, MustBe.FINITE),
        on_arrays=partial(_on_arrays, hazard, names),
        fault=partial(fault_of, hazard, names),
        in_floats_only=True,
    )


class _Integrated:
    """The cumulative hazard H at one point, by Gauss-Legendre quadrature on panels."""

    def __init__(self, hazard: Expr, names: tuple[str, ...], values: Array) -> None:
        real = tuple(values.real.tolist())
        if fault := fault_of(hazard, names, *real):
            raise ModelError(fault)
        self._curve = HazardCurve(hazard, dict(zip(names, values.tolist(), strict=True)))
        edges = hazard_curve(hazard, names, real).edges
        for _ in range(_REFINEMENTS):
            lows, middles, highs = edges[:-1], (edges[:-1] + edges[1:]) / 2, edges[1:]
            parts = self._over(lows, middles) + self._over(middles, highs)
            rough = abs(parts - self._over(lows, highs)) > 4e-15 * abs(parts.cumsum()) + 1e-16
            if not rough.any() or len(edges) > _MOST_REFINED:
                break
            edges = np.union1d(edges, middles[rough])
        if rough.any():
            raise LimitError("a hazard varies too sharply to be integrated. Check its values.")
        self._edges, self._so_far = edges, np.append(0, parts.cumsum())
        self.usual = np.interp(1, self._so_far.real, edges)
        self.landmarks = [self.usual, *(age for age, _ in hazard_curve(hazard, names, real).sharp)]
        self.is_singular = self._curve(edges[:1]).real * self.usual > 10

    def _over(self, lows: Array, highs: Array) -> Array:
        """Return the integral of the hazard over each interval."""
        half = (highs - lows) / 2
        return half * (self._curve(lows[:, None] + half[:, None] * (1 + _NODES)) @ _WEIGHTS)

    def survival(self, t: Array) -> Array:
        panels = np.searchsorted(self._edges, t.real, side="right") - 1
        within = panels.clip(0, len(self._edges) - 2)
        found = np.exp(-self._so_far[within] - self._over(self._edges[within], t))
        return np.where(panels == within, found, panels < 0)

    def density(self, t: Array) -> Array:
        alive = self.survival(t)
        return np.where(alive == 0, 0, self._curve(t) * alive)


def _on_arrays(hazard: Expr, names: tuple[str, ...], *arguments: Array) -> Shape:
    """Return the density and survival function, integrating once for each distinct point."""
    columns = np.broadcast_arrays(*arguments)
    points = np.stack(columns, -1).reshape(-1, len(names))
    rows, which = np.unique(points, axis=0, return_inverse=True)
    distributions = [_Integrated(hazard, names, row) for row in rows]
    which = which.reshape(columns[0].shape)

    def apply(method: Callable[[_Integrated, Array], Array], t: Array) -> Array:
        t, chosen = np.broadcast_arrays(t, which)
        found = np.zeros(t.shape, np.result_type(t, rows))
        for k, distribution in enumerate(distributions):
            found[chosen == k] = method(distribution, t[chosen == k])
        return found

    count = max(len(each.landmarks) for each in distributions)
    landmarks = np.array([np.resize(each.landmarks, count) for each in distributions])
    return Shape(
        partial(apply, _Integrated.density),
        partial(apply, _Integrated.survival),
        tuple(column[which] for column in landmarks.T),
        singular=any(distribution.is_singular for distribution in distributions),
    )
