"""Mixtures with thousands of components, which are solved in other ways than small ones."""

import bregman_ab as ab
import numpy as np
import pytest
from oracles.maps import mixture_bounds
from scipy import sparse
from stress.wide import reads


def assert_proved(result, likelihoods, weights, tol):
    value, upper = mixture_bounds(likelihoods, result.proportions, weights)
    assert result.lower <= value <= result.upper
    assert upper - 1e-13 <= result.upper <= result.lower + tol


def log_likelihoods(width):
    """Of 2,100 points about a circle, under normals on a 64x64 grid."""
    rng = np.random.default_rng(0)
    angles, levels = rng.uniform(0, 7, 2100), np.linspace(-7, 7, 64)
    seen = 3 * np.array([np.cos(angles), np.sin(angles)]) + rng.normal(size=(2, 2100))
    across, down = -(np.subtract.outer(seen, levels) ** 2) / (2 * width**2)
    return (across[:, :, None] + down[:, None]).reshape(2100, -1)


@pytest.mark.parametrize("tol", [1e-3, 1e-9])
@pytest.mark.parametrize("form", ["rows", "columns", "single", "log"])
def test_a_grid_in_the_plane(form, tol):
    logs, weights = log_likelihoods(1), np.arange(2100) % 4
    matrix = np.exp(logs, order="F" if form == "columns" else "C")
    matrix = matrix.astype(np.float32) if form == "single" else matrix
    given = logs if form == "log" else matrix
    result = ab.mixture_proportions(given, weights, form == "log", tol=tol)
    assert_proved(result, matrix.astype(float), weights, tol)


@pytest.mark.parametrize("cut", [-1, -200], ids=["rows that few explain", "large support"])
def test_narrow_components(cut):
    logs = log_likelihoods(0.2)
    matrix = np.exp(np.where(logs > cut, logs, -np.inf))
    assert_proved(ab.mixture_proportions(matrix, tol=1e-6), matrix, None, 1e-6)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("tol", [1e-3, 1e-9])
def test_reads_whose_hessian_has_no_sparse_factor(tol, threads):
    rng = np.random.default_rng(0)
    matrix, weights = reads(rng, 150_000, 15_000, 0.2), rng.integers(4, size=150_000)
    result = ab.mixture_proportions(matrix, weights, tol=tol, threads=threads)
    assert_proved(result, matrix, weights, tol)


def test_sorted_rows_keep_their_weights():
    rng = np.random.default_rng(0)
    components, weights = rng.permutation(3000), rng.random(3000)
    matrix = sparse.csr_array((np.ones(3000), (np.arange(3000), components)))
    result = ab.mixture_proportions(matrix, weights)
    np.testing.assert_allclose(result.proportions[components], weights / weights.sum(), rtol=1e-4)


def test_components_that_explain_nothing_are_exactly_zero():
    rng = np.random.default_rng(0)
    cells = np.arange(15_000).repeat(4), rng.integers(1400, size=60_000)
    matrix = sparse.csr_array((rng.random(60_000), cells), (15_000, 1500))
    result = ab.mixture_proportions(matrix)
    assert_proved(result, matrix, None, 1e-9)
    assert not result.proportions[1400:].any()
