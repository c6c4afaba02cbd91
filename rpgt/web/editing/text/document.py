"""A TOML text whose values can be read, set, removed and renamed by their paths."""

from __future__ import annotations

import re
from bisect import bisect_left
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

from rpgt.errors import KeyPath, ModelError
from rpgt.formats.toml import plain_spaces, read_toml
from rpgt.model.sections import Table, copied, table_at
from rpgt.web.editing.text.spans import Entry, Scanner, Span
from rpgt.web.editing.text.values import Verbatim, written, written_key

MOST_CHARACTERS = 400_000
"""A longer text would take tomllib more than half a second at every keystroke."""
_REST_OF_LINE = re.compile(r"[^\r\n]*")
_COMMA = re.compile(r"(?:\s|#[^\n]*+)*+,")


class Splice(NamedTuple):
    """A replacement of the characters from `start` to `end` by `text`."""

    start: int
    end: int
    text: str = ""


class Splicer:
    """Finds the splices that add or remove entries of a TOML text, and keep its layout."""

    def __init__(self, text: str, scanner: Scanner) -> None:
        self._text, self._comments = text, scanner.comments
        self._newline = "\r\n" if text[: text.find("\n") + 1].endswith("\r\n") else "\n"
        self.at = {entry.path: entry for entry in scanner.entries}
        self.under: dict[KeyPath, list[Entry]] = {(): []}
        """For each path, the entries at it and below it, in the order written."""
        for entry in scanner.entries:
            for length in range(len(entry.path) + 1):
                self.under.setdefault(entry.path[:length], []).append(entry)

    def addition(self, parent: KeyPath, key: str | int, value: object) -> Splice:
        """Return the splice that adds a last entry at `parent`, written as the others are."""
        own, path = self.at.get(parent), (*parent, key)
        below = [entry for entry in self.under[parent] if entry is not own]
        beside = [e for e in below if not e.header and len(e.holder) <= len(parent)]
        if own and not own.header and not beside:
            item = _pair(path, parent, value)
            opening = own.value.start + 1
            if isinstance(key, int):
                return Splice(opening, opening, item)
            return Splice(opening, own.end - 1, f" {item} ")
        if isinstance(value, Mapping) and (not parent or self.ends_in_section(parent)):
            return self._section(path, value, below)
        if isinstance(value, list) and not parent and key == "rules":
            return self._section((*path, 0), value[0], below)
        if beside:
            return self._after(beside[-1], _pair(path, beside[-1].holder, value))
        if own:
            return self._after(own, _pair(path, parent, value))
        if parent:
            return self._section(parent, {str(key): value}, below)
        return self._at_top(_pair(path, parent, value))

    def ends_in_section(self, parent: KeyPath) -> bool:
        """Return whether entries of a table have headers, so that a new one needs one too."""
        return any(e.header and e.path != parent for e in self.under.get(parent, ()))

    def _after(self, entry: Entry, item: str) -> Splice:
        indent = self._text[self._line_start(entry.start) : entry.start]
        if not entry.inline:
            end = self._line_end(entry.end)
            return Splice(end, end, self._newline + indent + item)
        if indent.strip():
            return Splice(entry.end, entry.end, f", {item}")
        end = self._line_end(entry.end)
        rest = self._text[entry.end : end]
        if re.fullmatch(r"\s*,\s*(#.*)?", rest):
            return Splice(end, end, f"{self._newline}{indent}{item},")
        if re.fullmatch(r"\s*(#.*)?", rest) and not _COMMA.match(self._text, entry.end):
            return Splice(entry.end, end, f",{rest}{self._newline}{indent}{item}")
        return Splice(entry.end, entry.end, f", {item}")

    def _section(self, path: KeyPath, pairs: Table, below: Sequence[Entry]) -> Splice:
        name = written_key(*path)
        lines = [f"[[{name}]]" if isinstance(path[-1], int) else f"[{name}]"]
        lines += [f"{written_key(key)} = {written(value)}" for key, value in pairs.items()]
        block = self._newline.join(lines)
        if (headers := [entry for entry in below if entry.header]) and len(path) > 1:
            end = self._line_end(max(entry.end for entry in self.under[headers[-1].path]))
            return Splice(end, end, 2 * self._newline + block)
        ends = self._text[len(self._text.rstrip()) :].count("\n") if self._text.strip() else 2
        gap = self._newline * max(2 - ends, 0)
        return Splice(len(self._text), len(self._text), gap + block + self._newline)

    def _at_top(self, item: str) -> Splice:
        """Return the splice that adds an entry above the first header and its comments."""
        if not self.under[()]:
            gap = self._newline if self._text.rpartition("\n")[2] else ""
            return Splice(len(self._text), len(self._text), gap + item + self._newline)
        start = self._line_start(self.under[()][0].start)
        while start and self._text[self._line_start(start - 1) : start].lstrip().startswith("#"):
            start = self._line_start(start - 1)
        return Splice(start, start, item + 2 * self._newline)

    def removals(self, paths: Collection[KeyPath]) -> Iterator[Splice]:
        """Yield the splices that remove these paths. All comments are kept."""
        gone = {entry for path in paths for entry in self.under.get(path, ())}
        outermost = [e for e in gone if not e.inline or self.at[e.holder] not in gone]
        yield from (self._without_line(entry) for entry in outermost if not entry.inline)
        for holder in {entry.holder for entry in outermost if entry.inline}:
            items = [entry for entry in self.under[holder] if entry.holder == holder]
            yield from self._without_items(self.at[holder], items, gone)

    def _without_line(self, entry: Entry) -> Splice:
        start, end = self._line_start(entry.start), self._line_end(entry.end)
        if comments := self._comments_in(Span(start, end)):
            return Splice(entry.start, end, self._newline.join(comments))
        if entry.header and self._text.endswith(2 * self._newline, 0, start):
            start -= len(self._newline)
        return Splice(start, self._text.find("\n", end) + 1 or len(self._text))

    def _without_items(
        self, holder: Entry, items: Sequence[Entry], gone: Collection[Entry]
    ) -> Iterator[Splice]:
        kept = [item for item in items if item not in gone]
        if not kept:
            yield from self._blanked(holder, Span(holder.value.start + 1, holder.end - 1))
            return
        for item, following in pairwise(items):
            if item in gone and item.start < kept[-1].start:
                yield from self._blanked(holder, Span(item.start, following.start))
        if items[-1] in gone:
            yield from self._blanked(holder, Span(kept[-1].end, items[-1].end))

    def _blanked(self, holder: Entry, span: Span) -> Iterator[Splice]:
        """Yield the splices that blank part of a list or inline table, but keep its comments."""
        if self._text[holder.value.start] == "{":
            yield from (Splice(*span), self.comments_above(holder, span))
        else:
            yield Splice(*span, "".join(f" {c}{self._newline}" for c in self._comments_in(span)))

    def comments_above(self, entry: Entry, span: Span) -> Splice:
        """Return the splice that copies the comments in a span to lines above its entry."""
        while entry.inline:
            entry = self.at[entry.holder]
        lines = "".join(comment + self._newline for comment in self._comments_in(span))
        return Splice(entry.start, entry.start, lines)

    def _comments_in(self, span: Span) -> list[str]:
        first, last = (bisect_left(self._comments, (place,)) for place in span)
        return [self._text[start:end] for start, end in self._comments[first:last]]

    def _line_start(self, place: int) -> int:
        return self._text.rfind("\n", 0, place) + 1

    def _line_end(self, place: int) -> int:
        rest = _REST_OF_LINE.match(self._text, place)
        assert rest
        return rest.end()


def _pair(path: KeyPath, holder: KeyPath, value: object) -> str:
    if isinstance(path[-1], int):
        return written(value)
    return f"{written_key(*path[len(holder) :])} = {written(value)}"


class Document:
    """An immutable TOML text. Each change gives another, with only those characters changed."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.source: Table = copied(read_toml(text, ""))

    @cached_property
    def splicer(self) -> Splicer:
        plain = plain_spaces(self.text)  # of the same length
        return Splicer(plain, Scanner(plain))

    def get(self, *path: str | int) -> object:
        """Return the value at a path, or None."""
        value: object = self.source
        for key in path:
            if isinstance(key, int):
                value = value[key] if isinstance(value, list) and key < len(value) else None
            else:
                value = table_at(value).get(key)
        return value

    def table(self, *path: str | int) -> Table:
        """Return the table at a path, or an empty one."""
        return table_at(self.get(*path))

    def verbatim(self, *path: str | int) -> object:
        """Return a value as it is written, to be put somewhere else."""
        entry = self.splicer.at.get(path)
        if entry is None or entry.header or "\n" in (text := self.text[slice(*entry.value)]):
            return self.get(*path)
        return Verbatim(text)

    def cell(self, *path: str | int) -> str:
        """Return a value as a cell shows it: a number as it was typed, and text with no quotes."""
        value = self.get(*path)
        if value is None or isinstance(value, str):
            return value or ""
        return written(self.verbatim(*path) if isinstance(value, int | Decimal) else value)

    def line(self, path: KeyPath) -> int | None:
        """Return the line of a path, or else of the nearest table or list that holds it."""
        while path and path not in self.splicer.under:
            path = path[:-1]
        return self.text.count("\n", 0, self.splicer.under[path][0].start) + 1 if path else None

    def put(self, path: KeyPath, value: object) -> Document:
        """Return the document with a value at a path."""
        return self.put_all({path: value})

    def put_all(self, values: Mapping[KeyPath, object]) -> Document:
        """Return the document with these values, of which none may hold another."""
        splices: dict[KeyPath, Splice] = {}
        waiting, comments = {}, []
        for path, value in values.items():
            entry = self.splicer.at.get(path)
            if entry and not entry.header:
                splices[path] = Splice(*entry.value, written(value))
                comments.append(self.splicer.comments_above(entry, entry.value))
            elif path in self.splicer.under:
                return self.without(path).put_all(values)
            elif (parent := self._holder_of(path)) in splices:
                waiting[path] = value
            else:
                key, *inner = path[len(parent) :]
                splices[parent] = self.splicer.addition(parent, key, _nested(inner, value))
        changed = self._spliced([*comments, *splices.values()])
        return changed.put_all(waiting) if waiting else changed

    def put_or_remove(self, path: KeyPath, value: object) -> Document:
        """Put a value at a path. If it is blank, remove the key, so that its default applies."""
        return self.without(path) if value in ("", [], {}) else self.put(path, value)

    def main_cell(self, path: KeyPath, main: str) -> str:
        """Return the main value of an entry written as `"up"` or as `{ status = "up" }`."""
        is_table = isinstance(self.get(*path), Mapping)
        return self.cell(*path, main) if is_table else self.cell(*path)

    def put_main(self, path: KeyPath, main: str, value: object) -> Document:
        """Set the main value of an entry that is written in either of those ways."""
        return self.put((*path, main) if isinstance(self.get(*path), Mapping) else path, value)

    def beside_main(
        self, path: KeyPath, main: str, key: str, value: object
    ) -> dict[KeyPath, object]:
        """Return the values to put, by path, for such an entry to get another key."""
        if isinstance(self.get(*path), Mapping):
            return {(*path, key): value}
        return {path: {main: self.verbatim(*path), key: value}}

    def _holder_of(self, path: KeyPath) -> KeyPath:
        parent = path[:-1]
        while parent not in self.splicer.under:
            parent = parent[:-1]
        wanted = list if isinstance(path[len(parent)], int) else Mapping
        if not isinstance(self.get(*parent), wanted):
            raise ModelError(
                f"line {self.line(parent)}: {written_key(*parent)} is not written as a "
                f"{'list' if wanted is list else 'table'}. Mend it in the model's text first."
            )
        return parent

    def without(self, *paths: KeyPath) -> Document:
        """Return the document without these paths."""
        return self._spliced(self.splicer.removals(paths))

    def without_empty(self, paths: Collection[KeyPath]) -> Document:
        """Return the document without those of these paths that hold an empty table or list."""
        return self.without(*(path for path in paths if self.get(*path) in ({}, [])))

    def renamed(self, names: Mapping[KeyPath, str]) -> Document:
        """Return the document with another last key for each of these paths."""
        return self._spliced(
            Splice(*span, written_key(name))
            for path, name in names.items()
            if name != path[-1]
            for entry in self.splicer.under.get(path, ())
            for index, span in entry.keys
            if index == len(path) - 1
        )

    def _spliced(self, splices: Iterable[Splice]) -> Document:
        pieces, done = [], 0
        for start, end, text in sorted(splices):
            pieces += [self.text[done:start], text]
            done = max(done, end)
        if not pieces:
            return self
        try:
            return _read("".join(pieces) + self.text[done:])
        except ModelError as error:
            raise ModelError(
                f"this change would spoil the model's text ({error}) Make it in the text instead."
            ) from None


def _nested(keys: list[str | int], value: object) -> object:
    for key in reversed(keys):
        value = [value] if isinstance(key, int) else {key: value}
    return value


_read = lru_cache(maxsize=8)(Document)


def document_of(text: str) -> Document:
    """Return the document of a text. The latest few are cached."""
    if len(text) > MOST_CHARACTERS:
        raise ModelError("the model is too long to be edited in tables. Edit its text instead.")
    return _read(text)
