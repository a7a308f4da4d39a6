"""The Bregman system of quantum states."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Floats, count
from .._systems import System
from ._matrices import Matrix, dagger, flat, hermitian, is_qutip, logarithm, members, state, unflat

if TYPE_CHECKING:
    from .._core import Linear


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
        """Return the states on a subspace of this system's own space."""
        inner = States(self._size)
        inner._basis = basis if self._basis is None else self._basis @ basis
        inner._core = ("states", basis.shape[1], None)
        return inner

    def _inward(self, matrix: Matrix) -> Matrix:
        return matrix if self._basis is None else dagger(self._basis) @ matrix @ self._basis

    def _point(self, flat: Floats) -> Matrix:
        inner: Matrix = unflat(flat, self._core[1])[0]
        return inner if self._basis is None else self._basis @ inner @ dagger(self._basis)

    def _omega_point(self, flat: Floats) -> Matrix:
        """Return a point of full rank, so that ``omega`` can take its logarithm."""
        if self._basis is None:
            return self._point(flat)
        outside = np.eye(self._size) - self._basis @ dagger(self._basis)
        return np.asarray(self._point(flat) + 1e-14 * outside)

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

    def _restricted(self, constraints: Linear | None) -> tuple[System, Linear | None]:
        """Confine the states to an eigenspace wherever a target is an extreme eigenvalue."""
        if constraints is None or len(constraints[0]) != len(constraints[1]):
            return self, constraints
        rows, targets = constraints
        observables = unflat(rows, self._core[1])
        for observable, target in zip(observables, targets, strict=True):
            values, vectors = np.linalg.eigh(observable)
            met = abs(values - target) <= 1e-13 * abs(values).max()
            if (met[0] or met[-1]) and not met.all():
                basis = vectors[:, met]
                inner = dagger(basis) @ observables @ basis
                # What is left of a constraint on the subspace may be nothing but rounding.
                sizes = abs(rows).max(axis=1)
                excess = inner - targets[:, None, None] * np.eye(basis.shape[1])
                left = abs(excess).max(axis=(1, 2)) > 1e-12 * sizes
                inner_rows = flat(inner[left]).reshape(-1, 2 * basis.shape[1] ** 2)
                return self._within(basis)._restricted((inner_rows, targets[left]))
        return self, constraints
