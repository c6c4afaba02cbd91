"""Writing reports, diagrams and plots to files."""

from __future__ import annotations

import re
import shutil
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, cast

from matplotlib.figure import Figure

from rpgt.errors import ModelError, ModelWarning
from rpgt.formats.files import PICTURES, PathLike, replacing, suffix_of, write_text
from rpgt.model.model import Model, warn_of_results_left_out
from rpgt.render.blocks import Block
from rpgt.render.blocks import Figure as FigureBlock
from rpgt.render.documents.comparison import comparison_figure, comparison_report
from rpgt.render.documents.design import cut_off_figure
from rpgt.render.documents.report.sections import report_blocks
from rpgt.render.documents.sweep import numbered_tables
from rpgt.render.figures.diagram.drawing import figure_of, tikz_page
from rpgt.render.figures.pictures import picture_bytes
from rpgt.render.figures.plots import Plottable, figure_for
from rpgt.render.figures.sheet import check_only, scene_of
from rpgt.render.writers import dot, html, tex, word
from rpgt.render.writers.sweep_files import write_tables
from rpgt.studies.each import Rows, as_rows
from rpgt.studies.report import Analysis
from rpgt.studies.solve import Solution
from rpgt.studies.sweep import Sweep

if TYPE_CHECKING:
    from rpgt.studies.break_even.study import BreakEven
    from rpgt.studies.compare.study import Comparison
    from rpgt.studies.fit.study import Fits
    from rpgt.studies.uncertainty.result import Uncertainty


def report(
    model: Model | Comparison | Sweep,
    path: PathLike,
    *,
    sections: Sequence[str] | None = None,
    skip: Sequence[str] = (),
    measures: Sequence[str] | None = None,
    vary: Mapping[str, object] | None = None,
    cases: Sequence[Mapping[str, object]] | None = None,
    time: Sequence[float] | str | None = None,
    small: Sequence[str] | str = (),
) -> None:
    """Write the whole analysis of a model, as a paper would.

    Parameters
    ----------
    model : Model, Comparison or Sweep
        A comparison makes a document of one section, and a sweep one of its tables, which if they
        are two-way may also be .csv, .tsv or .xlsx. Neither takes any of the options.
    path : str or path
        A .tex, .pdf, .html or .docx file. A .tex file has a folder of plots beside it.
    sections, skip : list of str, optional
        The only sections to write, and those to leave out, as `rpgt report --help` names them.
    measures : list of str, optional
        Measures, or expressions of them, in place of the usual ones.
    vary : dict, optional
        The values of each parameter in the one-at-a-time tables.
    cases : list of dict, optional
        Particular cases, such as ``{"lambda_*": "lambda"}``. By default, that of equal rates.
    time : list of float or str, optional
        The times at which reliability and availability are given.
    small : list of str or str, optional
        Parameters that tend to 0, for a section of approximations. A name may hold `*`.

    Examples
    --------
    >>> rpgt.report(rpgt.example("feed-plant"), "plant.html", sections=["notation", "values"])
    """
    is_two_way = isinstance(model, Sweep) and model.layout != "rows"
    data = (".csv", ".tsv", ".xlsx") if is_two_way else ()
    suffix = suffix_of(path, (".tex", ".pdf", ".html", ".docx", *data))
    if suffix in (".pdf", ".docx"):  # say what is missing before the work, not after
        (tex.engine if suffix == ".pdf" else word.pandoc)()
    if isinstance(model, Model | Sweep):
        models = [model.model if isinstance(model, Sweep) else model]
    else:
        models = list(model.models.values())
    with replacing(path, [each.origin for each in models]) as draft:
        if isinstance(model, Model):
            warn_of_results_left_out(model)
            analysis = Analysis(model, measures, vary, cases, time, small)
            blocks = report_blocks(analysis, sections or (), skip)
        elif sections or skip or measures or vary or cases or small or time is not None:
            study = "sweep" if isinstance(model, Sweep) else "compare"
            raise ModelError(f"this report takes no options. Give them to rpgt.{study}.")
        elif not isinstance(model, Sweep):
            blocks = comparison_report(model)
        elif suffix in data:
            write_tables(draft, suffix[1:], model)
            return
        else:
            blocks = list(numbered_tables(model))
        write_document(blocks, draft, Path(path))


def write_document(blocks: Sequence[Block], draft: Path, path: Path) -> None:
    """Write blocks to the draft of a .tex, .pdf, .html or .docx file."""
    suffix = path.suffix.lower()
    if suffix == ".html":
        draft.write_text(html.html_text(blocks), encoding="utf-8")
    elif suffix == ".docx":
        word.write_word(blocks, draft)
    elif suffix == ".tex":
        draft.write_text(_with_figures(blocks, path), encoding="utf-8")
    else:
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "report.tex")
            source.write_text(_with_figures(blocks, source), encoding="utf-8")
            shutil.copyfile(tex.compiled(source), draft)


def _with_figures(blocks: Sequence[Block], path: Path) -> str:
    """Return a report in LaTeX, and write its plots to a folder beside `path`."""
    stem = re.sub(r"[^A-Za-z0-9-]", lambda c: f"-{ord(c[0]):x}" if c[0] > "~" else "-", path.stem)
    folder = f"{stem}-figures"
    figures = [block for block in blocks if isinstance(block, FigureBlock) and not block.tikz]
    pictures = [picture_bytes(figure.make(), "pdf") for figure in figures]
    files = [f"{folder}/{k}.pdf" for k in range(1, len(pictures) + 1)]
    text = _whole(tex.body(blocks, files))
    for name, picture in zip(files, pictures, strict=True):
        (path.parent / folder).mkdir(exist_ok=True)
        with replacing(path.parent / name) as draft:
            draft.write_bytes(picture)
    return text


def _whole(body: str) -> str:
    """Return a whole LaTeX document, and warn if pdflatex lacks a letter in it."""
    if "{[}U+" in body:
        doubt = "pdflatex lacks some letters of a name, and shows their codes."
        warnings.warn(f"{doubt} HTML and Word have them.", ModelWarning, stacklevel=2)
    return tex.whole(body)


def draw(model: Model, path: PathLike | None = None, *, only: str | None = None) -> Figure | None:
    """Draw the transition diagram, and above it the block diagram of a plant.

    Parameters
    ----------
    model : Model
    path : str or path, optional
        A .svg, .png, .pdf, .dot or .tex file. A .dot file holds only the states.
    only : str, optional
        "states" or "blocks", for one of a plant's two diagrams.

    Returns
    -------
    matplotlib.figure.Figure or None
        The figure, if there is no `path` to write it to.

    Examples
    --------
    >>> rpgt.draw(rpgt.example("feed-plant"), "plant.dot")
    """
    check_only(model, only)
    if path is None or (suffix := suffix_of(path, (*PICTURES, ".dot", ".tex"))) in PICTURES:
        return _delivered(figure_of(scene_of(model, only)), path, model.origin)
    if suffix == ".dot" and only == "blocks":
        raise ModelError("a .dot file holds only the states. Write .svg, .png, .pdf or .tex.")
    text = dot.dot_text(model) if suffix == ".dot" else _whole(tikz_page(scene_of(model, only)))
    write_text(path, text, [model.origin])
    return None


def plot(
    result: Plottable | Comparison | Fits | Uncertainty | BreakEven | Rows[BreakEven],
    path: PathLike | None = None,
    *,
    together: bool = False,
    states: bool = False,
) -> Figure | None:
    """Plot a sweep, transient values, a sensitivity, a comparison, fits or an uncertainty.

    Parameters
    ----------
    result : Sweep, Solution, Sensitivity, Comparison, Fits, Uncertainty or BreakEven
        Break-even points, with `each=` or without, are marked on the graph of their measure.
    path : str or path, optional
        A .svg, .png or .pdf file.
    together : bool, optional
        Whether the measures of a sweep or a solution share one axis, in place of a panel each.
    states : bool, optional
        Whether to plot the probability of each state of a solution, in place of its measures.

    Returns
    -------
    matplotlib.figure.Figure or None
        The figure, if there is no `path` to write it to.

    Examples
    --------
    >>> table = rpgt.sweep(rpgt.example("feed-plant"), {"w_4": "0.5:0.9:5"}, measures="profit")
    >>> rpgt.plot(table).axes[0].get_ylabel()
    'Profit per unit time'
    """
    if together and not isinstance(result, Sweep | Solution):
        raise ModelError("together= is for a sweep or a solution. Leave it out.")
    if states and not isinstance(result, Solution):
        raise ModelError("states= is for a solution with times. Leave it out.")
    if isinstance(result, Plottable):
        figure = figure_for(result, together=together, states=states)
        return _delivered(figure, path, result.model.origin)
    from rpgt.studies.break_even.study import BreakEven
    from rpgt.studies.compare.study import Comparison

    if isinstance(result, Comparison):
        return _delivered(comparison_figure(result), path, "")
    if isinstance(result.rows[0] if isinstance(result, Rows) else result, BreakEven):
        rows = as_rows(cast("BreakEven | Rows[BreakEven]", result))
        return _delivered(cut_off_figure(rows, rows.model.title), path, rows.model.origin)
    # These bring scipy.stats, which takes a quarter of a report's time to import.
    from rpgt.render.figures.fits import fits_figure
    from rpgt.render.figures.uncertainty import uncertainty_figure
    from rpgt.studies.fit.study import Fits
    from rpgt.studies.uncertainty.result import Uncertainty

    if isinstance(result, Fits):
        return _delivered(fits_figure(result), path, result._origin)
    if isinstance(result, Uncertainty):
        return _delivered(uncertainty_figure(result), path, result.model.origin)
    raise ModelError(
        "only a sweep, solve, sensitivity, comparison, fit, uncertainty or break-even "
        "can be plotted."
    )


def _delivered(figure: Figure, path: PathLike | None, origin: str) -> Figure | None:
    """Write a figure to `path`, or return it if there is no path."""
    if path is None:
        return figure
    kind = suffix_of(path, PICTURES)[1:]
    with replacing(path, [origin]) as draft:
        draft.write_bytes(picture_bytes(figure, kind))
    return None
