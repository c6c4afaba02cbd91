"""What a model's rates, probabilities and distributions must come to, for it to make sense."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from rpgt.errors import Place
from rpgt.expressions.evaluation import Number
from rpgt.expressions.tree import ONE, Call, Expr, Name, Pow, Text, children, names_in, walk
from rpgt.model.diagram import Diagram, phase_place
from rpgt.model.distributions.distribution import Distribution
from rpgt.model.distributions.family import MustBe


class Requirement(NamedTuple):
    """What an expression of the model must come to for the model to make sense."""

    expr: Expr
    must_be: MustBe
    place: str
    what: str

    def holds(self, value: Number) -> Number:
        """Return whether a finite value meets the requirement. It works on arrays too."""
        if self.must_be == MustBe.COUNT:
            return (value > 0) & (value % 1 == 0)
        if self.must_be == MustBe.UNITY:
            return abs(value - 1) < 1e-14
        if self.must_be == MustBe.SHARE:
            return (value >= 0) & (value <= 1)
        if self.must_be == MustBe.FINITE:
            return value == value
        return value > 0 if self.must_be == MustBe.POSITIVE else value >= 0


def requirements(
    diagrams: Sequence[Diagram], clocks: Mapping[str, Distribution]
) -> list[Requirement]:
    """Return every requirement of the diagrams and clocks, with single parameters first."""
    found = []
    for name, distribution in clocks.items():
        place = Place.entry("clock", name)
        ranges = distribution.family.arguments
        for key, argument in distribution.named():
            found.append(Requirement(argument, ranges[key], place, f"the {key}"))
        for what, expr in distribution.family.positive(*distribution.arguments).items():
            found.append(Requirement(expr, MustBe.POSITIVE, place, what))
    for diagram in diagrams:
        found += _of_starts(diagram)
        for rate, transition in diagram.rates.items():
            what = f"the branch of {transition.clock}" if transition.clock else "the rate"
            found.append(Requirement(rate, MustBe.NOT_NEGATIVE, diagram.place_of(transition), what))
        phase = phase_place(diagram.phase)
        initial = phase / Place.key("initial")
        for k, share in diagram.start.items():
            what = f"the share of state {diagram.states[k].name}"
            if share != ONE:
                found.append(Requirement(share, MustBe.NOT_NEGATIVE, initial, what))
        for total, place in diagram.unit_sums.items():
            parts = "shares" if place == initial else "branches"
            found.append(Requirement(total, MustBe.UNITY, place, f"the sum of its {parts}"))
        for state in diagram.kinds_of_state:
            place, what = phase / Place.entry("state", state.name, "fuzziness"), "the fuzziness"
            if diagram.plant:
                place, what = Place("[system]", "system", "capacity"), "the capacity"
            found.append(Requirement(state.fuzziness, MustBe.SHARE, place, what))
        if diagram.duration is not None:
            place = phase / Place("", "duration")
            found.append(Requirement(diagram.duration, MustBe.NOT_NEGATIVE, place, "the duration"))
    found += (need for diagram in diagrams for need in _of_unfilled(diagram))
    signed = (name for need in found if need.must_be != MustBe.FINITE for name in _bases(need.expr))
    places = {name: Place.entry("parameter", name) for name in signed}
    singles = [Requirement(Name(n), MustBe.NOT_NEGATIVE, place, "") for n, place in places.items()]
    return singles + found


def _of_starts(diagram: Diagram) -> Iterator[Requirement]:
    """Yield the requirement that each standby's probability of starting is from 0 to 1."""
    in_rates = set(names_in(*diagram.rates)) if diagram.plant else set()
    for unit in diagram.plant.units if diagram.plant else ():
        is_fixed = not any(isinstance(node, Text) for node in walk(unit.start))
        if is_fixed and unit.start != ONE and in_rates.issuperset(names_in(unit.start)):
            yield Requirement(unit.start, MustBe.SHARE, unit.place("start"), "start")


def _of_unfilled(diagram: Diagram) -> Iterator[Requirement]:
    """Yield what an outline can require of the parameters in rates that count units."""
    others = {*diagram.variables, *diagram.clocks}
    for expr in diagram.unfilled:
        for name in (name for name in names_in(expr) if name not in others):
            must_be = MustBe.NOT_NEGATIVE if name in _bases(expr) else MustBe.FINITE
            yield Requirement(Name(name), must_be, Place.entry("parameter", name), "")


def _bases(expr: Expr) -> Iterator[str]:
    """Yield the names in an expression, but for those in exponents, which may well be negative."""
    if isinstance(expr, Name):
        yield expr.name
    elif not (isinstance(expr, Call) and expr.function == "exp"):
        for child in (expr.base,) if isinstance(expr, Pow) else children(expr):
            yield from _bases(child)
