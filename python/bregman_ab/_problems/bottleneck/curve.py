"""The information bottleneck along beta."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..._input.arrays import Floats, matrix, one_of
from ..._runtime.curves import (
    Curve,
    Row,
    Sweep,
    columns,
    curve_fields,
    given_targets,
    point_count,
    threads_for,
)
from ..._runtime.plots import plot_curve
from ..._runtime.run import MAX_ITER, Base, Method, Run, front_door
from .point import BOTTLENECK_METHODS, BottleneckResult, settings_of, solve

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
        return solve(
            self.joint,
            (beta, self.alpha, self.clusters, restarts, self.seed, start),
            self.run,
            warn=False,
        )


def _whole(result: BottleneckResult) -> tuple[BottleneckResult]:
    """Keep a result, without its empty clusters."""
    used = result.encoder.any(axis=0)
    return (
        result if used.all() else replace(result, encoder=result.encoder.compress(used, axis=1)),
    )


@front_door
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
