"""The formulas that the page in the browser shows: few and short, since they follow every edit."""

from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

import networkx as nx

from rpgt.evaluation import StagedModel
from rpgt.evaluation.checked_forms import CheckedForms, checked_forms
from rpgt.expressions import tree
from rpgt.expressions.evaluation import is_undefined
from rpgt.expressions.tree import Call, Expr, Mark, Name
from rpgt.formulas.claims import MEASURE, Claim
from rpgt.formulas.kernel_table import short_forms
from rpgt.formulas.steps import Steps
from rpgt.model.measures import TO_FAILURE
from rpgt.model.model import Model
from rpgt.model.point import Point
from rpgt.studies.formula_sheet import Brevity, Equality, FormulaSheet
from rpgt.studies.special_case import formula_notes, special_case
from rpgt.technique.circuits import Walk
from rpgt.technique.embedded_chain import Embedded
from rpgt.technique.path_probabilities import Excursion

BREVITY = Brevity(terms=60, steps=0)
_MOST_TERMS, _SHORT_TERMS, _MOST_STATES = 2_000, 12, 64


class ShortFormulas(NamedTuple):
    """Some measures, and the definitions of them and of their named parts."""

    measures: tuple[Name, ...]
    definitions: dict[Expr, Expr]

    def with_its_parts(self, measure: Name) -> list[Equality]:
        """Return a measure's formula, followed by every definition that it needs."""
        formula = self.definitions[measure]
        return [(measure, formula), *Steps.leading_to([formula], self.definitions).definitions]


class WalkGroup(NamedTuple):
    """The circuits of one level, or the paths from one state."""

    title: str
    level: str
    chain: Embedded
    walks: Sequence[Walk]


class ShownWalk(NamedTuple):
    """A circuit or a path in words, the states that it passes, and its probability."""

    text: str
    states: list[str]
    probability: Expr
    in_rates: Expr | None
    value: float | None


def usual_names(model: Model) -> list[str]:
    """Return the headline measures that do not depend on time."""
    return list(filter(model.definitions.is_timeless, model.definitions.headline()))


def is_hopeless(model: Model, name: str) -> bool:
    """Return whether a measure has too many states for a short formula to be worth trying."""
    if not model.is_listed and (parts := model.decomposition):
        return any(map(parts.objection, model.definitions.quantities([name])))
    sizes = (
        len(diagram.states) - (len(diagram.failed) if quantity.kind in TO_FAILURE else 0)
        for quantity in model.definitions.quantities([name])
        for diagram in [model.diagram(quantity.phase)]
    )
    return max(sizes, default=0) > _MOST_STATES


class LiveSheet(FormulaSheet):
    """The checked formulas of a model's usual measures, and its circuits and paths."""

    def __init__(self, model: Model) -> None:
        super().__init__(checked_forms(model, max_terms=_MOST_TERMS, measures=usual_names(model)))

    def all_hold(self) -> bool:
        """Return whether every formula so far was checked, and holds at the model's own values."""
        return not (self.forms.checker.failing or self.forms.checker.unchecked)

    def confirms(self, found: ShortFormulas) -> bool:
        """Return whether formulas that were derived at other values hold at these too."""
        steps = Steps(tuple(found.definitions.items()), found.measures)
        self.forms.confirm([Claim(MEASURE, name) for name in found.measures], steps)
        return self.all_hold()

    def notes(self) -> list[str]:
        """Return notes on where the formulas so far fail, and on what they assume."""
        return [*formula_notes(self.forms), *self.assumptions()]

    def short_formulas(self, names: Sequence[str]) -> ShortFormulas:
        """Return the compact forms of those of the measures that are short enough."""
        # Clocks in stages make more states than the user's model has.
        return _compact(self.forms, [name for name in names if not is_hopeless(self.model, name)])

    def special_formulas(self) -> tuple[dict[str, Expr], ShortFormulas] | None:
        """Where the general formulas fail, return the model's own case and those that hold."""
        if (case := special_case(self.forms)) is None:
            return None
        found = _compact(case.forms, case.steady_state)
        return None if case.forms.checker.failing else (case.settings, found)

    def walk_groups(self, phase: str) -> Iterator[WalkGroup]:
        """Yield the circuits through the base state by level, and then the paths."""
        working = self.forms.working(phase)
        names = working.diagram.names
        for level, circuits in working.circuits.classified(working.base).items():
            yield WalkGroup(f"{level.capitalize()} circuits", level, working.whole, circuits)
        for cycle in () if working.overlap else working.cycles:
            title = f"Paths from the base state {names[cycle.root]}"
            yield WalkGroup(title, "path", working.whole, _paths(cycle))
        for life in working.lives:
            title = f"Failure-free paths from the initial state {names[life.root]}"
            yield WalkGroup(title, "failure-free", working.failure_free, _paths(life))

    def shortest(self, group: WalkGroup, most: int) -> Iterator[ShownWalk]:
        """Yield the `most` shortest circuits or paths of a group."""
        chain, shown = group.chain, sorted(group.walks, key=len)[:most]
        steps = dict.fromkeys(step for walk in shown for step in pairwise(walk))
        marks: list[Expr] = [mark for step in steps for mark in chain.ways[step]]
        short = short_forms(self.forms, marks, chain.definitions, _SHORT_TERMS)
        closed, names = dict(zip(marks, short, strict=True)), chain.diagram.names
        for walk in shown:
            states, words = [walk[0]], [names[walk[0]]]
            for source, target in pairwise(walk):
                passed = _passed(chain, source, target)
                states += [*passed, target]
                words += [*(f"({names[k]})" for k in passed), names[target]]
            p = tree.product_of([chain.p(*step) for step in pairwise(walk)])
            is_short = all(closed[n] is not None for n in tree.walk(p) if isinstance(n, Mark))
            in_rates = tree.rewrite(p, closed.get) if is_short else None
            drawn = self.users_states(chain.diagram.phase, states)
            yield ShownWalk(" → ".join(words), drawn, p, in_rates, self._value(in_rates))

    def users_states(self, phase: str, states: Sequence[int]) -> list[str]:
        """Return the user's names of these states. A clock's stages are all one state there."""
        if isinstance(self.model, StagedModel):
            own = {k: node.state for node, k in self.model.staged[phase].nodes.items()}
            states = [state for state, _ in groupby(own[k] for k in states)]
        return [self.users_model.diagram(phase).names[k] for k in states]

    def _value(self, expr: Expr | None) -> float | None:
        """Return a value that rests only on parameters, at whose values the p's were checked."""
        if expr is None or self.forms.checker.own_site is None or self.forms.checker.failing:
            return None
        nodes = list(tree.walk(expr))
        functions = {node.function for node in nodes if isinstance(node, Call)}
        if functions & tree.OF_DISTRIBUTIONS or any(isinstance(node, Mark) for node in nodes):
            return None
        values = [self.model.parameters.get(node.name) for node in nodes if isinstance(node, Name)]
        if not values or None in values:
            return None
        return None if is_undefined(value := Point(self.model)(expr)) else float(value)


def _compact(forms: CheckedForms, names: Sequence[str]) -> ShortFormulas:
    found = FormulaSheet(forms).in_brief(names, BREVITY)
    own = {name: expr for name, _, expr in found.compact if expr is not None}
    measures, known = tuple(n for n in own if isinstance(n, Name)), dict(found.parts) | own
    known |= found.by_parts.in_full if found.by_parts else {}
    return ShortFormulas(measures, dict(Steps.leading_to(list(known), known).definitions))


def _paths(excursion: Excursion) -> list[Walk]:
    return [path for visits in excursion.visits.values() for path in visits.paths if path[1:]]


def _passed(chain: Embedded, source: int, target: int) -> list[int]:
    """Return the states between two regenerations, on one of the shortest ways."""
    lasts = {each.source for way in chain.ways[source, target].values() for each in way}
    if source in lasts:
        return []
    inner = nx.DiGraph([each[:2] for each in chain.kernel.chain.periods[source].inner])
    ways: dict[int, list[int]] = nx.single_source_shortest_path(inner, source)
    return min((ways[last] for last in sorted(lasts)), key=len)[1:]
