"""A chain's course over time."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rpgt.aliases import Array


class Trajectory(NamedTuple):
    """By time and column: a state's probability, or a clock's rate of firing in a state."""

    columns: Mapping[tuple[int, str | None], int]
    now: Array
    so_far: Array
    """The integrals from time 0."""
    error: float

    def probabilities(self, states: int) -> Array:
        padded = np.concatenate([self.now, 0 * self.now[:, :1]], axis=1)
        return padded[:, [self.columns.get((k, None), -1) for k in range(states)]]
