"""Transient values as a product of matrix exponentials, for exponential and deterministic times."""

import heapq
from collections.abc import Iterator
from fractions import Fraction
from functools import cache

import numpy as np

from rpgt import limits
from rpgt.aliases import Array
from rpgt.engines.transient.problem import SAME_INSTANT, Curves, Problem, too_fine
from rpgt.engines.uniformisation import Uniformised
from rpgt.expressions.parser import exact
from rpgt.progress import tell


def uniformised(problem: Problem) -> Curves:
    """Return the curves of a chain with no clock. Imaginary parts may carry a derivative."""
    start = problem.initial.astype(np.result_type(problem.initial, problem.rates, problem.times))

    def limit() -> Array:
        from rpgt.engines.steady_state.sparse import Sparse  # slow to import, so only when needed

        equations = Sparse().equations(problem.chain, problem.point)
        return equations.steady_state(problem.initial / start.sum()).astype(start.dtype)

    flow, reached = Uniformised(problem.rates_reached), problem.reached
    now, so_far = flow.at(start[reached], problem.times, lambda: limit()[reached])
    return Curves(problem.spread(now), problem.spread(so_far))


def by_calendar(problem: Problem) -> Curves:
    """Return the curves of deterministic clocks, from each known instant to the next."""
    flow, earned, times = Uniformised(problem.rates), problem.earned(), problem.times
    lives, reached = problem.fixed_times, times * (1 + SAME_INSTANT)
    unclocked = np.array([not clocks for clocks in problem.chain.clocks])
    now, so_far = np.zeros((2, len(times), problem.columns))
    completed = np.zeros((len(times) + 1, problem.columns))
    due, instants = {Fraction(0): problem.initial}, [Fraction(0)]
    firing = cache(lambda c: (problem.branches(c).T.tocsr(), problem.earned(c).T.tocsr()))
    for count in range(limits.INSTANTS + 1):
        if not instants:
            return Curves(now, so_far + completed.cumsum(axis=0)[:-1])
        begun = heapq.heappop(instants)
        if _is_too_slow(count, float(begun), times[-1]):
            break
        tell(f"following the clocks, at t = {float(begun):.4g} of {times[-1]:g}")
        for clock, start in _cohorts(problem, due.pop(begun), unclocked):
            end = begun + lives[clock] if clock else np.inf
            first, after = np.searchsorted(reached, [float(begun), float(end)])
            if first < after:
                ages = [max(float(exact(time) - begun), 0) for time in times[first:after]]
                probabilities, spent = flow.at(start, np.array(ages))
                now[first:after] += probabilities @ earned
                so_far[first:after] += spent @ earned
            if clock and after < len(times):
                last, spent = flow.across(start, float(lives[clock]))
                branches, per_firing = firing(clock)
                completed[after] += spent @ earned + per_firing @ last
                if (end := begun + lives[clock]) not in due:
                    heapq.heappush(instants, end)
                onward, own = branches @ last, problem.first_to_fire[clock]
                if _never_ends(start[own], onward[own], float(begun), float(end), times[-1]):
                    raise too_fine(times[-1])
                due[end] = due.get(end, 0) + onward + last * unclocked
    raise too_fine(times[-1])


def _is_too_slow(count: int, reached: float, time: float) -> bool:
    """Tell whether the instants would pass their limit, at the pace that they have kept so far."""
    return count > limits.INSTANTS / 50 and count * time > limits.INSTANTS * reached * 2


def _never_ends(before: Array, after: Array, begun: float, end: float, time: float) -> bool:
    """Tell from one run of a clock whether it will start again until the limit on instants is met.

    If each of its states keeps a share q of its probability, it keeps qⁿ over n runs at least.
    """
    life, runs = end - begun, limits.INSTANTS // 50 + 1
    if time - begun <= life * (limits.INSTANTS + 1):
        return False
    if not _is_too_slow(runs, begun + runs * life, time):
        runs = limits.INSTANTS
    held = before.real > 1e-100
    return bool(held.any() and (after.real[held] >= 1e-100 ** (1 / runs) * before.real[held]).all())


def _cohorts(
    problem: Problem, start: Array, unclocked: Array
) -> Iterator[tuple[str | None, Array]]:
    """Yield the probabilities by the clock that will fire. States with none go with any one."""
    rest = start * unclocked
    for clock, states in problem.first_to_fire.items():
        if (own := start * states).any():
            yield clock, own + rest
            rest = 0 * rest
    if rest.any():
        yield None, rest
