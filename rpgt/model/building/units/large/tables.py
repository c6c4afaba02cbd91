"""Working a thing out once for each distinct case, and applying it to many rows."""

from array import array
from collections.abc import Callable, Iterable, Sequence
from itertools import chain

import numpy as np

from rpgt.aliases import Indices
from rpgt.model.columns.rows import combinations, repeated

NONE = -1


class GrowingRows:
    """Rows of whole numbers, to which more are added."""

    def __init__(self, width: int) -> None:
        self._width, self._cells = width, array("q")

    def __len__(self) -> int:
        return len(self._cells) // self._width

    def add(self, rows: Indices) -> None:
        self._cells.frombytes(rows.astype(np.int64, copy=False).tobytes())

    def extend(self, rows: Iterable[Sequence[int]]) -> None:
        self._cells.extend(chain.from_iterable(rows))

    def take(self, places: Indices) -> Indices:
        return np.frombuffer(self._cells, np.int64).reshape(-1, self._width).take(places, axis=0)


class CaseTable:
    """Remembers the rows, each of `width` whole numbers, that `work` gives for some numbers."""

    def __init__(self, width: int, work: Callable[..., Iterable[Sequence[int]]]) -> None:
        self._work, self._rows, self._spans = work, GrowingRows(width), GrowingRows(2)
        self._known: dict[tuple[int, ...], int] = {}

    def each(self, *columns: Indices) -> tuple[Indices, Indices]:
        """Return the position of the case of each result, and the results as columns."""
        spans, which = self._look_up(columns)
        starts, lengths = spans.T
        places, offsets = repeated(lengths[which])
        return places, self._rows.take(starts[which][places] + offsets).T

    def one(self, *columns: Indices) -> Indices:
        """Return the results as columns, where `work` always gives one row."""
        spans, which = self._look_up(columns)
        return self._rows.take(spans[:, 0][which]).T

    def _look_up(self, columns: Sequence[Indices]) -> tuple[Indices, Indices]:
        """Return the span of results of each distinct case, and the case of each row."""
        examples, which = combinations(columns)
        cases = list(zip(*(column[examples].tolist() for column in columns), strict=True))
        for case in [case for case in cases if case not in self._known]:
            start, self._known[case] = len(self._rows), len(self._known)
            self._rows.extend(self._work(*case))
            self._spans.extend([(start, len(self._rows) - start)])
        return self._spans.take(np.fromiter(map(self._known.get, cases), np.intp)), which


def sums(which: Indices, numbers: Indices, size: int = 0) -> Indices:
    """Add up `numbers` by the group `which` each is in. Unlike `np.bincount`, it is exact."""
    totals = np.zeros(size or which.max(initial=-1) + 1, numbers.dtype)
    np.add.at(totals, which, numbers)
    return totals
