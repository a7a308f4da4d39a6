"""Matrices as the core takes them, and logarithms to start from."""

from __future__ import annotations

import math

import numpy as np

from ... import _core
from ..._input import Array, Floats
from ..._input.interruptible import interruptible
from ..._input.quantum import dagger, from_core
from ..minimize.systems import LIFT


@interruptible
def logarithm(matrix: Array) -> Array:
    """Return the logarithm of a warm start, with its eigenvalues raised to at least `LIFT`."""
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * np.log(values.clip(LIFT))[..., None, :]) @ dagger(vectors))


def random_logarithms(rng: np.random.Generator, *shape: int) -> Array:
    """Return logarithms of states that are neither pure nor alike."""
    _core.require_memory(math.prod(shape) * shape[-1], 8)
    draws = rng.normal(size=(*shape, shape[-1])) + 1j * rng.normal(size=(*shape, shape[-1]))
    return np.asarray((draws + dagger(draws)) / math.sqrt(shape[-1]))


def flat(matrices: Array) -> Floats:
    """Return the entries in row-major order, with real and imaginary parts interleaved."""
    return np.ascontiguousarray(matrices, np.complex128).reshape(-1).view(np.float64)


def unflat(values: Floats, size: int) -> Array:
    """Return the matrices of that size as a stack: real, if they have no imaginary part."""
    return from_core(values, -1, size, size)
