"""The numeric side's totals over a period of any kind: time in each state, and firings there."""

from rpgt.errors import LimitError
from rpgt.expressions.evaluation import to_fraction
from rpgt.expressions.tree import Expr, Num
from rpgt.model.chain import Key, Period
from rpgt.model.diagram import Transition
from rpgt.model.point import Point
from rpgt.numeric.long_run.exact import Exact, Weight
from rpgt.numeric.long_run.survivors import Survivors
from rpgt.numeric.periods import Running

Totals = dict[Key, float]
_EXACT = Exact()


def totals_of(period: Period, point: Point) -> Totals:
    if period.is_plain:
        return Running(period, point).totals
    if any(value.imag for value in point.values.values() if value):
        raise LimitError("the diagram is too large for exact derivatives where clocks overlap.")
    return _with_pauses(period, point) if period.pauses else Survivors(period, point).totals()


def _with_pauses(period: Period, point: Point) -> Totals:
    """The pauses form a chain of their own, which is solved exactly from each start."""
    uses: dict[int, Totals] = {}
    for pause in period.pauses:  # with no clock, the rates are weights against a time of 1
        start = pause.states[0]
        uses[start] = totals_of(pause, point) if pause.clocks else {(start, None): 1.0}
    over = -1
    weights: dict[int, dict[int, Weight]] = {start: {} for start in uses}
    for pause in period.pauses:
        row = weights[start := pause.states[0]]
        for move in pause.leaving:
            if (target := move.target if period.goes_on(move) else over) != start:
                flow = uses[start][move.source, move.clock] * point.machine(move.rate)
                row[target] = row.get(target, 0) + _EXACT.lift(flow)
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
