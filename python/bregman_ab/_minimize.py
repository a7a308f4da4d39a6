"""Any objective of the form <eta, Omega(eta)>."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike, NDArray

from . import _core
from ._arrays import Floats, number
from ._basis import dependent_symbols
from ._labels import Axis
from ._results import Result
from ._run import MAX_ITER, Callback, Method, Run
from ._systems import System

if TYPE_CHECKING:
    from ._core import Linear, Problem

GENERAL_METHODS = ("auto", "em", "bregman", "bregman-literal")


@dataclass(frozen=True, eq=False, repr=False)
class MinimizeResult(Result):
    """The fields of `Result`, and the ``point`` that attains ``value``."""

    point: NDArray[Any]


def minimize(
    omega: Callable[[Any], ArrayLike],
    system: System,
    constraints: tuple[Any, ArrayLike] | None = None,
    *,
    convex: bool = False,
    strong_convexity: float | None = None,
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
    """Minimise <P, omega(P)> over the points P of a Bregman system with A @ P = c.

    Each step is theta -= omega / gamma, followed by a projection onto the constraints.

    Parameters
    ----------
    omega : callable
        Maps a point to an array of its shape. For a function f with gradient g on a normalised
        system, that is ``g + f - <P, g>``. An exception that it raises reaches you unchanged.
    system : Simplex, ExponentialSystem, QuadraticSystem, PotentialSystem or quantum.States
    constraints : (A, c), optional
        They may repeat each other. For states, A is a list of observables.
    convex : bool
        The claim that the objective is convex and ``omega`` its gradient, up to the
        normalisation. It proves the lower bound. Without one, ``lower`` is ``-inf`` and the run
        ends at a point that is only ``"stationary"``.
    strong_convexity : float, optional
        The claim that the objective lies at least this many Bregman divergences above each
        tangent. It proves a lower bound on unbounded systems too.
    method : {"auto", "em", "bregman", "bregman-literal"}
        ``"em"`` projects exactly and always descends; ``"auto"`` does so with spectral step
        lengths; ``"bregman"`` is minimization-free. The literal method clips the point at
        ``epsilon`` before ``omega`` sees it, and needs a system of distributions.
    init : array_like or MinimizeResult, optional
        A point to start from. It need not meet the constraints.
    gamma : float, optional
        A fixed inverse step length. By default it adapts.
    tol, max_iter, epsilon, history, callback, progress, threads
        As for `rate_distortion`.

    Raises
    ------
    InfeasibleError
        If the constraints contradict each other.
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
    if not callable(omega):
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
    symbols = Axis()
    inner, rows = system._restricted(system._constraints(constraints, symbols))
    if isinstance(init, MinimizeResult):
        init = init.point.clip(0) if init.status == "infeasible" else init.point
    start = inner._theta(symbols.align("init", init))
    modulus = None if strong_convexity is None else number("strong_convexity", strong_convexity)

    def flat_omega(flat: Floats) -> Floats:
        return inner._gradient(
            "omega(point)", symbols.align("omega(point)", omega(inner._omega_point(flat)))
        )

    with run as settings:
        outcome, flat = _core.minimize(
            flat_omega, inner._core, problem(inner, rows, method, start, convex, modulus), settings
        )
    return MinimizeResult(*run.fields(outcome), symbols.series(inner._point(flat)))


def problem(
    system: System,
    constraints: Linear | None,
    method: str,
    start: Floats | None,
    convex: bool,
    modulus: float | None = None,
) -> Problem:
    """Return the core's problem, with the first dual basis if the method has one."""
    kind, size, _ = system._core
    if method == "bregman-literal" and kind != "simplex":
        raise ValueError("method 'bregman-literal' needs a system of distributions; use 'bregman'")
    pivots = None
    if method.startswith("bregman") and kind == "simplex":
        pivots = [size - 1] if constraints is None else dependent_symbols(constraints[0])
    return constraints, bool(convex), modulus, start, pivots
