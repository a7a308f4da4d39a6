"""The rate-distortion curve."""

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
from ..._runtime.run import MAX_ITER, METHODS, Base, Method, Run, standard_float_mode
from .distortion import FREE_METHODS, PointDistortion, checked_problem, checked_samples, is_free

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..._core import RatePoint


@dataclass(frozen=True, eq=False, repr=False)
class RateDistortionCurve(Curve):
    """Points of a rate-distortion curve.

    Attributes
    ----------
    rates, distortions, betas, gaps : ndarray
    statuses : tuple of str
    converged : bool
    unit : str
    """

    rates: Floats
    distortions: Floats
    betas: Floats

    def plot(self, ax: Axes | None = None, **style: Given) -> Axes:
        """Draw rate against distortion, and return the axes."""
        labels = ("distortion", f"rate ({self.unit})")
        return plot_curve(ax, self.distortions, self.rates, labels, style)


@standard_float_mode
def rate_distortion_curve(
    source: ArrayLike | None,
    distortion: ArrayLike | PointDistortion,
    *,
    points: int | None = None,
    distortions: ArrayLike | None = None,
    betas: ArrayLike | None = None,
    base: Base = 2,
    tol: float = 1e-9,
    max_iter: int = MAX_ITER,
    method: Method = "auto",
    progress: bool = False,
    threads: int | None = None,
    executor: Executor | None = None,
) -> RateDistortionCurve:
    """Trace the rate-distortion curve, each point warm-started from its neighbour.

    Parameters
    ----------
    source, distortion
        As for `rate_distortion`.
    points : int, default 50
        That many points, evenly spaced along the curve from the least distortion to the least
        rate, both included.
    distortions, betas : array_like, optional
        In place of ``points``: values of ``max_distortion``, or of ``beta``. The results keep
        their order.
    executor : concurrent.futures.Executor, optional
        Solves stretches of the curve on its workers, each of which then uses one thread by default.
    base, tol, max_iter, method, progress, threads
        As for `rate_distortion`.

    Returns
    -------
    RateDistortionCurve

    Examples
    --------
    >>> curve = rate_distortion_curve([0.5, 0.5], [[0, 1], [1, 0]], points=5)
    >>> curve.rates[[0, -1]].round(9).tolist(), curve.distortions[[0, -1]].tolist()
    ([1.0, 0.0], [0.0, 0.5])
    """
    free = is_free(distortion)
    methods = FREE_METHODS if free else METHODS
    run = Run(base, tol, max_iter, method, threads=threads_for(threads, executor), methods=methods)
    tracer = (
        partial(_core.free_points_curve, *checked_samples(source, distortion, Axis(), Axis())[:2])
        if free
        else partial(
            _core.rate_distortion_curve, *checked_problem(source, distortion, Axis(), Axis())
        )
    )
    return traced(
        cast("Tracer[RatePoint]", tracer),
        places(points, distortions=distortions, betas=betas),
        run,
        progress,
        executor,
    )


def traced(
    tracer: Tracer[RatePoint],
    where: tuple[str, int | Floats],
    run: Run,
    progress: bool,
    executor: Executor | None,
) -> RateDistortionCurve:
    """Trace a classical or a quantum curve."""
    slopes, targets = where[0] == "betas", where[1]
    if slopes:
        targets = np.multiply(targets, run.nats)
    found = trace(tracer, targets, slopes, run, progress, executor)[1]
    return RateDistortionCurve(
        *curve_fields([point["outcome"] for point in found], run),
        np.array([point["rate"] for point in found]) / run.nats,
        np.array([point["distortion"] for point in found]),
        np.array([point["beta"] for point in found]) / run.nats,
    )
