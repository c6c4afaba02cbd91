"""The `importance` study: each unit's share of downtime and failures, and each crew's load."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from rpgt.aliases import Progress
from rpgt.check import Check
from rpgt.display import Displayed
from rpgt.errors import LimitError, ModelError, command, listed, located
from rpgt.evaluation import FLOATS, MANY_DIGITS, Precision, Reading, evaluate
from rpgt.expressions import tree
from rpgt.expressions.evaluation import Scalars, to_float
from rpgt.expressions.tree import ONE, Call, Expr, Kind, Name, Quantity, Text
from rpgt.model.diagram import Transition
from rpgt.model.measures import Measures
from rpgt.model.model import Model, build
from rpgt.model.plant.description import Plant
from rpgt.model.plant.tally import Tally
from rpgt.model.point import Point, checked_point
from rpgt.model.rewards import Reward
from rpgt.model.sections import named_tables
from rpgt.studies.arguments import counted
from rpgt.studies.importance.blame import Blame

_WAYS_TO_FAIL = ("transitions", "standby_fails", "start", "common_cause")
_OF_THE_OLD_DIAGRAM = ("measures", "descriptions", "uncertainty", "base")
_OF_THE_PLANT = ("availability", "unavailability", "mtsf", "failure_frequency")
_DOWNTIME_SHARE = "the share of {} in the downtime"
_FAILURE_SHARE = "the share of {} in the failures"
_DIGITS = 80
_UNKNOWN = Reading.of(math.nan, 0)
_Readings = dict[str, Reading]


def with_perfect_unit(model: Model, unit: int) -> Model:
    """Return the plant in which every copy of this unit stays as new for ever."""
    source = {key: value for key, value in model.source.items() if key not in _OF_THE_OLD_DIAGRAM}
    units = named_tables(source, "units")
    name, entry = list(units.items())[unit]
    perfect = {key: value for key, value in entry.items() if key not in _WAYS_TO_FAIL}
    if "fails" in perfect:
        perfect["fails"] = 0
    source["units"] = units | {name: perfect}
    return build(source, model.origin, model.max_states)


def renewed_at_failure(model: Model) -> Model:
    """Return the plant that starts afresh after each failure, so that each is a first failure."""
    renewed = model.diagram().with_failed_exits(Transition(0, 0, ONE, restart=True))
    measures = Measures(model.definitions.definitions, (), {"": renewed})
    return replace(model, diagrams=(renewed,), definitions=measures)


def with_rewards(model: Model, rewards: Mapping[str, Reward], more: Mapping[str, Expr]) -> Model:
    """Return the model with a measure for each reward, and `more`, under names no user has."""
    old = model.definitions
    earned = {name: Quantity(Kind.REWARD, "", Name(name)) for name in rewards}
    known: dict[tuple[str, Expr], Reward] = {("", Name(n)): r for n, r in rewards.items()}
    measures = Measures({**old.definitions, **earned, **more}, old.own, old.diagrams, known)
    return replace(model, definitions=measures)


class UnitImportance(NamedTuple):
    """A unit's shares of the downtime and the failures, and the gains if it never failed."""

    downtime_share: float
    failure_share: float
    availability_gain: float
    mtsf_gain: float


class CrewLoad(NamedTuple):
    """A crew's utilisation, mean number of repairmen at work, and mean number of jobs waiting."""

    load: float
    at_work: float
    waiting: float


@dataclass(frozen=True, eq=False)
class Importance(Displayed):
    """The importance of each unit, which `importance` returns. An undefined value is NaN.

    Attributes
    ----------
    measures : The plant's own availability, unavailability, MTSF and failure frequency.
    units : By name, the largest share of the downtime first: its `downtime_share` and
        `failure_share`, and the `availability_gain` and `mtsf_gain` if it never failed.
    crews : By name: its `load`, the mean number `at_work`, and the mean number of jobs `waiting`.
    check : How the numbers were checked.
    notes : Why a value is undefined, infinite or negative.

    Examples
    --------
    >>> plant = rpgt.Model.from_units({"pump": {"fails": 1, "repair": 3}})
    >>> rpgt.importance(plant).crews["repairman"].load
    0.25
    """

    model: Model = field(repr=False)
    measures: Mapping[str, float]
    units: Mapping[str, UnitImportance]
    crews: Mapping[str, CrewLoad]
    check: Check
    notes: tuple[str, ...] = ()


def importance(model: Model, *, progress: Progress | None = None) -> Importance:
    """Find which unit of a plant matters. Raise `CrossCheckError` if the methods disagree.

    Parameters
    ----------
    model : A model that is made of units.
    progress : Called with the number of units done, and their total.

    Examples
    --------
    >>> units = {"pump": {"fails": 3, "repair": 6}, "valve": {"fails": 1, "repair": 6}}
    >>> rpgt.importance(rpgt.Model.from_units(units)).units["pump"].downtime_share
    0.75
    """
    if (plant := model.plant) is None:
        use = command("sensitivity")
        remedy = f"Describe the plant by its [units], or rank the rates with {use}."
        raise ModelError(located(model.origin, f"this model has no units to compare. {remedy}"))
    study = _ImportanceStudy(model, plant)
    found = study.of_the_plant()
    failures = study.failure_shares(found)
    units = {}
    for u, unit in counted(enumerate(plant.units), len(plant.units), progress):
        downtime = found[_DOWNTIME_SHARE.format(unit.name)]
        readings = downtime, failures[_FAILURE_SHARE.format(unit.name)], *study.gains(u, found)
        units[unit.name] = UnitImportance(*map(_sure, readings))
    ranked = sorted(units, key=lambda name: -units[name].downtime_share)
    crews = {
        crew.name: CrewLoad(*(_sure(found[f"{key} of {crew.name}"]) for key in CrewLoad._fields))
        for crew in plant.crews
    }
    measures = {name: _sure(found[name]) for name in _OF_THE_PLANT}
    result = Importance(model, measures, {name: units[name] for name in ranked}, crews, study.check)
    result = replace(result, notes=(*study.notes, *_remarks(result)))
    study.check.insist(result)
    return result


class _ImportanceStudy:
    """The plant and its variants, solved, with their checks and notes gathered."""

    def __init__(self, model: Model, plant: Plant) -> None:
        self._model, self._plant = model, plant
        self.check, self._in_floats = Check(), False
        self.notes: list[str] = []

    def _solved(self, model: Model, names: Sequence[str]) -> _Readings:
        found = evaluate(model, _point(model), names, precision=Precision(rounded=False))
        self.check |= replace(found.check, points=0, errors={})
        in_floats = bool(model.running_clocks) or found.check.residual is not None
        self._in_floats |= in_floats
        relative, (row,) = FLOATS if in_floats else MANY_DIGITS, found.readings()
        return {name: Reading.of(value, relative, error) for name, (value, error) in row.items()}

    def of_the_plant(self) -> _Readings:
        """Return the plant's own measures, its units' shares and its crews' loads."""
        units, blame = self._plant.units, Blame(self._plant, _point(self._model))
        parts = self._model.definitions.rewards("").shared_out(blame.of, len(units), blame.ignored)
        rewards = {f"the downtime of {u.name}": part for u, part in zip(units, parts, strict=True)}
        blamed = tree.add(map(Name, rewards))
        names = [_DOWNTIME_SHARE.format(unit.name) for unit in units]
        more = {name: Name(own) / blamed for name, own in zip(names, rewards, strict=True)}
        more |= _failure_shares(self._plant) | _loads(self._plant)
        more["all downtime"] = blamed + tree.number(blame.loss_as_new)
        found = self._solved(with_rewards(self._model, rewards, more), [*_OF_THE_PLANT, *more])
        self.check |= _adds_up(found["all downtime"], found["unavailability"])
        if blame.loss_as_new:
            capacity = to_float(1 - blame.loss_as_new)
            self.notes.append(
                f"Even as new, the plant has a capacity of only {capacity:g}. "
                "The shares of the downtime are those of what it loses beyond that."
            )
        return found

    def failure_shares(self, found: _Readings) -> _Readings:
        """Return the shares of the failures, or of the first one if the plant then stays failed."""
        if found["failure_frequency"].value or not math.isfinite(found["mtsf"]):
            return found
        shares = _failure_shares(self._plant)
        renewed = with_rewards(renewed_at_failure(self._model), {}, shares)
        try:
            first = self._solved(renewed, list(shares))
        except LimitError as error:
            self.notes.append(f"The shares of the first failure are unknown, as {error}")
            return found
        self.notes.append(
            "In the steady state there are no more failures, so a unit's share of them is the "
            "probability that it sets off the first."
        )
        return first

    def gains(self, unit: int, found: _Readings) -> tuple[Reading, Reading]:
        """Return the gains in availability and MTSF if this unit never failed."""
        name = self._plant.units[unit].name
        try:
            perfect = self._solved(with_perfect_unit(self._model, unit), ("unavailability", "mtsf"))
        except LimitError as error:
            self.notes.append(f"The gains for {name} are unknown, as {error}")
            return _UNKNOWN, _UNKNOWN
        gains = {  # availabilities are near 1, and would lose the digits of their difference
            "availability": found["unavailability"].less(perfect["unavailability"]),
            "MTSF": perfect["mtsf"].less(found["mtsf"]),
        }
        for measure, gain in gains.items():
            if self._in_floats and gain.noise and not _sure(gain):
                size = f"{2 * gain.noise:.0e}"
                self.notes.append(f"The gain in {measure} for {name} is 0 to within {size}.")
        return gains["availability"], gains["MTSF"]


def _point(model: Model) -> Point:
    return checked_point(model, {}, (), Scalars(_DIGITS))


def _sure(reading: Reading) -> float:
    return float(reading.sure())


def _reward(function: str, argument: Expr) -> Expr:
    """Return the quantity that a model file writes as function(argument)."""
    return Quantity(Kind.REWARD, "", Call(function, (argument,)))


def _failure_shares(plant: Plant) -> dict[str, Expr]:
    names, every = [unit.name for unit in plant.units], Name("failure_frequency")
    return {_FAILURE_SHARE.format(name): _reward("failures", Text(name)) / every for name in names}


def _loads(plant: Plant) -> dict[str, Expr]:
    tally, found = Tally(plant), dict[str, Expr]()
    for crew in plant.crews:
        attended = tree.add(map(tally.attended, crew.ranks))
        jobs = tree.add(tally.number(u, s) for u, s in tally.attendances if u in crew.ranks)
        at_work, waiting = _reward("mean", attended), _reward("mean", jobs - attended)
        parts = at_work / crew.size if crew.size else tree.UNDEFINED, at_work, waiting
        found |= zip((f"{key} of {crew.name}" for key in CrewLoad._fields), parts, strict=True)
    return found


def _adds_up(parts: Reading, whole: Reading) -> Check:
    """Check that the units' downtimes, from the conditions, add up to the diagram's downtime."""
    gap, size = parts.less(whole), max(abs(float(parts)), abs(float(whole)))
    difference = max(abs(float(gap)) - gap.noise, 0) / size if size else 0.0
    worst = f"the units' downtimes add up to {float(parts)!r}, and not to {float(whole)!r}"
    return Check.of("downtime", ("the sum over the units", "the unavailability"), difference, worst)


def _remarks(result: Importance) -> Iterator[str]:
    """Yield a note for each value that is undefined, infinite or negative."""
    units, measures = result.units, result.measures
    if measures["availability"] == 0:
        yield "The plant ends by stopping for good, so the downtime is that of its final states."
    if any(math.isnan(unit.downtime_share) for unit in units.values()):
        yield "In the steady state no unit causes any downtime, so there are no shares of it."
    if measures["mtsf"] == math.inf:
        if not measures["failure_frequency"]:
            yield "In the steady state there are no failures, so there are no shares of them."
        yield "The MTSF is infinite as it is, so a gain in it is undefined."
    elif safe := [name for name, unit in units.items() if unit.mtsf_gain == math.inf]:
        yield f"A gain in MTSF is infinite where failure would not be certain: {listed(safe)}."
    if harmful := [n for n, u in units.items() if u.availability_gain < 0 or u.mtsf_gain < 0]:
        yield (
            f"A gain is negative for {listed(harmful)}. That can happen where a unit's stop rests "
            "the others, or keeps them from failing."
        )
    if empty := [name for name, crew in result.crews.items() if math.isnan(crew.load)]:
        yield f"A crew of size 0 has no load: {listed(empty)}."
