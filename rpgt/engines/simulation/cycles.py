"""Rare failures of an exponential plant, by failure biasing within regenerative cycles.

A cycle runs from the state in which every unit is new until it is there again. Failures are made
likelier, and all that follows is weighted by the likelihood ratio, so each total has its true
mean. See Goyal, Shahabuddin, Heidelberger, Nicola and Glynn, IEEE Trans. Computers 41 (1992).
"""

import numpy as np

from rpgt.aliases import Array, Indices, Mask
from rpgt.engines.simulation.plant_runs import PlantWalkers
from rpgt.engines.simulation.plant_tables import PlantTables

CYCLES = 50  # in each run
_LONGEST = 200  # transitions of a cycle, if the method is to suit a plant
_HEAVIEST = 8  # the bias stops at this weight, so that the variance is finite
_TRUE, _ALIKE, _GUIDED = 0.4, 0.15, 0.45  # the shares of the three ways to draw a transition
_SEARCHES, _MOST_CUTS = 1_000, 300


class CutSets:
    """The likeliest minimal cut sets, from a random search. They only guide the bias.

    Without them a way to fail that needs several certain units would seldom be met. The idea is
    that of Carrasco's failure distance, IEEE Trans. Reliability 55 (2006). A cut set of identical
    units takes the first of them.
    """

    def __init__(self, tables: PlantTables, random: np.random.Generator) -> None:
        unit, size = tables.unit, len(tables.unit)
        self._members = 1.0 * (np.arange(len(tables.units))[:, None] == unit)
        self._unit, self._place = unit, np.arange(size) - np.searchsorted(unit, unit)
        new, on = tables.new[:, None], np.ones((size, _SEARCHES), bool)
        rates = np.nan_to_num(tables.values(new, on[:, :1])[-1][tables.amount, 0], posinf=0)
        wears = tables.works[tables.source]
        fails = np.maximum(np.bincount(tables.single, rates * wears, size), 1e-100)
        repair = np.median(rates[~wears & (rates > 0)]) if rates[~wears].any() else 1.0
        others = self._members.sum(axis=1)[unit] - self._place
        self._log_odds = np.log(np.minimum(others * fails / repair, 0.5))
        """By single unit, roughly how likely it is to fail while another is under repair."""
        self._rates = np.maximum(self._members @ fails, 1e-100)
        # With all units out, put back each that leaves the system failed: the unlikeliest first.
        states = np.tile(
            new + np.array([each.fails_to or 0 for each in tables.units])[unit, None], _SEARCHES
        )
        noise = np.geomspace(0.3, 30, _SEARCHES) * random.standard_normal(states.shape)
        for singles in np.argsort(self._log_odds[:, None] + noise, axis=0):
            trial = np.where(np.arange(size)[:, None] == singles, new, states)
            states = np.where(tables.values(trial, on)[0][0], states, trial)
        cuts = np.unique(~self._still_in(states == new), axis=1).T
        self._cuts = 1.0 * cuts[np.argsort(-(cuts @ self._log_odds))[:_MOST_CUTS]]

    def _still_in(self, works: Mask) -> Mask:
        """Return which single units would work, if the first of each kind were those out."""
        return np.asarray((self._members @ ~works)[self._unit] <= self._place[:, None])

    def urgency(self, works: Mask) -> Array:
        """Return, by unit and run, the odds of the cut sets that still need it, over its rate."""
        missing = self._still_in(works)
        logs = self._cuts @ (missing * self._log_odds[:, None])
        needed = missing * (self._cuts.T @ np.exp(logs - logs.max(axis=0)))
        return np.asarray(self._members @ needed / self._rates[:, None])


class Cycles(PlantWalkers):
    """Runs of some cycles each, biased if `cuts` are given. A stay lasts its mean."""

    def __init__(
        self, tables: PlantTables, runs: int, random: np.random.Generator, cuts: CutSets | None
    ) -> None:
        self._cuts, self._biased, self._weight = cuts, cuts is not None, np.ones(runs)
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
        """Draw by the true rates, or any transition alike, or a failure that fills a cut set."""
        tables, columns = self._tables, np.arange(len(runs))
        units = tables.unit[tables.single]
        total, biased = rates.sum(axis=0), self._is_biased(runs)
        drawn = rates * (_TRUE / total)
        if self._cuts is not None:
            alike = (rates > 0) * (1 / np.bincount(tables.unit)[units, None])
            urgency = self._cuts.urgency(tables.works[self._state.take(runs, 1)])
            guided = rates * tables.works[tables.source, None] * urgency[units]
            for way, share in ((alike, _ALIKE), (guided, _GUIDED)):
                drawn += way * (share * biased / np.maximum(way.sum(axis=0), 1e-300))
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
    trial = Cycles(tables, 200, random, None)
    return trial.complete(1) and trial.transitions.mean() < 10 and trial.failing.mean() < 0.1
