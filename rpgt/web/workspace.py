"""The one model that the page works on: its document, its file and its results, kept in step."""

import re
import tempfile
import threading
import time
import tomllib
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from functools import cache, lru_cache, partial
from pathlib import Path, PurePosixPath
from typing import Any
from weakref import WeakKeyDictionary

from rpgt import limits
from rpgt.errors import ModelError
from rpgt.formats.files import read_bytes
from rpgt.formats.models import example_file, example_files
from rpgt.web import calls
from rpgt.web.document import Document, Source, Version
from rpgt.web.editing.edits import edited
from rpgt.web.editing.outline import outline
from rpgt.web.refusals import OutdatedError, trace
from rpgt.web.results import Data, Results
from rpgt.web.storage import ModelFile, rescue
from rpgt.web.worker.messages import Call, Part
from rpgt.web.worker.scheduler import Job, Rank, Scheduler

_UNNAMED = "model.toml"
_ANSWERING = {
    "working": "Writing out the working",
    "routes": "Finding the circuits and paths",
    "curve": "Computing the curve",
}


class Workspace:
    """The model behind the page. It is thread-safe, and holds no lock while a worker runs."""

    def __init__(self, path: Path | None = None) -> None:
        self._path = path
        self._file, version = _opened(path)
        # A tab left from an earlier run on this port must not take a revision for its own.
        self._document = Document(version, revision=time.time_ns() // 10**6)
        # For each source, the text that the user has outside this program.
        self._kept = WeakKeyDictionary({version.source: version.text})
        self._lock = threading.Lock()
        self.results = Results()
        # Downloads have a worker of their own, since an edit cancels all that the other does.
        self._main, self._downloads = Scheduler(calls.warm_up), Scheduler()
        self._solve(another_model=True)

    def state(self) -> Data:
        """Return the model's text and tables, and what can be done with it."""
        return self._state_of(self._document)

    def edit(self, revision: int, edits: Sequence[Data], merge: str | None) -> Data:
        """Make edits as one undo step, or as part of the last one if `merge` is its key."""

        def change(document: Document) -> Document:
            present = self._at(revision)
            return document.changed(Version(_after(present.text, edits), present.source), merge)

        return self._change(change)

    def undo(self) -> Data:
        return self._change(Document.undone)

    def redo(self) -> Data:
        return self._change(Document.redone)

    def start(self, example: str | None) -> Data:
        """Replace the model by an example, or by an empty one."""
        if example is None:
            return self._replace(Version("", Source(_UNNAMED)))
        file = example_file(example)
        return self._replace(Version(file.read_text(encoding="utf-8"), Source(file.name)))

    def upload(self, data: bytes, name: str) -> Data:
        """Replace the model by the one in a file of any format."""
        name = _plain_name(name)
        call = partial(calls.converted, data, name)
        text, doubts = self._submit(self._main, call, Rank.FILE, f"Reading {name}").result()
        return self._replace(Version(_checked(text), Source(_as_toml(name)), doubts))

    def save(self) -> Data:
        with self._lock:
            present = self._document.present
            if not (self._file and present.source.has_file):
                raise ModelError("This model has no file of its own. Download it to keep it.")
            if self._file.data is None or self._is_unsaved(present):
                self._file = self._file.saved(present.text)
            else:
                self._file.refuse_if_changed()
            self._kept[present.source] = present.text
            document = self._document = self._document.with_step_ended()
        return self._state_of(document)

    def ask(self, revision: int, question: Data) -> Data:
        """Answer a question about the model, unless it has changed since that revision."""
        with self._lock:
            present = self._at(revision)
            call = partial(calls.answer, present.text, present.source.name, question)
            answer = self._submit(self._main, call, Rank.QUESTION, _ANSWERING[question["kind"]])
        return {"revision": revision, "data": answer.result()}

    def download(self, what: str, suffix: str, question: Data | None) -> tuple[str, bytes]:
        """Return the name and the contents of a file to download."""
        present = self._document.present
        text, source = present.text, present.source
        if (what, suffix) == ("model", "toml"):
            # This is how work is kept, so it depends on no worker and on no sound model.
            if not source.has_file:
                self._kept[source] = text
            return source.name, text.encode()
        with tempfile.TemporaryDirectory(prefix="rpgt-", ignore_cleanup_errors=True) as folder:
            call = partial(calls.export, text, source.name, what, suffix, Path(folder), question)
            path = self._submit(self._downloads, call, Rank.FILE, f"Writing the {what}").result()
            return path.name, path.read_bytes()

    def rescue(self) -> list[Path | None]:
        """Write each unsaved model to a new file. None stands for one that no folder would take."""
        stem = self._path.stem if self._path else "model"
        folders = [self._path.parent if self._path else Path(), Path(), Path(tempfile.gettempdir())]
        unsaved = filter(self._is_unsaved, self._document.latest_versions())
        return [rescue(version.text, stem, folders) for version in unsaved if version.text.strip()]

    def close(self) -> None:
        self._main.close()
        self._downloads.close()

    def _at(self, revision: int) -> Version:
        if revision != self._document.revision:
            raise OutdatedError
        return self._document.present

    def _replace(self, version: Version) -> Data:
        with self._lock:
            self._kept[version.source] = version.text
        return self._change(lambda document: document.changed(version))

    def _change(self, change: Callable[[Document], Document]) -> Data:
        """Change the document, start to solve it if it differs, and return the new state."""
        with self._lock:
            old = self._document
            new = self._document = change(old)
            if new.revision != old.revision:
                self._solve(another_model=new.present.source is not old.present.source)
        return self._state_of(new)

    def _solve(self, *, another_model: bool) -> None:
        revision, version = self._document.revision, self._document.present

        def on_part(part: Part) -> None:
            self.results.publish(revision, part.name, part.data)
            if part.name == "numbers" or (part.name == "faults" and part.data["errors"]):
                job.rank = Rank.FORMULAS

        call = partial(calls.placed_parts, version.text, version.source.name)
        job = Job(call, Rank.NUMBERS, partial(self.results.tell, revision), on_part)
        job.outcome.add_done_callback(lambda done: self.results.end(revision, done.exception()))
        self.results.begin(revision, version.doubts, another_model=another_model)
        self._main.supersede(job)

    def _submit(self, scheduler: Scheduler, call: Call, rank: Rank, what: str) -> Future[Any]:
        job = Job(call, rank)
        job.on_news = self.results.busy_with(what, until=job.outcome)
        scheduler.submit(job)
        return job.outcome

    def _is_unsaved(self, version: Version) -> bool:
        return version.text != self._kept[version.source]

    def _state_of(self, document: Document) -> Data:
        present = document.present
        return {
            "revision": document.revision,
            "text": present.text,
            "name": present.source.name,
            "outline": _outline(present.text),
            "can_undo": bool(document.past),
            "can_redo": bool(document.future),
            "has_file": present.source.has_file,
            "unsaved": self._is_unsaved(present),
            "examples": _examples(),
        }


def _opened(path: Path | None) -> tuple[ModelFile | None, Version]:
    if path is None:
        return None, Version("", Source(_UNNAMED))
    if path.suffix.lower() != ".toml":
        text, doubts = calls.converted(read_bytes(path), path.name)
        return None, Version(text, Source(_as_toml(path.name)), doubts)
    file = ModelFile.at(path)
    text, doubts = calls.decoded(file.data or b"", path.name)
    return file, Version(text, Source(path.name, has_file=True), doubts)


def _plain_name(name: str) -> str:
    """Make an upload's name safe. It is only a label, but downloads are named after it."""
    last = re.split(r"[/\\]", name)[-1]
    return re.sub(r'[\x00-\x1f\x7f-\x9f<>:"|?*]', "_", last)[-60:].strip(". ") or _UNNAMED


def _as_toml(name: str) -> str:
    return f"{PurePosixPath(name).stem}.toml"


def _after(text: str, edits: Sequence[Data]) -> str:
    for edit in edits:
        text = re.sub("\r\n?", "\n", edit["value"]) if edit["op"] == "text" else edited(text, edit)
    return _checked(text)


def _checked(text: str) -> str:
    """Refuse a text that could be saved but not opened again."""
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ModelError(f"Line {line} holds a character that is not text. Retype it.")
    if len(text.encode()) > limits.FILE_BYTES:
        fault = f"The model would be larger than the limit of {limits.FILE_BYTES // 10**6} MB."
        raise ModelError(f"{fault} Give a large diagram as rules.")
    return text


@lru_cache(maxsize=1)
def _outline(text: str) -> Mapping[str, object] | None:
    try:
        return outline(text)
    except Exception as error:  # the page must still get the text, to mend it or to undo
        trace(error)
        return None


@cache
def _examples() -> list[Data]:
    return [
        {"name": name, "title": tomllib.loads(file.read_text(encoding="utf-8")).get("title", name)}
        for name, file in example_files().items()
    ]
