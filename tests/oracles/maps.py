"""The stored matrices of problems that the library sees only as linear maps."""

import functools
import itertools

import numpy as np

# Each basis has the ket of the eigenvalue +1 in its first row.
BASES = {
    "X": np.array([[1, 1], [1, -1]]) / 2**0.5,
    "Y": np.array([[1, 1j], [1, -1j]]) / 2**0.5,
    "Z": np.eye(2),
}


def pauli_settings(qubits):
    return ["".join(letters) for letters in itertools.product("XYZ", repeat=qubits)]


def pauli_kets(qubits):
    """Return the kets by setting and outcome."""
    each = ([BASES[letter] for letter in setting] for setting in pauli_settings(qubits))
    return np.array([functools.reduce(np.kron, bases) for bases in each], complex)


def chances(kets, state):
    return np.einsum("...i,...i->...", kets.conj() @ state, kets).real


def likelihood_bounds(kets, counts, state):
    """Return the mean log-likelihood of a state, and the upper bound that it proves."""
    kets, shares = kets[counts > 0], counts[counts > 0] / counts.sum()
    found = chances(kets, state).clip(1e-17)
    growth = (kets.T * (shares / found)) @ kets.conj()
    value = shares @ np.log(found)
    return value, value + np.log(np.linalg.eigvalsh(growth)[-1])


def grid(*levels):
    return np.stack(np.meshgrid(*levels, indexing="ij"), axis=-1).reshape(-1, len(levels))


def distances(samples, reproductions, metric="squared_error"):
    term = {"squared_error": np.square, "absolute_error": abs, "hamming": lambda own: own != 0}
    pairs = zip(samples.T, reproductions.T, strict=True)
    return sum(term[metric](first[:, None] - second) for first, second in pairs).astype(float)


def mixture_bounds(likelihoods, proportions, weights=None):
    shares = np.ones(likelihoods.shape[0]) if weights is None else weights
    shares, mixed = shares / shares.sum(), (likelihoods @ proportions).clip(1e-300)
    value = shares @ np.log(mixed)
    return value, value + np.log(((shares / mixed) @ likelihoods).max())


def homodyne_of_squeezed_light(levels, side):
    """Return kets and their densities, at `side` phases and as many values of the quadrature."""
    values, phases = np.linspace(-5, 5, side), np.linspace(0, np.pi, side, endpoint=False)[:, None]
    hermite = [0 * values, np.exp(-(values**2) / 2) / np.pi**0.25]
    for n in range(1, levels):
        hermite.append((2 / n) ** 0.5 * values * hermite[-1] - (1 - 1 / n) ** 0.5 * hermite[-2])
    kets = np.transpose(hermite[1:]) * np.exp(1j * phases[..., None] * np.arange(levels))
    variances = 0.2 * np.cos(phases) ** 2 + 1.5 * np.sin(phases) ** 2
    densities = np.exp(-((values - np.cos(phases)) ** 2) / (2 * variances)) / variances**0.5
    return kets.reshape(-1, levels), densities.ravel()
