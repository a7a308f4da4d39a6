"""Stacks of channels."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ... import _core
from ..._input import (
    Axis,
    Floats,
    Items,
    precision,
    rank,
)
from ..._runtime.batches import Batch, batch_fields, solve_stacks, stack
from ..._runtime.executors import threads_for
from ..._runtime.run import MAX_ITER, Base, Method, Run, standard_float_mode
from .sampling import warn_of_bias

if TYPE_CHECKING:
    from ..._core import CapacityProblem


@dataclass(frozen=True, eq=False, repr=False)
class CapacityBatch(Batch):
    """The capacities of a batch.

    Attributes
    ----------
    capacities : ndarray, shape (items,)
    inputs : ndarray, shape (items, n)
    values, lower, upper, gaps, converged, statuses, iterations : ndarray, shape (items,)
        Each item's fields of `Result`.
    unit : str
    """

    capacities: Floats
    inputs: Floats


@standard_float_mode
def channel_capacity_batch(
    channels: ArrayLike,
    cost: ArrayLike | None = None,
    max_cost: ArrayLike | None = None,
    *,
    normalize: bool = False,
    base: Base = 2,
    tol: float = 1e-9,
    max_iter: int = MAX_ITER,
    method: Method = "auto",
    threads: int | None = None,
    executor: Executor | None = None,
) -> CapacityBatch:
    """Find the capacities of a stack of channels. An error names the first item at fault.

    Parameters
    ----------
    channels : array_like, shape (items, n, m), or (n, m) for one that all items share
    cost, max_cost : array_like, optional
        One cost: shapes (n,) or (items, n), and a number or (items,). Several: shapes
        (items, k, n) and (items, k), where a first size of 1 stands for all items.
    executor : concurrent.futures.Executor, optional
        Spreads the items over its workers, each of which then uses one thread by default.
    normalize, base, tol, max_iter, method, threads
        As for `channel_capacity`.

    Returns
    -------
    CapacityBatch

    Examples
    --------
    >>> channel_capacity_batch([[[1, 0], [0, 1]], [[1, 0], [0.5, 0.5]]]).capacities.round(3)
    array([1.   , 0.322])
    """
    run = Run(base, tol, max_iter, method, threads=threads_for(threads, executor))
    if (cost is None) != (max_cost is None):
        raise ValueError("give cost and max_cost together, or neither")
    items, symbols = Items(), Axis().named_as(cost)
    several = [Axis()] if rank(cost) == 3 else []
    items.named_as(max_cost)
    stacks = {"channels": stack("channels", channels, items, symbols, Axis(), counts=True)}
    if cost is not None:
        costs, limits = (
            stack("cost", cost, items, *several, symbols),
            stack("max_cost", max_cost, items, *several),
        )
        stacks["cost"], stacks["max_cost"] = (
            (costs, limits) if several else (costs[:, None], limits[:, None])
        )
    shared: CapacityProblem = {
        "costs": None,
        "start": None,
        "normalize": bool(normalize),
        "cost_precision": precision(cost, max_cost),
    }
    parts = solve_stacks(partial(_core.channel_capacity_batch, shared), stacks, run, executor)
    fields = batch_fields([part["outcomes"] for part in parts], run)
    inputs = np.concatenate([part["inputs"] for part in parts])
    if normalize and len(inputs):
        warn_of_bias(stacks["channels"], inputs, fields[0] * run.nats, run)
    return CapacityBatch(*fields, fields[0], inputs)
