"""Mixtures and channels from a LinearOperator, against their matrix, and wrong operators."""

import bregman_ab as ab
import numpy as np
import oracles
import pytest
from bregman_ab.channels import Operator
from oracles import maps
from scipy.linalg import convolution_matrix
from scipy.signal import fftconvolve
from scipy.sparse.linalg import LinearOperator, aslinearoperator

RNG = np.random.default_rng(0)
MATRIX = RNG.dirichlet(np.ones(9), size=12)
ENTROPIES = oracles.entropy(MATRIX)
SOLVERS = {
    "mixture": ab.mixture_proportions,
    "capacity": lambda operator, **rest: ab.channel_capacity(Operator(operator, ENTROPIES), **rest),
}


def products(forward=lambda v: MATRIX @ v, backward=lambda v: v @ MATRIX, dtype=float):
    return LinearOperator(MATRIX.shape, forward, backward, dtype=dtype)


@pytest.fixture(params=SOLVERS)
def solve(request):
    return SOLVERS[request.param]


def test_a_mixture_on_a_grid_needs_far_fewer_products_than_it_has_components():
    angles, calls = RNG.uniform(0, 7, 600), []
    seen = 7 * np.c_[np.cos(angles), np.sin(angles)] + RNG.normal(size=(600, 2))
    matrix = np.exp(-maps.distances(seen, maps.grid(*[np.linspace(-10, 10, 70)] * 2)) / 2)
    operator = LinearOperator(
        matrix.shape, lambda x: calls.append(x) or matrix @ x, lambda v: v @ matrix, dtype=float
    )
    result = ab.mixture_proportions(operator)
    bounds = maps.mixture_bounds(matrix, result.proportions)
    np.testing.assert_allclose((result.lower, result.upper), bounds, atol=1e-12, rtol=0)
    assert len(calls) < 490
    assert any(1 < x.sum() == np.count_nonzero(x) for x in calls), "columns share products"


@pytest.mark.parametrize("seed", range(3))
def test_deconvolution_by_fft_has_the_bounds_of_its_matrix(seed):
    """Some trial points leave a lone count with a likelihood below the FFT's rounding."""
    rng, blur = np.random.default_rng(seed), np.exp(-(np.arange(-12, 13) ** 2) / 8)
    matrix = convolution_matrix(blur, 1000)
    counts = rng.poisson(matrix @ (100 * (rng.random(1000) < 0.02)) + 0.002 * matrix.sum(axis=1))
    operator = LinearOperator(
        matrix.shape, lambda x: fftconvolve(x, blur), lambda v: fftconvolve(v, blur, "valid")
    )
    found, stored = (ab.mixture_proportions(own, counts, tol=1e-7) for own in (operator, matrix))
    assert max(found.lower, stored.lower) <= min(found.upper, stored.upper)


def test_the_posterior_is_an_operator():
    weights = np.arange(12)
    found = ab.mixture_proportions(products(), weights).posterior()
    stored = ab.mixture_proportions(MATRIX, weights).posterior()
    np.testing.assert_allclose(found @ np.eye(9), stored, atol=1e-6)
    np.testing.assert_allclose(found.T @ np.eye(12), stored.T, atol=1e-6)


@pytest.mark.parametrize("limit", [None, 3])
def test_parallel_binary_channels_have_their_closed_form(limit):
    """All 4,096 inputs are used, which is too many for a working set."""
    single = np.array([[1, 0], [0.2, 0.8]])

    def through(matrix, vector):
        for _ in range(12):
            vector = (vector.reshape(2, -1).T @ matrix.T).ravel()
        return vector

    operator = LinearOperator(
        (4096, 4096), lambda v: through(single, v), lambda p: through(single.T, p), dtype=float
    )
    ones, noise = maps.grid(*[[0, 1]] * 12).sum(axis=1), oracles.binary_entropy(0.2)
    costs = () if limit is None else (ones, limit)
    result = ab.channel_capacity(Operator(operator, ones * noise), *costs, base="e")
    share = 1 / (0.8 * (1 + np.exp(noise / 0.8))) if limit is None else limit / 12
    capacity = 12 * (oracles.binary_entropy(0.8 * share) - share * noise)
    assert result.lower - 1e-14 <= capacity <= result.upper + 1e-14


@pytest.mark.parametrize("method", ["em", "bregman", "blahut"])
def test_the_other_methods_find_the_same_capacity(method):
    found = ab.channel_capacity(Operator(products(), ENTROPIES), method=method, tol=1e-6)
    assert found.lower <= ab.channel_capacity(MATRIX).capacity <= found.upper + 1e-9


def test_a_curve_is_that_of_the_matrix():
    found, stored = (
        ab.capacity_cost_curve(given, np.arange(12), costs=[0.5, 2, 4]).capacities
        for given in (Operator(products(), ENTROPIES), MATRIX)
    )
    np.testing.assert_allclose(found, stored, atol=1e-9)


@pytest.mark.parametrize("method", ["auto", "em", "blahut"])
def test_single_precision_widens_the_bounds(solve, method):
    single = MATRIX.astype(np.float32)
    operator = products(lambda v: single @ v.astype("f"), lambda v: v.astype("f") @ single)
    found = solve(operator, tol=1e-4, method=method)
    assert found.lower + 1e-7 < solve(products()).value < found.upper - 1e-7


@pytest.mark.parametrize("method", ["auto", "em", "bregman", "blahut"])
def test_a_symmetric_channel_in_single_precision_has_true_bounds(method):
    """It starts at its optimum, so only the allowance keeps the bounds apart."""
    single, noise = np.array([[0.9, 0.1], [0.1, 0.9]], "f"), oracles.binary_entropy(0.1)
    channel = Operator(aslinearoperator(single), [noise, noise])
    found = ab.channel_capacity(channel, base="e", tol=1e-4, method=method)
    assert found.lower <= np.log(2) - noise <= found.upper


@pytest.mark.parametrize(("dtype", "scale", "tol"), [("f", 1e12, 1e-4), ("d", 1e90, 1e-9)])
def test_rows_that_a_point_leaves_unexplained_overflow_no_product(dtype, scale, tol):
    matrix = (np.eye(12, 9) + np.eye(12, 9, -9)) * np.geomspace(1 / scale, scale, 12)[:, None]
    matrix, weights = matrix.astype(dtype), np.geomspace(1e-200, 1, 12)[::-1]
    operator = products(lambda v: matrix @ v.astype(dtype), lambda v: v.astype(dtype) @ matrix)
    found = ab.mixture_proportions(operator, weights, init=np.eye(9)[4], tol=tol)
    assert found.lower <= ab.mixture_proportions(matrix, weights).value <= found.upper + 1e-13


def test_an_operator_may_overwrite_its_argument_and_reuse_its_result(solve):
    buffer = np.empty(12)

    def forward(vector):
        np.dot(MATRIX, vector, out=buffer)
        vector[:] = np.nan
        return buffer

    assert solve(products(forward)).value == pytest.approx(solve(products()).value, abs=1e-9)


@pytest.mark.parametrize(
    ("operator", "message"),
    [
        (products(backward=lambda v: v[::-1] @ MATRIX), "not the adjoint"),
        (products(backward=lambda v: v @ MATRIX * (1 + 1e-8 * (np.arange(9) == 3))), "adjoint"),
        (products(lambda v: (MATRIX - 0.2) @ v, lambda v: v @ (MATRIX - 0.2)), "negative"),
        (products(lambda v: MATRIX @ v * np.nan), r"entry 0 of \w+.matvec\(v\) is NaN"),
        (products(backward=lambda v: v @ MATRIX + np.inf), r"rmatvec\(v\) is inf"),
        (products(lambda v: v), "wrong shape.*9 numbers to 12"),
        (products(backward=lambda v: v), "wrong shape.*12 numbers to 9"),
        (products(backward=None), "no rmatvec"),
        (products(lambda v: MATRIX @ v * 1j), "complex"),
    ],
)
def test_wrong_products_get_a_clear_error(solve, operator, message):
    with pytest.raises((ValueError, TypeError), match=message):
        solve(operator)


@pytest.mark.parametrize("kind", [KeyError, ValueError, NotImplementedError])
def test_the_operators_own_exception_comes_through_from_any_call(solve, kind):
    calls, own = [], kind("mine")

    def forward(vector):
        calls.append(None)
        if len(calls) == fails_at:
            raise own
        return MATRIX @ vector

    fails_at = 0
    solve(products(forward))
    for fails_at in range(1, len(calls) + 1):  # noqa: B007
        calls.clear()
        with pytest.raises(kind) as caught:
            solve(products(forward))
        assert caught.value is own


@pytest.mark.parametrize(
    ("matrix", "entropies", "message"),
    [
        (MATRIX, ENTROPIES / np.log(2), "not in bits"),
        (MATRIX, ENTROPIES.round(6), "full precision"),
        (MATRIX, ENTROPIES[::-1], r"entropies\[\d+\]"),
        (MATRIX, ENTROPIES * np.nan, "finite"),
        (MATRIX.T, ENTROPIES, "transposed"),
        (MATRIX * 0.99, ENTROPIES, "sums to 0.99"),
    ],
)
def test_a_wrong_channel_gets_a_clear_error(matrix, entropies, message):
    with pytest.raises(ValueError, match=message):
        ab.channel_capacity(Operator(aslinearoperator(matrix), entropies))


def test_what_a_mixture_cannot_take():
    with pytest.raises(ValueError, match="logarithms"):
        ab.mixture_proportions(products(), log=True)
    with pytest.raises(ValueError, match="row 0 of likelihoods is zero"):
        ab.mixture_proportions(aslinearoperator(MATRIX * np.arange(12)[:, None]))
    with pytest.raises(ValueError, match="weights has 9 entries"):
        ab.mixture_proportions(products(), np.ones(9))
