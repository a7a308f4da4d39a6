"""Matrices that a result keeps in a compact form until someone reads them."""

from __future__ import annotations

import importlib
import operator
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .. import _core
from .._input import Axis, Floats, Given, frame, labelled
from .._input.linear import as_scipy, dense

if TYPE_CHECKING:
    from .._core import Band, FactorPoints, Factors, SparseRows

# Blocks of this size stay in the cache.
_CELLS_AT_ONCE = 1 << 16
# What the difference in one coordinate adds to a distance.
_TERMS: dict[str, Given] = {
    "squared_error": np.square,
    "absolute_error": np.abs,
    "hamming": lambda difference: difference != 0,
}


@dataclass
class Submatrix:
    """A matrix that is zero outside some rows and columns. It is pickled as the whole matrix."""

    cells: Given
    # The rows, and the columns.
    places: Given
    shape: tuple[int, int]
    labels: tuple[Given, Given] = (None, None)

    def whole(self) -> Floats:
        _core.require_memory(self.shape[0] * self.shape[1], 1)
        matrix = np.zeros(self.shape)
        matrix[np.ix_(*self.places)] = self.cells
        return labelled(matrix, *self.labels)

    def __reduce__(self) -> tuple[Given, ...]:
        return operator.getitem, ((self.whole(),), 0)


def stored(matrix: Floats | Band | Factors, rows: Axis, columns: Axis) -> object:
    """Return what a result holds: the labelled matrix, or its compact form with the labels."""
    if isinstance(matrix, dict):
        return {**matrix, "labels": (rows.index, columns.index)}
    return frame(matrix, rows, columns)


def sparse(held: Given) -> Given:
    """Return a ``csr_array``, without the dense matrix."""
    if not isinstance(held, dict):
        return as_scipy(np.asarray(held))
    if "axes" not in held:
        return as_scipy(_compressed(held))
    parts, cells = [], 0
    for _, block in _blocks(held):
        parts.append(as_scipy(block))
        cells += parts[-1].nnz
        _core.require_memory(cells, 2)
    return importlib.import_module("scipy.sparse").vstack(parts, "csr")


def _compressed(band: Given) -> SparseRows:
    starts, values = band["starts"].astype(np.intp), band["values"]
    shifts = np.repeat(band["firsts"].astype(np.intp) - starts[:-1], np.diff(starts))
    columns = (np.arange(len(values)) + shifts).astype(np.uint32)
    return {"starts": band["starts"], "columns": columns, "values": values, "width": band["width"]}


def _exponent(points: FactorPoints, rows: slice) -> Floats:
    """Add up the distances in the core's order, because a steep slope magnifies their rounding."""
    distances = np.zeros((len(points["tops"][rows]), len(points["potentials"])))
    for samples, reproductions in zip(
        points["samples"][rows].T, points["reproductions"], strict=True
    ):
        distances += _TERMS[points["metric"]](reproductions - samples[:, None])
    with np.errstate(over="ignore"):
        return (points["potentials"] - distances - points["tops"][rows, None]) * points["slope"]


def _blocks(factors: Given) -> Iterator[tuple[slice, Floats]]:
    """Yield some rows of a factored matrix at a time."""
    step = max(_CELLS_AT_ONCE // len(factors["column_logs"]), 1)
    for first in range(0, len(factors["row_logs"]), step):
        rows = slice(first, first + step)
        block = factors["row_logs"][rows, None] + factors["column_logs"]
        for axis in factors["axes"]:
            block -= axis["exponents"][axis["rows"][rows]].take(axis["columns"], axis=1)
        # Results that were pickled before kernels of points existed lack this key.
        if factors.get("points") is not None:
            block += _exponent(factors["points"], rows)
        with np.errstate(under="ignore"):
            np.exp(block, out=block)
            if factors["rank_one"] is not None:
                block += np.outer(factors["rank_one"][0][rows], factors["rank_one"][1])
        yield rows, block


def _whole(held: Given) -> Floats:
    if "axes" not in held:
        _core.require_memory(len(held["firsts"]) * held["width"], 1)
        return dense(_compressed(held))
    shape = len(held["row_logs"]), len(held["column_logs"])
    _core.require_memory(shape[0] * shape[1], 1)
    matrix = np.empty(shape)
    for rows, block in _blocks(held):
        matrix[rows] = block
    return matrix


class BuiltWhenRead:
    """Stands in for a field, and replaces a compact form by its matrix."""

    def __init__(self, field: str) -> None:
        self._field = field

    def __get__(self, result: object, owner: type | None = None) -> object:
        if result is None:
            return self
        held = vars(result)[self._field]
        if isinstance(held, Submatrix):
            held = vars(result)[self._field] = held.whole()
        elif isinstance(held, dict):
            held = vars(result)[self._field] = labelled(_whole(held), *held["labels"])
        return held

    def __set__(self, result: object, value: object) -> None:
        vars(result)[self._field] = value
