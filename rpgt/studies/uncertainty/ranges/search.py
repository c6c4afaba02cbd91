"""Search a box for each measure's least and greatest value: a survey, then local descents.

`optimise` has its own search, which follows one measure, with constraints, in many digits. This one
follows both ends of many measures at many levels, so it works on arrays of floats.
"""

import time
from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.stats import qmc

from rpgt.aliases import Array
from rpgt.check import Check
from rpgt.errors import Code, LimitError, ModelError, listed, worded
from rpgt.evaluation import evaluate, is_quick
from rpgt.model.model import Model
from rpgt.studies.optimise.neighbours import central_differences
from rpgt.studies.uncertainty.ranges.box import Box

Cost = Callable[[Array], Array]
"""What is to be made least, at each of some places."""
_NOISE = 1e-13
"""A gain of a smaller share than this may be rounding."""
_NEAR = 1e-9
MOST_SECONDS = 600
"""A search that would take longer is refused. It never stops early, so results can be repeated."""


class Objective:
    """What is searched: measures as a function of the fuzzy parameters. It keeps slow values.

    Its values have a column for each of the `targets`: a measure, and a time or None.
    """

    def __init__(
        self, model: Model, names: Sequence[str], parameters: Sequence[str], times: Sequence[float]
    ) -> None:
        self.model, self.names, self.parameters = model, names, parameters
        self.times = times
        moments: Sequence[float | None] = times or [None]
        self.targets = [(name, moment) for name in names for moment in moments]
        self.is_quick = not times and is_quick(model, names)
        self.is_rough = False
        """Whether any value has come from the supplementary variable method."""
        self.count = 0
        self._known: dict[bytes, Array] = {}
        self._seconds = 0.0

    def __call__(self, points: Array) -> Array:
        if self.is_quick:
            self.count += len(points)
            return self._values(points)[0]
        for done, point in enumerate(points):
            if point.tobytes() not in self._known:
                started = time.monotonic()
                self._known[point.tobytes()] = self._values(point[None])[0][0]
                self._seconds += time.monotonic() - started
                self.count += 1
                self._require_time(len(points) - done - 1)
        return np.array([self._known[point.tobytes()] for point in points])

    def checked(self, point: Array) -> tuple[Array, Check]:
        """Return the values at one point, and their cross-check."""
        values, check = self._values(point[None], sample=[0])
        return values[0], check

    def _values(self, points: Array, sample: Sequence[int] = ()) -> tuple[Array, Check]:
        columns = dict(zip(self.parameters, np.ascontiguousarray(points.T), strict=True))
        try:
            found = evaluate(self.model, columns, self.names, self.times, check=sample)
        except ModelError as error:
            if not any(fault.code == Code.OUT_OF_RANGE for fault in error.faults):
                raise
            remedy = "The ranges in [uncertainty] allow such values. Narrow them."
            raise ModelError(*error.faults, remedy) from None
        self.is_rough |= found.is_rough
        return np.column_stack([found.values[name] for name in self.names]), found.check

    def _require_time(self, ahead: int) -> None:
        """Refuse to go on if the points so far, and so many `ahead`, would take too long."""
        each = self._seconds / self.count
        # The first points also pay for imports and for setting up.
        if self._seconds + (each * ahead if self.count > 3 else 0) > MOST_SECONDS:
            levels = worded(command="--cuts 0,1", python="cuts=[0, 1]")
            raise LimitError(
                f"one value of {listed(self.names)} takes {each:.2g} s, so the search for ranges "
                f"would take over {MOST_SECONDS // 60} minutes. Ask for fewer levels, as in "
                f"{levels}, or for fewer measures, or make fewer parameters fuzzy."
            )


def _quasi_newton(cost: Cost, place: Array, step: float, most: int) -> Array:
    """Return the local minimum that L-BFGS-B reaches from a place, in at most `most` calls."""

    def with_slope(at: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            return central_differences(lambda each: np.clip(cost(each), -1e100, 1e100), at, step)

    options = {"ftol": 1e-15, "gtol": 1e-8, "maxfun": most, "maxls": 12}
    bounds = [(0, 1)] * len(place)
    found = minimize(with_slope, place, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return np.array(found.x)


def _pattern_search(cost: Cost, place: Array, rounds: int, *, thorough: bool) -> Array:
    """Return the best place found by steps of many lengths, which work where slopes fail."""
    every = np.logspace(-12, -2, 11) if thorough else np.logspace(-10, -4, 4)
    lengths, trail, random = every, [place], np.random.default_rng(0)
    for _ in range(rounds):
        ways = _directions(trail, random, 12 if thorough else 0)
        steps = (lengths[:, None, None] * ways).reshape(-1, len(place))
        places = np.clip(np.vstack([place, place + steps, place - steps]), 0, 1)
        costs = cost(places)
        if costs.min() == -np.inf:
            return np.array(places[costs.argmin()])
        if costs[0] < np.inf and costs.min() < costs[0] - _NOISE * abs(costs[0]):
            trail.append(place := places[costs.argmin()])
            last = np.abs(place - trail[-2]).max()
            lengths = last * np.array([0.1, 0.5, 3]) if thorough else every
        elif lengths is every:
            break
        else:
            lengths = every
    return place


def _directions(trail: list[Array], random: np.random.Generator, oblique: int) -> Array:
    """Return the axes, and directions near that of the last steps, which may follow a ridge."""
    place = trail[-1]
    inside = (place > 0) & (place < 1)
    onward = place - trail[max(len(trail) - 5, 0)]
    onward /= np.abs(onward).max() or 1
    around = random.normal(size=(oblique, len(place))) * inside
    ahead = onward + around * np.logspace(-5, 0, oblique)[:, None] if onward.any() else around
    return np.vstack([np.eye(len(place))[inside | bool(oblique)], onward, around[::3], ahead])


class Effort(NamedTuple):
    """How many points each part of a search may use."""

    corners: int
    scattered: int
    along_an_axis: int
    starts: int
    polishing: int


FULL = Effort(4096, 4096, 65, 3, 300)
WITH_INTEGRALS = Effort(64, 128, 9, 2, 100)
ONE_BY_ONE = Effort(16, 16, 3, 1, 40)
FOLLOWING = Effort(0, 4, 2, 1, 40)
"""For slow measures in a narrower box, where the extremes of a wider one show the way."""


def effort_for(objective: Objective, *, following: bool) -> Effort:
    """Return the effort to spend on a search, which is less where values are slow to find."""
    if objective.is_quick and not objective.model.clocks:
        return FULL
    return FOLLOWING if following else WITH_INTEGRALS if objective.is_quick else ONE_BY_ONE


class ExtremeSearch:
    """A search of one box for the least and greatest value of each of an objective's targets."""

    def __init__(self, objective: Objective, box: Box, effort: Effort) -> None:
        self._objective, self._box, self._effort = objective, box, effort
        self._known: dict[bytes, Array] = {}
        self.undefined: dict[str, Array] = {}
        """By measure, a point with a parameter at 0 where it has no value."""

    def extremes(self, hints: Sequence[Array] = ()) -> Array:
        """Return the place of each target's low end, then its high end. `hints` are tried too."""
        if not self._box.size:
            self._values(np.empty((1, 0)))
            return np.empty((2 * len(self._objective.targets), 0))
        places = np.unique(np.vstack([self._survey(), *hints]), axis=0)
        aims = product(range(len(self._objective.targets)), (1, -1))
        return np.array([self._extreme(places, target, sign) for target, sign in aims])

    def _survey(self) -> Array:
        """Return the places to try first: corners of the box, and Sobol points inside it."""
        box, effort = self._box, self._effort
        scattered = qmc.Sobol(box.size, seed=0).random(effort.scattered)
        scattered[::2] = box.evenly(scattered[::2])
        # Each set of rates at 0 is another diagram, with its own steps to derive.
        most = min(effort.corners, 32) if box.from_zero.sum() > 5 else effort.corners
        if 2**box.size <= most:
            corners = np.array(list(product((0.0, 1.0), repeat=box.size)))
        else:
            corners = np.round(scattered[1::2][: most // 2])
        return np.vstack([corners, scattered])

    def _values(self, places: Array) -> Array:
        if (key := places.tobytes()) not in self._known:
            points = self._box.points(places)
            self._known[key] = values = self._objective(points)
            for row, target in np.argwhere(np.isnan(values)):
                name, point = self._objective.targets[target][0], points[row]
                if not ((point == 0) & (self._box.low == 0)).any():
                    raise undefined_error(name, self._box, point)
                self.undefined.setdefault(name, point)
        return self._known[key]

    def _extreme(self, places: Array, target: int, sign: int) -> Array:
        """Return the place of a target's least (`sign` 1) or greatest (−1) value."""

        def cost(at: Array) -> Array:
            values = sign * self._values(at)[:, target]
            return np.where(np.isnan(values), np.inf, values)

        costs = cost(places)
        finite = costs[np.isfinite(costs)]
        spread = float(np.subtract(*np.percentile(finite, [75, 25]))) if len(finite) else 0.0
        starts = _apart(places[np.argsort(costs, kind="stable")], self._effort.starts)
        least, best = np.inf, starts[0]
        for start in starts:
            value, place = self._descended(cost, start, spread)
            if value < least:
                least, best = value, place
                self._refuse_pole(cost, best, spread, target)
            if least == -np.inf:
                break
        return best

    def _refuse_pole(self, cost: Cost, place: Array, spread: float, target: int) -> None:
        if not self._objective.is_rough and _is_steep(cost, place, spread):
            name, where = self._objective.targets[target][0], self._box.points(place[None])[0]
            raise LimitError(
                f"{name} seems to have no bound near {self._box.described(where)}, so its range "
                "cannot be given. Narrow the ranges in [uncertainty], or leave that measure out."
            )

    def _descended(self, cost: Cost, place: Array, spread: float) -> tuple[float, Array]:
        """Return a local minimum and its place, by turns scanning the axes and polishing."""
        polished = False
        for _ in range(8 + 2 * len(place)):
            value, better = self._scanned(cost, place)
            if better is not None:
                place, polished = better, False
            elif polished or not np.isfinite(value) or np.isin(place, (0, 1)).all():
                return value, place
            else:
                before, scale = place, max(abs(value), spread) or 1.0
                place, polished = self._polished(cost, place, value, scale), True
                if place is before:
                    return value, place
        return cost(place[None]).item(), place

    def _scanned(self, cost: Cost, place: Array) -> tuple[float, Array | None]:
        """Return the cost here, and a better place if a change in single parameters shows one."""
        size, count = len(place), self._effort.along_an_axis
        marks = np.tile(np.linspace(0, 1, count)[:, None], size)
        close = [np.clip(place + step, 0, 1) for step in (-1e-4, 1e-4)]
        # What holds just above a rate of 0 need not hold at 0.
        above_zero = np.where(self._box.from_zero, _NEAR, 0)
        marks = np.vstack([marks, self._box.evenly(marks[1:-1]), *close, above_zero])
        lines = np.where(np.eye(size, dtype=bool), marks[:, None, :], place)
        costs = cost(np.vstack([place, lines.reshape(-1, size)]))
        here, costs = costs[0].item(), costs[1:].reshape(-1, size)
        best, least = costs.argmin(axis=0), costs.min(axis=0)
        gains = least < (here - _NOISE * abs(here) if np.isfinite(here) else here)
        if not gains.any():
            return here, None
        single = lines[best[least.argmin()], least.argmin()]
        together = np.where(gains, marks[best, np.arange(size)], place)
        is_inside = ((single != place) & (single > _NEAR) & (single < 1)).any()
        if is_inside and np.isfinite(least.min()):
            scale = max(abs(least.min()), here - least.min() if np.isfinite(here) else 0) or 1.0
            single = self._polished(cost, single, least.min(), scale)
        both = np.array([together, single])
        return here, both[cost(both).argmin()]

    def _polished(self, cost: Cost, place: Array, value: float, scale: float) -> Array:
        """Return a better place nearby, or this very one if there is none."""
        most = self._effort.polishing
        step = 1e-4 if self._objective.is_rough else 1e-7 if self._objective.is_quick else 1e-5
        best = _quasi_newton(lambda at: (cost(at) - value) / scale, place, step, most)
        if not self._objective.is_rough:
            best = _pattern_search(cost, best, most // 3, thorough=self._effort is FULL)
        reached = cost(np.array([place, best]))[1]
        return best if reached < value - _NOISE * abs(value) else place


def _apart(places: Array, count: int) -> list[Array]:
    """Return the first `count` places that are not close to one another."""
    found: list[Array] = []
    while len(places) and len(found) < count:
        found.append(places[0])
        places = places[np.abs(places - places[0]).max(axis=1) > 0.2]
    return found


def _is_steep(cost: Cost, place: Array, spread: float) -> bool:
    """Return whether a tiny step changes the value, as it does beside a pole and not on a peak."""
    steps = np.diag(np.where(place < 0.5, _NEAR, -_NEAR))[(place > 0) & (place < 1)]
    if not len(steps):
        return False
    here, *beside = cost(np.vstack([place, place + steps]))
    return bool(np.isfinite(here) and max(beside) - here > 1e-4 * max(abs(here), spread))


def undefined_error(name: str, box: Box, point: Array) -> ModelError:
    """Return the error for a measure that has no value at a point of the box."""
    return ModelError(
        f"{name} is undefined at {box.described(point)}, so it has no range. "
        "Narrow the ranges in [uncertainty], or leave that measure out."
    )
