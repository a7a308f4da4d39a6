"""The asymptotic rate of a secret key."""

from __future__ import annotations

from dataclasses import dataclass

from numpy.typing import ArrayLike

from ... import _core
from ..._input import Array, Axis, Floats, Given, number, precision, quantum
from ..._input.quantum import laid_out
from ..._runtime.results import Result
from ..._runtime.run import (
    ENGINE_METHODS,
    MAX_ITER,
    Base,
    Callback,
    Method,
    Run,
    standard_float_mode,
)
from ..minimize.constraints import Constraints
from .states import States


@dataclass(frozen=True, eq=False, repr=False)
class KeyRateResult(Result):
    """A key rate, with the fields of `.Result`. A security proof uses ``lower``.

    Attributes
    ----------
    state : ndarray
        The feasible state that attains ``value``.
    multipliers : ndarray
        One for each equality, and then for each limit. With ``state`` they prove ``lower``.
    residual : float
        The most by which ``state`` misses a constraint.
    """

    state: Array
    multipliers: Floats
    residual: float


@standard_float_mode
def key_rate(
    kraus: Given,
    pinching: Given,
    constraints: tuple[Given, ArrayLike] | None = None,
    at_most: tuple[Given, ArrayLike] | None = None,
    leakage: float = 0,
    *,
    base: Base = 2,
    tol: float = 1e-9,
    max_iter: int = MAX_ITER,
    method: Method = "auto",
    init: Given = None,
    history: bool = False,
    callback: Callback | None = None,
    progress: bool = False,
    threads: int | None = None,
) -> KeyRateResult:
    """Find the least D(G(rho) || Z(G(rho))) - leakage over the states that fit the observations.

    Parameters
    ----------
    kraus : list of matrices
        The operators of G, which need not preserve the trace.
    pinching : list of matrices
        The projectors of Z, one for each value of the key.
    constraints, at_most : (observables, c), optional
        Tr rho A_j = c_j, and Tr rho A_j <= c_j.
    leakage : float
        What error correction reveals, in the unit of ``base``.
    method : {"auto", "em", "bregman"}
    init : state or KeyRateResult, optional
    base, tol, max_iter, history, callback, progress, threads
        As for `bregman_ab.rate_distortion`.

    Returns
    -------
    KeyRateResult

    References
    ----------
    A. Winick, N. Lütkenhaus and P. Coles, Quantum 2, 77 (2018); H. Hu, J. Im, J. Lin,
    N. Lütkenhaus and H. Wolkowicz, Quantum 6, 792 (2022).

    Examples
    --------
    >>> import numpy as np
    >>> key, flip = [[[1, 0], [0, 0]], [[0, 0], [0, 1]]], [[0, 1], [1, 0]]
    >>> round(key_rate([np.eye(2)], key, (flip, 0.78)).lower, 6)
    0.500084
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
        methods=ENGINE_METHODS,
    )
    leaked, inputs, outputs = number("leakage", leakage), Axis(), Axis()
    operators = quantum.kraus_operators(kraus, inputs, outputs)
    projectors = quantum.observables("pinching", pinching, Axis(), outputs)
    if projectors.shape[1] != operators.shape[1]:
        raise ValueError(
            f"pinching has shape {projectors.shape}; give projectors on the "
            f"{operators.shape[1]} outputs of kraus"
        )
    maps = laid_out(operators), laid_out(projectors), precision(pinching)
    given, system = (
        Constraints.read(States, constraints, at_most, inputs),
        States(operators.shape[2]),
    )
    start = system._theta(init.state if isinstance(init, KeyRateResult) else init, inputs)
    program = given.program(system, method, start, convex=True)
    with run as settings:
        answer = _core.key_rate(*maps, leaked * run.nats, program, settings)
    return run.result(
        KeyRateResult,
        answer["outcome"],
        state=system._point(answer["state"]),
        multipliers=given.labelled(answer["multipliers"] / run.nats),
        residual=answer["residual"],
    )
