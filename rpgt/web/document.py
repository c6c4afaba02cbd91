"""The model's text with its history, as immutable values."""

import sys
from dataclasses import dataclass, replace

HISTORY_BYTES = 100_000_000
_BYTES_PER_STEP = 10_000
"""The least that a step is charged, which bounds the number of steps too."""


@dataclass(frozen=True, eq=False)
class Source:
    """Where a text came from. Each start and each upload is a new one, equal only to itself."""

    name: str
    has_file: bool = False


@dataclass(frozen=True)
class Version:
    """One text of the model, with where it came from."""

    text: str
    source: Source
    doubts: tuple[str, ...] = ()
    """The warnings from reading it, if it is just as it was read."""


@dataclass(frozen=True)
class Document:
    """The present text with its undo history. Every change, even an undo, raises the revision."""

    present: Version
    past: tuple[Version, ...] = ()
    future: tuple[Version, ...] = ()
    revision: int = 1
    merge: str | None = None
    """The key of the last change. A change with the same key joins its undo step."""

    def changed(self, version: Version, merge: str | None = None) -> "Document":
        """Return the document with a new version, in the last undo step if `merge` is its key."""
        if (version.text, version.source) == (self.present.text, self.present.source):
            return self
        if merge is None or merge != self.merge:
            past = _bounded((*self.past, self.present))
        elif self.past[-1].text == version.text:  # the step has come back to where it began
            past, merge = self.past[:-1], None
        else:
            past = self.past
        return Document(version, past, (), self.revision + 1, merge)

    def undone(self) -> "Document":
        if not self.past:
            return self
        future = (self.present, *self.future)
        return Document(self.past[-1], self.past[:-1], future, self.revision + 1)

    def redone(self) -> "Document":
        if not self.future:
            return self
        past = (*self.past, self.present)
        return Document(self.future[0], past, self.future[1:], self.revision + 1)

    def with_step_ended(self) -> "Document":
        """Return the document such that the next change starts a new undo step."""
        return replace(self, merge=None)

    def latest_versions(self) -> list[Version]:
        """Return the present version, and the last of each model that another replaced."""
        return list({each.source: each for each in (*self.past, self.present)}.values())


def _bounded(past: tuple[Version, ...]) -> tuple[Version, ...]:
    """Return the latest versions that fit in the limit, and always the very latest."""
    size = 0
    for count, version in enumerate(reversed(past)):
        size += max(sys.getsizeof(version.text), _BYTES_PER_STEP)
        if count and size > HISTORY_BYTES:
            return past[-count:]
    return past
