"""Known values, classical cases and changes of basis, across the quantum problems."""

import bregman_ab as ab
import numpy as np
import oracles
import pytest
from bregman_ab import quantum
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import PAPER, random_kraus, random_observable, random_state

from .shared import DAMPING, X, Y, Z, turned, unitary

DEPOLARISING = [0.85**0.5 * np.eye(2), *(0.05**0.5 * pauli for pauli in (X, Y, Z))]
REFERENCE_CALLS = [
    lambda **k: quantum.cq_capacity([[1, 0], [0.5**0.5, 0.5**0.5]], **k),
    lambda **k: quantum.ea_capacity(DEPOLARISING, **k),
    lambda **k: quantum.ea_capacity(DAMPING, **k),
    lambda **k: quantum.coherent_information(DAMPING, degradable=True, **k),
    lambda **k: quantum.rate_distortion(np.eye(2) / 2, max_distortion=0.25, **k),
]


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
