"""Evaluates the integrals of any period, at many points at once. Start at `integrate`.

Many plain periods with the same clocks, as in a queue, cost no more than one. With P the
uniformised jumps among all their states, the integrals from every start are Σ aₙPⁿ. Only the aₙ,
the totals after n jumps, need a quadrature, and all the terms are positive.
"""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress

import numpy as np

from rpgt.aliases import Array
from rpgt.errors import LimitError
from rpgt.expressions.tree import Expr, Mark, Name
from rpgt.formulas.quadrature.double_exponential import Clocks, Value, integrated, plain_totals
from rpgt.formulas.quadrature.outliving import outliving_totals
from rpgt.model.chain import Integral, Key, Period
from rpgt.model.diagram import Transition

_MANY_PERIODS = 12
_SPARE_JUMPS, _MOST_JUMPS = 100, 700
"""Above about 700, exp(−n) underflows."""
_NEGLIGIBLE = 1e-70
UNDERFLOW = 1e-290
_Totals = dict[Key, Array]


def integrate(
    integrals: Mapping[Mark, Integral], distributions: Clocks, value: Value
) -> dict[Mark, Array]:
    """Return each integral at each point. `value` gives an expression there, as a 1-d array."""
    periods = {id(integral.period): integral.period for integral in integrals.values()}
    solved = _shared_totals(periods.values(), distributions, value)
    solved |= {k: _totals(p, distributions, value) for k, p in periods.items() if k not in solved}
    return {mark: solved[id(i.period)][i.state, i.clock] for mark, i in integrals.items()}


def _totals(period: Period, distributions: Clocks, value: Value) -> _Totals:
    if period.pauses:
        return _with_pauses(period, distributions, value)
    if not period.clocks:
        exit_rate = np.asarray(sum(value(m.rate) for m in period.leaving))
        return {(period.states[0], None): 1 / exit_rate}
    return (plain_totals if period.is_plain else outliving_totals)(period, distributions, value)


def _with_pauses(period: Period, distributions: Clocks, value: Value) -> _Totals:
    """Integrate a period whose clock is pre-empted and resumed, by solving each pause apart."""
    each = _of_a_pause(period, distributions, value)
    rates: dict[Expr, Array] = {}

    def rate_of(into: Transition, out: Transition) -> Expr:
        probability = each[into.target][out.source, out.clock] * value(out.rate)
        rates[name := Name(f"#{len(rates)}")] = value(into.rate) * probability
        return name

    own = period.without_pauses(rate_of)
    totals = plain_totals(own, distributions, lambda x: rates[x] if x in rates else value(x))
    for into in period.interruptions:
        for key, amount in each[into.target].items():
            totals[key] = totals.get(key, 0) + totals[into.source, None] * value(into.rate) * amount
    return dict(zip(totals, np.broadcast_arrays(*totals.values()), strict=True))


def _of_a_pause(period: Period, distributions: Clocks, value: Value) -> dict[int, _Totals]:
    """Return the totals of one pause until it is over, by the state in which it starts."""
    starts = [pause.states[0] for pause in period.pauses]
    uses = [_totals(pause, distributions, value) for pause in period.pauses]
    flows = []
    for k, (pause, use) in enumerate(zip(period.pauses, uses, strict=True)):
        for m in pause.leaving:
            onward = starts.index(m.target) if period.goes_on(m) else None
            flows.append((k, onward, use[m.source, m.clock] * value(m.rate)))
    amounts = [flow for _, _, flow in flows]
    matrix = np.zeros((max(map(len, amounts)), len(starts), len(starts)), np.result_type(*amounts))
    for k, onward, flow in (each for each in flows if each[0] != each[1]):
        matrix[:, k, k] += flow
        if onward is not None:
            matrix[:, k, onward] -= flow
    try:
        visits = np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        raise period.too_extreme() from None
    found: dict[int, _Totals] = {start: {} for start in starts}
    for k, totals in enumerate(found.values()):
        for j, use in enumerate(uses):
            for key, amount in use.items():
                totals[key] = totals.get(key, 0) + visits[:, k, j] * amount
    return found


def _shared_totals(
    periods: Iterable[Period], distributions: Clocks, value: Value
) -> dict[int, _Totals]:
    """Integrate large groups of like periods together, at one real point. Keys are their ids."""
    found: dict[int, _Totals] = {}
    for group in _alike(period for period in periods if period.is_plain):
        if len(group) >= _MANY_PERIODS:
            found |= _of_group(group, distributions, value)
    return found


def _alike(periods: Iterable[Period]) -> list[list[Period]]:
    """Group the periods that have the same clocks, and the same transitions in shared states.

    A state's number alone says too little: periods come from several phases and kernels.
    """
    groups: list[tuple[list[Period], dict[int, list[int]]]] = []
    for period in periods:
        own: dict[int, list[int]] = {state: [] for state in period.states}
        for sign, transitions in ((1, period.inner), (-1, period.leaving)):
            for transition in transitions:
                own[transition.source].append(sign * id(transition))
        for members, known in groups:
            same = (known.get(state, ids) == ids for state, ids in own.items())
            if members[0].clocks == period.clocks and all(same):
                members.append(period)
                known.update(own)
                break
        else:
            groups.append(([period], own))
    return [members for members, _ in groups]


def _of_group(group: Sequence[Period], distributions: Clocks, value: Value) -> dict[int, _Totals]:
    """Integrate one group of like periods, or return nothing if they must be done singly."""
    clocks = group[0].clocks
    position = {k: n for n, k in enumerate(dict.fromkeys(k for p in group for k in p.states))}
    inner = {id(m): m for period in group for m in period.inner}
    leaving = {id(m): m for period in group for m in period.leaving if not m.clock}
    exprs = [m.rate for m in (inner | leaving).values()]
    exprs += [a for clock in clocks for a in distributions[clock].for_floats]
    values = {expr: value(expr) for expr in set(exprs)}
    if any(each.size > 1 or np.iscomplexobj(each) for each in values.values()):
        return {}
    rates = np.zeros((len(position) + 1,) * 2)
    for key, transition in (inner | leaving).items():
        target = position[transition.target] if key in inner else -1
        rates[position[transition.source], target] += values[transition.rate].item()
    exits = rates.sum(axis=1)
    pace = max(exits.max(), 1e-200)
    if (weights := _weights(group[0], distributions, values, pace, len(position))) is None:
        return {}
    jump = (rates + np.diag(pace - exits)) / pace
    whole = _series(weights, jump, [position[period.states[0]] for period in group])
    return {
        id(period): {
            (state, clock): row[position[state], None]
            for clock, row in zip((None, *clocks), whole[:, k], strict=True)
            for state in period.states
        }
        for k, period in enumerate(group)
    }


def _weights(
    period: Period, distributions: Clocks, values: Mapping[Expr, Array], pace: float, size: int
) -> Array | None:
    """Return the aₙ by time or clock, then by n. Return None if the jumps may be too many."""
    # However rare it is to cross every state, that may be the only way to fail.
    for count in sorted({min(size + _SPARE_JUMPS, _MOST_JUMPS), _MOST_JUMPS}):
        with suppress(LimitError), np.errstate(all="ignore"):
            weights: Array = integrated(period, _Counter(pace, count), distributions, values)[0]
            if np.all(weights[:, -1] <= _NEGLIGIBLE * weights.sum(axis=1)):
                return weights[:, :-1]
    return None


def _series(weights: Array, jump: Array, starts: list[int]) -> Array:
    """Return Σ aₙPⁿ by time or clock, then start, then state."""
    from scipy.sparse import csr_array  # slow to import, and only large groups come here

    probabilities, step = np.eye(len(jump))[starts], csr_array(jump)
    whole = np.zeros((len(weights), *probabilities.shape))
    for weight in weights.T[: np.flatnonzero(weights.any(axis=0))[-1] + 1]:
        whole += weight[:, None, None] * probabilities
        probabilities = probabilities @ step
    return whole


class _Counter:
    """A chain whose state is the number of jumps so far. The last is `count` or more."""

    def __init__(self, pace: float, count: int) -> None:
        self._pace, self._count = pace, count
        self.leaving = np.zeros((1, count + 1))

    def at(self, times: Array) -> Array:
        means = self._pace * times[:, :, None]
        factors = np.concatenate([np.exp(-means), means / np.arange(1, self._count + 1)], axis=2)
        probabilities: Array = np.cumprod(factors, axis=2)
        # The rest is at most a geometric series. A bound will do, since it must be negligible.
        ratio = np.minimum(means[:, :, 0] / self._count, 0.9)
        probabilities[:, :, -1] = np.where(ratio < 0.9, probabilities[:, :, -1] / (1 - ratio), 1)
        return probabilities
