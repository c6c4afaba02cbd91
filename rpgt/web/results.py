"""The latest results, each with the revision that it is about, for the page to wait on."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

Data = dict[str, Any]


def unplaced(message: str) -> Data:
    """Return a message as a fault that has no place in the tables or the text."""
    return {"message": message, "table": None, "row": None, "column": None, "line": None}


@dataclass(frozen=True)
class _Activity:
    stage: str
    progress: str = ""

    def told(self, news: str) -> "_Activity":
        """Take in news: with a capital it names a new stage, and without, progress in this one."""
        return _Activity(news) if news[:1].isupper() else _Activity(self.stage, news)

    def __str__(self) -> str:
        return f"{self.stage}: {self.progress}" if self.progress else self.stage


class Results:
    """The latest results, which the page waits on. Reports of an old revision are dropped."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._serial = self._revision = self._faults_revision = 0
        self._parts: dict[str, Data] = {}
        self._faults: list[Data] = []
        self._warnings: list[Data] = []
        self._doubts: list[Data] = []
        self._busy: dict[object, _Activity] = {}

    def after(self, serial: int | None, seconds: float) -> Data:
        """Return the results once their serial number is another, or when time is up."""
        with self._changed:
            self._changed.wait_for(lambda: self._serial != serial, seconds)
            return {
                "serial": self._serial,
                "revision": self._revision,
                "busy": "; ".join(dict.fromkeys(map(str, self._busy.values()))) or None,
                "faults": self._faults,
                "warnings": self._warnings,
                "faults_revision": self._faults_revision,
                "parts": dict(self._parts),
            }

    def begin(self, revision: int, doubts: Sequence[str], *, another_model: bool) -> None:
        """Start on a new revision. `doubts` are the warnings from reading its file."""
        with self._changing():
            self._revision, self._doubts = revision, list(map(unplaced, doubts))
            self._busy[self] = _Activity("Solving")
            if another_model:
                self._parts, self._faults, self._warnings = {}, [], []

    def publish(self, revision: int, name: str, data: Data) -> None:
        """Show one part of the results, or their faults."""
        with self._changing():
            if revision != self._revision:
                return
            if name == "faults":
                self._faults, self._warnings = data["errors"], self._doubts + data["warnings"]
                self._faults_revision = revision
            else:
                self._parts[name] = {"revision": revision, "data": data}

    def tell(self, revision: int, news: str) -> None:
        """Show what the solving is busy with."""
        with self._changing():
            if revision == self._revision:
                self._busy[self] = self._busy[self].told(news)

    def end(self, revision: int, failure: BaseException | None) -> None:
        """Mark the solving as over, and show its failure if there was one."""
        with self._changing():
            if revision != self._revision:
                return
            del self._busy[self]
            if self._faults_revision != revision:
                self._faults, self._warnings, self._faults_revision = [], self._doubts, revision
            if failure:
                self._faults = [*self._faults, unplaced(str(failure))]

    def busy_with(self, what: str, until: Future[Any]) -> Callable[[str], None]:
        """Show other work than solving while it lasts. Gives a listener for its news."""

        def tell(news: str) -> None:
            with self._changing():
                if until in self._busy:
                    self._busy[until] = self._busy[until].told(news)

        def end(_: object) -> None:
            with self._changing():
                del self._busy[until]

        with self._changing():
            self._busy[until] = _Activity(what)
        until.add_done_callback(end)
        return tell

    @contextmanager
    def _changing(self) -> Iterator[None]:
        with self._changed:
            yield
            self._serial += 1
            self._changed.notify_all()
