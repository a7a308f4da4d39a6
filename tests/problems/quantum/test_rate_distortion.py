import pickle
import tracemalloc

import bregman_ab as ab
import numpy as np
import oracles
import pytest
from bregman_ab import quantum
from oracles import random_observable, random_state
from stress.solvers import hostile_state

from .shared import turned, unitary


@pytest.mark.parametrize("rank", [1, 2, 4])
@pytest.mark.parametrize("share", [0, 0.1, 0.9, 1])
def test_the_symmetric_form_agrees_with_the_general_one(rank, share):
    rho = random_state(np.random.default_rng(rank), 4, rank)
    observable, limit = (
        oracles.fidelity_observable(rho),
        share * (1 - np.linalg.eigvalsh(rho)[-1] ** 2),
    )
    result = quantum.rate_distortion(rho, max_distortion=limit, base="e")
    attained = oracles.quantum_rate_and_distortion(rho, observable, result.state)
    assert attained == pytest.approx((result.rate, limit), abs=1e-11)
    if share:
        general = quantum.rate_distortion(rho, observable, max_distortion=limit, base="e")
        assert result.rate == pytest.approx(general.rate, abs=1e-9)
        np.testing.assert_allclose(result.state, general.state, atol=1e-6)
    else:
        assert result.rate == pytest.approx(2 * oracles.von_neumann(rho), abs=1e-12)


def test_fidelity_forms_no_joint_matrix():
    rho = random_state(np.random.default_rng(0), 64)
    tracemalloc.start()
    result = quantum.rate_distortion(rho, max_distortion=0.3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert max(peak, len(pickle.dumps(result))) < 64**4 / 4


def test_a_nearly_singular_source():
    rng = np.random.default_rng(0)
    rho, observable = (
        turned(unitary(rng, 3), np.diag([0.7, 0.3 - 1e-12, 1e-12])),
        random_observable(rng, 9),
    )
    result = quantum.rate_distortion(rho, observable, beta=10, base="e")
    attained = oracles.quantum_rate_and_distortion(rho, observable, result.state)
    assert attained == pytest.approx((result.rate, result.distortion), abs=1e-10)


@pytest.mark.parametrize("general", [False, True])
def test_curve_of_the_maximally_mixed_state(general):
    rho = np.eye(3) / 3
    curve = quantum.rate_distortion_curve(
        rho, oracles.fidelity_observable(rho) if general else None, points=9, base="e"
    )
    limits = curve.distortions.clip(0)
    expected = [2 * np.log(3) - oracles.binary_entropy(d) - d * np.log(8) for d in limits]
    np.testing.assert_allclose(curve.rates, expected, atol=1e-9)
    np.testing.assert_allclose(limits[[0, -1]], [0, 8 / 9], atol=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_the_curve_of_an_observable_reaches_a_least_distortion_of_zero(seed):
    rho = oracles.random_state(np.random.default_rng(seed), 2 + seed % 3)
    curve = quantum.rate_distortion_curve(rho, oracles.fidelity_observable(rho), points=2, base="e")
    np.testing.assert_allclose(curve.rates, [2 * oracles.von_neumann(rho), 0], atol=1e-9)


@pytest.mark.filterwarnings("ignore::bregman_ab.ConvergenceWarning")
def test_a_distortion_that_the_curve_reaches_is_not_called_infeasible():
    # This seed draws a source with an eigenvalue of 8e-13, where a cold start finds no first point.
    rng = np.random.default_rng(1591)
    size = int(rng.integers(1, 5))
    rho, _ = hostile_state(rng, size), rng.random()
    joint, scale, _ = size * int(rng.integers(1, 4)), 10 ** rng.uniform(-12, 12), rng.random()
    observable = scale * oracles.random_observable(rng, joint)
    curve = quantum.rate_distortion_curve(rho, observable, betas=[np.inf], base="e", max_iter=300)
    limit = curve.distortions[0]
    result = quantum.rate_distortion(rho, observable, max_distortion=limit, base="e", max_iter=1000)
    rate, distortion = oracles.quantum_rate_and_distortion(rho, observable, result.state)
    assert rate == pytest.approx(curve.rates[0], abs=1e-6)
    assert distortion <= limit + 1e-10 * scale


def test_distortions_that_nothing_meets():
    with pytest.raises(ab.InfeasibleError, match="from 0 up"):
        quantum.rate_distortion(np.eye(2) / 2, max_distortion=-0.1)
    with pytest.raises(ab.InfeasibleError, match=r"about 1\.5 up"):
        quantum.rate_distortion(np.eye(2) / 2, np.diag([1, 3, 2, 4]), max_distortion=1.2)
