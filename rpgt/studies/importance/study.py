"""The `importance` study: each unit's share of downtime and failures, and each crew's load."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import product
from typing import NamedTuple

from rpgt import limits
from rpgt.aliases import Progress
from rpgt.check import DECOMPOSITION, Check
from rpgt.display import Displayed
from rpgt.errors import LimitError, ModelError, command, listed, located
from rpgt.evaluation import FLOATS, MANY_DIGITS, Precision, Reading, Readings, evaluate
from rpgt.expressions import tree
from rpgt.expressions.evaluation import Number, Scalars, to_float
from rpgt.expressions.tree import ONE, ZERO, Call, Expr, Kind, Name, Quantity, Text
from rpgt.model.diagram import Transition
from rpgt.model.measures import Measures
from rpgt.model.model import Model, build
from rpgt.model.part_models import own_model
from rpgt.model.plant.description import Plant
from rpgt.model.plant.tally import Tally
from rpgt.model.point import Point, checked_point
from rpgt.model.rewards import Reward
from rpgt.model.sections import named_tables
from rpgt.studies.arguments import counted
from rpgt.studies.importance.blame import Blame
from rpgt.studies.importance.cut_sets import CutSet, CutSets

_WAYS_TO_FAIL = ("transitions", "standby_fails", "start", "common_cause")
_OF_THE_OLD_DIAGRAM = ("measures", "descriptions", "uncertainty", "base")
_OF_THE_PLANT = ("availability", "unavailability", "mtsf", "failure_frequency")
_DOWNTIME, _FAILURES = "the downtime of {}", "the failures of {}"
_BIRNBAUM, _GAIN = "Birnbaum's measure of {}", "the gain for {}"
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
    birnbaum : By name, the probability that the plant works with one such unit and not without it.
    cut_sets : The likeliest minimal cut sets, each with its `units` and its `probability`.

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
    birnbaum: Mapping[str, float] = field(default_factory=dict)
    cut_sets: tuple[CutSet, ...] = ()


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
    failures, gains = study.failure_shares(found), study.gains(found, progress)
    units = {}
    for unit, own in zip(plant.units, gains, strict=True):
        readings = (
            found[_DOWNTIME_SHARE.format(unit.name)],
            failures[_FAILURE_SHARE.format(unit.name)],
        )
        units[unit.name] = UnitImportance(*map(_sure, (*readings, *own)))
    birnbaum = {name: _sure(found[_BIRNBAUM.format(name)]) for name in units}
    ranked = sorted(units, key=lambda name: -units[name].downtime_share)
    crews = {
        crew.name: CrewLoad(*(_sure(found[f"{key} of {crew.name}"]) for key in CrewLoad._fields))
        for crew in plant.crews
    }
    measures = {name: _sure(found[name]) for name in _OF_THE_PLANT}
    cut_sets = tuple(study.cut_sets())
    result = Importance(model, measures, {name: units[name] for name in ranked}, crews, study.check)
    result = replace(result, birnbaum={name: birnbaum[name] for name in ranked}, cut_sets=cut_sets)
    result = replace(result, notes=(*study.notes, *_remarks(result, plant, found)))
    study.check.insist(result)
    return result


class _ImportanceStudy:
    """The plant and its variants, solved, with their checks and notes gathered."""

    def __init__(self, model: Model, plant: Plant) -> None:
        self._model, self._plant = model, plant
        self.check, self._in_floats = Check(), False
        self.notes: list[str] = []
        self._by_parts = False
        self._tied = dict.fromkeys(range(len(plant.units)), len(plant.units))
        """By unit, how many units may depend on each other with it."""
        self._of_subsystems: list[CutSet] | None = None

    def _solved(
        self, model: Model, names: Sequence[str], values: Mapping[str, Number] | None = None
    ) -> _Readings:
        point = checked_point(model, values or {}, (), Scalars(_DIGITS))
        found = evaluate(model, point, names, precision=Precision(rounded=False))
        self.check |= replace(found.check, points=0, errors={})
        in_floats = bool(model.clocks) or found.check.residual is not None
        in_floats |= any(isinstance(value, float) for value in found.values.values())
        self._in_floats |= in_floats
        relative, (row,) = FLOATS if in_floats else MANY_DIGITS, found.readings()
        return {name: Reading.of(value, relative, error) for name, (value, error) in row.items()}

    def _measured(self, measures: Mapping[str, Expr], *built_in: str) -> _Readings:
        names = [*built_in, *measures]
        return self._solved(with_rewards(self._model, {}, measures), names) if names else {}

    def _if_known(self, what: str, measures: Mapping[str, Expr], *built_in: str) -> _Readings:
        """Return some measures, or else note why they cannot be had."""
        try:
            return self._measured(measures, *built_in)
        except LimitError as error:
            self.notes.append(f"{what} unknown, as {error}")
            return {}

    def of_the_plant(self) -> _Readings:
        """Return the plant's own measures, its units' shares and its crews' loads.

        What cannot be had is undefined, and a note says why.
        """
        whole, lost = self._model.decomposition, Quantity(Kind.REWARD, "", Name("unavailability"))
        if whole is None or whole.objection(lost):
            return self._from_states()
        if self._model.is_listed:
            with suppress(LimitError):
                return self._from_states()
        found: _Readings = {}
        try:
            found = self._from_subsystems() if self._plant.subsystems else self._from_parts()
        except LimitError as error:
            if not self._model.is_listed:
                with suppress(LimitError):
                    return self._from_states()
            unknown = "The shares of downtime and Birnbaum's measure are unknown"
            self.notes.append(f"{unknown}, as {error}")
        return self._completed(found)

    def _completed(self, found: _Readings) -> _Readings:
        """Return what the parts gave, with those of the other figures that can be had."""
        self._by_parts = True
        found |= self._solved(self._model, ("availability", "unavailability"))
        found |= self._if_known("The MTSF and the gains in it are", {}, "mtsf")
        if "failure_frequency" not in found:
            shares = _failure_shares(self._plant)
            found |= self._if_known("The shares of the failures are", shares, "failure_frequency")
        found |= self._if_known("The loads of the crews are", _loads(self._plant, by_parts=True))
        if "all downtime" in found:
            self.check |= _adds_up(found["all downtime"], found["unavailability"])
        return defaultdict(lambda: _UNKNOWN, found)

    def _from_states(self) -> _Readings:
        """Return all the figures from the whole diagram."""
        units, blame = self._plant.units, Blame(self._plant, _point(self._model))
        rewards: dict[str, Reward] = {}
        for key, share in ((_DOWNTIME, blame.of), (_BIRNBAUM, blame.critical)):
            parts = self._model.definitions.rewards("").shared_out(share, len(units), blame.ignored)
            rewards |= zip((key.format(unit.name) for unit in units), parts, strict=True)
        downtimes = {unit.name: Name(_DOWNTIME.format(unit.name)) for unit in units}
        blamed = tree.add(downtimes.values())
        more = {_DOWNTIME_SHARE.format(name): own / blamed for name, own in downtimes.items()}
        more |= _failure_shares(self._plant) | _loads(self._plant)
        more["all downtime"] = blamed + tree.number(blame.loss_as_new)
        names = [*_OF_THE_PLANT, *rewards, *more]
        found = self._solved(with_rewards(self._model, rewards, more), names)
        self.check |= _adds_up(found["all downtime"], found["unavailability"])
        self._note_capacity(blame.loss_as_new)
        return found

    def _note_capacity(self, loss_as_new: Fraction) -> None:
        if loss_as_new:
            self.notes.append(
                f"Even as new, the plant has a capacity of only {to_float(1 - loss_as_new):g}. "
                "The shares of the downtime are those of what it loses beyond that."
            )

    def _from_parts(self) -> _Readings:
        """Return the downtimes, Birnbaum's measure and some gains, from independent parts."""
        from rpgt.studies.importance.by_parts import IndependentParts  # scipy is slow to import

        def solve(model: Model, at: Mapping[str, Number], own: Mapping[str, Reward]) -> _Readings:
            return self._solved(with_rewards(model, own, {}), list(own), at)

        assert self._model.decomposition
        point, units = _point(self._model), self._plant.units
        effects, check = IndependentParts(point, solve).effects()
        self.check, self._in_floats = self.check | check, True
        self._tied = {u: len(p.units) for p in self._model.decomposition.parts for u in p.units}
        keyed = zip((_DOWNTIME, _BIRNBAUM, _GAIN), effects, strict=True)
        found = {key.format(units[u].name): own[u] for key, own in keyed for u in own}
        as_new = Blame(self._plant, point).loss_as_new
        self._note_capacity(as_new)
        found["all downtime"] = Readings().sum([Reading(as_new), *effects.downtime.values()])
        return found | self._shares(found, _DOWNTIME, _DOWNTIME_SHARE)

    def _from_subsystems(self) -> _Readings:
        """Return the units' figures under freeze: a subsystem's own, times the share that it runs.

        That share is A/Aᵢ, and for all of it the other subsystems work.
        """
        assert self._model.decomposition
        found, cut_sets = self._solved(self._model, ("availability", "failure_frequency")), []
        if not any(DECOMPOSITION in each.routes for each in self.check.compared.values()):
            raise LimitError("the subsystems' steady states do not combine.")  # the whole answered
        for subsystem in self._model.decomposition.subsystems:
            model = own_model(self._model, subsystem)
            assert model.plant
            study = _ImportanceStudy(model, model.plant)
            own = study._from_states()
            runs = _ratio(found["availability"], own["availability"])
            for key, unit in product((_DOWNTIME, _FAILURES, _BIRNBAUM), model.plant.units):
                found[key.format(unit.name)] = Readings().product(
                    [runs, own[key.format(unit.name)]]
                )
            for units, probability in study.cut_sets():
                cut_sets.append(
                    CutSet(units, _sure(Readings().product([runs, Reading(probability)])))
                )
            self.check |= study.check
            self.notes += study.notes
        self._of_subsystems = sorted(cut_sets, key=lambda each: -each.probability)
        downtimes = [found[_DOWNTIME.format(unit.name)] for unit in self._plant.units]
        found["all downtime"] = Readings().sum(downtimes)
        found |= self._shares(found, _DOWNTIME, _DOWNTIME_SHARE)
        return found | self._shares(found, _FAILURES, _FAILURE_SHARE)

    def _shares(self, found: _Readings, amount: str, share: str) -> _Readings:
        own = {unit.name: found[amount.format(unit.name)] for unit in self._plant.units}
        total = Readings().sum(list(own.values()))
        return {share.format(name): _ratio(each, total) for name, each in own.items()}

    def cut_sets(self) -> list[CutSet]:
        """Return the likeliest minimal cut sets."""

        def probabilities(conditions: list[Expr]) -> list[float]:
            named = {f"cut set {k}": _reward("probability", c) for k, c in enumerate(conditions)}
            found = self._measured(named)
            return [_sure(found[name]) for name in named]

        if self._of_subsystems is not None:
            return self._of_subsystems[: limits.CUT_SETS]
        try:
            found, is_sure = CutSets(self._plant).likeliest(probabilities, self._tied)
        except LimitError as error:
            self.notes.append(f"The minimal cut sets are unknown, as {error}")
            return []
        if not is_sure:
            self.notes.append(
                f"Only {limits.CUT_SETS_COMPARED} minimal cut sets were compared. As units depend "
                "on each other, one that is not shown may be likelier."
            )
        return found

    def failure_shares(self, found: _Readings) -> _Readings:
        """Return the shares of the failures, or of the first one if the plant then stays failed."""
        if found["failure_frequency"].value or not math.isfinite(found["mtsf"]):
            return found
        shares = _failure_shares(self._plant)
        try:
            renewed = with_rewards(renewed_at_failure(self._model), {}, shares)
            first = self._solved(renewed, list(shares))
        except LimitError as error:
            self.notes.append(f"The shares of the first failure are unknown, as {error}")
            return found
        self.notes.append(
            "In the steady state there are no more failures, so a unit's share of them is the "
            "probability that it sets off the first."
        )
        return first

    def gains(self, found: _Readings, progress: Progress | None) -> Iterator[Sequence[Reading]]:
        """Yield each unit's gains in availability and MTSF if it never failed."""
        units = self._plant.units
        known = [found.get(_GAIN.format(unit.name)) for unit in units]
        of_mtsf = ["mtsf"] * (not math.isnan(found["mtsf"]))
        needs = [["unavailability"] * (gain is None) + of_mtsf for gain in known]
        if self._by_parts and sum(map(bool, needs)) > limits.GAINS:
            self.notes.append(
                "Some gains are left out. Each needs the plant to be solved again, which is done "
                f"for at most {limits.GAINS} units."
            )
            is_few = known.count(None) <= limits.GAINS
            needs = [["unavailability"] * (gain is None and is_few) for gain in known]
        for u in counted(range(len(units)), len(units), progress):
            availability, mtsf = self._gains(u, found, needs[u])
            yield known[u] or availability, mtsf

    def _gains(self, unit: int, found: _Readings, needs: list[str]) -> tuple[Reading, Reading]:
        name = self._plant.units[unit].name
        perfect: _Readings = defaultdict(lambda: _UNKNOWN)
        try:
            perfect |= self._solved(with_perfect_unit(self._model, unit), needs) if needs else {}
        except LimitError as error:
            self.notes.append(f"The gains for {name} are unknown, as {error}")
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


def _ratio(above: Reading, below: Reading) -> Reading:
    return Readings().product([above, Readings().power(below, Reading(Fraction(-1)))])


def _reward(function: str, argument: Expr) -> Expr:
    """Return the quantity that a model file writes as function(argument)."""
    return Quantity(Kind.REWARD, "", Call(function, (argument,)))


def _failure_shares(plant: Plant) -> dict[str, Expr]:
    own = {unit.name: _reward("failures", Text(unit.name)) for unit in plant.units}
    shares = {_FAILURE_SHARE.format(n): each / Name("failure_frequency") for n, each in own.items()}
    return shares | {_FAILURES.format(name): each for name, each in own.items()}


def _loads(plant: Plant, *, by_parts: bool = False) -> dict[str, Expr]:
    tally, found = Tally(plant), dict[str, Expr]()
    for crew in plant.crews:
        attended = tree.add(map(tally.attended, crew.ranks))
        jobs = tree.add(tally.number(u, s) for u, s in tally.attendances if u in crew.ranks)
        # As one term, the queue is not found by parts as a difference of two means.
        queue = Call("max", (jobs - attended, ZERO)) if by_parts and crew.size else jobs - attended
        at_work = _reward("mean", attended)
        waiting = _reward("mean", queue) if plant.runs_short(crew) else ZERO
        load = at_work / crew.size if crew.size and not crew.is_unlimited else tree.UNDEFINED
        parts = load, at_work, waiting
        found |= zip((f"{key} of {crew.name}" for key in CrewLoad._fields), parts, strict=True)
    return found


def _adds_up(parts: Reading, whole: Reading) -> Check:
    """Check that the units' downtimes, from the conditions, add up to the diagram's downtime."""
    gap, size = parts.less(whole), max(abs(float(parts)), abs(float(whole)))
    difference = max(abs(float(gap)) - gap.noise, 0) / size if size else 0.0
    worst = f"the units' downtimes add up to {float(parts)!r}, and not to {float(whole)!r}"
    return Check.of("downtime", ("the sum over the units", "the unavailability"), difference, worst)


def _remarks(result: Importance, plant: Plant, found: _Readings) -> Iterator[str]:
    """Yield a note for each value that is undefined, infinite or negative."""
    units, measures = result.units, result.measures
    if measures["availability"] == 0:
        yield "The plant ends by stopping for good, so the downtime is that of its final states."
    if "all downtime" in found and any(math.isnan(unit.downtime_share) for unit in units.values()):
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
    if empty := [crew.name for crew in plant.crews if not crew.size]:
        yield f"A crew of size 0 has no load: {listed(empty)}."
    if unlimited := [crew.name for crew in plant.crews if crew.is_unlimited]:
        yield f"A crew of unlimited size has no load: {listed(unlimited)}."
