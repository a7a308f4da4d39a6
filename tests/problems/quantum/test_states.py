"""`minimize` over density matrices."""

import bregman_ab as ab
import numpy as np
import pytest
from bregman_ab import quantum
from oracles import matrix_log, random_observable

from .shared import X, Z, turned, unitary


@pytest.mark.parametrize("method", ["auto", "em", "bregman"])
def test_states_reach_the_gibbs_state(method):
    rng = np.random.default_rng(0)
    hamiltonian, observables = (
        random_observable(rng, 5),
        [random_observable(rng, 5) for _ in range(3)],
    )
    values, vectors = np.linalg.eigh(np.tensordot([1, -2, 3], observables, 1) - hamiltonian)
    expected = turned(vectors, np.diag(np.exp(values) / np.exp(values).sum()))
    constraints = (
        [*observables, 2 * observables[0]],
        [np.vdot(a, expected).real for a in [*observables, 2 * observables[0]]],
    )
    result = ab.minimize(
        lambda rho: matrix_log(rho) + hamiltonian,
        quantum.States(5),
        constraints,
        convex=True,
        method=method,
    )
    np.testing.assert_allclose(result.point, expected, atol=1e-8)


@pytest.mark.filterwarnings("ignore::bregman_ab.ConvergenceWarning")
@pytest.mark.parametrize("method", ["auto", "bregman"])
def test_a_pure_optimum_is_reached_or_the_stall_is_reported(method):
    result = ab.minimize(
        lambda _: Z, quantum.States(2), ([X], [0.6]), convex=True, method=method, max_iter=2000
    )
    assert result.lower - 1e-12 <= -0.8 <= result.upper + 1e-12
    assert result.converged == (result.gap <= 1e-9)
    assert result.converged or method == "bregman"


def test_a_constraint_that_confines_the_state():
    basis = unitary(np.random.default_rng(0), 3)
    result = ab.minimize(
        matrix_log, quantum.States(3), (turned(basis, np.diag([0, 0, 1])), 0), convex=True
    )
    np.testing.assert_allclose(result.point, turned(basis, np.diag([0.5, 0.5, 0])), atol=1e-9)


def test_contradictory_observables():
    with pytest.raises(ab.InfeasibleError):
        ab.minimize(matrix_log, quantum.States(2), ([X, Z], [0.8, 0.8]))
