"""The one way for the product to get formulas: each is compared with the numerical solution."""

from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from functools import partial

from rpgt import limits
from rpgt.check import Check
from rpgt.engines.method import chain_of
from rpgt.engines.phase_type import expansion
from rpgt.engines.phase_type.confirmation import confirmation, not_enough
from rpgt.engines.phase_type.expansion import NoStagesError, StagedModel, in_stages
from rpgt.errors import LimitError, advice, command, listed, worded
from rpgt.evaluation.formula_check.checker import FormulaChecker
from rpgt.evaluation.formula_check.checker import confirm_difference as confirm_difference
from rpgt.expressions.tree import Expr, Kind, Quantity
from rpgt.formulas.forms import COMPACT, ELIMINATION, RPGT, Forms
from rpgt.model.chain import OverlapError
from rpgt.model.measures import OF_MISSION, TO_FAILURE
from rpgt.model.model import Model
from rpgt.model.point import Point

Zero = frozenset[Expr]
_SOURCES = {
    RPGT: "RPGT's paths and circuits, confirmed by state elimination",
    ELIMINATION: "state elimination",
}
_BY_PARTS = "the structure of the plant, and state elimination in each of its parts"
_SHORTER = "state elimination, whose form is shorter here, confirmed by RPGT's paths and circuits"


def overlap(model: Model, quantity: Quantity, zero: Zero = frozenset()) -> str:
    """Say why a quantity has no regenerative periods, if only the `zero` rates vanish."""
    stops = quantity.kind in (*TO_FAILURE, Kind.RELIABILITY, Kind.UNRELIABILITY)
    diagram = model.definitions.diagrams.get(quantity.phase)
    return chain_of(diagram, zero, stops).overlap if diagram and diagram.clocks else ""


def for_formulas(
    model: Model, wanted: Sequence[Quantity], fixed: Collection[str] = (), zero: Zero = frozenset()
) -> Model:
    """Return the model with its clocks in stages if that has more formulas, and else the model."""
    if before := sum(bool(overlap(model, q, zero)) for q in wanted):
        # A shape that stays a symbol gives no number of stages, so its clock stays a clock.
        symbols = {name: None for name in model.parameters if name not in fixed}
        with suppress(NoStagesError):
            staged = in_stages(Point(model, symbols))
            if sum(bool(overlap(staged, q, zero)) for q in wanted) < before:
                confirmation(staged).insist()
                return staged
    return model


def why_no_formula(model: Model, quantity: Quantity, fixed: Collection[str]) -> str:
    """Give the cause and remedy for a quantity that has no formula even with clocks in stages."""
    free = [name for name in expansion.shape_parameters(model) if name not in fixed]
    try:
        if not any(model.parameters[name] is None for name in free):
            staged = in_stages(Point(model))
            if overlap(staged, quantity):
                raise NoStagesError(not_enough(staged))
    except NoStagesError as error:
        cause = f"{overlap(model, quantity).rstrip('.')}, and {str(error).rstrip('.')}"
        return f"{cause}; Erlang distributions of a few stages would have formulas"
    flags = " ".join(f"--fix {name}" for name in free)
    option = worded(command=f"`rpgt derive {flags}`", python=f"rpgt.derive with fix={free}")
    return f"the clocks overlap, and the number of their stages rests on {listed(free)}; " + advice(
        f"{option} gives formulas for one whole value",
        page="a whole number in its place gives formulas",
    )


class CheckedForms(Forms):
    """`Forms` with a checker, which keeps the record of what was compared.

    Where clocks overlap, its `model` may be the user's with those clocks in stages.
    """

    checker: FormulaChecker

    @property
    def users_model(self) -> Model:
        return self.model.plain if isinstance(self.model, StagedModel) else self.model

    @property
    def stages(self) -> dict[str, int]:
        """The number of exponential stages of each clock that is expanded into them."""
        staged = self.model.distributions if isinstance(self.model, StagedModel) else {}
        return {clock: len(stages) for clock, stages in staged.items()}

    def _overlapping(self, names: Sequence[str]) -> list[Quantity]:
        """Return the quantities that neither the whole diagram nor a plant's parts can give."""
        if self.only_by_parts:
            return list(filter(self.parts_objection, _of_diagrams(self.model, names)))
        quantities = _of_diagrams(self.model, [n for n in names if not self.is_by_parts(n)])
        return [quantity for quantity in quantities if overlap(self.model, quantity, self.zero)]

    def derivable(self, names: Iterable[str]) -> list[str]:
        """Return the measures that neither an overlap of clocks nor the chosen method rules out."""
        names = [name for name in names if not self._overlapping([name])]
        return self.workable(names) if self.method == RPGT else names

    def no_formula(self, names: Sequence[str], *, with_numbers: bool = True) -> str:
        """Say why any measure is not derivable, and `with_numbers` how to get its numbers."""
        lacking = [name for name in names if self._overlapping([name])]
        by_method = self.refusal_of_method([name for name in names if name not in lacking])
        if not lacking:
            return by_method
        first = self._overlapping(lacking)[0]
        if why := self.parts_objection(first).rstrip("."):
            why = f"the plant has too many states; {why}"
        why = why or why_no_formula(self.users_model, first, self.fixed)
        numbers = advice(f", and {command('solve')} or {command('simulate')} gives numbers")
        by_overlap = f"there is no formula for {listed(lacking)}: {why}{numbers * with_numbers}."
        return f"{by_overlap} {by_method}".strip()

    def require_formulas(self, names: Sequence[str], *, every: bool = True) -> None:
        """Refuse unless `every` measure is derivable, or else unless one is."""
        if (refusal := self.no_formula(names)) and (every or not self.derivable(names)):
            raise (OverlapError if self._overlapping(names) else LimitError)(refusal)

    def record(self, check: Check) -> None:
        self.checker.check |= check
        super().record(check)

    def methods(self, form: str) -> dict[str, str]:
        """Return, by measure, the method that gave each formula so far in this form."""
        return {name: method for (kind, name), method in self.derived.items() if kind == form}

    def method_note(self, names: Collection[str] = ()) -> str:
        """Say which method gave each formula so far, or each of those of the measures `names`."""
        groups: dict[str, dict[str, list[str]]] = {}
        for (form, name), method in self.derived.items():
            if name in names or not names:
                shorter = (
                    method != RPGT
                    and form == COMPACT
                    and not self.is_by_parts(name)
                    and self.workable([name])
                )
                source = _SHORTER if shorter else _SOURCES[method]
                if self.is_by_parts(name) if form == COMPACT else self.steps_by_parts(name):
                    source = _BY_PARTS
                groups.setdefault(source, {}).setdefault(form, []).append(name)
        sentences = []
        for source, forms in sorted(groups.items()):
            which = "; ".join(f"{form} of {listed(each, 30)}" for form, each in forms.items())
            sentences.append(f"Method of the {which if len(groups) > 1 else 'formulas'}: {source}.")
        return " ".join(sentences)


def checked_forms(
    model: Model,
    *,
    base: object = None,
    fix: Iterable[str] = (),
    max_terms: int = limits.TERMS,
    measures: Sequence[str] = (),
    method: str | None = None,
) -> CheckedForms:
    """Return a model's formulas. Clocks are put in stages only if the `measures` need that."""
    make = partial(CheckedForms, base=base, fix=list(fix), max_terms=max_terms, method=method)
    forms = make(model)
    if forms.solved.running_clocks and not forms.only_by_parts:
        wanted = _of_diagrams(
            model, [n for n in measures or model.measures if not forms.is_by_parts(n)]
        )
        if any(q.kind in (Kind.RELIABILITY, Kind.UNRELIABILITY, Kind.TTF_SQUARE) for q in wanted):
            wanted = _of_diagrams(model, model.measures)  # these have formulas only with no clock
        if (staged := for_formulas(model, wanted, forms.fixed, forms.zero)) is not model:
            forms = make(staged)
    forms.checker = FormulaChecker(forms)
    if isinstance(forms.model, StagedModel):
        forms.checker.check = confirmation(forms.model)
    return forms


def _of_diagrams(model: Model, names: Sequence[str]) -> list[Quantity]:
    """Return the quantities of these measures that could have a formula."""
    quantities = model.definitions.quantities(names)
    return [q for q in quantities if q.kind not in (*OF_MISSION, Kind.TIME)]
