import itertools

import bregman_ab as ab
import numpy as np
import oracles
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from .shared import objective, random_joint


@pytest.mark.parametrize("method", ["auto", "blahut"])
@pytest.mark.parametrize("beta", [1, 2, 5, 20])
def test_binary_symmetric_pair(beta, method):
    # The best encoder is a binary symmetric channel (Witsenhausen and Wyner, 1975).
    def closed_form(flip):
        return (
            (1 - beta) * np.log(2)
            - oracles.binary_entropy(flip)
            + beta * oracles.binary_entropy(0.1 + 0.8 * flip)
        )

    search = optimize.minimize_scalar(
        lambda t: closed_form(np.exp(t)), bounds=(-60, np.log(0.5)), options={"xatol": 1e-10}
    )
    result = ab.information_bottleneck([[9, 1], [1, 9]], beta, base="e", method=method)
    assert result.value == pytest.approx(min(search.fun, 0), abs=1e-9)
    assert (result.status, result.lower, result.upper) == ("stationary", -np.inf, result.value)


@given(
    seed=st.integers(0, 10**6),
    beta=st.floats(0.5, 50),
    alpha=st.sampled_from([0.2, 0.7, 1]),
    clusters=st.sampled_from([None, 3]),
)
def test_the_encoder_is_a_fixed_point_and_attains_the_value(seed, beta, alpha, clusters):
    joint = random_joint(seed)
    result = ab.information_bottleneck(joint, beta, clusters, alpha=alpha, base="e", history=True)
    terms = oracles.bottleneck_terms(joint, result.encoder)
    assert (result.compression, result.relevance, result.entropy) == pytest.approx(terms, abs=1e-11)
    assert result.value == pytest.approx(objective(joint, result.encoder, beta, alpha), abs=1e-10)
    assert np.diff(result.history.values).max(initial=0) <= 1e-11
    encoder = result.encoder[:, result.encoder.any(axis=0)]
    table = encoder.T @ joint
    masses = table.sum(axis=1)
    scores = (
        np.log(masses)
        + beta * (joint / joint.sum(axis=1, keepdims=True)) @ np.log(table / masses[:, None]).T
    )
    again = np.exp((scores - scores.max(axis=1, keepdims=True)) / alpha)
    assert (
        joint.sum(axis=1) @ abs(again / again.sum(axis=1, keepdims=True) - encoder).sum(axis=1)
        <= 1e-6
    )


@pytest.mark.parametrize("seed", range(5))
def test_deterministic_bottleneck_against_every_partition(seed):
    joint = random_joint(seed, 6, 3)
    best = min(
        objective(joint, np.eye(3)[list(labels)], 6, 0)
        for labels in itertools.product(range(3), repeat=6)
    )
    result = ab.information_bottleneck(joint, 6, 3, alpha=0, base="e", restarts=40)
    assert result.value == pytest.approx(best, abs=1e-12)
    assert set(result.encoder.ravel()) == {0, 1}


def test_the_seed_alone_decides_the_result():
    joint = random_joint(0, 80, 8)
    one, two = (
        ab.information_bottleneck(joint, 9, 6, seed=5, restarts=12, threads=threads)
        for threads in (1, 2)
    )
    np.testing.assert_array_equal(one.encoder, two.encoder)
    assert (
        len(
            {
                ab.information_bottleneck(joint, 9, 6, seed=seed, restarts=3).value
                for seed in range(6)
            }
        )
        > 1
    )


def test_a_start_with_one_cluster_does_not_trap():
    joint = random_joint(0)
    assert (
        ab.information_bottleneck(joint, 20, init=ab.information_bottleneck(joint, 0.1)).relevance
        > 0.1
    )


def smooth_joint(size, spread):
    joint = np.exp(-((np.arange(size)[:, None] - np.arange(size)) ** 2) / spread)
    return joint / joint.sum(axis=1, keepdims=True) / size


def test_a_smooth_bottleneck_ends():
    result = ab.information_bottleneck(smooth_joint(100, 20), 5, restarts=1, max_iter=10_000)
    assert result.converged
    assert result.value < -10.28217
