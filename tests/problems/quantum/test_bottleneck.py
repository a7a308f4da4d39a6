import bregman_ab as ab
import numpy as np
import oracles
import pytest
from bregman_ab import quantum
from oracles import random_state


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
