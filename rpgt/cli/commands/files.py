"""The commands that write a file or a model: report, draw, convert and example."""

import sys
import tomllib
from contextlib import suppress
from dataclasses import replace
from typing import Annotated

from typer import Argument, Option

import rpgt
from rpgt.cli import options as o
from rpgt.cli.console import busy

_SECTION = (
    "Only these sections: summary, assumptions, notation, diagram, probabilities, circuits, paths, "
    "measures, classical, approximations, cases, equations, values, importance, results, "
    "maintenance, time, tables, sensitivity, uncertainty, profit, check."
)
_SMALL = "Add the leading terms as these parameters tend to 0. NAME may hold *."
_VARY = "Values for the one-at-a-time tables. Repeatable."
_EQUAL_RATES = "lambda_*=lambda; w_*=w"
_CASE = f"A particular case: '{_EQUAL_RATES}'. Repeatable."
_PICTURE = "A .svg, .png, .pdf, .tex or .dot file."
_ONLY = "states or blocks: one of the two diagrams of a plant."
_EXAMPLE = "The example to print."
_EXPAND = "Write out the states that rules or units make."


@o.takes_model
def report(
    output: Annotated[str, o.option("--output -o", "FILE", "A .tex, .pdf, .html or .docx file.")],
    source: o.Source,
    measures: o.Measures = None,
    sections: Annotated[o.Texts, o.option("--section", "NAME", _SECTION)] = None,
    skip: Annotated[o.Texts, Option(metavar="NAME", help="Leave out these sections.")] = None,
    vary: Annotated[o.Texts, Option(metavar="NAME=VALUES", help=_VARY)] = None,
    cases: Annotated[o.Texts, o.option("--case", "SETTINGS", _CASE)] = None,
    time: o.Times = None,
    small: Annotated[o.Texts, Option(metavar="NAME", help=_SMALL)] = None,
) -> None:
    """Write the whole analysis, as a paper would."""
    model = source.load()
    varied = o.pairs(vary, "--vary", "w_1=0.5:0.9:5")
    settings = [o.pairs(case.split(";"), "--case", _EQUAL_RATES) for case in cases or ()]
    with busy("Writing"):
        rpgt.report(
            model,
            output,
            sections=o.words(sections) or None,
            skip=o.words(skip),
            measures=measures,
            vary=varied,
            cases=settings or None,
            time=time,
            small=o.words(small),
        )
    print(f"Wrote {output}.")


@o.takes_model
def draw(
    output: Annotated[str, o.option("--output -o", "FILE", _PICTURE)],
    source: o.Source,
    only: Annotated[str | None, o.option("--only", "PART", _ONLY)] = None,
) -> None:
    """Draw the transition diagram, and a plant's block diagram."""
    model = None
    if only == "blocks":  # a plant past the limit loads with no states. All else is read as usual
        with suppress(rpgt.ModelError, rpgt.LimitError):
            model = replace(source, max_states=1).load()
    rpgt.draw(model or source.load(), output, only=only)
    print(f"Wrote {output}.")


@o.takes_model
def convert(
    output: Annotated[str, o.option("--output -o", "FILE", o.MODEL_FILE)],
    source: o.Source,
    expand: Annotated[bool, Option("--expand", help=_EXPAND)] = False,
) -> None:
    """Write the model in another format."""
    from rpgt.formats.models import expanded

    model = source.load()
    rpgt.save(expanded(model) if expand else model, output)
    print(f"Wrote {output}.")


def example(name: Annotated[o.Text, Argument(metavar="[NAME]", help=_EXAMPLE)] = None) -> None:
    """List the examples, or print one."""
    from rpgt.formats.models import example_file, example_files

    if name is not None:
        sys.stdout.write(example_file(name).read_text(encoding="utf-8"))
        return
    files = example_files()
    width = max(map(len, files))
    for stem, file in files.items():
        title = tomllib.loads(file.read_text(encoding="utf-8")).get("title", "")
        print(f"{stem:<{width}}  {title}")
    print("\nSave one with: rpgt example NAME > model.toml")
