import bregman_ab as ab
import numpy as np
import oracles
import pytest
from hypothesis import given
from hypothesis import strategies as st
from peers import cp
from scipy import sparse

from .shared import BINARY

METHODS = ["auto", "em", "blahut", "bregman"]


def random_channel(seed, largest=60):
    """Return a channel and its costs: dense, full of zeros, tall, wide or with costs, in turn."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(2, largest, size=2)
    n, m = {2: (20 * n, 1 + m // 5), 3: (1 + n // 5, 20 * m)}.get(seed % 5, (n, m))
    channel = rng.dirichlet(np.ones(m), size=n)
    if seed % 5 == 1:
        channel *= (rng.random((n, m)) < 0.15) | (channel == channel.max(axis=1, keepdims=True))
        channel /= channel.sum(axis=1, keepdims=True)
    if seed % 5 != 4:
        return channel, ()
    cost = rng.random((rng.integers(1, 5), n))
    return channel, (cost, cost @ rng.dirichlet(np.full(n, 0.2)))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", oracles.CASES["channel_capacity"], ids=lambda case: case["name"])
@pytest.mark.filterwarnings("ignore::bregman_ab.ConvergenceWarning")
def test_reference_cases(case, method):
    channel, costs = np.array(case["channel"], float), (case.get("cost"), case.get("max_cost"))
    result = ab.channel_capacity(channel, *costs, base="e", method=method)
    lower, upper = oracles.capacity_bounds(channel, result, *costs)
    assert result.lower - 1e-12 <= case["capacity"] <= result.upper + 1e-12
    assert result.converged or (method != "auto" and "crawls" in case["name"])
    if result.converged:
        assert result.capacity == pytest.approx(case["capacity"], abs=1e-9)
        assert upper - lower <= 1e-9


@pytest.mark.parametrize("seed", range(200))
def test_auto_closes_the_gap_on_random_channels(seed):
    channel, costs = random_channel(seed)
    result = ab.channel_capacity(channel, *costs, base="e")
    lower, upper = oracles.capacity_bounds(channel, result, *costs)
    assert -1e-12 <= upper - lower <= 1e-9
    assert result.capacity == pytest.approx(lower, abs=1e-12)


@given(seed=st.integers(0, 10**6), method=st.sampled_from(METHODS), iterations=st.integers(0, 20))
def test_bounds_hold_whenever_the_run_stops(seed, method, iterations):
    channel, costs = random_channel(seed, 10)
    best = ab.channel_capacity(channel, *costs, base="e")
    lower, upper = oracles.capacity_bounds(channel, best, *costs)
    result = ab.channel_capacity(
        channel, *costs, base="e", method=method, tol=0, max_iter=iterations, history=True
    )
    assert result.value == pytest.approx(
        oracles.capacity_bounds(channel, result, *costs)[0], abs=1e-11
    )
    assert max(result.lower, *result.history.lower) <= upper + 1e-11
    assert min(result.upper, *result.history.upper) >= lower - 1e-11


@pytest.mark.parametrize("method", METHODS)
def test_several_costs_agree_with_cvxpy(method):
    channel, (cost, limits) = random_channel(14, 12)
    weights = cp.Variable(len(channel), nonneg=True)
    information = cp.sum(cp.entr(weights @ channel)) - weights @ oracles.entropy(channel)
    expected = cp.Problem(
        cp.Maximize(information), [cp.sum(weights) == 1, cost @ weights <= limits]
    ).solve("CLARABEL")
    result = ab.channel_capacity(channel, cost, limits, base="e", method=method, tol=1e-7)
    assert result.capacity == pytest.approx(expected, abs=1e-6)
    np.testing.assert_allclose(result.costs, cost @ result.input)


def test_blahut_is_the_classical_iteration():
    channel, weights = random_channel(0)[0], None
    weights = np.full(len(channel), 1 / len(channel))
    for _ in range(7):
        weights = weights * np.exp((channel * np.log(channel / (weights @ channel))).sum(axis=1))
        weights /= weights.sum()
    for options in ({"method": "blahut"}, {"method": "em", "gamma": 1}):
        np.testing.assert_allclose(
            ab.channel_capacity(channel, tol=0, max_iter=7, **options).input, weights, rtol=1e-12
        )


def test_literal_method():
    result = ab.channel_capacity([[1, 0], [0.5, 0.5]], method="bregman-literal")
    assert result.capacity == pytest.approx(np.log2(1.25), abs=1e-9)


@pytest.mark.parametrize("share", [0.8, 2.465e-11])
def test_two_limits_that_make_an_equality(share):
    result = ab.channel_capacity(BINARY, [[0, 1], [0, -1]], [share, -share])
    assert result.input[1] == pytest.approx(share, abs=1e-12)


def test_limits_that_leave_a_sliver():
    result = ab.channel_capacity(np.eye(3), [[2, 1, 0], [0, 1, 1]], [4.56e-8, 1 - 1.83e-8])
    assert result.converged
    assert 1.83e-8 - 1e-12 <= result.input[0] <= 2.28e-8


def test_limits_that_nothing_meets():
    with pytest.raises(ab.InfeasibleError, match="from 1 up"):
        ab.channel_capacity(BINARY, [1, 2], 0.5)
    with pytest.raises(ab.InfeasibleError, match="no input meets them all"):
        ab.channel_capacity(BINARY, [[0, 1], [1, 0]], [0.4, 0.4])


def banded(size, seed=0, band=5):
    values = np.random.default_rng(seed).dirichlet(np.ones(band), size=size)
    columns = np.arange(size)[:, None] + np.arange(band)
    return sparse.csr_array((values.ravel(), columns.ravel(), band * np.arange(size + 1)))


@pytest.mark.parametrize("method", ["auto", "blahut"])
@pytest.mark.parametrize("size", [30, 2000])
def test_sparse_channels_give_the_dense_answer(method, size):
    channel = banded(size)
    result = ab.channel_capacity(
        channel, base="e", method=method, tol=1e-9 if method == "auto" else 1e-3
    )
    lower, upper = oracles.capacity_bounds(channel.toarray(), result)
    assert (result.lower, result.upper) == pytest.approx((lower, upper), abs=1e-11)


@pytest.mark.parametrize("scattered", [False, True])
def test_sparse_channels_too_large_to_be_dense(scattered):
    channel = banded(100_000 if not scattered else 20_000)
    if scattered:
        channel.indices[:] = np.random.default_rng(0).integers(20_000, size=channel.nnz)
        channel = sparse.coo_array(channel).tocsr()
    result = ab.channel_capacity(channel, base="e", tol=1e-6)
    terms = channel.copy()
    terms.data = channel.data * np.log(channel.data / (result.input @ channel)[channel.indices])
    divergences = terms.sum(axis=1)
    assert divergences.max() - result.input @ divergences <= 1e-6


@pytest.mark.parametrize("fill", [0.03, 0.5, 1])
def test_stored_zeros_change_nothing(fill):
    rng = np.random.default_rng(0)
    dense = rng.random((200, 300)) * (rng.random((200, 300)) < fill) + np.eye(200, 300)
    dense /= dense.sum(axis=1, keepdims=True)
    stored = sparse.csr_array(np.ones_like(dense))
    stored.data[:] = dense.ravel()
    found, expected = ab.channel_capacity(stored), ab.channel_capacity(sparse.csr_array(dense))
    assert (found.capacity, found.iterations) == (expected.capacity, expected.iterations)
    assert found.capacity == pytest.approx(ab.channel_capacity(dense).capacity, abs=1e-9)
    assert stored.nnz == dense.size


@pytest.mark.parametrize("tol", [1e-3, 1e-6])
def test_a_large_sparse_channel_that_is_nearly_deterministic(tol):
    rng = np.random.default_rng(0)
    cells = np.arange(6000).repeat(5), rng.integers(600, size=30_000)
    channel = sparse.csr_array((10 ** rng.uniform(-10, 0, 30_000), cells))
    channel = sparse.csr_array(channel / channel.sum(axis=1)[:, None])
    result = ab.channel_capacity(channel, base="e", tol=tol)
    lower, upper = oracles.capacity_bounds(channel.toarray(), result)
    assert (
        result.lower - 1e-13 <= lower <= upper <= result.upper + 1e-13 <= result.lower + 1.01 * tol
    )
