"""The commands simulate, sensitivity, optimise, break-even and audit."""

import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from rpgt import limits
from rpgt.cli import options as o
from rpgt.cli.console import busy, progress_bar, show
from rpgt.errors import ModelError

if TYPE_CHECKING:
    from rpgt.render.blocks import Block

OneTime = Annotated[
    str | None, Option("--time", metavar="T", help="At this time, and not in the long run.")
]


def _answer(data: dict[str, Any] | None, blocks: "Iterable[Block]") -> None:
    from rpgt.render.writers.json_data import json_text

    if data is None:
        show(blocks)
    else:
        sys.stdout.write(json_text(data))


def simulate(
    path: o.ModelFile,
    settings: o.Set = None,
    measures: o.Measures = None,
    time: o.Times = None,
    seed: Annotated[
        int | None, Option(metavar="N", help="The same seed gives the same result.")
    ] = None,
    runs: Annotated[int, Option(metavar="N", help="How many independent runs.")] = 2_000,
    horizon: Annotated[
        float | None, Option(metavar="T", help="The length of a run. [default: about 2,000 moves]")
    ] = None,
    confidence: Annotated[float, Option(metavar="P", help="The level of the intervals.")] = 0.95,
    as_json: o.Json = False,
    jobs: o.Jobs = 1,
    scheduler: o.Scheduler = None,
    phase: o.Phase = None,
    max_states: o.MaxStates = limits.STATES,
    encoding: o.Encoding = None,
) -> None:
    """Estimate the measures of any model by simulation."""
    from rpgt.render.documents import results
    from rpgt.render.writers import json_data
    from rpgt.studies.simulate import simulate as study

    model = o.loaded(path, settings, max_states, encoding, phase)
    with o.workers(jobs, scheduler) as executor, progress_bar("Simulating") as progress:
        result = study(
            model,
            measures=measures,
            time=time,
            seed=seed,
            runs=runs,
            horizon=horizon,
            confidence=confidence,
            executor=executor,
            progress=progress,
        )
    _answer(
        json_data.simulation_data(result) if as_json else None, results.simulation_blocks(result)
    )


def sensitivity(
    path: o.ModelFile,
    settings: o.Set = None,
    measures: o.Measures = None,
    parameters: Annotated[
        list[str] | None,
        Option(
            "--parameter", metavar="NAME", help="Only this parameter. NAME may hold *. Repeatable."
        ),
    ] = None,
    time: o.Times = None,
    formulas: Annotated[
        bool, Option("--formulas", help="Also give each long-run derivative as a formula.")
    ] = False,
    plot: o.Plot = None,
    as_json: o.Json = False,
    phase: o.Phase = None,
    max_states: o.MaxStates = limits.STATES,
    encoding: o.Encoding = None,
) -> None:
    """Rank the parameters by their effect on the measures."""
    from rpgt.formulas.forms import Forms
    from rpgt.render import publish
    from rpgt.render.documents import results
    from rpgt.render.documents.formulas import Brevity, slope_blocks
    from rpgt.render.writers import json_data
    from rpgt.studies.sensitivity import sensitivity as study

    if formulas and time:
        raise ModelError("--formulas is for long-run measures. Leave it out, or leave out --time.")
    model = o.loaded(path, settings, max_states, encoding, phase)
    with progress_bar("Differentiating") as progress:
        result = study(model, measures, parameters=parameters, time=time, progress=progress)
    if plot:
        publish.plot(result, plot)
    forms = Forms(result.model) if formulas else None
    brevity = (
        Brevity()
        if parameters
        else Brevity(60, command=o.again("sensitivity", path, settings, phase))
    )
    wanted = {name: list(slopes) for name, slopes in result.derivatives.items()}
    blocks = list(slope_blocks(forms, wanted, brevity)) if forms and not as_json else []
    _answer(
        json_data.sensitivity_data(result, forms) if as_json else None,
        results.sensitivity_blocks(result, blocks),
    )


def optimise(
    path: o.ModelFile,
    minimise: Annotated[
        str | None,
        Option("--minimise", "--minimize", metavar="MEASURE", help="What to make least."),
    ] = None,
    maximise: Annotated[
        str | None,
        Option("--maximise", "--maximize", metavar="MEASURE", help="What to make greatest."),
    ] = None,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=RANGE",
            help="A constant, as R=1..6, or a parameter, as mu=2:20 or mu=2,4,8. Repeatable.",
        ),
    ] = None,
    subject_to: Annotated[
        list[str] | None,
        Option(metavar="CONSTRAINT", help="Such as 'availability >= 0.999'. Repeatable."),
    ] = None,
    settings: o.Set = None,
    time: OneTime = None,
    as_json: o.Json = False,
    phase: o.Phase = None,
    max_states: o.MaxStates = limits.STATES,
    encoding: o.Encoding = None,
) -> None:
    """Find the best constants and parameters, under constraints."""
    from rpgt.render.documents import results
    from rpgt.render.writers import json_data
    from rpgt.studies.optimise import optimise as study

    model, free = (
        o.loaded(path, settings, max_states, encoding, phase),
        o.pairs(vary, "--vary", "R=1..6"),
    )
    with progress_bar("Searching") as progress:
        result = study(
            model,
            free,
            minimise=minimise,
            maximise=maximise,
            subject_to=subject_to or (),
            time=time,
            progress=progress,
        )
    _answer(json_data.optimum_data(result) if as_json else None, results.optimum_blocks(result))


def break_even(
    path: o.ModelFile,
    parameter: Annotated[
        str, Option("--parameter", "--for", metavar="NAME", help="The parameter to solve for.")
    ],
    measure: Annotated[
        str, Option("--measure", "-m", metavar="NAME", help="The measure.")
    ] = "profit",
    target: Annotated[str, Option(metavar="VALUE", help="The value that it is to reach.")] = "0",
    between: Annotated[str | None, Option(metavar="LOW:HIGH", help="Where to look.")] = None,
    settings: o.Set = None,
    time: OneTime = None,
    as_json: o.Json = False,
    phase: o.Phase = None,
    max_states: o.MaxStates = limits.STATES,
    encoding: o.Encoding = None,
) -> None:
    """Find the value of a parameter at which a measure reaches a target."""
    from rpgt.render.documents import results
    from rpgt.render.writers import json_data
    from rpgt.studies.break_even import break_even as study

    model = o.loaded(path, settings, max_states, encoding, phase)
    with busy("Searching"):
        result = study(model, measure, parameter, target=target, between=between, time=time)
    blocks = [
        *results.title(model),
        *results.break_even_blocks(result),
        *results.check_blocks(result.check),
    ]
    _answer(json_data.break_even_data(result) if as_json else None, blocks)


def audit(
    path: o.ModelFile,
    table: Annotated[
        str, Argument(metavar="TABLE", help="Columns of parameters, optionally t, and measures.")
    ],
    settings: o.Set = None,
    as_json: o.Json = False,
    phase: o.Phase = None,
    max_states: o.MaxStates = limits.STATES,
    encoding: o.Encoding = None,
) -> None:
    """Compare a printed table with the true values."""
    from rpgt.render.documents import results
    from rpgt.render.writers import json_data
    from rpgt.studies.audit import audit as study

    model = o.loaded(path, settings, max_states, encoding, phase)
    with progress_bar("Auditing") as progress:
        result = study(model, table, encoding=encoding, progress=progress)
    _answer(json_data.audit_data(result) if as_json else None, results.audit_blocks(result))
    if result.agreeing < result.cells:
        raise Exit(1)
