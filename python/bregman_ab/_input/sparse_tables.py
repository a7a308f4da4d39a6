"""Tables that are given by their nonzero cells: SciPy's and pydata's sparse arrays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _core
from .arrays import Array, Floats, Given, cell, is_sparse, numeric
from .foreign import native


@dataclass
class SparseTable:
    """The stored cells of a sparse array, each only once."""

    shape: tuple[int, ...]
    # For each axis, the position of each cell along it.
    indices: list[Array]
    values: Floats


def _is_pydata(given: Given) -> bool:
    return type(given).__module__.partition(".")[0] == "sparse"


def is_sparse_array(given: Given) -> bool:
    """Say whether this is a sparse array of SciPy, pydata or PyTorch."""
    is_torch = str(getattr(type(given), "layout", None) and given.layout).startswith("torch.sparse")
    return is_torch or _is_pydata(given) or is_sparse(type(given))


def sparse_table(name: str, given: Given) -> Given:
    """Return a sparse array as a `SparseTable`, and anything else as it is.

    An array whose unstored cells are not zero becomes dense. The caller's data are not changed.
    """
    if not is_sparse_array(given):
        return given
    if _is_pydata(given) and given.ndim and given.fill_value == 0:
        cells = given.asformat("coo")
        indices = list(cells.coords)
    elif is_sparse(given := native(given)):
        cells = _without_duplicates(given)
        indices = list(cells.coords if hasattr(cells, "coords") else (cells.row, cells.col))
    else:
        return given
    if cells.data.dtype.kind == "c" and cells.data.size:
        first = np.argmax(cells.data.imag != 0)
        where = cell(name, [along[first] for along in indices])
        raise TypeError(f"{where} is complex; a classical problem takes real numbers")
    return SparseTable(tuple(map(int, given.shape)), indices, numeric(name, cells.data))


def _without_duplicates(array: Given) -> Given:
    """Return a copy in SciPy's COO format, with repeated cells summed."""
    _core.require_memory(array.nnz, 2 + 2 * len(array.shape))
    if array.dtype.kind in "biu":
        # Sums in a small integer type wrap around, and `astype` adds before it converts.
        cells = array.tocoo()
        indices = cells.coords if hasattr(cells, "coords") else (cells.row, cells.col)
        array = type(cells)((cells.data.astype(float), indices), shape=array.shape)
    # Compressed rows are much quicker to sort, but take memory for each row, even an empty one.
    by_rows = len(array.shape) == 2 and array.shape[0] <= 4 * array.nnz
    copy = array.tocsr(copy=True) if by_rows else array.tocoo(copy=True)
    copy.sum_duplicates()
    return copy.tocoo(copy=False)
