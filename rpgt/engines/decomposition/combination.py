"""How the values of independent parts combine into those of the plant, at one moment.

This is arithmetic alone, on any numbers that have + − × and ÷: fractions, many digits, arrays over
time, or values with errors. The formulas are in Barlow and Proschan, Statistical Theory of
Reliability and Life Testing, 1975, chapters 2 and 7.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple, TypeAlias

from rpgt.expressions.tree import ONE, ZERO, Call, Expr, Kind, Name, Quantity, Text
from rpgt.model.conditions import reader
from rpgt.model.model import Model
from rpgt.model.part_models import PartModel, part_model
from rpgt.model.plant.decision_diagram import FLOATS, DecisionDiagram, decision_diagram, outcomes
from rpgt.model.plant.parts import Decomposition, Route, Term

Value: TypeAlias = Any
Known = Sequence[Mapping[Quantity, Value]]
"""The values of each part's quantities."""
Weight = Callable[[Expr], Value]
"""Gives the value of an expression in the plant's parameters."""

_LARGE_DIAGRAM = 1_000
RELIABILITY, UNRELIABILITY = Quantity(Kind.RELIABILITY), Quantity(Kind.UNRELIABILITY)
UNFAILED, FAILED, FAILURES = (
    Quantity(Kind.REWARD, of=Name(name))
    for name in ("unfailed_fraction", "failed_fraction", "failure_frequency")
)


class Combination(ABC):
    """Some quantities of a plant, as a function of those that it `needs` from each of its parts."""

    quantities: Sequence[Quantity]
    parts: Sequence[PartModel]
    needs: Sequence[tuple[Quantity, ...]]

    @abstractmethod
    def values(
        self, known: Known, weight: Weight, second_order: bool = False, quick: bool = False
    ) -> dict[Quantity, Value]:
        """Return the plant's quantities. A check takes the parts in a `second_order`.

        If `quick`, the values are real numbers, and a large calculation may be done in floats.
        """


def combination(model: Model, route: Route, quantities: Sequence[Quantity]) -> Combination:
    """Return the way to some rewards, or to the reliability and the unreliability, by a route."""
    kinds = {Route.SERIES: _InSeries, Route.FREEZE: _Frozen}
    return kinds[route](model, quantities) if route in kinds else _Independent(model, quantities)


def _decomposition(model: Model) -> Decomposition:
    assert model.decomposition
    return model.decomposition


def _accurate(holds: Value, fails: Value) -> tuple[Value, Value]:
    """Return two opposite probabilities, with the greater as 1 less the other.

    That keeps the digits of its distance from 1, and of its derivative.
    """
    is_likely = 1 * (abs(holds) > abs(fails))
    smaller = fails * is_likely + holds * (1 - is_likely)
    return smaller * (1 - 2 * is_likely) + is_likely, smaller * (2 * is_likely - 1) + (
        1 - is_likely
    )


class _InSeries(Combination):
    """R(t) = Π Rᵢ(t). The unreliability is a sum, so that it keeps its digits."""

    _needed: tuple[Quantity, ...] = (RELIABILITY, UNRELIABILITY)

    def __init__(self, model: Model, quantities: Sequence[Quantity]) -> None:
        self.quantities = quantities
        self.parts = [part_model(model, each) for each in _decomposition(model).subsystems]
        self.needs = [self._needed] * len(self.parts)

    def values(
        self, known: Known, weight: Weight, second_order: bool = False, quick: bool = False
    ) -> dict[Quantity, Value]:
        works, fails = 1, 0
        for own in known[:: -1 if second_order else 1]:
            works, fails = works * own[RELIABILITY], fails + works * own[UNRELIABILITY]
        both = dict(zip(self._needed, _accurate(works, fails), strict=True))
        return {quantity: both[quantity] for quantity in self.quantities}


class _Frozen(_InSeries):
    """A = 1/(1 + Σ Uᵢ/Aᵢ), since each subsystem runs for just as long as the plant does."""

    _needed = (UNFAILED, FAILED, FAILURES)

    def values(
        self, known: Known, weight: Weight, second_order: bool = False, quick: bool = False
    ) -> dict[Quantity, Value]:
        known = known[:: -1 if second_order else 1]
        odds, failures = (sum(own[q] / own[UNFAILED] for own in known) for q in (FAILED, FAILURES))
        works, fails = _accurate(1 / (1 + odds), odds / (1 + odds))
        found = {"availability": works, "unfailed_fraction": works, "unavailability": fails}
        found |= {"failed_fraction": fails, "failure_frequency": failures * works}
        by_reward: dict[Expr | None, Value] = {Name(name): v for name, v in found.items()}
        return {quantity: by_reward[quantity.of] for quantity in self.quantities}


class _Crossing(NamedTuple):
    """The transitions of a part from one of its outcomes to another that one unit sets off."""

    before: int
    after: int
    unit: str
    frequency: Quantity


class _Independent(Combination):
    """Rewards from decision diagrams, in which each part is one variable with its outcomes."""

    def __init__(self, model: Model, quantities: Sequence[Quantity]) -> None:
        plant, self.quantities = _decomposition(model), quantities
        meant = {RELIABILITY: UNFAILED, UNRELIABILITY: FAILED}  # as they are with no repair
        self._terms = {q: plant.terms(meant.get(q, q).of or ONE) for q in quantities}
        terms = [term for own in self._terms.values() for term in own]
        atoms = plant.atoms_in(*(expr for term in terms for expr in (term.condition, term.weight)))
        self.parts = [part_model(model, plant.parts[k], own) for k, own in atoms.items()]
        self._variables = [
            [{atom.name: x for atom, x in zip(own, xs, strict=True)} for xs in part.outcomes]
            for part, own in zip(self.parts, atoms.values(), strict=True)
        ]
        self._counts = any(term.counted for term in terms)
        asked = {(id(part.model), id(part.conditions)): part for part in self.parts}
        by_shape = {shape: self._asked_of(part) for shape, part in asked.items()}
        self._asked = [by_shape[id(part.model), id(part.conditions)] for part in self.parts]
        self.needs = [(*shares, *(each.frequency for each in ways)) for shares, ways in self._asked]
        self._built: dict[tuple[int, ...], dict[Expr, DecisionDiagram]] = {}

    def _asked_of(self, part: PartModel) -> tuple[list[Quantity], list[_Crossing]]:
        """Return the probability of each outcome of a part and, if needed, its crossings."""
        conditions, diagram = part.conditions, part.model.diagram()
        shares = [Quantity(Kind.REWARD, of=Call("probability", (each,))) for each in conditions]
        if not self._counts:
            return shares, []
        readers = [reader(condition, diagram.variables) for condition in conditions]
        outcome = [
            next(k for k, is_ in enumerate(readers) if is_(s.values)) for s in diagram.states
        ]
        ways = {(outcome[t.source], outcome[t.target], t.unit) for t in diagram.transitions}

        def crossing(before: int, after: int, unit: str) -> _Crossing:
            count = Call("crossings", (conditions[before], conditions[after], Text(unit)))
            return _Crossing(before, after, unit, Quantity(Kind.REWARD, of=count))

        return shares, [crossing(*way) for way in sorted(ways) if way[0] != way[1]]

    def _cases(
        self, term: Term, second_order: bool
    ) -> Iterator[tuple[Expr, DecisionDiagram, bool]]:
        """Yield each weight of a term, the diagram of where it has it, and if that is negated."""
        expr, is_negated = term.condition, False
        varies = bool(Decomposition.atoms_in(term.weight))
        while not varies and isinstance(expr, Call) and expr.function == "not":
            expr, is_negated = expr.arguments[0], not is_negated
        if (key := (id(expr), id(term.weight) * varies, second_order)) not in self._built:
            amount = Call("if", (expr, term.weight, ZERO))
            self._built[key] = (
                outcomes(amount, self._variables, second_order=second_order)
                if varies
                else {ONE: decision_diagram(expr, self._variables, second_order=second_order)}
            )
        for weight, diagram in self._built[key].items():
            if weight != ZERO:
                yield weight if varies else term.weight, diagram, is_negated

    def values(
        self, known: Known, weight: Weight, second_order: bool = False, quick: bool = False
    ) -> dict[Quantity, Value]:
        shares = [[own[q] for q in qs] for own, (qs, _) in zip(known, self._asked, strict=True)]

        @cache
        def walked(diagram: DecisionDiagram) -> tuple[list[list[Value]], tuple[Value, Value]]:
            """Return the shares in the numbers that suit a diagram, and its two probabilities."""
            if quick and diagram.size > _LARGE_DIAGRAM:
                floats = [list(map(float, own)) for own in shares]
                if min(found := diagram.probabilities(floats, FLOATS)) > 1e-200:
                    return floats, _accurate(*(weight(ZERO) + each for each in found))
            return shares, _accurate(*diagram.probabilities(shares, FLOATS))

        @cache
        def entries(diagram: DecisionDiagram, is_negated: bool) -> dict[str, Value]:
            """Return, by unit, how often it makes a condition true: where its part is critical."""
            found: dict[str, Value] = {}
            for k, critical in enumerate(diagram.criticalities(walked(diagram)[0], FLOATS)):
                names = {small: name for name, small in self.parts[k].units.items()}
                for before, after, small, frequency in self._asked[k][1]:
                    if (pair := (before, after) if is_negated else (after, before)) in critical:
                        unit = names.get(small, "")
                        found[unit] = found.get(unit, 0) + known[k][frequency] * critical[pair]
            return found

        def earnings(term: Term) -> Iterator[Value]:
            for amount, diagram, is_negated in self._cases(term, second_order):
                if term.counted:
                    by_unit = entries(diagram, is_negated)
                    yield sum(by_unit.get(unit, 0) for unit in dict.fromkeys(term.units or by_unit))
                else:
                    yield weight(amount) * walked(diagram)[1][is_negated]

        zero = weight(ZERO)
        return {
            quantity: sum((each for term in terms for each in earnings(term)), zero)
            for quantity, terms in self._terms.items()
        }


@dataclass(frozen=True, slots=True)
class Inexact:
    """A number or an array with its absolute error, which arithmetic on it passes on."""

    value: Value
    error: Value = 0
    __array_ufunc__ = None  # so that an array leaves its product with one of these to us

    def __abs__(self) -> Value:
        return abs(self.value)

    def __add__(self, other: Value) -> "Inexact":
        other = inexact(other)
        return Inexact(self.value + other.value, self.error + other.error)

    def __mul__(self, other: Value) -> "Inexact":
        other = inexact(other)
        error = self.error * (abs(other) + other.error) + other.error * abs(self)
        return Inexact(self.value * other.value, error)

    def __rtruediv__(self, other: Value) -> "Inexact":
        least = abs(self) - self.error
        error = self.error / (least * abs(self)) if least > 0 else math.inf
        return Inexact(1 / self.value, error) * inexact(other)

    def __truediv__(self, other: Value) -> "Inexact":
        return self * (1 / inexact(other))

    __radd__, __rmul__ = __add__, __mul__


def inexact(value: Value) -> Inexact:
    """Return a value with its error. A plain one has none."""
    return value if isinstance(value, Inexact) else Inexact(value)
