"""Work in pieces, here or on any executor, with the results in order and few of them waiting."""

from __future__ import annotations

import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from typing import Any, TypeVar

from rpgt.errors import LimitError
from rpgt.formats.toml import plain_value
from rpgt.model.model import Model, build

T = TypeVar("T")

_WAITING = 32


def in_order(
    function: Callable[..., T], tasks: Iterable[tuple[Any, ...]], executor: Executor
) -> Iterator[T]:
    waiting: deque[Future[T]] = deque()
    try:
        for task in tasks:
            waiting.append(executor.submit(function, *task))
            if len(waiting) >= _WAITING:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    except BrokenExecutor:
        raise LimitError("a worker died, perhaps for lack of memory. Use fewer --jobs.") from None
    finally:
        for future in waiting:
            future.cancel()


def packed(model: Model) -> bytes:
    """A model as its source, which is small and which a worker builds again."""
    return pickle.dumps((plain_value(model.source), model.origin, model.max_states))


def unpacked(data: bytes) -> Model:
    return build(*pickle.loads(data))
