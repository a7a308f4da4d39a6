"""The information bottleneck."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike, NDArray

from ... import _core
from ..._input.arrays import Floats, count, matrix, number
from ..._input.labels import Axis, frame
from ..._runtime.results import Result
from ..._runtime.run import MAX_ITER, Base, Callback, Method, Run, front_door

if TYPE_CHECKING:
    from ..._core import BottleneckAnswer, BottleneckProblem

BOTTLENECK_METHODS = ("auto", "em", "blahut")


@dataclass(frozen=True, eq=False, repr=False)
class BottleneckResult(Result):
    """A stationary encoder, with the fields of `Result`. ``lower`` is ``-inf``.

    Attributes
    ----------
    compression, relevance, entropy : float
        I(X;T), I(T;Y) and H(T).
    encoder : ndarray
        ``encoder[x, t]`` is W(t|x). For a quantum memory, ``encoder[x]`` is its state.
    """

    compression: float
    relevance: float
    entropy: float
    encoder: NDArray[Any]

    _shown = (("compression", True), ("relevance", True))


@front_door
def information_bottleneck(
    joint: ArrayLike,
    beta: float,
    clusters: int | None = None,
    seed: int = 0,
    *,
    alpha: float = 1.0,
    restarts: int = 4,
    base: Base = 2,
    tol: float = 1e-9,
    max_iter: int = MAX_ITER,
    method: Method = "auto",
    init: ArrayLike | BottleneckResult | None = None,
    history: bool = False,
    callback: Callback | None = None,
    progress: bool = False,
    threads: int | None = None,
) -> BottleneckResult:
    """Minimise H(T) - alpha H(T|X) - beta I(T;Y); by default, I(X;T) - beta I(T;Y).

    This is not convex. The result is the best ``"stationary"`` point of several starts, and its
    lower bound is ``-inf``.

    Parameters
    ----------
    joint : array_like, shape (n, m)
        Probabilities or counts of (x, y).
    beta : float
    clusters : int, optional
        The size of T; by default n. Clusters that are not needed stay empty.
    seed, restarts : int
        That many seeded starts run in parallel.
    alpha : float
        From 0, the deterministic bottleneck, to 1.
    tol : float
        Stop once a plain step would move less probability mass than this.
    method : {"auto", "em", "blahut"}
        ``"auto"`` extrapolates, and merges clusters. The other two are the plain iteration.
    init : array_like or BottleneckResult, optional
        One more start. With ``restarts=0`` it is the only one, and its empty clusters stay so.
    base, max_iter, history, callback, progress, threads
        As for `rate_distortion`. History and callback see the best start, which is run again.

    References
    ----------
    N. Tishby, F. Pereira and W. Bialek, arXiv:physics/0004057; D. Strouse and D. Schwab,
    Neural Computation 29, 1611 (2017).

    Examples
    --------
    >>> result = information_bottleneck([[4, 0], [4, 0], [0, 8]], beta=5)
    >>> round(result.compression, 6), round(result.relevance, 6)
    (1.0, 1.0)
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
        methods=BOTTLENECK_METHODS,
    )
    symbols = Axis()
    cells = matrix("joint", symbols.align("joint", joint, 0))
    init = init.encoder if isinstance(init, BottleneckResult) else init
    start = None if init is None else matrix("init", symbols.align("init", init, 0))
    result = solve(cells, (*settings_of(beta, alpha, clusters, restarts, seed), start), run)
    return replace(result, encoder=frame(result.encoder, symbols, None))


def settings_of(
    beta: Any, alpha: Any, clusters: Any, restarts: Any, seed: Any
) -> tuple[float, float, int | None, int, int]:
    size = None if clusters is None else count("clusters", clusters)
    return (
        number("beta", beta),
        number("alpha", alpha),
        size,
        count("restarts", restarts, 0),
        count("seed", seed, 0),
    )


def bottleneck_result(run: Run, answer: BottleneckAnswer, *, warn: bool = True) -> BottleneckResult:
    outcome, compression, relevance, entropy, encoder = answer
    nats = run.nats
    return BottleneckResult(
        *run.fields(outcome, warn=warn),
        compression / nats,
        relevance / nats,
        entropy / nats,
        encoder,
    )


def solve(
    joint: Floats, problem: BottleneckProblem, run: Run, *, warn: bool = True
) -> BottleneckResult:
    with run as settings:
        return bottleneck_result(
            run, _core.information_bottleneck(joint, problem, settings), warn=warn
        )
