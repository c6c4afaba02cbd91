"""Whether the best point found is only as near as the search came to a pole."""

import math
from itertools import pairwise

import numpy as np

from rpgt.aliases import Array
from rpgt.studies.optimise.problem import Problem, Trial


def poles(problem: Problem, best: Trial) -> dict[str, float]:
    """The ranges along which the cost seems unbounded, each with how far off the pole may be."""
    if best.shortfall or not math.isfinite(best.cost):
        return {}
    # A search of several ranges does not come as near as golden section does.
    nearest = 1e-10 if len(problem.ranges) == 1 else 1e-8
    distances = nearest * np.array([[1000], [100], [10], [1]])
    found = {}
    for name, axis, u in zip(problem.ranges, np.eye(len(best.place)), best.place, strict=True):
        for side in (1, -1) if 0 < u < 1 else ():
            if last := _runs_away(problem, best.place + side * distances * axis):
                found[name] = abs(last.point[name] - best.point[name])
    return found


def _runs_away(problem: Problem, places: Array) -> Trial | None:
    """The last trial, if each tenfold approach gains as much as the one before it."""
    trials = problem.trials(places)
    gains = [far.cost.less(near.cost) for far, near in pairwise(trials)]
    if any(trial.shortfall for trial in trials) or any(gain.sign < 1 for gain in gains):
        return None
    steady = all(later.value >= 0.95 * gain.value for gain, later in pairwise(gains))
    return trials[-1] if steady else None
