"""Converts arguments without labels to arrays and numbers."""

import math
import operator
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .foreign import native

# An argument as the caller passed it, before any conversion or check.
Given: TypeAlias = Any
# An array of any dtype, such as a matrix that may be real or complex.
Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.float64]

_FLOAT64 = np.dtype(np.float64)


def is_sparse(value: object) -> bool:
    return hasattr(value, "tocsr") and hasattr(value, "nnz")


def cell(name: str, index: Sequence[object] | Array) -> str:
    """Return ``name[i, j, ...]``, for a message about one entry of an argument."""
    return f"{name}[{', '.join(map(str, index))}]" if len(index) else name


def numeric(name: str, value: Given, *, allow_complex: bool = False) -> Array:
    """Return a C-ordered float64 array, or a complex one where that is allowed."""
    if type(value) is np.ndarray and value.dtype is _FLOAT64:
        flags = value.flags
        if flags.c_contiguous and flags.aligned:
            return value
    array = plain_array(name, value)
    _core.require_memory(array.size, 2 if allow_complex else 1)
    if array.dtype.kind not in "biufc":
        array = _from_objects(name, array)
    if array.dtype.kind == "c" and not allow_complex:
        place = np.unravel_index(np.argmax(array.imag != 0), array.shape) if array.size else ()
        raise TypeError(f"{cell(name, place)} is complex; a classical problem takes real numbers")
    dtype = np.complex128 if array.dtype.kind == "c" else np.float64
    return np.require(array, dtype, ["C", "A", "E"])


def plain_array(name: str, value: Given) -> Array:
    """Return a dense NumPy array of any dtype. Masked entries and ragged rows are refused."""
    value = native(value)
    if is_sparse(value):
        _core.require_memory(math.prod(value.shape), 2)
        return np.asarray(value.toarray())
    _refuse_masked(name, value, ())
    try:
        return np.asarray(native(np.asarray(value)))
    except ValueError as error:
        raise ValueError(f"{name} has rows of different lengths; give a full array") from error


def _refuse_masked(name: str, value: Given, place: tuple[int, ...]) -> None:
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


def _from_objects(name: str, array: Array) -> Array:
    """Convert objects that have a float or complex value, such as SymPy's numbers."""
    _core.require_memory(array.size, 3)
    values, is_complex = np.empty(array.shape, np.complex128), False
    for place, entry in np.ndenumerate(array):
        try:
            if array.dtype.kind != "O" or isinstance(entry, str | bytes):
                raise TypeError
            values[place] = converted = complex(entry)
        except OverflowError as error:
            raise ValueError(f"{name} holds a number too large for a float; rescale it") from error
        except (TypeError, ValueError):
            shown = repr(entry.item() if isinstance(entry, np.generic) else entry)[:40]
            raise TypeError(f"{cell(name, place)} is {shown}; give an array of numbers") from None
        is_complex |= isinstance(entry, complex) or converted.imag != 0
    return values if is_complex else values.real


def finite(name: str, array: Array) -> Array:
    """Return the array, having checked that it holds no NaN or infinity."""
    if not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(array))[0]
        raise ValueError(f"{cell(name, place)} is {array[tuple(place)]}; give finite numbers")
    return array


def number(name: str, value: Given) -> float:
    """Return one real number, which may be infinite but not NaN."""
    if type(value) is float and value == value:
        return value
    if type(value) is not float:
        array = numeric(name, value)
        if array.ndim or isinstance(value, bool):
            raise TypeError(f"{name} must be one number, not {type(value).__name__}")
        value = float(array)
    if math.isnan(value):
        raise ValueError(f"{name} is NaN; give a number")
    return float(value)


def count(name: str, value: Given, least: int = 1) -> int:
    """Return an integer of at least ``least``. A whole float such as 1e6 is accepted."""
    if type(value) is not int:
        if not hasattr(value, "__index__") and hasattr(value, "__float__") and np.ndim(value) == 0:
            value = float(value)
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        if isinstance(value, bool) or not hasattr(value, "__index__"):
            raise TypeError(f"{name} must be a whole number, not {value!r}")
        value = operator.index(value)
    if not least <= value < 2**63:
        raise ValueError(f"{name} is {value}; give a whole number of at least {least}, below 2**63")
    return int(value)


def one_of(**targets: Given) -> tuple[str, Given]:
    """Return the one keyword that was given, and its value."""
    given = [(name, value) for name, value in targets.items() if value is not None]
    if len(given) != 1:
        got = " and ".join(name for name, _ in given) or "none"
        raise ValueError(f"give exactly one of {', '.join(targets)}; got {got}")
    return given[0]
