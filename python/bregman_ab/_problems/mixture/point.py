"""Maximum-likelihood proportions of a mixture."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ... import _core
from ..._input import Axis, Floats, Given, in_place, labelled, vector
from ..._input.operators import Products, is_operator
from ..._runtime.results import Result
from ..._runtime.run import MAX_ITER, Base, Callback, Method, Run, standard_float_mode
from . import posterior
from .blocks import Blocks, by_rows, is_dask, posterior_of

if TYPE_CHECKING:
    from ..._core import MixtureAnswer, MixtureProblem, Settings

_METHODS = ("auto", "em", "blahut")


@dataclass(frozen=True, eq=False, repr=False)
class MixtureResult(Result):
    """The maximum-likelihood proportions, with the fields of `Result`.

    It refers to the caller's likelihoods, for `posterior`, and a pickle holds them too.

    Attributes
    ----------
    proportions : ndarray
        Exactly zero for the components that are dropped.
    log_likelihood : float
        The weighted mean over the observations; the same as ``value``.
    """

    proportions: Floats
    log_likelihood: float
    _likelihoods: Given
    _log: bool
    _labels: tuple[Given, Given]

    _shown = (("log_likelihood", True),)

    def posterior(self) -> Given:
        """Return each observation's distribution over the components.

        It is sparse, a Dask array or a ``LinearOperator`` if the likelihoods are. It reads the
        likelihoods as they are now. A row that no component explains is zero.
        """
        given, proportions = self._likelihoods, np.asarray(self.proportions)
        if is_dask(given):
            return posterior_of(given, proportions, self._log)
        if is_operator(given):
            return posterior.of_operator(given, proportions)
        found = posterior.of_matrix(given, proportions, self._log)
        return found if isinstance(given, dict) else labelled(found, *self._labels)


@standard_float_mode
def mixture_proportions(
    likelihoods: Given,
    weights: ArrayLike | None = None,
    log: bool = False,
    *,
    base: Base = "e",
    tol: float = 1e-9,
    max_iter: int = MAX_ITER,
    method: Method = "auto",
    init: ArrayLike | MixtureResult | None = None,
    history: bool = False,
    callback: Callback | None = None,
    progress: bool = False,
    threads: int | None = None,
) -> MixtureResult:
    """Find the proportions x that maximise the mean of log(likelihoods @ x).

    Parameters
    ----------
    likelihoods : array_like, SciPy sparse matrix, LinearOperator or Dask array, shape (n, m)
        Of each observation under each component. Single and double floats are read in place, in
        either memory order. An empty cell of a sparse matrix is a likelihood of zero. An operator
        needs ``matvec`` and ``rmatvec``, and the bounds are as true as those are. A Dask array,
        with dense or sparse blocks, is never gathered.
    weights : array_like, shape (n,), optional
        Of the observations, such as counts. They are normalised.
    log : bool
        Whether ``likelihoods`` holds natural logarithms, which may be of any size.
    method : {"auto", "em", "blahut"}
        The last two are the same plain iteration.
    init : array_like or MixtureResult, optional
    base, tol, max_iter, history, callback, progress, threads
        As for `rate_distortion`, but in nats by default.

    Returns
    -------
    MixtureResult

    References
    ----------
    J. Kiefer and J. Wolfowitz, Ann. Math. Statist. 27, 887 (1956); Y. Kim, P. Carbonetto,
    M. Stephens and M. Anitescu, J. Comput. Graph. Statist. 29, 261 (2020).

    Examples
    --------
    >>> result = mixture_proportions([[1, 0, 0.1], [0, 1, 0.1]], weights=[3, 1])
    >>> result.proportions.round(6).tolist()
    [0.75, 0.25, 0.0]
    """
    run = Run(base, tol, max_iter, method, history, callback, progress, threads, methods=_METHODS)
    start = init.proportions if isinstance(init, MixtureResult) else init
    rows, columns = Axis().named_as(weights), Axis()
    given = _read(likelihoods, bool(log), rows, columns)
    problem: MixtureProblem = {
        "log": bool(log),
        "weights": None if weights is None else vector("weights", weights, rows),
        "start": None if start is None else vector("init", start, columns),
    }
    with run as settings:
        answer = _solve(given, problem, settings)
    return run.result(
        MixtureResult,
        answer["outcome"],
        proportions=columns.series(answer["proportions"]),
        log_likelihood=answer["outcome"]["value"] / run.nats,
        _likelihoods=given.operator if isinstance(given, Products) else given,
        _log=bool(log),
        _labels=(rows.index, columns.index),
    )


def _read(likelihoods: Given, log: bool, rows: Axis, columns: Axis) -> Given:
    if is_operator(likelihoods):
        if log:
            raise ValueError("an operator must multiply by likelihoods, not by their logarithms")
        return Products("likelihoods", likelihoods, rows, columns)
    if not is_dask(likelihoods):
        return in_place("likelihoods", likelihoods, rows, columns)
    return by_rows(likelihoods, rows)


def _solve(given: Given, problem: MixtureProblem, settings: Settings) -> MixtureAnswer:
    if isinstance(given, Products):
        return _core.mixture_of_operator(given, problem, settings)
    if not is_dask(given):
        return _core.mixture_proportions(given, problem, settings)
    weights = problem["weights"]
    normalised = None if weights is None else _core.row_weights(given.shape, weights)
    blocks = Blocks(given, normalised, problem["log"], settings)
    return _core.mixture_of_blocks(blocks, problem["start"], settings)
