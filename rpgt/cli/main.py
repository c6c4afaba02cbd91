"""The entry point: the commands, and what becomes of each kind of failure."""

import os
import signal
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

import rpgt
from rpgt.cli.console import complain, prepare_streams
from rpgt.errors import CrossCheckError, ModelWarning, Reader, RpgtError

DISAGREES, BAD_INPUT, INTERRUPTED, CLOSED_PIPE = 1, 2, 130, 141
COMMANDS = (
    "solve derive sweep simulate sensitivity optimise break_even audit report draw convert example"
)
"""In the order of the help. Each is a function in the module of its name in `rpgt.cli.commands`."""

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for name in COMMANDS.split():
    command = getattr(import_module(f"rpgt.cli.commands.{name}"), name)
    app.command()(command)
    if name == "optimise":
        app.command("optimize", hidden=True)(command)


def _version(asked: bool) -> None:
    if asked:
        print(f"rpgt {rpgt.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Exact reliability formulas of a repairable system, from its state-transition diagram.

    To begin: rpgt example warm-standby > m.toml, and then rpgt solve m.toml
    """


def run(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    Reader.at_terminal = True
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", ModelWarning)
            warnings.showwarning = lambda message, *_, **__: complain("warning", str(message))
            try:
                app(arguments, prog_name="rpgt")
            finally:
                sys.stdout.flush()
    except SystemExit as stop:
        return CLOSED_PIPE if isinstance(stop.__context__, BrokenPipeError) else int(stop.code or 0)
    except RpgtError as error:
        complain("error", str(error))
        return DISAGREES if isinstance(error, CrossCheckError) else BAD_INPUT
    except BrokenPipeError:
        return CLOSED_PIPE
    except OSError as error:
        complain("error", f"{error.filename or 'the output'}: {error.strerror}.")
        return BAD_INPUT
    except MemoryError:
        complain("error", "there is not enough memory. Ask for less, or lower --max-terms.")
        return BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED
    finally:
        Reader.at_terminal = False
    return 0


def main() -> None:
    prepare_streams()
    # Unwinding, as for Ctrl-C, removes a half-written file.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    status = run()
    try:
        sys.stdout.flush()
    except OSError:
        # Python flushes again as it ends, and would complain of it.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    sys.exit(status)
