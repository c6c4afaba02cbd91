"""Start workers, as local processes or on a Dask cluster, and run tasks on them in order."""

from __future__ import annotations

import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ProcessPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, TypeVar

from rpgt.errors import LimitError, ModelError, Reader, shell_word, worded

if TYPE_CHECKING:
    import distributed

T = TypeVar("T")

_MOST_ON_WINDOWS = 61
"""A larger pool is refused there: one call can wait on only so many processes."""
_PATIENCE = 60
"""The seconds for which a Dask scheduler may have no workers."""
_SILENCE = 60
"""The seconds for which it may leave a question unanswered."""
_LOOK_EVERY, _REPEATS = 1, 3
_WAITING = 32
"""The most tasks that are sent ahead, so that few results are in memory."""


@contextmanager
def workers(jobs: int, scheduler: str | None) -> Iterator[Executor | None]:
    """Yield an executor for the length of the block, or None if this process does the work."""
    if scheduler is not None:
        if jobs > 1:
            raise ModelError("choose --jobs or --scheduler, not both.")
        with _dask_executor(scheduler) as executor:
            yield executor
    elif jobs > 1:
        if sys.platform == "win32":
            jobs = min(jobs, _MOST_ON_WINDOWS)
        spawn = multiprocessing.get_context("spawn")
        with ProcessPoolExecutor(jobs, spawn, _start_worker) as pool:
            yield pool
    else:
        yield None


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the main process to handle
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """End this worker when the main process ends. If that is killed, it cannot tell us to."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def in_order(
    function: Callable[..., T], tasks: Iterable[tuple[object, ...]], executor: Executor
) -> Iterator[T]:
    """Yield `function(*task)` for each task, in order, computed on the executor."""
    waiting: deque[tuple[Future[T], tuple[object, ...]]] = deque()
    run = partial(_for_reader, Reader.at_terminal, function)

    def next_result() -> T:
        future, task = waiting.popleft()
        for _ in range(_REPEATS):
            try:
                return future.result()
            except (TypeError, ValueError) as error:
                if not _is_dropped_result(error):
                    raise
            future = executor.submit(run, *task)
        return future.result()

    try:
        for task in tasks:
            waiting.append((executor.submit(run, *task), task))
            if len(waiting) >= _WAITING:
                yield next_result()
        while waiting:
            yield next_result()
    except BrokenExecutor:
        jobs = worded(command="--jobs", python="workers in the executor")
        raise LimitError(f"a worker died, perhaps for lack of memory. Use fewer {jobs}.") from None
    except Exception as error:
        if not _is_lost_cluster(error):
            raise
        without = worded(command="--scheduler", python="executor=")
        raise LimitError(
            "the cluster was lost, or its workers kept dying, and the work is unfinished. "
            f"Start the cluster again, or do without {without}."
        ) from error
    finally:
        for future, _ in waiting:
            future.cancel()


def _is_dropped_result(error: Exception) -> bool:
    """Return whether Dask's executor failed to unpack a result that it mistook for an error.

    It does so if the worker dies while its result is on the way. The task can simply be run again.
    """
    *_, (innermost, _) = traceback.walk_tb(error.__traceback__)
    return bool(innermost.f_globals.get("__name__") == "distributed.cfexecutor")


def _is_lost_cluster(error: Exception) -> bool:
    """Return whether the error is Dask's. Its module tells, since Dask need not be installed."""
    of_dask = type(error).__module__.partition(".")[0] == "distributed"
    return of_dask or isinstance(error, CancelledError)


def _for_reader(at_terminal: bool, task: Callable[..., T], *args: object) -> T:
    """Run a task, with its errors worded for the terminal or for Python.

    This is set task by task, since a cluster outlives us and must keep no setting.
    """
    before, Reader.at_terminal = Reader.at_terminal, at_terminal
    try:
        return task(*args)
    finally:
        if before != at_terminal:
            Reader.at_terminal = before


@contextmanager
def _dask_executor(address: str) -> Iterator[Executor]:
    """Yield an executor on the Dask cluster at this address, once the cluster has a worker."""
    with ExitStack() as stack:
        # Dask logs a traceback for each broken connection, which would bury our message.
        stack.callback(logging.disable, logging.root.manager.disable)
        logging.disable()
        client = stack.enter_context(_connected(address))
        try:
            client.wait_for_workers(1, timeout=_PATIENCE)
        except TimeoutError:
            fault = f"the Dask scheduler at {address} has no workers. Start some."
            raise ModelError(fault) from None
        yield _Cluster(client, address)


def _connected(address: str) -> distributed.Client:
    try:
        from distributed import Client
    except ImportError:
        remedy = f"Install it: pip install {shell_word('dask[distributed]')}"
        raise LimitError(f"--scheduler needs Dask. {remedy}") from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, RuntimeError):
        raise ModelError(
            f"no Dask scheduler answers at {address}. Check the address, and that it is running."
        ) from None


class _Cluster(Executor):
    """A Dask executor that reports a lost cluster, where Dask's own would wait for ever."""

    def __init__(self, client: distributed.Client, address: str) -> None:
        self._client, self._address = client, address

    def submit(self, fn: Callable[..., T], /, *args: object, **kwargs: object) -> Future[T]:
        self.insist_connected()
        return _Task(self._client.submit(fn, *args, pure=False, **kwargs), self)

    def insist_connected(self) -> None:
        if self._client.status != "running":
            raise self.lost("no longer answers")

    def has_workers(self) -> bool:
        self.insist_connected()
        try:
            return bool(self._client.sync(self._client.scheduler.ncores, callback_timeout=_SILENCE))
        except OSError:
            raise self.lost("no longer answers") from None

    def lost(self, how: str) -> LimitError:
        return LimitError(
            f"the Dask scheduler at {self._address} {how}, and the work is unfinished. "
            "Start the cluster again, or use --jobs in place of --scheduler."
        )


class _Task(Future[T]):
    """A Dask task, with only what `in_order` uses: `result` with no timeout, and `cancel`."""

    def __init__(self, remote: distributed.Future, cluster: _Cluster) -> None:
        super().__init__()
        self._remote, self._cluster = remote, cluster

    def result(self, timeout: float | None = None) -> T:
        last_had_workers = time.monotonic()
        while True:
            try:
                value: T = self._remote.result(timeout=_LOOK_EVERY)
            except TimeoutError:
                if self._remote.status == "error":  # the task itself raised it
                    self._remote.result()
            else:
                return value
            if self._cluster.has_workers():
                last_had_workers = time.monotonic()
            elif time.monotonic() - last_had_workers > _PATIENCE:
                raise self._cluster.lost("has lost all its workers")

    def cancel(self) -> bool:
        with suppress(OSError):
            self._remote.release()
        return True
