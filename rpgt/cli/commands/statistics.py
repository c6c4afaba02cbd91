"""The commands that sample or estimate: simulate, fit and uncertainty."""

from typing import Annotated

from typer import Argument, Option

import rpgt
from rpgt.cli import options as o
from rpgt.cli.console import answer, busy, complain, show
from rpgt.errors import ModelError, listed
from rpgt.expressions.names import canonical

Confidence = Annotated[float, Option(metavar="P", help="The level of the intervals.")]
_SEED = "The same seed gives the same result."
_HORIZON = "The length of a run. [default: about 2,000 transitions]"
_LOG = "A .csv, .tsv or .xlsx file with the column time, or start and end."
_DISTRIBUTION = "Fit this distribution, and not the usual seven. Repeatable."
_MODEL = "Write the values into a copy of this model. Needs --output."
_TARGET = "Give the probability of meeting it, as in 'availability >= 0.99'. Repeatable."
_DATA = "Take the uncertainty from this log of running and repair times."
_CUTS = "For fuzzy numbers, the levels: 0,0.5,1, or from:to:count."
_SAMPLES = "How many points. [default: as many as take a few seconds]"


@o.takes_model
def simulate(
    source: o.Source,
    measures: o.Measures = None,
    time: o.Times = None,
    seed: Annotated[int | None, Option(metavar="N", help=_SEED)] = None,
    runs: Annotated[int, Option(metavar="N", help="How many independent runs.")] = 2_000,
    horizon: Annotated[float | None, Option(metavar="T", help=_HORIZON)] = None,
    confidence: Confidence = 0.95,
    as_json: o.Json = False,
    jobs: o.Jobs = 1,
    scheduler: o.Scheduler = None,
) -> None:
    """Estimate the measures of any model by Monte Carlo simulation."""
    from rpgt.render.documents.results import simulation_blocks
    from rpgt.render.writers.json_data import simulation_data
    from rpgt.studies.executors import workers

    model = source.load()
    with workers(jobs, scheduler) as executor, busy("Simulating") as progress:
        result = rpgt.simulate(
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
    answer(simulation_data(result) if as_json else simulation_blocks(result))


def fit(
    log: Annotated[str, Argument(metavar="LOG", help=_LOG)],
    distributions: Annotated[o.Texts, o.option("--law", "NAME", _DISTRIBUTION)] = None,
    unit: o.Unit = None,
    dates: o.Dates = None,
    confidence: Confidence = 0.95,
    plot: o.Plot = None,
    model: Annotated[o.Text, o.option("--model", "MODEL", _MODEL)] = None,
    output: Annotated[o.Text, o.option("--output -o", "FILE", "Where to write the copy.")] = None,
    encoding: o.Encoding = None,
    as_json: o.Json = False,
) -> None:
    """Fit distributions to a log of running or repair times."""
    from rpgt.render.blocks import Paragraph
    from rpgt.render.documents.results import fits_blocks
    from rpgt.render.writers.json_data import fits_data

    if bool(model) != bool(output):
        raise ModelError("--model and --output go together: --model plant.toml -o fitted.toml.")
    families = o.words(distributions)
    with busy("Fitting"):
        result = rpgt.fit(
            log, law=families, unit=unit, dates=dates, confidence=confidence, encoding=encoding
        )
    if plot:
        rpgt.plot(result, plot)
    changes = result.write(model, output, encoding=encoding) if model and output else []
    if as_json:
        answer(fits_data(result, changes))
    else:
        wrote = [f"Wrote {output}."] if output else []
        show([*fits_blocks(result), *map(Paragraph, [*changes, *wrote])])


@o.takes_model
def uncertainty(
    source: o.Source,
    measures: o.Measures = None,
    time: o.Times = None,
    targets: Annotated[o.Texts, o.option("--target", "INEQUALITY", _TARGET)] = None,
    data: Annotated[o.Text, o.option("--data", "LOG", _DATA)] = None,
    unit: o.Unit = None,
    dates: o.Dates = None,
    cuts: Annotated[o.Text, o.option("--cuts", "LEVELS", _CUTS)] = None,
    confidence: Confidence = 0.95,
    samples: Annotated[int | None, Option(metavar="N", help=_SAMPLES)] = None,
    seed: Annotated[int, Option(metavar="N", help=_SEED)] = 0,
    plot: o.Plot = None,
    as_json: o.Json = False,
) -> None:
    """Give error bars, from uncertain or fuzzy rates or from a log."""
    from rpgt.render.documents.uncertainty import uncertainty_blocks
    from rpgt.render.writers.json_data import uncertainty_data

    model = source.load()
    with busy("Sampling"):
        result = rpgt.uncertainty(
            model,
            measures=measures,
            time=time,
            targets=targets,
            data=data,
            unit=unit,
            dates=dates,
            encoding=source.encoding,
            cuts=cuts,
            confidence=confidence,
            samples=samples,
            seed=seed,
        )
    given = map(canonical, source.values)
    if lost := [name for name in given if name in result.inputs and name in model.parameters]:
        complain("warning", f"--set has no effect on {listed(lost)}, which the log gives.")
    if plot:
        rpgt.plot(result, plot)
    answer(uncertainty_data(result) if as_json else uncertainty_blocks(result))
