"""Numbering things as they are met, and sorting them into groups."""

from collections.abc import Callable, Hashable, Iterable
from typing import TypeVar

K = TypeVar("K", bound=Hashable)
T = TypeVar("T")


class Numbered(list[K]):
    """A list of distinct things. It grows only by `number`, which may be called in a loop on it."""

    def __init__(self, things: Iterable[K] = ()) -> None:
        super().__init__(things)
        self._numbers = {thing: k for k, thing in enumerate(self)}

    def number(self, thing: K) -> int:
        """Return a thing's position, adding it at the end if it is new."""
        if (number := self._numbers.setdefault(thing, len(self))) == len(self):
            self.append(thing)
        return number


def grouped(things: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    """Return the things that have each key, in the order in which they come."""
    groups: dict[K, list[T]] = {}
    for thing in things:
        groups.setdefault(key(thing), []).append(thing)
    return groups
