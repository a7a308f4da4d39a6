"""A source and its distortion: a matrix, or points with a metric."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..._input.arrays import Floats, matrix, numeric, vector
from ..._input.labels import Axis, is_labelled

if TYPE_CHECKING:
    from ..._core import Distortion

_METRICS = ("squared_error", "absolute_error", "hamming")


@dataclass(frozen=True, eq=False, repr=False)
class PointDistortion:
    """The distortion between two sets of points, in place of its matrix.

    Rows are computed where they are needed. The one matrix in memory is the conditional.

    Parameters
    ----------
    samples : array_like, shape (n,) or (n, k)
        The source's points.
    reproductions : array_like, shape (m,) or (m, k)
    metric : {"squared_error", "absolute_error", "hamming"}
        Summed over the k coordinates.

    Examples
    --------
    >>> from bregman_ab import rate_distortion
    >>> points = PointDistortion([0, 0, 4, 4], [0, 2, 4])
    >>> round(rate_distortion(None, points, max_distortion=0).rate, 6)
    1.0
    """

    samples: ArrayLike
    reproductions: ArrayLike
    metric: Literal["squared_error", "absolute_error", "hamming"] = "squared_error"

    def __post_init__(self) -> None:
        if self.metric not in _METRICS:
            raise ValueError(
                f"metric is {self.metric!r}; choose from {', '.join(map(repr, _METRICS))}"
            )

    def __repr__(self) -> str:
        shapes = f"{np.shape(self.samples)}, {np.shape(self.reproductions)}"
        return f"PointDistortion({shapes}, {self.metric!r})"


def _points(name: str, given: Any, coordinates: Axis) -> Floats:
    if is_labelled(given) and given.ndim == 2:
        given = coordinates.align(name, given, 1)
    array = numeric(name, given)
    return array[:, None] if array.ndim == 1 else matrix(name, array)


def checked_problem(
    source: Any, distortion: Any, rows: Axis, columns: Axis
) -> tuple[Floats, Distortion]:
    """Return the core's source and distortion, and give the axes their labels."""
    values: Distortion
    if isinstance(distortion, PointDistortion):
        coordinates = Axis()
        samples = _points("samples", rows.align("samples", distortion.samples, 0), coordinates)
        others = _points(
            "reproductions",
            columns.align("reproductions", distortion.reproductions, 0),
            coordinates,
        )
        values, height = (samples, others, distortion.metric), len(samples)
    else:
        values = matrix("distortion", distortion)
        columns.align("distortion", rows.align("distortion", distortion, 0), 1)
        height = len(values)
    return np.ones(height) if source is None else vector(
        "source", rows.align("source", source)
    ), values
