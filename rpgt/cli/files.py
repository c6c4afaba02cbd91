"""The commands that write files: report, draw, convert and example."""

import re
import sys
from typing import Annotated

from typer import Argument, Option

from rpgt import limits
from rpgt.cli import options as o
from rpgt.cli.console import busy

_SECTIONS = (
    "notation, diagram, probabilities, circuits, paths, measures, cases, equations, values, time, "
    "tables, sensitivity, profit, check"
)


def report(
    path: o.ModelFile,
    output: Annotated[
        str, Option("--output", "-o", metavar="FILE", help="A .tex, .pdf, .html or .docx file.")
    ],
    settings: o.Set = None,
    measures: o.Measures = None,
    sections: Annotated[
        list[str] | None,
        Option("--section", metavar="NAME", help=f"Only these sections: {_SECTIONS}."),
    ] = None,
    skip: Annotated[
        list[str] | None, Option(metavar="NAME", help="Leave out these sections.")
    ] = None,
    vary: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUES", help="Values for the one-at-a-time tables. Repeatable."),
    ] = None,
    cases: Annotated[
        list[str] | None,
        Option(
            "--case",
            metavar="SETTINGS",
            help="A particular case: 'lambda_*=lambda; w_*=w'. Repeatable.",
        ),
    ] = None,
    time: o.Times = None,
    phase: o.Phase = None,
    max_states: o.MaxStates = limits.STATES,
    encoding: o.Encoding = None,
) -> None:
    """Write the whole analysis, as a paper would."""
    from rpgt.render import publish

    model = o.loaded(path, settings, max_states, encoding, phase)
    with busy("Writing"):
        publish.report(
            model,
            output,
            sections=_words(sections) or None,
            skip=_words(skip),
            measures=measures,
            vary=o.pairs(vary, "--vary", "w_1=0.5:0.9:5"),
            cases=[o.pairs(case.split(";"), "--case", "lambda_*=lambda; w_*=w") for case in cases]
            if cases
            else None,
            time=time,
        )
    print(f"Wrote {output}.")


def _words(texts: list[str] | None) -> list[str]:
    return re.findall(r"[^,\s]+", ",".join(texts or ()))


def draw(
    path: o.ModelFile,
    output: Annotated[
        str, Option("--output", "-o", metavar="FILE", help="A .svg, .png, .pdf, .tex or .dot file.")
    ],
    settings: o.Set = None,
    phase: o.Phase = None,
    max_states: o.MaxStates = limits.STATES,
    encoding: o.Encoding = None,
) -> None:
    """Draw the transition diagram."""
    from rpgt.render import publish

    publish.draw(o.loaded(path, settings, max_states, encoding, phase), output)
    print(f"Wrote {output}.")


def convert(
    path: o.ModelFile,
    output: Annotated[
        str,
        Option("--output", "-o", metavar="FILE", help="A .toml, .csv, .tsv, .xlsx or .prism file."),
    ],
    settings: o.Set = None,
    expand: Annotated[
        bool, Option("--expand", help="Write out the states that rules make.")
    ] = False,
    phase: o.Phase = None,
    max_states: o.MaxStates = limits.STATES,
    encoding: o.Encoding = None,
) -> None:
    """Write the model in another format."""
    from rpgt.formats.models import expanded, save

    model = o.loaded(path, settings, max_states, encoding, phase)
    save(expanded(model) if expand else model, output)
    print(f"Wrote {output}.")


def example(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="The example to print.")] = None,
) -> None:
    """List the examples, or print one."""
    import tomllib

    from rpgt.formats.models import example_file, example_files

    if name is not None:
        sys.stdout.write(example_file(name).read_text(encoding="utf-8"))
        return
    for stem, file in example_files().items():
        print(f"{stem:<16}{tomllib.loads(file.read_text(encoding='utf-8')).get('title', '')}")
    print("\nSave one with: rpgt example NAME > model.toml")
