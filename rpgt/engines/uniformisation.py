"""Transient probabilities of a Markov chain, by uniformisation.

Every term is positive, so tiny probabilities keep their digits. See Jensen, "Markoff chains as an
aid in the study of Markoff processes" (1953).
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from itertools import count

import numpy as np
from scipy import sparse

from rpgt.aliases import Array, Indices, Mask
from rpgt.errors import LimitError
from rpgt.model.graph import reachable_in_matrix
from rpgt.progress import tell

_SETTLED = 2e-12
_DENSE_STATES = 2_500
KEPT_STATES = 600
_SPARSE_WORK = 2e10
_BLOCK = 32
_Both = tuple[Array, Array]
"""Some probabilities, and their integrals over time."""


class Uniformised:
    """A uniformised Markov chain, made from sparse `rates` with an empty diagonal."""

    def __init__(self, rates: sparse.csr_array) -> None:
        exits = np.asarray(rates.sum(axis=1)).ravel()
        self.pace = 1.02 * exits.real.max() or 1.0
        self._jump = sparse.csr_array(rates / self.pace + sparse.diags_array(1 - exits / self.pace))
        self._size = len(exits)
        self._quick_jump = self._jump.toarray() if self._size < 100 else self._jump
        self._terms = min(self._size, 60) + 20
        self._kept: list[_Both] = []
        self._across: dict[float, _Both] = {}

    def at(self, start: Array, times: Array, limit: Callable[[], Array] | None = None) -> _Both:
        """Return the probabilities at each time, and their integrals.

        `start` need not add up to 1. `limit` gives the steady state, at which a sum can stop early.
        """
        jumps = self.pace * float(times.real.max(initial=0))
        by_steps = (jumps + 50) * (self._jump.nnz + self._size * len(times) / 8 + 20_000)
        by_squaring = (np.log2(jumps + 2) * 2 + 40) * self._size**3 / 30
        is_cheap, mass = self._size <= 200 or self._kept or by_squaring < by_steps, start.sum()
        if self._size <= _DENSE_STATES and is_cheap:
            now, so_far = self._by_squaring(start / mass, times * self.pace)
        else:
            now, so_far = self._by_steps(start / mass, times * self.pace, limit)
        return np.multiply(now, mass, out=now), np.multiply(so_far, mass, out=so_far)

    def across(self, start: Array, time: float) -> _Both:
        """Do as `at`, for one time that is asked for again and again."""
        if self._size > KEPT_STATES:
            now, so_far = self.at(start, np.array([time]))
            return now[0], so_far[0]
        if time not in self._across:
            whole = self._by_squaring(np.eye(self._size), np.array([time * self.pace]))
            self._across[time] = _scaled(whole[0][0], 1), whole[1][0]
        return start @ self._across[time][0], start @ self._across[time][1]

    def from_states(self, states: Sequence[int], times: Array) -> Array:
        """Return the probabilities by time, then by the state started in, then by state."""
        starts = np.zeros((len(states), self._size))
        starts[range(len(states)), states] = 1
        if self._size > KEPT_STATES:
            return np.stack([self.at(start, times)[0] for start in starts], axis=1)
        return self._by_squaring(starts, times * self.pace, integrals=False)[0]

    def _by_squaring(self, start: Array, jumps: Array, *, integrals: bool = True) -> _Both:
        """Do as `at` by repeated squaring. Several rows of `start` follow the time in the index."""
        whole = np.floor(jumps.real)
        visits = [start]
        for _ in range(self._terms - 1):
            visits.append(visits[-1] @ self._quick_jump)
        probabilities, tails = _poisson(jumps - whole, self._terms)
        now = np.tensordot(probabilities, visits, 1)
        so_far = np.tensordot(tails, visits, 1) if integrals else np.zeros(0)
        for step, within in self._squares() if whole.any() else ():
            odd, whole = whole % 2 == 1, np.floor(whole / 2)
            if integrals:
                so_far[odd] += np.tensordot(now[odd], within, 1)
            now[odd] = np.tensordot(now[odd], step, 1)
            if not whole.any():
                break
        return now, so_far / self.pace

    def _squares(self) -> Iterator[_Both]:
        """Yield the transition matrix and its integral, over 1, 2, 4, … mean jumps."""
        self._kept = self._kept or [self._one_step()]
        yield from self._kept
        step, within = self._kept[-1]
        for bit in count(len(self._kept)):
            if self._size > KEPT_STATES:
                tell(f"following {self._size:,} states over {2**bit:.3g} mean jumps")
            within = _scaled(within + _product(step, within), 2.0**bit)
            step = _scaled(_product(step, step), 1)
            if self._size <= KEPT_STATES:
                self._kept.append((step, within))
            yield step, within

    def _one_step(self) -> _Both:
        """Return the transition matrix and its integral over one mean jump."""
        probabilities, tails = _poisson(np.ones(1), self._terms)
        power = np.eye(self._size, dtype=self._jump.dtype)
        step, within = 0 * power, 0 * power
        for probability, tail in zip(probabilities[0], tails[0], strict=True):
            step, within = step + probability * power, within + tail * power
            power = self._quick_jump @ power
        return _scaled(step, 1), _scaled(within, 1)

    def _by_steps(self, start: Array, jumps: Array, limit: Callable[[], Array] | None) -> _Both:
        """Do as `at` jump by jump, and stop early once the steady state is reached."""
        from scipy.special import pdtrc  # slow to import, and only large diagrams come here

        if np.iscomplexobj(jumps):
            raise LimitError("the diagram is too large for derivatives in the duration of a phase.")
        onward, means = sparse.csr_array(self._jump.T), jumps.real
        vector = start.astype(np.result_type(start, onward))
        now, so_far = np.zeros((2, len(means), self._size), vector.dtype)
        visits = np.empty((_BLOCK, self._size), vector.dtype)
        last = means.max() + 12 * np.sqrt(means.max()) + 80
        allowed = _SPARSE_WORK / (onward.nnz + 5_000)
        if last > allowed and _has_slow_cut(self._jump, start.real > 0, allowed + _BLOCK):
            raise self._too_long(last, allowed)
        final = cache(lambda: _steady_state(limit if last > 2_000 else None))
        for first in count(0, _BLOCK):
            if first >= last and _is_complete(now, pdtrc(first - 1, means)):
                break
            tell(f"following {self._size:,} states, at jump {first:,} of about {last:,.0f}")
            change = (onward @ vector - vector).real
            is_still = abs(change).sum() < 1e-11
            if is_still and (end := final()) is not None and self._settled(vector, end):
                later = pdtrc(first - 1, means) if first else np.ones(len(means))
                rest = means * later - first * pdtrc(first, means)
                _add(now, later[:, None], end[None])
                _add(so_far, rest[:, None], end[None])
                break
            if last > allowed and _cannot_settle(vector, final(), change, allowed - first):
                raise self._too_long(last, allowed)
            for k in range(_BLOCK):
                visits[k], vector = vector, onward @ vector
            vector = _scaled(vector[None], 1)[0]
            counts = np.arange(first, first + _BLOCK)
            _add(now, _poisson_probabilities(counts, means), visits)
            _add(so_far, pdtrc(counts, means[:, None]), visits)
        so_far /= self.pace
        return _scaled(now, 1), so_far

    def _too_long(self, last: float, allowed: float) -> LimitError:
        reach = 0.9 * (np.sqrt(max(allowed - 44, 36)) - 6) ** 2 / self.pace
        return LimitError(
            f"{self._size:,} states over {last:,.0f} mean jumps are too much work: the fastest "
            f"state is left at a rate of {self.pace / 1.02:.3g}, and the steady state is not "
            f"reached soon enough. Ask for times up to about {reach:.2g} or for the steady state, "
            "or make the diagram smaller."
        )

    def _settled(self, vector: Array, final: Array) -> bool:
        """Tell whether even the rarest state is at its steady state, in its derivative too."""
        gap, slope = vector - final, abs(final.imag).max()
        real = abs(gap.real) <= _SETTLED * final.real + 1e-40
        allowed = 100 * _SETTLED * (abs(final.imag) + slope * final.real) + 1e-60
        return bool(real.all() and (abs(gap.imag) <= allowed).all())


def _steady_state(limit: Callable[[], Array] | None) -> Array | None:
    """Return the steady state, or None if it is refused, for it is only a short cut."""
    try:
        return limit() if limit else None
    except LimitError:
        return None


def _has_slow_cut(jump: sparse.csr_array, starts: Mask, steps: float) -> bool:
    """Tell whether slow transitions keep the steady state more than this many steps away.

    Take the states that the faster transitions lead to. In the steady state the flows out of them
    and into them are equal, so the others hold a known share at least. It may take too long for
    that much to get there. This is a proof, and needs no solve.
    """
    probabilities = sparse.csr_array(jump.real)
    for slow in 10.0 ** -np.arange(9) / steps:
        inside = np.zeros(len(starts), bool)
        inside[reachable_in_matrix(probabilities > slow, np.flatnonzero(starts).tolist())] = True
        if inside.all():
            break
        out, back = (probabilities @ ~inside)[inside], (probabilities @ inside)[~inside]
        if out.min() > (steps * out.max() + 2 * _SETTLED) * (out.min() + back.max()):
            return True
    return False


def _cannot_settle(vector: Array, final: Array | None, change: Array, steps: float) -> bool:
    """Forecast whether the steady state is more than `steps` away, given this step's `change`.

    No later step changes the probabilities by more, in all, than this one does. And once the gap
    keeps its shape from step to step, it dies away at a steady exponential rate. Until then a wave
    of probability may be on its way, which closes the gap all at once.
    """
    if final is None or steps < 0:
        return True
    gap = (final - vector).real
    distance, speed = abs(gap).sum(), abs(change).sum() + 1e-15
    if distance > steps * speed + 2 * _SETTLED:
        return True
    if distance < 100 * _SETTLED:
        return False
    # The margin is measured, not proved: none of 2,000 random chains needed all of it.
    reshaping = abs(change / speed - gap / distance).sum()
    fastest = (1.25 + 10 * reshaping) * speed / distance
    return bool(reshaping < 0.5 and distance * np.exp(-fastest * steps) > _SETTLED)


def _is_complete(now: Array, tails: Array) -> bool:
    """Whether the jumps still to come are too unlikely to matter, even to the rarest state."""
    least = now.real.min(axis=1, where=now.real > 0, initial=1)
    return bool((tails <= 1e-14 * np.maximum(least, 1e-120)).all())


def _add(totals: Array, weights: Array, visits: Array) -> None:
    """Add weights @ visits to the totals, a few rows at a time to spare memory and hear Ctrl-C."""
    weights[weights < 1e-150] = 0  # products of these are subnormal, and very slow
    rows = max(1, 16_000_000 // totals.shape[1])
    for k in range(0, len(totals), rows):
        if weights[k : k + rows].any():
            totals[k : k + rows] += weights[k : k + rows] @ visits


def _product(a: Array, b: Array) -> Array:
    """Multiply two matrices in slices, between which Ctrl-C is heard."""
    if len(a) <= KEPT_STATES:
        return a @ b
    return np.vstack([a[k : k + 256] @ b for k in range(0, len(a), 256)])


def _poisson_probabilities(counts: Indices, means: Array) -> Array:
    """Return Poisson probabilities by mean and count, as differences of the nearer tail.

    Logarithms of factorials would lose digits after many jumps.
    """
    from scipy.special import pdtr, pdtrc

    edges, means = np.append(counts[0] - 1, counts), means[:, None]
    below = np.where(edges < 0, 0, pdtr(edges.clip(min=0), means))
    above = np.where(edges < 0, 1, pdtrc(edges.clip(min=0), means))
    return np.where(counts < means, np.diff(below), -np.diff(above))


def _poisson(means: Array, terms: int) -> tuple[Array, Array]:
    """Return the probability of exactly n events, and of more than n, for means of at most 1."""
    factors = np.column_stack([np.exp(-means), means[:, None] / np.arange(1, terms + 1)])
    probabilities = np.cumprod(factors, axis=1)
    return probabilities[:, :-1], np.cumsum(probabilities[:, ::-1], axis=1)[:, -2::-1]


def _scaled(matrix: Array, total: float) -> Array:
    """Scale each row to its known sum, so that rounding cannot double at each squaring."""
    if matrix.shape[1] > 100:
        matrix[abs(matrix) < 1e-150] = 0  # products of these are subnormal, and very slow
    return np.asarray(matrix * (total / matrix.sum(axis=1, keepdims=True)))


def rate_matrix(size: int, arcs: Iterable[tuple[int, int, complex]]) -> sparse.csr_array:
    """Return a sparse matrix from (source, target, rate), without the loops."""
    kept = [arc for arc in arcs if arc[0] != arc[1]] or [(0, 0, 0.0)]
    sources, targets, rates = zip(*kept, strict=True)
    return sparse.csr_array((np.array(rates) * 1.0, (sources, targets)), shape=(size, size))
