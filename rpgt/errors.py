"""The errors that rpgt raises, and the faults that they hold: a place, a code and a sentence."""

import difflib
import re
import shlex
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from copy import copy
from enum import StrEnum
from typing import Self

CATCHING_WARNINGS = threading.RLock()
"""Held around `warnings.catch_warnings`. Two at once can leave every later warning unseen."""


KeyPath = tuple[str | int, ...]
"""The keys and list indices that lead to a value in a model file, such as ("states", "3").

A name may be in its canonical spelling, and the last keys may be ones that the file lacks.
"""


class Code(StrEnum):
    """The kind of a fault, for code that must tell kinds apart."""

    INVALID = "invalid"
    SYNTAX = "syntax"
    BAD_NAME = "bad name"
    NO_VALUE = "no value"
    OUT_OF_RANGE = "out of range"
    UNUSED = "unused"
    LIKELY_SLIP = "likely slip"


class Place(str):
    """A place in a model: the words that name it in a message, with its `path` in the file.

    `outer / inner` is a place within another, such as "phase I: state 3".
    """

    path: KeyPath

    def __new__(cls, words: str = "", *path: str | int) -> Self:
        place = super().__new__(cls, words)
        place.path = path
        return place

    @classmethod
    def key(cls, key: str) -> Self:
        """Return the place of a key, such as `initial`."""
        return cls(key, key)

    @classmethod
    def section(cls, name: str) -> Self:
        """Return the place of a section, such as [states]."""
        return cls(f"[{name}]", name)

    @classmethod
    def entry(cls, kind: str, name: str, *keys: str) -> Self:
        """Return the place of an entry, such as "state 3" in [states], or of a key within it."""
        return cls(f"{kind} {name}", f"{kind}s", name, *keys)

    def __truediv__(self, inner: str) -> "Place":
        return Place(": ".join(filter(None, (self, inner))), *self.path, *_path_of(inner))


NOWHERE = Place()


class Fault(str):
    """An error or a warning about a model. As a string, it is the whole message.

    Programs read its `path`, `code` and `line`, and never its English, which may be reworded.
    """

    path: KeyPath
    code: Code
    sentence: str
    """What is wrong and how to mend it, without the places that were put before it."""
    line: int | None = None
    """Given only if the file cannot be parsed, and so has no paths."""
    origin: str = ""
    """The name of the file, if the message begins with it."""

    def __new__(cls, sentence: str, path: KeyPath = (), code: Code = Code.INVALID) -> Self:
        fault = super().__new__(cls, sentence)
        fault.path, fault.code, fault.sentence = path, code, str(sentence)
        return fault

    def reworded(self, message: str) -> "Fault":
        """Return another message with the same path and code."""
        fault = Fault(message)
        vars(fault).update(vars(self))
        return fault

    def without_origin(self) -> "Fault":
        """Return the fault without the name of its file."""
        return self.reworded(self.removeprefix(f"{self.origin}: "))


def _path_of(text: str) -> KeyPath:
    return text.path if isinstance(text, Place | Fault) else ()


def located(*parts: str, origin: str = "", code: Code = Code.INVALID) -> Fault:
    """Join the file's name, places and, last, a sentence into one fault. Their paths join too.

    `code` is for a sentence that has no code of its own.
    """
    last = parts[-1] if isinstance(parts[-1], Fault) else Fault(parts[-1])
    said = last.removeprefix(f"{origin}: ") if origin and last.origin == origin else last
    fault = last.reworded(": ".join(filter(None, (origin, *parts[:-1], said))))
    fault.path = tuple(key for part in parts for key in _path_of(part))
    fault.code = code if last.code == Code.INVALID else last.code
    fault.origin = origin or last.origin
    return fault


class RpgtError(Exception):
    """The base of every error that rpgt raises on purpose.

    Examples
    --------
    >>> issubclass(rpgt.ModelError, rpgt.RpgtError)
    True
    """


class ModelError(RpgtError, ValueError):
    """The input is at fault.

    Parameters
    ----------
    faults : Every fault found, each with its place and remedy. Kept as `faults`.

    Examples
    --------
    >>> rpgt.ModelError("state 3: it has no status.").faults
    ('state 3: it has no status.',)
    """

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = tuple(map(located, faults))

    def __str__(self) -> str:
        return "\n".join(self.faults)


@contextmanager
def raising_at(place: str) -> Iterator[None]:
    """Add a place to each fault of a `ModelError` that the block raises."""
    try:
        yield
    except ModelError as error:
        raise ModelError(*(located(place, fault) for fault in error.faults)) from None


class UnsetError(ModelError):
    """A file leaves open the constants `names`, without which it has no diagram."""

    names: tuple[str, ...] = ()


class LimitError(RpgtError):
    """The request is sound, but beyond a stated limit of size or method.

    Examples
    --------
    >>> rpgt.solve(rpgt.example("cold-standby"), measures="ttf_variance")  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    rpgt.errors.LimitError: ...
    """


class TooLargeError(ModelError, LimitError):
    """A plant has too many states to list."""

    by_parts = ""
    """Why its parts cannot give what was asked either."""

    @property
    def in_brief(self) -> str:
        """The reason why a measure is left out, without the size and its cause."""
        remedy = advice(f" Use {command('simulate')}.")
        why = f", and {self.by_parts}" if self.by_parts else "."
        return f"the plant has too many states to list{why}{remedy}"


class NoRouteError(LimitError):
    """A quantity does not follow from the results of a plant's parts. The text says why."""


class CrossCheckError(RpgtError):
    """RPGT and the independent linear solve disagree.

    Parameters
    ----------
    message : What disagrees, and by how much.
    result : The doubted numbers. Kept as `result`.

    Examples
    --------
    >>> rpgt.CrossCheckError("mtsf differs", result={"mtsf": 5.0}).result
    {'mtsf': 5.0}
    """

    def __init__(self, message: str, result: object = None) -> None:
        super().__init__(message)
        self.result = result


class ModelWarning(UserWarning):
    """The model can be solved, but something in it looks unintended.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=rpgt.ModelWarning):
    ...     model = rpgt.Model.from_dict({"states": {"stuck": "up"}})
    """


class Reader:
    """Who reads our messages. The command sets this, in its own process and in its workers."""

    at_terminal = False
    on_page = ContextVar("on_page", default=False)
    """True while a message is made for the page, which has no flags and no Python calls."""


def worded(*, command: str, python: str) -> str:
    """Return a piece of a message in the reader's own terms: a flag, or a Python argument."""
    return command if Reader.at_terminal else python


def advice(text: str, *, page: str = "") -> str:
    """Return advice that names a flag or a call. On the page, return `page` in its place."""
    return page if Reader.on_page.get() else text


def command(name: str, *, time: bool = False) -> str:
    """Return the name of a study as the reader would call it, with its times if `time`."""
    text = worded(
        command=f"`rpgt {name}{' --time' * time}`", python=f"rpgt.{name}{' with time=' * time}"
    )
    if name == "simulate":
        return advice(text, page="a simulation, which this page does not offer (see the manual)")
    return advice(text, page="The plot against time") if name == "solve" and time else text


def on_windows_arm() -> bool:
    """Return whether this is Windows on ARM, for which some packages have no wheel."""
    import platform

    return sys.platform == "win32" and platform.machine() == "ARM64"


def shell_word(text: str) -> str:
    """Quote one argument of a suggested command, so that the reader's shell keeps it whole."""
    if sys.platform != "win32":
        return shlex.quote(text)
    if re.fullmatch(r"[\w./\\:=+-]+", text):
        return text
    # cmd.exe knows only double quotes. Backslashes are special only just before one.
    escaped = re.sub(r'(\\+)(?="|\Z)', r"\1\1", text).replace('"', '\\"')
    return f'"{escaped}"'


class Faults:
    """Collects the faults of one input, so that the user sees them all at once."""

    MOST = 50

    def __init__(self, origin: str = "") -> None:
        self.origin = origin
        self._found: dict[Fault, None] = {}
        self.place = NOWHERE
        """The part of the model within which places are given."""

    def __len__(self) -> int:
        return len(self._found)

    def within(self, place: str) -> "Faults":
        """Return a view of this collection, which puts `place` before each place."""
        inner = copy(self)
        inner.place = self.place / place
        return inner

    def add(self, place: str, fault: str, code: Code = Code.INVALID) -> None:
        """Record a fault. Once there are `MOST`, raise them all."""
        if len(self._found) < self.MOST:
            self._found[located(self.place, place, fault, origin=self.origin, code=code)] = None
        if len(self._found) >= self.MOST:
            raise ModelError(*self._found, "There may be more faults; mend these first.")

    @contextmanager
    def at(self, place: str, code: Code = Code.INVALID) -> Iterator[None]:
        """Record a `ModelError` from the block as a fault at `place`, and carry on."""
        try:
            yield
        except ModelError as error:
            for fault in error.faults:
                self.add(place, fault, code)

    def raise_any(self) -> None:
        """Raise a `ModelError` with all the faults, if there are any."""
        if self._found:
            raise ModelError(*self._found)


def closest(name: str, known: Iterable[str]) -> str | None:
    """Return the known name that `name` is most likely a misspelling of, if any is close."""
    names = [other for other in known if other != name][:2000]
    alike = [other for other in names if sorted(other.lower()) == sorted(name.lower())]
    return next(iter(alike or difflib.get_close_matches(name[:80], names, n=1, cutoff=0.7)), None)


def suggest(name: str, known: Iterable[str], otherwise: str = "") -> str:
    """Return " Did you mean …?" if a known name is close to `name`, and else `otherwise`."""
    if (meant := closest(name, known)) is not None:
        return f" Did you mean {meant}?"
    return f" {otherwise}" if otherwise else ""


def listed(names: Iterable[object], most: int = 12) -> str:
    """Join names for a message, giving only the first `most` and a count of the rest."""
    shown = [str(name) for name in names]
    more = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def quoted(value: object, most: int = 60) -> str:
    """Return a piece of the user's input in quotes, shortened if it is long."""
    text = " ".join(str(value).split())
    return f'"{text[:most]}…"' if len(text) > most else f'"{text}"'
