"""Printing results, warnings and progress to a terminal, a pipe, or a console that lacks λ."""

import codecs
import io
import re
import shutil
import sys
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from threading import Timer
from typing import TYPE_CHECKING

from rpgt.aliases import Progress
from rpgt.expressions.names import GREEK
from rpgt.progress import listening

if TYPE_CHECKING:
    from rpgt.render.blocks import Block

_PLAIN = {letter: word for word, letter in GREEK.items()}
_PLAIN |= {"−": "-", "·": "*", "─": "-", "—": "-", "→": "->", "∞": "inf", "≠": "!=", "…": "..."}
_PLAIN |= {"≤": "<=", "≥": ">=", "√": "sqrt", "∂": "d", "′": "'", "°": "o", "˒": ","}


def _spelt_out(error: UnicodeError) -> tuple[str, int]:
    """Return the ASCII spelling of characters that the output cannot encode, as lambda for λ."""
    assert isinstance(error, UnicodeEncodeError)
    text = error.object[error.start : error.end]
    text = re.sub("[⁽⁰¹²³⁴-⁹˒⁾]+", r"^\g<0>", re.sub("[₀-₉]+", r"_\g<0>", text))
    text = unicodedata.normalize("NFKC", "".join(_PLAIN.get(c, c) for c in text))
    return text.encode("ascii", "backslashreplace").decode(), error.end


class _Prose:
    """The encoding in which a person reads redirected output, where that is not Unicode."""

    encoding = ""


def prepare_streams() -> None:
    """Set the encoding of the output: prose is respelt if need be, and data is always UTF-8."""
    codecs.register_error("rpgt", _spelt_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="rpgt")
    out = sys.stdout
    redirected = isinstance(out, io.TextIOWrapper) and not out.isatty()
    if redirected and not codecs.lookup(out.encoding).name.startswith("utf"):
        _Prose.encoding = out.encoding
        _encode_output_in("utf-8")


def _encode_output_in(encoding: str) -> None:
    assert isinstance(sys.stdout, io.TextIOWrapper)
    sys.stdout.reconfigure(encoding=encoding, errors="rpgt")


def complain(kind: str, message: str) -> None:
    """Print an error or a warning to standard error, with its `kind` before each line."""
    for line in re.sub("[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", message).splitlines():
        print(f"{kind}: {line}", file=sys.stderr)


heard: list[str] = []
"""The warnings of the command that is running, which its JSON repeats."""


def warn(message: object) -> None:
    """Print a warning, and keep it for the JSON."""
    heard.append(str(message))
    complain("warning", str(message))


def show(blocks: Iterable["Block"]) -> None:
    """Print blocks as text that fits the terminal."""
    from rpgt.render.writers.terminal import terminal_text

    terminal = sys.stdout.isatty()
    columns = max(shutil.get_terminal_size((100, 24)).columns, 40)
    text = terminal_text(blocks, columns, bold=terminal and sys.platform != "win32")
    try:
        "λ₁".encode(_Prose.encoding or sys.stdout.encoding or "utf-8")
    except UnicodeError:
        # Spelt out, factors side by side would run together into one name.
        text = re.sub(r"(?<=[₀-₉²³⁴-⁹α-ω])(?=[α-ωA-Za-z])|(?<=[A-Za-z])(?=[α-ω])", "*", text)
    if _Prose.encoding:
        _encode_output_in(_Prose.encoding)
    sys.stdout.write(text)
    if _Prose.encoding:
        _encode_output_in("utf-8")


def answer(result: dict[str, object] | Iterable["Block"]) -> None:
    """Print data as JSON, or blocks as text."""
    from rpgt.render.writers.json_data import json_text

    if isinstance(result, dict):
        sys.stdout.write(json_text(result | {"warnings": heard}))
    else:
        show(result)


@contextmanager
def busy(what: str) -> Iterator[Progress | None]:
    """Show a progress bar, on a terminal only, once the work has taken a second.

    It only moves to and fro, until the function that is yielded is told how much is done.
    """
    if not sys.stderr.isatty():
        yield None
        return
    import rich.console
    import rich.progress

    console = rich.console.Console(stderr=True)
    bar = rich.progress.Progress(console=console, transient=True, redirect_stdout=False)
    task, timer = bar.add_task(what, total=None), Timer(1, bar.start)
    timer.start()
    try:
        with listening(lambda news: bar.update(task, description=f"{what}: {news}")):
            yield lambda done, total: bar.update(task, completed=done, total=total)
    finally:
        timer.cancel()
        timer.join()
        if bar.live.is_started:
            bar.stop()
