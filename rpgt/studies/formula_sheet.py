"""The formulas that a page shows: which of them, in which form, and why any is left out.

All is derived and checked here, and handed to `rpgt.render` as plain records to set out.
"""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from rpgt.check import Check
from rpgt.errors import LimitError
from rpgt.evaluation.checked_forms import CheckedForms, checked_forms
from rpgt.expressions.tree import Expr, Name, Num, Quantity, walk
from rpgt.formulas.closed.form import Closed
from rpgt.formulas.closed.rational_functions import TooManyTermsError
from rpgt.formulas.compact.products import ByParts as ByParts
from rpgt.formulas.compact.products import Shape as Shape
from rpgt.formulas.forms import Formula
from rpgt.formulas.steps import Steps, size
from rpgt.model.measures import NEED_TIME, TIMELESS, TO_FAILURE
from rpgt.studies.special_case import assumptions, formula_notes, special_case
from rpgt.studies.subsystems import shapes_of

if TYPE_CHECKING:
    from rpgt.studies.approximation import Approximation

Equality = tuple[Expr, Expr]
Equalities = tuple[Expr, Expr | None, Expr | None]
"""A symbol and up to two forms of it, as in MTSF = its RPGT formula = its closed form."""
_MANY_STATES, _FEW_PARAMETERS = 300, 8


@dataclass(frozen=True)
class Brevity:
    """How much of a formula is worth showing. `command` is the one that prints all of it."""

    terms: float = math.inf
    steps: float = math.inf
    command: str = ""
    closed: bool = False
    """Whether a measure is wanted as one fraction, and not in its compact form."""
    digits: float = math.inf
    """The longest number in a brief formula. Rates given as numbers can make enormous fractions."""
    in_paper: bool = False
    """Whether it is for a report, which has a paper's wording, and an appendix for many parts."""

    @property
    def symbols(self) -> float:
        """The most symbols in a compact form."""
        return 3.5 * self.terms

    def fits(self, closed: Closed | None) -> bool:
        """Return whether there is a closed form, and it is short enough to read."""
        length = sum(1 for _ in walk(closed.special)) / 5 if closed and closed.special else 0
        return closed is not None and max(closed.terms, length) <= self.terms


class Outcome(NamedTuple):
    """A formula to show, or else its number of `terms` if it is long, or why there is none."""

    expr: Expr | None = None
    terms: int = 0
    error: LimitError | None = None

    @property
    def past_max_terms(self) -> bool:
        """Whether a higher limit on the number of terms might give the formula."""
        return isinstance(self.error, TooManyTermsError)


class Listing(NamedTuple):
    """The steps that give the measures `names`, followed by those measures."""

    names: Sequence[str]
    steps: Sequence[Equality]
    results: Sequence[Equality]


class MeasureFormulas(NamedTuple):
    """Some measures, each in the best form that is short enough, in the order of a page."""

    compact: Sequence[Equalities] = ()
    parts: Sequence[Equality] = ()
    """The named parts of the compact forms."""
    long: Sequence[str] = ()
    closed: Sequence[Equality] = ()
    long_closed: Mapping[str, int | None] = {}
    """The number of terms of each, or None if it was not worked out to the end."""
    reasons: Mapping[str, str] = {}
    """Why a measure has no closed form."""
    listing: Listing | None = None
    transforms: Mapping[str, Sequence[Outcome]] = {}
    """A measure's Laplace transform, and then its formula in t if it has a transform."""
    by_parts: ByParts | None = None
    """What the symbols of a plant's parts stand for, if the compact forms hold any."""


class Caveats(NamedTuple):
    """Where the formulas fail, and the `formulas` for the `case` of the model's own values."""

    notes: Sequence[str]
    case: Mapping[str, Expr] = {}
    formulas: MeasureFormulas = MeasureFormulas()
    case_notes: Sequence[str] = ()


class LeadingTerms(NamedTuple):
    """The approximations as the `small` parameters tend to 0, and those `short` enough to show."""

    small: Sequence[str]
    found: Sequence["Approximation"]
    short: Sequence["Approximation"]
    notes: Sequence[str]


class FormulaSheet:
    """The checked formulas of a model, each derived when a page asks for it.

    Where clocks overlap, `model` is the user's model with those clocks in stages.
    """

    def __init__(self, forms: CheckedForms) -> None:
        self.forms, self.letters, self.max_terms = forms, forms.letters, forms.max_terms
        self.model, self.users_model = forms.model, forms.users_model
        self.derivable, self.no_formula = forms.derivable, forms.no_formula
        self.require_formulas, self.kolmogorov_equations = forms.require_formulas, forms.equations
        self.stages, self.method_note = forms.stages, forms.method_note
        self.workable, self.is_by_parts = forms.workable, forms.is_by_parts
        self.only_by_parts = forms.only_by_parts
        self.clocked = forms.step_forms.model
        """The model whose clocks the formulas speak of. It lists no states of a large plant."""
        self._definitions = forms.model.definitions

    @property
    def check(self) -> Check:
        """How the formulas given so far were checked."""
        return self.forms.checker.check

    def usual_measures(self, parts: Collection[str], *, everything: bool = False) -> list[str]:
        """Return the measures to derive if none is named. `everything` adds the rest, if short."""
        if "transforms" in parts and not {"working", "steps"} & set(parts):
            kinds = ("reliability", "availability", "ttf_variance")
            return [diagram.qualified(kind) for diagram in self.model.outlines for kind in kinds]
        names, fits = self._timeless(self._definitions.headline()), Brevity(5_000).fits
        more = everything and "steps" not in parts
        if more and any(map(self.forms.steps_by_parts, names)):
            return self._timeless(self._definitions.steady_state())
        if more and all(fits(f.closed) for f in self.forms.formulas(names).values()):
            return self._timeless(self._definitions.steady_state())
        return names

    def of_shapes(self) -> Iterator[tuple[str, "FormulaSheet"]]:
        """Yield a heading and the formulas for each shape of part that a plant has."""
        for shape in shapes_of(self.forms.parts) if self.forms.parts else ():
            fix = [name for name in self.forms.fixed if name in shape.model.parameters]
            forms = checked_forms(shape.model, fix=fix, max_terms=self.max_terms)
            yield f"Part {shape.indices[0]}: {shape.name}", FormulaSheet(forms)

    def in_full(self, names: Sequence[str], brevity: Brevity) -> MeasureFormulas:
        """Return each measure in its compact form, or else its closed form, or else in steps."""
        found = self._compact(short := self._readable(names, brevity, over_time=True))
        timed = [n for n in names if self._definitions.kinds(n) & NEED_TIME and n not in short]
        rest = [name for name in names if name not in (*timed, *short)]
        if not brevity.closed and brevity.terms < math.inf:  # a long compact form is still the best
            found = found._replace(long=list(filter(self.forms.has_steps, rest)))
        formulas = self.forms.formulas([name for name in rest if name not in found.long])
        stepped = [name for name, formula in formulas.items() if formula.has_steps]
        found = _with_closed(found, {n: f for n, f in formulas.items() if f.closed}, brevity)
        return found._replace(
            reasons={name: formula.reason for name, formula in formulas.items() if formula.reason},
            listing=self.listing(stepped) if stepped else None,
            transforms=self.transforms(timed, brevity),
        )

    def in_brief(
        self, names: Sequence[str], brevity: Brevity, long: Sequence[str] = ()
    ) -> MeasureFormulas:
        """Return the short formulas, and only name the others and those known to be `long`."""
        short = self._readable(names, brevity)
        if short and brevity.digits < math.inf:
            short = self._without_long_numbers(short, brevity.digits)
        found, rest = self._compact(short), self._timeless(n for n in names if n not in short)
        if brevity.closed:
            return _with_closed(found, self.forms.formulas(rest), brevity)
        return found._replace(long=[*rest, *long])

    def by_rpgt(
        self, names: Sequence[str], brevity: Brevity, *, in_marks: bool = True
    ) -> MeasureFormulas:
        """Return each measure's RPGT formula with its compact or closed form, or else its steps.

        Without `in_marks` the paths have not been shown, so no formula may refer to them.
        """
        names, worked = self._timeless(names), dict[str, Expr]()
        for name in names:
            with suppress(LimitError):
                if in_marks or self.is_of_measures(name):
                    worked[name] = self.forms.in_marks(name)
        short, first, long = self._readable(names, brevity), list[Equalities](), {}
        for name, formula in self.forms.formulas([n for n in names if n not in short]).items():
            derived = self.is_of_measures(name)
            fits = (Brevity(12) if derived else brevity).fits(formula.closed)
            if name in worked or fits:
                closed = formula.closed.expr if formula.closed and fits else None
                first.append((Name(name), worked.get(name), closed))
            if not fits and not derived:
                long[name] = formula
        found = _with_closed(self._compact(short, worked), long, brevity)
        listing = self.listing(list(long)) if long else None
        return found._replace(compact=[*first, *found.compact], listing=listing)

    def listing(self, names: Sequence[str]) -> Listing:
        """Return the numbered steps of the state elimination that gives some measures."""
        steps = self.forms.numbered(names)
        results = list(zip(map(Name, names), steps.results, strict=True))
        return Listing(names, steps.definitions, results)

    def transforms(self, names: Sequence[str], brevity: Brevity) -> dict[str, list[Outcome]]:
        """Return each measure's Laplace transform, and then its formula in t."""
        found: dict[str, list[Outcome]] = {name: [] for name in names}
        for name, outcomes in found.items():
            try:
                outcomes.append(_outcome(transform := self.forms.transform(name), brevity))
                outcomes.append(_outcome(self.forms.in_time(name, transform), brevity))
            except LimitError as error:
                outcomes.append(Outcome(error=error))
        return found

    def derivative(self, name: str, parameter: str, brevity: Brevity) -> Outcome:
        """Return the derivative of a steady-state measure with respect to a parameter."""
        try:
            return _outcome(self.forms.slope(name, parameter), brevity)
        except LimitError as error:
            return Outcome(error=error)

    def leading_terms(
        self, names: Sequence[str], small: Sequence[str], brevity: Brevity
    ) -> LeadingTerms:
        """Return the approximations as the parameters that match `small` tend to 0."""
        from rpgt.studies.approximation import Approximations  # `rpgt solve` does not need it

        study = Approximations(self.forms, small)
        found, notes = study.of_each(names)
        short = [each for each in found if size(each.leading.steps) <= brevity.symbols]
        return LeadingTerms(study.small, found, short, notes)

    def caveats(self, brevity: Brevity) -> Caveats:
        """Return which formulas so far fail at the model's own values, and some that hold there."""
        notes, case = formula_notes(self.forms), special_case(self.forms)
        if case is None or not (case.steady_state or case.in_time):
            return Caveats(notes)
        sheet = FormulaSheet(case.forms)
        found = sheet.in_brief(case.steady_state, brevity)
        found = found._replace(transforms=sheet.transforms(case.in_time, brevity))
        return Caveats(notes, case.settings, found, formula_notes(case.forms))

    def without_recursion(self, names: Sequence[str]) -> tuple[list[Equality], str]:
        """Return the measures that are made of others, and why any other has no equations."""
        from rpgt.formulas.classical import without_equations  # `rpgt solve` does not need it

        made = filter(self.is_of_measures, self._timeless(self._definitions.needed(names)))
        formulas: list[Equality] = [(Name(name), self.forms.in_marks(name)) for name in made]
        return formulas, without_equations(self.forms, names)

    def assumptions(self) -> list[str]:
        """Return notes on the differences of rates that the formulas so far divide by."""
        return assumptions(self.forms)

    def has_racing_clocks(self) -> bool:
        """Return whether several clocks run within one regeneration period."""
        return any(len(each.period.clocks) > 1 for each in self.forms.integrals().values())

    def has_numerical_integrals(self) -> bool:
        """Return whether some integral of the kernel has no formula."""
        formula = self.forms.transforms.formula
        return any(formula(integral) is None for integral in self.forms.integrals().values())

    def is_surely_long(self, name: str) -> bool:
        """Return whether states and parameters are so many that a formula is not worth trying."""
        model = self.users_model
        kinds = model.definitions.kinds(name)
        if self.is_by_parts(name) or not model.is_listed:
            return not self.is_by_parts(name) and self.forms.solved is model
        if len(model.diagram_parameters) <= _FEW_PARAMETERS or not kinds or kinds - TIMELESS:
            return False
        sizes = (len(d.states) - len(d.failed) * (kinds <= TO_FAILURE) for d in model.diagrams)
        return min(sizes) > _MANY_STATES

    def _timeless(self, names: Iterable[str]) -> list[str]:
        return list(filter(self._definitions.is_timeless, names))

    def _readable(
        self, names: Sequence[str], brevity: Brevity, *, over_time: bool = False
    ) -> list[str]:
        """Return the measures to show in their compact form. Only parts give one `over_time`."""
        is_timeless = self._definitions.is_timeless
        wanted = [n for n in names if is_timeless(n) or (over_time and self.is_by_parts(n))]
        wanted = [] if brevity.closed else wanted
        return self.forms.readable(wanted, brevity.symbols) if wanted else []

    def _compact(self, names: Sequence[str], worked: Mapping[str, Expr] = {}) -> MeasureFormulas:
        """Return the compact forms, each after its `worked` formula if it has one."""
        steps = self.forms.shortest(names) if names else Steps((), ())
        pairs = zip(names, steps.results, strict=True)
        by_parts = self.forms.by_shapes(names) if names else None
        parts = [
            each for each in steps.definitions if not by_parts or each[0] not in by_parts.in_full
        ]
        compact = [(Name(name), worked.get(name), expr) for name, expr in pairs]
        return MeasureFormulas(compact, parts, by_parts=by_parts)

    def _without_long_numbers(self, names: Sequence[str], digits: float) -> list[str]:
        """Return the measures whose compact forms hold no number of more than so many digits."""
        steps = self.forms.shortest(names)
        known = dict(steps.definitions) | dict(zip(map(Name, names), steps.results, strict=True))

        def is_brief(name: str) -> bool:
            exprs = Steps.leading_to([Name(name)], known).expressions
            numbers = (node.value for x in exprs for node in walk(x) if isinstance(node, Num))
            return all(max(abs(x.numerator), x.denominator) < 10**digits for x in numbers)

        return list(filter(is_brief, names))

    def is_of_measures(self, name: str) -> bool:
        """Return whether a measure is plain arithmetic on other measures, as a profit is."""
        return not any(isinstance(n, Quantity) for n in walk(self._definitions.definitions[name]))


def _outcome(closed: Closed, brevity: Brevity) -> Outcome:
    return Outcome(closed.expr if brevity.fits(closed) else None, closed.terms)


def _with_closed(
    found: MeasureFormulas, formulas: Mapping[str, Formula], brevity: Brevity
) -> MeasureFormulas:
    """Add the closed forms that are short enough, and the sizes of the others."""
    closed = {name: formula.closed for name, formula in formulas.items()}
    short = {name: each.expr for name, each in closed.items() if each and brevity.fits(each)}
    long = {n: each.terms if each else None for n, each in closed.items() if n not in short}
    return found._replace(closed=[(Name(n), x) for n, x in short.items()], long_closed=long)
