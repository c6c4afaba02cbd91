"""The one way for the product to get formulas: each is compared with the numeric side first."""

from collections.abc import Iterable, Sequence

from rpgt import limits
from rpgt.errors import command, listed
from rpgt.expressions.tree import Quantity
from rpgt.formulas.forms import Forms
from rpgt.methods.formula_check.checker import FormulaChecker
from rpgt.methods.stages.confirmation import confirmation
from rpgt.methods.stages.for_formulas import for_formulas, overlap, why_no_formula
from rpgt.model.chain import OverlapError
from rpgt.model.measures import OF_MISSION, RELIABILITY, TIME, TTF_SQUARE, UNRELIABILITY
from rpgt.model.model import Model
from rpgt.model.stages import StagedModel


class CheckedForms(Forms):
    """`Forms` with a checker, which keeps the record of what was compared.

    Where clocks overlap, its `model` may be the user's with those clocks in stages.
    """

    checker: FormulaChecker

    @property
    def users_model(self) -> Model:
        return self.model.plain if isinstance(self.model, StagedModel) else self.model

    def _overlapping(self, names: Sequence[str]) -> list[Quantity]:
        quantities = _of_diagrams(self.model, names)
        return [quantity for quantity in quantities if overlap(self.model, quantity, self.zero)]

    def derivable(self, names: Iterable[str]) -> list[str]:
        """The measures that no overlap of clocks denies a formula."""
        return [name for name in names if not self._overlapping([name])]

    def no_formula(self, names: Sequence[str], *, with_numbers: bool = True) -> str:
        """One sentence on all the others, if any. `with_numbers`, it says where those are."""
        if not (lacking := [name for name in names if self._overlapping([name])]):
            return ""
        why = why_no_formula(self.users_model, self._overlapping(lacking)[0], self.fixed)
        numbers = f", and {command('solve')} or {command('simulate')} gives numbers"
        return f"there is no formula for {listed(lacking)}: {why}{numbers * with_numbers}."

    def require_formulas(self, names: Sequence[str], *, every: bool = True) -> None:
        """Refuse unless `every` measure is derivable, or else unless one is."""
        if (refusal := self.no_formula(names)) and (every or not self.derivable(names)):
            raise OverlapError(refusal)


def checked_forms(
    model: Model,
    *,
    base: object = None,
    fix: Iterable[str] = (),
    max_terms: int = limits.TERMS,
    measures: Sequence[str] = (),
) -> CheckedForms:
    """Clocks are expanded only if these `measures`, by default any of the model's, need that."""
    fix = list(fix)
    forms = CheckedForms(model, base=base, fix=fix, max_terms=max_terms)
    if model.running_clocks:
        wanted = _of_diagrams(model, measures or model.measures)
        if any(q.kind in (RELIABILITY, UNRELIABILITY, TTF_SQUARE) for q in wanted):
            wanted = _of_diagrams(model, model.measures)  # these have formulas only with no clock
        if (staged := for_formulas(model, wanted, forms.fixed, forms.zero)) is not model:
            forms = CheckedForms(staged, base=base, fix=fix, max_terms=max_terms)
    forms.checker = FormulaChecker(forms)
    if isinstance(forms.model, StagedModel):
        forms.checker.check = confirmation(forms.model)
    return forms


def _of_diagrams(model: Model, names: Sequence[str]) -> list[Quantity]:
    """The quantities that could have a formula."""
    return [
        q for q in model.definitions.quantities(names) if q.kind not in (*OF_MISSION, TIME.kind)
    ]
