"""The forms of a model's measures, in our own expressions, each made when asked for."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import NamedTuple

from rpgt import limits
from rpgt.check import Check
from rpgt.errors import LimitError, ModelError, advice, listed, worded
from rpgt.expressions import tree
from rpgt.expressions.identities import always_zero
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import ONE, Expr, Kind, Mark, Name, Pow, Quantity
from rpgt.formulas import claims
from rpgt.formulas.claims import MARK, MEASURE, SLOPE, TRANSFORM, Checker, Claim
from rpgt.formulas.closed.form import Closed, attempts, closed_forms, without_specials
from rpgt.formulas.closed.partial_fractions import inverted
from rpgt.formulas.closed.rational_functions import TooManyTermsError
from rpgt.formulas.compact.measures import Shortener
from rpgt.formulas.compact.products import ByParts, Products
from rpgt.formulas.kolmogorov import kolmogorov
from rpgt.formulas.product_form import is_small, product_forms
from rpgt.formulas.step_form import StepForm, StepForms, solved
from rpgt.formulas.steps import Steps, differentiated, leaves, replaced, size
from rpgt.formulas.transforms import Transforms
from rpgt.formulas.worked_form import WorkedForm, equal
from rpgt.model.chain import Integral, OverlapError
from rpgt.model.diagram import Diagram
from rpgt.model.measures import NEED_TIME
from rpgt.model.model import Model
from rpgt.model.overrides import matching
from rpgt.technique.measures import formula_of
from rpgt.technique.path_probabilities import Excursion
from rpgt.technique.working import Working

RPGT, ELIMINATION = METHODS = "rpgt", "elimination"
CLOSED, COMPACT, STEPS = "closed form", "compact form", "steps"
_COMPARED = "RPGT's paths and circuits", "state elimination"
_UNCONFIRMED = "state elimination cannot confirm its formula exactly."


class Formula(NamedTuple):
    """A measure's closed form, or else why it has none."""

    closed: Closed | None
    has_steps: bool = False
    reason: str = ""


class Forms:
    """The formulas of a model. Parameters that match `fix` are replaced by their values.

    Closed forms come by the `method`. With none they come by RPGT, confirmed by state elimination,
    while the paths and circuits are few, and past that by elimination.

    Each formula goes to the `checker` before it is handed out. `evaluation.checked_forms` supplies
    one. Without it only `closed` may be asked for, which serves to time the algebra alone.
    """

    checker: Checker | None = None

    def __init__(
        self,
        model: Model,
        *,
        base: object = None,
        fix: Iterable[str] = (),
        max_terms: int = limits.TERMS,
        method: str | None = None,
    ) -> None:
        if method not in (None, *METHODS):
            raise ModelError(f"there is no method {method}. The methods are {listed(METHODS)}.")
        self.model, self.max_terms, self.method = model, max_terms, method
        self.derived: dict[tuple[str, str], str] = {}
        """By form and measure, the method that gave each formula so far."""
        self._by_parts = by_parts = product_forms(model)
        # A small diagram is solved as a whole, and only its compact form goes by parts.
        if by_parts and is_small(model):
            self.step_forms = StepForms(model)
        else:
            self.step_forms = by_parts or StepForms(model)
        self.solved = together = by_parts.model if by_parts else model
        """The model of the diagrams that are solved, among which may be those of its parts."""
        self.parts = by_parts.parts if by_parts else None
        self.only_by_parts = bool(by_parts) and not model.is_listed
        """Whether it is a plant with no list of states, whose formulas are all by parts."""
        self.fixed = _fixed(model, fix)
        rates = (rate for diagram in together.diagrams for rate in diagram.weights)
        self.zero = frozenset(r for r in rates if (self.fixed or _subtracts(r)) and self.is_zero(r))
        self._step_form = self.step_forms.without(self.zero)
        self.letters = self._step_form.letters
        self._base = _bases(model, base)
        self.transforms = Transforms(together, self.letters, self.is_zero, self.fixed)
        self._workings: dict[str, Working] = {}
        whole = StepForm(model, self.zero) if by_parts and model.is_listed else self._step_form
        self._worked_form = WorkedForm(whole, self._base, only_few=method is None)
        self._objections: dict[Quantity, str] = {}
        self._formulas: dict[str, Formula] = {}
        self._unchecked: dict[tuple[str, ...], tuple[Steps, set[str]]] = {}
        self._compact: dict[tuple[str, ...], Steps] = {}
        self._shown: dict[tuple[str, ...], ByParts] = {}
        naming = Transforms(together, self.letters, self.is_zero, self.fixed, naming=True)
        form = self._worked_form if method == RPGT else None
        self._shortener = Shortener(
            whole, self.written_out, self.transforms, naming, self._by_rpgt, form
        )
        self._product_form = by_parts.without(self.zero) if by_parts and method != RPGT else None
        self._products = self._product_form and Products(self._product_form, self.written_out)

    def steps_by_parts(self, name: str) -> bool:
        """Tell whether any of the steps to a measure go through the parts of a plant."""
        return any(map(self._step_form.is_by_parts, self.model.definitions.quantities([name])))

    def is_by_parts(self, name: str) -> bool:
        """Tell whether the compact form of a measure is written in the parts of a plant."""
        form, quantities = self._product_form, self.model.definitions.quantities([name])
        if not form or not quantities or any(map(form.objection, quantities)):
            return False
        is_one_group = len(form.parts.decomposition.plant.units) == 1
        is_mixed = len({quantity.kind in NEED_TIME for quantity in quantities}) > 1
        return not is_mixed and not (is_one_group and self.step_forms is not self._by_parts)

    def parts_objection(self, quantity: Quantity) -> str:
        """Say why a plant with no list of states has no formula of a quantity, if it has none."""
        if self.model.is_listed or not self._by_parts:
            return ""
        return self._by_parts.without(self.zero).objection(quantity)

    def assumes_no_calendar(self) -> bool:
        """Tell whether a formula so far multiplies means that would not if all times were fixed."""
        if not self.parts or not self.model.general_clocks:
            return False
        used = self._shown or any(self.steps_by_parts(name) for _, name in self.derived)
        return bool(used) and self.parts.calendars(self.zero, "deterministic", "general") > 1

    def confirm(self, claimed: Sequence[Claim], formulas: claims.Formulas | claims.Program) -> None:
        """Compare formulas with the numerical solution, and raise an error if they differ."""
        if self.checker is None:
            raise TypeError("these formulas would be unchecked. Make them with checked_forms.")
        self.checker.confirm(claimed, formulas)

    def record(self, check: Check) -> None:
        """Take note of a comparison of the two methods, and raise an error if they differ."""
        check.insist()

    def _fix(self, expr: Expr) -> Expr:
        """Put the values of the fixed parameters into an expression."""

        def fixed(node: Expr) -> Expr | None:
            if isinstance(node, Pow) and tree.stays_whole(node.base, node.exponent):
                return tree.any_power(self._fix(node.base), node.exponent)
            return self.fixed.get(node.name) if isinstance(node, Name) else None

        return tree.rewrite(expr, fixed) if self.fixed else expr

    def is_zero(self, expr: Expr) -> bool:
        """Whether an expression is 0 whatever the parameters that are not fixed."""
        return always_zero(self._fix(expr))

    def working(self, phase: str = "") -> Working:
        """Return the RPGT working of a phase, as it is shown."""
        if phase not in self._workings:
            self._workings[phase] = Working(self._step_form.kernels(phase), self._base.get(phase))
        return self._workings[phase]

    def integrals(self) -> dict[Mark, Integral]:
        """Return the integrals of each kernel that the model has."""
        found: dict[Mark, Integral] = {}
        for phase in self.solved.definitions.diagrams:
            is_part = self._by_parts is not None and phase != ""
            form = (
                self._by_parts.without(self.zero) if self._by_parts and is_part else self._step_form
            )
            for kind in (Kind.REWARD,) if is_part else (Kind.REWARD, Kind.MTSF):
                with suppress(OverlapError):
                    found |= StepForm.integrals(form, [Quantity(kind, phase)])
        return found

    def written_out(self, steps: Steps, transforms: Transforms | None = None) -> Steps:
        """Write the integrals in g*(s) where possible, and the fixed parameters as numbers."""
        known = dict(steps.definitions)
        if self.solved.running_clocks:
            used = set(steps.inputs)
            integrals = {m: i for m, i in self.integrals().items() if m in used}
            known |= (transforms or self.transforms).definitions(integrals)
        elif not self.fixed:
            return steps
        known = {symbol: self._fix(expr) for symbol, expr in known.items()}
        return Steps.leading_to(map(self._fix, steps.results), known)

    def _steps(self, names: Sequence[str], *, to_reduce: bool = False) -> Steps:
        """Return the steps of state elimination to these measures, unchecked.

        Steps `to_reduce` to a closed form go by parts if they can, as far less then has to cancel.
        """
        by_parts = self._product_form if to_reduce and any(map(self.is_by_parts, names)) else None
        steps = (by_parts or self._step_form).of_measures(names)
        with as_a_limit():
            return self.written_out(steps)

    def _of_measures(self, names: Sequence[str], steps: Steps) -> Steps:
        """Check the steps to these measures, and return them."""
        is_timeless = self.model.definitions.is_timeless
        kinds = (MEASURE if is_timeless(name) else claims.IN_TIME for name in names)
        self.confirm(list(map(Claim, kinds, map(Name, names))), steps)
        return steps

    def has_steps(self, name: str) -> bool:
        """Whether state elimination gives steps to this measure."""
        with suppress(LimitError):
            return self.model.definitions.is_timeless(name) and bool(self._steps([name]))
        return False

    def steps(self, names: Sequence[str]) -> Steps:
        """Return the steps of state elimination to these measures."""
        return self._of_measures(names, self._steps(names))

    def numbered(self, names: Sequence[str]) -> Steps:
        """Return those steps as they are shown: numbered from 1, with short ones in place."""
        steps = self._of_measures(names, self._steps(names).for_reading(self.letters["z"]))
        self.derived |= {(STEPS, name): ELIMINATION for name in names}
        return steps

    def shortest(self, names: Sequence[str]) -> Steps:
        """Return the compact form: named parts, and each measure's closed form or a shorter one.

        A result may use the names of the other measures, as a profit does.
        """
        if (key := tuple(names)) not in self._compact:
            steps, by_rpgt = self._shortened(key)
            known = dict(self._of_measures(names, steps).definitions)
            self.derived |= {(COMPACT, n): RPGT if n in by_rpgt else ELIMINATION for n in names}
            results = tuple(known.pop(Name(name)) for name in names)
            self._compact[key] = Steps(tuple(known.items()), results)
        return self._compact[key]

    def _shortened(self, names: tuple[str, ...]) -> tuple[Steps, set[str]]:
        """Return a compact form unchecked: a check is wasted on one that is too long to show."""
        if names not in self._unchecked:
            self._require_method(names)
            with as_a_limit():
                self._unchecked[names] = self._with_parts(names) or self._as_a_whole(names)
        return self._unchecked[names]

    def _as_a_whole(self, names: Sequence[str]) -> tuple[Steps, set[str]]:
        if not self.only_by_parts:
            return self._shortener.shortest(names)
        steps = self._steps(names).for_reading(self.letters["z"])
        known = dict(steps.definitions) | dict(zip(map(Name, names), steps.results, strict=True))
        return Steps.leading_to(map(Name, names), known), set()

    def _with_parts(self, names: tuple[str, ...]) -> tuple[Steps, set[str]] | None:
        """Return a compact form that shows a plant's structure, if any of the measures has one."""
        measures = self.model.definitions
        written = {name: measures.definitions[name] for name in measures.needed(names)}
        direct = [n for n in written if any(isinstance(x, Quantity) for x in tree.walk(written[n]))]
        if not self._products or not (own := list(filter(self.is_by_parts, direct))):
            return None
        rest = [name for name in direct if name not in own]
        whole, by_rpgt = self._as_a_whole(rest) if rest else (Steps((), ()), set[str]())
        try:
            found = self._products.shortest(own, list(map(grammar, dict(whole.definitions))))
        except LimitError:
            if all(map(measures.is_timeless, own)):
                return None
            raise
        known: dict[Expr, Expr] = {
            Name(n): self._fix(x) for n, x in written.items() if n not in direct
        }
        known |= {**dict(whole.definitions), **found.structure, **found.in_full}
        self._shown[names] = found
        return Steps.leading_to(map(Name, names), known), by_rpgt

    def by_shapes(self, names: Sequence[str]) -> ByParts | None:
        """Return the parts in these measures' compact form, with one formula for each shape."""
        self.shortest(names)
        return self._shown.get(tuple(names))

    def _size(self, names: tuple[str, ...], name: str) -> int:
        """Count the symbols of one measure in a compact form. The parts of a shape count once."""
        known = dict(self._shortened(names)[0].definitions)
        if found := self._shown.get(names):
            known = {symbol: expr for symbol, expr in known.items() if symbol not in found.in_full}
        steps = Steps.leading_to([known[Name(name)]], known)
        return size(steps) + (found.size_of_shapes(steps.inputs) if found else 0)

    def _within_reach(self, names: Sequence[str], most: float) -> list[str]:
        """Return the measures that might have a compact form of at most so many symbols."""
        own = list(filter(self.is_by_parts, names))
        rest = [name for name in names if name not in own]
        likely = self._shortener.within_reach(rest, most) if rest else []
        if self._products and own:
            likely += (name for name in own if self._products.is_within_reach(name, most))
        return [name for name in names if name in likely]

    def readable(self, names: Sequence[str], most: float) -> list[str]:
        """Return the measures whose compact form has at most this many symbols."""
        with suppress(LimitError), as_a_limit():
            likely = tuple(self._within_reach(names, most))
            short = [name for name in likely if self._size(likely, name) <= most]
            if short:
                self.shortest(short)  # its check may meet a limit too
            return short
        # One that has no formula must not cost the others theirs.
        return [n for n in names if self.readable([n], most)] if len(names) > 1 else []

    def worked(self, name: str) -> Steps:
        """Return the steps to a measure through the paths and circuits of the working."""
        measures = self.model.definitions
        known: dict[Expr, Expr] = {Name(n): self._in_marks(n) for n in measures.needed([name])}
        for working in self._workings.values():
            known |= working.definitions()
        steps = self.written_out(Steps.leading_to([known[Name(name)]], known))
        return self._of_measures([name], steps)

    def in_marks(self, name: str) -> Expr:
        """Return a measure's RPGT formula: in p's, μ's, L's, V's and other measures."""
        expr = self._in_marks(name)
        if expr != self.model.definitions.definitions[name]:  # else it is the user's own words
            self.worked(name)
        return expr

    def _in_marks(self, name: str) -> Expr:
        measures = self.model.definitions
        expr = measures.definitions[name]
        return solved(expr, lambda q: formula_of(q, self.working(q.phase), measures))

    def leading_to(self, exprs: Iterable[Expr], known: Mapping[Expr, Expr]) -> Steps:
        """Return the steps from the parameters to some expressions of the working."""
        with as_a_limit():
            return self.written_out(Steps.leading_to(exprs, {**known, **self.transforms.steps}))

    def excursions(self, working: Working) -> list[Excursion]:
        """Return the excursions of a working, with their V's, L's and endings checked."""
        found = working.excursions
        marks = [mark for excursion in found for mark, _ in excursion.definitions()]
        marks += [mark for mark, _ in working.endings]
        self.confirm([Claim(MARK, m) for m in marks], self.leading_to(marks, working.definitions()))
        return found

    def reduced(self, marks: Sequence[Expr], known: Mapping[Expr, Expr], most: int) -> list[Closed]:
        """Return the closed forms of some symbols of the working."""
        found = closed_forms(self.leading_to(marks, known), most)
        self.confirm([Claim(MARK, mark) for mark in marks], found)
        return found

    def formulas(self, names: Sequence[str]) -> dict[str, Formula]:
        """Return each closed form, or the reason why there is none. They share their algebra."""
        missing = [name for name in names if name not in self._formulas]
        if together := list(filter(self.model.definitions.is_timeless, missing)):
            with suppress(LimitError), as_a_limit():
                self._formulas |= self._attempted(together)
        for name in (name for name in missing if name not in self._formulas):
            try:
                with as_a_limit():
                    self._formulas[name] = self._alone(name)
            except LimitError as error:
                self._formulas[name] = Formula(None, reason=str(error))
        return {name: self._formulas[name] for name in names}

    def _attempted(self, names: Sequence[str]) -> dict[str, Formula]:
        """Derive closed forms by RPGT, and by elimination those that RPGT does not give."""
        by_rpgt = self._by_rpgt(names, self.transforms, self.max_terms)
        found: dict[str, Closed | LimitError] = dict(by_rpgt)
        if rest := [name for name in names if name not in found]:
            if self.method == RPGT:
                self._require_method(rest)
                found |= dict.fromkeys(rest, TooManyTermsError(self.max_terms))
            else:
                steps = self._steps(rest, to_reduce=True)
                found |= zip(rest, attempts(steps, self.max_terms), strict=True)
        closed = {name: each for name in names if isinstance(each := found[name], Closed)}
        if self.checker:
            self.confirm([Claim(MEASURE, Name(name)) for name in closed], list(closed.values()))
        self.derived |= {(CLOSED, n): RPGT if n in by_rpgt else ELIMINATION for n in closed}
        return {name: _formula(found[name]) for name in names}

    def _by_rpgt(self, names: Sequence[str], using: Transforms, most: int) -> dict[str, Closed]:
        """Return the closed forms that RPGT gives in at most so many terms."""
        if not (names := self.workable(names)):
            return {}
        steps = self.written_out(self._worked_form.of_measures(names), using)
        found = zip(names, attempts(steps, most), strict=True)
        return {name: each for name, each in found if isinstance(each, Closed)}

    def workable(self, names: Sequence[str]) -> list[str]:
        """Return the measures that RPGT gives, once state elimination has confirmed them."""
        if self.method == ELIMINATION:
            return []
        if self.method is None:
            names = [name for name in names if not self.steps_by_parts(name)]
        needs = {name: self.model.definitions.quantities([name]) for name in names}
        new = {q: name for name in names[::-1] for q in needs[name] if q not in self._objections}
        objections = {quantity: self._worked_form.objection(quantity) for quantity in new}
        if worked := {q: name for q, name in new.items() if not objections[q]}:
            with as_a_limit():
                objections |= dict.fromkeys(self._unconfirmed(worked), _UNCONFIRMED)
        self._objections |= objections
        return [name for name in names if not any(map(self._objections.get, needs[name]))]

    def _unconfirmed(self, measures: Mapping[Quantity, str]) -> Iterator[Quantity]:
        """Compare both methods' steps to each quantity, and yield it if the test cannot tell."""
        forms = self._step_form, self._worked_form
        theirs, ours = (self.written_out(form.of_quantities(list(measures))) for form in forms)
        for (quantity, name), same in zip(measures.items(), equal(ours, theirs), strict=True):
            if same is None:
                with suppress(LimitError):  # numbers may still show a fault in the working
                    steps = self._worked_form.of_measures([name])
                    self._of_measures([name], self.written_out(steps))
                yield quantity
            else:
                fault = "" if same else f"{' and '.join(_COMPARED)} differ in the formula of {name}"
                self.record(Check.of("closed forms", _COMPARED, None, fault, same))

    def refusal_of_method(self, names: Sequence[str]) -> str:
        """If RPGT was chosen and does not give all these measures, say why."""
        workable = self.workable(names) if self.method == RPGT else names
        if not (lacking := [name for name in names if name not in workable]):
            return ""
        why = max(self._objections[q] for q in self.model.definitions.quantities(lacking[:1]))
        option = worded(command="--method rpgt", python='method="rpgt"')
        return f"RPGT does not give {listed(lacking)}: {why} Leave out {option}."

    def _require_method(self, names: Sequence[str]) -> None:
        if refusal := self.refusal_of_method(names):
            raise LimitError(refusal)

    def _alone(self, name: str) -> Formula:
        """Derive one measure's closed form, or its formula in t."""
        self._require_method([name])
        if self.model.definitions.kinds(name) & NEED_TIME:
            if self.is_by_parts(name) and self.step_forms is self._by_parts:
                formula = Formula(Closed(special=_in_one(self.shortest([name]))))
            else:
                formula = Formula(self.in_time(name, self.transform(name)))
            self.derived[CLOSED, name] = ELIMINATION
            return formula
        return self._attempted([name])[name]

    def closed(self, names: Sequence[str]) -> list[Closed]:
        """Return the closed forms of these measures, or raise `LimitError` if one has none."""
        found = self.formulas(names)
        for name, formula in found.items():
            if formula.closed is None:
                raise LimitError(f"{name}: {formula.reason}")
        return [formula.closed for formula in found.values() if formula.closed]

    def equations(self, diagram: Diagram) -> list[tuple[Mark, Expr]]:
        """Return the Chapman-Kolmogorov equations of a diagram."""
        found = kolmogorov(diagram, self.letters)
        changes = Steps((), tuple(change for _, change in found))
        self.confirm([Claim(claims.CHANGE, p) for p, _ in found], changes)
        return found

    def transform(self, name: str) -> Closed:
        """Return the Laplace transform of a measure at time t."""
        measures, s = self.model.definitions, Name(self.letters["s"])
        whole: Expr = Name(name)
        for used in reversed(measures.needed([name])):
            whole = tree.substitute(whole, {used: measures.definitions[used]})
        parts = tree.split_linear(whole, lambda node: isinstance(node, Quantity)) or {}
        kinds = {q.kind for q in parts if isinstance(q, Quantity)}
        if not kinds or kinds - {Kind.REWARD, Kind.RELIABILITY, Kind.UNRELIABILITY}:
            raise LimitError(
                f"{name} has no Laplace transform here. Reliability has one, and so has any "
                "weighted sum of shares of time and frequencies."
            )

        def transformed(part: Expr) -> Expr:
            if not isinstance(part, Quantity):
                return ONE / s
            if part.kind == Kind.UNRELIABILITY:
                return ONE / s - transformed(replace(part, kind=Kind.RELIABILITY))
            return self._step_form.transform(part)

        total = tree.add(weight * transformed(part) for part, weight in parts.items())
        with as_a_limit():
            steps = self.written_out(Steps.leading_to([total], self._step_form.builder.definitions))
            found = closed_forms(steps, self.max_terms)
        self.confirm([Claim(TRANSFORM, Name(name))], found)
        self.derived[TRANSFORM, name] = ELIMINATION
        return found[0]

    def in_time(self, name: str, transform: Closed) -> Closed:
        """Return a measure's formula in t, from its transform."""
        with as_a_limit():
            expr = inverted(transform, Name(self.letters["s"]), Name(self.letters["t"]))
        self.confirm([Claim(claims.IN_TIME, Name(name))], [Closed(special=expr)])
        return Closed(special=expr)

    def slope(self, name: str, parameter: str) -> Closed:
        """Return the derivative of a steady-state measure with respect to a parameter."""
        if parameter in self.fixed:  # it would come to 0, which is not the measure's derivative
            raise ModelError(f"{parameter} is fixed, so no formula holds it. Leave it out of fix.")
        steps = self._steps([name], to_reduce=True)
        if without_specials(steps).results[0] in (tree.INFINITY, tree.UNDEFINED):
            raise LimitError(f"{name} is infinite or undefined, so it has no derivative.")
        with as_a_limit():
            steps = differentiated(steps, parameter, self._hiding(parameter))
            found = closed_forms(steps, self.max_terms)
        self.confirm([Claim(SLOPE, Name(name), parameter)], found)
        self.derived[SLOPE, name] = ELIMINATION
        return found[0]

    def _hiding(self, parameter: str) -> set[Expr]:
        """Return the symbols, such as g, G and φ, whose values depend on the parameter."""
        clocks, letters = self.solved.scope.clocks, self.letters
        using = [c for c, each in clocks.items() if parameter in tree.names_in(*each.arguments)]
        named = {f(c) for c in using for f in (letters.density, letters.mean, letters.distribution)}
        integrals = ((mark, i.period.expressions(clocks)) for mark, i in self.integrals().items())
        return {*named, *(mark for mark, held in integrals if parameter in tree.names_in(*held))}


@contextmanager
def as_a_limit() -> Iterator[None]:
    """Turn an error of the algebra into a `LimitError`, so that it costs only the formula."""
    try:
        yield
    except (ModelError, ArithmeticError, RecursionError) as error:
        raise LimitError(f"the formula cannot be worked out: {error}") from error


def _in_one(steps: Steps) -> Expr:
    """Return the result of some steps as one expression, unless that is enormous."""
    known, sizes = dict[Expr, Expr](), dict[Expr, int]()
    for symbol, expr in (*steps.definitions, (ONE, steps.results[0])):
        sizes[symbol] = sum(sizes.get(leaf, 1) for leaf in leaves(expr))
        if sizes[symbol] > limits.TERMS:
            raise TooManyTermsError(limits.TERMS)
        known[symbol] = replaced(expr, known)
    return known[ONE]


def _subtracts(expr: Expr) -> bool:
    return any(map(tree.is_negative, tree.walk(expr)))


def _formula(outcome: Closed | LimitError) -> Formula:
    if isinstance(outcome, Closed):
        return Formula(outcome)
    return Formula(None, has_steps=True, reason=str(outcome))


def _fixed(model: Model, patterns: Iterable[str]) -> dict[str, Expr]:
    """Return the values of the parameters that match the patterns."""
    names = [name for pattern in patterns for name in matching(pattern, model.parameters)]
    if missing := [name for name in names if model.parameters[name] is None]:
        setter = worded(command="--set", python="model.set")
        where = advice(f"with {setter}", page="under Parameters")
        raise ModelError(f"{listed(missing)} has no value to fix. Give one {where}.")
    return {name: tree.number(model.parameters[name] or 0) for name in names}


def _bases(model: Model, base: object) -> dict[str, object]:
    """Return the chosen base state by phase. In a mission it may be written PHASE.STATE."""
    if base is None or not model.phases:
        return {"": base}
    phase, _, state = str(base).partition(".")
    if phase in model.phases and state:
        return {phase: state}
    if found := [d.phase for d in model.diagrams if str(base) in d.positions]:
        return dict.fromkeys(found, base)
    raise ModelError(f"there is no state {base}. The states are {listed(model.states)}.")
