"""The commands that study a design, from sweep and sensitivity to optimise and compare."""

from enum import StrEnum
from typing import Annotated

from typer import Argument, Option

import rpgt
from rpgt import limits
from rpgt.cli import options as o
from rpgt.cli.console import answer, busy, complain, show
from rpgt.errors import ModelError

RowFormat = StrEnum("RowFormat", "table csv tsv json latex")
_VARY = "A parameter, constant or t, with a,b,c or from:to:count or from:to:count:log or 1..5."
_VARY += " Or a clock, with distributions between semicolons. Repeatable."
Layout = StrEnum("Layout", "rows matrix nested")
_LAYOUT = "A row for each point, a two-way table for each measure, or one for all. [default: rows]"
_ONE_AT_A_TIME = "Vary each parameter alone, as papers do."
_POINTS = "Take points from a table, one on each row."
_OUTPUT = "Write .csv, .tsv, .json, .parquet, .xlsx, .tex, .pdf, .docx, .html, .md or .txt."
_FORMAT = "How to write the rows. [default: by the file's name, or table]"
_PARAMETER = "Only this parameter. NAME may hold *. Repeatable."
_FORMULAS = "Also give each steady-state derivative as a formula."
_LEAST, _GREATEST = "What to make least.", "What to make greatest."
_FREE = "A constant, as R=1..6, or a parameter, as mu=2:20 or mu=2,4,8. Repeatable."
_EACH = "Give one answer for each of these values, as C=10,20,30 or C=10:30:5. Repeatable."
_Each = Annotated[o.Texts, Option(metavar="NAME=VALUES", help=_EACH)]
_Between = Annotated[o.Text, Option(metavar="LOW:HIGH", help="Where to look.")]
_CONSTRAINT = "Such as 'availability >= 0.999'. Repeatable."
_RIVALS = "Two or more model files, or one with --case."
_CASE = "One design, as changes to the model: 'N=2; mu=0.8'. Repeatable."
_CHANGES = "Find where the ranking changes as this parameter varies."
_SECTION = "Also write a section of a report, as .tex, .pdf, .html or .docx."


@o.takes_model
def sweep(
    *,
    vary: Annotated[o.Texts, Option(metavar="NAME=VALUES", help=_VARY)] = None,
    one_at_a_time: Annotated[bool, Option("--one-at-a-time", help=_ONE_AT_A_TIME)] = False,
    points: Annotated[o.Text, Option(metavar="TABLE", help=_POINTS)] = None,
    source: o.Source,
    measures: o.Measures = None,
    time: o.Times = None,
    layout: Annotated[Layout | None, Option(help=_LAYOUT)] = None,
    output: Annotated[o.Text, o.option("--output -o", "FILE", _OUTPUT)] = None,
    row_format: Annotated[RowFormat | None, Option("--format", help=_FORMAT)] = None,
    as_json: o.Json = False,
    plot: o.Plot = None,
    together: o.Together = False,
    jobs: o.Jobs = 1,
    scheduler: o.Scheduler = None,
) -> None:
    """Tabulate or plot the measures over a grid of values."""
    from rpgt.model.point import time_name
    from rpgt.render.sweep_output import Destination
    from rpgt.studies.executors import workers
    from rpgt.studies.sweep import Plan

    o.require_plot(plot, together)
    destination = Destination("json" if as_json else row_format, output, plot, together=together)
    model = source.load_with(o.first_values(o.pairs(vary, "--vary", "w_1=0.5:0.9:5")))
    times = [f"{time_name(model)}={time}"] if time else []
    axes = o.pairs([*times, *(vary or ())], "--vary", "w_1=0.5:0.9:5")
    plan = Plan(
        model,
        axes,
        measures,
        points,
        one_at_a_time=one_at_a_time,
        encoding=source.encoding,
        layout=layout or "rows",
    )
    with workers(jobs, scheduler) as executor, busy("Sweeping") as progress:
        pieces = plan.pieces(executor, progress)
        blocks = destination.write(plan, pieces, [source.path, points or ""])
    if blocks:
        show(blocks)
    for note in destination.warnings(plan):
        complain("warning", note)


@o.takes_model
def sensitivity(
    source: o.Source,
    measures: o.Measures = None,
    parameters: Annotated[o.Texts, o.option("--parameter", "NAME", _PARAMETER)] = None,
    time: o.Times = None,
    formulas: Annotated[bool, Option("--formulas", help=_FORMULAS)] = False,
    plot: o.Plot = None,
    as_json: o.Json = False,
) -> None:
    """Rank the parameters by their effect on the measures."""
    from rpgt.evaluation.checked_forms import checked_forms
    from rpgt.render.documents.results import sensitivity_blocks
    from rpgt.render.writers.json_data import sensitivity_data
    from rpgt.studies.exported_formulas import derivative_data
    from rpgt.studies.formula_sheet import Brevity, FormulaSheet

    if formulas and time:
        raise ModelError("--formulas is for the steady state. Leave it out, or leave out --time.")
    model = source.load_to_solve(measures)
    with busy("Differentiating") as progress:
        result = rpgt.sensitivity(
            model, measures, parameters=parameters, time=time, progress=progress
        )
    if plot:
        rpgt.plot(result, plot)
    names = list(result.derivatives)
    forms = checked_forms(result.model, measures=names) if formulas and names else None
    if as_json:
        answer(sensitivity_data(result) | (derivative_data(forms, result) if forms else {}))
    else:
        brevity = Brevity() if parameters else Brevity(60, command=source.again("sensitivity"))
        show(sensitivity_blocks(result, FormulaSheet(forms) if forms else None, brevity))


@o.takes_model
def importance(source: o.Source, as_json: o.Json = False) -> None:
    """Say which unit of a plant matters, and how busy each crew is."""
    from rpgt.render.documents.results import importance_blocks
    from rpgt.render.writers.json_data import importance_data

    model = source.load_to_solve()
    with busy("Comparing the units") as progress:
        result = rpgt.importance(model, progress=progress)
    answer(importance_data(result) if as_json else importance_blocks(result))


@o.takes_model
def optimise(
    *,
    minimise: Annotated[o.Text, o.option("--minimise --minimize", "MEASURE", _LEAST)] = None,
    maximise: Annotated[o.Text, o.option("--maximise --maximize", "MEASURE", _GREATEST)] = None,
    vary: Annotated[o.Texts, Option(metavar="NAME=RANGE", help=_FREE)] = None,
    subject_to: Annotated[o.Texts, Option(metavar="CONSTRAINT", help=_CONSTRAINT)] = None,
    each: _Each = None,
    source: o.Source,
    time: o.OneTime = None,
    as_json: o.Json = False,
) -> None:
    """Find the best constants and parameters, under constraints."""
    from rpgt.render.documents.design import optimum_blocks, rows_blocks
    from rpgt.render.writers.json_data import optimum_data, rows_data

    free = o.pairs(vary, "--vary", "R=1..6")
    rows = o.pairs(each, "--each", "lambda=0.1,0.2")
    model = source.load_with(o.first_values(free | rows))
    with busy("Searching") as progress:
        result = rpgt.optimise(
            model,
            free,
            minimise=minimise,
            maximise=maximise,
            subject_to=subject_to or (),
            time=time,
            each=rows,
            progress=progress,
        )
    if isinstance(result, rpgt.Optimum):
        answer(optimum_data(result) if as_json else optimum_blocks(result))
    else:
        answer(rows_data(result, optimum_data) if as_json else rows_blocks(result))


@o.takes_model
def break_even(
    *,
    parameter: Annotated[str, o.option("--parameter --for", "NAME", "The parameter to solve for.")],
    measure: Annotated[str, o.option("--measure -m", "NAME", "The measure.")] = "profit",
    target: Annotated[str, Option(metavar="VALUE", help="The value that it is to reach.")] = "0",
    between: _Between = None,
    each: _Each = None,
    source: o.Source,
    time: o.OneTime = None,
    plot: o.Plot = None,
    as_json: o.Json = False,
) -> None:
    """Find the parameter value at which a measure reaches a target."""
    from rpgt.render.documents.design import break_even_blocks, rows_blocks
    from rpgt.render.documents.solution import title
    from rpgt.render.writers.json_data import break_even_data, rows_data

    rows = o.pairs(each, "--each", "C_4=100,200")
    model = source.load_with(o.first_values(rows))
    with busy("Searching") as progress:
        result = rpgt.break_even(
            model,
            measure,
            parameter,
            target=target,
            between=between,
            time=time,
            each=rows,
            progress=progress,
        )
    if plot:
        rpgt.plot(result, plot)
    if isinstance(result, rpgt.BreakEven):
        answer(break_even_data(result) if as_json else [*title(model), *break_even_blocks(result)])
    else:
        answer(rows_data(result, break_even_data) if as_json else rows_blocks(result))


def compare(
    *,
    paths: Annotated[list[str], Argument(metavar="MODEL...", help=_RIVALS)],
    cases: Annotated[o.Texts, o.option("--case", "SETTINGS", _CASE)] = None,
    measures: o.Measures = None,
    parameter: Annotated[o.Text, o.option("--parameter", "NAME", _CHANGES)] = None,
    between: _Between = None,
    settings: o.Set = None,
    time: o.Times = None,
    output: Annotated[o.Text, o.option("--output -o", "FILE", _SECTION)] = None,
    plot: o.Plot = None,
    as_json: o.Json = False,
    failed: o.Failed = None,
    phase: o.Phase = None,
    max_states: o.MaxStates = limits.STATES,
    encoding: o.Encoding = None,
) -> None:
    """Compare rival designs, and find where their ranking changes."""
    from rpgt.render.documents.comparison import comparison_blocks
    from rpgt.render.writers.json_data import comparison_data

    values = o.pairs(settings, "--set", "lambda=0.1")
    designs = [o.pairs(case.split(";"), "--case", "N=2; mu=0.8") for case in cases or ()]
    sources = (o.Source(path, None, failed, phase, max_states, encoding) for path in paths)
    models = [source.load_with(values | (designs[0] if designs else {})) for source in sources]
    with busy("Comparing"):
        result = rpgt.compare(
            models,
            measures,
            cases=designs,
            values=values,
            parameter=parameter,
            between=between,
            time=time,
        )
        if plot:
            rpgt.plot(result, plot)
        if output:
            rpgt.report(result, output)
    answer(comparison_data(result) if as_json else comparison_blocks(result))
    if output and not as_json:
        print(f"\nWrote {output}.")
