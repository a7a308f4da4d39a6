"""A quantum source with its distortion, in the coordinates in which the core solves it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ... import _core
from ..._input import (
    Array,
    Axis,
    Floats,
    Given,
    quantum,
)
from ..._input.interruptible import eigvalsh
from ..._input.quantum import dagger
from .layout import laid_out, unflat

if TYPE_CHECKING:
    from ..._core import QuantumSource


@dataclass(frozen=True, eq=False)
class Source:
    """The source on its support, in its eigenbasis.

    The distortion is ``offset + scale * observable``, where the observable's eigenvalues run
    from 0 to 1. ``None`` stands for one less the entanglement fidelity.
    """

    spectrum: Floats
    vectors: Array
    observable: Array | None = None
    offset: float = 0.0
    scale: float = 1.0

    @classmethod
    def checked(cls, rho: Given, observable: Given, basis: Axis) -> Source:
        spectrum, vectors = quantum.support(quantum.state("rho", rho, basis))
        if observable is None:
            return cls(spectrum, vectors)
        matrix, size = (
            quantum.hermitian("observable", observable, basis.times_another(observable)),
            len(vectors),
        )
        if len(matrix) % size:
            raise ValueError(
                f"observable has size {len(matrix)}; give one on R (x) B, whose size is a "
                f"multiple of {size}"
            )
        rotation = np.kron(vectors.conj(), np.eye(len(matrix) // size))
        inner = dagger(rotation) @ matrix @ rotation
        least, greatest = eigvalsh(inner)[[0, -1]]
        scale = greatest - least if greatest - least > 1e-15 * abs(least) else max(abs(least), 1.0)
        return cls(spectrum, vectors, (inner - least * np.eye(len(inner))) / scale, least, scale)

    @property
    def output_basis(self) -> Array:
        """The columns that the core's output states are written in."""
        return (
            self.vectors
            if self.observable is None
            else np.eye(len(self.observable) // len(self.spectrum))
        )

    def for_core(self) -> QuantumSource:
        observable = None if self.observable is None else laid_out(self.observable)
        return {
            "spectrum": self.spectrum,
            "observable": observable,
            "offset": self.offset,
            "scale": self.scale,
        }

    def joint_state(self, compact: Floats) -> Array:
        """Return the matrix on R (x) B, in the caller's basis, from the core's layout."""
        rank, basis = len(self.spectrum), self.output_basis
        _core.require_memory(float(len(self.vectors) * len(basis)) ** 2, 8)
        if self.observable is None:
            block, loose = compact.reshape(2, rank, rank)
            inner = np.diag(loose.ravel())
            inner[:: rank + 1, :: rank + 1] = block
        else:
            inner = unflat(compact, len(self.observable))[0]
        rotation = np.kron(self.vectors.conj(), basis)
        return np.asarray(rotation @ inner @ dagger(rotation))
