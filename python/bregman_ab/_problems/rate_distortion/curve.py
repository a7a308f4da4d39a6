"""The rate-distortion curve."""

from __future__ import annotations

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from ..._input.arrays import Floats, one_of
from ..._input.labels import Axis
from ..._runtime.curves import (
    PILOT_TOL,
    Curve,
    Knot,
    Sweep,
    columns,
    curve_fields,
    given_targets,
    point_count,
    spread,
    threads_for,
)
from ..._runtime.plots import plot_curve
from ..._runtime.run import MAX_ITER, Base, Method, Run, front_door
from .distortion import PointDistortion, checked_problem
from .point import RateDistortionResult, in_nats, solve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..._core import Distortion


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

    def plot(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw rate against distortion, and return the axes."""
        labels = ("distortion", f"rate ({self.unit})")
        return plot_curve(ax, self.distortions, self.rates, labels, style)


@dataclass(frozen=True)
class _Points:
    """Solves points of one curve."""

    source: Floats
    distortion: Distortion
    target: str
    run: Run

    def __call__(
        self, value: float, earlier: Sequence[RateDistortionResult] = ()
    ) -> RateDistortionResult:
        nats = self.run.nats
        goal = in_nats(self.target, value, nats)
        if value == math.inf and self.target == "beta":
            return self.lossless_end()
        if not earlier or self.run.method == "bregman-literal":
            return solve(self.source, self.distortion, goal, self.run, warn=False)
        start = (earlier[-1].output, None, earlier[-1].beta * nats)
        return solve(self.source, self.distortion, goal, self.run, start, warn=False)

    def lossless_end(self) -> RateDistortionResult:
        return replace(
            replace(self, target="max_rate", run=self.run.helper(1e-9))(math.inf), beta=math.inf
        )


@dataclass
class _NearPoints:
    """Solves for points that need only lie near their distortions, which fall from call to call.

    A fixed slope is cheaper than a target, so the slope is extrapolated from the last points.
    Where that misses, as on a straight stretch, the target is solved for after all.
    """

    exact: Any
    least: float
    # Of each point so far, the logarithms of its excess distortion and of its slope.
    trail: list[tuple[float, float]] = field(default_factory=list)

    def __call__(self, target: float, earlier: Sequence[Any] = ()) -> Any:
        result = None
        guess = self._slope(target) if len(self.trail) > 1 and target > self.least else None
        if guess is not None:
            result = replace(self.exact, target="beta")(guess, earlier)
            if abs(result.distortion - target) > 0.2 * (earlier[-1].distortion - target):
                result = None
        result = result or self.exact(target, earlier)
        if result.distortion > self.least and 0 < result.beta < math.inf:
            self.trail.append((math.log(result.distortion - self.least), math.log(result.beta)))
        return result

    def _slope(self, target: float) -> float | None:
        """Extrapolate the logarithm of the slope, as it bent over the last three points."""
        (x0, y0), (x1, y1) = self.trail[-2:]
        x = math.log(target - self.least)
        if not x < x1 < x0:
            return None
        trend = (y1 - y0) / (x1 - x0)
        if len(self.trail) > 2 and (before := self.trail[-3])[0] > x0:
            earlier_trend = (y0 - before[1]) / (x0 - before[0])
            if trend < 0 and earlier_trend < 0:
                trend *= min(max(trend / earlier_trend, 0.5), 1.5) ** min(
                    (x - x0) / (x1 - before[0]), 2
                )
        rise = trend * (x - x1)
        return math.exp(y1 + rise) if 1e-6 < rise < 2 else None


def _point_columns(result: Any) -> tuple[float, float, float]:
    return result.rate, result.distortion, result.beta


@front_door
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

    Examples
    --------
    >>> curve = rate_distortion_curve([0.5, 0.5], [[0, 1], [1, 0]], points=5)
    >>> curve.rates[[0, -1]].round(9).tolist(), curve.distortions[[0, -1]].tolist()
    ([1.0, 0.0], [0.0, 0.5])
    """
    run = Run(base, tol, max_iter, method, threads=threads_for(threads, executor))
    solver = _Points(*checked_problem(source, distortion, Axis(), Axis()), "beta", run)
    return trace(solver, points, distortions, betas, progress, executor)


def trace(
    solver: Any,
    points: Any,
    distortions: Any,
    betas: Any,
    progress: bool,
    executor: Executor | None,
) -> RateDistortionCurve:
    """Trace a curve with a classical or a quantum solver of points."""
    if points is None and distortions is None and betas is None:
        points = 50
    name, given = one_of(points=points, distortions=distortions, betas=betas)
    solver = replace(solver, target="beta" if name == "betas" else "max_distortion")
    targets = (
        _even_distortions(solver, point_count(given))
        if name == "points"
        else given_targets(name, given)
    )
    # From the zero-rate end on, the support only grows.
    each = _NearPoints(solver, targets[0]) if name == "points" else solver
    rows = Sweep(each, _point_columns).run(targets, name != "betas", progress, executor)
    return RateDistortionCurve(*curve_fields(rows, solver.run.unit, solver.run.tol), *columns(rows))


def _even_distortions(solver: Any, points: int) -> Floats:
    exact, rough = (replace(solver, run=solver.run.helper(tol)) for tol in (1e-10, PILOT_TOL))

    def knot(result: Any) -> Knot:
        return result.distortion, result.rate, result.beta

    first, last = knot(exact.lossless_end()), knot(replace(exact, target="beta")(0.0))
    at_slope = replace(rough, target="beta")

    def probe(left: Knot, right: Knot, middle: float) -> Knot:
        # The point with the chord's slope is cheaper, unless the stretch is straight.
        found = knot(at_slope((left[1] - right[1]) / (right[0] - left[0])))
        inside = left[0] < found[0] < right[0] and right[1] < found[1] < left[1]
        return found if inside else knot(rough(middle))

    return spread(first, last, points, probe)
