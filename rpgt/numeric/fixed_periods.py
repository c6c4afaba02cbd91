"""Periods in which every clock is fixed: one matrix exponential serves all that share them."""

import numpy as np

from rpgt.model.chain import Chain, Period
from rpgt.model.diagram import Transition
from rpgt.model.point import Point
from rpgt.numeric.uniformisation import KEPT_STATES, Flow, rate_matrix

Totals = dict[tuple[int, str | None], float]


def fixed_totals(chain: Chain, point: Point) -> dict[int, Totals]:
    """As `periods.Running.totals`, by regenerative state, for those that can be had this way."""
    laws, found = point.model.scope.clocks, {}
    groups: dict[tuple[str, ...], list[Period]] = {}
    for period in chain.periods.values():
        if period.is_plain and all(laws[clock].kind == "deterministic" for clock in period.clocks):
            groups.setdefault(period.clocks, []).append(period)
    for clocks, periods in groups.items():
        lives = {clock: point.machine(laws[clock].arguments[0]) for clock in clocks}
        states = sorted({state for period in periods for state in period.states})
        distinct = len({life for life in lives.values() if not life.imag}) == len(lives)
        if distinct and len(states) < KEPT_STATES:
            first = min(lives, key=lambda clock: lives[clock].real)
            position, flow = (
                {state: k for k, state in enumerate(states)},
                _flow(chain, point, states),
            )
            for period in periods:
                start = np.eye(1, len(states) + 1, position[period.states[0]])[0]
                last, spent = (part.tolist() for part in flow.across(start, lives[first].real))
                totals: Totals = {(k, clock): 0.0 for k in period.states for clock in clocks}
                for k in period.states:
                    totals[k, None], totals[k, first] = spent[position[k]], last[position[k]]
                found[period.states[0]] = totals
    return found


def _flow(chain: Chain, point: Point, states: list[int]) -> Flow:
    """The exponential moves, with one more state for having left the period."""
    position, gone = {state: k for k, state in enumerate(states)}, len(states)

    def stays(move: Transition) -> bool:
        """Another clock may be paused here, in some other period."""
        return chain.clocks[move.source][0] in chain.kept(move)

    arcs = [
        (k, position[move.target] if stays(move) else gone, point.machine(move.rate))
        for state, k in position.items()
        for move in chain.exits[state]
        if not move.clock
    ]
    return Flow(rate_matrix(gone + 1, arcs))
