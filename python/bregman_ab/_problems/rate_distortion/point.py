"""One point of a rate-distortion curve."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _core
from ..._input.arrays import Floats, count, matrix, number, numeric, one_of, vector
from ..._input.labels import Axis, frame
from ..._runtime.results import Result
from ..._runtime.run import MAX_ITER, Base, Callback, Method, Run, front_door, nats_in
from .basis import occurring, pivots
from .distortion import PointDistortion, checked_problem

if TYPE_CHECKING:
    from ..._core import Distortion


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
        ``conditional[x, y]`` is W(y|x).
    output : ndarray
        The distribution of the output. With ``beta`` it proves the lower bound.
    """

    rate: float
    distortion: float
    beta: float
    conditional: Floats
    output: Floats

    _shown = (("rate", True), ("distortion", False))


Start = tuple[Floats | None, Floats | None, float | None]


@front_door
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
        By default the cores that the process may use.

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
    run = Run(
        base, tol, max_iter, method, history, callback, progress, threads, gamma, epsilon,
        value_is_information=name != "max_rate",
    )  # fmt: skip
    rows, columns = Axis(), Axis()
    weights, values = checked_problem(source, distortion, rows, columns)
    goal = in_nats(name, number(name, target), run.nats)
    result = solve(
        weights,
        values,
        goal,
        run,
        _start(init, len(weights), rows, columns),
        _schedule(newton_steps),
    )
    if rows.labels is None and columns.labels is None:
        return result
    return replace(
        result,
        conditional=frame(result.conditional, rows, columns),
        output=columns.series(result.output),
    )


def in_nats(name: str, target: float, nats: float) -> tuple[str, float]:
    return name, target * nats if name in ("beta", "max_rate") else target


def solve(
    source: Floats,
    distortion: Distortion,
    goal: tuple[str, float],
    run: Run,
    start: Start = (None, None, None),
    schedule: Callable[[int], int] | None = None,
    *,
    warn: bool = True,
) -> RateDistortionResult:
    basis = None
    if (
        run.method == "bregman-literal"
        and isinstance(distortion, np.ndarray)
        and distortion.size
        and len(source) == len(distortion)
    ):
        anchors, extra = pivots(distortion, occurring(source))
        basis = (anchors.tolist(), extra)
    with run as settings:
        outcome, rate, mean, beta, conditional, output = _core.rate_distortion(
            source, distortion, goal, start, basis, schedule, settings
        )
    return RateDistortionResult(
        *run.fields(outcome, warn=warn), rate / run.nats, mean, beta / run.nats, conditional, output
    )


def _start(init: Any, height: int, rows: Axis, columns: Axis) -> Start:
    if init is None:
        return None, None, None
    if isinstance(init, RateDistortionResult):
        # The literal method can end with negative masses.
        output = vector("init", columns.align("init", init.output)).clip(0)
        return output, None, init.beta * nats_in(init.unit)
    shape = numeric("init", init).shape
    if len(shape) == 2 and (shape[0] == height or 1 not in shape) and shape[1] > 1:
        return None, matrix("init", columns.align("init", rows.align("init", init, 0), 1)), None
    return vector("init", columns.align("init", init)), None, None


def _schedule(steps: int | Callable[[int], int] | None) -> Callable[[int], int] | None:
    if steps is None:
        return None
    if callable(steps):
        return lambda t: count(f"newton_steps({t})", steps(t))
    fixed = count("newton_steps", steps)
    return lambda _: fixed
