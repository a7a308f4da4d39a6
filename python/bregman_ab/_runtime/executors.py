"""Runs the parts of a curve or a batch on any ``concurrent.futures`` executor."""

from __future__ import annotations

import importlib
import math
import os
import pickle
import sys
import threading
import time
import uuid
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, wait
from typing import TYPE_CHECKING, Generic, TypeVar, cast

if TYPE_CHECKING:
    from .._core import Settings

T = TypeVar("T")

# Seconds between two counts of the executor's workers.
_RECOUNT = 0.25


class _Parcel(Generic[T]):
    """Wraps a task or a result, so that it travels to another process as a single pickle.

    Dask's serialisation would leave arrays misaligned. Within one process nothing is copied.
    ``ended`` tells a task to stop, and does not travel to other processes.
    """

    def __init__(
        self, content: T | bytes, pickler: str, ended: threading.Event | None = None
    ) -> None:
        self._content, self.pickler, self.ended = content, pickler, ended

    @property
    def content(self) -> T:
        """The wrapped value. It is unpickled late, because Dask hangs on errors in transit."""
        content = self._content
        return cast(T, pickle.loads(content)) if isinstance(content, bytes) else content

    def __reduce__(self) -> tuple[object, ...]:
        packed = self._content
        if not isinstance(packed, bytes):
            packed = importlib.import_module(self.pickler).dumps(packed, pickle.HIGHEST_PROTOCOL)
        return _Parcel, (packed, self.pickler)


def _pickler(executor: Executor) -> str:
    """Name the module to pickle with. Users of Dask and loky expect lambdas to work too."""
    library = type(executor).__module__.partition(".")[0]
    by_value = library in ("distributed", "loky", "joblib") and "cloudpickle" in sys.modules
    return "cloudpickle" if by_value else "pickle"


def _call(_key: str, parcel: _Parcel[tuple[Callable[[Settings], T], Settings]]) -> _Parcel[T]:
    """Run one task on a worker. ``_key`` is unused, and only makes the task unique to Dask."""
    (task, settings), ended = parcel.content, parcel.ended

    def watchdog() -> None:
        if ended is not None and ended.is_set():
            raise CancelledError

    return _Parcel(
        task({**settings, "watchdog": None if ended is None else watchdog}), parcel.pickler
    )


def threads_for(threads: int | None, executor: Executor | None) -> int | None:
    """Return the threads for one solve: by default one if an executor already fills the cores."""
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor or a Dask Client, not "
            f"{type(executor).__name__}"
        )
    return 1 if threads is None and executor is not None else threads


def _workers(executor: Executor) -> int:
    """Return how many tasks the executor runs at once, or the number of cores if unknown."""
    client = getattr(executor, "_client", None)
    threads = (
        sum(client.nthreads().values()) if hasattr(client, "nthreads") and client is not None else 0
    )
    return int(getattr(executor, "_max_workers", threads) or os.cpu_count() or 1)


def gather(
    executor: Executor, tasks: Iterable[Callable[[Settings], T]], settings: Settings
) -> Generator[T, None, None]:
    """Yield the results in order. An error or an interrupt ends the tasks that are left."""
    if hasattr(executor, "get_executor"):
        # A Dask client's futures do not work with `concurrent.futures.wait`.
        executor = executor.get_executor()
    ended, waiting, limit, counted = threading.Event(), iter(tasks), 0, -math.inf
    pickler = _pickler(executor)
    futures: list[Future[_Parcel[T]]] = []
    try:
        while True:
            # On a queueing cluster, workers come and go.
            if time.monotonic() > counted + _RECOUNT:
                limit, counted = _workers(executor) + 1, time.monotonic()
            running = [future for future in futures if not future.done()]
            if futures and futures[0] not in running:
                yield futures.pop(0).result().content
            elif len(running) < limit and (task := next(waiting, None)) is not None:
                # Dask would give equal tasks one key, and cancel both with either.
                parcel = _Parcel((task, settings), pickler, ended)
                futures.append(executor.submit(_call, uuid.uuid4().hex, parcel))
            elif futures:
                # The timeout lets Ctrl-C through on Windows, where signals do not end a wait.
                wait(running, _RECOUNT, FIRST_COMPLETED)
            else:
                return
    finally:
        ended.set()
        for future in futures:
            future.cancel()
