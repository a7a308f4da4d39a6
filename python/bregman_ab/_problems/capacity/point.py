"""Channel capacity."""

from __future__ import annotations

import math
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
    linear,
    number,
    precision,
    rows,
    vector,
)
from ..._runtime.results import Result
from ..._runtime.run import MAX_ITER, Base, Callback, Method, Run, standard_float_mode
from . import continuous
from .channels import Channel, Constellation, Operator
from .constellation import as_mass_points, read_points
from .sampling import warn_of_bias

if TYPE_CHECKING:
    from ..._core import CapacityAnswer, CapacityProblem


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
    points : ndarray or None
        For one of `channels`, the inputs that ``input`` has the masses of. Under Gaussian noise
        the output is their continuous mixture, and ``output`` is empty.
    """

    capacity: float
    input: Floats
    output: Array
    costs: Floats
    multipliers: Floats
    points: Array | None = None

    _shown = (("capacity", True),)


@standard_float_mode
def channel_capacity(
    channel: ArrayLike | Channel | Operator,
    cost: ArrayLike | None = None,
    max_cost: ArrayLike | None = None,
    *,
    normalize: bool = False,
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
        ``channel[x, y]`` is W(y|x). Rows that all sum to within 2% of 1, or of 100, are
        normalised. A sparse channel stays sparse. It may also be one of `channels`.
    cost : array_like, shape (n,) or (k, n), optional
    max_cost : float or array_like, shape (k,), optional
    normalize : bool
        Take rows of any positive sum, such as counts. With whole numbers, a warning says if
        sampling bias may be over a tenth of the capacity.
    init : array_like or CapacityResult, optional
        An input distribution or an earlier result to start from.
    gamma : float, optional
        A fixed inverse step length for ``"em"`` and the ``"bregman"`` methods; 1 is Blahut's.
    base, tol, max_iter, method, epsilon, history, callback, progress, threads
        As for `rate_distortion`.

    Returns
    -------
    CapacityResult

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
    if isinstance(channel, Channel):
        continuous.refuse_matrix_arguments(cost, normalize)
        return _of_law(channel, max_cost, init, run)
    inputs, outputs = Axis() if cost is None else Axis().named_as(cost), Axis()
    if isinstance(channel, Operator):
        products, entropies = channel._read(inputs, normalize)
        problem = capacity_problem(cost, max_cost, init, inputs)
        with run as settings:
            answer = _core.operator_capacity(products, entropies, problem, settings)
        return capacity_result(run, answer, problem, inputs, answer["output"])
    checked = rows("channel", channel, inputs, outputs, counts=True)
    problem = capacity_problem(cost, max_cost, init, inputs, bool(normalize))
    with run as settings:
        answer = _core.channel_capacity(checked, problem, settings)
    if normalize:
        warn_of_bias(checked, answer["input"], answer["outcome"]["value"], run)
    return capacity_result(run, answer, problem, inputs, outputs.series(answer["output"]))


def _of_law(channel: Channel, max_cost: Given, init: Given, run: Run) -> CapacityResult:
    """Find the capacity of a channel that is given by a formula."""
    inputs, limit = Axis(), math.inf if max_cost is None else number("max_cost", max_cost)
    if isinstance(channel, Constellation):
        points, signals = read_points(channel, inputs, max_cost)
        first = capacity_problem(None, None, init, inputs)["start"]
        with run as settings:
            found = _core.constellation_capacity(signals, limit, first, settings)
        answer = as_mass_points(found, points)
    else:
        start = init.points if isinstance(init, CapacityResult) else init
        with run as settings:
            answer = continuous.solve(channel, limit, start, settings)
    limited = int(limit < math.inf)
    return run.result(
        CapacityResult,
        answer["outcome"],
        capacity=answer["outcome"]["value"] / run.nats,
        input=inputs.series(answer["input"]),
        output=answer["output"],
        costs=np.full(limited, answer["cost"]),
        multipliers=np.full(limited, answer["multiplier"] / run.nats),
        points=inputs.series(answer["points"]),
    )


def capacity_problem(
    cost: Given, max_cost: Given, init: Given, inputs: Axis, normalize: bool = False
) -> CapacityProblem:
    problem: CapacityProblem = {
        "costs": None,
        "start": None,
        "normalize": normalize,
        "cost_precision": 0.0,
    }
    if (cost is None) != (max_cost is None):
        raise ValueError("give cost and max_cost together, or neither")
    if cost is not None:
        kinds = Axis().named_as(max_cost)
        costs = linear.dense(linear.functions("cost", cost, kinds, inputs))
        limits = linear.sides("max_cost", max_cost, kinds)
        problem["cost_precision"] = precision(cost, max_cost)
        # One cost may come as a column.
        if len(limits) == 1 == costs.shape[1]:
            costs = vector("cost", costs, inputs)[None]
        problem["costs"] = {"rows": costs, "sides": limits}
    if isinstance(init, CapacityResult):
        # The literal method can end with negative masses.
        problem["start"] = vector("init", init.input, inputs).clip(0)
    elif init is not None:
        problem["start"] = vector("init", init, inputs)
    return problem


def capacity_result(
    run: Run, answer: CapacityAnswer, problem: CapacityProblem, inputs: Axis, output: Array
) -> CapacityResult:
    spent = multipliers = answer["multipliers"]
    if problem["costs"] is not None:
        spent, multipliers = (
            linear.dense(problem["costs"]["rows"]) @ answer["input"],
            multipliers / run.nats,
        )
    return run.result(
        CapacityResult,
        answer["outcome"],
        capacity=answer["outcome"]["value"] / run.nats,
        input=inputs.series(answer["input"]),
        output=output,
        costs=spent,
        multipliers=multipliers,
    )
