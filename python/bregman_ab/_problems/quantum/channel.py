"""Capacities of classical-quantum and of quantum channels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _core
from ..._input import matrices
from ..._input.arrays import Floats, count, number
from ..._input.labels import Axis
from ..._input.matrices import Matrix, dagger, flat, unflat
from ..._runtime.errors import InfeasibleError
from ..._runtime.results import Result
from ..._runtime.run import MAX_ITER, Base, Callback, Method, Run, front_door
from ..capacity.point import CapacityResult, budgets, capacity_result, starting_input

_METHODS = ("auto", "em", "bregman", "blahut")


@dataclass(frozen=True, eq=False, repr=False)
class ChannelResult(Result):
    """The greatest information of a quantum channel, with the fields of `Result`.

    Attributes
    ----------
    capacity : float
        The same as ``value``. A coherent information is the quantum capacity only if the channel
        is degradable; otherwise it is a lower bound on it.
    input, output : ndarray
        The input state that attains it, and its image.
    """

    capacity: float
    input: Matrix
    output: Matrix


@front_door
def cq_capacity(
    states: Any,
    cost: ArrayLike | None = None,
    max_cost: ArrayLike | None = None,
    *,
    base: Base = 2,
    tol: float = 1e-9,
    max_iter: int = MAX_ITER,
    method: Method = "auto",
    init: ArrayLike | CapacityResult | None = None,
    gamma: float | None = None,
    epsilon: float = 1e-4,
    history: bool = False,
    callback: Callback | None = None,
    progress: bool = False,
    threads: int | None = None,
) -> CapacityResult:
    """Find the capacity max S(sum p rho) - sum p S(rho) of the channel x -> ``states[x]``.

    Parameters
    ----------
    states : list of density matrices, kets or QuTiP objects
    cost, max_cost, and the keywords
        As for `bregman_ab.channel_capacity`. The result's ``output`` is the average state.

    References
    ----------
    H. Nagaoka, Proc. IEEE ISIT 1998, 354.

    Examples
    --------
    >>> round(cq_capacity([[1, 0], [0.5**0.5, 0.5**0.5]]).capacity, 6)
    0.600876
    """
    run = Run(base, tol, max_iter, method, history, callback, progress, threads, gamma, epsilon)
    stack, spectra = matrices.states("states", states, run.threads)
    entropies = -(spectra * np.log(np.where(spectra > 0, spectra, 1))).sum(axis=1)
    inputs, size = Axis(), stack.shape[1]
    costs, start = budgets(cost, max_cost, inputs), starting_input(init, inputs)
    with run as settings:
        outcome, weights, output, multipliers = _core.cq_capacity(
            (flat(stack), size), entropies, costs, start, settings
        )
    return capacity_result(run, (outcome, weights, unflat(output, size)[0], multipliers), costs)


@front_door
def ea_capacity(
    kraus: Any = None,
    hamiltonian: Any = None,
    max_energy: float | None = None,
    *,
    choi: Any = None,
    dims: tuple[int, int] | None = None,
    base: Base = 2,
    tol: float = 1e-9,
    max_iter: int = MAX_ITER,
    method: Method = "auto",
    init: Any = None,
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
        In place of ``kraus``: sum_ij |i><j| (x) N(|i><j|), with the input first and not
        normalised, and ``(inputs, outputs)`` if the two differ.
    method : {"auto", "em", "bregman", "blahut"}
    init : state or ChannelResult, optional
    base, tol, max_iter, history, callback, progress, threads
        As for `bregman_ab.rate_distortion`.

    References
    ----------
    N. Ramakrishnan, R. Iten, V. Scholz and M. Berta, IEEE Trans. Inf. Theory 67, 946 (2021).

    Examples
    --------
    >>> round(ea_capacity([[[1, 0], [0, 1]]]).capacity, 6)
    2.0
    """
    run = Run(base, tol, max_iter, method, history, callback, progress, threads, methods=_METHODS)
    operators = matrices.channel(kraus, choi, dims)
    basis, energy = _allowed(hamiltonian, max_energy, operators.shape[2])
    return _maximise(operators, basis, None, energy, _first_start(init, basis), run)


@front_door
def coherent_information(
    kraus: Any = None,
    *,
    choi: Any = None,
    dims: tuple[int, int] | None = None,
    degradable: bool = False,
    less_noisy: bool = False,
    restarts: int = 8,
    seed: int = 0,
    base: Base = 2,
    tol: float = 1e-9,
    max_iter: int = MAX_ITER,
    method: Method = "auto",
    init: Any = None,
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

    Examples
    --------
    >>> damping = [[[1, 0], [0, 0.7**0.5]], [[0, 0.3**0.5], [0, 0]]]
    >>> result = coherent_information(damping, degradable=True)
    >>> round(result.value, 6), result.status
    (0.327955, 'converged')
    """
    run = Run(base, tol, max_iter, method, history, callback, progress, threads, methods=_METHODS)
    operators = matrices.channel(kraus, choi, dims)
    basis, concave = np.eye(operators.shape[2]), bool(degradable or less_noisy)
    starts = _first_start(init, basis)
    if not concave:
        rng = np.random.default_rng(count("seed", seed, 0))
        extra = matrices.random_logarithms(rng, count("restarts", restarts, 0), len(basis))
        starts = np.concatenate([starts, extra])
    return _maximise(operators, basis, concave, None, starts, run)


def _allowed(
    hamiltonian: Any, max_energy: Any, size: int
) -> tuple[Matrix, tuple[Floats, float] | None]:
    """Return a basis of the inputs that can be used, and the limit if it can still bind."""
    if hamiltonian is None and max_energy is None:
        return np.eye(size), None
    if hamiltonian is None or max_energy is None:
        raise ValueError("give hamiltonian and max_energy together, or neither")
    observable, limit = (
        matrices.hermitian("hamiltonian", hamiltonian, size),
        number("max_energy", max_energy),
    )
    values, vectors = np.linalg.eigh(observable)
    rounding = 1e-14 * abs(values).max()
    if limit < values[0] - rounding:
        raise InfeasibleError(
            f"max_energy = {limit} cannot be met; energies from {values[0]:.14g} up can"
        )
    if limit >= values[-1] - rounding:
        return np.eye(size), None
    if limit <= values[0] + rounding:
        return vectors[:, values <= values[0] + 2 * rounding], None
    return np.eye(size), (flat(observable), limit)


def _first_start(init: Any, basis: Matrix) -> Matrix:
    if init is None:
        return np.zeros((1, basis.shape[1], basis.shape[1]))
    given = matrices.state(
        "init", init.input if isinstance(init, ChannelResult) else init, len(basis)
    )
    return matrices.logarithm(dagger(basis) @ given @ basis)[None]


def _maximise(
    operators: Matrix,
    basis: Matrix,
    concave: bool | None,
    energy: tuple[Floats, float] | None,
    starts: Matrix,
    run: Run,
) -> ChannelResult:
    size = basis.shape[1]
    with run as settings:
        outcome, point = _core.channel_information(
            (flat(operators @ basis), operators.shape[1], size),
            concave,
            energy,
            flat(starts),
            settings,
        )
    best = basis @ unflat(point, size)[0] @ dagger(basis)
    fields = run.fields(outcome)
    return ChannelResult(
        *fields, fields[0], best, (operators @ best @ dagger(operators)).sum(axis=0)
    )
