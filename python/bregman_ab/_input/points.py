"""Two sets of points, and the distortion between them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from .. import _core
from .._errors import warn_at_caller
from .arrays import Array, Floats, Given, numeric, plain_array
from .containers import Labelled, Labels
from .frames import Frame, entries, is_identifier
from .labels import Axis
from .reading import aligned, rank

if TYPE_CHECKING:
    from .._core import Distortion

# The number of coordinate pairs that a caller's metric gets in one call.
_BLOCK = 1 << 20
_NAMES = ("samples", "reproductions")


def distortion(
    given: tuple[Given, Given],
    metric: str | Callable[[Array, Array], Given],
    axes: tuple[Axis, Axis],
    weights: Given = None,
) -> Distortion:
    """Return the points with their metric, or the matrix of a metric that the core lacks.

    The ``weights`` of the samples only help to tell what the keys of a dict are.
    """
    coordinates = Axis()
    if _are_dicts_of_columns(given, weights):
        given = _stacked(_NAMES[0], given[0], axes[0]), _stacked(_NAMES[1], given[1], axes[1])
    both = [_points(*each, coordinates) for each in zip(_NAMES, given, axes, strict=True)]
    if both[0].shape[1] != both[1].shape[1]:
        raise ValueError(
            f"samples have {both[0].shape[1]} coordinates and reproductions {both[1].shape[1]}; "
            "give both the same, one point a row"
            + (". One looks transposed" if set(both[0].shape) & set(both[1].shape) - {1} else "")
        )
    _warn_of_identifiers(both[0], coordinates)
    if callable(metric):
        return _evaluated(metric, *map(_widened, both))
    if any(map(_loses_digits, both)) or (
        metric == "hamming" and any(points.dtype.kind in "US" for points in both)
    ):
        both = _coded(both) if metric == "hamming" else _shifted(both)
    first, others = (numeric(name, points) for name, points in zip(_NAMES, both, strict=True))
    return {"samples": first, "reproductions": others, "metric": metric}


def samples(
    given: Given, axis: Axis, coordinates: Axis, name: str = "samples"
) -> tuple[Floats, Floats]:
    """Return one set of points, one in each row, and the origin that they are measured from."""
    points = _points(name, given, axis, coordinates)
    if name in _NAMES:
        _warn_of_identifiers(points, coordinates)
    rounded = numeric(name, points)
    if not _loses_digits(points):
        return rounded, np.zeros(points.shape[1])
    return numeric(name, _shifted([points, points])[0]), rounded[0]


def _warn_of_identifiers(points: Array, coordinates: Axis) -> None:
    """Warn of a coordinate whose name and values suggest that it identifies rows.

    The column is kept, because a name proves nothing. A single column is taken to be intended.
    """
    names = [] if coordinates.labels is None else coordinates.labels.keys
    if not 1 < len(names) == points.shape[1]:
        return
    # Next to "col" or "column", "row" is a pixel coordinate.
    is_image = any(str(name).lower() in ("col", "column") for name in names)
    for name, column in zip(names, points.T, strict=True):
        if not is_identifier(name) or (is_image and str(name).lower() == "row"):
            continue
        # A column of fractions, such as a refractive "index", is not an identifier.
        if not any(
            isinstance(entry, float) and not entry.is_integer() for entry in column.tolist()
        ):
            warn_at_caller(
                f"the points' column {name!r} looks like an identifier, but is taken for a "
                "coordinate; drop it or make it the index, or rename it if it is one",
                UserWarning,
            )


def _stacked(name: str, given: Given, rows: Axis) -> Given:
    """Return a frame's columns as one array, with their names. Anything else stays as it is."""
    if hasattr(given, "iloc") or (frame := Frame.read(name, given, rows)) is None:
        return given
    columns = [entries(name, column) for column in frame.columns.values()]
    # A common type would round long integers, or turn numbers into text.
    is_alike = len({column.dtype.kind for column in columns}) == 1
    values = np.stack(columns if is_alike else [column.astype(object) for column in columns], 1)
    return Labelled(values, [rows.labels or Labels(None), Labels(list(frame.columns))])


def _are_dicts_of_columns(both: tuple[Given, Given], weights: Given) -> bool:
    """Say whether a dict's keys name coordinates. Without evidence of that, they name points."""
    if not any(isinstance(points, Mapping) and rank(points) == 2 for points in both):
        return False
    try:
        first, second = (Frame.read(*pair) for pair in zip(_NAMES, both, strict=True))
    except ValueError:
        return False
    if first is None or second is None or first.columns.keys() != second.columns.keys():
        return False
    count = len(weights) if hasattr(weights, "__len__") else len(first.columns)
    if (
        len(first) != len(second)
        or count == len(first) != len(first.columns)
        or not all(isinstance(points, Mapping) for points in both)
    ):
        return True
    if weights is None and len(first) > len(first.columns):
        warn_at_caller(
            f"the keys of samples are read as {len(first.columns)} points with {len(first)} "
            "coordinates each; if they name coordinates, give a data frame",
            UserWarning,
        )
    return False


def _points(name: str, given: Given, axis: Axis, coordinates: Axis) -> Array:
    """Return the points as the rows of a matrix, in a dtype that loses no digits."""
    if not isinstance(given, Mapping) or hasattr(given, "data_vars"):
        given = _stacked(name, given, axis)
    values = aligned(name, given, (axis, coordinates) if rank(given) > 1 else (axis,))
    array = plain_array(name, values)
    if array.ndim not in (1, 2):
        raise ValueError(f"{name} has shape {array.shape}; give a matrix, one row for each point")
    if (
        isinstance(values, list | tuple)
        and array.dtype.kind == "f"
        and abs(array).max(initial=0) > 2**53
    ):
        array = np.array(values, object)
    return array[:, None] if array.ndim == 1 else array


def _loses_digits(points: Array) -> bool:
    """Say whether the points hold integers above 2^53, or strings among other objects."""
    if points.dtype.kind == "O":
        return any(
            isinstance(entry, int | np.integer | str)
            and (isinstance(entry, str) or abs(int(entry)) > 2**53)
            for entry in points.flat
        )
    return (
        points.dtype.kind in "iu"
        and points.size > 0
        and max(int(points.max()), -int(points.min())) > 2**53
    )


def _coded(both: list[Array]) -> list[Array]:
    """Replace each distinct value by an integer code. NaN is kept, for the core to refuse."""
    _core.require_memory(sum(points.size for points in both), 24)
    codes: dict[object, int] = {}
    code = np.frompyfunc(lambda key: key if key != key else codes.setdefault(key, len(codes)), 1, 1)
    return [code(points.astype(object)) for points in both]


def _shifted(both: list[Array]) -> list[Array]:
    """Subtract the first sample in exact arithmetic, before rounding loses the differences."""
    for name, points in zip(_NAMES, both, strict=True):
        _core.require_memory(numeric(name, points).size, 12)
    return [points.astype(object) - both[0][:1].astype(object) for points in both]


def _widened(points: Array) -> Array:
    """Return a copy in which differences do not wrap around, as those of image bytes would."""
    if points.dtype.kind == "f":
        return points.astype(np.float64)
    if points.dtype.kind in "iub":
        return points.astype(np.int64 if int(points.max(initial=0)) < 2**63 else object)
    return points.copy()


def _evaluated(metric: Callable[[Array, Array], Given], samples: Array, others: Array) -> Floats:
    """Return the matrix of a caller's metric, evaluated in blocks of rows."""
    _core.require_memory(len(samples) * len(others), 2)
    values, step = np.empty((len(samples), len(others))), max(_BLOCK // max(others.size, 1), 1)
    others.flags.writeable = False
    for first in range(0, len(samples), step):
        block = values[first : first + step]
        found = numeric("metric(x, y)", metric(samples[first : first + step, None], others[None]))
        if found.shape not in (block.shape, (*block.shape, others.shape[1])):
            raise ValueError(
                f"metric(x, y) has shape {found.shape} for x of shape "
                f"{(len(block), 1, others.shape[1])} and y of shape {(1, *others.shape)}; "
                "broadcast them, and give one number for each pair or for each of its coordinates"
            )
        block[:] = found if found.ndim == 2 else found.sum(axis=2)
    return values
