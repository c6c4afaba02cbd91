"""Cross-checks formulas against the numerical solution, at the model's values and at random."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from enum import Enum, auto
from functools import cache, cached_property
from itertools import islice
from typing import NamedTuple

from flint import acb

from rpgt.check import TOLERANCE, Check
from rpgt.errors import LimitError, RpgtError
from rpgt.evaluation.formula_check.formula_values import FormulaValues
from rpgt.evaluation.formula_check.site import MeasureReferences, PartsSolver, Site, changes
from rpgt.evaluation.formula_check.working_references import WorkingReferences
from rpgt.evaluation.shared_inputs.confirm import confirm_measures, confirm_periods
from rpgt.expressions.balls import BALLS, NO_VALUE, ball, precision, size
from rpgt.expressions.evaluation import evaluate
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import UNDEFINED, Expr, Name, Quantity
from rpgt.formulas import claims as kinds
from rpgt.formulas.claims import Claim, Formulas, Program
from rpgt.formulas.closed.form import Closed, without_specials
from rpgt.formulas.forms import Forms
from rpgt.formulas.product_form import ProductForms, product_forms
from rpgt.formulas.steps import Steps
from rpgt.model.model import with_values
from rpgt.model.sample_points import Points, with_definite_distributions

FORMULAS = "formulas"
_IN_DIGITS, _AS_CODE = "their values in many digits", "the Python code"
_NUMERIC = "the numeric side"
_REFERENCE_BITS, _BITS = 400, (256, 1_024, 8_192)
_NIL = 2.0**-1_070


class References:
    """The value of any claim at one site, according to the numerical solution."""

    def __init__(self, forms: Forms, site: Site) -> None:
        self._forms, self._site = forms, site
        self._measures = MeasureReferences(site)
        self._meanings: dict[Claim, Callable[[], acb]] = {}
        self.of = cache(self._reference)

    def _reference(self, claim: Claim) -> acb:
        """Return a ball, infinity, or NaN where it is undefined or cannot be solved for."""
        with suppress(RpgtError, ArithmeticError), precision(_REFERENCE_BITS):
            return self._found(claim)
        return NO_VALUE

    def _found(self, claim: Claim) -> acb:
        measures = self._measures
        if isinstance(claim.of, Name):
            if claim.kind == kinds.SLOPE:
                return measures.slope(claim.of.name, claim.parameter)
            ways = {kinds.MEASURE: measures.measure, kinds.TRANSFORM: measures.transform}
            return (ways | {kinds.IN_TIME: measures.in_time})[claim.kind](claim.of.name)
        if isinstance(claim.of, Quantity):
            return measures.quantity(claim.of)
        if claim.kind == kinds.CHANGE:
            return self._changes[claim.of]
        if claim not in self._meanings:
            for diagram in self._forms.model.diagrams:
                working = self._forms.working(diagram.phase)
                found = WorkingReferences(self._site, working, self._forms.letters)
                self._meanings |= found.meanings()
        return self._meanings[claim]()

    @cached_property
    def _changes(self) -> dict[Expr, acb]:
        found: dict[Expr, acb] = {}
        for diagram in self._forms.model.diagrams:
            marks = [self._forms.letters.mark("P", diagram, k) for k in range(len(diagram.states))]
            found |= {} if diagram.clocks else changes(self._site, diagram, marks)
        return found


class Verdict(Enum):
    """The outcome of comparing one formula with its reference value."""

    AGREES = auto()
    DIFFERS = auto()
    NO_VALUE = auto()
    """The formula divides by zero, though what it stands for has a value."""
    UNKNOWN = auto()
    """One method or the other has too few digits here to tell."""


class _Outcome(NamedTuple):
    verdict: Verdict
    difference: float = 0.0
    ours: acb = NO_VALUE
    theirs: acb = NO_VALUE


class _Sides(NamedTuple):
    """The two sides of the comparison at one site."""

    site: Site
    values: FormulaValues
    references: References


class FormulaChecker:
    """A `Checker` for one `Forms`, and the record of what it has found.

    Attributes
    ----------
    check : The comparisons so far.
    failing : The claims whose formulas are right in general, but not at the model's own values.
    unchecked : Those for which the numerical solution had no number at any point.
    """

    def __init__(self, forms: Forms) -> None:
        self._forms = forms
        self._made: list[_Sides] = []
        self._pending = self._sites()
        self.check = Check()
        self.failing: dict[Claim, None] = {}
        self.unchecked: dict[Claim, None] = {}

    def __reduce__(self) -> tuple[type, tuple[Forms]]:
        """A copy starts afresh, since solved equations cannot be pickled."""
        return type(self), (self._forms,)

    def _sites(self) -> Iterator[Site]:
        forms = self._forms
        model, parts = with_definite_distributions(forms.model), None
        if isinstance(step_forms := forms.step_forms, ProductForms):
            form = step_forms.without(forms.zero)
            parts = PartsSolver(model, lambda quantity: not form.objection(quantity))
            model = (
                step_forms if model is forms.model else product_forms(model) or step_forms
            ).model
        points = Points(model, forms.fixed, forms.zero)
        if own := points.own():
            yield Site(own, forms.zero, own=True, parts=parts)
        yield from (Site(point, forms.zero, own=False, parts=parts) for point in points.random())

    def _sides(self) -> Iterator[_Sides]:
        """Yield each site's two sides, made when first needed and kept with their solutions."""
        yield from list(self._made)
        for site in self._pending:
            forms = self._forms
            self._made.append(_Sides(site, FormulaValues(forms, site), References(forms, site)))
            yield self._made[-1]

    @property
    def own_site(self) -> Site | None:
        """The site of the model's own values, if a formula has been checked there."""
        return next((sides.site for sides in self._made if sides.site.own), None)

    def confirm(self, claims: Sequence[Claim], formulas: Formulas | Program) -> None:
        """Check each formula against its claim, at further random points until it agrees at one."""
        seen: list[set[Verdict]] = [set() for _ in claims]
        waiting, failing = set(range(len(claims))), []
        method = _AS_CODE if callable(formulas) else _IN_DIGITS
        for sides in self._sides() if claims else ():
            site = sides.site
            confirm_measures(site.point, _measures_behind(claims, site))
            outcomes = _outcomes(sides, claims, formulas)
            confirm_periods(site.point, site.steady_state)
            for k, outcome in enumerate(outcomes):
                verdict = _excused(outcome.verdict, site)
                seen[k].add(verdict)
                if verdict in (Verdict.AGREES, Verdict.DIFFERS):
                    self._record(method, claims[k], outcome, site)
                    waiting -= set() if site.own else {k}
                elif site.own and verdict is Verdict.NO_VALUE:
                    failing.append(claims[k])
            if not waiting:
                break
        for k, (claim, verdicts) in enumerate(zip(claims, seen, strict=True)):
            if verdicts == {Verdict.NO_VALUE}:
                raise LimitError(f"{described(claim)} divides by zero wherever it was tried.")
            if Verdict.AGREES not in verdicts and not _is_undefined(formulas, k):
                self.unchecked[claim] = None
        self.failing |= dict.fromkeys(failing)

    def _record(self, method: str, claim: Claim, outcome: _Outcome, site: Site) -> None:
        worst = ""
        if outcome.verdict is Verdict.DIFFERS:
            ours, theirs = (x.real.mid().str(12, radius=False) for x in outcome[2:])
            where = "the model's own values" if site.own else "a random point"
            what = described(claim) + (", as Python code," if method == _AS_CODE else "")
            worst = f"at {where}, {what} gives {ours} and the numerical solution {theirs}"
        found = Check.of(FORMULAS, (method, _NUMERIC), outcome.difference, worst)
        self.check |= found
        found.insist()


def confirm_difference(
    pair: Sequence[Forms],
    name: str,
    difference: Closed,
    owners: Mapping[Expr, tuple[int, Expr]],
    sign: int | None,
) -> Check:
    """Check the formula of one model's measure less another's, and any `sign` proved of it.

    `owners` gives, for each of its variables, the model that has it and its form there.
    """
    # With a plain name for each variable, the formula is only arithmetic.
    names: tuple[Expr, ...] = tuple(Name(f"x{k}") for k in range(len(difference.variables)))
    expr, methods = replace(difference, variables=names).expr, (_IN_DIGITS, _NUMERIC)
    check, agreeing = Check(), 0
    for sites in _shared_sites(pair) if owners.keys() >= set(difference.variables) else ():
        sides = list(zip(pair, sites, strict=True))
        first, second = (References(*side).of(Claim(kinds.MEASURE, Name(name))) for side in sides)
        values = [FormulaValues(*side) for side in sides]
        with suppress(RpgtError), precision(_BITS[1]):
            own = (owners[variable] for variable in difference.variables)
            balls = (values[k].of(Steps((), (each,)), finer=False)[0] for k, each in own)
            known = dict(zip(names, balls, strict=True))
            outcome = _compared(evaluate(expr, known.__getitem__, BALLS), first - second)
            verdict = _excused(_excused(outcome.verdict, sites[0]), sites[1])
            if verdict in (Verdict.AGREES, Verdict.DIFFERS):
                inside = not any(site.zero_rates for site in sites)
                opposed = inside and bool(sign) and (sign * (first - second)).real < 0
                worst = f"at a random point, the difference in {name} is not as its formula says"
                agrees = verdict is Verdict.AGREES and not opposed
                check |= Check.of(FORMULAS, methods, outcome.difference, worst, agrees)
                agreeing += 1
        if agreeing == 2:
            break
    if not agreeing:
        raise LimitError("no values were found, valid in both models, at which to check it")
    return check


def _shared_sites(pair: Sequence[Forms]) -> Iterator[list[Site]]:
    """Yield a site in each of two models, where parameters and clocks of one name are the same."""
    general = [clock for forms in pair for clock in forms.model.general_clocks]
    models = [with_definite_distributions(forms.model, general) for forms in pair]
    shared = {*models[0].parameters} & {*models[1].parameters} - {*pair[0].fixed, *pair[1].fixed}
    for i, j in ((0, 1), (1, 0)):
        for point in Points(models[i], pair[i].fixed, pair[i].zero).random():
            other = with_values(models[j], {name: point.values[name] for name in shared})
            for match in islice(Points(other, {*pair[j].fixed, *shared}, pair[j].zero).random(), 1):
                points = {i: point, j: match}
                yield [Site(points[k], pair[k].zero, own=False) for k in (0, 1)]


def _measures_behind(claims: Sequence[Claim], site: Site) -> list[str]:
    """Return the measures that the claims are about. A working is about all of the model's."""
    names = dict.fromkeys(getattr(claim.of, "name", "") for claim in claims)
    quantities = site.model.definitions.quantities
    found = names if names.keys() <= {*site.model.measures} else site.model.measures
    return [name for name in found if not any(map(site.is_by_parts, quantities([name])))]


def _is_undefined(formulas: Formulas | Program, k: int) -> bool:
    """Whether the formula itself says that there is no value, so that there is none to check."""
    if isinstance(formulas, Steps):
        return without_specials(formulas).results[k] == UNDEFINED
    return not callable(formulas) and formulas[k].special == UNDEFINED


def described(claim: Claim) -> str:
    """Return the words for a claim in a message, such as "the formula of mtsf"."""
    name = grammar(claim.of)
    if claim.kind == kinds.SLOPE:
        return f"the derivative of {name} by {claim.parameter}"
    return f"the {'formula' if claim.kind in (kinds.MEASURE, kinds.MARK) else claim.kind} of {name}"


def _excused(verdict: Verdict, site: Site) -> Verdict:
    """Soften a bad verdict where a rate is zero, or a probability is too small for floats."""
    if verdict not in (Verdict.DIFFERS, Verdict.NO_VALUE):
        return verdict
    if site.zero_rates:
        return Verdict.NO_VALUE if site.own else Verdict.UNKNOWN
    try:
        return verdict if verdict is Verdict.NO_VALUE or site.is_general else Verdict.UNKNOWN
    except RpgtError:  # a distribution too extreme to integrate
        return Verdict.UNKNOWN


def _outcomes(at: _Sides, claims: Sequence[Claim], formulas: Formulas | Program) -> list[_Outcome]:
    """Compare formulas with references, adding digits until cancellation leaves enough to judge."""
    references = list(map(at.references.of, claims))
    outcomes = [_Outcome(Verdict.UNKNOWN)] * len(claims)
    if callable(formulas):
        with precision(_BITS[0]):
            numbers = formulas(at.site.values)
            return list(map(_of_float, numbers, references))
    for bits in _BITS:
        with precision(bits):
            try:
                values = at.values.of(formulas, finer=bits > _BITS[0])
            except RpgtError:  # an integral is out of reach here
                return outcomes
            outcomes = list(map(_compared, values, references))
        open_ = (o for o in outcomes if o.verdict in (Verdict.NO_VALUE, Verdict.UNKNOWN))
        if not any(o.theirs.is_finite() for o in open_):
            break
    if at.values.integrated and not at.values.at_equal_rates:
        # An integral has only so many digits, so a divisor may have been lost and not be zero.
        return [_Outcome(Verdict.UNKNOWN) if o.verdict is Verdict.NO_VALUE else o for o in outcomes]
    return outcomes


def _of_float(number: float, theirs: acb) -> _Outcome:
    """Compare a float from exported code, unless the true value is beyond the range of floats."""
    if theirs.is_finite() and not theirs.contains(0) and not 1e-300 < size(theirs) < 1e300:
        return _Outcome(Verdict.UNKNOWN)
    return _compared(ball(number), theirs)


def _is_infinite(value: acb) -> bool:
    return not value.real.mid().is_finite() and not value.real.mid().is_nan()


def _compared(ours: acb, theirs: acb) -> _Outcome:
    """Judge a formula's value against its reference, allowing for the error of each."""
    if not theirs.is_finite():
        verdict = Verdict.DIFFERS if ours.is_finite() else Verdict.AGREES
        verdict = verdict if _is_infinite(theirs) else Verdict.UNKNOWN
        return _Outcome(verdict, float(verdict is Verdict.DIFFERS), ours, theirs)
    if not ours.is_finite():
        verdict = Verdict.DIFFERS if _is_infinite(ours) else Verdict.NO_VALUE
        return _Outcome(verdict, 1, ours, theirs)
    # Where terms cancel, the reference's error is a share of them and not of what is left.
    scale = size(ours).max(size(theirs)).max(theirs.rad() / TOLERANCE)
    gap = size(ours - theirs)
    if gap <= scale * TOLERANCE and ours.rad() <= scale:
        return _Outcome(Verdict.AGREES, float(gap / scale) if gap > 0 else 0.0, ours, theirs)
    if gap > scale * TOLERANCE + ours.rad():
        return _Outcome(Verdict.DIFFERS, float(gap / scale), ours, theirs)
    is_nil = theirs.is_zero() and abs(ours) < _NIL
    return _Outcome(Verdict.AGREES if is_nil else Verdict.UNKNOWN, 0.0, ours, theirs)
