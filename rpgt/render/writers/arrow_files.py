"""The rows of a sweep as Parquet, or as CSV in bulk, through pyarrow: the extra `fast`."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import TextIO, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from rpgt.aliases import Array
from rpgt.studies.sweep import Piece
from rpgt.threads import processors

A = TypeVar("A")
B = TypeVar("B")
_GROUP_ROWS = 250_000
"""Rows in each of Parquet's groups. Many small groups are slow to read, and swell the footer."""


def write_rows(file: TextIO, pieces: Iterable[Piece], separator: str) -> None:
    """Write rows as CSV, each number in the shortest text that reads back exactly."""
    options = pa.csv.WriteOptions(include_header=False, delimiter=separator, quoting_style="none")

    def text(piece: Piece) -> str:
        sink = pa.BufferOutputStream()
        pa.csv.write_csv(_batch(piece, _texts), sink, options)
        return str(sink.getvalue(), "utf-8")

    _in_background(text, pieces, processors(), file.write)


def write_parquet(path: Path, header: list[str], inputs: int, pieces: Iterable[Piece]) -> None:
    """Write rows as Parquet. The first `inputs` columns repeat, so they use a dictionary."""
    writer: pa.parquet.ParquetWriter | None = None

    def write(batches: list[pa.RecordBatch]) -> None:
        nonlocal writer
        table = pa.Table.from_batches(batches).rename_columns(header)
        if writer is None:
            writer = pa.parquet.ParquetWriter(file, table.schema, use_dictionary=header[:inputs])
        writer.write_table(table)

    # Given a name, pyarrow would take one with a colon for the address of a remote store.
    with path.open("wb") as file:
        try:
            _in_background(write, _groups(pieces), 1, lambda _: None)
        finally:
            if writer is not None:
                writer.close()


def _in_background(
    function: Callable[[A], B], items: Iterable[A], threads: int, use: Callable[[B], object]
) -> None:
    """Use the results in order, while the next items are made. Few are held at any time."""
    waiting: deque[Future[B]] = deque()
    pool = ThreadPoolExecutor(threads)
    try:
        for item in items:
            waiting.append(pool.submit(function, item))
            while waiting and (len(waiting) > threads + 1 or waiting[0].done()):
                use(waiting.popleft().result())
        for future in waiting:
            use(future.result())
    finally:
        pool.shutdown(cancel_futures=True)


def _groups(pieces: Iterable[Piece]) -> Iterator[list[pa.RecordBatch]]:
    group, rows = [], 0
    for piece in pieces:
        group.append(_batch(piece, _doubles))
        rows += group[-1].num_rows
        if len(group) == 1_000:  # slow sweeps come a few rows at a time, and each batch has a cost
            group = pa.Table.from_batches(group).combine_chunks().to_batches()
        if rows >= _GROUP_ROWS:
            yield group
            group, rows = [], 0
    if group:
        yield group


def _batch(piece: Piece, convert: Callable[[Array], pa.Array]) -> pa.RecordBatch:
    arrays = list(map(convert, piece.columns.values()))
    if piece.varied:
        arrays.insert(0, pa.repeat(piece.varied, len(arrays[0])))
    return pa.RecordBatch.from_arrays(arrays, [str(k) for k in range(len(arrays))])


def _doubles(values: Array) -> pa.Array:
    """Wrap an array for Arrow with no copy. `pa.array` would spend half a second on pandas."""
    if values.dtype.kind in "OU":  # distributions
        return pa.array(values.tolist(), pa.string())
    buffer = pa.py_buffer(np.ascontiguousarray(values, float))
    return pa.Array.from_buffers(pa.float64(), len(values), [None, buffer])


def _texts(values: Array) -> pa.Array:
    """Return a column to be written, as text if its values repeat, since writing floats is slow."""
    # At random, since even steps through a turn of an axis may meet no value twice.
    sample = np.random.default_rng(0).choice(values, min(len(values), 2_000), replace=False)
    if len(np.unique(sample)) > 0.9 * len(sample):
        return _doubles(values)
    shared = _doubles(values).dictionary_encode()
    return shared.dictionary.cast(pa.string()).take(shared.indices)
