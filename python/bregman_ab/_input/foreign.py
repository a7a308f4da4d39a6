"""Converts other libraries' arrays to NumPy's or SciPy's, and finds their precision.

The *precision* of an argument is the relative error that its numbers may have from being stored in
a type narrower than a double. It is zero for doubles.
"""

from __future__ import annotations

import importlib.util
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import _core

# How each library spells a type that is coarser than a double, with that type's machine epsilon.
_EPSILONS = (
    (re.compile(r"bfloat16"), 2.0**-7),
    (re.compile(r"float16|halffloat|complex32"), 2.0**-10),
    (re.compile(r"float32|complex64|\bfloat\b"), 2.0**-23),
)
# The relative error allowed for a narrow type, in machine epsilons. This is a safety margin for a
# few operations in that type before the call, not a proved bound.
_ROUNDINGS = 4
_PLAIN = (list, tuple, float, int, dict)


def native(value: Any) -> Any:
    """Return a NumPy array, a SciPy one or a list in place of what NumPy would misread."""
    if isinstance(value, np.ndarray):
        if value.dtype.kind == "O" and value.size and _is_array(value.flat[0]):
            return value.tolist()
        # bfloat16 and its relatives, which NumPy itself does not know.
        is_small_float = value.dtype.kind == "V" and "float" in value.dtype.name
        return value.astype(np.float32) if is_small_float else value
    if type(value) in _PLAIN:
        return value
    if hasattr(value, "detach") and hasattr(value, "requires_grad"):
        return _of_torch(value)
    refuse_lazy("an argument", value)
    library = type(value).__module__.partition(".")[0]
    if library == "sparse":
        return _of_pydata_sparse(value)
    if library == "pyarrow" and hasattr(value, "drop_columns"):
        # A table that came from pandas keeps its row labels as columns.
        index = (value.schema.pandas_metadata or {}).get("index_columns", ())
        value = value.drop_columns([name for name in index if name in value.column_names])
    if library in ("jax", "jaxlib", "polars", "pyarrow") and hasattr(value, "__array__"):
        return native(np.asarray(value))
    return value


def refuse_lazy(name: str, value: Any) -> None:
    """Refuse a LazyFrame, whose query may be slow and may order its rows differently each run."""
    if type(value).__name__ == "LazyFrame":
        raise TypeError(f"{name} is a LazyFrame, which holds no data yet; call its collect() first")


def _is_array(entry: object) -> bool:
    return isinstance(entry, list | tuple) or bool(getattr(entry, "shape", ()))


def _has_scipy() -> bool:
    return importlib.util.find_spec("scipy") is not None


def _of_torch(tensor: Any) -> Any:
    tensor = tensor.detach().cpu().resolve_conj().resolve_neg()
    if "bfloat16" in str(tensor.dtype):
        tensor = tensor.float()
    if str(tensor.layout) == "torch.strided":
        return tensor.numpy()
    if tensor.ndim == 2 and _has_scipy():
        entries = tensor.to_sparse_coo().coalesce()
        parts = entries.values().numpy(), tuple(entries.indices().numpy())
        return importlib.import_module("scipy.sparse").coo_array(parts, tuple(tensor.shape))
    _core.require_memory(math.prod(tensor.shape), 2)
    return tensor.to_dense().numpy()


def _of_pydata_sparse(array: Any) -> Any:
    if array.ndim == 2 and array.fill_value == 0 and _has_scipy():
        return array.asformat("coo").to_scipy_sparse()
    _core.require_memory(math.prod(array.shape), 2)
    return array.todense()


def epsilon(given: Any) -> float:
    """Return the machine epsilon of the coarsest floats in an argument, or zero for doubles."""
    if type(given) is np.ndarray and given.dtype == np.float64:
        return 0.0
    if isinstance(given, list | tuple | Mapping):
        parts = given.values() if isinstance(given, Mapping) else given
        return max((epsilon(part) for part in parts if type(part) not in (float, int)), default=0.0)
    names = " ".join({str(kind).lower() for kind in _types(given)})
    return next((size for spelling, size in _EPSILONS if spelling.search(names)), 0.0)


def _types(given: Any) -> list[object]:
    # A frame exposes its columns as attributes, so test the class and not the instance.
    if hasattr(type(given), "dtypes") and hasattr(type(given), "columns"):
        return list(given.dtypes)
    if type(given).__module__.startswith("pyarrow"):
        return list(given.schema.types) if hasattr(given, "schema") else [given.type]
    return [getattr(given, "dtype", "")]


def type_precision(given: Any) -> float:
    """Return the relative error allowed for numbers of this type, or zero for doubles."""
    return _ROUNDINGS * epsilon(given)


def precision(*given: Any) -> float:
    """As `type_precision`, but zero for whole numbers that the narrow type holds exactly."""
    return max(map(_precision, given), default=0.0)


def _precision(given: Any) -> float:
    if not (narrow := epsilon(given)):
        return 0.0
    if isinstance(given, list | tuple | Mapping):
        return precision(*(given.values() if isinstance(given, Mapping) else given))
    values = native(given)
    values = np.asarray(values.tocoo().data if hasattr(values, "tocoo") else values)
    is_exact = values.dtype.kind in "iufc" and are_exact(values, narrow)
    return 0.0 if is_exact else _ROUNDINGS * narrow


def are_exact(values: Any, epsilon: float, axis: int | None = None) -> Any:
    """Say whether the values are whole and at most 2 / epsilon in magnitude.

    A type with that machine epsilon represents every integer up to this limit.
    """
    return np.all((values == values.round()) & (abs(values) <= 2 / epsilon), axis)
