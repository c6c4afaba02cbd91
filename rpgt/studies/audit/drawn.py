"""Audit a diagram drawn by hand against the description of its plant."""

import math
import random
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

from rpgt.check import Check
from rpgt.display import Displayed
from rpgt.errors import LimitError, ModelError, listed, located
from rpgt.expressions.evaluation import to_float
from rpgt.expressions.names import canonical
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import Expr, names_in, number
from rpgt.model.model import Model, build
from rpgt.model.point import require_values
from rpgt.model.sections import table_at
from rpgt.studies.audit.differences import Comparison, Difference, unreached, wrong_distributions
from rpgt.studies.audit.equivalence import Outline, equivalent
from rpgt.studies.solve import solve

_SHOWN = ("mtsf", "availability", "reduced_fraction", "busy", "visits", "failure_frequency")
_KIND = "verdict"
_METHODS = ("the matching of states", "the measures of both at random values")
_POINTS, _MOST_DRAWS = 2, 12
_UNPLACED = Difference(
    "wrong clock",
    "the transitions match, but the clocks do not keep their ages as the plant's do. Where several "
    "copies of a clock run, check which one ends and which goes on.",
)


class Pair(NamedTuple):
    """A measure's value in the plant, and in the diagram drawn by hand."""

    plant: float
    by_hand: float


def _side_by_side(plant: Model, hand: Model) -> tuple[dict[str, Pair], Check]:
    """Solve both models, and return the pair of values for each of the usual measures."""
    ours, theirs = (solve(model, measures=_SHOWN) for model in (plant, hand))
    pairs = {n: Pair(to_float(ours.measures[n]), to_float(theirs.measures[n])) for n in _SHOWN}
    return pairs, ours.check | theirs.check


def _cross_check(plant: Outline, hand: Outline, *, vary: bool) -> Check:
    """Check that matching diagrams have equal measures, at random values.

    Without `vary`, the parameters keep their values, and only the clocks are random.
    """
    draw, gaps = random.Random(0), list[tuple[float, str]]()
    for _ in range(_MOST_DRAWS):
        values = _random_values([plant.model, hand.model], draw) if vary else {}
        rates = {family: draw.randint(20, 200) for family in plant.families.values()}
        try:
            pairs, _ = _side_by_side(*(_at(side, values, rates) for side in (plant, hand)))
        except ModelError:  # such values make a rate negative
            continue
        except LimitError:
            break
        gaps.append(max((_relative_gap(*pair), name) for name, pair in pairs.items()))
        if len(gaps) == _POINTS:
            break
    if not gaps:
        return Check.of(_KIND, _METHODS[:1], None)
    gap, name = max(gaps)
    return Check.of(_KIND, _METHODS, gap, f"the diagrams seem to match, but their {name} differs")


def _random_values(models: list[Model], draw: random.Random) -> dict[str, Fraction]:
    """Return random values a little below the plant's own, so that probabilities stay below 1."""
    sums: Iterable[Expr] = [total for model in models for total in model.diagram().unit_sums]
    given = {**models[1].parameters, **{n: v for n, v in models[0].parameters.items() if v}}
    names = dict.fromkeys(name for model in models for name in model.diagram_parameters)
    return {
        name: (given.get(name) or Fraction(1, 2)) * Fraction(draw.randint(50, 99), 100)
        for name in names
        if name not in names_in(*sums)
    }


def _at(side: Outline, values: Mapping[str, Fraction], rates: Mapping[str, int]) -> Model:
    """Return the model at these values, with an Erlang distribution for each clock.

    The real distributions are compared elsewhere. Erlang feels every restart, and solves exactly.
    """
    model, plant = side.model, side.diagram.plant
    clocks = (plant.copies.get(c, c) if plant else c for c in model.running_clocks)
    hundredths = {clock: rates.get(side.families.get(clock, clock), 1) for clock in clocks}
    distributions = {clock: f"erlang(shape=2, rate={n}/100)" for clock, n in hundredths.items()}
    own = {name: value for name, value in values.items() if name in model.parameters}
    return model.set(own | distributions)


def _relative_gap(one: float, other: float) -> float:
    if one == other or (math.isnan(one) and math.isnan(other)):
        return 0
    finite = math.isfinite(one) and math.isfinite(other)
    return abs(one - other) / max(abs(one), abs(other)) if finite else math.inf


@dataclass(frozen=True, eq=False)
class DiagramAudit(Displayed):
    """The differences between a hand-drawn diagram and its plant, which `audit` returns.

    Attributes
    ----------
    agrees : Whether the diagram is the plant's, at all values of the parameters.
    differences : Each with its `kind` and `message`, the diagram's own `state` and `target`, what
        stands there `by_hand`, what the `plant` has, and the `cause`.
    states : The name of the plant's state for each drawn one, or None if it has no such state.
    measures : For each measure, the values of the `plant` and of the diagram drawn `by_hand`.
    check : How the verdict and the measures were checked.
    notes : What was assumed, and why there are no measures if there are none.

    Examples
    --------
    >>> rpgt.audit(rpgt.example("feed-plant"), rpgt.example("feed-plant")).agrees
    True
    """

    plant: Model = field(repr=False)
    by_hand: Model = field(repr=False)
    agrees: bool
    differences: tuple[Difference, ...]
    states: Mapping[str, str | None] = field(repr=False)
    measures: Mapping[str, Pair] = field(repr=False)
    check: Check = field(repr=False)
    notes: tuple[str, ...] = ()


def audit_diagram(plant: Model, hand: Model) -> DiagramAudit:
    """Compare a diagram with its plant: the one that has units, or else the first of the two."""
    if hand.diagram().plant and not plant.diagram().plant:
        plant, hand = hand, plant
    hand, notes = _completed(hand, plant)
    ours, theirs, in_numbers = _outlines(plant, hand)
    comparison, check = Comparison(ours, theirs), Check()
    differences = list(wrong_distributions(ours, theirs))
    # The verdict does not rest on the matching of states, which is a search.
    if equivalent(ours, theirs):
        differences += unreached(theirs)
    else:
        differences += comparison.differences() or [_UNPLACED]
    if not differences:
        check = _cross_check(ours, theirs, vary=not in_numbers)
    try:
        measures, solved = _side_by_side(plant, hand)
    except (ModelError, LimitError) as error:
        measures, solved = {}, Check()
        notes.append(f"The measures are not shown. {str(error).splitlines()[0]}")
    found = not differences, tuple(differences), comparison.states, measures, check | solved
    result = DiagramAudit(plant, hand, *found, (*notes, *in_numbers))
    result.check.insist(result)
    return result


def set_in_both(one: Model, other: Model, values: Mapping[str, object]) -> tuple[Model, Model]:
    """Return both models, each with those of the values that it has a name for."""
    models = [one, other]
    for name, value in values.items():
        refusals = []
        for k, model in enumerate(models):
            try:
                models[k] = model.set({name: value})
            except ModelError as error:
                refusals.append(error)
        if len(refusals) == len(models):
            raise refusals[0]
    return models[0], models[1]


def _completed(hand: Model, plant: Model) -> tuple[Model, list[str]]:
    """Return the diagram with the plant's values and clocks filled in, and notes on that."""
    scope, families = plant.scope, _clock_families(plant)
    unset = [name for name, value in hand.parameters.items() if value is None]
    distributions = {n: str(scope.clocks[families[n]]) for n in unset if n in families}
    defined = {name: grammar(scope.defined[name]) for name in unset if name in scope.defined}
    free = (name for name in plant.parameters if name in hand.parameters or name not in hand.scope)
    values = {name: plant.parameters[name] for name in free if plant.parameters[name] is not None}
    own = {canonical(str(name)): v for name, v in table_at(hand.source, "parameters").items()}
    parameters = {n: v for n, v in (own | defined | values).items() if n not in distributions}
    source = {key: value for key, value in hand.source.items() if key != "format"}
    source |= {"parameters": parameters, "clocks": {**table_at(source, "clocks"), **distributions}}
    notes = []
    if clocks := listed(distributions):
        notes.append(f"the diagram does not say what {clocks} is: the plant's clock is taken.")
    if other := [n for n, v in values.items() if hand.parameters.get(n) not in (None, v)]:
        notes.append(f"the diagram has another value of {listed(other)}: the plant's is taken.")
    return build(source, hand.origin, hand.max_states), notes


def _clock_families(model: Model) -> dict[str, str]:
    """Map each clock to the clock of which it is a copy, or else to itself."""
    plant = model.diagram().plant
    return {name: name for name in model.scope.clocks} | dict(plant.copies if plant else {})


def _outlines(plant: Model, hand: Model) -> tuple[Outline, Outline, list[str]]:
    """Return both outlines in common names, and a note if numbers had to stand in for names."""
    ours = _clock_families(plant)
    theirs = {clock: _family(clock, hand, plant, ours) for clock in hand.running_clocks}
    values = _numbers(plant, hand) | _numbers(hand, plant)
    pair = Outline(plant, ours, values), Outline(hand, theirs, values)
    _require_same_names(*pair)
    note = f"one of the two has numbers for rates, so this holds at the given {listed(values)}"
    return *pair, [f"{note} only."] if values else []


def _family(clock: str, hand: Model, plant: Model, families: Mapping[str, str]) -> str:
    """Return the plant's clock for a drawn one: by name (g_2 or gA for g), or by distribution."""
    if clock in families:
        return families[clock]
    running = dict.fromkeys(families[name] for name in plant.running_clocks)
    distribution, stem = hand.scope.clocks[clock], _clock_families(hand)[clock].rpartition("_")[0]
    if stem in running:
        return stem
    same = [name for name in running if plant.scope.clocks[name] == distribution]
    if len(same) != 1 or distribution.kind == "general":
        same = [name for name in same if clock.startswith(name)]
    return same[0] if len(same) == 1 else clock


def _numbers(model: Model, other: Model) -> dict[str, Expr]:
    """Return the values of a model's parameters, if the other has plain numbers in their place."""
    if other.diagram_parameters or all(each.clock for each in other.diagram().transitions):
        return {}
    names = model.diagram_parameters
    if any(model.parameters[name] is None for name in names):
        require_values(model, names, model.parameters)
    return {name: number(model.parameters[name] or 0) for name in names}


def _require_same_names(plant: Outline, hand: Outline) -> None:
    """Refuse diagrams that each use a name which the other lacks: those may be synonyms."""
    ours, theirs = plant.names, hand.names
    strange = sorted(name for name in theirs - ours if name not in plant.model.scope)
    if strange and (lacking := sorted(ours - theirs)):
        fault = (
            f"the diagram uses {listed(strange)}, which the plant does not; and the plant uses "
            f"{listed(lacking)}, which the diagram does not. States are matched by their rates, "
            "so give each parameter and clock the same name in both."
        )
        raise ModelError(located(hand.model.origin, fault))
