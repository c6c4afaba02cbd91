"""Loading and saving models."""

import re
import warnings
from collections.abc import Mapping
from functools import partial
from pathlib import Path

from rpgt import errors, limits
from rpgt.errors import CATCHING_WARNINGS, ModelError, ModelWarning, listed, located, suggest
from rpgt.formats import files
from rpgt.formats.files import PathLike, decode, read_bytes, replacing, suffix_of
from rpgt.formats.prism.fixed_doubles import with_fixed_doubles
from rpgt.formats.prism.writer import prism_text
from rpgt.formats.tables.diagram_reader import COLUMNS, read_diagram_table
from rpgt.formats.tables.plant_headings import UNIT_COLUMNS, header_with, holds_plant, plant_heading
from rpgt.formats.tables.plant_reader import PlacedSource, read_plant_table
from rpgt.formats.tables.sheets import column_name, read_sheets
from rpgt.formats.tables.writer import write_model_table
from rpgt.formats.toml import Source, read_toml, toml_text
from rpgt.model.building.from_graph import source_of_graph
from rpgt.model.model import Model, build, warn_of_results_left_out, warned, with_values
from rpgt.model.sections import table_at, tables_at

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx")
PRISM_SUFFIXES = (".prism", ".sm", ".pm", ".nm")
"""The last two are here so that their types of model are refused by name."""


def load(
    path: PathLike,
    values: Mapping[str, object] | None = None,
    *,
    failed: str | None = None,
    max_states: int = limits.STATES,
    encoding: str | None = None,
) -> Model:
    """Read a model from a file.

    Parameters
    ----------
    path : str or path
        A TOML, CSV, TSV or xlsx file, or a PRISM file (.prism or .sm) of type ctmc.
    values : dict, optional
        Other parameters, constants or clocks than the file's, as for `Model.set`.
    failed : str, optional
        The condition under which a state is failed, for a PRISM file or a model of rules. In a
        PRISM file the default is the label `failed`.
    max_states : int
        The most states that its rules may make.
    encoding : str, optional
        The file's encoding, if it is guessed wrongly.

    Returns
    -------
    Model

    Examples
    --------
    >>> rpgt.save(rpgt.example("feed-plant"), "plant.toml")
    >>> rpgt.load("plant.toml", {"w_1": 0.25}).parameters["w_1"]
    Fraction(1, 4)
    """
    return warned(read_model(read_bytes(path), str(path), values, failed, max_states, encoding))


def read_model(
    data: bytes,
    origin: str,
    values: Mapping[str, object] | None = None,
    failed: str | None = None,
    max_states: int = limits.STATES,
    encoding: str | None = None,
) -> Model:
    """Return the model in a file's bytes, as `load` does. `origin` is the file's name."""
    values = values or {}
    if Path(origin).suffix.lower() in PRISM_SUFFIXES:
        from rpgt.formats.prism.reader import read_prism  # lark is slow to import

        source, values = read_prism(decode(data, origin, encoding), origin, values, failed)
        make = partial(_built, origin=origin, values=values, max_states=max_states)
        return with_fixed_doubles(source, values, origin, make)
    source = read_source(data, origin, encoding)
    source = source if failed is None else _with_failed(source, failed, origin)
    return _built(source, origin, values, max_states)


def _with_failed(source: Source, failed: str, origin: str) -> Source:
    if "variables" not in source:
        flag = errors.worded(command="--failed", python="failed=")
        fault = f"{flag} is for PRISM files and rules. This model says itself what is failed."
        raise ModelError(located(origin, f"{fault} Change that in the file."))
    status = source.get("status", {})
    return source | {"status": status | {"failed": failed}} if isinstance(status, dict) else source


def read_source(data: bytes, origin: str, encoding: str | None = None) -> Source:
    """Return the unchecked contents of a TOML file or a table, whichever the data are."""
    if not _is_table(data, Path(origin).suffix.lower()):
        return read_toml(decode(data, origin, encoding), origin)
    sheets = read_sheets(data, origin, _is_heading, encoding)
    return (read_plant_table if holds_plant(sheets) else read_diagram_table)(sheets, origin)


def _is_heading(cell: str) -> bool:
    return column_name(cell) in COLUMNS or plant_heading(cell) in UNIT_COLUMNS


def holds_model(path: PathLike, encoding: str | None = None) -> bool:
    """Whether a file is a model, as against a table of numbers."""
    if Path(path).suffix.lower() in (".toml", *PRISM_SUFFIXES):
        return True
    try:
        with CATCHING_WARNINGS, warnings.catch_warnings(action="ignore", category=ModelWarning):
            sheets = read_sheets(read_bytes(path), str(path), _is_heading, encoding)
    except ModelError:  # the reader of numbers will say what is wrong
        return False
    return holds_plant(sheets) or any(header_with(sheet, ("from",), ("to",)) for sheet in sheets)


def _is_table(data: bytes, suffix: str) -> bool:
    if suffix in TABLE_SUFFIXES or data.startswith((files.XLSX_START, files.XLS_START)):
        return True
    header = rb'(?im)^[^=#\n]{0,200}\b(from|fails)[" ]*[,;\t]'
    return suffix != ".toml" and bool(re.search(header, data[:20_000].replace(b"\0", b"")))


def _built(source: Source, origin: str, values: Mapping[str, object], max_states: int) -> Model:
    """Build a model with these values, constants first, since the file's may be too large."""
    constants = table_at(source, "constants")
    early = {name: value for name, value in values.items() if name in constants}
    changed = {**source, "constants": {**constants, **early}} if early else source
    try:
        model = build(changed, origin, max_states)
    except ModelError as error:
        if not isinstance(source, PlacedSource):
            raise
        raise ModelError(*(source.placed(fault) for fault in error.faults)) from None
    return with_values(model, {k: v for k, v in values.items() if k not in early})


def expanded(model: Model) -> Model:
    """Return the same model, with the states that its rules make written out one by one."""
    source = source_of_graph(model.graph)
    warn_of_results_left_out(model)
    if len(tables_at(source, "results")) < len(tables_at(model.source, "results")):
        doubt = "the entries of [[results]] that change a constant are left out"
        warnings.warn(f"{doubt}, since the states are now fixed.", ModelWarning, stacklevel=2)
    return build(source, model.origin, model.max_states)


def save(model: Model, path: PathLike) -> None:
    """Write a model to a file. It is an error if the format would lose any of it.

    Parameters
    ----------
    model : Model
    path : str or path
        A .toml, .csv, .tsv, .xlsx or .prism file.

    Examples
    --------
    >>> rpgt.save(rpgt.example("feed-plant"), "plant.csv")
    """
    suffix = suffix_of(path, (".toml", *TABLE_SUFFIXES, ".prism", ".sm"))
    warn_of_results_left_out(model)
    with replacing(path, [model.origin]) as draft:
        if suffix in TABLE_SUFFIXES:
            write_model_table(model, draft, suffix)
        else:
            text = toml_text(model.source) if suffix == ".toml" else prism_text(model)
            held = {"[uncertainty]": model.uncertain, "[[results]]": model.source.get("results")}
            for section in filter(held.get, () if suffix == ".toml" else held):
                doubt = f"PRISM has no place for {section}, so it is left out of that file."
                warnings.warn(doubt, ModelWarning, stacklevel=2)
            draft.write_text(text, encoding="utf-8", newline="\n")


def example_files() -> dict[str, Path]:
    """Return the path of each example that comes with rpgt, by its name."""
    package = Path(__file__).parent.parent
    # A checkout keeps them beside the package, and a wheel inside it.
    folder = (package if (package / "examples").is_dir() else package.parent) / "examples"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def example_file(name: str) -> Path:
    """Return the path of one example, or raise `ModelError` if there is none of that name."""
    known, name = example_files(), name.removesuffix(".toml")
    if name not in known:
        choice = suggest(name, known, f"There are {listed(known)}.")
        raise ModelError(f"there is no example {name}.{choice}")
    return known[name]


def example(name: str) -> Model:
    """Load one of the models that come with rpgt.

    Parameters
    ----------
    name : str
        Such as "warm-standby". The command `rpgt example` lists them.

    Returns
    -------
    Model

    Examples
    --------
    >>> len(rpgt.example("warm-standby").states)
    15
    """
    return load(example_file(name))
