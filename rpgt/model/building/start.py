"""Where a diagram starts: in one state, or in each of several with a share."""

from collections.abc import Mapping
from typing import NamedTuple

from rpgt.errors import ModelError
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import ONE, ZERO, Expr, add
from rpgt.model.building.arrows import is_open_sum, is_unit_sum, plainly_negative
from rpgt.model.diagram import find_state
from rpgt.model.scope import Scope


class Start(NamedTuple):
    shares: Mapping[int, Expr]
    first: int
    """The state that is named first, whatever its share."""
    open_sum: Expr | None = None
    """The sum of the shares, if it is 1 only for some values."""


def read_start(value: object, positions: Mapping[str, int], scope: Scope) -> Start:
    if isinstance(value, list | set | frozenset):
        raise ModelError("name one state, or give each a share, as in { a = 0.9, b = 0.1 }.")
    if not isinstance(value, Mapping):
        state = find_state(positions, value)
        return Start({state: ONE}, state)
    shares: dict[int, Expr] = {}
    for name, written in value.items():
        if (state := find_state(positions, name)) in shares:
            raise ModelError(f"state {name} is given twice. Keep one of its shares.")
        shares[state] = _share(name, written, scope)
    total = add(shares.values())
    if not (is_unit_sum(total) or is_open_sum(total, scope)):
        raise ModelError(
            f"its shares add up to {grammar(total)}, not 1. "
            'Write the last as what the others leave, such as "1 - p", and a third as "1/3".'
        )
    taken = {state: share for state, share in shares.items() if share != ZERO}
    return Start(taken, next(iter(shares)), None if is_unit_sum(total) else total)


def _share(name: object, written: object, scope: Scope) -> Expr:
    try:
        share = scope.read_timeless(written)
    except ModelError as error:
        raise ModelError(f"the share of state {name}: {error}") from None
    if plainly_negative(share):
        raise ModelError(f"the share of state {name} is negative. A share is from 0 to 1.")
    return share
