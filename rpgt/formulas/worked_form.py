"""Putting a model's rates into RPGT's working: steps through its p's, μ's, loop factors and V's."""

from collections.abc import Mapping, Sequence

from rpgt import limits
from rpgt.errors import LimitError, ModelError
from rpgt.expressions import tree
from rpgt.expressions.tree import INFINITY, ONE, Add, Expr, Mark, Mul, Name, Num, Pow, Quantity
from rpgt.formulas.fingerprint import fingerprint
from rpgt.formulas.step_form import StepForm, measure_steps
from rpgt.formulas.steps import Builder, Steps, over
from rpgt.technique.embedded_chain import Embedded
from rpgt.technique.measures import formula_of, require_working
from rpgt.technique.working import Working


class WorkedForm:
    """The steps to a model's measures by RPGT, as `StepForm` has them by state elimination.

    `bases` are the base states that the user chose, by phase. With `only_few`, it declines a
    diagram whose paths and circuits would make it much slower than elimination.
    """

    def __init__(self, step_form: StepForm, bases: Mapping[str, object], *, only_few: bool) -> None:
        self._step_form, self._bases, self._only_few = step_form, bases, only_few
        self._measures, self._builder = step_form.model.definitions, Builder("#rpgt")
        self._workings: dict[str, Working] = {}
        self._substitutions: dict[Embedded, _Substitution] = {}
        self._known: dict[Quantity, Expr] = {}
        self._objections: dict[tuple[str, tree.Kind], str] = {}

    def _working(self, phase: str) -> Working:
        if phase not in self._workings:
            kernels = self._step_form.kernels(phase)
            if self._only_few and len(kernels.diagram.states) > limits.FEW_STATES:
                raise LimitError(f"the diagram has more than {limits.FEW_STATES} states.")
            most = limits.FEW_CIRCUITS if self._only_few else limits.CIRCUITS
            self._workings[phase] = Working(kernels, self._bases.get(phase), most)
        return self._workings[phase]

    def objection(self, quantity: Quantity) -> str:
        """Return why RPGT does not give a quantity, or nothing if it does."""
        # Quantities of one kind rest on the same paths and circuits, which are counted only once.
        if (key := (quantity.phase, quantity.kind)) not in self._objections:
            try:
                self.quantity(quantity)
            except (LimitError, ModelError) as error:  # the latter, if the base state is unfit
                self._objections[key] = str(error)
        return self._objections.get(key, "")

    def quantity(self, quantity: Quantity) -> Expr:
        """Return the last step to a quantity. Raise `LimitError` if RPGT does not give it."""
        if quantity not in self._known:
            require_working(quantity)
            working = self._working(quantity.phase)
            formula = formula_of(quantity, working, self._measures)
            chain = working.failure_free if quantity.kind == tree.Kind.MTSF else working.whole
            if chain not in self._substitutions:
                self._substitutions[chain] = _Substitution(working, chain, self._builder)
            put_in = self._substitutions[chain]
            self._known[quantity] = formula if formula == INFINITY else put_in(formula)
        return self._known[quantity]

    def of_quantities(self, quantities: Sequence[Quantity]) -> Steps:
        """Return the steps to these quantities."""
        return Steps.leading_to(list(map(self.quantity, quantities)), self._builder.definitions)

    def of_measures(self, names: Sequence[str]) -> Steps:
        """Return the steps to these measures."""
        return measure_steps(self._measures, names, self.quantity, self._builder)


class _Substitution:
    """Replaces each symbol of one embedded chain's working by a step that defines it."""

    def __init__(self, working: Working, chain: Embedded, builder: Builder) -> None:
        self._working, self._chain, self._builder = working, chain, builder
        self._definitions: dict[Expr, Expr] = {}
        self._steps: dict[Expr, Expr] = {}
        # 1 − L takes it that Σⱼ pᵢⱼ = 1, which the algebra cannot see in integrals with no formula.
        # So the integrals of each state are divided by that sum.
        for state, row in chain.kernel.rows.items():
            if state in chain.kernel.chain.periods:
                total = builder.total(list(row.weights.values()))
                integrals = (*row.times.values(), *row.firings.values())
                self._steps |= {mark: builder.name(over(mark, total)) for mark in integrals}

    def __call__(self, expr: Expr) -> Expr:
        """Nothing is gathered or folded, which would take longer than all the algebra."""
        if type(expr) is Mul:
            factors = map(self, expr.factors)
            return tree.product_of([factor for factor in factors if factor is not ONE])
        if type(expr) in (Name, Num):
            return expr
        if (step := self._steps.get(expr)) is None:
            step = self._steps[expr] = self._builder.name(self._written(expr))
        return step

    def _written(self, expr: Expr) -> Expr:
        if type(expr) is Mark:
            if expr not in self._definitions:
                self._definitions = self._working.definitions(self._chain)
            return self(self._definitions[expr])
        if type(expr) is Add:
            return Add(tuple(map(self, expr.terms)))
        if type(expr) is Pow and not tree.is_irrational(expr):
            return Pow(self(expr.base), expr.exponent)
        return expr


def equal(one: Steps, other: Steps) -> list[bool | None]:
    """Tell whether each result is the same function in both, by an exact test modulo a large prime.

    It is None where the test cannot tell: the steps divide by zero, or they differ and hold roots
    or functions. The test does not know that x^(3/2) is x·√x.
    """
    values = []
    for steps in (one, other):
        infinite = [result == INFINITY for result in steps.results]
        finite = tuple(ONE if result == INFINITY else result for result in steps.results)
        if (residues := fingerprint(Steps(steps.definitions, finite))) is None:
            return [None] * len(finite)
        values.append(zip(residues, infinite, strict=True))
    nodes = (node for expr in one.expressions + other.expressions for node in tree.walk(expr))
    same = [a == b for a, b in zip(*values, strict=True)]
    unsure = not all(same) and any(map(tree.is_irrational, nodes))
    return [None if unsure and not each else each for each in same]
