"""The one way for the product to get formulas: each is compared with the numeric side first."""

from collections.abc import Iterable

from rpgt import limits
from rpgt.formulas.forms import Forms
from rpgt.methods.formula_check.checker import FormulaChecker
from rpgt.model.model import Model


class CheckedForms(Forms):
    """`Forms` with a checker, which keeps the record of what was compared."""

    checker: FormulaChecker


def checked_forms(
    model: Model, *, base: object = None, fix: Iterable[str] = (), max_terms: int = limits.TERMS
) -> CheckedForms:
    forms = CheckedForms(model, base=base, fix=fix, max_terms=max_terms)
    forms.checker = FormulaChecker(forms)
    return forms
