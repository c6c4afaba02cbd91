"""The integrals over a period in which clocks run, by Gauss-Legendre quadrature on panels."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rpgt.aliases import Array
from rpgt.engines.distributions import Fixed, ages_around, numeric_distribution, sharp_ages
from rpgt.engines.uniformisation import Uniformised, rate_matrix
from rpgt.model.chain import Key, Period, tie_error
from rpgt.model.distributions.hazard import Sharp
from rpgt.model.point import Point

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_NEGLIGIBLE = 1e-80
_MOST_PANELS = 20_000


class Masses(NamedTuple):
    """A period's quadrature nodes. `masses` is by node, then time or clock, then state."""

    times: Array
    masses: Array


def if_complete(period: Period, point: Point, totals: dict[Key, float]) -> dict[Key, float]:
    """Return a period's totals, unless its probabilities of ending fail to add up to 1."""
    ended = sum(totals[m.source, m.clock] * point.machine(m.rate) for m in period.leaving)
    if not abs(ended - 1) < 1e-10:
        raise period.too_extreme()
    return totals


class PeriodIntegrals:
    """The integrals over one period while its clocks run, at one set of parameter values."""

    def __init__(self, period: Period, point: Point) -> None:
        self.period = period
        self.distributions = [numeric_distribution(point, clock) for clock in period.clocks]
        size, position = len(period.states), {k: i for i, k in enumerate(period.states)}
        transitions = [(m, position[m.target]) for m in period.inner]
        transitions += [(m, size) for m in period.leaving if not m.clock]
        arcs = [(position[m.source], target, point.machine(m.rate)) for m, target in transitions]
        self._flow = Uniformised(rate_matrix(size + 1, arcs))
        self._leaving = sum(rate for _, _, rate in arcs)
        self._start = np.eye(size + 1)[0]
        self._end = min(each.support()[1] for each in self.distributions)
        named = zip(period.clocks, self.distributions, strict=True)
        tied = [c for c, each in named if isinstance(each, Fixed) and each.value == self._end]
        if len(tied) > 1:
            raise tie_error(*tied[:2])
        self._edges = self._refined(self._first_edges())
        totals = self.keyed(self.laid_out().masses.sum(axis=0))
        self.totals = if_complete(period, point, {key: x.item() for key, x in totals.items()})

    def keyed(self, totals: Array) -> dict[Key, Array]:
        """Return the totals by state and clock, or by state and None for the time spent."""
        return {
            (state, clock): totals[..., row, k]
            for row, clock in enumerate((None, *self.period.clocks))
            for k, state in enumerate(self.period.states)
        }

    def _first_edges(self) -> Array:
        """Return panels that grow geometrically, from before anything happens to the end."""
        distributions = self.distributions
        shortest = min(1 / self._flow.pace, *(each.mean() for each in distributions))
        candidates = shortest * 4.0 ** np.arange(-400, 100)
        with np.errstate(all="ignore"):
            density = np.nan_to_num([each.pdf(candidates) for each in distributions]).sum(0)
            busy = density * candidates > 1e-18
            alive = np.prod([np.nan_to_num(each.sf(candidates)) for each in distributions], axis=0)
        first = min(int(np.argmax(busy)) if busy.any() else 400, 395)
        last = max(400, int(np.flatnonzero(alive > _NEGLIGIBLE)[-1]) + 1)
        marks = []
        for each in distributions:
            low, high = each.support()
            marks += [x for x in (low, high, each.mean()) if np.isfinite(x)]
            with np.errstate(all="ignore"):  # a narrow peak could hide between the nodes
                peaks = [Sharp(each.mean(), each.std()), *sharp_ages(each)]
                marks += [x for x in ages_around(peaks) if 0 < x < candidates[last]]
            if low > 0 and high == np.inf:  # a fast component could hide just after a location
                marks += [low + x for x in candidates[first:last] if x > 1e-9 * low]
        edges = np.unique([0.0, *candidates[first : last + 1], *marks])
        return edges[edges <= self._end]

    def _densities(self, times: Array) -> Array:
        """Return the integrands: by time, then time spent or clock that fires, then state."""
        with np.errstate(all="ignore"):
            alive = np.nan_to_num([distribution.sf(times) for distribution in self.distributions])
            rows = [alive.prod(axis=0)]
            for k, distribution in enumerate(self.distributions):
                others = np.delete(alive, k, axis=0).prod(axis=0)
                rows.append(np.nan_to_num(distribution.pdf(times)) * others)
        return np.asarray(np.stack(rows, axis=1)[:, :, None] * self._probabilities(times)[:, None])

    def _probabilities(self, times: Array) -> Array:
        """Return the probability of each state at each time, if no clock were to fire."""
        if len(self.period.states) == 1:
            return np.exp(-self._leaving * times[:, None])
        return self._flow.at(self._start, times)[0][:, :-1]

    def _panels(self, lows: Array, highs: Array) -> Masses:
        half = (highs - lows)[:, None] / 2
        times = (lows[:, None] + half * (1 + _NODES)).ravel()
        return Masses(times, self._densities(times) * (half * _WEIGHTS).reshape(-1, 1, 1))

    def _sums(self, lows: Array, highs: Array) -> Array:
        masses = self._panels(lows, highs).masses
        return np.asarray(masses.reshape(len(lows), len(_NODES), -1).sum(axis=1))

    def _refined(self, edges: Array) -> Array:
        """Halve each panel until that changes none of the integrals."""
        lows, highs = edges[:-1], edges[1:]
        coarse, settled = self._sums(lows, highs), 0.0
        while len(lows):
            if len(edges) > _MOST_PANELS:
                raise self.period.too_extreme()
            middles = (lows + highs) / 2
            left, right = self._sums(lows, middles), self._sums(middles, highs)
            total = abs(settled + (left + right).sum(axis=0))
            rough = (abs(left + right - coarse) > 1e-13 * total + _NEGLIGIBLE).any(axis=1)
            settled = settled + (left + right)[~rough].sum(axis=0)
            edges = np.concatenate([edges, middles])
            lows = np.concatenate([lows[rough], middles[rough]])
            highs = np.concatenate([middles[rough], highs[rough]])
            coarse = np.concatenate([left[rough], right[rough]])
        return np.unique(edges)

    def laid_out(self, widest: float = np.inf, until: float = np.inf) -> Masses:
        """Return the nodes on panels no wider than `widest`, fine enough to integrate a wave."""
        edges = self._edges
        if widest < np.inf:
            over = np.prod([each.sf(edges) for each in self.distributions], axis=0) < 1e-30
            end = min(until, edges[np.argmax(over)] if over.any() else edges[-1])
            edges = np.unique([*edges[edges < end], *np.arange(0, end, widest), end])
        parts = [self._panels(edges[:-1], edges[1:]), *self._atoms()]
        return Masses(*(np.concatenate(each) for each in zip(*parts, strict=True)))

    def _atoms(self) -> Iterator[Masses]:
        """Yield the firing of each deterministic clock, as a mass at one node."""
        for row, distribution in enumerate(self.distributions, 1):
            if isinstance(distribution, Fixed) and distribution.value <= self._end:
                moment = np.array([distribution.value])
                masses = 0 * self._densities(moment)
                others = [d.sf(moment) for d in self.distributions if d is not distribution]
                masses[:, row] = self._probabilities(moment) * np.prod(others)
                yield Masses(moment, masses)
