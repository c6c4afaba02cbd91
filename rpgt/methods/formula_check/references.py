"""For any claim, the number that the numeric side gives at a site."""

from collections.abc import Callable
from functools import cached_property

from flint import acb

from rpgt.errors import RpgtError
from rpgt.expressions.tree import Expr, Name
from rpgt.formulas.claims import CHANGE, IN_TIME, MEASURE, SLOPE, TRANSFORM, Claim
from rpgt.formulas.forms import Forms
from rpgt.methods.formula_check.balls import NO_VALUE, precision
from rpgt.methods.formula_check.measure_references import MeasureReferences, changes
from rpgt.methods.formula_check.site import Site
from rpgt.methods.formula_check.working_references import WorkingReferences

_BITS = 400


class References:
    def __init__(self, forms: Forms, site: Site) -> None:
        self._forms, self._site = forms, site
        self._measures = MeasureReferences(site)
        self._meanings: dict[Claim, Callable[[], acb]] = {}
        self._known: dict[Claim, acb] = {}

    def of(self, claim: Claim) -> acb:
        """A ball, infinity, or NaN where it is undefined or the numeric side cannot give it."""
        if claim not in self._known:
            try:
                with precision(_BITS):
                    self._known[claim] = self._found(claim)
            except (RpgtError, ArithmeticError):
                self._known[claim] = NO_VALUE
        return self._known[claim]

    def _found(self, claim: Claim) -> acb:
        measures = self._measures
        if isinstance(claim.of, Name):
            if claim.kind == SLOPE:
                return measures.slope(claim.of.name, claim.parameter)
            kinds = {MEASURE: measures.measure, TRANSFORM: measures.transform}
            return (measures.in_time if claim.kind == IN_TIME else kinds[claim.kind])(claim.of.name)
        if claim.kind == CHANGE:
            return self._changes[claim.of]
        if claim not in self._meanings:
            for diagram in self._site.model.diagrams:
                working = self._forms.working(diagram.phase)
                found = WorkingReferences(self._site, working, self._forms.letters)
                self._meanings |= found.meanings()
        return self._meanings[claim]()

    @cached_property
    def _changes(self) -> dict[Expr, acb]:
        found: dict[Expr, acb] = {}
        for diagram in self._site.model.diagrams:
            marks = [self._forms.letters.mark("P", diagram, k) for k in range(len(diagram.states))]
            found |= {} if diagram.clocks else changes(self._site, diagram, marks)
        return found
