"""Rare failures of an exponential plant, by failure biasing within regenerative cycles.

A cycle runs from the state in which every unit is new until it is there again. Failures are made
likelier, and all that follows is weighted by the likelihood ratio, so each total has its true
mean. See Goyal, Shahabuddin, Heidelberger, Nicola and Glynn, IEEE Trans. Computers 41 (1992).
"""

import numpy as np

from rpgt.aliases import Array, Indices, Mask
from rpgt.engines.simulation.plant_runs import PlantWalkers
from rpgt.engines.simulation.plant_tables import PlantTables

CYCLES = 80  # in each run
_LONGEST = 200  # transitions of a cycle, if the method is to suit a plant
_HEAVIEST = 8  # the bias stops at this weight, so that the variance is finite


class Cycles(PlantWalkers):
    """Runs of some cycles each. Each stay lasts its mean, which lowers the variance."""

    def __init__(
        self, tables: PlantTables, runs: int, random: np.random.Generator, *, biased: bool = True
    ) -> None:
        self._biased, self._weight = biased, np.ones(runs)
        self._whole = np.ones(runs, bool)
        """Whether the system has not yet failed in the present cycle."""
        self._steps, self._done = np.zeros((2, runs), int)
        self.time_to_failure, self.failing = np.zeros((2, runs))
        """The weighted time before each cycle's first failure, and count of cycles with one."""
        super().__init__(tables, runs, random)

    def complete(self, cycles: int) -> bool:
        """Take each run through some cycles. False if one does not come back to its start."""
        runs = np.arange(len(self.time))
        for _ in range(10 * _LONGEST * cycles if self._biased else _LONGEST):
            if not (total := self._amounts.take(runs, 1).sum(axis=0)).all():
                break
            stay = self._weight[runs] / total
            self.time[runs] += stay
            self.earned[runs] += self._held[runs] * stay[:, None]
            self.time_to_failure[runs] += stay * self._whole[runs]
            self._jump(runs)
            self._steps[runs] += 1
            self.failing[runs] += self._weight[runs] * (self._whole & self.failed)[runs]
            self._whole &= ~self.failed
            back = runs[(self._state.take(runs, 1) == self._tables.new[:, None]).all(axis=0)]
            self._weight[back], self._whole[back], self._steps[back] = 1, True, 0
            self._done[back] += 1
            if not len(runs := runs[self._done[runs] < cycles]):
                return True
        return False

    def _is_biased(self, runs: Indices) -> Mask:
        early = (self._weight[runs] < _HEAVIEST) & (self._steps[runs] < _LONGEST)
        return np.asarray(self._biased & self._whole[runs] & early)

    def _choose(self, runs: Indices, rates: Array) -> Indices:
        """Draw half or more by the true rates, and the rest in three ways that favour failure.

        They are: any transition alike, which is balanced biasing; a failure by its rate; and a
        further failure in a unit that has had one, which exhausts a large redundancy.
        """
        tables, columns = self._tables, np.arange(len(runs))
        units, struck = tables.unit[tables.single], np.zeros((len(tables.units), len(runs)), bool)
        singles, where = np.nonzero(self._state.take(runs, 1) != tables.new[:, None])
        struck[tables.unit[singles], where] = True
        failures = rates * tables.works[tables.source, None]
        alike = (rates > 0) * (1 / np.bincount(tables.unit)[units, None])
        total, share = rates.sum(axis=0), self._is_biased(runs) / 3
        drawn = rates / total
        for way in (failures * struck[units], failures, alike):
            way *= share / np.maximum(way.sum(axis=0), 1e-300)
            drawn += way
        rules = super()._choose(runs, drawn)
        true = rates[rules, columns] / total
        self._weight[runs] *= true * drawn.sum(axis=0) / drawn[rules, columns]
        return rules

    def _fail_to_start(self, runs: Indices, probability: Array) -> Mask:
        rare = self._is_biased(runs) & (probability > 0) & (probability < 0.25)
        drawn = np.where(rare, 0.25, probability)
        fails = super()._fail_to_start(runs, drawn)
        self._weight[runs[rare]] *= np.where(fails, probability / 0.25, (1 - probability) / 0.75)[
            rare
        ]
        return fails

    def _count(self, runs: Indices, counted: Mask) -> None:
        self.earned[runs] += counted * self._weight[runs, None]


def suit(tables: PlantTables, random: np.random.Generator) -> bool:
    """Tell by a trial whether a plant soon returns to its start, and seldom fails on the way."""
    if tables.clocks or not tables.recurrent[tables.new].all():
        return False
    trial = Cycles(tables, 200, random, biased=False)
    return trial.complete(1) and trial.transitions.mean() < 10 and trial.failing.mean() < 0.1
