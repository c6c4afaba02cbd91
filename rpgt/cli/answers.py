"""The three main commands: solve, derive and sweep."""

import sys
from contextlib import ExitStack
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

from typer import Option

from rpgt import limits
from rpgt.cli import options as o
from rpgt.cli.console import busy, complain, progress_bar, show
from rpgt.errors import CrossCheckError, ModelError

if TYPE_CHECKING:
    from collections.abc import Iterator

    from rpgt.render.blocks import Block
    from rpgt.studies.solve import Solution


def solve(
    path: o.ModelFile,
    settings: o.Set = None,
    measures: o.Measures = None,
    time: o.Times = None,
    exact: Annotated[bool, Option("--exact", help="Give fractions.")] = False,
    digits: Annotated[int | None, Option(metavar="N", help="Give N significant digits.")] = None,
    states: Annotated[
        bool, Option("--states", help="Also show the probability of each state.")
    ] = False,
    plot: o.Plot = None,
    as_json: o.Json = False,
    phase: o.Phase = None,
    max_states: o.MaxStates = limits.STATES,
    encoding: o.Encoding = None,
) -> None:
    """Give the measures, their short formulas and the cross-check."""
    from rpgt.render.documents.results import solution_blocks
    from rpgt.render.writers.json_data import json_text, solution_data
    from rpgt.studies import solve as study

    model = o.loaded(path, settings, max_states, encoding, phase)
    try:
        with busy("Solving"):
            solution = study.solve(model, measures=measures, time=time, exact=exact, digits=digits)
    except CrossCheckError as error:
        if as_json and isinstance(error.result, study.Solution):
            sys.stdout.write(json_text(solution_data(error.result)))
        raise
    if plot:
        from rpgt.render.publish import plot as write_plot

        write_plot(solution, plot)
    if as_json:
        sys.stdout.write(json_text(solution_data(solution)))
    else:
        command = o.again("derive", path, settings, phase)
        show(
            solution_blocks(
                solution, list(_short_formulas(solution, bool(measures), command)), states=states
            )
        )


def _short_formulas(solution: "Solution", asked: bool, command: str) -> "Iterator[Block]":
    from rpgt.formulas.forms import Forms
    from rpgt.render.documents.formulas import Brevity, brief_formulas

    if solution.check.residual is None:
        usual = solution.model.definitions.headline()
        names = [name for name in solution.measures if asked or name in usual]
        yield from brief_formulas(
            Forms(solution.model, max_terms=2_000), names, Brevity(20, 0, command)
        )


class Notation(StrEnum):
    text = "text"
    latex = "latex"
    json = "json"
    python = "python"
    matlab = "matlab"
    octave = "octave"
    mathematica = "mathematica"


_ENDINGS = {
    ".txt": "text",
    ".tex": "latex",
    ".json": "json",
    ".py": "python",
    ".m": "matlab",
    ".wl": "mathematica",
}


def derive(
    path: o.ModelFile,
    settings: o.Set = None,
    measures: o.Measures = None,
    notation: Annotated[
        Notation | None,
        Option("--format", help="How to write them. [default: by the file's name, or text]"),
    ] = None,
    working: Annotated[bool, Option("--working", help="Show the whole RPGT working.")] = False,
    steps: Annotated[bool, Option("--steps", help="Give steps in place of closed forms.")] = False,
    transforms: Annotated[
        bool,
        Option(
            "--transforms",
            help="Give R*(s), A*(s), R(t), A(t) and the variance of the time to failure.",
        ),
    ] = False,
    equations: Annotated[
        bool, Option("--equations", help="Give the Chapman-Kolmogorov equations.")
    ] = False,
    base: Annotated[
        str | None, Option(metavar="STATE", help="The base state of the working.")
    ] = None,
    fix: Annotated[
        list[str] | None,
        Option(
            metavar="NAME", help="Put a parameter's value in place of its symbol. NAME may hold *."
        ),
    ] = None,
    output: Annotated[
        str | None, Option("--output", "-o", metavar="FILE", help="Write to a file.")
    ] = None,
    phase: o.Phase = None,
    max_terms: Annotated[
        int, Option(metavar="N", min=1, help="The most terms in a closed form.")
    ] = limits.TERMS,
    max_states: o.MaxStates = limits.STATES,
    encoding: o.Encoding = None,
) -> None:
    """Give the formulas, and on request their working."""
    from rpgt.formats.files import refuse_overwriting, suffix_of, write_text
    from rpgt.formulas.exported_code import code
    from rpgt.formulas.forms import Forms
    from rpgt.render.documents.derivation import derivation_blocks, usual_measures
    from rpgt.render.documents.formulas import Brevity
    from rpgt.render.writers import tex
    from rpgt.render.writers.json_data import derivation_data, json_text
    from rpgt.render.writers.terminal import terminal_text
    from rpgt.studies.arguments import with_asked

    refuse_overwriting(output or "", [path])
    notation = notation or Notation(_ENDINGS[suffix_of(output, _ENDINGS)] if output else "text")
    model, asked = with_asked(o.loaded(path, settings, max_states, encoding, phase), measures)
    flags = {"working": working, "steps": steps, "transforms": transforms, "equations": equations}
    parts = [part for part, wanted in flags.items() if wanted]
    on_screen = notation == Notation.text and not output
    with busy("Deriving"):
        forms = Forms(model, base=base, fix=fix or (), max_terms=max_terms)
        names = asked or usual_measures(forms, parts, everything=notation == Notation.json)
        if notation == Notation.json:
            text = json_text(derivation_data(forms, names, parts))
        elif notation in (Notation.text, Notation.latex):
            command = o.again("derive", path, settings, phase)
            command += "".join(f" --fix '{name}'" for name in fix or ())
            brief = on_screen and not asked
            brevity = Brevity(60, command=command) if brief else Brevity()
            blocks = list(derivation_blocks(forms, names, parts, brevity))
            written = tex.body if notation == Notation.latex else terminal_text
            text = "" if on_screen else written(blocks)
        elif set(parts) - {"steps"}:
            raise ModelError(f"code is written from the steps alone. Leave out --{parts[0]}.")
        else:
            text = code(forms, names, notation)
    if output:
        write_text(output, text, [path])
        print(f"Wrote {output}.")
    elif on_screen:
        show(blocks)
    else:
        sys.stdout.write(text)


class Layout(StrEnum):
    table = "table"
    csv = "csv"
    tsv = "tsv"
    json = "json"
    latex = "latex"


def sweep(
    path: o.ModelFile,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUES",
            help=(
                "A parameter, constant or t, with a,b,c or from:to:count or from:to:count:log or "
                "1..5. Repeatable."
            ),
        ),
    ] = None,
    one_at_a_time: Annotated[
        bool, Option("--one-at-a-time", help="Vary each parameter alone, as papers do.")
    ] = False,
    points: Annotated[
        str | None, Option(metavar="TABLE", help="Take points from a table, one on each row.")
    ] = None,
    settings: o.Set = None,
    measures: o.Measures = None,
    time: o.Times = None,
    output: Annotated[
        str | None,
        Option(
            "--output", "-o", metavar="FILE", help="Write .csv, .tsv, .json, .xlsx, .tex or .txt."
        ),
    ] = None,
    layout: Annotated[
        Layout | None,
        Option("--format", help="How to write the rows. [default: by the file's name, or table]"),
    ] = None,
    as_json: o.Json = False,
    plot: o.Plot = None,
    jobs: o.Jobs = 1,
    scheduler: o.Scheduler = None,
    phase: o.Phase = None,
    max_states: o.MaxStates = limits.STATES,
    encoding: o.Encoding = None,
) -> None:
    """Tabulate or plot the measures over a grid of values."""
    from rpgt.formats.files import replacing, suffix_of
    from rpgt.render import publish
    from rpgt.render.blocks import Paragraph
    from rpgt.render.documents import results
    from rpgt.render.writers import sweep_files
    from rpgt.studies.grid import time_name
    from rpgt.studies.solve import time_notes
    from rpgt.studies.sweep import Plan

    kind = (
        "json"
        if as_json
        else layout
        or (sweep_files.FORMATS[suffix_of(output, sweep_files.FORMATS)] if output else "table")
    )
    if plot:
        suffix_of(plot, publish.PICTURES)
    model = o.loaded(path, settings, max_states, encoding, phase)
    axes = o.pairs(
        [*(vary or ()), *([f"{time_name(model)}={time}"] if time else [])],
        "--vary",
        "w_1=0.5:0.9:5",
    )
    plan = Plan(model, axes, measures, points, one_at_a_time=one_at_a_time, encoding=encoding)
    with ExitStack() as stack:
        draft = stack.enter_context(replacing(output, [path, points or ""])) if output else None
        with o.workers(jobs, scheduler) as executor, progress_bar("Sweeping") as progress:
            pieces = plan.pieces(executor, progress)
            whole = plan.collected(pieces) if plot or kind in ("table", "latex") else None
            if whole and plot:
                publish.plot(whole, plot)
            if draft or kind != "table":
                sweep_files.write_sweep(draft or sys.stdout, kind, plan, whole or pieces)
    if whole and kind == "table" and not output:
        show(results.sweep_blocks(whole, 50 if plot else 500))
    elif output:
        show(
            [
                Paragraph(f"Wrote {plan.size:,} rows to {output}."),
                *results.check_blocks(plan.check),
            ]
        )
    for note in time_notes(plan.check) if output or kind != "table" else ():
        complain("warning", note)
