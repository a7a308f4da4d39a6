"""The one path by which every array argument is read along its axes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .. import _core
from .arrays import Array, Floats, Given, finite, is_sparse, numeric
from .containers import Labelled, opened
from .foreign import native
from .labels import Axis

if TYPE_CHECKING:
    from .._core import Rows

_PLAIN = (float, int, complex, np.generic, str, bytes)


def rank(value: Given) -> int:
    """Return how many dimensions an argument has."""
    if isinstance(value, _PLAIN):
        return 0
    value = native(value)
    container = None if type(value) in (np.ndarray, list, tuple) else opened("", value, 2)
    inner = value if container is None else container.values
    if isinstance(inner, list | tuple):
        return 1 + (rank(inner[0]) if inner else 0)
    if not hasattr(inner, "shape") and hasattr(inner, "__array__"):
        return int(np.ndim(inner))
    return len(getattr(inner, "shape", ()))


def read(
    name: str, value: Given, *axes: Axis, counts: bool = False, allow_complex: bool = False
) -> Array:
    """Return an array whose last dimensions are in the order of ``axes``.

    With ``counts`` the numbers are weights: totals are dropped, and pairs make a table.
    """
    if not _is_ready(name, value, axes):
        value = aligned(name, value, axes, counts)
    return numeric(name, value, allow_complex=allow_complex)


def aligned(name: str, value: Given, axes: Sequence[Axis], counts: bool = False) -> Given:
    """Return the values in the order of ``axes``, as unlabelled nested lists and arrays."""
    if type(value) is np.ndarray and value.dtype.kind == "f":
        return _by_position(name, value, axes)
    value = native(value)
    if isinstance(value, list | tuple):
        depth = 1 if _is_column(value, axes) else rank(value)
        places = axes[-depth].by_position(name, len(value)) if depth <= len(axes) else None
        return _parts(name, value if places is None else [value[k] for k in places], axes, counts)
    if is_sparse(value):
        value = numeric(name, value, allow_complex=True)
    container = None if isinstance(value, np.ndarray) else opened(name, value, len(axes))
    if container is None:
        return _by_position(name, value, axes) if hasattr(value, "shape") else value
    if counts:
        container = (
            container.unstacked(name, min(len(axes), 3)) if len(axes) > 1 else container
        ).without_totals(name)
    return _in_order(name, container, axes, counts)


def _is_ready(name: str, value: Given, axes: Sequence[Axis]) -> bool:
    """Say whether a float array can skip `aligned`, because none of its axes has labels.

    This is a shortcut for small solves. The axes still record that they were read by position.
    """
    if type(value) is not np.ndarray or value.dtype.kind != "f" or value.ndim != len(axes):
        return False
    for dimension, size in enumerate(value.shape):
        if axes[dimension].labels is not None:
            return False
        axes[dimension].by_position(name, size)
    return True


def _parts(name: str, values: Sequence[Given], axes: Sequence[Axis], counts: bool) -> Given:
    """Align each element of a list that holds further containers."""
    if len(values) and isinstance(values[0], _PLAIN):
        return values
    return [aligned(name, part, axes, counts) for part in values]


def _is_column(values: Sequence[Given], axes: Sequence[Axis]) -> bool:
    """Say whether a list is a column vector, such as ``[[1], [2], [3]]``."""
    return len(axes) == 1 and len(values) > 1 and rank(values[0]) == 1 and len(values[0]) == 1


def _by_position(name: str, array: Given, axes: Sequence[Axis]) -> Given:
    """Return an array without labels, dense or sparse, in the order of its last ``axes``."""
    shape = array.shape
    dimension = 1 if len(axes) == 1 and shape[1:] == (1,) else len(shape)
    for axis in axes[: -len(shape) - 1 : -1]:
        dimension -= 1
        if (places := axis.by_position(name, shape[dimension])) is not None:
            _core.require_memory(array.size, 2)
            array = array.tocsr() if is_sparse(array) else np.asanyarray(array)
            array = array[(slice(None),) * dimension + (places,)]
    return array


def _in_order(name: str, container: Labelled, axes: Sequence[Axis], counts: bool) -> Given:
    """Transpose and permute a labelled container to match ``axes``, and drop its labels."""
    values, labels = container.values, container.labels
    depth = rank(values)
    if len(axes) == 1 and isinstance(values, np.ndarray) and depth == 2 and 1 in values.shape:
        # A vector as a table of one column, or of one row.
        values, labels, depth = values.reshape(-1), [labels[len(values) != values.size]], 1
    elif isinstance(values, list) and _is_column(values, axes):
        values, depth = (
            [entry for part in values for entry in read(name, part, allow_complex=True)],
            1,
        )
    # One axis for each dimension of the values. Extra leading dimensions get new axes.
    value_axes = [*(Axis() for _ in range(depth - len(axes))), *axes][-depth:]
    if len(labels) == 2 and value_axes[0] is value_axes[1]:
        rows, columns = ([] if side.given is None else side.keys for side in labels)
        value_axes = value_axes if set(rows) == set(columns) else [Axis(), Axis()]
        # Both sides of an operator share the labels, but not a dimension's name.
        labels = [type(side)(side.given) for side in labels]
    if isinstance(values, np.ndarray):
        # Match xarray's dimensions to the axes by name, and the remaining ones by position.
        names = [side.dimension for side in labels]
        known = [
            names.index(axis.dimension)
            if axis.dimension is not None and axis.dimension in names
            else None
            for axis in value_axes
        ]
        rest = (place for place in range(depth) if place not in known)
        permutation = [next(rest) if place is None else place for place in known]
        if len(set(permutation)) == depth:
            values, labels = values.transpose(permutation), [labels[place] for place in permutation]
    for dimension, (axis, side) in enumerate(zip(value_axes, labels, strict=False)):
        # A single item applies to the whole batch, whatever its label.
        if dimension == 0 and axis.broadcasts and len(values) == 1:
            continue
        places = axis.order(name, side)
        if side.given is None:
            places = axis.by_position(name, np.shape(values)[dimension])
        if places is not None:
            values = (
                [values[k] for k in places]
                if isinstance(values, list)
                else values.take(places, dimension)
            )
    return _parts(name, values, value_axes[1:], counts) if isinstance(values, list) else values


def vector(name: str, value: Given, axis: Axis | None = None, *, counts: bool = False) -> Floats:
    """Return a vector; a row or a column counts as one."""
    array = read(name, value, axis or Axis(), counts=counts)
    if array.ndim == 1:
        return array
    if array.ndim == 2 and 1 in array.shape:
        return array.reshape(-1)
    raise ValueError(f"{name} has shape {array.shape}; give a vector")


def matrix(name: str, value: Given, *axes: Axis, counts: bool = False) -> Floats:
    array = read(name, value, *axes, counts=counts)
    if array.ndim != 2:
        raise ValueError(f"{name} has shape {array.shape}; give a matrix, one row for each symbol")
    return array


def weights(name: str, value: Given, axis: Axis) -> Floats:
    """Return checked probabilities or counts, with tiny negative entries set to zero.

    This is for weights that are used in Python, before the core could check them.
    """
    values = finite(name, vector(name, value, axis, counts=True))
    top = values.max(initial=0)
    # The tolerance is the core's `SINGLE_ROUNDING`.
    if top <= 0 or values.min() < -2e-7 * min(top, 1):
        raise ValueError(
            f"{name} must hold probabilities or counts: not negative, and not all zero"
        )
    return values.clip(0)


def rows(name: str, value: Given, *axes: Axis, counts: bool = False) -> Rows:
    """Return a matrix, or the compressed rows of a SciPy one."""
    if type(value) is np.ndarray and value.ndim == len(axes) == 2 and value.dtype.kind == "f":
        # As `_is_ready`, whose loop would take a tenth of a small solve's time.
        first, second = axes
        if first.labels is None and second.labels is None:
            first.by_position(name, len(value))
            second.by_position(name, value.shape[1])
            return numeric(name, value)
    if not is_sparse(value := native(value)):
        return matrix(name, value, *axes, counts=counts)
    if len(value.shape) != 2:
        raise ValueError(f"{name} has shape {value.shape}; give a matrix")
    _core.require_memory(max(value.nnz, *value.shape), 3)
    compressed = _by_position(name, value, axes).tocsr()
    if not compressed.has_canonical_format:
        compressed = compressed.copy()
        compressed.sum_duplicates()
    return {
        "starts": compressed.indptr.astype(np.uintp),
        "columns": compressed.indices.astype(np.uint32),
        "values": numeric(name, compressed.data),
        "width": compressed.shape[1],
    }


def in_place(name: str, value: Given, *axes: Axis) -> Rows:
    """As `rows`, but a matrix of single or double floats in either memory order is not copied."""
    if is_sparse(value := native(value)):
        return rows(name, value, *axes)
    array = aligned(name, value, axes)
    if type(array) in (np.ndarray, np.memmap) and array.ndim == 2 and array.flags.aligned:
        contiguous = array.flags.c_contiguous or array.flags.f_contiguous
        if contiguous and array.dtype in (np.dtype(np.float32), np.dtype(np.float64)):
            return np.asarray(array)
    return rows(name, array)


def members(name: str, values: Given, axis: Axis) -> list[tuple[str, Given]]:
    """Return the members of a list, a dict or a Series in the axis's order, each with its name."""
    values = native(values)
    if (container := opened(name, values, 3)) is not None:
        first = 0
        if (
            axis.dimension in (names := [side.dimension for side in container.labels])
            and axis.dimension
        ):
            first = names.index(axis.dimension)
        places = axis.order(name, container.labels[first])
        if len(names) == 1:
            values = container.values
        elif hasattr(values, "iloc"):
            values = [row for _, row in values.iterrows()]
        else:
            values = values.transpose(names[first], ...)
        values = values if places is None else [values[k] for k in places]
    elif isinstance(values, str) or not np.iterable(values):
        raise TypeError(f"{name} must be a list of matrices or kets, not {type(values).__name__}")
    else:
        if isinstance(values, np.ndarray):
            _core.require_memory(values.size, 6)
        values = list(values)
        places = axis.by_position(name, len(values))
        values = values if places is None else [values[k] for k in places]
    return [(f"{name}[{index}]", value) for index, value in enumerate(values)]
