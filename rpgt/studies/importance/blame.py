"""Share the output that each state of a plant loses among the units that are to blame.

Let the single units that are not as new leave that state one by one, in a random order. Each is
blamed for the loss that it adds, on average over the orders: this is the Shapley value. It is found
as a difference of a potential, which needs no list of the orders (Hart and Mas-Colell, "Potential,
value, and consistency", 1989).
"""

from collections.abc import Iterator
from fractions import Fraction

from rpgt.errors import LimitError
from rpgt.expressions.evaluation import is_undefined, to_fraction
from rpgt.expressions.tree import Expr, names_in
from rpgt.model.conditions import PerState, Values
from rpgt.model.plant.description import Plant
from rpgt.model.plant.tally import Tally
from rpgt.model.point import Point


class SingleUnits:
    """What becomes of a tally (a state's `values`) when one single unit is changed."""

    def __init__(self, plant: Plant) -> None:
        self._plant, self.tally = plant, Tally(plant)
        counts = {self.tally.numbers[u, 0]: unit.count for u, unit in enumerate(plant.units)}
        self.as_new = tuple(counts.get(k, 0) for k in range(len(self.tally.variables)))

    def renewals(self, values: Values) -> Iterator[tuple[int, int, Values]]:
        """Yield each group of like ones not as new: its unit, size, and the tally less one."""
        numbers, attendances = self.tally.numbers, self.tally.attendances
        for (unit, state), place in numbers.items():
            if state and values[place]:
                fewer = list(values)
                fewer[place] -= 1
                fewer[numbers[unit, 0]] += 1
                attended = values[attendances[unit, state]] if (unit, state) in attendances else 0
                if values[place] > attended:
                    yield unit, values[place] - attended, tuple(fewer)
                if attended:
                    fewer[attendances[unit, state]] -= 1
                    yield unit, attended, tuple(fewer)

    def swaps(self, values: Values) -> Iterator[tuple[int, int, Values, Values]]:
        """Yield each group of like ones: its unit, size, and the tallies with one new or failed."""
        numbers, units = self.tally.numbers, self._plant.units
        new = [(u, values[numbers[u, 0]], values) for u in range(len(units))]
        for unit, number, renewed in (*new, *self.renewals(values)):
            if number and (fails_to := units[unit].fails_to) is not None:
                failed = list(renewed)
                failed[numbers[unit, 0]] -= 1
                failed[numbers[unit, fails_to]] += 1
                yield unit, number, renewed, tuple(failed)


class Blame:
    """Each unit's Shapley value of the loss in any tally (a state's `values`), reachable or not."""

    def __init__(self, plant: Plant, point: Point) -> None:
        self._plant, self._singles = plant, SingleUnits(plant)
        tally, as_new = self._singles.tally, self._singles.as_new
        works, down = map(tally.translated, (plant.works, plant.down))
        capacity = tally.amount(plant.capacity)
        self._works, self._down = tally.reader(plant.works), tally.reader(plant.down)
        self._point, self._capacity = point, PerState(capacity, tally.variables, self._number)
        used = names_in(works, down, capacity)
        # Who is attended seldom matters, and there are far fewer tallies without it.
        self.ignored = {k for k in tally.attendances.values() if tally.variables[k] not in used}
        self.loss_as_new = self._loss(as_new)
        self._potentials = {as_new: Fraction(0)}

    def of(self, values: Values) -> dict[int, Fraction]:
        """Return, by unit, its part of what a state loses beyond `loss_as_new`."""
        values = tuple(0 if k in self.ignored else n for k, n in enumerate(values))
        renewals = list(self._singles.renewals(values))
        units = {unit for unit, _, _ in renewals}
        loss = self._loss(values) - self.loss_as_new
        if len(units) < 2 or not loss:
            return dict.fromkeys(units, loss)
        parts, whole = dict.fromkeys(units, Fraction(0)), self._potential(values)
        for unit, number, without in renewals:
            parts[unit] += number * (whole - self._potentials[without])
        return parts

    def critical(self, values: Values) -> dict[int, Fraction]:
        """Return, by unit, the share of its single units on which the plant's working depends."""
        found: dict[int, Fraction] = {}
        for unit, number, new, failed in self._singles.swaps(values):
            if change := bool(self._works(new)) - bool(self._works(failed)):
                share = Fraction(change * number, self._plant.units[unit].count)
                found[unit] = found.get(unit, 0) + share
        return found

    def _number(self, capacity: Expr) -> Fraction:
        value = self._point(capacity)
        if is_undefined(value) or value.imag or abs(value) == float("inf"):
            raise LimitError(
                "[system] capacity: to share out the downtime, it needs a value whichever units "
                "are as new. Guard it with if and else."
            )
        return to_fraction(value)

    def _loss(self, values: Values) -> Fraction:
        stopped = self._down(values) or not self._works(values)
        return Fraction(1) if stopped else 1 - self._capacity(values)

    def _potential(self, values: Values) -> Fraction:
        """Return P(S) = (loss(S) + Σ P(S less one)) / |S|, with no recursion: counts can be big."""
        known, pending = self._potentials, [values]
        while pending:
            if (last := pending.pop()) in known:
                continue
            below = [(number, fewer) for _, number, fewer in self._singles.renewals(last)]
            if missing := [fewer for _, fewer in below if fewer not in known]:
                pending += [last, *missing]
                continue
            total = self._loss(last) - self.loss_as_new + sum(n * known[k] for n, k in below)
            known[last] = total / sum(number for number, _ in below)
        return known[values]
