"""The compact forms of a model's measures, with their shared parts named once."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

from rpgt.expressions import tree
from rpgt.expressions.names import canonical
from rpgt.expressions.tree import Expr, Name, Quantity
from rpgt.formulas.closed.form import Closed
from rpgt.formulas.compact.search import TERMS_ON_THE_WAY, is_small, shortened, within_reach
from rpgt.formulas.compact.shapes import BY_SHAPE, has_a_shape
from rpgt.formulas.step_form import StepForm
from rpgt.formulas.steps import Steps, size
from rpgt.formulas.transforms import Transforms
from rpgt.formulas.worked_form import WorkedForm
from rpgt.model.measures import TO_FAILURE
from rpgt.model.model import Model

_ORDERS, _FEW_STEPS = 10, 100
_INTEGRALS_A_SYMBOL = 2
_NAMED_MEAN = 2
"""The symbols that it is worth to have a distribution's mean named once."""


@dataclass(frozen=True)
class Shortener:
    """Finds the compact forms of a model's measures.

    `written_out` puts the distributions into steps: as they are, or `naming` their long parts.
    `by_rpgt` gives the closed forms that RPGT has. Given a `worked` form, no other is used.
    """

    usual: StepForm
    written_out: Callable[[Steps, Transforms], Steps]
    distributions: Transforms
    naming: Transforms
    by_rpgt: Callable[[Sequence[str], Transforms, int], Mapping[str, Closed]]
    worked: WorkedForm | None

    @property
    def _model(self) -> Model:
        return self.usual.model

    @cached_property
    def _forms(self) -> list[StepForm]:
        """The step forms to try first: the usual one, and one by the diagram's shape."""
        if not any(has_a_shape(self.usual.kernels(d.phase)) for d in self._model.diagrams):
            return [self.usual]
        return [self.usual, StepForm(self._model, self.usual.zero, solver=BY_SHAPE)]

    @cached_property
    def _other_forms(self) -> list[StepForm]:
        return [StepForm(self._model, self.usual.zero, order=k) for k in range(1, _ORDERS)]

    def within_reach(self, names: Sequence[str], most: float) -> list[str]:
        """Return the measures that might be shortened to `most` symbols."""
        names = [name for name in names if self._integral_count(name) <= _INTEGRALS_A_SYMBOL * most]
        if not names:
            return []
        ways = (self.written_out(f.of_measures(names), self.distributions) for f in self._forms)
        return list(compress(names, within_reach(min(ways, key=size), most)))

    def _integral_count(self, name: str) -> int:
        """Count the integrals that a measure needs. Writing them out comes first, and is slow."""
        quantities = self._model.definitions.quantities([name])
        return max(map(self._integrals_of, quantities), default=0)

    def _integrals_of(self, quantity: Quantity) -> int:
        diagram = self._model.diagram(quantity.phase)
        if not diagram.clocks:
            return 0
        kernels = self.usual.kernels(quantity.phase)
        if quantity.kind in TO_FAILURE:
            return kernels.stopped_chain.integrals if diagram.failed else 0
        reward = self._model.definitions.reward(quantity)
        weights = {reward.states.get(k, tree.ZERO) for k in range(len(diagram.states))}
        return kernels.chain.integrals if reward.transitions or len(weights) > 1 else 0

    def shortest(self, names: Sequence[str]) -> tuple[Steps, set[str]]:
        """Return the shortest steps found, and the measures in them that come from RPGT.

        The steps define the shared parts, and then each measure by its name.
        """
        plain = self._shortened(names, self.distributions)
        if not any(self._model.scope.clocks[c].arguments for c in self._model.running_clocks):
            return plain
        named = self._shortened(names, self.naming)
        return named if size(named[0]) <= size(plain[0]) + _NAMED_MEAN else plain

    def _shortened(self, names: Sequence[str], distributions: Transforms) -> tuple[Steps, set[str]]:
        """Shorten the measures. One that is made of others, such as a profit, stays so."""
        model, measures = self._model, self._model.definitions
        needed = measures.needed(names)
        solved = [name for name in needed if _has_quantity(measures.definitions[name])]
        symbols = {Name(name) for name in needed}

        def steps_of(form: StepForm | WorkedForm) -> Steps:
            steps = self.written_out(form.of_measures(solved), distributions)
            known = {symbol: expr for symbol, expr in steps.definitions if symbol not in symbols}
            return Steps.leading_to(steps.results, known)

        ways = [steps_of(self.worked)] if self.worked else list(map(steps_of, self._forms))
        if not self.worked and is_small(ways[0], _FEW_STEPS):
            ways += map(steps_of, self._other_forms)
        taken = [*model.parameters, *model.constants, *map(canonical, model.measures)]
        closed = list(map(self.by_rpgt(solved, distributions, TERMS_ON_THE_WAY).get, solved))
        found, from_closed = shortened(
            *ways, taken=taken, values=model.parameters, whole=distributions.named, closed=closed
        )
        eliminated = {n for k, n in enumerate(solved) if not (closed[k] and k in from_closed)}
        by_rpgt = {n for n in names if self.worked or eliminated.isdisjoint(measures.needed([n]))}
        known: dict[Expr, Expr] = {
            Name(n): self.written_out(self.usual.of_measures([n]), distributions).results[0]
            for n in needed
            if n not in solved
        }
        known |= found.definitions
        known |= zip(map(Name, solved), found.results, strict=True)
        known |= distributions.means.items()
        order = (
            *(mean for mean in distributions.means if mean in found.inputs),
            *(symbol for symbol, _ in found.definitions),
            *(Name(n) for n in model.measures if n in needed),
        )
        return Steps(Steps.leading_to(order, known).definitions, tuple(map(Name, names))), by_rpgt


def _has_quantity(definition: Expr) -> bool:
    return any(isinstance(node, Quantity) for node in tree.walk(definition))
