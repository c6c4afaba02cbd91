"""The totals over a period of any kind: the mean time in each state, and the firings there."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import scipy
from numpy.polynomial import chebyshev
from scipy import sparse

from rpgt.aliases import Array
from rpgt.engines.distributions import Fixed, numeric_distribution
from rpgt.engines.periods import PeriodIntegrals, if_complete
from rpgt.engines.steady_state.exact import Exact, Weight
from rpgt.engines.uniformisation import KEPT_STATES, Uniformised, rate_matrix
from rpgt.errors import LimitError
from rpgt.expressions.evaluation import to_fraction
from rpgt.expressions.tree import ONE, Expr, Num
from rpgt.model.chain import Chain, Key, Period, tie_error
from rpgt.model.diagram import Transition
from rpgt.model.point import Point

Totals = dict[Key, float]
_EXACT = Exact()
_MANY_PERIODS = 12
_MOST_JUMPS, _SPARE_JUMPS = 600, 100
_NEGLIGIBLE = 1e-80
_COUNT = 15
"""Odd, so that a decay too fast for a panel changes sign there, and not on its two halves."""
_POINTS = chebyshev.chebpts1(_COUNT)
_PRIMITIVES = -chebyshev.chebint(np.linalg.inv(chebyshev.chebvander(_POINTS, _COUNT - 1)), lbnd=1)
_TO_THE_END = chebyshev.chebval(np.append(_POINTS, -1), _PRIMITIVES).T
"""From values at the points, their integral up to 1: from each point, and last from −1."""
_MOST_PANELS, _AT_ONCE = 6_000, 3_000_000
_Firing = Mapping[str | None, Array | float]


def totals_by_state(chain: Chain, point: Point) -> dict[int, Totals]:
    """Return the totals of each period of a chain, by the regenerative state that starts it."""
    shared = _shared_totals(chain, point)
    return {k: shared.get(k) or totals_of(period, point) for k, period in chain.periods.items()}


def totals_of(period: Period, point: Point) -> Totals:
    """Return the totals of one period, by the method that suits its kind."""
    if period.is_plain:
        return PeriodIntegrals(period, point).totals
    if point.has_complex_step:
        raise LimitError("the diagram is too large for exact derivatives where clocks overlap.")
    return _with_pauses(period, point) if period.pauses else _Outliving(period, point).totals()


def _with_pauses(period: Period, point: Point) -> Totals:
    """Return the totals of a period with pauses, which are solved as a chain of their own."""
    uses: dict[int, Totals] = {}
    for pause in period.pauses:  # with no clock, the rates are weights against a time of 1
        start = pause.states[0]
        uses[start] = totals_of(pause, point) if pause.clocks else {(start, None): 1.0}
    over = -1
    weights: dict[int, dict[int, Weight]] = {start: {} for start in uses}
    for pause in period.pauses:
        row = weights[start := pause.states[0]]
        for transition in pause.leaving:
            if (target := transition.target if period.goes_on(transition) else over) != start:
                use = uses[start][transition.source, transition.clock]
                row[target] = row.get(target, 0) + _EXACT.lift(use * point.machine(transition.rate))
    each: dict[int, Totals] = {}
    for start in uses:
        each[start] = {key: 0.0 for use in uses.values() for key in use}
        for state, visits in _EXACT.occupation(weights, list(uses), {start: 1}).items():
            for key, amount in uses[state].items():
                each[start][key] += float(_EXACT.lower(visits)) * amount

    def rate_of(into: Transition, out: Transition) -> Expr:
        return Num(to_fraction(each[into.target][out.source, out.clock])) * into.rate * out.rate

    totals = dict.fromkeys(period.keys, 0.0) | totals_of(period.without_pauses(rate_of), point)
    for into in period.interruptions:
        count = totals[into.source, None] * point.machine(into.rate).real
        for key, amount in each[into.target].items():
            totals[key] += count * amount
    return totals


def _shared_totals(chain: Chain, point: Point) -> dict[int, Totals]:
    """Return the totals of the plain periods that can be found together.

    Periods with the same clocks differ only in their start, so one matrix serves them all.
    """
    groups: dict[tuple[str, ...], list[Period]] = {}
    for period in chain.periods.values():
        if period.is_plain:
            groups.setdefault(period.clocks, []).append(period)
    found: dict[int, Totals] = {}
    for clocks, periods in groups.items():
        states = sorted({state for period in periods for state in period.states})
        position = {state: k for k, state in enumerate(states)}
        rates, starts = _rates(chain, point, position), [position[p.states[0]] for p in periods]
        whole = _of_fixed_times(clocks, point, rates, starts)
        if whole is None and len(periods) >= _MANY_PERIODS:
            whole = _by_counting(clocks, point, rates, starts)
        for k, period in enumerate(periods if whole is not None else ()):
            rows = dict(zip((None, *clocks), np.asarray(whole)[:, k].tolist(), strict=True))
            totals = {(j, c): row[position[j]] for c, row in rows.items() for j in period.states}
            found[period.states[0]] = totals
    return found


def _rates(chain: Chain, point: Point, position: dict[int, int]) -> sparse.csr_array:
    """Return the exponential rates, with one more state for having left the period."""
    gone = len(position)

    def stays(transition: Transition) -> bool:
        """Tell whether a transition stays in the period. Another period may pause here too."""
        return chain.clocks[transition.source][0] in chain.kept(transition)

    arcs = [
        (k, position[each.target] if stays(each) else gone, point.machine(each.rate))
        for state, k in position.items()
        for each in chain.exits[state]
        if not each.clock
    ]
    return rate_matrix(gone + 1, arcs)


def _of_fixed_times(
    clocks: Sequence[str], point: Point, rates: sparse.csr_array, starts: list[int]
) -> Array | None:
    """Return the totals by one matrix exponential, if all the clocks are deterministic.

    They are by time or clock, then start, then state.
    """
    distributions = [point.model.scope.clocks[clock] for clock in clocks]
    if any(each.kind != "deterministic" for each in distributions) or rates.shape[0] > KEPT_STATES:
        return None
    lives = [point.machine(each.arguments[0]) for each in distributions]
    if len({life for life in lives if not life.imag}) < len(lives):
        return None
    first = int(np.argmin(np.real(lives)))
    last, spent = Uniformised(rates).across(np.eye(rates.shape[0])[starts], lives[first].real)
    return np.stack([spent, *(last * (k == first) for k in range(len(distributions)))])


def _by_counting(
    clocks: tuple[str, ...], point: Point, rates: sparse.csr_array, starts: list[int]
) -> Array | None:
    """Return the same for any clocks, as Σ aₙPⁿ, where aₙ is the total after n uniformised jumps.

    None if a period may hold too many jumps, as with a fast rate or a long tail.
    """
    exits = rates.sum(axis=1)
    if point.has_complex_step or not (pace := exits.max()):
        return None
    try:
        weights = _Jumps(clocks, pace, point).weights()
    except LimitError:
        return None
    matter = (weights / weights.sum(axis=1, keepdims=True).clip(1e-300) > _NEGLIGIBLE).any(axis=0)
    if matter[-1]:
        return None
    # However rare it is to cross every state, that may be the only way to fail.
    count = max(np.flatnonzero(matter)[-1] + 1, len(exits) + _SPARE_JUMPS)
    back = sparse.csr_array((rates + sparse.diags_array(pace - exits)).T / pace)
    probabilities = np.eye(len(exits))[:, starts]
    whole = np.zeros((len(weights), *probabilities.shape))
    for weight in weights.T[: min(count, _MOST_JUMPS)]:
        if weight.any():
            whole += weight[:, None, None] * probabilities
        probabilities = back @ probabilities
    return whole.transpose(0, 2, 1)


class _Jumps(PeriodIntegrals):
    """A period whose state counts the events of a Poisson process. The last holds all the rest."""

    def __init__(self, clocks: tuple[str, ...], pace: float, point: Point) -> None:
        self._pace, rate, counts = pace, Num(to_fraction(pace)), tuple(range(_MOST_JUMPS + 1))
        inner = tuple(Transition(k, k + 1, rate) for k in counts[:-1])
        leaving = tuple(Transition(k, 0, ONE, clock) for k in counts for clock in clocks)
        super().__init__(Period(clocks, counts, inner, leaving, (clocks,) * len(counts)), point)

    def _probabilities(self, times: Array) -> Array:
        means = self._pace * times
        factors = np.column_stack([np.exp(-means), means[:, None] / np.arange(1, _MOST_JUMPS)])
        rest = scipy.special.gammainc(_MOST_JUMPS, means)
        return np.column_stack([np.cumprod(factors, axis=1), rest])

    def weights(self) -> Array:
        """Return the totals by time or clock, and then by the number of jumps."""
        rows = (None, *self.period.clocks)
        return np.array([[self.totals[k, clock] for k in self.period.states] for clock in rows])


class _Outliving:
    """The totals of a period whose clocks outlive one another, found backwards from its end.

    v(t) holds what is still to come from each state at the common age t, times the survivals of the
    clocks that run there. It solves −v′ = B(t)·v + r(t), by collocation at Chebyshev points.
    """

    def __init__(self, period: Period, point: Point) -> None:
        self._period, self._point, self._size = period, point, len(period.states)
        self._distributions = {clock: numeric_distribution(point, clock) for clock in period.clocks}
        self._fixed: dict[float, str] = {}
        for clock, each in self._distributions.items():
            if isinstance(each, Fixed) and self._fixed.setdefault(each.value, clock) != clock:
                raise tie_error(self._fixed[each.value], clock)

    def totals(self) -> dict[Key, float]:
        """Return the totals, halving each panel until that changes nothing."""
        edges = self._first_edges()
        pairs = list(zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True))
        maps: dict[tuple[float, float], Array] = {}
        while len(pairs) <= _MOST_PANELS:
            halves = {pair: _halves(*pair) for pair in pairs}
            new = [p for pair in pairs for p in (pair, *halves[pair]) if p not in maps]
            maps |= zip(new, self._across(*np.transpose(new)), strict=True)
            v, finer = np.zeros((self._size, len(self._period.keys))), []
            for pair in reversed(pairs):
                if pair[1] in self._fixed:
                    v = v + _applied(self._at_a_fixed_time(pair[1]), v)
                first, second = halves[pair]
                coarse = _applied(maps[pair], v)
                v = _applied(maps[first], _applied(maps[second], v))
                allowed = 1e-12 * abs(v) + 1e-14 * abs(v).max(axis=0) + 1e-80
                can_split = pair[0] < first[1] < pair[1]
                is_rough = np.any(abs(coarse - v) > allowed)
                finer += [second, first] if can_split and is_rough else [pair]
            if len(finer) == len(pairs):
                totals = dict(zip(self._period.keys, abs(v[0]).tolist(), strict=True))
                return if_complete(self._period, self._point, totals)
            pairs = finer[::-1]
        raise self._period.too_extreme()

    def _first_edges(self) -> Array:
        distributions = self._distributions.values()
        with np.errstate(all="ignore"):
            rungs = min(each.mean() for each in distributions) * 3.0 ** np.arange(-500, 300)
            early = np.nan_to_num([each.pdf(rungs) for each in distributions]).sum(axis=0) * rungs
            late = np.nan_to_num([each.sf(rungs) for each in distributions]).max(axis=0)
            rungs = rungs[min(np.argmax(early > 1e-17), 490) : np.flatnonzero(late > 1e-70)[-1] + 2]
            peaks = [d.mean() + d.std() * k for d in distributions for k in range(-9, 10, 2)]
        marks = np.array([*peaks, *(end for each in distributions for end in each.support())])
        return np.unique([0.0, *rungs, *marks[(marks > 0) & (marks <= rungs[-1])]])

    def _terms(self, times: Array, firing: _Firing) -> Array:
        """Return B(t) with r(t) beside it. `firing` has each density, and 1 for no clock."""
        period, row = self._period, self._period.states.index
        survivals = {c: np.nan_to_num(each.sf(times)) for c, each in self._distributions.items()}

        def alive(clocks: Iterable[str]) -> Array:
            return np.asarray(np.prod([survivals[clock] for clock in clocks], axis=0))

        terms = np.zeros((*times.shape, self._size, self._size + len(period.keys)))
        for transitions, stays in ((period.inner, True), (period.leaving, False)):
            for transition in transitions:
                rate = self._point.machine(transition.rate).real * firing[transition.clock]
                source = row(transition.source)
                terms[..., source, source] -= 0 if transition.clock else rate
                if stays:
                    dropped = period.dropped(transition)
                    terms[..., source, row(transition.target)] += rate * alive(dropped)
        for column, (state, clock) in enumerate(period.keys, self._size):
            others = set(period.clocks_in(state)) - {clock}
            terms[..., row(state), column] = firing[clock] * alive(others)
        return terms

    def _at_a_fixed_time(self, time: float) -> Array:
        """Return the jump in v at the age at which a deterministic clock fires."""
        firing = {c: float(c == self._fixed[time]) for c in (None, *self._distributions)}
        return np.asarray(self._terms(np.array([time]), firing)[0])

    def _across(self, lows: Array, highs: Array) -> Array:
        """Return, for each panel, the affine map from v at its end to v at its start."""
        count = 1 + len(lows) * (_COUNT * self._size) ** 2 // _AT_ONCE
        parts = np.array_split(np.arange(len(lows)), count)
        return np.concatenate([self._collocated(lows[part], highs[part]) for part in parts])

    def _collocated(self, lows: Array, highs: Array) -> Array:
        size, half = self._size, (highs - lows)[:, None] / 2
        times = lows[:, None] + half * (1 + _POINTS)
        with np.errstate(all="ignore"):
            firing = {c: np.nan_to_num(each.pdf(times)) for c, each in self._distributions.items()}
            terms = self._terms(times, {None: 1.0} | firing) * half[..., None, None]
        transitions, counted = terms[..., :size], terms[..., size:]
        system = np.einsum("qr,prij->pqirj", _TO_THE_END, transitions)
        system = system.reshape(len(lows), -1, _COUNT * size)
        earned = np.einsum("qr,prik->pqik", _TO_THE_END, counted)
        kept = np.broadcast_to(np.eye(size), (*earned.shape[:3], size))
        given = np.concatenate([kept, earned], axis=-1).reshape(len(lows), -1, terms.shape[-1])
        inside = np.linalg.solve(np.eye(_COUNT * size) - system[:, :-size], given[:, :-size])
        return np.asarray(given[:, -size:] + system[:, -size:] @ inside)


def _halves(low: float, high: float) -> tuple[tuple[float, float], tuple[float, float]]:
    return (low, (low + high) / 2), ((low + high) / 2, high)


def _applied(affine: Array, v: Array) -> Array:
    return np.asarray(affine[:, : len(v)] @ v + affine[:, len(v) :])
