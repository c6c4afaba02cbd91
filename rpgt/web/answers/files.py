"""The page's downloads and uploads. No name that comes from the page is used as a path."""

import re
import tempfile
import warnings
import zipfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import rpgt
from rpgt import limits, progress
from rpgt.errors import ModelError, ModelWarning, listed, located, quoted
from rpgt.formats.files import XLS_START, XLSX_START, decode
from rpgt.formats.models import PRISM_SUFFIXES, TABLE_SUFFIXES, read_model
from rpgt.formats.tables.writer import write_separated
from rpgt.formats.toml import read_toml, toml_text
from rpgt.model.model import Model
from rpgt.render.measure_names import MeasureNames
from rpgt.render.text import printable
from rpgt.web import FORMATS
from rpgt.web.answers.curves import curves_of
from rpgt.web.answers.models import required_model
from rpgt.web.refusals import in_page_words

Question = Mapping[str, object]


def exported(
    text: str, origin: str, what: str, suffix: str, folder: Path, question: Question | None = None
) -> Path:
    """Write one of the `FORMATS` into `folder`. A report in LaTeX is a zip, with its figures."""
    path = folder / _file_name(origin, what, suffix.removeprefix("."))
    progress.tell(f"Writing the {what}")
    if path.suffix == ".toml":  # even a faulty one: it is the user's work
        path.write_bytes(text.encode(errors="replace"))
        return path
    with in_page_words():
        model = required_model(text, origin)
        if what == "table":
            _write_table(_rows(model, question), path)
        elif what == "plot":
            rpgt.plot(curves_of(model, question or {}).sweep, path)
        elif what == "report" and path.suffix == ".tex":
            return _zipped_report(model, path)
        elif what == "report":
            rpgt.report(model, path)
        else:
            (rpgt.save if what == "model" else rpgt.draw)(model, path)
    return path


def _last_part(name: str) -> str:
    return " ".join(printable(re.split(r"[/\\]", name)[-1]).split())


def _file_name(origin: str, what: str, suffix: str) -> str:
    if what not in FORMATS:
        raise ModelError(f"there is no {quoted(what)} to download. Choose from {listed(FORMATS)}.")
    if suffix not in FORMATS[what]:
        choice = listed(FORMATS[what])
        raise ModelError(f"the {what} cannot be written as {quoted(suffix)}. Choose from {choice}.")
    stem = re.sub(r"\W+", "-", _last_part(origin).rsplit(".", 1)[0])[:50].strip("-") or "model"
    return f"{stem}.{suffix}" if what == "model" else f"{stem}-{what}.{suffix}"


def _rows(model: Model, question: Question | None) -> list[Sequence[object]]:
    """Return the rows of the curve that a question names, or else those of the measures."""
    if question and (question.get("time") or question.get("parameter")):
        found = curves_of(model, question).sweep
        columns = {**found.parameters, **found.measures}
        return [list(columns), *zip(*(each.tolist() for each in columns.values()), strict=True)]
    names, values = MeasureNames(model), rpgt.solve(model).measures
    rows = ([name, value, names.meaning(name)] for name, value in values.items())
    return [["measure", "value", "meaning"], *rows]


def _write_table(rows: Sequence[Sequence[object]], path: Path) -> None:
    if path.suffix == ".xlsx":
        from rpgt.formats.tables.workbook import write_workbook  # openpyxl is slow to import

        write_workbook(path, {"results": rows})
        return
    with path.open("w", encoding="utf-8-sig", newline="") as file:  # the mark is for Excel
        write_separated(file, rows)


def _zipped_report(model: Model, path: Path) -> Path:
    target = path.with_suffix(".zip")
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        rpgt.report(model, Path(folder, path.name))
        with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
            for file in sorted(filter(Path.is_file, Path(folder).rglob("*"))):
                archive.write(file, file.relative_to(folder))
    return target


def imported(data: bytes, name: str) -> str:
    """Convert an upload to TOML text. Doubts, as of its encoding, come as `ModelWarning`s."""
    origin = _last_part(name)[-120:]
    if len(data) > limits.FILE_BYTES:
        fault = f"it is larger than the limit of {limits.FILE_BYTES // 10**6} MB."
        raise ModelError(located(origin, f"{fault} Give a large diagram as rules."))
    suffix = Path(origin).suffix.lower()
    with in_page_words() as caught:
        if (text := _as_typed(data, origin, suffix)) is None:
            text = toml_text(read_model(data, origin).source)
    for doubt in dict.fromkeys(str(w.message) for w in caught if w.category is ModelWarning):
        warnings.warn(doubt, ModelWarning, stacklevel=2)
    return text


def _as_typed(data: bytes, origin: str, suffix: str) -> str | None:
    """Return a file's text if it is TOML, by its name or its contents, and otherwise None."""
    if suffix in (*PRISM_SUFFIXES, *TABLE_SUFFIXES) or data.startswith((XLSX_START, XLS_START)):
        return None
    text = decode(data, origin)
    with suppress(ModelError):
        if suffix != ".toml":
            read_toml(text, origin)
        return text
    return None
