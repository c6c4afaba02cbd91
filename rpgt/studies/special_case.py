"""Particular cases: a model as one case of a general one, and the case in which formulas fail."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from rpgt.errors import LimitError, ModelError, advice, listed, worded
from rpgt.evaluation.checked_forms import CheckedForms, checked_forms
from rpgt.expressions import tree
from rpgt.expressions.printing import grammar, in_reading_order
from rpgt.expressions.tree import Expr, Name, Num, Pow
from rpgt.formulas.claims import IN_TIME, MEASURE, Claim
from rpgt.formulas.closed.form import Closed, closed_forms
from rpgt.formulas.steps import Steps
from rpgt.model.chain import Chain
from rpgt.model.model import Model, with_values
from rpgt.model.point import Point
from rpgt.model.sections import table_at

Case = Mapping[str, object]
_MOST_TERMS = 2_000


def generalisation(
    model: Model, cases: Sequence[Case], most_states: int
) -> tuple[Model, Model, Case]:
    """Return the model to derive in g*(s), the one to solve, and the case that it is, if any.

    A model with no numbers takes them from the first of the `cases` that has them. In any other,
    the working keeps general each clock that was so before it was set, and each exponential clock
    if that adds no states. No clocks may then overlap, and no diagram pass `most_states`.
    """
    if lacking(model):
        for case in cases:
            if not lacking(particular := with_values(model, case)):
                return _with_parameters_of(particular, model), particular, case
    own = {
        name: str(distribution)
        for name, distribution in model.scope.clocks.items()
        if distribution.kind == "exponential" or name in model.once_general
        if distribution.kind != "general" and name not in model.scope.copies
    }
    if (
        own
        and model.is_listed
        and all(len(diagram.states) <= most_states for diagram in model.diagrams)
    ):
        with suppress(ModelError, LimitError):
            small = replace(model, max_states=most_states)
            general = with_values(small, dict.fromkeys(own, "general"))
            case = {name: own[name] for name in general.general_clocks if name in own}
            overlaps = (Chain(diagram).overlap for diagram in general.diagrams)
            is_fit = model.once_general or general.states == model.states
            if case and is_fit and not any(overlaps):
                return replace(general, max_states=model.max_states), model, case
    return model, model, {}


def _with_parameters_of(case: Model, general: Model) -> Model:
    """Declare a case's new parameters in the general model, so that no symbol takes their names."""
    if not (new := [name for name in case.parameters if name not in general.parameters]):
        return general
    declared = {**table_at(general.source, "parameters"), **dict.fromkeys(new)}
    scope = replace(general.scope, defaults={**general.scope.defaults, **dict.fromkeys(new)})
    return replace(general, source={**general.source, "parameters": declared}, scope=scope)


def lacking(model: Model) -> list[str]:
    """Return the parameters and clocks that must be given before the model has numbers."""
    missing = [name for name in model.diagram_parameters if model.parameters[name] is None]
    return [*missing, *model.general_clocks]


class SpecialCase(NamedTuple):
    """The model with some parameters set equal to others, or to their values."""

    settings: dict[str, Expr]
    forms: CheckedForms
    steady_state: list[str]
    in_time: list[str]
    """The measures whose general formulas fail: in the steady state, and in t."""


def special_case(forms: CheckedForms) -> SpecialCase | None:
    """If a formula so far fails at the model's values, return the widest case that holds there."""
    if not forms.checker.failing:
        return None
    case = SpecialCase({}, forms, _failing(forms, MEASURE), _failing(forms, IN_TIME))
    while causes := _causes(case.forms):
        if not (settings := _settings(case.forms, causes[0])):
            break
        case = _narrowed(case, settings)
        with suppress(LimitError):  # deriving them again shows what else is equal
            case.forms.steps(case.steady_state)
            for name in case.in_time:
                case.forms.in_time(name, case.forms.transform(name))
    if not case.settings or case.forms.checker.failing:  # as when a cubic has a double root
        free = (name for name in case.forms.model.parameters if name not in case.forms.fixed)
        case = _narrowed(case, _as_numbers(case.forms, free))
    return case if case.settings else None


def _failing(forms: CheckedForms, kind: str) -> list[str]:
    return [grammar(claim.of) for claim in forms.checker.failing if claim.kind == kind]


def _narrowed(case: SpecialCase, settings: dict[str, Expr]) -> SpecialCase:
    """Return the case with more parameters set."""
    before = case.forms
    equal = {name: grammar(expr) for name, expr in settings.items() if not isinstance(expr, Num)}
    fix = [*before.fixed, *(name for name in settings if name not in equal)]
    forms = checked_forms(
        before.users_model.set(equal), fix=fix, max_terms=before.max_terms, method=before.method
    )
    earlier = {name: tree.substitute(expr, settings) for name, expr in case.settings.items()}
    return case._replace(settings=earlier | settings, forms=forms)


def _causes(forms: CheckedForms) -> list[Expr]:
    """Return what is zero at the model's own values, though the formulas take it not to be."""
    if (site := forms.checker.own_site) is None:
        return []
    divisors = list(forms.transforms.gaps)
    for name in _failing(forms, IN_TIME):
        nodes = tree.walk(forms.in_time(name, forms.transform(name)).expr)
        divisors += [n.base for n in nodes if isinstance(n, Pow) and tree.is_negative(n.exponent)]
    known = (d for d in divisors if site.point.values.keys() >= set(tree.names_in(d)))
    found = [*sorted(site.zero_rates, key=grammar), *(d for d in known if site.point(d) == 0)]
    return list(dict.fromkeys(tree.substitute(cause, forms.fixed) for cause in found))


def _settings(forms: CheckedForms, cause: Expr) -> dict[str, Expr]:
    """Make a cause 0: by one parameter in terms of the others, or else by all as numbers."""
    site = forms.checker.own_site
    assert site is not None
    with suppress(LimitError):
        if roots := list(_roots(closed_forms(Steps((), (cause,)), _MOST_TERMS)[0], site.point)):
            return dict([min(reversed(roots), key=lambda root: _awkwardness(root[1]))])
    return _as_numbers(forms, tree.names_in(cause))


def _as_numbers(forms: CheckedForms, names: Iterable[str]) -> dict[str, Expr]:
    given = {name: forms.model.parameters[name] for name in names}
    return {name: Num(value, decimal=True) for name, value in given.items() if value is not None}


def _awkwardness(expr: Expr) -> tuple[bool, bool]:
    nodes = list(tree.walk(expr))
    fractions = (n for n in nodes if isinstance(n, Num) and n.value.denominator != 1)
    return any(map(tree.is_negative, nodes)), any(fractions)


def _roots(closed: Closed, point: Point) -> Iterator[tuple[str, Expr]]:
    """Solve each factor that is zero at the point for each parameter in which it is linear."""
    if not all(isinstance(variable, Name) for variable in closed.variables):
        return
    for factor in (p for p, n in closed.factors if n > 0 and point(closed.written(p)) == 0):
        for k, variable in enumerate(closed.variables):
            if factor.degrees()[k] == 1 and point(slope := closed.written(factor.derivative(k))):
                rest = factor.subs({k: 0})
                root = tree.ZERO if rest.is_zero() else -closed.written(rest) / slope
                yield grammar(variable), closed_forms(Steps((), (root,)), _MOST_TERMS)[0].expr


def formula_notes(forms: CheckedForms) -> list[str]:
    """Return the notes that the reader needs on the formulas given so far."""
    notes = []
    if failing := list(forms.checker.failing):
        notes.append(_failure(forms, failing))
    if forms.assumes_no_calendar():
        notes.append(
            "the formulas multiply the parts' means over time. That holds unless two parts have "
            "only fixed times, and so keep in step."
        )
    if unchecked := list(forms.checker.unchecked):
        notes.append(
            f"the formulas of {_subjects(unchecked)} are not cross-checked: no point that was "
            "tried gave enough digits to compare."
        )
    return notes


def _failure(forms: CheckedForms, claims: Sequence[Claim]) -> str:
    causes = listed(dict.fromkeys(grammar(_positive_first(c)) for c in _causes(forms)), 4)
    text = f"the general formula of {_subjects(claims)} fails at the model's own values"
    text += f", where {causes} is 0." if causes else ": it divides by zero there."
    if case := special_case(forms):
        return text + advice(f" For that case, derive with {_options(case.settings)}.")
    return text


def _positive_first(expr: Expr) -> Expr:
    """Return the expression or its negative, whichever is written with no leading minus."""
    both = in_reading_order(expr), in_reading_order(-expr)
    return min(both, key=lambda e: (grammar(e)[0] == "-", grammar(e)))


def _subjects(claims: Sequence[Claim]) -> str:
    """List what the claims are about, measures first."""
    claims = sorted(claims, key=lambda claim: not isinstance(claim.of, Name))
    names = (f"d {grammar(c.of)}/d {c.parameter}" if c.parameter else grammar(c.of) for c in claims)
    return listed(dict.fromkeys(names), 8)


def _options(settings: dict[str, Expr]) -> str:
    """Return the flags or arguments that make these settings."""
    equal = {name: grammar(expr) for name, expr in settings.items() if not isinstance(expr, Num)}
    fixed = [name for name in settings if name not in equal]
    flags = [*(f'--set "{n}={text}"' for n, text in equal.items()), *(f"--fix {n}" for n in fixed)]
    arguments = [*([f"model.set({equal})"] if equal else []), *([f"fix={fixed}"] if fixed else [])]
    return worded(command=" ".join(flags), python=" and ".join(arguments))


def assumptions(forms: CheckedForms) -> list[str]:
    """Return a note on the differences of rates that formulas divide by, and that could be zero."""
    gaps = (_positive_first(tree.substitute(gap, forms.fixed)) for gap in forms.transforms.gaps)
    mixed = [g for g in gaps if len(set(map(tree.is_negative, tree.terms_of(g)))) > 1]
    if not mixed or forms.checker.failing:
        return []
    texts = dict.fromkeys(map(grammar, mixed))
    which = listed(texts, 4) if len(texts) == 1 else f"any of {listed(texts, 4)}"
    return [f"formulas that use a clock's transform may be 0/0 where {which} is 0."]
