"""Formulas for a period with pauses: they are taken out of its clocks' time."""

from collections.abc import Callable, Mapping

from rpgt.errors import LimitError
from rpgt.expressions.tree import ONE, Expr, add
from rpgt.formulas.closed.form import closed_forms
from rpgt.formulas.elimination import occupation
from rpgt.formulas.steps import Builder, Steps
from rpgt.model.chain import Integral, Key, Period
from rpgt.model.diagram import Transition

_OVER, _MOST_TERMS = -9, 200
_Totals = dict[Key, Expr]


class Paused:
    """`formula` is that of a plain period's integral, in the `steps`, or None if it has none.

    It raises `LimitError` where a pause has no formula, or a very long one.
    """

    def __init__(
        self, period: Period, formula: Callable[[Integral], Expr | None], steps: Mapping[Expr, Expr]
    ) -> None:
        self._period, self._formula, self._steps = period, formula, steps
        self._builder = Builder("#pause")
        uses = {pause.states[0]: self._totals(pause) for pause in period.pauses}
        arcs = {p.states[0]: self._arcs(p, uses[p.states[0]]) for p in period.pauses}
        self._each: dict[int, _Totals] = {}
        for start in dict.fromkeys(move.target for move in period.interruptions):
            visits = occupation(self._builder, arcs, {start: ONE})
            keys = dict.fromkeys(key for use in uses.values() for key in use)
            self._each[start] = {
                key: add(visits[k] * use[key] for k, use in uses.items() if key in use)
                for key in keys
            }
        self._own = period.without_pauses(self._rate)

    def _totals(self, pause: Period) -> _Totals:
        """With no clock, the rates are weights against a time of 1."""
        found = {
            key: self._formula(Integral(pause, *key)) if pause.clocks else ONE for key in pause.keys
        }
        if None in found.values():
            raise LimitError("a pause has no formula.")
        return {key: formula for key, formula in found.items() if formula}

    def _arcs(self, pause: Period, use: _Totals) -> dict[int, Expr]:
        flows: dict[int, list[Expr]] = {}
        for move in pause.leaving:
            target = move.target if self._period.goes_on(move) else _OVER
            flows.setdefault(target, []).append(use[move.source, move.clock] * move.rate)
        return {target: add(each) for target, each in flows.items()}

    def _closed(self, expr: Expr) -> Expr:
        """Rates are compared with one another, so they may hide nothing in steps."""
        steps = Steps.leading_to([expr], {**self._steps, **self._builder.definitions})
        return closed_forms(steps, _MOST_TERMS)[0].expr

    def _rate(self, into: Transition, out: Transition) -> Expr:
        return into.rate * self._closed(self._each[into.target][out.source, out.clock] * out.rate)

    def formula(self, state: int, clock: str | None) -> Expr | None:
        if state in self._own.states:
            return self._formula(Integral(self._own, state, clock))
        parts = []
        for into in self._period.interruptions:
            if (time := self._formula(Integral(self._own, into.source, None))) is None:
                return None
            parts.append(time * into.rate * self._closed(self._each[into.target][state, clock]))
        return add(parts)
