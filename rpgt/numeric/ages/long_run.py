"""The long run and the time to failure on one grid."""

from collections.abc import Mapping, Sequence

import numpy as np

from rpgt.aliases import Array
from rpgt.model.graph import closed_classes
from rpgt.numeric.ages.coincidences import refuse_locks
from rpgt.numeric.ages.grid import Budget, Grid
from rpgt.numeric.ages.layout import Layout


class LongRun:
    """Every question is put as a balance of flows, in which rare events keep their digits."""

    def __init__(
        self, layout: Layout, start: Mapping[int, float], fineness: float, budget: Budget
    ) -> None:
        self._layout, self._start, self._budget = layout, start, budget
        self._axes, self._random = layout.axes(fineness), np.random.default_rng(int(99 * fineness))
        self._classes = closed_classes(layout.chain.graph, layout.chain.starts)
        recurrent = {state for states in self._classes for state in states}
        self._passing = [state for state in layout.ages if state not in recurrent]

    def _balance(self, states: Sequence[int], start: Mapping[int, float]) -> Array:
        use = Grid(self._layout, self._axes, states, start, self._budget).balance(self._random)
        refuse_locks(self._layout, use)
        return use

    def on_the_way(self) -> Array:
        """The use of the states before a closed class is reached: that of one of many passages."""
        start = {state: p for state, p in self._start.items() if state in self._passing}
        if not (chance := sum(start.values())):
            return self._layout.no_use()
        use = self._balance(self._passing, {state: p / chance for state, p in start.items()})
        arrivals = np.delete(self._layout.flows(use), self._passing, axis=1).sum()
        return np.asarray(use * chance / arrivals)

    def shares(self) -> Array:
        """The use of the states per unit of time."""
        if len(self._classes) == 1:
            return self._within(self._classes[0])
        arrivals = self._layout.flows(self.on_the_way()).sum(axis=0)
        arrivals[list(self._start)] += list(self._start.values())
        return np.asarray(sum(arrivals[each].sum() * self._within(each) for each in self._classes))

    def _within(self, states: list[int]) -> Array:
        if len(states) > 1 or self._layout.ages[states[0]]:
            return self._balance(states, {states[0]: 1.0})
        use = self._layout.no_use()
        use[states[0], 0] = 1
        return use
