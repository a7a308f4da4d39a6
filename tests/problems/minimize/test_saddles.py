"""Without a claim of convexity, a run leaves the saddles and maxima that symmetry leads it to."""

import itertools

import bregman_ab as ab
import numpy as np
import pytest

each_method = pytest.mark.parametrize("method", ["auto", "em", "bregman"])
X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
IMPURITY = ab.Objective(lambda p: -p @ p, lambda p: -2 * p)


def counted(objective):
    """Return the objective, and the list of the points at which its gradient is taken."""
    seen = []
    return ab.Objective(objective.value, lambda p: seen.append(p) or objective.gradient(p)), seen


def power_along(row, power, stiff):
    """Return |stiff @ p|^2 - (row @ p)^power."""
    return ab.Objective(
        lambda p: ((stiff @ p) ** 2).sum() - (row @ p) ** power,
        lambda p: 2 * (stiff @ p) @ stiff - power * (row @ p) ** (power - 1) * row,
    )


@each_method
@pytest.mark.parametrize("n", [2, 7, 500])
def test_a_maximum_is_left_for_a_vertex(n, method):
    result = ab.minimize(IMPURITY, ab.Simplex(n), method=method)
    assert (result.status, result.value) == ("stationary", pytest.approx(-1, abs=1e-8))


@each_method
@pytest.mark.parametrize(
    ("constraints", "at_most", "expected"),
    [
        (([1, 1, 0, 0], 0.3), None, -(0.3**2 + 0.7**2)),
        (([0, 0, 1, 1], 0), None, -1),
        (None, (np.eye(4), [0.4] * 4), -(2 * 0.4**2 + 0.2**2)),
    ],
)
def test_a_maximum_under_constraints(constraints, at_most, expected, method):
    result = ab.minimize(IMPURITY, ab.Simplex(4), constraints, at_most=at_most, method=method)
    assert result.value == pytest.approx(expected, abs=1e-8)
    assert result.residual < 1e-10


@each_method
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("power", [2, 3, 4, 5, 8])
def test_a_flat_saddle_beside_rising_directions(power, seed, method):
    stiff = np.array([[0, 0, 1, -1, 0], [0, 0, 0, 3, -3], [1, 1, -2, 0, 0]]) / 4
    objective = power_along(np.array([1.0, -1, 0, 0, 0]), power, stiff)
    # With the stiff rows at zero, two fifths of the mass are free to go to one symbol.
    assert ab.minimize(objective, ab.Simplex(5), method=method, seed=seed).value <= -(0.4**power)


@pytest.mark.parametrize("seed", range(3))
def test_one_weak_falling_direction_among_many(seed):
    n, rng = 200, np.random.default_rng(seed)
    basis = np.linalg.qr(np.c_[np.ones(n), rng.normal(size=(n, n - 1))])[0][:, 1:]
    hessian = basis * np.r_[-0.01, rng.uniform(0.1, 10, n - 2)] @ basis.T
    objective = ab.Objective(lambda p: p @ hessian @ p, lambda p: 2 * hessian @ p)
    furthest = 1 / (n * abs(basis[:, 0]).max())
    assert ab.minimize(objective, ab.Simplex(n)).value < -0.01 * furthest**2 + 1e-9


@each_method
@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_a_maximum_at_any_scale(scale, method):
    objective = ab.Objective(lambda p: -scale * p @ p, lambda p: -2 * scale * p)
    result = ab.minimize(objective, ab.Simplex(3), tol=1e-9 * scale, method=method)
    assert result.value == pytest.approx(-scale, rel=1e-8, abs=0)


@each_method
def test_a_saddle_on_the_boundary(method):
    objective = ab.Objective(lambda p: -(p[1] ** 2), lambda p: np.array([0, -2 * p[1]]))
    result = ab.minimize(objective, ab.Simplex(2), init=[1, 0], method=method)
    assert result.value == pytest.approx(-1, abs=1e-8)


def double_well(size):
    """Return sum (x^2 - 1)^2 over the first ``size`` coordinates."""
    return ab.Objective(
        lambda x: ((x[:size] ** 2 - 1) ** 2).sum(),
        lambda x: 4 * x * (x**2 - 1) * (np.arange(len(x)) < size),
    )


@each_method
@pytest.mark.parametrize("is_constrained", [False, True])
@pytest.mark.parametrize(
    ("system", "row"),
    [
        (ab.QuadraticSystem(2), [1, 1, 0]),
        (ab.ExponentialSystem([[-2, -2, 2, 2], [-2, 2, -2, 2]]), [1, 1, 0]),
        (ab.PotentialSystem(lambda t: np.cosh(t).sum(), np.sinh, np.zeros(2)), [1, 1]),
    ],
    ids=repr,
)
def test_the_other_systems(system, row, is_constrained, method):
    constraints = (row, 0) if is_constrained else None
    result = ab.minimize(double_well(2), system, constraints, method=method)
    np.testing.assert_allclose(abs(result.point[:2]), 1, atol=1e-6)


@each_method
def test_a_maximum_of_an_unbounded_system_under_limits(method):
    limits = ([[1, 0], [-1, 0]], [0.5, 0.5])
    result = ab.minimize(double_well(1), ab.QuadraticSystem(1), at_most=limits, method=method)
    assert abs(result.point[0]) == pytest.approx(0.5, abs=1e-6)


@each_method
def test_an_omega_that_is_only_proportional_to_the_gradient(method):
    """By Motzkin and Straus, the minimum is 1 / k - 1 for a largest clique of k, here an edge."""
    cycle = np.roll(np.eye(7), 1, axis=0) + np.roll(np.eye(7), -1, axis=0)
    with pytest.warns(UserWarning, match="not the gradient"):
        result = ab.minimize(lambda p: -cycle @ p, ab.Simplex(7), method=method)
    assert result.value == pytest.approx(-0.5, abs=1e-8)


@each_method
@pytest.mark.parametrize("constraints", [None, ([Z], [0.6])])
def test_the_least_mixed_state_is_pure_and_real(constraints, method):
    objective = ab.Objective(lambda rho: -np.trace(rho @ rho).real, lambda rho: -2 * rho)
    result = ab.minimize(objective, ab.quantum.States(2), constraints, method=method, tol=1e-7)
    assert result.value == pytest.approx(-1, abs=1e-6)
    assert np.isrealobj(result.point)


@each_method
def test_a_saddle_that_falls_only_towards_complex_states(method):
    def mean(observable, rho):
        return np.trace(observable @ rho).real

    objective = ab.Objective(
        lambda rho: mean(X, rho) ** 2 + mean(Z, rho) ** 2 - mean(Y, rho) ** 2,
        lambda rho: 2 * (mean(X, rho) * X + mean(Z, rho) * Z - mean(Y, rho) * Y),
    )
    result = ab.minimize(objective, ab.quantum.States(2), method=method, tol=1e-7)
    assert result.value == pytest.approx(-1, abs=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("restarts", [0, 4])
@pytest.mark.parametrize(
    "purity",
    [
        lambda rho: (rho * rho).sum(),
        lambda rho: float(np.trace(rho @ rho)),
        lambda rho: np.hypot(rho, 0).ravel() @ np.hypot(rho, 0).ravel(),
    ],
    ids=["wrong", "warns", "raises"],
)
def test_functions_written_for_real_states_keep_their_answer(purity, restarts):
    objective = ab.Objective(purity, lambda rho: 2 * rho)
    result = ab.minimize(objective, ab.quantum.States(3), restarts=restarts)
    np.testing.assert_allclose(result.point, np.eye(3) / 3, atol=1e-9)


@each_method
def test_a_run_that_moves_within_the_symmetric_subspace(method):
    """Soft k-means from the uniform encoder keeps its clusters alike, while a cost moves them."""
    places = np.array([0, 0.1, 0.3, 2, 2.2, 2.3])
    cost = np.array([0, 0, 5.0])

    def distortions(p):
        joint = p.reshape(6, 3)
        return ((places[:, None] - places @ joint / joint.sum(axis=0)) ** 2 + cost).ravel()

    rows = np.kron(np.eye(6), np.ones(3))
    result = ab.minimize(distortions, ab.Simplex(18), (rows, np.full(6, 1 / 6)), method=method)
    best = min(
        (places[:k].var() * k + places[k:].var() * (6 - k)) / 6 for k in range(1, len(places))
    )
    assert result.value == pytest.approx(best, abs=1e-7)


def test_a_run_that_stalls_at_a_saddle():
    """The rounding of the first two gradients keeps the run from ever being stationary."""
    row, aim = np.array([0, 0, 1.0, -1]), np.array([0.1, 1 / 7, 0, 0])
    stiff = np.array([1e9, 1e9, 0, 0])
    objective = ab.Objective(
        lambda p: stiff @ (p - aim) ** 2 - 1e9 * (row @ p) ** 2 / 100,
        lambda p: 2 * stiff * (p - aim) - 2e7 * (row @ p) * row,
    )
    with pytest.warns(ab.ConvergenceWarning):
        result = ab.minimize(objective, ab.Simplex(4), tol=1e-30)
    assert result.value <= -1e7 * (1 - aim.sum()) ** 2


@each_method
def test_minimum_divergence_leaves_a_symmetric_start(method):
    """A hidden unit explains two correlated bits, but not while it is independent of them."""
    first, second, hidden = np.array(list(itertools.product([-1, 1], repeat=3))).T
    data = (np.kron(np.eye(4), np.ones(2)), [0.4, 0.1, 0.1, 0.4])
    features = [first * hidden, second * hidden]
    result = ab.minimum_divergence(data, features, init=np.ones(8), method=method)
    assert result.divergence == pytest.approx(0, abs=1e-8)


@each_method
@pytest.mark.parametrize("vertex", range(3))
def test_a_local_minimum_comes_back_at_once(vertex, method):
    weights = np.array([1, 2, 3.0])
    objective, seen = counted(ab.Objective(lambda p: -weights @ p**2, lambda p: -2 * weights * p))
    result = ab.minimize(objective, ab.Simplex(3), init=np.eye(3)[vertex], method=method)
    assert (result.iterations, result.value) == (0, pytest.approx(-weights[vertex], abs=1e-9))
    assert len(seen) < 30


@each_method
def test_a_warm_start_is_no_worse(method):
    cold = ab.minimize(double_well(5), ab.QuadraticSystem(5), method=method)
    objective, seen = counted(double_well(5))
    warm = ab.minimize(objective, ab.QuadraticSystem(5), method=method, init=cold)
    assert (warm.iterations, warm.value) == (0, pytest.approx(cold.value, abs=1e-15))
    assert len(seen) < 30


def test_noise_in_the_values_does_not_keep_a_run_going():
    objective = ab.Objective(lambda p: p @ p + 1e-8 * np.sin(1e9 * p[0]), lambda p: 2 * p)
    result = ab.minimize(objective, ab.Simplex(3))
    assert result.value == pytest.approx(1 / 3, abs=2e-8)
    assert result.iterations < 100


@each_method
def test_the_way_out_is_one_iteration_that_the_caller_sees(method):
    seen = []
    plain = ab.minimize(IMPURITY, ab.Simplex(4), method=method)
    result = ab.minimize(IMPURITY, ab.Simplex(4), method=method, history=True, callback=seen.append)
    np.testing.assert_array_equal(result.point, plain.point)
    assert [progress.iteration for progress in seen] == [*range(1, plain.iterations + 1)]
    assert list(result.history.values) == [-0.25, *(progress.value for progress in seen)]
    assert result.history.values[-1] == result.value < -0.25


@pytest.mark.parametrize(
    ("keywords", "status", "iterations"),
    [({"max_iter": 0}, "max_iter", 0), ({"callback": lambda _: True}, "stopped", 1)],
)
def test_a_run_that_must_end_at_a_saddle_has_not_converged(keywords, status, iterations):
    """From this start the first step reaches the saddle in the middle."""
    objective = ab.Objective(
        lambda x: x[0] ** 2 / 2 + (x[1] ** 2 - 1) ** 2,
        lambda x: np.array([x[0], 4 * x[1] * (x[1] ** 2 - 1), 0]),
    )
    start = [iterations, 0, 1]
    with pytest.warns(ab.ConvergenceWarning):
        result = ab.minimize(objective, ab.QuadraticSystem(2), init=start, **keywords)
    assert (result.status, result.iterations) == (status, iterations)
    assert result.value == pytest.approx(1)


@pytest.mark.parametrize("keywords", [{"tol": 0, "max_iter": 5}, {"method": "bregman-literal"}])
def test_plain_iterations_stay_plain(keywords):
    result = ab.minimize(IMPURITY, ab.Simplex(4), **keywords)
    assert (result.value, result.iterations) == (-0.25, keywords.get("max_iter", 0))
