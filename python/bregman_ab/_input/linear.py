"""Linear constraints and costs: rows along the symbols, with one number for each row."""

from __future__ import annotations

import importlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np

from .. import _core
from .arrays import Floats, Given, is_sparse
from .foreign import native, precision
from .labels import Axis
from .reading import rank, read, rows, vector

if TYPE_CHECKING:
    from .._core import Rows, SparseRows

_Rows = TypeVar("_Rows", covariant=True)


@dataclass(frozen=True)
class Linear(Generic[_Rows]):
    """Linear constraints: the matrix ``rows`` and the right-hand ``sides``.

    ``axis`` labels the constraints. ``precision`` is the relative rounding error of the numbers.
    """

    name: str
    rows: _Rows
    sides: Floats
    axis: Axis
    precision: float


def pair(
    name: str, given: Given, read_rows: Callable[[str, Given, Axis], _Rows]
) -> Linear[_Rows] | None:
    """Read ``(A, c)``, where ``read_rows(name, A, axis)`` reads A."""
    if given is None:
        return None
    if not (isinstance(given, tuple | list) and len(given) == 2):
        relation = "<=" if name == "at_most" else "="
        raise TypeError(f"{name} must be a pair (A, c), which stands for A @ point {relation} c")
    axis = Axis().named_as(given[1])
    found = read_rows(f"{name}[0]", given[0], axis)
    targets = sides(f"{name}[1]", given[1], axis)
    return Linear(f"{name}[0]", found, targets, axis, precision(given))


def sides(name: str, given: Given, axis: Axis) -> Floats:
    """Read the right-hand sides, of which a single one may be a scalar."""
    return vector(name, np.atleast_1d(read(name, given, axis)))


def functions(name: str, given: Given, axis: Axis, symbols: Axis) -> Rows:
    """Read one or several linear functions of the symbols, each as a row."""
    if is_sparse(given := native(given)):
        return rows(name, given.reshape(-1, given.shape[-1]), axis, symbols)
    # A frame of one column is one function of all the symbols, unless there is only one symbol.
    column = hasattr(given, "iloc") and given.shape[1:] == (1,) and len(given) > 1
    if column and (symbols.labels is None or len(symbols.labels.keys) > 1):
        return vector(name, given, symbols)[None]
    array = read(name, given, axis, symbols) if rank(given) > 1 else read(name, given, symbols)
    if array.ndim > 2:
        raise ValueError(f"{name} has shape {array.shape}; give one row for each function")
    return array.reshape(0, 0) if array.shape == (0,) else np.atleast_2d(array)


def shape(given: Rows) -> tuple[int, int]:
    if isinstance(given, dict):
        return len(given["starts"]) - 1, given["width"]
    return given.shape[0], given.shape[1]


def transposed(given: Rows, height: int | None = None, width: int | None = None) -> str:
    """Return a hint to append to a message, if only the transpose has that height or width."""
    rows, columns = shape(given)
    fits = rows != columns and height in (None, columns) and width in (None, rows)
    return ". It looks transposed: each function is a row" if fits else ""


def dense(given: Rows) -> Floats:
    if not isinstance(given, dict):
        return given
    _core.require_memory(math.prod(shape(given)) + 3 * len(given["values"]), 1)
    array = np.zeros(shape(given))
    lengths = np.diff(given["starts"]).astype(np.intp)
    array[np.repeat(np.arange(len(array)), lengths), given["columns"]] = given["values"]
    return array


def as_scipy(given: Rows) -> Given:
    """Return a copy as a ``csr_array``, without stored zeros."""
    kind = importlib.import_module("scipy.sparse").csr_array
    if not isinstance(given, dict):
        return kind(given)
    parts = given["values"], given["columns"].astype(np.intp), given["starts"].astype(np.intp)
    array = kind(parts, shape(given), copy=True)
    array.eliminate_zeros()
    return array


def columns(given: Rows, kept: np.typing.NDArray[np.bool_]) -> Rows:
    """Return the rows without the columns that are not kept."""
    if kept.all():
        return given
    _core.require_memory((given["values"] if isinstance(given, dict) else given).size, 4)
    if not isinstance(given, dict):
        return np.ascontiguousarray(given[:, kept])
    stays = kept[given["columns"]]
    narrowed: SparseRows = {
        "starts": np.append(0, stays.cumsum())[given["starts"]].astype(np.uintp),
        "columns": (kept.cumsum() - 1)[given["columns"][stays]].astype(np.uint32),
        "values": given["values"][stays],
        "width": int(kept.sum()),
    }
    return narrowed
