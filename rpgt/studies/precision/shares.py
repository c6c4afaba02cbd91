"""A quantity as a weighted sum of probabilities that add up to 1.

A float near 1 has lost the digits that tell how it changes. The other probabilities still have
them, so the largest is taken to be 1 less the rest.
"""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from rpgt.expressions.tree import ONE, ZERO, Call, Expr, Quantity, Text, add
from rpgt.model.measures import LOSS, RELIABILITY, SURVIVAL, UNRELIABILITY
from rpgt.model.model import Model
from rpgt.studies.precision.readings import Reading, Readings

_PAIRS = ((RELIABILITY, UNRELIABILITY), (SURVIVAL, LOSS))
_OPPOSITE = {kind: other for pair in _PAIRS for kind, other in (pair, pair[::-1])}
_MOST_SHARES = 8


def shares_of(model: Model, quantity: Quantity) -> dict[Quantity, Expr]:
    """The weight of each probability. A quantity that is no such sum stands alone."""
    if quantity.kind in _OPPOSITE:
        return {quantity: ONE, replace(quantity, kind=_OPPOSITE[quantity.kind]): ZERO}
    groups = _states_by_weight(model, quantity) if quantity.of else {}
    if not 1 < len(groups) <= _MOST_SHARES:
        return {quantity: ONE}
    # A name is repeated, since one that stands alone may be read as a variable's.
    return {
        replace(quantity, of=Call("probability", (*states, states[0]))): weight
        for weight, states in groups.items()
    }


def _states_by_weight(model: Model, quantity: Quantity) -> dict[Expr, list[Text]]:
    reward = model.definitions.reward(quantity)
    if any(move.clock for move in reward.moves):
        return {}
    weights = dict(reward.states)
    for move in reward.moves:
        weights[move.source] = add([weights.get(move.source, ZERO), move.rate])
    groups: dict[Expr, list[Text]] = {}
    for k, state in enumerate(model.diagram(quantity.phase).states):
        groups.setdefault(weights.get(k, ZERO), []).append(Text(state.name))
    return groups


def weighted(shares: Sequence[Reading], weights: Sequence[Reading]) -> Reading:
    """The sum, as the largest share's weight and what each other share adds to that."""
    if len(shares) == 1:
        return shares[0]
    arithmetic = Readings()
    largest = max(range(len(shares)), key=lambda k: float(shares[k].value.real))
    level = weights[largest]
    fall = arithmetic.product([Reading(Fraction(-1)), level])
    others = (
        arithmetic.product([share, arithmetic.sum([weight, fall])])
        for k, (share, weight) in enumerate(zip(shares, weights, strict=True))
        if k != largest
    )
    return arithmetic.sum([level, *others])
