"""The workers that the command starts: local processes, or a Dask cluster."""

import multiprocessing
import signal
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from rpgt.errors import LimitError, ModelError, Reader

T = TypeVar("T")


@contextmanager
def workers(jobs: int, scheduler: str | None) -> Iterator[Executor | None]:
    """An executor for as long as the block runs, or None if this process is to do the work."""
    if scheduler is not None:
        if jobs > 1:
            raise ModelError("choose --jobs or --scheduler, not both.")
        with _cluster(scheduler) as executor:
            yield _SameReader(executor)
    elif jobs > 1:
        spawn = multiprocessing.get_context("spawn")
        ignore = signal.SIGINT, signal.SIG_IGN  # Ctrl-C is for the main process to handle
        with ProcessPoolExecutor(jobs, spawn, signal.signal, ignore) as pool:
            yield _SameReader(pool)
    else:
        yield None


class _SameReader(Executor):
    """Tells each task who reads its errors. A cluster outlives us, so no setting is left on it."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor

    def submit(self, fn: Callable[..., T], /, *args: object, **kwargs: object) -> Future[T]:
        return self._executor.submit(_for_reader, Reader.at_terminal, fn, *args, **kwargs)


def _for_reader(at_terminal: bool, task: Callable[..., T], /, *args: object, **kwargs: object) -> T:
    before, Reader.at_terminal = Reader.at_terminal, at_terminal
    try:
        return task(*args, **kwargs)
    finally:
        if before != at_terminal:
            Reader.at_terminal = before


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        fault = "--scheduler needs Dask. Install it: pip install 'dask[distributed]'"
        raise LimitError(fault) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, RuntimeError):
        raise ModelError(
            f"no Dask scheduler answers at {address}. Check the address, and that it is running."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            fault = f"the Dask scheduler at {address} has no workers. Start some."
            raise ModelError(fault) from None
        yield client.get_executor(pure=False)
