"""Running tasks on an executor, with the results in order and few of them waiting."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from typing import TypeVar

from rpgt.errors import LimitError, worded

T = TypeVar("T")

_WAITING = 32


def in_order(
    function: Callable[..., T], tasks: Iterable[tuple[object, ...]], executor: Executor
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
        workers = worded(command="--jobs", python="workers in the executor")
        raise LimitError(
            f"a worker died, perhaps for lack of memory. Use fewer {workers}."
        ) from None
    finally:
        for future in waiting:
            future.cancel()
