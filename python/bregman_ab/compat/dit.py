"""dit 2.3's Arimoto-Blahut functions and its BROJA solver, on our solvers, in bits."""

from collections.abc import Callable
from typing import Any

import dit
import numpy as np
from dit.cdisthelpers import cdist_array
from dit.divergences.pmf import relative_entropy
from dit.exceptions import ditException
from dit.rate_distortion.distortions import hamming_distortion
from dit.rate_distortion.rate_distortion import RateDistortionResult

from .._input import Floats, matrix, vector
from .._problems.bottleneck import point as _bottleneck
from .._problems.capacity import point as _capacity
from .._problems.rate_distortion import point as _rate_distortion
from .._problems.unique_information import unique_information
from ._patch import original

__all__ = ["blahut_arimoto", "blahut_arimoto_ib", "broja_solve_bivariate", "channel_capacity"]

# Our starts are spread out and run to convergence, so fewer are needed than of dit's random ones.
_MAX_RESTARTS = 32
# An output whose conditional probability never exceeds this counts as unused.
_DROPPED = 1e-10


def channel_capacity(
    cdists: Any, marginal: Any = None, rtol: float | None = None, atol: float | None = None
) -> tuple[float, Any]:
    """Return the capacity and an optimal input, as a distribution if ``marginal`` is one.

    ``cdists`` is an array with one row for each input, a list of distributions, or a conditional
    distribution. The proved gap is 1e-9 bits, or the smaller of the tolerances if one is given
    and is less, down to 1e-13.
    """
    rows = _rows(cdists)
    if marginal is not None and len(marginal) != rows.shape[0]:
        raise ditException(
            f"marginal has {len(marginal)} outcomes, but the channel has {rows.shape[0]} inputs"
        )
    gap = (
        1e-9
        if rtol is None and atol is None
        else max(min(1e-9, *(t for t in (rtol, atol) if t is not None)), 1e-13)
    )
    try:
        result = _capacity.channel_capacity(rows, tol=gap)
        best = np.asarray(result.input)
    except ValueError:
        # Conditioning on an input that never occurs leaves a row of zeros or of NaN.
        rows = matrix("cdists", rows)
        occurs = ~(np.isnan(rows) | (rows == 0)).all(axis=1)
        if occurs.all() or not occurs.any():
            raise
        result, best = _capacity.channel_capacity(rows[occurs], tol=gap), np.zeros(len(rows))
        best[occurs] = result.input
    if marginal is None:
        return np.float64(result.capacity), best
    optimal = marginal.copy()
    if isinstance(cdists, dit.Distribution) and isinstance(marginal, dit.Distribution):
        optimal.data = optimal.data.copy(data=best.reshape(optimal.data.shape))
    else:
        optimal.pmf = best
    return np.float64(result.capacity), optimal


def _rows(cdists: Any) -> Any:
    if isinstance(cdists, np.ndarray):
        # dit's optimisers pass a channel with one dimension for each input variable.
        return cdists.reshape(-1, cdists.shape[-1]) if cdists.ndim > 2 else cdists
    if not isinstance(cdists, dit.Distribution):
        return (
            cdists if hasattr(cdists, "shape") else cdist_array(cdists, base="linear", mode="dense")
        )
    if not cdists.is_conditional():
        raise ditException(
            "channel_capacity needs a conditional distribution; condition on the input"
        )
    # A stable sort puts the given variables first, and keeps the order within both groups.
    order = sorted(cdists.dims, key=lambda name: name not in cdists.given_vars)
    cells = cdists._linear_data().transpose(*order).values
    return cells.reshape(np.prod(cells.shape[: len(cdists.given_vars)]), -1)


def blahut_arimoto(
    p_x: Any,
    beta: float,
    distortion: Callable[[Floats, Floats], Any] = hamming_distortion,
    max_iters: int = 100,
    restarts: int = 100,
) -> tuple[Any, Floats]:
    """Minimise rate + beta * distortion. Return dit's (rate, distortion) and the joint q(x, y).

    ``distortion(p_x, conditional)`` gives the matrix. If it depends on the conditional, that is
    another problem, and dit's own iteration solves it; only then do ``max_iters`` and
    ``restarts`` matter. Dependence is looked for at several conditionals and at the solution.
    """
    source = vector("p_x", p_x)
    size = len(source)
    probes = [
        np.full((size, size), 1 / size),
        np.eye(size),
        *np.random.default_rng(0).dirichlet(np.ones(size), (2, size)),
    ]

    def at(conditional: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.array(distortion(source.copy(), conditional.copy()), float)

    fixed = at(probes[0])
    if beta >= 0 and all(np.array_equal(at(probe), fixed) for probe in probes[1:]):
        values = (
            fixed
            if fixed.ndim == 2 and 1 not in fixed.shape
            else np.broadcast_to(fixed, (size, size))
        )
        result = _rate_distortion.rate_distortion(source, values, beta=beta)
        if np.array_equal(at(result.conditional), fixed):
            joint = (source / source.sum())[:, None] * result.conditional
            # dit counts the symbols in use by the joint's rank, which a trace of mass would raise.
            joint[:, result.conditional[source > 0].max(axis=0) <= _DROPPED] = 0
            return RateDistortionResult(
                np.float64(result.rate), np.float64(result.distortion)
            ), joint
    theirs: tuple[Any, Floats] = original("dit", "blahut_arimoto")(
        p_x, beta, distortion, max_iters, restarts
    )
    return theirs


def blahut_arimoto_ib(
    p_xy: Any,
    beta: float,
    divergence: Callable[[Floats, Floats], float] = relative_entropy,
    max_iters: int = 100,
    restarts: int = 250,
) -> tuple[Any, Floats]:
    """Solve the bottleneck. Return dit's (rate, distortion) and the joint q(x, y, t).

    The rate is I(X;T), and the distortion I(X;Y) - I(T;Y). Any divergence but the relative
    entropy poses another problem, and dit's own iteration solves it.
    """
    if divergence is not relative_entropy or beta < 0:
        theirs: tuple[Any, Floats] = original("dit", "blahut_arimoto_ib")(
            p_xy, beta, divergence, max_iters, restarts
        )
        return theirs
    joint = matrix("p_xy", p_xy)
    result = _bottleneck.information_bottleneck(joint, beta, restarts=min(restarts, _MAX_RESTARTS))
    joint = joint / joint.sum()
    x, y = np.nonzero(joint)
    mutual_information = joint[x, y] @ (
        np.log2(joint[x, y] / joint.sum(axis=1)[x]) - np.log2(joint.sum(axis=0)[y])
    )
    lost = np.maximum(mutual_information - result.relevance, 0)
    with_clusters = joint[:, :, None] * result.encoder[:, None, :]
    return RateDistortionResult(np.float64(result.compression), lost), with_clusters


def broja_solve_bivariate(
    d: Any,
    sources: Any,
    target: Any,
    *,
    maxiter: int = 1000,
    method: str = "auto",
    rng: Any = None,
    **ecos_kwargs: Any,
) -> tuple[dict[Any, float], dict[str, Any]]:
    """Return the two sources' unique informations, and how the solve went.

    Any ``method`` but ``"auto"`` is passed on to dit.
    """
    if method != "auto":
        theirs: tuple[dict[Any, float], dict[str, Any]] = original("dit", "broja_solve_bivariate")(
            d, sources, target, maxiter=maxiter, method=method, rng=rng, **ecos_kwargs
        )
        return theirs
    grouped = d.copy(base="linear").coalesce([list(target), *map(list, sources)])
    joint: Any = dict(zip(map(tuple, grouped.outcomes), grouped.pmf, strict=True))
    result = unique_information(joint)
    return dict(zip(sources, result.unique, strict=True)), {
        "method": "bregman_ab",
        "converged": result.converged,
    }
