"""Joints that are mostly zero, as counts of words in documents are."""

import itertools

import bregman_ab as ab
import numpy as np
import pytest
from scipy import sparse

from .shared import objective, value_and_next


def documents(seed, count=90, words=300, topics=3, length=25):
    """Return counts, and each document's topic. A topic favours its own share of the words."""
    rng = np.random.default_rng(seed)
    laws = 1 + 5 * (np.arange(words) % topics == np.arange(topics)[:, None])
    planted = np.arange(count) % topics
    return rng.multinomial(length, (laws / laws.sum(axis=1, keepdims=True))[planted]), planted


@pytest.mark.parametrize("alpha", [0, 0.5, 1])
@pytest.mark.parametrize("seed", range(3))
def test_planted_topics_are_found(seed, alpha):
    counts, planted = documents(seed)
    result = ab.information_bottleneck(sparse.csr_array(counts), 1000, 3, alpha=alpha, base="e")
    assert result.value == pytest.approx(objective(counts, result.encoder, 1000, alpha), abs=1e-9)
    assert result.value <= objective(counts, np.eye(3)[planted], 1000, alpha) + 1e-9


@pytest.mark.parametrize("words", [12, 300], ids=["dense", "sparse"])
@pytest.mark.parametrize("beta", [3, 30])
def test_no_move_and_no_merger_improves_a_partition(words, beta):
    counts = documents(1, 40, words)[0]
    result = ab.information_bottleneck(counts, beta, 6, alpha=0, base="e")
    labels = result.encoder.argmax(axis=1)
    used = np.unique(labels)
    moved = [np.where(np.arange(40) == x, t, labels) for x in range(40) for t in used]
    merged = [np.where(labels == s, t, labels) for s, t in itertools.combinations(used, 2)]
    best = min(objective(counts, np.eye(6)[other], beta, 0) for other in moved + merged)
    assert best == pytest.approx(result.value, abs=1e-10)


@pytest.mark.parametrize("beta", [2.5, 4, 20])
def test_a_soft_encoder_is_stationary(beta):
    counts = documents(2)[0]
    result = ab.information_bottleneck(sparse.csr_array(counts), beta, 5, base="e")
    joint, encoder = counts / counts.sum(), result.encoder[:, result.encoder.any(axis=0)]
    attained, following = value_and_next(joint, encoder, beta)
    assert attained == pytest.approx(result.value, abs=1e-10)
    assert value_and_next(joint, following, beta)[0] > result.value - 1e-9


@pytest.mark.parametrize("form", [sparse.csr_array, sparse.csc_matrix, sparse.coo_array])
@pytest.mark.parametrize("words", [12, 300])
def test_the_container_changes_nothing(form, words):
    counts = documents(3, 30, words)[0]
    counts[4], counts[:, 7] = 0, 0
    given, plain = (ab.information_bottleneck(own, 6, 4) for own in (form(counts), counts))
    np.testing.assert_array_equal(given.encoder, plain.encoder)
    np.testing.assert_allclose(given.encoder.sum(axis=1), 1)
    curves = [ab.information_bottleneck_curve(own, points=5) for own in (form(counts), counts)]
    np.testing.assert_array_equal(curves[0].values, curves[1].values)


@pytest.mark.parametrize("shape", [(2, 2), (40, 5), (150, 300)])
def test_a_curve_ends_at_200_times_the_first_split(shape):
    counts = documents(4, *shape, topics=2)[0] + np.eye(*shape)
    counts = counts[:, counts.any(axis=0)]
    scaled = counts / np.sqrt(np.outer(counts.sum(axis=1), counts.sum(axis=0)))
    curve = ab.information_bottleneck_curve(sparse.csr_array(counts), points=3, clusters=2)
    assert curve.betas.max() == pytest.approx(200 / np.linalg.svd(scaled)[1][1] ** 2, rel=1e-9)


def test_a_joint_too_large_to_hold_dense():
    places = np.arange(200_000)
    counts = sparse.csr_array((np.ones(200_000), (places, places % 2 * 99_999)))
    result = ab.information_bottleneck(counts, 10, 2, alpha=0, restarts=1)
    assert result.relevance == pytest.approx(1)


@pytest.mark.parametrize("value", [-1, np.nan, np.inf])
def test_a_bad_count_is_named(value):
    counts = sparse.lil_array(documents(5)[0].astype(float))
    counts[17, 203] = value
    with pytest.raises(ValueError, match=r"joint\[17, 203\] is"):
        ab.information_bottleneck(counts, 5, 3)


@pytest.mark.parametrize(("shape", "message"), [((5, 99), "all zero"), ((0, 99), "empty")])
def test_no_counts(shape, message):
    with pytest.raises(ValueError, match=message):
        ab.information_bottleneck(sparse.csr_array(shape), 5, 3)


@pytest.mark.parametrize("method", ["auto", "blahut"])
def test_a_hard_start_is_not_taken_for_stationary(method):
    """A word that a cluster lacks bars a document only for the first few steps."""
    counts, planted = documents(2)
    keywords = {"restarts": 0, "init": np.eye(3)[planted], "base": "e", "method": method}
    result = ab.information_bottleneck(counts, 2.5, **keywords)
    encoder = result.encoder
    for _ in range(10):
        value, encoder = value_and_next(counts / counts.sum(), encoder, 2.5)
    assert value > result.value - 1e-8


def test_a_symbol_moves_into_an_empty_cluster():
    joint = np.array([[0, 1, 0, 0], [1, 1, 1, 0], [0, 0, 1, 0], [0, 2, 0, 0], [1, 1, 0, 0]])
    result = ab.information_bottleneck(joint, 2, 2, alpha=0, base="e")
    assert result.value <= objective(joint, np.eye(2)[[0, 0, 1, 0, 0]], 2, 0) + 1e-12 < -0.04
