"""A source and its distortion: a matrix, or points with a metric."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..._input import (
    Array,
    Axis,
    Floats,
    Given,
    matrix,
    points,
    vector,
)

if TYPE_CHECKING:
    from ..._core import Distortion


_METRICS = ("squared_error", "absolute_error", "hamming")


@dataclass(frozen=True, eq=False, repr=False)
class PointDistortion:
    """The distortion between two sets of points, in place of its matrix.

    Rows are computed where they are needed. The one matrix in memory is the conditional. Where the
    reproductions are a product grid and the samples lie on one, in any order, there is none.

    Parameters
    ----------
    samples : array_like, shape (n,) or (n, k)
        The source's points.
    reproductions : array_like, shape (m,) or (m, k), or None
        None lets them be anywhere, under squared error. The result then has their ``points``.
    metric : {"squared_error", "absolute_error", "hamming"} or callable
        Summed over the k coordinates. ``metric(x, y)`` gets blocks of shapes (b, 1, k) and
        (1, m, k), and gives one number for each pair or for each of its coordinates. Its whole
        matrix is stored.

    Examples
    --------
    >>> from bregman_ab import rate_distortion
    >>> points = PointDistortion([0, 0, 4, 4], [0, 2, 4])
    >>> round(rate_distortion(None, points, max_distortion=0).rate, 6)
    1.0
    """

    samples: ArrayLike
    reproductions: ArrayLike | None
    metric: (
        Literal["squared_error", "absolute_error", "hamming"] | Callable[[Array, Array], ArrayLike]
    ) = "squared_error"

    def __post_init__(self) -> None:
        if not callable(self.metric) and self.metric not in _METRICS:
            raise ValueError(
                f"metric is {self.metric!r}; choose from {', '.join(map(repr, _METRICS))}, or "
                "give a function"
            )
        if self.reproductions is None and self.metric != "squared_error":
            raise ValueError("free reproductions need the metric 'squared_error'; give points")

    def __repr__(self) -> str:
        others = None if self.reproductions is None else np.shape(self.reproductions)
        shapes = f"{np.shape(self.samples)}, {others}"
        return f"PointDistortion({shapes}, {self.metric!r})"


def checked_problem(
    source: Given, distortion: Given, rows: Axis, columns: Axis
) -> tuple[Floats, Distortion]:
    """Return the core's source and distortion, and give the axes their labels."""
    values: Distortion
    if isinstance(distortion, PointDistortion):
        both = distortion.samples, distortion.reproductions
        values = points.distortion(both, distortion.metric, (rows, columns), source)
    else:
        values = matrix("distortion", distortion, rows.named_as(source), columns)
    if source is None:
        return np.ones(len(values["samples"] if isinstance(values, dict) else values)), values
    return vector("source", source, rows, counts=True), values


# The other methods have no way to move a point.
FREE_METHODS = ("auto",)


def is_free(distortion: Given) -> bool:
    return isinstance(distortion, PointDistortion) and distortion.reproductions is None


def checked_samples(
    source: Given, distortion: Given, rows: Axis, coordinates: Axis
) -> tuple[Floats, Floats, Floats]:
    """Return the source and the samples of a problem with free reproductions, and their origin."""
    samples, origin = points.samples(distortion.samples, rows, coordinates)
    if source is None:
        return np.ones(len(samples)), samples, origin
    return vector("source", source, rows, counts=True), samples, origin
