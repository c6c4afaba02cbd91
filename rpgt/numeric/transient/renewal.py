"""General laws over time, from the renewal equations, forward and backward.

Forward, the unknown is the rate of entering each period:   n = start·K + n ∗ K, and P = n ∗ E.
Backward, it is what an entry leads to a time t later:      V = E + K ∗ V.
"""

from functools import partial

import numpy as np

from rpgt.aliases import Array
from rpgt.errors import LimitError
from rpgt.numeric.transient import piecewise
from rpgt.numeric.transient.kernel import Kernel
from rpgt.numeric.transient.piecewise import FLOOR, Piecewise
from rpgt.numeric.transient.problem import SAME_INSTANT, Curves
from rpgt.numeric.transient.volterra import Volterra

SMALLEST = 1e12 * FLOOR
"""A value below this has too few sure digits, and is given as 0."""
_TIMES_AT_ONCE = 8


def forward(kernel: Kernel) -> Curves:
    tables, times = kernel.tables, kernel.problem.times
    forcing = partial(_from_impulses, kernel)
    entries = Volterra(kernel, forcing, tables.onward, forward=True).solve(
        kernel.impulses[0].tolist()
    )

    def total(table: Piecewise, times: Array) -> Array:
        parts = [
            piecewise.convolved(entries, table, part)
            + _from_impulses(kernel, table, part, SAME_INSTANT * part, just_begun=False)
            for part in np.array_split(times, -(-len(times) // _TIMES_AT_ONCE))
        ]
        return np.concatenate(parts)[:, :, 0]

    def doubt(table: Piecewise, values: Array) -> Array | float:
        """Just after a jump, a curve may be so steep that the rounding of the time itself shows."""
        if not len(kernel.delays):
            return 0.0
        return np.where(
            fresh.any(axis=1, keepdims=True),
            0,
            abs(total(table, times * (1 + 1e-12)) - values) / 1e3,
        )

    # What begins at the very time asked is taken from the kernel itself, and so has exact zeros.
    instants, chances = kernel.impulses
    nearest = np.searchsorted(instants, times * (1 + SAME_INSTANT), side="right") - 1
    fresh = chances[nearest] * (times - instants[nearest] <= SAME_INSTANT * times)[:, None]
    at_once = kernel.at(np.zeros(1))[0, :, len(kernel.entries) + 1 :]
    now = total(tables.earning, times)
    so_far = total(tables.earned, times)
    doubts = doubt(tables.earning, now), doubt(tables.earned, so_far)
    now += fresh @ np.where(np.isinf(at_once), 0, at_once)
    now[fresh @ np.isinf(at_once) > 0] = np.inf
    for delay, _, earned in kernel.firings:
        now += entries.at(times - float(delay), SAME_INSTANT * times)[:, :, 0] @ earned
    mass = total(tables.survival, times[-1:])[0, 0] + fresh[-1].sum()
    if not abs(mass / kernel.start.sum() - 1) < 1e-8:
        raise LimitError(
            f"by t = {times[-1]:g} the laws are too extreme to follow accurately. "
            "Check their arguments, or ask for an earlier time or the long run."
        )
    now[abs(now) < SMALLEST] = so_far[abs(so_far) < SMALLEST] = 0
    return Curves(now, so_far, doubts)


def _from_impulses(
    kernel: Kernel, table: Piecewise, times: Array, nudge: Array, *, just_begun: bool = True
) -> Array:
    instants, chances = kernel.impulses
    ages = times[:, None] - instants
    begun = ages + nudge[:, None] >= 0 if just_begun else ages > nudge[:, None]
    time, impulse = np.nonzero(begun & (ages <= table.edges[-1] + abs(nudge[:, None])))
    panels, polynomials = table.locate(ages[time, impulse], (ages + nudge[:, None])[time, impulse])
    moments = polynomials[:, :, None, None] * chances[impulse, None, :, None]
    return piecewise.applied(table, len(times), time, panels, moments)


def backward(kernel: Kernel) -> Curves:
    problem, tables, columns = kernel.problem, kernel.tables, kernel.problem.checked_columns
    # How often a fixed time ends is not in E, so there the count is found, and then its slope.
    fired = sum((abs(f.earned) for f in kernel.firings), np.zeros((1, problem.columns)))
    counted = fired[:, :columns].any(axis=0)
    forcing = np.where(
        counted, tables.earned.series[..., :columns], tables.earning.series[..., :columns]
    )
    solver = Volterra(kernel, Piecewise.at, Piecewise(tables.earning.edges, forcing), forward=False)
    edges, series = solver.solve([0.0])
    found = Piecewise(edges, np.einsum("i,mpic->mpc", kernel.start, series))
    errors = np.zeros_like(found.series)
    errors[:, 0] = 1e-12 * abs(found.series).sum(axis=1) + kernel.start @ solver.roundings
    per_time = 2 / np.diff(edges)[:, None, None]
    slopes = piecewise.DIFFERENTIATE @ found.series * per_time

    def at_times(plain: Array, of_count: Array, later: float = 0) -> Array:
        values, whole = problem.unchecked(), Piecewise(edges, np.where(counted, of_count, plain))
        values[:, :columns] = whole.at(problem.times * (1 + later), SAME_INSTANT * problem.times)
        return values

    # A polynomial's integral is off by rounding in its whole panel, however near the start.
    spread = np.cumsum(errors * 2 / per_time, axis=0)
    slack = at_times(errors, 1e4 * errors * per_time), at_times(spread, errors)
    now, so_far = at_times(found.series, slopes), at_times(found.integral().series, found.series)
    # A count hardly shows on which side of a kink a time is, though its slope does.
    jump = abs(at_times(0 * slopes, slopes, 1e-7) - at_times(0 * slopes, slopes, -1e-7))
    now[jump > 1e-3 * abs(now)] = np.nan
    return Curves(now, so_far, (slack[0] + SMALLEST, slack[1] + SMALLEST * (1 + kernel.horizon)))
