"""Ever finer grids, until their answers agree closely enough to bound the error."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from rpgt import limits
from rpgt.aliases import Array
from rpgt.numeric.ages.grid import Budget
from rpgt.numeric.ages.krylov import UnsettledError
from rpgt.numeric.ages.layout import Layout

ACCEPTED = 1e-5
_AIMS = ((1e-8, 0), (1e-7, 0.015), (1e-6, 0.06))
"""A relative error, and the share of the work allowed after which that error is good enough."""
_FINEST = 12


class Estimate(NamedTuple):
    values: Array
    errors: Array
    use: Array
    """What the finest grid gave, which the values are sums of."""


class Refinement:
    """`on_grid` gives the use of the states at a fineness. Each grid is solved once.

    `rounding` is the relative error that floats may leave in it, on all grids alike.
    """

    def __init__(
        self, layout: Layout, on_grid: Callable[[float, Budget], Array], rounding: float
    ) -> None:
        self.layout, self._on_grid, self._rounding = layout, on_grid, rounding
        self._budget = Budget(limits.AGE_WORK)
        self._solved: list[tuple[Array, float]] = []

    def _grids(self) -> Iterator[tuple[Array, float]]:
        """Each has √2 times the panels of the last. With it comes the share of the work done."""
        coarsest = -1 if self.layout.most_ages < 3 else -2
        for k, level in enumerate(range(coarsest, _FINEST)):
            if k == len(self._solved):
                before, last = [0.0, 0.0, *(work for _, work in self._solved)][-2:]
                if last + 1.5 * (last - before) > 1:
                    return
                try:
                    with np.errstate(all="ignore"):
                        use = self._on_grid(2 ** (level / 2), self._budget)
                except UnsettledError:
                    return
                self._solved.append((use, 1 - self._budget.left / limits.AGE_WORK))
            yield self._solved[k]

    def estimate(
        self,
        read: Callable[[Array], Array],
        name: Callable[[int], str],
        floors: Array | float = 0.0,
    ) -> Estimate:
        """The values that are `read` from a use, or a refusal that gives the `name` of the worst.

        One that is smaller than its floor need only have the error allowed for the floor.
        """
        found, best = [], None
        for use, work in self._grids():
            found.append(read(use))
            if len(found) >= 3:
                errors = _errors(*found[-3:]) + self._rounding * abs(found[-1])
                best = Estimate(found[-1], errors, use)
                sure = _shares(best, floors).max(initial=0)
                fine = _shares(best, 1e-6 * floors).max(initial=0)
                if any(fine <= aim and work >= done for aim, done in _AIMS):
                    break
                if sure <= _AIMS[-1][0] / 10 and work >= _AIMS[-1][1]:
                    break
        if best is None:
            raise self.layout.refusal("would take more work than the limit allows.")
        if (shares := _shares(best, floors)).max(initial=0) > ACCEPTED:
            worst = name(int(shares.argmax()))
            raise self.layout.refusal(f"cannot give {worst} to 1e-5 within the limit of work.")
        return best


def _errors(coarse: Array, middle: Array, fine: Array) -> Array:
    """Two grids may agree by chance, so three are asked; and slow progress has far yet to go."""
    before, last = abs(middle - coarse), abs(fine - middle)
    quick = np.maximum(3 * last, before / 2)
    slow = 10 * np.maximum(last, before)
    return np.asarray(np.where(3 * last <= before, quick, slow))


def _shares(estimate: Estimate, floors: Array | float) -> Array:
    with np.errstate(all="ignore"):
        shares = estimate.errors / np.maximum(abs(estimate.values), floors)
    return np.where(estimate.errors == 0, 0, np.nan_to_num(shares, nan=np.inf))
