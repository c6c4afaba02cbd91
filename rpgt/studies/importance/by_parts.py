"""The downtime shares and Birnbaum's measure of a plant whose parts are independent.

A Shapley value is an integral (Owen, "Multilinear extensions of games", 1972). Let each single unit
that is not as new stay so with probability t. A unit's blame is the loss that it then adds to the
others', from t = 0 to 1. What it adds is where the decision diagram makes its part critical.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import roots_sh_legendre, xlog1py

from rpgt import limits
from rpgt.aliases import Array
from rpgt.check import Check
from rpgt.errors import LimitError
from rpgt.evaluation import FLOATS, Reading
from rpgt.expressions.evaluation import Number, to_float
from rpgt.expressions.tree import ONE, ZERO, Call, Expr
from rpgt.model.calendars import keeps_calendar
from rpgt.model.conditions import Values, reader
from rpgt.model.grouping import Numbered, grouped
from rpgt.model.model import Model
from rpgt.model.part_models import PartModel, part_model
from rpgt.model.plant import decision_diagram as diagrams
from rpgt.model.plant.parts import joined
from rpgt.model.point import Point
from rpgt.model.rewards import Reward
from rpgt.studies.importance.blame import SingleUnits

Solver = Callable[[Model, Mapping[str, Number], Mapping[str, Reward]], Mapping[str, Reading]]
"""Gives the steady state of some rewards of a model, at these values of its parameters."""
_Critical = Sequence[tuple[float, Sequence[Mapping[tuple[int, int], Array]]]]
"""Each amount that the plant can lose, with the criticalities of the condition that it does."""


class Effects(NamedTuple):
    """By unit's position: its downtime, Birnbaum's measure, and some of the gains if perfect."""

    downtime: dict[int, Reading]
    birnbaum: dict[int, Reading]
    gain: dict[int, Reading]


class _Part:
    """A part's tallies with their probabilities, and the values that its atoms can be given."""

    def __init__(self, small: PartModel, values: Mapping[str, Number], solve: Solver) -> None:
        diagram = small.model.diagram()
        assert diagram.plant
        states = grouped(range(len(diagram.states)), lambda k: tuple(diagram.states[k].values))
        if len(states) > limits.PART_TALLIES:
            raise LimitError(f"a part has over {limits.PART_TALLIES:,} combinations of counts.")
        rewards = {str(tally): Reward(dict.fromkeys(own, ONE)) for tally, own in states.items()}
        found = solve(small.model, values, rewards)
        self.probabilities = {tally: float(found[str(tally)]) for tally in states}
        self.error = max(each.noise / float(each) for each in found.values() if float(each))
        self.singles = SingleUnits(diagram.plant)
        tallies = Numbered([self.singles.as_new, *states])
        for tally in tallies:
            tallies.meet(fewer for _, _, fewer in self.singles.renewals(tally))
        tallies.meet(out for tally in states for *_, out in self.singles.swaps(tally))
        readers = [reader(atom, diagram.variables) for atom in small.atoms]
        self.outcomes: Numbered[tuple[int, ...]] = Numbered()
        self.value = {t: self.outcomes.number(tuple(int(r(t)) for r in readers)) for t in tallies}

    def not_new(self, tally: Values) -> int:
        return sum(number for _, number, _ in self.singles.renewals(tally))

    def thinned(self, t: Array) -> dict[Values, Array]:
        """Return each tally's probability if a single unit is renewed with probability 1 − t."""
        found: dict[Values, Array] = defaultdict(lambda: np.zeros_like(t))
        for size, tallies in grouped(self.probabilities, self.not_new).items():
            layer = {tally: self.probabilities[tally] for tally in tallies}
            for kept in range(size, -1, -1):
                ways = math.log(math.comb(size, kept))
                binomial = np.exp(ways + kept * np.log(t) + xlog1py(size - kept, -t))
                below: dict[Values, float] = defaultdict(float)
                for tally, probability in layer.items():
                    found[tally] += probability * binomial
                    for _, number, fewer in self.singles.renewals(tally):
                        below[fewer] += probability * number / kept
                layer = below
        return found


class IndependentParts:
    """The parts of a plant that goes on while it is failed, solved one by one."""

    def __init__(self, point: Point, solve: Solver) -> None:
        self._point, model = point, point.model
        assert model.decomposition
        self._whole = whole = model.decomposition
        self._plant = plant = whole.plant
        self._failed: Expr = Call("not", (whole.works,))
        stops = [self._failed, *[whole.over_atoms(plant.down)] * (plant.down != ZERO)]
        self._stopped, self._lost = joined("or", stops), whole.over_atoms(ONE - plant.capacity)
        atoms = whole.atoms_in(self._stopped, self._lost)
        self._parts: dict[int, _Part] = {}
        self._variables: list[list[dict[str, int]]] = []
        alike: dict[object, _Part] = {}
        calendars = 0
        for k, own in atoms.items():
            small = part_model(model, whole.parts[k], own)
            values = {name: point(expr) for name, expr in small.arguments.items()}
            if (key := (id(small.model), *small.atoms, *values.values())) not in alike:
                alike[key] = _Part(small, values, solve)
            self._parts[k], names = alike[key], [atom.name for atom in own]
            self._variables.append([dict(zip(names, o, strict=True)) for o in alike[key].outcomes])
            zero = Point(small.model, values, point.scalars).zero
            calendars += keeps_calendar(small.model.diagram(), small.model.scope.clocks, zero)
        if calendars > 1:
            raise LimitError("several parts keep a calendar, so their means do not multiply.")

    def effects(self) -> tuple[Effects, Check]:
        """Return the effects, checked by another order of variables and a finer integral."""
        first, second = (self._effects(second_order=order) for order in (False, True))
        error = FLOATS + sum(part.error for part in self._parts.values())
        found, difference = Effects({}, {}, {}), 0.0
        for (kind, u), (value, size) in first.items():
            gap = abs(value - second[kind, u][0])
            getattr(found, kind)[u] = Reading.of(value, 0, gap + error * size)
            difference = max(difference, gap / size if size else 0.0)
        routes, worst = ("decomposition", "another order of variables"), "the importance differs"
        return found, Check.of("importance", routes, difference, f"{worst} by {difference:.0e}")

    def _effects(self, *, second_order: bool) -> dict[tuple[str, int], Array]:
        """Return each effect on each unit, beside the sum of the sizes of its terms."""
        t, widths = self._gauss_rule(more=3 * second_order)
        thinned = cache(lambda part: part.thinned(t))
        weights = [[np.zeros_like(t) for _ in part.outcomes] for part in self._parts.values()]
        for own, part in zip(weights, self._parts.values(), strict=True):
            for tally, probability in thinned(part).items():
                own[part.value[tally]] += probability
        failures, losses = self._criticalities(weights, second_order)
        units, actual = self._plant.units, (t == 1).astype(float)
        counts = Counter(u for part in self._whole.parts for u in part.units)
        alone = {p.units[0] for p in self._whole.parts if len(p.units) == counts[p.units[0]] == 1}
        found = {("gain", u): np.zeros(2) for u in alone}
        found |= {(kind, u): np.zeros(2) for kind in ("downtime", "birnbaum") for u in counts}
        for v, (k, part) in enumerate(self._parts.items()):
            members, value = self._whole.parts[k].units, part.value
            for tally, probability in thinned(part).items():
                for u, number, fewer in part.singles.renewals(tally):
                    scale = number * probability * widths / t
                    added = _rise(losses, v, value[fewer], value[tally], scale)
                    found["downtime", members[u]] += added
            for tally, share in part.probabilities.items():
                for u, number, new, out in part.singles.swaps(tally):
                    scale = actual * share * number / units[members[u]].count
                    found["birnbaum", members[u]] += _rise(
                        failures, v, value[new], value[out], scale
                    )
                if members[0] in alone:
                    found["gain", members[0]] += _rise(losses, v, 0, value[tally], actual * share)
        return found

    def _gauss_rule(self, more: int) -> tuple[Array, Array]:
        """Return the points and weights of the integral, and last t = 1 with no weight.

        The integrand is a polynomial, whose degree is in effect the number of units not as new.
        """
        parts = self._parts.values()
        mean = sum(p * part.not_new(s) for part in parts for s, p in part.probabilities.items())
        degree = sum(max(map(part.not_new, part.probabilities)) for part in parts)
        t, widths = roots_sh_legendre(min(degree // 2 + 1, 16 + math.ceil(4 * mean**0.5)) + more)
        return np.append(t, 1), np.append(widths, 0)

    def _criticalities(
        self, weights: Sequence[Sequence[Array]], second_order: bool
    ) -> tuple[_Critical, _Critical]:
        """Return the criticalities for a failure of the plant, and for each loss of output."""

        def of(condition: Expr) -> _Critical:
            found = diagrams.decision_diagram(condition, self._variables, second_order=second_order)
            return [(1, found.criticalities(weights, diagrams.FLOATS))]

        failures = of(self._failed)
        losses = list(failures if self._stopped is self._failed else of(self._stopped))
        if self._plant.capacity != ONE:
            amount = Call("if", (self._stopped, ZERO, self._lost))
            cases = diagrams.outcomes(amount, self._variables, second_order=second_order)
            for loss, diagram in cases.items():
                if not math.isfinite(size := to_float(self._point(loss))):
                    raise LimitError("the capacity has no value when some units are as new.")
                losses.append((size, diagram.criticalities(weights, diagrams.FLOATS)))
        return failures, losses


def _rise(critical: _Critical, variable: int, before: int, after: int, scale: Array) -> Array:
    """Return the scaled rise in the loss as a variable changes, and the size of its terms."""
    terms = [
        sign * loss * float(np.sum(scale * of[variable].get(pair, 0)))
        for loss, of in critical
        for sign, pair in ((1, (after, before)), (-1, (before, after)))
    ]
    return np.array([sum(terms), sum(map(abs, terms))])
