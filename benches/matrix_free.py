"""NumPy loops for matrices that are too large to store. Each proves its gap as we do."""

import functools

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.optimize import nnls


class PauliLikelihood:
    """Pauli counts of shape (3^n, 2^n), with their map applied one qubit at a time."""

    WORDS = np.array([[1, 0, 0, 1], [0, 1, 1, 0], [0, 1j, -1j, 0], [1, 0, 0, -1]])
    OUTCOMES = np.c_[np.ones(6), np.kron(np.eye(3), [[1], [-1]])] / 2

    def __init__(self, counts):
        self.side = counts.shape[1]
        self.qubits, self.mixed = self.side.bit_length() - 1, np.eye(self.side) / self.side
        self.paired = np.arange(2 * self.qubits).reshape(2, -1).T.ravel()
        flat = counts.reshape([3] * self.qubits + [2] * self.qubits).transpose(self.paired).ravel()
        self.seen, self.ratios = np.flatnonzero(flat), np.zeros(len(flat))
        self.shares = flat[self.seen] / flat.sum()

    def _along_each(self, matrix, values):
        for _ in range(self.qubits):
            values = values.reshape(matrix.shape[1], -1).T @ matrix.T
        return values.ravel()

    def all_chances(self, state):
        words = self._along_each(
            self.WORDS, state.reshape([2] * len(self.paired)).transpose(self.paired)
        )
        return self._along_each(self.OUTCOMES, words.real.copy())

    def chances(self, state):
        return self.all_chances(state)[self.seen]

    def growth(self, chances):
        self.ratios[self.seen] = self.shares / chances
        words = self._along_each(self.OUTCOMES.T, self.ratios).astype(complex)
        entries = self._along_each(self.WORDS.conj().T, words).reshape([2] * len(self.paired))
        return entries.transpose(np.argsort(self.paired)).reshape(self.side, self.side)


def pauli_counts(qubits, shots=1000):
    """Return the counts of a random pure state with a tenth of white noise."""
    rng, side = np.random.default_rng(0), 2**qubits
    ket = rng.normal(size=side) + 1j * rng.normal(size=side)
    state = 0.9 * np.outer(ket, ket.conj()) / np.vdot(ket, ket).real + 0.1 * np.eye(side) / side
    map_ = PauliLikelihood(np.eye(3**qubits, side, dtype=np.int8))
    chances = map_.all_chances(state).reshape([3, 2] * qubits).transpose(np.argsort(map_.paired))
    chances = chances.reshape(-1, side)
    return rng.multinomial(shots, chances / chances.sum(axis=1, keepdims=True)).astype(float)


def blahut_with_momentum(steps, weights, tol):
    """Return the gap at which it stops. `steps(weights)` is Blahut's step in the logarithms."""
    ahead = behind = np.log(weights)
    age = 0
    while (gap := (step := steps(weights)).max()) > tol:
        plain = np.maximum(ahead + step, ahead.max() - 200)
        age = age + 1 if np.vdot(weights * step, plain - behind) >= 0 else 0
        ahead, behind = plain + age / (age + 3) * (plain - behind), plain
        weights = np.exp(np.maximum(ahead - ahead.max(), -200))
        weights /= weights.sum()
    return gap


def separable_blahut(source, levels, beta, tol):
    """Rate-distortion of a square image under squared error."""
    kernel = np.exp(-beta * np.subtract.outer(levels, levels) ** 2)
    kernel[kernel < 1e-100] = 0

    def steps(output):
        return np.log(kernel @ (source / (kernel @ output @ kernel)) @ kernel)

    return blahut_with_momentum(steps, source, tol)


def capacity_by_products(operator, entropies, tol=1e-9):
    def steps(weights):
        divergences = -entropies - operator.matvec(np.log(operator.rmatvec(weights).clip(1e-300)))
        return divergences - weights @ divergences

    return blahut_with_momentum(steps, np.full(len(entropies), 1 / len(entropies)), tol)


def constrained_newton(column, column_sums, side, tol=1e-9):
    """Wang's CNM on a square grid, which fetches each column once. Return its gap."""
    lattice = np.arange(0, side, side // 8)
    support, column = np.add.outer(side * lattice, lattice).ravel(), functools.cache(column)
    weights = np.full(len(support), 1 / len(support))
    mixed = weights @ np.array([column(k) for k in support])
    while (gap := np.log((growth := column_sums(1 / mixed / len(mixed))).max())) > tol:
        is_peak = (growth >= maximum_filter(growth.reshape(side, side), 3).ravel()) & (growth > 1)
        is_peak[support] = False
        support = np.append(support, np.flatnonzero(is_peak))
        weights = np.append(weights, np.zeros(is_peak.sum()))
        ratios = np.array([column(k) for k in support]) / mixed
        hessian = ratios @ ratios.T / len(mixed)
        scales = hessian.diagonal() ** -0.5
        lower = np.linalg.cholesky(hessian * np.outer(scales, scales) + 1e-13 * np.eye(len(scales)))
        wanted = np.linalg.solve(lower, scales * (2 * growth[support] - 1))
        target = scales * nnls(lower.T, wanted, maxiter=100_000)[0]
        target, length = target / target.sum(), 1
        change = target @ ratios - 1
        while np.log1p(length * change).mean() + 1e-15 < 0.3 * length * change.mean():
            length /= 2
        weights, mixed = weights + length * (target - weights), mixed * (1 + length * change)
        support, weights = support[weights > 0], weights[weights > 0]
    return gap
