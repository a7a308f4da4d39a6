import bregman_ab as ab
import numpy as np
import pytest

# Every vertex is a local minimum. The uniform start leads to the first, and the last is the best.
CURVATURES, COSTS = np.array([1, 1, 1, 5.0]), np.array([0, 0.2, 0.3, 3])
VERTICES = ab.Objective(
    lambda p: COSTS @ p - CURVATURES @ p**2, lambda p: COSTS - 2 * CURVATURES * p
)


@pytest.mark.parametrize("method", ["auto", "em", "bregman"])
def test_restarts_find_the_best_vertex(method):
    single, several = (
        ab.minimize(VERTICES, ab.Simplex(4), method=method, restarts=count) for count in (0, 30)
    )
    assert (single.value, several.value) == pytest.approx((-1, -2), abs=1e-8)


def test_restarts_meet_the_constraints():
    result = ab.minimize(VERTICES, ab.Simplex(4), ([0, 1, 0, 0], 0.1), restarts=30)
    np.testing.assert_allclose(result.point, [0, 0.1, 0, 0.9], atol=1e-8)


def test_restarts_on_an_unbounded_system():
    slope = np.polynomial.Polynomial.fromroots([-0.1, 1, 3])
    objective = ab.Objective(lambda x: slope.integ()(x[0]), lambda x: [slope(x[0]), 0])
    found = [ab.minimize(objective, ab.QuadraticSystem(1), restarts=k).point[0] for k in (0, 20)]
    assert found == pytest.approx([-0.1, 3], abs=1e-8)


def test_restarts_reach_complex_states():
    y = np.array([[0, -1j], [1j, 0]])

    def mean(rho):
        return np.trace(y @ rho).real

    objective = ab.Objective(
        lambda rho: mean(rho) ** 2 - 2 * mean(rho) ** 4,
        lambda rho: (2 * mean(rho) - 8 * mean(rho) ** 3) * y,
    )
    found = [ab.minimize(objective, ab.quantum.States(2), restarts=k).value for k in (0, 30)]
    assert found == pytest.approx([0, -1], abs=1e-8)


def test_the_seed_fixes_the_run_and_the_caller_sees_the_best():
    seen = []
    plain = ab.minimize(VERTICES, ab.Simplex(4), restarts=30, seed=5)
    watched = ab.minimize(
        VERTICES, ab.Simplex(4), restarts=30, seed=5, history=True, callback=seen.append
    )
    np.testing.assert_array_equal(watched.point, plain.point)
    assert len(seen) == len(watched.history.values) - 1 == plain.iterations
    other = ab.minimize(VERTICES, ab.Simplex(4), restarts=30, seed=6, history=True)
    assert other.history.values[0] != watched.history.values[0]


@pytest.mark.parametrize("radius", [0.2, 1e-9])
@pytest.mark.parametrize("outside", [np.nan, np.inf])
def test_a_random_start_outside_the_domain_does_no_harm(outside, radius):
    objective = ab.Objective(
        lambda p: p @ p if abs(p - 0.25).max() < radius else outside, lambda p: 2 * p
    )
    assert ab.minimize(objective, ab.Simplex(4), restarts=8).value == pytest.approx(0.25)


def test_a_random_start_outside_the_potentials_domain_does_no_harm():
    burg = ab.PotentialSystem(lambda t: -np.log(-t).sum(), lambda t: -1 / t, -np.ones(3))
    objective = ab.Objective(lambda x: ((x - 2) ** 2).sum(), lambda x: 2 * (x - 2))
    np.testing.assert_allclose(ab.minimize(objective, burg, restarts=8).point, 2, atol=1e-8)


def test_an_exception_at_a_random_start_arrives_unchanged():
    def omega(p):
        if p.max() > 0.6:
            raise LookupError("mine")
        return np.log(p)

    with pytest.raises(LookupError, match="mine"):
        ab.minimize(omega, ab.Simplex(3), restarts=20)


@pytest.mark.parametrize(
    "keywords", [{"restarts": -1}, {"restarts": 1.5}, {"restarts": 2**21}, {"seed": -1}]
)
def test_bad_counts_are_refused(keywords):
    with pytest.raises((TypeError, ValueError), match=next(iter(keywords))):
        ab.minimize(VERTICES, ab.Simplex(4), **keywords)
