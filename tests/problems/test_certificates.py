"""Bounds under constraints that are hard on double precision, each against a known optimum."""

import contextlib
import ctypes
import itertools
import math
import pickle
import platform
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial, reduce

import bregman_ab as ab
import mpmath
import numpy as np
import oracles
import pytest
from bregman_ab import quantum
from oracles import precise
from peers import cp
from scipy import sparse

METHODS = ["auto", "em", "bregman"]
X, Y, Z = np.array([[0, 1.0], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1.0, -1])
GRID = np.linspace(-1, 1, 100)
BUMPS = np.exp(-20 * (GRID - 0.4) ** 2) + np.exp(-50 * (GRID + 0.5) ** 2) + 0.05
BUMPS /= BUMPS.sum()
may_miss = pytest.mark.filterwarnings("ignore::bregman_ab.ConvergenceWarning")


def pauli(word):
    return reduce(np.kron, [{"I": np.eye(2), "X": X, "Y": Y, "Z": Z}[letter] for letter in word])


def sigmoids(count):
    return 1 / (1 + np.exp(np.linspace(-1, 1, count)[:, None] - GRID))


def assert_encloses(result, truth, gap=1e-9):
    assert result.lower <= truth <= result.upper
    assert result.gap <= gap


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("rows", "point"),
    [
        (sigmoids(8), BUMPS),
        (np.arange(1990, 2021.0) ** np.arange(1, 5)[:, None], np.arange(31) % 7 + 1.0),
    ],
    ids=["sigmoids", "moments of years"],
)
def test_nearly_dependent_rows_give_a_wide_gap_and_say_why(rows, point, method):
    targets = precise.products(rows, point)
    truth = precise.least_divergence(rows, targets, np.ones(len(point)))
    with pytest.warns(ab.ConvergenceWarning, match="nearly dependent"):
        result = ab.minimum_divergence((rows, targets), base="e", method=method)
    assert_encloses(result, truth, 1e-4)
    assert result.status == "stalled"
    assert result.iterations < 10
    # None of the digits given is lost on the way.
    assert result.value == pytest.approx(truth, abs=1e-12)


def test_rows_that_fade_into_rounding_prove_no_upper_bound():
    rows = sigmoids(20)
    with pytest.warns(ab.ConvergenceWarning, match="nearly dependent"):
        result = ab.minimum_divergence((rows, rows @ BUMPS), base="e")
    assert result.residual == pytest.approx(abs(rows @ (result.mixture - BUMPS)).max(), abs=1e-15)
    assert result.residual < 1e-11
    assert 0.4 < result.lower <= BUMPS @ np.log(100 * BUMPS)
    assert (result.upper, result.status) == (np.inf, "stalled")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("atoms", [[40, 42], [63, 72], [0, 100]])
def test_moments_that_leave_one_distribution(atoms, method):
    rows = np.arange(101.0) ** np.arange(1, 5)[:, None]
    constraints = (rows, rows[:, atoms].mean(axis=1))
    result = ab.minimize(np.log, ab.Simplex(101), constraints, convex=True, method=method)
    assert_encloses(result, -np.log(2))


@pytest.mark.parametrize("method", METHODS)
def test_marginals_that_force_zeros(method):
    joint = np.zeros((2, 2, 2))
    for x, y in itertools.product((0, 1), repeat=2):
        joint[x & y, x, y] = 0.25
    rows = np.vstack([np.kron(np.eye(4), [1, 1]), np.kron(np.eye(2), np.kron([1, 1], np.eye(2)))])

    def omega(cells):
        return np.log(cells.reshape(2, 4) / cells.reshape(2, 4).sum(axis=0)).ravel()

    constraints = (rows, rows @ joint.ravel())
    result = ab.minimize(omega, ab.Simplex(8), constraints, convex=True, method=method)
    assert_encloses(result, -np.log(2) / 2)


@pytest.mark.parametrize("method", METHODS)
def test_exact_observables_that_leave_one_state(method):
    constraints = ([X + Z, X - Z], [1, 1])
    result = ab.minimize(lambda _: Y, quantum.States(2), constraints, convex=True, method=method)
    assert_encloses(result, 0)


def test_rounded_observables_that_leave_one_state_pay_the_root_of_their_rounding():
    with pytest.warns(ab.ConvergenceWarning, match="boundary"):
        result = ab.minimize(lambda _: Y, quantum.States(2), ([X, Z], [0.28, 0.96]), convex=True)
    inside = float(1 - precise.exact(0.28) ** 2 - precise.exact(0.96) ** 2)
    assert inside > 0
    assert_encloses(result, -math.sqrt(inside), 1e-6)


@may_miss
@pytest.mark.parametrize("method", METHODS)
def test_marginals_of_a_ground_state(method):
    words = ["I" * i + a + b + "I" * (2 - i) for i in range(3) for a in "IXYZ" for b in "IXYZ"]
    field = sum(map(pauli, ["XIII", "IXII", "IIXI", "IIIX"]))
    ground = np.linalg.eigh(sum(map(pauli, ["ZZII", "IZZI", "IIZZ"])) + 0.1 * field)[1][:, -1]
    rows = [pauli(word) for word in words]
    constraints = (rows, [(ground @ row @ ground).real for row in rows])
    assert_encloses(quantum.minimum_divergence(constraints, method=method), 4, 1e-6)


@pytest.mark.parametrize("precision", [np.float64, np.float32])
@pytest.mark.parametrize("seed", range(20))
def test_expectations_of_a_pure_state(precision, seed):
    rows = [pauli(a + b) for a in "XYZ" for b in "IXYZ"]
    state = oracles.random_state(np.random.default_rng(seed), 4, 1)
    targets = np.array([np.vdot(row, state).real for row in rows], precision)
    result = quantum.minimum_divergence(
        (rows, targets), tol=1e-9 if precision is np.float64 else 1e-4
    )
    assert result.residual < 1e3 * np.finfo(precision).eps
    assert result.value == pytest.approx(2, abs=1e4 * float(np.finfo(precision).eps))


@pytest.mark.parametrize("energy", [1, 10, 15])
def test_every_eigenvalue_of_a_thermal_reference_counts(energy):
    levels = np.arange(30.0)
    reference = 11**-levels / (11**-levels).sum()
    result = quantum.minimum_divergence(
        ([np.diag(levels)], [energy]), reference=np.diag(reference), base="e"
    )
    assert_encloses(result, precise.least_divergence([levels], [energy], reference))


@pytest.mark.parametrize("size", [3, 4, 7])
@pytest.mark.parametrize("seed", range(6))
def test_every_eigenvalue_of_a_graded_reference_counts(size, seed):
    rng = np.random.default_rng(seed)
    scales, phases = 1e-5 ** rng.permutation(size), np.exp(1j * seed * rng.normal(size=size))
    state = np.outer(scales * phases, scales * phases.conj()) * (np.eye(size) + 1)
    state = (state + state.conj().T) / (2 * state.trace().real)
    level = scales.argmin()
    result = quantum.minimum_divergence(
        ([np.diag(np.eye(size)[level])], [1]), reference=state, base="e", tol=1e-8
    )
    with mpmath.workdps(150):
        values, vectors = mpmath.eighe(mpmath.matrix(state.tolist()))
        truth = -sum(abs(vectors[level, k]) ** 2 * mpmath.log(values[k]) for k in range(size))
    assert_encloses(result, truth, 1e-8)


def test_a_graded_reference_under_a_coherence():
    scales = np.array([1, 1e-8, 0.5])
    state = np.outer(scales, scales) * (np.eye(3) + 1) / (2 * scales @ scales)
    observable = [[0, 0, 0], [0, 0, 10], [0, 10, 1]]
    result = quantum.minimum_divergence(([observable], [0.9]), reference=state, base="e")
    # From the dual in 60 digits.
    assert result.value == pytest.approx(0.14014603, abs=1e-8)


def test_a_graded_pure_reference_keeps_its_kernel():
    ket = np.cumprod(np.r_[1, 0.7j / np.sqrt(np.arange(1, 20))])
    state, number = np.outer(ket, ket.conj()) / np.vdot(ket, ket), np.diag(np.arange(20))
    with pytest.raises(ab.InfeasibleError):
        quantum.minimum_divergence(([number], [1]), reference=state)


@pytest.mark.parametrize("tol", [1e-9, 1e-12, 1e-13])
def test_a_small_tolerance_does_not_shrink_the_allowance(tol):
    key = [np.diag(row) for row in np.eye(2)]
    for bias in 2.0 ** -np.arange(5, 40):
        with mpmath.workdps(60):
            truth = sum(p * mpmath.log(2 * p) for p in map(mpmath.mpf, (0.5 + bias, 0.5 - bias)))
        for solve in [
            partial(ab.minimum_divergence, ([0, 1], 0.5 + bias)),
            partial(quantum.minimum_divergence, ([X], [2 * bias])),
            partial(quantum.key_rate, [np.eye(2)], key, ([X], [2 * bias])),
        ]:
            assert_encloses(solve(base="e", tol=tol), truth, tol)


@may_miss
def test_a_finish_that_loses_its_normalisation_keeps_a_true_bound():
    rng = np.random.default_rng(157)
    size, count = rng.integers(5, 13), rng.integers(1, 4)
    rows, (point, reference) = rng.normal(size=(count, size)), rng.dirichlet(np.ones(size), 2)
    point[rng.integers(1, count + 1) :] *= 10.0 ** -rng.integers(4, 14)
    constraints, idle = (rows, rows @ (point / point.sum())), (np.eye(size)[0], 2)
    for at_most in (None, idle):
        result = ab.minimum_divergence(
            constraints, None, reference, at_most=at_most, base="e", tol=1e-15
        )
        # From the dual in 80 digits. No gap is promised at a tol below rounding.
        assert result.lower <= 3.8293791259199876 <= result.upper < np.inf


def test_a_reference_whose_eigenvalues_rounding_hides():
    levels, basis = np.arange(20.0), oracles.random_kraus(np.random.default_rng(0), 1, 20, 20)[0]
    reference = 11**-levels / (11**-levels).sum()
    energy, state = ((basis * values) @ basis.conj().T for values in (levels, reference))
    result = quantum.minimum_divergence(([energy], [0.2]), reference=state, base="e", tol=1e-6)
    assert_encloses(result, precise.least_divergence([levels], [0.2], reference), 1e-6)
    with pytest.warns(ab.ConvergenceWarning, match="eigenvalues of the reference"):
        result = quantum.minimum_divergence(([energy], [10]), reference=state, base="e")
    assert_encloses(result, precise.least_divergence([levels], [10], reference), np.inf)


def test_a_reference_with_a_kernel_confines_both_families():
    basis = oracles.random_kraus(np.random.default_rng(0), 1, 3, 3)[0]
    energy, state = ((basis * values) @ basis.conj().T for values in ([0, 1, 2], [0.5, 0.5, 0]))
    result = quantum.minimum_divergence(([energy], [0.9]), reference=state, base="e")
    assert_encloses(result, np.log(2) - oracles.binary_entropy(0.9))


def test_float32_marginals_that_conflict_are_met_as_nearly_as_can_be():
    rows, targets = [[1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0]], np.float32([0.4, 0.6, 0.7])
    result = ab.minimum_divergence((rows, targets))
    np.testing.assert_allclose(result.mixture, [0.28, 0.12, 0.42, 0.18], atol=1e-7)
    assert 1e-8 < result.residual < float(targets[:2].astype(float).sum() - 1)
    with pytest.raises(ab.InfeasibleError):
        ab.minimum_divergence((rows, targets.astype(float)))


@pytest.mark.parametrize(
    ("constraints", "at_most"),
    [
        (([[1, 2, 3]], [4]), None),
        (([[1, 2, 3], [2, 4, 6]], [2, 5]), None),
        (([[1, 0, 0], [0, 1, 0]], [0.6, 0.6]), None),
        (([[1, 0, 0]], [0.6]), ([[0, 0, 1], [1, -1, 0]], [5, 0.1])),
        (None, ([[1, 0, 0], [0, 1, 1]], [0.2, 0.7])),
    ],
)
def test_an_infeasible_error_carries_its_proof(constraints, at_most):
    with pytest.raises(ab.InfeasibleError) as caught:
        ab.minimize(np.log, ab.Simplex(3), constraints, at_most=at_most)
    weights = pickle.loads(pickle.dumps(caught.value)).certificate
    rows, targets = (
        np.concatenate(parts) for parts in zip(*filter(None, (constraints, at_most)), strict=True)
    )
    assert precise.margin(weights, rows, targets) > 0
    assert (weights[len(constraints[1]) if constraints else 0 :] >= 0).all()


def test_the_proof_for_states_is_an_eigenvalue():
    with pytest.raises(ab.InfeasibleError) as caught:
        quantum.minimum_divergence(([X, Z], [0.8, 0.6001]))
    weights = caught.value.certificate
    assert np.linalg.eigvalsh(np.tensordot(weights, [X, Z], 1))[0] > weights @ [0.8, 0.6001]


def test_without_a_proof_nothing_is_called_infeasible():
    cube = ab.PotentialSystem(
        lambda t: np.logaddexp(0, t).sum(), lambda t: 1 / (1 + np.exp(-t)), [0, 0]
    )
    with pytest.raises(ValueError, match="no point") as caught:
        ab.minimize(np.zeros_like, cube, ([1, 1], 3))
    assert not isinstance(caught.value, ab.InfeasibleError)


@pytest.mark.parametrize("method", METHODS)
def test_limits_and_multipliers_agree_with_cvxpy(method):
    rng = np.random.default_rng(0)
    rows, limits, cost = rng.normal(size=(2, 12)), rng.normal(size=(5, 12)), 2 * rng.normal(size=12)
    inside = rng.dirichlet(np.ones(12))
    targets, sides = rows @ inside, np.append(limits[:4] @ inside + 0.05, np.inf)
    point = cp.Variable(12)
    posed = [rows @ point == targets, limits[:4] @ point <= sides[:4], cp.sum(point) == 1]
    expected = cp.Problem(cp.Minimize(cost @ point - cp.sum(cp.entr(point))), posed).solve(
        "CLARABEL"
    )
    result = ab.minimize(
        lambda p: np.log(p) + cost,
        ab.Simplex(12),
        (rows, targets),
        at_most=(limits, sides),
        convex=True,
        method=method,
    )
    assert result.value == pytest.approx(expected, abs=1e-7)
    prices = -np.concatenate([posed[0].dual_value, posed[1].dual_value, [0]])
    np.testing.assert_allclose(result.multipliers, prices, atol=1e-4)
    assert 0 < (result.multipliers[2:] < -1e-3).sum() < 4


@pytest.mark.parametrize("target", [0.3, 0.0])
def test_the_multipliers_prove_the_lower_bound_also_on_a_face(target):
    rows, targets = np.array([[0, 0, 1, 2.0], [1, 0, 1, 0]]), np.array([target, 0.3])
    result = ab.minimize(np.log, ab.Simplex(4), (rows, targets), convex=True)
    lower = result.multipliers @ targets + (np.log(result.point) - result.multipliers @ rows).min()
    assert lower == pytest.approx(result.value, abs=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_a_limit_on_a_system_that_is_not_bounded(method):
    squares = ab.Objective(lambda x: x[:2] @ x[:2], lambda x: [*(2 * x[:2]), 0])
    limits = ([[-1, -1, 0], [1, 0, 0]], [-4, 50])
    result = ab.minimize(
        squares, ab.QuadraticSystem(2), at_most=limits, strong_convexity=2, method=method
    )
    assert_encloses(result, 8)


@pytest.mark.parametrize("with_hessian", [False, True])
def test_an_objective_takes_a_plain_gradient(with_hessian):
    blur = np.exp(-30 * (np.linspace(0, 1, 30)[:, None] - np.linspace(0, 1, 30)) ** 2)
    aim, products = np.random.default_rng(0).dirichlet(np.full(30, 0.2)) @ blur, []

    def hessian(_, direction):
        products.append(direction)
        return blur @ (direction @ blur)

    objective = ab.Objective(
        lambda p: 5 + ((p @ blur - aim) ** 2).sum() / 2,
        lambda p: blur @ (p @ blur - aim),
        hessian if with_hessian else None,
    )
    assert_encloses(ab.minimize(objective, ab.Simplex(30), convex=True, max_iter=300), 5)
    assert bool(products) == with_hessian


def test_a_plain_gradient_as_omega_is_noticed():
    aim = np.array([0.5, 0.3, 0.2])
    with pytest.raises(ValueError, match=r"Objective\(f, g\)"):
        ab.minimize(lambda p: 2 * (p - aim), ab.Simplex(3), convex=True, init=aim)
    with pytest.warns(UserWarning, match=r"Objective\(f, g\)"):
        ab.minimize(lambda p: 2 * (p - aim), ab.Simplex(3), tol=0, max_iter=1)
    with pytest.raises(ValueError, match="not the gradient"):
        ab.minimize(ab.Objective(lambda p: p @ aim, lambda _: 2 * aim), ab.Simplex(3), convex=True)


def test_a_concave_objective_is_refuted_at_a_stationary_start():
    with pytest.raises(ValueError, match="convex=True"):
        ab.minimize(lambda p: -np.log(p), ab.Simplex(3), convex=True)
    with pytest.raises(ValueError, match="neither degradable"):
        quantum.coherent_information([[[1, 0], [0, 0]], [[0, 1], [0, 0]]], degradable=True)


@pytest.mark.parametrize("seed", range(10))
def test_a_convex_objective_is_not_accused_where_eigenvalues_sink_into_rounding(seed):
    ket = oracles.random_kraus(np.random.default_rng(seed), 1, 4, 1)[0, :, 0]

    def gradient(state):
        values, vectors = np.linalg.eigh(state)
        a, b, turned = values[:, None], values, vectors.conj().T @ ket
        near = abs(a - b) < 1e-6 * (a + b)
        slopes = np.where(near, 2 / (a + b), np.log(a / b) / np.where(near, 1, a - b))
        return -vectors @ (slopes * np.outer(turned, turned.conj())) @ vectors.conj().T

    objective = ab.Objective(lambda state: -ket.conj() @ oracles.matrix_log(state) @ ket, gradient)
    assert_encloses(ab.minimize(objective, quantum.States(4), convex=True), 0)


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_closes_at_a_singular_optimum(seed):
    rng = np.random.default_rng(seed)
    cost, rows = (
        oracles.random_observable(rng, 6),
        [oracles.random_observable(rng, 6) for _ in range(7)],
    )
    inside, state = oracles.random_state(rng, 6), cp.Variable((6, 6), hermitian=True)
    targets = [np.vdot(row, inside).real for row in rows]
    posed = [
        cp.real(cp.trace(row @ state)) == c
        for row, c in zip([np.eye(6), *rows], [1, *targets], strict=True)
    ]
    expected = cp.Problem(cp.Minimize(cp.real(cp.trace(cost @ state))), [*posed, state >> 0]).solve(
        "CLARABEL"
    )
    result = ab.minimize(
        lambda _: cost, quantum.States(6), (rows, targets), convex=True, max_iter=200
    )
    assert result.value == pytest.approx(expected, abs=1e-6)
    assert np.linalg.eigvalsh(result.point)[2] < 1e-7


def dephrasure(p):
    q, keep, flag = 3 * p, np.eye(3)[:, :2], np.eye(3)[:, 2:]
    kept = [((1 - q) * (1 - p)) ** 0.5 * keep, ((1 - q) * p) ** 0.5 * keep @ Z]
    return [*kept, q**0.5 * flag * [1, 0], q**0.5 * flag * [0, 1]]


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize(("p", "copies", "known"), [(0.114, 1, 6.95e-4), (0.113, 2, 6.29e-3)])
def test_coherent_information_next_to_a_pure_input(p, copies, known, turned):
    kraus = np.array(
        [reduce(np.kron, pair) for pair in itertools.product(dephrasure(p), repeat=copies)]
    )
    if turned:
        kraus = kraus @ oracles.random_kraus(np.random.default_rng(0), 1, 2**copies, 2**copies)[0]
    result = quantum.coherent_information(kraus)
    assert result.value >= 0.999 * known
    assert result.value * np.log(2) == pytest.approx(
        oracles.coherent_information(kraus, result.input)
    )


@pytest.mark.parametrize(
    "solve",
    [
        lambda **k: ab.channel_capacity([[0.9, 0.1], [0.3, 0.7]], **k),
        lambda **k: ab.rate_distortion([0.7, 0.3], 1 - np.eye(2), max_distortion=0.1, **k),
        lambda **k: ab.minimize(np.log, ab.Simplex(3), ([1, 2, 3], 2.5), convex=True, **k),
        lambda **k: quantum.rate_distortion(np.diag([0.7, 0.3]), max_distortion=0.1, **k),
    ],
)
def test_every_solver_pays_for_rounding(solve):
    assert 0 < solve().gap <= 1e-9
    if solve().unit:
        with pytest.warns(ab.ConvergenceWarning, match="below the rounding|magnify"):
            result = solve(tol=1e-18)
        assert result.status == "stalled"
        assert result.iterations < 1000


def test_a_run_that_has_stopped_improving_stalls_early_with_advice_that_fits():
    noise = np.random.default_rng(0)
    with pytest.warns(ab.ConvergenceWarning) as caught:
        result = ab.minimize(
            lambda p: np.log(p) + 1e-8 * noise.normal(size=4), ab.Simplex(4), tol=1e-14
        )
    assert result.status == "stalled"
    assert result.iterations < 20_000
    assert "auto" not in str(caught[0].message)
    assert "gamma" not in str(caught[0].message)


def test_bounds_that_cross_are_shown():
    drift = itertools.count()
    with pytest.warns(ab.ConvergenceWarning, match="cross"):
        result = ab.minimize(
            lambda p: np.log(p) - 1e-12 * next(drift),
            ab.Simplex(3),
            convex=True,
            init=[1, 2, 3],
            method="em",
            gamma=1.1,
            tol=1e-14,
        )
    assert (result.status, result.converged) == ("stalled", False)
    assert result.gap < 0


def test_sparse_constraints_give_the_dense_answer():
    rng = np.random.default_rng(0)
    table = rng.dirichlet(np.ones(150 * 120)).reshape(150, 120)
    table[3], table[:, 5] = 0, 0
    table /= table.sum()
    rows = sparse.vstack(
        [
            sparse.kron(sparse.eye(150), np.ones((1, 120))),
            sparse.kron(np.ones((1, 150)), sparse.eye(120)),
        ]
    )
    margins = oracles.entropy(table.sum(axis=0)) + oracles.entropy(table.sum(axis=1))
    for method in METHODS:
        result = ab.minimize(
            np.log, ab.Simplex(table.size), (rows, rows @ table.ravel()), convex=True, method=method
        )
        assert_encloses(result, -margins)


@contextlib.contextmanager
def flushing_to_zero():
    libm, saved, changed = (
        ctypes.CDLL("libm.so.6"),
        (ctypes.c_uint32 * 8)(),
        (ctypes.c_uint32 * 8)(),
    )
    libm.fegetenv(saved)
    libm.fegetenv(changed)
    changed[7] |= 0x8040
    libm.fesetenv(changed)
    try:
        yield
    finally:
        libm.fesetenv(saved)


def flushes(least=sys.float_info.min):
    return least / 2 == 0


@pytest.mark.skipif(
    platform.libc_ver()[0] != "glibc" or platform.machine() != "x86_64", reason="sets x86's mode"
)
def test_flush_to_zero_changes_no_answer_and_is_restored():
    rng, seen = np.random.default_rng(0), set()
    energies = [oracles.random_observable(rng, 3 + k % 4) for k in range(40)]
    states = [
        np.diag(rng.dirichlet(np.ones(64))) + 1e-160 * oracles.random_observable(rng, 64)
        for _ in range(40)
    ]

    def solve(flush):
        def lowest(energy):
            def omega(_):
                seen.add(flushes() == flush)
                return energy

            return ab.minimize(
                omega,
                quantum.States(len(energy)),
                convex=True,
                callback=lambda _: omega(0)[0, 0] == 9,
            )

        with flushing_to_zero() if flush else contextlib.nullcontext():
            found = [*map(lowest, energies), quantum.cq_capacity(states, threads=2)]
            found.append(ab.minimum_divergence(([0, 1], 0.5), reference=[1, 1e-310]))
            seen.add(flushes() == flush)
        return [(result.lower, result.upper) for result in found]

    # In a new thread, whose pool is then started in that mode.
    with ThreadPoolExecutor(1) as thread:
        assert thread.submit(solve, True).result() == solve(False)
    assert seen == {True}
