"""The quantum em algorithm."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._input.labels import Axis
from ..._input.matrices import array, dagger, flat, is_qutip, members, state
from ..._runtime.run import MAX_ITER, Base, Callback, Method, Run, front_door
from ..divergence import DivergenceResult, given_rows, solve, starting_point
from ..minimize.constraints import Constraints
from .reference import resolve
from .states import States


@front_door
def minimum_divergence(
    constraints: tuple[Any, ArrayLike] | None = None,
    features: Any = None,
    reference: Any = None,
    *,
    at_most: tuple[Any, ArrayLike] | None = None,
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
    features : list of Hermitian matrices, optional
    reference : state, optional
        The maximally mixed state by default. Both families lie on its support. An eigenvalue
        counts however small it is, unless it is lost in the rounding of the entries.
    at_most : (observables, h), optional
        The limits Tr rho G_j <= h_j.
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
        system, error = States(_size(constraints, at_most, features)), None
        log_reference = np.zeros((system._size,) * 2)
    else:
        vectors, greatest, least = resolve(state("reference", reference))
        # Turning the observables would round them, so it is done only to leave out a kernel.
        system, basis = States(len(vectors)), vectors
        if len(greatest) < len(vectors):
            system, basis = system._within(vectors), np.eye(len(greatest))
        log_reference = (basis * greatest) @ dagger(basis)
        log_reference = (log_reference + dagger(log_reference)) / 2
        error = flat((basis * (greatest - least)) @ dagger(basis))
    return solve(
        system,
        Constraints.checked(system, constraints, at_most, Axis()),
        features,
        flat(log_reference),
        convex,
        seed,
        starting_point(init),
        run,
        error,
    )


def _size(constraints: Any, at_most: Any, features: Any) -> int:
    for name, given in given_rows(constraints, at_most, features):
        for label, first in members(name, [given] if is_qutip(given) else given)[:1]:
            return len(np.atleast_1d(array(label, first)))
    raise ValueError("give constraints as a pair (observables, c), with features or a reference")
