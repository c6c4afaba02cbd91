"""Rare-failure approximations: a measure's leading term as chosen rates tend to 0, with errors."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import TYPE_CHECKING

from rpgt.errors import LimitError, ModelError, listed, suggest, worded
from rpgt.evaluation.checked_forms import CheckedForms
from rpgt.evaluation.formula_check.approximations import ApproximationChecker, Values
from rpgt.expressions.evaluation import to_float
from rpgt.expressions.names import canonical, tidy
from rpgt.expressions.printing import grammar
from rpgt.expressions.tree import Expr, names_in
from rpgt.formulas.approximation.leading_terms import Leading, LeadingTerms
from rpgt.model.overrides import matching

if TYPE_CHECKING:
    import sympy

_SEEN_IN_FLOATS = Fraction(1, 10**9)
"""The least share of a constant that a correction must be, for floats to give its error."""


@dataclass(frozen=True)
class Approximation:
    """An approximation of a measure, for when the `small` parameters are near 0.

    Attributes
    ----------
    formula : The leading term; or if that is a constant, with the first correction.
    limit : That constant, and else 0.
    order : The degree of the rest of the formula in the small parameters.
    exact : Whether the formula is the measure itself.
    value, true_value : Those of the formula and the measure, at the model's own values.
    error : value/true_value − 1.
    correction_error : The same for what each adds to the limit, if there is one.
    note : Why a number is None, or what else the reader must know of the numbers.
    """

    measure: str
    small: tuple[str, ...]
    leading: Leading = field(repr=False)
    value: float | None = None
    true_value: float | None = None
    error: float | None = None
    correction_error: float | None = None
    note: str = ""

    @property
    def order(self) -> int:
        return self.leading.order

    @property
    def exact(self) -> bool:
        return self.leading.exact

    @property
    def formula(self) -> sympy.Expr:
        return self._sympy(self.leading.total)

    @property
    def limit(self) -> sympy.Expr:
        return self._sympy(self.leading.steps.results[0])

    def _sympy(self, expr: Expr) -> sympy.Expr:
        from rpgt.expressions.to_sympy import to_sympy

        known: dict[sympy.Expr, sympy.Expr] = {}
        for symbol, part in self.leading.steps.definitions:
            known[to_sympy(symbol)] = to_sympy(part).xreplace(known)
        return to_sympy(expr).xreplace(known)


class Approximations:
    """The approximations of a model's measures, as the parameters in `patterns` tend to 0."""

    def __init__(self, forms: CheckedForms, patterns: Iterable[str]) -> None:
        self._forms, self.small = forms, _small_parameters(forms, patterns)
        self._terms = LeadingTerms(forms, self.small)
        self._checker = ApproximationChecker(forms, self.small)

    def of_each(self, names: Iterable[str]) -> tuple[list[Approximation], list[str]]:
        """Return the approximations that exist, and notes on why the others do not."""
        found, notes = [], []
        for name in names:
            try:
                found.append(self.of(name))
            except LimitError as error:
                notes.append(str(error))
        return found, list(dict.fromkeys([*notes, *(each.note for each in found if each.note)]))

    def of(self, name: str) -> Approximation:
        """Return a measure's cross-checked approximation. Raise `LimitError` if it has none."""
        try:
            if not self._forms.model.definitions.is_timeless(name):
                raise LimitError("it depends on time.")
            leading = self._terms.of(name)
            found = self._checker.confirm(name, leading)
        except LimitError as error:
            raise LimitError(f"no approximation of {name} is given: {error}") from error
        self._forms.checker.check |= found
        bare = Approximation(name, self.small, leading)
        try:
            bare = replace(bare, note=_note_on_zero_rates(self._checker.zero_rates))
            return _with_errors(bare, self._checker.own_values(name, leading))
        except ModelError:
            return replace(bare, note="a value or a distribution is missing, so no error is given.")
        except LimitError as error:
            return replace(bare, note=f"at the model's own values, {error}")


def _note_on_zero_rates(rates: Sequence[Expr]) -> str:
    if not rates:
        return ""
    fix = worded(command="--fix", python="fix")
    return (
        f"at the model's own values the rate {min(map(grammar, rates), key=len)} is 0, which makes "
        f"another diagram. For that one's approximations, name what is 0 in {fix}."
    )


def _with_errors(bare: Approximation, values: Values) -> Approximation:
    """Return the approximation with its value and relative error at the model's own values."""
    limit, term, measure, rough = values
    is_exact = bare.exact and not bare.note
    found = replace(bare, value=to_float(limit + term), true_value=to_float(measure))
    found = replace(found, error=_relative_error(limit + term, measure, exact=is_exact))
    # What a sum of probabilities lacks of 1 keeps its digits, even in floats.
    is_seen = not rough or limit == 1 or abs(term) > _SEEN_IN_FLOATS * abs(limit)
    if limit and term and is_seen:
        error = _relative_error(term, measure - limit, exact=is_exact)
        return replace(found, correction_error=error)
    return found


def _relative_error(value: Fraction, true: Fraction, *, exact: bool) -> float:
    if exact:  # whatever the rounding
        return 0.0
    if not true:
        return math.inf if value else 0.0
    return to_float(value / true - 1)


def _small_parameters(forms: CheckedForms, patterns: Iterable[str]) -> tuple[str, ...]:
    """Return the parameters that match the patterns, refusing any that cannot tend to 0."""
    model = forms.model
    found = dict.fromkeys(name for each in patterns for name in _matching(each, model.parameters))
    if not found:
        raise ModelError("name at least one parameter that is small, such as lambda_*.")
    if fixed := [name for name in found if name in forms.fixed]:
        raise ModelError(f"{listed(fixed)} cannot be both fixed and small.")
    for clock in model.running_clocks:
        if inside := [n for n in names_in(*model.scope.clocks[clock].arguments) if n in found]:
            raise ModelError(
                f"{listed(inside)} is in the distribution of clock {clock}, which must stay as it "
                "is. Choose small parameters among the rates and the branches."
            )
    return tuple(found)


def _matching(pattern: str, names: Collection[str]) -> list[str]:
    try:
        return matching(pattern, names)
    except ModelError:
        choice = suggest(canonical(pattern), names, f"There are {listed(names, 30)}.")
        raise ModelError(f"no parameter matches {tidy(pattern)}, to be small.{choice}") from None
