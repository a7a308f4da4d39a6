"""The paper's theorems, as properties of the iterates."""

import bregman_ab as ab
import numpy as np
import oracles
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, optimize

seeds = st.integers(0, 10**6)


def divergence(p, q):
    return oracles.xlogy(p, p / q).sum()


def problem(seed):
    """Return minus a mutual information, which meets both conditions with gamma = 1."""
    rng = np.random.default_rng(seed)
    n = rng.integers(4, 9)
    channel, rows = rng.dirichlet(np.ones(5), size=n), rng.normal(size=(2, n))
    start = rng.dirichlet(np.full(n, 5))

    def omega(p):
        return channel @ np.log(p @ channel) + oracles.entropy(channel)

    return omega, ab.Simplex(n), (rows, rows @ start), start


@given(seed=seeds, method=st.sampled_from(["em", "bregman"]), convex=st.booleans())
def test_theorem_1_every_step_descends(seed, method, convex):
    omega, system, constraints, start = problem(seed)
    coupling = np.random.default_rng(seed).normal(size=(len(start), len(start)))
    objective = omega if convex else lambda p: np.sin(3 * coupling @ p)
    result = ab.minimize(
        objective, system, constraints, method=method, tol=0, max_iter=40, history=True
    )
    assert np.diff(result.history.values).max() <= 1e-12


@given(seed=seeds, gamma=st.floats(1, 10))
def test_theorem_2_bounds_the_error_by_gamma_d_over_t(seed, gamma):
    omega, system, constraints, start = problem(seed)
    best = ab.minimize(omega, system, constraints, convex=True, tol=1e-11)
    run = ab.minimize(
        omega,
        system,
        constraints,
        method="em",
        gamma=gamma,
        init=start,
        tol=0,
        max_iter=50,
        history=True,
    )
    bound = gamma * divergence(best.point, start) / np.arange(1, 51)
    assert (run.history.values[1:] - best.value <= bound + 1e-12).all()


@given(seed=seeds)
def test_pythagorean_identity(seed):
    _, system, constraints, member = problem(seed)
    outside = np.random.default_rng(seed + 1).dirichlet(np.ones(len(member)))
    foot = ab.minimize(np.zeros_like, system, constraints, init=outside, tol=0, max_iter=0).point
    assert divergence(member, outside) == pytest.approx(
        divergence(member, foot) + divergence(foot, outside), abs=1e-11
    )


@given(seed=seeds, gamma=st.floats(1, 5))
def test_iterates_are_those_of_mirror_descent(seed, gamma):
    omega, system, constraints, start = problem(seed)
    free = linalg.null_space(np.vstack([constraints[0], np.ones(len(start))]))
    point = start
    for _ in range(4):
        # Algorithm 2: the tangent plus gamma divergences, minimised over the mixture parameters.
        def model(step, old=point):
            new = old + free @ step
            if new.min() <= 0:
                return 1e3, step
            return new @ omega(old) + gamma * divergence(new, old), (
                omega(old) + gamma * np.log(new / old)
            ) @ free

        found = optimize.minimize(
            model, np.zeros(free.shape[1]), jac=True, method="BFGS", options={"gtol": 1e-10}
        )
        point = point + free @ found.x
    result = ab.minimize(
        omega, system, constraints, method="em", gamma=gamma, init=start, tol=0, max_iter=4
    )
    np.testing.assert_allclose(result.point, point, atol=1e-6)
