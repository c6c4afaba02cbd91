"""Search a problem's ranges for its best point: a scan, then descents from the best places."""

import math
from collections.abc import Sequence
from functools import cache
from itertools import islice

import numpy as np
import scipy

from rpgt.aliases import Array
from rpgt.expressions.tree import Call, walk
from rpgt.studies.optimise.neighbours import Neighbours, restored, scores, slopes
from rpgt.studies.optimise.problem import Problem, Trial, best_of

_GOLDEN = (3 - math.sqrt(5)) / 2
_STARTS, _ROUNDS = 3, 12


def search(problem: Problem) -> Trial:
    """Return the best point found, descending again for as long as a neighbour is better."""
    scan = problem.trials(_scan(len(problem.ranges), problem.is_quick))
    if not problem.ranges:
        return scan[0]
    starts = _starts(scan)
    if len(problem.ranges) == 1:
        found = [golden_section(problem, start, 1 / (len(scan) - 1)) for start in starts]
    else:
        found = [descent(problem, start) for start in starts]
    best = best_of([*starts, *found])
    for _ in range(_ROUNDS):
        if best.shortfall or not (better := Neighbours(problem, best).better):
            break
        reach = abs(better.place - best.place).max()
        if len(problem.ranges) == 1:
            best = best_of([better, golden_section(problem, better, 10 * reach)])
        else:
            best = best_of([better, descent(problem, better), _nelder_mead(problem, better, reach)])
    return best


def _scan(dimensions: int, quick: bool) -> Array:
    """Spread points over the unit cube, with its two far corners among them."""
    count = (256 if quick else 16) * dimensions
    if dimensions < 2:
        return np.linspace(0, 1, count + 1)[:, None][:, :dimensions]
    halton = scipy.stats.qmc.Halton(dimensions, scramble=False)
    return np.vstack([halton.random(count), np.ones(dimensions)])


def _starts(scan: Sequence[Trial]) -> list[Trial]:
    """Return the best few points that have no better one close by: each may be in its own dip."""
    ranked = sorted(scan, key=lambda trial: trial.rank)
    places = np.array([trial.place for trial in ranked])
    near = 1.5 * (len(scan) - 1) ** (-1 / places.shape[1])
    alone = (
        trial
        for k, trial in enumerate(ranked)
        if not (abs(places[:k] - trial.place).max(axis=1) < near).any()
    )
    return list(islice(alone, _STARTS))


def golden_section(problem: Problem, start: Trial, reach: float) -> Trial:
    """Return the best point within `reach` by golden-section search, which no kink upsets."""
    best, low, high = start, max(start.place[0] - reach, 0), min(start.place[0] + reach, 1)
    level = 0
    while high - low > 1e-13 and level < 4:
        u = best.place[0]
        tried = u + _GOLDEN * (high - u if high - u > u - low else low - u)
        trial = problem.at(np.array([tried]))
        level = 0 if trial.beats(best) or best.beats(trial) else level + 1
        if trial.rank < best.rank:
            best, (low, high) = trial, (u, high) if tried > u else (low, u)
        else:
            low, high = (low, tried) if tried > u else (tried, high)
    return best


def descent(problem: Problem, start: Trial) -> Trial:
    """Return a local optimum by SLSQP, restarted as slopes flatten, and Nelder-Mead for kinks."""
    best = start
    for _ in range(4):
        if not math.isfinite(best.cost) or not (found := _slsqp(problem, best)).beats(best):
            break
        best = found
    return best_of([best, _nelder_mead(problem, best, 0.01)]) if _may_kink(problem) else best


def _may_kink(problem: Problem) -> bool:
    """Return whether the measures or the rates use min or max, and so may have a kink."""
    definitions = problem.model.definitions
    exprs = [definitions.definitions[name] for name in definitions.needed(problem.names)]
    exprs += [need.expr for need in problem.model.requirements]
    nodes = (node for expr in exprs for node in walk(expr))
    return any(isinstance(node, Call) and node.function in ("min", "max") for node in nodes)


def _slsqp(problem: Problem, start: Trial) -> Trial:
    """Return the feasible point that sequential quadratic programming reaches from `start`."""
    # Scaled by the slopes here: those of the whole range can be larger by many decades.
    scales = np.linalg.norm(slopes(problem, start.place, start)[1], axis=1)
    scales = np.where(scales > 0, scales, 1.0) * [10, *(1 for _ in start.slacks)]

    @cache  # the solver asks for the cost, the constraints and their slopes one by one
    def local(*u: float) -> tuple[Array, Array]:
        values, rows = slopes(problem, np.clip(np.nan_to_num(u), 0, 1), start)
        return values / scales, rows / scales[:, None]

    inside = {"type": "ineq", "fun": lambda u: local(*u)[0][1:], "jac": lambda u: local(*u)[1][1:]}
    result = scipy.optimize.minimize(
        lambda u: local(*u)[0][0],
        start.place,
        jac=lambda u: local(*u)[1][0].copy(),
        method="SLSQP",
        bounds=[(0, 1)] * len(start.place),
        constraints=[inside] if start.slacks else [],
        options={"ftol": 1e-14, "maxiter": 40},
    )
    place = _onto_bounds(result.x)
    return restored(problem, [problem.at(place)], local(*place)[1][1:] * scales[1:, None])[0]


def _nelder_mead(problem: Problem, start: Trial, reach: float) -> Trial:
    """Return the point that the Nelder-Mead simplex search reaches. It needs no slopes."""
    if start.shortfall or not math.isfinite(start.cost):
        return start

    def cost(place: Array) -> float:
        trial = problem.at(place)
        return 1e100 if trial.shortfall else float(scores([trial], start)[0, 0])

    size, inwards = len(start.place), np.where(start.place > 0.5, -reach, reach)
    corners = start.place + np.vstack([np.zeros(size), np.diag(inwards)])
    options = {"initial_simplex": corners, "xatol": 1e-10, "fatol": math.inf, "maxfev": 200 * size}
    result = scipy.optimize.minimize(
        cost, start.place, method="Nelder-Mead", bounds=[(0, 1)] * size, options=options
    )
    return problem.at(_onto_bounds(result.x))


def _onto_bounds(place: Array) -> Array:
    return np.where(place > 1 - 1e-12, 1.0, np.where(place > 1e-12, place, 0.0))
