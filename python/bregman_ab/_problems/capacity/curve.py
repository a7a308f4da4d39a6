"""The capacity against the limit on a cost."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..._input.arrays import Floats, matrix, numeric, one_of, vector
from ..._input.labels import Axis, aligned_constraints, frame, is_labelled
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
from ..._runtime.errors import InfeasibleError
from ..._runtime.plots import plot_curve
from ..._runtime.run import MAX_ITER, Base, Method, Run, front_door
from .point import CapacityResult, checked_channel, solve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..._core import Channel


@dataclass(frozen=True, eq=False, repr=False)
class CapacityCostCurve(Curve):
    """Points of a capacity-cost curve.

    Attributes
    ----------
    costs, capacities, multipliers, gaps : ndarray
        ``costs`` holds the limits, and ``multipliers`` the curve's slopes.
    inputs : ndarray, shape (points, n)
    statuses, converged, unit
    """

    costs: Floats
    capacities: Floats
    multipliers: Floats
    inputs: Floats

    def plot(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw capacity against cost, and return the axes."""
        return plot_curve(
            ax, self.costs, self.capacities, ("cost", f"capacity ({self.unit})"), style
        )


@dataclass(frozen=True)
class _Points:
    """Solves points of one curve, on which the first limit varies."""

    channel: Channel
    cost: Floats
    other_limits: Floats
    run: Run

    def __call__(self, limit: float, earlier: Sequence[CapacityResult] = ()) -> CapacityResult:
        costs = (self.cost, np.array([limit, *self.other_limits]))
        return solve(
            self.channel,
            costs,
            earlier[-1].input.clip(0) if earlier else None,
            self.run,
            warn=False,
        )

    def least_limit(self, feasible: float) -> float:
        """Return the least first limit that the other limits allow, by bisection."""
        low, high = float(self.cost[0].min()), feasible
        probe = replace(self, run=self.run.helper(0, 0))
        middle = low
        for _ in range(40):
            try:
                probe(middle)
                high = middle
            except InfeasibleError:
                low = middle
            if low == high:
                break
            middle = (low + high) / 2
        return high


def _point_columns(result: CapacityResult) -> tuple[float, float, Floats]:
    return result.capacity, result.multipliers[0], result.input


@front_door
def capacity_cost_curve(
    channel: ArrayLike,
    cost: ArrayLike,
    *,
    points: int | None = None,
    costs: ArrayLike | None = None,
    max_cost: ArrayLike | None = None,
    base: Base = 2,
    tol: float = 1e-9,
    max_iter: int = MAX_ITER,
    method: Method = "auto",
    progress: bool = False,
    threads: int | None = None,
    executor: Executor | None = None,
) -> CapacityCostCurve:
    """Trace the capacity against the limit on a cost.

    Parameters
    ----------
    channel, cost
        As for `channel_capacity`. Of several costs, the first one's limit varies.
    points : int, default 50
        That many points, evenly spaced along the curve from the least cost to the cost at which
        the limit stops binding, both included.
    costs : array_like, optional
        In place of ``points``: the limits. The results keep their order.
    max_cost : array_like, optional
        The fixed limits of the costs after the first.
    executor : concurrent.futures.Executor, optional
        Solves stretches of the curve on its workers, each of which then uses one thread by default.
    base, tol, max_iter, method, progress, threads
        As for `rate_distortion`.

    Examples
    --------
    >>> curve = capacity_cost_curve([[1, 0], [0, 1]], [0, 1], costs=[0.11, 0.5])
    >>> curve.capacities.round(3).tolist()
    [0.5, 1.0]
    """
    name, given = one_of(points=50 if points is None and costs is None else points, costs=costs)
    inputs = Axis()
    checked = checked_channel(channel, inputs, Axis())
    if is_labelled(cost) and is_labelled(max_cost):
        max_cost = aligned_constraints(("cost", "max_cost"), cost.iloc[1:], max_cost, inputs)[1]  # type: ignore[union-attr]
    cost = inputs.align("cost", cost)
    others = np.empty(0) if max_cost is None else np.atleast_1d(numeric("max_cost", max_cost))
    rows = matrix("cost", cost) if others.size else vector("cost", cost)[None]
    if len(rows) != others.size + 1:
        raise ValueError(f"cost has {len(rows)} rows; give max_cost for all but the first")
    run = Run(base, tol, max_iter, method, threads=threads_for(threads, executor))
    solver = _Points(checked, rows, others.ravel(), run)
    if name == "points":
        limits = _even_limits(solver, point_count(given))
    else:
        limits = given_targets(name, given).copy()
    found = Sweep(solver, _point_columns).run(limits, False, progress, executor)
    capacities, slopes, weights = columns(found)
    fields = curve_fields(found, run.unit, run.tol)
    return CapacityCostCurve(*fields, limits, capacities, slopes, frame(weights, None, inputs))


def _even_limits(solver: _Points, points: int) -> Floats:
    rough = replace(solver, run=solver.run.helper(PILOT_TOL))

    def knot(_left: Knot, _right: Knot, limit: float) -> Knot:
        result = rough(limit)
        return limit, result.capacity, result.multipliers[0]

    free = replace(solver, run=solver.run.helper(1e-11))(np.inf)
    least = solver.least_limit(free.costs[0])
    first = (least, rough(least).capacity, np.inf)
    return spread(first, (free.costs[0], free.capacity, 0.0), points, knot)
