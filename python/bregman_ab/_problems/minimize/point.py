"""Minimises a caller's objective: <eta, Omega(eta)>, or a function with its gradient."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from numpy.typing import ArrayLike

from ... import _core
from ..._errors import warn_at_caller
from ..._input import (
    Array,
    Axis,
    Floats,
    Given,
    number,
)
from ..._runtime.results import Result
from ..._runtime.run import MAX_ITER, Callback, Method, Run, standard_float_mode
from .constraints import Constraints
from .objective import Flattened, Objective, in_terms_of, not_the_gradient
from .real_states import allowing_for_real_functions
from .systems import System

GENERAL_METHODS = ("auto", "em", "bregman", "bregman-literal")


@dataclass(frozen=True, eq=False, repr=False)
class MinimizeResult(Result):
    """A minimum, with the fields of `Result`.

    Attributes
    ----------
    point : ndarray
        The point that attains ``value``.
    multipliers : ndarray
        The minimum's derivative by each right-hand side: of ``constraints``, then of ``at_most``.
        With the gradient at ``point`` they prove the lower bound.
    residual : float
        The most by which ``point`` misses a constraint.
    """

    point: Array
    # Results that were stored without these two read the defaults.
    multipliers: Floats | None = None
    residual: float = math.nan


@standard_float_mode
def minimize(
    omega: Callable[[Given], ArrayLike] | Objective,
    system: System,
    constraints: tuple[Given, ArrayLike] | None = None,
    *,
    at_most: tuple[Given, ArrayLike] | None = None,
    convex: bool = False,
    strong_convexity: float | None = None,
    restarts: int = 0,
    seed: int = 0,
    tol: float = 1e-9,
    max_iter: int = MAX_ITER,
    method: Method = "auto",
    init: ArrayLike | MinimizeResult | None = None,
    gamma: float | None = None,
    epsilon: float = 1e-4,
    history: bool = False,
    callback: Callback | None = None,
    progress: bool = False,
    threads: int | None = None,
) -> MinimizeResult:
    """Minimise an objective over the points P of a Bregman system, with A @ P = c and G @ P <= h.

    Each step is theta -= omega / gamma, followed by a projection onto the constraints. Without a
    claim of convexity, a run that ends looks for a lower point nearby and goes on from there, so
    that it does not stay at a saddle or a maximum.

    Parameters
    ----------
    omega : Objective or callable
        A callable maps a point to an array of its shape, and the objective is <P, omega(P)>. It is
        not a plain gradient: give that as an `Objective`. An exception that either raises reaches
        you unchanged.
    system : Simplex, ExponentialSystem, QuadraticSystem, PotentialSystem or quantum.States
    constraints : (A, c), optional
        They may repeat each other. A SciPy sparse A stays sparse. For states, A is a list of
        observables.
    at_most : (G, h), optional
        Limits, in the same form.
    convex : bool
        The claim that the objective is convex and ``omega`` its gradient, up to the
        normalisation. It proves the lower bound. Without one, ``lower`` is ``-inf`` and the run
        ends at a point that is only ``"stationary"``.
    strong_convexity : float, optional
        The claim that the objective lies at least this many Bregman divergences above each
        tangent. It proves a lower bound on unbounded systems too.
    restarts : int
        Further runs from random starts, of which the best is returned. ``max_iter`` holds for each,
        and ``iterations``, ``history`` and ``callback`` show the best. A convex problem runs none.
    seed : int
        Seeds the random starts, and the perturbation with which a run leaves a saddle.
    method : {"auto", "em", "bregman", "bregman-literal"}
        ``"em"`` projects exactly and always descends; ``"auto"`` does so with spectral step
        lengths, and finishes with Newton steps; ``"bregman"`` is minimization-free. The literal
        method clips the point at ``epsilon`` before ``omega`` sees it, and needs distributions.
    init : array_like or MinimizeResult, optional
        A point to start from. It need not meet the constraints.
    gamma : float, optional
        A fixed inverse step length. By default it adapts.
    tol, max_iter, epsilon, history, callback, progress, threads
        As for `rate_distortion`.

    Returns
    -------
    MinimizeResult

    Raises
    ------
    InfeasibleError
        If the constraints contradict each other; its ``certificate`` proves that.
    ValueError
        If the iterates contradict ``convex`` or ``strong_convexity``.

    References
    ----------
    M. Hayashi, arXiv:2408.05454, Algorithms 1 and 3.

    Examples
    --------
    The die of greatest entropy with a mean of 4.5:

    >>> import numpy as np
    >>> from bregman_ab import Simplex
    >>> result = minimize(np.log, Simplex(6), ([1, 2, 3, 4, 5, 6], 4.5), convex=True)
    >>> result.point.round(3).tolist()
    [0.054, 0.079, 0.114, 0.165, 0.24, 0.347]
    """
    if not (callable(omega) or isinstance(omega, Objective)):
        raise TypeError(f"omega must be a function of the point, not {type(omega).__name__}")
    if not isinstance(system, System):
        raise TypeError(f"system must be a system such as Simplex(n), not {type(system).__name__}")
    run = Run(
        None,
        tol,
        max_iter,
        method,
        history,
        callback,
        progress,
        threads,
        gamma,
        epsilon,
        methods=GENERAL_METHODS,
    )
    symbols = Axis().sorting("the point that the objective gets")
    given = Constraints.read(type(system), constraints, at_most, symbols)
    if isinstance(init, MinimizeResult):
        init = init.point.clip(0) if init.status == "infeasible" else init.point
    modulus = None if strong_convexity is None else number("strong_convexity", strong_convexity)
    start = system._theta(init, symbols)
    program = given.program(system, method, start, convex, modulus, restarts=restarts, seed=seed)
    objective = Flattened(omega, system, symbols)
    functions = objective.functions()
    if system._kind == "states":
        functions = allowing_for_real_functions(functions, program)
    with run as settings:
        space = system._for_core(objective.precision)
        try:
            found = _core.minimize(functions, space, program, settings)
        except ValueError as error:
            # An error of the caller's functions has their frames below this one, and is kept.
            is_of_core = error.__traceback__ is not None and error.__traceback__.tb_next is None
            if is_of_core and isinstance(omega, Objective):
                error.args = (in_terms_of(omega, str(error)),)
            raise
    if not found["is_gradient"]:
        warn_at_caller(not_the_gradient(omega), UserWarning)
    return run.result(
        MinimizeResult,
        found["outcome"],
        point=system._labelled(system._point(found["point"]), symbols),
        multipliers=given.labelled(found["multipliers"]),
        residual=found["residual"],
    )
