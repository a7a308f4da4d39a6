"""The dual basis g^j of the paper's Section VII-A."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ... import _core
from ..._input import (
    Axis,
    Floats,
    matrix,
    weights,
)

if TYPE_CHECKING:
    from ..._core import Basis, Distortion


# The core leaves rarer source symbols out of the minimization-free methods.
_LEAST_MASS = 1e-40


@dataclass(frozen=True, eq=False, repr=False)
class DualBasis:
    """Directions g^j that keep the source marginal and the expected distortion.

    Only the pivots are stored. ``basis[j]`` is g^j as a dict of its at most four non-zero
    cells, and ``basis.dense(j)`` is the same as a matrix.

    Attributes
    ----------
    anchors : ndarray of int
        The dependent column of each row.
    extra : (int, int) or None
        The one more dependent cell that keeps the distortion; None if no cell can change it.
    cells : ndarray of int, shape (len(basis), 2)
        The free cell (x, y) of each g^j, in the paper's order.
    """

    anchors: NDArray[np.intp]
    extra: tuple[int, int] | None
    _distortion: Floats
    _rows: NDArray[np.bool_]

    @cached_property
    def cells(self) -> NDArray[np.intp]:
        free = np.isfinite(self._distortion) & self._rows[:, None]
        free[np.arange(len(free)), self.anchors] = False
        if self.extra is not None:
            free[self.extra] = False
        return np.argwhere(free)

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, j: int) -> dict[tuple[int, int], float]:
        x, y = map(int, self.cells[j])
        entries = {(x, y): 1.0, (x, int(self.anchors[x])): -1.0}
        if self.extra is not None:
            row, column = self.extra
            ratio = self._spread(x, y) / self._spread(row, column)
            anchor = (row, int(self.anchors[row]))
            entries[self.extra] = -ratio
            entries[anchor] = entries.get(anchor, 0.0) + ratio
        return {place: value for place, value in entries.items() if value}

    def __iter__(self) -> Iterator[dict[tuple[int, int], float]]:
        return (self[j] for j in range(len(self)))

    def __repr__(self) -> str:
        return f"DualBasis({len(self)} directions, extra={self.extra})"

    def dense(self, j: int) -> Floats:
        """Return g^j as a matrix of the distortion's shape."""
        direction = np.zeros(self._distortion.shape)
        for place, value in self[j].items():
            direction[place] = value
        return direction

    def _spread(self, x: int, y: int) -> float:
        """Return the distortion of (x, y) less that of the anchor of row x."""
        return float(self._distortion[x, y] - self._distortion[x, self.anchors[x]])


def pivots(
    distortion: Floats, rows: NDArray[np.bool_]
) -> tuple[NDArray[np.intp], tuple[int, int] | None]:
    """Return the last allowed cell of each row, and the last cell of another distortion."""
    anchors = distortion.shape[1] - 1 - np.isfinite(distortion[:, ::-1]).argmax(axis=1)
    for x in np.flatnonzero(rows)[::-1]:
        row = distortion[x]
        others = np.flatnonzero(np.isfinite(row) & (row != row[anchors[x]]))
        if others.size:
            return anchors, (int(x), int(others[-1]))
    return anchors, None


def occurring(source: Floats) -> NDArray[np.bool_]:
    """Return which symbols take part. The core refuses a source that is not valid."""
    with np.errstate(all="ignore"):
        scaled = source / source.max()
        return np.asarray(scaled / scaled.sum() > _LEAST_MASS)


def dual_basis(distortion: ArrayLike, source: ArrayLike | None = None) -> DualBasis:
    """Build the dual basis that ``method="bregman-literal"`` uses for a distortion target.

    As in the paper, the last column is dependent, and so is the last cell before it. Where
    one of those is forbidden, or the two tie, the last cell that will do takes its place.

    Parameters
    ----------
    distortion : array_like, shape (n, m)
    source : array_like, shape (n,), optional
        Symbols of probability zero get no directions.

    Returns
    -------
    DualBasis

    Examples
    --------
    >>> dual_basis([[0, 1, 2], [1, 2, 0], [3, 0, 1]])[0]
    {(0, 0): 1.0, (0, 2): -1.0, (2, 1): -2.0, (2, 2): 2.0}
    """
    symbols = Axis().named_as(source)
    values = matrix("distortion", distortion, symbols, Axis())
    _core.require_memory(values.size, 2)
    values = values.copy()
    if not values.size or not (values > -np.inf).all():
        raise ValueError("distortion must have entries, each a number or inf")
    masses = np.ones(len(values)) if source is None else weights("source", source, symbols)
    if len(masses) != len(values):
        raise ValueError("source must have a finite weight, not negative, for each row")
    rows = occurring(masses)
    return DualBasis(*pivots(values, rows), values, rows)


def literal_basis(source: Floats, distortion: Distortion) -> Basis | None:
    """Return the pivots for the core, which refuses a problem that is not valid."""
    if (
        not isinstance(distortion, np.ndarray)
        or not distortion.size
        or len(source) != len(distortion)
    ):
        return None
    anchors, extra = pivots(distortion, occurring(source))
    return {"anchors": anchors.tolist(), "extra": extra}
