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

# Seconds from one count of the workers to the next.
_RECOUNT = 0.25


class _Parcel(Generic[T]):
    """Is copied only if an executor sends it to another process, and then as one pickle,
    because Dask's own transport leaves arrays misaligned."""

    def __init__(
        self, content: T | bytes, pickler: str, ended: threading.Event | None = None
    ) -> None:
        self._content, self.pickler, self.ended = content, pickler, ended

    @property
    def content(self) -> T:
        """Unpacked only now, because Dask hangs on an error while it receives a task."""
        return cast(T, pickle.loads(own)) if isinstance(own := self._content, bytes) else own

    def __reduce__(self) -> tuple[object, ...]:
        packed = self._content
        if not isinstance(packed, bytes):
            packed = importlib.import_module(self.pickler).dumps(packed, pickle.HIGHEST_PROTOCOL)
        return _Parcel, (packed, self.pickler)


def _pickler(executor: Executor) -> str:
    """Dask and loky send lambdas and a notebook's functions too, so their users expect that."""
    library = type(executor).__module__.partition(".")[0]
    by_value = library in ("distributed", "loky", "joblib") and "cloudpickle" in sys.modules
    return "cloudpickle" if by_value else "pickle"


def _call(_key: str, parcel: _Parcel[tuple[Callable[[Settings], T], Settings]]) -> _Parcel[T]:
    (task, settings), ended = parcel.content, parcel.ended

    def watchdog() -> None:
        if ended is not None and ended.is_set():
            raise CancelledError

    return _Parcel(
        task({**settings, "watchdog": None if ended is None else watchdog}), parcel.pickler
    )


def threads_for(threads: int | None, executor: Executor | None) -> int | None:
    """Return the threads of one solve: an executor's workers already fill the cores."""
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor or a Dask Client, not "
            f"{type(executor).__name__}"
        )
    return 1 if threads is None and executor is not None else threads


def _workers(executor: Executor) -> int:
    """Return how many tasks run at once, where the standard pools and Dask let that be seen."""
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
        # A Dask client's own futures are not the standard ones.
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
                # With a timeout, because on Windows no signal ends a wait.
                wait(running, _RECOUNT, FIRST_COMPLETED)
            else:
                return
    finally:
        ended.set()
        for future in futures:
            future.cancel()
