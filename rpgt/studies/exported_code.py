"""Code for export, run and compared with the numerical solution before it is handed out."""

import math
import warnings
from collections.abc import Sequence

from rpgt.check import TOLERANCE
from rpgt.errors import ModelWarning, listed
from rpgt.evaluation.checked_forms import CheckedForms
from rpgt.formulas.code.export import Export


def exported_code(forms: CheckedForms, names: Sequence[str], language: str) -> str:
    """Return a function for the measures in a language, and warn if it loses digits."""
    export = Export(forms, names, language)
    site = forms.checker.own_site
    doubts = []
    if forms.checker.unchecked:
        doubts.append("The numerical solution has no numbers to check this code against.")
    if site and site.zero_rates and forms.checker.failing:
        doubts.append("A rate is 0 at the model's own values, and this code does not hold there.")
    elif site and export.language != "python":
        errors = dict(zip(names, export.program.float_errors(site.values), strict=True))
        doubts += _digits_lost(errors, export.language)
    for doubt in doubts:
        warnings.warn(doubt, ModelWarning, stacklevel=3)
    return export.text(doubts)


def _digits_lost(errors: dict[str, float], language: str) -> list[str]:
    rough = {name: error for name, error in errors.items() if not error <= TOLERANCE}
    kept = {name: int(-math.log10(error)) if error < 1 else 0 for name, error in rough.items()}
    if not kept:
        return []
    counts = listed(f"{count or 'none'} for {name}" for name, count in kept.items())
    remedy = "The Python code keeps its digits."
    if language == "mathematica":
        remedy = f"Give exact numbers and ask N for 15 digits. {remedy}"
    return [
        "At the model's own values this code cancels in floating point. "
        f"Of 16 digits, those sure to be right are: {counts}. {remedy}"
    ]
