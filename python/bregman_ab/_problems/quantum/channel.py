"""The entanglement-assisted capacity and the coherent information of a quantum channel."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ... import _core
from ..._errors import InfeasibleError
from ..._input import (
    Array,
    Axis,
    Floats,
    Given,
    count,
    number,
    precision,
    quantum,
)
from ..._input.interruptible import eigh
from ..._input.quantum import dagger, laid_out
from ..._runtime.results import Result
from ..._runtime.run import MAX_ITER, Base, Callback, Method, Run, standard_float_mode
from .layout import flat, logarithm, random_logarithms, unflat

if TYPE_CHECKING:
    from ..._core import ChannelProblem


_METHODS = ("auto", "em", "bregman", "blahut")


@dataclass(frozen=True, eq=False, repr=False)
class ChannelResult(Result):
    """The greatest information of a quantum channel, with the fields of `.Result`.

    Attributes
    ----------
    capacity : float
        The same as ``value``. A coherent information is the quantum capacity only if the channel
        is degradable; otherwise it is a lower bound on it.
    input, output : ndarray
        The input state that attains it, and its image.
    """

    capacity: float
    input: Array
    output: Array


@standard_float_mode
def ea_capacity(
    kraus: Given = None,
    hamiltonian: Given = None,
    max_energy: float | None = None,
    *,
    choi: Given = None,
    dims: tuple[int, int] | None = None,
    base: Base = 2,
    tol: float = 1e-9,
    max_iter: int = MAX_ITER,
    method: Method = "auto",
    init: Given = None,
    history: bool = False,
    callback: Callback | None = None,
    progress: bool = False,
    threads: int | None = None,
) -> ChannelResult:
    """Find the entanglement-assisted capacity max S(rho) + S(N(rho)) - S(N_c(rho)).

    Parameters
    ----------
    kraus : list of matrices, or a QuTiP superoperator
    hamiltonian, max_energy : optional
        The constraint Tr rho H <= max_energy.
    choi, dims : optional
        In place of ``kraus``: ``sum_ij |i><j| (x) N(|i><j|)``, with the input first and not
        normalised, and ``(inputs, outputs)`` if the two differ.
    method : {"auto", "em", "bregman", "blahut"}
    init : state or ChannelResult, optional
    base, tol, max_iter, history, callback, progress, threads
        As for `bregman_ab.rate_distortion`.

    Returns
    -------
    ChannelResult

    References
    ----------
    N. Ramakrishnan, R. Iten, V. Scholz and M. Berta, IEEE Trans. Inf. Theory 67, 946 (2021).

    Examples
    --------
    >>> round(ea_capacity([[[1, 0], [0, 1]]]).capacity, 6)
    2.0
    """
    run = Run(base, tol, max_iter, method, history, callback, progress, threads, methods=_METHODS)
    inputs = Axis()
    operators = quantum.channel(kraus, choi, dims, inputs)
    basis, energy = _allowed(hamiltonian, max_energy, inputs, operators.shape[2])
    return _maximise(operators, basis, None, energy, _first_start(init, inputs, basis), run)


@standard_float_mode
def coherent_information(
    kraus: Given = None,
    *,
    choi: Given = None,
    dims: tuple[int, int] | None = None,
    degradable: bool = False,
    less_noisy: bool = False,
    restarts: int = 8,
    seed: int = 0,
    base: Base = 2,
    tol: float = 1e-9,
    max_iter: int = MAX_ITER,
    method: Method = "auto",
    init: Given = None,
    history: bool = False,
    callback: Callback | None = None,
    progress: bool = False,
    threads: int | None = None,
) -> ChannelResult:
    """Find the coherent information max S(N(rho)) - S(N_c(rho)) of a channel.

    In general this is not concave. The result is then a lower bound, the best ``"stationary"``
    point of several starts, with ``upper = inf``.

    Parameters
    ----------
    degradable, less_noisy : bool
        The claim that the channel is degradable, or less noisy than its complement. Either makes
        the problem concave and proves the upper bound. Iterates that contradict it raise a
        ValueError, but a false claim can go unnoticed.
    restarts, seed : int
        Without a claim, that many seeded starts run in parallel with the first, and a few more
        next to the pure inputs.
    kraus, choi, dims, and the other keywords
        As for `ea_capacity`.

    Returns
    -------
    ChannelResult

    Examples
    --------
    >>> damping = [[[1, 0], [0, 0.7**0.5]], [[0, 0.3**0.5], [0, 0]]]
    >>> result = coherent_information(damping, degradable=True)
    >>> round(result.value, 6), result.status
    (0.327955, 'converged')
    """
    run = Run(base, tol, max_iter, method, history, callback, progress, threads, methods=_METHODS)
    inputs = Axis()
    operators = quantum.channel(kraus, choi, dims, inputs)
    basis, concave = np.eye(operators.shape[2]), bool(degradable or less_noisy)
    starts = _first_start(init, inputs, basis)
    if not concave:
        rng = np.random.default_rng(count("seed", seed, 0))
        extra = random_logarithms(rng, count("restarts", restarts, 0), len(basis))
        starts = np.concatenate([starts, extra])
    return _maximise(operators, basis, concave, None, starts, run)


def _allowed(
    hamiltonian: Given, max_energy: Given, inputs: Axis, size: int
) -> tuple[Array, tuple[Floats, float] | None]:
    """Return a basis of the inputs that can be used, and the limit if it can still bind."""
    if hamiltonian is None and max_energy is None:
        return np.eye(size), None
    if hamiltonian is None or max_energy is None:
        raise ValueError("give hamiltonian and max_energy together, or neither")
    observable, limit = (
        quantum.hermitian("hamiltonian", hamiltonian, inputs, size),
        number("max_energy", max_energy),
    )
    values, vectors = eigh(observable)
    rounding = max(1e-14, precision(hamiltonian, max_energy)) * abs(values).max()
    if limit < values[0] - rounding:
        raise InfeasibleError(
            f"max_energy = {limit} cannot be met; energies from {values[0]:.14g} up can"
        )
    if limit >= values[-1] - rounding:
        return np.eye(size), None
    if limit <= values[0] + rounding:
        return vectors[:, values <= values[0] + 2 * rounding], None
    return np.eye(size), (flat(observable), limit)


def _first_start(init: Given, inputs: Axis, basis: Array) -> Array:
    if init is None:
        return np.zeros((1, basis.shape[1], basis.shape[1]))
    given = quantum.state(
        "init", init.input if isinstance(init, ChannelResult) else init, inputs, len(basis)
    )
    return logarithm(dagger(basis) @ given @ basis)[None]


def _maximise(
    operators: Array,
    basis: Array,
    concave: bool | None,
    energy: tuple[Floats, float] | None,
    starts: Array,
    run: Run,
) -> ChannelResult:
    """Maximise over the states on the span of ``basis``.

    ``concave`` is None for the mutual information. For the coherent information, it says whether
    concavity is claimed.
    """
    is_identity = np.array_equal(basis, np.eye(len(basis)))
    problem: ChannelProblem = {
        "kraus": laid_out(operators if is_identity else operators @ basis),
        "coherent": concave is not None,
        "concave": bool(concave),
        "hamiltonian": None if energy is None else energy[0],
        "max_energy": math.inf if energy is None else energy[1],
        "starts": flat(starts),
    }
    with run as settings:
        answer = _core.channel_information(problem, settings)
    best = basis @ unflat(answer["input"], basis.shape[1])[0] @ dagger(basis)
    output = (operators @ best @ dagger(operators)).sum(axis=0)
    capacity = answer["outcome"]["value"] / run.nats
    return run.result(
        ChannelResult, answer["outcome"], capacity=capacity, input=best, output=output
    )
