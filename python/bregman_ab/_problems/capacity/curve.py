"""The capacity against the limit on a cost."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import ArrayLike

from ... import _core
from ..._input import (
    Array,
    Axis,
    Floats,
    Given,
    frame,
    linear,
    precision,
    rows,
    vector,
)
from ..._runtime.curves import Curve, Tracer, curve_fields, places, trace
from ..._runtime.executors import threads_for
from ..._runtime.plots import plot_curve
from ..._runtime.run import MAX_ITER, Base, Method, Run, standard_float_mode
from . import continuous
from .channels import Channel, Constellation, Operator
from .constellation import as_mass_points, read_points
from .sampling import warn_of_bias

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..._core import CapacityAnswer, CapacityProblem, Linear, MassPoints


@dataclass(frozen=True, eq=False, repr=False)
class CapacityCostCurve(Curve):
    """Points of a capacity-cost curve.

    Attributes
    ----------
    costs, capacities, multipliers, gaps : ndarray
        ``costs`` holds the limits, and ``multipliers`` the curve's slopes.
    inputs : ndarray, shape (points, n)
    points : ndarray or None
        For one of `channels`, where each mass of ``inputs`` lies. Rows with fewer points end in
        masses of zero at NaN.
    statuses, converged, unit
    """

    costs: Floats
    capacities: Floats
    multipliers: Floats
    inputs: Floats
    points: Array | None = None

    def plot(self, ax: Axes | None = None, **style: Given) -> Axes:
        """Draw capacity against cost, and return the axes."""
        return plot_curve(
            ax, self.costs, self.capacities, ("cost", f"capacity ({self.unit})"), style
        )


@standard_float_mode
def capacity_cost_curve(
    channel: ArrayLike | Channel | Operator,
    cost: ArrayLike | None = None,
    *,
    points: int | None = None,
    costs: ArrayLike | None = None,
    max_cost: ArrayLike | None = None,
    normalize: bool = False,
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
    channel, cost, normalize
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

    Returns
    -------
    CapacityCostCurve

    Examples
    --------
    >>> curve = capacity_cost_curve([[1, 0], [0, 1]], [0, 1], costs=[0.11, 0.5])
    >>> curve.capacities.round(3).tolist()
    [0.5, 1.0]
    """
    where, inputs, kinds = places(points, costs=costs)[1], Axis().named_as(cost), Axis()
    run = Run(base, tol, max_iter, method, threads=threads_for(threads, executor))
    if isinstance(channel, Channel):
        continuous.refuse_matrix_arguments(max_cost if cost is None else cost, normalize)
        return _of_law(channel, where, costs, run, progress, executor)
    if cost is None:
        raise TypeError("a channel given as a matrix needs a cost, whose limit varies")
    solve: Callable[..., object]
    if isinstance(channel, Operator):
        solve = partial(_core.operator_capacity_curve, *channel._read(inputs, normalize))
    else:
        checked = rows("channel", channel, inputs, Axis(), counts=True)
        solve = partial(_core.capacity_curve, checked)
    # Labelled limits say which cost is left to vary. Otherwise only its position does.
    if not isinstance(max_cost, Mapping) and not hasattr(max_cost, "iloc"):
        kinds.sorting("the limit that varies")
    table = linear.dense(linear.functions("cost", cost, kinds, inputs))
    others = (
        np.empty(0) if max_cost is None else linear.sides("max_cost", max_cost, kinds.after_first())
    )
    table = (
        vector("cost", table, inputs)[None] if table.shape[1] == 1 and not others.size else table
    )
    if len(table) != others.size + 1:
        raise ValueError(f"cost has {len(table)} rows; give max_cost for all but the first")
    limited: Linear = {"rows": table, "sides": np.append(np.inf, others)}
    problem: CapacityProblem = {
        "costs": limited,
        "start": None,
        "normalize": bool(normalize),
        "cost_precision": precision(cost, costs, max_cost),
    }
    tracer = cast("Tracer[CapacityAnswer]", partial(solve, problem))
    limits, found = trace(tracer, where, False, run, progress, executor)
    if normalize:
        best = max(found, key=lambda point: point["outcome"]["value"])
        warn_of_bias(checked, best["input"], best["outcome"]["value"], run)
    return CapacityCostCurve(
        *curve_fields([point["outcome"] for point in found], run),
        limits,
        np.array([point["outcome"]["value"] for point in found]) / run.nats,
        np.array([point["multipliers"][0] for point in found]) / run.nats,
        frame(np.array([point["input"] for point in found]), None, inputs),
    )


def _of_law(
    channel: Channel,
    where: int | Floats,
    costs: Given,
    run: Run,
    progress: bool,
    executor: Executor | None,
) -> CapacityCostCurve:
    """Trace the curve of a channel that is given by a formula."""
    inputs = Axis()
    if isinstance(channel, Constellation):
        points, signals = read_points(channel, inputs, costs)
        shaped = cast("Tracer[CapacityAnswer]", partial(_core.constellation_curve, signals))
        limits, answers = trace(shaped, where, False, run, progress, executor)
        found = [as_mass_points(answer, points) for answer in answers]
    else:
        tracer = cast(
            "Tracer[MassPoints]",
            partial(_core.continuous_curve, continuous.law(channel, run.settings)),
        )
        limits, found = trace(tracer, where, False, run, progress, executor)
    masses = np.zeros((len(found), max(len(point["input"]) for point in found)))
    locations = np.full(masses.shape, np.nan, found[0]["points"].dtype)
    for k, point in enumerate(found):
        size = len(point["input"])
        masses[k, :size], locations[k, :size] = point["input"], point["points"]
    return CapacityCostCurve(
        *curve_fields([point["outcome"] for point in found], run),
        limits,
        np.array([point["outcome"]["value"] for point in found]) / run.nats,
        np.array([point["multiplier"] for point in found]) / run.nats,
        frame(masses, None, inputs),
        frame(locations, None, inputs),
    )
