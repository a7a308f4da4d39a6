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
