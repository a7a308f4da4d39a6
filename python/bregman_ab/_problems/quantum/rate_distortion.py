"""Entanglement-assisted rate-distortion, and its curve."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, cast

from numpy.typing import ArrayLike

from ... import _core
from ..._input import (
    Array,
    Axis,
    Floats,
    Given,
    number,
    one_of,
    quantum,
)
from ..._input.quantum import dagger
from ..._runtime.curves import Tracer, places
from ..._runtime.executors import threads_for
from ..._runtime.results import Result
from ..._runtime.run import MAX_ITER, Base, Callback, Method, Run, nats_in, standard_float_mode
from ..rate_distortion.curve import RateDistortionCurve, traced
from ..rate_distortion.point import nats_of_target
from .layout import flat, unflat
from .source import Source

if TYPE_CHECKING:
    from ..._core import QuantumRateProblem, RatePoint


_METHODS = ("auto", "em", "blahut")


@dataclass(frozen=True, eq=False, repr=False)
class QuantumRateDistortionResult(Result):
    """A point of the curve, with the fields of `.Result`.

    Attributes
    ----------
    rate, distortion, beta : float
        I(R;B), the mean of the observable, and the curve's slope, negated.
    output : ndarray
        The state of B.
    state : ndarray
        The state of R (x) B. It is formed only when you ask for it.
    """

    rate: float
    distortion: float
    beta: float
    output: Array
    _source: Source
    _compact: Floats

    _shown = (("rate", True), ("distortion", False))

    @cached_property
    def state(self) -> Array:
        return self._source.joint_state(self._compact)


@standard_float_mode
def rate_distortion(
    rho: Given,
    observable: Given = None,
    *,
    max_distortion: float | None = None,
    beta: float | None = None,
    base: Base = 2,
    tol: float = 1e-9,
    max_iter: int = MAX_ITER,
    method: Method = "auto",
    init: Given = None,
    history: bool = False,
    callback: Callback | None = None,
    progress: bool = False,
    threads: int | None = None,
) -> QuantumRateDistortionResult:
    """Minimise I(R;B) over the channels from A to B, subject to Tr(observable state) <= D.

    The reference R purifies the source A as ``|psi> = sum_i |i> (x) sqrt(rho) |i>``, so that its
    own state is the transpose of ``rho``. R is the first factor and B the second.

    Parameters
    ----------
    rho : state
    observable : Hermitian matrix on R (x) B, optional
        By default ``1 - |psi><psi|``, one less the entanglement fidelity. That case is solved on
        matrices of the size of ``rho``.
    max_distortion, beta : float
        Give one: the limit D, or the weight in rate + beta * distortion.
    method : {"auto", "em", "blahut"}
        The last two are the same plain iteration.
    init : state of B or QuantumRateDistortionResult, optional
    base, tol, max_iter, history, callback, progress, threads
        As for `bregman_ab.rate_distortion`.

    Returns
    -------
    QuantumRateDistortionResult

    References
    ----------
    K. He, J. Saunderson and H. Fawzi, Quantum 8, 1314 (2024).

    Examples
    --------
    >>> round(rate_distortion([[0.5, 0], [0, 0.5]], max_distortion=0.25).rate, 6)
    0.792481
    """
    name, target = one_of(max_distortion=max_distortion, beta=beta)
    run = Run(base, tol, max_iter, method, history, callback, progress, threads, methods=_METHODS)
    symbols = Axis()
    source = Source.checked(rho, observable, symbols)
    basis, slope = source.output_basis, 0.0
    if isinstance(init, QuantumRateDistortionResult):
        init, slope = init.output if init.beta else None, init.beta * nats_in(init.unit)
    if init is not None:
        outputs = symbols if observable is None else Axis()
        init = flat(dagger(basis) @ quantum.state("init", init, outputs, len(basis)) @ basis)
    problem: QuantumRateProblem = {
        "at_slope": name == "beta",
        "target": number(name, target) * nats_of_target(name, run),
        "start_output": init,
        "start_beta": slope,
    }
    with run as settings:
        answer = _core.quantum_rate_distortion(source.for_core(), problem, settings)
    point = answer["point"]
    return run.result(
        QuantumRateDistortionResult,
        point["outcome"],
        rate=point["rate"] / run.nats,
        distortion=point["distortion"],
        beta=point["beta"] / run.nats,
        output=basis @ unflat(answer["output"], basis.shape[1])[0] @ dagger(basis),
        _source=source,
        _compact=answer["state"],
    )


@standard_float_mode
def rate_distortion_curve(
    rho: Given,
    observable: Given = None,
    *,
    points: int | None = None,
    distortions: ArrayLike | None = None,
    betas: ArrayLike | None = None,
    base: Base = 2,
    tol: float = 1e-9,
    max_iter: int = MAX_ITER,
    method: Method = "auto",
    progress: bool = False,
    threads: int | None = None,
    executor: Executor | None = None,
) -> RateDistortionCurve:
    """Trace the entanglement-assisted rate-distortion curve.

    The arguments are those of `rate_distortion` and of `bregman_ab.rate_distortion_curve`. For an
    observable of your own, the curve starts where its slope is 1e4 nats over the observable's
    range, next to the least distortion.

    Returns
    -------
    RateDistortionCurve

    Examples
    --------
    >>> curve = rate_distortion_curve([[0.5, 0], [0, 0.5]], points=5)
    >>> curve.rates[[0, -1]].tolist(), curve.distortions[[0, -1]].tolist()
    ([2.0, 0.0], [0.0, 0.75])
    """
    run = Run(base, tol, max_iter, method, threads=threads_for(threads, executor), methods=_METHODS)
    source = Source.checked(rho, observable, Axis()).for_core()
    tracer = cast("Tracer[RatePoint]", partial(_core.quantum_rate_distortion_curve, source))
    return traced(
        tracer, places(points, distortions=distortions, betas=betas), run, progress, executor
    )
