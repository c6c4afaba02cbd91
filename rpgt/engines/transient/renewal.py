"""Transient values with general distributions, from the Markov renewal equations.

Forward, the unknown is the rate of entering each period:   n = start·K + n ∗ K, and P = n ∗ E.
Backward, it is what an entry leads to a time t later:      V = E + K ∗ V.
"""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from rpgt.aliases import Array, Mask
from rpgt.engines.steady_state.balance_equations import Equations, SteadyStateSolver
from rpgt.engines.transient import piecewise
from rpgt.engines.transient.kernel import SemiMarkovKernel
from rpgt.engines.transient.piecewise import FLOOR, Piecewise
from rpgt.engines.transient.problem import SAME_INSTANT, Curves, Problem
from rpgt.engines.transient.volterra import Volterra
from rpgt.errors import LimitError

SMALLEST = 1e12 * FLOOR
"""A value below this has too few sure digits, and is given as 0."""
_TIMES_AT_ONCE = 8
_SETTLED = 1e-4
"""A curve has settled once it is known to stay within this share of its value for ever."""
_kernel = lru_cache(maxsize=1)(SemiMarkovKernel)


def forward(problem: Problem) -> Curves:
    """Return the curves from the forward equations."""
    kernel = _kernel(problem)
    tables, times = kernel.tables, problem.times
    forcing = partial(_from_impulses, kernel)
    restarts = kernel.impulses[0].tolist()
    entries = Volterra(kernel, forcing, tables.onward, forward=True).solve(restarts)

    def total(table: Piecewise, times: Array) -> Array:
        parts = [
            piecewise.convolved(entries, table, part)
            + _from_impulses(kernel, table, part, SAME_INSTANT * part, at_once=False)
            for part in np.array_split(times, -(-len(times) // _TIMES_AT_ONCE))
        ]
        return np.concatenate(parts)[:, :, 0]

    def doubt(table: Piecewise, values: Array) -> Array | float:
        """Return the error from the rounding of time, where a curve is steep after a jump."""
        if not len(kernel.delays):
            return 0.0
        change = abs(total(table, times * (1 + 1e-12)) - values) / 1e3
        return np.where(fresh.any(axis=1, keepdims=True), 0, change)

    # What begins at the very time asked is taken from the kernel itself, and so has exact zeros.
    instants, probabilities = kernel.impulses
    nearest = np.searchsorted(instants, times * (1 + SAME_INSTANT), side="right") - 1
    fresh = probabilities[nearest] * (times - instants[nearest] <= SAME_INSTANT * times)[:, None]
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
            f"by t = {times[-1]:g} the distributions are too extreme to follow accurately. "
            "Check their arguments, or ask for an earlier time or the steady state."
        )
    now[abs(now) < SMALLEST] = so_far[abs(so_far) < SMALLEST] = 0
    return Curves(now, so_far, doubts)


def _from_impulses(
    kernel: SemiMarkovKernel, table: Piecewise, times: Array, nudge: Array, *, at_once: bool = True
) -> Array:
    """Return what a table gives after the entries that happen at known instants."""
    instants, probabilities = kernel.impulses
    ages = times[:, None] - instants
    begun = ages + nudge[:, None] >= 0 if at_once else ages > nudge[:, None]
    time, impulse = np.nonzero(begun & (ages <= table.edges[-1] + abs(nudge[:, None])))
    panels, polynomials = table.locate(ages[time, impulse], (ages + nudge[:, None])[time, impulse])
    moments = polynomials[:, :, None, None] * probabilities[impulse, None, :, None]
    return piecewise.applied(table, len(times), time, panels, moments)


class _FromEachEntry(NamedTuple):
    """The solution of the backward equations, by entry and column."""

    curves: Piecewise
    roundings: Array
    counted: Mask
    """The columns that hold a running total, and not a rate."""


@lru_cache(maxsize=1)
def _solved_backward(kernel: SemiMarkovKernel) -> _FromEachEntry:
    """Solve the backward equations, once for both of the checks that use them."""
    problem, tables, columns = kernel.problem, kernel.tables, kernel.problem.checked_columns
    # How often a fixed time ends is not in E, so there the count is found, and then its slope.
    fired = sum((abs(f.earned) for f in kernel.firings), np.zeros((1, problem.columns)))
    counted = fired[:, :columns].any(axis=0)
    totals, rates = tables.earned.series[..., :columns], tables.earning.series[..., :columns]
    forcing = np.where(counted, totals, rates)
    solver = Volterra(kernel, Piecewise.at, Piecewise(tables.earning.edges, forcing), forward=False)
    return _FromEachEntry(solver.solve([0.0]), solver.roundings, np.asarray(counted))


def backward(problem: Problem) -> Curves:
    """Return the curves from the backward equations."""
    kernel, columns = _kernel(problem), problem.checked_columns
    (edges, series), roundings, counted = _solved_backward(kernel)
    found = Piecewise(edges, np.einsum("i,mpic->mpc", kernel.start, series))
    errors = np.zeros_like(found.series)
    errors[:, 0] = 1e-12 * abs(found.series).sum(axis=1) + kernel.start @ roundings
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


def steady_state(problem: Problem) -> Curves:
    """Return the steady state as the value at the last time, for each column that has settled.

    It comes from the balance equations, which share none of the kernel's tables.
    """
    now, slack = problem.unchecked(), np.zeros(problem.columns)
    distances = _distances_from_the_limit(_kernel(problem))
    if len(settled := np.flatnonzero(np.isfinite(distances))):
        solver = SteadyStateSolver(problem.point).solver
        equations = Equations(problem.chain, problem.point, solver)
        shares = equations.steady_state({k: solver.lift(p) for k, p in problem.start.items()})
        earned = [solver.lower(equations.earned(shares, r)) for r in problem.rewards]
        limits = np.array([*earned, *equations.probabilities(shares)], float)
        now[-1, settled], slack[settled] = limits[settled], distances[settled]
    return Curves(now, problem.unchecked(), (slack + SMALLEST, 0.0))


def _distances_from_the_limit(kernel: SemiMarkovKernel) -> Array:
    """Bound how far each column can still move after the last time t; infinite if not settled.

    A curve that is merely flat may yet wait for a slow change. But once every period is over by
    the age t/2, V = K ∗ V makes each later value an average of those between t/2 and t, from all
    the entries. So it stays in their range, but for the time in periods that outlast that age.
    """
    (edges, series), _, counted = _solved_backward(kernel)
    half = kernel.problem.times[-1] / 2
    times = np.union1d(np.linspace(half, 2 * half, 65), edges[(half < edges) & (edges < 2 * half)])
    times = np.append(times, (times[1:] + times[:-1]) / 2)
    values = Piecewise(edges, series).at(times, 0)
    sizes, spread = abs(values).max(axis=(0, 1)), np.ptp(values, axis=(0, 1))
    flat = (spread <= _SETTLED * sizes) & (sizes > SMALLEST) & ~counted
    if not flat.any():
        return np.full(len(flat), np.inf)
    with np.errstate(invalid="ignore"):
        distances = 2 * (spread + kernel.earned_beyond(half)[: len(flat)])
    return np.where(flat & (distances <= _SETTLED * sizes), distances, np.inf)
