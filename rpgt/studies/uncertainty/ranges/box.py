"""The box of values that fuzzy parameters may take at one level, and what proofs on it share."""

from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from rpgt.aliases import Array, Mask
from rpgt.errors import listed

Ends = Mapping[str, tuple[Fraction, Fraction]]
_FROM_ZERO = 1e12
"""A range that starts at 0 is spread as if its ends were in this ratio."""


class Box:
    """A range for each parameter, mapped to the unit cube.

    A *place* has a coordinate from 0 to 1 for each parameter that is `free` to vary. These are
    spread evenly over the decades, so that a wide range is seen at every scale.
    """

    def __init__(self, ends: Ends) -> None:
        self.ends = ends
        self.low, self.high = np.array(list(ends.values()), float).reshape(-1, 2).T
        self.free: Mask = self.low < self.high
        self.size = int(self.free.sum())
        low, high = self.low[self.free], self.high[self.free]
        self.from_zero: Mask = low == 0
        with np.errstate(all="ignore"):
            growth = np.log(np.where(low > 0, high / low, np.where(low == 0, _FROM_ZERO, 1)))
        self._growth = np.clip(growth, 1e-9, 700)

    def points(self, places: Array) -> Array:
        """Return a row of all the parameters' values for each place. The ends are met exactly."""
        low, high = self.low[self.free], self.high[self.free]
        shares = np.expm1(self._growth * places) / np.expm1(self._growth)
        found = np.tile(self.low, (len(places), 1))
        inside = np.minimum(low + (high - low) * shares, high)
        found[:, self.free] = np.where(places >= 1, high, inside)
        return found

    def evenly(self, shares: Array) -> Array:
        """Return the places at these fractions of each range, measured on a linear scale."""
        places: Array = np.log1p(shares * np.expm1(self._growth)) / self._growth
        return np.minimum(places, 1)

    def places(self, points: Array) -> Array:
        """Return the places of those of the points that lie in the box."""
        inside = points[self.holds(points)][:, self.free]
        return self.evenly((inside - self.low[self.free]) / (self.high - self.low)[self.free])

    def holds(self, points: Array) -> Mask:
        """Return whether each point lies in the box."""
        return np.asarray(((self.low <= points) & (points <= self.high)).all(axis=1))

    def row(self, point: Array) -> dict[str, float]:
        """Return a point's values by the names of the parameters."""
        return dict(zip(self.ends, point.tolist(), strict=True))

    def described(self, point: Array) -> str:
        """Return a point in words, for a message."""
        return listed(f"{name} = {value:.6g}" for name, value in self.row(point).items())


class Claim(NamedTuple):
    """A claim to prove: `sign` times the measure is at least `bound`, throughout these `ends`."""

    ends: Ends
    sign: int
    bound: Fraction


class UnprovedError(Exception):
    """No proof was found. If the claim seems false, `witness` is a point that goes against it."""

    def __init__(self, witness: Mapping[str, Fraction] | None = None) -> None:
        self.witness = witness


class Budget:
    """The work that proofs may do, in rough microseconds. It is counted, so all machines agree."""

    def __init__(self, work: float) -> None:
        self._left, self._reserved = work, 0.0

    def allow_half(self) -> None:
        """Keep back half of what is left, so that one hard box does not starve the rest."""
        self._reserved = self._left / 2

    def spend(self, work: float) -> None:
        """Count this work. Raise `UnprovedError` if it is more than is allowed."""
        if work > self._left - self._reserved:
            raise UnprovedError
        self._left -= work
