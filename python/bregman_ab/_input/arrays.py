"""Turns what users bring into clean arrays and numbers. The core checks the values."""

import math
import numbers
import operator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .. import _core

Floats: TypeAlias = NDArray[np.float64]

_FLOAT64 = np.dtype(np.float64)


def is_sparse(value: object) -> bool:
    return hasattr(value, "tocsr") and hasattr(value, "nnz")


def cell(name: str, index: Any) -> str:
    """Name one cell of an argument."""
    return f"{name}[{', '.join(str(int(k)) for k in index)}]" if len(index) else name


def numeric(name: str, value: Any, *, allow_complex: bool = False) -> NDArray[Any]:
    """Return a C-ordered float64 array, or a complex one where that is allowed."""
    if type(value) is np.ndarray and value.dtype is _FLOAT64:
        flags = value.flags
        if flags.c_contiguous and flags.aligned:
            return value
    array = _as_array(name, value)
    _core.require_memory(array.size, 2 if allow_complex else 1)
    if array.dtype.kind not in "biufc":
        array = _from_objects(name, array)
    if array.dtype.kind == "c" and not allow_complex:
        place = np.unravel_index(np.argmax(array.imag != 0), array.shape) if array.size else ()
        raise TypeError(f"{cell(name, place)} is complex; a classical problem takes real numbers")
    dtype = np.complex128 if array.dtype.kind == "c" else np.float64
    return np.require(array, dtype, ["C", "A", "E"])


def _as_array(name: str, value: Any) -> NDArray[Any]:
    if is_sparse(value):
        _core.require_memory(math.prod(value.shape), 2)
        return np.asarray(value.toarray())
    _refuse_masked(name, value, ())
    try:
        return np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} has rows of different lengths; give a full array") from error


def _refuse_masked(name: str, value: Any, place: tuple[int, ...]) -> None:
    if isinstance(value, np.ndarray):
        if type(value) is not np.ndarray and np.ma.is_masked(value):
            where = cell(name, (*place, *np.argwhere(np.ma.getmaskarray(value))[0]))
            raise ValueError(f"{where} is masked; fill it in, or drop the symbol")
    elif isinstance(value, list | tuple):
        # np.asarray would drop the masks of rows in a list. A masked number turns into NaN.
        for index, row in enumerate(value):
            if isinstance(row, float | int):
                return
            _refuse_masked(name, row, (*place, index))


def _from_objects(name: str, array: NDArray[Any]) -> NDArray[Any]:
    for place, entry in np.ndenumerate(array):
        if array.dtype.kind != "O" or not isinstance(entry, numbers.Number | np.bool_):
            shown = repr(entry.item() if isinstance(entry, np.generic) else entry)[:40]
            raise TypeError(f"{cell(name, place)} is {shown}; give an array of numbers")
    is_complex = any(isinstance(entry, complex) for entry in array.flat)
    try:
        return array.astype(np.complex128 if is_complex else np.float64)
    except OverflowError as error:
        raise ValueError(f"{name} holds a number too large for a float; rescale it") from error


def vector(name: str, value: Any) -> Floats:
    """Return a vector; a row or a column counts as one."""
    array = numeric(name, value)
    if array.ndim == 1:
        return array
    if array.ndim == 2 and 1 in array.shape:
        return array.reshape(-1)
    raise ValueError(f"{name} has shape {array.shape}; give a vector")


def matrix(name: str, value: Any) -> Floats:
    array = numeric(name, value)
    if array.ndim != 2:
        raise ValueError(f"{name} has shape {array.shape}; give a matrix, one row for each symbol")
    return array


def compressed_rows(
    name: str, value: Any
) -> tuple[NDArray[np.uintp], NDArray[np.uint32], Floats, int]:
    """Return a SciPy matrix's row starts, columns, values and width."""
    if len(value.shape) != 2:
        raise ValueError(f"{name} has shape {value.shape}; give a matrix")
    _core.require_memory(max(value.nnz, *value.shape), 3)
    rows = value.tocsr()
    if not rows.has_canonical_format:
        rows = rows.copy()
        rows.sum_duplicates()
    values = numeric(name, rows.data)
    return rows.indptr.astype(np.uintp), rows.indices.astype(np.uint32), values, rows.shape[1]


def finite(name: str, array: NDArray[Any]) -> NDArray[Any]:
    """Return the array, having checked that it holds no NaN or infinity."""
    if not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(array))[0]
        raise ValueError(f"{cell(name, place)} is {array[tuple(place)]}; give finite numbers")
    return array


def number(name: str, value: Any) -> float:
    if type(value) is not float:
        array = numeric(name, value)
        if array.ndim or isinstance(value, bool):
            raise TypeError(f"{name} must be one number, not {type(value).__name__}")
        value = float(array)
    if math.isnan(value):
        raise ValueError(f"{name} is NaN; give a number")
    return float(value)


def count(name: str, value: Any, least: int = 1) -> int:
    """Return a whole number; 1e6 counts as one."""
    if type(value) is not int:
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        if isinstance(value, bool) or not hasattr(value, "__index__"):
            raise TypeError(f"{name} must be a whole number, not {value!r}")
        value = operator.index(value)
    if not least <= value < 2**63:
        raise ValueError(f"{name} is {value}; give a whole number of at least {least}, below 2**63")
    return int(value)


def one_of(**targets: Any) -> tuple[str, Any]:
    """Return the one keyword that was given, and its value."""
    given = [(name, value) for name, value in targets.items() if value is not None]
    if len(given) != 1:
        got = " and ".join(name for name, _ in given) or "none"
        raise ValueError(f"give exactly one of {', '.join(targets)}; got {got}")
    return given[0]
