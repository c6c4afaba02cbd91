"""The shape of a problem about one point: slopes, curvature, and the way back to feasibility."""

from collections.abc import Sequence

import numpy as np

from rpgt.aliases import Array
from rpgt.studies.optimise.problem import Problem, Trial


def scores(trials: Sequence[Trial], origin: Trial) -> Array:
    """A row for each: its cost above the origin's, which keeps small changes, then its slacks."""
    rows = [[float(t.cost.less(origin.cost)), *map(float, t.slacks)] for t in trials]
    return np.asarray(np.nan_to_num(rows, posinf=1e100, neginf=-1e100))


def slopes(problem: Problem, place: Array, origin: Trial) -> tuple[Array, Array]:
    """The scores at a place, and a row of slopes for each."""
    size, step = len(place), max(1e-6, problem.measures.largest_error**0.5)
    above, below = (np.clip(place + side * step * np.eye(size), 0, 1) for side in (1, -1))
    found = scores(problem.trials(np.vstack([place, above, below])), origin)
    rises = found[1 : size + 1] - found[size + 1 :]
    return found[0], (rises / np.diag(above - below)[:, None]).T


def curvature(problem: Problem, origin: Trial) -> Array:
    """The second derivatives of the cost, up to a factor."""
    size, step = len(origin.place), 1e-3
    centre, axes = np.clip(origin.place, 2 * step, 1 - 2 * step), step * np.eye(size)
    pairs = np.triu_indices(size)
    sums, gaps = axes[pairs[0]] + axes[pairs[1]], axes[pairs[0]] - axes[pairs[1]]
    costs = scores(problem.trials(centre + np.vstack([sums, -sums, gaps, -gaps])), origin)[:, 0]
    matrix = np.zeros((size, size))
    matrix[pairs] = matrix[pairs[::-1]] = np.array([1, 1, -1, -1]) @ costs.reshape(4, -1)
    return matrix


def restored(problem: Problem, trials: Sequence[Trial], normals: Array) -> list[Trial]:
    """Each trial, moved back across the constraints that it breaks, whose slopes are `normals`."""
    found = list(trials)
    for _ in range(5):
        if not (outside := [k for k, trial in enumerate(found) if 0 < trial.shortfall < np.inf]):
            break
        places = [found[k].place + _way_back(found[k], normals) for k in outside]
        for k, trial in zip(outside, problem.trials(np.array(places)), strict=True):
            found[k] = trial
    return found


def _way_back(trial: Trial, normals: Array) -> Array:
    """Newton's step to just inside, holding the constraints that it would break and the bounds."""
    lengths = np.linalg.norm(normals, axis=1) + 1e-300
    inside = np.array([float(slack) - 2 * slack.noise for slack in trial.slacks]) / lengths
    inside = np.clip(inside, -1, 1)
    held = inside <= abs(inside.min())
    wanted = np.maximum(-1.001 * inside[held], 0) + 1e-15
    free = np.ones(len(trial.place), bool)
    while True:
        step = np.linalg.lstsq((normals / lengths[:, None])[held] * free, wanted)[0] * free
        blocked = ((trial.place == 0) & (step < 0)) | ((trial.place == 1) & (step > 0))
        if not blocked.any():
            return np.asarray(step)
        free &= ~blocked
