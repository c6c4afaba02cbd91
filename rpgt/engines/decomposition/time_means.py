"""Means over time of parts that keep a calendar.

Such parts are independent at each moment, but their means do not multiply: two channels that are
tested together give (λT)²/3, and not (λT)²/4. So the plant's curve is averaged over their common
period. To shorten that, a part is first averaged over the shifts in time that leave all the others
as they were, which changes nothing, since the plant's curve is linear in each part's.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from numpy.polynomial import legendre

from rpgt import limits
from rpgt.aliases import Array
from rpgt.engines.transient.piecewise import ORDER, Piecewise, fitted
from rpgt.errors import NoRouteError
from rpgt.model.calendars import in_whole_steps

Curves = Callable[[Array], Array]
"""Gives values by time and then by quantity."""

_SETTLED, _ROUNDING = 1e-10, 1e-13
_TIMES_AT_ONCE = 4_096


@dataclass(frozen=True, eq=False)
class Cycle:
    """A part's quantities over one period, once they repeat, with the absolute error of each."""

    period: Fraction
    curve: Piecewise
    errors: Array

    @property
    def means(self) -> Array:
        return np.asarray(self.curve.moments(0)[-1] / self.curve.edges[-1])

    @property
    def variation(self) -> Array:
        """A bound on how far each quantity goes up and down in a period, its jumps included."""
        series, degrees = self.curve.series, np.arange(ORDER)[:, None]
        starts, ends = (series * (-1) ** degrees).sum(axis=1), series.sum(axis=1)
        within = (2 * degrees * abs(series)).sum(axis=1)
        return np.asarray((within + abs(starts - np.roll(ends, 1, axis=0))).sum(axis=0))

    def at(self, times: Array) -> Array:
        """Return the values by time and quantity."""
        return self.curve.at(times % self.curve.edges[-1], 0)

    def levelled(self, shifts: int) -> "Cycle":
        """Return its means, which are within variation/shifts of `folded` (Koksma's inequality)."""
        level = Piecewise(self.curve.edges[[0, -1]], np.eye(ORDER)[None, :, :1] * self.means)
        return Cycle(self.period, level, self.errors + self.variation * (1 / shifts))

    def folded(self, shifts: int) -> "Cycle":
        """Return the mean of its curve over so many equal shifts in time."""
        period = self.period / shifts
        starts = np.arange(shifts) * (width := float(period))
        edges = width * np.union1d((self.curve.edges / width).round(8) % 1, [1]).round(8)

        def mean(times: Array) -> Array:
            return np.array([self.at(time + starts).T.copy().mean(axis=1) for time in times])

        return replace(self, period=period, curve=fitted(mean, np.unique(edges), np.inf, edges[:0]))


def settled_cycle(
    curves: Curves, period: Fraction, instants: Array, means: Array, most: int
) -> Cycle:
    """Follow a part's curves until they repeat, and have the `means` that its steady state gives.

    `instants` are the times within a period at which they may jump. A quantity whose mean is
    given as NaN is not held to one. At `most` so many periods are followed.
    """
    length, before = float(period), None
    edges = np.union1d(instants, [0, length])
    for wait in (2**k for k in range(most.bit_length())):

        def later(times: Array, start: float = wait * length) -> Array:
            return curves(start + times)

        cycle = Cycle(period, fitted(later, edges, 1e-9 * length, instants), 0 * means)
        times = _nodes(edges := cycle.curve.edges, 3)[0]
        if before:
            errors = abs(cycle.at(times) - before.at(times)).max(axis=0) + abs(cycle.means - means)
            if not (errors > _SETTLED * means + 1e-40).any():
                return replace(cycle, errors=errors)
        before = cycle
    raise NoRouteError("several parts keep a calendar, and one takes too many periods to settle.")


def common_mean(
    cycles: Sequence[Cycle], combined: Callable[[Sequence[Cycle], Array], Array]
) -> tuple[Array, Array]:
    """Return the means over all time of a plant's curves, and their errors.

    `combined` stacks their values on their errors, by quantity and time, given each part.
    """
    short, edges = _shortened(cycles)
    length = edges[-1]

    def means(count: int) -> Array:
        times, weights = _nodes(edges, count)
        blocks = (slice(k, k + _TIMES_AT_ONCE) for k in range(0, len(times), _TIMES_AT_ONCE))
        return np.asarray(sum(combined(short, times[k]) @ weights[k] for k in blocks) / length)

    rough = means(ORDER // 2)[0]
    for count in (ORDER, 2 * ORDER, 8 * ORDER):
        values, errors = means(count)
        change, rough = abs(values - rough), values
        if not (change > _ROUNDING * abs(values)).any():
            break
    return values, errors + change + _ROUNDING * abs(values)


def _shortened(cycles: Sequence[Cycle]) -> tuple[list[Cycle], Array]:
    """Return cycles that give the plant the same mean, and panels over their common period."""
    uses = Counter(cycles)
    steps = dict(zip(uses, in_whole_steps([cycle.period for cycle in uses]), strict=True))
    step, short = cycles[0].period / steps[cycles[0]], {cycle: cycle for cycle in uses}
    for cycle in (each for each in uses if uses[each] == 1 and len(steps) > 1):
        others = math.lcm(*(steps[other] for other in steps if other is not cycle))
        shifts = steps[cycle] // (common := math.gcd(steps[cycle], others))
        if shifts * len(cycle.curve.series) > limits.INSTANTS:
            short[cycle] = cycle.levelled(shifts)
            del steps[cycle]
        elif shifts > 1:
            short[cycle], steps[cycle] = cycle.folded(shifts), common
    whole = math.lcm(*steps.values())
    if sum(whole // steps[c] * len(short[c].curve.series) for c in steps) > limits.INSTANTS:
        raise NoRouteError(
            "several parts keep a calendar, and their common period is too long to average over. "
            "Round their intervals, so that the longer are multiples of the shorter."
        )
    repeated = [
        np.add.outer(np.arange(whole // own) * float(own * step), short[c].curve.edges).ravel()
        for c, own in steps.items()
    ]
    edges = np.unique(np.concatenate(repeated).clip(max=float(whole * step)))
    return [short[cycle] for cycle in cycles], edges


def _nodes(edges: Array, count: int) -> tuple[Array, Array]:
    """Return the times and weights of Gauss and Legendre's rule on each panel."""
    (nodes, weights), halves = legendre.leggauss(count), np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (1 + nodes)).ravel(), (halves * weights).ravel()
