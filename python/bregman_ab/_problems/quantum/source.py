"""A quantum source with its distortion, in the coordinates in which the core solves it."""

from __future__ import annotations

import math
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
from ..._input.quantum import dagger, laid_out
from .layout import unflat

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
        state, matrix = quantum.state("rho", rho, basis), None
        if observable is not None:
            both = basis.product_axis(observable)
            matrix = laid_out(quantum.hermitian("observable", observable, both))
        found = _core.source_in_eigenbasis(laid_out(state), matrix)
        vectors, inner = quantum.from_core(found["vectors"], len(state), -1), found["observable"]
        scaled = None if inner is None else unflat(inner, math.isqrt(len(inner) // 2))[0]
        return cls(found["spectrum"], vectors, scaled, found["offset"], found["scale"])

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
