"""Loading and saving models."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rpgt import limits
from rpgt.errors import ModelError, listed, suggest
from rpgt.formats.files import (
    XLS_START,
    XLSX_START,
    PathLike,
    decode,
    read_bytes,
    replacing,
    suffix_of,
)
from rpgt.formats.toml import read_toml, toml_text
from rpgt.model.building.from_graph import source_of_graph
from rpgt.model.model import Model, build, warned

_TABLES = (".csv", ".tsv", ".xlsx")


def load(
    path: PathLike,
    values: Mapping[str, object] | None = None,
    *,
    max_states: int = limits.STATES,
    encoding: str | None = None,
) -> Model:
    """A model from a TOML, CSV, TSV or xlsx file. `values` are as for `Model.set`."""
    source = read_source(read_bytes(path), str(path), encoding)
    return warned(built(source, str(path), values or {}, max_states))


def read_source(data: bytes, origin: str, encoding: str | None = None) -> dict[str, Any]:
    if not _is_table(data, Path(origin).suffix.lower()):
        return read_toml(decode(data, origin, encoding), origin)
    from rpgt.formats.tables.diagram_reader import read_diagram_table

    return read_diagram_table(data, origin, encoding)


def _is_table(data: bytes, suffix: str) -> bool:
    if suffix in _TABLES or data.startswith((XLSX_START, XLS_START)):
        return True
    header = rb'(?im)^[^=#\n]{0,200}\bfrom[" ]*[,;\t]'
    return suffix != ".toml" and bool(re.search(header, data[:20_000].replace(b"\0", b"")))


def built(
    source: dict[str, Any], origin: str, values: Mapping[str, object], max_states: int
) -> Model:
    """Constants are set first: the file's own might make a diagram too large to build."""
    constants = source.get("constants")
    early = {k: v for k, v in values.items() if isinstance(constants, dict) and k in constants}
    if early and constants:
        source = {**source, "constants": constants | early}
    return build(source, origin, max_states).set(
        {k: v for k, v in values.items() if k not in early}
    )


def expanded(model: Model) -> Model:
    """With the states that its rules make written out one by one."""
    return build(source_of_graph(model.graph), model.origin, model.max_states)


def save(model: Model, path: PathLike) -> None:
    """Write a model as .toml, .csv, .tsv, .xlsx or .prism. What would be lost is an error."""
    suffix = suffix_of(path, (".toml", *_TABLES, ".prism", ".sm"))
    with replacing(path, [model.origin]) as draft:
        if suffix in _TABLES:
            from rpgt.formats.tables.writer import write_model_table

            write_model_table(model, draft, suffix)
        else:
            from rpgt.formats.prism.writer import prism_text

            text = toml_text(model.source) if suffix == ".toml" else prism_text(model)
            draft.write_text(text, encoding="utf-8", newline="\n")


def example_files() -> dict[str, Path]:
    package = Path(__file__).parent.parent
    # A checkout keeps them beside the package, and a wheel inside it.
    folder = (
        package / "examples" if (package / "examples").is_dir() else package.parent / "examples"
    )
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def example_file(name: str) -> Path:
    files, name = example_files(), name.removesuffix(".toml")
    if name not in files:
        raise ModelError(
            f"there is no example {name}.{suggest(name, files, f'There are {listed(files)}.')}"
        )
    return files[name]


def example(name: str) -> Model:
    """One of the models that come with rpgt, such as "warm-standby"."""
    return load(example_file(name))
