"""Wide sparse problems, and effects whose probabilities span many orders."""

import bregman_ab as ab
import numpy as np
import oracles
from scipy import sparse
from scipy.special import entr

from .applied import masses, unitary
from .planted import judge


def reads(rng, count, components, strays):
    """Return likelihoods of reads that fit a few neighbours, and of which a share fit any other."""
    columns = rng.integers(components, size=(count, 1)) + rng.integers(6, size=(count, 4))
    columns[:, 3] += rng.integers(components, size=count) * (rng.random(count) < strays)
    cells = np.arange(count).repeat(4), columns.ravel() % components
    return sparse.csr_array((rng.uniform(0.01, 1, 4 * count), cells), (count, components))


def sparse_abundances(rng):
    """Weights that are the rows' own probabilities have those as their likeliest."""
    matrix = reads(rng, rng.integers(500, 4000), rng.integers(2100, 2600), rng.choice([0, 0.1]))
    matrix = sparse.vstack([matrix, 1e-3 * sparse.eye_array(matrix.shape[1])])
    matrix = sparse.csr_array(matrix / matrix.sum(axis=0))
    weights = matrix @ masses(rng, matrix.shape[1])
    tol = rng.choice([1e-3, 1e-9])
    result = ab.mixture_proportions(matrix, weights, tol=tol)
    assert result.lower - 1e-13 <= -entr(weights).sum() <= result.upper + 1e-13
    return result.gap <= max(tol, 1e-6)


def sparse_bottleneck(rng):
    """Not convex, but the encoder must attain the value, and do no worse than one cluster."""
    shape = rng.integers(1, 30), rng.integers(64, 150)
    joint = rng.random(shape) ** rng.choice([0, 1, 40]) * (rng.random(shape) < rng.uniform(0, 0.12))
    joint[0, 0] += 1e-3
    beta, alpha = 10 ** rng.uniform(-0.5, 4), rng.choice([0, rng.random(), 1])
    given = sparse.csr_array(joint * 10 ** rng.uniform(-99, 99))
    result = ab.information_bottleneck(given, beta, rng.integers(1, 9), alpha=alpha, base="e")
    compression, relevance, entropy = oracles.bottleneck_terms(joint, result.encoder)
    value, slack = (
        alpha * compression + (1 - alpha) * entropy - beta * relevance,
        1e-12 * (9 + beta),
    )
    assert abs(result.value - value) <= slack
    assert value <= slack


def graded_tomography(rng):
    """Exact frequencies of a state whose populations fall steeply, as a light field's do."""
    size = rng.integers(3, 9)
    root = (np.eye(size) + 0.3 * unitary(rng, size)) * rng.uniform(0.05, 0.6) ** np.arange(size)
    near = np.eye(size) + 10 ** rng.uniform(-3, -1) * np.array(
        [unitary(rng, size) for _ in range(12)]
    )
    bases = np.linalg.qr(near)[0]
    counts = (abs(bases.conj() @ root.T) ** 2).sum(axis=2) / (abs(root) ** 2).sum()
    return judge(ab.quantum.tomography(bases, counts), -entr(counts).sum() / 12)


KINDS = [sparse_abundances, sparse_bottleneck, graded_tomography]
