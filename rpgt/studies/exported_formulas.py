"""Formulas as plain data, for the JSON of `rpgt derive` and `rpgt sensitivity --formulas`."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from rpgt.errors import LimitError
from rpgt.evaluation.checked_forms import CheckedForms
from rpgt.expressions.printing import grammar
from rpgt.formulas.claims import TRANSFORM
from rpgt.formulas.classical import (
    ROLES,
    Recursion,
    limit_of,
    subjects,
    verified_sums,
    without_equations,
)
from rpgt.formulas.forms import CLOSED, COMPACT, STEPS
from rpgt.formulas.steps import Steps
from rpgt.studies.approximation import Approximation, Approximations
from rpgt.studies.derivation import Derivation
from rpgt.studies.special_case import assumptions, formula_notes, special_case

if TYPE_CHECKING:
    from rpgt.studies.sensitivity.study import Sensitivity

Data = dict[str, object]
_FORMS = {"formulas": CLOSED, "compact": COMPACT, "steps": STEPS, "transforms": TRANSFORM}


def _steps_data(steps: Steps) -> Data:
    definitions = [[grammar(symbol), grammar(expr)] for symbol, expr in steps.definitions]
    return {"definitions": definitions, "result": grammar(steps.results[0])}


def _compact_data(forms: CheckedForms, name: str) -> Data:
    """Return a compact form, with the name of each part of a plant that it numbers."""
    found = forms.by_shapes([name])
    return _steps_data(forms.shortest([name])) | ({"parts": dict(found.names)} if found else {})


def derivation_data(
    forms: CheckedForms, names: Sequence[str], parts: Sequence[str], small: Sequence[str] = ()
) -> Data:
    """Return the formulas of the measures `names`, with the `parts` asked for, as text in a dict.

    `parts` may hold "steps", "working", "transforms", "equations" and "classical". `small` are the
    patterns of the parameters that tend to 0 in the approximations.
    """
    forms.require_formulas(names, every=False)
    model, derivation = forms.model, Derivation(forms)
    notes, names = list(filter(None, [forms.no_formula(names)])), forms.derivable(names)
    formulas = {} if "steps" in parts else forms.formulas(names)
    data: Data = dict.fromkeys(("base", "regenerative", "circuits"))
    if not forms.only_by_parts:
        data |= {"base": derivation.base, "regenerative": derivation.regenerative}
    try:
        data["circuits"] = {
            d.qualified(d.states[k].name): derivation.circuits(d.states[k].name, d.phase)
            for d in model.outlines
            for k in forms.working(d.phase).whole.kernel.rows
        }
    except LimitError as error:
        notes.append(str(error))
    data["formulas"] = {name: f.closed.text if f.closed else None for name, f in formulas.items()}
    notes += [f"{name}: {formula.reason}" for name, formula in formulas.items() if formula.reason]
    stepped = [name for name in names if name not in formulas or formulas[name].has_steps]
    data["steps"] = {name: _steps_data(forms.numbered([name])) for name in stepped}
    timed = [name for name in names if model.definitions.varies(name)]

    def add(part: str, wanted: Iterable[str], make: Callable[[str], object]) -> None:
        """Add a part with each wanted measure that has one, and a note on each other."""
        found: Data = {}
        for name in wanted:
            try:
                found[name] = make(name)
            except LimitError as error:
                notes.append(f"{name}: {error}")
        if found:
            data[part] = found

    if "steps" not in parts:
        short = (name for name in names if forms.is_by_parts(name) or forms.has_steps(name))
        add("compact", short, lambda name: _compact_data(forms, name))
    if "working" in parts:
        add("working", names, lambda name: _steps_data(forms.worked(name)))
    if "transforms" in parts:
        add("transforms", timed, lambda name: forms.transform(name).text)
        add("in_time", timed, lambda name: _in_time(forms, name))
    if "equations" in parts:
        pairs = (pair for diagram in model.diagrams for pair in forms.equations(diagram))
        data["equations"] = {grammar(p): grammar(change) for p, change in pairs}
    if "classical" in parts:
        data["classical"], lacking = _classical_data(forms, names)
        notes += lacking
    if small:
        approximations, refusals = Approximations(forms, small).of_each(names)
        data["approximations"] = {a.measure: _approximation_data(a) for a in approximations}
        notes += refusals
    data["methods"] = {key: forms.methods(form) for key, form in _FORMS.items() if key in data}
    notes += [*formula_notes(forms), *assumptions(forms)]
    data |= {"special_case": _special_case_data(forms), "check": forms.checker.check}
    return data | {"notes": list(dict.fromkeys(notes))}


def _classical_data(forms: CheckedForms, names: Sequence[str]) -> tuple[Data, list[str]]:
    """Return each measure's renewal equations and their limit, and why any part is left out."""
    found: Data = {}
    notes = list(filter(None, [without_equations(forms, names)]))
    # If none of the four measures of RPGT is asked for, all four are given: programs rely on it.
    needed = set(forms.model.definitions.needed(names))
    for diagram in forms.model.diagrams:
        if needed.isdisjoint(four := list(map(diagram.qualified, ROLES))):
            names = [*names, *four]
    for subject in subjects(forms, names):
        # A measure that holds more than a limit, such as 2*frequency(g), has one entry for each.
        key = subject.name if subject.is_whole else f"{subject.name}: {grammar(subject.quantity)}"
        try:
            recursion = Recursion(forms, subject)
            verified_sums(forms, recursion.chain)
            parts = {"equations": recursion.in_time(), "transforms": recursion.transformed()}
            entry: Data = {k: {grammar(a): grammar(b) for a, b in v} for k, v in parts.items()}
            found[key] = entry
            limit = limit_of(forms, recursion)
            entry |= _steps_data(Steps.leading_to([limit.ratio], dict(limit.definitions)))
        except LimitError as error:
            notes.append(f"{key}: {error}")
    return found, notes


def _approximation_data(found: Approximation) -> Data:
    limit, _ = found.leading.steps.results
    data = _steps_data(Steps(found.leading.steps.definitions, (found.leading.total,)))
    fields = ("small", "order", "exact", "value", "true_value", "error", "correction_error")
    return data | {"limit": grammar(limit)} | {name: getattr(found, name) for name in fields}


def _in_time(forms: CheckedForms, name: str) -> str:
    return forms.in_time(name, forms.transform(name)).text


def _special_case_data(forms: CheckedForms) -> Data | None:
    if (case := special_case(forms)) is None:
        return None
    formulas = case.forms.formulas(case.steady_state)
    in_time: dict[str, str | None] = dict.fromkeys(case.in_time)
    for name in case.in_time:
        with suppress(LimitError):
            in_time[name] = _in_time(case.forms, name)
    return {
        "where": {name: grammar(expr) for name, expr in case.settings.items()},
        "formulas": {name: f.closed.text if f.closed else None for name, f in formulas.items()},
        "in_time": in_time,
    }


def derivative_data(forms: CheckedForms, result: "Sensitivity") -> Data:
    """Return the formula of each derivative in a result, with the check and notes of both."""
    texts = {name: dict.fromkeys(slopes) for name, slopes in result.derivatives.items()}
    for name, slopes in texts.items():
        for parameter in slopes:
            with suppress(LimitError):
                slopes[parameter] = forms.slope(name, parameter).text
    notes = [*result.notes, *formula_notes(forms)]
    return {"formulas": texts, "check": result.check | forms.checker.check, "notes": notes}
