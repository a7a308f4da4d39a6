"""One point of a rate-distortion curve."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import ArrayLike

from ... import _core
from ..._input import (
    Axis,
    Floats,
    Given,
    count,
    frame,
    matrix,
    number,
    one_of,
    points,
    rank,
    read,
    vector,
)
from ..._runtime.factored import BuiltWhenRead, sparse, stored
from ..._runtime.results import Result
from ..._runtime.run import (
    MAX_ITER,
    METHODS,
    Base,
    Callback,
    Method,
    Run,
    nats_in,
    standard_float_mode,
)
from .basis import literal_basis
from .distortion import FREE_METHODS, PointDistortion, checked_problem, checked_samples, is_free

if TYPE_CHECKING:
    from ..._core import FreeProblem, RateProblem, RateStart


@dataclass(frozen=True, eq=False, repr=False)
class RateDistortionResult(Result):
    """A point of the curve, with the fields of `Result`.

    Attributes
    ----------
    rate, distortion : float
        The mutual information and the expected distortion of ``conditional``.
    beta : float
        The curve's slope, negated. It is infinite at the lossless end, and negative where
        ``exact_distortion`` lies beyond the distortions of rate zero.
    conditional : ndarray
        ``conditional[x, y]`` is W(y|x). At a steep slope only its band is stored, and on a grid
        or between large sets of points only its factors. The matrix is then built when first read.
    output : ndarray
        The distribution of the output. With ``beta`` it proves the lower bound.
    points : ndarray or None
        Where free reproductions lie, shaped as the samples are.
    """

    rate: float
    distortion: float
    beta: float
    conditional: Floats
    output: Floats
    points: Floats | None = None

    _shown = (("rate", True), ("distortion", False))

    @property
    def sparse_conditional(self) -> Given:
        """The conditional as a SciPy ``csr_array``, made without the dense one. It needs SciPy."""
        return sparse(vars(self)["conditional"])


# Set afterwards, because the dataclass would take it for the field's default.
RateDistortionResult.conditional = BuiltWhenRead("conditional")  # type: ignore[assignment]


@standard_float_mode
def rate_distortion(
    source: ArrayLike | None,
    distortion: ArrayLike | PointDistortion,
    *,
    max_distortion: float | None = None,
    exact_distortion: float | None = None,
    max_rate: float | None = None,
    beta: float | None = None,
    base: Base = 2,
    tol: float = 1e-9,
    max_iter: int = MAX_ITER,
    method: Method = "auto",
    init: ArrayLike | RateDistortionResult | None = None,
    gamma: float | None = None,
    epsilon: float = 1e-4,
    newton_steps: int | Callable[[int], int] | None = None,
    history: bool = False,
    callback: Callback | None = None,
    progress: bool = False,
    threads: int | None = None,
) -> RateDistortionResult:
    """Find a point of the rate-distortion curve R(D) = min I(X;Y) subject to E d(X,Y) <= D.

    Parameters
    ----------
    source : array_like, shape (n,)
        Probabilities or counts; None gives every symbol the same.
    distortion : array_like, shape (n, m), or PointDistortion
        ``distortion[x, y]``; ``inf`` forbids a pair.
    max_distortion, exact_distortion, max_rate, beta : float
        Give one: the least rate with E d <= D, or with E d = D; the least distortion with at
        most that rate; or the least rate + beta * E d.
    base : float or "e"
        The unit of information, which ``tol``, ``beta`` and ``max_rate`` follow.
    tol, max_iter
        Stop once ``gap <= tol``. ``tol=0`` runs exactly ``max_iter`` iterations. With
        ``max_rate`` the gap is a distortion, and ``tol`` follows scales below 1 and above 1e4.
    method : {"auto", "bregman", "bregman-literal", "em", "blahut"}
        ``"blahut"`` needs ``beta``; ``"bregman-literal"`` cannot take ``max_rate``.
    init : array_like or RateDistortionResult, optional
        An output distribution, a conditional or an earlier result to start from.
    gamma : float, optional
        A fixed inverse step length for the two ``"bregman"`` methods. By default it adapts, or
        is 50 for the literal one.
    epsilon : float
        Where the literal method clips its logarithms.
    newton_steps : int or callable, optional
        Makes ``"em"`` take f(t) Newton steps in iteration t = 1, 2, ... (Algorithm 5) in place
        of an exact projection.
    history : bool
        Record every iterate's bounds.
    callback : callable, optional
        Gets a `Progress` after each iteration. Return True or raise StopIteration to stop.
    progress : bool
        Show a progress bar; needs tqdm.
    threads : int, optional
        By default the cores that the process may use, but at most ``OMP_NUM_THREADS``.

    Returns
    -------
    RateDistortionResult

    Raises
    ------
    InfeasibleError
        If nothing meets the target.

    References
    ----------
    M. Hayashi, "Bregman-divergence-based Arimoto-Blahut algorithm", arXiv:2408.05454.

    Examples
    --------
    >>> result = rate_distortion([0.7, 0.3], [[0, 1], [1, 0]], max_distortion=0.1)
    >>> round(result.rate, 6), result.converged
    (0.412295, True)
    """
    name, target = one_of(
        max_distortion=max_distortion,
        exact_distortion=exact_distortion,
        max_rate=max_rate,
        beta=beta,
    )
    free = is_free(distortion)
    run = Run(
        base, tol, max_iter, method, history, callback, progress, threads, gamma, epsilon,
        value_is_information=name != "max_rate", methods=FREE_METHODS if free else METHODS,
    )  # fmt: skip
    rows, columns = Axis(), Axis()
    in_nats, places = number(name, target) * nats_of_target(name, run), None
    if free:
        if gamma is not None or newton_steps is not None:
            raise ValueError("gamma and newton_steps are not settings of free reproductions")
        coordinates, flat = Axis(), rank(cast(PointDistortion, distortion).samples) < 2
        weights, samples, origin = checked_samples(source, distortion, rows, coordinates)
        with run as settings:
            answer = _core.free_points(
                weights, samples, _free(name, in_nats, init, coordinates, origin), settings
            )
        places = np.array(answer["points"]) + origin
        places = places[:, 0] if flat else frame(places, None, coordinates)
    else:
        weights, values = checked_problem(source, distortion, rows, columns)
        problem: RateProblem = {
            "target_name": name,
            "target": in_nats,
            "start": None if init is None else _start(init, len(weights), rows, columns),
            "basis": literal_basis(weights, values) if method == "bregman-literal" else None,
            "newton_steps": _schedule(newton_steps),
        }
        with run as settings:
            answer = _core.rate_distortion(weights, values, problem, settings)
    return run.result(
        RateDistortionResult,
        answer["outcome"],
        rate=answer["rate"] / run.nats,
        distortion=answer["distortion"],
        beta=answer["beta"] / run.nats,
        conditional=stored(answer["conditional"], rows, columns),
        output=columns.series(answer["output"]),
        points=places,
    )


def nats_of_target(name: str, run: Run) -> float:
    """Return the factor that converts a target of this kind to the core's units."""
    return run.nats if name in ("beta", "max_rate") else 1.0


def _start(init: Given, height: int, rows: Axis, columns: Axis) -> RateStart:
    """Read ``init`` as an earlier result, a conditional or an output distribution."""
    if isinstance(init, RateDistortionResult):
        # The literal method can end with negative masses.
        output = vector("init", init.output, columns).clip(0)
        return {"output": output, "conditional": None, "beta": init.beta * nats_in(init.unit)}
    shape = read("init", init, Axis(), Axis()).shape
    if len(shape) == 2 and (shape[0] == height or 1 not in shape) and shape[1] > 1:
        return {"output": None, "conditional": matrix("init", init, rows, columns), "beta": None}
    return {"output": vector("init", init, columns), "conditional": None, "beta": None}


def _free(name: str, in_nats: float, init: Given, coordinates: Axis, origin: Floats) -> FreeProblem:
    """Return the core's problem for free reproductions, with ``init`` measured from ``origin``."""
    beta = None
    if isinstance(init, RateDistortionResult):
        if init.points is None:
            raise ValueError(
                "init is a result with fixed reproductions; give the points to start from"
            )
        init, beta = init.points, init.beta * nats_in(init.unit)
    places = []
    if init is not None:
        offsets, start_origin = points.samples(init, Axis(), coordinates, "init")
        _core.require_memory(offsets.size, 24)
        if start_origin.shape == origin.shape:
            offsets = offsets + (start_origin - origin)
        places = offsets.tolist()
    return {"target_name": name, "target": in_nats, "points": places, "beta": beta}


def _schedule(steps: int | Callable[[int], int] | None) -> Callable[[int], int] | None:
    if steps is None:
        return None
    if callable(steps):
        return lambda t: count(f"newton_steps({t})", steps(t))
    fixed = count("newton_steps", steps)
    return lambda _: fixed
