"""Lets Ctrl-C through while NumPy decomposes a large matrix, which it cannot interrupt."""

from __future__ import annotations

import contextvars
import functools
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import ParamSpec, TypeVar

import numpy as np

from .arrays import Array, Floats

_P = ParamSpec("_P")
_R = TypeVar("_R")

# A matrix of fewer entries is decomposed within a few tenths of a second.
_LARGE = 1 << 18


def interruptible(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Wrap a pure function so that Ctrl-C works while it runs on large arrays.

    The function runs on another thread while the caller waits. After an interrupt that thread runs
    to its end, and its result is discarded.
    """

    @functools.wraps(function)
    def waited_for(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        if not any(isinstance(arg, np.ndarray) and arg.size >= _LARGE for arg in args):
            return function(*args, **kwargs)
        answer: Future[_R] = Future()

        def work() -> None:
            try:
                answer.set_result(function(*args, **kwargs))
            except BaseException as error:
                answer.set_exception(error)

        try:
            threading.Thread(target=contextvars.copy_context().run, args=(work,)).start()
        except RuntimeError:
            # No thread could be started.
            work()
        while not wait([answer], 0.05).done:
            pass
        return answer.result()

    return waited_for


@interruptible
def eigh(matrix: Array) -> tuple[Floats, Array]:
    values, vectors = np.linalg.eigh(matrix)
    return values, vectors
