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


class Blame:
    """Each unit's Shapley value of the loss in any tally (a state's `values`), reachable or not."""

    def __init__(self, plant: Plant, point: Point) -> None:
        self._tally = tally = Tally(plant)
        works, down = map(tally.translated, (plant.works, plant.down))
        capacity = tally.amount(plant.capacity)
        self._works, self._down = tally.reader(plant.works), tally.reader(plant.down)
        self._point, self._capacity = point, PerState(capacity, tally.variables, self._number)
        used = names_in(works, down, capacity)
        # Who is attended seldom matters, and there are far fewer tallies without it.
        self.ignored = {k for k in tally.attendances.values() if tally.variables[k] not in used}
        counts = {tally.numbers[u, 0]: unit.count for u, unit in enumerate(plant.units)}
        as_new = tuple(counts.get(k, 0) for k in range(len(tally.variables)))
        self.loss_as_new = self._loss(as_new)
        self._potentials = {as_new: Fraction(0)}

    def of(self, values: Values) -> dict[int, Fraction]:
        """Return, by unit, its part of what a state loses beyond `loss_as_new`."""
        values = tuple(0 if k in self.ignored else n for k, n in enumerate(values))
        renewals = list(self._renewals(values))
        units = {unit for unit, _, _ in renewals}
        loss = self._loss(values) - self.loss_as_new
        if len(units) < 2 or not loss:
            return dict.fromkeys(units, loss)
        parts, whole = dict.fromkeys(units, Fraction(0)), self._potential(values)
        for unit, number, without in renewals:
            parts[unit] += number * (whole - self._potentials[without])
        return parts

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

    def _renewals(self, values: Values) -> Iterator[tuple[int, int, Values]]:
        """Yield each group of like ones not as new: its unit, size, and the tally less one."""
        numbers, attendances = self._tally.numbers, self._tally.attendances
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

    def _potential(self, values: Values) -> Fraction:
        """Return P(S) = (loss(S) + Σ P(S less one)) / |S|, with no recursion: counts can be big."""
        known, pending = self._potentials, [values]
        while pending:
            if (last := pending.pop()) in known:
                continue
            below = [(number, fewer) for _, number, fewer in self._renewals(last)]
            if missing := [fewer for _, fewer in below if fewer not in known]:
                pending += [last, *missing]
                continue
            total = self._loss(last) - self.loss_as_new + sum(n * known[k] for n, k in below)
            known[last] = total / sum(number for number, _ in below)
        return known[values]
