"""The only files that the server writes: the one that it was started on, and rescued work."""

import itertools
import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from rpgt.errors import ModelError
from rpgt.formats.files import byte_order_mark, read_bytes, replacing
from rpgt.web.refusals import ConflictError

_REMEDY = "Download a copy of the model to keep your work."


@dataclass(frozen=True)
class ModelFile:
    """A TOML file, with its bytes as we last read or wrote them: None if it did not exist."""

    path: Path
    data: bytes | None

    @classmethod
    def at(cls, path: Path) -> "ModelFile":
        """Read the file at a path. It need not exist yet, but its folder must."""
        if path.exists():
            return cls(path.absolute(), read_bytes(path))
        if not path.parent.is_dir():
            raise ModelError(f"{path}: there is no folder {path.parent}. Make it first.")
        return cls(path.absolute(), None)

    def saved(self, text: str) -> "ModelFile":
        """Write the text, unless the file has changed meanwhile, and return the new record."""
        self.refuse_if_changed()
        if self.data is not None and not os.access(self.path, os.W_OK):
            raise ModelError(f"{self.path.name} is read-only, so it was not saved. {_REMEDY}")
        data = _encoded_like(self.data or b"", text)
        with replacing(self.path) as draft:
            draft.write_bytes(data)
            self.refuse_if_changed()  # again, at the last moment
        return ModelFile(self.path, data)

    def refuse_if_changed(self) -> None:
        try:
            with self.path.open("rb") as file:
                now = file.read(len(self.data or b"") + 1)
        except FileNotFoundError:
            now = None
        except OSError:
            raise ConflictError(f"{self.path.name} can no longer be read. {_REMEDY}") from None
        if now != self.data:
            what = "moved or deleted" if now is None else "changed by another program"
            raise ConflictError(f"{self.path.name} has been {what}, so it was not saved. {_REMEDY}")


def _encoded_like(old: bytes, text: str) -> bytes:
    """Encode the text with the old file's byte-order mark and line ends.

    A file with no mark becomes UTF-8: a code page may lack a new letter, or be guessed
    differently once the text has changed.
    """
    mark, encoding = byte_order_mark(old)
    before = old.decode(encoding, errors="replace").replace("\0", "")
    both = before.count("\r\n")
    counts = {"\n": before.count("\n") - both, "\r\n": both, "\r": before.count("\r") - both}
    return mark + text.replace("\n", max(counts, key=counts.__getitem__)).encode(encoding)


def rescue(text: str, stem: str, folders: Iterable[Path]) -> Path | None:
    """Write the text to a new file, in the first of the folders that allows it."""
    for folder in folders:
        with suppress(OSError):
            return _written_anew(text, stem, folder)
    return None


def _written_anew(text: str, stem: str, folder: Path) -> Path:
    for number in itertools.count(1):
        path = folder / (f"{stem}-unsaved.toml" if number == 1 else f"{stem}-unsaved-{number}.toml")
        with suppress(FileExistsError), path.open("xb") as file:
            file.write(text.encode())
            break
    return path
