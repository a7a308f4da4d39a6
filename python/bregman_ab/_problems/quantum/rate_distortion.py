"""Entanglement-assisted rate-distortion, and its curve."""

from __future__ import annotations

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _core
from ..._input import matrices
from ..._input.arrays import Floats, number, one_of
from ..._input.matrices import Matrix, dagger, flat
from ..._runtime.curves import threads_for
from ..._runtime.errors import InfeasibleError
from ..._runtime.results import Result
from ..._runtime.run import MAX_ITER, Base, Callback, Method, Run, front_door, nats_in
from ..rate_distortion.curve import RateDistortionCurve, trace
from .source import Source

_METHODS = ("auto", "em", "blahut")
# The steepest slope, in units of the observable's range, at which rounding leaves a gap of 1e-9.
_STEEPEST = 1e4


@dataclass(frozen=True, eq=False, repr=False)
class QuantumRateDistortionResult(Result):
    """A point of the curve, with the fields of `Result`.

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
    output: Matrix
    _source: Source
    _compact: Floats

    _shown = (("rate", True), ("distortion", False))

    @cached_property
    def state(self) -> Matrix:
        return self._source.joint_state(self._compact)


@front_door
def rate_distortion(
    rho: Any,
    observable: Any = None,
    *,
    max_distortion: float | None = None,
    beta: float | None = None,
    base: Base = 2,
    tol: float = 1e-9,
    max_iter: int = MAX_ITER,
    method: Method = "auto",
    init: Any = None,
    history: bool = False,
    callback: Callback | None = None,
    progress: bool = False,
    threads: int | None = None,
) -> QuantumRateDistortionResult:
    """Minimise I(R;B) over the channels from A to B, subject to Tr(observable state) <= D.

    The reference R purifies the source A as |psi> = sum_i |i> (x) sqrt(rho) |i>, so that its own
    state is the transpose of ``rho``. R is the first factor and B the second.

    Parameters
    ----------
    rho : state
    observable : Hermitian matrix on R (x) B, optional
        By default 1 - |psi><psi|, one less the entanglement fidelity. That case is solved on
        matrices of the size of ``rho``.
    max_distortion, beta : float
        Give one: the limit D, or the weight in rate + beta * distortion.
    method : {"auto", "em", "blahut"}
        The last two are the same plain iteration.
    init : state of B or QuantumRateDistortionResult, optional
    base, tol, max_iter, history, callback, progress, threads
        As for `bregman_ab.rate_distortion`.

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
    return _Points(Source.checked(rho, observable), name, run).solve(number(name, target), init)


@dataclass(frozen=True)
class _Points:
    """Solves points of one curve."""

    source: Source
    target: str
    run: Run

    def __call__(self, value: float, earlier: Sequence[Any] = ()) -> QuantumRateDistortionResult:
        if value == math.inf and self.target == "beta":
            return self.lossless_end()
        return self.solve(value, earlier[-1] if earlier else None, warn=False)

    def lossless_end(self) -> QuantumRateDistortionResult:
        if self.source.observable is None:
            return replace(self, target="max_distortion")(0.0)
        at_slope, unit = replace(self, target="beta"), self.source.scale * self.run.nats
        try:
            return at_slope(_STEEPEST / unit)
        except ValueError:
            # A nearly singular source runs out of precision sooner.
            return at_slope(_STEEPEST / 100 / unit)

    def solve(self, value: float, init: Any, *, warn: bool = True) -> QuantumRateDistortionResult:
        source, run, basis = self.source, self.run, self.source.output_basis
        start = self._start(init)
        if self.target == "beta":
            if not 0 <= value < math.inf:
                raise ValueError("beta must be finite and not negative")
            goal = ("beta", value * run.nats * source.scale, value * run.nats * source.offset)
        else:
            goal = ("max_distortion", (value - source.offset) / source.scale, 0.0)
        outcome, rate, distortion, slope, output, compact = self._end(*goal) or self._iterate(
            goal, start, value
        )
        return QuantumRateDistortionResult(
            *run.fields(outcome, warn=warn),
            rate / run.nats,
            source.offset + source.scale * distortion,
            slope / (source.scale * run.nats),
            basis @ matrices.unflat(output, basis.shape[1])[0] @ dagger(basis),
            source,
            compact,
        )

    def _start(self, init: Any) -> tuple[Floats, float]:
        source, basis, slope = self.source, self.source.output_basis, 0.0
        if isinstance(init, QuantumRateDistortionResult):
            init, slope = (
                (init.output, init.beta * nats_in(init.unit) * source.scale)
                if init.beta
                else (None, 0.0)
            )
        if init is None:
            output = np.diag(source.spectrum) if source.observable is None else np.eye(len(basis))
        else:
            output = dagger(basis) @ matrices.state("init", init, len(basis)) @ basis
        if source.observable is None:
            output = np.diag(output.diagonal().real)
        return flat(matrices.logarithm(output)), slope

    def _end(self, name: str, value: float, offset: float) -> Any:
        """Return the core's kind of answer at an end of the curve, where it has a closed form."""
        source = self.source
        most, output = source.lone_output()
        rounding = 1e-15 * (1 + abs(source.offset) / source.scale)
        if (
            (value == 0 or len(source.spectrum) == 1)
            if name == "beta"
            else value >= most - rounding
        ):
            total = offset + value * most if name == "beta" else 0.0
            slope = value if name == "beta" else 0.0
            return (
                self.run.settled(total, abs(offset) + slope * source.height),
                0.0,
                most,
                slope,
                flat(output),
                source.product(output),
            )
        if name == "beta" or value > 0 or source.observable is not None:
            return None
        if value < -rounding:
            raise InfeasibleError(
                f"max_distortion = {value} cannot be met; distortions from 0 up can"
            )
        rate = float(-2 * source.spectrum @ np.log(source.spectrum))
        return (
            self.run.settled(rate, 1 + rate),
            rate,
            0.0,
            math.inf,
            flat(np.diag(source.spectrum)),
            source.purification(),
        )

    def _iterate(
        self, goal: tuple[str, float, float], start: tuple[Floats, float], value: float
    ) -> Any:
        source = self.source
        observable = None
        if source.observable is not None:
            observable = (flat(source.observable), len(source.output_basis))

        def attempt(start: tuple[Floats, float]) -> Any:
            with suppress(InfeasibleError), self.run as settings:
                return _core.quantum_rate_distortion(
                    source.spectrum, observable, goal, start, settings
                )
            return None

        answer = attempt(start)
        if answer is None and self.target != "beta":
            # That no first point was found does not prove that there is none.
            end = replace(self, run=self.run.helper(1e-6, 1000)).lossless_end()
            answer = attempt(self._start(end))
            # No rate exceeds twice the source's entropy, so the bound at a slope limits distortion.
            most = -2 * source.spectrum @ np.log(source.spectrum) / self.run.nats
            if answer is None and value < (end.lower - most) / end.beta:
                raise InfeasibleError(
                    f"max_distortion = {value} cannot be met; distortions from about "
                    f"{end.distortion:.7g} up can"
                )
        if answer is None:
            raise ValueError(
                f"{self.target} = {value} is beyond double precision for this source; move it "
                "away from the least distortion, or round the tiny eigenvalues of rho to zero"
            )
        return answer


@front_door
def rate_distortion_curve(
    rho: Any,
    observable: Any = None,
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

    Examples
    --------
    >>> curve = rate_distortion_curve([[0.5, 0], [0, 0.5]], points=5)
    >>> curve.rates[[0, -1]].tolist(), curve.distortions[[0, -1]].tolist()
    ([2.0, 0.0], [0.0, 0.75])
    """
    run = Run(base, tol, max_iter, method, threads=threads_for(threads, executor), methods=_METHODS)
    return trace(
        _Points(Source.checked(rho, observable), "beta", run),
        points,
        distortions,
        betas,
        progress,
        executor,
    )
