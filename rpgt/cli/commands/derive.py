"""rpgt derive: the formulas and their working."""

import sys
from enum import StrEnum
from typing import Annotated

from typer import Option

from rpgt import limits
from rpgt.cli import options as o
from rpgt.cli.console import busy, show
from rpgt.errors import ModelError, shell_word

Notation = StrEnum("Notation", "text latex json python matlab octave mathematica")
Method = StrEnum("Method", "rpgt elimination")
_METHOD = "How to derive them. [default: rpgt while its paths and circuits are few]"
_FORMAT = "How to write them. [default: by the file's name, or text]"
_TRANSFORMS = "Give R*(s), A*(s), R(t), A(t) and the variance of the time to failure."
_EQUATIONS = "Give the Chapman-Kolmogorov equations."
_CLASSICAL = "Give the recursive equations, their transforms and the limits N/D."
_SMALL = "Give the leading terms as these parameters tend to 0. NAME may hold *."
_FIX = "Put a parameter's value in place of its symbol. NAME may hold *."
_MAX_TERMS = "The most terms in a closed form."


@o.takes_model
def derive(
    source: o.Source,
    measures: o.Measures = None,
    notation: Annotated[Notation | None, Option("--format", help=_FORMAT)] = None,
    method: Annotated[Method | None, Option(help=_METHOD)] = None,
    working: Annotated[bool, Option("--working", help="Show the whole RPGT working.")] = False,
    closed: Annotated[bool, Option("--closed", help="Give each as a single fraction.")] = False,
    steps: Annotated[bool, Option("--steps", help="Give the steps of the elimination.")] = False,
    transforms: Annotated[bool, Option("--transforms", help=_TRANSFORMS)] = False,
    equations: Annotated[bool, Option("--equations", help=_EQUATIONS)] = False,
    classical: Annotated[bool, Option("--classical", help=_CLASSICAL)] = False,
    small: Annotated[o.Texts, Option(metavar="NAME", help=_SMALL)] = None,
    base: Annotated[o.Text, Option(metavar="STATE", help="The base state of the working.")] = None,
    fix: Annotated[o.Texts, Option(metavar="NAME", help=_FIX)] = None,
    output: Annotated[o.Text, o.option("--output -o", "FILE", "Write to a file.")] = None,
    phase: o.Phase = None,  # listed only for its place in the help
    max_terms: Annotated[int, Option(metavar="N", min=1, help=_MAX_TERMS)] = limits.TERMS,
    as_json: o.Json = False,
) -> None:
    """Give the formulas, and on request their working."""
    from rpgt.cli.notations import derivation_text, notation_of, screen_blocks
    from rpgt.evaluation.checked_forms import checked_forms
    from rpgt.formats.files import refuse_overwriting, write_text
    from rpgt.studies.arguments import with_asked

    refuse_overwriting(output or "", [source.path])
    if as_json and notation not in (None, "json"):
        raise ModelError(f"choose --json or --format {notation}, not both.")
    chosen = "json" if as_json else notation or notation_of(output)
    model, asked = with_asked(source.load(), measures)
    flags = {"working": working, "steps": steps, "transforms": transforms, "equations": equations}
    flags |= {"classical": classical, "closed": closed, "small": bool(small)}
    parts, patterns = [part for part, wanted in flags.items() if wanted], o.words(small)
    if method == "rpgt" and (steps or chosen not in ("text", "latex", "json")):
        raise ModelError("steps and code come from state elimination. Leave out --method rpgt.")
    fixed, method_name = fix or [], method and method.value
    on_screen = chosen == "text" and not output
    with busy("Deriving"):
        forms = checked_forms(
            model, base=base, fix=fixed, max_terms=max_terms, measures=asked, method=method_name
        )
        if on_screen:
            command = source.again("derive") + "".join(f" --fix {shell_word(n)}" for n in fixed)
            command += " --closed" * closed + (f" --method {method}" if method else "")
            command += "".join(f" --small {shell_word(pattern)}" for pattern in patterns)
            blocks = screen_blocks(forms, asked, parts, command, patterns)
        else:
            text = derivation_text(forms, asked, parts, chosen, patterns)
    if on_screen:
        show(blocks)
    elif output:
        write_text(output, text, [source.path])
        print(f"Wrote {output}.")
    else:
        sys.stdout.write(text)
