"""The least divergence from a mixture family to an exponential family."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._input.arrays import Floats, count, finite, is_sparse, numeric, vector
from .._input.labels import Axis, aligned_constraints
from .._runtime.results import Result
from .._runtime.run import MAX_ITER, Base, Callback, Method, Run, front_door
from .minimize.constraints import Constraints
from .minimize.point import GENERAL_METHODS
from .minimize.systems import Simplex, System, is_pair, log_weights


@dataclass(frozen=True, eq=False, repr=False)
class DivergenceResult(Result):
    """The two closest members of the families, with the fields of `Result`.

    Attributes
    ----------
    divergence : float
        D(mixture || exponential); the same as ``value``.
    mixture, exponential : ndarray
        Distributions, or density matrices.
    multipliers : ndarray
        The value's derivative by each right-hand side: of ``constraints``, then of ``at_most``.
    residual : float
        The most by which ``mixture`` misses a constraint.
    """

    divergence: float
    mixture: NDArray[Any]
    exponential: NDArray[Any]
    # Results that were stored without these two read the defaults.
    multipliers: Floats | None = None
    residual: float = math.nan

    _shown = (("divergence", True),)


class _Support(Simplex):
    """The distributions on some of the symbols."""

    def __init__(self, used: NDArray[np.bool_]) -> None:
        super().__init__(int(used.sum()))
        self._used, self._size = used, len(used)

    def _point(self, flat: Floats) -> Floats:
        point = np.zeros(self._size)
        point[self._used] = flat
        return point

    def _rows(self, name: str, given: Any) -> Floats:
        return np.ascontiguousarray(super()._rows(name, given)[:, self._used])

    def _columns(self) -> NDArray[np.intp]:
        return np.flatnonzero(self._used)

    def _theta(self, init: Any) -> Floats | None:
        return None if init is None else log_weights(self._checked("init", init))[self._used]


@front_door
def minimum_divergence(
    constraints: tuple[Any, ArrayLike] | None = None,
    features: ArrayLike | None = None,
    reference: ArrayLike | None = None,
    *,
    at_most: tuple[Any, ArrayLike] | None = None,
    convex: bool = False,
    seed: int = 0,
    base: Base = 2,
    tol: float = 1e-9,
    max_iter: int = MAX_ITER,
    method: Method = "auto",
    init: ArrayLike | DivergenceResult | None = None,
    gamma: float | None = None,
    epsilon: float = 1e-4,
    history: bool = False,
    callback: Callback | None = None,
    progress: bool = False,
    threads: int | None = None,
) -> DivergenceResult:
    """Minimise D(P || Q) over P with A @ P = c and Q proportional to reference * exp(t @ features).

    In general this is not convex: the result is ``"stationary"``, with ``lower = -inf``, and
    another ``seed`` may find a better one.

    Parameters
    ----------
    constraints : (A, c)
        The mixture family; A has one column for each symbol. A SciPy sparse A stays sparse.
    features : array_like, shape (k, n), optional
        The exponential family. Without features the problem is convex, and is certified.
    reference : array_like, shape (n,), optional
        Weights; uniform by default. Where they are zero, so is P.
    at_most : (G, h), optional
        The limits G @ P <= h.
    convex : bool
        The claim that D(P || its nearest Q) is convex on the mixture family, as it is when
        the Q are products and the constraints fix one marginal. It proves a lower bound.
    seed : int
        Seeds the starting Q. A symmetric start would be a saddle of a model with hidden units.
    method : {"auto", "em", "bregman", "bregman-literal"}
        ``"em"`` alternates the two projections; ``"bregman"`` needs no e-projection.
    base, tol, max_iter, init, gamma, epsilon, history, callback, progress, threads
        As for `minimize` and `rate_distortion`.

    References
    ----------
    M. Hayashi, arXiv:2408.05454, Section VI.

    Examples
    --------
    Two bits that agree nine times in ten, and the nearest independent ones with a fair first bit:

    >>> agree, first, second = [1, 0, 0, 1], [0, 0, 1, 1], [0, 1, 0, 1]
    >>> result = minimum_divergence(([agree, first], [0.9, 0.5]), [first, second])
    >>> round(result.divergence, 6)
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
        epsilon,
        methods=GENERAL_METHODS,
    )
    symbols = Axis()
    if is_pair(constraints):
        constraints = aligned_constraints(
            ("constraints[0]", "constraints[1]"), constraints[0], constraints[1], symbols
        )
    if is_pair(at_most):
        at_most = aligned_constraints(("at_most[0]", "at_most[1]"), at_most[0], at_most[1], symbols)
    features, reference = (
        symbols.align("features", features, 1),
        symbols.align("reference", reference),
    )
    init = symbols.align("init", starting_point(init))
    weights = (
        np.ones(size_of(constraints, at_most, features))
        if reference is None
        else vector("reference", reference)
    )
    if not (finite("reference", weights) >= 0).all() or not weights.any():
        raise ValueError("reference must hold weights: not negative, and not all zero")
    system = _Support(weights > 0)
    result = solve(
        system,
        Constraints.checked(system, constraints, at_most, symbols),
        features,
        np.log(weights[weights > 0]),
        convex,
        seed,
        init,
        run,
    )

    return replace(
        result,
        mixture=symbols.series(result.mixture),
        exponential=symbols.series(result.exponential),
    )


def starting_point(init: Any) -> Any:
    if isinstance(init, DivergenceResult):
        return init.exponential if init.status == "infeasible" else init.mixture
    return init


def given_rows(constraints: Any, at_most: Any, features: Any) -> list[tuple[str, Any]]:
    """Return the arguments that can show the size of the problem, each with its name."""
    pairs = [("constraints[0]", constraints), ("at_most[0]", at_most)]
    named = [*((name, pair[0]) for name, pair in pairs if is_pair(pair)), ("features", features)]
    return [(name, given) for name, given in named if given is not None]


def size_of(constraints: Any, at_most: Any, features: Any) -> int:
    """Return the number of symbols, from whichever argument shows it."""
    for name, given in given_rows(constraints, at_most, features):
        shape = given.shape if is_sparse(given) else numeric(name, given).shape
        if shape and all(shape):
            return int(shape[-1])
    raise ValueError("give constraints as a pair (A, c), with features or a reference")


def solve(
    system: System,
    constraints: Constraints,
    features: Any,
    log_reference: Floats,
    convex: bool,
    seed: int,
    init: Any,
    run: Run,
    overstated_by: Floats | None = None,
) -> DivergenceResult:
    rows = system._rows("features", [] if features is None else features)
    start = system._theta(init)
    if start is None:
        draws = np.random.default_rng(count("seed", seed, 0)).normal(size=len(rows))
        spans = np.ptp(rows, axis=1)
        tilt = (draws / np.where(spans > 0, spans, np.inf)) @ rows
        start = log_reference + (0 if convex or run.method == "bregman-literal" else tilt)
    with run as settings:
        outcome, mixture, exponential, multipliers, residual = _core.minimum_divergence(
            system._core[:2],
            constraints.problem(system, run.method, start, convex),
            rows,
            log_reference,
            overstated_by,
            settings,
        )
    fields = run.fields(outcome)
    members = system._point(mixture), system._point(exponential)
    return DivergenceResult(*fields, fields[0], *members, multipliers / run.nats, residual)
