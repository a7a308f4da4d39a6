"""The Bregman system of quantum states."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._input.arrays import Floats, count
from ..._input.matrices import (
    Matrix,
    dagger,
    flat,
    hermitian,
    is_qutip,
    logarithm,
    members,
    state,
    unflat,
)
from ..minimize.systems import System


class States(System):
    """Density matrices of size ``n``, under the quantum relative entropy.

    For `bregman_ab.minimize`: ``omega`` maps a state to a Hermitian matrix, the objective is
    Tr rho omega(rho), and ``constraints=(observables, c)`` stands for Tr rho A_j = c_j. The state
    is a real array while it has no imaginary part. Its eigenvalues stay above about 1e-15.
    """

    def __init__(self, n: int) -> None:
        self._size = count("n", n)
        self._core = ("states", self._size, None)
        # Orthonormal columns that span the subspace on which the states lie, if that is not all.
        self._basis: Matrix | None = None

    def _within(self, basis: Matrix) -> States:
        """Return the states on a subspace."""
        inner = States(self._size)
        inner._basis = basis
        inner._core = ("states", basis.shape[1], None)
        return inner

    def _inward(self, matrix: Matrix) -> Matrix:
        return matrix if self._basis is None else dagger(self._basis) @ matrix @ self._basis

    def _point(self, flat: Floats) -> Matrix:
        inner: Matrix = unflat(flat, self._core[1])[0]
        return inner if self._basis is None else self._basis @ inner @ dagger(self._basis)

    def _gradient(self, name: str, given: Any) -> Floats:
        if (
            isinstance(given, np.ndarray)
            and given.dtype.kind in "fc"
            and not np.isfinite(given).all()
        ):
            return np.full(2 * self._core[1] ** 2, np.nan)
        # Omega may vanish at the optimum, and leave nothing but rounding.
        matrix = self._inward(hermitian(name, given, self._size, floor=1.0))
        return flat((matrix + dagger(matrix)) / 2)

    def _rows(self, name: str, given: Any) -> Floats:
        is_list = isinstance(given, list | tuple | np.ndarray) and len(given) > 0
        if is_qutip(given) or (is_list and np.ndim(given[0]) == 1):
            given = [given]
        rows = [
            flat(self._inward(hermitian(label, value, self._size)))
            for label, value in members(name, given)
        ]
        return np.array(rows).reshape(len(rows), 2 * self._core[1] ** 2)

    def _theta(self, init: Any) -> Floats | None:
        return (
            None if init is None else flat(logarithm(self._inward(state("init", init, self._size))))
        )
