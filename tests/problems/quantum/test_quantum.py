import itertools
import pickle
import tracemalloc

import bregman_ab as ab
import numpy as np
import oracles
import pytest
from bregman_ab import quantum
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import PAPER, matrix_log, random_kraus, random_observable, random_state
from peers import qutip
from stress.solvers import hostile_state

X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
DAMPING = np.array([[[1, 0], [0, 0.7**0.5]], [[0, 0.3**0.5], [0, 0]]])
DEPOLARISING = [0.85**0.5 * np.eye(2), *(0.05**0.5 * pauli for pauli in (X, Y, Z))]
REFERENCE_CALLS = [
    lambda **k: quantum.cq_capacity([[1, 0], [0.5**0.5, 0.5**0.5]], **k),
    lambda **k: quantum.ea_capacity(DEPOLARISING, **k),
    lambda **k: quantum.ea_capacity(DAMPING, **k),
    lambda **k: quantum.coherent_information(DAMPING, degradable=True, **k),
    lambda **k: quantum.rate_distortion(np.eye(2) / 2, max_distortion=0.25, **k),
]


def unitary(rng, size):
    return random_kraus(rng, 1, size, size)[0]


def turned(basis, matrices):
    return basis @ matrices @ basis.conj().T


@pytest.mark.parametrize("method", ["auto", "em", "blahut"])
@pytest.mark.parametrize(
    ("call", "case"), list(zip(REFERENCE_CALLS, oracles.CASES["quantum"], strict=True))
)
def test_reference_cases(call, case, method):
    result = call(base="e", method=method)
    assert result.status == "converged"
    assert result.value == pytest.approx(case["value"], abs=1e-9)
    assert result.lower - 1e-10 <= case["value"] <= result.upper + 1e-10


def test_diagonal_input_gives_the_classical_answers():
    rng = np.random.default_rng(0)
    channel, cost = rng.dirichlet(np.ones(4), size=6), rng.random(6)
    states = [np.diag(row) for row in channel]
    for limit in ((), (cost, cost.min() + 0.1)):
        assert quantum.cq_capacity(states, *limit).value == pytest.approx(
            ab.channel_capacity(channel, *limit).value, abs=1e-9
        )
    # Entanglement does not help a classical channel.
    kraus = [
        np.outer(np.eye(4)[y], np.eye(6)[x]) * channel[x, y] ** 0.5 for x, y in np.ndindex(6, 4)
    ]
    assert quantum.ea_capacity(kraus).value == pytest.approx(
        ab.channel_capacity(channel).value, abs=1e-9
    )
    for target in (
        {"max_distortion": 0.0},
        {"max_distortion": 0.4},
        {"max_distortion": 0.8},
        {"beta": 1.0},
    ):
        result = quantum.rate_distortion(np.diag(PAPER[0]), np.diag(PAPER[1].ravel()), **target)
        assert result.value == pytest.approx(ab.rate_distortion(*PAPER, **target).value, abs=1e-9)
    rows, targets, features = rng.random((2, 5)), None, rng.random((1, 5))
    targets = rows @ rng.dirichlet(np.ones(5))
    expected = ab.minimum_divergence((rows, targets), features)
    result = quantum.minimum_divergence(
        ([np.diag(row) for row in rows], targets), [np.diag(features[0])]
    )
    np.testing.assert_allclose(result.mixture, np.diag(expected.mixture), atol=1e-7)


@settings(max_examples=15)
@given(seed=st.integers(0, 10**6))
def test_a_change_of_basis_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    u, v = unitary(rng, 3), unitary(rng, 2)
    states, kraus = (
        np.array([random_state(rng, 3, rank) for rank in (1, 2, 3, 1)]),
        random_kraus(rng, 3, 2, 3),
    )
    observable = random_observable(rng, 6)
    pairs = [
        (quantum.cq_capacity(states), quantum.cq_capacity(turned(u, states))),
        (quantum.ea_capacity(kraus), quantum.ea_capacity(v @ kraus @ u)),
        (
            quantum.rate_distortion(states[1], max_distortion=0.1),
            quantum.rate_distortion(turned(u, states[1]), max_distortion=0.1),
        ),
        (
            quantum.rate_distortion(states[2], observable, beta=5),
            quantum.rate_distortion(
                turned(u, states[2]), turned(np.kron(u.conj(), v), observable), beta=5
            ),
        ),
    ]
    for plain, rotated in pairs:
        assert plain.value == pytest.approx(rotated.value, abs=1e-9)


def test_cq_capacity_finishes_where_plain_iteration_crawls():
    rng = np.random.default_rng(0)
    states = np.array([random_state(rng, 64) for _ in range(64)])
    result = quantum.cq_capacity(states, base="e", max_iter=50)
    divergences = (
        -oracles.von_neumann(states)
        - np.einsum("xij,ji->x", states, matrix_log(result.output)).real
    )
    np.testing.assert_allclose(np.tensordot(result.input, states, 1), result.output, atol=1e-14)
    assert divergences.max() - result.input @ divergences <= 1e-9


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


@pytest.mark.parametrize("energy", [0, 1e-13, 1e-6, 0.2, 0.9, 5])
def test_energy_limit_on_the_identity_channel(energy):
    result = quantum.ea_capacity([np.eye(2)], np.diag([0, 1]), energy, base="e")
    assert result.capacity == pytest.approx(2 * oracles.binary_entropy(min(energy, 0.5)), abs=1e-9)


def test_coherent_information_without_a_claim_is_only_a_lower_bound():
    result = quantum.coherent_information(DAMPING, base="e")
    assert (result.status, result.upper) == ("stationary", np.inf)
    assert result.lower == pytest.approx(oracles.CASES["quantum"][3]["value"], abs=1e-9)


def test_a_false_claim_of_degradability_is_caught():
    with pytest.raises(ValueError, match="neither degradable"):
        quantum.coherent_information(DAMPING.swapaxes(0, 1), degradable=True)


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


@pytest.mark.parametrize("method", ["auto", "em", "bregman"])
def test_minimum_divergence_to_products_is_a_mutual_information(method):
    paulis = [np.eye(2), X, Y, Z]
    features = [
        np.kron(a, b)
        for a, b in itertools.product(paulis, paulis)
        if a is paulis[0] or b is paulis[0]
    ]
    observables = [
        *(np.kron(pauli, np.eye(2)) for pauli in (X, Y, Z)),
        oracles.fidelity_observable(np.eye(2) / 2),
    ]
    result = quantum.minimum_divergence(
        (observables, [0, 0, 0, 0.25]), features, base="e", method=method
    )
    assert result.divergence == pytest.approx(oracles.CASES["quantum"][4]["value"], abs=1e-9)
    np.testing.assert_allclose(result.exponential, np.eye(4) / 4, atol=1e-7)


@pytest.mark.parametrize("method", ["auto", "em"])
def test_bottleneck_of_classical_bits(method):
    expected = ab.information_bottleneck([[9, 1], [1, 9]], 4)
    result = quantum.information_bottleneck(
        [1, 1], [np.diag([0.9, 0.1]), np.diag([0.1, 0.9])], 4, method=method
    )
    assert result.value == pytest.approx(expected.value, abs=1e-9)
    assert (result.status, result.lower) == ("stationary", -np.inf)


def test_bottleneck_terms_belong_to_the_encoder():
    rng = np.random.default_rng(0)
    source, states = (
        rng.dirichlet(np.ones(4)),
        np.array([random_state(rng, 3, 1) for _ in range(4)]),
    )
    result = quantum.information_bottleneck(source, states, 6, dimension=2, base="e")
    joint = sum(
        p * np.kron(rho, sigma)
        for p, rho, sigma in zip(source, states, result.encoder, strict=True)
    )
    memory, label = (
        oracles.von_neumann(np.tensordot(source, stack, 1)) for stack in (result.encoder, states)
    )
    assert result.relevance == pytest.approx(memory + label - oracles.von_neumann(joint), abs=1e-11)
    assert result.value == pytest.approx(result.compression - 6 * result.relevance, abs=1e-11)
    assert result.value < -0.1


def test_every_form_of_a_channel():
    kraus = random_kraus(np.random.default_rng(0), 2, 3, 2)
    choi = sum(np.outer(k.T.ravel(), k.T.ravel().conj()) for k in kraus)
    objects = [qutip.Qobj(k) for k in kraus]
    expected = quantum.ea_capacity(kraus)
    for form in (
        {"choi": choi, "dims": (2, 3)},
        {"kraus": objects},
        {"kraus": qutip.kraus_to_super(objects)},
        {"choi": qutip.kraus_to_choi(objects)},
    ):
        result = quantum.ea_capacity(**form)
        np.testing.assert_allclose(result.input, expected.input, atol=1e-8)
        np.testing.assert_allclose(result.output, oracles.apply(kraus, result.input), atol=1e-12)


def test_every_form_of_a_state():
    ket = np.array([1, 1j]) / 2**0.5
    expected = quantum.cq_capacity([np.diag([1, 0]), np.outer(ket, ket.conj())]).output
    for form in (
        ket,
        ket[:, None],
        qutip.Qobj(ket),
        qutip.Qobj(ket).dag(),
        qutip.Qobj(ket).proj(),
        ket.astype(np.complex64),
    ):
        np.testing.assert_allclose(
            quantum.cq_capacity([qutip.basis(2, 0), form]).output, expected, atol=1e-9
        )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: quantum.cq_capacity([np.eye(2) / 2, [[0.5, 0.1], [0, 0.5]]]),
            r"states\[1\] is not Hermitian.* 0\.1;",
        ),
        (
            lambda: quantum.rate_distortion(np.diag([1.2, -0.2]), beta=1),
            r"rho is not positive.* -0\.2;",
        ),
        (lambda: quantum.rate_distortion(np.eye(2), beta=1), "rho has trace 2"),
        (lambda: quantum.rate_distortion(np.eye(2) / 2, np.eye(3), beta=1), "multiple of 2"),
        (lambda: quantum.ea_capacity(DAMPING[:1]), r"kraus is not trace-preserving, by 0\.3:"),
        (
            lambda: quantum.ea_capacity(choi=np.eye(4) / 4),
            r"choi is not trace-preserving, by 0\.5:",
        ),
        (lambda: quantum.ea_capacity(choi=np.eye(4)[[0, 2, 1, 3]]), "not completely positive"),
        (lambda: quantum.ea_capacity(np.eye(4)), "as choi="),
        (lambda: quantum.ea_capacity(DAMPING, Z, -2), "from -1 up"),
        (lambda: quantum.cq_capacity([[1, 0], [1, 0, 0]]), "give one size"),
        (lambda: quantum.cq_capacity([[1, np.nan]]), r"states\[0\]\[1\] is nan"),
        (lambda: quantum.cq_capacity([]), "empty"),
        (
            lambda: ab.minimize(lambda rho: rho @ X + Z @ X, quantum.States(2)),
            "omega.* not Hermitian",
        ),
    ],
)
def test_bad_matrices_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
