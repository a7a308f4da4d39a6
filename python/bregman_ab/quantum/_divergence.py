"""The quantum em algorithm."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._divergence import DivergenceResult, given_rows, solve, starting_point
from .._labels import Axis
from .._run import MAX_ITER, Base, Callback, Method, Run
from ._matrices import array, flat, is_qutip, members, state, support
from ._states import States


def minimum_divergence(
    constraints: tuple[Any, ArrayLike],
    features: Any,
    reference: Any = None,
    *,
    convex: bool = False,
    seed: int = 0,
    base: Base = 2,
    tol: float = 1e-9,
    max_iter: int = MAX_ITER,
    method: Method = "auto",
    init: Any = None,
    gamma: float | None = None,
    history: bool = False,
    callback: Callback | None = None,
    progress: bool = False,
    threads: int | None = None,
) -> DivergenceResult:
    """Minimise D(rho || sigma) over Tr rho A_j = c_j and sigma ~ exp(log reference + sum t_k Y_k).

    In general this is not convex: the result is ``"stationary"``, with ``lower = -inf``.

    Parameters
    ----------
    constraints : (observables, c)
    features : list of Hermitian matrices, or None
    reference : state, optional
        The maximally mixed state by default. Both families lie on its support.
    method : {"auto", "em", "bregman"}
    convex, seed, and the other keywords
        As for `bregman_ab.minimum_divergence`.

    Examples
    --------
    >>> x, z = [[0, 1], [1, 0]], [[1, 0], [0, -1]]
    >>> round(minimum_divergence(([x], [0.8]), [z]).divergence, 6)
    0.531004
    """
    run = Run(
        base,
        tol,
        max_iter,
        method,
        history,
        callback,
        progress,
        threads,
        gamma,
        methods=("auto", "em", "bregman"),
    )
    if reference is None:
        system = States(_size(constraints, features))
        log_reference = np.zeros((system._size,) * 2)
    else:
        values, vectors = support(state("reference", reference))
        system, log_reference = States(len(vectors))._within(vectors), np.diag(np.log(values))
    return solve(
        system,
        system._constraints(constraints, Axis()),
        features,
        flat(log_reference),
        convex,
        seed,
        starting_point(init),
        run,
    )


def _size(constraints: Any, features: Any) -> int:
    for name, given in given_rows(constraints, features):
        for label, first in members(name, [given] if is_qutip(given) else given)[:1]:
            return len(np.atleast_1d(array(label, first)))
    raise ValueError("give constraints as a pair (observables, c), with features or a reference")
