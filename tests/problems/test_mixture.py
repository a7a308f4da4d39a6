import pickle
import tracemalloc

import bregman_ab as ab
import numpy as np
import pandas as pd
import pytest
from peers import cp
from scipy import sparse


def likelihoods(seed, rows=300, columns=25):
    rng = np.random.default_rng(seed)
    observed, widths = rng.standard_t(3, rows), np.geomspace(0.5, 100, columns)
    return np.exp(-((observed[:, None] / widths) ** 2) / 2) / widths, rng.integers(0, 5, rows)


def assert_proved(result, matrix, weights):
    weights, mixed = weights / weights.sum(), matrix @ result.proportions
    value, growth = weights @ np.log(mixed), (weights / mixed) @ matrix
    assert result.status == "converged"
    assert result.lower <= value <= result.upper
    assert np.log(growth.max()) <= result.gap + 1e-13 <= 1e-9
    assert (result.proportions[growth < 1 - 1e-4] == 0).all()


@pytest.mark.parametrize("form", [np.ascontiguousarray, np.asfortranarray, sparse.csr_array])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("shape", [(1, 1), (7, 90), (300, 25), (40_000, 20)])
def test_the_bound_is_recomputed_for_what_is_returned(shape, dtype, form):
    matrix, weights = likelihoods(shape[0], *shape)
    matrix, weights = matrix.astype(dtype), weights + (shape[0] == 1)
    assert_proved(ab.mixture_proportions(form(matrix), weights), matrix.astype(float), weights)


@pytest.mark.parametrize("method", ["auto", "em"])
def test_against_clarabel(method):
    matrix, weights = likelihoods(0, 60, 6)
    x = cp.Variable(6, nonneg=True)
    expected = cp.Problem(
        cp.Maximize(weights @ cp.log(matrix @ x) / weights.sum()), [cp.sum(x) == 1]
    ).solve(solver="CLARABEL")
    result = ab.mixture_proportions(matrix, weights, method=method, history=True)
    assert result.log_likelihood == pytest.approx(expected, abs=1e-7)
    assert result.history.lower.max() <= result.upper
    assert result.history.upper.min() >= result.lower


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("size", [1, 1e4, 1e9])
def test_logarithms_of_any_size(size, order):
    matrix, weights = likelihoods(1)
    shifts = size * np.random.default_rng(0).normal(size=(len(matrix), 1))
    with np.errstate(divide="ignore"):
        logs = np.array(np.log(matrix) + shifts, order=order)
    clean = ab.mixture_proportions(np.exp(logs - shifts), weights)
    result = ab.mixture_proportions(logs, weights, log=True)
    assert result.value == pytest.approx(
        clean.value + np.average(shifts[:, 0], weights=weights), abs=1e-9, rel=1e-14
    )
    np.testing.assert_allclose(result.posterior(), clean.posterior(), atol=1e-5)


@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, sparse.csr_array])
def test_rows_of_extreme_size_and_of_tiny_weight(form):
    sizes, weights = np.array([1e-300, 1, 1e300]), np.array([3, 1, 1e-30])
    result = ab.mixture_proportions(form(np.diag(sizes)), weights)
    assert result.lower <= 0.75 * np.log(0.75e-300) + 0.25 * np.log(0.25) <= result.upper
    assert result.converged
    np.testing.assert_allclose(sparse.csr_array(result.posterior()).toarray(), np.eye(3))


def test_labels_and_pickles():
    table = pd.DataFrame([[2, 1], [1, 2]], ["first", "second"], ["u", "v"])
    result = pickle.loads(pickle.dumps(ab.mixture_proportions(table)))
    assert result.proportions.to_dict() == pytest.approx({"u": 0.5, "v": 0.5})
    assert result.posterior().loc["first", "u"] == pytest.approx(2 / 3)


@pytest.mark.parametrize("order", "CF")
def test_single_floats_are_not_copied(order):
    matrix = np.array(likelihoods(2, 20_000)[0], np.float32, order=order)
    tracemalloc.start()
    ab.mixture_proportions(matrix)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < matrix.nbytes / 10


@pytest.mark.parametrize("form", [np.array, np.asfortranarray, sparse.csr_array])
@pytest.mark.parametrize(
    ("row", "message"),
    [
        ([0, 0], "row 1 of likelihoods is zero"),
        ([1, -1], r"\[1, 1\] is -1"),
        ([np.nan, 1], r"\[1, 0\] is NaN"),
        ([1, np.inf], r"\[1, 1\] is inf"),
    ],
)
def test_bad_rows_are_named(row, message, form):
    with pytest.raises(ValueError, match=message):
        ab.mixture_proportions(form(np.array([[1.0, 2], row, [3, 4]])))


def test_sparse_logarithms_are_refused():
    with pytest.raises(ValueError, match="not logarithms"):
        ab.mixture_proportions(sparse.eye_array(2), log=True)


@pytest.mark.parametrize("keywords", [{}, {"max_iter": 3, "tol": 0}, {"method": "em", "tol": 1e-4}])
@pytest.mark.parametrize("seed", range(12))
def test_the_bounds_are_those_of_the_proportions_whatever_the_weights(seed, keywords):
    rng = np.random.default_rng(seed)
    likelihoods, weights = rng.random((60, 40)) ** 60, 10 ** rng.uniform(0, 9, 60)
    result = ab.mixture_proportions(likelihoods, weights, **keywords)
    mixed, shares = likelihoods @ result.proportions, weights / weights.sum()
    assert result.lower == pytest.approx(shares @ np.log(mixed), abs=1e-12)
    assert result.gap == pytest.approx(np.log(((shares / mixed) @ likelihoods).max()), abs=1e-12)
