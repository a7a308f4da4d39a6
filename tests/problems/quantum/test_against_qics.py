"""Each convex quantum problem on random complex instances, beside a conic solver."""

import bregman_ab as ab
import numpy as np
import oracles
import pytest
from bregman_ab import quantum
from oracles import qics_models, random_kraus, random_observable, random_state

DAMPING = np.array([[[1, 0], [0, 0.7**0.5]], [[0, 0.3**0.5], [0, 0]]], complex)


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


def test_the_peers_models_give_the_closed_forms():
    kets, mixed = np.array([[1, 0], [0.5**0.5] * 2]), np.eye(2) / 2
    decay = 0.4 / 0.7
    degrading = np.array([[[1, 0], [0, (1 - decay) ** 0.5]], [[0, decay**0.5], [0, 0]]], complex)
    found = [
        qics_models.cq_capacity(np.einsum("xi,xj->xij", kets, kets))[0],
        qics_models.ea_capacity(DAMPING),
        qics_models.coherent_information(DAMPING, degrading),
        qics_models.rate_distortion(mixed, oracles.fidelity_observable(mixed), 0.25)[0],
    ]
    assert found == pytest.approx(
        [oracles.CASES["quantum"][k]["value"] for k in (0, 2, 3, 4)], abs=1e-7
    )


def test_cq_capacity(rng):
    states, cost = np.array([random_state(rng, 4, 2) for _ in range(7)]), rng.random(7)
    for limit in ((), (cost, cost.min() + 0.1)):
        expected = qics_models.cq_capacity(states, *limit)[0]
        assert quantum.cq_capacity(states, *limit, base="e").value == pytest.approx(
            expected, abs=1e-6
        )


def test_ea_capacity(rng):
    kraus, hamiltonian = random_kraus(rng, 2, 2, 4), random_observable(rng, 4)
    for limit in ((), (hamiltonian, np.linalg.eigvalsh(hamiltonian)[0] + 0.1)):
        expected = qics_models.ea_capacity(kraus, *limit)
        assert quantum.ea_capacity(kraus, *limit, base="e").value == pytest.approx(
            expected, abs=1e-6
        )


def test_coherent_information(rng):
    u, v, w = (random_kraus(rng, 1, 2, 2)[0] for _ in range(3))
    decay = rng.uniform(0.05, 0.45)

    def damping(decay):
        return np.array([[[1, 0], [0, (1 - decay) ** 0.5]], [[0, decay**0.5], [0, 0]]])

    kraus, degrading = (
        v @ damping(decay) @ u,
        w @ damping((1 - 2 * decay) / (1 - decay)) @ v.conj().T,
    )
    result = quantum.coherent_information(kraus, degradable=True, base="e")
    assert result.value == pytest.approx(
        qics_models.coherent_information(kraus, degrading), abs=1e-6
    )


@pytest.mark.parametrize("general", [False, True])
def test_rate_distortion(rng, general):
    rho = random_state(rng, 3)
    observable = random_observable(rng, 9) if general else None
    limit = quantum.rate_distortion(rho, observable, beta=4).distortion
    expected = qics_models.rate_distortion(
        rho, observable if general else oracles.fidelity_observable(rho), limit
    )[0]
    result = quantum.rate_distortion(rho, observable, max_distortion=limit, base="e")
    assert result.rate == pytest.approx(expected, abs=1e-6)


def test_minimize_over_states(rng):
    hamiltonian, *observables = (random_observable(rng, 5) for _ in range(5))
    member = random_state(rng, 5)
    constraints = (observables, [np.vdot(a, member).real for a in observables])
    expected = qics_models.free_energy(hamiltonian, *constraints)
    for method in ("auto", "em", "bregman"):
        result = ab.minimize(
            lambda rho: oracles.matrix_log(rho) + hamiltonian,
            quantum.States(5),
            constraints,
            convex=True,
            method=method,
        )
        assert result.value == pytest.approx(expected, abs=1e-6)
    # A linear objective has a rank-deficient optimum.
    result = ab.minimize(lambda _: hamiltonian, quantum.States(5), constraints, convex=True)
    assert result.value == pytest.approx(
        qics_models.least_energy(hamiltonian, *constraints), abs=1e-6
    )


def test_minimum_divergence_from_one_state(rng):
    reference, member, observable = (
        random_state(rng, 4),
        random_state(rng, 4),
        random_observable(rng, 4),
    )
    constraints = ([observable], [np.vdot(observable, member).real])
    result = quantum.minimum_divergence(constraints, None, reference, base="e")
    assert result.value == pytest.approx(
        qics_models.free_energy(-oracles.matrix_log(reference), *constraints), abs=1e-6
    )
