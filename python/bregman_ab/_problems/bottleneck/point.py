"""The information bottleneck."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ... import _core
from ..._input import (
    Array,
    Axis,
    Floats,
    Given,
    count,
    frame,
    matrix,
    number,
    rows,
)
from ..._runtime.results import Result
from ..._runtime.run import MAX_ITER, Base, Callback, Method, Run, standard_float_mode

if TYPE_CHECKING:
    from ..._core import BottleneckAnswer, BottleneckProblem, Rows


BOTTLENECK_METHODS = ("auto", "em", "blahut")


@dataclass(frozen=True, eq=False, repr=False)
class BottleneckResult(Result):
    """A stationary encoder, with the fields of `Result`. ``lower`` is ``-inf``.

    Attributes
    ----------
    compression, relevance, entropy : float
        I(X;T), I(T;Y) and H(T).
    encoder : ndarray
        ``encoder[x, t]`` is W(t|x). For a quantum memory, ``encoder[x]`` is its state.
    """

    compression: float
    relevance: float
    entropy: float
    encoder: Array

    _shown = (("compression", True), ("relevance", True))


@standard_float_mode
def information_bottleneck(
    joint: ArrayLike,
    beta: float,
    clusters: int | None = None,
    seed: int = 0,
    *,
    alpha: float = 1.0,
    restarts: int = 4,
    base: Base = 2,
    tol: float = 1e-9,
    max_iter: int = MAX_ITER,
    method: Method = "auto",
    init: ArrayLike | BottleneckResult | None = None,
    history: bool = False,
    callback: Callback | None = None,
    progress: bool = False,
    threads: int | None = None,
) -> BottleneckResult:
    """Minimise H(T) - alpha H(T|X) - beta I(T;Y); by default, I(X;T) - beta I(T;Y).

    This is not convex. The result is the best ``"stationary"`` point of several starts, and its
    lower bound is ``-inf``.

    Parameters
    ----------
    joint : array_like or SciPy sparse matrix, shape (n, m)
        Probabilities or counts of (x, y). A sparse matrix stays sparse.
    beta : float
    clusters : int, optional
        The size of T; by default n. Clusters that are not needed stay empty.
    seed, restarts : int
        That many seeded starts run in parallel.
    alpha : float
        From 0, the deterministic bottleneck, to 1.
    tol : float
        Stop once a plain step would move less probability mass than this, or 16 steps
        together have gained fewer nats.
    method : {"auto", "em", "blahut"}
        ``"auto"`` extrapolates, merges clusters, and moves single symbols where plain steps
        freeze. The other two are the plain iteration.
    init : array_like or BottleneckResult, optional
        One more start. With ``restarts=0`` it is the only one, and its empty clusters stay so.
    base, max_iter, history, callback, progress, threads
        As for `rate_distortion`. History and callback see the best start, which is run again.

    Returns
    -------
    BottleneckResult

    References
    ----------
    N. Tishby, F. Pereira and W. Bialek, arXiv:physics/0004057; D. Strouse and D. Schwab,
    Neural Computation 29, 1611 (2017).

    Examples
    --------
    >>> result = information_bottleneck([[4, 0], [4, 0], [0, 8]], beta=5)
    >>> round(result.compression, 6), round(result.relevance, 6)
    (1.0, 1.0)
    """
    run = Run(
        base,
        tol,
        max_iter,
        method,
        history,
        callback,
        progress,
        threads,
        methods=BOTTLENECK_METHODS,
    )
    symbols = Axis()
    cells = read_joint(joint, symbols)
    problem = bottleneck_problem(beta, alpha, clusters, restarts, seed)
    if init is not None:
        start = init.encoder if isinstance(init, BottleneckResult) else init
        problem["start"] = by_rank(matrix("init", start, symbols, Axis()), symbols)
    with run as settings:
        answer = _core.information_bottleneck(cells, problem, settings)
    return bottleneck_result(run, answer, in_callers_order(answer["encoder"], symbols))


def read_joint(joint: Given, symbols: Axis) -> Rows:
    cells = rows("joint", joint, symbols, Axis().sorting(), counts=True)
    return by_rank(cells, symbols) if isinstance(cells, np.ndarray) else cells


def by_rank(table: Floats, symbols: Axis) -> Floats:
    """Sort the rows by their dict keys, so that insertion order cannot affect a seeded start."""
    ranks = symbols.ranks
    return table if ranks is None or len(ranks) != len(table) else table[np.argsort(ranks)]


def in_callers_order(encoder: Floats, symbols: Axis) -> Floats:
    """Return the encoder of rows that went through `by_rank`, in the caller's order."""
    ranks = symbols.ranks
    return frame(encoder if ranks is None else encoder[ranks], symbols, None)


def bottleneck_problem(
    beta: float, alpha: float, clusters: int | None, restarts: int, seed: int
) -> BottleneckProblem:
    return {
        "beta": number("beta", beta),
        "alpha": number("alpha", alpha),
        "clusters": None if clusters is None else count("clusters", clusters),
        "restarts": count("restarts", restarts, 0),
        "seed": count("seed", seed, 0),
        "start": None,
    }


def bottleneck_result(run: Run, answer: BottleneckAnswer, encoder: Array) -> BottleneckResult:
    return run.result(
        BottleneckResult,
        answer["outcome"],
        compression=answer["compression"] / run.nats,
        relevance=answer["relevance"] / run.nats,
        entropy=answer["entropy"] / run.nats,
        encoder=encoder,
    )
