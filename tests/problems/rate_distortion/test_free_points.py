"""Reproductions that may lie anywhere."""

import bregman_ab as ab
import numpy as np
import pytest
from scipy.special import rel_entr


def free(samples, source=None, **keywords):
    return ab.rate_distortion(source, ab.PointDistortion(samples, None), base="e", **keywords)


def squares(left, right):
    return ((left[:, None] - right) ** 2).sum(axis=2)


@pytest.mark.parametrize("limit", [0, 1e-3, 0.3, 0.9, 1, 2])
@pytest.mark.parametrize("dimension", [1, 2, 5])
def test_two_samples_in_closed_form(dimension, limit):
    # The best reproductions of -1 and 1 are their means given a bit that is wrong with this chance.
    samples, wrong = (
        np.outer([-1, 1], np.ones(dimension)) / dimension**0.5,
        (1 - max(1 - limit, 0) ** 0.5) / 2,
    )
    expected, result = rel_entr([wrong, 1 - wrong], 0.5).sum(), free(samples, max_distortion=limit)
    assert result.lower <= expected <= result.upper + 1e-15
    assert result.rate == pytest.approx(expected, abs=1e-9)
    assert (
        result.status == ("stationary" if dimension > 2 and 0 < limit < 1 else "converged")
        or limit == 1
    )
    assert free(samples, max_rate=expected).distortion == pytest.approx(min(limit, 1), abs=1e-7)


@pytest.mark.filterwarnings("ignore::bregman_ab.ConvergenceWarning")
@pytest.mark.parametrize("max_iter", [0, 100])
@pytest.mark.parametrize("seed", range(12))
def test_no_place_beats_the_lower_bound(seed, max_iter):
    rng, dimension = np.random.default_rng(seed), 1 + seed % 2
    samples, source = rng.standard_t(5, (120, dimension)), rng.dirichlet(np.ones(120))
    beta = 10 ** rng.uniform(-0.5, 1)
    result = free(samples, source, beta=beta, max_iter=max_iter)
    assert result.status == "converged" or max_iter == 0
    joint, matrix = source[:, None] * result.conditional, squares(samples, result.points)
    rate = rel_entr(joint, np.outer(source, joint.sum(axis=0))).sum()
    assert rate + beta * (joint * matrix).sum() == pytest.approx(result.value, abs=1e-12)
    places = np.r_[
        result.points,
        samples[rng.integers(120, size=3000)] + 0.3 * rng.normal(size=(3000, dimension)),
    ]
    assert (
        result.lower
        <= ab.rate_distortion(source, squares(samples, places), beta=beta, base="e").upper
    )


def test_a_curve_lies_below_that_of_a_grid():
    samples = np.random.default_rng(0).normal(size=100)
    curve = ab.rate_distortion_curve(None, ab.PointDistortion(samples, None), points=8)
    assert (curve.rates[0], curve.distortions[-1]) == pytest.approx((np.log2(100), samples.var()))
    grid = ab.PointDistortion(samples, np.linspace(-3, 3, 3001))
    excess = (
        ab.rate_distortion_curve(None, grid, distortions=curve.distortions[2:-1]).rates
        - curve.rates[2:-1]
    )
    assert excess.min() >= -1e-9
    assert excess.max() < 1e-4


def test_a_result_serves_as_a_start():
    samples = np.random.default_rng(0).normal(size=300)
    result = free(samples, beta=3)
    assert result.points.ndim == 1
    assert free(samples, beta=3, init=result).iterations <= 1


def test_what_free_points_cannot_do():
    with pytest.raises(ValueError, match="squared_error"):
        ab.PointDistortion([0, 1], None, "hamming")
    with pytest.raises(ValueError, match="give max_distortion"):
        free([0, 1], exact_distortion=0.1)
    with pytest.raises(ab.InfeasibleError):
        free([0, 1], max_distortion=-1)
