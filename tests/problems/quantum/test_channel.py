"""Assisted capacity and coherent information."""

import numpy as np
import oracles
import pytest
from bregman_ab import quantum

from .shared import DAMPING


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


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("part", [0, 1j], ids=["real", "complex"])
@pytest.mark.parametrize("shape", [(3, 2, 5), (25, 40, 24)])
def test_the_assisted_bounds_are_recomputed(shape, part, threads):
    draws = np.random.default_rng(0).normal(size=(2, shape[0] * shape[1], shape[2]))
    kraus = np.linalg.qr(draws[0] + part * draws[1])[0].reshape(shape)
    result = quantum.ea_capacity(kraus, base="e", threads=threads)

    def logarithm(matrix):
        values, vectors = np.linalg.eigh(matrix)
        return (vectors * np.log(values)) @ vectors.conj().T

    applied, conjugate = kraus @ result.input, kraus.conj()
    output, environment = (
        np.tensordot(applied, conjugate, (axes, axes)) for axes in ([0, 2], [1, 2])
    )
    mixed = np.tensordot(logarithm(environment), kraus, 1) - logarithm(output) @ kraus
    gradient = np.tensordot(conjugate, mixed, ([0, 1], [0, 1])) - logarithm(result.input)
    assert np.vdot(gradient, result.input).real == pytest.approx(result.value, abs=1e-12)
    assert np.linalg.eigvalsh(gradient)[-1] <= result.upper + 1e-8
    assert result.gap <= 1e-9


def test_coherent_information_is_not_lost_to_a_pure_input():
    rng = np.random.default_rng(230)
    inputs, outputs = rng.integers(3, 8, 2)
    draws = rng.normal(size=((outputs + rng.integers(4)) * outputs, inputs))
    kraus = np.linalg.qr(draws)[0].reshape(-1, outputs, inputs)
    result = quantum.coherent_information(kraus)
    images = [np.tensordot(kraus @ result.input, kraus, (axes, axes)) for axes in ([0, 2], [1, 2])]
    output, environment = (oracles.entropy(np.linalg.eigvalsh(own).clip(0)) for own in images)
    assert (output - environment) / np.log(2) == pytest.approx(result.value, abs=1e-9)
    assert result.value >= 0.30954
