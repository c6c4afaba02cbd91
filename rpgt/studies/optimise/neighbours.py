"""The second route to an optimum: trying the feasible points about it, near and far."""

import math
from itertools import combinations

import numpy as np
import scipy

from rpgt.aliases import Array
from rpgt.studies.optimise.local import curvature, restored, slopes
from rpgt.studies.optimise.problem import Problem, Trial
from rpgt.studies.precision.readings import Reading

_DISTANCES = 10.0 ** -np.arange(1, 12)
"""As shares of a range."""
_SAME_PLACE = 3e-8


class Neighbours:
    """The points about `centre`: along axes, valleys, and the edges of the feasible region."""

    def __init__(self, problem: Problem, centre: Trial) -> None:
        self.centre, self._names = centre, list(problem.ranges)
        values, rows = slopes(problem, centre.place, centre)
        normals, lengths = rows[1:], np.linalg.norm(rows[1:], axis=1)
        binding = (values[1:] <= 1e-6 * lengths) & (lengths > 0)
        # The noise in a constraint that binds moves the edge, and with it the least cost.
        blur = np.array([slack.noise for slack in centre.slacks])[binding] / lengths[binding]
        self._blur = float(np.linalg.norm(rows[0]) * (3 * blur + 3e-15).sum())
        directions = np.eye(size := len(centre.place))
        if size > 1:
            valleys = np.linalg.eigh(curvature(problem, centre))[1].T
            edges = _along_edges(centre.place, normals[binding] / lengths[binding, None])
            directions = np.vstack([directions, valleys, *edges])
        steps = np.vstack([directions, -directions])
        self._rings: list[list[Trial]] = []
        for distance in _DISTANCES:
            places = np.clip(centre.place + distance * steps, 0, 1)
            ring = problem.trials(places[(places != centre.place).any(axis=1)])
            self._rings.append(restored(problem, ring, normals) if size > 1 else ring)
            if not any(map(self._rise, self._rings[-1])):
                break  # nearer points cannot be told apart either

    def _rise(self, trial: Trial) -> int:
        """1 if the trial is worse than the centre, −1 if it is better, and 0 if it is level."""
        if trial.shortfall:
            return 1
        rise = trial.cost.less(self.centre.cost)
        return Reading(rise.value, rise.noise + self._blur).sign

    @property
    def better(self) -> Trial | None:
        """The best neighbour that beats the centre, and is not the centre but for rounding."""
        found = [
            trial
            for ring in self._rings
            for trial in ring
            if self._rise(trial) < 0 and abs(trial.place - self.centre.place).max() > _SAME_PLACE
        ]
        return min(found, key=lambda trial: trial.rank, default=None)

    def error(self, name: str) -> float:
        """How far a parameter can move with no loss that shows: infinite if it is very far."""
        axis, value = self._names.index(name), self.centre.point[name]
        level = [trial for ring in self._rings for trial in ring if self._rise(trial) < 1]
        if any(abs(trial.place - self.centre.place)[axis] > 0.03 for trial in level):
            return math.inf
        nearest = max((abs(trial.point[name] - value) for trial in self._rings[-1]), default=0)
        # The rings are tenfold apart, and the level stretch reaches some way towards the next.
        return max([nearest, *(5 * abs(trial.point[name] - value) for trial in level)])


def _along_edges(place: Array, normals: Array) -> list[Array]:
    """Directions that keep to all the constraints and bounds that bind, or to all but one."""
    if not len(normals):
        return []
    walls = np.vstack([normals, np.eye(len(place))[np.isin(place, (0, 1))]])
    groups = [walls, *map(np.array, combinations(walls, len(walls) - 1))]
    return [scipy.linalg.null_space(group).T for group in groups if len(group)]
