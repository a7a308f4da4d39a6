"""Checks states, observables and channels, and lays them out for the core."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .arrays import Floats, count, finite, numeric

Matrix: TypeAlias = NDArray[Any]

# What counts as rounding: single precision, or six typed digits.
_ROUNDING = 2e-6
# Smaller eigenvalues are lost in the rounding of the larger ones.
KERNEL = 1e-14
# A warm start is mixed with this much of the centre, so that its zeros trap nothing.
LIFT = 1e-10


def is_qutip(value: Any) -> bool:
    return hasattr(value, "full") and hasattr(value, "dims")


def array(name: str, value: Any) -> Matrix:
    """Return a finite real or complex array."""
    if is_qutip(value):
        value = value.dag().full() if value.isbra else value.full()
    found = finite(name, numeric(name, value, allow_complex=True))
    if not found.size:
        raise ValueError(f"{name} is empty; give a matrix")
    _core.require_memory(found.size, 8)
    return found


def members(name: str, values: Any) -> list[tuple[str, Any]]:
    """Return the members of a list of matrices, each with its name."""
    if is_qutip(values) or isinstance(values, str) or not np.iterable(values):
        raise TypeError(f"{name} must be a list of matrices or kets, not {type(values).__name__}")
    if isinstance(values, np.ndarray):
        _core.require_memory(values.size, 6)
    return [(f"{name}[{index}]", value) for index, value in enumerate(values)]


def stacked(name: str, matrices: list[Matrix]) -> Matrix:
    if not matrices:
        raise ValueError(f"{name} is empty; give at least one")
    for index, matrix in enumerate(matrices):
        if matrix.shape != matrices[0].shape:
            raise ValueError(
                f"{name}[{index}] has shape {matrix.shape}, but {name}[0] has "
                f"{matrices[0].shape}; give one size"
            )
    return np.array(matrices)


def dagger(matrix: Matrix) -> Matrix:
    return np.asarray(matrix.conj().swapaxes(-1, -2))


def hermitian(name: str, value: Any, size: int | None = None, floor: float = 0.0) -> Matrix:
    """Return a Hermitian matrix. Rounding is judged beside its largest entry, or ``floor``."""
    matrix = array(name, value)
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


def _require_positive(name: str, values: Floats, remedy: str) -> None:
    if values[0] < -_ROUNDING * abs(values).max():
        raise ValueError(f"{name} is not positive: it has the eigenvalue {values[0]:.3g}; {remedy}")


def _density(name: str, value: Any, size: int | None) -> Matrix:
    given = array(name, value)
    if given.ndim == 1 or (given.ndim == 2 and 1 in given.shape and given.size > 1):
        _core.require_memory(given.size**2, 8)
        given = np.outer(given, given.conj())
    return hermitian(name, given, size)


def _normalised(name: str, matrix: Matrix, values: Floats) -> tuple[Matrix, Floats]:
    _require_positive(name, values, "give a density matrix")
    # As with the rows of a classical channel, 0.333 three times is meant as a third.
    if abs(values.sum() - 1) > 0.02 + 1e-9:
        raise ValueError(f"{name} has trace {values.sum():.6g}, not 1; normalise it")
    if values[0] < -KERNEL:
        values, vectors = np.linalg.eigh(matrix)
        matrix = (vectors * values.clip(0)) @ dagger(vectors)
    scale = 1 / np.trace(matrix).real
    return matrix * scale, values.clip(0) * scale


def state(name: str, value: Any, size: int | None = None) -> Matrix:
    """Return a density matrix."""
    matrix = _density(name, value, size)
    return _normalised(name, matrix, np.linalg.eigvalsh(matrix))[0]


def states(name: str, given: Any, threads: int | None) -> tuple[Matrix, Floats]:
    """Return density matrices of one size, and their eigenvalues."""
    named = members(name, given)
    stack = stacked(name, [_density(label, value, None) for label, value in named])
    # In the core, because NumPy's BLAS threads would go on spinning through the solve.
    spectra = _core.spectra(flat(stack), stack.shape[1], threads).reshape(len(stack), -1)
    for k, (label, _) in enumerate(named):
        stack[k], spectra[k] = _normalised(label, stack[k], spectra[k])
    return stack, spectra


def support(matrix: Matrix) -> tuple[Floats, Matrix]:
    """Return a state's positive eigenvalues, falling, and their eigenvectors."""
    values, vectors = np.linalg.eigh(matrix)
    kept = np.flatnonzero(values > KERNEL)[::-1]
    return values[kept] / values[kept].sum(), vectors[:, kept]


def logarithm(matrix: Matrix) -> Matrix:
    """Return the logarithm of a warm start, lifted so that its kernel traps nothing."""
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * np.log(values.clip(LIFT))[..., None, :]) @ dagger(vectors))


def random_logarithms(rng: np.random.Generator, *shape: int) -> Matrix:
    """Return logarithms of states that are neither pure nor alike."""
    _core.require_memory(math.prod(shape) * shape[-1], 8)
    draws = rng.normal(size=(*shape, shape[-1])) + 1j * rng.normal(size=(*shape, shape[-1]))
    return np.asarray((draws + dagger(draws)) / math.sqrt(shape[-1]))


def flat(matrices: Matrix) -> Floats:
    return np.ascontiguousarray(matrices, np.complex128).reshape(-1).view(np.float64)


def unflat(values: Floats, size: int) -> Matrix:
    """Return the matrices of that size as a stack: real, if they have no imaginary part."""
    matrices = values.reshape(-1).view(np.complex128).reshape(-1, size, size)
    return matrices if matrices.imag.any() else np.ascontiguousarray(matrices.real)


def channel(kraus: Any, choi: Any, dims: Any) -> Matrix:
    """Return the fewest Kraus operators of a channel, with shape (count, outputs, inputs)."""
    if (kraus is None) == (choi is None):
        raise ValueError("give the channel either as kraus or as choi")
    if choi is None and not getattr(kraus, "issuper", False):
        operators = _kraus(kraus)
    else:
        operators = _from_choi(kraus if choi is None else choi, dims)
    inputs = operators.shape[2]
    total = dagger(operators.reshape(-1, inputs)) @ operators.reshape(-1, inputs)
    values, vectors = np.linalg.eigh(total)
    if (defect := abs(values - 1).max()) > _ROUNDING * 5:
        remedy = (
            "the sum of K^H K must be the identity"
            if choi is None
            else "its partial trace over the output, the second factor, must be the identity"
        )
        raise ValueError(
            f"{'kraus' if choi is None else 'choi'} is not trace-preserving, by {defect:.3g}: "
            f"{remedy}"
        )
    operators = operators @ ((vectors / np.sqrt(values)) @ dagger(vectors))
    _, weights, rows = np.linalg.svd(operators.reshape(len(operators), -1), full_matrices=False)
    return np.asarray((weights[:, None] * rows)[weights > 1e-9].reshape(-1, *operators.shape[1:]))


def _kraus(kraus: Any) -> Matrix:
    if is_qutip(kraus):
        kraus = [kraus]
    operators = stacked("kraus", [array(label, value) for label, value in members("kraus", kraus)])
    if operators.ndim != 3:
        raise ValueError(
            f"kraus has shape {operators.shape}; give a list of matrices, or a Choi matrix as choi="
        )
    return operators


def _from_choi(choi: Any, dims: Any) -> Matrix:
    if getattr(choi, "issuper", False):
        import qutip

        choi = qutip.to_choi(choi)
        # QuTiP labels the two factors in either order, but the trace is the input's dimension.
        dims = sorted(map(math.prod, choi.dims[0]), key=lambda size: abs(size - choi.tr()))
    matrix = hermitian("choi", choi)
    if dims is None:
        dims = (math.isqrt(len(matrix)),) * 2
    if np.shape(dims) != (2,) or count("dims[0]", dims[0]) * count("dims[1]", dims[1]) != len(
        matrix
    ):
        raise ValueError(
            f"choi has size {len(matrix)}; give dims=(inputs, outputs) with that product"
        )
    values, vectors = np.linalg.eigh(matrix)
    _require_positive("choi", values, "the map is not completely positive")
    columns = vectors * np.sqrt(np.where(values > KERNEL * len(values), values, 0))
    return np.asarray(columns.T.reshape(-1, int(dims[0]), int(dims[1])).swapaxes(1, 2))
