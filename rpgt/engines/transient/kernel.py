"""The semi-Markov kernel as a function of the time since a regeneration.

The states with no clock count as one period, which ends when a clock starts. So the unknowns of the
renewal equations are few: the entries into a period, and not those into every state.
"""

import heapq
from collections.abc import Iterator
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rpgt import limits
from rpgt.aliases import Array
from rpgt.engines.distributions import ages_around, numeric_distribution, sharp_ages
from rpgt.engines.transient.piecewise import FLOOR, Piecewise, fitted
from rpgt.engines.transient.problem import SAME_INSTANT, Problem, too_fine
from rpgt.engines.uniformisation import Uniformised
from rpgt.errors import LimitError, command, listed
from rpgt.model.chain import Chain, tie_error
from rpgt.model.diagram import Transition
from rpgt.threads import keep_freed_memory

_CONSERVED = 1e-9
"""How closely the discretised kernel must keep the mass and the mean of its distributions."""
_OCTAVES = 60


class Firing(NamedTuple):
    """What a fixed time does, by the entry that started it."""

    delay: Fraction
    onward: Array
    earned: Array


class KernelTables(NamedTuple):
    """The kernel as piecewise series, by the time since an entry and by that entry."""

    onward: Piecewise
    """The density of each next entry."""
    survival: Piecewise
    """The probability that there has been none."""
    earning: Piecewise
    earned: Piecewise
    """The integral of `earning`, and what the fixed times have earned."""


def _ends_period(chain: Chain, transition: Transition) -> bool:
    """Tell whether a transition leads to a regeneration at which a new period starts."""
    clocked = chain.clocks[transition.source] or chain.clocks[transition.target]
    return bool(clocked) and not chain.kept(transition)


def entries_of(chain: Chain) -> list[int]:
    """Return the states in which a period can start."""
    transitions = (each for k in chain.reachable for each in chain.exits[k])
    entered = (each.target for each in transitions if _ends_period(chain, each))
    return sorted({*chain.starts, *entered})


class SemiMarkovKernel:
    """The semi-Markov kernel of a transient problem, with what each period earns."""

    def __init__(self, problem: Problem) -> None:
        keep_freed_memory()
        self.problem, chain = problem, problem.chain
        self.entries = entries_of(chain)
        self.start = problem.initial[self.entries]
        self.horizon = float(problem.times[-1]) * (1 + 1e-6) or 1.0
        running = {clock for period in chain.periods.values() for clock in period.clocks}
        self._distributions = {c: numeric_distribution(problem.point, c) for c in sorted(running)}
        self._runs = {c: np.array([c in chain.clocks[k] for k in self.entries]) for c in running}
        inner = problem.matrix(lambda m: not (m.clock or _ends_period(chain, m)), loops=False)
        leaving = problem.matrix(lambda m: not m.clock and _ends_period(chain, m), loops=True)
        gone = sparse.csr_array(leaving.sum(axis=1)[:, None])
        rates = sparse.block_array([[inner, gone], [None, sparse.csr_array((1, 1))]])
        self._flow = Uniformised(rates)
        # For each cause, by state: the next entries, whether the period goes on, and the earnings.
        self._effects = {None: self._effect(leaving, 1, None)} | {
            clock: self._effect(problem.branches(clock), 0, clock) for clock in self._distributions
        }
        self.firings = list(self._firings())

    def _effect(self, onward: sparse.csr_array, stays: int, clock: str | None) -> sparse.csr_array:
        """Return by state a cause's next entries, whether the period goes on, and its earnings."""
        staying = sparse.csr_array(np.full((self.problem.size, 1), stays))
        parts = [onward[:, self.entries], staying, self.problem.earned(clock)]
        return sparse.csr_array(sparse.hstack(parts))

    def _unfired(self, ages: Array, but: str | None) -> Array:
        """Return by age and entry the probability that no clock has fired, leaving out `but`."""
        alive = np.ones((len(ages), len(self.entries)))
        for clock in self._distributions.keys() - {but}:
            survival = np.nan_to_num(self._distributions[clock].sf(ages))
            alive[:, self._runs[clock]] *= survival[:, None]
        return alive

    def _caused(self, probabilities: Array, cause: str | None, weights: Array) -> Array:
        """Return a cause's effects by age and entry, from the probabilities and its density."""
        effects = probabilities.reshape(-1, self.problem.size) @ self._effects[cause]
        effects = effects.reshape(*weights.shape, -1)
        return np.asarray(np.where(effects != 0, effects * weights[:, :, None], 0))

    def _probabilities(self, ages: Array) -> Array:
        """Return the probabilities by age, entry and state, as if no clock could fire."""
        return self._flow.from_states(self.entries, ages)[:, :, :-1]

    def at(self, ages: Array) -> Array:
        """Return each next entry's density, the survival and the earnings, by age and entry."""
        probabilities = self._probabilities(ages)
        with np.errstate(all="ignore"):
            total = self._caused(probabilities, None, self._unfired(ages, None))
            for clock in self._distributions.keys() - self.problem.fixed_times.keys():
                density = np.nan_to_num(self._distributions[clock].pdf(ages), posinf=np.inf)
                weights = np.where(self._runs[clock], density[:, None], 0)
                total += self._caused(probabilities, clock, weights * self._unfired(ages, clock))
        return total

    def _firings(self) -> Iterator[Firing]:
        """Yield what the firing of each deterministic clock does."""
        fixed, count = self.problem.fixed_times, len(self.entries)
        for clock in sorted(fixed.keys() & self._distributions.keys()):
            age = np.array([float(fixed[clock])])
            just_before = self._runs[clock] * self._unfired(np.nextafter(age, 0), clock)
            tied = (c for c in self._distributions if c != clock and fixed.get(c) == fixed[clock])
            for other in tied:
                if (just_before * self._runs[other] > 1e-15).any():
                    raise tie_error(clock, other)
            weights = self._runs[clock] * self._unfired(age, clock)
            (effects,) = self._caused(self._probabilities(age), clock, weights)
            yield Firing(fixed[clock], effects[:, :count], effects[:, count + 1 :])

    @cached_property
    def is_infinite_at_zero(self) -> bool:
        return bool(np.isinf(self.at(np.zeros(1))).any())

    @cached_property
    def delays(self) -> Array:
        """The times after which a jump or a sharp peak comes back."""
        distributions = self._distributions.values()
        ends = [end for each in distributions for end in each.support() if 0 < end < np.inf]
        peaks = [age for each in distributions for age, _ in sharp_ages(each)]
        return np.unique([*ends, *peaks])

    @cached_property
    def impulses(self) -> tuple[Array, Array]:
        """The instants at which entries have a probability and not a density, and those masses."""
        due, instants, found = {Fraction(0): self.start}, [Fraction(0)], []
        while instants:
            begun = heapq.heappop(instants)
            found.append((float(begun), probabilities := due.pop(begun)))
            if len(found) > limits.PANELS:
                raise too_fine(self.horizon)
            for delay, onward, _ in self.firings:
                end, more = begun + delay, probabilities @ onward
                if end < self.horizon and more.max() > FLOOR:
                    if end not in due:
                        heapq.heappush(instants, end)
                    due[end] = due.get(end, 0) + more
        return np.array([time for time, _ in found]), np.array([mass for _, mass in found])

    @cached_property
    def tables(self) -> KernelTables:
        count = len(self.entries)
        onsets = np.array([0, *(each.support()[0] for each in self._distributions.values())])
        whole = fitted(self.at, self._first_edges(self._shortest), self.narrowest, onsets)
        onward, survival, earning = (
            Piecewise(whole.edges, np.ascontiguousarray(part))
            for part in np.split(whole.series, [count, count + 1], axis=3)
        )
        self._require_mass_and_mean(onward, survival)
        earned = earning.integral()
        for delay, _, amounts in self.firings:
            earned.series[earned.edges[:-1] >= float(delay), 0] += amounts
        return KernelTables(onward.trimmed(), survival, earning, earned)

    def _require_mass_and_mean(self, onward: Piecewise, survival: Piecewise) -> None:
        """Hold the discretised densities to their survival functions, which are known.

        Both renewal equations read these tables, so neither would see a fault in them. Up to any
        age a, a period has ended with probability 1 − S(a), and has lasted ∫₀ᵃ S on average.
        """
        ages = onward.edges[1:, None]
        ending = Piecewise(onward.edges, onward.series.sum(axis=3))
        mass, moment = ending.moments(0), ending.moments(1)
        for delay, probabilities, _ in self.firings:
            fired = (ages > float(delay)) * probabilities.sum(axis=1)
            mass, moment = mass + fired, moment + float(delay) * fired
        left = self.survival(np.nextafter(onward.edges[1:], 0))
        mean = survival.moments(0)[:, :, 0]
        # Far from 0, the rounding of the age itself shows in a narrow panel.
        blur = 1e-15 * (ages * abs(ending.series[:, 1:]).sum(axis=1)).cumsum(axis=0)
        gaps = np.maximum(abs(mass + left - 1), abs((moment + ages * left) / mean - 1))
        if not (gaps <= _CONSERVED + blur).all():
            age, entry = np.argwhere(~(gaps <= _CONSERVED + blur))[0]
            clocks = self.problem.chain.clocks[self.entries[entry]] or self._distributions
            raise LimitError(
                f"the distribution of clock {listed(sorted(clocks))} cannot be followed accurately "
                f"near the age {ages[age, 0]:.3g}. Check its arguments, ask for the steady state, "
                f"or use {command('simulate', time=True)}."
            )

    def survival(self, ages: Array) -> Array:
        """Return the probability that a period is still going on, by age and entry."""
        return np.asarray(self._probabilities(ages).sum(axis=2) * self._unfired(ages, None))

    def earned_beyond(self, age: float) -> Array:
        """Bound what each column earns per unit time in periods that outlast this age."""
        outlasting = np.zeros(len(self.entries))
        for ages in (age * 2.0 ** np.arange(_OCTAVES)).reshape(-1, 10):
            survival = self.survival(ages)
            outlasting += ages @ survival  # it falls, so this is an upper sum of its integral
            if not survival[-1].any():
                means = self.tables.survival.moments(0)[-1, :, 0]
                rates = abs(self.problem.earned()).max(axis=0).toarray().ravel()
                for clock in self._distributions:
                    per_firing = abs(self.problem.earned(clock)).max(axis=0).toarray().ravel()
                    rates += per_firing / min(means)
                return np.asarray(rates * (outlasting / means).sum())
        return np.full(self.problem.columns, np.inf)

    @cached_property
    def _shortest(self) -> float:
        """The shortest time that matters: a stay, a mean, or from a jump to a time asked for."""
        instants = np.unique(self.impulses[0][:, None] + [0, *self.delays])
        times = self.problem.times
        ages = times - instants[np.searchsorted(instants, times, side="right") - 1]
        with np.errstate(all="ignore"):
            means = [each.mean() for each in self._distributions.values()]
            scales = [self.horizon, 1 / self._flow.pace, *means]
        return float(ages[ages > SAME_INSTANT * times].min(initial=min(scales)))

    @cached_property
    def narrowest(self) -> float:
        """The least width of a panel at 0: one that holds next to nothing of any density."""
        ages, found = self._shortest * 0.5 ** np.arange(900), self._shortest * 1e-9
        for distribution in self._distributions.values():
            with np.errstate(all="ignore"):
                mass = np.nan_to_num(distribution.pdf(ages) * ages)
            found = min(found, ages[mass > 1e-13 * mass.max()].min(initial=found))
        return found

    def _first_edges(self, shortest: float) -> Array:
        count = 2 + int(np.log2(self.horizon / shortest) / 1.5)
        marks = [0, self.horizon, *self.delays, *np.geomspace(shortest, self.horizon, count)]
        unbounded = (each for each in self._distributions.values() if each.support()[1] == np.inf)
        edges = np.union1d(marks, ages_around([x for each in unbounded for x in sharp_ages(each)]))
        return np.asarray(edges[(edges >= 0) & (edges <= self.horizon)])
