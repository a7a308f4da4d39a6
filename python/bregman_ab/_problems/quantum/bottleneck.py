"""The information bottleneck with a quantum memory."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ... import _core
from ..._input import (
    Axis,
    Given,
    quantum,
    weights,
)
from ..._input.quantum import laid_out
from ..._runtime.run import MAX_ITER, Base, Callback, Method, Run, standard_float_mode
from ..bottleneck.point import BottleneckResult, bottleneck_problem, bottleneck_result
from .layout import flat, logarithm, random_logarithms, unflat


@standard_float_mode
def information_bottleneck(
    source: ArrayLike,
    states: Given,
    beta: float,
    dimension: int | None = None,
    seed: int = 0,
    *,
    alpha: float = 1.0,
    restarts: int = 4,
    base: Base = 2,
    tol: float = 1e-9,
    max_iter: int = MAX_ITER,
    method: Method = "auto",
    init: Given = None,
    history: bool = False,
    callback: Callback | None = None,
    progress: bool = False,
    threads: int | None = None,
) -> BottleneckResult:
    """Minimise H(T) - alpha H(T|X) - beta I(T;Y) over one state of the memory T for each x.

    This is not convex. The result is the best ``"stationary"`` point of several starts, and its
    ``encoder[x]`` is the memory's state for x.

    Parameters
    ----------
    source : array_like, shape (n,)
        Probabilities or counts of the classical X.
    states : list of n states
        The state of Y for each x. For a classical Y give diagonal matrices.
    dimension : int, optional
        That of T; by default n.
    method : {"auto", "em"}
    init : list of n states or BottleneckResult, optional
    beta, seed, alpha, restarts, and the other keywords
        As for `bregman_ab.information_bottleneck`.

    Returns
    -------
    BottleneckResult

    References
    ----------
    M. Hayashi and Y. Yang, Quantum 7, 936 (2023).

    Examples
    --------
    >>> result = information_bottleneck([1, 1], [[1, 0], [0, 1]], beta=3)
    >>> round(result.relevance, 6)
    1.0
    """
    run = Run(
        base, tol, max_iter, method, history, callback, progress, threads, methods=("auto", "em")
    )
    symbols = Axis().named_as(source)
    stack, masses = (
        quantum.states("states", states, symbols, run.settings)[0],
        weights("source", source, symbols),
    )
    if len(masses) != len(stack):
        raise ValueError(f"source must hold {len(stack)} weights, one for each state")
    masses = masses / masses.max()
    # A tiny mass gives a symbol that never occurs a well-defined state too.
    masses = (masses / masses.sum()).clip(1e-100)
    init = init.encoder if isinstance(init, BottleneckResult) else init
    warm = None if init is None else quantum.states("init", init, symbols, run.settings)[0]
    problem = bottleneck_problem(beta, alpha, dimension, restarts, seed)
    size = problem["clusters"] = problem["clusters"] or (
        len(stack) if warm is None else warm.shape[1]
    )
    starts = random_logarithms(
        np.random.default_rng(problem["seed"]), problem["restarts"], len(stack), size
    )
    starts = starts if symbols.ranks is None else starts[:, symbols.ranks]
    if restarts:
        # A memory that holds nothing is always stationary, and for a small beta it is the best.
        blank = np.diag(-40.0 * np.arange(size).clip(max=1))
        starts = np.concatenate([starts, np.broadcast_to(blank, starts[:1].shape)])
    if warm is not None:
        if warm.shape != starts.shape[1:]:
            raise ValueError(
                f"init has shape {warm.shape}; give states of shape {starts.shape[1:]}"
            )
        starts = np.concatenate([logarithm(warm)[None], starts])
    problem["restarts"] = len(starts)
    with run as settings:
        answer = _core.quantum_bottleneck(masses, laid_out(stack), problem, flat(starts), settings)
    return bottleneck_result(run, answer, unflat(answer["encoder"], size))
