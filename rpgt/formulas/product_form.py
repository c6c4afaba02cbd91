"""The steps to the quantities of a plant, from those of its parts.

Independent parts are combined by the decision diagram. Under freeze the availability is
1/(1 + Σ Uᵢ/Aᵢ): see Barlow and Proschan, "Statistical theory of reliability and life testing",
1975, chapter 7.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from rpgt import limits
from rpgt.errors import LimitError
from rpgt.expressions import tree
from rpgt.expressions.tree import ONE, ZERO, Call, Expr, Kind, Mark, Name, Quantity
from rpgt.formulas.elimination import TooManyStepsError, require_few_states
from rpgt.formulas.step_form import Eliminations, StepForm, StepForms
from rpgt.formulas.steps import Builder
from rpgt.model.calendars import keeps_calendar
from rpgt.model.chain import Chain, Integral
from rpgt.model.conditions import reader
from rpgt.model.diagram import Diagram
from rpgt.model.grouping import grouped
from rpgt.model.model import Model
from rpgt.model.part_models import own_model
from rpgt.model.plant.decision_diagram import DecisionDiagram, decision_diagram, outcomes
from rpgt.model.plant.description import Plant
from rpgt.model.plant.gates import Variables
from rpgt.model.plant.parts import Atom, Decomposition, Part, Route, Term
from rpgt.model.plant.tally import Tally
from rpgt.model.rewards import Reward

STEADY = frozenset({Kind.REWARD, Kind.LIMIT})
States = frozenset[int]


class Share(NamedTuple):
    """A part's probability of being in some states, or its frequency of going from them `into`."""

    part: str
    states: States
    into: States | None = None
    units: tuple[str, ...] = ()
    """If any are named, only the transitions that they set off are counted."""

    def reward(self, diagram: Diagram) -> Reward:
        """Return the reward in the part's diagram, whose mean this is."""
        if self.into is None:
            return Reward(dict.fromkeys(sorted(self.states), ONE))
        ways = (m for m in diagram.transitions if m.source in self.states and m.target in self.into)
        return Reward(transitions=[m for m in ways if m.unit in self.units or not self.units])


class Classes(NamedTuple):
    """The states of a part, grouped by the `values` that some of its atoms have there."""

    part: str
    values: list[dict[str, int]]
    states: list[States]


class PlantParts:
    """The parts of a plant, numbered from 1, each with its model in the user's own names.

    The copies of a unit share a number. Subsystems that are no part are numbered after the parts.
    """

    def __init__(self, model: Model, decomposition: Decomposition) -> None:
        self.model, self.decomposition = model, decomposition
        self.independent = decomposition.plant.while_failed == "continue"
        self.parts: dict[str, Part] = {}
        self._indices: dict[tuple[tuple[int, ...], bool], str] = {}
        self._models: dict[tuple[str, bool], Model] = {}
        in_works = decomposition.atoms_in(decomposition.works).items()
        self._atoms = {decomposition.parts[k].units: atoms for k, atoms in in_works}
        self._classes: dict[int, tuple[Expr, list[Classes]]] = {}
        steady = decomposition.parts if self.independent else decomposition.subsystems
        self.steady = list(dict.fromkeys(map(self.index, steady)))
        """The numbers of the parts from which the steady state is made."""

    def index(self, part: Part) -> str:
        """Return the number of a part or of a subsystem."""
        index = self._indices.setdefault((part.units, bool(part.copy)), str(len(self._indices) + 1))
        self.parts.setdefault(index, part)
        return index

    def name(self, index: str) -> str:
        """Return the name of the part that has this number."""
        return self.name_of(self.parts[index])

    def name_of(self, part: Part) -> str:
        """Return the name of a part, which the copies of a unit share."""
        first = self.decomposition.plant.units[part.units[0]]
        return f"each {first.name}" if part.copy else part.name

    def atoms_of(self, part: Part) -> Sequence[Atom]:
        """Return the atoms by which a part enters the system's `works`. A subsystem needs none."""
        return self._atoms.get(part.units, ()) if part.works is None else ()

    def model_of(self, part: Part) -> Model:
        """Return the model of a part or of a subsystem, standing alone."""
        if (key := (self.index(part), part.works is None)) not in self._models:
            self._models[key] = own_model(self.model, part, self.atoms_of(part))
        return self._models[key]

    def diagram(self, index: str) -> Diagram:
        """Return the diagram of the part that has this number."""
        if not (model := self.model_of(self.parts[index])).is_listed:
            raise TooManyStepsError
        return model.diagram()

    @cached_property
    def side_by_side(self) -> Model:
        """The plant's model with each part's diagram as a phase, and the whole one if it is listed.

        So the parts are eliminated, integrated and evaluated on arrays as any diagrams are.
        """
        model, diagrams = self.model, list(self.model.diagrams if self.model.is_listed else ())
        copies = dict(model.scope.copies)
        for index in self.steady:
            diagrams.append(replace(self.diagram(index), phase=index, decomposition=None))
            copies |= self.model_of(self.parts[index]).scope.copies
        definitions = replace(model.definitions, diagrams={d.phase: d for d in diagrams})
        scope = model.scope.with_copies(copies)
        return replace(model, scope=scope, diagrams=tuple(diagrams), definitions=definitions)

    def classes(self, condition: Expr) -> list[Classes]:
        """Return the classes of each part that a condition speaks of."""
        if id(condition) not in self._classes:
            atoms = self.decomposition.atoms_in(condition).items()
            self._classes[id(condition)] = condition, [self._classified(*each) for each in atoms]
        return self._classes[id(condition)][1]

    def _classified(self, position: int, atoms: Sequence[Atom]) -> Classes:
        diagram = self.diagram(index := self.index(self.decomposition.parts[position]))
        assert diagram.plant
        tally = Tally(diagram.plant)
        readers = [reader(tally.translated(atom.condition), tally.variables) for atom in atoms]
        values = [tuple(int(read(state.values)) for read in readers) for state in diagram.states]
        groups = grouped(range(len(values)), values.__getitem__)
        named = [dict(zip((atom.name for atom in atoms), each, strict=True)) for each in groups]
        return Classes(index, named, list(map(frozenset, groups.values())))

    def calendars(self, zero: Collection[Expr], *fixed: str) -> int:
        """Count the parts whose probabilities may repeat for ever, if these clocks are fixed."""
        both = self.side_by_side
        every = self.decomposition.parts if self.independent else self.decomposition.subsystems
        diagrams = (both.diagram(self.index(part)) for part in every)
        frozen = bool(self.decomposition.plant.subsystems)
        return sum(keeps_calendar(d, both.scope.clocks, zero, fixed, frozen) for d in diagrams)

    def obstacle(self, zero: Collection[Expr]) -> str:
        """Say what keeps the parts from giving formulas of the steady state, if anything does."""
        for index in self.steady:
            chain = Chain(self.side_by_side.diagram(index), zero)
            if chain.overlap:
                return f"the clocks of {self.parts[index].name} overlap."
        if self.calendars(zero, "deterministic") > 1:
            return "several parts keep a calendar, so their means over time do not multiply."
        return ""


class Structure:
    """Writes a plant's quantities in the shares of its parts, with no subtraction."""

    most_nodes = limits.STEP_OPERATIONS // 3

    def __init__(self, parts: PlantParts, form: StepForm, builder: Builder) -> None:
        self.parts, self.form, self.builder = parts, form, builder
        self.decomposition, self.arithmetic = parts.decomposition, _Naming(builder)
        self._diagrams: dict[int, tuple[Expr, DecisionDiagram]] = {}

    def share(self, share: Share) -> Expr:
        """Return the step to a share of one part."""
        reward = share.reward(self.parts.diagram(share.part))
        return self.builder.name(self.form.steady_state(share.part, reward))

    def ratio(self, above: Share, below: Share) -> Expr:
        """Return the step to one share of a part over another."""
        return self.builder.name(self.share(above) / self.share(below))

    def quantity(self, quantity: Quantity) -> Expr:
        """Return the last step to a steady-state quantity."""
        assert quantity.of is not None
        if self.decomposition.route(quantity) == Route.FREEZE:
            return self._frozen(quantity.of)
        return tree.add(map(self._term, self.decomposition.terms(quantity.of)))

    def _term(self, term: Term) -> Expr:
        if term.counted:
            return term.weight * self.frequency(term.condition, tuple(term.units))
        if not self.decomposition.atoms_in(term.weight):
            return term.weight * self.probability(term.condition, truth=True)
        amount = Call("if", (term.condition, term.weight, ZERO))
        found = outcomes(amount, [each.values for each in self.parts.classes(amount)])
        weights = self.weights(amount)
        return tree.add(
            value * diagram.probabilities(weights, self.arithmetic)[0]
            for value, diagram in found.items()
        )

    def decided(self, condition: Expr) -> DecisionDiagram:
        """Return the decision diagram of a condition, over the `classes` of its parts."""
        if id(condition) not in self._diagrams:
            variables = [each.values for each in self.parts.classes(condition)]
            self._diagrams[id(condition)] = condition, self.within_limit(condition, variables)
        return self._diagrams[id(condition)][1]

    def within_limit(self, condition: Expr, variables: Variables) -> DecisionDiagram:
        """Return a decision diagram, unless it is too large to be written as a formula."""
        if (diagram := decision_diagram(condition, variables)).size > self.most_nodes:
            raise TooManyStepsError
        return diagram

    def weights(self, condition: Expr) -> list[list[Expr]]:
        """Return the probability of each class of each part in a condition."""
        classes = self.parts.classes(condition)
        return [[self.share(Share(i, each)) for each in states] for i, _, states in classes]

    def probability(self, condition: Expr, truth: bool) -> Expr:
        """Return the probability that a condition has this truth value."""
        diagram = self.decided(condition)
        return diagram.probabilities(self.weights(condition), self.arithmetic)[not truth]

    def frequency(self, condition: Expr, units: tuple[str, ...] = ()) -> Expr:
        """Return how often a condition becomes true: when a part changes while it is critical."""
        critical = self.decided(condition).criticalities(self.weights(condition), self.arithmetic)
        return self.arithmetic.sum(self.crossings(condition, critical, units))

    def crossings(
        self,
        condition: Expr,
        critical: Sequence[Mapping[tuple[int, int], Expr]],
        units: tuple[str, ...],
    ) -> list[Expr]:
        """Return how often each change of a part makes a condition true."""
        return [
            self.share(Share(index, states[false], states[true], units)) * probability
            for (index, _, states), pairs in zip(
                self.parts.classes(condition), critical, strict=False
            )
            for (true, false), probability in pairs.items()
        ]

    def _subsystems(self) -> Iterator[tuple[Share, Share]]:
        """Yield the working and the failed states of each subsystem."""
        for index in self.parts.steady:
            kernel = self.form.kernels(index).whole
            failed = kernel.chain.diagram.failed
            working = frozenset(range(len(kernel.chain.diagram.states))) - failed
            up = Share(index, working)
            if len(kernel.closed_classes) > 1 or Structure.share(self, up) == ZERO:
                raise LimitError(f"{self.parts.parts[index].name} can stop for good.")
            yield up, Share(index, failed)

    def _frozen(self, of: Expr) -> Expr:
        pairs = list(self._subsystems())
        if of == Name("failure_frequency"):
            above = tree.add(self.ratio(up._replace(into=down.states), up) for up, down in pairs)
        elif of in (Name("availability"), Name("unfailed_fraction")):
            above = ONE
        else:
            above = tree.add(self.ratio(down, up) for up, down in pairs)
        return above / (1 + tree.add(self.ratio(down, up) for up, down in pairs))


class _Naming:
    """An `Arithmetic` of sums and products that gives each sum a name, and drops zeros and ones."""

    def __init__(self, builder: Builder) -> None:
        self._builder = builder

    def number(self, value: Fraction) -> Expr:
        return tree.number(value)

    def sum(self, terms: Sequence[Expr]) -> Expr:
        return self._builder.total([term for term in terms if term != ZERO])

    def product(self, factors: Sequence[Expr]) -> Expr:
        if ZERO in factors:
            return ZERO
        return tree.product_of([self._builder.name(each) for each in factors if each != ONE])

    def power(self, base: Expr, exponent: Expr) -> Expr:
        return base**exponent

    def call(self, function: str, arguments: Sequence[Expr]) -> Expr:
        return tree.call(function, *arguments)


class ProductForm(StepForm):
    """The steps to a plant's quantities: by its parts where they give them, or else as a whole."""

    def __init__(
        self, parts: PlantParts, zero: Collection[Expr], vanishing: Collection[Mark] = ()
    ) -> None:
        super().__init__(parts.side_by_side, zero, vanishing)
        self.parts, self._structure = parts, Structure(parts, self, self.builder)
        self._objections: dict[Quantity, str] = {}

    @cached_property
    def _obstacle(self) -> str:
        obstacle = self.parts.obstacle(self.zero)
        try:
            if not obstacle and not self.parts.independent:
                self._structure.quantity(Quantity(Kind.LIMIT, of=Name("availability")))
        except LimitError as error:
            return str(error)
        return obstacle

    def objection(self, quantity: Quantity) -> str:
        """Say why the parts give no formula of a quantity, or nothing if they do."""
        if quantity not in self._objections:
            found = self.parts.decomposition.objection(quantity)
            if not found and quantity.kind in STEADY:
                found = self._obstacle
            elif not found and quantity.kind not in (Kind.RELIABILITY, Kind.UNRELIABILITY):
                found = "its parts give it only as a numerical integral."
            self._objections[quantity] = found
        return self._objections[quantity]

    def is_by_parts(self, quantity: Quantity) -> bool:
        return quantity.kind in STEADY and not self.objection(quantity)

    def _goes_by_parts(self, quantity: Quantity) -> bool:
        """Tell whether the parts give a quantity, and refuse it if no whole diagram does either."""
        if not (found := self.is_by_parts(quantity)) and not self.parts.model.is_listed:
            why = self.objection(quantity) or "it depends on time."
            raise LimitError(f"the plant has too many states for a formula, and {why}")
        return found

    def integrals(self, quantities: Iterable[Quantity]) -> dict[Mark, Integral]:
        by_parts = [Quantity(Kind.REWARD, index) for index in self.parts.steady]
        each = (by_parts if self._goes_by_parts(q) else [q] for q in quantities)
        return super().integrals([quantity for some in each for quantity in some])

    def quantity(self, quantity: Quantity) -> Expr:
        if quantity not in self._known and self._goes_by_parts(quantity):
            self._known[quantity] = self._structure.quantity(quantity)
        return super().quantity(quantity)

    def _of(self, phase: str) -> Eliminations:
        if not phase and not self.parts.model.is_listed:
            raise TooManyStepsError
        return super()._of(phase)


class ProductForms(StepForms):
    """The step forms of a plant that falls into parts. Its `model` has them side by side."""

    def __init__(self, parts: PlantParts) -> None:
        super().__init__(parts.side_by_side)
        self.parts = parts
        self._products: dict[object, ProductForm] = {}

    def without(
        self, zero: frozenset[Expr] = frozenset(), vanishing: frozenset[Mark] = frozenset()
    ) -> ProductForm:
        if (zero, vanishing) not in self._products:
            self._products[zero, vanishing] = ProductForm(self.parts, zero, vanishing)
        return self._products[zero, vanishing]


def product_forms(model: Model) -> ProductForms | None:
    """Return the step forms by parts, or None unless the model is a plant that has parts."""
    decomposition = model.decomposition if type(model) is Model else None
    if decomposition is None or all(map(decomposition.objection, _USUAL)):
        return None
    if not model.is_listed and _has_few_states(model, decomposition.plant):
        return None
    try:
        forms = ProductForms(PlantParts(model, decomposition))
        require_few_states(*(forms.model.diagram(index) for index in forms.parts.steady))
    except LimitError:
        return None
    return forms


def _has_few_states(model: Model, plant: Plant) -> bool:
    """Tell whether a plant is unlisted only for its many units, as a long line in series is."""
    if plant.while_failed != "suspend" or len(plant.units) <= limits.LISTED_UNITS:
        return False
    return model.can_be_listed and len(model.states) <= limits.STEP_STATES


_USUAL = Quantity(Kind.LIMIT, of=Name("failed_fraction")), Quantity(Kind.RELIABILITY)


def is_small(model: Model) -> bool:
    """Tell whether a model's whole diagram is so small that it gives its formulas with ease."""
    if not model.is_listed or len(model.states) > limits.FEW_STATES:
        return False
    return not Chain(model.diagram()).overlap
