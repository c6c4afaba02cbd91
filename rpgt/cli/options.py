"""The options that the commands share, and the model and workers that they describe."""

from __future__ import annotations

import shlex
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rpgt.cli.console import busy
from rpgt.errors import LimitError, ModelError, quoted

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from rpgt.model.model import Model

ModelFile = Annotated[str, Argument(metavar="MODEL", help="A .toml, .csv, .tsv or .xlsx file.")]
Set = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="NAME=VALUE",
        help="Change a parameter, constant or clock. NAME may hold *. Repeatable.",
    ),
]
Measures = Annotated[
    list[str] | None,
    Option(
        "--measure",
        "-m",
        metavar="NAME",
        help="A measure, or an expression of measures. Repeatable.",
    ),
]
Times = Annotated[
    str | None, Option("--time", metavar="TIMES", help="Times: 0,10,100, or from:to:count.")
]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Plot = Annotated[
    str | None, Option("--plot", metavar="FILE", help="Also plot, to .png, .svg or .pdf.")
]
Phase = Annotated[
    str | None, Option("--phase", metavar="NAME", help="Take one phase of a mission by itself.")
]
MaxStates = Annotated[
    int, Option("--max-states", metavar="N", min=1, help="The most states that rules may make.")
]
Encoding = Annotated[
    str | None,
    Option("--encoding", metavar="NAME", help="The files' encoding, if it is guessed wrongly."),
]
Jobs = Annotated[
    int, Option("--jobs", "-j", metavar="N", min=1, max=256, help="Work in N local processes.")
]
Scheduler = Annotated[
    str | None,
    Option("--scheduler", metavar="ADDRESS", help="Work on the Dask cluster at this address."),
]


def pairs(texts: Iterable[str] | None, option: str, example: str) -> dict[str, str]:
    """NAME=VALUE, in order. A name that is set again moves to the end, so that it wins."""
    found: dict[str, str] = {}
    for text in texts or ():
        name, sign, value = (part.strip() for part in text.strip().strip("'").partition("="))
        if not (name and sign and value):
            raise ModelError(f"{option} {quoted(text)}: write it as in {option} '{example}'.")
        if found.pop(name, None) and option != "--set":
            raise ModelError(f"{option} {name} is given twice. Give all its values in one place.")
        found[name] = value
    return found


def loaded(
    path: str,
    settings: list[str] | None,
    max_states: int,
    encoding: str | None,
    phase: str | None = None,
) -> Model:
    from rpgt.formats.models import load

    values = pairs(settings, "--set", "lambda=0.1")
    with busy("Reading"):
        model = load(path, values, max_states=max_states, encoding=encoding)
    return model.phase(phase) if phase else model


def again(command: str, path: str, settings: list[str] | None, phase: str | None) -> str:
    """The start of a command for the same model."""
    options = [part for text in settings or () for part in ("--set", text)]
    return shlex.join(["rpgt", command, path, *options, *(["--phase", phase] if phase else [])])


@contextmanager
def workers(jobs: int, scheduler: str | None) -> Iterator[Executor | None]:
    if scheduler is not None:
        if jobs > 1:
            raise ModelError("choose --jobs or --scheduler, not both.")
        with _cluster(scheduler) as executor:
            yield executor
    elif jobs > 1:
        import multiprocessing
        import signal
        from concurrent.futures import ProcessPoolExecutor

        ignore = signal.SIGINT, signal.SIG_IGN  # Ctrl-C is for the main process to handle
        with ProcessPoolExecutor(
            jobs, multiprocessing.get_context("spawn"), signal.signal, ignore
        ) as pool:
            yield pool
    else:
        yield None


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise LimitError(
            "--scheduler needs Dask. Install it: pip install 'dask[distributed]'"
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, RuntimeError):
        raise ModelError(
            f"no Dask scheduler answers at {address}. Check the address, and that it is running."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            raise ModelError(
                f"the Dask scheduler at {address} has no workers. Start some."
            ) from None
        yield client.get_executor(pure=False)
