"""The order in which a dict was filled decides no answer."""

import itertools
from collections import Counter

import bregman_ab as ab
import numpy as np
import pytest
from bregman_ab import quantum
from scipy import sparse

rng = np.random.default_rng(18)
P, COST = rng.dirichlet(np.ones(3), 2)
W, ROWS = rng.dirichlet(np.ones(4), 3), rng.random((2, 3))
KETS = rng.normal(size=(3, 2))
KETS /= np.linalg.norm(KETS, axis=1, keepdims=True)
SQUARES = ab.Objective(lambda p: ((p - COST) ** 2).sum(), lambda p: 2 * (p - COST))
LIMIT = COST.min() + 0.02

# Each gets a function that labels an array's first axis, and leaves its partner without labels.
BESIDE_PLAIN = {
    "source": lambda keyed: ab.rate_distortion(keyed(P), W, beta=30),
    "distortion": lambda keyed: ab.rate_distortion(P, keyed(W), beta=30),
    "samples": lambda keyed: ab.rate_distortion(
        list(P), ab.PointDistortion(keyed(KETS), None), beta=3
    ),
    "cost": lambda keyed: ab.channel_capacity(W, keyed(COST), LIMIT),
    "cost beside sparse": lambda keyed: ab.channel_capacity(
        sparse.csr_array(W), keyed(COST), LIMIT
    ),
    "channel": lambda keyed: ab.channel_capacity(keyed(W), COST, LIMIT),
    "channel and a column": lambda keyed: ab.channel_capacity(keyed(W), COST[:, None], LIMIT),
    "weights": lambda keyed: ab.mixture_proportions(W, keyed(P)),
    "weights in lists": lambda keyed: ab.mixture_proportions(W, keyed(P[:, None])),
    "likelihoods": lambda keyed: ab.mixture_proportions(keyed(W), P[:, None].tolist()),
    "reference": lambda keyed: ab.minimum_divergence((ROWS, ROWS @ COST), None, keyed(P)),
    "rows": lambda keyed: ab.minimum_divergence((keyed(W), W @ W[0])),
    "targets": lambda keyed: ab.minimum_divergence((sparse.csr_array(W), keyed(W @ W[0]))),
    "objective": lambda keyed: ab.minimize(
        SQUARES, ab.Simplex(3), (keyed(ROWS[0]), ROWS[0] @ P), convex=True
    ),
    "states": lambda keyed: quantum.cq_capacity(keyed(KETS), COST, LIMIT),
    "effects": lambda keyed: quantum.tomography(keyed(KETS), P, "all"),
    "counts": lambda keyed: quantum.tomography(KETS, keyed(P), "all"),
}


def keyed_in(order):
    return lambda values: {"abcdefgh"[k]: values[k] for k in order}


@pytest.mark.parametrize("call", BESIDE_PLAIN)
@pytest.mark.parametrize("order", [(2, 0, 1), (1, 0, 2)])
def test_an_input_without_labels_goes_by_the_sorted_keys(call, order, recwarn):
    expected = BESIDE_PLAIN[call](lambda values: values).value
    assert BESIDE_PLAIN[call](keyed_in(range(3))).value == pytest.approx(expected, abs=2e-9)
    assert not recwarn
    with pytest.warns(UserWarning, match="sorted keys"):
        assert BESIDE_PLAIN[call](keyed_in(order)).value == pytest.approx(expected, abs=2e-9)


def test_results_and_starts_are_in_the_order_of_the_matrix(recwarn):
    keyed = keyed_in([2, 0, 1])
    result = ab.channel_capacity(keyed(W), keyed_in([1, 2, 0])(COST), LIMIT)
    np.testing.assert_allclose(
        result.input, ab.channel_capacity(W, COST, LIMIT).input[[2, 0, 1]], atol=1e-6
    )
    assert ab.channel_capacity(keyed(W), keyed(COST), LIMIT, init=result.input).iterations <= 1
    assert not recwarn


def test_the_cost_whose_limit_varies():
    costs = {"power": COST, "delay": P}
    expected = ab.capacity_cost_curve(W, [P, COST], max_cost=COST.mean(), points=3).capacities
    with pytest.warns(UserWarning, match="sorted keys"):
        found = ab.capacity_cost_curve(W, costs, max_cost=COST.mean(), points=3).capacities
    np.testing.assert_allclose(found, expected)


def test_seeded_starts_do_not_follow_the_order():
    """The runs are cut short, so that the start shows in the value."""
    own, few = np.random.default_rng(0), {"max_iter": 1, "tol": 0}
    joint, order = own.dirichlet(np.ones(5), 8), own.permutation(8)
    first, second = (
        ab.information_bottleneck(keyed_in(k)(joint), 40, 3, **few) for k in (range(8), order)
    )
    np.testing.assert_array_equal(second.encoder, first.encoder[order])
    for solve in (
        lambda keyed: ab.minimum_divergence((W[0], W[0] @ W[1]), keyed(W), **few),
        lambda keyed: quantum.information_bottleneck(
            keyed(P), keyed(KETS), 9, 2, restarts=1, **few
        ),
    ):
        values = [solve(keyed_in(order)).value for order in itertools.permutations(range(3))]
        assert np.ptp(values) < 1e-12


def test_a_counter_of_pairs_has_its_symbols_sorted():
    pairs = [("c", "u")] * 9 + [("c", "v")] + [("a", "v")] * 9 + [("b", "u")] * 8 + [("b", "v")]
    cluster = ab.information_bottleneck(Counter(pairs), 50, 2, alpha=0).encoder.argmax(axis=1)
    assert cluster[0] != cluster[1] == cluster[2]
