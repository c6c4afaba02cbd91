"""Evaluates a period's integrals at many points at once, from positive terms alone.

The printed formulas in g*(s) cancel when failures are rare, and divide by zero when two rates are
equal. Here the chain inside the period is uniformised, and integrated by double-exponential rules
(Takahasi and Mori, "Double exponential formulas for numerical integration", 1974).
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial, reduce
from itertools import combinations, pairwise
from operator import eq, mul
from typing import Protocol

import numpy as np

from rpgt.aliases import Array
from rpgt.expressions.tree import Call, Expr, Name, Pow, names_in, split_linear, walk
from rpgt.formulas.quadrature.interpolation import at_many_points
from rpgt.model.chain import Key, Period, tie_error
from rpgt.model.distributions.distribution import Distribution
from rpgt.model.distributions.family import Shape
from rpgt.threads import in_threads, keep_freed_memory

Clocks = Mapping[str, Distribution]
Value = Callable[[Expr], Array]
Values = Mapping[Expr, Array]
_LEVELS = range(3, 11)
_AGREEMENT = 1e-9  # between two levels; the finer has about twice the digits
_NEGLIGIBLE = 1e-70
_ELEMENTS = 400_000


class SubordinatedChain(Protocol):
    """The Markov chain of exponential transitions that runs while a period's clocks do."""

    leaving: Array
    """The rate at which it ends the period, by point and state."""

    def at(self, times: Array) -> Array:
        """Return the probability of being in each state, by point, time and state."""


def plain_totals(period: Period, distributions: Clocks, value: Value) -> dict[Key, Array]:
    """Return a plain period's integrals by state and clock, with None for the time spent there."""
    exprs = period.expressions(distributions)
    columns = np.stack(np.broadcast_arrays(*map(value, exprs)), axis=1)
    block = max(1, _ELEMENTS // (60 * (len(period.states) + 20)))

    keep_freed_memory()

    def part(points: Array) -> Array:
        with np.errstate(all="ignore"):
            values = dict(zip(exprs, points.T, strict=True))
            return integrated(period, _Uniformised(period, values), distributions, values)

    def integrals(points: Array) -> Array:
        blocks = [points[start : start + block] for start in range(0, len(points), block)]
        return np.concatenate(in_threads(part, blocks)).reshape(len(points), -1)

    smooth = all(_is_smooth(distributions[clock]) for clock in period.clocks)
    whole = at_many_points(integrals, columns) if smooth else integrals(columns)
    whole = whole.reshape(len(columns), -1, len(period.states))
    return {
        (state, clock): whole[:, row, k]
        for row, clock in enumerate((None, *period.clocks))
        for k, state in enumerate(period.states)
    }


def _is_smooth(distribution: Distribution) -> bool:
    """Return False for a hazard that may have a narrow peak in a parameter, as exp(−(a − 1)²) has.

    Between the few values at which a series is fitted, such a peak would go unseen.
    """
    nodes = list(walk(distribution.hazard)) if distribution.hazard else []
    exponents = [node.exponent for node in nodes if isinstance(node, Pow)]
    exponents += [n.arguments[0] for n in nodes if isinstance(n, Call) and n.function == "exp"]
    pairs = ((each, Name(name)) for each in exponents for name in names_in(each) if name != "t")
    return all(split_linear(each, partial(eq, name)) is not None for each, name in pairs)


def integrated(
    period: Period, chain: SubordinatedChain, distributions: Clocks, values: Values
) -> Array:
    """Integrate a chain against its clocks. The axes are point, then time or clock, then state."""
    running = (distributions[c] for c in period.clocks)
    shapes = [d.family.on_arrays(*(values[a][:, None] for a in d.for_floats)) for d in running]
    refuse_ties(period.clocks, shapes)
    result = _continuous(chain, shapes)
    for row, shape in enumerate(shapes, 1):
        if shape.density is None:
            moment = shape.landmarks[0]
            others = np.prod([s.survival(moment) for s in shapes if s is not shape], axis=0)
            result[:, row] = chain.at(moment)[:, 0] * others
    ended = result[:, 1:].sum(axis=(1, 2)) + (result[:, 0] * chain.leaving).sum(axis=1)
    if not np.all(abs(ended - 1) < 1e-10):
        raise period.too_extreme()
    return result


def refuse_ties(clocks: Sequence[str], shapes: Sequence[Shape]) -> None:
    """Raise `ModelError` if two fixed times start together and would end together."""
    fixed = {c: s.landmarks[0].real for c, s in zip(clocks, shapes, strict=True) if not s.density}
    for first, second in combinations(fixed, 2):
        earliest = np.minimum.reduce([s.landmarks[-1].real for s in shapes if s.bounded])
        if np.any((fixed[first] == fixed[second]) & (fixed[first] <= earliest)):
            raise tie_error(first, second)


def _continuous(chain: SubordinatedChain, shapes: Sequence[Shape]) -> Array:
    """Integrate over the densities, halving the step of the rules until the sums settle."""
    total: Array = np.zeros(1)
    for level in _LEVELS:
        times, widths = map(np.hstack, zip(*_nodes(shapes, level), strict=True))
        alive = [shape.survival(times) for shape in shapes]
        rows = [reduce(mul, alive, widths)]
        for k, shape in enumerate(shapes):
            others = reduce(mul, alive[:k] + alive[k + 1 :], widths)
            rows.append(shape.density(times) * others if shape.density else 0 * rows[0])
        weights = np.stack(rows, axis=1)
        if not np.isfinite(weights.sum()):
            weights = np.nan_to_num(weights, nan=0.0)
        sizes = abs(weights)
        used = sizes > _NEGLIGIBLE * sizes.max(axis=2, keepdims=True)
        used |= times.real[:, None] < shapes[0].landmarks[0].real[:, None]
        needed = used.any(axis=1)
        live = needed.any(axis=0)  # far in the tail, no point needs the chain
        probabilities = chain.at(np.where(needed, times, 0)[:, live])
        previous = total
        total = total / 2 + (weights * used)[:, :, live] @ probabilities
        if np.all(abs(total - previous) <= _AGREEMENT * abs(total) + 1e-60):
            return np.asarray(total)
    return np.full_like(total, np.nan)


def _nodes(shapes: Sequence[Shape], level: int) -> Iterator[tuple[Array, Array]]:
    """Yield the nodes that are new at this level, and their widths, for each piece of the axis."""
    step = 2.0**-level
    reach = 6 if any(shape.singular for shape in shapes) else 4
    counts = np.arange(-reach * 2**level, 4 * 2**level + 1)
    u = step * (counts if level == _LEVELS[0] else counts[counts % 2 == 1])
    growth, slope = np.exp(np.pi * np.sinh(u)), step * np.pi * np.cosh(u)
    cuts = np.sort(np.concatenate([m for shape in shapes for m in shape.landmarks], axis=1))
    edges = [0 * cuts[:, :1], *np.split(cuts, cuts.shape[1], axis=1)]
    for low, high in pairwise(edges):
        times = low + (high - low) * (growth / (1 + growth))
        # Rounding must not carry a node on to a kink, where it would count on the wrong side.
        inside = np.clip(times.real, np.nextafter(low.real, np.inf), np.nextafter(high.real, 0))
        inside = np.where(low.real < high.real, inside, times.real)
        yield times + (inside - times.real), (high - low) * (slope * growth / (1 + growth) ** 2)
    if not any(shape.bounded for shape in shapes):
        root = np.sqrt(growth)
        yield edges[-1] * (1 + root), edges[-1] * (slope * root / 2)


class _Uniformised:
    """A period's exponential transitions, uniformised, with one more state for having left."""

    def __init__(self, period: Period, values: Values) -> None:
        size, position = len(period.states), {k: i for i, k in enumerate(period.states)}
        sample = next(iter(values.values()))
        rates = np.zeros((len(sample), size + 1, size + 1), sample.dtype)
        for each in period.inner:
            rates[:, position[each.source], position[each.target]] += values[each.rate]
        for transition in (m for m in period.leaving if not m.clock):
            rates[:, position[transition.source], size] += values[transition.rate]
        exits = rates.sum(axis=2)
        self.leaving = rates[:, :size, size].copy()
        self._pace = np.maximum(abs(exits).max(axis=1, keepdims=True), 1e-200)
        rates[:, range(size + 1), range(size + 1)] = self._pace - exits
        self._jump = rates / self._pace[:, :, None]
        terms = [np.broadcast_to(np.eye(size + 1)[:1], (len(sample), 1, size + 1))]
        for n in range(1, size + 19 if size > 1 else 0):
            terms.append(terms[-1] @ self._jump / n)
        self._series = np.concatenate(terms, axis=1)
        self._powers: list[Array] = []

    def at(self, times: Array) -> Array:
        if self.leaving.shape[1] == 1:
            return np.exp(-self.leaving * times)[:, :, None]
        jumps = self._pace * times
        whole = np.floor(jumps.real)
        part = jumps - whole
        poisson = np.empty((self._series.shape[1], *part.shape), part.dtype)
        poisson[0] = np.exp(-part)
        for n in range(1, len(poisson)):
            np.multiply(poisson[n - 1], part, out=poisson[n])
        probabilities = poisson.transpose(1, 2, 0) @ self._series
        bit, nodes = 0, np.arange(whole.shape[1])
        while (going := whole.any(axis=0)).any():  # only the latest nodes see many jumps
            nodes, whole = nodes[going], whole[:, going]
            halves = np.floor(whole / 2)
            sooner = probabilities[:, nodes]
            odd, whole = whole > 2 * halves, halves
            probabilities[:, nodes] = np.where(odd[:, :, None], sooner @ self._power(bit), sooner)
            bit += 1
        return probabilities[:, :, :-1]

    def _power(self, bit: int) -> Array:
        """Return the transition matrix over 2**bit mean jumps."""
        while len(self._powers) <= bit:
            if self._powers:
                matrix = self._powers[-1] @ self._powers[-1]
            else:
                matrix = identity = np.eye(self._jump.shape[1])
                for n in range(min(len(identity), 40) + 18, 0, -1):
                    matrix = identity + matrix @ self._jump / n
            # Rows that add up to 1 keep rounding from doubling with each squaring.
            self._powers.append(matrix / matrix.sum(axis=2, keepdims=True))
        return self._powers[bit]
