"""Steep slopes, where only a band of the kernel is kept."""

import dataclasses
import pickle

import bregman_ab as ab
import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp, rel_entr


def recomputed(source, distortion, result):
    """Return the rate, the distortion, and Blahut's bound on rate + beta * distortion."""
    joint, exponents = source[:, None] * result.conditional, -result.beta * distortion
    log_sums = logsumexp(exponents, b=result.output, axis=1)
    growth = logsumexp(exponents - log_sums[:, None], b=source[:, None], axis=0)
    rate = rel_entr(joint, source[:, None] * joint.sum(axis=0)).sum()
    return rate, joint[joint > 0] @ distortion[joint > 0], -source @ log_sums - growth.max()


def line(seed):
    rng = np.random.default_rng(seed)
    samples = rng.uniform(0, 300, rng.integers(100, 400))
    levels = np.sort(rng.uniform(0, 300, rng.integers(100, 400)).round(rng.integers(2)))
    source = rng.dirichlet(np.full(len(samples), rng.choice([0.05, 1, 100])))
    source[0] = 0
    return source / source.sum(), samples, levels, rng.choice([1, 2]), 10 ** rng.uniform(-1, 1)


@pytest.mark.parametrize("form", ["matrix", "points"])
@pytest.mark.parametrize("target", ["beta", "max_distortion", "max_rate"])
@pytest.mark.parametrize("seed", range(12))
def test_the_bounds_hold_for_the_whole_matrix(seed, target, form):
    source, samples, levels, power, beta = line(seed)
    matrix = abs(samples[:, None] - levels) ** power
    points = ab.PointDistortion(samples, levels, ["absolute_error", "squared_error"][power - 1])
    known = ab.rate_distortion(source, matrix, beta=beta, base="e")
    aim = {"beta": beta, "max_distortion": known.distortion, "max_rate": known.rate}[target]
    result = ab.rate_distortion(
        source, matrix if form == "matrix" else points, base="e", **{target: aim}
    )
    rate, distortion, support = recomputed(source, matrix, result)
    np.testing.assert_allclose(result.conditional.sum(axis=1), 1, atol=1e-12)
    assert (rate, distortion) == pytest.approx((result.rate, result.distortion), abs=1e-11)
    assert 0 <= rate + result.beta * distortion - support <= 1e-9 * max(1, result.beta)


@pytest.mark.parametrize("tol", [1e-2, 1e-9])
def test_a_known_optimum_on_a_circle(tol):
    # The band wraps around, so that its first and last rows are whole.
    steps = abs(np.arange(500)[:, None] - np.arange(500))
    distortion = np.minimum(steps, 500 - steps) ** 2.0
    result = ab.rate_distortion(None, distortion, beta=0.1, base="e", tol=tol, init=1 + steps[0])
    assert result.lower <= np.log(500) - logsumexp(-0.1 * distortion[0]) <= result.upper


def test_a_wide_band_in_the_plane():
    levels = np.linspace(-3, 3, 30)
    points = np.stack(np.meshgrid(levels, levels, indexing="ij"), axis=-1).reshape(-1, 2)
    source, matrix = np.exp(-(points**2).sum(1) / 2), ((points[:, None] - points) ** 2).sum(2)
    source /= source.sum()
    result = ab.rate_distortion(
        source, ab.PointDistortion(points, points), max_distortion=0.08, base="e"
    )
    rate, distortion, support = recomputed(source, matrix, result)
    assert distortion <= 0.08 + 1e-14
    assert 0 <= rate - (support - 0.08 * result.beta) <= 1e-9


def test_the_conditional_is_built_when_read():
    levels = pd.Series(np.arange(400.0), [f"level {k}" for k in range(400)])
    result = ab.rate_distortion(None, ab.PointDistortion(levels, levels), beta=1)
    stored, sparse = pickle.dumps(result), result.sparse_conditional
    assert max(len(stored), 8 * sparse.nnz) < 400 * 400
    assert list(result.conditional.index) == list(result.conditional.columns) == list(levels.index)
    for dense in (result, pickle.loads(stored), dataclasses.replace(result, rate=0)):
        np.testing.assert_array_equal(dense.conditional, sparse.toarray())
        np.testing.assert_array_equal(dense.sparse_conditional.toarray(), sparse.toarray())


@pytest.mark.parametrize("metric", ["absolute_error", "squared_error"])
def test_the_end_of_rate_zero_on_a_long_line(metric):
    samples = np.random.default_rng(0).exponential(size=100_001)
    levels = np.sort([*samples, samples.mean()])
    result = ab.rate_distortion(None, ab.PointDistortion(samples, levels, metric), max_rate=0)
    expected = (
        samples.var() if metric == "squared_error" else abs(samples - np.median(samples)).mean()
    )
    assert result.distortion == pytest.approx(expected, rel=1e-13)
    assert result.sparse_conditional.nnz == len(samples)


@pytest.mark.parametrize("size", [64, 100, 300])
def test_a_start_at_one_reproduction_has_true_bounds_at_every_step(size):
    """The others weigh less than what the band leaves out, so no slope meets the target."""
    for distortion in np.linspace(0.05, 0.6, 12):
        result = ab.rate_distortion(
            None,
            1 - np.eye(size),
            max_distortion=distortion,
            init=np.eye(size)[0],
            base="e",
            history=True,
        )
        noise = [1 - distortion, *[distortion / (size - 1)] * (size - 1)]
        truth = np.log(size) + noise @ np.log(noise)
        assert result.converged
        assert result.history.lower.max() <= truth + 1e-14
