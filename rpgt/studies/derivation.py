"""The public face of a derivation. sympy is slow to import, so it comes when first needed."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, TypeVar

from rpgt import limits
from rpgt.check import Check
from rpgt.display import Displayed
from rpgt.errors import ModelError, ModelWarning, listed
from rpgt.evaluation.checked_forms import CheckedForms, checked_forms
from rpgt.expressions.latex import latex
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import Expr
from rpgt.formulas.closed.form import Closed
from rpgt.formulas.forms import CLOSED
from rpgt.formulas.steps import Steps
from rpgt.model.model import Model
from rpgt.model.overrides import matching
from rpgt.studies.approximation import Approximation, Approximations
from rpgt.studies.arguments import Names, as_list
from rpgt.studies.formula_sheet import FormulaSheet
from rpgt.studies.special_case import formula_notes, special_case

if TYPE_CHECKING:
    import sympy

    from rpgt.formulas.grid_function import GridFunction

    SympySteps = tuple[list[tuple[sympy.Symbol, sympy.Expr]], sympy.Expr]

T = TypeVar("T")
_FORMS = ("closed", "compact", "steps", "working")


class Derivation(Displayed):
    """The formulas of a `model`, as `derive` gives them. Each is worked out when it is asked for.

    Formulas are plain sympy, in symbols named as in `model.parameters`. `measure` is a measure's
    name. `measures` are several, by default MTSF, availability, busy period, visits and your own.

    Each is compared with the numerical solution, and `CrossCheckError` is raised if they differ.
    One that fails at the model's own values, as 0/0 does, comes with a `ModelWarning`.

    Examples
    --------
    >>> rpgt.derive(rpgt.example("feed-plant")).formula("mtsf")
    1/(lambda_4 + lambda_5)
    """

    def __init__(self, forms: CheckedForms) -> None:
        self._forms, self._sheet = forms, FormulaSheet(forms)
        self.model = forms.users_model
        self._noted = 0

    def _with_notes(self, result: T, depth: int = 3) -> T:
        """Warn when there is something new to say of the formulas."""
        checker = self._forms.checker
        if (count := len(checker.failing) + len(checker.unchecked)) > self._noted:
            self._noted = count
            for note in formula_notes(self._forms):
                warnings.warn(note, ModelWarning, stacklevel=depth)
        return result

    @property
    def check(self) -> Check:
        """How the formulas given so far were checked.

        >>> derivation = rpgt.derive(rpgt.example("feed-plant"))
        >>> derivation.formula("mtsf"), derivation.check.compared["formulas"].agrees
        (1/(lambda_4 + lambda_5), True)
        """
        return self._forms.checker.check

    @property
    def methods(self) -> dict[str, str]:
        """By measure, the method that gave each closed form so far: "rpgt" or "elimination".

        >>> derivation = rpgt.derive(rpgt.example("feed-plant"))
        >>> derivation.formula("mtsf"), derivation.methods
        (1/(lambda_4 + lambda_5), {'mtsf': 'rpgt'})
        """
        return self._forms.methods(CLOSED)

    def special_case(self) -> Derivation | None:
        """Return the derivation for the model's own values, if a formula so far fails there.

        >>> rpgt.derive(rpgt.example("feed-plant")).special_case() is None
        True
        """
        case = special_case(self._forms)
        return Derivation(case.forms) if case else None

    def formula(self, measure: str) -> sympy.Expr:
        """Return a `measure` as one factored fraction, or for reliability as a formula in t.

        >>> rpgt.derive(rpgt.example("feed-plant")).formula("reliability")
        exp(-t*(lambda_4 + lambda_5))
        """
        return _sympy(self._closed(measure))

    def formulas(self, measures: Names = None) -> dict[str, sympy.Expr]:
        """Return the closed forms of several `measures`, which is quicker than asking for each.

        >>> rpgt.derive(rpgt.example("feed-plant")).formulas(["mtsf"])
        {'mtsf': 1/(lambda_4 + lambda_5)}
        """
        names = self._names(measures)
        closed = self._with_notes(self._forms.closed(names))
        return dict(zip(names, map(_sympy, closed), strict=True))

    def compact(self, measure: str) -> SympySteps:
        """Return a `measure` as a person would write it: (symbol, expression) pairs and a result.

        >>> rpgt.derive(rpgt.example("feed-plant")).compact("availability")
        ([], 1/(lambda_4/w_4 + lambda_5/w_5 + 1))
        """
        return _pairs(self._steps(measure, "compact"))

    def steps(self, measure: str) -> SympySteps:
        """Return the (symbol, expression) pairs of state elimination, and the `measure` in them.

        >>> rpgt.derive(rpgt.example("feed-plant")).steps("mtsf")[0][0]
        (z_1, lambda_4 + lambda_5 + w_1)
        """
        return _pairs(self._steps(measure, "steps"))

    def working(self, measure: str) -> SympySteps:
        """Return a `measure` as `steps` does, but in RPGT's own p's, μ's, loop factors and V's.

        >>> rpgt.derive(rpgt.example("cold-standby")).working("visits")[1]
        V_one_both/(V_one_both*mu_both + V_one_one*muprime_one)
        """
        return _pairs(self._steps(measure, "working"))

    def latex(self, measure: str, form: str = "closed") -> str:
        r"""Return a `measure` in LaTeX, in the `form` "closed", "compact", "steps" or "working".

        All but the first are aligned lists of equations.

        >>> print(rpgt.derive(rpgt.example("feed-plant")).latex("mtsf"))
        \frac{1}{\lambda_{4} + \lambda_{5}}
        """
        if form == "closed":
            return latex(self._closed(measure).expr)
        steps = self._steps(measure, form)
        lines = [f"{latex(symbol)} &= {latex(expr)}" for symbol, expr in steps.definitions]
        lines.append(f"{latex.name(self._names(measure)[0])} &= {latex(steps.results[0])}")
        return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"

    def code(self, language: str, measures: Names = None) -> str:
        """Return a function for the `measures` in a `language`: python, matlab or mathematica.

        >>> rpgt.derive(rpgt.example("feed-plant")).code("matlab").splitlines()[0]
        'function result = measures(given)'
        """
        from rpgt.studies.exported_code import exported_code

        return exported_code(self._forms, self._names(measures), language)

    def transform(self, measure: str) -> sympy.Expr:
        """Return the Laplace transform in s of a `measure` at time t, such as R*(s) or A*(s).

        >>> rpgt.derive(rpgt.example("feed-plant")).transform("reliability")
        1/(lambda_4 + lambda_5 + s)
        """
        return _sympy(self._with_notes(self._forms.transform(self._names(measure)[0])))

    def derivative(self, measure: str, parameter: str) -> sympy.Expr:
        """Return the derivative of a steady-state `measure` with respect to a `parameter`.

        >>> rpgt.derive(rpgt.example("feed-plant")).derivative("mtsf", "lambda_4")
        -1/(lambda_4 + lambda_5)**2
        """
        found = matching(parameter, self.model.parameters)
        if len(found) > 1:
            raise ModelError(f"choose one parameter of {listed(found)}.")
        return _sympy(self._with_notes(self._forms.slope(self._names(measure)[0], found[0])))

    def approximation(self, measure: str, small: Iterable[str] | str) -> Approximation:
        """Return the leading term of a `measure` as the `small` parameters tend to 0.

        A name may hold `*`.

        >>> found = rpgt.derive(rpgt.example("cold-standby")).approximation("mtsf", small="lambda")
        >>> found.formula, round(found.error, 3)
        (1/(d*lambda**2), -0.07)
        """
        study = Approximations(self._forms, as_list(small))
        return self._with_notes(study.of(self._names(measure)[0]))

    def lambdify(self, measures: Names = None, *, check: bool = True) -> GridFunction:
        """Return a function from parameters, numbers or arrays, to arrays of the `measures`.

        It is `sympy.lambdify` of the steps, with care for zero rates, overflow and cancellation.
        With `check`, its first call and every call on 1,000 points or more are compared with the
        linear solve at a few points. Its `check` is the record, and `CrossCheckError` is raised
        if they differ.

        >>> function = rpgt.derive(rpgt.example("feed-plant")).lambdify("mtsf")
        >>> function(lambda_4=[0, 0.1, 0.4]), function.check.agrees
        ({'mtsf': array([10.,  5.,  2.])}, True)
        """
        from rpgt.evaluation.checked_function import CheckedFunction  # numpy is slow to import
        from rpgt.formulas.grid_function import GridFunction

        make = CheckedFunction if check else GridFunction
        return make(self._forms.step_forms, self._names(measures))

    @property
    def base(self) -> str | dict[str, str]:
        """The base state; for a mission, that of each phase.

        >>> rpgt.derive(rpgt.example("warm-standby")).base
        '7'
        """
        working = self._forms.working
        bases = {d.phase: d.states[working(d.phase).base].name for d in self._forms.model.diagrams}
        return bases.get("", bases)

    @property
    def regenerative(self) -> tuple[str, ...]:
        """The states at whose entry the past can be forgotten.

        >>> rpgt.derive(rpgt.example("cold-standby")).regenerative
        ('both', 'one')
        """
        return tuple(
            d.qualified(d.states[k].name)
            for d in self._forms.model.diagrams
            for k in self._forms.working(d.phase).whole.kernel.rows
        )

    def circuits(self, state: object, phase: str = "") -> dict[str, list[list[str]]]:
        """Return the "primary", "secondary", "tertiary" and "deeper" circuits at a `state`.

        For a mission, name a `phase`.

        >>> rpgt.derive(rpgt.example("feed-plant")).circuits(2)["secondary"]
        [['1', '0', '1'], ['1', '8', '1']]
        """
        working = self._forms.working(phase)
        position, states = working.diagram.position(state), working.diagram.states
        if position not in working.whole.kernel.rows:
            raise ModelError(f"state {state} is not regenerative, so it has no circuits.")
        return {
            name: [[states[k].name for k in circuit] for circuit in level]
            for name, level in working.circuits.classified(position).items()
        }

    def probabilities(self, phase: str = "") -> dict[str, sympy.Expr]:
        """Return the closed form of each p and μ, by name. For a mission, name a `phase`.

        >>> rpgt.derive(rpgt.example("cold-standby")).probabilities()["p_one_one_via_none"]
        1 - exp(-d*lambda)
        """
        working = self._forms.working(phase)
        known = working.failure_free.definitions | working.whole.definitions
        return self._reduced(list(known), known)

    def visits(self, phase: str = "") -> dict[str, sympy.Expr]:
        """Return the closed form of each V from the base state. For a mission, name a `phase`.

        >>> rpgt.derive(rpgt.example("cold-standby")).visits()
        {'V_one_both': exp(-d*lambda), 'V_one_one': 1}
        """
        working = self._forms.working(phase)
        marks = [visits.mark for cycle in working.cycles for visits in cycle.visits.values()]
        return self._reduced(marks, working.definitions())

    def _reduced(self, marks: Sequence[Expr], known: dict[Expr, Expr]) -> dict[str, sympy.Expr]:
        closed = self._with_notes(self._forms.reduced(marks, known, self._forms.max_terms), 4)
        return {grammar(mark): _sympy(c) for mark, c in zip(marks, closed, strict=True)}

    def _names(self, measures: Names) -> list[str]:
        definitions = self.model.definitions
        if measures is None:
            measures = list(filter(definitions.is_timeless, definitions.headline()))
        names = list(dict.fromkeys(map(definitions.find, as_list(measures))))
        self._forms.require_formulas(names)
        return names

    def _closed(self, measure: str) -> Closed:
        return self._with_notes(self._forms.closed(self._names(measure))[0], 4)

    def _steps(self, measure: str, form: str) -> Steps:
        if form not in _FORMS:
            raise ModelError(f"there is no form {form}. The forms are {listed(_FORMS)}.")
        (name,) = self._names(measure)
        if form == "working":
            return self._with_notes(self._forms.worked(name), 4)
        make = self._forms.shortest if form == "compact" else self._forms.numbered
        return self._with_notes(make([name]), 4)

    def __repr__(self) -> str:
        return f"<Derivation of {self.model!r}>"


def derive(
    model: Model,
    *,
    base: object = None,
    fix: Iterable[str] = (),
    max_terms: int = limits.TERMS,
    method: str | None = None,
) -> Derivation:
    """Return the formulas of a model, each to be worked out when it is asked for.

    Parameters
    ----------
    model : The model.
    base : The base state of the working. By default it is chosen by its circuits.
    fix : Parameters to replace by their values. A name may hold `*`.
    max_terms : The most terms in a closed form.
    method : "rpgt" or "elimination", for the closed and compact forms. By default RPGT gives them,
        confirmed by state elimination, while its paths and circuits are few.

    Examples
    --------
    >>> rpgt.derive(rpgt.example("feed-plant"), fix="lambda_5").formula("mtsf")
    10/(10*lambda_4 + 1)
    """
    fix = as_list(fix)
    return Derivation(checked_forms(model, base=base, fix=fix, max_terms=max_terms, method=method))


def _sympy(closed: Closed) -> sympy.Expr:
    from rpgt.formulas.closed.to_sympy import closed_to_sympy

    return closed_to_sympy(closed)


def _pairs(steps: Steps) -> SympySteps:
    from rpgt.expressions.to_sympy import to_sympy

    return [(to_sympy(s), to_sympy(e)) for s, e in steps.definitions], to_sympy(steps.results[0])
