"""A derivation in each notation that `rpgt derive` offers."""

from rpgt.errors import ModelError
from rpgt.evaluation.checked_forms import CheckedForms
from rpgt.formats.files import suffix_of
from rpgt.render.blocks import Block
from rpgt.render.documents.derivation import derivation_blocks
from rpgt.render.writers import json_data, terminal, tex
from rpgt.studies.exported_formulas import derivation_data
from rpgt.studies.formula_sheet import Brevity, FormulaSheet

_DOCUMENTS = {".txt": "text", ".tex": "latex", ".json": "json"}
_ENDINGS = _DOCUMENTS | {".py": "python", ".m": "matlab", ".wl": "mathematica"}


def notation_of(path: str | None) -> str:
    """Return the notation that the ending of a file's name stands for."""
    return _ENDINGS[suffix_of(path, _ENDINGS)] if path else "text"


def screen_blocks(
    forms: CheckedForms, asked: list[str], parts: list[str], command: str, small: list[str]
) -> list[Block]:
    """Return a derivation for the screen, where the `command` stands in for a long formula."""
    sheet = FormulaSheet(forms)
    brevity = Brevity() if asked else Brevity(60, command=command)
    names = asked or sheet.usual_measures(parts)
    return list(derivation_blocks(sheet, names, parts, brevity, small))


def derivation_text(
    forms: CheckedForms, asked: list[str], parts: list[str], notation: str, small: list[str]
) -> str:
    """Return a derivation for a file or a pipe, in which nothing is left out for being long."""
    sheet = FormulaSheet(forms)
    names = asked or sheet.usual_measures(parts, everything=notation == "json")
    if notation == "json":
        data = derivation_data(forms, names, parts, small)
        return json_data.json_text(data | {"warnings": forms.model.warnings})
    if notation in ("text", "latex"):
        blocks = derivation_blocks(sheet, names, parts, Brevity(), small)
        return tex.body(blocks) if notation == "latex" else terminal.terminal_text(blocks)
    if others := [part for part in parts if part != "steps"]:
        raise ModelError(f"code is written from the steps alone. Leave out --{others[0]}.")
    forms.require_formulas(names)
    from rpgt.studies.exported_code import exported_code  # it needs numpy and sympy

    return exported_code(forms, names, notation)
