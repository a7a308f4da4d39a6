import bregman_ab as ab
import numpy as np
import oracles
import pytest
from oracles import PAPER, PAPER_RATE
from peers import cp

METHODS = ["auto", "em", "bregman"]
DIE = (np.arange(1.0, 7), 4.5)


def homogeneous(function, gradient):
    """Return the omega of a function on a system whose points sum to one."""
    return lambda p: (g := gradient(p)) + function(p) - p @ g


def affine(function, gradient):
    """Return the omega of a function of all entries but the last, which is one."""
    return lambda eta: np.append(g := gradient(eta[:-1]), function(eta[:-1]) - eta[:-1] @ g)


def convex_problem(kind, n, rng):
    """Return an omega, and the same objective for CVXPY."""
    cost = rng.normal(size=n)
    if kind == "entropy":
        return lambda p: np.log(p) + cost, lambda p: cost @ p - cp.sum(cp.entr(p))
    if kind == "squares":
        factor, aim = rng.normal(size=(20, n)), rng.normal(size=20)
        omega = homogeneous(
            lambda p: ((factor @ p - aim) ** 2).sum() / 2, lambda p: (factor @ p - aim) @ factor
        )
        return omega, lambda p: cp.sum_squares(factor @ p - aim) / 2
    channel = rng.dirichlet(np.ones(25), size=n)
    noise = oracles.entropy(channel)
    return (
        lambda p: channel @ np.log(p @ channel) + noise,
        lambda p: noise @ p - cp.sum(cp.entr(p @ channel)),
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["entropy", "squares", "information"])
@pytest.mark.parametrize(("n", "count"), [(5, 1), (60, 8), (1000, 30)])
def test_agrees_with_cvxpy(n, count, kind, method):
    rng = np.random.default_rng(n)
    omega, objective = convex_problem(kind, n, rng)
    rows = rng.normal(size=(count, n))
    targets = rows @ rng.dirichlet(np.ones(n))
    point = cp.Variable(n, nonneg=True)
    expected = cp.Problem(
        cp.Minimize(objective(point)), [cp.sum(point) == 1, rows @ point == targets]
    ).solve("CLARABEL")
    result = ab.minimize(
        omega, ab.Simplex(n), (rows, targets), convex=True, method=method, tol=5e-7
    )
    assert result.value == pytest.approx(expected, abs=1e-6)
    assert result.value == pytest.approx(result.point @ omega(result.point), abs=1e-13)
    np.testing.assert_allclose(rows @ result.point, targets, atol=1e-10)


def joint_constraints():
    source, distortion = PAPER
    return np.vstack([np.kron(np.eye(3), np.ones(3)), distortion.ravel()]), [*source, 1.5]


@pytest.mark.parametrize("method", [*METHODS, "bregman-literal"])
def test_rate_distortion_through_minimize(method):
    def omega(p):
        joint = p.reshape(3, 3)
        return np.log(joint / np.outer(PAPER[0], joint.sum(axis=0))).ravel()

    result = ab.minimize(omega, ab.Simplex(9), joint_constraints(), convex=True, method=method)
    assert result.value == pytest.approx(PAPER_RATE, abs=1e-9)


@pytest.mark.parametrize("method", [*METHODS, "bregman-literal"])
def test_rate_distortion_through_minimum_divergence(method):
    outputs = np.kron(np.ones(3), np.eye(3))
    result = ab.minimum_divergence(
        joint_constraints(), outputs, np.repeat(PAPER[0], 3), convex=True, base="e", method=method
    )
    assert result.status == "converged"
    assert result.divergence == pytest.approx(PAPER_RATE, abs=1e-9)
    product = np.outer(PAPER[0], result.mixture.reshape(3, 3).sum(axis=0))
    np.testing.assert_allclose(result.exponential, product.ravel(), atol=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_redundant_constraints_work(method):
    expected = ab.minimize(np.log, ab.Simplex(6), DIE, convex=True)
    rows = [DIE[0], 1e9 * DIE[0], np.ones(6), DIE[0] + 2, np.zeros(6)]
    result = ab.minimize(
        np.log, ab.Simplex(6), (rows, [4.5, 4.5e9, 1, 6.5, 0]), convex=True, method=method
    )
    np.testing.assert_allclose(result.point, expected.point, atol=1e-9)


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        (([1, 2, 3], 4), "from 1 to 3"),
        (([[1, 2, 3], [2, 4, 6]], [2, 5]), "fix it at 4"),
        (([[1, 0, 0], [0, 1, 0]], [0.6, 0.6]), "contradict"),
    ],
)
@pytest.mark.parametrize("method", [*METHODS, "bregman-literal"])
def test_contradictory_constraints(constraints, message, method):
    with pytest.raises(ab.InfeasibleError, match=message):
        ab.minimize(np.log, ab.Simplex(3), constraints, method=method)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "constraints", [([0, 0, 1, 1], 0), ([[1, 0, 0, 0], [0, 1, 0, 0]], [0.5, 0.5])]
)
def test_constraints_that_force_zeros(constraints, method):
    result = ab.minimize(np.log, ab.Simplex(4), constraints, convex=True, method=method)
    assert result.status == "converged"
    np.testing.assert_allclose(result.point, [0.5, 0.5, 0, 0], atol=1e-10)


@pytest.mark.parametrize("calls", [0, 3])
def test_an_exception_in_omega_arrives_unchanged(calls):
    error, seen = LookupError("mine"), []

    def omega(p):
        if len(seen) == calls:
            raise error
        seen.append(p)
        return p

    with pytest.raises(LookupError) as caught:
        ab.minimize(omega, ab.Simplex(6), DIE, tol=0)
    assert caught.value is error


@pytest.mark.parametrize(
    ("omega", "error", "message"),
    [
        (lambda p: p[:2], ValueError, "2 entries"),
        (lambda p: p * np.nan, ValueError, "NaN"),
        (lambda p: "text", TypeError, "omega"),
        (lambda p: None, TypeError, "omega"),
        (lambda p: 1j * p, TypeError, "complex"),
        (lambda p: p + DIE[0] ** 2 / 10, ValueError, "not the gradient"),
        (lambda p: -np.log(p) + DIE[0] ** 2, ValueError, "not the gradient"),
    ],
)
def test_a_bad_omega_is_refused(omega, error, message):
    with pytest.raises(error, match=message):
        ab.minimize(omega, ab.Simplex(6), DIE, convex=True)


def test_without_convexity_the_point_is_only_stationary():
    result = ab.minimize(lambda p: -np.log(p), ab.Simplex(3), init=[1, 2, 1])
    assert (result.status, result.converged, result.lower) == ("stationary", True, -np.inf)
    np.testing.assert_allclose(result.point, [0, 1, 0], atol=1e-9)


def test_a_gamma_that_is_too_small_still_returns_the_best_point():
    with pytest.warns(ab.ConvergenceWarning):
        result = ab.minimize(
            np.log, ab.Simplex(3), init=[1, 2, 3], gamma=0.3, method="em", max_iter=9, history=True
        )
    assert (
        result.value
        == result.history.values.min()
        == pytest.approx(result.point @ np.log(result.point))
    )


def test_auto_crosses_a_flat_valley():
    blur = np.exp(-30 * (np.linspace(0, 1, 30)[:, None] - np.linspace(0, 1, 30)) ** 2)
    aim = np.random.default_rng(0).dirichlet(np.full(30, 0.2)) @ blur
    omega = homogeneous(
        lambda p: ((p @ blur - aim) ** 2).sum() / 2, lambda p: blur @ (p @ blur - aim)
    )
    assert 0 <= ab.minimize(omega, ab.Simplex(30), convex=True, max_iter=5000).value <= 1e-9


@pytest.mark.parametrize("method", METHODS)
def test_exponential_system_finds_the_nearest_point_of_a_square(method):
    system = ab.ExponentialSystem([[0, 0, 1, 1], [0, 1, 0, 1]])
    aim = np.array([2, 0.25])
    omega = affine(lambda x: ((x - aim) ** 2).sum(), lambda x: 2 * (x - aim))
    free = ab.minimize(omega, system, convex=True, method=method)
    np.testing.assert_allclose(free.point, [1, 0.25, 1], atol=1e-6)
    on_a_line = ab.minimize(omega, system, ([1, -1, 0], 0.6), convex=True, method=method, init=free)
    np.testing.assert_allclose(on_a_line.point, [1, 0.4, 1], atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("features", [4, np.random.default_rng(1).normal(size=(4, 9))])
def test_quadratic_system_solves_constrained_least_squares(method, features):
    rng = np.random.default_rng(0)
    factor, aim = rng.normal(size=(12, 4)), 5 * rng.normal(size=12)
    kkt = np.block([[factor.T @ factor, np.ones((4, 1))], [np.ones(4), 0]])
    expected = np.linalg.solve(kkt, [*(aim @ factor), -3])[:4]
    omega = affine(
        lambda x: ((factor @ x - aim) ** 2).sum() / 2, lambda x: (factor @ x - aim) @ factor
    )
    problem = (omega, ab.QuadraticSystem(features), ([1, 1, 1, 1, 0], -3))
    result = ab.minimize(*problem, convex=True, method=method)
    assert (result.status, result.lower) == ("stationary", -np.inf)
    np.testing.assert_allclose(result.point, [*expected, 1], atol=1e-8)
    proved = ab.minimize(*problem, strong_convexity=0.5, method=method)
    assert proved.status == "converged"
    assert proved.lower * (1 - 1e-13) <= result.value <= proved.upper * (1 + 1e-13)


@pytest.mark.parametrize("method", METHODS)
def test_a_potential_of_ones_own(method):
    # The points of softplus fill the unit cube, and its dual is the sum of binary negentropies.
    system = ab.PotentialSystem(
        lambda t: np.logaddexp(0, t).sum(), lambda t: 1 / (1 + np.exp(-t)), np.zeros(4)
    )
    aim = np.array([0.9, 0.5, 0.4, 0.6])
    omega = homogeneous(lambda x: ((x - aim) ** 2).sum(), lambda x: 2 * (x - aim))
    constraints = (np.ones(4), 1)
    result = ab.minimize(omega, system, constraints, method=method)
    np.testing.assert_allclose(result.point, aim - 0.35, atol=1e-8)
    assert ab.minimize(omega, system, constraints, method=method, init=result).iterations <= 1


BOWL = ab.Objective(lambda p: ((p[:2] - 3) ** 2).sum(), lambda p: np.append(2 * (p[:2] - 3), 0))


@pytest.mark.parametrize(
    ("features", "least"),
    [(np.eye(2), 12.5), ([[1, -1, 0], [-1, 1, 0]], 18), ([[1, -1, 0], [0, 0, 0]], 9)],
)
def test_dependent_features_confine_the_points_with_a_warning(features, least):
    with pytest.warns(UserWarning, match=r"only 1 of 2 dimensions.*QuadraticSystem\(2\)"):
        system = ab.QuadraticSystem(features)
    assert ab.minimize(BOWL, system, strong_convexity=1).lower == pytest.approx(least)


@pytest.mark.filterwarnings("error")
def test_independent_features_reach_all_real_numbers():
    for features in (2, np.eye(2, 3)):
        result = ab.minimize(BOWL, ab.QuadraticSystem(features), strong_convexity=0.1)
        assert result.lower == pytest.approx(0, abs=1e-9)
    ab.QuadraticSystem(np.eye(2, 3) * [[1e-20], [1e20]])


SLOPES = np.array([0.0, 1, 3])


@pytest.mark.parametrize(
    ("value", "gradient", "claim", "message"),
    [
        (lambda p: -p @ p, lambda p: -2 * p, {"convex": True}, "convex=True.*correct the gradient"),
        (lambda p: p @ p, lambda p: 2 * p, {"strong_convexity": 50}, "claim less"),
        (lambda p: p @ p, lambda p: 2 * p + SLOPES, {"convex": True}, "not the gradient"),
        (lambda p: p @ p, lambda p: p * np.nan, {}, "at the starting point"),
    ],
)
def test_errors_of_an_objective_name_its_gradient(value, gradient, claim, message):
    with pytest.raises(ValueError, match=rf"^gradient\(point\) .*{message}") as caught:
        ab.minimize(ab.Objective(value, gradient), ab.Simplex(3), init=[1, 2, 4], **claim)
    assert "omega" not in str(caught.value)
    assert "Objective(f, g)" not in str(caught.value)


@pytest.mark.filterwarnings("ignore::bregman_ab.ConvergenceWarning")
def test_the_warning_of_an_objective_names_its_gradient():
    wrong = ab.Objective(lambda p: p @ p, lambda p: 2 * p + SLOPES)
    with pytest.warns(UserWarning, match=r"gradient\(point\) is not the gradient of value"):
        ab.minimize(wrong, ab.Simplex(3), max_iter=300)


def test_an_objectives_own_error_is_not_reworded():
    def gradient(_):
        raise ValueError("omega is my frequency")

    with pytest.raises(ValueError, match=r"^omega is my frequency$"):
        ab.minimize(ab.Objective(lambda p: p @ p, gradient), ab.Simplex(3))


def test_a_hessian_without_a_direction_is_explained():
    factor = np.random.default_rng(0).normal(size=(40, 30))
    form = factor.T @ factor

    def solve(hessian):
        objective = ab.Objective(lambda p: p @ form @ p, lambda p: 2 * form @ p, hessian)
        return ab.minimize(objective, ab.Simplex(30), convex=True)

    with pytest.raises(TypeError, match=r"hessian must take \(point, direction\)"):
        solve(lambda p: 2 * form)
    with pytest.raises(TypeError, match="has no len"):
        solve(lambda p, d: len(1))
    assert solve(lambda p, d: 2 * form @ d).value == pytest.approx(solve(None).value, abs=2e-9)
