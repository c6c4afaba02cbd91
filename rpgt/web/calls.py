"""What the worker is asked to run. Each imports the mathematics, which the server does without."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from rpgt.errors import ModelWarning
from rpgt.formats.files import decode
from rpgt.web.refusals import in_page_words
from rpgt.web.results import Data, unplaced

_Read = tuple[str, tuple[str, ...]]
"""A file's text, and the warnings from reading it."""


def warm_up() -> None:
    """Import and exercise the mathematics, so that the first edit is quick."""
    from rpgt.web.answers import parts

    parts.warm_up()


def placed_parts(text: str, origin: str) -> Iterator[tuple[str, Data]]:
    """Yield each part of the results by name, with the faults given their places on the page."""
    from rpgt.web.answers.parts import parts

    for name, data in parts(text, origin):
        if name == "faults":
            data = {kind: _placed(messages, text) for kind, messages in data.items()}
        yield name, data


def _placed(messages: Sequence[str], text: str) -> Sequence[Mapping[str, object]]:
    from rpgt.web.editing.faults import placed

    try:
        return placed(messages, text) if messages else []
    except Exception:  # a fault without its place is better than none
        return list(map(unplaced, messages))


def answer(text: str, origin: str, question: Data) -> Mapping[str, object]:
    """Return the answer to one of the page's questions about a model's text."""
    from rpgt.web.answers.questions import asked

    return asked(text, origin, question)


def export(
    text: str, origin: str, what: str, suffix: str, folder: Path, question: Data | None
) -> Path:
    """Write a file for download into the folder, and return its path."""
    from rpgt.web.answers.files import exported

    return exported(text, origin, what, suffix, folder, question)


def converted(data: bytes, name: str) -> _Read:
    """Return an upload of any format as TOML text, with its reader's warnings."""
    from rpgt.web.answers.files import imported

    return _with_doubts(imported, data, name)


def decoded(data: bytes, name: str) -> _Read:
    """Return a file's text, with a warning if its encoding had to be guessed."""
    return _with_doubts(decode, data, name)


def _with_doubts(read: Callable[[bytes, str], str], data: bytes, name: str) -> _Read:
    """Return the text that `read` gives, and its warnings in the page's words."""
    with in_page_words() as caught:
        text = read(data, name)
    doubts = (str(each.message) for each in caught if issubclass(each.category, ModelWarning))
    return text, tuple(doubts)
