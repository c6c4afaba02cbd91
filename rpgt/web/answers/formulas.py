"""The part "formulas": the compact forms of the headline measures, each checked at these values."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

from rpgt.errors import CrossCheckError, LimitError, listed
from rpgt.expressions.tree import Expr, Name
from rpgt.expressions.unicode import readable
from rpgt.model.model import Model
from rpgt.render.blocks import Paragraph, equation
from rpgt.render.documents.formulas import distribution_notation, method_blocks
from rpgt.render.documents.solution import sentence
from rpgt.render.measure_names import MeasureNames
from rpgt.studies.live_sheet import LiveSheet, ShortFormulas, is_hopeless, usual_names
from rpgt.web.answers import markup
from rpgt.web.answers.markup import check_texts
from rpgt.web.answers.models import Data, Recent, key_of_formulas, key_of_numbers

_shown: Recent[Data] = Recent()
_derived: Recent[tuple[ShortFormulas, Data]] = Recent()
"""The formulas and their typeset form, which stay true when only the parameters' values change."""


def no_formulas(*notes: str) -> Data:
    """Return the part with no formulas in it, and these notes."""
    return {"formulas": [], "where": "", "checks": [], "notes": list(notes)}


def formulas(model: Model) -> Data:
    """Return the typeset formulas of a model, or a note of why there are none."""
    try:
        return _shown.get_or_make(key_of_numbers(model), lambda: _reused(model) or _afresh(model))
    except LimitError as error:
        return no_formulas(sentence(str(error)))


def _reused(model: Model) -> Data | None:
    """Return earlier formulas if they pass the check at the new values, as at 0 they may not."""
    if (earlier := _derived.get(key_of_formulas(model))) is None:
        return None
    found, shown = earlier
    with suppress(LimitError, CrossCheckError):  # deriving afresh will tell which it is
        if (sheet := LiveSheet(model)).confirms(found):
            return shown | {"checks": check_texts(sheet.check)}
    return None


def _afresh(model: Model) -> Data:
    """Derive, check and typeset the formulas, and keep them for when only values change."""
    names = usual_names(model)
    if not (hopeful := [name for name in names if not is_hopeless(model, name)]):
        return no_formulas(*too_long(names))
    sheet = LiveSheet(model)
    refusal, possible = sheet.no_formula(hopeful, with_numbers=False), sheet.derivable(hopeful)
    found = sheet.short_formulas(possible)
    lacking = (name for name in names if Name(name) not in found.measures)
    long = [name for name in lacking if name in possible or name not in hopeful]
    notes = [*too_long(long), *map(sentence, filter(None, [refusal, *sheet.notes()]))]
    shown: Data = _typeset(sheet, found) | {"notes": notes}
    if special := sheet.special_formulas():
        shown["formulas"] += _of_case(model, *special)
    elif found.measures and not refusal and sheet.all_hold():
        _derived.keep(key_of_formulas(model), (found, shown))
    return shown | {"checks": check_texts(sheet.check)}


def too_long(names: Sequence[str]) -> list[str]:
    """Return the note, if any, that names the formulas that are too long to show."""
    return [f"Formulas too long to work out or read here: {listed(names, 30)}."] if names else []


def _typeset(sheet: LiveSheet, found: ShortFormulas) -> Data:
    known = found.definitions
    parts = [symbol for symbol in known if symbol not in found.measures]
    lines = markup.in_lines([equation(each, known[each]) for each in (*found.measures, *parts)])
    entries = [
        _entry(sheet.users_model, measure, found) | {"html": markup.lines_html([own])}
        for measure, own in zip(found.measures, lines, strict=False)
    ]
    where = [markup.fragment([Paragraph("where")]), markup.lines_html(lines[len(entries) :])]
    notation = ""
    if entries:
        notation = markup.fragment([*distribution_notation(sheet), *method_blocks(sheet)])
    return {"formulas": entries, "where": "".join([*(where if parts else ()), notation])}


def _entry(model: Model, measure: Name, found: ShortFormulas) -> Data:
    """Return a measure's formula to show, and to paste with every definition that it needs."""
    equations = [equation(*pair) for pair in found.with_its_parts(measure)]
    return {
        "name": measure.name,
        "title": MeasureNames(model).title(measure.name),
        "html": markup.lines_html(markup.in_lines(equations)),
        **markup.pasted(equations),
    }


def _of_case(model: Model, case: Mapping[str, Expr], found: ShortFormulas) -> Iterator[Data]:
    """Yield the formulas that hold in the `case` of the model's own values, each saying so."""
    settings = " and ".join(f"{readable.name(n)} = {readable(e)}" for n, e in case.items())
    for entry in (_entry(model, measure, found) for measure in found.measures):
        yield entry | {key: f"{entry[key]}, with {settings}" for key in ("name", "title")}
