"""The information bottleneck along beta."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import ArrayLike

from ... import _core
from ..._input import (
    Axis,
    Floats,
    Given,
)
from ..._runtime.curves import Curve, Tracer, curve_fields, places, trace
from ..._runtime.executors import threads_for
from ..._runtime.plots import plot_curve
from ..._runtime.run import MAX_ITER, Base, Method, Run, standard_float_mode
from .encoders import ExpandedOnRead, SparseEncoders
from .point import BOTTLENECK_METHODS, bottleneck_problem, read_joint

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..._core import BottleneckPoint


@dataclass(frozen=True, eq=False, repr=False)
class BottleneckCurve(Curve):
    """Stationary points of the bottleneck. Their ``gaps`` are infinite.

    Attributes
    ----------
    betas, values, compressions, relevances, entropies : ndarray
    encoders : tuple of ndarray
        For each beta, ``encoder[x, t]`` = q(t|x), with a column for each cluster in use. They
        are formed when first read. None in a curve that was stored without them.
    statuses, converged, unit
    """

    betas: Floats
    values: Floats
    compressions: Floats
    relevances: Floats
    entropies: Floats
    encoders: ExpandedOnRead = ExpandedOnRead()  # noqa: RUF009  (a descriptor, not a value)

    def plot(self, ax: Axes | None = None, **style: Given) -> Axes:
        """Draw relevance against compression, and return the axes."""
        labels = (f"I(X;T) ({self.unit})", f"I(T;Y) ({self.unit})")
        return plot_curve(ax, self.compressions, self.relevances, labels, style)


@standard_float_mode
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

    Returns
    -------
    BottleneckCurve

    Examples
    --------
    >>> curve = information_bottleneck_curve([[4, 0], [4, 0], [0, 8]], betas=[0.5, 2])
    >>> curve.relevances.round(6).tolist()
    [0.0, 1.0]
    """
    run = Run(
        base,
        tol,
        max_iter,
        method,
        threads=threads_for(threads, executor),
        methods=BOTTLENECK_METHODS,
    )
    symbols = Axis()
    cells = read_joint(joint, symbols)
    problem = bottleneck_problem(0, alpha, clusters, restarts, seed)
    tracer = cast("Tracer[BottleneckPoint]", partial(_core.bottleneck_curve, cells, problem))
    targets, found = trace(tracer, places(points, betas=betas)[1], True, run, progress, executor)
    better = _core.polish_bottleneck_curve(cells, problem, targets.tolist(), found, run.settings)
    found = [new or old for new, old in zip(better, found, strict=True)]
    return BottleneckCurve(
        *curve_fields([point["outcome"] for point in found], run),
        targets,
        np.array([point["outcome"]["value"] for point in found]) / run.nats,
        np.array([point["compression"] for point in found]) / run.nats,
        np.array([point["relevance"] for point in found]) / run.nats,
        np.array([point["entropy"] for point in found]) / run.nats,
        SparseEncoders([point["encoder"] for point in found], symbols),
    )
