"""Find the least and greatest value of each measure, at each level of the fuzzy parameters."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from operator import or_
from typing import NamedTuple

import numpy as np

from rpgt import progress
from rpgt.aliases import Array
from rpgt.check import Check
from rpgt.errors import listed
from rpgt.evaluation import require_no_time
from rpgt.model.model import Model
from rpgt.model.point import require_values
from rpgt.model.uncertainty import Fuzzy
from rpgt.studies.uncertainty.ranges import hazards, search
from rpgt.studies.uncertainty.ranges.box import Box, UnprovedError
from rpgt.studies.uncertainty.ranges.proof import Proofs
from rpgt.studies.uncertainty.ranges.search import Objective

_ROUNDS = 3


class Cut(NamedTuple):
    """A measure's range at one level, and the parameters' values at which it has each end."""

    level: float
    low: float
    high: float
    proved: bool
    low_at: Mapping[str, float]
    high_at: Mapping[str, float]


class Ranges(NamedTuple):
    """The cuts at each level, by measure and time. The time is None for the steady state."""

    cuts: dict[tuple[str, float | None], tuple[Cut, ...]]
    check: Check
    notes: list[str]


def ranges_of(
    model: Model,
    names: Sequence[str],
    fuzzy: Mapping[str, Fuzzy],
    levels: Sequence[float],
    times: Sequence[float],
) -> Ranges:
    """Return each measure's range while the `fuzzy` parameters vary freely within their α-cuts."""
    if not times:
        require_no_time(model, names)
    needed = model.parameters_of(list(names))
    require_values(model, [name for name in needed if name not in fuzzy], model.parameters)
    boxes = {level: _box(fuzzy, level, needed) for level in sorted(levels)}
    hazards.require_valid(model, boxes[min(levels)])
    cuts: dict[tuple[str, float | None], tuple[Cut, ...]] = {}
    check, notes = Check(), []
    for objective in _objectives(model, names, list(fuzzy), list(dict.fromkeys(times))):
        found = _settled(objective, boxes)
        for target, rising in found.cuts.items():
            by_level = dict(zip(boxes, rising, strict=True))
            cuts[target] = tuple(by_level[level] for level in levels)
        check |= found.check
        notes += found.notes
    result = Ranges(cuts, replace(check, errors={}), [*_on_searching(cuts), *dict.fromkeys(notes)])
    check.insist(result)
    return result


def _box(fuzzy: Mapping[str, Fuzzy], level: float, needed: Sequence[str]) -> Box:
    """Return the box of the α-cuts at this level. A parameter that no measure uses is fixed."""
    cuts = {name: number.cut(level) for name, number in fuzzy.items()}
    return Box({n: cut if n in needed else (fuzzy[n].cut(1)[0],) * 2 for n, cut in cuts.items()})


def _objectives(
    model: Model, names: Sequence[str], parameters: Sequence[str], times: Sequence[float]
) -> Iterator[Objective]:
    """Yield an objective for each group of measures, keeping the quick ones apart from the slow."""
    timed = [name for name in names if times and model.definitions.varies(name)]
    plain = [name for name in names if name not in timed and model.definitions.is_timeless(name)]
    of_mission = [name for name in names if name not in timed and name not in plain]
    for group, at in ((plain, ()), (of_mission, ()), (timed, times)):
        if group:
            yield Objective(model, group, parameters, at)


def _settled(objective: Objective, boxes: Mapping[float, Box]) -> Ranges:
    """Search for the ranges and try to prove them, searching again where a proof finds a miss."""
    widest = next(iter(boxes.values()))
    leads = hazards.doubtful_points(objective, widest)
    found = _searched(objective, boxes, leads)
    if not (objective.is_quick and objective.model.is_listed):  # a proof needs the diagram
        return found
    proofs = Proofs(objective.model, objective.names, widest)
    proved: dict[tuple[str, float], Cut] = {}
    for rounds_left in reversed(range(_ROUNDS)):
        missed = []
        for (name, _), cuts in found.cuts.items():
            progress.tell(f"proving the ranges of {name}")
            for cut in (cut for cut in cuts if not cut.proved and (name, cut.level) not in proved):
                box = boxes[cut.level]
                try:
                    proofs.prove(name, box, (cut.low, cut.low_at), (cut.high, cut.high_at))
                    proved[name, cut.level] = cut
                except UnprovedError as failure:
                    if (witness := failure.witness) is not None:
                        missed.append([float(witness.get(n, a)) for n, (a, _) in box.ends.items()])
        if not missed or not rounds_left:
            break
        ends = (at for cuts in found.cuts.values() for c in cuts for at in (c.low_at, c.high_at))
        leads = np.vstack([leads, *missed, *([*at.values()] for at in ends)])
        found = _searched(objective, boxes, leads)
    for target, cuts in found.cuts.items():
        found.cuts[target] = tuple(_marked(cut, proved.get((target[0], cut.level))) for cut in cuts)
    return found


def _marked(cut: Cut, proved: Cut | None) -> Cut:
    """Mark a cut as proved, if it is at least as wide as one proved for the same box."""
    holds = proved is not None and cut.low <= proved.low and cut.high >= proved.high
    return cut._replace(proved=cut.proved or holds)


def _searched(objective: Objective, boxes: Mapping[float, Box], leads: Array) -> Ranges:
    """Search each box from the widest inward, and take the cuts from cross-checked points."""
    extremes: list[Array] = []
    hints: list[Array] = []
    undefined: dict[str, str] = {}
    before = None
    for level, box in boxes.items():
        if before is not None and box.ends == before.ends:
            continue
        progress.tell(f"ranges of {listed(objective.names, 3)} at level {level:g}")
        hints = hints if before is not None and (box.free == before.free).all() else []
        effort = search.effort_for(objective, following=bool(hints))
        searcher = search.ExtremeSearch(objective, box, effort)
        # A peak of a wider box may lie in this one too.
        known = box.places(np.vstack([leads, *extremes]))
        hints, before = [searcher.extremes([known, *hints])], box
        extremes.append(box.points(hints[0]))
        undefined = {n: _zeros(box, p) for n, p in searcher.undefined.items()} | undefined
    points = np.unique(np.vstack(extremes), axis=0)
    rows, checks = zip(*map(objective.checked, points), strict=True)
    cuts = {
        target: tuple(_cut(target[0], level, box, points, column) for level, box in boxes.items())
        for target, column in zip(objective.targets, np.array(rows).T, strict=True)
    }
    return Ranges(cuts, reduce(or_, checks), list(_notes(objective, undefined)))


def _zeros(box: Box, point: Array) -> str:
    return listed(f"{name} = 0" for name, value in box.row(point).items() if value == 0)


def _cut(name: str, level: float, box: Box, points: Array, values: Array) -> Cut:
    """Return the range among the points in a box. Those of narrower boxes count, so cuts nest."""
    inside = box.holds(points)
    points, values = points[inside], values[inside]
    if np.isnan(values).all():
        raise search.undefined_error(name, box, points[0])
    low, high = np.nanargmin(values), np.nanargmax(values)
    ends = values[low].item(), values[high].item()
    return Cut(level, *ends, not box.size, box.row(points[low]), box.row(points[high]))


def _notes(objective: Objective, undefined: Mapping[str, str]) -> Iterator[str]:
    for name, where in undefined.items():
        rest = "Its range is that of the values that it has."
        yield f"The measure {name} can be undefined at {where}. {rest}"
    if not objective.is_quick:
        yield (
            f"The search for {listed(objective.names)} was thin: each value is slow to find, so "
            f"only {objective.count:,} sets of parameter values were tried."
        )
    if objective.is_rough:
        yield "Values from the supplementary variable method are rounded to their sure digits."


def _on_searching(cuts: Mapping[tuple[str, float | None], Sequence[Cut]]) -> Iterator[str]:
    if names := [name for (name, _), each in cuts.items() if not all(c.proved for c in each)]:
        yield (
            f"Searched, not proved: {listed(dict.fromkeys(names))}. Both ends are values that the "
            "measure takes, so the true range is no narrower. A peak that the search missed "
            "would make it wider."
        )
