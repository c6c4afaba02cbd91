"""The model: diagrams, and the parameters, clocks and measures that go with them."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from types import MappingProxyType
from typing import TypeVar

import networkx as nx

from rpgt import limits
from rpgt.display import Displayed
from rpgt.errors import Code, Faults, LimitError, ModelError, ModelWarning, Place, listed, located
from rpgt.expressions.names import canonical, natural, tidy
from rpgt.expressions.tree import names_in
from rpgt.model import descriptions, validation
from rpgt.model.building import from_graph
from rpgt.model.building.diagrams import read_diagrams
from rpgt.model.descriptions import describing_only, mentioned_names
from rpgt.model.diagram import Diagram, Unlisted, outlines_of, variables_of
from rpgt.model.measures import Measures, read_measures
from rpgt.model.overrides import numbers_alone, overridden, read_settings
from rpgt.model.plant.description import Plant
from rpgt.model.plant.parts import Decomposition
from rpgt.model.requirements import Requirement, requirements
from rpgt.model.results import read_results, results_of_phase
from rpgt.model.scope import Scope, read_scope
from rpgt.model.sections import Keys, Table, copied, keyed, picked, table_at, tables_at
from rpgt.model.uncertainty import Fuzzy, Probability, read_uncertainty
from rpgt.model.versions import check_declared, check_readable

S = TypeVar("S", bound=Hashable)


@dataclass(frozen=True, eq=False, repr=False)
class Model(Displayed):
    """An immutable, validated model. Make one with `rpgt.load` or a `from_` method.

    Examples
    --------
    >>> rpgt.example("feed-plant").set(lambda_4=0.3).parameters["lambda_4"]
    Fraction(3, 10)
    """

    source: Table
    origin: str
    max_states: int
    scope: Scope
    diagrams: Sequence[Diagram]
    """To read that of a large plant lists its states. `outlines` never does."""
    definitions: Measures
    once_general: tuple[str, ...] = field(default=(), kw_only=True)
    """The clocks that were general before `set`. A report's working keeps them so."""
    results_left_out: int = field(default=0, kw_only=True)
    """How many entries of its mission's [[results]] a phase by itself does not have."""
    was_set: bool = field(default=False, kw_only=True)
    """Whether its values are no longer those that its author wrote."""

    @classmethod
    def from_dict(cls, source: Mapping[str, object], *, max_states: int = limits.STATES) -> Model:
        """Return a model from a dictionary laid out as a model file is.

        Parameters
        ----------
        source : The file's keys and sections.
        max_states : The most states that rules may make.

        Examples
        --------
        >>> states, rates = {"ok": "up", "out": "failed"}, {"ok": {"out": "lambda"}}
        >>> rpgt.Model.from_dict({"states": states, "transitions": rates}).states
        ('ok', 'out')
        """
        return warned(build(source, max_states=max_states))

    @classmethod
    def from_units(
        cls, units: Mapping[str, object], *, max_states: int = limits.STATES, **sections: object
    ) -> Model:
        """Return a model of a plant, whose diagram is made from its description.

        Parameters
        ----------
        units : Each unit's keys by its name, as under [units] in a file.
        max_states : The most states that the plant may have.
        sections : Other keys of a model file, such as `system`, `crews` and `parameters`.

        Examples
        --------
        >>> pump = {"count": 2, "running": 1, "fails": "lambda", "repair": "mu"}
        >>> rpgt.Model.from_units({"pump": pump}).states
        ('0', '1', '2')
        """
        return warned(build({**sections, "units": units}, max_states=max_states))

    @classmethod
    def from_networkx(cls, graph: nx.DiGraph, **sections: object) -> Model:
        """Return a model from a networkx graph.

        Parameters
        ----------
        graph : A directed graph whose nodes have a `status` and whose edges have a `rate`.
        sections : Other keys of a model file, such as `initial`. They override `graph.graph`.

        Examples
        --------
        >>> rpgt.Model.from_networkx(rpgt.example("feed-plant").graph, title="Copy").title
        'Copy'
        """
        source = from_graph.source_of_graph(graph) | sections
        if sections and (source.keys() - sections.keys()) & set(Keys.ABOUT_NAMES):
            # The sections may replace what the graph describes.
            names = _describable(build(describing_only(source, ())))
            source = describing_only(source, names)
        return warned(build(source))

    @classmethod
    def from_successors(
        cls,
        start: S,
        successors: from_graph.Successors[S],
        *,
        status: Callable[[S], str],
        idle: Callable[[S], bool] | None = None,
        max_states: int = limits.STATES,
        **sections: object,
    ) -> Model:
        """Return a model of all the states that can follow `start`.

        Parameters
        ----------
        start : The initial state. A state is any hashable value.
        successors : Gives a state's transitions, as {target: rate} or as (target, rate) pairs.
        status : Gives a state's status: "up", "reduced", "down" or "failed".
        idle : Tells whether the server is idle in a state. By default it is only in `start`.
        max_states : The most states that may be found.
        sections : Other keys of a model file, such as `parameters`.

        Examples
        --------
        >>> status = lambda n: "failed" if n else "up"
        >>> rpgt.Model.from_successors(0, lambda n: {1 - n: "rate"}, status=status).states
        ('0', '1')
        """
        source, names = from_graph.source_of_successors(start, successors, status, max_states)
        if idle is not None:
            source["idle"] = [name for state, name in names.items() if idle(state)]
        return warned(build(source | sections, max_states=max_states))

    def set(self, values: Mapping[str, object] | None = None, /, **more: object) -> Model:
        """Return a new model with other values for parameters, constants or clocks.

        Parameters
        ----------
        values : Numbers, expressions or distributions by name. In a name, * is a wildcard.
        more : The same, as keywords.

        Examples
        --------
        >>> rpgt.example("feed-plant").set({"w_*": 2}).parameters["w_4"]
        Fraction(2, 1)
        """
        return _warned_of_t(with_values(self, {**(values or {}), **more}), self)

    def with_measures(self, measures: Mapping[str, str]) -> Model:
        """Return a new model with more measures of the user's own.

        Parameters
        ----------
        measures : Expressions by name, as under [measures] in a file.

        Examples
        --------
        >>> rpgt.example("feed-plant").with_measures({"spare": "1 - busy"}).measures[-1]
        'spare'
        """
        source = {**self.source, "measures": {**table_at(self.source, "measures"), **measures}}
        faults = Faults(self.origin)
        definitions = read_measures(source, self.diagrams, self.scope, faults)
        faults.raise_any()
        model = replace(self, source=source, definitions=definitions)
        model = replace(model, source=describing_only(source, _describable(model)))
        return _warned_of_t(model, self)

    @property
    def title(self) -> str:
        """The model's title, which is empty if it has none.

        >>> rpgt.example("feed-plant").title
        'Poultry, cattle and fish feed plant'
        """
        return tidy(str(self.source.get("title", "")))

    @property
    def parameters(self) -> Mapping[str, Fraction | None]:
        """Every parameter with its value, or None if it has none.

        >>> rpgt.example("feed-plant").parameters["lambda_4"]
        Fraction(1, 10)
        """
        return MappingProxyType(self._parameters)

    @cached_property
    def _parameters(self) -> dict[str, Fraction | None]:
        undeclared = sorted(self._used - self.scope.defaults.keys(), key=natural)
        return {**self.scope.defaults, **dict.fromkeys(undeclared)}

    @property
    def constants(self) -> Mapping[str, int]:
        """The whole numbers that shape the diagram, by name.

        >>> rpgt.example("erlang-queue").constants["N"]
        5
        """
        return MappingProxyType(dict(self.scope.constants))

    @property
    def descriptions(self) -> Mapping[str, str]:
        """The user's own words for parameters, constants, clocks and measures, by canonical name.

        >>> rpgt.example("feed-plant").descriptions["lambda_4"]
        'failure rate of the mixer'
        """
        return MappingProxyType(descriptions.descriptions_in(self.source))

    @property
    def measures(self) -> tuple[str, ...]:
        """The name of every measure, built in or the user's own.

        >>> rpgt.example("feed-plant").measures[:2]
        ('mtsf', 'availability')
        """
        return tuple(self.definitions.definitions)

    @property
    def states(self) -> tuple[str, ...]:
        """The name of every state; in a mission, as `phase.state`.

        >>> rpgt.example("feed-plant").states[:3]
        ('0', '1', '2')
        """
        named = tuple(d.qualified(name) for d in self.diagrams if d.phase for name in d.names)
        return named or self.diagrams[0].names

    @property
    def phases(self) -> tuple[str, ...]:
        """The names of a mission's phases in order. Other models have none.

        >>> rpgt.example("phased-mission").phases
        ('I', 'II', 'III')
        """
        return tuple(diagram.phase for diagram in self.outlines if diagram.phase)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """A sentence for each thing in the model that looks unintended.

        >>> rpgt.example("feed-plant").warnings
        ()
        """
        scope, values, diagrams = self.scope, self.parameters, self.outlines
        found = list(validation.warnings_about_names(self.unused, scope, values))
        found += validation.warnings_about_products(values, scope, diagrams, self.descriptions)
        found += validation.warnings_about_diagrams(diagrams, scope, self.source)
        found += validation.warnings_about_t(self.definitions, values)
        return tuple(located(each, origin=self.origin, code=Code.LIKELY_SLIP) for each in found)

    @cached_property
    def graph(self) -> nx.DiGraph:
        """The diagram as a frozen networkx graph, which `from_networkx` reads back.

        >>> rpgt.example("feed-plant").graph.nodes["0"]["status"]
        'up'
        """
        shared = picked(self.source, *Keys.SHARED, "measures", *Keys.ABOUT_NAMES)
        # The graph's states are fixed, so a constant no longer shapes them.
        entries = zip(read_results(self.source), tables_at(self.source, "results"), strict=True)
        shaping = {*self.constants, *self.scope.formulas}
        if kept := [table for entry, table in entries if not entry.changes(shaping)]:
            shared["results"] = kept
        settings = copied(describing_only(shared, _names(self)))
        if self.plant:
            settings = from_graph.settings_for_listing(settings, self.diagram())
        return from_graph.graph_of(self.diagram(), settings)

    def phase(self, name: str) -> Model:
        """Return one phase of a mission, as a model by itself.

        Parameters
        ----------
        name : One of `phases`.

        Examples
        --------
        >>> rpgt.example("phased-mission").phase("I").phases
        ()
        """
        position = self.diagrams.index(self.diagram(name))
        own = tables_at(self.source, "phases")[position] if self.phases else self.source
        source = picked(self.source, *Keys.SHARED, "restart")
        source |= picked(own, *Keys.DIAGRAM, *Keys.PLANT, "measures")
        if kept := results_of_phase(self.source, name):
            source["results"] = kept
        model = _rebuilt(source | picked(self.source, *Keys.ABOUT_NAMES), self, name)
        return replace(model, results_left_out=len(tables_at(self.source, "results")) - len(kept))

    @cached_property
    def uncertain(self) -> Mapping[str, Fuzzy | Probability]:
        """The distribution or fuzzy number of each parameter under [uncertainty]."""
        faults = Faults(self.origin)
        names = dict.fromkeys([*self.parameters, *mentioned_names(self.source, self.outlines)])
        found = read_uncertainty(self.source, self.scope, names, faults)
        faults.raise_any()
        return {name: entry for name, entry in found.items() if name in self.parameters}

    @property
    def plant(self) -> Plant | None:
        """The units and crews that the diagram was made from, if it was."""
        return self.outlines[0].plant

    @property
    def decomposition(self) -> Decomposition | None:
        """The independent parts of its plant, if it has one."""
        return self.outlines[0].decomposition

    @property
    def outlines(self) -> Sequence[Diagram]:
        """The diagrams, with an outline in place of one that was not listed on loading."""
        return outlines_of(self.diagrams)

    @property
    def is_listed(self) -> bool:
        """Whether its states were listed on loading. Those of a large plant wait until needed."""
        return not isinstance(self.diagrams, Unlisted)

    @property
    def can_be_listed(self) -> bool:
        """Whether its states are within the limits. To find that out may list them."""
        try:
            return bool(self.diagrams[0])
        except LimitError:
            return False

    def diagram(self, phase: str = "") -> Diagram:
        """Return the model's diagram, or that of one phase of a mission."""
        if phase not in self.definitions.diagrams:
            if not self.phases:
                raise ModelError(f"there is no phase {phase}: this model is not a mission.")
            raise ModelError(f"this is a mission. Choose one of its phases: {listed(self.phases)}.")
        return self.definitions.diagrams[phase]

    @property
    def requirements(self) -> list[Requirement]:
        """What the rates and distributions must come to for the model to make sense."""
        if isinstance(self.diagrams, Unlisted) and self.diagrams.found:
            return self._of_every_state
        return self._of_outlines

    @cached_property
    def _of_outlines(self) -> list[Requirement]:
        return requirements(self.outlines, {name: self.scope.clocks[name] for name in self.clocks})

    @cached_property
    def _of_every_state(self) -> list[Requirement]:
        """An outline's requirements, and those of the rates that count units."""
        return self._of_outlines + (requirements(self.diagrams, {}) if self.counts_units else [])

    @property
    def counts_units(self) -> bool:
        """Whether it is unlisted, and has rates that are known only in each state."""
        return bool(self.outlines[0].unfilled)

    @cached_property
    def diagram_parameters(self) -> list[str]:
        """The parameters that the diagrams need, as against the prices in the measures."""
        return names_in(*(need.expr for need in self.requirements))

    def parameters_of(self, measures: list[str]) -> list[str]:
        """Return the parameters that numbers for these measures need."""
        used = self.definitions.names_used(self.definitions.needed(measures))
        needed = {*self.diagram_parameters, *used}
        return [name for name in self.parameters if name in needed]

    @cached_property
    def running_clocks(self) -> list[str]:
        """The clocks that run in some diagram. An exponential one is a plain rate there."""
        return list(dict.fromkeys(clock for diagram in self.diagrams for clock in diagram.clocks))

    @cached_property
    def clocks(self) -> list[str]:
        """The running clocks under the user's names, with no copies. It lists no state."""
        running = (clock for diagram in self.outlines for clock in diagram.clocks)
        return list(dict.fromkeys(map(self.scope.original, running)))

    @cached_property
    def general_clocks(self) -> list[str]:
        """The running clocks whose distribution is "general", and so gives no numbers."""
        return [name for name in self.clocks if self.scope.clocks[name].kind == "general"]

    @cached_property
    def _used(self) -> frozenset[str]:
        used = (*self.diagram_parameters, *self.definitions.names_used(self.definitions.own))
        return frozenset(used).difference(variables_of(self.outlines), self.measures)

    @cached_property
    def unused(self) -> list[str]:
        """Parameters and clocks that no diagram or measure mentions."""
        return validation.unused_names(self.source, self.scope, self.outlines, self._used)

    def __repr__(self) -> str:
        size = f"{sum(len(diagram.states) for diagram in self.outlines)} states"
        if self.plant and not self.is_listed:
            size = f"{len(self.plant.units)} units"
        return f"<Model {self.title!r}: {size}, {len(self.parameters)} parameters>"


def build(source: Table, origin: str = "", max_states: int = limits.STATES) -> Model:
    """Make a model from a file's contents, or raise a `ModelError` with all its faults."""
    faults = Faults(origin)
    if isinstance(source, Mapping):
        check_readable(source, origin)
    source = copied(keyed(source, (*Keys.MODEL, *Keys.DIAGRAM), "", faults))
    if not isinstance(source.get("title", ""), str):
        faults.add(Place.key("title"), "put it in quotes.")
    scope = read_scope(source, faults)
    diagrams = read_diagrams(source, scope, faults, max_states)
    if not diagrams:
        faults.raise_any()
    if not isinstance(diagrams, Unlisted) and (plant := diagrams[0].plant):
        scope = scope.with_copies(plant.copies)
    measures = read_measures(source, diagrams, scope, faults)
    model = Model(source, origin, max_states, scope, diagrams, measures)
    for name in filter(measures.definitions.get, (*scope.defaults, *model.diagram_parameters)):
        fault = "that is the name of a measure. Choose another."
        faults.add(Place.entry("parameter", name), fault, Code.BAD_NAME)
    faults.raise_any()
    read_results(source, origin)
    check_declared(source, faults)
    if "descriptions" in source:
        descriptions.check_descriptions(source, _describable(model), faults)
    faults.raise_any()
    if "uncertainty" in source:
        model.uncertain  # noqa: B018 - so that its faults are found on loading
    return model


def warned(model: Model) -> Model:
    """Issue each of a model's warnings, and return the model."""
    for warning in model.warnings:
        warnings.warn(warning, ModelWarning, stacklevel=3)
    return model


def warn_of_results_left_out(model: Model) -> None:
    """Warn if a phase that is reported or saved lacks entries of its mission's [[results]]."""
    if count := model.results_left_out:
        which = "1 entry of [[results]] is" if count == 1 else f"{count} entries of [[results]] are"
        doubt = f'{which} left out of this phase. To keep one, add phase = "NAME" to it.'
        warnings.warn(doubt, ModelWarning, stacklevel=3)


def with_values(model: Model, values: Mapping[str, object]) -> Model:
    """Return the model with other values, as `Model.set` does, but give no warning."""
    if not values:
        return model
    # A value for t turns the time into a parameter. A pattern such as * leaves it alone.
    has_time = model.definitions.t_is_time and "t" in values
    known = {**model.parameters, "t": None} if has_time else model.parameters
    settings = read_settings(values, model.scope, known, Faults(model.origin))
    source = copied(overridden(model.source, settings))
    if (numbers := numbers_alone(settings, model.parameters)) is None:
        return replace(_rebuilt(source, model), was_set=True)
    scope = replace(model.scope, defaults={**model.scope.defaults, **numbers})
    return replace(model, source=source, scope=scope, was_set=True)


def _warned_of_t(model: Model, parent: Model) -> Model:
    """Warn if t is a parameter in a measure over time, unless `parent` has said so already."""
    if not validation.warnings_about_t(parent.definitions, parent.parameters):
        for warning in validation.warnings_about_t(model.definitions, model.parameters):
            warning = located(warning, origin=model.origin, code=Code.LIKELY_SLIP)
            warnings.warn(warning, ModelWarning, stacklevel=3)
    return model


def _rebuilt(source: Table, parent: Model, phase: str = "") -> Model:
    """Build a model from another's changed source, keeping the descriptions that still apply."""
    model = build(describing_only(source, ()), parent.origin, parent.max_states)
    source = describing_only(source, _describable(model), phase)
    once_general = (*parent.once_general, *parent.general_clocks)
    model = replace(model, results_left_out=parent.results_left_out, was_set=parent.was_set)
    return replace(model, source=source, once_general=once_general)


def _describable(model: Model) -> list[str]:
    """Return the names that may have a description. A rule counts even if it never applies."""
    return list(dict.fromkeys([*_names(model), *mentioned_names(model.source, model.outlines)]))


def _names(model: Model) -> list[str]:
    scope = model.scope
    names = [*model.parameters, *scope.defined, *scope.clocks, *map(canonical, model.measures)]
    return [*names, "t"] if model.definitions.t_is_time else names
