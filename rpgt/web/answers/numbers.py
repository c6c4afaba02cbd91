"""The part "numbers": the measures with their cross-check, and the parameters' sliders."""

import math
from collections.abc import Sequence
from fractions import Fraction
from statistics import median_low

from rpgt.errors import RpgtError
from rpgt.expressions.evaluation import Scalars, is_undefined, to_float
from rpgt.expressions.tree import Name, names_in
from rpgt.expressions.unicode import readable
from rpgt.model.distributions.family import MustBe
from rpgt.model.model import Model
from rpgt.model.point import Point
from rpgt.render.documents.solution import MEANINGS, idle_text, sentence
from rpgt.render.measure_names import MeasureNames
from rpgt.render.numbers import number_text
from rpgt.studies.solve import Solution, solve
from rpgt.web.answers.markup import check_texts
from rpgt.web.answers.models import Data, Recent, key_of_numbers, lacking

_DECADE = (
    *(100, 105, 110, 115, 120, 130, 140, 150, 160, 170, 180, 190, 200, 210, 220, 240, 250, 260),
    *(280, 300, 320, 340, 360, 380, 400, 420, 450, 480, 500, 530, 560, 600, 630, 660, 700, 750),
    *(800, 850, 900, 950),
)
"""Evenly spread logarithms. The same in every decade, so stops stay put as the value moves."""
_ENOUGH, _EVEN_STEPS = 60, 80
_FEWEST_WHOLE = 20
_numbers: Recent[Data] = Recent()


class _ValidValues:
    """The values that the model allows one parameter, with the others at their own."""

    def __init__(self, model: Model, name: str, uses: Sequence[frozenset[str]]) -> None:
        self._model, self._name, self._scalars = model, name, Scalars()
        unset = {other for other, value in model.parameters.items() if value is None}
        pairs = zip(model.requirements, uses, strict=True)
        self.needs = [need for need, names in pairs if name in names and not names & unset]
        distributions = [model.scope.clocks[clock] for clock in model.clocks]
        lognormals = (dict(each.named()) for each in distributions if each.kind == "lognormal")
        self.is_logarithm = any(arguments["mu"] == Name(name) for arguments in lognormals)
        held = {n for each in distributions if each.family.fault for n in names_in(*each.arguments)}
        self._in_distribution = name in held and not held & unset

    def allows(self, value: Fraction) -> bool:
        point = Point(self._model, {self._name: value}, self._scalars)
        try:
            for need in self.needs:
                found = point(need.expr).real
                if is_undefined(found) or abs(found) == math.inf or not need.holds(found):
                    return False
            return not (self._in_distribution and point.faults_of_distributions())
        except RpgtError:
            return False

    def within(self, values: Sequence[Fraction]) -> list[Fraction]:
        """Return those of the values that are allowed."""
        return list(filter(self.allows, values))


def stops_by_name(model: Model, names: Sequence[str]) -> dict[str, list[float]]:
    """Return the stops of each parameter's slider: round, valid, and near its own value."""
    uses = [frozenset(names_in(need.expr)) for need in model.requirements]
    found = {}
    for name in names:
        value = model.parameters[name] or Fraction(0)
        around = _around(value, value or _typical(model, name), _ValidValues(model, name, uses))
        found[name] = sorted(filter(math.isfinite, set(map(to_float, [value, *around]))))
    return found


def _around(value: Fraction, centre: Fraction, allowed: _ValidValues) -> list[Fraction]:
    """Return a slider's stops round a value: whole, logarithmic or even, as suits it."""
    if value.denominator == 1 and any(need.must_be == MustBe.COUNT for need in allowed.needs):
        whole = [stop for stop in _ladder(centre) if stop.denominator == 1 and stop > _FEWEST_WHOLE]
        return allowed.within([*map(Fraction, range(1, _FEWEST_WHOLE + 1)), *whole])
    if allowed.is_logarithm:
        return allowed.within(_evenly(value - 2, value + 2))
    found = allowed.within(_ladder(centre))
    if len(found) >= _ENOUGH or not found:
        return found
    if 0.5 < value < 1 and found[-1] <= 1:  # near certainty, the probability of a miss matters
        return allowed.within([Fraction(1), *(1 - stop for stop in _ladder(1 - value))])
    low, high = min(value, found[0]), max(value, found[-1])
    even = allowed.within(_evenly(low, high)) if low < high else []
    return max(found, [found[0], *even], key=len)


def _typical(model: Model, name: str) -> Fraction:
    """Return a size for a parameter that is 0: that of its family, as λ₂ for λ₁, or of the rest."""
    sizes = {other: abs(value) for other, value in model.parameters.items() if value}
    stem = name.partition("_")[0]
    family = [size for other, size in sizes.items() if other.partition("_")[0] == stem]
    return median_low(family or list(sizes.values()) or [Fraction(1)])


def _power_below(size: Fraction) -> Fraction:
    return Fraction(10) ** math.floor(math.log10(size.numerator) - math.log10(size.denominator))


def _ladder(centre: Fraction) -> list[Fraction]:
    """Return round values from a tenth of `centre` to ten times it, rising."""
    if centre < 0:
        return [-stop for stop in reversed(_ladder(-centre))]
    unit = _power_below(centre) / 1000
    low, high = math.ceil(centre / unit / 10), math.floor(centre / unit * 10)
    multiples = (digits * scale for scale in (1, 10, 100, 1000) for digits in _DECADE)
    return [unit * multiple for multiple in multiples if low <= multiple <= high]


def _evenly(low: Fraction, high: Fraction) -> list[Fraction]:
    """Return round values at equal distances between two ends."""
    ideal = (high - low) / _EVEN_STEPS
    steps = (_power_below(ideal) * multiple for multiple in (1, 2, 5, 10))
    step = min(steps, key=lambda step: max(step / ideal, ideal / step))
    return [step * k for k in range(math.ceil(low / step), math.floor(high / step) + 1)]


def no_numbers() -> Data:
    """Return the part with no numbers in it."""
    return {"measures": [], "checks": [], "notes": [], "lacking": [], "parameters": {}}


def numbers(model: Model) -> Data:
    """Return the measures and the sliders of a model, or what it still lacks for numbers."""
    return _numbers.get_or_make(key_of_numbers(model), lambda: _worked_out(model))


def _worked_out(model: Model) -> Data:
    if missing := lacking(model):
        return no_numbers() | {"lacking": missing, "parameters": _sliders(model)}
    solution = solve(model)
    return no_numbers() | {
        "measures": _measures(solution),
        "checks": check_texts(solution.check),
        "notes": [*map(sentence, solution.notes), idle_text(model)],
        "parameters": _sliders(model),
    }


def _measures(solution: Solution) -> list[Data]:
    names, headline = MeasureNames(solution.model), solution.model.definitions.headline()
    return [
        {
            "name": name,
            "title": names.title(name),
            "value": number_text(value),
            "meaning": names.meaning(name) or MEANINGS.get(name.rpartition(".")[2], ""),
            "headline": name in headline,
        }
        for name, value in solution.measures.items()
    ]


def _sliders(model: Model) -> Data:
    given = {name: to_float(v) for name, v in model.parameters.items() if v is not None}
    stops = stops_by_name(model, [name for name in given if math.isfinite(given[name])])
    return {n: {"shown": readable.name(n), "value": given[n], "stops": stops[n]} for n in stops}
