"""What a report says of a plant's parts: their shapes, and each subsystem's own measures."""

import math
import warnings
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import networkx as nx

from rpgt.check import Check
from rpgt.errors import LimitError, ModelWarning
from rpgt.expressions.evaluation import to_float, to_fraction
from rpgt.expressions.tree import Kind, Quantity
from rpgt.formulas.product_form import PlantParts
from rpgt.model.chain import Chain
from rpgt.model.grouping import grouped
from rpgt.model.model import Model
from rpgt.model.part_models import part_model
from rpgt.model.point import Point
from rpgt.studies.solve import Solution, solve

STEADY = ("mtbf", "mttr", "availability")


class PartShape(NamedTuple):
    """The numbers of the parts that have one shape, and the name and model of the first."""

    indices: Sequence[str]
    name: str
    model: Model


def shapes_of(parts: PlantParts) -> list[PartShape]:
    """Return the shapes of the parts that a plant's steady state is made of."""

    def shape(index: str) -> Model:
        return part_model(parts.model, part := parts.parts[index], parts.atoms_of(part)).model

    alike = grouped(parts.steady, shape).values()
    return [PartShape(i, parts.name(i[0]), parts.model_of(parts.parts[i[0]])) for i in alike]


class Alone:
    """Solves each subsystem of a plant as if it stood alone, and keeps the `check` of it all."""

    def __init__(self, parts: PlantParts) -> None:
        in_series, self.check = parts.decomposition.subsystems, Check()
        each = in_series if len(in_series) > 1 else parts.decomposition.parts
        self.models = {parts.name_of(part): parts.model_of(part) for part in each}
        self.steady = {name: self._solved(own, STEADY) for name, own in self.models.items()}

    def _solved(self, model: Model, names: Sequence[str], *time: float) -> Solution | None:
        try:
            found = solve(model, measures=list(names), time=list(time) or None)
        except LimitError:
            return None
        self.check |= found.check
        return found

    def typical(self, measure: str) -> list[float]:
        """Return the finite values of one of the `STEADY` measures, in rising order."""
        values = (to_float(each.measures[measure]) for each in self.steady.values() if each)
        return sorted(value for value in values if 0 < value < math.inf)

    def _at(self, model: Model | None, measure: str, time: float) -> float | None:
        found = self._solved(model, [measure], time) if model else None
        return found.transient.measures[measure].item() if found and found.transient else None

    def reliability(self, name: str, time: float) -> float | None:
        """Return a subsystem's probability of no failure by a time, if that can be found."""
        model = self.models[name]
        parts = model.decomposition
        is_quick = model.is_listed or (parts and not parts.objection(Quantity(Kind.RELIABILITY)))
        return self._at(model if is_quick else None, "reliability", time)

    def maintainability(self, name: str, time: float) -> float | None:
        """Return the probability that a subsystem works again within a time of its failure."""
        solved = self.steady[name]
        shares = _failures(solved) if solved and solved.model.is_listed and solved.states else {}
        return self._at(
            _restoration(self.models[name], shares) if shares else None, "unreliability", time
        )


def _failures(solved: Solution) -> dict[str, Fraction]:
    """Return the share of failures that go into each state, unless a clock then has an age."""
    diagram, point = solved.model.diagram(), Point(solved.model)
    failed, chain = diagram.failed, Chain(diagram, point.zero)
    ways = [
        m for k in chain.reachable for m in chain.exits[k] if m.target in failed and k not in failed
    ]
    if any(map(chain.kept, ways)) or (diagram.resumed and ways):
        return {}
    into = grouped(ways, lambda each: diagram.names[each.target])
    if len(into) == 1 or any(each.clock for each in ways):
        return dict.fromkeys(into, Fraction(1)) if len(into) == 1 else {}
    before = [to_fraction(p) for p in solved.states.values()]
    flows = {
        n: sum(before[m.source] * to_fraction(point(m.rate)) for m in own)
        for n, own in into.items()
    }
    total = sum(flows.values())
    return {name: Fraction(flow, total) for name, flow in flows.items() if flow}


def _restoration(model: Model, shares: Mapping[str, Fraction]) -> Model:
    """Return a model that starts as this one fails, and whose failure is this one's return."""
    graph = nx.MultiDiGraph(model.graph) if model.graph.is_multigraph() else nx.DiGraph(model.graph)
    for _, state in graph.nodes(data=True):
        state.update(status="up" if state["status"] == "failed" else "failed")
        state.pop("fuzziness", None)
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        return Model.from_networkx(graph, initial={name: str(p) for name, p in shares.items()})
