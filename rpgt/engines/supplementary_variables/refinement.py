"""Ever finer grids, until their answers agree closely enough to bound the error."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from rpgt import limits
from rpgt.aliases import Array
from rpgt.engines.supplementary_variables.grid import Budget, UnsettledError, work_of_a_pass
from rpgt.engines.supplementary_variables.layout import GridLayout

_OnGrid = Callable[[float, Budget], Array]
ACCEPTED = 1e-5
_AIMS = ((1e-8, 0), (1e-7, 0.015), (1e-6, 0.06))
"""A relative error, and the share of the work allowed after which that error is good enough."""
_FINEST = 12
_WORTH_A_FORECAST = 0.01
"""The share of the work allowed that takes about half a second."""
_PASSES_OVER_TIME, _PASSES_OTHERWISE = 1.05, 0.85
"""The least ratio of one grid's passes to the last's. Steps in time shorten on a finer grid."""
_FIRST_GAIN, _LATER_GAIN = 300, 100
"""The most by which the change between grids is expected to shrink, at the next grid and later."""
_MISFIT = (
    ", since its states do not balance or its clocks' running times do not agree with their "
    "distributions. The time scales may be too far apart."
)
_CAUTION = 3
"""The error that a grid's checks find is taken so many times."""


class Estimate(NamedTuple):
    """Values from the finest grid, with their absolute errors."""

    values: Array
    errors: Array
    use: Array
    """What the finest grid gave, which the values are sums of."""


class Refinement:
    """Solves ever finer grids, each of them once.

    `on_grid` gives the use of the states at a fineness, and the error that the grid's checks find.
    `rounding` is the relative error that floats may leave in it, on all grids alike.
    `first_time` is the earliest time, if transient values are asked for.
    """

    def __init__(
        self, layout: GridLayout, on_grid: _OnGrid, rounding: float, first_time: float = np.inf
    ) -> None:
        self.layout, self._on_grid, self._rounding = layout, on_grid, rounding
        coarsest = -1 if layout.most_ages < 3 else -2
        # Each grid has √2 times the panels of the last.
        self._finenesses = [2 ** (level / 2) for level in range(coarsest, _FINEST)]
        self._size = cache(lambda k: work_of_a_pass(layout, self._finenesses[k], first_time))
        self._growth = _PASSES_OVER_TIME if first_time < np.inf else _PASSES_OTHERWISE
        self._solved: list[Array] = []
        self._shares_of_work: list[float] = []

    def _times_the_work(self, k: int, known: int) -> float:
        """Forecast the work of grid k as a multiple of that of a `known` grid, on the low side."""
        return self._size(k) / self._size(known) * self._growth ** (k - known)

    def _within_reach(self) -> int:
        """Forecast how many grids there can be in all, within the limit of work."""
        count, work = len(self._solved), sum(self._shares_of_work)
        if work < _WORTH_A_FORECAST:
            return len(self._finenesses)
        for k in range(count, len(self._finenesses)):
            work += self._shares_of_work[-1] * self._times_the_work(k, count - 1)
            if work > 1:
                return k
        return len(self._finenesses)

    def _solve_next(self) -> None:
        """Solve the next grid, or give up it and all finer ones if it takes too much work."""
        k, done = len(self._solved), sum(self._shares_of_work)
        # No answer comes from fewer than three grids, so the first two must leave enough.
        share = (1 - done) / (1 + sum(self._times_the_work(j, k) for j in range(k + 1, 3)))
        budget = Budget(share * limits.AGE_WORK, f"supplementary variables, grid {k + 1}")
        try:
            with np.errstate(all="ignore"):
                self._solved.append(self._on_grid(self._finenesses[k], budget))
            self._shares_of_work.append(budget.spent / limits.AGE_WORK)
        except UnsettledError:
            del self._finenesses[k:]

    def _grids(self) -> Iterator[tuple[Array, float]]:
        """Yield what each grid gives, and the share of the work that was done by then."""
        for k in range(len(self._finenesses)):
            if k == len(self._solved) and max(k, 2) < self._within_reach():
                self._solve_next()
            if k == len(self._solved):
                return
            yield self._solved[k], sum(self._shares_of_work[: k + 1])

    def _is_hopeless(self, change: float, count: int) -> bool:
        """Forecast a refusal from the relative `change` between the last two of `count` grids.

        The final error is at least half the change before the last.
        """
        further = self._within_reach() - count - 1
        gain = _FIRST_GAIN * _LATER_GAIN ** (further - 1) if further else 1
        return further >= 0 and change / gain / 2 > ACCEPTED

    def estimate(
        self, read: Callable[[Array], Array], name: Callable[[int], str], floors: Array | float = 0
    ) -> Estimate:
        """Return the values that are `read` from a use, or refuse with the `name` of the worst.

        One that is smaller than its floor need only have the error allowed for the floor.
        """
        found, misfits, best = [], [], None
        for (use, misfit), work in self._grids():
            found.append(read(use))
            misfits.append(Estimate(found[-1], _CAUTION * abs(read(misfit)), use))
            if len(found) < 2:
                continue
            if len(found) >= 3:
                errors = _errors(*found[-3:]) + self._rounding * abs(found[-1])
                best = Estimate(found[-1], errors, use)
                # Finer grids do not mend a misfit.
                if _is_enough(best, floors, work) or all(_is_poor(m, floors) for m in misfits[-2:]):
                    break
            last = Estimate(found[-1], abs(found[-1] - found[-2]), use)
            # Measured against the larger value, since a coarse grid may miss a rare one wholly.
            change = _shares(last, np.maximum(floors, abs(found[-2]))).max(initial=0)
            if self._is_hopeless(change, len(found)):
                best = best or last
                break
        if best is None:
            raise self.layout.refusal("would take more work than the limit allows.")
        best = best._replace(errors=best.errors + misfits[-1].errors)
        if _is_poor(best, floors):
            worst = name(int(_shares(best, floors).argmax()))
            reason = _MISFIT if _is_poor(misfits[-1], floors) else " within the limit of work."
            raise self.layout.refusal(f"cannot give {worst} to 1e-5{reason}")
        return best


def _is_enough(estimate: Estimate, floors: Array | float, work: float) -> bool:
    """Return whether an estimate is accurate enough for the share of the work done."""
    sure = _shares(estimate, floors).max(initial=0)
    fine = _shares(estimate, 1e-6 * floors).max(initial=0)
    return any(fine <= aim and work >= done for aim, done in _AIMS) or (
        sure <= _AIMS[-1][0] / 10 and work >= _AIMS[-1][1]
    )


def _errors(coarse: Array, middle: Array, fine: Array) -> Array:
    """Estimate the error from three grids, since two may agree by chance.

    Where the changes shrink slowly, there is far yet to go.
    """
    before, last = abs(middle - coarse), abs(fine - middle)
    quick = np.maximum(3 * last, before / 2)
    slow = 10 * np.maximum(last, before)
    return np.asarray(np.where(3 * last <= before, quick, slow))


def _is_poor(estimate: Estimate, floors: Array | float) -> bool:
    """Tell whether any relative error is above what is accepted."""
    return bool(_shares(estimate, floors).max(initial=0) > ACCEPTED)


def _shares(estimate: Estimate, floors: Array | float) -> Array:
    """Return each error relative to its value, or to its floor if that is more."""
    with np.errstate(all="ignore"):
        shares = estimate.errors / np.maximum(abs(estimate.values), floors)
    return np.where(estimate.errors == 0, 0, np.nan_to_num(shares, nan=np.inf))
