"""Channel capacity, and its curve against a cost."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._arrays import Floats, is_sparse, matrix, numeric, one_of, vector
from ._errors import InfeasibleError
from ._labels import Axis, aligned_constraints, frame, is_labelled
from ._plot import plot_curve
from ._results import Result
from ._run import MAX_ITER, Base, Callback, Method, Run
from ._sweep import (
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

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._core import Channel, Linear


@dataclass(frozen=True, eq=False, repr=False)
class CapacityResult(Result):
    """A capacity, with the fields of `Result`.

    Attributes
    ----------
    capacity : float
        The mutual information of ``input``; the same as ``value``.
    input : ndarray
    output : ndarray
        The output distribution, or for a classical-quantum channel the average state.
    costs : ndarray
        The expected value of each cost; empty without costs.
    multipliers : ndarray
        The capacity gained for each unit of each ``max_cost``. With ``output`` they prove the
        upper bound.
    """

    capacity: float
    input: Floats
    output: NDArray[Any]
    costs: Floats
    multipliers: Floats

    _shown = (("capacity", True),)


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


def channel_capacity(
    channel: ArrayLike,
    cost: ArrayLike | None = None,
    max_cost: ArrayLike | None = None,
    *,
    base: Base = 2,
    tol: float = 1e-9,
    max_iter: int = MAX_ITER,
    method: Method = "auto",
    init: ArrayLike | CapacityResult | None = None,
    gamma: float | None = None,
    epsilon: float = 1e-4,
    history: bool = False,
    callback: Callback | None = None,
    progress: bool = False,
    threads: int | None = None,
) -> CapacityResult:
    """Find the capacity C = max I(X;Y) over the input, subject to E cost(X) <= max_cost.

    Parameters
    ----------
    channel : array_like or SciPy sparse matrix, shape (n, m)
        ``channel[x, y]`` is W(y|x). Rows that sum to within 0.02 of one are normalised. A sparse
        channel stays sparse.
    cost : array_like, shape (n,) or (k, n), optional
    max_cost : float or array_like, shape (k,), optional
    init : array_like or CapacityResult, optional
        An input distribution or an earlier result to start from.
    gamma : float, optional
        A fixed inverse step length for ``"em"`` and the ``"bregman"`` methods; 1 is Blahut's.
    base, tol, max_iter, method, epsilon, history, callback, progress, threads
        As for `rate_distortion`.

    Raises
    ------
    InfeasibleError
        If no input meets the limits.

    References
    ----------
    R. Blahut, IEEE Trans. Inf. Theory 18, 460 (1972); M. Hayashi, arXiv:2408.05454.

    Examples
    --------
    >>> result = channel_capacity([[1, 0], [0.5, 0.5]])
    >>> round(result.capacity, 6), result.input.round(6).tolist()
    (0.321928, [0.6, 0.4])
    """
    run = Run(base, tol, max_iter, method, history, callback, progress, threads, gamma, epsilon)
    inputs, outputs = Axis(), Axis()
    result = _solve(
        _channel(channel, inputs, outputs),
        budgets(cost, max_cost, inputs),
        starting_input(init, inputs),
        run,
    )
    if inputs.labels is None:
        return result
    return replace(result, input=inputs.series(result.input), output=outputs.series(result.output))


def _channel(channel: Any, inputs: Axis, outputs: Axis) -> Channel:
    if type(channel) is np.ndarray:
        return matrix("channel", channel)
    if not is_sparse(channel):
        return matrix("channel", outputs.align("channel", inputs.align("channel", channel, 0), 1))
    if len(channel.shape) != 2:
        raise ValueError(f"channel has shape {channel.shape}; give a matrix")
    _core.require_memory(max(channel.nnz, *channel.shape), 3)
    rows = channel.tocsr()
    if not rows.has_canonical_format:
        rows = rows.copy()
        rows.sum_duplicates()
    values = numeric("channel", rows.data)
    return rows.indptr.astype(np.uintp), rows.indices.astype(np.uint32), values, rows.shape[1]


def budgets(cost: Any, max_cost: Any, inputs: Axis) -> Linear | None:
    if cost is None and max_cost is None:
        return None
    if cost is None or max_cost is None:
        raise ValueError("give cost and max_cost together, or neither")
    cost, max_cost = aligned_constraints(("cost", "max_cost"), cost, max_cost, inputs)
    limits = vector("max_cost", np.atleast_1d(numeric("max_cost", max_cost)))
    return (vector("cost", cost)[None] if len(limits) == 1 else matrix("cost", cost)), limits


def starting_input(init: Any, inputs: Axis) -> Floats | None:
    if isinstance(init, CapacityResult):
        # The literal method can end with negative masses.
        return vector("init", inputs.align("init", init.input)).clip(0)
    return None if init is None else vector("init", inputs.align("init", init))


def capacity_result(
    run: Run, answer: tuple[Any, Floats, Any, Floats], costs: Linear | None, *, warn: bool = True
) -> CapacityResult:
    outcome, weights, output, multipliers = answer
    fields = run.fields(outcome, warn=warn)
    if costs is None:
        return CapacityResult(*fields, fields[0], weights, output, multipliers, multipliers)
    return CapacityResult(
        *fields, fields[0], weights, output, costs[0] @ weights, multipliers / run.nats
    )


def _solve(
    channel: Channel, costs: Linear | None, start: Floats | None, run: Run, *, warn: bool = True
) -> CapacityResult:
    with run as settings:
        answer = _core.channel_capacity(channel, costs, start, settings)
    return capacity_result(run, answer, costs, warn=warn)


@dataclass(frozen=True)
class _Points:
    """Solves points of one curve, on which the first limit varies."""

    channel: Channel
    cost: Floats
    other_limits: Floats
    run: Run

    def __call__(self, limit: float, earlier: Sequence[CapacityResult] = ()) -> CapacityResult:
        costs = (self.cost, np.array([limit, *self.other_limits]))
        return _solve(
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
    checked = _channel(channel, inputs, Axis())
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
