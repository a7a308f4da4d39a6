"""The decomposition of what two sources know of a target."""

from __future__ import annotations

from collections.abc import Hashable
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._errors import warn_at_caller
from .._input import Axis, Floats, Given, Items, read
from .._input.containers import dimension_names, is_dit
from .._input.labels import long_form
from .._runtime.batches import Batch, batch_fields, solve_stacks, stack
from .._runtime.executors import threads_for
from .._runtime.results import Result
from .._runtime.run import (
    ENGINE_METHODS,
    MAX_ITER,
    Base,
    Callback,
    Method,
    Run,
    standard_float_mode,
)


@dataclass(frozen=True, eq=False, repr=False)
class UniqueInformationResult(Result):
    """I(S; X, Y) in four parts, with the fields of `Result`. Each is right to within ``gap``.

    Attributes
    ----------
    unique : tuple of two floats
        What X alone knows of S, which is ``value``, and what Y alone knows.
    shared, synergy : float
    joint : ndarray
        A joint with the same two marginals and no synergy, with the input's axes. It is a Series
        if the input was one.
    """

    unique: tuple[float, float]
    shared: float
    synergy: float
    joint: Floats

    _shown = (("value", True), ("shared", True), ("synergy", True))


@dataclass(frozen=True, eq=False, repr=False)
class UniqueInformationBatch(Batch):
    """The decompositions of a batch.

    Attributes
    ----------
    unique : ndarray, shape (items, 2)
    shared, synergy : ndarray, shape (items,)
    values, lower, upper, gaps, converged, statuses, iterations : ndarray, shape (items,)
        Each item's fields of `Result`.
    unit : str
    """

    unique: Floats
    shared: Floats
    synergy: Floats


def _table(name: str, given: Given, axes: list[Axis]) -> Floats:
    table = read(name, given, *axes, counts=True)
    if table.ndim != 3:
        raise ValueError(f"{name} has shape {table.shape}; give {name}[s, x, y], the target first")
    return table


def _place_of(target: Given, joint: Given) -> int:
    """Return which of a joint's last three axes is the target."""
    if target is None:
        if is_dit(joint):
            warn_at_caller(
                "the first variable is taken as the target, but dit's own default is the last; "
                "give target=0 or target=-1",
                UserWarning,
            )
        return 0
    if isinstance(target, int | np.integer) and not isinstance(target, bool) and -3 <= target < 3:
        return int(target) % 3
    names = dimension_names(joint)[-3:]
    if names.count(target) != 1:
        known = f", or one of the names {names}" if any(name is not None for name in names) else ""
        raise ValueError(f"target is {target!r}; give an axis from -3 to 2{known}")
    return names.index(target)


@standard_float_mode
def unique_information(
    joint: ArrayLike,
    target: Hashable | None = None,
    *,
    base: Base = 2,
    tol: float = 1e-9,
    max_iter: int = MAX_ITER,
    method: Method = "auto",
    init: ArrayLike | UniqueInformationResult | None = None,
    history: bool = False,
    callback: Callback | None = None,
    progress: bool = False,
    threads: int | None = None,
) -> UniqueInformationResult:
    """Find the least I(S;X|Y) over the joints that share p(s, x) and p(s, y) with this one.

    Parameters
    ----------
    joint : array_like, shape (s, x, y)
        Probabilities or counts.
    target : int or name, optional
        The axis of S, by its place or by its name in pandas, xarray or dit. By default it is the
        first; dit's own default is the last. X and Y are the other two, in their order.
    method : {"auto", "em", "bregman"}
    init : array_like or UniqueInformationResult, optional
        ``"auto"`` uses it only where its own start does not reach ``tol``.
    base, tol, max_iter, history, callback, progress, threads
        As for `rate_distortion`.

    Returns
    -------
    UniqueInformationResult

    References
    ----------
    N. Bertschinger, J. Rauh, E. Olbrich, J. Jost and N. Ay, Entropy 16, 2161 (2014).

    Examples
    --------
    >>> result = unique_information([[[1, 1], [1, 0]], [[0, 0], [0, 1]]])  # S = X and Y
    >>> round(result.shared, 6), round(result.synergy, 6)
    (0.311278, 0.5)
    """
    run = Run(
        base, tol, max_iter, method, history, callback, progress, threads, methods=ENGINE_METHODS
    )
    axes, start = (
        [Axis(), Axis(), Axis()],
        init.joint if isinstance(init, UniqueInformationResult) else init,
    )
    table, place = _table("joint", joint, axes), _place_of(target, joint)
    start = None if start is None else np.moveaxis(_table("init", start, axes), place, 0)
    with run as settings:
        answer = _core.unique_information(np.moveaxis(table, place, 0), start, settings)
    return run.result(
        UniqueInformationResult,
        answer["outcome"],
        unique=tuple(part / run.nats for part in answer["unique"]),
        shared=answer["shared"] / run.nats,
        synergy=answer["synergy"] / run.nats,
        joint=long_form(np.moveaxis(answer["joint"], 0, place), axes),
    )


@standard_float_mode
def unique_information_batch(
    joints: ArrayLike,
    target: Hashable | None = None,
    *,
    base: Base = 2,
    tol: float = 1e-9,
    max_iter: int = MAX_ITER,
    method: Method = "auto",
    threads: int | None = None,
    executor: Executor | None = None,
) -> UniqueInformationBatch:
    """Decompose a stack of joints, as a permutation test needs. An error names the item at fault.

    Parameters
    ----------
    joints : array_like, shape (items, s, x, y)
    target : int or name, optional
        As for `unique_information`, among the three axes of an item.
    base, tol, max_iter, method, threads, executor
        As for `channel_capacity_batch`.

    Returns
    -------
    UniqueInformationBatch

    Examples
    --------
    >>> unique_information_batch([[[[1, 0], [0, 1]], [[0, 1], [1, 0]]]]).synergy.round(6)
    array([1.])
    """
    run = Run(
        base, tol, max_iter, method, threads=threads_for(threads, executor), methods=ENGINE_METHODS
    )
    tables = stack("joints", joints, Items(), Axis(), Axis(), Axis(), counts=True)
    place = _place_of(target, joints[0] if isinstance(joints, list | tuple) and joints else joints)
    stacks = {"joints": np.moveaxis(tables, 1 + place, 1)}
    answers = solve_stacks(_core.unique_information_batch, stacks, run, executor)
    parts = np.concatenate([answer["parts"] for answer in answers]) / run.nats
    fields = batch_fields([answer["outcomes"] for answer in answers], run)
    return UniqueInformationBatch(*fields, parts[:, :2], parts[:, 2], parts[:, 3])
