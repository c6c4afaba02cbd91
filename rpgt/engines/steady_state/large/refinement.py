"""Iterative refinement of a rough stationary distribution, with a bound on the error left.

A small residual proves little: where rates are far apart it can hide an error of any size. So we
also find a vector z that loses at least half of each state's outflow there, with one state as the
sink. The balance equations have an M-matrix, whose inverse is positive. Hence if no residual is
above ρ times its state's outflow, no error is above 2ρ·z. That holds whatever gave x and z.
"""

from collections.abc import Callable

import numpy as np

from rpgt.aliases import Array
from rpgt.engines.steady_state.large.arcs import Arcs
from rpgt.progress import tell

Correct = Callable[[Array, float], Array]
"""Roughly, the change of x that takes away an imbalance, down to about the given share of it."""
_EPSILON = 2.0**-53
_AIM, _ENOUGH = 2e-14, 2e-11
_ROUNDS = 12


class UnsettledError(Exception):
    """This method gives no answer whose error can be bounded."""


def refined(arcs: Arcs, x: Array, correct: Correct) -> tuple[Array, float, float]:
    """Return a refined solution, a bound on its error and its residual; or raise `UnsettledError`.

    The bound is on the relative error of any ratio of its sums, for the rates as floats.
    """
    x, left = _balanced(arcs, x, correct)
    flows = arcs.outflows(x)
    gain = _amplification(arcs, flows, correct)
    leak = 1e-31
    for done in range(_ROUNDS + 1):
        # From here on x stands for the sum of its corrections, whose residual is carried along.
        worst = float(abs(left / flows).max())
        leak += 2 * _EPSILON * worst
        bound = 4 * gain * (worst + leak) + 2 * _ROUNDS * _EPSILON
        tell(f"error below {min(bound, 1):.0e}")
        if not bound > _AIM or worst < leak or done == _ROUNDS:
            break
        change = correct(left, 0.1 * _AIM / bound)
        x, left = x + change, left + arcs.imbalance(change)
    ratios = arcs.outflows(x) / flows
    if not (bound < _ENOUGH and 0.5 < ratios.min() <= ratios.max() < 2):
        raise UnsettledError
    residual = abs(arcs.imbalance(x)).max() / flows.max()
    return x.clip(min=0), bound, float(residual)


def _balanced(arcs: Arcs, x: Array, correct: Correct) -> tuple[Array, Array]:
    """Correct x until the residual is so small that its rounding does no harm. Return both."""
    for _ in range(_ROUNDS):
        left = arcs.imbalance(x)
        worst = float(abs(left / arcs.outflows(x)).max())
        tell(f"residual {worst:.0e}")
        if worst < 1e-13:
            return x, left
        if not worst < 1e3:
            break
        x = x + correct(left, 1e-15 / worst)
    raise UnsettledError


def _amplification(arcs: Arcs, flows: Array, correct: Correct) -> float:
    """Return how many times the relative residual the relative error can be."""
    sink, z = flows.argmax(), np.zeros(arcs.size)
    left = flows.copy()
    for _ in range(_ROUNDS):
        left[sink] = 0
        if (worst := float(abs(left / flows).max())) <= 0.5:
            shares = z * arcs.leaving / flows
            return 2 * float(shares.max() - shares.min())
        if not worst < 1e13:  # its rounding would be a leak that matters
            break
        left[sink] = -left.sum()
        change = correct(left, 0.02 / abs(left / flows).max())
        z, left = z + change, left + arcs.imbalance(change)
    raise UnsettledError


def slope(arcs: Arcs, x: Array, slopes: Array, correct: Correct) -> Array:
    """Return the derivative of the solution `x`, given those of the weights."""
    flows, found = arcs.outflows(x), np.zeros(arcs.size)
    given, given_rest = arcs.weighted(slopes).imbalance_in_parts(x)
    for _ in range(_ROUNDS):
        leading, rest = arcs.imbalance_in_parts(found)
        change = correct((given + leading) + (given_rest + rest), 1e-8)
        found = found + change
        moved, size = (abs(v * arcs.leaving / flows).max() for v in (change, found))
        if moved <= 1e-13 * size:
            return found
    raise UnsettledError
