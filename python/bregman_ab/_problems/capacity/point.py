"""Channel capacity."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ... import _core
from ..._input.arrays import Floats, compressed_rows, is_sparse, matrix, numeric, vector
from ..._input.labels import Axis, aligned_constraints
from ..._runtime.results import Result
from ..._runtime.run import MAX_ITER, Base, Callback, Method, Run, front_door

if TYPE_CHECKING:
    from ..._core import Channel, Linear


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


@front_door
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
    result = solve(
        checked_channel(channel, inputs, outputs),
        budgets(cost, max_cost, inputs),
        starting_input(init, inputs),
        run,
    )
    if inputs.labels is None:
        return result
    return replace(result, input=inputs.series(result.input), output=outputs.series(result.output))


def checked_channel(channel: Any, inputs: Axis, outputs: Axis) -> Channel:
    if type(channel) is np.ndarray:
        return matrix("channel", channel)
    if not is_sparse(channel):
        return matrix("channel", outputs.align("channel", inputs.align("channel", channel, 0), 1))
    return compressed_rows("channel", channel)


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


def solve(
    channel: Channel, costs: Linear | None, start: Floats | None, run: Run, *, warn: bool = True
) -> CapacityResult:
    with run as settings:
        answer = _core.channel_capacity(channel, costs, start, settings)
    return capacity_result(run, answer, costs, warn=warn)
