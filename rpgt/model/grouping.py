"""Numbering things as they are met, and sorting them into groups."""

from collections.abc import Callable, Hashable, Iterable
from typing import TypeVar

K = TypeVar("K", bound=Hashable)
T = TypeVar("T")


class Numbered(list[K]):
    """A list of distinct things. It must grow only by `number` and `meet`."""

    def __init__(self, things: Iterable[K] = ()) -> None:
        self._numbers: dict[K, int] = {}
        self.meet(things)

    def number(self, thing: K) -> int:
        """Return a thing's position, adding it at the end if it is new."""
        if (number := self._numbers.setdefault(thing, len(self))) == len(self):
            self.append(thing)
        return number

    def meet(self, things: Iterable[K]) -> None:
        """Add those of the things that are new. In a loop on the list, this is a search."""
        for thing in things:
            self.number(thing)


def grouped(things: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    """Return the things that have each key, in the order in which they come."""
    groups: dict[K, list[T]] = {}
    for thing in things:
        groups.setdefault(key(thing), []).append(thing)
    return groups
