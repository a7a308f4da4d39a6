"""A fitted table that is kept as its nonzero cells, and the sparse form of any fitted table."""

from __future__ import annotations

import importlib
import math
from collections.abc import Hashable, Sequence
from typing import TypedDict

import numpy as np

from ... import _core
from ..._errors import TooLargeError
from ..._input import Array, Floats, Given
from ..._input.containers import Labels
from ..._input.counts import read_fitted
from ..._input.forms import Form, doubles_per_cell, in_form

# Where a result keeps the dense table once it has been built. It is left out of pickles.
BUILT = "_built_table"


class Cells(TypedDict):
    """The fit of a sparse seed. It is a plain dict, so that pickles name no private class."""

    shape: list[int]
    # For each axis, the position of each value along it.
    indices: list[Array]
    values: Floats
    form: Form


def compact(shape: list[int], indices: Array, values: Floats, form: Form) -> Cells:
    """Store the indices in the smallest integer types that hold them."""
    narrow = [
        along.astype(np.min_scalar_type(length))
        for along, length in zip(indices, shape, strict=True)
    ]
    return {"shape": shape, "indices": narrow, "values": values, "form": form}


class TableWhenRead:
    """The field ``table`` of a result. If that is None, it is built from ``_cells`` when read."""

    def __get__(self, result: Given, owner: type | None = None) -> Given:
        if result is None:
            return self
        fields: dict[str, Given] = result.__dict__
        if fields["table"] is None and result._cells is not None:
            if BUILT not in fields:
                fields[BUILT] = _dense(result._cells)
            return fields[BUILT]
        return fields["table"]

    def __set__(self, result: Given, value: object) -> None:
        result.__dict__["table"] = value


def _dense(cells: Cells) -> Given:
    shape = cells["shape"]
    try:
        _core.require_memory(math.prod(map(float, shape)), doubles_per_cell(cells["form"]))
    except TooLargeError:
        raise TooLargeError(
            f"a dense table of shape {tuple(shape)} is too large; read sparse_table instead"
        ) from None
    table = np.zeros(shape)
    table[tuple(cells["indices"])] = cells["values"]
    return in_form(table, cells["form"])


def sparse_of_table(table: Given, columns: Sequence[Hashable] | None) -> Given:
    """Return a fitted table as a SciPy sparse array. ``columns`` is as for `read_fitted`."""
    counts = read_fitted(table, columns)
    if not counts.levels:
        return as_sparse([1], [np.zeros(1, np.intp)], counts.values.sum().reshape(1))
    _core.require_memory(int(np.count_nonzero(counts.values)), 3 + 2 * len(counts.levels))
    indices, values = counts.nonzero()
    if counts.is_long:
        # The order of a long table's rows means nothing, so its labels are sorted, as in a pivot.
        for axis, level in enumerate(counts.levels):
            if (ranks := Labels(level.labels.keys, unordered=True).ranks) is not None:
                indices[axis] = np.take(ranks, indices[axis])
    return as_sparse(counts.shape, indices, values)


def as_sparse(shape: Sequence[int], indices: list[Array], values: Floats) -> Given:
    """Return a new ``csr_array`` for two axes, or else a ``coo_array``, without stored zeros."""
    is_kept = values != 0
    kept = values[is_kept], tuple(along[is_kept].astype(np.intp) for along in indices)
    array = importlib.import_module("scipy.sparse").coo_array(kept, tuple(shape))
    if len(shape) == 2:
        _core.require_memory(shape[0], 1)
        return array.tocsr()
    array.sum_duplicates()
    return array
