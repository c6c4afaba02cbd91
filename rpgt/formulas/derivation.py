"""The public face of a derivation."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from rpgt import limits
from rpgt.display import Displayed
from rpgt.errors import ModelError, listed
from rpgt.expressions.latex import latex
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import Expr
from rpgt.formulas.closed.form import Closed
from rpgt.formulas.exported_code import code
from rpgt.formulas.forms import Forms
from rpgt.formulas.steps import Steps
from rpgt.model.model import Model
from rpgt.model.overrides import matching

_FORMS = ("closed", "steps", "working")


class Derivation(Displayed):
    """The formulas of a model. Nothing is worked out until it is asked for.

    Formulas are plain sympy expressions in plain symbols, named as in `model.parameters`.
    """

    def __init__(self, forms: Forms) -> None:
        self._forms = forms
        self.model = forms.model

    def formula(self, measure: str) -> Any:
        """The closed form: one reduced and factored fraction. For reliability, a formula in t."""
        return _sympy(self._closed(measure))

    def formulas(self, measures: Sequence[str] | None = None) -> dict[str, Any]:
        """Several closed forms, which is quicker than asking for each."""
        names = self._names(measures)
        self._forms.closed(names)
        return {name: self.formula(name) for name in names}

    def steps(self, measure: str) -> tuple[list[tuple[Any, Any]], Any]:
        """(symbol, expression) pairs, each using earlier ones, and the measure in their terms."""
        return _pairs(self._steps(measure, "steps"))

    def working(self, measure: str) -> tuple[list[tuple[Any, Any]], Any]:
        """As `steps`, but in RPGT's own p's, μ's, loop factors and V's."""
        return _pairs(self._steps(measure, "working"))

    def latex(self, measure: str, form: str = "closed") -> str:
        """A formula in LaTeX. The forms "steps" and "working" are an aligned list."""
        if form == "closed":
            return latex(self._closed(measure).expr)
        steps = self._steps(measure, form)
        lines = [f"{latex(symbol)} &= {latex(expr)}" for symbol, expr in steps.definitions]
        lines.append(f"{latex.name(self._names([measure])[0])} &= {latex(steps.results[0])}")
        return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"

    def code(self, language: str, measures: Sequence[str] | None = None) -> str:
        """A function in "python", "matlab" or "mathematica" that computes the measures."""
        return code(self._forms, self._names(measures), language)

    def transform(self, measure: str) -> Any:
        """The Laplace transform in s of a measure at time t, such as R*(s) or A*(s)."""
        return _sympy(self._forms.transform(self._names([measure])[0]))

    def derivative(self, measure: str, parameter: str) -> Any:
        """The closed form of a long-run measure's derivative."""
        found = matching(parameter, self.model.parameters)
        if len(found) > 1:
            raise ModelError(f"choose one parameter of {listed(found)}.")
        return _sympy(self._forms.slope(self._names([measure])[0], found[0]))

    def lambdify(
        self, measures: Sequence[str] | str | None = None
    ) -> Callable[..., dict[str, Any]]:
        """A function from parameters, as numbers or arrays, to an array for each measure."""
        from rpgt.formulas.grid_function import GridFunction

        return GridFunction(self._forms.step_forms, self._names(measures))

    @property
    def base(self) -> str | dict[str, str]:
        """The base state; for a mission, that of each phase."""
        bases = {
            d.phase: d.states[self._forms.working(d.phase).base].name for d in self.model.diagrams
        }
        return bases.get("", bases)

    @property
    def regenerative(self) -> tuple[str, ...]:
        """The states at whose entry the past can be forgotten."""
        return tuple(
            d.qualified(d.states[k].name)
            for d in self.model.diagrams
            for k in self._forms.working(d.phase).whole.kernel.rows
        )

    def circuits(self, state: object, phase: str = "") -> dict[str, list[list[str]]]:
        """The "primary", "secondary", "tertiary" and "deeper" circuits at a state."""
        working = self._forms.working(phase)
        position, states = working.diagram.position(state), working.diagram.states
        if position not in working.whole.kernel.rows:
            raise ModelError(f"state {state} is not regenerative, so it has no circuits.")
        return {
            name: [[states[k].name for k in circuit] for circuit in level]
            for name, level in working.circuits.classified(position).items()
        }

    def probabilities(self, phase: str = "") -> dict[str, Any]:
        """The closed form of each p and μ, under names such as "p_1_1_via_2" and "mu_0"."""
        working = self._forms.working(phase)
        known = working.failure_free.definitions | working.whole.definitions
        return self._reduced(list(known), known)

    def visits(self, phase: str = "") -> dict[str, Any]:
        """The closed form of each V from the base state, under names such as "V_0_1"."""
        working = self._forms.working(phase)
        marks = [visits.mark for cycle in working.cycles for visits in cycle.visits.values()]
        return self._reduced(marks, working.definitions())

    def _reduced(self, marks: Sequence[Expr], known: dict[Expr, Expr]) -> dict[str, Any]:
        closed = self._forms.reduced(marks, known, self._forms.max_terms)
        return {grammar(mark): _sympy(c) for mark, c in zip(marks, closed, strict=True)}

    def _names(self, measures: Sequence[str] | str | None) -> list[str]:
        definitions = self.model.definitions
        if measures is None:
            return list(filter(definitions.is_timeless, definitions.headline()))
        return list(
            dict.fromkeys(
                map(definitions.find, [measures] if isinstance(measures, str) else measures)
            )
        )

    def _closed(self, measure: str) -> Closed:
        return self._forms.closed(self._names([measure]))[0]

    def _steps(self, measure: str, form: str) -> Steps:
        if form not in _FORMS:
            raise ModelError(f"there is no form {form}. The forms are {listed(_FORMS)}.")
        name = self._names([measure])[0]
        if form == "working":
            return self._forms.worked(name)
        return self._forms.numbered([name])

    def __repr__(self) -> str:
        return f"<Derivation of {self.model!r}>"


def derive(
    model: Model, *, base: object = None, fix: Iterable[str] = (), max_terms: int = limits.TERMS
) -> Derivation:
    """The formulas of a model. Parameters that match `fix` are replaced by their values."""
    fix = [fix] if isinstance(fix, str) else fix
    return Derivation(Forms(model, base=base, fix=fix, max_terms=max_terms))


def _sympy(closed: Closed) -> Any:
    from rpgt.formulas.closed.to_sympy import closed_to_sympy

    return closed_to_sympy(closed)


def _pairs(steps: Steps) -> tuple[list[tuple[Any, Any]], Any]:
    from rpgt.expressions.to_sympy import to_sympy

    return [(to_sympy(s), to_sympy(e)) for s, e in steps.definitions], to_sympy(steps.results[0])
