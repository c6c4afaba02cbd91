"""The three forms of a model's measures, in our own expressions, each made when asked for."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from rpgt import limits
from rpgt.errors import LimitError, ModelError, listed, worded
from rpgt.expressions import tree
from rpgt.expressions.identities import always_zero
from rpgt.expressions.tree import ONE, ZERO, Expr, Mark, Name, Quantity
from rpgt.formulas.closed.form import Closed, attempts, closed_forms
from rpgt.formulas.closed.partial_fractions import inverted
from rpgt.formulas.step_form import StepForms
from rpgt.formulas.steps import Steps, differentiated
from rpgt.formulas.transforms import Transforms
from rpgt.model.chain import Integral
from rpgt.model.measures import MTSF, NEED_TIME, RELIABILITY, REWARD, UNRELIABILITY
from rpgt.model.model import Model
from rpgt.model.overrides import matching
from rpgt.technique.measures import formula_of
from rpgt.technique.working import Working


class Formula(NamedTuple):
    """A measure's closed form, or else why it has none."""

    closed: Closed | None
    has_steps: bool = False
    reason: str = ""


class Forms:
    """Parameters that match `fix` are replaced by their values; the rest stay symbols."""

    def __init__(
        self,
        model: Model,
        *,
        base: object = None,
        fix: Iterable[str] = (),
        max_terms: int = limits.TERMS,
    ) -> None:
        self.model, self.max_terms = model, max_terms
        self.step_forms = StepForms(model)
        self.fixed = _fixed(model, fix)
        rates = (rate for diagram in model.diagrams for rate in diagram.rates) if self.fixed else ()
        self._step_form = self.step_forms.without(
            frozenset(r for r in rates if self._fix(r) == ZERO)
        )
        self.letters = self._step_form.letters
        self._base = _bases(model, base)
        self.transforms = Transforms(model, self.letters, self._is_zero)
        self._workings: dict[str, Working] = {}
        self._formulas: dict[str, Formula] = {}

    def _fix(self, expr: Expr) -> Expr:
        return tree.substitute(expr, self.fixed) if self.fixed else expr

    def _is_zero(self, expr: Expr) -> bool:
        return always_zero(self._fix(expr))

    def working(self, phase: str = "") -> Working:
        if phase not in self._workings:
            self._workings[phase] = Working(self._step_form.kernels(phase), self._base.get(phase))
        return self._workings[phase]

    def integrals(self) -> dict[Mark, Integral]:
        phases = self.model.definitions.diagrams
        return self._step_form.integrals(
            Quantity(kind, p) for p in phases for kind in (REWARD, MTSF)
        )

    def written_out(self, steps: Steps) -> Steps:
        """With the integrals in g*(s) where they can be, and the fixed parameters as numbers."""
        known = dict(steps.definitions)
        if self.model.running_clocks:
            used = set(steps.inputs)
            known |= self.transforms.definitions(
                {m: i for m, i in self.integrals().items() if m in used}
            )
        elif not self.fixed:
            return steps
        known = {symbol: self._fix(expr) for symbol, expr in known.items()}
        return Steps.leading_to(map(self._fix, steps.results), known)

    def steps(self, names: Sequence[str]) -> Steps:
        return self.written_out(self._step_form.of_measures(names))

    def worked(self, name: str) -> Steps:
        """A measure from the paths and circuits of the working."""
        measures = self.model.definitions
        known: dict[Expr, Expr] = {Name(n): self.in_marks(n) for n in measures.needed([name])}
        for working in self._workings.values():
            known |= working.definitions()
        return self.written_out(Steps.leading_to([known[Name(name)]], known))

    def in_marks(self, name: str) -> Expr:
        """A measure's RPGT formula: in p's, μ's, L's, V's and other measures."""
        return tree.rewrite(
            self.model.definitions.definitions[name],
            lambda node: (
                formula_of(node, self.working(node.phase), self.model.definitions)
                if isinstance(node, Quantity)
                else None
            ),
        )

    def reduced(self, exprs: Iterable[Expr], known: Mapping[Expr, Expr], most: int) -> list[Closed]:
        return closed_forms(self.written_out(Steps.leading_to(exprs, known)), most)

    def formulas(self, names: Sequence[str]) -> dict[str, Formula]:
        """Several at once share their algebra. One past a limit says so, and does not raise."""
        missing = [name for name in names if name not in self._formulas]
        if together := list(filter(self.model.definitions.is_timeless, missing)):
            with suppress(LimitError):
                found = attempts(self.steps(together), self.max_terms)
                self._formulas |= {n: _formula(c) for n, c in zip(together, found, strict=True)}
        for name in (name for name in missing if name not in self._formulas):
            try:
                self._formulas[name] = _formula(self._alone(name))
            except LimitError as error:
                self._formulas[name] = Formula(None, reason=str(error))
        return {name: self._formulas[name] for name in names}

    def _alone(self, name: str) -> Closed | LimitError:
        if self.model.definitions.kinds(name) & NEED_TIME:
            return Closed(special=self.in_time(self.transform(name)))
        return attempts(self.steps([name]), self.max_terms)[0]

    def closed(self, names: Sequence[str]) -> list[Closed]:
        found = self.formulas(names)
        for name, formula in found.items():
            if formula.closed is None:
                raise LimitError(f"{name}: {formula.reason}")
        return [formula.closed for formula in found.values() if formula.closed]

    def numbered(self, names: Sequence[str]) -> Steps:
        """The steps as they are shown."""
        return self.steps(names).for_reading(self.letters["z"])

    def transform(self, name: str) -> Closed:
        """The Laplace transform of a measure at time t."""
        measures, s = self.model.definitions, Name(self.letters["s"])
        whole: Expr = Name(name)
        for used in reversed(measures.needed([name])):
            whole = tree.substitute(whole, {used: measures.definitions[used]})
        parts = tree.split_linear(whole, lambda node: isinstance(node, Quantity)) or {}
        kinds = {q.kind for q in parts if isinstance(q, Quantity)}
        if not kinds or kinds - {REWARD, RELIABILITY, UNRELIABILITY}:
            raise LimitError(
                f"{name} has no Laplace transform here. Reliability has one, and so has any "
                "weighted sum of shares of time and frequencies."
            )

        def transformed(part: Expr) -> Expr:
            if not isinstance(part, Quantity):
                return ONE / s
            if part.kind == UNRELIABILITY:
                return ONE / s - transformed(replace(part, kind=RELIABILITY))
            return self._step_form.transform(part)

        total = tree.add(weight * transformed(part) for part, weight in parts.items())
        return self.reduced([total], self._step_form.builder.definitions, self.max_terms)[0]

    def in_time(self, transform: Closed) -> Expr:
        return inverted(transform, Name(self.letters["s"]), Name(self.letters["t"]))

    def slope(self, name: str, parameter: str) -> Closed:
        """The derivative of a long-run measure."""
        laws = self.model.scope.clocks
        hidden: dict[Expr, list[Expr]] = {
            self.letters.law(c): list(law.arguments) for c, law in laws.items()
        }
        hidden |= {mark: i.period.expressions(laws) for mark, i in self.integrals().items()}
        steps = differentiated(
            self.steps([name]),
            parameter,
            lambda leaf: parameter in tree.names_in(*hidden.get(leaf, ())),
        )
        return closed_forms(steps, self.max_terms)[0]


def _formula(outcome: Closed | LimitError) -> Formula:
    if isinstance(outcome, Closed):
        return Formula(outcome)
    return Formula(None, has_steps=True, reason=str(outcome))


def _fixed(model: Model, patterns: Iterable[str]) -> dict[str, Expr]:
    names = [name for pattern in patterns for name in matching(pattern, model.parameters)]
    if missing := [name for name in names if model.parameters[name] is None]:
        setter = worded(command="--set", python="model.set")
        raise ModelError(f"{listed(missing)} has no value to fix. Give one with {setter}.")
    return {name: tree.number(model.parameters[name] or 0) for name in names}


def _bases(model: Model, base: object) -> dict[str, object]:
    """The chosen base state by phase. In a mission it may be written PHASE.STATE."""
    if base is None or not model.phases:
        return {"": base}
    phase, _, state = str(base).partition(".")
    if phase in model.phases and state:
        return {phase: state}
    if found := [d.phase for d in model.diagrams if str(base) in d.positions]:
        return dict.fromkeys(found, base)
    raise ModelError(f"there is no state {base}. The states are {listed(model.states)}.")
