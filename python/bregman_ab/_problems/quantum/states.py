"""The Bregman system of quantum states."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ..._input import (
    Array,
    Axis,
    Floats,
    Given,
    count,
    linear,
    quantum,
)
from ..._input.quantum import dagger
from ..minimize.systems import System
from .layout import flat, logarithm, unflat

if TYPE_CHECKING:
    from ..._core import Rows


class States(System):
    """Density matrices of size ``n``, under the quantum relative entropy.

    For `bregman_ab.minimize`: ``omega`` maps a state to a Hermitian matrix, the objective is
    Tr rho omega(rho), and ``constraints=(observables, c)`` stands for Tr rho A_j = c_j. The state's
    eigenvalues stay above about 1e-15. It is a real array while it has no imaginary part, but for a
    few trials with the same state as a complex array. If those show that a real array hides the
    gradient's imaginary part, as under automatic differentiation, it is complex from then on.
    """

    _kind = "states"

    def __init__(self, n: int) -> None:
        self._size = count("n", n)
        # Orthonormal columns that span the subspace on which the states lie, if that is not all.
        self._basis: Array | None = None

    def _within(self, basis: Array) -> States:
        """Return the states on a subspace."""
        inner = States(self._size)
        inner._basis = basis
        return inner

    @property
    def _inner_size(self) -> int:
        return self._size if self._basis is None else int(self._basis.shape[1])

    def _inward(self, matrix: Array) -> Floats:
        """Return a matrix's Hermitian part on the subspace, in the core's layout."""
        inner = matrix if self._basis is None else dagger(self._basis) @ matrix @ self._basis
        return flat((inner + dagger(inner)) / 2)

    @staticmethod
    def _read_rows(name: str, given: Given, axis: Axis, symbols: Axis) -> Rows:
        matrices = quantum.observables(name, given, axis, symbols)
        return flat(matrices).reshape(len(matrices), 2 * matrices.shape[1] ** 2)

    def _rows(self, name: str, rows: Rows) -> Rows:
        (height, width), size = linear.shape(rows), self._size
        if height and width != 2 * size**2:
            side = math.isqrt(width // 2)
            raise ValueError(f"{name} has shape {(side, side)}; give a {size} x {size} matrix")
        return self._inward(unflat(linear.dense(rows), size)).reshape(
            height, 2 * self._inner_size**2
        )

    def _point(self, flat: Floats) -> Array:
        inner: Array = unflat(flat, self._inner_size)[0]
        return inner if self._basis is None else self._basis @ inner @ dagger(self._basis)

    def _labelled(self, point: Array, symbols: Axis) -> Array:
        return point

    def _gradient(self, name: str, given: Given, symbols: Axis) -> Floats:
        if (
            isinstance(given, np.ndarray)
            and given.dtype.kind in "fc"
            and not np.isfinite(given).all()
        ):
            return np.full(2 * self._inner_size**2, np.nan)
        # Omega may vanish at the optimum, so its asymmetry is measured against at least 1.
        return self._inward(quantum.hermitian(name, given, symbols, self._size, floor=1.0))

    def _theta(self, init: Given, symbols: Axis) -> Floats | None:
        if init is None:
            return None
        inner = self._inward(quantum.state("init", init, symbols, self._size))
        return flat(logarithm(unflat(inner, self._inner_size)))
