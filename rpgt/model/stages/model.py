"""A model whose diagrams are expanded into stages, and whose measures are still the user's."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

from rpgt import limits
from rpgt.errors import listed
from rpgt.expressions.evaluation import Number
from rpgt.expressions.tree import Expr, Quantity, names_in
from rpgt.model.laws.family import NOT_NEGATIVE, Stage, Stages
from rpgt.model.measures import Measures
from rpgt.model.model import Model
from rpgt.model.point import Point
from rpgt.model.requirements import UNITY, Requirement
from rpgt.model.rewards import Reward
from rpgt.model.stages.diagram import NoStagesError, Staged, staged


@dataclass(frozen=True, eq=False, repr=False)
class StagedModel(Model):
    """The expansion of a `plain` model, for the values that its shapes had."""

    plain: Model
    repeats: Mapping[str, int]
    """For each clock that is expanded, the whole number that its shape was taken to be."""
    laws: Mapping[str, tuple[Stage, ...]]
    staged: Mapping[str, Staged]
    """By the phase of a mission."""

    def set(self, values: Mapping[str, object] | None = None, /, **more: object) -> Model:
        """Expanded anew, since the stages rest on the laws."""
        changed = self.plain.set(values, **more)
        return self if changed is self.plain else in_stages(Point(changed), only=self.laws)

    @property
    def shapes(self) -> list[str]:
        """The parameters whose values the number of stages rests on."""
        return names_in(*(_of_phase_type(self.plain)[clock].repeats for clock in self.laws))

    @cached_property
    def requirements(self) -> list[Requirement]:
        return [*self.plain.requirements, *self._of_shapes(), *self._of_rates()]

    def _of_shapes(self) -> Iterator[Requirement]:
        for clock, count in self.repeats.items():
            if names_in(shape := _of_phase_type(self.plain)[clock].repeats):
                what = f"its stages are written out for a shape of {count}, and"
                yield Requirement(shape / count, UNITY, f"clock {clock}", what)

    def _of_rates(self) -> Iterator[Requirement]:
        """These follow from the user's, but the search for rates that vanish goes by them."""
        known = {need.expr for need in self.plain.requirements}
        for diagram in self.diagrams:
            for rate in (rate for rate in diagram.rates if rate not in known):
                yield Requirement(rate, NOT_NEGATIVE, diagram.place(), "the rate of a stage")


@dataclass(frozen=True, eq=False, kw_only=True)
class _StagedMeasures(Measures):
    plain: Measures
    staged: Mapping[str, Staged] = field(repr=False)

    def reward(self, quantity: Quantity) -> Reward:
        assert quantity.of is not None
        key = quantity.phase, quantity.of
        if key not in self._rewards:
            self._rewards[key] = self.staged[quantity.phase].reward(self.plain.reward(quantity))
        return self._rewards[key]


def _of_phase_type(model: Model) -> dict[str, Stages]:
    """The clocks whose laws are of phase type, if their shapes are whole."""
    laws = {clock: model.scope.clocks[clock] for clock in model.running_clocks}
    return {c: law.family.stages(*law.arguments) for c, law in laws.items() if law.family.stages}


def shape_parameters(model: Model) -> list[str]:
    """The parameters that decide how many stages there are."""
    return names_in(*(stages.repeats for stages in _of_phase_type(model).values()))


def in_stages(point: Point, only: Collection[str] | None = None) -> StagedModel:
    """The point's model with every clock of phase type expanded, or a `NoStagesError`."""
    laws = _of_phase_type(point.model).items()
    shapes = {c: _value(point, s.repeats) for c, s in laws if only is None or c in only}
    repeats = {c: int(n.real) for c, n in shapes.items() if n.real > 0 and n == int(n.real)}
    if not repeats:
        clocks = listed(point.model.running_clocks)
        raise NoStagesError(f"the law of clock {clocks} is not of phase type.")
    if isinstance(found := _expanded(point.model, tuple(repeats.items())), str):
        raise NoStagesError(found)
    return found


def _value(point: Point, shape: Expr) -> Number:
    """0, which is no count, stands for one that is unknown or not finite."""
    known = all(point.values[name] is not None for name in names_in(shape))
    return point(shape) if known and abs(point(shape)) < 1e300 else 0


@lru_cache(maxsize=8)
def _expanded(model: Model, repeats: tuple[tuple[str, int], ...]) -> StagedModel | str:
    """A refusal is kept too, as it takes long to find."""
    if long := [clock for clock, count in repeats if count > limits.STAGES]:
        return f"clock {listed(long)} has more than {limits.STAGES:,} stages."
    laws = {clock: _of_phase_type(model)[clock].in_series(count) for clock, count in repeats}
    handed = [(), *(diagram.handover.values() for diagram in model.diagrams)]
    try:
        parts = {
            diagram.phase: staged(diagram, laws, (*diagram.start, *starts))
            for diagram, starts in zip(model.diagrams, handed, strict=False)
        }
    except NoStagesError as error:
        return str(error)
    diagrams, own = {phase: part.diagram for phase, part in parts.items()}, model.definitions
    measures = _StagedMeasures(own.definitions, own.own, diagrams, plain=own, staged=parts)
    shared = model.source, model.origin, model.max_states, model.scope
    return StagedModel(
        *shared, tuple(diagrams.values()), measures, model, dict(repeats), laws, parts
    )
