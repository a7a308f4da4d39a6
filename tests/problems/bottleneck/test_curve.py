import copy
import dataclasses
import pickle

import bregman_ab as ab
import numpy as np
import oracles
import pytest
from bregman_ab import _core
from bregman_ab._problems.bottleneck.point import bottleneck_problem
from bregman_ab._runtime.run import Run

from .shared import random_joint, value_and_next


@pytest.mark.parametrize("alpha", [0, 0.5, 1])
def test_curve(alpha):
    joint = random_joint(3, 20, 5)
    curve = ab.information_bottleneck_curve(joint, alpha=alpha, base="e")
    whole = oracles.bottleneck_terms(joint, np.eye(20))[1]
    assert (len(curve), curve.converged) == (50, True)
    assert curve.relevances[0] == pytest.approx(0, abs=1e-9)
    assert curve.relevances[-1] == pytest.approx(whole, rel=0.01)
    assert np.diff(curve.relevances).min() >= -1e-9
    # No point's encoder does better than another's at that other's beta.
    crossed = (curve.values + curve.betas * curve.relevances) - np.outer(
        curve.betas, curve.relevances
    )
    assert (crossed.min(axis=1) >= curve.values - 1e-9).all()
    assert curve.plot().get_ylabel() == "I(T;Y) (nats)"


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(
    ("betas", "tol"),
    [(np.geomspace(1.2, 60, 40), 1e-9), ([2, 50, 9], 1e-9), (np.geomspace(1.2, 200, 400), 1e-5)],
    ids=["fine", "coarse", "finer and loose"],
)
def test_a_curves_encoders_attain_its_values_and_are_stationary(betas, tol, threads):
    rng = np.random.default_rng(0)
    places = rng.random((150, 2))
    joint = np.exp(-((places[:, None] - places) ** 2).sum(axis=2) / 0.02) * rng.random((150, 1))
    joint /= joint.sum()
    curve = ab.information_bottleneck_curve(joint, betas, base="e", tol=tol, threads=threads)
    for beta, value, encoder in zip(betas, curve.values, curve.encoders, strict=True):
        np.testing.assert_allclose(encoder.sum(axis=1), 1, atol=1e-12)
        attained, following = value_and_next(joint, encoder, beta)
        assert attained == pytest.approx(value, abs=1e-10)
        assert value_and_next(joint, following, beta)[0] > value - tol


@pytest.mark.parametrize(
    "copied",
    [copy.copy, copy.deepcopy, dataclasses.replace, lambda own: pickle.loads(pickle.dumps(own))],
)
def test_encoders_that_were_never_read_are_copied_whole(copied):
    joint = random_joint(0)
    curve = copied(ab.information_bottleneck_curve(joint, [2, 9, 50], base="e"))
    assert type(curve.encoders) is tuple
    assert curve.encoders is curve.encoders
    relevances = [oracles.bottleneck_terms(joint, encoder)[1] for encoder in curve.encoders]
    np.testing.assert_allclose(relevances, curve.relevances, atol=1e-12)


def test_an_oversized_curve_is_refused_before_its_betas_are_chosen():
    """Choosing the betas takes many passes over the joint. The first call asks only for them."""
    joint = np.random.default_rng(0).random((70_000, 2))
    problem = bottleneck_problem(0, 1, None, 4, 0)
    with pytest.raises(ab.TooLargeError):
        _core.bottleneck_curve(joint, problem, 50, Run(2, 1e-9, 10, "auto").settings)
    with pytest.raises(ab.TooLargeError):
        ab.information_bottleneck_curve(joint)
