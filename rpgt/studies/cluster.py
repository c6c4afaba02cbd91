"""Working on a Dask cluster, which may go away at any moment."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, TypeVar

from rpgt.errors import LimitError, ModelError, shell_word

if TYPE_CHECKING:
    import distributed

T = TypeVar("T")

_PATIENCE = 60
"""The seconds for which a scheduler may have no workers."""
_SILENCE = 60
"""The seconds for which it may leave a question unanswered."""
_LOOK_EVERY = 1


@contextmanager
def cluster(address: str) -> Iterator[Executor]:
    with _quiet_logs(), _connected(address) as client:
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


@contextmanager
def _quiet_logs() -> Iterator[None]:
    """Dask logs a traceback for each broken connection, which would bury our one message."""
    before = logging.root.manager.disable
    logging.disable()
    try:
        yield
    finally:
        logging.disable(before)


class _Cluster(Executor):
    """Dask's own executor would wait for ever for a result that no one is left to give."""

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
    """As much of a future as `in_order` uses: `result` with no timeout, and `cancel`."""

    def __init__(self, remote: distributed.Future, cluster: _Cluster) -> None:
        super().__init__()
        self._remote, self._cluster = remote, cluster

    def result(self, timeout: float | None = None) -> T:
        last_manned = time.monotonic()
        while True:
            try:
                value: T = self._remote.result(timeout=_LOOK_EVERY)
            except TimeoutError:
                if self._remote.status == "error":  # the task itself raised it
                    self._remote.result()
            else:
                return value
            if self._cluster.has_workers():
                last_manned = time.monotonic()
            elif time.monotonic() - last_manned > _PATIENCE:
                raise self._cluster.lost("has lost all its workers")

    def cancel(self) -> bool:
        with suppress(OSError):
            self._remote.release()
        return True
