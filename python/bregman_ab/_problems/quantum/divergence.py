"""The quantum em algorithm."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from ... import _core
from ..._input import (
    Axis,
    Given,
    quantum,
)
from ..._input.quantum import laid_out
from ..._runtime.run import (
    ENGINE_METHODS,
    MAX_ITER,
    Base,
    Callback,
    Method,
    Run,
    standard_float_mode,
)
from ..divergence import DivergenceResult, Families
from .states import States


@standard_float_mode
def minimum_divergence(
    constraints: tuple[Given, ArrayLike] | None = None,
    features: Given = None,
    reference: Given = None,
    *,
    at_most: tuple[Given, ArrayLike] | None = None,
    convex: bool = False,
    seed: int = 0,
    base: Base = 2,
    tol: float = 1e-9,
    max_iter: int = MAX_ITER,
    method: Method = "auto",
    init: Given = None,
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

    Returns
    -------
    DivergenceResult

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
        methods=ENGINE_METHODS,
    )
    basis = Axis()
    given = Families.read(States, constraints, at_most, features, basis)
    if reference is None:
        system = States(math.isqrt(given.width() // 2))
        return given.solve(system, (np.zeros(given.width()), None), convex, seed, init, run)
    state = quantum.state("reference", reference, basis)
    system, found = States(len(state)), _core.reference_state(laid_out(state))
    if found["basis"] is not None:
        system = system._within(quantum.from_core(found["basis"], len(state), -1))
    logarithms = found["logarithm"], found["overstated_by"]
    return given.solve(system, logarithms, convex, seed, init, run)
