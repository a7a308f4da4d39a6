"""Stacks of rate-distortion problems."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ... import _core
from ..._input import (
    Axis,
    Floats,
    Items,
    one_of,
    rank,
)
from ..._runtime.batches import Batch, batch_fields, solve_stacks, stack
from ..._runtime.executors import threads_for
from ..._runtime.run import MAX_ITER, Base, Method, Run, standard_float_mode
from .point import nats_of_target


@dataclass(frozen=True, eq=False, repr=False)
class RateDistortionBatch(Batch):
    """The rate-distortion points of a batch.

    Attributes
    ----------
    rates, distortions, betas : ndarray, shape (items,)
    outputs : ndarray, shape (items, m)
    values, lower, upper, gaps, converged, statuses, iterations : ndarray, shape (items,)
        Each item's fields of `Result`.
    unit : str
    """

    rates: Floats
    distortions: Floats
    betas: Floats
    outputs: Floats


@standard_float_mode
def rate_distortion_batch(
    sources: ArrayLike,
    distortions: ArrayLike,
    *,
    max_distortion: ArrayLike | None = None,
    exact_distortion: ArrayLike | None = None,
    max_rate: ArrayLike | None = None,
    beta: ArrayLike | None = None,
    base: Base = 2,
    tol: float = 1e-9,
    max_iter: int = MAX_ITER,
    method: Method = "auto",
    threads: int | None = None,
    executor: Executor | None = None,
) -> RateDistortionBatch:
    """Solve a stack of rate-distortion problems. An error names the first item at fault.

    Parameters
    ----------
    sources : array_like, shape (items, n), or (n,) for one that all items share
    distortions : array_like, shape (items, n, m) or (n, m)
    max_distortion, exact_distortion, max_rate, beta : float or array_like, shape (items,)
    executor : concurrent.futures.Executor, optional
        Spreads the items over its workers, each of which then uses one thread by default.
    base, tol, max_iter, method, threads
        As for `rate_distortion`.

    Returns
    -------
    RateDistortionBatch

    Examples
    --------
    >>> sources = [[0.5, 0.5], [0.7, 0.3]]
    >>> rate_distortion_batch(sources, [[0, 1], [1, 0]], max_distortion=0.1).rates.round(3)
    array([0.531, 0.412])
    """
    name, target = one_of(
        max_distortion=max_distortion,
        exact_distortion=exact_distortion,
        max_rate=max_rate,
        beta=beta,
    )
    run = Run(
        base,
        tol,
        max_iter,
        method,
        threads=threads_for(threads, executor),
        value_is_information=name != "max_rate",
    )
    items, symbols = Items().named_as(target), Axis().named_as(sources)
    if rank(sources) == 2 and rank(distortions) == 3:
        items.ordered_as("sources", sources)
    matrices = stack("distortions", distortions, items, symbols, Axis())
    stacks = {
        "sources": stack("sources", sources, items, symbols, counts=rank(sources) == 1),
        "distortions": matrices,
        "targets": stack(name, target, items) * nats_of_target(name, run),
    }
    parts = solve_stacks(partial(_core.rate_distortion_batch, name), stacks, run, executor)
    return RateDistortionBatch(
        *batch_fields([part["outcomes"] for part in parts], run),
        np.concatenate([part["rates"] for part in parts]) / run.nats,
        np.concatenate([part["distortions"] for part in parts]),
        np.concatenate([part["betas"] for part in parts]) / run.nats,
        np.concatenate([part["outputs"] for part in parts]),
    )
