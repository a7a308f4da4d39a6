"""A quantum source with its distortion, in the coordinates in which the core solves it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import _core
from ..._input import matrices
from ..._input.arrays import Floats
from ..._input.matrices import Matrix, dagger


@dataclass(frozen=True, eq=False)
class Source:
    """The source on its support, in its eigenbasis.

    The distortion is ``offset + scale * observable``, where the observable's eigenvalues run
    from 0 to 1. ``None`` stands for one less the entanglement fidelity.
    """

    spectrum: Floats
    vectors: Matrix
    observable: Matrix | None = None
    offset: float = 0.0
    scale: float = 1.0

    @classmethod
    def checked(cls, rho: Any, observable: Any) -> "Source":
        spectrum, vectors = matrices.support(matrices.state("rho", rho))
        if observable is None:
            return cls(spectrum, vectors)
        matrix, size = matrices.hermitian("observable", observable), len(vectors)
        if len(matrix) % size:
            raise ValueError(
                f"observable has size {len(matrix)}; give one on R (x) B, whose size is a "
                f"multiple of {size}"
            )
        rotation = np.kron(vectors.conj(), np.eye(len(matrix) // size))
        inner = dagger(rotation) @ matrix @ rotation
        least, greatest = np.linalg.eigvalsh(inner)[[0, -1]]
        scale = greatest - least if greatest - least > 1e-15 * abs(least) else max(abs(least), 1.0)
        return cls(spectrum, vectors, (inner - least * np.eye(len(inner))) / scale, least, scale)

    @property
    def output_basis(self) -> Matrix:
        """The columns that the core's output states are written in."""
        return (
            self.vectors
            if self.observable is None
            else np.eye(len(self.observable) // len(self.spectrum))
        )

    @property
    def height(self) -> float:
        """The scaled observable's greatest eigenvalue: one, or zero if it is constant."""
        return 1.0 if self.observable is None else float(np.linalg.norm(self.observable, 2))

    def lone_output(self) -> tuple[float, Matrix]:
        """Return the least scaled distortion at rate zero, and the output state that has it."""
        rank = len(self.spectrum)
        if self.observable is None:
            mean = np.diag(1 - self.spectrum**2)
        else:
            size = len(self.observable) // rank
            mean = np.einsum(
                "a,aiaj->ij", self.spectrum, self.observable.reshape(rank, size, rank, size)
            )
        values, vectors = np.linalg.eigh(mean)
        return float(values[0]), np.outer(vectors[:, 0], vectors[:, 0].conj())

    def product(self, output: Matrix) -> Floats:
        """Return rho_R (x) output in the core's layout."""
        if self.observable is not None:
            return matrices.flat(np.kron(np.diag(self.spectrum), output))
        cells = np.outer(self.spectrum, output.diagonal().real)
        block = np.diag(cells.diagonal())
        return np.concatenate([block, cells - block]).ravel()

    def purification(self) -> Floats:
        """Return the state of no distortion under the fidelity, in the core's layout."""
        block = np.outer(np.sqrt(self.spectrum), np.sqrt(self.spectrum))
        return np.concatenate([block, 0 * block]).ravel()

    def joint_state(self, compact: Floats) -> Matrix:
        """Return the matrix on R (x) B, in the caller's basis, from the core's layout."""
        rank, basis = len(self.spectrum), self.output_basis
        _core.require_memory(float(len(self.vectors) * len(basis)) ** 2, 8)
        if self.observable is None:
            block, loose = compact.reshape(2, rank, rank)
            inner = np.diag(loose.ravel())
            inner[:: rank + 1, :: rank + 1] = block
        else:
            inner = matrices.unflat(compact, len(self.observable))[0]
        rotation = np.kron(self.vectors.conj(), basis)
        return np.asarray(rotation @ inner @ dagger(rotation))
