"""The state of greatest likelihood."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ... import _core
from ..._input import Array, Axis, Given
from ..._input.measurements import measured
from ..._runtime.results import Result
from ..._runtime.run import ENGINE_METHODS, MAX_ITER, Base, Callback, Method, Run, front_door
from .layout import flat
from .states import States

if TYPE_CHECKING:
    from ..._core import Counted


@dataclass(frozen=True, eq=False, repr=False)
class TomographyResult(Result):
    """The likeliest state, with the fields of `.Result`.

    Attributes
    ----------
    state : ndarray
    log_likelihood : float
        The mean over all counts; the same as ``value``.
    """

    state: Array
    log_likelihood: float

    _shown = (("log_likelihood", True),)


@front_door
def tomography(
    effects: Given,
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
    """Find the state that maximises the mean of log Tr(E rho) over the outcomes counted.

    Parameters
    ----------
    effects : kets or matrices
        One for each count, taken as they are. For the likelihood to be that of the experiment,
        those of a setting must add up to a multiple of the identity. If they do not tell all
        states apart, the result is one of the likeliest.
    counts : array_like
        A vector, or one vector for each setting, with ``effects`` nested alike.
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
    basis = Axis()
    stack, seen = measured(effects, counts, basis)
    stack, frequencies = stack[seen > 0], seen[seen > 0] / seen.max()
    frequencies /= frequencies.sum()
    # The size of an effect only adds a constant, and could overflow.
    sizes, system = (
        abs(stack).max(axis=tuple(range(1, stack.ndim)), keepdims=True),
        States(stack.shape[1]),
    )
    given: Counted = {
        "effects": flat(stack / sizes),
        "are_kets": stack.ndim == 2,
        "dimension": stack.shape[1],
        "frequencies": frequencies,
        "offset": (4 - stack.ndim) * float((frequencies * np.log(sizes.ravel())).sum()),
        "start": system._theta(init.state if isinstance(init, TomographyResult) else init, basis),
    }
    with run as settings:
        answer = _core.tomography(given, settings)
    return run.result(
        TomographyResult,
        answer["outcome"],
        state=system._point(answer["state"]),
        log_likelihood=answer["outcome"]["value"] / run.nats,
    )
