"""Likelihoods in a Dask array, whose blocks of rows stay on the workers.

The core sends a request, such as for the gradient. Each block computes its part with the core's
kernels, and the parts are summed in a fixed tree. The result is therefore bit-identical even if a
block is lost and recomputed.
"""

from __future__ import annotations

import importlib
import sys
import uuid
from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import numpy as np

from ... import _core
from ..._input import Axis, Floats, Given, in_place
from ..._input.arrays import is_sparse
from ..._input.foreign import native
from . import posterior

if TYPE_CHECKING:
    from ..._core import BlockState, Question, Rows, Settings

# The number of partial answers that one task sums.
_FAN_IN = 8
_NOTHING = np.empty(0)


def is_dask(value: object) -> bool:
    arrays = sys.modules.get("dask.array")
    return arrays is not None and isinstance(value, arrays.Array)


def by_rows(array: Given, rows: Axis) -> Given:
    """Return the array in blocks of whole rows, and those in the order of the axis."""
    if array.ndim != 2:
        raise ValueError(f"likelihoods has shape {array.shape}; give a matrix")
    if np.isnan(array.shape).any():
        array = array.copy().compute_chunk_sizes()
    if 0 in array.shape:
        raise ValueError("likelihoods is empty; give at least one row and column")
    if (places := rows.by_position("likelihoods", array.shape[0])) is not None:
        array = array[places]
    if array.numblocks[1] == 1:
        return array
    return array.rechunk((max(max(array.chunks[0]) // array.numblocks[1], 1), -1))


def _has_cluster() -> bool:
    scheduler = importlib.import_module("dask.base").get_scheduler()
    return hasattr(getattr(scheduler, "__self__", None), "scheduler_info")


def _read(block: Given) -> Rows:
    if not isinstance(block, dict):
        return in_place("likelihoods", block, Axis(), Axis())
    parts = {name: _aligned(block[name]) for name in ("starts", "columns", "values")}
    return cast("Rows", {**block, **parts})


def _aligned(array: Given) -> Given:
    """Return an aligned array. One that came over the network may start at any byte."""
    return np.require(array, None, "A")


def _answer(
    block: Given, fixed: Given, survey: Given, sweep: Given, asked: tuple[Question, Settings]
) -> tuple[Floats, Floats]:
    """Compute one block's part of an answer, and the state to keep for later requests.

    This runs on a worker. ``survey`` and ``sweep`` are what this function returned for the block's
    first pass and for its latest gradient, or None.
    """
    log, first_row, count, weights = fixed
    state: BlockState = {
        "log": log,
        "first_row": first_row,
        "weights": np.array(np.broadcast_to(weights, count)),
        "tops": _NOTHING if survey is None else _aligned(survey[1]),
        "mixed": _NOTHING if sweep is None else _aligned(sweep[1]),
    }
    question: Question = {**asked[0], "vector": _aligned(asked[0]["vector"])}
    return _core.mixture_block(_read(block), state, question, asked[1])


def _total(*answers: tuple[Floats, Floats]) -> tuple[Floats]:
    return (np.sum([answer[0] for answer in answers], axis=0),)


class Blocks:
    """The Dask array as the core sees it. The core uses ``shape``, `ask` and `thinned`."""

    def __init__(self, array: Given, weights: Floats | None, log: bool, settings: Settings) -> None:
        self._dask, self._on_cluster = importlib.import_module("dask"), _has_cluster()
        self._array, self._weights, self._log = array, weights, log
        self.shape: tuple[int, int] = array.shape
        # Dask already runs the blocks in parallel, and each task is too short to report progress.
        self._settings: Settings = {
            **settings,
            "threads": settings["threads"] or 1,
            "callback": None,
            "progress": None,
        }
        counts = array.chunks[0]
        used, firsts = np.flatnonzero(counts), np.cumsum([0, *counts]).tolist()
        is_dense = not is_sparse(native(array._meta))
        if self._on_cluster and is_dense:
            self._array = array = array.persist()
        blocks = array.to_delayed(optimize_graph=False)[used, 0]
        self._blocks = (
            blocks if is_dense else self._kept([self._task(_read, block) for block in blocks])
        )
        block_weights = [
            1 / array.shape[0] if weights is None else weights[firsts[k] : firsts[k + 1]]
            for k in used
        ]
        fixed = [
            (log, firsts[k], counts[k], part) for k, part in zip(used, block_weights, strict=True)
        ]
        self._fixed = self._kept([self._shared(constants) for constants in fixed])
        self._surveys = self._sweeps = [None] * len(used)

    def _task(self, function: Given, *arguments: Given) -> Given:
        name = f"bregman-ab{function.__name__.replace('_', '-')}-{uuid.uuid4().hex}"
        return self._dask.delayed(function, name=function.__name__)(*arguments, dask_key_name=name)

    def _shared(self, value: Given) -> Given:
        """Return a value that is sent once, however many tasks read it."""
        return self._task(_opened, _Sealed(value))

    def _kept(self, tasks: Sequence[Given]) -> list[Given]:
        """Persist the tasks on a cluster. Without one they stay lazy, to keep memory bounded."""
        return list(self._dask.persist(*tasks, optimize_graph=False) if self._on_cluster else tasks)

    def ask(self, question: Question) -> Floats:
        """Return the sum of all blocks' answers."""
        kind, asked = question["kind"], self._shared((question, self._settings))
        sweeps = [None] * len(self._blocks) if kind == "sweep" else self._sweeps
        parts = zip(self._blocks, self._fixed, self._surveys, sweeps, strict=True)
        answers = [self._task(_answer, *arguments, asked) for arguments in parts]
        if kind in ("survey", "sweep"):
            answers = list(self._dask.persist(*answers, optimize_graph=False))
            setattr(self, f"_{kind}s", answers)
        while True:
            starts = range(0, len(answers), _FAN_IN)
            answers = [self._task(_total, *answers[k : k + _FAN_IN]) for k in starts]
            if len(answers) == 1:
                return np.array(answers[0].compute(optimize_graph=False)[0])

    def thinned(self, every: int) -> Blocks | None:
        """Return the problem on one row in ``every``, or None if that is useless or no cheaper.

        Without a cluster the blocks are recomputed for each pass, so a sample costs as much as all
        the rows.
        """
        weights = None if self._weights is None else self._weights[::every]
        is_usable = self._on_cluster and isinstance(self._array._meta, np.ndarray)
        if not is_usable or (weights is not None and not weights.any()):
            return None
        sample = self._array[::every].map_blocks(np.ascontiguousarray)
        # Merge the thinned blocks, so that the scheduler has fewer tasks.
        sample = sample.rechunk((max(self._array.chunks[0]) // 2 + 1, -1))
        weights = None if weights is None else weights / weights.sum()
        return Blocks(sample, weights, self._log, self._settings)


class _Sealed:
    """Hides a value from Dask, which would otherwise search it for keys and tasks."""

    def __init__(self, value: Given) -> None:
        self.value = value


def _opened(sealed: _Sealed) -> Given:
    return sealed.value


def _posterior_of_block(block: Given, proportions: Floats, log: bool) -> Given:
    found = posterior.of_matrix(_read(block), proportions, log)
    if isinstance(found, np.ndarray):
        return found
    if is_sparse(block):
        return type(block)(found)
    return importlib.import_module("sparse").COO.from_scipy_sparse(found)


def posterior_of(array: Given, proportions: Floats, log: bool) -> Given:
    """Return a Dask array with the same kind of blocks."""
    meta = array._meta.astype(float)
    return array.map_blocks(_posterior_of_block, proportions=proportions, log=log, meta=meta)
