"""The information bottleneck, and its curve."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._arrays import Floats, count, matrix, number, one_of
from ._labels import Axis, frame
from ._plot import plot_curve
from ._results import Result
from ._run import MAX_ITER, Base, Callback, Method, Run
from ._sweep import (
    Curve,
    Row,
    Sweep,
    columns,
    curve_fields,
    given_targets,
    point_count,
    threads_for,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._core import BottleneckAnswer, BottleneckProblem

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
    encoder: NDArray[Any]

    _shown = (("compression", True), ("relevance", True))


@dataclass(frozen=True, eq=False, repr=False)
class BottleneckCurve(Curve):
    """Stationary points of the bottleneck. Their ``gaps`` are infinite.

    Attributes
    ----------
    betas, values, compressions, relevances, entropies : ndarray
    statuses, converged, unit
    """

    betas: Floats
    values: Floats
    compressions: Floats
    relevances: Floats
    entropies: Floats

    def plot(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw relevance against compression, and return the axes."""
        labels = (f"I(X;T) ({self.unit})", f"I(T;Y) ({self.unit})")
        return plot_curve(ax, self.compressions, self.relevances, labels, style)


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
    joint : array_like, shape (n, m)
        Probabilities or counts of (x, y).
    beta : float
    clusters : int, optional
        The size of T; by default n. Clusters that are not needed stay empty.
    seed, restarts : int
        That many seeded starts run in parallel.
    alpha : float
        From 0, the deterministic bottleneck, to 1.
    tol : float
        Stop once a plain step would move less probability mass than this.
    method : {"auto", "em", "blahut"}
        ``"auto"`` extrapolates, and merges clusters. The other two are the plain iteration.
    init : array_like or BottleneckResult, optional
        One more start. With ``restarts=0`` it is the only one, and its empty clusters stay so.
    base, max_iter, history, callback, progress, threads
        As for `rate_distortion`. History and callback see the best start, which is run again.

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
    cells = matrix("joint", symbols.align("joint", joint, 0))
    init = init.encoder if isinstance(init, BottleneckResult) else init
    start = None if init is None else matrix("init", symbols.align("init", init, 0))
    result = _solve(cells, (*settings_of(beta, alpha, clusters, restarts, seed), start), run)
    return replace(result, encoder=frame(result.encoder, symbols, None))


def settings_of(
    beta: Any, alpha: Any, clusters: Any, restarts: Any, seed: Any
) -> tuple[float, float, int | None, int, int]:
    size = None if clusters is None else count("clusters", clusters)
    return (
        number("beta", beta),
        number("alpha", alpha),
        size,
        count("restarts", restarts, 0),
        count("seed", seed, 0),
    )


def bottleneck_result(run: Run, answer: BottleneckAnswer, *, warn: bool = True) -> BottleneckResult:
    outcome, compression, relevance, entropy, encoder = answer
    nats = run.nats
    return BottleneckResult(
        *run.fields(outcome, warn=warn),
        compression / nats,
        relevance / nats,
        entropy / nats,
        encoder,
    )


def _solve(
    joint: Floats, problem: BottleneckProblem, run: Run, *, warn: bool = True
) -> BottleneckResult:
    with run as settings:
        return bottleneck_result(
            run, _core.information_bottleneck(joint, problem, settings), warn=warn
        )


@dataclass(frozen=True)
class _Points:
    """Solves points of one curve: the first from cold starts, the others from their neighbour."""

    joint: Floats
    alpha: float
    clusters: int | None
    restarts: int
    seed: int
    run: Run

    def __call__(self, beta: float, earlier: Sequence[BottleneckResult] = ()) -> BottleneckResult:
        restarts, start = (0, earlier[-1].encoder) if earlier else (self.restarts, None)
        return _solve(
            self.joint,
            (beta, self.alpha, self.clusters, restarts, self.seed, start),
            self.run,
            warn=False,
        )


def _whole(result: BottleneckResult) -> tuple[BottleneckResult]:
    """Keep a result, without its empty clusters."""
    return (
        replace(
            result, encoder=np.ascontiguousarray(result.encoder[:, result.encoder.any(axis=0)])
        ),
    )


def information_bottleneck_curve(
    joint: ArrayLike,
    betas: ArrayLike | None = None,
    *,
    points: int | None = None,
    clusters: int | None = None,
    seed: int = 0,
    alpha: float = 1.0,
    restarts: int = 4,
    base: Base = 2,
    tol: float = 1e-9,
    max_iter: int = MAX_ITER,
    method: Method = "auto",
    progress: bool = False,
    threads: int | None = None,
    executor: Executor | None = None,
) -> BottleneckCurve:
    """Trace the bottleneck by annealing from the largest beta down.

    On that way clusters only merge, so no split has to be guessed. Afterwards each beta at which
    another beta's encoder does better is solved again from that one.

    Parameters
    ----------
    betas : array_like, optional
        The results keep their order.
    points : int, default 50
        In place of ``betas``: that many, from one cluster to 200 times the first split's beta.
    executor : concurrent.futures.Executor, optional
        Solves stretches of the curve on its workers, each of which then uses one thread by default.
        Each stretch anneals from its own cold starts.
    joint, clusters, seed, alpha, restarts, base, tol, max_iter, method, progress, threads
        As for `information_bottleneck`. The restarts are made at the largest beta.

    Examples
    --------
    >>> curve = information_bottleneck_curve([[4, 0], [4, 0], [0, 8]], betas=[0.5, 2])
    >>> curve.relevances.round(6).tolist()
    [0.0, 1.0]
    """
    name, given = one_of(betas=betas, points=50 if points is None and betas is None else points)
    run = Run(
        base,
        tol,
        max_iter,
        method,
        threads=threads_for(threads, executor),
        methods=BOTTLENECK_METHODS,
    )
    solver = _Points(
        matrix("joint", joint), *settings_of(0, alpha, clusters, restarts, seed)[1:], run
    )
    lone = replace(solver, clusters=1, restarts=1)(0.0)
    if name == "points":
        steps = np.geomspace(200, 0.8, point_count(given) - 1)[::-1]
        targets = np.append(0.8, _first_split(solver.joint) * steps)
    else:
        targets = given_targets(name, given).copy()
    rows = Sweep(solver, _whole).run(targets, True, progress, executor)
    results = _polished(
        [row.columns[0] for row in rows], lone, targets, replace(solver, clusters=None)
    )
    rows = [Row((r.value, r.compression, r.relevance, r.entropy), r.gap, r.status) for r in results]
    return BottleneckCurve(*curve_fields(rows, run.unit, run.tol), targets, *columns(rows))


def _polished(
    results: list[BottleneckResult], lone: BottleneckResult, betas: Floats, solver: _Points
) -> list[BottleneckResult]:
    """Solve again wherever another point's encoder, or a single cluster, does better."""
    alpha = solver.alpha
    known = [*results, lone]
    costs = np.array([alpha * r.compression + (1 - alpha) * r.entropy for r in known])
    relevances = np.array([r.relevance for r in known])
    for k in np.argsort(betas):
        values = costs - betas[k] * relevances
        best = int(values.argmin())
        if values[best] < values[k] - 1e-12 * (1 + betas[k]):
            known[k] = found = solver(betas[k], [known[best]])
            costs[k], relevances[k] = found.value + betas[k] * found.relevance, found.relevance
    return known[:-1]


def _first_split(joint: Floats) -> float:
    """Return the beta at which one cluster turns unstable: maximal correlation ** -2."""
    cells = joint / joint.max()
    roots = np.outer(np.sqrt(cells.sum(axis=1)), np.sqrt(cells.sum(axis=0)))
    values = np.linalg.svd(cells / np.where(roots > 0, roots, 1), compute_uv=False)
    return float(values[1] ** -2) if len(values) > 1 and values[1] > 1e-7 else 1.0
