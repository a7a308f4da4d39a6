"""Maximum-likelihood tomography of states and processes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from ... import _core
from ..._errors import warn_at_caller
from ..._input import Array, Axis, Floats, Given, linear, pauli
from ..._input.interruptible import interruptible
from ..._input.measurements import measured
from ..._runtime.results import Result
from ..._runtime.run import (
    ENGINE_METHODS,
    MAX_ITER,
    Base,
    Callback,
    Method,
    Run,
    standard_float_mode,
)
from ..minimize.constraints import Constraints
from .layout import flat
from .states import States

if TYPE_CHECKING:
    from ..._core import Counted, Program, StateAnswer

# An imbalance up to this is accepted, because effects typed with three digits have as much.
_BALANCED = 1e-3
# Entries of the effects that are summed in one call, which Ctrl-C must wait for.
_CELLS_AT_ONCE = 1 << 20


@dataclass(frozen=True, eq=False, repr=False)
class TomographyResult(Result):
    """The maximum-likelihood state, with the fields of `.Result`.

    Attributes
    ----------
    state : ndarray
    log_likelihood : float
        The mean over all counts; the same as ``value``.
    multipliers : ndarray
        The value's derivative by each right-hand side of ``constraints``.
    residual : float
        The most by which ``state`` misses a constraint.
    """

    state: Array
    log_likelihood: float
    # Results that were stored without these two read the defaults.
    multipliers: Floats | None = None
    residual: float = math.nan

    _shown = (("log_likelihood", True),)


@standard_float_mode
def tomography(
    effects: Given,
    counts: Given,
    outcomes: Literal["all", "seen"] | None = None,
    constraints: tuple[Given, ArrayLike] | None = None,
    *,
    base: Base = "e",
    tol: float = 1e-9,
    max_iter: int = MAX_ITER,
    method: Method = "auto",
    init: Given = None,
    history: bool = False,
    callback: Callback | None = None,
    progress: bool = False,
    threads: int | None = None,
) -> TomographyResult:
    """Find the state that maximises the mean of log Tr(E rho) over the outcomes counted.

    Parameters
    ----------
    effects : kets or matrices
        One for each count, taken as they are: a longer exposure is a larger effect. If they do
        not tell all states apart, the result is one of those of maximum likelihood.
    counts : array_like or dict
        A vector, or one for each setting, with ``effects`` nested alike. In a dict the outcomes
        may come in any order, and one that is left out was not seen. Beside effects without
        labels, a bit string stands for the effect whose place it spells in binary.
    outcomes : {"all", "seen"}, optional
        ``"all"``: every effect that could have counted is listed, and the brightness is unknown.
        The likelihood is then of Tr(E rho) / Tr(G rho), with G the sum of the effects.
        ``"seen"``: they are some of the outcomes of complete measurements. That is the default,
        with a warning where the two differ, unless every count is one.
    constraints : (observables, c), optional
        Tr rho A_j = c_j, such as those that make rho the Choi state of a channel.
    method : {"auto", "em", "bregman"}
    init : state or TomographyResult, optional
    base, tol, max_iter, history, callback, progress, threads
        As for `bregman_ab.rate_distortion`, but in nats by default.

    Returns
    -------
    TomographyResult

    References
    ----------
    Z. Hradil, Phys. Rev. A 55, R1561 (1997).

    Examples
    --------
    >>> settings = [np.eye(2), np.array([[1, 1], [1, -1]]) / 2**0.5]
    >>> tomography(settings, [[80, 20], [60, 40]]).state.round(6).tolist()
    [[0.8, 0.1], [0.1, 0.2]]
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
        methods=ENGINE_METHODS,
    )
    if outcomes not in (None, "all", "seen"):
        raise ValueError(f"outcomes is {outcomes!r}; choose from 'all' and 'seen'")
    basis = Axis()
    stack, seen = measured(effects, counts, basis)
    system, known = States(stack.shape[1]), Constraints.read(States, constraints, None, basis)
    start = system._theta(init.state if isinstance(init, TomographyResult) else init, basis)
    program = known.program(system, method, start, convex=True)
    given: Counted = {
        "effects": flat(stack),
        "are_kets": stack.ndim == 2,
        "dimension": stack.shape[1],
        "counts": seen,
        "lists_all": outcomes == "all",
    }
    with run as settings:
        answer = _core.tomography(given, program, settings)
    # Raw samples have a count of one each, and are the outcomes that happened to be seen.
    if outcomes is None and (seen != 1).any() and _imbalance(stack, program) > _BALANCED:
        warn_at_caller(
            "the effects do not add up to a multiple of the identity, so the state depends on what "
            "they are. Give outcomes='all' if every effect that could have counted is listed, as "
            "with the projectors of photonics, or outcomes='seen' if they are some of the outcomes "
            "of complete measurements, which was assumed",
            UserWarning,
        )
    return _result(run, answer, system, known)


@standard_float_mode
def pauli_tomography(
    counts: Given,
    *,
    base: Base = "e",
    tol: float = 1e-9,
    max_iter: int = MAX_ITER,
    method: Method = "auto",
    init: Given = None,
    history: bool = False,
    callback: Callback | None = None,
    progress: bool = False,
    threads: int | None = None,
) -> TomographyResult:
    """Find the maximum-likelihood state of n qubits that were each measured in X, Y or Z.

    It is `tomography` on the product effects, which are never formed.

    Parameters
    ----------
    counts : dict, or array_like of shape (3**n, 2**n)
        ``{"XZ": {"01": 38, ...}, ...}``. Letter k, bit k and tensor factor k go together, from the
        left, and the bit 0 is the eigenvalue +1. So Qiskit's labels and counts give Qiskit's
        matrix. Settings and outcomes may be missing, the shots may differ, and spaces are ignored.
        An array has its settings in the order of ``itertools.product("XYZ", repeat=n)``.
    method, init, base, tol, max_iter, history, callback, progress, threads
        As for `tomography`.

    Returns
    -------
    TomographyResult
        If the settings do not tell all states apart, its state is one of the most likely.

    Examples
    --------
    >>> counts = {"Z": {"0": 80, "1": 20}, "X": {"0": 60, "1": 40}}
    >>> pauli_tomography(counts).state.round(6).tolist()
    [[0.8, 0.1], [0.1, 0.2]]
    """
    run = Run(
        base, tol, max_iter, method, history, callback, progress, threads, methods=ENGINE_METHODS
    )
    table, basis = pauli.table(counts), Axis()
    system, known = States(max(table.shape[1], 1)), Constraints.read(States, None, None, basis)
    start = system._theta(init.state if isinstance(init, TomographyResult) else init, basis)
    with run as settings:
        program = known.program(system, method, start, convex=True)
        answer = _core.pauli_tomography(table, program, settings)
    return _result(run, answer, system, known)


def _result(run: Run, answer: StateAnswer, system: States, known: Constraints) -> TomographyResult:
    return run.result(
        TomographyResult,
        answer["outcome"],
        state=system._point(answer["state"]),
        log_likelihood=answer["outcome"]["value"] / run.nats,
        multipliers=known.labelled(answer["multipliers"] / run.nats),
        residual=answer["residual"],
    )


def _imbalance(effects: Array, program: Program) -> float:
    """Return |G - P G| / |G| for the sum G of the effects.

    P projects onto the span of the identity and the constraints' observables. The result is zero if
    Tr(G rho) is constant on the states that meet the constraints.
    """
    size = effects.shape[1]
    parts = np.array_split(effects, -(-effects.size // _CELLS_AT_ONCE))
    top, total = max(abs(part).max() for part in parts), np.zeros((size, size), complex)
    for part in (part / top for part in parts):
        total += part.T @ part.conj() if part.ndim == 2 else part.sum(axis=0)
    fixed, rest = flat(np.eye(size))[None], flat(total)
    if program["exactly"] is not None:
        rows = linear.dense(program["exactly"]["rows"])
        fixed = np.vstack([fixed, rows / abs(rows).max(axis=1, keepdims=True).clip(1e-300)])
    _core.require_memory(fixed.size, 4)
    rest = rest - interruptible(np.linalg.lstsq)(fixed.T, rest, rcond=None)[0] @ fixed
    return float(np.linalg.norm(rest) / np.linalg.norm(total))
