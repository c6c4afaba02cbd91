"""Writing reports, diagrams and plots to files."""

from __future__ import annotations

import re
import shutil
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rpgt.errors import ModelWarning
from rpgt.formats.files import PathLike, replacing, suffix_of, write_text
from rpgt.model.model import Model
from rpgt.render.blocks import Block, Figure
from rpgt.render.writers import tex

PICTURES = (".svg", ".png", ".pdf")


def report(
    model: Model,
    path: PathLike,
    *,
    sections: Sequence[str] | None = None,
    skip: Sequence[str] = (),
    measures: Sequence[str] | None = None,
    vary: Mapping[str, Any] | None = None,
    cases: Sequence[Mapping[str, object]] | None = None,
    time: Sequence[float] | str | None = None,
) -> None:
    """Write the analysis as .tex, .pdf, .html or .docx. A .tex has a folder of plots beside it."""
    from rpgt.render.documents.report import Options, report_blocks
    from rpgt.render.writers import html, word

    suffix = suffix_of(path, (".tex", ".pdf", ".html", ".docx"))
    if suffix in (".pdf", ".docx"):  # say what is missing before the work, not after
        (tex.engine if suffix == ".pdf" else word.pandoc)()
    with replacing(path, [model.origin]) as draft:
        blocks = report_blocks(model, Options(sections, skip, measures, vary, cases, time))
        if suffix == ".html":
            draft.write_text(html.html_text(blocks), encoding="utf-8")
        elif suffix == ".docx":
            word.write_word(blocks, draft)
        elif suffix == ".tex":
            draft.write_text(_with_figures(blocks, Path(path)), encoding="utf-8")
        else:
            with tempfile.TemporaryDirectory() as folder:
                source = Path(folder, "report.tex")
                source.write_text(_with_figures(blocks, source), encoding="utf-8")
                shutil.copyfile(tex.compiled(source), draft)


def _with_figures(blocks: Sequence[Block], path: Path) -> str:
    from rpgt.render.figures.pictures import picture_bytes

    folder = (
        re.sub(r"[^A-Za-z0-9-]", lambda c: f"-{ord(c[0]):x}" if c[0] > "~" else "-", path.stem)
        + "-figures"
    )
    pictures = [
        picture_bytes(b.make(), "pdf") for b in blocks if isinstance(b, Figure) and not b.tikz
    ]
    files = [f"{folder}/{k}.pdf" for k in range(1, len(pictures) + 1)]
    text = _whole(tex.body(blocks, files))
    for name, picture in zip(files, pictures, strict=True):
        (path.parent / folder).mkdir(exist_ok=True)
        with replacing(path.parent / name) as draft:
            draft.write_bytes(picture)
    return text


def _whole(body: str) -> str:
    if "{[}U+" in body:
        doubt = (
            "pdflatex lacks some letters of a name, and shows their codes. HTML and Word have them."
        )
        warnings.warn(doubt, ModelWarning, stacklevel=2)
    return tex.whole(body)


def draw(model: Model, path: PathLike | None = None) -> Any:
    """Write the diagram as .svg, .png, .pdf, .dot or .tex. With no path, return the figure."""
    from rpgt.render.figures.diagrams import dot_text, figure_of, tikz_of
    from rpgt.render.figures.layout import scene_of

    suffix = suffix_of(path, (*PICTURES, ".dot", ".tex")) if path is not None else ""
    if path is None or suffix in PICTURES:
        return _delivered(figure_of(scene_of(model, title=model.title)), path, model)
    text = (
        dot_text(model)
        if suffix == ".dot"
        else _whole("\\pagestyle{empty}\n" + tikz_of(scene_of(model, title=model.title)))
    )
    write_text(path, text, [model.origin])
    return None


def plot(result: Any, path: PathLike | None = None) -> Any:
    """Plot a sweep, a solution over time or a sensitivity. With no path, return the figure."""
    from rpgt.render.figures.plots import figure_for

    return _delivered(figure_for(result), path, result.model)


def _delivered(figure: Any, path: PathLike | None, model: Model) -> Any:
    from rpgt.render.figures.pictures import picture_bytes

    if path is None:
        return figure
    kind = suffix_of(path, PICTURES)[1:]
    with replacing(path, [model.origin]) as draft:
        draft.write_bytes(picture_bytes(figure, kind))
    return None
