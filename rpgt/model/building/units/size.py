"""A forecast of a plant's number of states, so that one far too large is refused at once.

It lets units fail one after another, and keeps at each step a weighted sample of the combinations
that are then out. It only ever decides whether to refuse: no result rests on it.
"""

import math
import random
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache

from rpgt.errors import TooLargeError, advice, command, listed, worded
from rpgt.expressions.tree import ONE
from rpgt.model.building.units.rates import PlantRates
from rpgt.model.building.units.states import PlantLookup
from rpgt.model.conditions import Values
from rpgt.model.plant.description import Crew

FailedCounts = tuple[int, ...]
"""How many of each unit are out."""
Weighted = dict[FailedCounts, float]
"""Each with the logarithm of how many it stands for."""
_LOOKS, _NARROWEST, _DRAWS = 300_000, 8, 200
_ENOUGH_KINDS = 50  # they make 10^15 combinations
_ROOM = 1.5  # a forecast this near the limit is left for the search itself to settle


class SizeForecast:
    """An estimate of a plant's number of states. Sizes are logarithms, lest they overflow.

    Made `roughly`, it is only a lower bound, but is quick even for a thousand units.
    """

    def __init__(self, lookup: PlantLookup, rates: PlantRates, *, roughly: bool = False) -> None:
        self._lookup, self._rates, self._plant = lookup, rates, lookup.plant
        self._random = random.Random(0)
        self._values = lru_cache(10_000)(self._values_of)
        self._live = lru_cache(10_000)(lambda outs: not rates.is_suspended(self._values(outs)))
        self._looks, self._is_whole = 0, not roughly
        self._size, self._without = (
            (self._within(self._corner()), {}) if roughly else self._sampled()
        )

    def _sampled(self) -> tuple[float, dict[str, float]]:
        """Return the size, and what it would be without each cause of several states."""
        sample = {outs: weight for level in self._levels() for outs, weight in level.items()}
        met = [(weight, dict(self._variants(outs))) for outs, weight in sample.items()]
        if (box := self._box(max(sample, key=_log_volume))) > _log_sum(list(sample.values())):
            met.append((box, {}))
            self._is_whole = False
        sizes = [(weight + sum(variants.values()), variants) for weight, variants in met]
        return _log_sum([size for size, _ in sizes]), {
            cause: _log_sum([size - variants.get(cause, 0) for size, variants in sizes])
            for cause in sorted({cause for _, variants in met for cause in variants})
        }

    def _within(self, corner: FailedCounts) -> float:
        """Return a lower bound on the size, where a unit may fail to any of several states."""
        size, values = 0.0, self._values((0,) * len(corner))
        for u, (unit, out) in enumerate(zip(self._plant.units, corner, strict=True)):
            exits = self._rates.exits[u][0](values) if out and not self._plant.suspends else ()
            ends = {t.target for t, cause in exits if not self._rates.causes[cause].clock}
            size += _log_choose(out + max(sum(not unit.states[k].works for k in ends), 1), out)
        return size

    def _corner(self) -> FailedCounts:
        """Return how many of each unit can be out together, of those that fail by themselves."""
        outs, kinds = (0,) * len(self._plant.units), 0
        for u, unit in enumerate(self._plant.units):
            rates = (each.rate for each in unit.transitions)
            if unit.standby_for or unit.start != ONE or self._rates.counts_in(*rates):
                continue
            most = unit.count - unit.need * self._plant.suspends or 1
            if self._can_fail(outs, u) and self._live(more := _with(outs, u, most)):
                outs, kinds = more, kinds + 1
            if kinds == _ENOUGH_KINDS:
                break
        return outs

    def require_at_most(self, most: int) -> None:
        """Refuse a plant that is forecast to have well over `most` states."""
        if self._size > math.log(most * _ROOM):
            size = f"{'about' if self._is_whole else 'at least'} {_roughly(self._size)} states"
            raise self.refusal(f"{size}, and the limit is {most:,}")

    def refusal(self, size: str) -> TooLargeError:
        """Return the error for too large a plant, with the main cause of its size."""
        cause = min(self._without, key=self._without.__getitem__, default="")
        if not cause or self._size - self._without[cause] < self._size / 4:
            cause = self._combinations()
        limit = worded(command="--max-states", python="max_states")
        others = advice(f" Or raise {limit}, or use {command('simulate')}, which lists no states.")
        return TooLargeError(f"this plant has {size}. {cause}{others}")

    def _combinations(self) -> str:
        """Return the cause and the remedy, where too many sets of units can be failed."""
        units = self._plant.units
        remedy = "Describe any identical units as one, with a count"
        if self._plant.while_failed == "suspend":
            remedy += '. Or give parts their own crews, with while_failed = "continue" or "freeze"'
        names = listed(f"{u.name} ({u.count})" if u.count > 1 else u.name for u in units)
        return f"The cause is the many combinations in which {names} can be out. {remedy}."

    def _levels(self) -> Iterator[Weighted]:
        """Yield a sample of the ways to have no single unit out, one out, two out and so on."""
        units = self._plant.units
        width = max(_LOOKS // (sum(unit.count for unit in units) * len(units) ** 2), _NARROWEST)
        level: Weighted = {(0,) * len(units): 0.0}
        while level:
            yield level
            if self._looks > 2 * _LOOKS:
                self._is_whole = False
                return
            level = self._thinned(self._following(level), width)

    def _box(self, corner: FailedCounts) -> float:
        """Return a lower bound on the size, from the combinations within a corner's counts."""
        draws = (tuple(self._random.randint(0, out) for out in corner) for _ in range(_DRAWS))
        reached = sum(self._ways_into(outs) > 0 for outs in draws)
        return _log_volume(corner) + math.log(reached / _DRAWS / 2) if reached else 0

    def _following(self, level: Weighted) -> Weighted:
        """Return the sample with one more single unit failed."""
        parents: dict[FailedCounts, list[float]] = {}
        for outs, weight in level.items():
            for u in (u for u in range(len(outs)) if self._can_fail(outs, u)):
                parents.setdefault(_with(outs, u, 1), []).append(weight)
        return {
            outs: _log_sum(weights) - math.log(self._ways_into(outs))
            for outs, weights in parents.items()
        }

    def _ways_into(self, outs: FailedCounts) -> int:
        """Return how many combinations lead to this one by a single failure."""
        self._looks += len(outs)
        return sum(self._can_fail(_with(outs, u, -1), u) for u, out in enumerate(outs) if out)

    def _thinned(self, level: Weighted, width: int) -> Weighted:
        """Resample a level by its weights, down to at most `width` combinations."""
        if len(level) <= width:
            return level
        total = _log_sum(list(level.values()))
        shares = [math.exp(weight - total) for weight in level.values()]
        drawn = Counter(self._random.choices(list(level), shares, k=width))
        return {outs: total + math.log(times / width) for outs, times in drawn.items()}

    def _can_fail(self, outs: FailedCounts, u: int) -> bool:
        unit = self._plant.units[u]
        if outs[u] == unit.count or unit.fails_to is None or not self._live(outs):
            return False
        return bool(self._rates.exits[u][0](self._values(outs)))

    def _values_of(self, outs: FailedCounts) -> Values:
        tally = self._rates.tally
        values = [0] * len(tally.variables)
        for u, (unit, out) in enumerate(zip(self._plant.units, outs, strict=True)):
            values[tally.numbers[u, 0]] = unit.count - out
            values[tally.numbers[u, unit.fails_to or 0]] += out
        return tuple(values)

    def _variants(self, outs: FailedCounts) -> Iterator[tuple[str, float]]:
        """Yield each cause of several states with these units out, and its factor."""
        for crew in self._plant.crews:
            if (orders := _orders(crew, outs)) > 0:
                cause = (
                    f"The cause is the order of the jobs that wait for the {crew.name}. "
                    "A priority list that ranks every unit makes that order needless."
                )
                yield cause, orders
        for u, unit in enumerate(self._plant.units):
            running = min(unit.running, unit.count - outs[u])
            if (kinds := sum(state.works for state in unit.states)) > 1:
                cause = f"The cause is the many states of the units. Give {unit.name} fewer."
                yield cause, _log_choose(running + kinds - 1, running)
            if unit.running > 1 and (clocks := self._lookup.clocks[u][0]):
                cause = (
                    f"The cause is that each {unit.name} has an age of its own, by the clock "
                    f"{min(clocks)}. Give it a plain rate, or stages of wear as its own states."
                )
                yield cause, _log_choose(unit.running, running)


def _orders(crew: Crew, outs: FailedCounts) -> float:
    """Return the logarithm of the number of orders in which a crew's jobs can stand."""
    jobs = {u: outs[u] for u in crew.ranks if outs[u]}
    if sum(jobs.values()) <= crew.size:
        return 0
    ways = 0.0
    if crew.interrupt == "never":
        ways = _log_choose(len(jobs), min(crew.size, len(jobs)))
        jobs = _levelled(jobs, sum(jobs.values()) - crew.size)
    for rank in {crew.ranks[u] for u in jobs}:
        equals = [number for u, number in jobs.items() if crew.ranks[u] == rank]
        orders = math.lgamma(sum(equals) + 1) - sum(math.lgamma(number + 1) for number in equals)
        if crew.interrupt != "never" and rank == 0:
            orders -= math.lgamma(min(crew.size, len(equals)) + 1)
        ways += max(orders, 0)
    return ways


def _levelled(jobs: dict[int, int], waiting: int) -> dict[int, int]:
    """Return the jobs that wait, by unit, if each repairman takes one of the commonest kind."""
    left = {}
    for k, u in enumerate(sorted(jobs, key=jobs.__getitem__)):
        left[u] = min(jobs[u], waiting // (len(jobs) - k))
        waiting -= left[u]
    return left


def _with(outs: FailedCounts, unit: int, more: int) -> FailedCounts:
    return (*outs[:unit], outs[unit] + more, *outs[unit + 1 :])


def _log_volume(corner: FailedCounts) -> float:
    return sum(math.log(out + 1) for out in corner)


def _log_choose(n: int, k: int) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


def _log_sum(logs: Sequence[float]) -> float:
    top = max(logs)
    return top + math.log(sum(math.exp(each - top) for each in logs))


def _roughly(log: float) -> str:
    """Return a number, given by its logarithm, as text with one significant digit."""
    digits = log / math.log(10)
    if digits >= 12:
        return f"10^{round(digits)}"
    return f"{round(math.exp(log), -int(digits)):,.0f}"
