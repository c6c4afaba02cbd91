"""The positions at which the user pins states in a drawing."""

from collections.abc import Iterable
from fractions import Fraction

from rpgt.errors import Faults, ModelError, Place, quoted
from rpgt.expressions.parser import parse
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import Num, number
from rpgt.model.diagram import Pin, State
from rpgt.model.scope import Scope

_FARTHEST = 1_000_000


def read_pin(value: object, scope: Scope) -> Pin:
    """Read a state's `position`, which is [x, y]."""
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ModelError("its position must be two numbers. Write position = [x, y], as in [2, 0].")
    x, y = (_coordinate(each, scope) for each in value)
    return pin_at(x, y)


def _coordinate(value: object, scope: Scope) -> Fraction:
    if not isinstance(expr := scope.read(value), Num):
        raise ModelError(f"its position holds {quoted(value)}. Write a number, as in [2, 0].")
    return expr.value


def pin_at(x: Fraction | int, y: Fraction | int) -> Pin:
    """Return a position, unless it is too far from the origin."""
    pin = Fraction(x), Fraction(y)
    if any(abs(coordinate) > _FARTHEST for coordinate in pin):
        raise ModelError(f"a position is beyond {_FARTHEST:,}. Count it in steps, as in [2, 0].")
    return pin


def written(pin: Pin) -> list[int | float | str]:
    """Return the coordinates as a file holds them: as numbers, unless that would lose digits."""
    return [_plain(coordinate) for coordinate in pin]


def _plain(value: Fraction) -> int | float | str:
    """Return a fraction as an int or a float if that is exact, and else as text."""
    if value.denominator == 1:
        return int(value)
    return float(value) if parse(float(value)) == number(value) else grammar(number(value))


def check_apart(states: Iterable[State], faults: Faults) -> None:
    """Record a fault if two states have the same position."""
    taken: dict[Pin, str] = {}
    for state in states:
        if state.pin and (other := taken.setdefault(state.pin, state.name)) != state.name:
            fault = f"its position {written(state.pin)} is that of state {other}. Move one of them."
            faults.add(Place.entry("state", state.name, "position"), fault)
            return  # one slip in a rule's position would be repeated for most states
