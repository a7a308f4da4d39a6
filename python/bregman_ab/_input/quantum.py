"""Checks states, observables and channels."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from .. import _core
from . import qobj
from .arrays import Array, Floats, Given, count, finite, is_sparse
from .foreign import native
from .interruptible import eigh
from .labels import Axis
from .reading import members, rank, read

if TYPE_CHECKING:
    from .._core import Matrices, Settings

# The relative defect that is accepted as rounding. It covers single precision, and numbers typed
# with six digits.
_ROUNDING = 2e-6
# Eigenvalues below this times the matrix's size are indistinguishable from rounding errors.
KERNEL = 1e-14


def _array(name: str, value: Given, *axes: Axis) -> Array:
    """Return a finite real or complex array."""
    value = qobj.operator(name, value) if qobj.is_qobj(value) else value
    found = finite(name, read(name, value, *axes, allow_complex=True))
    if not found.size:
        raise ValueError(f"{name} is empty; give a matrix")
    _core.require_memory(found.size, 8)
    return found


def _members(name: str, given: Given, axis: Axis) -> list[tuple[str, Given]]:
    if qobj.is_qobj(given):
        raise TypeError(f"{name} must be a list of matrices or kets, not one QuTiP object")
    named = members(name, given, axis)
    qobj.require_same_factors(named)
    return named


def _stacked(name: str, matrices: list[Array]) -> Array:
    if not matrices:
        raise ValueError(f"{name} is empty; give at least one")
    for index, matrix in enumerate(matrices):
        if matrix.shape != matrices[0].shape:
            raise ValueError(
                f"{name}[{index}] has shape {matrix.shape}, but {name}[0] has "
                f"{matrices[0].shape}; give one size"
            )
    _core.require_memory(len(matrices) * matrices[0].size, 12)
    return np.array(matrices)


def dagger(matrix: Array) -> Array:
    return np.asarray(matrix.conj().swapaxes(-1, -2))


def from_core(values: Floats, *shape: int) -> Array:
    """Convert interleaved real and imaginary parts to an array, which is real if it can be."""
    found = values.reshape(-1).view(np.complex128).reshape(shape)
    return found if found.imag.any() else np.ascontiguousarray(found.real)


def hermitian(
    name: str, value: Given, basis: Axis, size: int | None = None, floor: float = 0.0
) -> Array:
    """Return the Hermitian part of a matrix that must be Hermitian up to rounding.

    The defect is measured relative to the largest entry, or to ``floor`` if that is larger.
    """
    matrix = _array(name, value, basis, basis)
    if matrix.shape != (size or len(np.atleast_1d(matrix)),) * 2:
        wanted = f"a {size} x {size} matrix" if size else "a square matrix"
        raise ValueError(f"{name} has shape {matrix.shape}; give {wanted}")
    adjoint = dagger(matrix)
    if np.array_equal(matrix, adjoint):
        return matrix
    defect = abs(matrix - adjoint).max()
    if defect > _ROUNDING * max(abs(matrix).max(), floor):
        raise ValueError(
            f"{name} is not Hermitian: it differs from its adjoint by {defect:.3g}; give (A + "
            "A^H) / 2"
        )
    return np.asarray(0.5 * (matrix + adjoint))


def observables(name: str, given: Given, axis: Axis, basis: Axis) -> Array:
    """Return one Hermitian matrix, or several of one size, as a stack."""
    given = native(given)
    named = (
        [(name, given)]
        if qobj.is_qobj(given) or is_sparse(given) or rank(given) == 2
        else _members(name, given, axis)
    )
    if not named:
        return np.empty((0, 0, 0))
    return _stacked(name, [hermitian(label, value, basis) for label, value in named])


def _density(name: str, value: Given, basis: Axis, size: int | None) -> Array:
    """Return a Hermitian matrix from a matrix or a ket. Positivity and trace are not checked."""
    value = qobj.state(name, value) if qobj.is_qobj(value) else native(value)
    given = _array(name, value, *[basis] * (1 if 1 in getattr(value, "shape", ()) else 2))
    if given.ndim == 1 or (given.ndim == 2 and 1 in given.shape and given.size > 1):
        _core.require_memory(given.size**2, 8)
        given = np.outer(given, given.conj())
    return hermitian(name, given, Axis(), size)


def laid_out(matrices: Array) -> Matrices:
    """Return matrices in the core's layout: row-major, real and imaginary parts interleaved."""
    entries = np.ascontiguousarray(matrices, np.complex128).reshape(-1).view(np.float64)
    return {"entries": entries, "rows": matrices.shape[-2], "columns": matrices.shape[-1]}


def state(name: str, value: Given, basis: Axis, size: int | None = None) -> Array:
    """Return a density matrix."""
    matrix = _density(name, value, basis, size)
    return from_core(_core.checked_states([name], laid_out(matrix), None)[0], *matrix.shape)


def states(name: str, given: Given, axis: Axis, settings: Settings) -> tuple[Array, Floats]:
    """Return density matrices of one size, and their entropies."""
    named, basis = _members(name, given, axis), Axis()
    try:
        stack = _stacked(name, [_density(label, value, basis, None) for label, value in named])
        names = [label for label, _ in named]
        entries, entropies = _core.checked_states(names, laid_out(stack), settings)
    except ValueError as error:
        if not _are_kraus([value for _, value in named]):
            raise
        raise ValueError(
            f"{name} holds the Kraus operators of a channel, not states ({error}). Give the "
            "channel's outputs, or use ea_capacity or coherent_information"
        ) from None
    return from_core(entries, *stack.shape), entropies


def _are_kraus(given: list[Given]) -> bool:
    try:
        channel(given, None, None, Axis())
    except (ValueError, TypeError):
        return False
    return True


def channel(kraus: Given, choi: Given, dims: Given, inputs: Axis) -> Array:
    """Return the fewest Kraus operators of a channel, with shape (count, outputs, inputs)."""
    if (kraus is None) == (choi is None):
        raise ValueError("give the channel either as kraus or as choi")
    name = "kraus" if choi is None else "choi"
    if choi is None and not getattr(kraus, "issuper", False):
        operators = kraus_operators(kraus, inputs, Axis())
    else:
        operators = _from_choi(name, kraus if choi is None else choi, dims)
    fewest = _core.checked_channel(name, laid_out(operators), choi is not None)
    return from_core(fewest, -1, *operators.shape[1:])


def kraus_operators(kraus: Given, inputs: Axis, outputs: Axis) -> Array:
    """Return the operators of any completely positive map, as they are."""
    named = members("kraus", [kraus] if qobj.is_qobj(kraus) else kraus, Axis())
    operators = _stacked("kraus", [_array(label, value, outputs, inputs) for label, value in named])
    if operators.ndim != 3:
        raise ValueError(
            f"kraus has shape {operators.shape}; give a list of matrices, or a Choi matrix as choi="
        )
    return operators


def _from_choi(name: str, choi: Given, dims: Given) -> Array:
    """Return Kraus operators from the eigenvectors of a Choi matrix."""
    if qobj.is_qobj(choi):
        is_super = choi.issuper
        choi, qobj_dims = qobj.choi(name, choi)
        dims = qobj_dims if dims is None or is_super else dims
    matrix = hermitian(name, choi, Axis().sorting("the order of its factors"))
    if dims is None:
        dims = (math.isqrt(len(matrix)),) * 2
    size = len(matrix)
    if np.shape(dims) != (2,) or count("dims[0]", dims[0]) * count("dims[1]", dims[1]) != size:
        raise ValueError(f"choi has size {size}; give dims=(inputs, outputs) with that product")
    values, vectors = eigh(matrix)
    if values[0] < -_ROUNDING * abs(values).max():
        raise ValueError(
            f"choi is not positive: it has the eigenvalue {values[0]:.3g}; the map is not "
            "completely positive"
        )
    columns = vectors * np.sqrt(np.where(values > KERNEL * len(values), values, 0))
    return np.asarray(columns.T.reshape(-1, int(dims[0]), int(dims[1])).swapaxes(1, 2))
