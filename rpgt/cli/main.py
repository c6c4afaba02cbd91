"""The entry point: the list of commands, and the exit status for each kind of failure."""

import gc
import os
import signal
import sys
import traceback
import warnings
from collections.abc import Callable, Sequence
from typing import Annotated

import typer

import rpgt
from rpgt.cli.commands import audit, derive, design, files, serve, solve, statistics
from rpgt.cli.console import complain, heard, prepare_streams, warn
from rpgt.errors import CrossCheckError, ModelWarning, Reader, RpgtError, quoted

DISAGREES, BAD_INPUT, UNFORESEEN, INTERRUPTED, CLOSED_PIPE = 1, 2, 70, 130, 141
SHOW_TRACEBACK = "RPGT_TRACEBACK"
COMMANDS: list[Callable[..., None]] = [
    *(serve.serve, solve.solve, derive.derive, design.sweep, statistics.simulate),
    *(design.sensitivity, design.importance, design.optimise, design.break_even, design.compare),
    statistics.fit,
    *(statistics.uncertainty, audit.audit, files.report, files.draw, files.convert, files.example),
]
"""In the order of the help."""

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in COMMANDS:
    app.command()(command)
app.command("optimize", hidden=True)(design.optimise)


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
    """Run a command, and return its exit status. An unforeseen exception is let through."""
    Reader.at_terminal = True
    heard.clear()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", ModelWarning)
            warnings.showwarning = lambda message, *_, **__: warn(message)
            try:
                # A pattern such as w* stands for parameters, and never for files.
                app(arguments, prog_name="rpgt", windows_expand_args=False)
            finally:
                sys.stdout.flush()
    except SystemExit as stop:
        return _status_of(stop)
    except RpgtError as error:
        complain("error", str(error))
        return DISAGREES if isinstance(error, CrossCheckError) else BAD_INPUT
    except BrokenPipeError:
        return CLOSED_PIPE
    except OSError as error:
        complain("error", f"{error.filename or 'the output'}: {error.strerror or error}.")
        return BAD_INPUT
    except MemoryError:
        complain("error", "there is not enough memory. Ask for less, or lower --max-terms.")
        return BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED
    finally:
        Reader.at_terminal = False
    return 0


def _status_of(stop: SystemExit) -> int:
    """Return our exit status for typer's, whose 1 at a closed pipe would mean "disagrees"."""
    reason = stop.__context__
    if isinstance(reason, typer.Abort):
        raise reason.__context__ or reason
    return CLOSED_PIPE if isinstance(reason, BrokenPipeError) else int(stop.code or 0)


def _report_unforeseen(error: BaseException) -> None:
    remedy = f"To see where it arose, set the environment variable {SHOW_TRACEBACK} to 1."
    if os.environ.get(SHOW_TRACEBACK, "") not in ("", "0"):
        traceback.print_exception(error)
        remedy = "Please report it, with the model and the lines above."
    what = f"{type(error).__name__} {quoted(error, 200)}"
    complain("error", f"rpgt {rpgt.__version__} met a fault of its own: {what}.\n{remedy}")


def _unwind_on_signals() -> None:
    """Treat SIGTERM and a closed terminal as Ctrl-C, whose unwinding removes a half-made file."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if sys.platform == "win32":
        signal.signal(signal.SIGBREAK, signal.default_int_handler)
    elif signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # under nohup, the work goes on
        signal.signal(signal.SIGHUP, _hang_up)


def _hang_up(number: int, _: object) -> None:
    # The terminal and the shell each send one, and the second must not cut the unwinding short.
    signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


def main() -> None:
    """Run the command line in this process, and exit with its status."""
    prepare_streams()
    # Expressions are many and small, and seldom in cycles. A report also imports much that stays.
    gc.set_threshold(1_000_000 if sys.argv[1:2] == ["report"] else 50_000)
    _unwind_on_signals()
    try:
        status = run()
    except KeyboardInterrupt:
        status = INTERRUPTED
    except BaseException as error:  # left to Python, it would end with status 1
        _report_unforeseen(error)
        status = UNFORESEEN
    try:
        sys.stdout.flush()
    except OSError:
        # Python flushes again as it ends, and would complain of it.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    if status == INTERRUPTED:
        from rpgt.threads import any_abandoned

        if any_abandoned():  # it would crash if Python shut down beneath it
            os._exit(status)
    gc.freeze()  # spares a last search for cycles, since the process is ending
    sys.exit(status)
