"""The second route to an optimum: trying the feasible points about it, near and far."""

from itertools import combinations

import numpy as np
import scipy

from rpgt.aliases import Array
from rpgt.studies.optimise.local import curvature, restored, slopes
from rpgt.studies.optimise.problem import Problem, Trial

_DISTANCES = 10.0 ** -np.arange(1, 12)
"""As shares of a range."""
_SAME_PLACE = 3e-8


class Neighbours:
    """The points about `centre`: along axes, valleys, and the edges of the feasible region."""

    def __init__(self, problem: Problem, centre: Trial) -> None:
        self.centre = centre
        size = len(centre.place)
        directions, normals = np.eye(size), None
        if size > 1:
            values, rows = slopes(problem, centre.place, centre)
            normals = rows[1:]
            valleys = np.linalg.eigh(curvature(problem, centre))[1].T
            edges = _along_edges(centre.place, values[1:], normals)
            directions = np.vstack([directions, valleys, *edges])
        steps = np.vstack([directions, -directions])
        self._rings: list[list[Trial]] = []
        for distance in _DISTANCES:
            places = np.clip(centre.place + distance * steps, 0, 1)
            ring = problem.trials(places[(places != centre.place).any(axis=1)])
            self._rings.append(ring if normals is None else restored(problem, ring, normals))
            if all(self._is_level(trial) for trial in self._rings[-1]):
                break  # nearer points cannot be told apart either

    def _is_level(self, trial: Trial) -> bool:
        return not trial.beats(self.centre) and not self.centre.beats(trial)

    @property
    def better(self) -> Trial | None:
        """The best neighbour that beats the centre, and is not the centre but for rounding."""
        found = [
            trial
            for ring in self._rings
            for trial in ring
            if trial.beats(self.centre) and abs(trial.place - self.centre.place).max() > _SAME_PLACE
        ]
        return min(found, key=lambda trial: trial.rank, default=None)

    def error(self, name: str) -> float:
        """How far a parameter can move with no loss that shows. The rings are tenfold apart."""
        value = self.centre.point[name]
        level = [t for ring in self._rings for t in ring if not self.centre.beats(t)]
        nearest = max((abs(trial.point[name] - value) for trial in self._rings[-1]), default=0)
        return max([nearest, *(5 * abs(trial.point[name] - value) for trial in level)])


def _along_edges(place: Array, slacks: Array, normals: Array) -> list[Array]:
    """Directions that keep to all the constraints and bounds that bind, or to all but one."""
    lengths = np.linalg.norm(normals, axis=1)
    binding = (slacks <= 1e-6 * lengths) & (lengths > 0)
    if not binding.any():
        return []
    bounds = np.eye(len(place))[np.isin(place, (0, 1))]
    walls = np.vstack([normals[binding] / lengths[binding, None], bounds])
    groups = [walls, *map(np.array, combinations(walls, len(walls) - 1))]
    return [scipy.linalg.null_space(group).T for group in groups if len(group)]
