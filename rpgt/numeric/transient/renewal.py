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

    def total(table: Piecewise, times: Array, later: float = 0) -> Array:
        parts = [
            piecewise.convolved(entries, table, part * (1 + later))
            + _from_impulses(kernel, table, part, SAME_INSTANT * part, just_begun=False)
            for part in np.array_split(times, -(-len(times) // _TIMES_AT_ONCE))
        ]
        return np.concatenate(parts)[:, :, 0]

    # What begins at the very time asked is taken from the kernel itself, and so has exact zeros.
    instants, chances = kernel.impulses
    nearest = np.searchsorted(instants, times * (1 + SAME_INSTANT), side="right") - 1
    fresh = chances[nearest] * (times - instants[nearest] <= SAME_INSTANT * times)[:, None]
    at_once = kernel.at(np.zeros(1))[0, :, len(kernel.entries) + 1 :]
    now = total(tables.earning, times)
    # Just after a jump, a curve may be so steep that the rounding of the time itself shows.
    doubt = abs(total(tables.earning, times, 1e-12) - now) / 1e3 if len(kernel.delays) else 0.0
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
    so_far = total(tables.earned, times)
    now[abs(now) < SMALLEST] = so_far[abs(so_far) < SMALLEST] = 0
    return Curves(now, so_far, (doubt, 0.0))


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
    problem, tables = kernel.problem, kernel.tables
    columns, times = problem.checked_columns, problem.times
    both = [table.series[..., :columns] for table in (tables.earning, tables.earned)]
    forcing = Piecewise(tables.earning.edges, np.concatenate(both, axis=3))
    solver = Volterra(kernel, Piecewise.at, forcing, forward=False)
    edges, series = solver.solve([0.0])
    panels, polynomials = Piecewise(edges, series).locate(times, times * (1 + SAME_INSTANT))
    local = np.einsum("i,mpic->mpc", kernel.start, series)[panels]
    values, errors = np.einsum("tp,tpc->tc", polynomials, local), 1e-12 * abs(local).sum(axis=1)
    errors += (kernel.start @ solver.roundings)[panels]
    # How often a fixed time ends is not in E, so it is taken as the slope of the count.
    fixed = np.flatnonzero(sum((abs(f.earned[:, :columns]).sum(0) for f in kernel.firings), 0))
    per_time = 2 / np.diff(edges)[panels, None]
    counts = local[:, :, columns + fixed]
    values[:, fixed] = np.einsum("tp,tpc->tc", polynomials @ piecewise.DIFFERENTIATE, counts)
    values[:, fixed] *= per_time
    errors[:, fixed] = 1e4 * errors[:, columns + fixed] * per_time
    now, so_far, *slack = (problem.unchecked() for _ in range(4))
    now[:, :columns], so_far[:, :columns] = np.split(values, 2, axis=1)
    slack[0][:, :columns], slack[1][:, :columns] = np.split(errors + SMALLEST, 2, axis=1)
    return Curves(now, so_far, (slack[0], slack[1]))
