"""The capacity of a classical-quantum channel."""

from __future__ import annotations

from numpy.typing import ArrayLike

from ... import _core
from ..._input import (
    Axis,
    Given,
    quantum,
)
from ..._input.quantum import laid_out
from ..._runtime.run import MAX_ITER, Base, Callback, Method, Run, standard_float_mode
from ..capacity.point import CapacityResult, capacity_problem, capacity_result
from .layout import unflat


@standard_float_mode
def cq_capacity(
    states: Given,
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
    """Find the capacity max S(sum p rho) - sum p S(rho) of the channel x -> ``states[x]``.

    Parameters
    ----------
    states : list of density matrices, kets or QuTiP objects
    cost, max_cost, and the keywords
        As for `bregman_ab.channel_capacity`. The result's ``output`` is the average state.

    Returns
    -------
    CapacityResult

    References
    ----------
    H. Nagaoka, Proc. IEEE ISIT 1998, 354.

    Examples
    --------
    >>> round(cq_capacity([[1, 0], [0.5**0.5, 0.5**0.5]]).capacity, 6)
    0.600876
    """
    run = Run(base, tol, max_iter, method, history, callback, progress, threads, gamma, epsilon)
    inputs = Axis().named_as(cost)
    stack, entropies = quantum.states("states", states, inputs, run.settings)
    problem = capacity_problem(cost, max_cost, init, inputs)
    with run as settings:
        answer = _core.cq_capacity(laid_out(stack), entropies, problem, settings)
    return capacity_result(
        run, answer, problem, inputs, unflat(answer["output"], stack.shape[1])[0]
    )
